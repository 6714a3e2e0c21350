"""A kriging model as formulas in the coded inputs: from its correlations with the runs, or from its grid."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from rfeasibility.expressions.intervals import Array
from rfeasibility.fitting import formulas
from rfeasibility.fitting.gridding import Gridded
from rfeasibility.fitting.kriging import Kriging
from rfeasibility.fitting.specs import number_text

Define = Callable[..., None]  # takes a name, its formula, and any comment lines
_DIGITS = 10  # of a grid's weights, which hardly cancel
_PER_LINE = 3


@dataclass(frozen=True)
class KrigingFormulas:
    """In pieces, for a line each. The leverage can be long, so it is only written when it is needed."""

    mean: list[str]
    leverage: Callable[[], list[str]]


def kriging_formulas(
    model: Kriging, response: str, inputs: Sequence[str], new_name: Callable[[str], str], define: Define
) -> KrigingFormulas:
    """This also defines the names that the formulas use."""
    terms = formulas.term_texts(model, inputs)
    if isinstance(model, Gridded):
        bumps = _define_bumps(model, response, inputs, new_name, define)
        return KrigingFormulas(
            [*formulas.weighted_sum(model.trend, terms), *_grid_sum(model.heights, bumps)],
            lambda: [f"exp({number_text(model.floor)}", *_grid_sum(model.logs, bumps), ")"],
        )
    kernel = new_name(f"{response}_kernel")
    heading = f"The correlation of {response} between two points, and then between this point and each run"
    define(f"{kernel}(d2)", model.kernel.formula, "", heading)
    near = [new_name(f"{response}_k{run + 1}") for run in range(model.sites.shape[1])]
    for name, site in zip(near, model.sites.T, strict=True):
        define(name, f"{kernel}({formulas.squared_distance(inputs, site, model.lengths**-2)})")

    def leverage() -> list[str]:
        known = (f"- {square}" for square in formulas.squares_of(model.whitening, near))
        trend = formulas.squares_of(np.hstack([model.orthonormal, -model.overlap]), [*terms, *near])
        return ["max(0, 1", *known, ")", *(f"+ {square}" for square in trend)]

    return KrigingFormulas(formulas.weighted_sum([*model.coefficients, *model.weights], [*terms, *near]), leverage)


def _define_bumps(
    model: Gridded, response: str, inputs: Sequence[str], new_name: Callable[[str], str], define: Define
) -> list[list[str]]:
    """Their names, along each axis."""
    grid, names = model.grid, []
    heading = ["", f"Bumps along each input. The model of {response} is a trend, plus a weighted sum of their products"]
    for axis, centres, sharpness in zip(grid.axes, grid.centres, grid.sharpness, strict=True):
        names.append(
            [new_name(f"{response}_{inputs[axis].removesuffix('_coded')}_{n + 1}") for n in range(len(centres))]
        )
        for name, centre in zip(names[-1], centres, strict=True):
            define(name, f"exp(-{number_text(sharpness)}*{formulas.shifted(inputs[axis], centre)}^2)", *heading)
            heading = []
    return names


def _grid_sum(weights: Array, bumps: Sequence[Sequence[str]]) -> Iterator[str]:
    """Nested by axis, which takes the fewest operations."""
    if len(bumps) == 1:
        first, *rest = formulas.weighted_sum([float(f"{weight:.{_DIGITS}g}") for weight in weights], bumps[0])
        yield from (f"- {first[1:]}" if first.startswith("-") else f"+ {first}", *rest)
        return
    for name, inner in zip(bumps[0], weights.reshape(len(bumps[0]), -1), strict=True):
        lines = list(_grid_sum(inner, bumps[1:]))
        lines[0] = f"+ {name}*({lines[0].removeprefix('+ ').replace('- ', '-', lines[0][0] == '-')}"
        lines[-1] += ")"
        yield from (
            (" ".join(lines[i : i + _PER_LINE]) for i in range(0, len(lines), _PER_LINE)) if len(bumps) == 2 else lines
        )
