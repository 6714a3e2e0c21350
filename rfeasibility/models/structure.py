"""Which equation fixes which unknown, and in what order: the Dulmage-Mendelsohn decomposition.

It looks only at which names each equation holds. That also shows where there are too few equations, or too many.
"""

from collections import deque
from collections.abc import Collection, Mapping, Sequence

from rfeasibility.base.errors import InputError, listed
from rfeasibility.expressions.graph import Node
from rfeasibility.problem.records import Quantity

Incidence = Mapping[str, Sequence[str]]  # the unknowns of each equation


def _alternating(start: str, neighbours: Incidence, partner: Mapping[str, str]) -> dict[str, str]:
    """What can be reached from `start` by edges that are in turn unmatched and matched, and from where."""
    came_from, waiting = dict[str, str](), deque([start])
    while waiting:
        here = waiting.popleft()
        for other in neighbours[here]:
            if other not in came_from:
                came_from[other] = here
                if other not in partner:
                    return came_from
                waiting.append(partner[other])
    return came_from


def matching(incidence: Incidence, groups: Sequence[Collection[str]]) -> dict[str, str]:
    """For as many unknowns as possible, an equation of its own. An earlier group of unknowns is served first."""
    equation_of, unknown_of, allowed = dict[str, str](), dict[str, str](), set[str]()
    for group in groups:
        allowed.update(group)
        edges = {equation: [name for name in names if name in allowed] for equation, names in incidence.items()}
        for equation in (equation for equation in incidence if equation not in unknown_of):
            came_from = _alternating(equation, edges, equation_of)
            name = next((name for name in came_from if name not in equation_of), None)
            while name is not None:  # each equation on the path hands its unknown on
                holder = came_from[name]
                equation_of[name], released, unknown_of[holder] = holder, unknown_of.get(holder), name
                name = released
    return equation_of


def underdetermined(state: str, incidence: Incidence, equation_of: Mapping[str, str]) -> tuple[list[str], list[str]]:
    """For a state with no equation: the equations that it shares, and the states that they leave open."""
    holders: dict[str, list[str]] = {name: [] for name in (state, *equation_of)}
    for equation, names in incidence.items():
        for name in holders.keys() & set(names):
            holders[name].append(equation)
    unknown_of = {equation: name for name, equation in equation_of.items()}
    equations = list(_alternating(state, holders, unknown_of))
    return equations, [state, *(unknown_of[equation] for equation in equations if equation in unknown_of)]


def overdetermined(equation: str, incidence: Incidence, equation_of: Mapping[str, str]) -> tuple[list[str], list[str]]:
    """For an equation with no unknown left: the equations that compete with it, and the unknowns that they share."""
    names = list(_alternating(equation, incidence, equation_of))
    return [*(equation_of[name] for name in names), equation], names


def ordered_blocks(incidence: Incidence, equation_of: Mapping[str, str]) -> list[list[str]]:
    """The smallest groups of unknowns that must be found together, each after those that it needs."""
    needs = {
        name: [other for other in incidence[equation] if other in equation_of] for name, equation in equation_of.items()
    }
    reached = {name: frozenset(_alternating(name, needs, {other: other for other in needs})) for name in needs}
    # Unknowns that need each other, directly or not, reach the same ones.
    groups: dict[frozenset[str], list[str]] = {}
    for name in needs:
        groups.setdefault(reached[name], []).append(name)
    return [groups[key] for key in sorted(groups, key=len)]


def incidence_of(residuals: Mapping[str, Node], unknowns: Collection[str]) -> dict[str, list[str]]:
    order = {name: position for position, name in enumerate(unknowns)}
    return {name: sorted(order.keys() & value.symbols, key=order.__getitem__) for name, value in residuals.items()}


def open_states(
    state: str, incidence: Incidence, equation_of: Mapping[str, str], states: Mapping[str, Quantity]
) -> InputError:
    """The error for a state that the equations do not fix."""
    equations, names = underdetermined(state, incidence, equation_of)
    names = [name for name in states if name in names]
    subject = f"the state{'s' * (len(names) > 1)} {listed(map(repr, names))}"
    if not equations:
        cause = f"no equation fixes it, which leaves {subject} open"
    elif state in equation_of:
        cause = f"the equations {listed(map(repr, equations))} are not independent, and leave {subject} open"
    else:
        cause = (
            f"too few equations: {listed(map(repr, equations))} {'leave' if equations[1:] else 'leaves'} {subject} open"
        )
    return InputError(cause, "Add an independent equation, or make a state a control.", states[state].place)
