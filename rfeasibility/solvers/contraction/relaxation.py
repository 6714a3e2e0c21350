"""A contractor with the tools of a global solver: propagation, monotonicity, and bound tightening by linear programs.

It works on the factorable form of the inequalities that a condition requires, so it narrows every operation's range and
not only the axes. Each box may have an objective with a cutoff, and then loses the points that are no better than that.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import compress
from typing import NamedTuple

import numpy as np

from rfeasibility.expressions.algebra import negate, terms_of
from rfeasibility.expressions.graph import Node
from rfeasibility.expressions.intervals import TINY, Array
from rfeasibility.expressions.logic import conjuncts
from rfeasibility.solvers.contraction.base import Contractor
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.relaxation.derivatives import slope_signs
from rfeasibility.solvers.relaxation.factorable import Factorable, Sums, is_crossed
from rfeasibility.solvers.relaxation.identities import identities
from rfeasibility.solvers.relaxation.logarithms import logarithms
from rfeasibility.solvers.relaxation.program import Program, Relaxation

_SIDED = ("le", "nonpositive", "negative")
_MOST_SWEEPS, _WORTH_A_SWEEP = 4, 0.7  # propagation goes on while it leaves some axis less than this share
_OWN_AXIS = 0.2  # of its score. Split along the objective, the half beside the cutoff is as hard as the whole.
_AT_FACE = 1 - 1e-3  # an optimum this near to a face shows that an LP could not move that face


@dataclass(frozen=True)
class Goals:
    """For each of n boxes, its objective, which is sign * column, and the value from which that is of no interest."""

    columns: Array
    signs: Array
    cutoffs: Array

    def __getitem__(self, index: Array) -> "Goals":
        return Goals(self.columns[index], self.signs[index], self.cutoffs[index])

    def lower(self, bounds: Array) -> Array:
        return -bounds[(self.signs < 0).astype(int), self.columns, np.arange(len(self.columns))]


class Tightened(NamedTuple):
    bounds: Array  # (2, columns, n)
    optima: Array  # (columns, n): the relaxation's optimum, or else the box's centre
    scores: Array  # (axes, n): what a split along each axis would gain


def _signed(objective: Node) -> tuple[Node, int]:
    constant, terms = terms_of(objective)
    return (negate(objective), -1) if not constant and [weight for weight, _ in terms] == [-1] else (objective, 1)


def _positive_among(rows: Sequence[Node], window: Window, parts: list[Node]) -> list[Node]:
    """Those that are proven to be above 0 wherever in the window the rows are at most 0."""
    form, box = Factorable([*rows, *parts], window.names), window.outer
    bounds = form.unbounded(box.lo, box.hi)
    bounds[1, form.outputs[: len(rows)]] = 0.0
    form.forward(bounds)
    for _ in range(_MOST_SWEEPS):
        form.forward(form.backward(bounds))
    return list(compress(parts, bounds[0, form.outputs[len(rows) :], 0] < 0))


class LinearRelaxation(Contractor):
    def __init__(self, condition: Node, window: Window, objectives: Sequence[Node] = ()) -> None:
        """Its boxes must lie within the window."""
        parts, names = conjuncts(condition), window.names
        self.atoms = [part for part in parts if part.op in _SIDED]
        divisors = [part.args[0] for part in parts if part.op == "nonzero"]
        choices = [part for part in parts if part.op not in (*_SIDED, "nonzero")]
        signed = [_signed(objective) for objective in objectives]
        stated = [*(value for value, _ in signed), *(atom.args[0] for atom in self.atoms)]
        self.stated, self.condition = list(objectives), condition
        logs = list(logarithms(stated, partial(_positive_among, stated[len(signed) :], window)))
        zeros, self.has_logarithms = [*identities(stated), *logs], bool(logs)
        self.form = form = Factorable([*stated, *divisors, *zeros], names)
        self.plain = Factorable(stated, names) if zeros else form  # for a local solver, which gains nothing by them
        ends = np.cumsum([len(signed), len(self.atoms), len(divisors)])
        self.objectives, self.rows, self._divisors, self._zeros = np.split(form.outputs, ends)
        self.signs = np.array([sign for _, sign in signed], dtype=float)
        self._strict, self._has_choices = (
            np.array([a.op == "negative" for a in self.atoms], bool)[:, None],
            bool(choices),
        )
        self._unrelaxed = np.array([any(name in part.symbols for part in choices) for name in names], dtype=bool)
        self.curved = np.zeros(form.axes, dtype=bool)
        for calls in form.calls:
            self.curved |= form.depends[calls.columns].any(axis=0)

    @cached_property
    def relaxation(self) -> Relaxation:
        return Relaxation(self.form, self.objectives)

    def contract(self, lo: Array, hi: Array) -> tuple[Array, Array]:
        bounds = self.propagated(self.form.unbounded(lo, hi))
        for box in np.flatnonzero(~is_crossed(bounds)):
            sides = [(axis, sign) for axis in range(len(lo)) for sign in (1.0, -1.0)]
            bounds[:, :, box] = self.pushed(bounds[:, :, box], sides)[0]
        void = is_crossed(bounds)
        return np.where(void, np.inf, -bounds[0, : len(lo)]), np.where(void, -np.inf, bounds[1, : len(lo)])

    @np.errstate(all="ignore")
    def propagated(self, bounds: Array, goals: Goals | None = None) -> Array:
        """Narrow the bounds in place."""
        form = self.form
        bounds[1, self.rows] = np.minimum(bounds[1, self.rows], 0.0)
        bounds[:, self._zeros] = np.minimum(bounds[:, self._zeros], 0.0)
        if goals is not None:
            where = (goals.signs > 0).astype(int), goals.columns, np.arange(len(goals.columns))
            bounds[where] = np.minimum(bounds[where], goals.cutoffs)
        form.forward(bounds)
        for _ in range(_MOST_SWEEPS):
            before = bounds[:, : form.axes].sum(axis=0)
            form.forward(form.backward(bounds))
            if not ((bounds[:, : form.axes].sum(axis=0) < _WORTH_A_SWEEP * before) & ~is_crossed(bounds)).any():
                break
        return bounds

    def holds_throughout(self, bounds: Array) -> Array:
        """Where bounds from `forward` alone prove the condition. That takes one with no choices in it."""
        highs, clear = bounds[1, self.rows], bounds[:, self._divisors].min(axis=0) < 0
        return np.where(self._strict, highs < 0, highs <= 0).all(axis=0) & clear.all(axis=0) & (not self._has_choices)

    def collapsed(self, bounds: Array, goals: Goals) -> bool:
        """Where the objective and every open constraint improve towards one face, keep only that face, in place.

        That loses solutions, but never all the best ones. Returns whether any box changed.
        """
        form, each = self.form, np.arange(bounds.shape[2])
        lo, hi = -bounds[0, : form.axes], bounds[1, : form.axes]
        axes = np.flatnonzero((lo < hi).any(axis=1) & ~self._unrelaxed)
        if not len(axes):
            return False
        plain = form.forward(form.unbounded(lo, hi))
        objectives, which = np.unique(goals.columns, return_inverse=True)
        rising, falling = slope_signs(form, plain, np.concatenate([objectives, self.rows]), axes)
        own = rising[which, :, each].T, falling[which, :, each].T
        met = (plain[1, self.rows] < 0)[:, None]
        poles = (plain[:, self._divisors].min(axis=0) >= 0)[:, None] & form.depends[self._divisors][:, axes, None]
        free = ~poles.any(axis=0) & (lo < hi)[axes]
        down = free & np.where(goals.signs > 0, *own) & (rising[len(objectives) :] | met).all(axis=0)
        up = free & np.where(goals.signs < 0, *own) & (falling[len(objectives) :] | met).all(axis=0)
        face = np.where(down & up, (lo / 2 + hi / 2).clip(lo, hi)[axes], np.where(down, lo[axes], hi[axes]))
        bounds[:, axes] = np.where(down | up, [-face, face], bounds[:, axes])
        return bool((down | up).any())

    def pushed(self, bounds: Array, sides: Sequence[tuple[int, float]]) -> tuple[Array, Array]:
        """One box's bounds, (2, columns), after an LP for each (column, sign); and those optima, (columns, sides)."""
        rows = self.relaxation.rows(bounds[:, :, None], np.full((2, self.form.size, 1), np.nan))
        program, optima = Program(self.relaxation, rows, 0, bounds), np.zeros((self.form.size, len(sides)))
        for i, side in enumerate(sides):
            if (found := program.push(*side)) is None:
                break
            optima[:, i] = found
        return program.narrowed(), program.centre[:, None] + program.radius[:, None] * optima

    @np.errstate(all="ignore")
    def tightened(self, bounds: Array, goals: Goals, anchors: Array, widths: Array, most: int) -> Tightened:
        """Solve each box's relaxation, then push in the faces of up to `most` axes: those that loosen it the most.

        anchors: as for `Relaxation.rows`. widths: (columns,), the columns' ranges at the start of the search.
        """
        rows, optima = self.relaxation.rows(bounds, anchors), np.empty(bounds.shape[1:])
        shares = np.fmin(bounds.sum(axis=0) / widths[:, None], 1.0) * (bounds.sum(axis=0) > 0)
        passing, solved = self._passing(bounds, shares), list[tuple[int, Array, Array]]()
        # The faces are chosen before any LP is solved, by the operations whose ranges have shrunk the least.
        blame = self._blamed(shares * shares * self._open(bounds, goals), passing) * shares[: self.form.axes]
        for box in range(bounds.shape[2]):
            program = Program(self.relaxation, rows, box, bounds[:, :, box])
            seen = program.push(goals.columns[box], goals.signs[box])
            optima[:, box] = program.centre + (0.0 if seen is None else program.radius * seen)
            if seen is not None:
                order = np.argsort(-blame[:, box], kind="stable")[:most]
                _push_faces(program, [axis for axis in order.tolist() if blame[axis, box] > 0], seen)
            bounds[:, :, box] = program.narrowed()
            solved += [(box, *found) for found in program.optima]
        errors, spans = self._errors(optima), bounds.sum(axis=0)
        errors = np.where(np.isfinite(errors + spans), 1e-2 * errors / (spans + errors + TINY), 1.0)
        # Every LP counts: the first says nothing where its optimum lies on a face of the box.
        if solved:
            boxes, points, pressures = (np.array(part).T for part in zip(*solved, strict=True))
            np.add.at(errors.T, boxes, np.nan_to_num(self._errors(points) * pressures, posinf=0.0).T)
        shares = np.fmin(spans / widths[:, None], 1.0) * (spans > 0)
        scores = _normalised(self._blamed(errors, passing) * np.sqrt(shares[: self.form.axes]))
        scores[np.arange(self.form.axes)[:, None] == goals.columns] *= _OWN_AXIS
        loose = (self.curved | self._unrelaxed)[:, None] + 1e-3
        return Tightened(bounds, optima, scores + 0.05 * _normalised(shares[: self.form.axes] * loose))

    def _errors(self, values: Array) -> Array:
        """How far each column, (columns, n), is from what its arguments make it."""
        errors = np.zeros(values.shape)
        for calls in self.form.calls:
            errors[calls.columns] = np.abs(calls.at(values) - values[calls.columns])
        return errors

    def _open(self, bounds: Array, goals: Goals) -> Array:
        """The columns, (columns, n), that the objective or a constraint that may fail depends on."""
        found = np.zeros(bounds.shape[1:])
        found[self.rows] = bounds[1, self.rows] >= 0
        found[goals.columns, np.arange(len(goals.columns))] = 1.0
        for layer in reversed(self.form.layers):
            own = found[layer.columns] > 0
            layer.scatter.add(
                found, (own[layer.owner] if isinstance(layer, Sums) else np.tile(own, (len(layer.args), 1))) * 1.0
            )
        curved = np.zeros(len(found), dtype=bool)
        for calls in self.form.calls:
            curved[calls.columns] = True
        return (found > 0) & curved[:, None]

    def _passing(self, bounds: Array, shares: Array) -> list[Array]:
        """For each layer, the part of a column's blame that each of its arguments takes: (entries, n)."""
        found, spans = [], np.fmin(bounds.sum(axis=0), 1e100)
        for layer in self.form.layers:
            if isinstance(layer, Sums):
                sizes = np.abs(layer.weights)[:, None] * spans[layer.args]
                found.append(sizes / (layer.total(sizes)[layer.owner] + TINY))
            else:
                found.append(shares[layer.args] / (shares[layer.args].sum(axis=0) + TINY))
        return found

    def _blamed(self, errors: Array, passing: list[Array]) -> Array:
        """The columns' errors, (columns, n), handed down to the axes."""
        for layer, parts in zip(reversed(self.form.layers), reversed(passing), strict=True):
            own = errors[layer.columns]
            parts = parts * (own[layer.owner] if isinstance(layer, Sums) else own)
            layer.scatter.add(errors, parts.reshape(-1, errors.shape[1]))
        return errors[: self.form.axes]


def _normalised(scores: Array) -> Array:
    scores = np.where(scores > 0, np.minimum(scores, 1e100), 0.0)
    return scores / (scores.max(axis=0, initial=0.0) + TINY)


def _push_faces(program: Program, axes: list[int], seen: Array) -> None:
    """Minimise and maximise each axis, unless an earlier optimum already lies on that face."""
    reached = np.array([-seen, seen])
    for side, sign in enumerate((1.0, -1.0)):
        for axis in axes:
            if reached[side, axis] < _AT_FACE and program.holds(axis):
                if (found := program.push(axis, sign)) is None:
                    return
                reached = np.maximum(reached, [-found, found])
