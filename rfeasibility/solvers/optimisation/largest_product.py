"""Many small convex programs at once: make a product of affine factors largest over a cube, under linear rows.

It is a primal-dual interior-point method. A factor is a row whose slack times its multiplier is held at 1, while for
the other rows that product goes to 0. The answers only propose: any multipliers of at least 0 give a valid bound.
"""

from typing import NamedTuple

import numpy as np

from rfeasibility.expressions.intervals import TINY, Array
from rfeasibility.solvers.budget import charge

_STEPS = 24
_TO_BOUNDARY = 0.98  # of the longest step that keeps slacks and multipliers above 0
# The duality gap that will do, in the product's logarithm: for the optimum, and for a bound, with a share of its lead.
_EXACT, _CLOSE, _FAR_SHARE = 1e-8, 3e-4, 0.03


class Product(NamedTuple):
    place: Array  # (axes, n): the best t
    factors: Array  # (factors, n): where their logarithms' tangents go with the multipliers
    multipliers: Array  # (rows, n)


@np.errstate(all="ignore")
def largest_product(
    bases: Array, rates: Array, values: Array, slopes: Array, usual: Array, least: float = -np.inf
) -> Product:
    """The factors are bases + rates . t, and the rows values + slopes . t <= 0, for t from -1 to 1 along each axis.

    bases: (factors, n), with `usual` a guess at their best values. values: (rows, n), with -inf for a row to ignore.
    With `least`, only a bound is wanted, and work on a problem stops once its product's logarithm is below that.
    """
    (size, axes, total), count = rates.shape, len(values)
    reach = np.abs(slopes).sum(axis=1)
    scales = np.where(np.isfinite(values + reach), 1 / (np.maximum(reach, 1e-9 * np.abs(values)) + TINY), 0.0)
    faces = np.broadcast_to(np.vstack([np.eye(axes), -np.eye(axes)])[:, :, None], (2 * axes, axes, total))
    matrix = np.concatenate([-rates / usual[:, None], np.nan_to_num(slopes * scales[:, None]), faces])
    limits = np.vstack([bases / usual, np.where(scales > 0, -values * scales, 1.0), np.ones((2 * axes, total))])
    matrix, limits = np.ascontiguousarray(matrix.transpose(2, 0, 1)), np.ascontiguousarray(limits.T)
    goal, given = least - np.log(usual).sum(axis=0), size + count
    slack = np.maximum(limits, 0.5)
    slack[:, :size] = 1.0
    duals, place, centring = 1 / slack, np.zeros((total, axes)), np.full(total, 0.3)
    bound, best, places, active = np.full(total, np.inf), duals[:, :given].copy(), place.copy(), np.arange(total)
    for _ in range(_STEPS):
        target = (slack * duals)[:, size:].mean(axis=1) * centring
        wanted = np.where(np.arange(limits.shape[1]) < size, 1.0, target[:, None])
        missing, weights = limits - (matrix @ place[:, :, None])[:, :, 0] - slack, duals / slack
        normal = (matrix.transpose(0, 2, 1) * weights[:, None]) @ matrix
        normal[:, np.arange(axes), np.arange(axes)] *= 1 + 1e-12
        pushes = (weights * missing - wanted / slack)[:, None] @ matrix
        move = np.linalg.solve(normal, pushes.transpose(0, 2, 1))
        widening = missing - (matrix @ move)[:, :, 0]
        rising = wanted / slack - duals - weights * widening
        step = _TO_BOUNDARY / np.maximum(-np.minimum(widening / slack, rising / duals).min(axis=1), _TO_BOUNDARY)
        place, centring = place + step[:, None] * move[:, :, 0], np.maximum(0.1, (1 - step) ** 2)
        slack, duals = slack + step[:, None] * widening, duals + step[:, None] * rising
        # By the inequality of the means, from the rows' sum under the multipliers.
        own = duals[:, :given]
        most = (own * limits[:, :given]).sum(axis=1) + np.abs(own[:, None] @ matrix[:, :given]).sum(axis=(1, 2))
        found = size * np.log(np.maximum(most, TINY) / size) - np.log(duals[:, :size]).sum(axis=1)
        better = found < bound[active]
        bound[active[better]], best[active[better]], places[active[better]] = found[better], own[better], place[better]
        lead = bound[active] - goal[active]
        gap = np.abs(bound[active] - np.log(slack[:, :size]).sum(axis=1))
        gap += (1 - step) * (np.abs(missing) * duals).sum(axis=1)
        going = (
            (lead > -1e-6)
            & (gap > (_CLOSE + _FAR_SHARE * lead if least > -np.inf else _EXACT))
            & ((duals / slack).max(axis=1) < 1e30)
        )
        charge(matrix.size * 3 + 30_000)
        if not going.all():
            active, matrix, limits, slack, duals, place, centring = (
                part[going] for part in (active, matrix, limits, slack, duals, place, centring)
            )
        if not len(active):
            break
    return Product(places.T.clip(-1, 1), usual / best.T[:size], best.T[size:] * scales)
