"""Rvachev's R-function of a condition, as a formula and as numbers. R >= 0 where the condition holds.

Each comparison g <= 0 gives phi = -g. In the R-alpha system, with -1 < alpha <= 1, `and` (-) and `or` (+) are

    (a + b -+ sqrt(a^2 + b^2 - 2 alpha a b)) / (1 + alpha)

At alpha = 1 these are min and max. Below it they are smooth except where a = b = 0.
"""

import math
from collections.abc import Callable
from fractions import Fraction
from typing import TypeVar

import numpy as np

from rfeasibility.expressions.algebra import ONE, call, integer_power, linear, multiply, negate, number, subtract
from rfeasibility.expressions.graph import Node, fold, node, pairwise_reduce
from rfeasibility.expressions.intervals import Array
from rfeasibility.expressions.logic import TRUE, all_of, is_junction
from rfeasibility.expressions.printing.written import product, quotient, total

T = TypeVar("T")


def fold_comparisons(
    condition: Node,
    leaf: Callable[[Node], T],
    join: Callable[[str, T, T], T],
    restrict: Callable[[T, Node], T] = lambda value, _: value,
    label: Callable[[T, Node], T] = lambda value, _: value,
) -> T | None:
    """Combine the comparisons two at a time, as a balanced tree; None if there are none.

    Below alpha = 1 the operations are not associative, so every form of R goes through here.
    `restrict` applies the guards that stand beside a value, and `label` sees the value of each junction.
    """

    def rule(part: Node, values: list[T | None]) -> T | None:
        if not is_junction(part):
            return leaf(part) if part.op == "le" else None
        valued = [value for value in values if value is not None]
        if not valued:
            return None
        result = label(pairwise_reduce(valued, lambda a, b: join(part.op, a, b)), part)
        guards = all_of(*(arg for arg, value in zip(part.args, values, strict=True) if value is None))
        return result if part.op == "any" or guards is TRUE else restrict(result, guards)

    return fold([condition], rule, is_junction)[0]


def written_operation(op: str, a: Node, b: Node, alpha: Fraction) -> Node:
    """R's `and` ("all") or `or` ("any") of two written trees, as a written tree."""
    if alpha == 1:
        root = node("abs", total([(1, a), (-1, b)]))
    else:
        squares = [(1, node("raise", side, number(2))) for side in (a, b)]
        cross = product([number(abs(2 * alpha))] * (abs(2 * alpha) != 1) + [a, b])
        root = node("sqrt", total(squares + [(-1 if alpha > 0 else 1, cross)] * (alpha != 0)))
    return quotient([total([(1, a), (1, b), (-1 if op == "all" else 1, root)])], [number(1 + alpha)] * (alpha != 0))


def r_formula(condition: Node, alpha: Fraction) -> Node:
    """R as one simplified expression."""

    def join(op: str, a: Node, b: Node) -> Node:
        if alpha == 1:
            root = call("abs", subtract(a, b))
        else:
            square = linear([(1, integer_power(a, 2)), (1, integer_power(b, 2)), (-2 * alpha, multiply(a, b))])
            root = call("sqrt", square)
        weight = 1 / (1 + alpha)
        return linear([(weight, a), (weight, b), (-weight if op == "all" else weight, root)])

    return fold_comparisons(condition, lambda leaf: negate(leaf.args[0]), join) or ONE


def conjunction(a: Array, b: Array, alpha: float) -> Array:
    """R's `and`. The textbook form loses a small argument beside a large one, so a positive sum takes its conjugate."""
    small, large = np.minimum(a, b), np.maximum(a, b)
    if alpha == 1:
        return small
    with np.errstate(all="ignore"):
        total, root = a + b, np.hypot(a - alpha * b, math.sqrt(1 - alpha * alpha) * b)
        value = np.where(total > 0, small * (2 * large / (total + root)), (total - root) / (1 + alpha))
    return np.where(np.isfinite(value), value, small)


def r_values(condition: Node, value_of: Callable[[Node], Array], alpha: float) -> Array:
    """R at points, given the value (g) of any part of the condition there. It is -inf where undefined."""

    def join(op: str, a: Array, b: Array) -> Array:
        return conjunction(a, b, alpha) if op == "all" else -conjunction(-a, -b, alpha)

    def restrict(value: Array, guards: Node) -> Array:
        return np.where(value_of(guards) <= 0, value, -np.inf)

    result = fold_comparisons(condition, lambda leaf: -value_of(leaf), join, restrict)
    return (-value_of(condition) if result is None else result) + 0.0
