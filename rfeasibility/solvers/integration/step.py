"""One trial step of n runs, as every method gives it."""

from dataclasses import dataclass

import numpy as np

from rfeasibility.expressions.intervals import Array

ORDER = 5  # of both methods. Their error estimates and dense outputs are of order 4.


@dataclass(frozen=True)
class Step:
    """States are arrays of shape (states, n). A *share* is a place within the step, from 0 to 1."""

    y: Array  # at its end
    rates: Array  # there
    error: Array  # an estimate of the local error
    stages: Array  # (any, states, n)
    dense: Array  # (5, any): turns the stages into the coefficients of the states' polynomial in the share

    def at_all(self, shares: Array) -> Array:
        """The states of every run at the same k shares: (states, k, n)."""
        weights = shares[:, None] ** np.arange(ORDER) @ self.dense
        return (weights @ self.stages.reshape(len(self.stages), -1)).reshape(-1, *self.y.shape).transpose(1, 0, 2)

    def polynomials(self, runs: Array) -> Array:
        """Of some runs, for `states_at`: (5, states, 1, runs)."""
        stages = self.stages[:, :, runs]
        return (self.dense @ stages.reshape(len(stages), -1)).reshape(ORDER, len(self.y), 1, -1)


def states_at(polynomials: Array, shares: Array) -> Array:
    """For shares of shape (k, runs): (states, k, runs)."""
    total = polynomials[-1] * shares
    for coefficient in polynomials[-2:0:-1]:
        total += coefficient
        total *= shares
    return total + polynomials[0]
