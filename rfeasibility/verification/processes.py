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
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager, suppress
from dataclasses import replace

from rfeasibility.verification.records import Job, Reply, Runner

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


class _Worker:
    """The parent's end of one process that runs `worker.serve`."""

    def __init__(self, timed: bool) -> None:
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", _START, "timed" if timed else "untimed", *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | _ONE_THREAD,
            start_new_session=True,  # Ctrl-C is for the parent, which then ends its workers
        )
        assert self.process.stdin and self.process.stdout
        self._jobs, self._replies = self.process.stdin, self.process.stdout
        self._started = False
        self._overran = threading.Event()

    def run(self, job: Job, timeout: float | None) -> Reply:
        try:
            if not self._started:
                if isinstance(greeting := pickle.load(self._replies), str):
                    self.end()
                    return Reply("error", (f"the worker could not start: {greeting}",))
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
            return Reply("error", (f"timed out after {timeout:g} s",), seconds=timeout)
        code = self.process.returncode
        how = signal.strsignal(-code) if code < 0 else f"exit code {code}"
        return Reply("error", (f"the worker process crashed ({how})",))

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
        self.process.kill()

    @property
    def usable(self) -> bool:
        return not self._overran.is_set() and self.process.poll() is None

    def end(self) -> None:
        self.process.kill()
        self.process.wait()
        for stream in (self._jobs, self._replies):
            with suppress(OSError):
                stream.close()


class Pool:
    """As many workers as there are threads calling `run`, each started when it is first needed."""

    def __init__(self, timeout: float | None) -> None:
        self._timeout = timeout
        self._lock = threading.Lock()
        self._idle: list[_Worker] = []
        self._busy: set[_Worker] = set()
        self._closed = False

    def run(self, job: Job) -> Reply:
        with self._lock:
            if self._closed:
                return Reply("error", ("cancelled",))
            while self._idle and not self._idle[-1].usable:
                self._idle.pop().end()
            try:
                worker = self._idle.pop() if self._idle else _Worker(timed=self._timeout is not None)
            except OSError as error:
                return Reply("error", (f"the worker could not start: {error.strerror}. Try fewer --jobs.",))
            self._busy.add(worker)
        reply = worker.run(job, self._timeout)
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
                worker.process.kill()  # the thread that waits on it tidies up
            while self._idle:
                self._idle.pop().end()


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def local_runner(workers: int | None, timeout: float | None) -> Iterator[Runner]:
    pool, threads = Pool(timeout), ThreadPoolExecutor(workers or _cores())

    def run(jobs: Sequence[Job]) -> Iterator[tuple[int, Reply]]:
        positions = {threads.submit(pool.run, job): position for position, job in enumerate(jobs)}
        return ((positions[future], future.result()) for future in as_completed(positions))

    try:
        yield run
    finally:
        pool.close()
        threads.shutdown(cancel_futures=True)
