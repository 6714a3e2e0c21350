"""Reads a number wherever one goes: in a problem, an option or a Python argument. It may be a formula, such as 2*pi."""

import math
import re
from collections.abc import Collection
from fractions import Fraction

from rfeasibility.base.errors import InputError, Place
from rfeasibility.expressions.algebra import is_number
from rfeasibility.expressions.graph import Node
from rfeasibility.expressions.intervals import verdicts
from rfeasibility.expressions.logic import fold_conditions
from rfeasibility.expressions.meaning import Scope, Value, approximate, interpret
from rfeasibility.expressions.parsing.parser import parse
from rfeasibility.problem.entries import Entry
from rfeasibility.problem.records import Statement

Number = float | int | str | Fraction

_NOWHERE = Place()
_INFINITY = re.compile(r"\s*([-+−]?)\s*(\.?inf(inity)?|∞)\s*", re.IGNORECASE)


def constant(value: Number, what: str) -> Node:
    """The exact value of a number or constant expression. A float counts as the decimal that it prints as."""
    return evaluate(amount(str(value), what), {}).expression


def amount(text: str, what: str, names: Collection[str] = (), place: Place = _NOWHERE) -> Statement:
    """A number, or a formula for one in these names. `what` says which number it is, for errors."""
    try:
        tree = parse(text, names)
    except InputError as error:
        raise _not_finite(text, what, place, error) from None
    if tree.symbols and all(map(is_pi, tree.symbols)):
        return amount(text, what, (), place)  # [0, 2*pi] is a full turn, even beside an osmotic pressure named pi
    return Statement(what, text, tree, place)


def is_pi(name: str) -> bool:
    return name.lower() in ("pi", "π")


def evaluate(number: Statement, scope: Scope) -> Value:
    """The exact value of an amount. It has a domain only if `scope` leaves symbols in it."""
    try:
        meaning = interpret(number.tree, scope)
    except InputError as error:
        raise _not_finite(number.text, number.name, number.place, error) from None
    if isinstance(meaning, Value) and (meaning.expression.symbols or meaning.domain.symbols):
        return meaning
    if not isinstance(meaning, Value) or not _is_defined(meaning):
        raise _not_finite(number.text, number.name, number.place)
    return Value(meaning.expression)


def _not_finite(text: str, what: str, place: Place, reason: InputError | None = None) -> InputError:
    cause = f"{what} must be a finite number, not '{text[:40]}'"
    if reason:
        return InputError(f"{cause} ({reason.cause})", reason.fix, place)
    return InputError(cause, "Write one such as 0.5 or 2*pi.", place)


def _is_defined(value: Value) -> bool:
    def leaf_holds(leaf: Node) -> bool:
        size = approximate(leaf.args[0])
        return bool(verdicts(leaf.op, size, size)[0])  # type: ignore[arg-type]

    (holds,) = fold_conditions([value.domain], leaf_holds, lambda op, parts: all(parts) if op == "all" else any(parts))
    return holds and math.isfinite(approximate(value.expression))


def real(value: Number, what: str) -> float:
    return approximate(constant(value, what))


def rational(exact: Node) -> Fraction:
    """The exact value where it is rational, and the nearest float otherwise."""
    return exact.data if is_number(exact) else Fraction(approximate(exact))


def read_amount(entry: Entry, what: str, names: Collection[str] = ()) -> Statement:
    return amount(entry.scalar(what), what, names, entry.place)


def read_constant(entry: Entry, what: str) -> Node:
    return evaluate(read_amount(entry, what), {}).expression


def infinite_sign(text: str) -> int:
    """1 for inf, -1 for -inf, and 0 for anything else."""
    match = _INFINITY.fullmatch(text)
    return 0 if not match else 1 if match.group(1) in ("", "+") else -1


def checked_alpha(exact: Node) -> Fraction:
    alpha = rational(exact)
    if not -1 < alpha <= 1:
        raise InputError(f"alpha is {float(alpha):g}", "Choose a value with -1 < alpha <= 1.")
    return alpha
