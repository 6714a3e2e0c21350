"""Splits an expression into tokens: its words, numbers and signs. Pasted signs such as ≤ get their usual spelling."""

import re
import unicodedata
from collections.abc import Collection, Iterator
from typing import NamedTuple

KEYWORDS = ("and", "or", "not")
SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹"
NAME = rf"[^\W\d{SUPERSCRIPTS}¼½¾][^\W{SUPERSCRIPTS}¼½¾]*"
NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+−]?[0-9]+)?"
DASHES = "−–‐‑"
DOTS = "·⋅∙"
_PASTED = {
    **dict.fromkeys("≤⩽≦", "<="),
    **dict.fromkeys("≥⩾≧", ">="),
    **dict.fromkeys(DASHES, "-"),
    **dict.fromkeys(f"×{DOTS}∗", "*"),
    **dict.fromkeys("÷∕", "/"),
    "**": "^",
    "<": "<=",
    ">": ">=",
}
_TOKEN = re.compile(
    rf"""(?P<space>[\s\u200b\u2060\ufeff]+)
    |(?P<number>{NUMBER})
    |(?P<name>{NAME})
    |(?P<exponent>[⁻⁺]?[{SUPERSCRIPTS}]+)
    |(?P<sign>\*\*|<=|>=|==|=<|=>|!=|~=|<>|&&|\|\||.)""",
    re.VERBOSE | re.DOTALL,
)


class Token(NamedTuple):
    """`text` is the usual spelling of what stands from `offset` to `end`."""

    kind: str
    text: str
    offset: int
    end: int
    strict: bool = False  # '<' and '>' are read as '<=' and '>=', except by an `if`

    @property
    def ends_operand(self) -> bool:
        return self.kind != "sign" or self.text == ")"


def tokens(text: str, names: Collection[str]) -> Iterator[Token]:
    for match in _TOKEN.finditer(text):
        kind, word = str(match.lastgroup), match.group()
        if kind == "space":
            continue
        if kind == "name" and word not in names and word.lower() in KEYWORDS:
            kind, word = "sign", word.lower()
        if kind == "name" and word not in names and not word.isascii():  # the micro sign looks just like mu
            alike = [n for n in names if unicodedata.normalize("NFKC", n) == unicodedata.normalize("NFKC", word)]
            word = alike[0] if len(alike) == 1 else word
        yield Token(kind, _PASTED.get(word, word), *match.span(), word in ("<", ">"))


def closing(found: list[Token], start: int) -> int | None:
    """The index of the bracket that closes the one at `start`."""
    depth = 0
    for index in range(start, len(found)):
        depth += (found[index].text in ("(", "[")) - (found[index].text in (")", "]"))
        if not depth:
            return index
    return None
