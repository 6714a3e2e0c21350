"""Points to run: a Sobol design over the window, or a uniform spread over the region."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from rfeasibility.analysis.accuracy import check_samples
from rfeasibility.analysis.box.enclosing import enclosing_window
from rfeasibility.analysis.check.verdicts import Batch
from rfeasibility.analysis.volume import window_splitting
from rfeasibility.base import limits
from rfeasibility.base.errors import InputError, Place
from rfeasibility.base.results import INTERNAL, Result
from rfeasibility.expressions.intervals import Array
from rfeasibility.expressions.meaning import approximate
from rfeasibility.models.explicit import Settings, held_values, window_of
from rfeasibility.models.joint import study_model
from rfeasibility.problem.binding import bind
from rfeasibility.problem.records import Problem
from rfeasibility.regions.build import build_region
from rfeasibility.solvers.budget import Budget, Effort
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.evaluation.refinement import Refinement
from rfeasibility.solvers.sampling.shares import Stream
from rfeasibility.solvers.sets.sublevel_set import INSIDE, SublevelSet

_MOST_VALUES = 40_000_000


@dataclass(frozen=True, kw_only=True)
class SampleResult(Result):
    count: int
    columns: dict[str, Array] = field(metadata=INTERNAL)
    files: tuple[str, ...] = ()


def _candidates(
    region: SublevelSet, window: Window, count: int, seed: int, budget: Budget, notes: list[str]
) -> Iterator[Array]:
    """Sobol points that are feasible, or the states of Markov chains where those are too rare."""
    from scipy.special import ndtr

    stream, size = (
        Stream(len(window), np.random.default_rng(seed)),
        1 << int(np.clip(np.log2(2e7 / region.point_cost), 6, 14)),
    )
    kept, start = 0, budget.spent
    while not budget.exhausted:
        points = window.place(stream.draw(size))
        points = points[:, region.classify(points) == INSIDE]
        budget.spend(region.point_cost + 2 * len(window), size)
        kept += points.shape[1]
        yield points
        used = (budget.spent - start) / (budget.units - start)
        if used > 0.02 and kept < 2 * used * count:
            break
    splitting = window_splitting(region, window, seed)
    if splitting.find_levels(budget):
        notes.append(
            "The region is a tiny share of its box, so these points come from Markov chains, and are nearly uniform."
        )
        while not budget.exhausted:
            yield window.place(ndtr(splitting.spread(budget)))


def _feasible(problem: Problem, count: int, settings: Settings | None, joint: bool, effort: Effort) -> SampleResult:
    model = study_model(problem, settings, joint).with_axes()
    region = build_region(model)
    budget = effort.budget("Sampling the region", 15 + count * region.point_cost * 1e-6)
    window = enclosing_window(model, budget.part(0.3, seconds=1.0))
    if window is None:
        raise model.error(
            "the region is proven empty, so it has no points to sample", "'rfeas box' names the conflict."
        )
    found, total, notes = [np.empty((len(window) + len(model.controls), 0))], 0, list(model.notes)
    for points in _candidates(region, window, count, effort.seed, budget, notes):
        if points.shape[1]:
            batch = Batch(model, points[:, : count - total], region=region)
            found.append(np.vstack([batch.points, batch.controls])[:, batch.verdict == INSIDE])
            total += found[-1].shape[1]
        if total == count:
            break
    else:
        notes.append(f"Only {total} of the {count} points were found. The region may be too thin, or empty.")
    names, values = (*window.names, *model.controls), np.hstack(found)
    columns = dict(
        zip(
            (*names, *model.solved),
            [*values, *(Refinement(v, names).values(values) for v in model.solved.values())],
            strict=True,
        )
    )
    outcome = "done" if total == count else "undecided"
    return SampleResult(problem=problem, outcome=outcome, notes=tuple(notes), count=total, columns=columns)  # type: ignore[arg-type]


def sample(
    problem: Problem,
    samples: int,
    *,
    feasible: bool = False,
    settings: Settings | None = None,
    joint: bool = False,
    seed: int = 0,
    timeout: float | None = None,
) -> SampleResult:
    """`columns` maps each name to its values. With `feasible`, it holds the best controls and the states too."""
    declared = {**problem.variables, **problem.controls, **problem.states}
    check_samples(samples, min(limits.DESIGN_ROWS, _MOST_VALUES // len(declared)))
    effort, held = Effort(None, seed, timeout), held_values(problem, settings)
    problem = bind(problem, held)
    if feasible:
        result = _feasible(problem, samples, settings, joint, effort)
    else:
        axes = {n: q for n, q in {**problem.variables, **(problem.controls if joint else {})}.items() if n not in held}
        for name, axis in axes.items():
            if not (axis.lower and axis.upper):
                raise InputError(
                    f"--joint needs a finite range for the control '{name}'", "Give it bounds.", axis.place
                )
        if not axes:
            raise InputError("every variable is held by --set", "Leave one free.", Place(problem.file))
        points = window_of(axes).place(Stream(len(axes), np.random.default_rng(seed)).draw(samples))
        columns = dict(zip(axes, points, strict=True))
        result = SampleResult(problem=problem, notes=problem.notes, count=samples, columns=columns)
    columns = result.columns | {name: np.full(result.count, approximate(value)) for name, value in held.items()}
    return replace(result, columns={name: columns[name] for name in declared if name in columns})
