"""Reads columns in memory as a table, by the same rules for headers as a file."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from rfeasibility.base.errors import listed
from rfeasibility.tables.arrays import Columns
from rfeasibility.tables.exclusions import ExclusionMarks
from rfeasibility.tables.headers import split_unit
from rfeasibility.tables.layout import PREVIEW_ROWS, Layout, check_columns, matched_columns
from rfeasibility.tables.reader import Table
from rfeasibility.tables.roles import LevelReader, Roles, is_missing
from rfeasibility.tables.sheets import MemorySheet, Row
from rfeasibility.tables.summaries import LAST_ROWS, check_summaries


def read_columns(
    data: Columns,
    required: Sequence[str],
    optional: Sequence[str] = (),
    others: Sequence[str] = (),
    *,
    runs: Roles | None = None,
) -> Table:
    """As `read_table`. A frame of runs often comes straight from an export, so its marks and summaries count too."""
    candidates = matched_columns(data.headers, list(dict.fromkeys([*required, *optional])), others)
    preview = list(_texts(data, range(min(data.count, PREVIEW_ROWS))))
    layout = Layout(MemorySheet(data.argument), 0, 0, data.headers, candidates, preview)
    check_columns(layout, required)
    are_runs, roles = runs is not None, runs or Roles()
    excluded = ExclusionMarks(layout).find(_texts(data, range(data.count))) if are_runs else []
    kept = np.delete(np.arange(data.count), excluded)
    levels = {column: _levels(data, column, kept) for column in roles.level_columns(layout)}
    values = {
        column: data.numbers(column, kept, is_missing if name in roles.responses else None)
        for name, column in sorted(layout.columns.items(), key=lambda item: item[1])
        if column not in levels
    }
    notes = [f"Rows marked as excluded are left out: {listed(map(str, excluded), 30)}."] if excluded else []
    if are_runs:
        if data.by_position:
            notes.append(f"The array's columns have no names, and are read as {listed(data.headers, 30)}.")
        if not len(kept):
            raise data.error("there are no runs to fit", "Give a row of numbers for each run.")
        last = kept[-LAST_ROWS:].tolist()
        rows = zip(last, _texts(data, last), strict=True)
        # Messages add 1 to an index, for a file's rows, whereas Python's count from 0.
        notes += check_summaries(layout, values, [(row - 1, texts) for row, texts in rows], are_runs)
    header_of = {name: data.headers[column] for name, column in layout.columns.items()}
    return Table(
        file=data.argument,
        headers=tuple(data.headers),
        columns={name: levels[c][1] if c in levels else values[c] for name, c in layout.columns.items()},
        header_of=header_of,
        units={name: split_unit(header)[1] for name, header in header_of.items()},
        count=len(kept),
        extra_headers=tuple(data.headers[column] for column in layout.extra_columns),
        notes=tuple(notes),
        extra_rows=lambda: ([row[column] for column in layout.extra_columns] for row in _texts(data, kept)),
        row_number=lambda position: int(kept[position]),
        levels={name: levels[column][0] for name, column in layout.columns.items() if column in levels},
    )


def _levels(data: Columns, column: int, rows: NDArray[np.intp]) -> tuple[tuple[str, ...], NDArray[np.float64]]:
    reader, numbers = LevelReader(), []
    for row, cell in zip(rows, data.cells[column][rows], strict=True):
        if (number := reader.one("" if cell is None else str(cell))) is None:
            raise data.error(
                f"row {row} (counting from 0), column '{data.headers[column]}' is missing", "Name its level."
            )
        numbers.append(number)
    return reader.in_order(np.array(numbers))


def _texts(data: Columns, rows: Iterable[int]) -> Iterator[Row]:
    return ([str(column[row]) for column in data.cells] for row in rows)
