"""Regions with no closed form: many affine controls (an LP), and nonlinear ones (a global search)."""

import numpy as np
import pytest
from building import problem
from scipy.optimize import linprog

import rfeasibility
from rfeasibility.models.build import build_model
from rfeasibility.regions.build import build_region


def random_network(seed, scale=1.0, controls=10):
    random = np.random.default_rng(seed)
    a, b = random.integers(-3, 4, (30, controls)), random.integers(-3, 4, (30, 2))
    c = random.integers(-6, 1, 30)
    rows = [
        " + ".join(f"({k})*z{i}" for i, k in enumerate(row)) + f" + ({p})*x + ({q})*y + ({r * scale}) <= 0"
        for row, (p, q), r in zip(a, b, c, strict=True)
    ]
    limits = {f"z{i}": [-2 * scale, 2 * scale] for i in range(controls)}
    made = problem({"x": [-3 * scale, 3 * scale], "y": [-3 * scale, 3 * scale]}, rows, controls=limits)

    def psi(point):
        rows = np.column_stack([a, -np.ones(30)])
        bounds = [(-2, 2)] * controls + [(None, None)]
        return linprog(np.eye(controls + 1)[-1], rows, -b @ point / scale - c, bounds=bounds).fun * scale

    return made, psi


@pytest.mark.parametrize(("seed", "scale"), [(0, 1.0), (1, 1e-11), (2, 1e11)])
def test_lp_values_and_bounds_match_a_solver_at_any_scale(seed, scale):
    made, psi = random_network(seed, scale)
    region = build_region(build_model(made))
    points = np.random.default_rng(seed).uniform(-3, 3, (2, 40)) * scale
    expected = np.array([psi(point) for point in points.T])
    assert region.method == "linear program"
    assert region.psi(points) == pytest.approx(expected, rel=1e-7, abs=1e-9 * scale)
    low, high = region.bounds(points - 0.1 * scale, points + 0.05 * scale)
    assert np.isfinite(low).all() and (low <= expected).all() and (expected <= high).all()
    verdicts = rfeasibility.check(made, points.T.tolist()).points
    assert [verdict.feasible for verdict in verdicts] == (expected <= 0).tolist()


def test_lp_chi_is_the_worst_corner_and_the_index_box_just_fits():
    made, psi = random_network(0)
    result = rfeasibility.flex(made)
    corners = np.array([[-3, -3], [-3, 3], [3, -3], [3, 3]])
    assert result.chi.value == pytest.approx(max(map(psi, corners)))
    assert result.index.guarantee == "proven" and result.index.value > 0
    assert max(map(psi, corners * result.index.value)) == pytest.approx(0, abs=1e-6)


def test_a_slope_that_changes_sign_with_no_anchor_is_solved_point_by_point():
    made = problem({"x": [-1, 1]}, ["1 <= x*z <= 2"], controls={"z": "free"})
    result = rfeasibility.psi(made, [[-0.5], [0], [0.25]])
    assert result.expression is None
    assert [point.psi for point in result.points] == pytest.approx([-0.5, 1, -0.5])


@pytest.mark.parametrize("seed", range(5))
def test_search_finds_the_global_minimum_and_its_cell_bounds_hold(seed):
    a, b, c = np.random.default_rng(seed).uniform(1, 5, 3).round(2)
    rows = [f"sin({a}*z + x) + 0.1*z*x <= 0", f"cos({b}*z) - {c}*x/5 <= 0.2"]
    made = problem({"x": [-1, 1]}, rows, controls={"z": [-3, 3]})
    x, z = np.linspace(-1, 1, 41), np.linspace(-3, 3, 60001)[:, None]
    grid = np.maximum(np.sin(a * z + x) + 0.1 * z * x, np.cos(b * z) - c * x / 5 - 0.2).min(axis=0)
    found = np.array([point.psi for point in rfeasibility.psi(made, grid=41).points])
    assert (found <= grid + 1e-12).all() and found == pytest.approx(grid, abs=3e-4)
    low, high = build_region(build_model(made)).bounds(x[None, :-2], x[None, 2:])
    for shift in range(3):
        inside = found[shift : shift + 39]
        assert (low <= inside + 1e-12).all() and (inside <= high + 1e-9).all()


def test_a_control_under_or():
    made = problem({"x": [0, 10]}, ["z <= 2 or z >= 7", "abs(z - x) <= 1"], controls={"z": [0, 10]})
    volume = rfeasibility.volume(made).volume
    assert volume.guarantee == "proven" and volume.lower <= 7 <= volume.upper
    assert [point.feasible for point in rfeasibility.check(made, [[2.9], [4.5], [6.1]]).points] == [True, False, True]


def test_two_nonlinear_controls_reach_a_larger_disc():
    made = problem(
        {"x": [-3, 3], "y": [-3, 3]},
        ["(x - u)^2 + (y - v)^2 <= 1", "u^2 + v^2 <= 1"],
        controls={"u": [-2, 2], "v": [-2, 2]},
    )
    assert rfeasibility.psi(made, [[1.8, 2.4]]).points[0].psi == pytest.approx(1.5**2 - 1)
    end = rfeasibility.box(made).box["x"].max
    assert end.guarantee == "proven" and end.lower <= 2 <= end.upper < 2.001


def test_an_unbounded_nonlinear_control_is_refused():
    with pytest.raises(rfeasibility.InputError, match=r"'z'.*no finite bounds"):
        rfeasibility.volume(problem({"x": [0, 1]}, ["z^2 <= x"], controls={"z": "free"}))


@pytest.mark.parametrize("unit", [1, 1e3, 1e6, 1e10])
def test_lp_verdicts_do_not_depend_on_the_units_of_each_row(unit):
    others = [f"u{i}" for i in range(7)]
    rows = [f"{unit}*(z + w + {' + '.join(others)} - 3 - x) <= 0", f"{unit}*(z - w - 2) <= 0"]
    rows += [f"(z - 0.5*x)/{unit} >= 0", f"(z + w - 0.8)/{unit} <= 0"]
    made = problem({"x": [0, 2]}, rows, controls={name: [0, 1] for name in ["z", "w", *others]})
    assert [point.feasible for point in rfeasibility.check(made, [[0.5], [1.59], [1.61]]).points] == [True, True, False]
    index = rfeasibility.flex(made).index
    assert index.guarantee == "proven" and index.lower <= 0.6 <= index.upper < 0.601
    assert rfeasibility.volume(made, samples=256).volume.value == pytest.approx(1.6, abs=0.02)


def test_an_unbounded_lp_leaves_room_for_a_proof():
    made = problem({"x": [-1, 1]}, ["x*z >= 1", "x*w >= 1"], controls={"z": "free", "w": "free"})
    region = build_region(build_model(made))
    assert region.method == "linear program"
    assert region.upper_bound(np.array([[0.5]]), np.array([[0.6]]))[0] < 0
