"""Failure, or feasibility if that is the rare one, as an event under standard normals, with a way for each cause."""

import math
from functools import partial

import numpy as np

from rfeasibility.analysis.probability.proof import prove
from rfeasibility.analysis.probability.randomness import Randomness, RandomRegion
from rfeasibility.expressions.graph import Node
from rfeasibility.expressions.intervals import TINY, Array
from rfeasibility.expressions.logic import FALSE, TRUE, UNKNOWN, any_of, leaves, map_leaves
from rfeasibility.solvers.budget import Budget
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.evaluation.tape import Tape
from rfeasibility.solvers.sampling.events import NORMAL, Event, Metered, Way, sampling_cost
from rfeasibility.solvers.sampling.scores import SCALING_POINTS, after, condition_score, rows_score
from rfeasibility.solvers.sets.alternatives import alternatives, causes
from rfeasibility.solvers.sets.convex_sets import is_affine
from rfeasibility.solvers.sets.formula import Formula
from rfeasibility.solvers.sets.probes import probe_lines
from rfeasibility.solvers.sets.sublevel_set import INSIDE, OUTSIDE

_MOST_WAYS = 256  # more are followed in this many groups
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


def _own_axes(drawn: RandomRegion, condition: Node) -> Array:
    """The axes of a condition's quantities, and of all that are correlated with those, directly or not."""
    own = np.array([name in condition.symbols for name in drawn.random.names])
    if drawn.random.factor is not None:
        linked = (drawn.random.factor != 0) | (drawn.random.factor.T != 0)
        while (wider := linked[own].any(axis=0) | own).sum() > own.sum():
            own = wider
    return np.flatnonzero(own) if own.any() else np.array([0])


def _is_flat(condition: Node) -> bool:
    return all(is_affine(leaf.args[0]) for leaf in leaves(condition))


class _Ways:
    def __init__(self, drawn: RandomRegion, failing: bool, random: np.random.Generator) -> None:
        self.drawn, self.failing, self.random = drawn, failing, random
        self.typical = drawn.random.from_normals(random.standard_normal((len(drawn.window), SCALING_POINTS)))
        self.seeds: list[Array] = []

    def from_rows(self) -> list[Way]:
        drawn, region = self.drawn, self.drawn.region

        def margin(row: int, points: Array) -> Array:
            return -np.fmin(region.rows(points)[row], np.inf)

        if self.failing:
            # A row that stays the same far into the tails gives no lead.
            far = region.rows(drawn.random.from_normals(_FAR * self.random.standard_normal(self.typical.shape)))
            rows = np.flatnonzero((far != far[:, :1]).any(axis=1)).tolist()
            scores = [_strictly(Metered(partial(margin, row), sampling_cost(region))) for row in rows]
        else:
            scores = [rows_score(region, self.typical)]
        return [
            Way(after(drawn.random.from_normals, drawn.random.cost, s), np.arange(len(drawn.window))) for s in scores
        ]

    def from_formula(self, region: Formula, budget: Budget) -> list[Way]:
        drawn, box = self.drawn, self.drawn.window.outer
        # What is unknown may lie on either side, so it belongs to the event.
        condition = map_leaves(
            region.condition, lambda leaf: (FALSE if self.failing else TRUE) if leaf is UNKNOWN else leaf
        )
        options = causes(condition) if self.failing else alternatives(condition)
        least = Tape(options, drawn.window.names).over(box.lo, box.hi)[0][:, 0]
        options = [option for option, low in zip(options, least, strict=True) if low <= 0]
        options = [any_of(*options[start::_MOST_WAYS]) for start in range(min(len(options), _MOST_WAYS))]
        curved = [option for option in options if not _is_flat(option)]
        if curved:
            centre = drawn.random.marginals(np.zeros((len(drawn.window), 1)))[:, 0]
            side, probing = OUTSIDE if self.failing else INSIDE, budget.part(0.05)
            self.seeds.append(
                drawn.random.to_normals(probe_lines(region, centre, drawn.window.lo, drawn.window.hi, side, probing))
            )
        paved = [option for option in curved if len(option.symbols) < len(drawn.used)][:_MOST_PAVED]
        bounds = {option: self._paved(option, budget.part(0.03, seconds=0.05)) for option in paved}
        return [self._way(option, bounds.get(option, 1.0)) for option in options]

    def _paved(self, condition: Node, budget: Budget) -> float:
        """A bound on the probability of a cause that has few quantities. Its cells give seeds."""
        drawn = self.drawn
        used = [name for name in drawn.used if name in condition.symbols]
        proof = prove(
            drawn, Formula(condition, drawn.window.names), used, lambda p: _ROUGH_RTOL * p, budget, outside=False
        )
        if proof and proof.cells:
            self.seeds.append(proof.cells.seeds(self.random))
        return proof.upper if proof else 1.0

    def _way(self, condition: Node, bound: float) -> Way:
        drawn, axes = self.drawn, _own_axes(self.drawn, condition)
        own = Randomness(drawn.problem, [drawn.window.names[axis] for axis in axes])
        window = Window.between(own.names, drawn.window.lo[axes], drawn.window.hi[axes])
        score = condition_score(condition, window, self.typical[axes])
        keeps_planes = len(axes) == 1 or all(law.type == "normal" for law in own.laws)
        is_polytope = keeps_planes and _is_flat(condition) and len(alternatives(condition)) == 1
        score = after(own.from_normals, own.cost, _strictly(score) if self.failing else score)
        return Way(score, axes, is_polytope, math.log(max(bound, TINY)))


def rare_event(drawn: RandomRegion, budget: Budget, *, failing: bool) -> tuple[Event, Array]:
    """The event, and points that may lie in it."""
    ways, region = _Ways(drawn, failing, np.random.default_rng([drawn.study.seed, 3])), drawn.region
    found = ways.from_formula(region, budget) if isinstance(region, Formula) else ways.from_rows()
    event = Event(NORMAL, len(drawn.window), side_verdict(drawn, failing=failing), found)
    return event, np.hstack([np.empty((event.size, 0)), *ways.seeds])
