"""A model read again for printing: parameters, definitions and states are `named` nodes, which proofs see through."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace

from rfeasibility.base.errors import InputError
from rfeasibility.expressions.algebra import divide, is_number, negate
from rfeasibility.expressions.graph import Node, fold, node, symbol, walk
from rfeasibility.expressions.logic import leaves, nonzero
from rfeasibility.expressions.meaning import Scope, Value, define, interpret, interpret_statement
from rfeasibility.expressions.rewriting import rebuild
from rfeasibility.models.base import Graphs, Model
from rfeasibility.models.elimination.equations import within_limits
from rfeasibility.problem.records import Problem, Quantity
from rfeasibility.solvers.evaluation.convexity import affine_form
from rfeasibility.solvers.evaluation.refinement import enclose_constant


def named(name: str, value: Node) -> Node:
    return node("named", value, data=name)


def without_names(roots: Iterable[Node]) -> list[Node]:
    return fold(roots, lambda part, args: args[0] if part.op == "named" else rebuild(part, args) if args else part)


def _reaching(problem: Problem, names: Collection[str]) -> set[str]:
    """The names, and the definitions that use them."""
    found = set(names)
    for name, statement in problem.definitions.items():
        if not statement.tree.symbols.isdisjoint(found):
            found.add(name)
    return found


def _in_whole_exponents(problem: Problem, values: Mapping[str, Node]) -> set[str]:
    """These must be numbers: x^2 is defined for a negative x, but x^n in general is not."""
    statements = (*problem.definitions.values(), *problem.equations.values(), *problem.constraints.values())
    parts = walk(statement.tree for statement in statements)
    powers = [part.args[1] for part in parts if part.op == "raise"]
    if any(part.op == "argument" for part in walk(powers)):  # then any argument of a call may be an exponent
        powers += [argument for part in parts if part.op == "call" for argument in part.args[1:]]
    open_ended = {power for power in powers if any(part.op == "argument" for part in walk([power]))}
    exponents = {power for power in powers if power.symbols} - open_ended
    scope = define(problem.definitions, values) if exponents else {}
    sizes = {exponent: interpret(exponent, scope)[0] for exponent in exponents}
    found = {name for e, size in sizes.items() if is_number(size) and size.data.denominator == 1 for name in e.symbols}
    found.update(*(power.symbols for power in open_ended))
    for name in reversed(list(problem.definitions)):
        found |= problem.definitions[name].tree.symbols if name in found else set()
    return found


@dataclass(frozen=True)
class Reading:
    conditions: Mapping[str, Node]
    controls: Mapping[str, Quantity]
    graphs: Graphs
    scope: Scope  # in which the equations were solved
    opened: Collection[str]  # the controls being eliminated, and all that uses them: these cannot be names

    @staticmethod
    def of(model: Model, eliminated: Collection[str] = (), *, names: bool = True) -> "Reading | None":
        """None if the model is known only at points."""
        problem, values = model.problem, model.binding.values
        if (own := model.graphs) and not (eliminated or problem.equations) and _has_no_guards(own.condition):
            return Reading(own.conditions, model.controls, own, {}, ())  # nothing derived will be printed
        every = {*values, *problem.definitions, *problem.states, *problem.controls}
        keeping = every - _in_whole_exponents(problem, values) if names else set()
        fixed = {name: named(name, value) if name in keeping else value for name, value in values.items()}
        unknowns = _reaching(problem, [*problem.states, *model.binding.controls] if problem.equations else eliminated)
        try:
            first = define(problem.definitions, fixed, keeping - unknowns)
            graphs = model.printable(first)
            if graphs and model.graphs and names and graphs.solved.keys() != model.graphs.solved.keys():
                return Reading.of(model, eliminated, names=False)
        except InputError:  # the equations may be consistent only at the parameters' own values
            if not names:
                raise
            return Reading.of(model, eliminated, names=False)
        if graphs is None:
            return None
        moved = [name for name, value in graphs.solved.items() if not value.symbols.isdisjoint(eliminated)]
        opened = _reaching(problem, [*eliminated, *moved])
        keeping -= opened
        solved = {name: named(name, value) if name in keeping else value for name, value in graphs.solved.items()}
        conditions, scope = dict(graphs.conditions), first
        if problem.equations and problem.zero_over_zero != "limit":  # reading them again would lose the limits
            scope = define(problem.definitions, fixed | solved, keeping)
            limits = {
                within_limits(graphs.solved[name], problem.quantities[name]): within_limits(
                    value, _with_named_bounds(problem, problem.quantities[name], scope)
                )
                for name, value in solved.items()
            }
            for name, condition in conditions.items():
                stated = problem.constraints.get(name)
                conditions[name] = interpret_statement(stated, scope)[0] if stated else limits.get(condition, condition)
        controls = {name: _with_named_bounds(problem, control, scope) for name, control in model.controls.items()}
        return Reading(conditions, controls, graphs, first, opened)

    def states(self, problem: Problem) -> tuple[dict[str, Node], dict[str, Node]]:
        """The states that an equation gives as written, and the others as simplified expressions.

        Where it can, a state comes from one equation and the states before it, as a person would work it out.
        """
        pending = {name: value for name, value in self.graphs.solved.items() if name not in self.opened}
        guards = set(leaves(*self.graphs.conditions.values()))
        usable = [item for item in problem.equations.values() if item.tree.symbols.isdisjoint(self.opened)]
        residuals = {item.tree: interpret_statement(item, self.scope)[0] for item in usable}
        stated, derived = {}, {}
        while pending:
            count, unknown = len(pending), _reaching(problem, pending)
            for equation, residual in residuals.items():
                if len(present := residual.symbols & pending.keys()) != 1:
                    continue
                (name,) = present
                others = [b for a, b in (equation.args, equation.args[::-1]) if a is symbol(name)]
                if others and others[0].symbols.isdisjoint(unknown):
                    stated[name] = others[0]
                elif (form := affine_form(residual, (name,))) and _is_divisor(form[1][0], guards):
                    derived[name] = divide(negate(form[0]), form[1][0])
                else:
                    continue
                del pending[name]
            if len(pending) == count:
                name = min(pending, key=lambda name: len(walk([pending[name]])))
                derived[name] = pending.pop(name)
        return stated, derived


def _has_no_guards(condition: Node) -> bool:
    return all(leaf.op == "le" for leaf in leaves(condition))


def _is_divisor(slope: Node, guards: Collection[Node]) -> bool:
    if slope.symbols:
        return nonzero(slope) in guards
    lower, upper = enclose_constant(slope)
    return lower > 0 or upper < 0


def _with_named_bounds(problem: Problem, quantity: Quantity, scope: Scope) -> Quantity:
    if (declared := problem.dependents.get(quantity.name)) is None:
        return quantity
    ends = ((declared.lower, quantity.lower), (declared.upper, quantity.upper))
    lower, upper = (Value(*interpret(end.tree, scope)).expression if end and known else known for end, known in ends)
    return replace(quantity, lower=lower, upper=upper)
