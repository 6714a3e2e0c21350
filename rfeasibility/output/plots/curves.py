"""A region's named boundaries, as functions of a picture's points."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from rfeasibility.expressions.intervals import Array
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
    return list(map(Curve, view.region.boundaries(view.window)))


def limiting(view: View, curves: list[Curve], unit: Array) -> Array:
    """The index of the curve with the largest value at each point."""
    points = view.lift(unit)
    return np.fmin([curve.boundary.whole(points) for curve in curves], np.inf).argmax(axis=0)


def foremost(view: View, curves: list[Curve], outside: Array, most: int) -> list[int]:
    """The curves to name: all of a few, or else those that most often exclude the points just `outside`."""
    if len(curves) <= most or not outside.size:
        return list(range(min(most, len(curves))))
    counts = np.bincount(limiting(view, curves, outside[:, :: outside.shape[1] // 1000 + 1]), minlength=len(curves))
    return sorted(int(index) for index in np.argsort(-counts, kind="stable")[:most] if counts[index])
