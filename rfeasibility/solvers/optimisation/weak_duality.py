"""Lower bounds on an LP whose coefficients are only known to lie in intervals, from multipliers that nearly cancel.

The LP is: minimise u, subject to matrix z + constants <= weights * u. Multipliers that are not negative add its rows up
to one. What they leave of a control with finite limits is charged at those limits (Neumaier and Shcherbina's method).
A control without them must cancel exactly, so a correction that does this is proven to exist, and is enclosed.
"""

import numpy as np

from rfeasibility.expressions.intervals import EPS, TINY, Array


def _middle_and_radius(lower: Array, upper: Array) -> tuple[Array, Array]:
    middle = lower / 2 + upper / 2
    return middle, np.maximum(upper - middle, middle - lower) * (1 + 2 * EPS)


def _correction(matrix: Array, radius: Array, multipliers: Array, rounding: float) -> Array:
    """How far from these, (n, rows), some multipliers lie that cancel every column. Infinite if unproven."""
    if not matrix.shape[2]:
        return np.zeros(multipliers.shape)
    # They are multipliers - inverse y, where (matrix' inverse) y = the residual. That product is close to the identity.
    sizes = np.abs(matrix) * multipliers[:, :, None]
    scales = 1 / (sizes.max(axis=1, keepdims=True) + 1e-100)
    matrix, radius = matrix * scales, (radius + np.abs(matrix) * rounding) * scales * (1 + rounding) + TINY
    inverse = np.linalg.pinv((matrix * multipliers[:, :, None]).mT) * multipliers[:, :, None]
    defect = np.abs(np.eye(matrix.shape[2]) - matrix.mT @ inverse) + radius.mT @ np.abs(inverse)
    room = 1 - (defect.sum(axis=2).max(axis=1) + rounding) * (1 + rounding)
    residual = (np.abs(multipliers[:, None] @ matrix) + multipliers[:, None] @ radius).max(axis=(1, 2))
    size = np.where(room > 0.01, residual / room, np.inf)
    return np.abs(inverse).sum(axis=2) * size[:, None] * (1 + 1000 * rounding) + TINY


@np.errstate(all="ignore")
def lower_bounds(matrix: tuple[Array, Array], constants: Array, weights: Array, limits: tuple[Array, Array]) -> Array:
    """For n LPs, from rows that together hold an optimum. Infinite where rows without weight cannot all hold.

    matrix: its lower and upper bounds, (n, rows, controls). constants: their lower bounds, (n, rows).
    weights: (rows,). limits: of the controls, each (controls,).
    """
    used = ((matrix[0] != 0) | (matrix[1] != 0)).any(axis=(0, 1))
    (middle, radius), (least, most) = _middle_and_radius(*(m[:, :, used] for m in matrix)), (e[used] for e in limits)
    known = np.asarray((np.abs(middle) + radius < 1e100).all(axis=(1, 2)) & np.isfinite(constants).all(axis=1))
    middle, radius = (np.where(known[:, None, None], part, 0.0) for part in (middle, radius))
    scaled = middle / (np.abs(middle).max(axis=1, keepdims=True) + 1e-100)
    sizes = np.abs(scaled).max(axis=2, initial=0.0) + 1e-100
    multipliers = (
        np.abs(np.linalg.svd(scaled / sizes[:, :, None])[0][:, :, -1]) / sizes if used.any() else 1 + 0 * sizes
    )
    multipliers /= multipliers.max(axis=1, keepdims=True)
    free, rounding = ~np.isfinite(most - least), (sum(middle.shape[1:]) + 16) * EPS
    doubt = _correction(middle[:, :, free], radius[:, :, free], multipliers, rounding)
    known &= (doubt <= multipliers).all(axis=1)
    doubt += multipliers * rounding
    middle, radius, (centre, reach) = (
        middle[:, :, ~free],
        radius[:, :, ~free],
        _middle_and_radius(least[~free], most[~free]),
    )
    left = (multipliers[:, None] @ middle)[:, 0]
    spread = (doubt[:, None] @ np.abs(middle) + (multipliers + doubt)[:, None] @ radius)[:, 0]
    loss = np.abs(left) @ (reach + np.abs(centre) * rounding) + spread @ (np.abs(centre) + reach)
    loss += (doubt * np.abs(constants)).sum(axis=1)
    total = (multipliers * constants).sum(axis=1) + left @ centre - loss * (1 + rounding) - TINY
    share = (multipliers + np.sign(total)[:, None] * 2 * doubt) @ weights
    bound = total / np.maximum(share, 0.0)
    return np.where(known, np.fmax(bound * (1 - np.sign(bound) * rounding) - TINY, -np.inf), -np.inf)
