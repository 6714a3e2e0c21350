"""How likely is the process to be feasible, with the controls adjusted for each draw?"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from rfeasibility.analysis.accuracy import can_afford_splitting, graded, relative_error, statistical_figure
from rfeasibility.analysis.check.points import GivenPoint, coordinates
from rfeasibility.analysis.probability.randomness import FARTHEST, Randomness
from rfeasibility.base.errors import InputError, Place, listed
from rfeasibility.base.results import Figure, Result
from rfeasibility.expressions.intervals import Array
from rfeasibility.models.binding import Settings, binding_of, window_of
from rfeasibility.problem.records import Problem
from rfeasibility.solvers.budget import Budget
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
from rfeasibility.solvers.sets.sublevel_set import OUTSIDE
from rfeasibility.study import Study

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


class _RandomRegion:
    """A region over the random quantities and the other variables, which span `design`."""

    def __init__(self, study: Study) -> None:
        problem = binding_of(study.problem, study.settings).problem
        self.random = random = Randomness(problem, study.settings)
        if not random.names:
            fix = "Add 'distribution: {type: normal, mean: 1, sd: 0.1}' to a variable or parameter."
            raise InputError("nothing in the problem is random", fix, Place(problem.file))
        parameters = [name for name in random.names if name in problem.parameters]
        self.study = study.varied(random.window(parameters, 4))
        self.model = self.study.model
        names = self.model.window.names
        self.design = window_of({name: problem.variables[name] for name in names if name not in random.names})
        wide = self.design + random.window(list(random.names), FARTHEST)
        order = [wide.names.index(name) for name in names]
        self.region = self.study.region_over(
            Window(names, *(tuple(e[i] for i in order) for e in (wide.lower, wide.upper)))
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
            passes = self.region.passes([values[name] for name in self.model.window.names])
            return np.broadcast_to(passes, (unit.shape[1], points.shape[1]))

        return test


def probability_map(study: Study) -> tuple[Window, Callable[[Array], Array]]:
    """The window of the variables that are not random, and a rough probability at its points, for pictures."""
    drawn = _RandomRegion(study)
    window = drawn.design

    def at(points: Array) -> Array:
        count = 1 << int(np.clip(np.log2(2e8 / (drawn.region.point_cost * points.shape[1])), 6, 12))
        test = drawn.under_draws(Stream(len(drawn.random.names), np.random.default_rng(study.seed)).draw(count), window)
        unit = (points - window.lo[:, None]) / window.width[:, None]
        return np.concatenate([test(unit[:, part]).mean(axis=0) for part in blocks(unit.shape[1], 65536 // count)])

    return window, at


def _opposite(estimate: ConfidenceInterval) -> ConfidenceInterval:
    return ConfidenceInterval(1 - estimate.value, 1 - estimate.upper, 1 - estimate.lower, estimate.samples)


def _blame(drawn: _RandomRegion, failures: Array) -> Array:
    """Constraints that limit together share a failure equally."""
    limiting = np.hstack([drawn.region.limiting(failures[:, part]) for part in blocks(failures.shape[1], 4096)])
    return limiting / np.maximum(limiting.sum(axis=0), 1)


def _rare_shares(drawn: _RandomRegion, splitting: Splitting) -> dict[str, Figure]:
    """One replicate's particles may all descend from one way to fail, so the spread of replicates sets the interval."""
    runs = [run for run in splitting.runs if run[0]]
    blame = _blame(drawn, drawn.points(drawn.random.from_normals(np.hstack([points for _, points in runs]))))
    ends = np.cumsum([points.shape[1] for _, points in runs])[:-1]
    each = np.array([part.mean(axis=1) for part in np.split(blame, ends, axis=1)])
    weights = np.array([weight for weight, _ in runs])
    weights /= weights.mean()
    shares = np.minimum(weights @ each / len(runs), 1.0)
    errors = 1.2 * student_half_width(weights[:, None] * (each - shares))
    figures = {}
    for name, share, error in zip(drawn.model.conditions, shares.tolist(), errors.tolist(), strict=True):
        lower, upper = binomial_interval(share * 10 * len(runs), 10 * len(runs))  # for a cause that no run met
        lower, upper = max(min(lower, share - error), 0.0), min(max(upper, share + error), 1.0)
        figures[name] = Figure(share, lower, upper, "statistical")
    return dict(sorted(figures.items(), key=lambda item: -item[1].value))


def _shares(drawn: _RandomRegion, failures: Array) -> dict[str, Figure]:
    if not (count := failures.shape[1]):
        return {}
    shares = _blame(drawn, failures).mean(axis=1).tolist()
    return {
        name: Figure(share, *binomial_interval(share * count, count), "statistical")
        for name, share in sorted(zip(drawn.model.conditions, shares, strict=True), key=lambda item: -item[1])
    }


def _overall(drawn: _RandomRegion, budget: Budget) -> ProbabilityResult:
    region, size = drawn.region, len(drawn.random.names)
    failures: list[Array] = []
    most = int(np.clip(2e7 / (region.point_cost + 20 * len(drawn.model.conditions)), 300, 50_000))

    def classify(unit: Array) -> Array:
        points = drawn.points(drawn.random.from_unit(unit))
        verdict = region.classify(points)
        if sum(part.shape[1] for part in failures) < most:
            failures.append(points[:, verdict == OUTSIDE])
        return verdict

    def accurate(passing: ConfidenceInterval) -> bool:
        if drawn.study.rtol:
            return relative_error(passing) <= drawn.study.rtol
        return passing.half_width <= min(DEFAULT_ERROR, _RARE_RTOL * (1 - passing.value))

    def rows(normal: Array) -> Array:
        points = drawn.points(drawn.random.from_normals(normal))
        return region.excess(points)[None] if region.needs_solver else region.rows(points)

    sampler = ShareSampler(classify, size, region.point_cost + 4 * size, drawn.study.seed, sobol=True)
    passing = sampler.refine(lambda e: accurate(e) or (1 - e.value) * e.samples > 200, budget.part(0.1, seconds=0.2))
    rare = None
    if not accurate(passing) and (1 - passing.value) * passing.samples < 20 and can_afford_splitting(region, budget):
        cost = region.point_cost + 10 * len(rows(np.zeros((size, 1))))
        splitting = Splitting(union_score(rows, size, cost), size, cost, drawn.study.seed)
        rare = splitting.estimate(3 * _RARE_RTOL, budget.part(0.5, seconds=1.5))
    if rare and rare.lower <= 1 - passing.lower:
        failing, passing = rare, _opposite(rare)
        shares = _rare_shares(drawn, splitting)
    else:
        passing = sampler.refine(accurate, budget)
        failing, rare, shares = _opposite(passing), None, _shares(drawn, np.hstack(failures))
    result = ProbabilityResult(
        problem=drawn.model.problem,
        notes=drawn.notes + (() if failing.value else ("No draw failed, which does not show that none can.",)),
        probability=statistical_figure(passing),
        failure=statistical_figure(failing),
        shares=shares,
        method="splitting" if rare else "sobol",
        samples=passing.samples,
    )
    reached = accurate(passing) if drawn.study.rtol else passing.half_width <= DEFAULT_ERROR
    return graded(result, reached, drawn.study.rtol, DEFAULT_ERROR)


def _design_space(drawn: _RandomRegion, level: float, budget: Budget) -> ProbabilityResult:
    design, wanted = drawn.design, drawn.study.rtol or LEVEL_RTOL
    level_set = LevelSet(
        lambda unit: drawn.under_draws(unit, design),
        len(design),
        len(drawn.random.names),
        drawn.region.point_cost,
        level,
        drawn.study.seed,
    )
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
    seed: int = 0,
    timeout: float | None = None,
) -> ProbabilityResult:
    """The probability of feasibility: overall, at a `point`, or as the volume where it reaches `level`."""
    study = Study(problem, settings, rtol=rtol, seed=seed, timeout=timeout)
    if level is not None and not 0 < level < 1:
        raise InputError(f"--level is {level:g}", "Give a probability between 0 and 1, such as 0.95.")
    if point is not None and level is not None:
        raise InputError("--point and --level are both given", "Use one of them.")
    return feasible_probability(study, point, level)


def feasible_probability(
    study: Study, point: GivenPoint | None = None, level: float | None = None
) -> ProbabilityResult:
    return study.run(_estimate, ProbabilityResult(level=level, method="sobol", samples=0), point=point, level=level)


def _estimate(study: Study, point: GivenPoint | None, level: float | None) -> ProbabilityResult:
    problem, held, place = study.problem, study.settings, Place(study.problem.file)
    free = [name for name, variable in problem.variables.items() if not variable.distribution and name not in held]
    if point is not None:
        study = study.varied(
            settings=coordinates(point, free, [n for n in problem.controls if n not in held], problem.file)
        )
    drawn = _RandomRegion(study)
    budget = drawn.study.budget("Drawing samples", 3)
    if level is not None:
        if not free:
            raise InputError(
                "--level needs a variable that is not random", "Leave it out to get the probability.", place
            )
        return _design_space(drawn, level, budget)
    if len(drawn.design):
        raise InputError(f"no distribution or value for {listed(free)}", "Give --point, or --level 0.95.", place)
    return _overall(drawn, budget)
