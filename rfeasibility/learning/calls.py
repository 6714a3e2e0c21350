"""One call of a simulator, which is a program or a Python function, for one or more points.

A program gets its points as CSV on standard input, and no shell is involved. Time limits belong to whoever runs a call.
"""

import inspect
import os
import pickle
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import traceback
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import IO, Any

from rfeasibility.base.blas import users_environment
from rfeasibility.base.errors import InputError, Place, listed
from rfeasibility.learning.printed import BadOutput, Outcome, outcome_of, read_printed
from rfeasibility.verification.records import Reply

Point = Mapping[str, float]
Function = Callable[..., Any]

LINE_BREAK = " / "  # in an error, which the log keeps on one line
_MOST_OUTPUT = 16_000_000  # bytes; a program that prints more is in a loop
_WATCH_SECONDS = 0.2
_ERROR_LINES, _ERROR_BYTES = 6, 4_000  # of the end of its standard error


@dataclass(frozen=True)
class Call:
    """A task for a worker. Its reply is 'passed', with an outcome for each point, or else says why there are none."""

    simulator: "Program | PythonFunction"
    points: tuple[Point, ...]
    responses: tuple[str, ...]

    @property
    def size(self) -> int:
        return len(self.points)

    def answer(self) -> Reply:
        try:
            return Reply("passed", content=self.simulator.outcomes(self.points, self.responses))
        except BadOutput as error:
            return Reply("failed", (str(error),))
        except InputError as error:
            return Reply("error", (error.message,), began=False)


@dataclass(frozen=True)
class Program:
    """It runs in `folder`, on any machine that has one of that name."""

    words: tuple[str, ...]
    folder: str

    @staticmethod
    def of(command: str | os.PathLike[str] | Sequence[object]) -> "Program":
        if isinstance(command, str):
            try:  # on Windows, a backslash is part of a path
                words = (
                    shlex.split(command)
                    if os.name != "nt"
                    else [w.strip('"') for w in shlex.split(command, posix=False)]
                )
            except ValueError as error:
                raise InputError(f"cannot split --run into words: {error}", "Check its quotes.") from None
        elif isinstance(command, os.PathLike):
            words = [os.path.abspath(command)]
        else:
            words = list(map(str, command)) if isinstance(command, Sequence) else []
        if not words:
            raise InputError("--run names no program", "Give its command line, such as 'python sim.py'.")
        return Program(tuple(words), os.getcwd())

    @property
    def advice(self) -> str:
        text = "It must read a CSV of points on standard input, and print a CSV of responses with a header."
        if {"|", "<", ">", "&&", ";"}.isdisjoint(self.words):
            return text
        return f"{text} No shell reads --run, so put pipes and redirections in a script."

    def outcomes(self, points: Sequence[Point], responses: Sequence[str]) -> list[Outcome]:
        # Files, unlike pipes, cannot be held open by a process that the simulator leaves behind.
        with tempfile.TemporaryFile() as given, tempfile.TemporaryFile() as printed, tempfile.TemporaryFile() as errors:
            rows = [list(points[0]), *(map(repr, point.values()) for point in points)]
            given.write("".join(",".join(row) + "\n" for row in rows).encode())
            given.seek(0)
            code = self._run(given, printed, errors)
            try:
                if code:
                    ending = (
                        f"it ended with exit code {code}" if code > 0 else f"it was ended: {signal.strsignal(-code)}"
                    )
                    raise BadOutput(f"{ending}: {said}" if (said := _tail(errors) or _tail(printed)) else ending)
                printed.seek(0)
                return read_printed(printed.read(_MOST_OUTPUT).decode(errors="replace"), points, responses)
            except BadOutput as error:
                raise BadOutput(
                    f"{error}. It said: {said}" if not code and (said := _tail(errors)) else error
                ) from None

    def _run(self, given: IO[bytes], printed: IO[bytes], errors: IO[bytes]) -> int:
        folder = self.folder if os.path.isdir(self.folder) else None
        program, *arguments = self.words
        if program in ("python", "python3") and not shutil.which(program):  # many systems have only one of the two
            program = sys.executable
        try:
            process = subprocess.Popen(
                [program, *arguments], stdin=given, stdout=printed, stderr=errors, cwd=folder, env=users_environment()
            )
        except (OSError, ValueError) as error:
            cause = f"cannot start '{self.words[0]}': {getattr(error, 'strerror', error)}"
            raise InputError(cause, "Give the program, then its arguments, as in 'python sim.py'.") from None
        while True:
            with suppress(subprocess.TimeoutExpired):
                return process.wait(_WATCH_SECONDS)
            if os.fstat(printed.fileno()).st_size > _MOST_OUTPUT:
                process.kill()
                process.wait()
                raise BadOutput(f"it printed more than {_MOST_OUTPUT // 10**6} MB")


def _tail(stream: IO[bytes]) -> str:
    stream.seek(max(0, os.fstat(stream.fileno()).st_size - _ERROR_BYTES))
    lines = [" ".join(line.split()) for line in stream.read().decode(errors="replace").splitlines()]
    return LINE_BREAK.join([line for line in lines if line.strip("^~ ")][-_ERROR_LINES:])[-400:]


@dataclass(frozen=True)
class PythonFunction:
    """It is called for one point at a time. For a cluster it is `packed`, since a lambda cannot be pickled as it is."""

    function: Function | bytes
    style: str  # how it takes a point: by 'keywords', as a 'dict', or by 'position'
    advice = "It must give a dict of the responses, or one number for each in the order in which the specs name them."

    @staticmethod
    def of(function: Function, inputs: Sequence[str]) -> "PythonFunction":
        try:
            signature = inspect.signature(function)
        except ValueError:  # as for some compiled functions
            return PythonFunction(function, "position")
        ways = {"keywords": ((), dict.fromkeys(inputs)), "dict": ((None,), {}), "position": (inputs, {})}
        for style, (args, keys) in ways.items():
            with suppress(TypeError):
                signature.bind(*args, **keys)
                return PythonFunction(function, style)
        fix = f"Give it the arguments {listed(inputs)}, or one argument for a dict of them."
        raise InputError(f"the function takes {signature}", fix, Place(argument="run"))

    def packed(self) -> "PythonFunction":
        import cloudpickle

        try:
            return PythonFunction(cloudpickle.dumps(self.function), self.style)
        except Exception as error:
            fix = "Open files and connections inside the function, or leave out --scheduler."
            raise InputError(f"the function cannot be sent to a cluster: {error}", fix) from None

    def outcomes(self, points: Sequence[Point], responses: Sequence[str]) -> list[Outcome]:
        try:
            function = pickle.loads(self.function) if isinstance(self.function, bytes) else self.function
        except Exception as error:
            raise InputError(f"a worker cannot load the function: {error!r}", "Install what it imports.") from None
        return [self._outcome(function, dict(point), responses) for point in points]

    def _outcome(self, function: Function, point: dict[str, float], responses: Sequence[str]) -> Outcome:
        inputs = list(point)
        try:
            if self.style == "keywords":
                given = function(**point)
            else:
                given = function(point) if self.style == "dict" else function(*point.values())
        except (Exception, SystemExit) as error:
            frame = traceback.extract_tb(error.__traceback__)[-1]
            return Outcome(error=f"{type(error).__name__}: {error} ({os.path.basename(frame.filename)}:{frame.lineno})")
        given = given._asdict() if hasattr(given, "_asdict") else given
        if hasattr(given, "keys"):
            return outcome_of({str(key): _scalar(given[key]) for key in list(given.keys())}, inputs, responses)
        values = given.ravel() if hasattr(given, "ravel") else given if isinstance(given, list | tuple) else [given]
        if len(values) != len(responses):
            return Outcome(error=f"it gave {len(values)} values for {listed(responses)}")
        return outcome_of(dict(zip(responses, map(_scalar, values), strict=True)), inputs, responses)


def _scalar(value: Any) -> Any:
    return value.item() if getattr(value, "size", 0) == 1 and hasattr(value, "item") else value
