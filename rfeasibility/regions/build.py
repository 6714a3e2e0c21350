"""Choose how to remove a model's controls: by a closed form if there is a small one, else by an LP or a search.

All but the closed form are imported on demand, to keep start-up short.
"""

from rfeasibility.expressions.graph import Node
from rfeasibility.expressions.logic import all_of
from rfeasibility.models.base import Graphs, Model
from rfeasibility.models.binding import widest, window_of
from rfeasibility.models.elimination.controls import closed_form, signs_over, smooth_conjuncts
from rfeasibility.models.elimination.fourier_motzkin import Conjunct, Elimination, affine_rows, eliminate
from rfeasibility.regions.base import Region
from rfeasibility.regions.closed_form import ClosedForm
from rfeasibility.solvers.evaluation.cells import Window

_MOST_CONTROLS = 8  # past this, elimination almost always gives too many rows, and is not tried
_MOST_ROWS_BESIDE_A_SEARCH = 40  # each is paid for at every step of the search
_NEEDS_A_RANGE = "A global search needs a range, such as [0, 100]."


def build_region(model: Model, window: Window | None = None) -> Region:
    """A region that is valid over `window`, which defaults to the model's own."""
    window = model.window if window is None else window
    model = model.over(window)
    if model.graphs is None:
        from rfeasibility.regions.black_box import BlackBox

        return BlackBox(model, window)
    region = _from_graphs(model, model.graphs, window)
    region.valid_everywhere &= not (model.graphs.gaps or model.graphs.rivals or model.graphs.entangled)
    return region


def _from_graphs(model: Model, graphs: Graphs, window: Window) -> Region:
    in_gap, few = graphs.in_gap(window), graphs.has_equation or len(model.controls) <= _MOST_CONTROLS
    if few and (found := closed_form(graphs.conditions, model.controls, window)):
        return ClosedForm(model, window, found, in_gap)
    parts = smooth_conjuncts(graphs.conditions, model.controls)
    if affine := affine_rows(parts, model.controls):
        from rfeasibility.regions.linear_program import LinearProgram

        return LinearProgram(model, window, *affine, all_of(*(part for part, _ in parts)), in_gap)
    return _search(model, window, parts, in_gap)


def _search(model: Model, window: Window, parts: list[Conjunct], in_gap: Node) -> Region:
    """Eliminate the controls that are affine, and search over the others."""
    from rfeasibility.regions.control_search.region import Search

    controls = {name: widest(model.problem.controls[name], window) for name in model.controls}
    unbounded = [name for name, control in controls.items() if not (control.lower and control.upper)]
    affine: list[str] = []
    for name in dict.fromkeys([*unbounded, *controls]):
        if affine_rows(parts, {n: controls[n] for n in (*affine, name)}):
            affine.append(name)
        elif name in unbounded:
            cause = f"the control '{name}' enters nonlinearly or under 'or', and has no finite bounds"
            raise model.error(cause, _NEEDS_A_RANGE, name)
    searched = window_of({name: control for name, control in controls.items() if name not in affine})
    rows = affine_rows(parts, {name: controls[name] for name in affine})
    found = rows and eliminate(
        *rows, affine, signs_over(window + searched, parts), _MOST_ROWS_BESIDE_A_SEARCH + len(parts)
    )
    if not found and unbounded:
        cause = f"the control '{unbounded[0]}' cannot be eliminated beside the nonlinear ones, and has no finite bounds"
        raise model.error(cause, _NEEDS_A_RANGE, unbounded[0])
    region = Search(model, window, found or Elimination(parts, []), searched if found else window_of(controls), in_gap)
    region.valid_everywhere &= controls == model.controls  # else their ranges were found over this window
    return region
