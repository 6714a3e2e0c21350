"""Which constraints shape a region: those proven redundant, and those that make it empty."""

from itertools import compress

import numpy as np

from rfeasibility.expressions.algebra import direction_of
from rfeasibility.expressions.graph import Node
from rfeasibility.expressions.logic import all_of, any_of, complement, conjuncts
from rfeasibility.models.explicit import Model, model_parts
from rfeasibility.models.joint import joint_model
from rfeasibility.regions.build import build_region, excuse_over
from rfeasibility.solvers.budget import Budget
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.evaluation.tape import Tape, blocks
from rfeasibility.solvers.optimisation.containment import holds_throughout
from rfeasibility.solvers.optimisation.global_search import find_point, is_empty
from rfeasibility.solvers.sets.formula import Formula
from rfeasibility.solvers.sets.sublevel_set import SublevelSet

_SETUP_COST = 2_000  # of building the model of the other constraints, for each of them


def lifted(model: Model) -> tuple[SublevelSet, Window]:
    """A region with the same shadow on the model's axes, in closed form if at all possible."""
    region = build_region(model)
    if region.condition is None and (joint := joint_model(model)):
        condition = any_of(all_of(*(part for part, _ in model_parts(joint))), excuse_over(model, model.window))
        return Formula(condition, joint.window), joint.window
    return region, model.window


def conflict(model: Model, budget: Budget) -> tuple[str, ...]:
    """For an empty region, conditions that are proven to conflict, from which none could be proven needless."""
    kept = list(model.conditions)
    size = len(kept)
    while size and not budget.exhausted:
        size = (size + 1) // 2 if size > 1 else 0
        for start in range(0, len(kept), size)[::-1] if size else ():
            fewer = kept[:start] + kept[start + size :]
            if fewer and not budget.exhausted:
                trial = find_point(*lifted(model.keeping(fewer)), budget.part(0.15, seconds=0.2))
                kept = fewer if trial.lower == np.inf else kept
    return tuple(kept)


def _is_implied(part: Node, others: list[Node]) -> bool:
    """Whether another part is the same inequality up to scale, or a stricter one. Intervals cannot show a tie."""
    if part in others or part.op != "le":
        return part in others
    key, size, constant = direction_of(part.args[0])
    rivals = (direction_of(other.args[0]) for other in others if other.op == "le" and other.symbols == part.symbols)
    return any(k == key and c / s >= constant / size for k, s, c in rivals)


def redundant(model: Model, budget: Budget) -> tuple[str, ...]:
    """Constraints that can all be dropped together without changing the region in the window, for any control."""
    kept = dict(model.conditions)
    needed = _needed_at_samples(model)
    candidates = [name for name in reversed(list(model.constraints)) if name not in needed]
    for position, name in enumerate(candidates):
        if budget.exhausted:
            break
        budget.spend(_SETUP_COST * len(kept), 1)
        rest = joint_model(model.keeping(kept.keys() - {name}))
        if rest is None:
            continue
        share = budget.part(min(1.0, 3 / (len(candidates) - position)), seconds=1.0)
        others = conjuncts(rest.condition)
        if all(
            holds_throughout(part, rest.window, share.part(0.2, seconds=0.02)).proven
            or _is_implied(part, others)
            or is_empty(all_of(complement(part), *others), rest.window, share)
            for part in conjuncts(kept[name])
        ):
            del kept[name]
    return tuple(name for name in model.constraints if name not in kept)


def _needed_at_samples(model: Model) -> set[str]:
    """A constraint that alone rules out some point is not worth trying to drop."""
    joint = joint_model(model)
    if joint is None:
        return set()
    points = joint.window.place(np.random.default_rng(0).random((len(joint.window), 4096)))
    tape, needed = Tape(list(joint.conditions.values()), joint.window.names), np.zeros(len(joint.conditions), bool)
    for part in blocks(points.shape[1], tape.block):
        fails = ~(tape.at(points[:, part]) <= 0)
        needed |= fails[:, fails.sum(axis=0) == 1].any(axis=1)
    return set(compress(joint.conditions, needed))
