"""What is reported of each response's model: its scores, its coefficients with their tests, and its ANOVA."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from rfeasibility.base.results import INTERNAL
from rfeasibility.expressions.intervals import Array
from rfeasibility.fitting.anova import LACK_OF_FIT, AnovaRow, analysis_of_variance
from rfeasibility.fitting.factors import Factors
from rfeasibility.fitting.responses import Response
from rfeasibility.fitting.surface import Surface
from rfeasibility.fitting.terms import base_effects, term_text, terms_of


@dataclass(frozen=True)
class Coefficient:
    """`se` is the standard error, and `p` is that of the two-sided t test that the coefficient is 0."""

    term: str
    value: float
    se: float
    p: float


@dataclass(frozen=True)
class ModelFit:
    """Terms are in the coded inputs, and scores on the transformed scale. One that the runs cannot give is NaN."""

    r2: float
    q2: float
    rmse: float
    degree: int
    terms: dict[str, float]
    unit: str
    runs: int
    model: str
    transform: str
    adjusted_r2: float
    lack_of_fit: float
    coefficients: tuple[Coefficient, ...]
    anova: tuple[AnovaRow, ...]
    fitted: str = field(metadata=INTERNAL)  # the response as it was fitted, such as 'log(cycles)'


def statistic_text(value: float) -> str:
    return "unknown" if math.isnan(value) else f"{value:.4f}"


def model_fit(response: Response, factors: Factors, coded_names: Sequence[str], unit: str) -> ModelFit:
    from scipy.special import stdtr

    surface, runs = response.surface, len(response.observed)
    names = [*coded_names, *(f"{block.name}[{level}]" for block in response.blocks for level in block.levels[:-1])]
    labels, errors = [term_text(term, names) for term in surface.terms], surface.errors
    has_error = not np.isnan(surface.studentised).all()
    p = 2 * stdtr(surface.freedom, -np.abs(surface.coefficients / errors)) if has_error else errors * np.nan
    anova = () if response.is_kriged else tuple(_anova(response, factors))
    is_adjustable = surface.freedom and not response.is_kriged
    return ModelFit(
        r2=surface.r2,
        q2=surface.q2,
        rmse=surface.rmse,
        degree=max(map(len, response.effects)),
        terms=dict(zip(labels, surface.coefficients.tolist(), strict=True)),
        unit=unit,
        runs=runs,
        model=response.description,
        transform=response.transform.name,
        adjusted_r2=1 - (1 - surface.r2) * (runs - 1) / surface.freedom if is_adjustable else math.nan,
        lack_of_fit=next((row.p for row in reversed(anova) if row.source == LACK_OF_FIT), math.nan),
        coefficients=tuple(map(Coefficient, labels, surface.coefficients.tolist(), errors.tolist(), p.tolist())),
        anova=anova,
        fitted=response.transform.text.format(response.name),
    )


def _anova(response: Response, factors: Factors) -> Sequence[AnovaRow]:
    surface = response.surface
    base = _selecting(surface, terms_of(base_effects(factors), factors))
    effects = {
        term_text(effect, factors.names): _selecting(surface, terms_of([effect], factors))
        for effect in response.effects
        if effect not in base_effects(factors)
    }
    # A part's own coefficient is the response to that part alone. It has no effect if those are all equal.
    tested = ({"Linear mixture": base[1:] - base[0]} if factors.parts else {}) | effects
    blocks = _selecting(surface, [term for term in surface.terms if term and term[-1] >= len(factors.labels)])
    return analysis_of_variance(
        surface, response.settings, response.transform.forward(response.observed), blocks, tested
    )


def _selecting(surface: Surface, terms: Sequence[tuple[int, ...]]) -> Array:
    """Rows that pick these terms' coefficients out."""
    rows = np.zeros((len(terms), len(surface.terms)))
    rows[range(len(terms)), list(map(surface.terms.index, terms))] = 1
    return rows
