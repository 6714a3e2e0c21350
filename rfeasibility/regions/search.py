"""The region of a model whose bounded controls enter nonlinearly, or under `or`.

psi is a global minimum, found by branch and bound on the controls for all points at once. One control
that meets the constraints proves a point or cell feasible. Infeasible needs a bound over every control.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rfeasibility.model.graph import Node
from rfeasibility.model.logic import all_of, conjuncts, softened
from rfeasibility.model.problem import Quantity
from rfeasibility.numeric.cells import Cells, Window, halvings
from rfeasibility.numeric.formula import Formula
from rfeasibility.numeric.planes import Plane
from rfeasibility.numeric.region import INSIDE, OUTSIDE, UNDECIDED, Survey, verdict_of, whole_shares
from rfeasibility.numeric.rounding import PointJudge
from rfeasibility.numeric.tape import blocks
from rfeasibility.operations.intervals import EPS, TINY, Array, verdicts
from rfeasibility.regions.closed_form import BackSubstitution, ControlledRegion, Solution
from rfeasibility.regions.model import window_of
from rfeasibility.symbolic.controls import Elimination

_CELLS = 60_000  # in play at once, over all the points of a block
_BLOCK = 1024
_SIGN = None  # as an accuracy: only the sign of psi matters


@dataclass(frozen=True)
class _Minimum:
    low: Array  # proven, over the whole cell and every control
    value: Array  # at the cell's centre, with `controls`
    controls: Array


def _blended_bound(planes: list[Plane], dimension: int) -> Array:
    """The largest of several functions is at least any average of them, and a level average bounds best."""
    bases = np.array([plane.value - plane.error for plane in planes])
    slopes = np.array([plane.dense_slope(dimension) for plane in planes])
    cells, first = np.arange(bases.shape[1]), bases.argmax(axis=0)
    base, slope = bases[first, cells], slopes[first, :, cells].T
    size = np.abs(base) + np.abs(slope).sum(axis=0)
    best = np.full(len(cells), -np.inf)
    for _ in range(min(dimension + 1, 2 * len(planes) - 3, 6)):
        row = (bases - (np.sign(slope) * slopes).sum(axis=1)).argmax(axis=0)
        change = slopes[row, :, cells].T - slope
        share = np.clip(np.nan_to_num(-(slope * change).sum(axis=0) / np.square(change).sum(axis=0)), 0.0, 1.0)
        size = size + np.abs(bases[row, cells]) + np.abs(change).sum(axis=0)
        base, slope = base + share * (bases[row, cells] - base), slope + share * change
        best = np.fmax(best, base - np.abs(slope).sum(axis=0) - size * ((dimension + 32) * EPS) - TINY)
    return best


class Search(ControlledRegion):
    method = "global search"

    def __init__(
        self, elimination: Elimination, names: Sequence[str], searched: Sequence[str], controls: Mapping[str, Quantity]
    ) -> None:
        self.names, self.control_names = tuple(names), tuple(controls)
        self.range = window_of({name: controls[name] for name in searched})
        condition = all_of(*(part for part, _ in elimination.parts))
        self.joint = Formula(condition, (*names, *searched))
        # A control that keeps clear of the hard limits serves a whole cell, which one on a limit cannot.
        self.margin = Formula(softened(condition), self.joint.names)
        self.recover = BackSubstitution(elimination, self.joint.names, controls)
        self.judge = PointJudge([condition], self.joint.names)
        self.point_cost = 8.0 * 3 ** len(searched) * self.joint.cell_cost
        self.cell_cost = 6 * self.point_cost

    def _minimum(self, formula: Formula, lo: Array, hi: Array, accuracy: float | None) -> _Minimum:
        count = lo.shape[1]
        found = _Minimum(np.full(count, np.inf), np.full(count, np.inf), np.full((len(self.range), count), np.nan))
        with np.errstate(all="ignore"):
            for part in blocks(count, _BLOCK):
                view = _Minimum(found.low[part], found.value[part], found.controls[:, part])
                self._branch(formula, lo[:, part], hi[:, part], accuracy, view)
        return found

    def _branch(self, formula: Formula, lo: Array, hi: Array, accuracy: float | None, found: _Minimum) -> None:
        size, count = lo.shape
        centre, box = lo / 2 + hi / 2, self.range.outer
        owners, cells = np.arange(count), box[np.zeros(count, dtype=int)]
        scores = cells.usable(np.ones(cells.lo.shape), self.range) + TINY
        beam = int(np.clip(_CELLS / count, 64, 4096) * min(1.0, 1000 / formula.cell_cost)) + 8
        required = [part for part in conjuncts(formula.condition) if part.op == "le"]
        for _ in range(60 * len(self.range)):
            times = max(halvings(len(owners), 1024), 2)
            owners, cells = np.repeat(owners, 1 << times), cells.split(scores, times)
            whole = Cells.of(np.vstack([lo[:, owners], cells.lo]), np.vstack([hi[:, owners], cells.hi]))
            planes = formula.planes(whole.lo, whole.hi)
            low, high = formula.combine(planes, len(owners))
            if 1 < len(required) <= 40:
                low = np.maximum(low, _blended_bound([planes[part] for part in required], len(whole.lo)))
            scores, slope = self._influence(planes, cells, size, low, high)
            for z in (cells.centre, np.where(slope[size:] > 0, cells.lo, cells.hi)):
                self._improve(formula, centre, owners, self.range.clip(z), found)
            best = found.value[owners]
            if accuracy is _SIGN:
                keep = (low <= 0) & (best > 0)
            else:
                keep = (low < np.inf) & ~(low >= best - accuracy * np.abs(best))
            # Past the point where the cell's own width dominates, narrower controls prove no more.
            keep &= scores[size:].sum(axis=0) > 0.25 * scores[:size].sum(axis=0)
            scores = cells.usable(np.where(self.range.relative_widths(cells) > 1e-15, scores[size:], 0), self.range)
            keep &= scores.any(axis=0)
            order = np.lexsort((low, ~keep, owners))
            keep[order[np.arange(len(order)) - np.searchsorted(owners[order], owners[order]) >= beam]] = False
            np.minimum.at(found.low, owners[~keep], low[~keep])
            owners, cells, scores, low = owners[keep], cells[keep], scores[:, keep], low[keep]
            if not len(owners):
                return
        np.minimum.at(found.low, owners, low)

    def _influence(
        self, planes: dict[Node, Plane], cells: Cells, size: int, low: Array, high: Array
    ) -> tuple[Array, Array]:
        """Each axis's share in the doubt about psi, and the slope of the comparisons that may attain it."""
        widths = np.vstack([np.zeros((size, len(cells))), self.range.relative_widths(cells)])
        scores, slope = np.zeros((2, *widths.shape))
        for leaf, plane in planes.items():
            if leaf.op == "le":
                matters = (plane.high >= low) & (plane.low <= high)
            else:
                matters = ~np.logical_or(*verdicts(leaf.op, plane.low, plane.high))
            scores[plane.axes] += matters * plane.influence(widths, 1.0)
            slope[plane.axes] += matters * plane.slope
        return scores, slope

    @staticmethod
    def _improve(formula: Formula, centre: Array, owners: Array, controls: Array, found: _Minimum) -> None:
        values = formula.psi(np.vstack([centre[:, owners], controls]))
        before = found.value[owners]
        np.minimum.at(found.value, owners, values)
        winners = np.flatnonzero((values < before) & (values == found.value[owners]))
        found.controls[:, owners[winners]] = controls[:, winners]

    def _held(self, lo: Array, hi: Array, controls: Array) -> Array:
        """A proven upper bound on psi over each cell, with the controls held."""
        high = self.joint.bounds(np.vstack([lo, controls]), np.vstack([hi, controls]))[1]
        return np.where(np.isnan(controls).any(axis=0), np.inf, high)

    def psi(self, points: Array) -> Array:
        return self._minimum(self.joint, points, points, 1e-7).value

    def rows(self, points: Array) -> Array:
        return self._minimum(self.margin, points, points, 1e-11).value[None]

    def classify(self, points: Array) -> Array:
        found = self._minimum(self.joint, points, points, _SIGN)
        return np.where(found.value <= 0, INSIDE, np.where(found.low > 0, OUTSIDE, UNDECIDED))

    def ceiling(self, lo: Array, hi: Array) -> Array:
        centre = lo / 2 + hi / 2
        choices = [self._minimum(self.joint, centre, centre, 1e-8).controls]
        if self.margin.condition is not self.joint.condition:
            clear = self._minimum(self.margin, centre, centre, 1e-4).controls
            choices = [self.range.clip(choices[0] + t * (clear - choices[0])) for t in (0, 1e-6, 1e-4, 1e-2)] + [clear]
        return np.min([self._held(lo, hi, controls) for controls in choices], axis=0)

    def bounds(self, lo: Array, hi: Array) -> tuple[Array, Array]:
        return self._minimum(self.joint, lo, hi, 1e-9).low, self.ceiling(lo, hi)

    def _verdicts(self, lo: Array, hi: Array) -> Array:
        centre = lo / 2 + hi / 2
        found = self._minimum(self.margin, centre, centre, 0.05)
        low = np.full(len(found.low), -np.inf)
        doubtful = np.flatnonzero(found.value > 0)
        low[doubtful] = self._minimum(self.joint, lo[:, doubtful], hi[:, doubtful], _SIGN).low
        return verdict_of(low, self._held(lo, hi, found.controls))

    def prove(self, points: Array) -> Array:
        return self._verdicts(points, points)

    def survey(self, cells: Cells, window: Window, *, measure: bool = False) -> Survey:
        verdict = self._verdicts(cells.lo, cells.hi)
        used = np.array([[name in self.joint.condition.symbols] for name in self.names])
        return Survey(cells, verdict, cells.usable(window.relative_widths(cells) * used, window), whole_shares(verdict))

    def solve(self, points: Array) -> Solution:
        found = self._minimum(self.joint, points, points, 1e-13)
        joint = np.vstack([points, found.controls])
        attained = self.judge.at(joint, np.vstack([np.zeros(points.shape), 8 * EPS * np.abs(found.controls)]))
        psi = np.where(attained.value(self.joint.condition) <= 0, np.minimum(found.value, 0.0), found.value)
        psi = np.where(np.isnan(found.controls).any(axis=0), np.inf, psi)
        values, spreads = self.recover(joint, psi)
        values |= dict(zip(self.range.names, found.controls, strict=True))
        spreads |= {
            name: np.full(len(psi), 1e-9 * w) for name, w in zip(self.range.names, self.range.width, strict=True)
        }
        controls, spread = (np.array([table[name] for name in self.control_names]) for table in (values, spreads))
        verdict = np.where(psi <= 0, INSIDE, np.where(found.low > 0, OUTSIDE, UNDECIDED))
        with np.errstate(invalid="ignore"):
            return Solution(psi, verdict, controls, spread, np.nan_to_num(psi - found.low, posinf=np.inf))
