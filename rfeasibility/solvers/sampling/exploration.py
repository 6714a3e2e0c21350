"""Find every part of a rare event that can be found, and fit a mixture to them all.

Each way into the event gets a cloud of particles of its own, so a likelier or steeper way cannot hide another. Then
points from other searches are tested against the mixture, and each one that it would hardly draw seeds a new part.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from rfeasibility.expressions.intervals import Array
from rfeasibility.solvers.budget import UNITS_PER_SECOND, Budget
from rfeasibility.solvers.sampling.combinations import fit_combinations
from rfeasibility.solvers.sampling.draws import draw
from rfeasibility.solvers.sampling.events import NORMAL, Event, Way
from rfeasibility.solvers.sampling.mixture import Mixture, fit_clusters
from rfeasibility.solvers.sampling.scouting import (
    affordable_starts,
    descents,
    design_points,
    further_design_points,
    relaxed,
    widened_hits,
)
from rfeasibility.solvers.sampling.splitting import Cloud, chains_for
from rfeasibility.solvers.sampling.thin_bands import squeezes
from rfeasibility.solvers.sampling.transport import Shift, Transport, fit_transport
from rfeasibility.solvers.sets.sublevel_set import OUTSIDE

_FEWEST_CHAINS = 16  # a model too costly for these has only its design points
_MOST_CLOUDS = 12  # where ways have design points, the less likely ones beyond these make do with that
_NEGLIGIBLE = math.log(1e-5)  # beside the likeliest way; a cloud that is this rare and has not arrived is given up
_LEAST_LOG_PROBABILITY = math.log(1e-30)
_LEVEL_MARGIN = math.log(20)  # a cloud's own figure for its level is trusted to this factor
_TRIAL_DRAWS = 4096
_UNCOVERED = math.log(300)  # a weight over the event's measure, from which a point counts as hardly drawn
_UNCOVERED_PER_AXIS = 0.04  # more, since ordinary weights vary more in many axes
_MOST_GROWN = 32  # parts
_LEAST_PART = 2e-4  # of the measure; a smaller part is not worth a map
_MOST_IDLE = 3  # seeds that turn out to lie in known parts
_MOST_WASTED = 0.1  # the share of the work that those may take
_SETTLING_SECONDS, _USUAL_COST = 0.04, 1e3  # for each axis, and the cost of a point above which that grows
_SQUEEZING_POINTS = 2e5  # that a budget must be able to pay for
_BAND_TESTS, _MOST_MISSED = 400, 0.1  # points of a band, and the share of them that its maps may miss
_MANY_PARTS, _COMBINING_POINTS = 4, 3e4  # the last is what a budget must pay for, unless there are so many parts
_COMBINING_SECONDS, _ALL_COMBINING_SECONDS = 1.0, 5.0  # of work: for one event, and for all that are measured together
_CHECKING_SECONDS = 0.25  # in place of the first, where the maps seem to do
_DEAR = 4e-5 * UNITS_PER_SECOND  # the work of one effective draw, from which 1% takes seconds
_CLOSE, _MOST_UNEVEN = 20, 1000  # draws for each effective one, up to which a map may be trusted alone
_NOTICEABLE = math.log(0.01)  # beside the measure
_LEAST_UNEVEN = 4  # a trial of hundreds of maps is too short to show that they do better
_CLEARLY = 10  # the factor by which it must beat the others, since a trial's variances are rough
_FAR_WORSE = 30  # times its usual weight, from which it hardly draws a point
_FEWEST_SEEDS = 16  # that a search needs, to show anything
_MOST_SEARCHES = 3
_MOST_SPREADS, _MOST_MAPS = 24, 512
_MANY_NEW = 4  # design points in the last round, from which there may be more
_LEAST_PEAK = math.log(1e-4)  # exp(-distance^2/2) beside the measure, below which a design point adds nothing
_THINLY_COVERED = math.log(30)  # its weight, beside the larger of those two
_APART = 1.0  # standard deviations, within which two design points are one
_REAL_GAIN = math.log(1.1)  # in the measure, from which the new parts suggest that there are more


@dataclass
class Exploration:
    mixture: Mixture
    log_measure: float = -math.inf  # a rough figure
    unreached: dict[int, float] = field(default_factory=dict)  # by position among the ways: a log bound on the measure
    has_more_parts: bool = False  # than could be fitted
    log_stuck: float = -math.inf  # if chains failed to mix: the usual weight of a draw from a level above
    missed: float | None = None  # if maps follow a thin band: the share of it that they hardly draw
    lone: Transport | None = None  # the map of the only part, if there is just one
    log_bound: float = 0.0  # on the measure of all that the levels led to

    @property
    def is_stuck(self) -> bool:
        return self.log_stuck > -math.inf

    @property
    def has_mixed(self) -> bool:
        """Whether chains can roam the event, which annealing needs."""
        return not self.is_stuck and self.missed is None


class _Explorer:
    def __init__(self, event: Event, random: np.random.Generator) -> None:
        self.event, self.random = event, random
        self.maps: list[Transport] = []
        self.wider = 0  # how many of the first maps cover the event widely, and so keep half the draws
        self.parts: list[Transport] = []  # the maps that were fitted to particles
        self.grown, self.has_spread = 0, False
        self.stuck: list[Cloud] = []
        self.bands: set[int] = set()  # the `id` of each way that is a thin band
        self.found = Exploration(Mixture(event.measure, event.size, []))
        self.unevenness = math.inf  # in the last trial, the draws for each effective one

    def design_points(self, budget: Budget) -> dict[int, float]:
        """Add a map at each way's design point. Returns their distances from the mean."""
        distances = {}
        for position, way in enumerate(self.event.ways):
            if not budget.exhausted and (point := design_points(way, np.zeros((len(way.axes), 1)), budget)).size:
                distances[position] = float(np.linalg.norm(point))
                self.maps.append(Shift(way.axes, point))
        # As for a plane, a way's probability is below exp(-distance^2/2).
        nearest = min(distances.values(), default=0.0)
        self.maps = [
            m for m, d in zip(self.maps, distances.values(), strict=True) if nearest**2 - d * d > 4 * _NEGLIGIBLE
        ]
        return distances

    def follow_levels(self, positions: list[int], budget: Budget) -> None:
        """Always lower the cloud whose level is likeliest, so that those that cannot matter end early."""
        measure, clouds = self.event.measure, {}
        for position in positions:
            way = self.event.ways[position]
            chains = chains_for(len(way.axes), way.score.cost, budget.left / len(positions))
            clouds[position] = Cloud(way, measure, chains, self.random)
        floor, descent = _LEAST_LOG_PROBABILITY if measure is NORMAL else -math.inf, budget.part(0.95)
        going = [cloud for cloud in clouds.values() if cloud.chains >= _FEWEST_CHAINS]
        while going and not descent.exhausted and (cloud := max(going, key=lambda c: c.log_share)).log_share > floor:
            cloud.descend(descent)
            if cloud.arrived:
                floor = max(floor, cloud.log_share + _NEGLIGIBLE)
            if cloud.arrived or cloud.stalled:
                going.remove(cloud)
        arrived = [cloud for cloud in clouds.values() if cloud.arrived]
        # A cloud that stuck has shrunk onto a few spots, and their maps would only waste draws.
        arrived = [cloud for cloud in arrived if not (cloud.is_stuck and cloud.covering[0])]
        for done, cloud in enumerate(arrived):
            # A cloud of many parts never settles, so an ample budget must not all go to trying.
            most = _SETTLING_SECONDS * len(cloud.way.axes) * max(cloud.way.score.cost / _USUAL_COST, 1.0)
            self.add(cloud, budget.part(0.3 / (len(arrived) - done), seconds=most))
        wider = [cloud.covering[0] for cloud in clouds.values() if cloud.is_stuck and cloud.covering[0]]
        self.maps, self.wider = [*wider, *self.maps], len(wider)
        if len(clouds) == len(self.event.ways):
            shares = [cloud.log_mixed + _LEVEL_MARGIN for cloud in clouds.values()]
            self.found.log_bound = min(float(np.logaddexp.reduce(shares, initial=-np.inf)), 0.0)
        self.stuck = [cloud for cloud in clouds.values() if cloud.is_stuck]
        self.found.log_stuck = max((cloud.covering[1] for cloud in self.stuck), default=-math.inf)
        self.found.unreached = {
            position: min(cloud.log_mixed + _LEVEL_MARGIN, cloud.way.log_bound)
            for position, cloud in clouds.items()
            if not (cloud.arrived or cloud.is_stuck)
        }

    def add(self, cloud: Cloud, budget: Budget) -> None:
        cloud.settle(budget)
        points = cloud.thinned()
        fewest = max(points.shape[1] * 8 // cloud.chains, 2 * len(points), 40)  # the states of eight chains
        for transport, mean in fit_clusters(cloud.way.axes, points, self.event.measure, fewest, self.random):
            self.maps.append(transport)
            # A companion with heavier tails keeps the weights in check where the fit is too narrow.
            companion = Shift(transport.axes, mean) if self.event.measure is NORMAL else transport.loosened()
            self.maps += [companion] if companion else []
            self.parts.append(transport)

    def balance(self, budget: Budget) -> tuple[Array, Array]:
        """Share the draws among the maps by trial. Returns the trial's hits, and each one's part in the measure."""
        event = self.event
        mixture = Mixture(event.measure, event.size, self.maps, kept=self.wider)
        count = int(np.clip(budget.left / (8 * event.verdict.cost), 32, _TRIAL_DRAWS + 16 * len(self.maps)))
        if len(self.maps) > 1 and len((trial := draw(event, mixture, count, self.random, budget)).labels):
            mixture = mixture.balanced(trial.points(mixture))
        trial = draw(event, mixture, count, self.random, budget)
        self.found.mixture, self.found.log_measure = mixture, trial.log_measure
        parts = np.exp(trial.log_weight - trial.log_measure) / count
        self.unevenness = count * float(parts @ parts) or math.inf
        return trial.points(mixture), parts

    def _cost(self, mixture: Mixture) -> float:
        return self.event.verdict.cost + mixture.draw_cost + mixture.weight_cost

    @property
    def is_lacking(self) -> bool:
        """Whether the maps may leave parts out, or would be slow to measure them."""
        found = self.found
        is_left = np.logaddexp.reduce([found.log_stuck, *found.unreached.values()]) > found.log_measure + _NOTICEABLE
        is_slow = max(self.unevenness, _LEAST_UNEVEN) * self._cost(found.mixture) > _DEAR
        return bool(found.has_more_parts or is_left or is_slow)

    def _is_new(self, point: Array, way: Way, added: list[Array]) -> bool:
        """Whether a design point matters, and the mixture would draw far too seldom around it."""
        log_peak, whole = -float(point[:, 0] @ point[:, 0]) / 2, np.zeros((self.event.size, 1))
        if log_peak < self.found.log_measure + _LEAST_PEAK or any(np.linalg.norm(point - a) < _APART for a in added):
            return False
        whole[way.axes] = point
        log_weight = float(self.found.mixture.log_weight(whole)[0])
        return log_weight > max(log_peak, self.found.log_measure) + _THINLY_COVERED

    def spread(self, budget: Budget) -> None:
        """Add a map at every further design point. One smooth constraint may have hundreds, as a sum of loads does."""
        ways = [way for way in self.event.ways if not (way.is_convex or id(way) in self.bands)][:_MOST_CLOUDS]
        centres = [list[Array]() for _ in ways]
        for attempt in range(_MOST_SPREADS):
            known, tried = len(self.maps), 0
            for done, (way, added) in enumerate(zip(ways, centres, strict=True)):
                share = budget.part(0.5 / (len(ways) - done))
                tried += affordable_starts(way, share)
                for point in further_design_points(way, self.random, share, along_axes=not attempt).T[:, :, None]:
                    if len(self.maps) < _MOST_MAPS and self._is_new(point, way, added):
                        added.append(point)
                        self.maps.append(Shift(way.axes, point))
            new = len(self.maps) - known
            # A round that could afford few starts cannot show that the supply has dried up.
            self.found.has_more_parts = new >= _MANY_NEW or (self.found.has_more_parts and tried < 4 * _MANY_NEW)
            if not new:
                return
            self.has_spread = True
            self.balance(budget)
            if budget.exhausted or len(self.maps) >= _MOST_MAPS:
                return

    def _on_all_axes(self, way: Way, own: Array) -> Array:
        points = self.event.measure.from_normal(self.random.standard_normal((self.event.size, own.shape[1])))
        points[way.axes] = own
        return points

    def squeeze(self, budget: Budget) -> None:
        """Chains stick in a thin curved band. Add maps that follow it, and allow only for what those do not reach."""
        known, tests = len(self.maps), []
        for cloud in self.stuck:
            way, near = cloud.way, cloud.covered
            if near.size and way.score.cost * _SQUEEZING_POINTS < budget.left:
                base = fit_transport(way.axes, near, self.event.measure, curved=False)
                maps, within = squeezes(base, way.score, near[:, :: near.shape[1] // _BAND_TESTS + 1], budget)
                self.maps += maps
                if maps:
                    tests.append(self._on_all_axes(way, within))
                    self.bands.add(id(way))
        if len(self.maps) == known:
            return
        self.has_spread, wider = True, self.wider
        self.wider = 0 if len(tests) == len(self.stuck) else wider
        self.balance(budget)
        if not self.wider:
            points = np.hstack(tests)
            points = points[:, self.event.verdict(points, budget) != OUTSIDE]
            missed = self._uncovered(points).size / points.size if points.size else 1.0
            if missed < _MOST_MISSED:
                self.found.log_stuck, self.found.missed = -math.inf, missed
            else:
                self.wider = wider
                self.balance(budget)

    def release(self, budget: Budget) -> None:
        """Chains also stick where a way divides into many parts. Design points may have covered those since."""
        ends = [self._on_all_axes(cloud.way, cloud.thinned()[:, ::16]) for cloud in self.stuck]
        if all(cloud.arrived for cloud in self.stuck) and not self._uncovered(np.hstack(ends)).size:
            self.maps, self.wider, self.found.log_stuck = self.maps[self.wider :], 0, -math.inf
            self.balance(budget)

    def scout(self, budget: Budget) -> Array:
        """Points of the event from local searches."""
        event, found = self.event, []
        ways = [way for way in event.ways if not way.is_convex][:_MOST_CLOUDS]
        for done, way in enumerate(ways):
            own = descents(way, event.measure, self.random, budget.part(0.5 / (len(ways) - done)))
            found.append(self._on_all_axes(way, own))
        if event.measure is NORMAL:
            found.append(widened_hits(event, self.random, budget.part(0.3)))
        points = np.hstack([np.empty((event.size, 0)), *found])
        points = points[:, self.random.permutation(np.flatnonzero(event.verdict(points, budget) != OUTSIDE))]
        return relaxed(event, points, self.random, budget) if event.measure is NORMAL else points

    @property
    def _usual_weight(self) -> float:
        """The logarithm of the largest weight at which a point counts as covered."""
        return self.found.log_measure + _UNCOVERED + _UNCOVERED_PER_AXIS * self.event.size

    def _uncovered(self, seeds: Array) -> Array:
        """Those that the mixture would hardly draw, the least likely first."""
        log_weight = self.found.mixture.log_weight(seeds)
        return seeds[:, np.argsort(-log_weight)[: np.count_nonzero(log_weight > self._usual_weight)]]

    def _grow(self, seed: Array, budget: Budget) -> bool:
        """Add maps for the part that holds a seed. False if it is no new part, as in a far corner of a known one."""
        event, known, before, usual = self.event, len(self.maps), replace(self.found), self._usual_weight
        whole = Way(event.verdict, np.arange(event.size))
        cloud = Cloud(whole, event.measure, chains_for(event.size, event.verdict.cost, budget.left) // 2, self.random)
        if cloud.chains >= _FEWEST_CHAINS:
            cloud.grow_from(seed, budget)
            points = cloud.thinned()[:, -1::-8]
            if not cloud.arrived or 2 * self._uncovered(points).size < points.size:
                return False
            self.add(cloud, budget.part(0.6))
        elif event.measure is NORMAL:
            self.maps.append(Shift(whole.axes, seed))
        hits, parts = self.balance(budget)
        if parts[before.mixture.log_weight(hits) > usual].sum() > _LEAST_PART:
            return True
        del self.maps[known:]
        self.parts = [part for part in self.parts if any(part is kept for kept in self.maps)]
        self.found.mixture, self.found.log_measure = before.mixture, before.log_measure
        return False

    def cover(self, seeds: Array, budget: Budget) -> bool:
        """Grow a part from each seed that the mixture does not cover. Returns whether that added much."""
        first, idle, wasted = self.found.log_measure, 0, 0.0
        while (seeds := self._uncovered(seeds)).size and idle < _MOST_IDLE and wasted < _MOST_WASTED * budget.units:
            if self.grown >= _MOST_GROWN or budget.exhausted:
                self.found.has_more_parts |= self.found.log_measure > first + _REAL_GAIN
                return False
            attempt = budget.part(0.15)
            is_new = self._grow(seeds[:, :1], attempt)
            wasted += 0.0 if is_new else attempt.spent
            seeds, idle, self.grown = seeds[:, 1:], idle + (not is_new), self.grown + is_new
        return self.found.log_measure > first + _REAL_GAIN

    def drop_reached(self, budget: Budget) -> None:
        """A search may have reached ways that the levels could not."""
        found, ways = self.found, self.event.ways
        if found.unreached and (self.grown or self.has_spread):
            hits = self.balance(budget)[0]
            found.unreached = {
                p: bound
                for p, bound in found.unreached.items()
                if not (ways[p].score(hits[ways[p].axes], budget) <= 0).any()
            }
            found.log_bound = max(found.log_bound, found.log_measure + _LEVEL_MARGIN)

    def _compared(self, other: Mixture, hits: Array, parts: Array, budget: Budget) -> tuple[float, float, float]:
        """The draws for each effective one, of the mixture that gave these hits and of another; and the log measure.

        Each is judged on the other's hits too, since its own draws cannot show what it misses.
        """
        found, count = self.found, int(np.clip(budget.left / self._cost(other), 32, 4 * _TRIAL_DRAWS))
        if len((trial := draw(self.event, other, count, self.random, budget)).labels) < _FEWEST_SEEDS:
            return math.inf, math.inf, found.log_measure
        log_measure = max(trial.log_measure, found.log_measure)
        with np.errstate(divide="ignore", over="ignore"):
            own = hits, np.log(parts) + found.log_measure
            samples = own, (trial.points(other), trial.log_weight - math.log(count))
            old, new = (
                max(np.exp(logs + mixture.log_weight(points) - 2 * log_measure).sum() for points, logs in samples)
                for mixture in (found.mixture, other)
            )
        return old, new if new < count / _FEWEST_SEEDS else max(new, _MOST_UNEVEN), log_measure

    def combine(self, seeds: Array, budget: Budget) -> None:
        """Try one map for all combinations of choices along the axes. It joins the others, or replaces them if better.

        Then a fresh search shows whether parts are still missing.
        """
        event, found = self.event, self.found
        has_many = not found.is_stuck and (found.has_more_parts or len(self.parts) >= _MANY_PARTS)
        if not has_many and event.verdict.cost * _COMBINING_POINTS > budget.units:
            return
        (hits, parts), searched = self.balance(budget), self.scout(budget.part(0.15))
        near = [self._on_all_axes(cloud.way, cloud.covered[:, :_BAND_TESTS]) for cloud in self.stuck]
        if not (starts := np.hstack([hits[:, :: hits.shape[1] // _BAND_TESTS + 1], searched, seeds, *near])).size:
            return
        fit = fit_combinations(event, starts, self.random, budget.part(0.8))
        alone = Mixture(event.measure, event.size, [fit])
        old, new, log_measure = self._compared(alone, hits, parts, budget)
        # Where chains stuck, few points show the event, so the map must be close before it is trusted alone.
        is_sound = new < (_CLOSE if found.is_stuck and searched.shape[1] < _FEWEST_SEEDS else _MOST_UNEVEN)
        most = (
            log_measure
            + max(_UNCOVERED, math.log1p(_FAR_WORSE * new) if is_sound else 0.0)
            + _UNCOVERED_PER_AXIS * event.size
        )

        def misses(mixture: Mixture, points: Array) -> bool:
            return bool(np.sum(mixture.log_weight(points) > most) > _MOST_MISSED * points.shape[1])

        is_better = new * _CLEARLY < old
        if is_better and is_sound and not misses(alone, searched):
            self.maps, self.wider, self.parts, self.has_spread, has_many = [], 0, [], True, True
            found.log_stuck, found.missed, found.has_more_parts = -math.inf, None, False
        if is_better and not found.is_stuck:
            self.maps, self.wider = [fit, *self.maps], self.wider + 1
            self.balance(budget)
        if not has_many or (old < _CLOSE and not found.has_more_parts):
            return
        searched = self.scout(budget.part(1.0, least=budget.units / UNITS_PER_SECOND / 6))
        if searched.shape[1] >= _FEWEST_SEEDS:
            found.has_more_parts = misses(found.mixture, searched)


def explore(event: Event, seeds: Array, random: np.random.Generator, budget: Budget, among: int) -> Exploration:
    """`seeds`, (axes, n), are points that may lie in the event, from a paving or from plain sampling.

    `among` is the number of events that share the work.
    """
    explorer, ways = _Explorer(event, random), event.ways
    distances = explorer.design_points(budget.part(0.4)) if event.measure is NORMAL else {}
    nearest = sorted(distances, key=distances.__getitem__)[: _MOST_CLOUDS if len(ways) <= 2 * _MOST_CLOUDS else 2]
    explorer.follow_levels([p for p in range(len(ways)) if p in nearest or p not in distances], budget.part(0.95))
    for position, bound in list(explorer.found.unreached.items()):
        # Its design point stands in for the cloud.
        if position in distances and bound > -(distances[position] ** 2) / 2:
            del explorer.found.unreached[position]
    found, hits = explorer.found, explorer.balance(budget)[0]
    explorer.squeeze(budget)
    if event.measure is NORMAL:
        explorer.spread(budget.part(0.6))
        if found.is_stuck and len(explorer.maps) > explorer.wider:
            explorer.release(budget)
    seeds, is_convex = seeds[:, event.verdict(seeds, budget) != OUTSIDE], bool(ways) and all(w.is_convex for w in ways)
    if (not is_convex or found.unreached) and not found.is_stuck:
        for _ in range(_MOST_SEARCHES):
            if not explorer.cover(np.hstack([seeds, hits, explorer.scout(budget.part(0.4))]), budget):
                break
    explorer.drop_reached(budget)
    is_lacking = explorer.is_lacking and not (is_convex and len(ways) == 1)
    if (is_lacking or (len(explorer.parts) >= _MANY_PARTS and not is_convex)) and not budget.overdue:
        seconds = min(_COMBINING_SECONDS if is_lacking else _CHECKING_SECONDS, _ALL_COMBINING_SECONDS / among)
        explorer.combine(seeds, budget.part(1.0, seconds, least=seconds))
        explorer.drop_reached(budget)
    if len(ways) == len(explorer.parts) == 1 and len(explorer.parts[0].axes) == event.size:
        found.lone = explorer.parts[0]
    return found
