"""Rows of totals, means and other statistics, which would pass for data.

Such a row equals one statistic of the other rows in every column, to the digits that it shows. So can a true run: a
centre point is the mean of a design, and a grid's last corner its maximum. A row is therefore refused only if its
label, or the number of digits that agree, rules out chance. In doubt it is kept, with a note.
"""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from rfeasibility.model.errors import InputError
from rfeasibility.reading.table_headers import visible
from rfeasibility.reading.table_layout import Layout
from rfeasibility.reading.table_sheets import Row

Column = NDArray[np.float64]

_FOOTER_ROWS = 8  # no more rows than these are tested at the foot, or among the labelled ones
_FEWEST_RUNS = 3  # with fewer, most numbers are some statistic of the others
_LOOSEST = 0.1  # however few digits a cell shows, it must be within this share of its column's range
_NEAR_MEAN = 0.05  # likewise, for a row that calls itself a mean, which may be out of date
# Digits that agree, where the design does not explain it: enough to doubt a row, and enough to refuse a bare one.
_TELLING_DIGITS, _DECISIVE_DIGITS = 3, 6

_CENTRAL = ("mean", "median")
_STATISTICS: tuple[tuple[str, Callable[[Column], float | np.floating]], ...] = (
    ("mean", np.mean),
    ("sum", np.sum),
    ("standard deviation", lambda column: np.std(column, ddof=1)),
    ("standard deviation", np.std),
    ("minimum", np.min),
    ("maximum", np.max),
    ("median", np.median),
    ("range", np.ptp),
    ("count", len),
    ("variance", lambda column: np.var(column, ddof=1)),
    ("variance", np.var),
    ("standard error", lambda column: np.std(column, ddof=1) / math.sqrt(len(column))),
    ("relative standard deviation", lambda column: np.std(column, ddof=1) / np.mean(column)),
    ("relative standard deviation", lambda column: 100 * np.std(column, ddof=1) / np.mean(column)),
)
_TOTAL = re.compile(r"(grand |sub-?)?totals?|sum|summe|gesamt|somme|st(d|andard)?\.? ?dev(iation)?\.?", re.IGNORECASE)
_MEAN = re.compile(r"average|avg\.?|mean|mittelwert|moyenne", re.IGNORECASE)
_OTHER_STATISTIC = re.compile(r"(min|max)(imum|\.)?|median|range|count|std|sd|rsd|cv|variance", re.IGNORECASE)
_CENTRE = re.compile(
    r"[cz]ent(er|r|\.|$)|^(c|cp|ctr.*|mid.*|nominal|target|base.*)$|punkt|центр|中心|중심", re.IGNORECASE
)


def _digits(value: float) -> int:
    return len(Decimal(f"{value:.15g}").normalize().as_tuple().digits)


def _rounding(value: float, cell: str) -> float:
    """Half a unit in the last place that the cell shows."""
    zeros = re.search(r"[.,][0-9]*0$", cell.strip())  # trailing zeros show in the text alone
    places = len(zeros.group()) - 1 if zeros else -int(Decimal(f"{value:.15g}").normalize().as_tuple().exponent)
    return 0.5 * 10.0 ** -max(places, 0)


def _statistic(values: Sequence[float], cells: Sequence[str], others: Sequence[Column]) -> str:
    """The statistic of the other rows that a row's values all equal, or ''."""
    if len(others[0]) < _FEWEST_RUNS:
        return ""
    slack = [
        min(_rounding(value, cell), _LOOSEST * np.ptp(column) or math.inf) + 1e-12 * np.abs(column).max()
        for value, cell, column in zip(values, cells, others, strict=True)
    ]
    for name, statistic in _STATISTICS:
        if all(abs(statistic(c) - value) <= s for value, c, s in zip(values, others, slack, strict=True)):
            return name
    return ""


def _is_near_mean(values: Sequence[float], others: Sequence[Column]) -> bool:
    return all(abs(value - c.mean()) <= _NEAR_MEAN * np.ptp(c) for value, c in zip(values, others, strict=True))


def _names_a_statistic(label: str) -> bool:
    return any(words.fullmatch(label.rstrip(": ")) for words in (_TOTAL, _MEAN, _OTHER_STATISTIC))


def _unexplained_digits(values: Sequence[float], others: Sequence[Column]) -> int:
    """The digits in those cells that are neither a level of their column nor the middle of its range."""
    return sum(
        _digits(value)
        for value, column in zip(values, others, strict=True)
        if value not in column and not math.isclose(value, column.min() / 2 + column.max() / 2)
    )


def _is_unrounded(value: float, column: Column) -> bool:
    """Whether a number shows far more digits than the measurements above it, as a calculated one does."""
    levels = set(column[-100:].tolist())
    return len(levels) > 2 * _FEWEST_RUNS and _digits(value) >= _TELLING_DIGITS + max(map(_digits, levels))


def _labels(layout: Layout, rows: Sequence[Row]) -> dict[int, int]:
    """The rows that have a word where others are numbered, or that name a statistic; and the column of that word."""
    found: dict[int, int] = {}
    first_read = min(layout.columns.values())
    for column in sorted(set(range(max(map(len, rows)))) - set(layout.columns.values())):
        cells = [visible(row[column]) if column < len(row) else "" for row in rows]
        worded = {i for i, cell in enumerate(cells) if re.search(r"[^\W\d_]|%", cell) and not re.search(r"\d", cell)}
        leads = (column == 0 or column < first_read) and len(cells) - len(worded) >= _FEWEST_RUNS
        for i in sorted(worded):
            if _names_a_statistic(cells[i]):
                found[i] = column
            elif leads and not _CENTRE.search(cells[i]):
                found.setdefault(i, column)
    return found


def check_summaries(layout: Layout, columns: Sequence[Column], last_rows: Sequence[tuple[int, Row]]) -> list[str]:
    """Refuses a row that surely summarises others, and gives a note on one that may. Rows come with their indices."""
    if not columns:
        return []
    with np.errstate(all="ignore"):
        search = _Search(layout, columns, last_rows)
        return [*search.labelled(), *search.bare()]


class _Search:
    """Rows are known by their positions in the columns."""

    def __init__(self, layout: Layout, columns: Sequence[Column], last_rows: Sequence[tuple[int, Row]]) -> None:
        self.layout = layout
        self.columns = columns
        self.count = len(columns[0])
        offset = self.count - len(last_rows)
        self.rows = dict(enumerate(last_rows, offset))
        self.labels = {offset + i: column for i, column in _labels(layout, [row for _, row in last_rows]).items()}

    def _values(self, position: int) -> list[float]:
        return [float(column[position]) for column in self.columns]

    def _cells(self, position: int) -> list[str]:
        return [self.rows[position][1][column] for column in sorted(self.layout.columns.values())]

    def _above(self, position: int, start: int = 0) -> list[Column]:
        return [column[start:position] for column in self.columns]

    def _refusal(self, position: int, reason: str) -> InputError:
        index = self.rows[position][0]
        cause = f"row {index + 1} {reason}, so it seems to summarise other rows"
        fix = "Remove the row or, if it is data, number it like the others or move it to the top."
        return InputError(cause, fix, self.layout.sheet.place(index, self.labels.get(position)))

    def _note(self, position: int, reason: str) -> str:
        return f"Row {self.rows[position][0] + 1} {reason}, and is read as data. If it is a summary, remove it."

    def labelled(self) -> Iterator[str]:
        unlabelled = [np.delete(column, list(self.labels)) for column in self.columns] if self.labels else []
        for position in sorted(self.labels)[-_FOOTER_ROWS:]:
            label = visible(self.rows[position][1][self.labels[position]]).rstrip(": ")
            values, above, marked = self._values(position), self._above(position), f"is marked '{label[:40]}'"
            at_foot = position >= max(2, self.count - _FOOTER_ROWS)
            if at_foot and (_TOTAL.fullmatch(label) or (_MEAN.fullmatch(label) and _is_near_mean(values, above))):
                raise self._refusal(position, marked)
            block_start = max((other + 1 for other in self.labels if other < position), default=0)
            named = _names_a_statistic(label)
            doubt = ""
            for others in (unlabelled, above, self._above(position, block_start)):
                if statistic := _statistic(values, self._cells(position), others):
                    doubt = f"{marked} and equals the {statistic} of {len(others[0])} rows"
                    telling = _unexplained_digits(values, others) >= _TELLING_DIGITS
                    if telling or (at_foot and (named or statistic not in _CENTRAL)):
                        raise self._refusal(position, doubt)
            if not doubt and at_foot and len(unlabelled[0]) >= _FEWEST_RUNS:
                beyond = all(not c.min() <= v <= c.max() for v, c in zip(values, unlabelled, strict=True))
                doubt = f"{marked}, unlike the rows above it" if beyond or named else ""
            if doubt:
                yield self._note(position, doubt)

    def bare(self) -> Iterator[str]:
        end = 0  # of the data, once a row may have been a summary
        for position in range(max(self.count - _FOOTER_ROWS, _FEWEST_RUNS), self.count):
            values, above = self._values(position), self._above(end or position)
            if position in self.labels or not (statistic := _statistic(values, self._cells(position), above)):
                end = 0
                continue
            end = end or position
            digits = _unexplained_digits(values, above)
            reason = f"equals the {statistic} of the {len(above[0])} rows above it"
            if any(map(_is_unrounded, values, above)) or (statistic not in _CENTRAL and digits >= _DECISIVE_DIGITS):
                raise self._refusal(position, reason)
            if digits >= _TELLING_DIGITS:
                yield self._note(position, reason)
