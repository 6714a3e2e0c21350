"""A fitted surface as formulas in the coded inputs. A long one comes in pieces, for a line each."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from rfeasibility.base import limits
from rfeasibility.expressions.intervals import Array
from rfeasibility.fitting.specs import number_text
from rfeasibility.fitting.surface import Surface
from rfeasibility.fitting.terms import term_text

_ROUNDING_NOISE = 1e-14  # of a polynomial's largest coefficient


def weighted_sum(weights: Iterable[float], items: Iterable[str]) -> list[str]:
    """As ['1.5', '- 2*x', ...]. The item '1' is a constant, and '' is left out."""
    pieces = [
        f"{'-' if value < 0 else '+'} {number_text(abs(value))}" + (f"*{item}" if item != "1" else "")
        for value, item in zip(weights, items, strict=True)
        if item and abs(value) > 10.0**-limits.MAGNITUDE
    ] or ["+ 0"]
    return [pieces[0].replace(" ", "", 1).removeprefix("+"), *pieces[1:]]


def term_texts(surface: Surface, names: Sequence[str]) -> list[str]:
    """Blocks have no names, and so are left out, which averages over them."""
    return ["" if term and term[-1] >= len(names) else term_text(term, names) for term in surface.terms]


def squares_of(rows: Array, items: Sequence[str]) -> Iterator[str]:
    for row in rows:
        # A symmetric design makes most entries zero, which then hold only rounding error.
        kept = np.where(np.abs(row) > _ROUNDING_NOISE * np.abs(row).max(), row, 0)
        kept *= np.sign(kept[np.flatnonzero(kept)[-1]])
        if (polynomial := " ".join(weighted_sum(kept, items))) != "0":
            yield f"({polynomial})^2"


def added(pieces: Iterable[str]) -> list[str]:
    return [f"{'+ ' if index else ''}{piece}" for index, piece in enumerate(pieces)]


def leverage(surface: Surface, names: Sequence[str]) -> list[str]:
    """A sum of squares: unlike its expansion it loses no digits, and its interval bounds are never negative."""
    return added(squares_of(surface.orthonormal, term_texts(surface, names)))


def shifted(name: str, centre: float) -> str:
    return f"({name} {'+' if centre < 0 else '-'} {number_text(abs(centre))})" if centre else name


def squared_distance(names: Sequence[str], site: Iterable[float], weights: Iterable[float] | None = None) -> str:
    squares = [f"{shifted(name, centre)}^2" for name, centre in zip(names, site, strict=True)]
    return " + ".join(squares) if weights is None else " ".join(weighted_sum(weights, squares))
