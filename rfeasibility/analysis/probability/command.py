"""How likely is the process to be feasible, with the controls adjusted for each draw?"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from rfeasibility.analysis.accuracy import graded, relative_error, statistical_figure
from rfeasibility.analysis.check.points import GivenPoint, coordinates
from rfeasibility.analysis.probability.overall import DEFAULT_ERROR, DEFAULT_FAILURE_RTOL, Estimator
from rfeasibility.analysis.probability.randomness import RandomRegion
from rfeasibility.base.errors import InputError, Place, listed
from rfeasibility.base.results import Figure, Result
from rfeasibility.expressions.intervals import Array
from rfeasibility.models.binding import Settings
from rfeasibility.problem.records import Problem
from rfeasibility.solvers.budget import Budget
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.evaluation.tape import blocks
from rfeasibility.solvers.sampling.level_set import LevelSet
from rfeasibility.solvers.sampling.shares import (
    Stream,
)
from rfeasibility.solvers.sets.sublevel_set import INSIDE
from rfeasibility.study import Study

LEVEL_RTOL = 1e-2


@dataclass(frozen=True, kw_only=True)
class ProbabilityResult(Result):
    """`failure` is 1 - `probability`. `shares` gives the part of the failures in which each constraint limits.

    `method` is interval, sobol, importance or annealing.
    """

    probability: Figure | None = None
    failure: Figure | None = None
    shares: dict[str, Figure] | None = None
    level: float | None = None
    volume: Figure | None = None
    fraction: Figure | None = None
    method: str
    samples: int


def probability_map(study: Study) -> tuple[Window, Callable[[Array], Array]]:
    """The window of the variables that are not random, and a rough probability at its points, for pictures."""
    drawn = RandomRegion(study)
    window = drawn.design

    def at(points: Array) -> Array:
        count = 1 << int(np.clip(np.log2(2e8 / (drawn.region.point_cost * points.shape[1])), 6, 12))
        draws = Stream(len(drawn.random.names), np.random.default_rng(study.seed)).draw(count)
        inputs, unit = drawn.under_draws(draws, window), (points - window.lo[:, None]) / window.width[:, None]
        parts = (inputs(unit[:, part], None) for part in blocks(unit.shape[1], 65536 // count))
        return np.concatenate([(drawn.region.verdicts(part) == INSIDE).mean(axis=0) for part in parts])

    return window, at


def _overall(drawn: RandomRegion, failure_rtol: float | None) -> ProbabilityResult:
    found, rtol = Estimator(drawn, failure_rtol).run(), drawn.study.rtol
    passing, failure = found.probability, found.failure
    result = ProbabilityResult(
        problem=drawn.model.problem,
        notes=drawn.notes + found.notes,
        probability=passing,
        failure=failure,
        shares=found.shares,
        method=found.method,
        samples=found.samples,
    )
    reached = relative_error(passing) <= rtol if rtol else passing.upper - passing.lower <= 2 * DEFAULT_ERROR
    result = graded(result, reached, rtol, DEFAULT_ERROR)
    never = found.method == "interval" and failure.value == 0
    if never or (failure_rtol is None and not reached):
        return result
    reached = relative_error(failure) <= (failure_rtol or DEFAULT_FAILURE_RTOL)
    return graded(result, reached, failure_rtol, DEFAULT_FAILURE_RTOL, "--failure-rtol")


def _design_space(drawn: RandomRegion, level: float, budget: Budget) -> ProbabilityResult:
    design, wanted = drawn.design, drawn.study.rtol or LEVEL_RTOL
    prepare = partial(drawn.under_draws, window=design)
    level_set = LevelSet(drawn.region, prepare, len(design), len(drawn.random.names), level, drawn.study.seed)
    share = level_set.estimate(wanted, budget)
    none = f"No sampled point reached {level:g}, which does not show that none does."
    result = ProbabilityResult(
        problem=drawn.model.problem,
        notes=drawn.notes + (() if share.value else (none,)),
        level=level,
        volume=statistical_figure(share, float(design.width.prod())),
        fraction=statistical_figure(share),
        method="sobol",
        samples=share.samples,
    )
    return graded(result, relative_error(share) <= wanted, drawn.study.rtol, wanted)


def probability(
    problem: Problem,
    point: GivenPoint | None = None,
    *,
    level: float | None = None,
    settings: Settings | None = None,
    rtol: float | None = None,
    failure_rtol: float | None = None,
    seed: int = 0,
    timeout: float | None = None,
) -> ProbabilityResult:
    """The probability of feasibility: overall, at a `point`, or as the volume where it reaches `level`.

    `rtol` is the relative accuracy of that, and `failure_rtol` the relative accuracy of the probability of failure.
    """
    study = Study(problem, settings, rtol=rtol, seed=seed, timeout=timeout)
    if level is not None and not 0 < level < 1:
        raise InputError(f"--level is {level:g}", "Give a probability between 0 and 1, such as 0.95.")
    if point is not None and level is not None:
        raise InputError("--point and --level are both given", "Use one of them.")
    if failure_rtol is not None and not 0 < failure_rtol < math.inf:
        raise InputError(f"--failure-rtol is {failure_rtol:g}", "Give a number above 0, such as 0.05.")
    if failure_rtol is not None and level is not None:
        raise InputError("--level gives a volume, so it takes no --failure-rtol", "Use --rtol to set its accuracy.")
    return feasible_probability(study, point, level, failure_rtol)


def feasible_probability(
    study: Study, point: GivenPoint | None = None, level: float | None = None, failure_rtol: float | None = None
) -> ProbabilityResult:
    unfinished = ProbabilityResult(level=level, method="sobol", samples=0)
    return study.run(_estimate, unfinished, point=point, level=level, failure_rtol=failure_rtol)


def _estimate(
    study: Study, point: GivenPoint | None, level: float | None, failure_rtol: float | None
) -> ProbabilityResult:
    problem, held, place = study.problem, study.settings, Place(study.problem.file)
    free = [name for name, variable in problem.variables.items() if not variable.distribution and name not in held]
    if point is not None:
        study = study.varied(
            settings=coordinates(point, free, [n for n in problem.controls if n not in held], problem.file)
        )
    drawn = RandomRegion(study)
    if level is not None:
        if not free:
            raise InputError(
                "--level needs a variable that is not random", "Leave it out to get the probability.", place
            )
        return _design_space(drawn, level, drawn.study.budget("Drawing samples", 3))
    if len(drawn.design):
        raise InputError(f"no distribution or value for {listed(free)}", "Give --point, or --level 0.95.", place)
    return _overall(drawn, failure_rtol)
