"""Scales on which a response may be fitted. Predictions are taken back, so that limits stay in the response's units."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from rfeasibility.base.errors import InputError, Place
from rfeasibility.expressions.intervals import Array
from rfeasibility.fitting.specs import number_text

_WIDTHS = 4  # powers of ten below a response's reach, to try as the width of an asinh


@dataclass(frozen=True)
class Transform:
    """`text` and `formula` are templates: of the transform, and of the way back."""

    name: str
    text: str
    formula: str
    forward: Callable[[Array], Array]
    back: Callable[[Array], Array]
    log_slopes: Callable[[Array], Array]  # the logarithm of the size of `forward`'s derivative
    needs: str = ""
    rising: bool = True

    def allows(self, values: Array) -> bool:
        with np.errstate(all="ignore"):
            return bool(np.isfinite(self.forward(values)).all() and (self is NONE or values.min() >= 0))

    def values(self, transformed: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.back(transformed)

    def log_slope(self, values: Array) -> float:
        """The mean logarithm of the Jacobian, which makes likelihoods on different scales comparable."""
        return float(self.log_slopes(values).mean())


def _logit(whole: int) -> Transform:
    return Transform(
        "logit",
        "logit({})" if whole == 1 else f"logit({{}}/{whole})",
        f"{whole}/(1 + exp(-({{}})))",
        lambda y: np.log(y / (whole - y)),
        lambda z: whole / (1 + np.exp(-z)),
        lambda y: -np.log(y * (1 - y / whole)),
        "strictly between 0 and 1, or between 0 and 100",
    )


@lru_cache(maxsize=256)  # so that a later fit can recognise the scale of an earlier one
def _asinh(centre: float, width: float) -> Transform:
    """Linear within `width` of the centre, and logarithmic beyond it on both sides."""
    inner = f"({{}} {'+' if centre < 0 else '-'} {number_text(abs(centre))})" if centre else "{}"
    return Transform(
        "asinh",
        f"asinh({inner}/{number_text(width)})",
        f"{number_text(centre)} + " * bool(centre) + f"{number_text(width)}*sinh({{}})",
        lambda y: np.arcsinh((y - centre) / width),
        lambda z: centre + width * np.sinh(z),
        lambda y: -np.log(np.hypot(y - centre, width)),
    )


def about_limits(values: Array, limits: Sequence[float]) -> list[Transform]:
    """Scales on which a runaway or a jump, far from the limits, does not swamp the runs that are near them."""
    if not limits or not np.ptp(values):
        return []
    centre, half = (min(limits) + max(limits)) / 2, (max(limits) - min(limits)) / 2
    if not values.min() < centre < values.max():
        return []
    top = math.floor(math.log10(np.abs(values - centre).max() / 3))
    widths = (float(f"1e{top - step}") for step in range(_WIDTHS))
    return [_asinh(centre, width) for width in widths if width >= half / 3]


NONE = Transform("none", "{}", "{}", lambda y: y, lambda z: z, np.zeros_like)
LOG = Transform("log", "log({})", "exp({})", np.log, np.exp, lambda y: -np.log(y), "above 0")
SQRT = Transform(
    "sqrt",
    "sqrt({})",
    "max({}, 0)^2",
    np.sqrt,
    lambda z: np.maximum(z, 0) ** 2,
    lambda y: -np.log(4 * y) / 2,
    "of 0 or more",
)
# Where the fitted inverse is not positive, the model predicts nothing. 1/z would be negative, and pass an upper limit.
INVERSE = Transform(
    "inverse",
    "1/{}",
    "1/max({}, 0)",
    lambda y: 1 / y,
    lambda z: 1 / np.maximum(z, 0),
    lambda y: -2 * np.log(y),
    "above 0",
    False,
)
POWERS = (NONE, SQRT, LOG, INVERSE)  # Box and Cox's family, at the powers 1, 1/2, 0 and -1
NAMES = ("none", "log", "sqrt", "inverse", "logit", "auto")


def candidates(word: str, name: str, values: Array, source: str, is_kriged: bool) -> list[Transform]:
    """The transforms to choose among for a response, which is only one unless the word is 'auto'."""
    if word == "auto":
        # Kriging bends to any of them, so it only needs help with a response that spans orders of magnitude.
        return list((NONE, LOG) if is_kriged else POWERS) if values.min() > 0 and np.ptp(values) > 0 else [NONE]
    transform = next(item for item in (*POWERS, _logit(1 if values.max() <= 1 else 100)) if item.name == word)
    if not transform.allows(values):
        cause = f"the {word} transform needs values {transform.needs}, but '{name}' runs from "
        raise InputError(f"{cause}{values.min():g} to {values.max():g}", "Choose another transform.", Place(source))
    return [transform]
