"""Does the design work over the whole window, and how much disturbance can it take?"""

import math
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from rfeasibility.analysis.accuracy import NO_ESTIMATE, UNPROVEN, check_choice, graded
from rfeasibility.analysis.flex.deviations import box_set, ellipsoid_set
from rfeasibility.analysis.flex.index import flexibility_index, ranking, with_useful_lower_bound
from rfeasibility.analysis.optimality import sentence
from rfeasibility.base.deadline import OutOfTime
from rfeasibility.base.errors import listed
from rfeasibility.base.evidence import Proven, figure
from rfeasibility.base.results import Figure, Point, Result, Span
from rfeasibility.expressions.intervals import Array
from rfeasibility.models.base import Model
from rfeasibility.models.binding import Settings
from rfeasibility.problem.records import Problem
from rfeasibility.regions.base import Region
from rfeasibility.regions.nearest_failure import Failure, FailureFinder
from rfeasibility.regions.worst_point import WorstPoint
from rfeasibility.solvers.budget import UNITS_PER_SECOND, Budget
from rfeasibility.solvers.optimisation.branch_and_bound import Optimum
from rfeasibility.solvers.sets.sublevel_set import INSIDE, OUTSIDE
from rfeasibility.solvers.sets.uncertainty_sets import UncertaintySet
from rfeasibility.study import Study

DEFAULT_RTOL = 1e-6
NOTED_RTOL = 1e-4  # by default, only a wider interval than this earns a note
_BESIDE = 1e-6  # of the window; a search ends this near to the 0/0 that stops it
_QUICK = 0.5 * UNITS_PER_SECOND  # of work for chi and the index; after more, the ranking is spared costly proofs
_FURTHER = (1e-6, 1e-3, 0.03, 0.3)  # shares of its distance, by which to pass the point that limits the index
SHAPES = ("box", "ellipsoid")


@dataclass(frozen=True)
class Rank:
    constraint: str
    index: Figure


@dataclass(frozen=True, kw_only=True)
class FlexResult(Result):
    """`flexible` is None if undecided. `index_box` is proven feasible, and `index` is infinite if nothing limits."""

    flexible: bool | None = None
    chi: Figure
    critical_point: Point | None = None
    shape: str
    nominal: Point = field(default_factory=dict)
    index: Figure
    index_point: Point | None = None
    index_box: dict[str, Span] | None = None
    limiting: tuple[str, ...] = ()
    ranking: tuple[Rank, ...] = ()
    confidence: Figure | None = None
    center: Point | None = None
    index_upper: float | None = None  # with `center`: it is proven that no centre has a larger index


def _figure(found: Optimum, rtol: float) -> Figure:
    lower, upper, estimate = found.lower, found.upper, found.estimate
    if estimate == -math.inf < upper:  # time ran out before any point was valued
        estimate = math.nan
    return figure(
        lower, upper, estimate, max(2 * min(rtol, DEFAULT_RTOL) * abs(estimate), 1e-12 * (lower <= 0 <= upper))
    )


def _is_flexible(region: Region, worst: WorstPoint) -> bool | None:
    if worst.passes:
        return True
    if isinstance(worst.lower, Proven) and worst.lower > 0:
        return False
    # Some regions prove no point infeasible, but can still judge one.
    fails = worst.point is not None and worst.estimate > 0 and region.solve(worst.point[:, None]).verdict[0] == OUTSIDE
    return False if fails else None


def _with_failure(region: Region, worst: WorstPoint, nominal: Array, limit: Failure) -> WorstPoint:
    """chi's search may have missed a failure that the index's found, just beyond which psi is proven above 0."""
    if limit.point is None:
        return worst
    points = region.window.clip(limit.point[:, None] + np.outer(limit.point - nominal, _FURTHER))
    lower, each = region.largest_of(points, lower=True)
    if lower <= max(worst.lower, 0):
        return worst
    return replace(worst, lower=lower, estimate=float(lower), point=points[:, each.argmax()])


def _confidence(index: Figure, dimension: int) -> Figure:
    from scipy.special import chdtr

    value, lower, upper = (float(chdtr(dimension, x)) for x in (index.value, index.lower, index.upper))
    return Figure(value, lower, upper, "numerical")


def _index_notes(study: Study, uncertainty: UncertaintySet, limit: Failure, verdict: int, center: bool) -> list[str]:
    if verdict != INSIDE:
        state = "infeasible, so the index is 0" if verdict == OUTSIDE else "undecided, so the index may be 0"
        advice = "No feasible centre was found." if center else "--center looks for a better one."
        return [f"The nominal point is {state}. {advice}"]
    if limit.lower == math.inf:
        return ["There is no limit: the constraints hold however large the deviations are."]
    if limit.point is None and math.isnan(limit.estimate):
        return ["The search was cut short before it found a limit, or showed that there is none."]
    if limit.point is None:
        proof = f" It is proven that there is none up to an index of {limit.lower:.6g}." * (limit.lower > 0)
        return [f"No limit was found.{proof}"]
    if limit.upper == math.inf and not study.region.can_prove:
        return ["The index stops where the model can no longer be worked out, so the true one may be larger."]
    window, reach = study.window, uncertainty.window(uncertainty.size_at(limit.estimate))
    margin = 1e-6 * window.width
    beyond = (reach.lo < window.lo - margin) | (reach.hi > window.hi + margin)
    names = [name for name, out in zip(window.names, beyond, strict=True) if out]
    return [f"The index looks beyond the bounds of {listed(names)}."] if names else []


def _centre_note(most: float, limit: Failure) -> str:
    if most == math.inf or not limit.lower:
        return "The centre is the best of several local optima. The index about it carries its own guarantee."
    return sentence("The centre is a local optimum; ", most / limit.lower, "no centre's index is")


def _zero_over_zero_notes(model: Model, worst: WorstPoint, limit: Failure) -> tuple[str, ...]:
    deciding = [point for point in (worst.point if worst.upper == math.inf else None, limit.point) if point is not None]
    points, margin = np.reshape(deciding, (-1, len(model.window))).T, _BESIDE * model.window.width[:, None]
    return model.zero_over_zero_notes("at a point that decides chi or the index", points - margin, points + margin)


def flex(
    problem: Problem,
    *,
    shape: str = "box",
    center: bool = False,
    settings: Settings | None = None,
    joint: bool = False,
    rtol: float | None = None,
    seed: int = 0,
    timeout: float | None = None,
) -> FlexResult:
    """The flexibility test over the bounds, and the index about the nominal point (the best one, with `center`)."""
    check_choice("--shape", shape, SHAPES)
    return flexibility(Study(problem, settings, joint, rtol, seed, timeout), shape, center)


def flexibility(study: Study, shape: str = "box", center: bool = False) -> FlexResult:
    unfinished = FlexResult(chi=NO_ESTIMATE, shape=shape, index=replace(NO_ESTIMATE, lower=0.0))
    return study.run(_analyse, unfinished, shape=shape, center=center)


def _ranks(study: Study, finder: FailureFinder, limit: Failure, verdict: int, budget: Budget) -> tuple[Rank, ...]:
    model, ranked = study.model, []
    if verdict != INSIDE:
        ranked = [(name, limit) for name in model.conditions if name in limit.limiting]
    else:
        share = budget.part(1.0, seconds=0.15 if study.region.needs_solver else math.inf)
        with suppress(OutOfTime):
            ranked += ranking(study, finder, limit, share, prove=bool(study.rtol) or budget.spent < _QUICK)
    # Hard limits and the domains of equations are ranked only where they give way.
    shown = ((name, item) for name, item in ranked if name in model.constraints or item.point is not None)
    return tuple(Rank(name, _figure(item, finder.rtol)) for name, item in shown)


def _index_box(study: Study, uncertainty: UncertaintySet, limit: Failure) -> dict[str, Span]:
    """At the index itself an expression may just cease to be defined, so an open region gets a box a little smaller."""
    reach = uncertainty.window(limit.lower * (1 if study.region.is_closed else 1 - 1e-12))
    lo, hi = reach.clip(reach.outer.lo)[:, 0].tolist(), reach.clip(reach.outer.hi)[:, 0].tolist()
    return dict(zip(reach.names, map(Span, lo, hi), strict=True))


def _is_accurate(result: FlexResult, rtol: float) -> bool:
    chi, index = result.chi, result.index
    at_zero = (chi, result.flexible and (chi.upper > 0 or chi.value == 0)), (index, index.upper < 1e-12)
    return all(
        settled or not math.isfinite(f.value) or f.upper - f.lower <= 2 * rtol * abs(f.value) for f, settled in at_zero
    )


def _analyse(study: Study, shape: str, center: bool) -> FlexResult:
    window, model, wanted = study.window, study.model, study.rtol or DEFAULT_RTOL
    uncertainty: UncertaintySet = box_set(model) if shape == "box" else ellipsoid_set(model)
    region, budget = study.region, study.budget("Testing flexibility", 9 if center else 5)
    worst = region.worst_point(wanted, budget.part(0.35))
    flexible = _is_flexible(region, worst)
    most = math.inf
    if center:
        from rfeasibility.analysis.flex.centering import best_centre  # slow to import

        uncertainty, most = best_centre(study, uncertainty, wanted, budget.part(0.55))
        budget = study.budget(budget.label, 5)  # the search may overrun, and the index about its centre matters more
    finder = FailureFinder(uncertainty, wanted)
    least = 0.45 * budget.units / UNITS_PER_SECOND  # its own share, even if chi overran
    limit, verdict = flexibility_index(study, finder, budget.part(0.7, least=least))
    if shape == "box" and verdict == INSIDE:
        with suppress(OutOfTime):
            limit = with_useful_lower_bound(study, uncertainty, limit, budget)
    if flexible is None and region.can_prove:
        with suppress(OutOfTime):
            worst = _with_failure(region, worst, uncertainty.nominal, limit)
            flexible = _is_flexible(region, worst)
    ranks, index = _ranks(study, finder, limit, verdict, budget), _figure(limit, wanted)
    notes = [*model.notes, *_index_notes(study, uncertainty, limit, verdict, center)]
    if worst.lower == math.inf:
        notes.append("chi is infinite: at the critical point a constraint is undefined, or a hard limit cannot be met.")
    notes += _zero_over_zero_notes(model, worst, limit)
    if flexible is None:
        notes.append("Undecided: chi's bounds lie on both sides of 0.")
    if verdict == INSIDE and not {rank.constraint for rank in ranks}.issuperset(model.constraints):
        notes.append("The ranking stops after the first constraints to give way.")
    if center and verdict == INSIDE:
        notes.append(_centre_note(most, limit))
    if not region.can_prove:
        notes.append(UNPROVEN)
    result = FlexResult(
        problem=study.problem,
        outcome="done" if flexible else "undecided" if flexible is None else "negative",
        notes=tuple(notes),
        flexible=flexible,
        chi=_figure(worst, wanted),
        critical_point=None if worst.point is None else window.named(worst.point),
        shape=shape,
        nominal=window.named(uncertainty.nominal),
        index=index,
        index_point=None if limit.point is None else window.named(limit.point),
        index_box=_index_box(study, uncertainty, limit) if shape == "box" and 0 < limit.lower < math.inf else None,
        limiting=tuple(name for name in model.conditions if name in limit.limiting),
        ranking=ranks,
        confidence=_confidence(index, len(window)) if shape == "ellipsoid" else None,
        center=window.named(uncertainty.nominal) if center else None,
        index_upper=most if most < math.inf else None,
    )
    accurate = _is_accurate(result, study.rtol or NOTED_RTOL) or not (region.can_prove or study.rtol)
    return graded(result, accurate, study.rtol, NOTED_RTOL)
