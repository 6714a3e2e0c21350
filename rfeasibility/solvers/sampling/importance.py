"""The measure of an event by importance sampling from a fitted mixture, with a 99% confidence interval.

The estimate is unbiased whatever the mixture. Its interval is only as good as the draws' view of the largest weights,
so it is widened for draws like the heaviest seen, and for the mass that Markov chains find at heavier weights still.
Only sums are kept, so memory does not grow with the number of draws.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from rfeasibility.expressions.intervals import Array
from rfeasibility.solvers.budget import Budget
from rfeasibility.solvers.sampling.draws import batch_size, draw, walked
from rfeasibility.solvers.sampling.events import Event
from rfeasibility.solvers.sampling.mixture import Mixture
from rfeasibility.solvers.sampling.shares import TAIL, ConfidenceInterval, interval_between
from rfeasibility.solvers.sampling.walk import Walk, resampled
from rfeasibility.solvers.sets.sublevel_set import INSIDE

_NORMAL_QUANTILE = 2.5758  # leaves TAIL on each side
_CHECK_CHAINS, _CHECK_MOVES = 128, 24
MOST_UNSEEN = 0.1  # chains that stray past the draws more than this have not found the end of what was missed
_MOST_WITNESS_VALUES = 1_000_000


@dataclass
class Witnesses:
    """Weighted points that are surely in an event, in independent groups. They tell which constraints fail there."""

    most: int
    groups: list[tuple[Array, Array]] = field(default_factory=list)

    @property
    def full(self) -> bool:
        return sum(len(weights) for _, weights in self.groups) >= self.most

    def add(self, points: Array, weights: Array) -> None:
        if not self.full:
            self.groups.append((points, weights))


class ImportanceSampler:
    """Weights are held as multiples of exp(`log_unit`), a rough figure for the measure, since they may underflow."""

    def __init__(self, event: Event, mixture: Mixture, log_unit: float, random: np.random.Generator) -> None:
        self.event, self.mixture, self.random = event, mixture, random
        self.log_unit = log_unit if math.isfinite(log_unit) else 0.0
        self.count = 0
        self.sums = np.zeros((2, 2))  # of the sure hits and the possible ones: their weights, and the squares
        self.heaviest = 0.0
        self.checked = np.empty(0)  # the log weights at states of chains that roam the event
        self.witnesses = Witnesses(_MOST_WITNESS_VALUES // max(event.size, 20))

    def extend(self, budget: Budget) -> None:
        draws = draw(self.event, self.mixture, batch_size(self.event), self.random, budget)
        weights, sure = np.exp(np.minimum(draws.log_weight - self.log_unit, 300)), draws.verdict == INSIDE
        self.sums += [[part.sum(), part @ part] for part in (weights[sure], weights)]
        self.count += draws.count
        self.heaviest = max(self.heaviest, float(weights.max(initial=0.0)))
        if not self.witnesses.full:
            order = self.random.permutation(np.flatnonzero(sure))[: self.witnesses.most]
            self.witnesses.add(draws[order].points(self.mixture), weights[order])
        chains = int(min(_CHECK_CHAINS, 0.1 * budget.left / (self.event.verdict.cost * _CHECK_MOVES)))
        if not len(self.checked) and weights.any() and chains > 0:
            chosen, walk = resampled(weights, chains, self.random), Walk(self.random, 0.3)
            states = walked(self.event, self.mixture, draws[chosen], walk, budget, _CHECK_MOVES)
            self.checked = states.log_weight - self.log_unit

    @property
    def unseen(self) -> float:
        """The share of the event at heavier weights than any draw had, as the chains found it."""
        return float(np.mean(self.checked > math.log(self.heaviest))) if len(self.checked) else 0.0

    @property
    def estimate(self) -> ConfidenceInterval:
        """In units of exp(`log_unit`)."""
        if not self.heaviest:
            most = math.exp(min(-self.log_unit, 300))
            return ConfidenceInterval(
                0.0, 0.0, most * min(-math.log(TAIL) / (self.count * self.mixture.plain), 1), self.count
            )
        means, squares = self.sums.T / self.count
        errors = _NORMAL_QUANTILE * np.sqrt(np.maximum(squares - means**2, 0.0) / self.count)
        upper = (means[1] + errors[1] - math.log(TAIL) * self.heaviest / self.count) / (
            1 - 2 * min(self.unseen, MOST_UNSEEN)
        )
        return interval_between(means[0], means[1], max(means[0] - errors[0], 0.0), upper, self.count)
