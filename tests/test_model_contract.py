"""What every kind of model must do. A registered kind is tested as it is, unless it needs a row in STATED."""

import numpy as np
import pytest
from building import problem
from other_models import Enclosed, Simulator

from rfeasibility.analysis.formulas.reading import Reading
from rfeasibility.expressions.outcomes import as_symbols
from rfeasibility.models import build
from rfeasibility.models.base import FAILED, FOR_A_RESULT, FOR_A_SEARCH, FOR_A_SIGN, FOR_A_VERDICT, OK, UNDEFINED
from rfeasibility.models.binding import binding_of
from rfeasibility.models.dynamic.model import DynamicModel
from rfeasibility.models.implicit.model import ImplicitModel
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.evaluation.tape import Tape

KINDS = [*build.kinds(), Simulator, Enclosed]
# For a kind that takes only some problems: a state that equals y, in its own terms.
STATED = {
    ImplicitModel: {"states": {"w": [-2, 2]}, "equations": ["w^3 + w = y^3 + y"]},
    DynamicModel: {
        "dynamics": {"time": {"to": 2}, "states": {"v": {"initial": 0, "rate": "y*t/2"}}},
        "definitions": {"w": "final(v)"},
    },
}
POINTS = np.random.default_rng(0).uniform([[-1], [0], [0.5]], [[2], [1], [1.5]], (3, 200))


def built(kind, *settings, **options):
    y = "w" if kind in STATED else "y"
    constraints = {"disc": f"x^2 + {y}^2 <= p*z", "root": f"sqrt(x) <= {y} + z"}
    sections = {"controls": {"z": [0.5, 1.5]}, "parameters": {"p": 2}, **STATED.get(kind, {})}
    given = problem({"x": [-1, 2], "y": [0, 1]}, constraints, **sections)
    return kind.build(binding_of(given, *settings, **options)).keeping(constraints)


def expected(points, p=2):
    x, y, z = points
    return np.array([x**2 + y**2 - p * z, np.where(x < 0, np.inf, np.sqrt(np.abs(x)) - y - z)])


@pytest.fixture(params=KINDS, ids=lambda kind: kind.__name__)
def kind(request):
    return request.param


@pytest.fixture
def model(kind):
    return built(kind)


def test_it_names_its_inputs_and_conditions(model):
    assert (model.inputs, model.conditions) == (("x", "y", "z"), ("disc", "root"))
    assert model.traits.cost > 0 and model.traits.overhead >= 0 and 0 <= model.traits.error < 1


def test_values_lie_within_their_stated_error_and_say_where_they_are_undefined(model):
    found, exact = model.evaluate(POINTS), expected(POINTS)
    assert found.g == pytest.approx(exact)
    assert (found.lower <= exact + 1e-15).all() and (exact - 1e-15 <= found.upper).all()
    assert found.status.tolist() == np.where(POINTS[0] < 0, UNDEFINED, OK).tolist()
    assert found.limiting().tolist() == (exact == exact.max(axis=0)).tolist()
    assert found.cause(1, "root", int(POINTS[0].argmin())).startswith("root is undefined")


def test_a_point_does_not_depend_on_its_neighbours(model):
    alone, together = model.evaluate(POINTS[:, 7:8]).g, model.evaluate(POINTS).g[:, 7:8]
    assert alone == pytest.approx(together, rel=model.traits.error * 1e-3, abs=0)  # BLAS may round by the batch


@pytest.mark.parametrize("rtol", [FOR_A_SIGN, FOR_A_VERDICT, FOR_A_SEARCH, FOR_A_RESULT])
def test_an_estimate_allows_for_its_error(model, rtol):
    points = np.tile(POINTS, 8)  # enough for a short cut to pay
    found, exact = model.estimate(points, rtol), expected(points)
    assert (found.lower <= exact + 1e-14).all() and (exact - 1e-14 <= found.upper).all()
    psi = exact.max(axis=0)
    assert ((found.lower.max(axis=0) > 0) == (psi > 0)).all() and ((found.upper.max(axis=0) <= 0) == (psi <= 0)).all()
    assert rtol == FOR_A_SIGN or np.fmax.reduce(found.g) == pytest.approx(psi, rel=max(rtol, 1e-6))


def test_parameters_are_bound_late(kind):
    assert built(kind, {"p": 5}).evaluate(POINTS).g == pytest.approx(expected(POINTS, 5))
    varied = built(kind, extra_axes=Window.between(["p"], np.zeros(1), np.ones(1)))
    assert varied.evaluate(np.insert(POINTS, 2, 0.25, axis=0)).g == pytest.approx(expected(POINTS, 0.25))


def test_conditions_can_be_set_aside_and_controls_lifted(model):
    assert model.keeping(["root"]).evaluate(POINTS).g == pytest.approx(expected(POINTS)[1:])
    lifted = model.lifted()
    assert (lifted.window.names, dict(lifted.controls), lifted.window.hi[-1]) == (("x", "y", "z"), {}, 1.5)
    assert np.sign(lifted.r(POINTS)).tolist() == np.sign(-expected(POINTS).max(axis=0)).tolist()


def test_enclosures_hold_every_value_and_are_finite_only_if_claimed(model):
    lower, upper = model.enclose(POINTS - 0.02, POINTS + 0.01)
    for shift in (-0.02, 0, 0.01):
        assert (lower <= expected(POINTS + shift)).all() and (expected(POINTS + shift) <= upper).all()
    assert np.isfinite(upper[0]).all() == model.traits.can_enclose


def test_graphs_if_any_are_the_same_model(model):
    assert model.graphs is None or Reading.of(model)
    for graphs in filter(None, (model.graphs, Reading.of(model))):
        conditions, outcomes = as_symbols(list(graphs.conditions.values()))
        tape = Tape(conditions, (*model.inputs, *(outcomes or ["w"])))
        assert tape.at(np.vstack([POINTS, POINTS[1]])) == pytest.approx(expected(POINTS))


def test_a_failure_is_not_taken_for_an_undefined_point():
    made = problem({"x": [-1, 1]}, ["x <= 0"], definitions={"crash": "x - 0.5"})
    assert Simulator.build(binding_of(made)).evaluate(np.array([[0.2, 0.8]])).status.tolist() == [OK, FAILED]
