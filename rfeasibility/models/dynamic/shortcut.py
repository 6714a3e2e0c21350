"""An interpolant of the outcomes, which spares most runs when many points are asked for.

It is a function of the run's arguments where those are few. Six uncertain constants often come down to two rate
constants, and a sharp feature in one of those is then worked out exactly.
"""

import numpy as np

from rfeasibility.expressions.intervals import Array
from rfeasibility.models.dynamic.runner import USUAL, Runner
from rfeasibility.solvers.integration.stepping import STEP_OVERHEAD
from rfeasibility.solvers.interpolation.polynomial import MOST_AXES
from rfeasibility.solvers.interpolation.tree import Interpolant

_FEW_ARGUMENTS = 3  # this many serve as the axes even if the inputs are fewer
_SAMPLES = 2048  # that show each axis's range
_WIDE = 3.0  # a positive range with a larger ratio of its ends, as of a rate constant, is taken by its logarithm
_LEAST_WIDTH = 1e-9  # relative


def axes_of(runner: Runner) -> int:
    """How many the interpolant would have."""
    arguments = runner.statement.system.arguments
    inputs = len(frozenset().union(*(argument.symbols for argument in arguments)))
    return len(arguments) if len(arguments) <= max(inputs, _FEW_ARGUMENTS) else inputs


class Shortcut:
    def __init__(self, runner: Runner, points: Array) -> None:
        arguments = runner.statement.system.arguments
        self._runner, self._by_arguments = runner, axes_of(runner) == len(arguments)
        self._rows = np.flatnonzero([any(name in part.symbols for part in arguments) for name in runner.window.names])
        self._by_logarithm = np.zeros(axes_of(runner), dtype=bool)
        plain = self.coordinates(points)
        self._by_logarithm = (plain.min(axis=1) > 0) & (plain.max(axis=1) / _WIDE > plain.min(axis=1))
        lo, hi = np.quantile(self.coordinates(points), (0, 1), axis=1)
        margin = _LEAST_WIDTH * np.maximum(hi - lo, np.where(hi > lo, 0.0, np.abs(hi) + (hi == 0)))
        outcomes = len(runner.statement.outcomes)
        self.interpolant = Interpolant(self._outcomes, outcomes, lo - margin * (lo != 0), hi + margin, STEP_OVERHEAD)

    @staticmethod
    def of(runner: Runner) -> "Shortcut | None":
        points = runner.spread_points(_SAMPLES)
        points = points[:, (np.abs(runner.arguments(points)) < 1e100).all(axis=0)]
        return Shortcut(runner, points) if points.size and 0 < axes_of(runner) <= MOST_AXES else None

    def coordinates(self, points: Array) -> Array:
        found = self._runner.arguments(points) if self._by_arguments else points[self._rows]
        with np.errstate(all="ignore"):
            for row in np.flatnonzero(self._by_logarithm):
                np.log(found[row], out=found[row])
        return found

    def _outcomes(self, coordinates: Array) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            given = np.where(self._by_logarithm[:, None], np.exp(coordinates), coordinates)
        if not self._by_arguments:
            points = np.zeros((len(self._runner.window), given.shape[1]))
            points[self._rows] = given
            given = self._runner.arguments(points)
        found = self._runner.outcomes(given, USUAL)
        return found.values, found.errors
