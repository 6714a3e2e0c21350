"""Follows one run step by step, and works out where each constraint puts its limit."""

from collections.abc import Callable, Iterator

import numpy as np

from rfeasibility.expressions.algebra import terms_of
from rfeasibility.expressions.graph import Node, symbol
from rfeasibility.expressions.intervals import Array
from rfeasibility.expressions.logic import leaves
from rfeasibility.expressions.meaning import define, interpret
from rfeasibility.expressions.outcomes import as_symbols, outcomes_in
from rfeasibility.expressions.printing.printer import Printer, tree_size
from rfeasibility.models.binding import Binding
from rfeasibility.models.dynamic.runner import DEEP, USUAL, Runner
from rfeasibility.models.quotients.statements import interpreted
from rfeasibility.models.trajectory import Curve, Limit, Trajectory
from rfeasibility.solvers.evaluation.tape import Tape
from rfeasibility.solvers.integration.runs import Runs
from rfeasibility.solvers.integration.step import Step

_SHARES = np.linspace(0, 1, 9)[1:]  # of each step
_LONGEST_LABEL = 60  # operations
_DISTANCES = np.geomspace(1e-30, 1e6, 361)  # at which a limit is looked for, in sizes of the curve
_BISECTIONS = 60


def _followed(runner: Runner, point: Array) -> tuple[Array, Array, str | None]:
    """The times, the states, and why the run failed. Small values are followed too, if that can be done."""
    arguments = runner.arguments(point[:, None])
    start, _, initial, _ = runner.statement.system.opening(arguments)
    pieces: list[Array] = []

    def keep(runs: Runs, step: Step, h: Array, accepted: Array) -> None:
        if accepted[0]:
            pieces.append(np.vstack([runs.t + _SHARES * h, step.at_all(_SHARES)[:, :, 0]]))

    for accuracy in (DEEP, USUAL):
        pieces[:] = [np.vstack([start, initial])]
        run = runner.integrator(accuracy, keep).run(arguments, np.array([accuracy.tolerance]))
        if not run.failed[0]:
            break
    rows = np.hstack(pieces)
    rows = rows[:, ~(rows[0] > run.t[0])]
    failure = runner.statement.why_failed(run.status[0], run.culprit[0], run.t[0]) if run.failed[0] else None
    return rows[0], rows[1:], failure


def _zero_near(g: Callable[[Array], Array], near: float, size: float) -> tuple[float, bool] | None:
    """The zero of g that is nearest to a value, and whether g rises through it."""
    offsets = size * np.concatenate([-_DISTANCES, [0], _DISTANCES])
    places = np.unique(np.concatenate([offsets, near + offsets]))
    values = g(places)
    changes = np.flatnonzero(((values[:-1] > 0) != (values[1:] > 0)) & np.isfinite(values[:-1] + values[1:]))
    if not len(changes):
        return None
    left = changes[np.abs(places[changes] - near).argmin()]
    (lo, hi), rises = places[left : left + 2], bool(values[left + 1] > 0)
    for _ in range(_BISECTIONS):
        middle = lo / 2 + hi / 2
        lo, hi = (lo, middle) if (g(np.array([middle]))[0] > 0) == rises else (middle, hi)
    return float(hi), rises


def _comparisons(binding: Binding) -> Iterator[tuple[str, Node, dict[str, Node]]]:
    """Each comparison's constraint, its g with symbols for the outcomes, and the outcomes behind those."""
    for name, condition in interpreted(binding)[0].constraints.items():
        for leaf in leaves(condition):
            if leaf.op == "le":
                (g,), outcomes = as_symbols([leaf.args[0]])
                yield name, g, outcomes


def _labels(binding: Binding) -> dict[Node, str]:
    """What each outcome follows, as the user wrote it."""
    problem = binding.problem
    scope = define(problem.definitions, binding.values)
    trees = (item.tree for item in (*problem.definitions.values(), *problem.constraints.values()) if not item.arguments)
    written = (found.args[0] for found in outcomes_in(trees) if tree_size(found, _LONGEST_LABEL) < _LONGEST_LABEL)
    return {interpret(tree, scope)[0]: Printer(problem.quantities).written(tree) for tree in written}


def trace(binding: Binding, runner: Runner, point: Array) -> Trajectory:
    """`point` holds the runner's inputs."""
    dynamics = runner.statement.dynamics
    if not runner.is_defined(point[:, None])[0]:
        return Trajectory(np.empty(0), {}, [], runner.why_undefined(point))
    times, states, failure = _followed(runner, point)
    end = runner.statement.system.opening(runner.arguments(point[:, None]))[1][0] if failure else times[-1]
    names = (*runner.window.names, *dynamics.names)
    history = np.vstack([np.repeat(point[:, None], len(times), axis=1), times, states])
    curves = {name: Curve(values) for name, values in zip(dynamics.names, history[len(point) :], strict=True)}
    labels = _labels(binding) | {symbol(name): name for name in dynamics.names}
    for constraint, g, outcomes in _comparisons(binding):
        for name, found in outcomes.items():
            followed, *when = found.args
            if not found.symbols.issubset(names) or followed.symbols.isdisjoint(dynamics.names):
                continue
            constant, terms = terms_of(followed)
            # A state in other units is no curve of its own.
            factor, shown = terms[0] if len(terms) == 1 and terms[0][1].op == "symbol" else (1, followed)
            offset = float(constant) if shown is not followed else 0.0
            label = labels.setdefault(shown, f"what {constraint} follows")
            curve = curves.setdefault(label, Curve(Tape([shown], names).at(history)[0]))
            if not g.symbols.issubset([name, *runner.window.names]):
                continue  # a limit on several outcomes together is no line
            tape = Tape([g], (name, *runner.window.names))

            def g_at(values: Array, tape: Tape = tape, factor: float = float(factor), offset: float = offset) -> Array:
                return tape.at(np.vstack([factor * values + offset, np.repeat(point[:, None], len(values), axis=1)]))[0]

            finite = np.append(0.0, curve.values[np.isfinite(curve.values)])
            if zero := _zero_near(g_at, finite[-1], float(np.abs(finite).max()) or 1.0):
                time = Tape(when, names).at(history[:, :1])[0, 0] if when else end
                curve.limits.append(Limit(constraint, *zero, float(time) if found.op in ("final", "at") else None))
    return Trajectory(times, curves, curves.pop(dynamics.time.name).limits, failure)
