"""Comparisons of abs, min and max, rewritten as junctions of smooth ones with the same value of g.

So abs(x) <= 1 becomes x <= 1 and -x <= 1. Mean-value forms are tight only on smooth expressions, and a control can be
eliminated only from affine ones. A divisor that jumps is opened in the same way, into its branches.
"""

from collections import deque
from collections.abc import Collection

from rfeasibility.expressions.algebra import linear, negate, terms_of
from rfeasibility.expressions.branches import Test, switches
from rfeasibility.expressions.graph import Node
from rfeasibility.expressions.logic import TRUE, all_of, comparison, guard, junction, map_leaves, nonzero

_MOST_SPLITS = 63  # a sum of k magnitudes has 2^k smooth branches, so this opens up to six


def _split(g: Node, names: frozenset[str]) -> tuple[str, list[Node]] | None:
    """The junction, and the branches of g, that open its first kink. An `any` opens only if it holds one of `names`."""
    constant, terms = terms_of(g)
    for i, (factor, term) in enumerate(terms):
        if term.op in ("abs", "min", "max") and term.symbols:
            branches = [term.args[0], negate(term.args[0])] if term.op == "abs" else term.args
            op = "all" if (factor > 0) == (term.op != "min") else "any"
            if op == "all" or not names.isdisjoint(term.symbols):
                return op, [linear([*terms[:i], (factor, branch), *terms[i + 1 :]], constant) for branch in branches]
    return None


def _nonzero_by_branch(value: Node, depth: int = 0) -> Node:
    """A value that jumps from -1 to 1 is never 0, which no enclosure across the jump shows. So each branch is asked."""
    if 2**depth > _MOST_SPLITS or not switches([value]):
        return nonzero(value)
    if value.op in ("sign", "named", "product"):
        return all_of(*(_nonzero_by_branch(arg, depth + 1) for arg in value.args))
    constant, terms = terms_of(value)
    for i, (factor, term) in enumerate(terms):
        if term.op == "if":
            g, *branches = term.args
            values = (linear([*terms[:i], (factor, branch), *terms[i + 1 :]], constant) for branch in branches)
            return Test.of(g, False, TRUE).domain(*(_nonzero_by_branch(branch, depth + 1) for branch in values))
    return nonzero(value)


def _opened(leaf: Node, names: frozenset[str]) -> Node:
    """The leaf with all its kinks opened; or as it is, if there are too many."""
    if leaf.op == "nonzero":
        return _nonzero_by_branch(leaf.args[0])
    splits: dict[Node, tuple[str, list[Node]]] = {}
    waiting = deque(leaf.args)
    while waiting:
        g = waiting.popleft()
        if g not in splits and (found := _split(g, names)):
            if len(splits) == _MOST_SPLITS:
                return leaf
            splits[g] = found
            waiting.extend(found[1])

    def build(g: Node) -> Node:
        if g in splits:
            return junction(splits[g][0], map(build, splits[g][1]))
        return comparison(g) if leaf.op == "le" else guard(leaf.op, g)

    return build(leaf.args[0])


def open_kinks(condition: Node, controls: Collection[str] = ()) -> Node:
    """The condition with the kinks in its leaves opened.

    In a leaf with controls, a kink without them stays shut if it would give an `or`, which blocks their elimination.
    """
    return map_leaves(condition, lambda leaf: _opened(leaf, leaf.symbols.intersection(controls) or leaf.symbols))
