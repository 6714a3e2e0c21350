"""The numbers in a table's cells, with a decimal point or a decimal comma."""

import math
import re
from collections.abc import Sequence
from decimal import Decimal

from rfeasibility.tables.headers import visible

_PLAIN = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?")
_GROUPED = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,'’ ])[0-9]{3}(?:\1[0-9]{3})*(?:(?!\1)([.,])[0-9]*)?")
_TWO_READINGS = re.compile(r"[-+]?[1-9][0-9]{0,2}([.,])[0-9]{3}")
_PLAIN_BYTES = b"0123456789+-eE., \n"
_SIGNS = str.maketrans("０１２３４５６７８９．－−–‐‑Dd", "0123456789.-----ee")  # D is Fortran's exponent


class StoredNumber(str):
    """The text of a cell that a workbook stores as a number, so that its point is surely a decimal point."""


def _cleaned(cell: str) -> str:
    return visible(cell).translate(_SIGNS).replace("％", "%").removesuffix("%").rstrip()


def is_percentage(cell: str) -> bool:
    return visible(cell).endswith(("%", "％"))


def doubtful_mark(cell: str) -> str:
    """The mark in a number such as 1,234, where it may be decimal or may group thousands; otherwise ''."""
    match = not isinstance(cell, StoredNumber) and _TWO_READINGS.fullmatch(_cleaned(cell))
    return match.group(1) if match else ""


class NumberReader:
    """Reads a doubtful mark as decimal, and gathers the evidence on whether that was right."""

    def __init__(self) -> None:
        self._used: set[str] = set()
        self._proven: set[str] = set()

    def one(self, cell: str) -> float | None:
        """A cell's finite value, if it has one. A percentage gives its share."""
        text = _cleaned(cell)
        if _PLAIN.fullmatch(text):
            mark = "," if "," in text else "." if "." in text else ""
        elif grouped := _GROUPED.fullmatch(text):
            text, mark = text.replace(grouped.group(1), ""), grouped.group(2) or ""
            self._proven.update({".": ",", ",": "."}.get(grouped.group(1), ""))
        else:
            return None
        self._note(mark, [cell])
        value = float(text.replace(",", "."))
        if not math.isfinite(value):
            return None
        return float(Decimal(repr(value)).scaleb(-2)) if is_percentage(cell) else value  # dividing would round again

    def many(self, cells: Sequence[str]) -> list[float] | None:
        """The values of cells that are all plain numbers, quickly; None if any needs a closer look."""
        text = "\n".join(cells)
        if not text.isascii() or text.encode().translate(None, _PLAIN_BYTES):
            return None
        try:
            values = list(map(float, text.replace(",", ".").split("\n") if "," in text else cells))
        except ValueError:
            return None
        if len(values) != len(cells) or not math.isfinite(sum(values)):
            return None
        for mark in ".,":
            if mark in text:
                self._note(mark, cells)
        return values

    def _note(self, mark: str, cells: Sequence[str]) -> None:
        if mark and mark not in self._proven:
            self._used.add(mark)
            if any(mark in cell and not doubtful_mark(cell) for cell in cells):
                self._proven.add(mark)

    def unsettled_marks(self, usual: str) -> set[str]:
        """The marks that the table does not show to be its one decimal mark. With no evidence, `usual` is."""
        decimal = self._proven or set(usual)
        return self._used - decimal if len(decimal) == 1 else self._used
