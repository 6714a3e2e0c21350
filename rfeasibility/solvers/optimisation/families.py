"""Families of shapes whose points are linear in their parameters: all boxes, and one uncertainty set moved and scaled.

A place is a point of the unit cube, which names the same spot on every shape. Along axis i that spot lies at
own * parameter[i] + other * parameter[partners[i]]. A shape's size is the geometric mean of its `sides`.
"""

from abc import ABC, abstractmethod
from fractions import Fraction

import numpy as np

from rfeasibility.expressions.algebra import ZERO
from rfeasibility.expressions.intervals import EPS, TINY, Array
from rfeasibility.solvers.budget import charge
from rfeasibility.solvers.evaluation.cells import Cells, Window
from rfeasibility.solvers.evaluation.tape import Tape
from rfeasibility.solvers.sets.uncertainty_sets import UncertaintySet

_PLACE_STEP = 2.0**-20  # places are multiples of this, so that 1 - place is exact
_INSET = 1 - 1e-9  # of an offset, so that intervals can prove it within its set


class Family(ABC):
    limits: Cells  # of the parameters
    reach: Window  # which holds every shape
    partners: Array  # (axes,)
    sides: Array  # (sides, parameters): each is a parameter, or the difference of two
    has_one_size = False  # whether `from_size` leaves only shapes of that very size

    @abstractmethod
    def weights(self, places: Array) -> tuple[Array, Array]:
        """`own` and `other`, for places (axes, ...). The spot that they give lies exactly within the shape."""

    def from_size(self, cells: Cells, size: float) -> Cells:
        """Cells that have a shape which fits, if these have one that fits and is at least this large."""
        return cells

    @abstractmethod
    def shared(self, cells: Cells, places: Array, random: np.random.Generator) -> Array:
        """Points, (axes, groups, any, n), that all or most of each cell's shapes hold, near places (axes, any, n)."""

    @abstractmethod
    def avoiding(self, cells: Cells, points: Array) -> tuple[Cells, Array]:
        """Narrow cells to the shapes that hold none of some points, (axes, any, n) or NaN. Also bound their size."""

    @abstractmethod
    def spans(self, cells: Cells) -> Array:
        """The cells' widths, (parameters, n), in proportion to how far they move a shape against its own size."""

    def points(self, parameters: Array, places: Array) -> Array:
        """parameters: (parameters, n). places: (axes, any, n)."""
        own, other = self.weights(places)
        return own * parameters[: len(places), None] + other * parameters[self.partners, None]

    def size(self, parameters: Array) -> Array:
        return geometric_mean(self.sides @ parameters)


@np.errstate(all="ignore")
def geometric_mean(sides: Array) -> Array:
    return np.exp(np.log(np.maximum(sides, 0.0)).mean(axis=0))


class Boxes(Family):
    """The boxes within a window. Their parameters are the lower ends, and then the upper."""

    def __init__(self, window: Window) -> None:
        size, box = len(window), window.outer
        self.limits, self.reach = Cells.of(np.tile(box.lo, (2, 1)), np.tile(box.hi, (2, 1))), window
        self.partners, self.sides = size + np.arange(size), np.hstack([-np.eye(size), np.eye(size)])

    def weights(self, places: Array) -> tuple[Array, Array]:
        exact = np.round(places / _PLACE_STEP) * _PLACE_STEP
        return 1 - exact, exact

    def spans(self, cells: Cells) -> Array:
        longest = cells.hi[self.partners] - cells.lo[: len(self.partners)]
        return (cells.hi - cells.lo) / np.tile(np.maximum(longest, TINY), (2, 1))

    def shared(self, cells: Cells, places: Array, random: np.random.Generator) -> Array:
        """The first group lies on the box that they all hold. Each other lies on one of its faces, moved outward."""
        size, axes = len(places), np.arange(len(places))
        core = self.points(np.vstack([cells.hi[:size], cells.lo[size:]]), places).clip(
            cells.hi[:size, None], cells.lo[size:, None]
        )
        found, moves = np.repeat(core[:, None], 2 * size + 1, axis=1), (cells.hi - cells.lo) * random.uniform(0.2, 0.6)
        found[axes, 1 + axes] = (cells.hi - moves)[:size, None]
        found[axes, 1 + size + axes] = (cells.lo + moves)[size:, None]
        return found

    def avoiding(self, cells: Cells, points: Array) -> tuple[Cells, Array]:
        """Some face must stop short of each point. If only one can, it must."""
        size = len(points)
        able = np.concatenate([~(cells.hi[:size, None] <= points), ~(points <= cells.lo[size:, None])])
        others = able.sum(axis=0) - able
        least = np.where(others[:size] == 0, np.where(able[:size], points, np.inf), -np.inf).max(
            axis=1, initial=-np.inf
        )
        most = np.where(others[size:] == 0, np.where(able[size:], points, -np.inf), np.inf).min(axis=1, initial=np.inf)
        lo, hi = cells.lo.copy(), cells.hi.copy()
        lo[:size], hi[size:] = np.maximum(lo[:size], least), np.minimum(hi[size:], most)
        charge(4 * points.size)
        return Cells(lo, hi, cells.known), np.where((lo > hi).any(axis=0), 0.0, np.inf)


class MovedSets(Family):
    """An uncertainty set about any centre in a window. The parameters are that centre, and then the set's size.

    A smaller set about the same centre lies within a larger one, so only the least size of interest is looked at.
    """

    has_one_size = True

    def __init__(self, uncertainty: UncertaintySet, window: Window, largest: float, reach: Window) -> None:
        size, box = len(window), window.outer
        self._set, self.reach = uncertainty.moved_to([Fraction(0)] * size), reach
        self._index = Tape([self._set.index], window.names)
        self.limits = Cells.of(np.vstack([box.lo, [0.0]]), np.vstack([box.hi, [largest]]))
        self.partners, self.sides = np.full(size, size), np.eye(1, size + 1, size)

    def weights(self, places: Array) -> tuple[Array, Array]:
        offsets = self._set.offsets(places.reshape(len(places), -1)) * _INSET
        offsets = np.where(self._index.over(offsets, offsets)[1] <= 1, offsets, 0.0)
        return np.ones(places.shape), offsets.reshape(places.shape)

    def spans(self, cells: Cells) -> Array:
        reach, widths = self._set.window(1.0).width[:, None] / 2, cells.hi - cells.lo
        whole = (self.limits.hi - self.limits.lo)[:-1] / cells.hi[-1] + TINY
        return np.vstack([widths[:-1] / np.where(reach > 0, reach, whole), widths[-1]])

    def from_size(self, cells: Cells, size: float) -> Cells:
        cells.lo[-1] = cells.hi[-1] = size
        return cells

    def shared(self, cells: Cells, places: Array, random: np.random.Generator) -> Array:
        """The groups lie ever further out, so that one is likely to bound the size where none rules it out."""
        centre, radius = cells.centre[:-1, None], (cells.hi - cells.lo)[:-1, None] / 2
        offsets = (self.points(cells.centre, places) - centre) * (1 - 1e-6)
        inner = np.sign(offsets) * np.maximum(np.abs(offsets) - radius, 0.0)
        return np.stack([centre + inner, centre + offsets], axis=1)

    @np.errstate(all="ignore")
    def avoiding(self, cells: Cells, points: Array) -> tuple[Cells, Array]:
        """The set must be smaller than the one that would reach a point from the furthest centre."""
        # A set that has no width on one side reaches nothing there, which its index does not show.
        lo, hi = points - cells.hi[:-1, None], points - cells.lo[:-1, None]
        closed = np.array([[reach is ZERO for reach in side] for side in (self._set.down, self._set.up)])[
            ..., None, None
        ]
        missed = (np.isnan(points) | (closed[0] & (lo < 0)) | (closed[1] & (hi > 0))).any(axis=0)
        lo, hi = (np.nextafter(np.nan_to_num(end), side * np.inf) for end, side in ((lo, -1), (hi, 1)))
        indices = self._index.over(lo.reshape(len(lo), -1), hi.reshape(len(lo), -1))[1].reshape(missed.shape)
        charge(self._index.cost * missed.size)
        sizes = np.where(missed, np.inf, np.fmin(indices, np.inf)).min(axis=0, initial=np.inf) ** (
            1 / self._set.exponent
        )
        return cells, sizes * (1 + 4 * EPS) + TINY
