"""Functions of Python, Excel, MATLAB and Mathematica, and how to say the same here."""

import re
import unicodedata
from collections.abc import Sequence

from rfeasibility.base.errors import mistyped
from rfeasibility.expressions.operations import ALIASES, ARITIES
from rfeasibility.expressions.parsing.tokens import NAME, NUMBER


def _table(rows: dict[str, str]) -> dict[str, str]:
    return {name: value for names, value in rows.items() for name in names.split()}


# Each is the same function, with the same domain.
_EQUIVALENTS = _table(
    {
        "arcsinh arsinh": "asinh({0})",
        "arccosh arcosh": "acosh({0})",
        "arctanh artanh": "atanh({0})",
        "erfc": "1 - erf({0})",
        "exp2": "2^{0}",
        "exp10": "10^{0}",
        "power": "{0}^{1}",
        "square": "{0}^2",
        "hypot": "sqrt({0}^2 + {1}^2)",
        "cot": "cos({0})/sin({0})",
        "sec": "1/cos({0})",
        "csc cosec": "1/sin({0})",
        "coth": "1/tanh({0})",
        "sech": "1/cosh({0})",
        "csch": "1/sinh({0})",
        **{f"{name}d": f"{name}({{0}}*{{pi}}/180)" for name in ("sin", "cos", "tan")},
        **{f"{name}d": f"{name}({{0}})*180/{{pi}}" for name in ("asin", "acos", "atan")},
        "radians deg2rad": "{0}*{pi}/180",
        "degrees rad2deg": "{0}*180/{pi}",
        "expit sigmoid logistic logisticsigmoid": "1/(1 + exp(-{0}))",
        "logit": "log({0}/(1 - {0}))",
        "clip": "min(max({0}, {1}), {2})",
        "relu ramp": "max({0}, 0)",
    }
)
_RENAMED = _table(
    {
        "arcsin": "asin",
        "arccos": "acos",
        "arctan": "atan",
        "fabs absolute": "abs",
        "maximum fmax": "max",
        "minimum fmin": "min",
        "loge": "log",
        "sgn signum": "sign",
        "cuberoot": "cbrt",
        "iif ifelse where": "if",
    }
)
_JOINED = _table({"and logicaland": " and ", "or logicalor": " or ", "sum plus": " + ", "product times": "*"})
CASES = "Write 'if(x < 1, a, b)', with another 'if' in place of b for a further case. For a cap, use min or max."
_TABLE = "For straight lines between the rows of a table, write 'interp(x, [0, 10, 20], [40, 33, 12])'."
NO_DERIVATIVES = (
    "Give a state's rate under 'dynamics', as in 'states: {A: {initial: 1, rate: -k*A}}'. "
    "For a steady state, write an equation: '0 = ...'."
)
_ADVICE = _table(
    {
        "ifs iif ifelse where which piecewise switch heaviside step unitstep": CASES,
        "interp1 interp1d interpolate interpolation lookup vlookup hlookup xlookup": _TABLE,
        "lmtd": "Write 'logmean(a, b)', with the temperature differences at the two ends.",
        "diff derivative integrate integral": NO_DERIVATIVES,
        "sqr": "Use 'sqrt' for a square root, or 'x^2' for a square.",
        "lg": "Use 'log10' for base 10, or 'log2' for base 2.",
        "nthroot": "Write 'cbrt(x)', or a power such as 'x^(1/5)', which is defined only for x >= 0.",
        "atan2 arctan2 arctan": "The angle of the point (x, y) is atan(y/x) only where x > 0.",
    }
)
_SIMPLE = re.compile(f"{NAME}|{NUMBER}")


def _key(name: str) -> str:
    return unicodedata.normalize("NFKC", name).lower().replace("_", "")


def is_function(name: str) -> bool:
    return ALIASES.get(name.lower(), name.lower()) in ARITIES


def _bracketed(text: str) -> str:
    return text if _SIMPLE.fullmatch(text) else f"({text})"


def _logarithm(value: str, base: str) -> str:
    return f"log{base}({value})" if f"log{base}" in ARITIES else f"log({value})/log({base})"


def equivalent(name: str, args: Sequence[str], pi: str = "pi") -> str | None:
    """The call in this language, if it has an exact equivalent. A logarithm's base comes second."""
    key = _key(name)
    key = _RENAMED.get(key, ALIASES.get(key, key))
    if key == "log" and len(args) == 2:
        return _logarithm(*args)
    if key in ARITIES:
        fits = len(args) == ARITIES[key] or (key in ("min", "max") and len(args) > 1)
        return f"{key}({', '.join(args)})" if fits else None
    if len(args) == 1 and (base := re.fullmatch("log([2-9]|[1-9][0-9]+)", key)):
        return _logarithm(args[0], base[1])
    if key == "pi" and not args:
        return pi
    if len(args) > 1 and key in _JOINED:
        return _JOINED[key].join(map(_bracketed, args))
    if len(args) > 1 and key in ("average", "mean"):
        return f"({' + '.join(map(_bracketed, args))})/{len(args)}"
    template = _EQUIVALENTS.get(key)
    if template and len(args) == len(set(re.findall(r"\{[0-9]\}", template))):
        return template.format(*map(_bracketed, args), pi=pi)
    return None


def function_advice(name: str, own: Sequence[str] = ()) -> str:
    """What to write for a function that has no exact equivalent. `own` are the user's functions."""
    known = [*ARITIES, *ALIASES]
    if meant := mistyped(name, own):
        return f"Did you mean '{meant}'?"
    if advice := _ADVICE.get(_key(name)):
        return advice
    if meant := mistyped(name, [word for word in known if len(word) >= len(name)]):  # a longer name is another function
        return f"Did you mean '{meant}'?"
    return f"Define '{name}(x)' under 'definitions', or write it in terms of these: {', '.join(known)}."
