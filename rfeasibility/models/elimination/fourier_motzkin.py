"""Fourier-Motzkin elimination of the controls that enter affinely, which gives psi in closed form.

A row says slopes . z + constant <= weight * psi, where all three may depend on the variables. A comparison has weight
1 (a soft row), and a hard limit weight 0. Any non-negative combination of rows is a row. A control is eliminated by
pairing each row that rises with it against each row that falls. In the end, psi is the largest constant / weight.

The textbook method needs the sign of every slope. Here a slope may change sign within the window: such a row is
`unsure`, and is cancelled by multiples of rows of known sign (its anchors) that are 0 where they are not needed.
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

# A step gives up early if its rows would exceed these multiples of the limit, as pruning is unlikely to save it.
_MOST_UNPRUNED = 40
_MOST_AFTER_CHERNIKOV = 4


@dataclass(frozen=True)
class Inequality:
    """One row: slopes . z + constant <= weight * psi."""

    slopes: Mapping[str, Node]  # by control, without zeros
    constant: Node
    weight: Node
    sources: frozenset[str]  # the names of the constraints that it comes from
    history: frozenset[int]  # the original rows that it combines


Combination = list[tuple[Node, Inequality]]  # rows with their non-negative factors


@dataclass(frozen=True)
class Elimination:
    parts: list[Conjunct]  # the closed form: all of these hold
    stages: list[tuple[str, list[Inequality]]]  # each control, with the rows that held it when it was eliminated

    @property
    def valid_everywhere(self) -> bool:
        """Slopes that vary had their signs established over one window only."""
        return not any(slope.symbols for _, rows in self.stages for row in rows for slope in row.slopes.values())


def parts_of(conditions: Mapping[str, Node]) -> list[Conjunct]:
    """The distinct conditions that `and` joins in the named constraints."""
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


def _combine(terms: Combination, without: str) -> Inequality:
    """The sum of the terms, whose slopes cancel in the control `without`."""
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
        """At most how many more rows there are once this control is eliminated."""
        sure = len(self.rising) + len(self.falling)
        return len(self.rising) * len(self.falling) + len(self.unsure) * (sure + len(self.unsure)) - len(self.rows)

    def part(self, row: Inequality, sign: int) -> Node:
        """max(sign * slope, 0)."""
        slope = scale(sign, row.slopes[self.name])
        weak = self.signs.weak(slope)
        return call("max", slope, ZERO) if not weak else slope if weak > 0 else ZERO

    def size(self, row: Inequality) -> Node:
        """abs(slope)."""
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

    def _repair(self, up: Node, down: Node, rising: Inequality | None, falling: Inequality | None) -> Combination:
        """The multiples of two anchor rows that cancel a slope of up - down."""
        pairs = ((down, rising or next(iter(self.rising), None)), (up, falling or next(iter(self.falling), None)))
        return [(divide(amount, self.size(row)), row) for amount, row in pairs if row and amount is not ZERO]

    def combinations(self) -> Iterator[Combination]:
        """The combinations of rows in which this control cancels."""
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


def _closed(row: Inequality, signs: Signs, printed: bool) -> Node:
    """A row with no controls left, as a condition whose value is its bound on psi."""
    hard = guard("nonpositive", row.constant)
    if row.weight is ZERO:
        return hard
    if signs.positive(row.weight):
        return comparison(divide(row.constant, row.weight))
    weight, counts = row.weight, positive(row.weight)
    if not printed and (ratio := ratio_of(row.constant, weight)) and ratio < 0:  # the quotient would be 0/0
        return any_of(comparison(number(ratio)), guard("nonpositive", weight))
    if not printed:
        # As the weight falls to 0, a row that holds goes to -inf. Saying so lets one cell's proof cover both cases.
        weight = weight if signs.plainly_nonnegative(weight) else call("max", weight, ZERO)
        counts = any_of(counts, hard)
    soft = all_of(comparison(divide(row.constant, weight)), counts)
    return any_of(soft, all_of(hard, guard("nonpositive", row.weight)))


def _undominated(parts: list[Conjunct]) -> list[Conjunct]:
    """Of comparisons that differ by a constant, only the largest can be psi."""
    best: dict[object, tuple[object, Conjunct]] = {}
    for part, sources in parts:
        key, size, constant = direction_of(part.args[0]) if part.op == "le" else (part, 0, 0)
        if (key, size) not in best or constant > best[key, size][0]:  # type: ignore[operator]
            best[key, size] = (constant, (part, sources))
    return [part for _, part in best.values()]


def _history(terms: Combination) -> frozenset[int]:
    return frozenset().union(*(row.history for _, row in terms))


def _after(stage: _Stage, rows: list[Inequality], step: int, prune: bool, most: int) -> list[Inequality] | None:
    """The rows after the `step`th elimination, counted from 1. None if there are over `most`.

    With `prune`, Chernikov's rules drop redundant rows: one that combines more than step + 1 of the originals, and one
    whose originals include all those of another row.
    """
    if stage.growth > _MOST_UNPRUNED * most:
        return None
    rows = [row for row in rows if stage.name not in row.slopes]
    pending = [terms for terms in stage.combinations() if not prune or len(_history(terms)) <= step + 1]
    if len(pending) + len(rows) > _MOST_AFTER_CHERNIKOV * most:
        return None
    histories = {row.history for row in rows}
    for terms in sorted(pending, key=lambda terms: len(_history(terms))):
        history = _history(terms)
        if not prune or step == 1 or not any(other <= history for other in histories):
            histories.add(history)
            rows.append(_combine(terms, stage.name))
    return rows if len(rows) <= most else None


def eliminate(
    rows: list[Inequality],
    rest: list[Conjunct],
    controls: Sequence[str],
    signs: Signs,
    most: int,
    printed: bool = False,
) -> Elimination | None:
    """The closed form, valid over the window of `signs`. None if it has over `most` rows or does not exist.

    `rows` and `rest` are from `affine_rows`. Each step takes the control that adds the fewest rows.
    """
    remaining, stages, signs_known = list(controls), [], True
    while remaining:
        candidates = [stage for name in remaining if (stage := _Stage(name, rows, signs)).anchored]
        if not candidates:
            return None
        stage = min(candidates, key=lambda stage: stage.growth)
        remaining.remove(stage.name)
        stages.append((stage.name, stage.rows))
        signs_known = signs_known and not stage.unsure  # Chernikov's rules are for the textbook method only
        if (left := _after(stage, rows, len(stages), signs_known, most)) is None:
            return None
        rows = left
    closed = [(part, row.sources) for row in rows for part in conjuncts(_closed(row, signs, printed))]
    return Elimination(_undominated([*closed, *rest]), stages)


def optimal_control(
    name: str, rows: Sequence[Inequality], psi: Node | None, signs: Signs
) -> tuple[Node, list[Node]] | None:
    """A formula for one control's optimal value, and the expressions that must be non-zero for it to be defined.

    `rows` are the control's own in `Elimination.stages`. None if the formula needs `psi`, and that is not given.
    """
    stage = _Stage(name, rows, signs)
    largest, smallest = (partial(pairwise_reduce, join=partial(call, function)) for function in ("max", "min"))

    def level(row: Inequality, height: Node) -> Node:
        """The control at which a row is tight, with psi at `height`."""
        return divide(subtract(multiply(row.weight, height), row.constant), row.slopes[name])

    def crossing(up: Inequality, down: Inequality) -> Node:
        return divide(subtract(down.constant, up.constant), subtract(up.slopes[name], down.slopes[name]))

    if not stage.rows:
        return ZERO, []
    soft_up, soft_down = ([row for row in side if row.weight is not ZERO] for side in (stage.rising, stage.falling))
    if not stage.unsure and soft_up and soft_down:
        # The best control is where a rising row crosses a falling one, clipped to the hard limits.
        best = smallest([largest([crossing(up, down) for down in soft_down]) for up in soft_up])
        best = largest([best, *(level(row, ZERO) for row in stage.falling if row.weight is ZERO)])
        return smallest([best, *(level(row, ZERO) for row in stage.rising if row.weight is ZERO)]), []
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
