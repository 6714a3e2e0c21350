"""Gaps: the points at which solving an equation may have lost a solution.

An elimination is exact everywhere else. So a point is never called infeasible inside a gap, unless the gap is proven
to hold no feasible point.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from rfeasibility.expressions.algebra import is_product, number, subtract
from rfeasibility.expressions.graph import Node, fold, symbol
from rfeasibility.expressions.logic import (
    FALSE,
    GUARDS,
    TRUE,
    UNKNOWN,
    all_of,
    any_of,
    conjuncts,
    fold_conditions,
    junction,
    positive,
)
from rfeasibility.expressions.rewriting import rebuild, substitute
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.optimisation.signs import Signs


def resolved(values: Mapping[str, Node]) -> dict[str, Node]:
    """Solutions that each use only later unknowns, with those put in."""
    done: dict[str, Node] = {}
    for name, value in reversed(list(values.items())):
        done[name] = substitute([value], done)[0]
    return done


def shadow(condition: Node, names: Iterable[str], signs: Signs | None = None) -> Node:
    """A condition on the named symbols alone, which holds wherever this one does for some values of the others.

    With `signs`, a factor that keeps one sign is replaced by it, so that x*exp(-1/T) > 0 still gives x > 0.
    """
    known = set(names)

    def by_sign(part: Node, args: list[Node]) -> Node:
        if args or part.symbols <= known:
            return rebuild(part, args) if args else part
        return number(sign) if signs and (sign := signs.strict(part)) else part

    def seen(leaf: Node) -> Node:
        def is_opened(part: Node) -> bool:
            return not part.symbols <= known and (part is leaf or is_product(part))

        shown = fold([leaf], by_sign, is_opened)[0] if leaf.op in GUARDS and signs else leaf
        return shown if shown.symbols <= known else TRUE

    return fold_conditions([condition], seen, junction)[0]


@dataclass(frozen=True)
class Gap:
    condition: Node  # on the variables, and on the unknowns that were still open
    equations: Node  # that the equations still unsolved hold too
    earlier: Mapping[str, Node]  # the unknowns solved by then
    unknowns: Window  # their bounds
    closed_over: Window | None = None  # a window in which it is proven to be empty
    _signs: dict[Window, Signs] = field(default_factory=dict, compare=False)  # which remember what they have proven

    def signs(self, window: Window) -> Signs:
        if window not in self._signs:
            self._signs[window] = Signs(window + self.unknowns, TRUE)
        return self._signs[window]

    def with_constraints(self, constraints: Sequence[Node]) -> Node:
        return all_of(self.condition, self.equations, *substitute(constraints, resolved(self.earlier)))

    def is_empty(self, constraints: Sequence[Node], window: Window) -> bool:
        """Whether it is proven that no solution in the gap meets the constraints."""
        if window == self.closed_over:
            return True
        signs = self.signs(window)
        return signs.never(self.condition) or signs.never(self.with_constraints(constraints))


def in_gap(gaps: Sequence[Gap], constraints: Sequence[Node], window: Window, controls: Iterable[str] = ()) -> Node:
    """A condition on the variables, and these controls, that is unknown inside the gaps and false elsewhere.

    `constraints` are as written, with the unknowns still symbols.
    """
    places = []
    for gap in gaps:
        if not gap.is_empty(constraints, window):
            place = shadow(gap.with_constraints(constraints), [*window.names, *controls], gap.signs(window))
            places.append(all_of(*conjuncts(place), TRUE if gap.closed_over is None else _outside(gap.closed_over)))
    return all_of(any_of(*places), UNKNOWN) if places else FALSE


def _outside(window: Window) -> Node:
    ends = zip(map(symbol, window.names), window.lower, window.upper, strict=True)
    return any_of(*(positive(subtract(*pair)) for x, lower, upper in ends for pair in ((lower, x), (x, upper))))
