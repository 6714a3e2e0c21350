"""Where to start growing a shape inside a region: the sampled centres that have the most room around them."""

import numpy as np

from rfeasibility.expressions.intervals import Array
from rfeasibility.solvers.budget import Budget
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.optimisation.global_search import find_point
from rfeasibility.solvers.sets.sublevel_set import SublevelSet
from rfeasibility.study import Study

_STARTS = 3
_BISECTIONS = 12  # of the logarithm of a shape's size, over seven decades


def _sorted_samples(study: Study, region: SublevelSet, window: Window, budget: Budget) -> tuple[Array, Array]:
    """Random feasible points of a window (one from a proof search where sampling finds none), and infeasible ones."""
    count = int(np.clip(2e7 / region.point_cost, 64, 4096))
    points = window.place(
        np.column_stack([np.full(len(window), 0.5), np.random.default_rng(study.seed).random((len(window), count))])
    )
    inside = region.seem_inside(points)
    if not inside.any() and region.can_prove and (found := find_point(*study.lifted, budget).point) is not None:
        return found[: len(window), None], points
    return points[:, inside], points[:, ~inside]


def _clearance(centres: Array, outside: Array, offsets: Array) -> Array:
    """For each centre, the scale at which the box around `offsets` first holds one of the `outside` points."""
    scales = np.zeros((centres.shape[1], outside.shape[1]))
    with np.errstate(all="ignore"):
        for centre, places, offset in zip(centres, outside, offsets, strict=True):
            gaps = places - centre[:, None]
            scales = np.fmax(scales, np.abs(gaps / np.where(gaps > 0, offset.max(), offset.min())))
    return scales.min(axis=1, initial=np.inf)


def roomiest(
    study: Study,
    region: SublevelSet,
    window: Window,
    offsets: Array,
    largest: float,
    hints: list[Array],
    budget: Budget,
) -> list[tuple[Array, float]]:
    """The few centres, far apart, about which `offsets` can be scaled the most. Sampled, so only a start."""
    centres, outside = _sorted_samples(study, region, window, budget)
    if not centres.size:
        return []
    centres = centres[:, :1024]
    # The offsets alone would step over a small hole.
    high = np.clip(_clearance(centres, np.column_stack([outside[:, :512], *hints]), offsets), largest * 1e-7, largest)
    order = np.argsort(-high, kind="stable")
    tried = int(np.clip(3e7 / (region.point_cost * offsets.shape[1] * 14), 2, 400))
    # Samples lie within the window, so they flatter a centre at its edge. Half are therefore taken at random.
    chosen = list(dict.fromkeys([*range(min(tried // 2, len(order))), *order[: tried // 2].tolist()]))
    centres, high, low = centres[:, chosen], high[chosen], np.full(len(chosen), largest * 1e-7)
    for _ in range(_BISECTIONS):
        middle = np.sqrt(low * high)
        points = centres[:, :, None] + middle[:, None] * offsets[:, None]
        fits = region.seem_inside(points.reshape(len(centres), -1)).reshape(len(middle), -1).all(axis=1)
        low, high = np.where(fits, middle, low), np.where(fits, high, middle)
    starts: list[tuple[Array, float]] = []
    reach = np.abs(offsets).max(axis=1)
    for i in np.argsort(-low, kind="stable"):
        if len(starts) < _STARTS and all((np.abs(centres[:, i] - c) > size * reach).any() for c, size in starts):
            starts.append((centres[:, i], float(low[i])))
    return starts


def roomiest_boxes(study: Study, hull: Window, budget: Budget) -> list[tuple[Array, float]]:
    """As `roomiest`, for boxes of the hull's own proportions. Each size is a share of the hull's."""
    offsets = (probe_cube(len(hull), study.region) - 0.5) * hull.width[:, None]
    return roomiest(study, study.region, hull, offsets, 1.0, [], budget)


def probe_cube(size: int, region: SublevelSet) -> Array:
    """Points of the unit cube, most of them on its faces and corners."""
    return np.clip(np.random.default_rng(0).uniform(-0.5, 1.5, (size, 24 if region.needs_solver else 160)), 0, 1)
