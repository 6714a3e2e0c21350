"""Families of shapes whose points are linear in their parameters: all boxes, and one uncertainty set moved and scaled.

A place is a point of the unit cube, which names the same spot on every shape. Along axis i that spot lies at
own * parameter[i] + other * parameter[partners[i]]. A shape's size is the geometric mean of its `sides`.
"""

import math
from abc import ABC, abstractmethod
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from rfeasibility.expressions.algebra import ZERO
from rfeasibility.expressions.intervals import EPS, TINY, Array
from rfeasibility.solvers.budget import charge
from rfeasibility.solvers.contraction.half_spaces import between, half_widths, narrowed, narrowed_by
from rfeasibility.solvers.evaluation.cells import Cells, Window
from rfeasibility.solvers.evaluation.tape import Tape
from rfeasibility.solvers.optimisation.largest_product import largest_product
from rfeasibility.solvers.sets.uncertainty_sets import UncertaintySet

LOG_ROUNDING = 1e-12  # relative; of a geometric mean that is worked out through logarithms
_PLACE_STEP = 2.0**-20  # places are multiples of this, so that 1 - place is exact
_INSET = 1 - 1e-9  # of an offset, so that intervals can prove it within its set


class Avoided(NamedTuple):
    cells: Cells
    most: Array  # (n,): a bound on the size of their shapes
    advice: Array  # (parameters, n): up to 1 for those that decide how a shape escapes the point that costs it most


class Restricted(NamedTuple):
    cells: Cells
    most: Array  # (n,): a bound on the size of their shapes
    best: Array  # (parameters, n): the shape that suits the rows best
    multipliers: Array  # (rows, n): what a rise in each row would cost that shape


class Family(ABC):
    limits: Cells  # of the parameters
    reach: Window  # which holds every shape
    partners: Array  # (axes,)
    sides: Array  # (sides,): the parameters that are lengths

    @abstractmethod
    def weights(self, places: Array) -> tuple[Array, Array]:
        """`own` and `other`, for places (axes, ...). The spot that they give lies exactly within the shape."""

    @abstractmethod
    def from_size(self, cells: Cells, size: float) -> Cells:
        """Cells that have a shape which fits, if these have one that fits and is at least this large."""

    @abstractmethod
    def near(self, cells: Cells, shapes: Array, size: float = math.inf) -> Array:
        """A shape in each cell that resembles the given one. Cut down to this size, it may leave the cell."""

    @abstractmethod
    def meeting(self, cells: Cells, values: Array, slopes: Array, size: float, likely: Array) -> Restricted:
        """Narrow cells to the shapes of at least this size that meet some rows, as `half_spaces` takes them."""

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

    def core(self, cells: Cells) -> tuple[Array, Array]:
        """Ranges, (axes, n), that may be empty. A point stays in a cell's shapes as one coordinate moves into them."""
        return np.full((len(self.partners), 1), np.inf), np.full((len(self.partners), 1), -np.inf)

    def met_by_all(self, cells: Cells, places: Array) -> tuple[Array, Array]:
        """The corners, (axes, any, n), of small boxes near some places that every shape of a cell reaches into."""
        return places[:, :0], places[:, :0]

    def points(self, parameters: Array, places: Array) -> Array:
        """parameters: (parameters, n). places: (axes, any, n)."""
        own, other = self.weights(places)
        return own * parameters[: len(places), None] + other * parameters[self.partners, None]

    def size(self, parameters: Array) -> Array:
        return geometric_mean(parameters[self.sides])


@np.errstate(all="ignore")
def geometric_mean(sides: Array) -> Array:
    return np.exp(np.log(np.maximum(sides, 0.0)).mean(axis=0))


class Boxes(Family):
    """The boxes within a window. Their parameters are the lower ends, the upper ends, and the widths between them.

    The widths' own ranges keep the two ends together, in a cell that is far wider than its boxes.
    """

    def __init__(self, window: Window) -> None:
        size, box = len(window), window.outer
        longest = np.nextafter(box.hi - box.lo, np.inf)
        self.limits = Cells.of(np.vstack([box.lo, box.lo, 0 * longest]), np.vstack([box.hi, box.hi, longest]))
        self.reach, self.partners, self.sides = window, size + np.arange(size), 2 * size + np.arange(size)

    def weights(self, places: Array) -> tuple[Array, Array]:
        exact = np.round(places / _PLACE_STEP) * _PLACE_STEP
        return 1 - exact, exact

    def spans(self, cells: Cells) -> Array:
        low, high = np.split(cells.lo, 3)[0], np.split(cells.hi, 3)[1]
        longest = np.maximum(high - low, TINY)
        return (cells.hi - cells.lo) / np.vstack([longest, longest, np.full(low.shape, np.inf)])

    @np.errstate(all="ignore")
    def from_size(self, cells: Cells, size: float) -> Cells:
        """Each side must make up for the most that the others can be."""
        lo, hi = cells.lo.copy(), cells.hi.copy()
        (lower_lo, upper_lo, shortest), (lower_hi, upper_hi, longest) = np.split(lo, 3), np.split(hi, 3)
        axes = len(shortest)
        longest[:] = np.maximum(np.minimum(longest, np.nextafter(upper_hi - lower_lo, np.inf)), TINY)
        needed = longest * np.minimum(size / geometric_mean(longest), 1.0) ** axes * (1 - LOG_ROUNDING * axes)
        shortest[:] = np.minimum(np.maximum(shortest, needed), longest)
        lower_hi[:] = np.nextafter(upper_hi - shortest, np.inf).clip(lower_lo, lower_hi)
        upper_lo[:] = np.nextafter(lower_lo + shortest, -np.inf).clip(upper_lo, upper_hi)
        lower_lo[:] = np.nextafter(upper_lo - longest, -np.inf).clip(lower_lo, lower_hi)
        upper_hi[:] = np.nextafter(lower_hi + longest, np.inf).clip(upper_lo, upper_hi)
        return Cells(lo, hi, cells.known)

    @np.errstate(all="ignore")
    def near(self, cells: Cells, shapes: Array, size: float = math.inf) -> Array:
        (lower_lo, upper_lo, shortest), (lower_hi, upper_hi, longest) = np.split(cells.lo, 3), np.split(cells.hi, 3)
        lower, upper, widths = np.split(shapes, 3)
        shortest = np.maximum(shortest, upper_lo - lower_hi)
        widths = np.minimum(np.maximum(widths, shortest), longest)
        room = np.log(widths / shortest).clip(0, 50)
        share = (len(widths) * np.log(geometric_mean(widths) / size) / (room.sum(axis=0) + TINY)).clip(0, 1)
        widths = widths * np.exp(-room * share)
        lower = np.clip((lower + upper - widths) / 2, upper_lo - widths, upper_hi - widths).clip(lower_lo, lower_hi)
        spare = widths * np.fmax(1 - size / geometric_mean(widths), 0.0)
        return np.vstack([lower + spare / 2, lower + widths - spare / 2, widths - spare])

    @np.errstate(all="ignore")
    def meeting(self, cells: Cells, values: Array, slopes: Array, size: float, likely: Array) -> Restricted:
        """A geometric mean is concave and grows in proportion, so any tangent plane lies above it and passes through 0.

        A convex program chooses the tangent, and the multipliers that bound it.
        """
        axes, count = len(self.sides), len(values)
        ends = Cells.of(cells.lo[: 2 * axes], cells.hi[: 2 * axes])
        (centre, radius), matrix = half_widths(ends), np.hstack([-np.eye(axes), np.eye(axes)])
        middle, rates, longest = matrix @ centre, matrix[:, :, None] * radius, cells.hi[self.sides]
        rounding = (np.abs(matrix) @ (np.abs(centre) + radius) + longest) * (16 * EPS) + TINY
        values, slopes = (
            np.vstack([values, middle - longest - rounding]),
            np.concatenate([slopes[:, : 2 * axes], rates]),
        )
        best = largest_product(middle, rates, values, slopes, likely[self.sides], axes * math.log(size))
        mean = geometric_mean(best.factors)
        tangent = mean / (axes * best.factors) * (1 + LOG_ROUNDING)
        found = narrowed_by(
            np.vstack([size * (1 - 4 * EPS) - (tangent * (middle + rounding)).sum(axis=0), values]),
            np.concatenate([[-(tangent[:, None] * rates).sum(axis=0)], slopes]),
            np.vstack([axes / mean, best.multipliers]),
            best.place,
        )
        ends, empty = between(ends, found.least, found.most)
        most = np.nextafter(size - found.floor, np.inf)
        # The mean falls short of its tangent as a width leaves the point of contact, and has only so much to spare.
        spare = axes * (np.log(np.maximum(most / size, 1.0)) + 4 * LOG_ROUNDING)
        stray, contact = spare + np.sqrt(2 * spare), best.factors * (most / mean)
        shortest = np.fmax(cells.lo[self.sides], contact * np.exp(-stray))
        longest = np.fmin(longest, contact * (1 + stray))
        left = Cells(np.vstack([ends.lo, np.minimum(shortest, longest)]), np.vstack([ends.hi, longest]), cells.known)
        most = np.where(empty | (shortest > longest).any(axis=0), 0.0, most)
        shape = centre + radius * best.place
        return Restricted(left, most, np.vstack([shape, matrix @ shape]), found.multipliers[1 : 1 + count])

    def core(self, cells: Cells) -> tuple[Array, Array]:
        return cells.hi[: len(self.partners)], cells.lo[self.partners]

    def met_by_all(self, cells: Cells, places: Array) -> tuple[Array, Array]:
        """Along an axis on which they have no point in common, each still reaches between these two ends."""
        low, high = cells.hi[: len(places), None], cells.lo[self.partners, None]
        point = np.minimum(np.maximum(low + places * (high - low), low), high)
        return point, np.maximum(point, low)

    def rays(self, cells: Cells, places: Array, *, few: bool) -> tuple[Array, Array]:
        """From the box that they all hold: a group straight out from each face, or one to the box that holds them."""
        size, corners = len(places), 2 ** len(places)
        low, high = cells.hi[:size], cells.lo[self.partners]
        low, high = np.minimum(low, low / 2 + high / 2), np.maximum(high, low / 2 + high / 2)
        core = self.points(np.vstack([low, high]), places).clip(low[:, None], high[:, None])
        if few:
            return core[:, None], self.points(np.vstack([cells.lo[:size], cells.hi[self.partners]]), places)[:, None]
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
        size, upper, each = len(points), slice(len(points), 2 * len(points)), np.arange(len(cells))
        able = np.concatenate([~(cells.hi[:size, None] <= points), ~(points <= cells.lo[upper, None])])
        forced = able.sum(axis=0, dtype=np.int8) <= 1
        lo, hi = cells.lo.copy(), cells.hi.copy()
        lo[:size] = np.maximum(lo[:size], np.where(forced & able[:size], points, -np.inf).max(axis=1, initial=-np.inf))
        hi[upper] = np.minimum(hi[upper], np.where(forced & able[size:], points, np.inf).min(axis=1, initial=np.inf))
        low, high = lo[:size, None], hi[upper, None]
        # The share of its side that each face keeps. A point that is NaN, or outside the largest box, costs nothing.
        kept = np.where(able, np.concatenate([high - points, points - low]) / np.tile(high - low, (2, 1, 1)), 0.0)
        best = np.fmin(kept.max(axis=0), 1.0)
        limiting = best.argmin(axis=0)
        share = best[limiting, each] * (1 + 8 * EPS)
        most = geometric_mean(hi[upper] - lo[:size]) * np.maximum(share, 0.0) ** (1 / size) * (1 + LOG_ROUNDING)
        most = np.minimum(most, self.size(hi) * (1 + LOG_ROUNDING))
        charge(6 * points.size)
        # Until the shapes have a box in common, every face needs splitting, so a shallow point says little.
        has_core = (hi[:size] < lo[upper]).all(axis=0)
        advice = able[:, limiting, each] * np.where(has_core, share < 1, np.maximum(1 - share, 0.0))
        advice = np.pad(advice, ((0, size), (0, 0)))
        return Avoided(Cells(lo, hi, cells.known), np.where((lo > hi).any(axis=0), 0.0, most), advice)


class MovedSets(Family):
    """An uncertainty set about any centre in a window. The parameters are that centre, and then the set's size.

    A smaller set about the same centre lies within a larger one, so only the least size of interest is looked at.
    """

    def __init__(self, uncertainty: UncertaintySet, window: Window, largest: float, reach: Window) -> None:
        size, box = len(window), window.outer
        self._set, self.reach = uncertainty.moved_to([Fraction(0)] * size), reach
        self._index = Tape([self._set.index], window.names)
        self.limits = Cells.of(np.vstack([box.lo, [0.0]]), np.vstack([box.hi, [largest]]))
        self.partners, self.sides = np.full(size, size), np.array([size])
        sides = self._set.down, self._set.up
        self._closed = np.array([[reach is ZERO for reach in side] for side in sides])[..., None, None]

    def weights(self, places: Array) -> tuple[Array, Array]:
        offsets = self._set.offsets(places.reshape(len(places), -1)) * _INSET
        offsets = np.where(self._index.over(offsets, offsets)[1] <= 1, offsets, 0.0)
        return np.ones(places.shape), offsets.reshape(places.shape)

    def spans(self, cells: Cells) -> Array:
        reach, widths = self._set.window(1.0).width[:, None] / 2, cells.hi - cells.lo
        whole = (self.limits.hi - self.limits.lo)[:-1] / cells.hi[-1] + TINY
        return np.vstack([widths[:-1] / np.where(reach > 0, reach, whole), widths[-1]]) / cells.hi[-1]

    def from_size(self, cells: Cells, size: float) -> Cells:
        cells.lo[-1] = cells.hi[-1] = size
        return cells

    def near(self, cells: Cells, shapes: Array, size: float = math.inf) -> Array:
        """Off the faces, which may lie on a jump."""
        return 0.8 * shapes.clip(cells.lo, cells.hi) + 0.2 * cells.centre

    def meeting(self, cells: Cells, values: Array, slopes: Array, size: float, likely: Array) -> Restricted:
        found = narrowed(values, slopes)
        charge(slopes.size * (len(cells.lo) + 4) + 400_000)
        (left, empty), (centre, radius) = between(cells, found.least, found.most), half_widths(cells)
        best = centre + radius * found.place * found.multipliers.any(axis=0)
        return Restricted(left, np.where(empty, 0.0, np.inf), best, found.multipliers)

    def rays(self, cells: Cells, places: Array, *, few: bool) -> tuple[Array, Array]:
        """One group. A point further out than all the sets reach still bounds their size."""
        centre, radius = cells.centre[:-1, None], (cells.hi - cells.lo)[:-1, None] / 2
        offsets = (self.points(cells.centre, places) - centre) * (1 - 1e-6)
        inner = np.sign(offsets) * np.maximum(np.abs(offsets) - radius, 0.0)
        # Where a set has no width on one side, only a point beyond every centre is in all of them.
        lo = np.where(self._closed[0], cells.hi[:-1, None], -np.inf)
        hi = np.where(self._closed[1], cells.lo[:-1, None], np.inf)
        return (centre + inner).clip(lo, hi)[:, None], (centre + offsets).clip(lo, hi)[:, None]

    @np.errstate(all="ignore")
    def avoiding(self, cells: Cells, points: Array) -> Avoided:
        """The set must be smaller than the one that would reach a point from the furthest centre."""
        # A set that has no width on one side reaches nothing there, which its index does not show.
        lo, hi = points - cells.hi[:-1, None], points - cells.lo[:-1, None]
        missed = (np.isnan(points) | (self._closed[0] & (lo < 0)) | (self._closed[1] & (hi > 0))).any(axis=0)
        lo, hi = (np.nextafter(np.nan_to_num(end), side * np.inf) for end, side in ((lo, -1), (hi, 1)))
        indices = self._index.over(lo.reshape(len(lo), -1), hi.reshape(len(lo), -1))[1].reshape(missed.shape)
        charge(self._index.cost * missed.size)
        indices = np.where(missed, np.inf, np.fmin(indices, np.inf))
        most = indices.min(axis=0) ** (1 / self._set.exponent) * (1 + 4 * EPS) + TINY
        return Avoided(cells, most, np.zeros(cells.lo.shape))
