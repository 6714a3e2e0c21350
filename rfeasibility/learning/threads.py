"""Runs a Python function's calls in this process, where it can reach whatever its caller has set up.

Python cannot stop a thread. So one that overruns is left behind, and its result is ignored.
"""

import math
import threading
import time
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from queue import Empty, SimpleQueue

from rfeasibility.verification.records import Reply, Runner, Task, overran

_WAKE_SECONDS = 0.5  # Windows delivers Ctrl-C only between waits


def thread_runner(workers: int, timeout: float | None) -> Runner:
    """With one worker and no time limit, calls stay on the caller's thread, as some simulators' bindings need."""
    return Runner(_here if workers == 1 and timeout is None else partial(_on_threads, workers, timeout), workers)


def _timed(task: Task) -> Reply:
    began = time.monotonic()
    return replace(task.answer(), seconds=time.monotonic() - began)


def _here(tasks: Sequence[Task]) -> Iterator[tuple[int, Reply]]:
    return enumerate(map(_timed, tasks))


def _on_threads(workers: int, timeout: float | None, tasks: Sequence[Task]) -> Iterator[tuple[int, Reply]]:
    finished: SimpleQueue[tuple[int, Reply | BaseException]] = SimpleQueue()
    waiting = deque(range(len(tasks)))
    deadlines: dict[int, float] = {}

    def work(position: int) -> None:
        try:
            finished.put((position, _timed(tasks[position])))
        except BaseException as error:  # such as KeyboardInterrupt, which is for the caller
            finished.put((position, error))

    while waiting or deadlines:
        while waiting and len(deadlines) < workers:
            position = waiting.popleft()
            deadlines[position] = time.monotonic() + (timeout or math.inf) * tasks[position].size
            threading.Thread(target=work, args=[position], daemon=True).start()
        first = min(deadlines, key=deadlines.__getitem__)
        try:
            position, reply = finished.get(timeout=min(max(deadlines[first] - time.monotonic(), 0), _WAKE_SECONDS))
        except Empty:
            if not timeout or time.monotonic() < deadlines[first]:
                continue
            position, reply = first, overran(timeout * tasks[first].size)
        if isinstance(reply, BaseException):
            raise reply
        if deadlines.pop(position, None) is not None:
            yield position, reply
