"""A system's solutions as operations of the expression graph, so that every solver can take them as it takes `exp`.

An operation's arguments are the system's inputs. Its value is that of a condition at the solution which decides: the
worst, if every solution must meet it, or the best, if any may. That is one function of the inputs however many
solutions there are, and it is smooth wherever one proven branch decides.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from functools import cache, partial
from typing import Literal, NamedTuple

import numpy as np

from rfeasibility.expressions.algebra import ZERO, call, negate
from rfeasibility.expressions.graph import Node, node, symbol
from rfeasibility.expressions.intervals import EPS, TINY, Array, interval, verdicts
from rfeasibility.expressions.logic import comparison, fold_conditions, guard, is_junction, leaves
from rfeasibility.expressions.operations import Operation, OwnRules
from rfeasibility.solvers.contraction.matrices import Ball
from rfeasibility.solvers.roots.atlas import members
from rfeasibility.solvers.roots.branches import HI, LO, SLOPES, Composite, Roots
from rfeasibility.solvers.roots.system import System

Quantifier = Literal["every", "any", "agree"]  # with `agree`, a value is known only where the solutions all give it

_REMEMBERED = 4  # batches; each leaf of a condition asks about much the same boxes
_STEP = 1e-6  # of the window, for slopes at points by central differences
_NONE = 1e308  # the least value of a condition where there is no solution


class _Memory:
    """Answers for recent boxes, found again by a hash of their ends."""

    def __init__(self, solve: Callable[[Array], Roots]) -> None:
        self._solve = solve
        self._batches: list[tuple[Array, Array, Array, Roots]] = []  # sorted hashes, their order, the ends, the answer

    def __call__(self, ends: Array) -> Roots:
        mixers = np.random.default_rng(0).integers(1, 2**63, (len(ends), 1), dtype=np.uint64) | np.uint64(1)
        bits = np.ascontiguousarray(ends).view(np.uint64)
        hashes = ((bits ^ (bits >> np.uint64(29))) * mixers).sum(axis=0)
        missing, parts = np.arange(ends.shape[1]), []
        for known, order, stored, branches in self._batches[::-1]:
            place = order[np.searchsorted(known, hashes[missing]).clip(max=len(known) - 1)]
            if (hit := (stored[:, place] == ends[:, missing]).all(axis=0)).any():
                position, index = members(branches.box, place[hit])
                parts.append(replace(branches[index], box=missing[hit][position]))
                missing = missing[~hit]
        if len(missing):
            found, order = self._solve(ends[:, missing]), np.argsort(hashes[missing])
            found = found[np.argsort(found.box, kind="stable")]
            self._batches = [
                *self._batches[1 - _REMEMBERED :],
                (hashes[missing][order], order, ends[:, missing], found),
            ]
            parts.append(replace(found, box=missing[found.box]))
        return Roots.join(parts)


class SolvedSystem:
    """A system with a short memory, of which only the `wanted` quantities are kept. It notes what it meets."""

    def __init__(self, system: System, wanted: Collection[str]) -> None:
        self.system, self._wanted = system, {*wanted, *system.window.names}
        self.at, self._over = _Memory(self._at_points), _Memory(self._over_boxes)
        self.meet, self.exist = cache(self._meet), guard("nonpositive", _Absence(self).node)
        self.several_at: Array | None = None  # the first point that has more than one solution
        self.unproven_at: Array | None = None  # and the first whose solutions could not be proven

    def notice(self, found: Roots, centres: Array, distinct: Array) -> None:
        several = np.bincount(found.box[distinct], minlength=centres.shape[1]) > 1
        if self.several_at is None and several.any():
            self.several_at = centres[:, several.argmax()]

    def _kept(self, found: Roots, centres: Array, distinct: Array) -> Roots:
        self.notice(found, centres, distinct)
        return replace(found, values={name: value for name, value in found.values.items() if name in self._wanted})

    def _at_points(self, points: Array) -> Roots:
        found = self.system.at(points)
        return self._kept(found, points, found.sure)

    def _over_boxes(self, ends: Array) -> Roots:
        lo, hi = np.split(ends, 2)
        found, thin = self.system.over(lo, hi), (hi - lo < 16 * EPS * np.abs(hi) + 2 * TINY).all(axis=0)
        if self.unproven_at is None and (unproven := ~found.sure & thin[found.box]).any():
            self.unproven_at = (lo / 2 + hi / 2)[:, found.box[unproven.argmax()]]
        return self._kept(found, lo / 2 + hi / 2, found.sure & found.smooth)

    def over(self, lo: Array, hi: Array) -> Roots:
        return self._over(np.vstack([lo, hi]))

    def _meet(self, condition: Node, quantifier: Quantifier) -> Node:
        """The condition that the solutions meet another, on the inputs and the unknowns. It fails if there are none."""
        if condition.op == "le" or is_junction(condition):
            return comparison(_Deciding(self, condition, quantifier).node)
        # The margin to a domain's edge is smooth, where the guard itself would jump.
        (margin,), op = condition.args, condition.op
        margin, op = (negate(call("abs", margin)), "negative") if op == "nonzero" else (margin, op)
        return node(op, _Deciding(self, comparison(margin), quantifier).node)


class _Enclosure(NamedTuple):
    """Of a value, (n,), and of its slopes, (inputs, n)."""

    lower: Array
    upper: Array
    gentlest: Array
    steepest: Array

    def __neg__(self) -> "_Enclosure":
        return _Enclosure(-self.upper, -self.lower, -self.steepest, -self.gentlest)

    @staticmethod
    def of_step(lower: Array, upper: Array, inputs: int) -> "_Enclosure":
        jump = np.where(lower < upper, np.inf, 0.0) + np.zeros((inputs, 1))
        return _Enclosure(lower, upper, -jump, jump)


def _largest(op: str, parts: Sequence[_Enclosure]) -> _Enclosure:
    """A junction's value. Its slope is that of one of the parts that may decide."""
    if op == "any":
        return -_largest("all", [-part for part in parts])
    lower, upper, gentlest, steepest = map(np.array, zip(*parts, strict=True))
    passed_over = (upper < lower.max(axis=0))[:, None]
    slopes = np.where(passed_over, np.inf, gentlest).min(axis=0), np.where(passed_over, -np.inf, steepest).max(axis=0)
    return _Enclosure(lower.max(axis=0), upper.max(axis=0), *slopes)


def _by_box(function: np.ufunc, values: Array, box: Array, count: int) -> Array:
    """The largest or smallest of each box's values, along the last axis."""
    result = np.full((*values.shape[:-1], count), -np.inf if function is np.maximum else np.inf)
    for row in np.ndindex(values.shape[:-1]):
        function.at(result[row], box, values[row])
    return result


class _OfSystem(OwnRules, ABC):
    is_exact = False

    def __init__(self, solutions: SolvedSystem) -> None:
        self.solutions, self.inputs, self.cost = solutions, solutions.system.window.names, solutions.system.cost
        slopes = [_Slope(self, axis) for axis in range(len(self.inputs))]
        self.operation = Operation(
            self._point, self._interval, lambda *args: tuple(node("solved", *args, data=s) for s in slopes)
        )
        self._last: tuple[tuple[Array, ...], _Enclosure] | None = None

    @property
    def node(self) -> Node:
        return node("solved", *(map(symbol, self.inputs) if self.inputs else [ZERO]), data=self)

    @abstractmethod
    def at(self, points: Array) -> Array: ...

    @abstractmethod
    def over(self, lo: Array, hi: Array) -> _Enclosure: ...

    @np.errstate(all="ignore")
    def _point(self, *args: Array) -> Array:
        coordinates = np.broadcast_arrays(*args)
        return self.at(np.array(coordinates).reshape(len(args), -1)[: len(self.inputs)]).reshape(coordinates[0].shape)

    def enclosure(self, args: tuple[Array, ...]) -> _Enclosure:
        """A tape asks for the value and then each slope, with the very same arrays."""
        if self._last is None or any(old is not new for old, new in zip(self._last[0], args, strict=True)):
            boxes = np.array(np.broadcast_arrays(*args))[: len(self.inputs)]
            self._last = args, self.over(-boxes[:, 0], boxes[:, 1])
        return self._last[1]

    def _interval(self, *args: Array) -> Array:
        return interval(*self.enclosure(args)[:2])


class _Slope(OwnRules):
    is_exact = False

    def __init__(self, of: _OfSystem, axis: int) -> None:
        self._of, self._axis, self.cost = of, axis, of.cost
        # Nothing is known of the curvature.
        self.operation = Operation(self._point, self._interval, lambda *args: (node("impulse", ZERO),) * len(args))

    def _point(self, *args: Array) -> Array:
        """All the slopes come from one batch, which the memory then holds."""
        coordinates = np.broadcast_arrays(*args)
        points, window = np.array(coordinates).reshape(len(args), 1, 1, -1), self._of.solutions.system.window
        steps = _STEP * np.where(window.width > 0, window.width, 1.0)
        moved = points + np.diag(steps)[:, :, None, None] * np.array([[-1.0], [1.0]])
        before, after = self._of.at(moved.reshape(len(args), -1)).reshape(len(args), 2, -1)[self._axis]
        return ((after - before) / (2 * steps[self._axis])).reshape(coordinates[0].shape)

    def _interval(self, *args: Array) -> Array:
        found = self._of.enclosure(args)
        return interval(found.gentlest[self._axis], found.steepest[self._axis])


class _Absence(_OfSystem):
    """1 where there is no solution, and -1 where there is one."""

    def _tally(self, found: Roots, count: int) -> tuple[Array, Array]:
        return np.bincount(found.box, minlength=count) > 0, np.bincount(found.box[found.sure], minlength=count) > 0

    def at(self, points: Array) -> Array:
        maybe, surely = self._tally(self.solutions.at(points), points.shape[1])
        return np.where(surely, -1.0, np.where(maybe, np.nan, 1.0))

    def over(self, lo: Array, hi: Array) -> _Enclosure:
        maybe, surely = self._tally(self.solutions.over(lo, hi), lo.shape[1])
        return _Enclosure.of_step(np.where(maybe, -1.0, 1.0), np.where(surely, -1.0, 1.0), len(lo))


class _Deciding(_OfSystem):
    """A condition's value at the solution that decides. An enclosure covers the inputs that have a solution."""

    def __init__(self, solutions: SolvedSystem, condition: Node, quantifier: Quantifier) -> None:
        super().__init__(solutions)
        self._condition, self._quantifier = condition, quantifier
        self._whole = Composite(condition, self.inputs)
        self._leaves = {leaf: Composite(leaf.args[0], self.inputs) for leaf in leaves(condition)}

    def at(self, points: Array) -> Array:
        found, count = self.solutions.at(points), points.shape[1]
        values = self._whole.at(found)[0]
        unknown = ~found.sure | np.isnan(values)
        worst, best = (_by_box(f, values[~unknown], found.box[~unknown], count) for f in (np.maximum, np.minimum))
        value, in_doubt = (
            best if self._quantifier == "any" else worst,
            np.bincount(found.box[unknown], minlength=count) > 0,
        )
        # What is unknown matters only if the solutions that are known have not decided already.
        in_doubt &= (worst <= 0) if self._quantifier == "every" else (best > 0) if self._quantifier == "any" else True
        in_doubt |= (self._quantifier == "agree") & (best <= 0) & (worst > 0)
        return np.where(np.bincount(found.box, minlength=count) == 0, np.inf, np.where(in_doubt, np.nan, value))

    def _leaf(self, leaf: Node, found: Roots) -> _Enclosure:
        rows = self._leaves[leaf].over(found)
        if leaf.op == "le":
            return _Enclosure(rows[LO], rows[HI], *Ball(*np.split(rows[SLOPES:], 2)).ends)
        holds, fails = verdicts(leaf.op, rows[LO], rows[HI])
        return _Enclosure.of_step(np.where(fails, np.inf, -np.inf), np.where(holds, -np.inf, np.inf), len(self.inputs))

    def over(self, lo: Array, hi: Array) -> _Enclosure:
        found, count = self.solutions.over(lo, hi), lo.shape[1]
        each = fold_conditions([self._condition], partial(self._leaf, found=found), _largest)[0]
        each = -each if self._quantifier == "any" else each  # the best is minus the worst of the negatives
        by_box = partial(_by_box, box=found.box, count=count)
        lower, upper = by_box(np.minimum, each.lower), by_box(np.maximum, each.upper)
        if self._quantifier != "agree":
            lower = np.maximum(lower, by_box(np.maximum, np.where(found.sure, each.lower, -np.inf)))
        may_decide, steady = each.upper >= lower[found.box], found.sure & found.smooth
        if self._quantifier == "agree":
            steady &= np.bincount(found.box)[found.box] == 1
        gentlest = by_box(np.minimum, np.where(may_decide, np.where(steady, each.gentlest, -np.inf), np.inf))
        steepest = by_box(np.maximum, np.where(may_decide, np.where(steady, each.steepest, np.inf), -np.inf))
        result = _Enclosure(lower, upper, gentlest, steepest)
        result, none = -result if self._quantifier == "any" else result, np.bincount(found.box, minlength=count) == 0
        nothing = (_NONE, np.inf, -np.inf, np.inf)
        lower, upper, *slopes = (np.where(none, blank, part) for blank, part in zip(nothing, result, strict=True))
        return _Enclosure(np.minimum(lower, _NONE), np.maximum(upper, -_NONE), *slopes)
