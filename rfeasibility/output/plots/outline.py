"""The region on flat axes: its fill, its boundary, and the parts too thin for the grid."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch, PathPatch
from matplotlib.path import Path

from rfeasibility.expressions.intervals import Array
from rfeasibility.output.plots import tracing
from rfeasibility.output.plots.canvas import DOUBT, DOUBT_FILL, EDGE, FILL, GAP, THIN, Canvas
from rfeasibility.output.plots.slivers import Slivers, find_slivers
from rfeasibility.output.plots.view import View

_SMALL = 0.02  # of the picture's width: anything smaller gets a ring round it
_MOST_RINGS = 12


@dataclass(frozen=True)
class Layer:
    label: str
    pixels: Array
    edge: str
    fill: str


def thin_layers(canvas: Canvas, view: View, nodes: Array, drawn: Array | None = None) -> list[Layer]:
    """What the grid's feasible `nodes` leave out, and any other pixels that are `drawn`, with a note on each kind."""
    slivers = find_slivers(view, nodes, 0.5)
    if drawn is not None:
        slivers = Slivers(slivers.found & ~drawn, slivers.undecided & ~drawn)
    layers = []
    # The last hundredth of a sharp corner is drawn as boundary, and is not worth a warning.
    apart = ~tracing.grown(tracing.touching(nodes), 1 + len(nodes) // 100)
    if (slivers.undecided & apart).any():
        layers.append(Layer("Undecided", slivers.undecided, DOUBT, DOUBT_FILL))
        canvas.note("Where the picture says 'Undecided', no feasible point was found, but one could not be ruled out.")
    if (slivers.found & apart).any():
        layers.append(Layer("Feasible, not to scale", slivers.found, THIN, THIN))
        canvas.note("Some of the region is thinner than the grid, and is drawn wider than it is. --zoom shows more.")
    elif slivers.found.any():
        layers.append(Layer("", slivers.found, EDGE, EDGE))
    if not view.region.can_prove:
        canvas.note("The model is known only at points, so a part or a gap thinner than the grid is not shown.")
        return layers
    if not layers and not nodes.any() and (drawn is None or not drawn.any()):
        fix = " Try --project, or another slice with --set." if view.hidden and not view.project else ""
        canvas.note(f"No point of {'the picture' if view.share == 1 else 'a blank panel'} is feasible.{fix}")
        if view.share == 1:
            canvas.name("No feasible point", Patch(visible=False))
    if nodes.any() and not view.projected:
        gaps = find_slivers(view, ~nodes, 0.15, gaps=True).found
        if gaps.any():
            layers.append(Layer("Infeasible, not to scale", gaps, GAP, GAP))
            canvas.note("The region has a gap thinner than the grid, drawn wider than it is. --zoom shows more.")
    return layers


def _pixel_rings(pixels: Array) -> list[Array]:
    return [(ring - 0.5) / len(pixels) for ring in tracing.rings_of(np.pad(pixels, 1))]


def _ring_small_parts(canvas: Canvas, axes: Axes, view: View, pixels: Array) -> None:
    margin = max(1, len(pixels) // 100)
    outlines = _pixel_rings(tracing.grown(pixels, margin))
    small = [ring for ring in outlines if np.ptp(ring, axis=1).max() < _SMALL + 2 * margin / len(pixels)]
    centres = np.array([ring.mean(axis=1) for ring in small]).reshape(-1, 2).T
    centres = centres[:, [not _is_hole(ring) for ring in small]]
    if 0 < centres.shape[1] <= _MOST_RINGS:
        (line,) = axes.plot(*view.place(centres), "o", ms=13, mfc="none", mec=EDGE, zorder=5, clip_on=False)
        canvas.name("Ring round a small part", line)


def _is_hole(ring: Array) -> bool:
    return bool(np.sum(ring[0, :-1] * ring[1, 1:] - ring[0, 1:] * ring[1, :-1]) < 0)


def draw_area(
    canvas: Canvas, axes: Axes, view: View, *, filled: bool = True, boundary_width: float = 1.5
) -> tuple[Path | None, Array]:
    """Draw a region of two axes. Gives its outline, and points just outside its boundary, in order and with gaps."""
    nodes = tracing.on_grid(view.inside, view.size, 2)
    rings = tracing.traced_rings(view.inside, nodes)
    path = tracing.path_of([view.place(ring.mean(axis=0)) for ring in rings]) if rings else None
    if path:
        if filled:
            axes.add_artist(PathPatch(path, fc=FILL, lw=0, zorder=1))
        axes.add_artist(PathPatch(path, fill=False, ec=EDGE, lw=boundary_width, zorder=3))
        canvas.name("Feasible region", PathPatch(path, fc=FILL if filled else "none", ec=EDGE, lw=1.5))
    drawn = tracing.touching(nodes)
    for layer in thin_layers(canvas, view, nodes):
        outline = tracing.path_of([view.place(ring) for ring in _pixel_rings(layer.pixels)])
        broad = layer.edge == DOUBT and layer.pixels.mean() > 0.02
        depth = 1.5 if broad else 4 if layer.label else 3
        patch = PathPatch(outline, fc=layer.fill, ec=layer.edge, lw=0.3 if broad else 1.5, zorder=depth)
        patch.set_alpha(0.5 if broad and not filled else 1)
        canvas.name(layer.label, axes.add_artist(patch))
        drawn = drawn | layer.pixels
    _ring_small_parts(canvas, axes, view, drawn)
    return path, tracing.joined([np.where((inner == outer).all(axis=0), np.nan, outer) for inner, outer in rings])


def draw_intervals(canvas: Canvas, axes: Axes, view: View) -> Array:
    """Shade a region of one axis. Gives points just outside it."""
    nodes, steps = tracing.on_grid(view.inside, view.size, 1), view.size - 1
    runs = tracing.runs_of(nodes)
    last_inside, first_outside = (runs - [0, 1]).reshape(1, -1), np.clip(runs - [1, 0], 0, steps).reshape(1, -1)
    inner, outer = tracing.bisect(view.inside, last_inside / steps, first_outside / steps)
    layers = [("Feasible region", inner, EDGE, FILL)]
    for layer in thin_layers(canvas, view, nodes):
        layers.append((layer.label, tracing.runs_of(layer.pixels).reshape(1, -1) / steps, layer.edge, layer.fill))
    for label, ends, edge, fill in layers:
        spans = [(start, stop - start) for start, stop in view.place(ends).reshape(-1, 2)]
        if spans:
            bars = axes.broken_barh(spans, (-1, 3), transform=axes.get_xaxis_transform(), fc=fill, ec=edge, lw=1.2)
            canvas.name(label, bars)
    return outer
