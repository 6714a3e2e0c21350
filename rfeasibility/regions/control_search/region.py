"""The region of a model whose bounded controls enter nonlinearly, or under `or`.

psi is a global minimum, found by branch and bound on the controls for all points at once. One control
that meets the constraints proves a point or cell feasible. Infeasible needs a bound over every control.
"""

from collections.abc import Iterator
from fractions import Fraction
from functools import cached_property
from itertools import islice

import numpy as np

from rfeasibility.expressions.algebra import scale
from rfeasibility.expressions.graph import Node
from rfeasibility.expressions.intervals import EPS, Array
from rfeasibility.expressions.logic import TRUE, all_of, any_of, comparison, leaves, map_leaves
from rfeasibility.models.base import Evaluation, Model
from rfeasibility.models.elimination.fourier_motzkin import Elimination
from rfeasibility.regions.back_substitution import BackSubstitution
from rfeasibility.regions.base import Solution
from rfeasibility.regions.control_search.classification import classify_cells
from rfeasibility.regions.control_search.decision_rules import decision_rules
from rfeasibility.regions.control_search.lifted import Lifted
from rfeasibility.regions.control_search.local_first import local_first
from rfeasibility.regions.control_search.objective import Objective, balancing_powers, box_cost
from rfeasibility.regions.control_search.outer_plane import Tangent, margin_tangent, outer_plane
from rfeasibility.regions.control_search.search import (
    Minimum,
    StoppingRule,
    for_bound,
    for_estimate,
    for_sample,
    for_sign,
    for_value,
    search,
)
from rfeasibility.regions.nearest_failure import Failure, FailureFinder
from rfeasibility.regions.recourse.region import RecourseRegion
from rfeasibility.regions.recourse.rows import Rows, Settings
from rfeasibility.regions.recourse.search import Recourse
from rfeasibility.solvers.budget import Budget, charge
from rfeasibility.solvers.evaluation.cells import Cells, Window
from rfeasibility.solvers.evaluation.point_judge import UPPER, VALUE, PointJudge, around
from rfeasibility.solvers.evaluation.tape import Tape, blocks
from rfeasibility.solvers.sets.formula import Formula
from rfeasibility.solvers.sets.outer_planes import OuterPlanes
from rfeasibility.solvers.sets.sublevel_set import INSIDE, OUTSIDE, UNDECIDED, BoxClasses, SublevelSet, verdict_of

_MANY_CONTROLS = 2  # from here on, a local solver and its multipliers come before any boxes of controls
_RULE_REACH = 8.0  # of a control's range, for each share of the window that a cell spans
_FEW_POINTS, _MANY_POINTS = 8, 128
_LOCAL_ERROR = 1e-8  # of a control's range, in what the local solver finds
_ROUGH = 1e-3  # likewise, where a guess will do
_PICTURED = 1e-5  # likewise, for a picture of psi
_PIECE_HALVINGS = 3
_AUDITED = 256  # points
_RAYS = 3  # along which a nearer failure is looked for at once


class Search(RecourseRegion):
    method = "global search"
    least_margin = 1e-4

    def __init__(self, model: Model, window: Window, elimination: Elimination, searched: Window, in_gap: Node) -> None:
        """`elimination` has removed the affine controls, and `searched` holds the ranges of the others."""
        self.model, self.names, self.range = model, window.names, searched
        self.valid_everywhere = elimination.valid_everywhere
        condition = any_of(all_of(*(part for part, _ in elimination.parts)), in_gap)
        self.joint = Formula(condition, window + self.range)
        self.window = window
        self.guards = [leaf for leaf in leaves(condition) if leaf.op != "le"]
        self.guard_tape = Tape(self.guards, self.joint.names)
        self._reduced: dict[Node, tuple[Objective, Objective]] = {}
        self.recover = BackSubstitution(elimination, self.joint.names, model.controls)
        self.judge = PointJudge([condition], self.joint.names)
        step_cost = box_cost(self.joint)
        self._block = int(np.clip(2e6 / step_cost, 16, 2048))
        # Rough, and only for planning: the search charges for the work that it really does.
        self.point_cost = 2.0 * 3 ** len(searched) * step_cost
        self.cell_cost = self.point_cost / 2
        if len(searched) >= _MANY_CONTROLS:
            self.point_cost = 18 * step_cost * (1 + len(searched) ** 2 / 16)
        self._hints = np.empty((len(searched), 0))

    @cached_property
    def control_rows(self) -> Rows:
        lo, hi = (self.range.clip(end) for end in (self.range.outer.lo, self.range.outer.hi))
        return Rows(self.joint.condition, self.window, self.range.names, lo, hi)

    @cached_property
    def for_signs(self) -> Recourse:
        return _Balanced(self)

    @cached_property
    def _scales(self) -> Array:
        """For the margin, as `Rows.weighed` takes them. A guard that holds throughout the window stays a guard."""
        powers, box = balancing_powers(self.joint.condition, self.window, self.range), (self.window + self.range).outer
        holds = dict(zip(self.guards, self.guard_tape.over(box.lo, box.hi)[1][:, 0] <= 0, strict=True))
        return np.array(
            [
                [2.0 ** powers[leaf] if leaf in powers and not holds.get(leaf) else 0.0]
                for leaf in self.control_rows.leaves
            ]
        )

    def hints_for(self, count: int) -> Array:
        """The controls that the local search once missed, for so many points."""
        return np.repeat(self._hints[:, None], count, axis=1)

    def settings(self, points: Array, hints: Array, accuracy: float) -> Settings:
        return self.control_rows.solve(points, None, accuracy, np.dstack([hints, self.hints_for(points.shape[1])]))

    def trusts(self, controls: Array, widths: Array) -> list[Array]:
        spans = np.where(self.range.width > 0, self.range.width, 1.0)  # a rule is found in these units
        return [spans[:, None] * np.clip(_RULE_REACH * widths, 1e-12, 1.0)]

    def missed_controls(self, point: Array, value: float) -> bool:
        found = self._minimum(Cells.of(point[:, None], point[:, None]), for_estimate(1e-7))
        if missed := bool(found.value[0] < value):
            self._hints = np.hstack([self._hints, found.controls])
        return missed

    def sketch(self, points: Array) -> tuple[Evaluation, Array]:
        found = self._local(points, 1e-11)
        controls, spread = self._all_controls(points, found.controls, found.value, _LOCAL_ERROR)
        return self.explain(points, np.where(found.value < np.inf, controls, np.nan), spread)

    def _local(self, points: Array, accuracy: float, scales: Array | None = None) -> Settings:
        return self.control_rows.solve(points, scales, accuracy, self.hints_for(points.shape[1]))

    def _all_controls(self, points: Array, searched: Array, psi: Array, error: float) -> tuple[Array, Array]:
        """With the eliminated ones, and how far off each may be. `error` is a share of a searched one's range."""
        values, spreads = self.recover(np.vstack([points, searched]), psi)
        values |= dict(zip(self.range.names, searched, strict=True))
        width = self.range.width[:, None]
        errors = error * np.fmin(width, 100 * np.abs(searched) + 1e-4 * width)
        spreads |= dict(zip(self.range.names, errors, strict=True))
        controls, spread = (np.array([table[name] for name in self.model.controls]) for table in (values, spreads))
        return controls, spread

    def crossing(self, finder: FailureFinder, failures: Array, size: float, budget: Budget) -> Failure:
        return finder.by_values(self, failures[:, :_RAYS])

    def _objectives(self, cells: Cells) -> tuple[Objective, Objective]:
        """psi, and the margin: a function of the same sign, with each comparison and guard scaled to a like size.

        Both leave out the guards that hold on all these cells for every control.
        """
        condition, box, size = self.joint.condition, self.range.outer, len(self.names)
        if len(cells):
            lo, hi = cells.lo[:size].min(axis=1, keepdims=True), cells.hi[:size].max(axis=1, keepdims=True)
            highs = self.guard_tape.over(np.vstack([lo, box.lo]), np.vstack([hi, box.hi]))[1][:, 0]
            holding = {leaf for leaf, high in zip(self.guards, highs, strict=True) if high <= 0}
            reduced = map_leaves(condition, lambda leaf: TRUE if leaf in holding else leaf)
            condition = reduced if leaves(reduced) else condition
        if condition not in self._reduced:
            formula = Formula(condition, self.window + self.range)
            powers = balancing_powers(condition, self.window, self.range)
            self._reduced[condition] = Objective(formula, size), Objective(formula, size, powers)
        return self._reduced[condition]

    def _blocks(self, cells: Cells) -> Iterator[Cells]:
        return (cells[part] for part in blocks(max(len(cells), 1), self._block))

    def _minimum(self, cells: Cells, rule: StoppingRule, *, margin: bool = False, as_points: bool = False) -> Minimum:
        """With `as_points` it branches and stops as if the cells had no width. Its bounds still hold over them."""
        objective = self._objectives(cells)[margin]

        def over(some: Cells) -> Minimum:
            widths = self.window.relative_widths(some) * (not as_points)
            return search(objective, some, widths, self.range.copies(len(some)), self.range, rule)

        def by_boxes(some: Cells) -> Minimum:
            with np.errstate(all="ignore"):
                return Minimum.join(map(over, self._blocks(some)))

        if (
            len(self.range) < _MANY_CONTROLS
            or margin
            or not len(cells)
            or not (as_points or (cells.lo == cells.hi).all())
        ):
            return by_boxes(cells)
        found = self._local(cells.centre, 1e-6 if rule is for_sample and len(cells) >= _MANY_POINTS else 1e-10)
        return local_first(
            self.control_rows, objective, cells, self.range, found, by_boxes, only_sign=rule in (for_sign, for_sample)
        )

    def psi(self, points: Array) -> Array:
        return self._minimum(Cells.of(points, points), for_estimate(1e-7)).value

    def rows(self, points: Array) -> Array:
        return self._local(points, 1e-9, self._scales).value[None]

    def rough_rows(self, points: Array) -> Array:
        distinct, index = np.unique(points, axis=1, return_inverse=True)  # shapes share corners
        return self._local(distinct, _ROUGH, self._scales).value[None, index.ravel()]

    def _tangent(self, points: Array) -> Tangent:
        controls = self._local(points, _ROUGH / 10, self._scales).controls
        return margin_tangent(self.control_rows, self._scales, points, controls)

    def rows_with_slopes(self, points: Array, steps: Array) -> tuple[Array, Array]:
        tangent = self._tangent(points)
        if not tangent.gradient.any(axis=0).all():
            return super().rows_with_slopes(points, steps)
        return tangent.value[None], tangent.gradient[None]

    def seem_inside(self, points: Array) -> Array:
        return self.control_rows.can_be_met(points, self._scales, self.hints_for(points.shape[1]))

    @cached_property
    def _is_easy(self) -> bool:
        """Whether the local search finds feasible controls wherever the global one does, on a sample of the window."""
        points = self.window.place(np.random.default_rng(0).random((len(self.window), _AUDITED)))
        seem = self.seem_inside(points)
        return bool(seem.any()) and not (self.classify(points[:, ~seem]) == INSIDE).any()

    def look_inside(self, points: Array) -> Array:
        return self.seem_inside(points) if self._is_easy else super().look_inside(points)

    @np.errstate(invalid="ignore")
    def look_at_psi(self, points: Array) -> Array:
        """By the local search, if it does as well as the global one on a sample of the points."""
        if points.shape[1] > 2 * _AUDITED:
            sample = np.random.default_rng(0).choice(points.shape[1], _AUDITED, replace=False)
            values, best = self._local(points, _PICTURED).value, self.psi(points[:, sample])
            if not (values[sample] - best > _ROUGH * np.ptp(np.append(best[np.isfinite(best)], 0))).any():
                return values
        return self.psi(points)

    @cached_property
    def _pieces(self) -> Cells:
        return self.range.outer.split(np.ones((len(self.range), 1)), _PIECE_HALVINGS)

    def _is_plainly_outside(self, points: Array) -> Array:
        """Where plain intervals rule out each piece of the controls' range, which takes a tenth of a search's time."""
        pieces, repeated = self._pieces, np.repeat(points, len(self._pieces), axis=1)
        lo, hi = (np.vstack([repeated, np.tile(end, points.shape[1])]) for end in (pieces.lo, pieces.hi))
        return np.asarray((self.joint.tape.over(lo, hi)[0].reshape(-1, len(pieces)) > 0).all(axis=1))

    def classify(self, points: Array) -> Array:
        verdict, rest = np.full(points.shape[1], INSIDE), np.arange(points.shape[1])
        if len(rest) >= _MANY_POINTS:  # a grid of controls settles most feasible ones
            controls = self.control_rows.sampled(points, self._scales, self.hints_for(len(rest))).controls
            rest = np.flatnonzero(~(self.joint.bounds_at(np.vstack([points, controls]))[1] <= 0))
            charge(self.joint.tape.cost * (points.shape[1] + len(rest) * len(self._pieces)))
            far = self._is_plainly_outside(points[:, rest])
            verdict[rest[far]], rest = OUTSIDE, rest[~far]
        found = self._minimum(Cells.of(points[:, rest], points[:, rest]), for_sample)
        verdict[rest] = np.where(found.value <= 0, INSIDE, np.where(found.low > 0, OUTSIDE, UNDECIDED))
        return verdict

    def _upper_bound(self, cells: Cells, *, margin: bool) -> Array:
        """The best bound from the optimal controls at each cell's centre: held fixed, or under a decision rule."""
        objective = self._objectives(cells)[margin]
        found = self._minimum(Cells.of(cells.centre, cells.centre), for_estimate(1e-9), margin=margin)
        step = np.minimum(self.window.relative_widths(cells).max(axis=0, initial=0.0), 1.0) * self.range.width[:, None]
        with np.errstate(all="ignore"):
            rules = islice(
                decision_rules(objective, cells, found.controls, np.maximum(found.step, step / 16), self.range), 4
            )
            return np.min([objective.held(cells, found.controls), *(rule.upper_bound for rule in rules)], axis=0)

    def upper_bound(self, lo: Array, hi: Array) -> Array:
        highs = []
        for cells in self._blocks(Cells.of(lo, hi)):
            highs.append(self._upper_bound(cells, margin=False))
            if len(unbounded := np.flatnonzero(highs[-1] == np.inf)):  # the best controls may break a hard limit nearby
                highs[-1][unbounded] = self._upper_bound(cells[unbounded], margin=True)
        return np.concatenate(highs)

    def lower_bound(self, lo: Array, hi: Array) -> Array:
        return self._minimum(Cells.of(lo, hi), for_bound(2e-8)).low

    def bounds(self, lo: Array, hi: Array) -> tuple[Array, Array]:
        return self.lower_bound(lo, hi), self.upper_bound(lo, hi)

    def classify_boxes(self, cells: Cells, window: Window, *, measure: bool = False) -> BoxClasses:
        found = [
            classify_cells(self._objectives(some)[1], some, window, self.range, measure) for some in self._blocks(cells)
        ]
        verdict, scores, shares = (
            np.hstack([getattr(s, name) for s in found]) for name in ("verdict", "scores", "shares")
        )
        return BoxClasses(Cells.join([classes.cells for classes in found]), verdict, scores, shares)

    def outer_planes(self, cells: Cells, window: Window, near: Array) -> OuterPlanes:
        return outer_plane(self._lifted, self.window, self.range, cells, self._tangent(near))

    @cached_property
    def _lifted(self) -> Lifted:
        return Lifted(self.joint.condition, self.window + self.range, lambda cells: self._objectives(cells)[1])

    def unsearched(self) -> tuple[SublevelSet, Window]:
        return self._lifted, self.window + self.range

    def prove(self, points: Array) -> Array:
        cells = Cells.of(points, points)
        if not len(cells) or (len(self.range) < _MANY_CONTROLS and len(cells) > _FEW_POINTS):
            return self.classify_boxes(cells, self.window).verdict
        found = self._minimum(cells, for_sign)
        verdict = verdict_of(found.low, self._objectives(cells)[0].held(cells, found.controls))
        if len(index := np.flatnonzero(verdict == UNDECIDED)) and len(self.range) <= _MANY_CONTROLS:
            verdict[index] = self.classify_boxes(cells[index], self.window).verdict
        return verdict

    def solve(self, points: Array, *, prove: bool = False) -> Solution:
        found = self._minimum(Cells.of(*around(points)), for_value, as_points=True)
        joint, condition = np.vstack([points, found.controls]), self.joint.condition
        attained = self.judge.at(joint, np.vstack([np.zeros(points.shape), 8 * EPS * np.abs(found.controls)]))
        psi = attained.rows(condition)[VALUE]
        psi = np.where(psi == np.inf, found.value, psi)  # as where a hard limit is met with no room to spare
        controls, spread = self._all_controls(points, found.controls, psi, 1e-9)
        verdict = np.where(psi <= 0, INSIDE, np.where(found.low > 0, OUTSIDE, UNDECIDED))
        with np.errstate(invalid="ignore"):
            doubt = np.nan_to_num(psi - found.low, posinf=np.inf)
        return Solution(psi, verdict, controls, spread, found.low, attained.rows(condition)[UPPER], doubt)


class _Balanced(Recourse):
    """A search's comparisons on one scale. psi's best controls leave one in large units next to no room for error."""

    def __init__(self, region: Search) -> None:
        rows, powers = region.control_rows, balancing_powers(region.joint.condition, region.window, region.range)
        scaled = {p: comparison(scale(Fraction(2) ** powers[p], p.args[0])) for p in rows.leaves if p.op == "le"}
        condition = map_leaves(rows.condition, lambda leaf: scaled.get(leaf, leaf))
        self._region, self._rows = region, Rows(condition, region.window, region.range.names, rows.lo, rows.hi)

    @property
    def control_rows(self) -> Rows:
        return self._rows

    def settings(self, points: Array, hints: Array, accuracy: float) -> Settings:
        return self._rows.solve(points, None, accuracy, np.dstack([hints, self._region.hints_for(points.shape[1])]))

    def trusts(self, controls: Array, widths: Array) -> list[Array]:
        return self._region.trusts(controls, widths)
