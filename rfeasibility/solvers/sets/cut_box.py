"""Bounds on the share of a cell in which an expression is at most 0, from the volume of a box cut by a hyperplane.

The two sides of a mean-value form each cut the cell, and the true share lies between their volumes. This lets a paving
count part of an undecided cell, and so need far fewer cells.
"""

import math

import numpy as np

from rfeasibility.expressions.intervals import EPS, Array
from rfeasibility.solvers.evaluation.mean_value import MeanValueForm

MOST_AXES = 6  # the formula has 2^k terms, so gentler slopes than the six steepest count as error
_LEAST_PRODUCT = 4e-15  # of the slopes, which divides the formula. Lower adds rounding, and higher distorts the cut.


def _below(weights: Array, level: Array) -> Array:
    """The share of the unit cube where weights . u <= level, by inclusion and exclusion over its corners."""
    k = len(weights)
    corners = [(level, True)]
    for weight in weights:
        corners += [(height - weight, not even) for height, even in corners]
    total = np.zeros(level.shape)
    for height, even in corners:
        base = term = np.maximum(height, 0.0)
        for _ in range(k - 1):
            term = term * base
        (np.add if even else np.subtract)(total, term, out=total)
    return total / (math.factorial(k) * weights.prod(axis=0))


def share_bounds(form: MeanValueForm) -> Array:
    """Lower and upper bounds, of shape (2, n), on the share of each cell where the expression is <= 0."""
    with np.errstate(all="ignore"):
        return share_below(np.array([form.value + form.error, form.value - form.error]), form.slope)


def share_below(heights: Array, slope: Array) -> Array:
    """A lower bound on the share where heights[0] + slope . t < 0, and an upper one for heights[1] and <=.

    heights: (2, n). slope: (axes, n), with t from -1 to 1 along each axis. Returns (2, n).
    """
    unknown = np.array([[0.0], [1.0]])
    if not len(slope):
        return unknown + np.zeros(heights.shape)
    with np.errstate(all="ignore"):
        # Rescale to weights . u <= level on the unit cube, with weights that sum to 1.
        weights = np.abs(slope)
        reach = weights.sum(axis=0)
        weights /= reach
        level = 0.5 - heights / reach / 2
        slack = (len(weights) + 4) * 2 * EPS
        level += np.array([[-slack], [slack]])
        if len(weights) > MOST_AXES:
            weights = np.sort(weights, axis=0)
            level[0] -= weights[:-MOST_AXES].sum(axis=0)
            weights = weights[-MOST_AXES:]
        # The terms cancel when a slope is tiny, so such a slope is raised and the difference allowed for.
        k = len(weights)
        raised = np.maximum(weights, _LEAST_PRODUCT ** (1 / k))
        level[1] += (raised - weights).sum(axis=0)
        rounding = 2**k * (k * k + 3 * k + 2**k) * EPS / (math.factorial(k) * raised.prod(axis=0))
        shares = _below(raised, np.minimum(level, raised.sum(axis=0)))
        shares[0] -= rounding
        shares[1] += rounding
        # A flat or unbounded form says nothing.
        return np.where(np.isfinite(level) & np.isfinite(shares), np.clip(shares, 0.0, 1.0), unknown)
