"""The explicit Runge-Kutta pair of Dormand and Prince, of orders 5 and 4, for runs that are not stiff."""

import numpy as np

from rfeasibility.expressions.intervals import Array
from rfeasibility.solvers.integration.step import Step
from rfeasibility.solvers.integration.system import System

# Stage 0 is the state itself, and each later one is the step size times a rate.
_TIMES = (1 / 5, 3 / 10, 4 / 5, 8 / 9, 1.0, 1.0)
_WEIGHTS = [
    np.array([1.0, *row])
    for row in (
        (1 / 5,),
        (3 / 40, 9 / 40),
        (44 / 45, -56 / 15, 32 / 9),
        (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
        (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
        (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
    )
]
_ERROR = np.array([0, 71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])
# The dense output is the cubic with the right values and slopes at both ends, plus this times s^2 (1 - s)^2.
_BULGE = np.array(
    [
        0,
        -12715105075 / 11282082432,
        0,
        87487479700 / 32700410799,
        -10690763975 / 1880347072,
        701980252875 / 199316789632,
        -1453857185 / 822651844,
        69997945 / 29380423,
    ]
)
_START, _FIRST, *_, _LAST = np.eye(8)
_RISE = np.append(_WEIGHTS[-1], 0) - _START
_DENSE = np.array(
    [_START, _FIRST, 3 * _RISE - 2 * _FIRST - _LAST + _BULGE, _FIRST + _LAST - 2 * _RISE - 2 * _BULGE, _BULGE]
)
_LAST_TWO_APART = _WEIGHTS[-1] - np.append(_WEIGHTS[-2], 0)


def attempt(system: System, t: Array, y: Array, rates: Array, h: Array, fixed: list[Array]) -> Step:
    stages = np.empty((8, *y.shape))
    flat, shape = stages.reshape(8, -1), y.shape
    stages[0] = y
    np.multiply(rates, h, out=stages[1])
    for i, (share, weights) in enumerate(zip(_TIMES, _WEIGHTS, strict=True), 2):
        y = weights.dot(flat[:i]).reshape(shape)
        rates = system.rates(t if system.is_autonomous else t + share * h, y, fixed)
        np.multiply(rates, h, out=stages[i])
    return Step(y, rates, _ERROR.dot(flat).reshape(shape), stages, _DENSE)


def cost(system: System) -> float:
    """Of a step, in the units of solvers.budget."""
    return 0.7 * system.rate_cost + 3 * system.size


def stiffness(step: Step, scale: Array) -> Array:
    """The step size times the fastest rate of decay, from the last two stages, which are at the same time."""
    apart = np.abs(np.tensordot(_LAST_TWO_APART, step.stages[:7], 1) / scale).max(axis=0)
    return np.abs((step.stages[7] - step.stages[6]) / scale).max(axis=0) / apart
