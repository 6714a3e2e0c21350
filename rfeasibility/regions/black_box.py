"""The region of a model that has no graphs, and so is asked only for its values and perhaps their enclosures.

The controls are found by sampling and then sequential linear programming in a trust region. That is a local search, so
an infeasible verdict is only numerical unless the model's enclosures bear it out.
"""

import copy
import math
from dataclasses import replace

import numpy as np

from rfeasibility.base.deadline import checkpoint, out_of_time
from rfeasibility.expressions.intervals import Array
from rfeasibility.models.base import FAILED, FOR_A_RESULT, FOR_A_SEARCH, FOR_A_SIGN, FOR_A_VERDICT, Evaluation, Model
from rfeasibility.regions.base import Boundary, Region, Solution
from rfeasibility.regions.nearest_failure import Failure, FailureFinder
from rfeasibility.regions.worst_point import WorstPoint
from rfeasibility.solvers.budget import CALL_OVERHEAD, Budget, charge
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.evaluation.point_judge import around
from rfeasibility.solvers.optimisation.local import climb
from rfeasibility.solvers.optimisation.minimax import solve_minimax
from rfeasibility.solvers.sets.sublevel_set import INSIDE, OUTSIDE, SublevelSet, verdict_of

_STARTS = 12  # samples of the controls' ranges, for each control
_STEPS = 12  # of the local search; its trust region halves at least every other step
_FIRST_RADIUS = 0.25  # of the controls' ranges
_ROUGH_STEP = 0.02  # for finite differences over a model that is not smooth
_LEAST_GAIN = 0.05  # of the accuracy wanted. A step that promises less ends the search.
_FOR_A_PICTURE = 0.05  # an accuracy for `Model.estimate`
_HUGE = 1e30  # stands in for an infinite value where local solvers need a finite one


class BlackBox(Region):
    method = "local search"
    least_margin = 1e-4
    _is_wary = False  # whether a point at which the model fails counts as infeasible

    def __init__(self, model: Model, window: Window) -> None:
        self.model, self.window, self.names = model, window, window.names
        if (ranges := model.control_ranges()) is None:
            name = next(name for name, control in model.controls.items() if not (control.lower and control.upper))
            raise model.error(
                f"the control '{name}' has no finite bounds", "A search needs a range, such as [0, 100].", name
            )
        self.ranges, traits, size = ranges, model.traits, len(model.controls)
        self.can_prove = traits.can_enclose
        self._slope_step = max(1e-6, math.sqrt(traits.error)) if traits.smooth else _ROUGH_STEP
        self.difference_step = max(self._slope_step, 1e-3 if size else 0.0)
        self.point_cost = traits.cost * (_STARTS * size + _STEPS * (size + 1) + 1 if size else 1)
        self.cell_cost = self.point_cost * bool(size) + 10 * traits.cost

    def _inputs(self, points: Array, unit: Array) -> Array:
        """`unit` holds the controls, as shares of their ranges. The work of evaluating them is counted here."""
        traits = self.model.traits
        charge(0 if traits.counts_its_work else traits.cost * (points.shape[1] + traits.overhead))
        checkpoint(round(traits.cost * points.shape[1] / CALL_OVERHEAD))
        return np.vstack([points, self.ranges.clip(self.ranges.place(unit))]) if len(unit) else points

    def _estimate(self, points: Array, unit: Array, rtol: float) -> Evaluation:
        return self.model.estimate(self._inputs(points, unit), rtol)

    def _best_controls(self, points: Array, rtol: float = FOR_A_RESULT) -> Array:
        """psi is then within about `rtol` of its least. For a verdict, any controls that are feasible will do."""
        size, count = len(self.ranges), points.shape[1]
        if not size:
            return np.empty((0, count))
        # A Latin hypercube, stretched so that it reaches the limits, where the best control often lies.
        starts = np.random.default_rng(0).permuted(np.tile(np.linspace(0, 1, _STARTS * size), (size, 1)), axis=1)
        g = self._estimate(np.repeat(points, starts.shape[1], axis=1), np.tile(starts, count), FOR_A_VERDICT).g
        chosen = _largest(g).reshape(count, -1).argmin(axis=1)
        unit, g = starts[:, chosen], g.reshape(len(g), count, -1)[:, np.arange(count), chosen]
        if rtol < FOR_A_VERDICT and self.model.traits.error:
            g = self._estimate(points, unit, rtol).g
        radius, enough = np.full(count, _FIRST_RADIUS), 0.0 if rtol >= FOR_A_VERDICT else -np.inf
        for _ in range(0 if out_of_time() else _STEPS):
            if not len(going := np.flatnonzero((radius > self._slope_step) & (_largest(g) > enough))):
                break
            trial, hoped = self._linear_step(points[:, going], unit[:, going], g[:, going], radius[going], rtol)
            worthwhile = ~(hoped >= (now := _largest(g[:, going])) - (_LEAST_GAIN * rtol + 1e-9) * np.abs(now))
            radius[going[~worthwhile]], going, trial = 0.0, going[worthwhile], trial[:, worthwhile]
            if not len(going):
                break
            found = self._estimate(points[:, going], trial, rtol).g
            better, moved = _largest(found) < _largest(g[:, going]), np.abs(trial - unit[:, going]).max(axis=0)
            radius[going] = np.where(better, np.minimum(radius[going], 2 * moved), moved / 4)
            unit[:, going[better]], g[:, going[better]] = trial[:, better], found[:, better]
        return unit

    def _linear_step(self, points: Array, unit: Array, g: Array, radius: Array, rtol: float) -> tuple[Array, Array]:
        """The controls, within `radius` of these, that make the largest linearised condition least, and that value."""
        size, count = unit.shape
        steps = np.where(unit < 0.5, self._slope_step, -self._slope_step)
        nudged = unit[:, None] + np.eye(size)[:, :, None] * steps
        if self.model.traits.counts_its_work:  # it may answer each call in another way, so a slope takes only one
            nudged = np.concatenate([nudged, unit[:, None]], axis=1)
        beside = self._estimate(np.tile(points, nudged.shape[1]), nudged.reshape(size, -1), rtol).g
        beside = np.concatenate([beside.reshape(len(g), -1, count), g[:, None]], axis=1)
        lo, hi = np.maximum(unit - radius, 0.0), np.minimum(unit + radius, 1.0)
        with np.errstate(all="ignore"):
            slopes = np.nan_to_num((beside[:, :size] - beside[:, size, None]) / steps, posinf=0.0, neginf=0.0)
        values = np.where(np.isfinite(g), g + (slopes * ((lo + hi) / 2 - unit)).sum(axis=1), -np.inf)
        place = solve_minimax(values, slopes * (hi - lo) / 2, np.ones(len(g), dtype=bool)).place
        hoped = (values + (slopes * place * (hi - lo) / 2).sum(axis=1)).max(axis=0)
        return lo + (place + 1) / 2 * (hi - lo), np.where(np.isfinite(_largest(g)), hoped, np.nan)

    def _at_best(self, points: Array, rtol: float) -> Evaluation:
        return self._estimate(points, self._best_controls(points, rtol), rtol)

    def psi(self, points: Array) -> Array:
        return _largest(self._at_best(points, FOR_A_SEARCH).g)

    def rows(self, points: Array) -> Array:
        g = np.nan_to_num(self._at_best(points, FOR_A_SEARCH).g, nan=_HUGE, posinf=_HUGE, neginf=-_HUGE)
        return g.max(axis=0, keepdims=True) if self.model.controls else g

    def classify(self, points: Array) -> Array:
        found = self._estimate(points, self._best_controls(points, FOR_A_VERDICT), FOR_A_SIGN)
        return np.where(found.status == FAILED, OUTSIDE, _verdict(found)) if self._is_wary else _verdict(found)

    def limiting(self, points: Array) -> Array:
        return self._at_best(points, FOR_A_SEARCH).limiting()

    def worst_point(self, rtol: float, budget: Budget) -> WorstPoint:
        """Where the model fails, a point counts as the worst only if none is found that is infeasible."""
        if self.can_prove:
            return super().worst_point(rtol, budget)
        failures: list[Array] = []

        def known(points: Array) -> Array:
            found = self._at_best(points, FOR_A_SEARCH)
            unknown = (found.status == FAILED) & (_verdict(found) != OUTSIDE)
            if not failures and unknown.any():
                failures.append(points[:, unknown.argmax()])
            return np.where(unknown, -np.inf, np.fmax.reduce(found.g))

        point = climb(known, self.window, self.point_cost, budget)
        found = self.model.evaluate(self._inputs(point[:, None], self._best_controls(point[:, None])))
        lower, verdict = float(np.fmax.reduce(found.lower[:, 0], initial=-np.inf)), _verdict(found)[0]
        if failures and verdict != OUTSIDE:
            return WorstPoint(lower, math.inf, math.nan, failures[0])
        return WorstPoint(lower, math.inf, float(np.fmax.reduce(found.g[:, 0])), point, bool(verdict == INSIDE))

    def nearest_failure(self, finder: FailureFinder, size: float, budget: Budget, *, prove: bool) -> Failure:
        """The set must stop where the model fails too. The true limit may then lie further out."""
        wary = copy.copy(self)
        wary._is_wary = not self.can_prove
        found = finder.by_shrinking(wary, size, budget, prove=prove and self.can_prove)
        if found.point is None or self.can_prove or self.classify(found.point[:, None])[0] == OUTSIDE:
            return found
        is_failure = self._at_best(found.point[:, None], FOR_A_SEARCH).status[0] == FAILED
        return replace(found, upper=math.inf, final=True) if is_failure else found

    def boundaries(self, window: Window) -> list[Boundary]:
        def boundary(name: str) -> Boundary:
            alone = BlackBox(self.model.keeping([name]), window)

            def g(points: Array) -> Array:
                return alone._at_best(points, _FOR_A_PICTURE).g[0]

            return Boundary(name, g, [g])

        is_affordable = self.model.traits.overhead and not self.model.controls  # each takes a grid of its own
        return list(map(boundary, self.model.constraints)) if is_affordable else []

    def solve(self, points: Array, *, prove: bool = False) -> Solution:
        inputs = self._inputs(points, self._best_controls(points))
        found, controls = self.model.evaluate(inputs), inputs[len(points) :]
        verdict, unknown = _verdict(found), np.full(points.shape[1], np.inf)
        psi = np.where(
            found.status == FAILED, np.where(verdict == OUTSIDE, np.fmax.reduce(found.g), np.nan), _largest(found.g)
        )
        lower, upper = self._bounds(*around(points), controls) if prove and self.can_prove else (-unknown, unknown)
        spread = np.broadcast_to(1e-9 * self.ranges.width[:, None], controls.shape)
        return Solution(psi, verdict, controls, spread, lower, upper)

    def bounds(self, lo: Array, hi: Array) -> tuple[Array, Array]:
        if not self.can_prove:
            return np.full(lo.shape[1], -np.inf), np.full(lo.shape[1], np.inf)
        return self._bounds(lo, hi, self.ranges.clip(self.ranges.place(self._best_controls(lo / 2 + hi / 2))))

    def _bounds(self, lo: Array, hi: Array, controls: Array) -> tuple[Array, Array]:
        """One setting of the controls gives an upper bound. A lower one must hold for all of them."""
        lower, upper = self.model.enclose(np.vstack([lo, controls]), np.vstack([hi, controls]))
        if self.model.controls:
            every = self.ranges.copies(lo.shape[1])
            lower = self.model.enclose(np.vstack([lo, every.lo]), np.vstack([hi, every.hi]))[0]
        return lower.max(axis=0), upper.max(axis=0)

    def lifted(self) -> tuple[SublevelSet, Window]:
        lifted = self.model.lifted() if self.model.controls else None
        window = self.window + self.ranges
        return self if lifted is None else BlackBox(lifted, window), window

    def unsearched(self) -> tuple[SublevelSet, Window]:
        return self.lifted()


def _largest(g: Array) -> Array:
    """psi, with a failure counted as the worst."""
    return np.fmin(g.max(axis=0), np.inf)


def _verdict(found: Evaluation) -> Array:
    """A value within the model's error of 0 is undecided, and so is a failure unless another condition is broken."""
    return verdict_of(np.fmax.reduce(found.lower, axis=0), found.upper.max(axis=0))
