"""Is this point feasible?"""

import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from rfeasibility.analysis.check.points import GivenPoint, batch_of, free_names, judge_points
from rfeasibility.analysis.check.verdicts import NO_VERDICTS, Verdicts
from rfeasibility.base.errors import InputError
from rfeasibility.base.results import INTERNAL, Result
from rfeasibility.models.binding import Settings
from rfeasibility.problem.records import Problem
from rfeasibility.solvers.sets.sublevel_set import OUTSIDE, UNDECIDED
from rfeasibility.study import Study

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
    study = Study(problem, settings, joint, timeout=timeout)
    unchecked = CheckResult(
        problem=problem,
        variables=tuple(problem.variables),
        controls=tuple(problem.controls),
        states=tuple(problem.states),
        constraints=tuple(problem.constraints),
    )
    return study.run(_check, unchecked, result=unchecked, points=points, table=table, tol=tol)


def _check(
    study: Study, result: CheckResult, points: Sequence[GivenPoint], table: str | os.PathLike[str] | None, tol: float
) -> CheckResult:
    problem, rows, (required, optional) = study.problem, None, free_names(study)
    if table is not None:
        from rfeasibility.tables.reader import read_table

        others = [name for name in (*problem.quantities, *problem.definitions) if name not in (*required, *optional)]
        rows = read_table(table, required, optional, others)
        verdicts = Verdicts((batch_of(study, rows.columns, tol),))
    elif len(points) or not required:
        verdicts = judge_points(study, points if len(points) else [{}], tol)
    else:
        verdicts = NO_VERDICTS
    feasible = False if verdicts.tally(OUTSIDE) else None if verdicts.tally(UNDECIDED) or not verdicts else True
    models = [batch.model for batch in verdicts.batches] or [study.model]
    notes = [*(_table_notes(problem, study.settings, rows) if rows else ()), *(n for m in models for n in m.notes)]
    notes += verdicts.notes if verdicts else ()
    return replace(
        result,
        outcome="negative" if feasible is False else "undecided" if verdicts.tally(UNDECIDED) else "done",
        notes=tuple(dict.fromkeys(notes)),
        feasible=feasible,
        points=verdicts,
        table=rows,
    )
