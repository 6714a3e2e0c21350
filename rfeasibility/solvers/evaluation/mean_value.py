"""The mean-value form: an expression over a box, enclosed between two parallel affine functions.

With t running over [-1, 1] along each axis of the box, the expression lies within `error` of value + slope . t.
The error shrinks with the square of the box's size, where that of plain interval arithmetic shrinks only with the size,
so box classification and branch and bound rest on this form. The error is infinite wherever the interval gradient is:
at a pole, or at the edge of a root's domain.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from rfeasibility.expressions.algebra import ZERO
from rfeasibility.expressions.graph import Node, walk
from rfeasibility.expressions.intervals import EPS, SMALLEST, TINY, Array
from rfeasibility.expressions.logic import UNKNOWN
from rfeasibility.expressions.rewriting import gradients
from rfeasibility.expressions.shared_products import with_shared_products
from rfeasibility.solvers.evaluation.refinement import Refinement, precise_tape
from rfeasibility.solvers.evaluation.tape import Tape

if TYPE_CHECKING:
    from rfeasibility.solvers.evaluation.precise import PreciseTape

STEEP_AXIS_WEIGHT = 8.0  # in choosing a split, how much wider an axis counts if the derivative along it is unbounded
_SWAMPED = 0.01  # rounding's share of an expression's size on a cell, from which high precision is considered
_MOST_WORK = 2e7  # for one rise in precision; a value that is exactly 0 would take every rise on every box
_ORDINARY = 1000  # rounding worth up to so many last digits of the coordinates is not worth removing


@dataclass(frozen=True)
class MeanValueForm:
    """The form on n boxes. Arrays are (n,), or (k, n) for the k axes that the expression uses."""

    axes: Array  # (k,): their positions among all the axes
    low: Array  # the tighter of this form's bound and the plain interval's; likewise `high`
    high: Array
    value: Array
    error: Array
    slope: Array  # (k, n)
    remainder: Array  # (k, n): each axis's part of the error
    rising: Array  # (k, n): where the expression is proven not to fall along an axis
    falling: Array  # (k, n): where it is proven not to rise

    def __getitem__(self, index: Array) -> "MeanValueForm":
        parts = (self.low, self.high, self.value, self.error, self.slope, self.remainder, self.rising, self.falling)
        return MeanValueForm(self.axes, *(part.take(index, axis=-1) for part in parts))

    def dense_slope(self, dimension: int) -> Array:
        """The slope along all the axes: (dimension, n)."""
        slope = np.zeros((dimension, len(self.value)))
        slope[self.axes] = self.slope
        return slope

    def influence(self, widths: Array, slope_weight: Array | float) -> Array:
        """Each axis's share, (k, n), in the width of the enclosure, to guide splitting. `widths` covers all axes."""
        size = np.abs(self.slope)
        shares = (self.remainder + slope_weight * size) / (size.sum(axis=0) + self.error + TINY)
        rough = ~np.isfinite(self.error)
        if rough.any():
            fallback = widths[self.axes] * np.where(np.isfinite(self.remainder), 1.0, STEEP_AXIS_WEIGHT)
            shares = np.where(rough, fallback / (fallback.max(axis=0, initial=0.0) + TINY), shares)
        return shares


class Linearisation:
    """An expression and its gradient, compiled once to give mean-value forms."""

    def __init__(self, expression: Node, names: Sequence[str], held: int = 0) -> None:
        """The boxes must have no width along the first `held` axes, whose derivatives are then not needed."""
        used = [name for name in names if name in expression.symbols]
        self.axes = np.array([i for i, name in enumerate(names) if name in expression.symbols], dtype=int)
        self._value = Refinement(expression, used)
        (expression,) = with_shared_products([expression], walk([expression])) or [expression]
        skipped = int((self.axes < held).sum())
        self._gradient = [*[ZERO] * skipped, *gradients([expression], used[skipped:])[0]]
        self._slopes = Tape([expression, *self._gradient], used)
        self.cost = self._value.floats.cost + self._slopes.cost + 6 * len(used) + 12

    @cached_property
    def _precise_slopes(self) -> "PreciseTape":
        return precise_tape(self._gradient, self._value.names)

    def on(self, lo: Array, hi: Array) -> MeanValueForm:
        """The form on the boxes with these corners, (axes, n)."""
        if len(self.axes) < len(lo):
            lo, hi = lo[self.axes], hi[self.axes]
        lower, upper = self._slopes.over(lo, hi)
        with np.errstate(all="ignore"):
            # The true midpoint is seldom a float, so it too is enclosed.
            centre = lo / 2 + hi / 2
            margin = np.abs(centre) * EPS + TINY
            at_centre = self._value.floats.over(np.maximum(centre - margin, lo), np.minimum(centre + margin, hi))
            least, most = at_centre[0][0], at_centre[1][0]
            form, swamped = self._form(hi / 2 - lo / 2, lo == hi, lower, upper, least, most)
            if swamped is not None and self._sharpen(np.flatnonzero(swamped), lo, hi, lower, upper, least, most):
                form = self._form(hi / 2 - lo / 2, lo == hi, lower, upper, least, most)[0]
        return form

    def _form(
        self, radius: Array, flat: Array, lower: Array, upper: Array, least: Array, most: Array
    ) -> tuple[MeanValueForm, Array | None]:
        """The form, and a mask of the boxes on which rounding is a real part of its width (None if there are none).

        radius, flat: (k, n), the half-widths and where they are 0. lower, upper: (1 + k, n), bounds on the value and
        then the gradient over each box. least, most: (n,), bounds on the value at its centre.
        """
        value, rounding = (least + most) / 2, (most - least) / 2
        slope = (lower[1:] + upper[1:]) * (radius / 2)
        remainder = (upper[1:] - lower[1:]) * (radius / 2)
        if not np.isfinite(remainder).all():
            remainder = np.where(flat, 0.0, np.fmin(remainder, np.inf))
            slope = np.where(np.isfinite(remainder) & ~flat, slope, 0.0)
        reach = np.abs(slope).sum(axis=0)
        error = rounding + remainder.sum(axis=0)
        size = np.abs(value) + reach + error
        error += size * ((len(radius) + 8) * EPS) + TINY
        smooth = np.isfinite(error)
        if not smooth.all():
            size = np.where(smooth, size, np.minimum(np.abs(least), np.abs(most)))
            error, value, slope = (
                np.where(smooth, error, np.inf),
                np.where(smooth, value, 0),
                np.where(smooth, slope, 0),
            )
        reach += error
        low, high = np.fmax(lower[0], value - reach), np.fmin(upper[0], value + reach)
        rising, falling = (lower[1:] >= 0) & smooth, (upper[1:] <= 0) & smooth
        clear = rounding < _SWAMPED * np.minimum(size, np.maximum(high, -low)) + SMALLEST
        form = MeanValueForm(self.axes, low, high, value, error, slope, remainder, rising, falling)
        return form, None if clear.all() else ~clear

    def _sharpen(
        self, index: Array, lo: Array, hi: Array, lower: Array, upper: Array, least: Array, most: Array
    ) -> bool:
        """Narrow `_form`'s four bounds in place, in high precision, at `index`. False if no box could gain."""
        centre = lo[:, index] / 2 + hi[:, index] / 2
        gentlest = np.maximum(np.maximum(lower[1:, index], -upper[1:, index]), 0.0)
        last_digit = np.nan_to_num(gentlest * np.abs(centre) * EPS).sum(axis=0)
        lost = ~(most[index] - least[index] <= _ORDINARY * last_digit)
        lost &= self._value.expression is not UNKNOWN.args[0]
        lost &= np.maximum(least[index], -most[index]) < 1 / TINY  # past this, the result overflows whatever is done
        if not lost.any() or not len(index := index[lost][self._value.may_be_defined(centre[:, lost])]):
            return False
        if not len(self.axes):
            least[index], most[index] = lower[0, index], upper[0, index] = self._value.at(lo[:, index])
            return True
        least[index], most[index], needed = self._value.precise.at(lo[:, index], hi[:, index], most_work=_MOST_WORK)
        for bits in np.unique(needed).tolist():
            some = index[needed == bits]
            box = lo[:, some], hi[:, some], bits
            found = np.hstack([self._value.precise.over(*box, keep_signs=True), self._precise_slopes.over(*box)])
            lower[:, some], upper[:, some] = np.maximum(lower[:, some], found[0]), np.minimum(upper[:, some], found[1])
        return True
