"""The controls behind a closed-form psi, by back substitution through the stages of Fourier-Motzkin elimination."""

from collections.abc import Mapping, Sequence

import numpy as np

from rfeasibility.expressions.algebra import add, multiply
from rfeasibility.expressions.graph import symbol
from rfeasibility.expressions.intervals import EPS, Array
from rfeasibility.expressions.meaning import approximate
from rfeasibility.models.elimination.fourier_motzkin import Elimination
from rfeasibility.problem.records import Quantity
from rfeasibility.solvers.evaluation.audited_tape import AuditedTape


def limits_of(controls: Mapping[str, Quantity]) -> Array:
    """The (lower, upper) limits, of shape (2, controls, 1)."""
    lower = [approximate(c.lower) if c.lower else -np.inf for c in controls.values()]
    return np.array([lower, [approximate(c.upper) if c.upper else np.inf for c in controls.values()]])[:, :, None]


class BackSubstitution:
    """Recovers eliminated controls in reverse order, each in the middle of the range that psi leaves it."""

    def __init__(self, elimination: Elimination, names: Sequence[str], controls: Mapping[str, Quantity]) -> None:
        self.controls = controls
        self.stages = []
        known = list(names)
        for name, rows in reversed(elimination.stages):
            rests = [add(r.constant, *(multiply(s, symbol(n)) for n, s in r.slopes.items() if n != name)) for r in rows]
            self.stages.append(
                (name, AuditedTape([*(r.slopes[name] for r in rows), *rests, *(r.weight for r in rows)], known))
            )
            known = [*known, name]

    def __call__(self, points: Array, psi: Array) -> tuple[dict[str, Array], dict[str, Array]]:
        """Each control's values, and how far off they may be. They are NaN where psi is +inf."""
        height = np.where(psi == -np.inf, -1.0, np.where(psi == np.inf, np.nan, psi))
        values, spreads = {}, {}
        for name, tape in self.stages:
            slope, rest, weight = tape.at(points).reshape(3, -1, points.shape[1])
            value, spreads[name] = _middle_of_range(slope, rest, weight, height)
            lower, upper = limits_of({name: self.controls[name]})[:, 0]
            values[name] = np.where(np.isnan(height), np.nan, np.clip(value, lower, upper)) + 0.0
            points = np.vstack([points, values[name]])
        return values, spreads


@np.errstate(all="ignore")
def _middle_of_range(slope: Array, rest: Array, weight: Array, height: Array) -> tuple[Array, Array]:
    """For rows slope * z + rest <= weight * height, of shape (rows, n): a z that meets them, and its rounding error."""
    allowed = weight * height
    root, error = (allowed - rest) / slope, 16 * EPS * (np.abs(allowed) + np.abs(rest)) / np.abs(slope)
    (low, low_error), (high, high_error) = (_tightest(sign * slope > 0, sign, root, error) for sign in (-1, 1))
    pinched = high - low <= low_error + high_error
    middle = np.where(pinched, np.where(low_error <= high_error, low, high), (low + high) / 2)
    value = np.where(np.isnan(middle), np.nan_to_num(np.fmax(low, high)), middle)
    return value, np.nan_to_num(np.fmax(low_error, high_error))


def _tightest(bounding: Array, sign: int, root: Array, error: Array) -> tuple[Array, Array]:
    """The root and error of the row that binds on one side, or NaN if none does."""
    if not len(root):
        return np.full(root.shape[1], np.nan), np.full(root.shape[1], np.nan)
    # Rows are compared with their rounding error, so that one with a slope of nearly 0 does not bind.
    reach = np.where(bounding, sign * root + error, np.inf)
    row, exists = np.nan_to_num(reach, nan=np.inf, posinf=np.inf).argmin(axis=0)[None], np.isfinite(reach.min(axis=0))
    value, its_error = (np.where(exists, np.take_along_axis(part, row, 0)[0], np.nan) for part in (root, error))
    return value, its_error
