"""`define`: a problem from Python's own values, which become the same entries that a file would give."""

import hashlib
import os
import re
import sys
from collections.abc import Collection, Iterable, Mapping, Set
from dataclasses import replace
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np

from rfeasibility.base import limits
from rfeasibility.base.errors import InputError, Place
from rfeasibility.expressions.parsing.tokens import NAME
from rfeasibility.problem.entries import Entry
from rfeasibility.problem.quantities import KEYS
from rfeasibility.problem.records import Problem
from rfeasibility.problem.validation import validate
from rfeasibility.problem.yaml_writer import problem_yaml

_DEFAULT_NAME = "problem"
_LONGEST_STEM = 60  # characters, which keeps a file's name within 255 bytes in any script
_NOT_TEXT = re.compile("[\ud800-\udfff\ufdd0-\ufdef]")  # surrogates and Unicode's noncharacters


def define(**keys: Any) -> Problem:
    """Build a problem in Python. It is checked by the same rules as a problem file.

    Args:
        **keys: The keys of a problem file: `variables`, `constraints`, `parameters`, `controls`, `name` and so on.
            A mapping is a dict, and a list may also be a tuple or an array. An expression, condition, equation or
            number is text or SymPy, and a name is text or a Symbol. A float counts as the decimal that it prints as,
            so 0.1 is exactly 1/10. None or `math.inf` leaves out a limit of a control or state.

    Returns:
        The problem, which the other functions take. Its `name` is "problem" unless one is given. Its `file` is that
        name made fit for a file, and names the default outputs. Its `sha256` is that of the file that `save` writes.
        Bad input raises InputError, which names the argument and key at fault.

    Example:
        x, y = sympy.symbols("x y")
        problem = rf.define(
            variables={"x": (-2, 2), "y": (-2, 2)},
            constraints={"disc": x**2 + y**2 <= 1, "half": "x >= 0"},
        )
        rf.volume(problem).volume.value  # about pi/2
    """
    document = entries_of(keys)
    problem = validate(document, _DEFAULT_NAME, "")
    stem = "_".join(re.findall(r"[\w-]+", problem.name))[:_LONGEST_STEM] or _DEFAULT_NAME
    return replace(problem, file=stem, sha256=hashlib.sha256(problem_yaml(problem).encode()).hexdigest())


def entries_of(keys: Mapping[str, Any]) -> Entry:
    """The tree of entries for the keys of a problem. Each entry's place is the way to reach it in Python."""
    sections = (*(keys.get(section) for section in (*KEYS, "definitions")), _moving_names(keys.get("dynamics")))
    headings = (str(key) for section in sections if isinstance(section, Mapping) for key in section)
    declared = {heading.partition("(")[0].strip() for heading in headings}
    root = Entry("mapping", Place(argument="define()"), style="flow")
    for key, value in keys.items():
        converter = _Converter(declared, takes_booleans=key == "expect")
        root.children += [converter.entry(key, key), converter.entry(value, key)]
    return root


def _moving_names(dynamics: Any) -> dict[Any, None]:
    parts = [dynamics.get(key) if isinstance(dynamics, Mapping) else None for key in ("time", "states")]
    time, states = (part if isinstance(part, Mapping) else None for part in parts)
    return dict.fromkeys([*([] if time is None else [time.get("name", "t")]), *(states or ())])


class _Converter:
    """Makes the entries of one argument. `declared` holds the problem's names."""

    def __init__(self, declared: Collection[str], *, takes_booleans: bool) -> None:
        self.declared = declared
        self.takes_booleans = takes_booleans
        self.count = 0

    def entry(self, value: Any, path: str, depth: int = 1) -> Entry:
        place = Place(argument=path)
        self.count += 1
        if depth > limits.YAML_DEPTH or self.count > limits.YAML_VALUES:
            cause = f"this holds more than {limits.YAML_VALUES} values or {limits.YAML_DEPTH} levels"
            raise InputError(cause, "Split the problem.", Place(argument=path.partition("[")[0]))
        if isinstance(value, np.ndarray) and not value.ndim:
            value = value[()]
        if isinstance(value, str | os.PathLike):
            return _text(str(value), place)
        if isinstance(value, Mapping):
            children = []
            for key, item in value.items():
                name = self._key(key, place)
                inner = f"{path}[{name!r}]"
                outer, self.declared = self.declared, self._declared_under(name)
                children += [self.entry(name, inner, depth + 1), self.entry(item, inner, depth + 1)]
                self.declared = outer
            return Entry("mapping", place, style="flow", children=children)
        if isinstance(value, Iterable) and not isinstance(value, Set | bytes | bytearray):
            children = [self.entry(item, f"{path}[{index}]", depth + 1) for index, item in enumerate(value)]
            return Entry("list", place, style="flow", children=children)
        if _is_sympy(value):
            return self._sympy(value, place)
        return Entry("scalar", place, self._plain(value, place))

    def _key(self, key: Any, place: Place) -> str:
        if isinstance(key, str | int):
            return str(key)
        if _is_sympy(key):
            from rfeasibility.expressions.from_sympy import heading_of

            if heading := heading_of(key):
                return heading
        raise InputError(f"the key {key!r} is not a name", "Use text or a Symbol.", place)

    def _declared_under(self, key: str) -> Collection[str]:
        """A function's formula may also use its arguments."""
        arguments = re.findall(NAME, key.partition("(")[2])
        return {*self.declared, *arguments} if arguments else self.declared

    def _sympy(self, value: Any, place: Place) -> Entry:
        from rfeasibility.expressions.from_sympy import text_of

        try:
            return Entry("scalar", place, text_of(value, self.declared), "" if value.is_Number else "'")
        except InputError as error:
            raise error.at(place) from None

    def _plain(self, value: Any, place: Place) -> str:
        """The text of None, a boolean or a number. Python and NumPy print a float as its shortest decimal."""
        if value is None:
            return "null"
        if isinstance(value, bool | np.bool_):
            if self.takes_booleans:
                return str(value).lower()
            fix = "Python has already worked this comparison out. Give it as text, or use sympy.Eq for an equation."
            raise InputError(f"{value} is not a number or a condition", fix, place)
        if not isinstance(value, Real | Decimal):
            fix = "Give text, a number, SymPy, a dict, or a list or tuple."
            raise InputError(f"a {type(value).__name__} cannot be part of a problem", fix, place)
        try:
            text = str(value)
        except ValueError:  # Python refuses to print an integer of thousands of digits
            raise InputError("this number is out of range", f"Keep it within {limits.DIGITS} digits.", place) from None
        if "nan" in text.lower():
            raise InputError("NaN is not a number that a problem can use", "Give a number, or leave it out.", place)
        return text


def _text(text: str, place: Place) -> Entry:
    if odd := _NOT_TEXT.search(text):
        raise InputError(f"the character {odd.group()!a} is not text", "Remove it.", place)
    entry = Entry("scalar", place, text, '"')  # as in YAML's double quotes, a backslash has already had its effect
    entry.refuse_swallowed_command()
    return entry


def _is_sympy(value: Any) -> bool:
    """SymPy is slow to import, and a caller who has not imported it cannot have made this value with it."""
    return "sympy" in sys.modules and isinstance(value, sys.modules["sympy"].Basic)
