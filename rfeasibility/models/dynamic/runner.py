"""The outcomes of runs, with their errors.

A tolerance bounds the error of each step, and not of the run, which a runaway can amplify without limit. So every run
is made twice, at two tolerances. The whole difference counts as the error of the finer one.

In the coarser run, a state that dies away or comes to rest is made to settle. Otherwise it would leave noise in both
runs, which could agree in regrowing from it, or in never reaching a threshold.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rfeasibility.base.deadline import checkpoint
from rfeasibility.expressions.intervals import Array
from rfeasibility.expressions.logic import conjuncts
from rfeasibility.models.dynamic.statement import Statement
from rfeasibility.problem.run_outcomes import STOP
from rfeasibility.solvers.budget import Budget
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.evaluation.tape import Tape, blocks
from rfeasibility.solvers.integration.runs import LEAST_SIZE, Status
from rfeasibility.solvers.integration.stepping import STEP_OVERHEAD, Integrator, Observer


class Accuracy(NamedTuple):
    tolerance: float
    floor: float  # as for Integrator


ROUGH, USUAL, FINE = Accuracy(1e-6, 1e-3), Accuracy(1e-8, 1e-3), Accuracy(1e-10, 1e-3)
DEEP = Accuracy(1e-7, 1e-40)  # follows a state that dies away, for a limit such as log10(final(N)) <= -12
_PILOT = Accuracy(1e-4, 1e-3)
_COARSER = 20  # times the tolerance, for the second run
_LEAST_ERROR = 5  # tolerances, since two runs can agree by chance
_LINEAR = 1e-3  # of an outcome's size. Past this the two runs differ too much to say anything of the true one.
_PILOT_RUNS, _PILOT_TO_PAIR = 24, 2.0  # and the cost of a rough pair of runs, in pilot runs
_VALUES = 1 << 18  # of states, held at once


@dataclass
class Outcomes:
    """Of n runs. An error is infinite where there is no value."""

    values: Array  # (outcomes, n)
    errors: Array
    status: Array  # GOING where no run was made
    culprit: Array
    time: Array  # when it ended or failed

    @staticmethod
    def unknown(outcomes: int, count: int) -> "Outcomes":
        status, culprit = np.zeros((2, count), np.int16)
        return Outcomes(
            np.zeros((outcomes, count)), np.full((outcomes, count), np.inf), status, culprit, np.zeros(count)
        )

    @property
    def failed(self) -> Array:
        return self.status >= Status.BLEW_UP

    def sharpen(self, index: Array, others: "Outcomes") -> None:
        """Take in other runs of some points. A finer run that fails leaves standing what a coarser one found."""
        better = others.errors <= self.errors[:, index]
        stands = others.failed & (self.status[index] != Status.GOING) & np.isfinite(self.errors[:, index]).all(axis=0)
        better |= others.failed & ~stands
        self.values[:, index] = np.where(better, others.values, self.values[:, index])
        self.errors[:, index] = np.where(better, others.errors, self.errors[:, index])
        for name in ("status", "culprit", "time"):
            getattr(self, name)[index[~stands]] = getattr(others, name)[~stands]


class Runner:
    """`window` holds the inputs, over the ranges in which most runs will be."""

    def __init__(self, statement: Statement, window: Window) -> None:
        self.statement, self.window = statement, window
        self._arguments = Tape(statement.system.arguments, window.names)
        self._conditions = conjuncts(statement.domain)
        self._domain = Tape(self._conditions, window.names)
        self._is_stop = np.array([found.kind == STOP for found in statement.outcomes.values()], dtype=bool)[:, None]

    def arguments(self, points: Array) -> Array:
        return self._arguments.at(points)

    def is_defined(self, points: Array) -> Array:
        return self._domain.at(points).max(axis=0, initial=-np.inf) <= 0

    def why_undefined(self, point: Array) -> str:
        return self.statement.why_undefined(self._conditions[int((self._domain.at(point[:, None]) <= 0).argmin())])

    def spread_points(self, count: int) -> Array:
        """Points of the window at which a run is defined, half of them corners."""
        unit = np.random.default_rng(0).random((len(self.window), count))
        unit[:, ::2] = unit[:, ::2].round()
        points = self.window.place(unit)
        return points[:, self.is_defined(points)]

    @cached_property
    def _pilot(self) -> tuple[Array, float]:
        """From a few rough runs: how large each state gets at the least, and what a run costs."""
        system, arguments = self.statement.system, self.arguments(self.spread_points(_PILOT_RUNS))
        tolerance, meter = np.full(arguments.shape[1], _PILOT.tolerance), Budget(0)
        runs = Integrator(system, _PILOT.floor, np.zeros(system.size)).run(arguments, tolerance)
        cost = meter.spent / (len(runs) + STEP_OVERHEAD)
        sizes = np.where(runs.failed | (runs.size <= LEAST_SIZE), np.inf, runs.size).min(axis=1, initial=np.inf)
        typical = np.where(np.isfinite(sizes), sizes, 0.0)
        if len(runs) and (runs.status >= Status.CHATTERED).all():  # a state that is pure rounding noise has no size
            typical = np.full(system.size, min(runs.size.max(), 1.0))
        return typical, cost

    @property
    def cost(self) -> float:
        """Of a point at ROUGH accuracy, in the units of solvers.budget."""
        return _PILOT_TO_PAIR * self._pilot[1]

    def integrator(self, accuracy: Accuracy, observer: Observer | None = None) -> Integrator:
        return Integrator(self.statement.system, accuracy.floor, self._pilot[0], observer)

    def outcomes(self, arguments: Array, accuracy: Accuracy) -> Outcomes:
        found = Outcomes.unknown(len(self.statement.outcomes), arguments.shape[1])
        for part in blocks(arguments.shape[1], _VALUES // (2 * self.statement.system.size)):
            checkpoint(part.stop - part.start)
            for whole, own in zip(
                vars(found).values(), vars(self._pair(arguments[:, part], accuracy)).values(), strict=True
            ):
                whole[..., part] = own
        return found

    def _pair(self, arguments: Array, accuracy: Accuracy) -> Outcomes:
        count, (tolerance, floor) = arguments.shape[1], accuracy
        is_coarse = np.repeat([False, True], count)
        tolerances = np.where(is_coarse, _COARSER * tolerance, tolerance)
        runs = self.integrator(accuracy).run(np.tile(arguments, 2), tolerances, settles=is_coarse)
        (values, coarse), (sizes, _) = (np.hsplit(rows, 2) for rows in self.statement.read(runs))
        status, failed = runs.status[:count], runs.failed[:count] | runs.failed[count:]
        # If only the finer run blows up, noise may be the cause, and other accuracies are worth a try.
        status = np.where((status == Status.BLEW_UP) & ~runs.failed[count:], runs.status[count:], status)
        with np.errstate(all="ignore"):
            apart = np.abs(values - coarse)
            # Agreement to the last bit is not enough: two runs can settle on the same rounded value.
            is_exact = (apart == 0) & self.statement.may_be_exact(values, arguments)
            least = _LEAST_ERROR * tolerance * (np.abs(values) + np.where(self._is_stop, 1.0, floor) * sizes)
            errors = np.where(failed | ~(apart <= _LINEAR * sizes), np.inf, apart + np.where(is_exact, 0.0, least))
        at_stop = self.statement.has_crossed(runs)[:, :count] & (status == Status.STOPPED) & (errors < np.inf)
        at_stop &= np.abs(values) <= least
        values, errors = np.where(at_stop | (errors == np.inf), 0.0, values), np.where(at_stop, 0.0, errors)
        return Outcomes(values, errors, status, runs.culprit[:count], runs.t[:count])
