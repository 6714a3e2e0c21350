"""A mixture of transport maps, one for each part of an event: the proposal for importance sampling.

A point's weight is the measure's density over the whole mixture's, so parts may overlap, and no point counts twice.
The measure itself is one component (a defensive mixture), so every point can be drawn, and no weight is unbounded.
"""

import math
from collections.abc import Sequence

import numpy as np

from rfeasibility.expressions.intervals import Array
from rfeasibility.solvers.budget import charge
from rfeasibility.solvers.sampling.events import LOG_ROOT_TAU, NORMAL, Measure
from rfeasibility.solvers.sampling.transport import Copula, Shift, Transport, fit_transport
from rfeasibility.solvers.sampling.walk import NOISE_COST

_DEFENSIVE = 0.03  # the share of draws from the measure itself
_EVEN = 0.1  # the share that is spread evenly over the maps, since their masses are only estimates
_WIDE = 0.2  # the share of a fitted map's draws that are widened, to cover tails that the fit missed
_WIDENING = 1.2  # added to the latent sd, over the root of the number of axes
_MOST_CLUSTERS = 32
_SPLIT_GAIN = 0.1  # nats by which two maps must beat one
_LLOYD_ROUNDS = 8
_BALANCING_ROUNDS = 8
_CALL_COST = 8e3  # of the array operations that start one map


def _log_sum(terms: Array) -> Array:
    top = terms.max(axis=0)
    return top + np.log(np.exp(terms - top).sum(axis=0))


def _widening(transport: Transport) -> float:
    return 1.0 if isinstance(transport, Shift) else 1 + _WIDENING / math.sqrt(len(transport.axes))


def _shares(masses: Array, kept: int) -> Array:
    even = np.full(len(masses), 1 / max(len(masses), 1))
    shares = _EVEN * even + (1 - _EVEN) * masses / masses.sum() if masses.sum() else even
    if kept:
        shares = (shares + (np.arange(len(masses)) < kept) / kept) / 2
    return (1 - _DEFENSIVE) * shares


class Mixture:
    """A draw has a label. Labels 2k and 2k + 1 are map k and its widened copy, and the last is the measure."""

    def __init__(
        self, measure: Measure, size: int, maps: Sequence[Transport], masses: Array | None = None, kept: int = 0
    ) -> None:
        """The first `kept` maps have half the draws, whatever their `masses`."""
        self.kept = kept
        self.measure, self.size, self.maps = measure, size, list(maps)
        self.shares = _shares(np.ones(len(maps)) if masses is None else masses, kept)
        self.plain = _DEFENSIVE if maps else 1.0
        self._chances = np.append(np.outer(self.shares, [1 - _WIDE, _WIDE]), self.plain)
        self.draw_cost = NOISE_COST * size + max((transport.cost for transport in maps), default=0.0)
        self.weight_cost = sum(transport.cost for transport in maps) * 2

    def labels(self, count: int, random: np.random.Generator) -> Array:
        """In rising order."""
        return np.repeat(np.arange(len(self._chances)), random.multinomial(count, self._chances))

    def place(self, labels: Array, latent: Array) -> Array:
        """The points for standard normals, (size, n), under these labels."""
        if (np.diff(labels) < 0).any():
            order = np.argsort(labels, kind="stable")
            return self.place(labels[order], latent[:, order])[:, np.argsort(order)]
        points = np.empty(latent.shape)
        ends = np.searchsorted(labels, np.arange(len(self._chances)))
        points[:, ends[-1] :] = self.measure.from_normal(latent[:, ends[-1] :])
        for transport, start, wide, end in zip(self.maps, ends[::2], ends[1::2], ends[2::2], strict=False):
            if start < end:
                if len(transport.axes) < self.size:
                    points[:, start:end] = self.measure.from_normal(latent[:, start:end])
                rows = transport.axes if len(transport.axes) < self.size else slice(None)
                own = latent[rows, start:end].copy()
                own[:, wide - start :] *= _widening(transport)
                points[rows, start:end] = transport.forward(own)[0]
        charge(self.draw_cost * latent.shape[1] + _CALL_COST * min(len(self.maps), latent.shape[1]))
        return points

    def log_terms(self, points: Array) -> Array:
        """Each component's share times its density over the measure's, as logarithms: (maps + 1, n)."""
        terms = np.empty((len(self.maps) + 1, points.shape[1]))
        for row, transport in enumerate(self.maps):
            own = points if len(transport.axes) == self.size else points[transport.axes]
            if isinstance(transport, Shift):
                centre = transport.centre[:, 0]
                terms[row] = centre @ own - centre @ centre / 2
                continue
            latent, log_slope = transport.inverse(own)
            wide, usual, peak = _widening(transport), NORMAL.log_density(latent), -len(own) * LOG_ROOT_TAU
            widened = peak + (usual - peak) / wide**2 - len(own) * math.log(wide)
            density = np.logaddexp(usual + math.log(1 - _WIDE), widened + math.log(_WIDE))
            terms[row] = density - log_slope - self.measure.log_density(own)
        terms[-1] = 0.0
        charge(self.weight_cost * points.shape[1] + _CALL_COST * len(self.maps))
        return terms + np.log(np.append(self.shares, self.plain))[:, None]

    def log_weight(self, points: Array) -> Array:
        """-inf where the measure has no density."""
        within, found = self.measure.holds(points), np.full(points.shape[1], -np.inf)
        found[within] = -_log_sum(self.log_terms(points if within.all() else points[:, within]))
        return found

    def weighed(self, labels: Array, latent: Array) -> tuple[Array, Array]:
        """The points, and their log weights."""
        points = self.place(labels, latent)
        return points, self.log_weight(points)

    def balanced(self, points: Array) -> "Mixture":
        """With the shares that would have given the least variance, from those of its draws that hit the event."""
        terms = self.log_terms(points)
        total = _log_sum(terms)
        # Each component's density over this mixture's, and each point's part in the second moment of the weights.
        ratios = np.exp(terms - total) / np.append(self.shares, self.plain)[:, None]
        squares, masses = np.exp(2 * (total.min() - total)), self.shares
        for _ in range(_BALANCING_ROUNDS):
            shares = np.append(_shares(masses, self.kept), self.plain)
            masses = shares[:-1] * np.sqrt(ratios[:-1] @ (squares / (shares @ ratios) ** 2))
        return Mixture(self.measure, self.size, self.maps, masses, self.kept)


class LoneMap(Mixture):
    """One map over all the axes, and nothing else. A chain under it needs no inverse, and is several times quicker."""

    def __init__(self, measure: Measure, transport: Transport) -> None:
        super().__init__(measure, len(transport.axes), [transport])

    def labels(self, count: int, random: np.random.Generator) -> Array:
        return np.zeros(count, dtype=int)

    def log_weight(self, points: Array) -> Array:
        charge(self.weight_cost * points.shape[1])
        return log_weights(self.measure, points, *self.maps[0].inverse(points))

    def weighed(self, labels: Array, latent: Array) -> tuple[Array, Array]:
        charge(self.maps[0].cost * latent.shape[1])
        points, log_slope = self.maps[0].forward(latent)
        return points, log_weights(self.measure, points, latent, log_slope)


def log_weights(measure: Measure, points: Array, latent: Array, log_slope: Array) -> Array:
    """The measure's density over that of one map."""
    return measure.log_density(points) - NORMAL.log_density(latent) + log_slope


def _two_means(points: Array, random: np.random.Generator) -> Array:
    """A mask of one of two clusters, by Lloyd's method from the principal axis and from two random directions."""
    centred = points - points.mean(axis=1, keepdims=True)
    directions = centred[:, random.integers(points.shape[1], size=3)]
    for _ in range(_LLOYD_ROUNDS):
        directions[:, 0] = centred @ (directions[:, 0] @ centred)
        directions[:, 0] /= np.linalg.norm(directions[:, 0]) + 1e-300
    sides = directions.T @ centred > 0
    for _ in range(_LLOYD_ROUNDS):
        counts = sides.sum(axis=1).clip(1, points.shape[1] - 1)
        sums = centred @ sides.T
        first, second = sums / counts, -sums / (points.shape[1] - counts)
        sides = (first - second).T @ centred > ((first**2 - second**2).sum(axis=0) / 2)[:, None]
    charge(points.size * _LLOYD_ROUNDS + 1e5)
    return sides[int(np.argmax((sums * (first - second)).sum(axis=0)))]


def fit_clusters(
    axes: Array, points: Array, measure: Measure, fewest: int, random: np.random.Generator
) -> list[tuple[Copula, Array]]:
    """The map and the mean of each cluster of at least `fewest` particles. Halve while the fit improves."""
    pending, maps = [(points, fit_transport(axes, points, measure))], []
    clusters = 1
    while pending:
        cluster, whole = pending.pop(0)
        side = _two_means(cluster, random)
        parts = [cluster[:, side], cluster[:, ~side]]
        if clusters < _MOST_CLUSTERS and min(part.shape[1] for part in parts) >= fewest:
            fits: list[Copula] = [fit_transport(axes, part, measure) for part in parts]
            shares = np.array([side.mean(), 1 - side.mean()])
            if shares @ ([fit.entropy for fit in fits] - np.log(shares)) < whole.entropy - _SPLIT_GAIN:
                pending += zip(parts, fits, strict=True)
                clusters += 1
                continue
        maps.append((whole, cluster.mean(axis=1, keepdims=True)))
    return maps
