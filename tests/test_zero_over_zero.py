"""Quotients that are 0/0 somewhere. Expected values come from mpmath, and limits from calculus."""

import math
import runpy

import mpmath
import numpy as np
import pytest

import rfeasibility as rf
from rfeasibility.expressions.logic import leaves
from rfeasibility.expressions.rewriting import gradients
from rfeasibility.models.build import build_model
from rfeasibility.solvers.evaluation.precise import PreciseTape
from rfeasibility.solvers.evaluation.tape import Tape

WINDOW = {"x": (-1, 4), "y": (0.5, 3)}
KEY = "zero_over_zero: limit"

# Each with the x at which it is 0/0, and its limit there at y = 2.
REMOVABLE = [
    ("(x - y)/log(x/y)", "y", 2),
    ("(x - y)/(log(x) - log(y))", "y", 2),
    ("log(x/y)/(x - y)", "y", 0.5),
    ("(x - 2)/log(x/2)", "2", 2),
    ("3/(y*((y - x)/log(y/x)))", "y", 0.75),
    ("(x - y)*y/2/log10(x/y)", "y", 2 * math.log(10)),
    ("((3 - x/2) - (y + x/3))/log((3 - x/2)/(y + x/3))", "6*(3 - y)/5", 2.4),
    ("(x^(y + 1) - x)/(x^(y + 1) - 1)", "1", 2 / 3),
    ("((x/y)^6 - x/y)/((x/y)^6 - 1)", "y", 5 / 6),
    ("((4*x/5)^6 - 4*x/5)/((4*x/5)^6 - 1)", "5/4", 5 / 6),
    ("(1 - exp(-y*(1 - x)))/(1 - x*exp(-y*(1 - x)))", "1", 2 / 3),
    ("x/(exp(x) - 1)", "0", 1),
    ("sin(x*y)/x", "0", 2),
    ("tanh(x*y)/(x*y)", "0", 1),
    ("(1 - cos(x))/x^2", "0", 0.5),
    ("3/x^2*(x/tanh(x) - 1)", "0", 1),
    ("1/(x*y)*(1/tanh(3*x*y) - 1/(3*x*y))", "0", 1),
    ("x/(y - x)*exp(-x) - x/(y - x)*exp(-y)", "y", 2 * math.exp(-2)),
    ("x/(x - 1)*(y^((x - 1)/x) - 1)", "1", math.log(2)),
    ("(sqrt(1 + x*y) - 1)/x", "0", 1),
    ("(abs(x + y) - abs(y))/x", "0", 1),
    ("(x^2 - y^2)/(x - y)", "y", 4),
    ("exp(sin(x)/x)*x/sinh(x)", "0", math.e),
]
NO_LIMIT = [
    "sin(x)/x^2",
    "abs(x)/x",
    "x*y/(x^2 + y^2)",
    "sin(x)/x + 1/x",
    "max(x, 0)/x",
    "(abs(x + y) - abs(y))/x",
    "sqrt(x)/x",
    "sin(1/x)*sin(x)/x",
    "(exp(x) - 1 + 1e-30)/x",
    "sin(x)/x/y",
    "(exp(x/y) - 1)/x",
    "sin(x)/(x*y + x^2)",
    "1/sin(x) - 2/x",
]


def made(formula, window=WINDOW, limit=True, **keys):
    mode = "limit" if limit else "undefined"
    return rf.define(variables=window, constraints=[f"{formula} <= 0"], zero_over_zero=mode, **keys)


def exact(formula, x, y):
    return eval(formula.replace("^", "**"), {**vars(mpmath), "abs": abs, "x": mpmath.mpf(x), "y": mpmath.mpf(y)})


def graph(problem):
    return next(leaf.args[0] for leaf in leaves(build_model(problem).graphs.condition) if leaf.op == "le")


@pytest.mark.parametrize(("formula", "root", "limit"), REMOVABLE)
def test_a_quotient_takes_its_limit_only_if_asked(formula, root, limit):
    point = [[float(exact(root, 0, 2)), 2]]
    (found,) = rf.check(made(formula), point).points
    assert found.psi == pytest.approx(limit, rel=1e-12) and found.guarantee == "proven"
    default = rf.check(made(formula, limit=False), point)
    assert default.points[0].psi == math.inf and KEY in " ".join(default.notes)


@pytest.mark.parametrize("limit", [True, False])
@pytest.mark.parametrize(("formula", "root"), [row[:2] for row in REMOVABLE])
@mpmath.workdps(120)
def test_values_and_slopes_are_enclosed_across_the_zero(formula, root, limit):
    random, value = np.random.default_rng(1), graph(made(formula, limit=limit))
    y, size = random.uniform(1, 2.5, 30), 10 ** np.linspace(-14, 0, 30)
    x = np.array([float(exact(root, 0, at)) for at in y]) + size * random.uniform(-1, 1, 30)
    points = np.array([x, y])
    lo, hi = points - size * random.random((2, 30)), points + size * random.random((2, 30))
    outputs = [value, *gradients([value], "xy")[0]]
    tape = Tape(outputs, "xy")
    (lower, upper), precise, floats = tape.over(lo, hi), PreciseTape(outputs, "xy").over(lo, hi, 128), tape.at(points)
    for i, point in enumerate(points.T):
        truths = [mpmath.diff(lambda *at: exact(formula, *at), tuple(point), n) for n in ((0, 0), (1, 0), (0, 1))]
        if not any(mpmath.im(truth) for truth in truths):
            assert floats[0, i] == pytest.approx(float(truths[0]), rel=1e-9)
            for row, truth in enumerate(truths):
                assert max(lower[row, i], precise[0, row, i]) <= truth <= min(upper[row, i], precise[1, row, i])
    small = size < 1e-6
    assert ((upper - lower)[:, small] < 1e4 * size[small] + 1e-9).all()


@pytest.mark.parametrize("formula", NO_LIMIT)
def test_what_only_looks_removable_stays_undefined(formula):
    window = {"x": (-1, 1), "y": (-1, 1)}
    (found,) = rf.check(made(f"{formula} - 1e9", window), [[0, 0]]).points
    assert found.feasible is False or (found.feasible is None and formula != "sin(x)/x^2")


@pytest.mark.parametrize("formula", ["x^2/abs(x)", "(x^2 + x*y)/(x^2 + 2*x*y)", "(x^6 - x^5*y)/x^5 + x^2/abs(x)"])
def test_a_limit_that_is_not_found_is_never_disproved(formula, rfeas):
    problem = made(f"{formula} - 5", {"x": (-0.2, 0.2), "y": (0.5, 1)})
    assert [point.feasible for point in rf.check(problem, [[0, 0.5], [0.1, 0.5]]).points] == [None, True]
    rf.save(problem, "doubt.yaml")
    assert "unknown" not in rfeas("simplify", "doubt.yaml").out
    assert rfeas("psi", "doubt.yaml", "-o", "doubt.py").code == 0
    feasible = runpy.run_path("doubt.py")["feasible"]
    assert not feasible(0.0, 0.5) and feasible(0.1, 0.5)


@pytest.mark.parametrize("formula", [*NO_LIMIT, "sin(x)/(x - x^3*9)", "(sqrt((4*x - 1)^2 - 0.25) - sqrt(0.75))/x"])
@mpmath.workdps(60)
def test_what_only_looks_removable_gets_no_false_bound(formula):
    random, tape = np.random.default_rng(2), Tape([graph(made(formula, {"x": (-1, 1), "y": (-1, 1)}))], "xy")
    size = 10 ** random.uniform(-6, 0, 100)
    points = size * random.uniform(-1, 1, (2, 100))
    lower, upper = tape.over(*(points + sign * size * random.random((2, 100)) ** 4 for sign in (-1, 1)))
    for i, point in enumerate(points.T):
        truth = exact(formula, *point)
        assert mpmath.im(truth) or lower[0, i] <= truth <= upper[0, i]


def test_another_zero_of_the_divisor_is_still_a_pole():
    points = rf.check(made("sin(x)/(x - x^5) - 1e30"), [[0, 1], [1, 1]]).points
    assert [point.feasible for point in points] == [True, False]


def test_two_zeros_can_meet():
    window = {"x": (-1, 1), "y": (-1, 1)}
    assert rf.check(made("sin(x)*sin(2*y)/(x*y)", window), [[0, 0]]).points[0].psi == pytest.approx(2)


def test_poles_cancel_among_the_terms_of_three_reactions_in_series():
    formula = "exp(-x)/((y - x)*(1 - x)) + exp(-y)/((x - y)*(1 - y)) + exp(-1)/((x - 1)*(y - 1))"
    points = [[2, 2], [1, 2], [2, 1]]
    with mpmath.workdps(80):
        limits = [float(exact(formula, x + mpmath.mpf("1e-30"), y - mpmath.mpf("1e-30"))) for x, y in points]
    assert [point.psi for point in rf.check(made(formula), points).points] == pytest.approx(limits)


def test_a_parameter_may_sit_on_the_zero():
    formula, keys = "0.5 - (1 - exp(-N*(1 - Cr)))/(1 - Cr*exp(-N*(1 - Cr)))", {"parameters": {"a": 2, "Cr": 1}}
    volume = rf.volume(made(formula, {"N": (0.1, 4)}, **keys)).volume  # N/(1 + N) >= 0.5
    assert volume.guarantee == "proven" and volume.lower <= 3 <= volume.upper < 3.001
    assert KEY in " ".join(rf.volume(made(formula, {"N": (0.1, 4)}, limit=False, **keys)).notes)


def test_by_default_proofs_reach_the_zero_and_the_results_that_it_decides_say_so():
    problem = made("0.5 - sin(x)/x", {"x": {"bounds": (-1, 3), "nominal": 0.5, "deviation": 1}}, limit=False)
    volume, flex, box = rf.volume(problem), rf.flex(problem), rf.inner_box(problem)
    assert volume.volume.guarantee == "proven" and volume.volume.value == pytest.approx(2.895494, rel=1e-4)
    assert flex.chi.value == math.inf and flex.index.value == pytest.approx(0.5)
    assert box.volume == pytest.approx(1.895494, rel=1e-3)
    assert [KEY in " ".join(result.notes) for result in (volume, flex, box)] == [False, True, True]


def test_a_real_pole_gets_no_note():
    assert not rf.check(made("sin(x)/x + 1/x", limit=False), [[0, 1]]).notes


@pytest.mark.parametrize("term", ["z*(sin(x)/x)", "(z*exp(x) - z)/x"])
def test_a_control_stays_affine(term):
    keys = {"variables": {"x": (-1, 1)}, "controls": {"z": "free"}, "constraints": [f"{term} >= 1", "z <= 3"]}
    problem = rf.define(**keys, zero_over_zero="limit")
    assert rf.check(problem, [[0]]).points[0].psi == pytest.approx(-1)
    assert rf.flex(problem).flexible
    assert rf.volume(rf.define(**keys)).volume.value == pytest.approx(2, rel=1e-3)


@pytest.mark.parametrize("mode", ["limit", "undefined"])
def test_a_searched_control_is_ruled_out_across_the_zero(mode):
    keys = {"variables": {"x": (0, 2)}, "controls": {"z": (-2, 3)}, "constraints": ["sin(z)/z >= x"]}
    problem = rf.define(**keys, zero_over_zero=mode)
    (point,) = rf.check(problem, [[1.001]]).points
    assert point.feasible is False and point.guarantee == "proven"
    assert rf.volume(problem).volume.value == pytest.approx(1, rel=1e-3)


def test_an_equation_takes_the_limit_too():
    keys = {"states": {"q": "free"}, "equations": ["2*q = (x - y)/log(x/y)"]}
    (point,) = rf.check(made("q - 3", **keys), [[2, 2]]).points
    assert point.feasible and point.states["q"] == pytest.approx(1)


def test_the_key_is_saved_and_checked(tmp_path):
    rf.save(made("sin(x)/x - 2"), tmp_path / "saved.yaml")
    assert rf.check(rf.load(tmp_path / "saved.yaml"), [[0, 1]]).feasible
    with pytest.raises(rf.InputError, match="zero_over_zero is 'zero'"):
        rf.define(variables=WINDOW, constraints=["x <= 1"], zero_over_zero="zero")


def test_a_quotient_prints_as_it_was_written():
    problem = made("lmtd - 2", definitions={"lmtd": "(x - y)/log(x/y)"})
    for result in (rf.simplify(problem), rf.psi(problem)):
        assert "(x - y)/log(x/y)" in " ".join([result.expression, *(step.expression for step in result.steps)])
