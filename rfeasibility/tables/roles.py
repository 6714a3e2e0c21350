"""What the cells of a table of runs may hold besides numbers: the levels of a category, and missing measurements."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rfeasibility.tables.headers import visible
from rfeasibility.tables.layout import Layout, is_number
from rfeasibility.tables.workbook import UncachedFormula

# As R, Minitab, SAS, JMP, pandas and Excel write it. 'n.d.' and '<0.1' are not here: they say that a value was small.
_NOT_GIVEN = r"|[.*•?]|NA|<NA>|(?i:#?n/a|n\.a\.?|nan|null|missing)"
_NO_LEVEL = re.compile(_NOT_GIVEN)
_NO_MEASUREMENT = re.compile(rf"{_NOT_GIVEN}|na|None|[-–—]{{1,3}}")
_WITH_UNIT = re.compile(r"[-+−<>~]?\s*[.,]?\d[\d.,]*\s*(\D.*)")


@dataclass(frozen=True)
class Roles:
    """For a table of runs. Each field holds names that were asked for."""

    categories: Collection[str] = ()  # their cells are levels, even those that are numbers
    inputs: Collection[str] = ()  # likewise, if they hold text
    responses: Collection[str] = ()  # a cell may be missing, and is then NaN

    def level_columns(self, layout: Layout) -> list[int]:
        return [
            column
            for name, column in layout.columns.items()
            if name in self.categories
            or (name in self.inputs and _is_text(row[column] for row in layout.preview if column < len(row)))
        ]


def is_missing(cell: str) -> bool:
    return not isinstance(cell, UncachedFormula) and bool(_NO_MEASUREMENT.fullmatch(visible(cell)))


def _is_text(cells: Iterable[str]) -> bool:
    """A column with one number is a faulty column of numbers, and so is one of '50 °C', '60 °C' and so on."""
    texts = {text for text in map(visible, cells) if not _NO_LEVEL.fullmatch(text)}
    units = {found and found[1] for found in map(_WITH_UNIT.fullmatch, texts)}
    return bool(texts) and not any(map(is_number, texts)) and (len(units) > 1 or units == {None})


def _natural_order(level: str) -> tuple[float, list[str | int], str]:
    """Numbers by size, and B2 before B10."""
    if re.fullmatch(r"-?\d+(\.\d+)?", level):
        return float(level), [], level
    parts = re.split(r"(\d{1,18})", level.casefold())
    return np.inf, [int(part) if position % 2 else part for position, part in enumerate(parts)], level


class LevelReader:
    """Numbers the levels of one column as they are met."""

    def __init__(self) -> None:
        self._numbers: dict[str, int] = {}

    def one(self, cell: str) -> float | None:
        """None for a cell that names no level."""
        text = unicodedata.normalize("NFC", visible(cell))  # an accent looks the same in either encoding
        if isinstance(cell, UncachedFormula) or _NO_LEVEL.fullmatch(text):
            return None
        if re.fullmatch(r"[-+]?\d+\.\d*", text):  # 2.0 and 2 are one level
            text = text.rstrip("0").rstrip(".")
        return self._numbers.setdefault(text, len(self._numbers))

    def many(self, cells: Sequence[str]) -> list[float] | None:
        found = [number for cell in cells if (number := self.one(cell)) is not None]
        return found if len(found) == len(cells) else None

    def in_order(self, numbers: NDArray[np.float64]) -> tuple[tuple[str, ...], NDArray[np.float64]]:
        """The levels, sorted so that the order of the runs does not matter, and each run's position among them."""
        levels = sorted(self._numbers, key=_natural_order)
        positions = np.argsort([self._numbers[level] for level in levels])
        return tuple(levels), positions[numbers.astype(int)].astype(float)
