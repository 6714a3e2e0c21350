"""Proven bounds on the share of a window that a region fills, by set inversion through interval analysis (paving).

The region classifies cells as inside, outside or undecided, and bounds the feasible share of each undecided one.
The cells whose bounds are furthest apart are bisected until the total is accurate enough. `volume` rests on this.
"""

import math
import sys
from collections.abc import Callable, Iterator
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
from rfeasibility.solvers.sets.sublevel_set import INSIDE, OUTSIDE, UNDECIDED, BoxClasses, SublevelSet

_LARGEST = Fraction(sys.float_info.max)
_POOL_BYTES = 60e6  # of undecided cells. A larger pool is halved, and the halves are finished in turn.
_BLOCK_BYTES, _BLOCK_WORK = 40e6, 3e7  # the most memory, and units of work, between two looks at the budget
_LEAST_BLOCK, _BLOCK = 256, 4096  # in cells; on fewer, the cost of starting an array operation dominates
_BATCH_CELLS, _BATCH_WORK = 2048, 3e6  # a round with fewer cells halves them more often, to fill its arrays
_MOST_AT_ONCE = 2  # halvings of each of many cells in one round
_ROUNDING = (_BLOCK + 1000) * EPS  # of a block's sum of products, with room for 200 axes
_UNDERFLOW = 1e-280  # a smaller lower bound may have lost digits to underflow, and becomes 0

# Giving up wrongly loses a proof, and going on only loses time. So the forecast of progress is generous.
_LEAST_TRIAL = 0.15 * UNITS_PER_SECOND  # of work, before any forecast
_LEAST_ROUNDS = 5  # likewise; cells gain nothing until they are small enough for an interval Newton step
_MANY_AXES, _BEST_RATE = 3, 3.0  # from so many axes, the gap falls no faster than this power of the work
_RATE_BONUS = 0.15  # added to the exponent at which the gap has been falling with work
_OUT_OF_REACH = 3  # the forecast gap, as a multiple of the one wanted

_KEPT_BYTES = 30e6  # of finished cells, for a caller that will sample them

Tolerance = Callable[[float], float]  # half the gap that is allowed, from the middle of the bounds
Weigh = Callable[[BoxClasses], tuple[BoxClasses, Array]]  # as `Weighting`, for a measure other than volume


def classified_blocks(
    region: SublevelSet, cells: Cells, window: Window, budget: Budget, *, measure: bool = False
) -> Iterator[BoxClasses]:
    """Classify cells in blocks that bound the memory and the time of each step."""
    fitting, affordable = int(_BLOCK_BYTES / (16 * len(cells.known) + 1)), int(_BLOCK_WORK / region.cell_cost)
    for part in blocks(len(cells), max(_LEAST_BLOCK, min(_BLOCK, fitting, affordable))):
        yield region.classify_boxes(cells[part], window, measure=measure)
        budget.spend(region.cell_cost, part.stop - part.start)


@dataclass(frozen=True)
class Kept:
    """Cells that cover the region and do not overlap."""

    cells: Cells
    inside: Array  # a mask of those that lie wholly within it
    most: Array  # an upper bound on what each adds to the share


@dataclass(frozen=True)
class Paving:
    """Bounds on the region's share of the window's outer floats, and a box that holds the region."""

    lower: float
    upper: float
    hull: Cells
    kept: "Kept | None" = None  # if they were asked for, and were not too many

    def volume_and_share(self, window: Window) -> list[tuple[Proven, Proven]]:
        """Lower and upper bounds on each. `Window.outer` reaches just beyond the window, and that excess comes off."""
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
    """Undecided cells that can still be split."""

    cells: Cells
    scores: Array  # (axes, n): where a split helps most
    amounts: Array  # (2, n): bounds on what each cell adds to the share

    def __getitem__(self, index: Array) -> "_Pool":
        return _Pool(self.cells[index], self.scores.take(index, axis=1), self.amounts.take(index, axis=1))

    @property
    def gaps(self) -> Array:
        return self.amounts[1] - self.amounts[0]

    @staticmethod
    def join(pools: list["_Pool"]) -> "_Pool":
        scores, amounts = (np.concatenate([getattr(p, name) for p in pools], axis=1) for name in ("scores", "amounts"))
        return _Pool(Cells.join([pool.cells for pool in pools]), scores, amounts)


class _Paver:
    """A paving under way. Finished cells are not kept: `lower` and `upper` hold their shares, a sum for each block."""

    def __init__(self, region: SublevelSet, window: Window, weigh: Weigh | None, give_up: bool, keep: bool) -> None:
        self.region = region
        self.window = window
        self.weigh = weigh or self._by_volume
        self.give_up = give_up
        self.kept: list[Kept] | None = [] if keep else None
        self.room = _KEPT_BYTES / (16 * len(window) + 1)
        self.extent = window.outer.hi - window.outer.lo
        self.lower: list[float] = []
        self.upper: list[float] = []
        self.hull = Cells.of(np.full((len(window), 1), np.inf), np.full((len(window), 1), -np.inf))

    def _by_volume(self, classes: BoxClasses) -> tuple[BoxClasses, Array]:
        return classes, classes.shares * ((classes.cells.hi - classes.cells.lo) / self.extent).prod(axis=0)

    def retire(self, cells: Cells, amounts: Array, inside: Array | bool = False) -> None:
        self.room -= len(cells)
        if self.room < 0:
            self.kept = None
        if self.kept is not None:
            self.kept.append(Kept(Cells.of(cells.lo, cells.hi), np.broadcast_to(inside, len(cells)), amounts[1]))
        for part in blocks(len(cells), _BLOCK):
            self.lower.append(float(amounts[0, part].sum()))
            self.upper.append(float(amounts[1, part].sum()) + TINY)
            np.minimum(self.hull.lo, cells.lo[:, part].min(axis=1, keepdims=True), out=self.hull.lo)
            np.maximum(self.hull.hi, cells.hi[:, part].max(axis=1, keepdims=True), out=self.hull.hi)

    def examine(self, cells: Cells, budget: Budget) -> list[_Pool]:
        """Classify cells, retire those that are finished, and return the rest."""
        pools = []
        for classes, amounts in map(
            self.weigh, classified_blocks(self.region, cells, self.window, budget, measure=True)
        ):
            pool = _Pool(classes.cells, classes.scores, amounts)
            refinable = (classes.verdict == UNDECIDED) & classes.scores.any(axis=0)
            done = np.flatnonzero(~refinable & (classes.verdict != OUTSIDE))
            self.retire(classes.cells[done], amounts[:, done], classes.verdict[done] == INSIDE)
            pools.append(pool[np.flatnonzero(refinable)])
        return pools

    def refine(self, pool: _Pool, budget: Budget, tolerance: Tolerance | None, allowance: float = 0.0) -> None:
        """Split cells until the whole paving meets `tolerance`; or, with none, until their gaps sum to `allowance`."""
        capacity = _POOL_BYTES / (24 * len(self.window) + len(pool.cells.known) + 16)
        history: list[tuple[float, float]] = []
        while len(pool.cells) and not budget.exhausted:
            gap = float(pool.gaps.sum())
            if tolerance:
                allowance = self._allowance(pool, tolerance)
                history.append((budget.spent, gap / max(allowance, TINY)))
            if gap <= allowance or (self.give_up and _out_of_reach(history, budget.units, len(self.window))):
                break
            if len(pool.cells) > capacity:
                halves = [pool[np.arange(start, len(pool.cells), 2)] for start in (0, 1)]
                del pool  # only the halves may hold memory from here on
                return self._refine_in_turn(halves, budget, gap, allowance)
            pool = self._split_widest(pool, budget, gap, allowance)
        return self.retire(pool.cells, pool.amounts)

    def _allowance(self, pool: _Pool, tolerance: Tolerance) -> float:
        """The gap that `tolerance` leaves to the pool, after that of the retired cells."""
        low, high = math.fsum(self.lower), math.fsum(self.upper)
        aim = 1.998 * tolerance((low + high + float(pool.amounts.sum())) / 2)  # a little is left for the final rounding
        # If the retired cells or rounding use it all, there is no gain in making the pool's gap far smaller than they.
        return max(aim - (high - low), 0.01 * aim, 0.01 * _ROUNDING * high)

    def _refine_in_turn(self, halves: list[_Pool], budget: Budget, gap: float, allowance: float) -> None:
        """Finish one half before starting on the other, which bounds memory. They share the allowance by their gaps."""
        for share_of_budget in (0.5, 1.0):
            share_of_gap = float(halves[-1].gaps.sum()) / gap
            self.refine(halves.pop(), budget.part(share_of_budget), None, 0.99 * allowance * share_of_gap)

    def _split_widest(self, pool: _Pool, budget: Budget, gap: float, allowance: float) -> _Pool:
        cost = self.region.cell_cost
        # In many axes one halving hardly narrows a gap, so the cells in between are not worth classifying.
        least = int(np.clip(np.count_nonzero(pool.scores[:, :_LEAST_BLOCK].any(axis=1)) // 2, 1, _MOST_AT_ONCE))
        chosen = _widest(pool.gaps, gap, allowance, budget.left / (2**least * cost))
        parents = pool[np.flatnonzero(chosen)]
        batch = int(min(_BATCH_CELLS, _BATCH_WORK / cost)) + 64
        times = max(halvings(len(parents.cells), batch), least if len(parents.cells) >= _LEAST_BLOCK * 4 else 1)
        children = self.examine(parents.cells.split(parents.scores, times), budget)
        return _Pool.join([pool[np.flatnonzero(~chosen)], *children])


def _widest(gaps: Array, gap: float, allowance: float, affordable: float) -> Array:
    """A mask of the cells with at least half the mean gap: no more than can be paid for, or should close the gap."""
    chosen = gaps >= 0.5 * gap / len(gaps)
    most = max(_LEAST_BLOCK, min(affordable, 4 * (1 - allowance / gap) * len(gaps)))
    if chosen.sum() > most:
        chosen = np.zeros(len(gaps), dtype=bool)
        chosen[np.argpartition(gaps, -int(most))[-int(most) :]] = True
    return chosen


def _out_of_reach(history: list[tuple[float, float]], units: float, axes: int) -> bool:
    """Whether the rate of progress so far would leave the gap far too wide when the budget ends.

    history: for each round, the work spent and the gap as a multiple of its allowance. A power law is fitted to it.
    """
    if not history or history[-1][0] < _LEAST_TRIAL:
        return False
    spent, excess = history[-1]
    if len(history) < _LEAST_ROUNDS:  # so few rounds show no rate, but on dear cells they take much of the work
        return axes >= _MANY_AXES and excess > _OUT_OF_REACH * (units / spent) ** _BEST_RATE
    earlier = [entry for entry in history if entry[0] < spent / 3][-1:] or history[:1]
    rate = max(math.log(wider / excess) / math.log(spent / sooner + EPS) for sooner, wider in (*earlier, history[-4]))
    return math.log(excess) - (max(rate, 0.0) + _RATE_BONUS) * math.log(units / spent) > math.log(_OUT_OF_REACH)


def pave(
    region: SublevelSet,
    window: Window,
    rtol: float | Tolerance,
    budget: Budget,
    *,
    start: Cells | None = None,
    weigh: Weigh | None = None,
    give_up: bool = False,
    keep: bool = False,
) -> Paving:
    """Refine until half the gap is within `rtol` of the share, or the budget ends. The bounds hold either way.

    `start` limits the work to some cells. With `give_up`, stop early if `rtol` is clearly out of reach.
    """
    paver = _Paver(region, window, weigh, give_up, keep)
    tolerance = rtol if callable(rtol) else lambda share: rtol * share
    paver.refine(_Pool.join(paver.examine(window.outer if start is None else start, budget)), budget, tolerance)
    lower, upper = math.fsum(paver.lower) * (1 - _ROUNDING), math.fsum(paver.upper) * (1 + _ROUNDING)
    kept = None
    if paver.kept:
        inside, most = (np.concatenate([getattr(part, name) for part in paver.kept]) for name in ("inside", "most"))
        kept = Kept(Cells.join([part.cells for part in paver.kept]), inside, most)
    return Paving(lower if lower > _UNDERFLOW else 0.0, min(upper, 1.0), paver.hull, kept)
