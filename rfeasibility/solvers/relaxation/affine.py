"""Affine bounds on a factorable form's columns, for many boxes at once and with no LP.

Affine arithmetic goes forward: each column lies within an error of value + slopes . t, as t runs over [-1, 1] along
each of some directions. The axes may be any affine functions of t, so a control can follow the variables. A tangent
bound goes backward, from a weighted sum of columns, and loses nothing where that is built of convex parts.
"""

from typing import NamedTuple

import numpy as np

from rfeasibility.expressions.intervals import EPS, TINY, Array
from rfeasibility.solvers.relaxation.derivatives import times
from rfeasibility.solvers.relaxation.factorable import Factorable, Sums


class AffineForms(NamedTuple):
    value: Array  # (columns, n)
    slopes: Array  # (columns, directions, n)
    error: Array  # (columns, n): infinite where nothing is known, and then the others are 0
    bounds: Array  # (2, columns, n): the tighter of this form's and plain intervals'

    def of(self, columns: Array) -> "AffineForms":
        return AffineForms(self.value[columns], self.slopes[columns], self.error[columns], self.bounds[:, columns])


@np.errstate(all="ignore")
def affine_forms(form: Factorable, centres: Array, slopes: Array, lo: Array, hi: Array) -> AffineForms:
    """Where the axes are centres + slopes . t, (axes, n) and (axes, directions, n), and lie from `lo` to `hi`."""
    directions, count = slopes.shape[1:]
    value, error, size = np.zeros((3, form.size, count))
    found = AffineForms(value, np.empty((form.size, directions, count)), error, form.unbounded(lo, hi))
    value[: form.axes], found.slopes[: form.axes] = centres, slopes
    size[: form.axes] = np.abs(centres) + np.abs(slopes).sum(axis=1)
    for layer in form.layers:
        own, plain = layer.columns, layer.over(found.bounds)
        if isinstance(layer, Sums):
            weights = np.abs(layer.weights)[:, None]
            middle, tilt = layer.at(value), times(layer.matrix, found.slopes[layer.scatter.columns])
            terms = layer.total(weights * size[layer.args]) + np.abs(layer.offsets).max(axis=0)
            spread = layer.total(weights * error[layer.args]) + layer.offsets.sum(axis=0) / 2 + terms * layer.rounding
        else:
            args = layer.gathered(found.bounds)
            plane = layer.kernel.central_plane(-args[0], args[1])
            factors = plane.slopes.reshape(*layer.args.shape, count)
            lower, upper = plane.lower.reshape(-1, count), plane.upper.reshape(-1, count)
            middle = (factors * value[layer.args]).sum(axis=0) + (lower / 2 + upper / 2)
            tilt = (factors[:, :, None] * found.slopes[layer.args]).sum(axis=0)
            terms = (np.abs(factors) * size[layer.args]).sum(axis=0) + np.abs(lower) + np.abs(upper)
            spread = (np.abs(factors) * error[layer.args]).sum(axis=0) + (upper / 2 - lower / 2)
            spread += terms * ((len(factors) + 8) * EPS)
        spread += TINY
        reach = (np.abs(tilt).sum(axis=1) + spread) * (1 + (directions + 4) * EPS) + np.abs(middle) * (2 * EPS)
        found.bounds[:, own] = plain = np.fmin(plain, [reach - middle, reach + middle])
        # Where the plain interval is narrower than the error alone, it is the better form.
        width = plain.sum(axis=0) / 2 + np.abs(plain).sum(axis=0) * (2 * EPS) + TINY
        if (worse := ~((spread <= width) & np.isfinite(reach))).any():
            bounded = np.isfinite(width)
            middle = np.where(worse, np.where(bounded, plain[1] / 2 - plain[0] / 2, 0.0), middle)
            tilt, spread = (
                np.where(worse[:, None], 0.0, tilt),
                np.where(worse, np.where(bounded, width, np.inf), spread),
            )
        value[own], found.slopes[own], error[own] = middle, tilt, spread
        size[own] = np.abs(middle) + np.abs(tilt).sum(axis=1) + spread
    form.charge(count, 5, 2 * directions)
    return found


@np.errstate(all="ignore")
def tangent_bound(form: Factorable, weights: Array, lo: Array, hi: Array, points: Array) -> Array:
    """A lower bound over each box on the columns' sum under `weights`, (columns, n), from tangents at `points`."""
    bounds, values, weights = form.forward(form.unbounded(lo, hi)), form.at(points), weights.copy()
    magnitude, count = np.abs(bounds).max(axis=0), lo.shape[1]
    total, size = np.zeros((2, count))

    def weighted(own: Array, lower: Array, upper: Array) -> Array:
        return np.where(own == 0, 0.0, own * np.where(own > 0, lower, upper))

    for layer in reversed(form.layers):
        own = weights[layer.columns]
        if isinstance(layer, Sums):
            passed, terms = (
                layer.weights[:, None] * own[layer.owner],
                weighted(own, -layer.offsets[0], layer.offsets[1]),
            )
        else:
            args = layer.gathered(bounds)
            at = np.fmin(np.fmax(layer.gathered(values), -args[0]), args[1])
            plane = layer.kernel.tangent_plane(-args[0], args[1], at)
            passed = (plane.slopes.reshape(*layer.args.shape, count) * own).reshape(-1, count)
            terms = weighted(own, plane.lower.reshape(-1, count), plane.upper.reshape(-1, count))
        layer.scatter.add(weights, passed)
        total += terms.sum(axis=0)
        # A column's weight is a rounded sum, and what it is off by counts at the column's largest size.
        size += np.abs(terms).sum(axis=0) + weighted(np.abs(passed), *[magnitude[layer.args.ravel()]] * 2).sum(axis=0)
    terms = weighted(weights[: form.axes], lo, hi)
    rounding = (size + np.abs(terms).sum(axis=0)) * ((form.entries + form.size + 32) * EPS) + TINY * form.entries
    form.charge(count, 5)
    return np.fmax(total + terms.sum(axis=0) - rounding, -np.inf)
