"""The rule for 0/0, applied to a problem. A model calls `interpreted`, solves what it can, and calls `bounded`."""

from collections.abc import Iterable, Mapping
from functools import partial
from typing import NamedTuple

import numpy as np

from rfeasibility.expressions.algebra import is_linear, terms_of
from rfeasibility.expressions.graph import Node
from rfeasibility.expressions.intervals import Array
from rfeasibility.expressions.logic import FALSE, UNKNOWN, leaves
from rfeasibility.expressions.meaning import Scope, Value, define, interpret_statement
from rfeasibility.expressions.removable import as_written
from rfeasibility.expressions.rewriting import substitute
from rfeasibility.models.binding import Binding, widest, window_of
from rfeasibility.models.quotients.rewriting import Rewriter, factors_of
from rfeasibility.solvers.evaluation.tape import Tape

NOTE = "A quotient is 0/0 {}, which counts as undefined. To use its limit, add 'zero_over_zero: limit' to the problem."
_GRID_CELLS = 256  # about as quick as one cell
_CLEARANCE = 1e-9  # of a divisor's range; far more than its rounding


class Statements(NamedTuple):
    constraints: dict[str, Node]
    equations: dict[str, Value]  # each one's residual
    undefined: int = 0  # how many of these and of the definitions are plainly defined nowhere


def _as_written(binding: Binding, scope: Scope) -> Statements:
    problem = binding.problem
    constraints = {name: interpret_statement(item, scope)[0] for name, item in problem.constraints.items()}
    equations = {name: Value(*interpret_statement(item, scope)) for name, item in problem.equations.items()}
    domains = [value.domain for value in (*scope.values(), *equations.values()) if isinstance(value, Value)]
    return Statements(constraints, equations, [*domains, *constraints.values()].count(FALSE))


def _unknowns(binding: Binding) -> list[str]:
    return [*binding.controls, *binding.problem.states]


def _with_limits(binding: Binding, written: Statements, scope: Scope | None = None) -> Statements:
    """A fixed value may put the whole problem on a 0/0. It then stays a symbol until the limit has been taken."""
    later: dict[str, Node] = {}
    for name, value in binding.values.items():
        if written.undefined:
            others = {other: v for other, v in binding.values.items() if other != name and other not in later}
            trial = _as_written(binding, define(binding.problem.definitions, others))
            if trial.undefined < written.undefined:
                written, later[name] = trial, value
    if scope and not later:  # a name would hide that its value is on the 0/0
        written = _as_written(binding, scope)
    rewriter = Rewriter(_unknowns(binding))
    # A printed formula does not apply where its limit is unknown.
    with_limits = partial(rewriter.with_limits, doubt=FALSE if scope is not None else UNKNOWN)
    conditions = substitute(map(with_limits, written.constraints.values()), later)
    equations = {
        name: Value(*substitute([rewriter.rewrite(residual), with_limits(domain, residual)], later))
        for name, (residual, domain) in written.equations.items()
    }
    undefined = [*conditions, *(value.domain for value in equations.values())].count(FALSE)
    return Statements(dict(zip(written.constraints, conditions, strict=True)), equations, undefined)


def interpreted(binding: Binding, scope: Scope | None = None) -> tuple[Statements, tuple[str, ...]]:
    """The constraints and equations, with limits if the problem asks for them, and any note on that.

    `scope` is as for `Model.printable`.
    """
    takes_limits = binding.problem.zero_over_zero == "limit"
    if scope and not takes_limits:
        return _as_written(binding, scope), ()
    written = _as_written(binding, define(binding.problem.definitions, binding.values))
    if takes_limits:
        return _with_limits(binding, written, scope), ()
    plainly = [*written.constraints.values(), *(value.domain for value in written.equations.values())].count(FALSE)
    would_help = plainly and _with_limits(binding, written).undefined < plainly
    return written, (NOTE.format("at the values that are fixed"),) if would_help else ()


def _divisors(conditions: Iterable[Node]) -> list[Node]:
    guarded = (leaf.args[0] for leaf in leaves(*conditions) if leaf.op == "nonzero")
    return list(dict.fromkeys(factor for divisor in guarded for factor in factors_of(divisor) if factor.symbols))


def _reaching_zero(
    divisors: list[Node], ranges: Mapping[str, tuple[Array | float, Array | float]], count: int = 1
) -> Array:
    """Which divisors may be 0 on which boxes, (divisors, count). A name with no range may have any value."""
    names = sorted(frozenset().union(*(divisor.symbols for divisor in divisors)))
    lo, hi = np.full((len(names), count), -np.inf), np.full((len(names), count), np.inf)
    for row, name in enumerate(names):
        lo[row], hi[row] = ranges.get(name, (-np.inf, np.inf))
    lower, upper = Tape(divisors, names).over(lo, hi)
    return (lower <= 0) & (upper >= 0)


def _is_plainly_clear(divisor: Node, ends: Mapping[str, tuple[float, float]]) -> bool:
    """A short cut for a linear divisor. Floats will do: passing over a quotient can only lose a proof."""
    if not (is_linear(divisor) and divisor.symbols.issubset(ends)):
        return False
    constant, terms = terms_of(divisor)
    spans = [sorted(float(weight) * end for end in ends[term.data]) for weight, term in terms]
    least, most = (sum(side, float(constant)) for side in zip(*spans, strict=True))
    return least > _CLEARANCE * abs(most) or most < -_CLEARANCE * abs(least)


def _meets_zero(divisor: Node, ends: Mapping[str, tuple[float, float]]) -> bool:
    """Whether it may be 0 on a cell of a grid, where intervals are tighter than on the whole window."""
    names = sorted(divisor.symbols.intersection(ends))
    steps = int(_GRID_CELLS ** (1 / len(names))) if names else 1
    if steps == 1:
        return True
    places = np.indices([steps] * len(names)).reshape(len(names), -1)
    edges = (np.linspace(*ends[name], steps + 1) for name in names)
    cells = {name: (edge[place], edge[place + 1]) for name, edge, place in zip(names, edges, places, strict=True)}
    return bool(_reaching_zero([divisor], cells, places.shape[1]).any())


def bounded(binding: Binding, graphs: Mapping[str, Node], domains: Iterable[Node] = ()) -> dict[str, Node]:
    """The same conditions or values, in forms that intervals can bound right up to a 0/0 within the bounds.

    A condition holds its own guards against dividing by 0. Those of a value must be among the `domains`.
    """
    if not (divisors := _divisors([*graphs.values(), *domains])):
        return dict(graphs)
    limits = {name: widest(binding.problem.quantities[name], binding.window) for name in _unknowns(binding)}
    window = binding.window + window_of({name: q for name, q in limits.items() if q.lower and q.upper})
    ends = dict(zip(window.names, zip(window.lo.tolist(), window.hi.tolist(), strict=True), strict=True))
    curved = [divisor for divisor in divisors if not _is_plainly_clear(divisor, ends)]
    hits: list[bool] = _reaching_zero(curved, ends)[:, 0].tolist() if curved else []
    clear = set(divisors).difference(d for d, hit in zip(curved, hits, strict=True) if hit and _meets_zero(d, ends))
    if len(clear) == len(divisors):
        return dict(graphs)
    rewriter = Rewriter(_unknowns(binding), lambda pole: pole not in clear)
    return {name: rewriter.rewrite(graph) for name, graph in graphs.items()}


def limit_would_matter(conditions: Iterable[Node], ranges: Mapping[str, tuple[Array, Array]], count: int) -> bool:
    """Whether one of these boxes may hold a 0/0 that is undefined only because limits were not asked for."""
    conditions = as_written(conditions)
    if not (divisors := [divisor for divisor in _divisors(conditions) if divisor.symbols.issubset(ranges)]):
        return False
    hits = _reaching_zero(divisors, ranges, count)
    reached = {divisor for divisor, hit in zip(divisors, hits, strict=True) if hit.any()}
    rewriter = Rewriter((), reached.__contains__)
    return any(
        not rewriter.poles_left(condition).issuperset(met)
        for condition in conditions
        if (met := reached.intersection(_divisors([condition])))
    )
