"""Short names for the shared parts of a formula, so that its printed size follows the graph and not the larger tree."""

import re
import string
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from itertools import count

from rfeasibility.expressions.graph import Node, fold, node, walk
from rfeasibility.expressions.logic import is_condition
from rfeasibility.expressions.printing.arrangement import unnamed
from rfeasibility.expressions.printing.printer import Printer, tree_sizes
from rfeasibility.expressions.rational import equivalent_forms, is_rational
from rfeasibility.expressions.rewriting import rebuild

LETTERS = string.ascii_uppercase[:8]
_ONE_LINE = 32  # operations
_SHARED_SIZE = 6  # a smaller part is as short as its name and its step
_DEEPEST = 25  # well inside what the parser reads back
_MOST_TIDIED = 60
_LARGEST_TIDIED = 300  # operations


class Names:
    """Fresh step names, clear of the problem's own."""

    def __init__(self, taken: Collection[str]) -> None:
        self.taken = set(taken)
        self._counts: Counter[str] = Counter()
        self._letters: Iterator[str] = (f"{letter}{n or ''}" for n in count() for letter in LETTERS)

    def like(self, wanted: str) -> str:
        """Any text as a name, with a number after it if it is taken."""
        name = "_".join(re.findall(r"[^\W_]+", wanted))
        name = name if name[:1].isalpha() and name.isidentifier() else "c" + re.sub(r"[^0-9A-Za-z_]", "", name)
        if name in self.taken:
            return self.numbered(f"{name}_")
        self.taken.add(name)
        return name

    def letter(self) -> str:
        return self.like(next(name for name in self._letters if name not in self.taken))

    def numbered(self, stem: str) -> str:
        while True:
            self._counts[stem] += 1
            if (name := f"{stem}{self._counts[stem]}") not in self.taken:
                self.taken.add(name)
                return name


def tidy(roots: Sequence[Node]) -> list[Node]:
    """Replace each small rational part by the shortest of its equivalent forms."""
    outermost = {*roots, *(arg for part in walk(roots, unnamed) if not is_rational(part) for arg in part.args)}
    allowance = iter(range(_MOST_TIDIED))
    sizes = tree_sizes(roots, _LARGEST_TIDIED)

    def rule(part: Node, args: list[Node]) -> Node:
        rebuilt = part if not args or tuple(args) == part.args else rebuild(part, args)
        if part not in outermost or sizes[part] >= _LARGEST_TIDIED or not is_rational(rebuilt):
            return rebuilt
        if any(inner.op == "sum" for inner in walk(rebuilt.args, is_rational)) and next(allowance, None) is not None:
            return min(equivalent_forms(rebuilt), key=lambda form: len(Printer().expression(form)))
        return rebuilt

    return fold(roots, rule, unnamed)


def with_shared_parts(roots: Sequence[Node], named: dict[Node, Node], step: Callable[[Node], str]) -> list[Node]:
    """The roots, with each part that is repeated or deep replaced by the name that `step` gives it.

    `named` holds the parts that have a name already, and gains the new ones.
    """

    def enter(part: Node) -> bool:
        return unnamed(part) and part not in named

    order = walk(roots, enter)
    uses = Counter(arg for part in order if enter(part) for arg in part.args)
    sizes = tree_sizes(roots, _ONE_LINE)
    short = all(sizes[root] < _ONE_LINE for root in roots)
    shaped: dict[Node, tuple[Node, int, int]] = {}
    for part in order:
        if not part.args or not enter(part):
            shaped[part] = named.get(part, part), 1, 1
            continue
        args, arg_sizes, depths = zip(*(shaped[arg] for arg in part.args), strict=True)
        result, size, depth = node(part.op, *args, data=part.data), 1 + sum(arg_sizes), 1 + max(depths)
        if not (short or is_condition(part)) and (depth > _DEEPEST or (uses[part] > 1 and size > _SHARED_SIZE)):
            named[part] = node("named", part, data=step(result))
            result, size, depth = named[part], 1, 1
        shaped[part] = result, size, depth
    return [shaped[root][0] for root in roots]
