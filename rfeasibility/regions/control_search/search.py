"""Minimise over the controls z by interval branch and bound, for many boxes of the variables x at once.

This is the engine of `control_search.region`. A point is a box of no width. Each round halves the boxes of controls,
bounds the objective below on each, tries controls in them to improve the incumbent (the best z so far), and prunes.
A pruned box always leaves its bound behind, so the heuristics here decide how tight a bound is, never whether it holds.

Arrays run over boxes along their last axis: n boxes of x, and m boxes of z that each belong to one of those.
"""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from rfeasibility.base.deadline import out_of_time
from rfeasibility.expressions.intervals import TINY, Array
from rfeasibility.regions.control_search.objective import AffineBound, LeafForms, Objective
from rfeasibility.solvers.budget import Budget
from rfeasibility.solvers.evaluation.cells import Cells, Window, halvings
from rfeasibility.solvers.evaluation.mean_value import STEEP_AXIS_WEIGHT
from rfeasibility.solvers.optimisation.minimax import DualMultipliers

# The beam is the most boxes of z that one box of x may keep. A wider one tightens bounds, and costs time and memory.
_BOXES_IN_PLAY = 60_000  # shared among the boxes of x
_BEAM_RANGE = 64, 4096
_CHEAP_COST = 1000  # an objective that costs more than this for each box gets a narrower beam, in proportion
_NARROW_BEAM = 3  # doubled for each control; for when there is no more to prove, or no more work to spend
_WORK, _WORK_PER_X_BOX = 3e8, 6e5  # before the beam narrows, in the units of solvers.budget
_OVERRUN = 2  # times that, counting what cannot be foreseen too, such as high precision
_BATCH_BOXES, _BATCH_WORK = 512, 1e6  # a round with fewer boxes halves them more often, to fill its arrays
_MOST_HALVINGS, _MOST_HALVINGS_WHEN_LATE = 60, 12  # for each control
_NARROWEST = 1e-15  # of a control's range, which is about the resolution of floats
_SLIVER = 1e-11  # of a control's value
_SLOPE_WEIGHT = 0.05  # beside the remainder, in choosing an axis. The affine bound already follows the slopes.
_GUARD_CLEARANCE = 1.001  # trial controls clear a guard by just over its form's error, and so really meet it
_NOISY = 1e-3  # rounding error, relative to a value, at which trials may be ranked wrongly


@dataclass(frozen=True)
class ControlBoxes:
    """m boxes of z, each with two lower bounds on the objective over it and its box of x."""

    parents: Array  # (m,): the box of x that each belongs to, in rising order
    cells: Cells
    low: Array  # (m,): a constant bound
    affine: AffineBound  # a bound that varies with x

    def __getitem__(self, index: Array) -> "ControlBoxes":
        affine = AffineBound(self.affine.base[index], self.affine.slope[:, index], self.affine.escape[index])
        return ControlBoxes(self.parents[index], self.cells[index], self.low[index], affine)

    def base_along(self, slope: Array) -> Array:
        """As `AffineBound.base_along`, from the better of the two bounds."""
        return np.maximum(self.affine.base_along(slope), self.low - np.abs(slope).sum(axis=0))


@dataclass
class Minimum:
    """What is known of the minimum over z, for each of n boxes of x."""

    low: Array  # (n,): a proven lower bound, over the whole box and every control
    value: Array  # (n,): the objective at the box's centre, with `controls`
    controls: Array  # (controls, n): the incumbent; NaN if no trial was finite
    slope: Array  # (variables, n): an estimate of the minimum's change from the box's centre to a face
    step: Array  # (controls, n): the half-widths of the last box of z that held the incumbent
    first_gap: Array  # (n,): between `value` and the bounds after the first round, as a scale for the objective

    @staticmethod
    def unknown(axes: int, controls: int, count: int) -> "Minimum":
        low, value = np.full((2, count), np.inf)
        best, step = np.full((controls, count), np.nan), np.zeros((controls, count))
        return Minimum(low, value, best, np.zeros((axes, count)), step, np.zeros(count))

    @staticmethod
    def join(parts: Iterable["Minimum"]) -> "Minimum":
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return Minimum(*(np.concatenate(column, axis=-1) for column in columns))


# From the boxes of z, the minimum so far and the count of halvings: which boxes to split again, (m,), and the beam.
StoppingRule = Callable[[ControlBoxes, Minimum, int], tuple[Array, float]]


def for_sign(z_boxes: ControlBoxes, found: Minimum, _: int) -> tuple[Array, float]:
    """For a verdict: stop at the first feasible control, or when no box can hold one."""
    return (z_boxes.low <= 0) & (found.value[z_boxes.parents] > 0), 64 << len(found.controls)


def for_sample(z_boxes: ControlBoxes, found: Minimum, halved: int) -> tuple[Array, float]:
    """As `for_sign`, for one point of many. It gives up on slivers of controls, as about a pole, which are dear."""
    wanted, beam = for_sign(z_boxes, found, halved)
    cells = z_boxes.cells
    is_sliver = (cells.hi - cells.lo < _SLIVER * np.abs(cells.centre)).all(axis=0)
    return wanted & ~is_sliver, beam


def for_estimate(accuracy: float) -> StoppingRule:
    """For a value of this relative accuracy, unproven: after six halvings a control, follow only the best few boxes."""

    def rule(z_boxes: ControlBoxes, found: Minimum, halved: int) -> tuple[Array, float]:
        best, size = found.value[z_boxes.parents], len(found.controls)
        # Near 0 a relative accuracy is out of reach, so a small part of the first gap is an absolute one.
        close = z_boxes.low >= best - accuracy * (np.abs(best) + 1e-3 * found.first_gap[z_boxes.parents])
        return (z_boxes.low < np.inf) & ~close, _NARROW_BEAM << size if halved >= 6 * size else np.inf

    return rule


def for_value(z_boxes: ControlBoxes, found: Minimum, _: int) -> tuple[Array, float]:
    """For a proven value: close the gap to 8 digits, and to 13 in the boxes beside the incumbent."""
    best, cells = found.value[z_boxes.parents], z_boxes.cells
    beside = (np.abs(found.controls[:, z_boxes.parents] - cells.centre) <= 1.5 * (cells.hi - cells.lo)).all(axis=0)
    return (z_boxes.low < np.inf) & ~(z_boxes.low >= best - np.where(beside, 1e-13, 1e-8) * np.abs(best)), np.inf


def for_bound(accuracy: float) -> StoppingRule:
    """For a proven value of this relative accuracy."""

    def rule(z_boxes: ControlBoxes, found: Minimum, _: int) -> tuple[Array, float]:
        best = found.value[z_boxes.parents]
        return (z_boxes.low < np.inf) & ~(z_boxes.low >= best - accuracy * np.abs(best)), np.inf

    return rule


def for_boundary(widths: Array) -> StoppingRule:
    """For classifying boxes of x, of these relative widths, (variables, n).

    Near psi = 0, go on until the gap is of second order in the widths, as the mean-value form's own error is.
    Deep inside the region, a part of the slack may stay open too.
    """

    def rule(z_boxes: ControlBoxes, found: Minimum, _: int) -> tuple[Array, float]:
        rise = np.abs(found.slope)
        allowed = 0.4 * (rise * widths).sum(axis=0) + 0.2 * np.maximum(-found.value - rise.sum(axis=0), 0.0)
        close = z_boxes.base_along(found.slope[:, z_boxes.parents]) >= (found.value - allowed)[z_boxes.parents]
        return (z_boxes.low <= 0) & ~close, 12 << len(found.controls)

    return rule


def split_scores(
    objective: Objective, forms: LeafForms, lows: Array, highs: Array, widths: Array, slope_weight: Array | float
) -> Array:
    """Each axis's share, (variables + controls, m), in the overestimate of the leaves that may decide the objective.

    lows, highs: (leaves, m), from `Objective.ranges`. widths: relative, of the same shape as the result.
    """
    low, high = objective.fold(lows), objective.fold(highs)
    matters = np.where(objective.soft[:, None], (highs >= low) & (lows <= high), lows < highs)
    size = np.abs(forms.slope)
    shares = matters / (size.sum(axis=1) + forms.error + TINY)
    scores = np.einsum("ln,lan->an", shares * forms.smooth, forms.remainder + slope_weight * size)
    rough = matters & ~forms.smooth
    if rough.any():  # with no form to go by, take the widest axis
        blame = widths * np.where((forms.steep & rough[:, None]).any(axis=0), STEEP_AXIS_WEIGHT, 1.0)
        scores += rough.any(axis=0) * blame / (blame.max(axis=0) + TINY)
    return scores


def _within_beam(going: Array, parents: Array, merits: list[Array], beam: float) -> Array:
    """Of the boxes that are `going`, at most `beam` for each parent: an equal number of the lowest by each merit."""
    if np.bincount(parents[going]).max(initial=0) <= beam:
        return going
    chosen = np.zeros(len(going), dtype=bool)
    for merit in merits:
        order = np.lexsort((merit, ~going, parents))
        rank = np.arange(len(order)) - np.searchsorted(parents[order], parents[order])
        chosen[order[rank < beam / len(merits)]] = True
    return going & chosen


class _BranchAndBound:
    """The state of one call of `search`."""

    def __init__(self, objective: Objective, x_boxes: Cells, widths: Array, limits: Window, share_duals: bool) -> None:
        self.objective, self.x_boxes, self.widths, self.limits = objective, x_boxes, widths, limits
        self.centres = x_boxes.centre
        count, controls = len(x_boxes), len(limits)
        self.found = Minimum.unknown(len(self.centres), controls, count)
        self.halved = 0
        largest = widths.max(axis=0, initial=0.0)
        self.slope_weight = np.where(widths.any(axis=0), np.minimum(0.1 * largest, _SLOPE_WEIGHT), _SLOPE_WEIGHT)
        share = np.clip(_BOXES_IN_PLAY / max(count, 1), *_BEAM_RANGE)
        self.wide_beam = int(share * min(1.0, _CHEAP_COST / objective.cost)) + 8
        self.affordable = (_WORK + _WORK_PER_X_BOX * count * 2**controls) / objective.cost  # in boxes of z
        self.meter = Budget(_OVERRUN * self.affordable * objective.cost)
        shape = controls + 1, count
        self.incumbent_duals = DualMultipliers(np.zeros(shape, dtype=int), np.zeros(shape)) if share_duals else None

    def branch(self, parents: Array, cells: Cells, scores: Array) -> tuple[Array, Cells]:
        times = max(halvings(len(parents), int(min(_BATCH_BOXES, _BATCH_WORK / self.objective.cost))), 2)
        self.halved += times
        return np.repeat(parents, 1 << times), cells.split(scores, times)

    def bound(self, parents: Array, cells: Cells, forms: LeafForms, lows: Array) -> tuple[ControlBoxes, Array]:
        """The boxes with their lower bounds, and the best value that a trial reached in each, (m,)."""
        objective = self.objective
        escapes = objective.escapes(lows)
        vertex = objective.optimum(forms, escapes, _GUARD_CLEARANCE)
        affine = objective.affine_bound(forms, escapes, vertex.duals)
        low = np.fmax(objective.fold(lows), affine.low)
        # Two trials in each box: its centre, and the optimum of the linearised problem.
        trials = [self.limits.clip(cells.lo * (1 - at) + cells.hi * at) for at in (0.5, (vertex.place + 1) / 2)]
        values = self._try(np.tile(parents, 2), np.hstack(trials)).reshape(2, -1).min(axis=0)
        self._record_incumbent_boxes(parents, cells, affine, vertex.duals)
        if self.incumbent_duals is not None:
            # As x crosses its box, a kink moves into the neighbouring boxes of z, so they need its multipliers too.
            other = objective.affine_bound(forms, escapes, self.incumbent_duals[parents])
            low, affine = np.fmax(low, other.low), affine.or_higher(other, self.found.slope[:, parents])
        levels = np.nan_to_num(np.abs(self.found.value[parents]), posinf=1.0) + TINY
        at_pole = (lows[objective.soft] == -np.inf).any(axis=0) & (low < levels)
        if len(index := np.flatnonzero(at_pole)):
            index = index[objective.stays_above(levels[index], *self.joint_corners(parents[index], cells[index]))]
            low[index] = levels[index]
        return ControlBoxes(parents, cells, low, affine), values

    def _try(self, parents: Array, controls: Array) -> Array:
        """The objective at trial controls, (controls, m), and the centres of x. A better trial becomes the incumbent.

        A search is drawn to noise, so a trial must win with its rounding error added.
        """
        objective, found = self.objective, self.found
        points = np.vstack([self.centres[:, parents], controls])
        values, counted = objective.at(points), np.full(len(parents), np.inf)
        if not len(best := self._best_improvements(values, parents)):
            return values
        counted[best] = objective.with_rounding(points[:, best])
        if (noisy := counted[best] - values[best] > _NOISY * np.abs(values[best])).any():
            rivals = np.flatnonzero(np.isin(parents, parents[best[noisy]]) & (values < found.value[parents]))
            values[rivals] = counted[rivals] = objective.with_rounding(points[:, rivals])
        best = self._best_improvements(counted, parents)
        found.value[parents[best]], found.controls[:, parents[best]] = counted[best], controls[:, best]
        return values

    def _best_improvements(self, values: Array, parents: Array) -> Array:
        """The positions of the trials that beat their incumbents: the lowest one for each box of x."""
        least = self.found.value.copy()
        np.minimum.at(least, parents, values)
        best = np.flatnonzero((values < self.found.value[parents]) & (values == least[parents]))
        return best[np.unique(parents[best], return_index=True)[1]]

    def _record_incumbent_boxes(
        self, parents: Array, cells: Cells, affine: AffineBound, duals: DualMultipliers
    ) -> None:
        """Keep the slope, size and multipliers of the box that holds each incumbent; on a face, of the lower box."""
        best = self.found.controls[:, parents]
        home = np.flatnonzero(((cells.lo <= best) & (best <= cells.hi)).all(axis=0))
        home = home[np.argsort(-affine.base[home], kind="stable")]  # the last one written stays
        self.found.slope[:, parents[home]] = affine.slope[:, home]
        self.found.step[:, parents[home]] = (cells.hi - cells.lo)[:, home] / 2
        if self.incumbent_duals is not None:
            self.incumbent_duals.rows[:, parents[home]] = duals.rows[:, home]
            self.incumbent_duals.multipliers[:, parents[home]] = duals.multipliers[:, home]

    def record_first_gap(self, z_boxes: ControlBoxes) -> None:
        gaps = np.abs(self.found.value[z_boxes.parents] - z_boxes.low).reshape(len(self.x_boxes), -1).min(axis=1)
        self.found.first_gap = np.where(np.isfinite(gaps), gaps, 0.0)

    def split_scores(self, z_boxes: ControlBoxes, forms: LeafForms, lows: Array, highs: Array) -> Array:
        """What a split along each control would gain, (controls, m). All 0 for a box that no split helps."""
        size, parents, spans = len(self.centres), z_boxes.parents, self.limits.relative_widths(z_boxes.cells)
        widths = np.vstack([self.widths[:, parents], spans])
        scores = split_scores(self.objective, forms, lows, highs, widths, self.slope_weight[parents])
        # Once the width in x causes most of the overestimate, narrower controls prove no more.
        helps = scores[size:].sum(axis=0) > scores[:size].sum(axis=0)
        return z_boxes.cells.usable(np.where(helps & (spans > _NARROWEST), scores[size:], 0.0), self.limits)

    def spend(self, count: int) -> int:
        """Count a round's boxes against the search's own limits. Returns the beam that is left: 0 to stop."""
        late, controls = out_of_time(), len(self.limits)
        self.affordable = 0 if late or self.meter.exhausted else self.affordable - count
        if self.halved >= (_MOST_HALVINGS_WHEN_LATE if late else _MOST_HALVINGS) * controls:
            return 0
        return self.wide_beam if self.affordable > 0 else _NARROW_BEAM << controls

    def joint_corners(self, parents: Array, cells: Cells) -> tuple[Array, Array]:
        """Each box of z beneath its box of x, as lower and upper corners of shape (variables + controls, m)."""
        return np.vstack([self.x_boxes.lo[:, parents], cells.lo]), np.vstack([self.x_boxes.hi[:, parents], cells.hi])

    def prune(self, z_boxes: ControlBoxes, pruned: Array) -> None:
        """Fold the bounds of the pruned boxes into the result."""
        np.minimum.at(self.found.low, z_boxes.parents[pruned], z_boxes.low[pruned])


def search(
    objective: Objective,
    x_boxes: Cells,
    widths: Array,
    start: Cells,
    limits: Window,
    rule: StoppingRule,
    unpruned: list[ControlBoxes] | None = None,
) -> Minimum:
    """Bound the minimum over z of the objective, on each of n boxes of x.

    widths: (variables, n), of `x_boxes` relative to the window. They only guide the splitting.
    start: n boxes of z, where each search starts. limits: the range of the controls.
    unpruned: if given, receives each box of z that the search leaves without ruling out a feasible control in it.
    """
    state = _BranchAndBound(objective, x_boxes, widths, limits, share_duals=unpruned is not None)
    parents, cells = np.arange(len(x_boxes)), start
    scores = cells.usable(limits.relative_widths(cells), limits) + TINY
    while len(parents):
        first_round = not state.halved
        parents, cells = state.branch(parents, cells, scores)
        forms = objective.forms(*state.joint_corners(parents, cells))
        lows, highs = objective.ranges(forms)
        z_boxes, values = state.bound(parents, cells, forms, lows)
        if first_round:
            state.record_first_gap(z_boxes)

        wanted, beam = rule(z_boxes, state.found, state.halved)
        scores = state.split_scores(z_boxes, forms, lows, highs)
        beam = min(beam, state.spend(len(parents)))
        going = _within_beam(wanted & scores.any(axis=0), parents, [z_boxes.low, values], beam)

        state.prune(z_boxes, ~going)
        if unpruned is not None:
            unpruned.append(z_boxes[np.flatnonzero(~going & (z_boxes.low <= 0))])
        parents, cells, scores = parents[going], cells[going], scores[:, going]
    return state.found
