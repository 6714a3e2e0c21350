"""The inside of a worker process: it answers pickled jobs from a pipe until it closes."""

import importlib
import os
import pickle
import shlex
import threading
from functools import lru_cache
from queue import SimpleQueue

from rfeasibility.base.errors import InputError
from rfeasibility.cli.analyses import run_analysis
from rfeasibility.output.json_output import with_infinities
from rfeasibility.problem.problem_file import read_problem
from rfeasibility.problem.records import Expectation, Problem
from rfeasibility.verification.comparison import mismatches
from rfeasibility.verification.processes import end_process_tree
from rfeasibility.verification.records import Job, Reply, Task

_SLOW_IMPORTS = ("highspy", "scipy.optimize", "scipy.stats", "sympy")

_read = lru_cache(maxsize=8)(read_problem)  # a file's entries come one after another, so few need be kept


def _judge(problem: Problem, expectation: Expectation) -> Reply:
    try:
        args = shlex.split(expectation.run)
    except ValueError as error:
        raise InputError(f"cannot split 'run' into words: {error}", "Check its quotes.") from None
    result = run_analysis(problem, args)
    messages = list(mismatches(expectation, with_infinities(result)))
    if messages and result.outcome == "undecided":
        messages.append(" ".join(["The run was undecided, or did not reach its --rtol.", *result.notes]))
    return Reply("failed" if messages else "passed", tuple(messages))


def answer(job: Job) -> Reply:
    try:
        problem = _read(job.content, job.file)
        if job.entry is None:
            return Reply("passed", entries=tuple((entry.place.line, entry.run) for entry in problem.expect))
        return _judge(problem, problem.expect[job.entry])
    except InputError as error:
        place = error.place
        shown = (f"line {place.line}: {place.text.strip()[:200]}",) if place.text else ()
        return Reply("error", (error.with_flags.message, *shown), place.line)
    except (Exception, SystemExit) as error:
        return Reply("error", (f"internal error: {type(error).__name__}: {error}",))


def _receive(descriptor: int, jobs: SimpleQueue[Task]) -> None:
    """Runs beside the analysis, so that the worker ends with its parent even in the middle of a job."""
    try:
        with open(descriptor, "rb") as stream:
            while True:
                jobs.put(pickle.load(stream))
    finally:
        end_process_tree(os.getpid())
        os._exit(0)


def serve(requests: int, replies: int, timed: bool) -> None:
    """Read and reply on the given file descriptors. The first reply says that start-up is over."""
    jobs: SimpleQueue[Task] = SimpleQueue()
    if timed:  # otherwise whichever entry came first would be charged for them
        for module in _SLOW_IMPORTS:
            importlib.import_module(module)
    threading.Thread(target=_receive, args=[requests, jobs], daemon=True).start()
    with open(replies, "wb") as stream:
        reply = Reply("passed")
        while True:
            pickle.dump(reply, stream)
            stream.flush()
            reply = jobs.get().answer()
