import math

import pytest
from building import problem
from commands import SQUARE, assert_refused

import rfeasibility as api

NAMES = ["E", "I", "S", "N", "O", "Q", "beta", "gamma", "lambda", "yield", "pi", "e", "NO", "on", "θ1", "µ", "ΔT"]


def verdict(constraint, x):
    return api.check(problem({"x": [-9, 9]}, {"c": constraint}), [[x]]).points[0]


@pytest.mark.parametrize("name", NAMES)
def test_a_declared_name_is_ordinary(rfeas, write, name):
    file = write(f"variables:\n  {name}: [0, 4]\nconstraints:\n  c: 2*{name} <= 3\nexpect: []\n")
    assert rfeas("check", file, "--point", f"{name}=1", "--json").json["points"][0]["psi"] == -1
    assert rfeas("check", file, "--set", f"{name}=2").code == 1
    assert rfeas("check", file, "--points", write(f"{name}\n1\n", "points.csv")).code == 0
    assert rfeas("simplify", file, "--json").json["expression"] == f"3 - 2*{name}"
    assert rfeas("psi", file, "--json").json["expression"] == f"2*{name} - 3"
    assert rfeas("volume", file, "--json").json["volume"]["value"] == pytest.approx(1.5, rel=1e-3)
    assert rfeas("box", file, "--json").json["box"][name]["max"]["value"] == pytest.approx(1.5, rel=1e-3)
    assert rfeas("sample", file, "--samples", 2).out.splitlines()[0] == name


def test_the_constant_pi_prints_apart_from_a_declared_pi():
    assert api.psi(problem({"pi": [0, 4]}, ["pi <= π"])).expression == "pi - PI"


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("10^-3", 0.001),
        ("2^3^2", 512),
        ("2**3**2", 512),
        ("-x^2", -9),
        ("1.5E+3", 1500),
        (".5", 0.5),
        ("x − 1", 2),
        ("2×x·x", 18),
        ("x²", 9),
        ("x⁻¹", 1 / 3),
        ("x\xa0+\xa01", 4),
        ("EXP(x)", math.exp(3)),
        ("Sqrt(x)", math.sqrt(3)),
        ("ln(x) + log(x)", 2 * math.log(3)),
        ("36/x/2*x", 18),
        ("x" + "/2" * 40 + "*2" * 41, 6),
    ],
)
def test_value(text, value):
    assert verdict(f"{text} <= 0", 3).psi == pytest.approx(value, rel=1e-14)


@pytest.mark.parametrize(
    ("constraint", "x", "feasible"),
    [
        ("x ≤ 1", 2, False),
        ("x ≥ 1", 2, True),
        ("x >= 0 AND x <= 1", 2, False),
        ("NOT x <= 0 Or x <= -5", 2, True),
        ("x <= 0 or log(x) <= 1", -1, True),
        ("not log(x) <= 1", -1, False),
        ("x + 0.2 <= 0.3", 0.1, True),
        ("x <= 1e-12", 2e-12, False),
        ("(exp(x) - 1)/x >= 2", 1e-17, False),
        ("(exp(x) - 1)/x >= 0.9", 1e-17, True),
        ("((x - 1)/log(x) - 1.01)/(1 + x) >= 0", 1 + 2e-15, False),
        ("(x - 0.3)/(1 + x) + (x - 0.3)/(2 + x) <= 0", 0.3, True),
        ("1 <= 2", 0, True),
        ("x^2 >= 0", 0, True),
        ("2 <= 1", 0, False),
    ],
)
def test_verdict(constraint, x, feasible):
    assert verdict(constraint, x).feasible is feasible


@pytest.mark.parametrize(
    ("constraint", "x", "needs"),
    [("sqrt(x)^2 <= 1", -1, "x >= 0"), ("x/x <= 2", 0, "abs(x) > 0"), ("0*log(x) <= 1", -1, "x > 0")],
)
def test_undefined_as_written_is_infeasible(rfeas, write, constraint, x, needs):
    file = write(f"variables: {{x: [-2, 2]}}\nconstraints:\n  c: {constraint}\n")
    ran = rfeas("check", file, "--point", f"x={x}")
    assert (ran.code, ran.err) == (1, "")
    assert f"c is undefined here: it needs {needs}" in ran.out
    assert rfeas("psi", file, "--point", f"x={x}", "--json").json["points"][0]["feasible"] is False
    assert rfeas("simplify", file, "--json").json["domain"] == [needs]


def test_a_domain_under_or_is_not_said_to_bound_the_region():
    assert "other side decides" in api.simplify(problem({"x": [-2, 2]}, ["x <= 0 or log(x) <= 1"])).notes[0]
    assert not api.simplify(problem({"x": [-2, 2]}, ["log(x) <= 1"])).notes


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        ("2x <= 1", "'2*x'"),
        ("2(x + 1) <= 1", "'2*(...)'"),
        ("x <= 0,5", "0.5"),
        ("x <= max(0,5, y)", "decimal comma"),
        ("x <= 1 000", "no separators"),
        ("x <= 5 kg", "units"),
        ("x =< 1", "'<='"),
        ("x + 1", "'x + 1 <= 0'"),
        ("x == 1", "'<=' or '>='"),
        ("0 <= x >= y", "'and'"),
        ("(x <= 1) + 1 <= 2", "condition is used as a number"),
        ("sqr(x) <= 1", "'sqrt'"),
        ("__import__('os')", "not a function"),
        ("x.real <= 1", "no parts"),
        ("x <= 9^9^9", "exponent"),
        ("x <= exp(exp(exp(exp(9))))", "larger than 1e300"),
        ("x <= exp(600)*cosh(600)", "larger than 1e300"),
        ("x <= exp(exp(exp(9 + sqrt(pi - 3))))", "larger than 1e300"),
    ],
)
def test_refusal(rfeas, write, text, phrase):
    assert_refused(rfeas, write(f"{SQUARE}constraints:\n  c: {text}\n"), 5, phrase)


def test_a_mistyped_name_gets_a_suggestion(rfeas, write):
    file = write(f"parameters: {{Tmax: 1}}\n{SQUARE}constraints:\n  c: x <= Tmx\n")
    assert_refused(rfeas, file, 6, ":6:11:", "Did you mean 'Tmax'?")
