"""Every printed form of R and psi, read back and compared with the constraints at random points."""

import ctypes
import re
import shutil
import subprocess

import large_problems
import numpy as np
import pytest
import sympy
from building import ROOT, example, problem
from reference import evaluate, read_back

import rfeasibility as rf
from rfeasibility.output import terminal
from rfeasibility.output.formula_files import formula_file
from rfeasibility.problem.problem_file import read_problem

WINDOW = {"x": [0.5, 2], "y": [-2, 2]}
SECTIONS = {"parameters": {"d": 1.5, "n": 2, "e": "2*d"}, "definitions": {"A": "exp(-e/(8.314*x))", "q": "y^n/3"}}
# Constraints, further sections, and psi written by hand.
MODELS = {
    "logic": (
        {"B": "not (q >= A or x*y > d)", "wide band": "-1 <= y - x/d <= 1 or sqrt(x) >= 1.3"},
        {},
        "max(y^2/3 - exp(-2*d/(8.314*x)), x*y - d, min(abs(y - x/d) - 1, 1.3 - sqrt(x)))",
    ),
    "states": (
        {"top": "s <= 2*3^x/4 - q", "low": "-t*d <= 1"},
        {"states": {"s": "free", "t": "free"}, "equations": ["2*(s - x) = d*y", "t = s - A"]},
        "max(x + d*y/2 - 3^x/2 + y^2/3, -(x + d*y/2 - exp(-2*d/(8.314*x)))*d - 1)",
    ),
}


def from_latex(latex):
    """An aligned formula as (name, text) pairs that Python can evaluate."""
    text = re.sub(r"\\(begin|end)\{aligned\}|\\\\\n&\\quad \{\}|&", "", latex)
    text = re.sub(r"\\(?:text|mathrm)\{([^{}]*)\}", lambda match: match[1].replace("\\_", "_"), text)
    text = re.sub(r"_\{(\w+)\}", r"\1", text)
    while r"\frac" in text:
        start = end = text.rindex(r"\frac") + 5
        while end == start or text[start:end].count("{") > text[start:end].count("}"):
            end += 1
        text = f"{text[: start - 5]}{text[start:end]}/{text[end:]}"
    for pattern, plain in (
        (r"\\(left|Bigl)\|", "abs("),
        (r"\\(right|Bigr)\||\}", ")"),
        (r"\\(left|right|Big[lr])", ""),
        (r"\{", "("),
        (r"\\(,|cdot|times)", "*"),
    ):
        text = re.sub(pattern, plain, text)
    return [line.replace("\\", "").strip().split(" = ") for line in text.split("\\\\") if " = " in line]


def forms(result, name, columns, tmp_path):
    """The formula's values in each form. `columns` are in the order of the generated function's arguments."""
    yield read_back(result, columns)
    values = dict(columns)
    for left, right in from_latex(result.latex):
        values[left] = evaluate(right, values)
    yield values["R" if name == "r" else name]
    yield sympy.lambdify(sympy.symbols(list(columns)), result.to_sympy())(*columns.values())
    exec(formula_file(result, "python"), scope := {})
    yield list(map(scope[name], *columns.values()))
    if shutil.which("cc"):
        (source := tmp_path / f"{name}.c").write_text(formula_file(result, "c"))
        subprocess.run(["cc", "-shared", "-fPIC", source, "-o", source.with_suffix(".so"), "-lm"], check=True)
        function = getattr(ctypes.CDLL(str(source.with_suffix(".so"))), name)
        function.restype, function.argtypes = ctypes.c_double, [ctypes.c_double] * len(columns)
        yield list(map(function, *columns.values()))


def random_columns(**ranges):
    random = np.random.default_rng(0)
    return {name: random.uniform(*ends, 60) for name, ends in ranges.items()}


@pytest.mark.parametrize("options", [{}, {"expand": True}, {"keep": ["d"]}, {"prune": True, "expand": True}])
@pytest.mark.parametrize("model", MODELS)
def test_every_form_agrees_with_the_constraints(model, options, tmp_path):
    constraints, sections, by_hand = MODELS[model]
    given = problem(WINDOW, constraints, **SECTIONS, **sections)
    columns = random_columns(**WINDOW, **({"d": (-3, 3)} if "keep" in options else {}))
    expected = evaluate(by_hand, {"d": 1.5} | columns)
    for values in forms(result := rf.psi(given, **options), "psi", columns, tmp_path):
        assert values == pytest.approx(expected)
    assert bool(result.steps) != ("expand" in options)
    smooth = list(forms(rf.simplify(given, alpha=0.25, **options), "r", columns, tmp_path))
    assert ((smooth[0] >= 0) == (expected <= 0)).all()
    assert all(values == pytest.approx(smooth[0]) for values in smooth)
    assert read_back(rf.simplify(given, **options), columns) == pytest.approx(-expected)


@pytest.mark.parametrize("prune", [False, True])
@pytest.mark.parametrize("first", ["x - z - d", "x - d*z", "x*y - (d - x)*z"])
def test_psi_and_its_law_hold_for_any_value_of_a_kept_parameter(first, prune):
    rows = [first, "z - y - 1"]
    given = problem(WINDOW, [f"{row} <= 0" for row in rows], parameters={"d": 3}, controls={"z": [-1, 2]})
    result, columns = rf.psi(given, keep=["d"], prune=prune), random_columns(**WINDOW, d=(-5, 5))
    worst = f"max({', '.join(rows)})"
    best = evaluate(worst, columns | {"z": np.linspace(-1, 2, 30001)[:, None]}).min(axis=0)
    z = read_back(result, columns, result.controls["z"])
    assert read_back(result, columns) == pytest.approx(best, abs=1e-3)
    assert evaluate(worst, columns | {"z": z}) == pytest.approx(best, abs=1e-3)
    assert not result.domain and (np.abs(z - 0.5) <= 1.5 + 1e-9).all()


@pytest.mark.parametrize("expand", [False, True])
def test_choices_tables_and_own_functions_read_back(expand):
    definitions = {"h(T, m)": "T^m + d", "up": "not 0 < y"}
    rows = ["if(up or x > 1, h(y, n), cbrt(y)) <= 2", "interp(x, [0, 1, 2], [1, 3, d]) >= logmean(x, 3)"]
    given = problem(WINDOW, rows, parameters={"d": 1.5, "n": 2}, definitions=definitions)
    result, (x, y) = rf.simplify(given, expand=expand), random_columns(**WINDOW).values()
    first = 2 - np.where((y <= 0) | (x > 1), y**2 + 1.5, np.cbrt(y))
    expected = np.minimum(first, np.interp(x, [0, 1, 2], [1, 3, 1.5]) - (x - 3) / np.log(x / 3))
    assert sympy.lambdify(sympy.symbols("x y"), result.to_sympy())(x, y) == pytest.approx(expected)
    steps = {step.name: step.expression for step in result.steps}
    again = problem(WINDOW, {"again": f"{result.expression} >= 0"}, definitions=steps)
    assert [point.r for point in rf.check(again, np.c_[x, y]).points] == pytest.approx(expected)


def test_a_sign_that_must_be_assumed_is_stated():
    given = problem(WINDOW, ["d*z >= x", "-d*z >= y - e"], parameters={"d": 3, "e": 1}, controls={"z": "free"})
    result = rf.psi(given, keep=["d", "e"])
    assert result.domain == ("d > 0",) and "  where d > 0" in result.lines
    assert read_back(result, {"x": 1, "y": 2, "d": 7, "e": -5}) == pytest.approx(4)


@pytest.mark.parametrize("options", [["--keep", "theta"], ["--keep", "d", "--set", "d=1"]])
def test_only_a_free_parameter_can_be_kept(rfeas, options):
    ran = rfeas("psi", ROOT / "problems/paper/example5-one-control.yaml", *options)
    assert ran.code == 2 and "--keep" in ran.err


def test_example_6_is_the_larger_of_two_rows():
    result = rf.psi(example("example6"), prune=True, expand=True)
    assert result.expression == "max((1 - theta)/2, 2*theta - 4)"
    assert result.controls == {"z": "max((3*theta - 1)/2, 4*theta - 5)"}


@pytest.mark.parametrize("path", sorted(ROOT.glob("problems/paper/*.yaml")), ids=lambda path: path.stem)
def test_the_papers_examples_fit_90_columns(path):
    given = rf.load(path)
    assert max(map(len, [*terminal.simplify(rf.simplify(given)), *terminal.psi(rf.psi(given))])) <= 90


def test_the_users_names_numbers_and_forms_stay():
    result = rf.simplify(example("batch-reactor"))
    assert result.lines[:4] == ("R = 8.314", "E1 = 60000", "E2 = 80000", "k1 = 4e7*exp(-E1/(R*T))")
    assert result.lines[-2] == "pure_product = 0.1 - impurity" and result.lines[-1].startswith("R_region = ")


def test_only_unproven_domain_conditions_are_shown():
    result = rf.simplify(problem({"k1": [1, 3], "k2": [2, 4]}, ["log(k1)/(k2*(k1 - k2)) <= 1"]))
    assert result.lines[1:] == ("  where k1 != k2",) and r"k_{1} \neq k_{2}" in result.latex
    assert result.domain == ("k1 > 0", "abs(k2*(k1 - k2)) > 0")


@pytest.mark.parametrize("command", [rf.simplify, rf.psi])
def test_expand_falls_back_where_one_expression_would_explode(command):
    result = command(read_problem(large_problems.doubling(60).encode(), "p.yaml"), expand=True)
    assert len(result.steps) == 61 and "in steps" in result.notes[-1]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_fits_the_page_of_an_article(tmp_path):
    problems = [rf.load(ROOT / "tests/released/fit-confidence.yaml"), example("example7"), example("batch-reactor")]
    results = [rf.simplify(given, expand=expand) for given in problems for expand in (False, True)]
    body = "\n".join(rf"\[{result.latex}\]" for result in results)
    (tmp_path / "a.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{amsmath}}\begin{{document}}{body}\end{{document}}"
    )
    ran = subprocess.run(
        ["pdflatex", "-interaction=nonstopmode", "a.tex"], cwd=tmp_path, capture_output=True, text=True
    )
    assert ran.returncode == 0 and r"Overfull \hbox" not in ran.stdout, ran.stdout[-1500:]


def test_a_notebook_shows_formulas_tables_and_pictures(tmp_path):
    given = problem(WINDOW, {"<b>": "x + y <= 1"})
    formula, picture = rf.simplify(given), rf.plot(given, output=tmp_path / "p.png")
    assert formula._repr_latex_() == r"$\displaystyle R = 1 - x - y$" and formula._repr_html_() is None
    assert picture._repr_png_() == (tmp_path / "p.png").read_bytes() and picture._repr_html_() is None
    for result in (rf.check(given, [[1, 1]]), rf.flex(given)):
        assert "<table>" in (html := result._repr_html_()) and "&lt;b&gt;" in html and "<b>" not in html
