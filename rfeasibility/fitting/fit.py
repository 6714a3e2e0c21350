"""`fit`: reads the runs, fits a model to each response, judges the fit, and makes the problem file.

An input is a column that was varied, and a response is one that was measured. A spec is a limit on responses.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral

import numpy as np

from rfeasibility.base.errors import InputError
from rfeasibility.base.results import INTERNAL, Result
from rfeasibility.expressions.intervals import Array
from rfeasibility.fitting import cautions
from rfeasibility.fitting.choices import Words, read_choices
from rfeasibility.fitting.failures import Failures
from rfeasibility.fitting.problem_text import FitFile
from rfeasibility.fitting.quality import ModelFit, model_fit
from rfeasibility.fitting.responses import Response, fit_responses
from rfeasibility.fitting.runs import Runs, names_in, read_runs
from rfeasibility.fitting.specs import read_spec
from rfeasibility.tables.arrays import Data
from rfeasibility.tables.headers import split_unit

Names = str | Sequence[str] | None
MOST_NEXT_RUNS = 200


@dataclass(frozen=True, kw_only=True)
class FitResult(Result):
    """`text` is the problem file. The arrays have each response's runs, on the scale that it was fitted on."""

    models: dict[str, ModelFit]
    runs: int
    confidence: float | None = None
    next: tuple[dict[str, float | str], ...] = ()
    files: tuple[str, ...] = ()
    text: str = field(repr=False, metadata=INTERNAL)
    observed: dict[str, Array] = field(repr=False, compare=False, metadata=INTERNAL)
    predicted: dict[str, Array] = field(repr=False, compare=False, metadata=INTERNAL)
    studentised: dict[str, Array] = field(repr=False, compare=False, metadata=INTERNAL)


def check_confidence(confidence: float | None) -> None:
    if confidence is not None and not 0.5 <= confidence < 1:
        raise InputError(f"the confidence is {confidence:g}", "Write a share from 0.5 to below 1, such as 0.95.")


def check_count(flag: str, value: object, least: int, most: int) -> None:
    if value is not None and not (isinstance(value, Integral) and least <= int(value) <= most):
        raise InputError(f"{flag} is {value!r}", f"Give a whole number from {least} to {most}.")


def fit(
    data: Data,
    *,
    inputs: Names = None,
    specs: Sequence[str],
    degree: int | Mapping[str, int] | None = None,
    confidence: float | None = None,
    terms: Words = None,
    transform: Words = None,
    block: Names = None,
    categorical: Names = None,
    mixture: Names = None,
    settings: Mapping[str, object] | None = None,
    within_runs: bool = False,
    model: Words = None,
    next: int | None = None,
    seed: int = 0,
) -> FitResult:
    """Fit each column that the specs name. In a mapping by response, the key '' is for all other responses."""
    check_confidence(confidence)
    check_count("--next", next, 1, MOST_NEXT_RUNS)
    check_count("--seed", seed, 0, 2**63)
    runs, columns = read_runs(
        data,
        names_in(inputs),
        [specs] if isinstance(specs, str) else specs,
        block=names_in(block),
        categorical=names_in(categorical),
        mixture=names_in(mixture),
        settings=settings,
    )
    choices = read_choices(
        list(runs.responses), columns.with_names, model=model, terms=terms, degree=degree, transform=transform
    )
    responses = fit_responses(runs, choices, spare_runs=0 if confidence is None else 1)
    proposed = _proposals(runs, responses, next, seed) if next else ()
    return fit_result(runs, responses, confidence, within_runs=within_runs, proposed=proposed)


def _proposals(runs: Runs, responses: Mapping[str, Response], count: int, seed: int) -> list[dict[str, float | str]]:
    from rfeasibility.fitting.boundary import doubt_over_window, next_runs

    random = np.random.default_rng(seed)
    doubt = doubt_over_window(runs.factors, responses, runs.specs, random)
    return list(map(runs.factors.point, next_runs(doubt, count, np.array(runs.points), random).T))


def fit_result(
    runs: Runs,
    responses: Mapping[str, Response],
    confidence: float | None,
    *,
    within_runs: bool = False,
    proposed: Sequence[dict[str, float | str]] = (),
    failures: Failures | None = None,
) -> FitResult:
    responses = {name: _as_written(response, runs) for name, response in responses.items()}
    file = FitFile(runs, responses, confidence)
    if within_runs:
        file.keep_within_runs()
    if failures:
        file.avoid(failures)
    models = {
        name: model_fit(response, runs.factors, file.coded_names, split_unit(runs.headers[name])[1])
        for name, response in responses.items()
    }
    notes = [note for response in responses.values() for note in response.notes]
    notes += [note for name in models for note in cautions.on_quality(responses[name], models[name], runs)]
    notes += _on_the_region(file, within_runs, failures)
    return FitResult(
        models=models,
        runs=runs.count,
        confidence=confidence,
        next=tuple(proposed),
        text=file.text(models, [*runs.notes, *notes]),
        observed={name: r.transform.forward(r.observed) for name, r in responses.items()},
        predicted={name: response.surface.predicted for name, response in responses.items()},
        studentised={name: response.surface.studentised for name, response in responses.items()},
        notes=(*runs.notes, *notes),
    )


def _as_written(response: Response, runs: Runs) -> Response:
    if not response.kriging:
        return response
    from rfeasibility.fitting.gridding import gridded

    surface = gridded(response.kriging, runs.factors)
    return replace(response, surface=surface, kriging=surface)


def _on_the_region(file: FitFile, within_runs: bool, failures: Failures | None) -> Iterator[str]:
    sample = cautions.window_sample(file.runs, file.responses)
    given: dict[str, Array] = {}
    for name, bounds in file.bounds.items():
        given |= dict(zip(bounds, sample.bounds(name, file.confidence or 0.5), strict=True))
    feasible = sample.margins(list(map(read_spec, file.conditions)), given).max(axis=0) <= 0
    if failures:
        feasible &= failures.works(sample.coded)
    if within_runs:
        feasible &= ~cautions.unsupported(sample)
    elif not file.runs.is_simulated:
        yield from cautions.on_extrapolation(sample, feasible)
    yield from cautions.on_signs(sample, feasible)
    yield from cautions.on_poles(sample)
    if not file.runs.is_simulated:
        yield from cautions.on_emptiness(sample, file.runs.specs, feasible)
        return
    yield from cautions.on_plateaus(file.runs, file.responses)
    if file.confidence is None:
        yield from cautions.on_contradictions(file.runs, file.responses)
