"""Where on a shape the rows of a region come nearest to failing: probes, and then a pattern search from the highest.

A place is a point of the unit cube, which the shape maps to a point.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rfeasibility.expressions.intervals import Array
from rfeasibility.solvers.budget import Budget

# The steps of the pattern search, as shares of the shape.
_MANY_STEPS, _FEW_STEPS = tuple(0.25 * 0.45 ** np.arange(14)), (0.1, 0.02)
_PROBES_PER_CLIMB = 8  # for each row, where there are many probes
_SAME = 3  # decimals to which two places agree, if they climbed the same peak


class Worst(NamedTuple):
    rows: Array  # (n,): one row can bind at several places
    places: Array  # (axes, n)
    excess: Array  # (n,): the values there, over their scales
    scales: Array  # for every row, its change across the shape
    peaked: Array  # (axes, n): where a row falls off both ways from its place
    buried: Array  # (n,): where it is on no face, or only on those across which the row does not change


def _peaks(values: Array, probes: Array, count: int, parts: int) -> tuple[Array, Array]:
    """Rows and probes: each row's highest, and then the highest of all.

    No two of a row's are on the same corner, or on the same part of an edge or face, which has `parts` along each axis.
    """
    rows, chosen = np.arange(len(values)), values.argmax(axis=1)
    if len(values) < count:
        digits = np.ceil(probes * parts) + np.floor(probes)
        sides = np.unique((parts + 2.0) ** -np.arange(len(probes)) @ digits, return_inverse=True)[1]
        order = np.append(rows * len(sides) + chosen, np.argsort(-values, axis=None, kind="stable"))
        rows, chosen = np.divmod(order, len(sides))
        first = np.sort(np.unique(rows * len(sides) + sides[chosen], return_index=True)[1])[:count]
        rows, chosen = rows[first], chosen[first]
    return rows, chosen


def worst_places(rows_at: Callable[[Array], Array], probes: Array, budget: Budget, *, is_dear: bool) -> Worst:
    """`rows_at` gives finite values, (rows, n), at places. If a call `is_dear`, it is called few times."""
    values, size = rows_at(probes), len(probes)
    count, steps = 4 * size + 4, _FEW_STEPS if is_dear else _MANY_STEPS
    scales = np.maximum(np.ptp(values, axis=1), 1e-9 * np.abs(values).max(axis=1)) + 1e-300
    nearest = np.argsort(-values.max(axis=1) / scales, kind="stable")[:count]
    climbs = max(count, probes.shape[1] // (len(nearest) * _PROBES_PER_CLIMB))
    rows, chosen = _peaks(values[nearest] / scales[nearest, None], probes, climbs, 3 if climbs > 2 * count else 1)
    rows, each = nearest[rows], np.arange(len(rows))
    places, best = probes[:, chosen], values[rows, chosen]
    moves, together = np.hstack([np.eye(size), -np.eye(size), np.zeros((size, 1))]), None
    peaked, changes = np.zeros((2, *places.shape), dtype=bool)
    # A whole step would take all of a row's places to the same face.
    for step in [1.0 * (each < len(nearest)), *(np.full(len(each), step) for step in steps)]:
        if budget.overdue:
            break
        # From the best single move, and from all the moves that helped, which reach a far corner at once.
        starts = np.dstack([places] if together is None else [places, together])
        trials = (starts[..., None] + step[:, None, None] * moves[:, None, None]).clip(0, 1)
        found = rows_at(trials.reshape(size, -1)).reshape(len(scales), *trials.shape[1:])[rows, each]
        won = found[:, :, -1].argmax(axis=1)
        found, trials = found[each, won], trials[:, each, won]
        up, down = found[:, :size], found[:, size:-1]
        helps = np.maximum(up, down) > found[:, -1:]
        together = (trials[:, :, -1] + step * np.where(helps, np.sign(up - down), 0).T).clip(0, 1)
        peaked |= (np.maximum(up, down) < found[:, -1:]).T
        changes |= ((up != found[:, -1:]) | (down != found[:, -1:])).T
        top = np.where(helps.any(axis=1), found.argmax(axis=1), -1)
        places, best = trials[:, each, top], found[each, top]
        if not is_dear:  # a call of its own then costs less than moves from both
            joint = rows_at(together)[rows, each]
            places, best, together = np.where(joint > best, together, places), np.maximum(joint, best), None
    excess = best / scales[rows]
    order = np.lexsort((-excess, each >= len(nearest)))
    kept = order[
        np.sort(np.unique(np.vstack([rows, places.round(_SAME)])[:, order], axis=1, return_index=True)[1])[:count]
    ]
    within = (places > 0) & (places < 1)
    buried = (within | ~changes).all(axis=0)
    return Worst(rows[kept], places[:, kept], excess[kept], scales, (peaked & within)[:, kept], buried[kept])
