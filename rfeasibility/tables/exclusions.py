"""Rows that a table itself marks as set aside, as MODDE does with 'Excl' and Design-Expert with 'Ignore'."""

import re
from collections.abc import Iterable

from rfeasibility.tables.headers import visible
from rfeasibility.tables.layout import Layout
from rfeasibility.tables.sheets import Row

_OUT = r"excl(\.|uded?)?|ignored?|omit(ted)?"
_IN = r"incl(\.|uded?)?"
_MARK = re.compile(_OUT, re.IGNORECASE)
# For each kind of header, the cells below it that set a row aside.
_MARKS_UNDER = (
    (rf"({_OUT})( run| row)?\??", re.compile(rf"{_OUT}|1(\.0)?|true|yes|y|x", re.IGNORECASE)),
    (rf"({_IN})( run| row)?\??", re.compile(rf"{_OUT}|0(\.0)?|false|no|n", re.IGNORECASE)),
    (r"incl.*excl.*|.*\b(status|state)", _MARK),
)


class ExclusionMarks:
    """The columns that mark rows, known by their headers or by their first cells."""

    def __init__(self, layout: Layout) -> None:
        self._marks: dict[int, re.Pattern[str]] = {}
        for column in layout.extra_columns:
            header = visible(layout.headers[column])
            cells = {visible(row[column]) for row in layout.preview if column < len(row)}
            if marks := next((m for kind, m in _MARKS_UNDER if re.fullmatch(kind, header, re.IGNORECASE)), None):
                # Under such a header, numbers other than 0 and 1 are counts.
                if not any(re.search("[2-9]", cell) for cell in cells) or marks is _MARK:
                    self._marks[column] = marks
            elif any(re.fullmatch(f"{_OUT}|{_IN}", cell, re.IGNORECASE) for cell in cells):
                self._marks[column] = _MARK

    def find(self, rows: Iterable[Row]) -> list[int]:
        """The positions of the rows that are set aside."""
        found = {
            position
            for position, row in (enumerate(rows) if self._marks else ())
            for column, marks in self._marks.items()
            if column < len(row) and marks.fullmatch(row[column].strip())
        }
        return sorted(found)
