"""Pictures, judged by their pixels and their artists."""

import math
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.image import imread

from rfeasibility.base.errors import InputError
from rfeasibility.output.plots import plot, tracing
from rfeasibility.output.plots.canvas import DOUBT, FILL, GAP, THIN
from rfeasibility.output.plots.marks import Mark
from rfeasibility.output.plots.mesh import normals_of
from rfeasibility.output.plots.picture import draw
from rfeasibility.output.plots.probability_map import _smoothed
from rfeasibility.output.plots.skin import skin_of
from rfeasibility.output.plots.view import View
from rfeasibility.problem.problem_file import read_bytes, read_problem
from rfeasibility.solvers.evaluation.cells import Cells
from rfeasibility.study import Study

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

PROBLEMS = Path(__file__).parent.parent / "problems"
LINE, SQUARE, CUBE = "x: [-1, 1]", "x: [-1, 1], y: [-1, 1]", "x: [-1, 1], y: [-1, 1], z: [-1, 1]"


def example(name):
    file = str(next(PROBLEMS.glob(f"*/{name}*.yaml")))
    return read_problem(read_bytes(file), file)


def problem(variables, *constraints, extra=""):
    text = f"{extra}\nvariables: {{{variables}}}\nconstraints:\n" + "".join(f"  - {c}\n" for c in constraints)
    return read_problem(text.encode(), "case.yaml")


class Picture:
    def __init__(self, source, **options):
        self.canvas = draw(Study(source, options.pop("settings", None), options.pop("joint", False)), **options)
        self.axes = self.canvas.figure.axes[0]
        self.notes = " ".join(self.canvas.notes)
        self.caption = " ".join(self.canvas.figure.texts[0].get_text().split())
        self.legend = [text.get_text() for legend in self.canvas.figure.legends for text in legend.get_texts()]
        self.canvas.figure.set_dpi(150)
        self.canvas.figure.canvas.draw()
        self.pixels = np.asarray(self.canvas.figure.canvas.buffer_rgba())[::-1, :, :3] / 255

    def shows(self, colour, x, y, reach=2):
        column, row = self.axes.transData.transform((x, y)).astype(int)
        patch = self.pixels[row - reach : row + reach + 1, column - reach : column + reach + 1]
        return np.abs(patch - to_rgb(colour)).max(axis=2).min() < 0.08

    def curve(self, name):
        points = self.canvas.entries[name].get_xydata()
        return points[np.isfinite(points).all(axis=1)].T


def test_the_region_is_filled_and_its_holes_are_not():
    picture = Picture(example("ring-and-bar"))
    assert picture.shows(FILL, 1.5, 0) and picture.shows(FILL, 3.5, 0)
    assert picture.shows("white", 0, 0) and picture.shows("white", 2.5, 0)
    assert not picture.notes


def test_each_constraint_has_a_named_curve_and_the_legend_is_beside_the_axes():
    picture = Picture(problem(SQUARE, "x^2 + y^2 <= 0.25", "1e-12*x <= 1e-13"))
    assert picture.legend == ["Feasible region", "c1", "c2"]
    assert np.hypot(*picture.curve("c1")) == pytest.approx(0.5, abs=1e-4)
    assert picture.curve("c2")[0] == pytest.approx(0.1, abs=1e-4)
    assert not picture.canvas.figure.legends[0].get_window_extent().overlaps(picture.axes.bbox)


def test_poles_and_undefined_areas_give_no_curves():
    picture = Picture(problem(SQUARE, "1/(x - 0.1234) <= 2", "sqrt(y)^2 >= x/10 - 0.05"))
    assert picture.curve("c1")[0] == pytest.approx(0.6234, abs=1e-4)
    assert picture.curve("c2")[1].min() >= 0
    assert picture.shows(FILL, -0.5, 0.5) and picture.shows("white", -0.5, -0.5)


def test_a_graph_breaks_at_a_pole():
    values = Picture(problem(LINE, "1/(x - 0.1234) <= 2")).canvas.entries["c1"].get_ydata()
    assert not ((values[:-1] < 0) & (values[1:] > 0)).any()


@pytest.mark.parametrize("kind", ["region", "heatmap", "psi"])
def test_a_strip_that_the_grid_misses_is_drawn(kind):
    picture = Picture(problem("x: [0, 1], y: [0, 1]", "abs(y - 0.3337) <= 2e-4"), kind=kind)
    assert all(picture.shows(THIN, x, 0.3337) for x in (0.05, 0.5, 0.95))
    assert not picture.shows(THIN, 0.5, 0.36)
    assert "thinner than the grid" in picture.notes


def test_a_thin_gap_is_drawn():
    assert Picture(problem("x: [0, 1], y: [0, 1]", "abs(y - 0.3337) >= 2e-4")).shows(GAP, 0.5, 0.3337)


def test_a_single_point_is_undecided_and_ringed():
    picture = Picture(problem(SQUARE, "(x - 0.3141)^2 + (y - 1/3)^2 <= 0"))
    assert picture.shows(DOUBT, 0.3141, 1 / 3, reach=4) and "could not be ruled out" in picture.notes
    assert picture.curve("Ring round a small part")[:, 0] == pytest.approx([0.3141, 1 / 3], abs=0.01)


def test_a_matrix_zooms_until_a_strip_has_its_true_width():
    picture = Picture(problem("x: [0, 1], y: [0, 1]", "abs(y - 0.3337) <= 2e-4"), kind="matrix")
    assert picture.shows(FILL, 0.5, 0.3338) and picture.shows("white", 0.5, 0.33395)


@pytest.mark.parametrize("variables", [LINE, CUBE])
def test_thin_regions_survive_in_other_dimensions(variables):
    assert "Feasible, not to scale" in Picture(problem(variables, "(x - 0.33371)^2 <= 1e-12")).legend


@pytest.mark.parametrize("constraint", ["2 <= 1", "1 <= 2", "sqrt(-2 - x) <= 1"])
@pytest.mark.parametrize(
    ("variables", "kind"), [(LINE, "region"), (SQUARE, "heatmap"), (SQUARE, "psi"), (SQUARE, "surface"), (CUBE, None)]
)
def test_empty_and_full_windows(variables, kind, constraint):
    notes = " ".join(draw(Study(problem(variables, constraint)), kind=kind).notes)
    assert ("No point of the picture is feasible" in notes) == (constraint != "1 <= 2")


def test_a_slice_and_a_projection_differ_and_say_which_they_are():
    ball = problem("x: [-1, 1], y: [-1, 1], z: {bounds: [-1, 1], nominal: 0.8, unit: m}", "x^2 + y^2 + z^2 <= 0.81")
    cut, shadow = Picture(ball, axes=["x", "y"]), Picture(ball, axes=["x", "y"], project=True)
    assert cut.caption == "Slice at z = 0.8 m." and cut.shows(FILL, 0.35, 0) and cut.shows("white", 0.5, 0)
    assert shadow.caption.startswith("Projection along z") and shadow.shows(FILL, 0.85, 0)
    assert shadow.shows("white", 0.7, 0.7)
    assert Picture(ball, settings={"z": 0}).caption == "Slice at z = 0 m."


def test_eliminated_controls_name_their_rows():
    picture = Picture(example("example1-heat"), kind="region")
    assert "f1 & f4" in picture.legend and "Projection along Qc" in picture.caption
    assert picture.curve("f1 & f4")[1].max() == pytest.approx(5.108747, abs=1e-4)
    assert picture.axes.get_xlabel() == "Heat capacity flowrate, $F_{H1}$ (kW/K)"


def test_the_heatmap_shows_r_for_the_problem_s_alpha():
    picture = Picture(problem(SQUARE, "x >= 0", "y >= 0", extra="alpha: 0"), kind="heatmap", zoom={"x": (-0.5, 1)})
    assert picture.axes.images[0].get_array().max() == pytest.approx(2 - math.sqrt(2))
    assert picture.axes.get_xlim() == (-0.5, 1) and picture.shows("white", -0.25, 0.5)


def skin(*constraints, extra=""):
    """The areas of the faces by name, the faces themselves, and the window's area; over the unit cube."""
    study = Study(problem("x: [0, 1], y: [0, 1], z: [0, 1]", *constraints, extra=extra))
    view = View(study.problem, study.window, study.window.names, np.full(3, 0.5), study, False, 0.2)
    named, sides = skin_of(view, tracing.on_grid(view.inside, view.size, 3))
    areas = {name: np.linalg.norm(normals_of(faces), axis=1).sum() for name, faces in (named | {"": sides}).items()}
    assert normals_of(np.vstack([*named.values(), sides])).sum(axis=0) == pytest.approx(0, abs=0.01)  # it is closed
    return areas, named


def test_the_mesh_lies_on_the_boundary_and_is_closed():
    areas, faces = skin("x^2 + y^2 + z^2 <= 0.64")
    assert np.linalg.norm(faces["c1"], axis=2) == pytest.approx(0.8, abs=1e-3)
    assert areas == pytest.approx({"c1": 0.64 * math.pi / 2, "": 0.64 * math.pi * 3 / 4}, rel=0.01)


def test_a_thin_wedge_keeps_a_straight_edge_and_needs_no_dots():
    constraints = "z <= 0.5123 + 0.02*(0.9 - x - y/3)", "z >= 0.5123 - 0.02*(0.9 - x - y/3)"
    areas, faces = skin(*constraints)
    assert (faces["c1"] @ [1, 1 / 3, 0]).max() == pytest.approx(0.9, abs=0.01)
    assert [areas["c1"], areas["c2"]] == pytest.approx([0.9 - 1 / 6] * 2, rel=0.01)
    assert Picture(problem(CUBE, *constraints)).legend == ["Edge of the window", "c1", "c2"]


def test_a_domain_that_two_constraints_share_has_one_whole_surface():
    areas, _ = skin("sqrt(0.64 - x^2 - y^2 - z^2) <= 5", "sqrt(0.64 - x^2 - y^2 - z^2) + x <= 6")
    assert areas.get("c1", 0) + areas.get("c2", 0) == pytest.approx(0.64 * math.pi / 2, rel=0.02)


def test_a_searched_surface_is_named_where_each_constraint_limits():
    areas, _ = skin("x <= u^2", "u^2 <= 1.1 - y", "z <= 0.7", extra="controls: {u: [0, 0.9]}")
    del areas[""]
    top = 0.81 - (0.81 - 0.1) ** 2 / 2
    assert areas == pytest.approx({"c1": 0.29 * 0.7, "c1 & c2": 0.71 * 2**0.5 * 0.7, "c3": top}, rel=0.03)


NINE = [f"u{i}" for i in range(9)]
RUN = "dynamics: {time: {name: t, from: 0, to: 1}, states: {A: {initial: 0, rate: u}}}"
SOLVED = "states: {s: [-3, 3]}\nequations: [s + exp(s) = x + exp(x)]"


@pytest.mark.parametrize(
    ("constraints", "extra", "name"),
    [
        (["x <= u^3", "u^3 <= 0.2 - y"], "controls: {u: [-2, 2]}", "c1 & c2"),
        (
            [f"x <= {'+'.join(NINE)}", f"{'+'.join(NINE)} <= 0.2 - y"],
            f"controls: {dict.fromkeys(NINE, 'free')}",
            "c1 & c2",
        ),
        (["x <= final(A)", "u <= 0.2 - y"], "controls: {u: [-2, 2]}\n" + RUN, "c1 & c2"),
        (["s <= 0.2 - y", "s <= 2"], SOLVED + "\nsolutions: any", "c1"),
    ],
    ids=["search", "lp", "dynamic", "any solution"],
)
def test_boundaries_are_named_for_every_kind_of_model(constraints, extra, name):
    picture = Picture(problem(SQUARE, *constraints, "y <= 0.6", extra=extra))
    assert set(picture.legend) == {"Feasible region", name, "c3"}
    assert np.median(picture.curve(name).sum(axis=0)) == pytest.approx(0.2, abs=2e-3)
    assert np.median(picture.curve("c3")[1]) == pytest.approx(0.6, abs=2e-3)


def test_a_matrix_zooms_to_a_speck_but_keeps_a_far_part_and_the_users_range():
    four, ball = "a: [-50, 50], b: [-50, 50], c: [-50, 50], d: [-50, 50]", "a^2 + b^2 + c^2 + d^2 <= 1"
    picture = Picture(problem(four, ball), zoom={"b": (-20, 20)})
    assert "Zoomed to the region along a, c, d." in picture.caption and "c1" in picture.legend
    assert 1 < -picture.axes.get_xlim()[0] < 2 and picture.axes.get_ylim() == (-20, 20)
    assert Picture(problem(four, f"{ball} or (a - 41.3)^2 + b^2 + c^2 + d^2 <= 1e-4")).axes.get_xlim()[1] > 41.3


def test_a_matrix_slices_through_a_speck_off_the_middle_unless_a_nominal_point_is_stated():
    three, ball = "b: [0, 50], c: [0, 50], d: [0, 50]", "(a - 7)^2 + (b - 7)^2 + (c - 40)^2 + (d - 40)^2 <= 1"
    picture = Picture(problem(f"a: [0, 50], {three}", ball))
    assert picture.shows(FILL, 7, 7) and 5 < picture.axes.get_xlim()[0] < 6.5
    assert "a = 9, b = 25" in Picture(problem(f"a: {{bounds: [0, 50], nominal: 9}}, {three}", ball)).caption


def test_sampling_noise_is_smoothed_and_an_edge_is_not():
    x = np.linspace(0, 1, 129)[:, None] + np.zeros(129)
    noisy = 0.3 + 0.4 * x + np.random.default_rng(0).normal(0, 0.005, x.shape)
    assert np.std(_smoothed(noisy) - 0.3 - 0.4 * x) < 0.002
    assert (_smoothed(1.0 * (x > 0.4)) == (x > 0.4)).all()


def test_the_default_kind_suits_the_dimension():
    solid = Picture(example("example7"))
    assert solid.axes.name == "3d" and {"f1 & f3", "f2 & f3"} <= set(solid.legend)
    ten = problem(", ".join(f"x{i}: [-1, 1]" for i in range(10)), "x0^2 + x9^2 <= 0.5")
    assert len(draw(Study(ten)).figure.axes) == 45


def test_the_legend_stays_short_with_300_constraints():
    slack = [f"x + {i}*y <= {1000 + i}" for i in range(299)]
    picture = Picture(problem(SQUARE, *slack, "x <= 0.5"))
    assert picture.legend == ["Feasible region", "c300"] and "Of 300 curves" in picture.notes


def test_users_text_stays_text(capfd):
    text = r"""
name: 'a $\bad{$ 5% _ & 温'
variables:
  x: {bounds: [0, 1], label: '$\frac$ cost', unit: $/kg, latex: '\frac{'}
  y: {bounds: [0, 1], latex: '\textrm{a}'}
constraints: {_first: x <= y}
"""
    picture = Picture(read_problem(text.encode(), "case.yaml"))
    assert picture.axes.get_xlabel() == r"\$\frac\$ cost, $x$ (\$/kg)"
    assert "_first" in picture.legend
    assert capfd.readouterr() == ("", "")


def test_a_mark_outside_the_picture_gets_a_note():
    marks = [Mark.at("nominal", {"x": 0.5, "y": 0.25}), Mark.at("critical", {"x": 3, "y": 0})]
    picture = Picture(problem(SQUARE, "x <= y"), marks=marks)
    assert picture.shows("black", 0.5, 0.25) and "critical point lies outside" in picture.notes


def test_show_draws_what_the_analyses_find(tmp_path):
    disc = problem(SQUARE, "x^2 + y^2 <= 0.5")
    plot(disc, output=tmp_path / "a.svg", show=["nominal", "critical", "index", "inner", "box"])
    content = (tmp_path / "a.svg").read_text()
    for label in ("Nominal point", "Critical point", "Flexibility box", "Largest inner box", "Enclosing box"):
        assert label in content


def test_the_probability_map_marks_its_level():
    normal = "parameters: {p: {value: 0, distribution: {type: normal, mean: 0, sd: 0.2}}}"
    picture = Picture(problem(SQUARE, "x + p <= 0", extra=normal), kind="probability", level=0.95)
    assert picture.shows("#e65100", -0.2 * 1.645, 0.3, reach=4) and "Probability 0.95" in picture.legend


@pytest.mark.parametrize("suffix", ["png", "svg", "pdf"])
def test_a_rerun_gives_the_same_bytes(tmp_path, suffix):
    files = [tmp_path / f"{name}.{suffix}" for name in "ab"]
    for file in files:
        plot(example("example2"), output=file, kind="heatmap")
    assert files[0].read_bytes() == files[1].read_bytes()
    assert b"Date" not in files[0].read_bytes()[-2000:]


def test_the_default_file_needs_no_pyplot_and_ignores_matplotlibrc(tmp_path):
    (tmp_path / "matplotlibrc").write_text("text.usetex: True\nsavefig.facecolor: red\n")
    script = (
        "import sys; from rfeasibility.output.plots import plot;"
        "from rfeasibility.problem.problem_file import read_problem;"
        "p = read_problem(b'variables: {x: [0, 1]}\\nconstraints: [x <= 0.5]', 'far/away.yaml');"
        "print(plot(p).files, 'matplotlib.pyplot' in sys.modules)"
    )
    env = {**os.environ, "PYTHONPATH": str(PROBLEMS.parent)}
    run = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=env, capture_output=True, text=True)
    assert run.stdout == "('away.png',) False\n", run.stderr
    assert imread(tmp_path / "away.png")[0, 0].tolist() == [1, 1, 1, 1]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"kind": "heatmp"}, "Did you mean 'heatmap'"),
        ({"axes": ["x", "q"]}, "not an axis"),
        ({"axes": ["x", "x"]}, "twice"),
        ({"axes": ["x"], "kind": "surface"}, "at least 2"),
        ({"axes": ["x", "y"], "settings": {"y": 0}}, "out of --set"),
        ({"zoom": {"x": (1, 0)}}, "lower end first"),
        ({"zoom": {"x": (2, 3)}}, "within -1:1"),
        ({"show": ["boxes"]}, "Did you mean 'box'"),
        ({"kind": "probability", "level": 95}, "between 0 and 1"),
        ({"kind": "probability"}, "distribution"),
        ({"kind": "region", "level": 0.9}, "--kind probability"),
        ({"output": "a.jpg"}, ".png"),
    ],
)
def test_bad_options_are_refused_with_a_fix(tmp_path, monkeypatch, options, words):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=words) as caught:
        plot(problem(SQUARE, "x <= y"), **options)
    assert caught.value.fix and not list(tmp_path.iterdir())


def test_a_curve_from_few_calls_lies_on_the_boundary_and_leaves_out_a_domains_edge():
    calls = []

    def circle(unit):
        calls.append(unit)
        return np.where(unit[0] < 0.1, np.inf, np.hypot(*unit) - 0.8)

    x, y = tracing.zero_curve(circle, 17, few_calls=True)
    radii = np.hypot(x, y)[np.isfinite(x)]
    assert len(calls) == 2 and len(radii) > 15 and np.abs(radii - 0.8).max() < 1e-4


@pytest.mark.parametrize("seed", range(3))
def test_narrowed_cells_keep_every_feasible_variable_and_control(seed):
    rows = ["x*exp(z) + y^2 <= 1.2", "(y/(z + 2) >= x^2 - 0.3 or z*x >= 0.6)", "sqrt(z + 0.5) <= 1.1 + y"]
    region, window = Study(problem(SQUARE, *rows, extra="controls: {z: [-1, 1]}")).region.unsearched()
    random = np.random.default_rng(seed)
    x, y, z = points = random.uniform(-1, 1, (3, 20000))
    inside = (x * np.exp(z) + y**2 <= 1.2) & ((y / (z + 2) >= x**2 - 0.3) | (z * x >= 0.6))
    inside &= (z >= -0.5) & (np.sqrt(np.abs(z + 0.5)) <= 1.1 + y)
    below, above = random.random((2, *points.shape)) * 0.5**seed / 2
    cells = Cells.of(np.maximum(points - below, -1), np.minimum(points + above, 1))
    classes = region.classify_boxes(cells, window)
    left = classes.cells
    kept = (classes.verdict != 1) & ((left.lo <= points) & (points <= left.hi)).all(axis=0)
    assert kept[inside].all() and inside[classes.verdict == -1].all()
    assert (~kept & (classes.verdict == 0)).sum() > 500


def test_a_projection_with_a_searched_control_is_decided_and_has_no_stray_holes():
    for name in ("series-reactor", "valve"):
        file = str(PROBLEMS.parent / "benchmarks" / "problems" / "slow" / f"{name}.yaml")
        canvas = draw(Study(read_problem(read_bytes(file), file)), kind="matrix", project=True)
        assert list(canvas.entries) == ["Feasible region"]
        assert all(len(patch.get_path().to_polygons()) == 1 for axes in canvas.figure.axes for patch in axes.patches)


@pytest.mark.parametrize(
    ("variables", "row"),
    [
        (SQUARE, "(y - 0.3337)^2 + (z - x^2)^2 <= 1e-7"),
        (SQUARE, "abs(y - 0.3337) <= 2e-4 and abs(exp(z) - 1.5 - x/3) <= 1e-4"),
        (CUBE.replace("z", "w"), "(y - 0.3337)^2 + (z - w^2)^2 <= 1e-7"),
    ],
)
def test_a_strip_is_drawn_where_its_controls_have_little_room(variables, row):
    made = problem(variables, row, extra="controls: {z: [0, 1]}")
    picture = Picture(made, axes=["x", "y"], project="w" in variables)
    assert all(picture.shows(THIN, x, 0.3337, reach=4) for x in (-0.9, 0.1, 0.9))
    assert not picture.shows(THIN, 0.5, 0.5)


@pytest.mark.parametrize("project", [False, True])
def test_a_control_at_which_a_logarithm_is_undefined_makes_nothing_feasible(project):
    row = "log(x*z) + y^2 + z^2 <= 0.5"  # a small z meets it wherever x > 0
    made = problem(CUBE.replace("z", "w") if project else SQUARE, row, extra="controls: {z: [0, 1]}")
    picture = Picture(made, axes=["x", "y"], project=project)
    assert picture.shows(FILL, 0.5, 0.1) and picture.shows("white", -0.5, 0.1) and not picture.notes
