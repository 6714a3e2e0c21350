"""The explicit model: every state has a closed form, so each constraint is one expression in the axes and controls."""

from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from rfeasibility.expressions.graph import walk
from rfeasibility.expressions.intervals import Array
from rfeasibility.expressions.logic import FALSE, TRUE, all_of, complement
from rfeasibility.expressions.meaning import Scope
from rfeasibility.expressions.rewriting import substitute
from rfeasibility.models.base import Evaluation, Graphs, Model, Traits
from rfeasibility.models.binding import LIMITS_OF, Binding, widest
from rfeasibility.models.control_ranges import implied_ranges
from rfeasibility.models.elimination.controls import closed_form
from rfeasibility.models.elimination.equations import NoClosedForm, Solved, solve_equations, within_limits
from rfeasibility.models.elimination.gaps import in_gap
from rfeasibility.models.judged import Judged, r_at
from rfeasibility.models.quotients.statements import bounded, interpreted
from rfeasibility.problem.records import Quantity
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.evaluation.point_judge import PointJudge
from rfeasibility.solvers.evaluation.refinement import Refinement
from rfeasibility.solvers.evaluation.switches import values_at_decimals
from rfeasibility.solvers.evaluation.tape import Tape

_COST_PER_OPERATION = 3.0  # a careful evaluation takes both floats and intervals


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
            lenient=binding.holds_inputs,
            may_keep=may_keep,
            every=problem.solutions == "every",
        )
    fixed = {LIMITS_OF + name: within_limits(v, problem.quantities[name]) for name, v in solution.values.items()}
    solvable = {name: limit for name, limit in (solution.domains | fixed).items() if limit is not TRUE}
    hard = binding.hard_limits(solution.values) | solvable
    conditions = dict(zip(stated, substitute(stated.values(), solution.values), strict=True)) | hard
    if scope is None and (residuals or problem.zero_over_zero != "limit"):
        conditions = bounded(binding, conditions)
    graphs = Graphs(conditions, solution.values, stated, solution.gaps, bool(solution.kept), solvable=tuple(solvable))
    return replace(graphs, rivals=solution.rivals), notes + solution.notes


def _free_controls(binding: Binding, graphs: Graphs) -> dict[str, Quantity]:
    return {name: control for name, control in binding.controls.items() if name not in graphs.solved}


@dataclass(frozen=True, eq=False)
class ExplicitModel(Model):
    all_graphs: Graphs  # with the conditions that `keeping` has set aside

    @classmethod
    def build(cls, binding: Binding, *, joint: bool = False) -> "ExplicitModel | None":
        if binding.problem.dynamics:
            return None
        # An equation may stay unsolved only where a closed form takes it in: as a constraint it has no interior.
        try:
            graphs, notes = _graphs(binding, may_keep=not joint)
            free = _free_controls(binding, graphs)
            if graphs.has_equation and not closed_form(graphs.conditions, free, binding.window):
                graphs, notes = _graphs(binding, may_keep=False)
        except NoClosedForm:
            return None
        hard = tuple(name for name in graphs.conditions if name not in graphs.stated)
        controls = _free_controls(binding, graphs)
        return cls(binding, binding.window, controls, tuple(graphs.stated), hard, binding.notes + notes, graphs)

    @cached_property
    def graphs(self) -> Graphs:
        return self._kept(self.all_graphs)

    def _kept(self, graphs: Graphs) -> Graphs:
        dropped = self.all_graphs.conditions.keys() - set(self.conditions)
        return replace(graphs, conditions={n: c for n, c in graphs.conditions.items() if n not in dropped})

    def over(self, window: Window) -> "ExplicitModel":
        """No constraint is proven to hold where the equations may have a solution beside the closed form's."""
        graphs, bounded = self.all_graphs, [name for name, c in self.controls.items() if c.lower and c.upper]
        if (doubt := in_gap(graphs.rivals, (), window, bounded)) is FALSE:
            return self
        doubted = {name: all_of(graphs.conditions[name], complement(doubt)) for name in graphs.stated}
        return replace(self, all_graphs=replace(graphs, conditions={**graphs.conditions, **doubted}))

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
        found = Judged(
            list(self.graphs.conditions.values()), self._judge.at(points, spread), partial(self.states, points)
        )
        solvable = found.g[[name in self.graphs.solvable for name in self.conditions]].max(axis=0, initial=-np.inf)
        found.solutions = np.where(np.isnan(solvable), np.nan, solvable <= 0)
        return found

    def states(self, points: Array) -> dict[str, Array]:
        return {name: values_at_decimals(state, points) for name, state in self._states.items()}

    def enclose(self, lo: Array, hi: Array) -> tuple[Array, Array]:
        return self._tape.over(lo, hi)

    def r(self, points: Array) -> Array:
        return r_at(self.graphs.condition, self.window, float(self.problem.alpha), points)

    def control_ranges(self) -> Window | None:
        return implied_ranges(self.graphs.condition, self.window, self.controls)
