"""Points to run: a Sobol design over the window, or a uniform spread over the region."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from rfeasibility.analysis.accuracy import can_afford_splitting, check_samples
from rfeasibility.analysis.box.enclosing import enclosing_window
from rfeasibility.analysis.volume import window_splitting
from rfeasibility.base import limits
from rfeasibility.base.errors import InputError, Place
from rfeasibility.base.results import INTERNAL, Outcome, Result
from rfeasibility.expressions.intervals import Array
from rfeasibility.expressions.meaning import approximate
from rfeasibility.models.binding import Binding, Settings, binding_of, window_of
from rfeasibility.problem.records import Problem
from rfeasibility.solvers.budget import UNITS_PER_SECOND, Budget
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.sampling.shares import Stream
from rfeasibility.solvers.sets.sublevel_set import INSIDE, SublevelSet
from rfeasibility.study import Study

_MOST_VALUES = 40_000_000
_TRIES = 200  # candidates that are paid for, for each point asked for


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
        if used > 0.02 and can_afford_splitting(region, budget) and kept < 2 * used * count:
            break
    splitting = window_splitting(region, window, seed)
    if can_afford_splitting(region, budget) and splitting.find_levels(budget):
        notes.append(
            "The region is a tiny share of its box, so these points come from Markov chains, and are nearly uniform."
        )
        while not budget.exhausted:
            yield window.place(ndtr(splitting.spread(budget)))


def _feasible(study: Study, count: int) -> SampleResult:
    model, region = study.model, study.region
    budget = study.budget("Sampling the region", 15 + count * region.point_cost * _TRIES / UNITS_PER_SECOND)
    window = enclosing_window(study, budget.part(0.3, seconds=1.0))
    if window is None:
        raise model.error(
            "the region is proven empty, so it has no points to sample", "'rfeas box' names the conflict."
        )
    found, total, notes = [np.empty((len(model.inputs), 0))], 0, list(model.notes)
    for candidates in _candidates(region, window, count, study.seed, budget, notes):
        if (points := candidates[:, : count - total]).shape[1]:
            solution = region.solve(points)
            found.append(
                np.vstack([points, solution.controls])[:, (solution.verdict == INSIDE) & study.window.contains(points)]
            )
            total += found[-1].shape[1]
        if total == count:
            break
    else:
        notes.append(f"Only {total} of the {count} points were found. The region may be too thin, or empty.")
    values = np.hstack(found)
    columns = dict(zip(model.inputs, values, strict=True)) | model.states(values)
    outcome: Outcome = "done" if total == count else "undecided"
    return SampleResult(problem=study.problem, outcome=outcome, notes=tuple(notes), count=total, columns=columns)


def _design(study: Study, binding: Binding, count: int) -> SampleResult:
    """It needs no model, so it also serves a problem that has no constraints yet."""
    for name, control in binding.controls.items() if study.joint else ():
        if not (control.lower and control.upper):
            raise InputError(f"--joint needs a finite range for the control '{name}'", "Give it bounds.", control.place)
    window = binding.window + window_of(binding.controls if study.joint else {})
    if not len(window):
        raise InputError("every variable is held by --set", "Leave one free.", Place(study.problem.file))
    points = window.place(Stream(len(window), np.random.default_rng(study.seed)).draw(count))
    columns = dict(zip(window.names, points, strict=True))
    return SampleResult(problem=study.problem, notes=study.problem.notes, count=count, columns=columns)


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
    study, binding = Study(problem, settings, joint, None, seed, timeout), binding_of(problem, settings)
    if feasible:
        result = study.run(_feasible, SampleResult(count=0, columns={}), count=samples)
    else:
        result = _design(study, binding, samples)
    columns = result.columns | {name: np.full(result.count, approximate(value)) for name, value in binding.held.items()}
    return replace(result, columns={name: columns[name] for name in declared if name in columns})
