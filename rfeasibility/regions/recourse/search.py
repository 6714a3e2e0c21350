"""Branch and bound over the variables for the largest psi, with bounds from decision rules.

It serves the flexibility test, the proof that a box is feasible, and the index. A cell's `known` is the best controls
at its parent's centre. A cell keeps its full width along an axis on which psi is monotone, though only a face is
bounded. So the window may shrink while the search goes on, and what was proven stays so.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from rfeasibility.expressions.intervals import TINY, Array
from rfeasibility.regions.recourse.rows import Rows, Settings
from rfeasibility.regions.recourse.rules import bound_by_rules, worst_faces
from rfeasibility.regions.recourse.single_rule import by_single_rule, suits_single_rule
from rfeasibility.solvers.budget import UNITS_PER_SECOND, Budget
from rfeasibility.solvers.evaluation.cells import Cells, Window
from rfeasibility.solvers.optimisation.branch_and_bound import BranchAndBound, Goal
from rfeasibility.solvers.optimisation.robust_lp import step_cost

_BATCH_WORK, _BATCH_RANGE = 4e5, (2, 64)  # a round's cells are worth about this much for one step of their LPs
_PROOF_BATCH = 256
_WIDTH_WEIGHT = 0.3  # the scores show only part of the loss, so no axis may stay much wider than the rest
_THINNING = 0.25  # a power of the width; the scores share out errors evenly, even to an axis that is already thin
_SUSPECTS = 12  # cells of a round whose likely worst points are tried
_MANY_OPEN, _OPEN_SHARE = 12, 0.7  # of a round's cells; if more than half stay open, their halves outnumber them
_SINGLE_RULE_SHARE = 0.6  # of all the work, however much of it went on finding failures
_ROUGH = 1e-4  # of a control's range, in a start for that rule


class Recourse(ABC):
    """What the search needs of a region."""

    @property
    @abstractmethod
    def control_rows(self) -> Rows: ...

    @abstractmethod
    def settings(self, points: Array, hints: Array, accuracy: float) -> Settings:
        """Good controls and their psi, which may be too high. `hints`, (controls, n, any), served points nearby."""

    @abstractmethod
    def trusts(self, controls: Array, widths: Array) -> list[Array]:
        """Choices of how far a rule may move the controls, (controls, n), on cells of these relative widths, (n,)."""

    def missed_controls(self, point: Array, value: float) -> bool:
        """Whether some controls bring psi at a point below this value. If so, `settings` will know them from now on."""
        return False


class PsiSearch(BranchAndBound):
    """Minimises -psi. Its `best` is only what a local search found, and so a level to prove and no bound."""

    def __init__(self, recourse: Recourse, window: Window, goal: Goal, *, convex: bool) -> None:
        """If psi is `convex`, only the window's corners are looked at."""
        rows, box = recourse.control_rows, window.outer
        super().__init__(window, goal, Cells(box.lo, box.hi, np.clip(np.zeros(rows.lo.shape), rows.lo, rows.hi)))
        self.recourse, self.convex = recourse, convex
        cost = step_cost(len(rows.leaves) + 2 * len(rows.lo), len(rows.lo), len(window)) + rows.form.solver_cost / 10
        self.batch, self.frugal = int(np.clip(_BATCH_WORK / cost, *_BATCH_RANGE)), True
        self._batches = self.batch, int(np.clip(_BATCH_WORK / cost, self.batch, _PROOF_BATCH))
        self.failures = np.empty((len(window), 0))  # points that seem infeasible, the worst first
        self._worst = self.failures  # of those lately offered
        self._asked: tuple[float, Window] | None = None  # of a single rule
        self._may_ask, self._multiplying = True, False

    @property
    def upper_bound(self) -> float:
        """On psi over the window."""
        return -self.optimum.lower

    def offer(self, points: Array, hints: Array) -> None:
        points, first = np.unique(self.window.clip(points), axis=1, return_index=True)
        values = self.recourse.settings(points, hints[:, first, None], 1e-9).value
        order = np.argsort(-values, kind="stable")
        self._worst = np.hstack([points[:, order[:4]], self._worst[:, :_SUSPECTS]])
        self.failures = points[:, order[values[order] > 0]]
        if self.goal.cutoff > 0 and -values[order[0]] < self.best:
            self.best, self.point = -float(values[order[0]]), points[:, order[0]]

    def within(self, window: Window) -> "PsiSearch":
        """The same search over a smaller window. It starts afresh unless every cell that it closed was proven."""
        if self.convex or self._closed < self.goal.cutoff:
            return PsiSearch(self.recourse, window, self.goal, convex=self.convex)
        self.window = window
        return self

    @np.errstate(all="ignore")
    def examine(self, cells: Cells, budget: Budget) -> tuple[Cells, Array, Array]:
        rows, window, box, level = self.recourse.control_rows, self.window, self.window.outer, -self.useful
        lo, hi = np.maximum(cells.lo, box.lo), np.minimum(cells.hi, box.hi)
        if self.convex:
            lo, hi = np.where(lo > box.lo, box.hi, lo), np.where(hi < box.hi, box.lo, hi)
        lower, scores, known = np.full(len(cells), np.inf), np.zeros(lo.shape), cells.known.copy()
        if not len(index := np.flatnonzero((lo <= hi).all(axis=0))):
            return cells, lower, scores
        whole = Cells(lo, hi, known)[index]
        faces = worst_faces(rows, whole, level)
        widths = window.relative_widths(faces)
        largest = widths.max(axis=0)
        accuracy = max(1e-2 * float(largest.min()) ** 2, 1e-11)
        settings = self.recourse.settings(faces.centre, faces.known[:, :, None], accuracy)
        known[:, index] = controls = settings.controls
        if level == -math.inf:
            upper = np.random.default_rng(0).random((len(lo), _SUSPECTS)) < 0.5
            corners = np.column_stack([np.where(upper, faces.hi[:, :1], faces.lo[:, :1]), faces.centre[:, 0]])
            self.offer(corners, np.repeat(controls[:, :1], corners.shape[1], axis=1))
            level = -self.useful
        found = bound_by_rules(rows, faces, settings, self.recourse.trusts(controls, largest), level)
        lower[index] = -np.maximum(found.upper, level)
        chosen = np.argsort(-found.upper, kind="stable")[:_SUSPECTS]
        if len(chosen := chosen[found.upper[chosen] > level]):
            suspects = np.dstack([found.suspects, found.cells.centre])[:, chosen]
            self.offer(suspects.reshape(len(lo), -1), np.repeat(controls[:, chosen], suspects.shape[2], axis=1))
        wide = (faces.lo < faces.hi) & (not self.convex)
        lo[:, index], hi[:, index] = np.where(wide, found.cells.lo, whole.lo), np.where(wide, found.cells.hi, whole.hi)
        widths = window.relative_widths(faces if self.convex else found.cells)
        losses, widths = (part / (part.max(axis=0) + TINY) for part in (found.scores, widths))
        scores[:, index] = losses * widths**_THINNING + _WIDTH_WEIGHT * widths
        cells = Cells(lo, hi, known)
        self._multiplying = bool((lower < self.useful).sum() >= max(_MANY_OPEN, _OPEN_SHARE * len(cells)))
        budget.spend(10, len(cells))
        return cells, lower, cells.usable(np.nan_to_num(scores), window)

    def branch(self, budget: Budget) -> Cells | None:
        """Once the cells begin to multiply, one rule for the whole window is tried, and again if the question moves."""
        rows, level = self.recourse.control_rows, -min(self.best - self.goal.tolerance(self.best) / 2, self.goal.cutoff)
        is_due = self._multiplying and len(self.cells) and self._asked != (level, self.window) and math.isfinite(level)
        if (
            is_due
            and self._may_ask
            and rows.is_curved
            and not (rows.form.solver_cost or self.settled or budget.exhausted)
        ):
            self._asked, box = (level, self.window), worst_faces(rows, self.window.outer, level)
            if suits_single_rule(rows, box):
                controls = self.recourse.settings(box.centre, self.cells.known[:, :1, None], _ROUGH).controls
                seconds = _SINGLE_RULE_SHARE * budget.units / UNITS_PER_SECOND
                found = by_single_rule(rows, box, controls, self._worst, level, budget.part(1.0, seconds, seconds))
                if found.proven:
                    self.known_bound = max(self.known_bound, -level)
                    return None
                self._may_ask = bool(found.suspects.size)  # else the work ran out, and would again
                if found.suspects.size:
                    self.offer(found.suspects, np.repeat(controls, found.suspects.shape[1], axis=1))
        return super().branch(budget)

    def until_failure(self, budget: Budget) -> Array | None:
        """Go on until the window is proven feasible, or some points in it seem not to be."""
        self.failures = self.failures[:, :0]
        while not self.failures.size and (cells := self.branch(budget)) is not None:
            self.keep(*self.examine(cells, budget))
            # A proof must close every cell, so taking all that wait saves rounds.
            self.batch = int(np.clip(2 * len(self.cells), *self._batches))
        return self.failures if self.failures.size else None
