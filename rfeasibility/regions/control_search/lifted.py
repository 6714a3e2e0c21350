"""The set of feasible variables and controls together, for a survey that splits both alike and so needs no search."""

from collections.abc import Callable

import numpy as np

from rfeasibility.expressions.graph import Node
from rfeasibility.expressions.intervals import Array
from rfeasibility.regions.control_search.objective import Objective
from rfeasibility.regions.control_search.search import split_scores
from rfeasibility.solvers.evaluation.cells import Cells, Window
from rfeasibility.solvers.evaluation.mean_value import MeanValueForm
from rfeasibility.solvers.sets.formula import Formula
from rfeasibility.solvers.sets.sublevel_set import UNDECIDED, BoxClasses, Cut, verdict_of, whole_shares

_SLOPE_WEIGHT = 0.3  # beside the error, in choosing an axis


class Lifted(Formula):
    """It classifies cells by the search's own forms, which are tighter than a formula's."""

    def __init__(self, condition: Node, window: Window, margin_on: Callable[[Cells], Objective]) -> None:
        super().__init__(condition, window)
        self.margin_on, self._margin = margin_on, margin_on(window.outer)

    def excess(self, points: Array) -> Array:
        return self._margin.at(points)

    @np.errstate(all="ignore")
    def classify_boxes(self, cells: Cells, window: Window, *, measure: bool = False) -> BoxClasses:
        margin = self.margin_on(cells)
        forms = margin.forms(cells.lo, cells.hi)
        lows, highs = margin.ranges(forms)
        verdict, necessary = verdict_of(margin.fold(lows), margin.fold(highs)), margin.escapes(lows) > 0
        errors, unknown = np.where(forms.smooth, forms.error, np.inf), np.zeros(forms.slope.shape, dtype=bool)
        parts = lows, highs, forms.value, errors, forms.slope, forms.remainder, unknown, unknown

        def cut(row: int, index: Array) -> Cut:
            form = MeanValueForm(np.arange(len(window)), *(part[row] for part in parts))
            return Cut(margin.leaves[row].op, index, form[index], necessary[row, index])

        cuts = [cut(row, np.flatnonzero(mask)) for row, mask in enumerate((highs > 0) & (verdict == UNDECIDED))]
        # A leaf that holds throughout has no say in the split.
        scores = split_scores(margin, forms, np.maximum(lows, 0.0), highs, window.relative_widths(cells), _SLOPE_WEIGHT)
        return BoxClasses(cells, verdict, cells.usable(scores, window), whole_shares(verdict), cuts)
