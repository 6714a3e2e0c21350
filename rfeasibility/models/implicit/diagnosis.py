"""Why a point has no solution: the first block that has none, and the bound that a solution just beyond would break."""

from dataclasses import replace

import numpy as np

from rfeasibility.base.errors import listed
from rfeasibility.expressions.intervals import Array
from rfeasibility.expressions.logic import TRUE
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.roots.block import Block
from rfeasibility.solvers.roots.branches import Roots
from rfeasibility.solvers.roots.system import Chain, System


def _relaxed(block: Block) -> Block:
    """With three times the range for each unknown, and no conditions."""
    bounds = block.bounds
    wider = Window.between(bounds.names, bounds.lo - bounds.width, bounds.hi + bounds.width)
    return replace(block, bounds=wider, admissible=TRUE, pivots=())


def _on_the_wrong_side(block: Block, found: Roots) -> Array:
    """A lone equation's solution lies past the bound at which it is nearer to 0. Any other is spurious."""
    if len(block.bounds) != 1:
        return np.zeros(len(found), dtype=bool)
    ends, parameters = block.bounds.copies(len(found)), found.rows(block.parameters, 0)
    at_lower, at_upper = (np.abs(block.iteration.at(parameters, end)[0][0]) for end in (ends.lo, ends.hi))
    value = found.rows(block.bounds.names, 0)[0]
    return np.asarray(np.where(at_lower < at_upper, value > ends.hi[0], value < ends.lo[0]))


def _nearest_misses(chain: Chain, position: int, points: Array) -> list[str]:
    block, names = chain.blocks[position], chain.window.names
    relaxed = Chain([*chain.blocks[:position], _relaxed(block)], chain.window)
    found = relaxed.solve(Roots.at(names, points), points, points, enclose=False)[0]
    found = found[found.sure & ~_on_the_wrong_side(block, found)]
    ends = np.array(
        [*zip(block.bounds.lo, block.bounds.hi, strict=True), *(block.ranges[name] for name in block.derived)]
    )
    values, lower, upper = found.rows(block.solves, 0), ends[:, :1], ends[:, 1:]
    scale = np.where(np.isfinite(upper - lower) & (upper > lower), upper - lower, 1.0)
    misses = np.fmax(np.vstack([lower - values, values - upper]) / np.vstack([scale, scale]), -np.inf)
    equations = f"{listed(block.equations)} {'has' if len(block.equations) == 1 else 'have'}"
    words = [f"{equations} no solution within or near the bounds of {listed(block.solves)}"] * points.shape[1]
    for i in np.argsort(-misses.max(axis=0), kind="stable").tolist():  # the nearest is written last
        side, row = divmod(int(misses[:, i].argmax()), len(block.solves))
        if misses[:, i].max() > 0:
            beyond = f"{('below its lower', 'above its upper')[side]} bound of {ends[row, side]:.7g}"
            words[found.box[i]] = f"{equations} a solution only with {block.solves[row]} {beyond}"
    return words


@np.errstate(all="ignore")
def obstacles(system: System, points: Array) -> list[str]:
    """For points that have no solution, what is in the way."""
    chain, words = system.chains[-1], [""] * points.shape[1]
    ended = chain.solve(Roots.at(chain.window.names, points), points, points, enclose=False)[2]
    for position in np.unique(ended).tolist():
        index = np.flatnonzero(ended == position)
        for i, text in zip(index.tolist(), _nearest_misses(chain, position, points[:, index]), strict=True):
            words[i] = text
    return words
