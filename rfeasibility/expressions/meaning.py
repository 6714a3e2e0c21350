"""What a parsed expression means: its simplified value, and the domain of the text as written.

The domain is collected before anything cancels, so x/x still needs x != 0.
"""

import math
from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from rfeasibility.base import limits
from rfeasibility.base.errors import InputError
from rfeasibility.expressions.algebra import divide, is_number, negate, power
from rfeasibility.expressions.graph import Node, fold, node
from rfeasibility.expressions.logic import TRUE, all_of, any_of, comparison, nonzero
from rfeasibility.expressions.operations import OPERATIONS
from rfeasibility.expressions.rewriting import rebuild

if TYPE_CHECKING:
    from rfeasibility.problem.records import Statement

_LOGICAL = ("compare", "not", "and", "or")


class Value(NamedTuple):
    expression: Node
    domain: Node = TRUE


class Truth(NamedTuple):
    """A condition and its negation. Both are false where a comparison is undefined."""

    holds: Node
    negated: Node


Meaning = Value | Truth

# Each constant in a chain of definitions is checked for overflow, which must not walk the chain again.
_approximations: WeakKeyDictionary[Node, np.float64] = WeakKeyDictionary()


def approximate(constant: Node) -> float:
    """A float near an expression that has no symbols."""

    def rule(part: Node, args: list[np.float64]) -> np.float64:
        if part.args and not args:
            return _approximations[part]
        if part.op == "number":
            return np.float64(part.data)
        if part.op == "pi":
            return np.float64(math.pi)
        if part.op == "sum":
            terms = (float(weight) * arg for weight, arg in zip(part.data[1], args, strict=True))
            return sum(terms, np.float64(part.data[0]))
        return args[0] ** part.data if part.op == "power" else np.float64(OPERATIONS[part.op].point(*args))

    with np.errstate(all="ignore"):
        value = _approximations[constant] = fold([constant], rule, lambda part: part not in _approximations)[0]
    return float(value)


def _power(base: Node, exponent: Node) -> Value:
    if is_number(exponent) and abs(exponent.data) > limits.EXPONENT:
        raise InputError(f"an exponent is larger than {limits.EXPONENT}", "Rescale it, or compare logarithms.")
    if is_number(exponent) and exponent.data.denominator == 1:
        return Value(power(base, exponent), nonzero(base) if exponent.data < 0 else TRUE)
    return Value(power(base, exponent), OPERATIONS["pow"].domain(base, exponent))


def _arithmetic(part: Node, args: list[Value]) -> Value:
    operands = [arg.expression for arg in args]
    if part.op == "divide":
        result = Value(divide(*operands), nonzero(operands[1]))
    elif part.op == "raise":
        result = _power(*operands)
    else:
        own = OPERATIONS[part.op].domain(*operands) if part.op in OPERATIONS else TRUE
        result = Value(rebuild(part, operands), own)
    domains = [value.domain for value in (*args, result) if value.domain is not TRUE]
    return Value(result.expression, all_of(*domains) if domains else TRUE)


def _logical(part: Node, args: list[Meaning]) -> Truth:
    if part.op == "compare":
        g, domain = args[0]
        return Truth(all_of(comparison(g), domain), all_of(comparison(negate(g)), domain))
    holds, negated = zip(*args, strict=True)
    if part.op == "not":
        return Truth(negated[0], holds[0])
    if part.op == "and":
        return Truth(all_of(*holds), any_of(*negated))
    return Truth(any_of(*holds), all_of(*negated))


def interpret(tree: Node, scope: Mapping[str, Meaning]) -> Meaning:
    """The meaning of a parse tree. A name that is not in `scope` stays a symbol."""

    def rule(part: Node, args: list[Meaning]) -> Meaning:
        if part.op == "symbol":
            return scope.get(part.data, Value(part))
        wanted = Truth if part.op in ("not", "and", "or") else Value
        if not all(isinstance(arg, wanted) for arg in args):
            if wanted is Truth:
                raise InputError(f"'{part.op}' needs conditions, not numbers", "Compare each one, as in 'x <= 1'.")
            raise InputError("a condition is used as a number", "Join conditions with 'and', 'or' and 'not'.")
        if part.op in _LOGICAL:
            return _logical(part, args)
        result = _arithmetic(part, [Value(*arg) for arg in args])
        _refuse_overflow(result)
        return result

    return fold([tree], rule)[0]


def _refuse_overflow(value: Value) -> None:
    constant = value.expression
    can_overflow = constant.op in ("power", "pow", "exp", "sinh", "cosh", "sum", "product")
    if constant.symbols or not can_overflow:
        return
    # A pole or an undefined argument is no overflow: it makes the comparison false.
    ordinary = value.domain is TRUE or all(0 < abs(approximate(arg)) < math.inf for arg in constant.args)
    if ordinary and abs(approximate(constant)) > 10.0**limits.MAGNITUDE:
        raise InputError(f"a constant is larger than 1e{limits.MAGNITUDE}", "Rescale it, or compare logarithms.")


def interpret_statement(statement: "Statement", scope: Mapping[str, Meaning]) -> Meaning:
    try:
        return interpret(statement.tree, scope)
    except InputError as error:
        raise error.at(statement.place) from None


def define(
    definitions: Mapping[str, "Statement"], values: Mapping[str, Node], named_over: Collection[str] = ()
) -> dict[str, Meaning]:
    """The scope of fixed values and definitions. One that uses only `named_over` keeps its name for printing."""
    scope: dict[str, Meaning] = {name: Value(value) for name, value in values.items()}
    for name, statement in definitions.items():
        meaning = interpret_statement(statement, scope)
        used = meaning[0].symbols
        if isinstance(meaning, Value) and used and used.issubset(named_over):
            meaning = Value(node("named", meaning.expression, data=name), meaning.domain)
        scope[name] = meaning
    return scope
