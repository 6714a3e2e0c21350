"""A problem's `cost`, and the problem with other values for its parameters."""

from collections.abc import Mapping
from dataclasses import replace

from rfeasibility.expressions.algebra import ZERO
from rfeasibility.expressions.graph import node
from rfeasibility.expressions.printing.written import total
from rfeasibility.problem.entries import Entry
from rfeasibility.problem.records import Problem


def cost_as_constraint(problem: Problem) -> Problem:
    """The problem with `cost <= 0` as its one constraint, so that any kind of model works out the cost as a g."""
    assert problem.cost is not None
    comparison = node("compare", total([(1, problem.cost.tree), (-1, ZERO)]), data=False)
    return replace(problem, constraints={problem.cost.name: replace(problem.cost, tree=comparison)}, categories=None)


def _with(mapping: Entry, changes: Mapping[str, Entry | None]) -> Entry:
    """None removes a key."""
    own = {key.text.strip(): (key, value) for key, value in mapping.pairs("a mapping")}
    pairs = own | {name: (Entry("scalar", mapping.place, name), value) for name, value in changes.items()}
    return replace(mapping, children=[part for key, value in pairs.values() if value for part in (key, value)])


def with_values(problem: Problem, values: Mapping[str, str]) -> Problem:
    """For `save`: its document with these parameters' values, and without `expect`, which was about the old ones."""
    parameters = next(entry for key, entry in problem.document.pairs("a problem") if key.text == "parameters")
    stated = {key.text.strip(): entry for key, entry in parameters.pairs("'parameters'")}
    numbers = {name: Entry("scalar", parameters.place, text) for name, text in values.items()}
    changes = {
        name: _with(stated[name], {"value": new}) if stated[name].kind == "mapping" else new
        for name, new in numbers.items()
    }
    return replace(
        problem, document=_with(problem.document, {"parameters": _with(parameters, changes), "expect": None})
    )
