"""Degenerate regions, in every command."""

import math

import pytest
from commands import COMMANDS, line

UNIFORM = "{bounds: [0, 1], distribution: {type: uniform, lower: 0, upper: 1}}"
TEN = [f"x{i}" for i in range(10)]
# Names, the constraint, the volume, and the ends of the last variable.
SHAPES = {
    "one variable": (["x"], "x <= 0.75", 0.75, (0, 0.75)),
    "ten variables": (TEN, " + ".join(TEN) + " <= 5", 0.5, (0, 1)),
    "empty": (["x", "y"], "x + y >= 3", 0, None),
    "never true": (["x"], "2 <= 1", 0, None),
    "full": (["x", "y"], "x^2 >= 0", 1, (0, 1)),
    "always true": (["x"], "1 <= 2", 1, (0, 1)),
    "single point": (["x", "y"], "(x - 0.3)^2 + (y - 0.6)^2 <= 0", 0, (0.6, 0.6)),
    "strip": (["x", "y"], "abs(y - 0.3337) <= 2e-4", 4e-4, (0.3335, 0.3339)),
}


def text_of(shape):
    names, constraint = SHAPES[shape][:2]
    return "variables:\n" + "".join(f"  {name}: {UNIFORM}\n" for name in names) + f"constraints:\n  - {constraint}\n"


def encloses(figure, value):
    lower = -math.inf if figure["lower"] is None else figure["lower"]
    upper = math.inf if figure["upper"] is None else figure["upper"]
    return lower - 1e-12 <= value <= upper + 1e-12


@pytest.mark.parametrize("command", COMMANDS)
@pytest.mark.parametrize("shape", SHAPES)
def test_shape(rfeas, write, tmp_path, shape, command):
    names, _, volume, ends = SHAPES[shape]
    ran = rfeas(*line(command, write(text_of(shape)), "--json"))
    if command == "sample" and ends is None:
        assert ran.code == 2
        assert "proven empty" in ran.err
        return
    assert ran.code in (0, 3) or (command, ran.code) == ("flex", 1), ran.err
    found = ran.json
    assert all((tmp_path / file).stat().st_size for file in found.get("files", ()))
    if command in ("volume", "probability"):
        assert encloses(found[command], volume)
    elif command == "box":
        assert bool(found["empty"]) == (ends is None)
        assert ends is None or all(map(encloses, map(found["box"][names[-1]].get, ("min", "max")), ends))
    elif command == "parts":
        assert found["part_count"] == (ends is not None) or (ran.code, shape) == (3, "single point")
        assert bool(found["empty"]) == (ends is None)
    elif command == "inner":
        assert found["volume"] <= volume + 1e-12
    elif command == "flex":
        assert found["flexible"] is (volume == 1)


@pytest.mark.parametrize(
    "command", [("volume", "--method", "mc"), ("volume", "--method", "sobol"), ("box", "--method", "mc")]
)
def test_no_feasible_sample_is_not_called_empty(rfeas, write, command):
    ran = rfeas(command[0], write(text_of("single point")), *command[1:], "--samples", 256, "--json")
    assert not ran.json.get("empty")
    assert "no sample" in " ".join(ran.json["notes"]).lower()
    assert command[0] == "box" or ran.json["volume"]["upper"] > 0
