"""Choose how to answer for a model's psi: a closed form if there is a small one, else an LP or a search."""

from rfeasibility.expressions.graph import Node
from rfeasibility.expressions.logic import all_of
from rfeasibility.models.elimination.fourier_motzkin import Conjunct, Elimination, affine_rows, eliminate
from rfeasibility.models.elimination.gaps import excuse
from rfeasibility.models.explicit import MOST_ROWS, Model, closed_form, model_parts, signs_over, window_of
from rfeasibility.regions.closed_form import ClosedForm, Region
from rfeasibility.regions.control_search.region import Search
from rfeasibility.regions.linear_program import LinearProgram
from rfeasibility.solvers.evaluation.cells import Window

_MOST_CONTROLS = 8


def excuse_over(model: Model, window: Window) -> Node:
    """Unknown where solving the equations may have lost a solution, and false elsewhere."""
    return excuse(model.gaps, [model.stated[name] for name in model.constraints], window)


def build_region(model: Model, window: Window | None = None) -> Region:
    """A region that is valid over `window`, which defaults to the model's own."""
    window = model.window if window is None else window
    region = _region(model, window, excuse_over(model, window))
    region.valid_everywhere &= not model.gaps
    return region


def _region(model: Model, window: Window, unknown: Node) -> Region:
    if (model.kept or len(model.controls) <= _MOST_CONTROLS) and (found := closed_form(model, window, MOST_ROWS)):
        return ClosedForm(found, window, model.controls, unknown)
    parts = model_parts(model)
    if affine := affine_rows(parts, model.controls):
        return LinearProgram(*affine, all_of(*(part for part, _ in parts)), window, model.controls, unknown)
    return _search(model, window, parts, unknown)


def _search(model: Model, window: Window, parts: list[Conjunct], unknown: Node) -> Search:
    """Eliminate the controls that are affine, and search over the others."""
    controls = model.controls
    unbounded = [name for name, control in controls.items() if not (control.lower and control.upper)]
    affine: list[str] = []
    for name in dict.fromkeys([*unbounded, *controls]):
        if affine_rows(parts, {n: controls[n] for n in (*affine, name)}):
            affine.append(name)
        elif name in unbounded:
            cause = f"the control '{name}' enters nonlinearly or under 'or', and has no finite bounds"
            raise model.error(cause, "A global search needs a range, such as [0, 100].", name)
    searched = {name: control for name, control in controls.items() if name not in affine}
    rows = affine_rows(parts, {name: controls[name] for name in affine})
    found = rows and eliminate(*rows, affine, signs_over(window + window_of(searched), parts), 40 + len(parts))
    if found:
        return Search(found, window, list(searched), controls, unknown)
    if unbounded:
        cause = f"the control '{unbounded[0]}' cannot be eliminated beside the nonlinear ones, and has no finite bounds"
        raise model.error(cause, "A global search needs a range, such as [0, 100].", unbounded[0])
    return Search(Elimination(parts, []), window, list(controls), controls, unknown)
