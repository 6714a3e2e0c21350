"""Users' names and text in LaTeX that compiles with pdflatex, and that means only what it shows."""

import re
import unicodedata

_LOWER = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau upsilon phi chi psi omega"
_GREEK = {*_LOWER.split(), "Gamma", "Delta", "Theta", "Lambda", "Xi", "Pi", "Sigma", "Upsilon", "Phi", "Psi", "Omega"}
_COMMANDS = _GREEK | {
    *("varepsilon", "vartheta", "varphi", "varrho", "ell", "infty", "prime", "ast", "star", "circ", "cdot", "partial"),
    *("dot", "ddot", "hat", "bar", "tilde", "vec", "overline", "widehat", "frac", "sqrt", "min", "max", "pm", "times"),
    *("mathrm", "mathit", "mathbf", "mathcal", "mathsf", "mathbb", "boldsymbol", "text", "textrm", "operatorname"),
}
_ESCAPES = {
    **{c: "\\" + c for c in "$%_&#{}"},
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "°": r"\ensuremath{^\circ}",
    **{c: rf"\ensuremath{{{c}}}" for c in "<>|"},
}


def _greek(character: str) -> str | None:
    words = unicodedata.name(character, "").split()
    if words[:1] != ["GREEK"]:
        return None
    name = words[-1].lower().replace("lamda", "lambda")
    name = name.capitalize() if "CAPITAL" in words else name
    return name if name in _GREEK else None


def latex_text(text: str) -> str:
    """Text for text mode. A character that pdflatex may not know appears as its code point."""

    def spell(character: str) -> str:
        if greek := _greek(character):
            return rf"\ensuremath{{\{greek}}}"
        known = character in _ESCAPES or " " <= character <= "~" or character in "äöüÄÖÜßàáâçèéêëíîïñóôøúùûåæÉØÅ"
        return _ESCAPES.get(character, character) if known else f"[U+{ord(character):04X}]"

    return "".join(map(spell, unicodedata.normalize("NFKC", " ".join(text.split()))))


def is_safe_latex(latex: str) -> bool:
    """Whether a `latex:` field is a plain symbol: known commands, balanced braces, and no stray markup."""
    if not re.fullmatch(r"(?:[A-Za-z0-9 ,.'*+\-()/|_^{}]|\\[A-Za-z,])+", latex):
        return False
    commands = re.findall(r"\\([A-Za-z]+)", latex)
    flat = re.sub(
        r"\\(?:"
        + "|".join(_GREEK)
        + r"|var[a-z]+|ell|infty|prime|ast|star|circ|cdot|partial|min|max|pm|times|,)(?![A-Za-z])",
        "x",
        latex,
    )
    atom = r"(?:[^_^{}\\])"
    term = rf"(?:{atom}(?:_{atom}(?:\^{atom})?|\^{atom}(?:_{atom})?)?)"
    while True:
        reduced = re.sub(r"\\frac ?@@|\\(?!frac)[A-Za-z]+(?: ?@| [A-Za-z])", "x", re.sub(rf"\{{{term}*\}}", "@", flat))
        if reduced == flat:
            return _COMMANDS.issuperset(commands) and bool(re.fullmatch(rf"{term}+", flat))
        flat = reduced


def _word(word: str) -> str:
    if word in _GREEK:
        return "\\" + word
    if word.isascii() and word.isalnum():
        return word if len(word) == 1 or word.isdigit() else rf"\mathrm{{{word}}}"
    if all(_greek(c) or (c.isascii() and c.isalnum()) for c in word):
        return " ".join(f"\\{_greek(c)}" if _greek(c) else c for c in word)
    return rf"\text{{{latex_text(word)}}}"


def latex_name(name: str, given: str = "") -> str:
    """theta1 becomes a theta with a subscript, and T_in a T with one. A `latex:` field wins if it is safe."""
    given = given.strip().strip("$")
    if len(given) < 200 and is_safe_latex(given):
        return given
    match = re.fullmatch(r"([^\W\d_]+)(?:_([^\W_]+)|(\d+))?", unicodedata.normalize("NFKC", name))
    if not match or (match[2] and len(match[1]) > 3 and match[1] not in _GREEK):
        return rf"\text{{{latex_text(name)}}}"
    index = match[2] or match[3]
    return _word(match[1]) + (f"_{{{_word(index)}}}" if index else "")
