"""Small expressions as quotients of polynomials, to prove one of them 0 without loading SymPy.

The unknowns of the polynomials are atoms: symbols, and calls of functions. Two calls are one atom if their arguments
are equal as such quotients. What is too large to multiply out becomes an atom too, which can only lose a proof.
"""

from collections import defaultdict
from collections.abc import Iterator
from fractions import Fraction
from functools import lru_cache, reduce
from typing import NamedTuple

from rfeasibility.expressions.algebra import ONE, divide, integer_power, is_number, linear, multiply, negate, number
from rfeasibility.expressions.graph import Node, fold, walk
from rfeasibility.expressions.operations import FUNCTIONS
from rfeasibility.expressions.rewriting import rebuild

_MOST_PRODUCTS = 400  # of terms, in one multiplication
_MOST_DEGREE = 24
_MOST_NODES = 2000
_MOST_ROOT_TERMS = 24  # with a longer root put in, little else could be multiplied out

Monomial = frozenset[tuple[Node, int]]
Polynomial = dict[Monomial, Fraction]
_UNIT: Polynomial = {frozenset(): Fraction(1)}


class _TooLarge(Exception):
    pass


class _Ratio(NamedTuple):
    top: Polynomial
    bottom: Polynomial = _UNIT


def _collected(terms: Iterator[tuple[Monomial, Fraction]]) -> Polynomial:
    total: Polynomial = defaultdict(Fraction)
    for monomial, weight in terms:
        total[monomial] += weight
    return {monomial: weight for monomial, weight in total.items() if weight}


def _joined(left: Monomial, right: Monomial) -> Monomial:
    powers = dict(left)
    for atom, exponent in right:
        powers[atom] = powers.get(atom, 0) + exponent
    return frozenset(powers.items())


def _times(left: Polynomial, right: Polynomial) -> Polynomial:
    if left is _UNIT or right is _UNIT:
        return right if left is _UNIT else left
    if len(left) * len(right) > _MOST_PRODUCTS:
        raise _TooLarge
    return _collected((_joined(a, b), x * y) for a, x in left.items() for b, y in right.items())


def _plus(left: _Ratio, weight: Fraction, right: _Ratio) -> _Ratio:
    first, second, bottom = left.top, right.top, left.bottom
    if left.bottom != right.bottom:
        first, second, bottom = _times(first, right.bottom), _times(second, bottom), _times(bottom, right.bottom)
    return _Ratio(_collected(iter([*first.items(), *((m, weight * w) for m, w in second.items())])), bottom)


def _constant(value: Fraction) -> _Ratio:
    return _Ratio({frozenset(): value} if value else {})


def _value_of(ratio: _Ratio) -> Fraction | None:
    """The constant that it equals, if any."""
    monomial, weight = next(iter(ratio.bottom.items()))
    value = ratio.top.get(monomial, Fraction(0)) / weight
    return value if ratio.top == {m: value * w for m, w in ratio.bottom.items() if value} else None


class _Expansion:
    def __init__(self) -> None:
        self._calls: dict[str, list[tuple[Node, list[_Ratio]]]] = defaultdict(list)

    def of(self, expression: Node) -> _Ratio:
        is_small = len(walk([expression])) <= _MOST_NODES
        return fold([expression], self._rule)[0] if is_small else self._atom(expression)

    @staticmethod
    def _atom(part: Node) -> _Ratio:
        return _constant(part.data) if is_number(part) else _Ratio({frozenset([(part, 1)]): Fraction(1)})

    def _rule(self, part: Node, args: list[_Ratio]) -> _Ratio:
        try:
            if part.op == "sum":
                terms = zip(part.data[1], args, strict=True)
                return reduce(lambda total, term: _plus(total, *term), terms, _constant(part.data[0]))
            if part.op == "product":
                return _Ratio(*map(_times, *args))
            if part.op == "power" and abs(part.data) <= _MOST_DEGREE and (part.data > 0 or args[0].top):
                sides = args[0] if part.data > 0 else args[0][::-1]
                return _Ratio(*(reduce(_times, [side] * abs(part.data)) for side in sides))
            if part.op == "pow" or part.op in FUNCTIONS:
                return self._call(part, args)
        except _TooLarge:
            pass
        return self._atom(part)

    def _call(self, part: Node, args: list[_Ratio]) -> _Ratio:
        values = [_value_of(arg) for arg in args]
        known = [arg if value is None else number(value) for arg, value in zip(part.args, values, strict=True)]
        exact = ONE if part.op == "pow" and known[0] is ONE else rebuild(part, known)
        if is_number(exact):
            return _constant(exact.data)
        for twin, others in self._calls[part.op]:
            if not any(_plus(a, Fraction(-1), b).top for a, b in zip(args, others, strict=True)):
                return self._atom(twin)
        self._calls[part.op].append((part, args))
        return self._atom(part)


@lru_cache(maxsize=256)  # nested quotients ask about the same parts again and again
def _numerator(expression: Node) -> Polynomial:
    return _Expansion().of(expression).top


def is_zero(expression: Node) -> bool:
    """True only if the expression is 0 wherever it is defined."""
    return not _numerator(expression)


def linear_roots(expression: Node) -> Iterator[tuple[Node, Node]]:
    """Each atom in which the expression's numerator is linear, with the value of it that makes that 0."""
    if len(top := _numerator(expression)) > _MOST_ROOT_TERMS:
        return
    position = {part: i for i, part in enumerate(walk([expression]))}  # sets have no order that repeats between runs

    def written(monomial: Monomial) -> Node:
        powers = sorted(monomial, key=lambda power: position[power[0]])
        return reduce(multiply, (integer_power(*power) for power in powers), ONE)

    powers = {power for monomial in top for power in monomial}
    for atom in sorted({atom for atom, _ in powers} - {atom for atom, n in powers if n > 1}, key=position.__getitem__):
        slope = linear((w, written(m - {(atom, 1)})) for m, w in top.items() if (atom, 1) in m)
        rest = linear((w, written(m)) for m, w in top.items() if (atom, 1) not in m)
        yield atom, divide(negate(rest), slope)
