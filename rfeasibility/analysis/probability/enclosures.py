"""Proven bounds on each distribution's cumulative probability and density, in Arb's ball arithmetic (python-flint)."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import arb, ctx, fmpq

from rfeasibility.expressions.algebra import is_number
from rfeasibility.expressions.graph import Node
from rfeasibility.expressions.intervals import EPS, TINY, Array
from rfeasibility.problem.records import TRUNCATED_NORMAL, Distribution
from rfeasibility.solvers.budget import charge
from rfeasibility.solvers.evaluation.refinement import enclose_constant

_BITS = 128
_EDGE_COST = {"gamma": 2e4, "beta": 2e4}  # of one point, in the units of solvers.budget
_USUAL_EDGE_COST = 4e3

Ball = Any


@dataclass(frozen=True)
class _Law:
    """`at` gives P(X <= x), P(X > x) and a multiple of the density, for x within the range of the distribution."""

    at: Callable[[Ball], tuple[Ball, Ball, Ball]]
    turn: Ball | None = None  # the density is monotone on each side of this, or with none throughout


def _standard(z: Ball) -> tuple[Ball, Ball, Ball]:
    scaled = z / arb(2).sqrt()
    return (-scaled).erfc() / 2, scaled.erfc() / 2, (-z * z / 2).exp()


def _normal(mean: Ball, sd: Ball) -> _Law:
    return _Law(lambda x: _standard((x - mean) / sd), mean)


def _truncated_normal(mean: Ball, sd: Ball, lower: Ball | None = None, upper: Ball | None = None) -> _Law:
    start = (arb(0), arb(1)) if lower is None else _standard((lower - mean) / sd)[:2]
    end = (arb(1), arb(0)) if upper is None else _standard((upper - mean) / sd)[:2]
    side = int(start[0] > 0.5)  # whichever tail keeps its digits

    def at(x: Ball) -> tuple[Ball, Ball, Ball]:
        found, whole = _standard((x - mean) / sd), end[side] - start[side]
        return (found[side] - start[side]) / whole, (end[side] - found[side]) / whole, found[2]

    return _Law(at, mean)


def _lognormal(mu: Ball, sigma: Ball) -> _Law:
    def at(x: Ball) -> tuple[Ball, Ball, Ball]:
        below, above, density = _standard((x.log() - mu) / sigma)
        return below, above, density * mu.exp() / x

    return _Law(at, (mu - sigma * sigma).exp())


def _uniform(lower: Ball, upper: Ball) -> _Law:
    return _Law(lambda x: ((x - lower) / (upper - lower), (upper - x) / (upper - lower), arb(1)))


def _triangular(lower: Ball, mode: Ball, upper: Ball) -> _Law:
    def at(x: Ball) -> tuple[Ball, Ball, Ball]:
        rise, fall = (x - lower) / (mode - lower), (upper - x) / (upper - mode)
        below, above = rise * (x - lower) / (upper - lower), fall * (upper - x) / (upper - lower)
        left, right = (below, 1 - below, rise), (1 - above, above, fall)
        if x >= mode and upper > mode:
            return right
        return left if x <= mode else right if x >= mode else (*map(arb.union, left, right),)

    return _Law(at, mode)


def _weibull(shape: Ball, scale: Ball) -> _Law:
    def at(x: Ball) -> tuple[Ball, Ball, Ball]:
        hazard = (x / scale) ** shape
        return -(-hazard).expm1(), (-hazard).exp(), (x / scale) ** (shape - 1) * (-hazard).exp()

    return _Law(at, None if shape <= 1 else scale * (1 - 1 / shape) ** (1 / shape))


def _gumbel(location: Ball, scale: Ball) -> _Law:
    def at(x: Ball) -> tuple[Ball, Ball, Ball]:
        rate = ((location - x) / scale).exp()
        return (-rate).exp(), -(-rate).expm1(), rate * (-rate).exp()

    return _Law(at, location)


def _gamma(shape: Ball, scale: Ball) -> _Law:
    def at(x: Ball) -> tuple[Ball, Ball, Ball]:
        t = x / scale
        density = t ** (shape - 1) * (-t - shape.lgamma()).exp()
        return t.gamma_lower(shape, regularized=1), t.gamma_upper(shape, regularized=1), density

    return _Law(at, None if shape <= 1 else (shape - 1) * scale)


def _beta(a: Ball, b: Ball, lower: Ball, upper: Ball) -> _Law:
    height = ((a + b).lgamma() - a.lgamma() - b.lgamma()).exp()

    def at(x: Ball) -> tuple[Ball, Ball, Ball]:
        t, rest = (x - lower) / (upper - lower), (upper - x) / (upper - lower)
        density = height * t ** (a - 1) * rest ** (b - 1)
        if t < a / (a + b):
            below = t.beta_lower(a, b, regularized=1)
            return below, 1 - below, density
        above = rest.beta_lower(b, a, regularized=1)
        return 1 - above, above, density

    return _Law(at, None if (a - 1) * (b - 1) <= 0 else lower + (upper - lower) * (a - 1) / (a + b - 2))


_LAWS: dict[str, Callable[..., _Law]] = {
    "normal": _normal,
    TRUNCATED_NORMAL: _truncated_normal,
    "lognormal": _lognormal,
    "uniform": _uniform,
    "triangular": _triangular,
    "exponential": lambda mean: _weibull(arb(1), mean),
    "weibull": _weibull,
    "gumbel": _gumbel,
    "gamma": _gamma,
    "beta": _beta,
}


def _ball(constant: Node) -> Ball:
    if is_number(constant):
        return arb(fmpq(*constant.data.as_integer_ratio()))
    lower, upper = enclose_constant(constant)
    return arb(float(lower)).union(arb(float(upper)))


def _ends(ball: Ball) -> tuple[float, float]:
    """Floats on either side of a ball."""
    if ball.is_zero():
        return 0.0, 0.0
    middle = float(ball.mid()) if ball.is_finite() else math.inf
    reach = 2 * float(ball.rad()) + 2 * EPS * abs(middle) + TINY if math.isfinite(middle) else math.inf
    return (middle - reach, middle + reach) if math.isfinite(reach) else (-math.inf, math.inf)


class EnclosedLaw:
    """A distribution as an axis of a paving. Its cells share few edges, so each is worked out once."""

    def __init__(self, distribution: Distribution) -> None:
        self._cost = _EDGE_COST.get(distribution.type, _USUAL_EDGE_COST)
        self._edges: dict[float, list[float]] = {}
        with ctx.workprec(_BITS):
            self._law = law = _LAWS[distribution.type](
                **dict(zip(distribution.keys, map(_ball, distribution.exact), strict=True))
            )
            self._turn = None if law.turn is None else (_ends(law.turn), _ends(law.at(law.turn)[2]))

    def _at(self, edges: Array) -> Array:
        """Lower and upper bounds on the three values of `_Law.at`: (3, 2, n)."""
        distinct, copies = np.unique(edges, return_inverse=True)
        new = [edge for edge in distinct.tolist() if edge not in self._edges]
        with ctx.workprec(_BITS):
            self._edges |= {edge: [end for ball in self._law.at(arb(edge)) for end in _ends(ball)] for edge in new}
        charge(self._cost * len(new))
        found = np.array([self._edges[edge] for edge in distinct.tolist()]).T.reshape(3, 2, -1)
        return np.clip(found, 0.0, np.array([1.0, 1.0, np.inf])[:, None, None]).take(copies, axis=2)

    def beyond(self, lo: float, hi: float) -> float:
        """An upper bound on the probability outside a range."""
        found = self._at(np.array([lo, hi]))
        return float(found[0, 1, 0] + found[1, 1, 1]) * (1 + 2 * EPS)

    @np.errstate(all="ignore")
    def over(self, lo: Array, hi: Array) -> tuple[Array, Array]:
        """As `AxisLaw.over`, for ranges within that of the distribution."""
        first, last = np.split(self._at(np.concatenate([lo, hi])), 2, axis=2)
        rise, fall = last[0] - first[0, ::-1], first[1] - last[1, ::-1]
        mass = np.array([np.maximum(np.maximum(rise[0], fall[0]), 0.0), np.minimum(rise[1], fall[1])])
        least, most = np.minimum(first[2, 0], last[2, 0]), np.maximum(first[2, 1], last[2, 1])
        if self._turn:
            (start, end), (low, high) = self._turn
            turns = (lo <= end) & (start <= hi)
            least, most = (
                np.where(turns, np.minimum(least, max(low, 0.0)), least),
                np.where(turns, np.maximum(most, high), most),
            )
        return mass, np.fmin(most / least, np.inf)
