"""Design centering: the nominal point, within the window, that makes the flexibility index largest."""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from rfeasibility.analysis.starts import probe_cube, roomiest
from rfeasibility.base.results import simplest_between
from rfeasibility.expressions.intervals import Array
from rfeasibility.solvers.budget import Budget
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.optimisation.inscribe import Shape
from rfeasibility.solvers.sets.uncertainty_sets import UncertaintySet
from rfeasibility.study import Study


def candidate_centres(
    study: Study, uncertainty: UncertaintySet, hints: list[Array], budget: Budget
) -> Iterator[list[Fraction]]:
    """Local optima from the roomiest starts. The caller adds to `hints` the limiting points that it finds."""
    window = study.window
    offsets = uncertainty.offsets(probe_cube(len(window), study.region))
    span = np.ptp(offsets, axis=1)
    if not span.any():
        return
    largest = 4 * float((window.width[span > 0] / span[span > 0]).max())
    region = study.region_over(Window.between(window.names, window.lo - largest * span, window.hi + largest * span))
    shape = Shape(
        lambda p, unit: p[:-1, None] + p[-1] * uncertainty.offsets(unit),
        lambda p: (-np.log(p[-1]), np.append(np.zeros(len(window)), -1 / p[-1])),
        np.append(window.lo, largest * 1e-12),
        np.append(window.hi, largest),
        lambda p: np.append(np.where(span > 0, span * p[-1], window.width), p[-1]),
    )
    starts = roomiest(study, region, window, offsets, largest, hints, budget.part(0.2))
    for position, (centre, size) in enumerate(starts[: 1 if region.is_convex(window) else None]):
        if position and budget.exhausted:
            return
        best = region.grow(window, shape, np.append(centre, size), hints, budget.part(1 / (len(starts) - position)))
        near = 1e-9 * shape.stride(best)[:-1]
        lo, hi = window.clip(np.column_stack([best[:-1] - near, best[:-1] + near])).T.tolist()
        yield list(map(simplest_between, lo, hi))
