"""Late binding: from what a problem declares to numbers, once its parameters have their values.

A bound, nominal, deviation, distribution or parameter may be a formula in the parameters, as in `[0.05*Cmax, Cmax]`.
The rules about numbers (a range must rise, an sd must be positive) are therefore checked here: once when the problem
is read, and again whenever a parameter is set to another value.
"""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import cast

from rfeasibility.base.errors import InputError, listed
from rfeasibility.expressions.graph import Node, symbol
from rfeasibility.expressions.logic import TRUE, all_of
from rfeasibility.expressions.meaning import Function, Meaning, Scope, Value, approximate, interpret_definition
from rfeasibility.problem.distributions import checked_distribution, mean_of
from rfeasibility.problem.numbers import evaluate, rational
from rfeasibility.problem.records import (
    Declaration,
    DeclaredDistribution,
    Distribution,
    Problem,
    Quantity,
    Statement,
)

_Step = Declaration | Statement  # a parameter, or a definition


def bind(problem: Problem, values: Mapping[str, Node], open: Collection[str] = ()) -> Problem:
    """The problem with its quantities worked out for these `values` of its parameters. Bad values raise InputError.

    A parameter that is set keeps its stated `value`, so the caller lays `values` over them. Other names in `values`
    are ignored. Binding always starts from the problem as it was read, so it can be repeated.

    The `open` parameters stay symbols in the bounds of controls and states, and in the values of the parameters that
    are derived from them. Such a quantity's `domain` says where it is defined. All else takes their stated values.
    """
    problem = problem.unbound or problem
    if not problem.dependents:
        return problem
    given = {name: value for name, value in values.items() if name in problem.parameters}
    symbols = {name: symbol(name) for name in open if name in problem.parameters and name not in given}
    if not given and not symbols:
        return problem
    steps = _steps(problem.dependents, problem.definitions)
    fixed = {name: q.value for name, q in problem.parameters.items() if q.value and name not in problem.dependents}
    dependents = [declared for name, declared in problem.dependents.items() if name not in given]
    try:
        scope = _scope(steps, fixed | given)
        bound = {declared.name: _quantity(declared, scope) for declared in dependents}
    except InputError as error:
        settings = listed(f"{name} = {approximate(value):g}" for name, value in given.items())
        fix = "Choose other values, or change the problem here."
        raise InputError(f"with {settings} from --set, {error.cause}", fix, error.place) from None
    if symbols:
        scope = _scope(steps, fixed | given | symbols)
        random = [name for name in symbols if problem.parameters[name].distribution]
        for declared in dependents:
            if declared.distribution and declared.name not in values:
                _refuse_random_arguments(declared.name, declared.distribution, scope, random)
            if declared.name not in symbols:
                bound[declared.name] = _opened(bound[declared.name], declared, scope)

    def renewed(section: Mapping[str, Quantity]) -> dict[str, Quantity]:
        return {name: bound.get(name, quantity) for name, quantity in section.items()}

    return replace(
        problem,
        parameters=renewed(problem.parameters),
        variables=renewed(problem.variables),
        controls=renewed(problem.controls),
        states=renewed(problem.states),
        unbound=problem,
    )


def at_stated_values(declared: Mapping[str, Declaration], definitions: Mapping[str, Statement]) -> dict[str, Quantity]:
    """Every quantity, with each parameter at the value that the problem gives it."""
    steps = _steps(declared, definitions)
    _refuse_varying_names(declared, steps)
    scope = _scope(steps, {})
    return {name: _quantity(declaration, scope) for name, declaration in declared.items()}


def in_order_of_use(steps: Mapping[str, _Step]) -> list[str]:
    """The names of parameters and definitions, each after those that it uses."""
    uses = {name: sorted(used for used in _uses(step) if used in steps) for name, step in steps.items()}
    try:
        return list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        cycle = error.args[1][::-1]
        if functions := [name for name in cycle if _is_function(steps[name])]:
            start = cycle.index(functions[0])
            path = " -> ".join([*cycle[start:-1], *cycle[: start + 1]][:12])
            cause = f"the function '{functions[0]}' calls itself" + f": {path}" * (len(cycle) > 2)
            fix = "Write each step as a definition of its own. To iterate, make the result a state with an equation."
            raise InputError(cause, fix, steps[functions[0]].place) from None
        if any(isinstance(steps[name], Declaration) for name in cycle):
            what, fix = "parameters", "Give one of them a number."
        else:
            what, fix = "definitions", "Break the cycle, or make one of them a state with an equation."
        raise InputError(f"{what} form a cycle: {' -> '.join(cycle[:12])}", fix, steps[cycle[0]].place) from None


def _is_function(step: _Step) -> bool:
    return isinstance(step, Statement) and step.arguments is not None


def _uses(step: _Step) -> Iterable[str]:
    """The names that a definition, or the value of a parameter, is worked out from."""
    if isinstance(step, Statement):
        return step.tree.symbols
    sources = [step.value] if step.value else step.distribution.arguments if step.distribution else ()
    return {name for source in sources for name in source.tree.symbols}


def _steps(declared: Mapping[str, Declaration], definitions: Mapping[str, Statement]) -> dict[str, _Step]:
    """The parameters, and those definitions that a quantity needs, in the order in which to work them out."""
    steps: dict[str, _Step] = {name: item for name, item in declared.items() if item.section == "parameters"}
    pending = [name for item in declared.values() for name in sorted(item.uses)]
    while pending:
        if (name := pending.pop()) in definitions and name not in steps:
            steps[name] = definitions[name]
            pending += sorted(definitions[name].tree.symbols)
    return {name: steps[name] for name in in_order_of_use(steps)}


def _refuse_varying_names(declared: Mapping[str, Declaration], steps: Mapping[str, _Step]) -> None:
    varies_with = {name: name for name, item in declared.items() if item.section != "parameters"}
    for name, step in steps.items():
        if isinstance(step, Statement) and (used := [n for n in _uses(step) if n in varies_with]):
            varies_with[name] = varies_with[min(used)]
    for item in declared.values():
        for amount in item.amounts:
            if used := [n for n in amount.tree.symbols if n in varies_with]:
                name = min(used)
                source = varies_with[name]
                culprit = f"the {declared[source].section.removesuffix('s')} '{source}'"
                through = "" if source == name else f"'{name}', which depends on "
                fix = (
                    "Move it under 'definitions'."
                    if item.section == "parameters" and amount is item.value
                    else "Only numbers and parameters can stand here. A limit that moves goes under 'constraints'."
                )
                raise InputError(f"{amount.name} uses {through}{culprit}", fix, amount.place)


def _scope(steps: Mapping[str, _Step], known: Mapping[str, Node]) -> Scope:
    scope: dict[str, Meaning | Function] = {name: Value(value) for name, value in known.items()}
    for name, step in steps.items():
        if name in known:
            continue
        if isinstance(step, Statement):
            scope[name] = interpret_definition(step, scope)
        elif step.value:
            scope[name] = evaluate(step.value, scope)
        elif step.distribution:
            scope[name] = _mean(name, step.distribution, scope)
    return scope


def _mean(name: str, declared: DeclaredDistribution, scope: Scope) -> Value:
    arguments, domains = zip(*(evaluate(argument, scope) for argument in declared.arguments), strict=True)
    given = dict(zip(declared.keys, arguments, strict=True))
    if not any(argument.symbols for argument in arguments):
        checked_distribution(name, declared, given)  # numbers that break the rules may have no mean
    return Value(mean_of(declared.type, given), all_of(*domains))


def _quantity(declared: Declaration, scope: Scope) -> Quantity:
    lower, upper = _bounds(declared, scope)
    value = scope[declared.name][0] if declared.section == "parameters" else None
    if declared.section == "variables" and declared.value and lower and upper:
        value = evaluate(declared.value, scope).expression
        if not rational(lower) <= rational(value) <= rational(upper):
            cause = f"the nominal of '{declared.name}' is outside its bounds"
            raise InputError(cause, "Move it, or widen the bounds.", declared.value.place)
    deviation = declared.deviation and (
        _distance(declared.deviation[0], scope),
        _distance(declared.deviation[1], scope),
    )
    distribution = _distribution(declared.name, declared.distribution, scope) if declared.distribution else None
    labels = declared.unit, declared.label, declared.latex
    return Quantity(declared.name, declared.place, lower, upper, value, deviation, distribution, *labels)


def _bounds(declared: Declaration, scope: Scope) -> tuple[Node | None, Node | None]:
    lower, upper = (evaluate(end, scope).expression if end else None for end in (declared.lower, declared.upper))
    if lower and upper:
        what, place = f"the bounds of '{declared.name}'", declared.bounds_place
        if rational(upper) < rational(lower):
            raise InputError(
                f"{what} are reversed: the lower is above the upper", "Write the lower bound first.", place
            )
        if declared.section == "variables" and approximate(lower) == approximate(upper):
            raise InputError(f"{what} are equal, to 16 digits", "A fixed number goes under 'parameters'.", place)
    return lower, upper


def _distance(side: Statement, scope: Scope) -> Node:
    distance = evaluate(side, scope).expression
    if approximate(distance) < 0:
        fix = "Write one distance, or [down, up], without a minus sign."
        raise InputError(f"{side.name} is negative", fix, side.place)
    return distance


def _distribution(name: str, declared: DeclaredDistribution, scope: Scope) -> Distribution:
    arguments = (evaluate(argument, scope).expression for argument in declared.arguments)
    return checked_distribution(name, declared, dict(zip(declared.keys, arguments, strict=True)))


def _refuse_random_arguments(name: str, declared: DeclaredDistribution, scope: Scope, random: list[str]) -> None:
    for argument in declared.arguments:
        if used := evaluate(argument, scope).expression.symbols.intersection(random):
            cause = f"the distribution of '{name}' depends on '{min(used)}', which is random too"
            fix = "Use a fixed parameter here. To link random quantities, use 'correlations' or a definition."
            raise InputError(cause, fix, argument.place)


def _opened(quantity: Quantity, declared: Declaration, scope: Scope) -> Quantity:
    """The quantity with formulas in the open parameters, where it may hold them."""
    if declared.section == "parameters":
        value, domain = cast(Value, scope[declared.name])
        return replace(quantity, value=value, domain=domain)
    if declared.section == "variables":
        return quantity
    lower, upper = (evaluate(end, scope) if end else None for end in (declared.lower, declared.upper))
    domain = all_of(*(end.domain if end else TRUE for end in (lower, upper)))
    return replace(
        quantity, lower=lower.expression if lower else None, upper=upper.expression if upper else None, domain=domain
    )
