"""The options of `plot`, checked against the problem."""

import math
from collections.abc import Mapping, Sequence

from rfeasibility.base.errors import InputError, Place, listed, suggest
from rfeasibility.output.plots.marks import STYLES
from rfeasibility.problem.records import Problem
from rfeasibility.solvers.evaluation.cells import Window

# The fewest axes that each kind shows, and the most.
KINDS = {
    "region": (1, 2),
    "heatmap": (1, 2),
    "psi": (1, 2),
    "surface": (2, 3),
    "matrix": (2, 10),
    "probability": (1, 2),
}
_NARROWEST = 1e-13  # of a range, relative to its ends; any less holds too few floats for a grid


def check_choices(kind: str | None, show: Sequence[str], level: float | None, project: bool) -> None:
    if kind is not None and kind not in (known := (*KINDS, "trajectory")):
        raise InputError(f"--kind is '{kind}', which is no kind of picture", suggest(kind, known))
    for name in show:
        if name not in STYLES:
            raise InputError(f"--show names '{name}', which cannot be drawn", suggest(name, STYLES))
    if level is not None and not 0 < level < 1:
        raise InputError(f"--level is {level:g}", "Give a probability between 0 and 1, such as 0.95.")
    if level is not None and kind != "probability":
        raise InputError("--level marks a probability map", "Add --kind probability, or leave --level out.")
    if project and kind == "probability":
        raise InputError("a probability map cannot be projected", "Leave --project out, and choose a slice with --set.")


def check_trajectory(kind: str | None, points: Sequence[object], **others: object) -> None:
    """`others` are the options that only a picture of the region takes."""
    if points and kind != "trajectory":
        raise InputError(
            "--point chooses the run of a trajectory", "Add --kind trajectory, or hold a slice with --set."
        )
    if kind == "trajectory" and (given := [name for name, value in others.items() if value]):
        raise InputError(f"--{given[0]} does not apply to a trajectory", "Leave it out.")


def check_explorer(kind: str | None, show: Sequence[str], **others: object) -> None:
    """`others` are the options that only a still picture takes."""
    fix = "Leave it out, or write a .png, .svg or .pdf file."
    if given := [name for name, value in others.items() if value]:
        raise InputError(f"--{given[0]} does not apply to the explorer", fix)
    check_choices(kind, show, None, False)
    if kind not in (None, "region", "surface"):
        raise InputError(f"the explorer draws the region, and not --kind {kind}", fix)
    if marks := [name for name in show if name not in ("nominal", "inner")]:
        raise InputError(f"--show names '{marks[0]}', but the explorer marks only nominal and inner", fix)


def default_kind(count: int) -> str:
    return "region" if count <= 2 else "surface" if count == 3 else "matrix"


def _check_axis(problem: Problem, window: Window, option: str, name: str, kind: str) -> None:
    if name in window.names:
        return
    fix = suggest(name, window.names)
    if kind == "probability" and name in problem.quantities:
        fix = f"A probability map is drawn over {listed(window.names)}."
    elif name in problem.controls:
        fix = "A control is an axis with --joint, unless --set or an equation fixes it."
    elif name in problem.variables:
        fix = "Take it out of --set."
    raise InputError(f"{option} names '{name}', which is not an axis", fix, Place(problem.file))


def shown_axes(problem: Problem, window: Window, kind: str, axes: Sequence[str] | None) -> tuple[str, ...]:
    """The axes to draw: those named, or else as many of the first as the kind shows."""
    fewest, most = KINDS[kind]
    shown = tuple(axes or window.names[:most])
    for name in shown:
        _check_axis(problem, window, "--axes", name, kind)
    if len(set(shown)) < len(shown):
        raise InputError("--axes names an axis twice", "Name each once.")
    if len(shown) > most:
        raise InputError(f"--kind {kind} shows at most {most} axes", "Name fewer with --axes, or choose another kind.")
    if len(shown) < fewest:
        fix = "Use --kind region or --kind psi" + (", or add --joint." if problem.controls else ".")
        raise InputError(f"--kind {kind} needs at least {fewest} axes", fix, Place(problem.file))
    return shown


def zoomed(
    problem: Problem, window: Window, kind: str, zoom: Mapping[str, tuple[float, float]]
) -> tuple[Window, list[str]]:
    """The window cut down to the zoom, and notes."""
    lo, hi, notes = window.lo.copy(), window.hi.copy(), []
    for name, (start, stop) in zoom.items():
        _check_axis(problem, window, "--zoom", name, kind)
        row = window.names.index(name)
        bounds = f"{lo[row]:g}:{hi[row]:g}"
        if not (math.isfinite(stop - start) and start < stop):
            raise InputError(f"--zoom gives '{name}' no range", f"Write the lower end first, as in {name}={bounds}.")
        if stop <= lo[row] or start >= hi[row]:
            raise InputError(f"--zoom lies outside the bounds of '{name}'", f"Choose a range within {bounds}.")
        if start < lo[row] or stop > hi[row]:
            notes.append(f"--zoom is cut to the bounds of {name}, {bounds}.")
        lo[row], hi[row] = max(start, lo[row]), min(stop, hi[row])
    return (Window.between(window.names, lo, hi) if zoom else window), notes


def check_widths(problem: Problem, window: Window, shown: Sequence[str]) -> None:
    for name, lo, hi in zip(window.names, window.lo, window.hi, strict=True):
        if name in shown and hi - lo <= _NARROWEST * max(abs(lo), abs(hi)):
            fix = "Widen it, or leave this axis out with --axes."
            raise InputError(f"the range of '{name}' is too narrow to draw", fix, problem.quantities[name].place)
