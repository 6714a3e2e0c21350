"""Branch and bound with linear relaxations, for several objectives over one set in closed form.

Each box is dear, so there are few: a box is narrowed by `LinearRelaxation` before it is split, and witnesses come from
a local solver. The searches advance in step, so that one array operation serves them all, and they share their bounds
and witnesses. A cell here has a range for every column of the factorable form, and its `known` is the optimum of its
parent's relaxation.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from rfeasibility.base.evidence import Proven
from rfeasibility.expressions.graph import Node
from rfeasibility.expressions.intervals import EPS, TINY, Array
from rfeasibility.expressions.logic import all_of, fold_conditions
from rfeasibility.solvers.budget import Budget
from rfeasibility.solvers.contraction.half_spaces import between, half_widths, narrowed
from rfeasibility.solvers.contraction.relaxation import Goals, LinearRelaxation
from rfeasibility.solvers.evaluation.cells import Cells, Window
from rfeasibility.solvers.optimisation.branch_and_bound import Frontier, Goal, Optimum
from rfeasibility.solvers.optimisation.exact_points import exact_value, simplest_point
from rfeasibility.solvers.optimisation.interior_point import local_minima
from rfeasibility.solvers.optimisation.local import convex_minimum, lagrangian, may_be_convex, on_nearby_bounds
from rfeasibility.solvers.relaxation.affine import affine_forms
from rfeasibility.solvers.relaxation.factorable import is_crossed

_FACES = 8  # the most axes whose faces are pushed in, on each box
_BOXES = 24  # for one round of all the searches, unless there are more searches than that
_AFFINE_BOXES = 256
_DENSE_ENTRIES, _AFFINE_AXES = 1500, 9  # an LP with more entries is too dear. Each further axis doubles its worth.
_PULLS = (0.0, 1e-12, 1e-9, 1e-7)  # of the way from a relaxation's optimum to the middle of them all
_MOST_BRANCHES = 16  # of a condition with `or`, each of which is searched on its own
_LOCAL_WORK = 3e6  # rows * axes^2 * starts, for one call of the local solver
_MOST_DEPTH, _MOST_CELLS = 400, 2e7  # of a form that is worth relaxing: its layers, and its LP's rows times columns
_CONVEX_ROUNDS = 4  # in which a convex Lagrangian is looked for
_EXACT_FROM = 4  # rounds, after which a search may be waiting for a witness that only exact arithmetic can prove
_NEARBY = 1 / 8  # of the window, on each side of a witness
_WITNESSES = 4  # that are tried for each search in a round, from the best down


class _Searches:
    """Over the set where one conjunction holds."""

    def __init__(self, relaxed: LinearRelaxation, window: Window, goals: Sequence[Goal]) -> None:
        self.relaxed, self.window = relaxed, window
        self.form, self._goals = self.relaxed.form, goals
        self.searches: list[Frontier] = []
        self._rounds = 0
        self._polished = np.full(len(goals), np.inf)  # each search's best, after a local solver last started from it
        self._multipliers: dict[int, Array] = {}  # at a search's witness
        self._collapsing = 1.0  # how often monotonicity has lately helped

    def _batch(self, searches: int, waiting: int) -> int:
        return max(2, min(_BOXES // searches, waiting))

    def _root(self, bounds: Array, optimum: Array) -> Cells:
        return Cells(-bounds[0], bounds[1], optimum[:, None])

    def _goals_of(self, owners: Array) -> Goals:
        cutoffs = np.array([search.useful for search in self.searches])
        return Goals(self.relaxed.objectives, self.relaxed.signs, cutoffs)[owners]

    @np.errstate(all="ignore")
    def offer(self, points: Array) -> None:
        """Any search that one of these points improves takes it, once it is proven to lie in the set."""
        window, relaxed = self.window, self.relaxed
        points = on_nearby_bounds(points[:, np.isfinite(points).all(axis=0)], window)
        if not points.size:
            return
        values = self.form.at(points)
        costs = relaxed.signs[:, None] * values[relaxed.objectives]
        best = np.array([[search.best] for search in self.searches])
        costs[~((costs < best) & (values[relaxed.rows] <= 0).all(axis=0))] = np.inf
        # The very best are often on the boundary and unprovable, so a spread of runners-up is tried too.
        ranks = np.argsort(costs, axis=1, kind="stable")[:, 3 ** np.arange(_WITNESSES) // 2 % points.shape[1]]
        points = points[:, sorted(set(ranks[np.take_along_axis(costs, ranks, axis=1) < np.inf].tolist()))]
        if not points.size:
            return
        bounds = self.form.forward(self.form.unbounded(points, points))
        highs = np.where(relaxed.holds_throughout(bounds), bounds[(relaxed.signs > 0) * 1, relaxed.objectives], np.inf)
        for search, row in zip(self.searches, highs, strict=True):
            if row.min() < search.best:
                search.best = search.estimate = float(row.min()) + 0.0
                search.point = points[:, row.argmin()].copy()

    def _polish(self, owners: Array, starts: Array, lo: Array, hi: Array) -> None:
        relaxed, window = self.relaxed, self.window
        most = max(1, int(_LOCAL_WORK / ((len(relaxed.rows) + self.form.axes) * self.form.axes**2)))
        owners, starts, box = owners[:most], starts[:, :most], (window.clip(lo[:, :most]), window.clip(hi[:, :most]))
        if len(owners):
            outputs = relaxed.plain.outputs
            rows = outputs[len(relaxed.objectives) :][: len(relaxed.rows)]
            found = local_minima(relaxed.plain, outputs[owners], relaxed.signs[owners], rows, box, starts)
            self.offer(found.points)
            for owner, point, multipliers in zip(owners.tolist(), found.points.T, found.multipliers.T, strict=True):
                witness = self.searches[owner].point
                if witness is not None and (np.abs(point - witness) <= 1e-6 * window.width).all():
                    self._multipliers.setdefault(owner, multipliers)

    def _bound_by_convexity(self, owner: int, multipliers: Array) -> None:
        """A Lagrangian can be convex where the constraints are not. A tangent plane then bounds the whole window."""
        relaxed, search = self.relaxed, self.searches[owner]
        weights = np.zeros((self.form.size, 1))
        np.add.at(weights[:, 0], relaxed.rows, multipliers)
        weights[relaxed.objectives[owner]] += relaxed.signs[owner]
        if search.point is not None and may_be_convex(self.form, weights, self.window):
            function = lagrangian(relaxed.stated[owner], relaxed.atoms, multipliers)
            search.known_bound = max(search.known_bound, convex_minimum(function, search.point, self.window))

    @np.errstate(all="ignore")
    def start(self, hints: Array) -> None:
        """Narrow the window once for all the objectives, and find each a first witness."""
        relaxed, form, box = self.relaxed, self.form, self.window.outer
        bounds = relaxed.propagated(form.unbounded(box.lo, box.hi))
        optima = np.full((form.size, len(self._goals)), np.nan)
        optima[: form.axes] = (bounds[1, : form.axes] - bounds[0, : form.axes]) / 2
        if len(self._goals) > 1 and not is_crossed(bounds)[0]:
            bounds[:, :, 0], optima = relaxed.pushed(
                bounds[:, :, 0], [*zip(relaxed.objectives, relaxed.signs, strict=True)]
            )
        self._widths = np.where(np.isfinite(spans := bounds.sum(axis=0)[:, 0]), spans + TINY, 1e100)
        roots = (self._root(bounds, optimum) for optimum in optima.T)
        self.searches = [Frontier(self.window, goal, root) for goal, root in zip(self._goals, roots, strict=True)]
        for search, bound in zip(self.searches, -bounds[(relaxed.signs < 0) * 1, relaxed.objectives, 0], strict=True):
            search.frugal, search.known_bound = True, math.inf if is_crossed(bounds)[0] else float(bound)
        if is_crossed(bounds)[0]:
            return
        points = optima[: form.axes]
        middle = points.mean(axis=1, keepdims=True)
        self.offer(np.hstack([hints, *(points + pull * (middle - points) for pull in _PULLS)]))
        owners = np.flatnonzero([not search.settled for search in self.searches])
        if len(self._goals) > 1:
            ends = (np.repeat(end[: form.axes], len(owners), axis=1) for end in (-bounds[0], bounds[1]))
            self._polish(owners, (0.8 * points + 0.2 * middle)[:, owners], *ends)

    def run(self, budget: Budget) -> None:
        while not budget.exhausted:
            for owner, multipliers in self._multipliers.copy().items() if self._rounds > 1 else ():
                del self._multipliers[owner]
                if not self.searches[owner].settled and self._rounds <= _CONVEX_ROUNDS:
                    self._bound_by_convexity(owner, multipliers)
            active = [i for i, search in enumerate(self.searches) if not search.settled]
            for i in active:
                self.searches[i].batch = self._batch(len(active), len(self.searches[i].cells))
            taken = {i: cells for i in active if (cells := self.searches[i].branch(budget)) is not None}
            if not taken:
                return
            owners = np.repeat(list(taken), [len(cells) for cells in taken.values()])
            self._rounds += 1
            cells, lower, scores = self._examine(Cells.join(list(taken.values())), owners)
            for i in taken:
                own = np.flatnonzero(owners == i)
                self.searches[i].keep(cells[own], lower[own], scores[:, own])
            budget.spend(20, len(owners))

    @np.errstate(all="ignore")
    def _examine(self, cells: Cells, owners: Array) -> tuple[Cells, Array, Array]:
        relaxed, form, goals = self.relaxed, self.form, self._goals_of(owners)
        bounds, optima = np.array([-cells.lo, cells.hi]), cells.known.copy()
        proven = np.array([[-search.lower] for search in self.searches])  # by each search, for the whole set
        np.minimum.at(bounds, ((relaxed.signs < 0) * 1, relaxed.objectives), proven)
        relaxed.propagated(bounds, goals)
        scores, alive = np.zeros(optima.shape), np.flatnonzero(~is_crossed(bounds))
        if len(alive) and (self._collapsing > 0.3 or self._rounds % 4 == 0):
            some, self._collapsing = bounds[:, :, alive], self._collapsing / 2
            for _ in range(form.axes):
                if not relaxed.collapsed(some, goals[alive]):
                    break
                some, self._collapsing = relaxed.propagated(some), 1.0
            bounds[:, :, alive] = some
            alive = alive[~is_crossed(some)]
        if len(alive):
            witnesses = [self.searches[i].point for i in owners[alive]]
            known = np.array([np.full(form.axes, np.nan) if point is None else point for point in witnesses]).T
            anchors = np.array([form.at(known), optima[:, alive]])
            found = relaxed.tightened(bounds[:, :, alive], goals[alive], anchors, self._widths, _FACES)
            bounds[:, :, alive], optima[:, alive], scores[: form.axes, alive] = found
        lower = np.where(is_crossed(bounds), goals.cutoffs, np.minimum(goals.lower(bounds), goals.cutoffs))
        axes = Cells.of(-bounds[0, : form.axes], bounds[1, : form.axes])
        self._find_witnesses(axes, optima[: form.axes], owners, lower, np.flatnonzero(lower < goals.cutoffs))
        scores[: form.axes] = axes.usable(scores[: form.axes], self.window)
        return Cells(-bounds[0], bounds[1], optima), lower, scores

    def _find_witnesses(self, cells: Cells, optima: Array, owners: Array, lower: Array, alive: Array) -> None:
        if not len(alive):
            return
        self.offer(np.hstack([optima[:, alive], cells.centre[:, alive]]))
        rounds = self._rounds
        if rounds & (rounds - 1) == 0 or rounds % 16 == 0:
            searches = [self.searches[i] for i in owners[alive]]
            alive = alive[lower[alive] < [search.best - search.goal.tolerance(search.best) for search in searches]]
            alive = alive[np.argsort(lower[alive], kind="stable")[: max(_BOXES, len(self.searches))]]
            # The local solver may leave a narrow box, whose best point is often on a face.
            reach = (cells.hi - cells.lo)[:, alive] / 2
            self._polish(owners[alive], optima[:, alive], cells.lo[:, alive] - reach, cells.hi[:, alive] + reach)
            for position in np.unique(owners[alive], return_index=True)[1] if rounds >= _EXACT_FROM else ():
                self._try_exactly(owners[alive[position]], cells[alive[position, None]])
        self._polish_witnesses()

    def _polish_witnesses(self) -> None:
        """A witness that turned up by chance, or for another search, is seldom a local optimum."""
        fresh = {
            i: search.point
            for i, search in enumerate(self.searches)
            if search.point is not None
            and not search.settled
            and search.best + search.goal.tolerance(search.best) < self._polished[i]
        }
        if fresh:
            starts, reach = np.array(list(fresh.values())).T, _NEARBY * self._widths[: self.form.axes, None]
            self._polish(np.array(list(fresh)), starts, starts - reach, starts + reach)
            self._polished[list(fresh)] = [self.searches[i].best for i in fresh]

    def _try_exactly(self, owner: int, cell: Cells) -> None:
        relaxed, search = self.relaxed, self.searches[owner]
        point = simplest_point(cell.lo[:, 0], cell.hi[:, 0])
        values = self.form.at(np.array(point, dtype=float)[:, None])[:, 0]
        if (values[relaxed.rows] <= 0).all() and relaxed.signs[owner] * values[relaxed.objectives[owner]] < search.best:
            value = exact_value(relaxed.stated[owner], relaxed.condition, self.window, point)
            search.learn(Optimum(-math.inf, value, value, np.array(point, dtype=float)))


class _AffineSearches(_Searches):
    """The same with affine arithmetic in place of the LPs: looser, but a hundred times cheaper where those are dense.

    A cell here has only the axes.
    """

    def _batch(self, searches: int, waiting: int) -> int:
        return max(16, _AFFINE_BOXES // searches)

    def _root(self, bounds: Array, optimum: Array) -> Cells:
        return Cells.of(-bounds[0, : self.form.axes], bounds[1, : self.form.axes])

    @np.errstate(all="ignore")
    def _examine(self, cells: Cells, owners: Array) -> tuple[Cells, Array, Array]:
        relaxed, form, goals, each = self.relaxed, self.form, self._goals_of(owners), np.arange(len(owners))
        bounds = np.array([-cells.lo, cells.hi])
        relaxed.collapsed(bounds, goals)
        cells = Cells.of(-bounds[0], bounds[1])
        centre, radius = half_widths(cells)
        forms = affine_forms(form, centre, np.eye(form.axes)[:, :, None] * radius, cells.lo, cells.hi)
        own = goals.columns, each
        ceiling = np.minimum(goals.cutoffs, forms.bounds[((goals.signs > 0) * 1, *own)])
        values = np.vstack([goals.signs * forms.value[own], forms.value[relaxed.rows]])
        errors = np.vstack([forms.error[own] + ceiling, forms.error[relaxed.rows]])
        values -= errors + (np.abs(values) + np.abs(errors)) * (4 * EPS)
        slopes = np.concatenate([[goals.signs * forms.slopes[goals.columns, :, each].T], forms.slopes[relaxed.rows]])
        found = narrowed(values, slopes)
        cells, void = between(cells, found.least, found.most)
        void |= (forms.bounds[0, relaxed.rows] < 0).any(axis=0)
        lower = np.fmax(goals.lower(forms.bounds), np.nextafter(found.floor + ceiling, -np.inf))
        lower = np.where(void, goals.cutoffs, np.minimum(lower, goals.cutoffs))
        alive = np.flatnonzero(lower < goals.cutoffs)
        self._find_witnesses(cells, centre + radius * found.place, owners, lower, alive)
        pull = np.einsum("rn,ran->an", found.multipliers, np.nan_to_num(np.abs(slopes)))
        widths = self.window.relative_widths(cells) * (relaxed.curved[:, None] + 0.1)
        scores = cells.usable(widths * (1 + pull / (pull.max(axis=0) + TINY)), self.window)
        # A cell that shrank to a point has nothing to split, but still needs its bound taken again.
        scores[0, ~scores.any(axis=0) & (radius > 0).any(axis=0) & (cells.lo == cells.hi).all(axis=0)] = TINY
        return cells, lower, scores


def _kind_for(relaxed: LinearRelaxation) -> type[_Searches] | None:
    form = relaxed.form
    curved = sum(calls.args.shape[1] * calls.kernel.plane_count for calls in form.calls)
    if len(form.layers) > _MOST_DEPTH or (form.size + curved) * (form.axes + curved) > _MOST_CELLS or form.solver_cost:
        return None
    is_dense = curved and form.entries + 3 * curved > _DENSE_ENTRIES * 2 ** max(0, form.axes - _AFFINE_AXES)
    return _AffineSearches if is_dense and not relaxed.has_logarithms else _Searches  # only an LP can use those


def branches(condition: Node) -> list[Node] | None:
    """Conjunctions whose union is the condition: its disjunctive normal form. None if that has too many."""

    def join(op: str, parts: list[list[Node] | None]) -> list[Node] | None:
        known = [part for part in parts if part is not None]
        count = (sum if op == "any" else math.prod)(map(len, known))
        if len(known) < len(parts) or count > _MOST_BRANCHES:
            return None
        return [one for part in known for one in part] if op == "any" else [all_of(*ones) for ones in product(*known)]

    return fold_conditions([condition], lambda leaf: [leaf], join)[0]


def minimise_relaxed(
    objectives: Sequence[Node], condition: Node, window: Window, goals: Sequence[Goal], hints: Array, budget: Budget
) -> list[Optimum] | None:
    """Bounds on each objective's minimum. None if the problem is not of a kind or a size that can be relaxed."""
    found = [Optimum(math.inf)] * len(objectives)
    choices = branches(condition)
    for position, branch in enumerate(choices or ()):
        limited = [
            replace(g, cutoff=min(g.cutoff, f.upper - g.tolerance(f.upper) / 2))
            for g, f in zip(goals, found, strict=True)
        ]
        relaxed = LinearRelaxation(branch, window, objectives)
        if (kind := _kind_for(relaxed)) is None or budget.overdue:
            return None
        searches = kind(relaxed, window, limited)
        searches.start(hints)
        searches.run(budget.fair_part(len(choices or ()) - position, times=2))
        pairs = zip(found, (search.optimum for search in searches.searches), strict=True)
        found = [replace(min(a, b, key=lambda o: o.upper), lower=Proven(min(a.lower, b.lower))) for a, b in pairs]
    return found if choices else None
