"""The one error that bad input raises, and where in a file it points."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass


@dataclass(frozen=True)
class Place:
    """A position in a file. Lines and columns count from 1; `text` is the line itself."""

    file: str | None = None
    line: int | None = None
    column: int | None = None
    text: str | None = None


_LONGEST_SENTENCE = 600
_MOST_COMPARED = 5_000


def _shortened(text: str) -> str:
    """A message may quote a name or value of any length."""
    return text if len(text) <= _LONGEST_SENTENCE else f"{text[:200]} ... {text[-200:]}"


class InputError(Exception):
    """Input that cannot be used: the cause, what to write instead, and its place if it has one."""

    def __init__(self, cause: str, fix: str = "", place: Place | None = None) -> None:
        super().__init__(cause, fix, place)
        self.cause = _shortened(cause)
        self.fix = _shortened(fix)
        self.place = place or Place()

    @property
    def message(self) -> str:
        return f"{self.cause}. {self.fix}" if self.fix else self.cause

    def __str__(self) -> str:
        parts = (self.place.file, self.place.line, self.place.column)
        where = ":".join(str(part) for part in parts if part is not None)
        return f"{where}: {self.message}" if where else self.message

    def at(self, place: Place) -> "InputError":
        """This error, placed at `place` unless it already has a line."""
        return self if self.place.line else InputError(self.cause, self.fix, place)


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the known word nearest to a mistyped one, or else lists them."""
    words = list(known)
    folded = {candidate.casefold(): candidate for candidate in words}
    close = difflib.get_close_matches(word.casefold()[:100], list(folded)[:_MOST_COMPARED], n=1)
    if close:
        return f"Did you mean '{folded[close[0]]}'?"
    return f"Use one of: {listed(words)}." if words else ""


def listed(names: Iterable[str], most: int = 12) -> str:
    items = list(names)
    more = f" and {len(items) - most} more" if len(items) > most else ""
    return ", ".join(items[:most]) + more
