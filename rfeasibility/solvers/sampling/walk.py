"""Markov chains in a transport map's latent coordinates, by preconditioned Crank-Nicolson (pCN) steps.

A step mixes a state with fresh noise, which leaves the standard normal unchanged. So only the misfit of the map can
reject it, however many axes there are, and where the map fits well a step is a wholly new point.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rfeasibility.expressions.intervals import Array
from rfeasibility.solvers.budget import Budget, charge

_JITTER = 0.7  # the sd of a step's logarithm between chains, since no one step suits every particle
_FRESH = 0.4  # times the usual step squared: the share of steps that are all noise, and so can cross between parts
_FEWEST_MOVES = 4
STUCK = 0.04  # a run with less mobility than this has hardly left its starting points
NOISE_COST = 2.0  # of one normal number and its bookkeeping, in the units of solvers.budget
_MOVE_COST = 3e4  # of the array operations that start one move


@dataclass(frozen=True)
class Particles:
    """Listed with relatives side by side. `log_weight` is that of the target's density over the map's."""

    points: Array  # (axes, n)
    log_weight: Array
    score: Array

    def __len__(self) -> int:
        return len(self.score)

    def __getitem__(self, index: Array) -> "Particles":
        return Particles(self.points[:, index], self.log_weight[index], self.score[index])


def resampled(weights: Array, count: int, random: np.random.Generator) -> Array:
    """Positions chosen in proportion to their weights, by systematic resampling, which keeps their order."""
    total = np.cumsum(weights)
    return np.searchsorted(total, (random.random() + np.arange(count)) * (total[-1] / count)).clip(max=len(total) - 1)


@dataclass
class Walk:
    """`step` is the usual share of fresh noise. Each run tunes it for the next, to the longest mean squared jump."""

    random: np.random.Generator
    step: float = 0.5
    mobility: float = 0.0  # of the last run: about how often a chain forgot where it was

    def run(
        self,
        latent: Array,
        start: Particles,
        place: Callable[[Array], tuple[Array, Array]],
        score: Callable[[Array, Budget], Array],
        budget: Budget,
        *,
        moves: int,
        level: float = 0.0,
        cap: float = math.inf,
        enough: float = math.inf,
        stride: int = 1,
        as_latent: bool = False,
    ) -> Particles:
        """The states of a chain from each particle, chain by chain: `moves` of them, `stride` steps apart.

        The run ends early once its mobility is `enough`. `place` gives the points and log weights of latent
        coordinates. The chains keep to a score of at most `level`, and take a log weight above `cap` as that.
        With `as_latent`, the particles hold their latent coordinates in place of their points.
        """
        size, count = latent.shape
        latent, states = latent.copy(), list[Particles]()
        now = Particles(
            latent if as_latent else start.points.copy(), start.log_weight.copy(), start.score.astype(float)
        )
        jumps = log_steps = self.mobility = 0.0
        for number in range(moves * stride):
            if len(states) >= _FEWEST_MOVES and (self.mobility >= enough or budget.overdue):
                break
            fresh = self.random.random(count) < _FRESH * self.step**2
            step = np.where(fresh, 1.0, np.minimum(self.step * np.exp(self.random.normal(0, _JITTER, count)), 1.0))
            kept = np.sqrt(1 - step * step)
            proposal = self.random.standard_normal((size, count))
            proposal *= step
            proposal += kept * latent
            points, log_weight = place(proposal)
            threshold = np.minimum(now.log_weight, cap) - self.random.standard_exponential(count)
            hopeful = np.flatnonzero(np.minimum(log_weight, cap) > threshold)  # the others need no run of the model
            scores = np.full(count, np.inf)
            scores[hopeful] = score(points.take(hopeful, axis=1), budget)
            moved = (scores <= level) & (scores < np.inf)
            index = np.flatnonzero(moved)
            latent[:, index], now.log_weight[index], now.score[index] = (
                proposal[:, index],
                log_weight[index],
                scores[index],
            )
            if not as_latent:
                now.points[:, index] = points[:, index]
            if (number + 1) % stride == 0:
                states.append(Particles(now.points.copy(), now.log_weight.copy(), now.score.copy()))
            jump = moved * step * step / (1 + kept)
            self.mobility += float(jump.mean())
            jumps += float(jump[~fresh].sum())
            log_steps += float(jump[~fresh] @ np.log(step[~fresh]))
            charge(NOISE_COST * size * count + _MOVE_COST)
        self.step = math.exp(log_steps / jumps) if jumps else max(self.step / 8, 1e-12)
        columns = (np.stack([getattr(state, name) for state in states], axis=-1) for name in vars(start))
        return Particles(next(columns).reshape(len(start.points), -1), *(column.ravel() for column in columns))
