"""A system of equations in block triangular form, solved block by block for every solution within the bounds.

A product such as (mu - D)*X = 0 holds where either factor does, so a system has one or more *cases*. Each is a chain of
blocks.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np

from rfeasibility.expressions.intervals import Array
from rfeasibility.expressions.logic import TRUE
from rfeasibility.solvers.evaluation.cells import Cells, Window
from rfeasibility.solvers.evaluation.tape import Tape, blocks
from rfeasibility.solvers.roots.atlas import Atlas
from rfeasibility.solvers.roots.block import Block
from rfeasibility.solvers.roots.branches import HI, LO, SLOPES, Composite, Roots, rough_jet

_MOST_BRANCHES = 64  # for one point or box; past this nothing is said of it
_WORTH_AN_ATLAS = 48  # points and boxes; fewer are quicker to solve on their own
_MOST_VALUES = 4_000_000  # held for one batch
_BRACKETING = 500  # units of work to find a point its boxes and sort its solutions, for each block
_ROUNDING = 1e-11  # of a quantity's range or size; a float this far outside its bounds is taken to lie on them


class Chain:
    """One case. `window` holds the inputs, over which its pivots are proven not to be 0."""

    def __init__(self, blocks: Sequence[Block], window: Window) -> None:
        self.blocks, self.window, self._asked = blocks, window, 0
        self._composite = cache(partial(Composite, inputs=window.names))

    @cached_property
    def _atlas(self) -> Atlas:
        return Atlas(self.blocks, self.window)

    def solve(self, start: Roots, lo: Array, hi: Array, *, enclose: bool) -> tuple[Roots, Array, Array]:
        """The branches; the boxes of which nothing is known; and for each box the block that ended its last branch."""
        count, outer = len(start), self.window.outer
        self._asked += count
        charts = self._atlas.locate(lo, hi) if self._asked > _WORTH_AN_ATLAS else None
        beyond, coarseness = (
            np.asarray(((lo < outer.lo) | (hi > outer.hi)).any(axis=0)),
            self.window.relative_widths(Cells.of(lo, hi)).max(axis=0, initial=0.0),
        )
        lost, ended, known = ~np.isfinite(hi - lo).all(axis=0), np.zeros(count, dtype=int), start
        for position, block in enumerate(self.blocks):
            if block.pivots and len(some := known[beyond[known.box]]):
                lost[some.box[_may_divide_by_zero(block, some, enclose)]] = True
            known = known[~lost[known.box]]
            ended[known.box] = position
            if len(block.bounds):
                boxes = (
                    block.isolator.whole(np.arange(len(known)))
                    if charts is None
                    else self._atlas.candidates(position, charts[known.box])
                )
                known = (
                    block.over(known, self.window.names, coarseness[known.box], boxes)
                    if enclose
                    else block.at(known, boxes)
                )
            known = self._enclosed(block, known) if enclose else self._valued(block, known)
            lost |= np.bincount(known.box, minlength=count) > _MOST_BRANCHES
        return known[~lost[known.box]], lost, ended

    def _valued(self, block: Block, known: Roots) -> Roots:
        """With the block's derived quantities, and without the solutions that are not admissible."""
        known = known.with_values(
            {
                name: _snapped(self._composite(value).at(known), *block.ranges[name])
                for name, value in block.derived.items()
            }
        )
        admissible = self._composite(block.admissible)
        if block.admissible is TRUE or (kept := (admissible.at(known)[0] <= 0) | ~known.sure).all():
            return known
        # Rounding may have put a solution just past the edge of a domain, so one that near stays in doubt.
        values = known.rows(admissible.names, 0)
        near = ~kept & np.isfinite(values).all(axis=0)
        margin = _ROUNDING * np.abs(values[:, near]) * np.isin(admissible.names, block.solves)[:, None]
        near[near] = admissible.value.over(values[:, near] - margin, values[:, near] + margin)[0][0] <= 0
        return known.with_values({}, sure=kept)[kept | near]

    def _enclosed(self, block: Block, known: Roots) -> Roots:
        inputs, jets = (
            len(self.window),
            {name: self._composite(value).over(known) for name, value in block.derived.items()},
        )
        smooth = np.ones(len(known), dtype=bool)
        for name, found in jets.items():
            finite = np.isfinite(found).all(axis=0)
            jets[name], smooth = np.where(finite, found, rough_jet(found[LO], found[HI], inputs)), smooth & finite
        known = known.with_values(jets, smooth=smooth)
        if block.admissible is TRUE:
            return known
        lower, upper = self._composite(block.admissible).bounds(known)
        return known.with_values({}, sure=upper <= 0)[lower <= 0]


def _snapped(values: Array, lower: float, upper: float) -> Array:
    inside = np.clip(values, lower, upper)
    size = upper - lower if math.isfinite(upper - lower) else np.abs(inside)
    return np.where(np.abs(values - inside) <= _ROUNDING * size, inside, values)


def _may_divide_by_zero(block: Block, known: Roots, enclose: bool) -> Array:
    whole = block.bounds.copies(len(known))
    lo, hi = (known.rows(block.parameters, row if enclose else 0) for row in (LO, HI))
    tape = Tape(block.pivots, (*block.parameters, *block.bounds.names))
    lower, upper = tape.over(np.vstack([lo, whole.lo]), np.vstack([hi, whole.hi]))
    return np.asarray(((lower <= 0) & (upper >= 0)).any(axis=0))


class System:
    def __init__(self, cases: Sequence[Sequence[Block]], window: Window) -> None:
        self.window, self.chains = window, [Chain(blocks, window) for blocks in cases]
        self.unknowns = tuple(name for block in cases[0] for name in block.solves)

    @cached_property
    def cost(self) -> float:
        """Of one point."""
        every = (block for chain in self.chains for block in chain.blocks)
        return sum(
            5 * len(block.solves) + (_BRACKETING + 2 * block.iteration.cost if block.residuals else 0)
            for block in every
        )

    def at(self, points: Array) -> Roots:
        """The solutions at points. A branch that is not `sure` stands for those that could not be isolated."""
        found = self._solve(points, points, enclose=False)
        return _without_repeats(found, self.unknowns) if len(self.chains) > 1 else found

    def over(self, lo: Array, hi: Array) -> Roots:
        return self._solve(lo, hi, enclose=True)

    @np.errstate(all="ignore")
    def _solve(self, lo: Array, hi: Array, *, enclose: bool) -> Roots:
        names, parts = self.window.names, []
        rows = SLOPES + 2 * len(names) if enclose else 1
        for part in blocks(lo.shape[1], int(np.clip(_MOST_VALUES / (rows * (len(self.unknowns) + 30)), 64, 16384))):
            ends = lo[:, part], hi[:, part]
            start = Roots.over(names, *ends) if enclose else Roots.at(names, ends[0])
            for chain in self.chains:
                found, lost, _ = chain.solve(start, *ends, enclose=enclose)
                anything = np.full(lost.sum(), np.inf)
                blank = rough_jet(-anything, anything, len(names)) if enclose else anything[None] * np.nan
                both = found, start[lost].with_values(dict.fromkeys(self.unknowns, blank), sure=False, smooth=False)
                parts += [replace(some, box=some.box + part.start) for some in both if len(some) or some is found]
        return Roots.join(parts)


def _without_repeats(found: Roots, unknowns: Sequence[str]) -> Roots:
    """Two cases share a solution where both factors of a product are 0."""
    found = found[np.argsort(found.box, kind="stable")]
    values = found.rows(unknowns, 0)
    same = (np.diff(found.box) == 0) & np.isclose(values[:, 1:], values[:, :-1], rtol=1e-9, atol=1e-14).all(axis=0)
    return found[~np.append(False, same)[: len(found)]]
