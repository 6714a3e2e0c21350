"""Affine arithmetic on smooth expressions, for thousands of boxes at once, with each axis's part in the error.

It gives what the mean-value form does (solvers.evaluation.mean_value) with a third of the error, and works a shared
part out once. A form holds wherever its expression is defined, so unlike that form it proves no continuity.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from rfeasibility.base.deadline import checkpoint
from rfeasibility.expressions import intervals
from rfeasibility.expressions.graph import Node, node, symbol, walk
from rfeasibility.expressions.intervals import EPS, TINY, Array
from rfeasibility.expressions.operations import OPERATIONS
from rfeasibility.expressions.rewriting import gradients
from rfeasibility.solvers.evaluation.tape import Tape, interval_rule, lowered

# Wherever one of these has a bounded second derivative, it has no kink, jump or pole.
_CURVES = {"exp", "expm1", "log", "log1p", "log10", "log2", "sqrt", "sin", "cos", "sinh", "cosh", "tanh", "atan", "erf"}
_SMOOTH = {*_CURVES, "symbol", "named", "sum", "product", "power", "pow"}
# Second derivatives of the commonest, from the intervals of the argument and of the value.
_BENDS: dict[str, Callable[[Array, Array], Array]] = {
    "exp": lambda x, value: value,
    "square": lambda x, value: intervals.interval(2.0, 2.0),
    "reciprocal": lambda x, value: intervals.widen(2 * value * value * value, 4 * EPS),
}
_U = symbol("@0")


class Form(NamedTuple):
    """A quantity lies within errors[0] of terms[0] + terms[1:] . t, as t runs over [-1, 1] along each axis."""

    terms: Array  # (1 + axes, n)
    errors: Array  # (1 + axes, n): the whole error, and then a guess at each axis's part of it
    bounds: Array  # (2, n): as in expressions.intervals
    size: Array  # (n,): of all those together, which bounds their rounding
    reach: Array  # (n,): the same without the value


def _varies(part: Node) -> bool:
    return bool(part.symbols)


def is_smooth(expression: Node) -> bool:
    """Whether an `AffineTape` can take it."""
    parts = filter(_varies, walk([expression], _varies))
    return all(part.op in _SMOOTH and not (part.op == "pow" and _varies(part.args[1])) for part in parts)


def _finished(terms: Array, errors: Array, plain: Array, rounded: Array) -> Form:
    """`rounded` is at least the size of all that was added up, times the count of roundings."""
    errors[0] += rounded * EPS + TINY
    sizes = np.abs(terms)
    reach = np.add.reduce(sizes[1:]) + errors[0]
    size = sizes[0] + reach
    wide = reach + size * ((len(terms) + 4) * EPS)
    return Form(terms, errors, np.fmin(plain, (wide - terms[0], wide + terms[0])), size, reach)


def _of_interval(bounds: Array, rows: int, axis: int | None = None) -> Form:
    """With an `axis`, the quantity runs from end to end along it."""
    terms, errors = np.zeros((2, rows, bounds.shape[1]))
    terms[0], radius = bounds[1] / 2 - bounds[0] / 2, bounds[1] / 2 + bounds[0] / 2
    (errors if axis is None else terms)[0 if axis is None else 1 + axis] = radius
    return _finished(terms, errors, bounds, 2 * (np.abs(terms[0]) + radius))


def _sum(offset: Array | float, weights: Sequence[Array | float], plain: intervals.Rule, *args: Form) -> Form:
    first, scale = args[0], abs(weights[0])
    terms, errors, size = weights[0] * first.terms, scale * first.errors, scale * first.size + abs(offset)
    for weight, arg in zip(weights[1:], args[1:], strict=True):
        terms, errors = terms + weight * arg.terms, errors + abs(weight) * arg.errors
        size = size + abs(weight) * arg.size
    terms[0] += offset
    return _finished(terms, errors, plain(*(arg.bounds for arg in args)), size * (len(args) + 3))


def _blamed(error: Array, arg: Form) -> Array:
    """An error that comes of an argument's width, shared among the axes that make that width."""
    return (np.abs(arg.terms[1:]) + arg.errors[1:]) * (error / arg.reach)


def _product(a: Form, b: Form) -> Form:
    """a b is q a + p b - p q + (a - p)(b - q), for any p and q."""
    p, q = (arg.bounds[1] / 2 - arg.bounds[0] / 2 for arg in (a, b))
    error = np.maximum(a.bounds[1] - p, a.bounds[0] + p) * np.maximum(b.bounds[1] - q, b.bounds[0] + q)
    terms, left, right = q * a.terms + p * b.terms, np.abs(p), np.abs(q)
    errors = right * a.errors + left * b.errors
    terms[0] -= p * q
    errors[0] += error
    errors[1:] += _blamed(error / 2, a) + _blamed(error / 2, b)
    rounded = 4 * (right * (a.size + left) + left * b.size + np.abs(error))
    return _finished(terms, errors, intervals.multiply(a.bounds, b.bounds), rounded)


def _bend(function: Node) -> intervals.Rule:
    tape = Tape(gradients(gradients([function], [_U.data])[0], [_U.data])[0], [_U.data])
    return lambda x, _: intervals.interval(*tape.over(-x[:1], x[1:]))


@lru_cache(maxsize=64)
def _curve_rule(op: str, *constants: Node) -> Callable[[Form], Form]:
    bend = _BENDS.get(op) or _bend(node(op, _U, *constants))
    rule, others = OPERATIONS[op].interval, [_constant(part) for part in constants]

    def curve(arg: Form) -> Form:
        """It lies within bend * width^2 / 8 of its secant. Where that says less than its range, the plane is level."""
        lo, hi = -arg.bounds[0], arg.bounds[1]
        count, width = len(lo), hi - lo
        found = rule(np.concatenate([arg.bounds, (-lo, lo), (-hi, hi)], axis=1), *others)
        plain, first, last = found[:, :count], found[:, count:-count], found[:, -count:]
        slope = (last[1] - first[1]) / width
        sag = np.maximum(bend(arg.bounds, plain)[::-1], 0.0) * width * width / 8
        near, far = slope * lo, slope * hi
        offset = np.maximum(first + np.array([near, -near]), last + np.array([far, -far])) + sag
        tilted = offset[0] + offset[1] < plain[0] + plain[1]
        slope, offset = np.where(tilted, slope, 0.0), np.where(tilted, offset, plain)
        terms, errors, error = slope * arg.terms, np.abs(slope) * arg.errors, offset[0] / 2 + offset[1] / 2
        terms[0] += offset[1] / 2 - offset[0] / 2
        errors[0] += error
        errors[1:] += _blamed(error, arg)
        rounded = 8 * (np.abs(slope) * arg.size + np.abs(offset[0]) + np.abs(offset[1]))
        return _finished(terms, errors, plain, rounded)

    return curve


def _share(part: Form, rest: Form) -> Form:
    """It is s + ((1 - s) part - s rest)/(part + rest) for any s. One amid its range keeps that quotient small."""
    total = _sum(0.0, (1.0, 1.0), lambda a, b: intervals.widen(a + b), part, rest)
    plain = intervals.share(part.bounds, rest.bounds)
    middle = plain[1] / 2 - plain[0] / 2
    top = _sum(0.0, (1 - middle, -middle), lambda *_: np.full(plain.shape, np.inf), part, rest)
    return _sum(middle, (1.0,), lambda _: plain, _product(top, _curve_rule("reciprocal")(total)))


def _constant(part: Node) -> Array:
    return intervals.interval(*Tape([part], ()).over(np.empty((0, 1)), np.empty((0, 1))))


def _step(part: Node) -> tuple[Callable[..., Form], Sequence[Node]]:
    """A node's rule, and the arguments that it takes."""
    if part.op == "sum":
        return partial(_sum, float(part.data[0]), list(map(float, part.data[1])), interval_rule(part)), part.args
    if part.op in ("product", "share"):
        return _product if part.op == "product" else _share, part.args
    return _curve_rule(part.op, *part.args[1:]), part.args[:1]


class AffineTape:
    """Expressions that are `is_smooth`, as functions of the named inputs."""

    def __init__(self, expressions: Sequence[Node], names: Sequence[str]) -> None:
        self._outputs = lowered(expressions)
        order = walk(self._outputs, _varies)
        self._inputs = {part: names.index(part.data) for part in order if part.op == "symbol"}
        self._constants = {part: _constant(part) for part in order if not _varies(part)}
        self._steps = [(part, *_step(part)) for part in order if part.args and _varies(part)]
        self._last_use = {arg: part for part, _, args in self._steps for arg in args if arg not in self._outputs}

    @np.errstate(all="ignore")
    def on(self, lo: Array, hi: Array, held: int = 0) -> list[Form]:
        """The forms on boxes with these corners, (axes, n), with no slopes along the first `held` axes.

        A form that is not finite says nothing, but its bounds still hold.
        """
        rows, count = 1 + len(lo) - held, lo.shape[1]
        forms = {part: _of_interval(np.repeat(ends, count, axis=1), rows) for part, ends in self._constants.items()}
        for part, axis in self._inputs.items():
            forms[part] = _of_interval(np.array([-lo[axis], hi[axis]]), rows, axis - held if axis >= held else None)
        checkpoint(len(self._steps))
        for part, rule, args in self._steps:
            forms[part] = rule(*(forms[arg] for arg in args))
            for arg in {arg for arg in args if self._last_use.get(arg) is part}:
                del forms[arg]
        return [forms[output] for output in self._outputs]
