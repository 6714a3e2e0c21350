"""psi and the flexibility index of linear networks, against an LP per point and the active-set MILP."""

from itertools import pairwise

import numpy as np
import pyscipopt
import sympy
from scipy.optimize import Bounds, LinearConstraint, linprog, milp
from timing import Row, example, seconds, timed

import rfeasibility
from rfeasibility.analysis.flex.deviations import box_set
from rfeasibility.models.build import build_model
from rfeasibility.regions.build import build_region
from rfeasibility.solvers.sets.uncertainty_sets import floats

BIG = 350.0  # just above the widest slack
PATIENCE = 20  # seconds allowed to a MILP solver


def _matrices(problem):
    """The file's equations and inequalities, each as (matrix of unknowns, matrix of variables, constants)."""
    symbols = {name: sympy.Symbol(name) for name in [*problem.controls, *problem.states, *problem.variables]}
    equations = [" - (".join(item.text.split("=")) + ")" for item in problem.equations.values()]
    rows = []
    for item in problem.constraints.values():
        sides = item.text.split("<=") if "<=" in item.text else item.text.split(">=")[::-1]
        rows += [f"{left} - ({right})" for left, right in pairwise(sides)]
    split = len(symbols) - len(problem.variables)
    for texts in (equations, rows):
        matrix, right = sympy.linear_eq_to_matrix([sympy.sympify(t, symbols) for t in texts], list(symbols.values()))
        matrix = np.array(matrix, dtype=float)
        yield matrix[:, :split], matrix[:, split:], -np.array(right, dtype=float)[:, 0]


def psi_at_points():
    problem = example("ieee-14")
    (e_z, e_x, e_0), (g_z, g_x, g_0) = _matrices(problem)
    points = build_model(problem).window.place(np.random.default_rng(0).random((len(problem.variables), 10_000)))
    equalities, rows = np.column_stack([e_z, np.zeros(len(e_z))]), np.column_stack([g_z, -np.ones(len(g_z))])
    cost = np.append(np.zeros(e_z.shape[1]), 1)

    def one_by_one():
        return [linprog(cost, rows, -g_x @ x - g_0, equalities, -e_x @ x - e_0, (None, None)).fun for x in points.T]

    ours, values = timed(lambda: build_region(build_model(problem)).psi(points))
    time, expected = timed(one_by_one, 1)
    assert np.allclose(values, expected)
    yield Row("psi of ieee-14 at 10,000 points", seconds(ours), f"linprog {seconds(time)}", time / ours, 20)


def _active_set_program(problem):
    """Grossmann and Floudas's MILP, over (index, x, z, slacks, multipliers, equation multipliers, active flags)."""
    (e_z, e_x, e_0), (g_z, g_x, g_0) = _matrices(problem)
    uncertainty = box_set(build_model(problem))
    (m, k), n, q = g_z.shape, g_x.shape[1], len(e_z)
    sizes, rows = [1, n, k, m, m, q, m], []

    def add(lower, upper, **blocks):
        count = len(next(iter(blocks.values())))
        parts = [blocks.get(name, np.zeros((count, size))) for name, size in zip("dxzslmy", sizes, strict=True)]
        rows.append((np.hstack(parts), np.broadcast_to(lower, count), np.broadcast_to(upper, count)))

    add(-e_0, -e_0, x=e_x, z=e_z)
    add(-g_0, -g_0, x=g_x, z=g_z, s=np.eye(m))
    add(0, 0, l=g_z.T, m=e_z.T)
    add(1, 1, l=np.ones((1, m)))
    add(-np.inf, 0, l=np.eye(m), y=-np.eye(m))
    add(-np.inf, BIG, s=np.eye(m), y=BIG * np.eye(m))
    add(-np.inf, k - q + 1, y=np.ones((1, m)))
    add(-np.inf, uncertainty.nominal, x=np.eye(n), d=-floats(uncertainty.up)[:, None])
    add(uncertainty.nominal, np.inf, x=np.eye(n), d=floats(uncertainty.down)[:, None])
    lower, upper = np.repeat([0, -np.inf, -np.inf, 0, 0, -np.inf, 0], sizes), np.repeat([np.inf] * 6 + [1], sizes)
    return *map(np.concatenate, zip(*rows, strict=True)), lower, upper, np.repeat([0] * 6 + [1], sizes)


def _highs(matrix, least, most, lower, upper, binary):
    rows = LinearConstraint(matrix, least, most)
    cost, limits = np.eye(len(lower))[0], Bounds(lower, upper)
    found = milp(cost, constraints=rows, bounds=limits, integrality=binary, options={"time_limit": PATIENCE})
    return found.fun if found.success else None


def _scip(matrix, least, most, lower, upper, binary):
    model = pyscipopt.Model()
    model.hideOutput()
    model.setParam("limits/time", PATIENCE)
    variables = [model.addVar(lb=a, ub=b, vtype="CB"[flag]) for a, b, flag in zip(lower, upper, binary, strict=True)]
    for row, a, b in zip(matrix, least, most, strict=True):
        model.addCons((pyscipopt.quicksum(row[i] * variables[i] for i in np.flatnonzero(row)) <= b) >= a)
    model.setObjective(variables[0])
    model.optimize()
    return model.getObjVal() if model.getStatus() == "optimal" else None


def flexibility():
    """Ours is the whole of `flex`, test and ranking included. The MILP gives the index alone."""
    for stem in ("linear-network", "ieee-14"):
        problem = example(stem)
        program = _active_set_program(problem)
        ours, found = timed(lambda problem=problem: rfeasibility.flex(problem), 5)
        for name, solver in (("SCIP", _scip), ("HiGHS", _highs)):
            time, index = timed(
                lambda solver=solver, program=program: solver(*program), 1 if len(program[0]) > 100 else 5
            )
            assert index is None or abs(index - found.index.value) < 1e-3 * index
            peer = f"{name} MILP {seconds(time)}{', unfinished' * (index is None)}"
            yield Row(f"flex, {stem}", seconds(ours), peer, time / ours, 1)
