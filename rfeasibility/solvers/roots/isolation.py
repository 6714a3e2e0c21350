"""Branch and prune on one block of equations: boxes of its unknowns are contracted, discarded or split.

It ends for a box once the Jacobian is regular there and the caller has settled its one possible solution, or once the
parameters' own widths leave nothing to gain.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rfeasibility.base.deadline import out_of_time
from rfeasibility.expressions.graph import Node
from rfeasibility.expressions.intervals import TINY, Array
from rfeasibility.solvers.budget import CALL_OVERHEAD, charge
from rfeasibility.solvers.contraction.base import is_void
from rfeasibility.solvers.contraction.newton import IntervalNewton, columns, is_regular
from rfeasibility.solvers.contraction.propagation import Propagation
from rfeasibility.solvers.evaluation.cells import Cells, Window
from rfeasibility.solvers.evaluation.tape import Tape
from rfeasibility.solvers.roots.singularities import without_poles

_MOST_ROUNDS = 120
_MOST_BOXES = 400  # for one set of parameters; a curve of solutions would otherwise never stop splitting
_FEW_BOXES, _COARSE = 24, 0.01  # for parameters that fill this share of their range, which are better split themselves
_FINEST = 1e-10  # a box's width, relative to its values
_SMALLEST = 1e-25  # and to the unknown's range, for a solution at 0


@dataclass(frozen=True)
class Candidates:
    """Boxes of the unknowns, (unknowns, n), that may hold solutions for their parents' parameters."""

    parent: Array
    lo: Array
    hi: Array
    regular: Array  # where a box holds at most one solution for each value of the parameters

    def __len__(self) -> int:
        return len(self.parent)

    def __getitem__(self, index: Array) -> "Candidates":
        return Candidates(self.parent[index], self.lo[:, index], self.hi[:, index], self.regular[index])

    @staticmethod
    def join(parts: Sequence["Candidates"]) -> "Candidates":
        return Candidates(
            *(np.concatenate(field, axis=-1) for field in zip(*(vars(p).values() for p in parts), strict=True))
        )

    def hulls(self, group: Array) -> "Candidates":
        """One box around each run of equal `group`. The boxes are in that order."""
        if not len(self):
            return self
        starts = np.flatnonzero(np.append(True, group[1:] != group[:-1]))
        lo, hi = np.minimum.reduceat(self.lo, starts, axis=1), np.maximum.reduceat(self.hi, starts, axis=1)
        return Candidates(self.parent[starts], lo, hi, self.regular[starts] & (np.diff(starts, append=len(self)) == 1))

    def clusters(self, slack: float = 2.0) -> "Candidates":
        """With one unknown, neighbours are joined across gaps up to `slack` times their widths. With more, all are."""
        boxes = self[np.lexsort((self.lo[0], self.parent))]
        apart = np.diff(boxes.parent) != 0
        if len(self.lo) == 1:
            widths = boxes.hi[0] - boxes.lo[0]
            apart |= boxes.lo[0, 1:] - boxes.hi[0, :-1] > slack * (widths[1:] + widths[:-1])
        return boxes.hulls(np.cumsum(np.append(0, apart)))


Settle = Callable[[Candidates], Array]  # takes regular boxes, and says which need no more search


class Isolator:
    def __init__(self, residuals: Sequence[Node], condition: Node, parameters: Sequence[str], bounds: Window) -> None:
        """Solutions that lie outside `bounds`, or break `condition`, need not be kept."""
        self.bounds, self._residuals = bounds, residuals
        self.newton = IntervalNewton(residuals, parameters, bounds.names)
        self._propagation = Propagation(residuals, condition, (*parameters, *bounds.names), bounds.names)

    @cached_property
    def without_poles(self) -> Tape:
        forms, plain = (
            [without_poles(residual, self.bounds.names) for residual in self._residuals],
            self.newton.residuals,
        )
        return plain if forms == list(self._residuals) else Tape(forms, plain.names)

    def whole(self, parent: Array) -> Candidates:
        boxes = self.bounds.copies(len(parent))
        return Candidates(parent, boxes.lo, boxes.hi, np.zeros(len(parent), dtype=bool))

    def is_regular(self, parameters: Cells, boxes: Candidates) -> Array:
        charge(self.newton.cost * (len(boxes) + CALL_OVERHEAD))
        with np.errstate(all="ignore"):
            spread = self.newton.jacobian(*_stacked(parameters, boxes)).preconditioned()[2]
            return is_regular(spread, columns(boxes.hi - boxes.lo))

    def search(
        self, parameters: Cells, coarseness: Array, boxes: Candidates, settle: Settle, zeal: float = 1.0
    ) -> Candidates:
        """The boxes that were neither discarded nor settled.

        `coarseness` is each parent's relative width. A box is split while its own width moves the equations more than
        1/`zeal` times as far as the parameters' widths do.
        """
        left: list[Candidates] = []
        most = np.where(coarseness > _COARSE, _FEW_BOXES * zeal**2, _MOST_BOXES) // 2
        boxes = boxes[~_settled(boxes, boxes.regular, settle)]
        for _ in range(_MOST_ROUNDS):
            if not len(boxes) or out_of_time():
                break
            boxes, scores, due = self._narrowed(parameters, coarseness, boxes, zeal)
            unsettled = ~_settled(boxes, due, settle)
            going = scores.any(axis=0) & (np.bincount(boxes.parent)[boxes.parent] < most[boxes.parent])
            left.append(boxes[unsettled & ~going])
            chosen = boxes[unsettled & going]
            times = 2 if len(chosen) < CALL_OVERHEAD else 1  # few boxes cost no more than twice as many
            halves = Cells.of(chosen.lo, chosen.hi).split(scores[:, unsettled & going], times)
            boxes = Candidates(
                np.repeat(chosen.parent, 1 << times), halves.lo, halves.hi, np.repeat(chosen.regular, 1 << times)
            )
        return Candidates.join([*left, boxes])

    @np.errstate(all="ignore")
    def _narrowed(
        self, parameters: Cells, coarseness: Array, boxes: Candidates, zeal: float
    ) -> tuple[Candidates, Array, Array]:
        """The boxes that remain, their scores for splitting (0 if that is of no use), and which are worth settling."""
        size = len(self.bounds)
        charge((self._propagation.cost + self.newton.cost) * (len(boxes) + CALL_OVERHEAD))
        lo, hi = self._propagation.contract(*_stacked(parameters, boxes))
        alive = ~is_void(lo, hi)
        step, boxes = self.newton.step(lo[:, alive], hi[:, alive]), boxes[alive]
        alive, at_pole = ~is_void(step.lo, step.hi), np.zeros(len(boxes), dtype=bool)
        steep = alive & ~np.isfinite(step.by_unknowns).all(axis=(1, 2))
        if steep.any() and (tape := self.without_poles) is not self.newton.residuals:
            charge(tape.cost * (steep.sum() + CALL_OVERHEAD))
            lower, upper = tape.over(step.lo[:, steep], step.hi[:, steep])
            alive[steep] = ((lower <= 0) & (upper >= 0)).all(axis=0)
            at_pole[steep] = np.isinf(self.newton.residuals.over(step.lo[:, steep], step.hi[:, steep])).any(axis=(0, 1))
        was_regular, lo, hi = boxes.regular[alive], step.lo[-size:, alive], step.hi[-size:, alive]
        boxes = Candidates(boxes.parent[alive], lo, hi, was_regular | step.regular[alive])
        own, others, widths = step.by_unknowns[alive], step.by_others[alive], (hi - lo) / self.bounds.width[:, None]
        scores = (own / (own.sum(axis=2) + others + TINY)[..., None]).sum(axis=1).T
        rough = ~np.isfinite(scores).all(axis=0) | ~np.isfinite(others).all(axis=1)
        # A solution may lie far closer to a pole than the unknown's range suggests, as a liquid's volume does.
        relative = (hi - lo) / np.maximum(np.abs(lo), np.abs(hi))
        extent = np.fmax(widths, relative * at_pole[alive]).max(axis=0)
        useful = np.where(
            rough, zeal * extent > coarseness[boxes.parent], (zeal * own.sum(axis=2) > others).any(axis=1)
        )
        wide = (relative > _FINEST) & (widths > _SMALLEST)
        scores = np.where(rough, widths, scores + 0.1 * widths / widths.max(axis=0)) * (wide & useful)
        return boxes, np.nan_to_num(scores), boxes.regular & (~was_regular | useful)


def _stacked(parameters: Cells, boxes: Candidates) -> tuple[Array, Array]:
    return np.vstack([parameters.lo[:, boxes.parent], boxes.lo]), np.vstack([parameters.hi[:, boxes.parent], boxes.hi])


def _settled(boxes: Candidates, due: Array, settle: Settle) -> Array:
    done = np.zeros(len(boxes), dtype=bool)
    if due.any():
        done[due] = settle(boxes[due])
    return done
