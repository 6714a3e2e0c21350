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
from rfeasibility.output.plots.flat import r_label, value_range
from rfeasibility.output.plots.marks import Mark, draw_marks
from rfeasibility.output.plots.mesh import brightness, normals_of
from rfeasibility.output.plots.outline import thin_layers
from rfeasibility.output.plots.skin import skin_of
from rfeasibility.output.plots.view import View

_BOUNDARY, _WINDOW = "#6aaed6", "#dfe5ea"
# Matplotlib draws faces and dots one by one, so these trade detail for time.
_HEIGHT_NODES = 81  # per axis
_MOST_DOTS = 6000
_TOO_SMALL = 0.005  # of the nodes. A region with fewer may be lost to the eye, and is dotted too.
_OFF_CENTRE = 0.1  # of the mean normal; less is not worth turning the picture for
_PERSPECTIVE = 0.25  # radians, by which the line of sight differs across the picture


def _add_faces(axes: Any, faces: Array, colours: Array) -> None:
    """faces: (n, 4, 3). colours: (n, 3)."""
    # Edges in the faces' own colours hide the seams, and pixels keep a vector file small.
    axes.add_collection(Poly3DCollection(faces, fc=colours, ec=colours, lw=0.25, rasterized=True), autolim=False)


def _draw_skin(canvas: Canvas, axes: Any, view: View, named: dict[str, Array], sides: Array) -> None:
    """Each face takes the colour of the constraint that it lies on. The largest boundaries get names."""
    largest = sorted(named, key=lambda name: -len(named[name]))[: len(COLOURS)]
    groups = [("Edge of the window", _WINDOW, sides)] if len(sides) else []
    for name, faces in named.items():
        colour = canvas.colour_of(name) if name and name in largest else None
        label = name if colour else "Other constraints" if name else "Boundary of the region"
        groups.append((label, colour or _BOUNDARY, faces))
    tints = [0.2 + 0.8 * np.array(to_rgb(colour)) for _, colour, _ in groups]
    for (label, _, _), tint in zip(groups, tints, strict=True):
        canvas.name(label, Patch(color=tint))
    faces = np.vstack([faces for _, _, faces in groups])
    colours = np.repeat(tints, [len(faces) for _, _, faces in groups], axis=0) * brightness(faces)[:, None]
    # The surface is closed, so what faces away is hidden. Painted by depth alone, it would show through at the edges.
    seen = normals_of(faces) @ _towards_viewer(axes) > -_PERSPECTIVE * np.linalg.norm(normals_of(faces), axis=1)
    _add_faces(axes, view.lo + faces[seen] * (view.hi - view.lo), colours[seen])


def _towards_viewer(axes: Any) -> Array:
    elevation, azimuth = np.radians([axes.elev, axes.azim])
    return np.array([np.cos(azimuth) * np.cos(elevation), np.sin(azimuth) * np.cos(elevation), np.sin(elevation)])


def _draw_dots(canvas: Canvas, axes: Any, view: View, nodes: Array, drawn: Array | None = None) -> None:
    """Dots for what the surface cannot show: thin parts, and a tiny region. `nodes` masks the feasible nodes."""
    thin = thin_layers(canvas, view, nodes, drawn)
    layers = [(layer.label, layer.pixels, layer.edge) for layer in thin if layer.label]
    if nodes.any() and (nodes.ndim == 2 or np.ptp(np.argwhere(nodes), axis=0).max() < 2) and nodes.mean() < _TOO_SMALL:
        layers.append(("Feasible, not to scale", tracing.touching(nodes), EDGE))
    for label, pixels, colour in layers:
        unit = (np.argwhere(pixels).T + 0.5) / len(pixels)
        x, y, *z = view.place(unit[:, :: unit.shape[1] // _MOST_DOTS + 1])
        size, opacity = (6, 1.0) if len(x) < 50 else (2.5, 0.15 if pixels.mean() > 0.05 else 0.7)
        axes.plot(x, y, z[0] if z else 0 * x, "o", color=colour, ms=size, mew=0, alpha=opacity, rasterized=True)
        canvas.name(label, Patch(color=colour))


def _face_the_constraints(axes: Any, faces: Array) -> None:
    """Turn to the side where the constraints, and not the window, bound the region."""
    normals = normals_of(faces)
    x, y, _ = normals.sum(axis=0) / (np.linalg.norm(normals, axis=1).sum() + 1e-300)
    if x < -_OFF_CENTRE:
        axes.view_init(elev=ELEVATION, azim=-125 if y < _OFF_CENTRE else 125)
    elif y > _OFF_CENTRE:
        axes.view_init(elev=ELEVATION, azim=35)


def _draw_boundary(canvas: Canvas, axes: Any, view: View) -> None:
    nodes = tracing.on_grid(view.inside, view.size, 3)
    named, sides = skin_of(view, nodes)
    drawn = np.zeros_like(tracing.touching(nodes))
    if named:
        faces = np.vstack(list(named.values()))
        _face_the_constraints(axes, faces)
        drawn[tuple((faces.mean(axis=1).T * len(drawn)).astype(int).clip(0, len(drawn) - 1))] = True
    if named or len(sides):
        _draw_skin(canvas, axes, view, named, sides)
    _draw_dots(canvas, axes, view, nodes, tracing.grown(drawn, 2))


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
