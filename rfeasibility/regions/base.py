"""What an analysis may ask of a region: the points of the window at which some setting of the controls is feasible.

A kind of region is one way to remove the controls. It must give psi and the solution behind it at points. Every other
question has a general answer here, from those values and from its bounds on cells, which a kind may better.

The searches are imported on demand, to keep start-up short for commands that need none.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from rfeasibility.expressions.intervals import Array
from rfeasibility.expressions.logic import all_of, any_of
from rfeasibility.models.base import Evaluation, Model
from rfeasibility.models.elimination.controls import smooth_conjuncts
from rfeasibility.models.elimination.fourier_motzkin import Conjunct
from rfeasibility.solvers.budget import Budget
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.sets.formula import Formula
from rfeasibility.solvers.sets.sublevel_set import INSIDE, UNDECIDED, SublevelSet

if TYPE_CHECKING:
    from rfeasibility.regions.nearest_failure import Failure, FailureFinder
    from rfeasibility.regions.worst_point import WorstPoint
    from rfeasibility.solvers.optimisation.containment import Containment
    from rfeasibility.solvers.optimisation.inscribe import Shape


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


@dataclass(frozen=True)
class Boundary:
    """The part of a region's edge that some constraints make. Functions take points and are at most 0 on its inside."""

    name: str
    whole: Callable[[Array], Array]
    pieces: Sequence[Callable[[Array], Array]]  # whose largest is `whole`; a thin band's sides hide each other in that


class Region(SublevelSet):
    model: Model
    window: Window  # over which it was built
    method: str
    valid_everywhere = True  # and not only over that window
    least_margin = 0.0  # the share of its width by which a box must clear the boundary before a proof can succeed

    @property
    def is_closed(self) -> bool:
        """Whether it is known to hold its own boundary."""
        return False

    @abstractmethod
    def solve(self, points: Array, *, prove: bool = False) -> Solution:
        """The careful answer for `check`. Bounds that would take further work come only with `prove`."""

    def look_inside(self, points: Array) -> Array:
        """Where points are feasible, for a picture. A short cut may leave some to its search for thin parts."""
        return np.asarray(self.classify(points) == INSIDE)

    def look_at_psi(self, points: Array) -> Array:
        """psi to as many digits as a picture shows."""
        return self.psi(points)

    def tabulate(self, points: Array) -> tuple[Array, Array, Array]:
        """For a grid of values: psi, which is NaN where undecided, and the best controls with their spread."""
        found = self.solve(points)
        return np.where(found.verdict == UNDECIDED, np.nan, found.psi), found.controls, found.spread

    def sketch(self, points: Array) -> tuple[Evaluation, Array]:
        """As `explain`, with the best controls that are quick to find."""
        found = self.solve(points)
        return self.explain(points, found.controls, found.spread)

    def limiting(self, points: Array) -> Array:
        """Which of the model's conditions attain psi, of shape (conditions, n)."""
        return self.sketch(points)[1]

    def explain(self, points: Array, controls: Array, spread: Array) -> tuple[Evaluation, Array]:
        """The model at points with their best controls, and which of its conditions attain psi there."""
        model = self.model
        evaluation = model.evaluate(np.vstack([points, controls]), np.vstack([np.zeros(points.shape), spread]))
        limiting, stuck = evaluation.limiting(), np.isnan(controls).any(axis=0)
        if stuck.any():  # no control is admissible, so blame what fails without the controls, or else the hard limits
            free = np.array([[not model.uses_controls(name)] for name in model.conditions])
            hard = np.array([[name in model.limits or not model.limits] for name in model.conditions])
            broken = free & (evaluation.g == np.inf)
            limiting = np.where(stuck, np.where(broken.any(axis=0), broken, hard), limiting)
        return evaluation, limiting

    def lifted(self) -> tuple[SublevelSet, Window]:
        """The lifted formulation: a set whose shadow on the window is this region, with any controls as further axes.

        Its points need no solve, so it is the quicker one to optimise over.
        """
        lifted = self.model.lifted() if self.model.controls else None
        if lifted is None or lifted.graphs is None:
            return self, self.window
        parts = smooth_conjuncts(lifted.graphs.conditions, {})
        condition = any_of(all_of(*(part for part, _ in parts)), lifted.graphs.in_gap(self.window))
        return Formula(condition, lifted.window), lifted.window

    def unsearched(self) -> tuple[SublevelSet, Window]:
        """As `lifted`, but only the controls that it would search for are axes, which suits sampling."""
        return self, self.window

    def contains(self, window: Window, budget: Budget) -> Containment:
        """Whether a whole box lies inside."""
        from rfeasibility.solvers.optimisation.containment import contains

        return contains(self, window, budget)

    def worst_point(self, rtol: float, budget: Budget) -> WorstPoint:
        """chi, the largest psi over the window."""
        from rfeasibility.regions.worst_point import by_bounds

        return by_bounds(self, rtol, budget)

    def nearest_failure(self, finder: FailureFinder, size: float, budget: Budget, *, prove: bool) -> Failure:
        """Where an uncertainty set, grown no further than `size`, first reaches an infeasible point."""
        return finder.by_shrinking(self, size, budget, prove=prove and self.can_prove)

    def conjuncts_at(self, point: Array) -> list[Conjunct]:
        """Conditions that hold throughout the region, among them any known to be tightest at a point."""
        return []

    def grow(self, window: Window, shape: Shape, start: Array, hints: Sequence[Array], budget: Budget) -> Array:
        """Locally best parameters for a shape that stays inside. Nothing about it is proven yet."""
        from rfeasibility.solvers.optimisation.inscribe import grow

        return grow(self, window, shape, start, hints, budget)

    def boundaries(self, window: Window) -> list[Boundary]:
        """The named parts of its edge, for a picture of `window`. Empty if they are not known apart."""
        return []
