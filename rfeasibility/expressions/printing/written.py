"""Written trees: expressions in the shape in which they are printed, as the parser builds them.

A written sum has only signs for weights, quotients are `divide`, and powers are `raise`. Nothing here simplifies.
"""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import partial, reduce

from rfeasibility.expressions.algebra import ONE, ZERO, is_number
from rfeasibility.expressions.graph import Node, fold, node, pairwise_reduce

Term = tuple[int, Node]  # a sign, and what follows it

_SIGNS = {1: Fraction(1), -1: Fraction(-1)}
_CHAINED_FACTORS = 16  # a longer product is joined in balanced groups, so that it stays shallow


def total(terms: Iterable[Term]) -> Node:
    signs, args = tuple(zip(*terms, strict=True)) or ((1,), (ZERO,))
    return args[0] if signs == (1,) else node("sum", *args, data=(ZERO.data, tuple(_SIGNS[sign] for sign in signs)))


def product(factors: Sequence[Node]) -> Node:
    times = partial(node, "product")
    groups = [reduce(times, factors[i : i + _CHAINED_FACTORS]) for i in range(0, len(factors), _CHAINED_FACTORS)]
    return pairwise_reduce(groups, times) if groups else ONE


def quotient(top: Sequence[Node], bottom: Sequence[Node]) -> Node:
    return node("divide", product(top), product(bottom)) if bottom else product(top)


def terms(tree: Node) -> list[Term]:
    """The terms of a sum. The parser writes -x as 0 - x, so a 0 is left out."""
    pairs = zip(tree.data[1], tree.args, strict=True) if tree.op == "sum" else [(1, tree)]
    return [(sign.numerator, term) for sign, term in pairs if term is not ZERO]


def _signed(sign: int, term: Node) -> Term:
    """The same term, with the minus of its first factor brought out."""
    if term.op == "sum" and len(inner := terms(term)) == 1:
        return _signed(sign * inner[0][0], inner[0][1])
    if term.op in ("product", "divide"):
        sign, first = _signed(sign, term.args[0])
        return sign, term if first is term.args[0] else node(term.op, first, term.args[1])
    return sign, term


def positive_first(signed: list[Term]) -> list[Term]:
    """A person opens a sum with a positive term: its constant, or else the first there is."""
    positive = [i for i, (sign, _) in enumerate(signed) if sign > 0]
    if not positive or positive[0] == 0:
        return signed
    if positive[0] == 1 and is_number(signed[0][1]):
        return [*signed[1:], signed[0]]
    first = next((i for i in positive if is_number(signed[i][1])), positive[0])
    return [signed[first], *signed[:first], *signed[first + 1 :]]


def difference(left: Node, right: Node) -> Node:
    """left - right, with the terms of both in the order in which they were written."""
    both_constant = all(any(is_number(term) for _, term in terms(side)) for side in (left, right))
    if both_constant and len(terms(right)) > 1:  # 0.1 - (1 - x) reads better than 0.1 - 1 + x
        return total([*terms(left), (-1, right)])
    signed = [_signed(side * sign, term) for side, tree in ((1, left), (-1, right)) for sign, term in terms(tree)]
    return total(positive_first(signed) if right is not ZERO else signed)


def with_arguments(body: Node, arguments: Sequence[Node]) -> Node:
    """The formula of a user's function, for one call."""
    return fold([body], lambda part, args: arguments[part.data] if part.op == "argument" else _same(part, args))[0]


def inlined(steps: Iterable[tuple[str, Node]], root: Node) -> Node:
    """The root with the steps substituted. Each step uses only those before it."""
    values: dict[str, Node] = {}

    def rule(part: Node, args: list[Node]) -> Node:
        if part.op == "call":
            return with_arguments(args[0], args[1:])
        return values.get(part.data, part) if part.op == "symbol" else _same(part, args)

    for name, tree in steps:
        values[name] = fold([tree], rule)[0]
    return fold([root], rule)[0]


def _same(part: Node, args: list[Node]) -> Node:
    return node(part.op, *args, data=part.data)


def relation_of(comparison: Node) -> Node:
    """The parser keeps only which side is the smaller. A number goes on the right."""
    smaller, larger = comparison.args[0].args
    sides, sign = ((larger, smaller), ">") if is_number(smaller) else ((smaller, larger), "<")
    return node("relation", *sides, data=sign + "=" * (not comparison.data))
