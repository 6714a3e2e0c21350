"""Connected components of a paving, for `box --parts`: groups of cells that hold a region, and proven not to touch.

Cells that are proven outside are dropped, and the rest form a graph. Two of its components are truly separate. One
component may still hold several parts of the region, with a gap too thin to have been found.
"""

import numpy as np

from rfeasibility.expressions.intervals import Array
from rfeasibility.solvers.budget import Budget
from rfeasibility.solvers.evaluation.cells import Cells, Window
from rfeasibility.solvers.sets.paving import classified_blocks
from rfeasibility.solvers.sets.sublevel_set import INSIDE, OUTSIDE, UNDECIDED, SublevelSet

_EVEN_CELLS = 6000  # up to here every undecided cell is split; past it, only those that may hide a gap
_MOST_EDGES = 1_500_000  # bounds the memory
_MOST_ROUNDS = 400  # where two parts touch at a point, a few cells could be split until floats run out


class _Graph:
    """Cells not proven outside, with an edge between any two that share a point."""

    def __init__(self, region: SublevelSet, window: Window, budget: Budget) -> None:
        self.region, self.window, self.budget = region, window, budget
        self.cells, self.verdict, self.scores = self._classify(window.outer)
        self.edges = np.empty((2, 0), dtype=int)  # each column is a pair of positions in `cells`

    def _classify(self, cells: Cells) -> tuple[Cells, Array, Array]:
        found = list(classified_blocks(self.region, cells, self.window, self.budget))
        verdict, scores = (np.concatenate([getattr(s, name) for s in found], axis=-1) for name in ("verdict", "scores"))
        return Cells.join([classes.cells for classes in found]), verdict, scores

    def split(self, chosen: Array) -> None:
        """Halve the cells in a mask, and drop the halves that are proven outside."""
        children, verdict, scores = self._classify(self.cells[chosen].split(self.scores[:, chosen]))
        cells = Cells.join([self.cells, children])
        alive = np.concatenate([~chosen & (self.verdict != OUTSIDE), verdict != OUTSIDE])
        edges = self._inherited_edges(chosen)
        edges = edges[:, alive[edges].all(axis=0)]
        for lo, hi in zip(cells.lo, cells.hi, strict=True):
            edges = edges[:, (lo[edges[0]] <= hi[edges[1]]) & (lo[edges[1]] <= hi[edges[0]])]
        self.edges = (np.cumsum(alive) - 1)[edges]
        self.cells, self.verdict = cells[alive], np.concatenate([self.verdict, verdict])[alive]
        self.scores = np.hstack([self.scores, scores])[:, alive]
        self.budget.spend(15 + 4 * len(self.window), edges.shape[1])

    def _inherited_edges(self, chosen: Array) -> Array:
        """Every pair that may touch after a split, with the halves numbered in pairs after the present cells."""
        parents, count = np.flatnonzero(chosen), len(self.cells)
        first = np.arange(count)  # each cell's first half, or itself
        first[parents] = count + 2 * np.arange(len(parents))
        a, b = self.edges
        pairs = [
            np.array([first[a] + i, first[b] + j])[:, (chosen[a] >= i) & (chosen[b] >= j)]
            for i in (0, 1)
            for j in (0, 1)
        ]
        return np.hstack([*pairs, np.array([first[parents], first[parents] + 1])])

    def _matrix(self, edges: Array) -> object:
        from scipy.sparse import csr_matrix

        return csr_matrix((np.ones(edges.shape[1]), tuple(edges)), shape=(len(self.cells),) * 2)

    def labels(self, edges: Array) -> Array:
        from scipy.sparse.csgraph import connected_components

        return connected_components(self._matrix(edges), directed=False)[1]

    def bridges(self) -> Array:
        """A mask of the cells that may hide a gap.

        A patch is a connected group of cells proven inside, and every cell goes with its nearest patch. A gap is
        likeliest where the cells of two patches meet, or where no patch can be reached.
        """
        from scipy.sparse.csgraph import dijkstra

        inside = self.verdict == INSIDE
        if not inside.any():
            return ~inside
        patch = self.labels(self.edges[:, inside[self.edges].all(axis=0)])
        nearest = dijkstra(self._matrix(self.edges), False, np.flatnonzero(inside), True, True, min_only=True)[2]
        nearest_patch = np.where(nearest < 0, -1, patch[np.maximum(nearest, 0)])
        chosen = nearest_patch < 0
        chosen[self.edges[:, nearest_patch[self.edges[0]] != nearest_patch[self.edges[1]]].ravel()] = True
        chosen[self.edges[:, chosen[self.edges].any(axis=0)].ravel()] = True
        return chosen


def components(region: SublevelSet, window: Window, budget: Budget) -> list[tuple[Cells, bool]]:
    """Each group of cells, and whether one of them is proven feasible."""
    graph = _Graph(region, window, budget)
    for _ in range(_MOST_ROUNDS):
        chosen = (graph.verdict == UNDECIDED) & graph.scores.any(axis=0)
        if len(graph.cells) > _EVEN_CELLS or budget.spent > budget.units / 2:
            chosen &= graph.bridges()
        if not chosen.any() or budget.exhausted or graph.edges.shape[1] > _MOST_EDGES:
            break
        graph.split(chosen)
    live = graph.verdict != OUTSIDE
    if not live.any():
        return []
    labels = graph.labels(graph.edges)
    groups = np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])
    # A cell in the rounding margin around the window shows nothing about the window itself.
    nearest = window.clip(graph.cells.centre)
    occupied = (graph.verdict == INSIDE) & ((graph.cells.lo <= nearest) & (nearest <= graph.cells.hi)).all(axis=0)
    return [(graph.cells[group], bool(occupied[group].any())) for group in groups]
