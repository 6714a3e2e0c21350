"""Equations with no closed form, against SciPy, NumPy's polynomial roots, and answers worked by hand."""

import math

import numpy as np
import pytest
from scipy.optimize import brentq


def model(equation, constraint, x="[0, 10]", w="[-5, 5]", more=""):
    return (
        f"variables:\n  x: {x}\nstates:\n  w: {w}\nequations:\n  e: {equation}\nconstraints:\n  c: {constraint}\n{more}"
    )


def checked(rfeas, path, *values):
    return rfeas("check", path, "--json", *(f"--point=x={x}" for x in values)).json["points"]


def test_colebrook_with_a_laminar_branch(rfeas, write):
    equation = "if(x < 2300, w - 64/x, 1/sqrt(w) + 2*log10(1e-4 + 2.51/(x*sqrt(w)))) = 0"
    points = checked(rfeas, write(model(equation, "w <= 0.04", "[1000, 1e5]", "[0.005, 0.1]")), 2000, 2300, 5e4)

    def turbulent(re):
        return brentq(lambda f: f**-0.5 + 2 * math.log10(1e-4 + 2.51 / (re * f**0.5)), 0.005, 0.1, xtol=1e-15)

    assert [p["psi"] + 0.04 for p in points] == pytest.approx([0.032, turbulent(2300), turbulent(5e4)])


@pytest.mark.parametrize(("rule", "deciding"), [("every", max), ("any", min)])
def test_van_der_waals_roots_and_the_one_that_decides(rfeas, write, rule, deciding):
    text = model("(x + 3/w^2)*(3*w - 1) = 7.2", "w <= 1", "[0.3, 1]", "[0.4, 20]", f"solutions: {rule}")
    pressures = 0.35, 0.5, 0.65, 0.9
    for x, point in zip(pressures, checked(rfeas, write(text), *pressures), strict=True):
        roots = [r.real for r in np.roots([3 * x, -x - 7.2, 9, -3]) if r.imag == 0]
        assert (point["solutions"], point["psi"]) == (len(roots), pytest.approx(deciding(roots) - 1))


LENGTHS = {
    "cubic": (model("w^3 + w = x", "w <= 1"), 2),
    "every": (model("w^3 - 3*w = x", "w >= 0", "[-4, 4]"), 2),
    "any": (model("w^3 - 3*w = x", "w >= 0", "[-4, 4]", more="solutions: any"), 6),
    "any with or": (model("w^3 - 3*w = x", "w >= 2 or w <= -2", "[-4, 4]", more="solutions: any"), 4),
    "kink": (model("abs(w) + w^4 = x", "w <= 1", "[-1, 3]"), 2),
    "table with a peak": (model("interp(w, [0, 1, 2], [0, 2, 0]) = x", "w <= 1.5", "[0, 3]", "[0, 2]"), 1),
    "pole": (model("1/w - w^3 = x", "w >= -2", "[-1, 10]"), 8.5),
    "edge of a domain": (model("sqrt(w) + w^3 = x", "w <= 1", "[-1, 3]"), 2),
}


@pytest.mark.parametrize("name", LENGTHS)
def test_proven_length_holds_the_true_one(rfeas, write, name):
    text, length = LENGTHS[name]
    found = rfeas("volume", write(text), "--rtol", 1e-2, "--json").json["volume"]
    assert found["guarantee"] == "proven"
    assert 0.95 * length <= found["lower"] <= length <= found["upper"] <= 1.05 * length


PROVEN_ROOTS = {
    "poles on the bounds": ("2.4*0.4/(2.4 - w) + 0.6/(1 - w) + 1/(5 - w) = x", "[1, 2.4]", 0.96 / 0.4 - 0.6 + 1 / 3, 2),
    "a pole in a logarithm": ("(2*w - 0.7)/log(w/(0.7 - w)) = x*w", "[0.4, 0.7]", 0.6 / math.log(2.5), 0.5),
    "no flow": ("w + w^0.7 = x", "[0, 2]", 0, 0),
    "washout": ("w^2*(w + 1) - 0.1*w*(w + 1) = x*(0.1 - w)", "[0.1, 2]", 1, 0.1),
    "flow that reverses": ("sign(w - 0.1)*sqrt(abs(w - 0.1)) + w = x", "[-1, 1]", 0.1, 0.1),
    "a weir": ("w + if(w > 0.1, (w - 0.1)^1.5, 0) = x", "[0, 1]", 0.1, 0.1),
}


@pytest.mark.parametrize("name", PROVEN_ROOTS)
def test_a_verdict_is_proven_where_slopes_are_infinite_or_a_solution_is_on_a_bound(rfeas, write, name):
    equation, bounds, x, w = PROVEN_ROOTS[name]
    (point,) = checked(rfeas, write(model(equation, f"abs(w - {w}) <= 0.01", w=bounds)), x)
    assert (point["feasible"], point["guarantee"], point["solutions"]) == (True, "proven", 1)


@pytest.mark.parametrize("jump", ["sign(w - 1)*sqrt(w)", "if(w > 1, sqrt(w), -1)", "atan(1/(w - 1))"])
def test_a_change_of_sign_across_a_jump_proves_no_solution(rfeas, write, jump):
    assert checked(rfeas, write(model(f"w^3 + {jump} = x", "w <= 3", w="[0, 2]")), 1.2)[0]["feasible"] is not True


def test_a_solution_on_a_moving_edge_of_a_domain_is_not_denied(rfeas, write):
    text = model("1.42*((w - x)/0.5)^0.25*(w - x) + 5.1e-8*(w^4 - x^4) = 0", "w <= 420", "[270, 310]", "[250, 700]")
    assert False not in [point["feasible"] for point in checked(rfeas, write(text), 280, 290, 300)]


def test_a_residual_that_tends_to_zero_where_it_is_undefined_gives_no_solution(rfeas, write):
    text = model("w^2 = x/(24/w*(1 + 0.15*w^0.687))", "w >= 0.5", "[1, 50]", "[0, 10]")  # a settling velocity
    (point,) = checked(rfeas, write(text), 27.6)
    assert (point["solutions"], point["psi"]) == (1, pytest.approx(-0.5))


@pytest.mark.parametrize("equation", ["2*log(1/(1 - w)) - w = x", "w^3/(1 - w) = exp(x)"])
def test_a_solution_too_close_to_a_pole_for_floats_is_not_denied(rfeas, write, equation):
    (point,) = checked(rfeas, write(model(equation, "w >= 0.8", "[0, 100]", "[0, 1]")), 100)
    assert point["feasible"] is not False


def test_washout_is_a_steady_state(rfeas, write):
    text = model("((10 - w)/(11 - w) - x)*w = 0", "w >= 1", "[0.1, 1]", "[0, 10]")
    assert [(p["solutions"], p["psi"]) for p in checked(rfeas, write(text), 0.5, 0.95)] == [(2, 1), (1, 1)]
    assert checked(rfeas, write(text + "solutions: any"), 0.5)[0]["psi"] == pytest.approx(-8)


def test_a_solution_at_the_edge_of_a_domain_is_found(rfeas, write):
    assert checked(rfeas, write(model("sqrt(w) + w^3 = x", "w <= 1")), 0)[0]["solutions"] != 0


def test_a_small_jump_over_zero_is_no_solution(rfeas, write):
    assert checked(rfeas, write(model("w^3 + w + if(w < 1, 0, 0.001) = x", "w <= 3")), 2.0005)[0]["solutions"] == 0


@pytest.mark.parametrize(("equation", "x", "w"), [("if(w < 1, w^3 + 200, w^3 + w)", 2, 1), ("w^3 + w + sign(w)", 0, 0)])
def test_a_solution_at_a_jump_is_found(rfeas, write, equation, x, w):
    assert checked(rfeas, write(model(f"{equation} = x", "w <= 3")), x)[0]["psi"] == pytest.approx(w - 3)


def test_a_double_root_is_found_where_part_of_the_bounds_is_undefined(rfeas, write):
    text = model("(w^2 - 2*w + 1)*(1 + sqrt(w)) = x", "w <= 3", "[-1, 1]")
    assert checked(rfeas, write(text), 0)[0]["psi"] == pytest.approx(-2, abs=1e-5)


def test_a_curve_of_solutions_that_disagree_is_not_feasible(rfeas, write):
    text = model("max(w, 1) + max(w, 1)^5 = x", "w >= 0.5", w="[0, 3]")
    assert rfeas("check", write(text), "--point", "x=2", "--json").json["feasible"] is not True


def test_equations_whose_inputs_are_all_held(rfeas, write):
    text = model("w^3 + w = x", "w <= y", x="[0, 10]\n  y: [0, 4]")
    found = rfeas("volume", write(text), "--set", "x=2", "--json").json["volume"]
    assert 2.99 <= found["lower"] <= 3 <= found["upper"] <= 3.01


def test_a_point_with_no_solution_names_the_bound(rfeas, write):
    ran = rfeas("check", write(model("w^3 + w = x", "w <= 3", w="[0, 1]")), "--point", "x=5")
    assert ran.code == 1
    assert "w above its upper bound of 1" in " ".join(ran.out.split())


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (model("w^3 + w + exp(w) = x", "w <= 1", w="{}"), "has no finite bounds"),
        (model("w^3 + w = x\n  f: exp(w) + w = x", "w <= 1"), "too many equations"),
        (model("w^3 + w = x + v", "w <= 1", w="[0, 1]\n  v: [0, 1]"), "'v'"),
    ],
)
def test_bad_models_are_refused(rfeas, write, text, words):
    ran = rfeas("volume", write(text))
    assert ran.code == 2
    assert words in ran.err
