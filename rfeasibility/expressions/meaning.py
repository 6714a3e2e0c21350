"""What a parsed expression means: its simplified value, and the domain of the text as written.

The domain is collected before anything cancels, so x/x still needs x != 0.
"""

import math
from collections.abc import Collection, Generator, Mapping, Sequence
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from rfeasibility.base import limits
from rfeasibility.base.deadline import checkpoint
from rfeasibility.base.errors import InputError, Place
from rfeasibility.expressions.algebra import ONE, ZERO, divide, is_number, negate, power, subtract
from rfeasibility.expressions.branches import Test, joined
from rfeasibility.expressions.graph import Node, fold, node, walk
from rfeasibility.expressions.interpolation import interpolated
from rfeasibility.expressions.logic import TRUE, all_of, any_of, comparison, nonzero
from rfeasibility.expressions.operations import OPERATIONS, operation_of
from rfeasibility.expressions.outcomes import OUTCOMES, outcome, outcome_domain
from rfeasibility.expressions.rewriting import rebuild

if TYPE_CHECKING:
    from rfeasibility.problem.records import Statement


class Value(NamedTuple):
    expression: Node
    domain: Node = TRUE


class Truth(NamedTuple):
    """A condition and its negation. Both are false where a comparison is undefined."""

    holds: Node
    negated: Node
    written: Node  # its logic as written, where `<` is not `<=`, in case an `if` asks


class Function(NamedTuple):
    """One of the user's own. Each call stands for its formula, with the arguments put in."""

    tree: Node
    place: Place


class _Overflow(InputError):
    """A constant is too large. That is no fault in a branch that is never taken, so it is passed on like a value."""


Meaning = Value | Truth
Scope = Mapping[str, Meaning | Function]
_Result = Meaning | _Overflow
_Call = tuple[Function, tuple[_Result, ...]]

# Each constant in a chain of definitions is checked for overflow, which must not walk the chain again.
_approximations: WeakKeyDictionary[Node, np.float64] = WeakKeyDictionary()


def approximate(constant: Node) -> float:
    """A float near an expression that has no symbols."""
    if constant.op == "number":
        return float(constant.data)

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
        return args[0] ** part.data if part.op == "power" else np.float64(operation_of(part).point(*args))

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


def _comparison(g: Node, domain: Node, strict: bool) -> Truth:
    written = node("compare", g, domain, data=strict)
    return Truth(all_of(comparison(g), domain), all_of(comparison(negate(g)), domain), written)


def _logical(op: str, args: Sequence[_Result]) -> Truth:
    truths = [arg for arg in args if isinstance(arg, Truth)]
    if len(truths) < len(args):
        raise InputError(f"'{op}' needs conditions, not numbers", "Compare each one, as in 'x <= 1'.")
    holds, negated, written = zip(*truths, strict=True)
    if op == "not":
        return Truth(negated[0], holds[0], node(op, *written))
    if op == "and":
        return Truth(all_of(*holds), any_of(*negated), node(op, *written))
    return Truth(any_of(*holds), all_of(*negated), node(op, *written))


def _numbers(args: Sequence[_Result]) -> list[Value]:
    values = [arg for arg in args if isinstance(arg, Value)]
    if len(values) < len(args):
        fix = "Join conditions with 'and', 'or' and 'not'. For 1 where one holds, write 'if(x <= 2, 1, 0)'."
        raise InputError("a condition is used as a number", fix)
    return values


def _test(condition: _Result) -> Test:
    def rule(part: Node, args: list[Test]) -> Test:
        return joined(part.op, args) if args else Test.of(part.args[0], part.data, part.args[1])

    if not isinstance(condition, Truth):
        raise InputError("'if' needs a condition first, not a number", "Compare it, as in 'if(x > 0, a, b)'.")
    return fold([condition.written], rule, lambda part: part.op != "compare")[0]


def _branch(test: Test, branches: Sequence[_Result]) -> _Result:
    if is_number(test.g):
        branches = [branches[0] if test.pick(ONE, ZERO) is ONE else branches[1]] * 2
    if overflow := _first_overflow(branches):
        return overflow
    if any(isinstance(branch, Truth) for branch in branches):
        fix = "Compare its value, as in 'y <= if(x > 0, 5, 2)', or write '(c and a <= 1) or (not c and b <= 1)'."
        raise InputError("'if' chooses between numbers, not conditions", fix)
    first, second = _numbers(branches)
    return Value(test.pick(first.expression, second.expression), test.domain(first.domain, second.domain))


def _interpolation(args: list[Value]) -> Value:
    x, *entries = (arg.expression for arg in args)
    xs, ys = entries[: len(entries) // 2], entries[len(entries) // 2 :]
    for row, (before, after) in enumerate(pairwise(xs), 2):
        step = subtract(after, before)
        if not step.symbols and not (step.data if is_number(step) else approximate(step)) > 0:
            entry = f"entry {row}" + ("" if after.symbols else f" ({approximate(after):g})")
            cause = f"the table is out of order: in its first list, {entry} is not above the one before it"
            raise InputError(cause, "Sort both lists so that the first one rises. For a jump, use 'if'.")
    value, domain = interpolated(x, xs, ys)
    return Value(value, all_of(*(arg.domain for arg in args), domain))


def _outcome(kind: str, value: Value, *time: Value) -> Value:
    when = [moment.expression for moment in time]
    domain = all_of(outcome_domain(kind, value.domain, *when), *(moment.domain for moment in time))
    return Value(outcome(kind, value.expression, *when), domain)


def _first_overflow(args: Sequence[_Result]) -> _Overflow | None:
    return next((arg for arg in args if isinstance(arg, _Overflow)), None)


def _operation(part: Node, args: list[_Result]) -> _Result:
    if part.op == "if" and not isinstance(args[0], _Overflow):
        return _branch(_test(args[0]), args[1:])
    if overflow := _first_overflow(args):
        return overflow
    if part.op in ("not", "and", "or"):
        return _logical(part.op, args)
    values = _numbers(args)
    if part.op == "compare":
        return _comparison(*values[0], strict=bool(part.data))
    if part.op in OUTCOMES:
        return _outcome(part.op, *values)
    result = _interpolation(values) if part.op == "interp" else _arithmetic(part, values)
    if _overflows(result):
        return _Overflow(f"a constant is larger than 1e{limits.MAGNITUDE}", "Rescale it, or compare logarithms.")
    return result


def _work_out(parts: list[Node], arguments: Sequence[_Result], scope: Scope) -> Generator[_Call, _Result, _Result]:
    """The meaning of the last part. Each call of a user's function is handed out, and its result is sent back."""
    done: dict[Node, _Result] = {}
    functions: dict[Node, Function] = {}
    for part in parts:
        checkpoint(1)
        if part.op == "symbol":
            found = scope.get(part.data, Value(part))
            if isinstance(found, Function):
                functions[part] = found
            else:
                done[part] = found
        elif part.op == "argument":
            done[part] = arguments[part.data]
        elif part.op == "call":
            done[part] = yield functions[part.args[0]], tuple(done[arg] for arg in part.args[1:])
        else:
            done[part] = _operation(part, [done[arg] for arg in part.args])
    return done[parts[-1]]


def interpret(tree: Node, scope: Scope) -> Meaning:
    """The meaning of a parse tree. A name that is not in `scope` stays a symbol.

    Equal calls are worked out once, and on a stack of our own, so a chain of functions may be of any length.
    """
    whole: _Call = (Function(tree, Place()), ())
    stack = [(whole, _work_out(walk([tree]), (), scope))]
    results: dict[_Call, _Result] = {}
    result, expanded = None, 0
    while stack:
        call, steps = stack[-1]
        try:
            inner = next(steps) if result is None else steps.send(result)
        except StopIteration as finished:
            result = results[call] = finished.value
            stack.pop()
            continue
        except InputError as error:
            raise error.at(call[0].place) from None
        if (result := results.get(inner)) is None:
            parts = walk([inner[0].tree])
            if (expanded := expanded + len(parts)) > limits.EXPANSION:
                cause = f"with its functions written out, this has more than {limits.EXPANSION} operations"
                raise InputError(cause, "Nest fewer calls, or make an inner result a state with an equation.")
            stack.append((inner, _work_out(parts, inner[1], scope)))
    if isinstance(meaning := results[whole], _Overflow):
        raise InputError(meaning.cause, meaning.fix)
    return meaning


def _overflows(value: Value) -> bool:
    constant = value.expression
    can_overflow = constant.op in ("power", "pow", "exp", "expm1", "sinh", "cosh", "sum", "product")
    if constant.symbols or not can_overflow:
        return False
    # A pole or an undefined argument is no overflow: it makes the comparison false.
    ordinary = value.domain is TRUE or all(0 < abs(approximate(arg)) < math.inf for arg in constant.args)
    return ordinary and abs(approximate(constant)) > 10.0**limits.MAGNITUDE


def interpret_statement(statement: "Statement", scope: Scope) -> Meaning:
    try:
        return interpret(statement.tree, scope)
    except InputError as error:
        raise error.at(statement.place) from None


def interpret_definition(statement: "Statement", scope: Scope) -> Meaning | Function:
    if statement.arguments is None:
        return interpret_statement(statement, scope)
    return Function(statement.tree, statement.place)


def define(definitions: Mapping[str, "Statement"], values: Mapping[str, Node], named: Collection[str] = ()) -> Scope:
    """The scope of fixed values and definitions. The `named` definitions keep their names, for printing."""
    scope: dict[str, Meaning | Function] = {name: Value(value) for name, value in values.items()}
    for name, statement in definitions.items():
        meaning = interpret_definition(statement, scope)
        if isinstance(meaning, Value) and name in named:
            meaning = Value(node("named", meaning.expression, data=name), meaning.domain)
        scope[name] = meaning
    return scope
