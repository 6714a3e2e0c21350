"""What is the cheapest plant that stays feasible?"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from rfeasibility.analysis.accuracy import NO_ESTIMATE, UNPROVEN, graded
from rfeasibility.analysis.design.plant import COST_DOMAIN, Plant
from rfeasibility.analysis.design.sizing import Sizing, size
from rfeasibility.base.errors import InputError, listed
from rfeasibility.base.evidence import Proven, figure, guarantee_of
from rfeasibility.base.results import Figure, Guarantee, Point, Result
from rfeasibility.solvers.budget import Budget
from rfeasibility.study import Study

DEFAULT_RTOL = 1e-4
_TRADEOFF_STEPS, _TRADEOFF_REACH = 6, 1.5  # up to this multiple of the index asked for, or of 1
_SAME_POINT = 0.02  # of the range. A critical point that moves with the design leaves a trail of such scenarios.


@dataclass(frozen=True)
class Tradeoff:
    index: float
    cost: Figure
    design: Point


@dataclass(frozen=True, kw_only=True)
class DesignResult(Result):
    """`feasible` says whether there is a design, and is None if undecided. `guarantee` is about that verdict.

    `is_cheapest` says whether the cost's lower bound rules out a cheaper design, to the accuracy asked for.
    `limiting` has the constraints at each of `critical_points`. They set the size, or else rule every design out.
    """

    feasible: bool | None = None
    guarantee: Guarantee = "numerical"
    is_cheapest: bool = False
    index: float | None = None
    cost: Figure = NO_ESTIMATE
    chi: Figure = NO_ESTIMATE
    design: Point | None = None
    present: Point = field(default_factory=dict)
    present_cost: float | None = None
    critical_points: tuple[Point, ...] = ()
    limiting: tuple[tuple[str, ...], ...] = ()
    tradeoff: tuple[Tradeoff, ...] | None = None
    files: tuple[str, ...] = ()


def cheapest_design(study: Study, index: float | None = None, tradeoff: bool = False) -> DesignResult:
    if index is not None and not 0 <= index < math.inf:
        raise InputError(f"--index is {index:g}", "Give a number, 0 or more. 1 just covers the stated deviations.")
    return study.run(_design, DesignResult(index=index), index=index, tradeoff=tradeoff)


def _sized(plant: Plant, index: float | None, budget: Budget) -> Sizing:
    range_ = plant.variables if index is None else plant.uncertainty.window(index)
    return size(plant, range_, plant.study.rtol or DEFAULT_RTOL, budget)


def _cost(found: Sizing) -> Figure:
    return figure(found.lower if found.lower <= found.upper else -math.inf, found.upper, found.cost)


def _critical(plant: Plant, found: Sizing) -> tuple[tuple[Point, ...], tuple[tuple[str, ...], ...]]:
    """The scenarios that have a multiplier, each with its constraints. The latest stands for those beside it."""
    scenarios, near = found.scenarios, _SAME_POINT * found.scenarios.range.width
    kept: dict[int, set[str]] = {}
    for k in np.flatnonzero(found.trial.weights.any(axis=0))[::-1].tolist():
        twin = next((j for j in kept if (np.abs(scenarios.points[:, j] - scenarios.points[:, k]) <= near).all()), k)
        kept.setdefault(twin, set()).update(
            *(plant.row_names[row] for row in np.flatnonzero(found.trial.weights[:, k]))
        )
    order = sorted(kept)
    points = (np.clip(scenarios.points[:, k].round(12), scenarios.range.lo, scenarios.range.hi) for k in order)
    names = (tuple(name for name in (*plant.model.conditions, COST_DOMAIN) if name in kept[k]) for k in order)
    return tuple(map(scenarios.range.named, points)), tuple(names)


def _tradeoff(plant: Plant, index: float | None, budget: Budget) -> tuple[tuple[Tradeoff, ...], list[str]]:
    rows, indices = list[Tradeoff](), np.linspace(0, _TRADEOFF_REACH * (index or 1), _TRADEOFF_STEPS + 1).round(10)
    for done, each in enumerate(indices.tolist()):
        found = _sized(plant, each, budget.fair_part(len(indices) - done, times=2))
        if found.design is None or not found.worst.passes:
            fate = "There is no design" if found.lower == math.inf else "No design was found"
            return tuple(rows), [f"{fate} for an index of {each:g}, so the trade-off ends before it."]
        rows.append(Tradeoff(each, _cost(found), plant.sizes.named(found.design)))
    return tuple(rows), []


def _verdict(plant: Plant, found: Sizing) -> tuple[bool | None, Guarantee, list[str]]:
    """Whether there is a design, how sure that is, and notes."""
    can_prove = plant.model.traits.can_enclose
    if found.design is None and found.trial.shortfall > 0:
        # A run that fails rules nothing out.
        is_sampled = not can_prove and not np.isnan(plant.rows(found.scenarios.inputs(found.trial.unknowns))).any()
        if found.lower == math.inf or is_sampled:
            return False, guarantee_of(found.lower), []
    if found.design is None:
        note = "Undecided: no design was found, and none was ruled out. A long --timeout allows more work."
        return None, "numerical", [note]
    if not found.worst.passes:
        return None, "numerical", ["Undecided: no infeasible point was found for this design, but none was ruled out."]
    sizes, notes = plant.sizes, []
    at_end = (found.design == sizes.hi) | (found.design == sizes.lo)
    if ends := [
        name for name, moved in zip(sizes.names, at_end & (found.design != plant.present), strict=True) if moved
    ]:
        notes.append(f"The design is at a bound of {listed(ends)}. A wider range might be cheaper.")
    if can_prove and not isinstance(found.lower, Proven):
        notes.append("The cost is the best of several local optima. A cheaper design is not ruled out.")
    return True, guarantee_of(found.worst.upper) if found.worst.upper < math.inf else "numerical", notes


def _design(study: Study, index: float | None, tradeoff: bool) -> DesignResult:
    plant, wanted = Plant(study), study.rtol or DEFAULT_RTOL
    budget = study.budget("Sizing the plant", 25 if tradeoff else 10)
    found = _sized(plant, index, budget.part(0.4) if tradeoff else budget)
    feasible, guarantee, notes = _verdict(plant, found)
    rows, ending = _tradeoff(plant, index, budget) if tradeoff else (None, [])
    critical_points, limiting = _critical(plant, found)
    if any(COST_DOMAIN in names for names in limiting):
        notes.append("A design whose cost is undefined does not count, even if it is feasible.")
    result = DesignResult(
        problem=study.problem,
        outcome="done" if feasible else "undecided" if feasible is None else "negative",
        notes=(*study.model.notes, *notes, *ending, *[UNPROVEN] * (not plant.model.traits.can_enclose)),
        feasible=feasible,
        guarantee=guarantee,
        index=index,
        present=plant.sizes.named(plant.present),
        present_cost=plant.cost_without_operation(plant.present),
        critical_points=critical_points,
        limiting=limiting,
        tradeoff=rows,
    )
    if found.design is None:
        return result
    cost, chi = _cost(found), figure(found.worst.lower, found.worst.upper, found.worst.estimate)
    result = replace(result, cost=cost, chi=chi, design=plant.sizes.named(found.design))
    scale = max(abs(cost.value), wanted * abs(result.present_cost or 0.0))
    is_cheapest = bool(cost.upper - cost.lower <= 2 * wanted * scale + 1e-12)
    reached = is_cheapest or (cost.lower == -math.inf and not study.rtol)
    return graded(replace(result, is_cheapest=is_cheapest), reached, study.rtol, wanted)
