"""The inner box and the best centre come within 1% of optima that geometry gives, and their bounds hold those."""

import math

import numpy as np
import pytest
from building import problem

import rfeasibility
from rfeasibility.models.build import build_model
from rfeasibility.regions.build import build_region
from rfeasibility.solvers.budget import budget_of
from rfeasibility.solvers.evaluation.cells import Cells, Window
from rfeasibility.solvers.optimisation.families import Boxes
from rfeasibility.solvers.optimisation.largest_shape import LargestShape
from rfeasibility.solvers.optimisation.shape_rows import ShapeRows, ask

SQUARE = {"x": [-1, 1], "y": [-1, 1]}
# The variables, the constraints, other sections, the largest box's volume, and the largest index.
CASES = {
    "a ball in four variables": ({n: [-1, 1] for n in "abcd"}, ["a^2 + b^2 + c^2 + d^2 <= 1"], {}, 1, 0.5),
    "a corner of a cube": (
        {n: [0, 1] for n in "abc"},
        ["a + b + c <= 1", *(f"{n} >= 0" for n in "abc")],
        {},
        1 / 27,
        1 / 3,
    ),
    "a tiny hole": (SQUARE, ["(x - 0.2)^2 + (y - 0.1)^2 >= 1e-8", "x^2 <= 1", "y^2 <= 1"], {}, 2.3998, 0.59995),
    "an L": (SQUARE, ["x <= -0.2 or y <= -0.5", "x^2 <= 1", "y^2 <= 1"], {}, 1.6, 0.4),
    "a nonlinear control": (SQUARE, ["x^2 + y^2 + (z - x)^2 <= 0.5"], {"controls": {"z": [-2, 2]}}, 1, 0.5),
    "many affine controls": (
        SQUARE,
        [f"x^2 + 4*y^2 + {' + '.join('abcdefghi')} <= 1"],
        {"controls": {name: [0, 1] for name in "abcdefghi"}},
        1,
        5**-0.5,
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_both_are_proven_within_one_percent(case):
    variables, constraints, sections, volume, index = CASES[case]
    given = problem(variables, constraints, **sections)
    inner, centred = rfeasibility.inner_box(given), rfeasibility.flex(given, center=True)
    assert inner.guarantee == "proven"
    assert inner.volume <= volume * (1 + 1e-9) <= inner.volume_upper * (1 + 2e-9) <= 1.01 * inner.volume
    assert centred.index.lower <= index * (1 + 1e-9) <= centred.index_upper <= 1.01 * centred.index.lower


def test_an_ellipsoid_is_centred_in_a_triangle():
    normal = {"bounds": [0, 4], "distribution": {"type": "normal", "mean": 0.5, "sd": 0.5}}
    given = problem({"x": normal, "y": normal}, ["x >= 0", "y >= 0", "3*x + 4*y <= 12"])
    found = rfeasibility.flex(given, shape="ellipsoid", center=True)
    assert found.index.lower <= 4 <= found.index_upper <= 1.01 * found.index.lower  # its incircle has a radius of 1


def test_a_set_that_reaches_only_one_way_is_centred_beside_a_pole():
    variables = {"x": {"bounds": [0, 2], "deviation": [0, 1]}, "y": {"bounds": [0, 2], "deviation": [1, 1]}}
    found = rfeasibility.flex(problem(variables, ["y >= 0", "x/(1 - x*y) >= 0"]), center=True)
    best = 0.5**0.5  # from x = 0 and y = 0, the far corner meets the pole at 2 * index^2 = 1
    assert found.index.lower <= best <= found.index_upper <= 1.01 * found.index.lower


@pytest.mark.parametrize("case", ["a corner of a cube", "a tiny hole", "an L"])
def test_a_poor_box_meets_a_rival_and_no_bound_falls_below_the_best(case):
    variables, constraints, _, volume, _ = CASES[case]
    region, size = build_region(build_model(problem(variables, constraints))), volume ** (1 / len(variables))
    search = LargestShape(region, Boxes(region.window), 1e-3)
    rival = search.rival(0.98 * size, budget_of(1))
    assert math.prod(np.diff(rival.reshape(3, -1)[:2], axis=0)[0]) > (0.98 * size) ** len(variables)
    assert search.upper_bound >= size


def boxes_in_cells(axes, count):
    """Random boxes of the unit cube, as parameters, with their sizes and a cell around each."""
    random = np.random.default_rng(axes)
    lower, upper = np.sort(random.integers(0, 2**30, (2, axes, count)) / 2**30, axis=0)
    boxes = np.vstack([lower, upper, upper - lower])
    cells = Cells.of(*((boxes + side * random.random(boxes.shape) ** 4).clip(0, 1) for side in (-1, 1)))
    family = Boxes(Window.between("abcd"[:axes], np.zeros(axes), np.ones(axes)))
    return family, boxes, (upper - lower).prod(axis=0) ** (1 / axes), cells


def holds(cells, boxes):
    return ((cells.lo <= boxes) & (boxes <= cells.hi)).all(axis=0)


def place_of(boxes, cells):
    return np.divide(boxes - cells.centre, (cells.hi - cells.lo) / 2, where=cells.lo < cells.hi, out=0 * boxes)


@pytest.mark.parametrize("axes", [1, 2, 4])
def test_narrowing_a_cell_loses_no_box_that_is_large_and_avoids_the_holes(axes):
    family, boxes, sizes, start = boxes_in_cells(axes, 20_000)
    holes, (lower, upper, _) = np.random.default_rng(0).random((axes, 3, 20_000)), np.split(boxes[:, None], 3)
    is_kept = ~((lower <= holes) & (holes <= upper)).all(axis=0).any(axis=0) & (sizes >= 0.3)
    cells, most, _ = family.avoiding(family.from_size(start, 0.3), holes)
    assert is_kept.sum() > 1000 and (most >= sizes)[is_kept].all() and holds(cells, boxes)[is_kept].all()
    assert (most < 0.3).mean() > 0.1 and (cells.hi - cells.lo < start.hi - start.lo)[:, is_kept].any()


@pytest.mark.parametrize("axes", [1, 2, 4])
def test_narrowing_a_cell_loses_no_box_that_is_large_and_meets_the_rows(axes):
    family, boxes, sizes, cells = boxes_in_cells(axes, 20_000)
    chosen = (sizes >= 0.25) & (sizes < 0.28)
    boxes, sizes, cells = boxes[:, chosen], sizes[chosen], family.from_size(cells[chosen], 0.25)
    slopes = np.random.default_rng(0).normal(size=(3 * axes, *boxes.shape)) * (np.arange(3 * axes) < 2 * axes)[:, None]
    values = -(slopes * place_of(boxes, cells)).sum(axis=1) - 1e-4  # every row passes just by the box
    found = family.meeting(cells, values, slopes, 0.25, family.near(cells, cells.centre))
    assert (found.most >= sizes).all() and holds(found.cells, boxes).all()
    assert (found.most < 1.002 * sizes).mean() > 0.3 and (found.cells.hi < cells.hi)[2 * axes :].mean() > 0.05


@pytest.mark.parametrize("axes", [1, 4])
def test_every_box_of_a_cell_reaches_into_the_boxes_that_all_should_meet(axes):
    family, boxes, _, cells = boxes_in_cells(axes, 2000)
    lo, hi = family.met_by_all(cells, np.random.default_rng(0).uniform(-0.5, 1.5, (axes, 5, 2000)).clip(0, 1))
    lower, upper, _ = np.split(boxes[:, None], 3)
    assert ((lo <= hi) & (lower <= hi) & (lo <= upper)).all() and 0.1 < (lo == hi).mean() < 0.9


def test_rows_from_the_corners_hold_for_boxes_inside_and_still_do_on_a_smaller_cell():
    family, boxes, _, cells = boxes_in_cells(2, 3000)
    region = build_region(build_model(problem({"a": [0, 1], "b": [0, 1]}, ["a*b <= 0.4", "a + exp(b) >= 1.4"])))
    inside = (boxes[2] * boxes[3] <= 0.4) & (boxes[0] + np.exp(boxes[1]) >= 1.4)
    corners = np.repeat(np.array([[0.0, 1.0]] * 2)[:, :, None], 3000, axis=2)
    rows, _, void, _ = ask(region, family, cells, family.near(cells, cells.centre), corners, np.ones((2, 3000)))
    part = Cells.of(cells.lo / 4 + boxes * 0.75, cells.hi / 2 + boxes / 2)
    for some, where in (
        (rows, cells),
        (ShapeRows.restored(rows.stored(cells, np.ones(rows.values.shape)), part), part),
    ):
        is_cut = (some.values + (some.slopes * place_of(boxes, where)).sum(axis=1) > 1e-12).any(axis=0)
        assert not (is_cut | void)[inside].any() and (is_cut | void)[~inside].mean() > 0.6


# The variables, the constraints, other sections, and the largest box's volume.
BENT = {
    # The lower corner is on the first surface and the upper on the second, both on the diagonal.
    "a thin, bent region": ({n: [1, 200] for n in "abcd"}, ["a*b*c*d >= 10000", "a + b + c + d <= 40.4"], {}, 0.1**4),
    # The yield's most over z is 1.6/(1 + sqrt(b/a))^2. So a runs from some s and b up to s/9, and s = 1.5 is best.
    "a yield with a control": (
        {"a": [0.5, 3], "b": [0, 1], "c": [1.6, 2]},
        ["1.6*a*z/((1 + a*z)*(1 + b*z)) >= 0.9", "c*z <= 100"],
        {"controls": {"z": [0.1, 20]}},
        1.5 * 1.5 / 9 * 0.4,
    ),
}


@pytest.mark.parametrize("case", BENT)
def test_a_box_that_many_others_nearly_match(case):
    variables, constraints, sections, volume = BENT[case]
    inner = rfeasibility.inner_box(problem(variables, constraints, **sections))
    assert inner.volume <= volume * (1 + 1e-9) <= inner.volume_upper <= 1.01 * inner.volume


def test_a_row_from_within_a_face_holds_for_boxes_inside_and_ignores_sliding_along_it():
    family, boxes, _, cells = boxes_in_cells(2, 3000)
    region = build_region(build_model(problem({"a": [0, 1], "b": [0, 1]}, ["b <= 0.5 + 4*(a - 0.5)^2"])))
    inside = boxes[3] <= 0.5 + 4 * (np.clip(0.5, boxes[0], boxes[2]) - 0.5) ** 2
    places = np.stack([np.random.default_rng(0).random((1, 3000)), np.ones((1, 3000))])
    likely = family.near(cells, cells.centre)
    rows, _, void, _ = ask(region, family, cells, likely, places, np.ones((1, 3000)))
    is_cut = (rows.values + (rows.slopes * place_of(boxes, cells)).sum(axis=1) > 1e-12).any(axis=0) | void
    assert not is_cut[inside].any() and is_cut[~inside].mean() > 0.3
    spot = likely[0] + places[0, 0] * (likely[2] - likely[0])
    shared = (cells.hi[0] + 1e-5 < spot) & (spot < cells.lo[2] - 1e-5)
    assert rows.slopes[:, 3, shared].any() and not rows.slopes[:, [0, 2]][:, :, shared].any()


def test_the_plane_for_a_control_stays_close_across_a_wide_cell():
    """The best z gives a yield of 1.6/(1 + sqrt(b/a))^2, so the boundary is the line b = a/9."""
    variables, constraints, sections, _ = BENT["a yield with a control"]
    region = build_region(build_model(problem(variables, constraints, **sections)))
    cell = Cells.of(np.array([[1.0], [0.05], [1.6]]), np.array([[2.5], [0.4], [2.0]]))
    planes = region.outer_planes(cell, region.window, np.array([[1.8], [0.2], [1.8]]))
    places = np.random.default_rng(0).uniform(-1.1, 1.1, (3, 20_000)).clip(-1, 1)
    a, b, _ = cell.centre + places * (cell.hi - cell.lo) / 2
    is_cut = (planes.values + planes.slopes[:, :, 0] @ places > 0).any(axis=0)
    assert not is_cut[b <= a / 9].any() and is_cut[b > a / 9].mean() > 0.85


def test_a_box_is_nearly_the_best_although_its_control_is_at_the_edge_of_a_root():
    """Where x < -0.5 the least z is -x - 0.5, so y >= 0.52*(-x - 0.5) - 0.08. At x = -1 that is 0.18."""
    constraints = ["sqrt(z + x + 0.5) - y + 0.52*z <= 0.08", "x <= -0.45"]
    inner = rfeasibility.inner_box(problem(SQUARE, constraints, controls={"z": [0, 1.2]}))
    assert inner.volume <= 0.55 * 0.82 <= inner.volume_upper <= 1.01 * inner.volume
