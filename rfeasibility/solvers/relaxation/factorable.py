"""The factorable form of some expressions: a column for each axis, each sum and each nonlinear operation.

Columns are sorted into layers, each of one kind and depending only on earlier ones. So a pass over the graph takes one
array operation for each layer, where a tape takes one for each node. That suits few boxes and wide graphs.

The columns' bounds on n boxes are an array of shape (2, columns, n), holding -lower and upper as in
expressions.intervals. They cover the points at which every operation is defined, and say nothing of the others.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from itertools import groupby

import numpy as np

from rfeasibility.base.deadline import checkpoint, paced
from rfeasibility.expressions.algebra import linear, terms_of
from rfeasibility.expressions.graph import Node, node, symbol, walk
from rfeasibility.expressions.intervals import EPS, TINY, Array
from rfeasibility.expressions.operations import FUNCTIONS, OwnRules
from rfeasibility.solvers.budget import charge
from rfeasibility.solvers.evaluation.dense_sums import is_dense
from rfeasibility.solvers.evaluation.refinement import enclose_constant
from rfeasibility.solvers.relaxation.kernels import Kernel, kernel_of, opaque_kernel

WEIGHT_ERROR = 16 * EPS  # relative, between a sum's true weight and its float. It covers constants such as sqrt(2).
SMALLEST_WEIGHT, _ORDINARY_BITS = 1e-100, 330  # a sum with a weight that is smaller, or as large, stays in one piece
_ONE = Fraction(1)
_STRICT = {*FUNCTIONS, "sum", "product", "power", "pow", "named"}  # defined only where all their arguments are
_LAYER_COST, _ENTRY_COST, _COLUMN_COST = 9000, 2, 4  # of a pass, and for each box; in the units of solvers.budget


class _Scatter:
    """Narrows columns to intervals, of which each column may get several."""

    def __init__(self, columns: Array) -> None:
        self._order = np.argsort(columns, kind="stable")
        ordered = columns[self._order]
        self._starts = np.flatnonzero(np.diff(ordered, prepend=-1))
        self.columns = ordered[self._starts]

    def narrow(self, bounds: Array, found: Array) -> None:
        least = np.fmin.reduceat(found.take(self._order, axis=1), self._starts, axis=1)
        bounds[:, self.columns] = np.fmin(bounds[:, self.columns], least)

    def add(self, totals: Array, values: Array) -> None:
        totals[self.columns] += np.add.reduceat(values.take(self._order, axis=0), self._starts, axis=0)


@dataclass(frozen=True)
class _Sum:
    terms: tuple[tuple[int, float], ...]  # (column, weight)
    offset: tuple[float, float]  # bounds on the constant


class Sums:
    """A layer of weighted sums. Its entries, one for each term, run sum after sum."""

    def __init__(self, columns: slice, sums: Sequence[_Sum]) -> None:
        self.columns = columns
        counts = np.array([len(one.terms) for one in sums])
        self.starts, self.owner = np.cumsum(counts) - counts, np.repeat(np.arange(len(sums)), counts)
        self.args = np.array([column for one in sums for column, _ in one.terms])
        self.weights = np.array([weight for one in sums for _, weight in one.terms])
        self.offsets = (np.array([one.offset for one in sums]) * [-1, 1]).T[:, :, None]
        self.constants = (self.offsets[1] - self.offsets[0]) / 2
        self.rounding = ((counts + 8) * EPS + WEIGHT_ERROR)[:, None]
        self.scatter = _Scatter(self.args)
        self._sides = np.array([self.weights < 0, self.weights > 0], dtype=int)
        self._sizes = np.abs(self.weights)[:, None]
        self._is_dense = is_dense(len(self.args), len(sums), len(self.scatter.columns))

    @cached_property
    def matrix(self) -> Array:
        """The weights, (sums, columns used), for the columns `scatter.columns`."""
        matrix = np.zeros((len(self.starts), len(self.scatter.columns)))
        matrix[self.owner, np.searchsorted(self.scatter.columns, self.args)] = self.weights
        return matrix

    def total(self, entries: Array) -> Array:
        return np.add.reduceat(entries, self.starts, axis=-2)

    def at(self, values: Array) -> Array:
        if self._is_dense and np.isfinite(terms := values[self.scatter.columns]).all():
            return self.matrix @ terms + self.constants
        return self.total(self.weights[:, None] * values[self.args]) + self.constants

    @cached_property
    def _split(self) -> Array:
        """The positive weights beside the sizes of the negative ones, which take the terms' other ends."""
        return np.hstack([np.maximum(self.matrix, 0.0), np.maximum(-self.matrix, 0.0)])

    def over(self, bounds: Array) -> Array:
        if self._is_dense and np.isfinite(own := bounds[:, self.scatter.columns]).all():
            ends = np.concatenate([own, own[::-1]], axis=1)
            allowance = self._split @ np.abs(ends) + TINY / EPS * (np.sign(self._split) @ np.abs(np.sign(ends)))
            allowance += np.abs(self.offsets)
            return np.fmin(self._split @ ends + self.offsets + allowance * self.rounding, np.inf)
        args = bounds[self._sides, self.args]
        terms = args * self._sizes
        # A sum of exact zeros stays exactly zero, so that a guard can hold at the very edge of its domain.
        allowance = self.total(np.abs(terms) + TINY / EPS * (args != 0)) + np.abs(self.offsets)
        return np.fmin(self.total(terms) + self.offsets + allowance * self.rounding, np.inf)

    def narrow_args(self, bounds: Array) -> None:
        """Each term is the sum less all the others."""
        terms = bounds[self._sides, self.args][::-1] * self._sizes
        unbounded = np.isinf(terms)
        terms[unbounded] = 0.0
        value = bounds[:, self.columns]
        size = self.total(np.abs(terms)) + np.abs(value) + np.abs(self.offsets[::-1])
        room = value + self.offsets[::-1] + self.total(terms) + size * (2 * self.rounding) + TINY
        found = (room.take(self.owner, axis=1) - terms + TINY * self._sizes) / self._sizes
        if unbounded.any():
            found[self.total(unbounded.astype(int)).take(self.owner, axis=1) > unbounded] = np.inf
        self.scatter.narrow(bounds, found[self._sides, np.arange(len(self.args))])


class Calls:
    """Columns that apply one kernel. `args` has shape (arity, calls)."""

    def __init__(self, columns: slice | Array, kernel: Kernel, args: Array) -> None:
        self.columns, self.kernel, self.args = columns, kernel, args
        self.scatter = _Scatter(args.ravel())

    def gathered(self, values: Array) -> Array:
        """From (..., columns, n), the kernel's arguments: (..., arity, calls * n)."""
        return values.take(self.args, axis=-2).reshape(*values.shape[:-2], len(self.args), -1)

    def at(self, values: Array) -> Array:
        return self.kernel.at(self.gathered(values)).reshape(-1, values.shape[-1])

    def over(self, bounds: Array) -> Array:
        return self.kernel.over(self.gathered(bounds)).reshape(2, -1, bounds.shape[-1])

    def narrow_args(self, bounds: Array) -> None:
        if found := self.kernel.undone(bounds[:, self.columns].reshape(2, -1), self.gathered(bounds)):
            self.scatter.narrow(bounds, np.concatenate(found, axis=1).reshape(2, -1, bounds.shape[-1]))


class _Builder:
    """Gives each node as a multiple of a column, and makes columns only when they are asked for.

    Equal operations on equal columns share one. So do 2*(x - 1)*y and (3*x - 3)*y, as a fitted polynomial has them.
    """

    def __init__(self, names: Sequence[str]) -> None:
        self.rules: list[tuple[Kernel | None, _Sum | tuple[int, ...]]] = [(None, ())] * len(names)
        self.levels = [0] * len(names)
        self._multiples = {symbol(name): (_ONE, i) for i, name in enumerate(names)}
        self._known: dict[Hashable, int] = {}
        self._lines: dict[tuple[Node, Fraction], Node] = {}  # the first multiple of term + constant that was met

    def _new(self, kernel: Kernel | None, rule: _Sum | tuple[int, ...], args: Sequence[int]) -> int:
        if (kernel, rule) not in self._known:
            self._known[kernel, rule] = len(self.rules)
            self.rules.append((kernel, rule))
            self.levels.append(1 + max(self.levels[arg] for arg in args))
        return self._known[kernel, rule]

    def _sum(self, weights: dict[int, float], offset: tuple[float, float] = (0.0, 0.0)) -> int:
        return self._new(None, _Sum(tuple(sorted(weights.items())), offset), list(weights))

    def _call(self, kernel: Kernel, args: Sequence[int]) -> int:
        return self._new(kernel, tuple(args), args)

    def _opaque(self, part: Node) -> int:
        kernel = opaque_kernel(part) if part.symbols else Kernel(part, ["@0"])
        return self._call(kernel, [self.column(symbol(name)) for name in kernel.names] if part.symbols else [0])

    def _multiple(self, part: Node) -> tuple[Fraction, int]:
        if part not in self._multiples:  # a constant, or a sum of one term
            self._multiples[part] = _ONE, self._of_sum(part) if part.symbols else self._opaque(part)
        return self._multiples[part]

    def column(self, part: Node) -> int:
        factor, column = self._multiple(part)
        return column if factor == 1 else self._sum({column: float(factor)})

    def _of_sum(self, part: Node) -> int:
        constant, terms = terms_of(part)
        weights: dict[int, Fraction] = {}
        for weight, term in terms:
            if term.symbols:
                factor, column = self._multiple(term)
                weight = weight if factor is _ONE else weight * factor
                weights[column] = weights[column] + weight if column in weights else weight
        if not all(map(_is_ordinary, weights.values())):
            return self._opaque(part)
        offset = enclose_constant(linear((term for term in terms if not term[1].symbols), constant))
        return self._sum({column: float(weight) for column, weight in weights.items()}, offset)

    def _factor(self, part: Node) -> tuple[Fraction, int]:
        if _is_line(part):
            constant, (weight,) = part.data
            first = self._lines.setdefault((part.args[0], constant / weight), part)
            if first is not part and _is_ordinary(ratio := weight / first.data[1][0]):
                return ratio, self.column(first)
        return self._multiple(part)

    def _of_product(self, part: Node) -> tuple[Fraction, int]:
        (a, left), (b, right) = map(self._factor, part.args)
        factor = b if a is _ONE else a if b is _ONE else a * b
        if not _is_ordinary(factor):
            factor, left, right = _ONE, *map(self.column, part.args)
        if left == right:
            return factor, self._call(kernel_of(node("power", symbol("@0"), data=2)), [left])
        return factor, self._call(kernel_of(node("product", symbol("@0"), symbol("@1"))), sorted([left, right]))

    def _of_call(self, part: Node) -> int:
        args = [self.column(arg) for arg in part.args if arg.symbols]
        if part.op == "product":
            lower, upper = enclose_constant(next(arg for arg in part.args if not arg.symbols))
            if upper - lower + SMALLEST_WEIGHT < WEIGHT_ERROR / 2 * abs(lower):
                return self._sum({args[0]: float(lower)})
        places = iter(range(len(args)))
        generic = [symbol(f"@{next(places)}") if arg.symbols else arg for arg in part.args]
        return self._call(kernel_of(node(part.op, *generic, data=part.data)), args)

    def add(self, part: Node) -> None:
        """Its arguments must have been added."""
        if not part.symbols or part.op == "symbol" or (_is_line(part) and part.args[0] in self._multiples):
            return
        if not is_strict(part):
            self._multiples[part] = _ONE, self._opaque(part)
        elif part.op == "named":
            self._multiples[part] = self._multiple(part.args[0])
        elif part.op == "product" and all(arg.symbols for arg in part.args):
            self._multiples[part] = self._of_product(part)
        else:
            self._multiples[part] = _ONE, self._of_sum(part) if part.op == "sum" else self._of_call(part)


def _is_line(part: Node) -> bool:
    return part.op == "sum" and len(part.args) == 1


def _is_ordinary(weight: Fraction) -> bool:
    size = weight.numerator.bit_length() - weight.denominator.bit_length()
    return bool(weight) and abs(size) < _ORDINARY_BITS and weight.denominator.bit_length() < 10 * _ORDINARY_BITS


def is_strict(part: Node) -> bool:
    """An `if` is not, since the branch that it passes over may be undefined. Such a graph stays in one piece."""
    return bool(part.symbols) and part.op in _STRICT and not isinstance(part.data, OwnRules)


class Factorable:
    """`outputs` are the columns of the expressions. The first columns are the named axes."""

    def __init__(self, expressions: Sequence[Node], names: Sequence[str]) -> None:
        self.names, builder = tuple(names), _Builder(names)
        for run in paced(walk(expressions, is_strict)):
            for part in run:
                builder.add(part)
        outputs = list(map(builder.column, expressions))
        kinds = {kernel: i for i, kernel in enumerate(dict.fromkeys(kernel for kernel, _ in builder.rules))}
        keys = [(level, kinds[kernel]) for level, (kernel, _) in zip(builder.levels, builder.rules, strict=True)]
        order = sorted(range(len(keys)), key=keys.__getitem__)
        place: list[int] = np.argsort(order).tolist()
        self.size, self.axes = len(order), len(names)
        self.outputs = np.array([place[column] for column in outputs], dtype=int)
        self.layers: list[Sums | Calls] = []
        for _, group in groupby(order[self.axes :], keys.__getitem__):
            members = list(group)
            columns = slice(place[members[0]], place[members[-1]] + 1)
            kernel, rules = builder.rules[members[0]][0], [builder.rules[i][1] for i in members]
            sums = [_Sum(tuple((place[c], w) for c, w in r.terms), r.offset) for r in rules if isinstance(r, _Sum)]
            args = [[place[column] for column in rule] for rule in rules if not isinstance(rule, _Sum)]
            self.layers.append(Calls(columns, kernel, np.array(args).T) if kernel else Sums(columns, sums))
        self.entries = sum(layer.args.size for layer in self.layers)
        calls = [layer for layer in self.layers if isinstance(layer, Calls)]
        self.solver_cost = max((layer.kernel.solver_cost for layer in calls), default=0.0)
        self._overhead = _LAYER_COST * (len(self.layers) + sum(layer.kernel.cost - 2 for layer in calls) / 10)

    @cached_property
    def calls(self) -> list[Calls]:
        """The nonlinear columns by kernel alone, for work that needs no order."""
        found: dict[Kernel, list[Calls]] = {}
        for layer in self.layers:
            if isinstance(layer, Calls):
                found.setdefault(layer.kernel, []).append(layer)
        every = np.arange(self.size)
        return [
            Calls(np.concatenate([every[p.columns] for p in parts]), kernel, np.hstack([p.args for p in parts]))
            for kernel, parts in found.items()
        ]

    @cached_property
    def depends(self) -> Array:
        """Whether each column depends on each axis: (columns, axes)."""
        depends = np.eye(self.size, self.axes, dtype=bool)
        for layer in self.layers:
            used = depends[layer.args]
            depends[layer.columns] = (
                np.logical_or.reduceat(used, layer.starts) if isinstance(layer, Sums) else used.any(0)
            )
        return depends

    def charge(self, count: float, passes: float = 1.0, slopes: float = 0.0) -> None:
        """Count passes over the graph for this many boxes, in which each column may also carry some slopes."""
        checkpoint(len(self.layers))
        each = passes * (_ENTRY_COST * self.entries + _COLUMN_COST * self.size) + slopes * (
            self.size + self.entries / 20
        )
        charge(passes * self._overhead + (each + self.solver_cost * max(passes, 1)) * count + 100 * self.solver_cost)

    @np.errstate(all="ignore")
    def at(self, points: Array) -> Array:
        """Every column's value, (columns, n), at points (axes, n)."""
        values = np.empty((self.size, points.shape[1]))
        values[: self.axes] = points
        for layer in self.layers:
            values[layer.columns] = layer.at(values)
        self.charge(points.shape[1], 0.25)
        return values

    def unbounded(self, lo: Array, hi: Array) -> Array:
        """Bounds that know only the axes' ends, (axes, n)."""
        bounds = np.full((2, self.size, lo.shape[1]), np.inf)
        bounds[0, : self.axes], bounds[1, : self.axes] = -lo, hi
        return bounds

    @np.errstate(all="ignore")
    def forward(self, bounds: Array) -> Array:
        """Narrow each column to what its arguments allow, in place."""
        for layer in self.layers:
            np.fmin(bounds[:, layer.columns], layer.over(bounds), out=bounds[:, layer.columns])
        self.charge(bounds.shape[2])
        return bounds

    @np.errstate(all="ignore")
    def backward(self, bounds: Array) -> Array:
        """Narrow each argument to what its result allows, in place. With `forward`, this is HC4 propagation."""
        for layer in reversed(self.layers):
            layer.narrow_args(bounds)
        self.charge(bounds.shape[2], 2)
        return bounds


@np.errstate(all="ignore")
def is_crossed(bounds: Array) -> Array:
    """The boxes in which some column has no value left."""
    return (-bounds[0] > bounds[1]).any(axis=0)
