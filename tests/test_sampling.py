import csv
import math
from statistics import NormalDist

import mpmath
import numpy as np
import pytest
from building import example, problem
from scipy import stats

import rfeasibility
from rfeasibility.solvers.sampling.shares import binomial_interval
from rfeasibility.solvers.sampling.sobol import sobol_sequence

UNIT = {"x": [0, 1], "y": [0, 1]}


def covers(figure, exact):
    return figure.guarantee == "statistical" and figure.lower <= exact <= figure.upper


@pytest.mark.parametrize("method", ["sobol", "mc"])
def test_intervals_cover_over_many_seeds(method):
    made = problem(UNIT, ["x^2 + y^2 <= 1"])
    found = [rfeasibility.volume(made, method=method, samples=4096, seed=seed).volume for seed in range(100)]
    assert sum(covers(figure, math.pi / 4) for figure in found) >= 97
    assert max(figure.upper - figure.lower for figure in found) < 0.04


@pytest.mark.parametrize("method", ["sobol", "mc"])
@pytest.mark.parametrize(("constraint", "exact"), [("x <= 1e-5", 1e-5), ("x >= 1e-5", 1 - 1e-5)])
@pytest.mark.parametrize("samples", [1, 1000])
def test_intervals_stay_honest_when_no_sample_or_every_sample_is_feasible(method, constraint, exact, samples):
    result = rfeasibility.volume(problem(UNIT, [constraint]), method=method, samples=samples)
    assert result.volume.value == round(exact) and covers(result.volume, exact) and result.samples == samples


def test_a_small_region_in_a_large_box_is_shrunk_to_first():
    names = [f"x{i}" for i in range(8)]
    made = problem({name: [-50, 70] for name in names}, [" + ".join(f"{name}^2" for name in names) + " <= 1"])
    result = rfeasibility.volume(made, rtol=0.03)
    assert result.method == "sobol" and covers(result.volume, math.pi**4 / 24) and result.outcome == "done"


def test_controls_are_adjusted_for_each_draw_and_a_level_set_is_measured():
    parameters = {"p": {"value": 0, "distribution": {"type": "normal", "mean": 0, "sd": 1}}}
    made = problem({"x": [0, 4]}, ["p <= x + z"], parameters=parameters, controls={"z": [0, 0.5]})
    found = rfeasibility.probability(made, [1]).probability
    assert found.lower <= NormalDist().cdf(1.5) <= found.upper < found.lower + 2e-4
    assert covers(rfeasibility.probability(made, level=0.9).volume, 4.5 - NormalDist().inv_cdf(0.9))
    with pytest.raises(rfeasibility.InputError, match="Give point"):
        rfeasibility.probability(made)


def test_a_design_needs_no_constraints_and_is_stratified(rfeas, write):
    assert rfeas("sample", write("variables: {a: [0, 16], b: [16, 32]}"), "--samples", 16, "-o", "runs.csv").code == 0
    with open("runs.csv") as stream:
        rows = list(csv.DictReader(stream))
    assert sorted(int(float(row[name])) for row in rows for name in "ab") == list(range(32))


def test_feasible_samples_are_uniform_and_come_with_controls():
    columns = rfeasibility.sample(example("example5"), 500, feasible=True).columns
    theta, z = columns["theta"], columns["z"]
    assert len(theta) == 500 and (theta <= z).all() and (z <= 2 * theta - 1.5).all()
    assert stats.kstest(theta, stats.uniform(1.5, 0.5).cdf).pvalue > 0.01


def test_feasible_samples_of_a_tiny_share():
    columns = rfeasibility.sample(example("ball-20"), 300, feasible=True).columns
    radius = np.linalg.norm(list(columns.values()), axis=0)
    assert len(radius) == 300 and radius.max() <= 1 and stats.kstest(radius**20, "uniform").pvalue > 0.001


@pytest.mark.parametrize("constraint", ["(x - 0.3)^2 + (y - 0.7)^2 <= 0", "(x - 0.5)^2 <= 0", "(x - y)^2 <= 0"])
def test_a_region_with_no_interior_gets_no_volume_from_the_spacing_of_floats(constraint):
    assert rfeasibility.volume(problem(UNIT, [constraint])).volume.lower == 0


def chance_of_at_least(hits, count, p):
    """The binomial tail, summed term by term in 40 digits."""
    with mpmath.workdps(40):
        p, total = mpmath.mpf(p), 0
        term = mpmath.binomial(count, hits) * p**hits * (1 - p) ** (count - hits)
        while term > total * 1e-15:
            total, term, hits = total + term, term * (count - hits) / (hits + 1) * p / (1 - p), hits + 1
        return float(total)


@pytest.mark.parametrize("count", [2000, 10**7, 10**9, 10**12])
@pytest.mark.parametrize("hits", [1, 30, 999, 1000, 1001])
def test_the_binomial_interval_leaves_the_stated_tails(hits, count):
    lower, upper = binomial_interval(hits, count)
    assert chance_of_at_least(hits, count, lower) == pytest.approx(0.005, rel=1e-6)
    assert 1 - chance_of_at_least(hits + 1, count, upper) == pytest.approx(0.005, rel=1e-6)
    assert binomial_interval(count - hits, count) == pytest.approx((1 - upper, 1 - lower), rel=0, abs=1e-12)


@pytest.mark.parametrize("dimension", [1, 2, 5, 13, 14])
def test_sobol_points_are_those_of_scipy(dimension):
    draw = sobol_sequence(dimension, np.random.default_rng(3))
    expected = stats.qmc.Sobol(dimension, rng=np.random.default_rng(3)).random(1 << 16).T
    assert (np.hstack([draw(count) for count in (1, 0, 6, 993, (1 << 16) - 1000)]) == expected).all()
