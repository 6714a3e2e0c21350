"""What box holds the region, and how far does the region reach along a direction?"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from rfeasibility.analysis.accuracy import check_choice, check_samples, graded
from rfeasibility.analysis.box.prune import conflict, lifted
from rfeasibility.analysis.check.points import GivenPoint, coordinates
from rfeasibility.base.errors import InputError, listed
from rfeasibility.base.evidence import figure
from rfeasibility.base.results import Figure, Range, Result
from rfeasibility.expressions.algebra import call, divide, linear, negate, number
from rfeasibility.expressions.graph import Node, symbol
from rfeasibility.models.explicit import Model, Settings
from rfeasibility.models.joint import study_model
from rfeasibility.problem.records import Problem
from rfeasibility.solvers.budget import Budget, Effort
from rfeasibility.solvers.evaluation.cells import Cells, Window
from rfeasibility.solvers.evaluation.refinement import enclose_over
from rfeasibility.solvers.evaluation.tape import Tape
from rfeasibility.solvers.optimisation.branch_and_bound import Goal, Optimum
from rfeasibility.solvers.optimisation.global_search import minimise
from rfeasibility.solvers.optimisation.local import LocalProblem
from rfeasibility.solvers.sampling.shares import Stream
from rfeasibility.solvers.sets.sublevel_set import INSIDE, SublevelSet

DEFAULT_RTOL = 1e-6
METHODS = ("auto", "interval", "optimize", "mc")
_STARTS = 4


@dataclass(frozen=True, kw_only=True)
class BoxResult(Result):
    """`empty` is None if undecided. `conflict` names the constraints that make an empty region so."""

    empty: bool | None
    box: dict[str, Range] | None = None
    extent: Range | None = None
    conflict: tuple[str, ...] = ()
    method: str


def _both_ways(objectives: Sequence[Node]) -> list[Node]:
    return [side for objective in objectives for side in (objective, negate(objective))]


def _range(least: Figure, negated_most: Figure) -> Range:
    value, lower, upper = (0.0 - x for x in (negated_most.value, negated_most.upper, negated_most.lower))
    return Range(least, Figure(value, lower, upper, negated_most.guarantee))


@dataclass(frozen=True)
class Reach:
    """Proven ranges of some objectives over a region; None if it is proven empty."""

    ranges: list[Range] | None
    occupied: bool = False
    accurate: bool = True


def reach(
    objectives: Sequence[Node],
    region: SublevelSet,
    window: Window,
    rtol: float,
    budget: Budget,
    start: Cells | None = None,
) -> Reach:
    sides = _both_ways(objectives)
    least = [ends[0] for ends in enclose_over(sides, window.names, window.outer.lo, window.outer.hi)]
    tolerances = -2 * rtol * np.repeat(np.reshape(least, (-1, 2)).sum(axis=1), 2)
    found: list[Optimum] = []
    for objective, tolerance in zip(sides, tolerances, strict=True):
        hints = [optimum.point for optimum in found if optimum.point is not None]
        share = budget.part(min(1.0, 2 / (len(sides) - len(found))))
        found.append(minimise(objective, region, window, Goal(tolerance / 2), share, start=start, hints=hints))
        if found[-1].lower == math.inf:
            return Reach(None)
    # A point found for one end bounds all the others too. An exact rational one lies within an ulp of its float.
    points = np.array([optimum.point for optimum in found if optimum.upper < math.inf]).reshape(-1, len(window)).T
    box = window.outer
    around = np.maximum(np.nextafter(points, -math.inf), box.lo), np.minimum(np.nextafter(points, math.inf), box.hi)
    shared = [ends[1] for ends in enclose_over(sides, window.names, *around)]
    figures = [
        figure(
            max(b.lower, known),
            min(b.upper, other),
            min(b.estimate, other) if b.point is not None or other < math.inf else None,
            tolerance,
        )
        for b, other, known, tolerance in zip(found, shared, least, tolerances, strict=True)
    ]
    accurate = all(end.upper - end.lower <= tolerance for end, tolerance in zip(figures, tolerances, strict=True))
    return Reach(list(map(_range, figures[::2], figures[1::2])), bool(points.size), accurate)


def enclosing_window(model: Model, budget: Budget) -> Window | None:
    """A rough box, within the window, that is proven to hold the region. None if that is empty."""
    ranges = reach(list(map(symbol, model.window.names)), *lifted(model), 1e-3, budget).ranges
    if ranges is None:
        return None
    lo, hi = np.array([(r.min.lower, r.max.upper) for r in ranges]).T
    return Window.between(model.window.names, np.maximum(lo, model.window.lo), np.minimum(hi, model.window.hi))


def _sampled(
    objectives: Sequence[Node], model: Model, method: str, samples: int | None, seed: int, budget: Budget
) -> list[Range] | None:
    """The paper's two ways: the extreme samples, and local optimisation that starts from them."""
    region, window = lifted(model)
    sides = _both_ways(objectives)
    tape = Tape(sides, window.names)
    count = samples or int(np.clip(2e8 / (region.point_cost + len(window)), 4096, 1 << (20 if method == "mc" else 16)))
    best, nearest = np.empty((len(window), 0)), np.empty((len(window), 0))
    for unit in Stream(len(window), np.random.default_rng(seed), sobol=False).draws(count):
        points = window.place(unit)
        best = np.hstack([best, points[:, region.classify(points) == INSIDE]])
        best = best[:, np.unique(np.argsort(tape.at(best), axis=1)[:, :_STARTS])]
        if not best.size:
            nearest = np.hstack([nearest, points])
            nearest = nearest[:, np.argsort(region.excess(nearest))[:_STARTS]]
        budget.spend(region.point_cost, unit.shape[1])
        if budget.overdue:
            break
    if method == "optimize" and region.condition is not None:
        starts = best if best.size else nearest
        for side, values in zip(sides, tape.at(starts), strict=True):
            for start in starts[:, np.argsort(values)[: 0 if budget.overdue else _STARTS]].T:
                solver = LocalProblem(side, region.condition, window, start)
                found = window.clip(solver.pulled_inside(solver.solve(start, budget)))
                best = np.hstack([best, found[:, region.classify(found) == INSIDE]])
    if not best.size:
        return None
    figures = [Figure(value, -math.inf, value, "numerical") for value in tape.at(best).min(axis=1).tolist()]
    return list(map(_range, figures[::2], figures[1::2]))


def _along(direction: GivenPoint, model: Model) -> Node:
    names = model.window.names
    given = {**dict.fromkeys(names, 0), **direction} if isinstance(direction, dict) else direction
    weights = [Fraction(repr(w)) for w in coordinates(given, names, (), model.problem.file).values()]
    if not any(weights):
        raise InputError("--direction is zero", "Give at least one non-zero component.")
    weights = [weight / max(map(abs, weights)) for weight in weights]
    return divide(
        linear(zip(weights, map(symbol, names), strict=True)), call("sqrt", number(sum(w * w for w in weights)))
    )


def empty_note(names: Sequence[str]) -> str:
    return f"The region is proven empty: within the bounds, nothing meets {listed(names, 30)}."


def box(
    problem: Problem,
    *,
    direction: GivenPoint | None = None,
    method: str = "auto",
    samples: int | None = None,
    settings: Settings | None = None,
    joint: bool = False,
    rtol: float | None = None,
    seed: int = 0,
    timeout: float | None = None,
) -> BoxResult:
    """The enclosing box, or with `direction` the extent along it, each end to `rtol` of the window."""
    check_choice("--method", method, METHODS)
    check_samples(samples)
    effort = Effort(rtol, seed, timeout)
    model = study_model(problem, settings, joint).with_axes()
    names, budget = model.window.names, effort.budget("Bounding the region", 3 + 0.25 * len(model.window))
    objectives = list(map(symbol, names)) if direction is None else [_along(direction, model)]
    result = BoxResult(problem=problem, notes=model.notes, empty=False, method=method.replace("auto", "interval"))
    if method in ("mc", "optimize"):
        ranges = _sampled(objectives, model, method, samples, seed, budget)
        note = (
            "The region may reach further than these ends."
            if ranges
            else "No sample was feasible, which does not show that the region is empty."
        )
        found = Reach(ranges, ranges is not None, rtol is None)
        result = replace(result, notes=(*result.notes, f"{note} --method interval gives a proof."))
    else:
        found = reach(objectives, *lifted(model), rtol or DEFAULT_RTOL, budget)
        if found.ranges is None:
            names = conflict(model, budget)
            return replace(result, empty=True, conflict=names, notes=(*result.notes, empty_note(names)))
    if found.ranges:
        extent = None if direction is None else found.ranges[0]
        result = replace(result, extent=extent, box=None if extent else dict(zip(names, found.ranges, strict=True)))
    if not found.occupied:
        note = "Undecided: no feasible point was proven, nor that there is none. The region may be too thin."
        return replace(result, empty=None, outcome="undecided", notes=(*result.notes, note))
    return graded(result, found.accurate, effort, DEFAULT_RTOL)
