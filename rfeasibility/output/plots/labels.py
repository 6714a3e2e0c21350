"""Users' text and symbols, in a form that Matplotlib draws as written."""

import textwrap
import unicodedata

from matplotlib.mathtext import MathTextParser

from rfeasibility.expressions.printing.latex_names import is_safe_latex, latex_name
from rfeasibility.output.plots.fonts import drawable, suits_mathtext
from rfeasibility.problem.records import Quantity

_LONGEST = 2000  # characters; far more than fits, and each may need a search for a font


def plain(text: str, width: int = 60, lines: int = 1) -> str:
    """Text wrapped to `width` characters, cut short after `lines`, and never taken for Matplotlib's maths."""
    spelt = drawable(unicodedata.normalize("NFC", " ".join(text.split())[:_LONGEST]))
    if wide := sum(unicodedata.east_asian_width(character) in "WF" for character in spelt):
        width = width * len(spelt) // (len(spelt) + wide)  # each takes the room of two letters
    wrapped = textwrap.wrap(
        spelt.replace(" = ", "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}"), width, break_on_hyphens=False
    )
    if len(wrapped) > lines:
        wrapped[lines - 1 :] = [" ".join(wrapped[lines - 1 :])[: width - 1] + "…"]
    return "\n".join(wrapped).replace("$", r"\$")


def _symbol(quantity: Quantity) -> str | None:
    """Mathtext, unless the name is a word that plain text shows better."""
    given = quantity.latex.strip().strip("$")
    own = latex_name(quantity.name)
    candidates = [latex_name(quantity.name, given)] if is_safe_latex(given) else []
    if r"\text{" not in own:
        candidates.append(own)
    for latex in candidates:
        try:
            MathTextParser("path").parse(f"${latex}$")
        except ValueError:
            continue
        return f"${latex}$"
    return None


def axis_label(quantity: Quantity, *, short: bool = False) -> str:
    """As in "Temperature, T (K)"; or if `short`, as in "T (K)"."""
    label = "" if short else plain(quantity.label, 45)
    unit = plain(quantity.unit, 20)
    text = (suits_mathtext(label + unit) and _symbol(quantity)) or plain(quantity.name, 45)
    if label:
        repeats_name = quantity.label.casefold() == quantity.name.casefold() and not quantity.latex
        text = label if repeats_name else f"{label}, {text}"
    return f"{text} ({unit})" if unit else text
