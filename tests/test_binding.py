"""Bounds, nominals, deviations, distributions and parameters that are formulas in parameters."""

import csv
import math
from statistics import NormalDist

import pytest
from building import problem

import rfeasibility as rf
from rfeasibility.expressions.algebra import number
from rfeasibility.problem.binding import bind

VALVE = """\
parameters:
  Cmax: 4
  Cmin: share*Cmax
  share: 0.25
definitions:
  widest: 2*Cmax
variables:
  Q: {bounds: [0, widest], nominal: Cmax/2, deviation: Cmax/8}
controls:
  Cv: [Cmin, Cmax]
constraints:
  enough: Cv >= Q
  not_too_much: Cv <= Q + 0.5
"""  # feasible for Cmin - 0.5 <= Q <= Cmax
PHI = NormalDist().cdf


@pytest.fixture
def run(rfeas, tmp_path):
    def run(text, command, *options):
        (tmp_path / "p.yaml").write_text(text)
        return rfeas(command, "p.yaml", *options, "--json")

    return run


@pytest.mark.parametrize(
    ("settings", "lower", "upper"), [((), 0.5, 4), (("--set", "Cmax=8"), 1.5, 8), (("--set", "Cmin=2"), 1.5, 4)]
)
def test_ranges_follow_their_parameters(run, settings, lower, upper):
    found = run(VALVE, "volume", *settings).json
    assert found["volume"]["value"] == pytest.approx(upper - lower, rel=1e-3)
    assert found["fraction"]["value"] == pytest.approx((upper - lower) / (2 * upper), rel=1e-3)


def test_nominals_and_deviations_follow_their_parameters(run):
    assert run(VALVE, "flex", "--set", "Cmax=8").json["index"]["value"] == pytest.approx((4 - 1.5) / 1, rel=1e-3)


def test_a_design_of_runs_spans_the_window_as_set(run, tmp_path):
    run(VALVE, "sample", "--set", "Cmax=40", "--samples", "16", "-o", "runs.csv")
    with open(tmp_path / "runs.csv") as stream:
        assert 75 < max(float(row["Q"]) for row in csv.DictReader(stream)) <= 80


def test_a_control_is_held_within_its_limits_as_set(run):
    assert run(VALVE, "check", "--set", "Cv=6", "--point", "Q=5.8").code == 2
    assert run(VALVE, "check", "--set", "Cv=6", "--set", "Cmax=8", "--point", "Q=5.8").code == 0


def test_the_report_restates_the_ranges_as_set(run, tmp_path):
    run(VALVE, "report", "--set", "Cmax=8", "-o", "r.html", "--timeout", "2")
    assert "2 to 8" in (tmp_path / "r.html").read_text(encoding="utf-8")


SPREAD = """\
parameters: {m: 1, s: 0.1*m}
variables:
  x: {bounds: [-9, 9], distribution: {type: normal, mean: m, sd: s}}
constraints: [x <= 2.2]
"""


def test_a_distribution_follows_its_parameters(run):
    found = run(SPREAD, "probability", "--set", "m=2").json
    assert found["probability"]["value"] == pytest.approx(PHI(1), abs=1e-3)


RANDOM = "parameters:\n  a: {distribution: {type: normal, mean: 1, sd: 1}}\n  b: %s\nvariables: {x: [0, 5]}\n"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (RANDOM % "2*a" + "constraints: [b <= x + 2]", PHI(1)),
        (RANDOM % "sqrt(a)^2" + "constraints: [b <= x]", PHI(1) - PHI(-1)),
        (RANDOM % "2*a" + "controls: {z: [0, b]}\nconstraints: [z >= x]", 0.5),
        (RANDOM % "2*a" + "states: {s: [0, b]}\nequations: [s = 2*x]\nconstraints: [s >= 0]", PHI(-1)),
    ],
)
def test_what_is_derived_from_a_random_parameter_is_random(run, text, expected):
    found = run(text, "probability", "--point", "x=2").json
    assert found["probability"]["value"] == pytest.approx(expected, abs=1e-3)


def test_a_distribution_cannot_depend_on_a_random_parameter(run):
    text = SPREAD.replace("m: 1,", "m: {distribution: {type: uniform, lower: 1, upper: 2}},")
    error = run(text, "probability").json["error"]
    assert (error["line"], "depends on 'm', which is random" in error["message"]) == (3, True)
    assert run(text, "probability", "--set", "m=2").code == run(text, "volume").code == 0


@pytest.mark.parametrize(
    ("text", "setting", "line", "phrase"),
    [
        (VALVE, "share=2", 10, "bounds of 'Cv' are reversed"),
        (VALVE, "Cmax=0", 8, "bounds of 'Q' are equal"),
        (SPREAD, "m=-1", 3, "'sd' must be above 0"),
        (SPREAD.replace("0.1*m", "1/m"), "m=0", 1, "must be a finite number"),
        (VALVE.replace("Cmax/2", "3"), "Cmax=1", 8, "outside its bounds"),
        (VALVE.replace("Cmax/8", "Cmax - 3"), "Cmax=1", 8, "is negative"),
    ],
)
def test_a_setting_that_breaks_a_rule_is_refused_at_its_line(run, text, setting, line, phrase):
    error = run(text, "volume", "--set", setting).json["error"]
    assert error["line"] == line
    assert phrase in error["message"]
    assert setting.replace("=", " = ") in error["message"]


@pytest.mark.parametrize(
    ("old", "new", "line", "phrase"),
    [
        ("[Cmin, Cmax]", "[Cmin, Q]", 10, "uses the variable 'Q'"),
        ("2*Cmax", "2*Cv", 8, "uses 'widest', which depends on the control 'Cv'"),
        ("share: 0.25", "share: Q", 4, "Move it under 'definitions'"),
        ("Cmax: 4", "Cmax: widest", 2, "form a cycle"),
        ("[Cmin, Cmax]", "[Cmin, Cmxa]", 10, "'Cmxa' is not declared"),
        ("2*Cmax", "Cmax <= 2", 8, "must be a finite number"),
    ],
)
def test_only_parameters_may_stand_in_a_declaration(run, old, new, line, phrase):
    error = run(VALVE.replace(old, new), "check").json["error"]
    assert (error["line"], phrase in error["message"]) == (line, True)


def test_pi_in_a_constant_is_the_number_even_beside_a_quantity_of_that_name():
    turn = problem({"angle": [0, "2*pi"], "pi": [0, 1]}, ["angle >= -1"])
    assert rf.volume(turn).volume.value == pytest.approx(2 * math.pi)


def test_binding_starts_from_the_problem_as_it_was_read():
    plain = problem({"x": [0, 1]}, ["x <= a"], parameters={"a": 1})
    assert bind(plain, {"a": number(2)}) is plain
    late = problem({"x": [0, "a"]}, ["x <= a"], parameters={"a": 1})
    once = bind(late, {"a": number(2)})
    assert once.variables["x"].upper is number(2)
    assert bind(once, {"a": number(2)}) == once
    assert bind(once, {}) is late
