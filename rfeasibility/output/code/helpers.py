"""The small functions that generated code calls, so that it gives the tape's values and never raises."""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from rfeasibility.expressions.algebra import terms_of
from rfeasibility.expressions.graph import symbol
from rfeasibility.expressions.interpolation import Table
from rfeasibility.expressions.logic import conjuncts
from rfeasibility.expressions.operations import FUNCTIONS
from rfeasibility.output.code.languages import Function


def literal(value: float | Fraction) -> str:
    return repr(float(value)).replace("inf", "$inf").replace("nan", "$nan")


def _edges(name: str) -> Iterator[tuple[str, str]]:
    """The tape continues a function from each end of its domain, so that a rounding error there is harmless."""
    x = symbol("x")
    for guard in conjuncts(FUNCTIONS[name].domain(x)):
        if guard.op in ("nonpositive", "negative"):
            constant, terms = terms_of(guard.args[0])
            if [term for _, term in terms] == [x]:
                slope = terms[0][0]
                with np.errstate(all="ignore"):
                    value = float(FUNCTIONS[name].point(np.float64(-constant / slope)))
                yield f"x {'>=' if slope > 0 else '<='} {literal(-constant / slope)}", literal(value)


def _library_call(name: str) -> Function:
    parameters = ["x", "y", "z"][: FUNCTIONS[name].arity]
    unary = len(parameters) == 1
    overflow = f"$copysign($inf, ${name}($copysign(1.0, x)))" if unary else "$nan"
    return Function(
        f"safe_{name}",
        parameters,
        f"{name}, with no error for any argument.",
        f"${name}({', '.join(parameters)})",
        cases=list(_edges(name)) if unary else (),
        rescues=[("OverflowError", overflow), ("ValueError", "$nan")],
    )


def _extreme(name: str) -> Function:
    purpose = f"{name}, undefined if either argument is."
    return Function(f"safe_{name}", "ab", purpose, f"$f{name}(a, b)", cases=[("$isnan(a)", "a"), ("$isnan(b)", "b")])


# The language's own functions, which no maths library has.
_OWN = {
    "sign": Function("safe_sign", "x", "-1, 0 or 1.", "x", cases=[("x < 0.0", "-1.0"), ("x > 0.0", "1.0")]),
    "logmean": Function(
        "safe_logmean",
        "ab",
        "(a - b)/log(a/b), in a form that keeps its digits as a nears b.",
        "(large - small) / ($log(large) - $log(small))",
        steps=[("small", "$fmin(a, b)"), ("large", "$fmax(a, b)")],
        cases=[
            ("$isnan(a)", "a"),
            ("$isnan(b)", "b"),
            ("small <= 0.0", "0.0"),
            ("small == large", "large"),
            ("$isinf(large)", "large"),
            ("large / small < 1e300", "(large - small) / $log1p((large - small) / small)"),
        ],
    ),
    **{name: _extreme(name) for name in ("min", "max")},
}


# The point rules of expressions.removable.
_ACROSS_ZERO = [
    Function(
        "across_zero",
        ["direct", "regular", "divisor"],
        "A quotient, from the form in which its 0/0 has cancelled wherever that is finite.",
        "direct",
        cases=[("$fabs(regular) < $inf", "regular"), ("divisor == 0.0", "regular")],
    ),
    Function(
        "series_if_trusted",
        ["direct", "series", "divisor", "trust"],
        "A factor over its zero. The series serves where it agrees to within rounding.",
        "direct",
        cases=[("trust >= 0.0", "series"), ("divisor == 0.0", "series")],
    ),
    Function(
        "if_smooth",
        ["series", "margin"],
        "A series holds only clear of kinks.",
        "$nan",
        cases=[("margin > 0.0", "series")],
    ),
]


def table_function(name: str, table: Table) -> Function:
    rows = zip(table.xs, table.ys, [*table.slopes, table.slopes[-1]], strict=True)
    *lines, last = (f"{literal(y)} + {literal(slope)} * (x - ({literal(x)}))" for x, y, slope in rows)
    cases = [(f"x < {literal(end)}", line) for end, line in zip(table.xs[1:], lines, strict=True)]
    return Function(name, "x", "Straight lines between the rows of a table.", last, cases=cases)


def _r_operations(alpha: Fraction) -> list[Function]:
    weight = float(alpha)
    root = f"$hypot(a - ({literal(weight)}) * b, {literal(math.sqrt(1 - weight * weight))} * b)"
    return [
        Function(
            "r_and",
            "ab",
            "The R-conjunction. A positive sum takes the conjugate form, which has no cancellation.",
            f"(total - root) / {literal(max(float(1 + alpha), math.ulp(0)))}",
            steps=[("total", "a + b"), ("root", root)],
            cases=[
                ("$isnan(total)", "$fmin(a, b)"),
                ("$isinf($fabs(total) + root)", "$fmin(a, b)"),
                ("total > 0.0", "$fmin(a, b) * ($fmax(a, b) / (total + root) * 2.0)"),
            ],
        ),
        Function("r_or", "ab", "The R-disjunction.", "-r_and(-a, -b)"),
    ]


def helpers(alpha: Fraction) -> dict[str, Function]:
    """Every helper by name, each after those that it calls."""
    overflow = [("(OverflowError, ValueError)", "$copysign($inf, x) if n % 2 == 1 else $inf")]
    by_zero = [("ZeroDivisionError", "$copysign($inf, x)")]
    functions = [
        *(_OWN.get(name) or _library_call(name) for name in FUNCTIONS),
        Function(
            "choose", "gab", "a where g <= 0, and b where g > 0.", "g", cases=[("g <= 0.0", "a"), ("g > 0.0", "b")]
        ),
        *_ACROSS_ZERO,
        Function("inverse", "x", "1/x, infinite at 0.", "1.0 / x", rescues=by_zero),
        Function("power", "xn", "x to the n, infinite where it overflows.", "$pow(x, n)", rescues=overflow),
        Function("real_power", "xn", "A power of x >= 0.", "power(x, n)", cases=[("x <= 0.0", "power(0.0, n)")]),
        Function(
            "unit_step",
            "x",
            "0 below zero, 1 above, and a half at zero.",
            "x + 0.5",
            cases=[("x < 0.0", "0.0"), ("x > 0.0", "1.0")],
        ),
        Function("comparison", "g", "g <= 0 holds; an undefined g fails.", "g", cases=[("$isnan(g)", "$inf")]),
        Function(
            "guard",
            ["holds"],
            "A domain or hard limit: it decides feasibility without shifting the value.",
            "$inf",
            cases=[("holds", "-$inf")],
            takes_truth=True,
        ),
        *_r_operations(alpha),
    ]
    return {function.name: function for function in functions}
