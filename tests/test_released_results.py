"""The JSON fields, result attributes, CSV columns and generated functions of 0.1.0. More may be added."""

import inspect
import re
from collections.abc import Mapping
from operator import getitem
from pathlib import Path

import pytest

import rfeasibility as rf

# A shape is a type, an exact value, [the shape of every item], or {field: shape}, where `str` stands for any name.
# A list or mapping of a given shape must hold something, or its shape would go untested.
FIGURE = {"value": float, "lower": float, "upper": float, "guarantee": str}
PROVEN, STATISTICAL = FIGURE | {"guarantee": "proven"}, FIGURE | {"guarantee": "statistical"}
POINT = {str: float}
RANGE = {"min": FIGURE, "max": FIGURE}
SPANS = {str: {"min": float, "max": float}}
VERDICT = {
    **dict.fromkeys(("point", "controls", "states", "constraints"), POINT),
    "feasible": bool,
    "psi": float,
    "r": float,
    "limiting": [str],
    "reason": str,
}
NAMES = {name: [str] for name in ("variables", "controls", "states", "constraints")}
FORMULA = {"steps": [{"name": str, "expression": str}], "expression": str, "latex": str, "domain": [str]}
FOUND, EMPTY = {"empty": False, "conflict": []}, {"empty": True, "conflict": [str], "notes": [str]}
FLEX = {
    "flexible": bool,
    "chi": PROVEN,
    "critical_point": POINT,
    "shape": "box",
    "nominal": POINT,
    "index": PROVEN,
    "index_point": POINT,
    "index_box": SPANS,
    "limiting": [str],
    "confidence": None,
    "center": None,
    "ranking": [{"constraint": str, "index": FIGURE}],
}
CHANCES = {"probability": FIGURE, "failure": FIGURE, "shares": {str: STATISTICAL}}
LEVEL = {"level": float, "volume": FIGURE, "fraction": FIGURE}
SAMPLED = {"method": "sobol", "samples": int}
MODEL = {"r2": float, "q2": float, "rmse": float, "degree": int, "terms": {str: float}, "unit": str}
ENTRY = {"file": str, "line": int, "entry": int, "run": str, "status": "passed", "messages": []}
FILES = {"files": [str]}

# A command line, the Python call that gives the same result, and that result's shape.
RESULTS = [
    ("check plant.yaml", lambda p: rf.check(p), NAMES | {"feasible": None, "points": []}),
    (
        "check plant.yaml --point 0,1 --point x=2,y=2",
        lambda p: rf.check(p, [(0, 1), {"x": 2, "y": 2}]),
        NAMES | {"feasible": False, "points": [VERDICT]},
    ),
    ("simplify gap.yaml", lambda p: rf.simplify(p), FORMULA | {"alpha": float, "redundant": None}),
    ("simplify plant.yaml --prune", lambda p: rf.simplify(p, prune=True), {"redundant": [str]}),
    ("psi gap.yaml", lambda p: rf.psi(p), FORMULA | {"points": []}),
    ("psi plant.yaml --grid 2", lambda p: rf.psi(p, grid=2), {"controls": {str: str}, "points": [VERDICT]}),
    (
        "volume plant.yaml",
        lambda p: rf.volume(p),
        {"volume": PROVEN, "fraction": PROVEN, "method": "interval", "samples": None},
    ),
    (
        "volume plant.yaml --method sobol --samples 64",
        lambda p: rf.volume(p, method="sobol", samples=64),
        {"volume": STATISTICAL, "fraction": STATISTICAL, **SAMPLED},
    ),
    ("box plant.yaml", lambda p: rf.box(p), FOUND | {"box": {str: RANGE}, "extent": None, "method": "interval"}),
    (
        "box plant.yaml --direction 1,1",
        lambda p: rf.box(p, direction=[1, 1]),
        FOUND | {"box": None, "extent": RANGE},
    ),
    ("box plant.yaml --set k=-9", lambda p: rf.box(p, settings={"k": -9}), EMPTY | {"box": None, "extent": None}),
    (
        "box gap.yaml --parts",
        lambda p: rf.parts(p),
        FOUND | {"part_count": int, "parts": [{"box": {str: RANGE}, "volume": FIGURE}]},
    ),
    ("box gap.yaml --parts --set k=9", lambda p: rf.parts(p, settings={"k": 9}), EMPTY | {"parts": []}),
    (
        "box gap.yaml --inner",
        lambda p: rf.inner_box(p),
        FOUND | {"inner": SPANS, "volume": float, "volume_upper": float, "guarantee": "proven"},
    ),
    ("box gap.yaml --inner --set k=9", lambda p: rf.inner_box(p, settings={"k": 9}), EMPTY | {"inner": None}),
    ("flex plant.yaml", lambda p: rf.flex(p), FLEX),
    ("flex plant.yaml --center", lambda p: rf.flex(p, center=True), FLEX | {"center": POINT}),
    (
        "flex plant.yaml --shape ellipsoid",
        lambda p: rf.flex(p, shape="ellipsoid"),
        FLEX | {"shape": "ellipsoid", "index_box": None, "confidence": FIGURE},
    ),
    (
        "probability gap.yaml --point 0.5 --rtol 0.1",
        lambda p: rf.probability(p, {"x": 0.5}, rtol=0.1),
        CHANCES | SAMPLED | {"method": str} | dict.fromkeys(LEVEL),
    ),
    (
        "probability gap.yaml --level 0.5 --rtol 0.1",
        lambda p: rf.probability(p, level=0.5, rtol=0.1),
        LEVEL | SAMPLED | dict.fromkeys(CHANCES),
    ),
    ("sample gap.yaml --samples 4 -o a.csv", lambda p: rf.sample(p, 4, output="a.csv"), FILES | {"count": int}),
    ("plot gap.yaml", lambda p: rf.plot(p), FILES),
    ("report gap.yaml --set k=1", lambda p: rf.report(p, settings={"k": 1}), FILES),
    (
        "fit runs.csv --inputs Temp,Time --spec Yield>=80 --confidence 0.9 -o a.yaml",
        lambda _: rf.fit("runs.csv", inputs=["Temp", "Time"], specs=["Yield>=80"], confidence=0.9, output="a.yaml"),
        FILES | {"models": {str: MODEL}, "runs": int, "confidence": float},
    ),
    (
        "verify plant.yaml",
        lambda _: rf.verify(["plant.yaml"]),
        {"passed": int, "failed": int, "errors": int, "results": [ENTRY]},
    ),
]


def assert_shape(value, shape, field=getitem, path="result"):
    """`field` reads one field of a record: a key of JSON, or an attribute in Python."""
    if isinstance(shape, type):
        assert isinstance(value, shape) and isinstance(value, bool) == (shape is bool), path
    elif isinstance(shape, list):
        assert not isinstance(value, str | Mapping) and bool(len(value)) == bool(shape), path
        for item in value:
            assert_shape(item, shape[0], field, f"{path}[]")
    elif isinstance(shape, dict) and str in shape:
        assert isinstance(value, Mapping) and value, path
        for name, item in value.items():
            assert_shape(item, shape[str], field, f"{path}.{name}")
    elif isinstance(shape, dict):
        for name, inner in shape.items():
            assert_shape(field(value, name), inner, field, f"{path}.{name}")
    else:
        assert (type(value), value) == (type(shape), shape), path


@pytest.mark.parametrize(("line", "call", "shape"), RESULTS, ids=[line for line, _, _ in RESULTS])
def test_fields_in_json_and_in_python(released, line, call, shape):
    command, file, *_ = line.split()
    head = {"command": command, "schema": 1, "version": rf.__version__, "notes": list}
    problem = None if command in ("fit", "verify") else rf.load(file)
    if problem:
        head["problem"] = {"name": problem.name, "sha256": problem.sha256}
    printed, result = released(f"{line} --json").json, call(problem)
    assert_shape(printed, head | shape)
    assert_shape(result, shape, getattr)
    assert list(result.notes) == printed["notes"]
    assert rf.as_data(result) | {"command": command} == printed


def test_fields_of_files_and_errors(released, write):
    assert_shape(released("init --json").json, FILES | {"command": "init", "schema": 1})
    assert_shape(released("volume plant.yaml -o out.txt --json").json, FILES | {"volume": FIGURE})
    write("variables: {x: [0, 1]}\nconstraints: [x <= z]\n", "bad.yaml")
    head = {"command": "check", "schema": 1, "version": str, "notes": []}
    error = {"message": str, "file": "bad.yaml", "line": 2, "column": 20}
    assert_shape(released("check bad.yaml --json").json, head | {"error": error})
    unread = ENTRY | {"entry": None, "run": None, "status": "error", "messages": [str]}
    assert_shape(released("verify bad.yaml --json").json, {"errors": 1, "results": [unread]})


def test_an_infinity_is_null_in_json_only(released):
    assert released("check gap.yaml --point -4 --json").json["points"][0]["psi"] is None
    assert rf.check(rf.load("gap.yaml"), [[-4]]).points[0].psi == float("inf")


@pytest.mark.parametrize("line", ["check plant.yaml --points points.csv", "psi plant.yaml --point 0,1 --point 2,2"])
def test_columns_of_verdicts(released, write, line):
    write("x,y,batch\n0,1,A\n2,2,B\n", "points.csv")
    released(f"{line} -o out.csv")
    header, *rows = (row.split(",") for row in Path("out.csv").read_text("utf-8").splitlines())
    assert header[:11] == ["x", "y", "u", "s", "feasible", "psi", "r", "top", "loose", "limiting", "reason"]
    assert [row[:10] for row in rows] == [
        ["0.0", "1.0", "1.0", "1.0", "true", "-1.0", "1.0", "-1.0", "-5.0", "top"],
        ["2.0", "2.0", "1.0", "4.0", "false", "2.0", "-2.0", "2.0", "-3.0", "top"],
    ]
    if "--points" in line:
        assert [row[header.index("batch")] for row in rows] == ["A", "B"]


@pytest.mark.parametrize(("flags", "columns"), [("", "x,y"), ("--joint", "x,y,u"), ("--feasible", "x,y,u,s")])
def test_columns_of_samples(released, flags, columns):
    header, *rows = released(f"sample plant.yaml --samples 4 {flags}").out.splitlines()
    assert (header, len(rows)) == (columns, 4)


@pytest.mark.parametrize(
    ("command", "function", "point", "value"),
    [("simplify", "r", {"x": 0.25, "y": 1, "u": 0.5}, 0.25), ("psi", "psi", {"x": 0.25, "y": 1}, -0.75)],
)
def test_generated_functions(released, command, function, point, value):
    module = {}
    exec(released(f"{command} plant.yaml --format python").out, module)
    assert [list(inspect.signature(module[name]).parameters) for name in (function, "feasible")] == [list(point)] * 2
    assert (module[function](**point), module["feasible"](**point)) == (value, True)
    arguments = ", ".join(f"double {name}" for name in point)
    declared = re.findall(r"^\w.*\)$", released(f"{command} plant.yaml --format c").out, re.MULTILINE)
    assert {f"double {function}({arguments})", f"int feasible({arguments})"} <= set(declared)
