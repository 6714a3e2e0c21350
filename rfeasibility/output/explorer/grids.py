"""Blocks that have no closed form, as values on grids.

There is a fine grid of the opening view, one of the quantities that move together, and one more for each parameter
that may move beside those. The page takes the first that holds a point.
"""

import base64
import math
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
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

FEWEST_TICKS = 5
_MOST_TICKS = {1: 1025, 2: 161}  # along an axis, by the count of axes; 65 for more
_SHORT_WEIGHT = 0.2  # the share of another axis's ticks that a short range gets
SINGLES_SHARE, _OPENING_SHARE = 0.7, 0.25  # of the nodes, and of those that are then left
_BATCH = 4096
_TRIAL_SECONDS = 0.005
_LARGEST = 1e37  # of single precision, with room for differences


@dataclass(frozen=True)
class Allowance:
    seconds: float  # of counted work
    size: float  # in bytes

    def part(self, share: float) -> "Allowance":
        return Allowance(self.seconds * share, self.size * share)


@dataclass(frozen=True)
class Layout:
    """Every mapping is in the order of the model's axes."""

    ranges: Mapping[str, Range]
    starts: Mapping[str, float]
    opening: Sequence[str]
    together: Sequence[str]
    singles: Sequence[str]
    short: Sequence[str]  # the parameters with no stated range, which move only a little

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
        weights = {name: _SHORT_WEIGHT if name in self.short else 1.0 for name in names}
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


class Tabulation(ABC):
    """How one block's fields are worked out at points. NaN stands for undecided."""

    def __init__(self, region: Region, width: float) -> None:
        """`width` is the room that a node takes, in fields."""
        self.region, self.model, self.width = region, region.model, width

    @abstractmethod
    def fields(self, points: Array) -> Array: ...

    @cached_property
    def cost(self) -> float:
        """Of one more node. A solver's work is hard to foresee, so it is counted, less what starting a call takes."""
        window, least = self.region.window, self.region.point_cost
        count = int(np.clip(_TRIAL_SECONDS * UNITS_PER_SECOND / least, 128, 4096))
        spent: list[float] = []
        for size in (count // 8, count // 8, count):  # the first pays for what is worked out only once
            meter = Budget(math.inf)
            self.fields(window.place(np.random.default_rng(len(spent)).random((len(window), size))))
            spent.append(meter.spent)
        return max(least, (spent[2] - spent[1]) / (count - count // 8), spent[2] / count / 4)

    def nodes(self, allowance: Allowance) -> float:
        return min(allowance.seconds * UNITS_PER_SECOND / self.cost, allowance.size / (4 * self.width))


class Alone(Tabulation):
    """A field for each condition of a model, none of which uses a control."""

    def __init__(self, model: Model) -> None:
        self.names = list(model.graphs.conditions if model.graphs else model.conditions)
        super().__init__(build_region(model), len(self.names))
        self._tape = model.graphs and AuditedTape(
            list(model.graphs.conditions.values()), model.window.names, model.window
        )

    def fields(self, points: Array) -> Array:
        if self._tape:
            return self._tape.at(points)
        if ranges := self.model.control_ranges():
            points = np.vstack([points, ranges.copies(points.shape[1]).centre])
        found = self.model.estimate(points, FOR_A_SEARCH)
        return np.where((found.lower <= 0) & (found.upper > 0), np.nan, found.g)

    def block(self, layout: Layout, nodes: float) -> Block:
        grids = [_grid(layout, ticks, self.fields) for ticks in layout.lattices(nodes)]
        return {"parts": [{"name": name} for name in self.names], "grids": grids}


class Coupled(Tabulation):
    """psi, the constraints at the best controls, and those controls; with a label for what limits at each node."""

    def __init__(self, region: Region) -> None:
        super().__init__(region, 1.5 + len(region.model.constraints) + len(region.model.controls))
        self.tally: Counter[str] = Counter()  # how often each condition has limited
        self._namer, self._names = Namer(region), list[Array]()

    def fields(self, points: Array) -> Array:
        region, model = self.region, self.model
        psi, controls, spread = region.tabulate(points)
        evaluation, limiting = region.explain(points, controls, spread)
        self._names.append(self._namer.of(evaluation, limiting))
        self.tally.update(dict(zip(model.conditions, limiting.sum(axis=1).tolist(), strict=True)))
        return np.vstack([psi, evaluation.g[: len(model.constraints)], controls])

    def block(self, layout: Layout, nodes: float) -> Block:
        grids = []
        for ticks in layout.lattices(nodes):
            self._names.clear()
            grid = _grid(layout, ticks, self.fields)
            names, labels = np.unique(np.hstack(self._names), return_inverse=True)
            grids.append(grid | {"labels": _encoded(labels, "<u2"), "names": names.tolist()})
        names_of_fields = {"constraints": self.model.constraints, "controls": list(self.model.controls)}
        return {"parts": [{"name": ""}], "grids": grids, **names_of_fields}
