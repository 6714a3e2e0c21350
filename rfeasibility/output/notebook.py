"""Results in a notebook: formulas typeset, and the rest as small HTML tables."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, is_dataclass
from itertools import islice
from typing import Any

from rfeasibility.base.results import Figure, Result
from rfeasibility.output.numbers import figure_text, number_text
from rfeasibility.output.report.html import notes, paragraph, table

_MOST_ROWS = 40
_MOST_POINTS = 20
_MOST_TYPESET_LINES = 200  # a browser takes seconds over more
_VERDICTS = {True: "feasible", False: "infeasible", None: "undecided"}


def _text(value: Any) -> str:
    if isinstance(value, Figure):
        return figure_text(value)
    return number_text(value) if isinstance(value, float) else str(value)


def _rows(label: str, value: Any) -> Iterator[list[str]]:
    """A row for each figure, labelled as in JSON."""
    if isinstance(value, tuple | list) and all(isinstance(item, str) for item in value):
        value = ", ".join(value)
    if is_dataclass(value) and not isinstance(value, Figure):
        apart = ("notes", "points", "latex")
        value = {f.name: getattr(value, f.name) for f in fields(value) if not f.metadata and f.name not in apart}
    if isinstance(value, Mapping | tuple | list):
        for key, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from _rows(f"{label}.{key}" if label else str(key), item)
    elif value is not None and (text := _text(value)):
        yield [label, text]


def _points(points: Sequence[Any]) -> list[str]:
    shown = list(islice(points, _MOST_POINTS))
    header = [*shown[0].point, *shown[0].controls, "psi", "verdict", "guarantee", "limiting"]
    rows = [
        [
            *map(number_text, [*p.point.values(), *p.controls.values(), p.psi]),
            *(_VERDICTS[p.feasible], p.guarantee, ", ".join(p.limiting)),
        ]
        for p in shown
    ]
    return [table(header, rows), *[paragraph(f"... and {len(points) - len(shown)} more.")] * (len(points) > len(shown))]


def as_latex(result: Result) -> str | None:
    latex = getattr(result, "latex", None)
    return (
        f"$\\displaystyle {' '.join(latex.splitlines())}$"
        if latex and latex.count("\n") < _MOST_TYPESET_LINES
        else None
    )


def as_html(result: Result) -> str | None:
    """None where there is a formula or a picture to show, since a notebook would prefer the table to either."""
    if points := getattr(result, "points", None):
        return "\n".join([*_points(points), *notes(result.notes)])
    if as_latex(result) or getattr(result, "png", None) or getattr(result, "svg", None):
        return None
    rows = list(islice(_rows("", result), _MOST_ROWS + 1))
    more = [paragraph("... and more, which as_data() gives.")] * (len(rows) > _MOST_ROWS)
    return "\n".join([table([], rows[:_MOST_ROWS]), *more, *notes(result.notes)])
