"""Every real solution of one equation in one unknown, where they have a closed form.

Each step is an exact equivalence and carries its condition, so there are no spurious roots:
sqrt(y) = x gives y = x^2 only where x >= 0.
"""

import math
from fractions import Fraction

from rfeasibility.model.algebra import (
    ONE,
    PI,
    ZERO,
    add,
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
from rfeasibility.numeric.convexity import affine_maximum
from rfeasibility.numeric.tape import Tape
from rfeasibility.operations.table import OPERATIONS, Branches
from rfeasibility.symbolic.rational import is_rational, numerator_in
from rfeasibility.symbolic.signs import Signs

_MOST_STEPS = 200
_MOST_HALF_TURNS = 8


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
    square, cross = integer_power(b, 2), scale(4, multiply(a, c))
    root, real = call("sqrt", subtract(square, cross)), nonnegative(subtract(square, cross))
    # The textbook form cancels where 4ac is tiny beside b^2. The others do not, but are 0/0 where b = c = 0.
    cancels = c is not ZERO and signs.where(positive(linear([(1, square), (-(10**8), call("abs", cross))]))).any()
    if not (signs.strict(b) or signs.strict(c) or cancels):
        return [(divide(linear([(-1, b), (s, root)]), scale(2, a)), all_of(real, nonzero(a))) for s in (1, -1)]
    if sign := signs.strict(b) or signs.weak(b):
        # One root survives a = 0.
        q = linear([(Fraction(-1, 2), b), (Fraction(-sign, 2), root)])
        return [(divide(c, q), all_of(real, nonzero(q))), (divide(q, a), all_of(real, nonzero(a)))]
    # Each root is the small one on one side of b = 0, and the large one on the other.
    size = add(call("abs", b), root)
    small, defined = divide(scale(2, c), size), all_of(real, nonzero(a), nonzero(size))
    return [(scale(s, subtract(divide(call("max", scale(-s, b), ZERO), a), small)), defined) for s in (1, -1)]


def _most_half_turns(angle: Node, signs: Signs) -> float:
    """An upper bound on angle / pi. It is exact at a limit such as pi/2, so that no further branch is tried."""
    window, exact = signs.window, affine_maximum(angle, signs.window)
    tape = Tape([divide(exact[0] if exact else angle, PI)], window.names)
    return float(tape.over(window.outer.lo, window.outer.hi)[1][0, 0])


def _angles(function: str, angle: Node, value: Node, signs: Signs) -> Branches | None:
    """One solution of sin, cos or tan for each half turn that the angle can reach. None if those are many."""
    least, most = -_most_half_turns(negate(angle), signs), _most_half_turns(angle, signs)
    if not most - least <= _MOST_HALF_TURNS:
        return None
    shift = Fraction(0 if function == "cos" else 1, 2)
    first = math.floor(Fraction(least) + shift)
    principal, branches = call("a" + function, value), []
    for turn in range(first, max(math.ceil(Fraction(most) + shift), first + 1)):
        mirrored = function != "tan" and turn % 2 == 1
        offset = turn + (mirrored and function == "cos")
        branches.append(linear([(offset, PI), (-1 if mirrored else 1, principal)]))
    return [(branch, OPERATIONS["a" + function].domain(value)) for branch in branches]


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
    if side.op in ("sin", "cos", "tan"):
        angles = _angles(side.op, part, value, signs)
        return None if angles is None else (part, angles)
    inverse = OPERATIONS[side.op].inverse
    return None if inverse is None else (part, inverse(value))


def solutions(residual: Node, unknown: str, signs: Signs) -> Branches | None:
    """Each solution of residual = 0, with the condition under which it is one. None if there is no closed form."""
    waiting = [(residual, ZERO, TRUE)]
    found: Branches = []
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
