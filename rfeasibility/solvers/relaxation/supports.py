"""Planes below some expressions over many boxes, each as high as may be at a given point of its box.

A pass back through the factorable form replaces each operation by a plane, on the side that its weight calls for. There
are two ways to choose it. McCormick's relaxation at the point loses nothing in convex parts, and serves wide boxes. The
other keeps each operation's second-order term and adds these up, so that curvatures cancel before they are bounded.
"""

from typing import NamedTuple

import numpy as np

from rfeasibility.expressions.intervals import EPS, TINY, Array
from rfeasibility.solvers.budget import charge
from rfeasibility.solvers.contraction.half_spaces import half_widths
from rfeasibility.solvers.evaluation.cells import Cells
from rfeasibility.solvers.relaxation.affine import AffineForms, affine_forms
from rfeasibility.solvers.relaxation.factorable import Calls, Factorable, Sums

_MOST_ROWS = 3  # for each box: those that are nearest to failing at its point
_FEW_AXES = 4  # up to here, eigenvectors cost more than they gain
_LARGEST, _EIGEN_COST = 1e100, 30  # of a matrix that they are found for, and for each of its entries
_ELSEWHERE = 0.1  # beside an operation's loss at the point, the weight of its largest loss over the box


class _Replaced(NamedTuple):
    """weight * operation >= weight * (slopes . arguments + end) + bend * (its first and last arguments' linear parts).

    Arrays are (calls, rows, n), and the slopes have the arity before that.
    """

    slopes: Array
    end: Array
    bend: Array
    loss: Array  # an estimate, before the weight


class Supports:
    """A factorable form over some boxes. Its `bounds` may be narrowed before `planes` are asked for."""

    @np.errstate(all="ignore")
    def __init__(self, form: Factorable, cells: Cells, near: Array) -> None:
        self.form, self._cells, self._values = form, cells, form.at(near)
        self._centre, self._radius = half_widths(cells)
        directions = np.eye(form.axes)[:, :, None] * self._radius
        self._affine: AffineForms = affine_forms(form, self._centre, directions, cells.lo, cells.hi)
        self.bounds, sizes = self._affine.bounds, np.abs(self._affine.slopes)
        self._reach = sizes.sum(axis=1) * (1 + (form.axes + 2) * EPS)
        # Each axis's part in each column's range, (columns, axes, n).
        self.shares = np.where(self._reach[:, None] > 0, sizes / self._reach[:, None], form.depends[:, :, None] / 2)

    def _replaced(self, layer: Calls, rising: Array) -> _Replaced:
        """rising: (calls, rows, n), where the weight is positive. The first half of the rows is McCormick's."""
        shape, half = (len(rising), 1, rising.shape[2]), rising.shape[1] // 2
        (down, hi), kernel = layer.gathered(self.bounds), layer.kernel
        lo = -down
        at, middle = (np.fmin(np.fmax(layer.gathered(of), lo), hi) for of in (self._values, self._affine.value))
        planes, each = kernel.planes_near(lo, hi, at), np.arange(at.shape[1])
        heights = (planes.slopes * at[:, None]).sum(axis=0) - kernel.at(at)
        under, over = np.fmax(heights + planes.lower, -np.inf), np.fmax(-heights - planes.upper, -np.inf)
        spread = (planes.upper[0] - planes.lower[0]) / 2

        def sided(below: Array, above: Array) -> Array:
            return np.where(rising, below.reshape(*below.shape[:-1], *shape), above.reshape(*above.shape[:-1], *shape))

        low, high = under.argmax(axis=0), over.argmax(axis=0)
        found = _Replaced(
            sided(planes.slopes[:, low, each], planes.slopes[:, high, each]),
            sided(planes.lower[low, each], planes.upper[high, each]),
            np.zeros(rising.shape),
            sided(*(_ELSEWHERE * spread - side.max(axis=0) for side in (under, over))),
        )
        if (bent := kernel.bent_plane(lo, hi, middle)) is None:
            return found
        # An argument is its linear part to within an error, so their product has a remainder of the third order.
        reach = layer.gathered(self._reach)
        error = layer.gathered(self._affine.error) + np.abs(middle - layer.gathered(self._affine.value))
        third = (reach[0] * error[-1] + reach[-1] * error[0] + error[0] * error[-1]) * (1 + 16 * EPS) + TINY
        below, above = np.abs(bent.least) * third, np.abs(bent.most) * third
        loss = np.maximum(below, above) + (bent.most - bent.least) * (reach[0] * reach[-1] / 2)
        loss += (bent.plane.upper - bent.plane.lower)[0]
        used = (loss < spread).reshape(shape) & (np.arange(2 * half) >= half)[:, None]
        ends = bent.plane.lower[0] - below * (1 + 4 * EPS), bent.plane.upper[0] + above * (1 + 4 * EPS)
        second = bent.plane.slopes.reshape(-1, *shape), sided(*ends), sided(bent.least, bent.most), loss.reshape(shape)
        return _Replaced(*(np.where(used, new, old) for new, old in zip(second, found, strict=True)))

    @np.errstate(all="ignore")
    def planes(self, wanted: Array) -> tuple[Array, Array, Array]:
        """For a few of the outputs that are `wanted`, (outputs, n): values, slopes and losses as in `OuterPlanes`."""
        form, centre, radius, each = self.form, self._centre, self._radius, np.arange(wanted.shape[1])
        depths = np.nan_to_num((self._values / (self._reach + self._affine.error))[form.outputs])
        count = int(np.clip(wanted.sum(axis=0).max(initial=0), 1, _MOST_ROWS))
        chosen = np.tile(np.argsort(-np.where(wanted, depths, -np.inf), axis=0, kind="stable")[:count], (2, 1))
        weights, magnitude = np.zeros((form.size, *chosen.shape)), np.abs(self.bounds).max(axis=0)
        weights[form.outputs[chosen], np.arange(len(chosen))[:, None], each] = 1.0
        (total, size), losses = np.zeros((2, *chosen.shape)), np.zeros((len(chosen), form.axes, len(each)))
        curvature = np.zeros((count, form.axes, form.axes, len(each)))
        for layer in reversed(form.layers):
            own = weights[layer.columns]
            if isinstance(layer, Sums):
                passed = layer.weights[:, None, None] * own[layer.owner]
                terms = own * np.where(own > 0, -layer.offsets[0, :, None], layer.offsets[1, :, None])
            else:
                found, (first, last) = self._replaced(layer, own > 0), layer.args[[0, -1]]
                passed, terms = (found.slopes * own).reshape(-1, *chosen.shape), _weighted(own, found.end)
                bends = _weighted(own, found.bend)[:, count:]
                tilts = bends[:, :, None] * self._affine.slopes[first, None]
                curvature += np.einsum("cran,cbn->rabn", tilts, self._affine.slopes[last])
                size[count:] += 8 * _weighted(np.abs(bends), (self._reach[first] * self._reach[last])[:, None]).sum(0)
                shares = self.shares[layer.args].mean(axis=0)
                losses += np.einsum("crn,can->ran", _weighted(np.abs(own), found.loss), shares)
            layer.scatter.add(weights, passed)
            total += terms.sum(axis=0)
            # A column's weight is a rounded sum, and what it is off by counts at the column's largest size.
            size += np.abs(terms).sum(axis=0) + _weighted(np.abs(passed), magnitude[layer.args.ravel(), None]).sum(0)
        rates = weights[: form.axes].transpose(1, 0, 2)
        total += (rates * centre).sum(axis=1)
        place = np.nan_to_num((self._values[: form.axes] - centre) / radius).clip(-1, 1)
        base, tilt, lost = _below_quadratic(curvature, place)
        total[count:] += base
        rates[count:] += np.where(radius > 0, tilt / radius, 0.0)
        losses[count:] += lost
        size += (np.abs(rates) * (np.abs(centre) + radius)).sum(axis=1)
        total -= size * ((form.entries + form.size + 32) * EPS) + TINY * form.entries
        form.charge(len(each), 8, count * form.axes * 3)
        usable = np.isfinite(total) & wanted[chosen, each]
        values = np.where(usable, total, -np.inf)
        slopes = np.where(usable[:, None], rates * (self._cells.hi / 2 - self._cells.lo / 2), 0.0)
        losses = np.nan_to_num(losses, posinf=0.0)
        heights = values + (slopes * place).sum(axis=1) / 2  # halfway there, since the point is only a guess
        second = heights[count:] > heights[:count]
        return (
            np.where(second, values[count:], values[:count]),
            np.where(second[:, None], slopes[count:], slopes[:count]),
            np.where(second[:, None], losses[count:], losses[:count]),
        )


def _weighted(weights: Array, values: Array) -> Array:
    """Their product, in which a weight of 0 cancels even an infinite value."""
    return np.where(weights == 0, 0.0, weights * values)


def _to_dominate(matrix: Array) -> tuple[Array, Array]:
    """What each diagonal entry lacks of the rest of its row (Gershgorin), and the row's size: (rows, axes, n)."""
    axes = np.arange(matrix.shape[1])
    diagonal, whole = matrix[:, axes, axes], np.abs(matrix).sum(axis=2) * (1 + (len(axes) + 4) * EPS)
    return np.maximum(whole - np.abs(diagonal) - diagonal, 0.0), whole


def _to_convex(matrix: Array, whole: Array) -> Array:
    """Likewise for what is left beside a sum of squares, which is convex however roughly the eigenvectors are known."""
    usable = whole.sum(axis=1) < _LARGEST
    values, vectors = np.linalg.eigh(np.where(usable[:, None, None], matrix, 0.0).transpose(0, 3, 1, 2))
    roots = vectors * np.sqrt(np.maximum(values, 0.0))[:, :, None]
    squares, sizes = ((part @ part.swapaxes(2, 3)).transpose(0, 2, 3, 1) for part in (roots, np.abs(roots)))
    rounding = (sizes.sum(axis=2) + whole) * (4 * (matrix.shape[1] + 4) * EPS) + TINY * matrix.shape[1] ** 2
    charge(matrix.size * _EIGEN_COST)
    return np.where(usable[:, None], _to_dominate(matrix - squares)[0] + rounding, np.inf)


def _below_quadratic(matrix: Array, place: Array) -> tuple[Array, Array, Array]:
    """A base, slopes and losses for t . matrix t over the cube. matrix: (rows, axes, axes, n). place: (axes, n).

    Adding enough to the diagonal makes the form convex, so that it lies above its tangent at the place.
    What was added is worth no more than its sum. This is the alpha-BB underestimator.
    """
    matrix = matrix / 2 + matrix.transpose(0, 2, 1, 3) / 2
    added, whole = _to_dominate(matrix)
    if len(place) > _FEW_AXES:
        less = _to_convex(matrix, whole)
        added = np.where((less.sum(axis=1) < added.sum(axis=1))[:, None], less, added)
    half = np.einsum("rabn,bn->ran", matrix, place) + added * place
    losses = added * (1 - place * place) + _ELSEWHERE * whole
    return -(half * place + added).sum(axis=1), 2 * half, losses
