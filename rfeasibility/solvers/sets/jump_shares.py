"""The share of a cell where a comparison holds, when the switch of an `if` crosses the cell.

The comparison has no planes there, but the switch and the two branches do. So a boundary that runs along a jump is
measured as closely as a smooth one.
"""

from collections.abc import Callable

import numpy as np

from rfeasibility.expressions.branches import switches
from rfeasibility.expressions.graph import Node, walk
from rfeasibility.expressions.intervals import EPS, Array, verdicts
from rfeasibility.expressions.rewriting import with_signs
from rfeasibility.solvers.budget import CALL_OVERHEAD, charge
from rfeasibility.solvers.evaluation.mean_value import Linearisation
from rfeasibility.solvers.sets.cut_box import share_bounds

_MOST_SWITCHES = 8  # in one comparison; each is tried on every cell that has no planes
_ROUNDING = np.array([[-8 * EPS], [8 * EPS]])  # of a few sums of shares


class JumpShares:
    def __init__(self, atom: Node, linearisation: Callable[[Node], Linearisation]) -> None:
        self._op, self._linearisation = atom.op, linearisation
        of_signs = {part.args[0] for part in walk(atom.args) if part.op == "sign"}  # a sign has a third branch
        found = [switch for switch in switches(atom.args) if switch not in of_signs]
        usable = found if len(found) <= _MOST_SWITCHES and atom.op != "nonzero" else []
        self._branches = {g: [with_signs(atom.args[0], {g: side}) for side in (-1, 1)] for g in usable}

    def _shares(self, op: str, value: Node, lo: Array, hi: Array) -> Array:
        linearisation = self._linearisation(value)
        form = linearisation.on(lo, hi)
        charge(linearisation.cost * (lo.shape[1] + CALL_OVERHEAD))
        holds, fails = verdicts(op, form.low, form.high)
        return np.where(holds, 1.0, np.where(fails, 0.0, share_bounds(form)))

    def narrow(self, shares: Array, lo: Array, hi: Array, rough: Array) -> None:
        """Narrow the (lower, upper) `shares` in place, on the cells at the positions `rough`."""
        for switch, branches in self._branches.items() if len(rough) else ():
            side = self._shares("nonpositive", switch, lo[:, rough], hi[:, rough])
            crossed = side[0] < side[1]
            if not len(index := rough[crossed]):
                continue
            total = _ROUNDING
            for taken, branch in zip((side[:, crossed], 1 - side[::-1, crossed]), branches, strict=True):
                holds = self._shares(self._op, branch, lo[:, index], hi[:, index])
                total = total + np.array([np.maximum(taken[0] + holds[0] - 1, 0.0), np.minimum(taken[1], holds[1])])
            shares[:, index] = np.maximum(shares[0, index], total[0]), np.minimum(shares[1, index], total[1])
