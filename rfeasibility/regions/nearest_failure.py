"""The smallest uncertainty set that reaches an infeasible point. Its index is the flexibility index.

A condition in closed form is one global minimisation, or a formula if it is affine. Any other region is probed: the set
shrinks to the nearest infeasible point found, until no other is found, and that is then proven.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from rfeasibility.base.evidence import NOT_NEGATIVE, UNBOUNDED, loosened
from rfeasibility.expressions.algebra import ZERO, call, divide, integer_power, negate
from rfeasibility.expressions.graph import Node
from rfeasibility.expressions.intervals import Array, verdicts
from rfeasibility.expressions.logic import complement
from rfeasibility.expressions.rewriting import substitute
from rfeasibility.models.elimination.fourier_motzkin import Conjunct
from rfeasibility.solvers.budget import Budget
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.evaluation.convexity import affine_form
from rfeasibility.solvers.evaluation.point_judge import PointJudge
from rfeasibility.solvers.evaluation.refinement import enclose_at, enclose_constant
from rfeasibility.solvers.evaluation.tape import Tape
from rfeasibility.solvers.optimisation.branch_and_bound import Goal, Optimum
from rfeasibility.solvers.optimisation.containment import (
    Containment,
    holds_throughout,
    one_sided,
)
from rfeasibility.solvers.optimisation.global_search import minimise
from rfeasibility.solvers.optimisation.local import climb
from rfeasibility.solvers.sets.formula import Formula
from rfeasibility.solvers.sets.sublevel_set import OUTSIDE, Complement, SublevelSet
from rfeasibility.solvers.sets.uncertainty_sets import BoxSet, UncertaintySet

if TYPE_CHECKING:
    from rfeasibility.regions.base import Region

SIZES = (1.25, 4.0, 32.0, 1e3, 1e6)  # tried in turn, since a proof over a small set is quicker
_SMALLEST = 1e-13  # an index below this is as good as 0
_MOST_SHRINKS = 40
_FEWEST_RAYS = 4
_RINGS = 8  # sizes at which each ray is probed
_SECTIONS = 64  # into which a segment is cut at once, where a call costs far more than a point
_CROSSING_BITS = 30  # to which a crossing is found
_BEYOND = np.append(0, np.geomspace(1e-9, 1e-3, 4))  # shares of its distance, by which a proof may need to pass one
_MOST_RAYS = 6  # each to a failure that the last proof found
_DEAR_TAPE, _FIRST_TRY = 400, 0.08  # operations, past which a box's proof takes over after so many seconds of work
_MOST_SECANTS = 10
_AROUND_SECANT = np.outer([-1, 1], [3e-2, 1e-3, 1e-5, 1e-7]).ravel()  # of the bracket, tried about a secant's root


@dataclass(frozen=True)
class Failure(Optimum):
    """Bounds on an index, and the point and conditions that limit it. Without a point, none was found."""

    limiting: frozenset[str] = frozenset()
    final: bool = False  # whether it holds at every size, and not only up to the one asked about


class FailureFinder:
    """Remembers each condition's answer, since a ranking asks again."""

    def __init__(self, uncertainty: UncertaintySet, rtol: float) -> None:
        self.set, self.rtol = uncertainty, rtol
        self._known: dict[Node, Failure] = {}
        self._stuck: set[Node] = set()  # conditions whose proof ran out of work, and get little more
        self._postponed: dict[Node, float] = {}  # conditions that were searched up to a size, and proven only as needed

    def by_conjuncts(self, parts: Sequence[Conjunct], size: float, budget: Budget) -> Failure:
        found = [
            self._of_condition(part, size, budget.fair_part(len(parts) - i), 0.0) for i, (part, _) in enumerate(parts)
        ]
        # Only the first to fail needs a close proof. The others need only be shown to hold a little further.
        waiting = sorted((i for i, (p, _) in enumerate(parts) if p in self._postponed), key=lambda i: found[i].estimate)
        for position, i in enumerate(waiting):
            needed = min(failure.upper for failure in found) * (1 + 4 * self.rtol)
            found[i] = self._of_condition(parts[i][0], size, budget.fair_part(len(waiting) - position), needed)
        first = min(range(len(parts)), key=lambda i: found[i].estimate, default=None)
        lower = min((failure.lower for failure in found), default=UNBOUNDED)
        point = None if first is None else found[first].point
        if first is None or point is None:
            return Failure(lower)
        rivals = [parts[i] for i, other in enumerate(found) if i != first and other.lower <= found[first].upper]
        judged = PointJudge([part for part, _ in rivals], self.set.names).at(point[:, None])
        tied = [sources for part, sources in rivals if judged.value(part)[0] >= 0]
        upper = min(failure.upper for failure in found)
        return Failure(lower, upper, found[first].estimate, point, parts[first][1].union(*tied))

    def _of_condition(self, part: Node, size: float, budget: Budget, needed: float = math.inf) -> Failure:
        """Where one condition first fails, looking no further than `size` unless it is affine.

        A lower bound above `needed` is not worth a second proof.
        """
        known, reach = self._known.get(part, Failure(NOT_NEGATIVE)), size**self.set.exponent
        if known.lower >= reach or (known.point is not None and part not in self._postponed):
            return known
        signed, share = one_sided(part, self.set.names, self.set.nominal), 0.02 if part in self._stuck else math.inf
        budget = budget.part(1.0, seconds=share)
        if self._postponed.pop(part, None) != size and known.point is None:
            if (exact := self._of_affine(signed) or self._unlimited(signed)) is not None:
                self._known[part] = exact
                return exact
            if budget.overdue:
                return known
            found = self._by_minimising(signed, size, budget)
            known = replace(found, lower=max(known.lower, found.lower))
        if known.lower < min(known.estimate, reach, needed) * (1 - 2 * self.rtol):
            known = self._by_boxes(signed, known, size, needed, budget)
        if needed * (1 - 2 * self.rtol) <= known.lower < min(known.estimate, reach) * (1 - 2 * self.rtol):
            self._postponed[part] = size
        elif known.lower < reach:
            self._stuck.add(part)
        self._known[part] = known
        return known

    def _of_affine(self, part: Node) -> Failure | None:
        form = affine_form(part.args[0], self.set.names) if part.op in ("le", "nonpositive", "negative") else None
        if form is None:
            return None
        rise, offset = self.set.support(form[1])
        start = substitute(part.args, dict(zip(self.set.names, self.set.centre, strict=True)))[0]
        if enclose_constant(rise)[1] <= 0:  # it is at its worst at the nominal point
            holds = verdicts(part.op, *map(np.array, enclose_constant(start)))[0]
            return Failure(Containment(bool(holds)).bound(math.inf, 0.0))
        lower, upper = enclose_constant(
            integer_power(divide(call("max", negate(start), ZERO), rise), self.set.exponent)
        )
        if not math.isfinite(upper):
            return None
        middle = max(lower / 2 + upper / 2, 0.0)
        return Failure(max(NOT_NEGATIVE, lower), upper, middle, self.set.nominal + self.set.size_at(middle) * offset)

    def _unlimited(self, part: Node) -> Failure | None:
        """No limit, if a condition is proven to hold however far the set grows."""
        unit = self.set.window(1.0)
        lo = np.where(unit.lo < self.set.nominal, -np.inf, unit.outer.lo[:, 0])[:, None]
        hi = np.where(unit.hi > self.set.nominal, np.inf, unit.outer.hi[:, 0])[:, None]
        found = Containment(bool(Tape([part], self.set.names).over(lo, hi)[1][0, 0] <= 0))
        return Failure(found.bound(math.inf, 0.0)) if found.proven else None

    def _by_minimising(self, part: Node, size: float, budget: Budget) -> Failure:
        """The least index over the points at which a condition fails."""
        reach = size**self.set.exponent
        variables, index, window = self.set.coordinates(size)
        fails = Formula(substitute([complement(part)], dict(zip(self.set.names, variables, strict=True)))[0], window)
        is_box = isinstance(self.set, BoxSet)
        first = budget.part(0.7, seconds=_FIRST_TRY if is_box and fails.tape.cost > _DEAR_TAPE else math.inf)
        best = minimise(index, fails, window, Goal(_SMALLEST, self.rtol, cutoff=reach), first)
        found = Failure(max(NOT_NEGATIVE, loosened(best.lower, reach)))
        if best.point is not None and best.estimate <= reach:
            point = Tape(variables, window.names).at(best.point[:, None])[:, 0]
            found = Failure(found.lower, best.upper, best.estimate, point)
        return found

    def _by_boxes(self, part: Node, found: Failure, size: float, needed: float, budget: Budget) -> Failure:
        """That search has one more axis than the set. Where it stalls, a ray and a proof over a box may do better."""
        outside = found.point
        for _ in range(_MOST_RAYS):
            if outside is not None:
                nearer = self._on_ray(Formula(part, self.set.window(size)), outside, size, budget)
                found = replace(nearer, lower=found.lower) if nearer.upper < found.upper else found
            if not isinstance(self.set, BoxSet) or budget.exhausted:
                break
            within = min(found.estimate * (1 - self.rtol), size, needed)
            inside = holds_throughout(part, self.set.window(within), budget)
            found = replace(found, lower=max(found.lower, inside.bound(within, 0.0)))
            if (outside := inside.witness) is None:
                break
        return found

    def by_shrinking(self, region: "Region", size: float, budget: Budget, *, prove: bool) -> Failure:
        best, margin = Failure(NOT_NEGATIVE), self.rtol / 8
        for _ in range(_MOST_SHRINKS):
            trial = min(size, self.set.size_at(best.estimate) * (1 - margin))
            last = best.point is not None or size == SIZES[-1]  # else the next size will cover this one too
            outside = self._probe(region, trial, last, budget.part(0.3))
            closer = None if outside is None else self.crossing(region, outside, size, budget)
            if closer is None or closer.estimate >= best.estimate:
                break
            best = closer
            if budget.exhausted:
                break
        if prove and (best.point is not None or size in (SIZES[0], SIZES[-1])):
            return self._proven(region, best, size, budget)
        return replace(best, lower=NOT_NEGATIVE)

    def _probe(self, region: "Region", size: float, thorough: bool, budget: Budget) -> Array | None:
        """An infeasible point of the set, if some rays or (when `thorough`) a local search show one."""
        axes, random = len(self.set.names), np.random.default_rng(0)
        ends = np.hstack([np.unique(random.integers(0, 2, (axes, 64)), axis=1), random.random((axes, 32))])
        ends = 0.5 + (ends - 0.5) / (2 * np.abs(ends - 0.5).max(axis=0))
        if not region.can_prove:  # corners come first, and are the likeliest to fail
            ends = ends[:, : max(_FEWEST_RAYS, int(budget.left / (_RINGS * region.point_cost)))]
        rings = np.array([self.set.points(ends, share * size) for share in np.arange(1, _RINGS + 1) / _RINGS])
        fails = (region.classify(np.hstack(list(rings))) == OUTSIDE).reshape(_RINGS, -1)
        if fails.any():
            first = fails.any(axis=1).argmax()
            return _worst_failing(region, rings[first][:, fails[first]])
        if not thorough:
            return None
        cube = Window.between(self.set.names, np.zeros(axes), np.ones(axes))
        peak = climb(lambda unit: region.excess(self.set.points(unit, size)), cube, region.point_cost, budget)
        return _worst_failing(region, self.set.points(peak[:, None], size))

    def crossing(self, region: "Region", outside: Array, size: float, budget: Budget) -> Failure:
        """A failure no further than the infeasible point `outside`."""
        parts = region.conjuncts_at(outside)
        exact = [replace(self._of_condition(part, size, budget.part(0.3)), limiting=names) for part, names in parts]
        best = min(exact, key=lambda failure: failure.estimate, default=Failure(NOT_NEGATIVE))
        if best.estimate <= self.set.index_of(outside) * (1 + 1e-9):
            return best
        return self._on_ray(region, outside, size, budget)

    def _on_ray(self, region: SublevelSet, outside: Array, size: float, budget: Budget) -> Failure:
        """The first failure on the way from the nominal point to `outside`."""

        def on_segment(shares: Array) -> Array:
            return self.set.nominal[:, None] + np.outer(outside - self.set.nominal, shares)

        near, far, sections = 0.0, 1.0, _SECTIONS if budget.overhead else 2
        for _ in range(round(_CROSSING_BITS / math.log2(sections))):
            steps = np.linspace(near, far, sections + 1)
            first = int(np.append(region.classify(on_segment(steps[1:-1])) == OUTSIDE, True).argmax())
            near, far = steps[first], steps[first + 1]
        budget.spend(region.point_cost, 0)
        point = on_segment(np.array([far]))[:, 0]
        return self.bounded_above(region, Failure(NOT_NEGATIVE, UNBOUNDED, self.set.index_of(point), point), size)

    def bounded_above(self, region: SublevelSet, found: Failure, size: float) -> Failure:
        """The same failure, with an upper bound from a point just beyond it that is proven infeasible."""
        if found.point is None or not region.can_prove:
            return replace(found, upper=found.estimate)
        # On the boundary itself a search works long, for digits that were not asked for.
        beyond = _BEYOND[int(region.needs_solver and _BEYOND[1] < self.rtol / 100) :]
        points = found.point[:, None] + np.outer(found.point - self.set.nominal, beyond)
        points = points[:, self.set.window(size).contains(points)]
        for some in (points[:, :1], points[:, 1:]):  # the nearest nearly always does, and each may need a search
            if some.size and len(proven := np.flatnonzero(region.prove(some) == OUTSIDE)):
                return replace(found, upper=enclose_at(self.set.index, self.set.names, some[:, proven[0]])[1])
        return replace(found, upper=UNBOUNDED)

    def by_values(self, region: SublevelSet, outside: Array) -> Failure:
        """The nearest crossing on the rays to some points, (axes, n), by secants of a margin that is smooth."""
        nominal, rays, each = (
            self.set.nominal[:, None],
            outside - self.set.nominal[:, None],
            np.arange(outside.shape[1]),
        )
        shares = np.tile(np.append(np.linspace(0, 0.75, 7), 1 - 8.0 ** -np.arange(1, 8)), (len(each), 1))
        shares, values = np.column_stack([shares, np.ones(len(each))]), np.empty((len(each), 0))
        for _ in range(_MOST_SECANTS):
            new = nominal[:, :, None] + rays[:, :, None] * shares[:, values.shape[1] :]
            values = np.hstack([values, region.excess(new.reshape(len(rays), -1)).reshape(len(each), -1)])
            values[:, 0], values[shares == 1] = np.minimum(values[:, 0], 0), np.maximum(values[shares == 1], 1e-300)
            above = np.where(values > 0, shares, np.inf).argmin(axis=1)
            far = shares[each, above]
            below = np.where(shares < far[:, None], shares, -np.inf).argmax(axis=1)
            near, first, last = shares[each, below], values[each, below], values[each, above]
            if (far - near <= self.rtol / 20 * far).all():
                break
            with np.errstate(all="ignore"):
                guess = np.nan_to_num(first / (first - last), nan=0.5)
            steps = np.hstack([guess[:, None] + _AROUND_SECANT, np.tile(np.arange(1, 6) / 6, (len(each), 1))])
            shares = np.hstack([shares, near[:, None] + steps.clip(0, 1) * (far - near)[:, None]])
        points = nominal + rays * far
        indices = Tape([self.set.index], self.set.names).at(points)[0]
        return Failure(NOT_NEGATIVE, UNBOUNDED, float(indices.min()), points[:, indices.argmin()])

    def _proven(self, region: "Region", best: Failure, size: float, budget: Budget) -> Failure:
        """The same failure, or a nearer one, with a lower bound from branch and bound over the infeasible points."""
        reach = min(size**self.set.exponent, best.estimate * (1 - self.rtol))
        window, goal = self.set.window(self.set.size_at(reach) * (1 + 1e-12)), Goal(_SMALLEST, self.rtol, cutoff=reach)
        found = minimise(self.set.index, Complement(region), window, goal, budget.part(0.7))
        if found.point is not None and found.estimate < reach:
            best = self.crossing(region, found.point, size, budget)
        return replace(best, lower=max(NOT_NEGATIVE, loosened(found.lower, reach)), upper=min(best.upper, found.upper))


def _worst_failing(region: "Region", points: Array) -> Array | None:
    values = region.excess(points)
    return points[:, values.argmax()] if values.max() > 0 else None
