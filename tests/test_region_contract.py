"""What every kind of region must do. Each is the disc of radius 2, reached in its own way. A new kind joins CASES."""

import numpy as np
import pytest
from building import problem
from other_models import Enclosed, Simulator

from rfeasibility.analysis.flex.deviations import box_set
from rfeasibility.base.evidence import Proven
from rfeasibility.models.binding import binding_of
from rfeasibility.models.dynamic.model import DynamicModel
from rfeasibility.models.explicit import ExplicitModel
from rfeasibility.models.implicit.model import ImplicitModel
from rfeasibility.regions.build import build_region
from rfeasibility.regions.nearest_failure import FailureFinder
from rfeasibility.solvers.budget import budget_of
from rfeasibility.solvers.evaluation.cells import Cells, Window
from rfeasibility.solvers.sets.sublevel_set import INSIDE, OUTSIDE

MANY = [f"u{i}" for i in range(9)]
PLAIN = (["x^2 + y^2 <= 4"], {})
AFFINE = (["2*(x^2 + y^2) <= z", "z <= 8"], {"z": [-50, 50]})
NONLINEAR = (["x^2 + y^2 + (z - x/4)^2 <= 4"], {"z": [-1, 1]})
CASES = {
    "no control": (ExplicitModel, *PLAIN, "formula"),
    "one affine control": (ExplicitModel, *AFFINE, "formula"),
    "nine": (ExplicitModel, [f"x^2 + y^2 + {' + '.join(MANY)} <= 4"], {u: [0, 1] for u in MANY}, "linear program"),
    "nine, whose slopes vary": (
        ExplicitModel,
        [f"x^2 + y^2 + exp(x)*({' + '.join(MANY)}) <= 4"],
        {u: [0, 1 if u < "u5" else "inf"] for u in MANY},
        "linear program",
    ),
    "a nonlinear control": (ExplicitModel, *NONLINEAR, "global search"),
    "equations": (ImplicitModel, ["w^2 + y^2 <= 4"], {}, "formula"),
    "equations, a control": (ImplicitModel, ["w^2 + y^2 + (u - 0.3)^2 <= 4"], {"u": [0, 1]}, "global search"),
    "a run": (DynamicModel, ["final(v)^2 + y^2 <= 4"], {}, "local search"),
    "a run, a control": (DynamicModel, ["final(v)^2 + y^2 + (u - 0.3)^2 <= 4"], {"u": [0, 1]}, "local search"),
    "points only": (Simulator, *PLAIN, "local search"),
    "points only, an affine control": (Simulator, *AFFINE, "local search"),
    "points only, a nonlinear control": (Simulator, *NONLINEAR, "local search"),
    "enclosures": (Enclosed, *PLAIN, "local search"),
    "enclosures, a control": (Enclosed, *NONLINEAR, "local search"),
}
# What a kind needs to take it.
STATED = {
    ImplicitModel: {"states": {"w": [-4, 4]}, "equations": ["w^3 + w = x^3 + x"]},
    DynamicModel: {"dynamics": {"time": {"to": "log(2)"}, "states": {"v": {"initial": "x/2", "rate": "v"}}}},
}
POINTS = np.random.default_rng(1).uniform(-3, 3, (2, 60))


def psi(points):
    return np.square(points).sum(axis=0) - 4


SIGNS = np.where(psi(POINTS) <= 0, INSIDE, OUTSIDE)


@pytest.fixture(params=CASES, scope="module")
def region(request):
    kind, rows, controls, method = CASES[request.param]
    found = build_region(
        kind.build(binding_of(problem({"x": [-3, 3], "y": [-3, 3]}, rows, controls=controls, **STATED.get(kind, {}))))
    )
    assert found.method == method
    return found


def test_values_and_verdicts(region):
    assert region.psi(POINTS) == pytest.approx(psi(POINTS), abs=1e-4)
    assert region.classify(POINTS).tolist() == SIGNS.tolist()
    assert (region.excess(POINTS) <= 0).tolist() == (SIGNS == INSIDE).tolist()
    grid = region.verdicts([POINTS[0, :5, None], POINTS[1, :4]]) == INSIDE
    assert grid.tolist() == (POINTS[0, :5, None] ** 2 + POINTS[1, :4] ** 2 <= 4).tolist()


def test_its_controls_attain_psi_within_their_limits(region):
    found = region.solve(POINTS, prove=True)
    evaluation, limiting = region.explain(POINTS, found.controls, found.spread)
    assert found.verdict.tolist() == SIGNS.tolist()
    assert evaluation.g.max(axis=0) == pytest.approx(psi(POINTS), abs=1e-4)
    assert limiting.any(axis=0).all()
    assert region.model.control_ranges().contains(found.controls).all()
    assert (found.lower <= psi(POINTS) + 1e-12).all() and (psi(POINTS) - 1e-12 <= found.upper).all()


def test_bounds_on_cells_hold_and_settle_most_if_it_can_prove(region):
    lo, hi = POINTS - 0.02, POINTS + 0.03
    lower, upper = region.bounds(lo, hi)
    for inner in (lo, hi, POINTS):
        assert (lower <= psi(inner)).all() and (psi(inner) <= upper).all()
    for verdict in (region.classify_boxes(Cells.of(lo, hi), region.window).verdict, region.prove(POINTS)):
        assert (verdict * SIGNS >= 0).all()
        assert (verdict != 0).mean() > 0.8 if region.can_prove else not verdict.any()


def test_its_lifted_form_casts_the_same_shadow(region):
    for wider, window in (region.lifted(), region.unsearched()):
        controls = region.solve(POINTS).controls[: len(window) - 2]
        assert window.names[:2] == ("x", "y")
        assert wider.classify(np.vstack([POINTS, controls])).tolist() == SIGNS.tolist()


def test_its_worst_point_and_nearest_failure(region):
    worst = region.worst_point(1e-3, budget_of(0.3))
    assert worst.estimate == pytest.approx(14, rel=1e-3) and not worst.passes
    assert worst.lower <= 14 + 1e-4 and worst.upper >= 14
    assert isinstance(worst.upper, Proven) == region.can_prove
    failure = region.nearest_failure(FailureFinder(box_set(region.model), 1e-3), 1.25, budget_of(0.3), prove=True)
    assert failure.estimate == pytest.approx(2**0.5 / 3, rel=2e-3)
    assert failure.lower <= 2**0.5 / 3 <= failure.upper + 1e-6


@pytest.mark.parametrize(("half", "inside"), [(1.2, True), (1.45, False)])
def test_it_holds_a_box_only_if_that_is_so(region, half, inside):
    found = region.contains(Window.between("xy", np.full(2, -half), np.full(2, half)), budget_of(0.5))
    assert (found.holds, found.proven) == (inside, inside and region.can_prove)


def test_its_outer_planes_cut_off_no_feasible_point(region):
    if not region.can_prove:
        return
    random = np.random.default_rng(2)
    angles, radius = random.uniform(0, 7, 40), 10 ** random.uniform(-3, -0.5, (2, 40))
    centres = 2 * np.array([np.cos(angles), np.sin(angles)]) + radius * random.uniform(-1, 1, (2, 40))
    near = centres + radius * random.uniform(-1, 1, (2, 40))
    planes = region.outer_planes(Cells.of(centres - radius, centres + radius), region.window, near)
    places = random.uniform(-1.2, 1.2, (2, 500, 1)).clip(-1, 1)
    inside = psi(centres[:, None] + radius[:, None] * places) <= 0
    cut = (planes.values[:, None] + np.einsum("ran,ap->rpn", planes.slopes, places[:, :, 0]) > 0).any(axis=0)
    assert not (inside & (cut | planes.outside)).any()
    if isinstance(region.model, ExplicitModel) and getattr(region, "constant_slopes", True):  # others give no slopes
        assert (cut | planes.outside)[~inside].mean() > 0.7
