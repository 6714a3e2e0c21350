"""Interval arithmetic over arrays, rounded outward. Every proof in rfeas rests on the rules here.

A rule is one operation's interval extension: it maps intervals of the arguments to an interval that holds every value.
`operations` says which rule goes with which operation, and solvers.evaluation.tape runs them over a graph.

An interval is an array of shape (2, n) that holds -lower and upper. Both rows then round the same way (up), and
negation is a reversal. NumPy cannot set the rounding mode, so each result is widened by a bound on its error.
A rule encloses its function over the part of the input where that is defined; guards (expressions.logic) say whether
that part is all, some or none of a cell. A bound that cannot be computed is +inf, never NaN. Callers silence NumPy's
floating-point warnings.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Rule = Callable[..., Array]

EPS = 2.0**-52  # the spacing of floats at 1, which is twice the relative error of one rounding
TINY = 2.0**-1000  # more than any error from underflow
SMALLEST = 2.0**-1074  # the least float above 0
_LIBRARY_ERROR = 16 * EPS  # NumPy's functions other than + - * / sqrt are good to 4 ulps
_HUGE = 1e308  # stands in for a lower bound that overflows, since the true value is finite
CLEAR_OF_UNDERFLOW = 1e-280  # a sum this large has a rounding allowance that covers any underflow in its terms
_SIGNS = np.array([[-1.0], [1.0]])  # turns an interval into (lower, upper), and back


def interval(lower: Array | float, upper: Array | float) -> Array:
    return np.array([np.negative(lower), upper], dtype=float).reshape(2, -1)


def ends(x: Array) -> tuple[Array, Array]:
    return -x[0], x[1]


def round_up(value: Fraction) -> float:
    nearest = float(value)
    return nearest if nearest >= value else math.nextafter(nearest, math.inf)


def round_down(value: Fraction) -> float:
    return 0.0 - round_up(-value)


def constant(value: Fraction) -> Array:
    return np.array([[round_up(-value)], [round_up(value)]])


PI = interval(math.pi, math.nextafter(math.pi, 4))


def widen(x: Array, error: float = EPS, absolute_error: float = TINY) -> Array:
    """Round outward, by a relative `error` and an absolute one. A NaN becomes +inf."""
    margin = np.abs(x)
    margin *= error
    if absolute_error:
        margin += absolute_error
    margin += x
    return np.fmin(margin, np.inf, out=margin)


def weighted_sum(offset: Fraction, weights: Sequence[Fraction]) -> Rule:
    """The rule for offset + the sum of weight * term, with a running bound on the rounding error."""
    start = constant(offset) if offset else None
    # For each term: its weight's size, whether it is negative, and whether multiplying by it is exact.
    plan = [(float(abs(weight)), weight < 0, abs(weight) == 1) for weight in weights]
    can_underflow = any(weight.denominator != 1 for weight in weights)

    def rule(*terms: Array) -> Array:
        total, size = start, None
        for (weight, flipped, exact), term in zip(plan, terms, strict=True):
            term = term[::-1] if flipped else term
            if not exact:
                term = weight * term
                size = np.abs(term) if size is None else size + np.abs(term)
            if total is None:
                total = term
            else:
                total = total + term
                size = np.abs(total) if size is None else size + np.abs(total)
        assert total is not None
        if size is None:
            return total
        # A product is off by two half-ulps, a partial sum by one, and the next line adds one more.
        bound = total + size * (2 * EPS)
        if can_underflow and not (size > CLEAR_OF_UNDERFLOW).all():
            bound += _underflow(plan, terms)
        return np.fmin(bound, np.inf, out=bound)

    return rule


def _underflow(plan: Sequence[tuple[float, bool, bool]], terms: Sequence[Array]) -> Array:
    """An allowance for underflow in a sum, left out where every term is exactly zero."""
    allowance: Array = np.zeros((2, 1))
    for (_, flipped, _), term in zip(plan, terms, strict=True):
        allowance = allowance + TINY * ((term[::-1] if flipped else term) != 0)
    return allowance


def multiply(a: Array, b: Array) -> Array:
    first, second = a[1] * b, a[0] * b[::-1]
    # fmax and fmin skip the NaN of 0 * inf, for which another corner always stands in.
    exact = np.fmax(np.fmax(first, second), -np.fmin(first, second)[::-1])
    result = widen(exact)
    if not exact.all():
        # Keep a known sign at zero, so that x*y >= 0 is provable for x, y >= 0.
        signed = ((a[0] <= 0) & (b <= 0)) | ((a[1] <= 0) & (b[::-1] <= 0))
        np.minimum(result, 0.0, out=result, where=signed)
    return result


def absolute(x: Array) -> Array:
    result = np.empty(x.shape)
    np.minimum(np.minimum(x[0], x[1]), 0.0, out=result[0])
    np.maximum(x[0], x[1], out=result[1])
    return result


def square(x: Array) -> Array:
    size = absolute(x)
    result = size * np.abs(size)
    np.maximum(result[0], -_HUGE, out=result[0])
    result = widen(result)
    np.minimum(result[0], 0.0, out=result[0])
    np.copyto(result[1], 0.0, where=size[1] == 0)
    return result


def reciprocal(x: Array) -> Array:
    result = widen(np.maximum(-1.0 / x[::-1], -_HUGE))
    np.copyto(result, np.inf, where=(x[::-1] == 0) | ((x[0] > 0) & (x[1] > 0)))
    return result


def share(part: Array, rest: Array) -> Array:
    """part/(part + rest). For positive values it is also 1/(1 + rest/part), which uses each only once."""
    one = interval(1.0, 1.0)
    direct = multiply(part, reciprocal(widen(part + rest, absolute_error=0.0)))
    single_use = reciprocal(widen(one + multiply(rest, reciprocal(part)), absolute_error=0.0))
    return np.where((part[0] < 0) & (rest[0] < 0), np.minimum(direct, single_use), direct)


def enclose(values: Array, least: float = -np.inf, most: float = np.inf, error: float = _LIBRARY_ERROR) -> Array:
    """The interval around a library function's (lower, upper) values, kept within the function's range."""
    result = widen(np.maximum(values * _SIGNS, -_HUGE), error)
    return np.minimum(result, np.array([[-least], [most]]), out=result)


def increasing(
    function: Callable[[Array], Array], least: float = -np.inf, most: float = np.inf, *, odd: bool = False
) -> Rule:
    """The rule for a rising function. An odd one, or any that is 0 at 0, keeps the sign of its argument."""

    def rule(x: Array) -> Array:
        result = enclose(function(x * _SIGNS), least, most)
        return np.minimum(result, 0.0, out=result, where=x <= 0) if odd else result

    return rule


def root(x: Array) -> Array:
    return widen(np.sqrt(np.maximum(x * _SIGNS, 0.0)) * _SIGNS, absolute_error=0.0)


def arccos(x: Array) -> Array:
    return enclose(np.arccos(np.clip(x * _SIGNS, -1, 1))[::-1], least=0.0)


def cosh(x: Array) -> Array:
    return enclose(np.cosh(absolute(x) * _SIGNS), least=1.0)


def _may_reach(x: Array, period: float, phase: float) -> Array:
    """Whether x may contain (k + phase) * period for an integer k."""
    turns = x / period
    turns = np.floor(turns - phase * _SIGNS + (np.abs(turns) + 1) * (8 * EPS))
    return ~(turns[0] + turns[1] < 0)


def periodic(function: Callable[[Array], Array], peak: float) -> Rule:
    """The rule for sine or cosine, whose maximum lies at `peak` turns."""

    def rule(x: Array) -> Array:
        values = function(x * _SIGNS)
        lower = np.where(_may_reach(x, math.tau, peak + 0.5), -1.0, values.min(axis=0))
        upper = np.where(_may_reach(x, math.tau, peak), 1.0, values.max(axis=0))
        return enclose(np.array([lower, upper]), -1.0, 1.0)

    return rule


def tangent(x: Array) -> Array:
    return np.where(_may_reach(x, math.pi, 0.5), np.inf, enclose(np.tan(x * _SIGNS)))


def real_power(base: Array, exponent: Array) -> Array:
    # For a base >= 0 the power is monotone in each argument, so the corners hold its extremes.
    corners = np.power((np.maximum(base * _SIGNS, 0.0) + 0.0)[:, None], (exponent * _SIGNS)[None, :])
    return enclose(np.array([corners.min(axis=(0, 1)), corners.max(axis=(0, 1))]), least=0.0)


def maximum(a: Array, b: Array) -> Array:
    return np.array([np.minimum(a[0], b[0]), np.maximum(a[1], b[1])])


def minimum(a: Array, b: Array) -> Array:
    return np.array([np.maximum(a[0], b[0]), np.minimum(a[1], b[1])])


def step(x: Array) -> Array:
    """The slope of max(x, 0): anything from 0 to 1 where x may be 0."""
    return interval(1.0 * (x[0] < 0), 1.0 * (x[1] >= 0))


def impulse(x: Array) -> Array:
    """The slope of `step`: unbounded where x may be 0."""
    size = np.where((x[0] < 0) | (x[1] < 0), 0.0, np.inf)
    return np.array([size, size])


def choice(g: Array, a: Array, b: Array) -> Array:
    """a where g <= 0, and b elsewhere. A branch that is surely not taken has no effect, however wide it is."""
    return np.where(g[1] <= 0, a, np.where(g[0] < 0, b, np.maximum(a, b)))


def choice_slope(g: Array, a: Array, b: Array) -> Array:
    """The slope of a `choice`, from those of its branches: unbounded where it may jump from one to the other."""
    return np.where(g[1] <= 0, a, np.where(g[0] < 0, b, np.inf))


def verdicts(op: str, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Where a comparison or guard on a value in [lower, upper] surely holds, and where it surely fails."""
    if op == "negative":
        return upper < 0, lower >= 0
    if op == "nonzero":
        return (upper < 0) | (lower > 0), (upper == 0) & (lower == 0)
    return upper <= 0, lower > 0


def guard(op: str) -> Rule:
    """The rule for a guard's value, which is -inf where it holds and +inf where it fails."""

    def rule(x: Array) -> Array:
        holds, fails = verdicts(op, *ends(x))
        return np.where(np.array([fails, holds]), -np.inf, np.inf)

    return rule
