"""A whole run: find the files, list their entries, run those, and collect the results in a fixed order."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence

from rfeasibility.base.deadline import check_timeout
from rfeasibility.base.errors import InputError, listed
from rfeasibility.output.files import PathLike, checked_target, write_text
from rfeasibility.problem.problem_file import read_bytes
from rfeasibility.solvers.budget import report_progress
from rfeasibility.verification.cluster import cluster_runner
from rfeasibility.verification.discovery import find_files
from rfeasibility.verification.junit import junit_xml
from rfeasibility.verification.processes import local_runner
from rfeasibility.verification.records import EntryResult, Job, Reply, Runner, VerifyResult


def verify(
    paths: Sequence[PathLike],
    *,
    jobs: int | None = None,
    timeout: float | None = None,
    scheduler: str | None = None,
    junit: PathLike | None = None,
) -> VerifyResult:
    """Run the `expect` entries of files and folders. `timeout` is in seconds, for each entry."""
    if jobs is not None and jobs < 1:
        raise InputError(f"--jobs is {jobs}", "Give a whole number, 1 or more.")
    check_timeout(timeout)
    named = [paths] if isinstance(paths, str | os.PathLike) else paths
    files, notes = find_files([os.fspath(path) for path in named])
    if junit is not None:
        checked_target(junit, [".xml"], files)
    if scheduler and jobs:
        notes.append("--jobs has no effect with --scheduler: the cluster's size decides.")
    with cluster_runner(scheduler, timeout) if scheduler else local_runner(jobs, timeout) as runner:
        results, without_entries = _check(files, runner)
    if count := len(without_entries):
        subject = "1 file is valid but has" if count == 1 else f"{count} files are valid but have"
        notes.append(f"{subject} no 'expect' entries: {listed(without_entries, 5)}.")
    counts = Counter(result.status for result in results)
    result = VerifyResult(
        passed=counts["passed"],
        failed=counts["failed"],
        errors=counts["error"],
        results=tuple(results),
        outcome="error" if counts["error"] else "negative" if counts["failed"] else "done",
        notes=tuple(notes),
    )
    if junit is not None:
        write_text(junit, [junit_xml(result)])
    return result


def _replies(runner: Runner, jobs: Sequence[Job], label: str) -> dict[Job, Reply]:
    replies = {}
    for position, reply in runner.run(jobs) if jobs else ():
        replies[jobs[position]] = reply
        report_progress(label, len(replies) / len(jobs))
    return replies


def _list_entries(files: Mapping[str, str | None], runner: Runner) -> tuple[dict[str, bytes], dict[str, Reply]]:
    """Each readable file's bytes, and each file's entries or its fault. Workers parse them, as that can overrun too."""
    listings = {file: Reply("error", (fault,)) for file, fault in files.items() if fault}
    contents = {}
    for file in files.keys() - listings.keys():
        try:
            contents[file] = read_bytes(file)
        except InputError as error:
            listings[file] = Reply("error", (error.message,))
    readable = [Job(file, contents[file]) for file in files if file in contents]
    return contents, listings | {job.file: reply for job, reply in _replies(runner, readable, "Reading").items()}


def _check(files: Mapping[str, str | None], runner: Runner) -> tuple[list[EntryResult], list[str]]:
    """The results, and the valid files that have no entries. `files` is as `find_files` gives it."""
    contents, listings = _list_entries(files, runner)
    jobs = [Job(file, contents[file], entry) for file in files for entry in range(len(listings[file].entries))]
    replies = _replies(runner, jobs, "Verifying")
    results = []
    for file in files:
        listing = listings[file]
        if listing.status == "error":
            results.append(EntryResult(file=file, line=listing.line, status="error", messages=listing.messages))
        for entry, (line, run) in enumerate(listing.entries):
            reply = replies[Job(file, contents[file], entry)]
            results.append(
                EntryResult(
                    file=file,
                    line=line,
                    entry=entry + 1,
                    run=run,
                    status=reply.status,
                    messages=reply.messages,
                    seconds=reply.seconds,
                )
            )
    return results, [file for file in files if listings[file].status == "passed" and not listings[file].entries]
