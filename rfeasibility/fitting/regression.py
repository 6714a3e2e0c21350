"""Least squares by QR factorisation, a block of rows at a time so that memory does not grow with the table.

One factorisation holds every term that might be wanted. A model with fewer is then worked out from its triangle alone.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from rfeasibility.expressions.intervals import Array
from rfeasibility.fitting.surface import Surface
from rfeasibility.fitting.terms import Term, design_matrix
from rfeasibility.solvers.evaluation.tape import blocks

INSEPARABLE = 1e-7  # what tells such a term from the others is no more than rounding in the table
BARELY_SEPARABLE = 3e-3  # such a term's coefficient has over 300 times the error that it would have alone
EXACT = 1e-12  # of a response's size; a residual below this is rounding error
_NOISE = 1e-14  # of the largest coefficient; a smaller one is a 0 that rounding has disturbed
_SLIVER = 1e-9  # a run whose leverage is this close to 1 cannot be predicted from the others


class Regression:
    """Responses are known by their positions. `coded` has `inputs` rows for the factors, and then any for blocks."""

    def __init__(self, coded: Array, inputs: int, terms: Sequence[Term], responses: Sequence[Array]) -> None:
        self.coded, self.inputs, self.responses = coded, inputs, responses
        self.runs: int = coded.shape[1]
        self._column_of = {term: column for column, term in enumerate(terms)}
        # Centred and scaled responses keep their digits under a large offset, and their squares in range.
        self._offsets = np.array([[values.min() / 2 + values.max() / 2] for values in responses]) * (() in terms)
        self.sizes = np.array(
            [np.abs(y - c).max() or abs(c[0]) or 1.0 for y, c in zip(responses, self._offsets, strict=True)]
        )
        triangle: Any = np.zeros((len(terms) + len(responses),) * 2)
        for part, design in self._blocks(terms):
            scaled = (np.array([values[part] for values in responses]) - self._offsets) / self.sizes[:, None]
            triangle = np.linalg.qr(np.vstack([triangle, np.vstack([design, scaled]).T]), mode="r")
        self._triangle = triangle

    def _blocks(self, terms: Sequence[Term]) -> Iterator[tuple[slice, Array]]:
        return ((part, design_matrix(terms, self.coded[:, part])) for part in blocks(self.runs))

    def columns(self, terms: Sequence[Term]) -> Array:
        """Short columns with the same lengths and angles as the terms' columns over the runs."""
        return self._triangle[:, [self._column_of[term] for term in terms]]

    def target(self, response: int) -> Array:
        """Likewise for a response, in units of its size."""
        return self._triangle[:, len(self._column_of) + response]

    def rounding(self, response: int) -> float:
        """A residual sum of squares, in units of the response's size, that is no more than rounding error."""
        return self.runs * (EXACT * (1 + abs(self._offsets[response, 0]) / self.sizes[response])) ** 2

    def factorised(self, terms: Sequence[Term], response: int) -> tuple[Array, Array, float]:
        """The triangle of these terms, the response in its basis, and the residual sum of squares."""
        triangle: Any = np.linalg.qr(np.column_stack([self.columns(terms), self.target(response)]), mode="r")
        return triangle[:-1, :-1], triangle[:-1, -1], float(triangle[-1, -1] ** 2)

    def inseparable(self, terms: Sequence[Term], tolerance: float) -> dict[Term, list[Term]]:
        """Each term that earlier ones reproduce over the runs, to a relative tolerance, with those terms."""
        columns = self.columns(terms)
        # A term that is 0 in every run holds only rounding error, which must not be scaled up.
        columns = columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-6 * math.sqrt(self.runs))
        basis, inverse = np.zeros_like(columns.T), np.zeros((len(terms),) * 2)
        found: dict[Term, list[Term]] = {}
        for index, column in enumerate(columns.T):
            along = basis @ column
            along += basis @ (column - along @ basis)  # a second pass restores orthogonality
            rest, weights = column - along @ basis, along @ inverse
            size = float(np.linalg.norm(rest))
            if size < tolerance:
                partners = np.flatnonzero(np.abs(weights) > max(1e-6, 3 * size)).tolist()
                found[terms[index]] = [terms[partner] for partner in partners]
            else:
                weights[index] = -1
                basis[index], inverse[index] = rest / size, -weights / size
        return found

    def solve(self, terms: Sequence[Term], response: int) -> Surface:
        triangle, projected, _ = self.factorised(terms, response)
        weights, orthonormal = np.linalg.solve(triangle, projected), np.linalg.inv(triangle).T
        weights[np.abs(weights) < _NOISE * np.abs(weights).max()] = 0
        size, offset, freedom = self.sizes[response], self._offsets[response, 0], self.runs - len(terms)
        scaled = (self.responses[response] - offset) / size
        predicted, remainder, most_leverage = np.empty(self.runs), np.empty(self.runs), 0.0
        is_input = np.array([[not term or term[-1] < self.inputs] for term in terms])
        for part, design in self._blocks(terms):
            leverage = np.square(orthonormal @ design).sum(axis=0)
            predicted[part], remainder[part] = weights @ design, np.where(leverage < 1 - _SLIVER, 1 - leverage, np.nan)
            if not is_input.all():
                leverage = np.square(orthonormal @ (design * is_input)).sum(axis=0)
            most_leverage = max(most_leverage, leverage.max())
        errors = scaled - predicted
        residual, total = float(errors @ errors), float(scaled.var()) * self.runs if np.ptp(scaled) else math.nan
        error = math.sqrt(residual / freedom) if freedom else math.nan
        return Surface(
            terms=terms,
            coefficients=weights * size + offset * np.array([not term for term in terms]),
            orthonormal=orthonormal,
            scale=float(size * error),
            freedom=freedom,
            most_leverage=float(most_leverage),
            predicted=predicted * size + offset,
            studentised=errors / np.sqrt(remainder) / (error if residual > self.rounding(response) else math.nan),
            r2=1 - residual / total,
            q2=1 - float(np.square(errors / remainder).sum()) / total if freedom else math.nan,
            rmse=float(size * error),
        )
