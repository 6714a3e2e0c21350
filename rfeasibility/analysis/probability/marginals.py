"""Each distribution as a rising function of one standard normal, accurate in both tails."""

import numpy as np

from rfeasibility.expressions.intervals import Array
from rfeasibility.problem.distributions import standard_cuts
from rfeasibility.problem.records import TRUNCATED_NORMAL, Distribution


def from_normal(distribution: Distribution, normal: Array) -> Array:
    """The values that have the same cumulative probabilities as these standard normals."""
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
    below, above = special.ndtr(normal), special.ndtr(-normal)
    if kind == TRUNCATED_NORMAL:
        start, end = standard_cuts(given)
        under = special.ndtr(start) * above + special.ndtr(end) * below
        over = special.ndtr(-start) * above + special.ndtr(-end) * below
        standard = np.where(under < over, 1, -1) * special.ndtri(np.minimum(under, over))
        return np.clip(given["mean"] + given["sd"] * standard, given.get("lower", -np.inf), given.get("upper", np.inf))
    if kind == "gamma":
        shape = given["shape"]
        return given["scale"] * np.where(
            normal < 0, special.gammaincinv(shape, below), special.gammainccinv(shape, above)
        )
    lower, upper = given["lower"], given["upper"]
    width = upper - lower
    if kind == "uniform":
        return np.where(normal < 0, lower + width * below, upper - width * above)
    if kind == "beta":
        a, b = given["a"], given["b"]
        return np.where(
            normal < 0, lower + width * special.betaincinv(a, b, below), upper - width * special.betaincinv(b, a, above)
        )
    peak = (given["mode"] - lower) / width
    return np.where(below < peak, lower + width * np.sqrt(below * peak), upper - width * np.sqrt(above * (1 - peak)))
