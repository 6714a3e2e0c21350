"""Limits on work, and reports of progress.

Work is counted, not timed, so that a call without a timeout always gives the same result.
"""

import math
import threading
import time
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, field

from rfeasibility.base.errors import InputError

UNITS_PER_SECOND = 2e8  # one unit is about one interval operation on one cell
CALL_OVERHEAD = 800  # what starting an array operation costs, in cells
_EXPLICIT_FACTOR = 12

listener: ContextVar[Callable[[str, float], None] | None] = ContextVar("listener", default=None)


def report_progress(label: str, fraction: float) -> None:
    if callback := listener.get():
        callback(label, min(fraction, 1.0))


class _Meter(threading.local):
    units = 0  # whole units add up exactly, so earlier work in the process cannot change a result
    deadline = math.inf  # of the analysis that started last


_meter = _Meter()


def charge(units: float) -> None:
    """Count work against every open budget. For solvers whose cost their callers cannot foresee."""
    _meter.units += round(units)


def out_of_time() -> bool:
    """For solvers that have no budget of their own, and can settle for a rougher answer."""
    return time.monotonic() > _meter.deadline


@dataclass
class Budget:
    units: float
    deadline: float = math.inf
    label: str = ""  # work without one reports no progress
    root: "Budget | None" = None
    opened: float = field(default_factory=lambda: _meter.units)

    @property
    def spent(self) -> float:
        return _meter.units - self.opened

    def spend(self, cost: float, count: float) -> None:
        """Record `count` evaluations of something whose tape has `cost` operations."""
        charge(cost * (count + CALL_OVERHEAD))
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
        units = max(min((self.units - self.spent) * share, seconds * UNITS_PER_SECOND), least * UNITS_PER_SECOND, 1.0)
        return Budget(units, now + (self.deadline - now) * share, self.label, self.root or self)


def budget_of(seconds: float) -> Budget:
    return Budget(seconds * UNITS_PER_SECOND)


@dataclass(frozen=True)
class Effort:
    """The shared options that say how hard to try."""

    rtol: float | None = None
    seed: int = 0
    timeout: float | None = None
    started: float = field(default_factory=time.monotonic)

    def __post_init__(self) -> None:
        if self.rtol is not None and not 0 < self.rtol < math.inf:
            raise InputError(f"--rtol is {self.rtol:g}", "Give a number above 0, such as 1e-4.")
        if self.timeout is not None and not 0 < self.timeout < math.inf:
            raise InputError(f"--timeout is {self.timeout:g}", "Give a number of seconds above 0.")
        if self.seed < 0:
            raise InputError(f"--seed is {self.seed}", "Give a whole number, 0 or more.")
        _meter.deadline = self.deadline

    @property
    def deadline(self) -> float:
        return self.started + (self.timeout or math.inf)

    def budget(self, label: str, seconds: float) -> Budget:
        """About `seconds` of work by default, more for an explicit accuracy, and a given timeout in full."""
        if self.rtol is not None:
            seconds = max(seconds * _EXPLICIT_FACTOR, 4 * (self.timeout or 0))
        return Budget(seconds * UNITS_PER_SECOND, self.deadline, label)
