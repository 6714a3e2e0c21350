"""The generator's JavaScript dialect, for the explorer. It works in intervals, so rounding cannot mislead the page.

The operations that it calls are those of explorer/web/intervals.js. No user's name appears in the code.
"""

from collections.abc import Iterable, Sequence
from fractions import Fraction

from rfeasibility.expressions.graph import Node, fold, walk
from rfeasibility.expressions.interpolation import Table
from rfeasibility.expressions.intervals import round_down, round_up
from rfeasibility.expressions.logic import GUARDS, is_junction
from rfeasibility.expressions.operations import FUNCTIONS
from rfeasibility.expressions.removable import RULES
from rfeasibility.output.code.generator import Body, Code, in_pairs
from rfeasibility.output.code.names import Identifiers
from rfeasibility.solvers.evaluation.tape import lowered

_SAME_NAME = (*FUNCTIONS, *GUARDS, *RULES, "product", "share", "square", "reciprocal", "pow", "step", "impulse")
_CALLS = {**{op: op for op in _SAME_NAME}, "if": "choose", "all": "max", "any": "min"}
_OTHERS = ("symbol", "number", "sum", "power", "interp", "le", "pi", "unknown")


def can_write(roots: Iterable[Node]) -> bool:
    """False if an operation, such as the solution of an equation, has no rule in JavaScript."""
    return all(part.op in _CALLS or part.op in _OTHERS for part in walk(roots))


def _interval(value: Fraction) -> str:
    return f"[{round_down(value)!r}, {round_up(value)!r}]".replace("inf", "Infinity")


def _lines(table: Table) -> str:
    rows = zip(table.xs, table.ys, table.slopes, strict=False)
    return f"[{', '.join('[' + ', '.join(map(_interval, row)) + ']' for row in rows)}]"


class _IntervalBody(Body):
    def __init__(self, roots: Sequence[Node], names: Sequence[str], constants: dict[str, str]) -> None:
        self._constants = constants
        super().__init__(roots, {name: f"x[{i}]" for i, name in enumerate(names)}, Identifiers(()))

    def _constant(self, text: str) -> str:
        return self._constants.setdefault(text, f"c{len(self._constants)}")

    def _expression(self, part: Node, args: list[Code]) -> Code:
        texts = [arg.text for arg in args]
        if part.op == "symbol":
            return Code(self._arguments[part.data])
        if part.op == "number":
            return Code(self._constant(_interval(part.data)))
        if part.op == "sum":
            return self._sum(part.data[0], zip(part.data[1], args, strict=True))
        if part.op == "le":
            return args[0]
        if part.op in ("pi", "unknown"):
            return Code(f"I.{part.op}")
        if is_junction(part) and not args:
            return Code("I.holds" if part.op == "all" else "I.fails")
        if part.op == "power":
            return Code(f"I.power({texts[0]}, {part.data})")
        if part.op == "interp":
            return Code(f"I.interp({texts[0]}, {self._constant(_lines(part.data))})")
        return Code(f"I.{_CALLS[part.op]}({', '.join(texts)})")

    def _sum(self, constant: Fraction, terms: Iterable[tuple[Fraction, Code]]) -> Code:
        text = self._constant(_interval(constant)) if constant else ""
        for weight, term in terms:
            piece = term.text
            if abs(weight) != 1:
                piece = f"I.product({self._constant(_interval(abs(weight)))}, {piece})"
            if text:
                text = f"I.{'subtract' if weight < 0 else 'add'}({self._short(text)}, {piece})"
            else:
                text = f"I.negate({piece})" if weight < 0 else piece
        return Code(text)


class Module:
    """Functions from a list of intervals, one for each name, to a list of intervals, one for each graph."""

    def __init__(self) -> None:
        self._constants: dict[str, str] = {}
        self._functions: dict[str, int] = {}

    def add(self, roots: Sequence[Node], names: Sequence[str]) -> int:
        """The new function's place in the module's list."""
        body = _IntervalBody(fold(lowered(roots), in_pairs), names, self._constants)
        lines = [*(f"const {name} = {text};" for name, text in body.steps), f"return [{', '.join(body.results)}];"]
        return self._functions.setdefault("\n".join(["(x) => {", *lines, "},"]), len(self._functions))

    def source(self) -> str:
        constants = (f"const {name} = {text};" for text, name in self._constants.items())
        lines = ['import * as I from "./intervals.js";', *constants, "export const functions = [", *self._functions]
        return "\n".join([*lines, "];\n"])
