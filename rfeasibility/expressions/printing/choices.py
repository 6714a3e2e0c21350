"""An `if` as a person would write it. The graph has only if(g <= 0, a, b), with `and` and `or` folded into g."""

from rfeasibility.expressions.algebra import is_number
from rfeasibility.expressions.graph import Node, fold, node
from rfeasibility.expressions.printing.written import terms, total

_OPPOSITE = {"<=": ">", ">": "<=", "<": ">=", ">=": "<"}
_MIRRORED = {"<=": ">=", ">=": "<=", "<": ">", ">": "<"}


def choice(g: Node, first: Node, second: Node) -> Node:
    """The written tree that is `first` where g <= 0. The case of lower values comes first."""
    test = _compared(g, "<=")
    return node("if", _negated(test), second, first) if test.data == ">=" else node("if", test, first, second)


def _negated(test: Node) -> Node:
    def rule(part: Node, args: list[Node]) -> Node:
        if part.op == "relation":
            return node(part.op, *part.args, data=_OPPOSITE[part.data])
        return node("or" if part.op == "and" else "and", *args)

    return fold([test], rule, lambda part: part.op != "relation")[0]


def _compared(value: Node, sign: str) -> Node:
    """A written condition for `value sign 0`, with any constant on the right."""
    signed = terms(value)
    if not any(side > 0 and term.symbols for side, term in signed):
        signed, sign = [(-side, term) for side, term in signed], _MIRRORED[sign]
    if len(signed) == 1 and signed[0][0] > 0 and signed[0][1].op == "if":
        test, first, second = signed[0][1].args
        for taken, branch, other in ((test, first, second), (_negated(test), second, first)):
            if len(constant := terms(branch)) == 1 and is_number(constant[0][1]):
                passes = (constant[0][0] > 0) == sign.startswith(">")
                rest = _compared(other, sign)
                return node("or", taken, rest) if passes else node("and", _negated(taken), rest)
    left = [(side, term) for side, term in signed if side > 0 and term.symbols]
    right = [(-side, term) for side, term in signed if side < 0 or not term.symbols]
    return node("relation", total(left), total(right), data=sign)
