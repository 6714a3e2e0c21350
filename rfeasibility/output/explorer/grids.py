"""Blocks that have no closed form, as values on grids.

There is a fine grid of the opening view, one of the quantities that move together, and one more for each parameter
that may move beside those. The page takes the first that holds a point.
"""

import base64
import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rfeasibility.base.deadline import checkpoint
from rfeasibility.expressions.intervals import Array
from rfeasibility.models.base import FOR_A_SEARCH, Model
from rfeasibility.output.explorer.blocks import Block
from rfeasibility.output.explorer.sliders import Range
from rfeasibility.output.plots.naming import Namer
from rfeasibility.regions.base import Region
from rfeasibility.regions.build import build_region
from rfeasibility.solvers.budget import UNITS_PER_SECOND, Budget, report_progress
from rfeasibility.solvers.evaluation.audited_tape import AuditedTape
from rfeasibility.solvers.evaluation.tape import blocks
from rfeasibility.solvers.sets.sublevel_set import UNDECIDED

FEWEST_TICKS = 5
_MOST_TICKS = {1: 1025, 2: 161}  # along an axis, by the count of axes; 65 for more
_PARAMETER_WEIGHT = 0.2  # a parameter's range is short, so it gets this share of a variable's ticks
SINGLES_SHARE, _OPENING_SHARE = 0.7, 0.25  # of the nodes, and of those that are then left
_BATCH = 4096
_TRIAL_SECONDS = 0.03
_SOLVE_FACTOR = 4  # a careful solution with its explanation, against a bare value of psi
_LARGEST = 1e37  # of single precision, with room for differences


@dataclass(frozen=True)
class Allowance:
    seconds: float  # of counted work
    size: float  # in bytes

    def part(self, share: float) -> "Allowance":
        return Allowance(self.seconds * share, self.size * share)

    def nodes(self, cost: float, fields: float) -> float:
        return min(self.seconds * UNITS_PER_SECOND / cost, self.size / (4 * fields))


@dataclass(frozen=True)
class Layout:
    """Every mapping is in the order of the model's axes."""

    ranges: Mapping[str, Range]
    starts: Mapping[str, float]
    opening: Sequence[str]
    together: Sequence[str]
    singles: Sequence[str]
    parameters: Sequence[str]

    def lattices(self, nodes: float) -> list[dict[str, Array]]:
        """The ticks along each axis of each grid, finest grid first."""
        singles = [self._ticks([*self.together, n], nodes * SINGLES_SHARE / len(self.singles)) for n in self.singles]
        nodes *= 1 - SINGLES_SHARE * bool(singles)
        if len(self.opening) == len(self.together):
            return [self._ticks(self.together, nodes), *singles]
        shares = (self.opening, _OPENING_SHARE), (self.together, 1 - _OPENING_SHARE)
        return [*(self._ticks(names, nodes * share) for names, share in shares), *singles]

    @property
    def fewest_nodes(self) -> int:
        return FEWEST_TICKS ** len(self.together) * (1 + FEWEST_TICKS * len(self.singles))

    def _ticks(self, names: Sequence[str], nodes: float) -> dict[str, Array]:
        weights = {name: _PARAMETER_WEIGHT if name in self.parameters else 1.0 for name in names}
        ticks = {}
        for name in sorted(names, key=weights.__getitem__):
            left = [weight for other, weight in weights.items() if other not in ticks]
            count = weights[name] * (nodes / math.prod(left)) ** (1 / len(left))
            ticks[name] = self._along(name, int(np.clip(count, FEWEST_TICKS, _MOST_TICKS.get(len(names), 65))))
            nodes /= len(ticks[name])
        return ticks

    def _along(self, name: str, count: int) -> Array:
        """The starting value is a tick, so that a slider at rest adds no error."""
        (lower, upper), start = self.ranges[name], self.starts[name]
        below = round((count - 1) * (start - lower) / (upper - lower))
        below = min(max(below, start > lower), count - 1 - (start < upper))
        return np.unique(np.append(np.linspace(lower, start, below + 1), np.linspace(start, upper, count - below)))

    def points(self, ticks: Mapping[str, Array]) -> Array:
        nodes = dict(zip(ticks, (axis.ravel() for axis in np.meshgrid(*ticks.values(), indexing="ij")), strict=True))
        return np.array(np.broadcast_arrays(*(nodes.get(name, start) for name, start in self.starts.items())))


def _encoded(values: Array, kind: str) -> str:
    return base64.b64encode(values.astype(kind).tobytes()).decode()


def _grid(layout: Layout, ticks: Mapping[str, Array], fields: Callable[[Array], Array]) -> dict[str, Any]:
    points, found = layout.points(ticks), []
    for part in blocks(points.shape[1], _BATCH):
        checkpoint(_BATCH)
        found.append(fields(points[:, part]))
        report_progress("Filling a grid", part.stop / points.shape[1])
    values = np.hstack(found)
    values = np.where(np.isfinite(values), np.clip(values, -_LARGEST, _LARGEST), values)
    return {
        "axes": [list(layout.starts).index(name) for name in ticks],
        "ticks": [along.tolist() for along in ticks.values()],
        "fields": [_encoded(row, "<f4") for row in values],
    }


def _cost_of(region: Region) -> float:
    """Of one point. A solver's work varies, so it is counted at some points, after others have warmed it up."""
    count = int(np.clip(_TRIAL_SECONDS * UNITS_PER_SECOND / region.point_cost, 32, 2048))
    for unit in np.random.default_rng(0).random((2, len(region.window), count)):
        meter = Budget(math.inf)
        region.psi(region.window.place(unit))
    return max(region.point_cost, meter.spent / count)


def alone_grids(model: Model, layout: Layout, allowance: Allowance) -> Block:
    """A field for each condition of a model, none of which uses a control. NaN stands for undecided."""
    tape = model.graphs and AuditedTape(list(model.graphs.conditions.values()), model.window.names, model.window)
    ranges = None if tape else model.control_ranges()

    def fields(points: Array) -> Array:
        if tape:
            return tape.at(points)
        if ranges:
            points = np.vstack([points, ranges.copies(points.shape[1]).centre])
        found = model.estimate(points, FOR_A_SEARCH)
        return np.where((found.lower <= 0) & (found.upper > 0), np.nan, found.g)

    names = model.graphs.conditions if model.graphs else model.conditions
    lattices = layout.lattices(allowance.nodes(_cost_of(build_region(model)), len(names)))
    return {"parts": [{"name": name} for name in names], "grids": [_grid(layout, t, fields) for t in lattices]}


def coupled_nodes(region: Region, allowance: Allowance) -> float:
    model = region.model
    return allowance.nodes(_SOLVE_FACTOR * _cost_of(region), 1.5 + len(model.constraints) + len(model.controls))


def coupled_grids(region: Region, layout: Layout, allowance: Allowance) -> tuple[Block, Counter[str]]:
    """psi, the constraints at the best controls, those controls, and what limits; also how often each one does."""
    model, namer, grids = region.model, Namer(region), []
    tally: Counter[str] = Counter()
    limits: list[Array] = []

    def fields(points: Array) -> Array:
        found = region.solve(points)
        evaluation, limiting = region.explain(points, found.controls, found.spread)
        limits.append(namer.of(evaluation, limiting))
        tally.update(dict(zip(model.conditions, limiting.sum(axis=1).tolist(), strict=True)))
        psi = np.where(found.verdict == UNDECIDED, np.nan, found.psi)
        return np.vstack([psi, evaluation.g[: len(model.constraints)], found.controls])

    for ticks in layout.lattices(coupled_nodes(region, allowance)):
        limits.clear()
        grid = _grid(layout, ticks, fields)
        names, labels = np.unique(np.hstack(limits), return_inverse=True)
        grids.append(grid | {"labels": _encoded(labels, "<u2"), "names": names.tolist()})
    names_of_fields = {"constraints": model.constraints, "controls": list(model.controls)}
    return {"parts": [{"name": ""}], "grids": grids, **names_of_fields}, tally
