"""The one error that bad input raises, and where in a file it points."""

import difflib
import re
import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Place:
    """A position in a file, or in a Python argument. Lines and columns count from 1; `text` is the line itself."""

    file: str | None = None
    line: int | None = None
    column: int | None = None
    text: str | None = None
    argument: str | None = None  # such as variables['x'][0]


_LONGEST_SENTENCE = 600
LONGEST_FIX = 4_000  # room for a whole corrected formula
_MOST_COMPARED = 5_000
_MOST_LISTED = 12


def _shortened(text: str, most: int) -> str:
    """A message may quote a name or value of any length."""
    return text if len(text) <= most else f"{text[:200]} ... {text[-200:]}"


class InputError(Exception):
    """Input that cannot be used: the cause, what to write instead, and its place if it has one."""

    def __init__(self, cause: str, fix: str = "", place: Place | None = None) -> None:
        super().__init__(cause, fix, place)
        self.cause = _shortened(cause, _LONGEST_SENTENCE)
        self.fix = _shortened(fix, LONGEST_FIX)
        self.place = place or Place()
        self.original: InputError | None = None  # if this one is reworded for Python

    @property
    def with_flags(self) -> "InputError":
        """This error as the command line words it."""
        return self.original or self

    @property
    def message(self) -> str:
        return f"{self.cause}. {self.fix}" if self.fix else self.cause

    def __str__(self) -> str:
        parts = (self.place.file, self.place.line, self.place.column, self.place.argument)
        where = ":".join(str(part) for part in parts if part is not None)
        return f"{where}: {self.message}" if where else self.message

    def at(self, place: Place) -> "InputError":
        """This error, placed at `place` unless it already has a line or an argument."""
        return self if self.place.line or self.place.argument else InputError(self.cause, self.fix, place)


def _folded(word: str) -> str:
    return re.sub(r"[\s_-]", "", unicodedata.normalize("NFKC", word)).casefold()


def _is_slip(typed: str, meant: str) -> bool:
    """Whether one word is the other mistyped, and not its sibling.

    Siblings differ in a digit, a prefix or a suffix: k1 and k2, T and dT, flow_A and flow_B, Tmin and Tmax, t and T.
    """
    a, b = sorted((_folded(typed), _folded(meant)), key=len)
    if a == b:
        return len(a) > 1 or typed.islower() == meant.islower()
    if len(b) - len(a) > 1 or len(b) < 4 or a[:1] != b[:1] or re.findall(r"\d", a) != re.findall(r"\d", b):
        return False
    at = next((i for i, (p, q) in enumerate(zip(a, b, strict=False)) if p != q), len(a))
    in_last_letter = at == len(b) - 1
    ends_in_a_word = all(re.search("[a-z]{3}$", word) for word in (typed, meant))
    if len(a) < len(b):
        return a[at:] == b[at + 1 :] and (not in_last_letter or (ends_in_a_word and len(b) > 4))
    swapped = a[at : at + 2] == b[at : at + 2][::-1] and a[at + 2 :] == b[at + 2 :]
    replaced = a[at + 1 :] == b[at + 1 :] and len(b) > 5 and at > 1 and not in_last_letter
    return ends_in_a_word and (swapped or replaced)


def mistyped(word: str, known: Iterable[str]) -> str | None:
    """The one known word of which this is a slip of the keys."""
    close = [candidate for candidate in list(known)[:_MOST_COMPARED] if _is_slip(word[:100], candidate)]
    close = [candidate for candidate in close if _folded(candidate) == _folded(word)] or close
    return close[0] if len(close) == 1 else None


def _stems(word: str) -> set[str]:
    """The word without a plural ending, or without a doubled last letter."""
    return {word.removesuffix("s"), word.removesuffix("es"), re.sub(r"([a-z])\1$", r"\1", word)} - {word}


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the known word that was mistyped, or else lists them, the nearest first if many."""
    words = list(known)
    inflected = (other for other in words if other in _stems(word) or word in _stems(other))
    if meant := mistyped(word, words) or next(inflected, None):
        return f"Did you mean '{meant}'?"
    if len(words) > _MOST_LISTED:
        words = list(dict.fromkeys([*difflib.get_close_matches(word[:100], words[:_MOST_COMPARED]), *words]))
    return f"Use one of: {listed(words)}." if words else ""


def listed(names: Iterable[str], most: int = _MOST_LISTED) -> str:
    items = list(names)
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more
