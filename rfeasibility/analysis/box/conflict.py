"""Why a region is empty: a small set of conditions that conflict, found by a deletion filter."""

import math

from rfeasibility.base.errors import listed
from rfeasibility.models.base import Model
from rfeasibility.regions.build import build_region
from rfeasibility.solvers.budget import Budget
from rfeasibility.solvers.optimisation.global_search import find_point


def conflict(model: Model, budget: Budget) -> tuple[str, ...]:
    """For an empty region, conditions that are proven to conflict, from which none could be proven needless."""
    kept = list(model.conditions)
    size = len(kept)
    while size and not budget.exhausted:
        size = (size + 1) // 2 if size > 1 else 0  # large groups go first, since most conditions play no part
        for start in range(0, len(kept), size)[::-1] if size else ():
            fewer = kept[:start] + kept[start + size :]
            if fewer and not budget.exhausted:
                trial = find_point(*build_region(model.keeping(fewer)).lifted(), budget.part(0.15, seconds=0.2))
                kept = fewer if trial.lower == math.inf else kept
    return tuple(kept)


def empty_notes(model: Model, names: tuple[str, ...]) -> tuple[str, ...]:
    return (*model.notes, f"The region is proven empty: within the bounds, nothing meets {listed(names, 30)}.")
