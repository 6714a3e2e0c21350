"""Any text gives a problem or a located error, and what we print reads back with the same values."""

import math
from dataclasses import replace
from fractions import Fraction
from random import Random

import pytest
from building import ROOT, problem
from hypothesis import given, settings
from hypothesis import strategies as st

import rfeasibility as api
from rfeasibility.problem.problem_file import read_problem

FILES = [path.read_bytes() for path in sorted((ROOT / "problems").glob("*/*.yaml")) if path.stat().st_size < 2000]
WORDS = [*"xyz01+-*/^(),=²−.|", "2.5", "1e300", "1e-300", "9999", "pi", "<=", ">=", "and", "or", "not"]
WORDS += ["sqrt(", "log(", "exp(", "max("]
MARKUP = [*"[]{}:,-#&*!|>'\"\\%?\t\n\0\xa0\u2028", ": ", "- ", "\n  ", "&a ", "*a", "<<: ", "---\n", "~", "inf", "0"]


def read_or_refuse(content):
    try:
        return read_problem(content, "p.yaml")
    except api.InputError as error:
        assert error.place.file == "p.yaml"
        assert error.place.line >= 1
        assert error.fix
        return None


@settings(max_examples=100)
@given(
    st.binary(max_size=40) | st.lists(st.sampled_from(MARKUP) | st.text(max_size=3)).map(lambda p: "".join(p).encode())
)
def test_any_bytes(content):
    read_or_refuse(content)


@settings(max_examples=200)
@given(st.lists(st.sampled_from(WORDS), max_size=12).map(" ".join) | st.text(max_size=12))
def test_any_expression(text):
    read_or_refuse(f"variables: {{x: [0, 1], y: [0, 1]}}\nconstraints:\n  c: {text} <= 1\n".encode())
    read_or_refuse(f"variables:\n  x:\n    bounds:\n    - 0\n    - {text}\n".encode())


@settings(max_examples=400)
@given(st.sampled_from(FILES), st.randoms(use_true_random=False))
def test_mutated_real_files(content, random):
    for _ in range(random.randint(1, 3)):
        start = random.randrange(len(content) + 1)
        donor = random.randrange(len(content) + 1)
        patch = random.choice([b"", content[donor : donor + 30], random.choice(MARKUP + WORDS).encode()])
        content = content[:start] + patch + content[start + random.choice([0, 1, 5]) :]
    read_or_refuse(content)


LEAVES = [*"xyxyxyxy0123", "0.5", "2.1", "1e-7", "1e9", "(1/3)", "pi"]
FORMS = [
    *(f"({{}} {sign} {{}})" for sign in "+-*/" * 3),
    *(f"({{}})**{exponent}" for exponent in ("2", "3", "-1", "-2", "0.5", "(1/3)", "y", "-x")),
    *(f"{name}({{}})" for name in ("-", "sqrt", "log", "atan", "abs", "tanh")),
    *("min({}, {})", "max({}, {})"),
]


def random_expression(random, depth=3):
    if not depth or random.random() < 0.2:
        return random.choice(LEAVES)
    return random.choice(FORMS).format(random_expression(random, depth - 1), random_expression(random, depth - 1))


def random_case(seed):
    random = Random(seed)
    return [random_expression(random) for _ in range(random.choice([1, 1, 2, 3, 7]))], random.choice(["1", "0", "1/2"])


WINDOW = {"x": [-2, 2], "y": [-2, 2]}
POINTS = [{"x": 0.7137, "y": 1.3291}, {"x": -1.2713, "y": 0.4159}, {"x": 1.8311, "y": -0.6173}]


def python_value(text, point):
    """Python's own reading of the text, or None where it is undefined."""
    try:
        value = eval(text, {**vars(math), **point})
    except (ArithmeticError, ValueError, TypeError):
        return None
    return value if isinstance(value, int | float) else None


def read_back(result, point):
    """The value of a printed formula, and whether its printed domain holds."""
    steps = {step.name: step.expression for step in result.steps}
    constraints = {"value": f"{result.expression} <= 0", "domain": " and ".join(["0 <= 1", *result.domain])}
    found = api.check(problem(WINDOW, constraints, definitions=steps), [point]).points[0].constraints
    return found["value"], found["domain"] <= 0


@pytest.mark.parametrize(
    ("texts", "alpha"),
    [
        (["1.05**1000*1e-21*x", "(1025/1024)**300*y"], "1"),
        (["(x/x)**9999*atan(y)**10000*atan(y)**10000"], "1"),
        *map(random_case, range(60)),
    ],
)
def test_formulas_read_back(texts, alpha):
    source = problem(WINDOW, [f"{text} <= 0" for text in texts], alpha=alpha)
    psi, r = api.psi(source), api.simplify(source)
    for point in POINTS:
        values = [python_value(text, point) for text in texts]
        verdict = api.check(source, [point]).points[0]
        if verdict.psi == math.inf:
            value, defined = read_back(r, point)
            assert not defined or value == math.inf or None not in values
            continue
        if None in values:  # Python rounds x/3*3 - x, or carries a complex number on
            continue
        slack = 1e-6 * (1 + max(map(abs, values)))
        assert read_back(psi, point) == (pytest.approx(max(values), abs=slack), True)
        expected = -max(values) if Fraction(alpha) == 1 else verdict.r
        assert read_back(r, point) == (pytest.approx(expected, abs=slack), True)


@pytest.mark.parametrize("seed", range(12))
def test_a_control_law_reads_back_and_attains_psi(seed):
    random = Random(seed)
    rows = [(random.choice(["2", "-1", "-3", "(3 + x)", "-(1 + y**2)"]), random.choice(LEAVES[:6])) for _ in range(3)]
    texts = [f"{slope}*z + atan({term}) - {i}" for i, (slope, term) in enumerate(rows)]
    found = api.psi(problem(WINDOW, [f"{text} <= 0" for text in texts], controls={"z": [-1, 1]}))
    for point in POINTS:
        best = min(max(python_value(text, {**point, "z": k / 50}) for text in texts) for k in range(-50, 51))
        psi = read_back(found, point)[0]
        z = read_back(replace(found, expression=found.controls["z"]), point)[0]
        assert best - 0.05 <= psi <= best + 1e-9  # slopes are below 5, and the grid's half step is 0.01
        assert abs(z) <= 1 + 1e-9
        assert max(python_value(text, {**point, "z": z}) for text in texts) == pytest.approx(psi, abs=1e-9)
