"""Limits on work, and reports of progress.

Work is counted, not timed, so that a call without a timeout always gives the same result. A function that takes a
budget hands parts of it to those that it calls. All work goes on one running count, from which each budget measures
what was spent since it was opened.
"""

import math
import threading
import time
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, field

UNITS_PER_SECOND = 2e8  # one unit is about one interval operation on one cell
CALL_OVERHEAD = 800  # what starting an array operation costs, in cells

listener: ContextVar[Callable[[str, float], None] | None] = ContextVar("listener", default=None)


def report_progress(label: str, fraction: float) -> None:
    if callback := listener.get():
        callback(label, min(fraction, 1.0))


class _Meter(threading.local):
    units = 0  # whole units add up exactly, so earlier work in the process cannot change a result


_meter = _Meter()


def charge(units: float) -> None:
    """Count work against every open budget. For solvers whose cost their callers cannot foresee."""
    _meter.units += round(units)


@dataclass
class Budget:
    units: float
    deadline: float = math.inf  # by `time.monotonic`
    label: str = ""  # work without one reports no progress
    overhead: float = CALL_OVERHEAD  # what a call costs before its first point, in points
    root: "Budget | None" = None
    opened: float = field(default_factory=lambda: _meter.units)

    @property
    def spent(self) -> float:
        return _meter.units - self.opened

    @property
    def left(self) -> float:
        return self.units - self.spent

    def spend(self, cost: float, count: float) -> None:
        """Record one call that evaluates `count` points or cells, at `cost` units each."""
        charge(cost * (count + self.overhead))
        root = self.root or self
        if root.label:
            report_progress(root.label, root.spent / root.units)

    @property
    def overdue(self) -> bool:
        return time.monotonic() > self.deadline

    @property
    def exhausted(self) -> bool:
        return self.spent >= self.units or self.overdue

    def part(self, share: float, seconds: float = math.inf, least: float = 0.0) -> "Budget":
        """A share of what is left, worth from `least` to `seconds` of counted work."""
        now = time.monotonic()
        units = max(min(self.left * share, seconds * UNITS_PER_SECOND), least * UNITS_PER_SECOND, 1.0)
        return Budget(units, now + (self.deadline - now) * share, self.label, self.overhead, self.root or self)

    def fair_part(self, remaining: int, times: float = 3) -> "Budget":
        """For one of `remaining` tasks. Most need little, so each may take several `times` its even share."""
        return self.part(min(1.0, times / remaining))


def budget_of(seconds: float) -> Budget:
    return Budget(seconds * UNITS_PER_SECOND)
