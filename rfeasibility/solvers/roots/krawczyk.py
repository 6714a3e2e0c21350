"""The parametric Krawczyk test: a proof that a block has exactly one solution, near a guess, for every input in a box.

With C an approximate inverse of the Jacobian, y - C f(x, y) maps a box around the guess into itself and contracts it.
The same contraction bounds the solution's slopes, which are -J^-1 times those of f (the implicit function theorem).
"""

from collections.abc import Sequence

import numpy as np

from rfeasibility.expressions.intervals import EPS, Array
from rfeasibility.solvers.budget import CALL_OVERHEAD, charge
from rfeasibility.solvers.contraction.matrices import Ball, fixed_point_bound, padded, product_bound
from rfeasibility.solvers.evaluation.cells import Cells
from rfeasibility.solvers.roots.branches import CENTRE_HI, CENTRE_LO, HI, LO, SLOPES, Roots, input_radii, jet
from rfeasibility.solvers.roots.isolation import Candidates, Isolator
from rfeasibility.solvers.roots.iteration import NewtonIteration

_INFLATIONS = 3  # tries at a box that is mapped into itself
_GROWTH = 1.3  # of that box, beyond what the last try needed


class Krawczyk:
    """Collects the branches that it proves for one block, over the branches `known` so far."""

    def __init__(
        self,
        isolator: Isolator,
        iteration: NewtonIteration,
        known: Roots,
        parameters: Sequence[str],
        inputs: Sequence[str],
    ) -> None:
        self._isolator, self._iteration, self._newton = isolator, iteration, isolator.newton
        self._box = Cells.of(known.rows(parameters, LO), known.rows(parameters, HI))
        self._centre = Cells.of(known.rows(parameters, CENTRE_LO), known.rows(parameters, CENTRE_HI))
        self._slopes, self._radii = known.slopes(parameters, len(inputs)), input_radii(known, inputs)
        # For each proof: the box in which the solution is the only one, and a jet for each unknown.
        self._alone = [isolator.whole(np.arange(0))]
        self._jets = [np.empty((len(isolator.bounds), SLOPES + 2 * len(inputs), 0))]

    @np.errstate(all="ignore")
    def settle(self, boxes: Candidates) -> Array:
        """Which of some regular boxes are proven to hold no solution but a branch that is now recorded."""
        centre = self._centre.centre[:, boxes.parent]
        guess, found, _ = self._iteration.solve(centre, boxes.lo, boxes.hi)
        charge(self._iteration.cost * (len(boxes) + 8 * CALL_OVERHEAD))
        settled, pending = np.zeros(len(boxes), dtype=bool), np.flatnonzero(found)
        radius = np.zeros((len(guess), len(pending)))
        for _ in range(_INFLATIONS + 1):  # the first, from a radius of 0, only measures what is needed
            if not len(pending):
                break
            lo, hi = Ball(guess[:, pending], radius).ends
            needed, jets = self._step(boxes.parent[pending], guess[:, pending], lo, hi)
            if (proven := (needed < radius).all(axis=0)).any():
                done = pending[proven]
                settled[done] = self._record(boxes[done], lo[:, proven], hi[:, proven], jets[..., proven])
            again = ~proven & np.isfinite(needed).all(axis=0)
            pending, radius = pending[again], _GROWTH * needed[:, again] + 8 * EPS * np.abs(guess[:, pending[again]])
        return settled

    def _step(self, parent: Array, guess: Array, lo: Array, hi: Array) -> tuple[Array, Array]:
        """How far from the guess the solution can be, and its jets. Both hold if that lies within the box."""
        charge(1.5 * self._newton.cost * (len(parent) + CALL_OVERHEAD))
        box, centre, radii = self._box[parent], self._centre[parent], self._radii[parent]
        jacobian = self._newton.jacobian(np.vstack([box.lo, lo]), np.vstack([box.hi, hi]))
        inverse, product, spread = jacobian.preconditioned()
        miss = inverse.times(self._newton.values(np.vstack([centre.lo, guess]), np.vstack([centre.hi, guess]))).size
        drift = inverse.times(jacobian.by_parameters).times(Ball(*(part[parent] for part in self._slopes)))
        predicted = Ball.exactly(-drift.mid)
        offsets = [padded(miss + product_bound(drift.size, radii)), miss, drift.plus(product.times(predicted)).size]
        needed, at_centre, slope_error = np.split(
            fixed_point_bound(spread, np.concatenate(offsets, axis=2)), [1, 2], axis=2
        )
        slopes = Ball(predicted.mid, slope_error)
        extent = np.minimum(needed, padded(at_centre + product_bound(slopes.size, radii)))
        jets = [
            jet(
                *Ball(middle, extent[:, i, 0]).ends,
                Ball(middle, at_centre[:, i, 0]),
                Ball(slopes.mid[:, i], slope_error[:, i]),
            )
            for i, middle in enumerate(guess)
        ]
        return needed[..., 0].T, np.array(jets)

    def _record(self, boxes: Candidates, lo: Array, hi: Array, jets: Array) -> Array:
        """A branch is its box's only solution if the Jacobian is regular on their hull."""
        hull = Candidates(boxes.parent, np.minimum(boxes.lo, lo), np.maximum(boxes.hi, hi), boxes.regular)
        alone = np.asarray(((boxes.lo <= jets[:, LO]) & (jets[:, HI] <= boxes.hi)).all(axis=0))
        if not alone.all():
            alone[~alone] = self._isolator.is_regular(self._box, hull[~alone])
        self._alone.append(Candidates(boxes.parent, lo, hi, boxes.regular)[alone])
        self._jets.append(jets[..., alone])
        return alone

    def result(self) -> tuple[Candidates, Array]:
        """Each branch once: a box around it, and its jets, as (unknowns, rows, branches)."""
        alone, jets = Candidates.join(self._alone), np.concatenate(self._jets, axis=2)
        order = np.lexsort((jets[0, CENTRE_LO], alone.parent))
        alone, jets = alone[order], jets[..., order]
        # A branch that passes through the box in which another is the only one is that one.
        through = (alone.lo[:, :-1] <= jets[:, CENTRE_LO, 1:]) & (jets[:, CENTRE_HI, 1:] <= alone.hi[:, :-1])
        kept = ~np.append(False, (np.diff(alone.parent) == 0) & through.all(axis=0))[: len(alone)]
        return Candidates(alone.parent, jets[:, LO], jets[:, HI], alone.regular)[kept], jets[..., kept]
