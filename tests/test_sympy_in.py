"""SymPy objects in `define`."""

import math
from fractions import Fraction

import pytest
import sympy as sp
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from sympy.codegen.cfunctions import log2, log10

import rfeasibility as rf

x, y, a, s = sp.symbols("x y a s")
SQUARE = {x: (-2, 2), y: (-2, 2)}
HALF = sp.Rational(1, 2)


def value_at(expression, at_x, at_y):
    problem = rf.define(variables=SQUARE, definitions={"d": expression}, constraints=["d <= 0"])
    return rf.check(problem, [(at_x, at_y)]).points[0].psi


def test_every_kind_of_entry_takes_sympy(tmp_path):
    positive = sp.Symbol("y", positive=True)
    problem = rf.define(
        parameters={a: sp.Rational(3, 2)},
        variables={x: (-sp.pi, sp.E), positive: sp.Tuple(sp.Float(-2.1), 2 * a)},
        states={s: (-sp.oo, sp.oo)},
        equations=[sp.Eq(s, x**2 + positive**2)],
        constraints={"disc": s <= 1, "corner": sp.Not(sp.And(x > 0, y > 0))},
    )
    assert rf.volume(problem).volume.value == pytest.approx(3 * math.pi / 4, rel=1e-3)
    rf.save(problem, tmp_path / "p.yaml")
    lines = (tmp_path / "p.yaml").read_text().splitlines()
    expected = ["a: 3/2", "x: [-pi, exp(1)]", "y: [-2.1, 2*a]", "s: [-inf, inf]", "- s = x^2 + y^2"]
    assert {f"  {line}" for line in [*expected, "corner: not (x > 0 and y > 0)"]} <= set(lines)


@pytest.mark.parametrize(
    ("expression", "text"),
    [
        (1 - sp.exp(-2 * x / (3 * y)), "1 - exp(-2*x/(3*y))"),
        (0.1 * x - y / 2, "0.1*x - y/2"),
        (1 / sp.sqrt(x + 1), "1/sqrt(x + 1)"),
        ((x**y) ** HALF - x ** sp.Rational(1, 3), "-x^(1/3) + sqrt(x^y)"),
        (sp.Max(x, y, 1), "max(1, x, y)"),
        (sp.Or(sp.And(x <= 1, y <= 1), x >= 2), "x >= 2 or (x <= 1 and y <= 1)"),
        (sp.Float("0.1", 30) * x + sp.Float("0.3", 4), "0.1*x + 0.3"),
    ],
)
def test_the_text_is_what_a_person_would_write(expression, text):
    assert rf.define(variables=SQUARE, definitions={"d": expression}).definitions["d"].text == text


FUNCTIONS = [sp.sqrt, sp.exp, sp.log, log10, log2, sp.sin, sp.cos, sp.tan, sp.asin, sp.acos, sp.atan, sp.Abs]
FUNCTIONS += [sp.sinh, sp.cosh, sp.tanh, sp.asinh, sp.atanh, sp.cot, sp.sec, sp.csc, sp.coth, sp.sech, sp.csch]


@pytest.mark.parametrize(
    "expression",
    [
        *(y / function(x) for function in FUNCTIONS),
        sp.acosh(y),
        sp.Min(x, y),
        sp.Abs(sp.exp(x)),
        sp.log(x, 3, evaluate=False),
        sp.UnevaluatedExpr(x - y) * 2,
    ],
    ids=str,
)
def test_functions_keep_their_values(expression):
    assert value_at(expression, 0.3, 1.7) == pytest.approx(float(expression.doit().subs({x: 0.3, y: 1.7})))


def _compounds(parts):
    pairs = st.tuples(parts, parts, st.booleans())
    powers = st.tuples(parts, st.sampled_from([-2, -1, 2, 3, HALF, -HALF, y, -y]), st.booleans())
    return st.one_of(
        pairs.map(lambda p: sp.Add(p[0], p[1], evaluate=p[2])),
        pairs.map(lambda p: sp.Mul(p[0], p[1], evaluate=p[2])),
        powers.map(lambda p: sp.Pow(p[0], p[1], evaluate=p[2])),
    )


ATOMS = [x, y, -x, sp.pi, sp.S(-1), sp.S(2), sp.Rational(-2, 3), sp.Rational(1, 7), sp.Float(-1.5), sp.Float(0.25)]


@settings(max_examples=100)
@given(st.recursive(st.sampled_from(ATOMS), _compounds, max_leaves=8))
def test_brackets_and_signs_keep_the_value_even_if_sympy_has_not_tidied(expression):
    values = [complex(part.evalf(subs={x: 0.3, y: 1.7})) for part in sp.preorder_traversal(expression)]
    assume(all(value.imag == 0 and 1e-6 < abs(value) < 1e6 for value in values))
    assert value_at(expression, 0.3, 1.7) == pytest.approx(values[0].real, rel=1e-6)


def test_a_float_is_its_shortest_decimal():
    assert rf.define(variables={x: (0, sp.Float(0.1))}).variables["x"].upper.data == Fraction(1, 10)


def test_the_constant_pi_and_a_symbol_of_that_name_stay_apart():
    problem = rf.define(variables={"pi": (0, 10)}, constraints=[sp.Symbol("pi") <= sp.pi])
    assert rf.volume(problem).volume.value == pytest.approx(math.pi, rel=1e-3)


@pytest.mark.parametrize(
    ("condition", "phrase"),
    [
        (sp.Integral(x, x) <= 1, "SymPy's Integral"),
        (sp.Le(sp.I * x, 1, evaluate=False), "SymPy's I "),
        (sp.Function("f")(x) <= 1, "Function 'f'"),
        (sp.Function("exp")(x) <= 1, "Function 'exp'"),
        (sp.Ne(x, 1), "SymPy's Ne"),
        (sp.Eq(x, 1), "belongs under 'equations'"),
        (sp.Symbol("x", positive=True) >= 0, "reduced this condition to True"),
        (x == y, "sympy.Eq"),
        (sp.Xor(x > 0, y > 0), "SymPy's Xor"),
        (sp.floor(x) <= 1, "SymPy's floor"),
        (x + sp.oo * y <= 1, "SymPy's oo"),
        (sp.GoldenRatio * x <= 1, "SymPy's GoldenRatio"),
        (sp.Dummy("x") <= 1, "SymPy's Dummy"),
        (sp.IndexedBase("x")[1] <= 1, "SymPy's Indexed"),
        (sp.Symbol("x + y") <= 1, "Symbol 'x + y' is not declared"),
        (sp.Symbol("pi") <= x, "Symbol 'pi' is not declared"),
        (sp.Interval(0, 1), "SymPy's Interval"),
    ],
    ids=lambda item: item if isinstance(item, str) else "",
)
def test_what_cannot_be_held_is_refused_by_name(condition, phrase):
    with pytest.raises(rf.InputError) as caught:
        rf.define(variables=SQUARE, constraints={"c": condition})
    assert str(caught.value).startswith("constraints['c']: ")
    assert phrase in str(caught.value)
