"""A set's outer planes, as linear rows in the parameters of the shapes that must lie in it.

Over a cell of parameters, one spot of a shape ranges over a box, and each plane of the set in that box gives a row. A
row holds on every part of its cell, so the ones that mattered are handed on, in the parameters' own units.
"""

from typing import NamedTuple

import numpy as np

from rfeasibility.expressions.intervals import EPS, TINY, Array
from rfeasibility.solvers.budget import charge
from rfeasibility.solvers.contraction.half_spaces import half_widths
from rfeasibility.solvers.evaluation.cells import Cells
from rfeasibility.solvers.optimisation.families import Family
from rfeasibility.solvers.sets.sublevel_set import SublevelSet

KEPT_ROWS = 6
_MOST_ROWS = 16  # new ones for each cell: those that cut deepest
_BINDING = 0.003  # a row with less than this share of the largest effect is not kept
_ALREADY_CUT = 0.3  # the weight of a spot's advice, if its planes show the failure there as it is


class ShapeRows(NamedTuple):
    """values + slopes . t <= 0, as `half_spaces` takes them."""

    values: Array  # (rows, n)
    slopes: Array  # (rows, parameters, n)
    losses: Array  # likewise: how much higher a value might be if the cell were thin along a parameter
    spots: Array  # (rows, n): which place each comes from

    def beside(self, other: "ShapeRows") -> "ShapeRows":
        return ShapeRows(*map(np.concatenate, zip(self, other, strict=True)))

    @np.errstate(all="ignore")
    def stored(self, cells: Cells, multipliers: Array) -> Array:
        """The few that bind, as (`KEPT_ROWS`, 2 + 2 * parameters, n): an offset or -inf, a spot, rates and losses."""
        (centre, radius), effects = half_widths(cells), multipliers * np.abs(self.slopes).sum(axis=1)
        top = np.argsort(-effects, axis=0, kind="stable")[:KEPT_ROWS]
        values, spots, effects = (np.take_along_axis(part, top, axis=0) for part in (self.values, self.spots, effects))
        rates, losses = (
            np.where(radius > 0, np.take_along_axis(part, top[:, None], axis=0) / radius, 0.0)
            for part in (self.slopes, self.losses)
        )
        offsets = np.where(effects > _BINDING * effects[0], _shifted(values, rates, -centre, radius), -np.inf)
        return np.concatenate([offsets[:, None], spots[:, None], rates, losses], axis=1)

    @staticmethod
    @np.errstate(all="ignore")
    def restored(stored: Array, cells: Cells) -> "ShapeRows":
        (centre, radius), (rates, losses) = half_widths(cells), np.split(stored[:, 2:], 2, axis=1)
        values = _shifted(stored[:, 0], rates, centre, radius)
        return ShapeRows(values, rates * radius, losses * radius, stored[:, 1].astype(int))


def _shifted(values: Array, rates: Array, origin: Array, radius: Array) -> Array:
    """A row's values about another origin, lowered by all that rounding can do to it within the radius."""
    size = (np.abs(rates) * (np.abs(origin) + radius)).sum(axis=1) + np.abs(values)
    rounding = size * ((len(origin) + 8) * EPS) + TINY * (1 + radius.sum(axis=0))
    return np.fmax(values + (rates * origin).sum(axis=1) - rounding, -np.inf)


class Asked(NamedTuple):
    rows: ShapeRows
    advice: Array  # (parameters, n): where a split would give better planes at the spots that fail
    void: Array  # (n,): where the set rules out every shape
    cut: Array  # (n,): where a row rules out the likely shape


@np.errstate(all="ignore")
def ask(region: SublevelSet, family: Family, cells: Cells, likely: Array, places: Array, urgency: Array) -> Asked:
    """Rows from the places, (axes, any, n), whose `urgency` is above 0. They are closest at the `likely` shapes."""
    (axes, _, count), (spot, cell), box = places.shape, np.nonzero(urgency), family.reach.outer
    (centre, radius), weights = half_widths(cells[cell]), np.array(family.weights(places[:, spot, cell]))
    terms, moves, near = (
        weights * np.array([part[:axes], part[family.partners]]) for part in (centre, radius, likely[:, cell])
    )
    # Within a face, a coordinate that all the shapes reach can stay where it is, as a row's peak there does.
    (least, most), at, place = family.core(cells[cell]), near.sum(axis=0), places[:, spot, cell]
    stays = (place > 0) & (place < 1) & (least <= at) & (at <= most)
    terms, moves = np.where(stays, [at, 0 * at], terms), np.where(stays, 0.0, moves)
    middle, reach = terms.sum(axis=0), np.abs(moves).sum(axis=0)
    rounding = (np.abs(terms).sum(axis=0) + reach) * (8 * EPS) + TINY
    lo, hi = (np.clip(middle + side * (reach + rounding), box.lo, box.hi) for side in (-1, 1))
    near = np.fmin(np.fmax(at, lo), hi)
    planes = region.outer_planes(Cells.of(lo, hi), family.reach, near)
    charge(200 * axes * (len(cell) + 200))
    rates, losses = (np.where(lo < hi, part / (hi / 2 - lo / 2), 0.0) for part in (planes.slopes, planes.losses))
    found = planes.values + (rates * (middle - (lo / 2 + hi / 2))).sum(axis=1)
    found -= (np.abs(rates) * rounding * (4 + axes)).sum(axis=1) + np.abs(planes.values) * (4 * EPS) + TINY

    def by_parameter(own: Array, other: Array) -> Array:
        """From two arrays (m, axes), their sum along the parameters that they belong to: (m, parameters)."""
        spread = np.eye(len(centre))
        return own @ spread[:axes] + other @ spread[family.partners]

    depths = found / ((np.abs(rates) * reach).sum(axis=1) + TINY)
    plane, pair = np.nonzero(np.isfinite(found + np.abs(rates * reach).sum(axis=1)) & (depths > -1))
    order = np.lexsort((-depths[plane, pair], cell[pair]))
    rank = np.arange(len(order)) - np.searchsorted(cell[pair[order]], cell[pair[order]])
    plane, pair, row = (part[rank < _MOST_ROWS] for part in (plane[order], pair[order], rank))
    shape = row.max(initial=0) + 1, len(centre), count
    rows = ShapeRows(np.full(shape[::2], -np.inf), np.zeros(shape), np.zeros(shape), np.zeros(shape[::2], dtype=int))
    rows.values[row, cell[pair]], rows.spots[row, cell[pair]] = found[plane, pair], spot[pair]
    for table, part, move in ((rows.slopes, rates, moves), (rows.losses, np.nan_to_num(losses), np.abs(moves))):
        table[row, :, cell[pair]] = by_parameter(*(part[plane, :, pair] * move[:, :, pair].transpose(0, 2, 1)))

    first, general = (np.nan_to_num(part / part.sum(axis=0)) for part in (planes.losses[0], planes.scores))
    is_cut = (found + (rates * (near - middle)).sum(axis=1) > 0).any(axis=0)
    blame = np.where(first.any(axis=0), first, general) * urgency[spot, cell] * np.where(is_cut, _ALREADY_CUT, 1.0)
    advice = np.zeros((count, len(centre)))
    np.add.at(advice, cell, by_parameter(*np.nan_to_num(blame * np.abs(moves) / reach).transpose(0, 2, 1)))
    return Asked(rows, advice.T, np.bincount(cell, planes.outside, count) > 0, np.bincount(cell, is_cut, count) > 0)
