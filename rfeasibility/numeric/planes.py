"""An expression on a cell, bounded between two parallel planes (the mean-value form).

With t running over [-1, 1] along each axis of the cell, the expression lies within `error` of
value + slope . t. The error shrinks with the square of the cell's size. It is infinite wherever the
interval gradient is: at a pole, or at the edge of a root's domain.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rfeasibility.model.graph import Node
from rfeasibility.numeric.tape import Tape
from rfeasibility.operations.intervals import EPS, TINY, Array
from rfeasibility.operations.rewriting import gradients


@dataclass(frozen=True)
class Plane:
    """Arrays over n cells. Those with a row per axis cover only `axes`, the ones that the expression uses."""

    axes: Array
    low: Array
    high: Array
    value: Array
    error: Array
    slope: Array
    bend: Array  # each axis's part of the error
    rising: Array
    falling: Array

    def __getitem__(self, index: Array) -> "Plane":
        parts = (self.low, self.high, self.value, self.error, self.slope, self.bend, self.rising, self.falling)
        return Plane(self.axes, *(part.take(index, axis=-1) for part in parts))

    def dense_slope(self, dimension: int) -> Array:
        slope = np.zeros((dimension, len(self.value)))
        slope[self.axes] = self.slope
        return slope

    def influence(self, widths: Array, slope_weight: Array | float) -> Array:
        """How much each axis adds to the doubt about the expression, as shares that guide splitting."""
        size = np.abs(self.slope)
        shares = (self.bend + slope_weight * size) / (size.sum(axis=0) + self.error + TINY)
        rough = ~np.isfinite(self.error)
        if rough.any():
            fallback = widths[self.axes] * np.where(np.isfinite(self.bend), 1.0, 8.0)
            shares = np.where(rough, fallback / (fallback.max(axis=0, initial=0.0) + TINY), shares)
        return shares


class Linearisation:
    def __init__(self, expression: Node, names: Sequence[str]) -> None:
        used = [name for name in names if name in expression.symbols]
        self.axes = np.array([i for i, name in enumerate(names) if name in expression.symbols], dtype=int)
        self._value = Tape([expression], used)
        self._slopes = Tape([expression, *gradients([expression], used)[0]], used)
        self.cost = self._value.cost + self._slopes.cost + 6 * len(used) + 12

    def on(self, lo: Array, hi: Array) -> Plane:
        if len(self.axes) < len(lo):
            lo, hi = lo[self.axes], hi[self.axes]
        lower, upper = self._slopes.over(lo, hi)
        with np.errstate(all="ignore"):
            # The true midpoint is seldom a float, so it too is enclosed.
            centre, radius = lo / 2 + hi / 2, hi / 2 - lo / 2
            margin = np.abs(centre) * EPS + TINY
            at_least, at_most = self._value.over(np.maximum(centre - margin, lo), np.minimum(centre + margin, hi))
            value = (at_least[0] + at_most[0]) / 2
            slope = (lower[1:] + upper[1:]) * (radius / 2)
            bend = (upper[1:] - lower[1:]) * (radius / 2)
            if not np.isfinite(bend).all():
                bend = np.where(lo == hi, 0.0, np.fmin(bend, np.inf))
                slope = np.where(np.isfinite(bend) & (lo < hi), slope, 0.0)
            reach = np.abs(slope).sum(axis=0)
            error = (at_most[0] - at_least[0]) / 2 + bend.sum(axis=0)
            error += (np.abs(value) + reach + error) * ((len(lo) + 8) * EPS) + TINY
            smooth = np.isfinite(error)
            if not smooth.all():
                error, value, slope = (
                    np.where(smooth, error, np.inf),
                    np.where(smooth, value, 0),
                    np.where(smooth, slope, 0),
                )
            reach += error
            low, high = np.fmax(lower[0], value - reach), np.fmin(upper[0], value + reach)
        return Plane(
            self.axes, low, high, value, error, slope, bend, (lower[1:] >= 0) & smooth, (upper[1:] <= 0) & smooth
        )
