"""Elimination of the states, and of any controls, that the equations fix."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache

from rfeasibility.model.algebra import (
    ONE,
    ZERO,
    call,
    divide,
    is_number,
    linear,
    multiply,
    negate,
    number,
    subtract,
    terms_of,
)
from rfeasibility.model.errors import InputError, listed
from rfeasibility.model.graph import Node
from rfeasibility.model.logic import TRUE, all_of, complement, leaves, nonnegative, nonzero, positive
from rfeasibility.model.problem import Quantity, Statement
from rfeasibility.numeric.cells import Window
from rfeasibility.numeric.convexity import affine_form
from rfeasibility.operations.meaning import Value, approximate
from rfeasibility.operations.rewriting import substitute
from rfeasibility.symbolic.inversion import solutions
from rfeasibility.symbolic.printing import Printer, tree_size
from rfeasibility.symbolic.rational import cancels, factors_in
from rfeasibility.symbolic.signs import Signs

_FAR = 1e100  # stands for a missing bound when signs are examined
_MOST_CRAMER = 8


@dataclass(frozen=True)
class Solved:
    values: dict[str, Node]  # in the variables and the remaining controls
    domains: dict[str, Node]  # for each equation, where it and its solution are defined
    notes: tuple[str, ...] = ()


def within_limits(value: Node, quantity: Quantity, *, strictly: bool = False) -> Node:
    side = positive if strictly else nonnegative
    above = TRUE if quantity.lower is None else side(subtract(value, quantity.lower))
    return all_of(above, TRUE if quantity.upper is None else side(subtract(quantity.upper, value)))


def _determinant(matrix: Sequence[Sequence[Node]]) -> Node:
    @cache
    def minor(columns: tuple[int, ...]) -> Node:
        if not columns:
            return ONE
        row = matrix[-len(columns)]
        return linear(
            ((-1) ** i, multiply(row[column], minor(columns[:i] + columns[i + 1 :])))
            for i, column in enumerate(columns)
            if row[column] is not ZERO
        )

    return minor(tuple(range(len(matrix))))


def _span(quantity: Quantity) -> tuple[Node, Node]:
    return quantity.lower or number(-_FAR), quantity.upper or number(_FAR)


def _no_pole(value: Node, quantity: Quantity) -> Node:
    """What finite limits imply for a quotient, in a form that intervals can judge where its divisor passes 0."""
    constant, terms = terms_of(value)
    if not (quantity.lower and quantity.upper and len(terms) == 1 and terms[0][1].op == "product"):
        return TRUE
    (factor, product), most = terms[0], call("max", call("abs", quantity.lower), call("abs", quantity.upper))
    top, inverse = product.args
    if inverse.op != "power" or inverse.data != -1 or constant:
        return TRUE
    return nonnegative(linear([(1, multiply(most, call("abs", inverse.args[0]))), (-abs(factor), call("abs", top))]))


class _System:
    def __init__(
        self,
        statements: Mapping[str, Statement],
        residuals: Mapping[str, Value],
        unknowns: Mapping[str, Quantity],
        window: Window,
    ) -> None:
        self.statements = statements
        self.unknowns = unknowns
        self.pending = {name: value.expression for name, value in residuals.items()}
        self.domains = {name: value.domain for name, value in residuals.items()}
        self.lineage = {name: {name} for name in residuals}
        self.values: dict[str, Node] = {}
        self.ambiguous: InputError | None = None
        self.notes: list[str] = []
        lower, upper = zip(*map(_span, unknowns.values()), strict=True) if unknowns else ((), ())
        self.signs = Signs(window + Window(tuple(unknowns), lower, upper), TRUE)
        for row, quantity in enumerate(unknowns.values(), len(window)):  # samples far out would show nothing
            if quantity.lower is None or quantity.upper is None:
                edge = approximate(quantity.lower or quantity.upper or ZERO)
                offsets = 0.5 + abs(self.signs.samples[row]) / _FAR
                self.signs.samples[row] = edge + (offsets if quantity.upper is None else -offsets)

    def error(self, equations: Sequence[str], cause: str, fix: str) -> InputError:
        names = [name for name in self.statements if any(name in self.lineage[e] for e in equations)]
        subject = f"the equation{'s' * (len(names) > 1)} {listed(repr(name) for name in names)}"
        return InputError(f"{subject}: {cause}", fix, self.statements[equations[0]].place)

    def may_be_open(self, used: Sequence[str], names: Sequence[str], divisors: Sequence[Node]) -> bool:
        """Whether a division by 0 may hide solutions, as at x = 0 in x*y = x. A lone y then meets two trial values."""
        if all(map(self.signs.strict, divisors)):
            return False
        if len(names) > 1:
            return True
        trials = self.signs.samples[self.signs.window.names.index(names[0]), :2].tolist()
        residuals = (substitute([self.pending[used[0]]], {names[0]: number(trial)})[0] for trial in trials)
        return not self.signs.never(all_of(*(complement(nonzero(residual)) for residual in residuals)))

    def factorise(self) -> bool:
        """Reduce a product, such as (mu - D)*X = 0, to its one factor that can be 0. Dividing would lose a solution."""
        for equation, residual in self.pending.items():
            if len(factors := factors_in(residual, self.unknowns)) < 2:
                continue
            live = [factor for factor in factors if not self.signs.strict(factor)] or factors[:1]
            if len(live) == 1:
                self.pending[equation] = live[0]
                return True
            if len(self.unknowns.keys() & residual.symbols) > 1:
                shown = (Printer().expression(f) if tree_size(f, 60) < 60 else "a long factor" for f in live[:3])
                cases = " or where ".join(f"{text} = 0" for text in shown)
                cause = f"there may be more than one solution within the bounds: it holds where {cases}"
                fix = "Cancel a factor, or bound it away from 0. For a choice, write a constraint with 'or'."
                raise self.error([equation], cause, fix)
        return False

    def fix(self, used: Sequence[str], values: Mapping[str, Node], holds: Node) -> None:
        """Record a solution; unless it would divide by an unknown and the equations can first be simplified."""
        divisors = [leaf.args[0] for leaf in leaves(holds) if leaf.op == "nonzero"]
        if self.may_be_open(used, list(values), divisors):
            if any(not divisor.symbols.isdisjoint(self.unknowns) for divisor in divisors) and self.factorise():
                return
            self.notes.append(
                f"There may be points at which {listed(map(repr, used))} cannot fix {listed(map(repr, values))}, "
                "since a coefficient is 0. They count as infeasible."
            )
        for name in used:
            del self.pending[name]
        self.domains[used[0]] = all_of(self.domains[used[0]], holds)
        self.values.update(values)
        for name, residual in self.pending.items():
            if not residual.symbols.isdisjoint(values):
                self.pending[name] = substitute([residual], values)[0]
                self.lineage[name].update(*(self.lineage[source] for source in used))

    def pivots(self, names: Sequence[str]) -> Iterator[tuple[str, str, Node, Node]]:
        """(equation, unknown, constant term, slope), wherever an unknown enters affinely."""
        for equation, residual in self.pending.items():
            present = [name for name in names if name in residual.symbols]
            # An unknown with no limits goes first, since limits that remain on controls cost nothing.
            for name in sorted(present, key=lambda name: bool(self.unknowns[name].lower or self.unknowns[name].upper)):
                form = affine_form(residual, (name,))
                if form and not self.signs.seems_zero(form[1][0]):
                    yield equation, name, form[0], form[1][0]

    def step(self, names: Sequence[str]) -> bool:
        """Eliminate one or more of `names`, by the safest means that applies."""
        lone = {e: found[0] for e, r in self.pending.items() if len(found := [n for n in names if n in r.symbols]) == 1}
        if any(self.invert(equation, name) for equation, name in lone.items()):
            return True
        pivot = next((p for p in self.pivots(names) if is_number(p[3])), None)
        pivot = pivot or next((p for p in self.pivots(names) if self.signs.strict(p[3])), None)
        if pivot is None and self.cramer(names):
            return True
        pivot = pivot or next(self.pivots(names), None)
        if pivot:
            equation, name, constant, slope = pivot
            self.fix([equation], {name: divide(negate(constant), slope)}, nonzero(slope))
            return True
        return any(self.invert(e, n) for e, r in list(self.pending.items()) for n in names if n in r.symbols)

    def cramer(self, names: Sequence[str]) -> bool:
        """A pivot that vanishes somewhere would make points undefined where the whole system is regular."""
        used = [equation for equation, residual in self.pending.items() if not residual.symbols.isdisjoint(names)]
        present = tuple(name for name in names if any(name in self.pending[e].symbols for e in used))
        if not 0 < len(used) == len(present) <= _MOST_CRAMER:
            return False
        forms = [form for equation in used if (form := affine_form(self.pending[equation], present))]
        if len(forms) < len(used) or self.signs.seems_zero(bottom := _determinant([form[1] for form in forms])):
            return False
        tops = (_determinant([[*row[:i], negate(b), *row[i + 1 :]] for b, row in forms]) for i in range(len(used)))
        self.fix(used, {name: divide(top, bottom) for name, top in zip(present, tops, strict=True)}, nonzero(bottom))
        return True

    def invert(self, equation: str, name: str) -> bool:
        residual, quantity = self.pending[equation], self.unknowns[name]
        if form := affine_form(residual, (name,)):
            constant, (slope,) = form
            if self.signs.seems_zero(slope):
                return False
            self.fix([equation], {name: divide(negate(constant), slope)}, nonzero(slope))
            return True
        branches = solutions(residual, name, self.signs)
        if not branches:
            return False
        defined = self.domains[equation]
        usable = [(value, all_of(holds, substitute([defined], {name: value})[0])) for value, holds in branches]
        live = [
            (value, holds)
            for value, holds in usable
            if len(usable) == 1
            or self.signs.where(all_of(holds, within_limits(value, quantity))).any()
            or not self.signs.never(
                all_of(holds, within_limits(value, quantity, strictly=True), _no_pole(value, quantity))
            )
        ]
        if len(live) > 1:
            cause = f"'{name}' may have more than one solution within its bounds"
            self.ambiguous = self.error([equation], cause, f"Narrow the bounds of '{name}' until they hold only one.")
            return False
        value, holds = (live or usable)[0]
        self.fix([equation], {name: value}, holds)
        return True

    def close(self, equation: str, lenient: bool) -> None:
        """Judge an equation that is left over, with nothing more to solve for."""
        residual = self.pending[equation]
        if residual is ZERO or (self.signs.seems_zero(residual) and cancels(residual)):
            return
        if unknown := [name for name in self.unknowns if name in residual.symbols]:
            form = affine_form(residual, tuple(unknown))
            if form is None:
                fix = "Rearrange it, or give the solution under 'definitions'."
                raise self.ambiguous or self.error([equation], f"no closed form for {listed(unknown)}", fix)
        if lenient and not unknown:
            self.domains[equation] = all_of(
                self.domains[equation], nonnegative(residual), nonnegative(negate(residual))
            )
        elif self.signs.seems_zero(residual):
            cause = "one seems to follow from the others, but that could not be proven"
            raise self.error([equation], cause, "Remove the one that repeats the others.")
        elif variables := sorted(residual.symbols - set(unknown)):
            cause = f"inconsistent, unless the variables ({listed(variables)}) take special values"
            raise self.error([equation], cause, "Remove an equation, or make one of those a state.")
        else:
            raise self.error([equation], "inconsistent, so nothing satisfies them", "Correct or remove one.")


def eliminate(
    statements: Mapping[str, Statement],
    residuals: Mapping[str, Value],
    states: Mapping[str, Quantity],
    controls: Mapping[str, Quantity],
    window: Window,
    *,
    lenient: bool,
) -> Solved:
    """With `lenient`, an equation with no unknown left is a condition, as when every control is given."""
    system = _System(statements, residuals, {**states, **controls}, window)
    for group in (states, controls):
        while system.step([name for name in group if name not in system.values]):
            pass
        stuck = [name for name, residual in system.pending.items() if not residual.symbols.isdisjoint(group)]
        for equation in stuck if group is states else list(system.pending):
            system.close(equation, lenient)
    if unfixed := [name for name in states if name not in system.values]:
        involved = [repr(name) for name, value in residuals.items() if unfixed[0] in value.expression.symbols]
        where = f"the equations {listed(involved)} leave" if involved else "no equation fixes it, which leaves"
        cause = f"{where} the state '{unfixed[0]}' open"
        raise InputError(cause, "Add an independent equation, or make it a control.", states[unfixed[0]].place)
    values: dict[str, Node] = {}
    for name, value in reversed(system.values.items()):
        values[name] = substitute([value], values)[0]
    domains = dict(zip(system.domains, substitute(system.domains.values(), values), strict=True))
    return Solved({name: values[name] for name in system.unknowns if name in values}, domains, tuple(system.notes))
