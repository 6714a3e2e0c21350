"""Failure, or feasibility if that is the rare one, as an event under standard normals, with a way for each cause."""

import math

import numpy as np

from rfeasibility.analysis.probability.proof import prove
from rfeasibility.analysis.probability.randomness import Randomness, RandomRegion
from rfeasibility.expressions.intervals import TINY, Array
from rfeasibility.solvers.budget import Budget
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.sampling.events import NORMAL, Event, Metered, Way, sampling_cost
from rfeasibility.solvers.sampling.scores import SCALING_POINTS, after
from rfeasibility.solvers.sampling.targets import Target
from rfeasibility.solvers.sets.sublevel_set import INSIDE, OUTSIDE

_ROUGH_RTOL = 0.3  # of a paving that only has to find the parts of one cause
_FAR = 3.0  # standard deviations
_MOST_PAVED = 12  # causes


def side_verdict(drawn: RandomRegion, *, failing: bool) -> Metered:
    """INSIDE where standard normals give a failure, or with `failing` false where they do not."""
    region, sign = drawn.region, -1 if failing else 1
    classify = Metered(lambda points: sign * region.classify(points), sampling_cost(region))
    return after(drawn.random.from_normals, drawn.random.cost, classify)


def _strictly(score: Metered) -> Metered:
    """A constraint that is exactly 0 holds, so that is no failure."""
    return Metered(lambda points: score.function(points) + TINY, score.cost)


def _own_axes(drawn: RandomRegion, target: Target) -> Array:
    """The axes of a target's quantities, and of all that are correlated with those, directly or not."""
    own = np.array([name in target.used for name in drawn.random.names])
    if drawn.random.factor is not None:
        linked = (drawn.random.factor != 0) | (drawn.random.factor.T != 0)
        while (wider := linked[own].any(axis=0) | own).sum() > own.sum():
            own = wider
    return np.flatnonzero(own) if own.any() else np.array([0])


class _Ways:
    def __init__(self, drawn: RandomRegion, failing: bool, random: np.random.Generator) -> None:
        self.drawn, self.failing, self.random = drawn, failing, random
        self.typical = drawn.random.from_normals(random.standard_normal((len(drawn.window), SCALING_POINTS)))
        self.seeds: list[Array] = []

    def _far(self) -> Array:
        return self.drawn.random.from_normals(_FAR * self.random.standard_normal(self.typical.shape))

    def found(self, budget: Budget) -> list[Way]:
        drawn, window = self.drawn, self.drawn.window
        whole = drawn.region.as_target(window)
        options = whole.ways(self._far, outside=self.failing)
        curved = [option for option in options if not option.is_flat]
        if curved:
            centre = drawn.random.marginals(np.zeros((len(window), 1)))[:, 0]
            bands = whole.probe(centre, window.lo, window.hi, OUTSIDE if self.failing else INSIDE, budget.part(0.05))
            self.seeds.append(drawn.random.to_normals(bands))
        paved = [option for option in curved if len(option.used) < len(drawn.used)][:_MOST_PAVED]
        bounds = {option: self._paved(option, budget.part(0.03, seconds=0.05)) for option in paved}
        return [self._way(option, bounds.get(option, 1.0)) for option in options]

    def _paved(self, target: Target, budget: Budget) -> float:
        """A bound on the probability of a cause that has few quantities. Its cells give seeds."""
        used = [name for name in self.drawn.used if name in target.used]
        proof = prove(self.drawn, target.region, used, lambda p: _ROUGH_RTOL * p, budget, outside=False)
        if proof and proof.cells:
            self.seeds.append(proof.cells.seeds(self.random))
        return proof.upper if proof else 1.0

    def _way(self, target: Target, bound: float) -> Way:
        drawn, axes = self.drawn, _own_axes(self.drawn, target)
        own = Randomness(drawn.problem, [drawn.window.names[axis] for axis in axes])
        score = target.score(
            Window.between(own.names, drawn.window.lo[axes], drawn.window.hi[axes]), self.typical[axes]
        )
        keeps_planes = len(axes) == 1 or all(law.type == "normal" for law in own.laws)
        score = after(own.from_normals, own.cost, _strictly(score) if self.failing else score)
        return Way(score, axes, keeps_planes and target.is_polytope, math.log(max(bound, TINY)))


def rare_event(drawn: RandomRegion, budget: Budget, *, failing: bool) -> tuple[Event, Array]:
    """The event, and points that may lie in it."""
    ways = _Ways(drawn, failing, np.random.default_rng([drawn.study.seed, 3]))
    event = Event(NORMAL, len(drawn.window), side_verdict(drawn, failing=failing), ways.found(budget))
    return event, np.hstack([np.empty((event.size, 0)), *ways.seeds])
