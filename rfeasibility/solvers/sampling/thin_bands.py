"""Maps that squeeze draws into a thin curved band, such as a shell, which no fitted map can follow.

Along each of a family of parallel lines, Newton's method finds where the band crosses, and the draw is placed there.
The crossing depends on the line alone, so the map is a shear with a known density. One that misses only wastes a draw.
"""

from dataclasses import dataclass

import numpy as np

from rfeasibility.expressions.intervals import Array
from rfeasibility.solvers.budget import Budget
from rfeasibility.solvers.sampling.events import Metered
from rfeasibility.solvers.sampling.transport import Transport

_MOST_DIRECTIONS = 6  # a band that runs along some lines crosses others
_LEAST_STEEPNESS = 0.05  # of a direction, beside the steepest
_NEWTON_STEPS, _USUAL_STEPS = 12, 8
_LONGEST_STEP, _FARTHEST = 2.0, 8.0  # in latent coordinates
_AT_EDGE = 0.05  # of the band's depth
_SPREAD = 1.5  # the standard deviation across the band, in half-widths
_DIFFERENCE = 1e-6
_SECTIONS = 70  # of a golden-section search, which then ends at the spacing of floats
_GOLDEN = (5**0.5 - 1) / 2
_LEAST_SHARE = 0.3  # of the searches that must find a band


@dataclass(frozen=True)
class Squeeze(Transport):
    """`base`, after the latent coordinate along a `direction` has been moved into the band."""

    base: Transport
    score: Metered
    depth: float  # how far below 0 the score falls within the band
    direction: Array  # (axes, 1), of length 1
    start: float  # where on each line the search begins

    def __post_init__(self) -> None:
        object.__setattr__(self, "axes", self.base.axes)
        object.__setattr__(self, "cost", _USUAL_STEPS * (self.base.cost + self.score.cost + 20))

    @np.errstate(all="ignore")
    def _crossings(self, feet: Array) -> tuple[Array, Array]:
        """The band's middle on the line through each foot, and the spread to give draws. 0 and 1 if none is found."""
        middles, spreads = np.zeros(feet.shape[1]), np.ones(feet.shape[1])
        going, at, nudge = np.arange(len(middles)), middles + self.start, middles + _DIFFERENCE
        for _ in range(_NEWTON_STEPS):
            if not len(going):
                break
            pairs = np.tile(feet[:, going], 2) + self.direction * np.concatenate([at, at + nudge])
            values, nudged = np.split(self.score.function(self.base.forward(pairs)[0]), 2)
            slopes = (nudged - values) / nudge
            steps, half = np.clip(-values / slopes, -_LONGEST_STEP, _LONGEST_STEP), self.depth / np.abs(slopes)
            found = (np.abs(values) < _AT_EDGE * self.depth) & (nudge < half) & (_SPREAD * half < 1)
            middles[going[found]] = (at + steps - np.sign(slopes) * half)[found]
            spreads[going[found]] = _SPREAD * half[found]
            # The score has a kink in the middle of the band, which a difference must not straddle.
            nudge = np.minimum(np.maximum(1e-3 * np.abs(steps), _AT_EDGE * half), _DIFFERENCE)
            kept = ~found & (np.abs(at + steps) < _FARTHEST) & (nudge > 0)
            going, at, nudge = going[kept], (at + steps)[kept], nudge[kept]
        return middles, spreads

    def _split(self, latent: Array) -> tuple[Array, Array]:
        along = self.direction[:, 0] @ latent
        return latent - self.direction * along, along

    def forward(self, latent: Array) -> tuple[Array, Array]:
        feet, along = self._split(latent)
        middles, spreads = self._crossings(feet)
        points, log_slope = self.base.forward(feet + self.direction * (middles + spreads * along))
        return points, log_slope + np.log(spreads)

    def inverse(self, points: Array) -> tuple[Array, Array]:
        latent, log_slope = self.base.inverse(points)
        feet, along = self._split(latent)
        middles, spreads = self._crossings(feet)
        return feet + self.direction * ((along - middles) / spreads), log_slope + np.log(spreads)


def _rooted(score: Metered, depth: float) -> Metered:
    return Metered(lambda points: np.sqrt(np.maximum(score.function(points) + depth, 0.0)) - depth**0.5, score.cost)


@np.errstate(all="ignore")
def squeezes(base: Transport, score: Metered, near: Array, budget: Budget) -> tuple[list[Transport], Array]:
    """Maps into a band, and points within it, from points that are spread `near` it. No maps if it is no band."""

    def scores(latent: Array) -> Array:
        return score(base.forward(latent)[0], budget)

    latent = base.inverse(near)[0]
    values = scores(latent)
    slopes = np.array([scores(latent + _DIFFERENCE * axis[:, None]) - values for axis in np.eye(len(latent))])
    slopes = np.nan_to_num(slopes / _DIFFERENCE, posinf=0.0, neginf=0.0)
    # Three times Newton's step passes right through a band, whether the score's valley is sharp or round.
    reach = np.nan_to_num(-3 * slopes * values / (slopes**2).sum(axis=0), posinf=0.0, neginf=0.0)
    lo, hi = np.zeros(len(values)), np.ones(len(values))
    for _ in range(_SECTIONS):
        first, second = hi - _GOLDEN * (hi - lo), lo + _GOLDEN * (hi - lo)
        falling = scores(latent + reach * first) > scores(latent + reach * second)
        lo, hi = np.where(falling, first, lo), np.where(falling, hi, second)
    least = scores(latent + reach * lo)
    within = (least < 0) & (values > 0) & (scores(latent + reach) > 0)
    if within.mean() < _LEAST_SHARE:
        return [], near[:, :0]
    normals = slopes[:, within] / np.linalg.norm(slopes[:, within], axis=0)
    directions, sizes, _ = np.linalg.svd(normals, full_matrices=False)
    chosen, depth = directions.T[sizes > _LEAST_STEEPNESS * sizes[0]], -float(np.quantile(least[within], 0.25))
    if np.median(3 * lo[within]) > 1.5:  # twice Newton's step: the valley is round, and its root is sharp
        score, depth = _rooted(score, depth), depth**0.5
    maps = [Squeeze(base, score, depth, d[:, None], start) for d in chosen[:_MOST_DIRECTIONS] for start in (-1.0, 1.0)]
    return list(maps), base.forward((latent + reach * lo)[:, within])[0]
