"""Thin, tilted, many-dimensional and many-part regions against closed forms: their volumes, and points within them."""

import math
from itertools import pairwise

import numpy as np
import pytest
from building import problem
from other_models import Simulator
from scipy import stats
from shapes import KINDS, Shape

import rfeasibility as rf
from rfeasibility.models import build
from rfeasibility.solvers.budget import budget_of
from rfeasibility.solvers.sampling.annealing import Annealer
from rfeasibility.solvers.sampling.combinations import fit_combinations
from rfeasibility.solvers.sampling.events import NORMAL, UNIFORM, Event, Metered
from rfeasibility.solvers.sampling.importance import ImportanceSampler, Witnesses
from rfeasibility.solvers.sampling.mixture import LoneMap, Mixture
from rfeasibility.solvers.sampling.transport import Copula
from rfeasibility.solvers.sets.alternatives import alternatives, causes
from rfeasibility.solvers.sets.formula import Formula
from rfeasibility.solvers.sets.frames import frames_around
from rfeasibility.study import Study


@pytest.fixture(autouse=True)
def brief_paving(monkeypatch):
    """No proof succeeds here, and waiting for that would take most of the time."""
    monkeypatch.setattr("rfeasibility.analysis.volume._SECONDS", 0.1)


def names(size):
    return [f"x{i}" for i in range(size)]


def region(size, bounds, *constraints, **sections):
    return problem(dict.fromkeys(names(size), bounds), list(constraints), **sections)


def squares(size, centre=0):
    return "+".join(f"({x} - ({centre}))^2" for x in names(size))


def ball(size, radius=1):
    return math.pi ** (size / 2) / math.gamma(size / 2 + 1) * radius**size


def measured(made, exact, rtol=0.05):
    result = rf.volume(made, rtol=rtol)
    assert result.volume.lower <= exact <= result.volume.upper and result.outcome == "done"
    return result


@pytest.mark.parametrize("kind", KINDS)
def test_tilted_shapes_whose_axes_differ_in_scale(kind):
    shape = Shape(kind, 9, 1)
    measured(shape.problem, float(shape.volume))


def test_a_simplex_of_thirty_axes_has_one_part_and_needs_no_warning():
    result = measured(region(30, [0, 1], "+".join(names(30)) + " <= 1"), 1 / math.factorial(30))
    assert result.method == "importance" and not result.notes
    assert result.fraction.value == pytest.approx(result.volume.value, abs=0)


def test_a_frame_starts_at_the_corner_that_holds_the_body():
    study = Study(region(6, [0, 1], "x0 + x1 + x2 + (1 - x3) + (1 - x4) + x5 <= 1"))
    assert frames_around(study.region.condition, study.window)[1].origin[:, 0] == pytest.approx([0, 0, 0, 1, 1, 0])
    measured(study.problem, 1 / 720)


def test_a_chain_of_inequalities():
    measured(region(15, [0, 1], *(f"{a} <= {b}" for a, b in pairwise(names(15)))), 1 / math.factorial(15))


def test_a_thin_curved_band():
    band = "abs(x7 - sin(3*x0*x1) - x2^2 + x3*x4*x5*x6) <= 1e-7"
    measured(problem({**dict.fromkeys(names(7), (0, 1)), "x7": (-3, 3)}, [band]), 2e-7)


@pytest.mark.parametrize(
    "written",
    ["{} <= 0.25 or 100*({}) <= 36", "min({} - 0.25, 100*({}) - 36) <= 0", "if(x0 < 0, {} - 0.25, {} - 0.36) <= 0"],
)
def test_each_alternative_is_measured(written):
    measured(region(10, [-4, 4], written.format(squares(10, -2), squares(10, 2))), ball(10, 0.5) + ball(10, 0.6))


def test_a_branch_that_is_not_taken_does_not_narrow_the_frame():
    unopened = " + ".join(f"if({x} > 0.5, x0 + sqrt({x} - 0.5), 0)" for x in names(5)[1:])
    study = Study(region(5, [0, 1], f"{unopened} <= 0.1"))
    assert (frames_around(study.region.condition, study.window)[0].origin <= 0).all()


def test_alternatives_that_overlap_count_once():
    cubes = (" and ".join(f"{a} <= {x} <= {a + 1}" for x in names(10)) for a in (0, 0.05))
    measured(region(10, [-3, 3], " or ".join(f"({cube})" for cube in cubes)), 2 - 0.95**10)


def test_a_part_that_the_formula_does_not_name_is_found_and_the_result_admits_there_may_be_more():
    made = region(12, [-4, 4], f"log(exp(0.25 - ({squares(12, -2)})) + exp(3*(0.3 - ({squares(12, 2)})))) >= 0")
    assert "may remain unseen" in " ".join(measured(made, ball(12, 0.5) + ball(12, 0.3**0.5)).notes)


def test_a_part_in_each_of_a_thousand_corners():
    made = region(10, [-1, 1], "+".join(f"abs({x})" for x in names(10)) + " >= 9.5")
    size = rf.volume(made).volume
    assert 0.5 < size.lower * math.factorial(10) <= 1 <= size.upper * math.factorial(10)


def test_parts_too_far_apart_for_the_chains():
    wells = (f"({x}^2 - 1)^2 <= 0.01" for x in names(8))
    measured(region(8, [-2, 2], *wells), (2 * (math.sqrt(1.1) - math.sqrt(0.9))) ** 8)


def test_one_map_finds_every_way_for_three_of_ten_units_to_fail():
    event = Event(NORMAL, 10, Metered(lambda x: np.where((x > 3).sum(axis=0) >= 3, -1, 1), 10), [])
    exact, random = stats.binom.sf(2, 10, stats.norm.sf(3)), np.random.default_rng(0)
    starts = random.standard_normal((10, 200))
    starts[:3] = 3.2  # only one of the 120 ways
    fit = fit_combinations(event, starts, random, budget_of(0.2))
    sampler = ImportanceSampler(event, Mixture(NORMAL, 10, [fit]), math.log(exact), random)
    sampler.extend(budget_of(1))
    assert 0.85 < sampler.estimate.lower <= 1 <= sampler.estimate.upper < 1.2


def test_a_shell_too_thin_for_the_chains():
    measured(region(6, [-2, 2], f"({squares(6)} - 1)^2 <= 1e-14"), ball(6) * 6e-7)


def test_two_thin_bands_at_once_are_not_given_a_false_interval():
    bands = f"0.99999 <= {squares(3)} <= 1", "0.99999 <= x3^2 + x4^2 + x5^2 <= 1"
    size = rf.volume(region(6, [-2, 2], *bands)).volume
    assert size.lower <= (ball(3) * 1.5e-5) ** 2 <= size.upper


def test_a_model_known_only_at_points_and_its_failed_runs(monkeypatch):
    monkeypatch.setattr(build, "KINDS", [Simulator])
    monkeypatch.setattr(Simulator, "cost", 4e3)
    size = rf.volume(region(6, [-5, 5], f"{squares(6)} <= 1")).volume
    assert 0.9 * ball(6) < size.lower <= ball(6) <= size.upper < 1.1 * ball(6)
    crashing = region(6, [-5, 5], f"{squares(6)} <= 1", definitions={"crash": f"0.64 - ({squares(6)})"})
    size = rf.volume(crashing).volume
    assert 0.6 * ball(6) < size.lower <= ball(6) - ball(6, 0.8) and ball(6) <= size.upper < 1.2 * ball(6)


def test_a_map_that_is_far_too_narrow_is_noticed_and_annealing_mends_it():
    size, random = 12, np.random.default_rng(0)
    verdict = Metered(lambda x: np.where(((x - 0.5) ** 2).sum(axis=0) <= 0.01, -1, 1), 10)
    event, exact = Event(UNIFORM, size, verdict, []), ball(size, 0.1)
    narrow = Copula(np.arange(size), np.full((size, 1), 0.5), 0.009 * np.eye(size))
    sampler = ImportanceSampler(event, Mixture(UNIFORM, size, [narrow]), math.log(exact), random)
    sampler.extend(budget_of(1))
    assert sampler.unseen > 0.1
    found = Annealer(event, LoneMap(UNIFORM, narrow), math.log(exact), Witnesses(0), random).refine(0.3, budget_of(3))
    assert 0.5 < found.lower <= 1 <= found.upper < 2


@pytest.mark.parametrize(
    "constraint",
    [
        "abs(x0) + max(x1, x2, 0.2) <= 0.7 or x0*x1 >= 0.5",
        "min(x0, max(x1, -x2)) - abs(x2) >= -0.3",
        "if(x0 < x1, sqrt(x2), if(x2 > 0, x0, x1)) <= 0.4",
        "(x0 <= 0 or x1 <= 0) and (x1 >= -0.5 or x2 >= 0) and 1/max(x2 + 0.5, 0) <= 3",
    ],
)
def test_alternatives_make_up_a_condition_and_causes_its_failure(constraint):
    whole = Study(region(3, [-1, 1], constraint)).region
    points = np.random.default_rng(0).uniform(-1, 1, (3, 4000))
    inside = whole.psi(points) <= 0
    for parts, expected in ((alternatives(whole.condition), inside), (causes(whole.condition), ~inside)):
        assert (np.any([Formula(part, whole.names).psi(points) <= 0 for part in parts], axis=0) == expected).all()
    assert len(alternatives(whole.condition)) + len(causes(whole.condition)) > 3


def test_points_of_a_simplex_are_even():
    points = np.array(
        [*rf.sample(region(25, [0, 1], "+".join(names(25)) + " <= 1"), 1000, feasible=True).columns.values()]
    )
    assert len(np.unique(points[0])) == 1000 and stats.kstest(points.sum(axis=0) ** 25, "uniform").pvalue > 0.001
    assert stats.kstest(points[7], stats.beta(1, 25).cdf).pvalue > 0.001


def test_points_of_a_thin_shell_are_even():
    """Any three coordinates of an even point on a sphere of five axes are even in a ball."""
    points = rf.sample(region(5, [-2, 2], f"abs({squares(5)} - 1) <= 1e-7"), 500, feasible=True).columns
    radii = np.sqrt(points["x0"] ** 2 + points["x2"] ** 2 + points["x4"] ** 2)
    assert len(radii) == 500 and stats.kstest(radii**3, "uniform").pvalue > 0.001


def test_points_go_to_each_part_by_its_volume():
    made = region(16, [-4, 4], f"{squares(16, -2)} <= 0.25 or 100*({squares(16, 2)}) <= 30")
    first = rf.sample(made, 600, feasible=True).columns["x0"]
    assert stats.binomtest(int((first < 0).sum()), 600, 1 / (1 + 1.2**8)).pvalue > 0.001


def test_points_of_a_mixture_meet_its_equation_with_no_constraints():
    made = rf.define(
        variables={"a": (0.1, 0.6), "b": (0.3, 0.7)}, states={"c": (0.1, 0.7)}, equations=["a + b + c = 1"]
    )
    a, b, c = rf.sample(made, 200, feasible=True).columns.values()
    assert a + b + c == pytest.approx(np.ones(200)) and 0.1 <= c.min() < 0.12


def test_points_of_a_region_without_volume_lie_on_its_faces_by_their_areas():
    made = problem({"a": [0, 1], "b": [0, 1], "c": [0, 2]}, ["a <= 0 or b <= 0 or c <= 0"])
    result = rf.sample(made, 1000, feasible=True)
    absent = np.array(list(result.columns.values())) == 0
    assert (absent.sum(axis=0) == 1).all() and absent.mean(axis=1) == pytest.approx([0.4, 0.4, 0.2], abs=0.05)
    assert "faces" in " ".join(result.notes)
