"""Branches: the solutions of a system over n points or boxes of its inputs, and expressions evaluated on them.

At points a quantity is one row of floats. Over boxes it is a *jet*: rows that enclose its values, its value at the
box's centre, and its slope along each input. Jets pass from block to block, so enclosures stay of second order.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rfeasibility.expressions.graph import Node
from rfeasibility.expressions.intervals import Array
from rfeasibility.expressions.rewriting import gradients
from rfeasibility.solvers.budget import CALL_OVERHEAD, charge
from rfeasibility.solvers.contraction.matrices import Ball, padded, product_bound
from rfeasibility.solvers.contraction.newton import columns
from rfeasibility.solvers.evaluation.tape import Tape

LO, HI, CENTRE_LO, CENTRE_HI, SLOPES = range(5)  # a jet's rows; the slopes' midpoints, then their radii, end it


@dataclass(frozen=True)
class Roots:
    """Together they hold every solution. One that is not `sure` may hold none, and one not `smooth`, several."""

    box: Array  # which of the points or boxes each belongs to
    sure: Array  # there is a solution in it for every input in the box
    smooth: Array  # it is one differentiable function. If not, a jet's slopes are 0 and its centre is all its values
    values: dict[str, Array]

    def __len__(self) -> int:
        return len(self.box)

    def __getitem__(self, index: Array) -> "Roots":
        index = np.flatnonzero(index) if index.dtype == bool else index
        if len(index) == len(self) and (index == np.arange(len(self))).all():
            return self
        values = {name: value.take(index, axis=1) for name, value in self.values.items()}
        return Roots(self.box[index], self.sure[index], self.smooth[index], values)

    def with_values(self, values: dict[str, Array], sure: Array | bool = True, smooth: Array | bool = True) -> "Roots":
        return Roots(self.box, self.sure & sure, self.smooth & smooth, self.values | values)

    def rows(self, names: Sequence[str], row: int) -> Array:
        """One row of each named quantity, as (names, branches)."""
        return np.array([self.values[name][row] for name in names]).reshape(len(names), len(self))

    def slopes(self, names: Sequence[str], inputs: int) -> Ball:
        """As (branches, names, inputs)."""
        stacked = np.array([self.values[name][SLOPES:] for name in names]).reshape(len(names), 2, inputs, len(self))
        return Ball(*stacked.transpose(1, 3, 0, 2))

    @staticmethod
    def join(parts: Sequence["Roots"]) -> "Roots":
        if len(parts) == 1:
            return parts[0]
        box, sure, smooth = (np.concatenate([getattr(p, key) for p in parts]) for key in ("box", "sure", "smooth"))
        return Roots(box, sure, smooth, {name: np.hstack([p.values[name] for p in parts]) for name in parts[0].values})

    @staticmethod
    def at(names: Sequence[str], points: Array) -> "Roots":
        everywhere = np.ones(points.shape[1], dtype=bool)
        return Roots(np.arange(len(everywhere)), everywhere, everywhere, dict(zip(names, points[:, None], strict=True)))

    @staticmethod
    def over(names: Sequence[str], lo: Array, hi: Array) -> "Roots":
        centre, units = Ball.between(lo, hi).mid, np.eye(len(names), 2 * len(names))[:, :, None] + np.zeros(lo.shape[1])
        jets = np.concatenate([np.stack([lo, hi, centre, centre], axis=1), units], axis=1)
        return Roots.at(names, lo).with_values(dict(zip(names, jets, strict=True)))


def jet(lo: Array, hi: Array, centre: Ball, slopes: Ball) -> Array:
    """`slopes` has shape (branches, inputs)."""
    return np.vstack([lo, hi, *centre.ends, slopes.mid.T, slopes.radius.T])


def rough_jet(lo: Array, hi: Array, inputs: int) -> Array:
    return np.vstack([lo, hi, lo, hi, np.zeros((2 * inputs, len(lo)))])


def input_radii(branches: Roots, inputs: Sequence[str]) -> Array:
    """As a stack of columns."""
    return columns(Ball.between(branches.rows(inputs, LO), branches.rows(inputs, HI)).radius)


class Composite:
    """An expression in the inputs and the solved quantities, as a function of the inputs alone."""

    def __init__(self, expression: Node, inputs: Sequence[str]) -> None:
        self.expression, self.inputs, self.names = expression, inputs, sorted(expression.symbols)
        self.value = Tape([expression], self.names)

    @cached_property
    def _with_slopes(self) -> Tape:
        return Tape([self.expression, *gradients([self.expression], self.names)[0]], self.names)

    def at(self, branches: Roots) -> Array:
        return self.value.at(branches.rows(self.names, 0))

    def bounds(self, branches: Roots) -> tuple[Array, Array]:
        """The plain enclosure, which serves a condition too."""
        lower, upper = self.value.over(branches.rows(self.names, LO), branches.rows(self.names, HI))
        return lower[0], upper[0]

    @np.errstate(all="ignore")
    def over(self, branches: Roots) -> Array:
        """Its jet, by the chain rule. The slopes' radii are infinite where it may jump or have a pole."""
        charge((self._with_slopes.cost + self.value.cost + 10 * len(self.names) + 20) * (len(branches) + CALL_OVERHEAD))
        lower, upper = self._with_slopes.over(branches.rows(self.names, LO), branches.rows(self.names, HI))
        least, most = self.value.over(branches.rows(self.names, CENTRE_LO), branches.rows(self.names, CENTRE_HI))
        partials = Ball.between(lower[1:].T[:, None], upper[1:].T[:, None])
        slopes, centre = partials.times(branches.slopes(self.names, len(self.inputs))), Ball.between(least[0], most[0])
        low, high = Ball(
            centre.mid, padded(centre.radius + product_bound(slopes.size, input_radii(branches, self.inputs))[:, 0, 0])
        ).ends
        slopes = Ball(slopes.mid[:, 0], slopes.radius[:, 0])
        return jet(np.maximum(lower[0], low), np.minimum(upper[0], high), centre, slopes)
