"""For each box of the variables x, one plane that no feasible point lies beyond, whatever the controls z.

Its slope is the margin's at a given point, under the best controls there. Branch and bound over the controls then finds
how far along that slope the constraints' own planes let a point go. So the slope only proposes.
"""

from typing import NamedTuple

import numpy as np

from rfeasibility.expressions.intervals import TINY, Array
from rfeasibility.regions.recourse.rows import Rows
from rfeasibility.solvers.budget import charge
from rfeasibility.solvers.contraction.half_spaces import between, narrowed
from rfeasibility.solvers.evaluation.cells import Cells, Window, halvings
from rfeasibility.solvers.optimisation.minimax import solve_minimax
from rfeasibility.solvers.relaxation.derivatives import Expansion
from rfeasibility.solvers.sets.outer_planes import OuterPlanes
from rfeasibility.solvers.sets.sublevel_set import OUTSIDE, SublevelSet

_TRUST = 0.02  # of a control's range, within which another row may take over and share the slope
_TOLERANCE = 0.1  # of the rise across a box, times its relative width: a loss of the second order that is let pass
_USEFUL = 0.8  # of the way from a box's centre to its far corner; a plane further out is not worth a search
_ROUNDS, _BATCH = 8, 256
_BEAM = 8  # boxes of z that go on for one box of x, doubled for each control
_WORTH_A_SPLIT = 0.7  # the loss that the width in z causes, beside that from the width in x
_UNEXPLAINED = 3.0  # likewise, all that a box reaches beyond the others
_NARROW = 0.1  # of the relative width in x; controls that are narrower are no likely cause
_WIDTH_WEIGHT = 0.1  # the losses show only part of the overestimate, so no control may stay much wider than the rest


class Tangent(NamedTuple):
    """The margin at n points."""

    points: Array  # (variables + controls, n): with their best controls
    value: Array
    gradient: Array  # (variables, n): 0 where it is not known, and the value is then 1


@np.errstate(all="ignore")
def margin_tangent(rows: Rows, scales: Array, points: Array, controls: Array) -> Tangent:
    both = np.vstack([points, np.fmin(np.fmax(controls, rows.lo), rows.hi)])
    found = Expansion(rows.form, both, np.arange(len(both)))
    raw, slopes = found.values[rows.form.outputs], found.slopes[rows.form.outputs] * scales[:, None]
    down, up = (np.fmin(room, _TRUST * (rows.hi - rows.lo)) for room in (controls - rows.lo, rows.hi - controls))
    values = raw * scales + (slopes[:, rows.size :] * (up - down) / 2).sum(axis=1)
    taken = rows.branch(rows.weighed(raw, scales)) & (scales > 0) & np.isfinite(values)
    soft = np.ones(len(raw), dtype=bool)
    duals = solve_minimax(np.where(taken, values, -np.inf), slopes[:, rows.size :] * (up + down) / 2, soft).duals
    value, gradient = duals.of(np.where(taken, raw * scales, 0.0)), duals.of(slopes[:, : rows.size])
    known = np.isfinite(value + gradient.sum(axis=0)) & duals.multipliers.any(axis=0)
    return Tangent(both, np.where(known, value, 1.0), np.where(known, gradient, 0.0))


class _Reach(NamedTuple):
    """How far slope . t can go at the feasible points of m boxes of x and z."""

    most: Array  # (m,): proven where it is above the `top` that was asked about
    controls: Cells  # those that can take it above the `top`
    losses: Array  # (variables + controls, m): each axis's part in the overestimate


def _reach(joint: SublevelSet, window: Window, x: Cells, z: Cells, near: Array, slope: Array, top: Array) -> _Reach:
    both, size = Cells.of(np.vstack([x.lo, z.lo]), np.vstack([x.hi, z.hi])), len(slope)
    planes = joint.outer_planes(both, window, near.clip(both.lo, both.hi))
    beyond = np.pad(-slope, ((0, len(z.lo)), (0, 0)))
    found = narrowed(np.vstack([top, planes.values]), np.concatenate([[beyond], planes.slopes]))
    charge(planes.slopes.size * 20 + 400_000)
    void = planes.outside | (found.least > found.most).any(axis=0) | (joint.at_a_glance(both) == OUTSIDE)
    weights = np.where(found.multipliers[0] > 0, found.multipliers[1:] / found.multipliers[0], 0.0)
    return _Reach(
        np.where(void, -np.inf, np.nextafter(top - found.floor, np.inf)),
        between(z, found.least[size:], found.most[size:])[0],
        np.nan_to_num(np.einsum("rn,ran->an", weights, planes.losses)),
    )


@np.errstate(all="ignore")
def outer_plane(joint: SublevelSet, window: Window, limits: Window, cells: Cells, tangent: Tangent) -> OuterPlanes:
    """`joint` is the set in the `window` of x and the `limits` of z. The plane is slope . t <= top."""
    size, whole, widths = len(window), window + limits, np.minimum(window.relative_widths(cells), 1.0)
    slope, near = tangent.gradient * (cells.hi / 2 - cells.lo / 2), tangent.points
    useful, allowed = _USEFUL * np.abs(slope).sum(axis=0), _TOLERANCE * np.abs(slope) * widths
    top = (tangent.gradient * (near[:size] - cells.centre)).sum(axis=0) - tangent.value + allowed.sum(axis=0)
    # What the width in x loses with the controls held, no split of the controls can win back.
    held = _reach(joint, whole, cells, Cells.of(near[size:], near[size:]), near, slope, top)
    top, losses = np.maximum(top, held.most), held.losses[:size]
    parents = np.flatnonzero(top < useful)
    boxes, scores = limits.copies(len(parents)), np.ones((len(limits), len(parents)))
    for turn in range(1, _ROUNDS + 1):
        if not len(parents):
            break
        times = max(halvings(len(parents), _BATCH), len(limits) + (turn == 1))
        parents, boxes = np.repeat(parents, 1 << times), boxes.split(scores, times)
        most, boxes, lost = _reach(
            joint, whole, cells[parents], boxes, near[:, parents], slope[:, parents], top[parents]
        )
        gain, spans = lost[size:].sum(axis=0), limits.relative_widths(boxes)
        is_wide = spans.max(axis=0) > _NARROW * widths.max(axis=0)[parents]
        scores = boxes.usable(lost[size:] / (gain + TINY) + _WIDTH_WEIGHT * spans / (spans.max(axis=0) + TINY), limits)
        # Once the width in x causes most of the loss, narrower controls prove no more. Loose planes may hide the cause.
        fixed = lost[:size].sum(axis=0)
        going = (gain > _WORTH_A_SPLIT * fixed) | (is_wide & (most - top[parents] > _UNEXPLAINED * fixed))
        going &= (most > top[parents]) & scores.any(axis=0) & (turn < _ROUNDS)
        order = np.lexsort((-most, ~going, parents))
        going[order] &= np.arange(len(order)) - np.searchsorted(parents[order], parents[order]) < _BEAM << len(limits)
        np.maximum.at(top, parents[~going], most[~going])
        furthest = ~going & (most >= top[parents])
        losses[:, parents[furthest]] = lost[:size, furthest]
        going &= (most > top[parents]) & (top < useful)[parents]
        parents, boxes, scores = parents[going], boxes[going], scores[:, going]
    values = np.where(top < useful, -top, -np.inf)  # the other searches were left unfinished
    losses += allowed * losses.any(axis=0)
    return OuterPlanes(values[None], slope[None], losses[None], np.zeros(len(cells), dtype=bool), widths)
