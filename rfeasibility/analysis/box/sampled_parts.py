"""The parts of a region that allows no proof: groups of feasible samples that feasible segments join."""

from collections.abc import Iterator

import numpy as np

from rfeasibility.base.evidence import figure
from rfeasibility.base.results import Figure, Range
from rfeasibility.expressions.algebra import scale
from rfeasibility.expressions.graph import symbol
from rfeasibility.expressions.intervals import Array
from rfeasibility.solvers.budget import Budget
from rfeasibility.solvers.optimisation.local import local_minimum
from rfeasibility.solvers.sampling.shares import SCRAMBLES, replicate_interval, streams
from rfeasibility.solvers.sets.sublevel_set import INSIDE, UNDECIDED
from rfeasibility.study import Study

NOTE = "The parts come from samples. One may be missed, and a thin neck or gap between two may be misjudged."
_NEIGHBOURS = 6
_ALONG_AN_EDGE, _ALONG_A_BRIDGE = 2, 16  # points that test a segment between neighbours, and one between groups
_BRIDGES = 16  # tried from each group, in each round
_FEWEST, _MOST = 16, 2048  # samples in each scramble


class _Graph:
    """Feasible points of the unit cube, each with the number of its group."""

    def __init__(self, study: Study, points: Array, budget: Budget) -> None:
        from scipy.spatial import KDTree

        self._study, self.points, self._budget = study, points, budget
        self.tree, count = KDTree(points.T), points.shape[1]
        self.groups = np.arange(count)
        near = self.tree.query(points.T, list(range(1, min(_NEIGHBOURS + 1, count) + 1)))[1]
        edges = np.sort([np.repeat(np.arange(count), near.shape[1]), near.ravel()], axis=0)
        self._join(np.unique(edges[:, edges[0] < edges[1]], axis=1), _ALONG_AN_EDGE)
        while self.groups.max() and not budget.exhausted and self._join(self._bridges(), _ALONG_A_BRIDGE):
            pass

    def _join(self, edges: Array, tests: int) -> bool:
        """Merge the groups that the feasible ones among these edges connect. False if there were none."""
        from scipy.sparse import coo_array
        from scipy.sparse.csgraph import connected_components

        region, shares = self._study.region, np.arange(1, tests + 1)[:, None] / (tests + 1)
        first, second = (self.points[:, None, end] for end in edges)
        along = (first + shares * (second - first)).reshape(len(self.points), -1)
        self._budget.spend(region.point_cost, along.shape[1])
        verdicts = region.classify(self._study.window.place(along)) if along.size else np.empty(0)
        kept, count = self.groups[edges[:, (verdicts.reshape(tests, -1) == INSIDE).all(axis=0)]], self.groups.max() + 1
        links = coo_array((np.ones(kept.shape[1]), tuple(kept)), shape=(count, count))
        self.groups = connected_components(links, directed=False)[1][self.groups]
        return bool(kept.size)

    def _bridges(self) -> Array:
        """From each group, the shortest segments to others."""
        from scipy.spatial import KDTree

        found = []
        for group in range(self.groups.max() + 1):
            own, others = np.flatnonzero(self.groups == group), np.flatnonzero(self.groups != group)
            distances, nearest = KDTree(self.points[:, own].T).query(self.points[:, others].T)
            shortest = np.argsort(distances, kind="stable")[:_BRIDGES]
            found.append([own[nearest[shortest]], others[shortest]])
        return np.hstack(found)

    def group_near(self, points: Array) -> Array:
        return self.groups[self.tree.query(points.T)[1]]


def _least(study: Study, graph: _Graph, group: int, axis: int, sign: int, budget: Budget) -> float:
    """Of a coordinate times its sign, by local search from the group's own extreme sample."""
    window, own = study.window, graph.points[:, graph.groups == group]
    start = window.place(own[:, (sign * own[axis]).argmin(), None])
    found = local_minimum(scale(sign, symbol(window.names[axis])), study.region, window, start[:, 0], budget)
    unit = (found - window.lo[:, None]) / window.width[:, None]
    kept = (study.region.classify(found) == INSIDE) & (graph.group_near(unit) == group)
    return float((sign * np.append(start[axis], found[axis, kept])).min())


def sampled_parts(study: Study, budget: Budget) -> Iterator[tuple[dict[str, Range], Figure]]:
    """Each part's box and volume. An undecided sample may belong to the nearest part."""
    window, region = study.window, study.region
    affordable = budget.left / (2 * SCRAMBLES * region.point_cost * (1 + _NEIGHBOURS * _ALONG_AN_EDGE))
    each = 1 << int(np.log2(np.clip(affordable, _FEWEST, _MOST)))
    unit = np.hstack([stream.draw(each) for stream in streams(len(window), study.seed)])
    verdicts, scrambles = region.classify(window.place(unit)), np.repeat(np.arange(SCRAMBLES), each)
    budget.spend(region.point_cost, len(verdicts))
    if not (inside := verdicts == INSIDE).any():
        return
    graph, counts = _Graph(study, unit[:, inside], budget.part(0.6)), np.full(SCRAMBLES, each)
    nearest, size = graph.group_near(unit), float(window.width.prod())
    for group in range(total := graph.groups.max() + 1):
        sure, possible = (
            np.bincount(scrambles[(nearest == group) & counted], minlength=SCRAMBLES)
            for counted in (inside, verdicts <= UNDECIDED)
        )
        shares = sure.mean() / each, replicate_interval(sure, counts)[0], replicate_interval(possible, counts)[1]
        share, box = budget.part(1 / (total - group)), {}
        for axis, name in enumerate(window.names):
            least, most = (
                _least(study, graph, group, axis, sign, share.fair_part(2 * len(window))) for sign in (1, -1)
            )
            box[name] = Range(figure(-np.inf, least, least), figure(-most, np.inf, -most))
        yield box, Figure(size * float(shares[0]), size * shares[1], size * shares[2], "statistical")
