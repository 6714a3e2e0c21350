"""Rows of totals, means and other statistics, which would pass for data.

Such a row equals one statistic of the other rows in every column, to the digits that it shows. So can a true run: a
centre point is the mean of a design, and a grid's last corner its maximum. A row is therefore refused only if its
label, or the number of digits that agree, rules out chance. In doubt it is kept, with a note.
"""

import math
import re
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from decimal import Decimal

import numpy as np
from numpy.typing import NDArray

from rfeasibility.base.errors import InputError
from rfeasibility.tables.headers import split_unit, visible
from rfeasibility.tables.layout import Layout
from rfeasibility.tables.sheets import Row

Column = NDArray[np.float64]

LAST_ROWS = 200  # summaries are looked for among these
_FOOTER_ROWS = 8  # no more rows than these are tested at the foot, or among the labelled ones
_LONG_TABLE = 100_000  # from this many rows on, statistics are slow, so of unlabelled rows only the last is tested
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
    r"[cz]ent(er|r|\.|$)|^(c|cp|ctr|nominal|target)[\W\d]*$|^mid|^base|punkt|центр|中心|중심", re.IGNORECASE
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
    if min(map(len, others)) < _FEWEST_RUNS or any(map(math.isnan, values)):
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
    return all(len(c) and abs(x - c.mean()) <= _NEAR_MEAN * np.ptp(c) for x, c in zip(values, others, strict=True))


def _measured(column: Column) -> Column:
    return column[~np.isnan(column)]


def _names_a_statistic(label: str) -> bool:
    return any(words.fullmatch(split_unit(label)[0].rstrip(": ")) for words in (_TOTAL, _MEAN, _OTHER_STATISTIC))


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


def _labels(layout: Layout, numeric: Collection[int], rows: Sequence[Row]) -> dict[int, int]:
    """The rows with a word that names a statistic, or is unlike the rest of its column; and that word's column."""
    found: dict[int, int] = {}
    for column in sorted(set(range(max(map(len, rows)))) - set(numeric)):
        cells = [visible(row[column]) if column < len(row) else "" for row in rows]
        if column in layout.columns.values():  # a level that several runs share is no label, even 'Max' or 'Average'
            cells = ["" if cells.count(cell) > 1 else cell for cell in cells]
        shapes = [re.sub(r"[-+]?\d[\d.,]*", "0", cell) for cell in cells]  # N1 and N12 are alike
        counts = Counter(shapes)
        has_pattern = max(counts.values()) >= _FEWEST_RUNS
        for i, cell in enumerate(cells):
            if _names_a_statistic(cell):
                found[i] = column
            elif has_pattern and counts[shapes[i]] == 1 and any(map(str.isalpha, cell)) and not _CENTRE.search(cell):
                found.setdefault(i, column)
    return found


def check_summaries(
    layout: Layout, columns: Mapping[int, Column], last_rows: Sequence[tuple[int, Row]], are_runs: bool
) -> list[str]:
    """Refuses a row that surely summarises others, and gives a note on one that may. Rows come with their indices.

    `columns` holds the numbers that were read, by column. A missing one is NaN.
    """
    if not columns:
        return []
    with np.errstate(all="ignore"):
        search = _Search(layout, columns, last_rows, are_runs)
        return [*search.labelled(), *search.bare()]


class _Search:
    """Rows are known by their positions in the columns."""

    def __init__(
        self, layout: Layout, columns: Mapping[int, Column], last_rows: Sequence[tuple[int, Row]], are_runs: bool
    ) -> None:
        self.are_runs = are_runs
        self.layout = layout
        self.numeric, self.columns = list(columns), list(columns.values())
        self.count = len(self.columns[0])
        offset = self.count - len(last_rows)
        self.rows = dict(enumerate(last_rows, offset))
        labels = _labels(layout, self.numeric, [row for _, row in last_rows])
        self.labels = {offset + i: column for i, column in labels.items()}

    def _values(self, position: int) -> list[float]:
        return [float(column[position]) for column in self.columns]

    def _cells(self, position: int) -> list[str]:
        row = self.rows[position][1]
        return [row[column] if column < len(row) else "" for column in self.numeric]

    def _above(self, position: int, start: int = 0) -> list[Column]:
        return [_measured(column[start:position]) for column in self.columns]

    def _refusal(self, position: int, reason: str) -> InputError:
        index = self.rows[position][0]
        cause = f"row {index + 1} {reason}, so it seems to summarise other rows"
        fix = "Remove the row or, if it is data, number it like the others or move it to the top."
        return InputError(cause, fix, self.layout.sheet.place(index, self.labels.get(position)))

    def _note(self, position: int, reason: str) -> str:
        return f"Row {self.rows[position][0] + 1} {reason}, and is read as data. If it is a summary, remove it."

    def labelled(self) -> list[str]:
        plain = [_measured(np.delete(column, list(self.labels))) for column in self.columns] if self.labels else []
        doubts = {position: self._doubt(position, plain) for position in sorted(self.labels)[-_FOOTER_ROWS:]}
        return [self._note(position, doubt) for position, doubt in doubts.items() if doubt]

    def _doubt(self, position: int, plain: Sequence[Column]) -> str:
        """Why a labelled row may be a summary, or ''. `plain` holds the rows with no label."""
        column = self.labels[position]
        label = visible(self.rows[position][1][column]).rstrip(": ")
        values, above, marked = self._values(position), self._above(position), f"is marked '{label[:40]}'"
        at_foot = position >= max(2, self.count - _FOOTER_ROWS)
        if at_foot and (_TOTAL.fullmatch(label) or (_MEAN.fullmatch(label) and _is_near_mean(values, above))):
            raise self._refusal(position, marked)
        named = _names_a_statistic(label)
        leads = column < min(self.numeric)  # further right, a word is more often a remark on a run
        may_be_centre = not named and (not leads or any(map(str.isdigit, label)))
        block_start = max((other + 1 for other in self.labels if other < position), default=0)
        doubt = ""
        for others in (plain, above, self._above(position, block_start)):
            if statistic := _statistic(values, self._cells(position), others):
                doubt = f"{marked} and equals the {statistic} of {len(others[0])} rows"
                telling = _unexplained_digits(values, others) >= _TELLING_DIGITS
                sure = telling and not may_be_centre if statistic in _CENTRAL else telling or at_foot
                # Among points to check, a 'worst case' or an 'optimum' may well be a statistic of the others.
                if (sure and (named or self.are_runs)) or (named and at_foot):
                    raise self._refusal(position, doubt)
        only_labels_follow = all(later in self.labels for later in range(position, self.count))
        if not doubt and only_labels_follow and (named or leads) and len(plain[0]) >= _FEWEST_RUNS:
            return f"{marked}, unlike the rows above it"
        return doubt

    def bare(self) -> list[str]:
        suspects: list[tuple[int, str, int]] = []  # each with its statistic, and its unexplained digits
        tested = _FOOTER_ROWS if self.count < _LONG_TABLE else 1
        for position in range(max(self.count - tested, _FEWEST_RUNS), self.count):
            if position in self.labels:
                continue
            values, above = self._values(position), self._above(suspects[0][0] if suspects else position)
            if not (statistic := _statistic(values, self._cells(position), above)):
                suspects = []  # the data go on, so what agreed did so by chance
                continue
            digits = _unexplained_digits(values, above)
            if any(map(_is_unrounded, values, above)) or (statistic not in _CENTRAL and digits >= _DECISIVE_DIGITS):
                raise self._refusal(position, f"equals the {statistic} of the rows above it")
            suspects.append((position, statistic, digits))
        found = [statistic for _, statistic, _ in suspects]
        extremes = len(self.columns) > 1 and found.count("minimum") == found.count("maximum") == 1
        return [
            self._note(position, f"equals the {statistic} of the rows above it")
            for position, statistic, digits in suspects
            if extremes or digits >= _TELLING_DIGITS
        ]
