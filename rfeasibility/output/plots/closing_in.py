"""Where a matrix plot looks: the point that its slices pass through, and less than the window about a speck."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from rfeasibility.base.results import simplest_between
from rfeasibility.expressions.intervals import Array
from rfeasibility.output.plots import tracing
from rfeasibility.output.plots.marks import Mark
from rfeasibility.output.plots.slivers import find_slivers
from rfeasibility.output.plots.view import View
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.sets.sublevel_set import INSIDE
from rfeasibility.study import Study

_SPECK, _LOOSE = 0.25, 0.65  # of an axis: below these it is zoomed, and then zoomed again
_ROOM = 0.15  # of the region's extent, left on each side of it
_SURVEY_SHARE = 0.3  # of a picture's work, for all panels together
_MOST_ROUNDS = 3
_SAMPLES = 4096
_NARROWEST = 1e-9  # of a range, relative to its ends

_ROUNDING = 0.1  # of the room about a point, by which it may move to get short decimals


def slicing_point(study: Study, window: Window, nominal: Array) -> Array:
    """The nominal point. But if the file states none, and the midpoint is not inside the region, a point that is."""
    region, quantities = study.region, study.model.problem.quantities
    if any(quantities[name].value for name in window.names) or region.psi(nominal[:, None])[0] < 0:
        return nominal
    from rfeasibility.analysis.box.enclosing import enclosing_window
    from rfeasibility.analysis.starts import roomiest_boxes

    budget = study.budget("Drawing", 1)
    if (hull := enclosing_window(study, budget.part(0.5))) is None:
        return nominal
    hull = Window.between(window.names, *window.clip(np.column_stack([hull.lo, hull.hi])).T)
    for centre, size in roomiest_boxes(study, hull, budget) if hull.width.all() else ():
        ends = window.clip(centre[:, None] + np.outer(_ROUNDING * size * hull.width, [-0.5, 0.5]))
        return np.array([float(simplest_between(lo, hi)) for lo, hi in ends.tolist()])
    return nominal


def _extents(view: View, marks: Sequence[Mark], small: Array) -> Array:
    """Where the panels have anything to show, as shares of each axis: (axes, 2). The ends cross if nowhere."""
    pairs = list(combinations(range(len(view.shown)), 2))
    panels = [view.panel([view.shown[k] for k in pair], _SURVEY_SHARE / len(pairs)) for pair in pairs]
    extents = np.tile([1.0, 0.0], (len(view.shown), 1))

    def include(rows: list[int], unit: Array) -> None:
        if unit.size:
            extents[rows, 0] = np.minimum(extents[rows, 0], unit.min(axis=1))
            extents[rows, 1] = np.maximum(extents[rows, 1], unit.max(axis=1))

    def include_pixels(pair: tuple[int, int], pixels: Array) -> None:
        corners = np.argwhere(pixels).T
        include(list(pair), np.hstack([corners, corners + 1]) / len(pixels))

    grids = [tracing.on_grid(panel.inside, panel.size, 2) for panel in panels]
    for pair, nodes in zip(pairs, grids, strict=True):
        include_pixels(pair, tracing.touching(nodes))
    for pair, panel, nodes in zip(pairs, panels, grids, strict=True):
        if (
            np.diff(extents[list(pair)]) < small[list(pair), None]
        ).any():  # so that no thin part is left outside the picture
            slivers = find_slivers(panel, nodes, 1.0)
            include_pixels(pair, tracing.grown(tracing.touching(nodes)) | slivers.found | slivers.undecided)
    places = [[(mark.sides[n].min, mark.sides[n].max) for n in view.shown] for mark in marks if mark.sides]
    if view.region.classify(view.nominal[:, None])[0] == INSIDE:
        places.append([(x, x) for x in view.nominal[view.rows]])
    for ends in places if (extents[:, 0] <= extents[:, 1]).all() or not marks else ():
        include(list(range(len(ends))), (np.array(ends) - view.lo[:, None]) / (view.hi - view.lo)[:, None])
    return extents.clip(0, 1)


def _is_plainly_wide(view: View) -> bool:
    """Whether a quick sample shows a projection to be no speck along any axis."""
    region, window = view.unsearched(view.window)
    if not view.project or region.needs_solver:
        return False
    unit = np.random.default_rng(view.study.seed).random((len(window), _SAMPLES))
    inside = unit[view.rows][:, region.classify(window.place(unit)) == INSIDE]
    return bool(inside.size and (np.ptp(inside, axis=1) >= _SPECK).all())


def closed_in(view: View, marks: Sequence[Mark], fixed: Sequence[str]) -> View:
    """`fixed` names the axes whose range the user chose."""
    if _is_plainly_wide(view):
        return view
    is_speck = np.zeros(len(view.shown), dtype=bool)
    for _ in range(_MOST_ROUNDS):
        small = np.where(is_speck, _LOOSE, _SPECK)
        extents = _extents(view, marks, small)
        size = extents[:, 1] - extents[:, 0]
        room = np.maximum(_ROOM * size, 0.01)
        lo, hi = view.place(np.clip(extents + np.outer(room, [-1, 1]), 0, 1)).T
        is_speck = (size >= 0) & (size < small) & ~np.isin(view.shown, fixed)
        is_speck &= hi - lo > _NARROWEST * (np.abs(lo) + np.abs(hi))
        if not is_speck.any() or view.study.allowance.overdue:
            break
        lower, upper = view.window.lo.copy(), view.window.hi.copy()
        lower[view.rows], upper[view.rows] = np.where(is_speck, lo, view.lo), np.where(is_speck, hi, view.hi)
        view = replace(view, window=Window.between(view.window.names, lower, upper))
    return view
