"""A problem file that 0.1.0 read or wrote still opens whole, and means the same."""

from math import acos, asin, atan, cos, cosh, exp, log, log2, log10, pi, sin, sinh, sqrt, tan, tanh
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import rfeasibility as rf


def values_at(file, *point, **options):
    """The value g of each constraint."""
    return rf.check(rf.load(file), [point], **options).points[0].constraints


def test_every_spelling(released):
    x, y = 0.5, 3
    assert values_at("spellings.yaml", x, y) == approx(
        {
            "arithmetic": x + y - x / 4,
            "carets": 512,
            "stars": x**y,
            "negated_power": -9,
            "negative_power": 1 / 9,
            "numbers": 131.61,
            "roots": sqrt(y) + 10 * exp(x),
            "logarithms": log(y) + 10 * log(x) + 100 * log10(y) + 1000 * log2(y),
            "circular": sin(x) + 10 * cos(x) + 100 * tan(x),
            "inverse": asin(x) + 10 * acos(x) + 100 * atan(x),
            "hyperbolic": sinh(x) + 10 * cosh(x) + 100 * tanh(x),
            "kinks": 2.5 + 5 + 300,
            "any_case": sqrt(y) + exp(x) + log(y),
            "constants": 3 * pi,
            "at_least": 2.5,
            "strict": -1,
            "rising": -0.5,
            "falling": -1,
            "logic": -2,
            "upper_case_logic": -0.5,
            "pasted_at_most": -0.5,
            "pasted_at_least": -1,
            "pasted_minus": 1,
            "pasted_times": y**5 * x,
            "pasted_division": x / 9,
            "superscripts": 9 + 2 + 27 + x**10,
            "pasted_spaces": 3.5,
            "micro_sign": 111,
            "quoted": -x,
            "folded": -2.5,
            "continued": 3.5,
        },
        rel=1e-12,
    )


HELD = {"limited": 0, "above": 2, "below": 0, "open": 0, "endless": 0}
MEANS = 1 + exp(0.5**2 / 2) + 3 + 2


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_every_key(released, encoding):
    text = Path("keys.yaml").read_text("utf-8").replace("\n", "\r\n")
    if encoding == "cp1252":
        text = text.replace("−∞", "-inf").replace("≤", "<=")
    Path("keys.yaml").write_bytes(text.encode(encoding))
    numbers = 2 + 1 / 3 + 2 * pi + 7
    assert values_at("keys.yaml", 1, 4, 4, -3, settings=HELD) == approx(
        {"numbers": 1 - numbers, "means": 1 - MEANS, "normal_law": -0.5, "cool": -4, "held": -40, "controlled": -8}
    )
    assert rf.simplify(rf.load("keys.yaml")).alpha == 0.5


def test_bounds_nominals_and_deviations(released):
    problem = rf.load("keys.yaml")
    found, index = rf.flex(problem, settings=HELD), (MEANS - 5) / 5
    reach = {"a": (5, 5, 5), "b": (4, 2, 2), "c": (4, 1, 3), "d": (0, 10, 10)}
    for name, (nominal, down, up) in reach.items():
        span = found.index_box[name]
        assert (span.min, span.max) == approx((nominal - down * index, nominal + up * index), rel=1e-5)
    point = {"a": 1, "b": 4, "c": 4, "d": 0} | HELD
    beyond = [{"limited": 1.1}, {"above": 1.9}, {"below": 3.1}]
    within = [{"above": 1e9, "below": -1e9, "open": -1}, {"open": 1e9, "endless": -1e9}]
    verdicts = rf.check(problem, [point | change for change in beyond + within]).points
    assert [verdict.feasible for verdict in verdicts] == [False] * 3 + [True] * 2


def test_texts_reach_the_output(released):
    assert released("report keys.yaml --timeout 0.1 --set a=1,c=4,d=0,valued=7,n=1,l=1,f=3,t=2").code == 0
    page = Path("keys.html").read_text("utf-8")
    texts = ("Every key", "A description on two lines.", "A source: in quotes", "Full turn", "°C", "Duty", "Holdup")
    assert [text for text in texts if text not in page] == []
    assert "T_r" in rf.simplify(rf.load("keys.yaml")).latex


def test_expectations(released):
    found = released("verify keys.yaml init.yaml --jobs 1 --json").json
    assert (found["passed"], found["failed"], found["errors"]) == (5, 0, 0), found


def test_distributions_and_correlations(released):
    both_above_their_means = 1 / 4 + asin(0.5) / (2 * pi)
    chance = both_above_their_means * stats.norm.cdf(1) * 0.75 * 0.8
    assert rf.probability(rf.load("laws.yaml"), [0.5], rtol=0.01).probability.value == approx(chance, rel=0.02)


def test_lists_and_names_that_look_reserved(released):
    assert values_at("lists.yaml", 2) == {"c1": 5 - 158, "middle": -3, "c3": 1}


def test_what_init_wrote(released):
    assert values_at("init.yaml", 1, 0.5) == {"inside": -2.75, "above": -0.5}


def test_what_fit_wrote(released):
    """The runs lie on these polynomials, but for a scatter of 0.5 each way in two of the three at the centre."""

    def terms(temperature, time):
        a, b = (temperature - 70) / 10, (time - 30) / 10
        return np.array([1, a, b, a * a, b * b, a * b])

    point = terms(74, 23)
    response, impurity = point @ [85, 2, 1, -6, -4, 1], point @ [2, 1, 0.5, 0, 0, 0]
    assert list(values_at("fit.yaml", 74, 23).values()) == approx([80 - response, abs(impurity - 2) - 1])
    settings = np.loadtxt("runs.csv", delimiter=",", skiprows=1, usecols=(1, 2), encoding="utf-8")
    runs = np.array([terms(*run) for run in settings])
    margin = stats.t.ppf(0.9, 5) * sqrt(0.5 / 5 * (1 + point @ np.linalg.solve(runs.T @ runs, point)))
    assert list(values_at("fit-confidence.yaml", 74, 23).values()) == approx([80 - response + margin])
