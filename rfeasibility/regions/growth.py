"""Growing a shape in any region. An LP's psi has kinks, so the shape is grown against its exact rows instead."""

from collections.abc import Sequence

import numpy as np

from rfeasibility.expressions.intervals import Array
from rfeasibility.expressions.logic import all_of, conjuncts
from rfeasibility.regions.linear_program import LinearProgram
from rfeasibility.solvers.budget import Budget
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.optimisation.containment import one_sided
from rfeasibility.solvers.optimisation.inscribe import Shape, grow
from rfeasibility.solvers.optimisation.local import climb
from rfeasibility.solvers.sets.formula import Formula
from rfeasibility.solvers.sets.sublevel_set import SublevelSet


def grow_in(
    region: SublevelSet, window: Window, shape: Shape, start: Array, hints: Sequence[Array], budget: Budget
) -> Array:
    if region.condition is not None:  # a shape must keep to its own side of a pole
        centre = shape.place(start, np.full((len(window), 1), 0.5))[:, 0]
        sided = all_of(*(one_sided(part, window.names, centre) for part in conjuncts(region.condition)))
        region = Formula(sided, window)
    if not (isinstance(region, LinearProgram) and region.exact):
        return grow(region, window, shape, start, hints, budget)
    size = len(window)
    cube = Window.between(window.names, np.zeros(size), np.ones(size))
    corners = np.random.default_rng(0).integers(0, 2, (size, 64))
    known = dict.fromkeys(part for part, _ in region.rest_parts)
    current = start
    for attempt in range(30):
        worst = climb(lambda unit, at=current: region.excess(shape.place(at, unit)), cube, region.point_cost, budget)  # type: ignore[misc]
        points = np.hstack([shape.place(current, np.column_stack([worst, corners])), *(h[:, None] for h in hints)])
        count = len(known)
        known |= dict.fromkeys(part for cuts in region.cuts(points) for part, _ in cuts)
        if attempt and (len(known) == count or budget.exhausted):
            break
        current = grow(Formula(all_of(*known), window), window, shape, start, hints, budget.part(0.5))
    return current
