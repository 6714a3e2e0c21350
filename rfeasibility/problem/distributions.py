"""The rules for the numbers of each distribution, and its mean, which is a random parameter's default value."""

import math
from collections.abc import Mapping
from fractions import Fraction

from rfeasibility.base.errors import InputError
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
    number,
    scale,
    subtract,
)
from rfeasibility.expressions.graph import Node
from rfeasibility.expressions.meaning import approximate
from rfeasibility.problem.records import TRUNCATED_NORMAL, DeclaredDistribution, Distribution

_POSITIVE = ("sd", "sigma", "shape", "scale", "a", "b")
_RISING = ("lower", "mode", "upper")
_FARTHEST_CUT = 25  # standard deviations; the tail of such a tail is still within the range of floats
_LEAST_WEIBULL_SHAPE = 0.01  # below it the mean overflows
_EULER = Fraction("0.57721566490153286060651209008240243")
_HALF = Fraction(1, 2)
_STIRLING = tuple(Fraction(1, n) for n in (12, -360, 1260, -1680, 1188))
_STIRLING_SHIFT = 16  # from there on, those terms give 16 digits


def checked_distribution(name: str, declared: DeclaredDistribution, arguments: Mapping[str, Node]) -> Distribution:
    """The distribution with these constant `arguments`. Numbers that break its rules raise InputError."""
    kind = declared.type
    exact = {**arguments, **_beta_range(arguments)} if kind == "beta" else dict(arguments)
    values = {key: approximate(argument) for key, argument in exact.items()}
    places = {key: argument.place for key, argument in zip(declared.keys, declared.arguments, strict=True)}
    for key in ("mean",) if kind == "exponential" else _POSITIVE:
        if values.get(key, 1) <= 0:
            raise InputError(f"'{key}' must be above 0", "For a fixed value, remove the distribution.", places[key])
    ends = {key: values[key] for key in _RISING if key in values}
    order = list(ends.values())
    if len(order) > 1 and (order != sorted(order) or order[0] == order[-1]):
        fix = f"Give {', '.join(ends)} in rising order."
        raise InputError(f"the distribution of '{name}' is out of order", fix, declared.place)
    if kind == "weibull" and values["shape"] < _LEAST_WEIBULL_SHAPE:
        fix = "Check that 'shape' and 'scale' are not swapped."
        raise InputError(f"'shape' must be at least {_LEAST_WEIBULL_SHAPE}", fix, places["shape"])
    if kind == "normal" and ends:
        kind = TRUNCATED_NORMAL
        lower, upper = standard_cuts(values)
        if max(lower, -upper) > _FARTHEST_CUT:
            cause = f"the range of '{name}' lies more than {_FARTHEST_CUT} standard deviations from its mean"
            raise InputError(cause, "'mean' and 'sd' are those of the normal before it is cut.", declared.place)
    return Distribution(kind, tuple(exact), tuple(values.values()), tuple(exact.values()))


def standard_cuts(values: Mapping[str, float]) -> tuple[float, float]:
    """Where a truncated normal is cut, in standard deviations from its `mean`."""
    lower, upper = values.get("lower", -math.inf), values.get("upper", math.inf)
    return (lower - values["mean"]) / values["sd"], (upper - values["mean"]) / values["sd"]


def mean_of(kind: str, given: Mapping[str, Node]) -> Node:
    """The mean. Where it needs a function that expressions lack, it is rounded to a float."""
    if kind == "normal" and given.keys() & set(_RISING):
        return _truncated_mean(given)
    if kind in ("normal", "exponential"):
        return given["mean"]
    if kind == "lognormal":
        return call("exp", linear([(1, given["mu"]), (_HALF, integer_power(given["sigma"], 2))]))
    if kind == "weibull":
        return multiply(given["scale"], _gamma(add(ONE, divide(ONE, given["shape"]))))
    if kind == "gumbel":
        return linear([(1, given["location"]), (_EULER, given["scale"])])
    if kind == "gamma":
        return multiply(given["shape"], given["scale"])
    if kind == "beta":
        lower, upper = _beta_range(given).values()
        return add(lower, multiply(subtract(upper, lower), divide(given["a"], add(given["a"], given["b"]))))
    return linear((Fraction(1, len(given)), argument) for argument in given.values())


def _beta_range(given: Mapping[str, Node]) -> dict[str, Node]:
    return {"lower": given.get("lower", ZERO), "upper": given.get("upper", ONE)}


def _decimal(value: float) -> Node:
    return number(Fraction(repr(value)))


def _gamma(x: Node) -> Node:
    """The gamma function for x >= 1. A formula in open parameters gets Stirling's series."""
    if not x.symbols:
        return _decimal(math.gamma(approximate(x)))
    z = add(x, number(_STIRLING_SHIFT))
    series = [(weight, integer_power(z, -2 * k - 1)) for k, weight in enumerate(_STIRLING)]
    shift = [(-1, call("log", add(x, number(k)))) for k in range(_STIRLING_SHIFT)]
    leading = add(multiply(add(z, number(-_HALF)), call("log", z)), scale(_HALF, call("log", scale(2, PI))))
    return call("exp", linear([(1, leading), (-1, z), *series, *shift]))


def _truncated_mean(given: Mapping[str, Node]) -> Node:
    """mean + sd (density at the lower cut - density at the upper) / (probability between them)."""
    if any(argument.symbols for argument in given.values()):
        density, kept = ZERO, ZERO
        for key, sign in (("lower", -1), ("upper", 1)):
            if key not in given:
                kept = add(kept, number(_HALF))
                continue
            cut = divide(subtract(given[key], given["mean"]), multiply(given["sd"], call("sqrt", number(2))))
            density = add(density, scale(-sign, call("exp", scale(-1, integer_power(cut, 2)))))
            kept = add(kept, scale(sign * _HALF, call("erf", cut)))
        shift = divide(density, multiply(kept, call("sqrt", scale(2, PI))))
        return add(given["mean"], multiply(given["sd"], shift))
    values = {key: approximate(argument) for key, argument in given.items()}
    lower, upper = standard_cuts(values)
    side = 1 if lower + upper > 0 else -1  # mirrored into the upper tail, where erfc keeps its digits
    near, far = sorted((side * lower, side * upper))
    mass = (math.erfc(near / math.sqrt(2)) - math.erfc(far / math.sqrt(2))) / 2
    drop = (math.exp(-near * near / 2) - math.exp(-far * far / 2)) / math.sqrt(2 * math.pi)
    offset = min(max(drop / mass, near), far) if mass else near
    return add(given["mean"], multiply(given["sd"], _decimal(side * offset)))
