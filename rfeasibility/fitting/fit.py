"""`fit`: reads the runs, fits a polynomial to each response by least squares, and makes the problem file.

An input is a column that was varied, and a response is one that was measured. A spec is a limit on responses.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral

from rfeasibility.base import limits
from rfeasibility.base.errors import InputError, Place, listed, suggest
from rfeasibility.base.results import INTERNAL, Result
from rfeasibility.expressions.intervals import Array
from rfeasibility.fitting.columns import ColumnNames
from rfeasibility.fitting.problem_text import FitFile, statistic_text
from rfeasibility.fitting.regression import Coding, LeastSquaresFit, Regression, Term, polynomial_terms, term_text
from rfeasibility.fitting.specs import Spec, read_spec, renamed
from rfeasibility.problem.numbers import is_pi
from rfeasibility.tables.array_reader import read_columns
from rfeasibility.tables.arrays import Columns, Data, columns_of, is_path
from rfeasibility.tables.headers import as_name, match_columns, name_of, same_unit
from rfeasibility.tables.layout import ColumnError, TableFile
from rfeasibility.tables.reader import Table, read_table

DEFAULT_DEGREE = 2
POOR_R2, POOR_Q2 = 0.75, 0.5
_INSEPARABLE = 1e-7  # what tells such a term from the others is no more than rounding in the table
_BARELY_SEPARABLE = 3e-3  # such a term's coefficient has over 300 times the error that it would have alone


@dataclass(frozen=True)
class ModelFit:
    """`terms` maps each term in the coded inputs to its coefficient. A statistic that the runs cannot give is NaN."""

    r2: float
    q2: float
    rmse: float
    degree: int
    terms: dict[str, float]
    unit: str


@dataclass(frozen=True, kw_only=True)
class FitResult(Result):
    """`text` is the problem file. `observed` and `predicted` hold each response's value in each run."""

    models: dict[str, ModelFit]
    runs: int
    confidence: float | None = None
    files: tuple[str, ...] = ()
    text: str = field(repr=False, metadata=INTERNAL)
    observed: dict[str, Array] = field(repr=False, compare=False, metadata=INTERNAL)
    predicted: dict[str, Array] = field(repr=False, compare=False, metadata=INTERNAL)


def fit(
    data: Data,
    *,
    inputs: Sequence[str],
    specs: Sequence[str],
    degree: int | Mapping[str, int] = DEFAULT_DEGREE,
    confidence: float | None = None,
) -> FitResult:
    """Fit each column that the specs name. In a mapping of degrees, the key '' is for all other responses."""
    if confidence is not None and not 0.5 <= confidence < 1:
        raise InputError(f"the confidence is {confidence:g}", "Write a share from 0.5 to below 1, such as 0.95.")
    given = inputs.split(",") if isinstance(inputs, str) else list(inputs)
    texts = [specs] if isinstance(specs, str) else specs
    names = _input_names(given)
    source = TableFile(data, [*given, *texts]) if is_path(data) else _in_memory(data, names, texts)
    headers = source.likely_headers(names) if isinstance(source, TableFile) else source.headers
    columns = ColumnNames(headers, dict(zip(names, given, strict=True)))
    conditions = [read_spec(columns.with_names(text)) for text in texts]
    try:
        table, responses = _read_runs(source, names, conditions, columns.header_of)
    except ColumnError:  # without a column for each, names that differ only in case are one
        written, conditions = conditions, _spelt_alike(names, conditions)
        if conditions == written:
            raise
        table, responses = _read_runs(source, names, conditions, columns.header_of)
    if isinstance(degree, Mapping):
        degree = {columns.with_names(key): value for key, value in degree.items()}
    degrees = _degrees(degree, responses)
    codings = {name: _coding(table, name) for name in names}
    regressions, solutions, doubts = _regress(table, codings, degrees, spare_runs=0 if confidence is None else 1)
    notes = [*table.notes, *columns.notes, *doubts]

    file = FitFile(table, codings, degrees, regressions, solutions)
    text = file.text(conditions, confidence)
    models = {}
    for name, solution in solutions.items():
        labels = (term_text(term, file.coded_names) for term in regressions[degrees[name]].terms)
        weights = dict(zip(labels, solution.coefficients.tolist(), strict=True))
        models[name] = ModelFit(solution.r2, solution.q2, solution.rmse, degrees[name], weights, table.units[name])
        notes += _warnings(name, models[name])
    return FitResult(
        models=models,
        runs=table.count,
        confidence=confidence,
        text=text,
        observed={name: table.columns[name] for name in responses},
        predicted={name: solution.predicted for name, solution in solutions.items()},
        notes=tuple(notes),
    )


def _regress(
    table: Table, codings: Mapping[str, Coding], degrees: Mapping[str, int], spare_runs: int
) -> tuple[dict[int, Regression], dict[str, LeastSquaresFit], list[str]]:
    """One regression for each degree, the fit of each response, and notes on terms that the runs barely separate."""
    inputs = list(codings)
    coded = [(table.columns[name] - coding.centre) / coding.scale for name, coding in codings.items()]
    regressions: dict[int, Regression] = {}
    solved: dict[str, LeastSquaresFit] = {}
    notes: list[str] = []
    for degree in sorted(set(degrees.values())):
        group = [name for name in degrees if degrees[name] == degree]
        terms = _affordable_terms(table, inputs, degree, group, spare_runs)
        regression = regressions[degree] = Regression(coded, terms, [table.columns[name] for name in group])
        notes += _check_separation(regression, table, inputs, group)
        solved.update(zip(group, regression.solve(), strict=True))
    return regressions, {name: solved[name] for name in degrees}, notes


def _input_names(texts: Sequence[str]) -> list[str]:
    short = list(map(name_of, texts))
    # In 'Conc (A)' and 'Conc (B)' the brackets hold no unit.
    names = [as_name(text) if short.count(name) > 1 else name for text, name in zip(texts, short, strict=True)]
    if not names or not all(names):
        raise InputError("an input has no name", "Name the columns that were varied, as in --inputs time,temp.")
    if len(names) > limits.VARIABLES:
        raise InputError(f"there are more than {limits.VARIABLES} inputs", "Leave out those that matter least.")
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"the input '{repeated[0]}' is given twice", "Name each input once.")
    return names


def _in_memory(data: Data, inputs: list[str], specs: Sequence[str]) -> Columns:
    """An array with no names holds the inputs, and then the responses in the order in which the specs name them."""

    def orders() -> list[list[str]]:
        used = (name for text in specs for name in read_spec(text).names if not is_pi(name))
        return [list(dict.fromkeys([*inputs, *used]))]

    return columns_of(data, "data", orders)


def _spelt_alike(inputs: list[str], specs: list[Spec]) -> list[Spec]:
    """The specs, with names that differ only in case spelt as the first of them."""
    first = {name.casefold(): name for name in reversed([*inputs, *(name for spec in specs for name in spec.names)])}
    return [renamed(spec, {n: first[n.casefold()] for n in spec.names if n not in inputs}) for spec in specs]


def _read_runs(
    source: TableFile | Columns, inputs: list[str], specs: Sequence[Spec], header_of: Mapping[str, str]
) -> tuple[Table, list[str]]:
    """The table, and the responses in order of first use. `header_of` ties some names to their columns."""
    used = list(dict.fromkeys(name for spec in specs for name in spec.names if name not in inputs))
    maybe_constant = [name for name in used if is_pi(name)]
    required = {
        name: header_of.get(name, name) for name in (*inputs, *used) if name in inputs or name not in maybe_constant
    }
    if isinstance(source, TableFile):
        table = read_table(source, list(required.values()), maybe_constant, are_runs=True)
    else:
        table = read_columns(source, list(required.values()), maybe_constant, are_runs=True)
    asked = required | {name: name for name in maybe_constant if name in table.columns}
    table = replace(
        table,
        columns={name: table.columns[key] for name, key in asked.items()},
        header_of={name: table.header_of[key] for name, key in asked.items()},
        units={name: table.units[key] for name, key in asked.items()},
    )
    responses = [name for name in used if name in table.columns]
    fix = "Limit a measured column, as in --spec 'yield >= 80'."
    if not responses:
        raise InputError("no spec names a response, so there is nothing to fit", fix)
    for spec in specs:
        for name, unit in spec.units.items():
            if not same_unit(unit, table.units.get(name, "")):
                cause = f"a spec has '{name} ({unit})', but that is not the unit of its column"
                raise InputError(cause, "Write the header as it is, or the name alone. To multiply, write '*'.")
        if not table.columns.keys() & spec.names:
            raise InputError(f"the spec '{spec.text[:80]}' names no column", fix)
    largest = 10.0 ** (limits.MAGNITUDE - 20)  # leaves room for coefficients, which can exceed the values
    for name, values in table.columns.items():
        sizes = abs(values[values != 0])
        if sizes.size and (sizes.max() > largest or (sizes.min() if name in inputs else sizes.max()) < 1 / largest):
            fix = f"Change its unit, so that its numbers lie between {1 / largest:g} and {largest:g}."
            raise InputError(f"the column '{name}' is out of range", fix, Place(table.file))
    return table, responses


def _degrees(degree: int | Mapping[str, int], responses: list[str]) -> dict[str, int]:
    given = degree if isinstance(degree, Mapping) else {"": degree}
    for value in given.values():
        if not isinstance(value, Integral) or not 1 <= value <= limits.FIT_DEGREE:
            raise InputError(f"the degree is {value!r}", f"Choose a whole number from 1 to {limits.FIT_DEGREE}.")
    degrees = dict.fromkeys(responses, int(given.get("", DEFAULT_DEGREE)))
    for key in filter(None, given):
        found = match_columns(responses, [name_of(key)]).get(name_of(key), [])
        if len(found) != 1:
            raise InputError(f"a degree is given for '{key}', which is no response in a spec", suggest(key, responses))
        degrees[responses[found[0]]] = int(given[key])
    return degrees


def _coding(table: Table, name: str) -> Coding:
    coding = Coding.of(table.columns[name])
    if coding.lower == coding.upper:
        cause = f"the input '{name}' is {coding.lower + 0.0:g} in every run, so its effect cannot be fitted"
        raise InputError(cause, "Leave it out of --inputs, or add runs that vary it.", Place(table.file))
    return coding


def _remedy(degree: int, runs: str) -> str:
    return f"Add {runs}, or " + (f"use --degree {degree - 1}." if degree > 1 else "leave out an input.")


def _affordable_terms(table: Table, inputs: list[str], degree: int, group: list[str], spare_runs: int) -> list[Term]:
    count = math.comb(len(inputs) + degree, degree)
    model = f"degree {degree} for {listed(group)} has {count} terms"
    if count > limits.FIT_TERMS:
        raise InputError(f"{model}, and the limit is {limits.FIT_TERMS}", "Lower --degree, or use fewer inputs.")
    terms = polynomial_terms(len(inputs), degree)
    if (missing := count + spare_runs - table.count) > 0:
        shown = listed((term_text(term, inputs) for term in terms), most=28)
        purpose = ", and --confidence needs one run more than that" if spare_runs else ""
        cause = f"{table.count} runs are too few: {model} ({shown}){purpose}"
        raise InputError(cause, _remedy(degree, f"at least {missing} more"), Place(table.file))
    return terms


def _check_separation(regression: Regression, table: Table, inputs: list[str], group: list[str]) -> list[str]:
    """Refuses terms that the runs cannot separate, and gives a note on those that they barely can."""

    def described(found: dict[Term, list[Term]]) -> str:
        pairs = [
            f"{term_text(term, inputs)} from "
            + (listed(term_text(other, inputs) if other else "the constant" for other in others) or "zero")
            for term, others in found.items()
        ]
        return "; ".join(pairs[:8]) + (f"; and {len(pairs) - 8} more" if len(pairs) > 8 else "")

    fix = _remedy(len(regression.terms[-1]), "runs at other levels or combinations of these inputs")
    if found := regression.inseparable(_INSEPARABLE):
        raise InputError(f"for {listed(group)}, the runs cannot separate {described(found)}", fix, Place(table.file))
    if found := regression.inseparable(_BARELY_SEPARABLE):
        doubt = "so the fit is unreliable away from the runs"
        return [f"For {listed(group)}, the runs barely separate {described(found)}, {doubt}. {fix}"]
    return []


def _warnings(name: str, model: ModelFit) -> Iterator[str]:
    if math.isnan(model.r2):
        yield f"'{name}' is the same in every run, so its model is that constant."
    elif math.isnan(model.rmse):
        yield (
            f"The design is saturated for '{name}': with as many terms as runs, the model passes through every run "
            "and nothing checks it. Add runs, or lower the degree."
        )
    elif model.r2 < POOR_R2 or model.q2 < POOR_Q2:
        yield (
            f"Poor fit for '{name}': R² is {statistic_text(model.r2)} and Q² is {statistic_text(model.q2)}, where "
            f"{POOR_R2} and {POOR_Q2} or more are wanted, so its limits are uncertain. Try another degree, or add runs."
        )
    elif math.isnan(model.q2):
        yield f"Q² is unknown for '{name}': a term rests on a single run, which the others cannot predict. Add runs."
