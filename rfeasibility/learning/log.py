"""The log of a study: a CSV with a row for each run, on disk as soon as the run ends. It is all that resuming needs."""

import csv
import io
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from rfeasibility.base.errors import InputError, Place, listed
from rfeasibility.learning.printed import Outcome, number_in
from rfeasibility.output.csv_output import as_text
from rfeasibility.output.files import PathLike, write_text
from rfeasibility.tables.headers import match_columns

_OWN_COLUMNS = ("run_seconds", "status", "error")
_ANOTHER = "Give this study a --log of its own."


@dataclass(frozen=True)
class Run:
    point: tuple[float, ...]
    outcome: Outcome


class Log:
    """With no `path`, the runs are only kept in memory. Rows that are in the file already are never changed."""

    def __init__(self, path: PathLike | None, inputs: Sequence[str], responses: Sequence[str]) -> None:
        self.path, self.inputs, self.responses = os.fspath(path) if path else None, inputs, responses
        self.notes: list[str] = []
        self._runs: dict[tuple[float, ...], Run] = {}
        self._header_of = {name: name for name in (*inputs, *responses)}
        self._headers = [*inputs, *responses]
        self._rows: list[list[str]] = []
        self._is_appendable = False
        if self.path and os.path.isfile(self.path):
            self._read(self.path)

    @property
    def runs(self) -> list[Run]:
        """One for each point. A later run there replaces a failed one."""
        return list(self._runs.values())

    def _keep(self, run: Run) -> None:
        if run.point not in self._runs or not run.outcome.error:
            self._runs[run.point] = run

    def _read(self, path: str) -> None:
        try:
            with open(path, encoding="utf-8-sig", newline="") as stream:
                text = stream.read()
            reader = csv.reader(io.StringIO(text, newline=""))
            rows = [(reader.line_num, row) for row in reader if "".join(row).strip()]
        except (OSError, UnicodeError, csv.Error) as error:
            cause = f"cannot read the log: {getattr(error, 'strerror', error)}"
            raise InputError(cause, "It must be a CSV file in UTF-8, or not exist yet.", Place(path)) from None
        if not rows:
            return
        (line, self._headers), *body = rows
        self._find_columns(Place(path, line))
        self._is_appendable = text.endswith("\n")
        if body and not self._is_appendable and len(body[-1][1]) < len(self._headers):
            self.notes.append(f"Line {body.pop()[0]} of the log was cut short, so that run does not count.")
        for line, row in body:
            if len(row) != len(self._headers):
                cause = f"the row has {len(row)} cells, but the header has {len(self._headers)}"
                raise InputError(cause, "Correct or remove it.", Place(path, line))
            self._rows.append(row)
            self._keep(self._run(dict(zip(self._headers, row, strict=True)), Place(path, line)))

    def _find_columns(self, place: Place) -> None:
        if len(self._headers) == 1 and {";", "\t"} & set(self._headers[0]):  # a spreadsheet has saved it again
            fix = "Save it with commas between the columns and with decimal points. Its runs then count."
            raise InputError("the log's columns are not separated by commas", fix, place)
        found = match_columns(self._headers, list(self._header_of))
        if missing := [name for name in self._header_of if len(found.get(name, ())) != 1]:
            cause = f"the log has no single column '{missing[0]}', so it seems to be of another study"
            raise InputError(cause, f"Its columns are {listed(self._headers)}. {_ANOTHER}", place)
        self._header_of = {name: self._headers[columns[0]] for name, columns in found.items()}
        # The log of a study with more inputs would pass for noise. Its inputs come first, and are given in failed runs.
        first_response = min(found[name][0] for name in self.responses)
        if others := [h for h in self._headers[:first_response] if h not in (*self._header_of.values(), *_OWN_COLUMNS)]:
            self.notes.append(f"The log's column '{others[0]}' is not used. If it was an input, start a new log.")

    def _run(self, cells: Mapping[str, str], place: Place) -> Run:
        values = {name: number_in(cells[header]) for name, header in self._header_of.items()}
        if faulty := [name for name in self.inputs if math.isnan(values[name])]:
            cause = f"'{faulty[0]}' is '{cells[self._header_of[faulty[0]]][:40]}', which is not a number"
            raise InputError(cause, "Correct or remove the row.", place)
        point = tuple(values.pop(name) for name in self.inputs)
        if cells.get("status") == "failed" or any(map(math.isnan, values.values())):
            return Run(point, Outcome(error=cells.get("error") or "a response is missing in the log"))
        return Run(point, Outcome(values))

    def add(self, run: Run, seconds: float) -> None:
        self._keep(run)
        if not self.path:
            return
        numbers = {**run.outcome.values, **dict(zip(self.inputs, run.point, strict=True))}
        own = (f"{seconds:.3g}", "failed" if run.outcome.error else "ok", as_text(" ".join(run.outcome.error.split())))
        cells = {self._header_of.get(name) or as_text(name): repr(value) for name, value in numbers.items()}
        cells |= {h: cell for h, cell in zip(_OWN_COLUMNS, own, strict=True) if h not in self._header_of.values()}
        if new := [header for header in cells if header not in self._headers]:
            self._headers += new
            self._rows = [row + [""] * len(new) for row in self._rows]
        self._rows.append([cells.get(header, "") for header in self._headers])
        if new or not self._is_appendable:
            write_text(self.path, [_csv([self._headers, *self._rows])])
            self._is_appendable = True
            return
        try:
            with open(self.path, "ab") as stream:
                stream.write(_csv(self._rows[-1:]).encode("utf-8", "replace"))
                stream.flush()
                os.fsync(stream.fileno())
        except OSError as error:
            fix = f"The run that is not in it: {','.join(self._rows[-1])}"
            raise InputError(f"cannot write the log: {error.strerror}", fix, Place(self.path)) from None


def _csv(rows: Sequence[Sequence[str]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(rows)
    return text.getvalue()
