"""Where a table's header is, and which of its columns hold what."""

import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice

from rfeasibility.base.errors import InputError, Place, listed, suggest
from rfeasibility.tables.headers import match_columns, name_of, split_unit, visible
from rfeasibility.tables.numbers import NumberReader
from rfeasibility.tables.sheets import MemorySheet, Row, Sheet, TextSheet, WorkbookSheet, sheets_of

PREVIEW_ROWS = 200  # the header is looked for among these
_RULE = re.compile(r"[ :|+]*---[- :|+]*")  # drawn below the header in Markdown and in printed tables
_UNIT_LENGTH = 24
# One cell that is surely a unit shows what its row is.
_SURE_UNIT = re.compile(
    r"[(\[].+[)\]]|.*[%°º℃µμ²³].*|(deg|grad).*|\w+ ?/ ?\w.*|[kcmnu]?(m|g|l|s|mol|pa|bar|w|j|v|hz)|[cfhk]"
    r"|(sec|second|min|minute|hr|hour|day|percent)s?\.?|rpm|ppm|psi|atm|eq|equiv|celsius|kelvin",
    re.IGNORECASE,
)
# A missing value, a spreadsheet's error or formula, or a number with its unit: such a row is faulty data.
_NO_UNIT = re.compile(r"n\.?/?[ad]\.?|nan|null|[.*?]|[#=<>].*|(?!1 ?/|10\^)[-+−]?[.,]?\d.*", re.IGNORECASE)


class ColumnError(InputError):
    """The header does not give each name one column of its own."""


def is_blank(row: Row) -> bool:
    return not "".join(row).strip(" \t\r\n\xa0\ufeff\u200b\x1a\x00`")  # backticks fence pasted text


def is_number(cell: str) -> bool:
    return NumberReader().one(cell) is not None


@dataclass(frozen=True)
class Layout:
    """Rows count from 0, blank ones included. The data start at `first_row`, and `preview` holds their first rows."""

    sheet: Sheet
    header_row: int
    first_row: int
    headers: Row
    candidates: dict[str, list[int]]
    preview: list[Row]
    notes: tuple[str, ...] = ()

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

    def column_error(self, cause: str, fix: str, column: int | None = None) -> ColumnError:
        return ColumnError(cause, fix, self.sheet.place(self.header_row, column))


def _first_rows(sheet: Sheet) -> tuple[list[tuple[int, Row]], InputError | None]:
    """The first rows that are not blank. Quotes look broken under a wrong delimiter, so an error only ends them."""
    found: list[tuple[int, Row]] = []
    try:
        with sheet.rows() as rows:
            for item in islice((item for item in enumerate(rows) if not is_blank(item[1])), PREVIEW_ROWS):
                found.append(item)
    except InputError as error:
        return found, error
    return found, None


def _are_units(row: Row) -> bool:
    cells = [text for text in map(visible, row) if text]
    if any(len(cell) > _UNIT_LENGTH or _NO_UNIT.fullmatch(cell) for cell in cells):
        return False
    return any(map(_SURE_UNIT.fullmatch, cells))


def _with_unit(header: str, cell: str) -> str:
    unit = re.sub(r"^[(\[]([^()]*)[)\]]$", r"\1", visible(cell))
    if unit.strip("-–") and header.strip() and not split_unit(header)[1]:
        return f"{visible(header)} ({unit})"
    return header


def _spaced_headers(row: Row) -> Row:
    """Where spaces part the cells, a unit in brackets belongs to the name before it, and a leading # to none."""
    headers: Row = []
    for cell in filter(None, row[row[0] == "#" :]):
        if headers and cell.startswith(("(", "[")):
            headers[-1] += f" {cell}"
        else:
            headers.append(cell)
    return headers


def _has_row_names(layout: Layout) -> bool:
    """Whether each row starts with a name that has no header above it, as R's write.table writes them."""
    rows, sheet = layout.preview, layout.sheet
    if isinstance(sheet, WorkbookSheet) or {len(row) for row in rows} != {len(layout.headers) + 1}:
        return False
    names = [row[0] for row in rows]
    if len(set(names)) < len(names) or not any(row[-1].strip() for row in rows):
        return False
    if sheet.delimiter == "," and not all(map(str.isdigit, names)):  # a decimal comma also adds a cell
        return False
    line = sheet.place(layout.first_row).text or ""
    # R quotes a row's name, but no number.
    if line.startswith('"') and not all(f'"{cell}"' in line for cell in rows[0]):
        return 0 in layout.columns.values() or all(map(str.isdigit, names)) or sheet.delimiter == " "
    counted = len(names) > 2 and names == [str(number + 1) for number in range(len(names))]
    return counted and sheet.delimiter != "," and (0 in layout.columns.values() or sheet.delimiter == " ")


def matched_columns(headers: Row, names: Sequence[str], others: Sequence[str]) -> dict[str, list[int]]:
    """Each name's candidate columns, once the `others` have taken theirs."""
    return {name: found for name, found in match_columns(headers, [*names, *others]).items() if name not in others}


def _best_layout(
    sheet: Sheet, rows: list[tuple[int, Row]], required: Sequence[str], names: Sequence[str], others: Sequence[str]
) -> tuple[tuple[int, ...], Layout]:
    """The row most like the header, and a score by which to compare sheets."""

    def matched(row: Row) -> dict[str, list[int]]:
        return matched_columns(row, names, others)

    def layout_at(position: int) -> Layout:
        index, headers = rows[position]
        headers = _spaced_headers(headers) if sheet.delimiter == " " else headers
        below = [row for _, row in rows[position + 1 :]]
        layout = Layout(sheet, index, index + 1, headers, matched(headers), below)
        if below and sheet.delimiter in ("|", " ") and all(_RULE.fullmatch(cell) for cell in below[0] if cell):
            return replace(layout, first_row=rows[position + 1][0] + 1, preview=below[1:])
        if len(below) > 1 and _are_units(below[0]):
            headers = list(map(_with_unit, headers, [*below[0], *[""] * len(headers)]))
            found, start = layout.candidates | matched(headers), rows[position + 1][0] + 1
            if len(matched(below[0])) < len(found):  # or else this row is a title, and that one the header
                note = f"Row {start} is read as the units of the columns."
                return Layout(sheet, index, start, headers, found, below[1:], (note,))
        return layout

    best_score: tuple[int, ...] = (-1,)
    best = layout_at(0)
    for layout in map(layout_at, range(len(rows))):
        row, found, below = layout.headers, layout.candidates, layout.preview[0] if layout.preview else []
        has_numbers, complete = any(map(is_number, row)), sum(name in found for name in required)
        if has_numbers and best.candidates and best_score[0] == len(required):
            break
        # A title may name the columns too, but a header has numbers below it.
        above_data = not has_numbers and any(map(is_number, below))
        score: tuple[int, ...] = (complete, bool(found), above_data, len(found), min(len(row), len(below)))
        if sheet.delimiter == " ":  # most text has spaces, so they count only where no other delimiter does as well
            parted_otherwise = any(re.search(r"[;|\t]|,$", cell) for cell in below)
            score = (complete if above_data and not parted_otherwise else 0, False)
        if score > best_score:
            best_score, best = score, layout
    if _has_row_names(best):
        note = "Each row has one cell more than the header, so its first cell is read as the row's name."
        shifted = {name: [column + 1 for column in found] for name, found in best.candidates.items()}
        best = replace(best, headers=["", *best.headers], candidates=shifted, notes=(*best.notes, note))
    return best_score, best


class TableFile:
    """A table's file, opened once. `expected` is text that its header may hold, which helps to tell the encoding."""

    def __init__(self, path: str | os.PathLike[str], expected: Sequence[str]) -> None:
        self.name = os.fspath(path)
        self._previews = [(sheet, *_first_rows(sheet)) for sheet in sheets_of(self.name, expected)]

    def layouts(
        self, required: Sequence[str], optional: Sequence[str] = (), others: Sequence[str] = ()
    ) -> list[Layout]:
        """The layout of each sheet, or under each delimiter, with the likeliest first."""
        names = list(dict.fromkeys([*required, *optional]))
        scored = [_best_layout(sheet, rows, required, names, others) for sheet, rows, _ in self._previews if rows]
        errors = [error for sheet, _, error in self._previews if sheet.delimiter != " "]
        if errors and errors[0] and all(errors) and not any(layout.candidates for _, layout in scored):
            raise errors[0]
        if not scored:
            fix = f"Write a header row that names {listed(required or names)}, with the numbers below it."
            raise InputError("the table is empty", fix, Place(self.name, 1))
        return [layout for _, layout in sorted(scored, key=lambda item: item[0], reverse=True)]

    def likely_headers(self, names: Sequence[str]) -> list[str]:
        """The headers of the likeliest layout, and of any other sheet that has a column for each of these names."""
        best, *others = self.layouts(names)
        rivals = (x for x in others if x.sheet.delimiter == best.sheet.delimiter and x.candidates.keys() >= set(names))
        return [header for layout in (best, *rivals) for header in layout.headers]


def find_layout(
    file: TableFile, required: Sequence[str], optional: Sequence[str], others: Sequence[str] = ()
) -> Layout:
    """`others` are names that mean something else, whose columns must not pass for a like one that is asked for."""
    layouts = file.layouts(required, optional, others)
    layout = layouts[0]
    try:
        check_columns(layout, required)
    except ColumnError as error:
        guessed = layout.sheet.encoding.notes if isinstance(layout.sheet, TextSheet) else ()
        raise ColumnError(error.cause, " ".join([error.fix, *guessed]), error.place) from None
    titles = [
        f"'{other.sheet.title}'"
        for other in layouts
        if isinstance(other.sheet, WorkbookSheet) and other.preview and other.candidates.keys() >= set(required)
    ]
    if len(titles) > 1:
        fix = "Hide or remove all but one, or save that sheet as a file of its own."
        raise InputError(f"the sheets {listed(titles)} each have these columns", fix, Place(file.name))
    return layout


def check_columns(layout: Layout, required: Sequence[str]) -> None:
    owner: dict[int, str] = {}
    for name, found in layout.candidates.items():
        if len(found) > 1:
            shown = " and ".join(f"'{visible(layout.headers[column])}' (column {column + 1})" for column in found[:2])
            fix = "Rename or remove one of them."
            if visible(layout.headers[found[0]]) != visible(layout.headers[found[1]]):
                fix += " For 'fit', you may instead write the whole header."
            raise layout.column_error(f"{shown} could each be '{name}'", fix, found[1])
        if owner.setdefault(found[0], name) != name:
            cause = f"the column '{visible(layout.headers[found[0]])}' could be '{owner[found[0]]}' or '{name}'"
            raise layout.column_error(cause, "Spell the header exactly as the name that it stands for.", found[0])
    if missing := [name for name in required if name not in layout.candidates]:
        raise layout.column_error(
            f"the table has no column {listed(map(repr, missing))}", _advice(layout, missing, owner)
        )


def _advice(layout: Layout, missing: Sequence[str], owner: dict[int, str]) -> str:
    filled = {column: header for column, header in enumerate(layout.headers) if header.strip()}
    if isinstance(layout.sheet, MemorySheet):
        return f"It has: {listed(map(repr, filled.values())) or 'none'}. Add or rename a column."
    if all(map(is_number, filled.values())):
        return f"Add a header row above the numbers, such as '{','.join(missing)}'."
    if len(filled) == 1 and not owner and len(missing) > 1:
        return "Name each column in the header, and separate the cells with commas, semicolons or tabs."
    free = [name_of(header)[:40] for column, header in filled.items() if column not in owner]
    return suggest(missing[0], filter(None, free)) or "Give each name a column of its own."
