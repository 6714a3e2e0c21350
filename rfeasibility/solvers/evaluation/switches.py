"""The branch of each `if` and `sign` at points that a user gave, where floats cannot tell which side of a switch it is.

At x = 0.3, `if(x <= 0.3, a, b)` is a. Since 0.3 is no binary number, only exact arithmetic shows that.
"""

from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from rfeasibility.expressions.algebra import number
from rfeasibility.expressions.branches import switches
from rfeasibility.expressions.graph import Node
from rfeasibility.expressions.intervals import EPS, Array
from rfeasibility.expressions.rewriting import substitute, with_signs
from rfeasibility.solvers.evaluation.refinement import Refinement, enclose_constant
from rfeasibility.solvers.evaluation.tape import Tape


def decimal_point(names: Sequence[str], point: Array) -> dict[str, Node]:
    return {name: number(Fraction(repr(x))) for name, x in zip(names, point.tolist(), strict=True)}


class Switches:
    def __init__(self, expression: Node, names: Sequence[str]) -> None:
        self._expression, self._names = expression, tuple(names)
        self._switches = switches([expression])
        self._tape = Tape(self._switches, names)

    def branches_near(self, points: Array, margin: Array) -> dict[Node, list[int]]:
        """The points within `margin` of a switch, grouped by what the expression is on their own side of it."""
        if not self._switches:
            return {}
        lower, upper = self._tape.over(points - margin, points + margin)
        near = (lower <= 0) & (upper >= 0) & np.isfinite(points).all(axis=0)
        sides: dict[tuple[tuple[Node, int], ...], list[int]] = defaultdict(list)
        for i in np.flatnonzero(near.any(axis=0)).tolist():
            doubtful = [self._switches[row] for row in np.flatnonzero(near[:, i])]
            values = substitute(doubtful, decimal_point(self._names, points[:, i]))
            signs = zip(doubtful, map(_sign_of, values), strict=True)
            sides[tuple((switch, sign) for switch, sign in signs if sign is not None)].append(i)
        groups: dict[Node, list[int]] = defaultdict(list)
        for known, index in sides.items():
            groups[with_signs(self._expression, dict(known))] += index
        groups.pop(self._expression, None)
        return groups


def _sign_of(constant: Node) -> int | None:
    lower, upper = enclose_constant(constant)
    return 1 if lower > 0 else -1 if upper < 0 else 0 if lower == upper else None


def values_at_decimals(refinement: Refinement, points: Array) -> Array:
    """As `Refinement.values`, on the branches that the points' decimals take."""
    values, names = refinement.values(points), refinement.names
    for branch, index in Switches(refinement.expression, names).branches_near(points, np.abs(points) * EPS).items():
        values[index] = Refinement(branch, names).values(points[:, index])
    return values
