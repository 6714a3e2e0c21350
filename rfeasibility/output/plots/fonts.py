"""Font fallback: what Matplotlib's own font lacks is drawn with an installed font, or else gets a stand-in."""

import re
import unicodedata
from contextlib import suppress
from functools import cache
from typing import NamedTuple

import matplotlib
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties, findfont, findSystemFonts, fontManager, get_font, ttfFontProperty
from matplotlib.text import Text

from rfeasibility.base.errors import listed
from rfeasibility.expressions.printing.latex_text import stand_in, stood_in_for

_OWN_FAMILY = "DejaVu Sans"
_NO_OUTLINES = re.compile("last ?resort|color emoji", re.IGNORECASE)  # these hold only placeholders, or bitmaps
_SHAPES_TEXT = matplotlib.__version_info__ >= (3, 11)  # joins letters, and lays them out from right to left


class _Font(NamedTuple):
    family: str
    file: str
    codes: frozenset[int]  # the characters that it has


@cache
def _codes_of(family: str) -> frozenset[int]:
    return frozenset(get_font(findfont(FontProperties(family=[family]))).get_charmap())


@cache
def _installed() -> list[_Font]:
    """Upright fonts, sans serif first. Matplotlib's own list is a cache, which misses a font installed since."""
    fonts = []
    for file in findSystemFonts():
        with suppress(OSError, RuntimeError, ValueError):  # a font that Matplotlib cannot use
            face = get_font(file)
            entry = ttfFontProperty(face)
            if (entry.style, entry.weight) == ("normal", 400) and not _NO_OUTLINES.search(entry.name):
                fonts.append(_Font(entry.name, file, frozenset(face.get_charmap())))
    return sorted(fonts, key=lambda font: ("Sans" not in font.family, font.family, font.file))


@cache
def _register(file: str) -> None:
    fontManager.addfont(file)


@cache
def _family_for(character: str) -> str | None:
    """The first font family that can draw a character, or None."""
    if character.isspace() or ord(character) in _codes_of(_OWN_FAMILY):
        return _OWN_FAMILY
    for font in _installed() if unicodedata.category(character) != "Cc" else ():
        if ord(character) in font.codes:
            _register(font.file)
            if ord(character) in _codes_of(font.family):  # Matplotlib may choose another file of the family
                return font.family
    return None


def _right_to_left(text: str) -> bool:
    return any(unicodedata.bidirectional(character) in ("R", "AL") for character in text)


def drawable(text: str) -> str:
    """The text, with a stand-in for each character that no font has."""
    return "".join(character if _family_for(character) else stand_in(character) for character in text)


def suits_mathtext(text: str) -> bool:
    """In a label that holds a formula, Matplotlib uses one font and goes from left to right."""
    return not _right_to_left(text) and all(_family_for(character) in (_OWN_FAMILY, None) for character in text)


def has_fallbacks(figure: Figure) -> bool:
    return any(len(text.get_fontfamily()) > 1 for text in figure.findobj(Text))


def choose_fonts(figure: Figure) -> list[str]:
    """Give each text of a finished figure the fonts that it needs. The notes say what is still not as written."""
    texts = figure.findobj(Text)
    for text in texts:
        if others := {_family_for(character) or _OWN_FAMILY for character in text.get_text()} - {_OWN_FAMILY}:
            text.set_fontfamily([_OWN_FAMILY, *sorted(others)])
    written = " ".join(text.get_text().replace("\n", "") for text in texts)
    notes = []
    if missing := stood_in_for(written):
        notes.append(
            f"No installed font has {listed(missing)}, so the picture shows Unicode numbers instead. "
            "Install a font for that script, such as one of the Noto family."
        )
    if _right_to_left(written) and not _SHAPES_TEXT:
        notes.append("Right-to-left text is drawn backwards in the picture. Upgrade Matplotlib to 3.11 or later.")
    return notes
