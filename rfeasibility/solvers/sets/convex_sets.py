"""Whether a set is convex, and so has one part. This spares a search for others, and no proof rests on it.

The rules are those of disciplined convex programming, which read a sum of a hundred squares at a glance. Where they
say nothing, the interval Hessian is tried.
"""

from rfeasibility.expressions.algebra import negate, terms_of
from rfeasibility.expressions.graph import Node, fold
from rfeasibility.expressions.logic import conjuncts
from rfeasibility.expressions.meaning import approximate
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.evaluation.convexity import is_convex

ONE_SIDED = ("le", "nonpositive", "negative")
_MOST_HESSIANS = 20  # beyond these a search for other parts costs less

_Curvature = tuple[bool, bool]  # whether it is known to be convex, and concave
_AFFINE, _UNKNOWN = (True, True), (False, False)


def _scaled(factor: float, curvature: _Curvature) -> _Curvature:
    return curvature if factor > 0 else (curvature[1], curvature[0])


def _is_sum_of_squares(expression: Node) -> bool:
    constant, terms = terms_of(expression)
    return constant >= 0 and all(
        factor > 0 and term.op == "power" and term.data == 2 and is_affine(term.args[0]) for factor, term in terms
    )


def _curvature(part: Node, args: list[_Curvature]) -> _Curvature:
    if not part.symbols or part.op == "symbol":
        return _AFFINE
    if part.op == "sum":
        convex, concave = zip(*map(_scaled, part.data[1], args), strict=True)
        return all(convex), all(concave)
    if part.op == "product":
        constant = [position for position, arg in enumerate(part.args) if not arg.symbols]
        return _scaled(approximate(part.args[constant[0]]), args[1 - constant[0]]) if constant else _UNKNOWN
    if part.op in ("abs", "cosh") or (part.op == "power" and part.data > 0 and part.data % 2 == 0):
        return args[0] == _AFFINE, False
    if part.op in ("exp", "max"):
        return all(convex for convex, _ in args), False
    if part.op == "sqrt" and _is_sum_of_squares(part.args[0]):
        return True, False
    return (False, all(concave for _, concave in args)) if part.op in ("min", "log", "sqrt") else _UNKNOWN


def is_affine(expression: Node) -> bool:
    """Unlike `is_linear`, it allows factors such as sqrt(2)."""
    return fold([expression], _curvature)[0] == _AFFINE


def is_convex_set(condition: Node, window: Window) -> bool:
    parts = conjuncts(condition)
    if any(part.op not in ONE_SIDED for part in parts):
        return False
    # The domain of the root of a sum of squares holds everywhere.
    values = [part.args[0] for part in parts if not _is_sum_of_squares(negate(part.args[0])) or part.op == "negative"]
    unread = [value for value, (convex, _) in zip(values, fold(values, _curvature), strict=True) if not convex]
    return len(unread) <= _MOST_HESSIANS and all(is_convex(value, window) for value in unread)
