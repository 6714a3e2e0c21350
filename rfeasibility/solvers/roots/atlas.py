"""An atlas of a system: for large cells of its inputs, the boxes of each block's unknowns that can hold solutions.

Ruling out other solutions is the costly part of a solve. The atlas does it once for each of its cells, which it halves
until every block has one regular box there. Cells overlap, so that any small box of inputs lies wholly within one.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from rfeasibility.base.deadline import out_of_time
from rfeasibility.expressions.intervals import Array
from rfeasibility.solvers.budget import UNITS_PER_SECOND, budget_of
from rfeasibility.solvers.evaluation.cells import Cells, Window
from rfeasibility.solvers.evaluation.tape import Tape
from rfeasibility.solvers.roots.block import Block
from rfeasibility.solvers.roots.isolation import Candidates, Isolator

_MOST_CELLS = 1024  # on the finest level
_MOST_LEVELS = 6
_OVERLAP = 0.15  # of a cell's width, on each side
_ZEAL = 4.0  # as for `Isolator.search`; work here is repaid at every later solve
_MOST_BOXES = 12  # kept for a block in one cell; more are replaced by their hull
_LEVEL_WORK = 0.15 * UNITS_PER_SECOND  # for each block; a level that costs more is the last


class Atlas:
    def __init__(self, blocks: Sequence[Block], window: Window) -> None:
        self._blocks, self._window, self._outer = blocks, window, window.outer
        self._levels: list[Array] = []  # for each level, the chart that serves each cell of its grid
        self._charts: list[list[Candidates]] = [[] for _ in blocks]  # their parents are numbers of charts
        self._count = 0
        size = len(window)
        cells, inherited = np.zeros((size, 1), dtype=int), None
        for level in range(_MOST_LEVELS):
            work = budget_of(0)
            table = np.full((1 << level,) * size, -1)
            table[tuple(cells)] = self._count + np.arange(cells.shape[1])
            self._levels.append(table.ravel())
            unresolved = self._chart(cells, level, inherited)
            finer = 1 << (size * (level + 1))
            if (
                not unresolved.any()
                or not size
                or finer > _MOST_CELLS
                or work.spent > _LEVEL_WORK * len(blocks)
                or out_of_time()
            ):
                break
            children = np.array(list(product((0, 1), repeat=size))).T
            inherited = np.repeat(self._count - len(unresolved) + np.flatnonzero(unresolved), children.shape[1])
            cells = (2 * cells[:, unresolved, None] + children[:, None]).reshape(size, -1)

    def _cell(self, cells: Array, level: int) -> Cells:
        lo, width = self._outer.lo, (self._outer.hi - self._outer.lo) / (1 << level)
        ends = lo + (cells - _OVERLAP) * width, lo + (cells + 1 + _OVERLAP) * width
        return Cells.of(np.maximum(ends[0], lo), np.minimum(ends[1], self._outer.hi))

    def _chart(self, cells: Array, level: int, inherited: Array | None) -> Array:
        """Add a chart for each cell, and say which could be bettered by halving."""
        box, count = self._cell(cells, level), cells.shape[1]
        lower, upper = (dict(zip(self._window.names, side, strict=True)) for side in (box.lo, box.hi))
        unresolved, alive = np.zeros(count, dtype=bool), np.ones(count, dtype=bool)
        for position, block in enumerate(self._blocks):
            parameters = Cells.of(
                *(np.array([side[n] for n in block.parameters]).reshape(-1, count) for side in (lower, upper))
            )
            boxes = Candidates(
                np.flatnonzero(alive), np.empty((0, alive.sum())), np.empty((0, alive.sum())), alive[alive]
            )
            if len(block.bounds):
                start = self.candidates(position, np.full(count, -1) if inherited is None else inherited)
                boxes = _isolated(block.isolator, parameters, 0.5**level, start[alive[start.parent]])
                self._charts[position].append(replace(boxes, parent=boxes.parent + self._count))
                unresolved[boxes.parent[~boxes.regular]] = True
                unresolved |= np.bincount(boxes.parent, minlength=count) > (3 if len(block.bounds) == 1 else 1)
                alive = np.isin(np.arange(count), boxes.parent)
            for name, (least, most) in _ranges(block, parameters, boxes).items():
                lower[name], upper[name] = np.full(count, np.inf), np.full(count, -np.inf)
                np.minimum.at(lower[name], boxes.parent, least)
                np.maximum.at(upper[name], boxes.parent, most)
        self._count += count
        return unresolved & alive

    def locate(self, lo: Array, hi: Array) -> Array:
        """The finest chart that holds each box, or -1."""
        charts, width = np.full(lo.shape[1], -1), self._outer.hi - self._outer.lo
        with np.errstate(all="ignore"):
            place = np.nan_to_num(np.clip((lo / 2 + hi / 2 - self._outer.lo) / width, 0, 1))
        for level, table in enumerate(self._levels):
            cells = np.minimum((place * (1 << level)).astype(int), (1 << level) - 1)
            chart, box = table[np.ravel_multi_index(tuple(cells), (1 << level,) * len(cells))], self._cell(cells, level)
            charts = np.where((chart >= 0) & ((box.lo <= lo) & (hi <= box.hi)).all(axis=0), chart, charts)
        return charts

    def candidates(self, position: int, charts: Array) -> Candidates:
        """One block's boxes in some charts. Each one's parent is its place in `charts`, where -1 gives the bounds."""
        whole = self._blocks[position].isolator.whole(np.flatnonzero(charts < 0))
        if not self._charts[position]:
            return whole
        stored = Candidates.join(self._charts[position])
        parent, index = members(stored.parent, charts)
        return Candidates.join([replace(stored[index], parent=parent), whole])


def members(groups: Array, wanted: Array) -> tuple[Array, Array]:
    """For sorted `groups`: each position in `wanted`, paired with every position in `groups` that has its value."""
    first, end = (np.searchsorted(groups, wanted, side) for side in ("left", "right"))
    position = np.repeat(np.arange(len(wanted)), end - first)
    return position, np.arange(len(position)) + np.repeat(end - np.cumsum(end - first), end - first)


def _isolated(isolator: Isolator, parameters: Cells, coarseness: float, start: Candidates) -> Candidates:
    """Few boxes, sorted by parent, that hold every solution and are regular if at all possible."""
    kept = [start[np.arange(0)]]

    def settle(regular: Candidates) -> Array:
        kept.append(regular)
        return regular.regular

    widths = np.full(len(parameters), coarseness)
    left = isolator.search(parameters, widths, replace(start, regular=start.regular & False), settle, _ZEAL)
    boxes = Candidates.join([*kept, left])
    boxes = boxes[np.lexsort((boxes.lo[0], boxes.parent))]
    if len(boxes.lo) == 1 and len(
        boxes
    ):  # regular neighbours that touch have one sign of slope, so their union is regular
        apart = (
            (np.diff(boxes.parent) != 0)
            | (boxes.lo[0, 1:] > boxes.hi[0, :-1])
            | (boxes.regular[1:] != boxes.regular[:-1])
        )
        boxes = replace(boxes.hulls(np.cumsum(np.append(0, apart))), regular=boxes.regular[np.append(True, apart)])
    hulls = boxes.hulls(boxes.parent)
    hulls = replace(hulls, regular=hulls.regular | isolator.is_regular(parameters, hulls))
    joined = hulls.regular | (np.bincount(boxes.parent)[hulls.parent] > _MOST_BOXES)
    boxes = Candidates.join([hulls[joined], boxes[~np.isin(boxes.parent, hulls.parent[joined])]])
    return boxes[np.argsort(boxes.parent, kind="stable")]


def _ranges(block: Block, parameters: Cells, boxes: Candidates) -> dict[str, tuple[Array, Array]]:
    """Enclosures of all that the block solves for, on each box."""
    lo, hi = (
        np.vstack([parameters.lo[:, boxes.parent], boxes.lo]),
        np.vstack([parameters.hi[:, boxes.parent], boxes.hi]),
    )
    lower, upper = Tape(list(block.derived.values()), (*block.parameters, *block.bounds.names)).over(lo, hi)
    ends = np.array([block.ranges[name] for name in block.derived]).reshape(-1, 2, 1)
    lower, upper = np.clip(lower, ends[:, 0], ends[:, 1]), np.clip(upper, ends[:, 0], ends[:, 1])
    return dict(zip(block.solves, zip([*boxes.lo, *lower], [*boxes.hi, *upper], strict=True), strict=True))
