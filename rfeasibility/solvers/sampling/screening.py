"""Verdicts on every pair of some points and some draws, most of them from a polynomial where the model is costly.

The polynomial is fitted to a few pairs, and then tried on fresh ones. It is trusted only farther from its own boundary
than any pair that it got wrong. Those pairs are a random sample of all, so whatever the model's shape, it misjudges on
average under one pair in as many as were tried (conformal prediction). A poor fit only makes it trusted less.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from rfeasibility.expressions.intervals import Array
from rfeasibility.solvers.budget import Budget
from rfeasibility.solvers.evaluation.tape import blocks
from rfeasibility.solvers.interpolation.polynomial import Monomials
from rfeasibility.solvers.sets.sublevel_set import INSIDE, OUTSIDE, SublevelSet

# The region's inputs for points of the unit cube: under every draw, or each under the draw with the given index.
Inputs = Callable[[Array, Array | None], list[Array]]

_MOST_TERMS, _HIGHEST_DEGREE, _FITTED = 220, 4, 1024
_MOST_ROWS = 8  # those that limit most often. Any other shows as a misjudged pair.
_ROW_COST = 1.0  # of the polynomial, for one row at one pair
_WORTH = 4  # times fewer evaluations, at best, and times cheaper
_NEAR = 0.2  # this share of the pairs, nearest to the boundary, weigh most in the fit
_MARGIN = 1.5  # on the distance of the farthest misjudged pair
_PAIRS, _SCREENED_PAIRS = 1 << 16, 1 << 19  # in one block, which bounds the memory


class _Screen:
    """psi as the largest of some polynomials in the points' coordinates and the draws' normal scores."""

    def __init__(self, points: Array, scores: Array) -> None:
        size = len(points) + len(scores)
        degree = max(d for d in range(_HIGHEST_DEGREE + 1) if math.comb(size + d, d) <= _MOST_TERMS)
        self._of_points, of_draws = Monomials(len(points), degree), Monomials(len(scores), degree)
        self._centre, self._spread = points.mean(axis=1, keepdims=True), points.std(axis=1, keepdims=True) + 1e-9
        self._draws = of_draws.at(scores)
        self._terms = np.nonzero(self._of_points.powers.sum(axis=1)[:, None] + of_draws.powers.sum(axis=1) <= degree)
        self._factors: list[Array] = []  # for each row, those of each monomial of the points under each draw

    def _monomials(self, points: Array) -> Array:
        return self._of_points.at((points - self._centre) / self._spread)

    def fit(self, points: Array, draws: Array, rows: Array) -> None:
        terms = self._monomials(points)[self._terms[0]] * self._draws[:, draws][self._terms[1]]
        limiting = np.bincount(np.nan_to_num(rows).argmax(axis=0), minlength=len(rows))
        for row in rows[np.argsort(-limiting)[: min(_MOST_ROWS, np.count_nonzero(limiting))]]:
            known = np.abs(row) < 1e20
            size = np.abs(row[known])
            if not size.any():
                continue
            weights = 1 / (size + np.quantile(size[size > 0], _NEAR))
            weighted = terms[:, known] * (weights / weights.max())
            normal = weighted @ weighted.T
            normal[np.diag_indices_from(normal)] += 1e-11 * normal.trace()  # few distinct points leave it singular
            table = np.zeros((len(self._of_points.powers), len(self._draws)))
            table[self._terms] = np.linalg.solve(normal, weighted @ (row[known] * weights))
            self._factors.append((table @ self._draws).astype(np.float32))

    def __len__(self) -> int:
        return len(self._factors)

    def at_pairs(self, points: Array, draws: Array) -> Array:
        terms = self._monomials(points).astype(np.float32)
        return np.max([(factors[:, draws] * terms).sum(axis=0) for factors in self._factors], axis=0)

    def at_all(self, points: Array) -> Array:
        terms = self._monomials(points).astype(np.float32)
        largest = self._factors[0].T @ terms
        for factors in self._factors[1:]:
            np.maximum(largest, factors.T @ terms, out=largest)
        return largest


class Draws:
    """A set of draws, `unit`, under which points of the unit cube are judged."""

    def __init__(self, region: SublevelSet, inputs: Inputs, unit: Array, random: np.random.Generator) -> None:
        self.region, self.inputs, self.unit, self.random = region, inputs, unit, random
        self.count = unit.shape[1]

    def _paired(self, points: Array, draws: Array, budget: Budget) -> Array:
        budget.spend(self.region.point_cost, len(draws))
        return np.array(self.inputs(points, draws))

    def _some_pairs(self, points: Array, count: int) -> tuple[Array, Array]:
        """The points take turns, so that a sample as large as they are cannot pass over a small part of the region."""
        own = np.resize(self.random.permutation(points.shape[1]), count)
        return points[:, own], self.random.integers(self.count, size=count)

    def _screen(self, points: Array, tried: int, budget: Budget) -> tuple[_Screen, float] | None:
        """The polynomial, and how far from 0 it must be to be trusted."""
        from scipy.special import ndtri

        screen, pairs = _Screen(points, ndtri(self.unit)), self._some_pairs(points, _FITTED)
        screen.fit(*pairs, self.region.rows(self._paired(*pairs, budget)))
        if not screen or self.region.point_cost < _WORTH * _ROW_COST * len(screen):
            return None
        pairs = self._some_pairs(points, tried)
        guess, truth = screen.at_pairs(*pairs), self.region.classify(self._paired(*pairs, budget))
        wrong = truth != np.where(guess <= 0, INSIDE, OUTSIDE)
        return screen, _MARGIN * float(np.abs(guess[wrong]).max(initial=0.0))

    def is_screened(self, points: int, tried: int) -> bool:
        is_costly = self.region.point_cost >= _WORTH * _ROW_COST * _MOST_ROWS
        return is_costly and points * self.count >= _WORTH * (tried + _FITTED)

    def verdicts(self, points: Array, tried: int, budget: Budget) -> Iterator[tuple[slice, Array]]:
        """As (draws, points), in blocks of points. Any polynomial is tried on `tried` pairs."""
        count = points.shape[1]
        found = self._screen(points, tried, budget) if self.is_screened(count, tried) else None
        if found is None:
            for part in blocks(count, max(1, _PAIRS // self.count)):
                verdicts = self.region.verdicts(self.inputs(points[:, part], None))
                yield part, np.broadcast_to(verdicts, (self.count, part.stop - part.start))
            budget.spend(self.region.point_cost, count * self.count)
            return
        screen, trusted = found
        for part in blocks(count, max(1, _SCREENED_PAIRS // self.count)):
            guess = screen.at_all(points[:, part])
            verdicts = np.where(guess <= 0, np.int8(INSIDE), np.int8(OUTSIDE))
            doubtful = np.flatnonzero(~(np.abs(guess) > trusted))
            for some in blocks(len(doubtful), _PAIRS):
                draws, own = np.divmod(doubtful[some], guess.shape[1])
                verdicts[draws, own] = self.region.classify(self._paired(points[:, part][:, own], draws, budget))
            budget.spend(_ROW_COST * len(screen), guess.size)
            yield part, verdicts
