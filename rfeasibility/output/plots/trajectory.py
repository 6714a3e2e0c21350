"""The states of a dynamic model against time, at one or more points, with the limits that the constraints set."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from rfeasibility.analysis.check.points import GivenPoint, free_names, judge_points
from rfeasibility.analysis.check.verdicts import PointVerdict
from rfeasibility.base.errors import InputError, listed
from rfeasibility.expressions.intervals import Array
from rfeasibility.models.trajectory import Limit, Trajectory
from rfeasibility.output.plots.canvas import COLOURS, EDGE, Canvas, house_style
from rfeasibility.output.plots.labels import axis_label, plain
from rfeasibility.output.plots.view import nominal_of
from rfeasibility.problem.records import Problem
from rfeasibility.study import Study

_RUN_STYLES = ((EDGE, "-"), ("#3b9fd8", "--"), ("0.45", "-."), ("k", ":"), ("#17b0b0", "-"), ("#8c564b", "--"))
_MOST_PANELS = 12
_PANEL_WIDTH, _PANEL_HEIGHT, _GAPS = 3.2, 1.9, (0.95, 0.3)  # inches
_DECADES = 1e4  # a positive curve that spans more than this, and has its limit far down, gets a logarithmic axis
_EARLY = 1e-3  # if some curve has made half its move by this share of the run, so does time
_FAR_LIMIT = 20  # ranges of a curve. A limit further off would flatten it.
_VERDICTS = {True: "feasible", False: "infeasible", None: "undecided"}


def _place(problem: Problem, values: Mapping[str, float]) -> str:
    return listed((f"{n} = {x:.6g} {problem.quantities[n].unit}".strip() for n, x in values.items()), 12)


def _first_move(run: Trajectory, share: float) -> float:
    """The time from the start by which some curve has covered this share of its range."""
    moves = [np.abs(curve.values - curve.values[0]) for curve in run.curves.values()]
    moved = np.any([move > share * np.nanmax(move, initial=0.0) for move in moves], axis=0)
    return float(run.times[moved.argmax()] - run.times[0]) if moved.any() else math.inf


def _draw_limit(canvas: Canvas, axes: Axes, limit: Limit, colour: str) -> None:
    """A triangle points to the side on which the curve must be."""
    marker = "v" if limit.is_upper else "^"
    if limit.time is None:
        axes.axhline(limit.value, color=colour, lw=1.3, ls="--")
        axes.plot([0.04, 0.96], [limit.value] * 2, marker, color=colour, ms=5, transform=axes.get_yaxis_transform())
    else:
        axes.plot(limit.time, limit.value, marker, color=colour, ms=8, zorder=4, clip_on=False)
        axes.plot(limit.time, limit.value, "_", color=colour, ms=20, mew=1.5, zorder=4, clip_on=False)
    style = "--" if limit.time is None else ""
    canvas.name(limit.constraint, Line2D([], [], color=colour, marker=marker, ls=style))


def _draw_panel(canvas: Canvas, axes: Axes, name: str, runs: Sequence[Trajectory], colours: Mapping[str, str]) -> None:
    own = [(run.times, run.curves[name], style) for run, style in zip(runs, _RUN_STYLES, strict=False) if run.curves]
    for times, curve, (colour, dashes) in own:
        axes.plot(times, np.where(np.isfinite(curve.values), curve.values, np.nan), dashes, color=colour, lw=1.6)
    values: Array = np.concatenate([curve.values for _, curve, _ in own])
    values = values[np.isfinite(values)]
    if not values.size:
        return
    limits = list(dict.fromkeys(limit for _, curve, _ in own for limit in curve.limits))
    ends = [values.min(), *(limit.value for limit in limits)]
    wide = min(ends) > 0 and values.max() > _DECADES * max(ends[1:], default=values.max())
    blows_up = values.min() > 0 and any(run.failure for run in runs) and values.max() > _DECADES * values.min()
    if wide or blows_up:
        axes.set_yscale("log")
    else:
        axes.locator_params(axis="y", nbins=5)
    reach = math.inf if wide or blows_up else _FAR_LIMIT * max(np.ptp(values), np.abs(values).max())
    for limit in limits:
        if abs(limit.value - values.mean()) <= reach:
            _draw_limit(canvas, axes, limit, colours[limit.constraint])
        else:
            canvas.note(f"The limit of {limit.constraint}, {limit.value:.6g}, lies far off the picture.")
    for limit in dict.fromkeys(limit for run in runs for limit in run.time_limits):
        canvas.name(limit.constraint, axes.axvline(limit.value, color=colours[limit.constraint], lw=1.3, ls=":"))


def _shown(canvas: Canvas, runs: Sequence[Trajectory]) -> list[str]:
    """All the curves, or of too many first those that have a limit."""
    curves = next(run.curves for run in runs if run.curves)
    chosen = sorted(curves, key=lambda name: not curves[name].limits)[:_MOST_PANELS]
    if len(chosen) < len(curves):
        canvas.note(f"The picture shows {len(chosen)} of {len(curves)} curves.")
    return [name for name in curves if name in chosen]


def _draw_panels(canvas: Canvas, problem: Problem, runs: Sequence[Trajectory]) -> None:
    assert problem.dynamics is not None
    names, drawn = _shown(canvas, runs), [run for run in runs if run.curves]
    columns = 1 if len(names) <= 2 else 2 if len(names) <= 6 else 3
    rows, size = math.ceil(len(names) / columns), np.array([_PANEL_WIDTH * (1.5 if columns == 1 else 1), _PANEL_HEIGHT])
    whole = np.array([columns, rows]) * (size + _GAPS) - _GAPS
    canvas.figure.set_size_inches(*whole)
    colours = {name: COLOURS[i % len(COLOURS)] for i, name in enumerate(problem.constraints)}
    is_early = all(run.times[0] == 0 for run in drawn) and any(
        _first_move(run, 0.5) < _EARLY * run.times[-1] for run in drawn
    )
    for position, name in enumerate(names):
        row, column = divmod(position, columns)
        (left, bottom), (width, height) = np.array([column, rows - 1 - row]) * (size + _GAPS) / whole, size / whole
        axes = canvas.figure.add_axes((left, bottom, width, height))
        _draw_panel(canvas, axes, name, runs, colours)
        quantity = problem.dynamics.states.get(name)
        axes.set_ylabel(axis_label(quantity, short=len(quantity.label) > 14) if quantity else plain(name, 24, 2))
        axes.grid(color="0.92")
        if is_early:
            axes.set_xscale("log")
            axes.set_xlim(min(_first_move(run, 0.01) for run in drawn), 1.5 * max(run.times[-1] for run in drawn))
        is_lowest = position + columns >= len(names)
        axes.tick_params(labelbottom=is_lowest, labelsize=9)
        axes.set_xlabel(axis_label(problem.dynamics.time) if is_lowest else "")


def _run_at(study: Study, point: GivenPoint) -> tuple[PointVerdict, Trajectory]:
    """Controls that the point leaves out are at their best."""
    (batch,) = judge_points(study, [point]).batches
    run = batch.model.trajectory(np.append(batch.points[:, 0], batch.controls[:, 0]))
    if run is None:
        raise batch.model.error("a trajectory needs a problem with 'dynamics'", "Choose another --kind.")
    return batch.row(0), run


def draw_trajectories(study: Study, points: Sequence[GivenPoint], titles: Sequence[str] = ()) -> Canvas:
    """With no points, at the nominal one. `titles` name the points."""
    if len(points) > len(_RUN_STYLES):
        raise InputError(f"a picture shows at most {len(_RUN_STYLES)} runs", "Give fewer with --point.")
    model, problem = study.model, study.model.problem
    nominal = model.window.named(nominal_of(problem, model.window))
    verdicts, runs = zip(
        *(_run_at(study, point) for point in points or [{name: nominal[name] for name in free_names(study)[0]}]),
        strict=True,
    )
    if not any(run.curves for run in runs):
        raise model.error(f"there is no run to draw: {runs[0].failure}", "Choose another --point.")
    with house_style():
        canvas, sentences = Canvas(), []
        canvas.notes += model.notes
        for number, (verdict, run, (colour, dashes)) in enumerate(zip(verdicts, runs, _RUN_STYLES, strict=False), 1):
            title = titles[number - 1] if titles else f"Run {number}" if len(runs) > 1 else ""
            place = _place(problem, verdict.point | verdict.controls)
            sentences.append(
                f"{f'{title}: at' if title else 'At'} {place}, {run.failure or _VERDICTS[verdict.feasible]}."
            )
            canvas.name(title, Line2D([], [], color=colour, ls=dashes, lw=1.6))
        _draw_panels(canvas, problem, runs)
        key = " A triangle marks a limit, and points to the side that meets it." * (len(canvas.entries) > len(runs) - 1)
        canvas.finish(problem.name, " ".join(sentences) + key)
    return canvas
