"""The runs that are under way, and what they have met so far."""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from rfeasibility.expressions.intervals import Array

LEAST_SIZE = 1e-280  # stands for the size of a state that has been 0 so far


class Status(IntEnum):
    GOING = 0
    ENDED = 1
    STOPPED = 2  # by `until`
    BLEW_UP = 3  # this and those after it are failures
    UNDEFINED = 4  # a guard was broken
    NOT_FINITE = 5  # a rate or a watched value has no value
    CHATTERED = 6
    STALLED = 7
    TOO_LONG = 8


@dataclass
class Runs:
    """The last axis of each array counts the runs."""

    index: Array  # among all that were asked for
    arguments: Array
    tolerance: Array
    settles: Array  # whether a state that is within the noise of 0, or of its resting value, is made to get there
    start: Array
    end: Array
    status: Array
    culprit: Array  # the state, guard or peak that a failure is about
    t: Array
    y: Array
    rates: Array
    size: Array  # the largest that each state has been, or is expected to be
    h: Array  # the step size that the error allows
    aim: Array  # a shorter one, to land beside a switch or to hop over it
    watched: Array  # their values at t
    watched_before: Array  # and at the start of the last step
    watched_size: Array
    peaks: Array
    instants: Array
    at_instants: Array  # (instants, states, n)
    checks: Array  # `until` and each guard, at t
    guards: Array  # (3, guards, n): each one's least and largest value, and when it was first broken
    counts: Array  # (rows, n), for noticing stiffness and stalls

    def __len__(self) -> int:
        return len(self.t)

    def __getitem__(self, chosen: Array) -> "Runs":
        index = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
        return Runs(*(values.take(index, axis=-1) for values in vars(self).values()))

    @staticmethod
    def join(parts: Sequence["Runs"]) -> "Runs":
        return Runs(
            *(np.concatenate(values, axis=-1) for values in zip(*(vars(p).values() for p in parts), strict=True))
        )

    @property
    def failed(self) -> Array:
        return self.status >= Status.BLEW_UP
