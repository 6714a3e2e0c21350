"""A problem with its design variables as further axes, and its cost."""

from collections.abc import Mapping
from functools import cached_property
from typing import cast

import numpy as np

from rfeasibility.analysis.flex.deviations import box_set
from rfeasibility.base.errors import InputError, Place, listed
from rfeasibility.expressions.algebra import ZERO
from rfeasibility.expressions.graph import Node
from rfeasibility.expressions.intervals import Array
from rfeasibility.expressions.logic import TRUE, all_of, conjuncts, leaves, map_leaves, softened
from rfeasibility.expressions.meaning import Value, approximate, define, interpret_statement
from rfeasibility.models.base import FOR_A_RESULT, Model
from rfeasibility.models.binding import window_of
from rfeasibility.models.build import build_model
from rfeasibility.models.elimination.controls import smooth_conjuncts
from rfeasibility.problem.costing import cost_as_constraint
from rfeasibility.problem.records import Problem, Quantity
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.evaluation.tape import Tape
from rfeasibility.study import Study

COST_DOMAIN = "domain of the cost"


def design_variables(problem: Problem, held: Mapping[str, object]) -> dict[str, Quantity]:
    return {name: q for name, q in problem.parameters.items() if q.lower and q.upper and name not in held}


def _checked(study: Study) -> Window:
    """The box of the design variables."""
    problem, place = study.model.problem, Place(study.problem.file, study.problem.first_line)
    if not (sized := design_variables(problem, study.settings)):
        if design_variables(problem, {}):
            raise InputError("every design variable is held by --set", "Leave one free, or use 'rfeas flex'.", place)
        name = next(iter(problem.parameters), "area")
        fix = f"Give a parameter a range, as in '{name}: {{value: 10, bounds: [5, 50]}}' under 'parameters'."
        raise InputError("the problem has no design variable", fix, place)
    if problem.cost is None:
        raise InputError("the problem has no cost", f"Add a line such as 'cost: 400*{next(iter(sized))}^0.6'.", place)
    moving = set(sized)
    for name, item in problem.definitions.items():
        moving |= {name} if moving & item.tree.symbols else set()
    while more := {name for name, item in problem.dependents.items() if item.uses & moving} - moving:
        moving |= more
    if moved := [name for name in problem.variables if name in moving and name not in study.settings]:
        fix = "State the range in numbers. A limit that moves with the design goes under 'constraints'."
        raise study.model.error(f"the range of {listed(moved)} depends on a design variable", fix, moved[0])
    for name in sized:
        declared = problem.dependents.get(name)
        if declared and any(end and end.tree.symbols & moving for end in (declared.lower, declared.upper)):
            fix = "State them in numbers. A limit that moves with the design goes under 'constraints'."
            raise study.model.error(f"the bounds of '{name}' depend on a design variable", fix, name)
    return window_of(sized)


class Plant:
    """Its points hold the variables, then the design variables, and then the controls."""

    def __init__(self, study: Study) -> None:
        self.study, self.sizes, self.variables = study, _checked(study), study.window
        self.model = self._built(study.problem)
        self.uncertainty = box_set(study.model)
        self.present = np.array([approximate(study.model.binding.values[name]) for name in self.sizes.names])
        self.controls = self.model.inputs[len(self.variables) + len(self.sizes) :]
        problem, graphs = self.model.problem, self.model.graphs
        assert problem.cost is not None
        stated, domain = cast(
            Value, interpret_statement(problem.cost, define(problem.definitions, self.model.binding.values))
        )
        self.costs_operation = not (stated.symbols | domain.symbols) <= {*self.variables.names, *self.sizes.names}
        self._stated = stated, domain
        is_plain = not self.costs_operation and (problem.zero_over_zero != "limit" or domain is TRUE)
        self._costing = None if is_plain else self._built(cost_as_constraint(study.problem))
        if problem.dynamics and problem.solutions == "any" and not stated.symbols.isdisjoint(problem.states):
            fix = "State the cost in design variables, controls and outcomes, or bound the states to one solution."
            raise problem.cost.error("with dynamics and 'solutions: any', the cost cannot use a state", fix)
        # The cost if it has a graph, and where it is defined. A design with no cost is no candidate.
        self.cost, self.cost_domain = _cost_of(self._costing) if self._costing else self._stated
        # A model with no graphs gives its hard limits as met or not, which shows a solver no way back.
        soft = graphs.conditions if graphs else self.model.binding.hard_limits(problem.controls.keys() - self.controls)
        # A margin from a domain that only ends at a bound, as that of size^0.6 does at 0, would keep designs off it.
        box = self.variables + self.sizes
        doubtful = all_of(*(part for part in conjuncts(self.cost_domain) if not _always_holds(part, box)))
        parts, own = _smooth_rows(soft), _smooth_rows({COST_DOMAIN: doubtful})
        self._rows, self._cost_rows = (Tape([part for part, _ in rows], self.model.inputs) for rows in (parts, own))
        self._asked = () if graphs else tuple(name for name in self.model.conditions if name not in soft)
        self.row_names = [*(names for _, names in parts + own), *(frozenset([name]) for name in self._asked)]

    def _built(self, problem: Problem) -> Model:
        """An equation that is left unsolved has no inside for a solver to stay in, so the controls then become axes."""
        model = build_model(problem, self.study.settings, extra_axes=self.sizes)
        if model.graphs and model.graphs.has_equation:
            return build_model(problem, self.study.settings, extra_axes=self.sizes, joint=True)
        return model

    @cached_property
    def control_ranges(self) -> tuple[Array, Array]:
        """Their ends, which may be infinite. A bound that moves with the design is among the rows."""
        if (lifted := self.model.lifted() if self.model.controls else self.model) is not None:
            count = len(self.variables) + len(self.sizes)
            return lifted.window.lo[count:], lifted.window.hi[count:]
        limits = self.model.controls.values()
        lo, hi = (
            [approximate(c.lower) if c.lower else -np.inf for c in limits],
            [approximate(c.upper) if c.upper else np.inf for c in limits],
        )
        return np.array(lo), np.array(hi)

    def rows(self, points: Array) -> Array:
        """Smooth values that are all at most 0 where a point is feasible."""
        asked = [self.model.keeping(self._asked).estimate(points, FOR_A_RESULT).g] if self._asked else []
        is_nominal = (points[: len(self.variables)] == self.uncertainty.nominal[:, None]).all(axis=0)
        return np.vstack([self._rows.at(points), np.where(is_nominal, self._cost_rows.at(points), -1.0), *asked])

    @cached_property
    def _cost_tape(self) -> Tape:
        return Tape([self.cost or ZERO, self.cost_domain], self.model.inputs)

    def has_cost(self, points: Array) -> Array:
        return np.asarray(self._cost_tape.at(points)[1] <= 0) & np.isfinite(self.costs(points))

    def costs(self, points: Array) -> Array:
        if self.cost is None and self.model.entangled:
            # The cheapest solution need not be feasible, so this takes the one that meets the constraints best.
            values = dict(zip(self.model.inputs, points, strict=True)) | dict(self.model.evaluate(points).states)
            cost, outside = Tape(self._stated, tuple(values)).at(np.array(list(values.values())))
            return np.where(outside <= 0, cost, np.inf)
        if self.cost is None and self._costing:
            return self._costing.estimate(points, FOR_A_RESULT).g[0]
        return self._cost_tape.at(points)[0]

    def cost_without_operation(self, design: Array) -> float | None:
        """None if the cost depends on controls, states or a run, or is undefined."""
        point = np.concatenate([self.uncertainty.nominal, design, np.zeros(len(self.controls))])[:, None]
        return None if self.costs_operation or not self.has_cost(point)[0] else float(self.costs(point)[0])


def _always_holds(condition: Node, box: Window) -> bool:
    if not condition.symbols <= set(box.names):
        return False
    return bool(Tape([condition], box.names).over(box.outer.lo, box.outer.hi)[1][0, 0] <= 0)


def _smooth_rows(conditions: Mapping[str, Node]) -> list[tuple[Node, frozenset[str]]]:
    return [(softened(part), names) for part, names in smooth_conjuncts(conditions, {}) if part.op != "nonzero"]


def _cost_of(costing: Model) -> tuple[Node | None, Node]:
    """With `solutions: any`, the cheapest solution need not be a feasible one, so its graph would prove nothing."""
    if costing.graphs is None or costing.graphs.entangled:
        return None, TRUE
    condition = costing.graphs.conditions[costing.constraints[0]]
    if len(found := [leaf for leaf in leaves(condition) if leaf.op == "le"]) != 1:
        return None, TRUE
    return found[0].args[0], map_leaves(condition, lambda leaf: TRUE if leaf is found[0] else leaf)
