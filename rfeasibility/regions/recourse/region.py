"""A region whose controls are solved for at each point, and which proves whole boxes feasible by decision rules."""

import math
from abc import abstractmethod

from rfeasibility.expressions.intervals import Array
from rfeasibility.regions.base import Region
from rfeasibility.regions.nearest_failure import Failure, FailureFinder
from rfeasibility.regions.recourse import questions
from rfeasibility.regions.recourse.search import Recourse
from rfeasibility.regions.worst_point import WorstPoint
from rfeasibility.solvers.budget import Budget
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.optimisation.containment import Containment
from rfeasibility.solvers.sets.uncertainty_sets import BoxSet

_MOST_RESTARTS = 3  # after a local search for the controls turns out to have missed better ones


class RecourseRegion(Region, Recourse):
    is_exact = False  # whether its rules are likely to lose nothing, so that more digits are free

    @property
    def for_signs(self) -> Recourse:
        """What a search needs to tell feasible from infeasible, where psi's own value is of no interest."""
        return self

    @abstractmethod
    def crossing(self, finder: FailureFinder, failures: Array, size: float, budget: Budget) -> Failure:
        """A failure no further away than the first of some points that seem infeasible. `upper` may stay open."""

    def contains(self, window: Window, budget: Budget) -> Containment:
        return questions.holds_box(self, window, budget)

    def worst_point(self, rtol: float, budget: Budget) -> WorstPoint:
        return questions.worst_point(self, rtol, budget)

    def nearest_failure(self, finder: FailureFinder, size: float, budget: Budget, *, prove: bool) -> Failure:
        if not isinstance(finder.set, BoxSet):
            return super().nearest_failure(finder, size, budget, prove=prove)
        for _ in range(_MOST_RESTARTS):
            found = questions.nearest_failure(
                self,
                finder.set,
                size,
                finder.rtol,
                lambda points: self.crossing(finder, points, size, budget),
                budget,
                prove=prove,
            )
            if found.point is None or found.upper < math.inf:
                break
            found = finder.bounded_above(self, found, size)
            beyond = finder.set.nominal + (found.point - finder.set.nominal) * (1 + 1e-4)
            if found.upper < math.inf or budget.exhausted or not self.missed_controls(beyond, 0.0):
                break
        return found
