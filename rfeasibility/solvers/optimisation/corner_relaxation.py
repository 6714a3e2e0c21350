"""A bound on the largest box inside a set, from asking only that a few of its corners meet each constraint.

That is an ordinary nonlinear program in the box's ends, so the global search can solve it. It is exact where each
constraint is worst at a corner, as a monotone or convex one is. Linear relaxations then close it even for a thin, bent
region, over which `largest_shape` would need millions of cells.
"""

import math
from typing import NamedTuple

import numpy as np

from rfeasibility.expressions.algebra import call, linear, number, subtract
from rfeasibility.expressions.graph import symbol
from rfeasibility.expressions.intervals import Array
from rfeasibility.expressions.logic import all_of, comparison, conjuncts
from rfeasibility.expressions.rewriting import substitute
from rfeasibility.solvers.budget import Budget
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.evaluation.tape import Tape
from rfeasibility.solvers.optimisation.branch_and_bound import Goal
from rfeasibility.solvers.optimisation.containment import corners
from rfeasibility.solvers.optimisation.families import LOG_ROUNDING
from rfeasibility.solvers.optimisation.global_search import minimise
from rfeasibility.solvers.sets.formula import Formula
from rfeasibility.solvers.sets.sublevel_set import SublevelSet

_NEARLY_WORST = 0.05  # of a constraint's range over the corners; those this close to its worst are kept
_LONGEST_TAPE = 2000  # operations; copies of a longer formula make LPs that are too dear


class CornerBound(NamedTuple):
    most: float = math.inf  # proven, on the geometric mean of the widths of any box that lies in the set
    rival: Array | None = None  # the lower and then the upper ends of a larger box whose corners passed


@np.errstate(all="ignore")
def corner_bound(region: SublevelSet, hull: Window, known: Window, gap: float, budget: Budget) -> CornerBound:
    """Nothing is known unless the set is a short formula.

    `hull` holds the set. The corners are those that matter on the `known` box. The search stops once it has shown that
    no volume is larger than that one's by more than the share `gap`.
    """
    if not isinstance(region, Formula) or region.tape.solver_cost or region.tape.cost > _LONGEST_TAPE:
        return CornerBound()
    names, log_volume = hull.names, float(np.log(known.width).sum())
    ends = [[symbol(f"{side} {name}") for name in names] for side in ("lower", "upper")]
    widths = list(map(subtract, ends[1], ends[0]))
    # A box with a shorter side than this is far smaller than the known one, however long its others are.
    shortest: Array = np.exp(log_volume - np.log(hull.width).sum()) * hull.width / 2
    if not (shortest > 1e-250).all():
        return CornerBound()
    rows = [comparison(subtract(number(least), width)) for least, width in zip(shortest.tolist(), widths, strict=True)]
    (points,) = corners(known.lo[:, None], known.hi[:, None])
    parts = [part for part in conjuncts(region.condition) if part.op in ("le", "nonpositive", "negative")]
    for part, values in zip(parts, Tape([part.args[0] for part in parts], names).at(points), strict=True):
        for sides in (points > known.lo[:, None]).T[values >= values.max() - _NEARLY_WORST * np.ptp(values)].tolist():
            rows += substitute([part], {name: ends[sides[axis]][axis] for axis, name in enumerate(names)})
    box = hull.outer
    window = Window.between([end.data for end in ends[0] + ends[1]], np.tile(box.lo[:, 0], 2), np.tile(box.hi[:, 0], 2))
    loss, cutoff = linear((-1, call("log", width)) for width in widths), -log_volume - math.log1p(gap)
    found = minimise(loss, Formula(all_of(*rows), window), window, Goal(gap / 3, cutoff=cutoff), budget)
    most = float(np.exp(-min(found.lower, cutoff) / len(names))) * (1 + LOG_ROUNDING)
    return CornerBound(most, found.point if found.upper < cutoff else None)
