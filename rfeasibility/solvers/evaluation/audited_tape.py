"""Values at many points that overflow, underflow and cancellation cannot falsify, at nearly the speed of floats.

An audit encloses each expression at a few hundred points of the window. If floats keep their digits at all of them,
only an overflow or a NaN sends a point on to intervals. Otherwise every value near the noise goes too. What intervals
cannot settle is worked out in high precision, and what is still unknown is NaN.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from rfeasibility.expressions.graph import Node
from rfeasibility.expressions.intervals import TINY, Array, verdicts
from rfeasibility.expressions.logic import UNKNOWN, fold_conditions, is_condition, join_values, leaves
from rfeasibility.solvers.budget import CALL_OVERHEAD, charge
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.evaluation.refinement import Refinement, has_digits, value_within
from rfeasibility.solvers.evaluation.tape import Tape, blocks

_AUDITED = 128  # points spread over the window, and as many beside its corners, where a formula saturates first
_NEAR_CORNER = 1e-3  # of the window; a corner itself may be a pole or the edge of a domain
_SOUND = 1e-6  # the relative rounding error up to which a value is trusted
_SAFETY = 1e3  # the noise between the audited points is taken to be at most this many times theirs
_MOST_VALUES = 2_000_000  # held at once


def _audit_points(window: Window) -> Array:
    spread, inset, sides = np.random.default_rng(0).random((3, len(window), _AUDITED))
    return window.place(np.hstack([spread, np.abs(np.round(sides) - _NEAR_CORNER * inset)]))


class AuditedTape:
    """Expressions or conditions as functions of the named inputs. Without a `window` there is no audit."""

    def __init__(self, outputs: Sequence[Node], names: Sequence[str], window: Window | None = None) -> None:
        self.outputs, self.names, self.window = list(outputs), tuple(names), window
        self.floats = Tape(outputs, names)

    @cached_property
    def _expressions(self) -> list[Node]:
        """The numbers behind the outputs: a condition has one for each leaf."""
        conditions = [output for output in self.outputs if is_condition(output)]
        found = [*(leaf.args[0] for leaf in leaves(*conditions)), *(o for o in self.outputs if not is_condition(o))]
        return list(dict.fromkeys(found))

    @cached_property
    def _each(self) -> Tape:
        return Tape(self._expressions, self.names)

    @cached_property
    def _refinements(self) -> list[Refinement]:
        return [Refinement(expression, self.names) for expression in self._expressions]

    @cached_property
    def _noise(self) -> dict[Node, float]:
        """The expressions that lose their digits somewhere, each with a size below which its value is suspect."""
        if self.window is None:
            return {}
        points, found = _audit_points(self.window), {}
        lower, upper = self._each.over(points, points)
        lost = ~has_digits(lower, upper, _SOUND)
        for row in np.flatnonzero(lost.any(axis=1)):
            refinement, widths = self._refinements[row], (upper[row] - lower[row])[lost[row]]
            widths = widths[refinement.may_be_defined(points[:, lost[row]])]
            if len(widths) and refinement.expression is not UNKNOWN.args[0]:
                found[refinement.expression] = _SAFETY * float(widths.max(initial=TINY))
        return found

    @property
    def is_noisy(self) -> bool:
        return bool(self._noise)

    @cached_property
    def _watching(self) -> Tape:
        return Tape([*self.outputs, *self._noise], self.names) if self._noise else self.floats

    def broadcast(self, inputs: Sequence[Array]) -> list[Array]:
        """The outputs for inputs that broadcast together, such as points by draws, in one block."""
        values, overflowed = self._watching.broadcast(inputs)
        count = len(self.outputs)
        with np.errstate(all="ignore"):
            if not (overflowed or self._noise or any(np.isnan(value.max()) for value in values)):
                return values
        shape = np.broadcast_shapes(*(np.shape(part) for part in inputs))
        result = np.array([np.broadcast_to(value, shape) for value in values[:count]])
        suspect = np.isnan(result).any(axis=0) | overflowed
        for value, noise in zip(values[count:], self._noise.values(), strict=True):
            suspect |= ~(np.abs(value) > noise)
        if suspect.any():
            points = np.array([np.broadcast_to(part, shape)[suspect] for part in inputs])
            result[:, suspect] = self._settled(points, result[:, suspect])
        return list(result)

    def at(self, points: Array) -> Array:
        """Points of shape (inputs, n) to values of shape (outputs, n)."""
        if not self.names:
            return self._settled(points, self.floats.at(points))
        result = np.empty((len(self.outputs), points.shape[1]))
        for part in blocks(points.shape[1], self._watching.block):
            for row, values in enumerate(self.broadcast(list(points[:, part]))):
                result[row, part] = values
        return result

    def _settled(self, points: Array, values: Array) -> Array:
        lower, upper = self.floats.over(points, points)
        charge(self.floats.cost * (points.shape[1] + CALL_OVERHEAD))
        values = np.fmin(np.fmax(values, lower), upper)
        index = np.flatnonzero(~((lower == upper) | has_digits(lower, upper, _SOUND)).all(axis=0))
        for part in blocks(len(index), max(16, _MOST_VALUES // (len(self._expressions) + 1))):
            values[:, index[part]] = self._in_high_precision(points[:, index[part]])
        return values

    def _in_high_precision(self, points: Array) -> Array:
        lower, upper = self._each.over(points, points)
        lost = ~has_digits(lower, upper, _SOUND)
        for row in np.flatnonzero(lost.any(axis=1)):
            lower[row, lost[row]], upper[row, lost[row]] = self._refinements[row].at(points[:, lost[row]])
        bounds_of = dict(zip(self._expressions, zip(lower, upper, strict=True), strict=True))
        return np.array([_value_of(output, bounds_of) + np.zeros(points.shape[1]) for output in self.outputs])


def _value_of(output: Node, bounds_of: dict[Node, tuple[Array, Array]]) -> Array:
    """A condition's value is unknown only if an unknown leaf could change its sign."""

    def least_and_most(leaf: Node) -> Array:
        if leaf.op != "le":
            holds, fails = verdicts(leaf.op, *bounds_of[leaf.args[0]])
            return np.where([fails, ~holds], np.inf, -np.inf)
        value = value_within(*bounds_of[leaf.args[0]])
        return np.where(np.isnan(value), np.array([[-np.inf], [np.inf]]), value)

    if not is_condition(output):
        return value_within(*bounds_of[output])
    least, most = fold_conditions([output], least_and_most, join_values)[0] + np.zeros((2, 1))
    return np.where(least > 0, least, np.where(most <= 0, most, np.nan))
