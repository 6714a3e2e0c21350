"""The parts of a region that a grid misses. Interval surveys rule pixels out, or find a feasible point in them."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from rfeasibility.expressions.intervals import Array
from rfeasibility.output.plots.tracing import grown, on_grid, touching
from rfeasibility.output.plots.view import View
from rfeasibility.solvers.evaluation.cells import Cells, halvings
from rfeasibility.solvers.sets.paving import classified_blocks
from rfeasibility.solvers.sets.sublevel_set import INSIDE, OUTSIDE, UNDECIDED, Complement

_MOST_ROUNDS = 80
_MOST_CELLS = 20_000  # split in one round
_SLACK = 1e-6  # of a pixel, so that a cell which ends on a pixel's edge does not claim the next


@dataclass(frozen=True)
class Slivers:
    """Masks of pixels, away from every marked node of the grid."""

    found: Array
    undecided: Array


class _Pixels:
    def __init__(self, view: View) -> None:
        self.view, self.count, self.dimension = view, view.size - 1, len(view.shown)

    def position(self, points: Array) -> Array:
        view = self.view
        return (points[view.rows] - view.lo[:, None]) / np.maximum(view.hi - view.lo, 1e-300)[:, None] * self.count

    def index(self, position: Array) -> Array:
        return np.clip(position, 0, self.count - 1).astype(int)

    def at(self, points: Array) -> tuple[Array, ...]:
        return tuple(self.index(self.position(points)))

    def corners(self, cells: Cells) -> list[tuple[int, tuple[Array, ...]]]:
        """The signed corners of each cell's block of pixels, for sums by inclusion and exclusion."""
        first = self.index(self.position(cells.lo) + _SLACK)
        ends = first, np.maximum(self.index(self.position(cells.hi) - _SLACK), first) + 1
        sides = product((0, 1), repeat=self.dimension)
        return [((-1) ** sum(side), tuple(ends[s][axis] for axis, s in enumerate(side))) for side in sides]

    def _running_sums(self, table: Array) -> Array:
        for axis in range(self.dimension):
            table = table.cumsum(axis=axis, dtype=np.int32)
        return table

    def under(self, cells: Cells) -> Array:
        table = np.zeros((self.count + 1,) * self.dimension, dtype=np.int32)
        for sign, corner in self.corners(cells):
            np.add.at(table, corner, sign)
        return self._running_sums(table)[(slice(-1),) * self.dimension] > 0

    def meets(self, cells: Cells, mask: Array) -> Array:
        table = self._running_sums(np.pad(mask, (1, 0)))
        return np.sum([sign * table[corner] for sign, corner in self.corners(cells)], axis=0) != 0


def find_slivers(view: View, nodes: Array, seconds: float, *, gaps: bool = False) -> Slivers:
    """`nodes` marks the grid's nodes that are known to be in the region; or with `gaps`, to be outside it."""
    if not view.region.can_prove:  # only the nodes at which the model failed are known to be in doubt
        unknown = on_grid(lambda unit: view.region.classify(view.lift(unit)) == UNDECIDED, view.size, len(view.shown))
        return Slivers(np.zeros_like(touching(nodes)), touching(unknown) & ~touching(nodes))
    region, window = (Complement(view.region), view.extent) if gaps else view.unsearched(view.extent)
    pixels, budget = _Pixels(view), view.budget(seconds)
    seen = grown(touching(nodes))
    found, stuck = np.zeros_like(seen), np.zeros_like(seen)
    if seen.all():
        return Slivers(found, stuck)
    cells, waiting = window.outer, None
    for _ in range(_MOST_ROUNDS):
        results = list(classified_blocks(region, cells, window, budget))
        cells = Cells.join([result.cells for result in results])
        verdict = np.concatenate([result.verdict for result in results])
        scores = np.hstack([result.scores for result in results])
        if (verdict == INSIDE).any():
            found |= pixels.under(cells[verdict == INSIDE])
        cells, scores = cells[verdict != OUTSIDE], scores[:, verdict != OUTSIDE]
        centres = cells.centre
        centres = centres[:, ~(seen | found)[pixels.at(centres)]]
        if centres.size:
            found[pixels.at(centres[:, region.classify(centres) == INSIDE])] = True
        budget.spend(region.point_cost + 20 * len(window), len(cells))
        if waiting:
            cells, scores = Cells.join([waiting[0], cells]), np.hstack([waiting[1], scores])
        found &= ~seen
        wanted = pixels.meets(cells, ~(seen | found))
        # A cell is cut down to a pixel even along an axis that no constraint depends on.
        spans = pixels.position(cells.hi) - pixels.position(cells.lo)
        long = wanted & (spans.max(axis=0) > 1) & (spans.min(axis=0) < 0.25)
        scores[:, long] = 0
        scores[np.ix_(view.rows, long)] = spans[:, long]
        splittable = scores.any(axis=0)
        if (wanted & ~splittable).any():
            stuck |= pixels.under(cells[wanted & ~splittable])
        cells, scores = cells[wanted & splittable], scores[:, wanted & splittable]
        if not len(cells) or budget.exhausted:
            break
        most = int(np.clip((budget.units - budget.spent) / (2 * region.cell_cost), 16, _MOST_CELLS))
        waiting = (cells[most:], scores[:, most:]) if len(cells) > most else None
        # A formula pays mostly for each round, and an LP or a search for each cell.
        batch = int(min(1024, 1e6 / region.cell_cost)) + 1 if region.needs_solver and view.region.needs_solver else 2048
        cells = cells[:most].split(scores[:, :most], halvings(len(cells), batch))
        still_wanted = pixels.meets(cells, ~(seen | found))
        cells = cells[still_wanted] if still_wanted.any() else cells[:1]
    else:
        cells = Cells.join([waiting[0], cells]) if waiting else cells
    return Slivers(found, (stuck | pixels.under(cells)) & ~(seen | grown(found)))
