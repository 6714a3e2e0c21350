"""Every command on a model that is known only at points: answered by sampling and local search, and never proven."""

import json
import math

import pytest
import yaml
from other_models import Enclosed, Simulator

import rfeasibility as rf
from rfeasibility.analysis.volume import measure_volume
from rfeasibility.base import deadline
from rfeasibility.models import build
from rfeasibility.solvers.budget import UNITS_PER_SECOND, budget_of
from rfeasibility.study import Study

NORMAL = {"type": "normal", "mean": 0, "sd": 1}
AXIS = {"bounds": [-3, 3], "nominal": 0, "deviation": 1, "distribution": NORMAL}
DISCS = {
    "plain": {"constraints": {"disc": "x^2 + y^2 <= 4"}},
    "controlled": {"constraints": {"disc": "x^2 + y^2 + (z - x/4)^2 <= 4"}, "controls": {"z": [-1, 1]}},
}


@pytest.fixture
def simulated(monkeypatch):
    """The number of points in each call of the model."""
    calls = []

    class Counted(Simulator):
        def evaluate(self, points, spread=0.0):
            calls.append(points.shape[1])
            return super().evaluate(points, spread)

    monkeypatch.setattr(build, "KINDS", [Counted])
    return calls


@pytest.fixture
def run(rfeas, write, simulated):
    def call(sections, command, *options, seconds):
        """`seconds` is the command's default allowance of work."""
        ran = rfeas(
            command, write(yaml.safe_dump({"variables": {"x": AXIS, "y": AXIS}, **sections})), *options, "--json"
        )
        assert '"proven"' not in ran.out
        assert 0 < sum(simulated) * Simulator.cost <= seconds * UNITS_PER_SECOND
        return ran.json

    return call


def covers(figure, exact):
    return figure["guarantee"] == "statistical" and figure["lower"] <= exact <= figure["upper"] < 1.25 * figure["lower"]


@pytest.mark.parametrize("disc", DISCS.values(), ids=DISCS)
class TestOnADisc:
    def test_check(self, run, disc):
        points = run(disc, "check", "--point", "1,1", "--point", "2,1", seconds=0.1)["points"]
        assert [(p["feasible"], p["guarantee"], p["limiting"]) for p in points] == [
            (True, "numerical", ["disc"]),
            (False, "numerical", ["disc"]),
        ]
        assert [p["psi"] for p in points] == pytest.approx([-2, 1], abs=1e-5)

    def test_volume(self, run, disc):
        size = run(disc, "volume", seconds=2.5)["volume"]
        assert size["guarantee"] == "statistical" and size["lower"] <= 4 * math.pi <= size["upper"]
        assert size["value"] == pytest.approx(4 * math.pi, rel=0.1)

    def test_box(self, run, disc):
        box = run(disc, "box", seconds=3.5)["box"]
        assert [box[name][end]["value"] for name in "xy" for end in ("min", "max")] == pytest.approx(
            [-2, 2] * 2, abs=1e-3
        )

    def test_inner_box(self, run, disc):
        found = run(disc, "box", "--inner", seconds=6)
        assert found["guarantee"] == "numerical" and 7 < found["volume"] <= 8

    def test_flex(self, run, disc):
        found = run(disc, "flex", seconds=5)
        assert (found["flexible"], found["limiting"], found["index_box"]) == (False, ["disc"], None)
        assert [found["chi"]["value"], found["index"]["value"]] == pytest.approx([14, math.sqrt(2)], rel=1e-3)

    def test_probability(self, run, disc):
        assert covers(run(disc, "probability", seconds=3)["probability"], 1 - math.exp(-2))

    def test_sample(self, run, disc, tmp_path):
        assert run(disc, "sample", "--feasible", "--samples", "20", "-o", "runs.csv", seconds=15)["count"] == 20
        rows = [line.split(",") for line in (tmp_path / "runs.csv").read_text().splitlines()[1:]]
        assert 2 < max(float(row[0]) ** 2 + float(row[1]) ** 2 for row in rows) <= 4

    def test_plot(self, run, disc, tmp_path):
        assert "known only at points" in " ".join(run(disc, "plot", "-o", "disc.svg", seconds=5)["notes"])
        assert "Feasible region" in (tmp_path / "disc.svg").read_text()


def test_a_window_that_works_is_flexible_but_not_proven_so(run):
    found = run({"constraints": ["x^2 + y^2 <= 20"]}, "flex", seconds=5)
    assert found["flexible"] is True and "Nothing here is proven" in " ".join(found["notes"])


def test_where_the_model_fails_nothing_is_feasible(run, simulated):
    sections = {"constraints": ["x^2 + y^2 <= 20"], "definitions": {"crash": "x - 2"}}
    assert run(sections, "check", "--point", "2.5,0", seconds=0.1)["points"][0]["feasible"] is None
    assert run(sections, "flex", seconds=6)["flexible"] is None
    simulated.clear()
    size = run(sections, "volume", seconds=2.5)["volume"]
    assert size["lower"] <= 30 and size["upper"] == 36
    simulated.clear()
    assert run(sections, "box", "--inner", seconds=9)["inner"]["x"]["max"] <= 2


@pytest.mark.parametrize("command", [["simplify"], ["box", "--method", "interval"], ["volume", "--method", "interval"]])
def test_what_needs_more_is_refused_with_its_reason(rfeas, write, simulated, command):
    ran = rfeas(command[0], write(json.dumps({"variables": {"x": AXIS, "y": AXIS}, **DISCS["plain"]})), *command[1:])
    assert ran.code == 2 and "known only at points" in ran.err


def test_the_report_leaves_out_only_the_formula(run):
    notes = run(DISCS["plain"], "report", seconds=25)["notes"]
    assert [note.partition(" is left out")[0] for note in notes] == ["The formula"]


def test_enclosures_alone_are_enough_for_proofs(monkeypatch, write):
    monkeypatch.setattr(build, "KINDS", [Enclosed])
    made = rf.load(write(json.dumps({"variables": {"x": AXIS, "y": AXIS}, **DISCS["plain"]})))
    size = rf.volume(made, method="interval", rtol=0.01).volume
    assert size.guarantee == "proven" and size.lower <= 4 * math.pi <= size.upper
    assert rf.check(made, [[1, 1]]).points[0].guarantee == "proven"


def test_an_analysis_inside_another_keeps_to_the_budget_that_it_is_given(write, simulated):
    study = Study(rf.load(write(json.dumps({"variables": {"x": AXIS, "y": AXIS}, **DISCS["plain"]}))), timeout=60)
    measure_volume(study.under(budget_of(0.25)))
    few = sum(simulated)
    measure_volume(study)
    assert few * Simulator.cost <= 0.25 * UNITS_PER_SECOND and sum(simulated) > 4 * few
    assert not deadline.out_of_time()
