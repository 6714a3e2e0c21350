"""The pictures in three dimensions, for `--kind surface`: a region's boundary over three axes, and R over two."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from rfeasibility.expressions.intervals import Array
from rfeasibility.output.plots import tracing
from rfeasibility.output.plots.canvas import COLOURS, EDGE, ELEVATION, Canvas
from rfeasibility.output.plots.curves import curves_of, foremost, limiting
from rfeasibility.output.plots.flat import r_label, value_range
from rfeasibility.output.plots.marks import Mark, draw_marks
from rfeasibility.output.plots.mesh import Mesh, brightness, surface_net
from rfeasibility.output.plots.outline import thin_layers
from rfeasibility.output.plots.view import View

_BOUNDARY, _WINDOW = "#6aaed6", "#dfe5ea"
# Matplotlib draws faces and dots one by one, so these trade detail for time.
_HEIGHT_NODES = 81  # per axis
_MOST_DOTS = 6000
_TOO_SMALL = 0.005  # of the nodes. A region with fewer may be lost to the eye, and is dotted too.
_OFF_CENTRE = 0.05  # of the window; a smaller offset is not worth turning the picture for


def _add_faces(axes: Any, faces: Array, colours: Array) -> None:
    """faces: (n, 4, 3). colours: (n, 3)."""
    # Edges in the faces' own colours hide the seams, and pixels keep a vector file small.
    axes.add_collection(Poly3DCollection(faces, fc=colours, ec=colours, lw=0.25, rasterized=True), autolim=False)


def _face_colours(canvas: Canvas, view: View, mesh: Mesh) -> Array:
    """Each face takes the colour of the constraint that it lies on."""
    curves = [] if view.projected else curves_of(view)
    groups = [("Edge of the window", _WINDOW, mesh.on_window)]
    unnamed = ~mesh.on_window
    if curves:
        limits = limiting(view, curves, mesh.outside)
        for colour, index in zip(COLOURS, foremost(view, curves, mesh.outside[:, unnamed], len(COLOURS)), strict=False):
            groups.append((curves[index].name, colour, unnamed & (limits == index)))
            unnamed = unnamed & (limits != index)
    groups.append(("Other constraints" if curves else "Boundary of the region", _BOUNDARY, unnamed))
    colours = np.zeros((len(mesh.faces), 3))
    for label, colour, chosen in groups:
        if chosen.any():
            colours[chosen] = 0.2 + 0.8 * np.array(to_rgb(colour))
            canvas.name(label, Patch(color=colours[chosen][0]))
    return colours * brightness(mesh.faces)[:, None]


def _draw_dots(canvas: Canvas, axes: Any, view: View, nodes: Array) -> None:
    """Dots for what the surface cannot show: thin parts, and a tiny region. `nodes` masks the feasible nodes."""
    layers = [(layer.label, layer.pixels, layer.edge) for layer in thin_layers(canvas, view, nodes) if layer.label]
    if nodes.any() and (nodes.ndim == 2 or np.ptp(np.argwhere(nodes), axis=0).max() < 2) and nodes.mean() < _TOO_SMALL:
        layers.append(("Feasible, not to scale", tracing.touching(nodes), EDGE))
    for label, pixels, colour in layers:
        unit = (np.argwhere(pixels).T + 0.5) / len(pixels)
        x, y, *z = view.place(unit[:, :: unit.shape[1] // _MOST_DOTS + 1])
        size, opacity = (6, 1.0) if len(x) < 50 else (2.5, 0.15 if pixels.mean() > 0.05 else 0.7)
        axes.plot(x, y, z[0] if z else 0 * x, "o", color=colour, ms=size, mew=0, alpha=opacity, rasterized=True)
        canvas.name(label, Patch(color=colour))


def _face_the_constraints(axes: Any, mesh: Mesh, nodes: Array) -> None:
    """Turn to the side where the constraints, and not the window, bound the region."""
    x, y, _ = mesh.outside[:, ~mesh.on_window].mean(axis=1) - np.argwhere(nodes).mean(axis=0) / (len(nodes) - 1)
    if x < -_OFF_CENTRE:
        axes.view_init(elev=ELEVATION, azim=-125 if y < _OFF_CENTRE else 125)
    elif y > _OFF_CENTRE:
        axes.view_init(elev=ELEVATION, azim=35)


def _draw_boundary(canvas: Canvas, axes: Any, view: View) -> None:
    nodes = tracing.on_grid(view.inside, view.size, 3)
    if nodes.any():
        mesh = surface_net(view.inside, nodes)
        _add_faces(axes, view.lo + mesh.faces * (view.hi - view.lo), _face_colours(canvas, view, mesh))
        if not mesh.on_window.all():
            _face_the_constraints(axes, mesh, nodes)
    _draw_dots(canvas, axes, view, nodes)


def _height_faces(unit: Array, heights: Array, size: int) -> Array:
    """The quadrilaterals, (n, 4, 3), over a square grid of points, (2, size^2), less those with a NaN height."""
    grid = np.vstack([unit, heights]).T.reshape(size, size, 3)
    faces = np.stack([grid[:-1, :-1], grid[1:, :-1], grid[1:, 1:], grid[:-1, 1:]], axis=2).reshape(-1, 4, 3)
    return faces[np.isfinite(faces).all(axis=(1, 2))]


def _height_colours(canvas: Canvas, faces: Array, low: float, high: float) -> Array:
    """Blue where R >= 0 and orange below, darker away from 0. The faces' heights run from 0 at `low` to 1 at `high`."""
    middle = low + faces[:, :, 2].mean(axis=1) * (high - low)
    above, below = colormaps["Blues"], colormaps["Oranges"]
    canvas.name("R ≥ 0: feasible", Patch(color=above(0.6)))
    canvas.name("R < 0: infeasible", Patch(color=below(0.35)))
    tints = above(0.4 + 0.5 * middle / (high or 1)), below(0.15 + 0.5 * middle / (low or 1))
    return np.where(middle[:, None] >= 0, *tints)[:, :3] * (0.4 + 0.6 * brightness(faces))[:, None]


def _draw_height(canvas: Canvas, axes: Any, view: View) -> None:
    size = min(view.size, _HEIGHT_NODES)
    unit = tracing.unit_grid(size, 2)
    values = view.r(unit)
    low, high = value_range(values)
    if (values[np.isfinite(values)] > 0).any():  # a small region's values must not be dropped as outliers
        high = max(high, value_range(values[values > 0])[1])
    heights = np.where((low <= values) & (values <= high), values, np.nan)
    if np.isnan(heights).any():
        canvas.note("The surface is left out where R is undefined, or far off the scale.")
    faces = _height_faces(unit, (heights - low) / (high - low), size)
    if len(faces):
        start, scale = np.array([*view.lo, low]), np.array([*(view.hi - view.lo), high - low])
        _add_faces(axes, start + faces * scale, _height_colours(canvas, faces, low, high))
    x, y = view.place(tracing.zero_curve(lambda points: -view.r(points), view.size))
    if np.isfinite(x).any():
        canvas.name("R = 0", axes.plot(x, y, 0 * x, color=EDGE, lw=1.2)[0])
    _draw_dots(canvas, axes, view, tracing.on_grid(view.inside, view.size, 2))
    axes.set(zlim=(low, high), zlabel=r_label(view))
    axes.view_init(elev=32, azim=-55)


def draw_surface(canvas: Canvas, view: View, marks: Sequence[Mark]) -> None:
    axes = canvas.solid_axes(view)
    (_draw_boundary if len(view.shown) == 3 else _draw_height)(canvas, axes, view)
    draw_marks(canvas, axes, view, marks)
