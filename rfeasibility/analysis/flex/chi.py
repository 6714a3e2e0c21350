"""The flexibility test: chi, the largest psi over the window."""

import math
from dataclasses import dataclass, replace

import numpy as np

from rfeasibility.analysis.flex.uncertainty_sets import floats
from rfeasibility.expressions.algebra import negate
from rfeasibility.expressions.graph import Node
from rfeasibility.expressions.intervals import EPS, TINY, Array
from rfeasibility.expressions.logic import TRUE, conjuncts, leaves
from rfeasibility.regions.closed_form import Region
from rfeasibility.solvers.budget import Budget
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.evaluation.convexity import affine_maximum
from rfeasibility.solvers.evaluation.refinement import enclose_constant
from rfeasibility.solvers.evaluation.tape import Tape
from rfeasibility.solvers.optimisation.branch_and_bound import Goal, Optimum
from rfeasibility.solvers.optimisation.containment import contains, corners, decided_by_corners, holds_on_box
from rfeasibility.solvers.optimisation.global_search import maximise_psi, minimise_freely
from rfeasibility.solvers.sets.formula import Formula
from rfeasibility.solvers.sets.sublevel_set import INSIDE

_ROUNDING_ERRORS = 4  # a bound over a cell takes more operations than a value at a point
_NEGLIGIBLE = 1e-10  # of a constraint's usual size; a larger rounding error is lost digits, and excuses nothing


@dataclass(frozen=True)
class Peak:
    """Proven bounds on a maximum. `passes` says that it is at most 0, to within the rounding error there."""

    lower: float
    upper: float
    estimate: float
    point: Array | None
    passes: bool


def _rounding(part: Node, window: Window, point: Array) -> float:
    """The rounding error of a condition's value at a point, as long as it is negligible beside its usual values."""
    margin = np.abs(point[:, None]) * EPS
    tape = Tape([leaf.args[0] for leaf in leaves(part) if leaf.op == "le"], window.names)
    lower, upper = tape.over(point[:, None] - margin, point[:, None] + margin)
    usual = np.median(np.abs(tape.at(_probes(window))), axis=1)
    with np.errstate(invalid="ignore"):
        error = float(np.minimum(upper[:, 0] - lower[:, 0], _NEGLIGIBLE * usual).min(initial=math.inf))
    return error if math.isfinite(error) else 0.0


def _probes(window: Window) -> Array:
    unit = np.random.default_rng(0).random((len(window), 64))
    return window.clip(window.place(np.hstack([unit, unit[:, :16].round()])))


def _peak(negated: Optimum, slack: float = 0.0) -> Peak:
    lower, upper = -negated.upper, -negated.lower
    return Peak(lower, upper, 0.0 - negated.estimate, negated.point, lower <= 0 and upper <= slack)


def _part_peak(part: Node, window: Window, rtol: float, known: float, budget: Budget) -> Peak:
    middle = window.lo / 2 + window.hi / 2
    if all(leaf.op != "le" for leaf in leaves(part)):
        found = holds_on_box(part, window, budget)
        lower, upper = found.guard_values
        return Peak(lower, upper, lower, found.witness, found.proven)
    if part.op == "le" and (exact := affine_maximum(part.args[0], window)):
        lower, upper = enclose_constant(exact[0])
        passes = lower <= 0 and upper < TINY
        return Peak(lower, upper, lower / 2 + upper / 2, floats(list(exact[1].values())), passes)
    goal, formula = Goal(_rounding(part, window, middle) / 4, rtol, cutoff=-known), Formula(part, window)
    if part.op == "le":
        negated = minimise_freely(negate(part.args[0]), window, goal, budget)
    else:
        negated = maximise_psi(formula, window, goal, budget)
    peak = _peak(negated, 0.0 if negated.point is None else _ROUNDING_ERRORS * _rounding(part, window, negated.point))
    if (
        peak.passes and peak.upper > 0 and peak.point is not None
    ):  # rounding must not hide a failure that high precision shows
        points = np.column_stack([_probes(window), peak.point])
        lower, lows = formula.largest_of(points, lower=True)
        if lower > 0:
            return Peak(lower, peak.upper, lower, points[:, lows.argmax()], False)
    return peak


def _corner_peak(region: Region, window: Window, budget: Budget) -> Peak:
    upper, passes, best, point = -math.inf, True, -math.inf, window.lo[:, None]
    for points in corners(window.outer.lo, window.outer.hi):
        highest, high = region.largest_of(points)
        budget.spend(region.point_cost, len(high))
        upper = max(highest, upper)
        # A ceiling is infinite where its controls sit on a hard limit, so those corners are valued directly.
        suspects = window.clip(points[:, (high >= highest) | (high == np.inf)])
        values = region.psi(suspects)
        if values.max() > best:
            best, point = float(values.max()), suspects[:, values.argmax(), None]
        if passes and highest > 0:
            passes = best < highest / 2 or best < 1e-6 * np.abs(high).max()
            passes = passes and bool((region.solve(points[:, high > 0]).verdict == INSIDE).all())
        if budget.overdue:
            upper, passes = math.inf, False
            break
    lower = region.largest_of(point, lower=True)[0]
    return Peak(lower, upper, best, point[:, 0], passes and lower <= 0)


def largest_psi(region: Region, window: Window, rtol: float, budget: Budget) -> Peak:
    if region.condition is None:
        if decided_by_corners(region, window):
            return _corner_peak(region, window, budget)
        peak = _peak(maximise_psi(region, window, Goal(relative=rtol), budget.part(0.6)))
        # The sign alone is cheaper to prove than the value.
        if peak.estimate <= 0 < peak.upper and (found := contains(region, window, budget.part(1.0, least=1.0))).proven:
            return replace(peak, upper=found.bound(0.0, math.inf), passes=True)
        return peak
    parts = sorted(conjuncts(region.condition), key=lambda part: part.op == "le")
    peaks = [Peak(*enclose_constant(TRUE), -math.inf, None, True)]
    known = peaks[0].lower
    for position, part in enumerate(parts):
        peaks.append(_part_peak(part, window, rtol, known, budget.part(min(1.0, 3 / (len(parts) - position)))))
        known = max(known, peaks[-1].lower)
        if known == math.inf:
            break
    top = max(peaks, key=lambda peak: peak.estimate)
    return Peak(known, max(peak.upper for peak in peaks), top.estimate, top.point, all(peak.passes for peak in peaks))
