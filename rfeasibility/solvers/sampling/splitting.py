"""Multilevel splitting: the probability of a rare event {score <= 0} under a standard normal.

A pilot run picks falling levels. Independent replicates then pass through those fixed levels, which makes
each one unbiased, and their spread gives the interval. Every state of each Markov chain is kept as a particle.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rfeasibility.expressions.intervals import Array
from rfeasibility.solvers.budget import Budget
from rfeasibility.solvers.sampling.shares import ConfidenceInterval, student_half_width

_KEPT = 0.2
_MOST_LEVELS = 100
_LEAST_REPLICATES = 10
_CHAIN_LENGTH = 25
_WITNESSES = 100


@dataclass(frozen=True)
class _Level:
    height: float
    step: Array  # for each axis, the share of fresh noise in a proposal


def union_score(rows: Callable[[Array], Array], dimension: int, cost: float) -> Callable[[Array], Array]:
    """A score that is at most 0 where any row is positive.

    Raw values would lead the levels to the row with the smallest units, however unlikely it is to fail.
    So each row is measured by its rank among widened draws, which no increasing function of it changes.
    """
    from scipy.special import ndtri

    random, count = np.random.default_rng(0), int(np.clip(2e7 / cost, 256, 16384))
    values = rows(random.standard_normal((dimension, count)) * random.uniform(1, 5, count))
    if len(values) == 1:
        return lambda normal: np.nextafter(-np.fmin(rows(normal)[0], np.inf), np.inf)
    ranks = np.linspace(-3.5, 3.5, 29)
    places = np.searchsorted(ndtri((np.arange(count) + 0.5) / count), ranks).clip(max=count - 1)
    scales = []
    for index, row in enumerate(np.sort(values, axis=1)[:, places]):
        knots, first = np.unique(row[np.isfinite(row)], return_index=True)
        if len(knots) > 1:
            heights, far = ranks[np.isfinite(row)][first], np.array([-1e6, 1e6])  # straight on, past the draws
            knots, heights = (np.insert(a, [0, len(a)], a[[0, -1]] + far * np.ptp(a)) for a in (knots, heights))
            scales.append((index, knots, np.interp(0.0, knots, heights) - heights))

    def score(normal: Array) -> Array:
        found, gap = rows(normal), np.full(normal.shape[1], np.inf)
        for index, knots, gaps in scales:
            np.fmin(gap, np.interp(found[index], knots, gaps), out=gap)
        return np.where((found <= 0).all(axis=0), np.maximum(gap, 1e-300), -1.0)

    return score


class Splitting:
    def __init__(self, score: Callable[[Array], Array], dimension: int, cost: float, seed: int) -> None:
        self.score = score
        self.dimension = dimension
        self.cost = cost + 5 * dimension + 5
        self.random = np.random.default_rng([seed, 1])
        self.chains = int(np.clip(4e5 / self.cost, 32, 500))
        self.samples = 0
        self.levels: list[_Level] = []
        self.particles = np.empty((dimension, 0))  # of the event, from the last run
        self.runs: list[tuple[float, Array]] = []  # each replicate's estimate, and a few of its particles

    def _start(self) -> tuple[Array, Array]:
        points = self.random.standard_normal((self.dimension, self.chains * _CHAIN_LENGTH))
        return points, self.score(points)

    def _move(self, points: Array, values: Array, level: _Level, budget: Budget) -> tuple[Array, Array, float]:
        """Run chains from the particles below a level. The proposal keeps the normal law (Crank-Nicolson)."""
        below = np.flatnonzero(values <= level.height)
        chosen = below[((self.random.random() + np.arange(self.chains)) * len(below) / self.chains).astype(int)]
        states, scores, accepted = [points[:, chosen]], [values[chosen]], 0.0
        for _ in range(_CHAIN_LENGTH - 1):
            step = np.minimum(level.step[:, None] * np.exp(self.random.normal(0, 0.5, self.chains)), 1.0)
            proposal = np.sqrt(1 - step * step) * states[-1] + step * self.random.standard_normal(states[-1].shape)
            proposed = self.score(proposal)
            keep = proposed <= level.height
            states.append(np.where(keep, proposal, states[-1]))
            scores.append(np.where(keep, proposed, scores[-1]))
            accepted += keep.mean() / (_CHAIN_LENGTH - 1)
        budget.spend(self.cost, self.chains * _CHAIN_LENGTH)
        self.samples += self.chains * _CHAIN_LENGTH
        # Chain by chain, so that systematic resampling spreads over the chains.
        return np.stack(states, axis=2).reshape(self.dimension, -1), np.stack(scores, axis=1).ravel(), accepted

    def find_levels(self, budget: Budget) -> bool:
        """The pilot run. False if the levels stall before they reach the event."""
        points, values = self._start()
        size = 1.2 / math.sqrt(self.dimension)
        while len(self.levels) < _MOST_LEVELS and not budget.exhausted:
            last = self.levels[-1].height if self.levels else math.inf
            lower = np.sort(values[values < last])
            if not len(lower):
                return False
            height = float(lower[min(int(_KEPT * len(values)), len(lower) - 1)])
            if height <= 0:
                self.particles = points[:, values <= 0]
                return True
            spread = points[:, values <= height].std(axis=1)
            self.levels.append(_Level(height, np.clip(size * spread, 1e-14, 1.0)))
            points, values, accepted = self._move(points, values, self.levels[-1], budget)
            size = min(size * math.exp(3 * (accepted - 0.3)), 3.0)
        return False

    def replicate(self, budget: Budget) -> float:
        points, values = self._start()
        share = 1.0
        for level in self.levels:
            share *= float((values <= level.height).mean())
            if not share:
                return 0.0
            points, values, _ = self._move(points, values, level, budget)
        self.particles = points[:, values <= 0]
        return share * float((values <= 0).mean())

    def spread(self, budget: Budget) -> Array:
        """Nearly independent points of the event: the ends of long chains from a fresh replicate's particles."""
        if not self.replicate(budget):
            return self.particles[:, :0]
        points = self.particles
        level = _Level(0.0, self.levels[-1].step if self.levels else np.full(self.dimension, 0.5))
        for _ in range(4):
            points = self._move(points, np.zeros(points.shape[1]), level, budget)[0][
                :, _CHAIN_LENGTH - 1 :: _CHAIN_LENGTH
            ]
        return points

    def estimate(self, rtol: float, budget: Budget) -> ConfidenceInterval | None:
        """None if the event was not reached, or the replicates are too uneven to trust."""
        if not (self.particles.size or self.find_levels(budget)):
            return None
        shares: list[float] = []
        while len(shares) < _LEAST_REPLICATES or not budget.exhausted:
            if budget.overdue and len(shares) < _LEAST_REPLICATES:
                return None
            shares.append(self.replicate(budget))
            self.runs.append((shares[-1], self.particles[:, :: self.particles.shape[1] // _WITNESSES + 1].copy()))
            # Looking only at doublings keeps the stopping rule from favouring lucky runs.
            if math.log2(len(shares) / _LEAST_REPLICATES).is_integer() and len(shares) >= _LEAST_REPLICATES:
                found = self._summary(shares)
                if found and found.half_width <= rtol * found.value:
                    return found
        return self._summary(shares)

    def _summary(self, shares: list[float]) -> ConfidenceInterval | None:
        mean = float(np.mean(shares))
        if not mean or np.std(shares) > 1.5 * mean:
            return None
        # Replicates are skewed to the right, so the interval is formed on the log scale, with a margin.
        factor = math.exp(1.2 * float(student_half_width(np.array(shares) / mean)) + 1 / self.samples_per_level)
        return ConfidenceInterval(mean, mean / factor, min(mean * factor, 1.0), self.samples)

    @property
    def samples_per_level(self) -> int:
        return self.chains * _CHAIN_LENGTH
