"""Expressions and guards as text in problem-file syntax, and as LaTeX."""

from collections.abc import Callable, Collection, Iterable
from decimal import Context, Decimal
from fractions import Fraction
from typing import NamedTuple

from rfeasibility.expressions.algebra import negate, terms_of
from rfeasibility.expressions.graph import Node, fold, walk
from rfeasibility.expressions.logic import fold_conditions
from rfeasibility.expressions.operations import FUNCTIONS

_SUM, _PRODUCT, _POWER, _ATOM = range(4)
_EXACT_BITS = 990  # longer integers are past what the parser reads back
_ROUNDED = Context(prec=40)


class _Printed(NamedTuple):
    """Text, how tightly it binds, and its factors above and below the fraction bar."""

    text: str
    binding: int
    top: tuple[str, ...]
    bottom: tuple[str, ...] = ()
    inside: str = ""  # a call's arguments, so that nested maxima can read as one


def decimal_text(value: Fraction) -> str | None:
    """The exact decimal of a non-negative fraction, or None if it does not end. A huge fraction is rounded."""
    if max(value.numerator, value.denominator).bit_length() > _EXACT_BITS:
        value = Fraction(_ROUNDED.divide(value.numerator, value.denominator))
    places = value.denominator.bit_length()
    digits, remainder = divmod(value.numerator * 10**places, value.denominator)
    if remainder:
        return None
    kept = str(digits).rstrip("0") or "0"
    exact = Decimal(f"{kept}e{len(str(digits)) - len(kept) - places}") if digits else Decimal(0)
    return format(exact, "f" if -5 < exact.adjusted() < max(7, len(kept)) else "e").replace("e+", "e")


class Printer:
    """Problem-file syntax. The LaTeX printer overrides the spellings."""

    times = "*"
    words = {"all": " and ", "any": " or ", "nonpositive": " >= 0", "negative": " > 0"}  # noqa: RUF012

    def __init__(self, declared: Collection[str] = ()) -> None:
        """A declared name beats the constant pi, which then needs another spelling."""
        self.pi = next((word for word in ("pi", "PI", "π") if word not in declared), "acos(-1)")

    def name(self, name: str) -> str:
        return name

    def decimal(self, text: str) -> str:
        return text

    def brackets(self, text: str) -> str:
        return f"({text})"

    def raised(self, base: str, exponent: _Printed) -> str:
        return f"{base}^{self._bound(exponent, _ATOM)}"

    def fraction(self, top: tuple[str, ...], bottom: tuple[str, ...]) -> str:
        below = self.times.join(bottom)
        return f"{self.times.join(top) or '1'}/{below if len(bottom) == 1 else self.brackets(below)}"

    def function(self, op: str, args: str) -> str:
        return f"{op}({args})"

    def expressions(self, roots: Iterable[Node]) -> list[str]:
        return [printed.text for printed in fold(roots, self._rule, lambda part: part.op != "named")]

    def expression(self, root: Node) -> str:
        return self.expressions([root])[0]

    def condition(self, root: Node) -> str:
        def leaf(part: Node) -> str:
            if part.op == "nonzero":
                return self.function("abs", self.expression(part.args[0])) + self.words["negative"]
            return self.expression(negate(part.args[0])) + self.words.get(part.op, self.words["nonpositive"])

        def join(op: str, parts: list[str]) -> str:
            return (
                self.brackets(self.words[op].join(parts))
                if parts
                else f"{-int(op == 'any')}{self.words['nonpositive']}"
            )

        return fold_conditions([root], leaf, join)[0]

    def _bound(self, printed: _Printed, binding: int) -> str:
        return printed.text if printed.binding >= binding else self.brackets(printed.text)

    def _whole(self, text: str, binding: int) -> _Printed:
        return _Printed(text, binding, (text if binding > _SUM else self.brackets(text),))

    def _quotient(self, top: tuple[str, ...], bottom: tuple[str, ...]) -> _Printed:
        text = self.fraction(top, bottom) if bottom else self.times.join(top) or "1"
        return _Printed(text, _PRODUCT, top, bottom)

    def _scaled(self, size: Fraction, top: tuple[str, ...] = (), bottom: tuple[str, ...] = ()) -> _Printed:
        decimal = decimal_text(size)
        if decimal is None or (size.denominator in (2, 4, 8) and size.numerator < 100 and (top or bottom)):
            size, bottom, decimal = Fraction(size.numerator), (str(size.denominator), *bottom), str(size.numerator)
        return self._quotient(top if size == 1 else (self.decimal(decimal), *top), bottom)

    def _sum(self, part: Node, args: list[_Printed]) -> _Printed:
        constant, terms = terms_of(part)
        signed = [(f < 0, self._scaled(abs(f), a.top, a.bottom).text) for (f, _), a in zip(terms, args, strict=True)]
        if constant or not signed:
            leads = constant > 0 and len(signed) == 1 and signed[0][0]
            signed.insert(0 if leads else len(signed), (constant < 0, self._scaled(abs(constant)).text))
        text = "-" * signed[0][0] + signed[0][1] + "".join(f" {'-' if minus else '+'} {t}" for minus, t in signed[1:])
        plain = not terms and constant >= 0 and text.replace(".", "").isdigit()
        return self._whole(text, _ATOM if plain else _SUM)

    def _rule(self, part: Node, args: list[_Printed]) -> _Printed:
        if part.op in ("symbol", "named", "pi"):
            return self._whole(self.pi if part.op == "pi" else self.name(part.data), _ATOM)
        if part.op in ("sum", "number"):
            return self._sum(part, args)
        if part.op == "product":
            return self._quotient(args[0].top + args[1].top, args[0].bottom + args[1].bottom)
        if part.op == "pow":
            return self._whole(self.raised(self._bound(args[0], _ATOM), args[1]), _POWER)
        if part.op == "power":
            size = self._whole(str(abs(part.data)), _ATOM)
            text = self._bound(args[0], _POWER) if part.data == -1 else self.raised(self._bound(args[0], _ATOM), size)
            return self._whole(text, _POWER) if part.data > 0 else self._quotient((), (text,))
        merges = part.op in ("min", "max")
        inside = ", ".join(
            a.inside if merges and n.op == part.op else a.text for n, a in zip(part.args, args, strict=True)
        )
        return self._whole(self.function(part.op, inside), _ATOM)._replace(inside=inside)


class LatexPrinter(Printer):
    times = r" \, "
    words = {  # noqa: RUF012
        "all": r" \wedge ",
        "any": r" \vee ",
        "nonpositive": r" \geq 0",
        "negative": " > 0",
    }

    def __init__(self, spell: Callable[[str], str]) -> None:
        self.spell = spell
        self.pi = r"\pi"

    def name(self, name: str) -> str:
        return self.spell(name)

    def decimal(self, text: str) -> str:
        digits, _, exponent = text.partition("e")
        return rf"{digits} \cdot 10^{{{exponent}}}" if exponent else digits

    def brackets(self, text: str) -> str:
        return rf"\left({text}\right)"

    def raised(self, base: str, exponent: _Printed) -> str:
        return f"{{{base}}}^{{{exponent.text}}}"

    def fraction(self, top: tuple[str, ...], bottom: tuple[str, ...]) -> str:
        return rf"\frac{{{self.times.join(top) or '1'}}}{{{self.times.join(bottom)}}}"

    def function(self, op: str, args: str) -> str:
        return (FUNCTIONS[op].latex or rf"\{op}\left({{0}}\right)").format(args)


def tree_sizes(root: Node, most: int) -> dict[Node, int]:
    """How many operations each part of the expression prints as, counted no further than `most`."""
    size: dict[Node, int] = {}
    for part in walk([root], lambda part: part.op != "named"):
        size[part] = 1 if part.op == "named" else min(1 + sum(size[arg] for arg in part.args), most)
    return size


def tree_size(root: Node, most: int) -> int:
    return tree_sizes(root, most)[root]
