"""Conditions at single points that a user gave, with proven bounds and a verdict.

A float stands for the decimal that was typed. That may itself have been rounded, as a point on a circle must be, so a
comparison passes if it misses by no more than the last digit of the coordinates explains. Rounding inside the formula
earns no such allowance: where floats lose their digits, the value is worked out in high precision.
"""

from collections.abc import Callable, Sequence

import numpy as np

from rfeasibility.expressions.algebra import is_linear
from rfeasibility.expressions.branches import switches
from rfeasibility.expressions.graph import Node, node, walk
from rfeasibility.expressions.intervals import EPS, Array, verdicts
from rfeasibility.expressions.logic import UNKNOWN, is_junction, join_values, leaves
from rfeasibility.expressions.rewriting import substitute
from rfeasibility.solvers.evaluation.refinement import Refinement, enclose_constant, has_digits, value_within
from rfeasibility.solvers.evaluation.switches import Switches, decimal_point
from rfeasibility.solvers.evaluation.tape import Tape
from rfeasibility.solvers.sets.sublevel_set import verdict_of

LOWER, VALUE, UPPER, HOPE = range(4)  # HOPE is the value if every unknown leaf turns out well; VALUE, if none does
_SECANT = 2.0**20  # margins; over so long a step, the steep start of a root no longer looks like rounding
_ORDINARY = 1000  # floats are trusted while their error is worth at most this many last digits of the coordinates
_MOST_EXACT = 256  # points of a block that lie on one boundary, and are settled in exact arithmetic
_SOLVER_ERROR = 1e-9  # a solved value that is enclosed this tightly around 0 lies on the boundary
_CLOSED = ("le", "nonpositive")


class Judgement:
    """For each part of a condition at n points, the rows LOWER, VALUE, UPPER and HOPE. The bounds are proven."""

    def __init__(self, values: dict[Node, Array], count: int) -> None:
        self.values = values
        self.count = count

    def rows(self, condition: Node) -> Array:
        for part in walk([condition], lambda part: part not in self.values):
            if part not in self.values and is_junction(part):
                joined = join_values(part.op, [self.values[arg] for arg in part.args])
                self.values[part] = np.broadcast_to(joined, (4, self.count))
        return self.values[condition]

    def value(self, condition: Node) -> Array:
        """NaN where the verdict is undecided."""
        rows = self.rows(condition)
        return np.where(rows[VALUE] <= 0, rows[VALUE], np.where(rows[HOPE] > 0, rows[HOPE], np.nan))

    def verdict(self, condition: Node) -> Array:
        rows = self.rows(condition)
        return verdict_of(rows[HOPE], rows[VALUE])


def around(points: Array) -> tuple[Array, Array]:
    """The least boxes that hold the points' decimals. Short binary fractions are their own decimals."""
    with np.errstate(all="ignore"):
        exact = (np.abs(points) < 2.0**20) & (np.round(points * 256) == points * 256)
        return np.where(exact, points, np.nextafter(points, -np.inf)), np.where(
            exact, points, np.nextafter(points, np.inf)
        )


def _sensitivity(evaluate: Callable[[Array], Array], axes: Array, points: Array, margin: Array, noise: Array) -> Array:
    """How far a value moves when the coordinates move by their margins, from secants."""
    values, total = evaluate(points), np.zeros(points.shape[1])
    for axis in axes:
        step = np.zeros(points.shape)
        step[axis] = _SECANT * margin[axis]
        moves = np.abs(evaluate(np.hstack([points - step, points + step])).reshape(2, -1) - values) - 2 * noise
        total += np.where(
            np.isfinite(moves).all(axis=0), moves.max(axis=0, initial=0.0), 0.0
        )  # none at a domain's edge
    return total / _SECANT


class PointJudge:
    def __init__(self, conditions: Sequence[Node], names: Sequence[str]) -> None:
        self.leaves, self.names = leaves(*conditions), tuple(names)
        self.tape = Tape([leaf.args[0] for leaf in self.leaves], names)
        self.block = max(64, min(16384, 1_000_000 // (len(self.leaves) + len(conditions) + 1)))
        self._refinements = [Refinement(leaf.args[0], names) for leaf in self.leaves]
        jumps = bool(switches(self.leaves))
        self._switches = {leaf: Switches(leaf.args[0], names) for leaf in self.leaves if jumps}

    @np.errstate(all="ignore")
    def at(self, points: Array, spread: Array | float = 0.0, *, exactly: bool = False) -> Judgement:
        """`spread` is how far off computed coordinates may be. `exactly` seeks proofs for points on a boundary."""
        margin = np.abs(points) * EPS + spread
        lower, upper = self.tape.over(points - margin, points + margin)
        values, sharp = np.clip(self.tape.at(points), lower, upper), has_digits(lower, upper)
        values = np.where(sharp & np.isnan(values), lower, values)  # intervals may get past an overflow
        rough = ~sharp & ~np.isnan(points).any(axis=0)
        # A jump within a secant's reach would pass for a steep slope, so such points are judged on their own branch.
        branches = {leaf: found.branches_near(points, _SECANT * margin) for leaf, found in self._switches.items()}
        for row, groups in enumerate(branches.values()):
            rough[row, [i for index in groups.values() for i in index]] = False
        if UNKNOWN in self.leaves:
            rough[self.leaves.index(UNKNOWN)], values[self.leaves.index(UNKNOWN)] = False, np.nan
        for row in np.flatnonzero(rough.any(axis=1)).tolist():
            index = np.flatnonzero(rough[row])
            found = np.array([lower[row, index], values[row, index], upper[row, index]])
            self._refine(row, points[:, index], margin[:, index], found, exactly)
            lower[row, index], values[row, index], upper[row, index] = found
        judged = {}
        for leaf, low, value, high in zip(self.leaves, lower, values, upper, strict=True):
            unknown = np.isnan(value)
            if leaf.op != "le":
                holds, fails = verdicts(leaf.op, low, high)
                passes = verdicts(leaf.op, value, value)[0]
                low, value, high = np.where([fails, ~passes, ~holds], np.inf, -np.inf)
            judged[leaf] = np.array([low, np.where(unknown, np.inf, value), high, np.where(unknown, low, value)])
            for branch, near in branches.get(leaf, {}).items():
                own, reach = node(leaf.op, branch), np.broadcast_to(spread, points.shape)[:, near]
                judged[leaf][:, near] = (
                    PointJudge([own], self.names).at(points[:, near], reach, exactly=exactly).rows(own)
                )
        return Judgement(judged, points.shape[1])

    def _refine(self, row: int, points: Array, margin: Array, found: Array, exactly: bool) -> None:
        """Mend, in `found`, one leaf's bounds and values at points where they have few digits."""
        refinement, closed = self._refinements[row], self.leaves[row].op in _CLOSED
        expression = refinement.expression
        axes = np.flatnonzero([name in expression.symbols for name in self.names])
        width, near_zero = found[UPPER] - found[LOWER], (found[LOWER] <= 0) & (found[UPPER] >= 0)
        if not refinement.is_exact:  # a solver's value stands, as a numerical one
            found[VALUE, near_zero & (width < _SOLVER_ERROR) & (np.abs(found[VALUE]) < width)] = 0.0
            return
        ordinary = np.isfinite(width)
        if not is_linear(expression):
            ordinary &= width <= _ORDINARY * _sensitivity(
                lambda x: refinement.floats.at(x)[0], axes, points, margin, width
            )
        ordinary &= closed | ~near_zero  # a divisor is 0 or it is not
        found[VALUE, ordinary & near_zero] = 0.0
        lost = np.flatnonzero(~ordinary)
        if not closed:  # most such points lie exactly on a pole, which no precision would show
            lost = self._exact(expression, points, found, lost, rational_only=True)
        if len(lost):
            found[VALUE, lost] = np.nan
            lost = lost[refinement.may_be_defined(points[:, lost])]
        if len(lost):
            found[:, lost] = _in_high_precision(refinement, axes, points[:, lost], margin[:, lost], closed)
            self._exact(expression, points, found, lost[np.isnan(found[VALUE, lost])][:_MOST_EXACT])
        if exactly and closed:
            on_boundary = np.flatnonzero((found[VALUE] == 0) & (found[UPPER] > 0))[:_MOST_EXACT]
            exact = found.copy()
            self._exact(expression, points, exact, on_boundary)
            found[UPPER] = np.where(exact[UPPER] <= 0, 0.0, found[UPPER])

    def _exact(self, expression: Node, points: Array, found: Array, index: Array, rational_only: bool = False) -> Array:
        """Put the points' decimals into an expression, where equal terms cancel. Returns those that it passed over."""
        left = []
        for i in index.tolist():
            (value,) = substitute([expression], decimal_point(self.names, points[:, i]))
            if rational_only and value.op != "number":
                left.append(i)
                continue
            lower, upper = enclose_constant(value)
            if lower > 0 or upper < 0 or lower == upper:
                found[:, i] = lower, value_within(np.array(lower), np.array(upper)), upper
        return np.array(left, dtype=int)


def _in_high_precision(refinement: Refinement, axes: Array, points: Array, margin: Array, closed: bool) -> Array:
    lower, upper, _ = refinement.precise.at(points, as_decimals=True)
    values = value_within(lower, upper)
    if not closed:
        return np.array([lower, np.where((values == 0) & (lower < upper), np.nan, values), upper])
    allowance = _sensitivity(lambda x: value_within(*refinement.at(x)), axes, points, margin, np.zeros(len(values)))
    return np.array([lower - allowance, np.where(np.abs(values) <= allowance, 0.0, values), upper + allowance])
