"""From a simplified expression to a written tree, arranged as a person would write it.

Terms go by falling degree, in the order in which the names were declared. One formula has either fractions or
decimals. A `named` part is written as its name.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from math import gcd, lcm

from rfeasibility.expressions.algebra import linear, negate, number, terms_of
from rfeasibility.expressions.graph import Node, fold, node, symbol, walk
from rfeasibility.expressions.logic import fold_conditions
from rfeasibility.expressions.printing import written
from rfeasibility.expressions.printing.choices import choice
from rfeasibility.expressions.printing.numbers import decimal_text
from rfeasibility.expressions.removable import as_written

_SMALL_DENOMINATOR = 200  # past this, a fraction is harder to read than a decimal
_MOST_DIVISORS = 50  # of the user's numbers, tried as the divisor of an awkward fraction
_VARYING, _OTHER, _FIXED, _CONSTANT, _KINKED = range(5)  # the kinds of term, in the order in which they are written
_KINKS = ("abs", "sqrt", "min", "max")


@dataclass(frozen=True)
class _Factor:
    tree: Node
    kind: int
    ranks: tuple[int, ...] = ()  # of its names, each as often as its degree


@dataclass(frozen=True)
class _Term:
    size: Fraction
    top: tuple[_Factor, ...] = ()
    bottom: tuple[_Factor, ...] = ()

    @property
    def place(self) -> tuple[int, int, list[int]]:
        kinds = {factor.kind for factor in self.top} | {max(factor.kind, _OTHER) for factor in self.bottom}
        kind = next((kind for kind in (_KINKED, _OTHER, _VARYING, _FIXED) if kind in kinds), _CONSTANT)
        ranks = sorted(rank for factor in self.top if factor.kind == kind for rank in factor.ranks)
        return kind, -len(ranks), ranks


def unnamed(part: Node) -> bool:
    return part.op != "named"


def _beyond_decimal(denominator: int) -> int:
    """The part of a denominator that no decimal can hold."""
    while (common := gcd(denominator, 10)) > 1:
        denominator //= common
    return denominator


def _suits_fractions(roots: Iterable[Node]) -> bool:
    """Halves and thirds do. Tenths were decimals when the user wrote them, unless they stand beside thirds."""
    parts = (terms_of(part) for part in walk(roots, unnamed))
    bottoms = {size.denominator for constant, terms in parts for size in (constant, *(f for f, _ in terms))}
    if max(bottoms, default=1) > _SMALL_DENOMINATOR:
        return False
    return all(bottom % 5 for bottom in bottoms) or any(_beyond_decimal(bottom) > 1 for bottom in bottoms)


class Arrangement:
    def __init__(self, order: Sequence[str] = (), fixed: Collection[str] = (), numbers: Iterable[Fraction] = ()):
        """`fixed` are the parameters among the names, and `numbers` those that the user wrote."""
        self._ranks = {name: rank for rank, name in enumerate(order)}
        self._fixed = fixed
        self._divisors = [size for size in numbers if _beyond_decimal(size.numerator or 1) > 1][:_MOST_DIVISORS]

    def expressions(self, roots: Sequence[Node]) -> list[Node]:
        roots = as_written(roots)
        fractions = _suits_fractions(roots)
        return [self._whole(terms, fractions) for terms in fold(roots, partial(self._rule, fractions), unnamed)]

    def expression(self, root: Node) -> Node:
        return self.expressions([root])[0]

    def condition(self, root: Node, *, plainly: bool = False) -> Node:
        """Guards in problem-file syntax, which compares with 0; or `plainly`, as in k1 != k2."""

        def leaf(part: Node) -> Node:
            if plainly:
                return self._relation(part)
            if part.op == "nonzero":
                return node("relation", node("abs", self.expression(part.args[0])), number(0), data=">")
            sign = ">" if part.op == "negative" else ">="
            return node("relation", self.expression(negate(part.args[0])), number(0), data=sign)

        def join(op: str, parts: list[Node]) -> Node:
            if not parts:
                return node("relation", self.expression(number(-int(op == "any"))), number(0), data=">=")
            return node("and" if op == "all" else "or", *parts)

        return fold_conditions([root], leaf, join)[0]

    def _relation(self, guard: Node) -> Node:
        terms = terms_of(guard.args[0])[1]
        if not terms:
            return self.condition(guard)
        # What varies goes on the left, and what it is compared with on the right.
        varying = [(size, term) for size, term in terms if not term.symbols.issubset(self._fixed)] or terms
        first = min(varying, key=lambda pair: self._ranks.get(pair[1].data, len(self._ranks)))
        side = 1 if first[0] > 0 else -1
        left = linear((side * size, term) for size, term in varying if side * size > 0)
        right = linear([(1, left), (-side, guard.args[0])])
        sign = "!=" if guard.op == "nonzero" else ("<" if side > 0 else ">") + "=" * (guard.op != "negative")
        return node("relation", self.expression(left), self.expression(right), data=sign)

    def _rule(self, fractions: bool, part: Node, args: list[list[_Term]]) -> list[_Term]:
        if part.op in ("symbol", "named"):
            kind = _FIXED if part.data in self._fixed else _VARYING
            return _lone(_Factor(symbol(part.data), kind, (self._ranks.get(part.data, len(self._ranks)),)))
        if part.op in ("sum", "number"):
            constant, weighted = terms_of(part)
            factored = (self._factored(arg, fractions) for arg in args)
            terms = [replace(t, size=t.size * f) for (f, _), t in zip(weighted, factored, strict=True)]
            return sorted(terms + [_Term(constant)] * bool(constant or not terms), key=lambda term: term.place)
        if part.op == "product":
            a, b = (self._factored(arg, fractions) for arg in args)
            return [_Term(a.size * b.size, a.top + b.top, a.bottom + b.bottom)]
        if part.op == "power":
            return [self._power(args[0], part.data, fractions)]
        if part.op == "abs":  # its argument's sign and denominator are free to move out
            flipped = [replace(term, size=term.size if args[0][0].size > 0 else -term.size) for term in args[0]]
            inner = self._factored(flipped, fractions)
            tree = node("abs", self._written(replace(inner, size=Fraction(1)), fractions)[1])
            return [_Term(abs(inner.size), (_Factor(tree, _KINKED),))]
        trees = (self._whole(arg, fractions) for arg in args)
        if part.op == "interp":
            return _lone(_Factor(node("interp", *trees, *map(number, (*part.data.xs, *part.data.ys))), _OTHER))
        if part.op in ("if", "if_slope"):
            return _lone(_Factor(choice(*trees), _OTHER))
        tree = node("raise" if part.op == "pow" else part.op, *trees, data=part.data)
        return _lone(_Factor(tree, _KINKED if part.op in _KINKS else _OTHER if args else _FIXED))

    def _power(self, base: list[_Term], exponent: int, fractions: bool) -> _Term:
        if exponent == -1 and (inner := self._factored(base, fractions)).size:
            return _Term(1 / inner.size, inner.bottom, inner.top)
        tree = self._whole(base, fractions)
        factor = base[0].top[0] if tree.op == "symbol" else _Factor(tree, _OTHER)
        raised = _Factor(node("raise", tree, number(abs(exponent))), factor.kind, factor.ranks * min(abs(exponent), 9))
        return _Term(Fraction(1), *([(raised,), ()] if exponent > 0 else [(), (raised,)]))

    def _factored(self, terms: list[_Term], fractions: bool) -> _Term:
        """A sum as one factor, with its terms' common denominator brought out."""
        if len(terms) == 1:
            return terms[0]
        common = _common_denominator(terms, fractions)
        return _Term(Fraction(1, common), (_Factor(self._sum(terms, common, fractions), _OTHER),))

    def _whole(self, terms: list[_Term], fractions: bool) -> Node:
        """A sum that stands alone. It goes over one bar if most of its terms are plain and would need one."""
        divided = sum(_common_denominator([term], fractions) > 1 for term in terms)
        plain = not any(term.bottom or term.place[0] == _KINKED for term in terms)
        shared = plain and divided > 1 and 2 * divided >= len(terms)
        return self._sum([self._factored(terms, fractions)] if shared else terms, 1, fractions)

    def _sum(self, terms: list[_Term], times: int, fractions: bool) -> Node:
        signed = [self._written(replace(term, size=term.size * times), fractions) for term in terms]
        return written.total(written.positive_first(signed))

    def _written(self, term: _Term, fractions: bool) -> written.Term:
        above, below = self._as_ratio(abs(term.size), fractions)
        top, bottom = (
            [number(size)] * (size != 1) + [factor.tree for factor in sorted(factors, key=_factor_place)]
            for size, factors in ((above, term.top), (below, term.bottom))
        )
        return -1 if term.size < 0 else 1, written.quotient(top, bottom)

    def _as_ratio(self, size: Fraction, fractions: bool) -> tuple[Fraction, Fraction]:
        """Two decimals with this ratio. 30000000/4157 is 60000/8.314, if the user wrote 8.314."""
        if fractions:
            return Fraction(size.numerator), Fraction(size.denominator)
        if decimal_text(size):
            return size, Fraction(1)
        rest = _beyond_decimal(size.denominator)
        own = (divisor for divisor in self._divisors if _beyond_decimal(divisor.numerator) == rest)
        below = next(own, Fraction(rest)) if rest > _SMALL_DENOMINATOR else Fraction(rest)
        return size * below, below


def _lone(factor: _Factor) -> list[_Term]:
    return [_Term(Fraction(1), (factor,))]


def _factor_place(factor: _Factor) -> tuple[bool, int, tuple[int, ...]]:
    return factor.kind != _FIXED, factor.kind, factor.ranks[:1]


def _common_denominator(terms: list[_Term], fractions: bool) -> int:
    """1 if it would be too large to help."""
    bottoms = (term.size.denominator for term in terms)
    common = lcm(*(bottoms if fractions else map(_beyond_decimal, bottoms)))
    return common if common <= _SMALL_DENOMINATOR else 1
