"""The flexibility test: chi, the largest psi over the window, and the point that has it."""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from rfeasibility.expressions.algebra import negate, number
from rfeasibility.expressions.graph import Node, walk
from rfeasibility.expressions.intervals import EPS, TINY, Array
from rfeasibility.expressions.logic import TRUE, conjuncts, leaves
from rfeasibility.expressions.rewriting import substitute
from rfeasibility.solvers.budget import UNITS_PER_SECOND, Budget
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.evaluation.convexity import affine_maximum
from rfeasibility.solvers.evaluation.refinement import enclose_constant
from rfeasibility.solvers.evaluation.tape import Tape
from rfeasibility.solvers.optimisation.branch_and_bound import Goal, Optimum
from rfeasibility.solvers.optimisation.containment import contains, corners, holds_on_box
from rfeasibility.solvers.optimisation.global_search import SHORT_TAPE, maximise_psi, minimise_freely
from rfeasibility.solvers.sets.formula import Formula
from rfeasibility.solvers.sets.sublevel_set import INSIDE
from rfeasibility.solvers.sets.uncertainty_sets import floats

if TYPE_CHECKING:
    from rfeasibility.regions.base import Region

_ROUNDING_ERRORS = 4  # a bound over a cell takes more operations than a value at a point
_FEWEST_SHARES = 4  # a guard counts as one of at least this many tasks, so that it never gets all that is left
_NEGLIGIBLE = 1e-10  # of a constraint's usual size; a larger rounding error is lost digits, and excuses nothing


@dataclass(frozen=True)
class WorstPoint(Optimum):
    passes: bool = False  # whether the maximum is at most 0, to within the rounding error there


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


def _on_exact_bounds(point: Array, window: Window) -> dict[str, Node]:
    """The point as exact numbers, moved onto each bound that it nearly touches."""
    shares = (point - window.lo) / np.where(window.width > 0, window.width, 1.0)
    return {
        name: lower if share < 1e-6 else upper if share > 1 - 1e-6 else number(x)
        for name, lower, upper, share, x in zip(
            window.names, window.lower, window.upper, shares, point.tolist(), strict=True
        )
    }


def _judged(found: Optimum, slack: float = 0.0) -> WorstPoint:
    return WorstPoint(**vars(found), passes=found.lower <= 0 and found.upper <= slack)


def _of_conjunct(part: Node, window: Window, rtol: float, known: float, budget: Budget) -> WorstPoint:
    """Values below `known`, which another conjunct reaches, are of no interest."""
    if all(leaf.op != "le" for leaf in leaves(part)):
        inside = holds_on_box(part, window, budget)
        lower, upper = inside.guard_values
        return WorstPoint(lower, upper, lower, inside.witness, inside.proven)
    if part.op == "le" and (exact := affine_maximum(part.args[0], window)):
        lower, upper = enclose_constant(exact[0])
        return _judged(Optimum(lower, upper, lower / 2 + upper / 2, floats(list(exact[1].values()))), TINY)
    is_short = sum(len(node.args) for node in walk([part])) <= SHORT_TAPE  # else rounding is dear to measure
    goal = Goal(_rounding(part, window, window.lo / 2 + window.hi / 2) / 4 if is_short else 0.0, rtol, cutoff=-known)
    if part.op == "le":
        found = -minimise_freely(negate(part.args[0]), window, goal, budget)
    else:
        found = maximise_psi(Formula(part, window), window, goal, budget)
    if found.point is None or not found.lower <= 0 < found.upper:
        return _judged(found)
    worst = _judged(found, _ROUNDING_ERRORS * _rounding(part, window, found.point))
    if part.op == "le" and worst.lower <= 0 < worst.upper:
        # A root can rise steeply within the last float before a bound such as 0.05, so that is tried exactly.
        corner = _on_exact_bounds(found.point, window)
        lower = enclose_constant(substitute(part.args, corner)[0])[0]
        if lower > 0:
            return WorstPoint(lower, found.upper, lower, floats(list(corner.values())))
    if worst.passes and worst.upper > 0:  # rounding must not hide a failure that high precision shows
        points = np.column_stack([_probes(window), found.point])
        lower, lows = Formula(part, window).largest_of(points, lower=True)
        if lower > 0:
            return WorstPoint(lower, found.upper, lower, points[:, lows.argmax()])
    return worst


def by_conjuncts(condition: Node, window: Window, rtol: float, budget: Budget) -> WorstPoint:
    """The largest of a conjunction is the largest over its parts, each of which is smoother than the whole."""
    parts = sorted(conjuncts(condition), key=lambda part: part.op == "le")
    found = [WorstPoint(*enclose_constant(TRUE), -math.inf, passes=True)]
    lower = found[0].lower
    # A guard that cannot be settled must leave work and time for the comparisons, which may fail outright.
    guards, seconds = sum(part.op != "le" for part in parts), budget.left / UNITS_PER_SECOND
    for position, part in enumerate(parts):
        if guards and position == guards:
            budget = budget.part(1.0, least=seconds)
        remaining = max(len(parts) - position, _FEWEST_SHARES * (position < guards < len(parts)))
        found.append(_of_conjunct(part, window, rtol, lower, budget.fair_part(remaining)))
        if (lower := max(lower, found[-1].lower)) == math.inf:
            break
    top = max(found, key=lambda worst: worst.estimate)
    return WorstPoint(lower, max(w.upper for w in found), top.estimate, top.point, all(w.passes for w in found))


def by_corners(region: "Region", budget: Budget) -> WorstPoint:
    """For a convex psi."""
    window = region.window
    upper, passes, best, point = -math.inf, True, -math.inf, window.lo[:, None]
    for points in corners(window.outer.lo, window.outer.hi):
        highest, high = region.largest_of(points)
        budget.spend(region.point_cost, len(high))
        upper = max(highest, upper)
        # An upper bound is infinite where its controls sit on a hard limit, so those corners are valued directly.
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
    return WorstPoint(lower, upper, best, point[:, 0], passes and lower <= 0)


def by_bounds(region: "Region", rtol: float, budget: Budget) -> WorstPoint:
    """By branch and bound on the region's own bounds."""
    window = region.window
    worst = _judged(maximise_psi(region, window, Goal(relative=rtol), budget.part(0.6)))
    # The sign alone is cheaper to prove than the value.
    if worst.estimate <= 0 < worst.upper and (found := contains(region, window, budget.part(1.0, least=1.0))).proven:
        return replace(worst, upper=found.bound(0.0, math.inf), passes=True)
    return worst
