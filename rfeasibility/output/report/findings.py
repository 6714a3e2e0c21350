"""The parts of the report that put each analysis into words."""

import math

from rfeasibility.analysis.box.enclosing import BoxResult
from rfeasibility.analysis.box.inner import InnerResult
from rfeasibility.analysis.design.command import DesignResult
from rfeasibility.analysis.flex.command import FlexResult
from rfeasibility.analysis.probability.command import ProbabilityResult
from rfeasibility.analysis.volume import VolumeResult
from rfeasibility.base.errors import listed
from rfeasibility.base.results import Figure, Point, Span
from rfeasibility.output import design_text
from rfeasibility.output.numbers import brief_figure_text, brief_text, span_text
from rfeasibility.output.report.html import Code, Html, paragraph, subheading, table
from rfeasibility.problem.records import Problem
from rfeasibility.solvers.evaluation.cells import Window

_MOST_RANKED = 15

GUARANTEES = [
    ["proven", "The true value lies between the bounds given. Where none are given, it rounds to the value shown."],
    ["statistical", "An estimate from random samples. Bounds made this way hold the true value 99 times in 100."],
    ["numerical", "A floating-point solver's answer. It is usually right, but is not proven."],
]


def _figure_rows(*figures: tuple[str, Figure | None]) -> list[list[str]]:
    return [[label, brief_figure_text(figure)] for label, figure in figures if figure]


class Wording:
    """A method for each analysis. A point gets the digits that place it within `window`."""

    def __init__(self, problem: Problem, window: Window) -> None:
        self.problem, self._widths = problem, window.named(window.width)

    def unit(self, name: str) -> str:
        return self.problem.quantities[name].unit

    def point(self, point: Point) -> str:
        values = (f"{name} = {brief_text(x, self._widths.get(name))} {self.unit(name)}" for name, x in point.items())
        return ", ".join(map(str.strip, values))

    def _spans(self, spans: dict[str, Span]) -> Html:
        rows = [[Code(n), self.problem.quantities[n].label, span_text(s, 3), self.unit(n)] for n, s in spans.items()]
        return table(["Name", "Meaning", "Range", "Unit"], rows)

    def volume(self, result: VolumeResult) -> list[Html]:
        return [
            paragraph("The size of the feasible region within the window, in the product of the axes' units."),
            table([], _figure_rows(("Volume", result.volume), ("Share of the window", result.fraction))),
        ]

    def box(self, result: BoxResult) -> list[Html]:
        if not result.box:
            return [paragraph("No point of the window is feasible." if result.empty else "No box was established.")]
        rows = [
            [Code(n), *(brief_figure_text(end, r.max.value - r.min.value) for end in (r.min, r.max)), self.unit(n)]
            for n, r in result.box.items()
        ]
        is_proven = all(end.guarantee == "proven" for r in result.box.values() for end in (r.min, r.max))
        outside = "No point outside it is feasible" if is_proven else "No feasible point was found outside it"
        return [
            paragraph(f"The smallest box around the region. {outside}. Points inside it need not be feasible."),
            table(["Name", "Least", "Greatest", "Unit"], rows),
        ]

    def inner(self, result: InnerResult) -> list[Html]:
        if not result.inner:
            return [paragraph("None: the region is empty." if result.empty else "No ranges were established.")]
        meaning = f"Every combination of values within these ranges is feasible ({result.guarantee})."
        if adjusted := [name for name in self.problem.controls if name not in result.inner]:
            meaning += f" That takes suitable values of {listed(adjusted)}, which may differ from point to point."
        return [paragraph(f"{meaning} The ends are rounded inward."), self._spans(result.inner)]

    def flex(self, result: FlexResult) -> list[Html]:
        verdict = {
            True: "Flexible: every point of the window is feasible.",
            False: "Not flexible: some point of the window is infeasible.",
            None: "It is undecided whether every point of the window is feasible.",
        }[result.flexible]
        meaning = (
            "The test value chi is the largest psi over the window, and passes at or below 0. The index is the "
            "multiple of the stated deviations from the nominal point that stays feasible; 1 or more covers them all."
        )
        rows = _figure_rows(("Test value, chi", result.chi), ("Flexibility index", result.index))
        for label, point in (
            ("Nominal point", result.nominal),
            ("Critical point, where chi is reached", result.critical_point),
            ("Point that limits the index", result.index_point),
        ):
            if point:
                rows.append([label, self.point(point)])
        if result.limiting:
            rows.append(["Limiting there", listed(result.limiting)])
        parts = [paragraph(f"{verdict} {meaning}"), table([], rows)]
        if result.index_box:
            parts += [
                subheading("Ranges about the nominal point (proven feasible)"),
                self._spans(result.index_box),
            ]
        if ranks := [rank for rank in result.ranking if math.isfinite(rank.index.value)][:_MOST_RANKED]:
            rows = _figure_rows(*((rank.constraint, rank.index) for rank in ranks))
            parts += [subheading("The first constraints to give way"), table(["Constraint", "Index"], rows)]
        return parts

    def design(self, result: DesignResult) -> list[Html]:
        parts = [paragraph(design_text.verdict(result))]
        if result.design:
            header, *rows = design_text.changes(result)
            parts.append(table([word.capitalize() for word in header], [[Code(name), *rest] for name, *rest in rows]))
            now = [] if result.present_cost is None else [["Cost now", brief_text(result.present_cost)]]
            parts.append(table([], [*_figure_rows(("Cost", result.cost)), *now, *_figure_rows(("chi", result.chi))]))
        if result.design or result.critical_points:
            heading, lines = design_text.causes(result, self.point)
            parts += [paragraph(heading), table([], [["", line] for line in lines])]
        return parts

    def probability(self, result: ProbabilityResult) -> list[Html]:
        if result.level is not None:
            meaning = f"The part of the window where the probability of being feasible is at least {result.level:g}."
            rows = _figure_rows(("Volume", result.volume), ("Share of the window", result.fraction))
            return [paragraph(meaning), table([], rows)]
        rows = _figure_rows(
            ("Probability of being feasible", result.probability), ("Probability of failure", result.failure)
        )
        parts = [
            paragraph("Everything with a distribution is random. Controls are adjusted for each draw."),
            table([], rows),
        ]
        if result.shares:
            shares = sorted(result.shares.items(), key=lambda item: -item[1].value)[:_MOST_RANKED]
            parts += [subheading("The largest shares of the failures"), table([], _figure_rows(*shares))]
        return parts
