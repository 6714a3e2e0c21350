import math
from dataclasses import replace

import numpy as np
import pytest
from building import example, problem

import rfeasibility
from rfeasibility.analysis.flex.deviations import box_set
from rfeasibility.analysis.flex.index import ranking, with_useful_lower_bound
from rfeasibility.base.evidence import NOT_NEGATIVE
from rfeasibility.regions import nearest_failure
from rfeasibility.regions.closed_form import ClosedForm
from rfeasibility.regions.nearest_failure import Failure, FailureFinder
from rfeasibility.regions.worst_point import WorstPoint
from rfeasibility.solvers.budget import budget_of
from rfeasibility.study import Study

SQUARE = {"x": [-1, 1], "y": [-1, 1]}
NORMAL = {"bounds": [-1, 1], "distribution": {"type": "normal", "mean": 0, "sd": 0.5}}


def holds(figure, exact):
    return figure.guarantee == "proven" and figure.lower <= exact * (1 + 1e-15) and exact * (1 - 1e-15) <= figure.upper


def random_problem(seed):
    """A wavy boundary, a hole and a union, with psi written again in NumPy. Odd seeds add a control."""
    a, b, c, d, e = np.random.default_rng(seed).uniform(0.3, 0.9, 5).round(2)
    z = "z" if seed % 2 else "0"
    rows = [
        f"y + {a}*sin(4*x)/3 - {z} <= {b}",
        f"(x - {c})^2 + (y + {d}/2)^2 >= 0.003",
        f"x*y >= -{e}/2 or x^2 <= 0.1",
    ]

    def psi(x, y):
        wave = y + a * np.sin(4 * x) / 3 - 0.1 * (seed % 2) - b
        return np.max([wave, 0.003 - (x - c) ** 2 - (y + d / 2) ** 2, np.minimum(-e / 2 - x * y, x * x - 0.1)], axis=0)

    return problem(SQUARE, rows, controls={"z": [-0.1, 0.1]} if seed % 2 else {}), psi


def grid_over(box):
    return np.meshgrid(*(np.linspace(span.min, span.max, 401) for span in box.values()))


@pytest.mark.parametrize("seed", range(8))
def test_no_sample_contradicts_chi_the_index_or_the_inner_box(seed):
    made, psi = random_problem(seed)
    result, inner = rfeasibility.flex(made), rfeasibility.inner_box(made)
    sampled = psi(*np.meshgrid(*[np.linspace(-1, 1, 801)] * 2)).max()
    assert result.chi.lower - 5e-3 <= sampled <= result.chi.upper + 1e-15
    assert psi(*grid_over(result.index_box)).max() <= 1e-15
    assert psi(*result.index_point.values()) == pytest.approx(0, abs=1e-5)
    assert max(map(abs, result.index_point.values())) == pytest.approx(result.index.value, rel=1e-5)
    assert psi(*grid_over(inner.inner)).max() <= 1e-15
    assert 4 * result.index.lower**2 * 0.999 <= inner.volume <= inner.volume_upper <= 1.1 * inner.volume


def test_a_hole_that_no_grid_sees_stays_outside_the_inner_box():
    result = rfeasibility.inner_box(problem({"x": [0, 1], "y": [0, 1]}, ["(x - 0.3137)^2 + (y - 0.4711)^2 >= 1e-10"]))
    assert result.inner["x"].min >= 0.3137 + 1e-5
    assert result.volume == pytest.approx(1 - 0.3137, rel=1e-3)


@pytest.mark.parametrize("size", [2, 3, 6])
def test_the_inner_box_of_a_ball_is_its_cube(size):
    names = [f"x{i}" for i in range(size)]
    result = rfeasibility.inner_box(
        problem({n: [-2, 3] for n in names}, [" + ".join(f"{n}^2" for n in names) + " <= 1"])
    )
    assert sum(max(span.min**2, span.max**2) for span in result.inner.values()) <= 1
    assert result.volume == pytest.approx((2 / math.sqrt(size)) ** size, rel=1e-3)


def test_printed_ranges_round_inward(rfeas, write):
    ran = rfeas("box", write("variables: {x: [0, 1]}\nconstraints: [1/3 <= x <= 2/3]"), "--inner")
    lower, _, upper = ran.out.splitlines()[1].split()[1:]
    assert 1 / 3 <= float(lower) < 0.3334 and 0.6666 < float(upper) <= 2 / 3


@pytest.mark.parametrize(
    ("constraint", "flexible"),
    [
        ("x^2 + y^2 <= 2", True),
        ("x*(1 - x) <= 0.25", True),
        ("x + 0.1*y <= 1.1", True),
        ("sqrt(1 - x) <= 2", True),
        ("x*(1 - x) <= 0.249999999", False),
        ("x + y <= 2 - 1e-20", False),
        ("sqrt(0.999 - x) <= 2", False),
        ("(x - 0.3)/(x - 0.3) <= 2", False),
    ],
)
def test_the_verdict_at_and_just_past_the_boundary(constraint, flexible):
    assert rfeasibility.flex(problem(SQUARE, [constraint])).flexible is flexible


def test_an_infeasible_nominal_gives_zero_and_says_so():
    result = rfeasibility.flex(problem(SQUARE, {"edge": "x >= 0.5"}))
    assert (result.index.upper, result.limiting) == (0, ("edge",))
    assert "nominal point is infeasible" in result.notes[0]


@pytest.mark.parametrize("constraint", ["x^2 >= -1", "sin(x) <= 2", "1 <= 2"])
def test_no_limit_is_said(constraint):
    result = rfeasibility.flex(problem(SQUARE, [constraint]))
    assert result.index.lower == math.inf and "no limit" in result.notes[0]


def test_the_ranking_and_the_index_beyond_the_window():
    result = rfeasibility.flex(problem(SQUARE, {"far": "x <= 50", "near": "x^2 + y^2 <= 18", "never": "y^2 >= -1"}))
    assert [(rank.constraint, rank.index.value) for rank in result.ranking] == [
        ("near", 3),
        ("far", 50),
        ("never", math.inf),
    ]
    assert "beyond the bounds" in result.notes[0]


def test_the_limiting_constraints_where_a_control_changes_sign_beyond_the_window():
    assert rfeasibility.flex(example("example1-heat")).limiting == ("f1", "f4")


def test_one_sided_deviations():
    variables = {"x": {"bounds": [0, 10], "nominal": 2, "deviation": [0, 4]}}
    assert holds(rfeasibility.flex(problem(variables, ["1.9 <= x <= 5"])).index, 0.75)


def test_a_curved_limit_of_an_ellipsoid():
    result = rfeasibility.flex(problem({"x": NORMAL, "y": NORMAL}, ["y <= 1 - x^2"]), shape="ellipsoid")
    assert holds(result.index, 3)  # nearest at x^2 = 1/2, y = 1/2
    assert result.confidence.value == pytest.approx(1 - math.exp(-1.5), rel=1e-5)


def test_an_ellipsoid_is_refused_for_a_truncated_normal():
    cut = {"bounds": [-1, 1], "distribution": {**NORMAL["distribution"], "lower": -1}}
    with pytest.raises(rfeasibility.InputError, match="not truncated, and that of 'y' is"):
        rfeasibility.flex(problem({"x": NORMAL, "y": cut}, ["y <= 1 - x^2"]), shape="ellipsoid")


def test_centering_a_box_and_an_ellipsoid_in_a_triangle():
    made = problem({"x": NORMAL, "y": NORMAL}, ["x >= 0", "y >= 0", "x + y <= 1"])
    square, disc = (rfeasibility.flex(made, shape=shape, center=True) for shape in ("box", "ellipsoid"))
    assert [square.index.value, *square.center.values()] == pytest.approx([0.25] * 3, rel=1e-5)
    assert disc.index.value == pytest.approx((2 - math.sqrt(2)) ** 2, rel=1e-4)


def test_centering_leaves_a_hole_behind():
    result = rfeasibility.flex(example("hole"), center=True)
    assert result.index.value == pytest.approx(0.55, rel=1e-4) and result.center["x"] == 0


def test_chi_of_a_sum_of_separate_humps_is_tight():
    humps = " + ".join(f"x{i}*exp(-{i}*x{i})" for i in range(1, 9))
    result = rfeasibility.flex(problem({f"x{i}": [0, 2] for i in range(1, 9)}, [f"{humps} <= 0.1"]))
    assert holds(result.chi, sum(1 / i for i in range(1, 9)) / math.e - 0.1)
    assert result.chi.upper - result.chi.lower < 1e-4


def test_an_inner_box_that_fills_the_window_is_called_the_largest():
    assert rfeasibility.inner_box(problem(SQUARE, ["x + y <= 3"])).notes[-1].endswith("none is larger.")


def test_a_pole_is_the_critical_point_and_bounds_the_inner_box():
    made = problem({"x": [-1, 2], "y": [0, 1]}, ["1/x^2 >= 0.3"])
    assert rfeasibility.flex(made).critical_point["x"] == 0
    assert rfeasibility.inner_box(made).volume == pytest.approx(0.3**-0.5, rel=1e-4)


def test_an_inner_box_where_a_free_control_meets_every_constraint():
    made = problem({"x": [0.1, "pi"], "y": [0.1, "pi"]}, ["x <= z"], controls={"z": "free"})
    assert rfeasibility.inner_box(made).volume == pytest.approx((math.pi - 0.1) ** 2, rel=1e-5)


def test_a_ranking_without_proofs_over_cells_still_brackets_each_index(monkeypatch):
    monkeypatch.setattr("rfeasibility.analysis.flex.command._QUICK", 0)
    given = problem(
        {"x": {"bounds": [0, 40], "nominal": 3, "deviation": 10}},
        {"late": "w <= 3", "early": "w <= 2"},
        states={"w": [-10, 10]},
        equations=["w^3 + w = x"],
    )
    ranking = rfeasibility.flex(given).ranking
    assert [rank.constraint for rank in ranking[:2]] == ["early", "late"]
    for rank, exact in zip(ranking, (0.7, 2.7), strict=False):  # w is 2 at x = 10, and 3 at x = 30
        assert (
            rank.index.guarantee == "proven" and 0.6999 < rank.index.lower <= exact <= rank.index.upper < exact + 1e-4
        )


@pytest.mark.parametrize(("estimate", "lower"), [(0.5, 0.495), (0.52, 0.468), (2.0, 0.0), (math.nan, 0.5)])
def test_a_stalled_index_falls_back_on_a_smaller_box_that_is_proven(estimate, lower):
    study = Study(problem({"x": [-1, 1], "y": [-1, 1]}, ["x^2 + y^2 <= 0.501"]))  # its index is just over 0.5
    stalled = Failure(0.0, estimate=estimate)
    assert with_useful_lower_bound(study, box_set(study.model), stalled, budget_of(1)).lower == pytest.approx(lower)


def test_a_failure_that_only_the_index_finds_settles_the_test(monkeypatch):
    monkeypatch.setattr(ClosedForm, "worst_point", lambda *_: WorstPoint(-math.inf, math.inf, -math.inf))
    found = rfeasibility.flex(problem(SQUARE, ["x + y <= 1"]))
    assert found.flexible is False and 0 < found.chi.lower <= sum(found.critical_point.values()) - 1 + 1e-12
    assert rfeasibility.flex(problem(SQUARE, ["x + y <= 3"])).flexible is None


def test_a_domain_that_cannot_be_settled_leaves_work_for_the_constraints():
    batch = {"states": {"S": [0, 5]}, "equations": ["0.5*ln(S0/S) + S0 - S = 0.8*t"]}  # at t = 0, S is S0
    given = problem({"t": [0, 10], "S0": [0.1, 5]}, ["S <= 1"], **batch)
    assert 3.9 < Study(given).region.worst_point(1e-6, budget_of(0.6)).lower <= 4


def test_only_the_first_constraint_to_fail_needs_a_close_proof(monkeypatch):
    """Both searches stall, and leave it to proofs over boxes. The rows reach 1 at indices of 1/2 and 1."""
    asked, prove = [], nearest_failure.holds_throughout
    monkeypatch.setattr(nearest_failure, "holds_throughout", lambda *args: asked.append(args[1].hi[0]) or prove(*args))
    search = FailureFinder._by_minimising
    monkeypatch.setattr(FailureFinder, "_by_minimising", lambda *args: replace(search(*args), lower=NOT_NEGATIVE))
    study = Study(problem(SQUARE, {"late": "x*y <= 1", "early": "2*x^2 + 2*y^2 <= 1"}))
    finder = FailureFinder(box_set(study.model), 1e-6)
    found = study.region.nearest_failure(finder, 1.25, budget_of(1), prove=True)
    assert 0.49999 < found.lower <= 0.5 <= found.upper and max(asked) < 0.501
    late = dict(ranking(study, finder, found, budget_of(2), prove=True))["late"]
    assert 0.99999 < late.lower <= 1 <= late.upper


def test_a_postponed_proof_is_taken_up_after_the_ranking_has_tried_smaller_sets(monkeypatch):
    """The rows reach their limits at indices of 2 and 3, both beyond the first size that is tried."""
    search = FailureFinder._by_minimising
    monkeypatch.setattr(FailureFinder, "_by_minimising", lambda *args: replace(search(*args), lower=NOT_NEGATIVE))
    _, late = rfeasibility.flex(problem(SQUARE, {"late": "x*y <= 9", "early": "x^2 + y^2 <= 8"}), rtol=1e-6).ranking
    assert late.constraint == "late" and 2.9999 < late.index.lower <= 3 <= late.index.upper
