"""The controls as further axes. A free control gets the finite range that the constraints imply."""

from dataclasses import replace

import numpy as np

from rfeasibility.expressions.algebra import ZERO, divide, negate, number
from rfeasibility.expressions.graph import Node
from rfeasibility.expressions.intervals import Array
from rfeasibility.expressions.kinks import open_kinks
from rfeasibility.expressions.logic import conjuncts
from rfeasibility.models.explicit import Model, Settings, build_model
from rfeasibility.problem.records import Problem
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.evaluation.convexity import affine_form
from rfeasibility.solvers.evaluation.refinement import enclose_constant
from rfeasibility.solvers.evaluation.tape import Tape


def implied_limits(model: Model) -> tuple[Array, Array]:
    """Proven ends of the controls at every feasible point of the window; infinite where none is found."""
    names, size = (*model.window.names, *model.controls), len(model.window)
    controls = model.controls.values()
    box = model.window.outer
    lo = np.array([*box.lo[:, 0], *(enclose_constant(c.lower)[0] if c.lower else -np.inf for c in controls)])
    hi = np.array([*box.hi[:, 0], *(enclose_constant(c.upper)[1] if c.upper else np.inf for c in controls)])
    owners: list[int] = []
    outputs: list[Node] = []
    for part in conjuncts(open_kinks(model.condition, model.controls)):
        for row, name in enumerate(model.controls, size):
            if name in part.symbols and part.op in ("le", "nonpositive") and not np.isfinite(hi[row] - lo[row]):
                form = affine_form(part.args[0], (name,))
                if form and form[1][0] is not ZERO:
                    owners.append(row)
                    outputs += [form[1][0], divide(negate(form[0]), form[1][0])]
    tape, ceiling = Tape(outputs, names), hi.copy()
    for _ in range(len(model.controls) + 1):
        lower, upper = (side[:, 0] for side in tape.over(lo[:, None], hi[:, None]))
        np.minimum.at(hi, owners, np.where(lower[::2] > 0, upper[1::2], np.inf))
        np.maximum.at(lo, owners, np.where(upper[::2] < 0, lower[1::2], -np.inf))
    # Ends that cross mean an empty region. They meet within the stated limits, so that no range is inverted.
    lo = np.minimum(lo, ceiling)
    return lo[size:], np.maximum(hi, lo)[size:]


def joint_model(model: Model) -> Model | None:
    """None if a control has no finite range."""
    lo, hi = implied_limits(model)
    if not np.isfinite(hi - lo).all():
        return None
    controls = list(model.controls.values())
    lower = tuple(
        c.lower or number(min(a, b - abs(b) * 1e-9 - 1e-200)) for c, a, b in zip(controls, lo, hi, strict=True)
    )
    upper = tuple(
        c.upper or number(max(b, a + abs(a) * 1e-9 + 1e-200)) for c, a, b in zip(controls, lo, hi, strict=True)
    )
    return replace(model, window=model.window + Window(tuple(model.controls), lower, upper), controls={})


def study_model(problem: Problem, settings: Settings | None, joint: bool) -> Model:
    """The model that the shared options --set and --joint describe."""
    model = build_model(problem, settings, may_keep=not joint)  # an equation would leave the joint region no volume
    if not joint or not model.controls:
        return model
    widened = joint_model(model)
    if widened is None:
        name = next(name for name, c in model.controls.items() if not (c.lower and c.upper))
        raise model.error(f"--joint needs a finite range for the control '{name}'", "Give it bounds.", name)
    found = [name for name, c in model.controls.items() if not (c.lower and c.upper)]
    notes = [f"The range of {', '.join(found)} is what the constraints imply over the window."] if found else []
    return replace(widened, notes=(*model.notes, *notes))
