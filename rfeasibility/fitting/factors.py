"""The inputs of an experiment, and their coding as the columns that a model is written in.

A number is centred and scaled. A part of a mixture becomes a pseudo-component, which is 0 at the part's lowest share.
A category of k levels gets k - 1 columns by effect coding: 1 at a column's own level, -1 at the last, and otherwise 0.

Points have a row for each factor, in its own units. A level is given by its position.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import NDArray

from rfeasibility.base.results import simplest_between
from rfeasibility.expressions.intervals import Array

Mask = NDArray[np.bool_]

_MIXTURE_ROUNDS = 8  # of rejection sampling; narrow limits on many parts may leave fewer points than were asked for


@dataclass(frozen=True)
class Factor:
    """A category has `levels`. Anything else has a range, and is coded as (value - centre)/scale."""

    name: str
    lower: float = 0.0
    upper: float = 0.0
    centre: float = 0.0
    scale: float = 1.0
    levels: tuple[str, ...] = ()
    header: str = ""

    @staticmethod
    def between(name: str, lower: float, upper: float, header: str = "") -> "Factor":
        """Coded by the short decimals that map the range onto [-1, 1] to within a millionth."""
        middle, half = lower / 2 + upper / 2, upper / 2 - lower / 2
        centre, scale = (float(simplest_between(exact - half * 5e-7, exact + half * 5e-7)) for exact in (middle, half))
        return Factor(name, lower, upper, centre, scale, header=header)

    @property
    def width(self) -> int:
        return len(self.levels) - 1 if self.levels else 1

    def coded(self, values: Array) -> list[Array]:
        return effect_columns(values, len(self.levels)) if self.levels else [(values - self.centre) / self.scale]


def effect_columns(positions: Array, levels: int) -> list[Array]:
    return [(positions == level).astype(float) - (positions == levels - 1) for level in range(levels - 1)]


@dataclass(frozen=True)
class Mixture:
    """Parts that add up to `total`. The last is what the others leave, and need not be one of the factors."""

    parts: tuple[Factor, ...]
    total: float
    centroid: tuple[float, ...]  # of the runs

    def spread(self, count: int, random: np.random.Generator) -> Array:
        """Up to `count` uniform blends within the parts' ranges.

        The simplex suits wide ranges, and the box of all parts but the widest suits narrow ones, so both are tried.
        """
        lower, upper = np.array([(part.lower, part.upper) for part in self.parts]).T
        widest, found = np.argmax(upper - lower), np.empty((0, len(lower)))
        for _ in range(_MIXTURE_ROUNDS):
            in_simplex = lower + (self.total - lower.sum()) * random.dirichlet(np.ones(len(lower)), count)
            in_box = random.uniform(lower, upper, (count, len(lower)))
            in_box[:, widest] += self.total - in_box.sum(axis=1)
            blends = np.vstack([in_simplex, in_box])
            found = np.vstack([found, blends[((lower <= blends) & (blends <= upper)).all(axis=1)]])
            if len(found) >= count:
                break
        return np.vstack([found, self.centroid])[:count].T


@dataclass(frozen=True)
class Factors(Sequence[Factor]):
    """`chosen` has the position of the level, for each category that the region is limited to one level of."""

    members: tuple[Factor, ...]
    mixture: Mixture | None = None
    chosen: Mapping[str, int] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.members)

    def __getitem__(self, index: int) -> Factor:  # type: ignore[override]
        return self.members[index]

    @cached_property
    def names(self) -> list[str]:
        return [factor.name for factor in self]

    @cached_property
    def parts(self) -> tuple[int, ...]:
        """The factors of Scheffé's model. If the last part is no factor, an ordinary polynomial is the same model."""
        if not self.mixture or self.mixture.parts[-1] not in self.members:
            return ()
        return tuple(sorted(map(self.members.index, self.mixture.parts)))

    @cached_property
    def columns(self) -> list[range]:
        """Each factor's rows in `coded`."""
        return [range(*ends) for ends in pairwise(accumulate((factor.width for factor in self), initial=0))]

    @cached_property
    def labels(self) -> list[str]:
        """For messages: each coded column's factor."""
        return [factor.name for factor in self for _ in range(factor.width)]

    def coded(self, points: Sequence[Array] | Array) -> Array:
        coded = np.empty((len(self.labels), len(points[0])))
        for factor, rows, values in zip(self, self.columns, points, strict=True):
            coded[rows] = factor.coded(values)
        return coded

    def spread(self, count: int, random: np.random.Generator, corners: bool = False) -> Array:
        """Uniform points of the window, or with `corners` points at which each free number is at an end."""
        blends: dict[Factor, Array] = {}
        if self.mixture:
            shares = self.mixture.spread(count, random)
            blends, count = dict(zip(self.mixture.parts, shares, strict=True)), shares.shape[1]

        def values(factor: Factor) -> Array:
            if factor in blends:
                return blends[factor]
            if factor.levels:
                choices = [self.chosen[factor.name]] if factor.name in self.chosen else range(len(factor.levels))
                return random.choice(choices, count).astype(float)
            ends = (factor.lower, factor.upper)
            return random.choice(ends, count) if corners else random.uniform(*ends, count)

        return np.array([values(factor) for factor in self])

    def rounded(self, points: Array, digits: int) -> Array:
        """Points to write down: to `digits` of each range, inside the window, and keeping a mixture's sum."""
        points = points.copy()
        places = {f: digits - 1 - math.floor(math.log10(f.upper - f.lower)) for f in self if not f.levels}
        for row, factor in enumerate(self):
            if not factor.levels:
                shortened = [round(value, places[factor]) for value in points[row].tolist()]
                points[row] = np.clip(shortened, factor.lower, factor.upper)
        if self.mixture and self.parts:
            last = self.members.index(self.mixture.parts[-1])
            left = self.mixture.total - points[[row for row in self.parts if row != last]].sum(axis=0)
            points[last] = [float(f"{share:.12g}") for share in np.maximum(left, 0)]
        return points

    def point(self, values: Array) -> dict[str, float | str]:
        """One point by name, with each level as its text."""
        return {f.name: f.levels[int(x)] if f.levels else float(x) for f, x in zip(self, values, strict=True)}
