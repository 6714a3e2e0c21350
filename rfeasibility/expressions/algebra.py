"""Simplifying constructors for the numeric nodes of the expression graph. Those for conditions are in `logic`.

They collect like terms and fold constants exactly, and otherwise leave an expression as it is: nothing is expanded.
Each result equals the unsimplified form wherever that is defined. Equal nodes are one object, so `is` compares them.
"""

from collections.abc import Iterable
from fractions import Fraction
from math import cbrt, isqrt

from rfeasibility.base import limits
from rfeasibility.expressions.graph import Node, node

Rational = Fraction | int

_EXACT_BITS = 8_000  # past this a constant stays an unevaluated node, so that folding cannot blow up
_SURELY_IN_RANGE = 900  # bits; a fraction this short needs no test against the range of floats
_MERGED_TERMS = 256  # a longer sum stays one shared term, so that chains of definitions stay linear
_LARGEST = 10**limits.MAGNITUDE
_FRACTION_0, _FRACTION_1 = Fraction(0), Fraction(1)  # made once, as making a Fraction is slow


def number(value: Rational | float) -> Node:
    return node("number", data=value if isinstance(value, Fraction) else Fraction(value))


ZERO, ONE, PI = number(0), number(1), node("pi")


def is_number(expression: Node) -> bool:
    return expression.op == "number"


def _bits(value: Rational) -> int:
    top, bottom = value.as_integer_ratio()
    return (abs(top) | bottom).bit_length()


def foldable(value: Rational) -> bool:
    """Whether an exact value is short enough to keep, and within the range of floats."""
    size = _bits(value)
    return size < _SURELY_IN_RANGE or (
        size <= _EXACT_BITS and Fraction(1, _LARGEST) <= abs(Fraction(value)) <= _LARGEST
    )


def terms_of(expression: Node) -> tuple[Fraction, list[tuple[Fraction, Node]]]:
    """The constant and the (coefficient, term) pairs of an expression seen as a sum."""
    if expression.op == "number":
        return expression.data, []
    if expression.op == "sum":
        constant, coefficients = expression.data
        return constant, list(zip(coefficients, expression.args, strict=True))
    return _FRACTION_0, [(_FRACTION_1, expression)]


def is_linear(expression: Node) -> bool:
    """Whether it is written as a sum of multiples of symbols."""
    return all(term.op == "symbol" for _, term in terms_of(expression)[1])


def is_product(part: Node) -> bool:
    """Whether it is a product, a whole power or a multiple of its arguments."""
    return part.op in ("product", "power") or (part.op == "sum" and len(part.args) == 1 and not part.data[0])


def _plus_times(start: Fraction | None, weight: Rational, factor: Fraction) -> Fraction:
    """start + weight * factor. Fraction arithmetic is slow, and the operands are mostly 0 and 1."""
    if factor is _FRACTION_1 and type(weight) is Fraction:
        scaled = weight
    else:
        scaled = factor if weight == 1 else -factor if weight == -1 else factor * weight
    return start + scaled if start else scaled


def linear(terms: Iterable[tuple[Rational, Node]], constant: Rational = 0) -> Node:
    """constant + the sum of coefficient * term."""
    total = (constant if type(constant) is Fraction else Fraction(constant)) if constant else _FRACTION_0
    collected: dict[Node, Fraction] = {}
    for weight, term in terms:
        if term is ZERO:
            continue
        if len(term.args) <= _MERGED_TERMS:
            offset, parts = terms_of(term)
            merged = {part: _plus_times(collected.get(part), weight, factor) for factor, part in parts}
            shifted = total if offset is _FRACTION_0 or not offset else _plus_times(total, weight, offset)
            if (shifted is _FRACTION_0 or foldable(shifted)) and all(map(foldable, merged.values())):
                total = shifted
                collected.update(merged)
                continue
        collected[term] = collected.get(term, _FRACTION_0) + weight
    kept = {part: factor for part, factor in collected.items() if factor}
    if not kept:
        return number(total)
    if total == 0 and list(kept.values()) == [1]:
        return next(iter(kept))
    return node("sum", *kept, data=(total, tuple(kept.values())))


def add(*terms: Node) -> Node:
    return linear((1, term) for term in terms)


def subtract(left: Node, right: Node) -> Node:
    return linear([(1, left), (-1, right)])


def scale(factor: Rational, expression: Node) -> Node:
    if factor == 0 or expression is ZERO:
        return ZERO
    if factor == 1:
        return expression
    if is_number(expression) and foldable(product := -expression.data if factor == -1 else expression.data * factor):
        return number(product)
    return linear([(factor, expression)])


def negate(expression: Node) -> Node:
    return scale(-1, expression)


def _factored(expression: Node) -> tuple[Fraction, Node]:
    """(c, x), where the expression is c * x."""
    if expression.op == "sum" and len(expression.args) == 1 and not expression.data[0]:
        return expression.data[1][0], expression.args[0]
    return _FRACTION_1, expression


def multiply(left: Node, right: Node) -> Node:
    if is_number(left):
        return scale(left.data, right)
    if is_number(right):
        return scale(right.data, left)
    (a, x), (b, y) = _factored(left), _factored(right)
    if not foldable(a * b):
        return node("product", left, right)
    (base, m), (other, n) = ((f.args[0], f.data) if f.op == "power" else (f, 1) for f in (x, y))
    merges = base is other and abs(m + n) <= limits.EXPONENT
    return scale(a * b, integer_power(base, m + n) if merges else node("product", x, y))


def integer_power(base: Node, exponent: int) -> Node:
    if exponent in (0, 1):
        return base if exponent else ONE
    factor, rest = (base.data, ONE) if is_number(base) else _factored(base)
    if factor == 0 and exponent > 0:
        return ZERO
    if factor == 0 or _bits(factor) * abs(exponent) > _EXACT_BITS or not foldable(factor**exponent):
        return node("power", base, data=exponent)
    if rest.op == "power" and abs(rest.data * exponent) <= limits.EXPONENT:
        rest, inner = rest.args[0], rest.data * exponent
    else:
        inner = exponent
    return scale(factor**exponent, rest if rest is ONE or inner == 1 else node("power", rest, data=inner))


def divide(top: Node, bottom: Node) -> Node:
    return multiply(top, integer_power(bottom, -1))


def power(base: Node, exponent: Node) -> Node:
    if is_number(exponent) and exponent.data.denominator == 1:
        return integer_power(base, int(exponent.data))
    if base is ZERO and is_number(exponent) and exponent.data > 0:
        return ZERO
    return call("sqrt", base) if exponent is number(Fraction(1, 2)) else node("pow", base, exponent)


_EXACT_VALUES = {
    **dict.fromkeys([(name, 0) for name in ("sin", "tan", "asin", "atan", "sinh", "tanh", "asinh", "atanh")], ZERO),
    **dict.fromkeys([(name, 0) for name in ("expm1", "log1p", "erf")], ZERO),
    **dict.fromkeys([(name, 1) for name in ("log", "log10", "log2", "acos", "acosh")], ZERO),
    **dict.fromkeys([(name, 0) for name in ("exp", "cos", "cosh")], ONE),
}


def _cube_root(value: Fraction) -> Fraction | None:
    """The exact root, if it is a ratio of integers that floats can find."""
    if _bits(value) > _SURELY_IN_RANGE:
        return None
    root = Fraction(round(cbrt(value.numerator)), round(cbrt(value.denominator)))
    return root if root**3 == value else None


def call(name: str, *args: Node) -> Node:
    """A named function, evaluated at once where its value is a known rational."""
    if name in ("min", "max", "logmean") and args[0] is args[1]:
        return args[0]
    if all(map(is_number, args)):
        values = [arg.data for arg in args]
        if name in ("min", "max"):
            return number(min(values) if name == "min" else max(values))
        if name == "abs":
            return number(abs(values[0]))
        if name == "sign":
            return number((values[0] > 0) - (values[0] < 0))
        if name == "cbrt" and (root := _cube_root(values[0])) is not None:
            return number(root)
        if name == "sqrt" and values[0] >= 0:
            root = Fraction(isqrt(values[0].numerator), isqrt(values[0].denominator))
            if root * root == values[0]:
                return number(root)
        if (name, values[0]) in _EXACT_VALUES:
            return _EXACT_VALUES[name, values[0]]
    return node(name, *args)


def choose(g: Node, a: Node, b: Node) -> Node:
    """a where g <= 0, and b elsewhere."""
    if is_number(g):
        return a if g.data <= 0 else b
    return a if a is b else node("if", g, a, b)


def direction_of(expression: Node) -> tuple[frozenset[tuple[Fraction, Node]], Fraction, Fraction]:
    """(key, size, constant), such that the expression is size * key + constant, and key's largest coefficient is +-1.

    So 2x + 4y + 1 and x + 2y - 3 share their key, and only size and constant are left to compare.
    """
    constant, terms = terms_of(expression)
    size = max((abs(factor) for factor, _ in terms), default=Fraction(1))
    return frozenset((factor / size, term) for factor, term in terms), size, constant


def ratio_of(left: Node, right: Node) -> Fraction | None:
    """The constant c with left = c * right, if their terms show one."""
    (a, first), (b, second) = terms_of(left), terms_of(right)
    top, bottom = {term: f for f, term in [(a, ONE), *first] if f}, {term: f for f, term in [(b, ONE), *second] if f}
    if top.keys() != bottom.keys():
        return None
    ratios = {top[term] / bottom[term] for term in top}
    return ratios.pop() if len(ratios) == 1 else None
