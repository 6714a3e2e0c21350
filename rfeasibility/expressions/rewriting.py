"""Substitution, and symbolic differentiation in forward mode, on the expression graph.

Both visit each shared node once, and build their results with the simplifying constructors of `algebra` and `logic`.
"""

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import cast

from rfeasibility.expressions import algebra, logic
from rfeasibility.expressions.algebra import ONE, ZERO, add, integer_power, multiply, number, scale
from rfeasibility.expressions.branches import JUMPS
from rfeasibility.expressions.graph import Node, fold, node
from rfeasibility.expressions.interpolation import Table
from rfeasibility.expressions.operations import FUNCTIONS, operation_of
from rfeasibility.expressions.removable import VALUE_ARGUMENTS, simplified


def rebuild(old: Node, args: Sequence[Node]) -> Node:
    """The same operation on new arguments, simplified."""
    if old.op == "sum":
        return algebra.linear(zip(old.data[1], args, strict=True), old.data[0])
    if old.op == "product":
        return multiply(*args)
    if old.op == "power":
        return integer_power(args[0], old.data)
    if old.op == "pow":
        return algebra.power(*args)
    if old.op == "if":
        return algebra.choose(*args)
    if old.op == "interp":
        return cast(Table, old.data).of(*args)
    if old.op in FUNCTIONS:
        return algebra.call(old.op, *args)
    if old.op in logic.GUARDS:
        return logic.guard(old.op, args[0])
    if logic.is_junction(old):
        return logic.junction(old.op, args)
    if old.op in VALUE_ARGUMENTS:
        return simplified(old.op, args)
    return node(old.op, *args, data=old.data)


def substitute(roots: Iterable[Node], values: Mapping[str, Node]) -> list[Node]:
    """The roots with the named symbols replaced, all at once."""

    def affected(part: Node) -> bool:
        return not values.keys().isdisjoint(part.symbols)

    def rule(part: Node, args: list[Node]) -> Node:
        if not affected(part):
            return part
        return values[part.data] if part.op == "symbol" else rebuild(part, args)

    return fold(roots, rule, affected)


def with_signs(root: Node, signs: Mapping[Node, int]) -> Node:
    """What the root is where these switches have these signs."""

    def rule(part: Node, args: list[Node]) -> Node:
        if part.op in JUMPS and part.args[0] in signs:
            args[0] = number(signs[part.args[0]])
        return part if tuple(args) == part.args else rebuild(part, args)

    return fold([root], rule)[0]


def _partials(part: Node) -> Sequence[Node]:
    """A node's derivative by each of its arguments."""
    if part.op == "sum":
        return [number(weight) for weight in part.data[1]]
    if part.op == "power":
        return [scale(part.data, integer_power(part.args[0], part.data - 1))]
    operation = operation_of(part)
    assert operation.partials is not None
    slopes = operation.partials(*part.args)
    is_continuous = part.op not in JUMPS and operation.domain(*part.args) is logic.TRUE
    return slopes if is_continuous else [_sealed(slope, part) for slope in slopes]


def _sealed(slope: Node, source: Node) -> Node:
    """The same slope, wrapped so that it cannot cancel against another.

    Simplified, sqrt(x)^2 and atan(tan(x)) would have a slope of 1. Only an infinite enclosure of the slope warns the
    mean-value form of the first one's edge, and of the second one's jump.
    """
    constant, terms = algebra.terms_of(slope)
    return algebra.linear(((factor, node("named", term, data=source)) for factor, term in terms), constant)


def _branch_slopes(
    part: Node, first: Mapping[str, Node], second: Mapping[str, Node], names: Iterable[str]
) -> dict[str, Node]:
    """The slopes of an `if`, from those of its branches. Along a name that moves its switch, it may jump."""
    g, slopes = part.args[0], {}
    for name in names:
        a, b = first.get(name, ZERO), second.get(name, ZERO)
        slopes[name] = _sealed(node("if_slope", g, a, b), part) if name in g.symbols else algebra.choose(g, a, b)
    return slopes


def gradients(roots: Iterable[Node], names: Sequence[str]) -> Sequence[Sequence[Node]]:
    """Each root's derivatives by the named symbols. At a kink they enclose every one-sided slope.

    Over a box that may hold a jump, one of them has an infinite enclosure. So finite ones prove continuity there.
    """
    return _gradients(tuple(roots), tuple(names))


@lru_cache(maxsize=16)  # a search for a box asks for the same ones at every trial
def _gradients(roots: tuple[Node, ...], names: tuple[str, ...]) -> Sequence[Sequence[Node]]:
    wanted = set(names)

    def varies(part: Node) -> bool:
        return not wanted.isdisjoint(part.symbols)

    def rule(part: Node, inner: list[dict[str, Node]]) -> dict[str, Node]:
        if not varies(part):
            return {}
        if part.op == "symbol":
            return {part.data: ONE}
        if part.op in ("if", "if_slope"):
            return _branch_slopes(part, inner[1], inner[2], sorted(wanted & part.symbols))
        if count := VALUE_ARGUMENTS.get(part.op):
            forms = inner[:count]
            return {
                name: simplified(part.op, [*(form.get(name, ZERO) for form in forms), *part.args[count:]])
                for name in {name: None for form in forms for name in form}
            }
        chains: dict[str, list[Node]] = {}
        for outer, slopes in zip(_partials(part), inner, strict=True):
            for name, slope in slopes.items():
                chains.setdefault(name, []).append(multiply(outer, slope))
        return {name: terms[0] if len(terms) == 1 else add(*terms) for name, terms in chains.items()}

    return [[slopes.get(name, ZERO) for name in names] for slopes in fold(roots, rule, varies)]
