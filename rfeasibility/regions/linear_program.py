"""The region of a model with affine controls whose closed form would be too large, or does not exist.

The LP only proposes. An upper bound on psi is proven by evaluating the constraints at its controls, and a
lower bound by solving for its multipliers in exact arithmetic, which needs constant rational slopes.

A row is one inequality. A soft row is a constraint, which psi relaxes, and a hard row is a limit, which it does not.
Rows added up with their multipliers give a cut: an inequality free of controls, as in Benders decomposition.
"""

from collections.abc import Mapping, Sequence
from fractions import Fraction
from functools import cached_property, partial

import numpy as np

from rfeasibility.expressions.algebra import ONE, ZERO, is_number, linear, scale
from rfeasibility.expressions.graph import Node
from rfeasibility.expressions.intervals import Array
from rfeasibility.expressions.logic import FALSE, all_of, comparison, guard
from rfeasibility.models.base import Model
from rfeasibility.models.elimination.fourier_motzkin import Conjunct, Inequality
from rfeasibility.regions.base import Solution
from rfeasibility.regions.nearest_failure import Failure, FailureFinder
from rfeasibility.regions.recourse.region import RecourseRegion
from rfeasibility.regions.recourse.rows import Rows, Settings
from rfeasibility.regions.worst_point import WorstPoint, by_corners
from rfeasibility.solvers.budget import Budget, charge
from rfeasibility.solvers.evaluation.audited_tape import AuditedTape
from rfeasibility.solvers.evaluation.cells import Cells, Window
from rfeasibility.solvers.evaluation.convexity import is_convex
from rfeasibility.solvers.evaluation.point_judge import VALUE, PointJudge, around
from rfeasibility.solvers.evaluation.refinement import enclose_constant
from rfeasibility.solvers.evaluation.tape import blocks
from rfeasibility.solvers.optimisation.containment import decided_by_corners
from rfeasibility.solvers.optimisation.inscribe import Shape, grow
from rfeasibility.solvers.optimisation.local import climb
from rfeasibility.solvers.optimisation.parametric_lp import LpSolution, ParametricLp, row_scales
from rfeasibility.solvers.optimisation.weak_duality import lower_bounds
from rfeasibility.solvers.sets.formula import Formula
from rfeasibility.solvers.sets.outer_planes import OuterPlanes
from rfeasibility.solvers.sets.sublevel_set import INSIDE, OUTSIDE, UNDECIDED

_MOST_CUT_ROUNDS = 30
_STEPS_INWARD = (1e-8, 1e-3)  # from the optimal controls, which may sit on a hard limit, towards ones that clear it
_FREE_REACH = 100  # times the controls' largest size, by which a decision rule may move one that has no limit
_HUGE = 1e200  # stands in for a constant that overflows; its row is then slack, or broken, all the same


def _null_vector(columns: Sequence[Mapping[str, Fraction]]) -> list[Fraction] | None:
    """Exact non-negative weights under which the columns cancel, if they are fixed up to scale."""
    reduced: list[tuple[str, dict[str, Fraction], list[Fraction]]] = []
    for i, column in enumerate(columns):
        vector, weights = dict(column), [Fraction(i == j) for j in range(len(columns))]
        for key, other, other_weights in reduced:
            if factor := vector.get(key, 0) / other[key]:
                vector = {n: v for n in {**vector, **other} if (v := vector.get(n, 0) - factor * other.get(n, 0))}
                weights = [a - factor * b if b else a for a, b in zip(weights, other_weights, strict=True)]
        if not vector:
            return weights if min(weights) >= 0 else None
        reduced.append((next(iter(vector)), vector, weights))
    return None


class LinearProgram(RecourseRegion):
    method = "linear program"

    def __init__(
        self, model: Model, window: Window, rows: list[Inequality], rest: list[Conjunct], joint: Node, in_gap: Node
    ) -> None:
        """`rows` hold the controls, `rest` do not, and `joint` is all of them. `in_gap` is from `Graphs.in_gap`."""
        self.model, self.window, controls = model, window, model.controls
        self.names = names = window.names
        self.in_gap = None if in_gap is FALSE else Formula(in_gap, window)
        # Comparisons without controls join the LP, so that it stops at the level that they set.
        plain = [Inequality({}, part.args[0], ONE, sources, frozenset()) for part, sources in rest if part.op == "le"]
        self.lp_rows = rows = rows + plain
        self.rest_parts = rest
        self.rest = Formula(all_of(*(part for part, _ in rest)), window)
        self.joint = Formula(joint, (*names, *controls))
        self.judge = PointJudge([joint], self.joint.names)
        slopes = [row.slopes.get(name, ZERO) for row in rows for name in controls]
        self.constant_slopes = not any(slope.symbols for slope in slopes)
        self.is_exact = all(map(is_number, slopes))
        self.slopes = AuditedTape(slopes, names, None if self.is_exact else window)
        self.constants = AuditedTape([row.constant for row in rows], names, window)
        self.lower = np.array([[enclose_constant(c.lower)[1] if c.lower else -np.inf] for c in controls.values()])
        self.upper = np.array([[enclose_constant(c.upper)[0] if c.upper else np.inf] for c in controls.values()])
        matrix = self.slopes.at(np.zeros((len(names), 1))).reshape(len(rows), -1) if self.constant_slopes else None
        weights = np.array([float(row.weight is ONE) for row in rows])
        self.psi_lp = self.margin_lp = ParametricLp(weights, len(controls), matrix)
        # A second LP, for the margin, makes the states' limits soft. It is always feasible, and keeps clear of them.
        soft = np.array([float(bool(row.sources)) for row in rows])
        # Rows in very different units defeat the solver's tolerances. On one scale they still give psi's sign.
        samples = window.place(np.random.default_rng(0).random((len(names), 9)))
        sizes = (
            np.median(np.abs(tape.at(samples)), axis=1).reshape(len(rows), -1) for tape in (self.slopes, self.constants)
        )
        scales = row_scales(np.hstack(list(sizes))[soft > 0])
        self.badly_scaled = scales.min() < 1e-3
        if self.badly_scaled:
            soft[soft > 0] = scales
        if (soft != weights).any():
            self.margin_lp = ParametricLp(soft, len(controls), matrix)
        self.point_cost = (0.3 if self.constant_slopes else 3.0) * len(rows) * (len(controls) + 4)
        self.cell_cost = 2 * self.point_cost + self.joint.cell_cost
        self._cuts: dict[tuple[int, ...], Conjunct | None] = {}

    def _solve(self, lp: ParametricLp, points: Array, *, shifted: bool = False) -> LpSolution:
        """With `shifted`, every soft row is tightened, so that the controls from an unbounded LP leave some slack."""
        found = []
        for part in blocks(points.shape[1], max(64, min(16384, 8_000_000 // (len(self.lp_rows) * lp.size)))):
            chunk = points[:, part]
            shape = (chunk.shape[1], len(self.lp_rows), -1)
            constants = np.clip(self.constants.at(chunk), -_HUGE, _HUGE)
            if shifted:
                soft = lp.weights > 0
                level = np.abs(constants[soft] / lp.weights[soft, None]).max(axis=0)
                constants += lp.weights[:, None] * np.where(level > 0, level, 1.0)
            found.append(lp.solve(constants, None if self.constant_slopes else self.slopes.at(chunk).T.reshape(shape)))
        unknowns, errors = (
            np.hstack([np.empty((lp.size, 0)), *(getattr(f, key) for f in found)]) for key in ("unknowns", "errors")
        )
        unknowns[:-1] = np.clip(unknowns[:-1], self.lower, self.upper)
        verdict = np.concatenate([np.empty(0, np.int8), *(f.verdict for f in found)])
        return LpSolution(unknowns, errors, verdict, [basis for f in found for basis in f.bases])

    def psi(self, points: Array) -> Array:
        if self.badly_scaled:
            return np.fmin(self.solve(points).psi, np.inf)
        return np.maximum(np.fmin(self._solve(self.psi_lp, points).unknowns[-1], np.inf), self.rest.psi(points))

    def rows(self, points: Array) -> Array:
        return np.vstack([np.maximum(self._solve(self.margin_lp, points).unknowns[-1], -1e30), self.rest.rows(points)])

    def classify(self, points: Array) -> Array:
        verdict = np.maximum(self._solve(self.margin_lp, points).verdict, self.rest.classify(points))
        return self._undecided_in_gaps(verdict, points)

    def _undecided_in_gaps(self, verdict: Array, points: Array) -> Array:
        """No point is infeasible where solving the equations may have lost a solution."""
        if self.in_gap is None:
            return verdict
        return np.where(verdict == OUTSIDE, self.in_gap.classify(points), verdict)

    def _attained(self, points: Array, found: LpSolution) -> Array:
        joint, spread = np.vstack([points, found.unknowns[:-1]]), np.vstack([np.zeros(points.shape), found.errors[:-1]])
        return self.judge.at(joint, spread).rows(self.joint.condition)[VALUE].copy()

    def _fails(self, found: LpSolution) -> Array:
        """Where multipliers show that no control serves. With exact slopes they must cancel exactly."""
        fails = found.verdict == OUTSIDE
        for i in np.flatnonzero(fails & self.is_exact).tolist():
            basis = found.bases[i]
            fails[i] = basis is not None and self._cut(basis.support) is not None
        return fails

    def solve(self, points: Array, *, prove: bool = False) -> Solution:
        found = self._solve(self.psi_lp, points)
        attained, fails = self._attained(points, found), self._fails(found)
        if self.margin_lp is not self.psi_lp and len(index := np.flatnonzero(attained >= 0)):
            interior = self._solve(self.margin_lp, points[:, index])
            fails[index] |= self._fails(interior)
            reached = self._attained(points[:, index], interior)
            better = (reached <= 0) & (reached < attained[index])
            index = index[better]
            found.unknowns[:-1, index] = interior.unknowns[:-1, better]
            found.errors[:, index] = interior.errors[:, better]
            found.unknowns[-1, index] = attained[index] = reached[better]
        psi = np.maximum(np.fmin(found.unknowns[-1], np.inf), self.rest.psi(points))
        verdict = np.where(attained <= 0, INSIDE, fails | (self.rest.classify(points) == OUTSIDE))
        verdict = self._undecided_in_gaps(verdict, points)
        psi = np.where(verdict == INSIDE, np.minimum(psi, 0.0), np.where(psi > 0, psi, attained))
        lower, upper = np.full(len(psi), -np.inf), np.full(len(psi), np.inf)
        for side, bounds, bound in (
            ((OUTSIDE, lower, self.lower_bound), (INSIDE, upper, self.upper_bound)) if prove else ()
        ):
            if (chosen := verdict == side).any():
                bounds[chosen] = bound(*around(points[:, chosen]), as_points=True)
        return Solution(psi, verdict, found.unknowns[:-1], found.errors[:-1], lower, upper)

    def _controls(self, lp: ParametricLp, points: Array) -> Array:
        unknowns = self._solve(lp, points).unknowns
        if (unbounded := unknowns[-1] == -np.inf).any():
            unknowns[:, unbounded] = self._solve(lp, points[:, unbounded], shifted=True).unknowns
        return unknowns[:-1]

    def upper_bound(self, lo: Array, hi: Array, *, as_points: bool = False) -> Array:
        centre = lo / 2 + hi / 2
        choices = [self._controls(self.psi_lp, centre)]
        if self.margin_lp is not self.psi_lp:
            interior = self._controls(self.margin_lp, centre)
            between = (choices[0] + t * (interior - choices[0]) for t in _STEPS_INWARD)
            choices = [*(np.clip(controls, self.lower, self.upper) for controls in between), interior]
        over = self.joint.tape.over if as_points or lo is hi else self.joint.bounds
        found = [np.ravel(over(np.vstack([lo, z]), np.vstack([hi, z]))[1]) for z in choices]
        return np.where(np.isnan(choices).any(axis=1), np.inf, found).min(axis=0)

    def cuts(self, points: Array) -> list[list[Conjunct]]:
        """For each point, the exact cuts that are active there."""
        solvers = {id(lp): lp for lp in (self.psi_lp, self.margin_lp)}.values() if self.is_exact else ()
        bases = [self._solve(lp, points).bases for lp in solvers]
        found: list[list[Conjunct]] = [[] for _ in range(points.shape[1])]
        for column in bases:
            for cuts, basis in zip(found, column, strict=True):
                if basis and not basis.unbounded and (cut := self._cut(basis.support)):
                    cuts.append(cut)
        return found

    def _cut(self, support: tuple[int, ...]) -> Conjunct | None:
        if support not in self._cuts:
            rows = [self.lp_rows[i] for i in support if i < len(self.lp_rows)]
            weights = _null_vector([{name: slope.data for name, slope in row.slopes.items()} for row in rows])
            self._cuts[support] = None
            if weights:
                used = [(w, row) for w, row in zip(weights, rows, strict=True) if w]
                total, soft = linear((w, row.constant) for w, row in used), sum(w * row.weight.data for w, row in used)
                condition = comparison(scale(1 / soft, total)) if soft else guard("nonpositive", total)
                self._cuts[support] = condition, frozenset().union(*(row.sources for _, row in used))
        return self._cuts[support]

    def _bound_by_multipliers(self, lo: Array, hi: Array) -> Array:
        """Varying slopes give no exact cut, so the rows that hold each centre's optimum are added up in intervals."""
        users: dict[tuple[int, ...], set[int]] = {}
        for lp in {id(lp): lp for lp in (self.psi_lp, self.margin_lp)}.values():
            for i, basis in enumerate(self._solve(lp, lo / 2 + hi / 2).bases):
                if basis and not basis.unbounded:
                    users.setdefault(tuple(r for r in basis.support if r < len(self.lp_rows)), set()).add(i)
        low, controls = np.full(lo.shape[1], -np.inf), self.model.controls.values()
        limits = (
            np.array([enclose_constant(c.lower)[0] if c.lower else -np.inf for c in controls]),
            np.array([enclose_constant(c.upper)[1] if c.upper else np.inf for c in controls]),
        )
        constants = self.constants.floats.over(lo, hi)[0].T
        least, most = (
            side.T.reshape(len(low), len(self.lp_rows), len(controls)) for side in self.slopes.floats.over(lo, hi)
        )
        for support, cells in users.items():
            index, rows = sorted(cells), list(support)
            chosen = np.ix_(index, rows)
            if rows:
                found = lower_bounds(
                    (least[chosen], most[chosen]), constants[chosen], self.psi_lp.weights[rows], limits
                )
                low[index] = np.maximum(low[index], found)
        charge(40_000 * len(users) + 4 * least.size)
        return low

    def lower_bound(self, lo: Array, hi: Array, *, as_points: bool = False) -> Array:
        low = self.rest.bounds(lo, hi)[0]
        users: dict[Node, list[int]] = {}
        for i, cuts in enumerate(self.cuts(lo / 2 + hi / 2)):
            for condition, _ in cuts:
                users.setdefault(condition, []).append(i)
        for condition, index in users.items():
            cut = Formula(condition, self.names)
            found = (cut.tape.over if as_points else cut.bounds)(lo[:, index], hi[:, index])[0]
            low[index] = np.maximum(low[index], np.ravel(found))
        if not self.is_exact:
            low = np.maximum(low, self._bound_by_multipliers(lo, hi))
        return low if self.in_gap is None else np.minimum(low, self.in_gap.bounds(lo, hi)[0])

    def bounds(self, lo: Array, hi: Array) -> tuple[Array, Array]:
        return self.lower_bound(lo, hi), self.upper_bound(lo, hi)

    def outer_planes(self, cells: Cells, window: Window, near: Array) -> OuterPlanes:
        """Those of the cuts that are active at the cells' centres."""
        if not self.is_exact or self.in_gap is not None:
            return super().outer_planes(cells, window, near)
        cuts = dict.fromkeys(part for parts in (self.rest_parts, *self.cuts(cells.centre)) for part, _ in parts)
        return Formula(all_of(*cuts), self.names).outer_planes(cells, window, near)

    def prove(self, points: Array) -> Array:
        verdict = np.where(self.upper_bound(points, points) <= 0, INSIDE, UNDECIDED)
        rest = np.flatnonzero(verdict == UNDECIDED)
        verdict[rest[self.lower_bound(points[:, rest], points[:, rest]) > 0]] = OUTSIDE
        return verdict

    def conjuncts_at(self, point: Array) -> list[Conjunct]:
        return [*self.cuts(point[:, None])[0], *self.rest_parts] if self.in_gap is None else []

    @cached_property
    def control_rows(self) -> Rows:
        return Rows(self.joint.condition, self.window, tuple(self.model.controls), self.lower, self.upper)

    def settings(self, points: Array, hints: Array, accuracy: float) -> Settings:
        found = self._solve(self.psi_lp, points).unknowns
        controls, values = found[:-1], np.maximum(np.fmin(found[-1], np.inf), self.rest.psi(points))
        if (values == -np.inf).any() or np.isnan(controls).any():
            controls = np.where(
                np.isnan(controls) | (values == -np.inf), self._controls(self.margin_lp, points), controls
            )
        return Settings(
            np.where(np.isnan(controls), hints[:, :, 0], controls), self.psi(points) if self.badly_scaled else values
        )

    @cached_property
    def _usual_sizes(self) -> Array:
        """Of the controls: as far as one would have to move to make up for the whole of a row's constant."""
        samples = self.window.place(np.random.default_rng(0).random((len(self.names), 9)))
        constants, slopes = (np.median(np.abs(tape.at(samples)), axis=1) for tape in (self.constants, self.slopes))
        with np.errstate(all="ignore"):
            moves = constants[:, None] / slopes.reshape(len(constants), -1)
        return np.array([[np.median(some[(some > 0) & (some < np.inf)].tolist() or [1.0])] for some in moves.T])

    def trusts(self, controls: Array, widths: Array) -> list[Array]:
        reach = np.minimum(_FREE_REACH * (np.abs(controls) + self._usual_sizes), self.upper - self.lower) + 1e-300
        return [reach] if self.constant_slopes else [reach, reach * np.minimum(widths + 1e-9, 0.1)]

    def crossing(self, finder: FailureFinder, failures: Array, size: float, budget: Budget) -> Failure:
        """Each cut's worst corner may show a further cut, which is far cheaper to find than a decision rule."""
        best = finder.crossing(self, failures[:, 0], size, budget)
        while self.is_exact and best.point is not None and not budget.exhausted:
            inside = finder.set.nominal + (best.point - finder.set.nominal) * (1 - 1e-7)
            if self.excess(inside[:, None])[0] <= 0:
                break
            if (closer := finder.crossing(self, inside, size, budget)).estimate >= best.estimate:
                break
            best = closer
        return best

    def worst_point(self, rtol: float, budget: Budget) -> WorstPoint:
        """Corners can tell a chi of exactly 0 from one just above, which a rule cannot."""
        found = super().worst_point(rtol, budget)
        is_open = not found.passes and found.lower <= 0
        return by_corners(self, budget) if is_open and decided_by_corners(self, self.window) else found

    def grow(self, window: Window, shape: Shape, start: Array, hints: Sequence[Array], budget: Budget) -> Array:
        """psi has kinks, so the shape is grown against exact cuts, adding those that it breaks (cutting planes)."""
        if not self.is_exact:
            return super().grow(window, shape, start, hints, budget)
        size = len(window)
        cube = Window.between(window.names, np.zeros(size), np.ones(size))
        corners = np.random.default_rng(0).integers(0, 2, (size, 64))
        known, current = dict.fromkeys(part for part, _ in self.rest_parts), start
        for attempt in range(_MOST_CUT_ROUNDS):
            place = partial(shape.place, current)
            worst = climb(lambda unit, place=place: self.excess(place(unit)), cube, self.point_cost, budget)  # type: ignore[misc]
            points = np.hstack([place(np.column_stack([worst, corners])), *(hint[:, None] for hint in hints)])
            count = len(known)
            known |= dict.fromkeys(part for cuts in self.cuts(points) for part, _ in cuts)
            if attempt and (len(known) == count or budget.exhausted):
                break
            current = grow(Formula(all_of(*known), window), window, shape, start, hints, budget.part(0.5))
        return current

    def is_convex(self, window: Window) -> bool:
        rows_convex = self.constant_slopes and all(is_convex(row.constant, window) for row in self.lp_rows)
        return rows_convex and self.rest.is_convex(window)
