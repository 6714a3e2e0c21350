"""The parts of the search over nonlinear controls, against solvers, dense grids and exact areas."""

import math
from contextlib import suppress
from itertools import product
from random import Random

import mpmath
import numpy as np
import pytest
from building import problem
from reference import EXACT, Undefined, random_expression
from scipy.optimize import linprog

import rfeasibility
from rfeasibility.expressions.meaning import interpret
from rfeasibility.expressions.parsing.parser import parse
from rfeasibility.models.build import build_model
from rfeasibility.regions.build import build_region
from rfeasibility.regions.control_search.affine_tape import AffineTape, is_smooth
from rfeasibility.solvers.budget import budget_of
from rfeasibility.solvers.optimisation.minimax import solve_minimax


@pytest.mark.parametrize("size", [1, 2, 4])
def test_tiny_lps_match_a_solver(size):
    random, soft = np.random.default_rng(size), np.array([True] * 4 + [False] * 2)
    values, slopes = random.normal(size=(6, 30)), random.normal(size=(6, size, 30))
    values[~soft] = -np.abs(values[~soft])
    vertex = solve_minimax(values, slopes, soft)
    peaks = (values + (slopes * vertex.place).sum(axis=1))[soft].max(axis=0)
    duals = vertex.duals.of(values) - np.abs(vertex.duals.of(slopes)).sum(axis=0)
    for i in range(30):
        rows, bounds = np.column_stack([slopes[..., i], -1.0 * soft]), [(-1, 1)] * size + [(None, None)]
        assert [peaks[i], duals[i]] == pytest.approx(
            [linprog(np.eye(size + 1)[-1], rows, -values[:, i], bounds=bounds).fun] * 2
        )


TERMS = ["x*z", "y*z**2", "sin(3*z + x)", "exp(z - y)", "abs(z - x)", "sqrt(z + y)", "y/(z + x)", "x*y", "z", "x", "y"]
SHAPES = ["{} and {}", "{} and {} and {}", "({} or {}) and {}", "({} and {}) or ({} and {})"]


def random_model(seed):
    """A region with one control, and its indicator by NumPy."""
    random, shape = Random(seed), SHAPES[seed % len(SHAPES)]
    sums = [
        " + ".join(f"{random.uniform(-1, 1):.2f}*{term}" for term in random.sample(TERMS, 3))
        + f" + {random.uniform(-0.3, 0.6):.2f}*z**2 + {random.uniform(-0.1, 0.5):.2f}"
        for _ in range(shape.count("{}"))
    ]
    made = problem({"x": [-1, 1], "y": [-1, 1]}, [shape.format(*(f"{s} <= 0" for s in sums))], controls={"z": [-1, 1]})
    text = shape.replace("and", "&").replace("or", "|").format(*(f"({s} <= 0)" for s in sums))

    def feasible(x, y):
        names = {"sin": np.sin, "exp": np.exp, "sqrt": np.sqrt, "z": np.linspace(-1, 1, 801)}
        with np.errstate(all="ignore"):
            return eval(text, {**names, "x": x[..., None], "y": y[..., None]}).any(axis=-1)

    return made, feasible


@pytest.mark.parametrize("seed", range(8))
def test_verdicts_and_shares_of_cells_agree_with_a_dense_grid(seed):
    made, feasible = random_model(seed)
    model = build_model(made)
    region, cells = build_region(model), model.window.outer
    unit = np.array(np.meshgrid(*[(np.arange(10) + 0.5) / 10] * 2)).reshape(2, 1, -1)
    for times in (4, 4, 2):
        classes = region.classify_boxes(
            cells.split(model.window.relative_widths(cells), times), model.window, measure=True
        )
        chosen = np.random.default_rng(0).permutation(len(classes.cells))[:40]
        lo, hi, (least, most) = (
            classes.cells.lo[:, chosen, None],
            classes.cells.hi[:, chosen, None],
            classes.shares[:, chosen],
        )
        seen = feasible(*(lo + unit * (hi - lo))).mean(axis=1)
        assert (seen <= np.where(most == 0, 0, most + 0.1)).all()
        assert (seen >= least - 0.1).all()
        cells = classes.cells[np.argsort(classes.shares[0] - classes.shares[1])[:20]]


@pytest.mark.parametrize(
    ("constraints", "controls", "area"),
    [
        (["(x - z^3)^2 + y^2 <= 1"], {"z": [-1, 1]}, math.pi + 4),  # a disc dragged along a line
        (["z^2 <= 1 - x^2/4", "z >= abs(y)"], {"z": [0, 2]}, 2 * math.pi),  # two constraints hold the control
        (["x <= z - 1 or x >= 3 - z", "y <= z"], {"z": [0, 1.5]}, 3.5 * 3),
        (["x^2 <= u", "y^2 <= v", "exp(u + v) <= exp(1)", "u*v <= 5"], {"u": [0, 2], "v": [0, 2]}, math.pi),
    ],
)
def test_volumes_are_proven_to_the_default_accuracy(constraints, controls, area):
    found = rfeasibility.volume(problem({"x": [-2, 2], "y": [-2, 2]}, constraints, controls=controls)).volume
    assert found.guarantee == "proven"
    assert found.lower <= area <= found.upper <= found.lower * (1 + 2.1e-4)


def test_an_inner_box_is_held_by_several_peaks_of_psi():
    ring = problem({"x": [-2, 2], "y": [-2, 2]}, ["(x - cos(z))^2 + (y - sin(z))^2 <= 0.09"], controls={"z": [0, 6.3]})
    outer = np.linspace(0.7, 1.3, 10001)  # the box rests on the hole, with two corners on the rim
    largest = (2 * np.sqrt(1.3**2 - outer**2) * (outer - 0.7)).max()
    assert 0.99 * largest <= rfeasibility.inner_box(ring).volume <= largest


def test_noise_beside_a_log_mean_is_not_feasibility():
    made = problem({"need": [30, 60]}, ["(d - 40)/log(d/40) >= need"], controls={"d": [20, 60]})
    most = 20 / math.log(1.5)
    low, high = rfeasibility.check(made, [[most - 0.01], [55]]).points
    assert (low.feasible, high.feasible, high.psi) == (True, False, pytest.approx(55 - most))
    volume = rfeasibility.volume(made).volume
    assert high.guarantee == volume.guarantee == "proven" and volume.lower <= most - 30 <= volume.upper


def test_a_pole_is_not_taken_for_a_removable_singularity():
    made = problem({"x": [0.2, 0.8]}, ["1/(z - x) >= 1e10"], controls={"z": [0, 1]})
    assert rfeasibility.check(made, [[0.37]]).points[0].feasible


def test_a_control_that_holds_a_narrow_band_is_followed():
    window = {"q": [5, 10], "dP": [100, 300], "rho": [0.9, 1.1]}
    made = problem(window, ["abs(rho*q^2/Cv^2 - dP) <= 5"], controls={"Cv": [0.1, 2]})
    assert rfeasibility.flex(made).flexible
    assert rfeasibility.inner_box(made).volume == pytest.approx(200)


def test_the_search_is_not_drawn_to_cancellation():
    made = problem({"L": [0.1, 0.5]}, ["cosh(m*L) - tanh(m)*sinh(m*L) <= -0.1"], controls={"m": [1, 100]})
    (point,) = rfeasibility.check(made, [[0.5]]).points
    assert not point.feasible and point.psi == pytest.approx(0.1, abs=1e-3)


def test_a_hole_that_the_search_for_chi_misses_is_never_flexible():
    rows = ["abs(q^2/Cv^2 - dP) <= 5", "min(1e12*((q - 6.283)^2 + (dP/40 - 3.217)^2) - 1, 9) >= 0"]
    made = problem({"q": [5, 10], "dP": [100, 300]}, rows, controls={"Cv": [0.1, 2]})
    assert not rfeasibility.check(made, [[6.283, 128.68]]).feasible
    assert not rfeasibility.flex(made, timeout=2).flexible


def test_a_control_beside_a_pole_gives_no_false_index():
    made = problem({"x": [0, 1]}, ["1e-12/abs(z - 0.3) + z >= 2 + x"], controls={"z": [0, 1]})
    index = rfeasibility.flex(made).index  # z = 0.3 + 1e-13 serves every x, so the true index is above 1
    assert index.upper > 1


def test_a_cell_bound_allows_for_the_side_of_an_or_that_it_passes_over():
    # The first side's own bounds are the lowest, but its two parts conflict. The second side gives psi.
    row = "(100*(z - 3) <= 0 and 100*(4 - z) <= 0) or (z - 1)^2 + x - 0.5 <= 0"
    made = problem({"x": [0, 1]}, [row], controls={"z": [-1000, 1000.3]})
    region, x = build_region(build_model(made)), np.linspace(0, 0.9, 3000)[None]
    assert (region.lower_bound(x, x + 0.1) <= x[0] - 0.5 + 1e-12).all()


def test_a_picture_finds_the_controls_that_a_local_search_misses():
    well = "x + 0.1*z + 1 - 2*exp(-((z - 0.51234)/1e-4)^2) <= 0"  # feasible in the well alone, up to x = 0.9488
    region = build_region(build_model(problem({"x": [-2, 2]}, [well], controls={"z": [0, 1]})))
    points = np.array([[-1.5, 0.0, 0.9, 1.0]])
    assert region.look_inside(points).tolist() == [True, True, True, False]


def test_many_points_are_classified_as_a_formula_says():
    ring = "(x - cos(z))^2 + (y - sin(z))^2 <= 0.09"
    region = build_region(build_model(problem({"x": [-2, 2], "y": [-2, 2]}, [ring], controls={"z": [0, 6.3]})))
    points = np.random.default_rng(0).uniform(-2, 2, (2, 2000))
    inside = np.abs(np.hypot(*points) - 1) <= 0.3
    assert (region.classify(points) == np.where(inside, -1, 1)).all() and (region.look_inside(points) == inside).all()


def assert_within_affine_forms(text, function, lo, hi, random):
    """Wherever the text is defined, against mpmath. Gives how many forms were finite."""
    expression = interpret(parse(text, "xy"), {}).expression
    if not is_smooth(expression):
        return 0
    (form,) = AffineTape([expression], "xy").on(lo, hi)
    finite = np.isfinite(form.size)
    for i, _ in product(range(lo.shape[1]), range(6)):
        t = [mpmath.mpf(random.choice([-1, 1, 0, random.uniform(-1, 1)])) for _ in "xy"]
        try:
            value = function({n: (1 - t[k]) / 2 * lo[k, i] + (1 + t[k]) / 2 * hi[k, i] for k, n in enumerate("xy")})
        except (OverflowError, Undefined, ZeroDivisionError):
            continue
        noise = mpmath.mpf(2) ** -200 * abs(value) + mpmath.mpf(2) ** -1100
        assert -form.bounds[0, i] - noise <= value <= form.bounds[1, i] + noise, (text, i, t)
        if finite[i]:
            middle = mpmath.mpf(form.terms[0, i]) + t[0] * form.terms[1, i] + t[1] * form.terms[2, i]
            assert abs(value - middle) <= form.errors[0, i] + noise, (text, i, t)
    return finite.sum()


def random_boxes(seed, count):
    random = np.random.default_rng(seed)
    lo = random.uniform(-3, 3, (2, count)) * random.choice([1, 1, 1, 1, 0, 1e-160, 200], (2, count))
    return lo, lo + random.choice([0, 1e-12, 1e-3, 0.3, 1, 4], lo.shape)


@pytest.mark.parametrize("seed", range(4))
def test_affine_forms_hold_random_expressions(seed):
    random, checked = Random(seed), 0
    for case in range(150):
        text, function = random_expression(random, random.randint(1, 4))
        with suppress(rfeasibility.InputError), mpmath.workprec(4000):  # a constant may overflow
            checked += assert_within_affine_forms(text, function, *random_boxes(case, 10), random)
    assert checked > 200


CURVES = ["exp", "expm1", "log", "log1p", "log10", "log2", "sqrt", "sin", "cos", "sinh", "cosh", "tanh", "atan", "erf"]
FORMS = {
    **{f"{name}(x*y - x)": lambda x, y, name=name: EXACT[name](x * y - x) for name in CURVES},
    "x/(x + y)": lambda x, y: x / (x + y),
    "y*x/(3*x + 2)": lambda x, y: y * x / (3 * x + 2),
    "exp(x)/(exp(x) + y^2)": lambda x, y: mpmath.exp(x) / (mpmath.exp(x) + y**2),
    "x^-3 - (x - y)^5/7": lambda x, y: x**-3 - (x - y) ** 5 / 7,
    "x^2.5 + y^0.25 - x^-1.5": lambda x, y: EXACT["pow"](x, 2.5) + EXACT["pow"](y, 0.25) - EXACT["pow"](x, -1.5),
    "(x + y)^2.5": lambda x, y: EXACT["pow"](x + y, 2.5),
    "pi*x^pi - sqrt(2)*y": lambda x, y: mpmath.pi * EXACT["pow"](x, mpmath.pi) - mpmath.sqrt(2) * y,
    "atan(1/x)": lambda x, y: mpmath.atan(1 / x),
    "(x + 1e8)*(y - 1e8) - x*y": lambda x, y: (x + 10**8) * (y - 10**8) - x * y,
}


@pytest.mark.parametrize("text", FORMS)
def test_affine_forms_hold_each_rule(text):
    with mpmath.workprec(1500):
        assert assert_within_affine_forms(text, lambda at: FORMS[text](**at), *random_boxes(0, 80), Random(0)) > 10


def test_a_picture_of_psi_does_not_trust_a_local_search_that_misses_a_well():
    x = np.linspace(-2, 2, 1000)
    for row, exact in [
        ("x + 1 - 2*exp(-((z - 0.51234)/1e-4)^2)", x - 1),
        ("x + (z - x)^2", x + (x - x.clip(0, 1)) ** 2),
    ]:
        region = build_region(build_model(problem({"x": [-2, 2]}, [f"{row} <= 0"], controls={"z": [0, 1]})))
        assert region.look_at_psi(x[None]) == pytest.approx(exact, abs=1e-4)


def test_a_proof_splits_the_axes_that_move_the_controls_too():
    # Selectivity does not depend on tau, but its error under a rule does, since the best T follows tau.
    k1, k2 = "a*0.2*exp(6000*(1/350 - 1/T))", "0.01*exp(9500*(1/350 - 1/T))"
    definitions = {"k1": k1, "k2": k2, "X": "1 - exp(-(k1 + k2)*tau)", "S": "k1/(k1 + k2)"}
    rows = ["X >= 0.92", "S >= 0.93", "c*X*S/tau >= 0.1", "300*c*X/tau <= 1.1*(T - 303.8)"]
    box = {"tau": [9.13, 13.85], "c": [1.52, 1.997], "a": [0.854, 1.4]}
    region = build_region(build_model(problem(box, rows, definitions=definitions, controls={"T": [320, 400]})))
    tau, c, a, t = np.meshgrid(*(np.linspace(*ends, 7) for ends in box.values()), np.linspace(320, 400, 4001))
    first, second = a * 0.2 * np.exp(6000 * (1 / 350 - 1 / t)), 0.01 * np.exp(9500 * (1 / 350 - 1 / t))
    x, s = 1 - np.exp(-(first + second) * tau), first / (first + second)
    assert (
        ((x >= 0.92) & (s >= 0.93) & (c * x * s / tau >= 0.1) & (300 * c * x / tau <= 1.1 * (t - 303.8))).any(3).all()
    )
    assert region.contains(region.window, budget_of(1.0)).proven


def test_a_guard_that_is_0_at_best_rules_a_cell_out():
    made = problem({"x": [-2, 2], "y": [-2, 2]}, ["log(x*z) + y^2 + z^2 <= 0.5"], controls={"z": [0, 1]})
    found = rfeasibility.volume(made).volume  # all of x > 0, by a small z
    assert found.guarantee == "proven" and 7.99 < found.lower <= 8 <= found.upper < 8.01


def test_a_control_with_equal_limits_does_not_hide_the_index():
    made = problem({"x": [-2, 2], "y": [-2, 2]}, ["x^2 + y^2 <= z^2"], controls={"z": [1, 1]})
    index = rfeasibility.flex(made).index  # the square in the unit disc, for deviations of 2
    assert 0.353 < index.lower <= math.sqrt(2) / 4 <= index.upper < 0.354


def test_a_pole_within_a_controls_range_does_not_hide_that_a_point_is_infeasible():
    """1/(z - x) is at least 2.5 or at most -2.5, and each side of the pole breaks another constraint."""
    given = problem({"x": [0.25, 0.75]}, ["-1 <= 1/(z - x)", "1/(z - x) + x <= 1"], controls={"z": [0.1, 0.9]})
    region = build_region(build_model(given))
    point = np.array([[0.5]])
    assert region.lower_bound(point, point)[0] == pytest.approx(1.5, rel=1e-6)


def test_a_constraints_units_hardly_change_the_work_of_proving_a_box():
    """In large units, psi's own best control would leave the cooling next to no room."""
    rates = {"k1": "a*0.2*exp(6000*(1/350 - 1/T))", "k2": "0.01*exp(9500*(1/350 - 1/T))", "X": "1 - exp(-(k1 + k2)*t)"}
    window = {"t": [7.75, 15.7], "c": [1.67, 2.33], "a": [1.18, 1.62]}
    t, c, a, hot = np.meshgrid(*(np.linspace(*ends, 9) for ends in window.values()), np.linspace(320, 400, 801))
    k1, k2 = a * 0.2 * np.exp(6000 * (1 / 350 - 1 / hot)), 0.01 * np.exp(9500 * (1 / 350 - 1 / hot))
    done = 1 - np.exp(-(k1 + k2) * t)
    assert ((done >= 0.92) & (k1 / (k1 + k2) >= 0.93) & (300 * c * done / t <= 1.1 * (hot - 288.8))).any(axis=3).all()
    work = []
    for unit in (1e-3, 1e3):
        limits = ["X >= 0.92", "k1/(k1 + k2) >= 0.93", f"{unit}*(300*c*X/t - 1.1*(T - 288.8)) <= 0"]
        region = build_region(build_model(problem(window, limits, controls={"T": [320, 400]}, definitions=rates)))
        budget = budget_of(1)
        assert region.contains(region.window, budget).proven
        work.append(budget.spent)
    assert max(work) < 1.5 * min(work)


def test_a_reciprocal_that_may_take_either_sign_still_keeps_the_control_off_its_pole():
    """At this point the first two constraints need z <= -1.378, which is out of range."""
    limits = ["1/(z - x) <= y", "-1/(z - x) <= 1 + y^2", "z^2 <= 0.6"]
    region = build_region(build_model(problem({"x": [-1, 1], "y": [-1, 1]}, limits, controls={"z": [-1, 1]})))
    point = np.array([[-0.4], [-0.15]])
    assert region.lower_bound(point, point)[0] > 0
