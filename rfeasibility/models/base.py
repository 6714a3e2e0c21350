"""What every kind of model provides. docs/architecture.md has the recipe for adding one.

A model computes the constraints and the states from the variables and the controls. It never chooses the controls: that
is the job of a region, so any kind of model works with any kind of region that it has the abilities for.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from itertools import compress
from typing import TYPE_CHECKING, Self

import numpy as np

from rfeasibility.base.errors import InputError, Place
from rfeasibility.expressions.branches import switches
from rfeasibility.expressions.graph import Node, pairwise_reduce
from rfeasibility.expressions.intervals import Array
from rfeasibility.expressions.logic import all_of
from rfeasibility.expressions.meaning import Scope
from rfeasibility.expressions.r_function import conjunction
from rfeasibility.models.binding import Binding, window_of
from rfeasibility.models.elimination.gaps import Gap, in_gap
from rfeasibility.models.quotients.statements import NOTE, limit_would_matter
from rfeasibility.problem.records import Problem, Quantity
from rfeasibility.solvers.budget import CALL_OVERHEAD
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.evaluation.point_judge import around
from rfeasibility.solvers.evaluation.tape import Tape

if TYPE_CHECKING:
    from rfeasibility.models.trajectory import Trajectory

OK, UNDEFINED, FAILED = range(3)
# Accuracies for `Model.estimate`. A verdict needs more than a sign where a search for controls leads to it.
FOR_A_SIGN, FOR_A_VERDICT, FOR_A_SEARCH, FOR_A_RESULT = 1e6, 0.25, 1e-4, 0.0

# Whether `Model.estimate` may use an interpolant. None outside any analysis, where it may.
may_interpolate: ContextVar[bool | None] = ContextVar("may_interpolate", default=None)


class Misjudged(Exception):
    """A check has caught an interpolant in a wrong verdict, so the analysis must start again without one."""


@dataclass(frozen=True)
class Traits:
    cost: float  # of one point, in the units of solvers.budget: 2e8 is about a second
    overhead: float = CALL_OVERHEAD  # of one call, in points; 0 if the points are worked out one at a time
    smooth: bool = True  # whether slopes by finite differences mean anything
    error: float = 0.0  # the relative error of a value, beyond rounding
    can_enclose: bool = False  # whether `Model.enclose` gives proven bounds
    may_have_several: bool = False  # solutions at one point
    counts_its_work: bool = False  # whether it charges the budget itself, as its cost varies from point to point
    patience: float = 1.0  # how many times the usual work an analysis may do by default


class Evaluation:
    """A model at n points. `g` has a row for each of its conditions, which holds where that is at most 0.

    g is +inf where the condition is undefined, and NaN where the model failed to work it out. A hard limit is
    -inf or +inf. The true value is taken to lie within `error` of g.
    """

    def __init__(self, g: Array, states: Mapping[str, Array], error: Array | float = 0.0) -> None:
        self.g, self._states = g, states
        self.solutions = np.ones(g.shape[1])  # how many the equations have; NaN if that is not known
        slack = np.where(np.isfinite(g), error, 0.0)
        self.lower, self.upper = g - slack, g + slack

    @staticmethod
    def between(g: Array, lower: Array, upper: Array) -> "Evaluation":
        found = Evaluation(g[:0], {})
        found.g, found.lower, found.upper = g, lower, upper
        return found

    @property
    def states(self) -> Mapping[str, Array]:
        return self._states

    @property
    def outcomes(self) -> Mapping[str, Array]:
        """What the constraints take from a run, such as final(A)."""
        return {}

    @property
    def status(self) -> Array:
        """OK, UNDEFINED or FAILED for each point."""
        return np.where((self.g == np.inf).any(axis=0), UNDEFINED, np.where(np.isnan(self.g).any(axis=0), FAILED, OK))

    def limiting(self) -> Array:
        """Which conditions have the largest value, as far as their errors can tell, or else have failed."""
        largest = np.fmax.reduce(self.lower, axis=0, initial=-np.inf)
        return np.where(self.status == FAILED, np.isnan(self.g), (self.upper >= largest) & (self.g > -np.inf))

    def r(self, alpha: float) -> Array:
        """The R-function of the conditions."""
        return pairwise_reduce(list(-self.g), lambda a, b: conjunction(a, b, alpha))

    @property
    def causes(self) -> Array:
        """Flags of shape (any, n). Points with the same flags have the same `cause`."""
        return self.g == np.inf

    def cause(self, row: int, name: str, point: int) -> str:
        """Why the condition of this row and name is +inf at a point."""
        return f"{name} is undefined here"

    def failure(self, point: int) -> str | None:
        """Why a condition is NaN at a point, if that is known."""
        return None


@dataclass(frozen=True)
class Graphs:
    """A model as expressions in its axes and controls, which allows closed forms, LPs and second-order proofs."""

    conditions: Mapping[str, Node]
    solved: Mapping[str, Node] = field(default_factory=dict)  # the states, and the controls that equations fix
    stated: Mapping[str, Node] = field(default_factory=dict)  # the constraints before those were put in
    gaps: tuple[Gap, ...] = ()
    has_equation: bool = False  # whether an unsolved equation is among the conditions
    unsolved: tuple[str, ...] = ()  # the equations that a formula stands beside, with their states as symbols
    solvable: tuple[str, ...] = ()  # the conditions that hold where the equations have a solution
    entangled: bool = False  # whether the constraints share a part, which depends on which of them are kept
    rivals: tuple[Gap, ...] = ()  # where the closed form may leave out a solution that must meet the constraints too

    @property
    def condition(self) -> Node:
        return all_of(*self.conditions.values())

    def in_gap(self, window: Window) -> Node:
        """A condition that is unknown where solving the equations may have lost a solution, and false elsewhere."""
        return in_gap(self.gaps, [stated for name, stated in self.stated.items() if name in self.conditions], window)


@dataclass(frozen=True, eq=False)
class Model(ABC):
    """Points are arrays of shape (inputs, n), with the axes of the window first and then the controls."""

    binding: Binding
    window: Window
    controls: Mapping[str, Quantity]  # those still free to adjust
    constraints: tuple[str, ...]
    limits: tuple[str, ...]  # the hard conditions, such as the bounds of a state
    notes: tuple[str, ...]

    @classmethod
    @abstractmethod
    def build(cls, binding: Binding, *, joint: bool = False) -> "Model | None":
        """The model, or None if the problem is of another kind. With `joint`, the controls will become axes."""

    @property
    @abstractmethod
    def traits(self) -> Traits: ...

    @abstractmethod
    def evaluate(self, points: Array, spread: Array | float = 0.0) -> Evaluation:
        """Each of `conditions`, and each state. `spread` is how far off a computed coordinate may be."""

    def estimate(self, points: Array, rtol: float) -> Evaluation:
        """The conditions alone, by any short cut that gives the largest to within `rtol` of itself, and says so."""
        return self.evaluate(points)

    def enclose(self, lo: Array, hi: Array) -> tuple[Array, Array]:
        """Proven bounds on each condition over n boxes. A kind that overrides this says so in its traits."""
        unknown = np.full((len(self.conditions), lo.shape[1]), np.inf)
        return -unknown, unknown

    @property
    def graphs(self) -> Graphs | None:
        return None

    def printable(self, scope: Scope) -> Graphs | None:
        """Graphs for a formula, read in a scope whose parameters and definitions keep their names."""
        return None

    @property
    def problem(self) -> Problem:
        return self.binding.problem

    @property
    def held(self) -> Mapping[str, Node]:
        return self.binding.held

    @property
    def inputs(self) -> tuple[str, ...]:
        return (*self.window.names, *self.controls)

    @property
    def conditions(self) -> tuple[str, ...]:
        return (*self.constraints, *self.limits)

    def states(self, points: Array) -> dict[str, Array]:
        """The states alone, and any controls that the equations fix."""
        return dict(self.evaluate(points).states)

    def r(self, points: Array) -> Array:
        """The R-function at many points, as for a picture."""
        return np.fmax(self.estimate(points, FOR_A_SEARCH).r(float(self.problem.alpha)), -np.inf)

    def trajectory(self, point: Array) -> "Trajectory | None":
        """The run at one point, for a model that has one."""
        return None

    def count_solutions(self, points: Array) -> Array:
        """How many solutions the equations have at each point; NaN where that is not known."""
        return self.evaluate(points).solutions

    def remarks(self) -> tuple[str, ...]:
        """Notes on what it has met while it was evaluated."""
        return ()

    def uses_controls(self, condition: str) -> bool:
        """False only if the condition is known not to."""
        used = self.graphs.conditions[condition].symbols if self.graphs else self.controls
        return not self.controls.keys().isdisjoint(used)

    @property
    def entangled(self) -> bool:
        """Whether its constraints decide only together, as where one and the same solution must meet them all."""
        return self.graphs is not None and self.graphs.entangled

    def on_switches(self, points: Array) -> dict[int, frozenset[str]]:
        """The positions of the points at which rounding leaves an `if`'s branch open, each with its variables."""
        found = switches(self.graphs.conditions.values()) if self.graphs else []
        if not (found := [s for s in found if s.symbols and s.symbols.issubset(self.problem.variables)]):
            return {}
        lower, upper = Tape(found, self.window.names).over(*around(points))
        doubtful = (lower <= 0) & (upper >= 0) & (lower < upper) & self.window.contains(points)
        index = np.flatnonzero(doubtful.any(axis=0)).tolist()
        return {i: frozenset().union(*(s.symbols for s in compress(found, doubtful[:, i]))) for i in index}

    def keeping(self, names: Collection[str]) -> Self:
        """The same model with only some of its conditions."""
        constraints, hard = (tuple(name for name in part if name in names) for part in (self.constraints, self.limits))
        return replace(self, constraints=constraints, limits=hard)

    def over(self, window: Window) -> Self:
        """The model for a region over `window`, which may reach beyond its own."""
        return self

    def control_ranges(self) -> Window | None:
        """Finite ranges that hold every control that can serve a point of the window. None if there are none."""
        bounded = all(control.lower and control.upper for control in self.controls.values())
        return window_of(self.controls) if bounded else None

    def lifted(self) -> Self | None:
        """The model with its controls as further axes. None if one has no finite range."""
        ranges = self.control_ranges()
        return None if ranges is None else replace(self, window=self.window + ranges, controls={})

    def zero_over_zero_notes(self, where: str, lo: Array, hi: Array) -> tuple[str, ...]:
        """A note if one of these boxes may hold a 0/0 whose limit was not asked for. They may lack the controls."""
        if self.graphs is None or self.problem.zero_over_zero == "limit" or not lo.shape[1]:
            return ()
        ranges = dict(zip(self.inputs, zip(lo, hi, strict=True), strict=False))
        return (NOTE.format(where),) * limit_would_matter(self.graphs.conditions.values(), ranges, lo.shape[1])

    def error(self, cause: str, fix: str, about: str | None = None) -> InputError:
        """An error at the line that declares `about`, or else about the whole file."""
        return InputError(cause, fix, self.problem.quantities[about].place if about else Place(self.problem.file))
