"""A region's share of its window by sampling, for where no close bounds can be proven."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rfeasibility.analysis.accuracy import relative_error, unseen_note
from rfeasibility.analysis.small_region import SmallRegion
from rfeasibility.expressions.intervals import Array
from rfeasibility.solvers.budget import UNITS_PER_SECOND, Budget
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.sampling.events import UNIFORM, Metered
from rfeasibility.solvers.sampling.in_cells import Cover
from rfeasibility.solvers.sampling.rare import explored, measure_rare
from rfeasibility.solvers.sampling.shares import ConfidenceInterval, ShareSampler
from rfeasibility.solvers.sets.paving import Paving
from rfeasibility.solvers.sets.sublevel_set import SublevelSet
from rfeasibility.study import Study

_SECONDS = 2.5  # of work for importance sampling, by default
_SECONDS_PER_AXIS = 0.15  # more, since a shape in more dimensions takes longer to learn
_SMALL = 0.05  # a share of the window, below which it pays to look for a closer frame
_FEWEST_FLOATS = 1e6  # across a frame that is to be sampled to many digits
_LEAST_LOG_SHARE = -600  # a smaller frame's share of the window may underflow
_NEEDED_RTOL, _RESERVE = 0.06, 2.5  # a hard shape may take this many times the work, to get so far
_RARE_RTOL = 0.01  # plain sampling gives way if it cannot reach this; importance sampling stops here by default


class SampledShare(NamedTuple):
    size: ConfidenceInterval
    log_unit: float  # `size` is in units of exp(`log_unit`) windows, since a share of many axes may underflow
    method: str
    notes: Sequence[str] = ()


def window_sampler(region: SublevelSet, window: Window, seed: int, sobol: bool = True) -> ShareSampler:
    return ShareSampler(lambda unit: region.classify(window.place(unit)), len(window), region.point_cost, seed, sobol)


def sampled_share(study: Study, rtol: float, paving: Paving | None, budget: Budget) -> SampledShare | None:
    """Sobol points in whatever holds the region most closely, or importance sampling if it is still rare there.

    None if it is proven empty.
    """

    def accurate(estimate: ConfidenceInterval) -> bool:
        return relative_error(estimate) <= rtol

    def first(sampler: ShareSampler) -> ConfidenceInterval:
        return sampler.refine(lambda _: True, budget)

    region, window, seed = study.region, study.window, study.seed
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
    return SampledShare(best.refine(accurate, budget), 0.0, "sobol")


def _by_importance(
    study: Study, small: SmallRegion, seeds: Array, plain: ConfidenceInterval, budget: Budget
) -> SampledShare | None:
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
    return SampledShare(found.interval, log_unit, found.method, notes)
