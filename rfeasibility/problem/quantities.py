"""The rules for the sections that declare parameters, variables, controls and states, and for their correlations.

A declaration is checked here for its form. Its numbers may use parameters, so `binding` checks those.
"""

import re
from collections.abc import Collection, Iterator, Mapping
from fractions import Fraction

import numpy as np

from rfeasibility.base import limits
from rfeasibility.base.errors import suggest
from rfeasibility.expressions.parsing.tokens import KEYWORDS, NAME
from rfeasibility.problem.entries import Entry
from rfeasibility.problem.numbers import infinite_sign, rational, read_amount, read_constant
from rfeasibility.problem.records import (
    DISTRIBUTIONS,
    OPTIONAL_KEYS,
    Declaration,
    DeclaredDistribution,
    Quantity,
    Statement,
)

_LEAST_EIGENVALUE = 1e-12  # below this, rounding could make the correlations' Cholesky factor fail
LABELS = ("unit", "label", "latex", "description")
END_KEYS = (("min", "max"), ("lower", "upper"))  # other ways to give `bounds`
_ENDS = tuple(key for pair in END_KEYS for key in pair)
KEYS = {
    "parameters": ("value", "distribution", "bounds", *LABELS, *_ENDS),
    "variables": ("bounds", "nominal", "deviation", "distribution", *LABELS, *_ENDS),
    "controls": ("bounds", *LABELS, *_ENDS),
    "states": ("bounds", *LABELS, *_ENDS),
}
# Books state these distributions in other ways too. A guess at the nearest key would change the model.
_OTHER_KEYS = {"mean", "sd", "rate", "lambda", "scale", "alpha", "beta", "k", "theta", "mu"}
_CONVERSIONS = {
    "lognormal": "They describe the logarithm: sigma = sqrt(log(1 + (sd/mean)^2)), and mu = log(mean) - sigma^2/2.",
    "exponential": "The mean is the scale, and 1/rate.",
    "weibull": "The probability of exceeding x is exp(-(x/scale)^shape).",
    "gumbel": "From a mean and sd: scale = sd*sqrt(6)/pi, and location = mean - 0.5772157*scale.",
    "gamma": "From a mean and sd: shape = (mean/sd)^2, and scale = sd^2/mean. The scale is 1/rate.",
    "beta": "Its density on [0, 1] is proportional to x^(a - 1)*(1 - x)^(b - 1). 'lower' and 'upper' move that range.",
}


def read_name(key: Entry) -> str:
    name = key.text.strip()
    if not re.fullmatch(NAME, name) or name in KEYWORDS:
        fix = "Use letters, digits and '_', starting with a letter; 'and', 'or' and 'not' are taken."
        raise key.error(f"'{name}' cannot be a name", fix)
    return name


def _ends_as_list(entry: Entry, fields: Mapping[str, Entry], name: str) -> Entry | None:
    """{min: a, max: b} as [a, b], with an empty entry for an end that is left out."""
    ways = [keys for keys in (("bounds",), *END_KEYS) if fields.keys() & keys]
    if len(ways) > 1:
        raise entry.error(f"the bounds of '{name}' are given in two ways", "Keep one: 'bounds: [lower, upper]'.")
    if not ways or "bounds" in fields:
        return fields.get("bounds")
    return Entry("list", entry.place, children=[fields.get(key, Entry("scalar", entry.place)) for key in ways[0]])


def _bounds(entry: Entry, name: str, finite: bool, names: Collection[str]) -> tuple[Statement | None, Statement | None]:
    what = f"the bounds of '{name}'"
    window = "A variable's bounds are the window of study, so write two finite numbers, such as [0, 10]."
    if entry.kind == "scalar" and entry.text.lower() in ("free", "null"):
        if finite:
            raise entry.error(f"the variable '{name}' cannot be free", window)
        return None, None
    if entry.kind == "mapping":
        entry = _ends_as_list(entry, entry.fields(what, _ENDS), name) or entry
    if entry.kind != "list":
        other = (
            "Use square brackets. A fixed number goes under 'parameters'." if finite else "Write 'free' for no limits."
        )
        raise entry.error(f"{what} must be [lower, upper]", other)
    if len(entry.children) != 2:
        cause = f"{what} must be 2 values, not {len(entry.children)}"
        raise entry.error(cause, "Write [lower, upper], with a point for decimals, as in [0.5, 1.5].")
    absent = [end.is_empty or end.text.lower() in ("null", "none") for end in entry.children]
    if finite and any(absent):
        raise entry.error(f"the variable '{name}' has no {'lower' if absent[0] else 'upper'} bound", window)
    signs = [
        side if gone else infinite_sign(end.text)
        for end, gone, side in zip(entry.children, absent, (-1, 1), strict=True)
    ]
    if finite and any(signs):
        raise entry.error(f"{what} are infinite", window)
    if signs[0] > 0 or signs[1] < 0:
        raise entry.error(f"{what} are reversed: the lower is above the upper", "Write the lower bound first.")
    lower, upper = (
        None if sign else read_amount(end, f"a bound of '{name}'", names)
        for end, sign in zip(entry.children, signs, strict=True)
    )
    return lower, upper


def _deviation(entry: Entry, name: str, names: Collection[str]) -> tuple[Statement, Statement]:
    what = f"the deviation of '{name}'"
    sides = [read_amount(side, what, names) for side in (entry.children if entry.kind == "list" else [entry, entry])]
    if len(sides) != 2:
        raise entry.error(f"{what} must be one number or [down, up]", "Write both as distances, without a minus sign.")
    return sides[0], sides[1]


def _distribution(entry: Entry, name: str, names: Collection[str]) -> DeclaredDistribution:
    what = f"the distribution of '{name}'"
    given = {key.text: value for key, value in entry.pairs(what)}
    kind = given["type"].scalar("'type'").lower() if "type" in given else ""
    if kind not in DISTRIBUTIONS:
        raise given.get("type", entry).error(f"{what} needs a known 'type'", suggest(kind, DISTRIBUTIONS))
    needed, optional = DISTRIBUTIONS[kind], OPTIONAL_KEYS.get(kind, ())
    named = f"{'an' if kind == 'exponential' else 'a'} {kind} distribution"
    if kind in _CONVERSIONS and given.keys() & _OTHER_KEYS - set(needed):
        raise entry.error(f"{named} takes {' and '.join(map(repr, needed))}", _CONVERSIONS[kind])
    fields = entry.fields(named, ("type", *needed, *optional))
    if missing := [key for key in needed if key not in fields]:
        raise entry.error(f"{what} has no '{missing[0]}'", f"{named.capitalize()} takes {', '.join(needed)}.")
    uncut = {"lower": -1, "upper": 1} if kind == "normal" else {}  # an infinite end cuts nothing off
    keys = tuple(
        key
        for key in (*needed, *optional)
        if key in fields and infinite_sign(fields[key].scalar(f"'{key}'")) != uncut.get(key)
    )
    arguments = tuple(read_amount(fields[key], f"'{key}'", names) for key in keys)
    return DeclaredDistribution(kind, keys, arguments, entry.place)


def _label(entry: Entry, key: str) -> str:
    if key == "unit" and entry.kind == "list" and entry.style == "flow" and len(entry.children) == 1:
        entry = entry.children[0]  # a unit in square brackets, such as [K] or [-]
    entry.refuse_swallowed_command(latex=key == "latex")
    return entry.scalar(f"'{key}'")


def read_labels(fields: Mapping[str, Entry]) -> tuple[str, str, str]:
    unit, label, latex, _ = (_label(fields[text], text) if text in fields else "" for text in LABELS)
    return unit, label, latex


def read_declaration(section: str, key: Entry, entry: Entry, names: Collection[str]) -> Declaration:
    name = read_name(key)
    main = KEYS[section][0]
    fields = entry.fields(f"'{name}'", KEYS[section]) if entry.kind == "mapping" else {main: entry}
    if bounds := _ends_as_list(entry, fields, name):
        fields["bounds"] = bounds
    needed = section == "variables" or (section == "parameters" and "distribution" not in fields)
    if needed and (main not in fields or entry.is_empty):
        example = "1.5" if section == "parameters" else "[0, 10]"
        fix = f"Write '{name}: {example}', or add '{main}: {example}'."
        raise key.error(f"'{name}' has no {main}", fix, in_python=f"Give {example}, or add '{main}': {example}.")
    bounds, value = fields.get("bounds"), fields.get("value") or fields.get("nominal")
    lower, upper = _bounds(bounds, name, section == "variables", names) if bounds else (None, None)
    if bounds and section == "parameters" and not (lower and upper):
        fix = "They are the range in which 'rfeas design' may choose it. Write two numbers, such as [5, 50]."
        raise bounds.error(f"the bounds of the design variable '{name}' must be finite", fix)
    unit, label, latex = read_labels(fields)
    return Declaration(
        name=name,
        section=section,
        place=key.place,
        lower=lower,
        upper=upper,
        bounds_place=(bounds or key).place,
        value=read_amount(value, f"the value of '{name}'", names) if value else None,
        deviation=_deviation(fields["deviation"], name, names) if "deviation" in fields else None,
        distribution=_distribution(fields["distribution"], name, names) if "distribution" in fields else None,
        unit=unit,
        label=label,
        latex=latex,
    )


def formulas_in(entry: Entry) -> Iterator[Entry]:
    """A scalar itself, or those of a quantity's declaration apart from its labels."""
    if entry.kind == "scalar":
        yield entry
    labelled = entry.pairs("a quantity") if entry.kind == "mapping" else [(entry, item) for item in entry.children]
    for key, value in labelled:
        if key.text not in LABELS:
            yield from formulas_in(value)


def read_correlations(entry: Entry, quantities: Mapping[str, Quantity]) -> dict[tuple[str, str], Fraction]:
    random = {name: quantity for name, quantity in quantities.items() if quantity.distribution}
    found: dict[tuple[str, str], Fraction] = {}
    for item in entry.items("'correlations'"):
        if item.kind != "list" or len(item.children) != 3:
            raise item.error(
                "a correlation must be [name, name, value]",
                "Write 'correlations: [[a, b, 0.4]]'.",
                in_python="Write correlations=[('a', 'b', 0.4)].",
            )
        a, b = (part.scalar("a name") for part in item.children[:2])
        for name in (a, b):
            if name not in random:
                fix = (name not in quantities and suggest(name, random)) or "Give it one."
                raise item.error(f"'{name}' has no distribution", fix)
        if a == b or (a, b) in found:
            raise item.error(f"the correlation of '{a}' and '{b}' is already set", "Remove this entry.")
        value = rational(read_constant(item.children[2], "a correlation"))
        if not -1 < value < 1:
            raise item.error(f"a correlation of {float(value):g} is out of range", "Keep it between -1 and 1.")
        found[a, b] = found[b, a] = value
    if found and len(random) > limits.CORRELATED:
        cause = f"there are more than {limits.CORRELATED} random quantities, and some are correlated"
        raise entry.error(cause, "Give fewer of them a distribution, or split the problem.")
    if found and not _is_positive_definite(found):
        raise entry.error("the correlations contradict each other (not positive definite)", "Weaken some of them.")
    return found


def _is_positive_definite(correlations: Mapping[tuple[str, str], Fraction]) -> bool:
    rows = {name: row for row, name in enumerate(dict.fromkeys(a for a, _ in correlations))}
    matrix = np.eye(len(rows))
    for (a, b), value in correlations.items():
        matrix[rows[a], rows[b]] = float(value)
    return bool(np.linalg.eigvalsh(matrix)[0] >= _LEAST_EIGENVALUE)
