"""min u subject to A z + b <= weight * u, for many b (and A), through HiGHS with optimal bases reused."""

from dataclasses import dataclass

import numpy as np

from rfeasibility.expressions.intervals import EPS, Array
from rfeasibility.solvers.budget import charge

_PROBE = 96  # points on which a new basis is tried, before it is tried on all
_MOST_KEPT = 200
_CANCELLED = 256 * EPS  # of the terms' sizes; far below HiGHS's tolerance, which can take two rows for parallel
_SOLVE_COST = 40_000  # in the units of solvers.budget


@dataclass(frozen=True)
class Basis:
    """The rows that hold as equations, and those of them with a positive multiplier."""

    rows: Array
    support: tuple[int, ...]
    inverse: Array
    unbounded: bool
    certified: bool  # its multipliers are right to within rounding, and not just the solver's tolerance


@dataclass(frozen=True)
class LpSolution:
    unknowns: Array  # (controls + 1, n); the last row is u: +inf where the hard rows conflict, NaN if the solve failed
    errors: Array
    verdict: Array  # u's sign, where the controls or the multipliers bear it out; else 0
    bases: list[Basis | None]


def _certifies(square: Array, inverse: Array, support: Array) -> bool:
    """Whether non-negative multiples of these rows of a basis cancel in every control, to within rounding."""
    target = np.append(np.zeros(len(square) - 1), -1.0)
    weights = -inverse[-1]
    weights = np.maximum(weights + (target - weights @ square) @ inverse, 0.0) * support  # one step of refinement
    return bool((np.abs(weights @ square - target) <= _CANCELLED * (weights @ np.abs(square))).all())


def row_scales(sizes: Array) -> Array:
    """Powers of 2, at most 1, in proportion to the rows of a table of magnitudes once its columns are balanced."""
    present = np.isfinite(sizes) & (sizes > 0)
    logs, rows = np.log2(np.where(present, sizes, 1.0)), np.zeros((len(sizes), 1))
    for _ in range(30):
        columns = ((logs - rows) * present).sum(axis=0) / np.maximum(present.sum(axis=0), 1)
        rows = (((logs - columns) * present).sum(axis=1) / np.maximum(present.sum(axis=1), 1))[:, None]
    return 2.0 ** np.round(rows[:, 0] - rows.max())


class ParametricLp:
    """`matrix` is A where it is constant. Otherwise each call passes one A per point."""

    def __init__(self, weights: Array, controls: int, matrix: Array | None) -> None:
        import highspy

        self.highspy = highspy
        self.weights = weights
        self.size = controls + 1
        self.system = None if matrix is None else self._extended(matrix[None])[0]
        self.kept: list[Basis] = []
        self.highs = highspy.Highs()
        options = {"output_flag": False, "presolve": "off", "solver": "simplex", "small_matrix_value": 1e-12}
        for name, value in {
            **options,
            "primal_feasibility_tolerance": 1e-10,
            "dual_feasibility_tolerance": 1e-10,
        }.items():
            self.highs.setOptionValue(name, value)
        self._rows = np.arange(len(weights), dtype=np.int32)
        self._row_scale = np.ones(len(weights))
        if self.system is not None:
            self._load(self.system)

    def _extended(self, matrices: Array) -> Array:
        """The rows over (z, u), then one row per unknown, which says that it rests at a given value."""
        count = len(matrices)
        rows = np.concatenate(
            [matrices, np.broadcast_to(-self.weights[:, None], (count, len(self.weights), 1))], axis=2
        )
        return np.concatenate([rows, np.broadcast_to(np.eye(self.size), (count, self.size, self.size))], axis=1)

    def _load(self, system: Array) -> None:
        """HiGHS has absolute tolerances, so columns and hard rows are scaled to size 1."""
        rows = system[: len(self.weights)]
        soft = self.weights > 0
        sizes = np.abs(rows[soft] / self.weights[soft, None]).max(axis=0, initial=0.0)
        rows = rows / np.where(sizes > 0, sizes, 1.0)
        largest = np.abs(rows).max(axis=1)
        self._row_scale = 1 / np.where(largest > 0, largest, 1.0)
        rows = rows * self._row_scale[:, None]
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

    def _basis(self, system: Array, right: Array) -> Basis | float:
        """An optimal basis for one point. Failing that, u: +inf if the hard rows seem to conflict, else NaN."""
        if self.system is None:
            self._load(system)
        charge(_SOLVE_COST + 500 * len(self.weights))
        count, statuses = len(self.weights), self.highspy.HighsModelStatus
        scaled = right[:count] * self._row_scale
        sizes = np.sort(np.abs(scaled[(scaled != 0) & (self.weights > 0)]))
        scaled = np.clip(scaled / (sizes[len(sizes) // 2] if len(sizes) else 1.0), -1e18, 1e18)
        for row, value in enumerate(scaled.tolist()):
            self.highs.changeRowBounds(row, -np.inf, value)
        self.highs.run()
        unbounded = self.highs.getModelStatus() in (statuses.kUnbounded, statuses.kUnboundedOrInfeasible)
        if unbounded:  # any feasible control will do, so u rests at 0
            self.highs.changeColBounds(self.size - 1, 0.0, 0.0)
            self.highs.run()
        status = self.highs.getModelStatus()
        solved = status == statuses.kOptimal
        basic = np.asarray(self.highs.getBasicVariables()[1]) if solved else np.empty(0, dtype=int)
        if unbounded:
            self.highs.changeColBounds(self.size - 1, -np.inf, np.inf)
        if not solved:
            self.highs.clearSolver()  # a failed solve must not be the next one's start
            return np.inf if status == statuses.kInfeasible else np.nan
        tight = np.ones(count + self.size, dtype=bool)
        tight[np.where(basic < 0, -1 - basic, count + basic)] = False
        rows = np.flatnonzero(tight)
        try:
            inverse = np.linalg.inv(system[rows])
        except np.linalg.LinAlgError:
            return np.nan
        weights = -inverse[-1] / np.append(self._row_scale, np.full(self.size, np.inf))[rows].clip(max=1e300)
        support = weights > 1e-11 * weights.max()
        certified = not unbounded and _certifies(system[rows], inverse, support & (rows < count))
        return Basis(rows, tuple(rows[support].tolist()), inverse, unbounded, certified)

    def _apply(self, basis: Basis, systems: Array | None, right: Array) -> tuple[Array, Array, Array, Array]:
        """A basis's solution at n points, its rounding error, where it is optimal, and where it meets every row."""
        charge(8000 + right.size * (1 if systems is None else 10 * self.size))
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
            unknowns, sizes = (
                np.einsum("nij,jn->in", inverse, chosen),
                np.einsum("nij,jn->in", abs(inverse), abs(chosen)),
            )
            rows = systems[:, :count]
            used, scale = np.einsum("nij,jn->in", rows, unknowns), np.einsum("nij,jn->in", abs(rows), sizes)
            multipliers = -inverse[:, -1]
            optimal = regular & np.where(basis.rows < count, multipliers >= 0, multipliers == 0).all(axis=1)
            optimal &= not basis.unbounded
        holds = (used - right[:count] <= 64 * EPS * scale).all(axis=0)
        meets = (used + self.weights[:, None] * unknowns[-1] - right[:count] <= 64 * EPS * scale).all(axis=0)
        return unknowns, 64 * EPS * sizes, holds & optimal, meets

    def solve(self, constants: Array, matrices: Array | None = None) -> LpSolution:
        """`constants` is b, of shape (rows, n), and `matrices` is A, of shape (n, rows, controls)."""
        count = constants.shape[1]
        right = np.vstack([-constants, np.zeros((self.size, count))])
        systems = None if matrices is None else self._extended(matrices)
        unknowns, errors = np.full((self.size, count), np.nan), np.zeros((self.size, count))
        result = LpSolution(unknowns, errors, np.zeros(count, np.int8), [None] * count)
        finite = np.isfinite(right).all(axis=0) & (True if systems is None else np.isfinite(systems).all(axis=(1, 2)))

        def settle(basis: Basis, index: Array, own: bool = False) -> Array:
            some = None if systems is None else systems[index]
            unknowns, errors, optimal, meets = self._apply(basis, some, right[:, index])
            optimal[0] |= own
            done = index[optimal]
            result.unknowns[:, done], result.errors[:, done] = unknowns[:, optimal], errors[:, optimal]
            fails = (unknowns[-1] > errors[-1]) & basis.certified
            result.verdict[done] = np.where(meets, -1, fails)[optimal]
            if basis.unbounded:
                result.unknowns[-1, done] = -np.inf
            for point in done.tolist():
                result.bases[point] = basis
            return index[~optimal]

        pending = np.flatnonzero(finite)
        for basis in self.kept[: 2 * count]:
            pending = settle(basis, pending) if len(pending) else pending
        while len(pending):
            system = self.system if systems is None else systems[pending[0]]
            assert system is not None
            found = self._basis(system, right[:, pending[0]])
            if not isinstance(found, Basis):
                result.unknowns[-1, pending[0]], pending = found, pending[1:]
                continue
            probe, rest = pending[:_PROBE], pending[_PROBE:]
            left = settle(found, probe, own=True)
            if len(probe) - len(left) > 1:
                rest = settle(found, rest) if len(rest) else rest
                if len(self.kept) < _MOST_KEPT:
                    self.kept.append(found)
            pending = np.concatenate([left, rest])
        return result
