"""Written trees as MathML, for a browser. Users' names go in as escaped text."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Sequence
from html import escape

from rfeasibility.expressions.printing.latex_text import GREEK
from rfeasibility.expressions.printing.printer import ATOM, POWER, PRODUCT, QUOTIENT, Printed, Printer

_SIGNS = {"-": "−", ">=": "≥", "<=": "≤", "!=": "≠", "==": "="}
_FUNCTIONS = {"log": "ln", "atan": "arctan", "asin": "arcsin", "acos": "arccos", "sign": "sgn"}
_WIDEST_GROUP = 48  # characters. A wider bracket or fraction is set flat, so that a line can break within it.
_TOKEN = r"<(?P<kind>m[ino]|mtext)\b[^>]*>(?P<text>[^<]*)</(?P=kind)>"
# What `Printer` writes between the elements is bare: whole numbers, signs, commas and a table's brackets.
_PIECE = re.compile(rf"{_TOKEN}|(?P<tag><[^>]*>)|(?P<number>\d+)|(?P<infix> [-+] )|(?P<bare>\S)")
_SPACE = '<mspace width="0.17em"/>'


def _token(kind: str, text: str, attributes: str = "") -> str:
    return f"<{kind}{attributes}>{escape(text)}</{kind}>"


def _row(tag: str, *parts: str) -> str:
    return f"<{tag}>{''.join(f'<mrow>{part}</mrow>' for part in parts)}</{tag}>"


def _fits(markup: str) -> bool:
    return len(re.sub("<[^>]*>", "", markup)) <= _WIDEST_GROUP


def _fenced(inside: str, left: str, right: str) -> str:
    fixed = "" if _fits(inside) and "<mfrac" in inside else ' stretchy="false"'
    whole = _token("mo", left, f' form="prefix"{fixed}') + inside + _token("mo", right, f' form="postfix"{fixed}')
    return f"<mrow>{whole}</mrow>" if _fits(inside) else whole


def _word(word: str) -> str:
    if word in GREEK:
        case = "CAPITAL" if word[0].isupper() else "SMALL"
        word = unicodedata.lookup(f"GREEK {case} LETTER {word.upper().replace('LAMBDA', 'LAMDA')}")
    return _token("mn" if word.isdigit() else "mi", word)


def _name(name: str) -> str:
    """theta1 becomes a theta with a subscript, and T_in a T with one."""
    match = re.fullmatch(r"([^\W\d_]+)(?:_([^\W_]+)|(\d+))?", name)
    if not match or (match[2] and len(match[1]) > 3 and match[1] not in GREEK):
        return _token("mi", name)
    index = match[2] or match[3]
    return _row("msub", _word(match[1]), _word(index)) if index else _word(name)


class MathmlPrinter(Printer):
    """Of `names`, those that would look alike, as T1 and T_1 do, are spelt out."""

    def __init__(self, names: Collection[str]) -> None:
        uses = Counter(map(_name, names))
        self._plain = {name for name in names if uses[_name(name)] > 1}
        self.pi = self.function("acos", ["-1"]).text if {"pi", "π"} & set(names) else _token("mi", "π")

    def name(self, name: str) -> str:
        if name.endswith("*"):  # a control at its best
            return _row("msup", self.name(name[:-1]), _token("mo", "∗"))
        return _token("mi", name) if name in self._plain else _name(name)

    def word(self, word: str) -> str:
        return _token("mtext", f"\N{NO-BREAK SPACE}{word}\N{NO-BREAK SPACE}") if word.isalpha() else self._sign(word)

    def _sign(self, sign: str) -> str:
        return _token("mo", _SIGNS.get(sign, sign), ' form="infix"')

    def decimal(self, text: str) -> Printed:
        digits, _, exponent = text.partition("e")
        if not exponent:
            return Printed(_token("mn", digits))
        power = _row("msup", "10", exponent.lstrip("+"))
        return Printed(power if digits == "1" else _token("mn", digits) + _token("mo", "·") + power, PRODUCT)

    def brackets(self, text: str) -> str:
        return _fenced(text, "(", ")")

    def times(self, left: Printed, right: Printed) -> Printed:
        """Side by side, 2 and 3 would read as 23, 2 and a fraction as a mixed number, and f and (x) as a call."""
        first, second = self.bound(left, PRODUCT), self.bound(right, PRODUCT)
        is_plain = re.match(r"(<m(?:row|sub|sup)>)*<(?:mi|msqrt)>", second) and _fits(first + second)
        return Printed(first + (_SPACE if is_plain else self._sign("·")) + second, PRODUCT)

    def over(self, top: Printed, bottom: Printed) -> Printed:
        if _fits(top.text) and _fits(bottom.text) and "<mfrac" not in top.text + bottom.text:  # or it would be tiny
            return Printed(_row("mfrac", top.text, bottom.text), PRODUCT)
        return Printed(self.bound(top, PRODUCT) + self._sign("/") + self.bound(bottom, POWER), QUOTIENT)

    def raised(self, base: Printed, exponent: Printed) -> Printed:
        if not (_fits(base.text) and _fits(exponent.text)):
            return self.function("pow", [base.text, exponent.text])
        return Printed(_row("msup", self.bound(base, ATOM), exponent.text), POWER)

    def derivative(self, state: str, time: str) -> Printed:
        d = _token("mi", "d", ' mathvariant="normal"')
        return Printed(_row("mfrac", d + state, d + time), PRODUCT)

    def function(self, name: str, args: Sequence[str]) -> Printed:
        inside = ", ".join(args)
        if name == "abs" and _fits(inside):
            return Printed(_fenced(inside, "|", "|"))
        if name == "sqrt" and _fits(inside):
            return Printed(_row("msqrt", inside), POWER)
        return Printed(_token("mi", _FUNCTIONS.get(name, name)) + self.brackets(inside), POWER)


def math_elements(markup: str) -> str:
    """What the printer wrote, as a run of <math> elements, since a browser breaks a line only between them."""
    runs, depth = [""], 0
    for piece in _PIECE.finditer(markup):
        text, sign = piece[0], piece[0].strip()
        if piece["tag"]:
            depth += 0 if text.endswith("/>") else -1 if text.startswith("</") else 1
        elif piece["number"]:
            text = _token("mn", text)
        elif piece["infix"] or piece["bare"]:
            form = "infix" if piece["infix"] or sign == "," else "postfix" if sign == "]" else "prefix"
            text = _token("mo", _SIGNS.get(sign, sign), f' form="{form}"' + ' stretchy="false"' * (sign in "[]"))
        runs[-1] += text
        if not depth and text.startswith(('<mo form="infix"', "<mtext")):
            runs.append("")
    return "<wbr>".join(f'<math displaystyle="true">{run}</math>' for run in runs if run)
