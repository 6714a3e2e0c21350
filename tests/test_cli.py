"""The command line's contract, and how a real process ends."""

import errno
import hashlib
import os
import re
import shutil
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pytest
from commands import COMMANDS, SQUARE, line

from rfeasibility.cli import main

RFEAS = [sys.executable, "-m", "rfeasibility"]
DISC = f"{SQUARE}constraints:\n  disc: x^2 + y^2 <= 1\n"
posix = pytest.mark.skipif(os.name != "posix", reason="needs signals, terminals and resource limits")
FIELDS = {
    "check": "variables controls constraints",
    "simplify": "steps expression latex redundant domain",
    "psi": "steps expression latex controls points domain",
    "volume": "volume fraction method",
    "box": "empty box",
    "parts": "part_count parts",
    "inner": "inner volume guarantee",
    "flex": "chi index flexible critical_point index_point limiting ranking",
    "probability": "probability",
    "sample": "files",
    "plot": "files",
    "report": "files",
}


def launch(*args, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, **options}
    return subprocess.Popen([*RFEAS, *map(str, args)], **options)


def finish(process):
    errors = process.communicate(timeout=120)[1]
    return process.returncode, errors


@pytest.mark.parametrize("command", COMMANDS)
def test_the_starter_runs_and_json_has_its_fields(rfeas, tmp_path, command):
    assert rfeas("init").code == 0
    ran = rfeas(*line(command, "problem.yaml", "--json", "--timeout", 60))
    assert (ran.code, ran.err) == (int(command == "flex"), "")
    assert ran.json.keys() >= {"version", "notes", *FIELDS[command].split()}
    assert (ran.json["schema"], ran.json["command"]) == (1, COMMANDS[command][0])
    digest = hashlib.sha256((tmp_path / "problem.yaml").read_bytes()).hexdigest()
    assert ran.json["problem"] == {"name": "Half a disc", "sha256": digest}


def test_the_starter_verifies_and_is_not_overwritten(rfeas):
    assert [rfeas(*args).code for args in (["init"], ["verify", "problem.yaml"], ["init"])] == [0, 0, 2]


def test_fields_of_a_point_and_a_figure(rfeas, write):
    file = write(DISC)
    point = rfeas("check", file, "--point", "0,0.5", "--json").json["points"][0]
    expected = {"point": {"x": 0, "y": 0.5}, "feasible": True, "psi": -0.75, "r": 0.75, "controls": {}}
    assert point.items() >= (expected | {"constraints": {"disc": -0.75}, "limiting": ["disc"]}).items()
    assert point["reason"]
    assert list(rfeas("volume", file, "--json").json["volume"]) == ["value", "lower", "upper", "guarantee"]


@pytest.mark.parametrize(
    ("args", "code"),
    [
        ("check --point 0,0", 0),
        ("check --point 0,0 --point 1,1", 1),
        ("check --point 1,1 --tol 1", 0),
        ("check --point 1", 2),
        ("check --point x=1,z=1", 2),
        ("check --point x=nan,y=1", 2),
        ("check --set x=0,5", 2),
        ("check --tol nan", 2),
        ("check --unknown", 2),
        ("simplify --alpha -1", 2),
        ("simplify --format c", 2),
        ("volume --rtol 0", 2),
        ("volume --seed -1", 2),
        ("volume --method mc --samples 100 --rtol 1e-9", 3),
        ("box --direction 0,0", 2),
        ("box --parts --inner", 2),
        ("plot --zoom x=1", 2),
        ("sample --samples 4", 2),
        ("volme", 2),
    ],
)
def test_exit_code(rfeas, write, args, code):
    name, *options = args.split()
    ran = rfeas(name, write(DISC), *options, "--json")
    assert ran.code == code
    assert ("error" in ran.json) == (code == 2) == ran.err.startswith("Error: ")
    assert code != 2 or list(ran.json["error"]) == ["message", "file", "line", "column"]


def test_a_fault_of_ours_exits_70(rfeas, write, monkeypatch):
    monkeypatch.setattr(main, "answer", lambda *_: 1 / 0)
    ran = rfeas("check", write(DISC), "--json")
    assert ran.code == 70
    assert "internal error" in ran.json["error"]["message"]


@pytest.mark.parametrize("command", ["", *main.COMMANDS])
def test_help_has_an_example(rfeas, command):
    ran = rfeas(*command.split(), "--help")
    assert ran.code == 0
    assert f"Example: rfeas {command}" in ran.out


@pytest.mark.parametrize("args", [["--help"], ["plot", "--help"]])
def test_help_imports_nothing_heavy(args):
    ran = subprocess.run([sys.executable, "-X", "importtime", *RFEAS[1:], *args], capture_output=True, text=True)
    imported = {row.rpartition("|")[2].strip() for row in ran.stderr.splitlines()}
    assert "click" in imported
    assert imported.isdisjoint({"numpy", "sympy"})


@pytest.mark.parametrize(
    ("words", "offered"),
    [("vol", "volume"), ("box p.yaml --inn", "--inner"), ("volume p.yaml --method so", "sobol")],
)
def test_bash_completes(words, offered):
    folder = str(Path(sys.executable).parent)
    if not (shutil.which("bash") and shutil.which("rfeas", path=folder)):
        pytest.skip("needs bash and an installed rfeas")
    script = f"""eval "$(rfeas completion bash)"; COMP_WORDS=(rfeas {words}); COMP_CWORD={len(words.split())}
        _rfeas_completion rfeas; echo "${{COMPREPLY[@]}}" """
    environment = {**os.environ, "PATH": folder + os.pathsep + os.environ["PATH"]}
    assert subprocess.check_output(["bash", "-c", script], env=environment, text=True).split() == [offered]


@posix
@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP"])
def test_a_signal_leaves_no_half_written_file(write, tmp_path, name):
    number = getattr(signal, name)
    arguments = ("psi", write(DISC), "--grid", 1500, "-o", tmp_path / "out.csv")
    process = launch(*arguments, preexec_fn=lambda: signal.signal(number, signal.SIG_DFL))
    while len(os.listdir(tmp_path)) == 1 and process.poll() is None:
        time.sleep(0.01)
    process.send_signal(number)
    assert finish(process) == (130, "Interrupted.\n")
    assert os.listdir(tmp_path) == ["problem.yaml"]


@posix
def test_a_closed_pipe_keeps_the_verdict(write):
    process = launch("check", write(DISC), "--point", "1,1")
    process.stdout.close()
    assert (process.stderr.read(), process.wait(120)) == ("", 1)


def test_a_closed_pipe_for_errors_keeps_the_exit_code():
    process = launch("check", "absent.yaml")
    process.stderr.close()
    assert (process.stdout.read(), process.wait(120)) == ("", 2)


@pytest.mark.parametrize(("target", "code"), [("pipe", 1), ("file", 2)])
def test_einval_means_a_closed_pipe_only_on_a_pipe(write, tmp_path, monkeypatch, capsys, target, code):
    def fail(_lines):
        raise OSError(errno.EINVAL, "Invalid argument")

    reader, writer = os.pipe()
    with open(reader), open(writer, "w") as pipe, open(tmp_path / "out", "w") as file, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", pipe if target == "pipe" else file)
        patch.setattr(sys.stdout, "writelines", fail)
        assert main.run(["check", str(write(DISC)), "--point", "1,1"]) == code
    assert ("cannot write" in capsys.readouterr().err) == (target == "file")


@posix
def test_closed_standard_output(write):
    assert finish(launch("check", write(DISC), preexec_fn=lambda: os.close(1))) == (0, "")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
@pytest.mark.parametrize("option", ["--json", "--help"])
def test_full_standard_output(write, option):
    with open("/dev/full", "w") as full:
        code, errors = finish(launch("check", write(DISC), option, stdout=full))
    assert (code, errors) == (2, "Error: cannot write the output: No space left on device\n")


@posix
def test_a_full_disk_keeps_the_old_file(write, tmp_path):
    import resource

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    target = write("old", "out.csv")
    code, errors = finish(launch("psi", write(DISC), "--grid", 100, "-o", target, preexec_fn=limit))
    assert (code, target.read_text(), sorted(os.listdir(tmp_path))) == (2, "old", ["out.csv", "problem.yaml"])
    assert "cannot write the file" in errors


def on_a_terminal(command, **variables):
    ours, theirs = os.openpty()
    environment = {**os.environ, "TERM": "xterm", "NO_COLOR": "", **variables}
    process = subprocess.Popen(list(map(str, command)), stdout=theirs, stderr=theirs, env=environment)
    os.close(theirs)
    seen = b""
    with suppress(OSError):  # Linux reports a terminal's end as an error
        while chunk := os.read(ours, 65536):
            seen += chunk
    os.close(ours)
    process.wait(120)
    return seen.decode()


@posix
@pytest.mark.parametrize("no_color", ["", "1"])
def test_colour(write, no_color):
    seen = on_a_terminal([*RFEAS, "check", write(DISC), "--point", "0,0"], NO_COLOR=no_color)
    assert "Feasible" in seen
    assert bool(re.search(r"\x1b\[[0-9;]*m", seen)) == (not no_color)  # a busy machine may also show progress


@posix
def test_progress_shows_on_a_terminal_only(write):
    impatient = "from rfeasibility.cli import console, main; console._PATIENCE = -1; main.main()"
    command = [sys.executable, "-c", impatient, "psi", write(DISC), "--grid", "20"]
    assert "Checking points" in on_a_terminal(command)
    piped = subprocess.run(command, capture_output=True, text=True)
    assert (piped.returncode, piped.stderr) == (0, "")
    assert "\x1b" not in piped.stdout


def test_points_left_at_a_timeout_are_undecided_and_never_feasible(rfeas, write):
    write("x\n" + "0.5\n" * 20_000, "points.csv")
    ran = rfeas(
        "check",
        write("variables: {x: [0, 1]}\nconstraints: [x <= 1]"),
        "--points",
        "points.csv",
        "--timeout",
        1e-9,
        "--json",
    )
    assert (ran.code, ran.json["feasible"], ran.json["points"][0]["feasible"]) == (3, None, True)
    assert (ran.json["points"][-1]["feasible"], ran.json["points"][-1]["psi"]) == (None, None)
