"""Parses an expression or condition by recursive descent. It builds the tree as written, and evaluates nothing."""

import re
import unicodedata
from collections.abc import Callable, Collection
from fractions import Fraction
from itertools import chain, islice, pairwise, takewhile

from rfeasibility.base import limits
from rfeasibility.base.errors import InputError, Place
from rfeasibility.expressions.algebra import ONE, PI, ZERO, number
from rfeasibility.expressions.graph import Node, node, pairwise_reduce, symbol
from rfeasibility.expressions.operations import ALIASES, ARITIES
from rfeasibility.expressions.outcomes import OUTCOMES
from rfeasibility.expressions.parsing.foreign_functions import function_advice
from rfeasibility.expressions.parsing.foreign_spellings import (
    MISSING_OPERATOR,
    SIGN_ADVICE,
    diagnosis,
    undeclared_advice,
)
from rfeasibility.expressions.parsing.misreadings import refuse_misprints
from rfeasibility.expressions.parsing.signatures import Argument, Signature, has_run, own_functions, role_of
from rfeasibility.expressions.parsing.tokens import KEYWORDS, NAME, Token, tokens

__all__ = ["KEYWORDS", "NAME", "parse"]

_PLUS, _MINUS = Fraction(1), Fraction(-1)
_SMALLEST, _LARGEST = Fraction(1, 10**limits.MAGNITUDE), 10**limits.MAGNITUDE
_LOOKAHEAD = 12  # tokens
_CHAINED_FACTORS = 16  # a longer product is joined in balanced groups, so that it stays shallow
_FORMS = {
    "if": "if(condition, a, b)",
    "interp": "interp(x, [0, 10, 20], [40, 33, 12])",
    "logmean": "logmean(a, b)",
    "pow": "pow(x, n)",
}
_DECIMALS = "Write decimals with a point, as in 0.5."


def _difference(left: Node, right: Node) -> Node:
    return node("sum", left, right, data=(ZERO.data, (_PLUS, _MINUS)))


def parse(
    text: str, names: Collection[str], locate: Callable[[int], Place] = lambda _: Place(), *, equation: bool = False
) -> Node:
    """The tree of an expression or condition; for an equation, of its left side minus its right.

    `names` are the declared names (see `signatures`), and `locate` maps an offset in `text` to its place in the file.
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
        self.open_ifs = 0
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
        if self.open_ifs and token.text in ("=", "==", "!=", "<>", "~=", "≠"):
            fix = "Write 'abs(a - b) <= 0' for equal, or 'abs(a - b) > 0' for unequal."
            return self.error(f"'{token.text}' is not a comparison that 'if' can use", fix)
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
            if word not in (*ARITIES, *ALIASES, "pi", "π"):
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
            strict = self.tokens[self.index - 1].strict
            right = self.sum()
            g = _difference(left, right) if sign == "<=" else _difference(right, left)
            links.append(node("compare", g, data=strict))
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
        role = role_of(token.text, self.names)
        if isinstance(role, Signature):
            return self.own_call(role, token)
        function = ALIASES.get(token.text.lower(), token.text.lower())
        if self.next.text == "(" and function in OUTCOMES and (token.text not in self.names or has_run(self.names)):
            return self.outcome(function, token)
        if self.next.text == "(" and (function in ARITIES or token.text not in self.names):
            return self.call(function, token)
        if isinstance(role, Argument):
            return node("argument", data=role.position)
        if token.text in self.names:
            return symbol(token.text)
        if token.text.lower() in ("pi", "π"):
            return PI
        if function in ARITIES:
            raise self.error(
                f"'{token.text}' is a function", f"Write '{_FORMS.get(function, function + '(x)')}'.", token
            )
        cause = "is not declared" if self.names else "is a name, which cannot stand here"
        raise self.error(f"'{token.text}' {cause}", undeclared_advice(token.text, self.names), token)

    def items(self, closing: str, *, any_number: bool = False) -> list[Node]:
        """What stands between an opening bracket, which is next, and its closing one.

        Where there may be `any_number`, their count would not show up a decimal comma.
        """
        self.advance()
        start = self.index
        items = [self.nested(self.disjunction)]
        while self.take(",") and self.next.text != "]":  # a list may end with a comma
            before, comma, after = self.tokens[self.index - 2 : self.index + 1]
            glued = before.kind == after.kind == "number" and after.offset == comma.offset + 1
            if any_number and glued and before.text.isdigit() and self._spaced_comma(start, closing):
                raise self.error("this may be a decimal comma", "Write 0.5, or put a space after the comma.", comma)
            items.append(self.nested(self.disjunction))
        if not self.take(closing):
            raise self.unexpected()
        return items

    def own_call(self, signature: Signature, token: Token) -> Node:
        if self.next.text != "(":
            raise self.error(f"'{token.text}' is a function", f"Give its arguments, as in '{signature}'.", token)
        is_empty = self.tokens[self.index + 1].text == ")" and self.take("(") and self.take(")")
        args = [] if is_empty else self.items(")")
        self.count_arguments(args, len(signature.arguments), str(signature), token)
        return node("call", symbol(signature.name), *args)

    def count_arguments(self, args: list[Node], wanted: int, form: str, token: Token) -> None:
        if len(args) != wanted:
            cause = f"'{token.text}' takes {wanted} argument{'s' * (wanted != 1)}, not {len(args)}"
            raise self.error(cause, f"Write '{form}'." + f" {_DECIMALS}" * (len(args) > wanted), token)

    def call(self, function: str, token: Token) -> Node:
        if function not in ARITIES:
            advice = function_advice(token.text, own_functions(self.names))
            raise self.error(f"'{token.text}' is not a function", advice, token)
        if function == "interp":
            return self.table(token)
        self.open_ifs += function == "if"
        args = self.items(")", any_number=function not in _FORMS)
        self.open_ifs -= function == "if"
        if function in _FORMS:
            self.count_arguments(args, ARITIES[function], _FORMS[function], token)
            return node("raise" if function == "pow" else function, *args)
        if ARITIES[function] == 1:
            if len(args) > 1:
                fix = _DECIMALS + (" For base b write 'log(x)/log(b)'." if function == "log" else "")
                raise self.error(f"'{function}' takes one argument", fix, token)
            return node(function, args[0])
        if len(args) < 2:
            raise self.error(f"'{function}' takes two or more arguments", f"Write '{function}(a, b)'.", token)
        return pairwise_reduce(args, lambda a, b: node(function, a, b))

    def outcome(self, kind: str, token: Token) -> Node:
        if not has_run(self.names):
            fix = "State the differential equations under 'dynamics', and use it in a constraint or a definition."
            raise self.error(f"'{token.text}' takes a value from a run, and there is none here", fix, token)
        args = self.items(")")
        self.count_arguments(args, 1 + (kind == "at"), OUTCOMES[kind], token)
        return node(kind, *args)

    def table(self, token: Token) -> Node:
        """The node's arguments are x, then the first list, then the second."""
        self.take("(")
        x, lists = self.nested(self.disjunction), []
        while self.take(",") and self.next.text == "[":
            lists.append(self.items("]", any_number=True))
        if len(lists) != 2 or not self.take(")"):
            raise self.error("'interp' takes a value and two lists", f"Write '{_FORMS['interp']}'.")
        xs, ys = lists
        if len(xs) != len(ys):
            cause = f"the lists of this table have {len(xs)} and {len(ys)} entries"
            raise self.error(cause, f"Give both the same number. {_DECIMALS}", token)
        if len(xs) < 2:
            raise self.error("a table needs two or more rows", f"Write '{_FORMS['interp']}'.", token)
        return node("interp", x, *xs, *ys)

    def _spaced_comma(self, start: int, closing: str) -> bool:
        """Whether a nearby comma has a space after it, as in max(x, 0,5), which marks the glued one as a slip."""
        near = self.tokens[max(0, self.index - _LOOKAHEAD) :]
        if closing == "]":  # the commas between a table's lists say nothing of those within one
            near = list(takewhile(lambda token: token.text != "]", self.tokens[max(start, self.index - _LOOKAHEAD) :]))
        return any(a.text == "," and b.offset > a.offset + 1 for a, b in pairwise(near))
