"""Every real solution of one equation in one unknown, where they have a closed form.

Each step is an exact equivalence and carries its condition, so there are no spurious roots:
sqrt(y) = x gives y = x^2 only where x >= 0.
"""

from fractions import Fraction

from rfeasibility.model.algebra import (
    ONE,
    ZERO,
    call,
    divide,
    integer_power,
    linear,
    multiply,
    negate,
    number,
    power,
    scale,
    subtract,
    terms_of,
)
from rfeasibility.model.graph import Node
from rfeasibility.model.logic import TRUE, all_of, nonnegative, nonzero, positive
from rfeasibility.operations.table import OPERATIONS, Branches
from rfeasibility.symbolic.rational import is_rational, numerator_in
from rfeasibility.symbolic.signs import Signs

_MOST_STEPS = 200


def _roots(value: Node, exponent: int) -> Branches:
    if exponent < 0:
        return [(x, all_of(nonzero(value), holds)) for x, holds in _roots(divide(ONE, value), -exponent)]
    if exponent == 1:
        return [(value, TRUE)]
    degree = number(Fraction(1, exponent))
    if exponent % 2:
        return [
            (subtract(power(call("max", value, ZERO), degree), power(call("max", negate(value), ZERO), degree)), TRUE)
        ]
    return [(scale(sign, power(value, degree)), nonnegative(value)) for sign in (1, -1)]


def _quadratic(a: Node, b: Node, c: Node, signs: Signs) -> Branches:
    discriminant = linear([(1, integer_power(b, 2)), (-4, multiply(a, c))])
    root, real = call("sqrt", discriminant), nonnegative(discriminant)
    if sign := signs.strict(b):
        # This form has no cancellation, and one root survives a = 0.
        q = linear([(Fraction(-1, 2), b), (Fraction(-sign, 2), root)])
        return [(divide(c, q), all_of(real, nonzero(q))), (divide(q, a), all_of(real, nonzero(a)))]
    return [(divide(linear([(-1, b), (s, root)]), scale(2, a)), all_of(real, nonzero(a))) for s in (1, -1)]


def _peel(side: Node, value: Node, unknown: str, signs: Signs) -> tuple[Node, Branches] | None:
    """An inner part of `side`, and the values that it must take for side = value."""
    inner = [arg for arg in side.args if unknown in arg.symbols]
    if len(inner) > 1:
        found = numerator_in(subtract(side, value), unknown) if is_rational(side) else None
        if found is None or len(found[1]) not in (2, 3):
            return None
        kernel, coefficients = found
        if len(coefficients) == 3:
            return kernel, _quadratic(coefficients[0], coefficients[1], coefficients[2], signs)
        return kernel, [(divide(negate(coefficients[1]), coefficients[0]), nonzero(coefficients[0]))]
    (part,) = inner
    other = side.args[0] if side.args[-1] is part else side.args[-1]
    if side.op == "sum":
        factor = next(factor for factor, term in terms_of(side)[1] if term is part)
        return part, [(linear([(1 / factor, value), (-1 / factor, side), (1, part)]), TRUE)]
    if side.op == "product":
        return part, [(divide(value, other), nonzero(other))]
    if side.op == "power":
        return part, _roots(value, side.data)
    if side.op == "pow" and side.args[0] is part:
        exponent = divide(ONE, other)
        return part, [(power(value, exponent), all_of(nonzero(other), OPERATIONS["pow"].domain(value, exponent)))]
    if side.op == "pow":
        base = call("log", other)
        return part, [(divide(call("log", value), base), all_of(positive(value), positive(other), nonzero(base)))]
    inverse = OPERATIONS[side.op].inverse
    return None if inverse is None else (part, inverse(value))


def solutions(residual: Node, unknown: str, signs: Signs) -> Branches | None:
    """Each solution of residual = 0, with the condition under which it is one. None if there is no closed form."""
    waiting, found = [(residual, ZERO, TRUE)], []
    for _ in range(_MOST_STEPS):
        if not waiting:
            return found
        side, value, holds = waiting.pop(0)
        if side.op == "symbol":
            found.append((value, holds))
            continue
        step = _peel(side, value, unknown, signs)
        if step is None:
            return None
        waiting += [(step[0], inner, all_of(holds, condition)) for inner, condition in step[1]]
    return None
