"""Point and interval rules for the functions that NumPy lacks: the log-mean, its slope, and erf."""

import math

import numpy as np

from rfeasibility.expressions.intervals import EPS, Array, enclose, ends, maximum, minimum

_HUGE_RATIO = 1e300  # past this a/b may overflow, and log(a) - log(b) no longer cancels
_MEAN_ERROR = 64 * EPS  # at worst two logarithms, whose errors their difference doubles
_SERIES_REACH = 0.5  # within it 16 terms leave under 1e-19, and beyond it the closed form loses under 3 bits
_SERIES = [1 / math.factorial(power + 2) for power in reversed(range(16))]
_SLOPE_ERROR = 128 * EPS  # one expm1, and those bits
_LEAST_LOG_RATIO = -700.0  # exp overflows soon after this, before the slope does


def logmean(a: Array, b: Array) -> Array:
    """(a - b)/log(a/b), in a form that keeps its digits as a nears b. It is 0 where either is 0 or less."""
    small, large = np.maximum(np.minimum(a, b), 0.0) + 0.0, np.maximum(np.maximum(a, b), 0.0)
    excess = (large - small) / small
    log_ratio = np.where(excess < _HUGE_RATIO, np.log1p(excess), np.log(large) - np.log(small))
    mean = np.where((small == large) | (large == np.inf), large, (large - small) / log_ratio)
    return np.where(small == 0, 0.0, mean)


def logmean_bounds(a: Array, b: Array) -> Array:
    """It rises with both arguments, and lies between them."""
    found = enclose(logmean(np.array(ends(a)), np.array(ends(b))), least=0.0, error=_MEAN_ERROR)
    return np.minimum(found, [minimum(a, b)[0], np.maximum(maximum(a, b)[1], 0.0)])


def logmean_slope(log_ratio: Array) -> Array:
    """The derivative of logmean(a, b) by a, which depends only on t = log(a/b): (exp(-t) - 1 + t)/t^2."""
    closed = np.where(log_ratio == -np.inf, np.inf, (np.expm1(-log_ratio) / log_ratio + 1) / log_ratio)
    return np.where(np.abs(log_ratio) < _SERIES_REACH, np.polyval(_SERIES, -log_ratio), closed)


def logmean_slope_bounds(log_ratio: Array) -> Array:
    """It is the integral of (1 - s) exp(-s t) for s from 0 to 1, so it falls as t rises."""
    lower, upper = ends(log_ratio)
    values = logmean_slope(np.array([np.maximum(upper, _LEAST_LOG_RATIO), lower]))
    return enclose(values, least=0.0, error=_SLOPE_ERROR)


def erf(x: Array) -> Array:
    from scipy import special  # slow to import, and seldom needed

    return special.erf(x)
