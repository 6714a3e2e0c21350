"""The pictures on flat axes: the region with its constraints, R, psi, and the matrix of pairs.

Each `draw_` function puts one kind of picture on a canvas, from a view of one or two axes (the matrix takes more).
"""

import math
from collections import Counter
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
from rfeasibility.output.plots.curves import curves_of, foremost, namer_of
from rfeasibility.output.plots.labels import axis_label
from rfeasibility.output.plots.marks import Mark, draw_marks
from rfeasibility.output.plots.multiplicity import draw_multiplicity
from rfeasibility.output.plots.outline import draw_area, draw_intervals
from rfeasibility.output.plots.view import View

_PSI_LABEL = r"$\psi$ (feasible at or below 0)"
_MOST_FAINT = 40  # unnamed curves; more would bury the region
_CURVE_NODES = 257  # per axis; each curve has a grid of its own, so more would cost time for every constraint
_TAIL = 0.03  # the share of the values at each end that may be left off a scale
_FAR_OFF = 3  # they are, if they reach this many times the range of the rest beyond it
_DEEPEST = 4  # times the range of psi. A constraint with more slack would flatten those that decide.
_PADDING = 0.06  # of the range, above and below a graph
_PANEL_GAP = 0.13  # of the distance from one panel of the matrix to the next
_PANEL_INCHES, _LEAST_MATRIX_INCHES = 1.25, 5.0


def value_range(values: Array) -> tuple[float, float]:
    """A range that holds 0 and the values, apart from the few that a pole sends far off."""
    finite = values[np.isfinite(values)]
    if not finite.any():
        return -1.0, 1.0
    least, low, high, most = np.quantile(finite, [0, _TAIL, 1 - _TAIL, 1])
    reach = _FAR_OFF * (high - low) or math.inf
    low, high = least if low - least < reach else low, most if most - high < reach else high
    return min(float(low), 0.0), max(float(high), 0.0)


def _scale_to(axes: Axes, graphs: list[Array], deepest: float = math.inf) -> None:
    """Fit the vertical axis to graphs of shape (2, n), down to -`deepest` at most, and mark 0."""
    ranges = np.array([value_range(graph[1]) for graph in graphs] or [(-1, 1)])
    low, high = max(ranges.min(), -deepest), ranges.max()
    axes.set_ylim(low - _PADDING * (high - low), high + _PADDING * (high - low))
    axes.axhline(0, color="0.3", lw=0.8)


def _name_stretches(canvas: Canvas, axes: Axes, line: Array, names: Array, width: float) -> None:
    """Colour a line, (2, n), by what limits at each of its points. A gap has no name."""
    lone = (names[:-2] == names[2:]) & (names[1:-1] != "") & (names[2:] != "")  # a search's stray answer
    names = np.concatenate([names[:1], np.where(lone, names[2:], names[1:-1]), names[-1:]])
    for name, _ in Counter(filter(None, names)).most_common():
        if colour := canvas.colour_of(name):
            chosen = names == name
            chosen[1:] |= chosen[:-1].copy()  # so that stretches meet
            canvas.name(name, axes.plot(*np.where(chosen, line, np.nan), color=colour, lw=width, zorder=3.6)[0])


def _names_along(view: View, namer: tracing.Field, unit: Array) -> Array:
    names, real = np.full(unit.shape[1], "", dtype=object), np.isfinite(unit).all(axis=0)
    if real.any():
        names[real] = namer(view.lift(unit[:, real]))
    return names


def _name_boundary(canvas: Canvas, axes: Axes, view: View, namer: tracing.Field, outside: Array, width: float) -> None:
    if outside.size and not view.projected:
        _name_stretches(canvas, axes, view.place(outside), _names_along(view, namer, outside), width)


def _draw_curves(canvas: Canvas, axes: Axes, view: View, outside: Array) -> None:
    """Each constraint's graph over one axis, or its zero curve over two. The most limiting at `outside` get names."""
    curves = curves_of(view)
    named = foremost(view, curves, outside[:, np.isfinite(outside[0])], len(COLOURS))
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
            size, is_dear = min(view.size, _CURVE_NODES), view.region.needs_solver
            x, y = view.place(tracing.joined([tracing.zero_curve(field, size, few_calls=is_dear) for field in fields]))
        if not np.isfinite(y).any():
            continue
        if position < len(named):
            name = curves[index].name
            canvas.name(name, axes.plot(x, y, color=canvas.colour_of(name), lw=1.2, zorder=3.5)[0])
        else:
            canvas.name("Other constraints", axes.plot(x, y, color="0.7", lw=0.6, zorder=2)[0])
    if len(view.shown) == 1:
        low, high = value_range(tracing.on_grid(view.psi, view.size, 1))
        _scale_to(axes, graphs, _DEEPEST * (high - low))


def draw_region(canvas: Canvas, view: View, marks: Sequence[Mark]) -> None:
    has_curves = bool(curves_of(view))
    if len(view.shown) == 1 and not has_curves:
        return _draw_graph(canvas, view, marks, view.psi, _PSI_LABEL, is_named=not view.projected)
    axes = canvas.flat_axes(view, "Constraint value (feasible at or below 0)")
    outside = draw_intervals(canvas, axes, view) if len(view.shown) == 1 else draw_area(canvas, axes, view)[1]
    if has_curves:
        _draw_curves(canvas, axes, view, outside)
    if len(view.shown) == 2:
        _name_boundary(canvas, axes, view, namer_of(view), outside, 2.6)
    draw_multiplicity(canvas, axes, view)
    draw_marks(canvas, axes, view, marks)


def _image(axes: Axes, view: View, values: Array, colours: str) -> AxesImage:
    """Values at the grid's nodes, (size, size), as pixels centred on them."""
    half = (view.hi - view.lo) / (2 * (view.size - 1))
    (left, bottom), (right, top) = view.lo - half, view.hi + half
    return axes.imshow(values.T, colours, origin="lower", extent=(left, right, bottom, top), aspect="auto", zorder=0)


def _draw_graph(
    canvas: Canvas, view: View, marks: Sequence[Mark], field: tracing.Field, label: str, *, is_named: bool = False
) -> None:
    axes = canvas.flat_axes(view, label)
    draw_intervals(canvas, axes, view)
    graph = tracing.graph_of(field, view.size)
    axes.plot(view.place(graph[:1])[0], graph[1], color=EDGE, lw=1.8)
    if is_named:
        names = _names_along(view, namer_of(view), np.where(np.isnan(graph[1]), np.nan, graph[:1]))
        _name_stretches(canvas, axes, np.vstack([view.place(graph[:1]), graph[1]]), names, 2.2)
    _scale_to(axes, [graph])
    draw_multiplicity(canvas, axes, view)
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
    draw_multiplicity(canvas, axes, view)
    draw_marks(canvas, axes, view, marks)


def _draw_psi_colours(canvas: Canvas, axes: Axes, view: View, values: Array, label: str) -> None:
    """Blue below 0 and red above, with a colour bar. Some of the values, (size, size), must be finite."""
    finite = np.isfinite(values)
    low, high = value_range(values)
    # Each sign gets half the colours, or a shallow region would look white beside large violations.
    low = min(low, value_range(values[values <= 0])[0]) if (values[finite] < 0).any() else -high or -1.0
    high = high or -low
    image = _image(axes, view, np.where(finite, np.clip(values, 2 * low, 2 * high), np.nan), "RdBu_r")
    image.set_norm(TwoSlopeNorm(0, low, high))
    ticks = np.concatenate([MaxNLocator(4).tick_values(*ends) for ends in ((low, 0), (0, high))])
    ticks = np.unique(ticks[(low <= ticks) & (ticks <= high)])
    below, above = values[finite].min() < low, values[finite].max() > high
    extend = "both" if below and above else "min" if below else "max" if above else "neither"
    canvas.colour_bar(image, label, ticks=ticks, extend=extend, format="%g")


def draw_psi(canvas: Canvas, view: View, marks: Sequence[Mark]) -> None:
    if len(view.shown) == 1:
        return _draw_graph(canvas, view, marks, view.psi, _PSI_LABEL)
    axes = canvas.flat_axes(view)
    values = tracing.on_grid(view.psi, view.size, 2)
    finite = np.isfinite(values)
    draw_area(canvas, axes, view, filled=not finite.any())
    if finite.any():
        _draw_psi_colours(canvas, axes, view, values, _PSI_LABEL)
    if (values == np.inf).any():
        axes.set_facecolor("0.8")
        canvas.note("In the grey area a constraint is undefined, or no control meets the hard limits.")
    draw_multiplicity(canvas, axes, view)
    draw_marks(canvas, axes, view, marks)


def _label_panel(axes: Axes, panel: View, side: int, column: int, row: int) -> None:
    """Only the bottom row and the left column have ticks and labels. `side` is the count of each."""
    axes.set(xlim=(panel.lo[0], panel.hi[0]), ylim=(panel.lo[1], panel.hi[1]))
    for axis, name, outer in zip((axes.xaxis, axes.yaxis), panel.shown, (row == side, column == 0), strict=True):
        axis.set_major_locator(MaxNLocator(3 if side > 2 else 5) if outer else NullLocator())
        if outer:
            axis.set_label_text(axis_label(panel.problem.quantities[name], short=side > 1))
    if column < side - 1:  # a label at the very end would run into the next panel's first
        ticks = np.asarray(axes.get_xticks())
        axes.set_xticks(ticks[(panel.lo[0] <= ticks) & (ticks < 0.05 * panel.lo[0] + 0.95 * panel.hi[0])])
    axes.tick_params(labelsize=8)


def draw_matrix(canvas: Canvas, view: View, marks: Sequence[Mark]) -> None:
    """A corner plot: a panel for each pair of axes, in a lower triangle."""
    side = len(view.shown) - 1
    inches = max(_LEAST_MATRIX_INCHES, _PANEL_INCHES * side)
    canvas.figure.set_size_inches(inches, inches)
    step = 1 / (side - _PANEL_GAP)
    width = (1 - _PANEL_GAP) * step
    pairs, namer = list(combinations(range(side + 1), 2)), namer_of(view)
    for column, row in pairs:
        panel = view.panel((view.shown[column], view.shown[row]), min(0.99, 3 / len(pairs)))
        axes = canvas.figure.add_axes((column * step, (side - row) * step, width, width))
        _label_panel(axes, panel, side, column, row)
        _name_boundary(canvas, axes, panel, namer, draw_area(canvas, axes, panel, boundary_width=1.0)[1], 1.5)
        draw_multiplicity(canvas, axes, panel)
        draw_marks(canvas, axes, panel, marks)
    canvas.legend_at = (math.ceil(side / 2) * step + 0.01, 1.0)  # the empty triangle
