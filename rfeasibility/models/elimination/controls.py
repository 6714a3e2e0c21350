"""psi in closed form: a model's conditions with the affine controls eliminated."""

from collections.abc import Mapping

from rfeasibility.expressions.graph import Node
from rfeasibility.expressions.kinks import open_kinks
from rfeasibility.expressions.logic import all_of, is_junction
from rfeasibility.models.elimination.fourier_motzkin import Conjunct, Elimination, affine_rows, eliminate, parts_of
from rfeasibility.problem.records import Quantity
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.optimisation.signs import Signs

MOST_ROWS = 250  # past this an LP is faster than the closed form


def smooth_conjuncts(conditions: Mapping[str, Node], controls: Mapping[str, Quantity]) -> list[Conjunct]:
    """The parts that must all hold, with abs, min and max opened so that more of them are affine."""
    return parts_of({name: open_kinks(condition, controls) for name, condition in conditions.items()})


def signs_over(window: Window, parts: list[Conjunct]) -> Signs:
    """Signs need only hold where the expressions are defined, since psi is +inf elsewhere."""
    guards = (part for part, _ in parts if part.op != "le" and not is_junction(part))
    return Signs(window, all_of(*(part for part in guards if part.symbols.issubset(window.names))))


def closed_form(
    conditions: Mapping[str, Node],
    controls: Mapping[str, Quantity],
    window: Window,
    most: int = MOST_ROWS,
    *,
    printed: bool = False,
) -> Elimination | None:
    """None if a control is not affine, or if eliminating them would add over `most` rows.

    A `printed` form is the plainer one, which is undefined wherever a quotient in it is.
    """
    parts = smooth_conjuncts(conditions, controls)
    if not controls:
        return Elimination(parts, [])
    affine = affine_rows(parts, controls)
    return affine and eliminate(*affine, list(controls), signs_over(window, parts), most + len(parts), printed)
