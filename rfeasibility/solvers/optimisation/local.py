"""Local optimisation. It only proposes points and multipliers: every bound is then proven by intervals."""

import math
import warnings
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from rfeasibility.expressions.algebra import linear, multiply, number, subtract
from rfeasibility.expressions.graph import Node, symbol
from rfeasibility.expressions.intervals import Array
from rfeasibility.expressions.logic import conjuncts, fold_conditions, leaves
from rfeasibility.expressions.rewriting import gradients
from rfeasibility.solvers.budget import Budget
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.evaluation.convexity import hessian, is_convex
from rfeasibility.solvers.evaluation.tape import Tape
from rfeasibility.solvers.optimisation.interior_point import local_minima
from rfeasibility.solvers.relaxation.derivatives import Expansion
from rfeasibility.solvers.relaxation.factorable import Factorable
from rfeasibility.solvers.sets.formula import Formula
from rfeasibility.solvers.sets.sublevel_set import SublevelSet

_MOST_ROWS = 150  # the constraints nearest to failing
_SNAP = 1e-7  # of the window; an interior-point method ends about this near to a bound that holds it
_CALLS_PER_STEP = 8  # of SLSQP, its line search and the double count of a set that charges for itself included

ValuesAndSlopes = Callable[[Array], tuple[Array, Array]]


def slsqp(evaluate: ValuesAndSlopes, start: Array, lower: Array, upper: Array, iterations: int = 80) -> Array:
    """Minimise the first value of `evaluate` (values, Jacobian), keeping the others <= 0."""
    from scipy.optimize import Bounds, minimize

    last: dict[bytes, tuple[Array, Array]] = {}

    def at(x: Array) -> tuple[Array, Array]:
        if x.tobytes() not in last:
            last.clear()
            values, slopes = evaluate(np.clip(x, lower, upper))
            last[x.tobytes()] = (
                np.nan_to_num(values, nan=1e6, posinf=1e6, neginf=-1e6),
                np.nan_to_num(slopes, posinf=0, neginf=0),
            )
        return last[x.tobytes()]

    rows: dict[str, Any] = {"type": "ineq", "fun": lambda x: -at(x)[0][1:], "jac": lambda x: -at(x)[1][1:]}
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        found = minimize(
            lambda x: (at(x)[0][0], at(x)[1][0].copy()),
            start,
            jac=True,
            method="SLSQP",
            bounds=Bounds(lower, upper),
            constraints=[rows] if len(at(start)[0]) > 1 else [],
            options={"maxiter": iterations, "ftol": 1e-14},
        )
    return np.clip(found.x, lower, upper) if np.isfinite(found.x).all() else start


def _branch_at(condition: Node, names: tuple[str, ...], point: Array) -> list[Node]:
    """The leaves of the branch that is nearest to holding at a point."""
    atoms = [leaf for leaf in leaves(condition) if leaf.op != "nonzero"]
    values = dict(zip(atoms, Tape([leaf.args[0] for leaf in atoms], names).at(point[:, None])[:, 0], strict=True))

    def join(op: str, parts: list[tuple[float, set[Node]]]) -> tuple[float, set[Node]]:
        if op == "any":
            return min(parts, key=lambda part: part[0], default=(math.inf, set()))
        return max((part[0] for part in parts), default=-math.inf), set().union(*(part[1] for part in parts))

    chosen = fold_conditions([condition], lambda leaf: (values.get(leaf, -math.inf), {leaf}), join)[0][1]
    return sorted((leaf for leaf in atoms if leaf in chosen), key=lambda leaf: -values[leaf])[:_MOST_ROWS]


def lagrangian(objective: Node, atoms: Sequence[Node], multipliers: Array) -> Node:
    """The objective plus non-negative multiples of some constraints: never above it where they hold."""
    pairs = zip(multipliers.tolist(), atoms, strict=True)
    return linear([(1, objective), *((Fraction(w), atom.args[0]) for w, atom in pairs if 1e-200 < w < 1e200)])


def on_nearby_bounds(points: Array, window: Window) -> Array:
    """Points, (axes, n), with each coordinate that nearly touches a bound put on it; and then the same as they were."""
    near = _SNAP * window.width[:, None]
    snapped = np.where(points < window.lo[:, None] + near, -np.inf, points)
    return window.clip(np.hstack([np.where(points > window.hi[:, None] - near, np.inf, snapped), points]))


def solved_locally(
    objective: Node, condition: Node, window: Window, start: Array, budget: Budget
) -> tuple[Array, Node]:
    """Points, (axes, n), at a local minimum over the branch of the condition at `start`; and its Lagrangian."""
    atoms, required = _branch_at(condition, window.names, start), set(conjuncts(condition))
    form, box = Factorable([objective, *(atom.args[0] for atom in atoms)], window.names), window.outer
    steps = int(np.clip(budget.left / (2e4 * len(form.layers) + 1), 8, 40))
    found = local_minima(
        form, form.outputs[:1], np.ones(1), form.outputs[1:], (box.lo, box.hi), start[:, None], steps=steps
    )
    weights = found.multipliers[:, 0] * np.array([atom in required for atom in atoms])
    return on_nearby_bounds(found.points, window), lagrangian(objective, atoms, weights)


def local_minimum(objective: Node, region: SublevelSet, window: Window, start: Array, budget: Budget) -> Array:
    """Points of shape (axes, n) at and near a local minimum over a set, some of which should lie inside it."""
    if isinstance(region, Formula):
        return solved_locally(objective, region.condition, window, start, budget)[0]
    size, tape, step = len(window), Tape([objective], window.names), region.difference_step

    def values_and_slopes(unit: Array) -> tuple[Array, Array]:
        steps = np.where(unit < 0.5, step, -step)  # into the window, outside which the set may mean nothing
        points = window.place(unit[:, None] + np.column_stack([np.zeros(size), np.diag(steps)]))
        budget.spend(region.point_cost, size + 1)
        values = np.clip(np.vstack([tape.at(points), region.rows(points)]), -1e30, 1e30)
        return values[:, 0], (values[:, 1:] - values[:, :1]) / steps

    first = (start - window.lo) / window.width
    scale = np.linalg.norm(values_and_slopes(first)[1], axis=1)
    scale = np.where(scale > 0, scale, 1.0)

    def scaled(unit: Array) -> tuple[Array, Array]:
        values, slopes = values_and_slopes(unit)
        return values / scale, slopes / scale[:, None]

    iterations = int(np.clip(budget.left / (_CALLS_PER_STEP * (size + 1 + budget.overhead) * region.point_cost), 2, 30))
    best = window.place(slsqp(scaled, first, np.zeros(size), np.ones(size), iterations)[:, None])
    return window.clip(best + (start[:, None] - best) * np.append(0, np.geomspace(1e-9, 0.1, 9)))


def may_be_convex(form: Factorable, weights: Array, window: Window) -> bool:
    """Whether samples allow the columns' sum under these weights, (columns, 1), to be convex. A proof is dear."""
    points = window.place(np.random.default_rng(0).random((len(window), 4)))
    hessians = Expansion(form, points, np.arange(len(window))).hessian(np.repeat(weights, points.shape[1], axis=1))
    with np.errstate(all="ignore"):
        hessians *= np.outer(window.width, window.width)
    if not np.isfinite(hessians).all():
        return False
    curvatures = np.linalg.eigvalsh(hessians)
    return bool(curvatures.min() >= -1e-12 * curvatures.max())


def convex_minimum(function: Node, near: Array, window: Window) -> float:
    """A proven lower bound over the window, from a tangent plane if the function is convex there; else -inf."""
    form = Factorable([function], window.names)
    if form.solver_cost or not may_be_convex(form, np.eye(form.size, 1, -form.outputs[0]), window):
        return -math.inf
    if not is_convex(function, window):
        return -math.inf
    names, box = window.names, window.outer
    slopes = gradients([function], names)[0]
    slope_tape, curvature = Tape(slopes, names), hessian(function, names)
    point, best = window.clip(near[:, None])[:, 0], -math.inf
    for _ in range(4):
        exact = dict(zip(names, map(number, point.tolist()), strict=True))
        tangent = linear(
            [
                (1, function),
                *((1, multiply(s, subtract(symbol("@" + n), exact[n]))) for s, n in zip(slopes, names, strict=True)),
            ]
        )
        at = point[:, None]
        lower = Tape([tangent], names + tuple("@" + n for n in names)).over(
            np.vstack([at, box.lo]), np.vstack([at, box.hi])
        )[0]
        best = max(best, float(lower[0, 0]))
        # The bound loses the slope times the window's width, so Newton steps flatten what is left of it.
        slope = slope_tape.at(at)[:, 0] * window.width
        free = np.where(slope > 0, point > window.lo, point < window.hi)
        matrix = curvature.at(at).reshape(len(names), -1) * np.outer(window.width * free, window.width * free)
        if not (np.isfinite(matrix).all() and np.isfinite(slope).all()):
            break
        point = window.clip((point - np.linalg.lstsq(matrix, slope * free, rcond=1e-12)[0] * window.width)[:, None])[
            :, 0
        ]
    return best


def climb(function: Callable[[Array], Array], window: Window, cost: float, budget: Budget) -> Array:
    """A high point of a function of points (axes, n), by sampling and then a shrinking pattern search."""
    size = len(window)
    random = np.random.default_rng(0)
    count = int(np.clip(2e6 / cost, 64, 4096))
    unit = np.concatenate(
        [random.random((size, count)), random.integers(0, 2, (size, min(count // 2, 8 << size)))], axis=1
    )
    values = function(window.place(unit))
    order = np.argsort(-values, kind="stable")[:3]
    unit, values = unit[:, order], values[order]
    step = 0.25
    while step > 1e-6 and not budget.exhausted:
        moves = np.concatenate([np.eye(size), -np.eye(size), random.normal(size=(size, 2 * size))], axis=1)
        trial = np.clip(
            unit[:, :, None] + step * np.hstack([moves, 0.5 * moves, 4 * moves[:, : 2 * size]])[:, None], 0.0, 1.0
        )
        distinct, copies = np.unique(trial.reshape(size, -1), axis=1, return_inverse=True)
        found = function(window.place(distinct))[copies].reshape(len(values), -1)
        budget.spend(cost, distinct.shape[1])
        better = np.flatnonzero(found.max(axis=1) > values)
        unit[:, better], values[better] = trial[:, better, found.argmax(axis=1)[better]], found.max(axis=1)[better]
        step *= 0.4 if len(better) else 0.1
    return window.place(unit[:, values.argmax(), None])[:, 0]
