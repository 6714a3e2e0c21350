"""The tape: a graph flattened to a list of steps, evaluated on arrays of points or of intervals."""

import math
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from functools import cached_property, partial, reduce
from itertools import chain
from operator import itemgetter
from typing import Any

import numpy as np

from rfeasibility.base.deadline import paced
from rfeasibility.expressions import intervals
from rfeasibility.expressions.algebra import foldable, number
from rfeasibility.expressions.graph import Node, fold, node, walk
from rfeasibility.expressions.intervals import Array, Rule
from rfeasibility.expressions.logic import is_junction
from rfeasibility.expressions.operations import OwnRules, operation_of
from rfeasibility.expressions.shared_products import with_shared_products
from rfeasibility.solvers.evaluation.dense_sums import FEWEST_ENTRIES, DenseSums, grouped

BLOCK = 8192  # the arrays in use then stay in the processor's cache
_LIVE_VALUES = 1 << 23  # bounds memory where a tape keeps thousands of values at once

_MOST_FACTORS = 8  # of a product, searched for a term of its divisor
_Step = tuple[Callable[..., Any], tuple[int, ...], int, tuple[int, ...]]

# glibc hands freed memory back at once, and faults it in again for every block, until it has seen a large array freed.
np.empty(1 << 21)


def blocks(count: int, size: int = BLOCK) -> Iterator[slice]:
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


def _repeated_product(base: Node, exponent: int) -> Node:
    """A power as squares and products. Squaring first keeps an even power's interval non-negative."""
    result = None
    while exponent:
        if exponent % 2:
            result = base if result is None else node("product", result, base)
        base, exponent = node("square", base), exponent // 2
    assert result is not None
    return result


def _as_share(top: Node, inverse: Node) -> Node | None:
    """A product with a factor n/(k n + rest), as in a logistic or Monod term, written so that intervals see n once."""
    if inverse.op != "reciprocal" or (bottom := inverse.args[0]).op != "sum":
        return None
    constant, weights = bottom.data
    factors = [top]
    while factors[0].op == "product" and factors[0] not in bottom.args and len(factors) < _MOST_FACTORS:
        factors[:1] = factors[0].args
    for position, (term, weight) in enumerate(zip(bottom.args, weights, strict=True)):
        if term in factors and weight > 0 and all(foldable(value / weight) for value in (1, constant, *weights)):
            factors.remove(term)
            others = [i for i in range(len(weights)) if i != position]
            data = (constant / weight, tuple(weights[i] / weight for i in others))
            rest = node("sum", *(bottom.args[i] for i in others), data=data) if others else number(data[0])
            share = node("share", term, rest)
            scaled = share if weight == 1 else node("sum", share, data=(Fraction(0), (1 / weight,)))
            return reduce(lambda a, b: node("product", a, b), factors, scaled)
    return None


def _lower(part: Node, args: list[Node]) -> Node:
    if part.op == "product" and (share := _as_share(*args)):
        return share
    if part.op == "power" and part.data < 0 and args[0].op == "if":  # both branches together may span a pole
        switch, *branches = args[0].args
        return node("if", switch, *(_repeated_product(node("reciprocal", branch), -part.data) for branch in branches))
    if part.op == "power":
        return _repeated_product(args[0] if part.data > 0 else node("reciprocal", args[0]), abs(part.data))
    if part.op in ("named", "le"):
        return args[0]
    if is_junction(part) and args:
        return reduce(lambda a, b: node(part.op, a, b), args)
    return node(part.op, *args, data=part.data)


def lowered(roots: Sequence[Node]) -> list[Node]:
    """The same values from fewer kinds of operation: no whole powers, no names, and junctions of two parts."""
    return fold(roots, _lower)


def _point_sum(offset: Fraction, weights: Sequence[Fraction]) -> Rule:
    start, factors = float(offset), [float(weight) for weight in weights]
    # The commonest sums take one operation, and the general rule's own overhead would be several times that.
    if len(factors) == 1 and not start:
        return partial(np.multiply, factors[0])
    if len(factors) == 1 and abs(factors[0]) == 1:
        return partial(np.add if factors[0] > 0 else np.subtract, start)
    if not start and factors in ([1, 1], [1, -1]):
        return np.add if factors[1] > 0 else np.subtract
    # Starting from a term that must be scaled anyway gives a fresh array for the rest to go into.
    first, *others = sorted(range(len(factors)), key=lambda i: abs(factors[i]) == 1)

    def rule(*terms: Array) -> Array:
        factor, rest = factors[first], others
        if abs(factor) == 1 and start:
            total, pending = (start + terms[first] if factor > 0 else start - terms[first]), 0.0
        else:
            total, pending = factor * terms[first], start
        for i in rest:
            term = terms[i] if abs(factors[i]) == 1 else abs(factors[i]) * terms[i]
            out = total if total.ndim and total.shape == term.shape else None
            total = np.add(total, term, out=out) if factors[i] > 0 else np.subtract(total, term, out=out)
        if pending:
            total += pending
        return total

    return rule


def _point_rule(part: Node) -> Rule:
    return _point_sum(*part.data) if part.op == "sum" else operation_of(part).point


def interval_rule(part: Node) -> Rule:
    return intervals.weighted_sum(*part.data) if part.op == "sum" else operation_of(part).interval


def leaf_value(part: Node, on_intervals: bool) -> Any:
    if part.op == "number":
        return intervals.constant(part.data) if on_intervals else np.float64(part.data)
    if part.op == "pi":
        return intervals.PI if on_intervals else np.float64(math.pi)
    if part.op == "unknown":
        return intervals.interval(-1.0, 1.0) if on_intervals else np.float64(1.0)
    value = -np.inf if part.op == "all" else np.inf
    return intervals.interval(value, value) if on_intervals else np.float64(value)


class Tape:
    """Expressions or conditions as functions of the named inputs. Shared parts are evaluated once."""

    def __init__(self, outputs: Sequence[Node], names: Sequence[str]) -> None:
        self.names = tuple(names)
        self._outputs = lowered(outputs)
        self._order = walk(self._outputs)
        if shared := with_shared_products(self._outputs, self._order):
            self._outputs, self._order = shared, walk(shared)
        self.cost = 1 + sum(len(part.args) for part in self._order)
        # The nodes that solve one system share the work, so the dearest stands for all.
        self.solver_cost = max((part.data.cost for part in self._order if isinstance(part.data, OwnRules)), default=0.0)

    def _compile(self, on_intervals: bool) -> tuple[list[Any], list[_Step], list[int]]:
        inputs = {name: i for i, name in enumerate(self.names)}
        slots = {p: inputs[p.data] if p.op == "symbol" else len(inputs) + i for i, p in enumerate(self._order)}
        order = grouped(self._order) if self.cost > FEWEST_ENTRIES else self._order
        last_use = {arg: part for part in order for arg in part.args}
        for output in self._outputs:
            last_use.pop(output, None)
        values: list[Any] = [None] * (len(inputs) + len(self._order) + 1)
        steps: list[_Step] = []
        rule_of, spare = interval_rule if on_intervals else _point_rule, len(values) - 1
        for part in chain.from_iterable(paced(order)):
            args = tuple(slots[arg] for arg in part.args)
            finished = tuple(slots[arg] for arg in part.args if last_use.get(arg) is part)
            if isinstance(part, DenseSums):
                steps.append((part.rule(rule_of, on_intervals), args, spare, finished))
                steps += [(itemgetter(row), (spare,), slots[one], ()) for row, one in enumerate(part.sums)]
            elif args:
                steps.append((rule_of(part), args, slots[part], finished))
            elif part.op != "symbol":
                values[slots[part]] = leaf_value(part, on_intervals)
        return values, steps, [slots[output] for output in self._outputs]

    @cached_property
    def _on_points(self) -> tuple[list[Any], list[_Step], list[int]]:
        return self._compile(on_intervals=False)

    @cached_property
    def _on_intervals(self) -> tuple[list[Any], list[_Step], list[int]]:
        return self._compile(on_intervals=True)

    @cached_property
    def block(self) -> int:
        if len(self._order) * 2 * BLOCK <= _LIVE_VALUES:  # so that a tape for intervals is not compiled for points too
            return 2 * BLOCK
        live = peak = 1
        for _, _, _, finished in self._on_points[1]:
            peak = max(peak, live := live + 1)
            live -= len(finished)
        return max(64, min(2 * BLOCK, _LIVE_VALUES // peak))

    def _run(self, program: tuple[list[Any], list[_Step], list[int]], inputs: Sequence[Array]) -> list[Array]:
        constants, steps, outputs = program
        values = constants.copy()
        values[: len(self.names)] = inputs
        value_at = values.__getitem__
        for run in paced(steps):
            for rule, args, target, finished in run:
                values[target] = rule(*map(value_at, args))
                for slot in finished:
                    values[slot] = None
        return list(map(value_at, outputs))

    def broadcast(self, inputs: Sequence[Array]) -> tuple[list[Array], bool]:
        """The outputs for inputs that broadcast together, in one block, and whether any step overflowed."""
        overflows: list[str] = []
        with np.errstate(all="ignore", over="call", call=lambda kind, _: overflows.append(kind)):
            return self._run(self._on_points, inputs), bool(overflows)

    def unguarded(self, inputs: Sequence[Array]) -> list[Array]:
        """As `broadcast`, for an inner loop that has silenced NumPy's warnings itself. An output may be an input."""
        return self._run(self._on_points, inputs)

    def at(self, points: Array) -> Array:
        """Points of shape (inputs, n) to values of shape (outputs, n)."""
        result = np.empty((len(self._outputs), points.shape[1]))
        with np.errstate(all="ignore"):
            for part in blocks(points.shape[1], self.block):
                for row, values in enumerate(self._run(self._on_points, list(points[:, part]))):
                    result[row, part] = values
        return result

    def over(self, lower: Array, upper: Array) -> tuple[Array, Array]:
        """Boxes of shape (inputs, n) to lower and upper bounds of shape (outputs, n), rounding included."""
        result = np.empty((len(self._outputs), 2, lower.shape[1]))
        with np.errstate(all="ignore"):
            for part in blocks(lower.shape[1], min(self.block, BLOCK) // 2):
                boxes = np.empty((len(self.names), 2, part.stop - part.start))
                np.negative(lower[:, part], out=boxes[:, 0])
                boxes[:, 1] = upper[:, part]
                for row, values in enumerate(self._run(self._on_intervals, list(boxes))):
                    result[row, :, part] = values
        return -result[:, 0], result[:, 1]
