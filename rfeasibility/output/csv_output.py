"""Tables as CSV: the verdicts of `check` and `psi`, and the designs of `sample`. Rows come a block at a time."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import TYPE_CHECKING

from rfeasibility.analysis.check.verdicts import Verdicts
from rfeasibility.expressions.intervals import Array
from rfeasibility.solvers.evaluation.tape import blocks

if TYPE_CHECKING:
    from rfeasibility.tables.reader import Table

_NUMBER = re.compile(r"[-+]?[\d.,]+([eE][-+]?\d+)?")
_NEEDS_QUOTES = re.compile('[",;\t\r\n]')
_VERDICTS = {True: "true", False: "false", None: "undecided"}


def as_text(cell: str) -> str:
    """A leading apostrophe stops a spreadsheet from running text as a formula."""
    runs = cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r"))
    return f"'{cell}" if runs and not _NUMBER.fullmatch(cell.strip()) else cell


def _cell(text: str) -> str:
    text = as_text(text)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _cells(texts: Sequence[str]) -> Iterator[str]:
    """Most columns of text repeat a few values, so each is worked out once."""
    return map({text: _cell(text) for text in set(texts)}.__getitem__, texts)


def _lines(rows: Iterable[Iterable[str]]) -> str:
    return "\n".join(map(",".join, rows)) + "\n"


def _distinct(headers: Iterable[str]) -> list[str]:
    """Header cells, with underscores added to any that repeats an earlier one."""
    seen: dict[str, None] = {}
    for header in headers:
        while header in seen:
            header += "_"
        seen[header] = None
    return list(map(_cell, seen))


def verdicts_csv(verdicts: Verdicts, table: "Table | None" = None) -> Iterator[str]:
    """A table's other columns are carried over. Newer columns come after them, so that no older one has moved."""
    extra_headers = table.extra_headers if table else ()
    extra = table.extra_rows() if table and extra_headers else iter(())
    for position, block in enumerate(verdicts.blocks()):
        values = {**block.point, **block.controls, **block.states}
        counted = bool(block.states)
        if not position:
            own = [*values, "feasible", "psi", "r", *block.constraints, "limiting", "reason"]
            yield _lines([_distinct([*own, *extra_headers, "guarantee", *["solutions"] * counted, *block.outcomes])])
        limiting = {names: _cell("; ".join(names)) for names in set(block.limiting)}
        columns: list[Iterable[str]] = [
            *(map(repr, column) for column in values.values()),
            map(_VERDICTS.__getitem__, block.feasible),
            *(map(repr, column) for column in (block.psi, block.r, *block.constraints.values())),
            map(limiting.__getitem__, block.limiting),
            _cells(block.reason),
            *map(_cells, zip(*islice(extra, len(block.psi)), strict=True)),
            block.guarantee,
            *[("" if n is None else str(n) for n in block.solutions)] * counted,
            *(map(repr, column) for column in block.outcomes.values()),
        ]
        yield _lines(zip(*columns, strict=True))
    next(extra, None)  # the reader checks at its end that the table has not grown


def columns_csv(columns: Mapping[str, Array], count: int) -> Iterator[str]:
    yield _lines([_distinct(columns)])
    for part in blocks(count):
        yield _lines(zip(*(map(repr, column[part].tolist()) for column in columns.values()), strict=True))
