"""Scales on which a response may be fitted. Predictions are taken back, so that limits stay in the response's units."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rfeasibility.base.errors import InputError, Place
from rfeasibility.expressions.intervals import Array


@dataclass(frozen=True)
class Transform:
    """`text` and `formula` are templates: of the transform, and of the way back."""

    name: str
    text: str
    formula: str
    forward: Callable[[Array], Array]
    back: Callable[[Array], Array]
    power: float  # as in Box and Cox's family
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
        size = abs(self.power) or 1.0
        return float((self.power - 1) * np.log(values).mean() + np.log(size))


def _logit(whole: int) -> Transform:
    return Transform(
        "logit",
        "logit({})" if whole == 1 else f"logit({{}}/{whole})",
        f"{whole}/(1 + exp(-({{}})))",
        lambda y: np.log(y / (whole - y)),
        lambda z: whole / (1 + np.exp(-z)),
        np.nan,
        "strictly between 0 and 1, or between 0 and 100",
    )


NONE = Transform("none", "{}", "{}", lambda y: y, lambda z: z, 1)
LOG = Transform("log", "log({})", "exp({})", np.log, np.exp, 0, "above 0")
SQRT = Transform("sqrt", "sqrt({})", "max({}, 0)^2", np.sqrt, lambda z: np.maximum(z, 0) ** 2, 0.5, "of 0 or more")
# Where the fitted inverse is not positive, the model predicts nothing. 1/z would be negative, and pass an upper limit.
INVERSE = Transform(
    "inverse",
    "1/{}",
    "1/max({}, 0)",
    lambda y: 1 / y,
    lambda z: 1 / np.maximum(z, 0),
    -1,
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
