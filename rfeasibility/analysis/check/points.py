"""The points that a user gives, read against a problem's names."""

import math
from collections.abc import Mapping, Sequence
from itertools import groupby

import numpy as np

from rfeasibility.analysis.check.verdicts import Batch, Verdicts
from rfeasibility.base.errors import InputError, Place, listed, suggest
from rfeasibility.expressions.intervals import Array
from rfeasibility.problem.numbers import Number, real
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.study import Study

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


def judge_points(study: Study, points: Sequence[GivenPoint], tolerance: float = 0.0) -> Verdicts:
    required, optional = free_names(study)
    batches = []
    for names, group in groupby((coordinates(p, required, optional, study.problem.file) for p in points), key=tuple):
        rows = list(group)
        batches.append(batch_of(study, {name: np.array([row[name] for row in rows]) for name in names}, tolerance))
    return Verdicts(tuple(batches))
