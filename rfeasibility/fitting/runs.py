"""Reads the runs of an experiment: the table, its factors and blocks, and the specs with their responses."""

import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from rfeasibility.base import limits
from rfeasibility.base.errors import InputError, Place, listed, suggest
from rfeasibility.expressions.intervals import Array
from rfeasibility.fitting import mixtures
from rfeasibility.fitting.columns import ColumnNames
from rfeasibility.fitting.factors import Factor, Factors, Mixture
from rfeasibility.fitting.specs import Spec, read_spec, renamed
from rfeasibility.problem.categories import level_named
from rfeasibility.problem.numbers import is_pi
from rfeasibility.tables.array_reader import read_columns
from rfeasibility.tables.arrays import Columns, Data, columns_of, is_path
from rfeasibility.tables.headers import as_name, match_columns, name_of, same_unit
from rfeasibility.tables.layout import ColumnError, TableFile
from rfeasibility.tables.numbers import NumberReader
from rfeasibility.tables.reader import Table, read_table
from rfeasibility.tables.roles import Roles

_MOST_NAMED_ROWS = 10
_MOST_BLENDS = 5_000  # a longer table is no mixture design, and is not read again to look for a remaining part


@dataclass(frozen=True)
class Runs:
    """`points` has a row for each factor. A response is NaN where it was not measured. Blocks are categories."""

    source: str
    factors: Factors
    points: Sequence[Array]
    responses: Mapping[str, Array]
    headers: Mapping[str, str]  # of the responses
    specs: Sequence[Spec]
    blocks: Mapping[Factor, Array]
    notes: tuple[str, ...] = ()
    is_simulated: bool = False  # by `learn`, whose window was stated and then explored

    @property
    def count(self) -> int:
        return len(self.points[0])


def names_in(texts: str | Sequence[str] | None) -> list[str]:
    return [] if texts is None else [text.strip() for text in texts.split(",")] if isinstance(texts, str) else [*texts]


def find_name(written: str, names: Sequence[str]) -> str | None:
    """The one name that the text stands for, by the rules for headers."""
    for key in (as_name(written), name_of(written)):
        if key in names:
            return key
    found = match_columns(names, [name_of(written)]).get(name_of(written), [])
    return names[found[0]] if len(found) == 1 else None


def input_names(texts: Sequence[str]) -> list[str]:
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


def _position(text: str, given: Sequence[str]) -> int | None:
    """Where a column is among those given, if it is written there in the same way or without its unit."""
    for key in (as_name, name_of):
        for position, other in enumerate(given):
            if key(other) == as_name(text) or as_name(other) == key(text):
                return position
    return None


def read_runs(
    data: Data,
    inputs: Sequence[str],
    specs: Sequence[str],
    *,
    block: Sequence[str] = (),
    categorical: Sequence[str] = (),
    mixture: Sequence[str] = (),
    settings: Mapping[str, object] | None = None,
) -> tuple[Runs, ColumnNames]:
    """A category or a part that `inputs` leaves out is an input too, and a block that it names is not."""
    given = [text for text in inputs if _position(text, block) is None]
    for text in (*mixture, *categorical):
        given += [text] * (_position(text, [*given, *block]) is None)
    input_names(given)
    count, given = len(given), [*given, *block]
    names = input_names(given)
    parts, categories = ([names[_position(t, given) or 0] for t in texts] for texts in (mixture, categorical))
    source = TableFile(data, [*given, *specs]) if is_path(data) else _in_memory(data, names, specs)
    headers = source.likely_headers(names) if isinstance(source, TableFile) else source.headers
    columns = ColumnNames(headers, dict(zip(names, given, strict=True)))
    conditions = [read_spec(columns.with_names(text)) for text in specs]
    categories += names[count:]
    try:
        table, responses = _read_table(source, names, categories, conditions, columns.header_of)
    except ColumnError:  # without a column for each, names that differ only in case are one
        written, conditions = conditions, _spelt_alike(names, conditions)
        if conditions == written:
            raise
        table, responses = _read_table(source, names, categories, conditions, columns.header_of)
    notes = [*table.notes, *columns.notes, *_missing_notes(table, responses)]
    table, rows = _measured_runs(table, responses)
    factors, points, remarks = _factors(table, names[:count], list(dict.fromkeys(parts)), rows)
    notes += [
        f"'{name}' holds text, so it is a category, with the levels {listed(table.levels[name])}."
        for name in table.levels
        if name not in categories
    ]
    notes += [note for name, levels in table.levels.items() for note in _alike_levels(name, levels)]
    notes += [note for name in table.levels for note in _lone_levels(table, name)]
    notes += [f"Every run is in the same block of '{name}'." for name in names[count:] if len(table.levels[name]) == 1]
    notes += [] if block else _unused_blocks(table)
    runs = Runs(
        source=table.file,
        factors=replace(factors, chosen=_chosen_levels(factors, settings or {})),
        points=points,
        responses={name: table.columns[name] for name in responses},
        headers={name: table.header_of[name] for name in responses},
        specs=conditions,
        blocks={Factor(name, levels=table.levels[name]): table.columns[name] for name in names[count:]},
        notes=(*notes, *remarks),
    )
    return runs, columns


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


def _read_table(
    source: TableFile | Columns,
    inputs: list[str],
    categories: list[str],
    specs: Sequence[Spec],
    header_of: Mapping[str, str],
) -> tuple[Table, list[str]]:
    """The table, and the responses in order of first use. `header_of` ties some names to their columns."""
    used = list(dict.fromkeys(name for spec in specs for name in spec.names if name not in inputs))
    maybe_constant = [name for name in used if is_pi(name)]
    required = {
        name: header_of.get(name, name) for name in (*inputs, *used) if name in inputs or name not in maybe_constant
    }
    roles = Roles(*([required.get(name, name) for name in names] for names in (categories, inputs, used)))
    if isinstance(source, TableFile):
        table = read_table(source, list(required.values()), maybe_constant, runs=roles)
    else:
        table = read_columns(source, list(required.values()), maybe_constant, runs=roles)
    asked = required | {name: name for name in maybe_constant if name in table.columns}
    table = replace(
        table,
        columns={name: table.columns[key] for name, key in asked.items()},
        header_of={name: table.header_of[key] for name, key in asked.items()},
        units={name: table.units[key] for name, key in asked.items()},
        levels={name: table.levels[key] for name, key in asked.items() if key in table.levels},
    )
    responses = [name for name in used if name in table.columns]
    _check_specs(table, specs, responses)
    largest = 10.0 ** (limits.MAGNITUDE - 20)  # leaves room for coefficients, which can exceed the values
    for name, values in table.columns.items():
        sizes = abs(values[abs(values) > 0])
        if sizes.size and not 1 / largest <= sizes.min() <= sizes.max() <= largest:
            fix = f"Change its unit, so that its numbers lie between {1 / largest:g} and {largest:g}."
            raise InputError(f"the column '{name}' is out of range", fix, Place(table.file))
    return table, responses


def _check_specs(table: Table, specs: Sequence[Spec], responses: Sequence[str]) -> None:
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
        if worded := [name for name in spec.names if name in table.levels]:
            cause = f"the spec '{spec.text[:80]}' uses '{worded[0]}', which holds levels and not numbers"
            raise InputError(cause, "To choose a category's level, use --set.")


def _missing_notes(table: Table, responses: Sequence[str]) -> list[str]:
    notes = []
    for name in responses:
        missing = np.flatnonzero(np.isnan(table.columns[name])).tolist()
        if len(missing) == table.count:
            raise InputError(f"the column '{name}' has no numbers", "Fill in the results first.", Place(table.file))
        if 0 < len(missing) <= _MOST_NAMED_ROWS:
            rows = f"row{'s' * (len(missing) > 1)} {listed(str(table.row_number(position)) for position in missing)}"
            notes.append(f"'{name}' is missing in {rows}, which its model leaves out.")
        elif missing:
            notes.append(f"'{name}' is missing in {len(missing)} of {table.count} runs, which its model leaves out.")
    return notes


def _measured_runs(table: Table, responses: Sequence[str]) -> tuple[Table, Array]:
    """Without the runs that have no response at all, which must not widen the window; and the others' positions."""
    kept = np.flatnonzero(~np.logical_and.reduce([np.isnan(table.columns[name]) for name in responses]))
    if len(kept) < table.count:
        columns, levels = {name: values[kept] for name, values in table.columns.items()}, {}
        for name in table.levels:
            present, positions = np.unique(columns[name], return_inverse=True)
            levels[name], columns[name] = tuple(table.levels[name][int(i)] for i in present), positions.astype(float)
        table = replace(table, columns=columns, levels=levels, count=len(kept))
    return table, kept


def _alike_levels(name: str, levels: Sequence[str]) -> list[str]:
    spellings: dict[str, list[str]] = {}
    for level in levels:
        plain = unicodedata.normalize("NFKC", level).casefold().replace(" ", "").rstrip(".")
        spellings.setdefault(plain, []).append(level)
    alike = (" and ".join(map(repr, group)) for group in spellings.values() if len(group) > 1)
    return [f"In '{name}', {pair} are different levels. If they are one, spell them alike." for pair in alike]


def _lone_levels(table: Table, name: str) -> list[str]:
    counts = np.bincount(table.columns[name].astype(int))
    lone = [repr(level) for level, count in zip(table.levels[name], counts, strict=True) if count == 1]
    return [f"In '{name}', only one run has {listed(lone)}. Check the spelling."] * (0 < len(lone) < len(counts))


def _unused_blocks(table: Table) -> list[str]:
    """Design programs write a column of this name, even for a single block."""
    return [
        f"The column '{header}' is not used. If it holds blocks of runs, give --block {name_of(header)}."
        for column, header in enumerate(table.extra_headers)
        if name_of(header).casefold() in ("block", "blocks")
        and len({row[column] for row in islice(table.extra_rows(), _MOST_BLENDS)}) > 1
    ]


def _factor(table: Table, name: str, values: Array) -> Factor:
    lower, upper = float(values.min()), float(values.max())
    if lower == upper:
        value = f"'{table.levels[name][0]}'" if name in table.levels else f"{lower + 0.0:g}"
        cause = f"the input '{name}' is {value} in every run, so its effect cannot be fitted"
        raise InputError(cause, "Leave it out of --inputs, or add runs that vary it.", Place(table.file))
    if name in table.levels:
        return Factor(name, levels=table.levels[name], header=table.header_of[name])
    return Factor.between(name, lower, upper, table.header_of[name])


def _factors(table: Table, inputs: list[str], parts: list[str], rows: Array) -> tuple[Factors, list[Array], list[str]]:
    """The factors, their values in each run, and notes on a mixture."""
    values, notes = {name: table.columns[name] for name in inputs}, []
    numeric = {name: column for name, column in values.items() if name not in table.levels}
    if not numeric:
        cause = "every input is a category, so there is no range to find a region in"
        raise InputError(cause, "Add an input that is a number, or write two levels as -1 and 1.", Place(table.file))
    factors = {name: _factor(table, name, column) for name, column in values.items()}
    if parts:
        mixtures.check_parts(table, parts, rows)
    elif parts := mixtures.constant_sum(numeric):
        notes.append(f"{listed(parts)} have a constant sum, so they are taken as the parts of a mixture.")
    mixture = None
    if parts:
        if scaled := mixtures.rescaled([values[name] for name in parts]):
            values |= zip(parts, scaled, strict=True)
            notes.append("In some runs the parts miss their total, so they are scaled to meet it.")
        mixture = mixtures.mixture_of(
            [factors[n] for n in parts], [values[n] for n in parts], as_pseudo_components=True
        )
        factors |= {part.name: part for part in mixture.parts}
    elif mixture := _with_remainder(table, factors, numeric, rows):
        *named, last = (part.name for part in mixture.parts)
        notes.append(
            f"{listed(named)} and the column '{last}' have a constant sum, so they are taken as the parts of a "
            "mixture, and the region keeps that sum."
        )
    return Factors(tuple(factors.values()), mixture), list(values.values()), notes


def _with_remainder(
    table: Table, factors: Mapping[str, Factor], numeric: Mapping[str, Array], rows: Array
) -> Mixture | None:
    """The mixture that some inputs make with one further column. Regression needs that one left out, so users do."""
    if len(numeric) < 2 or rows[-1] >= _MOST_BLENDS:
        return None
    others = {name: (table.header_of[name], table.columns[name]) for name in table.columns.keys() - factors.keys()}
    cells = zip(*islice(table.extra_rows(), _MOST_BLENDS), strict=True)
    for header, texts in zip(table.extra_headers, cells, strict=True):
        if (name := name_of(header)) and name not in table.columns:
            others[name] = header, np.array(list(map(NumberReader().one, texts)), float)[rows.astype(int)]
    for name, (header, column) in sorted(others.items()):
        if name not in table.levels and len(group := mixtures.constant_sum({**numeric, name: column}, name)) > 2:
            parts = [*map(factors.__getitem__, group[:-1]), Factor.between(name, column.min(), column.max(), header)]
            return mixtures.mixture_of(parts, [*(numeric[n] for n in group[:-1]), column], as_pseudo_components=False)
    return None


def _chosen_levels(factors: Factors, settings: Mapping[str, object]) -> dict[str, int]:
    categories, chosen = {factor.name: factor.levels for factor in factors if factor.levels}, {}
    for key, value in settings.items():
        if (name := find_name(key, list(categories))) is None:
            fix = suggest(key, categories) or "To hold a number, give --set to the command that reads the problem file."
            raise InputError(f"--set names '{key}', which is no categorical input", fix)
        chosen[name] = categories[name].index(level_named(name, value, categories[name], Place()))
    return chosen
