"""Results as strict JSON."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import fields, is_dataclass
from typing import Any

from rfeasibility.model.results import Result
from rfeasibility.model.version import JSON_SCHEMA, __version__

_STREAMED = 1000  # a longer list of points is written one point to a line, without being held in memory


def _plain(value: Any) -> Any:
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, Sequence):
        return [_plain(item) for item in value]
    return (
        {name: _plain(item) for name, item in _public(value).items()} if is_dataclass(value) else _plain(value.item())
    )


def _public(record: Any) -> dict[str, Any]:
    return {f.name: getattr(record, f.name) for f in fields(record) if not f.metadata}


def _fields(result: Result) -> dict[str, Any]:
    problem = result.problem
    head = {"schema": JSON_SCHEMA, "version": __version__}
    return head | ({"problem": {"name": problem.name, "sha256": problem.sha256}} if problem else {}) | _public(result)


def as_data(result: Result) -> dict[str, Any]:
    """A result as the dictionaries and lists that --json prints, less `command`. What is not finite is None."""
    return _plain(_fields(result))


def json_text(result: Result, command: str, files: Sequence[str] = ()) -> Iterator[str]:
    data = {"command": command} | _fields(result) | ({"files": files} if files else {})
    if len(data.get("points", ())) <= _STREAMED:
        yield json.dumps(_plain(data), indent=2, allow_nan=False) + "\n"
        return
    points = data.pop("points")
    yield json.dumps(_plain(data), indent=2, allow_nan=False).removesuffix("\n}") + ',\n  "points": ['
    encode = json.JSONEncoder(allow_nan=False).encode
    for position, point in enumerate(points):
        try:
            text = encode(vars(point))
        except ValueError:
            text = encode(_plain(point))
        yield f"{',' if position else ''}\n    {text}"
    yield "\n  ]\n}\n"
