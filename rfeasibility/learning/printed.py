"""Reads the results that a simulator gives for some points. Whatever is not plainly right makes a failed run."""

import csv
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal

from rfeasibility.base.errors import listed
from rfeasibility.tables.headers import match_columns, visible

_LARGEST = 1e150  # a larger number is a simulator's way to say that it overflowed, and its square would too
_ECHO_TOLERANCE = 1e-3  # relative, for an input that is printed back with fewer digits
_FORTRAN_EXPONENT = re.compile(r"(?<=[0-9.])[dD](?=[-+]?[0-9])")
_SHOWN = 200  # characters of a faulty output


@dataclass(frozen=True)
class Outcome:
    """Of one run. `values` has the responses, and any other numbers that came with them. A failure has an `error`."""

    values: Mapping[str, float] = field(default_factory=dict)
    error: str = ""


class BadOutput(Exception):
    """The output gives no result for any point of the call."""


def number_in(cell: object) -> float:
    """NaN for anything but a usable number."""
    try:
        value = float(cell)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        return math.nan
    return value if abs(value) <= _LARGEST else math.nan


def outcome_of(row: Mapping[str, object], inputs: Sequence[str], responses: Sequence[str]) -> Outcome:
    """From the cells of one run, by header."""
    headers = [header for header in row if header not in inputs]
    columns = match_columns(headers, responses)
    if unclear := [name for name in responses if len(columns.get(name, ())) != 1]:
        return Outcome(error=f"there is no single result '{unclear[0]}' among: {listed(row) or 'none'}")
    name_of = {headers[found[0]]: name for name, found in columns.items()}
    if faulty := [header for header in name_of if math.isnan(number_in(row[header]))]:
        return Outcome(error=f"{name_of[faulty[0]]} is '{visible(str(row[faulty[0]]))[:40]}', not a usable number")
    values = {name_of.get(header, header): number_in(row[header]) for header in headers if header}
    return Outcome({name: value for name, value in values.items() if not math.isnan(value)})


def read_printed(text: str, points: Sequence[Mapping[str, float]], responses: Sequence[str]) -> list[Outcome]:
    """Lines above the header, and lines without numbers below the last row, are taken for the simulator's own talk."""
    lines = [line for line in text.splitlines() if line.strip()]
    try:
        rows = [list(map(_tidied, next(csv.reader([line])))) for line in lines]
    except csv.Error as error:
        raise BadOutput(f"its output is not CSV: {error}") from None
    inputs = list(points[0])
    starts = [i for i, row in enumerate(rows) if match_columns(row, [*responses, *inputs]).keys() >= set(responses)]
    if not starts:
        shown = f"it starts: {' / '.join(lines[:3])[:_SHOWN]}" if lines else "it is empty"
        raise BadOutput(f"its output has no header that names {listed(responses)}; {shown}")
    header, *body = rows[starts[0] :]
    while len(body) > len(points) and all(math.isnan(number_in(cell)) for cell in body[-1]):
        body.pop()
    if len(body) != len(points):
        raise BadOutput(f"it printed {len(body)} rows for {len(points)} point{'s' * (len(points) > 1)}")
    if ragged := [row for row in body if len(row) != len(header)]:
        raise BadOutput(f"it printed '{','.join(ragged[0])[:_SHOWN]}' below a header of {len(header)} columns")
    if len(set(filter(None, header))) < len(list(filter(None, header))):
        raise BadOutput(f"its header repeats a name: {','.join(header)[:_SHOWN]}")
    named = [dict(zip(header, row, strict=True)) for row in body]
    if len(points) > 1 and not all(map(_echoes, named, points)):
        raise BadOutput("its rows are not in the order of the points")
    return [outcome_of(row, inputs, responses) for row in named]


def _tidied(cell: str) -> str:
    text = _FORTRAN_EXPONENT.sub("e", cell)
    return visible(cell if math.isnan(number_in(text)) else text)


def _echoes(row: Mapping[str, str], point: Mapping[str, float]) -> bool:
    def is_rounded(cell: str, x: float) -> bool:
        if math.isnan(value := number_in(cell)):
            return False
        last_digit = 10.0 ** min(int(Decimal(cell).as_tuple().exponent), 0)
        return math.isclose(value, x, rel_tol=_ECHO_TOLERANCE, abs_tol=0.51 * last_digit)

    return all(is_rounded(row[name], x) for name, x in point.items() if name in row)
