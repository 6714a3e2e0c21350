"""The probability of failure: by a proof where there is one, else by Sobol points, or if rare by importance sampling.

The smaller of failure and feasibility is the `side` that is measured, since 1 less a small number has lost its digits.
"""

import copy
import math
from dataclasses import dataclass, replace

import numpy as np

from rfeasibility.analysis.accuracy import NO_FEASIBLE_SAMPLE, statistical_figure, unseen_note
from rfeasibility.analysis.probability.blame import dealt, failure_shares, witnesses_for
from rfeasibility.analysis.probability.proof import Proof, prove
from rfeasibility.analysis.probability.randomness import RandomRegion
from rfeasibility.analysis.probability.rare_side import rare_event, side_verdict
from rfeasibility.base.deadline import OutOfTime
from rfeasibility.base.evidence import figure
from rfeasibility.base.results import Figure
from rfeasibility.expressions.intervals import Array
from rfeasibility.solvers.budget import UNITS_PER_SECOND, Budget
from rfeasibility.solvers.sampling.rare import explored, measure_rare
from rfeasibility.solvers.sampling.shares import ConfidenceInterval, ShareSampler
from rfeasibility.solvers.sets.sublevel_set import INSIDE
from rfeasibility.solvers.sets.weighting import opposite

DEFAULT_ERROR = 1e-4
DEFAULT_FAILURE_RTOL = 0.01
_AIM = 0.75  # of the default for a rare side, so that the whole interval lies within twice that of the true value
_SECONDS, _RARE_SECONDS = 3, 4  # of work, by default
_SECONDS_PER_AXIS = 0.06  # more, for importance sampling
_RESERVE = 2.5  # times that work, for a failure that is still short of the default accuracy
_RARE = 0.02  # a probability below which importance sampling is the quicker way
_QUICK = 0.15 * UNITS_PER_SECOND  # plain sampling goes on if it needs no more than this
_PROOF_PREMIUM = 5  # a proof is preferred up to this many times DEFAULT_ERROR
_FIRST_DRAWS = 64  # that tell which side is the smaller
_FEW = 4096
_FEW_HITS, _FITTING_SECONDS = 0.05, 0.3  # the share of draws from cells that fail, below which the cells are refined
_MOST_SEEDS = 256


@dataclass(frozen=True)
class Chances:
    probability: Figure
    failure: Figure
    shares: dict[str, Figure]
    method: str
    samples: int
    notes: tuple[str, ...] = ()


def _opposite(estimate: ConfidenceInterval) -> ConfidenceInterval:
    return replace(estimate, value=1 - estimate.value, lower=1 - estimate.upper, upper=1 - estimate.lower)


class Estimator:
    def __init__(self, drawn: RandomRegion, failure_rtol: float | None) -> None:
        self.drawn, self.rtol, self.failure_rtol = drawn, drawn.study.rtol, failure_rtol
        self.random, self.size = np.random.default_rng([drawn.study.seed, 4]), len(drawn.window)
        self.fails = side_verdict(drawn, failing=True)
        self.budget = self._budget(_SECONDS, longer=False)
        self.rough = float(np.mean(self.fails(self._draws(_FIRST_DRAWS), self.budget) == INSIDE))
        self.failing = self.rough <= 0.5  # whether failure is the side
        self.verdict = side_verdict(drawn, failing=self.failing)
        # A loose --rtol is no request to work longer at the failure probability.
        strict = self.rtol and self.rtol * (1 - self.rough) < max(DEFAULT_FAILURE_RTOL * self.rough, DEFAULT_ERROR)
        self.longer = bool(failure_rtol or strict)
        self.budget = replace(self._budget(_SECONDS, longer=self.longer), opened=self.budget.opened)
        self.most, self.failures, self.hits = witnesses_for(drawn), self._draws(0), self._draws(0)

    def _draws(self, count: int) -> Array:
        return self.random.standard_normal((self.size, count))

    def _budget(self, seconds: float, *, longer: bool) -> Budget:
        study = copy.copy(self.drawn.study)
        study.rtol = (self.rtol or self.failure_rtol) if longer else None
        return study.budget("Measuring the probability", seconds)

    def tolerance(self, side: float, error: float = DEFAULT_ERROR, aim: float = _AIM) -> float:
        """The half-width that is wanted, where the side has this probability."""
        failure, passing = (side, 1 - side) if self.failing else (1 - side, side)
        wanted = self.rtol * passing if self.rtol else min(error, aim * DEFAULT_FAILURE_RTOL * passing)
        return min(wanted, (self.failure_rtol or aim * DEFAULT_FAILURE_RTOL) * failure)

    def _accurate(self, found: ConfidenceInterval) -> bool:
        """Undecided points keep an interval wide however many more are drawn."""
        return found.noise <= max(
            self.tolerance(found.lower + found.half_width) - found.undecided / 2, found.undecided / 20
        )

    def run(self) -> Chances:
        drawn = self.drawn
        proof = prove(drawn, drawn.region, drawn.used, self.tolerance, self.budget.part(0.8), outside=self.failing)
        if proof is None:
            return self._sampled(None)
        if proof.half_width <= max(self.tolerance(proof.middle, _PROOF_PREMIUM * DEFAULT_ERROR, aim=1), proof.floor):
            return self._proven(proof)
        try:
            sampled = self._sampled(proof)
        except OutOfTime:
            return self._proven(proof)
        side = sampled.failure if self.failing else sampled.probability
        agrees = side.lower <= proof.upper and proof.lower <= side.upper
        return sampled if side.value and agrees and side.upper - side.lower < proof.half_width else self._proven(proof)

    def _proven(self, proof: Proof) -> Chances:
        """The shares are still sampled, from the paving's cells if failure is the side."""
        rtol = self.failure_rtol or self.rtol or 0.0
        side = figure(proof.lower, proof.upper, None, max(proof.floor, 1e-10 * proof.upper), rtol)
        other = figure(*opposite(proof.lower, proof.upper), 1 - side.value)
        # A lone constraint takes all the blame, so a few failures are enough to show that.
        count = (2 * self.most if len(self.drawn.model.conditions) > 1 else min(2 * self.most, _FEW)) * bool(
            proof.lower or not self.failing
        )
        normal = proof.cells.draw(count, self.random) if self.failing and proof.cells else self._draws(count)
        failures = normal[:, self.fails(normal, self.budget) == INSIDE][:, : self.most]
        if self.failing and failures.shape[1] < _FEW_HITS * count:  # a plane's share is exact even in a large cell
            drawn, budget = self.drawn, self._budget(_FITTING_SECONDS, longer=False)
            close = prove(drawn, drawn.region, drawn.used, lambda p: p / 2, budget, outside=True, whole=True)
            if close and close.cells:
                normal = close.cells.draw(count, self.random)
                failures = normal[:, self.fails(normal, self.budget) == INSIDE][:, : self.most]
        shares = failure_shares(self.drawn, dealt(failures, np.ones(failures.shape[1])))
        probability, failure = (other, side) if self.failing else (side, other)
        return Chances(probability, failure, shares, "interval", normal.shape[1])

    def _plain_sampler(self) -> ShareSampler:
        from scipy.special import ndtri

        def classify(unit: Array) -> Array:
            normal = ndtri(unit)
            verdict = self.verdict.function(normal)
            if self.failures.shape[1] < self.most:
                self.failures = np.hstack([self.failures, normal[:, verdict == (INSIDE if self.failing else -INSIDE)]])
            if self.hits.shape[1] < _MOST_SEEDS:
                self.hits = np.hstack([self.hits, normal[:, verdict == INSIDE]])[:, :_MOST_SEEDS]
            return verdict

        cost = self.drawn.region.point_cost + self.drawn.random.cost + 3 * self.size
        return ShareSampler(classify, self.size, cost, self.drawn.study.seed, sobol=True)

    def _sampled(self, proof: Proof | None) -> Chances:
        budget, cells = self.budget, proof.cells if proof else None
        plain = best = self._plain_sampler()
        found = plain.refine(lambda _: True, budget.part(0.05))
        in_cells = cells.sampler(self.verdict, self.drawn.study.seed) if cells else None
        if in_cells and in_cells.refine(lambda _: True, budget.part(0.05)).noise < found.noise / 2:
            best, found = in_cells, in_cells.estimate
        affordable = budget.left if best is in_cells else min(budget.left, _QUICK)
        is_rare = found.upper < _RARE or found.lower < _RARE / 4  # a costly model has had few draws so far
        if is_rare and best.forecast(affordable) > self.tolerance(found.lower):
            seeds = np.hstack([self.hits, *([cells.seeds(self.random)] if cells else [])])
            if rare := self._by_importance(seeds, found):
                return rare
        found = best.refine(self._accurate, budget)
        passing = _opposite(found) if self.failing else found
        if self.rtol and not self.longer and passing.half_width > self.rtol * passing.value:
            longer, rtol = self._budget(_SECONDS, longer=True), self.rtol
            found = best.refine(lambda e: e.half_width <= rtol * (1 - e.value if self.failing else e.value), longer)
        if best is in_cells and cells and self.failing:
            normal = cells.draw(2 * self.most, self.random)
            self.failures = normal[:, self.fails(normal, budget) == INSIDE]
        none = "No draw failed, which does not show that none can." if self.failing else NO_FEASIBLE_SAMPLE
        return self._statistical(found, None, "sobol", () if found.value else (none,))

    def _statistical(
        self, side: ConfidenceInterval, groups: list[tuple[Array, Array]] | None, method: str, notes: tuple[str, ...]
    ) -> Chances:
        failure, passing = (side, _opposite(side)) if self.failing else (_opposite(side), side)
        if groups is None:
            failures = self.failures[:, : self.most]
            groups = dealt(failures, np.ones(failures.shape[1]))
        shares = failure_shares(self.drawn, groups, failure)
        return Chances(statistical_figure(passing), statistical_figure(failure), shares, method, side.samples, notes)

    def _by_importance(self, seeds: Array, plain: ConfidenceInterval) -> Chances | None:
        """None if it does no better than the `plain` estimate."""
        seconds = _RARE_SECONDS + _SECONDS_PER_AXIS * self.size
        budget, reserve = self._budget(seconds, longer=self.longer), self._budget(_RESERVE * seconds, longer=False)
        event, more = rare_event(self.drawn, budget, failing=self.failing)
        (piece,) = pieces = explored([(event, 0.0, np.hstack([seeds, more]))], self.drawn.study.seed, budget)
        if not piece.exploration.mixture.maps:
            return None
        piece.sampler.witnesses.most = self.most
        found = measure_rare(
            pieces,
            lambda log: self.tolerance(min(math.exp(log), 0.5)) / max(math.exp(log), 1e-300),
            budget,
            None if self.longer else (DEFAULT_FAILURE_RTOL, reserve),
        )
        side = found.interval.scaled(math.exp(found.log_unit))
        side = replace(side, upper=min(side.upper, max(plain.upper, side.value + side.value - side.lower)))
        if not side.value or side.upper < plain.lower or side.half_width > plain.half_width:
            return None
        notes = []
        if not all(way.is_convex for way in event.ways):
            what = "way to fail" if self.failing else "feasible part"
            notes.append(unseen_note(what, min(plain.upper, math.exp(found.log_unseen))))
        if found.is_short:
            notes.append("Some causes or parts could not be measured. The interval allows for them.")
        groups = piece.witnesses.groups
        if groups and not piece.annealed:
            groups = dealt(np.hstack([points for points, _ in groups]), np.concatenate([w for _, w in groups]))
        return self._statistical(side, groups if self.failing else None, found.method, tuple(notes))
