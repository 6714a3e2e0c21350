"""The region of a model whose psi has a closed form, and what every region says about its controls."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rfeasibility.expressions.algebra import add, multiply
from rfeasibility.expressions.graph import Node, symbol
from rfeasibility.expressions.intervals import EPS, Array
from rfeasibility.expressions.logic import all_of, any_of
from rfeasibility.expressions.meaning import approximate
from rfeasibility.models.elimination.fourier_motzkin import Elimination
from rfeasibility.problem.records import Quantity
from rfeasibility.solvers.evaluation.audited_tape import AuditedTape
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.evaluation.point_judge import LOWER, UPPER, PointJudge
from rfeasibility.solvers.sets.formula import Formula
from rfeasibility.solvers.sets.sublevel_set import SublevelSet


@dataclass(frozen=True)
class Solution:
    """psi at n points, with the controls that attain it."""

    psi: Array
    verdict: Array  # a point on the boundary to within rounding is inside
    controls: Array  # (controls, n), NaN where no control meets the hard limits
    spread: Array  # how far off each control may be
    lower: Array  # proven bounds on psi at the points' decimals
    upper: Array
    doubt: Array | None = None  # how far below `psi` the true value may lie, where a search fell short
    skipped: bool = False  # whether some verdict leaves out the controls beside a 0/0


class Region(SublevelSet):
    control_names: tuple[str, ...]
    method: str
    valid_everywhere = True  # and not only over the window that it was built for

    @abstractmethod
    def solve(self, points: Array, *, prove: bool = False) -> Solution:
        """The careful answer for `check`. Bounds that would take further work come only with `prove`."""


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
        height = np.where(psi == -np.inf, -1.0, np.where(psi == np.inf, np.nan, psi))
        values, spreads = {}, {}
        for name, tape in self.stages:
            slope, rest, weight = tape.at(points).reshape(3, -1, points.shape[1])
            with np.errstate(all="ignore"):
                allowed = weight * height
                level = (allowed - rest) / slope
                error = 16 * EPS * (np.abs(allowed) + np.abs(rest)) / np.abs(slope)
                # Rows are compared with their rounding error, so that one with a slope of nearly 0 does not bind.
                ends = []
                for sign in (-1, 1):
                    reach = np.vstack(
                        [np.where(sign * slope > 0, sign * level + error, np.inf), np.full(psi.shape, np.inf)]
                    )
                    row = np.nan_to_num(reach, nan=np.inf, posinf=np.inf).argmin(axis=0)[None]
                    ends.append([np.take_along_axis(np.vstack([a, psi * np.nan]), row, 0)[0] for a in (level, error)])
                    ends[-1] = [np.where(np.isfinite(reach.min(axis=0)), a, np.nan) for a in ends[-1]]
                (low, low_error), (high, high_error) = ends
                tight = high - low <= low_error + high_error
                middle = np.where(tight, np.where(low_error <= high_error, low, high), (low + high) / 2)
                value = np.where(np.isnan(middle), np.nan_to_num(np.fmax(low, high)), middle)
            lower, upper = limits_of({name: self.controls[name]})[:, 0]
            values[name] = np.where(np.isnan(height), np.nan, np.clip(value, lower, upper)) + 0.0
            spreads[name] = np.nan_to_num(np.fmax(low_error, high_error))
            points = np.vstack([points, values[name]])
        return values, spreads


class ClosedForm(Formula, Region):
    method = "formula"

    def __init__(
        self, elimination: Elimination, window: Window, controls: Mapping[str, Quantity], excuse: Node
    ) -> None:
        self.parts = [(any_of(part, excuse), sources) for part, sources in elimination.parts]
        super().__init__(all_of(*(part for part, _ in self.parts)), window)
        self.elimination = elimination
        self.valid_everywhere = elimination.valid_everywhere
        self.controls = controls
        self.control_names = tuple(controls)

    @cached_property
    def _judge(self) -> PointJudge:
        return PointJudge([self.condition], self.names)

    @cached_property
    def _recover(self) -> BackSubstitution:
        return BackSubstitution(self.elimination, self.names, self.controls)

    def solve(self, points: Array, *, prove: bool = False) -> Solution:
        judged = self._judge.at(points, exactly=prove)
        psi, rows = judged.value(self.condition), judged.rows(self.condition)
        controls, spread = (
            np.array([found[name] for name in self.controls]).reshape(-1, len(psi))
            for found in self._recover(points, psi)
        )
        return Solution(psi, judged.verdict(self.condition), controls, spread, rows[LOWER], rows[UPPER])
