"""An initial value problem as the integrator sees it: rates, and what to watch, as functions of a few arguments.

An *argument* is a part of the formulas that stays fixed during a run, such as a rate constant. It is worked out once,
and not at every step. A *switch* is a value at whose zero a formula may jump, kink or spike.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rfeasibility.expressions.algebra import ONE, ZERO, negate, number, subtract, terms_of
from rfeasibility.expressions.branches import JUMPS
from rfeasibility.expressions.graph import Node, fold, node, symbol, walk
from rfeasibility.expressions.intervals import Array
from rfeasibility.expressions.logic import FALSE, is_condition, leaves, softened
from rfeasibility.expressions.rewriting import gradients
from rfeasibility.solvers.evaluation.tape import Tape

_WAVES = ("sin", "cos", "tan")
_LARGEST_MATRIX = 1000  # entries; a larger one is mostly zeros
_MOST_KNOTS = 64  # of one table that count as switches: those where its slope changes most


@dataclass(frozen=True)
class Equations:
    """Graphs in time, the states, and any other symbols. Only `rates` and what follows may hold time and the states."""

    time: str
    states: tuple[str, ...]
    start: Node
    end: Node
    initial: tuple[Node, ...]
    instants: tuple[Node, ...]  # the times at which the states are wanted
    rates: tuple[Node, ...]
    peaks: tuple[Node, ...] = ()  # the values whose largest over the run is wanted
    guards: tuple[Node, ...] = ()  # conditions under which those and the rates are defined
    finals: tuple[Node, ...] = ()  # values that are wanted at the end. They are the first of the switches.
    until: Node = FALSE


def _kinks(part: Node) -> Iterator[Node]:
    if part.op in ("if", "sign", "abs"):
        yield part.args[0]
        yield from [negate(part.args[0])] * (part.op == "sign")  # it also jumps from 0 to -1
    elif part.op in ("min", "max"):
        yield subtract(*part.args)
    elif part.op == "interp":
        table = part.data
        bends = sorted(range(1, len(table.slopes)), key=lambda row: -abs(table.slopes[row] - table.slopes[row - 1]))
        yield from (subtract(part.args[0], number(table.xs[row])) for row in bends[:_MOST_KNOTS])


def _is_difference(part: Node) -> bool:
    constant, terms = terms_of(part)
    return len({size > 0 for size in (constant, *(weight for weight, _ in terms)) if size}) == 2


def _switches(roots: Sequence[Node], moving: frozenset[str]) -> list[Node]:
    """The kinks and jumps, and each difference within a function or a power: exp(-((t - 5)/w)^2) spikes at t = 5."""
    parts = walk(roots)
    curved = [arg for part in parts if part.op not in ("sum", "product", "if") for arg in part.args]
    found = [*(kink for part in parts for kink in _kinks(part)), *filter(_is_difference, walk(curved))]
    # The test of an `if` with 'and' or 'or' is itself an `if`, among whose branches are the other comparisons.
    smooth = (part for part in walk(found, lambda part: part.op == "if") if part.op != "if")
    return [part for part in smooth if not moving.isdisjoint(part.symbols)]


def _held_branches(rates: Sequence[Node], sides: Mapping[Node, Node]) -> list[Node]:
    """The rates, with each jump decided by the symbol for its switch's value at the start of the step.

    A step then sees a smooth rate even past a switch, and its dense output shows just where the switch is.
    """

    def test(part: Node, args: list[Node]) -> Node:
        return node("if", *args) if args else sides.get(part, part)

    def rule(part: Node, args: list[Node]) -> Node:
        if part.op in JUMPS:
            args[0] = fold(part.args[:1], test, lambda inner: inner.op == "if")[0]
        return node(part.op, *args, data=part.data)

    return fold(rates, rule)


def _as_matrix(rates: Sequence[Node]) -> tuple[Array | None, Sequence[Node]]:
    """The rates as a matrix times their terms, as in kinetics. One product then does all the sums, if it is small."""
    rows = [
        {term: weight for weight, term in [(constant, ONE), *rest] if weight} for constant, rest in map(terms_of, rates)
    ]
    terms = list({term: None for row in rows for term in row})
    if not 0 < len(rates) * len(terms) <= _LARGEST_MATRIX:
        return None, rates
    return np.array([[float(row.get(term, 0)) for term in terms] for row in rows]), terms


class System:
    """Its methods take time, the states and the arguments as arrays that broadcast together."""

    def __init__(self, stated: Equations) -> None:
        self.stated, self.size = stated, len(stated.states)
        self._moving = frozenset([stated.time, *stated.states])
        stops = [leaf.args[0] for leaf in leaves(stated.until) if leaf.op == "le"]
        others = dict.fromkeys([*stops, *_switches([*stated.rates, *stated.peaks, *stops], self._moving)])
        switches = [*stated.finals, *(switch for switch in others if switch not in stated.finals)]
        self.switch_count, self.peak_count = len(switches), len(stated.peaks)
        self.is_timed = np.array([switch.symbols.isdisjoint(stated.states) for switch in switches], dtype=bool)
        self.may_be_capped = [
            peak.symbols.isdisjoint(stated.states) or any(list(_kinks(part)) for part in walk([peak]))
            for peak in stated.peaks
        ]
        self.either_sign = np.array([guard.op == "nonzero" for guard in stated.guards], dtype=bool)
        guards = [guard.args[0] if guard.op == "nonzero" else softened(guard) for guard in stated.guards]
        self._arguments: dict[Node, str] = {}
        opening = self._hoisted([stated.start, stated.end, *stated.initial, *stated.instants])
        phases = list(
            dict.fromkeys(part.args[0] for part in walk([*stated.rates, *stated.peaks, *stops]) if part.op in _WAVES)
        )
        phases = [phase for phase in phases if not self._moving.isdisjoint(phase.symbols)]
        sides = {switch: symbol(f"side {row}") for row, switch in enumerate(switches)}
        self._moving |= {side.data for side in sides.values()}
        self._rate_graphs = self._hoisted(_held_branches(stated.rates, sides))
        watched, checks = self._hoisted([*stated.peaks, *switches, *phases]), self._hoisted([stated.until, *guards])
        self.arguments = list(self._arguments)
        used = frozenset().union(*(rate.symbols for rate in self._rate_graphs))
        held = {self.peak_count + row: f"side {row}" for row in range(len(switches)) if f"side {row}" in used}
        self.held_rows = list(held)  # of the watched values: the switches that decide a jump in a rate
        jumps = [*stops, *(switches[row - self.peak_count] for row in held)]
        self.has_thresholds = any(not jump.symbols.isdisjoint(stated.states) for jump in jumps)
        names = (stated.time, *stated.states, *self._arguments.values())
        self._opening, self._names = Tape(opening, names[1 + self.size :]), (*names, *held.values())
        self._weights, terms = _as_matrix(self._rate_graphs)
        self._terms, self._watched, self._checks = Tape(terms, self._names), Tape(watched, names), Tape(checks, names)
        self.is_autonomous = all(stated.time not in rate.symbols for rate in stated.rates)
        self.has_checks = stated.until is not FALSE or bool(guards)
        self.rate_cost, self.watch_cost = self._terms.cost, self._watched.cost * bool(watched)

    def _hoisted(self, roots: Sequence[Node]) -> list[Node]:
        """The roots, with a symbol for each argument. A multiple of one is not another, nor is a condition."""

        def is_open(part: Node) -> bool:
            is_multiple = part.op == "sum" and len(part.args) == 1
            return is_multiple or is_condition(part) or not part.symbols or not self._moving.isdisjoint(part.symbols)

        def rule(part: Node, args: list[Node]) -> Node:
            if is_open(part):
                return node(part.op, *args, data=part.data)
            return symbol(self._arguments.setdefault(part, f"argument {len(self._arguments)}"))

        return fold(roots, rule, is_open)

    def opening(self, arguments: Array) -> tuple[Array, Array, Array, Array]:
        """The start, the end, the initial states and the instants of n runs."""
        values = self._opening.at(arguments)
        return values[0], values[1], values[2 : 2 + self.size], values[2 + self.size :]

    def fixed(self, arguments: Array, watched: Array) -> list[Array]:
        """What the rates take besides time and the states, for a step that starts with these watched values."""
        return [*arguments, *(watched[row] for row in self.held_rows)]

    def rates(self, t: Array, y: Array, fixed: Sequence[Array]) -> Array:
        """Of shape (states, n). A rate with no value may spoil the others."""
        terms = _stacked(self._terms.unguarded([t, *y, *fixed]), t.shape)
        return terms if self._weights is None else self._weights.dot(terms)

    def watched(self, t: Array, y: Array, arguments: Array) -> Array:
        """The values that have a peak, then the switches, and then the phases of any waves."""
        return _stacked(self._watched.unguarded([t, *y, *arguments]), t.shape)

    def checks(self, t: Array, y: Array, arguments: Array) -> Array:
        """`until`, and then each guard. All hold where they are at most 0, except those of `either_sign`."""
        return _stacked(self._checks.unguarded([t, *y, *arguments]), t.shape)

    @cached_property
    def _slopes(self) -> tuple[Tape, list[tuple[int, int]]]:
        slopes = gradients(self._rate_graphs, (*self.stated.states, self.stated.time))
        entries = {(i, j): slope for i, row in enumerate(slopes) for j, slope in enumerate(row) if slope is not ZERO}
        return Tape(list(entries.values()), self._names), list(entries)

    def jacobian(self, t: Array, y: Array, fixed: Sequence[Array]) -> Array:
        """The rates' slopes by each state and then by time: (states, states + 1, n). An infinite one counts as 0."""
        tape, entries = self._slopes
        found = np.zeros((self.size, self.size + 1, len(t)))
        for entry, values in zip(entries, tape.unguarded([t, *y, *fixed]), strict=True):
            found[entry] = values
        return found if np.isfinite(found.sum()) else np.nan_to_num(found, posinf=0.0, neginf=0.0)


def _stacked(rows: Sequence[Array], shape: tuple[int, ...]) -> Array:
    result = np.empty((len(rows), *shape))
    for row, values in enumerate(rows):
        result[row] = values
    return result
