"""Points and their verdicts as CSV."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import islice
from typing import TYPE_CHECKING

from rfeasibility.analysis.verdicts import Verdicts
from rfeasibility.numeric.tape import blocks
from rfeasibility.operations.intervals import Array

if TYPE_CHECKING:
    from rfeasibility.reading.tables import Table

_NUMBER = re.compile(r"[-+]?[\d.,]+([eE][-+]?\d+)?")
_VERDICTS = {True: "true", False: "false", None: "undecided"}


def as_text(cell: str) -> str:
    """A leading apostrophe stops a spreadsheet from running text as a formula."""
    runs = cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r"))
    return f"'{cell}" if runs and not _NUMBER.fullmatch(cell.strip()) else cell


def _lines(rows: Iterable[Sequence[object]]) -> str:
    buffer = io.StringIO()
    csv.writer(buffer).writerows(rows)
    return buffer.getvalue()


def _distinct(headers: Iterable[str]) -> list[str]:
    seen: dict[str, None] = {}
    for header in headers:
        while header in seen:
            header += "_"
        seen[header] = None
    return list(map(as_text, seen))


def verdicts_csv(verdicts: Verdicts, table: "Table | None" = None) -> Iterator[str]:
    """A table's other columns are carried over, after ours."""
    extra_headers = table.extra_headers if table else ()
    extra = table.extra_rows() if table and extra_headers else iter(())
    for position, block in enumerate(verdicts.blocks()):
        values = {**block.point, **block.controls, **block.states}
        if not position:
            own = [*values, "feasible", "psi", "r", *block.constraints, "limiting", "reason"]
            yield _lines([_distinct([*own, *extra_headers])])
        limiting = {names: as_text("; ".join(names)) for names in set(block.limiting)}
        reasons = {reason: as_text(reason) for reason in set(block.reason)}
        columns: list[Iterable[object]] = [
            *values.values(),
            map(_VERDICTS.get, block.feasible),
            block.psi,
            block.r,
            *block.constraints.values(),
            map(limiting.get, block.limiting),
            map(reasons.get, block.reason),
            *(map(as_text, column) for column in zip(*islice(extra, len(block.psi)), strict=True)),
        ]
        yield _lines(zip(*columns, strict=True))


def columns_csv(columns: Mapping[str, Array], count: int) -> Iterator[str]:
    yield _lines([_distinct(columns)])
    for part in blocks(count):
        yield _lines(zip(*(column[part].tolist() for column in columns.values()), strict=True))
