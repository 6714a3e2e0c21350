"""Predicted against observed values, with one panel for each fitted response."""

import math

from matplotlib.figure import Figure

from rfeasibility.fitting.fit import FitResult
from rfeasibility.fitting.problem_text import statistic_text
from rfeasibility.output.plots.labels import plain

_PANEL_INCHES = 3.8
_MANY_RUNS = 2_000  # past this the points are small, and are pixels even in a vector file


def draw_fit(result: FitResult) -> Figure:
    count = len(result.models)
    columns = count if count <= 3 else math.ceil(math.sqrt(count))
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(_PANEL_INCHES * columns, _PANEL_INCHES * rows + 0.2), layout="constrained")
    crowded = result.runs > _MANY_RUNS
    for position, (name, model) in enumerate(result.models.items(), 1):
        axes = figure.add_subplot(rows, columns, position)
        observed, predicted = result.observed[name], result.predicted[name]
        lowest, highest = min(observed.min(), predicted.min()), max(observed.max(), predicted.max())
        margin = 0.06 * (highest - lowest or abs(highest) or 1)
        ends = (lowest - margin, highest + margin)
        axes.plot(ends, ends, color="0.55", linewidth=1)
        size, opacity = (1.5, 0.3) if crowded else (6, 0.8)
        axes.plot(observed, predicted, "o", markersize=size, markeredgewidth=0, alpha=opacity, rasterized=crowded)
        axes.set(xlim=ends, ylim=ends, box_aspect=1)
        axes.locator_params(nbins=5)
        axes.grid(color="0.92")
        unit = f" ({plain(model.unit, 30)})" if model.unit else ""
        axes.set_title(plain(name, 36, 2))
        axes.set_xlabel(f"Observed{unit}")
        axes.set_ylabel(f"Predicted{unit}")
        scores = f"Degree {model.degree}\nR² {statistic_text(model.r2)}\nQ² {statistic_text(model.q2)}"
        axes.text(0.04, 0.96, scores, transform=axes.transAxes, verticalalignment="top", fontsize="small")
    return figure
