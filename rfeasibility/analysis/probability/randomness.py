"""The quantities that have a distribution, as a map from independent standard normals."""

from collections.abc import Mapping

import numpy as np

from rfeasibility.analysis.probability.marginals import from_normal
from rfeasibility.expressions.intervals import Array
from rfeasibility.problem.records import Problem
from rfeasibility.solvers.evaluation.cells import Window

FARTHEST = 12.0  # standard deviations; beyond lies a probability of 1e-33


class Randomness:
    """Joins the marginals by a Gaussian copula. Held quantities are no longer random."""

    def __init__(self, problem: Problem, held: Mapping[str, object]) -> None:
        self.distributions = {
            n: q.distribution for n, q in problem.quantities.items() if q.distribution and n not in held
        }
        names = self.names = tuple(self.distributions)
        self.factor = None
        if problem.correlations:
            matrix = [[float(problem.correlations.get((a, b), a == b)) for b in names] for a in names]
            self.factor = np.linalg.cholesky(np.array(matrix).reshape(len(names), len(names)))

    def from_normals(self, normal: Array) -> dict[str, Array]:
        """`normal` has shape (quantities, n)."""
        mixed = np.clip(normal if self.factor is None else self.factor @ normal, -FARTHEST, FARTHEST)
        return {name: from_normal(law, row) for (name, law), row in zip(self.distributions.items(), mixed, strict=True)}

    def from_unit(self, unit: Array) -> dict[str, Array]:
        from scipy.special import ndtri

        return self.from_normals(ndtri(unit))

    def window(self, names: list[str], deviations: float) -> Window:
        ends = np.array([from_normal(self.distributions[name], np.array([-deviations, deviations])) for name in names])
        return Window.between(names, *np.clip(ends.reshape(-1, 2), -1e300, 1e300).T)
