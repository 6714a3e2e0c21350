"""Local growth of a shape inside a region, by an exchange method. The result still has to be proven.

A shape is a map from parameters and the unit cube to points. Each round finds where each row of the region
is worst on the shape, and asks a local solver to keep the rows at those places at or below 0.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rfeasibility.expressions.intervals import Array
from rfeasibility.solvers.budget import Budget, charge
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.optimisation.largest_product import largest_product
from rfeasibility.solvers.optimisation.local import slsqp
from rfeasibility.solvers.optimisation.minimax import solve_minimax
from rfeasibility.solvers.optimisation.worst_places import Worst, worst_places
from rfeasibility.solvers.sets.sublevel_set import SublevelSet, finite

_ROUNDS = 60
_SETTLED = 8e-4  # a gain and a scaled violation, below which further rounds are not worth a solver's work
_AT_LIMIT = 1 - 1e-6  # an interior-point method ends about this near to a limit that holds it
_EVALUATION_COST = 4e4  # of the work around one call of the rows, in the units of solvers.budget
_JITTER = 1e-3  # of a step's limits
_BOLD, _CAREFUL, _SLIDE, _NEAR = 0.4, 0.03, 20.0, 0.02  # limits on a step, as shares of the shape
_ROUNDING = 1e-12  # a gain and a violation, as on a ridge of equal shapes
_EXACT = 1e-6  # a scaled violation that a step may leave and still be trusted further
_LAST_STEP = 0.003  # of the shape; a row's curvature hardly shows over this
_FEW_AXES = 5  # up to here, more probes can cover every edge and face
_EARLIER = 2  # tangents that a place keeps
_BULGE = 0.01  # of an earlier tangent's rise, by which it may lie above its row


@dataclass(frozen=True)
class Shape:
    place: Callable[[Array, Array], Array]  # parameters, and unit points (axes, n), to points
    sides: Array  # (sides, parameters): to the lengths whose product is to be largest
    lower: Array
    upper: Array
    stride: Callable[[Array], Array]  # for each parameter, a change as large as the shape
    is_box: bool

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


class _Tangent(NamedTuple):
    """Of one row, at the point where one place lay."""

    point: Array
    value: float
    slopes: Array


class _Spots(NamedTuple):
    """Where rows are to be held at or below 0, as the shape changes."""

    rows: Array  # (n,)
    places: Array  # (axes, n)
    anchors: Array  # likewise: a coordinate that stays where it is, or NaN

    def then(self, earlier: "_Spots", most: int) -> "_Spots":
        rows, places, anchors = (np.hstack(pair) for pair in zip(self, earlier, strict=True))
        kept = np.sort(np.unique(np.vstack([rows, places]).round(7), axis=1, return_index=True)[1])[:most]
        return _Spots(rows[kept], places[:, kept], anchors[:, kept])


class _Grower:
    def __init__(
        self, region: SublevelSet, window: Window, shape: Shape, hints: Sequence[Array], budget: Budget
    ) -> None:
        self.region, self.window, self.shape, self.hints, self.budget = region, window, shape, hints, budget
        size, random = len(window), np.random.default_rng(0)
        count = int(np.clip(2e6 / region.point_cost, 16, 512 if region.needs_solver or size > _FEW_AXES else 2048))
        self.probes = np.hstack(
            [random.integers(0, 2, (size, count // 2)), np.clip(random.uniform(-0.3, 1.3, (size, count)), 0, 1)]
        )
        self._tangents: dict[tuple[int, bytes], list[_Tangent]] = {}

    def _spend(self, count: int) -> None:
        counts_itself = self.region.needs_solver and self.region.can_prove
        self.budget.spend(self.region.point_cost * (not counts_itself) + 20, count)

    def worst(self, parameters: Array) -> Worst:
        def rows_at(places: Array) -> Array:
            self._spend(places.shape[1])
            return finite(self.region.rough_rows(self.shape.place(parameters, places)))

        ends = self._ends(parameters)
        span = np.where(ends[:, 1] > ends[:, 0], ends[:, 1] - ends[:, 0], 1.0)
        probes = np.hstack([self.probes, *(np.clip((h - ends[:, 0]) / span, 0, 1)[:, None] for h in self.hints)])
        return worst_places(rows_at, probes, self.budget, is_dear=self.region.needs_solver)

    def spots(self, parameters: Array, worst: Worst) -> _Spots:
        """A peak within a box's face stays put as the box slides along it. Otherwise sliding would seem to help."""
        stays = worst.peaked & ~worst.buried & self.shape.is_box
        anchors = np.where(stays, self.shape.place(parameters, worst.places), np.nan)
        hole = worst.buried & (worst.excess > 0)  # no slope shows a way out from its middle
        kept = ~hole | hole.all()
        return _Spots(worst.rows[kept], worst.places[:, kept], anchors[:, kept])

    def _ends(self, parameters: Array) -> Array:
        return self.shape.place(parameters, np.array([[0.0, 1.0]] * len(self.window)))

    def _points(self, parameters: Array, spots: _Spots) -> Array:
        points, free = self.shape.place(parameters, spots.places), np.isnan(spots.anchors)
        if free.all():
            return points
        ends = self._ends(parameters)
        return np.where(free, points, spots.anchors.clip(ends[:, :1], ends[:, 1:]))

    def _linearised(self, parameters: Array, spots: _Spots) -> tuple[Array, Array, Array]:
        """The places' points, and each one's row there with its slopes, (places, axes)."""
        points, each = self._points(parameters, spots), np.arange(len(spots.rows))
        span = np.ptp(self.shape.place(parameters, self.probes), axis=1)
        charge(_EVALUATION_COST)
        self._spend(len(each) * (2 * len(points) + 1))
        steps = self.region.difference_step * np.where(span > 0, span, self.window.width)
        values, slopes = self.region.rows_with_slopes(points, steps)
        return points, values[spots.rows, each], slopes[spots.rows, :, each]

    def _jacobian(
        self, parameters: Array, stride: Array, spots: _Spots, slopes: Array, index: Array | slice = slice(None)
    ) -> Array:
        """From slopes at the places, those by the parameters in strides."""
        points = self._points(parameters, spots)
        moved = [self._points(parameters + 1e-3 * shift, spots) - points for shift in np.diag(stride)]
        return np.asarray(np.einsum("ka,pak->kp", slopes, np.array(moved)[:, :, index] / 1e-3))

    def _bundle(self, parameters: Array, spots: _Spots) -> tuple[Array, ...]:
        """Each place's tangent, and its earlier ones that still lie below the row, which show a kink's other side.

        Gives their positions among the places, their values and their slopes.
        """
        (points, values, slopes), earlier = self._linearised(parameters, spots), self._tangents
        planes, self._tangents = [], {}
        for position, new in enumerate(map(_Tangent, points.T, values, slopes)):
            key = int(spots.rows[position]), spots.places[:, position].round(7).tobytes()
            self._tangents[key] = []
            for tangent in (new, *earlier.get(key, [])[:_EARLIER]):
                rises = tangent.slopes * (new.point - tangent.point)
                if (height := tangent.value + rises.sum()) <= new.value + _BULGE * np.abs(rises).sum():
                    self._tangents[key].append(tangent)
                    planes.append((position, min(height, new.value), tangent.slopes))
        return tuple(map(np.array, zip(*planes, strict=True)))

    def step(self, start: Array, trust: float, spots: _Spots, scales: Array) -> tuple[Array, bool]:
        """Better parameters, and whether they need no further round."""
        shape, stride, scales = self.shape, self.shape.stride(start), scales[spots.rows]
        lower, upper = (np.clip((end - start) / stride, -trust, trust) for end in (shape.lower, shape.upper))

        def evaluate(change: Array) -> tuple[Array, Array]:
            parameters = start + change * stride
            (loss, gradient), (_, values, slopes) = shape.loss(parameters), self._linearised(parameters, spots)
            jacobian = self._jacobian(parameters, stride, spots, slopes / scales[:, None])
            return np.append(loss, values / scales), np.vstack([gradient * stride, jacobian])

        if self.region.needs_solver:
            # Each value costs a solve, so the rows are linearised once. The rounds then converge as Newton steps do.
            index, values, slopes = self._bundle(start, spots)
            jacobian = self._jacobian(start, stride, spots, slopes / scales[index, None], index)
            values = values / scales[index]
            change = _linear_step(shape.sides @ start, shape.sides * stride, values, jacobian, lower, upper)
            gain = abs(shape.loss(start + change * stride)[0] - shape.loss(start)[0])
            if is_settled := max(gain, values.max()) < _SETTLED < trust:
                self._tangents.clear()
                # Along a ridge of equal shapes the step may be long, and nothing would check it.
                lower, upper = (end.clip(-_LAST_STEP, _LAST_STEP) for end in (lower, upper))
                change = _linear_step(shape.sides @ start, shape.sides * stride, values, jacobian, lower, upper)
        else:
            # SLSQP can fail at once from a start so symmetric that its rows depend on each other.
            for first in (np.zeros(len(start)), _JITTER * np.random.default_rng(0).uniform(lower, upper)):
                if (change := slsqp(evaluate, first, lower, upper, 25)).any():
                    break
            is_settled = False
        return np.clip(start + change * stride, shape.lower, shape.upper), bool(is_settled)


def _buried(worst: Worst) -> float:
    return float(worst.excess[worst.buried].max(initial=0.0))


def _rounds(grower: _Grower, start: Array, stride: float) -> tuple[Array, float]:
    """The parameters reached in steps of at most `stride` of the shape, and the worst scaled violation there."""
    current, trust, previous, worst = start, 0.75 * stride, np.zeros(len(start)), grower.worst(start)
    spots = grower.spots(start, worst)
    most = 12 * len(grower.window) + 24
    for _ in range(_ROUNDS):
        trial, is_settled = grower.step(current, trust, spots, worst.scales)
        if is_settled and trust > _NEAR:  # a tangent from far away may have held it back
            trial, is_settled = grower.step(current, trust := _NEAR, spots, worst.scales)
        if is_settled:
            return trial, 0.0
        new, change = grower.worst(trial), (trial - current) / grower.shape.stride(current)
        # A hole that the shape held already is no fault of this step.
        swallowed = _buried(new) > max(worst.excess.max(initial=1e-12), 2 * _buried(worst))
        if swallowed or new.excess.max(initial=0.0) > 1e6:  # in a hole, slopes show no way out
            trust /= 3
        else:
            gain = abs(grower.shape.loss(trial)[0] - grower.shape.loss(current)[0])
            # Places kept from earlier rounds stop the shape from swinging between two violations.
            current, worst, spots = trial, new, grower.spots(trial, new).then(spots, most)
            # A thin shape may have to slide many times its own width.
            is_sliding = stride == _BOLD and worst.excess.max() < _EXACT and np.abs(change).max() > 0.99 * trust
            trust = trust / 2 if change @ previous < 0 else min(1.5 * trust, _SLIDE if is_sliding else stride)
            previous = change
            if np.abs(change).max() < 1e-7 or max(gain, worst.excess.max()) < _ROUNDING:
                break
        if trust < 1e-7 or grower.budget.exhausted:
            break
    return current, float(worst.excess.max(initial=0.0))


def grow(
    region: SublevelSet, window: Window, shape: Shape, start: Array, hints: Sequence[Array], budget: Budget
) -> Array:
    """Locally best parameters. `hints` are infeasible points that sampling might miss."""
    grower = _Grower(region, window, shape, hints, budget)
    bold, violation = _rounds(grower, start, _BOLD)
    if violation <= 1e-4 or budget.exhausted:
        return bold
    # A long step can land a face in the middle of a small hole. Short ones meet its rim, whose slopes show the way.
    careful, less = _rounds(grower, start, _CAREFUL)
    return careful if less < violation else bold
