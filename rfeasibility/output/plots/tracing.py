"""Outlines of a set in the unit square, by marching squares on a mask of its grid nodes.

Bisection, not interpolation, places each vertex on its grid edge, so poles and badly scaled values do no harm.
Points and lines have shape (axes, n), and a column of NaN is a gap in a line.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from contourpy import contour_generator
from matplotlib.path import Path

from rfeasibility.expressions.intervals import Array

Field = Callable[[Array], Array]  # from points of the unit cube, of shape (axes, n), to n values

_HALVINGS = 7  # place a vertex to 1/128 of a grid step, for seven more evaluations
_SECTIONS = 4  # of a grid step, within which a secant then places a vertex
_SHRINKS = 0.9  # as bisection closes in, g's jump across a root shrinks at least this much; across a pole it grows


def unit_grid(size: int, dimension: int) -> Array:
    """`size` nodes along each axis of the unit cube: (dimension, size^dimension)."""
    return np.indices((size,) * dimension).reshape(dimension, -1) / (size - 1)


def on_grid(field: Field, size: int, dimension: int) -> Array:
    return field(unit_grid(size, dimension)).reshape((size,) * dimension)


def bisect(holds: Field, inner: Array, outer: Array, halvings: int = _HALVINGS) -> tuple[Array, Array]:
    """Narrow segments from a point that holds to one that does not."""
    for _ in range(halvings if inner.size else 0):
        middle = (inner + outer) / 2
        good = holds(middle)
        inner, outer = np.where(good, middle, inner), np.where(good, outer, middle)
    return inner, outer


def edge_ends(vertices: Array, mask: Array) -> tuple[Array, Array]:
    """The ends, inside and outside the mask, of the grid edges that vertices in grid units lie on."""
    first, second = np.floor(vertices + 0.25).astype(int), np.ceil(vertices - 0.25).astype(int)
    good, steps = mask[tuple(first)], len(mask) - 1
    return np.where(good, first, second) / steps, np.where(good, second, first) / steps


def rings_of(mask: Array) -> list[Array]:
    """Closed outlines of shape (2, n), in grid units. Holes run the other way round."""
    filled: Any = contour_generator(z=mask.T.astype(float), fill_type="OuterOffset").filled(0.5, 2)
    return [ring.T for part, ends in zip(*filled, strict=True) for ring in np.split(part, ends[1:-1])]


def traced_rings(holds: Field, mask: Array) -> list[Array]:
    """Closed outlines in the unit square, of shape (2, 2, n): points just inside `holds`, and just outside it.

    Along the square's own sides the two are the same. `mask` is `holds` on a grid.
    """
    rings = rings_of(mask)
    if not rings:
        return []
    sides = np.array(bisect(holds, *edge_ends(np.hstack(rings), mask)))
    return np.split(sides, np.cumsum([ring.shape[1] for ring in rings])[:-1], axis=2)


def path_of(rings: list[Array]) -> Path:
    return Path.make_compound_path(*(Path(ring.T, closed=True) for ring in rings))


def joined(lines: list[Array]) -> Array:
    """One array of shape (2, n), with a gap between the lines."""
    return np.hstack([np.empty((2, 0)), *(part for line in lines for part in (line, np.full((2, 1), np.nan)))])


def roots_between(g: Field, inner: Array, outer: Array) -> Array:
    """Where g passes through 0 on each segment; NaN where it changes sign at a pole or the edge of its domain."""
    jumps = []
    for _ in range(2):
        inner, outer = bisect(lambda unit: g(unit) <= 0, inner, outer, 4)
        with np.errstate(all="ignore"):
            jumps.append(g(outer) - g(inner))
    return np.where(np.isfinite(jumps[1]) & (jumps[1] <= _SHRINKS * jumps[0]), (inner + outer) / 2, np.nan)


def roots_at_once(g: Field, inner: Array, outer: Array) -> Array:
    """Where g changes sign on each segment, from one call. NaN at the edge of its domain, but not at a pole."""
    shares, each = np.linspace(0, 1, _SECTIONS + 1), np.arange(inner.shape[1])
    points = inner[:, None] + shares[:, None] * (outer - inner)[:, None]
    values = g(points.reshape(len(inner), -1)).reshape(len(shares), -1)
    after = np.vstack([~(values[1:-1] <= 0), np.ones(len(each), dtype=bool)]).argmax(axis=0) + 1
    below, above = values[after - 1, each], values[after, each]
    with np.errstate(all="ignore"):
        share = shares[after - 1] + np.clip(np.nan_to_num(below / (below - above)), 0, 1) / _SECTIONS
    return np.where(np.isfinite(below) & np.isfinite(above), inner + share * (outer - inner), np.nan)


def zero_curve(g: Field, size: int, *, few_calls: bool = False) -> Array:
    """The curve g = 0 in the unit square, (2, n), from a grid of `size` nodes a side."""
    mask = on_grid(g, size, 2) <= 0
    lines: list[Array] = contour_generator(z=mask.T.astype(float), line_type="Separate").lines(0.5)  # type: ignore[assignment]
    curve = joined([line.T for line in lines])
    real = np.isfinite(curve[0])
    if real.any():
        curve[:, real] = (roots_at_once if few_calls else roots_between)(g, *edge_ends(curve[:, real], mask))
    return curve


def graph_of(g: Field, size: int) -> Array:
    """The points (position, value) of a function of one axis, with gaps at its poles and where it is undefined."""
    unit = unit_grid(size, 1)
    values = g(unit)
    values = np.where(np.isfinite(values), values, np.nan)
    changes = np.flatnonzero(np.sign(values[:-1]) * np.sign(values[1:]) < 0)
    rising = values[changes] < 0
    roots = roots_between(g, unit[:, changes + ~rising], unit[:, changes + rising])
    return np.insert(np.vstack([unit, values]), changes[np.isnan(roots[0])] + 1, np.nan, axis=1)


def runs_of(mask: Array) -> Array:
    """The first index and one past the last of each run, of shape (n, 2)."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def grown(mask: Array, steps: int = 1) -> Array:
    """Binary dilation: the mask with its neighbours, diagonal ones too, `steps` times over."""
    result = mask.copy()
    for axis in [*range(mask.ndim)] * steps:
        along = np.moveaxis(result, axis, 0)
        along[1:] |= along[:-1].copy()
        along[:-1] |= along[1:].copy()
    return result


def touching(nodes: Array) -> Array:
    """The pixels that have a marked node at a corner."""
    for axis in range(nodes.ndim):
        along = np.moveaxis(nodes, axis, 0)
        nodes = np.moveaxis(along[1:] | along[:-1], 0, axis)
    return nodes
