"""The pictures on flat axes: the region with its constraints, R, psi, and the matrix of pairs."""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import TwoSlopeNorm
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator, NullLocator

from rfeasibility.expressions.intervals import Array
from rfeasibility.output.plots import tracing
from rfeasibility.output.plots.canvas import COLOURS, EDGE, Canvas
from rfeasibility.output.plots.curves import curves_of, foremost
from rfeasibility.output.plots.labels import axis_label
from rfeasibility.output.plots.marks import Mark, draw_marks
from rfeasibility.output.plots.outline import draw_area, draw_intervals
from rfeasibility.output.plots.view import View

_MOST_FAINT = 40  # unnamed curves; more would bury the region
_CURVE_NODES = 257


def value_range(values: Array) -> tuple[float, float]:
    """A range that holds 0 and the values, apart from the few that a pole sends far off."""
    finite = values[np.isfinite(values)]
    if not finite.any():
        return -1.0, 1.0
    least, low, high, most = np.quantile(finite, [0, 0.03, 0.97, 1])
    reach = 3 * (high - low) or math.inf
    return min(float(least if low - least < reach else low), 0.0), max(
        float(most if most - high < reach else high), 0.0
    )


def _scale_to(axes: Axes, graphs: list[Array], deepest: float = math.inf) -> None:
    ranges = np.array([value_range(graph[1]) for graph in graphs] or [(-1, 1)])
    low, high = max(ranges.min(), -deepest), ranges.max()
    axes.set_ylim(low - 0.06 * (high - low), high + 0.06 * (high - low))
    axes.axhline(0, color="0.3", lw=0.8)


def _draw_curves(canvas: Canvas, axes: Axes, view: View, outside: Array) -> None:
    curves = curves_of(view)
    named = foremost(view, curves, outside, len(COLOURS))
    others = [index for index in range(len(curves)) if index not in named]
    if others:
        fate = "grey" if len(others) <= _MOST_FAINT else "not drawn"
        canvas.note(f"Of {len(curves)} curves, the {len(named)} most limiting are named. The rest are {fate}.")
    graphs = []
    for position, index in enumerate(named + (others if len(others) <= _MOST_FAINT else [])):
        fields = curves[index].fields(view)
        if len(view.shown) == 1:
            x, y = graph = tracing.joined([tracing.graph_of(field, view.size) for field in fields])
            x = view.place(x[None])[0]
            graphs.append(graph)
        else:
            size = min(view.size, _CURVE_NODES)
            x, y = view.place(tracing.joined([tracing.zero_curve(field, size) for field in fields]))
        if not np.isfinite(y).any():
            continue
        if position < len(named):
            canvas.name(curves[index].name, axes.plot(x, y, color=COLOURS[position], lw=1.2, zorder=3.5)[0])
        else:
            canvas.name("Other constraints", axes.plot(x, y, color="0.7", lw=0.6, zorder=2)[0])
    if len(view.shown) == 1:
        # A constraint with much slack would flatten those that decide.
        low, high = value_range(tracing.on_grid(view.psi, view.size, 1))
        _scale_to(axes, graphs, 4 * (high - low))


def draw_region(canvas: Canvas, view: View, marks: Sequence[Mark]) -> None:
    # A constraint has no curve of its own in a projection, nor where an LP or a search adjusts the controls.
    has_curves = not view.projected and bool(curves_of(view))
    if len(view.shown) == 1 and not has_curves:
        return draw_psi(canvas, view, marks)
    axes = canvas.flat_axes(view, "Constraint value (feasible at or below 0)")
    if len(view.shown) == 1:
        outside = draw_intervals(canvas, axes, view)
    else:
        outside = draw_area(canvas, axes, view, boundary_width=2.8 if has_curves else 1.5)[1]
    if has_curves:
        _draw_curves(canvas, axes, view, outside)
    draw_marks(canvas, axes, view, marks)


def _image(axes: Axes, view: View, values: Array, colours: str) -> AxesImage:
    half = (view.hi - view.lo) / (2 * (view.size - 1))
    (left, bottom), (right, top) = view.lo - half, view.hi + half
    return axes.imshow(values.T, colours, origin="lower", extent=(left, right, bottom, top), aspect="auto", zorder=0)


def _draw_graph(canvas: Canvas, view: View, marks: Sequence[Mark], field: tracing.Field, label: str) -> None:
    axes = canvas.flat_axes(view, label)
    draw_intervals(canvas, axes, view)
    graph = tracing.graph_of(field, view.size)
    axes.plot(view.place(graph[:1])[0], graph[1], color=EDGE, lw=1.8)
    _scale_to(axes, [graph])
    draw_marks(canvas, axes, view, marks)


def r_label(view: View) -> str:
    if view.model.controls:
        return r"$R = -\psi$"
    return "$R$" if view.problem.alpha == 1 else rf"$R$ ($\alpha$ = {float(view.problem.alpha):g})"


def draw_heatmap(canvas: Canvas, view: View, marks: Sequence[Mark]) -> None:
    if len(view.shown) == 1:
        return _draw_graph(canvas, view, marks, view.r, f"{r_label(view)} (feasible at or above 0)")
    axes = canvas.flat_axes(view)
    values = tracing.on_grid(view.r, view.size, 2)
    inside = values[np.isfinite(values) & (values >= 0)]
    path, _ = draw_area(canvas, axes, view, filled=not inside.size)
    if path and inside.size:
        del canvas.entries["Feasible region"]  # the colour bar stands for it
        top = value_range(inside)[1]
        image = _image(axes, view, np.clip(np.nan_to_num(values), 0, inside.max()), "viridis")
        image.set_clim(0, top or 1)
        image.set_clip_path(path, axes.transData)
        canvas.colour_bar(image, r_label(view), extend="max" if inside.max() > top else "neither")
    draw_marks(canvas, axes, view, marks)


def draw_psi(canvas: Canvas, view: View, marks: Sequence[Mark]) -> None:
    label = r"$\psi$ (feasible at or below 0)"
    if len(view.shown) == 1:
        return _draw_graph(canvas, view, marks, view.psi, label)
    axes = canvas.flat_axes(view)
    values = tracing.on_grid(view.psi, view.size, 2)
    finite = np.isfinite(values)
    draw_area(canvas, axes, view, filled=not finite.any())
    if finite.any():
        low, high = value_range(values)
        # Each sign gets half the colours, or a shallow region would look white beside large violations.
        low = min(low, value_range(values[values <= 0])[0]) if (values[finite] < 0).any() else -high or -1.0
        high = high or -low
        image = _image(axes, view, np.where(finite, np.clip(values, 2 * low, 2 * high), np.nan), "RdBu_r")
        image.set_norm(TwoSlopeNorm(0, low, high))
        ticks = np.concatenate([MaxNLocator(4).tick_values(*ends) for ends in ((low, 0), (0, high))])
        beyond = int(values[finite].min() < low) + 2 * int(values[finite].max() > high)
        extend = ("neither", "min", "max", "both")[beyond]
        canvas.colour_bar(
            image, label, ticks=np.unique(ticks[(low <= ticks) & (ticks <= high)]), extend=extend, format="%g"
        )
    if (values == np.inf).any():
        axes.set_facecolor("0.8")
        canvas.note("In the grey area a constraint is undefined, or no control meets the hard limits.")
    draw_marks(canvas, axes, view, marks)


def draw_matrix(canvas: Canvas, view: View, marks: Sequence[Mark]) -> None:
    side = len(view.shown) - 1
    inches = max(5.0, 1.25 * side)
    canvas.figure.set_size_inches(inches, inches)
    gap = 0.13
    step = 1 / (side - gap)
    pairs = list(combinations(range(side + 1), 2))
    for column, row in pairs:
        panel = view.panel((view.shown[column], view.shown[row]), min(0.99, 3 / len(pairs)))
        axes = canvas.figure.add_axes((column * step, (side - row) * step, (1 - gap) * step, (1 - gap) * step))
        axes.set(xlim=(panel.lo[0], panel.hi[0]), ylim=(panel.lo[1], panel.hi[1]))
        for axis, name, outer in zip((axes.xaxis, axes.yaxis), panel.shown, (row == side, column == 0), strict=True):
            axis.set_major_locator(MaxNLocator(3 if side > 2 else 5) if outer else NullLocator())
            if outer:
                axis.set_label_text(axis_label(view.problem.quantities[name], short=side > 1))
        if column < side - 1:  # a label at the very end would run into the next panel's first
            ticks = np.asarray(axes.get_xticks())
            axes.set_xticks(ticks[(panel.lo[0] <= ticks) & (ticks < 0.05 * panel.lo[0] + 0.95 * panel.hi[0])])
        axes.tick_params(labelsize=8)
        draw_area(canvas, axes, panel, boundary_width=1.0)
        draw_marks(canvas, axes, panel, marks)
    canvas.legend_at = (math.ceil(side / 2) * step + 0.01, 1.0)  # the empty triangle
