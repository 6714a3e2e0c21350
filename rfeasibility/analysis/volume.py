"""How large is the region?"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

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
)
from rfeasibility.base.deadline import OutOfTime
from rfeasibility.base.errors import InputError
from rfeasibility.base.evidence import figure
from rfeasibility.base.results import Figure, Result
from rfeasibility.models.base import Model
from rfeasibility.models.binding import Settings
from rfeasibility.problem.records import Problem
from rfeasibility.solvers.budget import Budget
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.sets.paving import Paving, pave
from rfeasibility.study import Study

if TYPE_CHECKING:
    from rfeasibility.solvers.sampling.shares import ConfidenceInterval

DEFAULT_RTOL = 1e-4
METHODS = ("auto", "interval", "sobol", "mc")
_EXACT = 1e-10  # bounds this close, relatively, are shown as one number
_SECONDS = 2.5  # of work, by default
_ROUGH = 0.01  # an accuracy that sampling reaches within a second
_FEW_AXES = 3
_GLANCE, _ROUGH_PROOF = 0.1, 0.9  # seconds of work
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


def _statistical(
    model: Model, size: ConfidenceInterval, log_unit: float, method: str, notes: Sequence[str] = ()
) -> VolumeResult:
    """From the fields of a `SampledShare`."""
    with np.errstate(over="ignore"):
        whole = float(model.window.width.prod())
        scales = np.exp([log_unit + np.log(model.window.width).sum(), log_unit]).tolist() if log_unit else [whole, 1.0]
    volume, fraction = (statistical_figure(size, scale) for scale in scales)
    notes = (*model.notes, *([] if size.value else [NO_FEASIBLE_SAMPLE]), *notes)
    return VolumeResult(
        problem=model.problem, notes=notes, volume=volume, fraction=fraction, method=method, samples=size.samples
    )


def _sampled(study: Study, rtol: float, paving: Paving | None, budget: Budget) -> VolumeResult | None:
    """None if the region is proven empty."""
    from rfeasibility.analysis.sampled_volume import sampled_share  # slow to import, and most proofs need none of it

    found = sampled_share(study, rtol, paving, budget)
    return None if found is None else _statistical(study.model, *found)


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


def measure_volume(study: Study, method: str = "auto", samples: int | None = None, rough: float = 0.0) -> VolumeResult:
    """Where the volume cannot be proven, sampling stops at the relative accuracy `rough`, unless one was asked for."""
    unknown = replace(NO_ESTIMATE, lower=0.0)
    unfinished = VolumeResult(
        volume=unknown, fraction=replace(unknown, upper=1.0), method=method.replace("auto", "interval")
    )
    return study.run(_measure, unfinished, method=method, samples=samples, rough=0.0 if study.rtol else rough)


def _measure(study: Study, method: str, samples: int | None, rough: float) -> VolumeResult:
    wanted, window, region = study.rtol or DEFAULT_RTOL, study.window, study.region
    if rough and region.needs_solver:  # each further digit of a proof would take seconds
        wanted = rough / 10 if region.can_prove and len(window) <= _FEW_AXES else rough
    budget = study.budget("Measuring the volume", _SECONDS)
    if method in ("sobol", "mc") or samples:
        from rfeasibility.analysis.sampled_volume import window_sampler

        sampler = window_sampler(region, window, study.seed, sobol=method != "mc")
        if samples:
            budget.units = samples * sampler.cost
            sampler.extend(samples, budget)
        share = sampler.estimate if samples else sampler.refine(lambda e: relative_error(e) <= wanted, budget)
        result = _statistical(study.model, share, 0.0, method.replace("auto", "sobol"))
        return graded(
            result, relative_error(share) <= wanted or (study.rtol is None and bool(samples)), study.rtol, wanted
        )
    if method == "auto" and not region.can_prove and (sampled := _sampled(study, max(wanted, rough), None, budget)):
        return graded(sampled, relative_error(sampled.fraction) <= wanted, study.rtol, wanted)
    require_proofs(study, "--method interval")
    result = _paved(study, wanted, rough, budget, may_sample=method == "auto")
    if math.isnan(result.volume.value):
        result = replace(result, notes=(*result.notes, "There is no estimate: the bounds are too far apart."))
    if result.fraction.upper == 0:
        result = replace(result, notes=(*result.notes, "The region is proven to have no volume. 'rfeas box' says why."))
    return graded(result, relative_error(result.fraction) <= wanted, study.rtol, wanted)


def _paved(study: Study, wanted: float, rough: float, budget: Budget, *, may_sample: bool) -> VolumeResult:
    """Proven bounds, or a statistical figure within them where that is far narrower."""
    window, region = study.window, study.region
    give_up = may_sample and len(window) > 1
    # An explicit accuracy buys far more work, which is not worth a proof where sampling needs a second.
    is_easy = may_sample and wanted >= _ROUGH and len(window) > _FEW_AXES
    seconds = _SECONDS * study.model.traits.patience if is_easy else math.inf
    if rough and region.needs_solver and len(window) >= _FEW_AXES:  # in more, only a nearly trivial one can be proven
        seconds = _GLANCE if len(window) > _FEW_AXES else _ROUGH_PROOF * study.model.traits.patience
    share = budget.part(0.7 if may_sample else 1, seconds)
    paving = pave(region, window, wanted, share, give_up=give_up, keep=may_sample)
    size, fraction = proven_volume(paving, window, wanted)
    proven = VolumeResult(
        problem=study.problem, notes=study.model.notes, volume=size, fraction=fraction, method="interval"
    )
    enough = max(wanted, rough * region.needs_solver)  # sampling would stop there too
    if not may_sample or relative_error(fraction) <= enough or fraction.upper - fraction.lower <= 1e-9 * fraction.upper:
        return proven
    try:
        sampled = _sampled(study, max(wanted, rough), paving, budget.part(0.8))
    except OutOfTime:
        return proven
    if sampled is None:
        size, fraction = proven_volume(replace(paving, lower=0.0, upper=0.0), window)
        return replace(proven, volume=size, fraction=fraction)
    insist = study.rtol is not None or bool(rough and region.needs_solver)
    if sampled.fraction.value and _is_better(sampled.fraction, fraction, enough, insist):
        return replace(sampled, volume=_clipped(sampled.volume, size), fraction=_clipped(sampled.fraction, fraction))
    return proven


def _is_better(sampled: Figure, proven: Figure, wanted: float, insist: bool) -> bool:
    """With `insist`, reaching the accuracy counts for more than a proof."""
    overlaps = sampled.lower <= proven.upper and sampled.upper >= proven.lower
    narrower = (sampled.upper - sampled.lower) * _PROOF_PREMIUM < proven.upper - proven.lower
    return overlaps and (
        narrower or math.isnan(proven.value) or not proven.lower or (insist and relative_error(sampled) <= wanted)
    )
