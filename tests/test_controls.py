"""The closed-form psi against SciPy's LP solver."""

import math

import numpy as np
import pytest
from building import problem
from reference import evaluate, holds, read_back
from scipy.optimize import linprog

from rfeasibility import box, check, psi, volume

WINDOW = {"x": [-1, 1], "y": [0, 2]}
LIMITS = [(-math.inf, math.inf), (0, math.inf), (-math.inf, 1), (-1, 2), (-1, 2)]
STEADY = ["1", "-1", "2", "-3", "0.5", "0", "0"]
SIGNED = ["(2 + x)", "(-1 - y)", "exp(x)", "(-1/(1 + y))"]
CHANGING = ["x", "(-2*x)", "(y - 1)", "y", "(-y)", "(x*y)", "x^2", "max(x, 0)"]
# The first points are where coefficients vanish.
POINTS = [[0, 1], [0, 0], [0.5, 0], [-1, 1], [0, 0.7], [1, 2], [-0.6, 0.3], [0.4, 1.6], [-0.2, 1.3], [0.9, 0.6]]
SEEDS = 10


class Affine:
    """Rows slopes . z + constant <= 0, and perhaps one more such sum as a state between -2 and 3."""

    def __init__(self, seed, count, coefficients, state=False):
        random = np.random.default_rng([seed, count])
        self.limits = {f"z{i}": LIMITS[random.integers(len(LIMITS))] for i in range(count)}
        self.state = state
        self.rows = [
            (random.choice(coefficients, count), "{} + {}*x + {}*y^2".format(*random.integers(-20, 20, 3) / 10))
            for _ in range(count + random.integers(1, 4) + state)
        ]
        sums = [" + ".join([*map("{}*{}".format, slopes, self.limits), rest]) for slopes, rest in self.rows]
        sections = {"states": {"s": [-2, 3]}, "equations": [f"s = {sums.pop()}"]} if state else {}
        controls = {name: [str(end) for end in ends] for name, ends in self.limits.items()}
        self.problem = problem(WINDOW, [f"{text} <= 0" for text in sums], controls=controls, **sections)

    def at(self, point):
        values = dict(zip(WINDOW, map(float, point), strict=True))
        slopes = np.array([[evaluate(slope, values) for slope in row[0]] for row in self.rows], dtype=float)
        return slopes, np.array([evaluate(row[1], values) for row in self.rows])

    def psi(self, point):
        slopes, constants = self.at(point)
        matrix, right = np.column_stack([slopes, -np.ones(len(slopes))]), -constants
        if self.state:
            matrix[-1, -1] = 0
            matrix, right = np.vstack([matrix, -matrix[-1]]), [*right[:-1], 3 - constants[-1], 2 + constants[-1]]
        cost, bounds = [0] * len(self.limits) + [1], [*self.limits.values(), (None, None)]
        found = linprog(cost, matrix, right, bounds=bounds, options={"presolve": False})
        return {0: found.fun, 2: math.inf, 3: -math.inf}[found.status]

    def assert_attains(self, point, controls, expected):
        slopes, constants = self.at(point)
        g = slopes @ controls + constants
        assert all(lo - 1e-9 <= z <= hi + 1e-9 for z, (lo, hi) in zip(controls, self.limits.values(), strict=True))
        if self.state:
            assert -2 - 1e-7 <= g[-1] <= 3 + 1e-7
        worst = g[: len(g) - self.state].max()
        assert worst <= 1e-9 if expected == -math.inf else worst == pytest.approx(expected, abs=1e-7)


def assert_matches(case):
    result = psi(case.problem, POINTS)
    for point, found in zip(POINTS, result.points, strict=True):
        expected = case.psi(point)
        assert found.psi == pytest.approx(expected, abs=1e-7), point
        assert found.feasible == (expected <= 0) or abs(expected) < 1e-7
        if expected < math.inf:
            case.assert_attains(point, [found.controls[name] for name in case.limits], expected)
        if result.expression is None or not math.isfinite(expected):
            continue
        values = dict(zip(WINDOW, map(np.float64, point), strict=True))
        if all(read_back(result, values, text) for text in result.domain):
            assert read_back(result, values) == pytest.approx(expected, abs=1e-7), point
            if result.controls and np.isfinite(law := read_back(result, values, result.controls["z0"])):
                case.assert_attains(point, [law], expected)
    return result


@pytest.mark.parametrize("seed", range(SEEDS // 2))
@pytest.mark.parametrize("count", [1, 2, 3, 4])
def test_constant_coefficients(count, seed):
    result = assert_matches(Affine(seed, count, STEADY, state=seed % 2 == 1))
    assert result.expression or "-inf" in result.notes[0]
    assert bool(result.controls) == (count == 1 and result.expression is not None)


@pytest.mark.parametrize("seed", range(SEEDS // 3))
@pytest.mark.parametrize("count", [1, 2, 3])
def test_coefficients_that_vary_and_keep_their_sign(count, seed):
    assert_matches(Affine(seed, count, STEADY * count + SIGNED, state=seed % 2 == 1))


@pytest.mark.parametrize("seed", range(SEEDS))
@pytest.mark.parametrize("count", [1, 2])
def test_coefficients_that_change_sign_or_vanish(count, seed):
    assert_matches(Affine(seed, count, STEADY * count + CHANGING, state=seed % 3 == 1))


def test_a_bounded_control_whose_coefficient_changes_sign_has_a_closed_form():
    given = problem({"x": [-1, 1]}, ["x*z >= 0.5"], controls={"z": [-1, 2]})
    x = np.linspace(-1, 1, 21)
    assert read_back(psi(given), {"x": x}) == pytest.approx(0.5 - np.maximum(2 * x, -x))
    assert holds(volume(given).volume, 1.25)


def test_a_free_control_is_powerless_where_its_coefficient_vanishes():
    given = problem({"x": [-1, 1]}, ["x*z >= 1"], controls={"z": "free"})
    assert [point.feasible for point in check(given, [[-0.5], [0], [0.5]]).points] == [True, False, True]


def test_a_control_under_a_root_is_not_taken_for_affine():
    given = problem({"x": [0, 2]}, ["sqrt(z - 1)^2 + x >= 2"], controls={"z": [1, 2]})
    assert [point.feasible for point in check(given, [[0.5], [1.5]]).points] == [False, True]


def test_a_control_that_the_constraints_push_past_its_one_limit_leaves_nothing():
    given = problem({"x": [0, 1]}, ["z >= 10 + x"], controls={"z": ["-inf", 5]})
    assert volume(given, joint=True).volume.upper == 0
    assert box(given, joint=True).empty
