"""The share of a window in which a probability reaches a level, by nested quasi-Monte Carlo with sequential tests.

This measures the probabilistic design space of `probability --level`. Outer points cover the window, and inner draws
cover the random quantities. Each comes in independent scrambles, whose spread gives the intervals.
Every point starts with a few draws, and gets more only while its probability may lie on either side of the
level. Points that are still undecided at the end widen the interval, so noise in the draws adds no bias.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rfeasibility.expressions.intervals import Array
from rfeasibility.solvers.budget import Budget
from rfeasibility.solvers.evaluation.tape import blocks
from rfeasibility.solvers.sampling.screening import Draws, Inputs
from rfeasibility.solvers.sampling.shares import (
    SCRAMBLES,
    TAIL,
    ConfidenceInterval,
    replicate_interval,
    streams,
    student_half_width,
)
from rfeasibility.solvers.sets.sublevel_set import INSIDE, UNDECIDED, SublevelSet

_DRAWS_PER_TEST, _POINTS_PER_EXTENSION = 1024, 16384  # for each scramble, which bounds the memory
_MOST_DRAWS = 1 << 16  # for each scramble
_FEW_DRAWS = 16  # for each scramble. Below it their spread says little, so the count is tested as binomial.
# The chance, at each look, of putting a point on the wrong side. It is laxer where the points at stake are too few
# to move the result by much more than its tolerance.
_STRICT_TAIL, _LAX_TAIL, _FEW_TOLERANCES = 1e-3, TAIL, 8
_COUNT_TAIL = 1e-5  # the same, for the binomial test
_POINTS_SHARE = 0.9  # of the tolerance. Once the points alone err by less, further draws are the cheaper way there.
_LEAST_TRIED = 4096  # pairs on which a polynomial that stands in for the model is tried
_EXPECTED_WORK = 4e4  # in tests, for a point in every scramble. It sizes the first batch to the budget.


@dataclass(frozen=True)
class _Undecided:
    points: Array  # (axes, n)
    scrambles: Array  # which scramble of the window each came from
    passes: Array  # (scrambles of the draws, n)
    unknown: Array  # how many draws had no verdict

    def __len__(self) -> int:
        return len(self.scrambles)

    def __add__(self, other: "_Undecided") -> "_Undecided":
        return _Undecided(*(np.hstack(pair) for pair in zip(vars(self).values(), vars(other).values(), strict=True)))

    def only(self, chosen: Array) -> "_Undecided":
        return _Undecided(*(field[..., chosen] for field in vars(self).values()))

    def tally(self, chosen: Array | slice = slice(None)) -> Array:
        return np.bincount(self.scrambles[chosen], minlength=SCRAMBLES)


class LevelSet:
    """`prepare` turns draws from the unit cube, (random, draws), into the region's inputs under them.

    `axes` and `random` count the window's axes and the random quantities.
    """

    def __init__(
        self, region: SublevelSet, prepare: Callable[[Array], Inputs], axes: int, random: int, level: float, seed: int
    ) -> None:
        self.region, self.prepare, self.level = region, prepare, level
        self.outer, self.inner = streams(axes, seed), streams(random, seed + 2**32)
        self.random = np.random.default_rng(seed)
        self.stages: list[list[Draws]] = []
        self.misjudged = np.zeros(_MOST_DRAWS.bit_length())  # by stage: at most so many of a point's draws, on average
        self.count, self.inside = 0, np.zeros(SCRAMBLES)  # points in each scramble, and those shown to be inside
        self.open = np.zeros(SCRAMBLES)  # those whose side rests on draws with no verdict, so stays unknown
        self.undecided, self.stage = self._points(0), 0  # which have had 2^stage draws from each scramble

    def _points(self, count: int) -> _Undecided:
        points, scrambles = np.hstack([s.draw(count) for s in self.outer]), np.repeat(np.arange(SCRAMBLES), count)
        passes = np.zeros((SCRAMBLES, len(scrambles)), dtype=np.int32)
        return _Undecided(points, scrambles, passes, passes[0].copy())

    def _stage(self, number: int) -> list[Draws]:
        """The further draws that take each scramble to 2^number."""
        while len(self.stages) <= number:
            parts = blocks(1 << max(len(self.stages) - 1, 0), _DRAWS_PER_TEST)
            units = (np.hstack([s.draw(part.stop - part.start) for s in self.inner]) for part in parts)
            self.stages.append([Draws(self.region, self.prepare(unit), unit, self.random) for unit in units])
        return self.stages[number]

    def _sides(self, passes: Array, extra: Array | int, stage: int, tail: float) -> tuple[Array, Array]:
        """Where the probability is clearly above, and clearly below, the level, were `extra` more draws to pass."""
        from scipy.special import bdtr

        count, total = SCRAMBLES << stage, passes.sum(axis=0) + extra
        if 1 << stage < _FEW_DRAWS:
            below = bdtr(np.arange(count + 1), count, self.level)
            return (1 - np.append(0.0, below[:-1]) < _COUNT_TAIL)[total], (below < _COUNT_TAIL)[total]
        half = SCRAMBLES * student_half_width(passes, tail) - np.log(tail) + self.misjudged[: stage + 1].sum()
        return total - half >= self.level * count, total + half < self.level * count

    def _look(self, waiting: _Undecided, stage: int, budget: Budget, tolerance: float = 0.0) -> _Undecided:
        """Give the points a stage's draws, and return those still undecided. `tolerance` is a count of points."""
        sets, tried = self._stage(stage), max(_LEAST_TRIED, len(waiting), (SCRAMBLES << stage) // 4)
        if sets[0].is_screened(len(waiting), tried):
            self.misjudged[stage] = max(self.misjudged[stage], sum(draws.count for draws in sets) / tried)
        for draws in sets:
            for part, verdicts in draws.verdicts(waiting.points, tried, budget):
                passes = (verdicts == INSIDE).reshape(SCRAMBLES, -1, part.stop - part.start)
                waiting.passes[:, part] += passes.sum(axis=1, dtype=np.int32)
                if not verdicts.all():
                    waiting.unknown[part] += (verdicts == UNDECIDED).sum(axis=0, dtype=np.int32)
        tail = np.clip(_LAX_TAIL * (_FEW_TOLERANCES * tolerance / len(waiting)) ** 2, _STRICT_TAIL, _LAX_TAIL)
        above, below = maybe_above, surely_below = self._sides(waiting.passes, 0, stage, tail)
        if waiting.unknown.any():
            maybe_above, surely_below = self._sides(waiting.passes, waiting.unknown, stage, tail)
        self.inside += waiting.tally(above)
        self.open += waiting.tally(below & maybe_above)
        return waiting.only(~(above | surely_below | below & maybe_above))

    def _add_points(self, count: int, budget: Budget) -> None:
        """Add `count` points to each scramble of the window, with as many draws as the others have had."""
        for part in blocks(count, _POINTS_PER_EXTENSION):
            waiting = self._points(part.stop - part.start)
            for stage in range(self.stage + 1):
                waiting = self._look(waiting, stage, budget) if waiting else waiting
            self.undecided += waiting
        self.count += count

    def _interval(self) -> tuple[ConfidenceInterval, float, float]:
        """The share, and the half-widths that the points and the draws would each give alone.

        The two errors are independent, so on each side they add in quadrature (Zou and Donner's MOVER).
        """
        waiting, counts, total = self.undecided, np.full(SCRAMBLES, self.count), SCRAMBLES * self.count
        likely = self.inside + waiting.tally(waiting.passes.mean(axis=0) >= self.level * (1 << self.stage))
        value, with_open = float(likely.sum() / total), float((likely + self.open).sum() / total)
        lower, upper = replicate_interval(likely, counts)[0], replicate_interval(likely + self.open, counts)[1]
        doubt, counted_in = len(waiting) / total, value - float(self.inside.sum() / total)
        least = value - math.hypot(value - lower, counted_in)
        most = with_open + math.hypot(upper - with_open, doubt - counted_in)
        found = ConfidenceInterval(value, max(least, 0.0), min(most, 1.0), total)
        return found, (value - lower + upper - with_open) / 2, doubt / 2

    def estimate(self, rtol: float, budget: Budget) -> ConfidenceInterval:
        """Double the points or the draws, whichever limits the accuracy, until it meets `rtol` or the budget ends."""
        started, cost = budget.spent, self.region.point_cost
        self._add_points(1 << int(np.clip(np.log2(budget.units / (cost * _EXPECTED_WORK)), 3, 10)), budget)
        while True:
            found, from_points, from_draws = self._interval()
            waiting, tolerance, left = self.undecided, rtol * found.value, budget.left
            is_stuck = self.open.sum() / found.samples > 4 * max(from_points, from_draws, tolerance / 2)
            if found.half_width <= tolerance or is_stuck or budget.overdue:
                return found
            price = cost * len(waiting) * (SCRAMBLES << self.stage)
            can_draw = bool(waiting) and 1 << self.stage < _MOST_DRAWS and price <= left
            can_add = budget.spent - started <= left and from_points > from_draws / 4
            if can_draw and (from_draws > from_points or from_points <= _POINTS_SHARE * tolerance or not can_add):
                self.stage, before = self.stage + 1, budget.spent
                self.undecided = self._look(waiting, self.stage, budget, tolerance * found.samples)
                cost *= (budget.spent - before) / price  # as found, since screening may spare most of it
            elif can_add:
                self._add_points(self.count, budget)
            else:
                return found
