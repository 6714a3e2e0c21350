"""Which quantities the page can move, where they start, and how far they go."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property

import numpy as np

from rfeasibility.analysis.probability.marginals import from_normal
from rfeasibility.base.errors import InputError, Place, suggest
from rfeasibility.expressions.algebra import number
from rfeasibility.expressions.meaning import approximate
from rfeasibility.models.base import Model
from rfeasibility.models.binding import is_outside
from rfeasibility.models.build import build_model
from rfeasibility.output.plots import options
from rfeasibility.output.plots.view import nominal_of
from rfeasibility.problem.records import Problem
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.study import Study

Range = tuple[float, float]

WIDE, NARROW = "0.5", "0.1"  # the share of its value by which a parameter with no stated range may move
_DEVIATIONS = 3.0  # of a standard normal: how far a random parameter may move
_MOST_PARAMETERS = 60


def _reached(problem: Problem, names: Iterable[str]) -> set[str]:
    """These names, and all that their definitions and declarations use."""
    found, pending = set(), list(names)
    while pending:
        if (name := pending.pop()) not in found:
            found.add(name)
            if name in problem.definitions:
                pending += problem.definitions[name].tree.symbols
            elif name in problem.declarations:
                pending += problem.declarations[name].uses
    return found


def _reasons_to_hold(model: Model) -> dict[str, str]:
    """The parameters that can have no slider, each with the words that say why."""
    problem = model.problem
    runs = problem.dynamics.statements if problem.dynamics else ()
    statements = (*problem.constraints.values(), *problem.equations.values(), *runs)
    used = _reached(problem, [name for statement in statements for name in statement.tree.symbols])
    used |= _reached(problem, [*problem.controls, *problem.states])
    window = (problem.declarations[name] for name in problem.variables)
    ends = (end for declared in window for end in (declared.lower, declared.upper, declared.value) if end)
    framing = _reached(problem, [name for end in ends for name in end.tree.symbols])
    reasons = {}
    for name in problem.parameters:
        value, declared = model.binding.values[name], problem.declarations[name]
        if name not in used:
            reasons[name] = "no constraint depends on it"
        elif name in framing:
            reasons[name] = "a variable's bounds or nominal value depend on it"
        elif name not in model.held and declared.value and _reached(problem, declared.uses) & problem.parameters.keys():
            reasons[name] = "it follows from other parameters"
        elif (approximate(value) * 1024).is_integer() and value is not number(approximate(value)):
            reasons[name] = "its value has more digits than the page's numbers"  # which would take it for exact
    return reasons


@dataclass(frozen=True)
class Sliders:
    """`study` has no variable held, since a value from --set is only where its slider starts."""

    study: Study
    held: Mapping[str, float]  # those values
    zoom: Mapping[str, Range]
    centre: Mapping[str, float] = field(default_factory=dict)  # where the others start, if not at the nominal point

    @staticmethod
    def of(given: Study, zoom: Mapping[str, Range]) -> "Sliders":
        problem = given.model.problem
        held = {name: approximate(value) for name, value in given.model.held.items() if name in problem.variables}
        for name in held:
            if is_outside(given.model.held[name], problem.variables[name]):
                raise given.model.error(f"--set holds '{name}' outside its bounds", "Choose a value within them.", name)
        if not held:
            return Sliders(given, held, zoom)
        rest = {name: value for name, value in given.settings.items() if name not in held}
        study = Study(given.problem, rest, given.joint, None, given.seed, given.timeout)
        return Sliders(study.under(given.allowance), held, zoom)

    @property
    def problem(self) -> Problem:
        return self.study.model.problem

    @cached_property
    def reasons(self) -> dict[str, str]:
        return _reasons_to_hold(self.study.model)

    @cached_property
    def parameters(self) -> list[str]:
        """Those that may have a slider, from the likeliest to be wanted."""
        free = [name for name in self.problem.parameters if name not in self.reasons]
        return sorted(free, key=lambda name: not self.has_range(name))[:_MOST_PARAMETERS]

    def has_range(self, name: str) -> bool:
        parameter = self.problem.parameters[name]
        return bool(name in self.zoom or (parameter.lower and parameter.upper) or parameter.distribution)

    @cached_property
    def variables(self) -> tuple[Window, list[str]]:
        """The window of the axes that are no parameters, and notes."""
        zoom = {name: ends for name, ends in self.zoom.items() if name not in self.problem.parameters}
        return options.zoomed(self.problem, self.study.window, "region", zoom)

    @cached_property
    def nominal(self) -> dict[str, float]:
        values = {name: approximate(self.study.model.binding.values[name]) for name in self.parameters}
        middle = nominal_of(self.problem, self.study.window).tolist()
        # Halving leaves 0.15000000000000002, which nobody would type.
        short = (float(f"{x:.15g}") for x in middle)
        return dict(zip(self.study.window.names, short, strict=True)) | values

    def start(self, name: str, ends: Range) -> float:
        return min(max(self.held.get(name, self.centre.get(name, self.nominal[name])), ends[0]), ends[1])

    def range_of(self, name: str, share: str) -> Range:
        """A parameter's range, which always holds its value."""
        parameter, value = self.problem.parameters[name], self.nominal[name]
        if name in self.zoom:
            lower, upper = self.zoom[name]
            if not (math.isfinite(upper - lower) and lower < upper and lower <= value <= upper):
                fix = f"Give a rising range that holds {value:g}, or move the value with --set."
                raise InputError(f"--zoom leaves out the value of '{name}'", fix, parameter.place)
            return lower, upper
        ends = [approximate(end) for end in (parameter.lower, parameter.upper) if end]
        if len(ends) < 2 and parameter.distribution:
            ends = from_normal(parameter.distribution, np.array([-_DEVIATIONS, _DEVIATIONS])).tolist()
            digits = 3 + math.ceil(math.log10(max(map(abs, ends)) / (ends[1] - ends[0]))) if ends[0] < ends[1] else 17
            ends = [float(f"{end:.{digits}g}") for end in ends]
        if len(ends) < 2 or not ends[0] < ends[1] < math.inf:
            reach = abs(Decimal(f"{value:.6g}")) * Decimal(share) or Decimal(1)
            ends = [float(Decimal(f"{value:.6g}") + sign * reach) for sign in (-1, 1)]
        return min(ends[0], value), max(ends[1], value)

    def check_named(self, option: str, names: Iterable[str]) -> None:
        known, place = [*self.study.window.names, *self.parameters], Place(self.problem.file)
        for name in names:
            if name in self.reasons:
                cause = f"{option} names '{name}', which can have no slider: {self.reasons[name]}"
                raise InputError(cause, "Leave it out. To change it, use --set.", place)
            if name not in known:
                fix = "A control is an axis with --joint." if name in self.problem.controls else suggest(name, known)
                raise InputError(f"{option} names '{name}', which is not an axis", fix, place)

    def opened(self, ranges: Mapping[str, Range]) -> Model | None:
        """The model with these parameters as further axes. None if it cannot be stated for all those values."""
        study = self.study
        if not ranges:
            return study.model
        axes = Window.between(list(ranges), *np.array(list(ranges.values())).T)
        settings = {name: value for name, value in study.settings.items() if name not in ranges}
        with suppress(InputError):
            return build_model(study.problem, settings, extra_axes=axes, joint=study.joint)
        return None

    def ranges_in(self, model: Model) -> dict[str, Range]:
        """Of each of an opened model's axes, in its order."""
        ranges: dict[str, Range] = {}
        for window in (model.window, self.variables[0]):
            ranges |= zip(window.names, zip(window.lo.tolist(), window.hi.tolist(), strict=True), strict=True)
        return ranges

    def opening_axes(self, kind: str | None, axes: Sequence[str], movable: Sequence[str]) -> list[str]:
        free = [name for name in self.study.window.names if name not in self.held] or self.study.window.names
        chosen = list(dict.fromkeys([*axes, *free, *movable])) if kind == "surface" else axes or free[:2]
        if kind == "surface" and len(chosen) < 3:
            raise InputError("--kind surface needs 3 axes in the explorer", "Leave it out.", Place(self.problem.file))
        is_solid = kind == "surface" or (len(axes) == 3 and not kind)
        return [name for name in chosen if name in movable][: 3 if is_solid else 2]
