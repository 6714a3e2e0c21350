"""The diagnostic plots of a fit. Each response gets a row: predicted against observed, residuals, and a normal plot."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rfeasibility.expressions.intervals import Array
from rfeasibility.fitting.fit import FitResult
from rfeasibility.fitting.quality import statistic_text
from rfeasibility.output.plots.labels import plain

_PANEL_INCHES = 3.1
_MANY_RUNS = 2_000  # past this the points are small, and are pixels even in a vector file
_FAR_OUT = 3  # standard errors; such a residual is marked


@dataclass(frozen=True)
class Diagnosis:
    """One response, on the scale that it was fitted on. `residuals` are in standard errors, and NaN if unknown."""

    name: str
    unit: str
    scores: str
    observed: Array
    predicted: Array
    residuals: Array
    is_left_out: bool = False  # whether each run is predicted from the others alone
    residual_label: str = "Studentised residual"


def diagnoses(result: FitResult) -> list[Diagnosis]:
    return [
        Diagnosis(
            model.fitted,
            model.unit if model.transform == "none" else "",
            f"R² {statistic_text(model.r2)}\nQ² {statistic_text(model.q2)}",
            result.observed[name],
            result.predicted[name],
            result.studentised[name],
            is_left_out=not model.anova,
        )
        for name, model in result.models.items()
    ]


def draw_fit(rows: Sequence[Diagnosis]) -> Figure:
    figure = Figure(figsize=(4 * _PANEL_INCHES, (_PANEL_INCHES + 0.1) * len(rows)), layout="constrained")
    for row, (first, second, third, fourth) in zip(rows, figure.subplots(len(rows), 4, squeeze=False), strict=True):
        unit = f" ({plain(row.unit, 24)})" if row.unit else ""
        predicted = f"Predicted{' from the other runs' * row.is_left_out}{unit}"
        _agreement(first, row)
        first.set(title=plain(row.name, 30, 2), xlabel=f"Observed{unit}", ylabel=predicted)
        _residuals(second, row.predicted, row)
        second.set(title="Residuals", xlabel=predicted)
        _residuals(third, np.arange(1.0, len(row.observed) + 1), row)
        third.set(title="In the table's order", xlabel="Run")
        _normal_plot(fourth, row)
    for axes in figure.axes:
        axes.locator_params(nbins=5)
        axes.grid(color="0.92")
        axes.set_axisbelow(True)
    return figure


def _points(axes: Axes, x: Array, y: Array, residuals: Array) -> None:
    crowded = len(x) > _MANY_RUNS
    size, opacity = (1.5, 0.3) if crowded else (6, 0.8)
    far = np.abs(residuals) > _FAR_OUT
    for chosen, colour in ((~far, "C0"), (far, "C3")):
        style = {"markersize": size, "markeredgewidth": 0, "alpha": opacity, "rasterized": crowded}
        axes.plot(x[chosen], y[chosen], "o", color=colour, **style)  # type: ignore[arg-type]


def _agreement(axes: Axes, row: Diagnosis) -> None:
    lowest, highest = min(row.observed.min(), row.predicted.min()), max(row.observed.max(), row.predicted.max())
    margin = 0.06 * (highest - lowest or abs(highest) or 1)
    ends = (lowest - margin, highest + margin)
    axes.plot(ends, ends, color="0.55", linewidth=1)
    _points(axes, row.observed, row.predicted, row.residuals)
    axes.set(xlim=ends, ylim=ends)
    axes.text(0.04, 0.96, row.scores, transform=axes.transAxes, verticalalignment="top", fontsize="small")


def _has_residuals(axes: Axes, row: Diagnosis) -> bool:
    axes.set_ylabel(row.residual_label)
    if np.isnan(row.residuals).all():
        axes.text(0.5, 0.5, "None: the model passes\nthrough every run", transform=axes.transAxes, ha="center")
        axes.set(xticks=[], yticks=[])
        return False
    reach = 1.08 * max(_FAR_OUT, np.nanmax(np.abs(row.residuals)))
    axes.set_ylim(-reach, reach)
    return True


def _residuals(axes: Axes, x: Array, row: Diagnosis) -> None:
    if _has_residuals(axes, row):
        axes.axhline(0, color="0.55", linewidth=1)
        _points(axes, x, row.residuals, row.residuals)


def _normal_plot(axes: Axes, row: Diagnosis) -> None:
    axes.set(title="Normal plot", xlabel="Normal quantile")
    if _has_residuals(axes, row):
        ordered = np.sort(row.residuals[~np.isnan(row.residuals)])
        shares = (np.arange(len(ordered)) + 0.625) / (len(ordered) + 0.25)  # Blom's plotting positions
        quantiles = np.array(list(map(NormalDist().inv_cdf, shares.tolist())))
        axes.axline((0, 0), slope=1, color="0.55", linewidth=1)
        _points(axes, quantiles, ordered, ordered)
