"""What can be proven, cheaply, about an expression's sign over a window."""

import numpy as np

from rfeasibility.expressions.algebra import ZERO, is_number, negate
from rfeasibility.expressions.graph import Node
from rfeasibility.expressions.logic import all_of, complement, conjuncts, guard
from rfeasibility.solvers.budget import budget_of
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.evaluation.tape import Tape

_MOST_FAILURES = 20  # proofs that ran out of work; after so many, a claim gets one quick look


class Signs:
    """Claims hold at every point of the window that satisfies `assumed`."""

    def __init__(self, window: Window, assumed: Node) -> None:
        self.window = window
        self.assumed = assumed
        self.samples = window.place(np.random.default_rng(0).random((len(window), 64)))
        self._never: dict[Node, bool] = {}
        self._failures = 0

    def where(self, condition: Node) -> np.ndarray:
        """The samples at which a condition is proven to hold."""
        return Tape([all_of(condition, self.assumed)], self.window.names).over(self.samples, self.samples)[1][0] <= 0

    def never(self, condition: Node) -> bool:
        if condition not in self._never:
            both = all_of(condition, self.assumed)
            parts = set(conjuncts(both))
            # Intervals cannot show that x >= 0 and x < 0 conflict.
            opposed = any(
                parts.issuperset(conjuncts(complement(part)))
                for part in conjuncts(condition)
                if part.op in ("negative", "nonzero")
            )
            self._never[condition] = opposed or (not self.where(condition).any() and self._is_empty(both))
        return self._never[condition]

    def _is_empty(self, condition: Node) -> bool:
        if self._failures >= _MOST_FAILURES:
            box = self.window.outer
            return bool(Tape([condition], self.window.names).over(box.lo, box.hi)[0][0, 0] > 0)
        from rfeasibility.solvers.optimisation.global_search import is_empty  # which many commands never need

        budget = budget_of(0.03)
        empty = is_empty(condition, self.window, budget)
        self._failures += not empty and budget.exhausted
        return empty

    def positive(self, expression: Node) -> bool:
        return expression.data > 0 if is_number(expression) else self.never(guard("nonpositive", expression))

    def nonnegative(self, expression: Node) -> bool:
        return expression.data >= 0 if is_number(expression) else self.never(guard("negative", expression))

    def plainly_nonnegative(self, expression: Node) -> bool:
        """Whether one interval evaluation over the whole window shows it."""
        box = self.window.outer
        return bool(Tape([expression], self.window.names).over(box.lo, box.hi)[0][0, 0] >= 0)

    def strict(self, expression: Node) -> int:
        """1 or -1 if the expression keeps that sign, and 0 if that is not proven."""
        return 1 if self.positive(expression) else -1 if self.positive(negate(expression)) else 0

    def weak(self, expression: Node) -> int:
        return 1 if self.nonnegative(expression) else -1 if self.nonnegative(negate(expression)) else 0

    def seems_zero(self, expression: Node) -> bool:
        """Whether no sample shows the expression to differ from 0. That is no proof."""
        return expression is ZERO if is_number(expression) else not self.where(guard("nonzero", expression)).any()
