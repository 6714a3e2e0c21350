"""Points to run: a Sobol design over the window, or a uniform spread over the region."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from rfeasibility.analysis.accuracy import check_samples
from rfeasibility.analysis.small_region import SmallRegion
from rfeasibility.base import limits
from rfeasibility.base.errors import InputError, Place
from rfeasibility.base.results import INTERNAL, Outcome, Result
from rfeasibility.expressions.intervals import Array
from rfeasibility.expressions.meaning import approximate
from rfeasibility.expressions.parsing.parser import parse
from rfeasibility.models.binding import Binding, Settings, binding_of, window_of
from rfeasibility.problem.records import Problem, Statement
from rfeasibility.solvers.budget import UNITS_PER_SECOND, Budget
from rfeasibility.solvers.sampling.rare import explored, measure_rare
from rfeasibility.solvers.sampling.shares import Stream
from rfeasibility.solvers.sampling.spreading import Spreader
from rfeasibility.solvers.sets.sublevel_set import INSIDE
from rfeasibility.study import Study

_MOST_VALUES = 40_000_000
_TRIES = 200  # candidates that are paid for, for each point asked for
_AXIS_COST = 10  # of a step of a chain along one axis, in the units of solvers.budget
_TRIAL = 0.02  # the share of the work after which Sobol points are judged
_SHARE_RTOL = 0.02  # of each part's volume, which sets its share of the points
_ALWAYS = "0 <= 1"
_CHAINS = 512


@dataclass(frozen=True, kw_only=True)
class SampleResult(Result):
    count: int
    columns: dict[str, Array] = field(metadata=INTERNAL)
    files: tuple[str, ...] = ()


def _candidates(study: Study, small: SmallRegion, count: int, budget: Budget, notes: list[str]) -> Iterator[Array]:
    """Sobol points of the alternatives' frames that are feasible, or the ends of Markov chains where those are rare."""
    random = np.random.default_rng(study.seed)
    frames = [option.smallest for option in small.alternatives]
    verdicts = [small.verdict(option, frame) for option, frame in zip(small.alternatives, frames, strict=True)]
    streams, sizes = [Stream(frame.size, random) for frame in frames], np.array([frame.log_volume for frame in frames])
    batch = 1 << int(np.clip(np.log2(2e7 / study.region.point_cost), 6, 14))
    kept, start = [], budget.spent
    while not budget.exhausted:
        owners, found = _by_lot(sizes, batch, random), np.empty((len(study.window), batch))
        inside = np.zeros(batch, dtype=bool)
        for position, (frame, verdict, stream) in enumerate(zip(frames, verdicts, streams, strict=True)):
            if (own := owners == position).any():
                unit = stream.draw(int(own.sum()))
                found[:, own], inside[own] = frame.place(unit), verdict(unit, budget) == INSIDE
        budget.spend(2 * len(study.window), batch)
        kept.append(int(inside.sum()))
        yield found[:, inside]
        used = (budget.spent - start) / (budget.units - start)
        if used > _TRIAL and frames[0].size and sum(kept) < 2 * used * count:
            break
    if budget.exhausted:
        return
    pieces = explored(small.events(np.empty((len(study.window), 0)), budget), study.seed, budget)
    measure_rare(pieces, lambda _: _SHARE_RTOL, budget.part(0.3 if len(pieces) > 1 else 0.05))
    sizes = np.array([piece.log_measure for piece in pieces])
    if np.isinf(sizes).all():
        return
    notes.append(
        "The region is a tiny share of its box, so these points come from Markov chains, and are nearly uniform."
    )
    if not small.is_convex:
        notes.append("A separate part that no search found would have no points.")
    spreaders, batch = [Spreader(piece.sampler) for piece in pieces], min(count, _CHAINS)
    while not budget.exhausted:
        owners, found = _by_lot(sizes, batch, random), np.empty((len(study.window), batch))
        for position, (option, spreader) in enumerate(zip(small.alternatives, spreaders, strict=True)):
            if (own := owners == position).any():
                if (ends := spreader.draw(int(own.sum()), budget)) is None:
                    return
                found[:, own] = option.frame.place(ends)
        yield found


def _by_lot(log_sizes: Array, count: int, random: np.random.Generator) -> Array:
    """A position for each of `count` points, with chances in proportion to the sizes."""
    sizes = np.exp(log_sizes - log_sizes.max())
    return random.choice(len(sizes), count, p=sizes / sizes.sum())


def _feasible(study: Study, count: int) -> SampleResult:
    model, region = study.model, study.region
    seconds = 15 + count * (region.point_cost + _AXIS_COST * len(study.window)) * _TRIES / UNITS_PER_SECOND
    budget = study.budget("Sampling the region", seconds)
    small = SmallRegion(study, budget)
    if not small.alternatives:
        raise model.error(
            "the region is proven empty, so it has no points to sample", "'rfeas box' names the conflict."
        )
    found, total, notes = [np.empty((len(model.inputs), 0))], 0, list(model.notes)
    if small.is_flat:
        notes.append("The region has no volume, so the points are spread over its faces of the highest dimension.")
    for candidates in _candidates(study, small, count, budget, notes):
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
    if feasible and problem.equations and not problem.constraints:  # the equations and the states' bounds still count
        always = Statement("always", _ALWAYS, parse(_ALWAYS, ()), Place(problem.file))
        problem = replace(problem, constraints={always.name: always})
    study, binding = Study(problem, settings, joint, None, seed, timeout), binding_of(problem, settings)
    if feasible:
        result = study.run(_feasible, SampleResult(count=0, columns={}), count=samples)
    else:
        result = _design(study, binding, samples)
    columns = result.columns | {name: np.full(result.count, approximate(value)) for name, value in binding.held.items()}
    return replace(result, columns={name: columns[name] for name in declared if name in columns})
