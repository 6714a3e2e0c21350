"""The boundary of a set in the unit cube as quadrilaterals, of shape (n, 4, 3). A triangle repeats a corner.

A set is the intersection of some pieces. Each piece gets a surface of its own, which the others then clip, so that a
crease or a thin wedge is as sharp as the pieces are smooth.

A surface is a surface net, the dual of marching cubes: a vertex in each grid cell that the boundary crosses, and a face
across each grid edge that it crosses. That needs only inside or outside at each node, and no table of cases.
"""

from itertools import product

import numpy as np

from rfeasibility.expressions.intervals import Array
from rfeasibility.output.plots.tracing import Field, bisect

_ROUND_AN_EDGE = ((0, 0), (1, 0), (1, 1), (0, 1))  # the four cells that share an edge, in order
_HALVINGS = 7  # place a crossing to 1/128 of an edge, for seven more evaluations
_WINDOW_WEIGHT = 1e-6  # crossings on the cube's faces barely move a vertex, so the rim follows the true boundary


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


def surface_net(holds: Field, nodes: Array) -> Array:
    """`nodes` is `holds` on a cubic grid. Each vertex lies at the mean of the crossings on its cell's edges.

    Seen from outside, the corners of each face run anticlockwise.
    """
    size = len(nodes)
    padded = np.pad(nodes, 1)  # the outer layer lies on the cube's faces too, so that the surface reaches them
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
    faces = (sums / np.bincount(corners, weights)).T[corners.reshape(4, -1).T]
    return np.where(leaving[:, None, None], faces, faces[:, ::-1])[~on_window]


def cube_sides(size: int) -> Array:
    """The cube's own six sides, between `size` nodes along each axis."""
    squares = (np.indices((size - 1, size - 1)).reshape(2, -1).T[:, None] + _ROUND_AN_EDGE) / (size - 1)
    sides = product(range(3), (0, 1))
    return np.vstack([np.roll(np.insert(squares[:, :: 2 * end - 1], 0, end, axis=2), k, axis=2) for k, end in sides])


def at_corners(field: Field, faces: Array) -> Array:
    """A field's values, (n, 4). Faces share their corners, so each is asked for once."""
    corners = np.ascontiguousarray(faces.reshape(-1, 3))
    _, first, index = np.unique(corners.view("V24").ravel(), return_index=True, return_inverse=True)
    return field(corners[first].T)[index].reshape(-1, 4)


def clipped(faces: Array, holds: Field, inside: Array | None = None) -> Array:
    """The parts of the faces where `holds` does. `inside` is its values at their corners, if those are known."""
    if not len(faces):
        return faces
    inside = at_corners(holds, faces) if inside is None else inside
    cut = inside.any(axis=1) & ~inside.all(axis=1)
    halves = [[0, 1, 2], [0, 2, 3]]
    triangles, within = faces[cut][:, halves].reshape(-1, 3, 3), inside[cut][:, halves].reshape(-1, 3)
    count = within.sum(axis=1) * (triangles != np.roll(triangles, 1, axis=1)).any(axis=2).all(axis=1)
    whole = np.vstack([faces[inside.all(axis=1)], triangles[count == 3][:, [0, 1, 2, 2]]])
    triangles, within, is_tip = (part[count % 3 > 0] for part in (triangles, within, count == 1))
    # Turn each triangle so that the corner which is alone on its side comes first.
    order = ((within == is_tip[:, None]).argmax(axis=1)[:, None] + np.arange(3)) % 3
    lone, second, third = np.take_along_axis(triangles, order[:, :, None], axis=1).transpose(1, 2, 0)
    near, far, starts_inside = np.hstack([lone, lone]), np.hstack([second, third]), np.tile(is_tip, 2)
    ends = bisect(holds, np.where(starts_inside, near, far), np.where(starts_inside, far, near), _HALVINGS)
    one, other = np.split(np.mean(ends, axis=0), 2, axis=1)
    left = np.where(is_tip, [lone, one, other, other], [one, second, third, other])
    return np.vstack([whole, left.transpose(2, 0, 1)])


def normals_of(faces: Array) -> Array:
    """Each as long as its face is large."""
    return np.cross(faces[:, 2] - faces[:, 0], faces[:, 3] - faces[:, 1]) / 2


def brightness(faces: Array) -> Array:
    """Diffuse light from beside the viewer, the same on both sides of a face."""
    normals, light = normals_of(faces), np.array([0.25, -0.65, 0.72])
    return 0.5 + 0.5 * np.minimum(np.abs(normals @ light) / (np.linalg.norm(normals, axis=1) + 1e-300), 1)
