"""The least value of the largest of several planes over a cube: many tiny LPs at once, by the dual simplex method.

The answers only propose. Any place is a valid control, and any multipliers that are not negative give a valid bound.
"""

from dataclasses import dataclass

import numpy as np

from rfeasibility.expressions.intervals import TINY, Array

_NOISE = 1e-13


@dataclass(frozen=True)
class DualMultipliers:
    """For each of n problems, a few rows and their multipliers, both of shape (m, n)."""

    rows: Array
    multipliers: Array

    def __getitem__(self, index: Array) -> "DualMultipliers":
        return DualMultipliers(self.rows.take(index, axis=1), self.multipliers.take(index, axis=1))

    def chosen(self, values: Array) -> Array:
        """From values of shape (rows, ..., n), those of these rows."""
        stride = values[0].size
        offsets = np.arange(stride).reshape(values.shape[1:])
        return values.take(self.rows.reshape(len(self.rows), *[1] * (values.ndim - 2), -1) * stride + offsets)

    def of(self, values: Array) -> Array:
        return np.einsum("mn,m...n->...n", self.multipliers, self.chosen(values))


@dataclass(frozen=True)
class Vertex:
    """The optimum of n problems with k unknowns, each held by k + 1 rows or faces of the cube."""

    place: Array  # (k, n), from -1 to 1
    duals: DualMultipliers  # a face counts as row 0, with a multiplier of 0
    response: Array  # (k, k + 1, n): how the place moves as each of those rows rises


@np.errstate(all="ignore")
def lowest_peak(values: Array, slopes: Array, soft: Array) -> Vertex:
    """Minimise the largest of the `soft` rows, values + slopes . z, keeping the others at or below 0.

    `values` has shape (rows, n), with -inf for a row to ignore, and `slopes` has shape (rows, k, n).
    """
    count, size, total = slopes.shape
    axes, each = np.arange(size), np.arange(total)
    faces = np.broadcast_to(np.vstack([np.eye(size), -np.eye(size)])[:, :, None], (2 * size, size, total))
    heights = np.append(soft, np.zeros(2 * size))
    table, offsets = np.concatenate([slopes, faces]), np.vstack([values, np.full((2 * size, total), -1.0)])
    reach = np.abs(table).sum(axis=1)
    # Start from the highest row alone. Where it is level, go the way that suits the others.
    floors = np.where(soft[:, None], values - reach[:count], -np.inf)
    top, some = floors.argmax(axis=0), floors.max(axis=0) > -np.inf
    first = slopes[top, :, each].T * some
    signs = np.where(np.where(first == 0, slopes.sum(axis=0), first) > 0, -1.0, 1.0)
    basis = np.vstack([count + axes[:, None] + size * (signs < 0), np.where(some, top, count)])
    inverse = np.zeros((size + 1, size + 1, total))
    inverse[axes, axes], inverse[size, :size], inverse[size, size] = signs, first * signs, -1.0
    point = np.vstack([signs, np.where(some, floors[top, each], 0.0)])
    for _ in range(3 * size + 3):
        now = point.take(each, axis=1)
        level = heights[:, None] * now[size]
        excess = offsets + np.einsum("rkn,kn->rn", table, now[:size]) - level
        urgency = (excess - _NOISE * (np.abs(level) + reach)) / (reach + TINY)
        going = np.flatnonzero(urgency.max(axis=0) > 0)
        if not len(going):
            break
        entering, each = urgency.take(going, axis=1).argmax(axis=0), each[going]
        row, old = np.vstack([table[entering, :, going].T, -heights[entering]]), inverse.take(each, axis=2)
        parts = np.einsum("an,abn->bn", row, old)
        usable = parts > 100 * _NOISE * np.einsum("an,abn->bn", np.abs(row), np.abs(old))
        leaving = np.where(usable, np.maximum(-old[size], 0.0) / parts, np.inf).argmin(axis=0)
        able = np.flatnonzero(usable.any(axis=0))  # the others have hard rows that cannot all hold
        each, entering, leaving, old, parts = (
            each[able],
            entering[able],
            leaving[able],
            old.take(able, axis=2),
            parts.take(able, axis=1),
        )
        order = np.arange(len(each))
        column = old[:, leaving, order] / parts[leaving, order]
        old -= column[:, None] * parts
        old[:, leaving, order] = column
        inverse[:, :, each], basis[leaving, each] = old, entering
        point[:, each] -= excess[entering, going[able]] * column
        table, offsets, reach = (part.take(going[able], axis=-1) for part in (table, offsets, reach))
    real = (basis < count) & np.isfinite(inverse).all(axis=(0, 1))
    return Vertex(
        np.clip(np.nan_to_num(point[:size]), -1.0, 1.0),
        DualMultipliers(np.where(real, basis, 0), np.where(real, np.maximum(-inverse[size], 0.0), 0.0)),
        np.where(real, -inverse[:size], 0.0),
    )
