"""The linear relaxation of a factorable form over a box, solved by HiGHS and made safe against rounding.

Each row is a sum's definition or a plane of a kernel, so it holds at every point of the box. HiGHS only proposes
multipliers. Any multipliers add the rows up to one more valid row, which is worked out here with its rounding error
(Neumaier and Shcherbina's method). That row then narrows every column at once: the objective by weak duality, and the
others by their reduced costs. If it cannot hold, the box has no solution.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from rfeasibility.expressions.intervals import EPS, TINY, Array
from rfeasibility.solvers.budget import charge
from rfeasibility.solvers.relaxation.factorable import WEIGHT_ERROR, Factorable, Sums

_LARGEST = 1e150  # a column with a larger bound counts as unbounded, so that no product overflows
_SLACK = 1e-9  # of a row's range over the box; a row that cuts off less is left out
_LOAD_COST, _SOLVE_COST, _ENTRY_COST = 70_000, 25_000, 40  # in the units of solvers.budget
_PIVOT_COST = 2.5  # for each entry
_MOST_PIVOTS = 2  # for each row and column. A solve that needs more is going round in circles.
_OPTIONS = {
    "output_flag": False,
    "presolve": "off",
    "solver": "simplex",
    "simplex_strategy": 0,  # primal after a change of objective, and otherwise dual
    "simplex_scale_strategy": 0,  # it is scaled here, to the box
    "small_matrix_value": 1e-12,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
}


class Rows(NamedTuple):
    """lower <= the sum of weight * column <= upper, for n boxes."""

    weights: Array  # (entries, n)
    lower: Array  # (rows, n)
    upper: Array


class Relaxation:
    """The pattern of the rows, which is the same for every box. Entries run row after row."""

    def __init__(self, form: Factorable, objectives: Array) -> None:
        self.form, every = form, np.arange(form.size)
        self._sums = [layer for layer in form.layers if isinstance(layer, Sums)]
        # A sum that nothing else uses needs no column: its bounds are its row's.
        self._needed = np.zeros(form.size, dtype=bool)
        for used in (objectives, *(layer.args for layer in form.layers)):
            self._needed[used] = True
        columns, owners, weights = [every[:0]], [every[:0]], [np.empty(0)]
        for layer in self._sums:
            ends = np.append(layer.starts[1:], len(layer.args))
            columns.append(np.insert(layer.args, ends, every[layer.columns]))
            weights.append(np.insert(-layer.weights, ends, self._needed[layer.columns]))
            owners.append(every[layer.columns])
        counts = [np.bincount(layer.owner) + 1 for layer in self._sums]
        self._sum_columns, self._sum_weights = np.concatenate(owners), np.concatenate(weights)[:, None]
        self._offsets = np.concatenate([np.empty((2, 0, 1)), *(layer.offsets for layer in self._sums)], axis=1)
        for calls in form.calls:
            planes = calls.kernel.plane_count
            columns.append(np.tile(np.vstack([calls.args, every[calls.columns]]).T.ravel(), planes))
            owners.append(np.tile(every[calls.columns], planes))
            counts.append(np.full(len(owners[-1]), len(calls.args) + 1))
        self.columns, self.owners = np.concatenate(columns), np.concatenate(owners)
        self.counts = np.concatenate([every[:0], *counts])
        self.starts, self.row_of = (
            np.cumsum(self.counts) - self.counts,
            np.repeat(np.arange(len(self.counts)), self.counts),
        )

    @cached_property
    def highs(self) -> Any:
        import highspy

        highs = highspy.Highs()
        for name, value in _OPTIONS.items():
            highs.setOptionValue(name, value)
        return highs

    @np.errstate(all="ignore")
    def rows(self, bounds: Array, anchors: Array) -> Rows:
        """`anchors` are two values of each column, (2, columns, n), at which curves get a tangent. NaN for none."""
        count, needed = bounds.shape[2], self._needed[self._sum_columns][:, None]
        own = bounds[::-1, self._sum_columns]
        ends = np.where(needed, self._offsets, self._offsets + own + (np.abs(self._offsets) + np.abs(own)) * (2 * EPS))
        weights, lower, upper = [np.repeat(self._sum_weights, count, axis=1)], [-ends[0]], [ends[1]]
        for calls in self.form.calls:
            args = calls.gathered(bounds)
            planes = calls.kernel.planes(-args[0], args[1], calls.gathered(anchors))
            entries = np.concatenate([-planes.slopes, np.ones_like(planes.slopes[:1])])
            weights.append(entries.reshape(len(entries), -1, count).transpose(1, 0, 2).reshape(-1, count))
            lower.append(planes.lower.reshape(-1, count))
            upper.append(planes.upper.reshape(-1, count))
        charge(40_000 * len(self.form.calls) + 10 * len(self.columns) * count)
        return Rows(*map(np.concatenate, (weights, lower, upper)))


class Program:
    """The relaxation on one box. Each column is scaled to run from -1 to 1, as HiGHS's tolerances are absolute."""

    @np.errstate(all="ignore")
    def __init__(self, relaxation: Relaxation, rows: Rows, box: int, bounds: Array) -> None:
        """bounds: (2, columns), of the box in this position among the rows'."""
        self._highs, self._bounds, columns = relaxation.highs, bounds, relaxation.columns
        bounded: Array = np.abs(bounds).max(axis=0) < _LARGEST
        self.centre = np.where(bounded, bounds[1] / 2 - bounds[0] / 2, 0.0)
        self.radius = np.where(bounded, np.maximum(bounds[1] - self.centre, bounds[0] + self.centre), 0.0)
        self.radius *= 1 + 2 * EPS

        def total(entries: Array) -> Array:
            return np.add.reduceat(entries, relaxation.starts) if len(entries) else entries

        weights = rows.weights[:, box]
        shifts, scaled = weights * self.centre[columns], weights * self.radius[columns]
        shift, reach = total(shifts), total(np.abs(scaled))
        rounding = (total(np.abs(shifts)) + reach) * ((relaxation.counts + 8) * EPS + WEIGHT_ERROR) + TINY
        lower = np.fmax(rows.lower[:, box] - shift - 2 * rounding, -reach - rounding)
        upper = np.fmin(rows.upper[:, box] - shift + 2 * rounding, reach + rounding)
        kept = np.maximum(lower, -upper) > -reach * (1 - _SLACK)
        kept &= (total((weights != 0) & ~bounded[columns]) == 0) & (reach > TINY / EPS) & (reach < _LARGEST)
        entries = np.flatnonzero(kept[relaxation.row_of] & (scaled != 0))
        self.owners, self._reach = relaxation.owners[kept], reach[kept]
        self._lower, self._upper = lower[kept] / self._reach, upper[kept] / self._reach
        row = (np.cumsum(kept) - 1)[relaxation.row_of[entries]]
        used = np.zeros(len(bounded), dtype=bool)
        used[columns[entries]] = True
        self.columns, self._place = np.flatnonzero(used), np.where(used, np.cumsum(used) - 1, -1)
        column, values = self._place[columns[entries]], scaled[entries] / self._reach[row]
        self._entries, self._cost = (row, column, values), _SOLVE_COST + _ENTRY_COST * len(entries)
        self._multipliers: list[Array] = []
        self._costed = 0
        # For each solve: its optimum, and how much that would gain for each unit of a column's error.
        self.optima: list[tuple[Array, Array]] = []
        size, count = len(self.columns), len(self.owners)
        charge(_LOAD_COST + 5 * len(columns))
        if count:
            starts, ones = np.searchsorted(row, np.arange(count)).astype(np.int32), np.ones(size)
            limits = np.zeros(size), -ones, ones, np.minimum(self._lower, self._upper), self._upper
            self._highs.setOptionValue("simplex_iteration_limit", _MOST_PIVOTS * (size + count))
            matrix = starts, column.astype(np.int32), values
            self._highs.passModel(size, count, len(values), 2, 1, 0.0, *limits, *matrix, np.zeros(size, np.int32))

    def holds(self, column: int) -> bool:
        return bool(self._place[column] >= 0)

    def push(self, column: int, sign: float) -> Array | None:
        """Minimise sign * column. Returns the optimum, from -1 to 1 for each column, or None if there is none."""
        position, highs = np.zeros(len(self.centre)), self._highs
        if not len(self.owners):
            position[column] = -sign
            return position
        highs.changeColCost(self._costed, 0.0)
        self._costed = max(int(self._place[column]), 0)
        highs.changeColCost(self._costed, sign * self.holds(column))
        highs.run()
        known, pivots = highs.getInfoValue("simplex_iteration_count")  # after a failed solve, it is any number at all
        charge(self._cost + _PIVOT_COST * len(self._entries[0]) * (pivots if known.name == "kOk" else 0))
        status = highs.getModelStatus().name
        if status == "kInfeasible":
            _, found, ray = highs.getDualRay()
            self._multipliers += [np.asarray(ray)] if found else []
        if status != "kOptimal":
            return None
        solution = highs.getSolution()
        self._multipliers.append(np.array(solution.row_dual))
        position[column] = -sign
        position[self.columns] = solution.col_value
        pressure = np.bincount(self.owners, np.abs(self._multipliers[-1]) / self._reach, len(self.centre))
        self.optima.append((self.centre + self.radius * position, pressure))
        return position

    @np.errstate(all="ignore")
    def narrowed(self) -> Array:
        """The box's bounds, (2, columns), after all that the solves so far have proven."""
        if not self._multipliers:
            return self._bounds
        multipliers, (row, column, values) = np.array(self._multipliers), self._entries
        multipliers /= np.maximum(np.abs(multipliers).max(axis=1, keepdims=True), TINY)
        matrix = np.zeros((len(self.owners), len(self.columns)))
        np.add.at(matrix, (row, column), values)
        combined, sides = multipliers @ matrix, np.array([multipliers * self._lower, multipliers * self._upper])
        size = np.abs(multipliers) @ (1 + np.maximum(np.abs(self._lower), np.abs(self._upper)))
        rounding = (size * ((sum(matrix.shape) + 16) * 2 * EPS) + TINY)[:, None]
        rising = multipliers > 0
        least = np.where(rising, sides[0], sides[1]).sum(axis=1, keepdims=True) - rounding
        most = np.where(rising, sides[1], sides[0]).sum(axis=1, keepdims=True) + rounding
        # least <= combined . t <= most, and the other columns can do no more than `others`.
        sizes = np.abs(combined)
        others = sizes.sum(axis=1, keepdims=True) - sizes
        room = np.array([others - least, others + most]) / sizes
        ends = np.fmin.reduce(np.where(combined >= 0, room, room[::-1]), axis=1, initial=1.0).clip(min=-4.0)
        centre, radius = self.centre[self.columns], self.radius[self.columns]
        found = ends * radius + [-centre, centre] + (np.abs(centre) + 4 * radius) * (4 * EPS) + TINY
        bounds = self._bounds.copy()
        bounds[:, self.columns] = np.minimum(bounds[:, self.columns], found)
        if (np.maximum(least, -most) > sizes.sum(axis=1, keepdims=True)).any():
            bounds[:] = -np.inf
        return bounds
