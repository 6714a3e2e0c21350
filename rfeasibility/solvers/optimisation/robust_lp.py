"""The best affine decision rule for linear rows over a cube: an adjustable robust LP, for n problems at once.

Each is: choose z and Y to minimise u, so that constants + slopes . t + matrix (z + Y t) <= weights * u for every t in
[-1, 1]^d. A row's worst t makes it constant + matrix z + the sum of |slopes + matrix Y|, so this is one LP. Its columns
of Y meet only in those sums, and Mehrotra's interior-point method here eliminates them one by one. HiGHS cannot see
that structure. The answer only proposes: any rule is a valid one, and is checked by intervals.

Where the rows only approximate curved ones, a move of the controls costs an error that the LP cannot see. So u may have
a penalty added: half a stiffness times the square of each move.
"""

from typing import NamedTuple

import numpy as np

from rfeasibility.base.deadline import out_of_time
from rfeasibility.expressions.intervals import TINY, Array
from rfeasibility.solvers.budget import charge

_MOST_STEPS = 40
_TO_BOUNDARY = 0.99  # of the way to where a slack or a multiplier would be 0
_RIDGE = 1e-14  # relative, on each diagonal, where rounding would otherwise make a matrix singular
_SMALLEST_GAP = 1e-13  # with the rows scaled to 1


class Rules(NamedTuple):
    """Problems run along the first dimension here, as NumPy's linear algebra needs."""

    start: Array  # (n, controls): z
    gains: Array  # (n, directions, controls): Y
    multipliers: Array  # (n, rows)
    scenarios: Array  # (n, directions, rows): the t that each row is held against


def step_cost(rows: int, controls: int, directions: int) -> float:
    """Of one step for one problem, in the units of solvers.budget."""
    return directions * (rows * controls * (rows + 2 * controls) / 40 + 30 * rows + 60) + (rows + controls) ** 3 / 20


def _inverse(matrices: Array) -> Array:
    diagonal = np.abs(matrices.diagonal(axis1=-1, axis2=-2))
    matrices = np.where(np.isfinite(matrices), matrices, 0.0)
    matrices += np.eye(matrices.shape[-1]) * (_RIDGE * np.nan_to_num(diagonal) + 1e-30)[..., None]
    if matrices.shape[-1] == 1:
        return 1 / matrices
    try:
        return np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        return np.linalg.pinv(matrices)


class _Method:
    """Each absolute value has a bound s, with slacks s - e and s + e. Those, and the rows' own, are stacked.

    So `slacks` and `duals` have shape (n, 2 d + 1, rows), and the rows' own come last.
    """

    def __init__(self, constants: Array, slopes: Array, matrix: Array, weights: Array, stiffness: Array) -> None:
        self.constants, self.slopes, self.matrix, self.weights = constants, slopes, matrix, weights
        count, self.size, rows = slopes.shape
        # An error grows with the square of the gains' sum, which is from 1 to d times the sum of their squares.
        self.stiffness, self.gain_stiffness = stiffness, stiffness[:, None] * self.size**0.5
        self.start, self.gains = np.zeros((count, matrix.shape[2])), np.zeros((count, self.size, matrix.shape[2]))
        bound = np.abs(slopes) + 1 / (self.size + 1)
        self.level = np.where(weights > 0, (constants + bound.sum(axis=1) + 1) / weights, -np.inf).max(axis=1)
        own = np.maximum(weights * self.level[:, None] - constants - bound.sum(axis=1), 1.0)
        self.slacks = np.concatenate([bound - slopes, bound + slopes, own[:, None]], axis=1)
        self.duals = np.ones(self.slacks.shape) / (2 * own * (weights / own).sum(axis=1, keepdims=True))[:, None]
        self.duals[:, -1] *= 2
        self._saddle = np.zeros((count, *[rows + matrix.shape[2] + 1] * 2))
        self._saddle[:, :rows, rows:] = border = np.concatenate([-matrix, weights[:, :, None]], axis=2)
        self._saddle[:, rows:, :rows] = border.mT
        self._saddle[:, rows:-1, rows:-1] = -stiffness[:, None] * np.eye(matrix.shape[2])

    def penalty(self) -> Array:
        return (self.stiffness * self.start**2 + (self.gain_stiffness * self.gains**2).sum(axis=1)).sum(axis=1) / 2

    def worst_rows(self) -> Array:
        moved = self.slopes + self.gains @ self.matrix.mT
        return self.constants + (self.matrix @ self.start[:, :, None])[:, :, 0] + np.abs(moved).sum(axis=1)

    def step(self, going: Array) -> None:
        size, matrix, slacks, duals = self.size, self.matrix, self.slacks, self.duals
        rows, ratios = matrix.shape[1], duals / slacks
        up, down = ratios[:, :size], ratios[:, size:-1]
        both = up + down
        tilt = (up - down) / both
        blocks = (matrix.mT[:, None] * (4 * up * down / both)[:, :, None]) @ matrix[:, None]
        blocks = _inverse(blocks + self.gain_stiffness[:, None] * np.eye(matrix.shape[2]))
        tilted = tilt[:, :, None] * matrix.mT[:, None]
        stacked = [part.reshape(len(matrix), -1, rows) for part in (tilted, blocks @ tilted)]
        self._saddle[:, :rows, :rows] = stacked[0].mT @ stacked[1]
        self._saddle[:, range(rows), range(rows)] += 1 / ratios[:, -1] + (1 / both).sum(axis=1)
        inverse = _inverse(self._saddle)
        excess = self.constants + (matrix @ self.start[:, :, None])[:, :, 0] - self.weights * self.level[:, None]
        excess += slacks[:, :-1].sum(axis=1) / 2 + slacks[:, -1]
        balance = -(duals[:, -1:] @ self._saddle[:, :rows, rows:])[:, 0]
        balance[:, :-1] += self.stiffness * self.start
        balance[:, -1] += 1

        def direction(products: Array) -> tuple[Array, Array, Array, Array]:
            """Newton's step towards slacks * duals = products: for the slacks, the duals, Y, and (z, u)."""
            wanted = products / slacks - duals
            total = wanted[:, :size] + wanted[:, size:-1] + duals[:, :size] + duals[:, size:-1] - duals[:, -1:]
            push = (products / slacks)[:, :size] - (products / slacks)[:, size:-1] - tilt * total

            def response(pushes: Array) -> Array:
                return -(blocks @ (pushes @ matrix + self.gain_stiffness * self.gains)[..., None])[..., 0]

            right = excess + wanted[:, -1] / ratios[:, -1] + (total / both + tilt * (response(push) @ matrix.mT)).sum(1)
            right = np.hstack([right, balance])[:, :, None]
            solved = inverse @ right
            solved = (solved + inverse @ (right - self._saddle @ solved))[:, :, 0]
            own = solved[:, None, :rows]
            gains = response(push + tilt * own)
            moved = gains @ matrix.mT
            bound = (total - own) / both + tilt * moved
            change = np.concatenate([bound - moved, bound + moved, (wanted[:, -1:] - own) / ratios[:, -1:]], axis=1)
            return change, wanted - ratios * change, gains, solved[:, rows:]

        def length(values: Array, changes: Array, share: float) -> Array:
            return 1 / np.maximum((-changes / values).max(axis=(1, 2), keepdims=True) / share, 1.0)

        change, dual_change, _, _ = direction(np.zeros(slacks.shape))
        gap = (slacks * duals).mean(axis=(1, 2), keepdims=True)
        reached = (slacks + length(slacks, change, 1) * change) * (duals + length(duals, dual_change, 1) * dual_change)
        barrier = gap * np.clip((reached.mean(axis=(1, 2), keepdims=True) / gap) ** 3, 1e-3, 1.0)
        change, dual_change, gains, rest = direction(barrier - change * dual_change)
        going &= np.isfinite(change + dual_change).all(axis=(1, 2))
        primal, dual = length(slacks, change, _TO_BOUNDARY)[going], length(duals, dual_change, _TO_BOUNDARY)[going]
        self.slacks[going] += primal * change[going]
        self.duals[going] += dual * dual_change[going]
        self.gains[going] += primal * gains[going]
        self.start[going] += primal[:, 0] * rest[going, :-1]
        self.level[going] += primal[:, 0, 0] * rest[going, -1]


@np.errstate(all="ignore")
def best_rules(
    constants: Array,
    slopes: Array,
    matrix: Array,
    weights: Array,
    stiffness: Array,
    enough: float,
    accuracy: float,
    steps: int,
) -> Rules:
    """constants, weights: (n, rows). slopes: (n, directions, rows). matrix: (n, rows, controls).
    stiffness: (n, controls).

    The rows must bound every control, and one must have a weight. A problem is done once u is below `enough`, or is
    known to within `accuracy` times its distance from that.
    """
    size = np.abs(slopes).sum(axis=1) + np.abs(matrix).sum(axis=2)
    shift = np.where(weights > 0, constants, -np.inf).max(axis=1)
    constants = constants - weights * shift[:, None]
    size = np.maximum(size, 1e-3 * np.abs(constants))
    size = np.where(size > 0, size, size.max(axis=1, keepdims=True) + TINY)
    unit = 1 / (weights / size).max(axis=1)
    method = _Method(
        constants / size,
        slopes / size[:, None],
        matrix / size[:, :, None],
        weights / size * unit[:, None],
        stiffness / unit[:, None],
    )
    target, going, least = (enough - shift) / unit, np.ones(len(size), dtype=bool), np.full(len(size), np.inf)
    start, gains = method.start.copy(), method.gains.copy()
    for _ in range(min(steps, _MOST_STEPS)):
        method.step(going)
        charge(60_000 + len(size) * step_cost(matrix.shape[1], matrix.shape[2], method.size))
        rows = method.worst_rows()
        value = np.where(weights > 0, rows / method.weights, np.where(rows <= 0, -np.inf, np.inf)).max(axis=1)
        value += method.penalty()
        better = value <= least
        least[better], start[better], gains[better] = value[better], method.start[better], method.gains[better]
        gap = (method.slacks * method.duals).sum(axis=(1, 2))
        distance = np.where(np.isfinite(target) & np.isfinite(least), least - target, 1e-6)
        going &= (least >= target) & (gap > np.maximum(accuracy * distance, _SMALLEST_GAP)) & (gap < 1e12)
        if not going.any() or out_of_time():
            break
    duals = method.duals
    scenarios = (duals[:, : method.size] - duals[:, method.size : -1]) / duals[:, -1:]
    return Rules(start, gains, duals[:, -1] / size * unit[:, None], scenarios)
