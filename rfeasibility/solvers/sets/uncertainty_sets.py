"""Uncertainty sets, which grow about a nominal point: a box of deviations, or an ellipsoid.

`size` is the box's multiple, or the ellipsoid's Mahalanobis radius. The index is the size, or its square.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Self

import numpy as np

from rfeasibility.expressions.algebra import (
    ZERO,
    add,
    call,
    divide,
    integer_power,
    is_number,
    multiply,
    negate,
    number,
    scale,
    subtract,
)
from rfeasibility.expressions.graph import Node, pairwise_reduce, symbol
from rfeasibility.expressions.intervals import Array
from rfeasibility.expressions.meaning import approximate
from rfeasibility.expressions.rewriting import substitute
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.evaluation.refinement import enclose_constant
from rfeasibility.solvers.evaluation.switches import decimal_point
from rfeasibility.solvers.evaluation.tape import Tape


def floats(constants: Sequence[Node]) -> Array:
    return np.array([approximate(constant) for constant in constants])


def dot(left: Sequence[Node], right: Sequence[Node]) -> Node:
    return add(*map(multiply, left, right))


@dataclass(frozen=True)
class UncertaintySet(ABC):
    names: tuple[str, ...]
    centre: tuple[Node, ...]
    down: tuple[Node, ...]  # how far the shape of size 1 reaches along each axis
    up: tuple[Node, ...]
    exponent = 1

    def moved_to(self, centre: Sequence[Fraction]) -> Self:
        return replace(self, centre=tuple(map(number, centre)))

    def window(self, size: float) -> Window:
        """The box that holds the shape."""
        if size not in self._windows:
            lower = (subtract(c, scale(Fraction(size), d)) for c, d in zip(self.centre, self.down, strict=True))
            upper = (add(c, scale(Fraction(size), u)) for c, u in zip(self.centre, self.up, strict=True))
            self._windows[size] = Window(self.names, tuple(lower), tuple(upper))
        return self._windows[size]

    @cached_property
    def _windows(self) -> dict[float, Window]:
        return {}

    @cached_property
    def nominal(self) -> Array:
        return floats(self.centre)

    def size_at(self, index: float) -> float:
        return index ** (1 / self.exponent)

    def points(self, unit: Array, size: float) -> Array:
        """Points of the unit cube mapped into the set of this size."""
        return self.nominal[:, None] + size * self.offsets(unit)

    def index_of_decimals(self) -> float:
        """A proven upper bound on the index of the point whose coordinates are the nominal floats' decimals."""
        return enclose_constant(substitute([self.index], decimal_point(self.names, self.nominal))[0])[1]

    def index_of(self, point: Array) -> float:
        return float(Tape([self.index], self.names).at(point[:, None])[0, 0])

    @property
    @abstractmethod
    def index(self) -> Node:
        """The index of the smallest shape that holds a point, in the variables."""

    @abstractmethod
    def offsets(self, unit: Array) -> Array:
        """Points of the unit cube mapped onto the shape of size 1 about the origin, faces onto its boundary."""

    @abstractmethod
    def support(self, slopes: Sequence[Node]) -> tuple[Node, Array]:
        """The largest rise of a linear function over the shape of size 1, and the offset that attains it."""

    @abstractmethod
    def coordinates(self, size: float) -> tuple[list[Node], Node, Window]:
        """The variables and the index in coordinates where the index is smooth, and those coordinates' window."""


@dataclass(frozen=True)
class BoxSet(UncertaintySet):
    @cached_property
    def index(self) -> Node:
        sides = [
            divide(scale(sign, subtract(symbol(name), centre)), reach)
            for name, centre, down, up in zip(self.names, self.centre, self.down, self.up, strict=True)
            for sign, reach in ((-1, down), (1, up))
            if reach is not ZERO
        ]
        return pairwise_reduce([ZERO, *sides], lambda a, b: call("max", a, b))

    @cached_property
    def _reach(self) -> tuple[Array, Array]:
        return floats(self.down)[:, None], floats(self.up)[:, None]

    def offsets(self, unit: Array) -> Array:
        return unit * self._reach[1] - (1 - unit) * self._reach[0]

    def support(self, slopes: Sequence[Node]) -> tuple[Node, Array]:
        rises = (
            multiply(s, u if s.data > 0 else negate(d))
            if is_number(s) and is_number(d) and is_number(u)
            else call("max", multiply(s, u), negate(multiply(s, d)))
            for s, d, u in zip(slopes, self.down, self.up, strict=True)
        )
        signs = np.sign(floats(slopes))[:, None]
        return add(*rises), (self.offsets((signs + 1) / 2) * np.abs(signs))[:, 0]

    def coordinates(self, size: float) -> tuple[list[Node], Node, Window]:
        index, steps = symbol("@index"), tuple(f"@{name}@" for name in self.names)
        variables = [
            add(centre, multiply(index, symbol(step))) for centre, step in zip(self.centre, steps, strict=True)
        ]
        return variables, index, Window(("@index", *steps), (ZERO, *map(negate, self.down)), (number(size), *self.up))


@dataclass(frozen=True)
class EllipsoidSet(UncertaintySet):
    factor: tuple[tuple[Node, ...], ...]  # the rows of the covariance's Cholesky factor
    exponent = 2

    @cached_property
    def index(self) -> Node:
        whitened: list[Node] = []
        for name, centre, row in zip(self.names, self.centre, self.factor, strict=True):
            whitened.append(divide(subtract(subtract(symbol(name), centre), dot(row, whitened)), row[len(whitened)]))
        return add(*(integer_power(u, 2) for u in whitened))

    @cached_property
    def _matrix(self) -> Array:
        return np.array([floats(row) for row in self.factor])

    def offsets(self, unit: Array) -> Array:
        cube = 2 * unit - 1
        return self._matrix @ (cube * np.abs(cube).max(axis=0) / np.maximum(np.linalg.norm(cube, axis=0), 1e-300))

    def support(self, slopes: Sequence[Node]) -> tuple[Node, Array]:
        whitened = [dot(column, slopes) for column in zip(*self.factor, strict=True)]
        direction = floats(whitened)
        offset = self._matrix @ direction / (np.linalg.norm(direction) or 1.0)
        return call("sqrt", add(*(integer_power(w, 2) for w in whitened))), offset

    def coordinates(self, size: float) -> tuple[list[Node], Node, Window]:
        names = tuple(f"@{name}@" for name in self.names)
        units = list(map(symbol, names))
        variables = [add(centre, dot(row, units)) for centre, row in zip(self.centre, self.factor, strict=True)]
        window = Window(names, (number(-size),) * len(names), (number(size),) * len(names))
        return variables, add(*(integer_power(u, 2) for u in units)), window
