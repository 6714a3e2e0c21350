"""Rounding a region before it is sampled: a frame is a tilted box (parallelepiped) that holds it, and fits it closely.

The linear constraints, and the linear expressions that the others hold within a range, make a polytope around the
region. The frame takes its axes from the faces that matter most at that polytope's analytic centre. In the frame's own
coordinates a thin or sheared body is upright, and its corners lie along the axes. A curved band is sheared straight
instead. A frame is worked out in floats, with a margin: it serves sampling, and proves nothing.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from rfeasibility.expressions.algebra import is_linear
from rfeasibility.expressions.graph import Node, node, symbol, walk
from rfeasibility.expressions.intervals import EPS, Array
from rfeasibility.expressions.logic import all_of, conjuncts
from rfeasibility.expressions.operations import FUNCTIONS
from rfeasibility.solvers.budget import charge
from rfeasibility.solvers.contraction.propagation import Propagation
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.evaluation.tape import Tape
from rfeasibility.solvers.sets.convex_sets import ONE_SIDED
from rfeasibility.solvers.sets.shears import pivots, sheared

_STRICT = {*ONE_SIDED, *FUNCTIONS, "sum", "product", "power", "pow", "named"}  # these evaluate all their arguments
_ROUNDS = 4  # of propagation
_FLAT = 1e3 * EPS  # a range this narrow, beside the size of its ends, is one value
_NEWTON_STEPS = 120
_MARGIN = 1e-9  # of a range that was worked out in floats
_MOST_ENTRIES = 400_000  # of the polytope's matrix
_OFF_CENTRE = 0.6  # a share of a range
_LEAST_GAIN = math.log(2)  # by which a less simple frame must be smaller
_FEW_TILTED = 2  # faces; a walk copes with these, so they alone are no reason to leave the box
_AFFORDABLE_GROWTH = 0.5  # nats for each axis by which a frame may exceed the box, for the sake of its corners


@dataclass(frozen=True)
class Frame:
    """points = origin + edges . unit, for the unit cube. It has fewer axes than the window if the region is flat."""

    origin: Array  # (axes, 1)
    edges: Array  # (axes, own axes)
    is_tilted: bool = False  # then it may reach beyond the window
    shear: tuple[Tape, Tape] | None = None  # a map that is then applied to the points, and its inverse

    @staticmethod
    def of_box(lo: Array, hi: Array) -> "Frame":
        flat = hi - lo <= _FLAT * np.maximum(np.abs(lo), np.abs(hi)) + 1e-290
        return Frame(np.where(flat, lo / 2 + hi / 2, lo)[:, None], np.diag(hi - lo)[:, ~flat])

    @property
    def size(self) -> int:
        return int(self.edges.shape[1])

    @property
    def is_flat(self) -> bool:
        return self.size < len(self.edges)

    @property
    def log_volume(self) -> float:
        """In its own dimension."""
        if not self.is_flat:
            return float(np.linalg.slogdet(self.edges)[1])
        return float(np.log(np.abs(np.linalg.svd(self.edges, compute_uv=False))).sum())

    @property
    def floats_across(self) -> float:
        """About how many distinct floats lie across it, where it is thinnest."""
        # A shear may throw the corners far out of the window, where floats do not matter.
        unit = np.tile([0.5] if self.shear else [0.0, 1.0], (self.size, 1))
        ends = np.abs(np.nan_to_num(self.place(unit), posinf=0.0, neginf=0.0)).max(axis=1, keepdims=True)
        spacing = np.spacing(np.fmax(ends, np.abs(self.edges).max(axis=1, keepdims=True)))
        return float(np.linalg.svd(self.edges / spacing, compute_uv=False)[-1])

    def place(self, unit: Array) -> Array:
        points = self.edges @ unit if self.is_tilted or self.is_flat else self.edges.diagonal()[:, None] * unit
        points += self.origin
        return self.shear[0].at(points) if self.shear else points

    @property
    def cost(self) -> float:
        """Of placing one point, in the units of solvers.budget."""
        shear = 0.3 * self.shear[0].cost if self.shear else 0.0
        return shear + self.size * (1.5 + self.size / 80 if self.is_tilted else 0.4)

    def locate(self, points: Array) -> Array:
        """The unit coordinates of those points that lie in the frame, if it is not flat."""
        if self.is_flat:
            return np.empty((self.size, 0))
        unit = np.linalg.solve(self.edges, (self.shear[1].at(points) if self.shear else points) - self.origin)
        return unit[:, ((unit >= 0) & (unit <= 1)).all(axis=0)]


def _ranges(condition: Node, window: Window) -> tuple[list[Node], Array, Array] | None:
    """The sums that could be axes, and ranges for the axes and then for those. None if the condition cannot hold."""
    parts = [part for part in conjuncts(condition) if part.op in ONE_SIDED]
    # A sum in a branch of an `if` need not be defined, so propagating its domain would cut off feasible points.
    evaluated = walk(parts, lambda part: part.op in _STRICT)
    forms = [part for part in evaluated if part.op == "sum" and len(part.args) > 1 and pivots(part)]
    standing = [symbol(f"@{position}") for position in range(len(forms))]
    names = [*window.names, *(name.data for name in standing)]
    # Propagation narrows only symbols, so an equation ties one to each sum, which must stay one node.
    ties = [
        node("sum", *pair, data=(Fraction(0), (Fraction(1), Fraction(-1))))
        for pair in zip(forms, standing, strict=True)
    ]
    contractor, tape = Propagation(ties, all_of(*parts), names, names), Tape(forms, window.names)
    box, size = window.outer, len(window)
    lo, hi = (np.vstack([ends, np.full((len(forms), 1), far)]) for ends, far in ((box.lo, -np.inf), (box.hi, np.inf)))
    for _ in range(_ROUNDS):
        lower, upper = tape.over(lo[:size], hi[:size])
        lo[size:], hi[size:] = np.maximum(lo[size:], lower), np.minimum(hi[size:], upper)
        before = hi - lo
        lo, hi = contractor.contract(lo, hi)
        charge(contractor.cost * 800)
        if (lo > hi).any():
            return None
        if (hi - lo >= 0.9 * before).all():
            break
    return forms, lo[:, 0], hi[:, 0]


def coefficients(forms: list[Node], names: tuple[str, ...]) -> tuple[Array, Array]:
    """Linear expressions as a matrix, (forms, names), and their constants."""
    column, matrix = {name: position for position, name in enumerate(names)}, np.zeros((len(forms), len(names)))
    for row, form in zip(matrix, forms, strict=True):
        row[[column[term.data] for term in form.args]] = list(map(float, form.data[1]))
    return matrix, np.array([float(form.data[0]) for form in forms])


def _slabs(forms: list[Node], lo: Array, hi: Array, names: tuple[str, ...], box: Frame) -> tuple[Array, Array, Array]:
    """Rows and their ranges in the box's unit coordinates, with its own axes first. Parallel rows are merged."""
    slabs: dict[bytes, list[Any]] = {row.tobytes(): [row, 0.0, 1.0] for row in np.eye(box.size)}
    matrix, constants = coefficients(forms, names)
    for row, offset, least, most in zip(matrix @ box.edges, constants + matrix @ box.origin[:, 0], lo, hi, strict=True):
        if row.any() and np.isfinite(row).all():
            scale = np.abs(row).max() * np.sign(row[np.flatnonzero(row)[0]])
            ends = sorted([(least - offset) / scale, (most - offset) / scale])
            slab = slabs.setdefault((np.round(row / scale, 14) + 0.0).tobytes(), [row / scale, *ends])
            slab[1:] = max(slab[1], ends[0]), min(slab[2], ends[1])
    rows, lower, upper = map(np.array, zip(*slabs.values(), strict=True))
    return rows, lower, upper


def _analytic_centre(rows: Array, limits: Array) -> Array | None:
    """The slacks where their product is largest in rows . x <= limits, by Newton's method from an infeasible start."""
    point = np.full(rows.shape[1], 0.5)
    slack = np.maximum(limits - rows @ point, 0.1)
    for _ in range(_NEWTON_STEPS):
        residual = slack + rows @ point - limits
        scaled = rows / slack[:, None]
        q, r = np.linalg.qr(scaled)
        step = -np.linalg.solve(r, q.T @ (1 + residual / slack))
        change = -residual / slack - scaled @ step
        charge(rows.size * rows.shape[1] / 10 + 2e4)
        if np.abs(change).max() < 1e-3:
            return slack
        length = min(1.0, 0.8 / max(-change.min(), EPS))
        point, slack = point + length * step, slack * (1 + length * change)
        if slack.min() < _FLAT:
            break
    return None


def _narrowed(rows: Array, lower: Array, upper: Array, lo: Array, hi: Array) -> tuple[Array, Array]:
    """The box that is left of [lo, hi] once each row's range is propagated to the axes."""
    for _ in range(_ROUNDS):
        least, most = np.minimum(rows * lo, rows * hi), np.maximum(rows * lo, rows * hi)
        margin = _MARGIN * (most - least).sum(axis=1)
        rise, fall = upper - least.sum(axis=1) + margin, most.sum(axis=1) - lower + margin
        above, below = (
            np.where(rows > 0, a[:, None], b[:, None]) / np.abs(rows) for a, b in ((rise, fall), (fall, rise))
        )
        lo, hi = np.fmax(lo, hi - np.fmin.reduce(below, axis=0)), np.fmin(hi, lo + np.fmin.reduce(above, axis=0))
    return lo, hi


def _tilted(rows: Array, lower: Array, upper: Array) -> Frame | None:
    """A frame for lower <= rows . x <= upper, whose first rows are the unit cube's. None if it has no interior."""
    from scipy.linalg import qr

    count, size = rows.shape
    if (slack := _analytic_centre(np.vstack([rows, -rows]), np.concatenate([upper, -lower]))) is None:
        return None
    weighted = rows * np.hypot(1 / slack[:count], 1 / slack[count:])[:, None]
    chosen = np.sort(qr(np.linalg.qr(weighted)[0].T, mode="r", pivoting=True)[1][:size])
    # The slacks over those at the centre have a constant sum, their number, so none can exceed that. 1.5 is a margin.
    reach = 1.5 * len(slack) * slack
    lo = np.maximum(lower, upper - reach[:count])[chosen]
    hi = np.minimum(upper, lower + reach[count:])[chosen]
    inverse = np.linalg.inv(rows[chosen])
    lo, hi = _narrowed(rows @ inverse, lower, upper, lo, hi)
    if not (lo < hi).all():
        return None
    centre = upper - slack[:count]
    frame = _from_nearest_corner(inverse, lo, hi, centre[chosen], is_tilted=True)
    if frame.log_volume < (_AFFORDABLE_GROWTH * size if (chosen >= size).sum() > _FEW_TILTED else -_LEAST_GAIN):
        return frame
    return _from_nearest_corner(np.eye(size), np.zeros(size), np.ones(size), centre[:size], is_tilted=False)


def _from_nearest_corner(axes: Array, lo: Array, hi: Array, centre: Array, *, is_tilted: bool) -> Frame:
    """With the origin at the corner nearest the body, the axes look alike, and a map can pool its fits to them."""
    flipped = centre - lo > _OFF_CENTRE * (hi - lo)
    return Frame(axes @ np.where(flipped, hi, lo)[:, None], axes * np.where(flipped, lo - hi, hi - lo), is_tilted)


@np.errstate(all="ignore")
def frames_around(condition: Node, window: Window) -> tuple[Frame, Frame] | None:
    """An upright box around where a condition holds in a window, and the best frame. None if it holds nowhere."""
    if (found := _ranges(condition, window)) is None:
        return None
    forms, lo, hi = found
    size = len(window)
    box = Frame.of_box(*window.clip(np.column_stack([lo[:size], hi[:size]])).T)
    if not forms or not box.size or len(forms) * size > _MOST_ENTRIES:
        return box, box
    best, flat = box, np.array([size + position for position, form in enumerate(forms) if is_linear(form)], dtype=int)
    rows = _slabs([forms[i - size] for i in flat], lo[flat], hi[flat], window.names, box)
    if len(flat) and (frame := _tilted(*rows)):
        best = Frame(box.place(frame.origin), box.edges @ frame.edges, frame.is_tilted)
    if shear := sheared(forms, lo, hi, window.names):
        frame = replace(Frame.of_box(*shear[:2]), is_tilted=True, shear=shear[2:])
        if (frame.size, frame.log_volume + _LEAST_GAIN) < (best.size, best.log_volume):
            best = frame
    return box, best
