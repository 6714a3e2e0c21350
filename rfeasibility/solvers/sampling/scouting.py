"""Local searches for the parts of an event that falling levels do not lead to. They need values only."""

import numpy as np

from rfeasibility.expressions.intervals import Array
from rfeasibility.solvers.budget import Budget
from rfeasibility.solvers.sampling.events import NORMAL, Event, Measure, Metered, Way
from rfeasibility.solvers.sampling.walk import Particles, Walk
from rfeasibility.solvers.sets.sublevel_set import OUTSIDE

_DIFFERENCE = 1e-4  # the step for slopes; a simulator's values are too noisy for a shorter one
_DESIGN_STEPS = 20
_LONGEST_STEP = 3.0  # standard deviations, since a slope at the mean says little of a far tail
_FARTHEST = 12.0  # likewise; beyond lies a probability of 1e-33
_SETTLED = 0.02  # likewise: a design point is close enough once it moves less
_STARTS = 48
_DESCENT_STEPS = 30
_LENGTHS = np.array([0.1, 0.4, 1.0, 2.5])  # tried at each step, as multiples of the last
_WIDENED_DRAWS, _WIDENING = 4096, (1.5, 5.0)
_RELAXING_RUNS, _RELAXING_MOVES = 6, 10


def _slopes(score: Metered, points: Array, values: Array, steps: Array, budget: Budget) -> Array:
    size, count = points.shape
    nudged = points[:, None] + np.eye(size)[:, :, None] * steps
    with np.errstate(all="ignore"):
        slopes = (score(nudged.reshape(size, -1), budget).reshape(size, count) - values) / steps
    return np.nan_to_num(np.clip(slopes, -1e100, 1e100))


def design_point(way: Way, budget: Budget) -> Array | None:
    """The likeliest point of a way under standard normals, (axes, 1), by Hasofer, Lind, Rackwitz and Fiessler's steps.

    It is local, and None if the steps do not settle.
    """
    point = np.zeros((len(way.axes), 1))
    for number in range(_DESIGN_STEPS):
        value = way.score(point, budget)
        if not number and value[0] <= 0:
            return point
        slope = _slopes(way.score, point, value, np.full(point.shape, _DIFFERENCE), budget)
        if not np.isfinite(value[0]) or np.linalg.norm(point) > 2 * _FARTHEST:
            return None
        if (steepness := float(np.linalg.norm(slope))) < 1e-100:
            return None
        normal = slope / steepness
        step = normal * ((normal * point).sum() - np.clip(value[0] / steepness, -1e6, 1e6)) - point
        if (length := float(np.linalg.norm(step))) < _SETTLED:
            return point + step
        point = point + step * min(_LONGEST_STEP / length, 1.0 if number < _DESIGN_STEPS / 2 else 0.5)
    return None


def descents(way: Way, measure: Measure, random: np.random.Generator, budget: Budget) -> Array:
    """The points of a way, (axes, n), that steepest descent reaches from random starts."""
    size = len(way.axes)
    count = int(min(_STARTS, budget.left / (way.score.cost * (size + len(_LENGTHS)) * _DESCENT_STEPS / 2)))
    if count < 1:
        return np.empty((size, 0))
    points = measure.from_normal(random.standard_normal((size, count)))
    values, lengths = way.score(points, budget), np.full(count, 1.0 if measure is NORMAL else 0.1)
    for _ in range(_DESCENT_STEPS):
        going = np.flatnonzero((values > 0) & np.isfinite(values) & (lengths > 1e-9))
        if not len(going) or budget.exhausted:
            break
        at = points[:, going]
        steps = np.where(at > 0.5, -1, 1) * np.minimum(_DIFFERENCE, lengths[going] / 10)
        slopes = _slopes(way.score, at, values[going], steps, budget)
        downhill = -slopes / (np.linalg.norm(slopes, axis=0) + 1e-300)
        trials = at[:, None] + downhill[:, None] * (_LENGTHS[:, None] * lengths[going])
        trials = np.clip(trials, *measure.from_normal(np.array([-_FARTHEST, _FARTHEST])))
        found = way.score(trials.reshape(size, -1), budget).reshape(len(_LENGTHS), -1)
        best, each = found.argmin(axis=0), np.arange(len(going))
        better = found[best, each] < values[going]
        lengths[going] *= np.where(better, _LENGTHS[best], _LENGTHS[0] ** 2)
        points[:, going[better]], values[going[better]] = trials[:, best, each][:, better], found[best, each][better]
    return points[:, values <= 0]


def widened_hits(event: Event, random: np.random.Generator, budget: Budget) -> Array:
    """Points of an event under standard normals, from draws far into the tails, which no score can mislead."""
    count = int(np.clip(budget.left / event.verdict.cost, 0, _WIDENED_DRAWS))
    points = random.standard_normal((event.size, count)) * random.uniform(*_WIDENING, count)
    points = np.clip(points, -_FARTHEST, _FARTHEST)
    return points[:, event.verdict(points, budget) != OUTSIDE][:, : 4 * _STARTS]


def relaxed(event: Event, points: Array, random: np.random.Generator, budget: Budget) -> Array:
    """Points of an event under standard normals, walked from far out to where their parts are likeliest."""
    points = points[:, : int(max(budget.left, 0) / (event.verdict.cost * _RELAXING_RUNS * _RELAXING_MOVES))]
    walk, zeros = Walk(random), np.zeros(points.shape[1])
    for _ in range(_RELAXING_RUNS if points.size else 0):
        start = Particles(points, zeros, zeros)
        states = walk.run(points, start, lambda latent: (latent, zeros), event.verdict, budget, moves=_RELAXING_MOVES)
        length = len(states) // len(zeros)
        points = states.points[:, length - 1 :: length]
    return points
