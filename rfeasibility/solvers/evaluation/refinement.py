"""The way from floats to high precision for one expression, taken only at the points that need it."""

from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from rfeasibility.base.evidence import Proven
from rfeasibility.expressions.graph import Node, walk
from rfeasibility.expressions.intervals import TINY, Array, round_down, round_up
from rfeasibility.expressions.logic import all_of, is_condition, nonzero
from rfeasibility.expressions.operations import OPERATIONS, OwnRules
from rfeasibility.expressions.removable import TWO_FORMS
from rfeasibility.solvers.evaluation.tape import Tape

if TYPE_CHECKING:
    from rfeasibility.solvers.evaluation.precise import PreciseTape

ENOUGH_DIGITS = 1e-9  # a relative width of an enclosure, up to which floats are taken as they are
_SHOWN_DIGITS = 1e-7  # the same for a value that is only shown


def precise_tape(outputs: Sequence[Node], names: Sequence[str]) -> "PreciseTape":
    """Most runs never need high precision, so its library is loaded here."""
    from rfeasibility.solvers.evaluation.precise import PreciseTape

    return PreciseTape(outputs, names)


def has_digits(lower: Array, upper: Array, width: float = ENOUGH_DIGITS) -> Array:
    with np.errstate(all="ignore"):
        return (upper - lower <= width * np.minimum(np.abs(lower), np.abs(upper))) & np.isfinite(lower)


def value_within(lower: Array, upper: Array) -> Array:
    """The value that high precision found: 0 if it could not be told from 0, and NaN if it is still unknown."""
    with np.errstate(all="ignore"):
        middle = np.where(upper - lower < TINY, (lower + upper) / 2, lower / 2 + upper / 2)
        return np.where((lower > 0) | (upper < 0) | (upper - lower < TINY), middle, np.nan)


def _own_domain(part: Node) -> Node:
    if part.op == "power" and part.data < 0:
        return nonzero(part.args[0])
    return OPERATIONS[part.op].domain(*part.args) if part.op in OPERATIONS else all_of()


class Refinement:
    def __init__(self, expression: Node, names: Sequence[str]) -> None:
        self.expression, self.names = expression, tuple(names)

    @cached_property
    def floats(self) -> Tape:
        return Tape([self.expression], self.names)

    @cached_property
    def precise(self) -> "PreciseTape":
        return precise_tape([self.expression], self.names)

    @cached_property
    def _domain(self) -> Tape:
        # A branch that is not taken may be undefined, and so may one of two forms.
        parts = walk([self.expression], lambda part: part.op not in ("if", *TWO_FORMS))
        return Tape([all_of(*map(_own_domain, parts))], self.names)

    @cached_property
    def is_exact(self) -> bool:
        """Whether high precision can work it out at all."""
        return all(part.data.is_exact for part in walk([self.expression]) if isinstance(part.data, OwnRules))

    def may_be_defined(self, points: Array) -> Array:
        """No precision helps at the other points, and whole areas can be such."""
        return self._domain.over(points, points)[0][0] <= 0 if self.is_exact else np.zeros(points.shape[1], dtype=bool)

    def at(self, points: Array) -> tuple[Array, Array]:
        """Proven bounds at points, in high precision. They are infinite where the expression is undefined."""
        lower, upper = np.full(points.shape[1], -np.inf), np.full(points.shape[1], np.inf)
        if len(index := np.flatnonzero(self.may_be_defined(points))):
            chosen = index if self.expression.symbols else index[:1]
            lower[index], upper[index], _ = self.precise.at(points[:, chosen])
        return lower, upper

    def values(self, points: Array) -> Array:
        """Values with several good digits, or NaN where there is none."""
        lower, upper = (side[0] for side in self.floats.over(points, points))
        lost = ~has_digits(lower, upper, _SHOWN_DIGITS)
        values = np.where(lost, np.nan, np.fmin(np.fmax(self.floats.at(points)[0], lower), upper))
        if (lost := lost & ~np.isnan(points).any(axis=0)).any():
            values[lost] = value_within(*self.at(points[:, lost]))
        return values


def enclose_over(expressions: Sequence[Node], names: Sequence[str], lo: Array, hi: Array) -> list[list[Proven]]:
    """For each expression, proven bounds on its least value over some boxes: [lower, upper]."""
    sides = (side.min(axis=1, initial=np.inf).tolist() for side in Tape(expressions, names).over(lo, hi))
    return [list(map(Proven, ends)) for ends in zip(*sides, strict=True)]


def enclose_at(expression: Node, names: Sequence[str], point: Array) -> tuple[Proven, Proven]:
    """Proven bounds on an expression at one point, in as much precision as they need."""
    refinement, points = Refinement(expression, names), point[:, None]
    lower, upper = (side[0] for side in refinement.floats.over(points, points))
    if not has_digits(lower, upper)[0]:
        sharper = refinement.at(points)
        lower, upper = np.maximum(lower, sharper[0]), np.minimum(upper, sharper[1])
    return Proven(lower[0] + 0.0), Proven(upper[0] + 0.0)


def enclose_constant(constant: Node) -> tuple[Proven, Proven]:
    if constant.op == "number":
        return Proven(round_down(constant.data)), Proven(round_up(constant.data))
    if is_condition(constant):
        lower, upper = Tape([constant], ()).over(np.empty((0, 1)), np.empty((0, 1)))
        return Proven(lower[0, 0] + 0.0), Proven(upper[0, 0])
    return enclose_at(constant, (), np.empty(0))
