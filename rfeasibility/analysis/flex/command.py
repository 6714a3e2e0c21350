"""Does the design work over the whole window, and how much disturbance can it take?"""

import math
from dataclasses import dataclass, replace

from rfeasibility.analysis.accuracy import check_choice, graded
from rfeasibility.analysis.flex.centering import candidate_centres
from rfeasibility.analysis.flex.chi import Peak, largest_psi
from rfeasibility.analysis.flex.index import IndexFinder, Limit, limiting_at
from rfeasibility.analysis.flex.uncertainty_sets import UncertaintySet, box_set, ellipsoid_set
from rfeasibility.base.errors import listed
from rfeasibility.base.evidence import NOT_NEGATIVE, UNBOUNDED, figure
from rfeasibility.base.results import Figure, Point, Result, Span
from rfeasibility.expressions.intervals import Array
from rfeasibility.expressions.logic import leaves
from rfeasibility.expressions.rewriting import substitute
from rfeasibility.models.explicit import Model, Settings
from rfeasibility.models.joint import study_model
from rfeasibility.problem.records import Problem
from rfeasibility.regions.build import build_region
from rfeasibility.regions.closed_form import Region
from rfeasibility.solvers.budget import Budget, Effort
from rfeasibility.solvers.evaluation.point_judge import decimal_point
from rfeasibility.solvers.evaluation.refinement import enclose_constant
from rfeasibility.solvers.sets.sublevel_set import INSIDE, OUTSIDE

DEFAULT_RTOL = 1e-6
NOTED_RTOL = 1e-4  # by default, only a wider interval than this earns a note
SHAPES = ("box", "ellipsoid")


@dataclass(frozen=True)
class Rank:
    constraint: str
    index: Figure


@dataclass(frozen=True, kw_only=True)
class FlexResult(Result):
    """`flexible` is None if undecided. `index_box` is proven feasible, and `index` is infinite if nothing limits."""

    flexible: bool | None
    chi: Figure
    critical_point: Point | None
    shape: str
    nominal: Point
    index: Figure
    index_point: Point | None
    index_box: dict[str, Span] | None = None
    limiting: tuple[str, ...]
    ranking: tuple[Rank, ...]
    confidence: Figure | None = None
    center: Point | None = None


def _figure(lower: float, upper: float, estimate: float, rtol: float) -> Figure:
    if estimate == -math.inf < upper:  # time ran out before any point was valued
        estimate = math.nan
    return figure(
        lower, upper, estimate, max(2 * min(rtol, DEFAULT_RTOL) * abs(estimate), 1e-12 * (lower <= 0 <= upper))
    )


def _index(
    model: Model, region: Region, finder: IndexFinder, budget: Budget, *, prove: bool = True
) -> tuple[Limit, int]:
    """The limit, and the verdict on the nominal point."""
    nominal = finder.uncertainty.nominal[:, None]
    if not region.valid_everywhere:
        region = build_region(model, finder.uncertainty.window(1.0))
    solution = region.solve(nominal, prove=True)
    verdict, uncertainty = int(solution.verdict[0]), finder.uncertainty
    if verdict == INSIDE:
        return finder.find(model, budget, region, prove=prove), verdict
    # The proof is about the nominal point's decimals, which differ from it if it is 1/3, say.
    reached = enclose_constant(
        substitute([uncertainty.index], decimal_point(uncertainty.names, uncertainty.nominal))[0]
    )[1]
    upper, estimate = reached if solution.lower[0] > 0 else UNBOUNDED, 0.0 if verdict == OUTSIDE else math.nan
    return Limit(
        NOT_NEGATIVE, upper, estimate, uncertainty.nominal, limiting_at(model, region, uncertainty.nominal)
    ), verdict


def _is_flexible(region: Region, peak: Peak) -> bool | None:
    if peak.passes or peak.lower > 0:
        return peak.passes
    # Some regions prove no point infeasible, but can still judge one.
    fails = peak.point is not None and peak.estimate > 0 and region.solve(peak.point[:, None]).verdict[0] == OUTSIDE
    return False if fails else None


def _best_centred(
    model: Model, region: Region, uncertainty: UncertaintySet, rtol: float, seed: int, budget: Budget
) -> UncertaintySet:
    hints: list[Array] = []

    def index_at(trial: UncertaintySet) -> float:
        limit = _index(model, region, IndexFinder(trial, rtol), budget.part(0.15), prove=False)[0]
        hints.extend([] if limit.point is None else [limit.point])
        return 0.0 if math.isnan(limit.estimate) else limit.estimate

    best, most = uncertainty, index_at(uncertainty) if model.window.contains(uncertainty.nominal[:, None])[0] else -1.0
    for centre in candidate_centres(model, uncertainty, hints, seed, budget) if most < math.inf else ():
        trial = uncertainty.moved_to(centre)
        if (index := index_at(trial)) > most:
            best, most = trial, index
    return best


def _confidence(index: Figure, dimension: int) -> Figure:
    from scipy.special import chdtr

    value, lower, upper = (float(chdtr(dimension, x)) for x in (index.value, index.lower, index.upper))
    return Figure(value, lower, upper, "numerical")


def _index_notes(model: Model, uncertainty: UncertaintySet, limit: Limit, verdict: int, center: bool) -> list[str]:
    if verdict != INSIDE:
        state = "infeasible, so the index is 0" if verdict == OUTSIDE else "undecided, so the index may be 0"
        advice = "No feasible centre was found." if center else "--center looks for a better one."
        return [f"The nominal point is {state}. {advice}"]
    if limit.lower == math.inf:
        return ["There is no limit: the constraints hold however large the deviations are."]
    if limit.point is None:
        return [f"No limit was found. It is proven that there is none up to an index of {limit.lower:.6g}."]
    window, reach = model.window, uncertainty.window(limit.estimate ** (1 / uncertainty.exponent))
    margin = 1e-6 * window.width
    beyond = (reach.lo < window.lo - margin) | (reach.hi > window.hi + margin)
    names = [name for name, out in zip(window.names, beyond, strict=True) if out]
    return [f"The index looks beyond the bounds of {listed(names)}."] if names else []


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
    effort, wanted = Effort(rtol, seed, timeout), rtol or DEFAULT_RTOL
    model = study_model(problem, settings, joint).with_axes()
    window, budget = model.window, effort.budget("Testing flexibility", 9 if center else 5)
    uncertainty: UncertaintySet = box_set(model) if shape == "box" else ellipsoid_set(model)
    region = build_region(model)
    peak = largest_psi(region, window, wanted, budget.part(0.35))
    if center:
        uncertainty = _best_centred(model, region, uncertainty, wanted, seed, budget.part(0.55))
    finder = IndexFinder(uncertainty, wanted)
    limit, verdict = _index(model, region, finder, budget.part(0.7))
    ranked = [(name, limit) for name in model.conditions if name in limit.limiting]
    if verdict == INSIDE:
        ranked = list(finder.ranking(model, limit, budget.part(1.0, seconds=math.inf if region.condition else 0.15)))
    # Hard limits and the domains of equations are ranked only where they give way.
    ranked = [(name, item) for name, item in ranked if name in model.constraints or item.point is not None]
    chi, index = (_figure(found.lower, found.upper, found.estimate, wanted) for found in (peak, limit))
    flexible = _is_flexible(region, peak)
    notes = [*model.notes, *_index_notes(model, uncertainty, limit, verdict, center)]
    if peak.lower == math.inf:
        notes.append("chi is infinite: at the critical point a constraint is undefined, or a hard limit cannot be met.")
    if flexible is None:
        notes.append("Undecided: chi's bounds lie on both sides of 0.")
    if verdict == INSIDE and not model.constraints.keys() <= dict(ranked).keys():
        notes.append("The ranking stops after the first constraints to give way.")
    if center and verdict == INSIDE:
        notes.append("The centre is the best of several local optima. The index about it carries its own guarantee.")
    result = FlexResult(
        problem=problem,
        outcome="done" if flexible else "undecided" if flexible is None else "negative",
        notes=tuple(notes),
        flexible=flexible,
        chi=chi,
        critical_point=None if peak.point is None else window.named(peak.point),
        shape=shape,
        nominal=window.named(uncertainty.nominal),
        index=index,
        index_point=None if limit.point is None else window.named(limit.point),
        limiting=tuple(name for name in model.conditions if name in limit.limiting),
        ranking=tuple(Rank(name, _figure(item.lower, item.upper, item.estimate, wanted)) for name, item in ranked),
        confidence=_confidence(index, len(window)) if shape == "ellipsoid" else None,
        center=window.named(uncertainty.nominal) if center else None,
    )
    if shape == "box" and 0 < limit.lower < math.inf:
        # At the index itself, an expression may just cease to be defined.
        closed = region.condition is not None and all(leaf.op == "le" for leaf in leaves(region.condition))
        reach = uncertainty.window(limit.lower * (1 if closed else 1 - 1e-12))
        lo, hi = reach.clip(reach.outer.lo)[:, 0].tolist(), reach.clip(reach.outer.hi)[:, 0].tolist()
        result = replace(result, index_box=dict(zip(window.names, map(Span, lo, hi), strict=True)))
    accurate = all(
        not math.isfinite(f.value) or f.upper - f.lower <= 2 * (rtol or NOTED_RTOL) * abs(f.value) or settled
        for f, settled in (
            (chi, (flexible and chi.upper > 0) or (chi.value == 0 and flexible)),
            (index, index.upper < 1e-12),
        )
    )
    return graded(result, accurate, effort, NOTED_RTOL)
