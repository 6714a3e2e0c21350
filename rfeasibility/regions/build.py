"""Choose how to answer for a model's psi: a closed form if there is a small one, else an LP or a search."""

from rfeasibility.model.logic import all_of, is_junction
from rfeasibility.numeric.cells import Window
from rfeasibility.regions.closed_form import ClosedForm, ControlledRegion
from rfeasibility.regions.linear_program import LinearProgram
from rfeasibility.regions.model import Model, window_of
from rfeasibility.regions.search import Search
from rfeasibility.symbolic.controls import Elimination, Part, affine_rows, eliminate, parts_of
from rfeasibility.symbolic.kinks import open_kinks
from rfeasibility.symbolic.signs import Signs

_MOST_ROWS = 250  # past this an LP is faster than the closed form
_MOST_CONTROLS = 8


def model_parts(model: Model) -> list[Part]:
    return parts_of({name: open_kinks(condition) for name, condition in model.conditions.items()})


def signs_over(window: Window, parts: list[Part]) -> Signs:
    """Signs need only hold where the expressions are defined, since psi is +inf elsewhere."""
    guards = (part for part, _ in parts if part.op != "le" and not is_junction(part))
    return Signs(window, all_of(*(part for part in guards if part.symbols.issubset(window.names))))


def closed_form(model: Model, window: Window, most: int) -> Elimination | None:
    parts = model_parts(model)
    if not model.controls:
        return Elimination(parts, [])
    affine = affine_rows(parts, model.controls)
    return affine and eliminate(*affine, list(model.controls), signs_over(window, parts), most + len(parts))


def build_region(model: Model, window: Window | None = None) -> ControlledRegion:
    """A region that is valid over `window`, which defaults to the model's own."""
    window = model.window if window is None else window
    if len(model.controls) <= _MOST_CONTROLS and (found := closed_form(model, window, _MOST_ROWS)):
        return ClosedForm(found, window.names, model.controls)
    parts = model_parts(model)
    if affine := affine_rows(parts, model.controls):
        return LinearProgram(*affine, all_of(*(part for part, _ in parts)), window, model.controls)
    return _search(model, window, parts)


def _search(model: Model, window: Window, parts: list[Part]) -> Search:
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
        return Search(found, window, list(searched), controls)
    if unbounded:
        cause = f"the control '{unbounded[0]}' cannot be eliminated beside the nonlinear ones, and has no finite bounds"
        raise model.error(cause, "A global search needs a range, such as [0, 100].", unbounded[0])
    return Search(Elimination(parts, []), window, list(controls), controls)
