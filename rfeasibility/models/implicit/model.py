"""The implicit model. Its graphs hold operations that solve the equations, so every kind of region takes it as it is.

A solution is one within the bounds of its unknowns. With `solutions: every` each must meet the constraints, and
with `any` one of them.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rfeasibility.base.errors import InputError, listed
from rfeasibility.expressions.algebra import ONE, ZERO
from rfeasibility.expressions.graph import Node
from rfeasibility.expressions.intervals import Array
from rfeasibility.expressions.logic import all_of, any_of, complement, conjuncts, vanishes
from rfeasibility.expressions.meaning import Scope
from rfeasibility.models.base import Evaluation, Graphs, Model, Traits
from rfeasibility.models.binding import Binding, widest
from rfeasibility.models.control_ranges import implied_ranges
from rfeasibility.models.implicit.diagnosis import obstacles
from rfeasibility.models.implicit.tearing import blocks_of, cases_of
from rfeasibility.models.judged import Judged, r_at
from rfeasibility.models.quotients.statements import bounded, interpreted
from rfeasibility.models.structure import incidence_of, matching, open_states, overdetermined
from rfeasibility.problem.records import Quantity
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.evaluation.point_judge import Judgement, PointJudge
from rfeasibility.solvers.evaluation.tape import Tape
from rfeasibility.solvers.roots.branches import Roots
from rfeasibility.solvers.roots.quantifiers import Quantifier, SolvedSystem
from rfeasibility.solvers.roots.system import System

_ACCURACY = 1e-12  # relative, of a state that Newton's method found


def _quoted(names: Collection[str]) -> str:
    return listed(map(repr, names))


def _unknowns(binding: Binding, residuals: Mapping[str, Node]) -> tuple[dict[str, Quantity], list[str]]:
    """The states and those controls that the equations fix; and the equations that held values have left over."""
    problem = binding.problem
    incidence = incidence_of(residuals, [*problem.states, *binding.controls])
    equation_of = matching(incidence, [problem.states, binding.controls])
    if unfixed := [name for name in problem.states if name not in equation_of]:
        raise open_states(unfixed[0], incidence, equation_of, problem.states)
    spare = [name for name in residuals if name not in equation_of.values()]
    if spare and not binding.holds_inputs:
        equations, names = overdetermined(spare[0], incidence, equation_of)
        shared = (
            f"only {len(names)} unknown{'s' * (len(names) > 1)}, {_quoted(names)}" if names else "no state or control"
        )
        cause = f"too many equations: {_quoted(equations)} {'hold' if names else 'holds'} {shared}"
        raise InputError(cause, "Remove one, or make a variable a state.", problem.equations[spare[0]].place)
    return {
        name: problem.quantities[name] for name in (*problem.states, *binding.controls) if name in equation_of
    }, spare


def _input_window(binding: Binding, used: Collection[str]) -> Window:
    """Where most solves will be. Any range serves for a control that has none, since nothing rests on it."""
    axes, controls = binding.window, {n: widest(binding.problem.controls[n], binding.window) for n in binding.controls}
    ends = dict(zip(axes.names, zip(axes.lower, axes.upper, strict=True), strict=True))
    ends |= {name: (c.lower, c.upper) if c.lower and c.upper else (ZERO, ONE) for name, c in controls.items()}
    names = tuple(name for name in ends if name in used)
    return Window(names, tuple(ends[name][0] for name in names), tuple(ends[name][1] for name in names))


@dataclass(frozen=True, eq=False)
class ImplicitModel(Model):
    stated: Mapping[str, Node]  # each condition but `solvable`, in the inputs and the unknowns
    solvable: str  # the name of the hard limit that there is a solution
    solutions: SolvedSystem
    quantifier: Quantifier

    @classmethod
    def build(cls, binding: Binding, *, joint: bool = False) -> "ImplicitModel | None":
        problem = binding.problem
        if problem.dynamics or not problem.equations:
            return None
        (constraints, equations, _), notes = interpreted(binding)
        residuals = {name: value.expression for name, value in equations.items()}
        if problem.zero_over_zero != "limit":
            constraints = bounded(binding, constraints)
            residuals = bounded(binding, residuals, [value.domain for value in equations.values()])
        unknowns, spare = _unknowns(binding, residuals)
        hard = binding.hard_limits(unknowns) | {name: vanishes(residuals.pop(name)) for name in spare}
        stated, defined = constraints | hard, all_of(*(value.domain for value in equations.values()))
        solved_parts = [part for part in conjuncts(all_of(*stated.values())) if not part.symbols.isdisjoint(unknowns)]
        bounds = [end for quantity in unknowns.values() for end in (quantity.lower, quantity.upper) if end]
        used = frozenset().union(*(part.symbols for part in (*residuals.values(), defined, *solved_parts, *bounds)))
        window = _input_window(binding, used.difference(unknowns))
        system = System([blocks_of(case, defined, unknowns, window) for case in cases_of(residuals, unknowns)], window)
        # The operator chooses among the solutions for a control, but the plant among those for a state.
        quantifier: Quantifier = problem.solutions
        if quantifier == "every" and len(unknowns) > len(problem.states):
            quantifier = "agree" if problem.states else "any"
        solvable = next(iter(residuals)) if len(residuals) == 1 else "the equations"
        controls = {name: control for name, control in binding.controls.items() if name not in unknowns}
        wanted = frozenset().union(*(part.symbols for part in solved_parts))
        limit_names = (*hard, solvable)
        return cls(
            binding,
            binding.window,
            controls,
            tuple(constraints),
            limit_names,
            binding.notes + notes,
            stated,
            solvable,
            SolvedSystem(system, wanted),
            quantifier,
        )

    @cached_property
    def traits(self) -> Traits:
        return Traits(self.solutions.system.cost, error=_ACCURACY, can_enclose=True, may_have_several=True)

    @property
    def _system(self) -> System:
        return self.solutions.system

    @cached_property
    def _kept(self) -> dict[str, Node]:
        return {name: self.stated[name] for name in self.conditions if name != self.solvable}

    @cached_property
    def graphs(self) -> Graphs:
        def is_solved(part: Node) -> bool:
            return not part.symbols.isdisjoint(self._system.unknowns)

        # With `any`, one and the same solution must meet them all.
        together = all_of(*filter(is_solved, conjuncts(all_of(*self._kept.values()))))
        exist = self.solutions.exist

        def met(part: Node) -> Node:
            found = self.solutions.meet(together if self.quantifier == "any" else part, self.quantifier)
            return found if self.solvable in self.limits else any_of(found, complement(exist))

        conditions = {
            name: all_of(*(met(part) if is_solved(part) else part for part in conjuncts(condition)))
            for name, condition in self._kept.items()
        }
        conditions |= {self.solvable: exist} if self.solvable in self.limits else {}
        return Graphs(conditions, entangled=self.quantifier == "any")

    def printable(self, scope: Scope) -> Graphs:
        constraints = interpreted(self.binding, scope)[0].constraints
        conditions = {name: constraints.get(name, condition) for name, condition in self._kept.items()}
        return Graphs(conditions, stated=constraints, unsolved=tuple(self.problem.equations))

    def enclose(self, lo: Array, hi: Array) -> tuple[Array, Array]:
        return Tape(list(self.graphs.conditions.values()), self.inputs).over(lo, hi)

    def _solver_inputs(self, points: Array) -> Array:
        return points[[self.inputs.index(name) for name in self._system.window.names]]

    def count_solutions(self, points: Array) -> Array:
        return _counts(self.solutions.at(self._solver_inputs(points)), points.shape[1])

    def _deciding(self, points: Array) -> tuple[Array, Array]:
        """The unknowns at the solution that decides, NaN where there is none; and how many solutions there are."""
        unknowns, count = self._system.unknowns, points.shape[1]
        found = self._system.at(self._solver_inputs(points))
        self.solutions.notice(found, self._solver_inputs(points), found.sure)
        sure = found[found.sure]
        values, chosen = sure.rows(unknowns, 0), np.full((len(unknowns), count), np.nan)
        psi = np.fmin(self._whole.at(np.vstack([points[:, sure.box], values]))[0], np.inf)
        order = np.argsort(psi if self.quantifier == "every" else -psi, kind="stable")  # the last one written stays
        chosen[:, sure.box[order]] = values[:, order]
        return chosen, _counts(found, count)

    @cached_property
    def _whole(self) -> Tape:
        return Tape([all_of(*self._kept.values())], (*self.inputs, *self._system.unknowns))

    @cached_property
    def _judge(self) -> PointJudge:
        return PointJudge(list(self._kept.values()), self._whole.names)

    def evaluate(self, points: Array, spread: Array | float = 0.0) -> Evaluation:
        unknowns, counts = self._deciding(points)
        spreads = np.vstack([spread + np.zeros(points.shape), _ACCURACY * np.abs(unknowns)])
        judged = self._judge.at(np.vstack([points, unknowns]), spreads)
        exists = np.where(np.isfinite(unknowns).all(axis=0), -np.inf, np.where(counts == 0, np.inf, np.nan))
        judged.values[self.solutions.exist] = np.array(
            [exists, np.fmin(exists, np.inf), exists, np.fmax(exists, -np.inf)]
        )
        conditions = [self._kept.get(name, self.solutions.exist) for name in self.conditions]
        states = dict(zip(self._system.unknowns, unknowns, strict=True))
        return _Solved(self, self._solver_inputs(points), conditions, judged, states, counts)

    def r(self, points: Array) -> Array:
        return r_at(self.graphs.condition, self.window, float(self.problem.alpha), points)

    def control_ranges(self) -> Window | None:
        return implied_ranges(self.graphs.condition, self.window, self.controls)

    def remarks(self) -> tuple[str, ...]:
        def place(point: Array) -> str:
            return (
                listed(f"{name} = {x:.7g}" for name, x in self._system.window.named(point).items()) or "the values held"
            )

        rule = {
            "every": "Each must meet the constraints; 'solutions: any' asks only one to.",
            "any": "It is enough that one meets the constraints.",
            "agree": "They differ in a control too, so a point is undecided unless they agree.",
        }[self.quantifier]
        several, unproven = self.solutions.several_at, self.solutions.unproven_at
        found = (
            []
            if several is None
            else [f"The equations have several solutions at some points, such as {place(several)}. {rule}"]
        )
        if unproven is not None:
            found.append(
                f"At some points, such as {place(unproven)}, the solutions could not be proven, "
                "as can happen where two meet, or one lies on a bound or a jump. No proof rests on those. "
                "If a state's bound is the cause, as a flow of 0 can be, move it a little."
            )
        return tuple(found)


def _counts(found: Roots, count: int) -> Array:
    """NaN where the solutions could not be told apart."""
    return np.where(
        np.bincount(found.box[~found.sure], minlength=count), np.nan, np.bincount(found.box, minlength=count)
    )


class _Solved(Judged):
    def __init__(
        self,
        model: ImplicitModel,
        inputs: Array,
        conditions: list[Node],
        judged: Judgement,
        states: dict[str, Array],
        counts: Array,
    ) -> None:
        super().__init__(conditions, judged, lambda: states)
        self._model, self._inputs, self.solutions = model, inputs, counts
        unsolved = np.array([[not part.symbols.isdisjoint(states)] for part in conditions]) & (
            judged.value(model.solutions.exist) != -np.inf
        )
        self.g, self.lower, self.upper = (np.where(unsolved, np.nan, rows) for rows in (self.g, self.lower, self.upper))

    @cached_property
    def _obstacles(self) -> Array:
        words, none = np.full(len(self.solutions), "", dtype=object), self.solutions == 0
        if none.any():
            words[none] = obstacles(self._model.solutions.system, self._inputs[:, none])
        return words

    @property
    def causes(self) -> Array:
        kinds = np.unique(self._obstacles.astype(str), return_inverse=True)[1]
        return np.vstack([super().causes, kinds == np.arange(kinds.max() + 1)[:, None]])

    def cause(self, row: int, name: str, point: int) -> str:
        return self._obstacles[point] if name == self._model.solvable else super().cause(row, name, point)
