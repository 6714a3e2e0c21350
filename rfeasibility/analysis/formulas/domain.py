"""The conditions under which a formula is defined, and which of them a reader needs to see."""

from collections.abc import Sequence

from rfeasibility.analysis.formulas.keeping import FAR
from rfeasibility.analysis.formulas.reading import without_names
from rfeasibility.expressions.algebra import is_product, number
from rfeasibility.expressions.graph import Node, node, walk
from rfeasibility.expressions.logic import (
    FALSE,
    TRUE,
    all_of,
    complement,
    conjuncts,
    fold_conditions,
    is_junction,
    junction,
    nonzero,
)
from rfeasibility.expressions.outcomes import as_symbols
from rfeasibility.models.base import Model
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.evaluation.refinement import enclose_constant
from rfeasibility.solvers.evaluation.tape import Tape
from rfeasibility.solvers.optimisation.signs import Signs

_MOST_SEARCHED = 100  # conditions that get a proof of their own, after one interval evaluation of them all


def settled(condition: Node) -> Node:
    """The condition, with the guards on named constants decided."""

    def leaf(part: Node) -> Node:
        if part.symbols or part.op == "le":
            return part
        lower, upper = enclose_constant(without_names([part])[0])
        return TRUE if upper <= 0 else FALSE if lower > 0 else part

    def join(op: str, parts: list[Node]) -> Node:
        weak = {node("negative", *part.args) for part in parts if op == "any" and part.op == "nonpositive"}
        return junction(op, (part for part in parts if part not in weak))  # x > 0 or x >= 0

    return fold_conditions([condition], leaf, join)[0]


def domain_of(condition: Node) -> list[Node]:
    """The largest parts that hold only guards, each a condition under which some comparison counts."""
    valued: set[Node] = set()
    found = conjuncts(condition)
    for part in walk([condition], is_junction):
        if part.op == "le" or (is_junction(part) and not valued.isdisjoint(part.args)):
            valued.add(part)
            found += part.args if part.op == "all" else ()
    return conjuncts(all_of(*(part for part in found if part not in valued)))


def _by_factors(guard: Node) -> list[Node]:
    """A product is not 0 where none of its factors is."""
    if guard.op != "nonzero":
        return [guard]
    return conjuncts(settled(all_of(*(nonzero(part) for part in walk(guard.args, is_product) if not is_product(part)))))


def unproven(domain: Sequence[Node], model: Model) -> list[Node]:
    """The conditions that are not proven to hold throughout the window and the controls' limits."""
    parts = list(dict.fromkeys(factor for part in domain for factor in _by_factors(part)))
    if not parts:
        return []
    plain = as_symbols(parts)[0]  # nothing is known of a run's outcomes
    others = sorted(all_of(*plain).symbols.difference(model.window.names))
    limits = [model.controls.get(name) for name in others]
    lower = tuple(limit.lower if limit and limit.lower else number(-FAR) for limit in limits)
    upper = tuple(limit.upper if limit and limit.upper else number(FAR) for limit in limits)
    window = model.window + Window(tuple(others), lower, upper)
    worst = Tape(plain, window.names).over(window.outer.lo, window.outer.hi)[1][:, 0]
    doubtful = [(part, own) for part, own, value in zip(parts, plain, worst, strict=True) if not value <= 0]
    signs = Signs(window, TRUE)
    return [part for i, (part, own) in enumerate(doubtful) if i >= _MOST_SEARCHED or not signs.never(complement(own))]
