"""Global minimisation of an expression over a set, and maximisation of psi over a window, by branch and bound.

There are two ways to bound a cell. The one here is cheap, and works on thousands of cells at once: the objective's
mean-value form, plus multiples of the constraints that must hold there (a Lagrangian relaxation). It suits few axes,
and any set. With more axes the cells multiply, and `relaxed_search` does better with linear programs on a few.
An upper bound always comes from a point that is proven to lie in the set.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from rfeasibility.expressions.algebra import ZERO, is_linear, linear, number, terms_of
from rfeasibility.expressions.graph import Node, walk
from rfeasibility.expressions.intervals import EPS, TINY, Array
from rfeasibility.expressions.logic import TRUE
from rfeasibility.solvers.budget import Budget
from rfeasibility.solvers.evaluation.audited_tape import AuditedTape
from rfeasibility.solvers.evaluation.cells import Cells, Window
from rfeasibility.solvers.evaluation.mean_value import Linearisation, MeanValueForm
from rfeasibility.solvers.evaluation.refinement import enclose_at, enclose_constant
from rfeasibility.solvers.optimisation import local
from rfeasibility.solvers.optimisation.branch_and_bound import BranchAndBound, Goal, Optimum
from rfeasibility.solvers.optimisation.exact_points import exact_value, simplest_point
from rfeasibility.solvers.optimisation.relaxed_search import minimise_relaxed
from rfeasibility.solvers.sets.formula import Formula
from rfeasibility.solvers.sets.sublevel_set import INSIDE, OUTSIDE, BoxClasses, Cut, SublevelSet

_LONG_TAPE = 10_000  # operations; past it, second derivatives and exact values take seconds
_FEW_AXES = 2  # up to here, cheap bounds settle most problems before HiGHS could be loaded
_FIRST_HALVINGS = 8
_FIRST_TRY, _GLANCE = 0.15, 0.008  # seconds of work for cheap bounds before relaxations: with few axes, and with more
SHORT_TAPE = 300  # operations; past it, even the glance costs more than it can save
_DEAR_TAPE = 2000  # operations; past it, cheap bounds are too dear to hold work back for
_RELAXED_SHARE = 0.85  # of the work. The rest is for what relaxations cannot follow, such as poles and lost digits.
_FEW_CUTS = 12  # up to here, several sweeps over the cuts are worth their cost
_SEPARABLE = 3  # an objective of more independent terms than this is minimised term by term


class _Minimiser(BranchAndBound):
    """Asks a set only for verdicts on points and cells."""

    def __init__(self, objective: Node, region: SublevelSet, window: Window, goal: Goal, start: Cells | None) -> None:
        super().__init__(window, goal, start)
        self.region = region
        self.objective = objective
        self.values = AuditedTape([objective], window.names, None if is_linear(objective) else window)
        self.linearisation = Linearisation(objective, window.names)
        self.lagrangian: Linearisation | None = None
        self.batch = 256 if region.needs_solver else 512

    def offer(self, points: Array) -> None:
        points = self.window.clip(points)
        values = self.values.at(points)[0]
        points, values = points[:, values < self.best], values[values < self.best]

        def prove(tried: Array) -> Array:
            highs = self.values.floats.over(tried, tried)[1][0]
            if self.values.is_noisy or not np.isfinite(highs).all():
                highs = self.linearisation.on(tried, tried).high
            return np.where(self.region.prove(tried) == INSIDE, highs, np.inf)

        if len(values):
            self.accept(points, np.where(self.region.classify(points) == INSIDE, values, np.inf), prove)

    def examine(self, cells: Cells, budget: Budget) -> tuple[Cells, Array, Array]:
        classes = self.region.classify_boxes(cells, self.window)
        form = self.linearisation.on(cells.lo, cells.hi)
        budget.spend(self.region.cell_cost + self.linearisation.cost + 30 * len(self.window) + 60, len(cells))
        widths = self.window.relative_widths(cells)
        with np.errstate(all="ignore"):
            lower = np.fmax(form.low, _relaxed_bound(form, classes.cuts or [], len(self.window)))
            if self.lagrangian:
                lower = np.maximum(lower, self.lagrangian.on(cells.lo, cells.hi).low)
            lower[classes.verdict == OUTSIDE] = np.inf
            self.offer(_candidates(form, classes, np.flatnonzero(lower < self.best), lower))
            scores = classes.scores * (classes.verdict != INSIDE)
            scores[form.axes] += 0.5 * form.influence(widths, 1.0)
        cells = classes.cells if classes.cuts is None else _collapsed(form, classes.cells, classes.cuts)
        moved = (cells.hi - cells.lo < classes.cells.hi - classes.cells.lo).any(axis=0)
        scores = cells.usable(np.where(scores.any(axis=0), scores, widths), self.window)
        # A cell that shrank to a point has nothing to split, but still needs its bound taken again.
        scores[0, moved & ~scores.any(axis=0)] = TINY
        return cells, lower, scores

    def solve(self, budget: Budget, *, whole_window: bool) -> None:
        if whole_window and self.objective.symbols and self.goal.cutoff == math.inf:
            # The set may have no proof of infeasibility to guide the search, so sampling finds it a good point.
            def merit(points: Array) -> Array:
                return np.where(self.region.classify(points) == INSIDE, -self.values.at(points)[0], -np.inf)

            peak = local.climb(merit, self.window, self.region.point_cost, budget.part(0.5))[:, None]
            self.offer(peak + (self.window.outer.centre - peak) * np.append(0, np.geomspace(1e-9, 1e-2, 8)))
        self.run(budget)


class _FormulaMinimiser(_Minimiser):
    """With a closed form, a local solver and exact arithmetic can help."""

    region: Formula

    def solve(self, budget: Budget, *, whole_window: bool) -> None:
        self.run(budget.part(0.3, seconds=_FIRST_TRY))
        for share in (0.3, 1.0):
            for improve in (self.try_round_numbers, self.polish) if whole_window and len(self.window) else ():
                if not self.settled and not budget.overdue and (share < 1 or not budget.exhausted):
                    improve(budget)
            if not self.settled:
                self.run(budget.part(share))

    def polish(self, budget: Budget) -> None:
        """Take a local solver's optimum as a witness, and its multipliers as a stronger bound."""
        condition = self.region.condition
        starts = [*([] if self.point is None else [self.point]), *self.promising(2).centre.T]
        for start in starts if self.region.tape.cost + self.values.floats.cost <= _LONG_TAPE else ():
            before = self.best
            points, lagrangian = local.solved_locally(self.objective, condition, self.window, start, budget)
            self.offer(points)
            if self.best < before or self.lagrangian is None:
                self.lagrangian = Linearisation(lagrangian, self.window.names)
                self.known_bound = max(self.known_bound, local.convex_minimum(lagrangian, points[:, 0], self.window))
            if self.settled or budget.exhausted:
                return

    def try_round_numbers(self, budget: Budget) -> None:
        condition, cells = self.region.condition, self.promising(64) if len(self.cells) else self.unsplittable
        if not len(cells):
            return
        boxes = [(cells.lo.min(axis=1), cells.hi.max(axis=1)), *zip(cells.lo.T[:3], cells.hi.T[:3], strict=True)]
        for lo, hi in boxes:
            if budget.exhausted and self.region.cell_cost > _LONG_TAPE:
                return
            budget.spend(2 * self.region.cell_cost, 0)
            point = simplest_point(lo, hi)
            value = exact_value(self.objective, condition, self.window, point)
            if value < self.best:
                self.best = self.estimate = value
                self.point = np.array(point, dtype=float)


def _usable(cut: Cut) -> Array:
    return cut.necessary & np.isfinite(cut.form.error) & (cut.op != "nonzero")


def _relaxed_bound(objective: MeanValueForm, cuts: list[Cut], dimension: int) -> Array:
    """Add to the objective multiples of the constraints that must hold, chosen to level its slope.

    Any non-negative multiples give a valid bound. Level ones give a bound of second order at an optimum.
    """
    value, slope = objective.value - objective.error, objective.dense_slope(dimension)
    size = np.abs(objective.value) + objective.error + np.abs(slope).sum(axis=0)
    best = np.full(len(value), -np.inf)
    multiples = [np.zeros(len(cut.index)) for cut in cuts]
    sweeps = 3 if 1 < len(cuts) <= _FEW_CUTS else 1
    for _ in range(sweeps if len(objective.axes) else 0):
        for cut, multiple in zip(cuts, multiples, strict=True):
            form, where = cut.form, (cut.form.axes[:, None], cut.index)
            step = -(slope[where] * form.slope).sum(axis=0) / np.square(form.slope).sum(axis=0)
            step = np.where(_usable(cut) & np.isfinite(step), np.maximum(step, -multiple * (1 - 1e-9)), 0.0)
            error = np.where(step == 0, 0.0, form.error)
            multiple += step
            slope[where] += step * form.slope
            value[cut.index] += step * (form.value - error)
            size[cut.index] += np.abs(step) * (np.abs(form.value) + error + np.abs(form.slope).sum(axis=0))
            rounding = size[cut.index] * ((sweeps * len(cuts) + dimension + 8) * 2 * EPS) + TINY
            bound = value[cut.index] - np.abs(slope[:, cut.index]).sum(axis=0) - rounding
            best[cut.index] = np.fmax(best[cut.index], np.where(np.isfinite(bound), bound, -np.inf))
    return best


def _candidates(objective: MeanValueForm, classes: BoxClasses, index: Array, lower: Array) -> Array:
    """Likely witnesses: each cell's centre and best corner, and that corner moved inside the cutting planes."""
    cells, cuts = classes.cells, classes.cuts or []
    corner = -np.sign(objective.dense_slope(len(cells.lo)))
    inside = corner.copy()
    for cut in cuts * (2 if len(cuts) <= _FEW_CUTS else 1):
        form, where = cut.form, (cut.form.axes[:, None], cut.index)
        excess = form.value + 1.001 * form.error + (form.slope * inside[where]).sum(axis=0)
        movable = np.where(form.slope * inside[where] > -np.abs(form.slope), form.slope, 0.0)
        step = np.maximum(excess, 0.0) / np.square(movable).sum(axis=0)
        inside[where] = np.clip(inside[where] - np.where(np.isfinite(step), step, 0.0) * movable, -1.0, 1.0)
    if not cuts:
        index = index[np.argsort(lower[index], kind="stable")[:256]]
    lo, hi = cells.lo[:, index], cells.hi[:, index]
    weights = [0.5, (corner[:, index] + 1) / 2, *([(inside[:, index] + 1) / 2] if cuts else [])]
    return np.concatenate([np.clip(lo * (1 - weight) + hi * weight, lo, hi) for weight in weights], axis=1)


def _collapsed(objective: MeanValueForm, cells: Cells, cuts: list[Cut]) -> Cells:
    """Where the objective and every open constraint improve towards one face, only that face matters."""
    rising, falling = np.ones(cells.lo.shape, dtype=bool), np.ones(cells.lo.shape, dtype=bool)
    rising[objective.axes], falling[objective.axes] = objective.rising, objective.falling
    for cut in cuts:
        where = (cut.form.axes[:, None], cut.index)
        rising[where] &= cut.form.rising & (cut.op != "nonzero")
        falling[where] &= cut.form.falling & (cut.op != "nonzero")
    centre = cells.centre
    face = np.where(rising & falling, centre, np.where(rising, cells.lo, cells.hi))
    return Cells(np.where(rising | falling, face, cells.lo), np.where(rising | falling, face, cells.hi), cells.known)


def _minima(
    objectives: Sequence[Node],
    region: SublevelSet,
    window: Window,
    goals: Sequence[Goal],
    budget: Budget,
    start: Cells | None,
    hints: Sequence[Array],
) -> list[Optimum]:
    """Cheap bounds first where they are likely to do, then relaxations, then cheap bounds for as long as it takes."""
    found = [Optimum(-math.inf)] * len(objectives)
    searches: dict[int, _Minimiser] = {}

    first_cells = start
    if start is None and len(objectives) > 1 and 0 < len(window) <= _FEW_AXES and not region.needs_solver:
        # The whole window seldom settles the ends of a box, and its parts cost little more.
        scores = window.outer.usable(np.ones((len(window), 1)), window)
        first_cells = window.outer.split(scores, _FIRST_HALVINGS) if scores.any() and region.point_cost < 50 else None

    def pending() -> list[int]:
        is_void = any(optimum.lower == math.inf for optimum in found)
        return (
            []
            if is_void or budget.overdue
            else [i for i, goal in enumerate(goals) if not goal.is_met(found[i].lower, found[i].upper)]
        )

    def witnesses() -> Array:
        points = [*hints, *(optimum.point for optimum in found if optimum.point is not None)]
        return np.reshape(points, (len(points), len(window))).T

    def search_for(i: int) -> _Minimiser:
        if i not in searches:
            kind = _FormulaMinimiser if isinstance(region, Formula) else _Minimiser
            searches[i] = kind(objectives[i], region, window, goals[i], first_cells)
        searches[i].learn(found[i])
        if (points := witnesses()).size:
            searches[i].offer(points)
        return searches[i]

    if isinstance(region, Formula) and start is None and len(window) and not region.tape.solver_cost:
        used = len(region.condition.symbols.union(*(objective.symbols for objective in objectives)))
        length = region.tape.cost + sum(len(part.args) for part in walk(objectives))
        glance, is_long = len(objectives) == 1 and length <= SHORT_TAPE, length > _DEAR_TAPE
        for i in range(len(objectives)) if used <= _FEW_AXES or glance else ():
            if i in pending():
                search = search_for(i)
                search.run(budget.part(0.3 / len(objectives), seconds=_FIRST_TRY if used <= _FEW_AXES else _GLANCE))
                found[i] = search.optimum
        if (left := pending()) and not budget.exhausted:
            wanted, share = [objectives[i] for i in left], budget.part(1.0 if is_long else _RELAXED_SHARE)
            relaxed = minimise_relaxed(wanted, region.condition, window, [goals[i] for i in left], witnesses(), share)
            for i, optimum in zip(left, relaxed or (), strict=False):
                best = min(found[i], optimum, key=lambda known: known.upper)
                found[i] = replace(best, lower=max(found[i].lower, optimum.lower))
    for position, i in enumerate(left := pending()):
        if i in pending() and not (budget.exhausted and found[i].lower > -math.inf and found[i].upper < math.inf):
            search = search_for(i)
            search.solve(budget.fair_part(len(left) - position, times=2), whole_window=start is None)
            found[i] = search.optimum
    return found


def minimise(
    objective: Node,
    region: SublevelSet,
    window: Window,
    goal: Goal,
    budget: Budget,
    *,
    start: Cells | None = None,
    hints: Sequence[Array] = (),
) -> Optimum:
    """The least value of the objective over the region's part of the window, or of the `start` cells.

    The objective is an expression in the window's names, defined throughout the region. For the set where a condition
    holds, pass `Formula(condition, window)`. `hints` are points that may lie in it.
    """
    return _minima([objective], region, window, [goal], budget, start, hints)[0]


def minimise_each(
    objectives: Sequence[Node],
    region: SublevelSet,
    window: Window,
    gaps: Array,
    budget: Budget,
    start: Cells | None = None,
) -> list[Optimum] | None:
    """Several minima over one set, each to its own gap and helped by the others' points. None if it is empty."""
    found = _minima(objectives, region, window, [Goal(gap) for gap in gaps.tolist()], budget, start, ())
    return None if any(optimum.lower == math.inf for optimum in found) else found


def find_point(region: SublevelSet, window: Window, budget: Budget, start: Cells | None = None) -> Optimum:
    """A proven point of the region (`upper` is 0), a proof that there is none (`lower` is +inf), or neither."""
    return minimise(ZERO, region, window, Goal(enough=1.0), budget, start=start)


def is_empty(condition: Node, window: Window, budget: Budget) -> bool:
    return find_point(Formula(condition, window), window, budget).lower == math.inf


def separated(objective: Node) -> list[Node]:
    """Parts with no symbol in common, whose sum is the objective less its constant."""
    groups: list[tuple[frozenset[str], list[tuple[Fraction, Node]]]] = []
    for factor, term in terms_of(objective)[1]:
        joined = [group for group in groups if group[0] & term.symbols]
        groups = [group for group in groups if not group[0] & term.symbols]
        symbols = term.symbols.union(*(group[0] for group in joined))
        groups.append((symbols, [*(pair for group in joined for pair in group[1]), (factor, term)]))
    return [linear(terms) for _, terms in groups]


def minimise_freely(objective: Node, window: Window, goal: Goal, budget: Budget) -> Optimum:
    """The least value over the whole window."""
    region, parts = Formula(TRUE, window.names), separated(objective)
    if len(parts) > _SEPARABLE:
        # Searched together, the cells needed for each part would multiply.
        point, bounds = window.lo / 2 + window.hi / 2, []
        for part in parts:
            found = minimise(part, region, window, Goal(goal.absolute, 1e-10), budget.part(0.5 / len(parts)))
            if found.point is None or not math.isfinite(found.lower):
                break
            bounds.append((1, number(Fraction(found.lower))))
            point = np.where([name in part.symbols for name in window.names], found.point, point)
        else:
            lower = enclose_constant(linear(bounds, terms_of(objective)[0]))[0]
            upper = enclose_at(objective, window.names, point)[1]
            if math.isfinite(upper) and (upper - lower <= goal.tolerance(upper) or lower >= goal.cutoff):
                return Optimum(lower, upper, upper, point)
    return minimise(objective, region, window, goal, budget)


class _WorstPoint(BranchAndBound):
    """Minimises -psi."""

    def __init__(self, region: SublevelSet, window: Window, goal: Goal) -> None:
        super().__init__(window, goal)
        self.region = region
        self.batch = 128 if region.needs_solver else 512

    def offer(self, points: Array) -> None:
        points = self.window.clip(points)
        self.accept(points, -self.region.psi(points), lambda tried: -self.region.lower_bound(tried, tried))

    def examine(self, cells: Cells, budget: Budget) -> tuple[Cells, Array, Array]:
        lower = -self.region.upper_bound(cells.lo, cells.hi)
        first = cells[np.argsort(lower, kind="stable")[: max(16, len(cells) // 8)]]
        self.offer(first.centre)
        budget.spend(self.region.cell_cost * (1 + len(self.window)), len(cells))
        return cells, lower, cells.usable(self.window.relative_widths(cells), self.window)


def maximise_psi(region: SublevelSet, window: Window, goal: Goal, budget: Budget) -> Optimum:
    """The largest psi over the window, from the set's bounds alone."""
    search = _WorstPoint(region, window, goal)
    peak = local.climb(region.psi, window, region.point_cost, budget.part(0.5))
    search.offer(peak[:, None])
    search.run(budget)
    return -search.optimum
