"""The rule for a 0/0: divide each factor by its zero, in a way that Taylor's theorem can bound.

Take a part u of a quotient as the variable, and let e = u - u0. If a factor f and its first k - 1 derivatives are
exactly 0 at u0, then f/e^k is smooth: it is some terms of a Taylor series, and a remainder that is a mean of a higher
derivative over the segment from u0 to u. If the powers of e above the fraction bar make up for those below it, what is
left has no 0/0. Any u0 gives a true identity, so a poor guess at it costs only time.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from fractions import Fraction
from functools import reduce
from math import factorial
from typing import NamedTuple

import numpy as np

from rfeasibility.expressions.algebra import (
    ONE,
    ZERO,
    add,
    call,
    divide,
    integer_power,
    is_number,
    linear,
    multiply,
    negate,
    number,
    scale,
    subtract,
)
from rfeasibility.expressions.graph import Node, fold, node, symbol, walk
from rfeasibility.expressions.intervals import EPS
from rfeasibility.expressions.logic import leaves
from rfeasibility.expressions.operations import FUNCTIONS, OPERATIONS
from rfeasibility.expressions.polynomials import is_zero
from rfeasibility.expressions.removable import simplified
from rfeasibility.expressions.rewriting import gradients, rebuild, substitute
from rfeasibility.models.quotients.roots import Root
from rfeasibility.solvers.evaluation.convexity import affine_form
from rfeasibility.solvers.evaluation.tape import Tape

_U = symbol("the part that vanishes")  # no name in a problem has spaces
_MOST_ORDER = 4  # of one factor's zero
_TERMS = 2  # of the series, before its remainder. With n of them, a slope's enclosure is as wide as e^n
_MOST_NODES = 1500  # in a derivative
_FEW_NODES = 20  # so few are multiplied out at once
_NOISE = Fraction(4 * EPS)  # of the sizes that were rounded on the way to a value
_RATIONAL = ("sum", "product", "power")

Factors = Counter[Node]  # each with its exponent


class Regular(NamedTuple):
    """A quotient with no 0/0 at a root. It holds at the root wherever the `margins` are above 0."""

    expression: Node
    margins: list[Node]
    vanishes: bool  # at the root


def replaced(roots: Iterable[Node], values: Mapping[Node, Node]) -> list[Node]:
    """The roots with whole parts replaced."""

    def rule(part: Node, args: list[Node]) -> Node:
        return values.get(part) or (part if tuple(args) == part.args else rebuild(part, args))

    return fold(roots, rule, lambda part: part not in values)


def _varies(part: Node) -> bool:
    return _U.data in part.symbols


def _product(factors: Mapping[Node, int]) -> Node:
    return reduce(multiply, (integer_power(factor, exponent) for factor, exponent in factors.items()), ONE)


def _unsealed(expression: Node) -> Node:
    """A derivative in the functions of the language alone. It is used only clear of kinks and of domains' edges."""

    def rule(part: Node, args: list[Node]) -> Node:
        if part.op == "step":
            return linear([(Fraction(1, 2), divide(args[0], call("abs", args[0])))], Fraction(1, 2))
        return args[0] if part.op == "named" else part if tuple(args) == part.args else rebuild(part, args)

    return fold([expression], rule)[0]


def _partials(part: Node) -> tuple[Node, ...] | None:
    """None unless the operation is known to be smooth between its kinks."""
    if part.op == "sum":
        return tuple(map(number, part.data[1]))
    if part.op == "power":
        return (scale(part.data, integer_power(part.args[0], part.data - 1)),)
    if part.op not in ("product", "pow", *FUNCTIONS) or (rule := OPERATIONS[part.op].partials) is None:
        return None
    slopes = rule(*part.args)
    own = walk(slopes, lambda inner: inner not in part.args)
    known = ("symbol", "number", "pi", "step", "pow", *_RATIONAL, *FUNCTIONS)
    return slopes if all(inner.op in known or inner in part.args or not _varies(inner) for inner in own) else None


def _margins(parts: Iterable[Node]) -> list[Node]:
    """Numbers that are above 0 only where all these operations are defined, and at no kink or edge."""
    found = []
    for part in parts:
        if part.op == "pow":
            found.append(part.args[0])
        elif part.op == "power" and part.data < 0:
            found.append(call("abs", part.args[0]))
        elif part.op in FUNCTIONS:
            guards = leaves(FUNCTIONS[part.op].domain(*part.args))
            found += [call("abs", g.args[0]) if g.op == "nonzero" else negate(g.args[0]) for g in guards]
            slopes = walk(_partials(part) or (), lambda inner, args=part.args: inner not in args)  # type: ignore[misc]
            found += [call("abs", inner.args[0]) for inner in slopes if inner.op == "step"]
    return list(dict.fromkeys(found))


def _rounded_sizes(expression: Node) -> Node:
    """To first order, the rounding error of an expression in units of EPS."""

    def rule(part: Node, sizes: list[Node]) -> Node:
        slopes = (_partials(part) or ()) if sizes else ()
        carried = (multiply(call("abs", _unsealed(slope)), size) for slope, size in zip(slopes, sizes, strict=True))
        return add(call("abs", part), *carried)

    return fold([expression], rule, _varies)[0]


def _is_seen_nonzero(expression: Node) -> bool:
    """One point can show that a long expression is not 0, at far less cost than multiplying it out."""
    if len(walk([expression])) < _FEW_NODES or not expression.symbols:
        return False
    names = sorted(expression.symbols)
    tape, point = Tape([expression], names), 1 + np.sin(np.arange(1.0, len(names) + 1))[:, None] / 2
    lower, upper = tape.over(point, point)
    return bool(np.isfinite(tape.at(point)).all() and (lower.item() > 0 or upper.item() < 0))


class Expansion:
    """Expressions about one root. Those that are affine in one of the `unknowns` stay plainly so."""

    def __init__(self, root: Root, unknowns: Collection[str]) -> None:
        self.root, self.offset = root, subtract(_U, root.value)
        self.unknowns = [name for name in unknowns if name not in root.part.symbols | root.value.symbols]
        self._orders: dict[Node, int] = {}
        self._derivatives: dict[Node, list[Node]] = {}

    def regular(self, quotient: Node) -> Regular | None:
        """None if nothing vanishes below the fraction bar, or if the root is a pole."""
        (quotient,) = replaced([quotient], {self.root.part: _U})
        factors = fold([quotient], self._factors, lambda part: part.op in _RATIONAL and _varies(part))[0]
        if not any(exponent <= 0 and self._order(factor) for factor, exponent in factors.items()):
            return None
        order = sum(exponent * self._order(factor) for factor, exponent in factors.items())
        if order < 0:
            return None
        powers, margins = Counter({self.offset: order}), []
        for factor, exponent in factors.items():
            if exponent and self._order(factor):
                margins += self._at(self.root.value, self._margins(factor))
                factor = self._deflated(factor, self._order(factor))
            powers[factor] += exponent
        expression, *margins = self._at(self.root.part, [_product(powers), *margins])
        return Regular(expression, margins, order > 0)

    def counted(self, factor: Node) -> bool:
        """Whether the order of this factor's zero at the root is known in full."""
        return 0 < self._order(replaced([factor], {self.root.part: _U})[0]) < _MOST_ORDER

    @staticmethod
    def _at(u: Node, expressions: Iterable[Node]) -> list[Node]:
        return substitute(expressions, {_U.data: u})

    def _factors(self, part: Node, args: list[Factors]) -> Factors:
        """A sum is put over a common divisor, as far as its terms' divisors vanish at the root."""
        if not args:
            return Counter({part: 1})
        if part.op == "power":
            return Counter({factor: exponent * part.data for factor, exponent in args[0].items()})
        if part.op == "product":
            args = [args[0].copy(), args[1]]
            args[0].update(args[1])
            return args[0]
        constant, weights = part.data
        if len(args) == 1 and not constant:
            return self._factors(node("product"), [Counter({number(weights[0]): 1}), args[0]])
        below: Factors = Counter()
        for term in args:
            below |= Counter({factor: -n for factor, n in term.items() if n < 0 and self._order(factor)})
        if not below:
            return Counter({part: 1})
        tops = (_product({factor: term[factor] + below[factor] for factor in (*term, *below)}) for term in args)
        factors = Counter({linear([*zip(weights, tops, strict=True), (constant, _product(below))]): 1})
        factors.subtract(below)
        return factors

    def _margins(self, factor: Node) -> list[Node]:
        return _margins([*filter(_varies, walk([factor], _varies)), *walk([self.root.value])])

    def _derivative(self, factor: Node, count: int) -> Node:
        known = self._derivatives.setdefault(factor, [factor])
        while len(known) <= count:
            known.append(_unsealed(gradients([known[-1]], [_U.data])[0][0]))
        return known[count]

    def _order(self, factor: Node) -> int:
        """How many of the factor and its derivatives are proven 0 at the root. It is 0 for one that is not smooth."""
        if factor not in self._orders:
            order = 0
            if _varies(factor) and self._vanishes(factor) and self._may_be_smooth(factor):
                order = 1
                while order < _MOST_ORDER and self._vanishes(self._derivative(factor, order)):
                    order += 1
            self._orders[factor] = order
        return self._orders[factor]

    def _vanishes(self, expression: Node) -> bool:
        if len(walk([expression], _varies)) >= _MOST_NODES:
            return False
        (value,) = self._at(self.root.value, [expression])
        return not _is_seen_nonzero(value) and is_zero(value)

    def _may_be_smooth(self, factor: Node) -> bool:
        parts = [part for part in walk([factor], _varies) if _varies(part) and part is not _U]
        return all(map(_partials, parts)) and not any(map(self._vanishes, self._margins(factor)))

    def _deflated(self, factor: Node, order: int) -> Node:
        """The factor over e^order."""
        for name in self.unknowns:
            if name in factor.symbols and (form := affine_form(factor, (name,))):
                parts = [form[0], form[1][0]]
                if all(part is ZERO or self._order(part) >= order for part in parts):
                    rest, slope = (part if part is ZERO else self._deflated(part, order) for part in parts)
                    return add(rest, multiply(slope, symbol(name)))
        last = order + _TERMS
        # The remainder's weight is last * (1 - t)^(last - 1).
        between = add(self.root.value, multiply(node("along", number(Fraction(1, last + 1))), self.offset))
        series = ZERO
        for count in range(last, order - 1, -1):
            (slope,) = self._at(between if count == last else self.root.value, [self._derivative(factor, count)])
            series = add(scale(Fraction(1, factorial(count)), slope), multiply(self.offset, series))
        margins = self._at(between, self._margins(factor))
        margins = [margin for margin in margins if not (is_number(margin) and margin.data > 0)]
        if not margins and self._derivative(factor, last) is ZERO:
            return series
        series = simplified("mean", [series, reduce(lambda a, b: call("min", a, b), margins or [ONE])])
        zero = integer_power(self.offset, order)
        # Floats take the series only where it agrees with the factor to within the factor's own rounding.
        misfit = call("abs", subtract(multiply(series, zero), factor))
        trust = linear([(_NOISE, _rounded_sizes(factor)), (-1, misfit)])
        return simplified("deflated", [divide(factor, zero), series, self.offset, trust])
