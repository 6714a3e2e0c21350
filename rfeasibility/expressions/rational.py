"""Rational algebra by SymPy. Everything that is not a sum, product or whole power is opaque to it.

SymPy therefore never rewrites a function (which could change its domain), and is imported only when needed.
"""

from collections.abc import Callable, Collection
from fractions import Fraction
from functools import reduce
from itertools import count
from math import comb, prod
from typing import Any

from rfeasibility.expressions.algebra import add, integer_power, multiply, number
from rfeasibility.expressions.graph import Node, fold, walk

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
            terms, degree = sum(counts) + bool(part.data[0]), max(degrees)
        elif part.op == "product":
            terms, degree = prod(counts), sum(degrees)
        else:
            exponent = min(abs(part.data), _MOST_DEGREE + 1)
            terms, degree = comb(counts[0] + exponent - 1, exponent), degrees[0] * exponent
        return min(terms, _MOST_TERMS + 1), min(degree, _MOST_DEGREE + 1)

    terms, degree = fold([expression], rule, enter)[0]
    return terms <= _MOST_TERMS and degree <= _MOST_DEGREE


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


def _least_degree(expression: Node, kernel: Node, enter: Callable[[Node], bool]) -> int:
    """A lower bound on the numerator's degree in `kernel`, from numbers in place of the other opaque parts."""
    from flint import fmpq, fmpq_poly

    one, values = fmpq_poly([1]), count(1)

    def constant(value: Fraction) -> Any:
        return one * fmpq(*value.as_integer_ratio())

    def rule(part: Node, args: list[tuple[Any, Any]]) -> tuple[Any, Any]:
        if not args:
            other = part.data if part.op == "number" else Fraction(next(values) ** 3 + 100, 97)
            return fmpq_poly([0, 1]) if part is kernel else constant(other), one
        if part.op == "sum":
            top, bottom = constant(part.data[0]), one
            for weight, (a, b) in zip(part.data[1], args, strict=True):
                top, bottom = top * b + constant(weight) * a * bottom, bottom * b
            return top, bottom
        if part.op == "product":
            return args[0][0] * args[1][0], args[0][1] * args[1][1]
        top, bottom = args[0] if part.data > 0 else args[0][::-1]
        return top ** abs(part.data), bottom ** abs(part.data)

    top, bottom = fold([expression], rule, enter)[0]
    return int(top.degree() - top.gcd(bottom).degree())


def numerator_in(expression: Node, unknown: str, most_degree: int) -> tuple[Node, list[Node]] | None:
    """The one opaque part that holds the unknown, and the numerator's coefficients in it, highest power first.

    None if there is no such part, or if the degree is plainly above `most_degree`. Neither needs SymPy.
    """

    def enter(part: Node) -> bool:
        return is_rational(part) and unknown in part.symbols

    kernels = [part for part in walk([expression], enter) if unknown in part.symbols and not enter(part)]
    if len(kernels) != 1 or not _is_small(expression, enter):
        return None
    if _least_degree(expression, kernels[0], enter) > most_degree:
        return None
    bridge = _Bridge(enter)
    value = bridge.forward(expression)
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
