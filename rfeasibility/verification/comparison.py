"""Comparing what an entry expects with the JSON that its run gave."""

import json
import math
import operator
import re
from collections.abc import Iterator
from typing import Any

from rfeasibility.base.errors import InputError, suggest
from rfeasibility.problem.numbers import infinite_sign, real
from rfeasibility.problem.records import Expectation

_WORDS = {"true": True, "yes": True, "false": False, "no": False, "null": None, "~": None, "": None}
# Each sign, with the bound of a figure that decides it.
_TESTS = {
    ">=": ("lower", operator.ge),
    "≥": ("lower", operator.ge),
    ">": ("lower", operator.gt),
    "<=": ("upper", operator.le),
    "≤": ("upper", operator.le),
    "<": ("upper", operator.lt),
}
_CONDITION = re.compile(f"({'|'.join(_TESTS)})(.*)", re.DOTALL)
_SHOWN = 200  # characters of a value, in a message


def mismatches(expectation: Expectation, data: dict[str, Any]) -> Iterator[str]:
    """A message for each path under `gives` whose value in `data` is not the expected one."""
    for path, wanted in expectation.gives.items():
        try:
            got = _follow(data, path)
            if not _matches(wanted, got, expectation):
                text = f"[{', '.join(wanted)}]" if isinstance(wanted, list) else wanted or "null"
                yield f"{path}: expected {text}, got {_shown(got)}"
        except InputError as error:
            yield f"{path}: {error.message}"


def _follow(data: Any, path: str) -> Any:
    """The value at a dotted path. A key may hold dots itself, so the longest that fits is taken."""
    rest = f"{path}."
    while rest:
        keyed = {str(i): item for i, item in enumerate(data)} if isinstance(data, list) else data
        keys = list(keyed) if isinstance(keyed, dict) else []
        key = max((key for key in keys if rest.startswith(f"{key}.")), key=len, default=None)
        if key is None:
            parent, missing = path[: len(path) + 1 - len(rest)].removesuffix("."), rest.partition(".")[0]
            fix = suggest(missing, keys) or f"It is {_shown(data)}."
            raise InputError(f"{parent or 'the result'} has no '{missing}'", fix)
        data, rest = keyed[key], rest[len(key) + 1 :]
    return data


def _is_figure(value: Any) -> bool:
    return isinstance(value, dict) and value.keys() >= {"value", "lower", "upper", "guarantee"}


def _matches(wanted: str | list[str], got: Any, expectation: Expectation) -> bool:
    """`wanted` is text, a word such as true, a condition, a number, or a list of these in any order."""
    if isinstance(wanted, list):
        if not isinstance(got, list):
            return False
        pairs = [[_matches(text, item, expectation) for item in got] for text in wanted]
        return all(map(any, pairs)) and all(any(row[column] for row in pairs) for column in range(len(got)))
    text = wanted.strip()
    value = got["value"] if _is_figure(got) else got
    if isinstance(value, str):
        return text == value.strip()
    if text.lower() in _WORDS:
        return (None if value in (math.inf, -math.inf) else value) is _WORDS[text.lower()]
    if isinstance(value, bool | list | dict):
        return False
    if _CONDITION.match(text):
        sides = got if _is_figure(got) else {"lower": got, "upper": got}
        return all(_holds(part.strip(), sides) for part in re.split(r"\band\b", text))
    if value is None:
        return False
    if sign := infinite_sign(text):
        return value == sign * math.inf
    number = real(text, "the expected value")
    return abs(value - number) <= expectation.atol + expectation.rtol * abs(number)


def _holds(condition: str, sides: dict[str, Any]) -> bool:
    """Whether a condition holds over a whole interval: the end that decides it must be known, and pass."""
    match = _CONDITION.match(condition)
    if not match:
        raise InputError(f"'{condition}' is not a condition", "Write, for example, '>= 0.4 and <= 0.5'.")
    side, test = _TESTS[match[1]]
    limit = real(match[2].strip(), "the condition's limit")
    return sides[side] is not None and test(sides[side], limit)


def _shown(value: Any) -> str:
    if _is_figure(value):
        middle, lower, upper = (json.dumps(value[key]) for key in ("value", "lower", "upper"))
        return f"{middle} in [{lower}, {upper}] ({value['guarantee']})"
    text = json.dumps(value, ensure_ascii=False)
    return text if len(text) <= _SHOWN else f"{text[:_SHOWN]}..."
