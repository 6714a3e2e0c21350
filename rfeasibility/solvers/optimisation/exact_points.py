"""Exact witnesses, for a region with no interior, where none survives rounding."""

import math
from collections.abc import Sequence
from fractions import Fraction

from rfeasibility.base.results import simplest_between
from rfeasibility.expressions.algebra import number
from rfeasibility.expressions.graph import Node
from rfeasibility.expressions.intervals import Array
from rfeasibility.expressions.rewriting import substitute
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.evaluation.refinement import enclose_constant


def simplest_point(lo: Array, hi: Array) -> list[Fraction]:
    """In a box with these corners, (axes,)."""
    return [simplest_between(a, b) for a, b in zip(lo.tolist(), hi.tolist(), strict=True)]


def exact_value(objective: Node, condition: Node, window: Window, point: Sequence[Fraction]) -> float:
    """An upper bound on the objective at a rational point that is proven to qualify; otherwise +inf."""
    for x, lower, upper in zip(point, window.lower, window.upper, strict=True):
        least = lower.data if lower.op == "number" else enclose_constant(lower)[1]
        if not least <= x <= (upper.data if upper.op == "number" else enclose_constant(upper)[0]):
            return math.inf
    value, holds = substitute([objective, condition], dict(zip(window.names, map(number, point), strict=True)))
    return enclose_constant(value)[1] if enclose_constant(holds)[1] <= 0 else math.inf
