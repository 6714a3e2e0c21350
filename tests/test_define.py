"""Problems built in Python, and saved."""

import dataclasses
import hashlib
import math
import os
import subprocess
import sys
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import yaml
from building import ROOT
from hypothesis import assume, example, given, settings
from hypothesis import strategies as st

import rfeasibility as rf
from rfeasibility.base.errors import Place
from rfeasibility.problem.problem_file import read_problem
from rfeasibility.problem.yaml_writer import problem_yaml

SQUARE = {"x": (-2, 2), "y": (-2, 2)}
FILES = sorted([*(ROOT / "problems").rglob("*.yaml"), *(ROOT / "tests" / "released").rglob("*.yaml")])


def content(value):
    """All that a problem says, apart from where it says it."""
    if isinstance(value, Place):
        return None
    if dataclasses.is_dataclass(value):
        skipped = ("file", "sha256", "document", "notes")
        return {f.name: content(getattr(value, f.name)) for f in dataclasses.fields(value) if f.name not in skipped}
    if isinstance(value, Mapping):
        return [(key, content(item)) for key, item in value.items()]
    return [content(item) for item in value] if isinstance(value, tuple) else value


def test_a_defined_problem_works_in_every_function(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    normal = {"bounds": (-2, 2), "distribution": {"type": "normal", "mean": 0, "sd": 1}}
    disc = rf.define(name="Disc 1.5/b", variables={"x": normal, "y": normal}, constraints=["x^2 + y^2 <= 1"])
    assert rf.volume(disc).volume.value == pytest.approx(math.pi, rel=1e-3)
    assert rf.probability(disc).probability.value == pytest.approx(1 - math.exp(-0.5), abs=1e-3)
    assert rf.box(disc).box["x"].max.value == pytest.approx(1, rel=1e-3)
    assert rf.flex(disc).index.value == pytest.approx(math.sqrt(2) / 4, rel=1e-3)
    assert rf.check(disc, [(0, 1)]).feasible
    assert rf.psi(disc, [(0, 2)]).points[0].psi == 3
    assert all(function(disc).outcome == "done" for function in (rf.simplify, rf.inner_box, rf.parts))
    assert rf.sample(disc, 4, output="runs.csv").count == 4
    assert rf.plot(disc).files + rf.report(disc, timeout=2).files == ("Disc_1_5_b.png", "Disc_1_5_b.html")
    rf.save(disc, "disc.yaml")
    digest = hashlib.sha256(Path("disc.yaml").read_bytes()).hexdigest()
    assert rf.as_data(rf.check(disc))["problem"] == {"name": "Disc 1.5/b", "sha256": digest}


@pytest.mark.parametrize(
    ("given_as", "exact"),
    [
        (0.1, Fraction(1, 10)),
        (np.float32(0.1), Fraction(1, 10)),
        (np.float64(1e-7), Fraction(1, 10**7)),
        (np.array(2.5), Fraction(5, 2)),
        (np.int8(3), 3),
        (Fraction(1, 3), Fraction(1, 3)),
        (Decimal("1E+20"), 10**20),
        ("2/7", Fraction(2, 7)),
    ],
)
def test_numbers_are_exact(given_as, exact):
    assert rf.define(variables={"x": (0, given_as)}).variables["x"].upper.data == exact


def test_limits_may_be_left_out_in_the_usual_ways():
    limits = {"a": None, "b": (None, 1), "c": (-math.inf, 1), "d": np.array([1, np.inf]), "e": {"max": None}, "f": {}}
    problem = rf.define(variables=SQUARE, controls=limits, states=None, alpha=None)
    ends = [(bool(control.lower), bool(control.upper)) for control in problem.controls.values()]
    assert ends == [(False, False), (False, True), (False, True), (True, False), (False, False), (False, False)]


ENDLESS = []
ENDLESS.append(ENDLESS)


@pytest.mark.parametrize(
    ("keys", "start", "phrase"),
    [
        ({"variables": {"x": (1, 0)}}, "variables['x']:", "reversed"),
        ({"variables": {"x": (0, math.nan)}}, "variables['x'][1]:", "NaN"),
        ({"variables": {"x": (0, math.inf)}}, "variables['x']:", "infinite"),
        ({"variables": {"x": (0, 1j)}}, "variables['x'][1]:", "a complex"),
        ({"variables": {"x": (0, 10**5000)}}, "variables['x'][1]:", "out of range"),
        ({"variables": {"x": {0, 1}}}, "variables['x']:", "a set"),
        ({"variables": {"x": {"bounds": (0, 1), "nomnal": 1}}}, "variables['x']['nomnal']:", "'nominal'"),
        ({"variables": {"x": {"bounds": (0, 1), "latex": "\theta"}}}, "variables['x']['latex']:", r"r'\theta'"),
        ({"variables": ["x"]}, "variables:", "Give a dict"),
        ({"variables": {}}, "define():", "variables={'x': (0, 1)}"),
        ({"variables": {("x", "y"): (0, 1)}}, "variables:", "not a name"),
        ({"constraint": ["x <= 1"]}, "constraint:", "'constraints'"),
        ({"constraints": "x <= 1"}, "constraints:", "Put it in a list"),
        ({"constraints": ["x <= 1", "x <= z"]}, "constraints[1]:", "'z' is not declared"),
        ({"constraints": {"c": "x + 1"}}, "constraints['c']:", "no comparison"),
        ({"constraints": {"c": "x <= 1\n-y <= 1"}}, "constraints['c']:", "a condition of its own"),
        ({"constraints": [True]}, "constraints[0]:", "already worked this comparison out"),
        ({"constraints": [lambda x: x <= 1]}, "constraints[0]:", "a function"),
        ({"constraints": ENDLESS}, "constraints:", "30 levels"),
        ({"parameters": {"x": 1}}, "variables['x']:", "under both 'parameters' and 'variables'"),
        ({"definitions": {"a": "b", "b": "a"}}, "definitions[", "cycle"),
        ({"alpha": 2}, "alpha:", "alpha is 2"),
        ({"name": "\ud800"}, "name:", "not text"),
    ],
)
def test_errors_name_the_argument_and_key(keys, start, phrase):
    with pytest.raises(rf.InputError) as caught:
        rf.define(**{"variables": SQUARE, **keys})
    assert str(caught.value).startswith(start)
    assert phrase in str(caught.value)
    assert caught.value.place.line is None
    assert "YAML" not in str(caught.value)


def test_notes_name_the_argument_and_key():
    problem = rf.define(variables=SQUARE, parameters={"pi": 25, "a": "2*pi"}, constraints={"c": "LOG(x) <= 1"})
    first, second = rf.check(problem).notes
    assert first.startswith("In constraints['c'], LOG is read")
    assert second.startswith("In parameters['a'], pi is read as 3.14159")


def test_the_saved_file_is_plain_to_read(tmp_path):
    problem = rf.define(
        constraints={"disc": "x^2 + NO^2 <= r^2"},
        variables={"x": (0, "r"), "NO": {"bounds": (0, 0.5), "unit": "%", "label": "1e3", "description": "a, b"}},
        parameters={"r": 2},
        description="Two lines,\nof text",
        expect=[{"run": "check --point 0,0", "gives": {"feasible": True}}],
    )
    rf.save(problem, tmp_path / "p.yaml")
    assert (tmp_path / "p.yaml").read_text(encoding="utf-8") == (
        "format: 1\nname: problem\ndescription: |-\n  Two lines,\n  of text\n\nparameters:\n  r: 2\n\n"
        "variables:\n  x: [0, r]\n  'NO': {bounds: [0, 0.5], unit: '%', label: 1e3, description: 'a, b'}\n\n"
        "constraints:\n  disc: x^2 + NO^2 <= r^2\n\n"
        "expect:\n  - {run: 'check --point 0,0', gives: {feasible: true}}\n"
    )
    assert rf.verify([tmp_path / "p.yaml"], jobs=1).passed == 1


@pytest.mark.parametrize("file", FILES, ids=lambda file: file.name)
def test_a_loaded_problem_saves_whole(file, tmp_path):
    problem = rf.load(file)
    rf.save(problem, tmp_path / "copy.yaml")
    copy = rf.load(tmp_path / "copy.yaml")
    assert content(copy) == content(problem)
    assert problem_yaml(copy) == problem_yaml(problem)


PIECES = [
    *"-:#'\"\\%[]{},&*!|>?~ \t\n\r\xa0\x85\u2028\ufeff\0é温😀",
    "unit: -",
    "null",
    "no",
    "1.0",
    "heta",
    "<<",
    "w " * 70,
]
TEXTS = st.one_of(st.text(), st.lists(st.sampled_from(PIECES), max_size=6).map("".join))


@settings(max_examples=100)
@given(TEXTS, TEXTS, st.floats(1e-300, 1e300), st.integers(1, 40))
@example("a\n\n b\n", "\\ud83d\\ude00", 1.0, 1)
def test_any_text_and_any_number_survive_saving(text, other, size, terms):
    labels = {"unit": text, "label": other, "description": text}
    law = {"type": "normal", "mean": -size, "sd": size}
    keys = {
        "name": other,
        "description": text,
        "parameters": {"a": {"distribution": law, "latex": other}},
        "variables": {"x": {"bounds": (-size, size), "distribution": law, "deviation": (0, size), **labels}},
        "constraints": {f"c {other}": f"-1 <= {' - '.join(['0.25*x*a'] * terms)} <= 1"},
        "correlations": [("a", "x", 0.25)],
        "alpha": 0.5,
        "expect": [{"run": text, "gives": {other: [text, None, size]}}],
    }
    try:
        problem = rf.define(**keys)
    except rf.InputError as error:
        assume("control character" not in error.cause and "not text" not in error.cause)
        raise
    saved = problem_yaml(problem)
    copy = read_problem(saved.encode(), "copy.yaml")
    assert content(copy) == content(problem)
    assert (copy.sha256, copy.notes) == (problem.sha256, ())
    declared = yaml.safe_load(saved)["variables"]["x"]  # as another program reads it
    assert {key: declared[key] for key in labels} == labels


def test_text_that_looks_like_a_swallowed_command_survives_saving():
    problem = read_problem(b"variables: {x: {bounds: [0, 1], label: 'a\theta'}}", "p.yaml")
    assert read_problem(problem_yaml(problem).encode(), "p.yaml").variables["x"].label == "a\theta"


def test_save_harms_no_file(write, tmp_path):
    source, other = write("variables: {x: [0, 1]}  # kept\n"), write("old", "other.yaml")
    problem = rf.load(source)
    huge = rf.define(variables=SQUARE, description="a" * 2_000_001)
    for arguments, phrase in [
        ((problem, source), "overwrite an input"),
        ((problem, tmp_path / "p.txt"), ".yaml"),
        ((problem, tmp_path / "absent" / "p.yaml"), "no folder"),
        ((other, problem), "not a problem"),
        ((huge, other), "larger than"),
    ]:
        with pytest.raises(rf.InputError, match=phrase):
            rf.save(*arguments)
    assert {path.name: path.read_text()[-5:] for path in tmp_path.iterdir()} == {
        source.name: "kept\n",
        other.name: "old",
    }


def test_sympy_is_imported_only_by_a_caller_who_uses_it(tmp_path):
    script = (
        "import sys, rfeasibility as rf;"
        "rf.save(rf.define(variables={'x': (0, 1.5)}, constraints=['x <= 1']), 'p.yaml');"
        "sys.exit('sympy' in sys.modules)"
    )
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment).returncode == 0
