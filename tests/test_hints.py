"""A refusal names the real cause, and following its hint gives the model that was meant."""

import json
import math
import re

import pytest
from building import problem

import rfeasibility as api
from rfeasibility.base.errors import suggest

POINT = {"x": 0.3, "y": 1.7, "x1": 2.5, "A": 0.4, "B": -0.6, "R": 8.0, "T": 3.0}
x, y, x1, A, B, R, T = POINT.values()


def load(text, names=POINT):
    return problem({name: [-9, 9] for name in names}, ["value <= 0"], definitions={"value": text})


def refusal(text, names=POINT):
    with pytest.raises(api.InputError) as raised:
        load(text, names)
    return raised.value


def spelling(error):
    return re.search(r"[Ww]rite '([^']*)'", error.fix)[1]


@pytest.mark.parametrize(
    ("text", "cause", "value"),
    [
        ("np.exp(x) + math.pi", "prefix", math.exp(x) + math.pi),
        ("numpy.maximum(x, np.arctan(y))*math.e", "prefix", math.atan(y) * math.e),
        ("=2*x", "Excel", 2 * x),
        ("=POWER(x,2)*PI()", "Excel", x**2 * math.pi),
        ("x.^2 + y .* x1.^2 ./ (y).^3;", "MATLAB", x**2 + y * x1**2 / y**3),
        ("LOG(x,10)", "base", math.log10(x)),
        ("LOG(x+1,10)", "base", math.log10(x + 1)),
        ("2/log(x, y)", "base", 2 / math.log(x, y)),
        ("Log[3, y] Exp[-x]", "round brackets", math.log(y, 3) * math.exp(-x)),
        ("POWER(x,2)", "not a function", x**2),
        ("pow(-x, 2)^3 - POWER(POWER(y, 2), x + 1)", "not a function", x**6 - (y**2) ** (x + 1)),
        ("1.2E–03*x", "dash", 1.2e-3 * x),
        ("1.2*^-3*x", "Mathematica", 1.2e-3 * x),
        ("arsinh(x - y)", "not a function", math.asinh(x - y)),
        ("1/arccosh(y)", "not a function", 1 / math.acosh(y)),
        ("2^arctanh(x)", "not a function", 2 ** math.atanh(x)),
        ("1 - erfc(x)*sgn(y)", "not a function", 1 - math.erfc(x) * math.copysign(1, y)),
        ("1 - erfc(x)", "not a function", 1 - math.erfc(x)),
        ("np.where(y > 0, x, 2)", "prefix", x if y > 0 else 2),
        ("If[y < 0, x, 2]", "round brackets", x if y < 0 else 2),
        ("log₁₀(x) + log_2(y) + log5(y)", "not a function", math.log10(x) + math.log2(y) + math.log(y, 5)),
        ("log 10(x)", "space", math.log10(x)),
        ("1/cot(x) + sec(x)*csch(y)", "not a function", math.tan(x) + 1 / math.cos(x) / math.sinh(y)),
        ("sind(x + y) + acosd(x)", "not a function", math.sin(math.radians(x + y)) + math.degrees(math.acos(x))),
        ("hypot(x, -y)/SUM(x, y) + AVERAGE(x, y)", "not a function", math.hypot(x, y) / (x + y) + (x + y) / 2),
        ("exp2(-x) + fabs(B) + clip(y, 0, 1)", "not a function", 2**-x + 0.6 + 1),
        ("12.5 - 0.9 A + 2.1 B + 0.4 A*B", "operator", 12.5 - 0.9 * A + 2.1 * B + 0.4 * A * B),
        ("12.5 - 0.9A + 0.4AB - 3A² B", "operator", 12.5 - 0.9 * A + 0.4 * A * B - 3 * A**2 * B),
        ("2(x + 1)(y + 1)", "operator", 2 * (x + 1) * (y + 1)),
        ("2x*exp(-A/RT)", "operator", 2 * x * math.exp(-A / (R * T))),
    ],
)
def test_the_corrected_line_has_the_value_meant(text, cause, value):
    error = refusal(text)
    assert cause in error.cause
    assert api.check(load(spelling(error)), [POINT]).points[0].psi == pytest.approx(value, rel=1e-12)


@pytest.mark.parametrize(("point", "feasible"), [([0, 0], True), ([0, 3], False), ([5, 3], False), ([5, 0], True)])
def test_excels_and_and_or_keep_their_grouping(point, feasible):
    window = {"x": [-9, 9], "y": [-9, 9]}
    with pytest.raises(api.InputError, match="between conditions") as raised:
        problem(window, ["AND(OR(x <= 1, x >= 4), y <= 2)"])
    assert api.check(problem(window, [spelling(raised.value)]), [point]).feasible is feasible


def test_a_declared_pi_is_not_offered_for_the_constant():
    assert spelling(refusal("math.pi*pi", ["pi"])) == "π*pi"


def test_a_long_prediction_equation_is_shown_whole(rfeas, write):
    names = "ABCDEFGH"
    terms = [f"0.123456 {a} * {b}" for a in names for b in names]
    text = json.dumps({"variables": {n: [0, 1] for n in names}, "constraints": [" + ".join(terms) + " <= 1"]})
    assert " + ".join(term.replace("6 ", "6*") for term in terms) + " <= 1" in rfeas("check", write(text)).err


@pytest.mark.parametrize(
    ("text", "phrase"),
    [
        ("x if y > 0 else 2", "another 'if'"),
        ("y > 0 ? x : 2", "another 'if'"),
        ("IFS(y > 0, x, y < 0, 2)", "another 'if'"),
        ("interp1([0, 1], [2, 3], x)", "rows of a table"),
        ("dA/dt = -x*A", "under 'dynamics'"),
        ("d(A)/dt", "differential"),
        ("A'(x)", "differential"),
        ("=LOG(x)", "base 10"),
        ("=-x^2", "(-x)^2"),
        ("log(2, x)", "log(x)/log(b)"),
        ("POWER(x;2)", "commas"),
        ("sin^-1(x)", "asin"),
        ("x[0]", "no elements"),
        ("x % 2", "remainder"),
        ("1.2 x 10^-3", "letter x"),
        ("1.2D-03", "Fortran"),
        ("$B$2*x", "spreadsheet"),
        ("1,000*x", "thousands"),
        ("x >= 1 => y <= 2", "implies"),
        ("1/2x", "a/(b*c)"),
        ("x <= 1 y <= 2", "'and'"),
        ("(x + 1)2", "for a power"),
        ("y2", "'y^2' if it is a power"),
        ("E^x", "exp(x)"),
    ],
)
def test_the_cause_is_named(text, phrase):
    assert phrase in refusal(text).message


@pytest.mark.parametrize("name", ["sinc", "erfi", "cosc", "logb", "expm", "expi", "amax", "mod", "atan2", "tanc"])
def test_another_function_is_not_offered(name):
    assert "Did you mean" not in refusal(f"{name}(x)").fix


@pytest.mark.parametrize(
    ("typed", "declared"),
    [
        ("k2", "k1"),
        ("rate_2", "rate_1"),
        ("Tmin", "Tmax"),
        ("dT", "T"),
        ("t", "T"),
        ("CB", "CA"),
        ("flow_B", "flow_A"),
        ("kAB", "kBA"),
        ("Temp0", "Temp"),
        ("dTemp", "Temp"),
        ("x_out", "y_out"),
        ("loguniform", "uniform"),
    ],
)
def test_a_sibling_name_is_not_offered(typed, declared):
    assert "Did you mean" not in refusal(typed, [declared]).fix + suggest(typed, [declared])


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        ("tmax", "Tmax"),
        ("T_max", "Tmax"),
        ("yeild", "yield"),
        ("presure", "pressure"),
        ("k₁", "k_1"),
        ("sqtr(x)", "sqrt"),
    ],
)
def test_a_slip_of_the_keys_is_corrected(typed, meant):
    assert refusal(typed, ["x", "Tmax", "yield", "pressure", "k_1", "k_2"]).fix == f"Did you mean '{meant}'?"
