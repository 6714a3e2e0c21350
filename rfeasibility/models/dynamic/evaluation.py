"""A dynamic model's evaluations: bounds on each condition, and for `check` the outcomes and the reasons too."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from rfeasibility.expressions.intervals import Array
from rfeasibility.models.base import Evaluation
from rfeasibility.models.dynamic.runner import Outcomes
from rfeasibility.problem.run_outcomes import STOP

if TYPE_CHECKING:
    from rfeasibility.models.dynamic.evaluator import Evaluator


def evaluation_within(lower: Array, upper: Array, uses: Array, defined: Array, g: Array | None = None) -> Evaluation:
    """`uses` says which outcomes each condition holds, and `defined` where there is a run at all.

    Without a run its outcomes may be anything. A condition that holds even so, as by the other side of an `or`, stands.
    """
    with np.errstate(invalid="ignore"):
        middle = lower / 2 + upper / 2
    g = middle if g is None else np.clip(g, lower, upper)
    if not np.isfinite(middle).all():
        settled = np.where(upper <= 0, upper, np.where(lower > 0, lower, np.nan))
        g = np.where(np.isfinite(middle), g, settled)
    if not defined.all():
        undefined = ~defined & uses.any(axis=1, keepdims=True) & ~(upper <= 0)
        g, lower, upper = (np.where(undefined, np.inf, rows) for rows in (g, lower, upper))
    return Evaluation.between(g, lower, upper)


class Ran(Evaluation):
    def __init__(self, evaluator: "Evaluator", found: Outcomes, points: Array, rows: Array, defined: Array) -> None:
        self._evaluator, self._found, self._points, self._rows, self._defined = evaluator, found, points, rows, defined
        self._inner, *bounded = evaluator.algebra.judged(found.values, found.errors, points)
        g, lower, upper = (values[rows] for values in bounded)
        within = evaluation_within(lower, upper, evaluator.algebra.uses[rows], defined, g)
        self.g, self.lower, self.upper = within.g, within.lower, within.upper
        self._lost: Array = found.errors.max(axis=0, initial=0.0) == np.inf
        self.solutions = np.where(
            self._lost & bool(evaluator.algebra.model.problem.equations), np.nan, self._inner.solutions
        )

    @property
    def states(self) -> Mapping[str, Array]:
        return {name: np.where(self._lost, np.nan, values) for name, values in self._inner.states.items()}

    @property
    def outcomes(self) -> Mapping[str, Array]:
        values = np.where(np.isfinite(self._found.errors), self._found.values + 0.0, np.nan)
        runner = self._evaluator.runner
        stated = runner.statement.outcomes
        values[runner.statement.out_of_run(runner.arguments(self._points), self._found.time)] = np.nan
        return {name: row for (name, found), row in zip(stated.items(), values, strict=True) if found.kind != STOP}

    @property
    def causes(self) -> Array:
        """Each lost run has a reason of its own, with its time."""
        own = np.where(self._lost, np.cumsum(self._lost), 0)
        return np.vstack([self._inner.causes, own >> np.arange(int(own.max(initial=0)).bit_length())[:, None] & 1 > 0])

    def cause(self, row: int, name: str, point: int) -> str:
        if self._defined[point] or not self._evaluator.algebra.uses[self._rows[row]].any():
            return self._inner.cause(self._rows[row], name, point)
        return self._evaluator.runner.why_undefined(self._points[:, point])

    def failure(self, point: int) -> str | None:
        return self._evaluator.why_unknown(self._found, point) if self._lost[point] else None
