"""The flexibility index: the smallest shape about a feasible nominal point that reaches an infeasible one."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from rfeasibility.analysis.check.verdicts import Batch
from rfeasibility.analysis.flex.uncertainty_sets import BoxSet, UncertaintySet
from rfeasibility.base.evidence import NOT_NEGATIVE, UNBOUNDED, loosened
from rfeasibility.expressions.algebra import ZERO, call, divide, integer_power, negate
from rfeasibility.expressions.graph import Node
from rfeasibility.expressions.intervals import Array, verdicts
from rfeasibility.expressions.logic import complement
from rfeasibility.expressions.rewriting import substitute
from rfeasibility.models.explicit import Model
from rfeasibility.regions.build import build_region
from rfeasibility.regions.closed_form import ClosedForm, Region
from rfeasibility.regions.linear_program import LinearProgram
from rfeasibility.solvers.budget import Budget
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.evaluation.convexity import affine_form
from rfeasibility.solvers.evaluation.point_judge import PointJudge
from rfeasibility.solvers.evaluation.refinement import enclose_at, enclose_constant
from rfeasibility.solvers.evaluation.tape import Tape
from rfeasibility.solvers.optimisation.branch_and_bound import Goal
from rfeasibility.solvers.optimisation.containment import (
    Containment,
    contains,
    decided_by_corners,
    holds_throughout,
    one_sided,
)
from rfeasibility.solvers.optimisation.global_search import minimise
from rfeasibility.solvers.optimisation.local import climb
from rfeasibility.solvers.sets.formula import Formula
from rfeasibility.solvers.sets.sublevel_set import OUTSIDE, Complement

SIZES = (1.25, 4.0, 32.0, 1e3, 1e6)  # tried in turn, since a proof over a small shape is quicker
_SMALLEST = 1e-13


@dataclass(frozen=True)
class Limit:
    """Proven bounds on an index, and the point and constraints that limit it. Without a point, none was found."""

    lower: float
    upper: float = UNBOUNDED
    estimate: float = math.inf
    point: Array | None = None
    limiting: frozenset[str] = frozenset()


def limiting_at(model: Model, region: Region, point: Array) -> frozenset[str]:
    attains = Batch(model, point[:, None], region=region).limiting()[:, 0]
    return frozenset(name for name, on in zip(model.conditions, attains, strict=True) if on)


class IndexFinder:
    def __init__(self, uncertainty: UncertaintySet, rtol: float) -> None:
        self.uncertainty = uncertainty
        self.rtol = rtol
        self._known: dict[Node, Limit] = {}
        self._stuck: set[Node] = set()  # parts whose proof ran out of work, and get little more

    def _affine(self, part: Node) -> Limit | None:
        uncertainty = self.uncertainty
        form = affine_form(part.args[0], uncertainty.names) if part.op in ("le", "nonpositive", "negative") else None
        if form is None:
            return None
        rise, offset = uncertainty.support(form[1])
        start = substitute(part.args, dict(zip(uncertainty.names, uncertainty.centre, strict=True)))[0]
        if enclose_constant(rise)[1] <= 0:  # it is at its worst at the nominal point
            holds = verdicts(part.op, *map(np.array, enclose_constant(start)))[0]
            return Limit(Containment(bool(holds)).bound(math.inf, 0.0))
        size = divide(call("max", negate(start), ZERO), rise)
        lower, upper = enclose_constant(integer_power(size, uncertainty.exponent))
        if not math.isfinite(upper):
            return None
        middle = max(lower / 2 + upper / 2, 0.0)
        return Limit(
            max(NOT_NEGATIVE, lower), upper, middle, uncertainty.nominal + middle ** (1 / uncertainty.exponent) * offset
        )

    def _unlimited(self, part: Node) -> Limit | None:
        """No limit, if a condition is proven to hold however far the shape grows."""
        far = self.uncertainty.window(1.0)
        lo = np.where(far.lo < self.uncertainty.nominal, -np.inf, far.outer.lo[:, 0])[:, None]
        hi = np.where(far.hi > self.uncertainty.nominal, np.inf, far.outer.hi[:, 0])[:, None]
        found = Containment(bool(Tape([part], self.uncertainty.names).over(lo, hi)[1][0, 0] <= 0))
        return Limit(found.bound(math.inf, 0.0)) if found.proven else None

    def of_part(self, part: Node, size: float, budget: Budget) -> Limit:
        """Where one condition first fails, looking no further than `size` unless it is affine."""
        uncertainty, reach = self.uncertainty, size**self.uncertainty.exponent
        known = self._known.get(part)
        if known and (known.point is not None or known.lower >= reach):
            return known
        signed = one_sided(part, uncertainty.names, uncertainty.nominal)
        found = self._affine(signed) or self._unlimited(signed)
        if found is None and budget.overdue:
            return known or Limit(NOT_NEGATIVE)
        if found is None:
            variables, index, window = uncertainty.coordinates(size)
            failure = Formula(
                substitute([complement(signed)], dict(zip(uncertainty.names, variables, strict=True)))[0], window
            )
            allowed = budget.part(1.0, seconds=0.02 if part in self._stuck else math.inf)
            best = minimise(index, failure, window, Goal(_SMALLEST, self.rtol, cutoff=reach), allowed.part(0.7))
            if best.lower < reach:
                self._stuck.add(part)
            found = Limit(max(known.lower if known else NOT_NEGATIVE, loosened(best.lower, reach)))
            if best.point is not None and best.estimate <= reach:
                point = Tape(variables, window.names).at(best.point[:, None])[:, 0]
                found = Limit(found.lower, best.upper, best.estimate, point)
            # The search has one more axis than the box, so where it stalls, a proof over the box may still succeed.
            within = min(best.estimate * (1 - self.rtol), reach)
            if isinstance(uncertainty, BoxSet) and found.lower < within * (1 - self.rtol) and not allowed.exhausted:
                inside = holds_throughout(signed, uncertainty.window(within), allowed)
                found = replace(found, lower=max(found.lower, inside.bound(within, 0.0)))
        self._known[part] = found
        return found

    def _closed(self, region: ClosedForm, size: float, budget: Budget) -> Limit:
        parts = region.parts
        limits = [self.of_part(p, size, budget.part(min(1.0, 3 / (len(parts) - i)))) for i, (p, _) in enumerate(parts)]
        first = min(range(len(parts)), key=lambda i: limits[i].estimate, default=None)
        lower = min((limit.lower for limit in limits), default=UNBOUNDED)
        point = None if first is None else limits[first].point
        if first is None or point is None:
            return Limit(lower)
        rivals = [parts[i] for i, limit in enumerate(limits) if i != first and limit.lower <= limits[first].upper]
        judged = PointJudge([part for part, _ in rivals], region.names).at(point[:, None])
        tied = [sources for part, sources in rivals if judged.value(part)[0] >= 0]
        upper = min(limit.upper for limit in limits)
        return Limit(lower, upper, limits[first].estimate, point, parts[first][1].union(*tied))

    def _crossing(self, region: Region, outside: Array, size: float, budget: Budget) -> Limit:
        """A limit no further than the infeasible point `outside`."""
        uncertainty = self.uncertainty
        if isinstance(region, LinearProgram) and region.excuse is None:
            parts = [*region.cuts(outside[:, None])[0], *region.rest_parts]
            limits = [replace(self.of_part(part, size, budget.part(0.3)), limiting=sources) for part, sources in parts]
            best = min(limits, key=lambda limit: limit.estimate, default=Limit(NOT_NEGATIVE))
            if best.estimate <= uncertainty.index_of(outside) * (1 + 1e-9):
                return best
        near, far = 0.0, 1.0
        for _ in range(5):
            steps = np.linspace(near, far, 65)
            fails = (
                region.classify(uncertainty.nominal[:, None] + np.outer(outside - uncertainty.nominal, steps[1:]))
                == OUTSIDE
            )
            first = int(np.append(fails[:-1], True).argmax())
            near, far = steps[first], steps[first + 1]
        budget.spend(region.point_cost, 0)
        points = uncertainty.nominal[:, None] + np.outer(
            outside - uncertainty.nominal, far * (1 + np.append(0, np.geomspace(1e-9, 1e-3, 4)))
        )
        proven = np.flatnonzero((region.prove(points) == OUTSIDE) & uncertainty.window(size).contains(points))
        upper = enclose_at(uncertainty.index, uncertainty.names, points[:, proven[0]])[1] if len(proven) else UNBOUNDED
        return Limit(NOT_NEGATIVE, upper, uncertainty.index_of(points[:, 0]), points[:, 0])

    def _likely_violation(
        self, region: Region, size: float, by_corners: bool, thorough: bool, budget: Budget
    ) -> Array | None:
        """An infeasible point of the shape, if a few corners, rays or (when `thorough`) a local search show one."""
        uncertainty, axes, random = self.uncertainty, len(self.uncertainty.names), np.random.default_rng(0)
        cube = Window.between(uncertainty.names, np.zeros(axes), np.ones(axes))

        def place(unit: Array, share: float = 1.0) -> Array:
            return uncertainty.nominal[:, None] + share * size * uncertainty.offsets(unit)

        if by_corners:
            points = place(np.column_stack([cube.lo, cube.hi, random.integers(0, 2, (axes, 6))]))
        else:
            ends = np.hstack([np.unique(random.integers(0, 2, (axes, 64)), axis=1), random.random((axes, 32))])
            ends = 0.5 + (ends - 0.5) / (2 * np.abs(ends - 0.5).max(axis=0))
            rings = np.array([place(ends, share) for share in np.arange(1, 9) / 8])
            fails = (region.classify(np.hstack(list(rings))) == OUTSIDE).reshape(len(rings), -1)
            if fails.any():
                first = fails.any(axis=1).argmax()
                points = rings[first][:, fails[first]]
            elif thorough:
                peak = climb(lambda unit: region.excess(place(unit)), cube, region.point_cost, budget)
                points = place(peak[:, None])
            else:
                return None
        values = region.excess(points)
        return points[:, values.argmax()] if values.max() > 0 else None

    def _implicit(self, region: Region, size: float, budget: Budget, prove: bool) -> Limit:
        """Shrink the shape to the nearest infeasible point found, until no other is found; then prove that."""
        uncertainty, best = self.uncertainty, Limit(NOT_NEGATIVE)
        by_corners = isinstance(uncertainty, BoxSet) and decided_by_corners(region, uncertainty.window(size))
        margin = 1e-9 if by_corners else self.rtol / 8
        for _ in range(40):
            trial = min(size, best.estimate ** (1 / uncertainty.exponent) * (1 - margin))
            last = best.point is not None or size == SIZES[-1]  # else the next size will cover this one too
            outside = self._likely_violation(region, trial, by_corners, last, budget.part(0.3))
            if by_corners and outside is None and last:
                found = contains(region, uncertainty.window(trial), budget)
                if found.proven:
                    return replace(best, lower=found.bound(trial, 0.0))
                outside = found.witness
                if outside is None and margin < 1e-5:  # too close to the boundary for the LP's controls
                    margin *= 100
                    continue
            closer = None if outside is None else self._crossing(region, outside, size, budget)
            if closer is None or closer.estimate >= best.estimate:
                break
            best = closer
            if budget.overdue or (budget.exhausted and not by_corners):
                break
        if prove and (best.point is not None or size == SIZES[-1] or (size == SIZES[0] and not by_corners)):
            return self._proven(region, best, size, budget)
        return replace(best, lower=NOT_NEGATIVE)

    def _proven(self, region: Region, best: Limit, size: float, budget: Budget) -> Limit:
        uncertainty = self.uncertainty
        reach = min(size**uncertainty.exponent, best.estimate * (1 - self.rtol))
        window = uncertainty.window(reach ** (1 / uncertainty.exponent) * (1 + 1e-12))
        found = minimise(
            uncertainty.index, Complement(region), window, Goal(_SMALLEST, self.rtol, cutoff=reach), budget.part(0.7)
        )
        if found.point is not None and found.estimate < reach:
            best = self._crossing(region, found.point, size, budget)
        return replace(best, lower=max(NOT_NEGATIVE, loosened(found.lower, reach)), upper=min(best.upper, found.upper))

    def find(self, model: Model, budget: Budget, region: Region | None = None, *, prove: bool = True) -> Limit:
        """`region` is reused if it is valid beyond the window."""
        lower: float = NOT_NEGATIVE
        for size in SIZES:
            reach = size**self.uncertainty.exponent
            if region is None or not region.valid_everywhere:
                region = build_region(model, self.uncertainty.window(size))
            if isinstance(region, ClosedForm):
                found = self._closed(region, size, budget.part(0.7))
                if found.point is not None and not region.valid_everywhere:
                    # A row for slopes of either sign also names constraints that have no weight at this point.
                    attained = found.limiting & limiting_at(model, region, found.point)
                    found = replace(found, limiting=attained or found.limiting)
                unlimited = found.lower == math.inf and region.elimination.valid_everywhere
                if unlimited or (region.valid_everywhere and found.lower >= found.upper / (1 + self.rtol)):
                    return found
            else:
                found = self._implicit(region, size, budget, prove)
                if found.point is not None and not found.limiting:
                    found = replace(found, limiting=limiting_at(model, region, found.point))
            lower = max(lower, loosened(found.lower, reach))
            if found.estimate <= reach:
                return replace(
                    found, lower=lower, upper=found.upper if found.upper <= reach * (1 + 1e-9) else UNBOUNDED
                )
            if budget.overdue:
                break
        return Limit(lower)

    def ranking(self, model: Model, first: Limit, budget: Budget) -> Iterator[tuple[str, Limit]]:
        """Each constraint with the index at which it gives way, once those before it are set aside."""
        names = list(model.conditions)
        if not model.controls:
            # Much of a ranking is proof that something never gives way, which for a hard limit is not even shown.
            shares = (min(0.15 if n in model.constraints else 0.03, 3 / (len(names) - i)) for i, n in enumerate(names))
            limits = (self.find(model.keeping([n]), budget.part(share)) for n, share in zip(names, shares, strict=True))
            yield from sorted(zip(names, limits, strict=True), key=lambda item: item[1].estimate)
            return
        limit = first
        while names:
            group = [name for name in names if name in limit.limiting or limit.point is None]
            yield from ((name, limit) for name in group)
            names = [name for name in names if name not in group]
            if not (group and names) or budget.exhausted:
                return
            limit = self.find(model.keeping(names), budget.part(0.5), prove=False)
            budget.spend(1e4, len(names))  # building a region
