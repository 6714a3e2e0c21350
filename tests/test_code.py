"""Generated Python and C, run and compared with the tape."""

import ctypes
import itertools
import math
import shutil
import subprocess
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import rfeasibility
from rfeasibility.analysis.formulas.reading import Reading
from rfeasibility.expressions.graph import node, symbol
from rfeasibility.expressions.logic import comparison
from rfeasibility.expressions.operations import FUNCTIONS, OPERATIONS
from rfeasibility.expressions.r_function import r_values
from rfeasibility.models.build import build_model
from rfeasibility.output.code.generator import function_source
from rfeasibility.problem.problem_file import read_problem
from rfeasibility.regions.build import build_region
from rfeasibility.solvers.evaluation.tape import Tape

PROBLEMS = Path(__file__).parent.parent / "problems"
AWKWARD = [0.0, -1.0, 1.0, 0.5, -2.5, 3.0, 800.0, -800.0, 1e-200, 1e200, -1e200]
C_FLAGS = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC"]


@pytest.fixture(params=["python", "c"])
def load(request, tmp_path):
    """A function from a condition to its generated (value, feasible) functions."""
    if request.param == "c" and not shutil.which("cc"):
        pytest.skip("no C compiler")
    numbers = itertools.count()

    def loaded(condition, names, alpha=None, title="Test", remarks=()):
        name = "psi" if alpha is None else "r"
        source = function_source(request.param, name, condition, names, alpha, title, remarks)
        if request.param == "python":
            scope = {}
            exec(compile(source.encode(), "generated", "exec"), scope)
            return scope[name], scope["feasible"]
        path = tmp_path / f"generated{next(numbers)}.c"
        path.write_text(source, encoding="utf-8")
        built = subprocess.run(["cc", *C_FLAGS, path, "-o", path.with_suffix(".so"), "-lm"], capture_output=True)
        assert built.returncode == 0, built.stderr.decode()
        library = ctypes.CDLL(str(path.with_suffix(".so")))
        value, feasible = getattr(library, name), library.feasible
        value.restype = ctypes.c_double
        value.argtypes = feasible.argtypes = [ctypes.c_double] * len(names)
        return value, feasible

    return loaded


def model_of(constraints, names=("x", "y"), definitions=(), named=False):
    lines = ["variables:", *(f"  {name}: [-3, 3]" for name in names), "definitions:"]
    lines += [*(f"  {line}" for line in definitions), "constraints:", *(f'  - "{text}"' for text in constraints)]
    model = build_model(read_problem("\n".join(lines).encode(), "test.yaml"))
    return Reading.of(model).graphs if named else model.graphs


def assert_matches_tape(load, condition, names, points, alpha=None):
    points = np.array(points, dtype=float)

    def value_of(part):
        return np.fmin(Tape([part], names).at(points.T)[0], np.inf)

    wanted = value_of(condition) if alpha is None else r_values(condition, value_of, float(alpha))
    value, feasible = load(condition, names, alpha)
    np.testing.assert_allclose([value(*point) for point in points], wanted, rtol=1e-9, atol=1e-11, equal_nan=False)
    clear = np.abs(wanted) > 1e-9
    assert [bool(feasible(*point)) for point in points[clear]] == list(value_of(condition)[clear] <= 0)


@pytest.mark.parametrize("path", sorted(PROBLEMS.glob("paper/*.yaml")), ids=lambda path: path.stem)
def test_the_papers_examples(load, path):
    model = build_model(read_problem(path.read_bytes(), str(path)))
    condition, names = build_region(model).condition, model.window.names
    if condition is None or not condition.symbols.issubset(names):
        pytest.skip("psi has no closed form")
    points = np.random.default_rng(0).uniform(-6, 6, (60, len(names)))
    for alpha in (None, Fraction(1), Fraction(1, 2)):
        assert_matches_tape(load, condition, names, points, alpha)


NOT_PRINTED_ALONE = ("named", "share", "all", "any", "if_slope", "logmean_slope")


@pytest.mark.parametrize("op", [op for op in OPERATIONS if op not in NOT_PRINTED_ALONE])
def test_every_operation_at_awkward_points(load, op):
    names = ["x", "y", "z", "w"][: OPERATIONS[op].arity]
    points = list(itertools.product([*AWKWARD, math.inf, -math.inf, math.nan], repeat=len(names)))
    assert_matches_tape(load, comparison(node(op, *map(symbol, names))), names, points)


@pytest.mark.parametrize("alpha", [None, Fraction(1), Fraction(0), Fraction(-9, 10)])
def test_domains_overflow_and_logic(load, alpha):
    constraints = [
        "x <= 0 or log(x) <= 1 or x^y >= 2",
        "not (1/x >= 2 and y^-3 <= pi) or sqrt(y)^2 <= 1",
        "exp(x) - exp(y) <= 5 or x^3 <= -(y - 1)^2",
        "x/x <= 2",
        "if(x > 0 and y/x < 2, log(x), sign(y)) <= interp(x, [-2, -0.5, 1, 3], [-1, 2, 0.1, 1]) or x > 3",
    ]
    assert_matches_tape(load, model_of(constraints).condition, "xy", list(itertools.product(AWKWARD, repeat=2)), alpha)


@pytest.mark.parametrize(
    ("constraint", "x", "holds"),
    [
        ("x <= 0 or log(x) <= 1", -1, True),
        ("sqrt(x)^2 <= 1", -1, False),
        ("not 0*log(x) >= 1", -1, False),
        ("x^0.3 <= 5", -1, False),
        ("x <= 1", math.nan, False),
        ("1 <= 2", 0, True),
        ("2 <= 1", 0, False),
    ],
)
def test_verdicts(load, constraint, x, holds):
    for alpha in (None, Fraction(0)):
        assert load(model_of([constraint]).condition, "xy", alpha)[1](x, 0) == holds


def test_r_keeps_a_small_margin_beside_a_large_one(load):
    r, feasible = load(model_of(["x >= 0", "y >= 0"]).condition, "xy", Fraction(0))
    assert r(-1e-12, 1e12) == pytest.approx(-1e-12, rel=1e-12, abs=0)
    assert feasible(1.7e308, 1.7e308)
    assert not feasible(-1.7e308, 1.7e308)


def test_any_name_is_safe(load):
    names = ["lambda", "yield", "double", "math", "θ1", "theta1", "µ", "μ", "mu", "NAN", "NAN_", "y0", "t1", "g1", "r"]
    names += ["psi", "feasible", "float", "power", "safe_exp", "fmax", "HUGE_VAL", "M_PI", "_", "__LINE__", "温度"]
    names += ["None", "inf", "comparison", "linux", *FUNCTIONS]
    total = " + ".join(f"{weight}*{name}" for weight, name in enumerate(names, 1))
    model = model_of(["int^3 <= 1", "t2 >= 0"], names, [f"int: {total}", "t2: 2^int"], named=True)
    points = np.random.default_rng(0).uniform(-0.01, 0.01, (5, len(names)))
    for alpha in (None, Fraction(0)):
        assert_matches_tape(load, model.condition, names, points, alpha)


@pytest.mark.parametrize("text", ['""" + 1/0 + """', "*/ stop /* $x", "a\nstop\r\0\u202e\udcff ??/", "coding: no \\"])
def test_text_stays_in_its_comment(load, text):
    assert load(model_of(["x <= 1"]).condition, "xy", None, text, [text, text])[0](3, 0) == 2


@pytest.mark.parametrize(
    ("constraints", "definitions"),
    [
        ([f"x + {i}*y <= {i * i + 1}" for i in range(2000)], []),
        ([" + ".join(f"sin(x + {i})" for i in range(5000)) + " <= y"], []),
        (["d60 <= y"], ["d0: x", *(f"d{i + 1}: sin(d{i}) + cos(d{i})" for i in range(60))]),
    ],
    ids=["constraints", "terms", "definitions"],
)
def test_large_problems_give_code_in_proportion(load, constraints, definitions):
    condition = model_of(constraints, definitions=definitions).condition
    assert len(function_source("c", "r", condition, "xy", Fraction(0), "")) < 60 * Tape([condition], "xy").cost + 3000
    assert_matches_tape(load, condition, "xy", [(0.3, 0.4), (2, -1)])


def test_feasible_holds_a_control_to_its_limits(rfeas, write, tmp_path):
    file = write("variables: {x: [0, 9]}\ncontrols: {z: [-0.5, 0.5], w: [0, inf]}\nconstraints: [x <= z + w]\n")
    scope = {}
    exec(rfeas("simplify", file, "--format", "python").out, scope)
    points = [(1, 0.5, 1), (1, 2, 0), (0, 0.5, -0.1), (1, -1, 5)]
    assert [scope["feasible"](*point) for point in points] == [True, False, False, False]
    assert "z >= -0.5 && z <= 0.5 && w >= 0.0;" in rfeas("simplify", file, "--format", "c").out


def test_a_quotient_takes_its_limit_and_keeps_its_digits_beside_it(load):
    keys = {"variables": {"x": (-1, 1)}, "definitions": {"top": "1 - cos(x)"}, "constraints": ["top/x^2 <= 0"]}
    limit, default = (rfeasibility.define(**keys, zero_over_zero=mode) for mode in ("limit", "undefined"))
    psi, _ = load(rfeasibility.psi(limit).source.condition, ["x"])
    for x in (0.0, 1e-200, -1e-9, 1e-5, 1e-3, 0.5, 40.0):
        assert psi(x) == pytest.approx(2 * (math.sin(x / 2) / x) ** 2 if x else 0.5, rel=1e-9)
    assert load(rfeasibility.simplify(default).source.condition, ["x"])[0](0.0) == math.inf
