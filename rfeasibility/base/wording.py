"""Errors in the caller's own terms: Python's arguments in place of the command line's flags.

Every message is written once, with flags. One that leaves a public function is reworded from that function's
signature, so that `--set` becomes `settings`, and `--level 0.95` becomes `level=0.95`. The command line shows the
original, which the error keeps.

Messages put the user's own text in quotes, and nothing in quotes is reworded. Nor is any text that the caller passed.
"""

import functools
import inspect
import os
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from rfeasibility.base.errors import InputError

# The flags whose argument is not their own name or its plural. The first that the function has is meant.
_ARGUMENTS = {"--set": ("settings",), "--points": ("table", "points"), "-o": ("output",)}
_CHOICES = ("kind", "method", "shape")  # a word after one of these flags is its value, unless it is one of these verbs
_VERBS = ("is", "cannot")
_DEEPEST = 4  # enough for the names in a list of points; it also ends the search in a list that holds itself
_QUOTED = r"""(?<!\w)(?:'.*?'|".*?")(?!\w)"""
_FLAG = r"(?<![\w-])(?P<flag>--[a-z]+(?:-[a-z]+)*|-o)(?![\w-])"
_NUMBER = re.compile(r" (-?\d+(?:\.\d+)?(?:e[-+]?\d+)?)(?![\w=])")
_WORD = re.compile(r" ([a-z]+)\b")
_NAMED_NUMBERS = re.compile(r" (\w+=\d+(?:,\w+=\d+)*)")
_LIST = re.compile(r" (?:(\w+(?:,\w+)+)|'([^']*)')")


def _texts_in(value: Any, depth: int = _DEEPEST) -> Iterator[str]:
    if isinstance(value, str | os.PathLike):
        yield str(value)
    elif depth and isinstance(value, Mapping | list | tuple):
        for item in (*value, *value.values()) if isinstance(value, Mapping) else value:
            yield from _texts_in(item, depth - 1)


def _as_argument(flag: str, after: str, parameters: Mapping[str, inspect.Parameter]) -> tuple[str, int]:
    """Python's way to write a flag and any value that follows it, and how much of `after` that value took."""
    own = flag.lstrip("-").replace("-", "_")
    name = next((name for name in _ARGUMENTS.get(flag, (own, f"{own}s")) if name in parameters), None)
    if name is None:
        return flag, 0
    if parameters[name].default is False:
        return f"{name}=True", 0
    if found := _NUMBER.match(after):
        return f"{name}={found[1]}", found.end()
    if name in _CHOICES and (found := _WORD.match(after)) and found[1] not in _VERBS:
        return f"{name}={found[1]!r}", found.end()
    if found := _NAMED_NUMBERS.match(after):
        point = "{" + re.sub(r"(\w+)=", r"'\1': ", found[1]).replace(",", ", ") + "}"
        return f"{name}=[{point}]" if name == f"{own}s" else f"{name}={point}", found.end()
    if found := _LIST.match(after):
        return f"{name}={found[1].split(',') if found[1] else [found[2]]}", found.end()
    return name, 0


def _reworded(text: str, parameters: Mapping[str, inspect.Parameter], passed: list[str]) -> str:
    own_texts = (f"'{re.escape(own)}'|{re.escape(own)}" for own in passed)
    pattern = re.compile("|".join([*own_texts, _QUOTED, _FLAG]), re.DOTALL)
    pieces, start = [], 0
    while found := pattern.search(text, start):
        new, taken = _as_argument(found["flag"], text[found.end() :], parameters) if found["flag"] else (found[0], 0)
        pieces += [text[start : found.start()], new]
        start = found.end() + taken
    return "".join([*pieces, text[start:]])


@functools.cache
def for_python(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function, with the same signature and docstring, whose errors name its arguments."""

    @functools.wraps(function)
    def public(*args: Any, **keys: Any) -> Any:
        try:
            return function(*args, **keys)
        except InputError as error:
            parameters = inspect.signature(function).parameters
            passed = {text for text in _texts_in([args, keys]) if re.search(_FLAG, text)}
            longest_first = sorted(passed, key=len, reverse=True)
            cause, fix = (_reworded(text, parameters, longest_first) for text in (error.cause, error.fix))
            if (cause, fix) == (error.cause, error.fix):
                raise
            reworded = InputError(cause, fix, error.place)
            reworded.original = error
            raise reworded.with_traceback(error.__traceback__) from None

    public.__module__ = "rfeasibility"  # where pickle looks for it
    return public
