"""A condition as a union of simpler ones (disjunctive normal form), so that each can be measured on its own.

An `or` is one source of alternatives. `min`, `max`, `abs` and `if` hide others, and are opened too.
"""

from fractions import Fraction
from itertools import product

from rfeasibility.expressions.algebra import linear, negate, terms_of
from rfeasibility.expressions.graph import Node, node, walk
from rfeasibility.expressions.logic import (
    FALSE,
    all_of,
    any_of,
    comparison,
    complement,
    conjuncts,
    fold_conditions,
    map_leaves,
    nonnegative,
    positive,
)
from rfeasibility.expressions.rewriting import with_signs

MOST_PRODUCTS = 32  # alternatives from multiplying out one `and`; past this, its remaining `or`s stay closed
_MOST_KINKS = 2  # in one sum. Each doubles its comparisons, and many together make one smooth shape.
_MOST_DEPTH = 200  # of kinks within kinks, as in the largest of many values
_MOST_SWITCHES = 3  # of `if`s in one comparison
_ANALYTIC = {"symbol", "number", "pi", "sum", "product", "power", "exp", "log", "sin", "cos", "named"}


def _opened(leaf: Node, depth: int = 0) -> Node:
    """A comparison as a junction of those on each side of its kinks and jumps."""
    if leaf.op == "nonzero" or depth > _MOST_DEPTH:
        return leaf
    switches = list(dict.fromkeys(part.args[0] for part in walk(leaf.args) if part.op == "if"))
    if 0 < len(switches) <= _MOST_SWITCHES and not any(part.op == "sign" for part in walk(leaf.args)):
        sides = ((nonnegative(negate(switches[0])), -1), (positive(switches[0]), 1))
        branches = ((side, node(leaf.op, with_signs(leaf.args[0], {switches[0]: sign}))) for side, sign in sides)
        return any_of(*(all_of(side, _opened(branch, depth + 1)) for side, branch in branches))
    constant, terms = terms_of(leaf.args[0])
    kinks = [position for position, (_, term) in enumerate(terms) if term.op in ("min", "max", "abs")]
    if not 0 < len(kinks) <= _MOST_KINKS:
        return leaf
    factor, kink = terms.pop(kinks[0])
    options = (kink.args[0], negate(kink.args[0])) if kink.op == "abs" else kink.args
    deeper = depth + (1 if len(kinks) == 1 else _MOST_DEPTH // 3)
    parts = [_opened(node(leaf.op, linear([*terms, (factor, option)], constant)), deeper) for option in options]
    return all_of(*parts) if (factor > 0) == (kink.op != "min") else any_of(*parts)


def alternatives(condition: Node) -> list[Node]:
    """Conditions whose union is this one."""

    def join(op: str, parts: list[list[Node]]) -> list[Node]:
        if op == "any":
            options = list(dict.fromkeys(option for part in parts for option in part))
            # Definitions that use the last one twice would double them at every step.
            is_nested = sum(len(part) > MOST_PRODUCTS for part in parts) > 1
            return [any_of(*options)] if is_nested and len(options) > MOST_PRODUCTS**2 else options
        opened, count = [], 1
        for part in sorted(parts, key=len):
            opened.append(part if count == 1 or count * len(part) <= MOST_PRODUCTS else [any_of(*part)])
            count *= len(opened[-1])
        return [all_of(*choice) for choice in product(*opened)]

    found = fold_conditions([map_leaves(condition, _opened)], lambda leaf: [leaf], join)[0]
    return [option for option in found if option is not FALSE]


def causes(condition: Node) -> list[Node]:
    """Conditions whose union is where this one fails, apart from a set of no volume."""
    # An analytic function that is not constant is 0 on no volume.
    parts = [
        part
        for part in conjuncts(condition)
        if part.op != "nonzero" or any(inner.op not in _ANALYTIC for inner in walk(part.args))
    ]
    return alternatives(complement(all_of(*parts)))


def on_one_scale(condition: Node, sizes: dict[Node, float]) -> Node:
    """The condition with each comparison and one-sided guard divided by its size, so that none drowns the others."""

    def scaled(leaf: Node) -> Node:
        return leaf if leaf.op == "nonzero" else comparison(linear([(Fraction(1 / sizes[leaf]), leaf.args[0])]))

    return map_leaves(condition, scaled)
