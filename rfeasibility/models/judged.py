"""An evaluation of conditions that are graphs, with proven bounds and the reasons why any is undefined."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache

import numpy as np

from rfeasibility.expressions.graph import Node, walk
from rfeasibility.expressions.intervals import Array
from rfeasibility.expressions.logic import FALSE, all_of, is_junction, leaves
from rfeasibility.expressions.printing.printer import Printer, tree_size
from rfeasibility.expressions.r_function import r_values
from rfeasibility.models.base import Evaluation
from rfeasibility.models.binding import LIMITS_OF
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.evaluation.point_judge import Judgement
from rfeasibility.solvers.evaluation.tape import blocks
from rfeasibility.solvers.sets.formula import Formula

_LONGEST_QUOTED = 40  # operations in a domain condition that a message shows
_MOST_VALUES = 4_000_000  # held at once


class Judged(Evaluation):
    """The states are worked out only if they are asked for."""

    def __init__(
        self, conditions: Sequence[Node], judged: Judgement, states: Callable[[], Mapping[str, Array]]
    ) -> None:
        self._conditions, self._judged, self._find_states = conditions, judged, states
        self.g = np.array([judged.value(condition) for condition in conditions]) + 0.0
        lower, _, upper, _ = np.stack([judged.rows(condition) for condition in conditions], axis=1)
        # A domain's edge leaves a bound infinite, which says nothing of a tie.
        self.lower = np.where(self.g == np.inf, np.inf, np.minimum(lower, self.g))
        self.upper = np.where(upper == np.inf, self.g, np.maximum(upper, self.g))
        self.solutions = np.ones(self.g.shape[1])

    @property
    def states(self) -> Mapping[str, Array]:
        return self._find_states()

    def r(self, alpha: float) -> Array:
        return r_values(all_of(*self._conditions), self._judged.value, alpha)

    @property
    def causes(self) -> Array:
        guards = [self._judged.value(leaf) > 0 for leaf in leaves(*self._conditions) if leaf.op != "le"]
        return np.reshape(guards, (-1, self.g.shape[1])).astype(bool)

    def cause(self, row: int, name: str, point: int) -> str:
        if name.startswith(LIMITS_OF):
            return f"outside the {name}"
        if self._conditions[row] is FALSE:
            return f"{name} is undefined at every point, with the values that are fixed"

        def fails(part: Node) -> bool:
            return part.op != "le" and bool(self._judged.value(part)[point] > 0)

        parts = walk([self._conditions[row]], lambda part: is_junction(part) and fails(part))
        broken = next((part for part in parts if not is_junction(part) and fails(part)), None)
        if broken is None:
            return f"{name} is broken by more than 1e308"
        quoted = tree_size(broken, _LONGEST_QUOTED) < _LONGEST_QUOTED
        return f"{name} is undefined here" + (f": it needs {Printer().condition(broken)}" if quoted else "")


def r_at(condition: Node, window: Window, alpha: float, points: Array) -> Array:
    """A condition's R-function at many points."""
    formula = cache(lambda part: Formula(part, window))
    size = max(256, _MOST_VALUES // (len(leaves(condition)) + 1))
    some = (points[:, part] for part in blocks(points.shape[1], size))
    return np.concatenate([r_values(condition, lambda part, at=at: formula(part).psi(at), alpha) for at in some])  # type: ignore[misc]
