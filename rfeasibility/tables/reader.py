"""Reads a CSV, TSV or .xlsx file as columns of numbers, or raises an error that names the cell at fault."""

import os
from array import array
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from rfeasibility.base import limits
from rfeasibility.base.errors import InputError, Place, listed
from rfeasibility.tables.exclusions import ExclusionMarks
from rfeasibility.tables.headers import split_unit, visible
from rfeasibility.tables.layout import Layout, TableFile, find_layout, is_blank, is_number
from rfeasibility.tables.numbers import NumberReader, doubtful_mark, is_percentage
from rfeasibility.tables.roles import LevelReader, Roles, is_missing
from rfeasibility.tables.sheets import Row, TextSheet, WorkbookSheet
from rfeasibility.tables.summaries import LAST_ROWS, check_summaries
from rfeasibility.tables.workbook import UncachedFormula

_BATCH_ROWS = 500  # few enough to be freed before they set off the garbage collector


@dataclass(frozen=True)
class Table:
    """`columns`, `header_of` and `units` are keyed by the names asked for. A header with no unit has ''.

    A column that has `levels` holds each row's position among them.
    """

    file: str
    headers: tuple[str, ...]
    columns: dict[str, NDArray[np.float64]]
    header_of: dict[str, str]
    units: dict[str, str]
    count: int
    extra_headers: tuple[str, ...]
    notes: tuple[str, ...]
    extra_rows: Callable[[], Iterator[Sequence[str]]] = field(repr=False)  # the text under `extra_headers`
    row_number: Callable[[int], int] = field(repr=False)  # of the row at this position, as messages count
    levels: dict[str, tuple[str, ...]] = field(default_factory=dict)


def read_table(
    path: str | os.PathLike[str] | TableFile,
    required: Sequence[str],
    optional: Sequence[str] = (),
    others: Sequence[str] = (),
    *,
    runs: Roles | None = None,
) -> Table:
    """The columns that answer to the names, or whole headers. Each of their cells must hold a finite number.

    `runs` says that the rows are experiments to be fitted. Those marked as excluded are then left out, and the roles
    say which cells need not be numbers.
    """
    file = path if isinstance(path, TableFile) else TableFile(path, [*required, *optional])
    layout = find_layout(file, required, optional, others)
    body = _Body(layout, runs)
    body.read()
    columns = {name: np.frombuffer(body.values[column]) for name, column in layout.columns.items()}
    levels = {}
    for name in (name for name, column in layout.columns.items() if column in body.levels):
        levels[name], columns[name] = body.levels[layout.columns[name]].in_order(columns[name])
    header_of = {name: layout.headers[column] for name, column in layout.columns.items()}
    return Table(
        file=file.name,
        headers=tuple(layout.headers),
        columns=columns,
        header_of=header_of,
        units={name: split_unit(header)[1] for name, header in header_of.items()},
        count=body.count,
        extra_headers=tuple(layout.headers[column] for column in layout.extra_columns),
        notes=tuple(body.notes()),
        extra_rows=partial(_extra_rows, layout, body.left_out, body.count),
        row_number=partial(_row_number, layout, body.left_out),
        levels=levels,
    )


def _row_number(layout: Layout, left_out: frozenset[int], position: int) -> int:
    return next(islice(_data_rows(layout, left_out), position, None))[0] + 1


def _extra_rows(layout: Layout, left_out: frozenset[int], expected: int) -> Iterator[Sequence[str]]:
    """The text of the columns that were not asked for, read again from the file."""
    extra, count = layout.extra_columns, 0
    if not extra:
        yield from (() for _ in range(expected))
        return
    for count, (_, row) in enumerate(_data_rows(layout, left_out), 1):
        if count > expected:
            break
        yield [row[i] if i < len(row) and not isinstance(row[i], UncachedFormula) else "" for i in extra]
    if count != expected:
        place = Place(layout.sheet.place(0).file)
        raise InputError("the table changed while it was being read", "Run the command again.", place)


def _data_rows(layout: Layout, left_out: frozenset[int]) -> Iterator[tuple[int, Row]]:
    with layout.sheet.rows() as rows:
        below = islice(enumerate(rows), layout.first_row, None)
        yield from ((index, row) for index, row in below if not is_blank(row) and index not in left_out)


def _rows_are(indices: Sequence[int]) -> str:
    numbers = listed((str(index + 1) for index in indices), most=30)
    return f"Row {numbers} is" if len(indices) == 1 else f"Rows {numbers} are"


class _Body:
    """The rows below the header. A batch of plain rows is read by columns, and any other cell by cell."""

    def __init__(self, layout: Layout, runs: Roles | None) -> None:
        self.layout = layout
        self.are_runs = runs is not None
        roles = runs or Roles()
        self.levels = {column: LevelReader() for column in roles.level_columns(layout)}
        self.measured = {column for name, column in layout.columns.items() if name in roles.responses}
        self.inputs = {column for name, column in layout.columns.items() if name in roles.inputs}
        self.width = len(layout.headers)
        self.numbers = NumberReader()
        self.values = {column: array("d") for column in sorted(layout.columns.values())}
        self.count = 0
        self.excluded: list[int] = []
        self.in_percent: dict[int, bool] = {}  # as each column's first cell is
        self.last_rows: deque[tuple[int, Row]] = deque(maxlen=LAST_ROWS)
        numeric = (column for row in layout.preview for column, cell in enumerate(row) if is_number(cell))
        self.last_numeric = max((*self.values, *numeric), default=-1)
        self.preview_widths = set(map(len, layout.preview))

    @property
    def left_out(self) -> frozenset[int]:
        return frozenset(self.excluded if self.are_runs else ())

    @property
    def numeric(self) -> list[int]:
        return [column for column in self.values if column not in self.levels]

    def read(self) -> None:
        sheet, start = self.layout.sheet, self.layout.first_row
        too_long = self.layout.error(f"the table has more than {limits.TABLE_ROWS} rows", "Split it.")
        if isinstance(sheet, TextSheet) and sheet.has_more_rows_than(limits.TABLE_ROWS, start):
            raise too_long
        marks = ExclusionMarks(self.layout)
        with sheet.rows() as rows:
            below = islice(rows, start, None)
            while batch := list(islice(below, _BATCH_ROWS)):
                for position in marks.find(batch):
                    self.excluded.append(start + position)
                    if self.are_runs:
                        batch[position] = []
                before = self.count
                if not self._add_plain(batch):
                    self._add_each(batch, start)
                if self.count - before == len(batch):  # so none is blank, which is slow to test
                    self.last_rows.extend(enumerate(batch, start))
                else:
                    self.last_rows.extend(item for item in enumerate(batch, start) if not is_blank(item[1]))
                start += len(batch)
                if self.count > limits.TABLE_ROWS:
                    raise too_long
        if not self.count and self.excluded:
            raise self.layout.error("every row of the table is marked as excluded", "Include the runs to be fitted.")
        if not self.count:
            raise self.layout.error("the table has no rows below its header", "Add a row of numbers.")
        self._refuse_doubtful_numbers()

    def notes(self) -> Iterator[str]:
        """What was guessed or left out. Where no guess is safe, this raises an error instead."""
        sheet = self.layout.sheet
        yield from sheet.encoding.notes if isinstance(sheet, TextSheet) else ()
        yield from self.layout.notes
        yield from self._percent_notes()
        if self.excluded:
            outcome = "and left out" if self.are_runs else "but read like any other"
            yield f"{_rows_are(self.excluded)} marked as excluded, {outcome}."
        if hidden := self._hidden_rows():
            yield f"{_rows_are(hidden)} hidden in the workbook, but read like any other. To leave a row out, delete it."
        columns = {column: np.frombuffer(self.values[column]) for column in self.numeric}
        yield from check_summaries(self.layout, columns, list(self.last_rows), self.are_runs)

    def _hidden_rows(self) -> list[int]:
        sheet = self.layout.sheet
        if not isinstance(sheet, WorkbookSheet) or not sheet.survey.hidden_rows:
            return []
        return [index for index, _ in _data_rows(self.layout, self.left_out) if index in sheet.survey.hidden_rows]

    def _percent_notes(self) -> Iterator[str]:
        sheet = self.layout.sheet
        shown = sheet.percent_columns(self.layout.first_row) if isinstance(sheet, WorkbookSheet) else set()
        for column in (column for column in self.numeric if column in shown or self.in_percent.get(column)):
            header = visible(self.layout.headers[column])
            if "%" in header:
                cause = f"the column '{header}' is in percent, but its cells are percentages too, so 1.5% is 0.015"
                fix = "Write plain numbers such as 1.5, or take the % out of the header."
                raise self.layout.error(cause, fix, column)
            yield f"The column '{header}' shows percentages, and is read as shares: 1.5% is 0.015."

    def _add_plain(self, batch: list[Row]) -> bool:
        if any(self.in_percent.values()):
            return False
        if set(map(len, batch)) != {self.width}:
            batch = [row for row in batch if not is_blank(row)]
            if not all(len(row) == self.width or self._is_aligned(row) for row in batch):
                return False
        try:
            found = [self.levels.get(c, self.numbers).many([row[c] for row in batch]) for c in self.values]
        except IndexError:
            return False
        if not found or None in found:
            return False
        for values, more in zip(self.values.values(), found, strict=True):
            values.fromlist(more or [])
        self.count += len(batch)
        self.in_percent = dict.fromkeys(self.values, False)
        return True

    def _add_each(self, batch: list[Row], start: int) -> None:
        for index, row in enumerate(batch, start):
            if is_blank(row):
                continue
            if len(row) != self.width and not self._is_aligned(row):
                raise self._ragged(row, index)
            for column, values in self.values.items():
                cell = row[column] if column < len(row) else ""
                values.append(self._value(cell, index, column))
            self.count += 1

    def _value(self, cell: str, index: int, column: int) -> float:
        value = self.levels.get(column, self.numbers).one(cell)
        if value is None:
            if column in self.measured and is_missing(cell):
                return np.nan
            raise self._not_a_number(cell, index, column)
        if column not in self.levels and self.in_percent.setdefault(column, is_percentage(cell)) != is_percentage(cell):
            fault = f"holds '{visible(cell)}', so that only some of its cells are percentages"
            raise self._cell_error(index, column, fault, "Write a % sign in all of them, or in none.")
        return value

    def _is_aligned(self, row: Row) -> bool:
        """Whether a row of another width than the header surely still has each cell under its own header."""
        if isinstance(self.layout.sheet, WorkbookSheet):
            return True
        if self.layout.sheet.delimiter == " ":  # an empty cell leaves no trace between spaces
            return len(row) == self.width + 1 and not row[-1]
        if len(row) < self.width:  # only remarks may be left off the end
            return len(row) > self.last_numeric and (is_number(row[-1]) or self.preview_widths == {len(row)})
        ends_surely = self.width - 1 in self.values or self.preview_widths == {len(row)}
        return ends_surely and is_blank(row[self.width :])

    def _ragged(self, row: Row, index: int) -> InputError:
        cause = (
            f"row {index + 1} has {len(row)} {'cell' if len(row) == 1 else 'cells'}, but the header has {self.width}"
        )
        fix = "Give it one cell for each column, or remove it."
        if len(row) > self.width and self.layout.sheet.delimiter == ",":
            fix = "Write decimals with a point, as in 0.5, and put text that holds a comma in quotes."
        if self.layout.sheet.delimiter == " ":
            fix += " Put text that holds a space in quotes."
        return InputError(cause, fix, self.layout.sheet.place(index))

    def _cell_error(self, index: int, column: int, fault: str, fix: str) -> InputError:
        cause = f"row {index + 1}, column '{visible(self.layout.headers[column])}' {fault}"
        return InputError(cause, fix, self.layout.sheet.place(index, column))

    def _not_a_number(self, cell: str, index: int, column: int) -> InputError:
        if isinstance(cell, UncachedFormula):
            fix = "Open the workbook in a spreadsheet program, recalculate it and save it, which stores the values."
            return self._cell_error(index, column, "holds a formula with no stored value", fix)
        if (text := visible(cell)) and column in self.levels:
            return self._cell_error(index, column, f"holds {text!r}, which marks a missing value", "Name its level.")
        if text:
            fix = "Write a plain number such as 0.5, with any unit in the header, or remove the row."
            fix += " If the column holds levels, name it in --categorical." * (column in self.inputs)
            fix += " If it was not measured, leave the cell empty." * (column in self.measured)
            return self._cell_error(index, column, f"holds {text[:40]!r}, which is not a finite number", fix)
        return self._cell_error(index, column, "is empty", "Fill it in, or remove the row.")

    def _refuse_doubtful_numbers(self) -> None:
        # Spreadsheets use semicolons where the comma is the decimal mark, and there 2.940 can mean 2940.
        by_semicolons = self.layout.sheet.delimiter == ";" and self.width > 1
        if not (marks := self.numbers.unsettled_marks(usual="" if by_semicolons else ".")):
            return
        for index, row in _data_rows(self.layout, self.left_out):
            for column in self.numeric:
                if column < len(row) and (mark := doubtful_mark(row[column])) in marks:
                    text = visible(row[column]).rstrip("%％ ")
                    fault = f"holds '{text}', where '{mark}' may mark decimals or thousands"
                    fix = f"Write {text.replace(mark, '')} or {text}0, and keep to one decimal mark in the table."
                    raise self._cell_error(index, column, fault, fix)
