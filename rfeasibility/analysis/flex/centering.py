"""Design centering: the nominal point, within the window, that makes the flexibility index largest."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rfeasibility.analysis.flex.index import flexibility_index
from rfeasibility.analysis.optimality import MOST_RIVALS, NEARLY_BEST, proof_budget
from rfeasibility.analysis.starts import probe_cube, roomiest
from rfeasibility.base.results import simplest_between
from rfeasibility.expressions.intervals import EPS, Array
from rfeasibility.regions.nearest_failure import FailureFinder
from rfeasibility.solvers.budget import Budget
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.optimisation.families import MovedSets
from rfeasibility.solvers.optimisation.inscribe import Shape
from rfeasibility.solvers.optimisation.largest_shape import MOST_AXES, LargestShape
from rfeasibility.solvers.sets.uncertainty_sets import BoxSet, UncertaintySet
from rfeasibility.study import Study

_BEYOND = (1e-6, 1e-3, 2e-2)  # shares of its distance, by which a proof of infeasibility may need to pass a limit


class Centred(NamedTuple):
    uncertainty: UncertaintySet
    most: float = math.inf  # proven: no centre in the window has a larger index


class _Centres:
    """The best centre so far, and the infeasible points that were met on the way."""

    def __init__(self, study: Study, stated: UncertaintySet, rtol: float) -> None:
        self.study, self.rtol, self.best, self.index = study, rtol, stated, -1.0
        self.hints: list[Array] = []
        self.beyond: list[Array] = []

    def offer(self, trial: UncertaintySet, budget: Budget) -> float:
        limit = flexibility_index(
            self.study, FailureFinder(trial, self.rtol), budget.part(0.15, least=1.0), prove=False
        )[0]
        if limit.point is not None:
            self.hints.append(limit.point)
            self.beyond += [limit.point + share * (limit.point - trial.nominal) for share in _BEYOND]
        if (index := 0.0 if math.isnan(limit.estimate) else limit.estimate) > self.index:
            self.best, self.index = trial, index
        return index

    def offer_near(self, parameters: Array, shape: Shape, budget: Budget) -> float:
        """A centre with short decimals."""
        centre, near = parameters[:-1], 1e-9 * shape.stride(parameters)[:-1]
        lo, hi = self.study.window.clip(np.column_stack([centre - near, centre + near])).T.tolist()
        return self.offer(self.best.moved_to(list(map(simplest_between, lo, hi))), budget)


def best_centre(study: Study, stated: UncertaintySet, rtol: float, budget: Budget) -> Centred:
    """Local optima from the roomiest starts, and in a few variables a global search that bounds all the others."""
    window, centres = study.window, _Centres(study, stated, rtol)
    if window.contains(stated.nominal[:, None])[0]:
        centres.offer(stated, budget)
    offsets = stated.offsets(probe_cube(len(window), study.region))
    span = np.ptp(offsets, axis=1)
    if centres.index == math.inf or not span.any():
        return Centred(stated)
    largest, extent = 4 * float((window.width[span > 0] / span[span > 0]).max()), stated.window(1.0).width
    reach = Window.between(window.names, window.lo - 1.01 * largest * extent, window.hi + 1.01 * largest * extent)
    region = study.region_over(reach)
    shape = Shape(
        lambda p, unit: p[:-1, None] + p[-1] * stated.offsets(unit),
        np.eye(1, len(window) + 1, len(window)),
        np.append(window.lo, largest * 1e-12),
        np.append(window.hi, largest),
        lambda p: np.append(np.where(span > 0, span * p[-1], window.width), p[-1]),
        is_box=isinstance(stated, BoxSet),
    )

    def grow(start: Array, share: float) -> None:
        centres.offer_near(region.grow(window, shape, start, centres.hints, budget.part(share)), shape, budget)

    is_global = region.can_prove and len(window) <= MOST_AXES
    starts = roomiest(study, region, window, offsets, largest, centres.hints, budget.part(0.2))
    for position, (centre, size) in enumerate(starts):
        if position and (budget.exhausted or (centres.index > 0 and (is_global or region.is_convex(window)))):
            break
        grow(np.append(centre, size), 1 / (len(starts) - position))
    if not (is_global and 0 < stated.size_at(max(centres.index, 0.0)) < largest / 1.01):
        return Centred(centres.best)
    search = LargestShape(region, MovedSets(stated, window, largest, reach), stated.size_at(1 + NEARLY_BEST) - 1)
    search.avoid_grid(window)
    # The index about the centre is still to be proven, so some of the time is left for that.
    budget, may_grow = replace(proof_budget(study, budget.label), deadline=study.allowance.part(0.6).deadline), True
    for _ in range(MOST_RIVALS):
        search.avoid(centres.beyond)
        centres.beyond.clear()
        if (size := stated.size_at(centres.index)) > largest / 1.01 or (rival := search.rival(size, budget)) is None:
            break
        before = centres.index
        if (index := centres.offer_near(rival, shape, budget)) > before and may_grow:
            grow(rival, 0.1)
            may_grow = centres.index > index  # at a jump it is slow, and gains nothing
    return Centred(centres.best, search.upper_bound**stated.exponent * (1 + 4 * EPS))
