"""Expressions and conditions as one shared graph.

Equal nodes are the same object, so a definition that is used twice is stored and evaluated once.
Nothing here recurses: users' graphs can be thousands of nodes deep.
"""

from collections.abc import Callable, Hashable, Iterable
from fractions import Fraction
from threading import RLock
from typing import Any, TypeVar
from weakref import WeakValueDictionary

from rfeasibility.base.deadline import paced

T = TypeVar("T")


class Node:
    """An operation on argument nodes. Build one with `node`, never directly."""

    __slots__ = ("__weakref__", "args", "data", "op", "symbols")

    def __init__(self, op: str, args: tuple["Node", ...], data: Any) -> None:
        self.op = op
        self.args = args
        self.data = data
        self.symbols: frozenset[str] = frozenset([data]) if op == "symbol" else _symbols_of(args)

    def __repr__(self) -> str:
        return f"<{self.op} of {len(self.args)}: {self.data}>"


def _symbols_of(args: tuple[Node, ...]) -> frozenset[str]:
    """An argument's own set is shared where it will do, since a set is far larger than a node."""
    if len(args) == 1:
        return args[0].symbols
    sets = [arg.symbols for arg in args]
    found = frozenset().union(*sets)
    return next((known for known in sets if len(known) == len(found)), found)


def _quick_key(op: str, data: Any) -> Hashable:
    """Hashing a Fraction takes a modular inverse, so its two integers stand in for it."""
    if op == "sum":
        return data[0].as_integer_ratio(), *[weight.as_integer_ratio() for weight in data[1]]
    return data.as_integer_ratio() if type(data) is Fraction else data


_living: WeakValueDictionary[Hashable, Node] = WeakValueDictionary()
_lock = RLock()


def node(op: str, *args: Node, data: Hashable = None) -> Node:
    key = (op, tuple(map(id, args)), _quick_key(op, data))
    with _lock:
        found = _living.get(key)
        if found is None:
            found = _living[key] = Node(op, args, data)
    return found


def symbol(name: str) -> Node:
    return node("symbol", data=name)


def walk(roots: Iterable[Node], enter: Callable[[Node], bool] | None = None) -> list[Node]:
    """Every node once, arguments first. A node for which `enter` is false counts as a leaf."""
    order: list[Node] = []
    seen: set[Node] = set()
    stack: list[Node | None] = [*reversed(list(roots))]  # None stands above a node whose arguments are pending
    while stack:
        current = stack.pop()
        if current is None:
            order.append(stack.pop())  # type: ignore[arg-type]
        elif current not in seen:
            seen.add(current)
            if current.args and (enter is None or enter(current)):
                stack += (current, None, *current.args[::-1])
            else:
                order.append(current)
    return order


def fold(
    roots: Iterable[Node], rule: Callable[[Node, list[T]], T], enter: Callable[[Node], bool] | None = None
) -> list[T]:
    """Apply `rule` to each node and its arguments' results; a leaf gets no arguments."""
    tops = list(roots)
    done: dict[Node, T] = {}
    for run in paced(walk(tops, enter)):
        for current in run:
            inside = enter is None or enter(current)
            done[current] = rule(current, [done[arg] for arg in current.args] if inside else [])
    return [done[top] for top in tops]


def pairwise_reduce(items: list[T], join: Callable[[T, T], T]) -> T:
    """Join neighbours level by level, which keeps the tree shallow."""
    while len(items) > 1:
        items = [join(*items[i : i + 2]) if i + 1 < len(items) else items[i] for i in range(0, len(items), 2)]
    return items[0]
