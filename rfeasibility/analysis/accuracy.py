"""What the analyses share: how they check their options, and what they say of their accuracy."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import replace
from typing import TYPE_CHECKING, TypeVar

from rfeasibility.base import limits
from rfeasibility.base.errors import InputError, suggest
from rfeasibility.base.results import Figure, Result
from rfeasibility.study import Study

if TYPE_CHECKING:
    from rfeasibility.solvers.sampling.shares import ConfidenceInterval

R = TypeVar("R", bound=Result)

UNPROVEN = "Nothing here is proven: the model is known only at points, so sampling and local search may miss something."
NO_FEASIBLE_SAMPLE = "No sample was feasible, which does not show that the region is empty."
NO_ESTIMATE = Figure(math.nan, -math.inf, math.inf, "numerical")


def graded(result: R, reached: bool, rtol: float | None, default: float, option: str = "--rtol") -> R:
    """Missing the default accuracy earns a note. Missing an explicit one makes the result undecided."""
    if reached:
        return result
    if rtol is None:
        of = "" if option == "--rtol" else " of the failure probability"
        note = f"The default accuracy{of} ({default:g}) was not reached. An explicit {option} works longer."
        return replace(result, notes=(*result.notes, note))
    note = f"{option} {rtol:g} was not reached. A long --timeout allows more work."
    outcome = "undecided" if result.outcome == "done" else result.outcome
    return replace(result, notes=(*result.notes, note), outcome=outcome)


def relative_error(found: Figure | ConfidenceInterval) -> float:
    """Half the interval's width, relative to the value."""
    half = (found.upper - found.lower) / 2
    size = found.lower + half if math.isnan(found.value) else found.value
    return half / size if 0 < size < math.inf else math.inf if half else 0.0


def statistical_figure(share: ConfidenceInterval, size: float = 1.0) -> Figure:
    value, lower, upper = (x and x * size for x in (share.value, share.lower, share.upper))
    return Figure(value, lower, upper, "statistical")


def unseen_note(what: str, bound: float) -> str:
    """For an estimate by importance sampling, where no proof shows that every part was found."""
    rounded = float(f"{1.05 * bound:.2g}")  # never downward
    return (
        f"A separate {what} that no search found may remain unseen, and is not in this interval. "
        f"Only its size is bounded: below {rounded:g}."
    )


def require_proofs(study: Study, option: str) -> None:
    if not study.region.can_prove:
        raise study.model.error(f"{option} needs proofs, and this model is known only at points", "Leave it out.")


def check_choice(option: str, value: str, choices: Collection[str]) -> None:
    if value not in choices:
        raise InputError(f"{option} cannot be '{value}'", suggest(value, choices))


def check_samples(samples: int | None, most: int = limits.SAMPLES) -> None:
    if samples is not None and not 1 <= samples <= most:
        raise InputError(f"--samples is {samples}", f"Give a number from 1 to {most}.")
