"""What is sent to a worker, what comes back, and the result of the whole run."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Literal

from rfeasibility.base.results import INTERNAL, Result

Status = Literal["passed", "failed", "error"]


@dataclass(frozen=True)
class Job:
    """Run one `expect` entry, or with no `entry` validate the file and list its entries."""

    file: str
    content: bytes = field(repr=False)
    entry: int | None = None


@dataclass(frozen=True)
class Reply:
    """A worker's answer to a `Job`. Only a job that lists a file fills in `entries`."""

    status: Status
    messages: tuple[str, ...] = ()
    line: int | None = None  # where the file is at fault
    entries: tuple[tuple[int | None, str], ...] = ()  # the line and `run` of each
    seconds: float = 0.0


Runner = Callable[[Sequence[Job]], Iterator[tuple[int, Reply]]]  # each job's position and reply, as they finish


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
