"""Interval arithmetic in high precision and with no limit on the exponent, for where floats have lost their digits.

The numbers are Arb's balls (python-flint), which carry a proven error. Balls are poor for wide ranges, so an interval
is a pair of them, one around each end. Every function is continued past its domain as the tape continues it.
"""

from bisect import bisect_left
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np
from flint import arb, ctx, fmpq

from rfeasibility.base.deadline import checkpoint, out_of_time
from rfeasibility.expressions import removable
from rfeasibility.expressions.graph import Node, fold, walk
from rfeasibility.expressions.interpolation import Table, TableSlope
from rfeasibility.expressions.intervals import SMALLEST, Array
from rfeasibility.solvers.budget import CALL_OVERHEAD, charge
from rfeasibility.solvers.evaluation.tape import blocks, lowered

PRECISIONS = (128, 512, 2048, 8192)  # bits, tried in turn; the last keeps exp(-5000) beside 1
_CONVERSION_COST = 8  # of turning floats into balls and back, in operations
_OPERATION_COST = 60  # of one operation on one ball at 128 bits, in the units of solvers.budget
_MOST_BALLS = 500_000  # alive at once

Interval = tuple[Array, Array]  # arrays of balls. At single points both ends are the same array


def _each(function: Callable[..., Any], arity: int = 1) -> Callable[..., Array]:
    return np.frompyfunc(function, arity, 1)


_ZERO, _ONE, _UNKNOWN = arb(0), arb(1), arb.nan()
_balls, _lower_ends, _upper_ends = _each(arb), _each(arb.lower), _each(arb.upper)
_larger, _smaller, _hull = _each(arb.max, 2), _each(arb.min, 2), _each(arb.union, 2)


def _real_power(base: Any, exponent: Any) -> Any:
    base = base.nonnegative_part()
    return base**exponent if base > 0 or not exponent > 0 else _ZERO.union(base.upper() ** exponent)


def _within_one(x: Any) -> Any:
    return _ONE if x >= 1 else -_ONE if x <= -1 else x


def _cube_root(x: Any) -> Any:
    def exact(end: Any) -> Any:
        return end.root(3) if end > 0 else -(-end).root(3) if end < 0 else end

    return exact(x.lower()).union(exact(x.upper()))


def _logmean(a: Any, b: Any) -> Any:
    """Where the quotient is 0/0 or nearly so, the mean still lies between the arguments."""
    if not (a > 0 and b > 0):
        return _ZERO if a <= 0 or b <= 0 else _ZERO.union(a.max(b))
    mean, between = (a - b) / ((a - b) / b).log1p(), a.union(b)
    if not mean.is_finite():
        mean = (a - b) / (a.log() - b.log())
    return mean if mean.rad() < between.rad() else between


def _logmean_slope(t: Any) -> Any:
    """(exp(-t) - 1 + t)/t^2, as a series that has no 0/0."""
    return (-t).hypgeom_1f1(1, 3) / 2


_RISING: dict[str, Callable[[Any], Any]] = {
    **{name: getattr(arb, name) for name in ("exp", "log", "atan", "sinh", "tanh", "asinh", "atanh")},
    **{name: getattr(arb, name) for name in ("expm1", "log1p", "erf")},
    "cbrt": _cube_root,
    "sign": arb.sgn,
    "sqrt": lambda x: x.nonnegative_part().sqrt(),
    "log10": lambda x: x.log_base(10),
    "log2": lambda x: x.log_base(2),
    "asin": lambda x: _within_one(x).asin(),
    "acosh": lambda x: _ZERO if x <= 1 else x.acosh(),
    "step": lambda x: _ONE if x > 0 else _ZERO if x < 0 else _ZERO.union(_ONE),
}
_EVEN: dict[str, Callable[[Any], Any]] = {"abs": abs, "square": lambda x: x * x, "cosh": arb.cosh}
_OTHERS: dict[str, Callable[[Any], Any]] = {
    "acos": lambda x: _within_one(x).acos(),
    "impulse": lambda x: _ZERO if x > 0 or x < 0 else _UNKNOWN,
}


def _at_ends(function: Callable[..., Array], *args: Interval) -> Interval:
    """For a function that rises with every argument."""
    low = function(*(arg[0] for arg in args))
    return low, low if all(arg[0] is arg[1] for arg in args) else function(*(arg[1] for arg in args))


def _at_corners(function: Callable[[Array, Array], Array], left: Interval, right: Interval) -> Interval:
    """For a function that is monotone in each argument."""
    first, second = (x[:1] if x[0] is x[1] else x for x in (left, right))
    values = [function(a, b) for a in first for b in second]
    return reduce(_smaller, values), reduce(_larger, values)


def _exact(value: Fraction) -> Any:
    return arb(fmpq(value.numerator, value.denominator))


def _sum(part: Node, args: list[Interval]) -> Interval:
    constant, weights = _exact(part.data[0]), list(map(_exact, part.data[1]))
    ends = [arg if weight > 0 else arg[::-1] for weight, arg in zip(part.data[1], args, strict=True)]
    return _at_ends(lambda *terms: reduce(np.add, map(np.multiply, terms, weights)) + constant, *ends)


def _unary(op: str, x: Interval) -> Interval:
    low, high = x
    if op in _RISING:
        return _at_ends(_each(_RISING[op]), x)
    if op in _EVEN:
        size = x if low is high else (_larger(_larger(low, -high), _ZERO), _larger(-low, high))
        return _at_ends(_each(_EVEN[op]), size)
    if op == "logmean_slope":
        return _at_ends(_each(_logmean_slope), (high, low))
    if op == "reciprocal":
        if low is not high:
            low, high = (np.where((low > 0) | (high < 0), end, _UNKNOWN) for end in x)
        return _at_ends(lambda end: 1 / end, (high, low))
    ball = _each(_OTHERS.get(op) or getattr(arb, op))(low if low is high else _hull(low, high))
    return ball, ball


def _share(part: Interval, rest: Interval) -> Interval:
    total = _at_ends(np.add, part, rest)
    low, high = _at_corners(np.multiply, part, _unary("reciprocal", total))
    if low is high:
        return low, high
    rising = (part[0] >= 0) & (rest[0] > 0)  # and falling in the rest
    return np.where(rising, part[0] / (part[0] + rest[1]), low), np.where(rising, part[1] / (part[1] + rest[0]), high)


def _choice(op: str, g: Interval, a: Interval, b: Interval) -> Interval:
    either = (_smaller(a[0], b[0]), _larger(a[1], b[1])) if op == "if" else (_UNKNOWN, _UNKNOWN)
    low, high = (np.where(g[1] <= 0, a[end], np.where(g[0] > 0, b[end], either[end])) for end in (0, 1))
    return low, high


def _from_table(rules: Table | TableSlope, x: Interval) -> Interval:
    table = rules if isinstance(rules, Table) else rules.table

    def on_line(line: int, end: Any) -> Any:
        return _exact(table.ys[line]) + _exact(table.slopes[line]) * (end - _exact(table.xs[line]))

    def bounds(low: Any, high: Any) -> tuple[Any, Any]:
        if not (low.is_finite() and high.is_finite()):
            return _UNKNOWN, _UNKNOWN
        rows = range(1, len(table.xs) - 1)
        first = bisect_left(rows, True, key=lambda row: not _exact(table.xs[row]) < low)
        last = bisect_left(rows, True, key=lambda row: _exact(table.xs[row]) > high)
        if isinstance(rules, Table):
            values = [on_line(first, low.lower()), on_line(last, high.upper())]
            values += map(_exact, table.ys[first + 1 : last + 1])
        elif rules.second:
            values = [_ZERO if first == last else _UNKNOWN]
        else:
            values = list(map(_exact, table.slopes[first : last + 1]))
        return reduce(arb.min, values), reduce(arb.max, values)

    low, high = np.frompyfunc(bounds, 2, 2)(*x)
    return low, high


def _across_zero(op: str, args: list[Interval]) -> Interval:
    """The nodes of expressions.removable. Of two forms, each ball is taken from the sharper."""
    if op == "along":
        return (np.full(len(args[0][0]), _ZERO.union(_ONE), dtype=object),) * 2
    if op == "mean":
        return _at_ends(lambda end: np.where(args[1][0] > 0, end, _UNKNOWN), args[0])
    direct, other, (low, high) = args[:3]
    spreads = [_each(lambda a, b: (b - a).upper() if (b - a).is_finite() else arb.pos_inf(), 2)(*x) for x in args[:2]]
    is_sharper = ((low > 0) | (high < 0)) & (spreads[0] <= spreads[1])
    return _at_ends(lambda first, second: np.asarray(np.where(is_sharper, first, second)), direct, other)


def _evaluate(roots: Sequence[Node], inputs: dict[str, Interval], count: int) -> list[Interval]:
    def rule(part: Node, args: list[Interval]) -> Interval:
        if part.op == "symbol":
            return inputs[part.data]
        if not args:
            ball = _exact(part.data) if part.op == "number" else arb.pi() if part.op == "pi" else arb(0, 1)
            return (np.full(count, ball, dtype=object),) * 2
        if part.op == "sum":
            return _sum(part, args)
        if part.op in ("product", "pow"):
            return _at_corners(np.multiply if part.op == "product" else _each(_real_power, 2), *args)
        if part.op in removable.RULES:
            return _across_zero(part.op, args)
        if part.op == "share":
            return _share(*args)
        if part.op in ("if", "if_slope"):
            return _choice(part.op, *args)
        if isinstance(part.data, Table | TableSlope):
            return _from_table(part.data, args[0])
        if part.op == "logmean":
            return _at_ends(_each(_logmean, 2), *args)
        if part.op in ("min", "max"):
            return _at_ends(_smaller if part.op == "min" else _larger, *args)
        return _unary(part.op, args[0])

    return fold(roots, rule)


def _rounded_down(ends: Array, keep_signs: bool) -> Array:
    nearest = ends.astype(float)
    below = np.where(_balls(nearest) > ends, np.nextafter(nearest, -np.inf), nearest)
    return np.where(ends > 0, np.maximum(below, SMALLEST * keep_signs), np.fmax(below, -np.inf))


class PreciseTape:
    """Expressions as functions of the named inputs. Bounds come back as floats of shape (outputs, n)."""

    def __init__(self, outputs: Sequence[Node], names: Sequence[str]) -> None:
        self._outputs = lowered(outputs)
        self._rows = {name: row for row, name in enumerate(names) if any(name in part.symbols for part in outputs)}
        self._size = sum(len(part.args) or 1 for part in walk(self._outputs))

    def _cost(self, count: int, bits: int) -> float:
        operations = self._size + _CONVERSION_COST * len(self._outputs)
        return operations * (count * _OPERATION_COST * (bits / PRECISIONS[0]) ** 0.8 + 2 * CALL_OVERHEAD)

    def _run(self, inputs: Callable[[int, slice], Interval], count: int, bits: int, keep_signs: bool) -> Array:
        charge(self._cost(count, bits))
        bounds = np.empty((2, len(self._outputs), count))
        with ctx.workprec(bits), np.errstate(all="ignore"):
            for part in blocks(count, max(16, _MOST_BALLS // self._size)):
                checkpoint((part.stop - part.start) * self._size)
                values = {name: inputs(row, part) for name, row in self._rows.items()}
                for row, (low, high) in enumerate(_evaluate(self._outputs, values, part.stop - part.start)):
                    bounds[0, row, part] = _rounded_down(_lower_ends(low), keep_signs)
                    bounds[1, row, part] = -_rounded_down(-_upper_ends(high), keep_signs)
        return bounds + 0.0

    def over(self, lo: Array, hi: Array, bits: int, *, keep_signs: bool = False) -> Array:
        """Lower and upper bounds over boxes.

        With `keep_signs`, a bound too small for a float becomes the smallest float of its sign, and not 0.
        """
        bounds = self._run(
            lambda row, part: (_balls(lo[row, part]), _balls(hi[row, part])), lo.shape[1], bits, keep_signs
        )
        charge(2 * _OPERATION_COST * self._size * lo.shape[1])  # two ends cost three times one
        return bounds

    def at(
        self, lo: Array, hi: Array | None = None, *, as_decimals: bool = False, most_work: float = np.inf
    ) -> tuple[Array, Array, Array]:
        """Bounds on one output at points, or at the exact middles of boxes, and the bits that each took.

        The precision rises until the value has a float's digits, or the next step would take over `most_work`.
        Signs are kept, as in `over`.
        With `as_decimals`, a float stands for the shortest decimal that rounds to it, which is what a user typed.
        """
        count = lo.shape[1]
        bounds, needed, pending = np.empty((2, count)), np.empty(count, dtype=int), np.arange(count)
        ball_of = _each(lambda x: arb(repr(x))) if as_decimals else _balls

        def inputs(row: int, part: slice) -> Interval:
            ball = ball_of(lo[row, pending[part]])
            return (ball if hi is None else (ball + ball_of(hi[row, pending[part]])) / 2,) * 2

        for bits in PRECISIONS:
            bounds[:, pending], needed[pending] = self._run(inputs, len(pending), bits, True)[:, 0], bits
            lower, upper = bounds[:, pending]
            with np.errstate(all="ignore"):
                sharp = (lower == upper) | ((np.sign(lower) == np.sign(upper)) & (upper <= _floats_above(lower, 4)))
            pending = pending[~sharp]
            if not len(pending) or out_of_time() or self._cost(len(pending), 4 * bits) > most_work:
                break
        return bounds[0], bounds[1], needed


def _floats_above(values: Array, steps: int) -> Array:
    for _ in range(steps):
        values = np.nextafter(values, np.inf)
    return values
