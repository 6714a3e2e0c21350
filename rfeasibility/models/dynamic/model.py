"""The dynamic model. A run gives the outcomes, with errors, and interval arithmetic carries those to the constraints.

The errors are estimates, so the model is known only at points and proves nothing. A point gets ever finer runs until
its answer is clear enough, and many points are first tried on an interpolant.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rfeasibility.expressions.algebra import ONE, ZERO
from rfeasibility.expressions.intervals import Array
from rfeasibility.expressions.meaning import Scope
from rfeasibility.models.base import Evaluation, Graphs, Model, Traits
from rfeasibility.models.binding import Binding, window_of
from rfeasibility.models.dynamic.algebra import Algebra
from rfeasibility.models.dynamic.evaluator import Evaluator
from rfeasibility.models.dynamic.runner import USUAL, Runner
from rfeasibility.models.dynamic.shortcut import axes_of
from rfeasibility.models.dynamic.statement import Statement
from rfeasibility.models.dynamic.tracing import trace
from rfeasibility.models.quotients.statements import interpreted
from rfeasibility.models.trajectory import Trajectory
from rfeasibility.problem.run_outcomes import RunOutcomes
from rfeasibility.solvers.evaluation.tape import Tape

# What a point is expected to cost: the interpolant's own work, and the share of the runs that it leaves to be made.
_INTERPOLATION_COST = 40.0
_RUNS_LEFT = {4: 1 / 50, 8: 1 / 8}  # by the most axes
_PATIENCE = 2.0


@dataclass(frozen=True, eq=False)
class DynamicModel(Model):
    evaluator: Evaluator  # of every condition. The copies that `keeping` and `lifted` make share it.

    @classmethod
    def build(cls, binding: Binding, *, joint: bool = False) -> "DynamicModel | None":
        problem = binding.problem
        if problem.dynamics is None:
            return None
        parted = RunOutcomes(problem)
        statement, algebra = Statement(binding, parted.outcomes), Algebra(binding, parted)
        inner = algebra.model
        used = statement.domain.symbols.union(*(argument.symbols for argument in statement.system.arguments))
        if fixed := [name for name in binding.controls if name in used and name not in inner.controls]:
            cause = f"an equation fixes the control '{fixed[0]}', which the run uses"
            raise inner.error(
                cause, "Equations are solved after the run. Give it a formula under 'definitions'.", fixed[0]
            )
        # Nothing rests on the range of a control, so any serves for one that has none.
        ranges = {n: c if c.lower and c.upper else replace(c, lower=ZERO, upper=ONE) for n, c in inner.controls.items()}
        window = binding.window + window_of(ranges)
        duration = Tape([statement.duration], window.names).over(window.outer.lo, window.outer.hi)[1][0, 0]
        if duration < 0 and all(inner.controls[name] is ranges[name] for name in ranges):
            start, end = problem.dynamics.start, problem.dynamics.end
            cause = f"the run ends before it starts: 'to' is {end.text[:40]}, and 'from' is {start.text[:40]}"
            raise end.error(cause, "Make 'to' later than 'from'. It is the time of the end, and not a duration.")
        evaluator = Evaluator(Runner(statement, window), algebra)
        return cls(binding, binding.window, inner.controls, inner.constraints, inner.limits, inner.notes, evaluator)

    @cached_property
    def traits(self) -> Traits:
        runner = self.evaluator.runner
        left = next((share for most, share in _RUNS_LEFT.items() if axes_of(runner) <= most), 1.0)
        cost = _INTERPOLATION_COST + self.evaluator.algebra.model.traits.cost / 3 + left * runner.cost
        return Traits(cost, error=USUAL.tolerance, counts_its_work=True, patience=_PATIENCE)

    @cached_property
    def _rows(self) -> Array:
        return np.array([self.evaluator.algebra.model.conditions.index(name) for name in self.conditions], dtype=int)

    def evaluate(self, points: Array, spread: Array | float = 0.0) -> Evaluation:
        return self.evaluator.carefully(points, self._rows)

    def estimate(self, points: Array, rtol: float) -> Evaluation:
        return self.evaluator.quickly(points, self._rows, rtol)

    def trajectory(self, point: Array) -> Trajectory:
        return trace(self.binding, self.evaluator.runner, point)

    def printable(self, scope: Scope) -> Graphs:
        constraints = interpreted(self.binding, scope)[0].constraints
        kept = {name: constraints[name] for name in self.constraints}
        return Graphs(kept, stated=constraints, unsolved=tuple(self.problem.equations))

    def uses_controls(self, condition: str) -> bool:
        algebra, system = self.evaluator.algebra, self.evaluator.runner.statement.system
        used = algebra.graphs.conditions[condition].symbols
        if algebra.uses[algebra.model.conditions.index(condition)].any():
            used = used.union(*(argument.symbols for argument in system.arguments))
        return not used.isdisjoint(self.controls)

    def remarks(self) -> tuple[str, ...]:
        return self.evaluator.remarks()
