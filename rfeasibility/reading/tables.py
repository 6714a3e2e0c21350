"""A CSV, TSV or .xlsx table to columns of numbers, or to an error that names the cell at fault."""

import os
from array import array
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from rfeasibility.model import limits
from rfeasibility.model.errors import InputError, Place
from rfeasibility.reading.table_headers import split_unit, visible
from rfeasibility.reading.table_layout import Layout, find_layout, is_blank, is_number
from rfeasibility.reading.table_numbers import NumberReader, doubtful_mark
from rfeasibility.reading.table_sheets import Row, WorkbookSheet

_BATCH_ROWS = 500  # few enough to be freed before they set off the garbage collector
_FOOTER_ROWS = 6
_TOTALS = ("total", "totals", "grand total", "sum", "summe", "gesamt", "somme")
_MEANS = ("average", "avg", "mean", "mittelwert", "moyenne")


@dataclass(frozen=True)
class Table:
    """`columns`, `header_of` and `units` are keyed by the names asked for. A header with no unit has ''."""

    file: str
    headers: tuple[str, ...]
    columns: dict[str, NDArray[np.float64]]
    header_of: dict[str, str]
    units: dict[str, str]
    count: int
    extra_headers: tuple[str, ...]
    notes: tuple[str, ...]
    _layout: Layout = field(repr=False)

    def extra_rows(self) -> Iterator[Sequence[str]]:
        """The text under `extra_headers`, for each row of data, read again from the file."""
        extra, count = self._layout.extra_columns, 0
        if not extra:
            yield from (() for _ in range(self.count))
            return
        for count, (_, row) in enumerate(_data_rows(self._layout), 1):
            if count > self.count:
                break
            yield [row[column] if column < len(row) else "" for column in extra]
        if count != self.count:
            raise InputError("the table changed while it was being read", "Run the command again.", Place(self.file))


def read_table(
    path: str | os.PathLike[str], required: Sequence[str], optional: Sequence[str] = (), others: Sequence[str] = ()
) -> Table:
    """The columns that answer to the names. Each of their cells must hold a finite number."""
    file = os.fspath(path)
    layout = find_layout(file, required, optional, others)
    body = _Body(layout)
    body.read()
    header_of = {name: layout.headers[column] for name, column in layout.columns.items()}
    return Table(
        file=file,
        headers=tuple(layout.headers),
        columns={name: np.frombuffer(body.values[column]) for name, column in layout.columns.items()},
        header_of=header_of,
        units={name: split_unit(header)[1] for name, header in header_of.items()},
        count=body.count,
        extra_headers=tuple(layout.headers[column] for column in layout.extra_columns),
        notes=tuple(_percent_notes(layout)),
        _layout=layout,
    )


def _percent_notes(layout: Layout) -> Iterator[str]:
    shown = layout.sheet.percent_columns(layout.header_row) if isinstance(layout.sheet, WorkbookSheet) else set()
    for column in sorted(shown & set(layout.columns.values())):
        header = visible(layout.headers[column])
        if "%" in header:
            cause = f"the column '{header}' is in percent, but stores 1.5% as 0.015"
            raise layout.error(cause, "Write plain numbers such as 1.5, or take the % out of the header.", column)
        yield f"The column '{header}' shows percentages, and is read as shares: 1.5% is 0.015."


def _data_rows(layout: Layout) -> Iterator[tuple[int, Row]]:
    with layout.sheet.rows() as rows:
        yield from (item for item in islice(enumerate(rows), layout.header_row + 1, None) if not is_blank(item[1]))


class _Body:
    """The rows below the header. A batch of plain rows is read by columns, and any other cell by cell."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.width = len(layout.headers)
        self.numbers = NumberReader()
        self.values = {column: array("d") for column in sorted(layout.columns.values())}
        self.count = 0
        numeric = (column for row in layout.preview for column, cell in enumerate(row) if is_number(cell))
        self.last_numeric = max((*self.values, *numeric), default=-1)
        self.preview_widths = set(map(len, layout.preview))

    def read(self) -> None:
        start = self.layout.header_row + 1
        footer: list[tuple[int, Row]] = []
        with self.layout.sheet.rows() as rows:
            below = islice(rows, start, None)
            while batch := list(islice(below, _BATCH_ROWS)):
                if not self._add_plain(batch):
                    self._add_each(batch, start)
                filled = ((start + i, batch[i]) for i in reversed(range(len(batch))) if not is_blank(batch[i]))
                footer = [*islice(filled, _FOOTER_ROWS), *footer][:_FOOTER_ROWS]
                start += len(batch)
                if self.count > limits.TABLE_ROWS:
                    raise self.layout.error(f"the table has more than {limits.TABLE_ROWS} rows", "Split it.")
        if not self.count:
            raise self.layout.error("the table has no rows below its header", "Add a row of numbers.")
        self._refuse_doubtful_numbers()
        self._refuse_summaries(footer)

    def _add_plain(self, batch: list[Row]) -> bool:
        if set(map(len, batch)) != {self.width}:
            batch = [row for row in batch if not is_blank(row)]
            if not all(len(row) == self.width or self._is_aligned(row) for row in batch):
                return False
        try:
            found = [self.numbers.many([row[column] for row in batch]) for column in self.values]
        except IndexError:
            return False
        if not found or None in found:
            return False
        for values, more in zip(self.values.values(), found, strict=True):
            values.fromlist(more or [])
        self.count += len(batch)
        return True

    def _add_each(self, batch: list[Row], start: int) -> None:
        for index, row in enumerate(batch, start):
            if is_blank(row):
                continue
            if len(row) != self.width and not self._is_aligned(row):
                raise self._ragged(row, index)
            for column, values in self.values.items():
                cell = row[column] if column < len(row) else ""
                value = self.numbers.one(cell)
                if value is None:
                    raise self._not_a_number(cell, index, column)
                values.append(value)
            self.count += 1

    def _is_aligned(self, row: Row) -> bool:
        """Whether a row of another width than the header surely still has each cell under its own header."""
        if isinstance(self.layout.sheet, WorkbookSheet):
            return True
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
        return InputError(cause, fix, self.layout.sheet.place(index))

    def _cell_error(self, index: int, column: int, fault: str, fix: str) -> InputError:
        cause = f"row {index + 1}, column '{visible(self.layout.headers[column])}' {fault}"
        return InputError(cause, fix, self.layout.sheet.place(index, column))

    def _not_a_number(self, cell: str, index: int, column: int) -> InputError:
        if text := visible(cell):
            fix = "Write a plain number such as 0.5, with any unit in the header, or remove the row."
            return self._cell_error(index, column, f"holds {text[:40]!r}, which is not a finite number", fix)
        fix = "Fill it in, or remove the row."
        if isinstance(self.layout.sheet, WorkbookSheet):
            fix += " If it holds a formula, save the workbook from a spreadsheet program, which stores the value."
        return self._cell_error(index, column, "is empty", fix)

    def _refuse_summaries(self, footer: list[tuple[int, Row]]) -> None:
        """A row of totals or means would pass for data. `footer` holds the table's last rows, the very last first."""
        for position, (index, row) in zip(range(self.count - 1, 1, -1), footer, strict=False):
            for column, cell in enumerate(row):
                label = visible(cell).rstrip(":").casefold()
                if label in _TOTALS or (label in _MEANS and self._is_mean_of_rows_above(position)):
                    cause = f"row {index + 1} is marked '{visible(cell)}', so it seems to summarise the rows above it"
                    fix = "Remove the row or, if it is data, label it otherwise."
                    raise InputError(cause, fix, self.layout.sheet.place(index, column))

    def _is_mean_of_rows_above(self, position: int) -> bool:
        columns = (np.frombuffer(values) for values in self.values.values())
        with np.errstate(all="ignore"):
            return all(abs(c[position] - c[:position].mean()) <= 0.05 * np.ptp(c[:position]) for c in columns)

    def _refuse_doubtful_numbers(self) -> None:
        # Spreadsheets use semicolons where the comma is the decimal mark, and there 2.940 can mean 2940.
        by_semicolons = self.layout.sheet.delimiter == ";" and self.width > 1
        if not (marks := self.numbers.unsettled_marks(usual="" if by_semicolons else ".")):
            return
        for index, row in _data_rows(self.layout):
            for column in self.values:
                if (mark := doubtful_mark(row[column])) in marks:
                    text = visible(row[column])
                    fault = f"holds '{text}', where '{mark}' may mark decimals or thousands"
                    fix = f"Write {text.replace(mark, '')} or {text}0, and keep to one decimal mark in the table."
                    raise self._cell_error(index, column, fault, fix)
