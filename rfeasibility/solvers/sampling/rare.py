"""The measure of several disjoint rare events: explore each, then sample them in turn until the sum is accurate."""

import math
from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass, replace

import numpy as np

from rfeasibility.expressions.intervals import Array
from rfeasibility.solvers.budget import Budget
from rfeasibility.solvers.sampling.annealing import Annealer
from rfeasibility.solvers.sampling.events import Event
from rfeasibility.solvers.sampling.exploration import explore
from rfeasibility.solvers.sampling.importance import MOST_UNSEEN, ImportanceSampler, Witnesses
from rfeasibility.solvers.sampling.mixture import LoneMap
from rfeasibility.solvers.sampling.shares import TAIL, ConfidenceInterval

_EXPLORING = 0.8  # the most of the budget that goes to finding and fitting the parts
_FIRST_LOOK = 0.15  # of the rest, before importance sampling is judged
_TRIAL = 0.6  # of the work, to show whether annealing beats importance sampling
_HOPELESS = 0.6  # a relative half-width that the reserve of work would not mend
_POOR = 0.03  # the relative half-width that it then promises, from which annealing is tried
_DEEPEST = 30.0  # nats below a level where chains stuck. Units any smaller could overflow the weights.
_STUCK_WEIGHT = 4.0  # a heavy draw from such a level, beside the usual
_MOST_TOP_UPS = 3
_FEWEST_DRAWS = 16384  # before an interval may end the sampling, so that a rare heavy weight has had its chance


class Piece:
    """An event whose whole space counts for exp(`log_size`). `seeds` are points that may lie in it."""

    def __init__(
        self, event: Event, log_size: float, seeds: Array, random: np.random.Generator, budget: Budget, among: int
    ) -> None:
        self.event, self.log_size = event, log_size
        self.exploration = found = explore(event, seeds, random, budget, among)
        self.sampler = ImportanceSampler(
            event, found.mixture, max(found.log_measure, found.log_stuck - _DEEPEST), random
        )
        self.witnesses: Witnesses = self.sampler.witnesses
        self.annealer: Annealer | None = None
        self.annealed: ConfidenceInterval | None = None

    @property
    def log_unit(self) -> float:
        return self.log_size + self.sampler.log_unit

    @property
    def log_measure(self) -> float:
        found = self.annealed or self.sampler.estimate
        size = found.lower if math.isnan(found.value) else found.value
        return self.log_unit + math.log(size) if size else -math.inf

    @property
    def log_unseen(self) -> float:
        """A 99% bound on any part that no draw met, from the draws of the measure itself."""
        plain = self.sampler.count * self.sampler.mixture.plain
        return self.log_size + math.log(min(-math.log(TAIL) / max(plain, 1.0), 1.0))

    @property
    def may_anneal(self) -> bool:
        return bool(self.sampler.heaviest) and self.exploration.has_mixed

    @property
    def is_unsound(self) -> bool:
        """Whether the draws are known to have missed much of the parts that were found."""
        return not self.annealed and self.sampler.unseen > MOST_UNSEEN

    @property
    def log_left(self) -> float:
        """A bound on what is known to be missing: the ways that were not reached, and parts that were not fitted."""
        if self.exploration.has_more_parts:
            return self.log_unseen
        bounds = [*self.exploration.unreached.values(), self.exploration.log_bound if self.is_unsound else -math.inf]
        # Where chains stuck, only the draws from the level above are sure to cover the event, and all may have missed.
        bounds.append(self.exploration.log_stuck + math.log(-_STUCK_WEIGHT * math.log(TAIL) / self.sampler.count))
        if self.exploration.missed:
            bounds.append(self.exploration.log_measure + math.log(2 * self.exploration.missed))
        return min(self.log_size + float(np.logaddexp.reduce(bounds)), self.log_unseen)

    def estimate(self, log_unit: float) -> ConfidenceInterval:
        found, scale = self.annealed or self.sampler.estimate, math.exp(min(self.log_unit - log_unit, 300))
        if not found.value and not self.annealed and (self.exploration.unreached or self.exploration.is_stuck):
            return ConfidenceInterval(0.0, 0.0, 0.0, found.samples)  # `log_left` bounds it
        return found.scaled(scale)

    def anneal(self, rtol: float, budget: Budget) -> None:
        sampler, sampled = self.sampler, self.sampler.estimate
        if self.annealer is None:
            mixture, witnesses = sampler.mixture, Witnesses(sampler.witnesses.most)
            if self.exploration.lone is not None:
                mixture = LoneMap(mixture.measure, self.exploration.lone)
            self.annealer = Annealer(self.event, mixture, sampler.log_unit, witnesses, sampler.random)
        found = self.annealer.refine(rtol, budget)
        if found and (self.annealed or self.is_unsound or found.noise < sampled.noise or found.lower > sampled.upper):
            self.annealed, self.witnesses = found, self.annealer.witnesses


@dataclass(frozen=True)
class RareMeasure:
    interval: ConfidenceInterval  # in units of exp(`log_unit`)
    log_unit: float
    pieces: Sequence[Piece]
    is_short: bool  # whether what is known to be missing widened the interval noticeably

    @property
    def method(self) -> str:
        return "annealing" if any(piece.annealed for piece in self.pieces) else "importance"

    @property
    def log_unseen(self) -> float:
        return float(np.logaddexp.reduce([piece.log_unseen for piece in self.pieces]))


def _total(parts: Sequence[ConfidenceInterval]) -> ConfidenceInterval:
    """Sampling errors add in quadrature. The allowances for heavy weights and for undecided points add in full."""
    value, lower, upper, samples, undecided = (sum(column) for column in zip(*map(astuple, parts), strict=True))
    errors = [max(min(p.value - p.lower, p.upper - p.value) - p.undecided / 2, 0.0) for p in parts if p.value > 0]
    saved = sum(errors) - math.hypot(*errors)
    return ConfidenceInterval(value, lower + saved, upper - saved, samples, undecided)


def explored(events: Sequence[tuple[Event, float, Array]], seed: int, budget: Budget) -> list[Piece]:
    """A piece for each event, with the logarithm of its space's size and its seeds."""
    random, exploring = np.random.default_rng([seed, 1]), budget.part(_EXPLORING)
    return [
        Piece(*event, random, exploring.fair_part(len(events) - done, times=1.5), len(events))
        for done, event in enumerate(events)
    ]


def measure_rare(
    pieces: Sequence[Piece],
    tolerance: Callable[[float], float],
    budget: Budget,
    reserve: tuple[float, Budget] | None = None,
) -> RareMeasure:
    """`tolerance` gives the relative half-width that is wanted, from the logarithm of a rough measure.

    `reserve` is a looser one, and a larger budget that a hard event may go on into until it reaches that.
    """
    reached = [piece.log_unit for piece in pieces if math.isfinite(piece.exploration.log_measure)]
    log_unit = float(np.logaddexp.reduce(reached or [piece.log_unit for piece in pieces]))
    rtol = tolerance(log_unit)

    def errors() -> tuple[list[float], float]:
        """Each piece's half-width and their relative sum, leaving out what undecided points add."""
        parts = [piece.estimate(log_unit) for piece in pieces]
        each, size = [part.noise for part in parts], sum(part.lower + part.half_width for part in parts)
        return each, math.hypot(*each) / size if size else 0.0

    def sample(rtol: float, budget: Budget) -> None:
        going = [i for i, piece in enumerate(pieces) if not piece.annealed]
        while going and not budget.exhausted:
            each, error = errors()
            if error <= rtol and sum(piece.sampler.count for piece in pieces) >= _FEWEST_DRAWS:
                return
            pieces[max(going, key=lambda i: each[i] ** 2 / pieces[i].sampler.count)].sampler.extend(budget)

    def refine(rtol: float, budget: Budget) -> None:
        annealed = [piece for piece in pieces if piece.annealed or (piece.is_unsound and piece.may_anneal)]
        for done, piece in enumerate(annealed):
            piece.anneal(rtol, budget.part(1 / (len(pieces) - done)))
        sample(rtol, budget)

    for piece in pieces:
        piece.sampler.extend(budget)
    sample(rtol, budget.part(_FIRST_LOOK))
    each, error = errors()
    if error * math.sqrt(_FIRST_LOOK) > max(rtol, _POOR) or any(piece.is_unsound for piece in pieces):
        poor = [p for p, own in zip(pieces, each, strict=True) if own > max(each) / 3 and p.may_anneal]
        trials = budget.part(_TRIAL)
        for done, piece in enumerate(poor):
            piece.anneal(rtol, trials.part(1 / (len(poor) - done)))
    refine(rtol, budget)
    if reserve and reserve[0] < errors()[1] < _HOPELESS and not reserve[1].exhausted:
        refine(reserve[0], reserve[1].part(1.0))
    found = _summed(pieces, log_unit)
    for _ in range(_MOST_TOP_UPS):
        # The allowances widen the interval too, so the noise must stay under what they leave of the tolerance.
        excess = found.interval.half_width / found.interval.value - rtol if found.interval.value > 0 else 0.0
        noise = errors()[1]
        if budget.exhausted or not 0 < excess < noise / 2:
            break
        refine(0.95 * (noise - excess), budget)
        found = _summed(pieces, log_unit)
    return found


def _summed(pieces: Sequence[Piece], log_unit: float) -> RareMeasure:
    found = _total([piece.estimate(log_unit) for piece in pieces])
    left = sum(math.exp(min(piece.log_left - log_unit, 300)) for piece in pieces)
    # With most of the measure perhaps missing, what was found is only a lower bound.
    interval = replace(found, value=math.nan if left > found.upper else found.value, upper=found.upper + left)
    return RareMeasure(interval, log_unit, pieces, left > max(found.half_width, 0.01 * found.upper))
