"""The points that a user gives, read against a problem's names."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import groupby
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from rfeasibility.analysis.check.verdicts import Batch, Verdicts
from rfeasibility.base.errors import InputError, Place, listed, suggest
from rfeasibility.expressions.intervals import Array
from rfeasibility.problem.numbers import Number, real
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.sets.sublevel_set import UNDECIDED
from rfeasibility.study import Study
from rfeasibility.tables.arrays import Data, columns_of, holds_columns, is_path, labelled_values

if TYPE_CHECKING:
    from rfeasibility.tables.reader import Table

_MOST_RETRIED = 20  # points, each of which builds a model of its own
GivenPoint = Mapping[str, Number] | Sequence[Number]
GivenPoints = Sequence[GivenPoint] | Data
ReadPoints: TypeAlias = "list[GivenPoint] | Table"


def coordinates(
    point: GivenPoint, required: Sequence[str], optional: Sequence[str], file: str, what: str = "point"
) -> dict[str, float]:
    """A point by name. A bare list gives the required names in order, and then perhaps all the optional ones."""
    example = f"Write --{what} {','.join(f'{name}=1' for name in required[:6])}."
    if not isinstance(point, Mapping) and (labelled := labelled_values(point)) and labelled.keys() >= set(required):
        point = labelled
    if not isinstance(point, Mapping):
        if len(point) not in (len(required), len(required) + len(optional)):
            values = f"{len(point)} value{'s' * (len(point) != 1)}"
            cause = f"a {what} has {values}, for {listed(required) or 'no free variable'}"
            raise InputError(cause, f"{example} Decimals take a point.", Place(file))
        point = dict(zip([*required, *optional], point, strict=False))
    for name in point:
        if name not in required and name not in optional:
            fix = f"{suggest(name, [*required, *optional])} A parameter or a category goes in --set. Leave out states."
            raise InputError(f"a {what} names '{name}', which is not free to be given", fix, Place(file))
    if missing := [name for name in required if name not in point]:
        raise InputError(f"a {what} has no value for {listed(missing)}", example, Place(file))
    return {name: _value(point[name], name) for name in (*required, *optional) if name in point}


def _value(value: Number, name: str) -> float:
    return float(value) if isinstance(value, float) and math.isfinite(value) else real(value, f"the value of '{name}'")


def free_names(study: Study) -> tuple[list[str], list[str]]:
    """The names that a point must give, and those that it may."""
    problem = study.problem
    variables, controls = (
        [n for n in part if n not in study.settings] for part in (problem.variables, problem.controls)
    )
    free = [name for name in controls if study.joint and name in study.model.window.names]
    return [*variables, *free], [name for name in controls if name not in free]


def batch_of(study: Study, columns: Mapping[str, Array], tolerance: float) -> Batch:
    """A control that has a column is held at it, and the others are optimised."""
    given = [name for name in columns if name in study.problem.controls]
    study = study.varied(
        Window.between(given, *(np.array([end(columns[n]) for n in given]) for end in (np.min, np.max)))
    )
    points = np.array([columns[name] for name in study.model.window.names]) if columns else np.empty((0, 1))
    return Batch(study, points, tolerance)


def _judged_alone(study: Study, point: dict[str, float], tolerance: float) -> Batch:
    """An undecided point is tried again with its variables held, since equations can be solved exactly at one point."""
    columns = {name: np.array([value]) for name, value in point.items()}
    batch = batch_of(study, columns, tolerance)
    if batch.verdict[0] != UNDECIDED or study.allowance.overdue:
        return batch
    held = {name: point[name] for name in point if name in study.problem.variables}
    with suppress(InputError):
        again = batch_of(study.varied(settings=held), {n: c for n, c in columns.items() if n not in held}, tolerance)
        return batch if again.verdict[0] == UNDECIDED else again
    return batch


def read_points(study: Study, points: GivenPoints) -> ReadPoints:
    """Any form of the `points` argument, as a list of points or as a table."""
    if is_path(points):
        fix = "Give numbers. For a file of points, use check's table."
        raise InputError("this is text or a path, not points", fix, Place(argument="points"))
    if isinstance(points, Iterable) and not holds_columns(points):
        return list(points)
    if (point := labelled_values(points)) is not None:
        return [point] if point else []
    return read_rows(study, points, "points")


def read_rows(study: Study, source: Data, argument: str) -> ReadPoints:
    """The points in a table's file, or in the columns that this argument holds."""
    from rfeasibility.tables.array_reader import read_columns
    from rfeasibility.tables.reader import read_table

    problem, (required, optional) = study.problem, free_names(study)
    others = [name for name in (*problem.quantities, *problem.definitions) if name not in (*required, *optional)]
    if is_path(source):
        return read_table(source, required, optional, others)
    columns = columns_of(source, argument, lambda: [required, [*required, *optional]])
    return read_columns(columns, required, optional, others) if columns.count else []


def table_notes(study: Study, table: ReadPoints) -> Iterator[str]:
    """Where a table seems to say something that is not taken from it."""
    if isinstance(table, list):
        return
    from rfeasibility.tables.headers import name_of, same_unit

    yield from table.notes
    for name, unit in table.units.items():
        if unit and (declared := study.problem.quantities[name].unit) and not same_unit(unit, declared):
            yield f"The table gives {name} in {unit}, and the problem in {declared}. Its numbers are not converted."
    for name in map(name_of, table.extra_headers):
        if name in study.problem.parameters or name in study.settings:
            yield f"The column {name} is not used: {name} keeps one value, from the file or from --set."
        elif study.problem.categories and name in study.problem.categories.levels:
            yield f"The column {name} is not used: each row is judged for every {name}, or for the one in --set."


def judge_points(study: Study, points: ReadPoints, tolerance: float = 0.0) -> Verdicts:
    if not isinstance(points, list):
        return Verdicts((batch_of(study, points.columns, tolerance),))
    required, optional = free_names(study)
    batches = []
    for names, group in groupby((coordinates(p, required, optional, study.problem.file) for p in points), key=tuple):
        rows = list(group)
        batch = batch_of(study, {name: np.array([row[name] for row in rows]) for name in names}, tolerance)
        retry = study.problem.equations and len(rows) <= _MOST_RETRIED and (batch.verdict == UNDECIDED).any()
        batches += [_judged_alone(study, row, tolerance) for row in rows] if retry else [batch]
    return Verdicts(tuple(batches))
