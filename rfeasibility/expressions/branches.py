"""`if`: which branch a condition takes, and where the result is defined.

The node if(g, a, b) is a where g <= 0, and b elsewhere. Every condition is reduced to one such g, so that the graph of
an expression holds only numbers. An `if` and a `sign` may jump where their first argument, the switch, is 0.
"""

from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

from rfeasibility.expressions.algebra import ONE, choose, direction_of, negate, terms_of
from rfeasibility.expressions.graph import Node, fold, pairwise_reduce, walk
from rfeasibility.expressions.logic import TRUE, all_of, any_of, complement, conjuncts, guard, is_junction

JUMPS = ("if", "sign")

_Signs = frozenset[int]  # those of -1, 0 and 1 that a value may have
_ANY_SIGN: _Signs = frozenset([-1, 0, 1])
_ALLOWED = {"nonpositive": frozenset([-1, 0]), "negative": frozenset([-1]), "nonzero": frozenset([-1, 1])}


def switches(expressions: Iterable[Node]) -> list[Node]:
    """The values at whose zeros the expressions may jump. With none, they are continuous wherever they are defined."""
    return list(dict.fromkeys(part.args[0] for part in walk(expressions) if part.op in JUMPS))


class Test(NamedTuple):
    """The condition of an `if`. It is met where g <= 0, or where g < 0 if it is strict."""

    g: Node
    strict: bool
    met: Node  # the same in guards, which say nothing where it is not `decided`
    decided: Node  # where enough of its comparisons are defined to settle it

    @staticmethod
    def of(g: Node, strict: bool, domain: Node) -> "Test":
        return Test(g, strict, guard("negative" if strict else "nonpositive", g), domain)

    def pick(self, if_met: Node, otherwise: Node) -> Node:
        return choose(negate(self.g), otherwise, if_met) if self.strict else choose(self.g, if_met, otherwise)

    def domain(self, if_met: Node, otherwise: Node) -> Node:
        """Where an `if` is defined, from the domains of its branches."""
        first, second = conjuncts(if_met), dict.fromkeys(conjuncts(otherwise))
        always = dict.fromkeys([*conjuncts(self.decided), *(part for part in first if part in second)])
        own = (all_of(*(part for part in parts if part not in always)) for parts in (first, second))
        return all_of(*always, *map(required_where, (self.met, complement(self.met)), own))

    def negated(self) -> "Test":
        return Test(negate(self.g), not self.strict, complement(self.met), self.decided)


def _both(first: Test, second: Test) -> Test:
    """One part that fails settles it, so the other may then be undefined."""
    decided = all_of(
        required_where(second.met, first.decided),
        required_where(first.met, second.decided),
        any_of(first.decided, second.decided),
    )
    return Test(first.pick(second.g, ONE), second.strict, all_of(first.met, second.met), decided)


def joined(op: str, tests: list[Test]) -> Test:
    """The test for 'and', 'or' or 'not'."""
    if op == "not":
        return tests[0].negated()
    if op == "and":
        return pairwise_reduce(tests, _both)
    return pairwise_reduce([test.negated() for test in tests], _both).negated()


def required_where(taken: Node, domain: Node) -> Node:
    """The condition that a branch is defined or is not taken.

    Intervals cannot prove `x <= 0 or x > 0` on a cell that holds 0, so what the test plainly implies is left out.
    """
    if domain is TRUE:
        return TRUE
    skipped = complement(taken)
    inside, outside = _Facts(taken), _Facts(skipped)
    needed = [inside.simplified(part) for part in conjuncts(domain)]
    always = [part for part in needed if outside.simplified(part) is TRUE]  # the excuse would add nothing to these
    return all_of(*always, any_of(all_of(*(part for part in needed if part not in always)), skipped))


class _Facts:
    """What the form of a condition shows about signs, at the points where it holds."""

    def __init__(self, condition: Node) -> None:
        self._limits: dict[object, list[tuple[Fraction, bool]]] = {}  # each direction + offset is <= 0, or < 0
        self._nonzero: set[Node] = set()
        for part in conjuncts(condition):
            if part.op in ("nonpositive", "negative"):
                direction, size, constant = direction_of(part.args[0])
                self._limits.setdefault(direction, []).append((constant / size, part.op == "negative"))
                terms = terms_of(part.args[0])[1]
                if len(terms) == 1 and terms[0][0] < 0 and (constant > 0 or (constant == 0 and part.op == "negative")):
                    self._nonzero.update(_zero_with(terms[0][1]))

    def _stated(self, value: Node) -> _Signs:
        signs = _ALLOWED["nonzero"] if value in self._nonzero or negate(value) in self._nonzero else _ANY_SIGN
        for side, signed in ((1, value), (-1, negate(value))):
            direction, size, constant = direction_of(signed)
            for offset, strict in self._limits.get(direction, ()):
                if constant / size <= offset:
                    signs -= {side, 0} if strict or constant / size < offset else {side}
        return signs

    def _signs(self, value: Node) -> _Signs:
        def rule(part: Node, args: list[_Signs]) -> _Signs:
            return self._stated(part) & (_sign_from_factors(part, args) if args else _ANY_SIGN)

        return fold([value], rule, _has_sign_of_factors)[0]

    def simplified(self, condition: Node) -> Node:
        """The condition, or a weaker claim that is the same wherever the facts hold."""
        if is_junction(condition):
            return condition
        (value,) = condition.args
        if self._signs(value) <= _ALLOWED[condition.op]:
            return TRUE
        weight, term = terms_of(value)[1][0] if value.op == "sum" and _has_sign_of_factors(value) else (1, value)
        if term.op == "product":  # as in sqrt(dP/rho) under dP > 0, which leaves a claim about rho
            for known, other in (term.args, term.args[::-1]):
                if len(signs := self._signs(known)) == 1 and 0 not in signs:
                    return guard(condition.op, other if weight * min(signs) > 0 else negate(other))
        return condition


def _zero_with(value: Node) -> list[Node]:
    """The argument of a magnitude or a whole power, which is not 0 where that is above 0."""
    return [value.args[0]] if value.op in ("abs", "power") else []


def _has_sign_of_factors(part: Node) -> bool:
    is_multiple = part.op == "sum" and len(part.args) == 1 and not part.data[0]
    return is_multiple or part.op in ("product", "power", "pow", "sqrt", "cbrt", "abs", "named")


def _sign_from_factors(part: Node, args: list[_Signs]) -> _Signs:
    """Any sign, unless the part is surely defined."""
    first = args[0]
    if part.op in ("sum", "product"):
        second = args[1] if part.op == "product" else {1 if part.data[1][0] > 0 else -1}
        return frozenset(a * b for a in first for b in second)
    if part.op in ("power", "abs"):
        exponent = part.data if part.op == "power" else 2
        return _ANY_SIGN if exponent < 0 and 0 in first else frozenset(sign ** abs(exponent) for sign in first)
    if part.op in ("pow", "sqrt"):
        return first if first == {1} else _ANY_SIGN
    return first
