"""A rare event, as the samplers see it: a set of points, the measure on their space, and the ways into the set.

A small region is an event under the uniform measure on the unit cube. A rare failure is one under independent standard
normals. Points have shape (axes, n).
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from rfeasibility.expressions.intervals import EPS, Array
from rfeasibility.solvers.budget import Budget, charge
from rfeasibility.solvers.sets.sublevel_set import SublevelSet

LOG_ROOT_TAU = 0.5 * math.log(math.tau)
# Sampling calls a formula on small arrays that are seldom in the cache, which is this much slower than its stated cost.
_SMALL_BATCHES = 6


class Measure(ABC):
    """A probability measure whose axes are independent and alike."""

    @abstractmethod
    def from_normal(self, normal: Array) -> Array:
        """The coordinates that have the same cumulative probabilities as these standard normals."""

    @abstractmethod
    def to_normal(self, points: Array) -> Array: ...

    @abstractmethod
    def log_density(self, points: Array) -> Array: ...

    def holds(self, points: Array) -> Array:
        """Where it has any density."""
        return np.ones(points.shape[1], dtype=bool)


class _Normal(Measure):
    def from_normal(self, normal: Array) -> Array:
        return normal

    def to_normal(self, points: Array) -> Array:
        return points

    def log_density(self, points: Array) -> Array:
        return -0.5 * np.einsum("an,an->n", points, points) - len(points) * LOG_ROOT_TAU


class _Uniform(Measure):
    def from_normal(self, normal: Array) -> Array:
        from scipy.special import ndtr

        return ndtr(normal)

    def to_normal(self, points: Array) -> Array:
        from scipy.special import ndtri

        return ndtri(np.clip(points, EPS * EPS, 1 - EPS))

    def log_density(self, points: Array) -> Array:
        return np.where(self.holds(points), 0.0, -np.inf)

    def holds(self, points: Array) -> Array:
        return (points.min(axis=0, initial=0.0) >= 0) & (points.max(axis=0, initial=1.0) <= 1)


NORMAL, UNIFORM = _Normal(), _Uniform()


@dataclass(frozen=True)
class Metered:
    """A function of points that counts its own work, at `cost` units for each point."""

    function: Callable[[Array], Array]
    cost: float

    def __call__(self, points: Array, budget: Budget) -> Array:
        if not points.shape[1]:
            return np.empty(0)
        before = budget.spent
        values = self.function(points)
        # A solver has charged for itself, and that must not count twice.
        charge(-min(budget.spent - before, self.cost * (points.shape[1] + budget.overhead)))
        budget.spend(self.cost, points.shape[1])
        return values


def sampling_cost(region: SublevelSet) -> float:
    """What one point of the region costs these samplers."""
    return region.point_cost if region.needs_solver else min(region.point_cost * _SMALL_BATCHES, region.cell_cost)


@dataclass(frozen=True)
class Way:
    """One way into an event: an alternative of an `or`, or a cause of failure.

    Its `score` is at most 0 where it holds, and falls towards there. It takes only the `axes` that it depends on.
    """

    score: Metered
    axes: Array
    is_convex: bool = False  # then it has one part, and needs no search for others
    log_bound: float = 0.0  # on its measure, if a paving gave one


@dataclass(frozen=True)
class Event:
    """`verdict` is INSIDE, OUTSIDE or UNDECIDED at each point, and alone decides what counts. `ways` only guide."""

    measure: Measure
    size: int  # the number of axes
    verdict: Metered
    ways: Sequence[Way]
