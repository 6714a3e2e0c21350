"""Tells a 0/0 from a pole, by counting the factors that may vanish above and below each fraction bar."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from rfeasibility.expressions.graph import Node, walk
from rfeasibility.expressions.intervals import Array
from rfeasibility.solvers.evaluation.tape import Tape


def _is_product(part: Node) -> bool:
    return part.op in ("product", "power", "named") or (part.op == "sum" and len(part.args) == 1 and not part.data[0])


def _factors(product: Node) -> Counter[Node]:
    """Each factor with its exponent."""
    exponents = Counter({product: 1})
    for part in reversed(walk([product], _is_product)):
        if _is_product(part):
            exponent = exponents.pop(part) * (part.data if part.op == "power" else 1)
            for arg in part.args:
                exponents[arg] += exponent
    return exponents


def _order(factor: Node, exponent: int) -> float:
    """A root goes to 0 more slowly than its argument, so above the bar it does not make up for a whole factor."""
    return exponent / 2 if factor.op in ("sqrt", "pow") and exponent > 0 else exponent


class Quotients:
    def __init__(self, expressions: Sequence[Node], names: Sequence[str]) -> None:
        outermost = [*expressions, *(arg for part in walk(expressions) if not _is_product(part) for arg in part.args)]
        products = [_factors(part) for part in dict.fromkeys(outermost) if _is_product(part)]
        factors = list(dict.fromkeys(factor for product in products for factor in product))
        self._tape = Tape(factors, names)
        self._orders = np.array([[_order(f, product[f]) for f in factors] for product in products]).reshape(
            len(products), len(factors)
        )

    def may_have_pole(self, lo: Array, hi: Array) -> Array:
        lower, upper = self._tape.over(lo, hi)
        return (self._orders @ ((lower <= 0) & (upper >= 0)) < 0).any(axis=0)
