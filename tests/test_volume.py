"""Proven volumes against exact ones."""

import contextlib
import math
from fractions import Fraction
from random import Random

import mpmath
import numpy as np
import pytest
from building import problem
from reference import Undefined, evaluate, holds, random_expression
from shapes import KINDS, Shape

from rfeasibility import volume
from rfeasibility.expressions.meaning import interpret
from rfeasibility.expressions.parsing.parser import parse
from rfeasibility.solvers.evaluation.mean_value import Linearisation
from rfeasibility.solvers.evaluation.taylor import form_for_shares
from rfeasibility.solvers.sets import paving

SQUARE = {"x": [-2, 2], "y": [-2, 2]}
DISC = "x^2 + y^2 <= 1"
LENS = 2 * math.pi / 3 - math.sqrt(3) / 2  # shared by two unit discs whose centres are 1 apart
SEEDS = 2


def assert_proven(given, exact, rtol=1e-3):
    size = volume(given, method="interval", rtol=rtol).volume
    assert holds(size, exact)
    assert size.upper - size.lower <= 2.01 * rtol * size.value


@pytest.mark.parametrize("seed", range(SEEDS))
@pytest.mark.parametrize(("axes", "rtol"), [(1, 1e-8), (2, 1e-6), (3, 2e-3), (4, 0.1)])
@pytest.mark.parametrize("kind", KINDS)
def test_shifted_and_scaled_shapes(kind, axes, rtol, seed):
    shape = Shape(kind, axes, seed)
    assert_proven(shape.problem, shape.volume, rtol)


@pytest.mark.parametrize(
    ("window", "constraints", "exact"),
    [
        (SQUARE, ["max(abs(x), abs(y)) <= 1"], 4),
        (SQUARE, ["abs(x)^2 + sqrt(y^2)^2 <= 1"], math.pi),
        (SQUARE, ["(abs(x) + abs(y))^2 <= 1"], 2),
        (SQUARE, ["sqrt(abs(x)) + sqrt(abs(y)) <= 1"], Fraction(2, 3)),
        (SQUARE, ["y <= 1/x"], 8),
        (SQUARE, ["1/(x^2 + y^2) >= 1"], math.pi),
        (SQUARE, ["1/(x - y) >= 1"], 3.5),
        (SQUARE, ["y <= tan(2*x)"], 8),
        (SQUARE, ["x/x + y <= 1"], 8),
        (SQUARE, ["abs(x)/x >= y"], 8),
        (SQUARE, ["0 <= y <= sqrt(1 - x^2)"], math.pi / 2),
        (SQUARE, ["not y >= sqrt(1 - x^2)"], 4 + math.pi / 2),
        (SQUARE, ["log(x) <= y"], 6 - 2 * math.log(2) - math.exp(-2)),
        (SQUARE, ["0 <= y <= asin(x)"], math.pi / 2 - 1),
        (SQUARE, ["0 <= y <= x^1.5", "x <= 1"], Fraction(2, 5)),
        (SQUARE, ["sqrt(x) <= 1 or y >= 1"], 7),
        (SQUARE, ["not (sqrt(x) >= 1 or y >= 1)"], 3),
        ({"x": [-3, 1]}, ["sqrt(x)^2 <= 0.5"], 0.5),
        ({"x": [-1, 5]}, ["atan(tan(x)) >= 0"], math.pi),
        ({"x": [0, 1000]}, ["1/(1 + exp(x)) <= 1/(1 + exp(1))"], 999),
        ({"x": [-1e8, 1e8]}, ["1e300*(x + 5e7) <= 0"], 5e7),
        ({"x": ["-pi", "pi/3"], "y": [0.1, 0.3]}, ["x + y <= 9"], 4 * mpmath.pi / 15),
    ],
    ids=str,
)
def test_kinks_poles_and_partly_defined_expressions(window, constraints, exact):
    assert_proven(problem(window, constraints), exact)


@pytest.mark.parametrize(
    ("constraints", "exact"),
    [
        ([f"{DISC} or (x - 1)^2 + y^2 <= 1"], 2 * math.pi - LENS),
        ([DISC, "not (x - 1)^2 + y^2 <= 1"], math.pi - LENS),
        ([f"({DISC} and x >= 0) or ({DISC} and y >= 0)"], 3 * math.pi / 4),
        ([f"{DISC} or x^2 + y^2 >= 1"], 16),
        ([DISC, DISC, "2*y^2 + 2*x^2 <= 2"], math.pi),
        ([DISC, "sqrt(x^2 + y^2) <= 1", "exp(x^2 + y^2) <= exp(1)"], math.pi),
        ([f"{DISC} or sqrt(x^2 + y^2) <= 1"], math.pi),
        (["x + y <= 0", "3*x + 3*y <= 0", "x + y <= 1"], 8),
        (["0.999999 <= x^2 + y^2 <= 1"], math.pi * 1e-6),
    ],
    ids=str,
)
def test_unions_and_coincident_constraints(constraints, exact):
    assert_proven(problem(SQUARE, constraints), exact, 1e-3 if exact > 1 else 0.3)


@pytest.mark.parametrize("constraints", [["x + y <= 0", "x + y >= 0"], ["x^2 + y^2 <= 0"], [DISC, "x >= 1.5"]])
def test_a_region_without_volume_is_given_none(constraints):
    size = volume(problem(SQUARE, constraints), method="interval", timeout=0.2).volume
    assert holds(size, 0)
    assert size.upper < 1e-3


@pytest.mark.parametrize("seed", range(6 * SEEDS))
def test_random_conditions_agree_with_counting(seed):
    random = Random(seed)
    (a, f), (b, g) = (random_expression(random, 2) for _ in range(2))
    negated, word = random.random() < 0.5, random.choice(["and", "or"])

    def met(function, at, sign):
        try:
            return sign * (function(at) - 0.4) <= 0
        except (Undefined, ZeroDivisionError):
            return False

    points = [
        dict(zip("xy", map(mpmath.mpf, p), strict=True)) for p in np.random.default_rng(0).uniform(-2, 2, (900, 2))
    ]
    join = all if word == "and" else any
    share = np.mean([join([met(f, at, 1), met(g, at, -1 if negated else 1)]) for at in points])
    given = problem(SQUARE, [f"{a} <= 0.4 {word} {'not ' * negated}{b} <= 0.4 "])
    fraction = volume(given, method="interval", rtol=0.01, timeout=0.3).fraction
    assert fraction.lower - 0.06 <= share <= fraction.upper + 0.06


def test_a_small_pool_of_cells_gives_the_same_guarantee(monkeypatch):
    largest, join = [], paving._Pool.join

    def watched(pools):
        largest.append(sum(len(pool.cells) for pool in pools))
        return join(pools)

    monkeypatch.setattr(paving._Pool, "join", watched)
    given = problem(SQUARE, [DISC])
    assert_proven(given, math.pi, 1e-8)
    unlimited = max(largest)
    largest.clear()
    monkeypatch.setattr(paving, "_POOL_BYTES", 1e5)
    assert_proven(given, math.pi, 1e-8)
    assert max(largest) < unlimited / 4


@pytest.mark.parametrize("pool", [3e4, 6e7])
def test_bounds_hold_when_time_runs_out(monkeypatch, pool):
    monkeypatch.setattr(paving, "_POOL_BYTES", pool)
    result = volume(problem(SQUARE, [DISC]), method="interval", rtol=1e-14, timeout=0.1)
    assert result.outcome == "undecided"
    assert holds(result.volume, math.pi)


def forms_of(text, centre, radius):
    """The second-order form and the mean-value form on boxes around these centres."""
    expression, first_order = interpret(parse(text, "xy"), {}).expression, lambda part: Linearisation(part, "xy")
    forms = form_for_shares(expression, "xy", first_order), first_order(expression)
    return [form.on(centre - radius, centre + radius) for form in forms]


@pytest.mark.parametrize("seed", range(60))
def test_an_expression_lies_between_the_planes_of_its_form(seed):
    (text, exact), random = random_expression(Random(seed), 3), np.random.default_rng(seed)
    radius = 2.0 ** -random.integers(0, 9, (2, 30))
    centre = random.integers(-96, 97, (2, 30)) / 64  # so that the corners are exact, and many boxes hold a kink
    form = forms_of(text, centre, radius)[0]
    slope = form.dense_slope(2)
    for cell, t in enumerate(np.clip(random.integers(-16, 17, (30, 2)) / 8, -1, 1)):
        with contextlib.suppress(Undefined, ZeroDivisionError), mpmath.workdps(60):
            value = exact(dict(zip("xy", map(mpmath.mpf, centre[:, cell] + radius[:, cell] * t), strict=True)))
            plane = form.value[cell] + mpmath.fdot(slope[:, cell], t)
            assert abs(value - plane) <= form.error[cell] + 1e-50
            assert form.low[cell] - mpmath.mpf(1e-50) <= value <= form.high[cell] + mpmath.mpf(1e-50)


@pytest.mark.parametrize("text", ["abs(x) + y^2", "max(x, y)*x", "if(x < y, x^2, x^2 + x - y)", "sign(x) + x*y"])
def test_planes_allow_for_a_kink_or_a_jump_away_from_the_centre(text):
    form = forms_of(text, np.array([[0.25], [0.0]]), 0.5)[0]
    t = np.random.default_rng(0).uniform(-1, 1, (2, 500))
    x, y = 0.25 + t[0] / 2, t[1] / 2
    values = evaluate(text, {"x": x, "y": y}) if "if" not in text else np.where(x < y, x**2, x**2 + x - y)
    assert np.abs(values - form.value - form.dense_slope(2)[:, 0] @ t).max() <= form.error[0]


def test_second_order_planes_are_four_times_closer():
    second, first = forms_of("x^2 + 3*y^2 - 1", np.random.default_rng(0).uniform(-1.5, 1.5, (2, 40)), 0.1)
    assert second.error == pytest.approx(np.full(40, 0.02)) and first.error == pytest.approx(4 * second.error)
