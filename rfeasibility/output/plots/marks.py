"""Points and boxes drawn over a picture."""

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
    for mark in marks:
        label, colour, style = STYLES[mark.kind]
        if not mark.sides:
            canvas.note(f"There is no {label.lower()} to draw.")
            continue
        ends = np.array([[mark.sides[name].min, mark.sides[name].max] for name in frame.shown])
        within = np.clip(ends, frame.lo[:, None], frame.hi[:, None])
        beyond = (np.abs(ends - within) > 1e-6 * (frame.hi - frame.lo)[:, None]).any()
        if beyond:
            canvas.note(f"The {label.lower()} {'lies' if mark.kind in _POINTS else 'reaches'} outside the picture.")
        if mark.kind in _POINTS and beyond:
            continue
        options: dict[str, Any] = {"color": colour, "zorder": 7 if mark.kind in _POINTS else 6, "clip_on": False}
        if mark.kind in _POINTS:
            options |= {"marker": style, "ms": 8 if style == "o" else 10, "mec": "white", "mew": 0.8, "ls": "none"}
        else:
            options |= {"ls": style, "lw": 1.5}
        coordinates = list(_edges(within))
        if axes.name == "3d" and len(ends) == 2:
            coordinates.append(0 * coordinates[0])
        elif len(ends) == 1 and mark.kind in _POINTS:
            coordinates.append(0 * coordinates[0])
            options["transform"] = axes.get_xaxis_transform()
        elif len(ends) == 1:
            coordinates = list(joined([np.array([[end, end], [0, 1]]) for end in within[0]]))
            options["transform"] = axes.get_xaxis_transform()
        canvas.name(label, axes.plot(*coordinates, **options)[0])


def _edges(ends: Array) -> Array:
    """The edges of a box of shape (axes, 2), as one line with gaps."""
    count = len(ends)
    pieces = []
    for axis, corner in product(range(count), product((0, 1), repeat=count)):
        if not corner[axis]:
            edge = np.repeat(ends[range(count), corner][:, None], 3, axis=1)
            edge[axis, 1], edge[:, 2] = ends[axis, 1], np.nan
            pieces.append(edge)
    return np.hstack(pieces)
