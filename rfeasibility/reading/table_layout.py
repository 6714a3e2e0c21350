"""Where a table's header is, and which of its columns hold what."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

from rfeasibility.model.errors import InputError, Place, listed, suggest
from rfeasibility.reading.table_headers import match_columns, name_of, visible
from rfeasibility.reading.table_numbers import NumberReader
from rfeasibility.reading.table_sheets import Row, Sheet, WorkbookSheet, sheets_of

_PREVIEW_ROWS = 200  # the header is looked for among these


class ColumnError(InputError):
    """The header does not give each name one column of its own."""


def is_blank(row: Row) -> bool:
    return not "".join(row).strip(" \t\r\n\xa0\ufeff\u200b\x1a\x00")


def is_number(cell: str) -> bool:
    return NumberReader().one(cell) is not None


@dataclass(frozen=True)
class Layout:
    """`header_row` counts from 0, blank rows included. `preview` holds the first rows of data."""

    sheet: Sheet
    header_row: int
    headers: Row
    candidates: dict[str, list[int]]
    preview: list[Row]

    @property
    def columns(self) -> dict[str, int]:
        return {name: found[0] for name, found in self.candidates.items()}

    @property
    def extra_columns(self) -> list[int]:
        """The columns not asked for, less those that stray delimiters make, with no header and no content."""
        used = set(self.columns.values())
        filled = {column for row in (self.headers, *self.preview) for column, cell in enumerate(row) if cell.strip()}
        return [column for column in range(len(self.headers)) if column in filled and column not in used]

    def error(self, cause: str, fix: str, column: int | None = None) -> InputError:
        return InputError(cause, fix, self.sheet.place(self.header_row, column))


def _first_rows(sheet: Sheet) -> tuple[list[tuple[int, Row]], InputError | None]:
    """The first rows that are not blank. Quotes look broken under a wrong delimiter, so an error only ends them."""
    found: list[tuple[int, Row]] = []
    try:
        with sheet.rows() as rows:
            for item in islice((item for item in enumerate(rows) if not is_blank(item[1])), _PREVIEW_ROWS):
                found.append(item)
    except InputError as error:
        return found, error
    return found, None


def _best_layout(
    sheet: Sheet, rows: list[tuple[int, Row]], required: Sequence[str], names: Sequence[str], others: Sequence[str]
) -> tuple[tuple[int, ...], Layout]:
    """The row most like the header, and a score by which to compare sheets."""
    best: tuple[tuple[int, ...], int, dict[str, list[int]]] = ((-1,), 0, {})
    for position, (_, row) in enumerate(rows):
        found = {name: columns for name, columns in match_columns(row, [*names, *others]).items() if name not in others}
        below = rows[position + 1][1] if position + 1 < len(rows) else []
        has_numbers, complete = any(map(is_number, row)), sum(name in found for name in required)
        if has_numbers and best[2] and best[0][0] == len(required):
            break
        # A title may name the columns too, but a header has numbers below it.
        above_data = not has_numbers and any(map(is_number, below))
        score = (complete, bool(found), above_data, len(found), min(len(row), len(below)))
        if score > best[0]:
            best = (score, position, found)
    best_score, position, found = best
    return best_score, Layout(sheet, *rows[position], found, [row for _, row in rows[position + 1 :]])


def find_layout(file: str, required: Sequence[str], optional: Sequence[str], others: Sequence[str] = ()) -> Layout:
    """`others` are names that mean something else, whose columns must not pass for a like one that is asked for."""
    names = list(dict.fromkeys([*required, *optional]))
    previews = [(sheet, *_first_rows(sheet)) for sheet in sheets_of(file)]
    scored = [_best_layout(sheet, rows, required, names, others) for sheet, rows, _ in previews if rows]
    errors = [error for _, _, error in previews if error]
    if not any(layout.candidates for _, layout in scored) and errors and len(errors) == len(previews):
        raise errors[0]
    if not scored:
        fix = f"Write a header row that names {listed(required or names)}, with the numbers below it."
        raise InputError("the table is empty", fix, Place(file, 1))
    _, layout = max(scored, key=lambda item: item[0])
    try:
        _check_columns(layout, required)
    except InputError as error:
        raise ColumnError(error.cause, error.fix, error.place) from None
    titles = [
        f"'{other.sheet.title}'"
        for _, other in scored
        if isinstance(other.sheet, WorkbookSheet) and other.preview and other.candidates.keys() >= set(required)
    ]
    if len(titles) > 1:
        fix = "Hide or remove all but one, or save that sheet as a file of its own."
        raise InputError(f"the sheets {listed(titles)} each have these columns", fix, Place(file))
    return layout


def _check_columns(layout: Layout, required: Sequence[str]) -> None:
    owner: dict[int, str] = {}
    for name, found in layout.candidates.items():
        if len(found) > 1:
            shown = " and ".join(f"'{visible(layout.headers[column])}' (column {column + 1})" for column in found[:2])
            raise layout.error(f"{shown} could each be '{name}'", "Rename or remove one of them.", found[1])
        if owner.setdefault(found[0], name) != name:
            cause = f"the column '{visible(layout.headers[found[0]])}' could be '{owner[found[0]]}' or '{name}'"
            raise layout.error(cause, "Spell the header exactly as the name that it stands for.", found[0])
    if missing := [name for name in required if name not in layout.candidates]:
        raise layout.error(f"the table has no column {listed(map(repr, missing))}", _advice(layout, missing, owner))


def _advice(layout: Layout, missing: Sequence[str], owner: dict[int, str]) -> str:
    filled = {column: header for column, header in enumerate(layout.headers) if header.strip()}
    if all(map(is_number, filled.values())):
        return f"Add a header row above the numbers, such as '{','.join(missing)}'."
    if len(filled) == 1 and not owner and len(missing) > 1:
        return "Name each column in the header, and separate the cells with commas, semicolons or tabs."
    free = [name_of(header)[:40] for column, header in filled.items() if column not in owner]
    return suggest(missing[0], filter(None, free)) or "Give each name a column of its own."
