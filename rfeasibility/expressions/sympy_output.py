"""Written trees as SymPy expressions, with exact numbers and plain symbols."""

from collections.abc import Callable, Iterable
from itertools import pairwise
from typing import Any

import sympy

from rfeasibility.expressions.graph import Node, fold
from rfeasibility.expressions.outcomes import OUTCOMES
from rfeasibility.expressions.printing.written import inlined

# SymPy would try to order the arguments, or to find their signs, which takes minutes on a large formula.
_UNEVALUATED = {"abs": sympy.Abs, "min": sympy.Min, "max": sympy.Max}


def _interpolation(x: Any, *entries: Any) -> Any:
    rows = list(zip(entries[: len(entries) // 2], entries[len(entries) // 2 :], strict=True))
    pieces = ((u + (v - u) * (x - a) / (b - a), (a <= x) & (x <= b)) for (a, u), (b, v) in pairwise(rows))
    return sympy.Piecewise(*pieces)


# Any other function has the same name in SymPy.
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "pi": lambda: sympy.pi,
    "product": sympy.Mul,
    "divide": lambda top, bottom: top / bottom,
    "raise": sympy.Pow,
    "and": sympy.And,
    "or": sympy.Or,
    "not": sympy.Not,
    "if": lambda test, a, b: sympy.Piecewise((a, test), (b, True)),
    "interp": _interpolation,
    "logmean": lambda a, b: sympy.Piecewise((a, sympy.Eq(a, b)), ((a - b) / sympy.log(a / b), True)),
    "cbrt": lambda x: sympy.sign(x) * sympy.cbrt(abs(x)),  # SymPy's own is complex below 0
    "expm1": lambda x: sympy.exp(x) - 1,
    "log1p": lambda x: sympy.log(1 + x),
    "log10": lambda x: sympy.log(x, 10),
    "log2": lambda x: sympy.log(x, 2),
    **{kind: sympy.Function(kind) for kind in OUTCOMES},
}


def as_sympy(steps: Iterable[tuple[str, Node]], root: Node) -> Any:
    """The root with the steps substituted. Each step uses only those before it."""

    def rule(part: Node, args: list[Any]) -> Any:
        if part.op == "symbol":
            return sympy.Symbol(part.data)
        if part.op == "compare":
            return sympy.Rel(args[0], 0, "<" if part.data else "<=")
        if part.op == "relation":
            return sympy.Rel(*args, part.data)
        if part.op == "number":
            return sympy.Rational(part.data)
        if part.op == "sum":
            return sympy.Add(*(arg if sign > 0 else -arg for sign, arg in zip(part.data[1], args, strict=True)))
        if part.op in _UNEVALUATED:
            function = _UNEVALUATED[part.op]
            flat = (inner for arg in args for inner in (arg.args if isinstance(arg, function) else [arg]))
            return function(*flat, evaluate=all(arg.is_Number for arg in args))
        return (_FUNCTIONS.get(part.op) or getattr(sympy, part.op))(*args)

    return fold([inlined(steps, root)], rule)[0]
