"""`report`: every analysis that applies, in one HTML file that needs nothing else."""

import os
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from rfeasibility.analysis.box.enclosing import box
from rfeasibility.analysis.box.inner import inner_box
from rfeasibility.analysis.flex.command import flex
from rfeasibility.analysis.formulas import psi, simplify
from rfeasibility.analysis.probability.command import probability
from rfeasibility.analysis.volume import volume
from rfeasibility.base.errors import InputError
from rfeasibility.base.results import FilesResult, Outcome, Result
from rfeasibility.base.version import __version__
from rfeasibility.models.explicit import Model, Settings
from rfeasibility.models.joint import study_model
from rfeasibility.output.files import checked_target, write_text
from rfeasibility.output.plots.marks import Mark
from rfeasibility.output.plots.options import check_choices
from rfeasibility.output.plots.picture import draw
from rfeasibility.output.report import findings
from rfeasibility.output.report.html import Code, Html, notes, page, paragraph, picture, section, table
from rfeasibility.output.report.restatement import constant_text, formula_parts, problem_parts
from rfeasibility.problem.records import Problem
from rfeasibility.regions.build import build_region
from rfeasibility.solvers.budget import Effort

R = TypeVar("R", bound=Result)

_DISCLAIMER = (
    "These results hold for the model as written in the problem file. They do not show that the model describes "
    "the real process, and this report makes no claim of regulatory compliance."
)
_TIMED_STEPS = 7  # five analyses, and the pictures
_DPI = 130
_MATRIX_AXES = 6  # more panels would be too small on a page


class _Study:
    """Runs the analyses, shares the time among them, and keeps what the caller should hear of."""

    def __init__(self, model: Model, settings: Settings | None, joint: bool, effort: Effort) -> None:
        self.model, self.problem, self.settings, self.joint, self.effort = model, model.problem, settings, joint, effort
        self.notes = list(model.notes)
        self.undecided = False
        self.steps_left = _TIMED_STEPS

    def _timeout(self) -> float | None:
        if self.effort.timeout is None:
            return None
        share, self.steps_left = 1 / max(self.steps_left, 1), self.steps_left - 1
        return max(share * (self.effort.started + self.effort.timeout - time.monotonic()), 0.01)

    def _refused(self, title: str, error: InputError) -> Html:
        self.notes.append(f"{title} is left out: {error.message}")
        return paragraph(f"Left out: {error.message}", "note")

    def analyse(
        self, title: str, analysis: Callable[..., R], words: Callable[[Problem, R], list[Html]], **options: Any
    ) -> tuple[R | None, Html]:
        shared = {"settings": self.settings, "rtol": self.effort.rtol, "seed": self.effort.seed}
        try:
            result = analysis(self.problem, timeout=self._timeout(), **shared, **options)
        except InputError as error:
            return None, section(title, [self._refused(title, error)])
        if result.outcome == "undecided":
            self.undecided = True
            self.notes.append(f"{title}: undecided, or short of the accuracy asked for. The report gives details.")
        own = (note for note in result.notes if note not in self.model.notes)
        return result, section(title, [*words(self.problem, result), *notes(own)])

    def picture(self, caption: str, **options: Any) -> list[Html]:
        effort = Effort(None, self.effort.seed, self._timeout())
        try:
            canvas = draw(self.problem, effort, settings=self.settings, **options)
        except InputError as error:
            return [self._refused("A picture", error)]
        self.notes += [note for note in canvas.font_notes if note not in self.notes]
        own = (note for note in canvas.notes if note not in self.model.notes)
        return [picture(canvas.encoded("png", _DPI), caption), *notes(own)]

    def formulas(self) -> Html:
        try:
            found = simplify(self.problem, settings=self.settings)
            meaning = f"The R-function (alpha = {found.alpha:g}) is at or above 0 exactly where the constraints hold."
            parts = formula_parts(found, "R", meaning, "simplify")
            meaning = "psi is the largest constraint value, with any controls at their best. Feasible means psi ≤ 0."
            if self.model.controls:
                parts += formula_parts(psi(self.problem, settings=self.settings), "psi", meaning, "psi")
            else:
                parts.append(paragraph(meaning))
        except InputError as error:
            parts = [self._refused("The formula", error)]
        return section("Formula", parts)

    def record(self) -> Html:
        held = ", ".join(f"{name} = {constant_text(value)}" for name, value in self.model.held.items())
        limits = {"rtol": self.effort.rtol, "timeout": self.effort.timeout}
        options = [f"seed {self.effort.seed}", *(f"{name} {value:g}" for name, value in limits.items() if value)]
        rows = [
            ["Problem file", Code(Path(self.problem.file).name)],
            ["SHA-256", Code(self.problem.sha256)],
            ["Source", self.problem.source],
            ["Values set", held],
            ["Made by", f"rfeas {__version__}"],
            ["Options", ", ".join(options + ["controls as further axes"] * self.joint)],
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
    effort = Effort(rtol, seed, timeout)
    model = study_model(problem, settings, joint).with_axes()
    build_region(model)  # a problem that no analysis can take is refused, not reported on
    study = _Study(model, settings, joint, effort)
    sections = _findings(study, level)
    opening = [paragraph(problem.description)] if problem.description else []
    opening += [study.record(), paragraph(_DISCLAIMER, "notice"), *notes(model.notes)]
    guarantees = section("What the guarantees mean", [table([], findings.GUARANTEES)])
    body = [
        *opening,
        *sections,
        guarantees,
        section("Problem", problem_parts(model.problem, model.held)),
        study.formulas(),
    ]
    write_text(target, page(problem.name, body))
    outcome: Outcome = "undecided" if study.undecided and rtol is not None else "done"
    return FilesResult(problem=problem, outcome=outcome, notes=tuple(study.notes), files=(target,))


def _findings(study: _Study, level: float) -> list[Html]:
    model, run = study.model, partial(study.analyse, joint=study.joint)
    axes = [study.problem.quantities[name] for name in model.window.names]
    _, size = run("Volume", volume, findings.volume_parts)
    _, enclosing = run("Enclosing box", box, findings.box_parts)
    inner, ranges = run("Operating ranges", inner_box, findings.inner_parts)
    sections = [size, enclosing, ranges]
    marks = [Mark("inner", inner.inner)] if inner and inner.inner else []
    if model.controls or any(axis.value or axis.deviation for axis in axes):
        found, flexibility = run("Flexibility", flex, findings.flex_parts)
        sections.append(flexibility)
        if found:
            marks += [Mark("index", found.index_box)] if found.index_box else []
            marks.append(Mark.at("nominal", found.nominal))
    pictures = _pictures(study, marks)
    if any(q.distribution and name not in model.held for name, q in study.problem.quantities.items()):
        mapped = any(not axis.distribution and axis.name in study.problem.variables for axis in axes)
        chance, part = study.analyse(
            "Probability", probability, findings.probability_parts, level=level if mapped else None
        )
        sections.append(part)
        if chance and mapped:
            pictures += study.picture("The probability of being feasible.", kind="probability", level=level)
    return [section("Pictures", pictures), *sections]


def _pictures(study: _Study, marks: list[Mark]) -> list[Html]:
    names, show = study.model.window.names, partial(study.picture, joint=study.joint)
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
