"""What box holds the region, and how far does the region reach along a direction?"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from rfeasibility.analysis.accuracy import (
    NO_FEASIBLE_SAMPLE,
    UNPROVEN,
    check_choice,
    check_samples,
    graded,
    require_proofs,
)
from rfeasibility.analysis.box.conflict import conflict, empty_notes
from rfeasibility.analysis.check.points import GivenPoint, coordinates
from rfeasibility.base.errors import InputError
from rfeasibility.base.evidence import figure
from rfeasibility.base.results import Figure, Range, Result
from rfeasibility.expressions.algebra import call, divide, linear, negate, number
from rfeasibility.expressions.graph import Node, symbol
from rfeasibility.expressions.intervals import Array
from rfeasibility.models.base import Model
from rfeasibility.models.binding import Settings
from rfeasibility.problem.records import Problem
from rfeasibility.solvers.budget import UNITS_PER_SECOND, Budget
from rfeasibility.solvers.evaluation.cells import Cells, Window
from rfeasibility.solvers.evaluation.refinement import enclose_over
from rfeasibility.solvers.evaluation.tape import Tape
from rfeasibility.solvers.optimisation.global_search import minimise_each
from rfeasibility.solvers.optimisation.local import local_minimum
from rfeasibility.solvers.sampling.shares import Stream
from rfeasibility.solvers.sets.sublevel_set import INSIDE, SublevelSet
from rfeasibility.study import Study

DEFAULT_RTOL = 1e-6
METHODS = ("auto", "interval", "optimize", "mc")
_STARTS = 4  # of the local solver, for each end
_FEWEST_SAMPLES = 4096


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
    found = minimise_each(sides, region, window, tolerances / 2, budget, start)
    if found is None:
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


def enclosing_window(study: Study, budget: Budget) -> Window | None:
    """A rough box, within the window, that is proven to hold the region. None if that is empty."""
    window = study.window
    if not study.region.can_prove:
        return window
    if study.hull is not None:
        return study.hull
    ranges = reach(list(map(symbol, window.names)), *study.lifted, 1e-3, budget).ranges
    return None if ranges is None else _around(ranges, window)


def _around(ranges: list[Range], window: Window) -> Window:
    lo, hi = np.array([(r.min.lower, r.max.upper) for r in ranges]).T
    return Window.between(window.names, np.maximum(lo, window.lo), np.minimum(hi, window.hi))


def _extreme_samples(
    tape: Tape, region: SublevelSet, window: Window, draws: Iterator[Array], budget: Budget
) -> tuple[Array, Array]:
    """The feasible samples that are best for some output of the tape. Failing any, also those nearest to feasible."""
    best, nearest = np.empty((len(window), 0)), np.empty((len(window), 0))
    for points in map(window.place, draws):
        best = np.hstack([best, points[:, region.classify(points) == INSIDE]])
        best = best[:, np.unique(np.argsort(tape.at(best), axis=1)[:, :_STARTS])]
        if not best.size:
            nearest = np.hstack([nearest, points])
            nearest = nearest[:, np.argsort(region.excess(nearest))[:_STARTS]]
        budget.spend(region.point_cost, points.shape[1])
        if budget.overdue:
            break
    return best, nearest


def _sampled(
    objectives: Sequence[Node], study: Study, method: str, samples: int | None, budget: Budget
) -> list[Range] | None:
    """The paper's two ways: the extreme samples, and local optimisation that starts from them."""
    (region, window), sides = study.lifted, _both_ways(objectives)
    tape, cost = Tape(sides, window.names), region.point_cost + len(window)
    fewest = _FEWEST_SAMPLES if region.can_prove else _FEWEST_SAMPLES // 32
    count = samples or int(np.clip(UNITS_PER_SECOND / cost, fewest, 1 << (20 if method == "mc" else 16)))
    draws = Stream(len(window), np.random.default_rng(study.seed), sobol=False).draws(count)
    best, nearest = _extreme_samples(tape, region, window, draws, budget)
    starts = best if best.size else nearest
    ranked = np.argsort(tape.at(starts), axis=1)[:, :_STARTS] if method == "optimize" else np.empty((0, 0), dtype=int)
    for (rank, side), start in np.ndenumerate(ranked.T):  # every side gets its best start before any gets a second
        if budget.overdue or (rank and region.needs_solver and budget.exhausted):
            break
        found = local_minimum(sides[side], region, window, starts[:, start], budget.fair_part(len(sides), times=2))
        best = np.hstack([best, found[:, region.classify(found) == INSIDE]])
    if not best.size:
        return None
    figures = [figure(-math.inf, value, value) for value in tape.at(best).min(axis=1).tolist()]
    return list(map(_range, figures[::2], figures[1::2]))


def _along(direction: GivenPoint, model: Model) -> Node:
    names = model.window.names
    given = {**dict.fromkeys(names, 0), **direction} if isinstance(direction, dict) else direction
    weights = [Fraction(repr(w)) for w in coordinates(given, names, (), model.problem.file, "direction").values()]
    if not any(weights):
        raise InputError("--direction is zero", "Give at least one non-zero component.")
    weights = [weight / max(map(abs, weights)) for weight in weights]
    return divide(
        linear(zip(weights, map(symbol, names), strict=True)), call("sqrt", number(sum(w * w for w in weights)))
    )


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
    study = Study(problem, settings, joint, rtol, seed, timeout)
    return enclosing_box(study, direction, method, samples)


def enclosing_box(
    study: Study, direction: GivenPoint | None = None, method: str = "auto", samples: int | None = None
) -> BoxResult:
    unfinished = BoxResult(empty=None, method=method.replace("auto", "interval"))
    return study.run(_enclose, unfinished, direction=direction, method=method, samples=samples)


def _enclose(study: Study, direction: GivenPoint | None, method: str, samples: int | None) -> BoxResult:
    model, names, can_prove = study.model, study.window.names, study.region.can_prove
    if method == "interval":
        require_proofs(study, "--method interval")
    method = method.replace("auto", "interval" if can_prove else "optimize")
    budget = study.budget("Bounding the region", 3 + 0.25 * len(names))
    objectives = list(map(symbol, names)) if direction is None else [_along(direction, model)]
    result = BoxResult(problem=study.problem, notes=model.notes, empty=False, method=method)
    if method == "interval":
        found = reach(objectives, *study.lifted, study.rtol or DEFAULT_RTOL, budget)
        if found.ranges is None:
            names = conflict(model, budget)
            return replace(result, empty=True, conflict=names, notes=empty_notes(model, names))
        if direction is None and not budget.overdue:
            study.hull = _around(found.ranges, study.window)
    else:
        ranges = _sampled(objectives, study, method, samples, budget)
        found = Reach(ranges, ranges is not None, study.rtol is None)
        note = "The region may reach further than these ends." if ranges else NO_FEASIBLE_SAMPLE
        result = replace(
            result, notes=(*result.notes, f"{note} {'--method interval gives a proof.' if can_prove else UNPROVEN}")
        )
    if found.ranges:
        extent = None if direction is None else found.ranges[0]
        result = replace(result, extent=extent, box=None if extent else dict(zip(names, found.ranges, strict=True)))
    if not found.occupied:
        note = "Undecided: no feasible point was proven, nor that there is none. The region may be too thin."
        return replace(result, empty=None, outcome="undecided", notes=(*result.notes, note))
    return graded(result, found.accurate, study.rtol, DEFAULT_RTOL)
