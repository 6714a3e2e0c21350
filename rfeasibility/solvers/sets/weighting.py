"""Proven bounds on the probability that cells of a paving hold, under independent distributions along the axes.

A cell's own probability is a product of differences of cumulative probabilities. The part of it within the region
follows from the region's share by volume, and from how much the density varies over the cell. Both errors shrink with
the cell's size, so the gap of the whole paving falls with the square of that.
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Protocol

import numpy as np

from rfeasibility.base.evidence import Proven
from rfeasibility.expressions.intervals import EPS, TINY, Array
from rfeasibility.solvers.budget import charge
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.sets.sublevel_set import UNDECIDED, BoxClasses, whole_shares

_OUTWARD = np.array([[-1.0], [1.0]])
_MOST_LOG_RATIO = 4.0  # in choosing a split; beyond it a share by volume says nothing either way
_AXIS_COST = 40  # of one cell along one axis, in the units of solvers.budget


class AxisLaw(Protocol):
    def over(self, lo: Array, hi: Array) -> tuple[Array, Array]:
        """Bounds, (2, n), on the probability of each range; and one on its largest density over its least."""
        ...


class Weighting:
    """`laws` has those axes that the region depends on. With `outside`, it is the region's complement that counts.

    With `whole`, an undecided cell counts for anything from none to all of it, so that the cells come to fit the set.
    """

    def __init__(self, laws: Mapping[int, AxisLaw], window: Window, *, outside: bool, whole: bool = False) -> None:
        self.laws, self.window, self.outside, self.whole = laws, window, outside, whole

    @np.errstate(all="ignore")
    def __call__(self, classes: BoxClasses) -> tuple[BoxClasses, Array]:
        """The classes of the set that counts, with scores for this measure, and bounds on what each cell adds."""
        cells, verdict = classes.cells, classes.verdict
        shares = whole_shares(verdict) if self.whole else classes.shares
        if self.outside:
            rounding = _OUTWARD * EPS * (shares[::-1] % 1 > 0)  # a steep density would magnify it
            verdict, shares = -verdict, np.clip(1 - shares[::-1] + rounding, 0.0, 1.0)
        # Along an axis that no open comparison uses, the set is a cylinder, and the density's shape has no effect.
        matters = np.full(cells.lo.shape, classes.cuts is None)
        for cut in classes.cuts or ():
            matters[cut.form.axes[:, None], cut.index] = True
        mass, ratios, weighed = np.ones(shares.shape), np.ones(cells.lo.shape), np.zeros((len(cells.lo), 1))
        for axis, law in self.laws.items():
            own, ratio = law.over(cells.lo[axis], cells.hi[axis])
            mass, ratios[axis], weighed[axis] = mass * own, np.where(matters[axis], ratio, 1.0), 1.0
        charge(_AXIS_COST * len(self.laws) * (len(cells) + 400))
        # The least is where the set has the lowest density and the rest the highest. The most is the other way round.
        ratio, (least, most) = ratios.prod(axis=0), shares
        weighted = np.array([least / (least + (1 - least) * ratio), most / (most + (1 - most) / ratio)])
        weighted = np.where((shares == 0) | (shares == 1), shares, weighted)
        amounts = mass * weighted * (1 + _OUTWARD * (4 * len(self.laws) + 16) * EPS) + _OUTWARD * TINY

        by_share = np.nan_to_num(classes.scores * weighed / (classes.scores * weighed).sum(axis=0))
        logs = np.minimum(np.log(ratios), _MOST_LOG_RATIO)
        by_density = np.maximum(weighted[1] - weighted[0] - (most - least), 0.0) * logs / (logs.sum(axis=0) + TINY)
        scores = by_share * (most - least + TINY) + by_density
        scores = cells.usable(scores * (verdict == UNDECIDED), self.window)
        # A split along an axis with no law would count a cell twice, so no score may underflow as it is halved.
        scores = np.nan_to_num(scores / scores.max(axis=0))
        return replace(classes, verdict=verdict, scores=scores, shares=shares), np.maximum(amounts, 0.0)


def with_tails(lower: float, upper: float, beyond: float) -> tuple[Proven, Proven]:
    """Bounds on a probability, from those of a weighted paving and an upper one on what lies `beyond` its window."""
    return Proven(lower), Proven(min((upper + beyond) * (1 + 2 * EPS), 1.0))


def opposite(least: Proven, most: Proven) -> tuple[Proven, Proven]:
    """Bounds on 1 less a probability. A difference from 1 is exact if subtracting it from 1 again undoes it."""
    lower, upper = 1 - most, 1 - least
    return (
        Proven(lower if 1 - lower >= most else math.nextafter(lower, 0)),
        Proven(upper if 1 - upper <= least else math.nextafter(upper, 1)),
    )
