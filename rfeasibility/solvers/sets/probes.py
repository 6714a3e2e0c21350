"""Find a thin band that no sample would hit, by interval bisection along lines through one point.

A band that holds any real share of a window crosses a line along some axis, however many axes there are.
"""

import numpy as np

from rfeasibility.expressions.intervals import Array
from rfeasibility.solvers.budget import Budget
from rfeasibility.solvers.sets.formula import Formula
from rfeasibility.solvers.sets.sublevel_set import UNDECIDED, verdict_of

_PIECES, _ROUNDS = 8, 13  # down to 2e-12 of a line
_MOST_SEGMENTS = 256  # that are cut in one round
_MOST_FOUND = 256


def probe_lines(region: Formula, centre: Array, lo: Array, hi: Array, side: int, budget: Budget) -> Array:
    """A point, (axes, n), of each stretch of the lines that is proven to have the verdict `side`."""
    axes = np.flatnonzero([name in region.condition.symbols for name in region.names])
    starts, ends, found = lo[axes], hi[axes], []
    for _ in range(_ROUNDS):
        if not len(axes) or budget.exhausted:
            break
        cuts = starts[:, None] + (ends - starts)[:, None] * np.linspace(0, 1, _PIECES + 1)
        axes, starts, ends = np.repeat(axes, _PIECES), cuts[:, :-1].ravel(), cuts[:, 1:].ravel()
        lower, upper = np.repeat(centre[None, :, None], 2, axis=0) + np.zeros(len(axes))
        lower[axes, np.arange(len(axes))], upper[axes, np.arange(len(axes))] = starts, ends
        verdict = verdict_of(*(bound[0] for bound in region.tape.over(lower, upper)))
        budget.spend(region.tape.cost + region.tape.solver_cost, len(axes))
        found.append(np.array([axes, starts, ends])[:, verdict == side])
        kept = np.flatnonzero(verdict == UNDECIDED)
        kept = kept[:: len(kept) // _MOST_SEGMENTS + 1]
        axes, starts, ends = axes[kept], starts[kept], ends[kept]
    segments = np.hstack([np.empty((3, 0)), *found])
    axes, starts, ends = segments[:, np.lexsort(segments[1::-1])]
    first = np.flatnonzero((axes != np.roll(axes, 1)) | ~np.isclose(starts, np.roll(ends, 1), rtol=1e-13, atol=0))
    # Stretches have ever shorter segments towards their ends, so the longest one is well inside.
    chosen = [run[np.argmax((ends - starts)[run])] for run in np.split(np.arange(len(axes)), first) if len(run)]
    chosen = chosen[:_MOST_FOUND]
    points = centre[:, None] + np.zeros(len(chosen))
    points[axes[chosen].astype(int), np.arange(len(chosen))] = (starts + ends)[chosen] / 2
    return points
