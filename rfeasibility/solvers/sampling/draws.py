"""Weighted draws from a mixture that lie in an event, and the Markov chains that move them about in it."""

import math
from dataclasses import dataclass

import numpy as np

from rfeasibility.expressions.intervals import Array
from rfeasibility.solvers.budget import Budget
from rfeasibility.solvers.sampling.events import Event
from rfeasibility.solvers.sampling.mixture import Mixture
from rfeasibility.solvers.sampling.walk import Particles, Walk
from rfeasibility.solvers.sets.sublevel_set import OUTSIDE

_BATCH_VALUES, _BATCH_WORK, _BATCH_RANGE = 200_000, 1e7, (64, 16384)  # a batch stays in the cache, and is soon done


@dataclass(frozen=True)
class Draws:
    """Those of `count` draws that may lie in the event."""

    count: int
    labels: Array
    latent: Array
    log_weight: Array
    verdict: Array

    def __getitem__(self, index: Array) -> "Draws":
        return Draws(len(index), *(c[..., index] for c in (self.labels, self.latent, self.log_weight, self.verdict)))

    @staticmethod
    def join(parts: list["Draws"]) -> "Draws":
        counts, *columns = zip(*(vars(part).values() for part in parts), strict=True)
        return Draws(sum(counts), *(np.concatenate(column, axis=-1) for column in columns))

    @property
    def log_measure(self) -> float:
        return float(np.logaddexp.reduce(self.log_weight, initial=-np.inf)) - math.log(self.count)

    def points(self, mixture: Mixture) -> Array:
        return mixture.place(self.labels, self.latent)


def batch_size(event: Event) -> int:
    return int(np.clip(min(_BATCH_VALUES / event.size, _BATCH_WORK / event.verdict.cost), *_BATCH_RANGE))


def draw(event: Event, mixture: Mixture, count: int, random: np.random.Generator, budget: Budget) -> Draws:
    labels, latent = mixture.labels(count, random), random.standard_normal((event.size, count))
    points = mixture.place(labels, latent)
    within = np.flatnonzero(event.measure.holds(points))
    verdict = event.verdict(points if len(within) == count else points.take(within, axis=1), budget)
    hits = within[verdict != OUTSIDE]
    log_weight = mixture.log_weight(points.take(hits, axis=1))
    return Draws(count, labels[hits], latent.take(hits, axis=1), log_weight, verdict[verdict != OUTSIDE])


def walked(
    event: Event,
    mixture: Mixture,
    start: Draws,
    walk: Walk,
    budget: Budget,
    moves: int,
    *,
    cap: float = math.inf,
    stride: int = 1,
) -> Draws:
    """The states of chains from these draws. Their target is the event's measure, with log weights cut at `cap`."""
    states = walk.run(
        start.latent,
        Particles(start.latent, start.log_weight, start.verdict),
        lambda latent: mixture.weighed(start.labels, latent),
        event.verdict,
        budget,
        moves=moves,
        stride=stride,
        cap=cap,
        as_latent=True,
    )
    labels = np.repeat(start.labels, len(states) // len(start.labels))
    return Draws(len(states), labels, states.points, states.log_weight, states.score)
