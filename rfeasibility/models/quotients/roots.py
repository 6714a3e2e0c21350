"""Where an expression may be 0, as a value of one of its parts. These are proposals: `series` proves or drops each."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from fractions import Fraction
from typing import NamedTuple

from rfeasibility.expressions.algebra import ONE, ZERO, linear, number, subtract, terms_of
from rfeasibility.expressions.graph import Node, walk
from rfeasibility.expressions.operations import FUNCTIONS
from rfeasibility.expressions.polynomials import linear_roots

_MOST_EQUATIONS = 24  # looked at for one quotient
_MOST_TERMS = 8  # a longer sum is no factor of a textbook 0/0


class Root(NamedTuple):
    part: Node
    value: Node


def _rational_root(value: Fraction, degree: int) -> Fraction:
    """The real root if it is rational, and otherwise some number."""
    sides = (value if degree > 0 else 1 / value).as_integer_ratio()
    top, bottom = (round(math.exp(min(math.log(abs(side)) / abs(degree), 700))) for side in sides)
    return Fraction(top if value > 0 else -top, bottom)


def _inner_equations(part: Node, value: Node) -> list[Node]:
    """Expressions whose zeros are likely to give part = value."""
    if not part.args:
        return []
    first = part.args[0]
    if part.op == value.op and len(part.args) == len(value.args) and part.op != "sum":
        return [subtract(a, b) for a, b in zip(part.args, value.args, strict=True) if a is not b]
    if value.op != "number":
        return []
    if part.op == "product":
        return list(part.args) if value is ZERO else []
    if part.op == "power":
        return [first if value is ZERO else subtract(first, number(_rational_root(value.data, part.data)))]
    if part.op == "pow":
        return [subtract(first, ONE), part.args[1]] if value is ONE else []
    inverse = FUNCTIONS[part.op].inverse if part.op in FUNCTIONS else None
    return [subtract(first, x) for x, _ in inverse(value)] if inverse else [first]


def likely_roots(expressions: Iterable[Node]) -> Iterator[Root]:
    """The outer parts come first, since a series in them is the shortest."""
    waiting, seen = deque(expressions), set()
    equations: list[Node] = []
    while waiting and len(equations) < _MOST_EQUATIONS:
        constant, terms = terms_of(equation := waiting.popleft())
        if equation in seen or not equation.symbols or len(terms) > _MOST_TERMS:
            continue
        seen.add(equation)
        equations.append(equation)
        for weight, term in terms:
            value = linear(((-w / weight, other) for w, other in terms if other is not term), -constant / weight)
            if term.symbols and term not in walk([value]):
                yield Root(term, value)
            waiting += _inner_equations(term, value)
    for equation in equations:
        yield from (Root(u, value) for u, value in linear_roots(equation) if u.symbols and u not in walk([value]))
