"""Design centering: the nominal point, within the window, that makes the flexibility index largest."""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from rfeasibility.analysis.box.prune import lifted
from rfeasibility.analysis.flex.uncertainty_sets import UncertaintySet
from rfeasibility.base.results import simplest_between
from rfeasibility.expressions.intervals import Array
from rfeasibility.models.explicit import Model
from rfeasibility.regions.build import build_region
from rfeasibility.regions.growth import grow_in
from rfeasibility.solvers.budget import Budget
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.optimisation.global_search import find_point
from rfeasibility.solvers.optimisation.inscribe import Shape
from rfeasibility.solvers.sets.sublevel_set import INSIDE, SublevelSet

_STARTS = 3


def _sorted_samples(
    model: Model, region: SublevelSet, window: Window, seed: int, budget: Budget
) -> tuple[Array, Array]:
    """Random feasible points of a window (one from a proof search where sampling finds none), and infeasible ones."""
    count = int(np.clip(2e7 / region.point_cost, 64, 4096))
    points = window.place(
        np.column_stack([np.full(len(window), 0.5), np.random.default_rng(seed).random((len(window), count))])
    )
    inside = region.classify(points) == INSIDE
    if not inside.any() and (found := find_point(*lifted(model), budget).point) is not None:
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
    model: Model,
    region: SublevelSet,
    window: Window,
    offsets: Array,
    largest: float,
    hints: list[Array],
    seed: int,
    budget: Budget,
) -> list[tuple[Array, float]]:
    """The few centres, far apart, about which `offsets` can be scaled the most. Sampled, so only a start."""
    centres, outside = _sorted_samples(model, region, window, seed, budget)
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
    for _ in range(12):
        middle = np.sqrt(low * high)
        points = centres[:, :, None] + middle[:, None] * offsets[:, None]
        fits = (region.classify(points.reshape(len(centres), -1)) == INSIDE).reshape(len(middle), -1).all(axis=1)
        low, high = np.where(fits, middle, low), np.where(fits, high, middle)
    starts: list[tuple[Array, float]] = []
    reach = np.abs(offsets).max(axis=1)
    for i in np.argsort(-low, kind="stable"):
        if len(starts) < _STARTS and all((np.abs(centres[:, i] - c) > size * reach).any() for c, size in starts):
            starts.append((centres[:, i], float(low[i])))
    return starts


def probe_cube(size: int, region: SublevelSet) -> Array:
    """Points of the unit cube, most of them on its faces and corners."""
    return np.clip(
        np.random.default_rng(0).uniform(-0.5, 1.5, (size, 160 if region.condition is not None else 24)), 0, 1
    )


def candidate_centres(
    model: Model, uncertainty: UncertaintySet, hints: list[Array], seed: int, budget: Budget
) -> Iterator[list[Fraction]]:
    """Local optima from the roomiest starts. The caller adds to `hints` the limiting points that it finds."""
    window = model.window
    offsets = uncertainty.offsets(probe_cube(len(window), build_region(model)))
    span = np.ptp(offsets, axis=1)
    if not span.any():
        return
    largest = 4 * float((window.width[span > 0] / span[span > 0]).max())
    region = build_region(model, Window.between(window.names, window.lo - largest * span, window.hi + largest * span))
    shape = Shape(
        lambda p, unit: p[:-1, None] + p[-1] * uncertainty.offsets(unit),
        lambda p: (-np.log(p[-1]), np.append(np.zeros(len(window)), -1 / p[-1])),
        np.append(window.lo, largest * 1e-12),
        np.append(window.hi, largest),
        lambda p: np.append(np.where(span > 0, span * p[-1], window.width), p[-1]),
    )
    starts = roomiest(model, region, window, offsets, largest, hints, seed, budget.part(0.2))
    for position, (centre, size) in enumerate(starts[: 1 if region.is_convex(window) else None]):
        if position and budget.exhausted:
            return
        best = grow_in(region, window, shape, np.append(centre, size), hints, budget.part(1 / (len(starts) - position)))
        near = 1e-9 * shape.stride(best)[:-1]
        lo, hi = window.clip(np.column_stack([best[:-1] - near, best[:-1] + near])).T.tolist()
        yield list(map(simplest_between, lo, hi))
