"""One block of a system: equations that must be solved together, once the quantities before them are known.

At points, Newton's method finds the solution in each regular box. Over boxes of the inputs, a parametric Krawczyk step
then proves that it exists for every input, and encloses it and its slopes.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rfeasibility.expressions.branches import switches
from rfeasibility.expressions.graph import Node
from rfeasibility.expressions.intervals import TINY, Array
from rfeasibility.expressions.rewriting import substitute
from rfeasibility.solvers.budget import CALL_OVERHEAD, charge
from rfeasibility.solvers.contraction.base import is_void
from rfeasibility.solvers.evaluation.cells import Cells, Window
from rfeasibility.solvers.evaluation.mean_value import Linearisation
from rfeasibility.solvers.evaluation.refinement import enclose_constant
from rfeasibility.solvers.roots.branches import HI, LO, Roots, rough_jet
from rfeasibility.solvers.roots.isolation import Candidates, Isolator
from rfeasibility.solvers.roots.iteration import NewtonIteration
from rfeasibility.solvers.roots.krawczyk import Krawczyk
from rfeasibility.solvers.roots.singularities import Continuity

_ONE_POINT = 1e-5  # of an unknown's range; a narrower cluster is one solution, at which the Jacobian is singular
_SAME_POINT = 1e-8  # solutions this close, relatively, were found twice
_NO_POLE = 1e-3  # of a residual's usual size; it varies less over a narrow cluster, unless that holds a pole
_MET = 1e-8  # of that size; what a residual may be at a solution beside a jump
_SIGN_PROBES = 7
_SIGN_MARGIN = 0.1  # of a cluster's width; the signs are clearer just beyond its ends


@dataclass(frozen=True, eq=False)
class Block:
    equations: tuple[str, ...]
    residuals: tuple[Node, ...]  # one for each unknown, in those and the parameters
    bounds: Window  # of the unknowns, which are found numerically
    derived: Mapping[str, Node]  # the block's other quantities, in the unknowns and the parameters
    ranges: Mapping[str, tuple[float, float]]  # floats that hold their bounds
    admissible: Node  # that the derived quantities are within their bounds, and that all is defined
    pivots: tuple[Node, ...] = ()  # divided by to derive them; proven not to be 0 within the window

    @property
    def solves(self) -> tuple[str, ...]:
        return (*self.bounds.names, *self.derived)

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        parts = (*self.residuals, *self.derived.values(), self.admissible, *self.pivots)
        return tuple(sorted(frozenset().union(*(part.symbols for part in parts)).difference(self.solves)))

    @cached_property
    def isolator(self) -> Isolator:
        return Isolator(self.residuals, substitute([self.admissible], self.derived)[0], self.parameters, self.bounds)

    @cached_property
    def iteration(self) -> NewtonIteration:
        return NewtonIteration(self.residuals, self.parameters, self.bounds.names)

    def _named(self, rows: Sequence[Array]) -> dict[str, Array]:
        return dict(zip(self.bounds.names, rows, strict=True))

    def at(self, known: Roots, boxes: Candidates) -> Roots:
        """The solutions at points, from boxes that hold them all."""
        points, solved = known.rows(self.parameters, 0), [boxes[np.arange(0)]]

        def settle(regular: Candidates) -> Array:
            point, found, none = self.iteration.solve(points[:, regular.parent], regular.lo, regular.hi)
            solved.append(Candidates(regular.parent, point, point, found)[found])
            return np.asarray(found | none)

        parameters = Cells.of(points, points)
        left = self.isolator.search(parameters, np.zeros(len(known)), boxes, settle).clusters()
        found = _distinct(Candidates.join([*solved, self._singular(points, left)]), self.bounds)
        return known[found.parent].with_values(self._named(list(found.lo[:, None])), sure=found.regular)

    def _singular(self, points: Array, left: Candidates) -> Candidates:
        """What the search left. A narrow cluster is a solution, unless the equations jump or have a pole there."""
        if not len(left):
            return left
        narrow = np.asarray((left.hi - left.lo <= _ONE_POINT * self.bounds.width[:, None]).all(axis=0))
        at, centre = points[:, left.parent], left.lo / 2 + left.hi / 2
        lo, hi = np.vstack([at, left.lo]), np.vstack([at, left.hi])
        lower, upper = self.isolator.newton.residuals.over(lo, hi)
        across = (self.bounds.place(np.full(centre.shape, share)) for share in (0.13, 0.52, 0.91))
        sizes = np.array([np.abs(self.isolator.newton.residuals.at(np.vstack([at, y]))) for y in across])
        usual = np.median(np.where(np.isnan(sizes), np.fmin.reduce(sizes), sizes), axis=0) + TINY
        probes = np.array([centre, left.lo, left.hi, np.clip(0.0, left.lo, left.hi)])
        misses = np.array([np.abs(self.isolator.newton.residuals.at(np.vstack([at, y]))) / usual for y in probes])
        misses = np.fmin(misses.max(axis=1), np.inf)
        solved, tame = misses.min(axis=0) <= _MET, (upper - lower <= _NO_POLE * usual).all(axis=0)
        if (unmet := tame & ~solved).any() and switches(self.residuals):  # however small, a jump may pass over 0
            tame[unmet] = self._continuity.on(lo[:, unmet], hi[:, unmet])
        # A solution can lie closer to a pole than floats tell apart, as at a conversion of 1 - 1e-20.
        beside_pole = np.isinf(upper - lower).any(axis=0) & (len(self.bounds) == 1)
        if beside_pole.any():
            ends = (self.isolator.without_poles.at(end)[0] for end in (lo, hi))
            beside_pole &= np.prod([np.sign(end) for end in ends], axis=0) < 0
        either_side = beside_pole & (np.isinf(lower) & np.isinf(upper)).any(axis=0)
        sure = narrow & np.isfinite(usual).all(axis=0) & (solved | ~either_side)
        # A residual that only tends to 0 is least where it is undefined, so that point is not admitted.
        best = probes[misses.argmin(axis=0), :, np.arange(len(left))].T
        return Candidates(left.parent, best, best, sure)[solved | tame | beside_pole | ~sure]

    def over(self, known: Roots, inputs: Sequence[str], coarseness: Array, boxes: Candidates) -> Roots:
        """Branches over boxes of the inputs, from boxes of the unknowns that hold all their solutions."""
        parameters = Cells.of(known.rows(self.parameters, LO), known.rows(self.parameters, HI))
        proofs = Krawczyk(self.isolator, self.iteration, known, self.parameters, inputs)
        left = self.isolator.search(parameters, coarseness, boxes, proofs.settle).clusters()
        tubes, jets = proofs.result()
        # What lies outside the bounds is no solution, so a branch that may cross one is cut off there.
        within = ((self.bounds.clip(tubes.lo) == tubes.lo) & (self.bounds.clip(tubes.hi) == tubes.hi)).all(axis=0)
        whole = known[tubes.parent[within]].with_values(self._named(list(jets[..., within])))
        rest, outer = Candidates.join([tubes[~within], left]), self.bounds.outer
        margin = (rest.hi - rest.lo) * _SIGN_MARGIN * (len(self.bounds) == 1)
        rest = replace(rest, lo=np.maximum(rest.lo - margin, outer.lo), hi=np.minimum(rest.hi + margin, outer.hi))
        if not len(rest := rest[~is_void(rest.lo, rest.hi)]):
            return whole
        rough = [rough_jet(lo, hi, len(inputs)) for lo, hi in zip(rest.lo, rest.hi, strict=True)]
        sure = len(self.bounds) == 1 and self._changes_sign(parameters, rest)
        return Roots.join([whole, known[rest.parent].with_values(self._named(rough), sure, smooth=False)])

    @cached_property
    def _form(self) -> Linearisation:
        return Linearisation(self.residuals[0], (*self.parameters, *self.bounds.names))

    @cached_property
    def _continuity(self) -> Continuity:
        return Continuity(self.residuals, (*self.parameters, *self.bounds.names))

    @cached_property
    def _on_bounds(self) -> list[Linearisation]:
        """The residual with each exact bound put in, where a solution such as no flow makes its terms cancel."""
        values = ({self.bounds.names[0]: end} for end in (*self.bounds.lower, *self.bounds.upper))
        return [Linearisation(substitute(self.residuals, value)[0], self.parameters) for value in values]

    def _changes_sign(self, parameters: Cells, boxes: Candidates) -> Array:
        """The intermediate value theorem, which also holds at a fold or on a bound, where Krawczyk's cannot."""
        lo, hi, ends = parameters.lo[:, boxes.parent], parameters.hi[:, boxes.parent], (boxes.lo, boxes.hi)
        probes = self.bounds.clip(np.linspace(*ends, _SIGN_PROBES).reshape(1, -1))
        charge(self._form.cost * (probes.size + len(boxes) + CALL_OVERHEAD))
        form = self._form.on(*(np.vstack([np.tile(end, _SIGN_PROBES), probes]) for end in (lo, hi)))
        inside = (boxes.lo <= probes.reshape(_SIGN_PROBES, -1)) & (probes.reshape(_SIGN_PROBES, -1) <= boxes.hi)
        signs = np.reshape([form.high <= 0, form.low >= 0], (2, *inside.shape)) & inside
        below, above = np.asarray(signs.any(axis=1))
        for side, bound in enumerate((*self.bounds.lower, *self.bounds.upper)):
            least, most = enclose_constant(bound)
            if (held := (boxes.lo[0] <= least) & (most <= boxes.hi[0]) & ~(below & above)).any():
                form = self._on_bounds[side].on(lo[:, held], hi[:, held])
                below[held] |= form.high <= 0
                above[held] |= form.low >= 0
        whole, changes = (np.vstack([lo, boxes.lo]), np.vstack([hi, boxes.hi])), below & above
        if (steep := changes & ~np.isfinite(self._form.on(*whole).error)).any():
            changes[steep] = self._continuity.on(*(end[:, steep] for end in whole))
        return np.asarray(changes)


def _distinct(found: Candidates, bounds: Window) -> Candidates:
    """A solution on the face between two boxes is found in both."""
    found = found[np.lexsort((found.lo[0], found.parent))]
    near = _SAME_POINT * np.abs(found.lo[:, 1:]) + _SAME_POINT**2 * bounds.width[:, None]
    same = (np.diff(found.parent) == 0) & (np.abs(np.diff(found.lo)) <= near).all(axis=0)
    return found[~np.append(False, same)[: len(found)]]
