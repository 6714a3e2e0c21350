"""What a picture looks at: a few axes of a region, with the others held or projected away."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rfeasibility.base.errors import listed
from rfeasibility.expressions.intervals import Array
from rfeasibility.expressions.meaning import approximate
from rfeasibility.models.base import Model
from rfeasibility.output.plots.projection import Projection
from rfeasibility.problem.records import Problem
from rfeasibility.regions.base import Region
from rfeasibility.solvers.budget import UNITS_PER_SECOND, Budget
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.sets.sublevel_set import SublevelSet
from rfeasibility.study import Study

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
    study: Study
    project: bool
    share: float = 1.0  # of a whole picture's work and resolution, for one panel of many

    @property
    def model(self) -> Model:
        return self.study.model

    @property
    def region(self) -> Region:
        return self.study.region

    def panel(self, shown: Sequence[str], share: float) -> "View":
        return replace(self, shown=tuple(shown), share=share)

    def budget(self, seconds: float) -> Budget:
        return self.study.budget("Drawing", seconds * self.share)

    @property
    def projected(self) -> bool:
        return self.project and bool(self.hidden)

    @cached_property
    def size(self) -> int:
        """The grid's nodes along each axis: as many as the region's cost allows, and odd to include the centre."""
        count = len(self.shown)
        fewest, most = _NODES[count]
        # A projection values each node several times, unless it has taken over the region's own search.
        lifts = self.projected and self.region.unsearched()[0] is self.region
        cost = self.region.point_cost * (2**count + 2 if lifts else 1)
        cost *= 3 if self.region.needs_solver else 1  # values from a solver cost more than its verdicts
        seconds = min(_GRID_SECONDS, (self.study.timeout or math.inf) / 4) * self.share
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

    def unsearched(self, window: Window) -> tuple[SublevelSet, Window]:
        """The region over a window, with any searched controls as further axes. They then need no search."""
        (region, wider), size = self.region.unsearched(), len(window)
        return region, window + Window(wider.names[size:], wider.lower[size:], wider.upper[size:])

    def _projection(self, *, only_sign: bool) -> Projection:
        region, window = self.unsearched(self.window)
        start = np.append(self.nominal, window.outer.centre[len(self.window) :])
        budget, is_lifted = self.budget(0.5), region is not self.region
        return Projection(
            region, window, self.rows, start, self.study.seed, budget, only_sign=only_sign, is_lifted=is_lifted
        )

    @cached_property
    def _for_values(self) -> Projection:
        return self._projection(only_sign=False)

    @cached_property
    def _for_signs(self) -> Projection:
        return self._projection(only_sign=True)

    def lift(self, unit: Array) -> Array:
        """The point of the window that each point of the picture stands for."""
        return self._for_values.lift(unit)[0][: len(self.window)] if self.projected else self.on_slice(unit)

    def inside(self, unit: Array) -> Array:
        if not self.projected:
            return self.region.look_inside(self.on_slice(unit))
        inside = self._reaches(self._for_signs, unit)
        if (holes := ~inside & self._for_signs.is_amid_feasible(unit)).any():  # where that search did little
            inside[holes] = self._reaches(self._for_values, unit[:, holes])
        return inside

    def _reaches(self, projection: Projection, unit: Array) -> Array:
        points, psi = projection.lift(unit, only_sign=True)
        inside = np.asarray(psi <= 0)
        if len(points) > len(self.window) and not inside.all():  # the region's own search may find better controls
            inside[~inside] = self.region.look_inside(points[: len(self.window), ~inside])
        return inside

    def psi(self, unit: Array) -> Array:
        return self.region.look_at_psi(self.lift(unit))

    def r(self, unit: Array) -> Array:
        if self.model.controls or self.problem.alpha == 1:
            return -self.psi(unit)
        return self.model.r(self.lift(unit))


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
