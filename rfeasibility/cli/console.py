"""The standard streams: their encoding and failures, and errors, colour and the progress bar."""

import errno
import io
import os
import re
import stat
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO

import click

from rfeasibility.base.errors import InputError

# Control characters other than tab, and the marks that reverse the direction of text.
_CONTROL = re.compile("[\x00-\x08\x0a-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_VERDICT = re.compile(r"^(?:(Feasible(?= at)|Flexible)|(Infeasible|Not flexible|Error)|Undecided)\b")
_SHOWN_WIDTH = 100  # characters of a faulty line, around the fault
_PATIENCE = 0.7  # seconds before a progress bar is worth its start-up


def shown(line: str, terminal: bool) -> str:
    """A line whose text cannot control the terminal, with a leading verdict in colour."""
    line = _CONTROL.sub(lambda match: ascii(match.group())[1:-1], line)
    if not terminal or os.environ.get("NO_COLOR") or os.environ.get("TERM") == "dumb":
        return line
    return _VERDICT.sub(
        lambda m: click.style(m[0], fg="green" if m[1] else "red" if m[2] else "yellow", bold=True), line
    )


def write_as_utf8(stream: TextIO) -> None:
    """Redirected code and data get the encoding of -o. The locale's may lack a character, and Python rejects it."""
    if isinstance(stream, io.TextIOWrapper) and not stream.isatty():
        stream.reconfigure(encoding="utf-8", errors="backslashreplace")


def is_closed_pipe(error: OSError, stream: TextIO) -> bool:
    """Windows can report a pipe that has lost its reader as EINVAL."""
    if error.errno == errno.EINVAL:
        return stat.S_ISFIFO(os.fstat(stream.fileno()).st_mode)
    return isinstance(error, BrokenPipeError)


def silence(stream: TextIO) -> None:
    """For a stream that has failed. Python flushes it again at exit, where a failure would change the exit code."""
    with suppress(OSError), open(os.devnull, "wb") as nowhere:
        os.dup2(nowhere.fileno(), stream.fileno())


def complain(lines: Iterable[str]) -> None:
    try:
        for line in lines:
            print(shown(line, sys.stderr.isatty()), file=sys.stderr)
    except OSError:
        silence(sys.stderr)


def error_lines(error: InputError) -> Iterator[str]:
    """The cause, the faulty line with a caret under the fault, and the fix."""
    place = error.place
    yield f"Error: {InputError(error.cause, '', place)}"
    if place.text is not None and place.text.strip():
        column = (place.column or 1) - 1
        start = max(0, column - _SHOWN_WIDTH // 2) if len(place.text) > _SHOWN_WIDTH else 0
        yield "    " + place.text[start : start + _SHOWN_WIDTH].replace("\t", " ")
        if place.column:
            yield "    " + " " * (column - start) + "^"
    if error.fix:
        yield error.fix


@contextmanager
def progress_bar() -> Iterator[None]:
    """Show the progress of long work on standard error, if that is a terminal."""
    if not sys.stderr.isatty():
        yield
        return
    from rfeasibility.solvers.budget import listener

    started = time.monotonic()
    bars: list[Any] = []

    def show(label: str, fraction: float) -> None:
        if not bars and time.monotonic() - started > _PATIENCE:
            from rich.console import Console
            from rich.progress import Progress, TextColumn

            # A label may quote a simulator, so it is not read as markup.
            columns = TextColumn("{task.description}", markup=False), *Progress.get_default_columns()[1:]
            bars.append(Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False))
            bars[0].add_task("", total=1.0)
            bars[0].start()
        if bars:
            bars[0].update(0, description=shown(label, terminal=False), completed=fraction)

    token = listener.set(show)
    try:
        yield
    finally:
        listener.reset(token)
        for bar in bars:
            bar.stop()
