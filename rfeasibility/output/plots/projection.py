"""A projection's hidden coordinates: for each point of the picture, those with the least psi that a search finds.

A point that is drawn feasible is feasible. What the search misses is left to the search for thin parts.
"""

from itertools import product

import numpy as np

from rfeasibility.expressions.intervals import Array
from rfeasibility.output.plots.tracing import unit_grid
from rfeasibility.solvers.budget import Budget, charge
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.sets.sublevel_set import SublevelSet

_LEVELS = {1: (17, 65, 257), 2: (9, 17, 33, 65), 3: (5, 9, 17)}
_MOST_ROUNDS = 400
_STEP_OVERHEAD = 4000  # on these small grids a long formula pays mostly for each step, as for so many points


class Projection:
    """Differential evolution on ever finer grids, where each node's population is its neighbours."""

    def __init__(
        self, region: SublevelSet, window: Window, rows: list[int], start: Array, seed: int, budget: Budget
    ) -> None:
        self.region, self.window, self.rows = region, window, rows
        self.random = np.random.default_rng(seed)
        self.size = 2
        centre = np.clip((start - window.lo) / np.where(window.width > 0, window.width, 1.0), 0, 1)
        self.best = np.repeat(centre[:, None], 2 ** len(rows), axis=1)
        levels = _LEVELS[len(rows)]
        for done, size in enumerate(levels):
            if done and budget.exhausted:
                break
            self.best, self.size = self._lift(unit_grid(size, len(rows))), size
            self._evolve(budget.part(1 / (len(levels) - done)))

    def _psi(self, unit: Array) -> Array:
        return self.region.psi(self.window.place(unit))

    def _best_at(self, nodes: Array) -> Array:
        return self.best[:, np.ravel_multi_index(tuple(nodes), (self.size,) * len(self.rows), mode="clip")]

    def _evolve(self, budget: Budget) -> None:
        shown = unit_grid(self.size, len(self.rows))
        nodes = np.rint(shown * (self.size - 1)).astype(int)
        least, (dimension, count) = self._psi(self.best), self.best.shape
        for turn in range(min(_MOST_ROUNDS, 80 + 40 * (dimension - len(self.rows)))):
            first, second = (self._best_at(nodes + self.random.integers(-2, 3, nodes.shape)) for _ in range(2))
            if turn % 4 == 0:
                trial = (first + second) / 2
            elif turn % 4 == 1:
                trial = self.best + self.random.random(count) * (first - second)
            else:
                step = (self.random.random(self.best.shape) - 0.5) * 2 * 1e-3 ** self.random.random(count)
                trial = self.best + (step if turn % 4 == 2 else step * (self.random.random(step.shape) < 2 / dimension))
            if turn % 8 == 7:
                trial = np.where(self.random.random(count) < 0.5, first, self.random.random(trial.shape))
            trial = np.clip(trial, 0, 1)
            trial[self.rows] = shown
            values = self._psi(trial)
            self.best, least = np.where(values < least, trial, self.best), np.minimum(values, least)
            budget.spend(self.region.point_cost + 6 * dimension, count)
            charge(self.region.point_cost * _STEP_OVERHEAD * (not self.region.needs_solver))
            if budget.exhausted:
                break

    def _lift(self, shown: Array) -> Array:
        """The best of the surrounding nodes' coordinates and of their interpolation."""
        position = shown * (self.size - 1)
        base = np.minimum(position.astype(int), self.size - 2)
        blend = np.zeros((len(self.window), shown.shape[1]))
        best, least = blend, np.full(shown.shape[1], np.nan)
        for corner in (*product((0, 1), repeat=len(self.rows)), None):
            trial = blend
            if corner:
                node = base + np.array(corner)[:, None]
                trial = self._best_at(node)
                blend = blend + trial * (1 - np.abs(position - node)).prod(axis=0)
            trial[self.rows] = shown
            values = self._psi(trial)
            best, least = np.where(values >= least, best, trial), np.fmin(values, least)
        return best

    def lift(self, shown: Array) -> Array:
        return self.window.place(self._lift(shown))
