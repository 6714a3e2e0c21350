"""Long fitted formulas are evaluated through shared products and matrices. Exact fractions give the true values."""

from fractions import Fraction
from itertools import combinations

import numpy as np
import pytest

from rfeasibility.expressions.algebra import linear, multiply
from rfeasibility.expressions.graph import symbol
from rfeasibility.solvers.evaluation.mean_value import Linearisation
from rfeasibility.solvers.evaluation.tape import Tape
from rfeasibility.solvers.relaxation.factorable import Factorable

NAMES = tuple("abcdefg")
PAIRS = list(combinations(range(len(NAMES)), 2))
SHIFTS = [Fraction(k - 2, 10) for k in range(len(NAMES))]
WEIGHTS = [[Fraction(int(k), 997) for k in row] for row in np.random.default_rng(0).integers(-999, 999, (30, 21))]
for row in WEIGHTS[::2]:
    row[: len(NAMES) - 1] = [0] * (len(NAMES) - 1)  # these have no term in a


def polynomials():
    coded = [linear([(1, symbol(name))], shift) for name, shift in zip(NAMES, SHIFTS, strict=True)]
    return [
        linear(
            [(1, multiply(linear([(w, coded[i])]), coded[j])) for w, (i, j) in zip(row, PAIRS, strict=True)],
            Fraction(position, 3),
        )
        for position, row in enumerate(WEIGHTS)
    ]


def exact(point):
    coded = [Fraction(x) + shift for x, shift in zip(point.tolist(), SHIFTS, strict=True)]
    return [
        Fraction(position, 3) + sum(w * coded[i] * coded[j] for w, (i, j) in zip(row, PAIRS, strict=True))
        for position, row in enumerate(WEIGHTS)
    ]


def by_tape(lo, hi):
    tape = Tape(polynomials(), NAMES)
    return tape.at(lo), *tape.over(lo, hi)


def by_layers(lo, hi):
    form = Factorable(polynomials(), NAMES)
    with np.errstate(all="ignore"):
        bounds = form.forward(form.unbounded(lo, hi))[:, form.outputs]
        return form.at(lo)[form.outputs], -bounds[0], bounds[1]


@pytest.mark.parametrize("evaluated", [by_tape, by_layers])
@pytest.mark.parametrize("scale", [1e-170, 1, 1e9])
@pytest.mark.parametrize("width", [0, 0.1])
def test_bounds_hold_the_exact_values(evaluated, scale, width):
    lo = np.random.default_rng(1).normal(size=(len(NAMES), 12)) * scale
    values, lower, upper = evaluated(lo, lo + width * scale)
    for column, point in enumerate(lo.T):
        truth = exact(point)
        assert all(a <= x <= b for a, x, b in zip(lower[:, column], truth, upper[:, column], strict=True))
        assert values[:, column] == pytest.approx(list(map(float, truth)), rel=1e-9)
    assert width or (upper - lower <= 1e-12 * (1 + scale**2)).all()


@pytest.mark.parametrize("evaluated", [by_tape, by_layers])
def test_an_infinite_term_spoils_only_the_sums_that_have_it(evaluated):
    point = np.ones((len(NAMES), 1))
    truth, point[0] = np.array(exact(point[:, 0])[::2], dtype=float), np.inf
    for found in evaluated(point, point):
        assert found[::2, 0] == pytest.approx(truth)


def test_equal_products_are_worked_out_once_and_keep_their_slopes():
    assert Tape(polynomials(), NAMES).cost < 1.2 * len(WEIGHTS) * len(PAIRS)
    total, centre, radius = linear((1, multiply(p, p)) for p in polynomials()), np.full(len(NAMES), 0.5), 2.0**-20
    form = Linearisation(total, NAMES).on(centre[:, None] - radius, centre[:, None] + radius)
    for slope, step in zip(form.slope[:, 0], np.eye(len(NAMES)) * radius, strict=True):
        above, below = (sum(x * x for x in exact(centre + side * step)) for side in (1, -1))
        assert slope == pytest.approx(float(above - below) / 2, rel=1e-6)
