"""Why an expression does not parse, when it is spelled as in another language or in print, and how to correct it.

A correction has the same meaning as the original. Where that meaning is in doubt, there is only advice.
"""

import re
from collections.abc import Callable, Collection, Iterator
from itertools import pairwise
from typing import NamedTuple

from rfeasibility.base.errors import LONGEST_FIX, InputError, Place, listed, mistyped
from rfeasibility.expressions.outcomes import OUTCOMES
from rfeasibility.expressions.parsing.foreign_functions import (
    CASES,
    NO_DERIVATIVES,
    equivalent,
    function_advice,
    is_function,
)
from rfeasibility.expressions.parsing.misreadings import excel_notes
from rfeasibility.expressions.parsing.signatures import own_functions
from rfeasibility.expressions.parsing.tokens import NAME, NUMBER, SUPERSCRIPTS, Token, closing, tokens

MISSING_OPERATOR = "an operator is missing"
SIGN_ADVICE = {
    "=<": "Write '<='.",
    "=>": "Write '>=' to compare, or 'not a or b' for 'a implies b'.",
    **dict.fromkeys(("!=", "~=", "<>", "≠"), "Regions are closed, so write a margin, such as 'abs(x - 1) >= 0.01'."),
    **dict.fromkeys(("&&", "&", "∧"), "Write 'and'."),
    **dict.fromkeys(("||", "∨"), "Write 'or'."),
    "|": "Write 'abs(x)' for a magnitude, or 'or' to join conditions.",
    **dict.fromkeys("!~¬", "Write 'not'."),
    **dict.fromkeys("[]{}", "Use round brackets."),
    "%": "Write a share as a number, such as 0.05.",
    "√": "Write 'sqrt(x)'.",
    ".": "A name has no parts, and a number has one decimal point.",
    ";": "Separate arguments with commas, write decimals with a point, and give each condition its own entry.",
    "±": "Write a band, such as 'abs(x - 5) <= 0.1'.",
    "°": "Leave out units. Angles are in radians, so 30° is 30*pi/180.",
    "\\": "LaTeX is not read. Write a/b for a fraction, and names without a backslash.",
    "—": "Write '-' for a minus.",
    **{sign: f"Write '({ratio})'." for sign, ratio in zip("¼½¾", ("1/4", "1/2", "3/4"), strict=True)},
}
_LONGEST_TEXT = LONGEST_FIX - 200  # leaves room for the words around a corrected line
_ROUNDS = 12  # each corrects one level of nested calls
_MODULE = r"(?<![\w.])(?:(?:np|numpy|math|Math|sp|sympy|scipy|special|torch|jnp|pyo|casadi)\.|std::)+"
_MANTISSA = r"(?<![\w.])([0-9]+\.?[0-9]*|\.[0-9]+)"


class _Finding(NamedTuple):
    start: int
    end: int
    cause: str
    fix: str
    replacement: str | None = None


class _Rule(NamedTuple):
    """A pattern that no valid expression holds. The replacement may use its groups."""

    pattern: str
    cause: str
    fix: str
    replacement: str | None = None


_PREFIX = "a module's prefix, such as 'np.' or 'math.', is not used here"
_CONDITIONAL = "a choice between values is written with 'if(...)'"
_DERIVATIVE = "a derivative or a differential equation cannot stand in a formula"
_EXPONENT = "Write a number such as 1.2e-3."
_OWN_FUNCTION = "Name it with its arguments under 'definitions', as in 'h(T): 1.9*T'."
_OMIT = "Leave it out."
_OPERAND_END = rf"((?<![\w.]){NAME}\s*|\)\s*|\.[0-9]+\s*|[0-9]\s+)"
_RULES = (
    _Rule(r"^\s*=(?![=<>])\s*", "a formula starts without Excel's '='", _OMIT, ""),
    _Rule(rf"{_MODULE}[eE]\b", _PREFIX, "Write 'exp(1)'.", "exp(1)"),
    _Rule(rf"{_MODULE}(?:pi|PI)\b", _PREFIX, "Write 'pi'.", "{pi}"),
    _Rule(rf"{_MODULE}tau\b", _PREFIX, "Write '2*pi'.", "(2*{pi})"),
    _Rule(_MODULE, _PREFIX, _OMIT, ""),
    _Rule(rf"(?<![\w.]){NAME}\.(?={NAME})", "a name has no parts", "Write a declared name alone."),
    _Rule(rf"{_OPERAND_END}\.(?=[*/^])", "MATLAB's '.*', './' and '.^' have no dot here", _OMIT, r"\1"),
    _Rule(r";\s*$", "an expression ends without a ';'", _OMIT, ""),
    _Rule(r"\s(?:\.\.\.|\\)\s", "a line continues without a mark", "Leave it out, and indent the next line.", " "),
    _Rule(rf"{_MANTISSA}([eE])[–—‐‑]([0-9]+)", "this exponent has a dash for its minus sign", _EXPONENT, r"\1\2-\3"),
    _Rule(rf"{_MANTISSA}\*\^([-+]?[0-9]+)", "Mathematica's '*^' is written 'e' here", _EXPONENT, r"\1e\2"),
    _Rule(rf"{_MANTISSA}[dD][-+]?[0-9]+", "this looks like Fortran's 'D' for an exponent", _EXPONENT),
    _Rule(rf"{_MANTISSA}(?:\s+[eE][-+−–]|[eE]\s+[-+−–]\s*|[eE][-+−–]\s+)[0-9]", "this number holds a space", _EXPONENT),
    _Rule(rf"{_MANTISSA}\s*[xX]\s*10(?![0-9.])", "the letter x stands for a multiplication sign", _EXPONENT),
    _Rule(r"\b(?i:log)\s+(10|2)\s*\(", "a function's name holds no space", _OMIT, r"log\1("),
    _Rule(r"(?<=[\w)])\s+if\b(?=.*\belse\b)|^\s*if\s+\w|\?(?=.*:)", _CONDITIONAL, CASES),
    _Rule(r"(?<=\w)['′]+\s*[=(\[]|∂", _DERIVATIVE, NO_DERIVATIVES),
    _Rule(r"^\s*(?:lambda\b[\w\s,]*:|@\()", "a function cannot be defined here", _OWN_FUNCTION),
    _Rule(r"\$[A-Z]{1,3}\$?[0-9]+|\b[A-Z]{1,3}\$[0-9]+", "this is a cell of a spreadsheet", "Use a declared name."),
    _Rule(r"//", "there is no whole-number division, and no '//' comment", "A comment starts with ' #'."),
    _Rule(r"(?<=[\w)])!(?!=)", "there is no factorial", "Write its value, or the product."),
    _Rule(rf"(?<![\w.]){NAME}\s*%\s*[0-9]", "there is no remainder operator", "Write each range as a condition."),
)


def _by_rule(text: str, names: Collection[str], pi: str) -> Iterator[_Finding]:
    for pattern, cause, fix, replacement in _RULES:
        for found in re.finditer(pattern, text):
            new = None if replacement is None else found.expand(replacement).replace("{pi}", pi)
            yield _Finding(*found.span(), cause, fix, new)
    for found in re.finditer(rf"\b(d[²2]?{NAME}|d(?=\s*[(/]))(?:\s*\([^()]*\))?\s*/\s*(d{NAME})", text):
        if found[1] not in names and found[2] not in names:
            yield _Finding(*found.span(), _DERIVATIVE, NO_DERIVATIVES)
    for found in re.finditer(rf"({NAME})\s*(?:\^|\*\*|[⁻{SUPERSCRIPTS}])", text):
        if found[1] not in names and is_function(found[1]):
            fix = "Write a power after the bracket, as in 'sin(x)^2', and an inverse by its name, as in 'asin(x)'."
            yield _Finding(*found.span(), f"'{found[1]}' is a function, and has no power", fix)


def _arguments(text: str, found: list[Token], start: int, end: int) -> list[str]:
    """The text of each argument between the brackets at `start` and `end`."""
    edges, index = [found[start]], start + 1
    while index < end:
        if found[index].text == ",":
            edges.append(found[index])
        index = (closing(found, index) or index) + 1
    args = [text[a.end : b.offset].strip() for a, b in pairwise([*edges, found[end]])]
    return args if any(args) else []


def _call(name: str, args: list[str], square: bool, pi: str, own: list[str]) -> tuple[str, str, str | None] | None:
    """The cause, the advice and any equivalent, for a call that is not one of ours."""
    based = name.lower() == "log" and len(args) == 2
    if any(";" in arg for arg in args):
        return "a ';' does not separate arguments", SIGN_ADVICE[";"], None
    if based and not square:
        cause = f"'{name}' takes one argument, and no base"
        # A number before the comma may be the base, or the start of a decimal.
        if re.fullmatch(NUMBER, args[0]) or (re.search(r"(?<![\w.])[0-9]+$", args[0]) and args[1] not in ("2", "10")):
            return cause, "For base b write 'log(x)/log(b)'. Write decimals with a point, as in 0.5.", None
    elif is_function(name) or name.lower() in OUTCOMES:
        if not square:
            return None
        cause = "a function takes round brackets"
    elif name.lower() in ("and", "or"):
        cause = f"'{name}' goes between conditions, and is not a function"
    else:
        cause = f"'{name}' is not a function"
    new = equivalent(name, args[::-1] if based and square else args, pi)  # Mathematica gives the base first
    return cause, f"Write '{new}'." if new else function_advice(name, own), new


def _calls(text: str, found: list[Token], names: Collection[str], pi: str) -> Iterator[_Finding]:
    own = own_functions(names)
    for index, (head, bracket) in enumerate(pairwise(found)):
        before = found[index - 1] if index else None
        joins = head.text in ("and", "or") and not (before and before.ends_operand)
        is_call = (head.kind == "name" or joins) and bracket.text in ("(", "[")
        if not is_call or not (end := closing(found, index + 1)):
            continue
        name, square, span = text[head.offset : head.end], bracket.text == "[", (head.offset, found[end].end)
        if head.text in own:
            if square:
                inside = text[bracket.end : found[end].offset]
                yield _Finding(
                    *span, "a function takes round brackets", f"Write '{name}({inside})'.", f"{name}({inside})"
                )
        elif head.text in names and not is_function(name):
            if square:
                fix = f"Declare each element under a name of its own. To multiply, write '{name}*(...)'."
                yield _Finding(*span, f"'{name}' has no elements", fix)
        elif call := _call(name, _arguments(text, found, index + 1, end), square, pi, own):
            cause, fix, new = call
            sides = [token.text for token in (before, *found[end + 1 : end + 2]) if token]
            loose = ("(", ")", ",", "<=", ">=", "=", "+")
            if new and not re.fullmatch(rf"{NAME}(\([^()]*\))?", new) and not all(side in loose for side in sides):
                fix, new = f"Write '({new})'.", f"({new})"
            yield _Finding(*span, cause, fix, new)


def _factors(word: str, names: Collection[str], most: int = 3) -> list[list[str]]:
    """The ways to read a word as declared names side by side, as in AB or RT."""
    ways = [[word]] if word in names else []
    for cut in range(1, len(word) if most > 1 else 0):
        if word[:cut] in names:
            ways += [[word[:cut], *rest] for rest in _factors(word[cut:], names, most - 1)]
    return ways


def _products(found: list[Token], names: Collection[str]) -> Iterator[_Finding]:
    """Factors side by side, as statistics programs print them."""
    values = set(names).difference(own_functions(names))
    divisors = [False]  # for each open bracket, whether the factor being read follows a '/'
    compared = [index for index, token in enumerate(found) if token.text in ("<=", ">=")] or [0]
    for index, token in enumerate(found):
        before, after = (found[i] if 0 <= i < len(found) else None for i in (index - 1, index + 1))
        unknown = token.kind == "name" and token.text not in names and not _is_built_in(token.text)
        ways = _factors(token.text, names) if unknown and not mistyped(token.text, names) else []
        starts = token.text == "(" or (token.kind == "name" and (not unknown or len(ways) == 1))
        if before and starts and before.ends_operand and (before.kind != "name" or before.text in values):
            in_exponent = index > 1 and found[index - 2].text == "^" and before.end == token.offset
            between_comparisons = compared[0] < index < compared[-1] and before.end < token.offset
            if gap := _gap(before, token, doubtful=divisors[-1] or in_exponent):
                yield gap._replace(fix=f"{gap.fix} Between two conditions write 'and'.") if between_comparisons else gap
        if len(ways) == 1 and not (after and after.text in ("(", "[")):
            product, bound = "*".join(ways[0]), bool(before and before.text in ("/", "^"))
            raised = bool(after and (after.text == "^" or after.kind == "exponent"))
            fix = f"Declare it, or write '{f'({product})' if bound else product}' if it is a product."
            new = None if bound and raised else f"({product})" if bound else product
            yield _Finding(token.offset, token.end, f"'{token.text}' is not declared", fix, new)
        if token.text == "(":
            divisors.append(False)
        elif token.text == ")":
            divisors = divisors[:-1] or [False]
        elif token.kind == "sign" and token.text != "^" and before and before.ends_operand:
            divisors[-1] = token.text == "/"


def _gap(before: Token, token: Token, doubtful: bool) -> _Finding | None:
    if token.text == "(" and is_function(before.text):
        return None
    left, right = "(...)" if before.text == ")" else before.text, "(...)" if token.text == "(" else token.text
    fix = f"To multiply, write '{left}*{right}'."
    if doubtful:
        fix = "Write '*', with brackets to show what the divisor or exponent holds: a/(b*c) or (a/b)*c."
    elif token.text == "(" and before.kind == "name":
        fix += f" If the bracket holds an argument, an index or a unit, write a name alone, such as '{left}'."
        doubtful = before.end == token.offset
    return _Finding(before.end, token.offset, MISSING_OPERATOR, fix, None if doubtful else "*")


def _is_built_in(word: str) -> bool:
    return is_function(word) or word.lower() in ("pi", "π")


def _findings(text: str, names: Collection[str]) -> tuple[list[_Finding], list[_Finding]]:
    """Foreign spellings, and products without a sign."""
    found, pi = list(tokens(text, names)), "π" if "pi" in names else "pi"
    foreign = [*_by_rule(text, names, pi), *_calls(text, found, names, pi)]
    return sorted(foreign, key=lambda finding: finding.start), list(_products(found, names))


class _Correction(NamedTuple):
    line: str
    changes: int
    guessed: bool  # whether it takes factors side by side for a product


def _corrected(text: str, names: Collection[str]) -> _Correction | _Finding | None:
    """The text with every finding replaced, or the finding that has no replacement."""
    count, guessed = 0, False
    for _ in range(_ROUNDS):
        foreign, products = _findings(text, names)
        if not foreign and not products:
            return _Correction(" ".join(text.split()), count, guessed)
        pieces, position = [], 0
        for finding in foreign or products:
            if finding.start < position:
                continue
            if finding.replacement is None:
                return finding
            pieces += [text[position : finding.start], finding.replacement]
            position, count = finding.end, count + 1
        text, guessed = "".join([*pieces, text[position:]]), guessed or not foreign
        if len(text) > _LONGEST_TEXT:
            break
    return None


def diagnosis(
    text: str, names: Collection[str], locate: Callable[[int], Place], parses: Callable[[str], bool]
) -> InputError | None:
    """The first foreign spelling in a text that does not parse, with the whole text corrected if that can be done."""
    if len(text) > _LONGEST_TEXT:
        return None
    foreign, products = _findings(text, names)
    if not foreign and not products:
        return None
    first = min([*foreign, *products], key=lambda finding: finding.start)
    fix, outcome = first.fix, _corrected(text, names)
    # LOG with a base is corrected exactly, so it needs no warning.
    if differences := dict.fromkeys(excel_notes(re.sub(r"LOG(?=\s*\([^()]*,)", "LN", text), names)):
        fix = " ".join([fix, *(f"Also, {note}" for note in differences)])
    elif isinstance(outcome, _Finding) and outcome.fix != first.fix:
        fix += f" Also, {outcome.cause}. {outcome.fix}"
    elif isinstance(outcome, _Correction) and parses(outcome.line):
        if not outcome.guessed:
            fix = f"Write '{outcome.line}'."
        elif outcome.changes > 1:
            fix = f"If the factors side by side are products, write '{outcome.line}'."
    return InputError(first.cause, fix, locate(first.start))


def undeclared_advice(word: str, names: Collection[str]) -> str:
    if word in ("e", "E"):
        return "For Euler's number write 'exp(1)', and for its powers 'exp(x)'. Otherwise declare it."
    if not names:
        return "Write a number here; a formula of other names goes under 'definitions'."
    if meant := mistyped(word, names):
        return f"Did you mean '{meant}'?"
    if (power := re.fullmatch(r"(.+?)([2-9])", word)) and power[1] in names:
        return f"Declare it, or write '{power[1]}^{power[2]}' if it is a power."
    return f"Declare it, for example under 'parameters'. The declared names are {listed(names)}."
