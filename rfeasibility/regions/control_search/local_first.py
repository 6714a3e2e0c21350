"""The minimum over several controls at points, with as few boxes of controls as possible.

A local solver finds the best controls, and its multipliers prove them best wherever the rows are convex. Other points
need branch and bound. If they are few and the controls many, it is on the Lagrangian, or failing that with linear
relaxations. Otherwise they are searched all together.
"""

import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np

from rfeasibility.expressions.algebra import linear, number, subtract, terms_of
from rfeasibility.expressions.graph import symbol
from rfeasibility.expressions.intervals import TINY, Array
from rfeasibility.expressions.logic import comparison, map_leaves
from rfeasibility.expressions.rewriting import substitute
from rfeasibility.regions.control_search.objective import Objective
from rfeasibility.regions.control_search.search import Minimum
from rfeasibility.regions.recourse.rows import Rows, Settings
from rfeasibility.solvers.budget import Budget, budget_of
from rfeasibility.solvers.evaluation.cells import Cells, Window
from rfeasibility.solvers.evaluation.tape import Tape
from rfeasibility.solvers.optimisation.branch_and_bound import Goal, Optimum
from rfeasibility.solvers.optimisation.global_search import minimise, separated
from rfeasibility.solvers.optimisation.positivity import stay_positive
from rfeasibility.solvers.relaxation.derivatives import Expansion
from rfeasibility.solvers.sets.formula import Formula

_CLOSE = 1e-8  # relative; the gap within which a minimum is proven
_RELAXED_FROM = 3  # controls. With fewer, their boxes are too few to be worth an LP each.
_FEW_POINTS = 8
_SECONDS = 3.5  # of work for all those points


def _by_lagrangian(
    rows: Rows, cell: Cells, limits: Window, controls: Array, multipliers: Array, level: float, budget: Budget
) -> bool:
    """Whether psi is proven to be above the level. It is, if a weighted sum of the rows' excesses is always above 0.

    That sum need not be convex. But it may dip below its value at the local optimum, and then it proves nothing.
    """
    excesses = [
        (Fraction(weight), subtract(row, number(level)) if leaf.op == "le" else row)
        for weight, leaf, row in zip(multipliers.tolist(), rows.leaves, rows.expressions, strict=True)
        if 0 < weight < math.inf and leaf.op != "nonzero"
    ]
    names, lo, hi = rows.form.names, cell.lo[:, 0], cell.hi[:, 0]
    fixed, wide = {names[axis]: number(float(lo[axis])) for axis in np.flatnonzero(lo == hi)}, np.flatnonzero(lo < hi)
    window = Window.between([names[axis] for axis in wide], lo[wide], hi[wide]) + limits
    (total,), near = substitute([linear(excesses)], fixed), np.append(lo[wide], controls)
    # Parts with no control in common are proven apart, each with an equal share of the room at the optimum.
    parts = separated(total)
    if not parts or not np.isfinite(values := Tape(parts, window.names).at(near[:, None])[:, 0]).all():
        return False
    floors = list(map(Fraction, values.tolist()))
    room = (terms_of(total)[0] + sum(floors)) / len(parts)
    shifted = [linear([(1, part)], room - floor) for part, floor in zip(parts, floors, strict=True)]
    return room > 0 and stay_positive(shifted, window, budget, near).proven


def _by_relaxation(
    objective: Objective, cell: Cells, limits: Window, known: Optimum, goal: Goal, budget: Budget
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
    found = minimise(level, Formula(condition, window.names), window, goal, budget, hints=hints)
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
            budget = budget_of(_SECONDS / len(index))
            level = TINY if only_sign else float(found.value[i] - tolerance[i])
            if rows.is_conjunction and local.multipliers is not None and math.isfinite(level):
                optimum = local.controls[:, i], local.multipliers[:, i]
                if _by_lagrangian(rows, cells[i : i + 1], limits, *optimum, level, budget.part(0.85)):
                    found.low[i], is_open[i] = max(found.low[i], level), False
                    continue
            known = Optimum(found.low[i], found.value[i], point=found.controls[:, i])
            goal = Goal(cutoff=TINY, enough=0.0) if only_sign else Goal(tolerance[i], cutoff=level)
            better = _by_relaxation(
                objective, cells[i : i + 1], limits, known, goal, budget.part(1.0, _SECONDS / 2 / len(index))
            )
            found.low[i], is_open[i] = max(found.low[i], better.lower), False
            if better.point is not None and better.upper < found.value[i]:
                found.value[i], found.controls[:, i] = better.upper, better.point[objective.size : -1]
    if len(index := np.flatnonzero(is_open)):
        searched = by_boxes(cells[index])
        found.low[index], won = np.maximum(found.low[index], searched.low), searched.value < found.value[index]
        found.value[index[won]], found.controls[:, index[won]] = searched.value[won], searched.controls[:, won]
    return found
