"""Kinds of model that rfeas does not ship, which hold the rest of the code to the model's contract."""

from dataclasses import dataclass, field

import numpy as np
from reference import evaluate

from rfeasibility.expressions.meaning import approximate
from rfeasibility.models.base import Evaluation, Model, Traits
from rfeasibility.models.explicit import ExplicitModel


@dataclass(frozen=True, eq=False)
class Simulator(Model):
    """Known only at points: NumPy works out the text of each `a <= b`, one point for `cost` units of work.

    It fails wherever a definition named `crash` is above 0. Each definition counts as a state.
    """

    calls: list = field(default_factory=list)
    cost = 2e4

    @classmethod
    def build(cls, binding, *, joint=False):
        return cls(binding, binding.window, binding.controls, tuple(binding.problem.constraints), (), binding.notes)

    @property
    def traits(self):
        return Traits(self.cost, overhead=0, error=1e-12)

    def evaluate(self, points, spread=0.0):
        self.calls.append(points.shape[1])
        values = {name: approximate(value) for name, value in self.binding.values.items()}
        values |= dict(zip(self.inputs, points, strict=True))
        states = {name: evaluate(item.text, values) + 0 * points[0] for name, item in self.problem.definitions.items()}
        sides = (self.problem.constraints[name].text.split("<=") for name in self.constraints)
        g = np.array([evaluate(f"{left} - ({right})", values | states) + 0 * points[0] for left, right in sides])
        g = np.where(states.get("crash", 0) > 0, np.nan, np.where(np.isnan(g), np.inf, g))
        return Evaluation(g, states, self.traits.error * np.maximum(np.abs(g), 1))


@dataclass(frozen=True, eq=False)
class Enclosed(Simulator):
    """It has no graphs either, but it can bound its constraints over boxes."""

    cost = 20

    @property
    def traits(self):
        return Traits(self.cost, error=1e-12, can_enclose=True)

    def enclose(self, lo, hi):
        return ExplicitModel.build(self.binding).keeping(self.conditions).enclose(lo, hi)
