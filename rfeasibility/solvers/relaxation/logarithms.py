"""Identities that restate products of powers by their logarithms, in which a geometric program is convex.

The logarithm of such a product is a sum. A base that is itself a sum is tied to its terms by their shares, which add up
to 1. One product left out can undo what the others gain, so all are restated or none.
"""

from collections.abc import Callable, Collection, Iterator, Sequence
from fractions import Fraction

from rfeasibility.expressions.algebra import ONE, call, is_number, linear, number, subtract, terms_of
from rfeasibility.expressions.graph import Node, walk
from rfeasibility.solvers.relaxation.factorable import is_strict

_MILD_DEGREE = 3  # up to here, whole powers gain too little to pay for the larger LPs
_MOST_PRODUCTS, _LONGEST_GRAPH = 40, 1000  # with more products or nodes, the LPs would be too dear
_Powers = dict[Node, Fraction]  # each base's exponent


def _factors(part: Node) -> list[tuple[Node, Fraction]]:
    """With their exponents. There are none if the part is a base."""
    if not is_strict(part):
        return []
    if part.op in ("product", "named"):
        return [(arg, Fraction(1)) for arg in part.args]
    if part.op in ("power", "sqrt", "pow") and all(map(is_number, part.args[1:])):
        return [(part.args[0], Fraction(part.args[1].data if part.op == "pow" else part.data or 0.5))]
    if part.op == "sum" and len(part.args) == 1 and not part.data[0] and part.data[1][0] > 0:
        return [(part.args[0], Fraction(1)), (number(part.data[1][0]), Fraction(1))]
    return []


def _powers(order: list[Node], positive: Collection[Node]) -> dict[Node, _Powers]:
    """The positive bases, and the parts that are products of their powers."""
    found = {base: {base: Fraction(1)} for base in positive}
    for part in order:
        if (factors := _factors(part)) and all(factor in found for factor, _ in factors):
            own = found[part] = {}
            for factor, exponent in factors:
                own |= {base: own.get(base, 0) + exponent * power for base, power in found[factor].items()}
    return found


def _longest(order: list[Node], powers: dict[Node, _Powers]) -> dict[Node, _Powers]:
    """The products that something else than a product uses, less their constant factors. None unless they pay."""
    wholes = (whole for whole in order if not (whole in powers and _factors(whole)))
    ends = (arg for whole in wholes for arg in whole.args if arg in powers and _factors(arg))
    found = {end: {base: power for base, power in powers[end].items() if base.symbols} for end in ends}
    exponents = [own.values() for own in found.values() if len(own) > 1]
    pays = any(sum(map(abs, own)) > _MILD_DEGREE or any(power.denominator > 1 for power in own) for own in exponents)
    return found if pays and len(exponents) <= _MOST_PRODUCTS else {}


def logarithms(expressions: Sequence[Node], positive_among: Callable[[list[Node]], list[Node]]) -> Iterator[Node]:
    """`positive_among` picks the parts that are above 0 at each point of interest."""
    order = walk(expressions, is_strict)
    bases = list(dict.fromkeys(base for part in order for base, _ in _factors(part) if not _factors(base)))
    if len(order) > _LONGEST_GRAPH or not _longest(order, _powers(order, bases)):
        return
    powers = _powers(order, positive_among(bases))

    def log(part: Node) -> Node:
        return linear((power, call("log", base)) for base, power in powers[part].items())

    products = _longest(order, powers)
    linked = dict.fromkeys(base for own in products.values() if len(own) > 1 for base in own)
    for part, own in products.items():
        # A lone power above 1 is convex and rising, and so is convex in the logarithm as it stands.
        if len(own) > 1 or any(base in linked and power < 1 for base, power in own.items()):
            yield subtract(log(part), call("log", part))
    for total in (base for base in linked if base.op == "sum"):
        constant, terms = terms_of(total)
        if all(term in powers for _, term in terms):
            shares = [(weight, call("exp", subtract(log(term), log(total)))) for weight, term in terms]
            yield linear([*shares, (constant, call("exp", linear([(-1, log(total))]))), (-1, ONE)])
