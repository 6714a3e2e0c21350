"""The constraints and equations of a dynamic problem, as a model of their own whose further inputs are the outcomes."""

from dataclasses import replace

import numpy as np

from rfeasibility.expressions.algebra import ONE, ZERO, number
from rfeasibility.expressions.graph import Node
from rfeasibility.expressions.intervals import Array
from rfeasibility.expressions.logic import FALSE
from rfeasibility.models.base import Evaluation, Graphs, Model
from rfeasibility.models.binding import Binding
from rfeasibility.models.explicit import ExplicitModel
from rfeasibility.models.implicit.model import ImplicitModel
from rfeasibility.problem.run_outcomes import RunOutcomes
from rfeasibility.solvers.evaluation.cells import Window

_FAR = number(10**100)  # a closed form must hold for any outcome, and this stands for no bound


def _model(binding: Binding, parted: RunOutcomes) -> Model:
    def over(lower: Node, upper: Node) -> Binding:
        names = tuple(parted.outcomes)
        outcomes = Window(names, (lower,) * len(names), (upper,) * len(names))
        return replace(binding, problem=parted.algebraic, window=outcomes + binding.window)

    explicit = ExplicitModel.build(over(number(-_FAR.data), _FAR), joint=True)
    if explicit and explicit.graphs.in_gap(explicit.window) is FALSE:
        return explicit
    implicit = ImplicitModel.build(over(ZERO, ONE))  # which also solves beyond its window
    assert implicit is not None
    return implicit


class Algebra:
    """Its methods take the outcomes' values and errors, and the dynamic model's own inputs."""

    def __init__(self, binding: Binding, parted: RunOutcomes) -> None:
        self.model = _model(binding, parted)
        assert self.model.graphs is not None
        self.graphs: Graphs = self.model.graphs
        conditions = [self.graphs.conditions[name] for name in self.model.conditions]
        uses = [[name in condition.symbols for name in parted.outcomes] for condition in conditions]
        self.uses = np.array(uses, dtype=bool).reshape(len(conditions), -1)  # (conditions, outcomes)

    def _is_exact(self, errors: Array) -> Array:
        """Where a condition holds no outcome that has an error."""
        if errors.all():
            return self.uses.sum(axis=1, keepdims=True) == 0
        return ~(self.uses @ (errors > 0))

    def bounds(self, values: Array, errors: Array, points: Array) -> tuple[Array, Array]:
        """On each condition, for any outcomes within their errors. Rounding alone leaves no doubt about a sign."""
        lower, upper = self.model.enclose(np.vstack([values - errors, points]), np.vstack([values + errors, points]))
        if (exact := self._is_exact(errors)).any():
            on_boundary = exact & (lower <= 0) & (upper > 0) & (upper < np.inf)
            lower, upper = np.where(on_boundary, 0.0, lower), np.where(on_boundary, 0.0, upper)
        return lower, upper

    def judged(self, values: Array, errors: Array, points: Array) -> tuple[Evaluation, Array, Array, Array]:
        """With the care that `check` gives any formula: the evaluation at these values, each g, and its bounds."""
        found, exact = self.model.evaluate(np.vstack([values, points])), self._is_exact(errors)
        lower, upper = self.bounds(values, errors, points)
        return found, found.g, np.where(exact, found.g, lower), np.where(exact, found.g, upper)
