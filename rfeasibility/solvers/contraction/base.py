"""What a contractor is. Any two for the same problem compose: apply one to the result of the other."""

from abc import ABC, abstractmethod

import numpy as np

from rfeasibility.expressions.intervals import Array


class Contractor(ABC):
    @abstractmethod
    def contract(self, lo: Array, hi: Array) -> tuple[Array, Array]:
        """Boxes of shape (axes, n), each within the one given and holding all its solutions. See `is_void`."""


def is_void(lo: Array, hi: Array) -> Array:
    """A box with no solution comes back with its ends crossed."""
    return np.asarray((lo > hi).any(axis=0))
