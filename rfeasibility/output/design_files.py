"""`design` for callers: the analysis, and the files that it can write."""

import os
from dataclasses import replace

from rfeasibility.analysis.design.command import DesignResult, cheapest_design
from rfeasibility.base.errors import InputError, listed
from rfeasibility.models.binding import Settings
from rfeasibility.output.files import checked_target, whole_file
from rfeasibility.problem.costing import with_values
from rfeasibility.problem.records import Problem
from rfeasibility.study import Study

_PICTURES = (".png", ".svg", ".pdf")


def design(
    problem: Problem,
    *,
    index: float | None = None,
    tradeoff: bool = False,
    output: str | os.PathLike[str] | None = None,
    plot: str | os.PathLike[str] | None = None,
    settings: Settings | None = None,
    rtol: float | None = None,
    seed: int = 0,
    timeout: float | None = None,
) -> DesignResult:
    """The cheapest design that is feasible over the whole window, or that has a flexibility index of at least `index`.

    `output` names a .yaml file for the sized problem. `tradeoff` gives the cost at several indices; `plot` draws it.
    """
    if output is not None and checked_target(output, (".yaml", ".yml", *_PICTURES), [problem.file]) in _PICTURES:
        if plot is not None:
            raise InputError("-o and --plot both name a picture", "Give -o a .yaml file, for the sized problem.")
        output, plot = None, output
    suffix = "" if plot is None else checked_target(plot, _PICTURES, [problem.file])
    result = cheapest_design(Study(problem, settings, False, rtol, seed, timeout), index, tradeoff or plot is not None)
    if output is not None and result.feasible:
        result = _saved(problem, result, settings or {}, os.fspath(output))
    if plot is not None and result.tradeoff:
        from rfeasibility.output.plots.tradeoff import draw_tradeoff

        content = draw_tradeoff(result).encoded(suffix[1:])
        with whole_file(plot) as stream:
            stream.write(content)
        result = replace(result, files=(*result.files, os.fspath(plot)))
    unwritten = [os.fspath(path) for path in (output, plot) if path is not None and os.fspath(path) not in result.files]
    return replace(result, notes=(*result.notes, f"{listed(unwritten)} was not written.")) if unwritten else result


def _saved(problem: Problem, result: DesignResult, settings: Settings, path: str) -> DesignResult:
    from rfeasibility.output.saving import save

    values = {name: value for name, value in settings.items() if name in problem.parameters} | (result.design or {})
    save(with_values(problem, {name: str(value).removesuffix(".0") for name, value in values.items()}), path)
    others = [name for name in settings if name not in values]
    notes = [f"The design holds with {listed(others)} as set, which the file does not record."] * bool(others)
    return replace(result, notes=(*result.notes, *notes), files=(path,))
