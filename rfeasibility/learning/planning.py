"""Where to run next: a space-filling start, and then where the boundary is most in doubt."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.stats import qmc

from rfeasibility.expressions.intervals import Array
from rfeasibility.fitting.boundary import DIGITS, Doubt, doubt_over_window, farthest_points, next_runs
from rfeasibility.fitting.choices import Choice
from rfeasibility.fitting.factors import Factors
from rfeasibility.fitting.failures import Failures
from rfeasibility.fitting.responses import Response, fit_responses
from rfeasibility.fitting.runs import Runs
from rfeasibility.fitting.specs import Spec
from rfeasibility.learning.log import Run

FEWEST_SUCCESSES = 3  # that kriging can be fitted to
_START_PER_INPUT = 8  # runs; but no more than a third of the study, if that leaves one for each input
_GROWTH = 1.2  # of the runs, after which each model's form is chosen afresh; until then only its numbers are updated
_CANDIDATES = 2048


@dataclass
class Planner:
    factors: Factors
    specs: Sequence[Spec]
    choices: Mapping[str, Choice]
    total: int
    seed: int
    source: str
    _models: Mapping[str, Response] = field(default_factory=dict)
    _chosen_at: int = 0

    @property
    def start(self) -> int:
        return min(_START_PER_INPUT * len(self.factors), max(self.total // 3, len(self.factors) + 2))

    def _points(self, runs: Sequence[Run]) -> Array:
        return np.array([run.point for run in runs]).reshape(len(runs), len(self.factors)).T

    def table(self, made: Sequence[Run]) -> Runs:
        """The runs that succeeded."""
        good = [run for run in made if not run.outcome.error]
        responses = {name: np.array([run.outcome.values[name] for run in good]) for name in self.choices}
        headers = {name: name for name in responses}
        return Runs(
            self.source, self.factors, list(self._points(good)), responses, headers, self.specs, {}, is_simulated=True
        )

    def failures(self, made: Sequence[Run]) -> Failures | None:
        good, bad = ([run for run in made if bool(run.outcome.error) == failed] for failed in (False, True))
        return Failures(*(self.factors.coded(self._points(runs)) for runs in (good, bad))) if bad else None

    def doubt(self, made: Sequence[Run], models: Mapping[str, Response], random: np.random.Generator) -> Doubt:
        return doubt_over_window(self.factors, models, self.specs, random, self.failures(made))

    def points(self, made: Sequence[Run], count: int) -> list[tuple[float, ...]]:
        """Up to `count` new points."""
        random, table = np.random.default_rng([self.seed, len(made)]), self.table(made)
        if len(made) < self.start:
            done = {run.point for run in made}
            return [point for point in self._sequence(len(made) + count) if point not in done][:count]
        if table.count < FEWEST_SUCCESSES:
            found = farthest_points(self.factors, count, self._points(made), self.factors.spread(_CANDIDATES, random))
        else:
            if table.count >= _GROWTH * self._chosen_at:
                self._models, self._chosen_at = {}, table.count
            self._models = fit_responses(table, self.choices, earlier=self._models)
            found = next_runs(self.doubt(made, self._models, random), count, self._points(made), random)
        return list(dict.fromkeys(map(tuple, found.T.tolist())))

    def _sequence(self, count: int) -> list[tuple[float, ...]]:
        """The window's centre, where a simulator is likeliest to work, and then scrambled Sobol points."""
        shares = qmc.Sobol(len(self.factors), seed=self.seed).random_base2((2 * count).bit_length())
        lower, upper = np.array([(factor.lower, factor.upper) for factor in self.factors]).T
        points = lower + (upper - lower) * np.vstack([np.full(len(lower), 0.5), shares])
        return list(dict.fromkeys(map(tuple, self.factors.rounded(points.T, DIGITS).T.tolist())))
