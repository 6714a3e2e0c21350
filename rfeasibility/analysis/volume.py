"""How large is the region?"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from rfeasibility.analysis.accuracy import (
    NO_ESTIMATE,
    NO_FEASIBLE_SAMPLE,
    check_choice,
    check_samples,
    graded,
    relative_error,
    require_proofs,
    statistical_figure,
    unseen_note,
)
from rfeasibility.analysis.small_region import SmallRegion
from rfeasibility.base.deadline import OutOfTime
from rfeasibility.base.errors import InputError
from rfeasibility.base.evidence import figure
from rfeasibility.base.results import Figure, Result
from rfeasibility.expressions.intervals import Array
from rfeasibility.models.base import Model
from rfeasibility.models.binding import Settings
from rfeasibility.problem.records import Problem
from rfeasibility.solvers.budget import UNITS_PER_SECOND, Budget
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.sampling.events import UNIFORM, Metered
from rfeasibility.solvers.sampling.in_cells import Cover
from rfeasibility.solvers.sampling.rare import explored, measure_rare
from rfeasibility.solvers.sampling.shares import ConfidenceInterval, ShareSampler
from rfeasibility.solvers.sets.paving import Paving, pave
from rfeasibility.solvers.sets.sublevel_set import SublevelSet
from rfeasibility.study import Study

DEFAULT_RTOL = 1e-4
METHODS = ("auto", "interval", "sobol", "mc")
_EXACT = 1e-10  # bounds this close, relatively, are shown as one number
_SECONDS = 2.5  # of work, by default
_SECONDS_PER_AXIS = 0.15  # more, for importance sampling: a shape in more dimensions takes longer to learn
_SMALL = 0.05  # a share of the window, below which it pays to look for a closer frame
_FEWEST_FLOATS = 1e6  # across a frame that is to be sampled to many digits
_LEAST_LOG_SHARE = -600  # a smaller frame's share of the window may underflow
_NEEDED_RTOL, _RESERVE = 0.06, 2.5  # a hard shape may take this many times the work, to get so far
_RARE_RTOL = 0.01  # plain sampling gives way if it cannot reach this; importance sampling stops here by default
_FEW_AXES = 3
_PROOF_PREMIUM = 5  # a proven interval is preferred to a statistical one up to this many times narrower


@dataclass(frozen=True, kw_only=True)
class VolumeResult(Result):
    """`fraction` is the share of the window. `method` is interval, sobol, mc, importance or annealing."""

    volume: Figure
    fraction: Figure
    method: str
    samples: int | None = None


def proven_volume(paving: Paving, window: Window, rtol: float = 0.0) -> tuple[Figure, Figure]:
    """The volume, and its share of the window."""
    size, share = (figure(lower, upper, None, _EXACT * upper, rtol) for lower, upper in paving.volume_and_share(window))
    return size, share


def window_sampler(region: SublevelSet, window: Window, seed: int, sobol: bool = True) -> ShareSampler:
    return ShareSampler(lambda unit: region.classify(window.place(unit)), len(window), region.point_cost, seed, sobol)


def _statistical(
    model: Model, size: ConfidenceInterval, log_unit: float, method: str, notes: Sequence[str] = ()
) -> VolumeResult:
    """`size` is in units of exp(`log_unit`) windows, since the share of a window of many axes may underflow."""
    with np.errstate(over="ignore"):
        whole = float(model.window.width.prod())
        scales = np.exp([log_unit + np.log(model.window.width).sum(), log_unit]).tolist() if log_unit else [whole, 1.0]
    volume, fraction = (statistical_figure(size, scale) for scale in scales)
    notes = (*model.notes, *([] if size.value else [NO_FEASIBLE_SAMPLE]), *notes)
    return VolumeResult(
        problem=model.problem, notes=notes, volume=volume, fraction=fraction, method=method, samples=size.samples
    )


def _sampled(study: Study, rtol: float, paving: Paving | None, budget: Budget) -> VolumeResult | None:
    """Sobol points in whatever holds the region most closely, or importance sampling if it is still rare there.

    None if it is proven empty.
    """

    def accurate(estimate: ConfidenceInterval) -> bool:
        return relative_error(estimate) <= rtol

    def first(sampler: ShareSampler) -> ConfidenceInterval:
        return sampler.refine(lambda _: True, budget)

    model, region, window, seed = study.model, study.region, study.window, study.seed
    log_window, seeds = float(np.log(window.width).sum()), np.empty((len(window), 0))
    samplers = [window_sampler(region, window, seed)]
    whole = first(samplers[0])
    if paving and (kept := paving.kept) and not accurate(whole):
        lo, hi = ((ends - window.lo[:, None]) / window.width[:, None] for ends in (kept.cells.lo, kept.cells.hi))
        cover, verdict = (
            Cover(UNIFORM, lo, hi, kept.inside, kept.most),
            Metered(samplers[0].classify, region.point_cost),
        )
        spacing = np.spacing(np.maximum(-window.lo, window.hi)) / window.width
        samplers += filter(None, [cover.sampler(verdict, seed, spacing[:, None])])
        seeds = window.place(cover.seeds(np.random.default_rng(seed)))
    if whole.upper < _SMALL and not accurate(whole):
        small = SmallRegion(study, budget)
        if not small.alternatives:
            return None
        if len(small.alternatives) == 1 and not small.is_flat:
            (only,) = small.alternatives
            frame = only.smallest
            if _LEAST_LOG_SHARE < frame.log_volume - log_window < -0.1 and frame.floats_across > _FEWEST_FLOATS:
                verdict = small.verdict(only, frame)
                samplers.append(ShareSampler(verdict.function, len(window), verdict.cost, seed, sobol=True))
                samplers[-1].size = math.exp(frame.log_volume - log_window)
        best = min(samplers, key=lambda sampler: first(sampler).noise)
        if not small.is_flat and best.forecast(budget.left) > max(rtol, _RARE_RTOL) * best.estimate.lower:
            longer = study.budget(budget.label, _SECONDS + len(window) * _SECONDS_PER_AXIS)
            found = _by_importance(study, small, seeds, best.estimate, longer)
            if found is not None:
                return found
            budget = longer.part(1.0, least=_SECONDS / 4 * region.can_prove)
    best = min(samplers, key=lambda sampler: first(sampler).noise * math.sqrt(sampler.price * sampler.counts.sum()))
    return _statistical(model, best.refine(accurate, budget), 0.0, "sobol")


def _by_importance(
    study: Study, small: SmallRegion, seeds: Array, plain: ConfidenceInterval, budget: Budget
) -> VolumeResult | None:
    """None if it does no better than the `plain` estimate of the share."""
    reserve = study.budget(budget.label, _RESERVE * budget.units / UNITS_PER_SECOND)
    pieces = explored(small.events(seeds, budget), study.seed, budget)
    if not any(piece.exploration.mixture.maps for piece in pieces):
        return None
    found = measure_rare(
        pieces, lambda _: study.rtol or _RARE_RTOL, budget, None if study.rtol else (_NEEDED_RTOL, reserve)
    )
    log_unit = found.log_unit - float(np.log(study.window.width).sum())
    share = found.interval.scaled(math.exp(log_unit))
    if not found.interval.value or share.upper < plain.lower or share.half_width > plain.half_width:
        return None
    with np.errstate(over="ignore"):
        unseen = min(float(np.exp(found.log_unseen)), plain.upper * float(study.window.width.prod()))
    notes = [] if small.is_convex else [unseen_note("part", unseen)]
    if found.is_short:
        notes.append("Some parts or alternatives could not be measured. The upper bound allows for them.")
    return _statistical(study.model, found.interval, log_unit, found.method, notes)


def _clipped(sampled: Figure, proven: Figure) -> Figure:
    value, lower, upper = (
        min(max(x, proven.lower), proven.upper) for x in (sampled.value, sampled.lower, sampled.upper)
    )
    return Figure(value, lower, upper, sampled.guarantee)


def volume(
    problem: Problem,
    *,
    method: str = "auto",
    samples: int | None = None,
    settings: Settings | None = None,
    joint: bool = False,
    rtol: float | None = None,
    seed: int = 0,
    timeout: float | None = None,
) -> VolumeResult:
    """The volume of the set where psi <= 0, refined until half its interval is within `rtol` of it."""
    check_choice("--method", method, METHODS)
    check_samples(samples)
    if samples and method == "interval":
        raise InputError("--method interval takes no --samples", "Use --rtol to set its accuracy.")
    return measure_volume(Study(problem, settings, joint, rtol, seed, timeout), method, samples)


def measure_volume(study: Study, method: str = "auto", samples: int | None = None) -> VolumeResult:
    unknown = replace(NO_ESTIMATE, lower=0.0)
    unfinished = VolumeResult(
        volume=unknown, fraction=replace(unknown, upper=1.0), method=method.replace("auto", "interval")
    )
    return study.run(_measure, unfinished, method=method, samples=samples)


def _measure(study: Study, method: str, samples: int | None) -> VolumeResult:
    wanted, window, region = study.rtol or DEFAULT_RTOL, study.window, study.region
    budget = study.budget("Measuring the volume", _SECONDS)
    if method in ("sobol", "mc") or samples:
        sampler = window_sampler(region, window, study.seed, sobol=method != "mc")
        if samples:
            budget.units = samples * sampler.cost
            sampler.extend(samples, budget)
        share = sampler.estimate if samples else sampler.refine(lambda e: relative_error(e) <= wanted, budget)
        result = _statistical(study.model, share, 0.0, method.replace("auto", "sobol"))
        return graded(
            result, relative_error(share) <= wanted or (study.rtol is None and bool(samples)), study.rtol, wanted
        )
    if method == "auto" and not region.can_prove and (sampled := _sampled(study, wanted, None, budget)):
        return graded(sampled, relative_error(sampled.fraction) <= wanted, study.rtol, wanted)
    require_proofs(study, "--method interval")
    result = _paved(study, wanted, budget, may_sample=method == "auto")
    if math.isnan(result.volume.value):
        result = replace(result, notes=(*result.notes, "There is no estimate: the bounds are too far apart."))
    if result.fraction.upper == 0:
        result = replace(result, notes=(*result.notes, "The region is proven to have no volume. 'rfeas box' says why."))
    return graded(result, relative_error(result.fraction) <= wanted, study.rtol, wanted)


def _paved(study: Study, wanted: float, budget: Budget, *, may_sample: bool) -> VolumeResult:
    """Proven bounds, or a statistical figure within them where that is far narrower."""
    window = study.window
    give_up = may_sample and len(window) > 1
    # An explicit accuracy buys far more work, which is not worth a proof where sampling needs a second.
    is_easy = may_sample and wanted >= _RARE_RTOL and len(window) > _FEW_AXES
    seconds = _SECONDS * study.model.traits.patience if is_easy else math.inf
    share = budget.part(0.7 if may_sample else 1, seconds)
    paving = pave(study.region, window, wanted, share, give_up=give_up, keep=may_sample)
    size, fraction = proven_volume(paving, window, wanted)
    proven = VolumeResult(
        problem=study.problem, notes=study.model.notes, volume=size, fraction=fraction, method="interval"
    )
    if not may_sample or relative_error(fraction) <= wanted or fraction.upper - fraction.lower <= 1e-9 * fraction.upper:
        return proven
    try:
        sampled = _sampled(study, wanted, paving, budget.part(0.8))
    except OutOfTime:
        return proven
    if sampled is None:
        size, fraction = proven_volume(replace(paving, lower=0.0, upper=0.0), window)
        return replace(proven, volume=size, fraction=fraction)
    if sampled.fraction.value and _is_better(sampled.fraction, fraction, wanted, explicit=study.rtol is not None):
        return replace(sampled, volume=_clipped(sampled.volume, size), fraction=_clipped(sampled.fraction, fraction))
    return proven


def _is_better(sampled: Figure, proven: Figure, wanted: float, explicit: bool) -> bool:
    overlaps = sampled.lower <= proven.upper and sampled.upper >= proven.lower
    narrower = (sampled.upper - sampled.lower) * _PROOF_PREMIUM < proven.upper - proven.lower
    return overlaps and (narrower or not proven.lower or (explicit and relative_error(sampled) <= wanted))
