"""What every analysis returns."""

from dataclasses import dataclass, field
from fractions import Fraction
from importlib import import_module
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from rfeasibility.problem.records import Problem

Guarantee = Literal["proven", "statistical", "numerical"]
Outcome = Literal["done", "negative", "undecided", "error"]
Point = dict[str, float]

INTERNAL = {"internal": True}  # marks a field that JSON leaves out


@dataclass(frozen=True)
class Figure:
    """A number and its bounds: certain if `proven`, at 99% confidence if `statistical`. A missing bound is infinite."""

    value: float
    lower: float
    upper: float
    guarantee: Guarantee


@dataclass(frozen=True)
class Range:
    min: Figure
    max: Figure


@dataclass(frozen=True)
class Span:
    min: float
    max: float


@dataclass(frozen=True, kw_only=True)
class Result:
    """`outcome` is what the exit code reports: `negative` means infeasible, not flexible or failed."""

    problem: "Problem | None" = field(default=None, metadata=INTERNAL)
    outcome: Outcome = field(default="done", metadata=INTERNAL)
    notes: tuple[str, ...] = ()

    # A notebook calls these. They import by name, since nothing in `base` may depend on `output`.
    def _repr_html_(self) -> str | None:
        return import_module("rfeasibility.output.notebook").as_html(self)

    def _repr_latex_(self) -> str | None:
        return import_module("rfeasibility.output.notebook").as_latex(self)


@dataclass(frozen=True, kw_only=True)
class FilesResult(Result):
    files: tuple[str, ...]
    png: bytes | None = field(default=None, metadata=INTERNAL, repr=False)  # a picture, for a notebook to show
    svg: bytes | None = field(default=None, metadata=INTERNAL, repr=False)

    def _repr_png_(self) -> bytes | None:
        return self.png

    def _repr_svg_(self) -> str | None:
        return self.svg.decode() if self.svg else None


def simplest_between(lower: float, upper: float) -> Fraction:
    """The decimal with the fewest digits in [lower, upper]."""
    if lower <= 0 <= upper:
        return Fraction(0)
    middle = lower / 2 + upper / 2
    shortened = (f"{middle:.{digits}e}" for digits in range(17))
    return Fraction(next((text for text in shortened if lower <= float(text) <= upper), repr(middle)))
