"""The region of a model whose bounded controls enter nonlinearly, or under `or`.

psi is a global minimum, found by branch and bound on the controls for all points at once. One control
that meets the constraints proves a point or cell feasible. Infeasible needs a bound over every control.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from rfeasibility.model.algebra import scale
from rfeasibility.model.graph import Node
from rfeasibility.model.logic import TRUE, all_of, comparison, conjuncts, leaves, map_leaves, softened
from rfeasibility.model.problem import Quantity
from rfeasibility.numeric.budget import CALL_OVERHEAD, charge
from rfeasibility.numeric.cells import Cells, Window, halvings
from rfeasibility.numeric.formula import Formula
from rfeasibility.numeric.minimax import MOST_BLENDED, blended_bound, kink_place
from rfeasibility.numeric.planes import Plane
from rfeasibility.numeric.region import INSIDE, OUTSIDE, UNDECIDED, Survey, verdict_of, whole_shares
from rfeasibility.numeric.rounding import PointJudge
from rfeasibility.numeric.tape import Tape, blocks
from rfeasibility.operations.intervals import EPS, TINY, Array, verdicts
from rfeasibility.regions.closed_form import BackSubstitution, ControlledRegion, Solution
from rfeasibility.regions.model import window_of
from rfeasibility.symbolic.controls import Elimination

_CELLS = 60_000  # in play at once, over all the points of a block
_BLOCK = 2048
_CAREFUL = 1e-13
_SIGN = None  # as an accuracy: only the sign of psi matters


@dataclass(frozen=True)
class _Minimum:
    low: Array  # proven, over the whole cell and every control
    value: Array  # at the cell's centre, with `controls`
    controls: Array


def _balanced_margins(condition: Node, window: Window, controls: Window) -> Node:
    """The condition with every leaf a comparison, scaled by how fast the variables move it. The sign is kept."""
    soft, both = softened(condition), window + controls
    compared = [leaf for leaf in leaves(soft) if leaf.op == "le"]
    unit = np.random.default_rng(0).random((2, len(both), 64))
    tape = Tape(compared, both.names)
    first, second = (tape.at(both.place(u)) for u in unit)
    shifted = tape.at(both.place(np.vstack([unit[1, : len(window)], unit[0, len(window) :]])))
    with np.errstate(all="ignore"):
        sizes = np.median(np.nan_to_num(np.abs(shifted - first) + 0.05 * np.abs(second - first)), axis=1)
    powers = dict(zip(compared, np.frexp(sizes)[1].clip(-900, 900).tolist(), strict=True))
    return map_leaves(
        soft, lambda leaf: comparison(scale(Fraction(2) ** -powers[leaf], leaf.args[0])) if leaf in powers else leaf
    )


class Search(ControlledRegion):
    method = "global search"

    def __init__(
        self, elimination: Elimination, window: Window, searched: Sequence[str], controls: Mapping[str, Quantity]
    ) -> None:
        self.names, self.control_names = window.names, tuple(controls)
        self.valid_everywhere = elimination.valid_everywhere
        self.range = window_of({name: controls[name] for name in searched})
        condition = all_of(*(part for part, _ in elimination.parts))
        self.joint = Formula(condition, (*window.names, *searched))
        self.window = window
        self.guards = [leaf for leaf in leaves(condition) if leaf.op != "le"]
        self.guard_tape = Tape(self.guards, self.joint.names)
        self._reduced: dict[Node, tuple[Formula, Formula]] = {}
        self.recover = BackSubstitution(elimination, self.joint.names, controls)
        self.judge = PointJudge([condition], self.joint.names)
        self.step_cost = 1.5 * self.joint.cell_cost + 200
        # Rough, and only for planning: the search charges for the work that it really does.
        self.point_cost = 2.0 * 3 ** len(searched) * self.step_cost
        self.cell_cost = 1.5 * self.point_cost

    def _formulas(self, lo: Array, hi: Array) -> tuple[Formula, Formula]:
        """psi and the margin, without the guards that hold on all these cells for every control.

        The margin's best control keeps clear of the hard limits, and so serves a whole cell.
        """
        condition, box = self.joint.condition, self.range.outer
        if lo.shape[1]:
            hull = np.vstack([lo.min(axis=1)[:, None], box.lo]), np.vstack([hi.max(axis=1)[:, None], box.hi])
            holding = {
                leaf for leaf, high in zip(self.guards, self.guard_tape.over(*hull)[1][:, 0], strict=True) if high <= 0
            }
            reduced = map_leaves(condition, lambda leaf: TRUE if leaf in holding else leaf)
            condition = reduced if leaves(reduced) else condition
        if condition not in self._reduced:
            margin = _balanced_margins(condition, self.window, self.range)
            self._reduced[condition] = Formula(condition, self.joint.names), Formula(margin, self.joint.names)
        return self._reduced[condition]

    def _minimum(self, lo: Array, hi: Array, accuracy: float | None, *, margin: bool = False) -> _Minimum:
        formula = self._formulas(lo, hi)[margin]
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
        widest = int(np.clip(_CELLS / count, 64, 4096) * min(1.0, 1000 / self.step_cost)) + 8
        required = [part for part in conjuncts(formula.condition) if part.op == "le"]
        for level in range(30 * len(self.range)):
            times = max(halvings(len(owners), 512), 2)
            owners, cells = np.repeat(owners, 1 << times), cells.split(scores, times)
            whole = Cells.of(np.vstack([lo[:, owners], cells.lo]), np.vstack([hi[:, owners], cells.hi]))
            planes = formula.planes(whole.lo, whole.hi)
            low, high = formula.combine(planes, len(owners))
            if 1 < len(required) <= MOST_BLENDED:
                low = np.maximum(low, blended_bound([planes[part] for part in required], len(whole.lo)))
            scores, slope = self._influence(planes, cells, size, low, high)
            balanced = kink_place(planes, required, size, len(whole.lo))
            for place in (np.where(slope[size:] > 0, 0.0, 1.0), (balanced + 1) / 2):
                z = cells.lo * (1 - place) + cells.hi * place
                self._improve(formula, centre, owners, self.range.clip(z), found)
            charge((1.5 * formula.cell_cost + 200) * (len(owners) + CALL_OVERHEAD))
            best = found.value[owners]
            if accuracy is _SIGN:
                keep = (low <= 0) & (best > 0)
            else:
                # Near psi = 0 a relative accuracy is out of reach, so the first cells' spread sets a floor.
                if not level:
                    spread = np.where(np.isfinite(high - low), high - low, np.inf).reshape(count, -1).min(axis=1)
                    spread = np.where(np.isfinite(spread), spread, 0.0) * (1e-3 if accuracy > _CAREFUL else 0.0)
                keep = (low < np.inf) & ~(low >= best - accuracy * (np.abs(best) + spread[owners]))
            # Past the point where the cell's own width dominates, narrower controls prove no more.
            keep &= scores[size:].sum(axis=0) > 0.25 * scores[:size].sum(axis=0)
            scores = cells.usable(np.where(self.range.relative_widths(cells) > 1e-15, scores[size:], 0), self.range)
            keep &= scores.any(axis=0)
            # Once the cells are small, a rough answer follows only the best few. The rest keep their bounds.
            rough = accuracy is not _SIGN and accuracy > _CAREFUL and level > 2 * len(self.range)
            beam = min(widest, 4 << len(self.range)) if rough else widest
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
        high = self._formulas(lo, hi)[0].bounds(np.vstack([lo, controls]), np.vstack([hi, controls]))[1]
        return np.where(np.isnan(controls).any(axis=0), np.inf, high)

    def psi(self, points: Array) -> Array:
        return self._minimum(points, points, 1e-7).value

    def rows(self, points: Array) -> Array:
        return self._minimum(points, points, 1e-8, margin=True).value[None]

    def classify(self, points: Array) -> Array:
        found = self._minimum(points, points, _SIGN)
        return np.where(found.value <= 0, INSIDE, np.where(found.low > 0, OUTSIDE, UNDECIDED))

    def _steered(self, lo: Array, hi: Array, controls: Array, changes: Array) -> Array:
        """A proven upper bound on psi over each cell, with controls that move linearly across it.

        `changes`, of shape (controls, axes, n), is their move from the centre to each upper face. Where that
        follows the optimum, the bound is of second order.
        """
        size, reach = len(lo), np.abs(changes).sum(axis=1)
        ends = self.range.clip(controls - reach), self.range.clip(controls + reach)
        law = changes / (reach[:, None] * (1 + 1e-12) + TINY)
        formula = self._formulas(lo, hi)[0]
        planes = formula.planes(np.vstack([lo, ends[0]]), np.vstack([hi, ends[1]]))
        with np.errstate(all="ignore"):
            for leaf, plane in planes.items():
                slope = plane.dense_slope(size + len(controls))
                rise = np.abs(slope[:size] + np.einsum("kn,kan->an", slope[size:], law)).sum(axis=0) + plane.error
                rise += (np.abs(slope).sum(axis=0) + np.abs(plane.value) + rise) * ((len(slope) + 8) * EPS)
                low, high = np.fmax(plane.low, plane.value - rise), np.fmin(plane.high, plane.value + rise)
                planes[leaf] = replace(plane, low=low, high=high)
        return np.where(np.isnan(controls + reach).any(axis=0), np.inf, formula.combine(planes, lo.shape[1])[1])

    def _law(self, lo: Array, hi: Array, accuracy: float, *, margin: bool = False) -> tuple[Array, Array]:
        """The best controls at each centre, and how they change from there to each upper face."""
        centre = lo / 2 + hi / 2
        points = np.hstack(
            [centre, *(np.where(np.arange(len(lo))[:, None] == axis, hi, centre) for axis in range(len(lo)))]
        )
        best = self._minimum(points, points, accuracy, margin=margin).controls.reshape(len(self.range), len(lo) + 1, -1)
        return best[:, 0], best[:, 1:] - best[:, :1]

    def ceiling(self, lo: Array, hi: Array) -> Array:
        best, changes = self._law(lo, hi, 1e-9)
        choices = [best]
        if any(leaf.op != "le" for leaf in leaves(self._formulas(lo, hi)[0].condition)):
            centre = lo / 2 + hi / 2
            clear = self._minimum(centre, centre, 1e-4, margin=True).controls
            choices = [self.range.clip(best + t * (clear - best)) for t in (0, 1e-6, 1e-4, 1e-2)] + [clear]
        return np.min([np.minimum(self._held(lo, hi, z), self._steered(lo, hi, z, changes)) for z in choices], axis=0)

    def bounds(self, lo: Array, hi: Array) -> tuple[Array, Array]:
        return self.floor(lo, hi), self.ceiling(lo, hi)

    def floor(self, lo: Array, hi: Array) -> Array:
        return self._minimum(lo, hi, 1e-9).low

    def _verdicts(self, lo: Array, hi: Array) -> Array:
        centre = lo / 2 + hi / 2
        found = self._minimum(centre, centre, 0.05, margin=True)
        low = np.full(len(found.low), -np.inf)
        doubtful = np.flatnonzero(found.value > 0)
        low[doubtful] = self._minimum(lo[:, doubtful], hi[:, doubtful], _SIGN).low
        high = self._held(lo, hi, found.controls)
        hopeful = np.flatnonzero((found.value < 0) & (high > 0) & (lo < hi).any(axis=0))
        if len(hopeful):
            ends = lo[:, hopeful], hi[:, hopeful]
            high[hopeful] = self._steered(*ends, *self._law(*ends, 1e-3, margin=True))
        return verdict_of(low, high)

    def prove(self, points: Array) -> Array:
        return self._verdicts(points, points)

    def survey(self, cells: Cells, window: Window, *, measure: bool = False) -> Survey:
        verdict = self._verdicts(cells.lo, cells.hi)
        used = np.array([[name in self.joint.condition.symbols] for name in self.names])
        return Survey(cells, verdict, cells.usable(window.relative_widths(cells) * used, window), whole_shares(verdict))

    def solve(self, points: Array) -> Solution:
        found = self._minimum(points, points, _CAREFUL)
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
