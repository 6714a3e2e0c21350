"""The one place where a result becomes "proven".

Interval and exact arithmetic hand out their bounds as `Proven` floats. Choosing among such bounds or changing their
sign keeps the mark, and any other arithmetic drops it. So a bound that has passed through floats is called numerical.
"""

import math
import sys
from fractions import Fraction
from typing import Any

from rfeasibility.base.results import Figure, Guarantee, simplest_between

_USEFUL_MIDPOINT = 0.1  # bounds further than this share from their midpoint say too little to serve as an estimate


class Proven(float):
    """A bound that interval or exact arithmetic established. Only the code that did that arithmetic makes one."""

    __slots__ = ()

    def __neg__(self) -> "Proven":
        return Proven(0.0 - float(self))


NOT_NEGATIVE = Proven(0.0)  # the lower bound of any size or index
UNBOUNDED = Proven(math.inf)  # the upper bound of anything


def loosened(lower: float, to: float) -> float:
    """The smaller of a lower bound and any number, which is as certain as that bound."""
    return Proven(min(lower, to)) if isinstance(lower, Proven) else min(lower, to)


def guarantee_of(*bounds: float) -> Guarantee:
    return "proven" if all(isinstance(bound, Proven) for bound in bounds) else "numerical"


def verdict_guarantees(verdicts: Any, proofs: Any) -> list[Guarantee]:
    """For arrays of verdicts, and of those that proven bounds alone give, where 0 is undecided."""
    return ["proven" if same else "numerical" for same in ((verdicts == proofs) & (proofs != 0)).tolist()]


def _outward(bound: float, side: int) -> float:
    """Below the range of normal floats a bound only keeps its sign (see PreciseTape), so it is moved outward."""
    if not 0 < abs(bound) < sys.float_info.min:
        return float(bound) + 0.0
    return side * sys.float_info.min if side * bound > 0 else 0.0


def figure(
    lower: float, upper: float, estimate: float | None = None, tolerance: float = 0.0, rtol: float = 0.0
) -> Figure:
    """A figure that is proven if both bounds are, and they are finite or equal.

    Bounds that agree to `tolerance` give their simplest decimal as the value. Otherwise it is the estimate. With none,
    it is the midpoint of bounds that are close, or as close as `rtol` asked, and NaN for far ones.
    """
    guarantee = guarantee_of(lower, upper)
    lower, upper = _outward(lower, -1), _outward(upper, 1)
    if lower == upper:
        return Figure(lower, lower, upper, guarantee)
    gap, middle = upper - lower, lower / 2 + upper / 2
    if math.isinf(lower) or math.isinf(upper):
        guarantee, gap, middle = "numerical", math.nan, math.nan
    if gap <= tolerance:
        value: float | Fraction = simplest_between(lower, upper)
    elif estimate is not None and not math.isnan(estimate):
        value = min(max(estimate, lower), upper)
    else:
        value = middle if gap / 2 <= max(_USEFUL_MIDPOINT, min(rtol, 0.9)) * abs(middle) else math.nan
    return Figure(float(value) + 0.0, lower, upper, guarantee)
