"""A problem with its options applied and its equations solved: conditions over axes and controls."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace

from rfeasibility.base.errors import InputError, Place, suggest
from rfeasibility.expressions.graph import Node, symbol
from rfeasibility.expressions.kinks import open_kinks
from rfeasibility.expressions.logic import TRUE, all_of, is_junction
from rfeasibility.expressions.meaning import Value, define, interpret_statement
from rfeasibility.expressions.rewriting import substitute
from rfeasibility.models.elimination.equations import Solved, eliminate, within_limits
from rfeasibility.models.elimination.fourier_motzkin import Conjunct, Elimination, affine_rows, parts_of
from rfeasibility.models.elimination.fourier_motzkin import eliminate as eliminate_controls
from rfeasibility.models.elimination.gaps import Gap
from rfeasibility.problem.binding import bind
from rfeasibility.problem.numbers import Number, constant
from rfeasibility.problem.records import Problem, Quantity
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.evaluation.refinement import enclose_constant
from rfeasibility.solvers.optimisation.signs import Signs

Settings = Mapping[str, Number]
MOST_ROWS = 250  # past this an LP is faster than the closed form
NO_AXES = Window((), (), ())


@dataclass(frozen=True)
class Model:
    problem: Problem
    window: Window
    controls: Mapping[str, Quantity]  # those still free to adjust
    constraints: Mapping[str, Node]
    limits: Mapping[str, Node]  # hard conditions: the bounds of what the equations fix, and their domains
    solved: Mapping[str, Node] = field(default_factory=dict)
    held: Mapping[str, Node] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    gaps: tuple[Gap, ...] = ()
    stated: Mapping[str, Node] = field(default_factory=dict)  # the constraints before the equations were solved
    kept: tuple[str, ...] = ()  # equations that were not solved, and are among the limits

    @property
    def conditions(self) -> dict[str, Node]:
        return {**self.constraints, **self.limits}

    @property
    def condition(self) -> Node:
        return all_of(*self.constraints.values(), *self.limits.values())

    def keeping(self, names: Collection[str]) -> "Model":
        constraints, limits = (
            {n: c for n, c in part.items() if n in names} for part in (self.constraints, self.limits)
        )
        return replace(self, constraints=constraints, limits=limits)

    def error(self, cause: str, fix: str, about: str | None = None) -> InputError:
        return InputError(cause, fix, self.problem.quantities[about].place if about else Place(self.problem.file))

    def with_axes(self) -> "Model":
        if not len(self.window):
            raise self.error("every variable is held by --set", "Leave one free, or use 'rfeas check'.")
        return self


def model_parts(model: Model) -> list[Conjunct]:
    return parts_of({name: open_kinks(condition, model.controls) for name, condition in model.conditions.items()})


def signs_over(window: Window, parts: list[Conjunct]) -> Signs:
    """Signs need only hold where the expressions are defined, since psi is +inf elsewhere."""
    guards = (part for part, _ in parts if part.op != "le" and not is_junction(part))
    return Signs(window, all_of(*(part for part in guards if part.symbols.issubset(window.names))))


def closed_form(model: Model, window: Window, most: int) -> Elimination | None:
    parts = model_parts(model)
    if not model.controls:
        return Elimination(parts, [])
    affine = affine_rows(parts, model.controls)
    return affine and eliminate_controls(*affine, list(model.controls), signs_over(window, parts), most + len(parts))


def window_of(quantities: Mapping[str, Quantity]) -> Window:
    ends = [(q.lower, q.upper) for q in quantities.values() if q.lower and q.upper]
    return Window(tuple(quantities), tuple(end[0] for end in ends), tuple(end[1] for end in ends))


def is_outside(value: Node, quantity: Quantity) -> bool:
    return enclose_constant(within_limits(value, quantity))[0] > 0


def held_values(problem: Problem, settings: Settings | None) -> dict[str, Node]:
    held = {}
    settable = [*problem.parameters, *problem.variables, *problem.controls]
    for name, value in (settings or {}).items():
        if name not in settable:
            cause = f"--set names '{name}', which is no parameter, variable or control"
            raise InputError(cause, suggest(name, settable), Place(problem.file))
        held[name] = constant(value, f"the value of '{name}'")
    for name, control in bind(problem, held).controls.items():
        if name in held and is_outside(held[name], control):
            raise InputError(
                f"--set holds '{name}' outside its hard limits", "Choose a value within them.", control.place
            )
    return held


def _fixed_ends(quantities: Mapping[str, Quantity]) -> dict[str, Quantity]:
    """The quantities without those bounds that move with an open parameter."""
    return {
        name: replace(q, lower=None, upper=None) if any(end and end.symbols for end in (q.lower, q.upper)) else q
        for name, q in quantities.items()
    }


def build_model(
    problem: Problem,
    settings: Settings | None = None,
    *,
    extra_axes: Window = NO_AXES,
    keep_names: bool = False,
    may_keep: bool = True,
) -> Model:
    """`extra_axes` makes axes of parameters or controls, or gives variables other ranges.

    With `keep_names`, definitions stay named steps for printing. `may_keep` is as for equations.eliminate.
    """
    if not problem.constraints:
        fix = "Add 'constraints:'. Only 'rfeas sample' works without them."
        raise InputError("the problem has no constraints", fix, Place(problem.file, 1))
    held = held_values(problem, settings)
    problem = bind(problem, held, extra_axes.names)
    taken = {*held, *extra_axes.names}
    window = window_of({n: q for n, q in problem.variables.items() if n not in taken}) + extra_axes
    controls = {name: control for name, control in _fixed_ends(problem.controls).items() if name not in taken}
    values = {name: p.value for name, p in problem.parameters.items() if p.value and name not in taken} | held
    scope = define(problem.definitions, values, window.names if keep_names else ())
    constraints = {name: interpret_statement(item, scope)[0] for name, item in problem.constraints.items()}
    limits = {
        f"limits of {name}": within_limits(symbol(name), problem.controls[name])
        for name in extra_axes.names
        if name in problem.controls
    }
    for name, q in problem.quantities.items():
        if name in problem.controls and any(end and end.symbols for end in (q.lower, q.upper)):
            limits[f"limits of {name}"] = within_limits(held.get(name, symbol(name)), q)
        limits[f"domain of {name}"] = q.domain
    stated, solution = constraints, Solved({}, {})
    solved: dict[str, Node] = {}
    notes: tuple[str, ...] = ()
    if problem.equations or problem.states:
        residuals = {name: Value(*interpret_statement(item, scope)) for name, item in problem.equations.items()}
        lenient = len(controls) < len(problem.controls) or not held.keys().isdisjoint(problem.variables)
        solution = eliminate(
            problem.equations,
            residuals,
            _fixed_ends(problem.states),
            controls,
            window,
            list(stated.values()),
            lenient=lenient,
            may_keep=may_keep,
        )
        solved, notes = solution.values, solution.notes
        constraints = dict(zip(constraints, substitute(constraints.values(), solved), strict=True))
        limits |= solution.domains
        limits |= {f"limits of {name}": within_limits(v, problem.quantities[name]) for name, v in solved.items()}
    notes += tuple(
        f"{name} is held outside its bounds."
        for name, value in held.items()
        if name in problem.variables and is_outside(value, problem.variables[name])
    )
    controls = {name: control for name, control in controls.items() if name not in solved}
    limits = {name: limit for name, limit in limits.items() if limit is not TRUE}
    model = Model(
        problem,
        window,
        controls,
        constraints,
        limits,
        solved,
        held,
        problem.notes + notes,
        solution.gaps,
        stated,
        solution.kept,
    )
    if model.kept and closed_form(model, window, MOST_ROWS) is None:  # no solver could prove that an equation holds
        return build_model(problem, settings, extra_axes=extra_axes, keep_names=keep_names, may_keep=False)
    return model
