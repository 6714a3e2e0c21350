"""A least-squares polynomial over a box, whose error is measured by leaving out each point in turn."""

import math
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np

from rfeasibility.expressions.intervals import Array
from rfeasibility.solvers.evaluation.tape import blocks

_MOST_TERMS, _HIGHEST_DEGREE = 130, 10  # more would cost more to evaluate than smaller boxes do
MOST_AXES = 14  # beyond this not even a quadratic has so few terms
_POINTS_PER_TERM = 4
_MOST_CORNERS = 256
_SAFETY = 4  # times the largest residual
_BLOCK = 1536  # keeps the terms in the processor's cache


class Monomials:
    """Those of some axes, up to a total degree."""

    def __init__(self, axes: int, degree: int) -> None:
        # The terms of one degree are each axis times those of the degree below that hold no earlier axis.
        self._recipe: list[tuple[int, slice, slice]] = []
        powers, starts = [np.zeros(axes, dtype=int)], [0] * axes
        for _ in range(degree):
            stop = len(powers)
            for axis in range(axes):
                source, starts[axis] = slice(starts[axis], stop), len(powers)
                powers += [power + (np.arange(axes) == axis) for power in powers[source]]
                self._recipe.append((axis, source, slice(starts[axis], len(powers))))
        self.powers = np.reshape(powers, (len(powers), axes))

    def at(self, points: Array) -> Array:
        terms = np.empty((len(self.powers), points.shape[1]))
        terms[0] = 1.0
        for axis, source, target in self._recipe:
            np.multiply(terms[source], points[axis], out=terms[target])
        return terms


class Basis:
    """The terms of a polynomial, and the points of the cube [-1, 1] at which they are fitted.

    A term is a power of the first axis times a monomial of the others, so that most of the work is one matrix product.
    The points crowd towards the faces, as Chebyshev's do. They include the corners, where a runaway shows first.
    """

    def __init__(self, axes: int) -> None:
        degree = max(d for d in range(1, _HIGHEST_DEGREE + 1) if math.comb(axes + d, d) <= _MOST_TERMS)
        self.others = Monomials(axes - 1, degree)
        self.is_term = np.arange(degree + 1)[:, None] + self.others.powers.sum(axis=1) <= degree
        first, other = np.nonzero(self.is_term)
        powers = np.vstack([first, self.others.powers[other].T])
        self.top_powers = powers * (powers.sum(axis=0) == degree)
        random, count = np.random.default_rng(0), _POINTS_PER_TERM * len(first)
        if 2**axes <= _MOST_CORNERS:
            corners = np.array(list(product((-1, 1), repeat=axes))).T
        else:
            corners = random.choice((-1, 1), (axes, _MOST_CORNERS))
        angles = random.permuted(np.tile((np.arange(count) + 0.5) / count, (axes, 1)), axis=1)
        self.points = np.hstack([corners, np.cos(np.pi * angles)])
        self.terms = self.points[0] ** first[:, None] * self.others.at(self.points[1:])[other]
        self.solver = np.linalg.pinv(self.terms)
        self.leverages = np.einsum("pt,tp->p", self.solver, self.terms)


basis_of = cache(Basis)


@dataclass(frozen=True)
class Polynomial:
    centre: Array  # (axes, 1)
    radius: Array
    coefficients: Array  # (outputs, terms)
    misfit: Array  # (outputs,): how far it may be from the function's values; infinite if some were missing
    error: Array  # that, and the function's own error

    @staticmethod
    def through(centre: Array, radius: Array, values: Array, errors: Array) -> "Polynomial":
        """From the function at the points of the basis."""
        basis, known = basis_of(len(centre)), np.isfinite(values + errors).all(axis=1)
        values = np.where(known[:, None], values, 0.0)
        changes = values - values[:, :1]  # so that a constant comes out exactly
        coefficients = changes @ basis.solver
        residuals = (changes - coefficients @ basis.terms) / (1 - basis.leverages)
        coefficients[:, 0] += values[:, 0]
        misfit = np.where(known, _SAFETY * np.abs(residuals).max(axis=1), np.inf)
        return Polynomial(centre, radius, coefficients, misfit, np.where(known, misfit + errors.max(axis=1), np.inf))

    def at(self, points: Array) -> Array:
        basis, unit = basis_of(len(points)), (points - self.centre) / self.radius
        table = np.zeros((len(self.coefficients), *basis.is_term.shape))
        table[:, basis.is_term] = self.coefficients
        table = table.transpose(1, 0, 2).reshape(-1, table.shape[2])
        values = np.empty((len(self.coefficients), unit.shape[1]))
        for part in blocks(unit.shape[1], _BLOCK):
            *lower, total = (table @ basis.others.at(unit[1:, part])).reshape(len(basis.is_term), len(values), -1)
            for factor in reversed(lower):  # Horner's rule in the first axis
                total *= unit[0, part]
                total += factor
            values[:, part] = total
        return values

    def roughness(self, output: int) -> Array:
        """How much each axis adds to an output's terms of the highest degree."""
        return basis_of(len(self.centre)).top_powers @ np.abs(self.coefficients[output])
