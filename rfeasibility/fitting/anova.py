"""Analysis of variance for a least-squares fit, with the test for lack of fit.

An effect's sum of squares is the partial one (type III): what the residual would gain without that effect.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rfeasibility.base.results import INTERNAL
from rfeasibility.expressions.intervals import Array
from rfeasibility.fitting.surface import Surface

LACK_OF_FIT = "Lack of fit"


@dataclass(frozen=True)
class AnovaRow:
    """`df` is the degrees of freedom, and `ss` the sum of squares. A row that is not tested has NaN for `f` and `p`."""

    source: str
    df: int
    ss: float
    f: float = math.nan
    p: float = math.nan
    is_effect: bool = field(default=False, metadata=INTERNAL)


def f_test(squares: float, freedom: int, error: float, error_freedom: int) -> tuple[float, float]:
    """F and its p-value, for a sum of squares against that of the error."""
    from scipy.special import fdtrc

    if not (freedom and error_freedom and error > 0):
        return math.nan, math.nan
    ratio = squares / freedom / (error / error_freedom)
    return ratio, float(fdtrc(freedom, error_freedom, ratio))


def pure_error(settings: Array, values: Array) -> tuple[float, int]:
    """The sum of squares within the groups of runs that have the same settings, and its degrees of freedom."""
    groups = np.zeros(len(values), int)
    for row in settings:
        groups = np.unique(groups * len(values) + np.unique(row, return_inverse=True)[1], return_inverse=True)[1]
        if groups.max() + 1 == len(values):
            return 0.0, 0
    first = np.empty(groups.max() + 1)
    first[groups] = values
    shifted = values - first[groups]  # so that equal repeats give exactly 0
    means = np.bincount(groups, shifted) / np.bincount(groups)
    return float(np.square(shifted - means[groups]).sum()), len(values) - len(means)


def analysis_of_variance(
    surface: Surface, settings: Array, values: Array, blocks: Array, effects: Mapping[str, Array]
) -> Sequence[AnovaRow]:
    """The blocks and each effect come as rows of weights on the coefficients: combinations that are 0 without it."""
    size = float(np.ptp(values) or abs(values[0]) or 1.0)  # squares are taken in this unit, to keep them in range
    residual = float(np.square((values - surface.predicted) / size).sum())
    tested = 0.0 if np.isnan(surface.studentised).all() else residual  # an exact fit has no error to test against

    def row(source: str, freedom: int, squares: float, against: tuple[float, int] = (0.0, 0)) -> AnovaRow:
        return AnovaRow(source, freedom, squares * size * size, *f_test(squares, freedom, *against))

    def test(source: str, weights: Array) -> AnovaRow:
        spread: Any = np.linalg.qr(surface.orthonormal @ weights.T, mode="r")
        squares = float(np.square(np.linalg.solve(spread.T, weights @ surface.coefficients / size)).sum())
        return row(source, len(weights), squares, (tested, surface.freedom))

    rows = [test("Blocks", blocks)] if len(blocks) else []
    rows += [test("Model", np.vstack(list(effects.values())))] if effects else []
    rows += [replace(test(source, weights), is_effect=True) for source, weights in effects.items()]
    rows.append(row("Residual", surface.freedom, residual))
    pure, repeats = pure_error(settings, values / size)
    if 0 < repeats < surface.freedom:
        rows.append(row(LACK_OF_FIT, surface.freedom - repeats, max(residual - pure, 0), (pure, repeats)))
        rows.append(row("Pure error", repeats, pure))
    return [*rows, row("Total", len(values) - 1, float(np.var(values / size)) * len(values))]
