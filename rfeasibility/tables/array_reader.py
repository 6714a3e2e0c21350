"""Reads columns in memory as a table, by the same rules for headers as a file."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from rfeasibility.base.errors import listed
from rfeasibility.tables.arrays import Columns
from rfeasibility.tables.exclusions import ExclusionMarks
from rfeasibility.tables.headers import split_unit
from rfeasibility.tables.layout import PREVIEW_ROWS, Layout, check_columns, matched_columns
from rfeasibility.tables.reader import Table
from rfeasibility.tables.sheets import MemorySheet, Row
from rfeasibility.tables.summaries import LAST_ROWS, check_summaries


def read_columns(
    data: Columns,
    required: Sequence[str],
    optional: Sequence[str] = (),
    others: Sequence[str] = (),
    *,
    are_runs: bool = False,
) -> Table:
    """As `read_table`. A frame of runs often comes straight from an export, so its marks and summaries count too."""
    candidates = matched_columns(data.headers, list(dict.fromkeys([*required, *optional])), others)
    preview = list(_texts(data, range(min(data.count, PREVIEW_ROWS))))
    layout = Layout(MemorySheet(data.argument), 0, 0, data.headers, candidates, preview)
    check_columns(layout, required)
    excluded = ExclusionMarks(layout).find(_texts(data, range(data.count))) if are_runs else []
    kept = np.delete(np.arange(data.count), excluded)
    values = {column: data.numbers(column, kept) for column in sorted(layout.columns.values())}
    notes = [f"Rows marked as excluded are left out: {listed(map(str, excluded), 30)}."] if excluded else []
    if are_runs:
        if data.by_position:
            notes.append(f"The array's columns have no names, and are read as {listed(data.headers, 30)}.")
        if not len(kept):
            raise data.error("there are no runs to fit", "Give a row of numbers for each run.")
        last = kept[-LAST_ROWS:].tolist()
        rows = zip(last, _texts(data, last), strict=True)
        # Messages add 1 to an index, for a file's rows, whereas Python's count from 0.
        notes += check_summaries(layout, list(values.values()), [(row - 1, texts) for row, texts in rows], are_runs)
    header_of = {name: data.headers[column] for name, column in layout.columns.items()}
    return Table(
        file=data.argument,
        headers=tuple(data.headers),
        columns={name: values[column] for name, column in layout.columns.items()},
        header_of=header_of,
        units={name: split_unit(header)[1] for name, header in header_of.items()},
        count=len(kept),
        extra_headers=tuple(data.headers[column] for column in layout.extra_columns),
        notes=tuple(notes),
        extra_rows=lambda: ([row[column] for column in layout.extra_columns] for row in _texts(data, kept)),
    )


def _texts(data: Columns, rows: Iterable[int]) -> Iterator[Row]:
    return ([str(column[row]) for column in data.cells] for row in rows)
