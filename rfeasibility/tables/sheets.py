"""A table's file as rows of text: a workbook's sheets, or a text file under each likely delimiter."""

import csv
import io
import os
import re
import shutil
import stat
import tempfile
import warnings
import weakref
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any, BinaryIO, TextIO

import numpy as np

from rfeasibility.base.decoding import Encoding, encoding_of, reading
from rfeasibility.base.errors import InputError, Place
from rfeasibility.tables.numbers import StoredNumber
from rfeasibility.tables.workbook import SheetSurvey, UncachedFormula, survey_sheet

Row = list[str]

_DELIMITERS = ";\t,| "  # commas come late, so that a single column may have decimal commas
_DECLARED = re.compile(r'"?sep=(.)"?[;,\t]*\s*', re.IGNORECASE)
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_SAVE_AGAIN = "Save it as .xlsx without a password, or as CSV."
_BLOCK_CHARACTERS = 1 << 20
# For counting rows: every digit becomes 0 and every line end a newline, and all else but quotes is dropped.
_ROW_SHAPE = bytes.maketrans(b"123456789\r", b"000000000\n"), bytes(set(range(256)) - set(b'0123456789\r\n"'))


class Source:
    """A file that can be read many times. A pipe is copied to a temporary file."""

    def __init__(self, file: str) -> None:
        self.file = self._path = file
        with reading(file), open(file, "rb") as stream:
            if not stat.S_ISREG(os.fstat(stream.fileno()).st_mode):
                handle, self._path = tempfile.mkstemp(prefix="rfeas-")
                weakref.finalize(self, os.unlink, self._path)
                with open(handle, "wb") as copy:
                    shutil.copyfileobj(stream, copy)

    @contextmanager
    def open(self) -> Iterator[BinaryIO]:
        with reading(self.file), open(self._path, "rb") as stream:
            stream.seek(0)  # on some systems /dev/stdin keeps its position when it is opened again
            yield stream


@dataclass(frozen=True)
class TextSheet:
    source: Source
    encoding: Encoding
    delimiter: str

    @contextmanager
    def _text(self) -> Iterator[TextIO]:
        with self.source.open() as stream, io.TextIOWrapper(stream, self.encoding.codec, newline="") as text:
            yield text

    def _reader(self, text: TextIO) -> Any:
        # Strict, since a quote that never closes would otherwise swallow the rows below it.
        return csv.reader(text, delimiter=self.delimiter, skipinitialspace=True, strict=True)

    @contextmanager
    def rows(self) -> Iterator[Iterator[Row]]:
        with self._text() as text:
            try:
                yield self._reader(text)
            except csv.Error as error:
                fix = 'Close each quote at the end of its cell, and write a quote inside a cell as "".'
                raise InputError(f"this row is not valid CSV ({error})", fix, self.place(None)) from None

    def has_more_rows_than(self, most: int, start: int) -> bool:
        """Whether more than `most` rows from `start` on hold a digit. Far quicker than reading them."""
        with self.source.open() as stream:
            if stream.seek(0, os.SEEK_END) <= 2 * most:
                return False
        count, in_quotes, last = 0, False, b""
        with self._text() as text:
            for _ in islice(self._reader(text), start):
                pass
            while count <= most and (block := text.read(_BLOCK_CHARACTERS)):
                shape = np.frombuffer(last + block.encode().translate(*_ROW_SHAPE), np.uint8)
                if in_quotes or '"' in block:
                    quotes = shape == ord('"')
                    quoted = np.logical_xor.accumulate(quotes) ^ in_quotes
                    in_quotes ^= bool(np.count_nonzero(quotes) % 2)
                    shape = shape[~quotes & ~(quoted & (shape == ord("\n")))]
                count += int(np.count_nonzero((shape[:-1] == ord("0")) & (shape[1:] == ord("\n"))))
                last = shape[-1:].tobytes()
        return count + (last == b"0") > most

    def place(self, row: int | None, column: int | None = None) -> Place:
        """Where a cell starts, counting both from 0. With no row, the row that cannot be read."""
        line = 0
        with self._text() as text:
            reader = self._reader(text)
            try:
                for _ in islice(reader, row):
                    line = reader.line_num
            except csv.Error:
                pass
        with self._text() as text:
            shown = next(islice(text, line, None), "").rstrip("\r\n")[:10_000]
        mark = re.escape(self.delimiter)
        before = re.match(rf'(?: *+(?:(?:"[^"]*")++|(?!")[^{mark}]*+){mark}){{{column or 0}}}', shown)
        return Place(self.source.file, line + 1, before.end() + 1 if before and column is not None else None, shown)


@dataclass(frozen=True)
class WorkbookSheet:
    source: Source
    title: str
    delimiter = ""

    @contextmanager
    def rows(self) -> Iterator[Iterator[Row]]:
        with _workbook(self.source) as book:
            sheet = book[self.title]
            sheet.reset_dimensions()  # some programs store a wrong size, which would cut the table short
            yield _rows_of(sheet, self.source, self.survey)

    @cached_property
    def survey(self) -> SheetSurvey:
        with _workbook(self.source) as book, _as_workbook_error(self.source):
            return survey_sheet(book[self.title])

    def percent_columns(self, first_row: int) -> set[int]:
        """The columns that show their first numbers as percentages, 100 times the stored values."""
        with _workbook(self.source) as book, _as_workbook_error(self.source):
            sheet = book[self.title]
            sheet.reset_dimensions()
            rows = sheet.iter_rows(min_row=first_row + 1, max_row=first_row + 50)
            formats = [(i, cell.number_format) for row in rows for i, cell in enumerate(row) if cell.value is not None]
        return {column for column, style in formats if "%" in re.sub(r'"[^"]*"|\\.', "", style or "")}

    def place(self, row: int | None, column: int | None = None) -> Place:
        return Place(self.source.file, None if row is None else row + 1, None if column is None else column + 1)


@dataclass(frozen=True)
class MemorySheet:
    """Stands for a Python argument, whose rows are not read as text."""

    argument: str
    delimiter = ""

    @contextmanager
    def rows(self) -> Iterator[Iterator[Row]]:
        yield iter(())

    def place(self, row: int | None, column: int | None = None) -> Place:
        return Place(argument=self.argument)


Sheet = TextSheet | WorkbookSheet | MemorySheet


@contextmanager
def _as_workbook_error(source: Source) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise
    except Exception:  # openpyxl passes on whatever its zip and XML readers raise
        raise InputError("the file is not a readable .xlsx workbook", _SAVE_AGAIN, Place(source.file)) from None


@contextmanager
def _workbook(source: Source) -> Iterator[Any]:
    import openpyxl

    warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, which hold no data
    with source.open() as stream:
        with _as_workbook_error(source):
            book = openpyxl.load_workbook(stream, read_only=True, data_only=True, keep_links=False)
        with closing(book):
            yield book


def _rows_of(sheet: Any, source: Source, survey: SheetSurvey) -> Iterator[Row]:
    with _as_workbook_error(source):
        for index, values in enumerate(sheet.iter_rows(values_only=True)):
            row = [StoredNumber(v) if type(v) in (int, float) else "" if v is None else str(v) for v in values]
            uncached = survey.uncached.get(index, ())
            yield [UncachedFormula("=") if i in uncached else cell for i, cell in enumerate(row)] if uncached else row


def sheets_of(file: str, names: Sequence[str]) -> list[Sheet]:
    """Every way in which the file may hold the table. Its content decides, not its suffix."""
    source = Source(file)
    with source.open() as stream:
        signature = stream.read(4)
        stream.seek(0)
        if signature == _OLD_EXCEL:
            raise InputError("the file is an old or protected Excel workbook", _SAVE_AGAIN, Place(file))
        if signature == _ZIP:
            with _workbook(source) as book:
                shown = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
                return [WorkbookSheet(source, sheet.title) for sheet in shown]
        encoding = encoding_of(stream, names)
        with io.TextIOWrapper(stream, encoding.codec) as text:
            declared = _DECLARED.fullmatch(text.readline(1000))
    delimiters = declared.group(1) if declared and declared.group(1) != '"' else _DELIMITERS
    return [TextSheet(source, encoding, delimiter) for delimiter in delimiters]
