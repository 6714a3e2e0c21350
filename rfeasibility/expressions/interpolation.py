"""`interp`: straight lines between the rows of a table.

A table of exact numbers is one operation, whose cost grows with the logarithm of its length. Any other table is put
together from such tables.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np

from rfeasibility.base import limits
from rfeasibility.base.errors import InputError
from rfeasibility.expressions import intervals
from rfeasibility.expressions.algebra import (
    ONE,
    ZERO,
    add,
    call,
    divide,
    foldable,
    is_number,
    multiply,
    number,
    ratio_of,
    subtract,
    terms_of,
)
from rfeasibility.expressions.graph import Node, node
from rfeasibility.expressions.intervals import Array, Rule, ends, round_down, round_up, widen
from rfeasibility.expressions.logic import TRUE, all_of, nonnegative, positive
from rfeasibility.expressions.operations import Branches, Operation, OwnRules

_STEEPEST = 10**limits.MAGNITUDE  # a slope must fit a float


def _enclosures(values: Sequence[Fraction]) -> Array:
    return np.hstack([intervals.constant(value) for value in values])


class _Hulls:
    """The least interval that holds a run of intervals, from those of the runs whose lengths are powers of 2."""

    def __init__(self, items: Array) -> None:
        levels = [items]
        while 2 * (step := 1 << (len(levels) - 1)) <= items.shape[1]:
            levels.append(np.maximum(levels[-1], np.roll(levels[-1], -step, axis=1)))
        self._levels = np.stack(levels, axis=1)

    def between(self, first: Array, last: Array) -> Array:
        """Of the items from `first` to `last`, both included."""
        level = np.frexp(last - first + 1)[1] - 1
        return np.maximum(self._levels[:, level, first], self._levels[:, level, last + 1 - (1 << level)])


class Table(OwnRules):
    """Exact rows with rising xs. Build one with `table`, so that equal tables are one object.

    Outside the table its end lines go on, so that rounding at an end harms neither a value nor a slope.
    """

    def __init__(self, xs: tuple[Fraction, ...], ys: tuple[Fraction, ...]) -> None:
        self.xs, self.ys = xs, ys
        self.slopes = [(y1 - y0) / (x1 - x0) for (x0, y0), (x1, y1) in pairwise(zip(xs, ys, strict=True))]
        slope = TableSlope(self)
        is_monotone = min(self.slopes) > 0 or max(self.slopes) < 0
        invertible = is_monotone and min(map(abs, self.slopes)) * _STEEPEST >= 1
        self.operation = Operation(
            self._at, self._over, lambda x: (slope.of(x),), inverse=self._inverse if invertible else None
        )

    def of(self, x: Node) -> Node:
        if is_number(x) and foldable(value := self.exact(x.data)):
            return number(value)
        return node("interp", x, data=self)

    def line_of(self, x: Fraction) -> int:
        return bisect_right(self.xs, x, 1, len(self.xs) - 1) - 1

    def exact(self, x: Fraction) -> Fraction:
        line = self.line_of(x)
        return self.ys[line] + self.slopes[line] * (x - self.xs[line])

    @cached_property
    def _bounds(self) -> tuple[Array, Array, Array]:
        return _enclosures(self.xs), _enclosures(self.ys), _enclosures(self.slopes)

    def lines_over(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """The first and last line that each range touches. A row belongs to the lines on both sides of it."""
        below, above = ends(self._bounds[0][:, 1:-1])
        return np.searchsorted(below, lower, "left"), np.searchsorted(above, upper, "right")

    @cached_property
    def floats(self) -> tuple[Array, Array, Array]:
        """The last row starts a line too, so that every row's value comes out as it was written."""
        return np.array(self.xs, float), np.array(self.ys, float), np.array([*self.slopes, self.slopes[-1]], float)

    def _at(self, x: Array) -> Array:
        xs, ys, slopes = self.floats
        row = np.searchsorted(xs[1:], x, "right")
        return np.asarray(ys[row] + slopes[row] * (x - xs[row]))

    @cached_property
    def _rows(self) -> _Hulls:
        return _Hulls(self._bounds[1])

    def _at_float(self, x: Array, line: Array) -> Array:
        """An enclosure of the value at floats that lie on these lines."""
        xs, ys, slopes = self._bounds
        run = widen(np.array([-x, x]) + xs[::-1, line], absolute_error=0.0)
        value = widen(ys[:, line] + intervals.multiply(slopes[:, line], run), absolute_error=0.0)
        within = (x >= round_up(self.xs[0])) & (x <= round_down(self.xs[-1]))
        return np.where(within, np.minimum(value, np.maximum(ys[:, line], ys[:, line + 1])), value)

    def _over(self, x: Array) -> Array:
        lower, upper = ends(x)
        first, last = self.lines_over(lower, upper)
        at_ends = np.maximum(self._at_float(lower, first), self._at_float(upper, last))
        at_rows = self._rows.between(first + 1, np.maximum(last, first + 1))
        return np.where(first < last, np.maximum(at_ends, at_rows), at_ends)

    def _inverse(self, y: Node) -> Branches:
        step = 1 if self.slopes[0] > 0 else -1
        return [(table(self.ys[::step], self.xs[::step]).of(y), TRUE)]


class TableSlope(OwnRules):
    """A table's derivative. With `second`, its second derivative: 0 along a line, and unbounded across a row."""

    def __init__(self, source: Table, *, second: bool = False) -> None:
        self.table, self.second = source, second
        point: Rule = np.zeros_like if second else self._at
        following = self if second else TableSlope(source, second=True)
        self.operation = Operation(point, self._curvature_over if second else self._over, lambda x: (following.of(x),))

    def of(self, x: Node) -> Node:
        return node("interp_slope", x, data=self)

    def _at(self, x: Array) -> Array:
        xs, _, slopes = self.table.floats
        return np.asarray(slopes[np.searchsorted(xs[1:], x, "right")])

    @cached_property
    def _slopes(self) -> _Hulls:
        return _Hulls(_enclosures(self.table.slopes))

    def _over(self, x: Array) -> Array:
        return self._slopes.between(*self.table.lines_over(*ends(x)))

    def _curvature_over(self, x: Array) -> Array:
        first, last = self.table.lines_over(*ends(x))
        return np.where(first == last, np.zeros((2, 1)), np.inf)


table = lru_cache(maxsize=1024)(Table)


def _lookup(x: Node, xs: Sequence[Fraction], ys: Sequence[Node]) -> Node:
    """The result is linear in the ys, so each term that they hold gets a table of its weights."""
    weights: dict[Node, list[Fraction]] = defaultdict(lambda: [Fraction(0)] * len(ys))
    for row, y in enumerate(ys):
        constant, terms = terms_of(y)
        for weight, term in [(constant, ONE), *terms]:
            weights[term][row] = weight
    parts = []
    for term, column in weights.items():
        found = table(tuple(xs), tuple(column))
        if max(map(abs, found.slopes)) > _STEEPEST:
            raise InputError(f"this table has a slope above 1e{limits.MAGNITUDE}", "Rescale it.")
        parts.append(multiply(found.of(x) if any(found.slopes) else number(column[0]), term))
    return add(*parts)


def interpolated(x: Node, xs: Sequence[Node], ys: Sequence[Node]) -> tuple[Node, Node]:
    """The value at x, and its domain, which asks that the xs rise. Those that are numbers must do so."""
    steps = [subtract(after, before) for before, after in pairwise(xs)]
    inside = all_of(nonnegative(subtract(x, xs[0])), nonnegative(subtract(xs[-1], x)))
    domain = all_of(inside, *map(positive, steps))
    if all(map(is_number, xs)):
        return _lookup(x, [row.data for row in xs], ys), domain
    span = subtract(xs[-1], xs[0])
    shares = [Fraction(0), *filter(None, (ratio_of(subtract(row, xs[0]), span) for row in xs[1:]))]
    if len(shares) == len(xs) and all(a < b for a, b in pairwise(shares)) and all(map(foldable, shares)):
        return _lookup(divide(subtract(x, xs[0]), span), shares, ys), domain  # one table, shifted and stretched
    passed = (divide(subtract(x, row), step) for row, step in zip(xs, steps, strict=False))
    position = add(*(call("min", call("max", share, ZERO), ONE) for share in passed))
    return _lookup(position, list(map(Fraction, range(len(xs)))), ys), domain
