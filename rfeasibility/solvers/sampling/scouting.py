"""Local searches for the parts of an event that falling levels do not lead to. They need values only."""

import numpy as np

from rfeasibility.expressions.intervals import EPS, Array
from rfeasibility.solvers.budget import Budget
from rfeasibility.solvers.sampling.events import NORMAL, Event, Measure, Metered, Way
from rfeasibility.solvers.sampling.walk import Particles, Walk
from rfeasibility.solvers.sets.sublevel_set import OUTSIDE

_DIFFERENCE = 1e-4  # the step for slopes; a simulator's values are too noisy for a shorter one
_DESIGN_STEPS = 20
_LONGEST_STEP = 3.0  # standard deviations, since a slope at the mean says little of a far tail
_FARTHEST = 12.0  # likewise; beyond lies a probability of 1e-33
_SETTLED = 0.02  # likewise: a design point is close enough once it moves less
_STARTS, _SCATTER = 48, 1.5  # random starts, and their standard deviation
_BISECTIONS, _INWARD_STEPS = 12, 12
_DESCENT_STEPS = 30
_DESCENT_WORK, _MOST_STARTS = 3e7, 1024  # a cheap score gets more starts, to find a part with a small basin
_LENGTHS = np.array([0.1, 0.4, 1.0, 2.5])  # tried at each step, as multiples of the last
_WIDENED_DRAWS, _WIDENING = 4096, (1.5, 5.0)
_RELAXING_RUNS, _RELAXING_MOVES, _MOST_RELAXED = 6, 10, 512


def _slopes(score: Metered, points: Array, values: Array, steps: Array, budget: Budget) -> Array:
    size, count = points.shape
    nudged = points[:, None] + np.eye(size)[:, :, None] * steps
    with np.errstate(all="ignore"):
        slopes = (score(nudged.reshape(size, -1), budget).reshape(size, count) - values) / steps
    return np.nan_to_num(np.clip(slopes, -1e100, 1e100))


def design_points(way: Way, starts: Array, budget: Budget) -> Array:
    """The locally likeliest points of a way under standard normals, by Hasofer, Lind, Rackwitz and Fiessler's steps.

    There is one, (axes, n), for each start whose steps settle.
    """
    points, found = starts, [starts[:, :0]]
    for number in range(_DESIGN_STEPS):
        if not points.size or (number and budget.overdue):
            break
        values = way.score(points, budget)
        if not number and not points.any() and values[0] <= 0:
            return points
        slopes = _slopes(way.score, points, values, np.full(points.shape, _DIFFERENCE), budget)
        steepness = np.linalg.norm(slopes, axis=0)
        going = np.isfinite(values) & (np.linalg.norm(points, axis=0) <= 2 * _FARTHEST) & (steepness >= 1e-100)
        points, normals = points[:, going], slopes[:, going] / steepness[going]
        with np.errstate(over="ignore"):
            distances = np.clip(values[going] / steepness[going], -1e6, 1e6)
        steps = normals * ((normals * points).sum(axis=0) - distances) - points
        lengths = np.linalg.norm(steps, axis=0)
        found.append((points + steps)[:, (settled := lengths < _SETTLED)])
        shares = np.minimum(_LONGEST_STEP / lengths[~settled], 1.0 if number < _DESIGN_STEPS / 2 else 0.5)
        points = points[:, ~settled] + steps[:, ~settled] * shares
    return np.hstack(found)


def _axis_crossings(way: Way, budget: Budget) -> Array:
    """Where a way begins as one quantity alone moves out, either way. With heavy tails, each is a way to fail."""
    rays = np.hstack([np.eye(len(way.axes)), -np.eye(len(way.axes))])
    rays = rays[:, way.score(_FARTHEST * rays, budget) <= 0]
    radii = np.full(rays.shape[1], _FARTHEST / 2)
    for step in _FARTHEST / 2.0 ** np.arange(2, _BISECTIONS):
        radii += np.where(way.score(radii * rays, budget) <= 0, -step, step)
    return radii * rays


def affordable_starts(way: Way, budget: Budget) -> int:
    return int(max(budget.left, 0) / (way.score.cost * (len(way.axes) + 1) * _DESIGN_STEPS / 2))


def further_design_points(way: Way, random: np.random.Generator, budget: Budget, *, along_axes: bool) -> Array:
    """Design points from as many starts as can be paid for: random ones, and those along the axes."""
    count, starts = affordable_starts(way, budget), _SCATTER * random.standard_normal((len(way.axes), _STARTS))
    if along_axes and count > 2:
        starts = np.hstack([_axis_crossings(way, budget), starts])
    return design_points(way, starts[:, :count], budget)


def descents(way: Way, measure: Measure, random: np.random.Generator, budget: Budget) -> Array:
    """The points of a way, (axes, n), that steepest descent reaches from random starts."""
    size = len(way.axes)
    work = (way.score.cost + size) * (size + len(_LENGTHS)) * _DESCENT_STEPS / 2
    count = int(min(np.clip(_DESCENT_WORK / work, _STARTS, _MOST_STARTS), budget.left / work))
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
    points = points[:, values <= 0]
    return points if measure is NORMAL else _off_the_faces(way.score, points, budget)


def _off_the_faces(score: Metered, points: Array, budget: Budget) -> Array:
    """Points of a set in the unit cube, moved off its faces, where any map that ends there seems to cover them."""
    inward = np.where((points < EPS) | (points > 1 - EPS), 0.5 - points, 0.0)
    pending = np.flatnonzero(inward.any(axis=0))
    for share in 4.0 ** -np.arange(_INWARD_STEPS):
        trials = points[:, pending] + share * inward[:, pending]
        inside = score(trials, budget) <= 0
        points[:, pending[inside]], pending = trials[:, inside], pending[~inside]
    return points


def widened_hits(event: Event, random: np.random.Generator, budget: Budget) -> Array:
    """Points of an event under standard normals, from draws far into the tails, which no score can mislead."""
    count = int(np.clip(budget.left / event.verdict.cost, 0, _WIDENED_DRAWS))
    points = random.standard_normal((event.size, count)) * random.uniform(*_WIDENING, count)
    points = np.clip(points, -_FARTHEST, _FARTHEST)
    return points[:, event.verdict(points, budget) != OUTSIDE][:, : 4 * _STARTS]


def relaxed(event: Event, points: Array, random: np.random.Generator, budget: Budget) -> Array:
    """Points of an event under standard normals, walked from far out to where their parts are likeliest."""
    affordable = int(max(budget.left, 0) / (event.verdict.cost * _RELAXING_RUNS * _RELAXING_MOVES))
    points = points[:, : min(affordable, _MOST_RELAXED)]
    walk, zeros = Walk(random), np.zeros(points.shape[1])
    for _ in range(_RELAXING_RUNS if points.size else 0):
        start = Particles(points, zeros, zeros)
        states = walk.run(points, start, lambda latent: (latent, zeros), event.verdict, budget, moves=_RELAXING_MOVES)
        length = len(states) // len(zeros)
        points = states.points[:, length - 1 :: length]
    return points
