"""Upper bounds on psi over boxes of the variables, from monotonicity and from affine decision rules.

Where no row falls along an axis, whatever the controls, psi is largest on the upper face, and only that face is
bounded. On what is left the controls follow a rule, z + Y t, where t is the position in the box. A robust LP on the
linearised rows chooses the rule, and affine arithmetic bounds the true rows under it. For linear rows that loses
nothing, and for others the loss shrinks with the square of the box. Those bounds also show where in the box psi can
pass a given level.
"""

from typing import NamedTuple

import numpy as np

from rfeasibility.expressions.intervals import EPS, TINY, Array
from rfeasibility.regions.recourse.rows import Rows, Settings
from rfeasibility.solvers.evaluation.cells import Cells
from rfeasibility.solvers.optimisation.robust_lp import Rules, best_rules
from rfeasibility.solvers.relaxation.affine import AffineForms, affine_forms
from rfeasibility.solvers.relaxation.derivatives import Expansion, slope_signs

_GUARD_CLEARANCE = (
    2.0  # times a guard's error with the controls held, so that its error under the rule is likely to fit
)
_ROUNDING_ROOM = 1e-12  # of a guard's terms, left clear for the rounding of its proof
_OWN_ERROR = 8.0  # times a row's error with the controls held; any more comes of the rule's moves
_SCENARIOS = 3  # rows whose worst corners are offered as witnesses


class Bounded(NamedTuple):
    upper: Array  # (n,): on psi, wherever it is above the level
    cells: Cells  # within those given. Outside them psi is at most the level.
    scores: Array  # (variables, n): what a split along each axis would gain
    suspects: Array  # (variables, n, any): points where psi may well be largest


@np.errstate(all="ignore")
def worst_faces(rows: Rows, cells: Cells, level: float) -> Cells:
    """The face of each cell that holds its largest psi, if that is above the level."""
    form, lo, hi = rows.form, cells.lo.copy(), cells.hi.copy()
    limits = [end + np.zeros(len(cells)) for end in (rows.lo, rows.hi)]
    while len(axes := np.flatnonzero((lo < hi).any(axis=1))):
        bounds = form.forward(form.unbounded(np.vstack([lo, limits[0]]), np.vstack([hi, limits[1]])))
        idle = (leaf_highs(rows, bounds[:, form.outputs]) <= level)[:, None]
        unused = ~form.depends[form.outputs][:, axes, None]
        rising, falling = (
            (signs & rows.sided[:, None] | idle | unused).all(axis=0) & (lo < hi)[axes]
            for signs in slope_signs(form, bounds, form.outputs, axes)
        )
        lo[axes] = np.where(rising, hi[axes], lo[axes])
        hi[axes] = np.where(falling, lo[axes], hi[axes])
        if not (rising | falling).any() or not form.calls or len(cells) > 4:
            break
    return Cells(lo, hi, cells.known)


def leaf_highs(rows: Rows, bounds: Array) -> Array:
    """Upper bounds on the leaves' values, from their expressions' intervals, (2, rows, n)."""
    sided = np.where(rows.strict, bounds[1] < 0, bounds[1] <= 0)
    holds = np.where(rows.sided, sided, bounds.min(axis=0) < 0)
    return np.where(rows.soft, bounds[1], np.where(holds, -np.inf, np.inf))


def _under(rows: Rows, cells: Cells, axes: Array, radius: Array, start: Array, gains: Array) -> AffineForms:
    """The rows under a rule, which is first cut back to the controls' limits. gains: (controls, axes, n)."""
    start = np.fmin(np.fmax(start, rows.lo), rows.hi)
    gains = np.where(np.isfinite(gains), gains, 0.0)
    room, slack = np.minimum(start - rows.lo, rows.hi - start), 1 + (len(axes) + 8) * EPS
    gains = gains * np.fmin(room / (np.abs(gains).sum(axis=1) * slack + TINY), 1.0)[:, None]
    reach = np.abs(gains).sum(axis=1) * slack
    ends = [np.where(reach > 0, np.nextafter(start + side * reach, side * np.inf), start) for side in (-1, 1)]
    slopes = np.zeros((rows.size, len(axes), len(cells)))
    slopes[axes, np.arange(len(axes))] = radius
    lo, hi = np.vstack([cells.lo, np.maximum(ends[0], rows.lo)]), np.vstack([cells.hi, np.minimum(ends[1], rows.hi)])
    centres = np.vstack([cells.centre.clip(cells.lo, cells.hi), start])
    return affine_forms(rows.form, centres, np.concatenate([slopes, gains]), lo, hi).of(rows.form.outputs)


def _stiffness(rows: Rows, found: Expansion, multipliers: Array | None, trust: Array) -> Array:
    """Twice the error that affine arithmetic adds to the Lagrangian, as each control moves by its `trust`."""
    if multipliers is None:
        return np.zeros(trust.shape)
    weights = np.zeros(found.values.shape)
    np.add.at(weights, rows.form.outputs, multipliers)
    return np.nan_to_num(np.einsum("nab,bn->an", found.hessian(weights, sizes=True), trust) * trust, posinf=0.0)


def _proposed(
    rows: Rows, held: AffineForms, found: Expansion, taken: Array, trust: Array, stiffness: Array, level: float
) -> Rules:
    """The best rule for the linearised rows, as a move from the expansion's controls. `trust` limits it."""
    outputs, controls, count = rows.form.outputs, found.values[rows.control_axes], len(held.value.T)
    used = taken & rows.sided & np.isfinite(held.error + found.values[outputs])
    kept = np.flatnonzero(used.any(axis=1))
    used, soft, matrix = used[kept], (rows.soft & used)[kept], found.slopes[outputs[kept]] * trust
    terms = np.abs(held.value[kept]) + np.abs(matrix / trust * controls).sum(axis=1) + np.abs(held.slopes[kept]).sum(1)
    constants = held.value[kept] + np.where(
        soft, held.error[kept], _GUARD_CLEARANCE * held.error[kept] + _ROUNDING_ROOM * terms
    )
    # With no soft row, one that is far below the level keeps the LP bounded.
    lowest = np.where(
        soft.any(axis=0), np.where(soft, constants - np.abs(matrix).sum(1), -np.inf).max(0, initial=-np.inf), 0.0
    )
    faces = np.vstack([np.eye(len(trust)), -np.eye(len(trust)), np.zeros((1, len(trust)))])
    ends = np.maximum(np.vstack([controls - rows.hi, rows.lo - controls]) / np.tile(trust, (2, 1)), -1.0)
    constants = np.vstack([np.where(used, constants, -1.0), ends, np.nextafter(lowest, -np.inf)])
    matrix = np.concatenate([np.where(used[:, None], matrix, 0.0), np.repeat(faces[:, :, None], count, axis=2)])
    slopes = np.pad(held.slopes[kept] * used[:, None], ((0, len(faces)), (0, 0), (0, 0)))
    weights = np.vstack([soft, np.zeros(ends.shape), np.ones(count)])
    enough, effort = (level if soft.any() else -np.inf), (0.05, 12) if rows.is_curved else (0.02, 40)
    rules = best_rules(constants.T, slopes.T, matrix.transpose(2, 0, 1), weights.T, stiffness.T, enough, *effort)
    multipliers, scenarios = np.zeros((count, len(outputs))), np.zeros((count, slopes.shape[1], len(outputs)))
    multipliers[:, kept], scenarios[:, :, kept] = (
        rules.multipliers[:, : len(kept)] * used.T,
        rules.scenarios[:, :, : len(kept)],
    )
    return Rules(rules.start * trust.T, rules.gains * trust.T[:, None], np.nan_to_num(multipliers), scenarios)


def _failing_part(rows: Rows, forms: AffineForms, level: float) -> tuple[Array, Array]:
    """The ends in t, (axes, n), of the box around the places where some row of the lowest branch may pass its limit."""
    highs = leaf_highs(rows, forms.bounds)
    doubtful = (rows.branch(highs) & (highs > level))[:, None]
    sizes, limit = np.abs(forms.slopes), np.where(rows.soft, level, 0.0)
    top = np.abs(forms.value) + forms.error + sizes.sum(axis=1) + np.abs(limit)
    excess = forms.value + forms.error + sizes.sum(axis=1) - limit + top * ((sizes.shape[1] + 8) * EPS) + TINY
    # A row passes its limit only within this depth of the face that it rises towards.
    depth = np.where(rows.sided[:, None], np.fmin(excess[:, None] / sizes + 8 * EPS, 2.0), 2.0).clip(min=0.0)
    least = np.where(doubtful, np.where(forms.slopes > 0, 1 - depth, -1.0), 1.0).min(axis=0)
    most = np.where(doubtful, np.where(forms.slopes > 0, 1.0, depth - 1), -1.0).max(axis=0)
    return least, most


@np.errstate(all="ignore")
def bound_by_rules(rows: Rows, cells: Cells, settings: Settings, trusts: list[Array], level: float) -> Bounded:
    """settings: good ones for the centres. trusts: each (controls, n), how far a rule may move them."""
    controls = settings.controls
    axes, count, centre = (
        np.flatnonzero((cells.lo < cells.hi).any(axis=1)),
        len(cells),
        cells.centre.clip(cells.lo, cells.hi),
    )
    radius = (np.maximum(cells.hi - centre, centre - cells.lo) * (1 + 2 * EPS))[axes]
    forms = held = _under(rows, cells, axes, radius, controls, np.zeros((len(controls), len(axes), count)))
    upper = rows.fold(leaf_highs(rows, held.bounds))
    least, most = _failing_part(rows, held, level)
    errors, pull, corners = held.error.copy(), np.zeros(held.error.shape), np.zeros((len(axes), count, _SCENARIOS + 1))
    moves, slopes = np.zeros((len(axes), count)), held.slopes.copy()
    if len(index := np.flatnonzero(upper > level)):
        every = np.tile(index, len(trusts))
        trust = np.hstack([some[:, index] for some in trusts])
        found = Expansion(rows.form, np.vstack([centre, controls])[:, every], rows.control_axes)
        taken = rows.branch(rows.weighed(found.values[rows.form.outputs], None))
        linear = AffineForms(*(part.take(every, axis=-1) for part in held))
        weights = None if settings.multipliers is None else settings.multipliers[:, every]
        rules = _proposed(rows, linear, found, taken, trust, _stiffness(rows, found, weights, trust), level)
        forms = _under(rows, cells[every], axes, radius[:, every], controls[:, every] + rules.start.T, rules.gains.T)
        highs, ends = (
            rows.fold(leaf_highs(rows, forms.bounds)).reshape(len(trusts), -1),
            _failing_part(rows, forms, level),
        )
        least[:, index] = np.maximum(least[:, index], ends[0].reshape(len(axes), len(trusts), len(index)).max(axis=1))
        most[:, index] = np.minimum(most[:, index], ends[1].reshape(len(axes), len(trusts), len(index)).min(axis=1))
        best = highs.argmin(axis=0) * len(index) + np.arange(len(index))
        upper[index] = np.minimum(upper[index], highs.min(axis=0))
        pull[:, index], errors[:, index], slopes[:, :, index] = (
            rules.multipliers[best].T,
            forms.error[:, best],
            forms.slopes[:, :, best],
        )
        moves[:, index] = np.abs(rules.gains[best] / trust.T[best, None]).sum(axis=2).T
        # The rows under the multipliers are free of the controls, and so is the corner that is worst for them.
        corners[:, index, 0] = np.sign(np.einsum("rn,ran->an", pull[:, index], held.slopes[:, :, index]))
        heaviest = np.argsort(-pull[:, index] * np.abs(slopes[:, :, index]).sum(axis=1), axis=0, kind="stable")
        for rank, row in enumerate(heaviest[:_SCENARIOS], 1):
            corners[:, index, rank] = np.sign(np.nan_to_num(rules.scenarios[best, :, row]).T)
    lo, hi, suspects = cells.lo.copy(), cells.hi.copy(), np.repeat(centre[:, :, None], _SCENARIOS + 1, axis=2)
    rounding = (np.abs(centre[axes]) + radius) * (4 * EPS)
    lo[axes] = np.clip(centre[axes] + least * radius - rounding, lo[axes], hi[axes])
    hi[axes] = np.clip(centre[axes] + most * radius + rounding, cells.lo[axes], hi[axes])
    upper = np.where((lo > hi).any(axis=0), np.minimum(upper, level), upper)
    hi = np.maximum(lo, hi)
    suspects[axes] += corners * (2 * radius)[:, :, None]
    scores = np.zeros(lo.shape)
    scores[axes] = _scores(rows, held, slopes, errors, pull, axes, moves) * np.nan_to_num((hi - lo)[axes] / radius)
    return Bounded(upper, Cells(lo, hi, cells.known), scores, suspects.clip(lo[:, :, None], hi[:, :, None]))


def _scores(
    rows: Rows, held: AffineForms, slopes: Array, errors: Array, pull: Array, axes: Array, moves: Array
) -> Array:
    """A bound loses the rows' errors, and the amount by which their slopes under the rule pull different ways."""
    conflict = np.einsum("rn,ran->an", pull, np.abs(slopes)) - np.abs(np.einsum("rn,ran->an", pull, slopes))
    sizes = np.abs(held.slopes) / (np.abs(held.slopes).sum(axis=1, keepdims=True) + TINY)
    shares = (sizes + 1 / max(len(axes), 1)) * rows.form.depends[rows.form.outputs][:, axes, None] + moves
    own = np.nan_to_num(pull * np.minimum(errors, _OWN_ERROR * held.error), posinf=0.0)
    moved = (
        (np.nan_to_num(pull * errors, posinf=0.0) - own).clip(min=0.0).sum(axis=0) * moves / (moves.sum(axis=0) + TINY)
    )
    return conflict + np.einsum("rn,ran->an", own, shares) / 2 + moved
