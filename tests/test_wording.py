"""Errors name arguments in Python, and flags on the command line."""

import inspect
import pickle

import pytest

import rfeasibility as rf

NORMAL = {"type": "normal", "mean": 0, "sd": 1}
PLANT = rf.define(
    parameters={"k": {"distribution": NORMAL}},
    variables={"x": (0, 1), "y": (0, 1)},
    controls={"z": None},
    constraints=["x + k <= 1", "y <= z"],
)
RUNS = {"a": [1, 2], "b": [1, 3]}


def message(function, *args, **keys):
    with pytest.raises(rf.InputError) as caught:
        function(*args, **keys)
    return caught.value.message


@pytest.mark.parametrize(
    ("function", "keys", "phrase"),
    [
        (rf.volume, {"settings": {"q": 1}}, "settings names 'q'"),
        (rf.volume, {"rtol": 0}, "rtol is 0"),
        (rf.volume, {"method": "best"}, "method cannot be 'best'"),
        (rf.volume, {"method": "interval", "samples": 9}, "method='interval' takes no samples"),
        (rf.volume, {"joint": True}, "joint=True needs"),
        (rf.check, {"points": [(1,)]}, "points=[{'x': 1, 'y': 1}]"),
        (rf.check, {"points": [(1, 1)], "table": "t.csv"}, "points and table are both given"),
        (rf.probability, {"point": (1,)}, "point={'x': 1, 'y': 1}"),
        (rf.probability, {}, "Give point, or level=0.95."),
        (rf.flex, {"shape": "ellipsoid"}, "shape='ellipsoid' needs"),
        (rf.plot, {"kind": "region", "level": 0.5}, "Add kind='probability', or leave level out."),
    ],
)
def test_errors_name_arguments(function, keys, phrase):
    found = message(function, PLANT, **keys)
    assert phrase in found
    assert "--" not in found


def test_lists_are_shown_as_lists():
    assert "inputs=['time', 'temp']" in message(rf.fit, RUNS, inputs=[], specs=["b <= 1"])
    assert "specs=['yield >= 80']" in message(rf.fit, RUNS, inputs=["a"], specs=["a <= 1"])
    assert "use degree=1." in message(rf.fit, RUNS, inputs=["a"], specs=["b <= 1"], degree=2)


@pytest.mark.parametrize("text", ["--rtol", "a --set b", "it's --seed 1", "a' --rtol 'b"])
def test_the_callers_own_text_is_left_alone(text):
    assert message(rf.volume, PLANT, settings={text: 1}).startswith(f"settings names '{text}', which")


def test_text_from_a_file_is_left_alone(write):
    table = write("x,y\n1,1\n1,don't --tol 2\n", "t.csv")
    assert "don't --tol 2" in message(rf.check, PLANT, table=table)


def test_the_command_line_keeps_its_flags(rfeas, write):
    write("variables: {x: [0, 1]}\nconstraints: [x <= 1]\nexpect: [{run: volume --set q=1, gives: {volume: 1}}]")
    assert "--set names 'q'" in rfeas("volume", "problem.yaml", "--set", "q=1").err
    assert "--set names 'q'" in rfeas("verify", "problem.yaml", "--json", "--jobs", "1").out


def test_functions_can_still_be_inspected_and_pickled():
    assert (rf.volume.__name__, next(iter(inspect.signature(rf.volume).parameters))) == ("volume", "problem")
    assert "Example" in rf.define.__doc__
    assert pickle.loads(pickle.dumps(rf.volume)) is rf.volume
