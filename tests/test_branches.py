"""`if` and `sign`: enclosures against mpmath, points on a switch, and proofs across a jump."""

import math
from random import Random

import mpmath
import numpy as np
import pytest
from building import example, problem
from reference import Undefined, holds, random_expression
from test_intervals import assert_enclosed

import rfeasibility as rf
from rfeasibility.expressions.meaning import interpret
from rfeasibility.expressions.parsing.parser import parse
from rfeasibility.expressions.printing.printer import Printer
from rfeasibility.models.build import build_model
from rfeasibility.regions.build import build_region
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.evaluation.convexity import affine_form, is_convex
from rfeasibility.solvers.evaluation.precise import PreciseTape
from rfeasibility.solvers.evaluation.tape import Tape


@pytest.fixture(autouse=True)
def _precise():
    with mpmath.workprec(300), np.errstate(all="ignore"):
        yield


def meaning(text):
    return interpret(parse(text, "xy"), {})


def random_condition(random, depth):
    """Its text, and a function that gives True, False, or None where it is undefined."""
    if depth == 0:
        (a, f), sign = random_expression(random, random.choice([0, 0, 1])), random.choice(["<", "<=", ">", ">="])
        limit = random.choice(["0", "0", "1", "-0.5"])

        def compared(at):
            try:
                return eval(f"value {sign} {limit}", {"value": f(at)})
            except (Undefined, ZeroDivisionError):
                return None

        return f"{a} {sign} {limit}", compared
    (a, f), (b, g) = (random_condition(random, random.randrange(depth)) for _ in "ab")
    word = random.choice(["and", "or", "not"])
    if word == "not":
        return f"not ({a})", lambda at: None if f(at) is None else not f(at)
    settles = word == "or"

    def joined(at):
        parts = (f(at), g(at))
        return settles if settles in parts else None if None in parts else not settles

    return f"({a}) {word} ({b})", joined


def random_if(random, depth):
    condition, test = random_condition(random, random.randrange(3))
    inner = (random_if(random, depth - 1) if random.random() < depth / 2 else None for _ in "ab")
    (a, f), (b, g) = (found or random_expression(random, random.randrange(3)) for found in inner)

    def value(at):
        if test(at) is None:
            raise Undefined
        return f(at) if test(at) else g(at)

    return f"if({condition}, {a}, {b})", value


@pytest.mark.parametrize("seed", range(4))
def test_random_branches_lie_within_their_bounds_planes_and_domain(seed):
    random, arrays = Random(seed), np.random.default_rng(seed)
    for _ in range(40):
        text, function = random_if(random, 1)
        lo = arrays.integers(-4, 4, (2, 12)) / 2  # so that many corners lie on a switch
        hi = lo + arrays.choice([0, 1e-3, 0.5, 2], lo.shape)
        assert_enclosed(text, function, lo, hi, random)
        lower, upper = PreciseTape([meaning(text).expression], "xy").over(lo, hi, 128)[:, 0]
        for i in range(12):
            try:
                value = function(dict(zip("xy", map(mpmath.mpf, lo[:, i]), strict=True)))
            except (Undefined, ArithmeticError):
                continue
            assert lower[i] - 1e-60 <= value <= upper[i] + 1e-60, text


@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("if(x < 0, 1, 0) - if(x < 0, 5, 0)", lambda x, y: -4 * (x < 0)),
        ("if(x < 0, y, 0) - if(x < 0, y + 3, 0) + x", lambda x, y: x - 3 * (x < 0)),
        ("if(sign(x) > 0, 7, y)", lambda x, y: 7 if x > 0 else y),
        ("if(if(x < 0, -1, 1) < 0, 7, y)", lambda x, y: 7 if x < 0 else y),
        ("sign(x) + sign(-2*x)/2 + sign(x)^2", lambda x, y: mpmath.sign(x) / 2 + mpmath.sign(x) ** 2),
    ],
)
def test_a_jump_is_not_lost_when_slopes_cancel(text, function):
    lo, hi = np.array([[-3.0, -1, 0] * 5, [-1, 1, -1] * 5]), np.array([[1.0, 0, 5] * 5, [0, 1, 0] * 5])
    assert_enclosed(text, lambda at: function(**at), lo, hi, Random(0))


@pytest.mark.parametrize("text", ["if(x < 0, 1, 0) + x", "sign(x)", "if(x < 0, x^2 + 1, x^2)", "y*sign(x) + y^2"])
def test_a_jump_is_neither_affine_nor_convex(text):
    expression = meaning(text).expression
    assert affine_form(expression, ("x", "y")) is None
    assert not is_convex(expression, Window.between("xy", -np.ones(2), np.ones(2)))


@pytest.mark.parametrize(
    ("formula", "x", "value"),
    [
        *((f"if(x {sign} 0.3, 1, 5)", 0.3, 1 if "=" in sign else 5) for sign in ("<", "<=", ">", ">=")),
        ("if(x ≤ 0.1, 1, 5)", 0.1, 1),
        ("if(3*x <= 0.3, 1, 5)", 0.1, 1),
        ("if(x^2 > 0.01, 1, 5)", 0.1, 5),
        ("if(sqrt(x) >= 0.7, 1, 5)", 0.49, 1),
        ("if(x <= 0.3, 1, 5)", 0.30000000000000004, 5),
        ("if(0.1 < x <= 0.2, 1, 5)", 0.1, 5),
        ("if(0.1 < x <= 0.2, 1, 5)", 0.2, 1),
        ("if(not x < 0.1, 1, 5)", 0.1, 1),
        ("if(small or x > 0.7, 1, 5)", 0.1, 5),
        ("sign(3*x - 0.3)", 0.1, 0),
        ("if(x > 0.1, log(x - 0.1), 5)", 0.1, 5),
        ("if(abs(x) > 0, sin(x)/x, 1)", 0, 1),
        ("if(x > 0 and log(x) < 1, 1, 5)", -1, 5),
        ("if(1/x > 1 or x <= 0, 1, 5)", 0, 1),
        ("if(x > 0.5, 1, exp(2000*x) - exp(1999*x))", 0.9, 1),
        ("if(2 > 1, x, exp(1000))", 0.25, 0.25),
    ],
)
def test_a_point_takes_its_own_branch(formula, x, value):
    made = problem(
        {"x": [-1, 1]},
        [f"{formula} <= 3"],
        definitions={"small": "x < 0.1"},
        states={"s": "free"},
        equations=[f"s = {formula}"],
    )
    (point,) = rf.check(made, [[x]]).points
    assert (point.psi, point.states["s"]) == pytest.approx((value - 3, value))
    assert (point.feasible, point.guarantee) == (value <= 3, "proven")


@pytest.mark.parametrize("used", ["z", "z^2"])
def test_the_best_controls_on_a_switch_are_those_of_its_branch(used):
    rows = ["if(3*x <= 0.3, 2*z, z) + w >= 1 + y", f"{used} + 2*w <= if(x < 0.3, 2, 1.5)"]
    made = problem({"x": [0, 0.6], "y": [0, 1]}, rows, controls={"z": [0, 1], "w": [0, 1]})
    points = rf.check(made, [[0.1, 0.8], [0.2, 0.4], [0.3, 0.4]], timeout=10).points
    assert [(point.feasible, point.guarantee) for point in points] == [(ok, "proven") for ok in (True, True, False)]
    assert [point.psi for point in points] == pytest.approx([-7 / 15, -1 / 15, 0.1])
    assert [point.controls["w"] for point in points] == pytest.approx([4 / 15, 7 / 15, 0.3])


def test_a_jump_beside_a_point_excuses_no_miss():
    made = problem({"x": [0, 1]}, ["if(x <= 0.3, 1 - exp(-60*x/0.3) - 1, -1e6) <= -1e-20"])
    assert [point.feasible for point in rf.check(made, [[0.3], [0.2999999999999], [0.31]]).points] == [
        False,
        False,
        True,
    ]


@pytest.mark.parametrize("formula", ["if(log(x) > 0, 1, 1)", "if(x < 0, sqrt(x), 1)", "if(log(x) > 0 and x < 0, 1, 0)"])
def test_an_undefined_condition_or_taken_branch_is_infeasible(formula):
    assert rf.check(problem({"x": [-1, 1]}, [f"{formula} <= 3"]), [[-0.5]]).feasible is False


@pytest.mark.parametrize(
    "formula",
    [
        "if(x > 0, sqrt(x/y), 0)",
        "if(x >= 0.1, (x - 0.1)^1.5, sqrt(0.1 - x))",
        "if(x > 0 and sqrt(x) < y, 1, 0)",
        "1/if(x < 0.3, -1, y)",
        "0/(y/4 + 2*if(x < 0.3, -1, 1))",
    ],
)
def test_a_domain_is_proven_across_a_switch(formula):
    found = rf.flex(problem({"x": [-1, 1], "y": [1, 2]}, [f"{formula} <= 1.5"]), timeout=5)
    assert (found.flexible, found.chi.guarantee) == (True, "proven")


def test_the_reason_names_the_domain_of_the_branch_that_is_taken():
    made = problem({"x": [-1, 1], "y": [-1, 1]}, ["if(y < 0.5, sqrt(x + y), log(x)) <= 3"])
    assert rf.check(made, [[-0.9, 0.6]]).points[0].reason.endswith("it needs x > 0")


def test_a_divisor_that_jumps_over_zero_does_not_limit_the_index():
    made = problem({"x": [-1, 1]}, ["1/exp(1)/(sin(if(x < 0.3, -1, 1)) + x/100) <= 5", "x <= 0.9"])
    index = rf.flex(made, timeout=2).index
    assert index.lower <= 0.9 <= index.upper


def test_the_index_and_the_volume_stop_at_a_jump():
    made = problem({"x": [-1, 1], "y": [-1, 1]}, ["if(x + y < 0.6, x/10, 3) <= 1"])
    assert holds(rf.flex(made, timeout=5).index, 0.3)
    assert holds(rf.volume(made, rtol=1e-3).volume, 4 - 1.4**2 / 2)


@pytest.mark.parametrize(
    ("row", "exact"),
    [
        ("if(x + y + z < 1, x^2, 2) + z <= 1", 1 / 6),
        ("if(x^2 + y^2 + z^2 > 1, 2, z) <= 0.5", math.pi / 4 * (0.5 - 0.5**3 / 3)),
        ("if(x < y and z < 0.3, 2, sqrt(z)) <= 0.9", 0.81 - 0.15),
        ("if(x > y, sqrt(x - y), 2) >= z", 0.5 + 4 / 15),
    ],
)
def test_a_boundary_along_a_jump_is_measured_with_proof(row, exact):
    assert holds(rf.volume(problem({name: [0, 1] for name in "xyz"}, [row]), rtol=1e-3).volume, exact)


def test_a_control_stays_affine_unless_it_moves_the_switch():
    sections = {"variables": {"x": [0, 4]}, "controls": {"z": [0, 1]}}
    affine = problem(constraints=["if(x < 2, 3*z, z + 2) >= x"], **sections)
    assert build_region(build_model(affine)).condition.symbols == {"x"}
    assert holds(rf.volume(affine).volume, 3)
    assert holds(rf.volume(problem(constraints=["if(z < 0.5, 1, z + 2) >= x"], **sections), rtol=1e-3).volume, 3)


@pytest.mark.parametrize(
    "text",
    [
        "if(x < 2300, y, 2)",
        "if(x <= y + 1, y, 2)",
        "if((x > 1 and y <= -2), y, 2)",
        "if(x < 1/3, y, 2)",
    ],
)
def test_a_condition_is_printed_as_a_person_writes_it(text):
    assert Printer().expression(meaning(text).expression) == text


@pytest.mark.parametrize("seed", range(3))
def test_a_printed_branch_reads_back_with_the_same_values(seed):
    random, points = Random(seed), np.random.default_rng(seed).integers(-4, 5, (2, 40)) / 2
    for _ in range(30):
        stated = meaning(random_if(random, 1)[0])
        again = meaning(Printer().expression(stated.expression))
        lower, upper = Tape([stated.domain, stated.expression, again.expression], "xy").over(points, points)
        defined = upper[0] <= 0
        assert (lower[1:].max(axis=0) <= upper[1:].min(axis=0))[defined].all()


def test_the_oil_line_against_its_formulas():
    def spare_head(flow, viscosity):
        speed = flow / 3600 / (math.pi * 0.05**2 / 4)
        reynolds = speed * 0.05 / (viscosity * 1e-6)
        friction = 64 / reynolds if reynolds < 2300 else 0.316 / reynolds**0.25
        return np.interp(flow, [0, 5, 10, 15, 20], [40, 38, 33, 25, 12]) - 10 - friction * 4000 * speed**2 / 19.62

    line = example("oil-line")
    most = rf.box(line).box["Q"].max
    assert most.guarantee == "proven"
    assert spare_head(most.value, 5) == pytest.approx(0, abs=1e-5)
