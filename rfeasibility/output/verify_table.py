"""The results of `verify` as lines of plain text."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rfeasibility.verification.records import VerifyResult

_LABELS = {"passed": "ok", "failed": "FAILED", "error": "ERROR"}
_WIDEST_PLACE = 70  # of the file:line column, so that one long path does not widen every row


def one_line(text: str) -> str:
    """Users' text with control characters spelt out, since neither a terminal nor XML can take them as they are."""
    return "".join(c if c.isprintable() else " " if c.isspace() else ascii(c)[1:-1] for c in text).strip()


def table(result: "VerifyResult") -> Iterator[str]:
    """A row for each entry, with the reasons under any that did not pass, and then the totals."""
    width = min(max((len(one_line(entry.where)) for entry in result.results), default=0), _WIDEST_PLACE)
    for entry in result.results:
        yield f"{_LABELS[entry.status]:6}  {one_line(entry.where):{width}}  {one_line(entry.run or '')}".rstrip()
        yield from (f"{'':10}{one_line(message)}" for message in entry.messages)
    if result.results:
        yield ""
    yield from (f"Note: {one_line(note)}" for note in result.notes)
    yield f"{result.passed} passed, {result.failed} failed, {result.errors} error{'' if result.errors == 1 else 's'}"
