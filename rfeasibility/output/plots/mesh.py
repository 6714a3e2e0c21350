"""The boundary of a set in the unit cube as quadrilaterals, by surface nets, closed at the cube's faces.

Surface nets are the dual of marching cubes: a vertex in each grid cell that the boundary crosses, and a face across
each grid edge that it crosses. They need only inside or outside at each node, and no table of cases.
"""

from dataclasses import dataclass

import numpy as np

from rfeasibility.expressions.intervals import Array
from rfeasibility.output.plots.tracing import Field, bisect

_ROUND_AN_EDGE = ((0, 0), (1, 0), (1, 1), (0, 1))  # the four cells that share an edge, in order
_HALVINGS = 5  # place a crossing to 1/32 of an edge, for five more evaluations
_WINDOW_WEIGHT = 1e-6  # crossings on the cube's faces barely move a vertex, so the rim follows the true boundary


@dataclass(frozen=True)
class Mesh:
    """One face for each edge of the grid that leaves the set."""

    faces: Array  # (n, 4, 3)
    outside: Array  # (3, n): a point just outside each face
    on_window: Array  # (n,): where the cube, and not the set's own boundary, makes the face


def _crossed_edges(nodes: Array) -> tuple[Array, Array, Array]:
    """The n grid edges whose ends differ: their two ends, each (3, n), and the four cells round each, (4, n)."""
    starts, ends, cells = [], [], []
    for axis in range(3):
        along, first, second = np.roll(np.eye(3, dtype=int), -axis, axis=0)[:, :, None]
        start = np.argwhere(np.diff(nodes, axis=axis)).T
        starts.append(start)
        ends.append(start + along)
        round_it = (start - a * first - b * second for a, b in _ROUND_AN_EDGE)
        cells.append(np.array([np.ravel_multi_index(tuple(cell), nodes.shape) for cell in round_it]))
    return np.hstack(starts), np.hstack(ends), np.hstack(cells)


def surface_net(holds: Field, nodes: Array) -> Mesh:
    """`nodes` is `holds` on a cubic grid. Each vertex lies at the mean of the crossings on its cell's edges."""
    size = len(nodes)
    padded = np.pad(nodes, 1)  # the outer layer lies on the cube's faces too, which closes the surface
    start, end, cells = _crossed_edges(padded)
    leaving = padded[tuple(start)]
    inner, outer = (
        np.clip(np.where(leaving, a, b) - 1, 0, size - 1) / (size - 1) for a, b in ((start, end), (end, start))
    )
    on_window = (inner == outer).all(axis=0)
    inner[:, ~on_window], outer[:, ~on_window] = bisect(holds, inner[:, ~on_window], outer[:, ~on_window], _HALVINGS)
    corners = np.unique(cells.ravel(), return_inverse=True)[1]
    weights = np.tile(np.where(on_window, _WINDOW_WEIGHT, 1.0), 4)
    sums = np.array([np.bincount(corners, weights * np.tile(row, 4)) for row in (inner + outer) / 2])
    vertices = (sums / np.bincount(corners, weights)).T
    return Mesh(vertices[corners.reshape(4, -1).T], outer, on_window)


def brightness(faces: Array) -> Array:
    """Diffuse light from beside the viewer, the same on both sides of a face."""
    normals = np.cross(faces[:, 2] - faces[:, 0], faces[:, 3] - faces[:, 1])
    light = np.array([0.25, -0.65, 0.72])
    return 0.5 + 0.5 * np.minimum(np.abs(normals @ light) / (np.linalg.norm(normals, axis=1) + 1e-300), 1)
