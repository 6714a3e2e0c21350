"""The region of a model that has no graphs, and so is asked only for its values and perhaps their enclosures.

The controls are found by sampling and then sequential linear programming in a trust region. That is a local search, so
an infeasible verdict is only numerical unless the model's enclosures bear it out.
"""

import math

import numpy as np

from rfeasibility.base.deadline import checkpoint, out_of_time
from rfeasibility.expressions.intervals import Array
from rfeasibility.models.base import FAILED, Evaluation, Model
from rfeasibility.regions.base import Region, Solution
from rfeasibility.solvers.budget import CALL_OVERHEAD, charge
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.evaluation.point_judge import around
from rfeasibility.solvers.optimisation.minimax import solve_minimax
from rfeasibility.solvers.sets.sublevel_set import OUTSIDE, SublevelSet, verdict_of

_STARTS = 12  # samples of the controls' ranges, for each control
_STEPS = 12  # of the local search; its trust region halves at least every other step
_FIRST_RADIUS = 0.25  # of the controls' ranges
_ROUGH_STEP = 0.02  # for finite differences over a model that is not smooth
_HUGE = 1e30  # stands in for an infinite value where local solvers need a finite one


class BlackBox(Region):
    method = "local search"
    least_margin = 1e-4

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

    def _evaluate(self, points: Array, unit: Array) -> Evaluation:
        """`unit` holds the controls, as shares of their ranges."""
        traits = self.model.traits
        charge(traits.cost * (points.shape[1] + traits.overhead))
        checkpoint(round(traits.cost * points.shape[1] / CALL_OVERHEAD))
        return self.model.evaluate(np.vstack([points, self.ranges.clip(self.ranges.place(unit))]))

    def _best_controls(self, points: Array, enough: float = -np.inf) -> Array:
        """The search for a point ends once its psi is down to `enough`."""
        size, count = len(self.ranges), points.shape[1]
        if not size:
            return np.empty((0, count))
        # A Latin hypercube, stretched so that it reaches the limits, where the best control often lies.
        starts = np.random.default_rng(0).permuted(np.tile(np.linspace(0, 1, _STARTS * size), (size, 1)), axis=1)
        g = self._evaluate(np.repeat(points, starts.shape[1], axis=1), np.tile(starts, count)).g
        chosen = _largest(g).reshape(count, -1).argmin(axis=1)
        unit, g = starts[:, chosen], g.reshape(len(g), count, -1)[:, np.arange(count), chosen]
        radius = np.full(count, _FIRST_RADIUS)
        for _ in range(0 if out_of_time() else _STEPS):
            if not len(going := np.flatnonzero((radius > self._slope_step) & (_largest(g) > enough))):
                break
            trial = self._linear_step(points[:, going], unit[:, going], g[:, going], radius[going])
            found = self._evaluate(points[:, going], trial).g
            better, moved = _largest(found) < _largest(g[:, going]), np.abs(trial - unit[:, going]).max(axis=0)
            radius[going] = np.where(better, np.minimum(radius[going], 2 * moved), moved / 4)
            unit[:, going[better]], g[:, going[better]] = trial[:, better], found[:, better]
        return unit

    def _linear_step(self, points: Array, unit: Array, g: Array, radius: Array) -> Array:
        """The controls, within `radius` of these, that make the largest of the linearised conditions least."""
        size, count = unit.shape
        steps = np.where(unit < 0.5, self._slope_step, -self._slope_step)
        nudged = unit[:, None] + np.eye(size)[:, :, None] * steps
        beside = self._evaluate(np.tile(points, size), nudged.reshape(size, -1)).g.reshape(len(g), size, count)
        lo, hi = np.maximum(unit - radius, 0.0), np.minimum(unit + radius, 1.0)
        with np.errstate(all="ignore"):
            slopes = np.nan_to_num((beside - g[:, None]) / steps, posinf=0.0, neginf=0.0)
        values = np.where(np.isfinite(g), g + (slopes * ((lo + hi) / 2 - unit)).sum(axis=1), -np.inf)
        place = solve_minimax(values, slopes * (hi - lo) / 2, np.ones(len(g), dtype=bool)).place
        return lo + (place + 1) / 2 * (hi - lo)

    def _at_best(self, points: Array, enough: float = -np.inf) -> tuple[Evaluation, Array]:
        unit = self._best_controls(points, enough)
        return self._evaluate(points, unit), self.ranges.clip(self.ranges.place(unit))

    def psi(self, points: Array) -> Array:
        return _largest(self._at_best(points)[0].g)

    def rows(self, points: Array) -> Array:
        g = np.nan_to_num(self._at_best(points)[0].g, nan=_HUGE, posinf=_HUGE, neginf=-_HUGE)
        return g.max(axis=0, keepdims=True) if self.model.controls else g

    def classify(self, points: Array) -> Array:
        return _verdict(self._at_best(points, enough=0.0)[0])

    def solve(self, points: Array, *, prove: bool = False) -> Solution:
        found, controls = self._at_best(points)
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
