"""Each distribution as a rising function of one standard normal, accurate in both tails."""

import warnings
from collections.abc import Callable
from functools import lru_cache

import numpy as np

from rfeasibility.expressions.intervals import Array
from rfeasibility.problem.distributions import standard_cuts
from rfeasibility.problem.records import TRUNCATED_NORMAL, Distribution

FARTHEST = 12.0  # standard deviations; beyond lies a probability of 1e-33
_KNOTS = 1537  # of a spline, which is then good to about 1e-10
_BISECTIONS = 56
_COSTS = {"normal": 0.5, "lognormal": 1.5}  # of one value, in the units of solvers.budget
_USUAL_COST = 10.0


def marginal_cost(distribution: Distribution) -> float:
    return _COSTS.get(distribution.type, _USUAL_COST)


@lru_cache(maxsize=256)
def _spline(*shapes: float) -> Callable[[Array], Array]:
    """The logarithm of a gamma variable, or the log odds of a beta. SciPy's own quantiles take microseconds each."""
    from scipy import special
    from scipy.interpolate import CubicSpline

    normal = np.linspace(-FARTHEST, FARTHEST, _KNOTS)
    tail, left = special.ndtr(-np.abs(normal)), normal < 0
    if len(shapes) == 1:
        odds = np.where(left, special.gammaincinv(*shapes, tail), special.gammainccinv(*shapes, tail)), np.ones(_KNOTS)
    else:
        with special.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a quantile may underflow
            share = np.where(left, special.betaincinv(*shapes, tail), special.betainccinv(*shapes, tail))
            rest = np.where(left, special.betainccinv(*shapes[::-1], tail), special.betaincinv(*shapes[::-1], tail))
        odds = share, rest
    logs = np.log(np.fmax(odds[0], 1e-300)) - np.log(np.fmax(odds[1], 1e-300))
    return CubicSpline(normal, np.maximum.accumulate(logs))


def from_normal(distribution: Distribution, normal: Array) -> Array:
    """The values that have the same cumulative probabilities as these standard normals, which lie within FARTHEST."""
    from scipy import special

    kind, given = distribution.type, distribution.named
    if kind == "normal":
        return given["mean"] + given["sd"] * normal
    if kind == "lognormal":
        with np.errstate(over="ignore"):
            return np.exp(given["mu"] + given["sigma"] * normal)
    if kind == "exponential":
        return -given["mean"] * special.log_ndtr(-normal)
    if kind == "weibull":
        return given["scale"] * (-special.log_ndtr(-normal)) ** (1 / given["shape"])
    if kind == "gumbel":
        return given["location"] - given["scale"] * np.log(-special.log_ndtr(normal))
    if kind == "gamma":
        return given["scale"] * np.exp(_spline(given["shape"])(normal))
    left = normal < 0
    if kind == "beta":
        odds = _spline(given["a"], given["b"])(normal)
        left, tail = odds < 0, special.expit(-np.abs(odds))
    else:
        tail = special.ndtr(-np.abs(normal))
    lower, upper = given.get("lower", -np.inf), given.get("upper", np.inf)
    if kind in ("uniform", "beta"):
        return np.where(left, lower + (upper - lower) * tail, upper - (upper - lower) * tail)
    below, above = np.where(left, tail, 1 - tail), np.where(left, 1 - tail, tail)
    if kind == TRUNCATED_NORMAL:
        start, end = standard_cuts(given)
        under = special.ndtr(start) * above + special.ndtr(end) * below
        over = special.ndtr(-start) * above + special.ndtr(-end) * below
        standard = np.where(under < over, 1, -1) * special.ndtri(np.minimum(under, over))
        return np.clip(given["mean"] + given["sd"] * standard, lower, upper)
    width, peak = upper - lower, (given["mode"] - lower) / (upper - lower)
    return np.where(below < peak, lower + width * np.sqrt(below * peak), upper - width * np.sqrt(above * (1 - peak)))


def to_normal(distribution: Distribution, values: Array) -> Array:
    """The inverse of `from_normal`, by bisection."""
    if distribution.type == "normal":
        return np.clip((values - distribution.values[0]) / distribution.values[1], -FARTHEST, FARTHEST)
    distinct, copies = np.unique(values, return_inverse=True)
    normal = np.zeros(len(distinct))
    for step in FARTHEST / 2.0 ** np.arange(1, _BISECTIONS if len(distinct) else 0):
        normal += np.where(from_normal(distribution, normal) < distinct, step, -step)
    return normal[copies]
