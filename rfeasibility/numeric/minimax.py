"""What the planes of several functions on a cell say about the least value of the largest of them."""

import numpy as np

from rfeasibility.model.graph import Node
from rfeasibility.numeric.planes import Plane
from rfeasibility.operations.intervals import EPS, TINY, Array

MOST_BLENDED = 40


def blended_bound(planes: list[Plane], dimension: int) -> Array:
    """The largest of several functions is at least any average of them, and a level average bounds best."""
    bases = np.array([plane.value - plane.error for plane in planes])
    slopes = np.array([plane.dense_slope(dimension) for plane in planes])
    cells, first = np.arange(bases.shape[1]), bases.argmax(axis=0)
    base, slope = bases[first, cells], slopes[first, :, cells].T
    size = np.abs(base) + np.abs(slope).sum(axis=0)
    best = np.full(len(cells), -np.inf)
    for _ in range(min(dimension + 1, 2 * len(planes) - 3, 6)):
        row = (bases - (np.sign(slope) * slopes).sum(axis=1)).argmax(axis=0)
        change = slopes[row, :, cells].T - slope
        share = np.clip(np.nan_to_num(-(slope * change).sum(axis=0) / np.square(change).sum(axis=0)), 0.0, 1.0)
        size = size + np.abs(bases[row, cells]) + np.abs(change).sum(axis=0)
        base, slope = base + share * (bases[row, cells] - base), slope + share * change
        best = np.fmax(best, base - np.abs(slope).sum(axis=0) - size * ((dimension + 32) * EPS) - TINY)
    return best


def kink_place(planes: dict[Node, Plane], required: list[Node], size: int, dimension: int) -> Array:
    """Where in each cell, from -1 to 1, the two highest planes meet and the guards hold: the place of a kink."""
    count = len(next(iter(planes.values())).value)
    place, cells = np.zeros((dimension - size, count)), np.arange(count)

    def moved(excess: Array, slope: Array) -> Array:
        step = excess / np.square(slope).sum(axis=0)
        return np.clip(place - np.where(np.isfinite(step), step, 0.0) * slope, -1.0, 1.0)

    if 1 < len(required) <= MOST_BLENDED:
        values = np.array([planes[part].value for part in required])
        slopes = np.array([planes[part].dense_slope(dimension)[size:] for part in required])
        for _ in range(len(place)):
            heights = values + (slopes * place).sum(axis=1)
            second, first = np.argsort(heights, axis=0)[-2:]
            gap, change = (
                heights[first, cells] - heights[second, cells],
                (slopes[first, :, cells] - slopes[second, :, cells]).T,
            )
            place = np.where(gap < np.abs(change).sum(axis=0), moved(gap, change), place)
    for leaf, plane in planes.items():
        if leaf.op in ("nonpositive", "negative"):
            slope = plane.dense_slope(dimension)[size:]
            excess = plane.value + 1.001 * plane.error + (slope * place).sum(axis=0)
            place = np.where((plane.low <= 0) & (plane.high > 0), moved(excess, slope), place)
    return place
