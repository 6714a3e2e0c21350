"""Write u/(c + u) as 1 - c/(c + u), wherever the factors of u stand in a product.

Conversion in a stirred tank, Monod growth and adsorption all saturate in this way. As a product, a rising factor meets
a falling one, and a relaxation loses the range of both. As a difference it is one curve.
"""

from collections import Counter
from collections.abc import Sequence
from functools import reduce

from rfeasibility.expressions.algebra import foldable, linear, multiply
from rfeasibility.expressions.graph import Node, fold, node

_MOST_FACTORS = 12


def _factors(part: Node) -> list[Node]:
    found, waiting = list[Node](), [part]
    while waiting:
        factor = waiting.pop()
        if factor.op == "product" and len(found) + len(waiting) < _MOST_FACTORS:
            waiting += factor.args[::-1]
        else:
            found.append(factor)
    return found


def _rewritten(part: Node, args: list[Node]) -> Node:
    if part.op == "named":
        return args[0]
    if part.op == "sum":
        return linear(zip(part.data[1], args, strict=True), part.data[0])
    if part.op != "product":
        return node(part.op, *args, data=part.data)
    whole = multiply(*args)
    scaled = whole.op == "sum" and len(whole.args) == 1 and not whole.data[0]
    factors = Counter(_factors(whole.args[0] if scaled else whole))
    for inverse in factors:
        if inverse.op == "power" and inverse.data == -1 and (total := inverse.args[0]).op == "sum":
            (constant, weights), top = total.data, Counter(_factors(total.args[0]))
            if len(weights) == 1 and top <= factors and all(foldable(value / weights[0]) for value in (1, constant)):
                share = linear([(-constant / weights[0], inverse)], 1 / weights[0])
                product = reduce(multiply, (factors - top - Counter([inverse])).elements(), share)
                return linear([(whole.data[1][0] if scaled else 1, product)])
    return whole


def with_saturation_apart(roots: Sequence[Node]) -> list[Node]:
    """Expressions that equal these wherever they are defined."""
    return fold(roots, _rewritten)
