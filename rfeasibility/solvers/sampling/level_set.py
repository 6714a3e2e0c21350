"""The share of a window in which a probability reaches a level.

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

_PAIRS = 65536  # points by draws in one block
_MOST_DRAWS = 1 << 16  # for each scramble
_POINT_TAIL = 1e-3
_COUNT_TAIL = 1e-5

Passes = Callable[[Array], Array]  # points of the unit cube (axes, n) to passes (draws, n)


class LevelSet:
    """`prepare` turns draws from the unit cube into a test of points under each of them."""

    def __init__(
        self, prepare: Callable[[Array], Passes], axes: int, random: int, cost: float, level: float, seed: int
    ) -> None:
        self.prepare, self.cost, self.level = prepare, cost, level
        self.outer, self.inner = streams(axes, seed), streams(random, seed + 2**32)
        self.stages: list[list[tuple[int, Passes]]] = []
        self.sure, self.possible, self.likely = np.zeros((3, SCRAMBLES))
        self.count = 0

    def _stage(self, number: int) -> list[tuple[int, Passes]]:
        """The draws that take each scramble to 2^number, in pieces of a size that suits a block."""
        while len(self.stages) <= number:
            sizes = [part.stop - part.start for part in blocks(1 << max(len(self.stages) - 1, 0), 1024)]
            self.stages.append([(n, self.prepare(np.hstack([s.draw(n) for s in self.inner]))) for n in sizes])
        return self.stages[number]

    def _sides(self, passes: Array, draws: int) -> tuple[Array, Array]:
        """Where the probability is surely above, and surely below, the level."""
        from scipy.special import bdtr

        count, total = draws * SCRAMBLES, passes.sum(axis=0)
        if draws < 16:
            tail = bdtr(np.arange(count + 1), count, self.level)
            return (1 - np.append(0.0, tail[:-1]) < _COUNT_TAIL)[total], (tail < _COUNT_TAIL)[total]
        half = student_half_width(passes / draws, _POINT_TAIL) - np.log(_POINT_TAIL) / count
        return total / count - half >= self.level, total / count + half < self.level

    def extend(self, count: int, rtol: float, budget: Budget) -> None:
        """Add `count` points to each scramble of the window."""
        points, owner = np.hstack([s.draw(count) for s in self.outer]), np.repeat(np.arange(SCRAMBLES), count)
        passes, inside, number = np.zeros((SCRAMBLES, len(owner)), dtype=np.int32), np.zeros(SCRAMBLES), 0
        while True:
            for size, test in self._stage(number):
                for part in blocks(len(owner), max(1, _PAIRS // (size * SCRAMBLES))):
                    passes[:, part] += test(points[:, part]).reshape(SCRAMBLES, size, -1).sum(axis=1, dtype=np.int32)
                budget.spend(self.cost, len(owner) * size * SCRAMBLES)
            above, below = self._sides(passes, 1 << number)
            inside += np.bincount(owner[above], minlength=SCRAMBLES)
            left = np.flatnonzero(~above & ~below)
            points, owner, passes = points[:, left], owner[left], passes[:, left]
            if len(left) <= 0.6 * rtol * inside.sum() or 1 << number == _MOST_DRAWS or budget.exhausted:
                break
            number += 1
        self.sure += inside
        self.possible += inside + np.bincount(owner, minlength=SCRAMBLES)
        self.likely += inside + np.bincount(
            owner[passes.mean(axis=0) >= self.level * (1 << number)], minlength=SCRAMBLES
        )
        self.count += count

    def estimate(self, rtol: float, budget: Budget) -> ConfidenceInterval:
        count = 1 << int(np.clip(np.log2(budget.units / (self.cost * 4e4)), 3, 10))
        while True:
            before = budget.spent
            for part in blocks(count, 16384):
                self.extend(part.stop - part.start, rtol, budget)
            counts = np.full(SCRAMBLES, self.count)
            lower, upper = replicate_interval(self.sure, counts)[0], replicate_interval(self.possible, counts)[1]
            found = ConfidenceInterval(float(self.likely.sum() / counts.sum()), lower, upper, int(counts.sum()))
            if found.half_width <= rtol * found.value or 3 * budget.spent - 2 * before > budget.units or budget.overdue:
                return found
            count = self.count
