"""Sampling within the cells that a paving left undecided. No part of the region lies elsewhere, so none is missed."""

from dataclasses import dataclass

import numpy as np

from rfeasibility.expressions.intervals import EPS, Array
from rfeasibility.solvers.sampling.events import NORMAL, Measure, Metered
from rfeasibility.solvers.sampling.shares import ShareSampler

_FEWEST_FLOATS = 1e6  # along each axis of a cell
_NEGLIGIBLE = 1e-4  # a share of the measure
_SEEDS = 128  # from the cells that are inside, and as many from the undecided
_LOOKUP_COST = 30  # of finding a point's cell, in the units of solvers.budget


class CellDraws:
    """Points of some cells, spread by the measure. The corners, (axes, n), are in the measure's own coordinates."""

    def __init__(self, measure: Measure, lo: Array, hi: Array) -> None:
        from scipy.special import ndtr

        self.signs = None
        if measure is NORMAL:  # mirrored into the lower tail, where cumulative probabilities keep their digits
            self.signs = np.where(lo + hi > 0, -1.0, 1.0)
            lo, hi = np.sort(ndtr(self.signs * np.array([lo, hi])), axis=0)
        self.starts, self.widths = lo, hi - lo
        self.ends = np.cumsum(self.widths.prod(axis=0))
        self.mass = float(self.ends[-1]) if len(self.ends) else 0.0

    def place(self, unit: Array) -> Array:
        """The first of the (axes + 1, n) unit coordinates chooses the cell."""
        from scipy.special import ndtri

        chosen = np.searchsorted(self.ends, unit[0] * self.mass).clip(max=len(self.ends) - 1)
        points = self.starts.take(chosen, axis=1) + unit[1:] * self.widths.take(chosen, axis=1)
        return points if self.signs is None else self.signs.take(chosen, axis=1) * ndtri(points)

    def draw(self, count: int, random: np.random.Generator) -> Array:
        size = len(self.starts)
        return self.place(random.random((size + 1, count))) if self.mass else np.empty((size, 0))


@dataclass(frozen=True)
class Cover:
    """The cells that a paving kept, with their corners in the measure's own coordinates."""

    measure: Measure
    lo: Array
    hi: Array
    inside: Array  # a mask of those that lie wholly within the set
    most: Array  # an upper bound on the set's measure in each

    def _draws(self, mask: Array) -> CellDraws:
        return CellDraws(self.measure, self.lo[:, mask], self.hi[:, mask])

    def sampler(self, verdict: Metered, seed: int, spacing: Array | float = EPS) -> ShareSampler | None:
        """A sampler of the set's whole measure.

        None if no cell is undecided, or they are so narrow that the `spacing` of floats would lend a line a volume.
        """
        size, undecided = len(self.lo), self._draws(~self.inside)
        blurred = ~self.inside & (self.hi - self.lo < _FEWEST_FLOATS * spacing).any(axis=0)
        if self._draws(blurred).mass >= _NEGLIGIBLE * undecided.mass:
            return None
        cost = verdict.cost + _LOOKUP_COST + 3 * size
        sampler = ShareSampler(lambda unit: verdict.function(undecided.place(unit)), size + 1, cost, seed, sobol=True)
        sampler.size, sampler.offset = undecided.mass, self._draws(self.inside).mass
        return sampler

    def seeds(self, random: np.random.Generator) -> Array:
        """Points that are likely to lie in the set, for a search to start from."""
        return np.hstack([self._draws(part).draw(_SEEDS, random) for part in (self.inside, ~self.inside)])

    def draw(self, count: int, random: np.random.Generator) -> Array:
        """Points that are spread by the measure over all but a negligible part of the set, and over some more."""
        return self._draws(self.most > _NEGLIGIBLE * self.most.sum() / max(len(self.most), 1)).draw(count, random)
