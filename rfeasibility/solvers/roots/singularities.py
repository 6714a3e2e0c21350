"""Residuals where their slopes say nothing: at a root's steep start, where two branches meet, and beside a pole."""

from collections import Counter
from collections.abc import Collection, Sequence
from functools import reduce
from operator import or_

import numpy as np

from rfeasibility.expressions.algebra import (
    ONE,
    ZERO,
    call,
    integer_power,
    is_number,
    linear,
    multiply,
    scale,
    subtract,
)
from rfeasibility.expressions.branches import JUMPS
from rfeasibility.expressions.graph import Node, fold, walk
from rfeasibility.expressions.intervals import Array
from rfeasibility.expressions.polynomials import is_zero
from rfeasibility.expressions.rational import is_rational
from rfeasibility.expressions.rewriting import rebuild, substitute
from rfeasibility.solvers.evaluation.convexity import affine_form
from rfeasibility.solvers.evaluation.tape import Tape

_LOGARITHMS = ("log", "log10", "log2")


def _vanishes_with(value: Node, switch: Node) -> bool:
    """Whether a value is proven 0 wherever the switch is."""
    for name in sorted(switch.symbols):
        if (form := affine_form(switch, (name,))) and is_number(slope := form[1][0]) and slope.data:
            return is_zero(substitute([value], {name: scale(-1 / slope.data, form[0])})[0])
    return False


def _breaks(part: Node, inner: list[frozenset[Node]]) -> frozenset[Node]:
    """The values at whose zeros a part may jump, as long as all within it is finite."""
    found = frozenset[Node]().union(*inner)
    if part.op == "product" and not all(inner):  # as in sign(dP)*sqrt(abs(dP))
        steady = part.args[1] if inner[0] else part.args[0]
        return frozenset(switch for switch in found if not _vanishes_with(steady, switch))
    if part.op == "if" and not found and _vanishes_with(subtract(*part.args[1:]), part.args[0]):
        return found
    if part.op == "pow" and not is_number(part.args[1]):  # 0^0
        return found | {call("max", part.args[0], ZERO)}
    return found | {part.args[0]} if part.op in JUMPS else found


class Continuity:
    """A proof that expressions are continuous on boxes, which needs no bound on their slopes."""

    def __init__(self, expressions: Sequence[Node], names: Sequence[str]) -> None:
        self._parts = Tape(walk(expressions), names)
        self._switches = Tape([*frozenset([ONE]).union(*fold(expressions, _breaks))], names)

    def on(self, lo: Array, hi: Array) -> Array:
        lower, upper = self._switches.over(lo, hi)
        finite = np.isfinite(self._parts.over(lo, hi)).all(axis=(0, 1))
        return np.asarray(finite & ((lower > 0) | (upper < 0)).all(axis=0))


def _product(factors: Counter[Node]) -> Node:
    return reduce(multiply, (integer_power(*factor) for factor in factors.items()), ONE)


def _fraction(expression: Node, unknowns: Collection[str]) -> tuple[Node, Counter[Node]]:
    """Over one divisor: the numerator, and those factors below it that hold an unknown."""

    def rule(part: Node, args: list[tuple[Node, Counter[Node]]]) -> tuple[Node, Counter[Node]]:
        if part.op == "tan":
            return call("sin", *part.args), Counter([call("cos", *part.args)])
        if args and part.op == "power":
            (top, below), size = args[0], abs(part.data)
            top, below = (top, below) if part.data > 0 else (_product(below), Counter([top]))
            return integer_power(top, size), Counter({factor: count * size for factor, count in below.items()})
        if not any(below for _, below in args):
            return part, Counter()
        if part.op == "product":
            return multiply(args[0][0], args[1][0]), args[0][1] + args[1][1]
        common = reduce(or_, (below for _, below in args))
        tops = (multiply(top, _product(common - below)) for top, below in args)
        return linear([*zip(part.data[1], tops, strict=True), (part.data[0], _product(common))]), common

    return fold([expression], rule, lambda part: is_rational(part) and not part.symbols.isdisjoint(unknowns))[0]


def without_poles(residual: Node, unknowns: Collection[str]) -> Node:
    """An expression that is 0 wherever the residual is. Across a pole it has a sign, where 1/x spans every number."""

    def split_log(part: Node, args: list[Node]) -> Node:
        if part.op in _LOGARITHMS and (found := _fraction(args[0], unknowns))[1]:
            return subtract(*(call(part.op, call("abs", side)) for side in (found[0], _product(found[1]))))
        return part if tuple(args) == part.args else rebuild(part, args)

    return _fraction(fold([residual], split_log)[0], unknowns)[0]
