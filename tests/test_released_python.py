"""The Python names and signatures of 0.1.0. A function may gain optional arguments, after those that it had."""

import dataclasses
import hashlib
import inspect
import pickle
from pathlib import Path

import pytest

import rfeasibility as rf

# Each lambda is there for its signature. A default of ... may be any, and a test of the commands pins its effect.
# fmt: off
SIGNATURES = {
    "Figure": lambda value, lower, upper, guarantee: ...,
    "InputError": lambda cause, fix="", place=None: ...,
    "as_data": lambda result: ...,
    "box": lambda problem, *, direction=None, method="auto", samples=None, settings=None, joint=False, rtol=None,
        seed=0, timeout=None: ...,
    "check": lambda problem, points=(), *, table=None, tol=0.0, settings=None, joint=False, timeout=None: ...,
    "fit": lambda data, *, inputs, specs, degree=..., confidence=None, output=None, plot=None: ...,
    "flex": lambda problem, *, shape="box", center=False, settings=None, joint=False, rtol=None, seed=0,
        timeout=None: ...,
    "inner_box": lambda problem, *, settings=None, joint=False, rtol=None, seed=0, timeout=None: ...,
    "load": lambda path: ...,
    "parts": lambda problem, *, settings=None, joint=False, rtol=None, timeout=None: ...,
    "plot": lambda problem, *, output=None, kind=None, axes=None, zoom=None, settings=None, joint=False, show=(),
        project=False, level=None, seed=0, timeout=None: ...,
    "probability": lambda problem, point=None, *, level=None, settings=None, rtol=None, seed=0, timeout=None: ...,
    "psi": lambda problem, points=(), *, grid=None, settings=None, joint=False, timeout=None: ...,
    "report": lambda problem, *, output=None, settings=None, joint=False, rtol=None, seed=0, timeout=None,
        level=0.95: ...,
    "sample": lambda problem, samples, *, output=None, feasible=False, settings=None, joint=False, seed=0,
        timeout=None: ...,
    "simplify": lambda problem, *, alpha=None, prune=False, settings=None, timeout=None: ...,
    "verify": lambda paths, *, jobs=None, timeout=None, scheduler=None, junit=None: ...,
    "volume": lambda problem, *, method="auto", samples=None, settings=None, joint=False, rtol=None, seed=0,
        timeout=None: ...,
}
# fmt: on


def test_names():
    assert {*SIGNATURES, "Problem", "__version__"} <= set(rf.__all__) & set(dir(rf))
    assert all(getattr(rf, name) for name in rf.__all__)


@pytest.mark.parametrize("name", SIGNATURES)
def test_signatures(name):
    was, now = (inspect.signature(function).parameters for function in (SIGNATURES[name], getattr(rf, name)))
    for position, old in enumerate(was.values()):
        new = now[old.name]
        assert new.kind in (old.kind, new.POSITIONAL_OR_KEYWORD)
        assert old.kind is old.KEYWORD_ONLY or list(now).index(old.name) == position
        if old.default is not old.empty:
            assert new.default is not new.empty if old.default is ... else new.default == old.default, old.name
    assert [new.name for new in now.values() if new.name not in was and new.default is new.empty] == []


def test_figure(released):
    figure = rf.Figure(2.0, 1.0, 3.0, "proven")
    assert (figure.value, figure.lower, figure.upper, figure.guarantee) == (2.0, 1.0, 3.0, "proven")
    assert {figure} == {rf.Figure(value=2.0, lower=1.0, upper=3.0, guarantee="proven")}
    assert dataclasses.astuple(figure)[:4] == (2.0, 1.0, 3.0, "proven")
    assert pickle.loads(pickle.dumps(figure)) == figure
    assert isinstance(rf.volume(rf.load("plant.yaml")).volume, rf.Figure)


def test_problem(released):
    problem = rf.load(Path("plant.yaml"))
    assert isinstance(problem, rf.Problem)
    assert (problem.name, problem.file, rf.load("gap.yaml").name) == ("Plant", "plant.yaml", "gap")
    assert problem.sha256 == hashlib.sha256(Path("plant.yaml").read_bytes()).hexdigest()


def test_input_error(write):
    file = write("variables: {x: [0, 1]}\nconstraints: [x <= z]\n")
    with pytest.raises(rf.InputError) as caught:
        rf.load(file)
    error = caught.value
    assert (error.place.file, error.place.line, error.place.column) == (str(file), 2, 20)
    assert error.message == f"{error.cause}. {error.fix}"
    assert str(error) == f"{file}:2:20: {error.message}"
    assert str(pickle.loads(pickle.dumps(error))) == str(error)


def test_forms_of_arguments(released):
    problem = rf.load("plant.yaml")
    assert rf.volume(problem, settings={"k": "1/2", "u": 0.5}).volume.value == pytest.approx(0.5, rel=1e-3)
    assert rf.box(problem, direction={"x": 1}).extent.max.value == pytest.approx(2)
    assert rf.simplify(problem, alpha="1/2").alpha == 0.5
    assert {name: len(column) for name, column in rf.sample(problem, 4).columns.items()} == {"x": 4, "y": 4}
    assert rf.check(rf.load("fit.yaml"), table=Path("runs.csv")).points[4].feasible
    fitted = rf.fit(Path("runs.csv"), inputs=["Temp"], specs=["Yield >= 80", "Impurity <= 3"], degree={"Impurity": 1})
    assert {name: model.degree for name, model in fitted.models.items()} == {"Yield": 2, "Impurity": 1}
