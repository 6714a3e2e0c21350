"""Many small local minimisations at once, by a primal-dual interior-point method with exact second derivatives.

It only proposes. Its points end strictly inside the constraints, which is what lets intervals prove them feasible.
There is no line search: a start that goes astray is dropped, since branch and bound supplies better ones.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from rfeasibility.expressions.intervals import Array
from rfeasibility.solvers.budget import charge
from rfeasibility.solvers.relaxation.derivatives import Expansion
from rfeasibility.solvers.relaxation.factorable import Factorable

_INSET = 0.01  # of the box, by which a start is moved off its faces
_FIRST_BARRIER, _FIRST_SLACK = 0.01, 0.02  # with every function scaled to a slope of 1 across the box
_TO_BOUNDARY = 0.995  # of the way to where a slack or a multiplier would be 0
_LONGEST_STEP = 0.5  # of the box
_HOPELESS = 1e12  # a multiplier this large says that the constraints cannot be met nearby


class Local(NamedTuple):
    """n problems in k unknowns, each at one point: minimise `value`, keeping every row of `g` at or below 0."""

    value: Array  # (n,)
    slope: Array  # (k, n)
    g: Array  # (rows, n)
    jacobian: Array  # (rows, k, n)
    hessian: Callable[[Array, Array], Array]  # of their sum under weights (n,) and (rows, n): (n, k, k)


class LocalMinima(NamedTuple):
    points: Array  # (axes, n): the best feasible point on the way, or else the last
    multipliers: Array  # (rows, n), 0 for a row that does not hold the point back
    last: Array  # (axes, n): often far better, but just outside the constraints


def _newton_step(matrix: Array, slope: Array) -> Array:
    """Downhill even where the matrix, (n, k, k), is not positive definite: its eigenvalues count by their size."""
    scale = 1 / np.sqrt(np.abs(matrix.diagonal(axis1=1, axis2=2)) + 1e-30)
    scaled, right = matrix * scale[:, None] * scale[:, :, None], (slope.T * scale)[:, :, None]
    scaled = np.where(np.isfinite(scaled), scaled, 0.0) + 1e-14 * np.eye(len(slope))
    try:
        np.linalg.cholesky(scaled)
        step = np.linalg.solve(scaled, right)
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(scaled)
        step = vectors @ (vectors.transpose(0, 2, 1) @ right / np.maximum(np.abs(values), 1e-14)[:, :, None])
    return -(step[:, :, 0] * scale).T


def step_length(values: Array, changes: Array) -> Array:
    """The longest step, up to 1, that keeps positive values, (any, n), positive."""
    return 1 / np.maximum((-changes / values).max(axis=0, initial=0.0) / _TO_BOUNDARY, 1.0)


@np.errstate(all="ignore")
def interior_point(
    evaluate: Callable[[Array], Local], lo: Array, hi: Array, starts: Array, accuracy: float = 1e-11, steps: int = 30
) -> LocalMinima:
    """lo, hi, starts: (k, n). `accuracy` is a share of the objective's change across the box."""
    width, size, problems = hi - lo, *starts.shape
    best, least = np.clip(starts, lo, hi), np.full(problems, np.inf)
    unit = np.where(width > 0, (best - lo) / width, 0.5).clip(_INSET, 1 - _INSET)
    step, going = np.zeros(unit.shape), np.ones(problems, dtype=bool)
    pace = np.full(problems, 0.2)
    for iteration in range(steps):
        points = lo + unit * width
        value, slope, g, jacobian, hessian = evaluate(points)
        slope, jacobian, count = slope * width, jacobian * width, len(g)
        better = (g <= 0).all(axis=0) & (value <= least)
        best[:, better], least[better] = points[:, better], value[better]
        lost = ~np.isfinite(g.sum(axis=0) + value + jacobian.sum(axis=(0, 1)) + slope.sum(axis=0))
        if not iteration:
            sizes = np.vstack([np.abs(slope).max(axis=0), np.maximum(np.abs(jacobian).max(axis=1), g)])
            scales = 1 / np.where((sizes > 0) & (sizes < np.inf), sizes, 1.0)
            slack = np.vstack([np.fmax(-g * scales[1:], _FIRST_SLACK), unit, 1 - unit])
            duals, going = _FIRST_BARRIER / slack, ~lost
        g, jacobian, slope = g * scales[1:], jacobian * scales[1:, None], slope * scales[0]
        slack[:count] = np.where(lost, slack[:count], np.fmax(slack[:count], -g))
        slack[count:] = np.vstack([unit, 1 - unit])
        gap = (slack * duals).mean(axis=0)
        arrived = (gap <= accuracy) & ((g <= 0).all(axis=0) | (gap <= accuracy / 1e4))
        going &= ~arrived & (duals.max(axis=0) < _HOPELESS)
        if not going.any():
            break

        barrier = np.maximum(pace * gap, accuracy / 2)
        stiffness, pull = duals / slack, barrier / slack
        residual = g + slack[:count]
        matrix = hessian(scales[0], duals[:count] * scales[1:]) * width.T[:, None] * width.T[:, :, None]
        matrix += (jacobian * stiffness[:count, None]).transpose(2, 1, 0) @ jacobian.transpose(2, 0, 1)
        matrix += np.eye(size) * (stiffness[count:-size] + stiffness[-size:]).T[:, None]
        slope += (jacobian * (pull[:count] + stiffness[:count] * residual)[:, None]).sum(axis=0)
        move = _newton_step(matrix, slope - pull[count:-size] + pull[-size:])
        change = np.vstack([-residual - (jacobian * move).sum(axis=1), move, -move])
        dual_change = pull - duals - stiffness * change
        moving = going & ~lost & np.isfinite(dual_change).all(axis=0)
        length = np.minimum(step_length(slack, change), _LONGEST_STEP / np.abs(move).max(axis=0))
        dual_length = step_length(duals, dual_change)
        # A step into a place where something is undefined is half taken back.
        step = np.where(moving, length * move, -step / 2 * (going & lost))
        unit, step = unit + step, np.where(moving, step, -step)
        slack = np.where(moving, slack + length * change, slack)
        duals = np.where(moving, duals + dual_length * dual_change, duals)
        pace = np.clip(np.square(1 - np.fmin(length, dual_length)), 0.02, 0.7)
        charge(50_000 + problems * size**2 * (count / 8 + size / 2 + 20))
    active = duals[:count] > slack[:count]
    multipliers = duals[:count] * active * scales[1:] / scales[0]
    return LocalMinima(np.where(least < np.inf, best, points), multipliers, points)


def local_minima(
    form: Factorable,
    columns: Array,
    signs: Array,
    rows: Array,
    box: tuple[Array, Array],
    starts: Array,
    steps: int = 30,
) -> LocalMinima:
    """Minimise sign * column, for n such pairs, keeping the columns `rows` at or below 0. box, starts: (axes, n)."""
    each, axes = np.arange(len(columns)), np.arange(form.axes)

    def evaluate(points: Array) -> Local:
        found = Expansion(form, points, axes)

        def hessian(own: Array, others: Array) -> Array:
            weights = np.zeros(found.values.shape)
            np.add.at(weights, rows, others)
            weights[columns, each] += signs * own
            return found.hessian(weights)

        value, slope = signs * found.values[columns, each], signs * found.slopes[columns, :, each].T
        return Local(value, slope, found.values[rows], found.slopes[rows], hessian)

    return interior_point(evaluate, *box, starts, steps=steps)
