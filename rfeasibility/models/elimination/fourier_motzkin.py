"""Fourier-Motzkin elimination of the controls that enter affinely.

A row says slopes . z + constant <= weight * psi. A comparison has weight 1, and a hard limit weight 0.
Any non-negative combination of rows is a row, and those without the controls give psi in closed form.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations, product, zip_longest

from rfeasibility.expressions.algebra import (
    ONE,
    ZERO,
    add,
    call,
    direction_of,
    divide,
    is_number,
    multiply,
    negate,
    number,
    ratio_of,
    scale,
    subtract,
)
from rfeasibility.expressions.graph import Node, pairwise_reduce
from rfeasibility.expressions.logic import all_of, any_of, comparison, conjuncts, guard, positive
from rfeasibility.problem.records import Quantity
from rfeasibility.solvers.evaluation.convexity import affine_form
from rfeasibility.solvers.optimisation.signs import Signs

Conjunct = tuple[Node, frozenset[str]]  # a condition, and the names of the constraints that it comes from


@dataclass(frozen=True)
class Inequality:
    slopes: Mapping[str, Node]  # without zeros
    constant: Node
    weight: Node
    sources: frozenset[str]
    history: frozenset[int]  # the original rows that it combines


@dataclass(frozen=True)
class Elimination:
    parts: list[Conjunct]
    stages: list[tuple[str, list[Inequality]]]  # each control, with the rows that held it when it was eliminated

    @property
    def valid_everywhere(self) -> bool:
        """Slopes that vary had their signs established over one window only."""
        return not any(slope.symbols for _, rows in self.stages for row in rows for slope in row.slopes.values())


def parts_of(conditions: Mapping[str, Node]) -> list[Conjunct]:
    sources: dict[Node, set[str]] = {}
    for name, condition in conditions.items():
        for part in conjuncts(condition):
            sources.setdefault(part, set()).add(name)
    return [(part, frozenset(names)) for part, names in sources.items()]


def affine_rows(
    parts: Sequence[Conjunct], controls: Mapping[str, Quantity]
) -> tuple[list[Inequality], list[Conjunct]] | None:
    """The rows that hold the controls, their limits included, and the other parts. None if any is not affine."""
    found: list[tuple[dict[str, Node], Node, Node, frozenset[str]]] = []
    rest = []
    for part, sources in parts:
        present = tuple(name for name in controls if name in part.symbols)
        if not present:
            rest.append((part, sources))
            continue
        form = affine_form(part.args[0], present) if part.op in ("le", "nonpositive") else None
        if form is None:
            return None
        slopes = {name: slope for name, slope in zip(present, form[1], strict=True) if slope is not ZERO}
        found.append((slopes, form[0], ONE if part.op == "le" else ZERO, sources))
    for name, control in controls.items():
        for sign, limit in ((-1, control.lower), (1, control.upper)):
            if limit is not None:
                found.append(({name: number(sign)}, scale(-sign, limit), ZERO, frozenset()))
    return [Inequality(*fields, frozenset([i])) for i, fields in enumerate(found)], rest


def _combine(terms: Sequence[tuple[Node, Inequality]], without: str) -> Inequality:
    terms = [(factor, row) for factor, row in terms if factor is not ZERO]
    names = dict.fromkeys(name for _, row in terms for name in row.slopes if name != without)
    slopes = {n: add(*(multiply(f, row.slopes[n]) for f, row in terms if n in row.slopes)) for n in names}
    return Inequality(
        {name: slope for name, slope in slopes.items() if slope is not ZERO},
        add(*(multiply(factor, row.constant) for factor, row in terms)),
        add(*(multiply(factor, row.weight) for factor, row in terms)),
        frozenset().union(*(row.sources for _, row in terms)),
        frozenset().union(*(row.history for _, row in terms)),
    )


class _Stage:
    """The rows that hold one control, sorted by the sign of its slope over the window."""

    def __init__(self, name: str, rows: Sequence[Inequality], signs: Signs) -> None:
        self.name = name
        self.signs = signs
        self.rows = [row for row in rows if name in row.slopes]
        sides = [signs.strict(row.slopes[name]) for row in self.rows]
        self.rising, self.unsure, self.falling = (
            [row for row, side in zip(self.rows, sides, strict=True) if side == wanted] for wanted in (1, 0, -1)
        )

    @property
    def growth(self) -> int:
        sure = len(self.rising) + len(self.falling)
        return len(self.rising) * len(self.falling) + len(self.unsure) * (sure + len(self.unsure)) - len(self.rows)

    def part(self, row: Inequality, sign: int) -> Node:
        """max(sign * slope, 0)."""
        slope = scale(sign, row.slopes[self.name])
        weak = self.signs.weak(slope)
        return call("max", slope, ZERO) if not weak else slope if weak > 0 else ZERO

    def size(self, row: Inequality) -> Node:
        weak = self.signs.weak(row.slopes[self.name])
        return scale(weak, row.slopes[self.name]) if weak else call("abs", row.slopes[self.name])

    @property
    def anchored(self) -> bool:
        """Whether a row of known sign can always cancel a slope of unknown sign. Otherwise psi may jump."""
        return all(
            anchors or self.part(row, sign) is ZERO
            for row in self.unsure
            for sign, anchors in ((1, self.falling), (-1, self.rising))
        )

    def _repair(
        self, up: Node, down: Node, rising: Inequality | None, falling: Inequality | None
    ) -> list[tuple[Node, Inequality]]:
        """The multiples of two anchor rows that cancel a slope of up - down."""
        pairs = ((down, rising or next(iter(self.rising), None)), (up, falling or next(iter(self.falling), None)))
        return [(divide(amount, self.size(row)), row) for amount, row in pairs if row and amount is not ZERO]

    def combinations(self) -> Iterator[list[tuple[Node, Inequality]]]:
        for up, down in product(self.rising, self.falling):
            ratio = ratio_of(down.slopes[self.name], up.slopes[self.name])
            yield [(number(-ratio), up), (ONE, down)] if ratio else [(self.size(down), up), (self.size(up), down)]
        for row in self.unsure:
            for anchors in zip_longest(self.rising, self.falling):
                yield [(ONE, row), *self._repair(self.part(row, 1), self.part(row, -1), *anchors)]
        for first, second in combinations(self.unsure, 2):
            ratio = ratio_of(second.slopes[self.name], first.slopes[self.name])
            if ratio is None:
                both_up, both_down = (scale(2, multiply(self.part(first, s), self.part(second, s))) for s in (1, -1))
                repair = self._repair(both_up, both_down, None, None)
                yield [(self.size(second), first), (self.size(first), second), *repair]
            elif ratio < 0:
                yield [(number(-ratio), first), (ONE, second)]


def _closed(row: Inequality, signs: Signs) -> Node:
    hard = guard("nonpositive", row.constant)
    if row.weight is ZERO:
        return hard
    if signs.positive(row.weight):
        return comparison(divide(row.constant, row.weight))
    # As the weight falls to 0, a row that holds goes to -inf. Saying so lets one cell's proof cover both cases.
    weight = row.weight if signs.plainly_nonnegative(row.weight) else call("max", row.weight, ZERO)
    soft = all_of(comparison(divide(row.constant, weight)), any_of(positive(row.weight), hard))
    return any_of(soft, all_of(hard, guard("nonpositive", row.weight)))


def _undominated(parts: list[Conjunct]) -> list[Conjunct]:
    """Of comparisons that differ by a constant, only the largest can be psi."""
    best: dict[object, tuple[object, Conjunct]] = {}
    for part, sources in parts:
        key, size, constant = direction_of(part.args[0]) if part.op == "le" else (part, 0, 0)
        if (key, size) not in best or constant > best[key, size][0]:  # type: ignore[operator]
            best[key, size] = (constant, (part, sources))
    return [part for _, part in best.values()]


def eliminate(
    rows: list[Inequality], rest: list[Conjunct], controls: Sequence[str], signs: Signs, most: int
) -> Elimination | None:
    """The closed form, valid over the window of `signs`. None if it has over `most` rows or does not exist."""
    remaining, stages, regular = list(controls), [], True
    while remaining:
        candidates = [stage for name in remaining if (stage := _Stage(name, rows, signs)).anchored]
        if not candidates:
            return None
        stage = min(candidates, key=lambda stage: stage.growth)
        remaining.remove(stage.name)
        stages.append((stage.name, stage.rows))
        regular = regular and not stage.unsure
        if stage.growth > 40 * most:
            return None
        rows = [row for row in rows if stage.name not in row.slopes]
        pending = []
        for terms in stage.combinations():
            history = frozenset().union(*(row.history for _, row in terms))
            # Chernikov's rule: after k eliminations a row that matters combines at most k + 1 originals.
            if not regular or len(history) <= len(stages) + 1:
                pending.append((history, terms))
        if len(pending) + len(rows) > 4 * most:
            return None
        histories = {row.history for row in rows}
        for history, terms in sorted(pending, key=lambda item: len(item[0])):
            if not regular or len(stages) == 1 or not any(other <= history for other in histories):
                histories.add(history)
                rows.append(_combine(terms, stage.name))
        if len(rows) > most:
            return None
    closed = [(part, row.sources) for row in rows for part in conjuncts(_closed(row, signs))]
    return Elimination(_undominated([*closed, *rest]), stages)


def optimal_law(
    name: str, rows: Sequence[Inequality], psi: Node | None, signs: Signs
) -> tuple[Node, list[Node]] | None:
    """One control's optimal value, and the expressions that must be non-zero for it to be defined."""
    stage = _Stage(name, rows, signs)
    largest, smallest = (partial(pairwise_reduce, join=partial(call, function)) for function in ("max", "min"))

    def level(row: Inequality, height: Node) -> Node:
        return divide(subtract(multiply(row.weight, height), row.constant), row.slopes[name])

    def crossing(up: Inequality, down: Inequality) -> Node:
        return divide(subtract(down.constant, up.constant), subtract(up.slopes[name], down.slopes[name]))

    if not stage.rows:
        return ZERO, []
    soft_up, soft_down = ([row for row in side if row.weight is not ZERO] for side in (stage.rising, stage.falling))
    if not stage.unsure and soft_up and soft_down:
        law = smallest([largest([crossing(up, down) for down in soft_down]) for up in soft_up])
        law = largest([law, *(level(row, ZERO) for row in stage.falling if row.weight is ZERO)])
        return smallest([law, *(level(row, ZERO) for row in stage.rising if row.weight is ZERO)]), []
    if psi is None:
        return None
    # Otherwise start at one end of the range that psi allows, and move until the other rows are met.
    sign = -1 if stage.rising and (not stage.falling or (soft_down and not soft_up)) else 1
    side = stage.falling if sign > 0 else stage.rising
    start = (largest if sign > 0 else smallest)([level(row, psi) for row in side])
    excess = (add(multiply(r.slopes[name], start), r.constant, negate(multiply(r.weight, psi))) for r in stage.unsure)
    moves = [
        divide(call("max", amount, ZERO), stage.size(row)) for amount, row in zip(excess, stage.unsure, strict=True)
    ]
    slopes = [row.slopes[name] for row in stage.unsure if not is_number(row.slopes[name])]
    return (add(start, scale(sign, largest(moves))) if moves else start), slopes
