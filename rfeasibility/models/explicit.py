"""The explicit model: every state has a closed form, so each constraint is one expression in the axes and controls."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from rfeasibility.expressions.graph import Node, symbol, walk
from rfeasibility.expressions.intervals import Array
from rfeasibility.expressions.logic import TRUE, is_junction, leaves
from rfeasibility.expressions.meaning import Scope
from rfeasibility.expressions.printing.printer import Printer, tree_size
from rfeasibility.expressions.r_function import r_values
from rfeasibility.expressions.rewriting import substitute
from rfeasibility.models.base import Evaluation, Graphs, Model, Traits
from rfeasibility.models.binding import Binding, widest
from rfeasibility.models.control_ranges import implied_ranges
from rfeasibility.models.elimination.controls import closed_form
from rfeasibility.models.elimination.equations import Solved, solve_equations, within_limits
from rfeasibility.models.quotients.statements import bounded, interpreted
from rfeasibility.problem.records import Quantity
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.evaluation.point_judge import Judgement, PointJudge
from rfeasibility.solvers.evaluation.refinement import Refinement
from rfeasibility.solvers.evaluation.switches import values_at_decimals
from rfeasibility.solvers.evaluation.tape import Tape, blocks
from rfeasibility.solvers.sets.formula import Formula

_COST_PER_OPERATION = 3.0  # a careful evaluation takes both floats and intervals
_MOST_VALUES = 4_000_000  # held at once
_LONGEST_QUOTED = 40  # operations in a domain condition that a message shows


def _graphs(binding: Binding, *, may_keep: bool, scope: Scope | None = None) -> tuple[Graphs, tuple[str, ...]]:
    """With the equations solved, and the notes on that. `scope` is as for `Model.printable`."""
    problem, window = binding.problem, binding.window
    (stated, residuals, _), notes = interpreted(binding, scope)
    solution = Solved({}, {})
    if problem.equations or problem.states:
        solution = solve_equations(
            problem.equations,
            residuals,
            {name: widest(state, window) for name, state in problem.states.items()},
            {name: widest(problem.controls[name], window) for name in binding.controls},
            window,
            list(stated.values()),
            lenient=len(binding.controls) < len(problem.controls)
            or not binding.held.keys().isdisjoint(problem.variables),
            may_keep=may_keep,
        )
    moving = {
        f"limits of {name}": within_limits(binding.held.get(name, symbol(name)), control)
        for name, control in binding.moving_limits.items()
    }
    fixed = {f"limits of {name}": within_limits(v, problem.quantities[name]) for name, v in solution.values.items()}
    defined = {f"domain of {name}": quantity.domain for name, quantity in problem.quantities.items()}
    hard = {name: limit for name, limit in (moving | defined | solution.domains | fixed).items() if limit is not TRUE}
    conditions = dict(zip(stated, substitute(stated.values(), solution.values), strict=True)) | hard
    if scope is None and (residuals or problem.zero_over_zero != "limit"):
        conditions = bounded(binding, conditions)
    return Graphs(conditions, solution.values, stated, solution.gaps, bool(solution.kept)), notes + solution.notes


def _free_controls(binding: Binding, graphs: Graphs) -> dict[str, Quantity]:
    return {name: control for name, control in binding.controls.items() if name not in graphs.solved}


@dataclass(frozen=True, eq=False)
class ExplicitModel(Model):
    all_graphs: Graphs  # with the conditions that `keeping` has set aside

    @classmethod
    def build(cls, binding: Binding, *, joint: bool = False) -> "ExplicitModel":
        # An equation may stay unsolved only where a closed form takes it in: as a constraint it has no interior.
        graphs, notes = _graphs(binding, may_keep=not joint)
        if graphs.has_equation and not closed_form(graphs.conditions, _free_controls(binding, graphs), binding.window):
            graphs, notes = _graphs(binding, may_keep=False)
        hard = tuple(name for name in graphs.conditions if name not in graphs.stated)
        controls = _free_controls(binding, graphs)
        return cls(binding, binding.window, controls, tuple(graphs.stated), hard, binding.notes + notes, graphs)

    @cached_property
    def graphs(self) -> Graphs:
        return self._kept(self.all_graphs)

    def _kept(self, graphs: Graphs) -> Graphs:
        dropped = self.all_graphs.conditions.keys() - set(self.conditions)
        return replace(graphs, conditions={n: c for n, c in graphs.conditions.items() if n not in dropped})

    def printable(self, scope: Scope) -> Graphs:
        return self._kept(_graphs(self.binding, may_keep=self.all_graphs.has_equation, scope=scope)[0])

    @cached_property
    def traits(self) -> Traits:
        return Traits(_COST_PER_OPERATION * len(walk(self.graphs.conditions.values())), can_enclose=True)

    @cached_property
    def _tape(self) -> Tape:
        return Tape(list(self.graphs.conditions.values()), self.inputs)

    @cached_property
    def _judge(self) -> PointJudge:
        return PointJudge(list(self.graphs.conditions.values()), self.inputs)

    @cached_property
    def _states(self) -> dict[str, Refinement]:
        return {name: Refinement(value, self.inputs) for name, value in self.graphs.solved.items()}

    def evaluate(self, points: Array, spread: Array | float = 0.0) -> Evaluation:
        return _Judged(self, points, self._judge.at(points, spread))

    def states(self, points: Array) -> dict[str, Array]:
        return {name: values_at_decimals(state, points) for name, state in self._states.items()}

    def enclose(self, lo: Array, hi: Array) -> tuple[Array, Array]:
        return self._tape.over(lo, hi)

    def r(self, points: Array) -> Array:
        condition, alpha = self.graphs.condition, float(self.problem.alpha)

        @cache
        def formula(part: Node) -> Formula:
            return Formula(part, self.window)

        def in_block(block: Array) -> Array:
            return r_values(condition, lambda part: formula(part).psi(block), alpha)

        size = max(256, _MOST_VALUES // (len(leaves(condition)) + 1))
        return np.concatenate([in_block(points[:, part]) for part in blocks(points.shape[1], size)])

    def uses_controls(self, condition: str) -> bool:
        return not self.graphs.conditions[condition].symbols.isdisjoint(self.controls)

    def control_ranges(self) -> Window | None:
        return implied_ranges(self.graphs.condition, self.window, self.controls)


class _Judged(Evaluation):
    """Values with proven bounds. The states are worked out only if they are asked for."""

    def __init__(self, model: ExplicitModel, points: Array, judged: Judgement) -> None:
        self._model, self._points, self._judged = model, points, judged
        self._conditions = list(model.graphs.conditions.values())
        self.g = np.array([judged.value(condition) for condition in self._conditions]) + 0.0
        lower, _, upper, _ = np.stack([judged.rows(condition) for condition in self._conditions], axis=1)
        # A domain's edge leaves a bound infinite, which says nothing of a tie.
        self.lower = np.where(self.g == np.inf, np.inf, np.minimum(lower, self.g))
        self.upper = np.where(upper == np.inf, self.g, np.maximum(upper, self.g))

    @property
    def states(self) -> Mapping[str, Array]:
        return self._model.states(self._points)

    def r(self, alpha: float) -> Array:
        return r_values(self._model.graphs.condition, self._judged.value, alpha)

    @property
    def causes(self) -> Array:
        guards = [self._judged.value(leaf) > 0 for leaf in self._model._judge.leaves if leaf.op != "le"]
        return np.reshape(guards, (-1, self.g.shape[1])).astype(bool)

    def cause(self, row: int, point: int) -> str:
        def fails(part: Node) -> bool:
            return part.op != "le" and bool(self._judged.value(part)[point] > 0)

        parts = walk([self._conditions[row]], lambda part: is_junction(part) and fails(part))
        broken = next((part for part in parts if not is_junction(part) and fails(part)), None)
        if broken is None:
            return "is broken by more than 1e308"
        quoted = tree_size(broken, _LONGEST_QUOTED) < _LONGEST_QUOTED
        return "is undefined here" + (f": it needs {Printer().condition(broken)}" if quoted else "")
