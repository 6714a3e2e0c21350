"""Finds the quotients of a graph that have a removable 0/0, and gives each its second form."""

from collections.abc import Callable, Collection, Iterable
from functools import reduce

from rfeasibility.expressions.algebra import is_product, multiply
from rfeasibility.expressions.graph import Node, node, walk
from rfeasibility.expressions.logic import (
    TRUE,
    UNKNOWN,
    all_of,
    any_of,
    leaves,
    map_leaves,
    nonzero,
    positive,
    vanishes,
)
from rfeasibility.expressions.operations import OPERATIONS
from rfeasibility.expressions.removable import VALUE_ARGUMENTS
from rfeasibility.expressions.rewriting import rebuild
from rfeasibility.models.quotients.roots import likely_roots
from rfeasibility.models.quotients.series import Expansion, Regular, replaced

_MOST_POLES = 8  # of one product or sum; with more it is left as it is

Needs = dict[Node, Node]  # for each factor of a divisor, the condition that it sets for a value to be defined


def _is_product(part: Node) -> bool:
    return part.op == "named" or is_product(part)


def factors_of(expression: Node) -> list[Node]:
    """Above and below the fraction bar alike."""
    return [part for part in walk([expression], _is_product) if not _is_product(part)]


def _merged(each: Iterable[Needs]) -> Needs:
    """A dictionary is shared where it will do, so none may be changed afterwards."""
    first, *others = [needs for needs in each if needs] or [{}]
    merged = dict(first) if others else first
    for needs in others:
        for pole, condition in needs.items():
            known = merged.setdefault(pole, condition)
            if known is not condition:
                merged[pole] = nonzero(pole) if nonzero(pole) in (known, condition) else all_of(known, condition)
    return merged


class Rewriter:
    """A pole here is a factor of a divisor. Only those that pass `may_vanish` are looked into.

    It remembers every node, so that a quotient which many conditions share is worked on once.
    """

    def __init__(self, unknowns: Collection[str], may_vanish: Callable[[Node], bool] = lambda _: True) -> None:
        self._unknowns, self._may_vanish = unknowns, may_vanish
        self._done: dict[Node, Node] = {}
        self._needs: dict[Node, Needs] = {}  # of rewritten nodes; likewise the next three
        self._plain: dict[Node, Node] = {}  # without names and second forms
        self._poles: dict[Node, list[Node]] = {}  # those under no function, which a numerator could cancel
        self._balanced: set[Node] = set()  # quotients whose zeros cancel exactly, and so leave none
        self._doubts: dict[Node, list[Node]] = {}  # for a pole that stays, the factors above it that may cancel it
        self._rewritten: dict[Node, Node] = {}  # from the plain form of each quotient

    def rewrite(self, root: Node) -> Node:
        """The same value, or the same condition. Each 0/0 stays undefined, since the guards stay."""
        for part in walk([root], lambda part: part not in self._done and part.op not in VALUE_ARGUMENTS):
            if part not in self._done:
                self._done[part] = self._step(part)
        return self._done[root]

    def with_limits(self, condition: Node, *values: Node, doubt: Node = UNKNOWN) -> Node:
        """The condition, with its guards against dividing by 0 waived wherever all that divides has a limit.

        The guards may be the domain of some `values` too. Where a 0/0 stays, and may have a limit that the rule cannot
        find, the guard is `doubt`.
        """
        condition = self.rewrite(condition)
        needs = self._needs_in(condition, *map(self.rewrite, values))

        def guard(pole: Node) -> Node:
            need, above = needs.get(pole, TRUE), self._doubts.get(pole)
            return any_of(need, all_of(any_of(*map(vanishes, above)), doubt)) if above else need

        def waived(leaf: Node) -> Node:
            if leaf.op != "nonzero":
                return leaf
            return all_of(*(guard(factor) for factor in factors_of(leaf.args[0])))

        return map_leaves(condition, waived)

    def poles_left(self, condition: Node) -> set[Node]:
        """Those at whose zeros the condition is undefined even with limits."""
        needs = self._needs_in(self.rewrite(condition))
        return {self._plain.get(pole, pole) for pole, need in needs.items() if need is nonzero(pole)}

    def _needs_in(self, condition: Node, *values: Node) -> Needs:
        used = [*(leaf.args[0] for leaf in leaves(condition) if leaf.op != "nonzero"), *values]
        return _merged(map(self._needs_of, used))

    def _step(self, part: Node) -> Node:
        if part.op in VALUE_ARGUMENTS or not part.args:
            return part
        args = tuple(self._done[arg] for arg in part.args)
        result = part if args == part.args else node(part.op, *args, data=part.data)
        plain = tuple(self._plain.get(arg, arg) for arg in args)
        if part.op == "named" or plain != args:
            self._plain[result] = plain[0] if part.op == "named" else rebuild(part, plain)
        if part.op not in ("product", "power", "sum", "named"):
            return result
        poles = [pole for arg in args for pole in self._poles.get(arg, ())]
        if part.op == "power" and part.data < 0:
            below = (factor for factor in factors_of(args[0]) if factor.symbols and factor not in self._balanced)
            poles += [factor for factor in below if self._may_vanish(factor)]
        if 0 < len(poles := list(dict.fromkeys(poles))) <= _MOST_POLES:
            self._poles[result] = poles
            if self._may_cancel(result):
                return self._cancelled(result, poles)
        return result

    def _may_cancel(self, part: Node) -> bool:
        """Whether a pole meets something new here: another factor, or another term's pole."""
        if part.op not in ("product", "sum"):
            return False
        seen: set[str] = set()
        for arg in part.args:
            poles = self._poles.get(arg, ())
            names = arg.symbols if part.op == "product" else frozenset().union(*(pole.symbols for pole in poles))
            if any(not pole.symbols.isdisjoint(seen & names) for pole in self._poles[part]):
                return True
            seen |= names
        return False

    def _cancelled(self, quotient: Node, poles: list[Node]) -> Node:
        plain, tried = self._plain.get(quotient, quotient), set()
        factors = [factor for part in (*poles, plain) for factor in factors_of(self._plain.get(part, part))]
        divisors = [part.args[0] for part in walk([plain], _is_product) if part.op == "power" and part.data < 0]
        above = [f for f in factors_of(plain) if all(f not in factors_of(divisor) for divisor in divisors)]
        counted: set[Node] = set()
        for root in likely_roots([*divisors, *factors]):
            if root in tried or all(root.part.symbols.isdisjoint(pole.symbols) for pole in poles):
                continue
            tried.add(root)
            expansion = Expansion(root, self._unknowns)
            if regular := expansion.regular(plain):
                quotient = self._joined(quotient, plain, regular)
                if not (poles := self._poles[quotient]):
                    break
            elif any(expansion.counted(factor) for divisor in divisors for factor in factors_of(divisor)):
                counted.update(filter(expansion.counted, above))  # a true pole, which these are too weak to cancel
        for pole in poles if plain.op == "product" else ():
            unexplained = (f for f in above if f not in counted and not f.symbols.isdisjoint(pole.symbols))
            self._doubts[pole] = list(dict.fromkeys([*self._doubts.get(pole, ()), *unexplained]))
        return quotient

    def _joined(self, direct: Node, plain: Node, regular: Regular) -> Node:
        """Both forms in one node, if the second lacks a pole of the first."""
        second = self.rewrite(replaced([regular.expression], self._rewritten)[0])
        needs, remaining = self._needs_of(direct), self._needs_of(second)
        still = {self._plain.get(pole, pole) for pole, need in remaining.items() if need is nonzero(pole)}
        gone = [pole for pole in self._poles[direct] if self._plain.get(pole, pole) not in still]
        if not gone:
            return direct
        both = node("removable", direct, second, reduce(multiply, gone))
        holds = all_of(*map(positive, regular.margins), *remaining.values())
        self._needs[both] = needs | {pole: any_of(needs[pole], holds) for pole in gone}
        self._plain[both], self._rewritten[plain] = plain, both
        self._poles[both] = [pole for pole in self._poles[direct] if pole not in gone]
        if not regular.vanishes:
            self._balanced.add(both)
        return both

    def _needs_of(self, root: Node) -> Needs:
        for part in walk([root], lambda part: part not in self._needs):
            if part not in self._needs:
                self._needs[part] = self._own_needs(part)
        return self._needs[root]

    def _own_needs(self, part: Node) -> Needs:
        if part.op == "mean":  # its margin stands for the poles along the segment
            inner = self._needs[part.args[0]]
            return {pole: need for pole, need in inner.items() if all(p.op != "along" for p in walk([pole]))}
        if part.op == "deflated":
            direct, series, offset, _ = (self._needs[arg] for arg in part.args)
            zeros = factors_of(part.args[2])
            return _merged([{pole: need for pole, need in direct.items() if pole not in zeros}, series, offset])
        if part.op == "power":
            divisors = part.args if part.data < 0 else ()
        else:
            guards = leaves(OPERATIONS[part.op].domain(*part.args)) if part.op in OPERATIONS else []
            divisors = tuple(guard.args[0] for guard in guards if guard.op == "nonzero")
        own = {factor: nonzero(factor) for divisor in divisors for factor in factors_of(divisor)}
        return _merged([*(self._needs[arg] for arg in part.args), own])
