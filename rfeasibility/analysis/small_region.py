"""A region as rare events, for `volume` and `sample`: each alternative of an `or`, within a frame that fits it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rfeasibility.analysis.box.enclosing import enclosing_window
from rfeasibility.expressions.graph import Node, walk
from rfeasibility.expressions.intervals import Array
from rfeasibility.expressions.logic import TRUE, UNKNOWN, map_leaves
from rfeasibility.solvers.budget import Budget
from rfeasibility.solvers.sampling.events import UNIFORM, Event, Metered, Way, sampling_cost
from rfeasibility.solvers.sampling.scores import SCALING_POINTS, condition_score, rows_score
from rfeasibility.solvers.sets.alternatives import alternatives
from rfeasibility.solvers.sets.convex_sets import is_convex_set
from rfeasibility.solvers.sets.formula import Formula
from rfeasibility.solvers.sets.frames import Frame, frames_around
from rfeasibility.solvers.sets.probes import probe_lines
from rfeasibility.solvers.sets.sublevel_set import INSIDE, OUTSIDE
from rfeasibility.study import Study

_MOST_ALTERNATIVES = 64  # more are measured as one, and only searched for
_MOST_GROWTH, _FEW_NODES = 8, 2000  # of the formula, when it is written as alternatives
_TRIAL_POINTS, _LARGE = 256, 0.2
_FEWEST_FLOATS = 1000  # across a frame; fewer would lend a line a false volume
_MOST_SEARCHED_AXES = 12  # in more, branch and bound seldom finds a smaller box than propagation does


@dataclass(frozen=True)
class Alternative:
    condition: Node | None  # None for the whole of a region that has no formula
    box: Frame  # upright
    frame: Frame

    @property
    def smallest(self) -> Frame:
        return min(self.frame, self.box, key=lambda frame: (frame.size, frame.log_volume))

    def meets(self, other: "Alternative") -> bool:
        (lo, hi), (other_lo, other_hi) = (a.box.place(np.tile([0.0, 1.0], (a.box.size, 1))).T for a in (self, other))
        return bool(((lo <= other_hi) & (other_lo <= hi)).all())


class SmallRegion:
    """With no `alternatives`, it is proven empty."""

    def __init__(self, study: Study, budget: Budget) -> None:
        self.region, self.window = region, window = study.region, study.window
        self.random = np.random.default_rng([study.seed, 2])
        self.alternatives: list[Alternative] = []
        if isinstance(region, Formula) and self._is_large(study.seed):
            box = Frame.of_box(window.lo, window.hi)
            self.alternatives.append(Alternative(None, box, box))
            return
        searched = not isinstance(region, Formula) or len(window) <= _MOST_SEARCHED_AXES
        if (hull := enclosing_window(study, budget.part(0.3, seconds=0.5)) if searched else window) is None:
            return
        if not isinstance(region, Formula):
            box = Frame.of_box(hull.lo, hull.hi)
            self.alternatives.append(Alternative(None, box, box))
            return
        whole = map_leaves(region.condition, lambda leaf: TRUE if leaf is UNKNOWN else leaf)
        options = alternatives(whole)
        # Alternatives that share most of a deep formula would each compile and evaluate all of it.
        is_apart = len(options) <= _MOST_ALTERNATIVES and (
            sum(len(walk([option])) for option in options) <= _MOST_GROWTH * len(walk([whole])) + _FEW_NODES
        )
        for condition in options if is_apart else [whole]:
            if frames := frames_around(condition, hull):
                self.alternatives.append(Alternative(condition, *frames))
        # Only the parts of the highest dimension have any share of the region.
        size = max((option.frame.size for option in self.alternatives), default=0)
        self.alternatives = [option for option in self.alternatives if option.frame.size == size]

    def _is_large(self, seed: int) -> bool:
        """Whether plain draws from the window do well, so that frames would only cost time."""
        points = self.window.place(np.random.default_rng([seed, 5]).random((len(self.window), _TRIAL_POINTS)))
        return bool(np.mean(self.region.classify(points) == INSIDE) > _LARGE)

    @property
    def is_flat(self) -> bool:
        return all(o.frame.is_flat or o.frame.floats_across < _FEWEST_FLOATS for o in self.alternatives)

    @cached_property
    def is_convex(self) -> bool:
        """Whether every alternative is established to be convex, so that it has one part."""
        return all(self._convex.values())

    @cached_property
    def _convex(self) -> dict[Node | None, bool]:
        def test(condition: Node | None) -> bool:
            if condition is None:
                return self.region.is_convex(self.window)
            return is_convex_set(condition, self.window)

        return {option.condition: test(option.condition) for option in self.alternatives}

    @cached_property
    def _formulas(self) -> dict[Node | None, Formula]:
        return {o.condition: Formula(o.condition, self.window) for o in self.alternatives if o.condition is not None}

    def _excess(self, points: Array) -> Array:
        """How far points lie beyond the window, as a share of it."""
        lo, width = self.window.lo[:, None], self.window.width[:, None]
        with np.errstate(all="ignore"):
            return np.fmin((np.abs(points - (lo + width / 2)) / width).max(axis=0) - 0.5, np.inf)

    def _clipped(self, points: Array) -> Array:
        return np.clip(points, self.window.lo[:, None], self.window.hi[:, None])

    def verdict(self, option: Alternative, frame: Frame) -> Metered:
        """For the frame's unit cube. A point in several alternatives goes to one of them by lot, so it counts once."""
        others = [other for other in self.alternatives if other is not option and option.meets(other)]
        formulas = [self._formulas[o.condition] for o in (option, *others)] if len(self.alternatives) > 1 else []

        def classify(unit: Array) -> Array:
            points = frame.place(unit)
            if not (formulas or frame.is_tilted):
                return self.region.classify(points)
            verdict = np.full(unit.shape[1], OUTSIDE)
            own = np.flatnonzero(self._excess(points) <= 0) if frame.is_tilted else np.arange(len(verdict))
            if formulas:
                own = own[formulas[0].classify(points[:, own]) != OUTSIDE]
                sharing = 1 + sum(formula.classify(points[:, own]) != OUTSIDE for formula in formulas[1:])
                own = own[self.random.random(len(own)) * sharing < 1]
            verdict[own] = self.region.classify(points[:, own])
            return verdict

        return Metered(classify, sampling_cost(self.region) + sum(map(sampling_cost, formulas)) + frame.cost)

    def _way(self, option: Alternative) -> Way:
        frame = option.frame
        typical = frame.place(self.random.random((frame.size, SCALING_POINTS)))
        if option.condition is None:
            score = rows_score(self.region, typical)
        else:
            score = condition_score(option.condition, self.window, self._clipped(typical))

        def within_window(unit: Array) -> Array:
            points = frame.place(unit)
            return (
                np.maximum(score.function(points), self._excess(points)) if frame.is_tilted else score.function(points)
            )

        metered = Metered(within_window, score.cost + frame.cost)
        return Way(metered, np.arange(frame.size), self._convex[option.condition])

    def events(self, seeds: Array, budget: Budget) -> list[tuple[Event, float, Array]]:
        """Each alternative's event, the log volume of its frame, and those `seeds` of the window that lie in that."""
        found = []
        for done, option in enumerate(self.alternatives):
            frame, own = option.frame, seeds
            if option.condition is not None and not self._convex[option.condition]:
                lo, centre, hi = option.box.place(np.tile([0.0, 0.5, 1.0], (option.box.size, 1))).T
                probing = budget.part(0.1 / (len(self.alternatives) - done))
                own = np.hstack([seeds, probe_lines(self._formulas[option.condition], centre, lo, hi, INSIDE, probing)])
            event = Event(UNIFORM, frame.size, self.verdict(option, frame), [self._way(option)])
            found.append((event, frame.log_volume, frame.locate(own)))
        return found
