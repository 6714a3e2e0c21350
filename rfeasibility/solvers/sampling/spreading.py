"""Independent points that are spread over a rare event by its measure: rejection sampling, corrected by Markov chains.

Draws from the mixture are kept in proportion to their weights, up to a cap. That is exact but for the draws above the
cap, which are kept too seldom. A chain from each point then makes up for that.
"""

import math

import numpy as np

from rfeasibility.expressions.intervals import Array
from rfeasibility.solvers.budget import Budget
from rfeasibility.solvers.sampling.draws import Draws, batch_size, draw, walked
from rfeasibility.solvers.sampling.importance import ImportanceSampler
from rfeasibility.solvers.sampling.walk import Walk

_DRAWS_PER_POINT = 40  # the cap is set so that this many draws give one point
_MOVES, _MOST_RUNS = 10, 8
_MOBILITY = 2.0  # that a chain needs


class Spreader:
    def __init__(self, sampler: ImportanceSampler) -> None:
        self.event, self.mixture, self.random = sampler.event, sampler.mixture, sampler.random
        self.walk = Walk(self.random)
        self.cap = sampler.log_unit + math.log(_DRAWS_PER_POINT * max(sampler.sums[1, 0], 1e-300) / sampler.count)

    def draw(self, count: int, budget: Budget) -> Array | None:
        """Points of shape (axes, count), or None if the budget ends first."""
        found: list[Draws] = []
        while sum(draws.count for draws in found) < count:
            if budget.exhausted:
                return None
            draws = draw(self.event, self.mixture, batch_size(self.event), self.random, budget)
            kept = draws.log_weight > self.cap - self.random.standard_exponential(len(draws.labels))
            found.append(draws[np.flatnonzero(kept)])
        states = Draws.join(found)
        states, mobility = states[np.sort(self.random.choice(states.count, count, replace=False))], 0.0
        for _ in range(_MOST_RUNS):
            states = walked(self.event, self.mixture, states, self.walk, budget, _MOVES)
            states = states[np.arange(1, count + 1) * (states.count // count) - 1]
            if (mobility := mobility + self.walk.mobility) >= _MOBILITY:
                break
        return states.points(self.mixture)[:, self.random.permutation(count)]
