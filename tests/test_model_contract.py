"""What every kind of model must do. A registered kind is tested as it is, unless it needs a row in STATED."""

import numpy as np
import pytest
from building import problem
from other_models import Enclosed, Simulator

from rfeasibility.analysis.formulas.reading import Reading
from rfeasibility.models import build
from rfeasibility.models.base import FAILED, OK, UNDEFINED
from rfeasibility.models.binding import binding_of
from rfeasibility.models.implicit.model import ImplicitModel
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.evaluation.tape import Tape

KINDS = [*build.KINDS, Simulator, Enclosed]
# For a kind that takes only some problems: a state that equals y, in its own terms.
STATED = {ImplicitModel: {"states": {"w": [-2, 2]}, "equations": ["w^3 + w = y^3 + y"]}}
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
    assert model.evaluate(POINTS[:, 7:8]).g.tolist() == model.evaluate(POINTS).g[:, 7:8].tolist()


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
    assert (model.graphs is None) == (Reading.of(model) is None)
    for graphs in filter(None, (model.graphs, Reading.of(model))):
        tape = Tape(list(graphs.conditions.values()), (*model.inputs, "w"))
        assert tape.at(np.vstack([POINTS, POINTS[1]])) == pytest.approx(expected(POINTS))


def test_a_failure_is_not_taken_for_an_undefined_point():
    made = problem({"x": [-1, 1]}, ["x <= 0"], definitions={"crash": "x - 0.5"})
    assert Simulator.build(binding_of(made)).evaluate(np.array([[0.2, 0.8]])).status.tolist() == [OK, FAILED]
