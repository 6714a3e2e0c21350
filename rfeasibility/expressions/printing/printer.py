"""Written trees as text in problem-file syntax. An operation with no row in `_RULES` prints as a call."""

from collections.abc import Callable, Collection, Mapping, Sequence
from fractions import Fraction
from functools import partial
from typing import NamedTuple

from rfeasibility.expressions.algebra import ONE, ZERO
from rfeasibility.expressions.graph import Node, fold, walk
from rfeasibility.expressions.printing.arrangement import Arrangement, unnamed
from rfeasibility.expressions.printing.numbers import decimal_text
from rfeasibility.expressions.printing.written import relation_of

LOGIC, SUM, QUOTIENT, PRODUCT, POWER, ATOM = range(6)


class Printed(NamedTuple):
    """Text, and how tightly it binds. A leading minus is kept apart, so that it can stand before a fraction."""

    body: str
    binding: int = ATOM
    minus: bool = False
    parts: tuple[str, ...] = ()  # of a call or a fraction, so that nested ones can read as one

    @property
    def text(self) -> str:
        return "-" * self.minus + self.body


class Printer:
    """Problem-file syntax. The LaTeX printer overrides the spellings."""

    def __init__(self, declared: Collection[str] = ()) -> None:
        """A declared name beats the constant pi, which then needs another spelling."""
        self.pi = next((word for word in ("pi", "PI", "π") if word not in declared), "acos(-1)")

    def written(self, tree: Node, spellings: Mapping[Fraction, str] | None = None) -> str:
        rule = partial(self._rule, spellings or {})
        return fold([tree], rule, lambda part: part.op != "compare")[0].text

    def expression(self, root: Node) -> str:
        """A simplified expression, whose size the caller has checked with `tree_size`."""
        return self.written(Arrangement().expression(root))

    def condition(self, root: Node) -> str:
        return self.written(Arrangement().condition(root))

    def name(self, name: str) -> str:
        return name

    def word(self, word: str) -> str:
        """A relation, or a word of logic."""
        return word

    def decimal(self, text: str) -> Printed:
        return Printed(text)

    def brackets(self, text: str) -> str:
        return f"({text})"

    def times(self, left: Printed, right: Printed) -> Printed:
        return Printed(f"{self.bound(left, QUOTIENT)}*{self.bound(right, PRODUCT)}", min(left.binding, PRODUCT))

    def over(self, top: Printed, bottom: Printed) -> Printed:
        return Printed(f"{self.bound(top, QUOTIENT)}/{self.bound(bottom, POWER)}", QUOTIENT)

    def raised(self, base: Printed, exponent: Printed) -> Printed:
        return Printed(f"{self.bound(base, ATOM)}^{self.bound(exponent, ATOM)}", POWER)

    def function(self, name: str, args: Sequence[str]) -> Printed:
        return Printed(f"{name}({', '.join(args)})")

    def derivative(self, state: str, time: str) -> Printed:
        return Printed(f"d{state}/d{time}", QUOTIENT)

    def bound(self, printed: Printed, binding: int) -> str:
        return printed.text if printed.binding >= binding and not printed.minus else self.brackets(printed.text)

    def _rule(self, spellings: Mapping[Fraction, str], part: Node, args: list[Printed]) -> Printed:
        if part.op == "compare":
            return Printed(self.written(relation_of(part), spellings), LOGIC)
        if part.op == "number":
            text = spellings.get(part.data) or decimal_text(abs(part.data))
            ends = (Printed(str(abs(end))) for end in part.data.as_integer_ratio())
            printed = self.decimal(text) if text else self.over(*ends)
            return printed._replace(minus=True) if part.data.numerator < 0 else printed
        return _RULES.get(part.op, _call)(self, part, args)


def _sum(printer: Printer, part: Node, args: list[Printed]) -> Printed:
    signed = [(sign.numerator < 0, arg) for sign, arg in zip(part.data[1], args, strict=True)]
    if len(signed) > 1 and part.args[0] is ZERO and signed[1][0]:  # the parser writes -x as 0 - x
        del signed[0]
    (minus, first), rest = signed[0], signed[1:]
    if not rest:
        bare = first.binding > SUM and not first.minus
        return (first if bare else Printed(printer.brackets(first.text)))._replace(minus=minus)
    start = first.text if not minus and first.binding > SUM else "-" * minus + printer.bound(first, QUOTIENT)
    return Printed(start + "".join(f" {'+-'[minus]} {printer.bound(arg, QUOTIENT)}" for minus, arg in rest), SUM)


def _factors(printer: Printer, part: Node, args: list[Printed]) -> Printed:
    left, right = args
    if part.op == "product" and part.args[0] is ONE:
        return right
    joined = (printer.times if part.op == "product" else printer.over)(left._replace(minus=False), right)
    return joined._replace(binding=max(joined.binding, QUOTIENT), minus=left.minus)


def _call(printer: Printer, part: Node, args: list[Printed]) -> Printed:
    parts: list[str] = []
    for inner, arg in zip(part.args, args, strict=True):
        parts += arg.parts if inner.op == part.op and part.op in ("min", "max") else [arg.text]
    return printer.function(part.op, parts)._replace(parts=tuple(parts))


def _junction(printer: Printer, part: Node, args: list[Printed]) -> Printed:
    return Printed(printer.brackets(f" {printer.word(part.op)} ".join(arg.text for arg in args)))


def _relation(printer: Printer, part: Node, args: list[Printed]) -> Printed:
    return Printed(f"{args[0].text} {printer.word(part.data)} {args[1].text}", LOGIC)


def _own_call(printer: Printer, part: Node, args: list[Printed]) -> Printed:
    return Printed(args[0].text + printer.brackets(", ".join(arg.text for arg in args[1:])))


def _table(printer: Printer, part: Node, args: list[Printed]) -> Printed:
    x, *entries = (arg.text for arg in args)
    columns = entries[: len(entries) // 2], entries[len(entries) // 2 :]
    return printer.function(part.op, [x, *(f"[{', '.join(column)}]" for column in columns)])


_RULES: dict[str, Callable[[Printer, Node, list[Printed]], Printed]] = {
    "symbol": lambda printer, part, _: Printed(printer.name(part.data)),
    "pi": lambda printer, *_: Printed(printer.pi),
    "sum": _sum,
    "product": _factors,
    "divide": _factors,
    "raise": lambda printer, _, args: printer.raised(*args),
    "relation": _relation,
    "and": _junction,
    "or": _junction,
    "not": lambda printer, _, args: Printed(f"{printer.word('not')} {printer.bound(args[0], ATOM)}", LOGIC),
    "call": _own_call,
    "interp": _table,
    "derivative": lambda printer, _, args: printer.derivative(args[0].text, args[1].text),
}


def tree_sizes(roots: Sequence[Node], most: int) -> dict[Node, int]:
    """How many operations each part of the expressions prints as, counted no further than `most`."""
    size: dict[Node, int] = {}
    for part in walk(roots, unnamed):
        size[part] = 1 if part.op == "named" else min(1 + sum(size[arg] for arg in part.args), most)
    return size


def tree_size(root: Node, most: int) -> int:
    return tree_sizes([root], most)[root]
