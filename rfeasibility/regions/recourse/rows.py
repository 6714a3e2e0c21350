"""A condition on variables and controls, as rows in factorable form, with a local search for the best controls.

A row is a leaf of the condition. A soft one is a comparison, whose value counts towards psi. The others are guards.
Any setting of the controls bounds psi from above, so a local search is enough to show that a point is feasible.
"""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import chain
from typing import NamedTuple

import numpy as np

from rfeasibility.expressions.graph import Node, walk
from rfeasibility.expressions.intervals import EPS, TINY, Array
from rfeasibility.expressions.logic import is_junction, join_values, leaves
from rfeasibility.expressions.removable import as_cancelled
from rfeasibility.expressions.rewriting import gradients
from rfeasibility.expressions.saturation import with_saturation_apart
from rfeasibility.solvers.budget import charge
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.evaluation.tape import Tape, blocks
from rfeasibility.solvers.optimisation.interior_point import Local, interior_point
from rfeasibility.solvers.relaxation.affine import tangent_bound
from rfeasibility.solvers.relaxation.derivatives import Expansion
from rfeasibility.solvers.relaxation.factorable import Factorable

_SAMPLES = {1: 33, 2: 81}  # of the controls at each point, on a grid. More controls get as many as two, at random.
_ZOOMS = 6, 100  # one control's grid is refined again and again, by a factor in this range
_ZOOM_TRIALS = 1500  # for all the points together; a round with fewer takes hardly less time
_STAGES = ((1e-3, 0.01), (1e-7, 0.0))  # an accuracy, and the scaled value below which a closer look follows
_ONE_STAGE = ((1e-6, 0.0),)  # for several controls, whose solver gains the last digits in a step or two
_STEPS, _FEW_STEPS, _ROUGH = 30, 12, 1e-4  # of that solver; for a rough accuracy it does not wait for the slowest
_FEW_VALUES = 1000  # in a layer of the factorable form; with more, a tape is quicker
_NARROW = 8  # entries in a layer, below which a tape is always quicker
_SHORT_DERIVATIVES = 1000  # entries times controls squared
_MOST_VALUES = 2_000_000  # held at once
_TRIED_CORNERS, _MOST_ROUNDING = 32, 1e3  # a restated row may have so many times the rounding error at any of them


class Settings(NamedTuple):
    """The best controls found for n points."""

    controls: Array  # (controls, n)
    value: Array  # (n,)
    multipliers: Array | None = None  # (rows, n), if a local solver gave them


@np.errstate(all="ignore")
def _restated(rows: list[Node], names: tuple[str, ...], lo: Array, hi: Array) -> list[Node]:
    """With saturation apart, except where that loses digits: for a trace amount, or under a root that reaches 0."""
    if not any(part.op == "power" and part.data == -1 for part in walk(rows)):
        return rows
    apart = with_saturation_apart(rows)
    form, upper = Factorable([*rows, *apart], names), np.random.default_rng(0).random((len(names), _TRIED_CORNERS))
    corners = np.nan_to_num(np.where(upper < 0.5, lo, hi), neginf=-1.0, posinf=1.0).clip(lo, hi)
    before, after = np.split(form.forward(form.unbounded(corners, corners))[:, form.outputs].sum(axis=0), 2)
    loses = (after > _MOST_ROUNDING * before).any(axis=1)
    return [old if lost else new for old, new, lost in zip(rows, apart, loses, strict=True)]


class Rows:
    """Points of the form have the variables first, and then the controls."""

    def __init__(self, condition: Node, window: Window, controls: tuple[str, ...], lo: Array, hi: Array) -> None:
        """lo, hi: (controls, 1), floats within the controls' limits. They may be infinite."""
        self.condition, self.size, self.lo, self.hi = condition, len(window), lo, hi
        self.leaves = leaves(condition)
        self._junctions = [part for part in walk([condition], is_junction) if is_junction(part)]
        self.soft = np.array([[leaf.op == "le"] for leaf in self.leaves])
        self.sided = np.array([[leaf.op != "nonzero"] for leaf in self.leaves])
        self.strict = np.array([[leaf.op == "negative"] for leaf in self.leaves])
        names, ends = (*window.names, *controls), (np.vstack([window.outer.lo, lo]), np.vstack([window.outer.hi, hi]))
        self.expressions = _restated(as_cancelled(leaf.args[0] for leaf in self.leaves), names, *ends)
        self.form = Factorable(self.expressions, names)
        self.control_axes = np.arange(self.size, self.form.axes)
        self._is_narrow = self.form.entries < _NARROW * len(self.form.layers) and not self.form.solver_cost
        self.is_conjunction = all(part.op == "all" for part in self._junctions)

    @cached_property
    def is_curved(self) -> bool:
        """Whether a control takes part in a nonlinear operation."""
        return any(self.form.depends[calls.columns, self.size :].any() for calls in self.form.calls)

    def _folded(self, values: Array) -> dict[Node, Array]:
        found = dict(zip(self.leaves, values, strict=True))
        for part in self._junctions:
            found[part] = join_values(part.op, [found[arg] for arg in part.args]) + np.zeros(values.shape[1:])
        return found

    def fold(self, values: Array) -> Array:
        """The condition's value, from its leaves', (rows, ...)."""
        return values.max(axis=0) if self.is_conjunction else self._folded(values)[self.condition]

    def branch(self, values: Array) -> Array:
        """The rows, (rows, n), that are left if each `or` takes its lowest side. Together they imply the condition."""
        if self.is_conjunction:
            return np.ones(values.shape, dtype=bool)
        folded = self._folded(values)
        taken = {part: np.full(values.shape[1], part is self.condition) for part in folded}
        for part in reversed(self._junctions):
            lowest = np.argmin([folded[arg] for arg in part.args], axis=0) if part.op == "any" and part.args else None
            for position, arg in enumerate(part.args):
                taken[arg] |= taken[part] if lowest is None else taken[part] & (lowest == position)
        return np.array([taken[leaf] for leaf in self.leaves])

    @np.errstate(all="ignore")
    def weighed(self, values: Array, scales: Array | None) -> Array:
        """The leaves' values from their expressions', (rows, n). With `scales`, (rows, 1), those above 0 are soft."""
        soft, scaled = (self.soft, values) if scales is None else (scales > 0, values * scales)
        found = np.fmin(scaled, np.inf)
        if len(strict_rows := np.flatnonzero(soft & self.strict)):  # these fail at 0, as log(x*z) does wherever z is 0
            found[strict_rows] += TINY * (values[strict_rows] == 0)
        if len(hard := np.flatnonzero(~soft)):
            guards, sided, strict = values[hard], self.sided[hard], self.strict[hard]
            holds = np.where(sided, np.where(strict, guards < 0, guards <= 0), np.abs(guards) > 0)
            found[hard] = np.where(holds, -np.inf, np.inf)
        return found

    @cached_property
    def _tape(self) -> Tape:
        return Tape([leaf.args[0] for leaf in self.leaves], self.form.names)

    @np.errstate(all="ignore")
    def at(self, points: Array, trials: Array) -> Array:
        """The rows, (rows, n * tries), for trials (controls, n, tries), or (controls, 1, tries) if all share them."""
        shape = points.shape[1], trials.shape[2]
        count = math.prod(shape)
        if not self._is_narrow and count * self.form.size < _FEW_VALUES * len(self.form.layers):
            each = np.broadcast_to(trials, (len(trials), *shape)).reshape(len(trials), count)
            return self.form.at(np.vstack([np.repeat(points, shape[1], axis=1), each]))[self.form.outputs]
        # What does not depend on the controls is worked out once for each point.
        found = self._tape.unguarded([*points[:, :, None], *trials])
        charge(self._tape.cost * (count / 20 + 200) + (self._tape.solver_cost + len(found) + 2) * count)
        rows = np.empty((len(found), *shape))
        for row, values in zip(rows, found, strict=True):
            row[:] = values
        return rows.reshape(len(found), count)

    def _merits(self, points: Array, trials: Array, scales: Array | None) -> tuple[Array, Array]:
        """For trials (controls, n, tries): their values, and what to rank them by, which is the same unless none meets
        the guards. The one that comes nearest then wins."""
        tries = trials.shape[2]
        raw = self.at(points, trials)
        values = self.fold(self.weighed(raw, scales)).reshape(-1, tries)
        if not (stuck := values.min(axis=1, keepdims=True) == np.inf).any():
            return values, values
        misses = self.fold(np.where(self.soft | ~self.sided, -np.inf, np.fmin(raw, np.inf))).reshape(-1, tries)
        return values, np.where(stuck, misses, values)

    def _best_of(self, points: Array, trials: Array, scales: Array | None) -> Settings:
        values, merits = self._merits(points, trials, scales)
        best = np.arange(points.shape[1]), merits.argmin(axis=1)
        return Settings(trials[:, best[0] % max(trials.shape[1], 1), best[1]], values[best])

    def _started(self, points: Array, trials: Array, scales: Array | None, accuracy: float) -> Settings:
        """From the best trial. With one control also from the best in another valley."""
        if len(self.lo) > 1:
            return self._polished(points, self._best_of(points, trials, scales), scales, accuracy)
        trials = np.sort(trials, axis=2)
        values, merits = self._merits(points, trials, scales)
        valleys, each = merits.copy(), np.arange(len(values))
        valleys[:, 1:][merits[:, 1:] >= merits[:, :-1]] = np.inf
        valleys[:, :-1][merits[:, :-1] > merits[:, 1:]] = np.inf
        first = valleys.argmin(axis=1)
        valleys[each, first] = np.inf
        second = valleys.argmin(axis=1)
        rivals = np.flatnonzero(valleys[each, second] < np.inf)
        every, chosen = np.append(each, rivals), np.append(first, second[rivals])
        found = self._zoomed(
            points[:, every],
            Settings(trials[:, every % max(trials.shape[1], 1), chosen], values[every, chosen]),
            scales,
            accuracy,
        )
        won = found.value[len(each) :] < found.value[rivals]
        each[rivals[won]] = len(each) + np.flatnonzero(won)
        return Settings(found.controls[:, each], found.value[each])

    @cached_property
    def _samples(self) -> Array:
        size = len(self.lo)
        if size in _SAMPLES:
            ticks = np.linspace(0, 1, round(_SAMPLES[size] ** (1 / size)))
            unit = np.reshape(np.meshgrid(*[ticks] * size), (size, -1))
        else:
            unit = np.random.default_rng(0).random((size, _SAMPLES[2]))
        return np.clip(self.lo + unit * (self.hi - self.lo), self.lo, self.hi)

    def _first_trials(self, points: Array, hints: Array | None) -> Iterator[tuple[Array, Array]]:
        for part in blocks(max(points.shape[1], 1), max(1, _MOST_VALUES // (_SAMPLES[2] * self.form.size))):
            some, trials = points[:, part], self._samples[:, None]
            if hints is not None and hints.size:
                trials = np.dstack([hints[:, part], np.repeat(trials, some.shape[1], axis=1)])
            yield some, trials

    def solve(self, points: Array, scales: Array | None, accuracy: float, hints: Array | None = None) -> Settings:
        """Good controls, to about `accuracy` of their finite ranges. `hints`, (controls, n, any), are tried too."""
        found = [self._started(some, trials, scales, accuracy) for some, trials in self._first_trials(points, hints)]
        multipliers = [some.multipliers for some in found if some.multipliers is not None]
        controls, values = (np.concatenate([some[i] for some in found], axis=-1) for i in (0, 1))
        return Settings(controls, values, np.hstack(multipliers) if multipliers else None)

    def sampled(self, points: Array, scales: Array | None, hints: Array) -> Settings:
        """The best of the samples and hints, with no local search."""
        found = [self._best_of(some, trials, scales) for some, trials in self._first_trials(points, hints)]
        return Settings(*(np.concatenate([some[i] for some in found], axis=-1) for i in (0, 1)))

    def can_be_met(self, points: Array, scales: Array | None, hints: Array) -> Array:
        """Where a local search finds feasible controls. It works on at a point only while the sign is in doubt."""
        found = self.sampled(points, scales, hints).value <= 0
        index = np.flatnonzero(~found)
        for accuracy, doubt in _STAGES if len(self.lo) == 1 else _ONE_STAGE:
            if len(index):
                values = self.solve(points[:, index], scales, accuracy, hints[:, index]).value
                found[index], index = values <= 0, index[(values > 0) & (values < doubt)]
        return found

    def _zoomed(self, points: Array, best: Settings, scales: Array | None, accuracy: float) -> Settings:
        step = 1 / (_SAMPLES[1] - 1)
        if step <= accuracy or not points.size:
            return best
        rounds = math.ceil(math.log(step / accuracy, np.clip(_ZOOM_TRIALS / 2 / points.shape[1], *_ZOOMS)))
        zoom = max(math.ceil((step / accuracy) ** (1 / rounds)), _ZOOMS[0])
        moves = np.arange(1, 2 * zoom) // 2 * (-1) ** np.arange(1, 2 * zoom)  # the nearest first, so that it wins a tie
        for _ in range(rounds):
            step /= zoom
            trials = best.controls[:, :, None] + moves * (step * (self.hi - self.lo).item())
            best = self._best_of(points, trials.clip(self.lo.item(), self.hi.item()), scales)
        return best

    @cached_property
    def _derivatives(self) -> Tape | None:
        """The rows, and their first and second derivatives by the controls, where that is a short tape."""
        rows, controls = [leaf.args[0] for leaf in self.leaves], self.form.names[self.size :]
        if not self._is_narrow or self.form.entries * len(controls) ** 2 > _SHORT_DERIVATIVES:
            return None
        first = list(chain.from_iterable(gradients(rows, controls)))
        return Tape([*rows, *first, *chain.from_iterable(gradients(first, controls))], self.form.names)

    def _expanded(self, points: Array) -> tuple[Array, Array, Callable[[Array], Array]]:
        """The rows, their slopes by the controls, and the Hessian of their sum under weights. See `Expansion`."""
        rows, size, count = self.form.outputs, len(self.lo), points.shape[1]
        if self._derivatives is not None:
            self.form.charge(count, 1.4, 2 * size)
            values = self._derivatives.at(points)
            rest = np.where(np.isfinite(values[len(rows) :]), values[len(rows) :], 0.0).reshape(-1, size, count)
            second = rest[len(rows) :].reshape(len(rows), size, size, count)
            return values[: len(rows)], rest[: len(rows)], lambda weights: np.einsum("rn,rabn->nab", weights, second)
        found = Expansion(self.form, points, self.control_axes)

        def hessian(weights: Array) -> Array:
            columns = np.zeros(found.values.shape)
            np.add.at(columns, rows, weights)
            return found.hessian(columns)

        return found.values[rows], found.slopes[rows], hessian

    @np.errstate(all="ignore")
    def _polished(self, points: Array, best: Settings, scales: Array | None, accuracy: float) -> Settings:
        """Minimise a level that the soft rows must stay under, keeping the guards."""
        count, rows, size = points.shape[1], self.form.outputs, len(self.lo)
        if not count:
            return best
        raw, first, _ = self._expanded(np.vstack([points, best.controls]))
        factors = np.ones(self.soft.shape) if scales is None else np.where(scales > 0, scales, 1.0)
        taken = self.branch(self.weighed(raw, scales)) & self.sided & self.form.depends[rows].any(axis=1)[:, None]
        soft = taken & (self.soft if scales is None else scales > 0)
        rises = (np.abs(first) * (self.hi - self.lo)).sum(axis=1) * factors
        values = np.where(soft, raw * factors, -np.inf)
        top, floor = values.max(axis=0), (values - 4 * rises).max(axis=0)
        top, span = np.where(np.isfinite(top), top, 0.0), np.where(np.isfinite(top - floor), top - floor, 1.0)
        span = np.maximum(span, 1e-3 * np.where(soft, rises, 0.0).max(axis=0)) + TINY

        rising, falling = np.eye(size + 1)[:, size:] + np.zeros(count), -1.0 * soft[:, None]

        def evaluate(unknowns: Array) -> Local:
            values, slopes, curvature = self._expanded(np.vstack([points, unknowns[:size]]))

            def hessian(_: Array, multipliers: Array) -> Array:
                matrix = np.zeros((count, size + 1, size + 1))
                matrix[:, :size, :size] = curvature(multipliers * factors * taken)
                return matrix

            g = np.where(taken, values * factors - soft * unknowns[size], -1.0)
            slopes = np.where(taken[:, None], slopes * factors[:, None], 0.0)
            return Local(unknowns[size], rising, g, np.hstack([slopes, falling]), hessian)

        lo, hi = (
            np.vstack([end + np.zeros(count), level]) for end, level in ((self.lo, top - span), (self.hi, top + span))
        )
        start, steps = np.vstack([best.controls, top + span / 50]), _FEW_STEPS if accuracy >= _ROUGH else _STEPS
        found = interior_point(evaluate, lo, hi, start, accuracy / 100, steps)
        controls, near = found.points[:size], 1e3 * accuracy * (self.hi - self.lo)
        snapped = np.where(controls < self.lo + near, self.lo, np.where(controls > self.hi - near, self.hi, controls))
        trials = np.dstack([snapped, controls, found.last[:size], best.controls]).clip(
            self.lo[:, None], self.hi[:, None]
        )
        return self._best_of(points, trials, scales)._replace(multipliers=found.multipliers * factors * taken)

    @np.errstate(all="ignore")
    def dual_bound(self, lo: Array, hi: Array, found: Settings) -> Array:
        """A proven lower bound on psi over boxes of variables and controls, (axes, n).

        The largest row is at least any weighted mean of the rows, plus any multiples of the guards. Under the local
        solver's multipliers that is level at its optimum, so a tangent loses nothing if the rows are convex.
        """
        if found.multipliers is None or not self.is_conjunction:
            return np.full(lo.shape[1], -np.inf)
        # Only one row counts for each column, so that no weight is rounded.
        columns, first = np.unique(self.form.outputs, return_index=True)
        weights = np.zeros((self.form.size, lo.shape[1]))
        weights[columns], shares = found.multipliers[first], (found.multipliers * self.soft)[first]
        points = np.vstack([(lo / 2 + hi / 2)[: self.size], found.controls])
        bound = tangent_bound(self.form, weights, lo, hi, points) / shares.sum(axis=0)
        bound -= np.abs(bound) * ((len(shares) + 4) * EPS) + TINY
        return np.where(shares.sum(axis=0) > 0, np.fmax(bound, -np.inf), -np.inf)
