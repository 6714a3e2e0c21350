"""The fitted region at points, straight from the models: for the warnings, and for choosing further runs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rfeasibility.expressions.intervals import Array
from rfeasibility.expressions.meaning import Truth, interpret
from rfeasibility.fitting.factors import Factors
from rfeasibility.fitting.responses import Response
from rfeasibility.fitting.specs import Spec
from rfeasibility.problem.numbers import is_pi
from rfeasibility.solvers.evaluation.tape import Tape

_LEAST_SPREAD = 1e-9  # of a response's range: even an exact fit leaves its boundary a trace of doubt


@dataclass(frozen=True)
class Prediction:
    """Of every response, on the scale that it was fitted on, at the `points`."""

    factors: Factors
    responses: Mapping[str, Response]
    points: Array

    @cached_property
    def coded(self) -> Array:
        return self.factors.coded(self.points)

    @cached_property
    def means(self) -> dict[str, Array]:
        return {name: response.surface.mean(self.coded) for name, response in self.responses.items()}

    @cached_property
    def leverages(self) -> dict[str, Array]:
        return {name: response.surface.leverage(self.coded) for name, response in self.responses.items()}

    def spread(self, name: str) -> Array:
        """The standard error of the mean."""
        surface = self.responses[name].surface
        least = _LEAST_SPREAD * (np.ptp(surface.predicted) or 1.0)
        return np.fmax(surface.scale, least) * np.sqrt(self.leverages[name])

    def values(self, name: str, shift: Array | float = 0.0) -> Array:
        """In the response's own units."""
        return self.responses[name].transform.values(self.means[name] + shift)

    def bounds(self, name: str, confidence: float) -> tuple[Array, Array]:
        """The one-sided prediction bounds: the lower, then the upper."""
        surface = self.responses[name].surface
        margin = surface.student(confidence) * surface.scale * np.sqrt(surface.noise + self.leverages[name])
        margin = margin if self.responses[name].transform.rising else -margin
        return self.values(name, -margin), self.values(name, margin)

    def margins(self, specs: Sequence[Spec], given: Mapping[str, Array] | None = None) -> Array:
        """Each spec's g, which is at most 0 where it holds. `given` adds names, or overrides the predicted values."""
        known = dict(zip(self.factors.names, self.points, strict=True))
        known |= {name: self.values(name) for name in self.responses} | dict(given or {})
        known |= {
            n: np.full(self.points.shape[1], np.pi) for s in specs for n in s.names if is_pi(n) and n not in known
        }
        truths = [truth.holds for spec in specs if isinstance(truth := interpret(spec.tree, {}), Truth)]
        found = Tape(truths, list(known)).at(np.array(list(known.values())))
        return np.where(np.isnan(found), np.inf, found)
