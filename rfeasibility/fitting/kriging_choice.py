"""Chooses a kriging model: the scale, trend and kernel with which the runs predict each other best."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from rfeasibility.fitting.gridding import grid_axes
from rfeasibility.fitting.kriging import KERNELS, Kernel, Kriging, NoisePrior, krige
from rfeasibility.fitting.regression import BARELY_SEPARABLE, INSEPARABLE
from rfeasibility.fitting.selection import FEWEST_TO_TEST, Selector
from rfeasibility.fitting.terms import Effect, base_effects

_RUNS_PER_TREND_TERM = 2  # a trend with more terms leaves too few runs to estimate the process
# The lower the noise may go, the more closely a smooth simulator is followed, but with weights so large and opposed
# that their sum loses digits and little can be proven about it. Where a grid can take their place, that does no harm.
_LEAST_NOISE, _LEAST_NOISE_WITH_GRID = 1e-4, 1e-8


@dataclass(frozen=True)
class KrigingChoice:
    """A scale is the position of a response in the selector's regression."""

    selector: Selector
    is_measured: bool  # and not simulated, so that some noise is to be expected

    def trends(self, richest: Sequence[Effect]) -> list[Sequence[Effect]]:
        """A constant, and the linear and the richest polynomial if the runs can afford them."""
        regression, found = self.selector.regression, [base_effects(self.selector.factors)]
        for effects in ([effect for effect in richest if len(effect) <= 1], list(richest)):
            terms = self.selector.terms(effects)
            is_affordable = len(terms) * _RUNS_PER_TREND_TERM <= regression.runs
            if effects not in found and is_affordable and not regression.inseparable(terms, BARELY_SEPARABLE):
                found.append(effects)
        return list(found)

    def is_exact(self, effects: Sequence[Effect], scale: int) -> bool:
        """Whether this polynomial passes through more distinct runs than it could by construction."""
        terms, regression = self.selector.terms(effects), self.selector.regression
        if not np.ptp(regression.responses[scale]):
            return True
        distinct = np.unique(regression.coded, axis=1).shape[1]
        is_tested = distinct - len(terms) >= FEWEST_TO_TEST
        if not is_tested or regression.inseparable(terms, INSEPARABLE):
            return False
        return regression.factorised(terms, scale)[2] <= regression.rounding(scale)

    def kriged(self, effects: Sequence[Effect], scale: int, kernel: Kernel, near: Kriging | None = None) -> Kriging:
        regression, terms = self.selector.regression, self.selector.terms(effects)
        least = _LEAST_NOISE_WITH_GRID if grid_axes(self.selector.factors) else _LEAST_NOISE
        prior = NoisePrior(least, self.is_measured)
        return krige(regression.coded, regression.inputs, terms, regression.responses[scale], kernel, prior, near)

    def best(
        self, trends: Sequence[Sequence[Effect]], log_slopes: Sequence[float]
    ) -> tuple[int, Sequence[Effect], Kriging]:
        """The scale, the trend and the model. `log_slopes` has each scale's, to compare their densities by."""

        def fitted(forms: Iterable[tuple[int, Sequence[Effect]]]) -> list[tuple[int, Sequence[Effect], Kriging]]:
            return [(*form, self.kriged(form[1], form[0], kernel)) for form in forms for kernel in KERNELS]

        def merit(model: tuple[int, Sequence[Effect], Kriging]) -> float:
            return model[2].score + log_slopes[model[0]]

        # To save time, richer trends are tried only on the response's own scale, and on the best one so far.
        models = fitted((scale, trends[0]) for scale in range(len(log_slopes)))
        models += fitted(product(sorted({0, max(models, key=merit)[0]}), trends[1:]))
        return max(models, key=merit)
