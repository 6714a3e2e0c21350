"""Writing a file whole or not at all, and never over an input."""

import os
import secrets
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from rfeasibility.base.errors import InputError, Place

PathLike = str | os.PathLike[str]


def checked_target(path: PathLike, suffixes: Collection[str], inputs: Iterable[PathLike] = ()) -> str:
    """The output's suffix in lower case, once it is known to be usable. Call this before any long work."""
    target, place = Path(path), Place(os.fspath(path))
    for source in inputs:
        with suppress(OSError):
            if target.samefile(source):
                raise InputError("the output would overwrite an input", "Choose another name.", place)
    if target.suffix.lower() not in suffixes:
        raise InputError("that format cannot be written here", f"End the name with {', '.join(suffixes)}.", place)
    if os.path.isdir(target):
        raise InputError("the output is a folder", "Name a file.", place)
    if not os.path.isdir(target.parent):
        raise InputError(f"there is no folder '{target.parent}'", "Create it first.", place)
    real = os.path.realpath(target)
    needed = [real] if os.path.exists(real) else []
    if os.path.isfile(real) or not needed:
        needed.append(os.path.dirname(real))  # the temporary file goes there
    if not all(os.access(item, os.W_OK) for item in needed):
        raise InputError("cannot write the file: it or its folder is read-only", "Choose another place.", place)
    return target.suffix.lower()


@contextmanager
def whole_file(path: PathLike) -> Iterator[BinaryIO]:
    """A stream to a temporary file, which takes the target's place only once it is complete."""
    target = Path(os.path.realpath(path))
    temporary = target.with_name(f".rfeas-{secrets.token_hex(6)}.tmp")
    try:
        if target.exists() and not target.is_file():  # a device or pipe cannot be replaced
            with open(target, "wb") as stream:
                yield stream
            return
        with open(temporary, "xb") as stream:
            yield stream
        if target.exists():
            temporary.chmod(target.stat().st_mode)
        temporary.replace(target)
    except BrokenPipeError:
        raise
    except OSError as error:
        fix = "Check the free space and permissions."
        raise InputError(f"cannot write the file: {error.strerror}", fix, Place(os.fspath(path))) from None
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_text(path: PathLike, pieces: Iterable[str]) -> None:
    with whole_file(path) as stream:
        for piece in pieces:
            stream.write(piece.encode("utf-8", "replace"))
