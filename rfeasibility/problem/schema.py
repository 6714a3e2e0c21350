"""The problem file as a JSON Schema, for editors. Its keys come from the reader's own tables.

It checks structure only, and leaves expressions to `rfeas check`.
`python -m rfeasibility.problem.schema > docs/problem.schema.json` renews the published copy.
"""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from rfeasibility.base import limits
from rfeasibility.base.version import FILE_FORMAT
from rfeasibility.expressions.parsing.tokens import KEYWORDS
from rfeasibility.problem.categories import CATEGORIES_SCHEMA
from rfeasibility.problem.dynamics import DYNAMICS_KEYS, STATE_KEYS, TIME_KEYS
from rfeasibility.problem.fit_record import FITTED_SCHEMA
from rfeasibility.problem.quantities import END_KEYS, KEYS
from rfeasibility.problem.records import DISTRIBUTIONS, OPTIONAL_KEYS
from rfeasibility.problem.validation import EXPECT_KEYS, SECTIONS, ZERO_OVER_ZERO

Schema = dict[str, Any]

_DESCRIPTIONS = {
    "format": "The version of the file format.",
    "name": "A title for results. The default is the file's name.",
    "description": "Free text.",
    "source": "Where the problem comes from.",
    "parameters": "Fixed numbers. --set overrides one.",
    "variables": "The axes of the region.",
    "controls": "Quantities that are adjusted once the variables are known.",
    "states": "Quantities that the equations fix.",
    "categories": "Quantities with levels, each of which gives numbers to some names. The region holds at every level.",
    "fitted": "How well the models of a fitted problem follow their runs, as 'rfeas fit' records it.",
    "definitions": "Named expressions or conditions, and functions such as 'h(T)', in any order, with no cycles.",
    "dynamics": "Differential equations. Constraints use their run through final, peak, trough and at.",
    "time": "The name of time, and where the run starts and ends.",
    "from": "When the run starts. The default is 0.",
    "to": "When the run ends: a number, or a formula in variables, parameters and controls.",
    "until": "A condition that ends the run early, such as 'A <= 10'.",
    "initial": "The state's value when the run starts.",
    "rate": "The state's derivative by time.",
    "equations": "Equalities that fix the states, such as 'a*x = y'.",
    "constraints": "Conditions that must all hold, such as 'x^2 + y^2 <= 1'. A plain list is named c1, c2, ...",
    "cost": "What 'rfeas design' makes least: a formula in the design variables, and perhaps in controls and states.",
    "correlations": "Entries [name, name, value] that join distributions by a Gaussian copula.",
    "zero_over_zero": "What a quotient is where it is 0/0: undefined (the default), or its limit.",
    "solutions": "Where the equations have several solutions: whether every one must be feasible, or any.",
    "alpha": "The R-function system: -1 < alpha <= 1. The default is 1.",
    "expect": "Results that 'rfeas verify' checks.",
    "value": "A number, or a formula in other parameters.",
    "bounds": "[lower, upper]. A variable's are the window of study; a control's or state's are hard limits. "
    "A parameter with bounds is a design variable.",
    **{lower: f"The lower bound. With '{upper}', it stands in for 'bounds'." for lower, upper in END_KEYS},
    **{upper: f"The upper bound. With '{lower}', it stands in for 'bounds'." for lower, upper in END_KEYS},
    "nominal": "The usual value. The default is the midpoint.",
    "deviation": "The expected deviation: one distance, or [down, up]. The default reaches the bounds.",
    "distribution": "The uncertainty, for 'rfeas probability'.",
    "unit": "Shown in results, never converted.",
    "label": "The name on plots and in reports.",
    "latex": "The symbol in LaTeX output.",
    "run": "An analysis of this file, such as 'volume --rtol 1e-5'.",
    "gives": "Dotted paths into the run's JSON, each with a value, a list, or a condition such as '>= 0.4'.",
    "rtol": "The relative tolerance on numbers. The default is 1e-4.",
    "atol": "The absolute tolerance on numbers. The default is 1e-9.",
}

# The reader takes every scalar as text, whereas an editor's YAML parser gives it a type.
_TEXT: Schema = {"type": ["string", "number", "boolean", "null"]}
_NUMBER: Schema = {"type": ["number", "string"]}
_DISTANCE: Schema = {**_NUMBER, "minimum": 0}
_FORMULA: Schema = {"type": ["string", "number"], "minLength": 1}
# Editors' patterns have no class for the letters of every script, so this only rules out ASCII that is no letter.
_WORD = r"(?![0-9])[^\x00-/:-@\[-^`{-\x7f]+"
_NAME: Schema = {"pattern": f"^{_WORD}$", "not": {"enum": list(KEYWORDS)}}
_HEADING: Schema = _NAME | {"pattern": rf"^{_WORD}( *\( *({_WORD}( *, *{_WORD})* *)?\))?$"}


def _tuple(*items: Schema) -> Schema:
    return {"type": "array", "items": list(items), "minItems": len(items), "maxItems": len(items)}


_UNIT: Schema = {"anyOf": [_TEXT, _tuple(_TEXT)]}


def _record(keys: Iterable[str], shapes: Mapping[str, Schema], required: Iterable[str] = ()) -> Schema:
    properties = {key: {"description": _DESCRIPTIONS[key], **shapes.get(key, _TEXT)} for key in keys}
    return {"type": "object", "properties": properties, "required": list(required), "additionalProperties": False}


def _named(value: Schema) -> Schema:
    return {"type": ["object", "null"], "propertyNames": _NAME, "additionalProperties": value}


def _distribution() -> Schema:
    kinds = [
        {
            "properties": {
                "type": {"enum": [kind, kind.capitalize()]},
                **dict.fromkeys((*keys, *OPTIONAL_KEYS.get(kind, ())), _NUMBER),
            },
            "required": ["type", *keys],
            "additionalProperties": False,
        }
        for kind, keys in DISTRIBUTIONS.items()
    ]
    return {"type": "object", "anyOf": kinds}


def _one_way(ways: Sequence[Sequence[str]], needed: bool) -> Schema:
    """Keys from only one of these groups; if `needed`, all of that group."""
    keys = [key for way in ways for key in way]
    choices = [
        {"required": list(way) if needed else [], "properties": {key: False for key in keys if key not in way}}
        for way in ways
    ]
    return {"anyOf": choices}


def _quantities(section: str) -> Schema:
    optional = section in ("controls", "states")
    end = {"type": ["number", "string", "null"]} if optional else _NUMBER
    ends = {key: end for keys in END_KEYS for key in keys}
    short = [_tuple(end, end), *([{"enum": ["free", "Free", None]}] if optional else [])]
    shapes = {
        "value": _NUMBER,
        "bounds": {"anyOf": [*short, _record(ends, ends) | _one_way(END_KEYS, not optional)]},
        **ends,
        "nominal": _NUMBER,
        "deviation": {"anyOf": [_DISTANCE, _tuple(_DISTANCE, _DISTANCE)]},
        "distribution": {"allOf": [{"$ref": "#/definitions/distribution"}]},
        "unit": _UNIT,
    }
    record = _record(KEYS[section], shapes)
    if section == "parameters":
        return _named(
            {"anyOf": [_NUMBER, record | {"anyOf": [{"required": [key]} for key in ("value", "distribution")]}]}
        )
    return _named({"anyOf": [*short, record | _one_way([("bounds",), *END_KEYS], not optional)]})


def _statements(sign: str) -> Schema:
    """A mapping, or a list whose items may be named. A constraint may be just the name of a defined condition."""
    text = {"type": "string", "pattern": sign}
    item = {"anyOf": [text, {"type": "object", "additionalProperties": text, "minProperties": 1, "maxProperties": 1}]}
    return {"type": ["object", "array", "null"], "additionalProperties": text, "items": item}


def _dynamics() -> Schema:
    shapes = dict.fromkeys(("from", "to", "until", "initial", "rate"), _FORMULA) | {"unit": _UNIT}
    time, state = _record(TIME_KEYS, shapes, ["to"]), _record(STATE_KEYS, shapes, ["initial", "rate"])
    time["properties"]["name"]["description"] = "The name of time in formulas. The default is t."
    states = _named(state) | {"type": "object", "minProperties": 1, "description": "The states that have a rate."}
    return _record(DYNAMICS_KEYS, {"time": time, "states": states}, DYNAMICS_KEYS) | {"type": ["object", "null"]}


def _expectations() -> Schema:
    value = {"anyOf": [_TEXT, {"type": "array", "items": _TEXT}]}
    shapes = {
        "run": {"type": "string", "minLength": 1},
        "gives": {"type": "object", "minProperties": 1, "additionalProperties": value},
        "rtol": _DISTANCE,
        "atol": _DISTANCE,
    }
    return {"type": ["array", "null"], "items": _record(EXPECT_KEYS, shapes, ["run", "gives"])}


def problem_schema() -> Schema:
    correlation = _tuple(_TEXT, _TEXT, {**_NUMBER, "exclusiveMinimum": -1, "exclusiveMaximum": 1})
    shapes = {
        **{section: _quantities(section) for section in KEYS},
        "format": {"enum": [FILE_FORMAT, str(FILE_FORMAT)]},
        "definitions": _named(_FORMULA) | {"propertyNames": _HEADING},
        "dynamics": _dynamics(),
        "equations": _statements("="),
        "constraints": _statements(r"\S"),
        "cost": {"anyOf": [_FORMULA, {"type": "null"}]},
        "correlations": {"type": ["array", "null"], "items": correlation},
        "zero_over_zero": {"enum": list(ZERO_OVER_ZERO)},
        "solutions": {"enum": ["every", "any"]},
        "alpha": {**_NUMBER, "exclusiveMinimum": -1, "maximum": 1},
        "expect": _expectations(),
        "categories": CATEGORIES_SCHEMA,
        "fitted": FITTED_SCHEMA,
    }
    shapes["variables"] |= {"type": "object", "minProperties": 1, "maxProperties": limits.VARIABLES}
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "rfeas problem file",
        **_record(SECTIONS, shapes, ["variables"]),
        "definitions": {"distribution": _distribution()},
    }


if __name__ == "__main__":
    print(json.dumps(problem_schema(), indent=2))
