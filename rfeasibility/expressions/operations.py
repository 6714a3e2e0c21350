"""The table of operations. A new function of the language is one row of FUNCTIONS."""

from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import partial

import numpy as np

from rfeasibility.expressions import intervals, removable, special_functions
from rfeasibility.expressions.algebra import (
    ONE,
    PI,
    ZERO,
    call,
    integer_power,
    is_number,
    linear,
    multiply,
    negate,
    number,
    power,
    scale,
    subtract,
)
from rfeasibility.expressions.graph import Node
from rfeasibility.expressions.intervals import Array, Rule, increasing
from rfeasibility.expressions.logic import GUARDS, TRUE, all_of, any_of, nonnegative, nonzero, positive

Branches = list[tuple[Node, Node]]


@dataclass(frozen=True)
class Operation:
    """Every rule that one operation needs.

    Outside a closed domain, `point` and `interval` continue the function from the domain's edge, so
    that an argument one rounding error out of range is harmless. `domain` is what rules such points out.
    """

    point: Rule
    interval: Rule
    partials: Callable[..., tuple[Node, ...]] | None = None
    domain: Callable[..., Node] = lambda *_: TRUE
    inverse: Callable[[Node], Branches] | None = None  # each x with f(x) = y, and the condition on y for it
    latex: str = ""  # a template; the default is the upright name and brackets
    arity: int = 1


def _clipped(function: Rule, least: float, most: float = np.inf) -> Rule:
    return lambda x: function(np.minimum(np.maximum(x, least), most) if most < np.inf else np.maximum(x, least))


def _within(x: Node, least: Node, most: Node, side: Callable[[Node], Node] = nonnegative) -> Node:
    return all_of(side(subtract(x, least)), side(subtract(most, x)))


def _over(bottom: Node) -> Node:
    return integer_power(bottom, -1)


def _one_plus_square(x: Node, sign: int = 1) -> Node:
    return linear([(sign, integer_power(x, 2))], 1)


def _logarithm(function: Rule, base: Node | None, latex: str) -> Operation:
    rule = _clipped(function, 0.0)
    return Operation(
        rule,
        increasing(rule),
        lambda x: (_over(x if base is None else multiply(call("log", base), x)),),
        positive,
        lambda y: [(call("exp", y) if base is None else power(base, y), TRUE)],
        latex + r"\left({0}\right)",
    )


def _extreme(point: Rule, interval: Rule, sign: int) -> Operation:
    def partials(a: Node, b: Node) -> tuple[Node, Node]:
        first_wins = call("step", scale(sign, subtract(a, b)))
        return first_wins, subtract(ONE, first_wins)

    return Operation(point, interval, partials, arity=2)


def _power_partials(base: Node, exponent: Node) -> tuple[Node, Node]:
    by_base = multiply(exponent, power(base, subtract(exponent, ONE)))
    if not is_number(exponent):
        # Below a base of 0 the power is continued flat, which 0^0 = 1 would hide at an exponent of 1.
        by_base = multiply(by_base, call("step", base))
    return by_base, multiply(power(base, exponent), call("log", base))


def _logmean_partials(a: Node, b: Node) -> tuple[Node, Node]:
    log_ratio = subtract(call("log", a), call("log", b))
    return call("logmean_slope", log_ratio), call("logmean_slope", negate(log_ratio))


def _logmean_curvature(t: Node) -> tuple[Node]:
    """(1 - (t + 2) slope)/t, whose enclosure is unbounded at t = 0."""
    return (multiply(subtract(ONE, multiply(linear([(1, t)], 2), call("logmean_slope", t))), _over(t)),)


def _choice(g: Array, a: Array, b: Array) -> Array:
    return np.where(g <= 0, a, np.where(g > 0, b, np.nan))


_HALF = Fraction(1, 2)

_UNIT_RANGE = partial(_within, least=number(-1), most=ONE)
_QUARTER_TURNS = partial(_within, least=scale(-_HALF, PI), most=scale(_HALF, PI))
_arcsin, _arctanh = _clipped(np.arcsin, -1.0, 1.0), _clipped(np.arctanh, -1.0, 1.0)
_arccosh, _log1p = _clipped(np.arccosh, 1.0), _clipped(np.log1p, -1.0)

FUNCTIONS: dict[str, Operation] = {
    "sqrt": Operation(
        _clipped(np.sqrt, 0.0),
        intervals.root,
        lambda x: (scale(_HALF, _over(call("sqrt", x))),),
        nonnegative,
        lambda y: [(integer_power(y, 2), nonnegative(y))],
        r"\sqrt{{{0}}}",
    ),
    "exp": Operation(
        np.exp,
        increasing(np.exp, least=0.0),
        lambda x: (call("exp", x),),
        inverse=lambda y: [(call("log", y), positive(y))],
    ),
    "log": _logarithm(np.log, None, r"\ln"),
    "log10": _logarithm(np.log10, number(10), r"\log_{{10}}"),
    "log2": _logarithm(np.log2, number(2), r"\log_{{2}}"),
    "expm1": Operation(
        np.expm1,
        increasing(np.expm1, least=-1.0, odd=True),
        lambda x: (call("exp", x),),
        inverse=lambda y: [(call("log1p", y), positive(linear([(1, y)], 1)))],
        latex=r"\operatorname{{expm1}}\left({0}\right)",
    ),
    "log1p": Operation(
        _log1p,
        increasing(_log1p, odd=True),
        lambda x: (_over(linear([(1, x)], 1)),),
        lambda x: positive(linear([(1, x)], 1)),
        lambda y: [(call("expm1", y), TRUE)],
        r"\ln\left(1 + {0}\right)",
    ),
    "cbrt": Operation(
        np.cbrt,
        increasing(np.cbrt, odd=True),
        lambda x: (scale(Fraction(1, 3), integer_power(call("cbrt", x), -2)),),
        inverse=lambda y: [(integer_power(y, 3), TRUE)],
        latex=r"\sqrt[3]{{{0}}}",
    ),
    "sin": Operation(np.sin, intervals.periodic(np.sin, 0.25), lambda x: (call("cos", x),)),
    "cos": Operation(np.cos, intervals.periodic(np.cos, 0.0), lambda x: (negate(call("sin", x)),)),
    "tan": Operation(
        np.tan, intervals.tangent, lambda x: (_one_plus_square(call("tan", x)),), lambda x: nonzero(call("cos", x))
    ),
    "asin": Operation(
        _arcsin,
        increasing(_arcsin, odd=True),
        lambda x: (_over(call("sqrt", _one_plus_square(x, -1))),),
        _UNIT_RANGE,
        lambda y: [(call("sin", y), _QUARTER_TURNS(y))],
        r"\arcsin\left({0}\right)",
    ),
    "acos": Operation(
        _clipped(np.arccos, -1.0, 1.0),
        intervals.arccos,
        lambda x: (negate(_over(call("sqrt", _one_plus_square(x, -1)))),),
        _UNIT_RANGE,
        lambda y: [(call("cos", y), _within(y, ZERO, PI))],
        r"\arccos\left({0}\right)",
    ),
    "atan": Operation(
        np.arctan,
        increasing(np.arctan, odd=True),
        lambda x: (_over(_one_plus_square(x)),),
        inverse=lambda y: [(call("tan", y), _QUARTER_TURNS(y, side=positive))],
        latex=r"\arctan\left({0}\right)",
    ),
    "sinh": Operation(
        np.sinh,
        increasing(np.sinh, odd=True),
        lambda x: (call("cosh", x),),
        inverse=lambda y: [(call("asinh", y), TRUE)],
    ),
    "cosh": Operation(
        np.cosh,
        intervals.cosh,
        lambda x: (call("sinh", x),),
        inverse=lambda y: [(scale(sign, call("acosh", y)), nonnegative(subtract(y, ONE))) for sign in (1, -1)],
    ),
    "tanh": Operation(
        np.tanh,
        increasing(np.tanh, -1.0, 1.0, odd=True),
        lambda x: (integer_power(call("cosh", x), -2),),  # 1 - tanh^2 would cancel
        inverse=lambda y: [(call("atanh", y), _UNIT_RANGE(y, side=positive))],
    ),
    "asinh": Operation(
        np.arcsinh,
        increasing(np.arcsinh, odd=True),
        lambda x: (_over(call("sqrt", _one_plus_square(x))),),
        inverse=lambda y: [(call("sinh", y), TRUE)],
        latex=r"\operatorname{{arsinh}}\left({0}\right)",
    ),
    "acosh": Operation(
        _arccosh,
        increasing(_arccosh, least=0.0),
        lambda x: (_over(call("sqrt", linear([(1, integer_power(call("max", x, ONE), 2))], -1))),),
        lambda x: nonnegative(subtract(x, ONE)),
        lambda y: [(call("cosh", y), nonnegative(y))],
        r"\operatorname{{arcosh}}\left({0}\right)",
    ),
    "atanh": Operation(
        _arctanh,
        increasing(_arctanh, odd=True),
        lambda x: (_over(_one_plus_square(x, -1)),),
        partial(_UNIT_RANGE, side=positive),
        lambda y: [(call("tanh", y), TRUE)],
        r"\operatorname{{artanh}}\left({0}\right)",
    ),
    "erf": Operation(
        special_functions.erf,
        increasing(special_functions.erf, -1.0, 1.0, odd=True),
        lambda x: (scale(2, multiply(call("exp", negate(integer_power(x, 2))), _over(call("sqrt", PI)))),),
        latex=r"\operatorname{{erf}}\left({0}\right)",
    ),
    "logmean": Operation(
        special_functions.logmean,
        special_functions.logmean_bounds,
        _logmean_partials,
        lambda a, b: all_of(positive(a), positive(b)),
        latex=r"\operatorname{{logmean}}\left({0}\right)",
        arity=2,
    ),
    "sign": Operation(np.sign, np.sign, lambda x: (call("impulse", x),), latex=r"\operatorname{{sgn}}\left({0}\right)"),
    "abs": Operation(
        np.abs,
        intervals.absolute,
        lambda x: (linear([(2, call("step", x))], -1),),
        inverse=lambda y: [(y, nonnegative(y)), (negate(y), nonnegative(y))],
        latex=r"\left|{0}\right|",
    ),
    "min": _extreme(np.minimum, intervals.minimum, -1),
    "max": _extreme(np.maximum, intervals.maximum, 1),
}
ALIASES = {"ln": "log"}
# Every function that a problem may call, with its number of arguments. The last three are more than one operation.
ARITIES = {**{name: operation.arity for name, operation in FUNCTIONS.items()}, "pow": 2, "if": 3, "interp": 3}


def _guard(op: str) -> Operation:
    def point(x: Array) -> Array:
        return np.where(intervals.verdicts(op, x, x)[0], -np.inf, np.inf)

    return Operation(point, intervals.guard(op))


_IDENTITY = Operation(lambda x: x, lambda x: x, lambda _: (ONE,))

# What the parser, differentiation and the tape build. Sums carry their own weights, so the tape makes their rules.
OPERATIONS: dict[str, Operation] = {
    **FUNCTIONS,
    "product": Operation(np.multiply, intervals.multiply, lambda a, b: (b, a), arity=2),
    "share": Operation(lambda part, rest: part / (part + rest), intervals.share, arity=2),
    "square": Operation(np.square, intervals.square),
    "reciprocal": Operation(np.reciprocal, intervals.reciprocal),
    "pow": Operation(
        lambda base, exponent: np.power(np.maximum(base, 0.0) + 0.0, exponent),
        intervals.real_power,
        _power_partials,
        lambda a, b: (
            nonnegative(a) if positive(b) is TRUE else any_of(positive(a), all_of(nonnegative(a), positive(b)))
        ),
        arity=2,
    ),
    "step": Operation(lambda x: (np.sign(x) + 1) / 2, intervals.step, lambda x: (call("impulse", x),)),
    "impulse": Operation(np.zeros_like, intervals.impulse, lambda x: (call("impulse", x),)),
    # The chain rule would let the branch that is not taken spoil a slope, so `rewriting` differentiates these two.
    "if": Operation(_choice, intervals.choice, arity=3),
    "if_slope": Operation(_choice, intervals.choice_slope, arity=3),
    "logmean_slope": Operation(
        special_functions.logmean_slope, special_functions.logmean_slope_bounds, _logmean_curvature
    ),
    "named": _IDENTITY,
    "le": _IDENTITY,
    "all": Operation(np.maximum, intervals.maximum, arity=2),
    "any": Operation(np.fmin, intervals.minimum, arity=2),  # a branch that overflows to NaN leaves the others
    **{op: _guard(op) for op in GUARDS},
    **{op: Operation(point, over, arity=arity) for op, (point, over, arity) in removable.RULES.items()},
}


class OwnRules:
    """The `data` of a node whose rules are its own, and not a row of the table: a root of some equations, say."""

    operation: Operation
    cost: float = 0.0  # of one point, in the units of solvers.budget, beyond that of an ordinary operation
    is_exact = True  # whether it can also be worked out in high precision


def operation_of(part: Node) -> Operation:
    return part.data.operation if isinstance(part.data, OwnRules) else OPERATIONS[part.op]
