"""Independent readings of formulas, and random ones, for tests of the engine."""

import mpmath
import numpy as np
from scipy import special

_SHARED = ["sqrt", "exp", "log", "log10", "sin", "cos", "tan", "sinh", "cosh", "tanh"]
_NUMPY = {name: getattr(np, name) for name in [*_SHARED, "log2", "abs", "pi"]} | {
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "asinh": np.arcsinh,
    "acosh": np.arccosh,
    "atanh": np.arctanh,
    **{name: getattr(np, name) for name in ("expm1", "log1p", "cbrt", "sign", "where")},
    "erf": special.erf,
    "logmean": lambda a, b: np.where(a == b, a, (a - b) / np.log(a / b)),
    "interp": lambda x, xs, ys: np.interp(x, xs, ys, left=np.nan, right=np.nan),
    "min": lambda *args: np.min(np.broadcast_arrays(*args), axis=0),
    "max": lambda *args: np.max(np.broadcast_arrays(*args), axis=0),
}


def evaluate(text, values):
    """Problem-file syntax, read by Python and NumPy."""
    with np.errstate(all="ignore"):
        return eval(text.replace("^", "**").replace("if(", "where("), {**_NUMPY, **values})


def read_back(result, values, expression=None):
    """A printed formula with its steps."""
    values = dict(values)
    for step in result.steps:
        values[step.name] = evaluate(step.expression, values)
    return evaluate(expression or result.expression, values)


class Undefined(Exception):
    pass


def _real(function):
    def rule(*args):
        if any(abs(arg) > 1e6 for arg in args) and function in (
            mpmath.exp,
            mpmath.expm1,
            mpmath.sinh,
            mpmath.cosh,
            _power,
        ):
            raise OverflowError
        value = function(*args)
        if not isinstance(value, mpmath.mpf) or not mpmath.isfinite(value):
            raise Undefined
        return value

    return rule


def _power(base, exponent):
    if base < 0 or (base == 0 and exponent <= 0):
        raise Undefined
    return base**exponent


def _logmean(a, b):
    if a <= 0 or b <= 0:
        raise Undefined
    with mpmath.extraprec(300):
        return a if a == b else (a - b) / mpmath.log(a / b)


EXACT = {
    name: _real(getattr(mpmath, name)) for name in [*_SHARED, "asin", "acos", "atan", "asinh", "acosh", "atanh"]
} | {
    **{name: _real(getattr(mpmath, name)) for name in ("expm1", "log1p", "erf", "sign")},
    "cbrt": lambda x: mpmath.sign(x) * mpmath.cbrt(abs(x)),
    "logmean": _logmean,
    "log2": _real(lambda x: mpmath.log(x, 2)),
    "abs": abs,
    "min": min,
    "max": max,
    "pow": _real(_power),
}


def random_expression(random, depth, names="xy"):
    """Its text, and a function of a dict of mpmath numbers that raises where the text is undefined."""
    if depth == 0:
        if random.random() < 0.2:
            value = random.choice(["1", "2", "0.5", "3"])
            return value, lambda _: mpmath.mpf(value)
        name = random.choice(names)
        return name, lambda at: at[name]
    (a, f), (b, g) = (random_expression(random, d, names) for d in (depth - 1, random.randrange(depth)))
    kind = random.choice(["call"] * 5 + ["+", "-", "*", "/", "whole", "real", "extreme"])
    if kind == "call":
        name = random.choice([name for name in EXACT if name not in ("min", "max", "pow", "logmean")])
        return f"{name}({a})", lambda at: EXACT[name](f(at))
    if kind == "extreme":
        name = random.choice(["min", "max", "logmean"])
        return f"{name}({a}, {b})", lambda at: EXACT[name](f(at), g(at))
    if kind == "whole":
        exponent = random.choice([2, 2, 3, 4, -1, -2])
        return f"({a})^({exponent})", lambda at: f(at) ** exponent
    if kind == "real":
        exponent = random.choice(["1.5", "0.25", "-0.5", *names])
        return f"({a})^({exponent})", lambda at: EXACT["pow"](f(at), mpmath.mpf(at.get(exponent, exponent)))
    return f"({a} {kind} {b})", lambda at: eval(f"u {kind} v", {"u": f(at), "v": g(at)})


def holds(figure, exact):
    """Whether a figure is proven, and truly so."""
    return figure.guarantee == "proven" and figure.lower <= exact <= figure.upper
