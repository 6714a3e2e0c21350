"""`verify` on libraries of files: verdicts, order, containment, JUnit and Dask."""

import os
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import suppress
from importlib.resources import files
from xml.etree import ElementTree

import psutil
import pytest

from rfeasibility import verify
from rfeasibility.base.errors import InputError, Place
from rfeasibility.output.json_output import as_data
from rfeasibility.output.verify_table import table
from rfeasibility.problem.records import Expectation
from rfeasibility.solvers.budget import listener
from rfeasibility.verification import cluster
from rfeasibility.verification.comparison import mismatches
from rfeasibility.verification.discovery import find_files
from rfeasibility.verification.records import Job
from rfeasibility.verification.worker import answer

DISC = "variables: {x: [-2, 2], y: [-2, 2]}\nconstraints: [x^2 + y^2 <= 1]\n"
PASSES = "{run: 'check --point 0,0', gives: {feasible: true, points.0.psi: -1}}"
FAILS = "{run: 'check --point 2,0', gives: {feasible: true}}"
ENDLESS = "{run: volume --method mc --samples 1000000000, gives: {volume: pi}}"
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs signals, links or pipes")


def problem(*entries):
    return DISC + "expect:\n" + "".join(f"  - {entry}\n" for entry in entries)


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return path


def statuses(result):
    return [entry.status for entry in result.results]


def workers_of(pid=None):
    found = []
    for child in psutil.Process(pid).children(recursive=True):
        with suppress(psutil.Error):
            found += [child] if "verification.worker" in " ".join(child.cmdline()) else []
    return found


def wait_for(condition):
    deadline = time.monotonic() + 30
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return value


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture
def on_progress():
    yield listener.set
    listener.set(None)


DATA = {
    "index": {"value": 0.5, "lower": 0.39, "upper": 0.6, "guarantee": "proven"},
    "chi": {"value": 2.0, "lower": 1.0, "upper": None, "guarantee": "numerical"},
    "points": [{"psi": 1.0, "feasible": True, "reason": None, "constraints": {"eq. 1.2": 3.0, "eq": 1.0}}],
    "limiting": ["g2", "g5"],
    "method": "interval",
}


@pytest.mark.parametrize(
    ("path", "good", "bad"),
    [
        ("index", "0.50004", "0.5001"),
        ("index", "1/2", "half"),
        ("index", ">= 0.39", ">= 0.4"),
        ("index", "> 0.3 and ≤ 0.6", "> 0.3 and < 0.6"),
        ("index.guarantee", "proven", "1"),
        ("chi", ">= 1", "<= 1e9"),
        ("chi.upper", "null", "0"),
        ("points.0.psi", "1", "true"),
        ("points.0.feasible", "True", "1"),
        ("points.0.reason", "~", "<= 0"),
        ("points.0.constraints.eq. 1.2", "3", "1"),
        ("limiting", ["g5", "g2"], ["g2"]),
        ("limiting", ["g2", "g5", "g2"], ["g2", "g5", "g6"]),
        ("method", "interval", ["interval"]),
    ],
)
def test_expected_values(path, good, bad):
    assert not list(mismatches(Expectation("", {path: good}, 1e-4, 1e-9, Place()), DATA))
    (message,) = mismatches(Expectation("", {path: bad}, 1e-4, 1e-9, Place()), DATA)
    assert message.startswith(path)


@pytest.mark.parametrize(
    ("path", "hint"),
    [("indx", "Did you mean 'index'?"), ("points.1.psi", "points has no '1'"), ("method.x", 'It is "interval"')],
)
def test_a_missing_path_fails_with_a_hint(path, hint):
    assert hint in next(mismatches(Expectation("", {path: "null"}, 0, 0, Place()), DATA))


@pytest.mark.parametrize("run", ["volume -o out.json", "check --points in.csv", "plot", "volume --help", 'box "', ""])
def test_an_entry_can_only_analyse_its_own_file(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    reply = answer(Job("a.yaml", problem(f"{{run: '{run}', gives: {{schema: 1}}}}").encode(), 0))
    assert reply.status == "error"
    assert "internal" not in reply.messages[0]
    assert not list(tmp_path.iterdir())


def test_the_starter_passes():
    content = (files("rfeasibility.output") / "starter.yaml").read_bytes()
    assert [answer(Job("starter.yaml", content, entry)).status for entry in (0, 1)] == ["passed", "passed"]


@posix_only
def test_folders_are_walked_in_order_and_once(tmp_path):
    for name in ("b.yml", "a/z.YAML", "a/notes.txt", ".git/hidden.yaml", "c.yaml"):
        write(tmp_path / name, DISC)
    (tmp_path / "a/loop").symlink_to(tmp_path)
    os.mkfifo(tmp_path / "pipe.yaml")
    found, _ = find_files([str(tmp_path), str(tmp_path / "c.yaml")])
    assert [os.path.relpath(file, tmp_path) for file in found] == ["a/z.YAML", "b.yml", "c.yaml", "pipe.yaml"]
    assert [bool(fault) for fault in found.values()] == [False, False, False, True]


def test_bad_usage_is_refused_before_any_work(tmp_path):
    with pytest.raises(InputError, match=r"no \.yaml"):
        verify([tmp_path])
    source = write(tmp_path / "a.xml", problem(PASSES))
    for options, cause in (({"jobs": 0}, "jobs is 0"), ({"timeout": 0}, "timeout"), ({"junit": source}, "overwrite")):
        with pytest.raises(InputError, match=cause):
            verify([source], **options)


def test_a_mixed_library_gives_the_same_results_whatever_the_jobs(tmp_path):
    write(tmp_path / "a.yaml", problem(PASSES, FAILS, '{run: "<&\\e\\0\\uffff]]>", gives: {a: 1}}'))
    write(tmp_path / "b.yaml", DISC.replace("x^2", "2x"))
    write(tmp_path / "c.yaml", DISC)
    write(tmp_path / "d é.yaml", problem(PASSES))
    paths, report = [tmp_path, tmp_path / "missing.yaml"], tmp_path / "junit.xml"
    result = verify(paths, jobs=1, junit=report)
    assert as_data(result) == as_data(verify(paths, jobs=2))
    assert statuses(result) == ["passed", "failed", "error", "error", "passed", "error"]
    assert [entry.line for entry in result.results] == [4, 5, 6, 2, 4, None]
    assert result.outcome == "error"
    assert "1 file is valid" in result.notes[0]
    lines = list(table(result))
    assert lines[2].strip() == "feasible: expected true, got false"
    assert lines[-1] == "2 passed, 1 failed, 3 errors"
    assert all(line.isprintable() for line in lines)
    root = ElementTree.parse(report).getroot()
    assert [len(root.findall(f".//{tag}")) for tag in ("testcase", "failure", "error")] == [6, 1, 3]
    assert not workers_of()


def test_one_worker_serves_a_whole_library(tmp_path, on_progress):
    for number in range(200):
        write(tmp_path / f"{number}.yaml", problem(FAILS if number == 7 else PASSES))
    seen = set()
    on_progress(lambda _, fraction: fraction in (0.005, 1) and seen.update(workers_of()))
    result = verify([tmp_path], jobs=1)
    assert (result.passed, result.failed, result.outcome, len(seen)) == (199, 1, "negative", 1)


def test_an_overlong_entry_is_stopped_and_the_rest_run(tmp_path):
    result = verify([write(tmp_path / "a.yaml", problem(ENDLESS, PASSES))], jobs=1, timeout=1)
    assert [entry.messages for entry in result.results] == [("timed out after 1 s",), ()]


def test_a_crash_is_reported_and_the_rest_run(tmp_path, on_progress):
    on_progress(lambda label, _: label == "Reading" and threading.Timer(0.3, workers_of()[0].kill).start())
    result = verify([write(tmp_path / "a.yaml", problem(ENDLESS, PASSES))], jobs=1)
    assert statuses(result) == ["error", "passed"]
    assert "crashed" in result.results[0].messages[0]


@posix_only
@pytest.mark.parametrize("how", ["SIGINT", "SIGKILL"])
def test_no_worker_outlives_a_script_without_a_main_guard(tmp_path, how):
    script = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "from rfeasibility import verify\n"
        "from rfeasibility.solvers.budget import listener\n"
        "listener.set(lambda *_: print(flush=True))\n"
        "verify(['.'], jobs=1)"
    )
    write(tmp_path / "a.yaml", problem(PASSES, ENDLESS, ENDLESS))
    command = [sys.executable, write(tmp_path / "script.py", script)]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as parent:
        assert parent.stdout.readline() and parent.stdout.readline()
        (worker,) = workers_of(parent.pid)
        parent.send_signal(getattr(signal, how))
        parent.wait(5)
    wait_for(lambda: has_ended(worker))


def test_a_missing_dask_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match="needs Dask"):
        verify([write(tmp_path / "a.yaml", DISC)], scheduler="unused")


def test_an_unreachable_scheduler_is_named(tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as reserved, pytest.raises(InputError, match="cannot reach"):
        reserved.bind(("127.0.0.1", 0))
        verify([write(tmp_path / "a.yaml", DISC)], scheduler=f"tcp://127.0.0.1:{reserved.getsockname()[1]}")


def local_cluster(workers):
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1, "silence_logs": 100}
    return pytest.importorskip("distributed").LocalCluster(
        n_workers=workers, scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"}, **options
    )


def test_a_cluster_without_workers_does_not_hang(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "NO_WORKER_SECONDS", 0.5)
    with local_cluster(0) as running, pytest.raises(InputError, match="no workers"):
        verify([write(tmp_path / "a.yaml", DISC)], scheduler=running.scheduler_address)


def test_a_cluster_loses_no_result_when_a_worker_is_killed(tmp_path, on_progress):
    paths = [write(tmp_path / f"{number:02}.yaml", problem(PASSES, FAILS)) for number in range(30)]
    paths.append(write(tmp_path / "endless.yaml", problem(ENDLESS)))
    killed = []
    with local_cluster(2) as running:

        def midway(label, fraction):
            while paths:  # from here on, only the contents that were sent exist
                paths.pop().unlink()
            if label == "Verifying" and fraction > 0.2 and not killed:
                killed.append(psutil.Process(running.workers[0].pid))
                killed[0].kill()

        on_progress(midway)
        result = verify([tmp_path], scheduler=running.scheduler_address, timeout=1.5)
        wait_for(lambda: not workers_of())
    assert killed
    assert statuses(result) == ["passed", "failed"] * 30 + ["error"]
    assert "timed out" in result.results[-1].messages[0]


def test_an_unlimited_index_meets_a_lower_limit(tmp_path):
    entries = [f"  - {{run: flex, gives: {{index: {wanted}}}}}\n" for wanted in ("'>= 1'", ".inf", "null", "'<= 9'", 9)]
    (tmp_path / "p.yaml").write_text("variables: {x: [0, 1]}\nconstraints: [x^2 >= -1]\nexpect:\n" + "".join(entries))
    assert statuses(verify([tmp_path], jobs=1)) == ["passed"] * 3 + ["failed"] * 2


@pytest.mark.skipif(not os.path.isdir("/proc/self/fd"), reason="needs /proc")
def test_a_worker_does_not_wait_on_standard_input(tmp_path, on_progress):
    """On Windows, a thread that did would hang the import of NumPy or SciPy."""
    inputs = set()
    on_progress(lambda *_: inputs.update(os.readlink(f"/proc/{worker.pid}/fd/0") for worker in workers_of()))
    assert statuses(verify([write(tmp_path / "a.yaml", problem(PASSES))], jobs=1)) == ["passed"]
    assert inputs == {os.devnull}
