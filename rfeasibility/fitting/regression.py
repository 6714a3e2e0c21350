"""Least squares with full polynomials, a block of rows at a time so that memory does not grow with the table."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any

import numpy as np

from rfeasibility.base.results import simplest_between
from rfeasibility.expressions.intervals import Array
from rfeasibility.solvers.evaluation.tape import blocks

Term = tuple[int, ...]  # the inputs that are multiplied: (0, 0, 2) is a^2*c, and () is the constant

_SLIVER = 1e-9  # a run whose leverage is this close to 1 cannot be predicted from the others


@dataclass(frozen=True)
class Coding:
    """An input's range, and the short decimals that map it onto [-1, 1] to within a millionth."""

    lower: float
    upper: float
    centre: float
    scale: float

    @staticmethod
    def of(values: Array) -> "Coding":
        lower, upper = float(values.min()), float(values.max())
        middle, half = lower / 2 + upper / 2, upper / 2 - lower / 2
        centre, scale = (float(simplest_between(exact - half * 5e-7, exact + half * 5e-7)) for exact in (middle, half))
        return Coding(lower, upper, centre, scale)


@dataclass(frozen=True)
class LeastSquaresFit:
    """One response's fit. A statistic that the runs cannot give is NaN."""

    coefficients: Array
    predicted: Array
    r2: float
    q2: float
    rmse: float


def polynomial_terms(inputs: int, degree: int) -> list[Term]:
    """Every term up to the degree, simplest first, so that an inseparable term is blamed on simpler ones."""
    terms = (term for size in range(degree + 1) for term in combinations_with_replacement(range(inputs), size))
    return sorted(terms, key=lambda term: (len(term), -len(set(term))))


def term_text(term: Term, names: Sequence[str]) -> str:
    factors = (names[i] + (f"^{term.count(i)}" if term.count(i) > 1 else "") for i in dict.fromkeys(term))
    return "*".join(factors) or "1"


class Regression:
    """The QR factorisation of one design and its responses. Both are given as one array for each column."""

    def __init__(self, coded: Sequence[Array], terms: Sequence[Term], responses: Sequence[Array]) -> None:
        self.terms = terms
        self._coded = coded
        self._responses = responses
        # Centred and scaled responses keep their digits under a large offset, and their squares in range.
        self._offsets = np.array([[values.min() / 2 + values.max() / 2] for values in responses])
        self._sizes = np.array([[values.max() / 2 - values.min() / 2 or 1.0] for values in responses])
        triangle: Any = np.zeros((len(terms) + len(responses),) * 2)
        for _, design, scaled in self._blocks():
            triangle = np.linalg.qr(np.vstack([triangle, np.vstack([design, scaled]).T]), mode="r")
        self._triangle, self._projected = np.hsplit(triangle[: len(terms)], [len(terms)])

    def _blocks(self) -> Iterator[tuple[slice, Array, Array]]:
        """Some of the runs, with their terms and scaled responses as rows."""
        row_of = {term: row for row, term in enumerate(self.terms)}
        for part in blocks(len(self._coded[0])):
            design = np.ones((len(self.terms), part.stop - part.start))
            for row, term in enumerate(self.terms[1:], 1):
                np.multiply(design[row_of[term[:-1]]], self._coded[term[-1]][part], out=design[row])
            yield part, design, (np.array([values[part] for values in self._responses]) - self._offsets) / self._sizes

    def inseparable(self, tolerance: float) -> dict[Term, list[Term]]:
        """Each term that simpler ones reproduce over the runs, to a relative tolerance, with those terms."""
        lengths = np.linalg.norm(self._triangle, axis=0)
        # A term that is 0 in every run holds only rounding error, which must not be scaled up.
        columns = self._triangle / np.maximum(lengths, 1e-6 * lengths[0])
        basis, inverse = np.zeros_like(columns), np.zeros_like(columns)
        found: dict[Term, list[Term]] = {}
        for index, column in enumerate(columns.T):
            along = basis @ column
            along += basis @ (column - along @ basis)  # a second pass restores orthogonality
            rest, weights = column - along @ basis, along @ inverse
            size = float(np.linalg.norm(rest))
            if size < tolerance:
                partners = np.flatnonzero(np.abs(weights) > max(1e-6, 3 * size)).tolist()
                found[self.terms[index]] = [self.terms[partner] for partner in partners]
            else:
                weights[index] = -1
                basis[index], inverse[index] = rest / size, -weights / size
        return found

    def orthonormal_polynomials(self) -> Array:
        """Rows of coefficients of the terms. The squares of these polynomials add up to the leverage."""
        return np.linalg.inv(self._triangle).T

    def solve(self) -> list[LeastSquaresFit]:
        runs, spare_runs = len(self._coded[0]), len(self._coded[0]) - len(self.terms)
        weights = np.linalg.solve(self._triangle, self._projected).T
        orthonormal = self.orthonormal_polynomials()
        means = self._projected[0, :, None] / self._triangle[0, 0]
        predicted = np.empty((len(self._responses), runs))
        total, residual, press = np.zeros((3, len(self._responses)))
        for part, design, scaled in self._blocks():
            predicted[:, part] = weights @ design
            errors = scaled - predicted[:, part]
            remainder = 1 - np.square(orthonormal @ design).sum(axis=0)
            total += np.square(scaled - means).sum(axis=1)
            residual += np.square(errors).sum(axis=1)
            press += np.square(errors / np.where(remainder > _SLIVER, remainder, np.nan)).sum(axis=1)
        predicted *= self._sizes
        predicted += self._offsets
        coefficients = weights * self._sizes
        coefficients[:, :1] += self._offsets
        total[total == 0] = np.nan
        return [
            LeastSquaresFit(
                coefficients[i],
                predicted[i],
                r2=float(1 - residual[i] / total[i]),
                q2=float(1 - press[i] / total[i]) if spare_runs else math.nan,
                rmse=float(self._sizes[i, 0] * math.sqrt(residual[i] / spare_runs)) if spare_runs else math.nan,
            )
            for i in range(len(self._responses))
        ]
