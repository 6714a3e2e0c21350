"""Worker processes on this machine, reused from job to job and killed when a job overruns.

They are plain subprocesses: multiprocessing would import the caller's main script again, cannot stop
one job, and is not allowed inside a Dask worker.
"""

import os
import pickle
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial

from rfeasibility.verification.records import Reply, Runner, Task, never_began, overran

# The workers already fill the cores.
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
# Jobs and replies get descriptors of their own before any import. Nothing a library prints can then mix with replies,
# and no thread waits on standard input, which on Windows would hang the import of NumPy or SciPy (numpy issue 24290).
_START = """\
import os, pickle, sys
jobs, replies = os.dup(0), os.dup(1)
os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
os.dup2(2, 1)
sys.path[:] = sys.argv[2:]
try:
    from rfeasibility.verification.worker import serve
    serve(jobs, replies, sys.argv[1] == "timed")
except ImportError as error:
    os.write(replies, pickle.dumps(str(error)))
"""


def end_process_tree(pid: int) -> None:
    """Kill a worker, and any simulator that it has started. Each worker leads a process group of its own."""
    with suppress(OSError):
        if sys.platform == "win32":
            subprocess.run(["taskkill", "/F", "/T", "/PID", str(pid)], capture_output=True, check=False)
        else:
            os.killpg(pid, signal.SIGKILL)


class _Worker:
    """The parent's end of one process that runs `worker.serve`."""

    def __init__(self, timed: bool, environment: Mapping[str, str]) -> None:
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", _START, "timed" if timed else "untimed", *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env={**os.environ, **environment},
            start_new_session=True,  # Ctrl-C is for the parent, which then ends its workers
        )
        assert self.process.stdin and self.process.stdout
        self._jobs, self._replies = self.process.stdin, self.process.stdout
        self._started = False
        self._overran = threading.Event()

    def run(self, job: Task, timeout: float | None) -> Reply:
        try:
            if not self._started:
                if isinstance(greeting := pickle.load(self._replies), str):
                    self.end()
                    return never_began(f"the worker could not start: {greeting}")
                self._started = True
            began = time.monotonic()
            with self._limited_to(timeout):
                pickle.dump(job, self._jobs)
                self._jobs.flush()
                reply: Reply = pickle.load(self._replies)
            return replace(reply, seconds=time.monotonic() - began)
        except (EOFError, OSError, pickle.UnpicklingError):
            self.end()
        if timeout and self._overran.is_set():
            return overran(timeout)
        code = self.process.returncode
        how = signal.strsignal(-code) if code < 0 else f"exit code {code}"
        return Reply("error", (f"the worker process crashed ({how})",), began=self._started)

    @contextmanager
    def _limited_to(self, timeout: float | None) -> Iterator[None]:
        if timeout is None:
            yield
            return
        timer = threading.Timer(min(timeout, threading.TIMEOUT_MAX), self._cut_short)
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            timer.join()

    def _cut_short(self) -> None:
        self._overran.set()
        self.kill()

    @property
    def usable(self) -> bool:
        return not self._overran.is_set() and self.process.poll() is None

    def kill(self) -> None:
        if self.process.returncode is None:  # once it has been waited for, its number may be another process's
            end_process_tree(self.process.pid)
        self.process.kill()

    def end(self) -> None:
        self.kill()
        self.process.wait()
        for stream in (self._jobs, self._replies):
            with suppress(OSError):
                stream.close()


class Pool:
    """As many workers as there are threads calling `run`, each started when it is first needed.

    Workers `for_analyses` load our libraries before their first timed job, and keep them to one thread.
    """

    def __init__(self, timeout: float | None, for_analyses: bool = True) -> None:
        self._timeout = timeout
        self._start = partial(_Worker, for_analyses and timeout is not None, _ONE_THREAD if for_analyses else {})
        self._lock = threading.Lock()
        self._idle: list[_Worker] = []
        self._busy: set[_Worker] = set()
        self._closed = False

    def run(self, job: Task) -> Reply:
        with self._lock:
            if self._closed:
                return never_began("cancelled")
            while self._idle and not self._idle[-1].usable:
                self._idle.pop().end()
            try:
                worker = self._idle.pop() if self._idle else self._start()
            except OSError as error:
                return never_began(f"the worker could not start: {error.strerror}. Try fewer --jobs.")
            self._busy.add(worker)
        reply = worker.run(job, self._timeout and self._timeout * job.size)
        with self._lock:
            self._busy.remove(worker)
            if self._closed:
                worker.end()
            else:
                self._idle.append(worker)
        return reply

    def close(self) -> None:
        with self._lock:
            self._closed = True
            for worker in self._busy:
                worker.kill()  # the thread that waits on it tidies up
            while self._idle:
                self._idle.pop().end()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def local_runner(workers: int | None, timeout: float | None, *, for_analyses: bool = True) -> Iterator[Runner]:
    pool, threads = Pool(timeout, for_analyses), ThreadPoolExecutor(workers or _cores())

    def run(jobs: Sequence[Task]) -> Iterator[tuple[int, Reply]]:
        positions = {threads.submit(pool.run, job): position for position, job in enumerate(jobs)}
        return ((positions[future], future.result()) for future in as_completed(positions))

    try:
        yield Runner(run, workers or _cores())
    finally:
        pool.close()
        threads.shutdown(cancel_futures=True)
