"""Probabilities against closed forms and scipy.stats: proven in a few quantities, and sampled in many."""

import math
import tracemalloc

import numpy as np
import pytest
from building import ROOT, problem
from other_models import Simulator
from scipy import integrate, stats
from test_distributions import IDS, LAWS

import rfeasibility as rf
from rfeasibility.analysis.probability.enclosures import EnclosedLaw
from rfeasibility.models import build

NORMAL = {"type": "normal", "mean": 0, "sd": 1}
tail = stats.norm.sf


def model(names, constraints, law=NORMAL, **sections):
    return problem({name: {"bounds": [-99, 99], "distribution": law} for name in names}, constraints, **sections)


def holds(figure, exact, guarantee, rtol=0.02):
    assert figure.guarantee == guarantee
    assert figure.lower <= exact * (1 + 1e-9) and exact * (1 - 1e-9) <= figure.upper
    assert figure.upper - figure.lower <= 2 * rtol * exact
    return True


@pytest.mark.parametrize(("law", "reference"), LAWS, ids=IDS)
def test_each_distribution_is_proven_in_both_tails(law, reference):
    low, high = float(reference.ppf(3e-5)), float(reference.isf(1e-5))
    result = rf.probability(model("x", {"low": f"x >= {low!r}", "high": f"x <= {high!r}"}, law), failure_rtol=1e-5)
    assert holds(result.failure, 4e-5, "proven", 1e-5) and holds(result.probability, 1 - 4e-5, "proven")
    assert result.shares["low"].value == pytest.approx(0.75, abs=0.02) and result.method == "interval"


@pytest.mark.parametrize(("law", "reference"), LAWS, ids=IDS)
def test_the_density_varies_no_more_than_is_allowed_for(law, reference):
    lo, hi = np.sort(reference.ppf(np.random.default_rng(0).uniform(0.001, 0.999, (2, 50))), axis=0)
    mass, ratio = EnclosedLaw(model("x", ["x <= 1"], law).variables["x"].distribution).over(lo, hi)
    assert mass == pytest.approx(np.tile(reference.cdf(hi) - reference.cdf(lo), (2, 1)), rel=1e-9)
    densities = reference.pdf(np.linspace(lo, hi, 2001))
    seen = densities.max(axis=0) / densities.min(axis=0)
    assert (ratio >= seen * (1 - 1e-9)).all() and (ratio <= seen * 1.01).all()


@pytest.mark.parametrize(
    ("names", "constraint", "law", "exact"),
    [
        ("ab", "3*a + 4*b <= 30", NORMAL, tail(6)),
        ("ab", "a^2 + b^2 <= 40", NORMAL, math.exp(-20)),
        ("ab", "a + b <= 1", NORMAL, tail(math.sqrt(0.5))),
        ("ab", "log(a) <= b", {"type": "uniform", "lower": -0.1, "upper": 0.7}, 1 / 8),
        ("abc", "a + b + c <= 25", {"type": "exponential", "mean": 1}, stats.gamma.sf(25, 3)),
        ("abcdef", "a <= 6 and b <= 6", NORMAL, 2 * tail(6) - tail(6) ** 2),
    ],
)
def test_a_few_quantities_give_a_proof(names, constraint, law, exact):
    result = rf.probability(model(names, [constraint], law))
    assert holds(result.failure, exact, "proven", 0.01)
    assert result.probability.upper - result.probability.lower <= 2e-4


@pytest.mark.parametrize(
    ("name", "exact", "guarantee"),
    [("rp110-rare", tail(6) + tail(7), "proven"), ("rp107", tail(5), "statistical")],
)
def test_public_problems(name, exact, guarantee):
    assert holds(rf.probability(rf.load(ROOT / "benchmarks/problems/rare" / f"{name}.yaml")).failure, exact, guarantee)


def test_a_narrow_band_is_proven_beside_the_tail():
    failure = rf.probability(rf.load(ROOT / "benchmarks/problems/rare/narrow-band.yaml")).failure
    assert failure.guarantee == "proven" and (failure.lower, failure.upper) == pytest.approx([4.674e-8] * 2, rel=0.01)


def test_what_cannot_fail_is_proven_so_in_any_number_of_quantities():
    result = rf.probability(model("abcde", ["a + b + c + d + e <= 6"], {"type": "uniform", "lower": 0, "upper": 1}))
    assert result.failure.guarantee == "proven" and result.failure.value == 0 and result.failure.upper < 1e-30
    assert not result.notes and not result.shares


def test_correlated_quantities_are_sampled():
    result = rf.probability(model("ab", ["a + b <= 10"], correlations=[("a", "b", 0.5)]))
    assert holds(result.failure, tail(10 / math.sqrt(3)), "statistical")


@pytest.mark.parametrize("names", ["ab", "abcde"])
def test_a_loose_rtol_leaves_a_rare_failure_accurate(names):
    found = rf.probability(model(names, [f"{'+'.join(names)} <= 6*sqrt({len(names)})"]), rtol=0.5).failure
    assert holds(found, tail(6), found.guarantee)


@pytest.mark.parametrize("names", ["ab", "abcde"])
def test_rare_feasibility_is_measured_too(names):
    found = rf.probability(model(names, [f"{'+'.join(names)} >= 6*sqrt({len(names)})"])).probability
    assert holds(found, tail(6), found.guarantee)


def test_failure_rtol(rfeas):
    file = ROOT / "benchmarks/problems/rare/rp107.yaml"
    loose, tight = (rfeas("probability", file, "--failure-rtol", x, "--json").json for x in (0.1, 0.005))
    assert tight["failure"]["upper"] - tight["failure"]["lower"] <= 0.01 * tight["failure"]["value"]
    assert tight["samples"] > 4 * loose["samples"]
    missed = rfeas("probability", file, "--failure-rtol", 1e-7, "--timeout", 0.5)
    assert missed.code == 3
    for options in (["--failure-rtol", 0], ["--failure-rtol", 0.1, "--level", 0.9]):
        refused = rfeas("probability", file, *options)
        assert refused.code == 2 and "--failure-rtol" in refused.err


def test_each_cause_is_measured_whatever_its_units():
    result = rf.probability(model("abcd", ["exp(a + b) <= exp(5*sqrt(2))", "1e-6*(c + d) >= -5.2e-6*sqrt(2)"]))
    assert holds(result.failure, tail(5) + tail(5.2), "statistical")
    assert holds(result.shares["c1"], tail(5) / (tail(5) + tail(5.2)), "statistical", 0.05)


def test_a_second_way_to_fail_within_one_smooth_constraint_is_found_and_the_result_admits_there_may_be_more():
    result = rf.probability(model("abcd", ["exp(0.5*((a + b)/sqrt(2) - 6)) + exp(200*((c + d)/sqrt(2) - 5.8)) <= 1"]))
    steep = integrate.quad(
        lambda u: stats.norm.pdf(u) * tail(5.8 + math.log(-math.expm1(u / 2 - 3)) / 200), -9, 6, epsabs=0
    )
    assert holds(result.failure, tail(6) + steep[0], "statistical")
    assert "may remain unseen" in " ".join(result.notes)


def test_each_term_of_a_heavy_tailed_sum_is_a_way_to_fail():
    """The reference conditions on all but the largest term (Asmussen and Kroese)."""
    names, law = [f"x{i}" for i in range(40)], stats.lognorm(1)
    others = law.rvs((39, 50_000), random_state=0)
    exact = 40 * law.sf(np.maximum(others.max(axis=0), 600 - others.sum(axis=0))).mean()
    made = model(names, [f"{'+'.join(names)} <= 600"], {"type": "lognormal", "mu": 0, "sigma": 1})
    assert holds(rf.probability(made, failure_rtol=0.05).failure, exact, "statistical", 0.055)


def test_a_band_that_no_sample_would_hit_is_found_among_many_quantities():
    result = rf.probability(model("abcde", ["(b + c + d + e)/2 + 1e6*exp(-((a + 3.5)/0.00003)^2) <= 5.3"]))
    band = integrate.quad(lambda t: tail(5.3 - 1e6 * math.exp(-t * t)), -3.9, 3.9, points=[-3.5, 3.5], limit=200)[0]
    assert holds(result.failure, tail(5.3) + band * 3e-5 * stats.norm.pdf(3.5), "statistical")


class TestKnownOnlyAtPoints:
    @pytest.fixture(autouse=True)
    def simulated(self, monkeypatch):
        monkeypatch.setattr(build, "KINDS", [Simulator])

    @pytest.mark.parametrize(("cost", "rtol"), [(4e3, 0.03), (2e5, 0.3)], ids=["20 microseconds", "1 millisecond"])
    def test_a_rare_failure_with_two_causes(self, monkeypatch, cost, rtol):
        monkeypatch.setattr(Simulator, "cost", cost)
        result = rf.probability(model("abc", ["a + b <= 5*sqrt(2)", "1000*c <= 5100"]))
        assert holds(result.failure, tail(5) + tail(5.1), "statistical", rtol)

    def test_failed_runs_widen_the_interval(self):
        result = rf.probability(model("abc", ["a + b <= 5*sqrt(2)"], definitions={"crash": "c - 5"}))
        assert 0.8 * tail(5) <= result.failure.lower <= tail(5) and 2 * tail(5) <= result.failure.upper <= 3 * tail(5)
        assert math.isnan(result.failure.value) and result.shares["c1"].lower < 0.55


def test_memory_does_not_grow_with_the_samples():
    made, peaks, samples = model("abcde", ["a + b + c + d + e <= 12"]), [], []
    for rtol in (0.1, 0.02, 0.005):
        tracemalloc.start()
        samples.append(rf.probability(made, failure_rtol=rtol).samples)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert samples[2] > 8 * samples[1] and peaks[2] < 1.3 * peaks[1]
