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
from rfeasibility.solvers.sampling.shares import (
    SCRAMBLES,
    TAIL,
    ConfidenceInterval,
    replicate_interval,
    streams,
    student_half_width,
)

_PAIRS = 16384  # points by draws in one block, which bounds the memory
_DRAWS_PER_TEST, _POINTS_PER_EXTENSION = 1024, 16384  # for each scramble, likewise
_MOST_DRAWS = 1 << 16  # for each scramble
_FEW_DRAWS = 16  # for each scramble. Below it their spread says little, so the count is tested as binomial.
# The chance, at each look, of putting a point on the wrong side. It is laxer where the points at stake are too few
# to move the result by much more than its tolerance.
_STRICT_TAIL, _LAX_TAIL, _FEW_TOLERANCES = 1e-3, TAIL, 8
_COUNT_TAIL = 1e-5  # the same, for the binomial test
_POINTS_SHARE = 0.9  # of the tolerance. Once the points alone err by less, further draws are the cheaper way there.
_EXPECTED_WORK = 4e4  # in tests, for a point in every scramble. It sizes the first batch to the budget.

Passes = Callable[[Array], Array]  # points of the unit cube (axes, n) to passes (draws, n)


@dataclass(frozen=True)
class _Undecided:
    points: Array  # (axes, n)
    scrambles: Array  # which scramble of the window each came from
    passes: Array  # (scrambles of the draws, n)

    def __len__(self) -> int:
        return len(self.scrambles)

    def __add__(self, other: "_Undecided") -> "_Undecided":
        return _Undecided(*(np.hstack(pair) for pair in zip(vars(self).values(), vars(other).values(), strict=True)))

    def only(self, chosen: Array) -> "_Undecided":
        return _Undecided(self.points[:, chosen], self.scrambles[chosen], self.passes[:, chosen])

    def tally(self, chosen: Array | slice = slice(None)) -> Array:
        return np.bincount(self.scrambles[chosen], minlength=SCRAMBLES)


class LevelSet:
    """`prepare` turns draws from the unit cube, (random, draws), into a test of points under each of them.

    `axes` and `random` count the window's axes and the random quantities. `cost` is of one point under one draw.
    """

    def __init__(
        self, prepare: Callable[[Array], Passes], axes: int, random: int, cost: float, level: float, seed: int
    ) -> None:
        self.prepare, self.cost, self.level = prepare, cost, level
        self.outer, self.inner = streams(axes, seed), streams(random, seed + 2**32)
        self.stages: list[list[tuple[int, Passes]]] = []
        self.count, self.inside = 0, np.zeros(SCRAMBLES)  # points in each scramble, and those shown to be inside
        self.undecided, self.stage = self._points(0), 0  # which have had 2^stage draws from each scramble

    def _points(self, count: int) -> _Undecided:
        points, scrambles = np.hstack([s.draw(count) for s in self.outer]), np.repeat(np.arange(SCRAMBLES), count)
        return _Undecided(points, scrambles, np.zeros((SCRAMBLES, len(scrambles)), dtype=np.int32))

    def _stage(self, number: int) -> list[tuple[int, Passes]]:
        """The further draws that take each scramble to 2^number, as tests, each with its count of draws."""
        while len(self.stages) <= number:
            sizes = [part.stop - part.start for part in blocks(1 << max(len(self.stages) - 1, 0), _DRAWS_PER_TEST)]
            self.stages.append([(n, self.prepare(np.hstack([s.draw(n) for s in self.inner]))) for n in sizes])
        return self.stages[number]

    def _sides(self, passes: Array, draws: int, tail: float) -> tuple[Array, Array]:
        """Where the probability is clearly above, and clearly below, the level. `passes` is (scrambles, n)."""
        from scipy.special import bdtr

        count, total = draws * SCRAMBLES, passes.sum(axis=0)
        if draws < _FEW_DRAWS:
            below = bdtr(np.arange(count + 1), count, self.level)
            return (1 - np.append(0.0, below[:-1]) < _COUNT_TAIL)[total], (below < _COUNT_TAIL)[total]
        half = student_half_width(passes / draws, tail) - np.log(tail) / count
        return total / count - half >= self.level, total / count + half < self.level

    def _look(self, waiting: _Undecided, stage: int, budget: Budget, tolerance: float = 0.0) -> _Undecided:
        """Give the points a stage's draws, and return those still undecided. `tolerance` is a count of points."""
        points, passes = waiting.points, waiting.passes
        for draws, test in self._stage(stage):
            for part in blocks(len(waiting), max(1, _PAIRS // (draws * SCRAMBLES))):
                passes[:, part] += test(points[:, part]).reshape(SCRAMBLES, draws, -1).sum(axis=1, dtype=np.int32)
            budget.spend(self.cost, len(waiting) * draws * SCRAMBLES)
        tail = np.clip(_LAX_TAIL * (_FEW_TOLERANCES * tolerance / len(waiting)) ** 2, _STRICT_TAIL, _LAX_TAIL)
        above, below = self._sides(passes, 1 << stage, tail)
        self.inside += waiting.tally(above)
        return waiting.only(~above & ~below)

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
        waiting, total = self.undecided, SCRAMBLES * self.count
        likely = self.inside + waiting.tally(waiting.passes.mean(axis=0) >= self.level * (1 << self.stage))
        value, sure = float(likely.sum() / total), float(self.inside.sum() / total)
        lower, upper = replicate_interval(likely, np.full(SCRAMBLES, self.count))
        below = math.hypot(value - lower, value - sure)
        above = math.hypot(upper - value, sure + len(waiting) / total - value)
        found = ConfidenceInterval(value, max(value - below, 0.0), min(value + above, 1.0), total)
        return found, (upper - lower) / 2, len(waiting) / total / 2

    def estimate(self, rtol: float, budget: Budget) -> ConfidenceInterval:
        """Double the points or the draws, whichever limits the accuracy, until it meets `rtol` or the budget ends."""
        started = budget.spent
        self._add_points(1 << int(np.clip(np.log2(budget.units / (self.cost * _EXPECTED_WORK)), 3, 10)), budget)
        while True:
            found, from_points, from_draws = self._interval()
            waiting, tolerance, left = self.undecided, rtol * found.value, budget.left
            if found.half_width <= tolerance or budget.overdue:
                return found
            price = self.cost * len(waiting) * (SCRAMBLES << self.stage)
            can_draw = bool(waiting) and 1 << self.stage < _MOST_DRAWS and price <= left
            can_add = budget.spent - started <= left and from_points > from_draws / 4
            if can_draw and (from_draws > from_points or from_points <= _POINTS_SHARE * tolerance or not can_add):
                self.stage += 1
                self.undecided = self._look(waiting, self.stage, budget, tolerance * found.samples)
            elif can_add:
                self._add_points(self.count, budget)
            else:
                return found
