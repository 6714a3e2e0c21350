"""Reads specs, which are limits on fitted responses, such as 'yield >= 80'.

With a confidence level, a spec is rewritten in a cautious form, in which each response gives way to whichever of its
prediction bounds makes the spec harder to meet.
"""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import permutations
from typing import NamedTuple

import numpy as np

from rfeasibility.base.errors import InputError, Place
from rfeasibility.expressions.graph import Node, fold
from rfeasibility.expressions.meaning import Truth, interpret
from rfeasibility.expressions.operations import ALIASES, ARITIES
from rfeasibility.expressions.parsing.parser import parse
from rfeasibility.expressions.parsing.tokens import KEYWORDS, NAME, tokens
from rfeasibility.fitting.factors import Factor
from rfeasibility.solvers.evaluation.tape import Tape
from rfeasibility.tables.headers import as_name, split_unit

_WORD = re.compile(rf"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+−]?[0-9]+)?|({NAME})(\s*\()?")
_SIDE = re.compile(r"\b(?:and|or|not)\b|(?:(?!\b(?:and|or|not)\b)[^<>=≤≥])+", re.IGNORECASE)
_LABEL = re.compile(rf"(?!(?i:and|or|not)$){NAME}(?:[ .]+\w+)*\.?")
_RISING = (
    "exp",
    "log",
    "log10",
    "log2",
    "sqrt",
    "sinh",
    "tanh",
    "asin",
    "atan",
    "min",
    "max",
    "cbrt",
    "expm1",
    "log1p",
    "erf",
    "asinh",
    "acosh",
    "atanh",
)
_OR, _AND, _COMPARISON, _SUM, _PRODUCT, _POWER, _ATOM = range(7)


@dataclass(frozen=True)
class Spec:
    """`names` are those that the text uses, in order. They include pi, which a column may be called."""

    text: str
    tree: Node
    names: tuple[str, ...]
    units: Mapping[str, str]  # those written after a name, which the table must confirm


def _with_names(written: str) -> tuple[str, dict[str, str]]:
    """The spec with each side that is a header, such as 'Total impurities (%)', as a name; and their units."""
    units = {}

    def named(side: re.Match[str]) -> str:
        text = side.group().strip()
        label, unit = split_unit(text.strip("'\"`"))
        if not _LABEL.fullmatch(label) or (unit and ALIASES.get(label.lower(), label.lower()) in ARITIES):
            return side.group()
        units.update({as_name(label): unit} if unit else {})
        return side.group().replace(text, as_name(label))

    return _SIDE.sub(named, " ".join(written.split())), units


def renamed(spec: Spec, names: Mapping[str, str]) -> Spec:
    text = _WORD.sub(lambda word: names.get(word.group(), word.group()), spec.text)
    return replace(read_spec(text), units={names.get(name, name): unit for name, unit in spec.units.items()})


def _advice(error: InputError, text: str, names: Collection[str]) -> str:
    """The error's fix, suited to specs where it points at a unit or at the next word of a header."""
    if error.place.column is None:
        return error.fix
    follows_operand = False
    for token in tokens(text, names):
        if token.end < error.place.column:
            follows_operand = token.ends_operand
        elif token.text == "%":
            return "Leave out the %, and write the number as the column would hold it."
        elif follows_operand and (token.kind in ("name", "number") or token.text == "("):
            return f"{error.fix} In a formula write 'Mol weight (Da)' as 'mol_weight', and give numbers without units."
        else:
            break
    return error.fix


def read_spec(written: str) -> Spec:
    text, units = _with_names(written)
    words = (name for name, call in _WORD.findall(text) if name and not call and name.lower() not in KEYWORDS)
    names = tuple(dict.fromkeys(words))
    try:
        tree = parse(text, names, lambda offset: Place(column=offset + 1))
        if not isinstance(interpret(tree, {}), Truth):
            raise InputError("there is no comparison", "Write a limit, such as 'yield >= 80'.")
    except InputError as error:
        raise InputError(f"in the spec '{text[:80]}', {error.cause}", _advice(error, text, names)) from None
    return Spec(text, tree, names, units)


def limits_on(name: str, specs: Sequence[Spec]) -> list[float]:
    """The numbers that a response is compared with directly."""
    found = []

    def visit(part: Node, _args: list[None]) -> None:
        for side, other in permutations(part.args[0].args) if part.op == "compare" else ():
            if side.op == "symbol" and side.data == name and not other.symbols:
                found.append(Tape([interpret(other, {})[0]], []).at(np.empty((0, 1))).item())

    fold([spec.tree for spec in specs], visit)
    return list(filter(math.isfinite, found))


class _Written(NamedTuple):
    """An expression at its highest and at its lowest. For a condition, `high` is the harder one to meet."""

    high: str
    low: str
    precedence: int = _ATOM

    def within(self, precedence: int) -> "_Written":
        return self if self.precedence >= precedence else _Written(f"({self.high})", f"({self.low})")

    def flipped(self, flip: bool = True) -> "_Written":
        return _Written(self.low, self.high, self.precedence) if flip else self


def _filled(template: str, precedence: int, *parts: _Written) -> _Written:
    return _Written(template.format(*(p.high for p in parts)), template.format(*(p.low for p in parts)), precedence)


def number_text(value: float) -> str:
    """The shortest decimal that gives this float back."""
    return repr(float(value) + 0.0).removesuffix(".0")


class CautiousWriter:
    """Writes a spec with each response replaced by whichever of its (lower, upper) bounds makes it harder to meet."""

    def __init__(self, bounds: Mapping[str, tuple[str, str]], window: Mapping[str, Factor]) -> None:
        self.bounds = bounds
        self.window = window

    def write(self, spec: Spec) -> str:
        try:
            return fold([spec.tree], self._rule)[0].high
        except InputError as error:
            raise InputError(f"in the spec '{spec.text[:80]}', {error.cause}", error.fix) from None

    def _responses_in(self, part: Node) -> list[str]:
        return [name for name in self.bounds if name in part.symbols]

    def _unclear(self, part: Node) -> InputError:
        name = self._responses_in(part)[0]
        fix = f"Write limits on the response itself, such as '1 <= {name} <= 2', or leave out --confidence."
        return InputError(f"it is not clear whether a high or a low '{name}' is the cautious side", fix)

    def _is_below(self, level: float, factor: Node, part: Node) -> bool:
        """Whether a factor of `part` is below the level. It must stay on one side of it over the whole window."""
        if self._responses_in(factor):
            raise self._unclear(part)
        names = [*self.window, *sorted(factor.symbols - self.window.keys())]
        ends = [(self.window[n].lower, self.window[n].upper) if n in self.window else (np.pi, np.pi) for n in names]
        lowest, highest = Tape([interpret(factor, {})[0]], names).over(*np.array(ends).T[:, :, None])
        if not (lowest.item() >= level or highest.item() <= level):
            raise self._unclear(part)
        return lowest.item() < level

    def _rule(self, part: Node, args: list[_Written]) -> _Written:
        if part.op == "symbol":
            lower, upper = self.bounds.get(part.data, (part.data, part.data))
            return _Written(upper, lower)
        if part.op == "number":
            text = number_text(part.data)
            text = text if Fraction(text) == part.data >= 0 else f"({part.data})"
            return _Written(text, text)
        if part.op in ("and", "or"):
            precedence = _AND if part.op == "and" else _OR
            return _filled(f" {part.op} ".join(["{}"] * len(args)), precedence, *(a.within(precedence) for a in args))
        if part.op == "not":
            return _filled("not ({})", _COMPARISON, args[0].flipped())
        if part.op == "compare":
            return self._comparison(*part.args[0].args, strict=bool(part.data))
        if part.op == "sum":
            return self._sum(part, args)
        if part.op in ("product", "divide", "raise"):
            return self._binary(part, *args)
        if part.op not in _RISING and self._responses_in(part):
            raise self._unclear(part)
        return _filled(f"{part.op}({', '.join(['{}'] * len(args))})" if args else part.op, _ATOM, *args)

    def _comparison(self, smaller: Node, larger: Node, *, strict: bool) -> _Written:
        small, large = fold([smaller, larger], self._rule)
        below, above = ("{} < {}", "{} > {}") if strict else ("{} <= {}", "{} >= {}")  # they differ inside an `if`
        if self._responses_in(smaller) or not larger.symbols:
            return _filled(below, _COMPARISON, small, large.flipped())
        return _filled(above, _COMPARISON, large.flipped(), small)

    def _sum(self, part: Node, args: list[_Written]) -> _Written:
        signs = part.data[1]
        terms = [arg.within(_PRODUCT).flipped(sign < 0) for sign, arg in zip(signs, args, strict=True)]
        if args[0].high == "0" and signs[1:] == (-1,):  # the parser's form of a leading minus
            return _filled("-{}", _SUM, terms[1])
        return _filled("{}" + "".join(" + {}" if sign > 0 else " - {}" for sign in signs[1:]), _SUM, *terms)

    def _binary(self, part: Node, left: _Written, right: _Written) -> _Written:
        first, second = part.args
        if self._responses_in(first):
            if part.op == "raise":
                raise self._unclear(part)
            left = left.flipped(self._is_below(0, second, part))
        elif self._responses_in(second):
            if part.op == "divide":
                raise self._unclear(part)
            right = right.flipped(self._is_below(1 if part.op == "raise" else 0, first, part))
        if part.op == "raise":
            return _filled("{}^{}", _POWER, left.within(_ATOM), right.within(_ATOM))
        template = "{}*{}" if part.op == "product" else "{}/{}"
        return _filled(template, _PRODUCT, left.within(_PRODUCT), right.within(_POWER))
