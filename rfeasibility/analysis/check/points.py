"""The points that a user gives, read against a problem's names."""

import math
from collections.abc import Mapping, Sequence
from itertools import groupby

import numpy as np

from rfeasibility.analysis.check.verdicts import Batch, Verdicts
from rfeasibility.base.errors import InputError, Place, listed, suggest
from rfeasibility.expressions.intervals import Array
from rfeasibility.models.explicit import Settings, build_model
from rfeasibility.problem.numbers import Number, real
from rfeasibility.problem.records import Problem
from rfeasibility.solvers.evaluation.cells import Window

GivenPoint = Mapping[str, Number] | Sequence[Number]


def coordinates(point: GivenPoint, required: Sequence[str], optional: Sequence[str], file: str) -> dict[str, float]:
    """A point by name. A bare list gives the required names in order, and then perhaps all the optional ones."""
    example = f"Write --point {','.join(f'{name}=1' for name in required[:6])}."
    if not isinstance(point, Mapping):
        if len(point) not in (len(required), len(required) + len(optional)):
            cause = (
                f"a point has {len(point)} value{'s' * (len(point) != 1)}, for {listed(required) or 'no free variable'}"
            )
            raise InputError(cause, f"{example} Decimals take a point.", Place(file))
        point = dict(zip([*required, *optional], point, strict=False))
    for name in point:
        if name not in required and name not in optional:
            fix = f"{suggest(name, [*required, *optional])} A parameter goes in --set."
            raise InputError(f"a point names '{name}', which is not free to be given", fix, Place(file))
    if missing := [name for name in required if name not in point]:
        raise InputError(f"a point has no value for {listed(missing)}", example, Place(file))
    return {name: _value(point[name], name) for name in (*required, *optional) if name in point}


def _value(value: Number, name: str) -> float:
    return float(value) if isinstance(value, float) and math.isfinite(value) else real(value, f"the value of '{name}'")


def free_names(problem: Problem, settings: Settings | None, joint: bool) -> tuple[list[str], list[str]]:
    """The names that a point must give, and those that it may."""
    variables, controls = (
        [n for n in part if n not in (settings or {})] for part in (problem.variables, problem.controls)
    )
    if not joint:
        return variables, controls
    free = build_model(problem, settings, may_keep=False).controls
    return [*variables, *free], [name for name in controls if name not in free]


def batch_of(
    problem: Problem, settings: Settings | None, columns: Mapping[str, Array], tolerance: float, deadline: float
) -> Batch:
    """A control that has a column is held at it, and the others are optimised."""
    given = [name for name in columns if name in problem.controls]
    extra = Window.between(given, *(np.array([end(columns[name]) for name in given]) for end in (np.min, np.max)))
    model = build_model(problem, settings, extra_axes=extra)
    points = np.array([columns[name] for name in model.window.names]) if columns else np.empty((0, 1))
    return Batch(model, points, tolerance, deadline=deadline, prove=True)


def judge_points(
    problem: Problem,
    points: Sequence[GivenPoint],
    settings: Settings | None,
    joint: bool,
    tolerance: float,
    deadline: float,
) -> Verdicts:
    required, optional = free_names(problem, settings, joint)
    batches = []
    for names, group in groupby((coordinates(point, required, optional, problem.file) for point in points), key=tuple):
        rows = list(group)
        batches.append(
            batch_of(problem, settings, {n: np.array([row[n] for row in rows]) for n in names}, tolerance, deadline)
        )
    return Verdicts(tuple(batches))
