"""Running jobs on Dask. Each task hands its job to a worker process, which contains timeouts and crashes."""

import secrets
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any

from rfeasibility.base.errors import InputError
from rfeasibility.base.version import __version__
from rfeasibility.verification.processes import Pool
from rfeasibility.verification.records import Reply, Runner, Task, never_began

CONNECT_SECONDS = 10.0
NO_WORKER_SECONDS = 120.0  # long enough for a cluster to scale up from nothing
_POLL_SECONDS = 1.0
_INSTALL = f"Check that rfeas {__version__} is installed on the scheduler and on every worker."

_pools: dict[str, Pool] = {}  # on a Dask worker, one for each run
_lock = threading.Lock()


def _task(job: Task, run_id: str, timeout: float | None, for_analyses: bool, version: str) -> Reply:
    if version != __version__:
        return never_began(f"a Dask worker has rfeas {__version__}, not {version}")
    with _lock:
        pool = _pools.setdefault(run_id, Pool(timeout, for_analyses))
    return pool.run(job)


def _release(run_id: str) -> None:
    """The closed pool is kept, so that it turns away the tasks that were still queued at an interrupt."""
    with _lock:
        _pools.setdefault(run_id, Pool(None)).close()


def _lost(address: str) -> InputError:
    return InputError(f"the scheduler at {address} dropped the jobs", f"It may have stopped. {_INSTALL}")


def _next_finished(client: Any, address: str, finished: SimpleQueue[Any]) -> Any:
    """Dask itself would wait for ever on a cluster that has no workers."""
    staffed = time.monotonic()
    while time.monotonic() - staffed < NO_WORKER_SECONDS:
        with suppress(Empty):
            return finished.get(timeout=_POLL_SECONDS)
        if client.status != "running":
            raise _lost(address)
        if client.nthreads():
            staffed = time.monotonic()
    raise InputError(f"the scheduler at {address} has had no workers for {NO_WORKER_SECONDS:g} s", "Start some.")


def _run(client: Any, address: str, task: partial[Reply], jobs: Sequence[Task]) -> Iterator[tuple[int, Reply]]:
    from distributed import KilledWorker

    finished: SimpleQueue[Any] = SimpleQueue()
    try:
        futures = client.map(task, jobs, pure=False)
        positions = {future.key: position for position, future in enumerate(futures)}
        for future in futures:
            future.add_done_callback(finished.put)
        while positions:
            future = _next_finished(client, address, finished)
            if future.cancelled():
                raise _lost(address)
            try:
                reply = future.result(timeout=CONNECT_SECONDS)
            except KilledWorker:
                reply = Reply("error", ("every Dask worker that took this job died",))
            except TimeoutError:  # its worker died holding the reply, so Dask is computing it again
                future.add_done_callback(finished.put)
                continue
            yield positions.pop(future.key), reply
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"the cluster at {address} could not run the jobs: {error!r}", _INSTALL) from None


def _leave(client: Any, run_id: str) -> None:
    """Tidy up without hiding the results, or the error that ended the run."""
    with suppress(Exception):
        if client.status == "running":
            client.run(_release, run_id, on_error="ignore")
    # Closing a client while it reconnects logs tracebacks and stalls at exit, so it is left to give up first.
    deadline = time.monotonic() + 2 * CONNECT_SECONDS
    while client.status in ("connecting", "closing") and time.monotonic() < deadline:
        time.sleep(0.05)
    with suppress(Exception):
        client.close()


@contextmanager
def cluster_runner(address: str, timeout: float | None, *, for_analyses: bool = True) -> Iterator[Runner]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask", "Install rfeas with its extra: pip install '.[cluster]'.") from None
    client = Client.__new__(Client)  # one that fails to connect must be closed too, or it stalls Python's exit
    try:
        client.__init__(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        with suppress(Exception):
            client.close()
        fix = "Check that it is running, and give its address as in tcp://host:8786."
        raise InputError(f"cannot reach a Dask scheduler at {address} ({error})", fix) from None
    run_id = secrets.token_hex(8)
    try:
        task = partial(_task, run_id=run_id, timeout=timeout, for_analyses=for_analyses, version=__version__)
        yield Runner(partial(_run, client, address, task), max(sum(client.nthreads().values()), 1))
    finally:
        _leave(client, run_id)
