"""Half-spaces that hold all of a set's points within a cell: the set's linear relaxation there."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from rfeasibility.expressions.intervals import EPS, TINY, Array
from rfeasibility.solvers.evaluation.mean_value import MeanValueForm

_MOST_PLANES = 3  # for each cell: those that cut the deepest


class OuterPlanes(NamedTuple):
    """Each of the set's points in a cell has values + slopes . t <= 0, where t runs from -1 to 1 across the cell."""

    values: Array  # (planes, n): -inf for no plane
    slopes: Array  # (planes, axes, n)
    losses: Array  # (planes, axes, n): how much higher a value might be if the cell were thin along an axis
    outside: Array  # (n,): where the cell holds none of its points
    scores: Array  # (axes, n): where a split would help to decide the cell; 0 if it is decided

    @staticmethod
    @np.errstate(all="ignore")
    def of_forms(forms: Iterable[tuple[Array, MeanValueForm]], outside: Array, scores: Array) -> "OuterPlanes":
        """From expressions that must be at most 0, each on the cells at some positions."""
        depths, values = np.full((2, _MOST_PLANES, len(outside)), -np.inf)
        slopes, losses = np.zeros((2, _MOST_PLANES, len(scores), len(outside)))
        for index, form in forms:
            value = form.value - form.error - (np.abs(form.value) + form.error) * (2 * EPS)
            depth, slot = value / (np.abs(form.slope).sum(axis=0) + TINY), depths[:, index].argmin(axis=0)
            kept = np.flatnonzero(depth > np.maximum(depths[slot, index], -1.0))
            slot, cell = slot[kept], index[kept]
            depths[slot, cell], values[slot, cell] = depth[kept], value[kept]
            for target, source in ((slopes, form.slope), (losses, form.remainder)):
                target[slot, :, cell] = 0.0
                target[slot, form.axes[:, None], cell] = source[:, kept]
        return OuterPlanes(values, slopes, losses, outside, scores)
