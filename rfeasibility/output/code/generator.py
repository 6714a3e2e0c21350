"""A condition as a Python or C function that needs no rfeas."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from functools import reduce
from typing import Literal, NamedTuple

from rfeasibility.base.version import __version__
from rfeasibility.expressions.graph import Node, fold, node, walk
from rfeasibility.expressions.interpolation import Table
from rfeasibility.expressions.logic import FALSE, UNKNOWN, is_junction, map_leaves
from rfeasibility.expressions.operations import FUNCTIONS
from rfeasibility.expressions.r_function import fold_comparisons
from rfeasibility.output.code.helpers import helpers, literal, table_function
from rfeasibility.output.code.languages import LANGUAGES, Function
from rfeasibility.output.code.names import Identifiers

_WIDTH = 80  # a longer expression gets a name, which also keeps nesting within every compiler's limit
_LIBRARY = ("math", "float", "min", "max", "abs", "fmin", "fmax", "fabs")  # what the main function's body names
_CALLS = {
    **{name: f"safe_{name}({', '.join(['{}'] * operation.arity)})" for name, operation in FUNCTIONS.items()},
    "abs": "$fabs({})",
    "pi": "$pi",
    "reciprocal": "inverse({})",
    "square": "power({}, 2.0)",
    "pow": "real_power({}, {})",
    "if": "choose({}, {}, {})",
    "removable": "across_zero({}, {}, {})",
    "deflated": "series_if_trusted({}, {}, {}, {})",
    "mean": "if_smooth({}, {})",
    "along": "{}",
    "step": "unit_step({})",
    "impulse": "$fmin(0.0, $fabs({}))",
    "le": "comparison({})",
    "nonpositive": "guard({} <= 0.0)",
    "negative": "guard({} < 0.0)",
    "nonzero": "guard($fabs({}) > 0.0)",
    "all": "$fmax({}, {})",
    "any": "$fmin({}, {})",
    "r_and": "r_and({}, {})",
    "r_or": "r_or({}, {})",
}
_SUM, _PRODUCT, _ATOM = range(3)


class Code(NamedTuple):
    text: str
    binding: int = _ATOM

    def at_least(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


def _negated(value: Node) -> Node:
    return node("sum", value, data=(Fraction(0), (Fraction(-1),)))


def _r_graph(condition: Node, alpha: Fraction) -> Node:
    if alpha == 1:  # the operations are then min and max, which is the condition's own value negated
        return _negated(condition)

    def join(op: str, a: Node, b: Node) -> Node:
        return node("r_and" if op == "all" else "r_or", a, b)

    def restrict(value: Node, guards: Node) -> Node:
        return node("any", value, _negated(guards))  # the smaller of the value and +inf, or -inf if a guard fails

    return fold_comparisons(condition, _negated, join, restrict) or _negated(condition)


def in_pairs(part: Node, args: list[Node]) -> Node:
    if is_junction(part) and args:
        return reduce(lambda a, b: node(part.op, a, b), args)
    return node(part.op, *args, data=part.data)


class Body:
    """The steps that compute some graphs. What is shared, named or long becomes one; the rest is written in place."""

    def __init__(self, roots: Sequence[Node], arguments: Mapping[str, str], identifiers: Identifiers) -> None:
        self._arguments = arguments
        self._identifiers = identifiers
        self._uses = Counter(arg for part in walk(roots) for arg in part.args)
        self.steps: list[tuple[str, str]] = []
        self.tables: dict[Table, Function] = {}
        self.results = [code.text for code in fold(roots, self._rule)]

    def _step(self, name: str, text: str) -> Code:
        self.steps.append((name, text))
        return Code(name)

    def _short(self, text: str, room: int = _WIDTH) -> str:
        return self._step(self._identifiers.numbered("t"), text).text if len(text) > room else text

    def _rule(self, part: Node, args: list[Code]) -> Code:
        if part.op == "named":
            return self._step(self._identifiers.like(part.data), args[0].text)
        code = self._expression(part, args)
        if part.op == "le" or (args and (self._uses[part] > 1 or len(code.text) > _WIDTH)):
            return self._step(self._identifiers.numbered("g" if part.op == "le" else "t"), code.text)
        return code

    def _expression(self, part: Node, args: list[Code]) -> Code:
        if part.op == "symbol":
            return Code(self._arguments[part.data])
        if part.op == "number":
            return Code(literal(part.data), _SUM if part.data < 0 else _ATOM)
        if part.op == "sum":
            return self._sum(part.data[0], zip(part.data[1], args, strict=True))
        if part.op == "product":
            return Code(f"{args[0].at_least(_PRODUCT)} * {args[1].at_least(_ATOM)}", _PRODUCT)
        if part.op == "power":
            base = args[0].text
            if part.data == 2 and base.isidentifier():
                return Code(f"{base} * {base}", _PRODUCT)
            return Code(f"inverse({base})" if part.data == -1 else f"power({base}, {literal(part.data)})")
        if part.op == "interp":
            if part.data not in self.tables:
                self.tables[part.data] = table_function(self._identifiers.numbered("table"), part.data)
            return Code(f"{self.tables[part.data].name}({args[0].text})")
        if is_junction(part) and not args:
            return Code("-$inf", _SUM) if part.op == "all" else Code("$inf")
        return Code(_CALLS[part.op].format(*(arg.text for arg in args)))

    def _sum(self, constant: Fraction, terms: Iterable[tuple[Fraction, Code]]) -> Code:
        pieces = [
            (
                weight,
                term.at_least(_PRODUCT) if abs(weight) == 1 else f"{literal(abs(weight))} * {term.at_least(_ATOM)}",
            )
            for weight, term in terms
        ]
        text = ""
        for sign, piece in [*pieces, *([(constant, literal(abs(constant)))] if constant else [])]:
            text = text and self._short(text, _WIDTH - len(piece))
            text += f" {'-' if sign < 0 else '+'} {piece}" if text else f"{'-' if sign < 0 else ''}{piece}"
        return Code(text, _SUM)


def _called(main: Function, available: Mapping[str, Function]) -> list[Function]:
    """The helpers that are needed, then `main`. C warns of any other."""
    functions, names = [], {main.name}
    for function in reversed([*available.values(), main]):
        if function.name in names:
            functions.append(function)
            texts = [function.result, *(text for pair in (*function.steps, *function.cases) for text in pair)]
            names.update(re.findall(r"(\w+)\(", " ".join(texts)))
    return functions[::-1]


def function_source(
    language: Literal["python", "c"],
    function: str,
    condition: Node,
    names: Sequence[str],
    alpha: Fraction | None,
    title: str,
    remarks: Sequence[str] = (),
    limits: Mapping[str, tuple[float, float]] | None = None,
) -> str:
    """A file that defines `function` and `feasible`. With `alpha` the function is R, and with None it is psi.

    `feasible` also holds the controls to their `limits`, which are no part of R.
    """
    available = helpers(Fraction(1) if alpha is None else alpha)
    identifiers = Identifiers([function, "feasible", *available, *_LIBRARY])
    arguments = identifiers.like_all(names)
    parameters = [arguments[name] for name in names]
    condition = map_leaves(condition, lambda leaf: FALSE if leaf is UNKNOWN else leaf)  # code has no "undecided"
    (root,) = fold([condition if alpha is None else _r_graph(condition, alpha)], in_pairs)
    body = Body([root], arguments, identifiers)
    if alpha is None:
        test, purpose = "<=", "psi: at most 0 where feasible, and infinite where undefined."
    else:
        test, purpose = ">=", f"R with alpha = {float(alpha):g}: at least 0 where feasible, and -inf where undefined."
    unused = [arguments[name] for name in names if name not in root.symbols]
    main = Function(function, parameters, purpose, body.results[0], body.steps, public=True, unused=unused)
    verdict = f"{function}({', '.join(parameters)}) {test} 0.0"
    for name, (lower, upper) in (limits or {}).items():
        ends = (end for end in ((">=", lower), ("<=", upper)) if math.isfinite(end[1]))
        verdict += "".join(f" $and {arguments[name]} {sign} {end!r}" for sign, end in ends)
    meaning = "Whether the constraints, and any hard limits of the controls, hold."
    feasible = Function("feasible", parameters, meaning, verdict, public=True, gives_truth=True)
    heading = [
        title,
        "",
        f"Written by rfeas {__version__}. The variables' bounds are not checked, and a point",
        "within rounding error of the boundary may fall on either side of it.",
        *(f"The argument {arguments[name]} is {name}." for name in names if arguments[name] != name),
        *remarks,
    ]
    return LANGUAGES[language].file(heading, [*body.tables.values(), *_called(main, available), feasible])
