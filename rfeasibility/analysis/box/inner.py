"""What ranges may the operators use jointly? The largest box inside the region and the window."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from rfeasibility.analysis.accuracy import UNPROVEN
from rfeasibility.analysis.box.conflict import conflict, empty_notes
from rfeasibility.analysis.box.enclosing import enclosing_window
from rfeasibility.analysis.optimality import BRIEF, MOST_RIVALS, NEARLY_BEST, proof_budget, sentence
from rfeasibility.analysis.starts import roomiest_boxes
from rfeasibility.base.results import Guarantee, Result, Span, simplest_between
from rfeasibility.expressions.algebra import is_number, number
from rfeasibility.expressions.intervals import TINY, Array
from rfeasibility.models.binding import Settings
from rfeasibility.problem.records import Problem
from rfeasibility.regions.base import Region
from rfeasibility.solvers.budget import UNITS_PER_SECOND, Budget
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.optimisation.containment import Containment
from rfeasibility.solvers.optimisation.families import Boxes, geometric_mean
from rfeasibility.solvers.optimisation.inscribe import Shape
from rfeasibility.solvers.optimisation.largest_shape import MOST_AXES, LargestShape
from rfeasibility.study import Study

_MARGINS = (0.0, 1e-7, 1e-5, 1e-4, 3e-4, 1e-3, 1e-2, 0.04, 0.1, 0.2, 0.3, 0.45)  # of each width, given up for a proof
_MOST_RESTARTS = 12
_ONE_START = 0.75 * UNITS_PER_SECOND  # work after which no further start is tried
_CLEAR = 1e-4  # of each width; a box that gives up less may touch the boundary, which no work can settle
_PROOF_SECONDS = (0.9, 1.5, 0.3)  # of work that a proof may always take, after so many that ran out
_QUICK_PROOF = 0.15  # likewise, for a box that may be too near the boundary
_STRIDE = 0.07  # of each width, given up at once where proofs run out of work
_DEEP = 1e-3  # of a box's width; an infeasible point further in is a hole, and not a face that is slightly out
_PAST = np.geomspace(1e-7, 0.5, 32)  # shares of the way from a hole to the opposite face
_WORTH_A_PROOF = 1e-4  # a gain in volume
_HULL_SECONDS = 0.1  # of work, where controls make the hull dear and the global search will better its bound
_SPELLS = 3  # of the default work, for a search that is about to close
_BESIDE = 1e-3  # of the window; a box that a 0/0 cuts short ends this near to it


@dataclass(frozen=True, kw_only=True)
class InnerResult(Result):
    """`guarantee` is that the box lies inside. No inner box is larger than `volume_upper`, which is proven."""

    empty: bool | None
    inner: dict[str, Span] | None = None
    volume: float = 0.0
    volume_upper: float = 0.0
    guarantee: Guarantee = "numerical"
    conflict: tuple[str, ...] = ()


def _shape(window: Window) -> Shape:
    size = len(window)

    def widths(ends: Array) -> Array:
        return np.maximum(ends[size:] - ends[:size], 1e-15 * window.width)

    return Shape(
        lambda ends, unit: ends[:size, None] * (1 - unit) + ends[size:, None] * unit,
        np.hstack([-np.eye(size), np.eye(size)]),
        np.tile(window.lo, 2),
        np.tile(window.hi, 2),
        lambda ends: np.tile(widths(ends), 2),
        is_box=True,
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


class _Inside(NamedTuple):
    box: Window
    evidence: Containment


def _to_beat(best: _Inside | None) -> float:
    return _log_volume(best.box) + _WORTH_A_PROOF if best else -math.inf


def _checked(region: Region, box: Window, budget: Budget) -> _Inside | None:
    found = region.contains(box, budget)
    return _Inside(box, found) if found.holds else None


def _grown_box(
    region: Region, window: Window, start: Array, hints: list[Array], budget: Budget, beaten: float
) -> _Inside | None:
    """Grow a box, then check it if its volume's logarithm is above `beaten`.

    A point that the check finds inside it is a hole that growing missed.
    """
    shape = _shape(window)
    if (start == np.append(window.lo, window.hi)).all():  # nothing to grow, if the whole window is inside
        whole = next(_shrunk(start, window, 0.0), None)
        if whole and (inside := _checked(region, whole, budget.part(0.5))):
            return inside
    for restarts_left in reversed(range(_MOST_RESTARTS)):
        start = region.grow(window, shape, start, hints, budget.part(0.4)).copy()
        deep = [hint for hint in hints if _nearest_face(start, hint)[1] > _DEEP]
        if deep and restarts_left and not budget.exhausted:
            _stop_short(region, shape, start, deep[-1])
            continue
        outcome = _shrink_until_inside(region, window, start, budget, beaten, may_restart=bool(restarts_left))
        if not isinstance(outcome, np.ndarray):
            return outcome
        hints.append(outcome)
        (face, loss), foot = _nearest_face(start, outcome), outcome.copy()
        foot[face % len(window)] = start[face]
        if loss > _DEEP and region.seem_inside(foot[:, None])[0]:  # otherwise it reaches the face, which can follow it
            _stop_short(region, shape, start, outcome)
    return None


def _stop_short(region: Region, shape: Shape, ends: Array, hole: Array) -> None:
    """Move one face in past a hole that is too small for slopes to show. It may not cross it again.

    It is the face that gives up least. That need not be the nearest, since a hole may run the length of an axis.
    """
    size, at, opposite = len(hole), np.tile(hole, 2), np.roll(ends, len(hole))
    moved = at[:, None] + _PAST * (opposite - at)[:, None]
    points = np.where(np.tile(np.eye(size, dtype=bool), 2)[:, :, None], moved, hole[:, None, None])
    inside = region.seem_inside(points.reshape(size, -1)).reshape(moved.shape)
    rims = moved[np.arange(2 * size), inside.argmax(axis=1)]  # there, slopes show the way again
    face = int(((rims - ends) / (opposite - ends) + ~inside.any(axis=1)).argmin())
    ends[face], (shape.lower if face < size else shape.upper)[face] = rims[face], at[face]


def _shrink_until_inside(
    region: Region, window: Window, ends: Array, budget: Budget, beaten: float, *, may_restart: bool
) -> _Inside | Array | None:
    """The largest of ever smaller boxes that lies inside. Or else an infeasible point to grow anew around."""
    grown = float(np.log(np.maximum(np.diff(ends.reshape(2, -1), axis=0), TINY)).sum())
    least_loss, failed = -math.inf, 0  # once a proof has run out of work, a box barely smaller is not tried
    skipped: list[Window] = []
    for box in _shrunk(ends, window, region.least_margin):
        if _log_volume(box) <= beaten:
            return _won_back(region, None, skipped, budget)
        if (loss := (grown - _log_volume(box)) / len(window)) < least_loss:
            skipped += [box] if failed else []
            continue
        # A little more room seldom makes a hard proof easier, so a few long tries do better than many short ones.
        seconds = _PROOF_SECONDS[min(failed, len(_PROOF_SECONDS) - 1)] if loss > _CLEAR else _QUICK_PROOF
        found = region.contains(box, share := budget.part(0.2, least=seconds))
        if found.holds:
            return _won_back(region, _Inside(box, found), skipped, budget)
        skipped.clear()
        if budget.overdue:
            break
        if found.witness is None:
            if share.exhausted and loss > _CLEAR:
                least_loss, failed = loss + _STRIDE, failed + 1
            elif share.exhausted:
                least_loss = _CLEAR
        elif may_restart and not budget.exhausted:
            persistent = loss > _CLEAR and not region.needs_solver
            if persistent or _nearest_face(ends, found.witness)[1] > _DEEP:
                return found.witness
    return None


def _won_back(region: Region, inside: _Inside | None, skipped: list[Window], budget: Budget) -> _Inside | None:
    """Go back through the larger boxes that were passed over, while each proof takes little more than the last."""
    seconds = _QUICK_PROOF
    for box in reversed(skipped):
        if not (larger := _checked(region, box, share := budget.part(1.0, seconds, seconds))):
            break
        inside, seconds = larger, float(np.clip(4 * share.spent / UNITS_PER_SECOND, _QUICK_PROOF, _PROOF_SECONDS[0]))
    return inside


def _starts(study: Study, hull: Window, budget: Budget) -> list[Array]:
    """The ends of some likely boxes, best first."""
    centres = roomiest_boxes(study, hull, budget)
    corners = (np.column_stack([at - size * hull.width / 2, at + size * hull.width / 2]) for at, size in centres)
    return [study.window.clip(pair).T.ravel() for pair in corners]


def _best_box(
    region: Region, window: Window, starts: list[Array], hints: list[Array], budget: Budget
) -> _Inside | None:
    best: _Inside | None = None
    for position, start in enumerate(starts):
        if not (best and (budget.exhausted or budget.spent > _ONE_START)):
            share = budget.part(0.8 if region.needs_solver else 1 / (len(starts) - position))
            best = _grown_box(region, window, start, hints, share, _to_beat(best)) or best
    # Growing can lose its way among kinks, and end below where it began.
    for box in _shrunk(starts[0], window, 1e-3) if starts else ():
        if budget.overdue or (best and _log_volume(box) <= _log_volume(best.box)):
            break
        best = _checked(region, box, budget.part(0.2, least=0.1)) or best
    return best


def _against_rivals(
    study: Study, hull: Window, best: _Inside, hints: list[Array], budgets: Iterable[Budget]
) -> tuple[_Inside, float]:
    """The best box after a global search, and a proven bound on the geometric mean of any box's widths.

    It goes on to a further budget only while the gap is small and closing fast.
    """
    search = LargestShape(study.region, Boxes(hull), (1 + NEARLY_BEST) ** (1 / len(hull)) - 1)
    search.avoid(hints)
    promising = math.log(2)
    for budget in budgets:
        for _ in range(MOST_RIVALS):
            if (rival := search.rival(float(geometric_mean(best.box.width)), budget)) is None:
                break
            count = len(hints)
            best = _with_rival(study, best, rival[: 2 * len(hull)], hints, budget)
            search.avoid(hints[count:])
        gap = len(hull) * math.log(search.upper_bound) - _log_volume(best.box)
        if search.settled or budget.overdue or not gap < promising:
            break
        promising = gap / 2
    return best, search.upper_bound


def _with_rival(study: Study, best: _Inside, rival: Array, hints: list[Array], budget: Budget) -> _Inside:
    """The better of a box and what grows from a rival's ends. Any infeasible point that is met joins the `hints`."""
    region, window = study.region, study.window
    rival = window.clip(rival.reshape(2, -1).T).T.ravel()
    found = region.contains(box := Window.between(window.names, *rival.reshape(2, -1)), budget.part(0.2))
    loss = 0.0 if found.witness is None else _nearest_face(rival, found.witness)[1]
    hints += [] if found.witness is None else [found.witness]
    if math.log(1 - loss) + _log_volume(box) <= _log_volume(best.box):
        return best
    grown = _grown_box(region, window, rival, hints, budget.part(0.5), _to_beat(best))
    boxes = (best, grown, _Inside(box, found) if found.holds else None)
    return max(filter(None, boxes), key=lambda inside: _log_volume(inside.box))


def inner_box(
    problem: Problem,
    *,
    settings: Settings | None = None,
    joint: bool = False,
    rtol: float | None = None,
    seed: int = 0,
    timeout: float | None = None,
) -> InnerResult:
    """A box that is proven feasible throughout, and in up to four variables within 1% of the largest."""
    return largest_inner_box(Study(problem, settings, joint, rtol, seed, timeout))


def largest_inner_box(study: Study, *, brief: bool = False) -> InnerResult:
    """With `brief`, little work goes into showing that no other box is larger."""
    unfinished = InnerResult(empty=None, volume_upper=math.inf)
    return study.run(_fit_box, unfinished, rival_seconds=BRIEF if brief else math.inf)


def _fit_box(study: Study, rival_seconds: float) -> InnerResult:
    window, model, region, budget = study.window, study.model, study.region, study.budget("Fitting a box", 6)
    result = InnerResult(problem=study.problem, notes=model.notes, empty=None)
    is_global = region.can_prove and len(window) <= MOST_AXES
    hull = enclosing_window(study, budget.part(0.2, _HULL_SECONDS if is_global and region.needs_solver else math.inf))
    if hull is None:  # so every box inside it is too
        names, vacuous = conflict(model, budget), Containment(True).guarantee
        return replace(result, notes=empty_notes(model, names), empty=True, conflict=names, guarantee=vacuous)
    hints: list[Array] = []
    convex = region.is_convex(window)
    starts = _starts(study, hull, budget.part(0.2)) if (hull.width > 0).all() else []
    best = _best_box(region, window, starts[: 1 if convex or is_global else None], hints, budget)
    best = best or _best_box(region, window, starts[1:] if is_global else [], hints, budget)
    # The hull's ends are the window's nearest floats, which matters where it is narrow and far from 0.
    ends = (
        (np.nextafter(hull.lo, -np.inf), window.outer.lo[:, 0]),
        (np.nextafter(hull.hi, np.inf), window.outer.hi[:, 0]),
    )
    hull = Window.between(window.names, np.maximum(*ends[0]), np.minimum(*ends[1]))
    whole = float(geometric_mean(hull.width)) * (1 + 1e-13)
    if best and is_global:
        spells = _SPELLS if study.rtol is None and rival_seconds == math.inf else 1
        budgets = (proof_budget(study, budget.label, rival_seconds) for _ in range(spells))
        best, most = _against_rivals(study, hull, best, hints, budgets)
        whole = min(whole, most)
    share = (whole / float(geometric_mean(hull.width))) ** len(hull) if whole else 0.0
    upper = share * math.prod(hull.width.tolist()) * (1 + 1e-12)
    if best is None:
        note = "Undecided: no box could be shown to lie inside. The region may be too thin."
        return replace(result, outcome="undecided", volume_upper=upper, notes=(*result.notes, note))
    ratio, size = share * float((hull.width / best.box.width).prod()), math.prod(best.box.width.tolist())
    kind = "The region is convex, so a local optimum is the largest; " if convex else "It is a local optimum; "
    proof = f"The box is proven inside. {sentence(kind, ratio, 'none is')}"
    margin = _BESIDE * window.width
    beside = (window.clip(ends[:, None]) for ends in (best.box.lo - margin, best.box.hi + margin))
    return replace(
        result,
        empty=False,
        inner=dict(zip(window.names, map(Span, best.box.lo.tolist(), best.box.hi.tolist()), strict=True)),
        volume=size,
        volume_upper=max(upper, size),
        guarantee=best.evidence.guarantee,
        notes=(
            *result.notes,
            proof if best.evidence.proven else UNPROVEN,
            *model.zero_over_zero_notes("where the box ends", *beside),
        ),
    )
