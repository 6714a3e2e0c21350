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
from rfeasibility.solvers.optimisation.corner_relaxation import corner_bound
from rfeasibility.solvers.optimisation.families import Boxes
from rfeasibility.solvers.optimisation.largest_shape import LargestShape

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


@pytest.mark.parametrize("case", ["a corner of a cube", "a tiny hole", "an L"])
def test_a_poor_box_meets_a_rival_and_no_bound_falls_below_the_best(case):
    variables, constraints, _, volume, _ = CASES[case]
    region, size = build_region(build_model(problem(variables, constraints))), volume ** (1 / len(variables))
    search = LargestShape(region, Boxes(region.window), 1e-3)
    rival = search.rival(0.98 * size, budget_of(1))
    assert math.prod(np.diff(rival.reshape(2, -1), axis=0)[0]) > (0.98 * size) ** len(variables)
    assert search.upper_bound >= size


@pytest.mark.parametrize("axes", [1, 2, 4])
def test_narrowing_a_cell_loses_no_box_that_is_large_and_avoids_the_holes(axes):
    random, count = np.random.default_rng(axes), 20_000
    family = Boxes(Window.between("abcd"[:axes], np.zeros(axes), np.ones(axes)))
    boxes = np.sort(random.random((2, axes, count)), axis=0).reshape(2 * axes, count)
    holes, sizes = random.random((axes, 3, count)), (boxes[axes:] - boxes[:axes]).prod(axis=0) ** (1 / axes)
    is_kept = ~((boxes[:axes, None] <= holes) & (holes <= boxes[axes:, None])).all(axis=0).any(axis=0) & (sizes >= 0.3)
    lo, hi = ((boxes + side * random.random(boxes.shape) ** 4).clip(0, 1) for side in (-1, 1))
    cells, most, _ = family.avoiding(family.from_size(Cells.of(lo, hi), 0.3), holes)
    assert is_kept.sum() > 1000 and (most >= sizes)[is_kept].all()
    assert ((cells.lo <= boxes) & (boxes <= cells.hi))[:, is_kept].all()
    assert (most < 0.3).mean() > 0.1 and (cells.hi - cells.lo < hi - lo)[:, is_kept].any()


THIN = {name: [1, 200] for name in "abcd"}, ["a*b*c*d >= 10000", "a + b + c + d <= 40.4"]
THIN_VOLUME = 0.1**4  # the lower corner is on the first surface and the upper on the second, both on the diagonal


@pytest.mark.parametrize("side", [0.1, 0.08])
def test_the_corners_bound_the_best_box_whichever_box_is_known(side):
    region = build_region(build_model(problem(*THIN)))
    hull, known = (Window.between("abcd", np.full(4, lo), np.full(4, hi)) for lo, hi in ((8, 12), (10, 10 + side)))
    most, rival = corner_bound(region, hull, known, 0.005, budget_of(2))
    assert THIN_VOLUME <= most**4 <= 1.01 * THIN_VOLUME
    assert rival is None if side == 0.1 else rival == pytest.approx(np.repeat([10, 10.1], 4), abs=0.1)


def test_a_thin_bent_region_in_four_variables():
    inner = rfeasibility.inner_box(problem(*THIN))
    assert inner.volume <= THIN_VOLUME * (1 + 1e-9) <= inner.volume_upper <= 1.01 * inner.volume
