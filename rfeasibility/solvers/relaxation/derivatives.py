"""Derivatives of a factorable form by its axes: values for a local solver, and enclosures that prove monotonicity."""

from functools import reduce

import numpy as np

from rfeasibility.expressions.intervals import EPS, Array
from rfeasibility.solvers.relaxation.factorable import SMALLEST_WEIGHT, Calls, Factorable, Sums


def _seeds(form: Factorable, axes: Array, count: int) -> Array:
    slopes = np.zeros((form.size, len(axes), count))
    slopes[axes, np.arange(len(axes))] = 1.0
    return slopes


def times(matrix: Array, slopes: Array) -> Array:
    """A matrix times the first dimension of an array."""
    return (matrix @ slopes.reshape(len(slopes), -1)).reshape(len(matrix), *slopes.shape[1:])


class Expansion:
    """Every column to second order at n points: `values` (columns, n), and `slopes` (columns, axes, n) along `axes`.

    A derivative that does not exist counts as 0.
    """

    @np.errstate(all="ignore")
    def __init__(self, form: Factorable, points: Array, axes: Array) -> None:
        self.form, count = form, points.shape[1]
        self.values, self.slopes = np.empty((form.size, count)), _seeds(form, axes, count)
        self.values[: form.axes] = points
        self._partials: dict[Calls, tuple[Array, Array]] = {}
        for layer in form.layers:
            if isinstance(layer, Sums):
                self.values[layer.columns] = layer.at(self.values)
                self.slopes[layer.columns] = times(layer.matrix, self.slopes[layer.scatter.columns])
                continue
            value, first, second = layer.kernel.expansion(layer.gathered(self.values))
            first = np.where(np.isfinite(first), first, 0.0).reshape(len(first), -1, count)
            self.values[layer.columns] = value.reshape(-1, count)
            self.slopes[layer.columns] = (first[:, :, None] * self.slopes[layer.args]).sum(axis=0)
            self._partials[layer] = first, second
        form.charge(count, 0.8, len(axes))

    @np.errstate(all="ignore")
    def hessian(self, weights: Array, *, sizes: bool = False) -> Array:
        """Of the columns' sum under these weights, (columns, n), by reverse accumulation: (n, axes, axes).

        With `sizes`, each operation's part counts by its size, so that none cancels another.
        """
        weights, (_, axes, count) = weights.copy(), self.slopes.shape
        left, right = [np.zeros((1, axes, count))], [np.zeros((1, axes, count))]
        for layer in reversed(self.form.layers):
            own = weights[layer.columns]
            if isinstance(layer, Sums):
                weights[layer.scatter.columns] += layer.matrix.T @ own
                continue
            first, second = self._partials[layer]
            layer.scatter.add(weights, (first * own).reshape(-1, count))
            second = np.where(np.isfinite(second), second, 0.0).reshape(len(first), *first.shape) * own
            args = self.slopes[layer.args]
            if sizes:
                second, args = np.abs(second), np.abs(args)
            left.append(args.reshape(-1, axes, count))
            right.append((second[:, :, :, None] * args).sum(axis=1).reshape(-1, axes, count))
        self.form.charge(count, 0.6, axes * (2 + axes / 20))
        return np.concatenate(left).transpose(2, 1, 0) @ np.concatenate(right).transpose(2, 0, 1)


@np.errstate(all="ignore")
def slope_signs(form: Factorable, bounds: Array, columns: Array, axes: Array) -> tuple[Array, Array]:
    """Where some columns are proven not to fall along some axes, and not to rise: each (columns, axes, n).

    `bounds` must hold over the whole of each box, as those from `forward` alone do.
    """
    count = bounds.shape[2]
    least, most = _seeds(form, axes, count), _seeds(form, axes, count)
    smooth = np.ones((form.size, count), dtype=bool)
    for layer in form.layers:
        if isinstance(layer, Sums):
            weights, a, b = layer.matrix, least[layer.scatter.columns], most[layer.scatter.columns]
            signed = np.hstack([np.maximum(weights, 0), np.minimum(weights, 0)])
            # Each end has its own allowance, so that a slope of one sign keeps it.
            low, high = (
                times(signed, ends) + sign * layer.rounding[:, None] * times(np.abs(signed), np.abs(ends))
                for sign, ends in ((-1, np.concatenate([a, b])), (1, np.concatenate([b, a])))
            )
            good = layer.total(~smooth[layer.args] * 1) == 0
        else:
            args = layer.gathered(bounds)
            partials = _coarse(*layer.kernel.slopes_over(-args[0], args[1]))
            corners = [
                np.where(inner == 0, 0.0, outer.reshape(*layer.args.shape, 1, count) * inner)
                for inner in (least[layer.args], most[layer.args])
                for outer in partials
            ]
            rounding = (len(layer.args) + 4) * EPS
            low, high = (
                terms.sum(axis=0) + sign * rounding * np.abs(terms).sum(axis=0)
                for sign, terms in ((-1, reduce(np.minimum, corners)), (1, reduce(np.maximum, corners)))
            )
            good = smooth[layer.args].all(axis=0)
        good &= np.isfinite(high - low).all(axis=1)
        smooth[layer.columns], (low, high) = good, _coarse(low, high)
        least[layer.columns], most[layer.columns] = np.where(good[:, None], low, 0), np.where(good[:, None], high, 0)
    form.charge(count, 2, 10 * len(axes))
    known = smooth[columns][:, None]
    unused = ~form.depends[columns][:, axes, None]
    return (least[columns] >= 0) & known | unused, (most[columns] <= 0) & known | unused


def _coarse(low: Array, high: Array) -> tuple[Array, Array]:
    """Ends that are all but 0, moved outward so that no product of two can underflow."""
    return (
        np.where(np.abs(low) < SMALLEST_WEIGHT, -SMALLEST_WEIGHT * (low < 0), low),
        np.where(np.abs(high) < SMALLEST_WEIGHT, SMALLEST_WEIGHT * (high > 0), high),
    )
