"""Users' text and symbols, in a form that Matplotlib draws as written."""

import textwrap
from functools import cache

from matplotlib.font_manager import FontProperties, findfont, get_font
from matplotlib.mathtext import MathTextParser

from rfeasibility.model.problem import Quantity
from rfeasibility.symbolic.latex_names import is_safe_latex, latex_name


@cache
def _glyphs() -> frozenset[str]:
    return frozenset(map(chr, get_font(findfont(FontProperties(family=["DejaVu Sans"]))).get_charmap()))


def plain(text: str, width: int = 60, lines: int = 1) -> str:
    """Wrapped, cut short and never mathtext. A character that the font lacks appears as its code point."""
    spelt = "".join(c if c in _glyphs() else f"[U+{ord(c):04X}]" for c in " ".join(text.split())[:2000])
    wrapped = textwrap.wrap(
        spelt.replace(" = ", "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}"), width, break_on_hyphens=False
    )
    if len(wrapped) > lines:
        wrapped[lines - 1 :] = [" ".join(wrapped[lines - 1 :])[: width - 1] + "…"]
    return "\n".join(wrapped).replace("$", r"\$")


def symbol(quantity: Quantity) -> str:
    given = quantity.latex.strip().strip("$")
    for latex in (latex_name(quantity.name, given if is_safe_latex(given) else ""), latex_name(quantity.name)):
        if latex.startswith(r"\text{") and not given:
            break
        try:
            MathTextParser("path").parse(f"${latex}$")
        except ValueError:
            continue
        return f"${latex}$"
    return plain(quantity.name, 30)


def axis_label(quantity: Quantity, *, short: bool = False) -> str:
    described = quantity.label and not short and _glyphs().issuperset("".join(quantity.label.split()))
    text = f"{plain(quantity.label, 45)}, {symbol(quantity)}" if described else symbol(quantity)
    if described and quantity.label.casefold() == quantity.name.casefold() and not quantity.latex:
        text = plain(quantity.label, 45)
    return f"{text} ({plain(quantity.unit, 20)})" if quantity.unit else text
