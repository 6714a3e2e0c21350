"""The functions whose product is a file: a problem, a table of runs to make, and a problem fitted to runs."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from rfeasibility.analysis import sample as sampling
from rfeasibility.base.errors import InputError, Place
from rfeasibility.fitting import fit as fitting
from rfeasibility.fitting.choices import Words
from rfeasibility.models.binding import Settings
from rfeasibility.output.csv_output import columns_csv
from rfeasibility.output.files import PathLike, checked_target, whole_file, write_text
from rfeasibility.problem.problem_file import read_problem
from rfeasibility.problem.records import Problem
from rfeasibility.problem.yaml_writer import problem_yaml
from rfeasibility.tables.arrays import Data, is_path

_PROBLEM_SUFFIXES = (".yaml", ".yml")
_PICTURE_SUFFIXES = (".png", ".svg", ".pdf")


def save(problem: Problem, path: PathLike) -> None:
    """Write a problem as a file that `load` and every command read back as the same problem.

    The file is written whole or not at all. Comments in the file that a problem was loaded from are not carried over,
    so that file is never overwritten.

    Args:
        problem: A problem from `define` or `load`.
        path: The file to write. Its name ends with .yaml or .yml.

    Returns:
        Nothing. If the file cannot be written, InputError is raised.

    Example:
        problem = rf.define(variables={"x": (-2, 2)}, constraints=["x^2 <= 1"])
        rf.save(problem, "segment.yaml")
    """
    if not isinstance(problem, Problem):
        cause = f"a {type(problem).__name__} is not a problem"
        raise InputError(cause, "Give what define or load returns, and then the path.", Place(argument="problem"))
    checked_target(path, _PROBLEM_SUFFIXES, [problem.file])
    text = problem_yaml(problem)
    read_problem(text.encode(), os.fspath(path))  # a file has limits of its own, such as its size
    write_text(path, [text])


def sample(
    problem: Problem,
    samples: int,
    *,
    output: PathLike | None = None,
    feasible: bool = False,
    settings: Settings | None = None,
    joint: bool = False,
    seed: int = 0,
    timeout: float | None = None,
) -> sampling.SampleResult:
    """A Sobol design over the window, or with `feasible` a uniform spread over the region. `output` is a CSV."""
    if output is not None:
        checked_target(output, (".csv",), [problem.file])
    result = sampling.sample(
        problem, samples, feasible=feasible, settings=settings, joint=joint, seed=seed, timeout=timeout
    )
    if output is None or not result.count:
        return result
    write_text(output, columns_csv(result.columns, result.count))
    return replace(result, files=(os.fspath(output),))


def fit(
    data: Data,
    *,
    inputs: fitting.Names = None,
    specs: Sequence[str],
    degree: int | Mapping[str, int] | None = None,
    confidence: float | None = None,
    output: PathLike | None = None,
    plot: PathLike | None = None,
    terms: Words = None,
    transform: Words = None,
    block: fitting.Names = None,
    categorical: fitting.Names = None,
    mixture: fitting.Names = None,
    settings: Settings | None = None,
    within_runs: bool = False,
    model: Words = None,
    next: int | None = None,
    seed: int = 0,
) -> fitting.FitResult:
    """Fit a model to each response that the specs name, and make a problem of the specs.

    Args:
        data: A table's file, a data frame, a mapping of columns, or an array. A 2-D array with no names holds the
            inputs, any blocks, and then the responses in the order in which `specs` names them.
        inputs: The columns that were varied.
        specs: Limits on responses, such as "yield >= 0.8".
        degree, terms, transform, model: As the options of `rfeas fit`. Each is one value, or a dict by response in
            which the key "" is for all others.
        confidence: Hold each limit against its one-sided prediction bound at this level.
        output: The problem file to write.
        plot: A picture to write, of predicted against observed values and of the residuals.
        block, categorical, mixture: The columns of each kind.
        settings: The one level of a category that the region is for.
        within_runs: Keep the region where the runs support the models.
        next: How many further runs to propose. `seed` is for their search.

    Returns:
        The `models` by response, the number of `runs`, and the `next` runs. Its `notes` hold the warnings.

    Example:
        rf.fit("runs.csv", inputs=["T", "t"], specs=["yield >= 0.8"], terms="auto", output="space.yaml")
    """
    check_fit_targets(output, plot, [data] if is_path(data) else [])
    result = fitting.fit(
        data,
        inputs=inputs,
        specs=specs,
        degree=degree,
        confidence=confidence,
        terms=terms,
        transform=transform,
        block=block,
        categorical=categorical,
        mixture=mixture,
        settings=settings,
        within_runs=within_runs,
        model=model,
        next=next,
        seed=seed,
    )
    return with_fit_files(result, output, plot)


def check_fit_targets(output: PathLike | None, plot: PathLike | None, sources: Sequence[PathLike]) -> None:
    for target, suffixes in ((output, _PROBLEM_SUFFIXES), (plot, _PICTURE_SUFFIXES)):
        if target is not None:
            checked_target(target, suffixes, sources)


def with_fit_files(result: fitting.FitResult, output: PathLike | None, plot: PathLike | None) -> fitting.FitResult:
    """The result, once its problem file and its picture are written."""
    if output is not None:
        write_text(output, [result.text])
    if plot is not None:
        from rfeasibility.output.plots.fit_plot import diagnoses, draw_fit
        from rfeasibility.output.plots.fonts import choose_fonts

        figure = draw_fit(diagnoses(result))
        result = replace(result, notes=(*result.notes, *choose_fonts(figure)))
        with whole_file(plot) as stream:
            figure.savefig(stream, format=Path(plot).suffix[1:].lower(), dpi=150)
    return replace(result, files=tuple(os.fspath(path) for path in (output, plot) if path is not None))
