"""A fitted response surface: a polynomial in the coded inputs, with its uncertainty. Kriging adds to it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rfeasibility.expressions.intervals import Array
from rfeasibility.fitting.terms import Term, design_matrix


@dataclass(frozen=True, eq=False, kw_only=True)
class Surface:
    """All on the scale that was fitted. A statistic that the runs cannot give is NaN.

    A new run at a point has the variance scale² (noise + leverage), with `freedom` degrees of freedom.
    """

    terms: Sequence[Term]
    coefficients: Array
    orthonormal: Array  # rows of coefficients of the terms; the squares of these polynomials add up to the leverage
    scale: float
    noise: float = 1.0
    freedom: int
    most_leverage: float  # among the runs; a point with more is an extrapolation
    predicted: Array  # at each run
    studentised: Array  # each run's residual, over its standard error
    r2: float
    q2: float
    rmse: float

    @property
    def errors(self) -> Array:
        """The standard error of each coefficient."""
        return self.scale * np.linalg.norm(self.orthonormal, axis=0)

    def mean(self, coded: Array) -> Array:
        return self.coefficients @ design_matrix(self.terms, coded)

    def leverage(self, coded: Array) -> Array:
        return np.square(self.orthonormal @ design_matrix(self.terms, coded)).sum(axis=0)

    def covariance(self, coded: Array) -> Array:
        """Of the mean at each pair of points, over scale². Its diagonal is the leverage."""
        polynomials = self.orthonormal @ design_matrix(self.terms, coded)
        return polynomials.T @ polynomials

    def student(self, confidence: float) -> float:
        from scipy.special import stdtrit

        return float(stdtrit(self.freedom, confidence)) if self.freedom else math.nan
