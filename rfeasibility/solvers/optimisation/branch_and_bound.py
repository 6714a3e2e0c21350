"""Best-first branch and bound over arrays of cells. A subclass says how to bound a cell and value a point."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rfeasibility.base.evidence import UNBOUNDED, Proven
from rfeasibility.expressions.intervals import Array
from rfeasibility.solvers.budget import Budget
from rfeasibility.solvers.evaluation.cells import Cells, Window, halvings

_MOST_VALUES = 12_000_000  # numbers kept for waiting cells; past it the least promising are closed
_EXTRA_ACCURACY = 50  # sought while few cells remain, since the last digits are then nearly free


@dataclass(frozen=True)
class Optimum:
    """Bounds on a minimum or maximum, and the best point seen, whose value is `estimate`.

    A minimum's `lower` is +inf if it is proven that no point qualifies. The bounds are `Proven` where they are so.
    """

    lower: float
    upper: float = UNBOUNDED
    estimate: float = math.inf
    point: Array | None = None

    def __neg__(self) -> "Optimum":
        return Optimum(-self.upper, -self.lower, 0.0 - self.estimate, self.point)


@dataclass(frozen=True)
class Goal:
    """When to stop: at a gap of `absolute` + `relative` * |best|. Values from `cutoff` up are of no interest."""

    absolute: float = 0.0
    relative: float = 0.0
    cutoff: float = math.inf
    enough: float = -math.inf  # any value below this ends the search

    def tolerance(self, best: float) -> float:
        return self.absolute + self.relative * abs(best) if math.isfinite(best) else 0.0

    def is_met(self, lower: float, best: float) -> bool:
        return best - lower <= self.tolerance(best) or lower >= self.cutoff or best < self.enough


class Frontier:
    """The state of one search: its best point, and the cells that may still hold a better one."""

    def __init__(self, window: Window, goal: Goal, start: Cells | None = None) -> None:
        self.window = window
        self.goal = goal
        self.best = self.estimate = math.inf
        self.point: Array | None = None
        self.known_bound = -math.inf  # a bound proven by other means
        self.batch = 512
        self.frugal = False  # whether cells are so dear that those within the tolerance are left alone
        self._extra_rounds = 3
        self._closed = math.inf  # the least bound among cells that were set aside
        self._start: Cells | None = window.outer if start is None else start
        self.cells = self.unsplittable = window.outer[:0]  # those waiting, and some too small to split
        self._lower, self._scores = np.empty(0), np.empty((len(window), 0))
        self._rest, self._inherited = np.empty(0, dtype=int), np.empty(0)  # from `branch`, for `keep`

    def accept(self, points: Array, estimates: Array, prove: Callable[[Array], Array]) -> None:
        """Keep the best point. `estimates` are quick values, and `prove` gives upper bounds for the promising."""
        better = np.flatnonzero(estimates < self.best)
        if not len(better):
            return
        better = better[np.argsort(estimates[better], kind="stable")]
        # The very best are often on the boundary and unprovable, so a spread of runners-up is tried too.
        tried = better[np.unique(np.geomspace(1, len(better), 24).astype(int) - 1)]
        values = np.fmin(prove(points[:, tried]), np.inf)
        if values.min() < self.best:
            self.best = self.estimate = float(values.min())
            self.point = points[:, tried[values.argmin()]].copy()
        elif self.best == math.inf and estimates[better[0]] < self.estimate:
            self.estimate, self.point = float(estimates[better[0]]), points[:, better[0]].copy()

    @property
    def lower(self) -> float:
        if self._start is not None:
            return self.known_bound
        return min(max(self.known_bound, min(self._closed, float(self._lower.min(initial=math.inf)))), self.best)

    @property
    def optimum(self) -> Optimum:
        return Optimum(Proven(self.lower), Proven(self.best), self.estimate, self.point)

    @property
    def settled(self) -> bool:
        return self.goal.is_met(self.lower, self.best)

    def learn(self, other: Optimum) -> None:
        """Take over what another search of the same problem has proven."""
        self.known_bound = max(self.known_bound, other.lower)
        if other.upper < self.best:
            self.best, self.estimate, self.point = float(other.upper), other.estimate, other.point

    def promising(self, count: int) -> Cells:
        return self.cells[np.argsort(self._lower, kind="stable")[:count]]

    @property
    def useful(self) -> float:
        """The bound from which a cell is of no more interest."""
        return min(self.best - self.goal.tolerance(self.best) / _EXTRA_ACCURACY, self.goal.cutoff)

    def branch(self, budget: Budget) -> Cells | None:
        """The next cells to examine, which must then go to `keep`. None if it is done, or the budget is."""
        if self._start is not None:
            self._inherited = np.full(len(self._start), -np.inf)
            return self._start
        if not len(self.cells) or budget.exhausted:
            return None
        if self.settled:
            self._extra_rounds -= 1
            close = self.best - self.lower <= self.goal.tolerance(self.best) / _EXTRA_ACCURACY
            if close or self._extra_rounds < 0 or len(self.cells) > self.batch or self.best < self.goal.enough:
                return None
        order = np.argsort(self._lower, kind="stable")
        count = max(self.batch // 2, min(len(order) // 4, 8 * self.batch))
        if self.frugal:
            count = min(count, max(1, int((self._lower < self.best - self.goal.tolerance(self.best)).sum())))
        first, self._rest = order[:count], order[count:]
        times = halvings(len(first), self.batch)
        self._inherited = np.repeat(self._lower[first], 1 << times)
        budget.spend(len(self.window) + len(self.cells.known) / 8, len(order))
        return self.cells[first].split(self._scores[:, first], times)

    def keep(self, cells: Cells, lower: Array, scores: Array) -> None:
        """Take in the cells' lower bounds and scores for splitting, and set aside those that no longer matter."""
        lower, useful = np.maximum(lower, self._inherited), self.useful
        if self._start is None:
            cells = Cells.join([self.cells[self._rest], cells])
            lower = np.concatenate([self._lower[self._rest], lower])
            scores = np.concatenate([self._scores[:, self._rest], scores], axis=1)
        self._start = None
        keep = (lower < useful) & scores.any(axis=0)
        if (unsplittable := (lower < useful) & ~keep).any():
            self.unsplittable = cells[unsplittable]
        most = int(_MOST_VALUES / (3 * len(scores) + len(cells.known) * cells.known.itemsize / 8 + 1))
        if keep.sum() > most:
            keep[np.argsort(np.where(keep, lower, np.inf), kind="stable")[most:]] = False
        self._closed = min(self._closed, float(lower[~keep].min(initial=math.inf)))
        self.cells, self._lower, self._scores = cells[keep], lower[keep], scores[:, keep]


class BranchAndBound(Frontier, ABC):
    """A search that examines its own cells."""

    @abstractmethod
    def examine(self, cells: Cells, budget: Budget) -> tuple[Cells, Array, Array]:
        """The cells (which may shrink), their lower bounds and their scores for splitting. Calls `accept`."""

    def run(self, budget: Budget) -> None:
        while (cells := self.branch(budget)) is not None:
            self.keep(*self.examine(cells, budget))
