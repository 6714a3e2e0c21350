"""Finding the problem files under the paths that a user names."""

import os
from collections.abc import Iterator, Sequence

from rfeasibility.base.errors import InputError, Place, listed

_SUFFIXES = (".yaml", ".yml")


def find_files(paths: Sequence[str]) -> tuple[dict[str, str | None], list[str]]:
    """Each file once, in a fixed order, with the reason if it is plainly unreadable; and notes on empty folders."""
    files: dict[str, str | None] = {}
    seen: set[str] = set()
    notes = []
    for path in paths:
        found = list(_walk(path)) if os.path.isdir(path) else [(path, None)]
        if not found:
            notes.append(f"There is no .yaml or .yml file under {path}.")
        for file, fault in found:
            if (real := os.path.realpath(file)) not in seen:
                seen.add(real)
                files[file] = fault
    if not files:
        cause = f"there is no .yaml or .yml file under {listed(paths)}" if paths else "no path was given"
        raise InputError(cause, "Name problem files, or folders that hold them.", Place(paths[0] if paths else None))
    return files, notes


def _walk(top: str) -> Iterator[tuple[str, str | None]]:
    """Depth first and by name, skipping hidden entries. A folder that links lead back to is entered once."""
    pending, entered = [top], set()
    while pending:
        path = pending.pop()
        if not os.path.isdir(path):
            if path.lower().endswith(_SUFFIXES):
                special = os.path.exists(path) and not os.path.isfile(path)  # reading a pipe could wait for ever
                yield path, "this is not a regular file" if special else None
        elif (real := os.path.realpath(path)) not in entered:
            entered.add(real)
            try:
                names = sorted(os.listdir(path), reverse=True)
            except OSError as error:
                yield path, f"cannot read the folder: {error.strerror}"
            else:
                pending += [os.path.join(path, name) for name in names if not name.startswith(".")]
