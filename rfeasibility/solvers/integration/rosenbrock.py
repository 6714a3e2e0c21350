"""Steinebach's Rosenbrock pair Rodas5P, of orders 5 and 4, for stiff runs.

Each stage solves one linear system, and none iterates. So all runs take the same operations, which suits arrays.
"""

from functools import partial

import numpy as np

from rfeasibility.expressions.intervals import Array
from rfeasibility.solvers.integration.step import Step
from rfeasibility.solvers.integration.system import System

# Stage 0 is the state itself, and each later one is an increment of it.
_GAMMA = 0.21193756319429014
_TIMES = (0.6358126895828704, 0.4095798393397535, 0.9769306725060716, 0.4288403609558664, 1.0, 1.0, 1.0)
_DRIFTS = (-0.42387512638858027, -0.3384627126235924, 1.8046452872882734, 2.325825639765069, 0.0, 0.0, 0.0)
_SIXTH = (-7.502846399306121, 2.561846144803919, -11.627539656261098, -0.18268767659942256, 0.030198172008377946)
_WEIGHTS = [
    np.array([1.0, *row])
    for row in (
        (3.0,),
        (2.849394379747939, 0.45842242204463923),
        (-6.954028509809101, 2.489845061869568, -10.358996098473584),
        (2.8029986275628964, 0.5072464736228206, -0.3988312541770524, -0.04721187230404641),
        _SIXTH,
        (*_SIXTH, 1.0),
        (*_SIXTH, 1.0, 1.0),
    )
]
# fmt: off
_COUPLINGS = [
    np.array([0.0, *row])
    for row in (
        (-14.155112264123755,),
        (-17.97296035885952, -2.859693295451294),
        (147.12150275711716, -1.41221402718213, 71.68940251302358),
        (165.43517024871676, -0.4592823456491126, 42.90938336958603, -5.961986721573306),
        (24.854864614690072, -3.0009227002832186, 47.4931110020768, 5.5814197821558125, -0.6610691825249471),
        (30.91273214028599, -3.1208243349937974, 77.79954646070892, 34.28646028294783, -19.097331116725623,
         -28.087943162872662),
        (37.80277123390563, -3.2571969029072276, 112.26918849496327, 66.9347231244047, -40.06618937091002,
         -54.66780262877968, -9.48861652309627),
    )
]
# The dense output is the straight line, plus s (1 - s) times a quadratic with these coefficients.
_BULGE = np.array([
    (0, 25.948786856663858, -2.5579724845846235, 10.433815404888879, -2.3679251022685204, 0.524948541321073,
     1.1241088310450404, 0.4272876194431874, -0.17202221070155493),
    (0, -9.91568850695171, -0.9689944594115154, 3.0438037242978453, -24.495224566215796, 20.176138334709044,
     15.98066361424651, -6.789040303419874, -6.710236069923372),
    (0, 11.419903575922262, 2.8879645146136994, 72.92137995996029, 80.12511834622643, -52.072871366152654,
     -59.78993625266729, -0.15582684282751913, 4.883087185713722),
])
# fmt: on
_DENSE = np.array([np.eye(9)[0], [0, *_SIXTH, 1, 1, 1] + _BULGE[0], *np.diff(_BULGE, axis=0), -_BULGE[2]])
_BOTH = [np.array(pair) for pair in zip(_WEIGHTS, _COUPLINGS, strict=True)]
_PASSING = 30  # times the tolerance: the error allowed in a fast mode, where errors do not add up from step to step


def _inverted(matrices: Array) -> tuple[Array, Array]:
    """The inverses of (size, size, n), in place, and where their determinants are positive.

    Gauss-Jordan with no pivoting. A poor pivot shows as a large error, and a shorter step makes the diagonal dominant.
    """
    positive = np.ones(matrices.shape[2], dtype=bool)
    for k in range(len(matrices)):
        factors = matrices[:, k].copy()
        positive ^= factors[k] < 0
        matrices[:, k], matrices[k, k] = 0.0, 1.0
        matrices[k] /= factors[k]
        factors[k] = 0.0
        matrices -= factors[:, None] * matrices[k]
    return matrices, positive


def attempt(system: System, t: Array, y: Array, rates: Array, h: Array, fixed: list[Array]) -> Step:
    slopes, per_h, shape = system.jacobian(t, y, fixed), 1 / h, y.shape
    drift, matrices = slopes[:, -1] * h, -slopes[:, :-1]
    matrices.reshape(-1, len(t))[:: system.size + 1] += per_h / _GAMMA
    inverses, keeps_growth = _inverted(matrices)
    solved = partial(np.einsum, "ijn,jn->in", inverses)
    stages = np.empty((9, *shape))
    flat, stages[0] = stages.reshape(9, -1), y
    solved(rates + _GAMMA * drift, out=stages[1])
    for i, (share, pull, both) in enumerate(zip(_TIMES, _DRIFTS, _BOTH, strict=True), 2):
        y, forcing = both.dot(flat[:i]).reshape(2, *shape)
        forcing *= per_h
        forcing += system.rates(t if system.is_autonomous else t + share * h, y, fixed)
        if pull and not system.is_autonomous:
            forcing += pull * drift
        solved(forcing, out=stages[i])
    y = y + stages[8]
    lasting = solved(stages[8]) * (per_h / _GAMMA)  # Shampine's filter: what the fast modes do not damp
    error = np.maximum(np.abs(lasting), np.abs(stages[8]) / _PASSING)
    # A step much longer than a runaway's own time would damp it, and see no error. The determinant then turns negative.
    error[:, ~keeps_growth] = np.inf
    return Step(y, system.rates(t + h, y, fixed), error, stages, _DENSE)


def cost(system: System) -> float:
    """Of a step, in the units of solvers.budget."""
    return 1.2 * system.rate_cost + 6 * system.size + 2 * system.size**2 + 0.3 * system.size**3
