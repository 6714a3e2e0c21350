"""A problem with the options of one study applied: which names are axes, which are adjusted, and which are held.

Parameters get their values here and no earlier, so one loaded problem serves any `--set`.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

from rfeasibility.base.errors import InputError, Place, suggest
from rfeasibility.expressions.algebra import number
from rfeasibility.expressions.graph import Node, symbol
from rfeasibility.expressions.logic import TRUE
from rfeasibility.models.elimination.equations import within_limits
from rfeasibility.problem.binding import bind
from rfeasibility.problem.categories import at_set_levels
from rfeasibility.problem.numbers import Number, constant
from rfeasibility.problem.records import Problem, Quantity
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.evaluation.refinement import enclose_constant
from rfeasibility.solvers.evaluation.tape import Tape

Settings = Mapping[str, Number]
LIMITS_OF = "limits of "  # and a name: the hard limit that its bounds make
NO_AXES = Window((), (), ())


@dataclass(frozen=True)
class Binding:
    problem: Problem  # with constants for bounds, except those of controls and states that use an open parameter
    window: Window  # the axes
    controls: Mapping[str, Quantity]  # those free to adjust. A bound that moves with an axis is left to `hard_limits`
    held: Mapping[str, Node]  # by --set
    values: Mapping[str, Node]  # of all that is fixed: those, and the other parameters
    notes: tuple[str, ...]

    @property
    def holds_inputs(self) -> bool:
        """Whether a variable or control is held, so that an equation may be left with nothing to solve for."""
        return len(self.controls) < len(self.problem.controls) or not self.held.keys().isdisjoint(
            self.problem.variables
        )

    def hard_limits(self, solved: Collection[str]) -> dict[str, Node]:
        """The limits of controls that are no fixed range to search, and the domains of formulas in open parameters."""
        moving = {
            LIMITS_OF + name: within_limits(self.held.get(name, symbol(name)), control)
            for name, control in self.problem.controls.items()
            if name not in solved and (name in self.window.names or _moves(control.lower) or _moves(control.upper))
        }
        defined = {f"domain of {name}": quantity.domain for name, quantity in self.problem.quantities.items()}
        return {name: limit for name, limit in (moving | defined).items() if limit is not TRUE}


def _moves(bound: Node | None) -> bool:
    return bound is not None and bool(bound.symbols)


def window_of(quantities: Mapping[str, Quantity]) -> Window:
    ends = [(q.lower, q.upper) for q in quantities.values() if q.lower and q.upper]
    return Window(tuple(quantities), tuple(end[0] for end in ends), tuple(end[1] for end in ends))


def widest(quantity: Quantity, window: Window) -> Quantity:
    """The quantity with constant bounds that hold its own at every point of the window. None stands for no bound."""

    def outermost(bound: Node | None, side: int) -> Node | None:
        if bound is None or not bound.symbols:
            return bound
        if not bound.symbols.issubset(window.names):
            return None
        end = Tape([bound], window.names).over(window.outer.lo, window.outer.hi)[side][0, 0]
        return number(end) if math.isfinite(end) else None

    return replace(quantity, lower=outermost(quantity.lower, 0), upper=outermost(quantity.upper, 1))


def is_outside(value: Node, quantity: Quantity) -> bool:
    """Whether a constant is proven to break one of the bounds that are constants."""
    return enclose_constant(within_limits(value, widest(quantity, NO_AXES)))[0] > 0


def _held(problem: Problem, settings: Settings | None) -> dict[str, Node]:
    settable = [*problem.parameters, *problem.variables, *problem.controls]
    for name in settings or {}:
        if name not in settable:
            cause = f"--set names '{name}', which is no parameter, variable or control"
            raise InputError(cause, suggest(name, settable), Place(problem.file))
    return {name: constant(value, f"the value of '{name}'") for name, value in (settings or {}).items()}


def binding_of(stated: Problem, settings: Settings | None = None, extra_axes: Window = NO_AXES) -> Binding:
    """`extra_axes` makes axes of parameters or controls."""
    stated, settings = at_set_levels(stated, settings)
    held = _held(stated, settings)
    unbound = [name for name in stated.parameters if name in extra_axes.names]
    problem = bind(stated, {name: value for name, value in held.items() if name in stated.parameters}, unbound)
    for name in held.keys() & problem.controls.keys():
        if is_outside(held[name], problem.controls[name]):
            fix = "Choose a value within them."
            raise InputError(f"--set holds '{name}' outside its hard limits", fix, problem.controls[name].place)
    taken = {*held, *extra_axes.names}
    outside = [name for name in held if name in problem.variables and is_outside(held[name], problem.variables[name])]
    return Binding(
        problem,
        window_of({name: axis for name, axis in problem.variables.items() if name not in taken}) + extra_axes,
        {name: widest(control, NO_AXES) for name, control in problem.controls.items() if name not in taken},
        held,
        {name: p.value for name, p in problem.parameters.items() if p.value and name not in taken} | held,
        (*problem.notes, *(f"{name} is held outside its bounds." for name in outside)),
    )
