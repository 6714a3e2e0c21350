"""Numbers as people read them, for the terminal and the report. A printed bound is rounded so that it stays true."""

import math
from dataclasses import replace
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal

from rfeasibility.base.results import Figure, Span

_WORDS = {"proven": "proven", "statistical": "statistical, 99%", "numerical": "numerical"}
_MOST_DIGITS = {"proven": 10, "statistical": 16, "numerical": 7}  # a probability near 1 needs all of a float's


def number_text(value: float, digits: int = 7, rounding: str = ROUND_HALF_EVEN) -> str:
    if not math.isfinite(value):
        return "undefined" if math.isnan(value) else f"{value}"
    rounded = Context(prec=digits, rounding=rounding).create_decimal(Decimal(repr(float(value) + 0.0))).normalize()
    return format(rounded, "f" if -5 < rounded.adjusted() < max(digits, 7) else "e").replace("e+", "e")


def _digits(size: float, detail: float, extra: int, most: int) -> int:
    """Enough digits of `size` to show `detail`, and `extra` more; from 3 to `most`."""
    if not (0 < detail < math.inf and 0 < size < math.inf):
        return min(most, 10)
    return min(max(math.ceil(math.log10(size) - math.log10(detail)) + extra, 3), most)


def figure_text(figure: Figure, most: int = 16) -> str:
    """As in "3.1416 (proven: 3.1412 to 3.142)", with the bounds rounded outward."""
    size = max(abs(figure.lower), abs(figure.upper))
    if figure.guarantee == "numerical" and figure.lower == 0 < figure.value:  # such as an index from a local search
        figure = replace(figure, lower=-math.inf)
    digits = _digits(size, figure.upper - figure.lower, 2, min(most, _MOST_DIGITS[figure.guarantee]))
    value = "no estimate" if math.isnan(figure.value) else number_text(figure.value, digits)
    return f"{value} ({_WORDS[figure.guarantee]}{_bounds_text(figure, digits)})"


def _bounds_text(figure: Figure, digits: int) -> str:
    lower, upper = number_text(figure.lower, digits, ROUND_FLOOR), number_text(figure.upper, digits, ROUND_CEILING)
    if lower == upper:
        return ": exact" if math.isfinite(figure.value) and figure.guarantee == "proven" else ""
    if not (math.isinf(figure.lower) or math.isinf(figure.upper)):
        return f": {lower} to {upper}"
    if math.isfinite(figure.lower):
        return f": at least {lower}"
    return f": at most {upper}" if math.isfinite(figure.upper) else ""


def _brief_digits(value: float, scale: float | None) -> int:
    """Three of `scale`. With none, three of the value, and enough to tell it from 1."""
    if scale is None:
        scale = min(abs(value), 10 * abs(1 - value)) if value != 1 else 1
    return _digits(abs(value), scale, 3, 16) if 0 < abs(value) < math.inf and 0 < scale < math.inf else 3


def brief_text(value: float, scale: float | None = None) -> str:
    """As many digits as a reader needs, to place a value within a range as wide as `scale`."""
    return number_text(value, max(_brief_digits(value, scale), 5 if scale is None else 3))


def brief_figure_text(figure: Figure, scale: float | None = None) -> str:
    """As `figure_text`, in fewer digits. Bounds that round to the value itself are left out."""
    digits = max(_brief_digits(figure.value, scale), 4)
    if figure.lower != figure.upper and len({number_text(x, digits) for x in _numbers(figure)}) == 1:
        return f"{number_text(figure.value, digits)} ({_WORDS[figure.guarantee]})"
    return figure_text(figure, digits)


def _numbers(figure: Figure) -> tuple[float, float, float]:
    return figure.value, figure.lower, figure.upper


def figure_words(figure: Figure, factor: float = 1, unit: str = "") -> str:
    """For a sentence, as "21.2%". Where the bounds are not close, they stand in place of the value."""
    digits = _brief_digits(figure.value, None)
    value, lower, upper = (
        number_text(float(Decimal(repr(float(x))) * Decimal(factor)), digits, rounding) + unit
        for x, rounding in zip(_numbers(figure), (ROUND_HALF_EVEN, ROUND_FLOOR, ROUND_CEILING), strict=True)
    )
    if figure.upper - figure.lower <= 10.0 ** (1 - digits) * abs(figure.value):
        return value
    if figure.guarantee == "numerical" and math.isfinite(figure.value):
        return f"about {value}"
    if figure.upper == math.inf:
        return f"at least {lower}"
    return f"at most {upper}" if figure.lower == 0 else f"between {lower} and {upper}"


def span_text(span: Span, detail: int = 5) -> str:
    """A range whose ends are rounded inward, to `detail` digits of its width."""
    digits = _digits(max(abs(span.min), abs(span.max)), span.max - span.min, detail, 17)
    return f"{number_text(span.min, digits, ROUND_CEILING)} to {number_text(span.max, digits, ROUND_FLOOR)}"
