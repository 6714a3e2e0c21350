"""Families of shapes whose points are linear in their parameters: all boxes, and one uncertainty set moved and scaled.

A place is a point of the unit cube, which names the same spot on every shape. Along axis i that spot lies at
own * parameter[i] + other * parameter[partners[i]]. A shape's size is the geometric mean of its `sides`.
"""

from abc import ABC, abstractmethod
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from rfeasibility.expressions.algebra import ZERO
from rfeasibility.expressions.intervals import EPS, TINY, Array
from rfeasibility.solvers.budget import charge
from rfeasibility.solvers.evaluation.cells import Cells, Window
from rfeasibility.solvers.evaluation.tape import Tape
from rfeasibility.solvers.sets.uncertainty_sets import UncertaintySet

LOG_ROUNDING = 1e-12  # relative; of a geometric mean that is worked out through logarithms
_PLACE_STEP = 2.0**-20  # places are multiples of this, so that 1 - place is exact
_INSET = 1 - 1e-9  # of an offset, so that intervals can prove it within its set


class Avoided(NamedTuple):
    cells: Cells
    most: Array  # (n,): a bound on the size of their shapes
    advice: Array  # (parameters, n): up to 1 for those that decide how a shape escapes the point that costs it most


class Family(ABC):
    limits: Cells  # of the parameters
    reach: Window  # which holds every shape
    partners: Array  # (axes,)
    sides: Array  # (sides, parameters): each is a parameter, or the difference of two
    has_one_size = False  # whether `from_size` leaves only shapes of that very size

    @abstractmethod
    def weights(self, places: Array) -> tuple[Array, Array]:
        """`own` and `other`, for places (axes, ...). The spot that they give lies exactly within the shape."""

    @abstractmethod
    def from_size(self, cells: Cells, size: float) -> Cells:
        """Cells that have a shape which fits, if these have one that fits and is at least this large."""

    @abstractmethod
    def rays(self, cells: Cells, places: Array, *, few: bool) -> tuple[Array, Array]:
        """Segments from where all of a cell's shapes reach to where few do, near places (axes, any, n), corners first.

        Their two ends have shape (axes, groups, any, n). Within a group, the first point to fail says the most.
        """

    @abstractmethod
    def avoiding(self, cells: Cells, points: Array) -> Avoided:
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

    @np.errstate(all="ignore")
    def from_size(self, cells: Cells, size: float) -> Cells:
        """Each side must make up for the most that the others can be."""
        axes = len(self.partners)
        longest = np.maximum(cells.hi[axes:] - cells.lo[:axes], TINY) * (1 + 2 * EPS)
        shortest = longest * np.minimum(size / geometric_mean(longest), 1.0) ** axes * (1 - LOG_ROUNDING * axes)
        lo, hi = cells.lo.copy(), cells.hi.copy()
        hi[:axes] = np.nextafter(hi[axes:] - shortest, np.inf).clip(lo[:axes], hi[:axes])
        lo[axes:] = np.nextafter(lo[:axes] + shortest, -np.inf).clip(lo[axes:], hi[axes:])
        return Cells(lo, hi, cells.known)

    def rays(self, cells: Cells, places: Array, *, few: bool) -> tuple[Array, Array]:
        """From the box that they all hold: a group straight out from each face, or one to the box that holds them."""
        size, corners = len(places), 2 ** len(places)
        low, high = cells.hi[:size], cells.lo[size:]
        low, high = np.minimum(low, low / 2 + high / 2), np.maximum(high, low / 2 + high / 2)
        core = self.points(np.vstack([low, high]), places).clip(low[:, None], high[:, None])
        if few:
            return core[:, None], self.points(np.vstack([cells.lo[:size], cells.hi[size:]]), places)[:, None]
        faces = [(axis, side) for side in (0, 1) for axis in range(size)]
        chosen = [
            [*np.flatnonzero(places[axis, :corners, 0] == side), corners + face, -1]
            for face, (axis, side) in enumerate(faces)
        ]
        inner = core[:, chosen]
        outer = inner.copy()
        for face, (axis, side) in enumerate(faces):
            outer[axis, face, :-1] = cells.hi[face] if side else cells.lo[face]
        return inner, outer

    @np.errstate(all="ignore")
    def avoiding(self, cells: Cells, points: Array) -> Avoided:
        """Some face must stop short of each point, which costs a share of the volume. If only one can, it must."""
        size, each = len(points), np.arange(len(cells))
        able = np.concatenate([~(cells.hi[:size, None] <= points), ~(points <= cells.lo[size:, None])])
        forced = able.sum(axis=0, dtype=np.int8) <= 1
        lo, hi = cells.lo.copy(), cells.hi.copy()
        lo[:size] = np.maximum(lo[:size], np.where(forced & able[:size], points, -np.inf).max(axis=1, initial=-np.inf))
        hi[size:] = np.minimum(hi[size:], np.where(forced & able[size:], points, np.inf).min(axis=1, initial=np.inf))
        low, high = lo[:size, None], hi[size:, None]
        # The share of its side that each face keeps. A point that is NaN, or outside the largest box, costs nothing.
        kept = np.where(able, np.concatenate([high - points, points - low]) / np.tile(high - low, (2, 1, 1)), 0.0)
        best = np.fmin(kept.max(axis=0), 1.0)
        limiting = best.argmin(axis=0)
        share = best[limiting, each] * (1 + 8 * EPS)
        most = geometric_mean(hi[size:] - lo[:size]) * np.maximum(share, 0.0) ** (1 / size) * (1 + LOG_ROUNDING)
        charge(6 * points.size)
        # Until the shapes have a box in common, every face needs splitting, so a shallow point says little.
        has_core = (hi[:size] < lo[size:]).all(axis=0)
        advice = able[:, limiting, each] * np.where(has_core, share < 1, np.maximum(1 - share, 0.0))
        return Avoided(Cells(lo, hi, cells.known), np.where((lo > hi).any(axis=0), 0.0, most), advice)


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

    def rays(self, cells: Cells, places: Array, *, few: bool) -> tuple[Array, Array]:
        """One group. A point further out than all the sets reach still bounds their size."""
        centre, radius = cells.centre[:-1, None], (cells.hi - cells.lo)[:-1, None] / 2
        offsets = (self.points(cells.centre, places) - centre) * (1 - 1e-6)
        inner = np.sign(offsets) * np.maximum(np.abs(offsets) - radius, 0.0)
        return (centre + inner)[:, None], (centre + offsets)[:, None]

    @np.errstate(all="ignore")
    def avoiding(self, cells: Cells, points: Array) -> Avoided:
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
        indices = np.where(missed, np.inf, np.fmin(indices, np.inf))
        most = indices.min(axis=0) ** (1 / self._set.exponent) * (1 + 4 * EPS) + TINY
        return Avoided(cells, most, np.zeros(cells.lo.shape))
