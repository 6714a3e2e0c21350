"""Volumes against Codac, boxes against SCIP, and bulk evaluation against SymPy and numexpr."""

import math
import statistics

import numexpr
import numpy as np
import pyscipopt
import sympy
from codac_rounding import codac, rounding_for_codac
from timing import Row, example, peer_formulas, seconds, timed

import rfeasibility
from rfeasibility.models.build import build_model
from rfeasibility.regions.build import build_region

PEER_SECONDS = 5


def _open_loop(stem):
    """Codac cannot eliminate a control, so it is given example 7's two rows of psi."""
    problem = example(stem)
    formulas = peer_formulas(problem)
    if problem.controls:
        h1, h2, h3 = (f.subs("z", 0) for f in formulas)
        formulas = [(h1 + h3) / 2, (h2 + h3) / 2]
    return problem, formulas


def _codac_expression(formula, variables):
    if not formula.free_symbols:
        return float(formula)
    if formula.is_Symbol:
        return variables[formula.name]
    parts = [_codac_expression(arg, variables) for arg in formula.args]
    if formula.is_Pow:
        return codac.sqr(parts[0]) if formula.exp == 2 else codac.pow(parts[0], int(formula.exp))
    return sum(parts[1:], parts[0]) if formula.is_Add else math.prod(parts[1:], start=parts[0])


def _codac_bounds(problem, formulas, size):
    window = build_model(problem).window
    with rounding_for_codac():
        x = codac.VectorVar(len(window))
        variables = {name: x[i] for i, name in enumerate(window.names)}
        function = codac.AnalyticFunction([x], codac.vec(*(_codac_expression(f, variables) for f in formulas)))
        separator = codac.SepInverse(function, codac.IntervalVector([[-codac.oo, 0]] * len(formulas)))
        box = codac.IntervalVector([[a, b] for a, b in zip(window.lo, window.hi, strict=True)])
        time, paving = timed(lambda: codac.pave(box, separator, size), 1)
        return time, *(sum(b.volume() for b in paving.boxes(kind)) for kind in (paving.inner, paving.bound))


def volumes():
    for stem in ("example2", "example3", "example4", "example7"):
        problem, formulas = _open_loop(stem)
        size, time = 0.2, 0.0
        while time < 0.7 * PEER_SECONDS:
            size *= (max(time / PEER_SECONDS, 0.15) if time else 1) ** (1 / (len(problem.variables) - 1))
            time, inner, boundary = _codac_bounds(problem, formulas, size)
        gap = boundary / (inner + boundary / 2)
        ours, found = timed(lambda stem=stem, gap=gap: rfeasibility.volume(example(stem), rtol=gap / 2).volume, 5)
        assert found.guarantee == "proven" and found.upper - found.lower <= boundary * 1.01
        assert inner <= found.upper and found.lower <= inner + boundary
        yield Row(f"Proven volume, {stem}, gap {gap:.1e}", seconds(ours), f"Codac {seconds(time)}", time / ours, 100)


def _scip_box(problem, formulas):
    window, ends = build_model(problem).window, []
    names = [*window.names, *problem.controls]
    bounds = [*zip(window.lo, window.hi, strict=True)]
    bounds += [(c.lower and float(c.lower.data), c.upper and float(c.upper.data)) for c in problem.controls.values()]
    functions = sympy.lambdify(names, [sympy.N(f) for f in formulas], "math")

    def solve():
        for i in range(len(window)):
            for sense in ("minimize", "maximize"):
                model = pyscipopt.Model()
                model.hideOutput()
                model.setParam("limits/absgap", 1e-6 * window.width[i])
                variables = [model.addVar(lb=lower, ub=upper) for lower, upper in bounds]
                for g in functions(*variables):
                    model.addCons(g <= 0)
                model.setObjective(variables[i], sense)
                model.optimize()
                ends.append(model.getObjVal())

    return timed(solve)[0], ends[: 2 * len(window)]


def boxes():
    ratios = []
    for stem in ("example1-heat", "example2", "example3", "example4", "example7"):
        problem = example(stem)
        time, ends = _scip_box(problem, peer_formulas(problem))
        ours, found = timed(lambda problem=problem: rfeasibility.box(problem).box)
        assert np.allclose([end.value for r in found.values() for end in (r.min, r.max)], ends, atol=1e-3)
        ratios.append(time / ours)
        yield Row(f"Enclosing box, {stem}", seconds(ours), f"SCIP {seconds(time)}", time / ours)
    yield Row("Enclosing box, geometric mean", "", "SCIP", statistics.geometric_mean(ratios), 1)


def evaluation():
    problem = example("example4")
    model = build_model(problem)
    points = model.window.place(np.random.default_rng(0).random((2, 10_000_000)))
    a, b, c = (-f for f in peer_formulas(problem))
    both = (a + b - sympy.Abs(a - b)) / 2
    r = (both + c - sympy.Abs(both - c)) / 2
    ours, psi = timed(lambda: build_region(model).psi(points), 5)
    compiled = sympy.lambdify(model.window.names, r, cse=True)
    names = dict(zip(model.window.names, points, strict=True))
    for name, work, target in (
        ("lambdify", lambda: compiled(*points), 15),
        ("numexpr", lambda: numexpr.evaluate(str(r).replace("Abs", "abs"), names), 1.5),
    ):
        time, values = timed(work)
        assert np.allclose(values, -psi)
        yield Row("R of example4 at 10 million points", seconds(ours), f"{name} {seconds(time)}", time / ours, target)
