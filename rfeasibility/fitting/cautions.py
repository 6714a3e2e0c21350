"""Warnings on a fit: a model that predicts badly, a region that leaves the runs, and impossible predictions."""

import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from rfeasibility.base.errors import listed
from rfeasibility.expressions.intervals import Array
from rfeasibility.fitting.factors import Mask
from rfeasibility.fitting.prediction import Prediction
from rfeasibility.fitting.quality import ModelFit, statistic_text
from rfeasibility.fitting.responses import Response
from rfeasibility.fitting.runs import Runs
from rfeasibility.fitting.specs import Spec, limits_on
from rfeasibility.fitting.transforms import INVERSE

POOR_R2, POOR_Q2 = 0.75, 0.5
_LACK_OF_FIT = 0.05
_OUTLIER = 0.01  # the chance of one such residual among all the runs, if the model is right
_BEYOND_RUNS = 0.02  # of the region; nearly every scattered design leaves a sliver in a corner
_MISS = 0.005  # of a response's range; a model that is further than this from a run does not pass through it
_PLATEAU = 3  # runs
_POINTS, _CORNERS = 4096, 256


def on_quality(response: Response, model: ModelFit, runs: Runs) -> Iterator[str]:
    name = response.name
    if math.isnan(model.r2):
        yield f"'{name}' is the same in every run, so its model is that constant."
    elif math.isnan(model.rmse):
        yield (
            f"The design is saturated for '{name}': with as many terms as runs, the model passes through every run "
            "and nothing checks it. Add runs, or use fewer terms."
        )
    elif model.r2 < POOR_R2 or model.q2 < POOR_Q2:
        yield (
            f"Poor fit for '{name}': R² is {statistic_text(model.r2)} and Q² is {statistic_text(model.q2)}, where "
            f"{POOR_R2} and {POOR_Q2} or more are wanted. It predicts badly, so its limits are uncertain. "
            "Try other terms or a transform, or add runs."
        )
    elif math.isnan(model.q2):
        yield f"Q² is unknown for '{name}': a term rests on a single run, which the others cannot predict. Add runs."
    if model.lack_of_fit < _LACK_OF_FIT:
        yield (
            f"Lack of fit for '{name}' (p = {model.lack_of_fit:.2g}): "
            "the model misses the runs by more than repeated runs differ. Try other terms or a transform."
        )
    if not response.is_kriged and (run := _outlier(response)) is not None:
        position = np.flatnonzero(~np.isnan(runs.responses[name]))[run]
        point = _point_text(runs.factors.point(np.array([values[position] for values in runs.points])))
        value = response.observed[run]
        yield f"Check the run at {point}: its {name} of {value:.6g} is far from what the other runs predict."


def _outlier(response: Response) -> int | None:
    """The run with the largest externally studentised residual, if that fails Bonferroni's test."""
    from scipy.special import stdtr

    squares, freedom = np.nan_to_num(np.square(response.surface.studentised)), response.surface.freedom
    run = int(squares.argmax())
    if freedom < 4 or not squares[run]:
        return None
    score = math.sqrt(squares[run] * (freedom - 1) / max(freedom - squares[run], 1e-12))
    return run if 2 * len(squares) * stdtr(freedom - 1, -score) < _OUTLIER else None


def _point_text(point: Mapping[str, float | str]) -> str:
    return listed(f"{name} = {x if isinstance(x, str) else format(x, '.4g')}" for name, x in point.items())


def window_sample(runs: Runs, responses: Mapping[str, Response]) -> Prediction:
    """Uniform points of the window, and a few of its corners, where a polynomial often has its extremes."""
    random, factors = np.random.default_rng(0), runs.factors
    inside = factors.spread(_POINTS, random)
    corners = factors.spread(min(_CORNERS, 4 * 2 ** len(factors)), random, corners=True)
    return Prediction(factors, responses, np.hstack([inside, corners]))


def _excess(prediction: Prediction) -> Array:
    """Each point's leverage over the most that any run has. Above 1, it is what is called a hidden extrapolation."""
    ratios = [prediction.leverages[name] / r.surface.most_leverage for name, r in prediction.responses.items()]
    return np.max(ratios, axis=0)


def unsupported(prediction: Prediction) -> Mask:
    return _excess(prediction) > 1 + 1e-6


def on_extrapolation(prediction: Prediction, feasible: Mask) -> Iterator[str]:
    inside = feasible[:_POINTS]
    beyond = unsupported(prediction)[:_POINTS] & inside
    if beyond.sum() > _BEYOND_RUNS * inside.sum():
        farthest = prediction.factors.point(prediction.points[:, (_excess(prediction)[:_POINTS] * beyond).argmax()])
        yield (
            f"About {beyond.sum() / inside.sum():.0%} of the region lies outside the runs or far from them, as at "
            f"{_point_text(farthest)}. The models extrapolate there. Add runs, or use --within-runs."
        )


def on_signs(prediction: Prediction, feasible: Mask) -> Iterator[str]:
    for name, response in prediction.responses.items():
        values = prediction.values(name)
        negative = values < -1e-6 * response.observed.max()
        if response.observed.min() >= 0 and response.observed.max() > 0 and negative.any():
            in_region = negative & feasible
            lowest = np.where(in_region if in_region.any() else negative, values, 0).argmin()
            point = _point_text(prediction.factors.point(prediction.points[:, lowest]))
            yield (
                f"'{name}' is never negative in the runs, but is predicted to be {values[lowest]:.4g} at {point}, "
                f"{'inside' if in_region.any() else 'outside'} the region. If it cannot be negative, try --transform "
                f"{name}={'log' if response.observed.min() > 0 else 'sqrt'}."
            )


def on_poles(prediction: Prediction) -> Iterator[str]:
    for name, response in prediction.responses.items():
        if response.transform is INVERSE and (share := (prediction.means[name][:_POINTS] <= 0).mean()):
            yield (
                f"1/{name} is predicted at or below 0 in about {max(share, 0.01):.0%} of the window. The model gives "
                f"no '{name}' there, so those points are infeasible. Try --transform {name}=log."
            )


def on_emptiness(prediction: Prediction, specs: Sequence[Spec], feasible: Mask) -> Iterator[str]:
    """A limit in the wrong unit is the usual cause, and the predicted range shows it."""
    if feasible.any():
        return
    yield f"None of {len(feasible)} points of the window is feasible, so the region is empty or small."
    for spec, margins in zip(specs, prediction.margins(specs), strict=True):
        values = {name: prediction.values(name) for name in spec.names if name in prediction.responses}
        if values and margins.min() > 0:
            ranges = (f"{name} is predicted from {x.min():.4g} to {x.max():.4g}" for name, x in values.items())
            yield f"None meets '{spec.text[:80]}': {listed(ranges)}."


def on_plateaus(runs: Runs, responses: Mapping[str, Response]) -> Iterator[str]:
    """For a simulator. A smooth model wavers about a flat stretch, so a limit at that very value cuts it at random."""
    for name, response in responses.items():
        for limit in dict.fromkeys(limits_on(name, runs.specs)):
            if response.is_kriged and (count := (response.observed == limit).sum()) >= _PLATEAU:
                yield (
                    f"'{name}' is exactly at its limit of {limit:g} in {count} runs, so the region is unreliable "
                    "there. Move the limit off that value, as to 0.5 for a flag of 0 or 1, or give a margin that "
                    "changes sign."
                )


def on_contradictions(runs: Runs, responses: Mapping[str, Response]) -> Iterator[str]:
    """For a simulator, whose results are taken as true. A run on the boundary itself may fall on either side."""
    prediction = Prediction(runs.factors, responses, np.array(runs.points))
    truths = {name: response.transform.forward(response.observed) for name, response in responses.items()}
    is_missed = np.any([abs(prediction.means[n] - z) > _MISS * np.ptp(z) for n, z in truths.items()], axis=0)
    is_failing = prediction.margins(runs.specs, runs.responses).max(axis=0) > 0
    if count := (is_missed & is_failing & (prediction.margins(runs.specs).max(axis=0) <= 0)).sum():
        yield (
            f"The models' means meet the specs at {count} of the runs that did not, so the simulator is noisy or has "
            "jumps. For a safer region, give --confidence."
        )
