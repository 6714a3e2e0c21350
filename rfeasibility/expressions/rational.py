"""Rational algebra by SymPy. Everything that is not a sum, product or whole power is opaque to it.

SymPy therefore never rewrites a function (which could change its domain), and is imported only when needed.
"""

from collections.abc import Callable, Collection
from fractions import Fraction
from functools import reduce
from math import comb, prod
from typing import Any

from rfeasibility.expressions.algebra import add, integer_power, multiply, number
from rfeasibility.expressions.graph import Node, fold

_MOST_TERMS = 400
_MOST_DEGREE = 24


def is_rational(part: Node) -> bool:
    return part.op in ("sum", "product", "power", "number")


def _is_small(expression: Node, enter: Callable[[Node], bool]) -> bool:
    """Whether multiplying out is cheap, from bounds on the number of terms and on the degree."""

    def rule(part: Node, args: list[tuple[int, int]]) -> tuple[int, int]:
        if not args:
            return 1, int(part.op != "number")
        counts, degrees = zip(*args, strict=True)
        if part.op == "sum":
            count, degree = sum(counts) + bool(part.data[0]), max(degrees)
        elif part.op == "product":
            count, degree = prod(counts), sum(degrees)
        else:
            exponent = min(abs(part.data), _MOST_DEGREE + 1)
            count, degree = comb(counts[0] + exponent - 1, exponent), degrees[0] * exponent
        return min(count, _MOST_TERMS + 1), min(degree, _MOST_DEGREE + 1)

    count, degree = fold([expression], rule, enter)[0]
    return count <= _MOST_TERMS and degree <= _MOST_DEGREE


class _Bridge:
    def __init__(self, enter: Callable[[Node], bool]) -> None:
        import sympy

        self.sympy = sympy
        self.enter = enter
        self.atoms: dict[Node, Any] = {}

    def forward(self, expression: Node) -> Any:
        def rule(part: Node, args: list[Any]) -> Any:
            if part.op == "number":
                return self.sympy.Rational(part.data)
            if not args:
                return self.atoms.setdefault(part, self.sympy.Symbol(f"a{len(self.atoms):04}"))
            if part.op == "sum":
                return self.sympy.Add(part.data[0], *(a * w for w, a in zip(part.data[1], args, strict=True)))
            return args[0] * args[1] if part.op == "product" else args[0] ** part.data

        return fold([expression], rule, self.enter)[0]

    def back(self, value: Any) -> Node:
        if value.is_Rational:
            return number(Fraction(int(value.p), int(value.q)))
        if value.is_Add:
            return add(*map(self.back, value.as_ordered_terms()))
        if value.is_Mul:
            return reduce(multiply, map(self.back, value.as_ordered_factors()))
        if value.is_Pow:
            return integer_power(self.back(value.base), int(value.exp))
        return list(self.atoms)[int(value.name[1:])]


def equivalent_forms(expression: Node) -> list[Node]:
    """The expression, then multiplied out and over one denominator where that is cheap."""
    if not is_rational(expression) or not _is_small(expression, is_rational):
        return [expression]
    bridge = _Bridge(is_rational)
    value = bridge.forward(expression)
    forms = [value.expand()]
    if (
        any(power.exp < 0 for power in value.atoms(bridge.sympy.Pow))
        and len(bridge.atoms) <= 6
        and value.count_ops() < 80
    ):
        forms.append(bridge.sympy.factor_terms(bridge.sympy.cancel(value)))
    return [expression, *(bridge.back(form) for form in forms if not form.has(bridge.sympy.zoo, bridge.sympy.nan))]


def cancels(expression: Node) -> bool:
    """Whether the expression is zero as a rational function of its opaque parts."""
    if not _is_small(expression, is_rational):
        return False
    bridge = _Bridge(is_rational)
    return bool(bridge.sympy.cancel(bridge.forward(expression)) == 0)


def numerator_in(expression: Node, unknown: str) -> tuple[Node, list[Node]] | None:
    """The one opaque part that holds the unknown, and the numerator's coefficients in it, highest power first."""

    def enter(part: Node) -> bool:
        return is_rational(part) and unknown in part.symbols

    if not _is_small(expression, enter):
        return None
    bridge = _Bridge(enter)
    value = bridge.forward(expression)
    kernels = [part for part in bridge.atoms if unknown in part.symbols]
    if len(kernels) != 1:
        return None
    numerator = bridge.sympy.fraction(bridge.sympy.cancel(value))[0]
    return kernels[0], [bridge.back(c) for c in bridge.sympy.Poly(numerator, bridge.atoms[kernels[0]]).all_coeffs()]


def factors_in(expression: Node, unknowns: Collection[str]) -> list[Node]:
    """The distinct factors of the numerator that hold an unknown. Empty if the expression is too large."""

    def holds_unknown(part: Node) -> bool:
        return is_rational(part) and not part.symbols.isdisjoint(unknowns)

    enter = next((rule for rule in (is_rational, holds_unknown) if _is_small(expression, rule)), None)
    if enter is None:
        return []
    bridge = _Bridge(enter)
    numerator = bridge.sympy.fraction(bridge.sympy.cancel(bridge.forward(expression)))[0]
    factors = (bridge.back(factor) for factor, _ in bridge.sympy.factor_list(numerator)[1])
    return [factor for factor in factors if not factor.symbols.isdisjoint(unknowns)]
