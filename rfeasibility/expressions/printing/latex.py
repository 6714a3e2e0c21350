"""Written trees as LaTeX. A part too wide for a line is set in a form that `latex_layout` can break."""

from collections.abc import Callable, Sequence

from rfeasibility.expressions.operations import FUNCTIONS
from rfeasibility.expressions.printing.latex_layout import fits
from rfeasibility.expressions.printing.latex_text import latex_text
from rfeasibility.expressions.printing.printer import ATOM, POWER, PRODUCT, QUOTIENT, Printed, Printer

_WORDS = {"not": r"\neg", ">=": r"\geq", "<=": r"\leq", "!=": r"\neq", "and": r"\text{ and }", "or": r"\text{ or }"}
_BUILT_IN = ("exp", "sin", "cos", "tan", "sinh", "cosh", "tanh", "min", "max")  # LaTeX has a command for these


def _fitted(template: str, inside: str) -> str:
    """\\left and \\right cannot stand on different lines, so wide content gets brackets of a fixed size."""
    whole = template.format(inside)
    return whole if fits(whole) else template.replace(r"\left", r"\Bigl").replace(r"\right", r"\Bigr").format(inside)


class LatexPrinter(Printer):
    def __init__(self, spell: Callable[[str], str]) -> None:
        self.spell = spell
        self.pi = r"\pi"

    def name(self, name: str) -> str:
        return self.spell(name)

    def word(self, word: str) -> str:
        return _WORDS.get(word, word)

    def decimal(self, text: str) -> Printed:
        digits, _, exponent = text.partition("e")
        if not exponent:
            return Printed(digits)
        return Printed((rf"{digits} \cdot " if digits != "1" else "") + f"10^{{{exponent}}}", PRODUCT)

    def brackets(self, text: str) -> str:
        return _fitted(r"\left({0}\right)", text)

    def _beside(self, first: str, second: str) -> str:
        """Side by side, 2 and 3 would read as 23, and 2 and a fraction as a mixed number."""
        numeric = second.lstrip("{")[0].isdigit() or (second.startswith(r"\frac") and first[-1].isdigit())
        return first + (r" \cdot " if numeric else r" \, ") + second

    def times(self, left: Printed, right: Printed) -> Printed:
        return Printed(self._beside(self.bound(left, PRODUCT), self.bound(right, PRODUCT)), PRODUCT)

    def over(self, top: Printed, bottom: Printed) -> Printed:
        above, below = top.text, bottom.text
        if top.binding == PRODUCT and top.parts:  # a/b/c has one bar
            above, below = top.parts[0], self._beside(top.parts[1], self.bound(bottom, PRODUCT))
        if fits(above) and fits(below):
            parts = (above, below if bottom.binding >= PRODUCT and not bottom.minus else self.brackets(below))
            return Printed(rf"\frac{{{above}}}{{{below}}}", PRODUCT, parts=parts)
        if fits(bottom.text):
            return Printed(self._beside(rf"\frac{{1}}{{{bottom.text}}}", self.bound(top, PRODUCT)), PRODUCT)
        return Printed(f"{self.bound(top, PRODUCT)} / {self.bound(bottom, POWER)}", QUOTIENT)

    def raised(self, base: Printed, exponent: Printed) -> Printed:
        if not fits(exponent.text):
            return self.function("pow", [base.text, exponent.text])
        simple = exponent.binding == PRODUCT and exponent.parts and all(map(str.isdigit, exponent.parts))
        above = "-" * exponent.minus + "/".join(exponent.parts) if simple else exponent.text
        below = self.bound(base, ATOM)
        # Braces keep a name's own superscript apart, but would stop a line from breaking within brackets.
        grouped = "^" in below or "'" in below
        return Printed(f"{{{below}}}^{{{above}}}" if grouped and fits(below) else f"{below}^{{{above}}}", POWER)

    def derivative(self, state: str, time: str) -> Printed:
        return Printed(rf"\frac{{\mathrm{{d}}{state}}}{{\mathrm{{d}}{time}}}", PRODUCT)

    def function(self, name: str, args: Sequence[str]) -> Printed:
        inside = ", ".join(args)
        if name == "sqrt" and not fits(inside):
            return Printed(self.brackets(inside) + "^{1/2}", POWER)
        upright = f"\\{name}" if name in _BUILT_IN else rf"\operatorname{{{{{latex_text(name)}}}}}"
        template = FUNCTIONS[name].latex if name in FUNCTIONS else ""
        # A power of sin(x) gets brackets, as it could be read as the sine of a power.
        return Printed(_fitted(template or upright + r"\left({0}\right)", inside), ATOM if name == "abs" else POWER)
