"""What limits a region at points of its boundary, in words, for every kind of model."""

from collections.abc import Iterable
from functools import cached_property
from itertools import compress

import numpy as np

from rfeasibility.expressions.intervals import Array
from rfeasibility.models.base import Evaluation, Model
from rfeasibility.regions.base import Region

_TIE = 1e-3  # of a constraint's usual size. A search balances the constraints that limit together no better.
_MOST_JOINED = 5
_SIZED_AT = 32  # points


def joint_name(model: Model, names: Iterable[str]) -> str:
    ordered = sorted(names, key=model.conditions.index)
    if len(ordered) > _MOST_JOINED:
        ordered[_MOST_JOINED - 1 :] = [f"{len(ordered) - _MOST_JOINED + 1} more"]
    return " & ".join(ordered) or "limits of the controls"


class Namer:
    """Names are arrays of text, with an entry for each point."""

    def __init__(self, region: Region) -> None:
        self.region, self.model = region, region.model

    def at(self, points: Array) -> Array:
        return self.of(*self.region.sketch(points))

    @cached_property
    def _sizes(self) -> Array:
        window = self.region.window
        points = window.place(np.random.default_rng(0).random((len(window), _SIZED_AT)))
        ranges = self.model.control_ranges()
        if ranges is None or not self.model.controls:
            return np.zeros((len(self.model.conditions), 1))
        controls = ranges.place(np.random.default_rng(1).random((len(ranges), _SIZED_AT)))
        g = self.model.evaluate(np.vstack([points, controls])).g
        return np.median(np.where(np.isfinite(g), np.abs(g), 0.0), axis=1, keepdims=True)

    def of(self, evaluation: Evaluation, limiting: Array) -> Array:
        """From what `Region.explain` gives."""
        model, g = self.model, evaluation.g
        largest = np.fmax.reduce(g, axis=0)
        limiting = limiting | (np.isfinite(largest) & (g + _TIE * self._sizes >= largest))
        # Where a constraint limits whatever the controls are, others tie with it only by chance.
        alone = limiting & np.array([[not model.uses_controls(name)] for name in model.conditions])
        patterns, index = np.unique(np.where(alone.any(axis=0), alone, limiting), axis=1, return_inverse=True)
        names = [joint_name(model, compress(model.conditions, pattern)) for pattern in patterns.T]
        return np.array(names, dtype=object)[index.ravel()]
