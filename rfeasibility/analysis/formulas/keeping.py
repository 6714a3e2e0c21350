"""Parameters that stay symbols. They become axes of the model, so whatever is proven holds for all their values."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import TypeVar

from rfeasibility.analysis.formulas.results import FormulaResult
from rfeasibility.base.errors import InputError, Place, listed, suggest
from rfeasibility.base.results import simplest_between
from rfeasibility.expressions.algebra import number, subtract
from rfeasibility.expressions.graph import Node, symbol
from rfeasibility.expressions.logic import TRUE, all_of, nonnegative, positive
from rfeasibility.expressions.meaning import approximate
from rfeasibility.models.base import Model
from rfeasibility.models.build import build_model
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.study import Study

F = TypeVar("F", bound=FormulaResult)

FAR = Fraction(10**100)  # proofs need a finite range, so this stands for no bound
_FACTORS = (10, 2, 1.1)  # how far from its value a parameter may move, if its sign alone is not enough


@dataclass(frozen=True)
class Kept:
    names: tuple[str, ...] = ()
    assumed: Node = TRUE  # the condition on them under which the formula was derived

    def arguments(self, inputs: Sequence[str]) -> tuple[str, ...]:
        return (*(name for name in inputs if name not in self.names), *self.names)


def _ranges(name: str, value: float) -> list[tuple[Node, Node, Node]]:
    """From the widest to the narrowest: both ends, and the condition that says so."""
    x, sign = symbol(name), 1 if value >= 0 else -1
    side = positive(x) if sign > 0 else positive(subtract(number(0), x))
    ranges = [(number(-FAR), number(FAR), TRUE)]
    lower, upper = map(number, sorted([sign / FAR, sign * FAR]))
    ranges.append((lower, upper, side))
    for factor in _FACTORS:
        ends = sorted([value / factor, value * factor]) if value else [1 - factor, factor - 1]
        lower, upper = (number(simplest_between(*sorted([end * 0.99, end * 1.01]))) for end in ends)
        ranges.append((lower, upper, all_of(nonnegative(subtract(x, lower)), nonnegative(subtract(upper, x)))))
    return ranges


def _checked(study: Study, keep: Sequence[str]) -> tuple[str, ...]:
    parameters, place = study.problem.parameters, Place(study.problem.file)
    names = tuple(dict.fromkeys(map(str.strip, keep.split(",") if isinstance(keep, str) else keep)))
    for name in names:
        if name not in parameters:
            fix = suggest(name, parameters) if parameters else "Declare it under 'parameters'."
            raise InputError(f"--keep names '{name}', which is no parameter", fix, place)
        if name in study.settings:
            raise InputError(f"'{name}' is given to both --keep and --set", "Choose one.", place)
    return names


def with_kept(study: Study, keep: Sequence[str], derive: Callable[[Model, Kept], F]) -> F:
    """The formula for any values of the kept parameters; or else for the widest ranges that have one."""
    if not (names := _checked(study, keep)):
        return derive(study.model, Kept())
    values = study.model.binding.values
    ranges = {name: _ranges(name, approximate(values[name])) for name in names}

    def derived(levels: Mapping[str, int]) -> F:
        lower, upper, assumed = zip(*(ranges[name][levels[name]] for name in names), strict=True)
        model = build_model(study.problem, study.settings, extra_axes=Window(names, lower, upper), joint=study.joint)
        return derive(model, Kept(names, all_of(*assumed)))

    def attempt(levels: Mapping[str, int]) -> F | None:
        try:
            result = derived(levels)
        except InputError:  # such as an equation that has two solutions for some values
            return None
        return None if result.expression is None else result

    for level in range(len(_FACTORS) + 2):
        if found := attempt(levels := dict.fromkeys(names, level)):
            break
    else:
        return derived(dict.fromkeys(names, 0))
    for name in names if level and len(names) > 1 else ():
        if wider := attempt(levels | {name: 0}):
            found, levels = wider, levels | {name: 0}
    notes = list(found.notes)
    if limited := [name for name in names if levels[name]]:
        notes.append(f"The formula needs the stated range of {listed(limited)}, and says nothing beyond it.")
    if any(declared.section == "variables" for declared in study.problem.dependents.values()):
        notes.append("The variables' bounds are those at the parameters' stated values.")
    return replace(found, notes=tuple(notes))
