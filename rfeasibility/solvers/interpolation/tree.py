"""A k-d tree of polynomials, which grows only where that pays.

The caller says which points the tree did not serve well enough. A box is fitted, or halved and fitted again, once such
points have cost as much as a fit does. So where no polynomial will do, little more work is spent than without the tree.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from rfeasibility.expressions.intervals import Array
from rfeasibility.solvers.interpolation.polynomial import Polynomial, basis_of

Function = Callable[[Array], tuple[Array, Array]]  # points to values and their errors, each (outputs, n)

_ENOUGH = 1e-7  # of an output's size. A misfit below this, or below the function's own error, is not refined.
_MOST_HALVINGS = 20  # of one axis
_ROUGHNESS_POWER = 3  # a guess at how the roughness along an axis falls with its width


@dataclass(eq=False)
class _Box:
    lo: Array
    hi: Array
    shortfalls: Array  # the polynomial's misfit in each output, as a multiple of what would be enough
    polynomial: Polynomial | None = None  # its own, or that of a box that holds it
    halvings: Array | int = 0  # along each axis, since the root
    premium: float = 1.0  # on the price of a fit. It doubles while fits bring little.
    is_fitted: bool = False
    owed: float = 0.0  # the points that it has failed to serve
    axis: int = 0
    halves: tuple["_Box", "_Box"] | None = None

    def split(self, output: int) -> None:
        """Along the axis on which this output is roughest, or if it had no values, along each in turn."""
        assert self.polynomial is not None
        scores = 0.5 ** (self.halvings + np.zeros(len(self.lo)))
        if self.shortfalls[output] < np.inf:
            scores = (
                self.polynomial.roughness(output)
                * ((self.hi - self.lo) / self.polynomial.radius[:, 0]) ** _ROUGHNESS_POWER
            )
        self.axis = int(scores.argmax())
        on_axis, middle = np.arange(len(self.lo)) == self.axis, self.lo / 2 + self.hi / 2
        low, high = (
            _Box(lo, hi, self.shortfalls, self.polynomial, self.halvings + 1 * on_axis, self.premium)
            for lo, hi in ((self.lo, np.where(on_axis, middle, self.hi)), (np.where(on_axis, middle, self.lo), self.hi))
        )
        self.halves = low, high

    def leaves(self, points: Array, index: Array) -> Iterator[tuple["_Box", Array]]:
        """Those that hold any of the indexed points, each with its own."""
        waiting = [(self, index)] if len(index) else []
        while waiting:
            box, index = waiting.pop()
            if box.halves is None:
                yield box, index
                continue
            below = points[box.axis].take(index) <= box.halves[0].hi[box.axis]
            waiting += [
                (half, own) for half, own in zip(box.halves, (index[below], index[~below]), strict=True) if len(own)
            ]


class Interpolant:
    """Over a box, and less eagerly over a surround of the box's own width. `overhead` is that of a call, in points."""

    def __init__(self, function: Function, outputs: int, lo: Array, hi: Array, overhead: float) -> None:
        self._function, self._outputs, self._overhead = function, outputs, overhead
        self._basis = basis_of(len(lo))
        self._roots = [
            _Box(lo - times * (hi - lo), hi + times * (hi - lo), np.full(outputs, np.inf)) for times in (0, 1)
        ]

    def _leaves(self, points: Array) -> Iterator[tuple[_Box, Array]]:
        left = np.ones(points.shape[1], dtype=bool)
        for root in self._roots:
            if left.any():
                inside = left & ((points >= root.lo[:, None]) & (points <= root.hi[:, None])).all(axis=0)
                yield from root.leaves(points, np.flatnonzero(inside))
                left &= ~inside

    def at(self, points: Array) -> tuple[Array, Array, Array]:
        """The values, their errors (infinite where it has none), and where they are as good as the function's own."""
        shape = (self._outputs, points.shape[1])
        values, errors, is_final = np.zeros(shape), np.full(shape, np.inf), np.zeros(shape, dtype=bool)
        for box, index in self._leaves(points):
            if box.polynomial:
                found = box.polynomial.at(points.take(index, axis=1))
                for row in range(self._outputs):  # far quicker than indexing both axes
                    values[row][index], errors[row][index] = found[row], box.polynomial.error[row]
                    is_final[row][index] = box.shortfalls[row] <= 1
        return values, errors, is_final

    def improve(self, points: Array, wanted: Array) -> bool:
        """Refine where that is now worth its cost, for points at which the `wanted` outputs were too rough.

        False if it is nowhere. The caller must then work them out itself, which counts towards a later fit.
        """
        chosen: dict[_Box, int] = {}
        leaves = list(self._leaves(points))
        for box, index in leaves:
            overhead = self._overhead * len(index) / points.shape[1]
            price = box.premium * (self._basis.points.shape[1] * (1 + box.is_fitted) + overhead)
            if box.owed + len(index) + overhead < price or np.max(box.halvings) >= _MOST_HALVINGS:
                continue
            demand = wanted[:, index].sum(axis=1) * (box.shortfalls > 1)
            if demand[output := int(demand.argmax())]:
                chosen |= dict.fromkeys(self._narrowed(box, output, points, index) if box.is_fitted else [box], output)
        if chosen:
            self._fit(chosen)
            return True
        for box, index in leaves:
            box.owed += len(index) * (1 + self._overhead / points.shape[1])
        return False

    def _narrowed(self, box: _Box, output: int, points: Array, index: Array) -> list[_Box]:
        """The parts that hold the points. While they all lie in one half, halving again costs nothing."""
        for _ in box.lo:
            box.split(output)
            parts = [part for part, _ in box.leaves(points, index)]
            if len(parts) > 1:
                break
            box = parts[0]
        return parts

    def _fit(self, boxes: Mapping[_Box, int]) -> None:
        """Each box comes with the output that it is meant to improve."""
        frames = [((box.lo + box.hi)[:, None] / 2, (box.hi - box.lo)[:, None] / 2) for box in boxes]
        found = self._function(np.hstack([centre + radius * self._basis.points for centre, radius in frames]))
        for box, frame, values, errors in zip(boxes, frames, *(np.hsplit(f, len(boxes)) for f in found), strict=True):
            box.polynomial = Polynomial.through(frame[0], frame[1], values, errors)
            enough = np.maximum(_ENOUGH * np.abs(values).max(axis=1), np.where(errors < np.inf, errors, 0).max(axis=1))
            with np.errstate(over="ignore"):
                shortfalls = box.polynomial.misfit / np.maximum(enough, np.finfo(float).tiny)
            has_gained = shortfalls[boxes[box]] < box.shortfalls[boxes[box]] / 2
            box.premium = 1.0 if has_gained else 2 * box.premium
            box.shortfalls, box.is_fitted, box.owed = shortfalls, True, 0.0
