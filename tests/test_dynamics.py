"""Dynamic models through the commands. Expected values are closed forms of simple kinetics."""

import math
from pathlib import Path

import numpy as np
import pytest
import sympy
from building import problem

import rfeasibility as rf
from rfeasibility.models.base import FOR_A_SEARCH, FOR_A_SIGN
from rfeasibility.study import Study

DECAY = """\
variables:
  k: {bounds: [0.1, 1], nominal: 0.6, deviation: 0.1}
  tb: {bounds: [1, 10], nominal: 5, deviation: 1}
dynamics:
  time: {name: t, from: 0, to: tb, unit: min}
  states:
    A: {initial: 1, rate: -k*A, unit: mol/L, label: Reactant}
constraints:
  done: final(A) <= exp(-2)
"""
AREA = 10 * 0.8 - 2 * math.log(5)  # where k tb >= 2


def dynamic(variables, moving, constraints, time=None, **sections):
    stated = {name: {"initial": initial, "rate": rate} for name, (initial, rate) in moving.items()}
    return problem(variables, constraints, dynamics={"time": time or {"to": 1}, "states": stated}, **sections)


def at(made, *point):
    return rf.check(made, [point]).points[0]


@pytest.fixture
def decay(write):
    return rf.load(write(DECAY))


def test_every_analysis_answers_and_none_claims_a_proof(decay):
    point = at(decay, 0.5, 6)
    assert (point.feasible, point.guarantee) == (True, "numerical")
    assert point.outcomes == pytest.approx({"final(A)": math.exp(-3)}, rel=1e-7)
    size = rf.volume(decay, rtol=1e-3).volume
    assert size.guarantee == "statistical" and size.lower <= AREA <= size.upper
    ends = rf.box(decay).box
    assert (ends["k"].min.value, ends["tb"].min.value) == pytest.approx((0.2, 2), rel=1e-5)
    assert ends["k"].min.guarantee == "numerical" and ends["k"].min.upper >= 0.2
    found, index = rf.flex(decay), (11 - math.sqrt(81)) / 2  # (0.6 - 0.1 d)(5 - d) = 2
    assert (found.flexible, found.index.guarantee) == (False, "numerical")
    assert (found.index.value, found.chi.value) == pytest.approx((index, math.exp(-0.1) - math.exp(-2)), rel=1e-5)
    assert found.index.upper >= index and found.chi.lower <= math.exp(-0.1) - math.exp(-2)
    inner = rf.inner_box(decay)
    assert inner.guarantee == "numerical" and inner.inner["k"].min * inner.inner["tb"].min >= 2
    assert inner.volume == pytest.approx((1 - math.sqrt(0.2)) * (10 - math.sqrt(20)), rel=5e-3)
    runs = rf.sample(decay, samples=16, feasible=True).columns
    assert (runs["k"] * runs["tb"] >= 2).all()


def test_parts_are_counted_without_a_proof():
    made = dynamic({"x": [-2, 2], "y": [0, 1]}, {"s": (0, "x^2")}, ["final(s) >= 1"])
    found = rf.parts(made)
    assert found.part_count == 2
    for part in found.parts:
        assert part.volume.guarantee != "proven" and part.volume.lower <= 1 <= part.volume.upper


def test_a_control_and_an_uncertain_parameter():
    law = {"k": {"distribution": {"type": "uniform", "lower": 0.5, "upper": 2.5}}}
    made = dynamic(
        {"most": [1, 3]},
        {"A": (1, "-k*A")},
        ["final(A) <= exp(-2)", "tb <= most"],
        {"to": "tb"},
        controls={"tb": [0.1, 4]},
        parameters=law,
    )
    chance = rf.probability(made, {"most": 2}, rtol=5e-3).probability
    assert chance.lower <= 0.75 <= chance.upper  # k >= 1


def test_the_design_space_of_an_uncertain_rate():
    law = {"k": {"distribution": {"type": "lognormal", "mu": 0, "sigma": 0.2}}}
    made = dynamic({"tb": [1, 4]}, {"A": (1, "-k*A")}, ["final(A) <= exp(-2)"], {"to": "tb"}, parameters=law)
    size = rf.probability(made, level=0.9).volume
    assert size.lower <= 4 - 2 * math.exp(0.2 * 1.2815516) <= size.upper <= 1.03 * size.lower


def test_a_constraint_may_repeat_the_condition_that_ends_the_run():
    made = dynamic({"k": [0, 1]}, {"A": (50, "-k*A")}, ["final(A/50) <= 0.2"], {"to": 10, "until": "A <= 10"})
    assert [at(made, k).feasible for k in (0.1, 0.17, 0.9)] == [False, True, True]
    size = rf.volume(made, rtol=1e-3).volume
    assert size.lower <= 1 - math.log(5) / 10 <= size.upper


@pytest.mark.parametrize(
    ("constraint", "feasible"),
    [
        ("trough(B) >= 0", True),
        ("peak(A) <= 1", True),
        ("log10(final(A)) <= -12", True),
        ("log10(final(A)) <= -13.1", False),
        ("at(A, 2) <= 1", False),
        ("k > 20 or at(A, 2) <= 1", True),
        ("final(sqrt(A - 0.5)) >= 0", False),
        ("at(t*A, 0.1) <= 0.1*exp(-2.9)", True),
        ("spread(B) >= 0.99", True),
        ("final(A + B) >= 1", None),
        ("peak(min(B, 0.5)) <= 0.5", True),
    ],
)
def test_outcomes_at_their_edges(constraint, feasible):
    states, own = {"A": (1, "-k*A"), "B": (0, "k*A")}, {"spread(e)": "peak(e) - trough(e)"}
    assert at(dynamic({"k": [1, 40]}, states, [constraint], definitions=own), 30).feasible is feasible


@pytest.mark.parametrize(
    ("moving", "time", "outcome", "exact"),
    [
        ({"N": (1e6, "-5*k*N")}, {"until": "N <= 1e-6"}, "final(t)", math.log(1e12) / 5),
        ({"N": (1e6, "-5*k*N"), "x": (0, "if(N > 1e-6, 1, 0)")}, {}, "final(x)", math.log(1e12) / 5),
        ({"N": (1, "if(t < 5, -14*k, 12*(1 - N))*N")}, {}, "final(N)", 1 / (1 + math.exp(10))),
    ],
    ids=["until", "if", "regrowth"],
)
def test_a_state_that_dies_away_still_counts(moving, time, outcome, exact):
    point = at(dynamic({"k": [0, 2]}, moving, [f"{outcome} >= {1.1 * exact}"], {"to": 10, **time}), 1)
    assert point.feasible is False and point.outcomes[outcome] == pytest.approx(exact, rel=1e-3)


def test_a_conversion_that_nears_one_reaches_its_threshold():
    made = dynamic({"k": [0, 9]}, {"X": (0, "k*(1 - X)")}, ["final(t) >= 6"], {"to": 9, "until": "X >= 1 - 1e-9"})
    assert at(made, 5).feasible is not True  # it takes log(1e9)/5, or 4.1


def test_a_condition_that_did_not_end_the_run_is_not_taken_as_met():
    time = {"to": 9, "until": "N <= 1e-6 or t >= 4"}
    assert at(dynamic({"k": [0, 9]}, {"N": (1e6, "-k*N")}, ["final(N) <= 1e-6"], time), 5).feasible is False


def test_a_feed_that_stops_is_interpolated():
    made = dynamic({"td": [1, 3]}, {"V": (0, "if(t < td, 1/td, 0)")}, ["at(V, 1) >= 0.5"], {"to": 4})
    found = rf.volume(made, samples=8192)
    assert found.volume.lower <= 1 <= found.volume.upper and "interpolant" in " ".join(found.notes)


def test_equations_may_use_outcomes():
    equations = {"states": {"w": [0, 5], "cost": "free"}, "equations": ["w^3 + w = final(x)", "cost = 3*w"]}
    point = at(dynamic({"k": [1, 12]}, {"x": (0, "k")}, ["cost <= 7"], **equations), 10)
    assert point.feasible and point.states == pytest.approx({"w": 2, "cost": 6})


@pytest.mark.parametrize(
    ("rate", "cause", "time"),
    [
        ("k*y^2", "y grows without bound", 0.5),
        ("sqrt(1 - k*t)", "the rate of 'y' becomes undefined (it needs 1 - k*t >= 0)", 0.5),
        ("if(y > 2, -k, k)", "switches back and forth", 0.5),
        ("1/(1 - k*t)", "", 0.5),
    ],
)
def test_a_run_that_fails_is_undecided_and_holds_up_no_other(rate, cause, time):
    made = dynamic({"k": [0, 2]}, {"y": (1, rate)}, ["final(y) <= 100"])
    failed, fine = (found := rf.check(made, [[2], [0.5]])).points
    assert (failed.feasible, fine.feasible, found.outcome) == (None, True, "undecided")
    assert cause in failed.reason
    assert float(failed.reason.split("t = ")[1].split(":")[0]) == pytest.approx(time, abs=1e-3)


def test_a_failed_run_is_not_called_undefined(rfeas, write):
    ran = rfeas("check", write(DECAY.replace("-k*A", "k*A^2")), "--point", "k=1,tb=2")
    assert ran.code == 3 and "psi = unknown" in ran.out and "undefined" not in ran.out


def test_an_instant_outside_the_run_has_no_value():
    made = dynamic(
        {"k": [0, 2]}, {"A": (1, "-k*A")}, ["at(A, 1) >= 0", "at(A, -1) >= 0"], {"to": 9, "until": "A <= 0.5"}
    )
    early, late = at(made, 1), at(made, 0.5)
    assert math.isnan(early.outcomes["at(A, 1)"]) and late.outcomes["at(A, 1)"] == pytest.approx(math.exp(-0.5))
    assert math.isnan(late.outcomes["at(A, -1)"]) and "c2 is undefined at every point" in late.reason


def test_searches_and_verdicts_agree_beside_a_blow_up():
    """Else the index creeps inward, a hair at a time, through points that only the search takes for failures."""
    model = Study(dynamic({"k": [0, 2]}, {"y": (1, "k*y^2")}, ["final(y) >= 0"])).model
    points = 1 - np.geomspace(1e-3, 1e-5, 5)[None]
    assert (model.estimate(points, FOR_A_SIGN).g < 0).all() and (model.estimate(points, FOR_A_SEARCH).g < 0).all()


def test_a_chaotic_run_is_undecided():
    lorenz = {"x": (1, "10*(y - x)"), "y": (1, "x*(r - z) - y"), "z": (1, "x*y - 8/3*z")}
    point = at(dynamic({"r": [27, 29]}, lorenz, ["final(x) <= 0"], {"to": 35}), 28)
    assert point.feasible is None


def test_failed_runs_widen_a_volume_and_stop_the_index():
    variables = {"k": {"bounds": [0, 1.25], "nominal": 0.5, "deviation": 0.25}}
    made = dynamic(variables, {"y": (1, "sqrt(1 - k*t)")}, ["final(y) <= 100"])
    size, found = rf.volume(made, samples=4096).volume, rf.flex(made)
    assert size.lower <= 1 and size.upper >= 1.25 * (1 - 1e-12)
    assert found.flexible is None and found.index.value == pytest.approx(2, rel=1e-3) and found.index.upper == math.inf


def test_a_runaway_in_one_corner_is_found():
    """y = a/(1 - a b t) passes 500 only on 2e-6 of the window."""
    made = dynamic({"a": [0, 1], "b": [0, 0.999]}, {"y": ("a", "b*y^2")}, ["peak(y) <= 500"])
    found = rf.flex(made, timeout=20)
    assert found.flexible is False and found.chi.value == pytest.approx(500, rel=1e-3)


def test_an_interpolant_that_misses_a_feature_is_caught():
    """The feature lies in the states, where no argument shows it, and between the points of the first fit."""
    made = dynamic({"k": [0, 1]}, {"s": ("k", 0), "y": (0, "exp(-((s - 0.43)/1e-3)^2)")}, ["final(y) <= exp(-1)"])
    size = rf.volume(made, rtol=2e-4).volume
    assert size.lower <= 1 - 2e-3 <= size.upper < 1 - 1e-3


def test_the_formula_stands_beside_the_equations(decay, rfeas):
    found = rf.simplify(decay)
    assert found.equations == ("dA/dt = -k*A", "A(0) = 1", "0 <= t <= tb")
    assert found.to_sympy() == sympy.exp(-2) - sympy.Function("final")(sympy.Symbol("A"))
    assert r"\frac{\mathrm{d}A}{\mathrm{d}t}" in found.latex
    refused = rfeas("simplify", decay.file, "--format", "python")
    assert refused.code == 2 and "needs a run" in refused.err


def test_it_can_be_defined_with_sympy_and_saved(tmp_path):
    k, a, t = sympy.symbols("k A t")
    made = dynamic({k: [0, 2]}, {a: (1, -k * a * t)}, [sympy.Function("final")(a) <= 0.5])
    rf.save(made, tmp_path / "saved.yaml")
    assert at(rf.load(tmp_path / "saved.yaml"), 2).psi == pytest.approx(math.exp(-1) - 0.5)


def test_a_trajectory_has_the_states_and_the_limits():
    constraints = {"low": "100*final(A) <= 10*k", "mid": "at(log(A), 1) >= -3", "top": "peak(A*t) <= 0.5"}
    made = dynamic({"k": [1, 3]}, {"A": (1, "-k*A")}, constraints, {"to": 4})
    run = Study(made).model.trajectory(np.array([2.0]))
    assert run.curves["A"].values == pytest.approx(np.exp(-2 * run.times), rel=1e-5)
    limits = {name: [(x.constraint, x.value, x.is_upper, x.time) for x in c.limits] for name, c in run.curves.items()}
    assert limits == {
        "A": [("low", pytest.approx(0.2), True, 4)],
        "log(A)": [("mid", pytest.approx(-3), False, 1)],
        "A*t": [("top", pytest.approx(0.5), True, None)],
    }


def test_pictures_and_the_report(decay, rfeas, write):
    assert rfeas("plot", decay.file, "--kind", "trajectory", "--point", "k=0.2,tb=3", "-o", "run.svg").code == 0
    drawn = Path("run.svg").read_text("utf-8")
    assert "infeasible" in drawn and "Reactant" in drawn and "done" in drawn
    assert rfeas("report", decay.file, "-o", "report.html", "--timeout", "12").code == 0
    page = Path("report.html").read_text("utf-8")
    assert "The run at the nominal point" in page and "Rate of change" in page
    steady = rfeas("plot", write("variables: {x: [0, 1]}\nconstraints: [x <= 1]"), "--kind", "trajectory")
    assert steady.code == 2 and "'dynamics'" in steady.err


@pytest.mark.parametrize(
    ("old", "new", "line", "cause", "advice"),
    [
        ("final(A) <=", "A <=", 9, "the state 'A', which changes", "'final(A)'"),
        ("final(A) <=", "t*final(A) <=", 9, "the time 't'", "'final(t)'"),
        (
            "constraints:\n  done: final(A)",
            "definitions: {r: k*A}\nconstraints:\n  done: r",
            10,
            "'r', which",
            "peak(r)",
        ),
        (" rate: -k*A,", "", 7, "has no rate", "rate: -k*A"),
        ("initial: 1,", "", 7, "has no initial value", "initial: 1"),
        ("from: 0, to: tb", "from: 20, to: tb", 5, "ends before it starts", "later than 'from'"),
        (" to: tb,", "", 5, "has no end", "to: 60"),
        ("to: tb", "to: 1/A", 5, "uses the state 'A'", "'until'"),
        ("to: tb", "to: tb, until: A", 5, "has no comparison", "until: A <= 10"),
        ("-k*A,", "-k*final(A),", 7, "uses 'final'", "once the run is over"),
        ("-k*A,", "-k*max(A, 0),", 7, "not closed", "quote"),
        ("final(A) <=", "peak(A - final(A)) <=", 9, "inside another", "outside"),
        ("final(A) <=", "at(A) <=", 9, "takes 2 arguments", "at(e, time)"),
        ("[1, 10]", "[1, final(A)]", 3, "depends on the run", "'constraints'"),
        ("    A: {", "    k: {", 7, "under both", "Rename"),
    ],
)
def test_mistakes_are_refused_with_what_to_write(rfeas, write, old, new, line, cause, advice):
    ran = rfeas("check", write(DECAY.replace(old, new)), "--json")
    assert (ran.code, ran.json["error"]["line"]) == (2, line), ran.err
    assert cause in ran.err and advice in ran.err, ran.err


def test_the_new_words_stay_free_as_names():
    made = problem({"peak": [0, 1], "at": [0, 1]}, {"trough": "final(peak) <= at"}, definitions={"final(x)": "2*x"})
    assert at(made, 0.2, 0.5).psi == pytest.approx(-0.1)
    with pytest.raises(rf.InputError, match="there is none here"):
        problem({"x": [0, 1]}, ["peak(x) <= 1"])


@pytest.mark.parametrize("outcome", ["final(A + B)", "peak(B) + final(A)"])
def test_rounding_that_two_runs_share_decides_no_verdict(outcome):
    made = dynamic({"k": [25, 60]}, {"A": (1, "-k*A"), "B": (0, "k*A")}, [f"{outcome} >= 1"])  # it is exactly 1
    assert {point.feasible for point in rf.check(made, np.linspace(25, 60, 200)[:, None]).points} == {None}
