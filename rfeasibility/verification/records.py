"""What is sent to a worker, what comes back, and the result of the whole run."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal, Protocol

from rfeasibility.base.results import INTERNAL, Result

Status = Literal["passed", "failed", "error"]


@dataclass(frozen=True)
class Job:
    """Run one `expect` entry, or with no `entry` validate the file and list its entries."""

    file: str
    content: bytes = field(repr=False)
    entry: int | None = None
    size: ClassVar[int] = 1

    def answer(self) -> "Reply":
        from rfeasibility.verification.worker import answer

        return answer(self)


@dataclass(frozen=True)
class Reply:
    """A worker's answer to a task. Only a job that lists a file fills in `entries`."""

    status: Status
    messages: tuple[str, ...] = ()
    line: int | None = None  # where the file is at fault
    entries: tuple[tuple[int | None, str], ...] = ()  # the line and `run` of each
    seconds: float = 0.0
    content: Any = None  # what a task of another kind has found
    began: bool = True  # if not, the error says nothing about the task


def overran(seconds: float) -> Reply:
    return Reply("error", (f"timed out after {seconds:g} s",), seconds=seconds)


def never_began(reason: str) -> Reply:
    return Reply("error", (reason,), began=False)


class Task(Protocol):
    """What a worker can do: a `Job` of `verify`, or a call of a simulator."""

    @property
    def size(self) -> int:
        """How many times the time limit it may take."""

    def answer(self) -> Reply: ...


@dataclass(frozen=True)
class Runner:
    """`run` gives each task's position and reply, as they finish. It runs up to `size` at once."""

    run: Callable[[Sequence[Task]], Iterator[tuple[int, Reply]]]
    size: int


@dataclass(frozen=True, kw_only=True)
class EntryResult:
    """One `expect` entry, numbered from 1. For a file that cannot be read, `entry` and `run` are None."""

    file: str
    line: int | None = None
    entry: int | None = None
    run: str | None = None
    status: Status
    messages: tuple[str, ...] = ()
    seconds: float = field(default=0.0, compare=False, metadata=INTERNAL)

    @property
    def where(self) -> str:
        return f"{self.file}:{self.line}" if self.line else self.file


@dataclass(frozen=True, kw_only=True)
class VerifyResult(Result):
    passed: int
    failed: int
    errors: int
    results: tuple[EntryResult, ...]
