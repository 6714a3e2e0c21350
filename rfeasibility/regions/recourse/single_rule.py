"""Prove a bound on psi over a whole box, with one decision rule.

Rules for linearised rows need small cells, whose number multiplies with each axis. Under one rule the controls are
formulas, so each row is proven on its own, with cells that need no solver. The rule is fitted at ever more places,
until none is found where it fails (Blankenship and Falk's method).
"""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from rfeasibility.expressions.algebra import linear, number, subtract
from rfeasibility.expressions.graph import symbol
from rfeasibility.expressions.intervals import Array
from rfeasibility.expressions.logic import all_of, comparison
from rfeasibility.expressions.rewriting import substitute
from rfeasibility.regions.recourse.fitted_rule import FittedRule
from rfeasibility.regions.recourse.rows import Rows
from rfeasibility.solvers.budget import Budget
from rfeasibility.solvers.evaluation.cells import Cells, Window
from rfeasibility.solvers.optimisation.containment import Containment, contains
from rfeasibility.solvers.optimisation.positivity import stay_positive
from rfeasibility.solvers.sets.formula import Formula

_FEW_AXES = 3  # up to here, cells with rules of their own are few
_MOST_UNKNOWNS = 250  # of a rule
_FIRST_CORNERS, _MOST_FITS, _SUSPECTS = 24, 12, 8


class Attempt(NamedTuple):
    proven: bool
    suspects: Array  # (variables, any): points that no rule seems to serve together


def suits_single_rule(rows: Rows, box: Cells) -> bool:
    wide, is_bounded = int((box.lo < box.hi).sum()), np.isfinite(rows.hi - rows.lo).all()
    return bool(is_bounded and wide > _FEW_AXES and len(rows.lo) * (wide + 1) <= _MOST_UNKNOWNS)


def _proof(fitted: FittedRule, level: float, budget: Budget) -> Containment:
    """The rule's floats count as exact numbers, so every row is proven under the very same controls."""
    rows, box, names = fitted.rows, fitted.box, fitted.rows.form.names
    window = Window.between([names[axis] for axis in fitted.axes], box.lo[fitted.axes, 0], box.hi[fitted.axes, 0])
    moves = [subtract(symbol(names[axis]), number(float(box.centre[axis, 0]))) for axis in fitted.axes]
    starts, gains = fitted.rule[:, 0].tolist(), (fitted.rule[:, 1:] / fitted.radius.T).tolist()
    rules = [
        linear(zip(map(Fraction, own), moves, strict=True), Fraction(start))
        for start, own in zip(starts, gains, strict=True)
    ]
    values = {names[axis]: number(float(box.lo[axis, 0])) for axis in np.flatnonzero(box.lo == box.hi)}
    values |= dict(zip(names[rows.size :], rules, strict=True))
    limits = [
        comparison(subtract(*pair))
        for rule, lo, hi in zip(rules, rows.lo[:, 0].tolist(), rows.hi[:, 0].tolist(), strict=True)
        for pair in ((number(lo), rule), (rule, number(hi)))
    ]
    guards = substitute([leaf for leaf, _ in fitted.taken if leaf.op != "le"], values)
    if not (defined := contains(Formula(all_of(*limits, *guards), window), window, budget)).proven:
        return defined
    margins = [subtract(number(level), row) for leaf, row in fitted.taken if leaf.op == "le"]
    return stay_positive(substitute(margins, values), window, budget)


def by_single_rule(rows: Rows, box: Cells, controls: Array, worst: Array, level: float, budget: Budget) -> Attempt:
    """Is psi at most the level on one box? controls: good ones for its centre. worst: points where psi is high."""
    fitted = FittedRule(rows, box, controls)
    places = np.hstack([fitted.places(np.hstack([box.centre, worst])[fitted.axes]), fitted.corners(_FIRST_CORNERS)])
    for _ in range(_MOST_FITS):
        places = np.unique(places, axis=1)
        value, pulls = fitted.fit(places)
        if not -np.inf < value <= level:
            return Attempt(False, fitted.points(places[:, np.argsort(-pulls)[:_SUSPECTS]]))
        if budget.exhausted:
            break
        if not (more := fitted.failures(places, level)).size:
            if (found := _proof(fitted, level, budget)).witness is None:
                return Attempt(found.proven, worst[:, :0])
            more = fitted.places(found.witness[:, None])
        places = np.hstack([places, more])
    return Attempt(False, worst[:, :0])
