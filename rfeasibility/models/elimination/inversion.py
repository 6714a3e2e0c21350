"""Every real solution of one equation in one unknown, where they have a closed form.

Each step is an exact equivalence and carries its condition, so there are no spurious roots:
sqrt(y) = x gives y = x^2 only where x >= 0. Where a step divides 0 by 0, any value may be a solution: x*y = x at x = 0.
Those points are returned too, so that no solution is lost.
"""

import math
from fractions import Fraction
from typing import NamedTuple

from rfeasibility.expressions.algebra import (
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
from rfeasibility.expressions.graph import Node, symbol
from rfeasibility.expressions.logic import FALSE, TRUE, all_of, any_of, nonnegative, nonzero, positive, vanishes
from rfeasibility.expressions.operations import OPERATIONS, Branches, operation_of
from rfeasibility.expressions.rational import is_rational, numerator_in
from rfeasibility.solvers.evaluation.convexity import affine_maximum
from rfeasibility.solvers.evaluation.tape import Tape
from rfeasibility.solvers.optimisation.signs import Signs

_MOST_STEPS = 200
_MOST_HALF_TURNS = 8
_CANCELLING = 10**8  # b^2 over 4ac, from which the textbook form keeps under half its digits


class Inverse(NamedTuple):
    """The values that `part` must take, and the condition under which it may take others."""

    part: Node
    branches: Branches
    gap: Node = FALSE
    further: Node = FALSE  # the part of the gap in which the branches hold too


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


def _quadratic(a: Node, b: Node, c: Node, signs: Signs) -> tuple[Branches, Node]:
    """Both roots of a y^2 + b y + c, in the simplest form that is exact over the window, and where that form is not."""
    square, cross = integer_power(b, 2), scale(4, multiply(a, c))
    root, real = call("sqrt", subtract(square, cross)), nonnegative(subtract(square, cross))
    if sign := signs.strict(b) or (signs.strict(c) and signs.weak(b)):
        q = linear([(Fraction(-1, 2), b), (Fraction(-sign, 2), root)])  # no cancellation, and one root survives a = 0
        branches = [(divide(c, q), all_of(real, nonzero(q))), (divide(q, a), all_of(real, nonzero(a)))]
        return branches, all_of(vanishes(q), any_of(vanishes(c), all_of(vanishes(a), nonzero(b))))
    # The textbook form cancels where 4ac is tiny beside b^2, and has no root where a = 0.
    cancels = c is not ZERO and signs.where(positive(linear([(1, square), (-_CANCELLING, call("abs", cross))]))).any()
    if signs.strict(a) and not (cancels or signs.strict(c)):
        textbook = [(divide(linear([(-1, b), (s, root)]), scale(2, a)), all_of(real, nonzero(a))) for s in (1, -1)]
        return textbook, vanishes(a)
    gap = any_of(vanishes(b, c), vanishes(a) if signs.strict(a) else FALSE) if signs.strict(c) else vanishes(a, b, c)
    if not signs.strict(c) and (sign := signs.weak(b)):
        gap = any_of(gap, all_of(vanishes(a), positive(scale(-sign, b))))
    return [_either_form(a, scale(s, b), c, root, real, s, signs) for s in (1, -1)], gap


def _either_form(a: Node, sb: Node, c: Node, root: Node, real: Node, s: int, signs: Signs) -> tuple[Node, Node]:
    """The root (-b + s*root)/(2a), given s*b. Where s*b > 0 it is the small one, and is also -2sc/(s*b + root)."""
    small, large = call("max", sb, ZERO), call("max", negate(sb), ZERO)
    if not signs.strict(c) and signs.nonnegative(negate(sb)):  # it is the large one throughout
        return divide(scale(s, subtract(root, sb)), scale(2, a)), all_of(real, nonzero(a))
    if signs.strict(c):
        size = add(call("abs", sb), root)
        # `small` only keeps the divisor from 0 where `large` is 0 anyway.
        top, bottom = (
            (large, a) if signs.strict(a) else (multiply(large, a), add(integer_power(a, 2), integer_power(small, 2)))
        )
        value = subtract(divide(top, bottom), divide(scale(2, c), size))
        return scale(s, value), all_of(real, nonzero(bottom), nonzero(size))
    # Two equal fractions also equal the ratio of any weighted sums of their parts. Each is weighted where it holds.
    top = linear([(2, multiply(a, subtract(root, sb))), (-2, multiply(c, small))])
    bottom = linear([(4, integer_power(a, 2)), (1, multiply(small, add(small, root)))])
    return scale(s, divide(top, bottom)), all_of(real, nonzero(bottom))


def _most_half_turns(angle: Node, signs: Signs) -> float:
    """An upper bound on angle / pi. It is exact at a limit such as pi/2, so that no further branch is tried."""
    window, exact = signs.window, affine_maximum(angle, signs.window)
    tape = Tape([divide(exact[0] if exact else angle, PI)], window.names)
    return float(tape.over(window.outer.lo, window.outer.hi)[1][0, 0])


def _angles(function: str, angle: Node, value: Node, signs: Signs) -> Inverse | None:
    """One solution of sin, cos or tan for each half turn that the angle can reach. None if those are many."""
    least, most = -_most_half_turns(negate(angle), signs), _most_half_turns(angle, signs)
    if not most - least <= _MOST_HALF_TURNS:
        return None
    shift = Fraction(0 if function == "cos" else 1, 2)
    first = math.floor(Fraction(least) + shift)
    principal, branches = call("a" + function, value), []
    end = max(math.ceil(Fraction(most) + shift), first + 1)
    for turn in range(first, end):
        mirrored = function != "tan" and turn % 2 == 1
        offset = turn + (mirrored and function == "cos")
        branches.append(linear([(offset, PI), (-1 if mirrored else 1, principal)]))
    beyond = (subtract(scale(first - shift, PI), angle), subtract(angle, scale(end - shift, PI)))
    # An angle that holds a variable can reach further turns outside the window.
    gap = any_of(*map(positive, beyond)) if len(angle.symbols) > 1 else FALSE
    return Inverse(angle, [(branch, OPERATIONS["a" + function].domain(value)) for branch in branches], gap, gap)


def _quotient(part: Node, top: Node, bottom: Node) -> Inverse:
    """From bottom * part = top."""
    return Inverse(part, [(divide(top, bottom), nonzero(bottom))], vanishes(bottom, top))


def _peel(side: Node, value: Node, unknown: str, signs: Signs) -> Inverse | None:
    """An inner part of `side`, and the values that it must take for side = value."""
    inner = [arg for arg in side.args if unknown in arg.symbols]
    if len(inner) > 1:
        found = numerator_in(subtract(side, value), unknown, most_degree=2) if is_rational(side) else None
        if found is None or len(found[1]) not in (2, 3):
            return None
        kernel, coefficients = found
        if len(coefficients) == 3:
            return Inverse(kernel, *_quadratic(coefficients[0], coefficients[1], coefficients[2], signs))
        return _quotient(kernel, negate(coefficients[1]), coefficients[0])
    (part,) = inner
    other = side.args[0] if side.args[-1] is part else side.args[-1]
    if side.op == "sum":
        factor = next(factor for factor, term in terms_of(side)[1] if term is part)
        return Inverse(part, [(linear([(1 / factor, value), (-1 / factor, side), (1, part)]), TRUE)])
    if side.op == "product":
        return _quotient(part, value, other)
    if side.op == "power":
        return Inverse(part, _roots(value, side.data))
    if side.op == "pow" and side.args[0] is part:
        exponent = divide(ONE, other)
        holds = all_of(nonzero(other), OPERATIONS["pow"].domain(value, exponent))
        return Inverse(part, [(power(value, exponent), holds)], vanishes(other, subtract(value, ONE)))
    if side.op == "pow":
        base = call("log", other)
        holds = all_of(positive(value), positive(other), nonzero(base))
        gap = any_of(vanishes(other, value), vanishes(subtract(other, ONE), subtract(value, ONE)))
        return Inverse(part, [(divide(call("log", value), base), holds)], gap)
    if side.op in ("sin", "cos", "tan"):
        return _angles(side.op, part, value, signs)
    inverse = operation_of(side).inverse
    return None if inverse is None else Inverse(part, inverse(value))


def solutions(residual: Node, unknown: str, signs: Signs) -> Inverse | None:
    """Each solution of residual = 0, with the condition under which it is one. None if there is no closed form."""
    waiting = [(residual, ZERO, TRUE)]
    found: Branches = []
    gap = further = FALSE
    for _ in range(_MOST_STEPS):
        if not waiting:
            return Inverse(symbol(unknown), found, gap, further)
        side, value, holds = waiting.pop(0)
        if side.op == "symbol":
            found.append((value, holds))
            continue
        step = _peel(side, value, unknown, signs)
        if step is None:
            return None
        gap, further = any_of(gap, all_of(holds, step.gap)), any_of(further, all_of(holds, step.further))
        waiting += [(step.part, inner, all_of(holds, condition)) for inner, condition in step.branches]
    return None
