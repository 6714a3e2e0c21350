"""Is this point feasible?"""

import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from rfeasibility.analysis.check.points import GivenPoint, batch_of, free_names, judge_points
from rfeasibility.analysis.check.verdicts import NO_VERDICTS, Verdicts
from rfeasibility.base.errors import InputError
from rfeasibility.base.results import INTERNAL, Result
from rfeasibility.models.explicit import Settings, build_model
from rfeasibility.problem.records import Problem
from rfeasibility.solvers.budget import Effort
from rfeasibility.solvers.sets.sublevel_set import OUTSIDE, UNDECIDED

if TYPE_CHECKING:
    from rfeasibility.tables.reader import Table


@dataclass(frozen=True, kw_only=True)
class CheckResult(Result):
    """`feasible` says whether all points are. It is None with no points, or if some are undecided."""

    variables: tuple[str, ...]
    controls: tuple[str, ...]
    states: tuple[str, ...]
    constraints: tuple[str, ...]
    feasible: bool | None = None
    points: Verdicts = NO_VERDICTS
    table: "Table | None" = field(default=None, metadata=INTERNAL)


def _table_notes(problem: Problem, settings: Settings | None, table: "Table") -> Iterator[str]:
    """Where the table seems to say something that the check does not take from it."""
    from rfeasibility.tables.headers import name_of, same_unit

    yield from table.notes
    for name, unit in table.units.items():
        if unit and (declared := problem.quantities[name].unit) and not same_unit(unit, declared):
            yield f"The table gives {name} in {unit}, and the problem in {declared}. Its numbers are not converted."
    for name in map(name_of, table.extra_headers):
        if name in problem.parameters or name in (settings or {}):
            yield f"The column {name} is not used: {name} keeps one value, from the file or from --set."


def check(
    problem: Problem,
    points: Sequence[GivenPoint] = (),
    *,
    table: str | os.PathLike[str] | None = None,
    tol: float = 0.0,
    settings: Settings | None = None,
    joint: bool = False,
    timeout: float | None = None,
) -> CheckResult:
    """Validate a problem, and judge `points` or the rows of a `table` file. Controls left out are optimised."""
    if not 0 <= tol < math.inf:
        raise InputError(f"--tol is {tol:g}", "Give a number, 0 or more.")
    if table is not None and len(points):
        raise InputError("--point and --points are both given", "Use one of them.")
    rows, deadline = None, Effort(timeout=timeout).deadline
    if table is not None:
        from rfeasibility.tables.reader import read_table

        required, optional = free_names(problem, settings, joint)
        others = [name for name in (*problem.quantities, *problem.definitions) if name not in (*required, *optional)]
        rows = read_table(table, required, optional, others)
        verdicts = Verdicts((batch_of(problem, settings, rows.columns, tol, deadline),))
    elif len(points) or not free_names(problem, settings, joint)[0]:
        verdicts = judge_points(problem, points if len(points) else [{}], settings, joint, tol, deadline)
    else:
        verdicts = NO_VERDICTS
    feasible = False if verdicts.tally(OUTSIDE) else None if verdicts.tally(UNDECIDED) or not verdicts else True
    models = [batch.model for batch in verdicts.batches] or [build_model(problem, settings)]
    notes = [*(_table_notes(problem, settings, rows) if rows else ()), *(n for model in models for n in model.notes)]
    notes += verdicts.notes if verdicts else ()
    return CheckResult(
        problem=problem,
        outcome="negative" if feasible is False else "undecided" if verdicts.tally(UNDECIDED) else "done",
        notes=tuple(dict.fromkeys(notes)),
        variables=tuple(problem.variables),
        controls=tuple(problem.controls),
        states=tuple(problem.states),
        constraints=tuple(problem.constraints),
        feasible=feasible,
        points=verdicts,
        table=rows,
    )
