"""One run of a dynamic model, as a picture needs it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from rfeasibility.expressions.intervals import Array


@dataclass(frozen=True)
class Limit:
    """What a constraint asks of a curve, at this point of the window."""

    constraint: str
    value: float
    is_upper: bool
    time: float | None  # None for a limit on its peak or its trough


@dataclass(frozen=True)
class Curve:
    values: Array
    limits: list[Limit] = field(default_factory=list)


@dataclass(frozen=True)
class Trajectory:
    """`curves` has each state by its name, and then each other formula that a constraint follows, by its text."""

    times: Array
    curves: Mapping[str, Curve]
    time_limits: list[Limit]  # on when the run ends
    failure: str | None  # why it broke off
