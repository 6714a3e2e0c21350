"""How large is the region?"""

import math
from dataclasses import dataclass, replace

import numpy as np

from rfeasibility.analysis.accuracy import (
    NO_ESTIMATE,
    NO_FEASIBLE_SAMPLE,
    can_afford_splitting,
    check_choice,
    check_samples,
    graded,
    relative_error,
    require_proofs,
    statistical_figure,
)
from rfeasibility.analysis.box.enclosing import enclosing_window
from rfeasibility.base.deadline import OutOfTime
from rfeasibility.base.errors import InputError
from rfeasibility.base.evidence import figure
from rfeasibility.base.results import Figure, Result
from rfeasibility.expressions.intervals import Array
from rfeasibility.models.base import Model
from rfeasibility.models.binding import Settings
from rfeasibility.problem.records import Problem
from rfeasibility.solvers.budget import Budget
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.sampling.shares import ConfidenceInterval, ShareSampler
from rfeasibility.solvers.sampling.splitting import Splitting
from rfeasibility.solvers.sets.paving import Paving, pave
from rfeasibility.solvers.sets.sublevel_set import INSIDE, SublevelSet
from rfeasibility.study import Study

DEFAULT_RTOL = 1e-4
METHODS = ("auto", "interval", "sobol", "mc")
_EXACT = 1e-10  # bounds this close, relatively, are shown as one number
_FEWEST_FLOATS = 1e6  # along an axis that is to be sampled
_PROOF_PREMIUM = 5  # a proven interval is preferred to a statistical one up to this many times narrower


@dataclass(frozen=True, kw_only=True)
class VolumeResult(Result):
    """`fraction` is the share of the window. `method` is interval, sobol, mc or splitting."""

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


def window_splitting(region: SublevelSet, window: Window, seed: int) -> Splitting:
    from scipy.special import ndtr

    return Splitting(lambda normal: region.excess(window.place(ndtr(normal))), len(window), region.point_cost, seed)


def _statistical(model: Model, share: ConfidenceInterval, within: Window, method: str) -> VolumeResult:
    with np.errstate(over="ignore"):
        sizes = float(within.width.prod()), float((within.width / model.window.width).prod())
    volume, fraction = (statistical_figure(share, size) for size in sizes)
    notes = [*model.notes]
    if not share.value:
        notes.append(NO_FEASIBLE_SAMPLE)
    if method == "splitting":
        notes.append(
            "Splitting follows falling levels of psi, so it can miss a separate part that they do not lead to."
        )
    return VolumeResult(
        problem=model.problem,
        notes=tuple(notes),
        volume=volume,
        fraction=fraction,
        method=method,
        samples=share.samples,
    )


def _sampled(study: Study, rtol: float, budget: Budget) -> VolumeResult | None:
    """Sobol points, in a smaller box if the region is a small share, and splitting if it still is. None if empty."""

    def accurate(estimate: ConfidenceInterval) -> bool:
        return relative_error(estimate) <= rtol

    model, region, window, seed = study.model, study.region, study.window, study.seed
    sampler = window_sampler(region, window, seed)
    first = sampler.refine(lambda _: True, budget)
    if first.value < 0.05 and not accurate(first):
        hull = enclosing_window(study, budget.part(0.3, seconds=1.0))
        if hull is None:
            return None
        if hull is not window and (hull.width > _FEWEST_FLOATS * np.spacing(np.abs(hull.hi))).all():
            window, sampler = hull, window_sampler(region, hull, seed)
            first = sampler.refine(lambda e: e.value * e.samples > 50, budget.part(0.05, seconds=0.15))
    if first.value * first.samples < 20 and can_afford_splitting(region, budget):
        splitting = window_splitting(region, window, seed)
        reached = splitting.find_levels(budget) and _has_interior(region, window, splitting.particles)
        if reached and (share := splitting.estimate(rtol, budget)):
            return _statistical(model, share, window, "splitting")
    return _statistical(model, sampler.refine(accurate, budget), window, "sobol")


def _has_interior(region: SublevelSet, window: Window, normals: Array) -> bool:
    """Splitting can home in on a line or a point, to which the spacing of floats lends a false volume."""
    from scipy.special import ndtr

    points = window.place(ndtr(normals[:, :: normals.shape[1] // 64 + 1]))
    margin = 16 * np.spacing(np.maximum(np.abs(window.lo), np.abs(points.T))).T
    if not region.can_prove:
        return bool((region.classify(np.hstack([points - margin, points + margin])) == INSIDE).mean() > 0.9)
    return bool((region.upper_bound(points - margin, points + margin) <= 0).mean() > 0.9)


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
    budget = study.budget("Measuring the volume", 2.5)
    if method in ("sobol", "mc") or samples:
        sampler = window_sampler(region, window, study.seed, sobol=method != "mc")
        if samples:
            budget.units = samples * sampler.cost
            sampler.extend(samples, budget)
        share = sampler.estimate if samples else sampler.refine(lambda e: relative_error(e) <= wanted, budget)
        result = _statistical(study.model, share, window, method.replace("auto", "sobol"))
        return graded(
            result, relative_error(share) <= wanted or (study.rtol is None and bool(samples)), study.rtol, wanted
        )
    if method == "auto" and not region.can_prove and (sampled := _sampled(study, wanted, budget)):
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
    paving = pave(
        study.region, window, wanted, budget.part(0.7 if may_sample else 1), give_up=may_sample and len(window) > 1
    )
    size, fraction = proven_volume(paving, window, wanted)
    proven = VolumeResult(
        problem=study.problem, notes=study.model.notes, volume=size, fraction=fraction, method="interval"
    )
    if not may_sample or relative_error(fraction) <= wanted or fraction.upper - fraction.lower <= 1e-9 * fraction.upper:
        return proven
    try:
        sampled = _sampled(study, wanted, budget.part(0.8))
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
