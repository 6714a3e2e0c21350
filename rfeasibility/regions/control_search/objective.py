"""The function that the search over controls minimises, and its bounds over boxes of variables and controls.

A condition is a tree of `all` (max) and `any` (min) over leaves. A leaf is a comparison, whose value is its g, or a
guard, such as a hard limit or a function's domain, whose value is -inf where it holds and +inf where it fails.
Bounds come from each leaf's mean-value form (solvers.evaluation.mean_value), and from weak LP duality over those forms.
As there, t is the position in a box, from -1 to 1 along each axis.
"""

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
    conjuncts,
    fold_conditions,
    is_junction,
    join_values,
    leaves,
    map_leaves,
)
from rfeasibility.expressions.removable import as_cancelled
from rfeasibility.expressions.saturation import with_saturation_apart
from rfeasibility.regions.control_search.affine_tape import AffineTape, is_smooth
from rfeasibility.solvers.budget import CALL_OVERHEAD, charge
from rfeasibility.solvers.evaluation.cells import Cells, Window
from rfeasibility.solvers.evaluation.mean_value import Linearisation
from rfeasibility.solvers.evaluation.tape import Tape
from rfeasibility.solvers.optimisation.minimax import DualMultipliers, Vertex, solve_minimax
from rfeasibility.solvers.relaxation.factorable import Factorable, is_crossed
from rfeasibility.solvers.sets.formula import Formula

_LARGEST_FORM = 1e300  # a larger one counts as not smooth, so that sums of forms cannot overflow
_LONGEST_AFFINE = 400  # operations. A longer formula is mostly dense sums, which the mean-value form takes at once.
_SWAMPED = 1e-4  # rounding's share of an affine form, from which the mean-value form and high precision take over
_BALANCING_POINTS = 64  # a rough scale is enough, since it is rounded to a power of 2


@dataclass(frozen=True)
class LeafForms:
    """Every leaf's mean-value form on n boxes. Arrays are (leaves, n), unless they say otherwise.

    `low` and `high` are the leaf's own bounds. The form is in the objective's scale, and 0 where not `smooth`.
    """

    low: Array
    high: Array
    smooth: Array  # where the form is finite
    value: Array
    error: Array
    slope: Array  # (leaves, axes, n), the variables first and then the controls
    remainder: Array  # (leaves, axes, n): each axis's part of the error
    size: Array  # of all the terms together, which bounds their rounding
    steep: Array  # (leaves, axes, n): where the derivative is unbounded


@dataclass(frozen=True)
class AffineBound:
    """Over each box of x and all its controls, the objective is at least min(base + slope . t, escape)."""

    base: Array  # (n,)
    slope: Array  # (variables, n)
    escape: Array  # (n,): a bound on the branches of `any` that the affine part leaves out; see `Objective.escapes`

    @property
    def low(self) -> Array:
        return np.minimum(self.base - np.abs(self.slope).sum(axis=0), self.escape)

    def base_along(self, slope: Array) -> Array:
        """A base for another slope, such that base + slope . t <= 0 wherever the objective is at most 0."""
        return np.where(self.escape > 0, self.base - np.abs(self.slope - slope).sum(axis=0), -np.inf)

    def or_higher(self, other: "AffineBound", slope: Array) -> "AffineBound":
        """For each box, whichever of the two bounds is tighter along this slope."""
        higher = other.base_along(slope) > self.base_along(slope)
        return AffineBound(
            *(np.where(higher, b, a) for a, b in zip(vars(self).values(), vars(other).values(), strict=True))
        )


def box_cost(formula: Formula) -> float:
    """Of bounding the objective on one box of variables and controls, in the units of solvers.budget."""
    return 1.5 * formula.cell_cost + 200


def balancing_powers(condition: Node, window: Window, controls: Window) -> dict[Node, int]:
    """For each one-sided leaf, the power of 2 that brings its change across the window near 1."""
    both, sided = window + controls, [leaf for leaf in leaves(condition) if leaf.op != "nonzero"]
    unit = np.random.default_rng(0).random((2, len(both), _BALANCING_POINTS))
    tape = Tape([leaf.args[0] for leaf in sided], both.names)
    first, second = (tape.at(both.place(u)) for u in unit)
    # What counts is the change with the variables alone. A little of the whole change covers a leaf that has none.
    shifted = tape.at(both.place(np.vstack([unit[1, : len(window)], unit[0, len(window) :]])))
    with np.errstate(all="ignore"):
        changes = np.sort(np.nan_to_num(np.abs(shifted - first) + 0.05 * np.abs(second - first)), axis=1)
        sizes = changes[:, _BALANCING_POINTS // 2 - 1 :][:, :2].mean(axis=1)  # NumPy's median has a slow import
    return dict(zip(sided, (-np.frexp(sizes)[1].clip(-900, 900)).tolist(), strict=True))


class Objective:
    """psi before the minimum over controls; or, with `powers` from `balancing_powers`, the margin.

    The margin has the sign of psi, but its one-sided guards are comparisons too, and all are on one scale. So its best
    control keeps clear of the hard limits, and serves a whole box of x.
    """

    def __init__(self, formula: Formula, size: int, powers: dict[Node, int] | None = None) -> None:
        self.formula, self.size = formula, size  # the first `size` axes are variables, and the rest controls
        self.leaves = leaves(formula.condition)
        self.junctions = [part for part in walk([formula.condition], is_junction) if is_junction(part)]
        scales = {leaf: Fraction(2) ** power for leaf, power in (powers or {}).items()}
        # Over the leaves: which have a finite value (soft), and which are inequalities, not `nonzero` (sided).
        self.soft = np.array([leaf.op == "le" or leaf in scales for leaf in self.leaves])
        self.sided = np.array([leaf.op != "nonzero" for leaf in self.leaves])
        self._strict = np.array([[leaf.op == "negative"] for leaf in self.leaves])
        self.scales = np.array([[float(scales.get(leaf, 1))] for leaf in self.leaves])
        scaled = {leaf: comparison(scale(factor, leaf.args[0])) for leaf, factor in scales.items()}
        condition = map_leaves(formula.condition, lambda leaf: scaled.get(leaf, leaf))
        self.at = Formula(condition, formula.values.window or formula.names).psi
        self._required = [part for part in conjuncts(condition) if part.op == "le"]
        unlimited = map_leaves(condition, lambda leaf: leaf if leaf.op in ("le", "nonzero") else TRUE)
        self._unlimited = Formula(unlimited, formula.values.window or formula.names)
        self.cost = box_cost(formula)

    @cached_property
    def _at_points(self) -> list[Linearisation]:
        """Each leaf's, with derivatives by the controls alone."""
        return [Linearisation(leaf.args[0], self.formula.names, self.size) for leaf in self.leaves]

    @cached_property
    def _factorable(self) -> Factorable:
        return Factorable(as_cancelled(part.args[0] for part in self._required), self.formula.names)

    def stays_above(self, levels: Array, lo: Array, hi: Array) -> Array:
        """Where propagation proves that over a box. Across a pole no one leaf does, as each side fails another."""
        form = self._factorable
        bounds = form.forward(form.unbounded(lo, hi))
        bounds[1, form.outputs] = np.minimum(bounds[1, form.outputs], levels)
        return is_crossed(form.backward(bounds))

    def held(self, cells: Cells, controls: Array) -> Array:
        """A proven upper bound on psi over each box of x, with the controls held at (controls, n)."""
        high, index = np.full(len(cells), np.inf), np.flatnonzero(~np.isnan(controls).any(axis=0))
        if len(index):
            lo, hi = (np.vstack([end, controls])[:, index] for end in (cells.lo, cells.hi))
            bounds = self._unscaled(lo, hi, 0)[0]
            high[index] = self.upper_bound(-bounds[:, 0], bounds[:, 1])
        return high

    def upper_bound(self, low: Array, high: Array) -> Array:
        """On psi, from the leaves' own bounds."""
        compared = np.array([[leaf.op == "le"] for leaf in self.leaves])
        return self.fold(np.where(compared, high, np.where(self.verdicts(low, high)[0], -np.inf, np.inf)))

    def with_rounding(self, points: Array) -> Array:
        """The values with their rounding errors added. A hard limit that is met with no room to spare still counts."""
        return np.maximum(self.at(points), self._unlimited.bounds_at(points)[1])

    @cached_property
    def _affine(self) -> tuple[list[int], AffineTape]:
        """The leaves that affine arithmetic can take, and their tape."""
        rows = [row for row, leaf in enumerate(self.leaves) if is_smooth(leaf.args[0])]
        rows *= self.formula.tape.cost <= _LONGEST_AFFINE
        return rows, AffineTape(with_saturation_apart([self.leaves[row].args[0] for row in rows]), self.formula.names)

    @np.errstate(all="ignore")
    def _unscaled(self, lo: Array, hi: Array, held: int) -> tuple[Array, Array, Array]:
        """The leaves' bounds, terms and errors, as in a `Form`. The mean-value form serves where that one fails."""
        count, (rows, tape) = len(self.leaves), self._affine
        bounds = np.full((count, 2, lo.shape[1]), np.inf)
        terms, errors = np.zeros((2, count, 1 + len(lo), lo.shape[1]))
        lacking, own = np.ones((count, lo.shape[1]), dtype=bool), np.r_[0, 1 + held : 1 + len(lo)]
        for row, form in zip(rows, tape.on(lo, hi, held), strict=True):
            bounds[row], terms[row, own], errors[row, own] = form.bounds, form.terms, form.errors
            lacking[row] = ~(form.errors[0] - form.errors[1:].sum(axis=0) < _SWAMPED * form.size)
        for row in np.flatnonzero(lacking.any(axis=1)).tolist():
            index = np.flatnonzero(lacking[row])
            linearisation = self._at_points[row] if held else self.formula.linearisation(self.leaves[row].args[0])
            found = linearisation.on(lo.take(index, axis=1), hi.take(index, axis=1))
            bounds[row][:, index] = np.minimum(bounds[row][:, index], [-found.low, found.high])
            for target, first, rest in ((terms, found.value, found.slope), (errors, found.error, found.remainder)):
                target[row][:, index] = 0.0
                target[row][np.append(0, 1 + found.axes)[:, None], index] = np.vstack([first, rest])
        return bounds, terms, errors

    def forms(self, lo: Array, hi: Array) -> LeafForms:
        """On the boxes with these corners, (axes, n)."""
        held = self.size * bool((lo[: self.size] == hi[: self.size]).all())
        charge(self.cost * (lo.shape[1] + CALL_OVERHEAD))
        bounds, terms, errors = self._unscaled(lo, hi, held)
        low, high, value, slope = -bounds[:, 0], bounds[:, 1], terms[:, 0], terms[:, 1:]
        error, remainder = errors[:, 0], errors[:, 1:]
        steep = ~np.isfinite(remainder)
        value, error = value * self.scales, error * self.scales + TINY
        slope, remainder = slope * self.scales[:, None], remainder * self.scales[:, None]
        size = np.abs(value) + error + np.abs(slope).sum(axis=1)
        smooth = size < _LARGEST_FORM
        if not smooth.all():
            value, error, size = (np.where(smooth, part, 0.0) for part in (value, error, size))
            slope, remainder = np.where(smooth[:, None], slope, 0.0), np.where(smooth[:, None], remainder, 0.0)
        return LeafForms(low, high, smooth, value, error, slope, remainder, size, steep)

    def verdicts(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Where each leaf surely holds, and where it surely fails."""
        holds, fails = np.stack([verdicts(leaf.op, low[i], high[i]) for i, leaf in enumerate(self.leaves)], axis=1)
        return holds, fails

    def fold(self, values: Array) -> Array:
        """The condition's value, (n,), from its leaves' values, (leaves, n)."""
        return fold_conditions(
            [self.formula.condition], dict(zip(self.leaves, values, strict=True)).__getitem__, join_values
        )[0]

    def ranges(self, forms: LeafForms) -> tuple[Array, Array]:
        """Lower and upper bounds, (leaves, n), on the leaves' values as `fold` takes them."""
        holds, fails = self.verdicts(forms.low, forms.high)
        soft = self.soft[:, None]
        # A strict guard fails at 0, so its value there counts as just above.
        low, high = (end * self.scales + TINY * (self._strict & (end == 0)) for end in (forms.low, forms.high))
        return (
            np.where(soft, low, np.where(fails, np.inf, -np.inf)),
            np.where(soft, high, np.where(holds, -np.inf, np.inf)),
        )

    def escapes(self, lows: Array) -> Array:
        """Reduce the condition to a maximum of leaves, which an LP can bound, by taking each `any`'s lowest branch.

        lows: (leaves, n). Returns the same shape: NaN for a leaf that is left out. For one that is taken, a lower bound
        on the branches passed over on the way to it, through which the objective could escape below that leaf.
        """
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

    def optimum(self, forms: LeafForms, escapes: Array, clearance: float) -> Vertex:
        """The linearised problem's best controls at each centre of x. Guards keep `clearance` times their error."""
        values = forms.value + np.where(self.soft[:, None], 0.0, clearance * forms.error)
        usable = ~np.isnan(escapes) & forms.smooth & self.sided[:, None]
        return solve_minimax(np.where(usable, values, -np.inf), forms.slope[:, self.size :], self.soft)

    def affine_bound(self, forms: LeafForms, escapes: Array, duals: DualMultipliers) -> AffineBound:
        """Weak duality: where the guards hold, a maximum is at least any weighted mean plus any multiples of guards.

        So any non-negative multipliers give a proven bound, and those of `optimum` give a tight one.
        """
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
