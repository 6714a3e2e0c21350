"""The report on a fitted problem: how well its models follow their runs, and the levels of its categories."""

import io
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rfeasibility.output.plots.fonts import choose_fonts
from rfeasibility.output.report.html import Code, Html, notes, paragraph, picture, subheading, table
from rfeasibility.problem.fit_record import FitRecord, ModelRecord
from rfeasibility.problem.records import Problem

_DPI = 110
_MOST_PLOTTED = 12  # responses
_MEANING = (
    "Every result in this report is about these fitted models, and is no better than they are. R² is the share of a "
    "response's variation that its model explains. Q² is the share that it predicts, with each run left out in turn. "
    "A lack-of-fit p below 0.05 says that the model misses the runs by more than repeated runs differ."
)


def _label(name: str, model: ModelRecord) -> str:
    return name if model.transform in ("", "none") else f"{model.transform}({name})"


def _unit(model: ModelRecord) -> str:
    return model.unit if model.transform in ("", "none") else ""


def fit_parts(record: FitRecord) -> Iterator[Html]:
    from rfeasibility.fitting.quality import statistic_text  # slow to import, and most reports are of no fit
    from rfeasibility.output.fit_text import optional, p_text

    yield paragraph(_MEANING)
    rows = [
        [
            Code(_label(name, model)),
            model.model,
            optional(model.runs, 9),
            *map(statistic_text, (model.r2, model.q2)),
            f"{optional(model.rmse)} {_unit(model)}".strip(),
            p_text(model.lack_of_fit),
        ]
        for name, model in record.models.items()
    ]
    yield table(["Response", "Model", "Runs", "R²", "Q²", "Error of a run", "Lack of fit, p"], rows)
    yield from (paragraph(note, "notice") for note in record.notes)
    yield from _plots(record)
    for name, model in record.models.items():
        if model.coefficients:
            yield subheading(f"Coefficients of {_label(name, model)}, in the coded inputs")
            rows = [[Code(t), optional(x, 6), optional(se), p_text(p)] for t, (x, se, p) in model.coefficients.items()]
            yield table(["Term", "Value", "Standard error", "p"], rows)


def _plots(record: FitRecord) -> Iterator[Html]:
    from rfeasibility.output.plots.fit_plot import Diagnosis, draw_fit

    rows = []
    for name, model in record.models.items():
        observed, predicted = np.array(model.observed), np.array(model.predicted)
        if len(observed):
            # Residuals are smaller than the error of a run, so over that they would leave the normal plot's line.
            residuals = observed - predicted
            spread = float(residuals.std()) if model.rmse > 0 else 0.0
            shown = _label(name, model), _unit(model), "", observed, predicted, residuals / (spread or math.nan)
            rows.append(Diagnosis(*shown, model.model.startswith("kriging"), "Residual / their spread"))
    if rows:
        figure, image = draw_fit(rows[:_MOST_PLOTTED]), io.BytesIO()
        font_notes = choose_fonts(figure)
        figure.savefig(image, format="png", dpi=_DPI, metadata={"Software": None})
        caption = "Residuals should scatter evenly about 0, and follow the line of the normal plot."
        yield from (picture(image.getvalue(), caption), *notes(font_notes))


def as_written(problem: Problem) -> Problem:
    """With the definitions and constraints that the file has, and not their copies for each level."""
    if not problem.categories or not problem.categories.levels:
        return problem
    definitions, constraints = problem.categories.written
    return replace(problem, definitions=definitions, constraints=constraints)


def level_parts(problem: Problem) -> Iterator[Html]:
    for category, levels in problem.categories.levels.items() if problem.categories else ():
        yield subheading(f"Levels of {category}, at each of which the constraints must hold")
        names = list(next(iter(levels.values())))
        yield table(["Level", *names], [[level, *(values[n].text for n in names)] for level, values in levels.items()])
