"""Parses an expression or condition by recursive descent. It builds the tree as written, and evaluates nothing."""

import re
import unicodedata
from collections.abc import Callable, Collection
from fractions import Fraction
from itertools import chain, islice, pairwise

from rfeasibility.base import limits
from rfeasibility.base.errors import InputError, Place
from rfeasibility.expressions.algebra import ONE, PI, ZERO, number
from rfeasibility.expressions.graph import Node, node, pairwise_reduce, symbol
from rfeasibility.expressions.operations import ALIASES, FUNCTIONS
from rfeasibility.expressions.parsing.foreign_functions import function_advice
from rfeasibility.expressions.parsing.foreign_spellings import (
    MISSING_OPERATOR,
    SIGN_ADVICE,
    diagnosis,
    undeclared_advice,
)
from rfeasibility.expressions.parsing.misreadings import refuse_misprints
from rfeasibility.expressions.parsing.tokens import KEYWORDS, NAME, Token, tokens

__all__ = ["KEYWORDS", "NAME", "parse"]

_PLUS, _MINUS = Fraction(1), Fraction(-1)
_SMALLEST, _LARGEST = Fraction(1, 10**limits.MAGNITUDE), 10**limits.MAGNITUDE
_LOOKAHEAD = 12  # tokens
_CHAINED_FACTORS = 16  # a longer product is joined in balanced groups, so that it stays shallow


def _difference(left: Node, right: Node) -> Node:
    return node("sum", left, right, data=(ZERO.data, (_PLUS, _MINUS)))


def parse(
    text: str, names: Collection[str], locate: Callable[[int], Place] = lambda _: Place(), *, equation: bool = False
) -> Node:
    """The tree of an expression or condition; for an equation, of its left side minus its right.

    `names` are the declared names, and `locate` maps an offset in `text` to its place in the file.
    """

    def parses(corrected: str) -> bool:
        try:
            _Parser(corrected, names, lambda _: Place()).whole(equation)
        except InputError:
            return False
        return True

    refuse_misprints(text, locate)
    try:
        return _Parser(text, names, locate).whole(equation)
    except InputError as error:
        raise diagnosis(text, names, locate, parses) or error from None


class _Parser:
    def __init__(self, text: str, names: Collection[str], locate: Callable[[int], Place]) -> None:
        self.names = names
        self.locate = locate
        self.depth = 0
        self.index = 0
        # Tokens are read as needed, so that a fault early in a huge text is reported at once.
        self.unread = chain(tokens(text, names), [Token("end", "", len(text), len(text))])
        self.tokens = list(islice(self.unread, _LOOKAHEAD))
        self.next = self.tokens[0]

    def whole(self, equation: bool) -> Node:
        tree = self.equation() if equation else self.disjunction()
        if self.next.kind != "end":
            raise self.unexpected()
        return tree

    def advance(self) -> None:
        self.tokens.extend(islice(self.unread, 1))
        self.index += 1
        self.next = self.tokens[self.index]

    def take(self, *signs: str) -> str | None:
        token = self.next
        if token.kind != "sign" or token.text not in signs:
            return None
        self.advance()
        return token.text

    def error(self, cause: str, fix: str, token: Token | None = None) -> InputError:
        return InputError(cause, fix, self.locate((token or self.next).offset))

    def unexpected(self) -> InputError:
        token, before = self.next, self.tokens[self.index - 1]
        if token.kind == "end":
            return self.error("the expression ends too early", "Complete it, and close every bracket.")
        if token.text in ("=", "=="):
            fix = "Write '<=' or '>=', or a band such as 'abs(x - 1) <= 0.01'. One '=' belongs under 'equations'."
            return self.error(f"'{token.text}' is not a comparison that a region can use", fix)
        if token.text == ",":
            fix = "Write decimals with a point, as in 0.5, and thousands with no separator; join conditions with 'and'."
            return self.error("a comma is out of place", fix)
        if self.index > 0 and before.ends_operand and (token.kind in ("number", "name") or token.text == "("):
            return self.error(MISSING_OPERATOR, self._operator_advice(before, token))
        shown = token.text if token.text.isprintable() else ascii(token.text)[1:-1]
        return self.error(f"'{shown}' is out of place", SIGN_ADVICE.get(token.text, "Remove it, or complete the term."))

    def _operator_advice(self, before: Token, token: Token) -> str:
        if before.kind == "number" and (token.kind == "number" or re.match("_[0-9]", token.text)):
            return "Write a number with one decimal point and no separators, as in 1000.5, or '*' to multiply."
        if token.kind == "name" and token.text not in self.names and before.kind == "number":
            word = token.text.lower()
            if word not in (*FUNCTIONS, *ALIASES, "pi", "π"):
                return f"Leave out units, and write '{before.text}*{token.text}' to multiply."
        left = "(...)" if before.text == ")" else before.text
        if token.kind == "number":
            return f"Write '{left}*{token.text}' for a product, or '{left}^{token.text}' for a power."
        return f"To multiply, write '{left}*{'(...)' if token.text == '(' else token.text}'."

    def nested(self, rule: Callable[[], Node]) -> Node:
        self.depth += 1
        if self.depth > limits.NESTING:
            raise self.error(f"nested more than {limits.NESTING} deep", "Name the inner parts under 'definitions'.")
        tree = rule()
        self.depth -= 1
        return tree

    def equation(self) -> Node:
        left = self.sum()
        if self.take("=", "=="):
            return _difference(left, self.sum())
        if self.next.kind == "end" or self.next.text in ("<=", ">="):
            raise self.error("an equation needs '='", "Write 'left = right'; inequalities go under 'constraints'.")
        raise self.unexpected()

    def disjunction(self) -> Node:
        groups = [[self.comparison()]]
        while word := self.take("and", "or"):
            if word == "or":
                groups.append([])
            groups[-1].append(self.comparison())
        parts = [group[0] if len(group) == 1 else node("and", *group) for group in groups]
        return parts[0] if len(parts) == 1 else node("or", *parts)

    def comparison(self) -> Node:
        if self.take("not"):
            return node("not", self.nested(self.comparison))
        left = self.sum()
        links: list[Node] = []
        first = self.next.text
        while sign := self.take("<=", ">="):
            if sign != first or len(links) == 2:
                fix = "Write 'a <= x <= b', or join the comparisons with 'and'."
                raise self.error("these comparisons do not form one range", fix, self.tokens[self.index - 1])
            right = self.sum()
            links.append(node("compare", _difference(left, right) if sign == "<=" else _difference(right, left)))
            left = right
        return node("and", *links) if len(links) == 2 else links[0] if links else left

    def sum(self) -> Node:
        terms, signs = [self.product()], [_PLUS]
        while sign := self.take("+", "-"):
            signs.append(_PLUS if sign == "+" else _MINUS)
            terms.append(self.product())
        return terms[0] if len(terms) == 1 else node("sum", *terms, data=(ZERO.data, tuple(signs)))

    def product(self) -> Node:
        groups, count = [self.factor()], 1
        while sign := self.take("*", "/"):
            if count % _CHAINED_FACTORS == 0:
                groups.append(ONE)
            groups[-1] = node("product" if sign == "*" else "divide", groups[-1], self.factor())
            count += 1
        return pairwise_reduce(groups, lambda a, b: node("product", a, b))

    def factor(self) -> Node:
        if sign := self.take("+", "-"):
            operand = self.nested(self.factor)
            return operand if sign == "+" else _difference(ZERO, operand)
        base = self.primary()
        if self.next.kind == "exponent":
            digits = unicodedata.normalize("NFKC", self.next.text)
            return node("raise", base, self.literal(digits))
        return node("raise", base, self.nested(self.factor)) if self.take("^") else base

    def literal(self, text: str) -> Node:
        text = text.replace("−", "-")
        too_long = len(text) > limits.DIGITS or len(text.lower().partition("e")[2].lstrip("+-0")) > 4
        value = Fraction(0) if too_long else Fraction(text)
        if too_long or (value and not _SMALLEST <= abs(value) <= _LARGEST):
            fix = f"Keep it between 1e-{limits.MAGNITUDE} and 1e{limits.MAGNITUDE}, within {limits.DIGITS} digits."
            raise self.error("this number is out of range", fix)
        self.advance()
        return number(value)

    def primary(self) -> Node:
        token = self.next
        if token.kind == "number":
            return self.literal(token.text)
        if self.take("("):
            tree = self.nested(self.disjunction)
            if not self.take(")"):
                raise self.unexpected()
            return tree
        if token.kind != "name":
            raise self.unexpected()
        self.advance()
        function = ALIASES.get(token.text.lower(), token.text.lower())
        if self.next.text == "(" and (function in FUNCTIONS or token.text not in self.names):
            return self.call(function, token)
        if token.text in self.names:
            return symbol(token.text)
        if token.text.lower() in ("pi", "π"):
            return PI
        if function in FUNCTIONS:
            raise self.error(f"'{token.text}' is a function", f"Write '{function}(x)'.", token)
        cause = "is not declared" if self.names else "is a name, which cannot stand here"
        raise self.error(f"'{token.text}' {cause}", undeclared_advice(token.text, self.names), token)

    def call(self, function: str, token: Token) -> Node:
        if function not in FUNCTIONS:
            raise self.error(f"'{token.text}' is not a function", function_advice(token.text), token)
        self.take("(")
        args = [self.nested(self.disjunction)]
        while self.take(","):
            before, comma, after = self.tokens[self.index - 2 : self.index + 1]
            glued = before.kind == after.kind == "number" and after.offset == comma.offset + 1
            if glued and before.text.isdigit() and self._spaced_comma_in_call():
                raise self.error("this may be a decimal comma", "Write 0.5, or put a space after the comma.", comma)
            args.append(self.nested(self.disjunction))
        if not self.take(")"):
            raise self.unexpected()
        if FUNCTIONS[function].arity == 1:
            if len(args) > 1:
                fix = "Write decimals with a point, as in 0.5."
                fix += " For base b write 'log(x)/log(b)'." if function == "log" else ""
                raise self.error(f"'{function}' takes one argument", fix, token)
            return node(function, args[0])
        if len(args) < 2:
            raise self.error(f"'{function}' takes two or more arguments", f"Write '{function}(a, b)'.", token)
        return pairwise_reduce(args, lambda a, b: node(function, a, b))

    def _spaced_comma_in_call(self) -> bool:
        """Whether a nearby comma has a space after it, as in max(x, 0,5), which marks the glued one as a slip."""
        near = self.tokens[max(0, self.index - _LOOKAHEAD) :]
        return any(a.text == "," and b.offset > a.offset + 1 for a, b in pairwise(near))
