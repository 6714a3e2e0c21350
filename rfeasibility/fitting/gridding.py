"""Restates a kriging model on a regular grid of Gaussian bumps, so that interval arithmetic can prove things about it.

Runs that lie close together get huge weights of opposite sign. Their sum is smooth, but bounds on it are hundreds of
times too wide. The same surface on a grid has small weights. It is found by least squares over the window, and is used
only if it stays within the model's own standard error. A grid suits up to three inputs.
"""

import math
from dataclasses import dataclass, fields
from functools import reduce

import numpy as np

from rfeasibility.expressions.intervals import Array
from rfeasibility.fitting.factors import Factors
from rfeasibility.fitting.kriging import Kriging
from rfeasibility.fitting.terms import design_matrix

_HARMLESS_CURVATURE = 200  # the bumps' curvatures added up, over the response's range
_SIZES = {1: (12, 24, 48), 2: (10, 14, 20, 26), 3: (7, 9, 11)}  # bumps along each axis, to try in turn
_WIDTH = 2.1  # of a bump, in spacings. Narrower ones leave ripples, and wider ones need large weights again
_POINTS = 6_000
_LEAST_ERROR = 1.5e-4  # of the response's range; to follow a model more closely than this gains nothing
_PENALTY = 0.5  # on a weight, over the response's range, against the misses in standard errors
_ENVELOPE_ROUNDS, _BELOW_WEIGHT = 8, 100  # the variance may be overstated, so misses below it weigh far more


@dataclass(frozen=True)
class Grid:
    """Along each of the coded `axes`, a bump is exp(-sharpness (x - centre)²). Those of the grid are their products."""

    axes: tuple[int, ...]
    centres: Array
    sharpness: Array

    def bumps(self, coded: Array) -> Array:
        """A row for each bump, with the last axis changing fastest."""
        along = (
            np.exp(-sharpness * (coded[axis] - centres[:, None]) ** 2)
            for axis, centres, sharpness in zip(self.axes, self.centres, self.sharpness, strict=True)
        )
        return reduce(lambda a, b: (a[:, None] * b).reshape(-1, coded.shape[1]), along)


@dataclass(frozen=True, eq=False, kw_only=True)
class Gridded(Kriging):
    """The mean is trend·terms + heights·bumps. The logarithm of the leverage is at most floor + logs·bumps."""

    grid: Grid
    trend: Array
    heights: Array
    floor: float
    logs: Array

    def mean(self, coded: Array) -> Array:
        return self.trend @ design_matrix(self.terms, coded) + self.heights @ self.grid.bumps(coded)

    def leverage(self, coded: Array) -> Array:
        return np.exp(self.floor + self.logs @ self.grid.bumps(coded))


def _ridge(rows: Array, values: Array, weights: Array, penalty: Array | float) -> Array:
    weighted = rows * weights
    return np.linalg.solve(weighted @ weighted.T + np.eye(len(rows)) * penalty**2, weighted @ (values * weights))


def grid_axes(factors: Factors) -> list[int]:
    """The coded columns that a grid would span, or none if it does not suit these factors."""
    axes = [index for index in range(len(factors)) if index not in factors.parts[-1:]]
    return axes if len(axes) in _SIZES and not any(factor.levels for factor in factors) else []


def gridded(model: Kriging, factors: Factors) -> Kriging:
    """The model on a grid, or as it is if that is not needed or not close enough."""
    axes = grid_axes(factors)
    size = float(np.ptp(model.predicted))
    curvature = np.abs(model.weights).sum() / model.lengths.min() ** 2 / size
    if curvature < _HARMLESS_CURVATURE or not axes:
        return model
    random = np.random.default_rng(0)
    inside = factors.coded(factors.spread(_POINTS, random))
    lower, upper = inside.min(axis=1, keepdims=True), inside.max(axis=1, keepdims=True)
    if not factors.mixture:  # some of the points go to the window's faces, where a fit is weakest
        lower, upper, inside = -np.ones_like(lower), np.ones_like(upper), np.clip(1.1 * inside, -1, 1)
    points = np.hstack([inside, np.repeat(model.sites, 10, axis=1)])
    mean, leverage = model.mean(points), model.leverage(points)
    error = np.hypot(model.scale * np.sqrt(leverage), _LEAST_ERROR * size) / size
    terms = design_matrix(model.terms, points)
    departure = (mean - model.coefficients @ terms) / size
    for count in _SIZES[len(axes)]:
        spacing = (upper - lower)[axes] / (count - 3)  # one bump lies beyond each end
        grid = Grid(
            tuple(axes),
            np.round(lower[axes] + spacing * np.arange(-1, count - 1), 3),
            np.round((_WIDTH * spacing[:, 0]) ** -2, 2),
        )
        rows = np.vstack([terms, grid.bumps(points)])
        weights = _ridge(rows, departure, 1 / error, _PENALTY)
        if (np.abs(weights @ rows - departure) <= error).all():
            if np.abs(weights[len(terms) :]).sum() * grid.sharpness.max() > curvature / 2:
                break
            misses = weights @ rows - departure  # they count towards the variance
            logs = np.log(np.square(np.hypot(error, misses) * size / model.scale))
            floor, log_weights = _envelope(rows[len(terms) :], logs)
            return Gridded(
                **{field.name: getattr(model, field.name) for field in fields(model)},
                grid=grid,
                trend=model.coefficients + size * weights[: len(terms)],
                heights=size * weights[len(terms) :],
                floor=floor,
                logs=log_weights,
            )
    return model


def _envelope(bumps: Array, values: Array) -> tuple[float, Array]:
    """A constant and weights whose sum is nowhere below the values, and close above them, by expectile regression."""
    middle, emphasis = float(values.mean()), np.ones(len(values))
    for _ in range(_ENVELOPE_ROUNDS):
        weights = _ridge(bumps, values - middle, emphasis, 0.1)
        shortfall = values - middle - weights @ bumps
        emphasis = np.where(shortfall > 0, math.sqrt(_BELOW_WEIGHT), 1.0)
    return middle + float(shortfall.max()), weights
