"""Users' names in LaTeX that compiles with pdflatex, and that means only what it shows."""

import re
import unicodedata
from collections import Counter
from collections.abc import Mapping

from rfeasibility.expressions.printing.latex_text import GREEK, greek_name, latex_text

_SYMBOLS = GREEK | {
    *("varepsilon", "vartheta", "varphi", "varrho", "ell", "infty", "prime", "ast", "star", "circ", "cdot"),
    *("partial", "pm", "times"),
}
_FONTS = ("mathrm", "mathit", "mathbf", "mathcal", "mathsf", "mathbb")
_WRAPPERS = ("dot", "ddot", "hat", "bar", "tilde", "vec", "overline", "widehat", "sqrt", "boldsymbol")

# `is_safe_latex` reduces a field from the inside out. x is a character, @ a group, T text in a font (which may be
# a subscript, but no command's argument), and # any other whole term.
_TERMS = r"(?:[x@T#](?:'+(?:_[x@T])?|_[x@T](?:'+|\^[x@T])?|\^[x@T](?:_[x@T])?)?)"
_REDUCTIONS = ((rf"\{{{_TERMS}*\}}", "@"), ("F[x@]", "T"), ("W[x@]|Q@@", "#"))
_CLASSES = {
    **dict.fromkeys(_SYMBOLS, "x"),
    **dict.fromkeys(_FONTS, "F"),
    **dict.fromkeys(_WRAPPERS, "W"),
    **dict.fromkeys(("min", "max", ","), "#"),
    "frac": "Q",
}
_LATEX_TOKEN = re.compile(
    r"(?P<text>\\(?:text|textrm|operatorname) ?\{[A-Za-z0-9 ,.+\-()/]+\})"
    r"|\\(?P<command>[A-Za-z]+|,)|(?P<character>[A-Za-z0-9,.*+\-()/|])|(?P<markup>[_^{}'])|(?P<space> )|.",
    re.DOTALL,
)


def is_safe_latex(latex: str) -> bool:
    """Whether a `latex:` field is a plain symbol: known commands, balanced braces, and no stray markup."""

    def classify(token: re.Match[str]) -> str:
        if token["command"]:
            return _CLASSES.get(token["command"], "?")
        return {"text": "T", "character": "x", "markup": token[0], "space": ""}.get(token.lastgroup or "", "?")

    if " '" in latex:  # TeX reads a prime after a space as a second superscript
        return False
    shape, before = _LATEX_TOKEN.sub(classify, latex), None
    while shape != before:
        before = shape
        for pattern, reduced in _REDUCTIONS:
            shape = re.sub(pattern, reduced, shape)
    return bool(re.fullmatch(rf"{_TERMS}+", shape))


def _word(word: str) -> str:
    if word in GREEK:
        return "\\" + word
    if word.isascii() and word.isalnum():
        return word if len(word) == 1 or word.isdigit() else rf"\mathrm{{{word}}}"
    if all(greek_name(c) or (c.isascii() and c.isalnum()) for c in word):
        return " ".join(f"\\{greek_name(c)}" if greek_name(c) else c for c in word)
    return rf"\text{{{latex_text(word)}}}"


def latex_name(name: str, given: str = "") -> str:
    """theta1 becomes a theta with a subscript, and T_in a T with one. A `latex:` field wins if it is safe."""
    given = given.strip().strip("$")
    if len(given) < 200 and is_safe_latex(given):
        # TeX drops the braces around a lone accented letter, so a power of it would be a second superscript.
        accented = any(f"\\{name}" in given for name in _WRAPPERS)
        return given + "{}" * (accented and ("^" in given or "'" in given))
    match = re.fullmatch(r"([^\W\d_]+)(?:_([^\W_]+)|(\d+))?", unicodedata.normalize("NFKC", name))
    if not match or (match[2] and len(match[1]) > 3 and match[1] not in GREEK):
        return rf"\text{{{latex_text(name)}}}"
    index = match[2] or match[3]
    return _word(match[1]) + (f"_{{{_word(index)}}}" if index else "")


def distinct_latex_names(given: Mapping[str, str]) -> dict[str, str]:
    """From names and their `latex:` fields. Those that would look alike, as T1 and T_1 do, are spelt out."""
    spelt = {name: latex_name(name, latex) for name, latex in given.items()}
    uses = Counter(spelt.values())
    return {name: latex if uses[latex] == 1 else rf"\text{{{latex_text(name)}}}" for name, latex in spelt.items()}
