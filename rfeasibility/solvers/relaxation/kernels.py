"""A kernel is one nonlinear operation, with its derivatives and the planes that enclose it over a box of arguments.

Arguments come as arrays of shape (arity, n). A plane is a slope for each argument and a range that holds
f - slopes . arguments, so it bounds f from both sides. McCormick's four inequalities for a product, and the tangents
and the secant of a curve, are all such planes.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from rfeasibility.expressions import intervals
from rfeasibility.expressions.graph import Node, walk
from rfeasibility.expressions.intervals import EPS, TINY, Array
from rfeasibility.expressions.logic import TRUE, nonzero
from rfeasibility.expressions.operations import operation_of
from rfeasibility.expressions.rewriting import gradients
from rfeasibility.solvers.contraction.propagation import undone
from rfeasibility.solvers.evaluation.tape import Tape

_KINKS = {"abs": 1, "max": 1, "min": -1}  # convex or concave, which the intervals of a second derivative cannot show
_DIFFERENCE_STEP = 1e-6  # relative; for second derivatives that only guide a local solver


class Planes(NamedTuple):
    """lower <= f - slopes . arguments <= upper. An end is infinite where nothing is known."""

    slopes: Array  # (arity, planes, n)
    lower: Array  # (planes, n)
    upper: Array


class BentPlane(NamedTuple):
    """The plane holds f - k * u * v, where u and v are the first and last arguments' steps from a point.

    k is between `least` and `most`. Either they are equal, or u is v.
    """

    plane: Planes
    least: Array  # (n,)
    most: Array


def _outward(slopes: Array, lower: Array, upper: Array) -> Planes:
    usable = np.isfinite(slopes).all(axis=0)
    lower, upper = (np.where(usable, np.fmin(end, np.inf), np.inf) for end in (-lower, upper))
    return Planes(np.where(usable, slopes, 0.0), -lower, upper)


def _offset(least: Array, most: Array, linear: Array, size: Array) -> tuple[Array, Array]:
    """Bounds on a value in [least, most] less a linear term, whose parts have this total size."""
    below, above = ((np.abs(end) + size) * (8 * EPS) + TINY for end in (least, most))
    return least - linear - below, most - linear + above


class Kernel:
    """Any expression in the named arguments. Its planes are mean-value forms."""

    plane_count = 1

    def __init__(self, expression: Node, names: Sequence[str]) -> None:
        self.expression, self.names, self.arity = expression, tuple(names), len(names)
        self._value = Tape([expression], names)
        self.cost = self._value.cost  # of one interval, in the units of solvers.budget
        self.solver_cost = self._value.solver_cost

    @cached_property
    def _gradient(self) -> Sequence[Node]:
        return gradients([self.expression], self.names)[0]

    @cached_property
    def _first_order(self) -> Tape:
        return Tape([self.expression, *self._gradient], self.names)

    def at(self, args: Array) -> Array:
        return self._value.at(args)[0]

    def expansion(self, args: Array) -> tuple[Array, Array, Array]:
        """At points: the value (n,), the gradient (arity, n) and the Hessian (arity * arity, n)."""
        steps = _DIFFERENCE_STEP * (np.abs(args) + _DIFFERENCE_STEP**0.5)
        shifted = args[:, None] + np.eye(self.arity, self.arity + 1, 1)[:, :, None] * steps[:, None]
        found = self._first_order.at(shifted.reshape(self.arity, -1)).reshape(self.arity + 1, self.arity + 1, -1)
        second = (found[1:, 1:] - found[1:, :1]) / steps
        return found[0, 0], found[1:, 0], (second / 2 + second.transpose(1, 0, 2) / 2).reshape(self.arity**2, -1)

    def over(self, args: Array) -> Array:
        """The value's interval, (2, n), from the arguments', (2, arity, n). See expressions.intervals for the form."""
        lower, upper = self._value.over(-args[0], args[1])
        return np.concatenate([-lower, upper])

    def slopes_over(self, lo: Array, hi: Array) -> tuple[Array, Array]:
        lower, upper = self._first_order.over(lo, hi)
        return lower[1:], upper[1:]

    def undone(self, value: Array, args: Array) -> list[Array]:
        """An interval for each argument, given one for the value. Empty if the operation cannot be undone."""
        return []

    def central_plane(self, lo: Array, hi: Array) -> Planes:
        """The one plane that fits best over the whole box."""
        centre = np.clip(lo / 2 + hi / 2, lo, hi)
        least, most = self.slopes_over(lo, hi)
        slopes, reach = least / 2 + most / 2, np.maximum(hi - centre, centre - lo)
        error = (np.maximum(most - slopes, slopes - least) * reach).sum(axis=0) * (1 + (self.arity + 8) * EPS)
        value = [side[0] for side in self._value.over(centre, centre)]
        terms = slopes * centre
        lower, upper = _offset(value[0] - error, value[1] + error, terms.sum(0), np.abs(terms).sum(0) * self.arity)
        return _outward(slopes[:, None], lower[None], upper[None])

    def tangent_plane(self, lo: Array, hi: Array, point: Array) -> Planes:
        """One plane that touches at a point of the box, where that is possible."""
        return self.central_plane(lo, hi)

    def planes_near(self, lo: Array, hi: Array, point: Array) -> Planes:
        """The central plane, and then those that may be closer at a point of the box."""
        return self.central_plane(lo, hi)

    def bent_plane(self, lo: Array, hi: Array, point: Array) -> BentPlane | None:
        """The tangent at a point of the box, with the second-order term apart. None if there is no such form."""
        return None

    def planes(self, lo: Array, hi: Array, anchors: Array) -> Planes:
        """`plane_count` planes. Some touch at the `anchors`, of shape (2, arity, n), where that is possible."""
        return self.central_plane(lo, hi)


class Product(Kernel):
    plane_count = 4

    def at(self, args: Array) -> Array:
        return args[0] * args[1]

    def expansion(self, args: Array) -> tuple[Array, Array, Array]:
        return args[0] * args[1], args[::-1], np.broadcast_to([[0.0], [1.0], [1.0], [0.0]], (4, args.shape[1]))

    def over(self, args: Array) -> Array:
        return intervals.multiply(args[:, 0], args[:, 1])

    def slopes_over(self, lo: Array, hi: Array) -> tuple[Array, Array]:
        return lo[::-1], hi[::-1]

    def undone(self, value: Array, args: Array) -> list[Array]:
        return undone(self.expression, value, [args[:, 0], args[:, 1]], (0, 1))

    @staticmethod
    def _through(point: Array, least: Array, most: Array) -> Planes:
        """a b - q a - p b is (a - p)(b - q) - p q, and the first term is known to lie from `least` to `most`."""
        corner = point[0] * point[1]
        return _outward(point[::-1], *_offset(least, most, corner, np.abs(corner)))

    def central_plane(self, lo: Array, hi: Array) -> Planes:
        return self.tangent_plane(lo, hi, lo / 2 + hi / 2)

    def tangent_plane(self, lo: Array, hi: Array, point: Array) -> Planes:
        error = np.maximum(hi - point, point - lo).prod(axis=0)[None]
        return self._through(point[:, None], -error, error)

    def planes_near(self, lo: Array, hi: Array, point: Array) -> Planes:
        both = zip(self.central_plane(lo, hi), self.planes(lo, hi, point), strict=True)
        return Planes(*(np.concatenate(parts, axis=-2) for parts in both))

    def bent_plane(self, lo: Array, hi: Array, point: Array) -> BentPlane:
        zero, one = np.zeros(point[:1].shape), np.ones(point.shape[1])
        return BentPlane(self._through(point[:, None], zero, zero), one, one)

    def planes(self, lo: Array, hi: Array, anchors: Array) -> Planes:
        corners = np.array([[lo[0], hi[0], lo[0], hi[0]], [lo[1], hi[1], hi[1], lo[1]]])
        zero = np.zeros(corners.shape[1:])
        found = self._through(corners, zero, zero)
        found.upper[:2], found.lower[2:] = np.inf, -np.inf
        return found


class Curve(Kernel):
    """A function of one argument. Its second derivative bounds how far it strays from a tangent or a secant."""

    plane_count = 6

    def __init__(self, expression: Node, names: Sequence[str]) -> None:
        super().__init__(expression, names)
        self._kink = _KINKS.get(expression.op, 0)

    @cached_property
    def _second_order(self) -> Tape:
        return Tape([self.expression, *self._gradient, *gradients(self._gradient, self.names)[0]], self.names)

    def expansion(self, args: Array) -> tuple[Array, Array, Array]:
        found = self._second_order.at(args)
        return found[0], found[1:2], found[2:]

    @cached_property
    def _domain(self) -> Tape | None:
        part = self.expression
        if part.op == "power":
            domain = nonzero(part.args[0]) if part.data < 0 else TRUE
        else:
            domain = operation_of(part).domain(*part.args)
        return None if domain is TRUE else Tape([domain], self.names)

    def undone(self, value: Array, args: Array) -> list[Array]:
        return undone(self.expression, value, [args[:, 0]], (0,))

    def _touching(self, lo: Array, hi: Array, points: Array, secant: bool) -> Planes:
        """A plane at each of (planes, n) points: the tangent there, but with `secant` the first has that slope."""
        at = np.concatenate([lo, hi, points])
        found = self._second_order.over(
            np.concatenate([lo, at]).reshape(1, -1), np.concatenate([hi, at]).reshape(1, -1)
        )
        (least, gentlest, softest), (most, steepest, hardest) = (side.reshape(3, len(at) + 1, -1) for side in found)
        slopes = gentlest[3:] / 2 + steepest[3:] / 2
        if secant:
            slopes[0] = np.where(hi[0] > lo[0], (most[2] - most[1]) / (hi[0] - lo[0]), 0.0)
        # How far it can curve down, and up. Both are 0 where it is linear, and one is 0 where it is convex or concave.
        down = np.maximum(-softest[0], 0.0) if self._kink <= 0 else 0.0
        up = np.maximum(hardest[0], 0.0) if self._kink >= 0 else 0.0
        reach, slack = np.maximum(hi - points, points - lo), 1 + 16 * EPS

        # From the point outwards: by Taylor's theorem, or by the mean value theorem.
        drift = np.maximum(steepest[3:] - slopes, slopes - gentlest[3:]) * reach
        first_order = np.maximum(steepest[0] - slopes, slopes - gentlest[0]) * reach
        below, above = (np.fmin(drift + bend * (reach * reach / 2), first_order) * slack for bend in (down, up))
        term = slopes * points
        lower, upper = _offset(least[3:] - below, most[3:] + above, term, np.abs(term))

        # From the ends inwards: it lies within bend * width^2 / 8 of its secant.
        terms, sag = slopes * at[:2, None], np.square(hi - lo) * (slack / 8)
        ends = _offset(least[1:3, None] - up * sag, most[1:3, None] + down * sag, terms, np.abs(terms))
        lower, upper = np.fmax(lower, ends[0].min(axis=0)), np.fmin(upper, ends[1].max(axis=0))
        return self._unless_broken(lo, hi, slopes, lower, upper)

    def _unless_broken(self, lo: Array, hi: Array, slopes: Array, lower: Array, upper: Array) -> Planes:
        if self._domain is not None:  # it may end at a pole or at the edge of its domain, but not cross one
            inner = np.minimum(np.nextafter(lo, np.inf), hi), np.maximum(np.nextafter(hi, -np.inf), lo)
            slopes[:, self._domain.over(np.minimum(*inner), np.maximum(*inner))[1][0] > 0] = np.nan
        return _outward(slopes[None], lower, upper)

    def bent_plane(self, lo: Array, hi: Array, point: Array) -> BentPlane | None:
        if self._kink:
            return None
        found = self._second_order.over(np.hstack([lo, point]), np.hstack([hi, point]))
        (least, gentlest, softest), (most, steepest, hardest) = (side.reshape(3, 2, -1) for side in found)
        slopes = gentlest[1:] / 2 + steepest[1:] / 2
        drift = np.maximum(steepest[1] - slopes, slopes - gentlest[1]) * np.maximum(hi - point, point - lo)
        term, drift = slopes * point, drift * (1 + 16 * EPS)
        lower, upper = _offset(least[1] - drift, most[1] + drift, term, np.abs(term))
        return BentPlane(
            self._unless_broken(lo, hi, slopes, lower, upper), softest[0] / 2 - TINY, hardest[0] / 2 + TINY
        )

    def central_plane(self, lo: Array, hi: Array) -> Planes:
        return self._touching(lo, hi, np.clip(lo / 2 + hi / 2, lo, hi), secant=True)

    def tangent_plane(self, lo: Array, hi: Array, point: Array) -> Planes:
        return self._touching(lo, hi, point, secant=False)

    def planes_near(self, lo: Array, hi: Array, point: Array) -> Planes:
        return self._touching(lo, hi, np.clip(np.concatenate([lo / 2 + hi / 2, point]), lo, hi), secant=True)

    def planes(self, lo: Array, hi: Array, anchors: Array) -> Planes:
        middle = lo / 2 + hi / 2
        quarters = np.concatenate([lo, hi]) / 2 + middle / 2
        chosen = np.where((lo < anchors[:, 0]) & (anchors[:, 0] < hi), anchors[:, 0], quarters)
        return self._touching(lo, hi, np.clip(np.concatenate([middle, middle, lo, hi, chosen]), lo, hi), secant=True)


@lru_cache(maxsize=64)
def kernel_of(operation: Node) -> Kernel:
    """For one operation, applied to symbols and constants."""
    names = [arg.data for arg in operation.args if arg.op == "symbol"]
    if operation.op == "product" and len(names) == 2:
        return Product(operation, names)
    return (Curve if len(names) == 1 and operation.op != "product" else Kernel)(operation, names)


def opaque_kernel(expression: Node) -> Kernel:
    """For a whole graph, as a function of its own symbols."""
    return Kernel(expression, [part.data for part in walk([expression]) if part.op == "symbol"])
