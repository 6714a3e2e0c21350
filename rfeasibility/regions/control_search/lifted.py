"""The set of feasible variables and controls together, for work that splits both alike and so needs no search."""

from collections.abc import Callable

import numpy as np

from rfeasibility.expressions.graph import Node
from rfeasibility.expressions.intervals import TINY, Array
from rfeasibility.regions.control_search.objective import Objective
from rfeasibility.regions.control_search.search import split_scores
from rfeasibility.solvers.contraction.half_spaces import between, narrowed
from rfeasibility.solvers.evaluation.cells import Cells, Window
from rfeasibility.solvers.sets.formula import Formula
from rfeasibility.solvers.sets.outer_planes import OuterPlanes
from rfeasibility.solvers.sets.sublevel_set import OUTSIDE, UNDECIDED, BoxClasses, verdict_of, whole_shares

_SLOPE_WEIGHT = 0.3  # beside the error, in choosing an axis


class Lifted(Formula):
    """It classifies cells by the search's own forms, and gives each back without the parts that hold no point of it."""

    def __init__(self, condition: Node, window: Window, margin_on: Callable[[Cells], Objective]) -> None:
        super().__init__(condition, window)
        self.margin_on, self._margin = margin_on, margin_on(window.outer)

    def excess(self, points: Array) -> Array:
        values = self._margin.at(points)
        if len(edge := np.flatnonzero(values == 0)):  # where a strict guard fails
            values[edge] = np.where(self.psi(points[:, edge]) > 0, TINY, 0.0)
        return values

    @np.errstate(all="ignore")
    def _relaxed(self, cells: Cells, window: Window) -> tuple[OuterPlanes, Array]:
        """A plane for each leaf that must hold, and the cells' verdicts without those."""
        margin = self.margin_on(cells)
        forms = margin.forms(cells.lo, cells.hi)
        lows, highs = margin.ranges(forms)
        necessary = (margin.escapes(lows) > 0) & forms.smooth & margin.sided[:, None]
        values = np.where(necessary, np.nextafter(forms.value - forms.error, -np.inf), -np.inf)
        verdict = verdict_of(margin.fold(lows), margin.fold(highs))
        if len(at_pole := np.flatnonzero((lows[margin.soft] == -np.inf).any(axis=0) & (verdict == UNDECIDED))):
            some = cells[at_pole]
            verdict[at_pole[margin.stays_above(np.full(len(some), TINY), some.lo, some.hi)]] = OUTSIDE
        # A leaf that holds throughout has no say in the split.
        scores = split_scores(margin, forms, np.maximum(lows, 0.0), highs, window.relative_widths(cells), _SLOPE_WEIGHT)
        return OuterPlanes(values, forms.slope, forms.remainder, verdict == OUTSIDE, scores), verdict

    def outer_planes(self, cells: Cells, window: Window, near: Array) -> OuterPlanes:
        return self._relaxed(cells, window)[0]

    def classify_boxes(self, cells: Cells, window: Window, *, measure: bool = False) -> BoxClasses:
        planes, verdict = self._relaxed(cells, window)
        left, void = between(cells, *narrowed(planes.values, planes.slopes)[:2])
        verdict = np.where(void, OUTSIDE, verdict)
        return BoxClasses(left, verdict, left.usable(planes.scores, window), whole_shares(verdict))
