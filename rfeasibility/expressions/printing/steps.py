"""A formula as named steps, so that its printed size follows the graph and not the far larger tree."""

import string
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import count

from rfeasibility.expressions.graph import Node, fold, node, walk
from rfeasibility.expressions.printing.printer import Printer, tree_size, tree_sizes
from rfeasibility.expressions.rational import equivalent_forms, is_rational
from rfeasibility.expressions.rewriting import rebuild

ONE_FORMULA = 75  # operations; about two lines of text
_SHARED_SIZE = 4
_DEEPEST = 25  # well inside what the parser reads back
_MOST_TIDIED = 60
_LARGEST_TIDIED = 300  # operations


class Names:
    """Fresh step names, clear of the problem's own."""

    def __init__(self, taken: Collection[str]) -> None:
        self.taken = set(taken)
        self.used: Counter[str] = Counter()
        self.letters: Iterator[str] = (f"{letter}{n or ''}" for n in count() for letter in string.ascii_uppercase[:8])

    def free(self, name: str) -> str:
        while name in self.taken:
            name += "_"
        self.taken.add(name)
        return name

    def letter(self) -> str:
        return self.free(next(name for name in self.letters if name not in self.taken))

    def numbered(self, stem: str, expression: Node) -> Node:
        self.used[stem] += 1
        return node("named", expression, data=self.free(f"{stem}{self.used[stem]}"))


def tidy(expression: Node) -> Node:
    """Replace each small rational part by the shortest of its equivalent forms."""
    order = walk([expression], lambda part: part.op != "named")
    outermost = {expression, *(arg for part in order if not is_rational(part) for arg in part.args)}
    allowance = iter(range(_MOST_TIDIED))
    sizes = tree_sizes(expression, _LARGEST_TIDIED)

    def rule(part: Node, args: list[Node]) -> Node:
        rebuilt = part if not args or tuple(args) == part.args else rebuild(part, args)
        if part not in outermost or sizes[part] >= _LARGEST_TIDIED or not is_rational(rebuilt):
            return rebuilt
        if any(inner.op == "sum" for inner in walk(rebuilt.args, is_rational)) and next(allowance, None) is not None:
            return min(equivalent_forms(rebuilt), key=lambda form: len(Printer().expression(form)))
        return rebuilt

    return fold([expression], rule, lambda part: part.op != "named")[0]


def as_steps(
    roots: Sequence[Node], names: Names, hints: Mapping[Node, str]
) -> tuple[list[tuple[str, Node]], list[Node]]:
    """The steps in order of use, and the roots in terms of them. A part with a hint takes that name."""
    order = walk(roots)
    uses = Counter(arg for part in order for arg in part.args)
    short = all(
        tree_size(root, ONE_FORMULA) < ONE_FORMULA for root in [*roots, *(p.args[0] for p in order if p.op == "named")]
    )
    steps: list[tuple[str, Node]] = []
    shaped: dict[Node, tuple[Node, int, int]] = {}
    for part in order:
        args = [shaped[arg] for arg in part.args]
        size, depth = 1 + sum(arg[1] for arg in args), 1 + max((arg[2] for arg in args), default=0)
        result = node(part.op, *(arg[0] for arg in args), data=part.data)
        numeric = part.op not in ("all", "any", "le", "nonpositive", "negative", "nonzero")
        if part.op == "named":
            steps.append((part.data, args[0][0]))
        elif (
            args
            and numeric
            and (part in hints or depth > _DEEPEST or (not short and uses[part] > 1 and size > _SHARED_SIZE))
        ):
            steps.append((hints.get(part) or names.letter(), result))
            result = node("named", result, data=steps[-1][0])
        shaped[part] = (result, 1, 1) if result.op == "named" else (result, size, depth)
    return steps, [shaped[root][0] for root in roots]
