"""The share of the unit cube that a set fills, by sampling, with a 99% confidence interval."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from rfeasibility.expressions.intervals import Array
from rfeasibility.solvers.budget import Budget
from rfeasibility.solvers.evaluation.tape import blocks
from rfeasibility.solvers.sampling.sobol import sobol_sequence
from rfeasibility.solvers.sets.sublevel_set import INSIDE, OUTSIDE

TAIL = 0.005
SCRAMBLES = 16
_FEW = 200  # with fewer hits or misses than this, replicates are too skewed for a t interval alone
_TAIL_RTOL = 1e-9  # an error in the tail probability that is far too small to matter
_MOSTLY_DECIDED = 0.8  # of the points that may be hits; with fewer that surely are, there is no estimate
_BLOCK = 16384
_FEWEST = 128  # points in one call, since a solver also pays for each call


@dataclass(frozen=True)
class ConfidenceInterval:
    value: float
    lower: float
    upper: float
    samples: int
    undecided: float = 0.0  # the part of the width that undecided points make, which more samples would not narrow

    @property
    def half_width(self) -> float:
        return (self.upper - self.lower) / 2

    @property
    def noise(self) -> float:
        """The part of the half-width that comes from sampling."""
        return max(self.half_width - self.undecided / 2, 0.0)

    def scaled(self, factor: float) -> "ConfidenceInterval":
        value, lower, upper = (x and x * factor for x in (self.value, self.lower, self.upper))
        return ConfidenceInterval(value, lower, upper, self.samples, self.undecided and self.undecided * factor)


def interval_between(sure: float, possible: float, lower: float, upper: float, samples: int) -> ConfidenceInterval:
    """From estimates that leave out the undecided points and that count them. With too many, there is no value."""
    value = (sure + possible) / 2 if sure >= _MOSTLY_DECIDED * possible else math.nan
    return ConfidenceInterval(float(value), float(lower), float(upper), samples, float(possible - sure))


class Stream:
    """Points of the open unit cube, of shape (dimension, n): scrambled Sobol, or plain random."""

    def __init__(self, dimension: int, random: np.random.Generator, *, sobol: bool = True) -> None:
        self.dimension = dimension
        self.random = random
        self.sequence = sobol_sequence(dimension, random) if sobol and dimension else None

    def draw(self, count: int) -> Array:
        if self.sequence is None:
            return self.random.random((self.dimension, count)) * (1 - 2.0**-52) + 2.0**-54
        return np.add(self.sequence(count), 2.0**-31, order="C")

    def draws(self, count: int) -> Iterator[Array]:
        return (self.draw(part.stop - part.start) for part in blocks(count, _BLOCK))


def streams(dimension: int, seed: int, *, sobol: bool = True) -> list[Stream]:
    return [Stream(dimension, random, sobol=sobol) for random in np.random.default_rng(seed).spawn(SCRAMBLES)]


def _beta_quantile(a: float, b: float, level: float) -> tuple[float, float]:
    """Bounds on the quantile. SciPy's inverse only proposes it: for large counts it can be many times too large."""
    from scipy.special import betainc, betaincinv

    guess = float(betaincinv(a, b, level))
    if abs(betainc(a, b, guess) - level) <= _TAIL_RTOL * min(level, 1 - level):
        return guess, guess
    below, above = 0.0, 1.0
    while below < (middle := (below + above) / 2) < above:
        below, above = (middle, above) if betainc(a, b, middle) < level else (below, middle)
    return below, above


def binomial_interval(hits: float, count: float, tail: float = TAIL) -> tuple[float, float]:
    """The Clopper-Pearson interval, which stays wide enough when no trial, or every trial, is a hit."""
    lower = _beta_quantile(hits, count - hits + 1, tail)[0] if hits > 0 else 0.0
    return lower, _beta_quantile(hits + 1, count - hits, 1 - tail)[1] if hits < count else 1.0


def student_half_width(values: Array, tail: float = TAIL) -> Array:
    """Of the mean along the first axis, whose entries are independent replicates."""
    from scipy.special import stdtrit

    return stdtrit(len(values) - 1, 1 - tail) * values.std(axis=0, ddof=1) / math.sqrt(len(values))


def replicate_interval(hits: Array, counts: Array) -> tuple[float, float]:
    """The interval from independent scrambles."""
    total, count = float(hits.sum()), float(counts.sum())
    exact = binomial_interval(total, count)
    if counts.min() < 16:
        return exact
    # Scrambles can all agree and still be a sample off, which the second term covers.
    half = 1.1 * float(student_half_width(hits / counts)) - math.log(TAIL) / count
    lower, upper = max(total / count - half, 0.0), min(total / count + half, 1.0)
    if min(total, count - total) < _FEW:
        return min(lower, exact[0]), max(upper, exact[1])
    return lower, upper


class ShareSampler:
    """Counts verdicts on points. An undecided point widens the interval on both sides."""

    def __init__(self, classify: Callable[[Array], Array], dimension: int, cost: float, seed: int, sobol: bool) -> None:
        self.size, self.offset = 1.0, 0.0  # the cube stands for `size`, beside an `offset` that needs no sampling
        self.classify = classify
        self.cost = cost + 1.2 * dimension + 1
        self.price = self.cost  # of a point, as found: a solver may charge far more than was foreseen
        self.sobol = sobol
        self.streams = streams(dimension, seed, sobol=sobol)
        self.sure, self.possible, self.counts = np.zeros((3, SCRAMBLES))

    def extend(self, total: int, budget: Budget) -> None:
        """Sample until there are `total` points, or the deadline passes."""
        wanted = np.diff(np.linspace(0, total, SCRAMBLES + 1).round()) - self.counts
        while wanted.max() > 0:
            step, before = max(_FEWEST, min(_BLOCK, 1 << int(math.log2(2e7 / self.price + 1)))), budget.spent
            step = max(step, min(_BLOCK, int(self.counts.sum())))  # a price may be mostly that of the call
            taken = np.clip(wanted, 0, min(step, max(8, self.counts.max()))).astype(int)
            group = max(1, step // max(int(taken.max()), 1))
            for part in blocks(SCRAMBLES, group):
                points = [s.draw(n) for s, n in zip(self.streams[part], taken[part], strict=True) if n]
                verdict = self.classify(np.concatenate(points, axis=1)) if points else np.empty(0)
                for row, piece in enumerate(np.split(verdict, np.cumsum(taken[part])[:-1]), part.start):
                    self.sure[row] += np.count_nonzero(piece == INSIDE)
                    self.possible[row] += np.count_nonzero(piece != OUTSIDE)
                budget.spend(self.cost, len(verdict))
            overhead = self.cost * budget.overhead * math.ceil(SCRAMBLES / group) / taken.sum()
            self.price = max(self.cost, (budget.spent - before) / taken.sum() - overhead)
            self.counts += taken
            wanted -= taken
            if budget.overdue:
                return

    def refine(self, accurate: Callable[[ConfidenceInterval], bool], budget: Budget) -> ConfidenceInterval:
        """Double the sample until the estimate is accurate, or the next doubling cannot be paid for."""
        total = int(self.counts.sum())
        if not total:
            self.extend(_FEWEST, budget)
            total = max(_FEWEST, 1 << int(np.clip(math.log2(4e7 / self.price), 0, 15)))
            self.extend(total, budget)
        while not accurate(self.estimate) and total * self.price < budget.units - budget.spent and not budget.overdue:
            total *= 2
            self.extend(total, budget)
        return self.estimate

    @property
    def estimate(self) -> ConfidenceInterval:
        count = float(self.counts.sum())
        if self.sobol:
            lower, upper = (
                replicate_interval(self.sure, self.counts)[0],
                replicate_interval(self.possible, self.counts)[1],
            )
        else:
            lower, upper = (
                binomial_interval(self.sure.sum(), count)[0],
                binomial_interval(self.possible.sum(), count)[1],
            )
        sure, possible, lower, upper = (
            self.offset + (share and share * self.size)
            for share in (self.sure.sum() / count, self.possible.sum() / count, lower, upper)
        )
        return interval_between(sure, possible, lower, upper, int(count))

    def forecast(self, units: float) -> float:
        """The half-width that so much more work would leave, if the error fell as that of random points does."""
        count = float(self.counts.sum())
        return self.estimate.noise * math.sqrt(count / (count + max(units, 0.0) / self.price))
