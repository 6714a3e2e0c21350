"""`plot`: from a problem and options to a picture in a file."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import compress
from pathlib import Path
from typing import Any

import numpy as np

from rfeasibility.analysis.check.points import GivenPoint
from rfeasibility.base.errors import InputError, listed
from rfeasibility.base.results import FilesResult
from rfeasibility.models.binding import Settings
from rfeasibility.output.files import checked_target, whole_file
from rfeasibility.output.plots import options
from rfeasibility.output.plots.canvas import SUFFIXES, Canvas, house_style
from rfeasibility.output.plots.closing_in import closed_in, slicing_point
from rfeasibility.output.plots.flat import draw_heatmap, draw_matrix, draw_psi, draw_region
from rfeasibility.output.plots.marks import Mark
from rfeasibility.output.plots.probability_map import draw_probability
from rfeasibility.output.plots.solid import draw_surface
from rfeasibility.output.plots.trajectory import draw_trajectories
from rfeasibility.output.plots.view import Frame, View, caption_of, nominal_of
from rfeasibility.problem.records import Problem
from rfeasibility.study import Study

_PAINTERS = {
    "region": draw_region,
    "heatmap": draw_heatmap,
    "psi": draw_psi,
    "surface": draw_surface,
    "matrix": draw_matrix,
}


def plot(
    problem: Problem,
    *,
    output: str | os.PathLike[str] | None = None,
    kind: str | None = None,
    axes: Sequence[str] | None = None,
    zoom: Mapping[str, tuple[float, float]] | None = None,
    settings: Settings | None = None,
    joint: bool = False,
    show: Sequence[str] = (),
    project: bool = False,
    level: float | None = None,
    points: Sequence[GivenPoint] = (),
    seed: int = 0,
    timeout: float | None = None,
) -> FilesResult:
    """Draw the region as a .png, .svg or .pdf file; by default STEM.png in the current folder.

    An .html file is the explorer: a page with sliders that works offline.
    Axes that are not shown sit at their nominal values, or are projected away with `project`.
    `show` adds any of "nominal", "critical", "index", "inner" and "box".
    The kind "trajectory" draws a dynamic model's runs at `points`, or else at the nominal point.
    """
    target = f"{Path(problem.file).stem}.png" if output is None else os.fspath(output)
    suffix = checked_target(target, (*SUFFIXES, ".html"), [problem.file])
    if suffix == ".html":
        from rfeasibility.output.explorer import explore

        options.check_explorer(kind, show, project=project, level=level is not None, point=len(points))
        return explore(Study(problem, settings, joint, None, seed, timeout), target, kind, axes, zoom or {})
    kind = "probability" if kind is None and level is not None else kind
    points = [points] if isinstance(points, Mapping) else list(points)
    kind = "trajectory" if kind is None and points else kind
    options.check_choices(kind, show, level, project)
    options.check_trajectory(kind, points, axes=axes, zoom=zoom, show=show, project=project)
    study = Study(problem, settings, joint, None, seed, timeout)
    chosen = {"kind": kind, "axes": axes, "zoom": zoom, "project": project, "level": level, "points": points}
    return study.run(
        _write, FilesResult(files=()), target=target, suffix=suffix, show=list(dict.fromkeys(show)), **chosen
    )


def _write(study: Study, target: str, suffix: str, show: list[str], **chosen: Any) -> FilesResult:
    canvas = draw(study, marks=_marks(study, show), **chosen)
    content = canvas.encoded(suffix[1:])
    with whole_file(target) as stream:
        stream.write(content)
    png, svg = (content if suffix == kind else None for kind in (".png", ".svg"))
    return FilesResult(problem=study.problem, notes=tuple(canvas.notes), files=(target,), png=png, svg=svg)


def draw(
    study: Study,
    *,
    kind: str | None = None,
    axes: Sequence[str] | None = None,
    zoom: Mapping[str, tuple[float, float]] | None = None,
    marks: Iterable[Mark] = (),
    project: bool = False,
    level: float | None = None,
    points: Sequence[GivenPoint] = (),
    titles: Sequence[str] = (),
) -> Canvas:
    """`marks` is read only once the options have been checked, so it may be slow to produce."""
    if kind == "trajectory":
        return draw_trajectories(study, points, titles)
    if kind == "probability" and study.joint:
        raise InputError("a probability map adjusts the controls for each draw", "Leave --joint out.")
    whole, model = study.window, study.model
    problem = model.problem
    if kind == "probability":
        from rfeasibility.analysis.probability.command import probability_map

        whole, chance = probability_map(study)
        if not len(whole):
            raise model.error("every variable is random, so there is no map", "Use 'rfeas probability'.")
    kind = kind or options.default_kind(len(axes or whole.names))
    shown = options.shown_axes(problem, whole, kind, axes)
    window, zoom_notes = options.zoomed(problem, whole, kind, zoom or {})
    options.check_widths(problem, window, shown)
    nominal = np.clip(nominal_of(problem, whole), window.lo, window.hi)
    is_sliced = kind == "matrix" and len(window) > 2 and not project
    frame = Frame(problem, window, shown, slicing_point(study, window, nominal) if is_sliced else nominal)
    marks = list(marks)
    with house_style():
        canvas = Canvas()
        canvas.notes += [*model.notes, *zoom_notes]
        if kind == "probability":
            draw_probability(canvas, frame, chance, level, marks, study.budget("Drawing", 1))
            random = [name for name, q in problem.quantities.items() if q.distribution and name not in model.held]
            caption = f"{caption_of(frame, model)} Random: {listed(random)}."
        else:
            view = View(problem, window, shown, frame.nominal, study, project)
            caption = caption_of(frame, model, project=project, panels=kind == "matrix")
            if kind == "matrix":
                view = closed_in(view, marks, list(zoom or ()))
                if zoomed := list(compress(shown, view.hi - view.lo < frame.hi - frame.lo)):
                    caption += f" Zoomed to the region along {listed(zoomed)}."
            _PAINTERS[kind](canvas, view, marks)
        if kind == "matrix" and frame.hidden and not axes:
            canvas.note(f"The matrix shows the first {len(shown)} of {len(window)} axes. Choose others with --axes.")
        flattened = frame.hidden or (kind == "matrix" and len(shown) > 2)
        if flattened and not project and any(mark.kind != "nominal" or frame.nominal is not nominal for mark in marks):
            caption += " Points and boxes are projected onto the slice."
        canvas.finish(problem.name, caption)
    return canvas


def _marks(study: Study, show: list[str]) -> Iterator[Mark]:
    """The analyses are imported on demand, since most pictures need none and they load SciPy."""

    def timed() -> Study:
        """A third of the time is kept for the picture itself."""
        return study.under(study.allowance.part(2 / 3 / len(show)))

    if "box" in show:
        from rfeasibility.analysis.box.enclosing import enclosing_box

        yield Mark.enclosing(enclosing_box(timed()).box)
    if "inner" in show:
        from rfeasibility.analysis.box.inner import largest_inner_box

        yield Mark("inner", largest_inner_box(timed()).inner or {})
    if "index" in show or "critical" in show:
        from rfeasibility.analysis.flex.command import flexibility

        found = flexibility(timed())
        both = Mark("index", found.index_box or {}), Mark.at("critical", found.critical_point)
        yield from (mark for mark in both if mark.kind in show)
    if "nominal" in show:
        yield Mark.at("nominal", study.window.named(nominal_of(study.model.problem, study.window)))
