"""Constants, wherever a number goes: in a problem file, an option or an API call."""

import math
import re
from fractions import Fraction

from rfeasibility.base.errors import InputError
from rfeasibility.expressions.algebra import is_number
from rfeasibility.expressions.graph import Node, walk
from rfeasibility.expressions.intervals import verdicts
from rfeasibility.expressions.logic import FALSE, leaves
from rfeasibility.expressions.meaning import Value, approximate, interpret
from rfeasibility.expressions.parsing.parser import parse
from rfeasibility.problem.yaml_tree import Entry

Number = float | int | str | Fraction

_INFINITY = re.compile(r"\s*([-+−]?)\s*(\.?inf(inity)?|∞)\s*", re.IGNORECASE)


def constant(value: Number, what: str) -> Node:
    """The exact value of a number or constant expression. A float counts as the decimal that it prints as."""
    try:
        meaning = interpret(parse(str(value), ()), {})
    except InputError as error:
        cause = f"{what} must be a finite number, not '{str(value)[:40]}' ({error.cause})"
        raise InputError(cause, error.fix) from None
    if not isinstance(meaning, Value) or not _is_defined(meaning):
        raise InputError(f"{what} must be a finite number, not '{str(value)[:40]}'", "Write one such as 0.5 or 2*pi.")
    return meaning.expression


def _is_defined(value: Value) -> bool:
    sizes = [(leaf.op, approximate(leaf.args[0])) for leaf in leaves(value.domain)]
    holds = all(verdicts(op, size, size)[0] for op, size in sizes)  # type: ignore[arg-type]
    return holds and FALSE not in walk([value.domain]) and math.isfinite(approximate(value.expression))


def real(value: Number, what: str) -> float:
    return approximate(constant(value, what))


def rational(exact: Node) -> Fraction:
    """The exact value where it is rational, and the nearest float otherwise."""
    return exact.data if is_number(exact) else Fraction(approximate(exact))


def read_constant(entry: Entry, what: str) -> Node:
    try:
        return constant(entry.scalar(what), what)
    except InputError as error:
        raise error.at(entry.place) from None


def infinite_sign(text: str) -> int:
    """1 for inf, -1 for -inf, and 0 for anything else."""
    match = _INFINITY.fullmatch(text)
    return 0 if not match else 1 if match.group(1) in ("", "+") else -1


def checked_alpha(exact: Node) -> Fraction:
    alpha = rational(exact)
    if not -1 < alpha <= 1:
        raise InputError(f"alpha is {float(alpha):g}", "Choose a value with -1 < alpha <= 1.")
    return alpha
