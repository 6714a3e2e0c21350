"""A projection's hidden coordinates: for each point of the picture, those with the least psi that a search finds.

A point that is drawn feasible is feasible. What the search misses is left to the search for thin parts.
"""

from itertools import product

import numpy as np

from rfeasibility.expressions.intervals import Array
from rfeasibility.output.plots.tracing import grown, touching, unit_grid
from rfeasibility.solvers.budget import Budget, charge
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.sets.sublevel_set import SublevelSet

_LEVELS = {1: (17, 65, 257), 2: (9, 17, 33, 65), 3: (5, 9, 17)}
_COARSE = 17  # nodes along an axis. On a finer grid a search for signs keeps near to the region.
_MOST_ROUNDS = 400
_NEIGHBOURS = 2  # steps of the grid, within which nodes learn from each other
_BATCH, _MOST_TRIES = 1500, 32  # trials in a round; on a small grid each node gets several
_PATIENCE, _SMALL_GAIN = 8, 0.005  # rounds, which try every kind of move, and what they must gain to go on
_STEP_OVERHEAD = 4000  # on these small grids a long formula pays mostly for each step, as for so many points


class Projection:
    """Differential evolution on ever finer grids, where each node's population is its neighbours.

    With `only_sign`, a node that is feasible, as all its neighbours are, is left as it is. If the region
    `is_lifted` too, its margin stands in for psi: that has all constraints on one scale, and is easier to search.
    """

    def __init__(
        self,
        region: SublevelSet,
        window: Window,
        rows: list[int],
        start: Array,
        seed: int,
        budget: Budget,
        *,
        only_sign: bool,
        is_lifted: bool,
    ) -> None:
        self.region, self.window, self.rows, self.only_sign = region, window, rows, only_sign
        self.values = region.excess if only_sign and is_lifted else region.psi
        self.random = np.random.default_rng(seed)
        self.size = 2
        centre = np.clip((start - window.lo) / np.where(window.width > 0, window.width, 1.0), 0, 1)
        self.best = np.repeat(centre[:, None], 2 ** len(rows), axis=1)
        self.least = np.zeros(self.best.shape[1])  # psi at `best`
        levels = _LEVELS[len(rows)]
        for done, size in enumerate(levels):
            if done and budget.exhausted:
                break
            self.best, self.size = self._lift(unit_grid(size, len(rows)), only_sign=only_sign and done > 0)[0], size
            self._evolve(budget.part(1 / (len(levels) - done)))

    def _psi(self, unit: Array) -> Array:
        return self.values(self.window.place(unit))

    def _best_at(self, nodes: Array) -> Array:
        return self.best[:, np.ravel_multi_index(tuple(nodes), (self.size,) * len(self.rows), mode="clip")]

    def _trials(self, turn: int, nodes: Array) -> Array:
        """A new set of coordinates for each node, by one of several kinds of move."""
        near = self.random.integers(-_NEIGHBOURS, _NEIGHBOURS + 1, (2, *nodes.shape))
        first, second = (self._best_at(nodes + offsets) for offsets in near)
        best, (dimension, count) = self._best_at(nodes), first.shape
        if turn % 8 == 7:
            return np.where(self.random.random(count) < 0.5, first, self.random.random(first.shape))
        if turn % 4 == 0:
            return (first + second) / 2
        if turn % 4 == 1:
            return best + self.random.random(count) * (first - second)
        step = (self.random.random(best.shape) - 0.5) * 2 * 1e-3 ** self.random.random(count)
        return best + (step if turn % 4 == 2 else step * (self.random.random(step.shape) < 2 / dimension))

    def _evolve(self, budget: Budget) -> None:
        shown = unit_grid(self.size, len(self.rows))
        nodes = np.rint(shown * (self.size - 1)).astype(int)
        self.least, dimension = np.fmin(self._psi(self.best), np.inf), len(self.best)
        is_fine = self.only_sign and self.size > _COARSE and (self.least <= 0).any()
        wanted = self._near_zero() if is_fine else np.ones(len(self.least), dtype=bool)
        moving, earlier = wanted, self.least.copy()
        for turn in range(min(_MOST_ROUNDS, 80 + 40 * (dimension - len(self.rows)))):
            index = np.flatnonzero(moving & self._around(self.least > 0) if self.only_sign else moving)
            if not (count := len(index)):
                break
            tries = int(np.clip(_BATCH // count, 1, _MOST_TRIES))
            trial = self._trials(turn, np.tile(nodes[:, index], tries)).clip(0, 1)
            trial[self.rows] = np.tile(shown[:, index], tries)
            values = np.fmin(self._psi(trial), np.inf)
            chosen = values.reshape(tries, count).argmin(axis=0) * count + np.arange(count)
            better = values[chosen] < self.least[index]
            self.best[:, index[better]], self.least[index[better]] = trial[:, chosen[better]], values[chosen[better]]
            budget.spend(self.region.point_cost + 6 * dimension, len(values))
            charge(self.region.point_cost * _STEP_OVERHEAD * (not self.region.needs_solver))
            if budget.exhausted:
                break
            if turn % _PATIENCE == _PATIENCE - 1:
                moving, earlier = wanted & self._around(self._gaining(earlier), _NEIGHBOURS), self.least.copy()
                wanted |= self._around(self.least <= 0, _NEIGHBOURS)

    @np.errstate(invalid="ignore")
    def _near_zero(self) -> Array:
        """The nodes that are feasible, or whose slopes would make them so within a few steps; and those about them."""
        values = self.least.reshape((self.size,) * len(self.rows))
        slopes = np.nan_to_num(np.abs(np.gradient(values)), posinf=0.0).reshape(len(self.rows), -1).sum(axis=0)
        return self._around(self.least <= _NEIGHBOURS * slopes, _NEIGHBOURS)

    def _around(self, mask: Array, steps: int = 1) -> Array:
        return grown(mask.reshape((self.size,) * len(self.rows)), steps).ravel()

    @np.errstate(invalid="ignore")
    def _gaining(self, earlier: Array) -> Array:
        """The nodes that have lately gained much beside their own distance from 0; or all, until some are feasible."""
        sizes = np.abs(self.least[np.isfinite(self.least)])
        if not (len(sizes) and (self.least <= 0).any()):
            return np.ones(len(earlier), dtype=bool)
        return np.asarray(earlier - self.least > _SMALL_GAIN * (np.abs(self.least) + np.median(sizes)))

    def _lift(self, shown: Array, *, only_sign: bool = False) -> tuple[Array, Array]:
        """The best of the surrounding nodes' coordinates and of their interpolation, and psi there.

        With `only_sign` the interpolation will do where it is feasible, or far from every feasible node.
        """
        position = shown * (self.size - 1)
        base = np.minimum(position.astype(int), self.size - 2)
        nodes = [base + np.array(corner)[:, None] for corner in product((0, 1), repeat=len(self.rows))]
        best = np.zeros((len(self.window), shown.shape[1]))
        for node in nodes:
            best += self._best_at(node) * (1 - np.abs(position - node)).prod(axis=0)
        best[self.rows] = shown
        least, index = np.fmin(self._psi(best), np.inf), np.arange(shown.shape[1])
        if only_sign:
            near = grown(touching((self.least <= 0).reshape((self.size,) * len(self.rows))))
            index = np.flatnonzero((least > 0) & near[tuple(base)])
        for node in nodes if len(index) else ():
            trial = self._best_at(node[:, index])
            trial[self.rows] = shown[:, index]
            better = (values := self._psi(trial)) < least[index]
            best[:, index[better]], least[index[better]] = trial[:, better], values[better]
        return best, least

    def is_amid_feasible(self, shown: Array) -> Array:
        """Where all the surrounding nodes are feasible."""
        doubtful = touching((self.least > 0).reshape((self.size,) * len(self.rows)))
        return np.asarray(~doubtful[tuple(np.minimum((shown * (self.size - 1)).astype(int), self.size - 2))])

    def lift(self, shown: Array, *, only_sign: bool = False) -> tuple[Array, Array]:
        """The points that some points of the picture stand for, and psi there."""
        unit, least = self._lift(shown, only_sign=only_sign)
        return self.window.place(unit), least
