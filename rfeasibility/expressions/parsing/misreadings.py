"""Expressions that parse, but perhaps not to what their author meant.

Where the other reading is the likely one the expression is refused. Where it is only possible, it gets a note.
"""

import re
from collections.abc import Callable, Collection, Iterator

from rfeasibility.base.errors import InputError, Place
from rfeasibility.expressions.operations import ALIASES, ARITIES
from rfeasibility.expressions.parsing.tokens import DASHES, DOTS, SUPERSCRIPTS, Token, closing, tokens

_POWER = rf"\s*(?:\^|\*\*|[⁻⁺{SUPERSCRIPTS}])"
_WHOLE = rf"(?![\w.]|{_POWER})"
_TEN_AND_SIGN = re.compile(rf"(?<![\w.])10(?P<before> *)(?P<sign>[-+{DASHES}])(?P<after> *)(?P<n>[0-9]{{1,2}}){_WHOLE}")
_TIMES = re.compile(rf"(?:(?<![\w.^])(?P<mantissa>[0-9]+(?:\.[0-9]+)?)\s*)?(?<!\*)(?P<times>[*×∗{DOTS}])\s*$")
_TEN_AND_DIGITS = re.compile(
    rf"(?<![\w.^])(?P<mantissa>[1-9](?:\.[0-9]+)?)\s*[×{DOTS}]\s*10(?P<n>[2-9]|1[0-9]|2[0-3]){_WHOLE}"
)
_DOT_IN_DIGITS = re.compile(rf"(?<![\w.])(?<![0-9.][eE][-+−])([0-9]+)[{DOTS}]([0-9]+)(?![0-9.])(?=({_POWER})?)")
_DOT_AS_TIMES = re.compile(rf"[^0-9][{DOTS}]|[{DOTS}][^0-9]")
_MULTIPLIED = re.compile(rf"\s*[*×∗/{DOTS}]")
_EXCEL_CALL = re.compile(rf"\b(?:{'|'.join([*ARITIES, *ALIASES, 'power', 'pi', 'sum']).upper()})\s*\(|^\s*=")
_EXCEL_LOG = re.compile(r"\bLOG\s*\(")
_LONGEST_MANTISSA = 40  # characters, which bounds the search backwards from a 10

_LOST_POWER_NOTE = "a 10 is followed by digits that may be a lost superscript. For a power of ten write 1.2e-3 or 4e5."
_LOG_NOTE = "LOG is read as the natural logarithm, but Excel's LOG has base 10. Write log10 for that, or else ln."
_MINUS_NOTE = "-x^2 is read as -(x^2), but Excel reads it as (-x)^2. Add brackets to say which is meant."
_TOWER_NOTE = "a^b^c is read as a^(b^c), but Excel reads it as (a^b)^c. Add brackets to say which is meant."


def _lost_powers(text: str) -> Iterator[tuple[re.Match[str], str, str, bool]]:
    """Powers of ten that lost their superscript in pasting: each as a number, as arithmetic, and whether likely."""
    for found in _TEN_AND_SIGN.finditer(text):
        factor = _TIMES.search(text, max(0, found.start() - _LONGEST_MANTISSA), found.start())
        mantissa, times = factor.groups("") if factor else ("", "")
        spaces = bool(found["before"]) + bool(found["after"])
        typeset_times, typeset_minus = times not in "*", found["sign"] in DASHES
        if mantissa:
            likely = spaces < 2 and (typeset_times or typeset_minus)
            possible = spaces == 0 or typeset_times
        else:
            possible = spaces == 0 and found["sign"] != "+" and (typeset_times or typeset_minus)
            likely = possible and (bool(times) or not _MULTIPLIED.match(text, found.end()))
        if likely or possible:
            sign = "+" if found["sign"] == "+" else "-"
            yield found, f"{mantissa or 1}e{sign}{found['n']}", f"10 {sign} {found['n']}", likely
    for found in () if text.isascii() else _TEN_AND_DIGITS.finditer(text):
        mantissa, power = found.groups()
        yield found, f"{mantissa}e{power}", f"{mantissa}*10{power}", "." in mantissa


def _raised_points(text: str) -> Iterator[re.Match[str]]:
    """Dots between whole numbers, but for those that show themselves to be products: 2·10^3, or 2·3·x."""
    dots_multiply = _DOT_AS_TIMES.search(text)
    for found in _DOT_IN_DIGITS.finditer(text):
        whole, decimals, power = found.groups()
        if whole == "0" or (decimals[0] == "0" and len(decimals) > 1) or not (power or dots_multiply):
            yield found


def refuse_misprints(text: str, locate: Callable[[int], Place]) -> None:
    for found, number, arithmetic, likely in _lost_powers(text):
        if likely:
            cause = f"'{found.group()}' looks like a power of ten that has lost its superscript"
            fix = f"Write the number as '{number}', or write '{arithmetic}' if that is meant."
            raise InputError(cause, fix, locate(found.start()))
    for found in () if text.isascii() else _raised_points(text):
        fix = f"Write '{found[1]}.{found[2]}' for a decimal, or '{found[1]}*{found[2]}' for a product."
        raise InputError(f"the dot in '{found.group()}' may be a decimal point", fix, locate(found.start()))


def _after_operand(found: list[Token], index: int) -> int:
    """The index after the number, name, call or bracket that starts at `index`."""
    index += found[index].kind == "name" and found[index + 1].text == "("
    return min(((closing(found, index) if found[index].text == "(" else None) or index) + 1, len(found) - 1)


def excel_notes(text: str, names: Collection[str]) -> Iterator[str]:
    """Where Excel would give another value, if the formula is in its style, with functions in capitals."""
    if not _EXCEL_CALL.search(text):
        return
    if _EXCEL_LOG.search(text):
        yield _LOG_NOTE
    found = [*tokens(text, names), *[Token("sign", "", len(text), len(text))] * 2]
    for index, token in enumerate(found):
        negation = token.text == "-" and not found[index - 1].ends_operand
        if negation or token.text == "^":
            after = _after_operand(found, index + 1)
            if text[found[after].offset : found[after].end] != "^":
                continue
            if not negation:
                yield _TOWER_NOTE
            elif not re.fullmatch("[0-9]*[13579]", found[after + 1].text):  # an odd power is the same either way
                yield _MINUS_NOTE


def doubts(text: str, names: Collection[str]) -> Iterator[str]:
    """Notes on an expression that has been accepted."""
    yield from excel_notes(text, names)
    if any(_lost_powers(text)):
        yield _LOST_POWER_NOTE
