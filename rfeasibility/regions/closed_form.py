"""The region whose psi has a closed form: there is no control, or Fourier-Motzkin elimination removed them all.

The form is a conjunction, so most questions are put to one conjunct at a time.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, cached_property
from itertools import compress
from typing import TYPE_CHECKING

import numpy as np

from rfeasibility.expressions.graph import Node
from rfeasibility.expressions.intervals import Array
from rfeasibility.expressions.logic import GUARDS, all_of, any_of, conjuncts, leaves, softened
from rfeasibility.models.base import Model
from rfeasibility.models.elimination.fourier_motzkin import Elimination
from rfeasibility.regions.back_substitution import BackSubstitution
from rfeasibility.regions.base import Boundary, Region, Solution
from rfeasibility.solvers.budget import Budget
from rfeasibility.solvers.evaluation.audited_tape import AuditedTape
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.evaluation.point_judge import LOWER, UPPER, PointJudge
from rfeasibility.solvers.sets.formula import Formula
from rfeasibility.solvers.sets.sublevel_set import SublevelSet

if TYPE_CHECKING:
    from rfeasibility.regions.nearest_failure import Failure, FailureFinder
    from rfeasibility.regions.worst_point import WorstPoint
    from rfeasibility.solvers.optimisation.inscribe import Shape

_MOST_PIECES = 40  # of one boundary; more are drawn as one


class ClosedForm(Formula, Region):
    method = "formula"

    def __init__(self, model: Model, window: Window, elimination: Elimination, in_gap: Node) -> None:
        """`in_gap` is as `Graphs.in_gap` gives it."""
        self.model, self.window, self.elimination = model, window, elimination
        self.parts = [(any_of(part, in_gap), sources) for part, sources in elimination.parts]
        self.valid_everywhere = elimination.valid_everywhere
        super().__init__(all_of(*(part for part, _ in self.parts)), window)

    @property
    def is_closed(self) -> bool:
        return all(leaf.op == "le" for leaf in leaves(self.condition))

    @cached_property
    def _judge(self) -> PointJudge:
        return PointJudge([self.condition], self.names)

    @cached_property
    def _recover(self) -> BackSubstitution:
        return BackSubstitution(self.elimination, self.names, self.model.controls)

    def solve(self, points: Array, *, prove: bool = False) -> Solution:
        judged = self._judge.at(points, exactly=prove)
        psi, rows = judged.value(self.condition), judged.rows(self.condition)
        controls, spread = (
            np.array([found[name] for name in self.model.controls]).reshape(-1, len(psi))
            for found in self._recover(points, psi)
        )
        return Solution(psi, judged.verdict(self.condition), controls, spread, rows[LOWER], rows[UPPER])

    def tabulate(self, points: Array) -> tuple[Array, Array, Array]:
        """With no controls to recover, `solve` would spend most of its work on proofs."""
        return super().tabulate(points) if self.model.controls else (self.values.at(points)[0], points[:0], points[:0])

    def lifted(self) -> tuple[SublevelSet, Window]:
        return self, self.window

    def worst_point(self, rtol: float, budget: Budget) -> WorstPoint:
        from rfeasibility.regions.worst_point import by_conjuncts

        return by_conjuncts(self.condition, self.window, rtol, budget)

    def nearest_failure(self, finder: FailureFinder, size: float, budget: Budget, *, prove: bool) -> Failure:
        if self.tape.solver_cost and not prove:  # equations are solved far quicker at points than over cells
            return finder.by_shrinking(self, size, budget, prove=False)
        found = finder.by_conjuncts(self.parts, size, budget.part(0.7))
        if found.point is not None and not self.valid_everywhere:
            # A row for slopes of either sign also names constraints that have no weight at this point.
            attained = found.limiting.intersection(compress(self.model.conditions, self.limiting(found.point[:, None])))
            found = replace(found, limiting=attained or found.limiting)
        # Further out, a solution that the closed form leaves out may break a constraint.
        has_rivals = bool(self.model.graphs and self.model.graphs.rivals)
        unlimited = found.lower == math.inf and self.elimination.valid_everywhere and not has_rivals
        closed = self.valid_everywhere and found.lower >= found.upper / (1 + finder.rtol)
        return replace(found, final=unlimited or closed)

    def grow(self, window: Window, shape: Shape, start: Array, hints: Sequence[Array], budget: Budget) -> Array:
        """A shape must keep to its own side of a pole."""
        from rfeasibility.solvers.optimisation.containment import one_sided
        from rfeasibility.solvers.optimisation.inscribe import grow

        centre = shape.place(start, np.full((len(window), 1), 0.5))[:, 0]
        sided = all_of(*(one_sided(part, window.names, centre) for part in conjuncts(self.condition)))
        return grow(Formula(sided, window), window, shape, start, hints, budget)

    def boundaries(self, window: Window) -> list[Boundary]:
        """With controls, each is named after the constraints whose rows it combines."""
        order = {name: position for position, name in enumerate(self.model.conditions)}
        domains: dict[str, list[Node]] = defaultdict(list)
        pieces: dict[tuple[str, ...], list[Node]] = defaultdict(list)
        for part, sources in self.elimination.parts:
            names = tuple(sorted(sources, key=order.__getitem__))
            if part.op in GUARDS and sources.issubset(self.model.constraints):
                for name in names:
                    domains[name].append(part)
            elif part.op != "nonzero":
                pieces[names].append(softened(part) if part.op in GUARDS else part)

        def boundary(names: tuple[str, ...]) -> Boundary:
            defined = [all_of(piece, *(guard for name in names for guard in domains[name])) for piece in pieces[names]]
            whole = _function(all_of(*defined), window)
            each = [_function(piece, window) for piece in defined] if len(defined) <= _MOST_PIECES else [whole]
            return Boundary(" & ".join(names), whole, each)

        return list(map(boundary, sorted(pieces, key=lambda names: [order[name] for name in names])))


def _function(condition: Node, window: Window) -> Callable[[Array], Array]:
    tape = cache(lambda: AuditedTape([condition], window.names, window))  # most are never drawn
    return lambda points: tape().at(points)[0]
