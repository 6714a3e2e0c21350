"""Multilevel splitting (subset simulation): the probability of a rare event {score <= 0} under a standard normal.

`probability` and `volume` turn to this when plain sampling sees too few hits. The event is reached through falling
levels of the score, and its probability is the product of the shares of particles that pass from each to the next.
Markov chains refill each level, and every state of a chain is kept as a particle. Particles have shape (dimension, n).

A pilot run picks the levels. Independent replicates then pass through those fixed levels, which makes each one
unbiased, and their spread gives the interval.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rfeasibility.expressions.intervals import Array
from rfeasibility.solvers.budget import Budget
from rfeasibility.solvers.sampling.shares import ConfidenceInterval, student_half_width

_KEPT = 0.2  # the share that passes each level. Lower needs fewer levels, and starts the chains from fewer particles.
_MOST_LEVELS = 100  # reaches about 1e-70
_CHAIN_LENGTH = 25  # longer chains forget their starts better, and cost more
_CHAINS_RANGE, _STEP_WORK = (32, 500), 4e5  # as many chains as this work moves one step, in units of solvers.budget
_ACCEPTANCE = 0.3  # the pilot run tunes the step towards this rate
_STEP_JITTER = 0.5  # the sd of the step's logarithm between proposals, since no one step suits every particle
_SPREADING_MOVES = 4  # chains run end to end, for nearly independent points
_LEAST_REPLICATES = 10  # fewer would say little of their own spread
_MOST_VARIATION = 1.5  # the replicates' sd over their mean; past it a few lucky ones dominate
_SKEW_MARGIN = 1.2  # widens Student's interval, which assumes symmetry
_WITNESSES = 100  # particles kept from each replicate, to tell which constraints fail

# `union_score` ranks each row among draws whose sd is widened at random, so that they reach into the tails.
_RANKING_DRAWS, _RANKING_WORK = (256, 16384), 2e7
_WIDENING = 1, 5
_RANKS = np.linspace(-3.5, 3.5, 29)  # as normal quantiles; the knots of each row's scale


@dataclass(frozen=True)
class _Level:
    height: float  # particles pass with a score at or below it
    step: Array  # (dimension,): for each axis, the share of fresh noise in a proposal


def _rank_scale(quantiles: Array) -> tuple[Array, Array] | None:
    """From a row's values at `_RANKS`: knots, and how far each one ranks below 0. None if the row is constant."""
    finite = np.isfinite(quantiles)
    knots, first = np.unique(quantiles[finite], return_index=True)
    if len(knots) < 2:
        return None
    ranks, far = _RANKS[finite][first], np.array([-1e6, 1e6])  # straight on, past the draws
    knots, ranks = (np.insert(a, [0, len(a)], a[[0, -1]] + far * np.ptp(a)) for a in (knots, ranks))
    return knots, np.interp(0.0, knots, ranks) - ranks


def union_score(rows: Callable[[Array], Array], dimension: int, cost: float) -> Callable[[Array], Array]:
    """A score that is at most 0 where any row is positive. `rows` maps points, (dimension, n), to values, (rows, n).

    Raw values would lead the levels to the row with the smallest units, however unlikely it is to fail.
    So each row is measured by its rank among widened draws, which no increasing function of it changes.
    """
    from scipy.special import ndtri

    random, count = np.random.default_rng(0), int(np.clip(_RANKING_WORK / cost, *_RANKING_DRAWS))
    values = rows(random.standard_normal((dimension, count)) * random.uniform(*_WIDENING, count))
    if len(values) == 1:
        return lambda normal: np.nextafter(-np.fmin(rows(normal)[0], np.inf), np.inf)
    places = np.searchsorted(ndtri((np.arange(count) + 0.5) / count), _RANKS).clip(max=count - 1)
    quantiles = np.sort(values, axis=1)[:, places]
    scales = [(index, *scale) for index, row in enumerate(quantiles) if (scale := _rank_scale(row))]

    def score(normal: Array) -> Array:
        found, gap = rows(normal), np.full(normal.shape[1], np.inf)
        for index, knots, gaps in scales:
            np.fmin(gap, np.interp(found[index], knots, gaps), out=gap)
        return np.where((found <= 0).all(axis=0), np.maximum(gap, 1e-300), -1.0)

    return score


class Splitting:
    """`score` maps particles to (n,) values, at `cost` units of work for each."""

    def __init__(self, score: Callable[[Array], Array], dimension: int, cost: float, seed: int) -> None:
        self.score = score
        self.dimension = dimension
        self.cost = cost + 5 * dimension + 5
        self.random = np.random.default_rng([seed, 1])
        self.chains = int(np.clip(_STEP_WORK / self.cost, *_CHAINS_RANGE))
        self.samples = 0
        self.levels: list[_Level] = []
        self.particles = np.empty((dimension, 0))  # of the event, from the last run
        self.runs: list[tuple[float, Array]] = []  # each replicate's estimate, and a few of its particles

    def _start(self) -> tuple[Array, Array]:
        points = self.random.standard_normal((self.dimension, self.chains * _CHAIN_LENGTH))
        return points, self.score(points)

    def _move(self, points: Array, values: Array, level: _Level, budget: Budget) -> tuple[Array, Array, float]:
        """Run chains from the particles below a level. Returns the new particles, their scores and the acceptance rate.

        The preconditioned Crank-Nicolson proposal preserves the normal distribution, so only the level can reject it.
        """
        below = np.flatnonzero(values <= level.height)
        chosen = below[((self.random.random() + np.arange(self.chains)) * len(below) / self.chains).astype(int)]
        states, scores, accepted = [points[:, chosen]], [values[chosen]], 0.0
        for _ in range(_CHAIN_LENGTH - 1):
            step = np.minimum(level.step[:, None] * np.exp(self.random.normal(0, _STEP_JITTER, self.chains)), 1.0)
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
        size = 1.2 / math.sqrt(self.dimension)  # of a step, beside the particles' spread; a first guess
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
            size = min(size * math.exp(3 * (accepted - _ACCEPTANCE)), 3.0)
        return False

    def replicate(self, budget: Budget) -> float:
        """One unbiased estimate, through the levels that the pilot run chose."""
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
        for _ in range(_SPREADING_MOVES):
            chains = self._move(points, np.zeros(points.shape[1]), level, budget)[0]
            points = chains[:, _CHAIN_LENGTH - 1 :: _CHAIN_LENGTH]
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
        if not mean or np.std(shares) > _MOST_VARIATION * mean:
            return None
        # Replicates are skewed to the right, so the interval is formed on the log scale, with a margin.
        half_width = float(student_half_width(np.array(shares) / mean))
        factor = math.exp(_SKEW_MARGIN * half_width + 1 / self.samples_per_level)
        return ConfidenceInterval(mean, mean / factor, min(mean * factor, 1.0), self.samples)

    @property
    def samples_per_level(self) -> int:
        return self.chains * _CHAIN_LENGTH
