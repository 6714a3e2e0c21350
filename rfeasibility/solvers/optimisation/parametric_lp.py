"""A parametric LP, solved at many points: minimise u over (z, u), subject to A z + b <= weight * u.

This gives psi where the controls z enter affinely but are too many to eliminate (regions.linear_program). b changes
from point to point, and A may. A row with a positive weight is soft, and one with weight 0 is a hard limit.

One basis is optimal over a whole critical region of points. So HiGHS solves only one point, and its basis is then tried
on all the others by array arithmetic. HiGHS only proposes: each verdict is checked here, to within rounding.
"""

from dataclasses import dataclass

import numpy as np

from rfeasibility.expressions.intervals import EPS, Array
from rfeasibility.solvers.budget import charge

_PROBE = 96  # points on which a new basis is tried, before it is tried on all
_MOST_KEPT = 200  # bases, for later calls. Each may save a solve, and costs a trial on every pending point.
_CANCELLED = 256 * EPS  # of the terms' sizes; far below HiGHS's tolerance, which can take two rows for parallel
_ROUNDING = 64 * EPS  # of the terms' sizes, allowed to a solution and to the rows evaluated at it
_NEGLIGIBLE = 1e-11  # beside the largest multiplier; a smaller one is taken for the rounding of a 0
_LARGEST_BOUND = 1e18  # HiGHS would take a much larger one for infinite
_BALANCING_SWEEPS = 30  # the scales are rounded to powers of 2, so they need not converge far
_SOLVE_COST, _SOLVE_COST_PER_ROW, _TRIAL_COST = 40_000, 500, 8000  # in the units of solvers.budget
_HIGHS_OPTIONS = {
    "output_flag": False,
    "presolve": "off",  # with the simplex method, so that each solve starts from the last basis
    "solver": "simplex",
    "small_matrix_value": 1e-12,
    "primal_feasibility_tolerance": 1e-10,
    "dual_feasibility_tolerance": 1e-10,
}


@dataclass(frozen=True)
class Basis:
    """A vertex of the LP, by its tight rows. An unknown that no row holds has one of `_extended`'s extra rows."""

    rows: Array  # (controls + 1,)
    support: tuple[int, ...]  # those with a positive multiplier
    inverse: Array  # of their square matrix
    unbounded: bool  # u has no least value, and the vertex is only a feasible control
    certified: bool  # its multipliers are right to within rounding, and not just the solver's tolerance


@dataclass(frozen=True)
class LpSolution:
    unknowns: Array  # (controls + 1, n); the last row is u: +inf where the hard rows conflict, NaN if the solve failed
    errors: Array  # (controls + 1, n): from rounding
    verdict: Array  # (n,): u's sign, where the controls or the multipliers bear it out; else 0
    bases: list[Basis | None]  # for each point


def _certifies(square: Array, inverse: Array, support: Array) -> bool:
    """Whether non-negative multiples of these rows of a basis cancel in every control, to within rounding."""
    target = np.append(np.zeros(len(square) - 1), -1.0)
    weights = -inverse[-1]
    weights = np.maximum(weights + (target - weights @ square) @ inverse, 0.0) * support  # one step of refinement
    return bool((np.abs(weights @ square - target) <= _CANCELLED * (weights @ np.abs(square))).all())


def _each_times(matrices: Array, vectors: Array) -> Array:
    """n matrices, (n, i, j), each times its own vector, (j, n)."""
    return np.einsum("nij,jn->in", matrices, vectors)


def row_scales(sizes: Array) -> Array:
    """Powers of 2, at most 1, in proportion to the rows of a table of magnitudes once its columns are balanced."""
    present = np.isfinite(sizes) & (sizes > 0)
    logs, rows = np.log2(np.where(present, sizes, 1.0)), np.zeros((len(sizes), 1))
    for _ in range(_BALANCING_SWEEPS):
        columns = ((logs - rows) * present).sum(axis=0) / np.maximum(present.sum(axis=0), 1)
        rows = (((logs - columns) * present).sum(axis=1) / np.maximum(present.sum(axis=1), 1))[:, None]
    return 2.0 ** np.round(rows[:, 0] - rows.max())


class _Highs:
    """One point's LP in HiGHS. That has absolute tolerances, so everything is scaled to a size near 1."""

    def __init__(self, weights: Array, size: int) -> None:
        import highspy

        self.weights, self.size = weights, size
        self.statuses = highspy.HighsModelStatus
        self.highs = highspy.Highs()
        for name, value in _HIGHS_OPTIONS.items():
            self.highs.setOptionValue(name, value)
        self.row_scale = np.ones(len(weights))

    def load(self, rows: Array) -> None:
        """Set the matrix, (rows, controls + 1)."""
        soft = self.weights > 0
        sizes = np.abs(rows[soft] / self.weights[soft, None]).max(axis=0, initial=0.0)
        rows = rows / np.where(sizes > 0, sizes, 1.0)
        largest = np.abs(rows).max(axis=1)
        self.row_scale = 1 / np.where(largest > 0, largest, 1.0)
        rows = rows * self.row_scale[:, None]
        row, column = np.nonzero(rows)
        free = np.full(self.size, np.inf)
        self.highs.clearModel()
        self.highs.addVars(self.size, -free, free)
        self.highs.changeColCost(self.size - 1, 1.0)
        starts = np.searchsorted(row, np.arange(len(rows))).astype(np.int32)
        unlimited = np.full(len(rows), np.inf)
        self.highs.addRows(
            len(rows), -unlimited, unlimited, len(row), starts, column.astype(np.int32), rows[row, column]
        )

    def set_right_side(self, right: Array) -> None:
        scaled = right * self.row_scale
        sizes = np.sort(np.abs(scaled[(scaled != 0) & (self.weights > 0)]))
        median = sizes[len(sizes) // 2] if len(sizes) else 1.0
        for row, value in enumerate(np.clip(scaled / median, -_LARGEST_BOUND, _LARGEST_BOUND).tolist()):
            self.highs.changeRowBounds(row, -np.inf, value)

    def tight_rows(self) -> tuple[Array, bool] | float:
        """`Basis.rows` and `Basis.unbounded`. Failing that, u: +inf if the hard rows seem to conflict, else NaN."""
        self.highs.run()
        unbounded = self.highs.getModelStatus() in (self.statuses.kUnbounded, self.statuses.kUnboundedOrInfeasible)
        if unbounded:  # any feasible control will do, so u rests at 0
            self.highs.changeColBounds(self.size - 1, 0.0, 0.0)
            self.highs.run()
        status = self.highs.getModelStatus()
        solved = status == self.statuses.kOptimal
        basic = np.asarray(self.highs.getBasicVariables()[1]) if solved else np.empty(0, dtype=int)
        if unbounded:
            self.highs.changeColBounds(self.size - 1, -np.inf, np.inf)
        if not solved:
            self.highs.clearSolver()  # a failed solve must not be the next one's start
            return np.inf if status == self.statuses.kInfeasible else np.nan
        tight = np.ones(len(self.weights) + self.size, dtype=bool)
        tight[np.where(basic < 0, -1 - basic, len(self.weights) + basic)] = False  # HiGHS numbers row i as -1 - i
        return np.flatnonzero(tight), unbounded


@dataclass(frozen=True)
class _Points:
    """The LPs of one call, with `_extended`'s extra rows, and the solution that is being filled in."""

    right: Array  # (rows, n)
    systems: Array | None  # (n, rows, controls + 1), if the matrix varies
    solution: LpSolution


class ParametricLp:
    """weights: (rows,). matrix: A, (rows, controls), if it is constant. Otherwise each call passes one A per point."""

    def __init__(self, weights: Array, controls: int, matrix: Array | None) -> None:
        self.weights = weights
        self.size = controls + 1
        self.system = None if matrix is None else self._extended(matrix[None])[0]
        self.kept: list[Basis] = []
        self._highs = _Highs(weights, self.size)
        if self.system is not None:
            self._highs.load(self.system[: len(weights)])

    def _extended(self, matrices: Array) -> Array:
        """The rows over (z, u), then one row per unknown, which says that it rests at a given value."""
        count = len(matrices)
        rows = np.concatenate(
            [matrices, np.broadcast_to(-self.weights[:, None], (count, len(self.weights), 1))], axis=2
        )
        return np.concatenate([rows, np.broadcast_to(np.eye(self.size), (count, self.size, self.size))], axis=1)

    def _basis(self, points: _Points, point: int) -> Basis | float:
        """An optimal basis for one point. Failing that, u: +inf if the hard rows seem to conflict, else NaN."""
        count, system = len(self.weights), self.system if points.systems is None else points.systems[point]
        assert system is not None
        if self.system is None:
            self._highs.load(system[:count])
        charge(_SOLVE_COST + _SOLVE_COST_PER_ROW * count)
        self._highs.set_right_side(points.right[:count, point])
        found = self._highs.tight_rows()
        if not isinstance(found, tuple):
            return found
        rows, unbounded = found
        try:
            inverse = np.linalg.inv(system[rows])
        except np.linalg.LinAlgError:
            return np.nan
        scales = np.append(self._highs.row_scale, np.full(self.size, np.inf))[rows].clip(max=1e300)
        multipliers = -inverse[-1] / scales
        support = multipliers > _NEGLIGIBLE * multipliers.max()
        certified = not unbounded and _certifies(system[rows], inverse, support & (rows < count))
        return Basis(rows, tuple(rows[support].tolist()), inverse, unbounded, certified)

    def _apply(self, basis: Basis, systems: Array | None, right: Array) -> tuple[Array, Array, Array, Array]:
        """A basis's solution at n points, its rounding error, where it is optimal, and where z is feasible at u = 0."""
        charge(_TRIAL_COST + right.size * (1 if systems is None else 10 * self.size))
        count, chosen = len(self.weights), right[basis.rows]
        if systems is None:
            assert self.system is not None
            rows = self.system[:count]
            unknowns, sizes = basis.inverse @ chosen, np.abs(basis.inverse) @ np.abs(chosen)
            used, scale, optimal = rows @ unknowns, np.abs(rows) @ sizes, True
        else:
            square = systems[:, basis.rows]
            regular = np.linalg.slogdet(square)[0] != 0
            inverse = np.linalg.inv(np.where(regular[:, None, None], square, np.eye(self.size)))
            unknowns, sizes = _each_times(inverse, chosen), _each_times(abs(inverse), abs(chosen))
            rows = systems[:, :count]
            used, scale = _each_times(rows, unknowns), _each_times(abs(rows), sizes)
            multipliers = -inverse[:, -1]
            optimal = regular & np.where(basis.rows < count, multipliers >= 0, multipliers == 0).all(axis=1)
            optimal &= not basis.unbounded
        holds = (used - right[:count] <= _ROUNDING * scale).all(axis=0)
        meets = (used + self.weights[:, None] * unknowns[-1] - right[:count] <= _ROUNDING * scale).all(axis=0)
        return unknowns, _ROUNDING * sizes, holds & optimal, meets

    def _settle(self, points: _Points, basis: Basis, index: Array, *, from_first: bool = False) -> Array:
        """Record a basis's solution at those points of `index` where it is optimal, and return the others.

        With `from_first`, HiGHS found the basis for the first point, which takes it whatever rounding says.
        """
        if not len(index):
            return index
        systems, solution = None if points.systems is None else points.systems[index], points.solution
        unknowns, errors, optimal, meets = self._apply(basis, systems, points.right[:, index])
        optimal[0] |= from_first
        done = index[optimal]
        solution.unknowns[:, done], solution.errors[:, done] = unknowns[:, optimal], errors[:, optimal]
        fails = (unknowns[-1] > errors[-1]) & basis.certified
        solution.verdict[done] = np.where(meets, -1, fails)[optimal]
        if basis.unbounded:
            solution.unknowns[-1, done] = -np.inf
        for point in done.tolist():
            solution.bases[point] = basis
        return index[~optimal]

    def _solve_first(self, points: _Points, pending: Array) -> Array:
        """Solve the first pending point, reuse its basis on the others, and return those still pending."""
        basis = self._basis(points, pending[0])
        if not isinstance(basis, Basis):
            points.solution.unknowns[-1, pending[0]] = basis
            return pending[1:]
        probe, rest = pending[:_PROBE], pending[_PROBE:]
        left = self._settle(points, basis, probe, from_first=True)
        if len(probe) - len(left) > 1:  # it serves more than its own point
            rest = self._settle(points, basis, rest)
            if len(self.kept) < _MOST_KEPT:
                self.kept.append(basis)
        return np.concatenate([left, rest])

    def solve(self, constants: Array, matrices: Array | None = None) -> LpSolution:
        """`constants` is b, of shape (rows, n), and `matrices` is A, of shape (n, rows, controls)."""
        count = constants.shape[1]
        right = np.vstack([-constants, np.zeros((self.size, count))])
        systems = None if matrices is None else self._extended(matrices)
        unknowns, errors = np.full((self.size, count), np.nan), np.zeros((self.size, count))
        points = _Points(right, systems, LpSolution(unknowns, errors, np.zeros(count, np.int8), [None] * count))
        finite = np.isfinite(right).all(axis=0) & (True if systems is None else np.isfinite(systems).all(axis=(1, 2)))
        pending = np.flatnonzero(finite)
        for basis in self.kept[: 2 * count]:  # for a few points, solving afresh beats trying every basis
            pending = self._settle(points, basis, pending)
        while len(pending):
            pending = self._solve_first(points, pending)
        return points.solution
