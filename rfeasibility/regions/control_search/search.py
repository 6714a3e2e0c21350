"""Branch and bound on the controls, for many points or cells (the owners) at once."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from rfeasibility.expressions.intervals import TINY, Array
from rfeasibility.regions.control_search.objective import AffineBound, LeafForms, Objective
from rfeasibility.solvers.budget import out_of_time
from rfeasibility.solvers.evaluation.cells import Cells, Window, halvings
from rfeasibility.solvers.optimisation.minimax import DualMultipliers

_CELLS = 60_000  # in play at once, over all owners
_SLIVER = 1e-7  # relative to a control's value; much nearer to a 0/0, rounding swamps the quotient


@dataclass(frozen=True)
class ControlBoxes:
    """Cells of controls. Over one and its owner, the objective is at least `low`, and at least `floor`."""

    parents: Array
    cells: Cells
    low: Array
    affine: AffineBound

    def __getitem__(self, index: Array) -> "ControlBoxes":
        affine = AffineBound(self.affine.base[index], self.affine.slope[:, index], self.affine.escape[index])
        return ControlBoxes(self.parents[index], self.cells[index], self.low[index], affine)

    def base_along(self, slope: Array) -> Array:
        return np.maximum(self.affine.base_along(slope), self.low - np.abs(slope).sum(axis=0))


@dataclass
class Minimum:
    low: Array  # proven, over the whole cell and every control
    regular_low: Array  # the same without slivers around a 0/0, such as a log-mean has; so no proof
    value: Array  # at the cell's centre, with `controls`
    controls: Array
    slope: Array  # roughly, of the least value across the cell
    step: Array  # the half-widths to which the controls were searched
    first_gap: Array  # between `value` and the bounds, at the start

    @staticmethod
    def unknown(axes: int, controls: int, count: int) -> "Minimum":
        low, regular_low, value = np.full((3, count), np.inf)
        best, step = np.full((controls, count), np.nan), np.zeros((controls, count))
        return Minimum(low, regular_low, value, best, np.zeros((axes, count)), step, np.zeros(count))

    @staticmethod
    def join(parts: Iterable["Minimum"]) -> "Minimum":
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return Minimum(*(np.concatenate(column, axis=-1) for column in columns))


# Which pieces are worth splitting, and how many of them for each owner. It is also told how often they were halved.
StoppingRule = Callable[[ControlBoxes, Minimum, int], tuple[Array, float]]


def for_sign(z_boxes: ControlBoxes, found: Minimum, _: int) -> tuple[Array, float]:
    return (z_boxes.low <= 0) & (found.value[z_boxes.parents] > 0), 64 << len(found.controls)


def for_estimate(accuracy: float) -> StoppingRule:
    """Once the pieces are small, follow only the best few. The rest keep their bounds."""

    def rule(z_boxes: ControlBoxes, found: Minimum, halved: int) -> tuple[Array, float]:
        best, size = found.value[z_boxes.parents], len(found.controls)
        # Near 0 a relative accuracy is out of reach, so the first gap sets a floor.
        close = z_boxes.low >= best - accuracy * (np.abs(best) + 1e-3 * found.first_gap[z_boxes.parents])
        return (z_boxes.low < np.inf) & ~close, 3 << size if halved >= 6 * size else np.inf

    return rule


def for_value(z_boxes: ControlBoxes, found: Minimum, _: int) -> tuple[Array, float]:
    """Prove 8 digits, and polish the rest beside the best controls."""
    best, cells = found.value[z_boxes.parents], z_boxes.cells
    beside = (np.abs(found.controls[:, z_boxes.parents] - cells.centre) <= 1.5 * (cells.hi - cells.lo)).all(axis=0)
    return (z_boxes.low < np.inf) & ~(z_boxes.low >= best - np.where(beside, 1e-13, 1e-8) * np.abs(best)), np.inf


def for_boundary(widths: Array) -> StoppingRule:
    """Near psi = 0, go on until the doubt is of second order in the owners' relative `widths`."""

    def rule(z_boxes: ControlBoxes, found: Minimum, _: int) -> tuple[Array, float]:
        rise = np.abs(found.slope)
        allowed = 0.4 * (rise * widths).sum(axis=0) + 0.2 * np.maximum(-found.value - rise.sum(axis=0), 0.0)
        close = z_boxes.base_along(found.slope[:, z_boxes.parents]) >= (found.value - allowed)[z_boxes.parents]
        return (z_boxes.low <= 0) & ~close, 12 << len(found.controls)

    return rule


def _doubts(objective: Objective, forms: LeafForms, lows: Array, highs: Array, widths: Array, weight: Array) -> Array:
    """Each axis's share in the doubt about the objective. Planes account for slopes, so those have little `weight`."""
    low, high = objective.fold(lows), objective.fold(highs)
    matters = np.where(objective.soft[:, None], (highs >= low) & (lows <= high), lows < highs)
    size = np.abs(forms.slope)
    shares = matters / (size.sum(axis=1) + forms.error + TINY)
    doubts = np.einsum("ln,lan->an", shares * forms.smooth, forms.remainder + weight * size)
    rough = matters & ~forms.smooth
    if rough.any():
        blame = widths * np.where((forms.steep & rough[:, None]).any(axis=0), 8.0, 1.0)
        doubts += rough.any(axis=0) * blame / (blame.max(axis=0) + TINY)
    return doubts


def _leaders(values: Array, parents: Array, found: Minimum) -> Array:
    """For each owner, the one trial that improves on it most."""
    least = found.value.copy()
    np.minimum.at(least, parents, values)
    best = np.flatnonzero((values < found.value[parents]) & (values == least[parents]))
    return best[np.unique(parents[best], return_index=True)[1]]


def _try(objective: Objective, centre: Array, parents: Array, controls: Array, found: Minimum) -> Array:
    """Keep each owner's best controls. A search is drawn to noise, so a value counts with its rounding error."""
    points = np.vstack([centre[:, parents], controls])
    values, counted = objective.at(points), np.full(len(parents), np.inf)
    best = _leaders(values, parents, found)
    counted[best] = objective.with_rounding(points[:, best])
    if (noisy := counted[best] - values[best] > 1e-3 * np.abs(values[best])).any():
        rivals = np.flatnonzero(np.isin(parents, parents[best[noisy]]) & (values < found.value[parents]))
        values[rivals] = counted[rivals] = objective.with_rounding(points[:, rivals])
    best = _leaders(counted, parents, found)
    found.value[parents[best]], found.controls[:, parents[best]] = counted[best], controls[:, best]
    return values


def _within_beam(going: Array, parents: Array, merits: list[Array], beam: float) -> Array:
    """For each owner, the pieces that are among the best by any of the merits."""
    if np.bincount(parents[going]).max(initial=0) <= beam:
        return going
    chosen = np.zeros(len(going), dtype=bool)
    for merit in merits:
        order = np.lexsort((merit, ~going, parents))
        rank = np.arange(len(order)) - np.searchsorted(parents[order], parents[order])
        chosen[order[rank < beam / len(merits)]] = True
    return going & chosen


def _at_zero_over_zero(objective: Objective, singular: Array, x_boxes: Cells, cells: Cells, best: Array) -> Array:
    """The slivers of controls that hold a 0/0, away from the best controls. Beside a pole, any value may be reached."""
    scale = np.abs(cells.centre)
    thin, apart = cells.hi - cells.lo <= _SLIVER * scale, np.abs(best - cells.centre) > 100 * _SLIVER * scale
    sliver = singular & thin.all(axis=0) & apart.any(axis=0)
    if sliver.any():
        box = (np.vstack([a[:, sliver], b[:, sliver]]) for a, b in ((x_boxes.lo, cells.lo), (x_boxes.hi, cells.hi)))
        sliver[sliver] = ~objective.quotients.may_have_pole(*box)
    return sliver


def search(
    objective: Objective,
    x_boxes: Cells,
    widths: Array,
    start: Cells,
    limits: Window,
    rule: StoppingRule,
    unpruned: list[ControlBoxes] | None = None,
) -> Minimum:
    """The least value for each of the `owned` cells, of relative `widths`, over its `start` cell of controls.

    `hopeful` receives every piece that may be feasible.
    """
    size, count = x_boxes.lo.shape
    centre, parents, cells = x_boxes.centre, np.arange(count), start
    found = Minimum.unknown(size, len(limits), count)
    scores = cells.usable(limits.relative_widths(cells), limits) + TINY
    weight = np.where(widths.any(axis=0), np.minimum(0.1 * widths.max(axis=0, initial=0.0), 0.05), 0.05)
    widest = int(np.clip(_CELLS / max(count, 1), 64, 4096) * min(1.0, 1000 / objective.cost)) + 8
    shared = DualMultipliers(np.zeros((len(limits) + 1, count), dtype=int), np.zeros((len(limits) + 1, count)))
    halved, allowance = 0, (3e8 + 6e5 * count * 2 ** len(limits)) / objective.cost  # of pieces, before the beam narrows
    while len(parents):
        times = max(halvings(len(parents), int(min(512, 1e6 / objective.cost))), 2)
        parents, cells, halved = np.repeat(parents, 1 << times), cells.split(scores, times), halved + times
        forms = objective.forms(
            np.vstack([x_boxes.lo[:, parents], cells.lo]), np.vstack([x_boxes.hi[:, parents], cells.hi])
        )
        lows, highs = objective.ranges(forms)
        escapes = objective.escapes(lows)
        vertex = objective.optimum(forms, escapes, 1.001)
        affine = objective.affine_bound(forms, escapes, vertex.duals)
        low = np.fmax(objective.fold(lows), affine.low)
        trials = (limits.clip(cells.lo * (1 - place) + cells.hi * place) for place in (0.5, (vertex.place + 1) / 2))
        values = np.minimum(*(_try(objective, centre, parents, controls, found) for controls in trials))
        # The slope is that of the lowest piece that holds the best controls.
        best = found.controls[:, parents]
        home = np.flatnonzero(((cells.lo <= best) & (best <= cells.hi)).all(axis=0))
        home = home[np.argsort(-affine.base[home], kind="stable")]
        found.slope[:, parents[home]] = affine.slope[:, home]
        found.step[:, parents[home]] = (cells.hi - cells.lo)[:, home] / 2
        if unpruned is not None:
            # Across the owner a kink moves into the neighbouring pieces, so they need its multipliers too.
            shared.rows[:, parents[home]] = vertex.duals.rows[:, home]
            shared.multipliers[:, parents[home]] = vertex.duals.multipliers[:, home]
            other = objective.affine_bound(forms, escapes, shared[parents])
            low, affine = np.fmax(low, other.low), affine.or_higher(other, found.slope[:, parents])
        if halved == times:
            gaps = np.abs(found.value[parents] - low).reshape(count, -1).min(axis=1)
            found.first_gap = np.where(np.isfinite(gaps), gaps, 0.0)
        z_boxes = ControlBoxes(parents, cells, low, affine)
        going, beam = rule(z_boxes, found, halved)
        spans = limits.relative_widths(cells)
        scores = _doubts(objective, forms, lows, highs, np.vstack([widths[:, parents], spans]), weight[parents])
        # Past the point where the owner's own width dominates, narrower controls prove no more.
        going &= scores[size:].sum(axis=0) > scores[:size].sum(axis=0)
        scores = cells.usable(np.where(spans > 1e-15, scores[size:], 0.0), limits)
        hurried = out_of_time()
        going &= scores.any(axis=0) & (halved < (12 if hurried else 60) * len(limits))
        allowance = 0 if hurried else allowance - len(parents)
        singular = (lows < highs)[~objective.sided].any(axis=0)
        sliver = _at_zero_over_zero(objective, singular, x_boxes[parents], cells, best)
        going = _within_beam(
            going & ~sliver, parents, [low, values], min(widest if allowance > 0 else 3 << len(limits), beam)
        )
        np.minimum.at(found.low, parents[~going], low[~going])
        np.minimum.at(found.regular_low, parents[~going & ~sliver], low[~going & ~sliver])
        if unpruned is not None:
            unpruned.append(z_boxes[np.flatnonzero(~going & (z_boxes.low <= 0))])
        parents, cells, scores = parents[going], cells[going], scores[:, going]
    return found
