"""Interval constraint propagation, by the forward-backward method known as HC4.

The forward pass encloses every node of the graph. The constraints then cut their nodes' intervals, and the backward
pass undoes each operation to cut its arguments in turn. An operation that it cannot undo merely passes nothing on.
"""

from collections.abc import Collection, Sequence
from fractions import Fraction

import numpy as np

from rfeasibility.base.deadline import checkpoint
from rfeasibility.expressions import intervals
from rfeasibility.expressions.algebra import is_number
from rfeasibility.expressions.graph import Node, walk
from rfeasibility.expressions.intervals import EPS, TINY, Array
from rfeasibility.expressions.logic import conjuncts
from rfeasibility.expressions.operations import OPERATIONS
from rfeasibility.solvers.contraction.base import Contractor
from rfeasibility.solvers.evaluation.tape import interval_rule, leaf_value, lowered

_PAIRS = {"exp": "log", "sinh": "asinh", "tanh": "atanh"}
_INVERSES = _PAIRS | {inverse: name for name, inverse in _PAIRS.items()} | {"sqrt": "square"}
_AT_MOST_ZERO, _ZERO = np.array([[np.inf], [0.0]]), np.zeros((2, 1))


def _holds_zero(x: Array) -> Array:
    return (x[0] >= 0) & (x[1] >= 0)


def _factor(product: Array, other: Array) -> Array:
    quotient = intervals.multiply(product, intervals.reciprocal(other))
    return np.where(_holds_zero(product) & _holds_zero(other), np.inf, quotient)


def _of_size(size: Array, x: Array) -> Array:
    """The hull of the parts of x whose magnitude lies in `size`."""
    right, left = np.minimum(x, size), np.minimum(x, size[::-1])
    return np.where(right.sum(axis=0) < 0, left, np.where(left.sum(axis=0) < 0, right, np.maximum(left, right)))


def _inverse(value: Array, x: Array) -> Array:
    """The hull of the parts of x whose reciprocal lies in `value`. One that straddles 0 still keeps x clear of 0."""
    near = -np.nextafter(1 / value, 0.0)
    right, left = np.array([np.minimum(x[0], near[1]), x[1]]), np.array([x[0], np.minimum(x[1], near[0])])
    hull = np.where(right.sum(axis=0) < 0, left, np.where(left.sum(axis=0) < 0, right, np.maximum(left, right)))
    return np.where((value > 0).all(axis=0), hull, intervals.reciprocal(value))


def _whole_root(value: Array, x: Array, exponent: int) -> Array:
    """The hull of the parts of x at which a whole power lies in `value`."""
    if abs(exponent) == 1:
        return _inverse(value, x) if exponent < 0 else value
    inverse = intervals.constant(Fraction(1, exponent))
    if exponent % 2 == 0:
        return _of_size(intervals.root(value) if exponent == 2 else intervals.real_power(value, inverse), x)
    # An odd power keeps the sign, so each side of 0 is undone alone.
    right, left = intervals.real_power(value, inverse), intervals.real_power(value[::-1], inverse)[::-1]
    return np.where(value[0] < 0, right, np.where(value[1] < 0, left, np.maximum(left, right)))


def _addends(part: Node, total: Array, args: Sequence[Array], wanted: Sequence[int]) -> list[Array]:
    """Each wanted term is the total less all the others."""
    constant, weights = part.data[0], [float(weight) for weight in part.data[1]]
    terms = [abs(weight) * (arg if weight > 0 else arg[::-1]) for weight, arg in zip(weights, args, strict=True)]
    start = intervals.constant(constant)
    added, size = sum(terms, start), sum(map(np.abs, terms), np.abs(start))
    rounding = (size[::-1] + np.abs(total)) * ((len(terms) + 6) * EPS) + TINY
    found = [np.fmin((total + (added - terms[i])[::-1] + rounding) / abs(weights[i]), np.inf) for i in wanted]
    return [intervals.widen(x if weights[i] > 0 else x[::-1]) for i, x in zip(wanted, found, strict=True)]


def undone(part: Node, value: Array, args: Sequence[Array], wanted: Sequence[int]) -> list[Array]:
    """Intervals that hold the wanted arguments, given one that holds the result. Empty if that is not known."""
    if part.op == "sum":
        return _addends(part, value, args, wanted)
    if part.op == "product":
        return [_factor(value, args[1 - i]) for i in wanted]
    if part.op in ("square", "abs"):
        return [_of_size(intervals.root(value) if part.op == "square" else value, args[0])]
    if part.op == "reciprocal":
        return [_inverse(value, args[0])]
    if part.op == "power":
        return [_whole_root(value, args[0], part.data)]
    if part.op == "pow" and is_number(part.args[1]) and list(wanted) == [0]:
        return [intervals.real_power(value, intervals.constant(1 / part.args[1].data))]
    return [OPERATIONS[_INVERSES[part.op]].interval(value)] if part.op in _INVERSES else []


class Propagation(Contractor):
    """For `equations` that must be 0 and a `condition` that must hold. Only the `free` axes are narrowed."""

    def __init__(self, equations: Sequence[Node], condition: Node, names: Sequence[str], free: Collection[str]) -> None:
        sided = [part.args[0] for part in conjuncts(condition) if part.op in ("le", "nonpositive", "negative")]
        roots = lowered([*equations, *sided])
        self._targets = list(zip(roots, [_ZERO] * len(equations) + [_AT_MOST_ZERO] * len(sided), strict=True))
        self._order, self._rows = walk(roots), {name: row for row, name in enumerate(names)}
        self._rules = {part: interval_rule(part) for part in self._order if part.args}
        self._constants = {p: leaf_value(p, True) for p in self._order if not p.args and p.op != "symbol"}
        self._wanted = {p: [i for i, arg in enumerate(p.args) if not arg.symbols.isdisjoint(free)] for p in self._order}
        self._free = [part for part in self._order if part.op == "symbol" and part.data in free]
        self.cost = 2.5 * sum(len(part.args) for part in self._order)

    @np.errstate(all="ignore")
    def contract(self, lo: Array, hi: Array) -> tuple[Array, Array]:
        checkpoint(len(self._order))
        values = dict(self._constants)
        for part in self._order:
            if part.args:
                values[part] = self._rules[part](*(values[arg] for arg in part.args))
            elif part.op == "symbol":
                values[part] = np.array([-lo[self._rows[part.data]], hi[self._rows[part.data]]])
        cut, empty = dict[Node, Array](), np.zeros(lo.shape[1], dtype=bool)
        for root, target in self._targets:
            cut[root] = np.minimum(cut.get(root, values[root]), target)
        for part in reversed(self._order):
            if part in cut:
                empty |= cut[part].sum(axis=0) < 0
                if wanted := self._wanted[part]:
                    args = [cut.get(arg, values[arg]) for arg in part.args]
                    for i, narrower in zip(wanted, undone(part, cut[part], args, wanted), strict=False):
                        cut[part.args[i]] = np.fmin(cut.get(part.args[i], args[i]), narrower)
        lo, hi = lo.copy(), hi.copy()
        for part in self._free:
            if part in cut:
                lo[self._rows[part.data]], hi[self._rows[part.data]] = intervals.ends(cut[part])
        lo[:, empty], hi[:, empty] = np.inf, -np.inf
        return lo, hi
