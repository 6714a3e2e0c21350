"""Newton's method in floats, for many points at once, each kept within its own box. It only proposes."""

from collections.abc import Sequence

import numpy as np

from rfeasibility.expressions.graph import Node
from rfeasibility.expressions.intervals import EPS, TINY, Array
from rfeasibility.expressions.rewriting import gradients
from rfeasibility.solvers.contraction.matrices import approximate_inverse
from rfeasibility.solvers.contraction.newton import columns
from rfeasibility.solvers.evaluation.tape import Tape

_MOST_STEPS = 30
_MOST_BRACKETED_STEPS = 100  # bisection alone gains one bit a step
_CONVERGED = 1e-10  # a step this small, relative to the value, leaves an error of about its square
_OF_THE_BOX = 1e-15  # or relative to the box, for a solution at 0


class NewtonIteration:
    def __init__(self, residuals: Sequence[Node], parameters: Sequence[str], unknowns: Sequence[str]) -> None:
        self.size, slopes = len(unknowns), [slope for row in gradients(residuals, unknowns) for slope in row]
        self._tape = Tape([*residuals, *slopes], (*parameters, *unknowns))
        self.cost = 0.5 * self._tape.cost + 30 * self.size**2  # of one point, at about eight steps

    def at(self, parameters: Array, unknowns: Array) -> tuple[Array, Array]:
        """The residuals, (equations, n), and the Newton step from there."""
        values = self._tape.at(np.vstack([parameters, unknowns]))
        residuals, jacobian = values[: self.size], values[self.size :].T.reshape(-1, self.size, self.size)
        if self.size == 1:
            return residuals, np.where(residuals == 0, 0.0, -residuals / values[1:])
        return residuals, -(approximate_inverse(jacobian) @ columns(residuals))[..., 0].T

    @np.errstate(all="ignore")
    def solve(self, parameters: Array, lo: Array, hi: Array) -> tuple[Array, Array, Array]:
        """A point in each box; whether it is a solution; and whether there seems to be none, if the box is regular."""
        return (self._bracketed if self.size == 1 else self._damped)(parameters, lo, hi)

    def _bracketed(self, parameters: Array, lo: Array, hi: Array) -> tuple[Array, Array, Array]:
        """Newton steps while they stay within a bracket and shrink fast enough, and otherwise bisection."""
        at_lo, at_hi = self.at(np.tile(parameters, 2), np.hstack([lo, hi]))[0].reshape(2, -1)
        none, found = np.sign(at_lo) * np.sign(at_hi) > 0, (at_lo == 0) | (at_hi == 0)
        point = np.where(at_lo == 0, lo[0], np.where(at_hi == 0, hi[0], lo[0] / 2 + hi[0] / 2))
        going = np.flatnonzero(np.sign(at_lo) * np.sign(at_hi) < 0)
        left, right, rising, last = lo[0, going], hi[0, going], at_hi[going] > 0, (hi - lo)[0, going]
        floor = _OF_THE_BOX**2 * last
        for _ in range(_MOST_BRACKETED_STEPS):
            if not len(going):
                break
            here = point[going]
            residual, step = (part[0] for part in self.at(parameters[:, going], here[None]))
            beyond = (residual > 0) == rising
            left, right = np.where(beyond, left, here), np.where(beyond, here, right)
            done = (np.abs(step) <= _CONVERGED * np.abs(here) + floor) | (right - left <= 4 * EPS * np.abs(here))
            good = (left <= here + step) & (here + step <= right) & (done | (np.abs(step) < 0.5 * last))
            point[going] = np.where(good, here + step, np.where(done, here, left / 2 + right / 2))
            found[going[done]], last = True, np.where(good, np.abs(step), right - left)
            going, left, right, rising, last, floor = (
                part[~done] for part in (going, left, right, rising, last, floor)
            )
        return point[None], found, none

    def _damped(self, parameters: Array, lo: Array, hi: Array) -> tuple[Array, Array, Array]:
        """Steps are cut back to the box, and halved while they grow."""
        point, width, count = lo / 2 + hi / 2, hi - lo + TINY, lo.shape[1]
        found, going, last = np.zeros(count, dtype=bool), np.arange(count), np.full(count, np.inf)
        for _ in range(_MOST_STEPS):
            if not len(going):
                break
            here = point[:, going]
            step = self.at(parameters[:, going], here)[1]
            size = np.abs(step / width[:, going]).max(axis=0)
            done = (
                np.abs(step)
                <= _CONVERGED * np.abs(here)
                + _OF_THE_BOX * np.maximum(width[:, going], np.abs(here).max(axis=0) * 1e-3)
            ).all(axis=0)
            moved = np.clip(here + np.nan_to_num(step) * np.where(size < last, 1.0, 0.5), lo[:, going], hi[:, going])
            stuck = ~(np.abs((moved - here) / width[:, going]).max(axis=0) > 1e-3 * np.minimum(size, 1.0))
            point[:, going], found[going[done]] = moved, True
            going, last = going[~done & ~stuck], size[~done & ~stuck]
        return point, found, np.zeros(count, dtype=bool)
