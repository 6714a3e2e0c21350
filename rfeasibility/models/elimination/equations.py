"""Elimination of the states, and of any controls, that the equations fix."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

from rfeasibility.base.errors import InputError, listed
from rfeasibility.expressions.algebra import (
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
from rfeasibility.expressions.graph import Node
from rfeasibility.expressions.logic import (
    FALSE,
    TRUE,
    all_of,
    any_of,
    complement,
    conjuncts,
    nonnegative,
    nonzero,
    positive,
    vanishes,
)
from rfeasibility.expressions.meaning import Value, approximate
from rfeasibility.expressions.operations import Branches
from rfeasibility.expressions.rational import cancels, factors_in
from rfeasibility.expressions.rewriting import substitute
from rfeasibility.models.elimination.gaps import Gap, resolved, shadow
from rfeasibility.models.elimination.inversion import solutions
from rfeasibility.models.structure import incidence_of, matching, open_states, ordered_blocks
from rfeasibility.problem.records import Quantity, Statement
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.evaluation.convexity import affine_form
from rfeasibility.solvers.optimisation.signs import Signs

_FAR = 1e100  # stands for a missing bound when signs are examined
_MOST_CRAMER = 8
_LEADING_STATES = 10  # of a large system, which are tried first


class NoClosedForm(Exception):
    """The equations need the implicit model."""


@dataclass(frozen=True)
class Solved:
    values: dict[str, Node]  # in the variables and the remaining controls
    domains: dict[str, Node]  # for each equation, where it and its solution are defined
    notes: tuple[str, ...] = ()
    gaps: tuple[Gap, ...] = ()
    kept: tuple[str, ...] = ()  # equations that stay as hard limits on the controls
    rivals: tuple[Gap, ...] = ()  # where there may be a further solution, which would have to meet the constraints too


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
        constraints: Sequence[Node],
        controls: Collection[str],
        may_keep: bool,
        every: bool = False,
    ) -> None:
        self.window, self.constraints, self.controls, self.may_keep = window, constraints, controls, may_keep
        self.every = every
        self.gaps: list[Gap] = []
        self.rivals: list[Gap] = []
        self.kept: list[str] = []
        self.statements = statements
        self.unknowns = unknowns
        self.pending = {name: value.expression for name, value in residuals.items()}
        self.domains = {name: value.domain for name, value in residuals.items()}
        self.lineage = {name: {name} for name in residuals}
        self.values: dict[str, Node] = {}
        self.notes: list[str] = []
        lower, upper = zip(*map(_span, unknowns.values()), strict=True) if unknowns else ((), ())
        self.spans = Window(tuple(unknowns), lower, upper)
        self.signs = Signs(window + self.spans, TRUE)
        for row, quantity in enumerate(unknowns.values(), len(window)):  # samples far out would show nothing
            if quantity.lower is None or quantity.upper is None:
                edge = approximate(quantity.lower or quantity.upper or ZERO)
                offsets = 0.5 + abs(self.signs.samples[row]) / _FAR
                self.signs.samples[row] = edge + (offsets if quantity.upper is None else -offsets)

    def error(self, equations: Sequence[str], cause: str, fix: str) -> InputError:
        names = [name for name in self.statements if any(name in self.lineage[e] for e in equations)]
        subject = f"the equation{'s' * (len(names) > 1)} {listed(repr(name) for name in names)}"
        return InputError(f"{subject}: {cause}", fix, self.statements[equations[0]].place)

    def gap(self, condition: Node, used: Sequence[str]) -> Gap:
        others = vanishes(*(residual for name, residual in self.pending.items() if name not in used))
        domains = substitute([self.domains[name] for name in used], resolved(self.values))
        return Gap(condition, all_of(others, *domains), dict(self.values), self.spans)

    def exact_in_window(self, condition: Node, used: Sequence[str]) -> None:
        """Record a condition, proven never to hold in the window, under which a step loses a solution."""
        if condition is not FALSE and not condition.symbols.isdisjoint(self.window.names):
            self.gaps.append(replace(self.gap(condition, used), closed_over=self.window))

    def all_count(self, equation: str) -> bool:
        """Whether each of its solutions must meet the constraints. Among those for a control the operator chooses."""
        return self.every and any(map(self.is_state, self.pending[equation].symbols))

    def rival(self, equation: str, condition: Node, *, in_window: bool = False) -> None:
        """Record where an equation has a solution beside the one that is kept."""
        if condition is not FALSE and self.all_count(equation):
            gap = self.gap(condition, [equation])
            self.rivals.append(gap if in_window else replace(gap, closed_over=self.window))

    def factorise(self, *, must: bool) -> bool:
        """Reduce a product, such as (mu - D)*X = 0, to its one factor that can be 0. Dividing would lose a solution."""
        for equation, residual in self.pending.items():
            if not (must or self.is_plain_product(residual)) or len(factors := factors_in(residual, self.unknowns)) < 2:
                continue
            live = [factor for factor in factors if not self.signs.strict(factor)] or factors[:1]
            if len(live) == 1:
                others = any_of(*(vanishes(factor) for factor in factors if factor is not live[0]))
                self.exact_in_window(others, [equation])
                self.rival(equation, others)
                self.pending[equation] = live[0]
                return True
            if must and len(self.unknowns.keys() & residual.symbols) > 1:
                raise NoClosedForm
        return False

    def is_plain_product(self, residual: Node) -> bool:
        """Whether it shows a factor without any algebra, for which SymPy would have to be loaded."""
        constant, terms = terms_of(residual)
        forms = (affine_form(residual, (name,)) for name in self.unknowns if name in residual.symbols)
        return (not constant and len(terms) == 1) or any(form and form[0] is ZERO for form in forms)

    def settles_gap(self, used: Sequence[str], names: Sequence[str], condition: Node) -> bool:
        """Deal with the points where a step would divide 0 by 0. True if the step is no longer wanted."""
        if condition is FALSE:
            return False
        divides_by_unknown = shadow(condition, self.window.names) is TRUE
        gap = self.gap(condition, used)
        closed = self.signs.never(condition) or gap.is_empty((), self.window)
        # Even a safe division by an unknown hides the factors of the other equations.
        if divides_by_unknown and (not closed or len(self.pending) > len(used)) and self.factorise(must=not closed):
            return True
        if closed:
            self.exact_in_window(condition, used)
            return False
        if self.may_keep and all(self.is_affine_in_controls(self.pending[name]) for name in used):
            for name in used:
                self.domains[name] = all_of(self.domains[name], vanishes(self.pending.pop(name)))
            self.kept += used
            return True
        # A state that its own equations leave open at some settings of the controls is undefined there, as 0/0 is.
        states = {name for equation in used for name in self.pending[equation].symbols if self.is_state(name)}
        undefined = divides_by_unknown and states == set(names)
        self.gaps += [] if undefined else [gap]
        if not gap.is_empty(self.constraints, self.window):
            self.notes.append(
                f"There may be points at which {listed(map(repr, used))} cannot fix {listed(map(repr, names))}, "
                f"since a coefficient is 0. {'Those settings are left out' if undefined else 'They are undecided'}."
            )
        return False

    def is_state(self, name: str) -> bool:
        return name in self.unknowns and name not in self.controls

    def is_affine_in_controls(self, residual: Node) -> bool:
        present = tuple(name for name in self.unknowns if name in residual.symbols)
        return not any(map(self.is_state, present)) and affine_form(residual, present) is not None

    def divide(self, equation: str, name: str, constant: Node, slope: Node) -> None:
        self.fix([equation], {name: divide(negate(constant), slope)}, nonzero(slope), vanishes(slope, constant))

    def fix(self, used: Sequence[str], values: Mapping[str, Node], holds: Node, gap: Node) -> None:
        """Record a solution, which is the only one except where `gap` holds."""
        if self.settles_gap(used, list(values), gap):
            return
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
            self.divide(*pivot)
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
        tops = [_determinant([[*row[:i], negate(b), *row[i + 1 :]] for b, row in forms]) for i in range(len(used))]
        values = {name: divide(top, bottom) for name, top in zip(present, tops, strict=True)}
        self.fix(used, values, nonzero(bottom), vanishes(bottom, *tops))
        return True

    def invert(self, equation: str, name: str) -> bool:
        residual, quantity = self.pending[equation], self.unknowns[name]
        if form := affine_form(residual, (name,)):
            constant, (slope,) = form
            if self.signs.seems_zero(slope):
                return False
            self.divide(equation, name, constant, slope)
            return True
        inverse = solutions(residual, name, self.signs)
        if inverse is None or not (branches := inverse.branches):
            return False
        defined = self.domains[equation]
        usable = [(value, all_of(holds, substitute([defined], {name: value})[0])) for value, holds in branches]

        def inside(value: Node, holds: Node) -> Node:
            return all_of(holds, within_limits(value, quantity, strictly=True), _no_pole(value, quantity))

        live = [
            (value, holds)
            for value, holds in usable
            if len(usable) == 1
            or self.signs.where(all_of(holds, within_limits(value, quantity))).any()
            or not self.signs.never(inside(value, holds))
        ]
        if len(live) > 1:
            return False
        value, holds = (live or usable)[0]
        dropped = [branch for branch in usable if branch[0] is not value]
        others = any_of(*(inside(*branch) for branch in dropped))
        # Where each solution counts, another cannot make up for one that fails.
        missing = complement(all_of(holds, within_limits(value, quantity))) if self.all_count(equation) else TRUE
        self.exact_in_window(all_of(others, missing), [equation])
        touching = self.on_a_bound(dropped, value, holds, quantity)
        self.rival(equation, any_of(others, inverse.further))
        self.rival(equation, touching, in_window=True)
        self.fix([equation], {name: value}, holds, any_of(inverse.gap, touching))
        return True

    def on_a_bound(self, dropped: Branches, value: Node, holds: Node, quantity: Quantity) -> Node:
        """Where a solution that is never strictly inside its bounds may touch one, and not be the solution kept."""
        cases = (
            all_of(exists, vanishes(subtract(other, bound)), differs)
            for other, exists in dropped
            for bound in filter(None, (quantity.lower, quantity.upper))
            for differs in (*map(complement, conjuncts(holds)), nonzero(subtract(value, bound)))
        )
        return any_of(*(case for case in cases if not self.signs.never(case)))

    def close(self, equation: str, lenient: bool) -> None:
        """Judge an equation that is left over, with nothing more to solve for."""
        residual = self.pending[equation]
        if residual is ZERO or (self.signs.seems_zero(residual) and cancels(residual)):
            return
        if unknown := [name for name in self.unknowns if name in residual.symbols]:
            form = affine_form(residual, tuple(unknown))
            if form is None:
                raise NoClosedForm
        if lenient and not unknown:
            self.domains[equation] = all_of(self.domains[equation], vanishes(residual))
        elif self.signs.seems_zero(residual):
            cause = "one seems to follow from the others, but that could not be proven"
            raise self.error([equation], cause, "Remove the one that repeats the others.")
        elif variables := sorted(residual.symbols - set(unknown)):
            cause = f"inconsistent, unless the variables ({listed(variables)}) take special values"
            raise self.error([equation], cause, "Remove an equation, or make one of those a state.")
        else:
            raise self.error([equation], "inconsistent, so nothing satisfies them", "Correct or remove one.")


def _try_leading_blocks(
    statements: Mapping[str, Statement],
    residuals: Mapping[str, Value],
    states: Mapping[str, Quantity],
    controls: Mapping[str, Quantity],
    window: Window,
) -> None:
    """Raise NoClosedForm early if a large system's first blocks have none. Trying all of it can take minutes."""
    incidence = incidence_of({name: value.expression for name, value in residuals.items()}, states)
    equation_of, leading = matching(incidence, [states]), list[str]()
    for block in ordered_blocks(incidence, equation_of) if len(equation_of) == len(states) else ():
        leading += block if len(leading) < _LEADING_STATES else []
    if 0 < len(leading) < len(states):
        some = {equation_of[name]: residuals[equation_of[name]] for name in leading}
        system = _System(
            statements, some, {name: states[name] for name in leading} | {**controls}, window, (), controls, False
        )
        while system.step([name for name in leading if name not in system.values]):
            pass
        if any(affine_form(residual, tuple(leading)) is None for residual in system.pending.values()):
            raise NoClosedForm


def solve_equations(
    statements: Mapping[str, Statement],
    residuals: Mapping[str, Value],
    states: Mapping[str, Quantity],
    controls: Mapping[str, Quantity],
    window: Window,
    constraints: Sequence[Node],
    *,
    lenient: bool,
    may_keep: bool,
    every: bool,
) -> Solved:
    """With `lenient`, an equation with no unknown left is a condition, as when every control is given.

    With `may_keep`, an equation that is affine in the controls stays as it is if solving it would lose a solution.
    With `every`, each solution must meet the constraints.
    """
    if len(states) > 2 * _LEADING_STATES:
        _try_leading_blocks(statements, residuals, states, controls, window)
    system = _System(statements, residuals, {**states, **controls}, window, constraints, controls, may_keep, every)
    for group in (states, controls):
        while system.step([name for name in group if name not in system.values]):
            pass
        stuck = [name for name, residual in system.pending.items() if not residual.symbols.isdisjoint(group)]
        for equation in stuck if group is states else list(system.pending):
            system.close(equation, lenient)
    if unfixed := [name for name in states if name not in system.values]:
        incidence = incidence_of({name: value.expression for name, value in residuals.items()}, states)
        equation_of = matching(incidence, [states])
        raise open_states(
            next((name for name in states if name not in equation_of), unfixed[0]), incidence, equation_of, states
        )
    values = resolved(system.values)
    domains = dict(zip(system.domains, substitute(system.domains.values(), values), strict=True))
    ordered = {name: values[name] for name in system.unknowns if name in values}
    return Solved(ordered, domains, tuple(system.notes), tuple(system.gaps), tuple(system.kept), tuple(system.rivals))
