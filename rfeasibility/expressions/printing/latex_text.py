"""Users' text as ASCII LaTeX for text mode, which pdflatex sets with no packages but amsmath and amssymb."""

import re
import sys
import unicodedata

GREEK = {
    *("alpha", "beta", "gamma", "delta", "epsilon", "zeta", "eta", "theta", "iota", "kappa", "lambda", "mu"),
    *("nu", "xi", "pi", "rho", "sigma", "tau", "upsilon", "phi", "chi", "psi", "omega"),
    *("Gamma", "Delta", "Theta", "Lambda", "Xi", "Pi", "Sigma", "Upsilon", "Phi", "Psi", "Omega"),
}


def _commands(template: str, pairs: str) -> dict[str, str]:
    """From words that each hold a character and then the name of its command."""
    return {pair[0]: template % pair[1:] for pair in pairs.split()}


# TeX's default fonts lack some letters, which its T1 encoding has.
_IN_T1 = r"{\fontencoding{T1}\selectfont%s}"
_SPELLINGS = {
    **{c: "\\" + c for c in "$%_&#{}"},
    **{c: rf"\ensuremath{{{c}}}" for c in "<>|"},
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο‐‑⁄∕", "ABEZHIKMNOPTXo--//", strict=True)),  # these have no glyph of their own
    **_commands(
        r"\%s{}",
        r"""\textbackslash ^textasciicircum ~textasciitilde `textasciigrave –textendash ‒textendash —textemdash
        ―textemdash ‘textquoteleft ’textquoteright “textquotedblleft ”textquotedblright …dots ¡textexclamdown
        ¿textquestiondown §S ¶P †dag ‡ddag ©copyright ®textregistered ™texttrademark £pounds €texteuro ¥textyen
        ¢textcent ‰textperthousand №textnumero ´textasciiacute ßss æae ÆAE œoe ŒOE øo ØO łl ŁL ıi""",
    ),
    **_commands(
        _IN_T1 % r"\%s",
        """"textquotedbl «guillemotleft »guillemotright ‹guilsinglleft ›guilsinglright „quotedblbase ‚quotesinglbase
        ðdh ÐDH þth ÞTH đdj ĐDJ ŋng ŊNG""",
    ),
    **_commands(
        r"\ensuremath{\%s}",
        """≤leq ≥geq ⩽leqslant ⩾geqslant ≦leqq ≧geqq ≠neq ≈approx ∼sim ≃simeq ≡equiv ∝propto ≪ll ≫gg ±pm ∓mp ×times
        ÷div ·cdot ⋅cdot ∙bullet •bullet ∗ast ∞infty √surd ∂partial ∇nabla ∆Delta ∑Sigma ∏Pi ∫int ∈in ∩cap ∪cup ∧wedge
        ∨vee ¬neg →rightarrow ←leftarrow ↔leftrightarrow ↑uparrow ↓downarrow ⇒Rightarrow ⇔Leftrightarrow
        ⇌rightleftharpoons ⇄rightleftarrows ⌀varnothing ∅emptyset ℓell ✓checkmark ςvarsigma""",
    ),
    "−": r"\ensuremath{-}",
    "°": r"\ensuremath{^\circ}",
    "′": r"\ensuremath{'}",
}
_ACCENTS = {
    **_commands(
        r"\%s{%%s}",
        "\u0300` \u0301' \u0302^ \u0303~ \u0304= \u0306u \u0307. \u0308\" \u030ar \u030bH \u030cv \u0323d \u0327c",
    ),
    "\N{COMBINING COMMA BELOW}": r"\textcommabelow{%s}",
    "\N{COMBINING OGONEK}": _IN_T1 % r"\k{%s}",
}
# A text accent goes only on a plain letter. These also go on a Greek letter, or over a text accent.
_MATH_ACCENTS = _commands(
    r"\ensuremath{\%s{\text{%%s}}}",
    "\u0300grave \u0301acute \u0302hat \u0303tilde \u0304bar \u0306breve \u0307dot \u0308ddot \u030ccheck",
)
_POSITIONS = {"<super>": r"\textsuperscript{%s}", "<sub>": r"\textsubscript{%s}", "<fraction>": r"\,%s"}
_STAND_INS = re.compile(r"(?:\[U\+[0-9A-F]{4,6}\])+")


def stand_in(character: str) -> str:
    """What shows in place of a character that cannot be set or drawn. Unlike a blank box, it keeps names apart."""
    return f"[U+{ord(character):04X}]"


def stood_in_for(text: str) -> list[str]:
    """The words whose stand-ins `text` holds."""
    runs = (re.findall("[0-9A-F]+", run) for run in dict.fromkeys(_STAND_INS.findall(text)))
    return ["".join(chr(min(int(code, 16), sys.maxunicode)) for code in run) for run in runs]


def greek_name(character: str) -> str | None:
    words = unicodedata.name(character, "").split()
    if words[:1] != ["GREEK"]:
        return None
    name = words[-1].lower().replace("lamda", "lambda")
    name = name.capitalize() if "CAPITAL" in words else name
    return name if name in GREEK else None


def _accented(base: str, accent: str) -> str | None:
    accents = _ACCENTS if len(base) == 1 else _MATH_ACCENTS
    nested = r"\text{" in base  # amsmath fails on a math accent inside another
    return accents[accent] % base if accent in accents and not nested else None


def _spelt(character: str) -> str | None:
    """A character with no spelling of its own is built from the parts that Unicode gives it."""
    if character in _SPELLINGS:
        return _SPELLINGS[character]
    if " " <= character <= "~":
        return character
    if name := greek_name(character):
        return rf"\ensuremath{{\{name}}}"
    if unicodedata.category(character) == "Cf":  # invisible, as a soft hyphen is
        return ""
    parts = unicodedata.normalize("NFKD", character)
    if parts == character:
        return None
    pieces: list[str] = []
    for part in parts:
        piece = _accented(pieces.pop(), part) if part in _ACCENTS and pieces else _spelt(part)
        if piece is None:
            return None
        pieces.append(piece)
    return _POSITIONS.get(unicodedata.decomposition(character).partition(" ")[0], "%s") % "".join(pieces)


def latex_text(text: str) -> str:
    """A character that pdflatex cannot set, such as a Chinese or Cyrillic one, gets a stand-in."""
    pieces: list[str] = []
    for character in unicodedata.normalize("NFC", " ".join(text.split())):
        if pieces and (accented := _accented(pieces[-1], character)):  # Unicode has no single character for V-dot
            pieces[-1] = accented
        else:
            spelt = _spelt(character)
            pieces.append(stand_in(character) if spelt is None else spelt)
    return re.sub(r"([-'])(?=\1)", r"\1{}", "".join(pieces))  # TeX would join -- into a dash, and '' into a quote
