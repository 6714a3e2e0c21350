"""Flexibility with many variables and several nonlinear controls, and the proofs that it rests on."""

import numpy as np
import pytest
from building import ROOT, problem

import rfeasibility
from rfeasibility.expressions.algebra import negate
from rfeasibility.expressions.logic import leaves
from rfeasibility.models.build import build_model
from rfeasibility.regions.control_search import local_first
from rfeasibility.regions.recourse import single_rule
from rfeasibility.regions.recourse.fitted_rule import FittedRule
from rfeasibility.solvers.budget import budget_of
from rfeasibility.solvers.optimisation.positivity import stay_positive
from rfeasibility.solvers.optimisation.robust_lp import best_rules
from rfeasibility.study import Study


@pytest.mark.parametrize(("name", "index"), [("coolers-4", 1.1271314), ("series-3", 1.2833155)])  # from SCIP
def test_the_index_is_closed(name, index):
    found = rfeasibility.flex(rfeasibility.load(ROOT / "benchmarks/problems/wide" / f"{name}.yaml")).index
    assert found.guarantee == "proven" and (found.lower, found.upper) == pytest.approx((index, index), rel=1e-5)


@pytest.mark.parametrize("room", [1e-7, -1e-7])
@pytest.mark.parametrize(
    ("text", "least", "near"),
    [
        ("x*y*z - x/(y + z)", 0.5, None),
        ("x + y + z + 4/x + 2.25/y + 1.44/z", 9.4, None),
        ("x*y/3 + 1.125/x + 1.125/y + (z - 1.3)^2*x", 2.25, np.array([1.5, 1.5, 1.3])),
        ("x*y/3 + 1.125/x + 1.125/y + (z - 1.3)^2*x", 2.25, np.array([2.0, 1.0, 2.0])),
    ],
    ids=["at a corner", "on a face", "inside", "with a wrong guess"],
)
def test_an_expression_is_proven_positive_only_if_it_is(text, least, near, room):
    model = build_model(problem({name: [1, 2] for name in "xyz"}, ["x*y >= 0.5", f"{text} >= {least - room:.9f}"]))
    margins = [negate(leaf.args[0]) for leaf in leaves(model.graphs.condition) if leaf.op == "le"]
    assert stay_positive(margins, model.window, budget_of(1), near).proven == (room > 0)


def asked_of_one_rule(rows, level, limits=(0, 3)):
    study = Study(problem({name: [1, 2] for name in "abcd"}, rows, controls={"z": list(limits)}))
    box, start = study.window.outer, np.ones((1, 1))
    return single_rule.by_single_rule(study.region.control_rows, box, start, box.centre, level, budget_of(1)).proven


@pytest.mark.parametrize("blind", [False, True], ids=["with a search for failures", "by the proof alone"])
@pytest.mark.parametrize("room", [1e-6, -1e-6])
def test_one_rule_proves_a_level_only_above_chi(room, blind, monkeypatch):
    """psi is (b*c*d/4 - a)/2, which is highest at (1, 2, 2, 2)."""
    if blind:
        monkeypatch.setattr(FittedRule, "failures", lambda self, known, level: known[:, :0])
        monkeypatch.setattr(single_rule, "_FIRST_CORNERS", 0)
    assert asked_of_one_rule(["z^2 >= b*c*d/4", "z^2 <= a"], 0.5 + room) == (room > 0)


@pytest.mark.parametrize(
    ("row", "limits"),
    [("z^2 >= a*b*c*d/4", (0, 1.9)), ("sqrt(z - a*b*c*d/5) + z^2 >= 0", (0, 3))],
    ids=["limit", "domain"],
)
def test_one_rule_must_keep_to_limits_and_domains(row, limits, monkeypatch):
    """Under z = 2 each row holds wherever it is defined."""

    def fit(self, places):
        self.rule = np.array([[2.0, 0, 0, 0, 0]])
        return -1.0, np.zeros(places.shape[1])

    monkeypatch.setattr(FittedRule, "fit", fit)
    monkeypatch.setattr(FittedRule, "failures", lambda self, known, level: known[:, :0])
    assert not asked_of_one_rule([row], 0.1, limits)
    assert asked_of_one_rule([row.replace("a*b", "a")], 0.1, (0, 3))


def test_a_stiff_control_moves_only_as_far_as_pays():
    """u is -z, and -z + 4 z^2 / 2 is least at 1/4."""
    rows = np.array([[0.0, -1, -1]]), np.zeros((1, 1, 3)), np.array([[[-1.0], [1], [-1]]]), np.array([[1.0, 0, 0]])
    starts = [best_rules(*rows, np.array([[stiffness]]), -np.inf, 1e-3, 40).start.item() for stiffness in (0.0, 4.0)]
    assert starts == pytest.approx([1, 0.25], abs=1e-4)


def test_the_lagrangian_proves_psi_for_units_in_parallel(monkeypatch):
    """Each unit makes at most 1/e, where f and T are 1."""
    monkeypatch.setattr(local_first, "_by_relaxation", None)
    made = " + ".join(f"f{i}*T{i}*exp(-f{i}*T{i}) - (f{i} - 1)^2" for i in range(3))
    controls = {f"{name}{i}": [0.5, 2] for name in "fT" for i in range(3)}
    region = Study(problem({"d": [1, 2]}, [f"{made} >= d"], controls=controls)).region
    (lower,), exact = region.lower_bound(*[np.array([[1.5]])] * 2), 1.5 - 3 / np.e
    assert exact - 1e-7 < lower <= exact


def test_the_local_search_keeps_an_optimum_that_it_nears_from_outside():
    """A gas line with four compressors. Along this ray the last node's band of pressures narrows steadily."""
    variables, definitions, rows, inlet = {"s": [0.97, 1.07]}, {}, [], "2500"
    for i, (flow, friction) in enumerate([(45.6948, 1), (34.5798, 2.19588), (22.2299, 4.29119), (11.1149, 7.31402)]):
        definitions[f"P{i}"] = f"r{i}^2*{inlet} - {friction}*({flow}*s)^2"
        rows, inlet = [*rows, f"r{i}^2*{inlet} <= 4900", f"P{i} >= 1600"], f"P{i}"
    controls = {f"r{i}": [1, 1.7] for i in range(4)}
    region = Study(problem(variables, rows, definitions=definitions, controls=controls)).region
    assert (region.rows(np.linspace(0.97, 1.07, 41)[None]) < -0.05).all()


@pytest.mark.parametrize(
    ("bounds", "rows", "chi"),
    [
        ([1, 2], ["1e20*x*z/(1e20 + x*z) >= y", "z^2*y <= 9"], (9 - 89**0.5) / 4),  # 2 - z = 2 z^2 - 9
        ([0, 1], ["sqrt(x*z/(0.3 + x*z)) + y*z^2 <= 1.5", "z^3 >= y"], 0.21762559),  # by bisection, at (1, 1)
    ],
    ids=["a trace amount", "under a root"],
)
def test_a_saturating_quotient_keeps_its_digits(bounds, rows, chi):
    found = rfeasibility.flex(problem({"x": bounds, "y": bounds}, rows, controls={"z": [0, 3]})).chi
    assert (found.lower, found.upper) == pytest.approx((chi, chi), rel=1e-5)
