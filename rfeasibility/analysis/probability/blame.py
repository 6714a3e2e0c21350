"""Each constraint's share of the failures, from weighted failing points. Constraints that limit together share one."""

import numpy as np

from rfeasibility.analysis.probability.randomness import RandomRegion
from rfeasibility.base.results import Figure
from rfeasibility.expressions.intervals import Array
from rfeasibility.solvers.evaluation.tape import blocks
from rfeasibility.solvers.sampling.shares import ConfidenceInterval, binomial_interval, student_half_width

_GROUPS = 32  # into which independent points are dealt, for the spread of their shares
_MARGIN = 1.2  # widens Student's interval, since a share is a ratio
_WORK, _COUNT_RANGE = 1e7, (300, 50_000)


def witnesses_for(drawn: RandomRegion) -> int:
    """How many failing points are worth explaining."""
    conditions = len(drawn.model.conditions)
    cost = drawn.region.point_cost + 20 * conditions + 10 * len(drawn.window)
    return int(np.clip(_WORK / cost, *_COUNT_RANGE))


def dealt(points: Array, weights: Array) -> list[tuple[Array, Array]]:
    """Independent points as groups."""
    return [(points[:, start::_GROUPS], weights[start::_GROUPS]) for start in range(_GROUPS)]


def failure_shares(
    drawn: RandomRegion, groups: list[tuple[Array, Array]], failure: ConfidenceInterval | None = None
) -> dict[str, Figure]:
    """`groups` are independent, each with standard normals that surely fail, and their weights.

    The intervals allow for the part of `failure` that is undecided, which may belong to any constraint.
    """
    weights = np.concatenate([np.empty(0), *(own for _, own in groups)])
    if not weights.sum():
        return {}
    points = drawn.random.from_normals(np.hstack([own for own, _ in groups]))
    if len(drawn.model.conditions) == 1:
        limiting = np.ones((1, len(weights)))
    else:
        limiting = np.hstack([drawn.region.limiting(points[:, part]) for part in blocks(len(weights), 4096)])
    weights = weights / weights.sum()
    blame, ends = weights * limiting / np.maximum(limiting.sum(axis=0), 1), np.cumsum([len(w) for _, w in groups])[:-1]
    shares = np.minimum(blame.sum(axis=1), 1.0)
    residuals = np.array([part.sum(axis=1) for part in np.split(blame - shares[:, None] * weights, ends, axis=1)])
    errors = (
        _MARGIN * student_half_width(len(groups) * residuals) if np.ptp(weights) and len(groups) > 1 else 0 * shares
    )
    count = 1 / float(weights @ weights)  # of equal weights that would say as much
    decided = (
        1 - min(failure.undecided / (failure.lower + failure.undecided), 1) if failure and failure.undecided else 1
    )
    figures = {}
    for name, share, error in zip(drawn.model.conditions, shares.tolist(), errors.tolist(), strict=True):
        lower, upper = binomial_interval(share * count, count)
        lower, upper = max(min(lower, share - error), 0.0), min(max(upper, share + error), 1.0)
        figures[name] = Figure(share, lower * decided, 1 - (1 - upper) * decided, "statistical")
    return dict(sorted(figures.items(), key=lambda item: -item[1].value))
