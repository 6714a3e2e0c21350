"""The interval Newton method for f(p, y) = 0, with as many equations as unknowns y, and parameters p that vary.

The equations are first multiplied by an approximate inverse of their Jacobian, as Krawczyk and Hansen and Sengupta do.
If what is left is close enough to the identity, the Jacobian is regular and each p has at most one solution in the box.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rfeasibility.expressions.graph import Node
from rfeasibility.expressions.intervals import EPS, TINY, Array
from rfeasibility.expressions.rewriting import gradients
from rfeasibility.solvers.budget import CALL_OVERHEAD, charge
from rfeasibility.solvers.contraction.base import Contractor
from rfeasibility.solvers.contraction.matrices import (
    Ball,
    approximate_inverse,
    fixed_point_bound,
    padded,
    product_bound,
)
from rfeasibility.solvers.evaluation.tape import Tape

_LOOSE = 0.05  # an entry's radius, relative to its midpoint, from which second derivatives are worth their cost
_MOST_CURVATURES = 40  # second derivatives; a larger block is quicker to split


class Jacobian(NamedTuple):
    """Over n boxes, as (n, equations, columns)."""

    by_parameters: Ball
    by_unknowns: Ball

    def preconditioned(self) -> tuple[Ball, Ball, Array]:
        """An approximate inverse C, the product C J for the unknowns, and the size of I - C J."""
        inverse = Ball.exactly(approximate_inverse(self.by_unknowns.mid))
        product = inverse.times(self.by_unknowns)
        return inverse, product, Ball(product.mid - np.eye(product.mid.shape[-1]), product.radius).size


def is_regular(spread: Array, scale: Array) -> Array:
    """From the size of I - C J. `scale`, (n, unknowns, 1), is any positive measure of the unknowns."""
    return np.asarray(np.isfinite(fixed_point_bound(spread, scale)).all(axis=(1, 2)))


def columns(values: Array) -> Array:
    """From (rows, n) to a stack of column vectors."""
    return values.T[:, :, None]


class NewtonStep(NamedTuple):
    lo: Array
    hi: Array
    regular: Array
    by_unknowns: Array  # (n, equations, unknowns): how far each unknown's width moves each equation
    by_others: Array  # (n, equations): and how far the parameters' widths and rounding do


class IntervalNewton(Contractor):
    """Boxes have the parameters' rows first, and only the unknowns' are narrowed."""

    def __init__(self, residuals: Sequence[Node], parameters: Sequence[str], unknowns: Sequence[str]) -> None:
        names, self.size = (*parameters, *unknowns), len(unknowns)
        self.residuals = Tape(residuals, names)
        self._entries = [slope for row in gradients(residuals, names) for slope in row]
        self._slopes = Tape(self._entries, names)
        self._of_unknowns = np.arange(len(self._entries)).reshape(self.size, -1)[:, len(parameters) :].ravel()
        self.cost = self.residuals.cost + self._slopes.cost + 20 * self.size * len(names)

    def values(self, lo: Array, hi: Array) -> Ball:
        return Ball.between(*map(columns, self.residuals.over(lo, hi)))

    @cached_property
    def _second_order(self) -> tuple[Tape, Tape]:
        """The entries for the unknowns, and their gradients."""
        names, entries = self._slopes.names, [self._entries[row] for row in self._of_unknowns]
        return Tape(entries, names), Tape([slope for row in gradients(entries, names) for slope in row], names)

    def _centred(self, lo: Array, hi: Array) -> tuple[Array, Array]:
        """The entries for the unknowns by their own mean-value form, which is far tighter where terms nearly cancel."""
        (entries, curvatures), (centre, radius) = self._second_order, Ball.between(lo, hi)
        charge((entries.cost + curvatures.cost) * (lo.shape[1] + CALL_OVERHEAD))
        lower, upper = curvatures.over(lo, hi)
        steepest = np.maximum(-lower, upper).T.reshape(-1, self.size**2, len(lo))
        at_centre = Ball.between(*entries.over(centre, centre))
        return Ball(at_centre.mid, padded(at_centre.radius + product_bound(steepest, columns(radius))[..., 0].T)).ends

    def jacobian(self, lo: Array, hi: Array) -> Jacobian:
        lower, upper = self._slopes.over(lo, hi)
        if self.size**2 * len(lo) <= _MOST_CURVATURES:
            least, most = lower[self._of_unknowns], upper[self._of_unknowns]
            if len(loose := np.flatnonzero((most - least > _LOOSE * np.abs(most + least)).any(axis=0))):
                (least, most), place = self._centred(lo[:, loose], hi[:, loose]), np.ix_(self._of_unknowns, loose)
                lower[place], upper[place] = np.fmax(lower[place], least), np.fmin(upper[place], most)
        mid, radius = Ball.between(*(side.T.reshape(-1, self.size, len(lo)) for side in (lower, upper)))
        split = len(lo) - self.size
        return Jacobian(Ball(mid[..., :split], radius[..., :split]), Ball(mid[..., split:], radius[..., split:]))

    def contract(self, lo: Array, hi: Array) -> tuple[Array, Array]:
        return self.step(lo, hi)[:2]

    @np.errstate(all="ignore")
    def step(self, lo: Array, hi: Array) -> NewtonStep:
        split, (centre, radius) = len(lo) - self.size, Ball.between(lo, hi)
        jacobian, at_centre = self.jacobian(lo, hi), self.values(centre, centre)
        inverse, product, spread = jacobian.preconditioned()
        of_parameters, of_unknowns = columns(radius[:split]), columns(radius[split:])
        offset = inverse.times(at_centre)
        doubt = offset.radius + product_bound(inverse.times(jacobian.by_parameters).size, of_parameters)
        excluded = (np.abs(offset.mid) > padded(doubt + product_bound(product.size, of_unknowns))).any(axis=(1, 2))
        # Each equation is solved for its own unknown, with the others anywhere in their intervals.
        others = product_bound(np.where(np.eye(self.size, dtype=bool), 0.0, product.size), of_unknowns)
        least, most = (end[..., 0].T for end in Ball(-offset.mid, padded(doubt + others)).ends)
        gentlest, steepest = (end.diagonal(axis1=1, axis2=2).T for end in product.ends)
        down, up = np.minimum(least / gentlest, least / steepest), np.maximum(most / gentlest, most / steepest)
        margin, middle = 4 * EPS * np.abs(centre[split:]) + TINY, centre[split:]
        lo, hi = lo.copy(), hi.copy()
        lo[split:] = np.fmax(
            lo[split:], np.where(gentlest > 0, middle + down - 4 * EPS * np.abs(down) - margin, -np.inf)
        )
        hi[split:] = np.fmin(hi[split:], np.where(gentlest > 0, middle + up + 4 * EPS * np.abs(up) + margin, np.inf))
        lo[:, excluded], hi[:, excluded] = np.inf, -np.inf
        by_others = product_bound(jacobian.by_parameters.size, of_parameters) + at_centre.radius
        by_unknowns = jacobian.by_unknowns.size * radius[split:].T[:, None]
        return NewtonStep(lo, hi, is_regular(spread, of_unknowns), by_unknowns, by_others[..., 0])
