"""A problem with its options and its limits on work. It builds the model and the region once, for every analysis.

An analysis is a function of a study. To run one inside another, hand it `study.under(budget)`.
"""

import copy
import math
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, TypeVar

from rfeasibility.base.deadline import OutOfTime, check_timeout, enforced
from rfeasibility.base.errors import InputError
from rfeasibility.base.results import Result
from rfeasibility.models.base import Misjudged, Model, may_interpolate
from rfeasibility.models.binding import NO_AXES, Settings
from rfeasibility.models.build import build_model
from rfeasibility.problem.records import Problem
from rfeasibility.regions.base import Region
from rfeasibility.regions.build import build_region
from rfeasibility.solvers.budget import UNITS_PER_SECOND, Budget
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.sets.sublevel_set import SublevelSet

R = TypeVar("R", bound=Result)

_EXPLICIT_FACTOR = 12  # times the default work, for an accuracy that the user asked for
_WORK_PER_SECOND = 4  # seconds of counted work that a fast machine may do in one second of a timeout
_ABANDONED = "Undecided: the time ran out before there was any result. Give a longer --timeout."


@dataclass
class _Built:
    """Shared by the copies of a study."""

    problem: Problem
    settings: Settings | None
    extra_axes: Window
    joint: bool
    hull: Window | None = None  # a box that is proven to hold the region, once an analysis has found a close one

    @cached_property
    def model(self) -> Model:
        return build_model(self.problem, self.settings, extra_axes=self.extra_axes, joint=self.joint)

    @cached_property
    def region(self) -> Region:
        return build_region(self.model)

    @cached_property
    def lifted(self) -> tuple[SublevelSet, Window]:
        return self.region.lifted()


class Study:
    def __init__(
        self,
        problem: Problem,
        settings: Settings | None = None,
        joint: bool = False,
        rtol: float | None = None,
        seed: int = 0,
        timeout: float | None = None,
    ) -> None:
        if rtol is not None and not 0 < rtol < math.inf:
            raise InputError(f"--rtol is {rtol:g}", "Give a number above 0, such as 1e-4.")
        check_timeout(timeout)
        if seed < 0:
            raise InputError(f"--seed is {seed}", "Give a whole number, 0 or more.")
        self.problem, self.settings, self.joint = problem, settings or {}, joint
        self.rtol, self.seed, self.timeout = rtol, seed, timeout
        self.allowance = Budget(math.inf, time.monotonic() + (timeout or math.inf))
        self._built = _Built(problem, settings, NO_AXES, joint)
        self._all_built = [self._built]  # by its variants too

    @property
    def model(self) -> Model:
        return self._built.model

    @property
    def region(self) -> Region:
        return self._built.region

    @property
    def lifted(self) -> tuple[SublevelSet, Window]:
        """As `Region.lifted`."""
        return self._built.lifted

    @property
    def hull(self) -> Window | None:
        return self._built.hull

    @hull.setter
    def hull(self, box: Window) -> None:
        self._built.hull = box

    @property
    def window(self) -> Window:
        """The model's window, for an analysis that needs an axis."""
        if not len(self.model.window):
            raise self.model.error("every variable is held by --set", "Leave one free, or use 'rfeas check'.")
        return self.model.window

    def region_over(self, window: Window) -> Region:
        """A region that is valid over another window."""
        return self.region if self.region.valid_everywhere else build_region(self.model, window)

    def varied(self, extra_axes: Window = NO_AXES, settings: Settings | None = None) -> "Study":
        """The same problem with further axes or held values, and the other controls adjusted."""
        if not (len(extra_axes) or settings or self.joint):
            return self
        study = copy.copy(self)
        study.settings, study.joint = {**self.settings, **(settings or {})}, False
        study._built = _Built(self.problem, study.settings, extra_axes, False)
        self._all_built.append(study._built)
        return study

    def under(self, allowance: Budget) -> "Study":
        """The same study, whose analyses may spend no more than this."""
        study = copy.copy(self)
        study.allowance = allowance
        return study

    def budget(self, label: str, seconds: float) -> Budget:
        """About `seconds` of work by default, more for an explicit accuracy, and then a given timeout in full."""
        allowance, seconds = self.allowance, seconds * (self.model.traits.patience if self.rtol is None else 1)
        if self.rtol is not None:
            seconds = max(seconds * _EXPLICIT_FACTOR, _WORK_PER_SECOND * (self.timeout or 0))
        units = max(min(seconds * UNITS_PER_SECOND, allowance.left), 1.0)
        return Budget(units, allowance.deadline, label, self.model.traits.overhead)

    def run(self, analysis: Callable[..., R], unfinished: R, **options: Any) -> R:
        """The analysis's result. If the time limit cuts it off, `unfinished`, which must claim nothing."""
        try:
            with enforced(self.allowance.deadline):
                return self._checked(partial(analysis, self, **options))
        except OutOfTime:
            return replace(
                unfinished, problem=self.problem, outcome="undecided", notes=(*self.problem.notes, _ABANDONED)
            )

    def _checked(self, analysis: Callable[[], R]) -> R:
        """If an interpolant is caught out, all that the outermost analysis has found is in doubt."""
        if may_interpolate.get() is not None:
            return self._remarked(analysis())
        token = may_interpolate.set(True)
        try:
            return self._remarked(analysis())
        except Misjudged:
            may_interpolate.set(False)
            return self._remarked(analysis())
        finally:
            may_interpolate.reset(token)

    def _remarked(self, result: R) -> R:
        remarks = (remark for built in self._all_built if "model" in vars(built) for remark in built.model.remarks())
        return replace(result, notes=tuple(dict.fromkeys((*result.notes, *remarks))))
