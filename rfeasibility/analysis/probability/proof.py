"""Proven bounds on a probability, by paving the range of a few independent random quantities."""

import math
from dataclasses import dataclass

import numpy as np

from rfeasibility.analysis.probability.randomness import Randomness, RandomRegion
from rfeasibility.base.evidence import Proven
from rfeasibility.expressions.intervals import EPS
from rfeasibility.solvers.budget import Budget
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.evaluation.refinement import enclose_constant
from rfeasibility.solvers.sampling.events import NORMAL
from rfeasibility.solvers.sampling.in_cells import Cover
from rfeasibility.solvers.sets.paving import Tolerance, pave
from rfeasibility.solvers.sets.sublevel_set import INSIDE, UNDECIDED, SublevelSet
from rfeasibility.solvers.sets.weighting import Weighting, opposite, with_tails

MOST_AXES = 3  # in more, a paving takes millions of cells to reach 1%
_NOTHING = 1e-30  # a probability that is not worth narrowing further


@dataclass(frozen=True)
class Proof:
    lower: Proven
    upper: Proven
    floor: float  # what the tails beyond the paving add to the gap, with a margin
    cells: Cover | None

    @property
    def middle(self) -> float:
        return (self.lower + self.upper) / 2

    @property
    def half_width(self) -> float:
        return (self.upper - self.lower) / 2


def _within_ranges(drawn: RandomRegion) -> Window:
    """The wide window, in floats that lie within the range of each distribution."""
    lo, hi = drawn.window.lo.copy(), drawn.window.hi.copy()
    for axis, law in enumerate(drawn.random.laws):
        ends = dict(zip(law.keys, law.exact, strict=True))
        lo[axis] = max(lo[axis], enclose_constant(ends["lower"])[1]) if "lower" in ends else lo[axis]
        hi[axis] = min(hi[axis], enclose_constant(ends["upper"])[0]) if "upper" in ends else hi[axis]
    return Window.between(drawn.window.names, lo, hi)


def prove(
    drawn: RandomRegion,
    region: SublevelSet,
    used: list[str],
    tolerance: Tolerance,
    budget: Budget,
    *,
    outside: bool,
    whole: bool = False,
) -> Proof | None:
    """The probability of a set that depends on the `used` quantities, or of its `outside`. None with no proof.

    `whole` gives looser bounds, but cells that fit the set closely enough to draw its points from.
    """
    if not region.can_prove:
        return None
    window = _within_ranges(drawn)
    if not (window.lo < window.hi).all():
        return None
    settled = UNDECIDED
    if len(used) > MOST_AXES or Randomness(drawn.problem, used).factor is not None:
        settled = region.at_a_glance(window.outer)[0]
        if settled == UNDECIDED:
            return None
    from rfeasibility.analysis.probability.enclosures import EnclosedLaw

    laws = {axis: EnclosedLaw(drawn.random.laws[axis]) for axis, name in enumerate(window.names) if name in used}
    beyond = math.fsum(law.beyond(window.lo[axis], window.hi[axis]) for axis, law in laws.items()) * (1 + 2 * EPS)
    floor = max(_NOTHING, 4 * beyond)
    if settled != UNDECIDED:  # the whole box is on one side, whatever the correlations
        nothing = with_tails(0.0, 0.0, beyond)
        return Proof(*(opposite(*nothing) if (settled == INSIDE) != outside else nothing), floor, None)
    weigh = Weighting(laws, window, outside=outside, whole=whole)
    paving = pave(
        region, window, lambda p: max(tolerance(p), floor / 4), budget, weigh=weigh, give_up=len(laws) > 1, keep=True
    )
    cells = None
    if (kept := paving.kept) and drawn.random.factor is None:
        lo, hi = np.split(drawn.random.scores(np.hstack([kept.cells.lo, kept.cells.hi])), 2, axis=1)
        cells = Cover(NORMAL, lo, hi, kept.inside, kept.most)
    return Proof(*with_tails(paving.lower, paving.upper, beyond), floor, cells)
