"""The share of a window in which a probability reaches a level, by nested quasi-Monte Carlo with sequential tests.

This measures the probabilistic design space of `probability --level`. Outer points cover the window, and inner draws
cover the random quantities. Each comes in independent scrambles, whose spread gives the intervals.
Every point starts with a few draws, and gets more only while its probability may lie on either side of the
level. Points that are still undecided at the end widen the interval, so noise in the draws adds no bias.
"""

from collections.abc import Callable

import numpy as np

from rfeasibility.expressions.intervals import Array
from rfeasibility.solvers.budget import Budget
from rfeasibility.solvers.evaluation.tape import blocks
from rfeasibility.solvers.sampling.shares import (
    SCRAMBLES,
    ConfidenceInterval,
    replicate_interval,
    streams,
    student_half_width,
)

_PAIRS = 65536  # points by draws in one block, which bounds the memory
_DRAWS_PER_TEST, _POINTS_PER_EXTENSION = 1024, 16384  # for each scramble, likewise
_MOST_DRAWS = 1 << 16  # for each scramble
_FEW_DRAWS = 16  # for each scramble. Below it their spread says little, so the count is tested as binomial.
# The chance, at each look, of putting a point on the wrong side. Lower costs more draws.
_POINT_TAIL = 1e-3
_COUNT_TAIL = 1e-5  # the same, for the binomial test
_UNDECIDED_SHARE = 0.6  # of rtol: draws stop once the undecided points are this few beside those inside
_EXPECTED_WORK = 4e4  # in tests, for a point in every scramble. It sizes the first batch to the budget.

Passes = Callable[[Array], Array]  # points of the unit cube (axes, n) to passes (draws, n)


def _tally(scrambles: Array) -> Array:
    return np.bincount(scrambles, minlength=SCRAMBLES)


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
        # Of `count` points in each scramble: those shown inside, those not shown outside, and the best guess.
        self.sure, self.possible, self.likely = np.zeros((3, SCRAMBLES))
        self.count = 0

    def _stage(self, number: int) -> list[tuple[int, Passes]]:
        """The further draws that take each scramble to 2^number, as tests, each with its count of draws."""
        while len(self.stages) <= number:
            sizes = [part.stop - part.start for part in blocks(1 << max(len(self.stages) - 1, 0), _DRAWS_PER_TEST)]
            self.stages.append([(n, self.prepare(np.hstack([s.draw(n) for s in self.inner]))) for n in sizes])
        return self.stages[number]

    def _sides(self, passes: Array, draws: int) -> tuple[Array, Array]:
        """Where the probability is clearly above, and clearly below, the level. `passes` is (scrambles, n)."""
        from scipy.special import bdtr

        count, total = draws * SCRAMBLES, passes.sum(axis=0)
        if draws < _FEW_DRAWS:
            tail = bdtr(np.arange(count + 1), count, self.level)
            return (1 - np.append(0.0, tail[:-1]) < _COUNT_TAIL)[total], (tail < _COUNT_TAIL)[total]
        half = student_half_width(passes / draws, _POINT_TAIL) - np.log(_POINT_TAIL) / count
        return total / count - half >= self.level, total / count + half < self.level

    def _count_passes(self, points: Array, stage: int, budget: Budget) -> Array:
        """How many of a stage's draws each point passes, in each scramble of the draws: (scrambles, n)."""
        count = points.shape[1]
        passes = np.zeros((SCRAMBLES, count), dtype=np.int32)
        for draws, test in self._stage(stage):
            for part in blocks(count, max(1, _PAIRS // (draws * SCRAMBLES))):
                passes[:, part] += test(points[:, part]).reshape(SCRAMBLES, draws, -1).sum(axis=1, dtype=np.int32)
            budget.spend(self.cost, count * draws * SCRAMBLES)
        return passes

    def extend(self, count: int, rtol: float, budget: Budget) -> None:
        """Add `count` points to each scramble of the window, doubling the draws of those that stay undecided."""
        points, scramble = np.hstack([s.draw(count) for s in self.outer]), np.repeat(np.arange(SCRAMBLES), count)
        passes, inside = np.zeros((SCRAMBLES, len(scramble)), dtype=np.int32), np.zeros(SCRAMBLES)
        for stage in range(_MOST_DRAWS.bit_length()):
            draws = 1 << stage
            passes += self._count_passes(points, stage, budget)
            above, below = self._sides(passes, draws)
            inside += _tally(scramble[above])
            undecided = np.flatnonzero(~above & ~below)
            points, scramble, passes = points[:, undecided], scramble[undecided], passes[:, undecided]
            if len(undecided) <= _UNDECIDED_SHARE * rtol * inside.sum() or budget.exhausted:
                break
        self.sure += inside
        self.possible += inside + _tally(scramble)
        self.likely += inside + _tally(scramble[passes.mean(axis=0) >= self.level * draws])
        self.count += count

    def estimate(self, rtol: float, budget: Budget) -> ConfidenceInterval:
        """Double the points until the interval meets `rtol`, or another doubling would overrun the budget."""
        count = 1 << int(np.clip(np.log2(budget.units / (self.cost * _EXPECTED_WORK)), 3, 10))
        while True:
            before = budget.spent
            for part in blocks(count, _POINTS_PER_EXTENSION):
                self.extend(part.stop - part.start, rtol, budget)
            counts = np.full(SCRAMBLES, self.count)
            lower, upper = replicate_interval(self.sure, counts)[0], replicate_interval(self.possible, counts)[1]
            found = ConfidenceInterval(float(self.likely.sum() / counts.sum()), lower, upper, int(counts.sum()))
            after_doubling = 3 * budget.spent - 2 * before  # the next batch costs about twice the last
            if found.half_width <= rtol * found.value or after_doubling > budget.units or budget.overdue:
                return found
            count = self.count
