"""The constraints as named functions of a picture's points. With controls, they are the rows that remain."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from rfeasibility.expressions.graph import Node
from rfeasibility.expressions.intervals import Array
from rfeasibility.expressions.logic import GUARDS, all_of, softened
from rfeasibility.output.plots.tracing import Field
from rfeasibility.output.plots.view import View
from rfeasibility.regions.closed_form import ClosedForm
from rfeasibility.solvers.evaluation.audited_tape import AuditedTape

_MOST_PIECES = 40


@dataclass(frozen=True)
class Curve:
    name: str
    pieces: tuple[Node, ...]  # conditions that must all hold, each with its domain

    def fields(self, view: View) -> list[Field]:
        """One field for each piece, since a thin band's two sides hide each other on a grid."""
        pieces = self.pieces if len(self.pieces) <= _MOST_PIECES else (all_of(*self.pieces),)
        return [_field(view, piece) for piece in pieces]


def _field(view: View, condition: Node) -> Field:
    tape = AuditedTape([condition], view.window.names, view.window)
    return lambda unit: tape.at(view.lift(unit))[0]


def curves_of(view: View) -> list[Curve]:
    if not isinstance(view.region, ClosedForm):
        return []
    order = {name: position for position, name in enumerate(view.model.conditions)}
    domains: dict[str, list[Node]] = defaultdict(list)
    pieces: dict[tuple[str, ...], list[Node]] = defaultdict(list)
    for part, sources in view.region.elimination.parts:
        names = tuple(sorted(sources, key=lambda name: (order.get(name, len(order)), name)))
        if part.op in GUARDS and sources.issubset(view.model.constraints):
            for name in names:
                domains[name].append(part)
        elif part.op != "nonzero":
            pieces[names].append(softened(part) if part.op in GUARDS else part)
    ranked = sorted(pieces, key=lambda names: [order.get(name, len(order)) for name in names])
    return [
        Curve(" & ".join(names), tuple(all_of(p, *(d for name in names for d in domains[name])) for p in pieces[names]))
        for names in ranked
    ]


def limiting(view: View, curves: list[Curve], unit: Array) -> Array:
    """The index of the curve with the largest value at each point."""
    tape = AuditedTape([all_of(*curve.pieces) for curve in curves], view.window.names, view.window)
    return np.fmin(tape.at(view.lift(unit)), np.inf).argmax(axis=0)


def foremost(view: View, curves: list[Curve], outside: Array, most: int) -> list[int]:
    """The curves to name: all of a few, or else those that most often exclude the points just `outside`."""
    if len(curves) <= most or not outside.size:
        return list(range(min(most, len(curves))))
    counts = np.bincount(limiting(view, curves, outside[:, :: outside.shape[1] // 1000 + 1]), minlength=len(curves))
    return sorted(int(index) for index in np.argsort(-counts, kind="stable")[:most] if counts[index])
