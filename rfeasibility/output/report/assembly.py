"""`report`: every analysis that applies, in one HTML file that needs nothing else."""

import os
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from rfeasibility.analysis.box.enclosing import enclosing_box
from rfeasibility.analysis.box.inner import largest_inner_box
from rfeasibility.analysis.design.command import cheapest_design
from rfeasibility.analysis.design.plant import design_variables
from rfeasibility.analysis.flex.command import flexibility
from rfeasibility.analysis.formulas import psi_function, r_function
from rfeasibility.analysis.probability.command import feasible_probability
from rfeasibility.analysis.volume import measure_volume
from rfeasibility.base.deadline import OutOfTime, enforced
from rfeasibility.base.errors import InputError
from rfeasibility.base.results import FilesResult, Outcome, Result
from rfeasibility.base.version import __version__
from rfeasibility.models.binding import Settings
from rfeasibility.output.files import checked_target, write_text
from rfeasibility.output.plots.marks import Mark
from rfeasibility.output.plots.options import check_choices
from rfeasibility.output.plots.picture import draw
from rfeasibility.output.plots.view import nominal_of
from rfeasibility.output.report import findings, fit_quality
from rfeasibility.output.report.html import Code, Html, notes, page, paragraph, picture, section, table
from rfeasibility.output.report.restatement import constant_text, formula_parts, problem_parts
from rfeasibility.output.report.summary import Answers, summary_parts
from rfeasibility.problem.records import Problem
from rfeasibility.solvers.sets.sublevel_set import OUTSIDE
from rfeasibility.study import Study

R = TypeVar("R", bound=Result)

_DISCLAIMER = (
    "These results hold for the model as written in the problem file. They do not show that the model describes "
    "the real process, and this report makes no claim of regulatory compliance."
)
_TIMED_STEPS = 8  # six analyses, and the pictures
_SAMPLED_RTOL = 1e-2  # of a volume that cannot be proven; a reader needs two digits of that
_DPI = 130
_CULPRIT_WORK = 1e7  # in a budget's units
_MATRIX_AXES = 6  # more panels would be too small on a page


class _Sections:
    """Runs the analyses on one study, shares the time among them, and keeps what the caller should hear of."""

    def __init__(self, study: Study) -> None:
        self.study, self.model, self.problem = study, study.model, study.model.problem
        self.notes = list(study.model.notes)
        self.undecided = False
        self.steps_left = _TIMED_STEPS

    def _next_share(self) -> Study:
        share, self.steps_left = 1 / max(self.steps_left, 1), self.steps_left - 1
        study = self.study.under(self.study.allowance.part(share))
        study.timeout = study.timeout and max(study.allowance.deadline - time.monotonic(), 0.01)
        return study

    def _unsaid(self, remarks: Iterable[str]) -> list[Html]:
        """A note on the model is made once. One on the accuracy belongs to each figure that it is about."""
        everywhere = {*self.model.notes, *self.model.remarks()}
        return notes(remark for remark in remarks if remark not in everywhere)

    def _refused(self, title: str, error: InputError) -> Html:
        self.notes.append(f"{title} is left out: {error.message}")
        return paragraph(f"Left out: {error.message}", "note")

    def analyse(
        self, title: str, analysis: Callable[..., R], words: Callable[[R], list[Html]], **options: Any
    ) -> tuple[R | None, Html]:
        try:
            result = analysis(self._next_share(), **options)
        except InputError as error:
            return None, section(title, [self._refused(title, error)])
        if result.outcome == "undecided":
            self.undecided = True
            self.notes.append(f"{title}: undecided, or short of the accuracy asked for. The report gives details.")
        return result, section(title, [*words(result), *self._unsaid(result.notes)])

    def picture(self, caption: str, **options: Any) -> list[Html]:
        study = self._next_share()
        study.rtol = None  # a picture gains nothing from more work
        try:
            with enforced(study.allowance.deadline):
                canvas = draw(study.varied() if options.get("kind") == "probability" else study, **options)
        except OutOfTime:
            return [self._refused("A picture", InputError("the time ran out", "Give a longer --timeout."))]
        except InputError as error:
            return [self._refused("A picture", error)]
        self.notes += [note for note in canvas.font_notes if note not in self.notes]
        return [picture(canvas.encoded("png", _DPI), caption), *self._unsaid(canvas.notes)]

    def culprits(self) -> tuple[str, ...]:
        """The constraints that limit at some infeasible points of the window, the most frequent first."""
        region, window = self.study.region, self.study.window
        count = int(np.clip(_CULPRIT_WORK / region.point_cost, 8, 1024))
        points = window.place(np.random.default_rng(self.study.seed).random((len(window), count)))
        points = points[:, region.classify(points) == OUTSIDE]
        counts = region.limiting(points).sum(axis=1) if points.size else np.zeros(0)
        return tuple(self.model.conditions[row] for row in np.argsort(-counts, kind="stable") if counts[row])

    def formulas(self) -> Html:
        try:
            found = r_function(self.study.varied(), self.problem.alpha)
            meaning = f"The R-function (alpha = {found.alpha:g}) is at or above 0 exactly where the constraints hold."
            parts = [*formula_parts(found, "R", meaning, "simplify"), *self._unsaid(found.notes)]
            meaning = "psi is the largest constraint value, with any controls at their best. Feasible means psi ≤ 0."
            if self.model.controls:
                psi = psi_function(self.study)
                parts += [*formula_parts(psi, "psi", meaning, "psi"), *self._unsaid(psi.notes * bool(psi.lines))]
            else:
                parts.append(paragraph(meaning))
        except InputError as error:
            parts = [self._refused("The formula", error)]
        return section("Formula", parts)

    def record(self) -> Html:
        held = ", ".join(f"{name} = {constant_text(value)}" for name, value in self.model.held.items())
        limits = {"rtol": self.study.rtol, "timeout": self.study.timeout}
        options = [f"seed {self.study.seed}", *(f"{name} {value:g}" for name, value in limits.items() if value)]
        rows = [
            ["Problem file", Code(Path(self.problem.file).name)],
            ["SHA-256", Code(self.problem.sha256)],
            ["Source", self.problem.source],
            ["Values set", held],
            ["Made by", f"rfeas {__version__}"],
            ["Options", ", ".join(options + ["controls as further axes"] * self.study.joint)],
        ]
        return table([], [row for row in rows if row[1]])


def report(
    problem: Problem,
    *,
    output: str | os.PathLike[str] | None = None,
    settings: Settings | None = None,
    joint: bool = False,
    rtol: float | None = None,
    seed: int = 0,
    timeout: float | None = None,
    level: float = 0.95,
) -> FilesResult:
    """Write a self-contained HTML report; by default STEM.html in the current folder.

    `level` is the probability that the design space must reach, where something is random.
    """
    target = f"{Path(problem.file).stem}.html" if output is None else os.fspath(output)
    checked_target(target, (".html", ".htm"), [problem.file])
    check_choices("probability", (), level, project=False)
    study = Study(problem, settings, joint, rtol, seed, timeout)
    return study.run(_write, FilesResult(files=()), target=target, level=level)


def _write(study: Study, target: str, level: float) -> FilesResult:
    problem, model, rtol = study.problem, study.model, study.rtol
    study.region_over(study.window)  # a problem that no analysis can take is refused, not reported on
    run = _Sections(study)
    words, found = findings.Wording(model.problem, model.window), Answers()
    sections = _findings(run, words, found, level)
    remarks = dict.fromkeys([*model.notes, *model.remarks()])
    described = [paragraph(problem.description)] if problem.description else []
    opening = [*summary_parts(words, found), *described, paragraph(_DISCLAIMER, "notice"), *notes(remarks)]
    if problem.fitted and problem.fitted.models:
        opening.append(section("Quality of the fit", fit_quality.fit_parts(problem.fitted)))
    stated = [
        *problem_parts(fit_quality.as_written(model.problem), model.held),
        *fit_quality.level_parts(model.problem),
    ]
    guarantees = section("What the guarantees mean", [table([], findings.GUARANTEES)])
    body = [
        *opening,
        *sections,
        guarantees,
        section("Problem", stated),
        run.formulas(),
        section("Record", [run.record()]),
    ]
    write_text(target, page(problem.name, body))
    outcome: Outcome = "undecided" if run.undecided and rtol is not None else "done"
    return FilesResult(problem=problem, outcome=outcome, notes=tuple(run.notes), files=(target,))


def _findings(run: _Sections, words: findings.Wording, answers: Answers, level: float) -> list[Html]:
    model = run.model
    axes = [run.problem.quantities[name] for name in model.window.names]
    answers.volume, size = run.analyse("Volume", measure_volume, words.volume, rough=_SAMPLED_RTOL)
    _, enclosing = run.analyse("Enclosing box", enclosing_box, words.box)
    inner, ranges = run.analyse("Operating ranges", largest_inner_box, words.inner, brief=True)
    answers.inner = inner
    sections = [size, enclosing, ranges]
    marks = [Mark("inner", inner.inner)] if inner and inner.inner else []
    runs = {"Nominal": model.window.named(nominal_of(run.problem, model.window))}
    if model.controls or run.problem.dynamics or any(axis.value or axis.deviation for axis in axes):
        found, part = run.analyse("Flexibility", flexibility, words.flex)
        sections.append(part)
        if found:
            answers.flex = found
            marks += [Mark("index", found.index_box)] if found.index_box else []
            marks.append(Mark.at("nominal", found.nominal))
            critical = {"Critical": found.critical_point, "At the index": found.index_point}
            runs |= {title: point for title, point in critical.items() if point and point not in runs.values()}
    if not (answers.flex and answers.flex.limiting):
        answers.culprits = run.culprits()
    if run.problem.cost and design_variables(run.problem, run.study.settings) and not run.study.joint:
        answers.design, part = run.analyse("Cheapest design", cheapest_design, words.design)
        sections.append(part)
    pictures = _pictures(run, marks)
    if run.problem.dynamics:
        caption = "The run at the nominal point, at the worst point of the window, and where the index is limited."
        pictures += run.picture(caption, kind="trajectory", points=list(runs.values()), titles=list(runs))
    if any(q.distribution and name not in model.held for name, q in run.problem.quantities.items()):
        mapped = any(not axis.distribution and axis.name in run.problem.variables for axis in axes)
        answers.probability, part = run.analyse(
            "Probability", feasible_probability, words.probability, level=level if mapped else None
        )
        sections.append(part)
        if answers.probability and mapped:
            pictures += run.picture("The probability of being feasible.", kind="probability", level=level)
    return [section("Pictures", pictures), *sections]


def _pictures(run: _Sections, marks: list[Mark]) -> list[Html]:
    names, show = run.model.window.names, run.picture
    caption = "The feasible region."
    if any(mark.kind == "inner" for mark in marks):
        caption += " The largest inner box gives the operating ranges."
    if len(names) > 3:
        # A slice through the nominal point may miss the region; its projections cannot.
        shown = names[:_MATRIX_AXES]
        caption += f" These are the first {len(shown)} of {len(names)} axes." * (shown != names)
        return show(caption, kind="matrix", axes=shown, project=True, marks=marks)
    pictures = show(caption, marks=marks)
    if len(names) == 1:
        return pictures + show("psi along the axis: the further below 0, the larger the margin.", kind="psi")
    if len(names) == 2:
        return pictures + show("R inside the region: the higher, the larger the margin.", kind="heatmap")
    return pictures + show("The region seen along each axis.", kind="matrix", project=True, marks=marks)
