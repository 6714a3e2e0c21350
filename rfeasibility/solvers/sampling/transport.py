"""Transport maps: invertible maps from standard normals, fitted so that their image looks like a cloud of particles.

In the map's own (latent) coordinates a thin or tilted body is round, so a walk there mixes. The map's density is known
exactly, so it also serves for importance sampling. A poor fit costs accuracy, and never adds bias.

A map is a Gaussian copula: a linear step, and then a rising curve along each axis. A hundred axes have more parameters
than the particles can fix, so each estimate is shrunk as far as two halves of the particles disagree.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rfeasibility.expressions.intervals import Array
from rfeasibility.solvers.budget import charge
from rfeasibility.solvers.sampling.events import LOG_ROOT_TAU, NORMAL, Measure

_REACH, _SPACING = 5.0, 0.125  # of a curve's knots, in standard deviations; it runs straight on beyond them
_GRID = np.arange(-_REACH, _REACH + _SPACING / 2, _SPACING)
_GRID_WEIGHTS = np.exp(-(_GRID**2) / 2) / np.exp(-(_GRID**2) / 2).sum()
_BENDS = np.clip(_GRID[1:] - _SPACING / 2, -2.5, 2.5)  # further out the particles say nothing of a curve's shape
_TAIL_GROWTH = np.exp(1.5 * (np.abs(_GRID[1:] - _SPACING / 2) - 2.5))
_QUANTILES = np.array([0.02275, 0.15866, 0.5, 0.84134, 0.97725])  # at -2, -1, 0, 1 and 2 standard deviations
_SHAPE_FIT = np.linalg.pinv(np.vander([-1.5, -0.5, 0.5, 1.5], 3, increasing=True))[1:]
_MOST_SHAPE = np.array([[1.2], [0.25]])  # of the linear and quadratic terms in the logarithm of a curve's slope
_FEWEST_POOLED = 6  # axes; fewer say too little of the noise in their estimates
_STANDS_OUT = 8.0  # a squared difference of this many times the noise is taken to be real
_CURVE_GAIN = 0.02  # nats by which curves must improve a fit to be worth their cost
_THIN, _LOOSENING = 0.6, 2.5  # a spread beside that of the axes, and the factor by which it is filled out
THINNEST = 1e-13  # a spread that the spacing of floats can no longer follow


class Transport(ABC):
    """It moves only its `axes`. Along the others, points follow the measure itself."""

    axes: Array
    cost: float  # of one point, either way

    @abstractmethod
    def forward(self, latent: Array) -> tuple[Array, Array]:
        """The points, along `axes`, and the logarithm of the map's Jacobian determinant at each."""

    @abstractmethod
    def inverse(self, points: Array) -> tuple[Array, Array]:
        """The latent coordinates, and that same logarithm."""


@dataclass(frozen=True)
class Shift(Transport):
    """A standard normal moved to a `centre`. It has the measure's own tails, which keeps the weights in check."""

    axes: Array
    centre: Array  # (axes, 1)

    def __post_init__(self) -> None:
        object.__setattr__(self, "cost", 0.1 * len(self.axes) + 3)

    def forward(self, latent: Array) -> tuple[Array, Array]:
        return latent + self.centre, np.zeros(latent.shape[1])

    def inverse(self, points: Array) -> tuple[Array, Array]:
        return points - self.centre, np.zeros(points.shape[1])


class Curves:
    """A rising, piecewise linear function for each axis. `knots` has shape (axes, len(_GRID))."""

    def __init__(self, knots: Array) -> None:
        least = 4 * np.spacing(np.abs(knots).max(axis=1, keepdims=True))
        rises = np.maximum(np.diff(knots, axis=1), least)
        self.knots = knots[:, :1] + np.cumsum(rises, axis=1) - rises  # where each piece starts
        self.slopes = rises / _SPACING
        self.log_slopes = np.log(self.slopes)
        self.offsets = self.knots - self.slopes * _GRID[:-1]
        self.first = np.arange(len(knots))[:, None] * rises.shape[1]

    def forward(self, values: Array) -> tuple[Array, Array]:
        piece = np.clip(values * (1 / _SPACING) + _REACH / _SPACING, 0, len(_GRID) - 2).astype(np.intp)
        piece += self.first
        return self.slopes.take(piece) * values + self.offsets.take(piece), self.log_slopes.take(piece).sum(axis=0)

    def inverse(self, points: Array) -> tuple[Array, Array]:
        piece = np.repeat(self.first, points.shape[1], axis=1)
        last = self.first + len(_GRID) - 2
        for power in reversed(range((len(_GRID) - 2).bit_length())):  # a binary search along every axis at once
            piece += (self.knots.take(np.minimum(piece + (1 << power), last)) <= points) * (1 << power)
        piece = np.minimum(piece, last)
        return (points - self.offsets.take(piece)) / self.slopes.take(piece), self.log_slopes.take(piece).sum(axis=0)


@dataclass(frozen=True)
class Copula(Transport):
    """points = curves(centre + factor . latent)."""

    axes: Array
    centre: Array  # (axes, 1)
    factor: Array
    curves: Curves | None = None
    entropy: float = 0.0  # in nats: the mean of -log(density) over the particles that it was fitted to

    def __post_init__(self) -> None:
        size = len(self.axes)
        object.__setattr__(self, "cost", size * (0.5 + size / 80 + (3.5 if self.curves else 0)) + 8)

    @cached_property
    def _log_determinant(self) -> float:
        return float(np.linalg.slogdet(self.factor)[1])

    @cached_property
    def _inverse_factor(self) -> Array:
        return np.linalg.inv(self.factor)

    @cached_property
    def thinnest(self) -> float:
        """The least spread in any direction, near the centre."""
        slopes = self.curves.slopes[:, len(_GRID) // 2, None] if self.curves else 1.0
        return float(np.linalg.svd(slopes * self.factor, compute_uv=False)[-1])

    def loosened(self) -> "Copula | None":
        """The same with the thin directions of its correlations filled out. None if there are none."""
        spread = np.linalg.norm(self.factor, axis=1, keepdims=True)
        directions, sizes, _ = np.linalg.svd(self.factor / spread)
        if sizes[-1] > _THIN:
            return None
        return replace(self, factor=spread * directions * np.maximum(sizes, np.minimum(_LOOSENING * sizes, 1.0)))

    def forward(self, latent: Array) -> tuple[Array, Array]:
        values = self.factor @ latent
        values += self.centre
        points, log_slope = self.curves.forward(values) if self.curves else (values, np.zeros(values.shape[1]))
        return points, log_slope + self._log_determinant

    def inverse(self, points: Array) -> tuple[Array, Array]:
        values, log_slope = self.curves.inverse(points) if self.curves else (points, np.zeros(points.shape[1]))
        return self._inverse_factor @ (values - self.centre), log_slope + self._log_determinant


def _shrunk(first: Array, second: Array, unit: Array | float = 1.0) -> Array:
    """The mean of two estimates for each axis, drawn towards the axes' median as far as noise explains the gap.

    James and Stein's factor suits many small differences, and Breiman's garrote a few large ones.
    """
    mean = (first + second) / 2
    if len(mean) < _FEWEST_POOLED:
        return mean
    gap, noise = mean - np.median(mean), float(np.mean(((first - second) / unit) ** 2)) / 4
    squares = (gap / unit) ** 2 + THINNEST
    kept = np.maximum(1 - noise / np.minimum(squares, _STANDS_OUT * noise + THINNEST).mean(), 0.0)
    return mean - gap * np.minimum(1 - kept, _STANDS_OUT * noise / squares)


def _centre_and_spread(halves: list[Array]) -> tuple[Array, Array]:
    means = [half.mean(axis=1) for half in halves]
    between = ((means[0] - means[1]) / 2) ** 2
    spreads = [np.log(half.var(axis=1) + between + THINNEST**4) / 2 for half in halves]
    spread = np.exp(_shrunk(*spreads))
    return _shrunk(means[0], means[1], spread)[:, None], spread[:, None]


def _fit_curves(halves: list[Array], measure: Measure) -> Curves:
    """The logarithm of each slope is quadratic, between normal scores, so that a curve ends where the measure does."""
    scores = [measure.to_normal(half) for half in halves]
    shapes = []
    for half in scores:
        rises = np.diff(np.sort(half, axis=1)[:, (_QUANTILES * half.shape[1]).astype(int)], axis=1)
        shapes.append(_SHAPE_FIT @ np.log(rises + 0.01 * rises.mean(axis=1, keepdims=True) + THINNEST**2).T)
    skew, tails = np.clip([_shrunk(a, b) for a, b in zip(*shapes, strict=True)], -_MOST_SHAPE, _MOST_SHAPE)[:, :, None]
    knots = np.cumsum(np.pad(np.exp(skew * _BENDS + tails * _BENDS**2), ((0, 0), (1, 0))), axis=1)
    knots -= (knots @ _GRID_WEIGHTS)[:, None]
    knots /= np.sqrt(knots**2 @ _GRID_WEIGHTS)[:, None]
    centre, spread = _centre_and_spread(scores)
    # No fit sees the far tails. There the slope climbs towards the measure's own, which keeps the weights bounded.
    rises = spread * np.diff(knots, axis=1)
    rises = np.maximum(rises, np.minimum(rises * _TAIL_GROWTH, _SPACING))
    middle, knots = knots[:, len(_GRID) // 2, None], np.cumsum(np.pad(rises, ((0, 0), (1, 0))), axis=1) / spread
    knots += middle - knots[:, len(_GRID) // 2, None]
    return Curves(measure.from_normal(centre + spread * knots))


def _fit_linear(axes: Array, halves: list[Array], curves: Curves | None) -> Copula:
    """Each half gives the principal directions, and the other half the variances along them (Lam's NERCOME)."""
    from scipy.optimize import isotonic_regression

    log_slope = 0.0
    if curves:
        halves, log_slopes = map(list, zip(*map(curves.inverse, halves), strict=True))
        log_slope = float(np.mean(np.concatenate(log_slopes)))
    centre, spread = _centre_and_spread(halves)
    standard = [(half - centre) / spread / math.sqrt(2 * half.shape[1]) for half in halves]
    roots = []
    for own, other in (standard, standard[::-1]):
        directions = np.linalg.eigh(own @ own.T)[1]
        variances = isotonic_regression(np.sum((directions.T @ other) ** 2, axis=1)).x  # in the order of their own
        roots.append(directions * np.maximum(np.sqrt(variances), THINNEST))
    factor = (
        spread * np.asarray(np.linalg.qr(np.hstack(roots).T, mode="r")).T
    )  # squaring the roots would lose a thin direction
    entropy = log_slope + float(np.log(np.abs(factor.diagonal())).sum()) + len(axes) * (LOG_ROOT_TAU + 0.5)
    return Copula(axes, centre, factor, curves, entropy)


def fit_transport(axes: Array, points: Array, measure: Measure, *, curved: bool | None = None) -> Copula:
    """A map for particles that are listed with their relatives side by side, so that the two halves are unrelated.

    Curves suit a body that fills a corner, and would bend a thin tilted one. Unless `curved` says, the better fit wins.
    """
    size, count = points.shape
    halves = [points[:, : count // 2], points[:, count // 2 :]]
    fits = []
    if not curved:
        fits.append(_fit_linear(axes, halves, None))
        charge(size * count * (2 + size / 40) + 0.5 * size**3 + 8e4)
    if curved is not False:
        fits.append(_fit_linear(axes, halves, _fit_curves(halves, measure)))
        charge(size * count * ((12 if measure is NORMAL else 16) + size / 40) + 0.5 * size**3 + 2.5e5)
    return min(fits, key=lambda fit: fit.entropy + (_CURVE_GAIN if fit.curves else 0.0))
