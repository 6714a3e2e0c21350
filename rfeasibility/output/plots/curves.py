"""A region's named boundaries, as functions of a picture's points."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from rfeasibility.expressions.intervals import Array
from rfeasibility.output.plots.naming import Namer
from rfeasibility.output.plots.tracing import Field
from rfeasibility.output.plots.view import View
from rfeasibility.regions.base import Boundary


@dataclass(frozen=True)
class Curve:
    boundary: Boundary

    @property
    def name(self) -> str:
        return self.boundary.name

    def fields(self, view: View) -> list[Field]:
        return [partial(_on_picture, piece, view) for piece in self.boundary.pieces]


def _on_picture(function: Field, view: View, unit: Array) -> Array:
    return function(view.lift(unit))


def curves_of(view: View) -> list[Curve]:
    """Empty in a projection, and where the constraints decide only together, as where a search adjusts the controls."""
    is_tied = view.projected or view.model.entangled
    return [] if is_tied else list(map(Curve, view.region.boundaries(view.window)))


def _limiting(curves: list[Curve], points: Array) -> Array:
    """The index of the curve with the largest value. Of several that are undefined, the last: a hard limit, if any."""
    return len(curves) - 1 - np.fmin([curve.boundary.whole(points) for curve in curves[::-1]], np.inf).argmax(axis=0)


def namer_of(view: View) -> Field:
    """From points of the window to the names of what limits them."""
    if curves := curves_of(view):
        return lambda points: np.array([curve.name for curve in curves], dtype=object)[_limiting(curves, points)]
    return Namer(view.region).at


def foremost(view: View, curves: list[Curve], outside: Array, most: int) -> list[int]:
    """The curves to name: all of a few, or else those that most often exclude the points just `outside`."""
    if len(curves) <= most or not outside.size:
        return list(range(min(most, len(curves))))
    points = view.lift(outside[:, :: outside.shape[1] // 1000 + 1])
    counts = np.bincount(_limiting(curves, points), minlength=len(curves))
    return sorted(int(index) for index in np.argsort(-counts, kind="stable")[:most] if counts[index])
