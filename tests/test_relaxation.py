"""No relaxation may cut off a point of an expression's graph. NumPy works the points out from the same text."""

import highspy
import numpy as np
import pytest
from building import problem
from scipy.optimize import linprog
from scipy.special import erf

from rfeasibility.expressions.logic import TRUE, leaves
from rfeasibility.expressions.saturation import with_saturation_apart
from rfeasibility.models.build import build_model
from rfeasibility.solvers.budget import budget_of
from rfeasibility.solvers.contraction.half_spaces import half_widths
from rfeasibility.solvers.contraction.relaxation import Goals, LinearRelaxation
from rfeasibility.solvers.evaluation.cells import Cells
from rfeasibility.solvers.optimisation.weak_duality import lower_bounds
from rfeasibility.solvers.relaxation.affine import affine_forms, tangent_bound
from rfeasibility.solvers.relaxation.derivatives import Expansion, slope_signs
from rfeasibility.solvers.relaxation.factorable import Factorable, is_crossed
from rfeasibility.solvers.relaxation.supports import Supports

TEXTS = [
    "x*y - 3*x + y*x*x",
    "x^2 - 2*x*y + 2*(y - 1)^2",
    "x^3 - y^4 + (x - y)^5/9",
    "x/y + 1/(x - y)^2",
    "x^-3 + y^-2",
    "sqrt(x) - sqrt(x*y + 1)",
    "x^0.3*y^-1.5 + x^2.5",
    "exp(x*y) - log(x + y)",
    "abs(x - y) - abs(x)*y",
    "max(x*y, y - 1) - min(x, y^2) + max(x, 1) - min(y, 0.5)",
    "sin(3*x)*cos(y) + tan(x - y)",
    "tanh(x) + asin(y/2) + cbrt(x + y) + cosh(y)",
    "sign(x)*y + x^y",
    "sign(x - 0.3) + x^x + max(y, 2*y - y)",
    "atan(x*y) + acos(x/3) + sinh(y) - erf(x - y) + log10(y)",
    "if(x > 0, sqrt(x), -x)*y + x",
    "sqrt(2)*x - pi*y + exp(1)*x*y + sqrt(3)",
    "1e8*(x + 1e-7*y)^2 - 1e8*x^2",
    "x^2*y^3*(x + 2*y + 1)^-1.5 - sqrt(2)*x/y + 1/x + sqrt(3*x*y)*(4 - x)",
    "3*x*y*(x/(2 - 5*x*y)) + y/(1 + y)/(1 + y)",
]
NUMPY = {name: getattr(np, name) for name in ("sqrt", "exp", "log", "abs", "sin", "cos", "tan", "tanh", "cosh", "sign")}
NUMPY |= {"max": np.maximum, "min": np.minimum, "asin": np.arcsin, "cbrt": np.cbrt, "where": np.where, "pi": np.pi}
NUMPY |= {"atan": np.arctan, "acos": np.arccos, "sinh": np.sinh, "erf": erf, "log10": np.log10}


class Case:
    """An expression, with boxes of all sizes, each around a point at which it is defined."""

    def __init__(self, text, count, least=-3):
        self.text, random = text, np.random.default_rng(0)
        model = build_model(problem({"x": [least, 3], "y": [least, 3]}, [f"{text} <= 0"]))
        (self.expression,) = (leaf.args[0] for leaf in leaves(model.graphs.condition) if leaf.op == "le")
        self.window, points = model.window, random.uniform(least, 3, (2, 20 * count))
        self.points = points[:, np.isfinite(self.at(points))][:, :count]
        self.values = self.at(self.points)
        reach = 10 ** random.uniform(-6, 0.7, (2, 1, count)) * random.random((2, 2, count))
        reach[:, :, ::2] *= 1e6 * (random.random((2, 2, 1 + (count - 1) // 2)) < 0.7)  # some lie on a face
        self.lo, self.hi = np.maximum(self.points - reach[0], least), np.minimum(self.points + reach[1], 3)
        self.noise = 1e-6 if "e8" in text else 1e-13 * (1 + np.abs(self.values))  # of NumPy's own arithmetic

    @np.errstate(all="ignore")
    def at(self, points):
        return eval(self.text.replace("^", "**").replace("if(", "where("), {**NUMPY, "x": points[0], "y": points[1]})


@pytest.mark.parametrize("least", [-3, 0.125])
@pytest.mark.parametrize("text", TEXTS)
def test_every_row_holds_on_the_graph(text, least):
    case = Case(text, 2000, least)
    relaxed = LinearRelaxation(TRUE, case.window, [case.expression])
    form, relaxation = relaxed.form, relaxed.relaxation
    exact = form.forward(form.unbounded(case.points, case.points))
    values = (exact[1] - exact[0]) / 2
    assert relaxed.signs[0] * values[relaxed.objectives[0]] == pytest.approx(case.values, rel=1e-9, abs=1e-5)
    bounds = relaxed.propagated(form.unbounded(case.lo, case.hi))
    assert not is_crossed(np.minimum(bounds, exact)).any()
    rows = relaxation.rows(bounds, np.array([form.at(case.lo / 4 + case.hi * 0.75), values]))
    terms = rows.weights * values[relaxation.columns]
    doubt = np.abs(rows.weights) * exact.sum(axis=0)[relaxation.columns] + 1e-15 * np.abs(terms)
    sums, doubt = (np.add.reduceat(entries, relaxation.starts) for entries in (terms, doubt))
    assert ((rows.lower <= sums + doubt) & (sums - doubt <= rows.upper)).all()
    assert np.mean(np.isfinite(rows.lower) | np.isfinite(rows.upper)) > 0.5


@pytest.mark.parametrize("text", TEXTS)
def test_a_box_keeps_its_points_below_the_cutoff_and_gets_a_second_order_bound(text):
    case = Case(text, 60)
    relaxed = LinearRelaxation(TRUE, case.window, [case.expression])
    form = relaxed.form
    goals = Goals(np.repeat(relaxed.objectives, 60), np.repeat(relaxed.signs, 60), case.values + case.noise)
    bounds = relaxed.propagated(form.unbounded(case.lo, case.hi), goals)
    bounds = relaxed.tightened(bounds, goals, np.full(bounds.shape, np.nan), np.ones(form.size), 2).bounds
    assert not is_crossed(bounds).any()
    assert ((-bounds[0, :2] <= case.points) & (case.points <= bounds[1, :2])).all()
    assert (goals.lower(bounds) <= goals.cutoffs).all()
    lo, hi = case.points - 1e-4, case.points + 1e-4
    least = np.min([case.at(np.where([[i], [j]], lo, hi)) for i in (0, 1) for j in (0, 1)], axis=0)
    bounds = relaxed.propagated(form.unbounded(lo, hi))
    bounds = relaxed.tightened(bounds, goals, np.full(bounds.shape, np.nan), np.ones(form.size), 0).bounds
    assert np.median((least - goals.lower(bounds)) / (case.values - least)) < (0.01 if "e8" not in text else 1e3)


@pytest.mark.parametrize("text", TEXTS)
def test_a_slope_that_is_proven_to_keep_its_sign_does(text):
    case = Case(text, 2000)
    form = Factorable([case.expression], "xy")
    rising, falling = slope_signs(form, form.forward(form.unbounded(case.lo, case.hi)), form.outputs, np.arange(2))
    for axis in range(2):
        for sign, end in ((-1, case.lo), (1, case.hi)):
            change = sign * (case.at(np.where(np.arange(2)[:, None] == axis, end, case.points)) - case.values)
            assert (change >= -10 * case.noise)[rising[0, axis]].all()
            assert (change <= 10 * case.noise)[falling[0, axis]].all()
    assert (rising | falling).mean() > 0.1


@pytest.mark.parametrize("text", [TEXTS[i] for i in (0, 2, 7, 15)])
def test_derivatives_match_differences(text):
    case, steps = Case(text, 50, 0.5), 1e-4 * np.eye(2)[:, :, None]
    form = Factorable([case.expression], "xy")
    found = Expansion(form, case.points, np.arange(2))

    def slopes(points):
        return np.array([(case.at(points + step) - case.at(points - step)) / 2e-4 for step in steps])

    second = np.array([(slopes(case.points + step) - slopes(case.points - step)) / 2e-4 for step in steps])
    assert found.slopes[form.outputs[0]] == pytest.approx(slopes(case.points), rel=1e-5, abs=1e-5)
    weights = np.repeat(np.arange(form.size)[:, None] == form.outputs, 50, axis=1) * 1.0
    assert found.hessian(weights) == pytest.approx(second.T, rel=1e-3, abs=1e-3)


@pytest.mark.parametrize("limit", [5.0, np.inf])
@pytest.mark.parametrize("doubt", [0.0, 1e-9, 1e-3, 0.3])
def test_multipliers_bound_every_lp_within_the_intervals(doubt, limit):
    random, weights = np.random.default_rng(0), np.array([1.0, 1.0, 0.0, 1.0])
    matrix, constants = random.normal(size=(30, 4, 3)), random.normal(size=(30, 4))
    matrix[:, 3] = -(matrix[:, :3] * random.uniform(0.2, 2, (30, 3, 1))).sum(axis=1)  # so every row holds the optimum
    found = lower_bounds((matrix - doubt, matrix + doubt), constants, weights, (np.full(3, -limit), np.full(3, limit)))
    gaps = []
    for rows, right, bound in zip(matrix + doubt * random.choice([-1, 1], matrix.shape), constants, found, strict=True):
        best = linprog([0, 0, 0, 1], np.c_[rows, -weights], -right, bounds=[(-limit, limit)] * 3 + [(None, None)])
        gaps.append({0: best.fun, 2: np.inf, 3: -np.inf}[best.status] - bound if bound > -np.inf else np.inf)
    assert min(gaps) >= -1e-12 and (doubt > 0.1 or np.median(gaps) < 1e-11 + 100 * doubt)


@pytest.mark.parametrize("text", TEXTS)
def test_affine_forms_and_tangents_hold_on_the_graph(text):
    case = Case(text, 1000)
    form, (centre, radius) = Factorable([case.expression], "xy"), half_widths(Cells.of(case.lo, case.hi))
    found = affine_forms(form, centre, np.eye(2)[:, :, None] * radius, case.lo, case.hi).of(form.outputs)
    line = found.value[0] + (found.slopes[0] * (case.points - centre) / np.where(radius > 0, radius, 1)).sum(axis=0)
    assert (np.abs(case.values - line) <= found.error[0] + 10 * case.noise).all()
    weights = np.repeat(np.arange(form.size)[:, None] == form.outputs, 1000, axis=1) * 1.0
    bound = tangent_bound(form, weights, case.lo, case.hi, centre)
    assert (bound <= case.values + case.noise).all() and np.isfinite([bound, found.error[0]]).mean() > 0.4


@pytest.mark.parametrize("text", TEXTS)
def test_supporting_planes_lie_below_the_graph(text):
    case, random = Case(text, 4000), np.random.default_rng(1)
    cells, form = Cells.of(case.lo, case.hi), Factorable(with_saturation_apart([case.expression]), "xy")
    place = np.divide(case.points - cells.centre, (case.hi - case.lo) / 2, where=case.lo < case.hi, out=0 * case.lo)
    for near in (case.points, case.lo + random.random(case.lo.shape) * (case.hi - case.lo)):
        (value,), (slopes,), _ = Supports(form, cells, near).planes(np.ones((1, 4000), dtype=bool))
        doubt = 10 * case.noise + 1e-9 * np.abs(slopes).sum(axis=0)  # `place` is rounded, too
        assert (value + (slopes * place).sum(axis=0) <= case.values + doubt).all() and np.isfinite(value).mean() > 0.4


@pytest.mark.parametrize(
    ("text", "radius", "loss"),
    [("(x + y)^2 + exp(x)", 0.5, 1e-12), ("exp(x)*y*exp(-x)", 1e-3, 1e-7), ("x*y/(1 + x*y)*(-1) + x^2", 1e-3, 1e-6)],
    ids=["a convex sum, on a wide box", "curvatures that cancel", "a saturating term"],
)
def test_a_supporting_plane_loses_little_at_its_point(text, radius, loss):
    case = Case(text, 200, 0.5)
    form, cells = Factorable([case.expression], "xy"), Cells.of(case.points - radius, case.points + radius)
    (value,), _, _ = Supports(form, cells, case.points).planes(np.ones((1, 200), dtype=bool))
    assert (case.values - value).max() < loss * (1 + np.abs(case.values).max())


@pytest.mark.parametrize(("dip", "loss"), [(0, 1e-9), (0.3, 1.0)])
def test_a_plane_below_a_dense_quadratic_loses_only_what_is_not_convex(dip, loss):
    """The square of the sum is written out, so each of its products alone would lose 1 at the centre."""
    names, random = "abcdef", np.random.default_rng(0)
    text = " + ".join(f"{a}*{b}" for a in names for b in names) + f" - {dip}*a*b"
    (leaf,) = leaves(build_model(problem({name: [-1, 1] for name in names}, [f"{text} <= 0"])).graphs.condition)
    near, points = random.uniform(-1, 1, (6, 50)), random.uniform(-1.5, 1.5, (6, 4000)).clip(-1, 1)
    cells = Cells.of(-np.ones(near.shape), np.ones(near.shape))
    (value,), (slopes,), _ = Supports(Factorable(leaf.args, names), cells, near).planes(np.ones((1, 50), dtype=bool))
    at_near, at_points = (x.sum(axis=0) ** 2 - dip * x[0] * x[1] for x in (near, points))
    assert (value + points.T @ slopes <= at_points[:, None] + 1e-12).all()
    assert 0 <= np.median(at_near - value - (slopes * near).sum(axis=0)) < loss


def test_a_saturating_term_has_its_true_range():
    case = Case("2*x*y*(1/(1 + 4*x*y))", 10, 0.5)
    form = Factorable(with_saturation_apart([case.expression]), "xy")
    box = case.window.outer
    down, up = form.forward(form.unbounded(box.lo, box.hi))[:, form.outputs[0], 0]
    assert (-down, up) == pytest.approx((0.25, 18 / 37)) and form.at(case.points)[form.outputs[0]] == pytest.approx(
        case.values
    )


@pytest.mark.parametrize("leftover", [-(2**30), 2**30])
def test_a_failed_solve_neither_ends_the_work_nor_lifts_its_limit(leftover, monkeypatch):
    """HiGHS then reports whatever its memory held as the number of pivots."""
    monkeypatch.setattr(highspy.Highs, "getInfoValue", lambda *_: (highspy.HighsStatus.kWarning, leftover))
    model = build_model(problem({"x": [-3, 3], "y": [-3, 3]}, ["x*y >= 1", "x + y <= 4"]))
    budget, box = budget_of(1), model.window.outer
    LinearRelaxation(model.graphs.condition, model.window).contract(box.lo, box.hi)
    assert 0 < budget.spent < budget.units
