"""The results of `fit` and `learn` in words, for the terminal."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

from rfeasibility.output.numbers import number_text
from rfeasibility.output.terminal import table_lines, with_notes

if TYPE_CHECKING:
    from rfeasibility.fitting.fit import FitResult
    from rfeasibility.fitting.quality import ModelFit
    from rfeasibility.learning.learn import LearnResult

_LISTED_TERMS = 60  # a terminal is for reading, and --json holds everything


def optional(value: float, digits: int = 4) -> str:
    return "" if math.isnan(value) else number_text(value, digits)


def p_text(value: float) -> str:
    return "" if math.isnan(value) else "<0.0001" if value < 1e-4 else f"{value:.4f}"


def _summary(models: Mapping[str, ModelFit]) -> Iterator[str]:
    is_kriged = [not model.anova for model in models.values()]
    error = "error of prediction" if all(is_kriged) else "error" if any(is_kriged) else "residual standard error"
    rows = (
        [
            model.fitted,
            model.model,
            str(model.runs),
            *("unknown" if math.isnan(score) else f"{score:.4f}" for score in (model.r2, model.q2)),
            f"{optional(model.rmse) or 'unknown'} {model.unit if model.transform == 'none' else ''}",
        ]
        for model in models.values()
    )
    return table_lines([["response", "model", "runs", "R2", "Q2", error], *rows])


def _details(model: ModelFit) -> Iterator[str]:
    yield ""
    if len(model.coefficients) > _LISTED_TERMS:
        yield f"{model.fitted} has {len(model.coefficients)} terms. --json lists them."
    else:
        yield f"Coefficients of {model.fitted}, in the coded inputs:"
        terms = ([c.term, number_text(c.value, 6), optional(c.se), p_text(c.p)] for c in model.coefficients)
        yield from table_lines([["term", "value", "standard error", "p"], *terms])
    adjusted = "" if math.isnan(model.adjusted_r2) else f" (adjusted R2 {model.adjusted_r2:.4f})"
    yield f"Analysis of variance{adjusted}:"
    shown = model.anova if len(model.coefficients) <= _LISTED_TERMS else [r for r in model.anova if not r.is_effect]
    rows = (
        [
            f"{'  ' * (row.is_effect or row.source in ('Lack of fit', 'Pure error'))}{row.source}",
            str(row.df),
            number_text(row.ss, 6),
            optional(row.ss / row.df if row.df and row.source != "Total" else math.nan),
            optional(row.f),
            p_text(row.p),
        ]
        for row in shown
    )
    yield from table_lines([["source", "df", "sum of squares", "mean square", "F", "p"], *rows])


@with_notes
def fit(result: FitResult) -> Iterator[str]:
    yield f"Fitted to {result.runs} runs:"
    yield from _summary(result.models)
    for model in (model for model in result.models.values() if model.anova):
        yield from _details(model)
    if result.next:
        yield from ("", "The runs that would settle the boundary best, in that order:")
        rows = ([x if isinstance(x, str) else number_text(x, 15) for x in run.values()] for run in result.next)
        yield from table_lines([list(result.next[0]), *rows])
    yield ""
    if not result.files:
        yield "'-o problem.yaml' writes the problem file."


@with_notes
def learn(result: LearnResult) -> Iterator[str]:
    earlier = f", {result.resumed} of them from the log" * bool(result.resumed)
    yield f"{result.runs} runs{earlier}; {result.failed or 'none'} failed."
    yield from _summary(result.models)
    yield f"Feasible: about {result.feasible_share:.1%} of the window. Still in doubt: {result.uncertain:.2%}."
    if not any(file.lower().endswith((".yaml", ".yml")) for file in result.files):
        yield "Repeat this with '-o problem.yaml' to write the problem file. It repeats no run."
