"""Local growth of a shape inside a region, by an exchange method. The result still has to be proven.

A shape is a map from parameters and the unit cube to points. Each round finds where each row of the region
is worst on the shape, and asks a local solver to keep the rows at those places at or below 0.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from rfeasibility.expressions.intervals import Array
from rfeasibility.solvers.budget import Budget, charge
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.optimisation.largest_product import largest_product
from rfeasibility.solvers.optimisation.local import slsqp
from rfeasibility.solvers.optimisation.minimax import solve_minimax
from rfeasibility.solvers.sets.sublevel_set import SublevelSet

_ROUNDS = 60
_SETTLED = 2e-5  # a gain and a scaled violation, below which further rounds are not worth a solver's work
_AT_LIMIT = 1 - 1e-6  # an interior-point method ends about this near to a limit that holds it
_EVALUATION_COST = 4e4  # of the work around one call of the rows, in the units of solvers.budget
_JITTER = 1e-3  # of a step's limits
# The steps of the pattern search for a row's worst place, as shares of the shape.
_MANY_STEPS, _FEW_STEPS = tuple(0.25 * 0.45 ** np.arange(14)), (0.1, 0.02)


@dataclass(frozen=True)
class Shape:
    place: Callable[[Array, Array], Array]  # parameters, and unit points (axes, n), to points
    sides: Array  # (sides, parameters): to the lengths whose product is to be largest
    lower: Array
    upper: Array
    stride: Callable[[Array], Array]  # for each parameter, a change as large as the shape

    def loss(self, parameters: Array) -> tuple[float, Array]:
        """To be minimised, with its gradient."""
        lengths = np.maximum(self.sides @ parameters, np.abs(self.sides) @ self.stride(parameters) / 2)
        return -float(np.log(lengths).sum()), -(1 / lengths) @ self.sides


def _linear_step(lengths: Array, rates: Array, values: Array, slopes: Array, lower: Array, upper: Array) -> Array:
    """The change that makes lengths + rates . change largest, with values + slopes . change as near to 0 as need be."""
    middle, reach = lower / 2 + upper / 2, upper / 2 - lower / 2
    values, slopes = np.nan_to_num(values + slopes @ middle)[:, None], np.nan_to_num(slopes * reach)[:, :, None]
    nearest = solve_minimax(values, slopes, np.ones(len(values), dtype=bool)).place
    values -= 1.01 * max(0.0, (values + slopes[:, :, 0] @ nearest).max())
    bases, usual = (lengths + rates @ middle)[:, None], np.maximum(lengths, np.abs(rates) @ reach)[:, None]
    place = largest_product(bases, (rates * reach)[:, :, None], values, slopes, usual).place[:, 0]
    return middle + reach * np.where(np.abs(place) > _AT_LIMIT, np.sign(place), place)


def _peaks(values: Array, probes: Array, count: int) -> Array:
    """The highest probes, no two on the same corner, edge or face: one row can bind at several."""
    order = np.argsort(-values, kind="stable")
    sides = (probes[:, order] > 0).astype(int) + (probes[:, order] >= 1)
    return order[np.sort(np.unique(sides, axis=1, return_index=True)[1])[:count]] if count > 1 else order[:1]


class _Grower:
    def __init__(
        self, region: SublevelSet, window: Window, shape: Shape, hints: Sequence[Array], budget: Budget
    ) -> None:
        self.region, self.window, self.shape, self.hints, self.budget = region, window, shape, hints, budget
        size, random = len(window), np.random.default_rng(0)
        count = int(np.clip(2e6 / region.point_cost, 16, 512))
        self.probes = np.hstack(
            [random.integers(0, 2, (size, count // 2)), np.clip(random.uniform(-0.3, 1.3, (size, count)), 0, 1)]
        )

    def rows(self, points: Array) -> Array:
        self.budget.spend(self.region.point_cost + 20, points.shape[1])
        return np.nan_to_num(self.region.rows(points), nan=1e30, posinf=1e30, neginf=-1e30)

    def worst(self, parameters: Array) -> tuple[Array, Array, Array, Array]:
        """The rows nearest to failing, their worst places and scaled values there, and every row's scale."""
        size = len(self.window)
        ends = self.shape.place(parameters, np.array([[0.0, 1.0]] * size))
        span = np.where(ends[:, 1] > ends[:, 0], ends[:, 1] - ends[:, 0], 1.0)
        probes = np.hstack([self.probes, *(np.clip((h - ends[:, 0]) / span, 0, 1)[:, None] for h in self.hints)])
        values = self.rows(self.shape.place(parameters, probes))
        scale = np.maximum(np.ptp(values, axis=1), 1e-9 * np.abs(values).max(axis=1)) + 1e-300
        rows = np.argsort(-values.max(axis=1) / scale, kind="stable")[: 4 * size + 4]
        peaks = [_peaks(values[row], probes, (4 * size + 4) // len(rows)) for row in rows]
        rows, chosen = np.repeat(rows, [len(some) for some in peaks]), np.concatenate(peaks)
        places, best, each = probes[:, chosen], values[rows, chosen], np.arange(len(rows))
        leading = np.append(True, rows[1:] != rows[:-1])
        moves = np.hstack([np.eye(size), -np.eye(size)])
        # A whole step would take all of a row's places to the same face.
        for step in [leading, *(_FEW_STEPS if self.region.needs_solver else _MANY_STEPS)]:
            if self.budget.overdue:
                break
            trial = np.clip(places[:, :, None] + np.reshape(step, (-1, 1)) * moves[:, None], 0, 1)
            found = self.rows(self.shape.place(parameters, trial.reshape(size, -1))).reshape(len(scale), len(rows), -1)[
                rows, each
            ]
            # All the moves that help, taken together, reach a far corner in one step.
            gains = found - best[:, None]
            together = np.clip(
                places
                + step
                * np.where(
                    np.maximum(gains[:, :size], gains[:, size:]) > 0, np.sign(gains[:, :size] - gains[:, size:]), 0
                ).T,
                0,
                1,
            )
            trial = np.concatenate([places[:, :, None], trial, together[:, :, None]], axis=2)
            found = np.column_stack([best, found, self.rows(self.shape.place(parameters, together))[rows, each]])
            places, best = trial[:, each, found.argmax(axis=1)], found.max(axis=1)
        return rows, places, best / scale[rows], scale

    def step(self, start: Array, trust: float, rows: Array, places: Array, scale: Array) -> Array:
        stride, size, each = self.shape.stride(start), len(self.window), np.arange(len(rows))
        span = np.ptp(self.shape.place(start, self.probes), axis=1)
        nudges = self.region.difference_step * np.where(span > 0, span, self.window.width)
        offsets = np.hstack([np.zeros((size, 1)), np.diag(nudges), -np.diag(nudges)])

        def evaluate(change: Array) -> tuple[Array, Array]:
            charge(_EVALUATION_COST)
            parameters = start + change * stride
            points = self.shape.place(parameters, places)
            values = self.rows((points[:, :, None] + offsets[:, None]).reshape(size, -1))
            values = values.reshape(len(scale), len(rows), -1)[rows, each] / scale[rows, None]
            slopes = (values[:, 1 : size + 1] - values[:, size + 1 :]) / (2 * nudges)
            moved = [self.shape.place(parameters + 1e-3 * shift, places) - points for shift in np.diag(stride)]
            loss, gradient = self.shape.loss(parameters)
            jacobian = np.einsum("ka,pak->kp", slopes, np.array(moved) / 1e-3)
            return np.append(loss, values[:, 0]), np.vstack([gradient * stride, jacobian])

        lower, upper = (np.clip((end - start) / stride, -trust, trust) for end in (self.shape.lower, self.shape.upper))
        if self.region.needs_solver:
            # Each value costs a solve, so the rows are linearised once. The rounds then converge as Newton steps do.
            (values, slopes), sides = evaluate(np.zeros(len(start))), self.shape.sides
            change = _linear_step(sides @ start, sides * stride, values[1:], slopes[1:], lower, upper)
        else:
            # SLSQP can fail at once from a start so symmetric that its rows depend on each other.
            for first in (np.zeros(len(start)), _JITTER * np.random.default_rng(0).uniform(lower, upper)):
                if (change := slsqp(evaluate, first, lower, upper, 25)).any():
                    break
        return np.clip(start + change * stride, self.shape.lower, self.shape.upper)


def _rounds(grower: _Grower, start: Array, stride: float) -> tuple[Array, float]:
    """The parameters reached in steps of at most `stride` of the shape, and the worst scaled violation there."""
    shape, window, budget = grower.shape, grower.window, grower.budget
    current, trust, previous = start, 0.75 * stride, np.zeros(len(start))
    rows, places, excess, scale = grower.worst(current)
    most = 12 * len(window) + 24
    for _ in range(_ROUNDS):
        trial = grower.step(current, trust, rows, places, scale)
        new_rows, new_places, new_excess, new_scale = grower.worst(trial)
        change = (trial - current) / shape.stride(current)
        buried = ((new_places > 0) & (new_places < 1)).all(axis=0) & (new_excess > max(1e-12, excess.max(initial=0.0)))
        if buried.any() or new_excess.max(initial=0.0) > 1e6:  # the step swallowed a hole, where slopes show no way out
            trust /= 3
        else:
            gain = abs(shape.loss(trial)[0] - shape.loss(current)[0])
            current, excess, scale = trial, new_excess, new_scale
            # Places kept from earlier rounds stop the shape from swinging between two violations.
            pairs = np.hstack([np.vstack([new_rows, new_places]), np.vstack([rows, places])])
            pairs = pairs[:, np.sort(np.unique(pairs.round(7), axis=1, return_index=True)[1])[:most]]
            rows, places = pairs[0].astype(int), pairs[1:]
            trust = trust / 2 if change @ previous < 0 else min(1.5 * trust, stride)
            previous = change
            is_settled = grower.region.needs_solver and max(gain, excess.max(initial=0.0)) < _SETTLED < trust
            if is_settled or np.abs(change).max() < 1e-7:
                break
        if trust < 1e-7 or budget.exhausted:
            break
    return current, float(excess.max(initial=0.0))


def grow(
    region: SublevelSet, window: Window, shape: Shape, start: Array, hints: Sequence[Array], budget: Budget
) -> Array:
    """Locally best parameters. `hints` are infeasible points that sampling might miss."""
    grower = _Grower(region, window, shape, hints, budget)
    bold, violation = _rounds(grower, start, 0.4)
    if violation <= 1e-4 or budget.exhausted:
        return bold
    # A long step can land a face in the middle of a small hole. Short ones meet its rim, whose slopes show the way.
    careful, less = _rounds(grower, start, 0.03)
    return careful if less < violation else bold
