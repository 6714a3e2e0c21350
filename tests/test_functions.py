"""`interp`, `logmean`, and the user's own functions."""

from fractions import Fraction
from itertools import pairwise
from random import Random

import mpmath
import numpy as np
import pytest
import sympy as sp
from building import problem
from reference import EXACT, Undefined, holds
from test_intervals import assert_enclosed

import rfeasibility as rf
from rfeasibility.expressions.meaning import interpret
from rfeasibility.expressions.parsing.parser import parse
from rfeasibility.expressions.rewriting import gradients
from rfeasibility.problem.problem_file import read_problem
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.evaluation.convexity import is_convex
from rfeasibility.solvers.evaluation.precise import PreciseTape
from rfeasibility.solvers.evaluation.tape import Tape

LINE = {"x": [0, 10]}


@pytest.fixture(autouse=True)
def _precise():
    with mpmath.workprec(300), np.errstate(all="ignore"):
        yield


def expression_of(text):
    return interpret(parse(text, "xy"), {}).expression


def value_at(x, formula, **sections):
    return rf.check(problem(LINE, [f"{formula} <= 0"], **sections), [[x]]).points[0].psi


def between_rows(x, xs, ys):
    for (x0, y0), (x1, y1) in pairwise(zip(xs, ys, strict=True)):
        if x0 <= x <= x1:
            return y0 + (y1 - y0) * (x - x0) / (x1 - x0)
    raise Undefined


def listed(values):
    return f"[{', '.join(map(str, values))}]"


@pytest.mark.parametrize("rows", [2, 3, 8, 300])
def test_a_table_is_enclosed_tightly_with_its_slopes(rows):
    random = Random(rows)
    xs = [Fraction(x, 10) for x in sorted(random.sample(range(-400, 400), rows))]
    ys = [Fraction(random.randint(-9, 9), 10) for _ in xs]
    slopes = [(y1 - y0) / (x1 - x0) for (x0, y0), (x1, y1) in pairwise(zip(xs, ys, strict=True))]
    expression = expression_of(f"interp(x, {listed(xs)}, {listed(ys)})")
    outputs = [expression, gradients([expression], "x")[0][0]]
    ends = [
        end for end in [*map(float, xs), *(random.uniform(xs[0], xs[-1]) for _ in range(9))] if xs[0] <= end <= xs[-1]
    ]
    lo, hi = np.sort([random.choices(ends, k=60) for _ in "ab"], axis=0)[:, None]
    hi[:, :10] = lo[:, :10]
    for lower, upper in (Tape(outputs, "x").over(lo, hi), PreciseTape(outputs, "x").over(lo, hi, 128)):
        for i, (a, b) in enumerate(zip(map(Fraction, lo[0]), map(Fraction, hi[0]), strict=True)):
            values = [between_rows(x, xs, ys) for x in (a, b)] + [y for x, y in zip(xs, ys, strict=True) if a < x < b]
            touched = [slope for slope, (x0, x1) in zip(slopes, pairwise(xs), strict=True) if x0 <= b and a <= x1]
            for row, exact in enumerate([values, touched]):
                assert min(exact) - 1e-11 <= lower[row, i].item() <= min(exact)
                assert max(exact) <= upper[row, i].item() <= max(exact) + 1e-11


@pytest.mark.parametrize(
    ("xs", "ys"),
    [
        ("[-2, 0, 0.1, 2]", "[y, 2*y + 1, 3, y^2]"),
        ("[y - 2, y, y + 3]", "[1, 5, 2]"),
        ("[-y, 0, 3*y]", "[1, 5, pi]"),
        ("[-3, y, y^2 + 1, pi]", "[1, 5, y, 0]"),
    ],
)
def test_a_table_of_formulas_lies_within_its_bounds_and_planes(xs, ys):
    def function(at):
        rows, values = (eval(text.replace("^", "**").replace("0.1", "tenth"), {**at, **known}) for text in (xs, ys))
        if any(a >= b for a, b in pairwise(rows)):
            raise Undefined
        return between_rows(at["x"], rows, values)

    known, arrays = {"pi": mpmath.pi, "tenth": mpmath.mpf("0.1")}, np.random.default_rng(0)
    lo = arrays.uniform(-3, 3, (2, 150))
    assert_enclosed(f"interp(x, {xs}, {ys})", function, lo, lo + arrays.choice([0, 0.01, 1], lo.shape), Random(0))


def test_a_table_ends_exactly_at_its_first_and_last_rows():
    made = problem({"x": [0.1, 0.7]}, ["interp(x, [0.1,0.3,0.7], [1,2,1,]) <= 2.5"])
    points = rf.check(made, [[0.0999999], [0.1], [0.7], [0.7000001]]).points
    assert [point.feasible for point in points] == [False, True, True, False]
    assert rf.flex(made).flexible is True


def test_a_table_is_convex_only_along_one_line():
    roof = expression_of("interp(x, [0, 1, 2], [0, 1, 0])")
    assert [is_convex(roof, Window.between("x", np.array([0.0]), np.array([end]))) for end in (0.9, 2)] == [True, False]


def test_a_monotone_table_is_inverted():
    equation = "interp(q, [0, 10, 20], [40, 33, 12]) = 5*x"
    made = problem(LINE, ["q <= 15"], states={"q": "free"}, equations=[equation])
    assert holds(rf.volume(made).volume, (40 - 22.5) / 5)


def test_a_table_follows_its_parameters():
    made = problem(LINE, ["interp(x, [0, a, 10], [0, 1, b]) <= 0.5"], parameters={"a": 4, "b": 2})
    assert holds(rf.volume(made, settings={"a": 6}).volume, 3)
    with pytest.raises(rf.InputError, match="out of order"):
        rf.volume(made, settings={"a": 11})


@pytest.mark.parametrize("ratio", [1, 1 + 2**-52, 1 + 1e-9, 1.001, 1.64, 1.66, 9, 1e20, 1e290])
def test_a_log_mean_and_its_slopes_keep_their_digits(ratio):
    mean = expression_of("logmean(x, y)")
    outputs, point = [mean, *gradients([mean], "xy")[0]], np.array([[3.0], [3 * ratio]])
    a, b = map(mpmath.mpf, point[:, 0])
    value = EXACT["logmean"](a, b)
    exact = [value, *((1 - value / u) / mpmath.log(u / v) if a != b else 0.5 for u, v in ((a, b), (b, a)))]
    for lower, upper in (Tape(outputs, "xy").over(point, point), PreciseTape(outputs, "xy").over(point, point, 128)):
        for low, wanted, high in zip(lower[:, 0], exact, upper[:, 0], strict=True):
            assert low <= wanted <= high <= low * (1 + 1e-10)


def test_a_log_mean_is_proven_through_equal_ends():
    made = problem({"a": [10, 30], "b": [10, 30]}, ["logmean(a, b) >= 15"])
    assert holds(rf.flex(made).index, 0.5)


OWN = {
    "h(T)": "c*T + x",
    "twice(x)": "2*x",
    "gap(a, b)": "h(a) - twice(b)",
    "warm(T)": "T > 3",
    "pick(test, a, b)": "if(test, a, b)",
    "seven()": "7",
    "erf(h)": "h + 100",
}


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("h(2)", 2 * 5 + 3),
        ("twice(x + 1)", 8),
        ("twice(twice(10))", 40),
        ("gap(1,4)", 5 + 3 - 8),
        ("if(warm(x), 1, 2)", 2),
        ("pick(warm(x + 1), seven(), log(-x))", 7),
        ("erf(1) + ERF(0)", 101),
    ],
)
def test_a_call_is_its_formula_with_the_arguments_put_in(formula, value):
    assert value_at(3, formula, definitions=OWN, parameters={"c": 5}) == pytest.approx(value)


def test_functions_serve_in_bounds_equations_and_conditions_and_are_saved(tmp_path):
    made = rf.define(
        parameters={"c": 2, "top": "area(c, 3)"},
        variables={"x": [0, "area(top, 2)"]},
        states={"s": "free"},
        definitions={"area(a, b)": "a*b", "below(v, limit)": "v <= limit"},
        equations=["area(s, c) = x"],
        constraints=["below(s, 4)"],
    )
    rf.save(made, tmp_path / "saved.yaml")
    found = rf.volume(rf.load(tmp_path / "saved.yaml"), settings={"c": 3})
    assert holds(found.volume, 12)
    assert found.fraction.value == pytest.approx(12 / 18)


def test_a_long_chain_of_functions_stays_small():
    chain = {"f0(u)": "u + 1"} | {f"f{i + 1}(u)": f"(f{i}(u) + f{i}(u))/2 + 1" for i in range(1500)}
    assert value_at(3, "f1500(x)", definitions=chain) == 1504


def test_a_chain_that_doubles_is_refused(monkeypatch):
    monkeypatch.setattr("rfeasibility.base.limits.EXPANSION", 2000)
    chain = {"f0(u)": "sin(u)"} | {f"f{i + 1}(u)": f"f{i}(f{i}(u))" for i in range(40)}
    with pytest.raises(rf.InputError, match="more than 2000 operations"):
        value_at(3, "f40(x)", definitions=chain)


@pytest.mark.parametrize("name", ["if", "sign", "interp", "pow", "erf", "logmean"])
def test_a_declared_name_beats_a_function(name):
    assert holds(rf.volume(problem({name: [0, 4]}, [f"2*{name} <= 3"])).volume, 1.5)


@pytest.mark.parametrize(
    ("lines", "line", "message"),
    [
        (["f(u): f(u - 1)"], 3, "the function 'f' calls itself. "),
        (["g: f(x)", "f(u): u + g"], 4, "the function 'f' calls itself: f -> g -> f"),
        (["f(a, b): a", "g: f(x)"], 4, "'f' takes 2 arguments, not 1. Write 'f(a, b)'"),
        (["f(a): a", "g: f + 1"], 4, "'f' is a function"),
        (["f(a): a", "g: f(x) + a"], 4, "'a' is not declared"),
        (["friction(a): a", "g: fricton(x)"], 4, "Did you mean 'friction'?"),
        (["f(a, a): a"], 3, "two arguments named 'a'"),
        (["f(0): 1"], 3, "'0' cannot be an argument"),
        (["f(a): a", "f(a, b): b"], 4, "'f' is already defined"),
        (["f(a): interp(a, [0, 2, 1], [1, 2, 3])", "g: f(x)"], 3, "out of order: in its first list, entry 3 (1)"),
        (["g: interp(x, [0, 1, 1], [1, 2, 3])"], 3, "out of order"),
        (["g: interp(x, [0, 1], [1, 2, 3])"], 3, "have 2 and 3 entries"),
        (["g: interp(x, [0, 1,5, 7], [1, 2,5, 3])"], 3, "decimal comma"),
        (["g: interp(x, [0], [1])"], 3, "two or more rows"),
        (["g: interp(x, 0, 1)"], 3, "two lists"),
        (["g: if(x, 1, 2)"], 3, "needs a condition"),
        (["g: if(x > 1, x < 2, x < 3)"], 3, "between numbers, not conditions"),
        (["g: if(x > 1, 2)"], 3, "takes 3 arguments, not 2"),
        (["g: if(x == 1, 2, 3)"], 3, "abs(a - b) <= 0"),
        (["g: if(x > 1, 2, exp(1000))"], 3, "larger than 1e300"),
    ],
)
def test_a_fault_is_named_with_its_line(lines, line, message):
    text = "\n".join(
        ["variables: {x: [0, 1]}", "definitions:", *(f"  {row}" for row in lines), "constraints: [x <= 1]"]
    )
    with pytest.raises(rf.InputError) as raised:
        read_problem(text.encode(), "test.yaml")
    assert message in raised.value.message
    assert raised.value.place.line == line


def test_sympy_gives_cases_and_functions():
    x, t, h = sp.Symbol("x"), sp.Symbol("t"), sp.Function("h")
    cases = sp.Piecewise((1, sp.Eq(t, 2)), (sp.erf(t), t < 3), (sp.sign(t) * t, (t <= 5) & sp.Ne(t, 4)))
    made = rf.define(variables=LINE, definitions={h(t): cases}, constraints=[h(x + 1) <= 0])
    found = [point.psi for point in rf.check(made, [[0], [1], [2], [3], [4], [5]]).points]
    assert found == pytest.approx([float(mpmath.erf(1)), 1, 3, np.inf, 5, np.inf])
