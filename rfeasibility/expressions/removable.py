"""The nodes that carry a quotient across a 0/0. `models.quotients` builds them, and explains the rule.

    removable(direct, regular, divisor)       a quotient as written, and a form of it in which the zeros have cancelled
    deflated(direct, series, divisor, trust)  a factor over its zero, as that quotient and as a Taylor series
    mean(integrand, margin)                   a weighted mean over t from 0 to 1. It is unknown unless the margin is > 0
    along(centroid)                           that t: all of [0, 1] for intervals, and its weighted mean for floats

The first two have one value in two forms. `direct` counts only where `divisor` is not 0, since simplifying turns
0 * (1/0) into 0. Floats take the series where `trust` is at least 0; proofs never look at it.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from rfeasibility.expressions.algebra import ZERO, is_number
from rfeasibility.expressions.graph import Node, fold, node, walk
from rfeasibility.expressions.intervals import Array, Rule, interval

TWO_FORMS = ("removable", "deflated")
VALUE_ARGUMENTS = {"removable": 2, "deflated": 2, "mean": 1}  # a derivative is the same node, with these differentiated


def _removable_at(direct: Array, regular: Array, divisor: Array) -> Array:
    return np.where(np.isfinite(regular) | (divisor == 0), regular, direct)


def _deflated_at(direct: Array, series: Array, divisor: Array, trust: Array) -> Array:
    return np.where((trust >= 0) | (divisor == 0), series, direct)


def _in_both(direct: Array, other: Array, divisor: Array, *_: Array) -> Array:
    return np.where((divisor[0] < 0) | (divisor[1] < 0), np.minimum(direct, other), other)


# For each operation, its rule at points, its rule over intervals, and its number of arguments.
RULES: dict[str, tuple[Rule, Rule, int]] = {
    "removable": (_removable_at, _in_both, 3),
    "deflated": (_deflated_at, _in_both, 4),
    "mean": (
        lambda integrand, margin: np.where(margin > 0, integrand, np.nan),
        lambda integrand, margin: np.where(margin[0] < 0, integrand, np.inf),
        2,
    ),
    "along": (lambda centroid: centroid, lambda _: interval(0.0, 1.0), 1),
}


def simplified(op: str, args: Sequence[Node]) -> Node:
    """One of the nodes in VALUE_ARGUMENTS, or something simpler with its value."""
    if op == "mean":
        integrand, margin = args
        is_known = is_number(integrand) and is_number(margin) and margin.data > 0
        # A slope of 0 says that the value does not depend on that name at all.
        return integrand if is_known or integrand is ZERO else node(op, *args)
    direct, other, divisor = args[:3]
    if divisor is ZERO or direct is other:
        return other
    return direct if is_number(divisor) else node(op, *args)


def as_cancelled(roots: Iterable[Node]) -> list[Node]:
    """The same graphs with each quotient in its second form, if that is an ordinary formula, for relaxing."""

    def rule(part: Node, args: list[Node]) -> Node:
        is_plain = part.op == "removable" and not any(inner.op in RULES for inner in walk(args[1:2]))
        return args[1] if is_plain else node(part.op, *args, data=part.data)

    return fold(roots, rule)


def as_written(roots: Iterable[Node]) -> list[Node]:
    """The same graphs with each quotient in its direct form, for printing."""

    def rule(part: Node, args: list[Node]) -> Node:
        return args[0] if part.op in VALUE_ARGUMENTS else node(part.op, *args, data=part.data)

    return fold(roots, rule)
