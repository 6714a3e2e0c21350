"""The flexibility index: the largest uncertainty set about the nominal point that is feasible throughout."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import compress, takewhile

from rfeasibility.base.evidence import NOT_NEGATIVE, UNBOUNDED, loosened
from rfeasibility.expressions.intervals import Array
from rfeasibility.models.base import Model
from rfeasibility.regions.base import Region
from rfeasibility.regions.build import build_region
from rfeasibility.regions.nearest_failure import SIZES, Failure, FailureFinder
from rfeasibility.solvers.budget import Budget
from rfeasibility.solvers.sets.sublevel_set import INSIDE, OUTSIDE
from rfeasibility.solvers.sets.uncertainty_sets import UncertaintySet
from rfeasibility.study import Study

_FALLBACKS, _FALLBACK_SECONDS = (0.99, 0.9, 0.5), 0.7  # shares of an index whose own proof fell short; work for each


def _limiting_at(region: Region, point: Array) -> frozenset[str]:
    return frozenset(compress(region.model.conditions, region.limiting(point[:, None])))


def _first_failure(model: Model, region: Region | None, finder: FailureFinder, budget: Budget, prove: bool) -> Failure:
    """From a feasible nominal point, over ever larger sets. `region` is reused if it is valid beyond the window."""
    lower: float = NOT_NEGATIVE
    for size in SIZES:
        reach = size**finder.set.exponent
        if region is None or not region.valid_everywhere:
            region = build_region(model, finder.set.window(size))
        found = region.nearest_failure(finder, size, budget, prove=prove)
        if found.point is not None and not found.limiting:
            found = replace(found, limiting=_limiting_at(region, found.point))
        if found.final:
            return found
        lower = max(lower, loosened(found.lower, reach))
        if found.estimate <= reach:
            return replace(found, lower=lower, upper=found.upper if found.upper <= reach * (1 + 1e-9) else UNBOUNDED)
        if budget.overdue or (budget.exhausted and not region.can_prove):
            break
    # A search that was cut short before any proof has not shown that there is no limit. Where no proof was asked for,
    # as in a ranking, it is enough to have found none well beyond the stated deviations.
    stalled = prove and region is not None and region.can_prove and budget.exhausted
    is_clear = (size == SIZES[-1] and not stalled) or (not prove and size > SIZES[0] and not budget.overdue)
    return Failure(lower, estimate=math.inf if lower or is_clear else math.nan)


def flexibility_index(
    study: Study, finder: FailureFinder, budget: Budget, *, prove: bool = True
) -> tuple[Failure, int]:
    """What limits the index, and the verdict on the nominal point."""
    uncertainty = finder.set
    region = study.region_over(uncertainty.window(1.0))
    if region.needs_solver and region.can_prove and region.prove(uncertainty.nominal[:, None])[0] == INSIDE:
        return _first_failure(study.model, region, finder, budget, prove), INSIDE  # far cheaper than psi's value
    solution = region.solve(uncertainty.nominal[:, None], prove=True)
    verdict = int(solution.verdict[0])
    if verdict == INSIDE:
        return _first_failure(study.model, region, finder, budget, prove), verdict
    # The proof is about the nominal point's decimals, which differ from it if it is 1/3, say.
    upper = uncertainty.index_of_decimals() if solution.lower[0] > 0 else UNBOUNDED
    estimate, point = 0.0 if verdict == OUTSIDE else math.nan, uncertainty.nominal
    return Failure(NOT_NEGATIVE, upper, estimate, point, _limiting_at(region, point)), verdict


def with_useful_lower_bound(study: Study, box: UncertaintySet, limit: Failure, budget: Budget) -> Failure:
    """A proof that stalls at the limit itself, as at a singular point, may hold for a smaller box."""
    sought = limit.estimate if limit.estimate < math.inf else 1.0  # the stated deviations, if no limit was found
    for share in _FALLBACKS if study.region.can_prove else ():
        if limit.lower < (index := share * sought) and not budget.overdue:
            window = box.window(index)
            inside = study.region_over(window).contains(window, budget.part(0.3, least=_FALLBACK_SECONDS))
            limit = replace(limit, lower=max(limit.lower, inside.bound(index, 0.0)))
    return limit


def ranking(
    study: Study, finder: FailureFinder, first: Failure, budget: Budget, *, prove: bool
) -> Iterator[tuple[str, Failure]]:
    """Each condition with the index at which it gives way, once those before it are set aside.

    Without `prove`, lower bounds come only where they are cheap. None gives way before the `first`.
    """
    model, names = study.model, list(study.model.conditions)
    if not (model.controls or study.region.needs_solver):  # then each condition stands alone
        # Much of a ranking is proof that something never gives way, which for a hard limit is not even shown.
        shares = (min(0.15 if n in model.constraints else 0.03, 3 / (len(names) - i)) for i, n in enumerate(names))
        found = []
        for name, share in takewhile(lambda _: not budget.overdue, zip(names, shares, strict=True)):
            own = _first_failure(model.keeping([name]), None, finder, budget.part(share), prove)
            found += [] if budget.overdue else [(name, replace(own, lower=max(own.lower, first.lower)))]
        yield from sorted(found, key=lambda item: min(math.inf, item[1].estimate))
        return
    failure = first
    while names:
        group = [name for name in names if name in failure.limiting or failure.point is None]
        yield from ((name, failure) for name in group)
        names = [name for name in names if name not in group]
        if not (group and names) or budget.exhausted:
            return
        failure = _first_failure(model.keeping(names), None, finder, budget.part(0.5), False)
        budget.spend(1e4, len(names))  # building a region
