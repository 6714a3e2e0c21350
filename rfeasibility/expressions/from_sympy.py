"""SymPy in: an expression, condition or equation from SymPy, as text in the syntax of a problem file.

The text then goes through the parser like any other, so that SymPy meets the same rules and `save` can write it.
Only what is listed here is converted. Anything else is refused by name.
"""

import math
import re
from collections.abc import Collection
from typing import Any, NamedTuple

import sympy
from sympy.core.function import AppliedUndef
from sympy.core.relational import Relational
from sympy.logic.boolalg import BooleanAtom

from rfeasibility.base import limits
from rfeasibility.base.errors import InputError, suggest
from rfeasibility.expressions.operations import FUNCTIONS
from rfeasibility.expressions.outcomes import OUTCOMES
from rfeasibility.expressions.parsing.tokens import NAME

_OR, _AND, _COMPARISON, _SUM, _PRODUCT, _POWER, _ATOM = range(7)  # how tightly each kind of text binds
_DOUBLE_BITS = 53
_SIGNS = {"<=": "<=", "<": "<", ">=": ">=", ">": ">", "==": "="}
# SymPy brings these in by itself: tan(x + pi/2) becomes -cot(x).
_QUOTIENTS = {
    sympy.cot: "cos({0})/sin({0})",
    sympy.sec: "1/cos({0})",
    sympy.csc: "1/sin({0})",
    sympy.coth: "1/tanh({0})",
    sympy.sech: "1/cosh({0})",
    sympy.csch: "1/sinh({0})",
}
_REAL = "A problem is about real numbers. Check for a root or a logarithm of a negative constant."
_FINITE = "Check for a division by zero. Only a limit of a control or state may be oo."
_ADVICE = {
    "I": _REAL,
    "zoo": _FINITE,
    "nan": _FINITE,
    "oo": _FINITE,
    "-oo": _FINITE,
    "Ne": "A region includes its boundary. Write a gap, such as Abs(x - 1) >= 0.01.",
    "Dummy": "Use a Symbol.",
    **dict.fromkeys(["Integral", "Derivative", "Sum", "Product", "Limit", "Subs"], "Work it out first, with .doit()."),
    **dict.fromkeys(["Xor", "Implies", "Equivalent", "ITE"], "Rewrite it with And, Or and Not, as sympy.to_nnf does."),
}


class _Text(NamedTuple):
    text: str
    binding: int

    def within(self, binding: int) -> str:
        """The text, in brackets unless it binds at least this tightly."""
        return self.text if self.binding >= binding else f"({self.text})"


def heading_of(key: Any) -> str | None:
    """The name that a Symbol declares, or the heading that a Function applied to Symbols does, such as 'h(T)'."""
    is_function = isinstance(key, AppliedUndef) and all(arg.is_Symbol for arg in key.args)
    return str(key) if key.is_Symbol or is_function else None


def text_of(expression: Any, declared: Collection[str]) -> str:
    """The text of a SymPy object whose symbols are among the `declared` names. Anything else raises InputError."""
    if expression in (sympy.oo, -sympy.oo):
        return "inf" if expression == sympy.oo else "-inf"
    try:
        return _Writer(declared).write(expression).text
    except RecursionError:
        raise InputError(
            f"nested more than {limits.NESTING} deep", "Name the inner parts under 'definitions'."
        ) from None


def _refusal(part: Any) -> InputError:
    if isinstance(part, BooleanAtom):
        fix = "A Symbol's assumptions, such as positive=True, can do that. Use a plain Symbol, or give this as text."
        return InputError(f"SymPy has already reduced this condition to {part}", fix)
    if isinstance(part, AppliedUndef):
        return InputError(
            f"the SymPy Function '{part.func}' has no definition", "Give it under 'definitions', as in {h(T): 2*T}."
        )
    name = "Ne" if isinstance(part, sympy.Ne) else str(part) if part.is_Atom and part.is_number else type(part).__name__
    fix = _ADVICE.get(
        name, f"Use arithmetic, pi, E, comparisons, And, Or, Not, and these functions: {' '.join(FUNCTIONS)}."
    )
    return InputError(f"SymPy's {name} cannot be part of a problem", fix)


def _number(value: Any) -> _Text:
    if value.is_Float:
        is_double = value._prec == _DOUBLE_BITS and 0 < abs(float(value)) < math.inf
        text = repr(float(value)) if is_double else sympy.sstr(value, full_prec=False)
    elif max(abs(value.p), value.q) >= 10**limits.DIGITS:
        raise InputError("a number is out of range", f"Keep it within {limits.DIGITS} digits.")
    else:
        text = str(value)
    return _Text(text, _SUM if text.startswith("-") else _PRODUCT if "/" in text else _ATOM)


def _is_negative_number(value: Any) -> bool:
    return bool((value.is_Rational or value.is_Float) and value < 0)


class _Writer:
    def __init__(self, declared: Collection[str]) -> None:
        self.declared = declared

    def write(self, part: Any) -> _Text:
        if part.is_Atom:
            return self._atom(part)
        if isinstance(part, sympy.Add):
            return self._sum(part)
        if isinstance(part, sympy.Mul):
            return self._product(part.args)
        if isinstance(part, sympy.Pow):
            return self._product([part]) if _is_negative_number(part.exp) else self._power(part.base, part.exp)
        if isinstance(part, Relational) and part.rel_op in _SIGNS:
            left, right = (self.write(side).within(_SUM) for side in part.args)
            return _Text(f"{left} {_SIGNS[part.rel_op]} {right}", _COMPARISON)
        if isinstance(part, sympy.And | sympy.Or):
            word, binding = (" and ", _AND) if isinstance(part, sympy.And) else (" or ", _OR)
            return _Text(word.join(self.write(arg).within(_COMPARISON) for arg in part.args), binding)
        if isinstance(part, sympy.Not):
            return _Text(f"not {self.write(part.args[0]).within(_ATOM)}", _COMPARISON)
        if isinstance(part, sympy.Piecewise):
            return self._cases(part)
        # SymPy takes a plain Symbol to be complex, so that Abs(exp(x)) becomes exp(re(x)).
        if isinstance(part, sympy.UnevaluatedExpr) or (isinstance(part, sympy.re) and part.args[0].is_Symbol):
            return self.write(part.args[0])
        return self._call(part)

    def _atom(self, part: Any) -> _Text:
        if isinstance(part, sympy.Symbol) and not part.is_Dummy:
            if part.name not in self.declared or not re.fullmatch(NAME, part.name):
                fix = f"{suggest(part.name, self.declared)} A Symbol stands for the quantity or definition of its name."
                raise InputError(f"the Symbol '{part.name}' is not declared", fix.strip())
            return _Text(part.name, _ATOM)
        if part.is_Rational or part.is_Float:
            return _number(part)
        if part is sympy.pi:  # a declared name beats the constant, which then needs another spelling
            return _Text(next((word for word in ("pi", "PI", "π") if word not in self.declared), "acos(-1)"), _ATOM)
        if part is sympy.E:
            return _Text("exp(1)", _ATOM)
        raise _refusal(part)

    def _sum(self, part: Any) -> _Text:
        written = {term: self.write(term) for term in part.args}  # first, so that only what is accepted gets sorted
        terms = [(term, written[term]) for term in part.as_ordered_terms()]
        first, *rest = (text.within(_PRODUCT if term.is_Add else _SUM) for term, text in terms)
        return _Text(first + "".join(f" - {text[1:]}" if text[0] == "-" else f" + {text}" for text in rest), _SUM)

    def _product(self, factors: Collection[Any]) -> _Text:
        """Factors with a negative exponent, and a fraction's denominator, go below the bar."""
        above: list[str] = []
        below: list[str] = []
        negative = False
        for factor in factors:
            if _is_negative_number(factor):
                negative, factor = not negative, -factor
            if factor.is_Rational:
                above += [_number(sympy.Integer(factor.p)).text] * (factor.p != 1)
                below += [_number(sympy.Integer(factor.q)).text] * (factor.q != 1)
            elif factor.is_Pow and _is_negative_number(factor.exp):
                below.append(self._power(factor.base, -factor.exp).within(_POWER))
            else:
                above.append(self.write(factor).within(_POWER))
        text = "*".join(above) or "1"
        if below:
            text += f"/{below[0]}" if len(below) == 1 else f"/({'*'.join(below)})"
        return _Text(f"-{text}", _SUM) if negative else _Text(text, _PRODUCT)

    def _power(self, base: Any, exponent: Any) -> _Text:
        if exponent is sympy.S.One:
            return self.write(base)
        if exponent is sympy.S.Half:
            return _Text(f"sqrt({self.write(base).text})", _ATOM)
        return _Text(f"{self.write(base).within(_ATOM)}^{self.write(exponent).within(_ATOM)}", _POWER)

    def _cases(self, part: Any) -> _Text:
        """Where no case applies, a Piecewise is undefined."""
        cases = [case for case in part.args if case.cond is not sympy.true]
        last = part.args[-1].expr if len(cases) < len(part.args) else sympy.nan

        def value(expression: Any) -> str:
            return "sqrt(-1)" if expression is sympy.nan else self.write(expression).text

        text = value(last)
        for expression, condition in reversed(cases):
            plain = condition.to_nnf(simplify=False) if condition.has(sympy.ITE) else condition
            plain = plain.replace(sympy.Eq, lambda a, b: sympy.Le(sympy.Abs(a - b, evaluate=False), 0, evaluate=False))
            plain = plain.replace(sympy.Ne, lambda a, b: sympy.Gt(sympy.Abs(a - b, evaluate=False), 0, evaluate=False))
            text = f"if({self.write(plain).text}, {value(expression)}, {text})"
        return _Text(text, _ATOM)

    def _call(self, part: Any) -> _Text:
        kind = type(part)
        name = kind.__name__.lower()
        if isinstance(part, AppliedUndef) and (kind.__name__ in self.declared or kind.__name__ in OUTCOMES):
            return _Text(f"{kind.__name__}({', '.join(self.write(arg).text for arg in part.args)})", _ATOM)
        is_sympys_own = not isinstance(part, AppliedUndef) and str(kind.__module__).startswith("sympy.")
        if not is_sympys_own or (name not in FUNCTIONS and kind not in _QUOTIENTS):
            raise _refusal(part)
        args = [self.write(arg).text for arg in part.args]
        if kind in _QUOTIENTS:
            return _Text(_QUOTIENTS[kind].format(*args), _PRODUCT)
        if kind is sympy.log and len(args) == 2:
            return _Text(f"log({args[0]})/log({args[1]})", _PRODUCT)
        spelling = name.capitalize() if name in self.declared else name  # clear of a user's function of that name
        return _Text(f"{spelling}({', '.join(args)})", _ATOM)
