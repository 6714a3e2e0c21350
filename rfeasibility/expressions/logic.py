"""Conditions, in negation normal form, as nodes of the same graph as expressions.

A condition has a value, and holds where that is at most 0. `all` takes the largest value and `any` the
smallest. A comparison `le` has the value of its g. A guard (a domain or a hard limit) has the value -inf
where it holds and +inf elsewhere, so it decides feasibility without shifting psi.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from typing import Any, TypeVar

import numpy as np

from rfeasibility.expressions.algebra import is_number, negate, terms_of
from rfeasibility.expressions.graph import Node, fold, node, walk

T = TypeVar("T")

TRUE, FALSE = node("all"), node("any")
GUARDS = ("nonpositive", "negative", "nonzero")
UNKNOWN = node("nonpositive", node("unknown"))  # a guard on a number from -1 to 1, so no proof settles it either way


def is_junction(condition: Node) -> bool:
    return condition.op in ("all", "any")


def is_condition(part: Node) -> bool:
    return part.op in ("all", "any", "le", *GUARDS)


def join_values(op: str, values: Sequence[Any]) -> Any:
    """A junction's value from those of its parts, which are arrays."""
    return (
        reduce(np.maximum, values, np.float64(-np.inf)) if op == "all" else reduce(np.fmin, values, np.float64(np.inf))
    )


def junction(op: str, parts: Iterable[Node]) -> Node:
    neutral = node(op)
    kept = [part for part in dict.fromkeys(parts) if part is not neutral]
    if op == "all" and FALSE in kept:
        return FALSE
    if op == "any" and TRUE in kept:
        return TRUE
    return kept[0] if len(kept) == 1 else node(op, *kept)


def all_of(*parts: Node) -> Node:
    return junction("all", parts)


def any_of(*parts: Node) -> Node:
    return junction("any", parts)


def comparison(g: Node) -> Node:
    return node("le", g)


def _plain_sign(expression: Node) -> tuple[bool, bool]:
    """Whether the expression is plainly >= 0, and plainly > 0, from its outermost terms."""
    constant, terms = terms_of(expression)
    positive = [term.op in ("exp", "cosh", "pi") for _, term in terms]
    signed = all(
        factor > 0 and (strict or term.op in ("abs", "sqrt") or (term.op == "power" and term.data % 2 == 0))
        for (factor, term), strict in zip(terms, positive, strict=True)
    )
    nonnegative = signed and constant >= 0
    return nonnegative, nonnegative and (constant > 0 or any(positive))


def guard(op: str, expression: Node) -> Node:
    """The condition that an expression is nonpositive, negative or nonzero."""
    at_most_zero, below_zero = _plain_sign(negate(expression))
    if below_zero or (op == "nonpositive" and at_most_zero) or (op == "nonzero" and _plain_sign(expression)[1]):
        return TRUE
    constant, terms = terms_of(expression)
    if constant == 0 and len(terms) == 1:  # only the factor's sign matters
        expression = terms[0][1] if terms[0][0] > 0 or op == "nonzero" else negate(terms[0][1])
    return FALSE if is_number(expression) else node(op, expression)


def nonnegative(expression: Node) -> Node:
    return guard("nonpositive", negate(expression))


def positive(expression: Node) -> Node:
    return guard("negative", negate(expression))


def nonzero(expression: Node) -> Node:
    return guard("nonzero", expression)


def vanishes(*expressions: Node) -> Node:
    """The condition that every one of them is 0."""
    return all_of(*(nonnegative(side) for value in expressions for side in (value, negate(value))))


def leaves(*conditions: Node) -> list[Node]:
    return [part for part in walk(conditions, is_junction) if not is_junction(part)]


def conjuncts(condition: Node) -> list[Node]:
    """The distinct parts that must all hold, with nested `all`s opened."""
    return [part for part in walk([condition], lambda part: part.op == "all") if part.op != "all"]


def fold_conditions(
    conditions: Iterable[Node], leaf: Callable[[Node], T], join: Callable[[str, list[T]], T]
) -> list[T]:
    return fold(
        conditions, lambda part, values: join(part.op, values) if is_junction(part) else leaf(part), is_junction
    )


def map_leaves(condition: Node, rule: Callable[[Node], Node]) -> Node:
    return fold_conditions([condition], rule, junction)[0]


def complement(condition: Node) -> Node:
    """The condition that holds exactly where this one fails, undefined points included."""

    def opposite(leaf: Node) -> Node:
        (value,) = leaf.args
        if leaf is UNKNOWN:
            return leaf
        if leaf.op == "nonzero":
            return vanishes(value)
        return nonnegative(value) if leaf.op == "negative" else positive(value)

    return fold_conditions([condition], opposite, lambda op, parts: junction("any" if op == "all" else "all", parts))[0]


def softened(condition: Node) -> Node:
    """One-sided guards turned into comparisons, so that the value measures the margin to them too."""
    return map_leaves(condition, lambda leaf: leaf if leaf.op == "nonzero" else comparison(leaf.args[0]))
