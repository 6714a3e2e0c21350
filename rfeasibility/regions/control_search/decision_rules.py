"""Upper bounds on psi over boxes of x, from affine decision rules: controls that follow x, as the optimum does.

Any choice of controls bounds the minimum over them from above. One fixed choice gives an error that shrinks with the
box's size, and an affine rule makes that the square. A rule has shape (controls, variables, n). It maps t, the position
in a box of x, to the position in a box of controls, both scaled to [-1, 1].
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rfeasibility.expressions.intervals import EPS, TINY, Array
from rfeasibility.regions.control_search.objective import Objective
from rfeasibility.solvers.evaluation.cells import Cells, Window

_GUARD_CLEARANCE = 2.0  # times a guard's error, so that the next rule's own error is likely to fit as well


@dataclass(frozen=True)
class RuleBounds:
    """What one rule proves on n boxes. Under it each leaf is at most top + slope . t, in the objective's scale."""

    upper_bound: Array  # (n,): on psi
    holds: Array  # (leaves, n): where a leaf holds throughout the box
    top: Array  # (leaves, n)
    slope: Array  # (leaves, variables, n)
    remainder: Array  # (leaves, variables, n): each axis's part of each leaf's error, through the controls too
    trend: Array  # (variables, n): the slope of the objective

    def overestimate(self, slope: Array) -> Array:
        """How much each axis adds to `base_along` this slope: (variables, n)."""
        return (~self.holds[:, None] * (self.remainder + np.abs(self.slope - slope))).max(axis=0)

    def base_along(self, objective: Objective, slope: Array) -> Array:
        """A base, (n,), such that the constraints hold wherever base + slope . t < 0."""
        return objective.fold(np.where(self.holds, -np.inf, self.top + np.abs(self.slope - slope).sum(axis=1)))


def _under_rule(objective: Objective, cells: Cells, controls: Cells, rule: Array) -> tuple[RuleBounds, Array, Array]:
    """The bounds under a rule; and from the same forms, a better position for the controls and a better rule.

    Each row of `rule` has a 1-norm below 1, which keeps the controls within their boxes.
    """
    size = objective.size
    forms = objective.forms(np.vstack([cells.lo, controls.lo]), np.vstack([cells.hi, controls.hi]))
    slope = forms.slope[:, :size] + np.einsum("lkn,kan->lan", forms.slope[:, size:], rule)
    rounding = forms.size * (4 * len(rule) + 4 * size + 32)
    error = np.where(forms.smooth, forms.error + rounding * EPS, np.inf)
    rise = np.abs(slope).sum(axis=1) + error
    low = np.fmax(forms.low, (forms.value - rise) / objective.scales - TINY)
    high = np.fmin(forms.high, (forms.value + rise) / objective.scales + TINY)
    holds = objective.verdicts(low, high)[0]
    # The next rule is the sensitivity of the linearised problem's optimum to x.
    centres = np.where(forms.smooth, forms.value, forms.high * objective.scales)
    escapes = objective.escapes(np.where(objective.soft[:, None], centres, np.where(centres > rise, np.inf, -np.inf)))
    vertex = objective.optimum(forms, escapes, _GUARD_CLEARANCE)
    better = np.einsum("kmn,man->kan", vertex.response, vertex.duals.chosen(forms.slope[:, :size]))
    top = np.where(objective.sided[:, None], forms.value + error, np.inf)
    remainder = forms.remainder[:, :size] + np.einsum("lkn,kan->lan", forms.remainder[:, size:], np.abs(rule))
    trend = vertex.duals.of(forms.slope[:, :size])
    return RuleBounds(objective.upper_bound(low, high), holds, top, slope, remainder, trend), vertex.place, better


def decision_rules(
    objective: Objective, cells: Cells, controls: Array, step: Array, limits: Window
) -> Iterator[RuleBounds]:
    """Bounds from an endless series of rules, each fitted from the forms of the one before.

    controls, step: (controls, n). The first rule holds `controls`, which are within about `step` of the best.
    """
    controls = np.where(np.isnan(controls), limits.clip(limits.outer.centre), controls)
    rule, reach = np.zeros((len(controls), *cells.lo.shape)), step
    while True:
        box = Cells.of(limits.clip(controls - reach), limits.clip(controls + reach))
        bounds, place, better = _under_rule(objective, cells, box, rule)
        yield bounds
        radius = box.hi / 2 - box.lo / 2
        controls = limits.clip(box.lo * ((1 - place) / 2) + box.hi * ((1 + place) / 2))
        moves = np.nan_to_num(better * radius[:, None], posinf=0.0, neginf=0.0)
        reach = np.abs(moves).sum(axis=1)
        rule = moves / (reach[:, None] * (1 + 1e-12) + TINY)
