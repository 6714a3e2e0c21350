"""Write (2*x - 2)*y and (3*x - 3)*y as multiples of one product, which is then worked out once.

A fitted polynomial in coded inputs has hundreds of such terms, and only a few distinct products.
"""

from collections.abc import Sequence
from fractions import Fraction

from rfeasibility.expressions.algebra import foldable, linear, scale
from rfeasibility.expressions.graph import Node, fold, node

_FEWEST_SAVED = 50  # factors; for fewer, the rewriting takes longer than it saves
_ORDINARY = Fraction(10**30)  # a coefficient further than this from 1 may be there to keep its product in range


def _is_line(factor: Node) -> bool:
    return factor.op == "sum" and len(factor.args) == 1 and 1 / _ORDINARY < abs(factor.data[1][0]) < _ORDINARY


def _monic(factor: Node) -> tuple[Fraction, Node]:
    """(c, term + constant), whose product is the factor."""
    if _is_line(factor) and foldable(shift := factor.data[0] / factor.data[1][0]):
        return factor.data[1][0], linear([(1, factor.args[0])], shift)
    return Fraction(1), factor


def _rewritten(part: Node, args: list[Node]) -> Node:
    if part.op == "sum":
        return linear(zip(part.data[1], args, strict=True), part.data[0])
    if part.op == "product":
        (a, x), (b, y) = map(_monic, args)
        return scale(a * b, node("product", x, y))
    return node(part.op, *args, data=part.data)


def with_shared_products(roots: Sequence[Node], parts: Sequence[Node]) -> list[Node] | None:
    """Equal expressions with fewer products, or None if few would go. `parts` are all the roots' nodes."""
    lines = {factor for part in parts if part.op == "product" for factor in part.args if factor.op == "sum"}
    if len(lines) < _FEWEST_SAVED:
        return None
    shifts = {(line.args[0], line.data[0] / line.data[1][0]) if _is_line(line) else line for line in lines}
    return fold(roots, _rewritten) if len(lines) - len(shifts) >= _FEWEST_SAVED else None
