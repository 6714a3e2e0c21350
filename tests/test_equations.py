"""States that the equations fix, against NumPy's and SciPy's solvers."""

import math

import numpy as np
import pytest
from building import problem
from reference import evaluate, holds
from scipy.optimize import brentq

from rfeasibility import InputError, check, volume
from rfeasibility.analysis.flex.command import flexibility
from rfeasibility.models.build import build_model
from rfeasibility.regions.build import build_region
from rfeasibility.solvers.budget import budget_of
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.sets.sublevel_set import INSIDE, OUTSIDE, UNDECIDED
from rfeasibility.study import Study

POSITIVE = [0, "inf"]


def system(window, states, equations, constraint="x <= 1e9", **sections):
    return problem({"x": window}, [constraint], states=states, equations=equations, **sections)


def solved(given, xs):
    return list(check(given, [[float(x)] for x in xs]).points)


@pytest.mark.parametrize("seed", range(12))
def test_a_linear_system_with_variable_coefficients(seed):
    random, size = np.random.default_rng(seed), 2 + seed % 3
    entries = random.choice(["1", "-2", "3", "x", "(1 - x)", "exp(x)", "(x^2 + 2)", "0"], (size, size)).tolist()
    for i in range(size):
        entries[i][i] = f"({i + 2}*x + 0.{i + 3})"
    right = random.choice(["1", "x", "sin(x)", "-4"], size)
    names = [f"s{i}" for i in range(size)]
    equations = [" + ".join(map("{}*{}".format, row, names)) + f" = {b}" for row, b in zip(entries, right, strict=True)]
    xs = random.uniform(-2, 2, 6)
    for x, point in zip(xs, solved(system([-2, 2], dict.fromkeys(names, "free"), equations), xs), strict=True):
        matrix = [[evaluate(entry, {"x": x}) for entry in row] for row in entries]
        assert point.feasible
        assert list(point.states.values()) == pytest.approx(
            np.linalg.solve(matrix, [evaluate(b, {"x": x}) for b in right])
        )


def test_a_pivot_that_vanishes_loses_no_regular_point():
    given = system([-0.5, 0.5], {"a": "free", "b": "free"}, ["x*a + (x - 0.25)*b = 1", "(x + 0.25)*a + x*b = 2"])
    for point in solved(given, [-0.25, 0, 0.25]):
        x = point.point["x"]
        assert point.feasible
        assert list(point.states.values()) == pytest.approx(np.linalg.solve([[x, x - 0.25], [x + 0.25, x]], [1, 2]))


@pytest.mark.parametrize(
    ("equation", "window", "bounds", "bracket"),
    [
        ("2 - y = 0.7*x*y^2", [0, 5], POSITIVE, (0, 3)),  # a second-order reaction in a stirred tank
        ("x*(2 - y) = 0.7*y^2", [0, 5], POSITIVE, (0, 3)),
        ("x = 0.8*y/(0.3 + y)", [0.1, 0.7], POSITIVE, (0, 9)),  # Monod growth
        ("x*(10 - y) = 4*y/(0.3 + y)", [0.1, 2], [0, 10], (0, 10)),
        ("exp(-2000/y) = x", [0.001, 0.1], [200, 1000], (200, 1000)),
        ("log(2*y + 1) = x", [-2, 2], "free", (-0.499, 9)),
        ("log10(y) + 1 = x", [-2, 2], "free", (1e-9, 99)),
        ("3*sqrt(y - 1) = x", [0.1, 2], "free", (1, 9)),
        ("y^2 = x", [0.1, 2], ["-inf", 0], (-9, 0)),
        ("y^3 = x", [-2, 3], "free", (-9, 9)),
        ("y^-2 = x", [1, 3], POSITIVE, (0.1, 9)),
        ("y^1.7 = x", [0.1, 2], "free", (0, 9)),
        ("2^y = x", [0.1, 2], "free", (-9, 9)),
        ("exp(y)^2 + exp(y) = x", [0.1, 2], "free", (-9, 9)),
        ("tanh(y) = x", [-0.9, 0.8], "free", (-9, 9)),
        ("sinh(y) = x", [-9, 8], "free", (-9, 9)),
        ("cosh(y) = x", [1.1, 8], POSITIVE, (0, 9)),
        ("y*(1/y + 1) = x", [2, 4], "free", (0.1, 9)),
        ("y^2 + x*y = 1", [-3, 3], POSITIVE, (0, 9)),
        ("1e-20*y^2 + (x - 0.1)*y = 1", [0.1, 1], POSITIVE, (0, 1e11)),
        ("sin(y) = x", [-0.99, 1], ["-pi/2", "pi/2"], (-math.pi / 2, math.pi / 2)),
        ("sin(2*y) = x", [-0.9, 0.9], [0.8, 2.3], (0.8, 2.3)),
        ("cos(y) = x", [-1, 1], [0, "pi"], (0, math.pi)),
        ("cos(y) = x", [-0.9, 0.9], [-3.2, 0], (-math.pi, 0)),
        ("tan(y) = x", [-5, 5], [1.6, 4.7], (1.6, 4.7)),
    ],
)
def test_the_one_solution_within_the_bounds(equation, window, bounds, bracket):
    residual = "{} - ({})".format(*equation.split("="))
    for point in solved(system(window, {"y": bounds}, [equation]), np.linspace(*window, 5)):
        root = brentq(lambda y, at=point.point: evaluate(residual, {**at, "y": y}), *bracket, xtol=1e-14, maxiter=500)
        assert point.feasible
        assert point.states["y"] == pytest.approx(root, abs=1e-7)


@pytest.mark.parametrize(
    ("equation", "window"),
    [("1e-20*y^2 + x*y = 1", [0, 1]), ("1e-20*y^2 + x*y = 1", [-1, 1]), ("1e-20*y^2 + x*y = 2*x", [0, 1])],
)
def test_a_nearly_linear_quadratic_does_not_cancel_into_a_pass(equation, window):
    (point,) = solved(system(window, {"y": POSITIVE}, [equation], "y <= 1"), [0.5])
    assert point.states["y"] == pytest.approx(2)
    assert not point.feasible


@pytest.mark.parametrize(
    ("equation", "bounds", "length"),
    [
        ("sqrt(y) = x", "free", 3),
        ("y^1.5 = x", "free", 3),
        ("exp(y) = x", "free", 3),
        ("abs(y) = x", POSITIVE, 3),
        ("y^2 = x", [0, 1.5], 2.25),
        ("y + sqrt(y - 1)^2 = x", "free", None),
        ("atan(y) = x", "free", math.pi),
        ("acos(y) = x", "free", 3),
        ("sin(y) = x", [0, "pi/2"], 1),
        ("y/sqrt(x) = 1", "free", 3),
        ("y = 2*x", [-1, 2], 1.5),
    ],
)
def test_no_spurious_root_adds_to_the_region(equation, bounds, length):
    given = system([-2, 3], {"y": bounds}, [equation])
    if length is None:
        with pytest.raises(InputError, match="no finite bounds"):
            check(given)
    else:
        assert holds(volume(given).volume, length)
        assert not solved(given, [-1.9])[0].feasible


@pytest.mark.parametrize(
    ("equation", "noted"), [("x*y = x", True), ("max(x, 0)*exp(y) = max(x, 0)", True), ("x*y = 1", False)]
)
def test_points_where_any_value_solves_an_equation_are_not_dropped_silently(equation, noted):
    notes = check(system([-1, 1], {"y": "free"}, [equation])).notes
    assert any("cannot fix 'y'" in note for note in notes) == noted


def chemostat(least_biomass, balance, order=1, most="inf"):
    equations = [balance, "x*(10 - S) = mu*X/0.4"][::order]
    states = {"S": [0, most], "X": [least_biomass, most]}
    return system([0.05, 0.4], states, equations, definitions={"mu": "0.5*S/(0.2 + S)"})


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("balance", ["(mu - x)*X = 0", "x*X = mu*X"])
def test_a_product_keeps_each_solution_that_the_bounds_allow(balance, order):
    (point,) = solved(chemostat(0.01, balance, order), [0.3])
    assert point.feasible and point.states == pytest.approx({"S": 0.3, "X": 0.4 * 9.7})
    assert solved(chemostat(0, balance, order, most=20), [0.3])[0].solutions == 2  # washout too


def test_a_control_that_can_zero_a_factor_is_a_second_solution():
    sections = {"states": {"y": [0, 5]}, "controls": {"u": [0, 1]}, "equations": ["(u - x)*(y - 1) = 0"]}
    # At u = x any y will do, so the point is not proven to fail.
    given = problem({"x": [0, 1]}, ["y >= 2"], solutions="any", **sections)
    assert check(given, [[0.5]]).points[0].feasible is not False
    flow = system([0, 1], {"y": [0, 5]}, ["u*y = u*x"], controls={"u": [0.1, 1]})
    assert solved(flow, [0.5])[0].states == {"y": 0.5}


def test_an_equilibrium_whose_other_root_passes_through_infinity():
    (point,) = solved(system([0.5, 6], {"y": [0, 1]}, ["y^2 = x*(1 - y)*(2 - y)"]), [1])
    assert point.states["y"] == pytest.approx(2 / 3)


def test_a_root_of_the_numerator_at_a_pole_is_none():
    given = system([0, 4], {"y": "free"}, ["(y^2 - 1)/(y - 1) = x"])
    assert [point.feasible for point in solved(given, [1, 2, 3])] == [True, False, True]


@pytest.mark.parametrize("extra", ["2*a + 2*b = 2*x", "(x + 1)*a + (x - 1)*b = x^2 + 1"])
def test_a_redundant_equation_is_accepted(extra):
    (point,) = solved(system([0, 4], {"a": "free", "b": "free"}, ["a + b = x", extra, "a - b = 1"]), [3])
    assert point.feasible
    assert point.states == pytest.approx({"a": 2, "b": 1})


def test_an_equation_fixes_a_control_and_its_bounds_stay_hard():
    given = problem({"x": [0, 5]}, ["u <= v"], controls={"u": [0, 1], "v": [0, 2]}, equations=["u + v = x"])
    assert holds(volume(given).volume, 3)


@pytest.mark.parametrize(
    ("states", "equations", "words"),
    [
        ({"y": "free"}, {"mass": "y = x", "heat": "y = x + 1"}, ["'mass'", "'heat'", "inconsistent"]),
        ({"y": "free"}, {"mass": "y = x", "heat": "y = 2*x"}, ["'mass'", "'heat'", "special values"]),
        ({"y": "free"}, {"mass": "y = exp(x)^2", "heat": "y = exp(2*x)"}, ["'mass'", "'heat'", "seems to follow"]),
        ({"y": "free", "w": "free"}, {"mass": "y + w = x"}, ["'mass'", "open"]),
        ({"y": "free", "w": "free"}, {"mass": "y = x"}, ["'w'", "no equation fixes"]),
        ({"y": "free"}, {"mass": "y^2 = x"}, ["'mass'", "'y'", "no finite bounds"]),
        ({"y": "free"}, {"mass": "sin(y) = x/3"}, ["'mass'", "no finite bounds"]),
        ({"y": POSITIVE}, {"mass": "y*exp(y) = x"}, ["'mass'", "no finite bounds"]),
    ],
)
def test_a_faulty_system_is_refused_by_name(states, equations, words):
    with pytest.raises(InputError) as refusal:
        check(system([1, 2], states, equations))
    assert [word for word in words if word not in str(refusal.value)] == []


def test_a_quotient_root_within_the_bounds_is_not_ruled_out():
    # The roots are 1 and 9.99999/x, and the second is within the bounds only at the very end of the window.
    given = system([0.5, 5], {"y": [0, 2]}, ["x*y^2 - (x + 9.99999)*y + 9.99999 = 0"])
    assert [point.solutions for point in solved(given, [4.9, 5])] == [1, 2]


@pytest.mark.parametrize(
    ("bounds", "equation", "counts"),
    [([0, 9], "(y - 1)*(y - x) = 0", [2, 2]), ([-1.1, 9], "y^2 = x", [2, 1]), ([0, 2.6], "sin(y) = x/3", [1, 2])],
)
def test_every_solution_within_the_bounds_is_counted(bounds, equation, counts):
    assert [point.solutions for point in solved(system([1, 2], {"y": bounds}, [equation]), [1.1, 2])] == counts


def two_roots(constraint, **sections):
    """y = 0.5 +- sqrt(0.25 - x). The smaller is within its bounds only from x = 0.1875, beyond the window."""
    return system([0.1, 0.15], {"y": [0.25, 1.1]}, ["y*(1 - y) = x"], constraint, **sections)


def test_a_second_solution_beyond_the_window_must_not_be_passed_over():
    window = Window.between(["x"], np.array([0.0]), np.array([0.25]))
    region = build_region(build_model(two_roots("y >= 0.5")), window)
    assert region.classify(np.array([[0.18, 0.21]])).tolist() == [INSIDE, UNDECIDED]


def test_no_index_is_proven_past_the_arrival_of_a_second_solution():
    found = flexibility(Study(two_roots("y >= 0.5")).under(budget_of(0.3)))
    (own,) = (rank.index for rank in found.ranking if rank.constraint == "c1")
    assert 2 < found.index.lower <= 2.5 <= found.index.upper and own.lower <= 2.5  # (0.1875 - 0.125)/0.025


def test_a_second_solution_beyond_the_window_may_serve():
    model = build_model(two_roots("y <= 0.5", solutions="any"))
    region = build_region(model, Window.between(["x"], np.array([0.0]), np.array([0.25])))
    assert region.classify(np.array([[0.21]])).tolist() == [UNDECIDED]


def test_a_second_solution_that_needs_a_negative_time_leaves_other_points_decided():
    sections = {"controls": {"T": [1, 2]}, "states": {"C": POSITIVE}, "equations": ["C0 - C = exp(-1/T)*t*C^2"]}
    tank = problem({"t": [0, 1], "C0": [0, 2]}, ["C <= 0.5"], **sections)
    region = build_region(build_model(tank), Window.between(["t", "C0"], np.array([-1.0, -1]), np.array([2.0, 4])))
    assert region.classify(np.array([[1.0], [3.0]])).tolist() == [OUTSIDE]  # C is 1.55 at best


def test_a_system_is_solved_with_every_input_held():
    (point,) = check(system([1, 3], {"y": [0, 2]}, ["y^3 + y = x"]), settings={"x": 2}).points
    assert point.states == pytest.approx({"y": 1})
