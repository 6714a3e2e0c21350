"""Upper bounds on cells from controls that move linearly across each, as the optimum does.

One fixed control gives a bound whose error shrinks with the cell's size. A linear law makes that the square.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rfeasibility.expressions.intervals import EPS, TINY, Array
from rfeasibility.regions.control_search.objective import Objective
from rfeasibility.solvers.evaluation.cells import Cells, Window


@dataclass(frozen=True)
class RuleBounds:
    """Under the law, each leaf is at most `top` + `slope` . t in the objective's scale, and psi at most `ceiling`."""

    upper_bound: Array
    holds: Array
    top: Array
    slope: Array
    remainder: Array  # each axis's part of each leaf's error, through the law too
    trend: Array  # the slope of the objective

    def doubts(self, slope: Array) -> Array:
        """How much each axis adds to the height of a plane of this slope."""
        return (~self.holds[:, None] * (self.remainder + np.abs(self.slope - slope))).max(axis=0)

    def base_along(self, objective: Objective, slope: Array) -> Array:
        """The height of a plane of this slope, below whose zero the constraints hold."""
        return objective.fold(np.where(self.holds, -np.inf, self.top + np.abs(self.slope - slope).sum(axis=1)))


def _following(objective: Objective, cells: Cells, controls: Cells, rule: Array) -> tuple[RuleBounds, Array, Array]:
    """The bounds under a law, whose rows have a norm below 1; and from the same planes, a better place and law."""
    size = objective.size
    forms = objective.forms(np.vstack([cells.lo, controls.lo]), np.vstack([cells.hi, controls.hi]))
    slope = forms.slope[:, :size] + np.einsum("lkn,kan->lan", forms.slope[:, size:], rule)
    rounding = forms.size * (4 * len(rule) + 4 * size + 32)
    error = np.where(forms.smooth, forms.error + rounding * EPS, np.inf)
    rise = np.abs(slope).sum(axis=1) + error
    low = np.fmax(forms.low, (forms.value - rise) / objective.scales - TINY)
    high = np.fmin(forms.high, (forms.value + rise) / objective.scales + TINY)
    holds = objective.verdicts(low, high)[0]
    compared = np.array([[leaf.op == "le"] for leaf in objective.leaves])
    upper_bound = objective.fold(np.where(compared, high, np.where(holds, -np.inf, np.inf)))
    centres = np.where(forms.smooth, forms.value, forms.high * objective.scales)
    escapes = objective.escapes(np.where(objective.soft[:, None], centres, np.where(centres > rise, np.inf, -np.inf)))
    vertex = objective.optimum(forms, escapes, 2.0)
    better = np.einsum("kmn,man->kan", vertex.response, vertex.duals.chosen(forms.slope[:, :size]))
    top = np.where(objective.sided[:, None], forms.value + error, np.inf)
    remainder = forms.remainder[:, :size] + np.einsum("lkn,kan->lan", forms.remainder[:, size:], np.abs(rule))
    return (
        RuleBounds(upper_bound, holds, top, slope, remainder, vertex.duals.of(forms.slope[:, :size])),
        vertex.place,
        better,
    )


def decision_rules(
    objective: Objective, cells: Cells, controls: Array, step: Array, limits: Window
) -> Iterator[RuleBounds]:
    """Bounds from ever better laws, starting from `controls` that are within about `step` of the best."""
    controls = np.where(np.isnan(controls), limits.clip(limits.outer.centre), controls)
    rule, reach = np.zeros((len(controls), *cells.lo.shape)), step
    while True:
        box = Cells.of(limits.clip(controls - reach), limits.clip(controls + reach))
        bounds, place, better = _following(objective, cells, box, rule)
        yield bounds
        radius = box.hi / 2 - box.lo / 2
        controls = limits.clip(box.lo * ((1 - place) / 2) + box.hi * ((1 + place) / 2))
        moves = np.nan_to_num(better * radius[:, None], posinf=0.0, neginf=0.0)
        reach = np.abs(moves).sum(axis=1)
        rule = moves / (reach[:, None] * (1 + 1e-12) + TINY)
