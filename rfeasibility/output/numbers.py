"""Numbers for people. A printed bound is rounded so that it stays true."""

import math
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal

from rfeasibility.base.results import Figure, Span

_WORDS = {"proven": "proven", "statistical": "statistical, 99%", "numerical": "numerical"}


def number_text(value: float, digits: int = 7, rounding: str = ROUND_HALF_EVEN) -> str:
    if not math.isfinite(value):
        return "undefined" if math.isnan(value) else f"{value}"
    rounded = Context(prec=digits, rounding=rounding).create_decimal(Decimal(repr(float(value) + 0.0))).normalize()
    return format(rounded, "f" if -5 < rounded.adjusted() < max(digits, 7) else "e").replace("e+", "e")


def _digits(size: float, detail: float, extra: int, most: int) -> int:
    """Enough digits of `size` to show `detail`."""
    if not (0 < detail < math.inf and 0 < size < math.inf):
        return min(most, 10)
    return min(max(math.ceil(math.log10(size) - math.log10(detail)) + extra, 3), most)


def figure_text(figure: Figure) -> str:
    size = max(abs(figure.lower), abs(figure.upper))
    digits = _digits(
        size, figure.upper - figure.lower, 2, {"proven": 10, "statistical": 16, "numerical": 7}[figure.guarantee]
    )
    lower, upper = number_text(figure.lower, digits, ROUND_FLOOR), number_text(figure.upper, digits, ROUND_CEILING)
    if lower == upper:
        bounds = ": exact" if math.isfinite(figure.value) and figure.guarantee == "proven" else ""
    elif math.isinf(figure.lower) or math.isinf(figure.upper):
        bounds = (
            f": at least {lower}"
            if math.isfinite(figure.lower)
            else f": at most {upper}"
            if math.isfinite(figure.upper)
            else ""
        )
    else:
        bounds = f": {lower} to {upper}"
    value = "no estimate" if math.isnan(figure.value) else number_text(figure.value, digits)
    return f"{value} ({_WORDS[figure.guarantee]}{bounds})"


def span_text(span: Span) -> str:
    """A range whose ends are rounded inward."""
    digits = _digits(max(abs(span.min), abs(span.max)), span.max - span.min, 5, 17)
    return f"{number_text(span.min, digits, ROUND_CEILING)} to {number_text(span.max, digits, ROUND_FLOOR)}"
