"""Finds the design: solve for the scenarios, look for the worst point of the range, add it, and solve again."""

import copy
import math
from dataclasses import dataclass, field, replace

import numpy as np

from rfeasibility.analysis.design.plant import Plant
from rfeasibility.analysis.design.scenarios import Scenarios, Trial
from rfeasibility.base.evidence import Proven
from rfeasibility.base.results import simplest_between
from rfeasibility.expressions.intervals import Array
from rfeasibility.regions.build import build_region
from rfeasibility.regions.worst_point import WorstPoint
from rfeasibility.solvers.budget import Budget
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.evaluation.point_judge import around
from rfeasibility.solvers.evaluation.refinement import enclose_over

# Each constraint must hold by a margin, in shares of the design's ranges. A wider one costs more, but is easier proven.
_LEAST_MARGIN, _MARGIN, _WIDEST_MARGIN = 1e-8, 1e-6, 1e-3
_MARGIN_SHARE = 0.1  # of the cost's tolerance, which the margin may use up
_MOST_SCENARIOS = 40
_STARTS = 4  # random designs from which the local solver starts too
_TEST_RTOL = 1e-6  # of chi
_NEARBY = 4  # margins, within which a design of few digits is tried
_ZOOM = 10  # times a size, within which it is sought again if its range is far wider still


@dataclass(frozen=True)
class Sizing:
    """`design` is None if none was found. `lower` and `upper` bound the least cost."""

    scenarios: Scenarios
    trial: Trial
    lower: float = -math.inf
    design: Array | None = None
    worst: WorstPoint = field(default_factory=lambda: WorstPoint(-math.inf))
    cost: float = math.nan
    upper: float = math.inf


def _rounded(sizes: Window, design: Array, reach: float) -> Array:
    """The decimals of fewest digits within this share of the ranges. A bound that is so near is taken as it is."""
    slack = reach * sizes.width
    lo, hi = sizes.clip(np.column_stack([design - slack, design + slack])).T
    plain = [float(simplest_between(a, b)) for a, b in zip(lo.tolist(), hi.tolist(), strict=True)]
    return np.where(design - slack <= sizes.lo, sizes.lo, np.where(design + slack >= sizes.hi, sizes.hi, plain))


class _Sizer:
    def __init__(self, plant: Plant, scenarios: Scenarios, rtol: float, budget: Budget) -> None:
        self.plant, self.scenarios, self.rtol, self.budget = plant, scenarios, rtol, budget
        self.least_margin = _LEAST_MARGIN  # raised when a design is too tight to prove
        self.lead: Array | None = None  # the scenarios' cheapest design, by the last global search

    def test(self, design: Array, share: float = 0.3) -> WorstPoint:
        """The flexibility test, just as `flex` would make it on the sized problem."""
        model = self.plant.study.varied(settings=self.plant.sizes.named(design)).model
        return build_region(model, self.scenarios.range).worst_point(_TEST_RTOL, self.budget.part(share, least=0.05))

    def from_design(self, design: Array) -> Trial:
        """Solved twice: the second time with the rows scaled at the solution, and a margin that is cheap enough."""
        first = self.scenarios.solve(self.scenarios.start(design), max(_MARGIN, self.least_margin), self.budget)
        affordable = _MARGIN_SHARE * self.rtol * abs(first.cost) / first.price if first.price > 0 else _MARGIN
        return self.scenarios.solve(first.unknowns, max(min(affordable, _MARGIN), self.least_margin), self.budget)

    def random_designs(self) -> list[Array]:
        sizes = self.plant.sizes
        return list(sizes.place(np.random.default_rng(self.plant.study.seed).random((len(sizes), _STARTS))).T)

    def explore(self, best: Trial) -> tuple[Trial, float]:
        """A better design than a local optimum, if there is one, and a lower bound on the cost."""
        sizes = self.plant.sizes
        found = self.scenarios.global_minimum(best, self.rtol, self.budget.part(0.5))
        starts = [] if found.point is None else [found.point[: len(sizes)]]
        self.lead = starts[0] if starts else self.lead
        if found.lower < best.cost - self.rtol * abs(best.cost) or found.lower < best.cost == math.inf:
            starts += self.random_designs()
        for start in starts if found.lower < math.inf else ():
            trial = self.from_design(start)
            to_beat = best.cost - self.rtol * abs(best.cost) / 4 if best.cost < math.inf else best.cost
            best = trial if trial.rank < (best.rank[0], to_beat) else best
        return best, found.lower

    def design_of(self, trial: Trial) -> Array:
        """In few digits. One that misses its margin can be met only exactly, if at all, so it is rounded further."""
        sizes = self.plant.sizes
        reach = _NEARBY if trial.shortfall > 0 else 1 / 4 / math.sqrt(len(sizes))
        return _rounded(sizes, self.scenarios.design(trial.unknowns), reach * trial.margin)

    def run(self) -> Sizing:
        scenarios, trial = self.scenarios, self.from_design(self.plant.present)
        lower, explored, fallback = -math.inf, 0, None
        while len(scenarios) <= _MOST_SCENARIOS and not self.budget.overdue:
            if trial.shortfall > 0 and explored < len(scenarios):
                (trial, lower), explored = self.explore(trial), len(scenarios)
            if trial.shortfall > _NEARBY * trial.margin or lower == math.inf:
                break
            worst = self.test(design := self.design_of(trial))
            if worst.estimate <= 0 and explored < len(scenarios):
                before, (trial, lower), explored = trial, self.explore(trial), len(scenarios)
                if trial is not before:
                    continue
            if worst.passes:
                found = self.finished(Sizing(scenarios, trial, lower, design, worst), trial.margin)
                if found.design is None:  # it sits on a hole in the cost
                    break
                return found
            if worst.estimate <= 0:  # it looks feasible, but is too tight to prove
                fallback = fallback or Sizing(scenarios, trial, lower, design, worst)
            if worst.point is not None and not worst.estimate <= 0 and not scenarios.has(worst.point):
                scenarios.add(worst.point)
            elif trial.margin >= _WIDEST_MARGIN:
                break
            else:
                self.least_margin = max(_MARGIN, 10 * trial.margin)
            trial = self.from_design(design)
        if fallback:
            return self.finished(fallback, 0.0)
        found = Sizing(scenarios, trial, lower)
        return found if lower == math.inf or self.plant.costs_operation else self.bisected(found)

    def bisected(self, found: Sizing) -> Sizing:
        """Where the scenarios do not close in: from any design that passes, as far towards their own as will pass.

        That happens if the worst point slides away as the design moves, or if all failing points are equally bad.
        """
        plant, sizes = self.plant, self.plant.sizes

        def passed(design: Array) -> WorstPoint:
            has_cost = plant.cost_without_operation(design) is not None and not self.budget.overdue
            return self.test(design, 0.05) if has_cost else WorstPoint(-math.inf)

        for good in (plant.present.clip(sizes.lo, sizes.hi), sizes.hi, sizes.lo, *self.random_designs()):
            if (worst := passed(good)).passes:
                break
        else:
            return found
        bad, trial = self.scenarios.design(found.trial.unknowns), found.trial
        failure = None
        while (apart := (np.abs(good - bad) / np.where(sizes.width > 0, sizes.width, 1.0)).max()) > _MARGIN:
            middle = _rounded(sizes, good / 2 + bad / 2, apart / 64)
            if (tested := passed(middle)).passes:
                good, worst = middle, tested
            else:
                bad, failure = middle, failure if tested.point is None else (middle, tested.point)
        if failure:
            trial = self.scenarios.blaming(trial, *failure)
            known = replace(trial, unknowns=self.scenarios.start(good))
            lower = self.scenarios.global_minimum(known, self.rtol, self.budget.part(0.5, least=0.1)).lower
            found = replace(found, lower=max(found.lower, lower))
        return self.finished(replace(found, trial=trial, design=good, worst=worst), 0.0)

    def finished(self, found: Sizing, margin: float) -> Sizing:
        """With rounder numbers if those pass too, and with its cost."""
        plant, design = self.plant, found.design
        assert design is not None
        plain = _rounded(plant.sizes, design, _NEARBY * margin)
        is_plainer = len(str(plain.tolist())) + 2 * len(plain) < len(str(design.tolist()))
        before, after = map(plant.cost_without_operation, (design, plain))
        if is_plainer and before is not None and after is not None and after <= before + self.rtol * abs(before):
            worst = self.test(plain, 0.1)
            if worst.passes and not 0 < worst.upper < math.inf:
                found, design = replace(found, design=plain, worst=worst), plain
        controls = self.scenarios.nominal_controls(found.trial.unknowns)
        nominal = np.concatenate([plant.uncertainty.nominal, design, controls])[:, None]
        cost = upper = float(plant.costs(nominal)[0])
        if not plant.has_cost(nominal)[0]:
            return replace(found, design=None)
        if plant.cost and isinstance(found.worst.upper, Proven) and found.worst.passes:
            can_run = not plant.costs_operation or plant.model.enclose(*around(nominal))[1].max() <= 0
            (_, most), (_, outside) = enclose_over(
                [plant.cost, plant.cost_domain], plant.model.inputs, *around(nominal)
            )
            upper = most if can_run and outside <= 0 else cost
        return replace(found, cost=cost, upper=upper)


def size(plant: Plant, range_: Window, rtol: float, budget: Budget) -> Sizing:
    """The cheapest design that is feasible throughout a range of the variables."""
    sizer, sizes = _Sizer(plant, Scenarios(plant, range_), rtol, budget), plant.sizes
    found, lead = sizer.run(), sizer.lead
    if (
        lead is None
        or found.lower == math.inf
        or found.cost - found.lower <= rtol * abs(found.cost)
        or budget.exhausted
    ):
        return found
    # Steps and margins are shares of the ranges, and so too coarse where a range is far wider than its size.
    reach = _ZOOM * np.abs(lead)
    if not ((reach > 0) & (_ZOOM * reach < sizes.width)).any():
        return found
    near = copy.copy(plant)
    near.sizes = Window.between(sizes.names, *sizes.clip(np.column_stack([lead - reach, lead + reach])).T)
    scenarios = Scenarios(near, range_)
    scenarios.points = found.scenarios.points
    again = _Sizer(near, scenarios, rtol, budget).run()
    if again.design is None or not again.worst.passes or (found.worst.passes and again.cost >= found.cost):
        return found
    # Its own lower bound holds only within the narrow ranges.
    whole = found.scenarios
    whole.points = scenarios.points
    known = replace(again.trial, unknowns=whole.start(again.design))
    return replace(again, lower=max(found.lower, whole.global_minimum(known, rtol, budget.part(0.5)).lower))
