"""Linear minimax problems over a cube: many tiny LPs at once, by the dual simplex method on arrays.

Each is: minimise u over z in [-1, 1]^k, with soft rows value + slope . z <= u and hard rows value + slope . z <= 0.
The search over controls solves one for each of its boxes, far too many to hand to a solver one by one.
The answers only propose. Any z is a valid control, and any multipliers that are not negative give a valid bound.
"""

from dataclasses import dataclass

import numpy as np

from rfeasibility.expressions.intervals import TINY, Array

_NOISE = 1e-13  # relative to a row's size; a smaller violation is taken for rounding
_LEAST_PIVOT = 100 * _NOISE  # relative to its terms; a smaller pivot may be only rounding
_PIVOTS_PER_ROW = 3  # of the basis. This cuts off cycling, and an unfinished problem only has a weaker bound.


@dataclass(frozen=True)
class DualMultipliers:
    """For each of n problems, a few rows and their multipliers, both of shape (m, n)."""

    rows: Array
    multipliers: Array

    def __getitem__(self, index: Array) -> "DualMultipliers":
        return DualMultipliers(self.rows.take(index, axis=1), self.multipliers.take(index, axis=1))

    def chosen(self, values: Array) -> Array:
        """From values of shape (rows, ..., n), those of these rows: (m, ..., n)."""
        stride = values[0].size
        offsets = np.arange(stride).reshape(values.shape[1:])
        return values.take(self.rows.reshape(len(self.rows), *[1] * (values.ndim - 2), -1) * stride + offsets)

    def of(self, values: Array) -> Array:
        """From values of shape (rows, ..., n), their sum weighted by the multipliers: (..., n)."""
        return np.einsum("mn,m...n->...n", self.multipliers, self.chosen(values))


@dataclass(frozen=True)
class Vertex:
    """The optimum of n problems with k unknowns, each held by k + 1 rows or faces of the cube."""

    place: Array  # (k, n), from -1 to 1
    duals: DualMultipliers  # a face counts as row 0, with a multiplier of 0
    response: Array  # (k, k + 1, n): how the place moves as each of those rows rises


class _DualSimplex:
    """n problems in the unknowns (z, u). The rows are the given ones, then the cube's upper faces, then its lower."""

    def __init__(self, values: Array, slopes: Array, soft: Array) -> None:
        self.count, self.size, total = slopes.shape
        faces = np.vstack([np.eye(self.size), -np.eye(self.size)])[:, :, None]
        self.weights = np.append(soft, np.zeros(len(faces)))  # of u, in each row
        # These four cover only the problems that are not yet solved.
        self.active = np.arange(total)
        self.slopes = np.concatenate([slopes, np.broadcast_to(faces, (len(faces), self.size, total))])
        self.values = np.vstack([values, np.full((len(faces), total), -1.0)])
        self.reach = np.abs(self.slopes).sum(axis=1)
        self.basis, self.inverse, self.point = self._start(values, slopes, soft)

    def _start(self, values: Array, slopes: Array, soft: Array) -> tuple[Array, Array, Array]:
        """A dual feasible start: the soft row with the highest minimum, at the corner where it has that minimum.

        Returns the basis's rows (k + 1, n), the inverse of their matrix (k + 1, k + 1, n), and (z, u) (k + 1, n).
        """
        count, size, each, axes = self.count, self.size, self.active, np.arange(self.size)
        minima = np.where(soft[:, None], values - self.reach[:count], -np.inf)
        top, some = minima.argmax(axis=0), minima.max(axis=0) > -np.inf
        first = slopes[top, :, each].T * some
        # Where that row is level, go the way that suits the others.
        corner = np.where(np.where(first == 0, slopes.sum(axis=0), first) > 0, -1.0, 1.0)
        basis = np.vstack([count + axes[:, None] + size * (corner < 0), np.where(some, top, count)])
        inverse = np.zeros((size + 1, size + 1, len(each)))
        inverse[axes, axes], inverse[size, :size], inverse[size, size] = corner, first * corner, -1.0
        return basis, inverse, np.vstack([corner, np.where(some, minima[top, each], 0.0)])

    def most_violated(self) -> tuple[Array, Array, Array]:
        """The positions in `active` of the problems that violate a row; the worst such row of each; and by how much."""
        point = self.point.take(self.active, axis=1)
        level = self.weights[:, None] * point[-1]
        excess = self.values + np.einsum("rkn,kn->rn", self.slopes, point[:-1]) - level
        scaled = (excess - _NOISE * (np.abs(level) + self.reach)) / (self.reach + TINY)
        going = np.flatnonzero(scaled.max(axis=0) > 0)
        entering = scaled.take(going, axis=1).argmax(axis=0)
        return going, entering, excess[entering, going]

    def pivot(self, going: Array, entering: Array, excess: Array) -> None:
        """Bring those rows into their bases, and drop every other problem from `active`."""
        row = np.vstack([self.slopes[entering, :, going].T, -self.weights[entering]])
        inverse = self.inverse.take(self.active[going], axis=2)
        # The ratio test: the leaving row is the one whose multiplier falls to 0 first.
        parts = np.einsum("an,abn->bn", row, inverse)
        usable = parts > _LEAST_PIVOT * np.einsum("an,abn->bn", np.abs(row), np.abs(inverse))
        leaving = np.where(usable, np.maximum(-inverse[-1], 0.0) / parts, np.inf).argmin(axis=0)
        able = np.flatnonzero(usable.any(axis=0))  # the others have hard rows that cannot all hold
        inverse, parts, leaving = (array.take(able, axis=-1) for array in (inverse, parts, leaving))
        self._keep(going[able])

        each = np.arange(len(able))
        column = inverse[:, leaving, each] / parts[leaving, each]
        inverse -= column[:, None] * parts
        inverse[:, leaving, each] = column
        self.inverse[:, :, self.active], self.basis[leaving, self.active] = inverse, entering[able]
        self.point[:, self.active] -= excess[able] * column

    def _keep(self, positions: Array) -> None:
        arrays = self.active, self.slopes, self.values, self.reach
        self.active, self.slopes, self.values, self.reach = (array.take(positions, axis=-1) for array in arrays)

    def vertex(self) -> Vertex:
        given = (self.basis < self.count) & np.isfinite(self.inverse).all(axis=(0, 1))
        return Vertex(
            np.clip(np.nan_to_num(self.point[:-1]), -1.0, 1.0),
            DualMultipliers(np.where(given, self.basis, 0), np.where(given, np.maximum(-self.inverse[-1], 0.0), 0.0)),
            np.where(given, -self.inverse[:-1], 0.0),
        )


@np.errstate(all="ignore")
def solve_minimax(values: Array, slopes: Array, soft: Array) -> Vertex:
    """Minimise the largest of the soft rows, values + slopes . z, keeping the others at or below 0.

    values: (rows, n), with -inf for a row to ignore. slopes: (rows, k, n). soft: (rows,).
    """
    simplex = _DualSimplex(values, slopes, soft)
    for _ in range(_PIVOTS_PER_ROW * len(simplex.basis)):
        going, entering, excess = simplex.most_violated()
        if not len(going):
            break
        simplex.pivot(going, entering, excess)
    return simplex.vertex()
