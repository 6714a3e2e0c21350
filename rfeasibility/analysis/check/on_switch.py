"""The best controls at points that lie exactly on the switch of an `if`.

Floats cannot tell which branch such a point takes, so a search would never close. With the switch's variables held at
their decimals, the branch is chosen exactly when the model is built.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from rfeasibility.base.errors import InputError
from rfeasibility.expressions.intervals import Array
from rfeasibility.regions.base import Solution
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.study import Study

_MOST_MODELS = 200  # each set of held values builds one


def _held_values(study: Study, points: Array) -> dict[tuple[tuple[str, float], ...], list[int]]:
    """The points on a switch that only variables move, grouped by the values of those variables."""
    model, groups = study.model, defaultdict(list)
    for i, moving in model.on_switches(points).items() if model.controls else ():
        values = zip(model.window.names, points[:, i].tolist(), strict=True)
        groups[tuple(pair for pair in values if pair[0] in moving)].append(i)
    return groups


def solved_on_switches(study: Study, points: Array) -> Iterator[tuple[Array, Solution]]:
    """The positions of such points among `points`, with their solutions."""
    window = study.model.window
    others = [row for row, name in enumerate(window.names) if name not in study.problem.variables]
    extra_axes = Window.between([window.names[row] for row in others], window.lo[others], window.hi[others])
    for held, index in list(_held_values(study, points).items())[:_MOST_MODELS]:
        if study.allowance.overdue:
            return
        try:
            region = study.varied(extra_axes, dict(held)).region
        except InputError:  # the equations may have no closed form at just these values
            continue
        if region.model.controls.keys() == study.model.controls.keys():
            rows = [window.names.index(name) for name in region.model.window.names]
            yield np.array(index), region.solve(points[rows][:, index], prove=True)
