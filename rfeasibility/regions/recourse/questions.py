"""The three questions of flexibility, put to the search by decision rules: a box, chi, and the index of a box set."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

from rfeasibility.base.evidence import NOT_NEGATIVE, UNBOUNDED
from rfeasibility.expressions.intervals import Array
from rfeasibility.regions.nearest_failure import Failure
from rfeasibility.regions.recourse.search import PsiSearch
from rfeasibility.regions.worst_point import WorstPoint
from rfeasibility.solvers.budget import Budget
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.optimisation.branch_and_bound import Goal
from rfeasibility.solvers.optimisation.containment import Containment
from rfeasibility.solvers.sets.uncertainty_sets import UncertaintySet

if TYPE_CHECKING:
    from rfeasibility.regions.recourse.region import RecourseRegion

_FEASIBLE = Goal(cutoff=0.0)
_MOST_RESTARTS = 3  # after a local search for the controls turns out to have missed better ones
_RETREATS = (4e-5, 1e-3, 1e-2, 0.1, 0.5)  # shares of the index, given up in turn until a proof succeeds


def _search(region: "RecourseRegion", window: Window, goal: Goal) -> PsiSearch:
    return PsiSearch(region.for_signs if goal is _FEASIBLE else region, window, goal, convex=region.is_convex(window))


def holds_box(region: "RecourseRegion", window: Window, budget: Budget) -> Containment:
    """A witness only seems to lie outside."""
    search = _search(region, window, _FEASIBLE)
    failures = search.until_failure(budget)
    return Containment(failures is None and search.upper_bound <= 0, None if failures is None else failures[:, 0])


def worst_point(region: "RecourseRegion", rtol: float, budget: Budget) -> WorstPoint:
    upper: float = UNBOUNDED
    for _ in range(_MOST_RESTARTS):
        search = _search(region, region.window, Goal(relative=rtol))
        search.run(budget.part(0.8))
        upper, point = min(upper, search.upper_bound), search.point
        lower = -UNBOUNDED if point is None else region.largest_of(point[:, None], lower=True)[0]
        nearly = -search.best - search.goal.tolerance(search.best)
        if point is None or lower >= nearly or budget.exhausted or not region.missed_controls(point, nearly):
            break
    if -search.best <= 0 < upper:  # the sign alone is cheaper to prove than the value
        found = holds_box(region, region.window, budget.part(1.0, least=1.0))
        upper = min(upper, found.bound(0.0, math.inf))
    return WorstPoint(lower, upper, -search.best, point, upper <= 0)


def nearest_failure(
    region: "RecourseRegion",
    box: UncertaintySet,
    size: float,
    rtol: float,
    crossing: Callable[[Array], Failure],
    budget: Budget,
    *,
    prove: bool,
) -> Failure:
    """Shrink the box to just short of each failure that the search finds, until what is left is proven feasible.

    crossing: from points that seem infeasible, (axes, n), to a failure that is no further away.
    """
    best, trial, margin = Failure(NOT_NEGATIVE), size, min(rtol / 2, 1e-8 if region.is_exact else 1.0)
    search, share = _search(region, box.window(size), _FEASIBLE), budget.part(0.5)
    retreats = iter(_RETREATS if prove else ())
    while not budget.overdue:
        failures = search.until_failure(share)
        if failures is None and search.upper_bound <= 0:
            return replace(best, lower=Containment(True).bound(trial, 0.0))
        closer = best if failures is None else crossing(failures)
        if closer.estimate < min(best.estimate, trial * (1 + margin / 2)):
            best = closer
        elif not share.exhausted and margin < rtol / 2:
            margin = rtol / 2
        elif (margin := next((wider for wider in retreats if wider > margin), 0.0)) and not budget.exhausted:
            share = budget.part(0.7 if margin == _RETREATS[0] else 0.35, least=0.02)
        else:
            break
        trial = min(size, best.estimate) * (1 - margin)
        search = search.within(box.window(trial))
    return best
