"""Every distribution against scipy.stats: its quantiles far into both tails, its mean, and its refusals."""

import math

import numpy as np
import pytest
from scipy import stats

import rfeasibility
from rfeasibility.analysis.probability.marginals import from_normal
from rfeasibility.expressions.meaning import approximate

LAWS = [
    ({"type": "normal", "mean": 1, "sd": 2}, stats.norm(1, 2)),
    ({"type": "normal", "mean": 1, "sd": 2, "lower": 0, "upper": 4}, stats.truncnorm(-0.5, 1.5, 1, 2)),
    ({"type": "normal", "mean": 1, "sd": 2, "upper": 0}, stats.truncnorm(-math.inf, -0.5, 1, 2)),
    ({"type": "normal", "mean": 0, "sd": 1, "lower": 9, "upper": "inf"}, stats.truncnorm(9, math.inf)),
    ({"type": "lognormal", "mu": 0.5, "sigma": 0.8}, stats.lognorm(0.8, scale=math.exp(0.5))),
    ({"type": "uniform", "lower": 1, "upper": 4}, stats.uniform(1, 3)),
    ({"type": "triangular", "lower": 0, "mode": 1, "upper": 4}, stats.triang(0.25, 0, 4)),
    ({"type": "exponential", "mean": 3}, stats.expon(scale=3)),
    ({"type": "weibull", "shape": 1.7, "scale": 3}, stats.weibull_min(1.7, scale=3)),
    ({"type": "gumbel", "location": 2, "scale": 0.5}, stats.gumbel_r(2, 0.5)),
    ({"type": "gamma", "shape": 2.5, "scale": 3}, stats.gamma(2.5, scale=3)),
    ({"type": "gamma", "shape": 0.3, "scale": 1}, stats.gamma(0.3)),
    ({"type": "beta", "a": 2, "b": 5, "lower": 1, "upper": 3}, stats.beta(2, 5, 1, 2)),
    ({"type": "beta", "a": 0.7, "b": 1}, stats.powerlaw(0.7)),
]
IDS = [" ".join(map(str, law.values())) for law, _ in LAWS]


def with_parameter(law, **others):
    parameters = {"k": {"distribution": law}, **others}
    return rfeasibility.define(variables={"x": (0, 1)}, parameters=parameters, constraints=["k <= x"])


@pytest.mark.parametrize(("law", "reference"), LAWS, ids=IDS)
def test_quantiles_and_the_mean(law, reference):
    parameter = with_parameter(law).parameters["k"]
    assert approximate(parameter.value) == pytest.approx(reference.mean(), rel=1e-12)
    normal = np.linspace(0.01, 6, 41)
    tail = stats.norm.sf(normal)
    assert from_normal(parameter.distribution, -normal) == pytest.approx(reference.ppf(tail), rel=1e-7, abs=1e-14)
    assert from_normal(parameter.distribution, normal) == pytest.approx(reference.isf(tail), rel=1e-7, abs=1e-14)


@pytest.mark.parametrize(
    ("law", "mean"),
    [
        ({"type": "weibull", "shape": "c", "scale": 3}, stats.weibull_min(1.7, scale=3).mean()),
        ({"type": "normal", "mean": 1, "sd": 2, "lower": "c"}, stats.truncnorm(0.35, math.inf, 1, 2).mean()),
        ({"type": "normal", "mean": 1, "sd": 2, "lower": 0, "upper": "c"}, stats.truncnorm(-0.5, 0.35, 1, 2).mean()),
    ],
)
def test_the_mean_follows_a_parameter_that_is_kept(law, mean):
    formula = rfeasibility.psi(with_parameter(law, c=1), keep=["c"]).to_sympy()
    assert float(formula.subs({"c": 1.7, "x": 0})) == pytest.approx(mean, rel=1e-12)


@pytest.mark.parametrize(
    ("law", "words"),
    [
        ({"type": "exponential", "mean": 0}, "'mean' must be above 0"),
        ({"type": "exponential", "rate": 2}, "1/rate"),
        ({"type": "weibull", "shape": 0, "scale": 1}, "'shape' must be above 0"),
        ({"type": "weibull", "shape": 0.001, "scale": 1}, "at least 0.01"),
        ({"type": "gumbel", "mean": 1, "sd": 1}, "sqrt"),
        ({"type": "gamma", "shape": 1}, "no 'scale'"),
        ({"type": "beta", "a": 1, "b": -1}, "'b' must be above 0"),
        ({"type": "beta", "a": 1, "b": 1, "lower": 2}, "out of order"),
        ({"type": "normal", "mean": 0, "sd": 1, "lower": 2, "upper": 1}, "out of order"),
        ({"type": "normal", "mean": 0, "sd": 1, "lower": 40}, "standard deviations from its mean"),
        ({"type": "normal", "mean": 0, "sd": 1, "lower": "inf"}, "finite"),
    ],
)
def test_a_bad_distribution_is_refused(law, words):
    with pytest.raises(rfeasibility.InputError) as caught:
        with_parameter(law)
    assert words in str(caught.value)
