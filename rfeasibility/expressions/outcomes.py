"""Outcomes: the numbers that a constraint takes from a run of a dynamic model, such as final(A) and peak(T).

They have no rule of their own. The dynamic model puts a symbol in place of each, and formulas print them as calls.
"""

from collections.abc import Iterable

from rfeasibility.expressions.graph import Node, fold, node, symbol, walk
from rfeasibility.expressions.logic import TRUE, guard, map_leaves
from rfeasibility.expressions.rewriting import rebuild

OUTCOMES = {"final": "final(e)", "peak": "peak(e)", "trough": "trough(e)", "at": "at(e, time)"}
AT_AN_INSTANT = ("final", "at")


def outcome(kind: str, expression: Node, *time: Node) -> Node:
    return node(kind, expression, *time) if expression.symbols else expression


def outcome_domain(kind: str, domain: Node, *time: Node) -> Node:
    """That of a peak is no condition on one value, so it is left to the run."""
    if kind not in AT_AN_INSTANT:
        return TRUE
    return map_leaves(domain, lambda leaf: guard(leaf.op, outcome(kind, leaf.args[0], *time)))


def outcomes_in(roots: Iterable[Node]) -> list[Node]:
    return [part for part in walk(roots, lambda part: part.op not in OUTCOMES) if part.op in OUTCOMES]


def as_symbols(roots: list[Node]) -> tuple[list[Node], dict[str, Node]]:
    """The roots with a symbol for each outcome, and the outcome behind each of those."""
    names = {part: f"outcome {number}" for number, part in enumerate(outcomes_in(roots))}

    def rule(part: Node, args: list[Node]) -> Node:
        return symbol(names[part]) if part in names else part if tuple(args) == part.args else rebuild(part, args)

    return fold(roots, rule, lambda part: part not in names), {name: part for part, name in names.items()}
