"""A region as rare events, for `volume` and `sample`: each alternative of an `or`, within a frame that fits it."""

from dataclasses import dataclass

import numpy as np

from rfeasibility.analysis.box.enclosing import enclosing_window
from rfeasibility.expressions.intervals import Array
from rfeasibility.solvers.budget import Budget
from rfeasibility.solvers.sampling.events import UNIFORM, Event, Metered, Way, sampling_cost
from rfeasibility.solvers.sampling.scores import SCALING_POINTS
from rfeasibility.solvers.sampling.targets import Target
from rfeasibility.solvers.sets.frames import Frame
from rfeasibility.solvers.sets.sublevel_set import INSIDE, OUTSIDE
from rfeasibility.study import Study

_TRIAL_POINTS, _LARGE = 256, 0.2
_FEWEST_FLOATS = 1000  # across a frame; fewer would lend a line a false volume
_MOST_SEARCHED_AXES = 12  # in more, branch and bound seldom finds a smaller box than propagation does


@dataclass(frozen=True)
class Alternative:
    target: Target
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
        whole = region.as_target(window)
        if whole.has_frames and self._is_large(study.seed):
            box = Frame.of_box(window.lo, window.hi)
            self.alternatives.append(Alternative(whole, box, box))
            return
        searched = not whole.has_frames or len(window) <= _MOST_SEARCHED_AXES
        if (hull := enclosing_window(study, budget.part(0.3, seconds=0.5)) if searched else window) is None:
            return
        for target in whole.alternatives():
            if frames := target.frames(hull):
                self.alternatives.append(Alternative(target, *frames))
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

    @property
    def is_convex(self) -> bool:
        """Whether every alternative is established to be convex, so that it has one part."""
        return all(option.target.is_convex for option in self.alternatives)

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
        sets = [o.target.region for o in (option, *others)] if len(self.alternatives) > 1 else []

        def classify(unit: Array) -> Array:
            points = frame.place(unit)
            if not (sets or frame.is_tilted):
                return self.region.classify(points)
            verdict = np.full(unit.shape[1], OUTSIDE)
            own = np.flatnonzero(self._excess(points) <= 0) if frame.is_tilted else np.arange(len(verdict))
            if sets:
                own = own[sets[0].classify(points[:, own]) != OUTSIDE]
                sharing = 1 + sum(other.classify(points[:, own]) != OUTSIDE for other in sets[1:])
                own = own[self.random.random(len(own)) * sharing < 1]
            verdict[own] = self.region.classify(points[:, own])
            return verdict

        return Metered(classify, sampling_cost(self.region) + sum(map(sampling_cost, sets)) + frame.cost)

    def _way(self, option: Alternative) -> Way:
        frame = option.frame
        typical = frame.place(self.random.random((frame.size, SCALING_POINTS)))
        score = option.target.score(self.window, self._clipped(typical))

        def within_window(unit: Array) -> Array:
            points = frame.place(unit)
            return (
                np.maximum(score.function(points), self._excess(points)) if frame.is_tilted else score.function(points)
            )

        metered = Metered(within_window, score.cost + frame.cost)
        return Way(metered, np.arange(frame.size), option.target.is_convex)

    def events(self, seeds: Array, budget: Budget) -> list[tuple[Event, float, Array]]:
        """Each alternative's event, the log volume of its frame, and those `seeds` of the window that lie in that."""
        found = []
        for done, option in enumerate(self.alternatives):
            frame, own = option.frame, seeds
            if not option.target.is_convex:
                lo, centre, hi = option.box.place(np.tile([0.0, 0.5, 1.0], (option.box.size, 1))).T
                probing = budget.part(0.1 / (len(self.alternatives) - done))
                own = np.hstack([seeds, option.target.probe(centre, lo, hi, INSIDE, probing)])
            event = Event(UNIFORM, frame.size, self.verdict(option, frame), [self._way(option)])
            found.append((event, frame.log_volume, frame.locate(own)))
        return found
