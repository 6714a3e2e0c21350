"""The result of `design` in words and rows, for the terminal and the report."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING

from rfeasibility.base.errors import listed
from rfeasibility.base.results import Point
from rfeasibility.output.numbers import figure_text, number_text
from rfeasibility.output.terminal import point_text, table_lines, with_notes

if TYPE_CHECKING:
    from rfeasibility.analysis.design.command import DesignResult


def verdict(result: DesignResult) -> str:
    aim = "is feasible over the whole window" if result.index is None else f"has an index of at least {result.index:g}"
    if result.feasible is None:
        return f"Undecided whether {'this' if result.design else 'any'} design {aim}."
    if result.feasible and result.is_cheapest:
        return f"The cheapest design that {aim} ({result.guarantee}):"
    if result.feasible:
        return f"The cheapest design found. It {aim} ({result.guarantee}):"
    return f"No design within the bounds {aim} ({result.guarantee})."


def changes(result: DesignResult) -> list[list[str]]:
    """A header, and a row for each design variable."""
    rows = [["name", "now", "sized", "change", "unit"]]
    for name, new in (result.design or {}).items():
        old = result.present[name]
        change = "none" if new == old else f"{new - old:+.4g}" + (f" ({new / old - 1:+.1%})" if old > 0 else "")
        unit = result.problem.quantities[name].unit if result.problem else ""
        rows.append([name, number_text(old, 10), number_text(new, 15), change, unit])
    return rows if any(row[-1] for row in rows[1:]) else [row[:-1] for row in rows]


def cost_text(result: DesignResult) -> str:
    now = "" if result.present_cost is None else f", against {number_text(result.present_cost)} now"
    return figure_text(result.cost) + now


def causes(result: DesignResult, words: Callable[[Point], str]) -> tuple[str, list[str]]:
    """What sets the size, or else what rules every design out."""
    pairs = zip(result.limiting, result.critical_points, strict=True)
    lines = [f"{listed(names)} at {words(point)}" for names, point in pairs]
    if result.design:
        return "The size is set by:" if lines else "No constraint sets the size: the cost and the bounds do.", lines
    heading = "No design meets" if result.feasible is False else "The nearest miss breaks"
    return heading + (", together:" if len(lines) > 1 else ":"), lines


def tradeoff_rows(result: DesignResult) -> list[list[str]]:
    rows = (
        [f"{row.index:g}", figure_text(row.cost), *map(number_text, row.design.values())]
        for row in result.tradeoff or ()
    )
    return [["index", "cost", *result.present], *rows]


@with_notes
def design(result: DesignResult) -> Iterator[str]:
    yield verdict(result)
    if result.design:
        yield from table_lines(changes(result))
        yield f"Cost: {cost_text(result)}"
        yield f"chi = {figure_text(result.chi)}"
    if result.design or result.critical_points:
        heading, lines = causes(result, partial(point_text, result))
        yield heading
        yield from (f"  {line}" for line in lines)
    if result.tradeoff:
        yield "Cost against the flexibility index:"
        yield from table_lines(tradeoff_rows(result))
        if not any(file.lower().endswith((".png", ".svg", ".pdf")) for file in result.files):
            yield "'--plot tradeoff.png' draws this."
