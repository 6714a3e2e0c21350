"""`learn`: checks what is asked, runs the study, and fits the problem to its log."""

import math
import os
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from rfeasibility.base.deadline import check_timeout
from rfeasibility.base.errors import InputError, Place
from rfeasibility.base.results import INTERNAL, Result
from rfeasibility.fitting.choices import Words, read_choices
from rfeasibility.fitting.factors import Factor, Factors
from rfeasibility.fitting.fit import check_confidence, check_count, fit_result
from rfeasibility.fitting.quality import ModelFit
from rfeasibility.fitting.responses import MOST_KRIGING_RUNS, fit_responses
from rfeasibility.fitting.runs import input_names
from rfeasibility.fitting.specs import CautiousWriter, read_spec
from rfeasibility.learning.calls import Function, Program, PythonFunction
from rfeasibility.learning.campaign import Campaign
from rfeasibility.learning.log import Log
from rfeasibility.learning.planning import FEWEST_SUCCESSES, Planner
from rfeasibility.learning.threads import thread_runner
from rfeasibility.output.files import PathLike, checked_target
from rfeasibility.output.saving import check_fit_targets, with_fit_files
from rfeasibility.problem.numbers import Number, is_pi, real
from rfeasibility.verification.cluster import cluster_runner
from rfeasibility.verification.processes import local_runner
from rfeasibility.verification.records import Runner

DEFAULT_TIMEOUT = 3600.0  # seconds for each run of a program, so that one that hangs cannot hold a study up for ever
_MOST_AT_ONCE = 200
_MUCH_DOUBT = 0.1  # of the region's size


@dataclass(frozen=True, kw_only=True)
class LearnResult(Result):
    """`runs` counts those that `failed` too. `uncertain` and `feasible_share` are shares of the window."""

    runs: int
    failed: int
    resumed: int
    models: dict[str, ModelFit]
    uncertain: float
    feasible_share: float
    confidence: float | None = None
    files: tuple[str, ...] = ()
    text: str = field(repr=False, metadata=INTERNAL)


def learn(
    run: str | Sequence[str] | Function,
    *,
    inputs: Mapping[str, tuple[Number, Number]],
    specs: Sequence[str],
    runs: int = 60,
    log: PathLike | None = None,
    output: PathLike | None = None,
    batch: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    timeout: float | None = None,
    retry_failed: bool = False,
    confidence: float | None = None,
    transform: Words = None,
    plot: PathLike | None = None,
    seed: int = 0,
) -> LearnResult:
    """Find the region of a simulator from few runs, most of which are placed where its boundary is in doubt.

    Args:
        run: A command line, as text or a list of words, whose program reads a CSV of points and prints a CSV of
            responses. Or a function that takes the inputs, by name or as one dict, and gives a dict of responses.
        inputs: Each input's lower and upper bound.
        specs: Limits on responses, such as "yield >= 0.8".
        runs: How many in all, counting those in the log already.
        log: A CSV file that gets each run as it ends, and from which a study resumes.
        output: The problem file to write.
        batch, jobs, scheduler: How many points to choose at a time, how many calls run at once, and on which cluster.
        timeout: Seconds for each run. A run that overruns has failed.
        retry_failed: Run the log's failed points again.
        confidence, transform, plot: As for `fit`. The transform is chosen from the runs by default.
        seed: For the choice of points.

    Returns:
        The numbers of `runs` and of those that `failed`, the `models`, and the share of the window that is `uncertain`.

    Example:
        rf.learn(lambda a, b: {"y": a**2 + b**3}, inputs={"a": (0, 2), "b": (0, 2)}, specs=["y <= 3"], output="p.yaml")
    """
    factors = _factors(inputs)
    check_count("--runs", runs, max(FEWEST_SUCCESSES, len(factors) + 2), MOST_KRIGING_RUNS)
    check_count("--batch", batch, 1, _MOST_AT_ONCE)
    check_count("--jobs", jobs, 1, _MOST_AT_ONCE)
    check_count("--seed", seed, 0, 2**32 - 1)
    check_timeout(timeout)
    planner = _planner(factors, specs, transform, confidence, runs, seed, os.fspath(log or "simulator"))
    simulator = PythonFunction.of(run, factors.names) if callable(run) else Program.of(run)
    programs = simulator.words if isinstance(simulator, Program) else ()
    check_fit_targets(output, plot, [*programs, *([log] if log else [])])
    if log is not None:
        checked_target(log, (".csv",), programs)
    record = Log(log, factors.names, list(planner.choices))
    resumed = len(record.runs)
    if resumed < runs or retry_failed or all(each.outcome.error for each in record.runs):
        with _runner(simulator, jobs, scheduler, timeout) as runner:
            runner = Runner(runner.run, jobs or min(runner.size, _MOST_AT_ONCE))
            simulator = simulator.packed() if scheduler and isinstance(simulator, PythonFunction) else simulator
            Campaign(simulator, runner, planner, record, batch or runner.size).complete(retry_failed)
    return _result(planner, record, resumed, confidence, output, plot)


def _factors(inputs: Any) -> Factors:
    if not isinstance(inputs, Mapping) or not inputs:
        raise InputError("--inputs must give each input a range", "Write {'a': (0, 1), 'b': (2, 5)}.")
    factors = []
    for name, (header, ends) in zip(input_names(list(map(str, inputs))), inputs.items(), strict=True):
        if np.shape(ends) != (2,):
            raise InputError(f"the range of '{name}' is {ends!r}", "Give its lower and its upper bound.")
        lower, upper = (real(end, f"a bound of '{name}'") for end in ends)
        if not upper - lower > 1e-9 * max(abs(lower), abs(upper)) or math.isinf(upper - lower):
            raise InputError(f"'{name}' runs from {lower:g} to {upper:g}", "Give a range, with the lower bound first.")
        factors.append(Factor.between(name, lower, upper, str(header)))
    return Factors(tuple(factors))


def _planner(
    factors: Factors,
    texts: Sequence[str],
    transform: Words,
    confidence: float | None,
    runs: int,
    seed: int,
    source: str,
) -> Planner:
    """Everything that could be refused at the end is tried here, before any run is spent."""
    specs = list(map(read_spec, [texts] if isinstance(texts, str) else texts))
    used = [[name for name in spec.names if name in factors.names or not is_pi(name)] for spec in specs]
    responses = list(dict.fromkeys(name for names in used for name in names if name not in factors.names))
    if not responses or not all(used):
        cause = "a spec names nothing that varies" if responses else "no spec names a response"
        raise InputError(cause, "Limit a result of the simulator, as in --spec 'yield >= 80'.")
    check_confidence(confidence)
    for spec in specs if confidence is not None else ():
        CautiousWriter({name: (name, name) for name in responses}, {f.name: f for f in factors}).write(spec)
    scales = {"": "auto", **(transform if isinstance(transform, Mapping) else {"": transform} if transform else {})}
    return Planner(factors, specs, read_choices(responses, str, model="kriging", transform=scales), runs, seed, source)


def _runner(
    simulator: Program | PythonFunction, jobs: int | None, scheduler: str | None, timeout: float | None
) -> AbstractContextManager[Runner]:
    if scheduler:
        return cluster_runner(scheduler, timeout or DEFAULT_TIMEOUT, for_analyses=False)
    if isinstance(simulator, PythonFunction):
        return nullcontext(thread_runner(jobs or 1, timeout))
    return local_runner(jobs or 1, timeout or DEFAULT_TIMEOUT, for_analyses=False)


def _result(
    planner: Planner, log: Log, resumed: int, confidence: float | None, output: PathLike | None, plot: PathLike | None
) -> LearnResult:
    made = log.runs
    table, failed = planner.table(made), [run for run in made if run.outcome.error]
    if table.count < FEWEST_SUCCESSES:
        cause = f"only {table.count} of {len(made)} runs succeeded, which is too few to fit"
        cause += f". The last failure: {failed[-1].outcome.error}" if failed else ""
        raise InputError(cause, "Give more --runs, or narrower --inputs.", Place(log.path))
    responses = fit_responses(table, planner.choices)
    doubt = planner.doubt(made, responses, np.random.default_rng(planner.seed))
    fitted = fit_result(table, responses, confidence, failures=doubt.failures)
    fitted = with_fit_files(fitted, output, plot)
    share = float((doubt.chances().prod(axis=0) > 0.5).mean())
    notes = [*log.notes, *fitted.notes]
    if failed:
        notes.append(
            f"{len(failed)} of {len(made)} runs failed, and the region keeps away from their points. "
            f"The first: {failed[0].outcome.error}"
        )
    if not share:
        notes.append("No feasible point was found. A small region can lie between the runs.")
    elif doubt.share > _MUCH_DOUBT * share:
        notes.append("Much of the region is still in doubt. To go on from the log, repeat this with more runs.")
    return LearnResult(
        runs=len(made),
        failed=len(failed),
        resumed=resumed,
        models=fitted.models,
        uncertain=doubt.share,
        feasible_share=share,
        confidence=confidence,
        files=(*fitted.files, *([log.path] if log.path else [])),
        text=fitted.text,
        notes=tuple(notes),
    )
