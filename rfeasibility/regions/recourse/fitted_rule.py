"""An affine decision rule for a whole box, fitted to the true rows at some places in it. It only proposes.

A place is a column (1, t), with t from -1 to 1 along each of the box's wide axes. The controls there are rule @ place.
"""

from itertools import compress

import numpy as np

from rfeasibility.expressions.intervals import TINY, Array
from rfeasibility.regions.recourse.rows import Rows
from rfeasibility.solvers.evaluation.cells import Cells
from rfeasibility.solvers.optimisation.interior_point import Local, interior_point
from rfeasibility.solvers.relaxation.derivatives import Expansion

_ACCURACY, _FIT_STEPS = 1e-13, 50
_POOL, _CLIMB_STEPS = 256, 12
_STARTS = [0, 1, 3, 8, 20, 50]  # of each row's climbs, by rank in the pool. The very highest share one peak.


class FittedRule:
    @np.errstate(all="ignore")
    def __init__(self, rows: Rows, box: Cells, controls: Array) -> None:
        """controls: (controls, 1), good ones for the box's centre. They choose the side of each `or`."""
        self.rows, self.box, self.axes = rows, box, np.flatnonzero(box.lo < box.hi)
        self.radius = (box.hi / 2 - box.lo / 2)[self.axes]
        self.rule = np.hstack([controls, np.zeros((len(controls), len(self.axes)))])
        form, taken = rows.form, rows.branch(rows.weighed(rows.at(box.centre, controls[:, :, None]), None))
        self.taken = list(compress(zip(rows.leaves, rows.expressions, strict=True), taken[:, 0]))
        highs = form.forward(form.unbounded(np.vstack([box.lo, rows.lo]), np.vstack([box.hi, rows.hi])))[1]
        used = (taken & rows.sided & (rows.soft | (highs[form.outputs] >= 0)))[:, 0]
        self._columns, self._soft = form.outputs[used], np.pad(rows.soft[used], ((0, 2 * len(controls)), (0, 0)))
        self._random = np.random.default_rng(0)

    def points(self, places: Array) -> Array:
        points = np.repeat(self.box.centre, places.shape[1], axis=1)
        points[self.axes] += self.radius * places[1:]
        return points.clip(self.box.lo, self.box.hi)

    def places(self, wide: Array) -> Array:
        """From the coordinates of some points along the wide axes."""
        return np.vstack([np.ones(wide.shape[1]), ((wide - self.box.centre[self.axes]) / self.radius).clip(-1, 1)])

    def corners(self, count: int) -> Array:
        return np.vstack([np.ones(count), self._random.choice([-1.0, 1.0], (len(self.axes), count))])

    def _expanded(self, rule: Array, places: Array, axes: Array) -> tuple[Array, Array, Expansion]:
        """The rows and then the controls' limits, (rows, n), and their slopes along some axes of the form."""
        rows, controls = self.rows, rule @ places
        found = Expansion(rows.form, np.vstack([self.points(places), controls]), axes)
        own = found.slopes[rows.control_axes]
        values = np.vstack([found.values[self._columns], controls - rows.hi, rows.lo - controls])
        return values, np.concatenate([found.slopes[self._columns], own, -own]), found

    @np.errstate(all="ignore")
    def fit(self, places: Array) -> tuple[float, Array]:
        """Make the highest row at these places as low as may be. Returns that, and how much each place holds it up.

        An interior-point method ends amid the best rules, which leaves every other row and place some room.
        """
        rows, shape, size, soft = self.rows, self.rule.shape, self.rule.size, self._soft
        span = rows.hi - rows.lo
        values, slopes, _ = self._expanded(self.rule, places, rows.control_axes)
        top = np.fmax.reduce(np.where(soft, values, -np.inf), axis=None)
        floor = np.fmax.reduce(np.where(soft, values - 4 * (np.abs(slopes) * span).sum(axis=1), -np.inf), axis=None)
        reach = top - floor + TINY

        def evaluate(unknowns: Array) -> Local:
            values, slopes, found = self._expanded(unknowns[:size].reshape(shape), places, rows.control_axes)

            def hessian(_: Array, multipliers: Array) -> Array:
                weights, matrix = np.zeros(found.values.shape), np.zeros((1, size + 1, size + 1))
                np.add.at(weights, self._columns, multipliers.reshape(values.shape)[: len(self._columns)])
                each = found.hessian(weights)[:, :, None] * places.T[:, None, :, None]
                matrix[0, :size, :size] = np.tensordot(each, places, (0, 1)).reshape(size, size)
                return matrix

            jacobian = (slopes.transpose(0, 2, 1)[..., None] * places.T[:, None]).reshape(values.size, size)
            jacobian = np.column_stack([jacobian, -1.0 * np.repeat(soft, places.shape[1])])[:, :, None]
            g = (values - soft * unknowns[size]).reshape(-1, 1)
            return Local(unknowns[size], np.eye(size + 1)[:, size:], g, jacobian, hessian)

        gains = np.repeat(span / 2, len(self.axes), axis=1)
        lo = np.append(np.hstack([rows.lo, -gains]), top - reach)[:, None]
        hi = np.append(np.hstack([rows.hi, gains]), top + reach)[:, None]
        start = np.append(self.rule, top + reach / 50)[:, None]
        found = interior_point(evaluate, lo, hi, start, _ACCURACY, _FIT_STEPS)
        self.rule = found.last[:size].reshape(shape)
        values = self._expanded(self.rule, places, self.axes[:0])[0]
        return float(np.where(soft, values, -np.inf).max()), found.multipliers.reshape(values.shape).sum(axis=0)

    @np.errstate(all="ignore")
    def failures(self, known: Array, level: float) -> Array:
        """Places where the rule fails, found by climbing each row from some known places and random corners."""
        wide, pool = len(self.axes), np.hstack([known, self.corners(_POOL)])
        values, axes = self._expanded(self.rule, pool, self.axes[:0])[0], np.append(self.axes, self.rows.control_axes)
        best = places = pool[:, np.argsort(-values, axis=1)[:, _STARTS].ravel()]
        owners, each = np.repeat(np.arange(len(values)), len(_STARTS)), np.arange(places.shape[1])
        highest, step, uphill = np.full(len(each), -np.inf), np.ones(len(each)), np.zeros(places.shape)
        for _ in range(_CLIMB_STEPS):
            values, slopes, _ = self._expanded(self.rule, places, axes)
            values, slopes = np.fmin(values[owners, each], np.inf), slopes[owners, :, each].T
            slopes = slopes[:wide] * self.radius + self.rule[:, 1:].T @ slopes[wide:]
            slopes[np.sign(slopes) == places[1:]] = 0.0
            better = values > highest
            uphill[1:, better] = np.nan_to_num(slopes / np.abs(slopes).max(axis=0))[:, better]
            best, highest = np.where(better, places, best), np.maximum(values, highest)
            step *= np.where(better, 3, 1 / 3)
            places = (best + step * uphill).clip(-1, 1)
        return np.unique(best[:, highest > np.where(self._soft[owners, 0], level, 0.0)], axis=1)
