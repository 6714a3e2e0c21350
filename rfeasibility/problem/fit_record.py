"""The key `fitted`: how well the models of a fitted problem follow their runs. It changes no result.

`fit` and `learn` write it. Every result then says that it is about a model, and the report shows the fit's quality.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from rfeasibility.problem.entries import Entry

_TEXTS = ("model", "transform", "unit")
_STATISTICS = ("runs", "r2", "q2", "rmse", "lack_of_fit")
_LISTS = ("observed", "predicted")
_COEFFICIENT = ("value", "se", "p")
_EARLIER_DESCRIPTION = re.compile(r"Polynomials fitted to \d+ runs\.")  # all that marks a file from 0.1.0's `fit`
_NOTE = "This is about models fitted to runs, not the process itself. What is proven holds for the models only."


def _object(properties: Mapping[str, Any]) -> dict[str, Any]:
    return {"type": ["object", "null"], "properties": properties, "additionalProperties": False}


_NUMBER, _TEXT = {"type": ["number", "string", "null"]}, {"type": ["string", "number", "null"]}
_MODEL = {
    **dict.fromkeys(_TEXTS, _TEXT),
    **dict.fromkeys(_STATISTICS, _NUMBER),
    **{key: {"type": "array", "items": _NUMBER} for key in _LISTS},
    "coefficients": {"type": "object", "additionalProperties": _object(dict.fromkeys(_COEFFICIENT, _NUMBER))},
}
FITTED_SCHEMA = _object(
    {"models": {"type": "object", "additionalProperties": _object(_MODEL)}, "notes": {"type": "array", "items": _TEXT}}
)


@dataclass(frozen=True)
class ModelRecord:
    """A statistic that is not given is NaN. `coefficients` has each term's value, standard error and p-value."""

    model: str
    transform: str
    unit: str
    runs: float
    r2: float
    q2: float
    rmse: float
    lack_of_fit: float
    observed: tuple[float, ...]
    predicted: tuple[float, ...]
    coefficients: Mapping[str, tuple[float, ...]]


@dataclass(frozen=True)
class FitRecord:
    models: Mapping[str, ModelRecord]
    notes: tuple[str, ...] = ()  # what was said when the models were fitted


def read_fit_record(top: Mapping[str, Entry]) -> FitRecord | None:
    """From the keys of a problem. None if it is not a fitted one."""
    if "fitted" not in top:
        is_earlier = "description" in top and _EARLIER_DESCRIPTION.match(top["description"].text)
        return FitRecord({}) if is_earlier else None
    fields = top["fitted"].fields("'fitted'", ("models", "notes"))
    models = fields["models"].pairs("'models'") if "models" in fields else []
    notes = fields["notes"].items("'notes'") if "notes" in fields else []
    return FitRecord({key.text: _model(entry) for key, entry in models}, tuple(n.scalar("a note") for n in notes))


def fit_notes(top: Mapping[str, Entry]) -> tuple[str, ...]:
    """What every result of this problem must say."""
    return (_NOTE,) if read_fit_record(top) else ()


def _number(entry: Entry | None) -> float:
    if entry is None:
        return math.nan
    try:
        value = float(entry.scalar("a statistic"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise entry.error(f"'{entry.text[:40]}' is not a number", "Write a plain number, or leave it out.")
    return value


def _model(entry: Entry) -> ModelRecord:
    fields = entry.fields("a fitted model", _MODEL)
    values: dict[str, Any] = {key: fields[key].scalar(f"'{key}'") if key in fields else "" for key in _TEXTS}
    values |= {key: _number(fields.get(key)) for key in _STATISTICS}
    values |= {key: tuple(map(_number, fields[key].items(f"'{key}'"))) if key in fields else () for key in _LISTS}
    if len(values["observed"]) != len(values["predicted"]):
        raise entry.error("'observed' and 'predicted' differ in length", "Give each a value for every run.")
    terms = fields["coefficients"].pairs("'coefficients'") if "coefficients" in fields else []
    given = {term.text: numbers.fields("a coefficient", _COEFFICIENT) for term, numbers in terms}
    coefficients = {term: tuple(_number(numbers.get(key)) for key in _COEFFICIENT) for term, numbers in given.items()}
    return ModelRecord(**values, coefficients=coefficients)
