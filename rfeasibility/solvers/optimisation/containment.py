"""Whether a whole box lies in a set: by a proof that its complement has no point there, or else by a search for one."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rfeasibility.base.evidence import Proven, guarantee_of
from rfeasibility.base.results import Guarantee, simplest_between
from rfeasibility.expressions.algebra import negate
from rfeasibility.expressions.branches import switches
from rfeasibility.expressions.graph import Node
from rfeasibility.expressions.intervals import Array, verdicts
from rfeasibility.expressions.logic import complement, conjuncts, guard
from rfeasibility.expressions.meaning import approximate
from rfeasibility.solvers.budget import Budget
from rfeasibility.solvers.evaluation.audited_tape import AuditedTape
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.evaluation.convexity import affine_maximum
from rfeasibility.solvers.evaluation.refinement import enclose_at, enclose_constant
from rfeasibility.solvers.evaluation.tape import blocks
from rfeasibility.solvers.optimisation.branch_and_bound import Goal
from rfeasibility.solvers.optimisation.global_search import find_point, minimise_freely
from rfeasibility.solvers.optimisation.local import climb
from rfeasibility.solvers.sets.formula import Formula
from rfeasibility.solvers.sets.sublevel_set import INSIDE, Complement, SublevelSet

_FEW_AXES = 3
MOST_CORNER_AXES = 16  # 65,536 corners


@dataclass(frozen=True)
class Containment:
    """`witness` is a point that lies outside. Without one, `proven` is false where the work ran out."""

    proven: bool
    witness: Array | None = None
    searched: bool = False  # no proof is possible, but a search found no point outside

    @property
    def holds(self) -> bool:
        return self.proven or self.searched

    @property
    def guarantee(self) -> Guarantee:
        return guarantee_of(self.bound(0.0, np.inf) if self.proven else 0.0)

    def bound(self, if_inside: float, otherwise: float) -> Proven:
        """The bound that this finding supports. `otherwise` must hold in any case."""
        return Proven(if_inside if self.proven else otherwise)

    @property
    def guard_values(self) -> tuple[Proven, Proven]:
        """Bounds on the largest value of a guard, which is -inf where it holds and +inf elsewhere."""
        return Proven(-np.inf if self.witness is None else np.inf), self.bound(-np.inf, np.inf)


def corners(lo: Array, hi: Array) -> Iterator[Array]:
    """The distinct corners of a box whose ends have shape (axes, 1), in blocks. Neighbours differ on one axis."""
    wide = np.flatnonzero(lo < hi)
    for part in blocks(1 << len(wide), 4096):
        index = np.arange(part.start, part.stop)
        upper = np.zeros((len(lo), len(index)), dtype=bool)
        upper[wide] = ((index ^ (index >> 1)) >> np.arange(len(wide))[:, None]) & 1
        yield np.where(upper, hi, lo)


def decided_by_corners(region: SublevelSet, window: Window) -> bool:
    """A convex psi takes its maximum over a box at a corner."""
    return int((window.width > 0).sum()) <= MOST_CORNER_AXES and region.is_convex(window)


def one_sided(part: Node, names: tuple[str, ...], point: Array) -> Node:
    """On a connected set around `point`, an expression is nowhere zero exactly if it keeps its sign.

    The part stays as it is unless that sign is proven, or if the expression could change its sign by a jump.
    """
    if part.op != "nonzero" or switches(part.args):
        return part
    (value,) = part.args
    lower, upper = enclose_at(value, names, point)
    return guard("negative", value) if upper < 0 else guard("negative", negate(value)) if lower > 0 else part


def holds_throughout(part: Node, window: Window, budget: Budget) -> Containment:
    if part.op in ("le", "nonpositive", "negative") and (exact := affine_maximum(part.args[0], window)):
        holds, fails = verdicts(part.op, *map(np.array, enclose_constant(exact[0])))
        if holds or fails:
            return Containment(bool(holds), np.array([approximate(x) for x in exact[1].values()]) if fails else None)
    if part.op == "le" and len(part.symbols) > _FEW_AXES:  # its value leads the search to the worst places first
        found = minimise_freely(negate(part.args[0]), window, Goal(cutoff=0.0, enough=0.0), budget)
        return Containment(found.lower >= 0, found.point if found.upper < 0 else None)
    return _none_in(Formula(complement(part), window), window, budget)


def _zero_between(expression: Node, names: tuple[str, ...], first: Array, last: Array) -> Array:
    """Where an expression changes sign on the way between two points; at a round number, if one gives 0."""
    tape = AuditedTape([expression], names)
    for _ in range(8):
        points = np.linspace(first, last, 129)
        signs = np.sign(tape.at(points.T)[0])
        crossed = max(int((signs != signs[0]).argmax()), 1)
        first, last = points[crossed - 1], points[crossed]
        simple = np.array(
            [float(simplest_between(*sorted(ends))) for ends in zip(first.tolist(), last.tolist(), strict=True)]
        )
        for point in (first, simple, last):
            if tape.at(point[:, None])[0, 0] == 0:
                return point
    return last


def holds_on_box(part: Node, window: Window, budget: Budget) -> Containment:
    """As `holds_throughout`, but a divisor is judged by its sign, which also finds a 0 that no float attains."""
    middle = window.lo / 2 + window.hi / 2
    signed = one_sided(part, window.names, middle)
    found = holds_throughout(signed, window, budget)
    if signed is not part and found.witness is not None:
        return Containment(False, _zero_between(part.args[0], window.names, middle, found.witness))
    return found


def _none_in(outside: SublevelSet, window: Window, budget: Budget) -> Containment:
    found = find_point(outside, window, budget)
    return Containment(found.lower == np.inf, found.point if found.upper < np.inf else None)


def _search_outside(region: SublevelSet, window: Window, budget: Budget) -> Containment:
    worst = climb(region.excess, window, region.point_cost, budget)
    inside = region.classify(worst[:, None])[0] == INSIDE
    return Containment(False, None if inside else worst, searched=bool(inside))


def contains(region: SublevelSet, window: Window, budget: Budget) -> Containment:
    if not region.can_prove:
        return _search_outside(region, window, budget)
    if isinstance(region, Formula):
        # A pole goes first: beside it the other parts can be neither proven nor refuted.
        for part in sorted(conjuncts(region.condition), key=lambda part: (part.op != "nonzero", part.op == "le")):
            found = holds_on_box(part, window, budget)
            if not found.proven:
                return found
        return Containment(True)
    return _none_in(Complement(region), window, budget)
