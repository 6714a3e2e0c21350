"""Where a simulator works, as far as its runs show: nearest-neighbour classification, with a margin."""

from dataclasses import dataclass

import numpy as np

from rfeasibility.expressions.intervals import Array
from rfeasibility.fitting.factors import Mask

# A point counts only if its squared distance to a success is at most this share of that to a failure. So the region
# stops 41% of the way from one to the other, and not half way.
NEARNESS = 0.5


@dataclass(frozen=True)
class Failures:
    """The coded points of the runs that succeeded, and of those that failed. Neither is empty."""

    succeeded: Array
    failed: Array

    def distances(self, coded: Array) -> tuple[Array, Array]:
        """To the nearest success, and to the nearest failure."""
        from scipy.spatial import KDTree

        return KDTree(self.succeeded.T).query(coded.T)[0], KDTree(self.failed.T).query(coded.T)[0]

    def works(self, coded: Array) -> Mask:
        success, failure = self.distances(coded)
        return success**2 <= NEARNESS * failure**2

    def chance(self, coded: Array) -> Array:
        """Of success: even half way between the two kinds, and certain within a quarter of the way."""
        success, failure = self.distances(coded)
        return np.clip(2 * failure / (success + failure) - 0.5, 0, 1)
