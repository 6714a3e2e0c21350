"""What openpyxl's streaming reader does not tell about a sheet: hidden rows, and formulas with no stored value."""

import re
from dataclasses import dataclass, field
from typing import Any
from xml.parsers import expat

_RECALCULATE = re.compile(rb'fullCalcOnLoad="(1|true)"')


class UncachedFormula(str):
    """A cell that holds a formula, but not its value: the workbook was written by a program that calculates nothing."""


@dataclass
class SheetSurvey:
    """Rows and columns count from 0. `uncached` gives, for a row, the columns whose formulas have no value."""

    hidden_rows: set[int] = field(default_factory=set)
    uncached: dict[int, set[int]] = field(default_factory=dict)


class _Scanner:
    """Follows a sheet's XML, in which a cell <c> holds its formula <f> and then its value <v>."""

    def __init__(self) -> None:
        self.survey = SheetSurvey()
        self.zeros: list[tuple[int, int]] = []  # formulas whose stored value is 0
        self.calculated = False  # whether any formula has another value
        self.row = -1
        self.cells: list[dict[str, str]] = []  # the attributes of this row's cells so far
        self.value: str | None = None  # None, unless within a cell that has a formula
        self.in_value = False

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        self.in_value = tag in ("v", "t")
        if tag == "c":
            self.cells.append(attributes)
            self.value = None
        elif tag == "f":
            self.value = ""
        elif tag == "row":
            self.row = int(float(attributes["r"])) - 1 if "r" in attributes else self.row + 1
            self.cells = []
            if attributes.get("hidden") in ("1", "true"):
                self.survey.hidden_rows.add(self.row)

    def text(self, text: str) -> None:
        if self.in_value and self.value is not None:
            self.value += text.strip()

    def end(self, tag: str) -> None:
        if self.value is None or tag.rpartition(":")[2] != "c":
            return
        if self.value == "0":
            self.zeros.append((self.row, self._column()))
        elif self.value or self.cells[-1].get("t") == "str":  # a formula may well give empty text
            self.calculated = True
        else:
            self.survey.uncached.setdefault(self.row, set()).add(self._column())
        self.value = None

    def _column(self) -> int:
        from openpyxl.utils import coordinate_to_tuple

        address = self.cells[-1].get("r")
        return coordinate_to_tuple(address)[1] - 1 if address else len(self.cells) - 1


def survey_sheet(sheet: Any) -> SheetSurvey:
    """`sheet` belongs to a workbook that openpyxl has opened read-only."""
    scanner, parser = _Scanner(), expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = scanner.start, scanner.end
    parser.CharacterDataHandler = scanner.text
    with sheet._get_source() as stream:
        parser.ParseFile(stream)
    # XlsxWriter stores 0 for every formula, and asks for the workbook to be calculated when it is opened.
    archive = sheet.parent._archive
    books = (archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml"))
    if scanner.zeros and not scanner.calculated and any(map(_RECALCULATE.search, books)):
        for row, column in scanner.zeros:
            scanner.survey.uncached.setdefault(row, set()).add(column)
    return scanner.survey
