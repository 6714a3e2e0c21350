"""Scrambled Sobol points. In few dimensions they are made here, since SciPy's take half a second to import."""

import warnings
from collections.abc import Callable
from functools import cache

import numpy as np

from rfeasibility.expressions.intervals import Array

_BITS = 30
# Joe and Kuo's primitive polynomials and first direction numbers, as in SciPy, from the second dimension on.
_STARTS = (
    (3, (1,)),
    (7, (1, 3)),
    (11, (1, 3, 1)),
    (13, (1, 1, 1)),
    (19, (1, 1, 3, 3)),
    (25, (1, 3, 5, 13)),
    (37, (1, 1, 5, 5, 17)),
    (41, (1, 1, 5, 5, 5)),
    (47, (1, 1, 7, 11, 19)),
    (55, (1, 1, 5, 1, 1)),
    (59, (1, 1, 1, 3, 11)),
    (61, (1, 3, 5, 5, 31)),
)


@cache
def _direction_bits() -> Array:
    """(dimensions, bits, numbers), with the highest bit first."""
    rows = [[1] * _BITS]
    for polynomial, first in _STARTS:
        row, degree = list(first), len(first)
        while len(row) < _BITS:
            number = row[-degree]
            for back in range(1, degree + 1):
                number ^= (polynomial >> (degree - back) & 1) * (row[-back] << back)
            row.append(number)
        rows.append(row)
    shifts = np.arange(_BITS)[::-1]
    return (np.array(rows) << shifts)[:, None] >> shifts[:, None] & 1


class _Sequence:
    """Scrambled by a random triangular matrix and a random shift, and taken in Gray code order."""

    def __init__(self, dimension: int, random: np.random.Generator) -> None:
        powers = 1 << np.arange(_BITS)
        shift = random.integers(2, size=(dimension, _BITS), dtype=np.uint32) @ powers
        matrices = np.tril(random.integers(2, size=(dimension, _BITS, _BITS), dtype=np.uint32))
        scrambled = (matrices | np.eye(_BITS, dtype=int)) @ _direction_bits()[:dimension] & 1
        self.steps = np.column_stack([shift, powers[::-1] @ scrambled]).astype(np.int32)
        self.last, self.count = np.zeros((dimension, 1), dtype=np.int32), 0

    def draw(self, count: int) -> Array:
        index = np.arange(self.count, self.count + count)
        steps = self.steps.take(np.frexp(index & -index)[1], axis=1)  # by the lowest bit that is set
        points = np.bitwise_xor.accumulate(np.hstack([self.last, steps]), axis=1)
        self.last, self.count = points[:, -1:], self.count + count
        return points[:, 1:] * 2.0**-_BITS


def sobol_sequence(dimension: int, random: np.random.Generator) -> Callable[[int], Array]:
    """A function that gives the next n points, (dimension, n). Each coordinate is a multiple of 2^-30."""
    if dimension <= len(_STARTS) + 1:
        return _Sequence(dimension, random.spawn(1)[0]).draw
    from scipy.stats.qmc import Sobol

    engine = Sobol(dimension, rng=random)

    def draw(count: int) -> Array:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a count need not be a power of two
            return np.asarray(engine.random(count).T)

    return draw
