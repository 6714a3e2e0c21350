"""Exact numbers as decimals, and as the user spelt them."""

import re
from decimal import Context, Decimal
from fractions import Fraction
from functools import lru_cache

_EXACT_BITS = 990  # longer integers are past what the parser reads back
_value_of = lru_cache(maxsize=10_000)(Fraction)  # reading a fraction from text is slow
_ROUNDED = Context(prec=40)
_LITERAL = re.compile(r"(?<![\w.])(?=\.?[0-9])([0-9]{0,40})\.?([0-9]{0,40})(?:[eE]([-+]?[0-9]{1,3}))?(?![\w.])")


def decimal_text(value: Fraction) -> str | None:
    """The exact decimal of a non-negative fraction, or None if it does not end. A huge fraction is rounded."""
    if max(value.numerator, value.denominator).bit_length() > _EXACT_BITS:
        value = Fraction(_ROUNDED.divide(value.numerator, value.denominator))
    places = value.denominator.bit_length()
    digits, remainder = divmod(value.numerator * 10**places, value.denominator)
    if remainder:
        return None
    kept = str(digits).rstrip("0") or "0"
    exact = Decimal(f"{kept}e{len(str(digits)) - len(kept) - places}") if digits else Decimal(0)
    return format(exact, "f" if -5 < exact.adjusted() < max(7, len(kept)) else "e").replace("e+", "e")


def spellings_in(text: str) -> dict[Fraction, str]:
    """How each number in a statement is spelt, so that 4e7 and 0.80 stay as they are."""
    found: dict[Fraction, str] = {}
    for whole, places, exponent in _LITERAL.findall(text):
        spelt = str(int(whole or 0)) + (f".{places}" if places else "") + (f"e{int(exponent)}" if exponent else "")
        found.setdefault(_value_of(spelt), spelt)
    return found
