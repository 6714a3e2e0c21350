"""Conditions at single points, where a value within its own rounding error of 0 counts as 0."""

from collections.abc import Sequence

import numpy as np

from rfeasibility.model.algebra import scale, terms_of
from rfeasibility.model.graph import Node, walk
from rfeasibility.model.logic import is_junction, leaves
from rfeasibility.numeric.formula import join_values
from rfeasibility.numeric.tape import Tape
from rfeasibility.operations.intervals import EPS, Array, verdicts

_ORDINARY = 1e-9  # a rounding error up to this share of an expression's terms is taken as it is


class Judgement:
    """Each part's value at n points, between its lower and upper bound: an array of shape (3, n)."""

    def __init__(self, values: dict[Node, Array], count: int) -> None:
        self.values = values
        self.count = count

    def bounded(self, condition: Node) -> Array:
        for part in walk([condition], lambda part: part not in self.values):
            if part not in self.values and is_junction(part):
                joined = join_values(part.op, [self.values[arg] for arg in part.args])
                self.values[part] = np.broadcast_to(joined, (3, self.count))
        return self.values[condition]

    def value(self, condition: Node) -> Array:
        return self.bounded(condition)[1]


def _magnified(expression: Node, names: Sequence[str], points: Array) -> Array:
    """Where a division has magnified rounding, as it does near 0/0 until any value would pass."""

    def is_factored(part: Node) -> bool:
        return part.op != "sum" or (len(part.args) == 1 and not part.data[0])

    found, margin = np.zeros(points.shape[1], dtype=bool), np.abs(points) * EPS
    for factor in walk([expression], is_factored):
        if not is_factored(factor) and any(p.op == "power" and p.data < 0 and p.symbols for p in walk([factor])):
            constant, terms = terms_of(factor)
            sizes = np.abs(Tape([scale(*term) for term in terms], names).at(points)).sum(axis=0) + abs(float(constant))
            lower, upper = Tape([factor], names).over(points - margin, points + margin)
            found |= upper[0] - lower[0] > _ORDINARY * sizes
    return found


class PointJudge:
    def __init__(self, conditions: Sequence[Node], names: Sequence[str]) -> None:
        self.leaves = leaves(*conditions)
        self.tape = Tape([leaf.args[0] for leaf in self.leaves], names)
        self.block = max(64, min(16384, 1_000_000 // (len(self.leaves) + len(conditions) + 1)))

    def at(self, points: Array, spread: Array | float = 0.0) -> Judgement:
        """A float stands for any decimal that rounds to it. `spread` widens that for computed coordinates."""
        names = self.tape.names
        with np.errstate(all="ignore"):
            margin = np.abs(points) * EPS + spread
            lower, upper = self.tape.over(points - margin, points + margin)
            values = np.clip(self.tape.at(points), lower, upper)
            # Unbounded doubt, or a NaN, is an overflow or a pole, not rounding, and gets no benefit.
            doubtful = (lower <= 0) & (upper >= 0)
            rounded = np.isfinite(upper - lower) & ~np.isnan(values)
            values = np.where(doubtful, np.where(rounded, 0.0, np.inf), values)
            values = np.where(np.isnan(values), np.where(upper < 0, upper, np.inf), values)
            for row in np.flatnonzero((doubtful & rounded).any(axis=1)):
                (expression,), index = self.leaves[row].args, np.flatnonzero(doubtful[row] & rounded[row])
                for i in index[_magnified(expression, names, points[:, index])]:
                    from rfeasibility.numeric.precise import precise_range

                    value, error = precise_range(expression, names, points[:, i], margin[:, i])
                    if not abs(value) <= error:
                        value = np.fmin(value, np.inf)
                        lower[row, i], values[row, i], upper[row, i] = value - error, value, value + error
        found = {}
        for leaf, low, value, high in zip(self.leaves, lower, values, upper, strict=True):
            if leaf.op == "le":
                found[leaf] = np.array([np.where(value == np.inf, np.inf, low), value, np.maximum(high, value)])
            else:
                holds = value <= 0 if leaf.op == "nonpositive" else verdicts(leaf.op, low, high)[0]
                found[leaf] = np.broadcast_to(np.where(holds, -np.inf, np.inf), (3, len(value)))
        return Judgement(found, points.shape[1])
