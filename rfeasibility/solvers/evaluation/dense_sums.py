"""Many sums of the same terms, as in a fit's confidence band, evaluated together as one matrix product."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from rfeasibility.expressions import intervals
from rfeasibility.expressions.graph import Node
from rfeasibility.expressions.intervals import EPS, TINY, Array, Rule

_LONG = 3  # terms; a shorter sum is as quick on its own
FEWEST_ENTRIES = 200  # weights in a group
_LEAST_SHARING = 3  # weights for each array that is copied in or out
_LEAST_DENSITY = 1 / 24  # of the matrix, whose zeros cost as much as its weights
_ORDINARY = 1e100  # a weight further than this from 1 may lose digits as a float


def is_dense(entries: int, rows: int, columns: int) -> bool:
    """Whether so many weights are quicker to apply as a matrix."""
    return entries >= max(FEWEST_ENTRIES, _LEAST_SHARING * (rows + columns), _LEAST_DENSITY * rows * columns)


def _is_long(part: Node) -> bool:
    return part.op == "sum" and len(part.args) >= _LONG


class DenseSums:
    """Sums of which none depends on another. `args` are all their terms."""

    def __init__(self, sums: Sequence[Node]) -> None:
        self.sums = sums
        self.args = tuple(dict.fromkeys(arg for part in sums for arg in part.args))
        self._columns = {arg: column for column, arg in enumerate(self.args)}

    @property
    def is_worthwhile(self) -> bool:
        return is_dense(sum(len(part.args) for part in self.sums), len(self.sums), len(self.args))

    def rule(self, rule_of: Callable[[Node], Rule], on_intervals: bool) -> Callable[..., Sequence[Array]]:
        """From the terms to all the sums. `rule_of` gives a sum's own rule, which knows what to do with infinities."""
        rules = cache(lambda: [(rule_of(part), [self._columns[arg] for arg in part.args]) for part in self.sums])

        def one_by_one(*terms: Array) -> Sequence[Array]:
            return [rule(*(terms[column] for column in columns)) for rule, columns in rules()]

        weights, used = np.zeros((2, len(self.sums), len(self.args)))
        for row, part in enumerate(self.sums):
            columns = [self._columns[arg] for arg in part.args]
            weights[row, columns], used[row, columns] = list(map(float, part.data[1])), 1.0
        sizes = np.abs(weights[used > 0])
        is_distinct = len(sizes) == sum(len(part.args) for part in self.sums)
        if not (is_distinct and sizes.min() > 1 / _ORDINARY and sizes.max() < _ORDINARY):
            return one_by_one
        product = (_on_intervals if on_intervals else _on_points)(weights, self.sums)

        def together(*terms: Array) -> Sequence[Array]:
            with np.errstate(all="ignore"):
                found = product(np.array(np.broadcast_arrays(*terms)))
                is_finite = np.isfinite(found.sum())
            return list(found) if is_finite else one_by_one(*terms)

        return together


def _on_points(weights: Array, sums: Sequence[Node]) -> Rule:
    offsets = np.array([[float(part.data[0])] for part in sums])

    def product(terms: Array) -> Array:
        found = weights @ terms.reshape(len(terms), -1)
        found += offsets
        return found.reshape(len(sums), *terms.shape[1:])

    return product


def _on_intervals(weights: Array, sums: Sequence[Node]) -> Rule:
    """An interval is (-lower, upper), so both ends are bounded from above, and a negative weight swaps them."""
    offsets = np.array([intervals.constant(part.data[0]) for part in sums])
    matrix = np.hstack([np.maximum(weights, 0.0), np.maximum(-weights, 0.0)])
    # In whatever order k products are added, each meets at most k + 3 roundings: its weight's and the offset's too.
    roundings = (np.count_nonzero(weights, axis=1)[:, None, None] + 6) * EPS

    def times(factors: Array, ends: Array) -> Array:
        return (factors @ ends.reshape(len(ends), -1)).reshape(len(sums), *ends.shape[1:])

    def product(terms: Array) -> Array:
        ends = np.concatenate([terms, terms[:, ::-1]])
        size = times(matrix, np.abs(ends))
        size += np.abs(offsets)
        is_small = not (size > intervals.CLEAR_OF_UNDERFLOW).all()
        size *= roundings
        if is_small:  # nothing is added where every term is exactly zero, so that a known sign stays
            size += TINY * (times(np.sign(matrix), np.abs(np.sign(ends))) + (offsets != 0))
        found = times(matrix, ends)
        found += offsets
        found += size
        return found

    return product


def grouped(order: Sequence[Node]) -> Sequence[Node | DenseSums]:
    """The steps of a tape, each still after its arguments, with the sums that are worth it in groups."""
    # A node's tier counts the long sums on the longest way down from it, so the sums of one tier are independent.
    tiers: dict[Node, int] = {}
    sums: dict[int, list[Node]] = defaultdict(list)
    for part in order:
        tiers[part] = max(map(tiers.__getitem__, part.args), default=0) + _is_long(part)
        if _is_long(part):
            sums[tiers[part]].append(part)
    groups = {tier: group for tier, parts in sums.items() if (group := DenseSums(parts)).is_worthwhile}
    if not groups:
        return order
    steps: dict[int, list[Node | DenseSums]] = defaultdict(list, {tier: [group] for tier, group in groups.items()})
    for part in order:
        if not (_is_long(part) and tiers[part] in groups):
            steps[tiers[part]].append(part)
    return [step for tier in sorted(steps) for step in steps[tier]]
