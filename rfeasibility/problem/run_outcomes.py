"""Parts a dynamic problem in two: the run, and an algebraic problem in which each of the run's outcomes is a name.

`final` and `at` move inward, so final(B/(A + B)) becomes final(B)/(final(A) + final(B)). The outcomes are then as
smooth as the states, and the usual rules say where such a quotient is undefined. This is also where a name that changes
with time is refused outside a run.
"""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace

from rfeasibility.expressions.algebra import ZERO, number, ratio_of
from rfeasibility.expressions.graph import Node, fold, node, symbol, walk
from rfeasibility.expressions.meaning import Scope, define, interpret
from rfeasibility.expressions.outcomes import AT_AN_INSTANT, OUTCOMES, outcomes_in
from rfeasibility.expressions.printing.numbers import spellings_in
from rfeasibility.expressions.printing.printer import Printer, tree_size
from rfeasibility.expressions.printing.written import inlined, total
from rfeasibility.problem.records import Declaration, Dynamics, Problem, Statement

STOP = "stop"  # the kind of outcome that is the last value of a comparison in `until`
_LONGEST_NAME = 60  # operations in an outcome that is named by its formula


@dataclass(frozen=True)
class Outcome:
    kind: str  # one of OUTCOMES, or STOP
    of: Node  # a parse tree: time or a state for `final` and `at`
    when: Node | None = None  # the time of an `at`


def _rewritten(tree: Node, rule: Callable[[Node], Node]) -> Node:
    return fold([tree], lambda part, args: rule(node(part.op, *args, data=part.data)))[0]


def _holding(definitions: Mapping[str, Statement], names: Collection[str]) -> dict[str, str]:
    """Each of these names, and each definition that uses one, with the name that it comes down to."""
    source = {name: name for name in names}
    for name, statement in definitions.items():
        if used := source.keys() & statement.tree.symbols:
            source.setdefault(name, source[min(used)])
    return source


def refuse_runs_in_numbers(
    dynamics: Dynamics, definitions: Mapping[str, Statement], declarations: Mapping[str, Declaration]
) -> None:
    """Bounds, nominals and parameters are worked out before any run."""
    with_outcomes = [name for name, statement in definitions.items() if outcomes_in([statement.tree])]
    from_runs = _holding(definitions, [*dynamics.names, *with_outcomes])
    for amount in (amount for declared in declarations.values() for amount in declared.amounts):
        if outcomes_in([amount.tree]) or not amount.tree.symbols.isdisjoint(from_runs):
            fix = "Only numbers and parameters can stand here. A limit on the run goes under 'constraints'."
            raise amount.error(f"{amount.name} depends on the run", fix)


class RunOutcomes:
    """`algebraic` has no dynamics. Besides its declared names, it uses those of `outcomes`."""

    def __init__(self, problem: Problem) -> None:
        assert problem.dynamics is not None
        self._dynamics, definitions, self._printer = problem.dynamics, problem.definitions, Printer(problem.quantities)
        stated = (*definitions.values(), *problem.equations.values(), *problem.constraints.values())
        self._spellings = spellings_in(" ".join(item.text for item in stated))
        self.outcomes: dict[str, Outcome] = {}
        direct = [name for name, item in definitions.items() if item.arguments is not None or outcomes_in([item.tree])]
        opened = _holding(definitions, direct)  # a function may take a state, and give an outcome of it
        self._opened = [(name, item.tree) for name, item in definitions.items() if name in opened]
        plain = {name: item for name, item in definitions.items() if name not in opened}
        self._moving = _holding(plain, self._dynamics.names)
        self._moving_steps = [(name, item.tree) for name, item in plain.items() if name in self._moving]
        self._unknown = _holding(plain, problem.states)
        self._check_the_run()
        self.algebraic = replace(
            problem,
            dynamics=None,
            definitions={name: item for name, item in plain.items() if name not in self._moving},
            equations={name: self._lowered(item) for name, item in problem.equations.items()},
            constraints={name: self._lowered(item) for name, item in problem.constraints.items()},
        )
        if self._dynamics.until:
            self._tie_to_the_stop(self._dynamics.until)

    def _culprit(self, name: str, sources: Mapping[str, str]) -> str:
        source = sources[name]
        noun = "the time" if source == self._dynamics.time.name else "the state"
        return f"'{name}', which depends on " * (source != name) + f"{noun} '{source}'"

    def _check_the_run(self) -> None:
        dynamics = self._dynamics
        for statement in dynamics.statements:
            tree = inlined(self._opened, statement.tree)
            if found := outcomes_in([tree]):
                fix = "An outcome is known only once the run is over. Use the state itself, or its initial value."
                raise statement.error(f"{statement.name} uses '{found[0].op}'", fix)
            self._refuse_unknowns(tree, statement.name, statement)
            if statement in dynamics.fixed and (used := self._moving.keys() & tree.symbols):
                fix = "It is worked out before the run, from variables, parameters and controls."
                fix += " To end the run on a condition, add 'until'." * (statement is dynamics.end)
                raise statement.error(f"{statement.name} uses {self._culprit(min(used), self._moving)}", fix)

    def _refuse_unknowns(self, tree: Node, what: str, statement: Statement) -> None:
        if used := self._unknown.keys() & tree.symbols:
            fix = "Equations are solved after the run. Give it a formula under 'definitions', or a rate of its own."
            raise statement.error(
                f"{what} uses {self._culprit(min(used), self._unknown)}, which an equation fixes", fix
            )

    def _lowered(self, statement: Statement) -> Statement:
        def rule(part: Node) -> Node:
            if part.op not in OUTCOMES:
                return part
            if not part.symbols.isdisjoint(self.outcomes):
                fix = "Take it outside, as in 'peak(T) - final(T)'."
                raise statement.error(f"one outcome of the run stands inside another, '{part.op}'", fix)
            if part.op == "at" and (used := self._moving.keys() & part.args[1].symbols):
                fix = "Give a number, or a formula in variables, parameters and controls."
                raise statement.error(f"the time of 'at' uses {self._culprit(min(used), self._moving)}", fix)
            self._refuse_unknowns(part.args[-1] if part.op != "final" else ZERO, f"'{part.op}'", statement)
            return self._at_instant(*part.args) if part.op in AT_AN_INSTANT else self._named(part.op, *part.args)

        tree = _rewritten(inlined(self._opened, statement.tree), rule)
        if used := self._moving.keys() & tree.symbols:
            name = min(used)
            fix = f"Say when it counts: 'final({name})', 'peak({name})', 'trough({name})' or 'at({name}, time)'."
            cause = f"'{statement.name}' uses {self._culprit(name, self._moving)}, which changes during the run"
            raise statement.error(cause, fix)
        return replace(statement, tree=tree)

    def _named(self, kind: str, of: Node, *when: Node) -> Node:
        found, call = Outcome(kind, of, *when), node(kind, of, *when)
        name = next((name for name, known in self.outcomes.items() if known == found), None)
        if name is None:
            is_short = kind != STOP and tree_size(call, _LONGEST_NAME) < _LONGEST_NAME
            name = self._printer.written(call, self._spellings) if is_short else f"{kind}(#{len(self.outcomes) + 1})"
            self.outcomes[name] = found
        return symbol(name)

    def _end(self) -> Node:
        dynamics = self._dynamics
        stated = inlined(self._opened, dynamics.end.tree)
        return self._named("final", symbol(dynamics.time.name)) if dynamics.until else stated

    def _at_instant(self, tree: Node, *when: Node) -> Node:
        """At the time given, or else at the end."""
        dynamics = self._dynamics

        def rule(part: Node) -> Node:
            if part.op != "symbol" or part.data not in dynamics.names:
                return part
            if part.data == dynamics.time.name:
                return when[0] if when else self._end()
            return self._named("at" if when else "final", part, *when)

        value = _rewritten(inlined(self._moving_steps, tree), rule)
        if not when:
            return value
        # A root that counts for nothing still has a domain, which makes a time outside the run undefined.
        start = inlined(self._opened, dynamics.start.tree)
        spans = (total([(1, late), (-1, early)]) for early, late in ((start, when[0]), (when[0], self._end())))
        return total([(1, value), *((1, node("product", ZERO, node("sqrt", span))) for span in spans)])

    def _tie_to_the_stop(self, until: Statement) -> None:
        """With `until: A <= 10`, final(A) is exactly 10. A constraint that says so must not drown in the error."""
        scope = define(self.algebraic.definitions, {})
        tests = walk([inlined(self._moving_steps, inlined(self._opened, until.tree))], _is_logic)
        known = set(self.outcomes)
        stops = {test: _difference(self._at_instant(test), scope) for test in tests if test.op == "compare"}
        self.outcomes = {name: found for name, found in self.outcomes.items() if name in known}

        def rule(part: Node) -> Node:
            if part.op == "compare" and not part.symbols.isdisjoint(known):
                for test, value in stops.items():
                    if ratio := ratio_of(_difference(part, scope), value):
                        margin = node("product", number(ratio), self._named(STOP, test.args[0]))
                        return node("compare", total([(1, margin), (-1, ZERO)]), data=part.data)
            return part

        tied = {
            name: replace(item, tree=_rewritten(item.tree, rule)) for name, item in self.algebraic.constraints.items()
        }
        self.algebraic = replace(self.algebraic, constraints=tied)


def _is_logic(part: Node) -> bool:
    return part.op in ("and", "or", "not")


def _difference(comparison: Node, scope: Scope) -> Node:
    return interpret(comparison.args[0], scope)[0]
