"""The time limit in force, for code too deep to be handed a budget.

Searches look at their own budget and stop in good order. But one pass over a huge expression can outlast any timeout,
so such passes call `checkpoint`, which abandons the work shortly after the deadline.
"""

import math
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeVar

from rfeasibility.base.errors import InputError

T = TypeVar("T")

_GRACE = 1.0  # seconds past the deadline, in which a search can still hand in what it has
_LAST_STEPS = 20_000  # allowed even after that, so that a small problem ends in good order however short its timeout
_STRIDE = 512  # steps between two looks at the clock


@dataclass
class _Limit:
    deadline: float
    late_steps: int = 0


_limit: ContextVar[_Limit | None] = ContextVar("limit", default=None)


class OutOfTime(Exception):
    """Work was abandoned at a checkpoint."""


def check_timeout(timeout: float | None) -> None:
    if timeout is not None and not 0 < timeout < math.inf:
        raise InputError(f"--timeout is {timeout:g}", "Give a number of seconds above 0.")


@contextmanager
def enforced(deadline: float) -> Iterator[None]:
    """Hold the work inside to a `time.monotonic` deadline, or to an earlier one that is already in force."""
    outer = _limit.get()
    token = _limit.set(_Limit(min(deadline, outer.deadline if outer else math.inf)))
    try:
        yield
    finally:
        _limit.reset(token)


def out_of_time() -> bool:
    """For solvers that can settle for a rougher answer."""
    limit = _limit.get()
    return limit is not None and time.monotonic() > limit.deadline


def checkpoint(steps: int) -> None:
    """Call before about so many operations."""
    limit = _limit.get()
    if limit is not None and time.monotonic() > limit.deadline + _GRACE:
        limit.late_steps += steps
        if limit.late_steps > _LAST_STEPS:
            raise OutOfTime


def paced(steps: Sequence[T]) -> Iterable[Sequence[T]]:
    """The steps in runs, with a checkpoint before each."""
    if len(steps) > _STRIDE:
        return _in_runs(steps)
    checkpoint(len(steps))
    return (steps,)


def _in_runs(steps: Sequence[T]) -> Iterator[Sequence[T]]:
    for start in range(0, len(steps), _STRIDE):
        run = steps[start : start + _STRIDE]
        checkpoint(len(run))
        yield run
