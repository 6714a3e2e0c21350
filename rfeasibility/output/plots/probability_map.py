"""The map of the probability of being feasible, over the variables that are not random."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from rfeasibility.expressions.intervals import Array
from rfeasibility.output.plots import tracing
from rfeasibility.output.plots.canvas import EDGE, FILL, Canvas
from rfeasibility.output.plots.marks import Mark, draw_marks
from rfeasibility.output.plots.view import Frame
from rfeasibility.solvers.budget import Budget

_COARSE = {1: 65, 2: 33}  # nodes per axis of the first grid, by the count of axes
# For each doubling of the grid, the change between neighbours below which new nodes are interpolated. A hundredth is a
# tenth of a colour band. The last doubling is for cliffs alone.
_FLAT = (0.01, 0.01, 0.15)
_BLUR = 1.8  # nodes
_USUAL_DRAWS = 1000
_CONTOURS = 0.1, 0.5, 0.9
_LEVEL_COLOUR = "#e65100"
_LABEL = "Probability of being feasible"


def _refined_grid(chance: tracing.Field, dimension: int, level: float | None, budget: Budget) -> Array:
    """Each point takes many draws, so new nodes are interpolated where the map is flat and far from the level."""
    values = tracing.on_grid(chance, _COARSE[dimension], dimension)
    for doubling, flat in enumerate(_FLAT):
        if budget.overdue:
            break
        is_last = doubling == len(_FLAT) - 1
        low = high = values = _smoothed(values) if is_last else values
        for axis in range(dimension):
            values = _doubled(values, axis, lambda a, b: (a + b) / 2)
            low, high = _doubled(low, axis, np.minimum), _doubled(high, axis, np.maximum)
        steep = high - low > flat
        if level is not None and not is_last:
            steep |= (low < level) & (level <= high)
        steep = tracing.grown(steep)
        steep[(slice(None, None, 2),) * dimension] = False
        if steep.any():
            values[steep] = chance(np.argwhere(steep).T / (len(values) - 1))
    return np.clip(values, 0, 1)


def _smoothed(values: Array) -> Array:
    """Without the noise of sampling. No value moves by more than that noise, so an edge stays where it is."""
    from scipy.ndimage import gaussian_filter

    blurred = gaussian_filter(values, _BLUR, mode="nearest")
    blurred += gaussian_filter(values - blurred, _BLUR, mode="nearest")  # gives back what blurring takes off a peak
    noise = np.sqrt(np.clip(values * (1 - values), 0, 1) / _USUAL_DRAWS)
    return values + np.clip(blurred - values, -noise, noise)


def _doubled(values: Array, axis: int, between: Callable[[Array, Array], Array]) -> Array:
    """The grid with a new node between each two neighbours along an axis."""
    along = np.moveaxis(values, axis, 0)
    return np.moveaxis(np.insert(along, np.arange(1, len(along)), between(along[:-1], along[1:]), axis=0), 0, axis)


def _draw_graph(canvas: Canvas, axes: Axes, ticks: Array, values: Array, level: float | None) -> None:
    """Over one axis: the probability as a curve, shaded where it reaches the level."""
    axes.plot(ticks[0], values, color=EDGE, lw=1.8)
    axes.set_ylim(-0.03, 1.03)
    if level is None:
        return
    canvas.name(f"Probability {level:g}", axes.axhline(level, color=_LEVEL_COLOUR, lw=1.5))
    if values.max() >= level:
        axes.fill_between(ticks[0], -1, 2, where=list(values >= level), color=FILL, zorder=0)
        canvas.name(f"At least {level:g}", Patch(color=FILL))


def _draw_contours(canvas: Canvas, axes: Axes, ticks: Array, values: Array, level: float | None) -> None:
    """Over two axes: bands of colour, a few thin contours, and a thick one at the level."""
    bands = axes.contourf(*ticks, values.T, np.linspace(0, 1, 11), cmap="Blues")
    bar = canvas.colour_bar(bands, _LABEL)
    if crossed := [step for step in _CONTOURS if values.min() < step < values.max() and step != level]:
        axes.contour(*ticks, values.T, crossed, colors="0.15", linewidths=0.5)
        canvas.name(f"Probability {', '.join(map(str, crossed))}", Line2D([], [], color="0.15", lw=0.5))
    if level is not None and values.max() >= level:
        bar.ax.axhline(level, color=_LEVEL_COLOUR, lw=2)
        if values.min() < level:
            axes.contour(*ticks, values.T, [level], colors=_LEVEL_COLOUR, linewidths=1.8)
            canvas.name(f"Probability {level:g}", Line2D([], [], color=_LEVEL_COLOUR, lw=1.8))


def draw_probability(
    canvas: Canvas, frame: Frame, at_points: tracing.Field, level: float | None, marks: Sequence[Mark], budget: Budget
) -> None:
    """`at_points` gives the probability at points of the whole window, (axes, n)."""
    values = _refined_grid(lambda unit: at_points(frame.on_slice(unit)), len(frame.shown), level, budget)
    ticks = np.linspace(frame.lo, frame.hi, len(values)).T
    axes = canvas.flat_axes(frame, _LABEL)
    (_draw_graph if len(frame.shown) == 1 else _draw_contours)(canvas, axes, ticks, values, level)
    reached = level is not None and values.max() >= level
    if (level is not None and not reached) or not values.any():
        what = f"reaches the probability {level:g}" if level else "had a feasible draw"
        canvas.note(f"No point of the map's grid {what}. A part thinner than the grid still may; try --zoom.")
    draw_marks(canvas, axes, frame, marks)
