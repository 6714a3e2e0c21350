"""No false verdict or proof where floats fail, coefficients vanish or a solver gives up. mpmath is the judge."""

import ast
import math
from pathlib import Path
from random import Random

import highspy
import mpmath
import numpy as np
import pytest
from building import ROOT, problem
from hypothesis import given, settings
from hypothesis import strategies as st
from reference import EXACT, Undefined, holds, random_expression

import rfeasibility as rf
from rfeasibility.base.evidence import Proven, figure
from rfeasibility.expressions.meaning import interpret
from rfeasibility.expressions.operations import FUNCTIONS
from rfeasibility.expressions.parsing.parser import parse
from rfeasibility.models.build import build_model
from rfeasibility.regions.build import build_region
from rfeasibility.solvers.evaluation.mean_value import Linearisation
from rfeasibility.solvers.evaluation.precise import PreciseTape


@pytest.fixture(autouse=True)
def _precise():
    with mpmath.workprec(6000):
        yield


def exactly(text, **values):
    numbers = {name: mpmath.mpf(repr(float(value))) for name, value in values.items()}
    return eval(text.replace("^", "**"), {**EXACT, **numbers})


def verdict(made, *point):
    return rf.check(made, [list(map(float, point))]).points[0]


@pytest.mark.parametrize("file", sorted((ROOT / "tests" / "soundness").glob("*.yaml")), ids=lambda file: file.stem)
def test_files_that_invite_a_false_proof(file):
    result = rf.verify([file], jobs=1)
    assert result.passed and [entry for entry in result.results if entry.status != "passed"] == []


# Each has a moderate value, and on the way to it overflows, underflows or cancels over most of the window.
TREACHEROUS = {
    "exp(8*x)/(1 + exp(8*x))": (-1, 300),
    "log(1 + exp(9*x))/x": (1, 300),
    "exp(-5*x)/(exp(-5*x) + exp(-5*x - 1)*x)": (1, 300),
    "log(exp(-4*x) + exp(-5*x))/x": (1, 300),
    "(1 - tanh(x))*exp(2*x)/x": (1, 300),
    "(cosh(x) - sinh(x))*exp(x)*x": (1, 300),
    "log(1 - exp(-x))*exp(x)*x": (1, 300),
    "(sqrt(exp(2*x) + x) - exp(x))*exp(x)": (1, 300),
    "x^300/(1 + x^299)": (1, 300),
}


@settings(max_examples=60)
@given(st.sampled_from(list(TREACHEROUS)), st.floats(0, 1), st.sampled_from([-1e-6, 1e-6, -0.3, 0.3]))
def test_verdicts_at_points_are_about_real_numbers(text, place, offset):
    lower, upper = TREACHEROUS[text]
    x = lower + place * (upper - lower)
    value = exactly(text, x=x)
    limit = float(value + offset * abs(value))
    point = verdict(problem({"x": [lower, upper]}, [f"{text} <= {limit!r}"]), x)
    assert (point.feasible, point.guarantee) == (offset > 0, "proven")
    assert point.psi == pytest.approx(float(value - limit), rel=1e-6)


@pytest.mark.parametrize("text", TREACHEROUS)
def test_samples_and_cells_are_about_real_numbers(text):
    xs = np.random.default_rng(0).uniform(*TREACHEROUS[text], 40)
    values = [exactly(text, x=x) for x in xs]
    limit = float(sorted(values)[20]) * (1 + 1e-3)
    region = build_region(build_model(problem({"x": list(TREACHEROUS[text])}, [f"{text} <= {limit!r}"])))
    assert region.classify(xs[None]).tolist() == [-1 if value <= limit else 1 for value in values]
    lower, upper = region.bounds(xs[None] - 1e-3, xs[None] + 2e-3)
    assert all(low <= value - limit <= high for low, value, high in zip(lower, values, upper, strict=True))


def test_a_sampled_volume_and_a_probability_survive_cancellation():
    law = {"bounds": [1, 101], "distribution": {"type": "uniform", "lower": 1, "upper": 101}}
    made = problem({"x": law}, ["(cosh(x) - sinh(x))*exp(x)*x <= 71"])
    assert rf.volume(made, samples=1024).volume.value == pytest.approx(70, abs=0.2)
    assert rf.probability(made, rtol=0.01).probability.value == pytest.approx(0.7, abs=0.01)


def test_a_picture_is_drawn_from_true_values(tmp_path):
    from matplotlib.image import imread

    pictures = []
    for number, row in enumerate(["exp(900*x)/(1 + exp(900*x)) >= 0.5", "x >= 0"]):
        rf.plot(problem({"x": [-1, 3], "y": [0, 1]}, [row]), output=tmp_path / f"{number}.png")
        pictures.append(imread(tmp_path / f"{number}.png"))
    assert (pictures[0] != pictures[1]).any(axis=2).mean() < 0.005


def test_what_no_precision_settles_is_undecided():
    made = problem({"x": [1e5, 2e5]}, ["(cosh(x) - sinh(x))*exp(x) <= 2"])
    assert verdict(made, 1.5e5).feasible is None
    result = rf.flex(made, timeout=0.3)
    assert result.flexible is None and result.index.upper == math.inf


@pytest.mark.parametrize(
    ("row", "x", "feasible", "guarantee"),
    [
        ("x + 0.2 <= 0.3", 0.1, True, "proven"),
        ("x^2 <= 2", math.sqrt(2), True, "numerical"),  # the float is just above the root
        ("(0.3 - x)^(1/9) >= 0.001", 0.3, False, "proven"),
        ("acos(x) >= 1e-9", 1, False, "proven"),
        ("1/(x - 0.3) >= 0", 0.3, False, "proven"),
        ("1/(x - 0.3) >= 0", 0.1 + 0.2, True, "proven"),
        ("exp(-1000*x) <= 0", 1, False, "proven"),
        ("1 - tanh(30*x) <= 1e-30", 1, False, "proven"),
        ("exp(1000*x) <= 1", 1, False, "proven"),
    ],
)
def test_only_the_last_digits_of_a_coordinate_are_allowed_for(row, x, feasible, guarantee):
    point = verdict(problem({"x": [-2, 2]}, [row]), x)
    assert (point.feasible, point.guarantee) == (feasible, guarantee)


@pytest.mark.parametrize("row", ["1 - tanh(x) >= 1e-20", "sqrt(25 - x)^(1/4) >= 0.001"])
def test_rounding_does_not_make_a_window_flexible(row):
    assert rf.flex(problem({"x": [0, 25]}, [row]), timeout=2).flexible is False


@pytest.mark.parametrize("seed", range(40))
def test_high_precision_encloses_random_expressions(seed):
    random = Random(seed)
    text, function = random_expression(random, 3)
    expression = interpret(parse(text, {"x", "y"}), {}).expression
    lo = np.array([[random.choice([1e-30, 1, 700]) * random.uniform(-3, 3) for _ in range(12)] for _ in "xy"])
    hi = lo + np.abs(lo) * np.array([0, 1e-9, 2] * 4)
    precise = PreciseTape([expression], "xy").over(lo, hi, 128)[:, 0]
    plane = Linearisation(expression, "xy").on(lo, hi)
    for i in range(12):
        for point in (lo[:, i], hi[:, i], lo[:, i] / 2 + hi[:, i] / 2):
            try:
                value = function(dict(zip("xy", map(mpmath.mpf, point), strict=True)))
            except (Undefined, ArithmeticError):
                continue
            assert precise[0, i] <= value <= precise[1, i], text
            assert plane.low[i] - 5e-324 <= value <= plane.high[i] + 5e-324, text


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_function_has_all_its_digits_in_high_precision(name):
    point = np.array([[1.5 if name == "acosh" else 0.3], [0.7]])
    text = f"{name}({', '.join('xy'[: FUNCTIONS[name].arity])})"
    lower, upper, _ = PreciseTape([interpret(parse(text, {"x", "y"}), {}).expression], "xy").at(point)
    assert lower[0] <= EXACT[name](*map(mpmath.mpf, point[: FUNCTIONS[name].arity, 0])) <= upper[0] < lower[0] + 1e-15


# For each function, bounds that hold one solution, and solutions from tiny to huge.
INVERTIBLE = {
    **{name: ("free", [-600, -20, -1e-12, 1e-200, 3]) for name in ("sinh", "asinh")},
    **{name: ("free", [-3, -1e-12, 1e-200, 0.5]) for name in ("tanh", "atan")},
    **{name: ("free", [-0.99, -1e-12, 1e-200, 0.5]) for name in ("asin", "atanh")},
    **{name: ("free", [1e-90, 0.3, 1e90]) for name in ("sqrt", "log", "log10", "log2")},
    **{name: ([-1.5, 1.5], [-1.2, -1e-12, 1e-200]) for name in ("sin", "tan")},
    **{name: ([0, "inf"], [0.01, 2, 600]) for name in ("cosh", "abs")},
    "expm1": ("free", [-3, -1e-12, 1e-200, 600]),
    "log1p": ("free", [-0.99, -1e-12, 1e-200, 1e90]),
    "cbrt": ("free", [-600, -1e-12, 1e-200, 3]),
    "exp": ("free", [-600, 0.01, 600]),
    "cos": ([0, 3], [0.01, 2.9]),
    "acos": ("free", [-0.9, 0.01, 0.9]),
    "acosh": ("free", [1.01, 1e90]),
}


@pytest.mark.parametrize("name", [n for n, operation in FUNCTIONS.items() if operation.inverse or n in INVERTIBLE])
def test_every_inverse_keeps_its_digits(name):
    bounds, solutions = INVERTIBLE[name]
    for y in solutions:
        x = float(EXACT[name](mpmath.mpf(y)))
        row = f"abs(y/{y!r} - 1) <= 1e-6"
        made = problem(
            {"x": sorted([x * (1 - 1e-12), x * (1 + 1e-12)])}, [row], states={"y": bounds}, equations=[f"{name}(y) = x"]
        )
        assert verdict(made, x).states["y"] == pytest.approx(y, rel=1e-9)
        model = build_model(made)
        # Floats alone must show it, which a form that cancels would not allow.
        assert build_region(model).tape.over(model.window.outer.lo, model.window.outer.hi)[1][0, 0] <= 0


COEFFICIENTS = ["x", "max(x, 0)", "x^2", "1", "w", "-w", "max(w, 0)", "x*w", "-1", "w - 0.5"]


@settings(max_examples=30)
@given(*[st.sampled_from(COEFFICIENTS)] * 3)
def test_a_quadratic_with_vanishing_coefficients_loses_no_root(a, b, c):
    equation = f"({a})*y^2 + ({b})*y + ({c}) = 0"
    made = problem({"x": [-1, 1], "w": [-1, 1]}, ["y <= 1.7"], states={"y": [0, 50]}, equations=[equation])
    points = [[x, w] for x in (-0.5, 0.0, 0.75) for w in (-0.25, 0.0, 0.5, 1.0)]
    try:
        found = rf.check(made, points).points
    except rf.InputError:
        return  # a refusal is honest
    for (x, w), point in zip(points, found, strict=True):
        coefficients = [float(exactly(text, x=x, w=w)) for text in (a, b, c)]
        if not any(coefficients):
            assert point.feasible is not False, equation
            continue
        roots = [root.real for root in np.roots(coefficients) if abs(root.imag) < 1e-7 and -1e-9 <= root.real <= 50]
        if point.feasible is not None and not any(abs(r) < 1e-9 for r in roots):
            assert point.feasible == (bool(roots) and max(roots) <= 1.7), (equation, x, w)


@pytest.mark.parametrize(
    ("sections", "feasible"),
    [
        ({"controls": {"u": [0, 1], "v": [0, 1]}, "equations": ["x*u + (1 - x)*v = 0.25"]}, True),
        ({"controls": {"u": [0, 1], "v": [0, 1]}, "equations": ["sin(x)*u + cos(x)*v = 0.25"]}, True),
        ({"controls": {"u": [0, 1]}, "equations": ["x*u = 0.75*x"]}, True),
        ({"controls": {"u": [0, 1]}, "equations": ["x*exp(u) = 2*x"]}, True),
        ({"states": {"u": [0, 1]}, "controls": {"v": [0, 1]}, "equations": ["x*u + (1 - x)*v = 0.25"]}, None),
        ({"states": {"u": [0, 1]}, "equations": ["x*u = 0.75*x"]}, None),
        ({"states": {"u": [0, 1]}, "equations": ["x*u = 1"]}, False),
    ],
)
def test_a_pivot_of_zero_loses_no_solution(sections, feasible):
    assert verdict(problem({"x": [0, 1]}, ["u <= 0.5"], **sections), 0).feasible is feasible


def test_no_proof_crosses_a_gap():
    made = problem({"x": [-1, 1]}, ["y <= 0.5"], states={"y": [0, 1]}, equations=["max(x, 0)*y = max(x, 0)"])
    for size in (rf.volume(made, timeout=0.3).volume, rf.volume(made, samples=256).volume):
        assert size.lower == 0 and size.upper >= 1
    assert rf.box(made, timeout=0.3).empty is None


def test_an_index_does_not_stop_at_a_pivot_beyond_the_window():
    sections = {"controls": {"u": [0, 1], "v": [0, 1]}, "equations": ["x*u + (1 - x)*v = 0.25"]}
    index = rf.flex(problem({"x": [0.4, 0.6]}, ["u <= 0.5", "x >= -1.5"], **sections), timeout=2).index
    assert index.lower <= 20 <= index.upper  # the pivot is 0 at an index of 5, and u = v = 0.25 still serves


def test_a_kink_without_a_control_leaves_it_affine():
    made = problem({"x": [-1, 1]}, ["z <= max(x, -2*x)", "z >= 0.5", "z <= 9 + abs(x)"], controls={"z": "free"})
    assert holds(rf.volume(made).volume, 1.25)


def test_a_control_beside_a_pole_is_not_ruled_out():
    for strength in ("1e-9", "1e-25"):
        made = problem(
            {"x": [0, 1]}, [f"{strength}/abs(T - 333.3) + 0.001*(T - 300) >= 0.2 + x"], controls={"T": [300, 400]}
        )
        assert verdict(made, 0.5).feasible is not False


def many_controls(*rows):
    others = [f"u{i}" for i in range(7)]
    controls = dict.fromkeys(["y", "z", *others], "free")
    return problem({"x": [0, 1]}, [*rows, f"{' + '.join(others)} <= 1"], controls=controls)


@pytest.mark.parametrize("slope", ["1.00000000001", "1.00000000000000000001", "(1 + 1e-11*x)"])
def test_rows_that_a_solver_takes_for_parallel_are_not_infeasible(slope):
    made = many_controls("y - z >= x + 1", f"y - {slope}*z <= 0")
    assert verdict(made, 0.5).feasible is not False
    assert rf.flex(made, timeout=1).flexible is not False


def test_rows_that_are_parallel_are_proven_infeasible():
    point = verdict(many_controls("y - z >= x + 1", "y - z <= 0"), 0.5)
    assert (point.feasible, point.guarantee, point.psi) == (False, "proven", pytest.approx(0.75))


@pytest.mark.parametrize("status", ["kUnknown", "kSolveError", "kInfeasible", "kUnbounded"])
def test_a_solver_status_decides_nothing(status, monkeypatch):
    monkeypatch.setattr(highspy.Highs, "getModelStatus", lambda _: getattr(highspy.HighsModelStatus, status))
    made = many_controls("y - z >= x", "y - z <= 0.5")
    assert [verdict(made, x).feasible for x in (0.2, 0.8)] == [None, None]
    size = rf.volume(made, samples=64).volume
    assert (size.lower, size.upper) == (0, 1)


def test_far_bounds_give_no_estimate():
    made = problem({f"x{i}": [-1, 1] for i in range(50)}, [" + ".join(f"x{i}^2" for i in range(50)) + " <= 1"])
    result = rf.volume(made, method="interval", timeout=0.3)
    assert holds(result.volume, math.pi**25 / math.factorial(25))
    assert rf.as_data(result)["volume"]["value"] is None


def test_a_pair_of_floats_is_no_proof():
    lower, upper = Proven(1), Proven(2)
    assert figure(lower, upper).guarantee == figure(-upper, max(-lower, -upper)).guarantee == "proven"
    assert {figure(*ends).guarantee for ends in [(1.0, 2.0), (lower, 2.0), (lower, upper * 1.5)]} == {"numerical"}


def test_only_interval_code_hands_out_proofs():
    minting, naming = set(), set()
    for file in (ROOT / "rfeasibility").rglob("*.py"):
        folder = Path(file).relative_to(ROOT / "rfeasibility").parts[0]
        for part in ast.walk(ast.parse(file.read_text("utf-8"))):
            if isinstance(part, ast.Call) and getattr(part.func, "id", "") == "Proven":
                minting.add(folder if file.name != "evidence.py" else file.name)
            elif isinstance(part, ast.Constant) and part.value == "proven" and folder != "output":
                naming.add(file.name)
    assert minting == {"solvers", "evidence.py"}
    assert naming == {"results.py", "evidence.py"}


@pytest.mark.parametrize(
    ("slope", "centre", "share"), [(25, 300, 0.5), (50, 305, 0.5), (-20, 390, 0.5), (20, 300, 0.9)]
)
def test_any_steep_logistic_has_a_proven_index(slope, centre, share):
    rise = f"exp({slope}*(T - {centre}))"
    index = rf.flex(problem({"T": [290, 400]}, [f"{rise}/(1 + {rise}) >= {share}"])).index
    exact = abs(centre + math.log(share / (1 - share)) / slope - 345) / 55
    assert index.guarantee == "proven" and index.lower - 1e-12 <= exact <= index.upper + 1e-12 < exact + 1e-4


def test_a_searched_control_survives_overflow_and_cancellation():
    controls = {"controls": {"z": [1, 10]}}
    assert verdict(
        problem({"T": [290, 400]}, ["z^2*exp(20*(T-300))/(1 + exp(20*(T-300))) >= 12"], **controls), 350
    ).feasible
    slow = problem({"T": [280, 400]}, ["1 - exp(-z*1e3*exp(-14000/T)) >= 1e-16"], **controls)
    assert [verdict(slow, T).feasible for T in (300, 310)] == [1e4 * math.exp(-14000 / T) >= 1e-16 for T in (300, 310)]


def test_a_root_that_only_touches_its_bound_is_not_lost():
    made = problem({"x": [-1, 1], "F": [0, 1]}, ["y <= 1"], states={"y": [0, 10]}, equations=["x*y^2 + 2*y + F = 0"])
    assert verdict(made, 0, 0).feasible  # y = 0
    made = problem({"x": [0, 1]}, ["y <= 0.2"], controls={"y": [0, 1.5]}, equations=["abs(y - 0.5) = 0.5 + x"])
    assert verdict(made, 0).feasible is not False


def test_an_equilibrium_from_zero_keeps_its_closed_form():
    made = problem({"K": [0, 4]}, ["X <= 0.5"], states={"X": [0, 1]}, equations=["K*(1 - X)^2 = X^2"])
    assert holds(rf.volume(made).volume, 1)


def test_a_mixer_is_flexible_whichever_way_round():
    controls = {"Ta": [300, 400], "Tb": [300, 400]}
    made = problem({"f": [0, 1]}, ["Ta <= 380", "Tb <= 380"], controls=controls, equations=["(1 - f)*Ta + f*Tb = 350"])
    assert holds(rf.flex(made, timeout=2).chi, -30)
