"""A set as the samplers of rare events aim at it: the pieces that it is a union of, and what leads into each.

`Target` answers from values at points alone. `FormulaTarget` reads far more off a closed form.
"""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from rfeasibility.expressions.graph import Node, walk
from rfeasibility.expressions.intervals import Array
from rfeasibility.expressions.logic import FALSE, TRUE, UNKNOWN, any_of, leaves, map_leaves
from rfeasibility.solvers.budget import Budget
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.evaluation.tape import Tape
from rfeasibility.solvers.sampling.events import Metered, sampling_cost
from rfeasibility.solvers.sampling.scores import condition_score, rows_score
from rfeasibility.solvers.sets.alternatives import alternatives, causes
from rfeasibility.solvers.sets.convex_sets import is_affine, is_convex_set
from rfeasibility.solvers.sets.formula import Formula
from rfeasibility.solvers.sets.frames import Frame, frames_around
from rfeasibility.solvers.sets.probes import probe_lines
from rfeasibility.solvers.sets.sublevel_set import SublevelSet

_MOST_ALTERNATIVES = 64  # more are measured as one, and only searched for
_MOST_GROWTH, _FEW_NODES = 8, 2000  # of the formula, when it is written as alternatives
_MOST_WAYS = 256  # more are followed in this many groups


class Target:
    """A set within a window. Its pieces are targets too, and may be larger than they need be: they only guide."""

    has_frames = False  # whether `frames` can do better than the box that it is given

    def __init__(self, region: SublevelSet, window: Window) -> None:
        self._region, self.window = region, window

    @property
    def region(self) -> SublevelSet:
        return self._region

    @property
    def used(self) -> frozenset[str]:
        """The axes that it may depend on."""
        return self._region.used

    @cached_property
    def is_convex(self) -> bool:
        """Whether it is established to be convex, so that it has one part."""
        return self.region.is_convex(self.window)

    @cached_property
    def is_flat(self) -> bool:
        """Whether it is known to be bounded by planes."""
        return False

    @property
    def is_polytope(self) -> bool:
        """Whether it is known to be flat and convex."""
        return False

    def alternatives(self) -> Sequence["Target"]:
        """A few sets whose union holds this one, each of which is worth measuring on its own."""
        return [self]

    def ways(self, far: Callable[[], Array], *, outside: bool) -> Sequence["Target"]:
        """Sets whose union holds this one or its `outside`, each worth a search. `far` draws points of the tails."""
        if not outside:
            return [self]
        rows = self.region.rows(far())  # one that stays the same even there gives no lead
        return [_Broken(self, row) for row in np.flatnonzero((rows != rows[:, :1]).any(axis=1)).tolist()]

    def frames(self, hull: Window) -> tuple[Frame, Frame] | None:
        """An upright box and a frame around it, given a box that holds it. None if it is proven empty."""
        box = Frame.of_box(hull.lo, hull.hi)
        return box, box

    def score(self, window: Window, typical: Array) -> Metered:
        """A function that leads into it, over a window of the axes that it uses. `typical` holds points of that."""
        return rows_score(self.region, typical)

    def probe(self, centre: Array, lo: Array, hi: Array, side: int, budget: Budget) -> Array:
        """Points, (axes, n), of thin bands with the verdict `side` that cross the lines through `centre`."""
        return np.empty((len(self.window), 0))


class _Broken(Target):
    """Where one of a set's rows is broken. It shares the set's `region`, so that only its score tells it apart."""

    def __init__(self, whole: Target, row: int) -> None:
        super().__init__(whole.region, whole.window)
        self._row = row

    def score(self, window: Window, typical: Array) -> Metered:
        return Metered(lambda points: -np.fmin(self.region.rows(points)[self._row], np.inf), sampling_cost(self.region))


class FormulaTarget(Target):
    has_frames = True

    def __init__(self, condition: Node, window: Window, compiled: Formula | None = None) -> None:
        self.condition, self.window, self._compiled = condition, window, compiled

    @cached_property
    def region(self) -> Formula:
        return self._compiled or Formula(self.condition, self.window)

    @property
    def used(self) -> frozenset[str]:
        return self.condition.symbols

    @cached_property
    def is_convex(self) -> bool:
        return is_convex_set(self.condition, self.window)

    @cached_property
    def is_flat(self) -> bool:
        return all(is_affine(leaf.args[0]) for leaf in leaves(self.condition))

    @property
    def is_polytope(self) -> bool:
        return self.is_flat and len(alternatives(self.condition)) == 1

    def _settled(self, unknown: Node) -> Node:
        return map_leaves(self.condition, lambda leaf: unknown if leaf is UNKNOWN else leaf)

    def alternatives(self) -> Sequence[Target]:
        options = alternatives(whole := self._settled(TRUE))
        # Alternatives that share most of a deep formula would each compile and evaluate all of it.
        is_apart = len(options) <= _MOST_ALTERNATIVES and (
            sum(len(walk([option])) for option in options) <= _MOST_GROWTH * len(walk([whole])) + _FEW_NODES
        )
        return [FormulaTarget(option, self.window) for option in (options if is_apart else [whole])]

    def ways(self, far: Callable[[], Array], *, outside: bool) -> Sequence[Target]:
        # What is unknown may lie on either side, so it belongs to the event.
        options = causes(self._settled(FALSE)) if outside else alternatives(self._settled(TRUE))
        box = self.window.outer
        least = Tape(options, self.window.names).over(box.lo, box.hi)[0][:, 0]
        options = [option for option, low in zip(options, least, strict=True) if low <= 0]
        groups = (any_of(*options[start::_MOST_WAYS]) for start in range(min(len(options), _MOST_WAYS)))
        return [FormulaTarget(group, self.window) for group in groups]

    def frames(self, hull: Window) -> tuple[Frame, Frame] | None:
        return frames_around(self.condition, hull)

    def score(self, window: Window, typical: Array) -> Metered:
        return condition_score(self.condition, window, typical)

    def probe(self, centre: Array, lo: Array, hi: Array, side: int, budget: Budget) -> Array:
        return probe_lines(self.region, centre, lo, hi, side, budget)
