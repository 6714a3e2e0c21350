"""Box classification for a region that needs a search over controls: proven verdicts, and shares of boxes.

On each box of x, a decision rule bounds the margin (see `Objective`) above by an affine function, and branch and bound
bounds it below by a parallel one. Their gap shrinks with the square of the box's size, and the share of the box that
is feasible lies between the shares that the two cut off.

Here `Cells.known` holds the lower and upper corners of a box of controls, outside which none is feasible anywhere in
the box of x. The halves of that box start their searches from it.
"""

from itertools import islice

import numpy as np

from rfeasibility.expressions.intervals import EPS, TINY, Array
from rfeasibility.regions.control_search.decision_rules import decision_rules
from rfeasibility.regions.control_search.objective import Objective
from rfeasibility.regions.control_search.search import ControlBoxes, for_boundary, search
from rfeasibility.solvers.evaluation.cells import Cells, Window, scaled
from rfeasibility.solvers.sets.cut_box import share_below
from rfeasibility.solvers.sets.sublevel_set import UNDECIDED, BoxClasses, verdict_of, whole_shares

_WIDTH_WEIGHT = 0.15  # the forms show only part of the overestimate, so no axis may stay much wider than the rest
_RULES = 3  # each costs an evaluation. The first holds the controls still, and the later ones follow the optimum.


def _hull(unpruned: list[ControlBoxes], start: Cells) -> Array:
    """For each box of x, the corners of the box around its unpruned controls: (2 * controls, n)."""
    lo, hi = start.hi.copy(), start.lo.copy()
    for z_boxes in unpruned:
        np.minimum.at(lo.T, z_boxes.parents, z_boxes.cells.lo.T)
        np.maximum.at(hi.T, z_boxes.parents, z_boxes.cells.hi.T)
    return np.vstack([np.minimum(lo, hi), np.maximum(lo, hi)])


def _bottom(unpruned: list[ControlBoxes], slope: Array) -> Array:
    """A base such that base + slope . t <= 0 at each feasible point of a box."""
    bottom = np.full(slope.shape[1], np.inf)
    for z_boxes in unpruned:
        np.minimum.at(bottom, z_boxes.parents, z_boxes.base_along(slope[:, z_boxes.parents]))
    return bottom


def _shares(top: Array, unpruned: list[ControlBoxes], slope: Array) -> Array:
    """Bounds, (2, n), on each box's feasible share, which is at least that where top + slope . t < 0."""
    rounding = _rounding(slope)
    return share_below(np.array([top + rounding, _bottom(unpruned, slope) - rounding]), slope)


def _rounding(slope: Array) -> Array:
    return np.abs(slope).sum(axis=0) * ((4 * len(slope) + 16) * EPS) + TINY


@np.errstate(all="ignore")
def classify_cells(margin: Objective, cells: Cells, window: Window, limits: Window, measure: bool) -> BoxClasses:
    """Classify boxes of `window`, for controls within `limits`. With `measure`, bound their feasible shares too."""
    used = np.array([name in margin.formula.condition.symbols for name in window.names], dtype=bool)[:, None]
    widths = np.minimum(window.relative_widths(cells), 1.0) * used
    start = Cells.of(*np.split(cells.known, 2)) if len(cells.known) else limits.copies(len(cells))
    unpruned: list[ControlBoxes] = []
    found = search(margin, cells, widths, start, limits, for_boundary(widths), unpruned)
    high, top = margin.held(cells, np.where(found.value <= 0, found.controls, np.nan)), np.full(len(cells), np.inf)
    slope, overestimate = found.slope, np.abs(found.slope)
    # Where one fixed control does not settle a box, let the controls move across it.
    if len(index := np.flatnonzero((found.low <= 0) & (high > 0) & (measure | (found.value < 0)))):
        improving = decision_rules(margin, cells[index], found.controls[:, index], found.step[:, index], limits)
        rules = list(islice(improving, _RULES))
        slope[:, index] = trend = np.nan_to_num(rules[1].trend)
        high[index] = np.min([rule.upper_bound for rule in rules], axis=0)
        top[index] = np.min([rule.base_along(margin, trend) for rule in rules], axis=0)
        overestimate[:, index] = rules[-1].overestimate(trend if measure else 0 * trend)
    verdict = verdict_of(found.low, high)
    shares = whole_shares(verdict)
    if measure:
        shares = np.where(verdict == UNDECIDED, _shares(top, unpruned, slope), shares)
    scores = scaled(overestimate) * used * np.sqrt(scaled(widths)) + _WIDTH_WEIGHT * scaled(widths)
    return BoxClasses(Cells(cells.lo, cells.hi, _hull(unpruned, start)), verdict, cells.usable(scores, window), shares)
