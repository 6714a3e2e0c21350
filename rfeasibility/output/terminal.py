"""Results in words, for the terminal: one writer for each type of result, which gives its lines.

Each command names its writer (see cli.presenting), and mypy checks that the types agree. The types themselves are not
imported at run time, since that would load every analysis for every command.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import wraps
from itertools import islice
from typing import TYPE_CHECKING, TypeVar

from rfeasibility.base.errors import listed
from rfeasibility.base.results import Figure, Range, Result
from rfeasibility.output.numbers import figure_text, number_text, span_text

if TYPE_CHECKING:
    from rfeasibility.analysis.box.enclosing import BoxResult
    from rfeasibility.analysis.box.inner import InnerResult
    from rfeasibility.analysis.box.parts import PartsResult
    from rfeasibility.analysis.check.command import CheckResult
    from rfeasibility.analysis.check.verdicts import PointVerdict, Verdicts
    from rfeasibility.analysis.flex.command import FlexResult
    from rfeasibility.analysis.formulas import FormulaResult, PsiResult, SimplifyResult
    from rfeasibility.analysis.probability.command import ProbabilityResult
    from rfeasibility.analysis.sample import SampleResult
    from rfeasibility.analysis.volume import VolumeResult

R = TypeVar("R", bound=Result)

# A terminal is for reading. A file or --json holds everything.
_DETAILED_POINTS = 10  # up to here each point gets a paragraph
_LISTED_POINTS = 200  # up to here each gets a row; past it only the first few do
_LISTED_ROWS = 30  # of constraints
_VERDICTS = {True: "Feasible", False: "Infeasible", None: "Undecided"}


def with_notes(writer: Callable[[R], Iterable[str]]) -> Callable[[R], Iterator[str]]:
    """End a writer's lines with the result's notes. If there is nothing else, the notes are the answer."""

    @wraps(writer)
    def write(result: R) -> Iterator[str]:
        lines = list(writer(result))
        yield from lines
        yield from (f"Note: {note}" if lines else note for note in result.notes)

    return write


def table_lines(rows: Iterable[Sequence[str]]) -> Iterator[str]:
    cells = list(rows)
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ("  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def _unit(result: Result, name: str) -> str:
    return result.problem.quantities[name].unit if result.problem else ""


def point_text(result: Result, point: Mapping[str, float], digits: int = 7) -> str:
    return ", ".join(f"{n} = {number_text(x, digits)} {_unit(result, n)}".rstrip() for n, x in point.items())


def _axis(result: Result, name: str) -> str:
    return f"{name} [{_unit(result, name)}]" if _unit(result, name) else name


def _ranges(ranges: Iterable[tuple[str, Range]]) -> Iterator[str]:
    return table_lines((name, f"from {figure_text(ends.min)}", f"to {figure_text(ends.max)}") for name, ends in ranges)


def _guarantee(point: PointVerdict) -> str:
    return "" if point.feasible is None else f" (the verdict is {point.guarantee})"


def _known(value: float) -> str:
    """psi and g are infinite where the model is undefined, and NaN where they could not be worked out."""
    return "unknown" if math.isnan(value) else number_text(value)


def _detailed(result: Result, point: PointVerdict) -> Iterator[str]:
    yield f"{_VERDICTS[point.feasible]} at {point_text(result, point.point, 15)}: {point.reason}."
    yield f"  psi = {_known(point.psi)}, R = {_known(point.r)}" + _guarantee(point)
    yield from (
        f"  {title}: {point_text(result, v)}"
        for title, v in (("Controls", point.controls), ("States", point.states))
        if v
    )
    if not all(map(math.isnan, point.outcomes.values())):
        yield "  The run gives: " + listed((f"{n} = {number_text(x)}" for n, x in point.outcomes.items()), 20)
    if point.solutions and point.solutions > 1:
        yield f"  The equations have {point.solutions} solutions here. The one shown decides."
    shown = list(point.constraints.items())
    if len(shown) > _LISTED_ROWS:
        shown = sorted(shown, key=lambda item: -item[1])[:_LISTED_ROWS]
        yield f"  The {len(shown)} largest of {len(point.constraints)} constraints:"
    yield from table_lines(
        (
            name,
            f"g = {'undefined' if g == math.inf else _known(g)}",
            "holds" if g <= 0 else "broken" if g > 0 else "undecided",
            "limiting" * (name in point.limiting),
        )
        for name, g in shown
    )


def _points(result: Result, points: Verdicts) -> Iterator[str]:
    if len(points) <= _DETAILED_POINTS:
        for point in points:
            yield from _detailed(result, point)
        return
    shown = list(islice(points, len(points) if len(points) <= _LISTED_POINTS else _DETAILED_POINTS))
    header = [*shown[0].point, *shown[0].controls, "psi", "verdict", "guarantee", "limiting"]
    rows = (
        [
            *map(number_text, [*p.point.values(), *p.controls.values()]),
            _known(p.psi),
            _VERDICTS[p.feasible].lower(),
            p.guarantee,
            listed(p.limiting, 4),
        ]
        for p in shown
    )
    yield from table_lines([header, *rows])
    if len(shown) < len(points):
        yield f"  ... and {len(points) - len(shown)} more. '-o results.csv' writes them all."
    undecided = f", {points.tally(0)} undecided" if points.tally(0) else ""
    yield f"Of {len(points)} points, {points.tally(-1)} are feasible, {points.tally(1)} infeasible{undecided}."


@with_notes
def check(result: CheckResult) -> Iterator[str]:
    if result.points:
        yield from _points(result, result.points)
        return
    assert result.problem is not None
    yield f"{result.problem.name}: the file is valid."
    sections = {name: getattr(result, name) for name in ("variables", "controls", "states", "constraints")}
    yield from table_lines(
        (f"{len(names)} {title.removesuffix('s') if len(names) == 1 else title}:", listed(names, 20))
        for title, names in sections.items()
        if names
    )


def _formula(result: FormulaResult, sign: str) -> Iterator[str]:
    if result.expression is not None:
        yield from result.lines
        yield f"Feasible where {result.title} {sign} 0."


@with_notes
def simplify(result: SimplifyResult) -> Iterator[str]:
    yield from _formula(result, ">=")
    if result.redundant is not None:
        dropped = f"Dropped, as proven not to shape the region within the bounds: {', '.join(result.redundant)}."
        yield dropped if result.redundant else "No constraint was proven redundant."


@with_notes
def psi(result: PsiResult) -> Iterator[str]:
    if not result.points or len(result.steps) < _LISTED_ROWS:
        yield from _formula(result, "<=")
    if result.redundant is not None:
        count = len(result.redundant)
        dropped = f"Dropped {count} row{'s' * (count > 1)}, proven never to be the largest within the bounds."
        yield dropped if count else "No row was proven redundant."
    yield from _points(result, result.points)


@with_notes
def volume(result: VolumeResult) -> Iterator[str]:
    yield f"Volume: {figure_text(result.volume)}"
    yield f"Share of the window: {figure_text(result.fraction)}"
    yield f"Method: {result.method}" + (f", {result.samples} samples" if result.samples else "")


def _enclosing(result: BoxResult) -> Iterator[str]:
    if result.box:
        yield "Enclosing box:"
        yield from _ranges((_axis(result, name), ends) for name, ends in result.box.items())
    if result.extent:
        yield from _ranges([("Extent", result.extent)])


def _parts(result: PartsResult) -> Iterator[str]:
    proven = ", proven separate" * all(part.volume.guarantee != "statistical" for part in result.parts)
    few = ("0 parts.", "1 part: no gap across the region was proven.")
    if result.part_count or result.outcome != "undecided":
        yield few[result.part_count] if result.part_count < 2 else f"{result.part_count} parts{proven}."
    for number, part in enumerate(result.parts, 1):
        yield f"Part {number}: volume {figure_text(part.volume)}"
        yield from _ranges((_axis(result, name), ends) for name, ends in part.box.items())


def _inner(result: InnerResult) -> Iterator[str]:
    if result.inner:
        yield f"Ranges that hold jointly ({result.guarantee}), of volume {number_text(result.volume)}:"
        yield from table_lines((_axis(result, name), span_text(span)) for name, span in result.inner.items())


@with_notes
def box(result: BoxResult | InnerResult | PartsResult) -> Iterator[str]:
    from rfeasibility.analysis.box.enclosing import BoxResult

    if isinstance(result, BoxResult):
        return _enclosing(result)
    from rfeasibility.analysis.box.inner import InnerResult

    return _inner(result) if isinstance(result, InnerResult) else _parts(result)


def _index(index: Figure) -> str:
    if index.value != math.inf:
        return figure_text(index)
    return "no limit" if index.lower == math.inf else "no limit found"


@with_notes
def flex(result: FlexResult) -> Iterator[str]:
    yield {
        True: "Flexible: every point within the bounds is feasible.",
        False: "Not flexible: some points within the bounds are infeasible.",
        None: "Undecided: the bounds may hold infeasible points.",
    }[result.flexible]
    yield f"  chi = {figure_text(result.chi)}"
    if result.critical_point:
        yield f"  Critical point: {point_text(result, result.critical_point)}"
    yield f"Flexibility index ({result.shape}): {_index(result.index)}"
    if result.nominal:
        yield f"  {'Best centre' if result.center else 'Nominal'}: {point_text(result, result.nominal)}"
    if result.confidence:
        yield f"  Confidence: {figure_text(result.confidence)}"
    if result.index_point:
        yield f"  Limited by {listed(result.limiting)} at {point_text(result, result.index_point)}"
    if result.index_box:
        yield "  Feasible throughout: " + ", ".join(f"{n} {span_text(span)}" for n, span in result.index_box.items())
    if len(result.ranking) > 1:
        yield "Constraints give way in this order:"
        yield from table_lines((rank.constraint, _index(rank.index)) for rank in result.ranking[:_LISTED_ROWS])


@with_notes
def probability(result: ProbabilityResult) -> Iterator[str]:
    if result.volume and result.fraction:
        yield f"Volume where the probability is at least {result.level:g}: {figure_text(result.volume)}"
        yield f"Share of the window: {figure_text(result.fraction)}"
    if result.probability and result.failure:
        yield f"Probability of feasibility: {figure_text(result.probability)}"
        yield f"Probability of failure: {figure_text(result.failure)}"
    if result.shares:
        yield "Share of the failures:"
        yield from table_lines(
            (name, figure_text(share)) for name, share in islice(result.shares.items(), _LISTED_ROWS)
        )
    if result.method == "interval":
        yield "Method: interval" + (f", with {result.samples} samples for the shares" if result.shares else "")
    else:
        yield f"Method: {result.method}, {result.samples} samples"


@with_notes
def sample(result: SampleResult) -> Iterator[str]:
    yield f"{result.count} points of {listed(result.columns)}."


@with_notes
def notes_only(result: Result) -> Iterable[str]:
    """For a command whose answer is the file that it writes."""
    return ()
