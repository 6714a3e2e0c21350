"""What every analysis says when its bounds are wider than was asked for."""

from collections.abc import Collection
from dataclasses import replace
from typing import TypeVar

from rfeasibility.base import limits
from rfeasibility.base.errors import InputError, suggest
from rfeasibility.base.results import Result
from rfeasibility.solvers.budget import Effort

R = TypeVar("R", bound=Result)


def graded(result: R, reached: bool, effort: Effort, default: float) -> R:
    """Missing the default accuracy earns a note. Missing an explicit one makes the result undecided."""
    if reached:
        return result
    if effort.rtol is None:
        note = (
            f"The default accuracy ({default:g}) was not reached, but the bounds hold. An explicit --rtol works longer."
        )
        return replace(result, notes=(*result.notes, note))
    note = f"--rtol {effort.rtol:g} was not reached, but the bounds hold. A long --timeout allows more work."
    outcome = "undecided" if result.outcome == "done" else result.outcome
    return replace(result, notes=(*result.notes, note), outcome=outcome)


def check_choice(option: str, value: str, choices: Collection[str]) -> None:
    if value not in choices:
        raise InputError(f"{option} cannot be '{value}'", suggest(value, choices))


def check_samples(samples: int | None, most: int = limits.SAMPLES) -> None:
    if samples is not None and not 1 <= samples <= most:
        raise InputError(f"--samples is {samples}", f"Give a number from 1 to {most}.")
