"""Hatching over the part of a picture where the equations have several solutions."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from rfeasibility.expressions.intervals import Array
from rfeasibility.output.plots import tracing
from rfeasibility.output.plots.canvas import Canvas
from rfeasibility.output.plots.view import View

_LABEL, _HATCH, _COLOUR = "Several solutions", "///", "0.35"
_MOST_NODES = {1: 513, 2: 201}  # along each axis


def _counts(view: View, unit: Array) -> Array:
    """At the controls that serve each point best."""
    points = view.lift(unit)
    return view.region.sketch(points)[0].solutions if view.model.controls else view.model.count_solutions(points)


def draw_multiplicity(canvas: Canvas, axes: Axes, view: View) -> None:
    if not view.model.traits.may_have_several:
        return
    count = len(view.shown)
    size = min(view.size, _MOST_NODES[count])
    several = tracing.on_grid(lambda unit: _counts(view, unit), size, count) > 1
    if not several.any():
        return
    nodes = np.linspace(view.lo, view.hi, size).T
    style = {"facecolor": "none", "edgecolor": _COLOUR, "hatch": _HATCH, "linewidth": 0}
    if count == 1:
        artist = axes.fill_between(nodes[0], 0, 1, several.tolist(), transform=axes.get_xaxis_transform())
        artist.set(zorder=1.5, **style)
    else:
        axes.contourf(*nodes, several.T, [0.5, 1.5], colors="none", hatches=[_HATCH], zorder=1.5).set(
            edgecolor=_COLOUR, linewidth=0
        )
    canvas.name(_LABEL, Patch(**style))  # type: ignore[arg-type]
