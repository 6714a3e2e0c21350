"""The minimum over several controls at points, with as few boxes of controls as possible.

A local solver finds the best controls, and its multipliers prove them best wherever the rows are convex. Other points
need branch and bound: with linear relaxations if they are few and the controls many, and otherwise all together.
"""

import math
from collections.abc import Callable

import numpy as np

from rfeasibility.expressions.algebra import subtract
from rfeasibility.expressions.graph import symbol
from rfeasibility.expressions.intervals import TINY
from rfeasibility.expressions.logic import comparison, map_leaves
from rfeasibility.regions.control_search.objective import Objective
from rfeasibility.regions.control_search.search import Minimum
from rfeasibility.regions.recourse.rows import Rows, Settings
from rfeasibility.solvers.budget import budget_of
from rfeasibility.solvers.evaluation.cells import Cells, Window
from rfeasibility.solvers.optimisation.branch_and_bound import Goal, Optimum
from rfeasibility.solvers.optimisation.global_search import minimise
from rfeasibility.solvers.relaxation.derivatives import Expansion
from rfeasibility.solvers.sets.formula import Formula

_CLOSE = 1e-8  # relative; the gap within which a minimum is proven
_RELAXED_FROM = 3  # controls. With fewer, their boxes are too few to be worth an LP each.
_FEW_POINTS = 8
_SECONDS = 1.5  # of work for the relaxations of all those points


def _by_relaxation(
    objective: Objective, cell: Cells, limits: Window, known: Optimum, goal: Goal, seconds: float
) -> Optimum:
    """The least level that all the comparisons can stay under."""
    level, formula = symbol("@level"), objective.formula
    condition = map_leaves(
        formula.condition, lambda leaf: comparison(subtract(leaf.args[0], level)) if leaf.op == "le" else leaf
    )
    top = known.upper + (known.upper - known.lower) * 1e-3
    window = Window.between(formula.names[: objective.size], cell.lo[:, 0], cell.hi[:, 0]) + limits
    window += Window.between([level.data], np.array([known.lower]), np.array([top]))
    hints = (
        []
        if known.point is None
        else [np.concatenate([cell.centre[:, 0], known.point, [known.upper + 1e-13 * abs(known.upper)]])]
    )
    found = minimise(level, Formula(condition, window.names), window, goal, budget_of(seconds), hints=hints)
    return Optimum(min(found.lower, top), found.upper, found.estimate, found.point)


@np.errstate(all="ignore")
def local_first(
    rows: Rows,
    objective: Objective,
    cells: Cells,
    limits: Window,
    local: Settings,
    by_boxes: Callable[[Cells], Minimum],
    *,
    only_sign: bool,
) -> Minimum:
    """cells: points, or nearly. local: the local solver's controls for them. by_boxes: the search that serves any."""
    found, ranges = Minimum.unknown(objective.size, len(limits), len(cells)), limits.copies(len(cells))
    lo, hi = np.vstack([cells.lo, ranges.lo]), np.vstack([cells.hi, ranges.hi])
    found.value = objective.with_rounding(np.vstack([cells.centre, local.controls]))
    found.controls = np.where(found.value < np.inf, local.controls, np.nan)
    plain = objective.formula.tape.over(lo, hi)[0][0]
    found.low = np.maximum(rows.dual_bound(lo, hi, local), plain)
    # Near 0 a relative accuracy is out of reach, so a small part of the rows' change with the controls stands in.
    slopes = Expansion(rows.form, np.vstack([cells.centre, local.controls]), rows.control_axes).slopes[
        rows.form.outputs
    ]
    change = np.abs(slopes * limits.width[:, None]).sum(axis=1) * (
        0.0 if local.multipliers is None else local.multipliers
    )
    tolerance = _CLOSE * (np.abs(found.value) + 1e-3 * change.sum(axis=0))
    is_open = (found.value > 0) & (found.low <= 0) if only_sign else ~(found.low >= found.value - tolerance)
    index = np.flatnonzero(is_open)
    if len(limits) >= _RELAXED_FROM and len(index) <= _FEW_POINTS:
        for i in (i for i in index.tolist() if math.isfinite(found.value[i] - found.low[i])):
            known = Optimum(found.low[i], found.value[i], point=found.controls[:, i])
            goal = Goal(cutoff=TINY, enough=0.0) if only_sign else Goal(tolerance[i])
            better = _by_relaxation(objective, cells[i : i + 1], limits, known, goal, _SECONDS / len(index))
            found.low[i], is_open[i] = max(found.low[i], better.lower), False
            if better.point is not None and better.upper < found.value[i]:
                found.value[i], found.controls[:, i] = better.upper, better.point[objective.size : -1]
    if len(index := np.flatnonzero(is_open)):
        searched = by_boxes(cells[index])
        found.low[index], won = np.maximum(found.low[index], searched.low), searched.value < found.value[index]
        found.value[index[won]], found.controls[:, index[won]] = searched.value[won], searched.controls[:, won]
    return found
