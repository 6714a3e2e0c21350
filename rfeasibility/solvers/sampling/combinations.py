"""One map for an event whose many parts are combinations of a few choices along each axis.

Any three of ten units failing is such an event, and so are the corners of a cube. The map has a histogram for each
axis, fitted by the cross-entropy method. A share of each histogram is spread widely, which finds the choices that the
first points did not show.
"""

import math
from functools import cache

import numpy as np

from rfeasibility.expressions.intervals import EPS, Array
from rfeasibility.solvers.budget import Budget, charge
from rfeasibility.solvers.sampling.events import NORMAL, Event
from rfeasibility.solvers.sampling.mixture import log_weights
from rfeasibility.solvers.sampling.transport import Transport
from rfeasibility.solvers.sets.sublevel_set import OUTSIDE

_BINS, _FARTHEST = 256, 12.0
_WIDE_SD = 2.5  # of the share that is spread widely, under the normal measure
_EXPLORING, _GUARDING = 1.0, 0.25  # the axes of a draw that come from that share: while fitting, and in the end
_ROUNDS, _DRAWS = 14, (64, 16384)
_GOOD_ROUNDS, _EVEN = 4, 0.1  # it ends after so many in which this share of the draws were effective
_KEPT = 0.02  # while a smaller share of the draws are hits, so many with the lowest scores stand in
_MEMORY = 0.4  # the last histogram's share in the next, so that one round's noise loses no choice
_WIDTHS = np.array([0.45, 1.0, 2.0, 4.0, 16.0])  # in bins, of the blurs to choose from
_AXIS_COST = 10  # of one point, in the units of solvers.budget


class Histograms(Transport):
    """Independent axes, each with a density that is constant on equal bins. `masses` is (axes, bins)."""

    def __init__(self, edges: Array, masses: Array) -> None:
        self.axes, self.cost, self._edges = np.arange(len(masses)), _AXIS_COST * len(masses) + 8, edges
        self._below = np.cumsum(np.pad(masses, ((0, 0), (1, 0))), axis=1)
        self._log_densities = np.log(masses / (edges[1] - edges[0]))

    def _log_slope(self, latent: Array, bins: Array) -> Array:
        return NORMAL.log_density(latent) - self._log_densities[self.axes[:, None], bins].sum(axis=0)

    def forward(self, latent: Array) -> tuple[Array, Array]:
        from scipy.special import ndtr

        points = np.array([np.interp(*pair, self._edges) for pair in zip(ndtr(latent), self._below, strict=True)])
        return points, self._log_slope(latent, _bins_of(points, self._edges))

    def inverse(self, points: Array) -> tuple[Array, Array]:
        from scipy.special import ndtri

        below = [np.interp(row, self._edges, own) for row, own in zip(points, self._below, strict=True)]
        latent = ndtri(np.clip(below, EPS, 1 - EPS))
        return latent, self._log_slope(latent, _bins_of(points, self._edges))


def _bins_of(points: Array, edges: Array) -> Array:
    return np.clip((points - edges[0]) / (edges[1] - edges[0]), 0, _BINS - 1).astype(np.intp)


@cache
def _blurs() -> Array:
    """Gaussian kernels, (widths, bins, bins), each of whose rows sums to 1."""
    kernels = np.exp(-((np.subtract.outer(np.arange(_BINS), np.arange(_BINS)) / _WIDTHS[:, None, None]) ** 2) / 2)
    kernels[kernels < EPS] = 0.0
    return kernels / kernels.sum(axis=2, keepdims=True)


def _masses(bins: Array, weights: Array, floor: Array) -> Array:
    """Each axis's histogram, blurred as far as makes each half of the points likeliest under the other half's."""
    halves = np.array([[np.bincount(row[k::2], weights[k::2], _BINS) for row in bins] for k in (0, 1)]) / weights.sum()
    blurred = halves[:, None] @ _blurs()
    likelihoods = (halves[::-1, None] * np.log(blurred + floor)).sum(axis=(0, 3))
    charge(blurred.size * 10 + bins.size)
    return blurred.sum(axis=0)[likelihoods.argmax(axis=0), np.arange(len(bins))]


def fit_combinations(event: Event, starts: Array, random: np.random.Generator, budget: Budget) -> Histograms:
    """From some points in the event or near it, (axes, n), however unevenly they are spread."""
    is_normal = event.measure is NORMAL
    edges = np.linspace(*((-_FARTHEST, _FARTHEST) if is_normal else (0.0, 1.0)), _BINS + 1)
    wide = np.exp(-((edges[1:] + edges[:-1]) ** 2) / 8 * is_normal / _WIDE_SD**2)
    wide /= wide.sum() * (event.size + 2)
    masses = _masses(_bins_of(starts, edges), np.ones(starts.shape[1]), wide / 2)

    def widened(axes: float) -> Histograms:
        return Histograms(edges, (1 - axes * wide.sum()) * masses + axes * wide)

    cost, good = event.verdict.cost + _AXIS_COST * event.size, 0
    for left in range(_ROUNDS, 0, -1):
        latent = random.standard_normal((event.size, int(np.clip(budget.left / (left * cost), *_DRAWS))))
        points, log_slope = widened(_EXPLORING).forward(latent)
        charge(_AXIS_COST * latent.size)
        kept = np.flatnonzero(event.verdict(points, budget) != OUTSIDE)
        if len(kept) < (fewest := int(_KEPT * len(log_slope))) and len(event.ways) == 1:
            kept = np.argsort(event.ways[0].score(points[event.ways[0].axes], budget))[:fewest]
        if not len(kept):
            break
        # The heaviest weights are cut, so that no few points make the next fit.
        logs = log_weights(event.measure, points, latent, log_slope)[kept]
        weights = np.exp(np.minimum(logs - np.sort(logs)[-math.isqrt(len(logs))], 0.0))
        masses = _MEMORY * masses + (1 - _MEMORY) * _masses(_bins_of(points[:, kept], edges), weights, wide / 2)
        good += weights.sum() ** 2 / (weights @ weights) > _EVEN * len(log_slope)
        if good == _GOOD_ROUNDS or budget.exhausted:
            break
    return widened(_GUARDING)
