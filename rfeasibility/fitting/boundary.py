"""Chooses the runs that would settle the region's boundary best, by stepwise uncertainty reduction.

Points of the window are drawn in proportion to the chance that the models misjudge them. The next run is the one among
them that would take the most error off the predictions at all of them. How much a run takes off does not depend on its
result, so several runs can be chosen before any is made.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import ndtr

from rfeasibility.expressions.intervals import Array
from rfeasibility.fitting.factors import Factors
from rfeasibility.fitting.failures import Failures
from rfeasibility.fitting.prediction import Prediction
from rfeasibility.fitting.responses import Response
from rfeasibility.fitting.specs import Spec

DIGITS = 4  # of each input's range, in a run that is proposed
_POINTS = 16_384
_DOUBTFUL_POINTS = 500
_WIDENING = 1.5  # of the models' errors, which are estimates themselves; it makes the search look for further pieces
_FEWEST_IN_DOUBT = 100  # points; errors are widened further until so many lie within one of the boundary
_LEAST_NARROWING = 0.1  # keeps some runs for the models, however sure of themselves they are
_IN_DOUBT = 0.025  # a point's verdict is in doubt if the other one is at least this likely
_SPACING = 0.2  # in coded units; within this of a run that is already chosen, another is worth less


@dataclass(frozen=True)
class Doubt:
    """How sure the models are of the verdict at some points."""

    prediction: Prediction
    specs: Sequence[Spec]
    failures: Failures | None

    @cached_property
    def _linearised(self) -> tuple[Array, Array]:
        """Each spec's g, and how far one standard error of each response moves it towards 0: (responses, specs, n)."""
        prediction = self.prediction
        margins, moves = prediction.margins(self.specs), []
        with np.errstate(invalid="ignore"):
            for name in prediction.responses:
                shifted = ({name: prediction.values(name, side * prediction.spread(name))} for side in (-1, 1))
                towards = [np.sign(margins) * (margins - prediction.margins(self.specs, given)) for given in shifted]
                moves.append(np.nan_to_num(np.fmax(np.fmax(*towards), 0), posinf=0))
        return margins, np.array(moves)

    @cached_property
    def works(self) -> Array:
        """The chance that a run succeeds."""
        return (
            self.failures.chance(self.prediction.coded) if self.failures else np.ones(self.prediction.points.shape[1])
        )

    @cached_property
    def scores(self) -> Array:
        """By how many standard errors each spec holds."""
        margins, moves = self._linearised
        with np.errstate(all="ignore"):
            scores = -margins / np.hypot.reduce(moves, axis=0)
        return np.where(np.isnan(scores), np.inf, scores)

    def chances(self, widening: float = 1.0) -> Array:
        """That each spec holds, and in a last row that a run succeeds."""
        return np.vstack([ndtr(self.scores / widening), self.works])

    def blame(self, widening: float) -> Array:
        """The chance of a wrong verdict that is due to each response, and in a last row to failures."""
        chances = self.chances(widening)
        with np.errstate(all="ignore"):
            own = np.nan_to_num(np.minimum(chances, 1 - chances) * chances.prod(axis=0) / chances)
            shares = np.nan_to_num(np.square(self._linearised[1] / np.hypot.reduce(self._linearised[1], axis=0)))
        return np.vstack([(shares * own[:-1]).sum(axis=1), own[-1]])

    @property
    def share(self) -> float:
        """Of the points, those whose verdict is in doubt."""
        feasible = self.chances().prod(axis=0)
        return float((np.minimum(feasible, 1 - feasible) >= _IN_DOUBT).mean())


def doubt_over_window(
    factors: Factors,
    responses: Mapping[str, Response],
    specs: Sequence[Spec],
    random: np.random.Generator,
    failures: Failures | None = None,
) -> Doubt:
    return Doubt(Prediction(factors, responses, factors.spread(_POINTS, random)), specs, failures)


def next_runs(doubt: Doubt, count: int, made: Array, random: np.random.Generator) -> Array:
    """The points of `count` runs, best first. None repeats another, or one of those `made`, if the window has room."""
    prediction, factors = doubt.prediction, doubt.prediction.factors
    nearest = np.sort(np.abs(doubt.scores.min(axis=0))[doubt.works > 0])[:_FEWEST_IN_DOUBT]
    widening = float(nearest[np.isfinite(nearest)].max(initial=_WIDENING))
    blame = doubt.blame(widening)
    # A band of doubt is about as wide as the errors. Narrowed again, it compares fairly with the doubt about failures.
    blame[:-1] *= max(_WIDENING / widening, _LEAST_NARROWING)
    total = blame.sum(axis=0)
    # Priority sampling: a point that was unlikely to be drawn stands for the many like it that were not.
    priorities = total / random.uniform(1e-12, 1, len(total))
    drawn = np.argsort(-priorities, kind="stable")[: max(_DOUBTFUL_POINTS, 4 * count)]
    drawn = drawn[total[drawn] > 0]
    chosen = np.empty((len(factors), 0))
    if len(drawn):
        weights = blame[:, drawn] * np.maximum(1, priorities[drawn[-1]] / total[drawn])
        points = factors.rounded(prediction.points[:, drawn], DIGITS)
        gains = _Gains(prediction.responses, factors.coded(points), weights, doubt.works[drawn], doubt.failures)
        chosen = points[:, gains.best(count, factors.coded(made), np.sqrt(total[drawn]))]
    return np.hstack(
        [chosen, farthest_points(factors, count - chosen.shape[1], np.hstack([made, chosen]), prediction.points)]
    )


def farthest_points(factors: Factors, count: int, made: Array, candidates: Array) -> Array:
    """Each candidate in turn that is farthest from every run so far: for when nothing is in doubt."""
    if not count:
        return np.empty((len(factors), 0))
    candidates = factors.rounded(candidates, DIGITS)
    coded, chosen = factors.coded(candidates).T, []
    gaps = cdist(coded, factors.coded(made[:, -1000:]).T).min(axis=1)
    for _ in range(count):
        chosen.append(int(gaps.argmax()))
        gaps = np.minimum(gaps, np.linalg.norm(coded - coded[chosen[-1]], axis=1))
    return candidates[:, chosen]


class _Gains:
    """What a run at each point would do for them all. `weights` has a row for each response, and one for failures."""

    def __init__(
        self, responses: Mapping[str, Response], coded: Array, weights: Array, works: Array, failures: Failures | None
    ) -> None:
        self.coded, self.weights, self.works = coded, weights, works
        self.covariances = [response.surface.covariance(coded) for response in responses.values()]
        self.noises = [response.surface.noise for response in responses.values()]
        self.apart = cdist(coded.T, coded.T)
        # A run tells whether the simulator works at the points that are nearer to it than to the runs so far.
        gaps = np.mean(failures.distances(coded), axis=0) if failures else np.ones(len(works))
        self.settled = np.maximum(1 - self.apart / gaps[:, None], 0) * bool(failures)

    def _reductions(self) -> list[Array]:
        """For each response, the share of the error at each point (row) that a run at each point (column) removes."""
        found = []
        for covariance, noise in zip(self.covariances, self.noises, strict=True):
            variance = np.maximum(covariance.diagonal(), 1e-14)
            explained = np.minimum(np.square(covariance) / np.outer(variance, variance + noise), 1)
            found.append((1 - np.sqrt(1 - explained)) * self.works)
        return [*found, self.settled]

    def best(self, count: int, made: Array, merit: Array) -> list[int]:
        from scipy.spatial import KDTree

        merit, chosen = merit * (KDTree(made.T).query(self.coded.T)[0] > 0), []
        for _ in range(count):
            reductions = self._reductions()
            gains = merit * sum(weights @ shares for weights, shares in zip(self.weights, reductions, strict=True))
            if not gains.max() > 0:
                break
            chosen.append(pick := int(gains.argmax()))
            merit = merit * np.minimum(self.apart[pick] / _SPACING, 1)
            self.weights = self.weights * (1 - np.array([shares[:, pick] for shares in reductions]))
            for covariance, noise in zip(self.covariances, self.noises, strict=True):
                covariance -= np.outer(covariance[pick], covariance[pick]) / (covariance[pick, pick] + noise)
        return chosen
