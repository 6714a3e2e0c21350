"""The quantities that have a distribution, as a map from independent standard normals, and the region over them."""

from collections.abc import Sequence

import numpy as np

from rfeasibility.analysis.probability.marginals import FARTHEST, from_normal, marginal_cost, to_normal
from rfeasibility.base.errors import InputError, Place, listed
from rfeasibility.expressions.intervals import Array
from rfeasibility.models.binding import binding_of, window_of
from rfeasibility.problem.records import Problem
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.sampling.screening import Inputs
from rfeasibility.study import Study


class Randomness:
    """Joins the marginals by a Gaussian copula. Arrays have a row for each of `names`."""

    def __init__(self, problem: Problem, names: Sequence[str]) -> None:
        self.names = tuple(names)
        self.laws = [law for name in names if (law := problem.quantities[name].distribution)]
        self.factor = None
        if any(a in names and b in names and value for (a, b), value in problem.correlations.items()):
            matrix = [[float(problem.correlations.get((a, b), a == b)) for b in names] for a in names]
            self.factor = np.linalg.cholesky(np.array(matrix))
        self.cost = sum(map(marginal_cost, self.laws)) + (0 if self.factor is None else len(names) ** 2 / 80)
        # All the normals take one array operation, and other rows pass through it unchanged.
        lines = [law.values if law.type == "normal" else (0.0, 1.0) for law in self.laws]
        self._means, self._sds = np.array(lines).reshape(-1, 2).T[:, :, None]
        self._others: dict[object, list[int]] = {}  # rows of the same law take one call too
        for row, law in enumerate(self.laws):
            if law.type != "normal":
                self._others.setdefault((law.type, *law.named.items()), []).append(row)

    def marginals(self, scores: Array) -> Array:
        """The values at these normal scores, (quantities, n), whatever their correlations."""
        values = np.clip(scores, -FARTHEST, FARTHEST)
        values *= self._sds
        values += self._means
        for rows in self._others.values():
            values[rows] = from_normal(self.laws[rows[0]], values[rows])
        return values

    def scores(self, values: Array) -> Array:
        """The inverse of `marginals`."""
        return np.array([to_normal(law, row) for law, row in zip(self.laws, values, strict=True)])

    def from_normals(self, normal: Array) -> Array:
        return self.marginals(normal if self.factor is None else self.factor @ normal)

    def to_normals(self, values: Array) -> Array:
        return self.scores(values) if self.factor is None else np.linalg.solve(self.factor, self.scores(values))

    def from_unit(self, unit: Array) -> Array:
        from scipy.special import ndtri

        return self.from_normals(ndtri(unit))

    def window(self, deviations: float) -> Window:
        ends = self.marginals(np.tile([-deviations, deviations], (len(self.names), 1)))
        return Window.between(self.names, *np.clip(ends, -1e300, 1e300).T)


class RandomRegion:
    """A region over the random quantities and the other variables, which span `design`. Held ones are not random."""

    def __init__(self, study: Study) -> None:
        self.problem = problem = binding_of(study.problem, study.settings).problem
        random = [name for name, q in problem.quantities.items() if q.distribution and name not in study.settings]
        if not random:
            fix = "Add 'distribution: {type: normal, mean: 1, sd: 0.1}' to a variable or parameter."
            raise InputError("nothing in the problem is random", fix, Place(problem.file))
        self.study = study.varied(
            Randomness(problem, [name for name in random if name in problem.parameters]).window(4)
        )
        self.model = self.study.model
        names = self.model.window.names
        self.random = Randomness(problem, [name for name in names if name in random])
        self.design = window_of({name: problem.variables[name] for name in names if name not in random})
        wide = self.design + self.random.window(FARTHEST)
        order = [wide.names.index(name) for name in names]
        self.window = Window(names, *(tuple(ends[i] for i in order) for ends in (wide.lower, wide.upper)))
        self.region = self.study.region_over(self.window)
        likely = Randomness(problem, [name for name in random if name in problem.variables]).window(5.5)
        bounds = window_of({name: problem.variables[name] for name in likely.names})
        beyond = [
            n for n, out in zip(likely.names, (likely.lo < bounds.lo) | (likely.hi > bounds.hi), strict=True) if out
        ]
        note = f"Draws of {listed(beyond)} reach beyond the bounds, and are judged by the constraints alone."
        self.notes = (*self.model.notes, *([note] if beyond else []))

    @property
    def used(self) -> list[str]:
        """The random quantities that the region may depend on."""
        used = self.region.used
        return [name for name in self.random.names if name in used]

    def under_draws(self, unit: Array, window: Window) -> Inputs:
        """The region's inputs under these draws, for points of the unit cube placed in `window`."""
        draws = self.random.from_unit(unit)

        def inputs(points: Array, chosen: Array | None) -> list[Array]:
            rows = draws[:, :, None] if chosen is None else draws[:, chosen]
            values = dict(zip((*self.random.names, *window.names), (*rows, *window.place(points)), strict=True))
            return [values[name] for name in self.model.window.names]

        return inputs
