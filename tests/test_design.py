"""`design`, on plants whose cheapest size can be worked out by hand."""

import math

import pytest
from building import ROOT, example, problem

import rfeasibility as rf
from rfeasibility.output.design_text import verdict

RETROFIT = ROOT / "problems/design/linear-retrofit.yaml"


def sized(value, lower, upper):
    return {"value": value, "bounds": [lower, upper]}


def holds(figure, exact):
    return figure.guarantee == "proven" and figure.lower <= exact * (1 + 1e-12) and exact <= figure.upper * (1 + 1e-12)


def test_the_sized_file_passes_flex_and_the_output_says_what_sets_it(rfeas, tmp_path):
    ran = rfeas("design", RETROFIT, "-o", "sized.yaml")
    assert ran.code == 0 and "(proven)" in ran.out and "+1.333" in ran.out
    assert "f1, f2 at t1 = 0, t2 = 0" in ran.out and "f2, f3 at t1 = 4, t2 = 0" in ran.out
    assert rfeas("flex", "sized.yaml", "--json").json["flexible"] is True
    assert "cost: 10*(d1 - 3) + 10*(d2 - 1)" in (tmp_path / "sized.yaml").read_text()


def test_the_critical_point_may_lie_inside_and_move():
    result = rf.design(example("interior-critical-point"))
    (point,) = result.critical_points
    assert point["Fh"] == pytest.approx(math.sqrt(480 / (260 - result.design["b"])), abs=5e-3)
    assert result.guarantee == result.cost.guarantee == "proven" and result.chi.upper <= 0


def test_the_lower_bound_is_global():
    """The present size lies in the dearer of two feasible stretches, [2, 3] and [7, 9]."""
    limit = "(2 + x <= d <= 3) or (7 <= d <= 9 - x)"
    result = rf.design(problem({"x": [-0.5, 0]}, [limit], parameters={"d": sized(8, 0, 10)}, cost="d"))
    assert holds(result.cost, 2) and 2 <= result.design["d"] < 2.001


def test_a_running_cost_is_weighed_at_the_nominal_point():
    """Q = A*w*dT with dT <= 10. The cost 3*A + 10*10/A is least at A^2 = 100/3."""
    plant = problem(
        {"Q": {"bounds": [80, 120], "nominal": 100}},
        ["Q <= 10*A*w"],
        parameters={"A": sized(2, 1, 20)},
        controls={"w": [0.1, 5]},
        cost="3*A + 10*w",
    )
    result = rf.design(plant)
    assert holds(result.cost, 2 * math.sqrt(300))
    assert result.design["A"] == pytest.approx(math.sqrt(100 / 3), rel=0.02)


def test_an_implicit_model_is_proven():
    """w^3 + w = x*d reaches w = 2 where x*d = 10."""
    plant = problem(
        {"x": [1, 2]},
        ["w >= 2"],
        parameters={"d": sized(3, 1, 30)},
        states={"w": [0, 10]},
        equations=["w^3 + w = x*d"],
        cost="d^2",
    )
    result = rf.design(plant)
    assert result.guarantee == "proven" and holds(result.cost, 100)


def test_a_dynamic_model_is_numerical(write):
    path = write("""
        parameters: {tb: {value: 3, bounds: [1, 20]}}
        variables: {k: [0.5, 1]}
        dynamics:
          time: {from: 0, to: tb}
          states:
            A: {initial: 1, rate: -k*A}
        constraints: [final(A) <= 0.05]
        cost: tb
    """)
    result = rf.design(rf.load(path))
    assert result.feasible and "proven" not in (result.guarantee, result.cost.guarantee, result.chi.guarantee)
    assert 1 <= result.design["tb"] / (math.log(20) / 0.5) < 1.0002


def test_tradeoff_as_a_table_and_a_picture(rfeas, write, tmp_path):
    path = write("""
        parameters: {d: {value: 1, bounds: [0, 3.6]}}
        variables: {x: {bounds: [0, 3], nominal: 1}}
        constraints: [x <= d]
        cost: 5*d
    """)
    found = rfeas("design", path, "--plot", "tradeoff.png", "--json").json
    assert [row["index"] for row in found["tradeoff"]] == [0, 0.25, 0.5, 0.75, 1, 1.25]
    for row in found["tradeoff"]:
        assert row["cost"]["value"] == pytest.approx(5 * (1 + 2 * row["index"]), rel=1e-4)
    assert "There is no design for an index of 1.5" in " ".join(found["notes"])
    assert (tmp_path / "tradeoff.png").read_bytes().startswith(b"\x89PNG")


def test_an_index_and_a_held_variable():
    """With d2 = 2, the corner (4, 0) needs d1 >= 4, and the corner (0, 0) needs d1 <= 11/3."""
    retrofit = rf.load(RETROFIT)
    assert rf.design(retrofit, settings={"d2": 2}).feasible is False
    assert rf.design(retrofit, index=0.6).design == {"d1": 3, "d2": 1}


def test_no_design_exits_1_with_the_point_and_the_constraints(rfeas, write, tmp_path):
    path = write("""
        parameters: {d: {value: 1, bounds: [0, 2]}}
        variables: {x: [0, 3]}
        constraints: {reach: x <= d, spare: d <= 10}
        cost: d
    """)
    ran = rfeas("design", path, "-o", "sized.yaml")
    assert ran.code == 1 and "(proven)" in ran.out and "reach at x = 3" in ran.out and "spare" not in ran.out
    assert not (tmp_path / "sized.yaml").exists()


@pytest.mark.parametrize(
    ("parameter", "rest", "words"),
    [
        ("{value: 1, bounds: [0, 2]}", "", "cost: 400*d^0.6"),
        ("1", "cost: d", "d: {value: 10, bounds: [5, 50]}"),
        ("{value: 1, bounds: [0, inf]}", "cost: d", "must be finite"),
        ("{value: 1, bounds: [0, 2]}", "cost: d <= 1", "not a number"),
    ],
)
def test_what_is_missing_is_refused_with_an_example(rfeas, write, parameter, rest, words):
    ran = rfeas(
        "design", write(f"parameters: {{d: {parameter}}}\nvariables: {{x: [0, 1]}}\nconstraints: [x <= d]\n{rest}")
    )
    assert ran.code == 2 and words in ran.err and "problem.yaml:" in ran.err


@pytest.mark.parametrize(("cost", "least"), [("sqrt(d - 3) + 1", 1), ("interp(d, [3, 5, 10], [10, 14, 30])", 10)])
def test_a_design_with_no_cost_does_not_count(cost, least):
    result = rf.design(problem({"x": [0, 2]}, ["x <= d"], parameters={"d": sized(9, 0, 10)}, cost=cost))
    assert result.design == {"d": 3} and holds(result.cost, least) and result.limiting == (("domain of the cost",),)


def test_a_unit_that_is_not_needed_gets_no_size():
    sizes = {"a": sized(1, 0, 10), "b": sized(1, 0, 10)}
    result = rf.design(problem({"x": [1, 4]}, ["x <= a + b + 5"], parameters=sizes, cost="a^0.6 + b"))
    assert result.design == {"a": 0, "b": 0} and result.is_cheapest and not result.limiting


def test_a_range_far_wider_than_the_size():
    result = rf.design(problem({"q": [1e-4, 2e-4]}, ["q/a <= 2"], parameters={"a": sized(1, 1e-6, 1e4)}, cost="a^0.6"))
    assert result.is_cheapest and holds(result.cost, 1e-4**0.6)


def test_a_running_cost_has_a_domain_at_the_nominal_point_alone():
    """Nominally w >= 2, so A = 5. At Q = 10 the limit A*w <= Q/10 + 1 needs a w that is outside the table."""
    plant = problem(
        {"Q": {"bounds": [10, 120], "nominal": 100}},
        ["Q/10 <= A*w <= Q/10 + 1"],
        parameters={"A": sized(2, 1, 50)},
        controls={"w": [0.1, 5]},
        cost="3*A + interp(w, [2, 5], [20, 50])",
    )
    assert holds(rf.design(plant).cost, 35)


def test_a_step_in_the_cost_is_not_walked_over():
    cost = "if(d < 5, 10*d, 2*d)"
    result = rf.design(problem({"x": [0, 2]}, ["x <= d"], parameters={"d": sized(9, 0, 10)}, cost=cost))
    assert holds(result.cost, 10) and 5 <= result.design["d"] < 5.01


def test_the_cost_is_that_of_a_feasible_solution():
    """Of w = +-sqrt(x*d), only the dearer one meets w >= 2."""
    equations = {"states": {"w": [-10, 10]}, "equations": ["w^2 = x*d"], "solutions": "any"}
    result = rf.design(problem({"x": [1, 2]}, ["w >= 2"], parameters={"d": sized(5, 1, 10)}, cost="d + w", **equations))
    assert result.cost.value == pytest.approx(4 + math.sqrt(6), rel=1e-4)


@pytest.mark.parametrize("rule", ["limit", "undefined"])
def test_a_cost_that_is_zero_over_zero_at_its_least(rule):
    sections = {"parameters": {"d": sized(2, 1, 10)}, "cost": "(d - 1)/log(d)", "zero_over_zero": rule}
    result = rf.design(problem({"x": [0, 1]}, ["x <= 2*d"], **sections))
    assert result.cost.value == pytest.approx(1, rel=1e-4) and (result.design["d"] == 1) == (rule == "limit")


def test_runs_that_fail_rule_out_no_design():
    dynamics = {"time": {"to": "d"}, "states": {"y": {"initial": "1", "rate": "k*sqrt(t - 1)"}}}
    plant = problem({"k": [1, 2]}, ["final(y) >= 1"], parameters={"d": sized(3, 2, 4)}, dynamics=dynamics, cost="d")
    result = rf.design(plant)
    assert result.feasible is None and result.outcome == "undecided"


def test_bounds_that_move_with_the_design_are_refused():
    parameters = {"a": sized(2, 1, 10), "b": sized(5, "a", 10)}
    with pytest.raises(rf.InputError, match="the bounds of 'b' depend on a design variable"):
        rf.design(problem({"x": [0, 4]}, ["x <= a"], parameters=parameters, cost="a + b"))


def test_scenarios_that_never_close_in_still_give_a_design_but_not_the_cheapest(write):
    """The two stretches meet if a + b/2 >= 4, which costs 12.8 at the least."""
    path = write("""
        parameters: {a: {value: 1, bounds: [0, 10]}, b: {value: 1, bounds: [0, 10]}}
        variables: {x: [0, 4]}
        constraints: [x <= a or x >= 4 - b/2]
        cost: a^2 + b^2
    """)
    result = rf.design(rf.load(path))
    assert result.feasible and 4 <= result.design["a"] + result.design["b"] / 2 < 4.001 and holds(result.cost, 12.8)
    assert not result.is_cheapest and verdict(result).startswith("The cheapest design found.")


def test_the_report_has_the_design(rfeas, tmp_path):
    assert rfeas("report", RETROFIT, "-o", "report.html").code == 0
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "The cheapest design" in page and "4.3333" in page
