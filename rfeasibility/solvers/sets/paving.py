"""Proven bounds on the share of a window that a region fills."""

import math
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from rfeasibility.base.evidence import Proven
from rfeasibility.expressions.algebra import subtract
from rfeasibility.expressions.intervals import EPS, TINY, Array, round_down, round_up
from rfeasibility.solvers.budget import UNITS_PER_SECOND, Budget
from rfeasibility.solvers.evaluation.cells import Cells, Window, halvings
from rfeasibility.solvers.evaluation.refinement import enclose_constant
from rfeasibility.solvers.evaluation.tape import blocks
from rfeasibility.solvers.sets.sublevel_set import OUTSIDE, UNDECIDED, BoxClasses, SublevelSet

_LARGEST = Fraction(sys.float_info.max)
_POOL_BYTES = 60e6
_SURVEY_BYTES = 40e6
_BLOCK = 4096
_ROUNDING = (_BLOCK + 1000) * EPS  # of a block's sum of products, with room for 200 axes


def classified_blocks(
    region: SublevelSet, cells: Cells, window: Window, budget: Budget, *, measure: bool = False
) -> Iterator[BoxClasses]:
    """Survey cells in blocks that bound the memory and the time of each step."""
    size = max(256, min(_BLOCK, int(_SURVEY_BYTES / (16 * len(cells.known) + 1)), int(3e7 / region.cell_cost)))
    for part in blocks(len(cells), size):
        yield region.classify_boxes(cells[part], window, measure=measure)
        budget.spend(region.cell_cost, part.stop - part.start)


@dataclass(frozen=True)
class Paving:
    """Bounds on the region's share of the window's outer floats, and a box that holds the region."""

    lower: float
    upper: float
    hull: Cells

    def volume_and_share(self, window: Window) -> list[tuple[Proven, Proven]]:
        """Bounds on each. The paving covers floats just beyond the window, whose sliver is taken off."""
        box = window.outer
        outer = math.prod(Fraction(b) - Fraction(a) for a, b in zip(box.lo[:, 0], box.hi[:, 0], strict=True))
        widths = [enclose_constant(subtract(b, a)) for a, b in zip(window.lower, window.upper, strict=True)]
        least, most = (math.prod(Fraction(max(width[side], 0.0)) for width in widths) for side in (0, 1))
        lower = max(Fraction(self.lower) * outer - max(outer - least, 0), Fraction(0))
        upper = min(Fraction(self.upper) * outer, Fraction(most))
        exact = (lower, upper), (lower / most, min(upper / least, Fraction(1)) if least else Fraction(1))
        return [
            (Proven(round_down(min(low, _LARGEST))), Proven(round_up(high) if high < _LARGEST else math.inf))
            for low, high in exact
        ]


@dataclass(frozen=True)
class _Pool:
    cells: Cells
    scores: Array
    amounts: Array  # (2, n): bounds on what each cell adds to the share

    def __getitem__(self, index: Array) -> "_Pool":
        return _Pool(self.cells[index], self.scores.take(index, axis=1), self.amounts.take(index, axis=1))

    @staticmethod
    def join(pools: list["_Pool"]) -> "_Pool":
        scores, amounts = (np.concatenate([getattr(p, name) for p in pools], axis=1) for name in ("scores", "amounts"))
        return _Pool(Cells.join([pool.cells for pool in pools]), scores, amounts)


class _Paver:
    def __init__(self, region: SublevelSet, window: Window, give_up: bool) -> None:
        self.region = region
        self.window = window
        self.give_up = give_up
        self.extent = window.outer.hi - window.outer.lo
        self.lower: list[float] = []
        self.upper: list[float] = []
        self.hull = Cells.of(np.full((len(window), 1), np.inf), np.full((len(window), 1), -np.inf))

    def retire(self, cells: Cells, amounts: Array) -> None:
        for part in blocks(len(cells), _BLOCK):
            self.lower.append(float(amounts[0, part].sum()))
            self.upper.append(float(amounts[1, part].sum()) + TINY)
            np.minimum(self.hull.lo, cells.lo[:, part].min(axis=1, keepdims=True), out=self.hull.lo)
            np.maximum(self.hull.hi, cells.hi[:, part].max(axis=1, keepdims=True), out=self.hull.hi)

    def examine(self, cells: Cells, budget: Budget) -> list[_Pool]:
        pools = []
        for classes in classified_blocks(self.region, cells, self.window, budget, measure=True):
            amounts = classes.shares * ((classes.cells.hi - classes.cells.lo) / self.extent).prod(axis=0)
            pool = _Pool(classes.cells, classes.scores, amounts)
            refinable = (classes.verdict == UNDECIDED) & classes.scores.any(axis=0)
            done = pool[np.flatnonzero(~refinable & (classes.verdict != OUTSIDE))]
            self.retire(done.cells, done.amounts)
            pools.append(pool[np.flatnonzero(refinable)])
        return pools

    def refine(self, pool: _Pool, budget: Budget, rtol: float, allowance: float = 0.0) -> None:
        """Split the cells with the widest gaps until the whole meets `rtol`, or these cells meet `allowance`."""
        capacity = _POOL_BYTES / (24 * len(self.window) + len(pool.cells.known) + 16)
        history: list[tuple[float, float]] = []
        while len(pool.cells) and not budget.exhausted:
            gaps = pool.amounts[1] - pool.amounts[0]
            gap = float(gaps.sum())
            if rtol:
                low, high = math.fsum(self.lower), math.fsum(self.upper)
                aim = rtol * (low + high + float(pool.amounts.sum())) * 0.999
                allowance = max(aim - (high - low), 0.01 * aim, 1e-2 * _ROUNDING * high)
                history.append((budget.spent, gap / max(allowance, TINY)))
            if gap <= allowance or (self.give_up and _hopeless(history, budget.units)):
                break
            if len(pool.cells) > capacity:
                # Memory stays bounded by finishing one half before starting on the other.
                halves = [pool[np.arange(start, len(gaps), 2)] for start in (0, 1)]
                del pool, gaps
                for share in (0.5, 1.0):
                    part = float((halves[-1].amounts[1] - halves[-1].amounts[0]).sum()) / gap
                    self.refine(halves.pop(), budget.part(share), 0.0, 0.99 * allowance * part)
                return
            chosen = _widest(gaps, gap, allowance, (budget.units - budget.spent) / (2 * self.region.cell_cost))
            parents = pool[np.flatnonzero(chosen)]
            wanted = min(1024, 3e6 / self.region.cell_cost)
            times = halvings(len(parents.cells), int(wanted) + 64)
            children = self.examine(parents.cells.split(parents.scores, times), budget)
            pool = _Pool.join([pool[np.flatnonzero(~chosen)], *children])
        self.retire(pool.cells, pool.amounts)


def _widest(gaps: Array, gap: float, allowance: float, affordable: float) -> Array:
    """The cells worth splitting now: no more than can be paid for, or than should close the gap."""
    chosen = gaps >= 0.5 * gap / len(gaps)
    most = max(256.0, min(affordable, 4 * (1 - allowance / gap) * len(gaps)))
    if chosen.sum() > most:
        chosen = np.zeros(len(gaps), dtype=bool)
        chosen[np.argpartition(gaps, -int(most))[-int(most) :]] = True
    return chosen


def _hopeless(history: list[tuple[float, float]], units: float) -> bool:
    """Whether the rate of progress so far would leave the gap far too wide when the budget ends."""
    if not history or history[-1][0] < 0.15 * UNITS_PER_SECOND:
        return False
    spent, excess = history[-1]
    earlier_spent, earlier_excess = next((entry for entry in reversed(history) if entry[0] < spent / 4), history[0])
    rate = math.log(earlier_excess / excess) / math.log(spent / earlier_spent + EPS)
    return math.log(excess) - (max(rate, 0.0) + 0.15) * math.log(units / spent) > math.log(3)


def pave(
    region: SublevelSet,
    window: Window,
    rtol: float,
    budget: Budget,
    *,
    start: Cells | None = None,
    give_up: bool = False,
) -> Paving:
    """Refine until half the gap is within `rtol` of the share, or the budget ends. The bounds hold either way.

    `start` limits the work to some cells. With `give_up`, stop early if `rtol` is clearly out of reach.
    """
    paver = _Paver(region, window, give_up)
    paver.refine(_Pool.join(paver.examine(window.outer if start is None else start, budget)), budget, rtol)
    lower, upper = math.fsum(paver.lower) * (1 - _ROUNDING), math.fsum(paver.upper) * (1 + _ROUNDING)
    return Paving(lower if lower > 1e-280 else 0.0, min(upper, 1.0), paver.hull)
