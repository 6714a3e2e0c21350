"""Narrow many cubes at once to the places where some linear rows can all hold.

A row is values + slopes . t <= 0, for t from -1 to 1 along each axis. Each row cuts the cube on its own, and so does
the sum of rows that a small LP finds hardest to meet. Any multipliers that are not negative give a valid sum.
"""

from typing import NamedTuple

import numpy as np

from rfeasibility.expressions.intervals import EPS, TINY, Array
from rfeasibility.solvers.evaluation.cells import Cells
from rfeasibility.solvers.optimisation.minimax import solve_minimax


class Narrowed(NamedTuple):
    least: Array  # (axes, n): the new ends in t, which cross where no place is left
    most: Array
    floor: Array  # (n,): a lower bound on the first row, wherever the others hold
    place: Array  # (axes, n): where the rows are met best
    multipliers: Array  # (rows, n)


@np.errstate(all="ignore")
def narrowed(values: Array, slopes: Array) -> Narrowed:
    """values: (rows, n), with -inf for a row to ignore. slopes: (rows, axes, n)."""
    (count, total), reach = values.shape, np.abs(slopes).sum(axis=1)
    usable = np.isfinite(values + reach) & (values + reach > 0)
    usable[0] = np.isfinite(values[0] + reach[0])
    values, slopes = np.where(usable, values, 0.0), np.where(usable[:, None], slopes, 0.0)
    scales = 1 / np.maximum(np.where(usable, reach, 1.0), 1e-9 * np.abs(values) + 1e-290)
    vertex = solve_minimax(np.where(usable, values * scales, -np.inf), slopes * scales[:, None], np.ones(count, bool))
    multipliers = np.zeros(values.shape)
    np.add.at(multipliers, (vertex.duals.rows, np.arange(total)), vertex.duals.multipliers)
    return narrowed_by(np.where(usable, values, -np.inf), slopes, multipliers * scales, vertex.place)


@np.errstate(all="ignore")
def narrowed_by(values: Array, slopes: Array, multipliers: Array, place: Array) -> Narrowed:
    """The same from another solver's multipliers, (rows, n), and its best place."""
    (count, size, _), usable = slopes.shape, np.isfinite(values + np.abs(slopes).sum(axis=1))
    values, slopes = np.where(usable, values, 0.0), np.where(usable[:, None], slopes, 0.0)
    multipliers = np.where(usable & (multipliers > 0) & np.isfinite(multipliers), multipliers, 0.0)
    sizes = np.abs(values) + np.abs(slopes).sum(axis=1)
    values, sizes = (np.vstack([part, (multipliers * part).sum(axis=0)]) for part in (values, sizes))
    slopes = np.concatenate([slopes, (multipliers[:, None] * slopes).sum(axis=0)[None]])
    lowest = values - np.abs(slopes).sum(axis=1) - sizes * ((count + size + 8) * EPS) - TINY
    # A row holds only within this depth of the face that it falls towards.
    depth = np.fmin(-lowest[:, None] / np.abs(slopes) * (1 + 4 * EPS) + 4 * EPS, 2.0).clip(min=-1.0)
    least, most = np.where(slopes < 0, 1 - depth, -1.0).max(axis=0), np.where(slopes > 0, depth - 1, 1.0).min(axis=0)
    void = (lowest > 0).any(axis=0)
    floor = np.where(multipliers[0] > 0, lowest[-1] / multipliers[0], -np.inf)
    floor = np.fmax(floor - np.abs(floor) * (2 * EPS) - TINY, np.where(usable[0], lowest[0], -np.inf))
    return Narrowed(np.where(void, 1.0, least), np.where(void, -1.0, most), floor, place, multipliers)


def half_widths(cells: Cells) -> tuple[Array, Array]:
    """Centres and radii, such that centre + radius * t covers each cell."""
    centre = cells.centre.clip(cells.lo, cells.hi)
    return centre, np.maximum(cells.hi - centre, centre - cells.lo) * (1 + 2 * EPS)


def between(cells: Cells, least: Array, most: Array) -> tuple[Cells, Array]:
    """The part of each cell from `least` to `most` in t, and where nothing is left."""
    centre, radius = half_widths(cells)
    rounding = (np.abs(centre) + radius) * (4 * EPS)
    lo = np.clip(centre + least * radius - rounding, cells.lo, cells.hi)
    hi = np.clip(centre + most * radius + rounding, lo, cells.hi)
    return Cells(lo, hi, cells.known), np.asarray((least > most).any(axis=0))
