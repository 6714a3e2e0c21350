"""Multilevel splitting (subset simulation): bring particles into a rare set through falling levels of its score.

The particles with the lowest scores are kept, a transport map is fitted to them, and a walk under that map refills the
level. This only finds the set and its shape. Importance sampling then measures it, so errors here add no bias.
"""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from rfeasibility.expressions.intervals import Array
from rfeasibility.solvers.budget import Budget
from rfeasibility.solvers.sampling.events import NORMAL, Measure, Way
from rfeasibility.solvers.sampling.mixture import LoneMap, log_weights
from rfeasibility.solvers.sampling.transport import THINNEST, Copula, Shift, Transport, fit_transport
from rfeasibility.solvers.sampling.walk import STUCK, Particles, Walk, resampled

_KEPT = 0.12  # the share that passes each level. Lower needs fewer levels, and fits each map to fewer particles.
_MOST_MOVES = 24  # at one level
_MOBILITY = 0.7  # that a level needs
_FINAL_MOBILITY, _MOST_SETTLING_ROUNDS = 4.0, 5
_SLOW, _MOST_STRIDE = 0.2, 4  # with less mobility, the next levels take more steps between their states
_COLLAPSE = 6.0  # nats in one level, and one more for each axis; the level itself accounts for about 2
_FIRST_DRAWS = 8  # for each chain
_REVIEW = 6  # levels between two trials of both kinds of map
_FEWEST_FITTED = 8  # particles
_MOST_FITTED = 30  # particles for each axis, and as many hundreds; more would only cost time
_PLAIN_RUNS = 3
_MOST_GROWTH_ROUNDS = 40  # each about doubles the cloud
_GROWTH_WIDENING = 3.0  # under a map this much wider than the cloud, pCN steps are those of a random walk
_STILL_GROWING = 0.15  # nats in a round, for each root of an axis


def chains_for(size: int, cost: float, units: float) -> int:
    """How many chains suit so many axes, or fewer if one point's `cost` leaves these `units` too few moves."""
    return int(min(160 + 3 * size, units / (cost * 6 * _MOST_MOVES)))


class Cloud:
    """Particles that are spread over {score <= level} of one way, by the measure."""

    def __init__(self, way: Way, measure: Measure, chains: int, random: np.random.Generator) -> None:
        self.way, self.measure, self.chains, self.random = way, measure, chains, random
        self.walk = Walk(random)
        self.level, self.levels, self.stride = math.inf, 0, 1
        self.log_share = 0.0  # a rough figure for the measure of the level's set
        self.stalled = False
        self.particles = Particles(np.empty((len(way.axes), 0)), np.empty(0), np.empty(0))
        self.transport: Copula | None = None
        # Once the chains slow down, the particles may cover only a part of each later level. So this keeps the map of
        # the last level that they surely covered, and the mean weight of its particles under that map, as a logarithm.
        self.covering: tuple[Copula | None, float] = None, 0.0
        self.covered = self.particles.points  # some of those particles
        self.log_mixed = 0.0  # `log_share` at the last level before they stuck
        self.has_slowed = False
        self.is_stuck = False

    @property
    def arrived(self) -> bool:
        return self.level <= 0 and not self.stalled

    def _start(self, points: Array, budget: Budget) -> None:
        self.particles = Particles(points, np.zeros(points.shape[1]), self.way.score(points, budget))

    def descend(self, budget: Budget) -> None:
        """Go down one level."""
        if not len(self.particles):
            normal = self.random.standard_normal((len(self.way.axes), _FIRST_DRAWS * self.chains))
            self._start(self.measure.from_normal(normal), budget)
        scores = self.particles.score
        lower = np.sort(scores[scores < self.level])
        if len(lower) < _FEWEST_FITTED:
            self.stalled = True
            return
        self.level = max(float(lower[min(int(_KEPT * len(scores)), len(lower) - 1)]), 0.0)
        self.log_share += math.log(float(np.mean(scores <= self.level)))
        self.particles = self.particles[np.flatnonzero(scores <= self.level)]
        review = self.levels % _REVIEW == 0 or self.transport is None
        self.levels, above = self.levels + 1, self.transport
        transport = self.fit(None if review else bool(above and above.curves))
        self.move(transport, budget, stride=self.stride)
        # A cloud that has shrunk onto a few ancestors mixes well under its own map, so its size is watched too.
        self.is_stuck |= bool(above and above.entropy - transport.entropy > _COLLAPSE + len(self.way.axes))
        if self.walk.mobility < _SLOW and budget.left > budget.spent:
            self.stride = min(2 * self.stride, _MOST_STRIDE)
        if not self.is_stuck:
            self.log_mixed = self.log_share
        self.has_slowed |= self.is_stuck or (self.walk.mobility < _SLOW and self.levels > 1)
        if not self.has_slowed:
            weights = self.particles.log_weight
            self.covering = transport, float(np.logaddexp.reduce(weights)) - math.log(len(weights))
            self.covered = self.thinned()
        self.is_stuck |= self.walk.mobility < STUCK

    def thinned(self) -> Array:
        most = _MOST_FITTED * (len(self.way.axes) + 100)
        return self.particles.points[:, :: len(self.particles) // most + 1]

    def fit(self, curved: bool | None = None) -> Copula:
        self.transport = fit_transport(self.way.axes, self.thinned(), self.measure, curved=curved)
        # Levels can home in on a line or a point, to which the spacing of floats lends a false volume.
        self.stalled |= self.levels % _REVIEW == 0 and self.transport.thinnest < THINNEST
        return self.transport

    def move(
        self, transport: Transport, budget: Budget, enough: float = _MOBILITY, moves: int = _MOST_MOVES, stride: int = 1
    ) -> None:
        lone, labels = LoneMap(self.measure, transport), np.zeros(self.chains, dtype=int)
        start = self.particles[resampled(np.ones(len(self.particles)), self.chains, self.random)]
        latent, log_slope = transport.inverse(start.points)
        start = replace(start, log_weight=log_weights(self.measure, start.points, latent, log_slope))
        place = partial(lone.weighed, labels)
        self.particles = self.walk.run(
            latent, start, place, self.way.score, budget, moves=moves, level=self.level, enough=enough, stride=stride
        )

    def grow_from(self, seed: Array, budget: Budget) -> None:
        """Fill the part of the set that holds one point, (axes, 1), by a random walk that learns the part's shape."""
        size, self.level = len(seed), 0.0
        if self.measure is NORMAL:  # the measure's own steps suit any number of axes, unless the part is thin
            self._start(seed, budget)
            for _ in range(_PLAIN_RUNS):
                self.move(Shift(self.way.axes, np.zeros(seed.shape)), budget, enough=math.inf)
                self.particles = self.particles[np.arange(1, self.chains + 1) * len(self.particles) // self.chains - 1]
            if self.walk.mobility > 2 * STUCK:
                return self.move(Shift(self.way.axes, np.zeros(seed.shape)), budget, enough=math.inf)
        for radius in np.geomspace(0.3, THINNEST, 22):
            points = seed + radius * self.random.standard_normal((size, self.chains))
            self._start(points[:, np.isfinite(self.measure.log_density(points))], budget)
            self.particles = self.particles[np.flatnonzero(self.particles.score <= 0)]
            if len(self.particles) >= max(_FEWEST_FITTED, self.chains / 8):
                break
        else:
            self.stalled = True
            return
        entropies: list[float] = []
        while len(entropies) < _MOST_GROWTH_ROUNDS and not budget.exhausted:
            transport = self.fit(curved=False)
            entropies.append(transport.entropy)
            if len(entropies) > 3 and entropies[-1] < entropies[-3] + 2 * _STILL_GROWING * math.sqrt(size):
                return
            self.move(replace(transport, factor=_GROWTH_WIDENING * transport.factor), budget, moves=_MOST_MOVES // 2)

    def settle(self, budget: Budget) -> None:
        """At the last level, walk and fit again while that improves the mixing, so that the final fit is close."""
        stride, best = self.stride, 0.0
        for _ in range(_MOST_SETTLING_ROUNDS):
            before = budget.spent
            self.move(self.fit(), budget, enough=_FINAL_MOBILITY, moves=2 * _MOST_MOVES, stride=stride)
            rate, affordable = self.walk.mobility / stride, budget.left * stride / (budget.spent - before)
            if (self.walk.mobility >= _FINAL_MOBILITY and rate < 1.1 * best) or rate >= _FINAL_MOBILITY:
                return
            if affordable < 1 or budget.overdue or (self.is_stuck and rate < STUCK):
                return
            # Slow chains get more steps between their states, which keeps the fit's noise and its cost the same.
            stride, best = int(max(1, min(1 + _FINAL_MOBILITY / max(rate, STUCK / 4), affordable / 2))), max(best, rate)
