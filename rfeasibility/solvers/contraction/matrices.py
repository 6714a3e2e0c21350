"""Interval matrices in midpoint-radius form, as stacks of shape (n, rows, columns), rounded outward.

An unbounded entry has the midpoint 0 and an infinite radius. Callers silence NumPy's floating-point warnings.
"""

from typing import NamedTuple

import numpy as np

from rfeasibility.expressions.intervals import EPS, TINY, Array

_LEAST_OFFSET = 1e-18  # of the largest; keeps every component clear of the rounding in the others


class Ball(NamedTuple):
    mid: Array
    radius: Array

    @staticmethod
    def between(lower: Array, upper: Array) -> "Ball":
        mid = lower / 2 + upper / 2
        mid = np.where(np.isfinite(mid), mid, 0.0)
        return Ball(mid, padded(np.maximum(upper - mid, mid - lower)))

    @staticmethod
    def exactly(values: Array) -> "Ball":
        return Ball(values, np.zeros(values.shape))

    @property
    def size(self) -> Array:
        """The largest magnitude of each entry."""
        return padded(np.abs(self.mid) + self.radius)

    @property
    def ends(self) -> tuple[Array, Array]:
        product_bound = padded(self.radius + np.abs(self.mid) * (2 * EPS))
        return np.fmax(self.mid - product_bound, -np.inf), np.fmin(self.mid + product_bound, np.inf)

    def plus(self, other: "Ball") -> "Ball":
        mid = self.mid + other.mid
        return Ball(mid, padded(self.radius + other.radius + np.abs(mid) * EPS))

    def times(self, other: "Ball") -> "Ball":
        left, right, rounding = np.abs(self.mid), np.abs(other.mid), (self.mid.shape[-1] + 2) * EPS
        radius = _product(left, other.radius + right * rounding) + _product(self.radius, right + other.radius)
        mid = _product(self.mid, other.mid)
        return Ball(np.where(np.isfinite(mid), mid, 0.0), padded(np.where(np.isfinite(mid), radius, np.inf), rounding))


def padded(size: Array, rounding: float = 0.0) -> Array:
    """A non-negative bound, enlarged for the rounding of the few operations that made it. NaN becomes infinite."""
    return np.fmin(size * (1 + 4 * EPS + rounding) + TINY * (size != 0), np.inf)


def _product(left: Array, right: Array) -> Array:
    return left * right if left.shape[-1] == 1 else left @ right


def product_bound(sizes: Array, radii: Array) -> Array:
    """An upper bound on the product of two non-negative stacks. A radius of 0 adds nothing, whatever its slope."""
    if not np.isfinite(sizes).all():
        sizes = np.where(np.swapaxes((radii == 0).all(axis=-1, keepdims=True), -1, -2), 0.0, sizes)
    return padded(_product(sizes, radii), (sizes.shape[-1] + 2) * EPS)


def approximate_inverse(matrices: Array) -> Array:
    """The identity where a matrix is singular. Any matrix is a valid preconditioner, so no error matters."""
    identity = np.eye(matrices.shape[-1])
    if len(identity) == 1:
        inverse = 1 / matrices
    else:
        matrices = np.where(np.isfinite(matrices).all(axis=(1, 2), keepdims=True), matrices, identity)
        try:
            inverse = np.linalg.inv(matrices)
        except np.linalg.LinAlgError:
            inverse = np.linalg.inv(np.where((np.linalg.slogdet(matrices)[0] == 0)[:, None, None], identity, matrices))
    return np.where(np.isfinite(inverse).all(axis=(1, 2), keepdims=True), inverse, identity)


def fixed_point_bound(spread: Array, offsets: Array) -> Array:
    """A bound on every w >= 0 with w <= offsets + spread @ w. It is finite only if `spread` is proven to contract."""
    offsets = offsets + _LEAST_OFFSET * offsets.max(axis=1, keepdims=True) + TINY
    bound = _product(approximate_inverse(np.eye(spread.shape[-1]) - spread), offsets) * (1 + 1e-6)
    proven = (bound > 0) & (padded(product_bound(spread, bound) + offsets) < bound)
    return np.where(proven.all(axis=1, keepdims=True), bound, np.inf)
