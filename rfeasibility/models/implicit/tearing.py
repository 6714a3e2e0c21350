"""From equations to blocks that can be solved: products are split into cases, and each block is torn.

To tear a block is to eliminate the unknowns that enter an equation linearly, which leaves fewer for Newton's method.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from functools import reduce
from itertools import product

import numpy as np

from rfeasibility.base.errors import InputError, listed
from rfeasibility.expressions.algebra import ONE, ZERO, divide, integer_power, linear, multiply, negate, terms_of
from rfeasibility.expressions.graph import Node, symbol
from rfeasibility.expressions.logic import FALSE, TRUE, all_of, conjuncts
from rfeasibility.expressions.rewriting import substitute
from rfeasibility.models.binding import widest, window_of
from rfeasibility.models.elimination.equations import within_limits
from rfeasibility.models.elimination.inversion import solutions
from rfeasibility.models.structure import incidence_of, matching, ordered_blocks
from rfeasibility.problem.records import Quantity
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.evaluation.convexity import affine_form
from rfeasibility.solvers.evaluation.refinement import enclose_constant
from rfeasibility.solvers.evaluation.tape import Tape
from rfeasibility.solvers.optimisation.signs import Signs
from rfeasibility.solvers.roots.block import Block

_MOST_CASES = 16
_FAR = 1e100  # stands for a missing bound when signs are examined

Ranges = dict[str, tuple[float, float]]


def _enclosure(expression: Node, ranges: Ranges) -> tuple[float, float]:
    names = sorted(expression.symbols)
    lo, hi = np.array([ranges[name] for name in names]).reshape(-1, 2).T[:, :, None]
    lower, upper = Tape([expression], names).over(lo, hi)
    return float(lower[0, 0]), float(upper[0, 0])


def _variation(pivot: Node, ranges: Ranges) -> float | None:
    """The ratio of its largest size to its smallest, or None if it may be 0."""
    lower, upper = _enclosure(pivot, ranges)
    return max(lower / upper, upper / lower) if lower > 0 or upper < 0 else None


def _factors(term: Node) -> list[Node]:
    found = [term]
    while (position := next((i for i, part in enumerate(found) if part.op == "product"), None)) is not None:
        found[position : position + 1] = found[position].args
    return [
        piece
        for part in found
        for piece in (
            [part.args[0], integer_power(part.args[0], part.data - 1)]
            if part.op == "power" and part.data > 1
            else [part]
        )
    ]


def _alternatives(residual: Node, unknowns: Collection[str]) -> list[Node]:
    """Expressions of which one is 0 exactly where the residual is: the factors that its terms share, and the rest."""
    constant, terms = terms_of(residual)
    factors = [_factors(term) for _, term in terms]
    shared = (part for part in (factors[0] if terms and not constant else ()) if all(part in some for some in factors))
    common = next((part for part in shared if not part.symbols.isdisjoint(unknowns) and part.op != "power"), None)
    if common is None:
        return [residual]
    for some in factors:
        some.remove(common)
    rest = linear((weight, reduce(multiply, some, ONE)) for (weight, _), some in zip(terms, factors, strict=True))
    if rest.symbols.isdisjoint(unknowns):
        return [common] if rest.op == "number" and rest is not ZERO else [residual]
    return list(dict.fromkeys([common, *_alternatives(rest, unknowns)]))


def cases_of(residuals: Mapping[str, Node], unknowns: Collection[str]) -> list[dict[str, Node]]:
    """Systems whose solutions together are those of this one. Each factor of a product gives its own."""
    choices = [_alternatives(residual, unknowns) for residual in residuals.values()]
    if math.prod(map(len, choices)) <= _MOST_CASES:
        cases = [dict(zip(residuals, choice, strict=True)) for choice in product(*choices)]
        if all(len(matching(incidence_of(case, unknowns), [unknowns])) == len(unknowns) for case in cases):
            return cases
    return [dict(residuals)]


@dataclass
class _Torn:
    residuals: dict[str, Node]
    unknowns: list[str]
    derived: dict[str, Node] = field(default_factory=dict)
    pivots: list[Node] = field(default_factory=list)
    holds: Node = TRUE

    def without(self, equation: str, name: str, value: Node, pivot: Node = ONE, holds: Node = TRUE) -> "_Torn":
        def put(parts: Mapping[str, Node]) -> dict[str, Node]:
            return dict(zip(parts, substitute(parts.values(), {name: value}), strict=True))

        residuals = put({other: residual for other, residual in self.residuals.items() if other != equation})
        pivots = substitute([*self.pivots, pivot], {name: value})
        unknowns = [other for other in self.unknowns if other != name]
        return _Torn(residuals, unknowns, put(self.derived) | {name: value}, pivots, all_of(self.holds, holds))


def _tear(torn: _Torn, ranges: Ranges, *, coupled: bool) -> _Torn:
    """Eliminate by pivots that are never 0. Only if `coupled` may a pivot hold another unknown of the block."""
    while True:
        pairs = (
            (e, name) for e, residual in torn.residuals.items() for name in torn.unknowns if name in residual.symbols
        )
        forms = ((e, name, affine_form(torn.residuals[e], (name,))) for e, name in pairs)
        linear_ones = [(e, name, form[0], form[1][0]) for e, name, form in forms if form]
        allowed = (item for item in linear_ones if coupled or item[3].symbols.isdisjoint(torn.unknowns))
        usable = {item: ratio for item in allowed if (ratio := _variation(item[3], ranges))}
        if not usable:
            return torn
        # An unknown with no bounds has no other way to be found. Then a steady pivot adds the least curvature.
        best = min(usable, key=lambda item: (_is_bounded(ranges[item[1]]), usable[item], len(item[2].symbols)))
        equation, name, constant_term, slope = best
        torn = torn.without(equation, name, divide(negate(constant_term), slope), slope)


def _is_bounded(ends: tuple[float, float]) -> bool:
    return math.isfinite(ends[1] - ends[0])


def _inverted(torn: _Torn, ranges: Ranges) -> _Torn:
    """A lone unknown with no bounds is still found if its equation can be undone step by step, as log(y) = x can."""
    ((equation, residual),), (name,) = torn.residuals.items(), torn.unknowns
    names = sorted(residual.symbols)
    signs = Signs(Window.between(names, *np.clip([ranges[other] for other in names], -_FAR, _FAR).T), TRUE)
    inverse = solutions(residual, name, signs)
    if inverse is None or len(inverse.branches) != 1 or inverse.gap is not FALSE:
        return torn
    return torn.without(equation, name, inverse.branches[0][0], holds=inverse.branches[0][1])


def _reduced(residuals: Mapping[str, Node], unknowns: list[str]) -> dict[str, Node]:
    """Equivalent equations, in which a nonlinear term that several shared is left in one.

    This is Gaussian elimination on the terms. For a reactor it finds the reaction invariants, which are linear.
    """

    def nonlinear(residual: Node) -> dict[Node, Fraction]:
        return {term: weight for weight, term in terms_of(residual)[1] if not affine_form(term, tuple(unknowns))}

    reduced, waiting = dict(residuals), list(residuals)
    while waiting := sorted(waiting, key=lambda e: (len(nonlinear(reduced[e])), len(reduced[e].args)), reverse=True):
        source = waiting.pop()
        for term, weight in list(nonlinear(reduced[source]).items())[:1]:
            for other, residual in reduced.items():
                if other != source and term in (terms := nonlinear(residual)):
                    combined = linear([(Fraction(1), residual), (-terms[term] / weight, reduced[source])])
                    reduced[other] = combined if len(nonlinear(combined)) < len(terms) else residual
    return reduced


def _smallest(residuals: dict[str, Node], unknowns: list[str], ranges: Ranges, *, downstream: bool) -> _Torn:
    """`downstream` blocks are fed by others. There coupled pivots would widen the enclosures at every stage."""
    torn = _tear(_Torn(residuals, unknowns), ranges, coupled=False)
    # Combined equations and coupled pivots are far more curved, which pays only if one unknown is then left.
    if len(torn.unknowns) > 1:
        combined = _tear(_Torn(_reduced(residuals, unknowns), unknowns), ranges, coupled=False)
        unbounded = not all(_is_bounded(ranges[name]) for name in torn.unknowns)
        tries = (_tear(start, ranges, coupled=unbounded or not downstream) for start in (combined, torn))
        further = min(tries, key=lambda tried: len(tried.unknowns))
        if len(further.unknowns) <= 1 or unbounded:
            torn = further
    return _inverted(torn, ranges) if len(torn.unknowns) == 1 and not _is_bounded(ranges[torn.unknowns[0]]) else torn


def ranges_of(window: Window, unknowns: Mapping[str, Quantity]) -> Ranges:
    ranges = dict(zip(window.names, zip(window.outer.lo[:, 0], window.outer.hi[:, 0], strict=True), strict=True))
    for name, quantity in unknowns.items():
        lower, upper = (bound := widest(quantity, window)).lower, bound.upper
        ranges[name] = (
            enclose_constant(lower)[0] if lower else -math.inf,
            enclose_constant(upper)[1] if upper else math.inf,
        )
    return ranges


def blocks_of(
    residuals: Mapping[str, Node], defined: Node, unknowns: Mapping[str, Quantity], window: Window
) -> list[Block]:
    """One case's blocks, in order. `defined` is the equations' domain, and `window` holds the inputs."""
    incidence, stated = incidence_of(residuals, unknowns), ranges_of(window, unknowns)
    equation_of, ranges = matching(incidence, [unknowns]), dict(stated)
    known, numbers, waiting, found = set(window.names), dict[str, Node](), conjuncts(defined), []
    for names in ordered_blocks(incidence, equation_of):
        equations = [equation_of[name] for name in names]
        own = {equation: substitute([residuals[equation]], numbers)[0] for equation in equations}
        fed = any(not (residual.symbols - set(names)).isdisjoint(unknowns) for residual in own.values())
        torn = _smallest(own, names, ranges, downstream=fed)
        if unbounded := [name for name in torn.unknowns if not _is_bounded(ranges[name])]:
            source = listed(map(repr, equations))
            cause = f"'{unbounded[0]}' must be found numerically from {source}, and has no finite bounds"
            raise InputError(
                cause, "Give it a range that holds the solution you mean, such as [0, 1].", unknowns[unbounded[0]].place
            )
        for name, value in torn.derived.items():
            lower, upper = _enclosure(value, ranges)
            ranges[name] = (
                min(max(lower, stated[name][0]), stated[name][1]),
                max(min(upper, stated[name][1]), stated[name][0]),
            )
        known.update(names)
        numbers |= {name: value for name, value in torn.derived.items() if not value.symbols}
        ready, waiting = ([part for part in waiting if (part.symbols <= known) == now] for now in (True, False))
        moving = [
            n for n in torn.unknowns if any(end and end.symbols for end in (unknowns[n].lower, unknowns[n].upper))
        ]
        bounded = (within_limits(symbol(name), unknowns[name]) for name in (*torn.derived, *moving))
        found.append(
            Block(
                tuple(equations),
                tuple(torn.residuals.values()),
                window_of({name: widest(unknowns[name], window) for name in torn.unknowns}),
                torn.derived,
                {name: stated[name] for name in torn.derived},
                substitute([all_of(*bounded, *ready, torn.holds)], numbers)[0],
                tuple(pivot for pivot in torn.pivots if pivot.symbols),
            )
        )
    return found
