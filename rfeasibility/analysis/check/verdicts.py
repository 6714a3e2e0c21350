"""Verdicts on points. Only psi and the controls are stored; the details are worked out a block at a time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import compress
from typing import Any, overload

import numpy as np

from rfeasibility.analysis.accuracy import UNPROVEN
from rfeasibility.analysis.check.on_switch import solved_on_switches
from rfeasibility.base.errors import listed
from rfeasibility.base.evidence import verdict_guarantees
from rfeasibility.base.results import Guarantee, Point
from rfeasibility.expressions.intervals import Array
from rfeasibility.expressions.meaning import approximate
from rfeasibility.models.base import Evaluation, Model
from rfeasibility.models.binding import is_outside
from rfeasibility.regions.base import Solution
from rfeasibility.solvers.budget import report_progress
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.evaluation.point_judge import around
from rfeasibility.solvers.evaluation.switches import decimal_point
from rfeasibility.solvers.evaluation.tape import blocks
from rfeasibility.solvers.sets.sublevel_set import INSIDE, OUTSIDE, UNDECIDED, verdict_of
from rfeasibility.study import Study

_BLOCK_WORK = 2e7  # units of work between two looks at the clock
_MOST_VALUES = 500_000  # of conditions at points, held at once


@dataclass(frozen=True)
class PointVerdict:
    """`feasible` is None if undecided, and `guarantee` is about it. `constraints` holds each g, at `controls`."""

    point: Point
    feasible: bool | None
    psi: float
    r: float
    controls: Point
    states: Point
    constraints: Point
    limiting: tuple[str, ...]
    reason: str
    guarantee: Guarantee
    solutions: int | None  # of the equations; None if they could not be counted
    outcomes: Point  # what the constraints take from the run of a dynamic model


@dataclass(frozen=True)
class Columns:
    """The fields of PointVerdict for a block of points, as lists."""

    point: dict[str, list[float]]
    feasible: list[bool | None]
    psi: list[float]
    r: list[float]
    controls: dict[str, list[float]]
    states: dict[str, list[float]]
    constraints: dict[str, list[float]]
    limiting: list[tuple[str, ...]]
    reason: list[str]
    guarantee: list[Guarantee]
    solutions: list[int | None]
    outcomes: dict[str, list[float]]

    def row(self, i: int) -> PointVerdict:
        fields: list[Any] = [
            {name: values[i] for name, values in column.items()} if isinstance(column, dict) else column[i]
            for column in vars(self).values()
        ]
        return PointVerdict(*fields)


class Batch:
    """Points of one study, of shape (axes, n). Those that the time limit leaves out are undecided."""

    def __init__(self, study: Study, points: Array, tolerance: float = 0.0) -> None:
        self.model, self.points, self.tolerance = study.model, points, tolerance
        window, count = self.model.window, points.shape[1]
        hull = np.minimum(window.lo, points.min(axis=1)), np.maximum(window.hi, points.max(axis=1))
        self.region = (
            study.region if window.contains(points).all() else study.region_over(Window.between(window.names, *hull))
        )
        self.psi = np.full(count, np.nan)
        self.verdict, self.proof = np.full((2, count), UNDECIDED, np.int8)  # the second from proven bounds alone
        self.controls, self.spread = np.full((2, len(self.model.controls), count), np.nan)
        self.doubt, self.reached = 0.0, 0
        self._block = int(np.clip(_MOST_VALUES / len(self.model.conditions), 64, 16384))
        pending = np.ones(count, dtype=bool)
        for index, found in solved_on_switches(study, points):
            self._record(index, found)
            pending[index] = False
        for part in blocks(count, int(np.clip(_BLOCK_WORK / self.region.point_cost, 256, 16384))):
            if len(index := part.start + np.flatnonzero(pending[part])):
                self._record(index, self.region.solve(points[:, index], prove=True))
            self.reached = part.stop
            report_progress("Checking points", part.stop / count)
            if study.allowance.overdue:
                break
        # Now, while the time limit is in force: the first block also pays for compiling the model.
        self._first = self._columns(slice(0, min(count, self._block)))

    def _record(self, part: Array, found: Solution) -> None:
        verdict, tolerance = found.verdict, self.tolerance
        if found.doubt is not None:
            rough = found.doubt > 1e-6 * np.abs(found.psi) + 1e-12 * np.median(np.abs(found.psi))
            self.doubt = max(self.doubt, float(found.doubt[rough].max(initial=0.0)))
        if tolerance:
            least = found.psi - (0.0 if found.doubt is None else found.doubt)
            verdict = np.where(found.psi <= tolerance, INSIDE, np.where(least > tolerance, verdict, UNDECIDED))
        proof = verdict_of(found.lower - tolerance, found.upper - tolerance)
        proof[(proof == INSIDE) & self._rounded_onto_bound(part)] = UNDECIDED
        outside = self._outside(part).any(axis=0)
        self.verdict[part] = np.where(outside, OUTSIDE, verdict)
        self.proof[part] = np.where(outside & self.region.can_prove, OUTSIDE, proof)
        self.psi[part], self.controls[:, part], self.spread[:, part] = found.psi + 0.0, found.controls, found.spread

    def __len__(self) -> int:
        return len(self.psi)

    @cached_property
    def _held_outside(self) -> list[bool]:
        held = self.model.held
        return [name in held and is_outside(held[name], item) for name, item in self.model.problem.variables.items()]

    def _outside(self, part: slice | Array) -> Array:
        """For each declared variable, where it lies outside its bounds."""
        window, points = self.model.window, self.points[:, part]
        beyond = dict(zip(window.names, (points < window.lo[:, None]) | (points > window.hi[:, None]), strict=True))
        names = zip(self.model.problem.variables, self._held_outside, strict=True)
        return np.array([beyond[name] if name in beyond else np.full(points.shape[1], held) for name, held in names])

    def _rounded_onto_bound(self, part: Array) -> Array:
        """Where a point is the float of a bound such as 1/3, and so may lie just outside it."""
        window, points = self.model.window, self.points[:, part]
        found = np.zeros(points.shape[1], dtype=bool)
        for exact, ends in ((window.lower, window.lo), (window.upper, window.hi)):
            decimals = decimal_point(window.names, ends)
            for row, name in enumerate(window.names):
                if name in self.model.problem.variables and decimals[name] is not exact[row]:
                    found |= points[row] == ends[row]
        return found

    def zero_over_zero_notes(self) -> tuple[str, ...]:
        undefined = self.points[:, ~np.isfinite(self.psi)]
        return self.model.zero_over_zero_notes("at a point that was checked", *around(undefined))

    def blocks(self) -> Iterator[Columns]:
        for part in blocks(len(self), self._block):
            yield self._columns(part) if part.start else self._first
            report_progress("Writing", part.stop / len(self))

    def row(self, index: int) -> PointVerdict:
        return self._first.row(index) if index < self._block else self._columns(slice(index, index + 1)).row(0)

    def _explained(self, part: slice) -> tuple[Evaluation, Array]:
        """The model is not asked about a block that the search never reached."""
        if part.start < self.reached:
            evaluation, limiting = self.region.explain(
                self.points[:, part], self.controls[:, part], self.spread[:, part]
            )
            return evaluation, limiting & (np.arange(part.start, part.stop) < self.reached)
        unknown = np.full((len(self.model.conditions), part.stop - part.start), np.nan)
        return Evaluation(unknown, {}), np.zeros(unknown.shape, dtype=bool)

    def _columns(self, part: slice) -> Columns:
        model, problem, psi, verdict = self.model, self.model.problem, self.psi[part], self.verdict[part]
        evaluation, limiting = self._explained(part)
        r = -psi + 0.0
        if problem.alpha != 1:
            smooth = evaluation.r(float(problem.alpha))
            r = np.where(np.sign(smooth) == np.sign(r), smooth, r)
        values = dict(zip(model.inputs, [*self.points[:, part], *self.controls[:, part]], strict=True))
        values |= {name: np.full(len(psi), approximate(value)) for name, value in model.held.items()}
        values |= evaluation.states
        point, controls, states = (
            {name: (values.get(name, psi * np.nan) + 0.0).tolist() for name in section}
            for section in (problem.variables, problem.controls, problem.states)
        )
        g = dict(zip(model.constraints, evaluation.g.tolist(), strict=False))
        feasible = [(None, False, True)[code] for code in verdict.tolist()]
        names, reasons = self._wording(part, evaluation, limiting)
        counted = np.where(
            np.arange(part.start, part.stop) < self.reached, np.nan_to_num(evaluation.solutions, nan=-1), -1
        )
        counts = [None if count < 0 else count for count in counted.astype(int).tolist()]
        guarantees = verdict_guarantees(verdict, self.proof[part])
        outcomes = {name: values.tolist() for name, values in evaluation.outcomes.items()}
        return Columns(
            point, feasible, psi.tolist(), r.tolist(), controls, states, g, names, reasons, guarantees, counts, outcomes
        )

    def _wording(self, part: slice, evaluation: Evaluation, limiting: Array) -> tuple[list[tuple[str, ...]], list[str]]:
        """What limits each point, and why. Points with the same pattern share them, which keeps a million quick."""
        psi, verdict, outside = self.psi[part], self.verdict[part], self._outside(part)
        kinds = [psi == np.inf, np.isnan(psi), psi == 0, psi > 0, verdict == INSIDE, verdict == OUTSIDE]
        reached = np.arange(part.start, part.stop) < self.reached
        packed = np.packbits(np.vstack([limiting, outside, evaluation.causes, reached, *kinds]), axis=0).T.copy()
        _, first, pattern = np.unique(
            packed.view(f"V{packed.shape[1]}").ravel(), return_index=True, return_inverse=True
        )
        names = [tuple(compress(self.model.conditions, limiting[:, i])) for i in first]
        reasons = []
        for i, limited_by in zip(first.tolist(), names, strict=True):
            if beyond := list(compress(self.model.problem.variables, outside[:, i])):
                reasons.append(f"outside the bounds of {listed(beyond)}")
            elif not reached[i]:
                reasons.append("the time ran out before this point")
            elif verdict[i] == UNDECIDED and (failure := evaluation.failure(i)):
                reasons.append(failure)
            else:
                reasons.append(_reason(self.model, psi[i], verdict[i], limited_by, partial(evaluation.cause, point=i)))
        return [names[k] for k in pattern.tolist()], [reasons[k] for k in pattern.tolist()]


def _reason(model: Model, psi: float, verdict: int, limiting: tuple[str, ...], cause: Callable[[int, str], str]) -> str:
    names = listed(limiting)
    if verdict == INSIDE:
        return "every constraint holds" if psi < 0 else f"{'within --tol' if psi else 'on the boundary'} of {names}"
    if verdict == UNDECIDED and np.isnan(psi):
        return f"{names or 'the model'} could not be worked out here"
    if verdict == UNDECIDED and model.controls:
        return f"no control was found that meets {names}, and none was ruled out"
    if verdict == UNDECIDED:
        return f"it lies within the model's error of {names}"
    if psi < np.inf:
        return f"no setting of the controls meets {names}" if model.controls else f"it breaks {names}"
    if any(map(model.uses_controls, limiting)):
        return f"no setting of the controls keeps {names} defined and within the hard limits"
    return "; ".join(dict.fromkeys(cause(model.conditions.index(name), name) for name in limiting[:5]))


@dataclass(frozen=True)
class Verdicts(Sequence[PointVerdict]):
    batches: tuple[Batch, ...] = field(repr=False)

    def __len__(self) -> int:
        return sum(map(len, self.batches))

    def __iter__(self) -> Iterator[PointVerdict]:
        return (columns.row(i) for columns in self.blocks() for i in range(len(columns.psi)))

    @overload
    def __getitem__(self, index: int) -> PointVerdict: ...
    @overload
    def __getitem__(self, index: slice) -> list[PointVerdict]: ...
    def __getitem__(self, index: int | slice) -> PointVerdict | list[PointVerdict]:
        if isinstance(index, slice):
            return [self[i] for i in range(len(self))[index]]
        position = range(len(self))[index]
        for batch in self.batches:
            if position < len(batch):
                break
            position -= len(batch)
        return batch.row(position)

    def blocks(self) -> Iterator[Columns]:
        return (columns for batch in self.batches for columns in batch.blocks())

    def tally(self, verdict: int) -> int:
        return sum(int((batch.verdict == verdict).sum()) for batch in self.batches)

    @property
    def notes(self) -> tuple[str, ...]:
        doubt = max(batch.doubt for batch in self.batches)
        amount = f", by up to {doubt:.2g}" if doubt < np.inf else ""
        search = f"The search over the controls stopped early: psi may be lower than shown{amount}."
        local = not all(b.region.can_prove for b in self.batches)
        notes = compress((search, UNPROVEN), (doubt, local and self.batches[0].model.controls))
        return (*notes, *(note for batch in self.batches for note in batch.zero_over_zero_notes()))


NO_VERDICTS = Verdicts(())
