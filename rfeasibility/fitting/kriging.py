"""Universal kriging: a polynomial trend, plus a Gaussian process for what the trend misses, plus noise.

The process has a length for each coded input. Those and the noise are found by restricted maximum likelihood (REML).
Each run is then predicted from the others in closed form, which gives Q² and decides between trends and kernels.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from rfeasibility.expressions.intervals import Array
from rfeasibility.fitting.surface import Surface
from rfeasibility.fitting.terms import Term, design_matrix

_LENGTHS = (0.04, 30.0)  # in coded units, in which an input's range is 2
_PRIOR_SPREAD = 1.0  # of a length's logarithm. Few runs cannot fix every length, and this keeps them plausible
_MOST_NOISE = 1e3
_STARTS = ((1.0, 1e-5), (0.4, 1e-5), (1.0, 0.1))  # a length, relative to the prior's, and a noise
_ITERATIONS = 40


@dataclass(frozen=True)
class NoisePrior:
    """On the noise's variance, over the process's.

    Without repeats, a few measurements fit as well with no noise at all, which would give bounds of no width at the
    runs. So where noise `is_expected`, the prior is in proportion to its share of the variance.
    """

    least: float
    is_expected: bool


@dataclass(frozen=True)
class Kernel:
    """A correlation, as a function of the squared distance in lengths. `formula` is the same, in d2."""

    name: str
    formula: str
    value: Callable[[Array], Array]
    slope: Callable[[Array], Array]


def _matern(squares: Array) -> Array:
    distance = np.sqrt(squares)
    return (1 + distance + squares / 3) * np.exp(-distance)


def _matern_slope(squares: Array) -> Array:
    distance = np.sqrt(squares)
    return -(1 + distance) * np.exp(-distance) / 6


GAUSSIAN = Kernel("Gaussian", "exp(-d2)", lambda squares: np.exp(-squares), lambda squares: -np.exp(-squares))
MATERN = Kernel("Matérn 5/2", "(1 + sqrt(d2) + d2/3)*exp(-sqrt(d2))", _matern, _matern_slope)
KERNELS = (GAUSSIAN, MATERN)


@dataclass(frozen=True, eq=False, kw_only=True)
class Kriging(Surface):
    """With k the correlations to the `sites` and f the terms, the mean is coefficients·f + weights·k.

    The leverage is 1 - |whitening k|² + |orthonormal f - overlap k|².
    """

    kernel: Kernel
    lengths: Array
    sites: Array
    weights: Array
    whitening: Array
    overlap: Array
    score: float  # the mean log density of a run, as the others predict it

    def _correlations(self, first: Array, second: Array) -> Array:
        return self.kernel.value(cdist(first.T / self.lengths, second.T / self.lengths, "sqeuclidean"))

    def _parts(self, coded: Array) -> tuple[Array, Array]:
        near = self._correlations(self.sites, coded)
        return self.whitening @ near, self.orthonormal @ design_matrix(self.terms, coded) - self.overlap @ near

    def mean(self, coded: Array) -> Array:
        return super().mean(coded) + self.weights @ self._correlations(self.sites, coded)

    def leverage(self, coded: Array) -> Array:
        known, trend = self._parts(coded)
        return np.maximum(1 - np.square(known).sum(axis=0), 0) + np.square(trend).sum(axis=0)

    def covariance(self, coded: Array) -> Array:
        known, trend = self._parts(coded)
        return self._correlations(coded, coded) - known.T @ known + trend.T @ trend


class _Likelihood:
    """Of the logarithms of the lengths and the noise, with the trend and the process's variance profiled out."""

    def __init__(self, sites: Array, design: Array, values: Array, kernel: Kernel, prior: NoisePrior) -> None:
        self.sites, self.design, self.values, self.kernel = sites, design, values, kernel
        self.prior = prior
        self.freedom = len(values) - len(design)
        self.usual_length = math.log(math.sqrt(len(sites)) * (0.35 if kernel is MATERN else 0.9))

    def factorised(self, logs: Array) -> tuple[Array, Array, Array, Array, Array]:
        """Squared distances; the inverse Cholesky factor; QR of the whitened trend; and the REML projection."""
        scaled = self.sites.T / np.exp(logs[:-1])
        squares = cdist(scaled, scaled, "sqeuclidean")
        covariance = self.kernel.value(squares) + math.exp(logs[-1]) * np.eye(len(squares))
        whitening = lapack.dtrtri(np.linalg.cholesky(covariance), lower=1)[0]
        basis, triangle = np.linalg.qr(whitening @ self.design.T)
        rest = whitening - basis @ (basis.T @ whitening)
        return squares, whitening, basis, triangle, rest.T @ rest

    def cost(self, logs: Array) -> tuple[float, Array]:
        """The negative log posterior, and its gradient."""
        squares, whitening, _, triangle, projection = self.factorised(logs)
        weights = projection @ self.values
        variance = max(self.values @ weights, 1e-300) / self.freedom
        determinants = np.log(np.abs(triangle.diagonal())).sum() - np.log(whitening.diagonal()).sum()
        surprise = (logs[:-1] - self.usual_length) / _PRIOR_SPREAD
        sensitivity = projection - np.outer(weights, weights) / variance
        pull = sensitivity * self.kernel.slope(squares)
        # The sum over pairs of pull times (a - b)², without an array of pairs for each input.
        spread = 2 * (np.square(self.sites) @ pull.sum(axis=0) - ((self.sites @ pull) * self.sites).sum(axis=1))
        gradient = [*(surprise / _PRIOR_SPREAD - spread / np.exp(2 * logs[:-1])), sensitivity.trace() / 2]
        noise = math.exp(logs[-1])
        gradient[-1] = gradient[-1] * noise - self.prior.is_expected / (1 + noise)
        penalty = surprise @ surprise / 2 + self.prior.is_expected * math.log1p(1 / noise)
        return self.freedom * math.log(variance) / 2 + determinants + penalty, np.array(gradient)

    def best(self, start: Array | None) -> Array:
        count = len(self.sites)
        usual = [np.array([self.usual_length + math.log(a)] * count + [math.log(b)]) for a, b in _STARTS]
        bounds = np.log([_LENGTHS] * count + [(self.prior.least, _MOST_NOISE)])
        options = {"maxiter": _ITERATIONS, "ftol": 1e-5}
        found = [
            minimize(self.cost, logs, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
            for logs in (usual if start is None else [start])
        ]
        return min(found, key=lambda result: result.fun).x


def krige(
    coded: Array,
    inputs: int,
    terms: Sequence[Term],
    values: Array,
    kernel: Kernel,
    prior: NoisePrior,
    near: Kriging | None = None,
) -> Kriging:
    """`coded` has `inputs` rows for the factors, and then any for blocks. The search starts from `near`, if given."""
    offset = float(values.mean()) * (() in terms)
    size = float(np.abs(values - offset).max())
    scaled, design, sites = (values - offset) / size, design_matrix(terms, coded), coded[:inputs]
    likelihood = _Likelihood(sites, design, scaled, kernel, prior)
    logs = likelihood.best(np.log([*near.lengths, near.noise]) if near else None)
    _, whitening, basis, triangle, projection = likelihood.factorised(logs)
    weights, noise, total = projection @ scaled, math.exp(logs[-1]), float(scaled.var()) * len(values)
    # A run that alone fixes a term of the trend cannot be predicted from the others.
    is_checked = projection.diagonal() > 1e-9 * np.square(whitening).sum(axis=0)
    precision = np.where(is_checked, projection.diagonal(), np.nan)
    left_out = weights / precision
    # If the runs miss by more than the likelihood says that they should, the variance is raised to match.
    variance = max(float(scaled @ weights) / likelihood.freedom, float(np.nanmean(left_out * weights)))
    studentised = left_out * np.sqrt(precision / variance)
    # The lengths and the noise were fitted to the runs too, and so each uses up a degree of freedom.
    freedom = max(likelihood.freedom - len(logs), (likelihood.freedom + 1) // 2)
    coefficients = np.linalg.solve(triangle, basis.T @ whitening @ scaled)
    return Kriging(
        terms=terms,
        coefficients=coefficients * size + offset * np.array([not term for term in terms]),
        orthonormal=np.linalg.inv(triangle).T,
        scale=size * math.sqrt(variance * likelihood.freedom / freedom),
        noise=noise,
        freedom=freedom,
        most_leverage=float(np.nanmax(1 / precision)) - noise,
        predicted=values - size * np.nan_to_num(left_out),
        studentised=studentised,
        r2=1 - float(np.square(noise * weights).sum()) / total,
        q2=1 - float(np.square(left_out).sum()) / total,
        rmse=size * math.sqrt(np.nanmean(np.square(left_out))),
        kernel=kernel,
        lengths=np.exp(logs[:-1]),
        sites=sites,
        weights=weights * size,
        whitening=whitening,
        overlap=basis.T @ whitening,
        score=float(np.nanmean(np.log(precision / variance) - np.square(studentised))) / 2 - math.log(size),
    )
