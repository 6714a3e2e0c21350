"""How large a shape of some family can be, and still lie in a set: branch and bound over the shapes' parameters.

Every spot of a shape must lie in the set. The spots that matter are some corners, and on each face the one that comes
nearest to failing. The set's outer planes there are linear rows in the parameters (see `shape_rows`), and the largest
shape that meets them bounds a cell, with a loss that shrinks with the square of the cell. A gap or a sharp edge has no
useful planes, nor has a wide cell. So holes, which are points that are proven to lie outside, narrow the cells too.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np

from rfeasibility.expressions.intervals import Array
from rfeasibility.solvers.budget import Budget
from rfeasibility.solvers.evaluation.cells import Cells, Window, scaled
from rfeasibility.solvers.optimisation.branch_and_bound import BranchAndBound, Goal
from rfeasibility.solvers.optimisation.families import Family
from rfeasibility.solvers.optimisation.shape_rows import KEPT_ROWS, ShapeRows, ask
from rfeasibility.solvers.sets.sublevel_set import OUTSIDE, SublevelSet, finite

MOST_AXES = 4  # the corners double with each, and the cells grow faster still
_STEPS, _FEW_STEPS = (0.0, 0.03, 0.1, 0.3), (0.0,)  # the random moves that a face's place tries
_MANY_LEAPS = 6  # to random places and as many to remembered ones, once a row is seen to peak within a face
_BATCH, _SMALL_BATCH = 128, 64  # the second where each plane takes a search of its own
_BATCH_WORK, _FEWEST_THOROUGH = 1.5e6, 32  # for the cells of a round in which new holes are looked for
_GRID_WORK, _MOST_NODES = 5e7, 4096  # for a costly set's first holes
_MOST_HOLES, _NEW_HOLES, _REMEMBERED = 400, 100, 64
_NOT_FAILING = 0.1  # the urgency of a place that only comes near to it
_WIDTH_WEIGHT = 0.15  # the scores show only part of the loss, so no parameter may stay much wider than the rest
_HOLE_WEIGHT = 3  # a split that decides how a shape escapes a hole gains more than a blind one
_TRUST, _ADVICE_WEIGHT = 3.0, 0.2  # how far the binding rows' losses are believed, and the least weight of the others'
_BEYOND = np.array([[0.02], [0.1], [0.4]])  # of a ray, past where it seems to leave the set
_CHECKS = 1024  # places at which a shape must fit before it is offered as a rival


class _Known(NamedTuple):
    """What a cell hands on to its halves. These are views, so what is written to them stays with the cells."""

    places: Array  # (axes, faces + 1, n): the worst on each face, and one inside
    rows: Array  # those that held its best shape back, from `ShapeRows.stored`
    shape: Array  # (parameters, n): that shape


class LargestShape(BranchAndBound):
    """Minimises -size."""

    def __init__(self, region: SublevelSet, family: Family, gap: float) -> None:
        """It proves that no shape is larger by more than the share `gap` than one that the caller has found."""
        self.region, self.family, self._gap, axes = region, family, gap, len(family.partners)
        self._corners = np.array(list(product((0.0, 1.0), repeat=axes))).T
        # For each face, and then the inside, the coordinates that it fixes.
        self._faces = np.hstack([np.where(np.eye(axes), side, np.nan) for side in (0.0, 1.0)] + [[[np.nan]] * axes])
        box, count = family.limits, len(family.limits.lo)
        window = Window.between(list(map(str, range(count))), box.lo[:, 0], box.hi[:, 0])
        root = Cells(
            box.lo.copy(), box.hi.copy(), np.zeros((self._faces.size + KEPT_ROWS * (2 + 2 * count) + count, 1))
        )
        known = self._known(root)
        known.places[:, :, 0], known.rows[:, 0], known.shape[:] = (
            np.nan_to_num(self._faces, nan=0.5),
            -np.inf,
            box.centre,
        )
        known.shape[family.sides] = box.hi[family.sides]
        super().__init__(window, Goal(), root)
        self._thorough = max(int(_BATCH_WORK / (2**axes * region.cell_cost)), _FEWEST_THOROUGH)
        self._is_costly = region.needs_solver or self._thorough < _BATCH
        self.batch = _SMALL_BATCH if region.needs_solver else _BATCH
        self._random, self._holes, self._found = np.random.default_rng(0), np.full((axes, 1), np.nan), 0.0
        # Where leaps found failures lately. Without these, the cells that miss a narrow failure would multiply.
        self._failed = self._random.random((*self._faces.shape, _REMEMBERED))
        self._leaps = 1
        self._rival: Array | None = None
        self._checked: Array | None = None  # the last shape that was looked at closely

    @property
    def upper_bound(self) -> float:
        """On the size of any shape of the family that lies in the set."""
        return max(-self.lower, -self.goal.cutoff)

    @np.errstate(all="ignore")
    def avoid(self, points: Sequence[Array]) -> None:
        """Take in points that seem to lie outside the set."""
        tried = self.family.reach.clip(np.reshape(points, (len(points), len(self._holes))).T)
        if tried.size:
            self._add_holes(tried[:, self.region.prove(tried) == OUTSIDE], _MOST_HOLES)
            if self._checked is not None:  # its like may fail at the same place
                ends = self.family.points(self._checked, self._corners[:, [0, -1], None])[:, :, 0]
                place = np.nan_to_num((tried[:, -1] - ends[:, 0]) / (ends[:, 1] - ends[:, 0])).clip(0, 1)
                self._failed[:, :, self._random.random(_REMEMBERED) < 0.5] = place[:, None, None]

    def avoid_grid(self, window: Window) -> None:
        """Where the set is costly, start from the nodes of a grid that lie just outside it."""
        if not self._is_costly:
            return
        nodes = min(_MOST_NODES, _GRID_WORK / max(self.region.cell_cost, 3 * self.region.point_cost))
        shape = (max(4, int(nodes ** (1 / len(window)))),) * len(window)
        points = window.clip(window.place(np.indices(shape).reshape(len(shape), -1) / (shape[0] - 1)))
        outside = (self.region.prove(points) == OUTSIDE).reshape(shape)
        surrounded = np.pad(outside, 1, constant_values=True)
        for axis in range(len(shape)):
            surrounded = surrounded & np.roll(surrounded, 1, axis) & np.roll(surrounded, -1, axis)
        self._add_holes(points[:, (outside & ~surrounded[(slice(1, -1),) * len(shape)]).ravel()], _MOST_HOLES * 3 // 4)

    def _add_holes(self, points: Array, most: int) -> None:
        chosen = points[:, self._random.permutation(points.shape[1])[:most]]
        kept = self._random.permutation(self._holes.shape[1])[: _MOST_HOLES - chosen.shape[1]]
        self._holes = np.hstack([self._holes[:, kept], chosen])

    def _known_holes(self, count: int) -> Array:
        return np.broadcast_to(self._holes[:, :, None], (*self._holes.shape, count))

    def rival(self, size: float, budget: Budget) -> Array | None:
        """Go on until `size`, which is above 0, is proven nearly the largest, or a larger shape seems to fit."""
        self._found, self._rival = max(size, self._found), None
        self.goal = Goal(cutoff=-self._found * (1 + self._gap))
        while self._rival is None and not self.settled and (cells := self.branch(budget)) is not None:
            self.keep(*self.examine(cells, budget))
        return self._rival

    def _rows(self, points: Array, budget: Budget) -> Array:
        """The set's rows, (rows, ...), at points (axes, ...), on a like scale."""
        rows = finite(self.region.rough_rows(self.family.reach.clip(points.reshape(len(points), -1))))
        budget.spend(
            self.region.point_cost * (not self.region.needs_solver) + 2 * len(rows) + 3 * len(points), rows.shape[1]
        )
        scales = np.median(np.abs(rows[:, :: 1 + rows.shape[1] // 97]), axis=1, keepdims=True) + 1e-200
        return (rows / scales).reshape(len(rows), *points.shape[1:])

    def _known(self, cells: Cells) -> _Known:
        places, rows, shape = np.split(cells.known, [self._faces.size, -len(cells.lo)])
        return _Known(places.reshape(*self._faces.shape, -1), rows.reshape(KEPT_ROWS, -1, len(cells)), shape)

    def _probed(self, cells: Cells, budget: Budget) -> tuple[Array, Array]:
        """Move the places to where each cell's likely shape fares worst.

        Gives their urgency, as `ask` takes it, and where that shape fails at all.
        """
        (axes, faces), corners, count = self._faces.shape, self._corners.shape[1], len(cells)
        known = self._known(cells)
        known.shape[:] = shapes = self.family.near(cells, known.shape)
        near = _FEW_STEPS if self.region.needs_solver else _STEPS
        steps = np.array([*near, *[0.0] * self._leaps, *[1.0] * self._leaps])[:, None]
        moves = steps * self._random.uniform(-1, 1, (axes, faces, len(steps), count))
        fixed, trials = self._faces[:, :, None, None], (known.places[:, :, None] + moves).clip(0, 1)
        recalled = self._random.integers(_REMEMBERED, size=(self._leaps, count))
        trials[:, :, len(near) : -self._leaps] = self._failed[:, :, recalled]
        trials = np.where(np.isnan(fixed), trials, fixed)
        places = np.hstack([np.repeat(self._corners[:, :, None], count, axis=2), trials.reshape(axes, -1, count)])
        rows = self._rows(self.family.points(shapes, places), budget)
        # A row that is worse at one of a face's corners has no need of another place on it.
        members = (np.isnan(self._faces)[:, :, None] | (self._faces[:, :, None] == self._corners[:, None])).all(axis=0)
        tops = np.stack([rows[:, :corners][:, chosen].max(axis=1) for chosen in members], axis=1)[:, :, None]
        values = rows[:, corners:].reshape(len(rows), faces, -1, count)
        merits = np.where(values > tops, values, -np.inf).max(axis=0)
        merits[-1] = values[:, -1].max(axis=0)
        helps = merits.max(axis=1) > -np.inf
        best = np.where(helps, merits.argmax(axis=1), len(steps) - 1)[None, :, None]
        known.places[:] = np.take_along_axis(trials, best, axis=2)[:, :, 0]
        face, cell = np.nonzero((merits.max(axis=1) > 0) & (best[0, :, 0] >= len(near)))
        self._failed[:, face, self._random.integers(_REMEMBERED, size=len(face))] = known.places[:, face, cell]
        if (face < faces - 1).any() and not self._is_costly:
            self._leaps = _MANY_LEAPS
        # Planes are worth their cost at each row's worst place, and at those that held the last shape back.
        chosen = np.take_along_axis(values, best, axis=2)[:, :-1, 0]
        chosen = np.hstack([rows[:, :corners], np.where(chosen > tops[:, :-1, 0], chosen, -np.inf)])
        useful = np.zeros(chosen.shape[1:], dtype=bool)
        useful[chosen.argmax(axis=1), np.arange(count)] = True
        row, cell = np.nonzero(known.rows[:, 0] > -np.inf)
        useful[known.rows[row, 1, cell].astype(int), cell] = True
        return useful * np.where((chosen > 0).any(axis=0), 1.0, _NOT_FAILING), rows.max(axis=(0, 1)) > 0

    def _places(self, cells: Cells) -> Array:
        return np.hstack([np.repeat(self._corners[:, :, None], len(cells), axis=2), self._known(cells).places])

    def _outside(self, cells: Cells, budget: Budget) -> Array:
        """Points, (axes, any, n) or NaN, that are proven to lie outside the set and that many shapes of a cell hold."""
        inner, outer = self.family.rays(cells, self._places(cells), few=self.region.needs_solver)
        first, last = self._rows(np.stack([inner, outer], axis=1), budget).max(axis=0)
        crossings = np.where(first > 0, -first, np.where(last > 0, first / (first - last), np.inf))
        ray = crossings.argmin(axis=1)[None, :, None]
        inner, outer = (np.take_along_axis(end, ray, axis=2) for end in (inner, outer))
        crossing = crossings.min(axis=1, keepdims=True)
        points = inner + np.where(crossing < 0, 0.0, np.minimum(crossing + _BEYOND, 1.0)) * (outer - inner)
        excess = self._rows(points, budget).max(axis=0)
        points = np.take_along_axis(points, (excess > 0).argmax(axis=1)[None, :, None], axis=2)[:, :, 0]
        points = self.family.reach.clip(points.reshape(len(points), -1)).reshape(points.shape)
        if (outside := excess.max(axis=1) > 0).any():
            budget.spend(self.region.cell_cost / 3 * (not self.region.needs_solver), outside.sum())
            outside[outside.copy()] = self.region.prove(points[:, outside]) == OUTSIDE
        if self._is_costly:
            self._add_holes(points[:, outside], _NEW_HOLES)
        return np.where(outside, points, np.nan)

    def _is_blocked(self, cells: Cells, budget: Budget) -> Array:
        """Where all shapes reach into some box that lies outside. Thin ones could slip past any single hole."""
        lo, hi = self.family.met_by_all(cells, self._places(cells))
        if self._is_costly or not lo.size:
            return np.zeros(len(cells), dtype=bool)
        budget.spend(self.region.cell_cost / 6, lo[0].size)
        verdicts = self.region.at_a_glance(Cells.of(lo.reshape(len(lo), -1), hi.reshape(len(lo), -1)))
        return np.asarray((verdicts.reshape(-1, len(cells)) == OUTSIDE).any(axis=0))

    def _look_for_rival(self, cells: Cells, budget: Budget) -> None:
        """Cut some likely shapes down to just above the size to beat. One that fits at many places is a rival."""
        family, least = self.family, self._found * (1 + self._gap / 2)
        cells = cells[self._random.permutation(len(cells))[: self._thorough]]
        shapes = family.near(cells, self._known(cells).shape, -self.goal.cutoff)
        sizes = family.size(shapes)
        most = family.avoiding(Cells.of(shapes, shapes), self._known_holes(len(cells))).most
        if not len(index := np.flatnonzero((most >= sizes * (1 - 1e-9)) & (sizes > least))):
            return
        excess = self._rows(family.points(shapes[:, index], self._places(cells[index])), budget).max(axis=(0, 1))
        if excess.min() <= 0:
            best, count = shapes[:, index[excess.argmin()], None], _CHECKS // 8 if self.region.needs_solver else _CHECKS
            places = self._random.uniform(-0.3, 1.3, (len(self._faces), count, 1)).clip(0, 1)
            points, self._checked = family.points(best, places)[:, :, 0], best
            if (excess := self._rows(points, budget).max(axis=0)).max() > 0:
                self.avoid([points[:, excess.argmax()]])
            else:
                self._rival = best[:, 0]

    @np.errstate(all="ignore")
    def examine(self, cells: Cells, budget: Budget) -> tuple[Cells, Array, Array]:
        family, wanted = self.family, -self.goal.cutoff
        cells, most, escapes = family.avoiding(family.from_size(cells, wanted), self._known_holes(len(cells)))
        cells, order = family.from_size(cells, wanted), np.argsort(-most, kind="stable")
        index, pull = order[most[order] > wanted], np.zeros(escapes.shape)

        def update(index: Array, some: Cells, bound: Array) -> None:
            some = family.from_size(some, wanted)
            cells.lo[:, index], cells.hi[:, index], cells.known[:, index] = some.lo, some.hi, some.known
            most[index] = np.fmin(most[index], bound)

        def dodge(index: Array) -> None:
            some, bound, own = family.avoiding(cells[index], self._outside(cells[index], budget))
            update(index, some, bound)
            escapes[:, index] = np.where(own.any(axis=0), own, escapes[:, index])

        if len(index):
            urgency, fails = self._probed(some := cells[index], budget)
            cells.known[:, index] = some.known
            most[index[self._is_blocked(some, budget)]] = 0.0
            self._look_for_rival(some, budget)
            if not self._is_costly:
                dodge(index)
            if (alive := most[index] > wanted).any():
                index = index[alive]
                some, bound, pull[:, index], cut = self._against_planes(cells[index], urgency[:, alive])
                escapes[:, index] *= bound >= most[index]
                update(index, some, bound)
                # A costly set is asked for holes only in a few cells that planes fail to cut. They serve all.
                if self._is_costly and len(stuck := index[fails[alive] & ~cut & (most[index] > wanted)]):
                    dodge(stuck[: self._thorough])
        widths = scaled(family.spans(cells))
        scores = pull * widths**0.25 + (_WIDTH_WEIGHT + _HOLE_WEIGHT * escapes) * widths
        return cells, -most, cells.usable(np.nan_to_num(scores), self.window)

    def _against_planes(self, cells: Cells, urgency: Array) -> tuple[Cells, Array, Array, Array]:
        """The narrowed cells, a bound on their sizes, each split's gain, and where the likely shape was cut."""
        family, wanted, known = self.family, -self.goal.cutoff, self._known(cells)
        likely = family.near(cells, known.shape)
        new, advice, void, cut = ask(self.region, family, cells, likely, self._places(cells)[:, :-1], urgency)
        rows = new.beside(ShapeRows.restored(known.rows, cells))
        found = family.meeting(cells, rows.values, rows.slopes, wanted, likely)
        known.shape[:], known.rows[:] = found.best, rows.stored(cells, found.multipliers)
        left = family.from_size(found.cells, wanted)
        remains = np.nan_to_num((left.hi - left.lo) / (cells.hi - cells.lo))
        pull = np.nan_to_num(np.einsum("rn,rpn->pn", found.multipliers, rows.losses) * remains)
        # If the binding rows lose too little to explain the bound, the fault is with a spot that has no good plane.
        lead = len(family.sides) * np.log(found.most / wanted)
        explained = np.where(np.isfinite(lead), np.nan_to_num(_TRUST * pull.sum(axis=0) / lead).clip(0, 1), 0.7)
        scores = scaled(pull) * explained + scaled(advice * remains) * (1 + _ADVICE_WEIGHT - explained)
        return left, np.where(void, 0.0, found.most), scores, cut
