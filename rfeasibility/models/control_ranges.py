"""The finite range that the constraints imply for a control with no bounds, by interval constraint propagation."""

from collections.abc import Mapping

import numpy as np

from rfeasibility.expressions.algebra import ZERO, divide, negate, number
from rfeasibility.expressions.graph import Node
from rfeasibility.expressions.intervals import Array
from rfeasibility.expressions.kinks import open_kinks
from rfeasibility.expressions.logic import conjuncts
from rfeasibility.problem.records import Quantity
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.evaluation.convexity import affine_form
from rfeasibility.solvers.evaluation.refinement import enclose_constant
from rfeasibility.solvers.evaluation.tape import Tape

_LEAST_WIDTH = 1e-9  # relative; a range of one point would be no axis


def _implied_ends(condition: Node, window: Window, controls: Mapping[str, Quantity]) -> tuple[Array, Array]:
    """Proven ends of the controls at every feasible point of the window; infinite where none is found."""
    names, size, box = (*window.names, *controls), len(window), window.outer
    lo = np.array([*box.lo[:, 0], *(enclose_constant(c.lower)[0] if c.lower else -np.inf for c in controls.values())])
    hi = np.array([*box.hi[:, 0], *(enclose_constant(c.upper)[1] if c.upper else np.inf for c in controls.values())])
    rows: list[int] = []
    slopes_and_roots: list[Node] = []
    for part in conjuncts(open_kinks(condition, controls)):
        for row, name in enumerate(controls, size):
            if name in part.symbols and part.op in ("le", "nonpositive") and not np.isfinite(hi[row] - lo[row]):
                form = affine_form(part.args[0], (name,))
                if form and form[1][0] is not ZERO:
                    rows.append(row)
                    slopes_and_roots += [form[1][0], divide(negate(form[0]), form[1][0])]
    tape, stated_hi = Tape(slopes_and_roots, names), hi.copy()
    for _ in range(len(controls) + 1):  # each round can pass a bound on to one more control
        lower, upper = (side[:, 0] for side in tape.over(lo[:, None], hi[:, None]))
        np.minimum.at(hi, rows, np.where(lower[::2] > 0, upper[1::2], np.inf))
        np.maximum.at(lo, rows, np.where(upper[::2] < 0, lower[1::2], -np.inf))
    # Ends that cross mean an empty region. They meet within the stated limits, so that no range is inverted.
    lo = np.minimum(lo, stated_hi)
    return lo[size:], np.maximum(hi, lo)[size:]


def implied_ranges(condition: Node, window: Window, controls: Mapping[str, Quantity]) -> Window | None:
    """Stated bounds where there are any, and implied ones elsewhere. None if a control has no finite range."""
    lo, hi = _implied_ends(condition, window, controls)
    if not np.isfinite(hi - lo).all():
        return None
    ends = list(zip(controls.values(), lo, hi, strict=True))
    lower = tuple(c.lower or number(min(a, b - abs(b) * _LEAST_WIDTH - 1e-200)) for c, a, b in ends)
    upper = tuple(c.upper or number(max(b, a + abs(a) * _LEAST_WIDTH + 1e-200)) for c, a, b in ends)
    return Window(tuple(controls), lower, upper)
