"""Fits against NumPy's least squares, explicit leave-one-out, and the textbook prediction bound."""

import io
import itertools
import math
import os

import numpy as np
import pytest
from scipy import stats

from rfeasibility.base.errors import InputError
from rfeasibility.expressions.meaning import define, interpret
from rfeasibility.fitting.fit import fit
from rfeasibility.output.plots.fit_plot import diagnoses, draw_fit
from rfeasibility.problem.problem_file import read_problem
from rfeasibility.solvers.evaluation.tape import Tape

RANDOM = np.random.default_rng(1)
A, B = RANDOM.uniform(1, 3, 25), RANDOM.uniform(-5, -2, 25)
Y = 10 + 2 * A - B + A * B - A**2 + RANDOM.normal(0, 0.1, 25)
Z = 3 * A + B + RANDOM.normal(0, 0.2, 25)
PROBES = np.array([RANDOM.uniform(1, 3, 40), RANDOM.uniform(-5, -2, 40)])


@pytest.fixture
def run(tmp_path):
    def fitted(*specs, columns=(A, B, Y, Z), header="a,b,y,z", inputs=("a", "b"), **options):
        path = tmp_path / "runs.csv"
        np.savetxt(path, np.transpose(columns), delimiter=",", header=header, comments="", encoding="utf-8")
        return fit(path, inputs=inputs, specs=specs, **options)

    return fitted


def design(a, b, degree):
    return np.transpose([a**i * b**j for i in range(degree + 1) for j in range(degree + 1 - i)])


def load(result):
    return read_problem(result.text.encode(), "fitted.yaml")


def first_constraint(result, points=PROBES):
    problem = load(result)
    holds = interpret(next(iter(problem.constraints.values())).tree, define(problem.definitions, {})).holds
    return Tape([holds], list(problem.variables)).at(points)[0]


def prediction_bounds(observed, degree, confidence):
    runs, probes = design(A, B, degree), design(*PROBES, degree)
    weights, (squares,), rank, _ = np.linalg.lstsq(runs, observed)
    freedom = len(observed) - rank
    leverage = np.diag(probes @ np.linalg.inv(runs.T @ runs) @ probes.T)
    margin = stats.t.ppf(confidence, freedom) * np.sqrt(squares / freedom * (1 + leverage))
    return probes @ weights - margin, probes @ weights + margin


@pytest.mark.parametrize("degree", [1, 2, 3])
def test_statistics_and_the_file(run, degree):
    result, runs = run("y <= 0", degree=degree), design(A, B, degree)
    weights, (squares,), rank, _ = np.linalg.lstsq(runs, Y)
    left_out = [Y[i] - runs[i] @ np.linalg.lstsq(np.delete(runs, i, 0), np.delete(Y, i))[0] for i in range(25)]
    model = result.models["y"]
    assert model.r2 == pytest.approx(1 - squares / 25 / Y.var(), rel=1e-10)
    assert model.q2 == pytest.approx(1 - np.mean(np.square(left_out)) / Y.var(), rel=1e-9)
    assert model.rmse == pytest.approx(math.sqrt(squares / (25 - rank)), rel=1e-9)
    assert result.predicted["y"] == pytest.approx(runs @ weights, rel=1e-10)
    assert first_constraint(result) == pytest.approx(design(*PROBES, degree) @ weights, rel=1e-10)
    assert first_constraint(result, np.array([A, B])) == pytest.approx(result.predicted["y"], rel=1e-14)


def test_many_blocks_with_offset_and_tiny_units(run):
    a, b = np.random.default_rng(2).integers(0, 100, (2, 20_000))
    result = run("y <= 0", columns=(1e9 + a, 1e-12 * b, 1e-9 * (5 + a * b + a**2)), header="a,b,y")
    assert result.predicted["y"] == pytest.approx(result.observed["y"], rel=1e-10, abs=0)
    # Evaluating the file scales 1e9 before it subtracts the centre, which rounds at the size of the offset.
    assert first_constraint(result, np.array([[1e9 + 10.5], [2e-12]])) == pytest.approx(136.25e-9, rel=1e-6, abs=0)


@pytest.mark.parametrize(
    ("spec", "g"),
    [
        ("y >= 7", lambda y, z: 7 - y[0]),
        ("9 > y > 7", lambda y, z: np.maximum(7 - y[0], y[1] - 9)),
        ("not y <= 7 or z <= 1", lambda y, z: np.minimum(7 - y[0], z[1] - 1)),
        ("y - (z - a) <= 1/3", lambda y, z: y[1] - z[0] + PROBES[0] - 1 / 3),
        ("-2*y <= exp(z)", lambda y, z: -2 * y[0] - np.exp(z[0])),
        ("y/b <= 0.5^z", lambda y, z: y[0] / PROBES[1] - 0.5 ** z[1]),
    ],
)
def test_limits_meet_the_cautious_prediction_bound(run, spec, g):
    result = run(spec, "z <= 9", degree={"": 1, "y": 2}, confidence=0.9)
    expected = g(prediction_bounds(Y, 2, 0.9), prediction_bounds(Z, 1, 0.9))
    assert first_constraint(result) == pytest.approx(expected, abs=1e-8)


def test_a_cautious_spec_keeps_its_branch_on_the_switch(run):
    result = run("y >= if(a < 2, 0, 100)", confidence=0.9)
    assert (first_constraint(result, np.array([[1.9, 2], [-3, -3]])) > 0).tolist() == [False, True]


@pytest.mark.parametrize("spec", ["abs(y - 8) <= 1", "y*z <= 1", "y^2 <= 4", "(a - 2)*y <= 1", "1/y <= 1"])
def test_an_unclear_side_is_refused_only_with_confidence(run, spec):
    load(run(spec))
    with pytest.raises(InputError, match="cautious side"):
        run(spec, confidence=0.95)


def test_headers_become_names_and_text_stays_text(run):
    header = r"Feed: rate #1 (l'/h),Temp [°C],Mol weight ($\x_$),temp_coded"
    specs = ("mol_weight ≥ 1", "mol_weight <= 20", "temp_coded <= pi")
    result = run(*specs, header=header, inputs=["Feed: rate #1 (l'/h)", "temp"], confidence=0.95)
    problem = load(result)
    feed, temp = problem.variables["Feed_rate_1"], problem.variables["temp"]
    assert (feed.label, feed.unit, temp.unit) == ("Feed: rate #1", "l'/h", "°C")
    assert (float(temp.lower.data), float(temp.upper.data)) == (B.min(), B.max())
    assert len(problem.constraints) == 3
    figure = draw_fit(diagnoses(result))
    figure.savefig(io.BytesIO(), format="png")
    assert [axes.get_title() for axes in figure.axes[::4]] == ["mol_weight", "temp_coded"]


def test_designs_that_cannot_carry_the_model(run):
    a, b = np.array([*itertools.product([1, 3], [10, 20])] * 2 + [(2, 15)]).T
    with pytest.raises(InputError, match=r"cannot separate b\^2 from a\^2\."):
        run("y <= 1", columns=(a, b, Y[:9]), header="a,b,y", degree=2)
    with pytest.raises(InputError, match=r"a\^2 from the constant; b\^2 from the constant"):
        run("y <= 1", columns=(a[:8], b[:8], Y[:8]), header="a,b,y", degree=2)
    with pytest.raises(InputError, match=r"5 runs are too few.*1, a, b, a\*b, a\^2, b\^2"):
        run("y <= 1", columns=(A[:5], B[:5], Y[:5]), header="a,b,y", degree=2)
    with pytest.raises(InputError, match="'b' is 0 in every run"):
        run("y <= 1", columns=(A, 0 * B, Y), header="a,b,y")
    with pytest.raises(InputError, match="one run more"):
        run("y <= 1", columns=(A[:6], B[:6], Y[:6]), header="a,b,y", degree=2, confidence=0.95)


@pytest.mark.parametrize(
    ("columns", "note"),
    [
        ((A[:6], B[:6], Y[:6]), "saturated"),
        ((A, B, np.cos(1000 * A)), "Poor fit"),
        ((A, B, 0 * A + 0.1), "same in every run"),
        ((A, A + B / 100, Y), "barely separate"),
    ],
)
def test_warnings(run, columns, note):
    result = run("y <= 1", columns=columns, header="a,b,y")
    assert note in result.notes[0]
    load(result)
    draw_fit(diagnoses(result))


def test_a_good_fit_has_no_notes(run):
    assert run("y <= 1").notes == ()


@pytest.mark.parametrize(
    ("spec", "options", "cause"),
    [
        ("y", {}, "no comparison"),
        ("y =< 1", {}, "Write '<='"),
        ("2*mol weight <= 1", {}, "as 'mol_weight'"),
        ("y <= 80 kg", {}, "numbers without units"),
        ("y <= 80%", {}, "Leave out the %"),
        ("y % 2 <= 1", {}, "no remainder operator. Write each range as a condition.$"),
        ("yy <= 1", {}, "Did you mean 'y'"),
        ("a <= 1", {}, "nothing to fit"),
        ("y <= 1", {"degree": 7}, "from 1 to 6"),
        ("y <= 1", {"degree": {"z": 1}}, "no response"),
        ("y <= 1", {"confidence": 95}, "such as 0.95"),
        ("y <= 1", {"inputs": ["a", "a"]}, "twice"),
    ],
)
def test_refusals(run, spec, options, cause):
    with pytest.raises(InputError, match=cause):
        run(spec, **options)


@pytest.mark.parametrize(
    "spec",
    [
        "Total yield (%) >= 12 and a <= 2.5",
        "'Total yield' >= 12 AND A <= 2.5",
        "not total.yield <= 12 and a (K) <= 2.5",
        "Total_yield >= 12 and total_yield >= 0 and A <= 2.5",
    ],
)
def test_a_spec_may_spell_a_column_as_its_header_or_in_any_case(run, spec):
    result = run(spec, header="a (K),b,Total yield (%),z")
    mean = design(*PROBES, 2) @ np.linalg.lstsq(design(A, B, 2), Y, rcond=None)[0]
    assert first_constraint(result) == pytest.approx(np.maximum(12 - mean, PROBES[0] - 2.5))


def test_brackets_are_a_unit_only_where_the_header_agrees(run):
    with pytest.raises(InputError, match="not the unit"):
        run("y (1 - z) >= 3")
    result = run("y >= 1", header="c (A),c (B),y,z", inputs=["c (A)", "c (B)"])
    assert list(load(result).variables) == ["c_A", "c_B"]


def test_columns_that_differ_only_in_case_stay_apart(run):
    assert list(run("A <= 5", header="a,b,y,A").models) == ["A"]


def test_a_piped_table_with_columns_that_differ_in_case_is_read_once():
    source, sink = os.pipe()
    os.write(sink, b"T,t\n0,1\n1,3\n2,5\n3,7\n")
    os.close(sink)
    result = fit(f"/dev/fd/{source}", inputs=["T"], specs=["t <= 4"], degree=1)
    os.close(source)
    assert result.models["t"].r2 == pytest.approx(1)
