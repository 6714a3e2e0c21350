"""What is proven not to matter within the window: constraints that the others imply, and rows that never set psi."""

from collections.abc import Sequence
from itertools import compress

import numpy as np

from rfeasibility.expressions.algebra import direction_of, subtract
from rfeasibility.expressions.graph import Node
from rfeasibility.expressions.logic import all_of, comparison, complement, conjuncts, positive
from rfeasibility.models.base import Graphs, Model
from rfeasibility.solvers.budget import Budget
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.evaluation.tape import Tape, blocks
from rfeasibility.solvers.optimisation.containment import holds_throughout
from rfeasibility.solvers.optimisation.global_search import is_empty

_SETUP_COST = 2_000  # of building the model of the other constraints, for each of them


def _is_implied(part: Node, others: list[Node]) -> bool:
    """Whether another part is the same inequality up to scale, or a stricter one. Intervals cannot show a tie."""
    if part in others or part.op != "le":
        return part in others
    key, size, constant = direction_of(part.args[0])
    rivals = (direction_of(other.args[0]) for other in others if other.op == "le" and other.symbols == part.symbols)
    return any(k == key and c / s >= constant / size for k, s, c in rivals)


def redundant(model: Model, graphs: Graphs, budget: Budget) -> tuple[str, ...]:
    """Constraints that can all be dropped together without changing the region in the window, for any control."""
    kept = dict(graphs.conditions)
    needed = _needed_at_samples(graphs, model.lifted())
    candidates = [name for name in reversed(list(model.constraints)) if name not in needed]
    for position, name in enumerate(candidates):
        if budget.exhausted:
            break
        budget.spend(_SETUP_COST * len(kept), 1)
        rest = model.keeping(kept.keys() - {name}).lifted()
        if rest is None:
            continue
        share = budget.part(min(1.0, 3 / (len(candidates) - position)), seconds=1.0)
        others = conjuncts(all_of(*(kept[other] for other in rest.conditions)))
        if all(
            holds_throughout(part, rest.window, share.part(0.2, seconds=0.02)).proven
            or _is_implied(part, others)
            or is_empty(all_of(complement(part), *others), rest.window, share)
            for part in conjuncts(kept[name])
        ):
            del kept[name]
    return tuple(name for name in model.constraints if name not in kept)


def _needed_at_samples(graphs: Graphs, joint: Model | None) -> set[str]:
    """A constraint that alone rules out some point is not worth trying to drop."""
    if joint is None:
        return set()
    points = joint.window.place(np.random.default_rng(0).random((len(joint.window), 4096)))
    tape, needed = Tape(list(graphs.conditions.values()), joint.window.names), np.zeros(len(joint.conditions), bool)
    for part in blocks(points.shape[1], tape.block):
        fails = ~(tape.at(points[:, part]) <= 0)
        needed |= fails[:, fails.sum(axis=0) == 1].any(axis=1)
    return set(compress(joint.conditions, needed))


def never_largest(rows: Sequence[Node], window: Window, budget: Budget) -> list[int]:
    """The positions of rows that can all be dropped together without changing the largest anywhere in the window."""
    points = window.place(np.random.default_rng(0).random((len(window), 1024)))
    values = np.nan_to_num(Tape(list(rows), window.names).at(points), nan=-np.inf)
    needed = set(values.argmax(axis=0).tolist())  # samples only choose which proofs to try
    kept = set(range(len(rows)))
    candidates = sorted(kept - needed, reverse=True)
    for position, row in enumerate(candidates):
        if budget.exhausted:
            break
        budget.spend(_SETUP_COST * len(needed), 1)
        share = budget.part(min(1.0, 3 / (len(candidates) - position)), seconds=1.0)
        leads = {other: subtract(rows[row], rows[other]) for other in sorted(needed)}
        above = (other for other in leads if (values[other] >= values[row]).all())
        if any(
            holds_throughout(comparison(leads[other]), window, share.part(0.2, seconds=0.02)).proven for other in above
        ) or is_empty(all_of(*map(positive, leads.values())), window, share):
            kept.remove(row)
        else:
            needed.add(row)
    return [row for row in range(len(rows)) if row not in kept]
