"""`learn`: its accuracy against a grid of the true function, its log, and simulators that misbehave."""

import csv
import os
import shlex
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

import rfeasibility as rf
from rfeasibility.base.blas import use_one_thread
from rfeasibility.learning.calls import Program
from rfeasibility.learning.printed import BadOutput, read_printed

SQUARE = {"a": (0, 1), "b": (0, 1)}
SCRIPT = """\
import csv, os, sys, time
points = [(float(row["a"]), float(row["b"])) for row in csv.DictReader(sys.stdin)]
with open("calls.txt", "a") as calls:
    print(len(points), os.getpid(), *sys.argv[1:], file=calls)
print("y,extra")
for a, b in points:
    {fault}
    print(a + b, 7, sep=",", flush=True)
"""


def rows_of(path="runs.csv"):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def calls():
    return [line.split() for line in Path("calls.txt").read_text().splitlines()]


def feasible(path, points):
    return np.array([point.feasible is True for point in rf.check(rf.load(path), np.array(points, float)).points])


@pytest.fixture
def line(write):
    """The words of a command that studies a script, in which `fault` runs before each point."""

    def words(*options, fault="pass", runs=8, args=""):
        write(SCRIPT.format(fault=fault), "sim.py")
        run = f"{shlex.quote(sys.executable)} -S sim.py {args}"
        usual = f"learn --inputs a=0:1,b=0:1 --spec y<=1.2 --runs {runs} --log runs.csv -o p.yaml"
        return [*usual.split(), "--run", run, *map(str, options)]

    return words


def camel(a, b):
    return {"f1": 4 * a**2 - 2.1 * a**4 + a**6 / 3 + a * b - 4 * b**2 + 4 * b**4, "f2": 2 * a - b - 3}


def test_sixty_runs_misjudge_under_one_percent_of_a_region_in_two_lobes(tmp_path):
    window = {"a": (-2, 2), "b": (-1, 1)}
    result = rf.learn(camel, inputs=window, specs=["f1 <= 0", "f2 <= 0"], output=tmp_path / "p.yaml")
    points = np.random.default_rng(0).uniform([-2, -1], [2, 1], (20_000, 2))
    truth = np.max(list(camel(*points.T).values()), axis=0) <= 0
    assert (feasible(tmp_path / "p.yaml", points) != truth).sum() < 0.01 * truth.sum()
    assert (result.runs, result.failed) == (60, 0) and 0 < result.uncertain < 0.01
    assert result.feasible_share == pytest.approx(truth.mean(), abs=0.01)


def test_a_program_in_batches_side_by_side_and_never_through_a_shell(rfeas, line):
    ran = rfeas(*line("--batch", 4, "--jobs", 2, "--json", runs=10, args="$(touch${IFS}x);y"))
    assert (ran.json["runs"], ran.json["failed"], ran.json["files"]) == (10, 0, ["p.yaml", "runs.csv"])
    assert "10 of 10 runs" in ran.err
    assert [call[0] for call in calls()] == list("112222") and calls()[0][2] == "$(touch${IFS}x);y"
    assert [float(row["y"]) for row in rows_of()] == [float(row["a"]) + float(row["b"]) for row in rows_of()]
    assert {row["extra"] for row in rows_of()} == {"7.0"} and not Path("x").exists()
    assert rf.volume(rf.load("p.yaml")).volume.value == pytest.approx(1 - 0.8**2 / 2, rel=1e-3)
    assert rfeas("fit", "runs.csv", "--inputs", "a,b", "--spec", "y <= 1").code == 0


def test_runs_that_crash_hang_or_print_nonsense_are_logged_and_never_feasible(rfeas, line):
    faults = {
        "exit code 1: no convergence": "sys.exit('no convergence')",
        "timed out after 1 s": "time.sleep(60)",
        "y is 'nan'": "a = float('nan')",
        "below a header of 2 columns": "print('=oops'); continue",
        "0 rows for 1 point": "continue",
    }
    fault = "\n    ".join(
        f"if len(open('calls.txt').readlines()) == {2 * n + 2}: {action}" for n, action in enumerate(faults.values())
    )
    ran = rfeas(*line("--timeout", 1, "--json", fault=fault, runs=14))
    failed = [row for row in rows_of() if row["status"] == "failed"]
    assert (ran.code, ran.json["runs"], ran.json["failed"]) == (0, 14, 5)
    assert [phrase in row["error"] and not row["y"] for phrase, row in zip(faults, failed, strict=True)] == [True] * 5
    assert not feasible("p.yaml", [(row["a"], row["b"]) for row in failed]).any()
    assert any(float(row["a"]) + float(row["b"]) < 1.2 for row in failed)
    assert not any(map(is_running, (int(call[1]) for call in calls())))


def is_running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_a_batch_that_fails_is_run_again_point_by_point(rfeas, line):
    assert rfeas(*line("--batch", 4, fault="if a < 0.25: continue")).code == 0
    assert [row["status"] == "failed" for row in rows_of()] == [float(row["a"]) < 0.25 for row in rows_of()]
    assert all(float(row["y"]) == float(row["a"]) + float(row["b"]) for row in rows_of() if row["y"])


def test_a_simulator_that_fails_from_the_start_stops_the_study_and_can_be_repaired(rfeas, line):
    ran = rfeas(*line(fault="import no_such_solver", runs=60))
    assert ran.code == 2 and "No module named 'no_such_solver'" in ran.err
    assert "1 of 60 runs, 1 failed: ModuleNotFoundError" in ran.err
    assert len(calls()) == 4 and not Path("p.yaml").exists()
    assert rfeas(*line("--json")).json["failed"] == 0
    assert "simulator_works" not in Path("p.yaml").read_text("utf-8")


def test_a_program_that_is_not_there_spends_no_run(rfeas, line):
    ran = rfeas(*line("--run", "./no-such-program"))
    assert ran.code == 2 and "cannot start './no-such-program'" in ran.err and not Path("runs.csv").exists()


@pytest.mark.skipif(os.name == "nt", reason="needs signals")
def test_a_killed_study_leaves_no_simulator_behind_and_resumes_from_its_log(rfeas, line):
    command = [
        sys.executable,
        "-m",
        "rfeasibility",
        *line(fault="if len(open('calls.txt').readlines()) == 6: time.sleep(60)"),
    ]
    with subprocess.Popen(
        command, stderr=subprocess.DEVNULL, env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    ) as study:
        deadline = time.monotonic() + 60
        while not (Path("calls.txt").exists() and len(calls()) == 6) and time.monotonic() < deadline:
            time.sleep(0.02)
        study.send_signal(signal.SIGKILL)
    while is_running(int(calls()[-1][1])) and time.monotonic() < deadline - 30:
        time.sleep(0.02)
    assert not is_running(int(calls()[-1][1]))
    before = rows_of()
    with open("runs.csv", "a") as log:
        log.write("0.5,0.2")  # as if the power had failed in the middle of a row
    ran = rfeas(*line())
    assert "5 of them from the log" in ran.out and "cut short" in ran.out
    assert rows_of()[:5] == before and len({(row["a"], row["b"]) for row in rows_of()}) == 8
    assert rfeas(*line()).code == 0 and len(calls()) == 6 + 3


def test_the_region_keeps_out_of_where_the_simulator_fails(tmp_path):
    def simulator(a, b):
        return a + b if a > 0.3 else 1 / 0

    result = rf.learn(simulator, inputs=SQUARE, specs="y <= 1.2", runs=50, output=tmp_path / "p.yaml")
    a, b = points = np.random.default_rng(1).uniform(size=(2, 3000))
    called, truth = feasible(tmp_path / "p.yaml", points.T), (a > 0.3) & (a + b <= 1.2)
    assert (called & ~truth).sum() < 0.03 * truth.sum() and (truth & ~called).sum() < 0.06 * truth.sum()
    assert "ZeroDivisionError" in " ".join(result.notes)


def test_a_breakdown_stops_the_study_and_its_runs_can_be_retried(tmp_path):
    made, options = [], {"inputs": SQUARE, "specs": "y <= 1", "runs": 32, "log": tmp_path / "runs.csv"}

    def licensed(a, b):
        made.append(a)
        return a + b if len(made) <= 3 else sys.exit("no licence")

    with pytest.raises(rf.InputError, match=r"12 times in a row.*no licence.*retry_failed=True"):
        rf.learn(licensed, **options)
    result = rf.learn(lambda a, b: a + b, **options | {"runs": 16}, retry_failed=True)
    assert (result.runs, result.failed, len(rows_of(tmp_path / "runs.csv"))) == (16, 0, 28)


@pytest.mark.parametrize(
    "function",
    [
        lambda b, a: {"z": a, "Y": a - b, "remark": "fine"},
        lambda point: (point["a"] - point["b"], point["a"]),
        lambda u, v: np.array([u - v, u]),
    ],
)
def test_the_ways_to_write_a_function(function, tmp_path):
    rf.learn(function, inputs=SQUARE, specs=["y <= 0", "z <= 0.5"], runs=6, output=tmp_path / "p.yaml")
    assert feasible(tmp_path / "p.yaml", [(0.2, 0.3), (0.3, 0.2), (0.6, 0.9)]).tolist() == [True, False, False]


def test_a_function_runs_side_by_side_under_a_time_limit():
    pair, never = threading.Barrier(2, timeout=20), threading.Event()

    def simulator(a, b):
        pair.wait()
        never.wait(30 * (a == b == 0.5))
        return a + b

    result = rf.learn(simulator, inputs=SQUARE, specs="y <= 1", runs=8, jobs=2, timeout=0.5)
    never.set()
    assert result.failed == 1 and "timed out after 0.5 s" in " ".join(result.notes)


def test_on_a_cluster(rfeas, line):
    options = {"processes": False, "dashboard_address": None, "protocol": "tcp", "host": "127.0.0.1"}
    with pytest.importorskip("distributed").LocalCluster(n_workers=1, threads_per_worker=2, **options) as cluster:
        address = cluster.scheduler_address
        assert rfeas(*line("--scheduler", address, "--json", runs=6)).json["failed"] == 0
        rf.learn(
            lambda a, b: {"y": a, "pid": os.getpid()},
            inputs=SQUARE,
            specs="y <= 1",
            runs=4,
            scheduler=address,
            log="f.csv",
        )
    assert len(calls()) == 6 and os.getpid() not in {float(row["pid"]) for row in rows_of("f.csv")}


@pytest.mark.parametrize(
    ("text", "found"),
    [
        ("Solver 1.0\n\ufeff# Y (K)\r\n1\r\n\r\n2e0\r\nDone.\r\n", [1, 2]),
        ('"","a","y"\n"1",0.1,1\n"2",0.2,inf\n', [1, None]),
        ("y\n1\n1e999\n", [1, None]),
        ("y\n1.5D+00\n-2.D-1\n", [1.5, -0.2]),
        ("a,y\n0.2,1\n0.1,2\n", "not in the order"),
        ("y\n1\n2\n3\n", "3 rows for 2"),
        ("y\n1,5\n2,5\n", "below a header"),
        ("y,y\n1,2\n1,2\n", "repeats a name"),
        ("1\n2\n", "no header that names y"),
    ],
)
def test_what_a_program_prints(text, found):
    points = [{"a": 0.1}, {"a": 0.2}]
    if isinstance(found, str):
        with pytest.raises(BadOutput, match=found):
            read_printed(text, points, ["y"])
    else:
        assert [outcome.values.get("y") for outcome in read_printed(text, points, ["y"])] == found


def test_inputs_may_be_printed_back_with_few_decimals():
    found = read_printed("a,y\n0.01,1\n0.00,2\n", [{"a": 0.0123}, {"a": 0.004}], ["y"])
    assert [outcome.values["y"] for outcome in found] == [1, 2]


def test_a_response_that_stays_at_its_limit_earns_a_warning():
    found = rf.learn(lambda a: max(0, a - 0.6), inputs={"a": (0, 1)}, specs=["y <= 0"], runs=6)
    assert any("exactly at its limit of 0" in note for note in found.notes)


@pytest.mark.parametrize(
    ("options", "log", "cause"),
    [
        ({"inputs": {"a": (1, 0), "b": (0, 1)}}, "", "lower bound first"),
        ({"inputs": ["a", "b"]}, "", "each input a range"),
        ({"inputs": {"a": (0, 1), "c": (0, 1), "d": (0, 1)}}, "", "the function takes"),
        ({"specs": ["a <= 1"]}, "", "no spec names a response"),
        ({"specs": ["y^2 <= 1"], "confidence": 0.9}, "", "cautious side"),
        ({"runs": 3}, "", "from 4 to"),
        ({"output": "p.txt"}, "", "cannot be written here"),
        ({"transform": "cube"}, "", "Use one of"),
        ({}, "a,c,y\n1,2,3\n", "another study"),
        ({}, "a,b,y\n1,2\n1,2,3\n", "runs.csv:2: the row has 2 cells"),
        ({}, "a;b;y\n1;2;3\n", "not separated by commas"),
        ({}, "a,b,y\n1,x,3\n", "not a number"),
    ],
)
def test_refusals_come_before_any_run_and_leave_the_log_alone(options, log, cause, write):
    path = write(log, "runs.csv")
    with pytest.raises(rf.InputError, match=cause):
        rf.learn(lambda a, b: pytest.fail("it ran"), **{"inputs": SQUARE, "specs": ["y <= 1"], "log": path} | options)
    assert path.read_text() == log


@pytest.mark.parametrize("chosen", [None, "1"])
def test_a_simulator_gets_the_users_number_of_threads_and_not_ours(chosen, monkeypatch):
    monkeypatch.setattr(os, "environ", {"OPENBLAS_NUM_THREADS": chosen} if chosen else {})
    use_one_thread()
    script = "import os; print('y'); print(os.environ.get('OPENBLAS_NUM_THREADS', 0))"
    assert Program.of([sys.executable, "-S", "-c", script]).outcomes([{"a": 0}], ["y"])[0].values == {"y": bool(chosen)}


def test_a_note_says_when_the_region_holds_runs_that_missed_the_specs(tmp_path):
    a, noise = np.linspace(0, 1, 40), np.random.default_rng(0).normal(0, 0.2, 40)
    for y, is_noisy in ((a + noise, True), (np.sin(a), False)):
        np.savetxt(log := tmp_path / "runs.csv", np.transpose([a, y]), delimiter=",", header="a,y", comments="")
        result = rf.learn(lambda a: pytest.fail("it ran"), inputs={"a": (0, 1)}, specs="y <= 0.5", runs=40, log=log)
        assert ("noisy or has jumps" in " ".join(result.notes)) == is_noisy


def test_a_runaway_is_learnt_on_a_scale_about_its_limit(tmp_path):
    def heat(a, b):
        return np.exp(12 * a + 6 * b**2) - 400

    options = {"inputs": SQUARE, "specs": "y <= -100", "runs": 50, "log": tmp_path / "runs.csv"}
    points = np.random.default_rng(0).uniform(size=(3000, 2))
    truth = heat(*points.T) <= -100
    assert "asinh((y + 100)/" in " ".join(rf.learn(heat, output=tmp_path / "p.yaml", **options).notes)
    assert ((mean := feasible(tmp_path / "p.yaml", points)) != truth).sum() < 0.01 * truth.sum()
    rf.learn(heat, output=tmp_path / "safe.yaml", confidence=0.95, **options)
    assert 0.9 * mean.sum() < (safe := feasible(tmp_path / "safe.yaml", points)).sum() and not (safe & ~truth).any()
