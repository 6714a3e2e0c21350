"""A problem's `dynamics`, with its parameters bound, as the equations that the integrator takes."""

from collections.abc import Mapping

import numpy as np

from rfeasibility.expressions.algebra import negate, subtract
from rfeasibility.expressions.graph import Node
from rfeasibility.expressions.intervals import Array
from rfeasibility.expressions.logic import FALSE, TRUE, all_of, conjuncts, leaves, nonnegative
from rfeasibility.expressions.meaning import Value, define, interpret, interpret_statement
from rfeasibility.expressions.printing.printer import Printer, tree_size
from rfeasibility.models.binding import Binding
from rfeasibility.models.quotients.rewriting import Rewriter
from rfeasibility.problem.run_outcomes import STOP, Outcome
from rfeasibility.solvers.integration.runs import Runs, Status
from rfeasibility.solvers.integration.stepping import MOST_STEPS
from rfeasibility.solvers.integration.system import Equations, System

_LONGEST_QUOTED = 40  # operations in a condition that a message shows


class Statement:
    """`domain` is where a run is defined before it starts. `duration` is how long it may last."""

    def __init__(self, binding: Binding, outcomes: Mapping[str, Outcome]) -> None:
        problem = binding.problem
        assert problem.dynamics is not None
        self.dynamics, self.outcomes = (dynamics := problem.dynamics), outcomes
        self._scope, self._domains = define(problem.definitions, binding.values), dict[Node, str]()
        self._rewriter = Rewriter(dynamics.names) if problem.zero_over_zero == "limit" else None
        start, end, *initial = (self._read(item.tree, item.name) for item in dynamics.fixed)
        rates = [self._read(item.tree, item.name) for item in dynamics.rates.values()]
        until = FALSE if dynamics.until is None else interpret_statement(dynamics.until, self._scope)[0]
        self._instants = list(dict.fromkeys(found.when for found in outcomes.values() if found.when))
        self._peaks = [name for name, found in outcomes.items() if found.kind in ("peak", "trough")]
        self._stops = [name for name, found in outcomes.items() if found.kind == STOP]
        extremes = {name: self._read(outcomes[name].of, name) for name in self._peaks}
        stops = tuple(interpret(outcomes[name].of, self._scope)[0] for name in self._stops)
        instants = tuple(interpret(when, self._scope)[0] for when in self._instants)
        self._guards = [part for part in self._domains if not part.symbols.isdisjoint(dynamics.names)]
        self.duration = subtract(end, start)
        self.domain = all_of(*(part for part in self._domains if part not in self._guards), nonnegative(self.duration))
        peaks = tuple(value if outcomes[name].kind == "peak" else negate(value) for name, value in extremes.items())
        self.system = System(
            Equations(
                dynamics.time.name,
                tuple(dynamics.states),
                start,
                end,
                tuple(initial),
                instants,
                tuple(rates),
                peaks,
                tuple(self._guards),
                stops,
                until,
            )
        )

    def _read(self, tree: Node, owner: str) -> Node:
        value, domain = Value(*interpret(tree, self._scope))
        if self._rewriter:
            value, domain = self._rewriter.rewrite(value), self._rewriter.with_limits(domain, value)
        self._domains |= {part: owner for part in conjuncts(domain) if part is not TRUE and part not in self._domains}
        return value

    def read(self, runs: Runs) -> tuple[Array, Array]:
        """Each outcome of finished runs, and the largest that what it measures has been."""
        values, sizes = np.empty((2, len(self.outcomes), len(runs)))
        states = list(self.dynamics.states)
        for row, (name, found) in enumerate(self.outcomes.items()):
            if name in self._peaks:
                own, sign = self._peaks.index(name), 1 if found.kind == "peak" else -1
                values[row], sizes[row] = sign * runs.peaks[own], runs.watched_size[own]
            elif name in self._stops:
                own = len(self._peaks) + self._stops.index(name)
                values[row], sizes[row] = runs.watched[own], runs.watched_size[own]
            elif found.of.data in states:
                own = states.index(found.of.data)
                source = runs.y if found.when is None else runs.at_instants[self._instants.index(found.when)]
                values[row], sizes[row] = source[own], runs.size[own]
            else:
                values[row], sizes[row] = runs.t, runs.t - runs.start
        return values, sizes

    def has_crossed(self, runs: Runs) -> Array:
        """Where each outcome is a comparison in `until` that changed sides in the last step."""
        crossed = np.zeros((len(self.outcomes), len(runs)), dtype=bool)
        for own, name in enumerate(self._stops, len(self._peaks)):
            crossed[list(self.outcomes).index(name)] = np.sign(runs.watched[own]) * runs.watched_before[own] <= 0
        return crossed

    def may_be_exact(self, values: Array, arguments: Array) -> Array:
        """Where no step need have touched an outcome: a time, a value kept from the start, or a peak that is capped."""
        system, states = self.system, list(self.dynamics.states)
        start, _, initial, _ = system.opening(arguments)
        at_start, exact = system.watched(start, initial, arguments), np.ones(values.shape, dtype=bool)
        for row, (name, found) in enumerate(self.outcomes.items()):
            if name in self._peaks:
                own, sign = self._peaks.index(name), 1 if found.kind == "peak" else -1
                exact[row] = system.may_be_capped[own] | (values[row] == sign * at_start[own])
            elif name not in self._stops and found.of.data in states:
                exact[row] = values[row] == initial[states.index(found.of.data)]
        return exact

    def out_of_run(self, arguments: Array, ends: Array) -> Array:
        """Where each outcome is taken at a time outside runs that ended at these times."""
        start, _, _, instants = self.system.opening(arguments)
        outside = dict(zip(self._instants, (instants < start) | (instants > ends), strict=True))
        never = np.zeros(len(ends), dtype=bool)
        return np.array([outside[o.when] if o.when else never for o in self.outcomes.values()], dtype=bool).reshape(
            -1, len(ends)
        )

    def why_undefined(self, broken: Node) -> str:
        """For a part of `domain` that fails."""
        if broken not in self._domains:
            return "the run would end before it starts"
        return f"{self._domains[broken]} is undefined here{_needs(broken)}"

    def why_failed(self, status: int, culprit: int, time: float) -> str:
        dynamics, states = self.dynamics, list(self.dynamics.states)
        when = f"at {dynamics.time.name} = {time:.6g} {dynamics.time.unit}".rstrip()
        if status == Status.BLEW_UP:
            return f"the run blew up {when}: {states[culprit]} grows without bound"
        if status == Status.UNDEFINED:
            guard = self._guards[culprit]
            return f"the run broke off {when}: {self._domains[guard]} becomes undefined{_needs(guard)}"
        if status == Status.NOT_FINITE:
            subjects = ["a rate", *(f"the value within {name}" for name in self._peaks)]
            return f"the run broke off {when}: {subjects[culprit]} is undefined or infinite"
        causes = {
            Status.CHATTERED: "a rate switches back and forth without end. A smooth switch, as by tanh, cures that",
            Status.STALLED: "its steps became too short to make progress",
            Status.TOO_LONG: f"it needs more than {MOST_STEPS} steps",
        }
        return f"the run stalled {when}: {causes[Status(status)]}"


def _needs(guard: Node) -> str:
    is_short = len(leaves(guard)) == 1 and tree_size(guard, _LONGEST_QUOTED) < _LONGEST_QUOTED
    return f" (it needs {Printer().condition(guard)})" if is_short else ""
