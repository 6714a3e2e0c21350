"""Expressions at single points in high precision, for where floats have lost their digits."""

from collections.abc import Callable, Sequence
from typing import Any

import mpmath

from rfeasibility.model.graph import Node, fold
from rfeasibility.operations.intervals import Array

_BITS = 1200  # enough to keep the smallest float beside 1
_LARGEST = mpmath.mpf(10) ** 400
_OWN_RULES: dict[str, Callable[..., Any]] = {
    "abs": abs,
    "min": min,
    "max": max,
    "log2": lambda x: mpmath.log(x, 2),
    "named": lambda x: x,
    "pi": lambda: +mpmath.pi,
    "pow": lambda base, exponent: max(base, mpmath.mpf(0)) ** exponent,
    "product": lambda a, b: a * b,
    "step": lambda x: (mpmath.sign(x) + 1) / 2,
}


def _value(expression: Node, point: dict[str, Any]) -> Any:
    def exact(ratio: Any) -> Any:
        return mpmath.mpf(ratio.numerator) / ratio.denominator

    def rule(part: Node, args: list[Any]) -> Any:
        if part.op in ("symbol", "number"):
            return point[part.data] if part.op == "symbol" else exact(part.data)
        if any(abs(arg) > _LARGEST for arg in args):
            raise OverflowError
        if part.op == "sum":
            return exact(part.data[0]) + mpmath.fdot(map(exact, part.data[1]), args)
        if part.op == "power":
            return args[0] ** part.data
        # The real part continues a root or an arcsine past its domain, as the tape does.
        return mpmath.re((_OWN_RULES.get(part.op) or getattr(mpmath, part.op))(*args))

    return fold([expression], rule)[0]


def precise_range(expression: Node, names: Sequence[str], point: Array, margin: Array) -> tuple[float, float]:
    """The value, and how far it moves as each coordinate moves by a few times its `margin`. NaN if undefined."""
    with mpmath.workprec(_BITS):
        centre = dict(zip(names, map(mpmath.mpf, point.tolist()), strict=True))
        steps = dict(zip(names, (4 * margin).tolist(), strict=True))
        try:
            value = _value(expression, centre)
            # An irrational step cannot land on a singularity that lies a whole number of floats away.
            moves = [
                max(
                    abs(_value(expression, centre | {n: centre[n] + k * steps[n]}) - value)
                    for k in (mpmath.ln2, -mpmath.ln2)
                )
                for n in names
                if n in expression.symbols
            ]
        except ArithmeticError:
            return float("nan"), 0.0
        return float(value), float(sum(moves))
