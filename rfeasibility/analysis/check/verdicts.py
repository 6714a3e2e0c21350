"""Verdicts on points. Only psi and the controls are stored; the details are worked out a block at a time."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import overload

import numpy as np

from rfeasibility.base.errors import listed
from rfeasibility.base.evidence import verdict_guarantees
from rfeasibility.base.results import Guarantee, Point
from rfeasibility.expressions.graph import Node
from rfeasibility.expressions.intervals import Array
from rfeasibility.expressions.logic import leaves
from rfeasibility.expressions.meaning import approximate
from rfeasibility.expressions.printing.printer import Printer, tree_size
from rfeasibility.expressions.r_function import r_values
from rfeasibility.models.explicit import Model, is_outside
from rfeasibility.regions.build import build_region
from rfeasibility.regions.closed_form import Region
from rfeasibility.solvers.budget import report_progress
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.evaluation.point_judge import Judgement, PointJudge, decimal_point
from rfeasibility.solvers.evaluation.refinement import Refinement
from rfeasibility.solvers.evaluation.tape import blocks
from rfeasibility.solvers.sets.sublevel_set import INSIDE, OUTSIDE, UNDECIDED, verdict_of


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

    def rows(self) -> Iterator[PointVerdict]:
        tables = (self.point, self.controls, self.states, self.constraints)
        for i, feasible in enumerate(self.feasible):
            point, controls, states, g = ({name: column[i] for name, column in table.items()} for table in tables)
            yield PointVerdict(
                point,
                feasible,
                self.psi[i],
                self.r[i],
                controls,
                states,
                g,
                self.limiting[i],
                self.reason[i],
                self.guarantee[i],
            )


class Batch:
    """Points of one model, of shape (axes, n)."""

    def __init__(
        self,
        model: Model,
        points: Array,
        tolerance: float = 0.0,
        region: Region | None = None,
        deadline: float = math.inf,
        prove: bool = False,
    ) -> None:
        self.model, self.points, self.tolerance = model, points, tolerance
        window, count = model.window, points.shape[1]
        if region is None:
            hull = np.minimum(window.lo, points.min(axis=1)), np.maximum(window.hi, points.max(axis=1))
            region = build_region(
                model, window if window.contains(points).all() else Window.between(window.names, *hull)
            )
        self.region = region
        self.psi, self.verdict = np.full(count, np.nan), np.full(count, UNDECIDED, np.int8)
        self.controls, self.spread = np.full((2, len(model.controls), count), np.nan)
        self.proof = np.full(count, UNDECIDED, np.int8)  # the verdict that proven bounds alone give
        self.doubt, self.skipped, self.reached = 0.0, False, 0
        for part in blocks(count, int(np.clip(2e7 / region.point_cost, 256, 16384))):
            found = region.solve(points[:, part], prove=prove)
            verdict, self.skipped = found.verdict, self.skipped or found.skipped
            if found.doubt is not None:
                rough = found.doubt > 1e-6 * np.abs(found.psi) + 1e-12 * np.median(np.abs(found.psi))
                self.doubt = max(self.doubt, float(found.doubt[rough].max(initial=0.0)))
            if tolerance:
                least = found.psi - (0.0 if found.doubt is None else found.doubt)
                verdict = np.where(found.psi <= tolerance, INSIDE, np.where(least > tolerance, verdict, UNDECIDED))
            self.psi[part], self.controls[:, part], self.spread[:, part] = found.psi + 0.0, found.controls, found.spread
            outside, proof = (
                self._outside(part).any(axis=0),
                verdict_of(found.lower - tolerance, found.upper - tolerance),
            )
            proof[(proof == INSIDE) & self._rounded_onto_bound(part)] = UNDECIDED
            self.verdict[part], self.proof[part] = np.where(outside, OUTSIDE, [verdict, proof])
            self.reached = part.stop
            report_progress("Checking points", part.stop / count)
            if time.monotonic() > deadline:
                break

    def __len__(self) -> int:
        return len(self.psi)

    @cached_property
    def _held_outside(self) -> list[bool]:
        held = self.model.held
        return [name in held and is_outside(held[name], item) for name, item in self.model.problem.variables.items()]

    def _outside(self, part: slice) -> Array:
        """For each declared variable, where it lies outside its bounds."""
        window, points = self.model.window, self.points[:, part]
        beyond = dict(zip(window.names, (points < window.lo[:, None]) | (points > window.hi[:, None]), strict=True))
        names = zip(self.model.problem.variables, self._held_outside, strict=True)
        return np.array([beyond[name] if name in beyond else np.full(points.shape[1], held) for name, held in names])

    def _rounded_onto_bound(self, part: slice) -> Array:
        """Where a point is the float of a bound such as 1/3, and so may lie just outside it."""
        window, points = self.model.window, self.points[:, part]
        found = np.zeros(points.shape[1], dtype=bool)
        for exact, ends in ((window.lower, window.lo), (window.upper, window.hi)):
            decimals = decimal_point(window.names, ends)
            for row, name in enumerate(window.names):
                if name in self.model.problem.variables and decimals[name] is not exact[row]:
                    found |= points[row] == ends[row]
        return found

    @cached_property
    def _judge(self) -> PointJudge:
        return PointJudge(list(self.model.conditions.values()), (*self.model.window.names, *self.model.controls))

    @cached_property
    def _solved(self) -> list[Refinement]:
        return [Refinement(value, self._judge.names) for value in self.model.solved.values()]

    def _judged(self, part: slice) -> tuple[Array, Judgement, Array]:
        """The points with their controls, the judgement there, and which conditions attain psi."""
        joint = np.vstack([self.points[:, part], self.controls[:, part]])
        judged = self._judge.at(joint, np.vstack([np.zeros(self.points[:, part].shape), self.spread[:, part]]))
        lower, value, upper, _ = np.stack([judged.rows(c) for c in self.model.conditions.values()], axis=1)
        # A domain's edge leaves a bound infinite, which says nothing of a tie.
        highest = np.where(value == np.inf, np.inf, lower).max(axis=0)
        limiting = (np.where(upper == np.inf, value, np.maximum(upper, value)) >= highest) & (value > -np.inf)
        # Where no control is admissible, blame what fails without the controls, or else the hard limits.
        stuck = np.isnan(self.controls[:, part]).any(axis=0)
        if stuck.any():
            free = np.array([[c.symbols.isdisjoint(self.model.controls)] for c in self.model.conditions.values()])
            hard = np.array([[name in self.model.limits or not self.model.limits] for name in self.model.conditions])
            limiting = np.where(stuck, np.where((limiting & free).any(axis=0), limiting & free, hard), limiting)
        return joint, judged, limiting & (np.arange(part.start, part.stop) < self.reached)

    def limiting(self) -> Array:
        """Of shape (conditions, n)."""
        return np.hstack([self._judged(part)[2] for part in blocks(len(self), self._judge.block)])

    def blocks(self) -> Iterator[Columns]:
        for part in blocks(len(self), self._judge.block):
            yield self.columns(part)
            report_progress("Writing", part.stop / len(self))

    def columns(self, part: slice) -> Columns:
        model, problem = self.model, self.model.problem
        joint, judged, limiting = self._judged(part)
        psi, verdict = self.psi[part], self.verdict[part]
        r = -psi + 0.0
        if problem.alpha != 1:
            smooth = r_values(model.condition, judged.value, float(problem.alpha))
            r = np.where(np.sign(smooth) == np.sign(r), smooth, r)
        values = dict(
            zip(
                (*self._judge.tape.names, *model.solved),
                [*joint, *(solved.values(joint) for solved in self._solved)],
                strict=True,
            )
        )
        values |= {name: np.full(len(psi), approximate(value)) for name, value in model.held.items()}
        point, controls, states = (
            {name: (values[name] + 0.0).tolist() for name in section}
            for section in (problem.variables, problem.controls, problem.states)
        )
        # Points with the same pattern share their wording, which keeps a million of them quick.
        guards = [leaf for leaf in self._judge.leaves if leaf.op != "le"]
        flags = [
            limiting,
            self._outside(part),
            *(judged.value(leaf) > 0 for leaf in guards),
            psi == np.inf,
            np.isnan(psi),
            np.arange(part.start, part.stop) < self.reached,
        ]
        packed = np.packbits(
            np.vstack([*flags, psi == 0, psi > 0, verdict == INSIDE, verdict == OUTSIDE]), axis=0
        ).T.copy()
        _, first, kind = np.unique(packed.view(f"V{packed.shape[1]}").ravel(), return_index=True, return_inverse=True)
        names = [tuple(n for n, on in zip(model.conditions, limiting[:, i], strict=True) if on) for i in first]
        words = [self._reason(part.start + i, i, names[k], judged) for k, i in enumerate(first.tolist())]
        return Columns(
            point,
            [(None, False, True)[code] for code in verdict.tolist()],
            psi.tolist(),
            r.tolist(),
            controls,
            states,
            {name: (judged.value(condition) + 0.0).tolist() for name, condition in model.constraints.items()},
            [names[k] for k in kind.tolist()],
            [words[k] for k in kind.tolist()],
            verdict_guarantees(verdict, self.proof[part]),
        )

    def _reason(self, index: int, offset: int, limiting: tuple[str, ...], judged: Judgement) -> str:
        model, psi, names = self.model, self.psi[index], listed(limiting)
        outside = [
            n for n, out in zip(model.problem.variables, self._outside(slice(index, index + 1)), strict=True) if out[0]
        ]
        if outside:
            return f"outside the bounds of {listed(outside)}"
        if index >= self.reached:
            return "the time ran out before this point"
        if self.verdict[index] == UNDECIDED and judged.verdict(model.condition)[offset] != INSIDE and np.isnan(psi):
            return f"{names} could not be worked out here"
        if self.verdict[index] == INSIDE:
            return "every constraint holds" if psi < 0 else f"{'within --tol' if psi else 'on the boundary'} of {names}"
        if self.verdict[index] == UNDECIDED:
            return f"no control was found that meets {names}, and none was ruled out"
        if psi < np.inf:
            return f"no setting of the controls meets {names}" if model.controls else f"it breaks {names}"
        if not all(model.conditions[name].symbols.isdisjoint(model.controls) for name in limiting):
            return f"no setting of the controls keeps {names} defined and within the hard limits"
        return "; ".join(_undefined(name, model.conditions[name], judged, offset) for name in limiting[:5])


def _undefined(name: str, condition: Node, judged: Judgement, offset: int) -> str:
    if name.startswith("limits of "):
        return f"outside the {name}"
    failed = [leaf for leaf in leaves(condition) if leaf.op != "le" and judged.value(leaf)[offset] > 0]
    if failed and tree_size(failed[0], 40) < 40:
        return f"{name} is undefined here: it needs {Printer().condition(failed[0])}"
    return f"{name} is undefined here" if failed else f"it breaks {name}, by more than 1e308"


@dataclass(frozen=True)
class Verdicts(Sequence[PointVerdict]):
    batches: tuple[Batch, ...] = field(repr=False)

    def __len__(self) -> int:
        return sum(map(len, self.batches))

    def __iter__(self) -> Iterator[PointVerdict]:
        return (row for columns in self.blocks() for row in columns.rows())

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
        return next(batch.columns(slice(position, position + 1)).rows())

    def blocks(self) -> Iterator[Columns]:
        return (columns for batch in self.batches for columns in batch.blocks())

    def tally(self, verdict: int) -> int:
        return sum(int((batch.verdict == verdict).sum()) for batch in self.batches)

    @property
    def notes(self) -> tuple[str, ...]:
        doubt = max(batch.doubt for batch in self.batches)
        search = f"The search over the controls stopped early: psi may be lower than shown, by up to {doubt:.2g}."
        sliver = "The search left out the controls within a relative 1e-7 of a 0/0."
        return (search,) * bool(doubt) + (sliver,) * any(batch.skipped for batch in self.batches)


NO_VERDICTS = Verdicts(())
