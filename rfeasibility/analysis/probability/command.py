"""How likely is the process to be feasible, with the controls adjusted for each draw?"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from rfeasibility.analysis.accuracy import graded
from rfeasibility.analysis.check.points import GivenPoint, coordinates
from rfeasibility.analysis.check.verdicts import Batch
from rfeasibility.analysis.probability.randomness import FARTHEST, Randomness
from rfeasibility.analysis.volume import relative_error, statistical_figure
from rfeasibility.base.errors import InputError, Place, listed
from rfeasibility.base.results import Figure, Result
from rfeasibility.expressions.intervals import Array
from rfeasibility.models.explicit import Settings, build_model, held_values, window_of
from rfeasibility.problem.binding import bind
from rfeasibility.problem.records import Problem
from rfeasibility.regions.build import build_region
from rfeasibility.solvers.budget import Budget, Effort
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.evaluation.tape import blocks
from rfeasibility.solvers.sampling.level_set import LevelSet, Passes
from rfeasibility.solvers.sampling.shares import (
    ConfidenceInterval,
    ShareSampler,
    Stream,
    binomial_interval,
    student_half_width,
)
from rfeasibility.solvers.sampling.splitting import Splitting, union_score
from rfeasibility.solvers.sets.formula import Formula
from rfeasibility.solvers.sets.sublevel_set import INSIDE, OUTSIDE

DEFAULT_ERROR = 1e-4
LEVEL_RTOL = 1e-2
_RARE_RTOL = 0.01  # of the failure probability, once that is the stricter aim


@dataclass(frozen=True, kw_only=True)
class ProbabilityResult(Result):
    """`failure` is 1 - `probability`. `shares` gives the part of the failures in which each constraint limits."""

    probability: Figure | None = None
    failure: Figure | None = None
    shares: dict[str, Figure] | None = None
    level: float | None = None
    volume: Figure | None = None
    fraction: Figure | None = None
    method: str
    samples: int


class _Study:
    """A region over the random quantities and the other variables, which span `design`."""

    def __init__(self, problem: Problem, settings: Settings | None) -> None:
        problem = bind(problem, held_values(problem, settings))
        self.random = random = Randomness(problem, settings or {})
        if not random.names:
            fix = "Add 'distribution: {type: normal, mean: 1, sd: 0.1}' to a variable or parameter."
            raise InputError("nothing in the problem is random", fix, Place(problem.file))
        parameters = [name for name in random.names if name in problem.parameters]
        self.model = build_model(problem, settings, extra_axes=random.window(parameters, 4))
        names = self.model.window.names
        self.design = window_of({name: problem.variables[name] for name in names if name not in random.names})
        wide = self.design + random.window(list(random.names), FARTHEST)
        order = [wide.names.index(name) for name in names]
        self.region = build_region(
            self.model, Window(names, *(tuple(e[i] for i in order) for e in (wide.lower, wide.upper)))
        )
        likely = random.window([name for name in random.names if name in problem.variables], 5.5)
        bounds = window_of({name: problem.variables[name] for name in likely.names})
        beyond = [
            n for n, out in zip(likely.names, (likely.lo < bounds.lo) | (likely.hi > bounds.hi), strict=True) if out
        ]
        note = f"Draws of {listed(beyond)} reach beyond the bounds, and are judged by the constraints alone."
        self.notes = (*self.model.notes, *([note] if beyond else []))

    def points(self, values: Mapping[str, Array]) -> Array:
        return np.array([values[name] for name in self.model.window.names])

    def under_draws(self, unit: Array, window: Window) -> Passes:
        """A test of points of the unit cube, placed in `window`, under each of these draws."""
        draws = {name: values[:, None] for name, values in self.random.from_unit(unit).items()}

        def test(points: Array) -> Array:
            values = {**draws, **dict(zip(window.names, window.place(points), strict=True))}
            inputs, shape = [values[name] for name in self.model.window.names], (unit.shape[1], points.shape[1])
            if isinstance(self.region, Formula):
                return np.broadcast_to(self.region.values.broadcast(inputs)[0] <= 0, shape)
            tiled = np.array([np.broadcast_to(column, shape).ravel() for column in inputs])
            return self.region.classify(tiled).reshape(shape) == INSIDE

        return test


def probability_map(problem: Problem, settings: Settings | None, seed: int) -> tuple[Window, Callable[[Array], Array]]:
    """The window of the variables that are not random, and a rough probability at its points, for pictures."""
    study = _Study(problem, settings)
    window = study.design

    def at(points: Array) -> Array:
        count = 1 << int(np.clip(np.log2(2e8 / (study.region.point_cost * points.shape[1])), 6, 12))
        test = study.under_draws(Stream(len(study.random.names), np.random.default_rng(seed)).draw(count), window)
        unit = (points - window.lo[:, None]) / window.width[:, None]
        return np.concatenate([test(unit[:, part]).mean(axis=0) for part in blocks(unit.shape[1], 65536 // count)])

    return window, at


def _opposite(estimate: ConfidenceInterval) -> ConfidenceInterval:
    return ConfidenceInterval(1 - estimate.value, 1 - estimate.upper, 1 - estimate.lower, estimate.samples)


def _blame(study: _Study, failures: Array) -> Array:
    """Constraints that limit together share a failure equally."""
    limiting = Batch(study.model, failures, region=study.region).limiting()
    return limiting / np.maximum(limiting.sum(axis=0), 1)


def _rare_shares(study: _Study, splitting: Splitting) -> dict[str, Figure]:
    """One replicate's particles may all descend from one way to fail, so the spread of replicates sets the interval."""
    runs = [run for run in splitting.runs if run[0]]
    blame = _blame(study, study.points(study.random.from_normals(np.hstack([points for _, points in runs]))))
    ends = np.cumsum([points.shape[1] for _, points in runs])[:-1]
    each = np.array([part.mean(axis=1) for part in np.split(blame, ends, axis=1)])
    weights = np.array([weight for weight, _ in runs])
    weights /= weights.mean()
    shares = np.minimum(weights @ each / len(runs), 1.0)
    errors = 1.2 * student_half_width(weights[:, None] * (each - shares))
    figures = {}
    for name, share, error in zip(study.model.conditions, shares.tolist(), errors.tolist(), strict=True):
        lower, upper = binomial_interval(share * 10 * len(runs), 10 * len(runs))  # for a cause that no run met
        lower, upper = max(min(lower, share - error), 0.0), min(max(upper, share + error), 1.0)
        figures[name] = Figure(share, lower, upper, "statistical")
    return dict(sorted(figures.items(), key=lambda item: -item[1].value))


def _shares(study: _Study, failures: Array) -> dict[str, Figure]:
    if not (count := failures.shape[1]):
        return {}
    shares = _blame(study, failures).mean(axis=1).tolist()
    return {
        name: Figure(share, *binomial_interval(share * count, count), "statistical")
        for name, share in sorted(zip(study.model.conditions, shares, strict=True), key=lambda item: -item[1])
    }


def _overall(study: _Study, effort: Effort, budget: Budget) -> ProbabilityResult:
    region, size = study.region, len(study.random.names)
    failures: list[Array] = []
    most = int(np.clip(2e7 / (region.point_cost + 20 * len(study.model.conditions)), 300, 50_000))

    def classify(unit: Array) -> Array:
        points = study.points(study.random.from_unit(unit))
        verdict = region.classify(points)
        if sum(part.shape[1] for part in failures) < most:
            failures.append(points[:, verdict == OUTSIDE])
        return verdict

    def accurate(passing: ConfidenceInterval) -> bool:
        if effort.rtol:
            return relative_error(passing) <= effort.rtol
        return passing.half_width <= min(DEFAULT_ERROR, _RARE_RTOL * (1 - passing.value))

    def rows(normal: Array) -> Array:
        points = study.points(study.random.from_normals(normal))
        return region.excess(points)[None] if region.condition is None else region.rows(points)

    sampler = ShareSampler(classify, size, region.point_cost + 4 * size, effort.seed, sobol=True)
    passing = sampler.refine(lambda e: accurate(e) or (1 - e.value) * e.samples > 200, budget.part(0.1, seconds=0.2))
    rare = None
    if not accurate(passing) and (1 - passing.value) * passing.samples < 20:
        cost = region.point_cost + 10 * len(rows(np.zeros((size, 1))))
        splitting = Splitting(union_score(rows, size, cost), size, cost, effort.seed)
        rare = splitting.estimate(3 * _RARE_RTOL, budget.part(0.5, seconds=1.5))
    if rare and rare.lower <= 1 - passing.lower:
        failing, passing = rare, _opposite(rare)
        shares = _rare_shares(study, splitting)
    else:
        passing = sampler.refine(accurate, budget)
        failing, rare, shares = _opposite(passing), None, _shares(study, np.hstack(failures))
    result = ProbabilityResult(
        problem=study.model.problem,
        notes=study.notes + (() if failing.value else ("No draw failed, which does not show that none can.",)),
        probability=statistical_figure(passing),
        failure=statistical_figure(failing),
        shares=shares,
        method="splitting" if rare else "sobol",
        samples=passing.samples,
    )
    reached = accurate(passing) if effort.rtol else passing.half_width <= DEFAULT_ERROR
    return graded(result, reached, effort, DEFAULT_ERROR)


def _design_space(study: _Study, level: float, effort: Effort, budget: Budget) -> ProbabilityResult:
    design, wanted = study.design, effort.rtol or LEVEL_RTOL
    level_set = LevelSet(
        lambda unit: study.under_draws(unit, design),
        len(design),
        len(study.random.names),
        study.region.point_cost,
        level,
        effort.seed,
    )
    share = level_set.estimate(wanted, budget)
    none = f"No sampled point reached {level:g}, which does not show that none does."
    result = ProbabilityResult(
        problem=study.model.problem,
        notes=study.notes + (() if share.value else (none,)),
        level=level,
        volume=statistical_figure(share, float(design.width.prod())),
        fraction=statistical_figure(share),
        method="sobol",
        samples=share.samples,
    )
    return graded(result, relative_error(share) <= wanted, effort, wanted)


def probability(
    problem: Problem,
    point: GivenPoint | None = None,
    *,
    level: float | None = None,
    settings: Settings | None = None,
    rtol: float | None = None,
    seed: int = 0,
    timeout: float | None = None,
) -> ProbabilityResult:
    """The probability of feasibility: overall, at a `point`, or as the volume where it reaches `level`."""
    effort, held, place = Effort(rtol, seed, timeout), dict(settings or {}), Place(problem.file)
    if level is not None and not 0 < level < 1:
        raise InputError(f"--level is {level:g}", "Give a probability between 0 and 1, such as 0.95.")
    if point is not None and level is not None:
        raise InputError("--point and --level are both given", "Use one of them.")
    free = [name for name, variable in problem.variables.items() if not variable.distribution and name not in held]
    if point is not None:
        held |= coordinates(point, free, [name for name in problem.controls if name not in held], problem.file)
    study, budget = _Study(problem, held), effort.budget("Drawing samples", 3)
    if level is not None:
        if not free:
            raise InputError(
                "--level needs a variable that is not random", "Leave it out to get the probability.", place
            )
        return _design_space(study, level, effort, budget)
    if len(study.design):
        raise InputError(f"no distribution or value for {listed(free)}", "Give --point, or --level 0.95.", place)
    return _overall(study, effort, budget)
