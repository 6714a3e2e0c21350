"""The commands, flags, defaults and exit codes of 0.1.0. More may be added, but none may go or change."""

import json
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import rfeasibility as rf

# Each flag with a value if it takes one, and a|b for its choices.
SHARED = ["--set k=1", "--rtol 0.1", "--seed 1", "--timeout 9"]
FORMATS = "-o out.txt --format text|latex|python|c"
FLAGS = {
    "check": ["--point x=1,y=2", "--point 1,2", "--points runs.csv", "--tol 0.1", "--joint", *SHARED],
    "simplify": ["--alpha 1/2", "--prune", FORMATS, "--joint", *SHARED],
    "psi": ["--point 1,2", "--grid 3", FORMATS, "--joint", *SHARED],
    "volume": ["--method auto|interval|sobol|mc", "--samples 8", "--joint", *SHARED],
    "box": [
        *("--direction 1,1", "--direction x=1", "--parts", "--inner", "--method auto|interval|optimize|mc"),
        *("--samples 8", "--joint", *SHARED),
    ],
    "flex": ["--shape box|ellipsoid", "--center", "--joint", *SHARED],
    "probability": ["--point 1,2", "--level 0.9", *SHARED],
    "plot": [
        *("--kind region|heatmap|psi|surface|matrix|probability", "--axes x,y", "--project", "--zoom x=0:1"),
        *("--show nominal|critical|index|inner|box", "--level 0.9", "--joint", *SHARED),
    ],
    "sample --samples 4": ["--feasible", "--joint", *SHARED],
    "fit --inputs a,b --spec y>=1": ["--degree 1", "--degree y=1", "--confidence 0.9", "--plot fit.png"],
    "report": ["--level 0.9", "--joint", *SHARED],
    "verify": ["--jobs 1", "--timeout 9", "--junit results.xml"],
}
SUFFIXES = {
    "check": ".csv .json .txt",
    "simplify": ".tex .py .c .json .txt",
    "psi": ".csv .tex .py .c .json .txt",
    **dict.fromkeys(("volume", "box", "flex", "probability", "verify"), ".json .txt"),
    "plot": ".png .svg .pdf",
    "sample": ".csv",
    "fit": ".yaml .yml",
    "report": ".html .htm",
}


def spellings(flag):
    name, _, values = flag.rpartition(" ")
    return [f"{name} {value}" for value in values.split("|")]


def gets_as_far_as_the_file(released, command, flag):
    """The flag goes first, so that a switch that came to take a value would swallow the file."""
    return released(f"{command} {flag} absent.yaml --json").json["error"]["file"] == "absent.yaml"


@pytest.mark.parametrize("command", [command for command in FLAGS if command != "verify"])
def test_flags_choices_and_output_formats(released, command):
    outputs = [f"{flag} out{suffix}" for flag in ("-o", "--output") for suffix in SUFFIXES[command.split()[0]].split()]
    flags = [spelling for flag in FLAGS[command] for spelling in spellings(flag)] + outputs
    assert [flag for flag in flags if not gets_as_far_as_the_file(released, command, flag)] == []
    assert not gets_as_far_as_the_file(released, command, "--no-such-flag")


def test_flags_of_verify(released):
    ran = released(f"verify {' '.join(FLAGS['verify'])} plant.yaml gap.yaml -o out.json")
    assert (ran.code, json.loads(Path("out.json").read_text())["passed"]) == (0, 1)
    assert "<testcase " in Path("results.xml").read_text()
    assert released("verify plant.yaml --output out.txt").code == 0
    assert "--scheduler ADDRESS" in released("verify --help").out


def test_commands_that_read_no_problem(released):
    for line, file in (("init", "problem.yaml"), ("init a.yaml", "a.yaml"), ("init -o b.yml", "b.yml")):
        assert released(f"{line} --json").json["files"] == [file]
    assert released("init --output c.yaml").code == released("check c.yaml").code == 0
    assert "variables" in released("schema").json["properties"]
    assert all("_RFEAS_COMPLETE" in released(f"completion {shell}").out for shell in ("bash", "zsh", "fish"))
    assert released("--version").out == f"rfeas {rf.__version__}\n"
    for command in ("", *SUFFIXES, "init", "schema", "completion"):
        assert released(f"{command} -h").out == released(f"{command} --help").out != ""


FIT = "fit runs.csv --inputs Temp,Time --spec Yield>=80 --spec Impurity<=3"


@pytest.mark.parametrize(
    ("line", "first", "second"),
    [
        ("check plant.yaml", "--point 0,0", "--point 1,1"),
        ("psi plant.yaml", "--point 0,0", "--point 1,1"),
        ("volume plant.yaml", "--set k=0.5", "--set u=0"),
        ("fit runs.csv --spec Yield>=80", "--inputs Temp", "--inputs Time"),
        ("fit runs.csv --inputs Temp,Time", "--spec Yield>=80", "--spec Impurity<=3"),
        (FIT, "--degree Yield=1", "--degree Impurity=1"),
    ],
)
def test_a_repeated_flag_counts_each_time(released, line, first, second):
    both, *alone = (released(f"{line} {flags} --json") for flags in (f"{first} {second}", first, second))
    assert both.code == 0
    assert both.out not in [ran.out for ran in alone]


def test_repeated_flags_of_plot_are_lists(released):
    marks = ["nominal", "critical", "index", "inner", "box"]
    repeated = "--axes y --axes x --zoom x=0:1.5 --zoom y=0:1.8 --show " + " --show ".join(marks)
    assert released(f"plot plant.yaml {repeated} -o repeated.png").code == 0
    assert released(f"plot plant.yaml --axes y,x --zoom x=0:1.5,y=0:1.8 --show {','.join(marks)}").code == 0
    assert Path("repeated.png").read_bytes() == Path("plant.png").read_bytes()


@pytest.mark.parametrize(
    ("line", "default", "other"),
    [
        ("check plant.yaml --point 1,1.000001", "--tol 0", "--tol 0.1"),
        ("simplify plant.yaml", "--alpha 1", "--alpha 0"),
        ("simplify plant.yaml", "--format text", "--format latex"),
        ("psi plant.yaml", "--format text", "--format c"),
        ("volume plant.yaml", "--method auto", "--method mc --samples 64"),
        ("volume plant.yaml --method mc --samples 64", "--seed 0", "--seed 1"),
        ("box plant.yaml", "--method auto", "--method mc --samples 64"),
        ("flex plant.yaml", "--shape box", "--shape ellipsoid"),
        ("sample plant.yaml --samples 4", "--seed 0", "--seed 1"),
        (FIT, "--degree 2", "--degree 1"),
    ],
)
def test_defaults(released, line, default, other):
    assert released(line).out == released(f"{line} {default}").out != released(f"{line} {other}").out


def test_defaults_of_report(released):
    assert released("report gap.yaml --rtol 0.1 --json").json["files"] == ["gap.html"]
    released("report gap.yaml --rtol 0.1 --level 0.95 -o stated.html")
    assert Path("gap.html").read_bytes() == Path("stated.html").read_bytes()


@pytest.mark.parametrize(
    ("line", "code"),
    [
        ("check plant.yaml --point 0,0", 0),
        ("flex plant.yaml --set k=9", 0),
        ("box plant.yaml --set k=-9", 0),
        ("psi plant.yaml --point 2,2", 0),
        ("check plant.yaml --point 0,0 --point 2,2", 1),
        ("flex plant.yaml", 1),
        ("verify wrong.yaml", 1),
        ("verify wrong.yaml absent.yaml", 2),
        ("check absent.yaml", 2),
        ("volume plant.yaml --method guess", 2),
        ("sample plant.yaml", 2),
        ("init plant.yaml", 2),
        ("", 2),
        ("volume plant.yaml --method mc --samples 64 --rtol 1e-9", 3),
    ],
)
def test_exit_codes(released, write, line, code):
    write(Path("plant.yaml").read_text().replace("{volume: 2}", "{volume: 3}"), "wrong.yaml")
    assert released(line).code == code


@pytest.mark.parametrize(("fault", "code"), [(ZeroDivisionError, 70), (KeyboardInterrupt, 130)])
def test_exit_codes_of_a_run_that_is_cut_short(released, monkeypatch, fault, code):
    def fail(_lines):
        raise fault

    monkeypatch.setattr(sys.stdout, "writelines", fail)
    assert released("check plant.yaml").code == code


def test_both_ways_to_start(released):
    """The script is read from pyproject.toml, since an installed copy of it may be older."""
    project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text("utf-8"))["project"]
    script = f"import pkgutil, sys; sys.exit(pkgutil.resolve_name({project['scripts']['rfeas']!r})())"
    line = "check plant.yaml --point 2,2 --json"
    for start in (["-m", "rfeasibility"], ["-c", script]):
        ran = subprocess.run([sys.executable, *start, *shlex.split(line)], capture_output=True, text=True)
        assert (ran.returncode, ran.stdout) == (1, released(line).out)
