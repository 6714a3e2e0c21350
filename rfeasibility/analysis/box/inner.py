"""What ranges may the operators use jointly? The largest box inside the region and the window."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from rfeasibility.analysis.box.enclosing import empty_note, enclosing_window
from rfeasibility.analysis.box.prune import conflict
from rfeasibility.analysis.flex.centering import probe_cube, roomiest
from rfeasibility.base.results import Guarantee, Result, Span, simplest_between
from rfeasibility.expressions.algebra import is_number, number
from rfeasibility.expressions.intervals import Array
from rfeasibility.models.explicit import Settings
from rfeasibility.models.joint import study_model
from rfeasibility.problem.records import Problem
from rfeasibility.regions.build import build_region
from rfeasibility.regions.control_search.region import Search
from rfeasibility.regions.growth import grow_in
from rfeasibility.solvers.budget import Budget, Effort
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.optimisation.containment import contains
from rfeasibility.solvers.optimisation.grid_box import grid_boxes
from rfeasibility.solvers.optimisation.inscribe import Shape
from rfeasibility.solvers.sets.sublevel_set import SublevelSet

_MARGINS = (0.0, 1e-7, 1e-5, 1e-4, 1e-3, 1e-2, 0.05, 0.15, 0.3, 0.45)  # of each width, given up until a proof succeeds
_MOST_RESTARTS = 12


@dataclass(frozen=True, kw_only=True)
class InnerResult(Result):
    """`guarantee` is that the box lies inside. No inner box is larger than `volume_upper`, which is proven."""

    empty: bool | None
    inner: dict[str, Span] | None = None
    volume: float = 0.0
    volume_upper: float = 0.0
    guarantee: Guarantee = "proven"
    conflict: tuple[str, ...] = ()


def _shape(window: Window) -> Shape:
    size = len(window)

    def widths(ends: Array) -> Array:
        return np.maximum(ends[size:] - ends[:size], 1e-15 * window.width)

    return Shape(
        lambda ends, unit: ends[:size, None] * (1 - unit) + ends[size:, None] * unit,
        lambda ends: (
            -float(np.log(widths(ends) / window.width).sum()),
            np.append(1 / widths(ends), -1 / widths(ends)),
        ),
        np.tile(window.lo, 2),
        np.tile(window.hi, 2),
        lambda ends: np.tile(widths(ends), 2),
    )


def _shrunk(ends: Array, window: Window, least: float) -> Iterator[Window]:
    """Ever smaller boxes with short decimal ends. A face on the window's edge is first tried where it is."""
    lo, hi = ends.reshape(2, -1)
    width, edges = hi - lo, (window.clip(window.outer.lo)[:, 0], window.clip(window.outer.hi)[:, 0])
    on_edge = np.abs(lo - window.lo) <= 1e-8 * width, np.abs(hi - window.hi) <= 1e-8 * width
    for margin in (margin for margin in _MARGINS if margin >= least):
        for keep_edges in (True, False) if margin and np.any(on_edge) else (True,):
            sides = []
            for side, (sign, end, exact) in enumerate(((1, lo, window.lower), (-1, hi, window.upper))):
                near, far = (
                    np.clip(end + sign * share * width, *edges) for share in (margin or -1e-8, 1.1 * margin + 1e-8)
                )
                sides.append(
                    tuple(
                        bound if keep_edges and edge and is_number(bound) else number(_decimal_between(a, b))
                        for bound, edge, a, b in zip(exact, on_edge[side], near.tolist(), far.tolist(), strict=True)
                    )
                )
            box = Window(window.names, *sides)
            if (box.width > 0).all():
                yield box


def _log_volume(box: Window) -> float:
    return float(np.log(box.width).sum())


def _decimal_between(a: float, b: float) -> Fraction:
    return simplest_between(min(a, b), max(a, b))


def _nearest_face(ends: Array, point: Array) -> tuple[int, float]:
    """The face that gives up least by moving in to a point, and the share that it gives up."""
    lo, hi = ends.reshape(2, -1)
    losses = np.append(point - lo, hi - point) / np.tile(hi - lo, 2)
    return int(losses.argmin()), float(losses.min())


def _proven_box(region: SublevelSet, window: Window, start: Array, hints: list[Array], budget: Budget) -> Window | None:
    """Grow a box, then prove it. A point that the proof finds inside it is a hole that growing missed."""
    shape = _shape(window)
    if (start == np.append(window.lo, window.hi)).all():  # nothing to grow, if the whole window is inside
        whole = next(_shrunk(start, window, 0.0), None)
        if whole and contains(region, whole, budget.part(0.5)).proven:
            return whole
    for restarts_left in reversed(range(_MOST_RESTARTS)):
        ends = grow_in(region, window, shape, start, hints, budget.part(0.4))
        too_close = math.inf  # once the work has run out, a box barely smaller than one that failed is not tried
        for attempt, box in enumerate(_shrunk(ends, window, 1e-4 if isinstance(region, Search) else 0.0)):
            if budget.exhausted and _log_volume(box) > too_close:
                continue
            found = contains(region, box, budget.part(0.2, least=0.15))
            too_close = _log_volume(box) - 0.05 * len(window) if found.witness is None else too_close
            if found.proven:
                return box
            if budget.overdue:
                return None
            if found.witness is not None and restarts_left and not budget.exhausted:
                face, loss = _nearest_face(ends, found.witness)
                if loss > 1e-3 or (attempt > 5 and region.condition is not None):
                    hints.append(found.witness)
                    start = ends.copy()
                    if loss > 1e-3:  # a hole too small for slopes to show, so the face may not cross it again
                        limits = shape.lower if face < len(window) else shape.upper
                        start[face] = limits[face] = found.witness[face % len(window)]
                    break
        else:
            return None
    return None


def inner_box(
    problem: Problem,
    *,
    settings: Settings | None = None,
    joint: bool = False,
    rtol: float | None = None,
    seed: int = 0,
    timeout: float | None = None,
) -> InnerResult:
    """A box that is proven feasible throughout, and as large as a global start and local growth can make it."""
    model = study_model(problem, settings, joint).with_axes()
    window, region = model.window, build_region(model)
    budget = Effort(rtol, seed, timeout).budget("Fitting a box", 6)
    hull = enclosing_window(model, budget.part(0.2))
    if hull is None:
        names = conflict(model, budget)
        return InnerResult(problem=problem, notes=(*model.notes, empty_note(names)), empty=True, conflict=names)
    boxes, share = grid_boxes(region, hull) if (hull.width > 0).all() else ([], 0.0)
    starts = [box.T.ravel() for box in boxes if (box[:, 1] > box[:, 0]).all()]
    if not starts:
        offsets = (probe_cube(len(window), region) - 0.5) * hull.width[:, None]
        for centre, size in roomiest(model, region, hull, offsets, 1.0, [], seed, budget.part(0.2)):
            starts.append(
                window.clip(np.column_stack([centre - size * hull.width / 2, centre + size * hull.width / 2])).T.ravel()
            )
    convex = region.is_convex(window)
    starts = starts[: 1 if convex else None]
    hints: list[Array] = []
    found: list[Window | None] = []
    for position, start in enumerate(starts):
        if not (budget.exhausted and any(found)):
            share_left = 1 / (len(starts) - position) if region.condition is not None else 0.8
            found.append(_proven_box(region, window, start, hints, budget.part(share_left)))
    best = max(filter(None, found), key=_log_volume, default=None)
    # Growing can lose its way among kinks, and end below where it began.
    for box in _shrunk(starts[0], window, 1e-3) if starts else ():
        if budget.overdue or (best and _log_volume(box) <= _log_volume(best)):
            break
        best = box if contains(region, box, budget.part(0.2, least=0.1)).proven else best
    upper = share * math.prod(hull.width.tolist()) * (1 + 1e-12)
    result = InnerResult(problem=problem, notes=model.notes, empty=None, volume_upper=upper)
    if best is None:
        note = "Undecided: no box could be proven to lie inside. The region may be too thin."
        return replace(result, outcome="undecided", guarantee="numerical", notes=(*result.notes, note))
    volume = math.prod(best.width.tolist())
    kind = (
        "The region is convex, so a local optimum is the largest"
        if convex
        else "It is the best of several local optima"
    )
    ratio = share * float((hull.width / best.width).prod())
    note = f"The box is proven inside. {kind}; {_bound(ratio)}."
    inner = dict(zip(window.names, map(Span, best.lo.tolist(), best.hi.tolist()), strict=True))
    return replace(
        result, empty=False, inner=inner, volume=volume, volume_upper=max(upper, volume), notes=(*result.notes, note)
    )


def _bound(ratio: float) -> str:
    if ratio <= 1:
        return "it is proven that none is larger"
    if ratio > 10:
        return "no useful bound on the largest is proven"
    excess = f"{math.ceil((ratio - 1) * 1000) / 10:g}%" if ratio < 3 else f"{ratio * 1.05:.2g} times"
    return f"it is proven that none is more than {excess} larger"
