"""The set where a condition in closed form holds. Cells are classified by the mean-value form of each comparison.

A condition is a tree of junctions (`all` and `any`) over atoms (comparisons and guards).
"""

from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING

import numpy as np

from rfeasibility.expressions.algebra import direction_of, negate, number
from rfeasibility.expressions.branches import switches
from rfeasibility.expressions.graph import Node, node, walk
from rfeasibility.expressions.intervals import EPS, Array, verdicts
from rfeasibility.expressions.logic import (
    TRUE,
    UNKNOWN,
    conjuncts,
    fold_conditions,
    is_junction,
    join_values,
    leaves,
    map_leaves,
    softened,
)
from rfeasibility.expressions.removable import as_cancelled
from rfeasibility.solvers.evaluation.audited_tape import AuditedTape
from rfeasibility.solvers.evaluation.cells import Cells, Window
from rfeasibility.solvers.evaluation.convexity import is_convex
from rfeasibility.solvers.evaluation.mean_value import Linearisation, MeanValueForm
from rfeasibility.solvers.evaluation.refinement import has_digits
from rfeasibility.solvers.evaluation.taylor import ShareForm, form_for_shares
from rfeasibility.solvers.sets.cut_box import MOST_AXES, share_bounds
from rfeasibility.solvers.sets.jump_shares import JumpShares
from rfeasibility.solvers.sets.outer_planes import OuterPlanes
from rfeasibility.solvers.sets.sublevel_set import (
    INSIDE,
    OUTSIDE,
    UNDECIDED,
    BoxClasses,
    Cut,
    SublevelSet,
    verdict_of,
    whole_shares,
)

if TYPE_CHECKING:
    from rfeasibility.solvers.relaxation.factorable import Factorable
    from rfeasibility.solvers.sampling.targets import Target

_CLOSED = ("le", "nonpositive")
_recent_linearisation = lru_cache(maxsize=16)(Linearisation)


def _without_redundant(parts: list[Node]) -> tuple[list[Node], list[tuple[Node, Node]]]:
    """Drop each part that a parallel one implies. Also pair the opposite sides of bands, which never both fail."""
    best: dict[object, tuple[Fraction, Node]] = {}
    for part in parts:
        key, size, constant = direction_of(part.args[0]) if part.op in _CLOSED else (part, Fraction(1), Fraction(0))
        if key not in best or constant / size > best[key][0]:
            best[key] = (constant / size, part)
    bands = []
    for offset, part in best.values():
        other = best.get(direction_of(negate(part.args[0]))[0]) if part.op in _CLOSED else None
        if other and id(part) < id(other[1]) and offset + other[0] <= 0:
            bands.append((part, other[1]))
    return [part for _, part in best.values()], bands


class Formula(SublevelSet):
    """Given a window and not just names, it also audits its floats there (see AuditedTape)."""

    needs_solver = False
    difference_step = 1e-6

    def __init__(self, condition: Node, axes: Window | Sequence[str]) -> None:
        self.condition: Node = condition
        self.names = axes.names if isinstance(axes, Window) else tuple(axes)
        self.values = AuditedTape([condition], self.names, axes if isinstance(axes, Window) else None)
        self.tape = self.values.floats
        self.point_cost = 0.05 * self.tape.cost + 0.3 + self.tape.solver_cost
        self.cell_cost = 3.0 * self.tape.cost + 40 + self.tape.solver_cost
        self._linearisations: dict[Node, Linearisation] = {}
        self._share_forms: dict[Node, ShareForm] = {}

    def linearisation(self, expression: Node) -> Linearisation:
        if expression not in self._linearisations:
            self._linearisations[expression] = _recent_linearisation(expression, self.names)
        return self._linearisations[expression]

    def _form_for_shares(self, atom: Node) -> ShareForm:
        """A divisor needs the mean-value form, which shows where it is monotone."""
        if atom not in self._share_forms:
            value, first_order = atom.args[0], self.linearisation
            self._share_forms[atom] = (
                first_order(value) if atom.op == "nonzero" else form_for_shares(value, self.names, first_order)
            )
        return self._share_forms[atom]

    def psi(self, points: Array) -> Array:
        values = self.values.at(points)[0]
        return np.fmin(values, np.inf, out=values)

    @cached_property
    def _relaxation(self) -> AuditedTape | None:
        """The condition with its unknown parts taken to hold. Only a point that fails even this is outside."""
        if UNKNOWN not in leaves(self.condition):
            return None
        relaxed = map_leaves(self.condition, lambda leaf: TRUE if leaf is UNKNOWN else leaf)
        return AuditedTape([relaxed], self.names, self.values.window)

    def classify(self, points: Array) -> Array:
        values = self.values.at(points)[0]
        return verdict_of(values if self._relaxation is None else self._relaxation.at(points)[0], values)

    def verdicts(self, inputs: Sequence[Array]) -> Array:
        inside = np.asarray(self.values.broadcast(inputs)[0] <= 0).view(np.int8)
        return np.broadcast_to(OUTSIDE + (INSIDE - OUTSIDE) * inside, np.broadcast_shapes(*map(np.shape, inputs)))

    def bounds_at(self, points: Array) -> tuple[Array, Array]:
        """Proven bounds on psi at points. High precision is not spent on those that are merely near the boundary."""
        lower, upper = (side[0] for side in self.tape.over(points, points))
        again = (lower < upper) & (np.isinf(lower) | np.isinf(upper))
        if self.values.is_noisy:
            again |= (lower < upper) & ~has_digits(lower, upper, 1e-6)
        if again.any():
            lower[again], upper[again] = self.bounds(points[:, again], points[:, again])
        return lower, upper

    def prove(self, points: Array) -> Array:
        return verdict_of(*self.bounds_at(points))

    @property
    def used(self) -> frozenset[str]:
        return self.condition.symbols

    def at_a_glance(self, cells: Cells) -> Array:
        return verdict_of(*self.tape.over(cells.lo, cells.hi))[0]

    def as_target(self, window: Window) -> "Target":
        from rfeasibility.solvers.sampling.targets import FormulaTarget

        return FormulaTarget(self.condition, window, self)

    def forms(self, lo: Array, hi: Array) -> dict[Node, MeanValueForm]:
        return {leaf: self.linearisation(leaf.args[0]).on(lo, hi) for leaf in leaves(self.condition)}

    def combine(self, forms: dict[Node, MeanValueForm], count: int) -> tuple[Array, Array]:
        def leaf_bounds(leaf: Node) -> Array:
            form = forms[leaf]
            if leaf.op == "le":
                return np.array([form.low, form.high])
            holds, fails = verdicts(leaf.op, form.low, form.high)
            return np.where(np.array([fails, ~holds]), np.inf, -np.inf)

        low, high = fold_conditions([self.condition], leaf_bounds, join_values)[0] + np.zeros((2, count))
        return low, high

    def bounds(self, lo: Array, hi: Array) -> tuple[Array, Array]:
        return self.combine(self.forms(lo, hi), lo.shape[1])

    @cached_property
    def _rows(self) -> AuditedTape:
        rows = [softened(part) for part in conjuncts(self.condition) if part.op != "nonzero"]
        # Local solvers need a row, even one that always holds.
        return AuditedTape(rows or [number(-1)], self.names, self.values.window)

    def rows(self, points: Array) -> Array:
        return self._rows.at(points)

    def is_convex(self, window: Window) -> bool:
        return all(part.op in _CLOSED and is_convex(part.args[0], window) for part in conjuncts(self.condition))

    @cached_property
    def _structure(self) -> tuple[Node, list[Node], list[Node], list[tuple[Node, Node]]]:
        """The condition without redundant parts: its root, atoms, junctions, and two-sided bands."""
        parts, bands = _without_redundant(conjuncts(self.condition))
        root = node("all", *parts)
        return root, leaves(root), [part for part in walk([root], is_junction) if is_junction(part)], bands

    def classify_boxes(self, cells: Cells, window: Window, *, measure: bool = False) -> BoxClasses:
        atoms = self._structure[1]
        known = cells.known.copy() if len(cells.known) else np.zeros((len(atoms), len(cells)), np.int8)
        found = self._classify_atoms(cells, known, measure)
        verdict, matters, necessary = self._relevance(known, len(cells))
        cuts: dict[Node, Cut] = {}
        for row, (index, form) in found.items():
            atom = atoms[row]
            # An atom whose `any` or `all` is already decided cannot change the verdict, and is dropped too.
            known[row, index[(known[row, index] == UNDECIDED) & ~matters[atom][index]]] = OUTSIDE
            kept = np.flatnonzero(known[row, index] == UNDECIDED)
            if len(kept):
                cuts[atom] = Cut(atom.op, index[kept], form[kept], necessary[atom][index[kept]])
        cells = Cells(cells.lo, cells.hi, known)
        shares = self._shares(cells, cuts, verdict) if measure else whole_shares(verdict)
        return BoxClasses(
            cells, verdict, _split_scores(cells, window, list(cuts.values()), measure), shares, list(cuts.values())
        )

    @cached_property
    def _factorable(self) -> "Factorable | None":
        """Of the atoms. None where the mean-value form does better: it shares a solve, and can add digits."""
        from rfeasibility.expressions.saturation import with_saturation_apart
        from rfeasibility.solvers.relaxation.factorable import Factorable

        if self.tape.solver_cost or self.values.is_noisy or not self._structure[1]:
            return None
        values = as_cancelled(atom.args[0] for atom in self._structure[1])
        return Factorable(with_saturation_apart(values), self.names)

    def outer_planes(self, cells: Cells, window: Window, near: Array) -> OuterPlanes:
        from rfeasibility.solvers.relaxation.factorable import is_crossed
        from rfeasibility.solvers.relaxation.supports import Supports

        if (form := self._factorable) is None:
            return super().outer_planes(cells, window, near)
        (_, atoms, junctions, _), supports = self._structure, Supports(form, cells, near)
        down, up = supports.bounds[:, form.outputs]
        holds, fails = np.stack([verdicts(atom.op, -down[i], up[i]) for i, atom in enumerate(atoms)], axis=1)
        verdict, matters, necessary = self._relevance(fails.astype(np.int8) - holds, len(cells))
        is_open, sided = ~(holds | fails), np.array([[atom.op != "nonzero"] for atom in atoms])
        outside = verdict == OUTSIDE
        if len(junctions) == 1:  # under an `or`, an operation need not even be defined
            rows = form.outputs[sided[:, 0]]
            supports.bounds[1, rows] = np.minimum(supports.bounds[1, rows], 0.0)
            outside |= is_crossed(form.backward(supports.bounds))
        scores = np.einsum("rn,ran->an", is_open & [matters[atom] for atom in atoms], supports.shares[form.outputs])
        return OuterPlanes(*supports.planes(is_open & sided & [necessary[atom] for atom in atoms]), outside, scores)

    def _classify_atoms(self, cells: Cells, known: Array, measure: bool) -> dict[int, tuple[Array, MeanValueForm]]:
        """Evaluate each atom on the cells where it is undecided, and record new verdicts in `known`."""
        root, atoms, _, _ = self._structure
        required = set(root.args)
        unpruned = np.ones(len(cells), dtype=bool)
        found = {}
        work = 0.0
        for row in np.flatnonzero((known == UNDECIDED).any(axis=1)).tolist():
            atom = atoms[row]
            index = np.flatnonzero((known[row] == UNDECIDED) & unpruned)
            if not len(index):
                continue
            linearisation = self._form_for_shares(atom) if measure else self.linearisation(atom.args[0])
            form = linearisation.on(cells.lo.take(index, axis=1), cells.hi.take(index, axis=1))
            holds, fails = verdicts(atom.op, form.low, form.high)
            known[row, index] = fails.astype(np.int8) - holds
            if atom in required:
                unpruned[index[fails]] = False
            found[row] = (index, form)
            work += linearisation.cost * (len(index) + 400)
        self.cell_cost = work / (len(cells) + 800) + len(atoms) / 8 + 10 * len(self.names) + 20
        return found

    def _relevance(self, known: Array, count: int) -> tuple[Array, dict[Node, Array], dict[Node, Array]]:
        """The cells' verdicts; and for each part, where it can still change them and where it must hold."""
        root, atoms, junctions, _ = self._structure
        if len(junctions) == 1:
            verdict = known.max(axis=0, initial=INSIDE)
            undecided = verdict == UNDECIDED
            return verdict, defaultdict(lambda: undecided), defaultdict(lambda: undecided)
        value = dict(zip(atoms, known, strict=True))
        for part in junctions:
            below = np.array([value[arg] for arg in part.args], dtype=np.int8).reshape(-1, count)
            value[part] = below.max(axis=0, initial=INSIDE) if part.op == "all" else below.min(axis=0, initial=OUTSIDE)
        matters = defaultdict(lambda: np.zeros(count, dtype=bool), {root: value[root] == UNDECIDED})
        necessary = defaultdict(lambda: np.zeros(count, dtype=bool), {root: value[root] == UNDECIDED})
        for part in reversed(junctions):
            undecided_args = [value[arg] == UNDECIDED for arg in part.args]
            binding = necessary[part] if part.op == "all" else necessary[part] & (np.sum(undecided_args, axis=0) == 1)
            for arg, undecided in zip(part.args, undecided_args, strict=True):
                matters[arg] |= matters[part] & undecided
                necessary[arg] |= binding & undecided
        return value[root], matters, necessary

    @cached_property
    def _jumps(self) -> dict[Node, JumpShares]:
        atoms = self._structure[1]
        return {atom: JumpShares(atom, self.linearisation) for atom in atoms} if switches(atoms) else {}

    def _shares(self, cells: Cells, cuts: dict[Node, Cut], verdict: Array) -> Array:
        """Bounds on each cell's feasible share, from those of the atoms by the Fréchet inequalities."""
        root, atoms, junctions, bands = self._structure
        flat = len(junctions) == 1
        shares: dict[Node, Array] = {}
        for atom, row in zip(atoms, cells.known, strict=True):
            if atom in cuts or not flat:
                shares[atom] = whole_shares(row)
            if cut := cuts.get(atom):
                shares[atom][:, cut.index] = _cut_shares(cut)
                if atom in self._jumps:
                    self._jumps[atom].narrow(shares[atom], cells.lo, cells.hi, cut.index[np.isinf(cut.form.error)])
        for part in junctions:
            below = np.array([shares[arg] for arg in part.args if arg in shares]).reshape(-1, 2, len(verdict))
            slack = len(below) ** 2 * EPS
            if part.op == "all":
                lower, upper = 1 - (1 - below[:, 0]).sum(axis=0) - slack, below[:, 1].min(axis=0, initial=1.0)
            else:
                lower, upper = below[:, 0].max(axis=0, initial=0.0), below[:, 1].sum(axis=0) + slack
            shares[part] = np.clip(np.array([lower, upper]), 0.0, 1.0)
        result = shares[root]
        for first, second in bands:
            if first in cuts and second in cuts:
                result[1] = np.minimum(result[1], np.maximum(shares[first][1] + shares[second][1] - 1, 0) + 2 * EPS)
        return np.where(verdict == UNDECIDED, result, whole_shares(verdict))


def _cut_shares(cut: Cut) -> Array:
    if cut.op != "nonzero":
        return share_bounds(cut.form)
    # A function that is strictly monotone along some axis is zero on a set of no volume.
    strict = np.isfinite(cut.form.error) & (np.abs(cut.form.slope) > 2 * cut.form.remainder).any(axis=0)
    return np.array([strict, np.ones(len(strict))], dtype=float)


def _split_scores(cells: Cells, window: Window, cuts: list[Cut], measure: bool) -> Array:
    """How much a split along each axis would help. One hyperplane's share is exact, so there only curvature counts."""
    widths = window.relative_widths(cells)
    scores = np.zeros(widths.shape)
    crossings = np.zeros(len(cells))
    for cut in cuts:
        crossings[cut.index] += 1
    with np.errstate(all="ignore"):
        for cut in cuts:
            lone = measure and len(cut.form.axes) <= MOST_AXES
            weight = np.where(crossings[cut.index] == 1, 1e-6, 1.0) if lone else 1.0
            scores[cut.form.axes[:, None], cut.index] += cut.form.influence(widths.take(cut.index, axis=1), weight)
    return cells.usable(np.where(scores.any(axis=0), scores, widths), window)
