"""Adaptive integration of many runs at once, each with its own step size.

A run starts with the explicit method, and moves to the stiff one once stability, and not accuracy, limits its steps. No
step spans a switch: the run lands just before it, and hops over with a step too short to matter. A run that ends or
fails leaves the arrays at once, so it holds up no other.
"""

from collections.abc import Callable
from types import ModuleType

import numpy as np

from rfeasibility.expressions.intervals import EPS, Array
from rfeasibility.solvers.budget import charge
from rfeasibility.solvers.integration import dormand_prince, rosenbrock
from rfeasibility.solvers.integration.runs import LEAST_SIZE, Runs, Status
from rfeasibility.solvers.integration.step import ORDER, Step
from rfeasibility.solvers.integration.system import System
from rfeasibility.solvers.integration.watching import Watch, record_instants

STEP_OVERHEAD = 1200  # what a step costs before its first run, in runs
_VALUES = 24_576  # of states that step together, which keeps the stages in the processor's cache
_MATRIX_VALUES = 1 << 20  # likewise of the stiff method's matrices, which bounds the memory
_SAFETY, _MOST_SHRINK, _MOST_GROWTH = 0.85, 0.1, 8.0  # of the step size
_LONGEST, _SHORTEST_FOR_SAMPLES = 1 / 4, 2e-4  # steps, as shares of the run
# In tolerances, times the time so far. A rate that jumps is wrong for part of a hop, and a pulse may be brief and huge.
_HOP, _HOP_AT_JUMPS = 0.1, 1e-6
_SUNK = 10  # times the error allowed in a state near 0. A smaller one is mostly noise.
_GUARD_SLACK = 1e3  # tolerances by which a guard may be broken: a tank that drains overshoots a level of 0

_STIFF = 0.8  # step size times fastest decay. At our tolerances accuracy keeps it well below this.
_DAMPING = 1.5  # likewise. Longer explicit steps leave a state hovering beside its resting value.
_STEPS_PER_STIFFNESS_TEST, _STEPS_WORTH_STIFF = 4, 60
# Progress is judged every so many steps. A slow spell earns a strike, or several if it is full of rejected steps.
_SPELL, _MANY_REJECTED, _STRIKES_FOR_REJECTED, _MOST_STRIKES = 100, 25, 5, 15
_SLOW_OF_REST, _SLOW_OF_PAST = 1e-4, 0.05
MOST_STEPS = 20_000
_BLOW_UP = 1e6  # a state that would grow by this factor at its last rate, in the time so far, has no bound
_SPELLS, _SPELL_START, _REJECTED, _STRIKES, _STIFF_TESTS, _SHORT_HOPS = range(6)  # the rows of Runs.counts

Observer = Callable[[Runs, Step, Array, Array], None]  # of the runs, a trial step, its size, and where it is accepted


def _lost_peak(values: Array) -> Array:
    """The number, from 1, of the first of these values that is not finite; or 0."""
    return np.vstack([np.zeros(values.shape[1], dtype=bool), ~np.isfinite(values)]).argmax(axis=0)


class Integrator:
    """Each step's error is held to `tolerance` times (the state + `floor` times the largest that it has been).

    `typical` stands for that largest size in a state that starts at 0.
    """

    def __init__(self, system: System, floor: float, typical: Array, observer: Observer | None = None) -> None:
        self._system, self._floor, self._typical, self._observer = system, floor, typical, observer

    def run(self, arguments: Array, tolerance: Array, settles: Array | bool = False) -> Runs:
        """The finished runs, in order."""
        with np.errstate(all="ignore"):
            done, stiff = self._integrate(self._opened(arguments, tolerance, settles), dormand_prince)
            if stiff:
                done += self._integrate(Runs.join(stiff), rosenbrock)[0]
            runs = Runs.join(done)
            self._close(runs)
        return runs[np.argsort(runs.index)]

    def _opened(self, arguments: Array, tolerance: Array, settles: Array | bool) -> Runs:
        system, count = self._system, len(tolerance)
        start, end, y, instants = system.opening(arguments)
        watched = system.watched(start, y, arguments)
        rates = system.rates(start, y, system.fixed(arguments, watched))
        pace = np.fmin.reduce(np.where(y != 0, np.abs(y / rates), np.inf), axis=0, initial=np.inf)
        runs = Runs(
            index=np.arange(count),
            arguments=arguments,
            tolerance=tolerance,
            settles=np.broadcast_to(settles, count),
            start=start,
            end=end,
            status=np.where(end > start, Status.GOING, Status.ENDED).astype(np.int8),
            culprit=np.zeros(count, np.int16),
            t=start.copy(),
            y=y,
            rates=rates,
            size=np.where(y != 0, np.abs(y), np.maximum(self._typical, LEAST_SIZE)[:, None]),
            h=tolerance ** (1 / ORDER) * np.minimum(pace, _LONGEST * (end - start)),
            aim=np.full(count, np.inf),
            watched=watched,
            watched_before=watched,
            watched_size=np.abs(watched),
            peaks=watched[: system.peak_count].copy(),
            instants=instants,
            at_instants=np.repeat(y[None], len(instants), axis=0),
            checks=system.checks(start, y, arguments),
            guards=np.full((3, len(system.either_sign), count), np.inf) * np.array([1, -1, 1])[:, None, None],
            counts=np.zeros((6, count)),
        )
        if system.has_checks:
            self._check(runs)
        needed = np.vstack([np.where(runs.status == Status.GOING, rates, 0.0) + y + start + end, runs.peaks])
        self._fail(runs, ~np.isfinite(needed).all(axis=0), Status.NOT_FINITE, _lost_peak(runs.peaks))
        return runs

    def _integrate(self, waiting: Runs, method: ModuleType) -> tuple[list[Runs], list[Runs]]:
        """Those that are over, and those that have proved stiff. Others take their places, so the arrays stay full."""
        system, going = self._system, waiting.status == Status.GOING
        room = max(1, min(_VALUES // system.size, _MATRIX_VALUES // system.size ** (2 if method is rosenbrock else 1)))
        queue, done, stiff = np.flatnonzero(going), [waiting[~going]], list[Runs]()
        runs, steps, cost = waiting[queue[:0]], 0, method.cost(system) + 10 + 2 * system.watch_cost
        while len(runs) or len(queue):
            if len(queue) and len(runs) <= room // 2:
                runs, queue = Runs.join([runs, waiting[queue[: room - len(runs)]]]), queue[room - len(runs) :]
            steps += 1
            charge(cost * (len(runs) + STEP_OVERHEAD))
            self._advance(
                runs, method, tests_stiffness=method is dormand_prince and not steps % _STEPS_PER_STIFFNESS_TEST
            )
            if not steps % _SPELL:
                self._judge_progress(runs)
            over = runs.status != Status.GOING
            leaving = over | (runs.counts[_STIFF_TESTS] >= 2) if method is dormand_prince else over
            if leaving.any():
                done += [runs[over]] if over.any() else []
                stiff += [runs[leaving & ~over]] if (leaving & ~over).any() else []
                runs = runs[~leaving]
        return done, stiff

    def _advance(self, runs: Runs, method: ModuleType, *, tests_stiffness: bool) -> None:
        """One trial step of each run."""
        system, rest = self._system, runs.end - runs.t
        h = np.minimum(np.minimum(runs.h, runs.aim), rest)
        fixed = system.fixed(runs.arguments, runs.watched)
        if system.held_rows:  # the last step may have crossed a switch
            runs.rates = system.rates(runs.t, runs.y, fixed)
        step: Step = method.attempt(system, runs.t, runs.y, runs.rates, h, fixed)
        magnitude = np.abs(step.y)
        scale = magnitude + (floor := self._floor * runs.size)
        excess = np.abs(step.error / scale).max(axis=0) / runs.tolerance
        accepted = excess <= 1
        growth = np.fmin(np.fmax(_SAFETY * excess.astype(np.float32) ** (-1 / ORDER), _MOST_SHRINK), _MOST_GROWTH)
        moved = {"t": np.where(h == rest, runs.end, runs.t + h), "y": step.y, "rates": step.rates}
        if system.has_checks:
            moved["checks"] = system.checks(moved["t"], step.y, runs.arguments)
            # A long step can pass over a narrow pole and see no error, as when S/(K + S) has a tiny K.
            passes = (moved["checks"] * runs.checks < 0)[1:][system.either_sign].any(axis=0)
            if passes.any():
                passes &= h > _HOP * runs.tolerance * (runs.t - runs.start + h)
                accepted, growth = accepted & ~passes, np.where(passes, np.minimum(growth, 0.5), growth)
        watch = Watch(system, runs, step, h, scale) if len(runs.watched) else None
        if watch:
            accepted, growth = self._heed(watch, runs, h, accepted, np.isfinite(excess), growth)
        if system.has_thresholds and method is dormand_prince:
            most = np.maximum(_DAMPING / dormand_prince.stiffness(step, scale), 1)
            growth = np.where(runs.settles, np.fmin(growth, most), growth)
        if tests_stiffness:
            is_stiff = (dormand_prince.stiffness(step, scale) > _STIFF) & (rest > _STEPS_WORTH_STIFF * runs.h)
            runs.counts[_STIFF_TESTS] = (runs.counts[_STIFF_TESTS] + 1) * is_stiff
        if len(runs.instants):
            record_instants(runs, step, h, accepted)
        if self._observer:
            self._observer(runs, step, h, accepted)
        # A step that was cut short says little about how long the next may be.
        runs.h = np.minimum(
            np.maximum(growth * h, runs.h * (accepted & (h < runs.h))), _LONGEST * (runs.end - runs.start)
        )
        moved["size"] = np.maximum(runs.size, magnitude)
        if watch:
            moved |= {"peaks": watch.peaks(accepted), "watched": watch.samples[:, -1], "watched_size": watch.size}
            moved["watched_before"] = watch.samples[:, 0]
        is_sunk = magnitude < (noise := floor * (_SUNK * runs.tolerance * (runs.settles & accepted)))
        dropped = is_sunk & (is_sunk & (np.abs(runs.y) >= noise)).any(axis=0) if is_sunk.any() else is_sunk
        rejected = np.flatnonzero(~accepted)
        for name, values in moved.items():
            if len(rejected):
                values[..., rejected] = getattr(runs, name)[..., rejected]
            setattr(runs, name, values)
        if dropped.any():  # all of a run's together, since they may feed each other
            runs.y = np.where(dropped, 0.0, runs.y)
            runs.rates = system.rates(runs.t, runs.y, fixed)
            runs.watched = system.watched(runs.t, runs.y, runs.arguments)
        runs.counts[_REJECTED, rejected] += 1
        runs.status = (runs.t == runs.end).view(np.int8)  # ENDED
        if system.has_checks:
            self._check(runs)
        if (collapsed := runs.h <= 4 * EPS * np.abs(runs.t) + LEAST_SIZE).any():
            self._give_up(runs, collapsed & (runs.status == Status.GOING), step, watch)

    def _hop(self, runs: Runs) -> Array:
        """A step too short to matter. It grows while it fails to cross, as when it moves no digit of a state."""
        share = _HOP_AT_JUMPS if self._system.held_rows or self._system.is_timed.any() else _HOP
        shares = np.minimum(share * np.maximum(runs.counts[_SHORT_HOPS], 1) ** 4, _HOP)
        return np.maximum(shares * runs.tolerance * (runs.t - runs.start + runs.h), 16 * EPS * np.abs(runs.t))

    def _heed(
        self, watch: Watch, runs: Runs, h: Array, accepted: Array, finite: Array, growth: Array
    ) -> tuple[Array, Array]:
        """Where a step stands in view of the watched values, and the growth of its size. It sets the next aim."""
        retaken = ~watch.is_finite() | (watch.is_rough() & (h > _SHORTEST_FOR_SAMPLES * (runs.end - runs.start)))
        accepted, growth = accepted & ~retaken, np.where(retaken, np.minimum(growth, 0.5), growth)
        if not self._system.switch_count:
            return accepted, growth
        aimed, hop = h == runs.aim, self._hop(runs)
        distance = watch.first_crossing(hop / 4 / h) * h
        hopped = (h <= 2 * hop) & finite & watch.is_finite() & (aimed | (distance < np.inf))
        spans = (distance < np.inf) & (h > 2 * hop)
        landed = aimed & accepted & ~hopped
        is_beside = spans & (distance < _HOP * runs.tolerance * (runs.t - runs.start + runs.h))
        runs.counts[_SHORT_HOPS] = (runs.counts[_SHORT_HOPS] + ~aimed) * (aimed | is_beside)
        runs.aim = np.where(spans & (distance > hop / 2), distance - hop / 4, np.where(spans | landed, hop, np.inf))
        return (accepted & ~spans) | hopped, np.where(spans & accepted, np.maximum(growth, runs.h / h), growth)

    def _check(self, runs: Runs) -> None:
        """`until` and the guards, where the runs now are."""
        values, either_sign = runs.checks, self._system.either_sign[:, None]
        runs.status = np.where(values[0] <= 0, np.int8(Status.STOPPED), runs.status)
        least, largest, since = runs.guards
        np.fmin(least, values[1:], out=least)
        np.fmax(largest, values[1:], out=largest)
        np.minimum(since, np.where((largest > 0) & ((least < 0) | ~either_sign), runs.t, np.inf), out=since)

    def _judge_progress(self, runs: Runs) -> None:
        counts, past = runs.counts, runs.t - runs.start
        crawl = np.minimum(_SLOW_OF_REST * (runs.end - runs.t), _SLOW_OF_PAST * past)
        slow = past - counts[_SPELL_START] <= np.maximum(crawl, 2 * _SPELL * self._hop(runs))
        restless = counts[_REJECTED] >= _MANY_REJECTED
        counts[_STRIKES] = slow * (counts[_STRIKES] + np.where(restless, _STRIKES_FOR_REJECTED, 1))
        counts[_SPELLS] += 1
        counts[_SPELL_START], counts[_REJECTED] = past, 0
        going = runs.status == Status.GOING
        self._fail(runs, going & (counts[_SPELLS] * _SPELL >= MOST_STEPS), Status.TOO_LONG)
        self._fail(runs, going & (counts[_STRIKES] >= _MOST_STRIKES), Status.STALLED)
        if self._system.switch_count:
            self._fail(runs, restless & (runs.status == Status.STALLED), Status.CHATTERED)

    def _give_up(self, runs: Runs, collapsed: Array, step: Step, watch: Watch | None) -> None:
        """The step size is down to the spacing of floats. The cause is read from the last trial."""
        growth = np.nan_to_num(runs.rates * (runs.t - runs.start) / runs.y * (np.abs(runs.y) >= runs.size))
        self._fail(runs, collapsed, Status.STALLED)
        self._fail(
            runs, collapsed & ~np.isfinite(step.stages).all(axis=(0, 1)), Status.NOT_FINITE, _lost_peak(runs.peaks)
        )
        if watch:
            lost = _lost_peak(watch.size[: self._system.peak_count])
            self._fail(runs, collapsed & (runs.status == Status.STALLED) & (lost > 0), Status.NOT_FINITE, lost)
        unbounded = np.where(np.abs(runs.y) > 1 / LEAST_SIZE, np.inf, growth)
        self._fail(runs, collapsed & (unbounded.max(axis=0) > _BLOW_UP), Status.BLEW_UP, unbounded.argmax(axis=0))

    @staticmethod
    def _fail(runs: Runs, where: Array, status: Status, culprit: Array | None = None) -> None:
        runs.status[where] = status
        if culprit is not None:
            runs.culprit[where] = culprit[where]

    def _close(self, runs: Runs) -> None:
        """Only now is each guard's size known, and so what counts as breaking it."""
        runs.at_instants = np.where((runs.instants >= runs.t)[:, None], runs.y, runs.at_instants)
        least, largest, since = runs.guards
        if len(since):
            start, _, y, _ = self._system.opening(runs.arguments)
            first = self._system.checks(start, y, runs.arguments)[1:]
            beyond = np.select([first > 0, first < 0], [-least, largest], np.minimum(largest, -least))
            breach = np.where(self._system.either_sign[:, None], beyond, largest)
            slack = _GUARD_SLACK * runs.tolerance * np.minimum(np.maximum(largest, -least), 1 / LEAST_SIZE)
            times = np.where(breach > slack, since, np.inf)
            self._fail(runs, broken := times.min(axis=0) < np.inf, Status.UNDEFINED, times.argmin(axis=0))
            runs.t[broken] = times.min(axis=0)[broken]
