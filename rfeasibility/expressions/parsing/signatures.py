"""The user's own functions, as the parser sees them.

The declared names may be a mapping, in which a function's name has its Signature. Within its formula, the name of each
argument has its Argument.
"""

import re
from collections import ChainMap
from collections.abc import Collection, Mapping
from typing import NamedTuple

from rfeasibility.base.errors import InputError
from rfeasibility.expressions.parsing.tokens import KEYWORDS, NAME

_HEAD = re.compile(rf"({NAME})\s*\((.*)\)", re.DOTALL)


class Signature(NamedTuple):
    name: str
    arguments: tuple[str, ...]

    def __str__(self) -> str:
        return f"{self.name}({', '.join(self.arguments)})"


class Argument(NamedTuple):
    position: int


class Moving:
    """Time, or a dynamic state. Only a problem that has one can take outcomes of a run."""


Role = Signature | Argument | Moving | None


def signature_in(key: str) -> Signature | None:
    """The function that a key such as 'h(T)' declares, or None for a plain name."""
    head = _HEAD.fullmatch(key.strip())
    if not head or head[1] in KEYWORDS:
        return None
    arguments = tuple(word.strip() for word in head[2].split(",")) if head[2].strip() else ()
    for position, word in enumerate(arguments):
        if not re.fullmatch(NAME, word) or word in KEYWORDS:
            fix = f"Name each argument, as in '{head[1]}(a, b)'. For a special case, use 'if' in the formula."
            raise InputError(f"'{word}' cannot be an argument of '{head[1]}'", fix)
        if word in arguments[:position]:
            raise InputError(f"'{head[1]}' has two arguments named '{word}'", "Rename one.")
    return Signature(head[1], arguments)


def role_of(word: str, names: Collection[str]) -> Role:
    role = names.get(word) if isinstance(names, Mapping) else None
    return role if isinstance(role, Signature | Argument) else None


def has_run(names: Collection[str]) -> bool:
    return isinstance(names, Mapping) and any(isinstance(role, Moving) for role in names.values())


def own_functions(names: Collection[str]) -> list[str]:
    return [name for name in names if isinstance(role_of(name, names), Signature)]


def names_within(signature: Signature, names: dict[str, Role]) -> Mapping[str, Role]:
    """The names in a function's formula, where its arguments hide any others that are spelled the same."""
    return ChainMap({name: Argument(position) for position, name in enumerate(signature.arguments)}, names)
