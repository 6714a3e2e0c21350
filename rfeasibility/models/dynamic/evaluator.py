"""Decides how much work each point of a dynamic model gets: the interpolant, a rough run, or ever finer ones."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np

from rfeasibility.base.errors import listed
from rfeasibility.expressions.intervals import Array
from rfeasibility.models.base import FOR_A_SIGN, FOR_A_VERDICT, Evaluation, Misjudged, may_interpolate
from rfeasibility.models.dynamic.algebra import Algebra
from rfeasibility.models.dynamic.evaluation import Ran, evaluation_within
from rfeasibility.models.dynamic.runner import DEEP, FINE, ROUGH, USUAL, Accuracy, Outcomes, Runner
from rfeasibility.models.dynamic.shortcut import Shortcut
from rfeasibility.solvers.sets.sublevel_set import verdict_of

_ROUGH_WILL_DO = 1e-3  # of psi. Any closer accuracy is seldom reached by a rough run.
_SHOWN_RTOL = 1e-3  # of each g. The error is overstated about twenty times, so that leaves four digits.
_TINY = 1e-4  # an outcome with a larger relative error has fallen below the integrator's floor
_SHARP = 1e-6  # an outcome that is this accurate, relatively, earns no further run
_NEGLIGIBLE = 2e-4  # of a large batch. So few points, within the error of the boundary, are left undecided.
# Interpolated verdicts are checked against runs: all of the first, ever fewer after that, and in batches.
_FIRST_CHECKED, _LEAST_CHECKED, _CHECK_BATCH = 1024, 1 / 512, 1024

_Unclear = Callable[[Array, Array], Array]  # from the bounds on the conditions, to those that need closer ones


def _within(lower: Array, upper: Array, rtol: float) -> Array:
    with np.errstate(all="ignore"):
        nearest = np.maximum(lower, -upper)  # to 0, and not positive if the sign is in doubt
        return (lower == upper) | (upper - lower <= 2 * rtol * nearest) | (nearest > 0) & (rtol >= FOR_A_SIGN)


def _unclear_for_psi(rtol: float, lower: Array, upper: Array) -> Array:
    least = lower.max(axis=0)
    return ~_within(least, upper.max(axis=0), rtol) & (upper >= least) & ((upper > 0) | (rtol < FOR_A_SIGN))


def _unclear_to_show(lower: Array, upper: Array) -> Array:
    return ~_within(lower, upper, _SHOWN_RTOL)


def _is_blunt(found: Outcomes, index: Array, rtol: float) -> Array:
    return found.errors[:, index] > rtol * np.abs(found.values[:, index])


class Evaluator:
    """`rows` are the conditions that are asked about."""

    def __init__(self, runner: Runner, algebra: Algebra) -> None:
        self.runner, self.algebra = runner, algebra
        self._last: tuple[Array, Array, Evaluation] | None = None
        self._failure: tuple[Array, str] | None = None
        self._random = np.random.default_rng(0)
        self._unchecked: dict[bytes, list[Array]] = {}  # by `rows`: points, with their verdicts as a last row
        self._interpolated = self._checked = 0

    @cached_property
    def _shortcut(self) -> Shortcut | None:
        return Shortcut.of(self.runner)

    def _bounds(self, found: Outcomes, points: Array, rows: Array, index: Array) -> tuple[Array, Array]:
        given = (found.values, found.errors, points)
        whole = len(index) == points.shape[1]
        lower, upper = self.algebra.bounds(*(given if whole else (values.take(index, axis=1) for values in given)))
        return lower[rows], upper[rows]

    def _wanted(self, rows: Array, unclear: Array, index: Array) -> tuple[Array, Array]:
        """Those of the indexed points that have an unclear condition, and the outcomes that such conditions hold."""
        chosen = np.flatnonzero(unclear.any(axis=0))
        return index[chosen], self.algebra.uses[rows].T @ unclear[:, chosen]

    def _run(
        self, found: Outcomes, points: Array, rows: Array, index: Array, steps: Sequence[Accuracy], unclear: _Unclear
    ) -> None:
        """Runs of the indexed points, at each accuracy in turn, for as long as they are not clear."""
        index, wanted = self._wanted(rows, np.ones((len(rows), len(index)), dtype=bool), index)
        for accuracy in steps:
            gains = wanted & _is_blunt(found, index, _SHARP)
            if accuracy is DEEP:
                gains &= _is_blunt(found, index, _TINY)
            if len(chosen := index[gains.any(axis=0)]):
                found.sharpen(chosen, self.runner.outcomes(self.runner.arguments(points[:, chosen]), accuracy))
                still = unclear(*self._bounds(found, points, rows, index)) & ~found.failed[index]
                index, wanted = self._wanted(rows, still, index)
        if self._failure is None and found.failed.any():
            first = int(found.failed.argmax())
            self._failure = points[:, first].copy(), self.why_unknown(found, first)

    def why_unknown(self, found: Outcomes, point: int) -> str:
        if not found.failed[point]:
            return "the run is so sensitive that no accuracy settles its outcome"
        return self.runner.statement.why_failed(found.status[point], found.culprit[point], found.time[point])

    def _blank(self, points: Array) -> tuple[Outcomes, Array]:
        return Outcomes.unknown(len(self.runner.statement.outcomes), points.shape[1]), self.runner.is_defined(points)

    def carefully(self, points: Array, rows: Array) -> Evaluation:
        """By runs alone. `check` asks twice about the same points, so the last answer is kept."""
        if self._last and np.array_equal(self._last[0], points) and np.array_equal(self._last[1], rows):
            return self._last[2]
        found, defined = self._blank(points)
        self._run(found, points, rows, np.flatnonzero(defined), (USUAL, DEEP, FINE), _unclear_to_show)
        evaluation = Ran(self, found, points, rows, defined)
        self._last = points.copy(), rows, evaluation
        return evaluation

    def quickly(self, points: Array, rows: Array, rtol: float) -> Evaluation:
        """With psi to within `rtol` of itself, or else as well as the usual run gives it."""
        found, defined = self._blank(points)
        bounds, index = np.empty((2, len(rows), points.shape[1])), np.flatnonzero(defined)
        if may_interpolate.get() is not False and self._shortcut and self.algebra.uses[rows].any():
            index = self._interpolate(self._shortcut, found, points, rows, index, rtol, bounds)
            if rtol >= FOR_A_VERDICT:
                served = defined.copy()
                served[index] = False
                self._audit(points, rows, np.flatnonzero(served), *bounds)
        found.errors[:, index] = np.inf
        steps = [*[ROUGH] * (rtol >= _ROUGH_WILL_DO), USUAL, DEEP, *[FINE] * (rtol >= FOR_A_VERDICT)]
        self._run(found, points, rows, index, steps, partial(_unclear_for_psi, rtol))
        if FINE not in steps:  # a search must not take for a failure what a verdict would settle
            lost = (found.errors[:, index] == np.inf).any(axis=0) & ~found.failed[index]
            self._run(found, points, rows, index[lost], [FINE], partial(_unclear_for_psi, rtol))
        if len(index := np.union1d(index, np.flatnonzero(~defined))):
            bounds[:, :, index] = self._bounds(found, points, rows, index)
        return evaluation_within(bounds[0], bounds[1], self.algebra.uses[rows], defined)

    def _interpolate(
        self, shortcut: Shortcut, found: Outcomes, points: Array, rows: Array, index: Array, rtol: float, bounds: Array
    ) -> Array:
        """Fill in `found` and `bounds` for the indexed points. Returns those that still need a run."""
        coordinates, all_final = shortcut.coordinates(points), False
        while len(index):
            part, asked = slice(None) if len(index) == points.shape[1] else index, index
            found.values[:, part], found.errors[:, part], is_final = shortcut.interpolant.at(coordinates[:, part])
            bounds[0][:, part], bounds[1][:, part] = own = self._bounds(found, points, rows, index)
            index, wanted = self._wanted(rows, _unclear_for_psi(rtol, *own), index)
            is_final = is_final[:, np.searchsorted(asked, index)]
            wanted &= ~is_final | _is_blunt(found, index, _SHARP if rtol >= FOR_A_VERDICT else _TINY)
            all_final, left = bool(is_final[wanted].all()), wanted.any(axis=0)
            index = index[left]
            if not (len(index) and shortcut.interpolant.improve(coordinates[:, index], wanted[:, left])):
                break
        return index[:0] if all_final and len(index) <= _NEGLIGIBLE * points.shape[1] else index

    def _audit(self, points: Array, rows: Array, served: Array, lower: Array, upper: Array) -> None:
        """Check some interpolated verdicts. The fit saw only its own points, and may have missed a narrow feature."""
        self._interpolated += len(served)
        share = np.clip(_FIRST_CHECKED / max(self._interpolated, 1), _LEAST_CHECKED, 1.0)
        chosen = self._random.choice(served, self._random.binomial(len(served), share))
        waiting = self._unchecked.setdefault(rows.tobytes(), [])
        waiting.append(np.vstack([points[:, chosen], verdict_of(lower[:, chosen].max(0), upper[:, chosen].max(0))]))
        if sum(part.shape[1] for part in waiting) < _CHECK_BATCH:
            return
        batch = np.hstack(self._unchecked.pop(rows.tobytes()))
        points, claimed, index = batch[:-1], batch[-1], np.arange(batch.shape[1])
        found = self.runner.outcomes(self.runner.arguments(points), ROUGH)
        verdicts = verdict_of(*(bound.max(axis=0) for bound in self._bounds(found, points, rows, index)))
        self._checked += len(index)
        if ((verdicts * claimed < 0) | found.failed & (verdicts != claimed)).any():
            raise Misjudged

    def remarks(self) -> tuple[str, ...]:
        found = []
        if self._failure:
            point, cause = self._failure
            place = listed(f"{name} = {x:.7g}" for name, x in self.runner.window.named(point).items())
            found.append(
                f"A point whose run fails is undecided. {f'At {place}, {cause}' if place else f'Here {cause}'}."
            )
        if self._checked and may_interpolate.get() is not False:
            found.append(
                "An interpolant stood in for most runs. Its error is allowed for, and runs checked its verdicts."
            )
        return (*found, *self.algebra.model.remarks())
