"""Many linear minima over a polytope, by one linear program that is solved again for each objective.

HiGHS only proposes. Any non-negative multipliers give a lower bound, with their rounding allowed for, and a point that
is proven to lie inside gives an upper one.
"""

from collections.abc import Sequence

import numpy as np

from rfeasibility.base.evidence import Proven
from rfeasibility.expressions.algebra import is_linear, terms_of
from rfeasibility.expressions.graph import Node
from rfeasibility.expressions.intervals import EPS, TINY, Array
from rfeasibility.expressions.logic import conjuncts
from rfeasibility.solvers.budget import Budget
from rfeasibility.solvers.evaluation.cells import Cells, Window
from rfeasibility.solvers.evaluation.tape import Tape
from rfeasibility.solvers.optimisation.branch_and_bound import Optimum
from rfeasibility.solvers.sets.formula import Formula
from rfeasibility.solvers.sets.sublevel_set import INSIDE, SublevelSet

_FEWEST_AXES = 12  # below this, branch and bound is done before HiGHS is loaded
_PULLS = (0.0, 1e-12, 1e-9, 1e-7)  # of the way from an optimum to the centre, tried until the point is proven inside


def _dense(expressions: Sequence[Node], names: Sequence[str]) -> tuple[Array, Array]:
    """The nearest floats to the coefficients, of shape (expressions, names), and to the constants."""
    column = {name: i for i, name in enumerate(names)}
    matrix = np.zeros((len(expressions), len(names)))
    for row, expression in enumerate(expressions):
        for factor, term in terms_of(expression)[1]:
            matrix[row, column[term.data]] = factor
    return matrix, np.array([float(terms_of(expression)[0]) for expression in expressions])


class _Program:
    """Minimises over A x + b <= 0, in the window's unit cube and with rows of length 1, as HiGHS's tolerances need."""

    def __init__(self, matrix: Array, constants: Array, window: Window) -> None:
        import highspy

        self.window, self.size = window, len(window)
        rows = matrix * window.width
        self.lengths = np.maximum(np.linalg.norm(rows, axis=1), TINY)
        # One more unknown is the distance from the faces, which finds a centre and is then held at 0.
        rows = np.column_stack([rows / self.lengths[:, None], np.ones(len(rows))])
        right = -(constants + matrix @ window.lo) / self.lengths
        row, column = np.nonzero(rows)
        starts = np.searchsorted(row, np.arange(len(rows))).astype(np.int32)
        self.optimal, self.highs = highspy.HighsModelStatus.kOptimal, highspy.Highs()
        self.highs.setOptionValue("output_flag", False)
        self.highs.setOptionValue("presolve", "off")
        self.highs.addVars(self.size + 1, np.zeros(self.size + 1), np.ones(self.size + 1))
        self.highs.addRows(
            len(rows), np.full(len(rows), -np.inf), right, len(row), starts, column.astype(np.int32), rows[row, column]
        )

    def _solve(self, costs: Array) -> tuple[Array, Array] | None:
        self.highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)
        self.highs.run()
        if self.highs.getModelStatus() != self.optimal:
            return None
        solution = self.highs.getSolution()
        point = self.window.place(np.array(solution.col_value[: self.size])[:, None])[:, 0]
        return point, np.maximum(-np.array(solution.row_dual), 0.0) / self.lengths

    def centre(self) -> Array | None:
        found = self._solve(np.append(np.zeros(self.size), -1.0))
        self.highs.changeColBounds(self.size, 0.0, 0.0)
        return found and found[0]

    def minimum(self, slopes: Array) -> tuple[Array, Array] | None:
        """An optimal point, and the rows' multipliers."""
        scale = max(float(np.abs(slopes * self.window.width).max()), TINY)
        found = self._solve(np.append(slopes * self.window.width / scale, 0.0))
        return found and (found[0], found[1] * scale)


def _dual_bound(slopes: Array, offset: float, matrix: Array, constants: Array, duals: Array, box: Cells) -> Proven:
    """The least value over the box of the objective plus multiples of the rows, which are not positive inside."""
    reduced, lo, hi = slopes + duals @ matrix, box.lo[:, 0], box.hi[:, 0]
    value = offset + duals @ constants + np.minimum(reduced * lo, reduced * hi).sum()
    size = abs(offset) + duals @ np.abs(constants) + (np.abs(slopes) + duals @ np.abs(matrix)) @ np.maximum(-lo, hi)
    underflow = TINY * (1 + np.maximum(-lo, hi).sum())
    return Proven(np.fmax(value - size * (sum(matrix.shape) + 8) * EPS - underflow, -np.inf))


@np.errstate(all="ignore")
def polytope_minima(
    objectives: Sequence[Node], region: SublevelSet, window: Window, budget: Budget
) -> dict[Node, Optimum]:
    """Proven bounds on the minima that it can settle, which is none unless the set and the objectives are linear."""
    if len(window) < _FEWEST_AXES or not isinstance(region, Formula) or not all(map(is_linear, objectives)):
        return {}
    parts = conjuncts(region.condition)
    if not parts or not all(part.op in ("le", "nonpositive") and is_linear(part.args[0]) for part in parts):
        return {}
    matrix, constants = _dense([part.args[0] for part in parts], window.names)
    program, box = _Program(matrix, constants, window), window.outer
    if (centre := program.centre()) is None:
        return {}
    solved: dict[Node, tuple[Proven, Array]] = {}
    for objective, slopes, offset in zip(objectives, *_dense(objectives, window.names), strict=True):
        if not budget.overdue and (found := program.minimum(slopes)):
            solved[objective] = _dual_bound(slopes, offset, matrix, constants, found[1], box), found[0]
            budget.spend(1, matrix.size + 100 * len(window))
    if not solved:
        return {}
    optima = np.array([point for _, point in solved.values()]).T
    trials = np.array([window.clip(optima + pull * (centre[:, None] - optima)) for pull in _PULLS])
    inside = region.prove(np.hstack(list(trials))).reshape(len(_PULLS), -1) == INSIDE
    points = trials[inside.argmax(axis=0), :, np.arange(len(solved))].T
    uppers = Tape(list(solved), window.names).over(points, points)[1].diagonal()
    return {
        objective: Optimum(lower, Proven(upper), float(upper), point)
        for (objective, (lower, _)), upper, point, proven in zip(
            solved.items(), uppers, points.T, inside.any(axis=0), strict=True
        )
        if proven
    }
