"""Data that a Python caller holds in memory, as named columns: arrays, mappings of columns, and data frames.

A data frame is known by what it can do, not by its class, so pandas, polars and pyarrow work without being imported.
"""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rfeasibility.base import limits
from rfeasibility.base.errors import InputError, Place, listed

Data = Any  # a path, an array, a mapping of columns or a data frame; their libraries share no type

_NOT_NUMBERS = (bool, np.bool_, np.complexfloating, np.datetime64, np.timedelta64)  # although float() takes them
_FORMS = "Give a data frame, a dict of columns, or a 2-D array with a row for each point."


@dataclass(frozen=True)
class Columns:
    """Columns of equal length. Rows count from 0, as in Python. `argument` is the one that held the data."""

    argument: str
    headers: list[str]
    cells: list[NDArray[Any]]
    by_position: bool  # whether the columns came with no names

    @property
    def count(self) -> int:
        return len(self.cells[0]) if self.cells else 0

    def error(self, cause: str, fix: str) -> InputError:
        return InputError(cause, fix, Place(argument=self.argument))

    def numbers(
        self, column: int, rows: NDArray[np.intp], is_missing: Callable[[str], bool] | None = None
    ) -> NDArray[np.float64]:
        """A copy of these rows of a column, as floats. A cell that is no finite number is refused, unless missing."""
        cells = self.cells[column][rows]
        if cells.dtype.kind == "f" and cells.itemsize < 8:
            values = cells.astype(str).astype(float)  # the decimal that it prints as, so that 0.1 meets x <= 0.1
        elif cells.dtype.kind in "fiu":
            values = cells.astype(float)
        else:
            values = np.fromiter(map(_as_float, cells), float, len(cells))
        faulty = np.flatnonzero(~np.isfinite(values)).tolist()
        if faulty := [row for row in faulty if not (is_missing and is_missing(str(cells[row])))]:
            where = f"row {rows[faulty[0]]} (counting from 0), column '{self.headers[column]}'"
            cause = f"{where} holds {str(cells[faulty[0]])[:40]!r}, which is not a finite number"
            raise self.error(cause, "Give it a number, or leave the row out.")
        return values


def _as_float(cell: Any) -> float:
    if isinstance(cell, _NOT_NUMBERS):
        return np.nan
    try:
        return float(cell)
    except (TypeError, ValueError, OverflowError):
        return np.nan


def is_path(data: object) -> bool:
    return isinstance(data, str | bytes | os.PathLike)


def labelled_values(point: Any) -> Mapping[str, Any] | None:
    """The values of one point by name, if it is a mapping, a row of a data frame or a row of a structured array."""
    if isinstance(point, np.void) and point.dtype.names:
        return {name: point[name] for name in point.dtype.names}
    if not hasattr(point, "keys") or _frame_labels(point) is not None:
        return None
    labels = point.keys()
    if not isinstance(point, Mapping) and not all(isinstance(label, str) for label in labels):
        return None
    values = {str(label): point[label] for label in labels}
    return None if any(map(_is_column, values.values())) else values


def holds_columns(points: Any) -> bool:
    """Whether the points come as columns of numbers, and not one by one."""
    if isinstance(points, np.ndarray) and points.dtype.kind in "OU" and points.size:
        return isinstance(points.flat[0], Real) and points.ndim == 1  # its cells may be formulas, such as '1/3'
    if isinstance(points, Sequence):
        return len(points) > 0 and isinstance(points[0], Real)
    return isinstance(points, Mapping) or hasattr(points, "__array__") or _frame_labels(points) is not None


def columns_of(data: Any, argument: str, orders: Callable[[], Sequence[Sequence[str]]]) -> Columns:
    """The columns of any form of data. Columns with no names take those of the one of `orders()` that fits."""
    place = Place(argument=argument)
    named = _named_columns(data)
    by_position = named is None
    if named is None:
        named = _numbered_columns(_array(data, place), orders(), place)
    headers, cells = [name for name, _ in named], [_array(column, place) for _, column in named]
    count = next((len(column) for column in cells if column.ndim), 1)
    for header, column in zip(headers, cells, strict=True):
        if column.ndim > 1:
            raise InputError(f"the column '{header}' has the shape {column.shape}", "Flatten it, with .ravel().", place)
        if column.ndim and len(column) != count:
            cause = f"the column '{header}' has {len(column)} values, but an earlier one has {count}"
            raise InputError(cause, "Give each column a value for every row.", place)
    if count > limits.TABLE_ROWS:
        raise InputError(f"there are more than {limits.TABLE_ROWS} rows", "Split them.", place)
    return Columns(argument, headers, [np.broadcast_to(column, count) for column in cells], by_position)


def _is_column(value: Any) -> bool:
    return not isinstance(value, str) and hasattr(value, "__len__") and getattr(value, "ndim", 1) > 0


def _frame_labels(data: Any) -> list[Any] | None:
    if not (hasattr(data, "__len__") and hasattr(data, "__getitem__")):
        return None
    # pyarrow's `columns` are the values. A pandas frame would answer `column_names` with a column of that name.
    labels = getattr(data, "column_names" if hasattr(type(data), "column_names") else "columns", None)
    return None if labels is None else list(labels)


def _named_columns(data: Any) -> list[tuple[str, Any]] | None:
    if isinstance(data, Mapping):
        return [(str(name), column) for name, column in data.items()]
    if isinstance(data, np.ndarray):
        return [(name, data[name]) for name in data.dtype.names] if data.dtype.names else None
    if (labels := _frame_labels(data)) is not None:
        if labels == list(range(len(labels))):  # a frame made from a bare array
            return None
        # Where two columns share a label, only `items` tells them apart.
        pairs = data.items() if hasattr(data, "items") else ((label, data[label]) for label in labels)
        return [(str(label), column) for label, column in pairs]
    if isinstance(name := getattr(data, "name", None), str) and name and hasattr(data, "__array__"):
        return [(name, data)]  # one column of a frame
    if isinstance(data, Sequence) and data and all(isinstance(row, Mapping) for row in data):
        names = dict.fromkeys(name for row in data for name in row)
        return [(str(name), [row.get(name) for row in data]) for name in names]
    return None


def _array(data: Any, place: Place) -> NDArray[Any]:
    if isinstance(data, np.ma.MaskedArray):  # the number under a mask is not data
        return np.where(data.mask, None, data.data) if np.ma.is_masked(data) else np.asarray(data.data)  # type: ignore[call-overload]
    try:
        return np.asarray(data)
    except (TypeError, ValueError):
        raise InputError("the rows are not all of one length", _FORMS, place) from None


def _numbered_columns(array: NDArray[Any], orders: Sequence[Sequence[str]], place: Place) -> list[tuple[str, Any]]:
    if not array.ndim:
        raise InputError(f"this {type(array.item()).__name__} is not a table", _FORMS, place)
    shape = array.shape
    if not len(array):
        array = np.empty((0, len(orders[0])))
    elif array.ndim == 1:  # the values of the only name, or else one point
        array = array[:, None] if len(orders[0]) == 1 else array[None, :]
    for names in orders:
        if array.ndim == 2 and array.shape[1] == len(names):
            return list(zip(names, array.T, strict=True))
    cause = f"the array has the shape {shape}, but needs a column for each of {listed(orders[0]) or 'no names'}"
    is_transposed = len(shape) == 2 and shape[0] in map(len, orders)
    raise InputError(cause, "Transpose it, with .T." if is_transposed else _FORMS, place)
