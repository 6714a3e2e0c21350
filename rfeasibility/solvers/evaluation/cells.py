"""Boxes, as every solver takes them: the window of a study, and arrays of the cells that bisection cuts it into.

A box is a range along each axis. Arrays of points or corners have shape (axes, n).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rfeasibility.expressions.algebra import number
from rfeasibility.expressions.graph import Node
from rfeasibility.expressions.intervals import Array
from rfeasibility.expressions.meaning import approximate
from rfeasibility.solvers.evaluation.refinement import enclose_constant

_FINEST = 2.0**-100  # of the window; near zero, floats alone would allow a thousand halvings
_SCORE_DECAY = 2.5  # a guess at what halving does to an axis's score: between a width's 2 and a remainder's 4


@dataclass(frozen=True)
class Cells:
    """n boxes, by their lower and upper corners."""

    lo: Array  # (axes, n)
    hi: Array
    known: Array  # (any, n): what a region has settled on each box, in its own terms. The halves of a box inherit it.

    def __len__(self) -> int:
        return int(self.lo.shape[1])

    def __getitem__(self, index: Array | slice) -> "Cells":
        if isinstance(index, slice):
            return Cells(self.lo[:, index], self.hi[:, index], self.known[:, index])
        chosen = np.flatnonzero(index) if index.dtype == bool else index
        return Cells(self.lo.take(chosen, axis=1), self.hi.take(chosen, axis=1), self.known.take(chosen, axis=1))

    @property
    def centre(self) -> Array:
        return self.lo / 2 + self.hi / 2

    @staticmethod
    def of(lo: Array, hi: Array) -> "Cells":
        return Cells(lo, hi, np.zeros((0, lo.shape[1]), np.int8))

    @staticmethod
    def join(parts: Sequence["Cells"]) -> "Cells":
        return Cells(*(np.concatenate([getattr(p, name) for p in parts], axis=1) for name in ("lo", "hi", "known")))

    def usable(self, scores: Array, window: "Window") -> Array:
        """Scores for splitting, (axes, n), set to 0 along an axis that is too narrow to halve."""
        centre = self.centre
        wide = (self.lo < centre) & (centre < self.hi) & (self.hi - self.lo > _FINEST * window.width[:, None])
        return np.where(wide, scores, 0.0)

    def split(self, scores: Array, times: int = 1) -> "Cells":
        """Halve each cell `times` times, along its best-scoring axis. A cell's parts come out side by side."""
        lo, hi = self.lo, self.hi
        for remaining in reversed(range(times)):
            axis, pair = scores.argmax(axis=0), np.arange(0, 2 * lo.shape[1], 2)
            lo, hi = np.repeat(lo, 2, axis=1), np.repeat(hi, 2, axis=1)
            middle = lo[axis, pair] / 2 + hi[axis, pair] / 2
            hi[axis, pair] = lo[axis, pair + 1] = middle
            if remaining:
                scores = np.repeat(scores, 2, axis=1)
                scores[axis, pair] = scores[axis, pair + 1] = scores[axis, pair] / _SCORE_DECAY
        return Cells(lo, hi, np.repeat(self.known, 1 << times, axis=1))


@np.errstate(all="ignore")
def scaled(scores: Array) -> Array:
    """Scores for splitting, (axes, n), as shares of each cell's highest. So scores of different kinds can be added."""
    return np.nan_to_num(scores / scores.max(axis=0, initial=0.0))


def halvings(count: int, wanted: int) -> int:
    """How often to halve `count` cells so that one array operation has enough to work on."""
    return max(1, int(np.log2(wanted / max(count, 1))))


@dataclass(frozen=True)
class Window:
    """A box with named axes and exact ends, which need not be floats.

    A proof about all its points must cover `outer`. A point offered as an example must lie within it: see `clip`.
    `lo`, `hi` and `width`, of shape (axes,), are only the nearest floats.
    """

    names: tuple[str, ...]
    lower: tuple[Node, ...]
    upper: tuple[Node, ...]

    @staticmethod
    def between(names: Sequence[str], lo: Array, hi: Array) -> "Window":
        return Window(tuple(names), tuple(map(number, lo.tolist())), tuple(map(number, hi.tolist())))

    def __len__(self) -> int:
        return len(self.names)

    def __add__(self, other: "Window") -> "Window":
        return Window(self.names + other.names, self.lower + other.lower, self.upper + other.upper)

    @cached_property
    def lo(self) -> Array:
        return np.array([approximate(end) for end in self.lower])

    @cached_property
    def hi(self) -> Array:
        return np.array([approximate(end) for end in self.upper])

    @cached_property
    def width(self) -> Array:
        return self.hi - self.lo

    @cached_property
    def _enclosures(self) -> Array:
        """The floats on either side of each end: (lower or upper end, axes, below or above)."""
        ends = [[enclose_constant(end) for end in side] for side in (self.lower, self.upper)]
        return np.array(ends).reshape(2, -1, 2)

    @property
    def outer(self) -> Cells:
        """One cell, rounded outward, that holds the whole window."""
        return Cells.of(self._enclosures[0, :, :1].copy(), self._enclosures[1, :, 1:].copy())

    def copies(self, count: int) -> Cells:
        return self.outer[np.zeros(count, dtype=int)]

    def clip(self, points: Array) -> Array:
        """Points moved to the nearest floats that are surely within the window."""
        return np.minimum(np.maximum(points, self._enclosures[0, :, 1:]), self._enclosures[1, :, :1])

    def place(self, unit: Array) -> Array:
        """Points of the unit cube, of shape (axes, n), mapped into the window."""
        return self.lo[:, None] + unit * self.width[:, None]

    def contains(self, points: Array) -> Array:
        return np.asarray(((self.lo[:, None] <= points) & (points <= self.hi[:, None])).all(axis=0))

    def relative_widths(self, cells: Cells) -> Array:
        return (cells.hi - cells.lo) / np.where(self.width > 0, self.width, 1.0)[:, None]

    def named(self, point: Array) -> dict[str, float]:
        return dict(zip(self.names, (point + 0.0).tolist(), strict=True))
