"""Deals with text that YAML would refuse or misread, such as `unit: %`, or LaTeX in double quotes."""

import re

# Unicode keeps these code points for a program's internal use. Each is one character, so columns do not move.
_STAND_INS = {"-": "\ufdd0", "%": "\ufdd1", "\\": "\ufdd2"}
_ORIGINALS = str.maketrans({stand_in: original for original, stand_in in _STAND_INS.items()})
_MARKUP_AS_LABEL = re.compile(r"(\b(?:unit|label|description): +\[?)(%|-(?=[ \t]*(?:[\r\n,\]}]|$)|[ \t]+#))")
_SURROGATE_PAIR = re.compile(r"(?<!\\)\\(u[dD][89abAB][0-9a-fA-F]{2})\\(u[dD][c-fC-F][0-9a-fA-F]{2})")
_SHIELDED_PAIR = re.compile("\ufdd2u(....)\ufdd2u(....)")

_ESCAPES = dict(zip("\a\b\x1b\f\n\r\t\v\x85\u2028\u2029", "abefnrtvNLP", strict=True))
_ESCAPED_WORD = re.compile(f"([{''.join(_ESCAPES)}])([A-Za-z]+)")
_LATEX_COMMAND = re.compile(
    "alpha|approx|ast|bar|beta|bf|boldsymbol|ell|epsilon|eta|exp|frac|nabla|neq|nu|rho|right|rm|tanh?|tau|text[a-z]*"
    "|theta|tilde|times|var[a-z]+|vec|Lambda|Phi|Pi|Psi"
)


def shielded(text: str) -> str:
    """A file with stand-ins for what the YAML parser would refuse: `unit: -`, `unit: %`, and JSON's form of emoji."""
    text = _MARKUP_AS_LABEL.sub(lambda found: found[1] + _STAND_INS[found[2]], text)
    return _SURROGATE_PAIR.sub("\ufdd2\\1\ufdd2\\2", text)


def restored(value: str, style: str) -> str:
    """A scalar of a shielded file, as it was meant."""
    if style == '"':
        value = _SHIELDED_PAIR.sub(lambda pair: bytes.fromhex(pair[1] + pair[2]).decode("utf-16-be"), value)
    return value if value.isascii() else value.translate(_ORIGINALS)


def swallowed_command(value: str, *, latex: bool = False) -> str | None:
    """The LaTeX command whose start double quotes turned into a control character, as \\theta into a tab and 'heta'.

    Unless the text is known to be `latex`, a tab or a line break may be meant, so only familiar commands count.
    """
    for found in _ESCAPED_WORD.finditer(value):
        word = _ESCAPES[found[1]] + found[2]
        ends_a_line = found[1] == "\n" and value[found.start() - 1 : found.start()] not in ("", "$", "{", "(")
        if latex or (_LATEX_COMMAND.fullmatch(word) and not ends_a_line):
            return f"\\{word}"
    return None
