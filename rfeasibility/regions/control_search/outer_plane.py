"""For each box of the variables x, one plane that no feasible point lies beyond, whatever the controls z.

Its slope is the margin's at a given point, under the best controls there. So the slope only proposes, and branch and
bound over x and z finds how far along it the constraints' own planes let a point go. A split of x costs less here than
in the search over shapes, where the cells for one corner multiply with those for the others.
"""

from typing import NamedTuple

import numpy as np

from rfeasibility.expressions.intervals import EPS, Array
from rfeasibility.regions.recourse.rows import Rows
from rfeasibility.solvers.budget import charge
from rfeasibility.solvers.contraction.half_spaces import between, half_widths, narrowed
from rfeasibility.solvers.evaluation.cells import Cells, Window, halvings, scaled
from rfeasibility.solvers.optimisation.minimax import solve_minimax
from rfeasibility.solvers.relaxation.derivatives import Expansion
from rfeasibility.solvers.sets.outer_planes import OuterPlanes
from rfeasibility.solvers.sets.sublevel_set import SublevelSet

_TRUST = 0.02  # of a control's range, within which another row may take over and share the slope
_TOLERANCE = 0.05  # of the rise across a box, times the root of its relative width: a loss that is let pass
_USEFUL = 0.95  # of the way from a box's centre to its far corner; a plane further out is not worth a search
_ROUNDS, _BATCH = 8, 256
_BEAM = 16  # pieces that go on for one box of x, doubled for each control
_RETREAT = 1.5  # times its margin: how far back along the slope an infeasible point is taken to become feasible
_CONTROL_WEIGHT = 2  # a split of z often rules out a whole half
# The binding planes' losses show only part of the overestimate, so the other rows and the plain widths count too.
_OPEN_WEIGHT, _WIDTH_WEIGHT = 0.2, 0.1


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
    """How far gradient . (x - origin) can go at the feasible points of m pieces, which are boxes of x and z."""

    most: Array  # (m,): proven where it is above the `top` that was asked about
    likely: Array  # (m,): an estimate from below
    pieces: Cells  # their parts that can take it above the `top`
    scores: Array  # (variables + controls, m): for splitting


def _reach(joint: SublevelSet, whole: Window, pieces: Cells, gradient: Array, origin: Array, top: Array) -> _Reach:
    size, (centre, radius) = len(origin), half_widths(pieces)
    planes, beyond = joint.outer_planes(pieces, whole, centre), np.zeros(centre.shape)
    beyond[:size], extent = -gradient * radius[:size], np.abs(centre[:size]) + np.abs(origin) + radius[:size]
    base = (gradient * (centre[:size] - origin) + np.abs(gradient) * extent * ((size + 16) * EPS)).sum(axis=0)
    short = np.nextafter(top - base, -np.inf)
    values = np.where(planes.outside, -np.inf, planes.values)  # these need no pivots
    found = narrowed(np.vstack([short, values]), np.concatenate([[beyond], planes.slopes]))
    charge(planes.slopes.size * 20 + 400_000)
    void = planes.outside | (found.least > found.most).any(axis=0)
    most = np.where(void, -np.inf, np.nextafter(top - found.floor, np.inf))
    place, left = centre + radius * found.place, between(pieces, found.least, found.most)[0]
    likely = (gradient * (place[:size] - origin)).sum(axis=0) - _RETREAT * np.maximum(joint.excess(place), 0.0)
    weights = np.where(found.multipliers[0] > 0, found.multipliers[1:] / found.multipliers[0], 0.0)
    losses = np.nan_to_num(np.einsum("rn,ran->an", weights, planes.losses))
    explained = np.nan_to_num(losses.sum(axis=0) / (most - top)).clip(0, 1)
    scores = scaled(losses) * explained + scaled(planes.scores) * (1 + _OPEN_WEIGHT - explained)
    scores += _WIDTH_WEIGHT * scaled(whole.relative_widths(left))
    scores[size:] *= _CONTROL_WEIGHT
    return _Reach(most, likely, left, left.usable(scores, whole))


@np.errstate(all="ignore")
def outer_plane(joint: SublevelSet, window: Window, limits: Window, cells: Cells, tangent: Tangent) -> OuterPlanes:
    """`joint` is the set in the `window` of x and the `limits` of z. The plane is slope . t <= top."""
    size, whole, widths = len(window), window + limits, np.minimum(window.relative_widths(cells), 1.0)
    gradient, origin = tangent.gradient, cells.centre
    slope = gradient * (cells.hi / 2 - cells.lo / 2)
    useful, losses = _USEFUL * np.abs(slope).sum(axis=0), _TOLERANCE * np.abs(slope) * np.sqrt(widths)
    tolerance = losses.sum(axis=0)
    top = (gradient * (tangent.points[:size] - origin)).sum(axis=0) - tangent.value + tolerance
    parents = np.flatnonzero(top < useful)
    x, z = cells[parents], limits.copies(len(parents))
    pieces = Cells.of(np.vstack([x.lo, z.lo]), np.vstack([x.hi, z.hi]))
    scores = np.vstack([_WIDTH_WEIGHT * (slope != 0)[:, parents], np.ones(z.lo.shape)])
    beam = max(_BEAM << len(limits), _BATCH // max(len(parents), 1))
    for turn in range(1, _ROUNDS + 1):
        if not len(parents):
            break
        times = max(halvings(len(parents), _BATCH), len(limits) + 1 if turn == 1 else 2)
        parents, pieces = np.repeat(parents, 1 << times), pieces.split(scores, times)
        most, likely, pieces, scores = _reach(
            joint, whole, pieces, gradient[:, parents], origin[:, parents], top[parents]
        )
        np.fmax.at(top, parents, np.minimum(most, likely + tolerance[parents]))
        going = (most > top[parents]) & scores.any(axis=0) & (turn < _ROUNDS)
        order = np.lexsort((-most, ~going, parents))
        going[order] &= np.arange(len(order)) - np.searchsorted(parents[order], parents[order]) < beam
        np.maximum.at(top, parents[~going], most[~going])
        going &= (most > top[parents]) & (top < useful)[parents]
        parents, pieces, scores = parents[going], pieces[going], scores[:, going]
    values = np.where(top < useful, -top, -np.inf)  # the other searches were left unfinished
    return OuterPlanes(values[None], slope[None], losses[None], np.zeros(len(cells), dtype=bool), widths)
