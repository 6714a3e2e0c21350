"""The probabilistic design space of a costly model, where a polynomial judges most of the draws."""

import math
from statistics import NormalDist

import numpy as np
import pytest
from scipy.special import ndtri

from rfeasibility.solvers.budget import budget_of
from rfeasibility.solvers.sampling.level_set import LevelSet
from rfeasibility.solvers.sampling.screening import Draws
from rfeasibility.solvers.sets.sublevel_set import INSIDE, OUTSIDE, UNDECIDED, SublevelSet


class Costly(SublevelSet):
    """Feasible where each g(x, y, a, b) <= 0, and undecided where one is NaN. It counts its evaluations."""

    point_cost = 100.0

    def __init__(self, g):
        self.g, self.evaluations = g, 0

    def rows(self, points):
        self.evaluations += points.shape[1]
        return np.array(self.g(*points))

    def psi(self, points):
        return self.rows(points).max(axis=0)

    def classify(self, points):
        psi = self.psi(points)
        return np.where(np.isnan(psi), UNDECIDED, np.where(psi <= 0, INSIDE, OUTSIDE))

    def bounds(self, lo, hi):
        raise NotImplementedError


def under(unit):
    scores = ndtri(unit)
    return lambda points, chosen: [*points, *(scores[:, :, None] if chosen is None else scores[:, chosen])]


def smooth(x, y, a, b):
    return np.exp(0.2 * a) * x - 0.6, y - 0.5 + 0.1 * b


@pytest.mark.parametrize(
    ("g", "saving"),
    [
        (smooth, 20),
        (lambda x, y, a, b: [x + 0.1 * a - 0.5 + 9 * (np.abs(b + 2) < 0.02)], 0.9),  # a second, hidden way to fail
        (lambda x, y, a, b: [np.where(a > 2.5, np.nan, np.sin(9 * x * y) + 0.3 * b)], 0.9),
    ],
)
def test_no_shape_of_model_makes_the_polynomial_misjudge_more_than_it_allows(g, saving):
    random, region = np.random.default_rng(1), Costly(g)
    points, unit = random.random((2, 300)), random.random((2, 2048))
    found = Draws(region, under(unit), unit, random).verdicts(points, 4096, budget_of(10))
    verdicts = np.hstack([block for _, block in found])
    assert region.evaluations * saving < verdicts.size
    assert (verdicts != region.verdicts(under(unit)(points, None))).mean() < 1 / 4096


def test_the_share_at_a_level_is_that_of_the_closed_form():
    region = Costly(lambda x, y, a, b: [np.exp(x**2 + y**2 + 0.06 * a + 0.08 * b) - math.e])
    share = LevelSet(region, under, 2, 2, 0.9, seed=0).estimate(0.003, budget_of(5))
    assert share.lower <= math.pi / 4 * (1 - 0.1 * NormalDist().inv_cdf(0.9)) <= share.upper < share.lower * 1.007


def test_points_whose_draws_have_no_verdict_count_on_neither_side():
    region = Costly(lambda x, y, a, b: [np.where((x < 0.25) & (a > 0), np.nan, x - 0.5)])
    share = LevelSet(region, under, 2, 2, 0.9, seed=0).estimate(0.01, budget_of(5))
    assert 0.24 < share.lower <= 0.25 and 0.5 <= share.upper < 0.51


def test_a_speck_that_no_polynomial_foresees_is_still_measured():
    region = Costly(lambda x, y, a, b: [np.where(np.hypot(x - 0.3, y - 0.6) < 0.005, -1, 1 + x + 0.01 * a)])
    share = LevelSet(region, under, 2, 2, 0.9, seed=0).estimate(0.3, budget_of(5))
    assert 0 < share.lower <= math.pi * 0.005**2 <= share.upper
