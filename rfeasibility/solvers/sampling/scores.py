"""Scores that lead into a set: at most 0 within it, and falling towards it whatever the units of its constraints."""

from collections.abc import Callable

import numpy as np

from rfeasibility.expressions.algebra import is_linear
from rfeasibility.expressions.graph import Node, fold, node, symbol, walk
from rfeasibility.expressions.intervals import Array
from rfeasibility.expressions.logic import leaves
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.evaluation.tape import Tape
from rfeasibility.solvers.sampling.events import Metered, sampling_cost
from rfeasibility.solvers.sets.alternatives import on_one_scale
from rfeasibility.solvers.sets.formula import Formula
from rfeasibility.solvers.sets.frames import coefficients
from rfeasibility.solvers.sets.sublevel_set import SublevelSet

SCALING_POINTS = 64  # at which the spread of each constraint is taken
_LONG_SUM = 8  # terms


@np.errstate(all="ignore")
def _spreads(values: Array) -> Array:
    """The interquartile range of each row; or failing that its size, or 1."""
    low, middle, high = np.sort(values, axis=1)[:, np.array([1, 2, 3]) * values.shape[1] // 4].T
    spreads = np.ones(len(values))
    for size in (np.abs(middle), high - low):
        spreads = np.where((size > 1e-100) & (size < 1e25), size, spreads)
    return spreads


def condition_score(condition: Node, window: Window, typical: Array) -> Metered:
    """A function of points of the window. `typical` holds some, (axes, n)."""
    atoms = leaves(condition)
    sizes = _spreads(Tape([atom.args[0] for atom in atoms], window.names).at(typical)) if len(atoms) > 1 else [1.0]
    scaled = on_one_scale(condition, dict(zip(atoms, map(float, sizes), strict=False)))
    forms = [part for part in walk([scaled]) if part.op == "sum" and len(part.args) >= _LONG_SUM and is_linear(part)]
    if not forms:
        formula = Formula(scaled, window)
        return Metered(formula.psi, sampling_cost(formula))
    # One matrix product works out all the long linear sums, far quicker than a tape on the few points of a walk.
    standing = {form: symbol(f"@{position}") for position, form in enumerate(forms)}
    rest = fold([scaled], lambda part, args: standing.get(part) or node(part.op, *args, data=part.data))[0]
    formula = Formula(rest, [*window.names, *(name.data for name in standing.values())])
    matrix, constants = coefficients(forms, window.names)

    def score(points: Array) -> Array:
        with np.errstate(all="ignore"):
            return formula.psi(np.vstack([points, matrix @ points + constants[:, None]]))

    return Metered(score, sampling_cost(formula) + matrix.size / 80 + len(window) / 4)


def rows_score(region: SublevelSet, typical: Array) -> Metered:
    """The same for a region that has no formula."""
    sizes = _spreads(region.rows(typical))[:, None]
    return Metered(lambda points: np.fmin((region.rows(points) / sizes).max(axis=0), np.inf), sampling_cost(region))


def after(place: Callable[[Array], Array], cost: float, function: Metered) -> Metered:
    """A function of the coordinates that `place` turns into its points, at a further `cost`."""
    return Metered(lambda points: function.function(place(points)), function.cost + cost)
