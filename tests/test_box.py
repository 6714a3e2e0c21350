"""Boxes, extents, parts and pruning against exact answers."""

import math
from fractions import Fraction
from random import Random

import mpmath
import numpy as np
import pytest
from building import problem
from reference import evaluate, holds
from shapes import KINDS, Shape

from rfeasibility import box, parts, simplify
from rfeasibility.expressions.graph import symbol
from rfeasibility.models.build import build_model
from rfeasibility.solvers.budget import budget_of
from rfeasibility.solvers.optimisation.branch_and_bound import Goal
from rfeasibility.solvers.optimisation.relaxed_search import minimise_relaxed

SQUARE = {"x": [-2, 2], "y": [-2, 2]}
DISC = "x^2 + y^2 <= 1"
SEEDS = 2


def assert_range(found, least, most, tolerance=1e-5):
    for figure, exact in ((found.min, least), (found.max, most)):
        assert holds(figure, exact)
        assert figure.upper - figure.lower <= tolerance * (most - least)


@pytest.mark.parametrize("seed", range(SEEDS))
@pytest.mark.parametrize("axes", [1, 2, 3, 4])
@pytest.mark.parametrize("kind", KINDS)
def test_shifted_and_scaled_shapes(kind, axes, seed):
    shape = Shape(kind, axes, seed)
    result = box(shape.problem)
    assert result.empty is False
    for name, direction in zip(shape.names, np.eye(axes, dtype=int).tolist(), strict=True):
        assert_range(result.box[name], *shape.extent(direction))


@pytest.mark.parametrize("direction", [[1, 1], [-3, 4], [0, -2], [2, -1, 5]], ids=str)
@pytest.mark.parametrize("kind", KINDS)
def test_the_extent_along_a_direction(kind, direction):
    shape = Shape(kind, len(direction), sum(direction))
    assert_range(box(shape.problem, direction=direction).extent, *shape.extent(direction))


@pytest.mark.parametrize(
    ("constraints", "least", "most"),
    [
        (["sqrt(abs(x)) + sqrt(abs(y)) <= 1"], -1, 1),
        (["0 <= y <= sqrt(1 - x^2)"], -1, 1),
        (["sqrt(x - 1)^2 <= 0.5"], 1, 1.5),
        (["sqrt(1 - x)^2 + y^2 <= 0.5"], 0.5, 1),
        (["1/x >= 1"], 0, 1),
        (["log(x) <= 0"], 0, 1),
        (["acos(x) <= 9"], -1, 1),
        (["tan(x) >= 1", "x >= 0"], mpmath.pi / 4, mpmath.pi / 2),
        (["atan(tan(x)) >= 1"], -2, mpmath.pi / 2),
        (["not sqrt(x) >= 1"], 0, 1),
        ([f"{DISC} or (x - 1.9)^2 + (y - 1.3)^2 <= 1e-12"], -1, Fraction("1.900001")),
        (["exp(-1e8*(x - 1.5)^2) >= exp(-1) or x <= 0"], -2, Fraction("1.5001")),
        ([DISC, DISC, "sqrt(x^2 + y^2) <= 1"], -1, 1),
    ],
    ids=str,
)
def test_kinks_poles_unions_and_partly_defined_expressions(constraints, least, most):
    assert_range(box(problem(SQUARE, constraints)).box["x"], least, most)


@pytest.mark.parametrize(
    ("constraints", "conflict"),
    [
        ({"disc": DISC, "top": "y <= 1.5", "far": "x + y >= 1.42"}, {"disc", "far"}),
        ({"a": "x >= 1", "b": "y >= 1", "idle": "x <= y + 3", "c": "x + y <= 1.999"}, {"a", "b", "c"}),
        ({"root": "sqrt(x - 3) <= 1", "idle": "y <= 1"}, {"root"}),
        ({"either": "x <= -1 or x >= 1", "idle": "y <= 1", "near": "abs(x) <= 0.9"}, {"either", "near"}),
    ],
)
def test_an_empty_region_names_its_conflict(constraints, conflict):
    for result in (box(problem(SQUARE, constraints)), parts(problem(SQUARE, constraints))):
        assert result.empty is True
        assert set(result.conflict) == conflict


@pytest.mark.parametrize("text", ["(x^2 - 2)^2 <= 0", "(x - sqrt(2))^2 + (y - pi/3)^2 <= 1e-40"])
def test_a_region_too_thin_to_prove_is_undecided(rfeas, write, text):
    file = write(f"variables: {SQUARE}\nconstraints: ['{text}']")
    for options in ([], ["--parts"]):
        ran = rfeas("box", file, "--json", "--timeout", 0.3, *options)
        assert (ran.code, ran.json["empty"]) == (3, None)


def test_a_point_just_beyond_the_window_is_no_witness():
    given = problem({"x": [0, 0.1]}, ["x >= 0.1 + 1e-30"])
    assert box(given, timeout=0.3).empty is not False
    assert parts(given, timeout=0.3).part_count == 0


@pytest.mark.parametrize(("gap", "count"), [("0", 1), ("-0.01", 1), ("0.1", 2), ("1e-4", 2)])
def test_discs_are_separate_only_with_a_gap(gap, count):
    text = f"(x + 0.6)^2 + y^2 <= 0.49 or (x - 0.8 - ({gap}))^2 + y^2 <= 0.49"
    result = parts(problem(SQUARE, [text]), timeout=1.5 if gap == "0" else None)
    assert result.part_count == count
    assert holds(result.parts[0].box["x"].min, Fraction("-1.3"))
    assert holds(result.parts[-1].box["x"].max, Fraction("1.5") + Fraction(gap))
    assert all(holds(part.volume, 0.98 * math.pi / count) for part in result.parts) or gap == "-0.01"


@pytest.mark.parametrize("text", ["x*y >= 0", "abs(x) >= 1 or abs(y - x/7) <= 1e-9"])
def test_a_corner_or_a_thread_joins_two_pieces(text):
    assert parts(problem(SQUARE, [text]), timeout=0.5).part_count == 1


def test_a_ring_and_its_core_are_measured_apart():
    ring, core = parts(problem(SQUARE, ["x^2 + y^2 <= 0.25 or 1 <= x^2 + y^2 <= 2.25"])).parts
    assert holds(ring.volume, 1.25 * math.pi)
    assert holds(core.volume, 0.25 * math.pi)
    assert_range(core.box["y"], -0.5, 0.5)


def test_many_parts_come_in_order():
    result = parts(problem({"x": [-0.5, 3.5], "y": [-0.5, 2.5]}, ["cos(2*pi*x) >= 0.5", "cos(2*pi*y) >= 0.5"]))
    assert result.part_count == 12
    for part, centre in zip(result.parts, np.ndindex(4, 3), strict=True):
        assert holds(part.volume, Fraction(1, 9))
        for name, middle in zip("xy", centre, strict=True):
            assert_range(part.box[name], middle - Fraction(1, 6), middle + Fraction(1, 6), 1e-4)


@pytest.mark.parametrize(
    ("other", "dropped"),
    [
        ("x <= 5", True),
        ("x + y <= 1.5", True),
        (DISC, True),
        ("3*x^2 + 3*y^2 <= 3", True),
        ("sqrt(x + 1.5) >= 0", True),
        ("x <= 1.2 or y <= -3", True),
        ("x + y <= 1.4142", False),
        ("(x - 0.3)^2 + (y - 0.1)^2 >= 1e-14", False),
        ("sqrt(x + 0.999999) >= -1", False),
        ("(x - 0.3)/(x - 0.3) <= 2", False),
        ("not (abs(x - 0.3) <= 1e-8 and y >= 0)", False),
    ],
)
def test_pruning_drops_only_what_does_not_matter(other, dropped):
    result = simplify(problem(SQUARE, {"disc": DISC, "other": other}), prune=True, timeout=None if dropped else 2)
    assert result.redundant == (("other",) if dropped else ())


def test_pruning_keeps_a_constraint_that_only_limits_a_control():
    given = problem({"x": [0, 1]}, {"low": "z >= x", "high": "z <= 2", "idle": "z <= 3"}, controls={"z": "free"})
    assert simplify(given, prune=True).redundant == ("idle",)


@pytest.mark.parametrize("seed", range(2 * SEEDS))
def test_pruning_leaves_a_random_region_unchanged(seed):
    random = Random(seed)
    texts = {
        f"c{i}": "{:.2f}*x + {:.2f}*y + {:.2f}*x*y <= 1".format(*(random.uniform(-1, 1) for _ in range(3)))
        for i in range(7)
    }
    texts["twin"] = texts["c0"]
    dropped = simplify(problem(SQUARE, texts), prune=True).redundant
    points = dict(zip("xy", np.random.default_rng(seed).uniform(-2, 2, (2, 200_000)), strict=True))
    met = {name: evaluate(text, points) for name, text in texts.items()}
    assert "twin" in dropped
    assert (np.all([met[name] for name in met if name not in dropped], axis=0) == np.all([*met.values()], axis=0)).all()


def test_a_geometric_program_with_sums_for_bases_is_closed():
    """Hock and Schittkowski's problem 93, whose variables only the constraints keep above 0."""
    a, b = "x1*x4*(x1 + x2 + x3)", "x2*x3*(x1 + 1.57*x2 + x4)"
    rows = ["x1*x2*x3*x4*x5*x6 >= 2070", f"0.00062*x5^2*{a} + 0.00058*x6^2*{b} <= 1"]
    cost = f"0.0204*{a} + 0.0187*{b} + 0.0607*x5^2*{a} + 0.0437*x6^2*{b} <= 142"
    found = box(problem({f"x{i}": [0, 20] for i in range(1, 7)}, [*rows, cost]))
    ends = found.box["x1"].min, found.box["x5"].max
    assert not found.notes and [end.value for end in ends] == pytest.approx([3.605176, 0.9066672], abs=3e-5)  # by SLSQP


def test_the_relaxed_search_finds_a_witness_that_only_exact_arithmetic_proves():
    rows = ["t*h*(0.4*b + l/6) >= 8.94*(b + sqrt(l^2 - h^2))", "l >= h", "t >= 1.05"]  # they hold at b = h = l = 0
    model = build_model(problem({"b": [0, 100], "h": [0, 100], "l": [0, 100], "t": [0, 5]}, rows))
    asked = [symbol("l")], model.graphs.condition, model.window, [Goal(1e-9)]
    (least,) = minimise_relaxed(*asked, np.empty((4, 0)), budget_of(0.5))
    assert least.lower == least.upper == 0
