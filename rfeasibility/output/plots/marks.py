"""The points and boxes that `--show` draws over a picture."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from rfeasibility.base.results import Point, Range, Span
from rfeasibility.expressions.intervals import Array
from rfeasibility.output.plots.canvas import Canvas
from rfeasibility.output.plots.tracing import joined
from rfeasibility.output.plots.view import Frame

# What `show` may name: the legend's label, the colour, and a marker or a line style.
STYLES = {
    "nominal": ("Nominal point", "black", "o"),
    "critical": ("Critical point", "#c62828", "X"),
    "index": ("Flexibility box", "#6a1b9a", "-"),
    "inner": ("Largest inner box", "#1b5e20", "-."),
    "box": ("Enclosing box", "0.15", "--"),
}
_POINTS = ("nominal", "critical")
_ON_THE_EDGE = 1e-6  # of the picture's width; a mark no further out than this is not reported as outside


@dataclass(frozen=True)
class Mark:
    """A box, or a point if its sides have no length. It has no sides if the analysis found none."""

    kind: str
    sides: Mapping[str, Span]

    @staticmethod
    def at(kind: str, point: Point | None) -> "Mark":
        return Mark(kind, {name: Span(value, value) for name, value in (point or {}).items()})

    @staticmethod
    def enclosing(box: Mapping[str, Range] | None) -> "Mark":
        """An end with no estimate is drawn at its outer bound."""
        sides = {
            name: Span(max(side.min.lower, side.min.value), min(side.max.upper, side.max.value))
            for name, side in (box or {}).items()
        }
        return Mark("box", sides)


def draw_marks(canvas: Canvas, axes: Any, frame: Frame, marks: Sequence[Mark]) -> None:
    """A box is cut to the picture, and a point outside it is left out. A note says so."""
    for mark in marks:
        label, is_point = STYLES[mark.kind][0], mark.kind in _POINTS
        if not mark.sides:
            canvas.note(f"There is no {label.lower()} to draw.")
            continue
        ends = np.array([[mark.sides[name].min, mark.sides[name].max] for name in frame.shown])
        within = np.clip(ends, frame.lo[:, None], frame.hi[:, None])
        beyond = (np.abs(ends - within) > _ON_THE_EDGE * (frame.hi - frame.lo)[:, None]).any()
        if beyond:
            canvas.note(f"The {label.lower()} {'lies' if is_point else 'reaches'} outside the picture.")
        if not (is_point and beyond):
            canvas.name(label, _plot(axes, mark.kind, within))


def _line_style(kind: str) -> dict[str, Any]:
    _, colour, style = STYLES[kind]
    if kind not in _POINTS:
        return {"color": colour, "zorder": 6, "ls": style, "lw": 1.5}
    size = 8 if style == "o" else 10
    return {"color": colour, "zorder": 7, "ls": "none", "marker": style, "ms": size, "mec": "white", "mew": 0.8}


def _plot(axes: Any, kind: str, ends: Array) -> Any:
    """Draw a mark whose ends have shape (axes, 2), and return its artist."""
    options, coordinates = _line_style(kind), list(_edges(ends))
    if len(ends) == 1:  # a point sits on the axis, and a range is two upright lines
        options["transform"] = axes.get_xaxis_transform()
        if kind in _POINTS:
            coordinates.append(0 * coordinates[0])
        else:
            coordinates = list(joined([np.array([[end, end], [0, 1]]) for end in ends[0]]))
    elif len(ends) == 2 and axes.name == "3d":  # on the surface of R, at height 0
        coordinates.append(0 * coordinates[0])
    return axes.plot(*coordinates, clip_on=False, **options)[0]


def _edges(ends: Array) -> Array:
    """The edges of a box of shape (axes, 2), as one line with gaps."""
    count = len(ends)
    edges = []
    for axis, corner in product(range(count), product((0, 1), repeat=count)):
        if not corner[axis]:
            edge = np.repeat(ends[range(count), corner][:, None], 3, axis=1)
            edge[axis, 1], edge[:, 2] = ends[axis, 1], np.nan
            edges.append(edge)
    return np.hstack(edges)
