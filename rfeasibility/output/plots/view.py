"""What a picture looks at: a few axes of a region, with the others held or projected away."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from rfeasibility.base.errors import listed
from rfeasibility.expressions.graph import Node
from rfeasibility.expressions.intervals import Array
from rfeasibility.expressions.logic import leaves
from rfeasibility.expressions.meaning import approximate
from rfeasibility.expressions.r_function import r_values
from rfeasibility.models.explicit import Model
from rfeasibility.output.plots.projection import Projection
from rfeasibility.problem.records import Problem
from rfeasibility.regions.control_search.region import Search
from rfeasibility.solvers.budget import UNITS_PER_SECOND, Budget, Effort
from rfeasibility.solvers.evaluation.audited_tape import AuditedTape
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.evaluation.tape import blocks
from rfeasibility.solvers.sets.sublevel_set import INSIDE, SublevelSet

_GRID_SECONDS = 0.4
_NODES = {1: (65, 1025), 2: (17, 401), 3: (9, 57)}  # the fewest and the most along each axis


@dataclass(frozen=True)
class Frame:
    """The axes of a picture within a window. Its points are in the unit cube of the shown axes."""

    problem: Problem
    window: Window
    shown: tuple[str, ...]
    nominal: Array  # where a slice holds the hidden axes

    @cached_property
    def rows(self) -> list[int]:
        return [self.window.names.index(name) for name in self.shown]

    @property
    def hidden(self) -> list[str]:
        return [name for name in self.window.names if name not in self.shown]

    @property
    def lo(self) -> Array:
        return self.window.lo[self.rows]

    @property
    def hi(self) -> Array:
        return self.window.hi[self.rows]

    def place(self, unit: Array) -> Array:
        return self.lo[:, None] * (1 - unit) + self.hi[:, None] * unit

    def on_slice(self, unit: Array) -> Array:
        points = np.repeat(self.nominal[:, None], unit.shape[1], axis=1)
        points[self.rows] = self.place(unit)
        return points


@dataclass(frozen=True)
class View(Frame):
    model: Model
    region: SublevelSet
    project: bool
    effort: Effort
    share: float = 1.0  # of a whole picture's work and resolution, for one panel of many

    def panel(self, shown: Sequence[str], share: float) -> "View":
        return replace(self, shown=tuple(shown), share=share)

    def budget(self, seconds: float) -> Budget:
        return self.effort.budget("Drawing", seconds * self.share)

    @property
    def projected(self) -> bool:
        return self.project and bool(self.hidden)

    @cached_property
    def size(self) -> int:
        """The grid's nodes along each axis: as many as the region's cost allows, and odd to include the centre."""
        count = len(self.shown)
        fewest, most = _NODES[count]
        cost = self.region.point_cost * (2**count + 2 if self.projected and not isinstance(self.region, Search) else 1)
        cost *= 1 if self.region.condition else 3  # values from a solver cost more than its verdicts
        seconds = min(_GRID_SECONDS, (self.effort.timeout or math.inf) / 4) * self.share
        affordable = (seconds * UNITS_PER_SECOND / cost) ** (1 / count)
        return int(max(fewest, min(affordable, most * min(1.0, self.share) ** 0.4))) | 1

    @cached_property
    def extent(self) -> Window:
        """The part of the window that the picture stands for."""
        if self.projected or not self.hidden:
            return self.window
        lo, hi = self.nominal.copy(), self.nominal.copy()
        lo[self.rows], hi[self.rows] = self.lo, self.hi
        return Window.between(self.window.names, lo, hi)

    @cached_property
    def _projection(self) -> Projection:
        region, window, start = self.region, self.window, self.nominal
        if isinstance(region, Search):  # its controls can be hidden axes too, which saves a search at every trial
            window, start = window + region.range, np.append(start, region.range.outer.centre)
            region = region.joint
        return Projection(region, window, self.rows, start, self.effort.seed, self.budget(0.8))

    def lift(self, unit: Array) -> Array:
        """The point of the window that each point of the picture stands for."""
        return self._projection.lift(unit)[: len(self.window)] if self.projected else self.on_slice(unit)

    def inside(self, unit: Array) -> Array:
        return self.region.classify(self.lift(unit)) == INSIDE

    def psi(self, unit: Array) -> Array:
        return self.region.psi(self.lift(unit))

    def r(self, unit: Array) -> Array:
        if self.model.controls or self.problem.alpha == 1:
            return -self.psi(unit)
        condition, points = self.model.condition, self.lift(unit)

        @cache
        def tape(part: Node) -> AuditedTape:
            return AuditedTape([part], self.window.names, self.window)

        def in_block(block: Array) -> Array:
            return r_values(condition, lambda part: np.fmin(tape(part).at(block)[0], np.inf), float(self.problem.alpha))

        step = max(256, 4_000_000 // (len(leaves(condition)) + 1))  # every comparison's values are held at once
        return np.concatenate([in_block(points[:, part]) for part in blocks(points.shape[1], step)])


def nominal_of(problem: Problem, window: Window) -> Array:
    stated = [problem.quantities[name].value for name in window.names]
    middle = window.lo / 2 + window.hi / 2
    return np.array([approximate(value) if value else mid for value, mid in zip(stated, middle, strict=True)])


def caption_of(frame: Frame, model: Model, *, project: bool = False, panels: bool = False) -> str:
    """Whether the picture is a slice or a projection, and of what."""
    quantities = frame.problem.quantities

    def text(values: Mapping[str, float]) -> str:
        return listed((f"{name} = {value:.6g} {quantities[name].unit}".strip() for name, value in values.items()), 20)

    held = {name: approximate(value) for name, value in model.held.items()}
    parameters = {name: held.pop(name) for name in list(held) if name in frame.problem.parameters}
    nominal = frame.window.named(frame.nominal)
    sentences = []
    if panels and len(frame.window) > 2:
        others = f"Each panel is a slice, with the other axes at {text(nominal)}."
        sentences.append("Each panel is a projection along the other axes." if project else others)
    elif project and frame.hidden:
        sentences.append(f"Projection along {listed(frame.hidden)}: feasible for some value in range.")
    else:
        held = {name: nominal[name] for name in frame.hidden} | held
    if held:
        sentences.append(f"Slice at {text(held)}.")
    if model.controls:
        sentences.append(f"Projection along {listed(model.controls)}, adjusted at each point.")
    if parameters:
        sentences.append(f"With {text(parameters)}.")
    return " ".join(sentences)
