"""Is this point feasible?"""

import math
import os
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from rfeasibility.analysis.check.points import (
    GivenPoints,
    free_names,
    judge_points,
    read_points,
    read_rows,
    table_notes,
)
from rfeasibility.analysis.check.verdicts import NO_VERDICTS, Verdicts
from rfeasibility.base.errors import InputError
from rfeasibility.base.results import INTERNAL, Result
from rfeasibility.models.binding import Settings
from rfeasibility.problem.records import Problem
from rfeasibility.solvers.sets.sublevel_set import OUTSIDE, UNDECIDED
from rfeasibility.study import Study
from rfeasibility.tables.arrays import Data, holds_columns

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


def check(
    problem: Problem,
    points: GivenPoints = (),
    *,
    table: str | os.PathLike[str] | None = None,
    tol: float = 0.0,
    settings: Settings | None = None,
    joint: bool = False,
    timeout: float | None = None,
) -> CheckResult:
    """Validate a problem, and judge `points` or the rows of a `table` file. Controls left out are optimised.

    `points` is a list of points, a data frame, a mapping of columns, or an array with a row for each point.
    """
    if not 0 <= tol < math.inf:
        raise InputError(f"--tol is {tol:g}", "Give a number, 0 or more.")
    if table is not None and (holds_columns(points) or len(points)):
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


def _check(study: Study, result: CheckResult, points: GivenPoints, table: Data, tol: float) -> CheckResult:
    given = read_points(study, points) if table is None else read_rows(study, table, "table")
    verdicts = judge_points(study, given or ([] if free_names(study)[0] else [{}]), tol)
    feasible = False if verdicts.tally(OUTSIDE) else None if verdicts.tally(UNDECIDED) or not verdicts else True
    models = [batch.model for batch in verdicts.batches] or [study.model]
    notes = [*table_notes(study, given), *(n for m in models for n in m.notes)]
    notes += verdicts.notes if verdicts else ()
    return replace(
        result,
        outcome="negative" if feasible is False else "undecided" if verdicts.tally(UNDECIDED) else "done",
        notes=tuple(dict.fromkeys(notes)),
        feasible=feasible,
        points=verdicts,
        table=None if isinstance(given, list) else given,
    )
