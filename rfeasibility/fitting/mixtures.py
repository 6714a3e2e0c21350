"""Mixtures: inputs that are shares of a whole, so that they keep a constant sum."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from rfeasibility.base.errors import InputError, Place, listed
from rfeasibility.base.results import simplest_between
from rfeasibility.expressions.intervals import Array
from rfeasibility.fitting.factors import Factor, Mixture
from rfeasibility.tables.reader import Table

# How far rounding may leave a sum from its total: as a share of the total (thirds as 0.33), and of the narrowest range.
_OF_TOTAL, _OF_RANGE = 0.021, 0.1
_HARMLESS = 0.002  # a sum that is off by less (thirds as 0.333) is fitted as it is written


def _total(sums: Array) -> float:
    """The roundest number that the sums scatter about."""
    middle = float(np.median(sums))
    reach = min(float(np.ptp(sums)), _OF_TOTAL * abs(middle)) + 1e-12 * abs(middle)
    is_thirds = abs(middle / 10 ** round(np.log10(abs(middle) or 1)) - 1) <= _OF_TOTAL / 2 and reach > 1e-9 * middle
    return 10.0 ** round(np.log10(middle)) if is_thirds else float(simplest_between(middle - reach, middle + reach))


def _has_constant_sum(columns: Sequence[Array]) -> bool:
    sums = np.sum(columns, axis=0)
    total = _total(sums)
    slack = min(_OF_TOTAL * total, _OF_RANGE * min(map(np.ptp, columns)))
    return bool(total > 0 and np.abs(sums - total).max() <= slack)


def constant_sum(columns: Mapping[str, Array], last: str | None = None) -> list[str]:
    """The names of columns that keep a constant sum, or none. With `last`, only a group that ends with it counts.

    Regressing one part on the other columns gives the other parts a slope of -1, and anything else a slope of 0.
    """
    shares = {name: values for name, values in columns.items() if values.min() >= 0 and np.ptp(values) > 0}
    names = list(shares)
    if len(names) < 2 or len(shares[names[0]]) <= 2 or (last is not None and last not in shares):
        return []
    if _has_constant_sum(list(shares.values())):
        return names
    step = max(1, len(shares[names[0]]) // 1000)  # a thousand runs are enough to propose a group
    centred = np.array([values[::step] - values[::step].mean() for values in shares.values()])
    centred /= np.abs(centred).max() or 1.0
    products = centred @ centred.T
    for target in reversed(range(1, len(names))) if last is None else [names.index(last)]:
        slopes = np.linalg.lstsq(products[:target, :target], products[:target, target])[0]
        group = [*(names[other] for other in np.flatnonzero(np.abs(slopes + 1) < 0.25)), names[target]]
        if len(group) > 1 and _has_constant_sum([shares[name] for name in group]):
            return group
    return []


def check_parts(table: Table, parts: Sequence[str], rows: Array) -> None:
    """Refuses a stated mixture whose parts are not shares of one total. `rows` are the runs' positions in the file."""
    if len(parts) < 2:
        raise InputError("a mixture needs two parts or more", "Name them all, as in --mixture oil,water,salt.")
    if worded := [name for name in parts if name in table.levels]:
        raise InputError(f"the part '{worded[0]}' holds levels, not amounts", "Leave it out of --mixture.")
    columns = np.array([table.columns[name] for name in parts])
    sums, place = columns.sum(axis=0), Place(table.file)
    if columns.min() < 0:
        part, run = divmod(int(columns.argmin()), len(sums))
        cause = f"the part '{parts[part]}' is negative in row {table.row_number(int(rows[run]))}"
        raise InputError(cause, "Give the amounts themselves, not coded ones.", place)
    usual = float(np.median(sums))
    if abs(sums[run := int(np.abs(sums - usual).argmax())] - usual) > _OF_TOTAL * usual:
        row = table.row_number(int(rows[run]))
        cause = f"{listed(parts)} add up to {sums[run]:.6g} in row {row}, but typically to {usual:.6g}"
        raise InputError(cause, "Correct the row, or name every part in --mixture.", place)


def mixture_of(parts: Sequence[Factor], columns: Sequence[Array], *, as_pseudo_components: bool) -> Mixture:
    total = _total(np.sum(columns, axis=0))
    if as_pseudo_components:
        free = float(f"{total - sum(part.lower for part in parts):.12g}")
        parts = [replace(part, centre=part.lower, scale=free) for part in parts]
    return Mixture(tuple(parts), total, tuple(float(values.mean()) for values in columns))


def rescaled(columns: Sequence[Array]) -> list[Array] | None:
    """The parts scaled to their total, if rounding has left a sum far enough off to distort Scheffé's model."""
    sums = np.sum(columns, axis=0)
    total = _total(sums)
    if np.abs(sums - total).max() <= _HARMLESS * (total - sum(values.min() for values in columns)):
        return None
    return [values * (total / sums) for values in columns]
