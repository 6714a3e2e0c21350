"""Results as strict JSON, for --json and `as_data`. A result's fields are the keys, and what is not finite is null."""

import json
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import fields, is_dataclass
from typing import Any

from rfeasibility.base.results import Result
from rfeasibility.base.version import JSON_SCHEMA, __version__

_STREAMED = 1000  # a longer list of points is written one point to a line, without being held in memory


def _plain(value: Any, infinities: bool = False) -> Any:
    """A value as the types that `json` knows."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) or (infinities and math.isinf(value)) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Mapping):
        return {key: _plain(item, infinities) for key, item in value.items()}
    if isinstance(value, Sequence):
        return [_plain(item, infinities) for item in value]
    return _plain(_public(value) if is_dataclass(value) else value.item(), infinities)


def _public(record: Any) -> dict[str, Any]:
    """The fields that are not marked INTERNAL."""
    return {f.name: getattr(record, f.name) for f in fields(record) if not f.metadata}


def _fields(result: Result) -> dict[str, Any]:
    problem = result.problem
    head = {"schema": JSON_SCHEMA, "version": __version__}
    return head | ({"problem": {"name": problem.name, "sha256": problem.sha256}} if problem else {}) | _public(result)


def as_data(result: Result) -> dict[str, Any]:
    """A result as the dictionaries and lists that --json prints, less `command`. What is not finite is None."""
    return _plain(_fields(result))


def with_infinities(result: Result) -> dict[str, Any]:
    """As `as_data`, but an infinity keeps its sign, so that a condition can be judged."""
    return _plain(_fields(result), infinities=True)


def json_text(result: Result, command: str, files: Sequence[str] = ()) -> Iterator[str]:
    """One JSON object, in parts to be written one after another."""
    data: dict[str, Any] = {"command": command} | _fields(result) | ({"files": files} if files else {})
    if len(data.get("points", ())) <= _STREAMED:
        yield json.dumps(_plain(data), indent=2, allow_nan=False) + "\n"
        return
    points = data.pop("points")
    yield json.dumps(_plain(data), indent=2, allow_nan=False).removesuffix("\n}") + ',\n  "points": ['
    for position, block in enumerate(points.blocks()):
        template, columns = _row_template(vars(block))
        yield ("," if position else "") + ",".join(map(f"\n    {template}".__mod__, zip(*columns, strict=True)))
    yield "\n  ]\n}\n"


def _row_template(table: Mapping[str, Any]) -> tuple[str, list[Iterable[str]]]:
    """One row of nested columns as JSON with a %s for each value, and the columns as JSON text.

    This is several times faster than encoding a dictionary for each row.
    """
    slots: list[str] = []
    columns: list[Iterable[str]] = []
    for name, content in table.items():
        slot, inner = _row_template(content) if isinstance(content, Mapping) else ("%s", [_encoded(content)])
        slots.append(f"{json.dumps(name).replace('%', '%%')}: {slot}")
        columns += inner
    return "{" + ", ".join(slots) + "}", columns


def _encoded(column: list[Any]) -> Iterable[str]:
    """A column's values as JSON text. Those that are not floats repeat, so each is encoded once."""
    if not isinstance(column[0], float):
        return map({value: json.dumps(value) for value in set(column)}.__getitem__, column)
    if math.isfinite(sum(column)):
        return map(repr, column)
    return (repr(value) if math.isfinite(value) else "null" for value in column)
