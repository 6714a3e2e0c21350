"""Which parts of the region are separate?"""

import math
from dataclasses import dataclass, replace

from rfeasibility.analysis import volume
from rfeasibility.analysis.accuracy import NO_FEASIBLE_SAMPLE, graded, relative_error
from rfeasibility.analysis.box import enclosing as box
from rfeasibility.analysis.box.conflict import conflict, empty_notes
from rfeasibility.base.results import Figure, Range, Result
from rfeasibility.expressions.graph import symbol
from rfeasibility.models.binding import Settings
from rfeasibility.problem.records import Problem
from rfeasibility.solvers.optimisation.global_search import find_point
from rfeasibility.solvers.sets.components import components
from rfeasibility.solvers.sets.paving import pave
from rfeasibility.study import Study


@dataclass(frozen=True)
class Part:
    box: dict[str, Range]
    volume: Figure


@dataclass(frozen=True, kw_only=True)
class PartsResult(Result):
    """Each part holds a feasible point and is proven not to touch another, where the model allows proofs."""

    empty: bool | None
    part_count: int
    parts: tuple[Part, ...]
    conflict: tuple[str, ...] = ()


def parts(
    problem: Problem,
    *,
    settings: Settings | None = None,
    joint: bool = False,
    rtol: float | None = None,
    timeout: float | None = None,
) -> PartsResult:
    """The separate parts, sorted by lower corner, each with its enclosing box and its volume."""
    study = Study(problem, settings, joint, rtol, timeout=timeout)
    return study.run(_separate, PartsResult(empty=None, part_count=0, parts=()))


def _ordered(found: list[Part], study: Study) -> tuple[Part, ...]:
    """Ends that agree to within their accuracy tie, so that the next axis decides the order."""

    def corner(part: Part) -> list[float]:
        return [round(ends.min.value / w, 5) for ends, w in zip(part.box.values(), study.window.width, strict=True)]

    return tuple(sorted(found, key=corner))


def _by_sampling(study: Study) -> PartsResult:
    from rfeasibility.analysis.box.sampled_parts import NOTE, sampled_parts

    found = [Part(*part) for part in sampled_parts(study, study.budget("Separating the parts", 5))]
    result = PartsResult(
        problem=study.problem,
        outcome="done" if found else "undecided",
        notes=(*study.model.notes, NOTE if found else NO_FEASIBLE_SAMPLE),
        empty=False if found else None,
        part_count=len(found),
        parts=_ordered(found, study),
    )
    accurate = study.rtol is None or all(relative_error(part.volume) <= study.rtol for part in found)
    return graded(result, accurate, study.rtol, volume.DEFAULT_RTOL)


def _separate(study: Study) -> PartsResult:
    if not study.region.can_prove:
        return _by_sampling(study)
    problem, model, rtol = study.problem, study.model, study.rtol
    window, region, budget = study.window, study.region, study.budget("Separating the parts", 5)
    axes = list(map(symbol, window.names))
    groups = [(window.outer, False)] if region.is_convex(window) else components(region, window, budget.part(0.2))
    found, doubtful, accurate = [], 0, True
    for position, (cells, occupied) in enumerate(sorted(groups, key=lambda group: not group[1])):
        share = budget.part(1 / (len(groups) - position))
        if not occupied and len(groups) > 1:
            point = None if budget.exhausted else find_point(region, window, share.part(0.3), cells)
            if point is None or point.upper == math.inf:
                doubtful += point is None or point.lower < math.inf
                continue
        target = (*study.lifted, None) if len(groups) == 1 else (region, window, cells)
        ends = box.reach(axes, target[0], target[1], rtol or box.DEFAULT_RTOL, share.part(0.5), target[2])
        if ends.ranges and (ends.occupied or occupied):
            paving = pave(region, window, rtol or volume.DEFAULT_RTOL, share, start=cells)
            size = volume.proven_volume(paving, window, rtol or 0.0)[0]
            found.append(Part(dict(zip(window.names, ends.ranges, strict=True)), size))
            accurate &= ends.accurate and relative_error(size) <= (rtol or volume.DEFAULT_RTOL)
        elif ends.ranges:
            doubtful += 1
    empty = False if found else None if doubtful else True
    result = PartsResult(
        problem=problem, notes=model.notes, empty=empty, part_count=len(found), parts=_ordered(found, study)
    )
    if empty:
        names = conflict(model, budget)
        return replace(result, conflict=names, notes=empty_notes(model, names))
    if doubtful:
        patches = f"{doubtful} further patch{'es' * (doubtful > 1)}"
        note = f"Undecided: {patches} of the window may hold a part too thin to prove."
        result = replace(result, outcome="undecided", notes=(*result.notes, note))
    return graded(result, accurate, rtol, volume.DEFAULT_RTOL)
