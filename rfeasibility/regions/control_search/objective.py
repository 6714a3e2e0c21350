"""What a search over controls minimises, and what the planes of its leaves prove on cells of variables and controls."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np

from rfeasibility.expressions.algebra import scale
from rfeasibility.expressions.graph import Node, walk
from rfeasibility.expressions.intervals import EPS, TINY, Array, verdicts
from rfeasibility.expressions.logic import (
    TRUE,
    comparison,
    fold_conditions,
    is_junction,
    join_values,
    leaves,
    map_leaves,
)
from rfeasibility.solvers.budget import CALL_OVERHEAD, charge
from rfeasibility.solvers.evaluation.cells import Cells, Window
from rfeasibility.solvers.evaluation.quotients import Quotients
from rfeasibility.solvers.evaluation.tape import Tape
from rfeasibility.solvers.optimisation.minimax import DualMultipliers, Vertex, lowest_peak
from rfeasibility.solvers.sets.formula import Formula


@dataclass(frozen=True)
class LeafForms:
    """Every leaf's plane on n cells, as arrays of shape (leaves, n) or (leaves, axes, n).

    `low` and `high` are the leaf's own bounds. The rest is in the objective's scale, and 0 where not `smooth`.
    """

    low: Array
    high: Array
    smooth: Array
    value: Array
    error: Array
    slope: Array
    remainder: Array
    size: Array  # of all the terms together, which bounds their rounding
    steep: Array  # the axes to blame where a leaf is not smooth


@dataclass(frozen=True)
class AffineBound:
    """Over each cell and its controls, the objective is at least the smaller of `escape` and base + slope . t."""

    base: Array
    slope: Array
    escape: Array

    @property
    def low(self) -> Array:
        return np.minimum(self.base - np.abs(self.slope).sum(axis=0), self.escape)

    def base_along(self, slope: Array) -> Array:
        """The height of a plane of this slope that is at most 0 wherever the objective is."""
        return np.where(self.escape > 0, self.base - np.abs(self.slope - slope).sum(axis=0), -np.inf)

    def or_higher(self, other: "AffineBound", slope: Array) -> "AffineBound":
        higher = other.base_along(slope) > self.base_along(slope)
        return AffineBound(
            *(np.where(higher, b, a) for a, b in zip(vars(self).values(), vars(other).values(), strict=True))
        )


def piece_cost(formula: Formula) -> float:
    """Of examining one cell of variables and controls, in the units of solvers.budget."""
    return 1.5 * formula.cell_cost + 200


def balancing_powers(condition: Node, window: Window, controls: Window) -> dict[Node, int]:
    """For each one-sided leaf, the power of 2 that brings its change across the window near 1."""
    both, sided = window + controls, [leaf for leaf in leaves(condition) if leaf.op != "nonzero"]
    unit = np.random.default_rng(0).random((2, len(both), 64))
    tape = Tape([leaf.args[0] for leaf in sided], both.names)
    first, second = (tape.at(both.place(u)) for u in unit)
    shifted = tape.at(both.place(np.vstack([unit[1, : len(window)], unit[0, len(window) :]])))
    with np.errstate(all="ignore"):
        sizes = np.median(np.nan_to_num(np.abs(shifted - first) + 0.05 * np.abs(second - first)), axis=1)
    return dict(zip(sided, (-np.frexp(sizes)[1].clip(-900, 900)).tolist(), strict=True))


class Objective:
    """psi; or, with `powers`, a margin of the same sign, in which hard limits too are comparisons on one scale.

    The margin's best control keeps clear of the hard limits, and so serves a whole cell.
    """

    def __init__(self, formula: Formula, size: int, powers: dict[Node, int] | None = None) -> None:
        self.formula, self.size = formula, size  # the first `size` axes are variables, and the rest controls
        self.leaves = leaves(formula.condition)
        self.junctions = [part for part in walk([formula.condition], is_junction) if is_junction(part)]
        scales = {leaf: Fraction(2) ** power for leaf, power in (powers or {}).items()}
        self.soft = np.array([leaf.op == "le" or leaf in scales for leaf in self.leaves])
        self.sided = np.array([leaf.op != "nonzero" for leaf in self.leaves])
        self.scales = np.array([[float(scales.get(leaf, 1))] for leaf in self.leaves])
        scaled = {leaf: comparison(scale(factor, leaf.args[0])) for leaf, factor in scales.items()}
        condition = map_leaves(formula.condition, lambda leaf: scaled.get(leaf, leaf))
        self.at = Formula(condition, formula.values.window or formula.names).psi
        unlimited = map_leaves(condition, lambda leaf: leaf if leaf.op in ("le", "nonzero") else TRUE)
        self._unlimited = Tape([unlimited], formula.names)
        self.cost = piece_cost(formula)

    @cached_property
    def quotients(self) -> Quotients:
        return Quotients([leaf.args[0] for leaf in self.leaves], self.formula.names)

    def held(self, cells: Cells, controls: Array) -> Array:
        """A proven upper bound on psi over each cell, with the controls held."""
        high = self.formula.bounds(np.vstack([cells.lo, controls]), np.vstack([cells.hi, controls]))[1]
        return np.where(np.isnan(controls).any(axis=0), np.inf, high)

    def with_rounding(self, points: Array) -> Array:
        """The values with their rounding errors added. A hard limit that is met with no room to spare still counts."""
        return np.maximum(self.at(points), self._unlimited.over(points, points)[1][0])

    def forms(self, lo: Array, hi: Array) -> LeafForms:
        found = list(self.formula.forms(lo, hi).values())
        charge(self.cost * (lo.shape[1] + CALL_OVERHEAD))
        slope, remainder = np.zeros((2, len(found), *lo.shape))
        for row, form in enumerate(found):
            slope[row, form.axes], remainder[row, form.axes] = form.slope, form.remainder
        low, high, value, error = (np.array([getattr(p, a) for p in found]) for a in ("low", "high", "value", "error"))
        steep = ~np.isfinite(remainder)
        value, error = value * self.scales, error * self.scales + TINY
        slope, remainder = slope * self.scales[:, None], remainder * self.scales[:, None]
        size = np.abs(value) + error + np.abs(slope).sum(axis=1)
        smooth = size < 1e300
        if not smooth.all():
            value, error, size = (np.where(smooth, part, 0.0) for part in (value, error, size))
            slope, remainder = np.where(smooth[:, None], slope, 0.0), np.where(smooth[:, None], remainder, 0.0)
        return LeafForms(low, high, smooth, value, error, slope, remainder, size, steep)

    def verdicts(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Where each leaf surely holds, and where it surely fails."""
        holds, fails = np.stack([verdicts(leaf.op, low[i], high[i]) for i, leaf in enumerate(self.leaves)], axis=1)
        return holds, fails

    def fold(self, values: Array) -> Array:
        """The condition's value, from its leaves' values."""
        return fold_conditions(
            [self.formula.condition], dict(zip(self.leaves, values, strict=True)).__getitem__, join_values
        )[0]

    def ranges(self, forms: LeafForms) -> tuple[Array, Array]:
        """Bounds on each leaf's part in the objective, where a guard is -inf or +inf."""
        holds, fails = self.verdicts(forms.low, forms.high)
        soft = self.soft[:, None]
        return (
            np.where(soft, forms.low * self.scales, np.where(fails, np.inf, -np.inf)),
            np.where(soft, forms.high * self.scales, np.where(holds, -np.inf, np.inf)),
        )

    def escapes(self, lows: Array) -> Array:
        """Take the lowest part of each `any`. For a leaf so taken, the least of the parts passed over; else NaN."""
        if all(part.op == "all" for part in self.junctions):
            return np.full(lows.shape, np.inf)
        low = dict(zip(self.leaves, lows, strict=True))
        for part in self.junctions:
            low[part] = join_values(part.op, [low[arg] for arg in part.args]) + np.zeros(lows.shape[1])
        escape = {part: np.full(lows.shape[1], np.nan) for part in low}
        escape[self.formula.condition][:] = np.inf
        for part in reversed(self.junctions):
            passed = [escape[part]] * len(part.args)
            if part.op == "any" and len(part.args) > 1:
                below = np.array([low[arg] for arg in part.args])
                second = np.minimum(np.sort(below, axis=0)[1], escape[part])
                passed = list(np.where(below.argmin(axis=0) == np.arange(len(below))[:, None], second, np.nan))
            for arg, value in zip(part.args, passed, strict=True):
                escape[arg] = np.fmax(escape[arg], value)
        return np.array([escape[leaf] for leaf in self.leaves])

    def optimum(self, forms: LeafForms, escapes: Array, caution: float) -> Vertex:
        """The best controls for the cell's centre, as the planes have it. Guards get `caution` times their error."""
        values = forms.value + np.where(self.soft[:, None], 0.0, caution * forms.error)
        usable = ~np.isnan(escapes) & forms.smooth & self.sided[:, None]
        return lowest_peak(np.where(usable, values, -np.inf), forms.slope[:, self.size :], self.soft)

    def affine_bound(self, forms: LeafForms, escapes: Array, duals: DualMultipliers) -> AffineBound:
        """The largest of several functions is at least any average of them, plus any multiples of guards."""
        weight = (duals.multipliers * self.soft[duals.rows]).sum(axis=0)
        value, error, slope, size = (
            duals.of(part) / weight for part in (forms.value, forms.error, forms.slope, forms.size)
        )
        base = value - error - np.abs(slope[self.size :]).sum(axis=0) - size * ((4 * len(slope) + 32) * EPS) - TINY
        usable = np.where(forms.smooth, escapes, np.nan)
        escape = np.where(duals.multipliers > 0, duals.chosen(usable), np.inf).min(axis=0)
        valid = np.isfinite(base) & (np.abs(weight - 1) < 0.5) & ~np.isnan(escape)
        return AffineBound(
            *(np.where(valid, *pair) for pair in ((base, -np.inf), (slope[: self.size], 0.0), (escape, -np.inf)))
        )
