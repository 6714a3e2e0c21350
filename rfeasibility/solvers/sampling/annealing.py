"""The measure of an event that no mixture fits closely, by sequential Monte Carlo from the mixture to the event.

Importance sampling fails when a few draws carry most of the weight. With the weights cut at a low cap it works, and
measures a part of the event. The cap is then raised in stages, with Markov chains carrying the particles along, and
each stage gives the ratio of two such parts. A first run fixes the stages, which makes each later run (replicate)
unbiased, and the spread of the replicates gives the interval.
"""

import math

import numpy as np

from rfeasibility.expressions.intervals import Array
from rfeasibility.solvers.budget import Budget
from rfeasibility.solvers.sampling.draws import Draws, batch_size, draw, walked
from rfeasibility.solvers.sampling.events import Event
from rfeasibility.solvers.sampling.importance import Witnesses
from rfeasibility.solvers.sampling.mixture import Mixture
from rfeasibility.solvers.sampling.shares import ConfidenceInterval, interval_between, student_half_width
from rfeasibility.solvers.sampling.walk import Walk, resampled
from rfeasibility.solvers.sets.sublevel_set import INSIDE

_CHAINS, _MOVES, _STRIDE = 128, 10, 2  # of one replicate at one stage
_TOGETHER = 6  # replicates that walk in one array
_RISE = 1.5  # of the cap's logarithm at each stage
_MOST_STAGES = 40
_ABOVE_LAST_CAP = 0.01  # the share of particles, from which another stage is added
_LEAST_MOBILITY = 0.01  # chains that move less would fall behind the stages in every replicate alike
_HITS, _MOST_BATCHES = 3 * _CHAINS, 16  # of the draws that start one replicate
_LEAST_REPLICATES = 2 * _TOGETHER  # fewer would say little of their own spread
_STEADY = 6 * _TOGETHER  # with fewer, stopping at a narrow interval would favour runs that agree by luck
_MOST_VARIATION = 1.0  # the replicates' sd over their mean; past it a few lucky ones dominate
_SKEW_MARGIN = 1.1  # widens Student's interval, which assumes symmetry


class Annealer:
    """Its estimate is in units of exp(`log_unit`)."""

    def __init__(
        self, event: Event, mixture: Mixture, log_unit: float, witnesses: Witnesses, random: np.random.Generator
    ) -> None:
        self.event, self.mixture, self.log_unit, self.witnesses, self.random = (
            event,
            mixture,
            log_unit,
            witnesses,
            random,
        )
        self.batches, self.count = 0, 0
        self.stages: list[tuple[float, float]] = []  # each one's cap, and its walk's step
        self.replicates: list[tuple[float, float]] = []  # each one's estimates: of the sure part, and of the possible

    def _draws(self, budget: Budget) -> Draws:
        """The first run draws until it has enough hits, and the others draw as many."""
        size, found = min(batch_size(self.event), 4096), list[Draws]()
        while len(found) < (self.batches or _MOST_BATCHES):
            found.append(draw(self.event, self.mixture, size, self.random, budget))
            if not self.batches and sum(len(draws.labels) for draws in found) >= _HITS:
                break
        self.batches, self.count = len(found), self.count + size * len(found)
        return Draws.join(found)

    def _weights(self, states: Draws, cap: float, below: float | None) -> Array:
        """From the stage whose cap is `below`, or from the mixture itself, to the one with this `cap`."""
        capped = np.minimum(states.log_weight, cap)
        return np.exp(np.minimum(capped - (self.log_unit if below is None else np.minimum(capped, below)), 100))

    def _moved(self, runs: list[Draws], weights: list[Array], cap: float, walk: Walk, budget: Budget) -> list[Draws]:
        starts = [run[resampled(own, _CHAINS, self.random)] for run, own in zip(runs, weights, strict=True)]
        states = walked(self.event, self.mixture, Draws.join(starts), walk, budget, _MOVES, cap=cap, stride=_STRIDE)
        self.count += states.count * _STRIDE
        return [states[part] for part in np.split(np.arange(states.count), len(runs))]

    def _find_stages(self, budget: Budget) -> bool:
        states, walk = self._draws(budget), Walk(self.random, 0.3)
        if not len(states.labels):
            return False
        cap, below = float(np.sort(states.log_weight)[-_CHAINS // 2 :][0]), None
        while len(self.stages) < _MOST_STAGES and not budget.exhausted:
            weights = self._weights(states, cap, below)
            states = Draws.join(self._moved([states] * 2, [weights] * 2, cap, walk, budget))
            self.stages.append((cap, walk.step))
            if walk.mobility < _LEAST_MOBILITY and len(self.stages) > 1:
                return False
            if np.mean(states.log_weight > cap) < _ABOVE_LAST_CAP:
                return True
            cap, below = cap + _RISE, cap
        return False

    def _replicate(self, budget: Budget) -> None:
        runs = [run for run in (self._draws(budget) for _ in range(_TOGETHER)) if len(run.labels)]
        self.replicates += [(0.0, 0.0)] * (_TOGETHER - len(runs))
        factors, below = np.ones(len(runs)), None
        for cap, step in self.stages if runs else ():
            weights = [self._weights(run, cap, below) for run in runs]
            factors *= [own.sum() / run.count for run, own in zip(runs, weights, strict=True)]
            runs, below = self._moved(runs, weights, cap, Walk(self.random, step), budget), cap
        for run, factor in zip(runs, factors, strict=True):
            last, sure = factor * self._weights(run, math.inf, below), np.flatnonzero(run.verdict == INSIDE)
            self.replicates.append((float(last[sure].sum()) / run.count, float(last.sum()) / run.count))
            if not self.witnesses.full:
                self.witnesses.add(run[sure[::_MOVES]].points(self.mixture), last[sure[::_MOVES]])

    def refine(self, rtol: float, budget: Budget) -> ConfidenceInterval | None:
        """None if the chains do not mix, there was no time for enough replicates, or they are too uneven to trust."""
        before = budget.spent
        if not (self.stages or self._find_stages(budget.part(0.25))):
            return None
        price = (budget.spent - before) * _TOGETHER / 4
        while budget.left > price * (1.5 if not self.replicates else 0.5) and not budget.overdue:
            before = budget.spent
            self._replicate(budget)
            price = budget.spent - before
            if len(self.replicates) >= _STEADY and (found := self._summary()) and found.noise <= rtol * found.lower:
                break
        return self._summary()

    def _summary(self) -> ConfidenceInterval | None:
        if len(self.replicates) < _LEAST_REPLICATES:
            return None
        means = np.mean(self.replicates, axis=0)
        relative = np.array(self.replicates) / np.where(means > 0, means, 1.0)
        if not means[1] or relative[:, 1].std() > _MOST_VARIATION:
            return None
        # Replicates are skewed to the right, so the interval is formed on the log scale, with a margin.
        factors = np.exp(_SKEW_MARGIN * student_half_width(relative))
        return interval_between(means[0], means[1], means[0] / factors[0], means[1] * factors[1], self.count)
