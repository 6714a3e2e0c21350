"""Whether some expressions stay above 0 over a box, by planes below them. Each has cells of its own.

A plane touches at the corner that it fell towards on the cell's parent, so a least value at a corner costs few cells,
however near to 0 it is.
"""

from collections.abc import Sequence

import numpy as np

from rfeasibility.expressions.graph import Node
from rfeasibility.expressions.intervals import Array
from rfeasibility.solvers.budget import Budget
from rfeasibility.solvers.contraction.half_spaces import between, narrowed_by
from rfeasibility.solvers.evaluation.cells import Cells, Window, halvings
from rfeasibility.solvers.optimisation.containment import Containment
from rfeasibility.solvers.relaxation.factorable import Factorable
from rfeasibility.solvers.relaxation.supports import Supports

_FEWEST_CELLS, _MOST_VALUES = 64, 1_000_000  # in a round; the values are columns * axes * cells


def _touching(cells: Cells, near: Array | None) -> Array:
    corners = cells.known[1:].clip(cells.lo, cells.hi)
    if near is None:
        return corners
    # About a minimum that is no corner, the expression curves upwards, and a plane at a corner falls away too fast.
    beside = (np.abs(near[:, None] - cells.centre) <= cells.hi - cells.lo).all(axis=0)
    return np.where(beside, near[:, None], corners / 2 + cells.centre / 2).clip(cells.lo, cells.hi)


@np.errstate(all="ignore")
def stay_positive(
    expressions: Sequence[Node], window: Window, budget: Budget, near: Array | None = None
) -> Containment:
    """It says nothing of points where they are undefined. A witness only seems to fail.

    near: (axes,), a local minimum, if one is known.
    """
    form, rows = Factorable(expressions, window.names), np.arange(len(expressions))
    start = window.copies(len(rows))
    waiting = Cells(start.lo, start.hi, np.vstack([rows, start.centre]))  # each knows its row, and where to touch it
    most = max(_FEWEST_CELLS, _MOST_VALUES // (form.size * form.axes))
    while len(waiting) and not budget.exhausted:
        cells, waiting = waiting[:most], waiting[most:]
        owners = cells.known[0].astype(int)
        own = form.outputs[owners], np.arange(len(cells))
        supports = Supports(form, cells, _touching(cells, near))
        values, slopes, losses = supports.planes(rows[:, None] == owners)
        corners = np.where(slopes[0] > 0, cells.lo, cells.hi)
        if (heights := np.fmin(form.at(corners)[own], np.inf)).min() <= 0:
            return Containment(False, corners[:, heights.argmin()])
        found = narrowed_by(values, slopes, np.zeros(values.shape), corners)
        rest, proven = between(Cells(cells.lo, cells.hi, np.vstack([owners, corners])), found.least, found.most)
        scores = np.nan_to_num(losses[0] * (rest.hi - rest.lo) / (cells.hi - cells.lo))
        scores, widths = (rest.usable(part, window) for part in (scores, window.relative_widths(rest)))
        scores = np.where(scores.any(axis=0), scores, widths * form.depends[own[0]].T)
        left = np.flatnonzero(~(proven | (supports.bounds[(0, *own)] < 0)))
        if not scores[:, left].any(axis=0).all():
            return Containment(False)
        waiting = Cells.join([waiting, rest[left].split(scores[:, left], halvings(len(left), _FEWEST_CELLS))])
    return Containment(not len(waiting))
