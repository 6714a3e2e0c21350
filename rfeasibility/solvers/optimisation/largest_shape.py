"""How large a shape of some family can be, and still lie in a set: branch and bound over the shapes' parameters.

Every spot of a shape must lie in the set. Over a cell of parameters a spot ranges over a box, where the set has outer
planes, and each of those is a linear row in the parameters. The spots are the corners, and on each face the one that
comes nearest to failing. With a tangent to the size they make an LP, whose loss shrinks with the square of the cell.
A gap or a sharp edge has no useful planes, nor has a wide cell. So holes, which are points that are proven to lie
outside, narrow the cells too, and say where to split them.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np

from rfeasibility.expressions.intervals import EPS, TINY, Array
from rfeasibility.solvers.budget import Budget, charge
from rfeasibility.solvers.contraction.half_spaces import between, half_widths, narrowed
from rfeasibility.solvers.evaluation.cells import Cells, Window
from rfeasibility.solvers.optimisation.branch_and_bound import BranchAndBound, Goal
from rfeasibility.solvers.optimisation.families import LOG_ROUNDING, Family, geometric_mean
from rfeasibility.solvers.sets.sublevel_set import OUTSIDE, SublevelSet

MOST_AXES = 4  # the corners double with each, and the cells grow faster still
# The random moves that a face's place tries. The last but one starts from a place where another shape failed.
_STEPS, _FEW_STEPS = (0.0, 0.03, 0.1, 0.3, 0.0, 1.0), (0.0, 0.1, 0.0, 0.7)
_BATCH_WORK, _FEWEST_THOROUGH = 6e6, 24  # for the cells of a round that ask the set; the rest meet only known holes
_GRID_WORK, _MOST_NODES = 5e7, 4096  # for a costly set's first holes
_WIDTH_WEIGHT = 0.15  # the scores show only part of the loss, so no parameter may stay much wider than the rest
_MOST_HOLES, _NEW_HOLES, _REMEMBERED = 400, 100, 16
_ADVICE_WEIGHT = 20  # a split that decides how a shape escapes a hole gains far more than a blind one
_COARSE = 0.4  # of a box's sides; planes are too loose for a cell that moves a face further
_BEYOND = np.array([[0.02], [0.1], [0.4]])  # of a ray, past where it seems to leave the set
_CHECKS = 1024  # places at which a shape must fit before it is offered as a rival


class LargestShape(BranchAndBound):
    """Minimises -size. A cell's `known` is a place on each face, and one inside."""

    def __init__(self, region: SublevelSet, family: Family, gap: float) -> None:
        """It proves that no shape is larger by more than the share `gap` than one that the caller has found."""
        self.region, self.family, self._gap, axes = region, family, gap, len(family.partners)
        self._corners = np.array(list(product((0.0, 1.0), repeat=axes))).T
        # For each face, and then the inside, the coordinates that it fixes.
        self._faces = np.hstack([np.where(np.eye(axes), side, np.nan) for side in (0.0, 1.0)] + [[[np.nan]] * axes])
        box, middles = family.limits, np.nan_to_num(self._faces, nan=0.5).reshape(-1, 1)
        window = Window.between(list(map(str, range(len(box.lo)))), box.lo[:, 0], box.hi[:, 0])
        super().__init__(window, Goal(), Cells(box.lo.copy(), box.hi.copy(), middles))
        self._thorough = int(np.clip(_BATCH_WORK / (2**axes * region.cell_cost), _FEWEST_THOROUGH, self.batch))
        self._random, self._holes, self._found = np.random.default_rng(0), np.full((axes, 1), np.nan), 0.0
        # Where shapes failed lately. Without these, the cells that miss a narrow failure would multiply.
        self._failed = self._random.random((*self._faces.shape, _REMEMBERED))
        self._rival: Array | None = None

    @property
    def upper_bound(self) -> float:
        """On the size of any shape of the family that lies in the set."""
        return max(-self.lower, -self.goal.cutoff)

    def avoid(self, points: Sequence[Array]) -> None:
        """Take in points that seem to lie outside the set."""
        tried = self.family.reach.clip(np.reshape(points, (len(points), len(self._holes))).T)
        if tried.size:
            self._add_holes(tried[:, self.region.prove(tried) == OUTSIDE], _MOST_HOLES)

    def avoid_grid(self, window: Window) -> None:
        """Where the set is costly, start from the nodes of a grid that lie just outside it."""
        if self._thorough == self.batch:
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
        rows = self.region.rough_rows(self.family.reach.clip(points.reshape(len(points), -1)))
        rows = np.nan_to_num(rows, nan=1e30, posinf=1e30, neginf=-1e30)
        budget.spend(
            self.region.point_cost * (not self.region.needs_solver) + 2 * len(rows) + 3 * len(points), rows.shape[1]
        )
        scales = np.median(np.abs(rows[:, :: 1 + rows.shape[1] // 97]), axis=1, keepdims=True) + 1e-200
        return (rows / scales).reshape(len(rows), *points.shape[1:])

    def _probed(self, cells: Cells, budget: Budget) -> tuple[Cells, Array, Array]:
        """Look at each cell's middle shape: the cells with better places, which of those help, and where it fits."""
        (axes, faces), corners, count = self._faces.shape, self._corners.shape[1], len(cells)
        steps = np.array(_FEW_STEPS if self.region.needs_solver else _STEPS)[:, None]
        moves = steps * self._random.uniform(-1, 1, (axes, faces, len(steps), count))
        fixed, trials = self._faces[:, :, None, None], (cells.known.reshape(axes, faces, 1, count) + moves).clip(0, 1)
        trials[:, :, -2] = self._failed[:, :, self._random.integers(_REMEMBERED, size=count)]
        trials = np.where(np.isnan(fixed), trials, fixed)
        places = np.hstack([np.repeat(self._corners[:, :, None], count, axis=2), trials.reshape(axes, -1, count)])
        rows = self._rows(self.family.points(cells.centre, places), budget)
        # A row that is worse at one of a face's corners has no need of another place on it.
        members = (np.isnan(self._faces)[:, :, None] | (self._faces[:, :, None] == self._corners[:, None])).all(axis=0)
        tops = np.stack([rows[:, :corners][:, chosen].max(axis=1) for chosen in members], axis=1)[:, :, None]
        values = rows[:, corners:].reshape(len(rows), faces, -1, count)
        merits = np.where(values > tops, values, -np.inf).max(axis=0)
        merits[-1] = values[:, -1].max(axis=0)
        useful = merits.max(axis=1) > -np.inf
        best = np.where(useful, merits.argmax(axis=1), len(steps) - 1)[None, :, None]
        known = np.take_along_axis(trials, best, axis=2)[:, :, 0]
        # A place that is well clear of failing stays so all over the cell, and needs no planes.
        spans = self.family.spans(cells).max(axis=0) / (cells.hi[-1] if self.family.has_one_size else 1.0)
        chosen = np.take_along_axis(values, best, axis=2)[:, :-1, 0]
        near = (np.hstack([rows[:, :corners], chosen]) + (np.ptp(rows, axis=1) * spans)[:, None] >= 0).any(axis=0)
        near[corners:] &= useful[:-1]
        useful = near
        face, cell = np.nonzero(merits.max(axis=1) > 0)
        self._failed[:, face, self._random.integers(_REMEMBERED, size=len(face))] = known[:, face, cell]
        return Cells(cells.lo, cells.hi, known.reshape(-1, count)), useful, rows.max(axis=(0, 1)) <= 0

    def _places(self, cells: Cells) -> Array:
        corners = np.repeat(self._corners[:, :, None], len(cells), axis=2)
        return np.hstack([corners, cells.known.reshape(len(corners), -1, len(cells))])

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
        if self._thorough < self.batch:
            self._add_holes(points[:, outside], _NEW_HOLES)
        return np.where(outside, points, np.nan)

    def _look_for_rival(self, middles: Array, budget: Budget) -> None:
        """Of some shapes that fit at a few places, the largest may be a rival if it does so at many."""
        holes = self._known_holes(middles.shape[1])
        sizes, most = self.family.size(middles), self.family.avoiding(Cells.of(middles, middles), holes).most
        sizes[most < sizes] = 0.0
        if sizes.max() > self._found * (1 + self._gap / 2):
            best, count = middles[:, sizes.argmax(), None], _CHECKS // 8 if self.region.needs_solver else _CHECKS
            places = self._random.uniform(-0.3, 1.3, (len(holes), count, 1)).clip(0, 1)
            points = self.family.points(best, places)[:, :, 0]
            if (excess := self._rows(points, budget).max(axis=0)).max() > 0:
                self.avoid([points[:, excess.argmax()]])
            else:
                self._rival = best[:, 0]

    def _set_rows(self, cells: Cells, useful: Array, budget: Budget) -> tuple[Array, ...]:
        """What the set asks: values (rows, n), and slopes and losses (rows, parameters, n).

        Then its own advice on splitting, (parameters, n), and where it rules out every shape.
        """
        family, count, axes = self.family, len(cells), len(self._faces)
        places = self._places(cells)[:, :-1]
        spot, cell = np.nonzero(useful | (np.arange(len(useful)) == 0)[:, None])
        (centre, radius), weights = half_widths(cells[cell]), np.array(family.weights(places[:, spot, cell]))
        terms, moves = (weights * np.array([part[:axes], part[family.partners]]) for part in (centre, radius))
        middle, reach, box = terms.sum(axis=0), np.abs(moves).sum(axis=0), family.reach.outer
        rounding = (np.abs(terms).sum(axis=0) + reach) * (8 * EPS) + TINY
        lo, hi = (np.clip(middle + side * (reach + rounding), box.lo, box.hi) for side in (-1, 1))
        planes = self.region.outer_planes(Cells.of(lo, hi), family.reach)
        budget.spend(30 * axes + (0 if self.region.needs_solver else self.region.cell_cost), len(cell))
        rates, losses = (np.where(lo < hi, part / (hi / 2 - lo / 2), 0.0) for part in (planes.slopes, planes.losses))
        found = planes.values + (rates * (middle - (lo / 2 + hi / 2))).sum(axis=1)
        found -= (np.abs(rates) * rounding * (4 + axes)).sum(axis=1) + np.abs(planes.values) * (4 * EPS) + TINY
        values = np.full((len(places[0]), count, len(found)), -np.inf)
        values[spot, cell] = np.where(np.isfinite(found), found, -np.inf).T
        tables, spread = np.zeros((2, *values.shape, len(centre))), np.eye(len(centre))
        for table, part, move in zip(tables, (rates, losses), (moves, np.abs(moves)), strict=True):
            own, other = np.nan_to_num(part * move[:, None]).transpose(0, 3, 1, 2)
            table[spot, cell] = own @ spread[:axes] + other @ spread[family.partners]
        flat, tables = values.transpose(0, 2, 1).reshape(-1, count), tables.transpose(0, 1, 3, 4, 2)
        used = np.flatnonzero((flat > -np.inf).any(axis=1))
        slopes, losses = tables.reshape(2, len(flat), len(centre), count)[:, used]
        advice = np.nan_to_num(planes.scores * np.abs(moves) / reach)
        hints = np.zeros((count, len(centre)))
        np.add.at(hints, cell, advice[0].T @ spread[:axes] + advice[1].T @ spread[family.partners])
        return flat[used], slopes, losses, hints.T, np.bincount(cell, planes.outside, count) > 0

    def _size_rows(self, cells: Cells) -> tuple[Array, Array, Array, Array]:
        """What the cutoff asks: a tangent to the size, then each side's least length. Last, the largest size."""
        (centre, radius), matrix, wanted = half_widths(cells), self.family.sides, -self.goal.cutoff
        middle, reach = matrix @ centre, np.abs(matrix) @ radius
        rounding = (np.abs(matrix) @ np.abs(centre) + reach) * (16 * EPS) + TINY
        longest = np.maximum(middle + reach + rounding, TINY)
        largest = geometric_mean(longest) * (1 + LOG_ROUNDING)
        shortest = longest * (wanted / largest) ** len(matrix) * (1 - LOG_ROUNDING)
        # A geometric mean is concave and grows in proportion, so any tangent plane lies above it and passes through 0.
        usual = np.clip(middle, (longest + shortest) / 2 * 0.75, longest)
        tangent = geometric_mean(usual) / (len(matrix) * usual) * (1 + LOG_ROUNDING)
        values = np.vstack(
            [wanted * (1 - 4 * EPS) - (tangent * (middle + rounding)).sum(axis=0), shortest - middle - rounding]
        )
        slopes = -np.concatenate([[matrix.T @ tangent], np.repeat(matrix[:, :, None], len(cells), axis=2)]) * radius
        losses = np.zeros(slopes.shape)
        losses[0] = np.abs(matrix.T) @ (tangent * reach / usual / 2 * (len(matrix) > 1)) * radius
        return values, slopes, losses, largest

    @np.errstate(all="ignore")
    def examine(self, cells: Cells, budget: Budget) -> tuple[Cells, Array, Array]:
        family, wanted = self.family, -self.goal.cutoff
        cells, most, advice = family.avoiding(family.from_size(cells, wanted), self._known_holes(len(cells)))
        cells, lower, order = family.from_size(cells, wanted), -most, np.argsort(-most, kind="stable")
        order, pull = order[most[order] > wanted], np.zeros(advice.shape)
        if len(index := order if self._thorough == self.batch else order[: self._thorough]):
            some, useful, most, own = self._against_new_holes(cells[index], budget)
            cells.lo[:, index], cells.hi[:, index], cells.known[:, index] = some.lo, some.hi, some.known
            lower[index] = np.maximum(lower[index], -most)
            advice[:, index] = np.where(own.any(axis=0), own, advice[:, index])
            is_fine = (most > wanted) & (family.has_one_size | (family.spans(some).max(axis=0) < _COARSE))
            if len(index := index[is_fine]):
                some, bound, pull[:, index] = self._against_planes(cells[index], useful[:, is_fine], budget)
                cells.lo[:, index], cells.hi[:, index], lower[index] = some.lo, some.hi, np.maximum(lower[index], bound)
        widths = _scaled(family.spans(cells))
        scores = pull * np.sqrt(widths) + (_WIDTH_WEIGHT + _ADVICE_WEIGHT * advice) * widths
        return cells, lower, cells.usable(np.nan_to_num(scores), self.window)

    def _against_new_holes(self, cells: Cells, budget: Budget) -> tuple[Cells, Array, Array, Array]:
        """The narrowed cells, which of their places help, a bound on their sizes, and advice on splitting."""
        cells, useful, fits = self._probed(cells, budget)
        if fits.any():
            self._look_for_rival(cells.centre[:, fits], budget)
        cells, most, advice = self.family.avoiding(cells, self._outside(cells, budget))
        return self.family.from_size(cells, -self.goal.cutoff), useful, most, advice

    def _against_planes(self, cells: Cells, useful: Array, budget: Budget) -> tuple[Cells, Array, Array]:
        """The narrowed cells, their lower bounds, and what a split along each parameter would gain."""
        *own, largest = self._size_rows(cells)
        *others, hints, void = self._set_rows(cells, useful, budget)
        values, slopes, losses = map(np.concatenate, zip(own, others, strict=True))
        found = narrowed(values, slopes)
        charge(slopes.size * (len(cells.lo) + 4) + 400_000)
        left, empty = between(cells, found.least, found.most)
        bound = np.maximum(-largest, np.nextafter(self.goal.cutoff + found.floor, -np.inf))
        lower = np.where(void | empty, np.inf, -np.inf if self.family.has_one_size else bound)
        remains = np.nan_to_num((left.hi - left.lo) / (cells.hi - cells.lo))
        pull = np.nan_to_num(np.einsum("rn,rpn->pn", found.multipliers, losses) * remains)
        return left, lower, _scaled(pull) + _scaled(hints) / 2


def _scaled(scores: Array) -> Array:
    return scores / (scores.max(axis=0) + TINY)
