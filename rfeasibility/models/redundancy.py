"""The constraints that are proven not to shape a model's region, because the others imply them."""

from itertools import compress

import numpy as np

from rfeasibility.expressions.algebra import direction_of
from rfeasibility.expressions.graph import Node
from rfeasibility.expressions.logic import all_of, complement, conjuncts
from rfeasibility.models.base import Graphs, Model
from rfeasibility.solvers.budget import Budget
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
