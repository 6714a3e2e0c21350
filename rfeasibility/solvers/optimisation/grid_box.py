"""The largest box between a grid's infeasible nodes, by exhaustive search, for `box --inner` in up to four axes.

It gives the local search a global start. And since no inner box can hold an infeasible node, it bounds them all above.
"""

import numpy as np

from rfeasibility.expressions.intervals import Array
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.sets.sublevel_set import OUTSIDE, SublevelSet

_NODES = {1: 4096, 2: 256, 3: 28, 4: 10}  # per axis; the search takes nodes^(2 * axes - 1) steps
_GRID_WORK = 5e7  # in the units of solvers.budget; a costly region gets a coarser grid
# Each start costs a local search, so only a few are offered: nearly the largest, and unlike each other.
_MOST_STARTS = 3
_NEARLY_LARGEST = 0.9
_MOST_CANDIDATES = 2000


def _largest_boxes(free: Array) -> tuple[list[Array], int]:
    """The best boxes of free nodes, as (first, last) per axis, and the most grid steps that one can span.

    free: a mask with one dimension for each axis. A box may reach out to the blocked nodes on either side of it.
    """
    size, axes = free.shape[0], free.ndim
    first, last = np.triu_indices(size)
    spans = np.minimum(last + 1, size - 1) - np.maximum(first - 1, 0)
    weight = np.ones(())
    # Along each axis but the last, replace the nodes by every range of nodes, which is free if all of it is.
    for axis in range(axes - 1):
        blocked = np.insert(np.cumsum(~free, axis=axis, dtype=np.int16), 0, 0, axis=axis)
        free = blocked.take(last + 1, axis=axis) == blocked.take(first, axis=axis)
        weight = np.multiply.outer(weight, spans)
    # Along the last, the longest free run is then the best.
    position = np.arange(size, dtype=np.int16)
    wall = np.maximum.accumulate(np.where(free, np.int16(-1), position), axis=-1)
    lengths = np.where(free, np.minimum(position + 1, size - 1) - np.maximum(wall, 0), 0).reshape(-1, size)
    volumes = weight.ravel() * lengths.max(axis=1)
    boxes: list[Array] = []
    for flat in np.argsort(-volumes, kind="stable")[:_MOST_CANDIDATES]:
        if volumes[flat] < _NEARLY_LARGEST * volumes.max() or not volumes[flat] or len(boxes) == _MOST_STARTS:
            break
        end, index = int(lengths[flat].argmax()), np.unravel_index(flat, weight.shape) if axes > 1 else ()
        box = np.array([*((first[i], last[i]) for i in index), (wall.reshape(-1, size)[flat, end] + 1, end)])
        if all(np.abs(box - other).max() > size / 5 for other in boxes):
            boxes.append(box)
    return boxes, int(volumes.max())


def grid_boxes(region: SublevelSet, window: Window) -> tuple[list[Array], float]:
    """Likely boxes, of shape (axes, 2), and a proven bound on the share of the window that any inner box fills."""
    axes = len(window)
    if axes not in _NODES:
        return [], 1.0
    affordable = _GRID_WORK / max(region.cell_cost, 3 * region.point_cost)
    size = max(4, min(_NODES[axes], int(affordable ** (1 / axes))))
    ticks = np.linspace(window.lo, window.hi, size).T
    nodes = np.array(np.meshgrid(*ticks, indexing="ij")).reshape(axes, -1)
    boxes, steps = _largest_boxes((region.prove(nodes) != OUTSIDE).reshape((size,) * axes))
    # The window's exact ends may lie off the outermost nodes, which matters where it is narrow and far from 0.
    outer = window.outer
    inner_width = (window.clip(outer.hi) - window.clip(outer.lo))[:, 0]
    if not (inner_width > 0).all():
        return [], 1.0
    step_shares = (np.diff(ticks).max(axis=1) + ((outer.hi - outer.lo)[:, 0] - inner_width)) / inner_width
    # A box that holds no node at all is thinner than one step along some axis.
    share = max(steps * float(step_shares.prod()), float(step_shares.max())) * (1 + 1e-9)
    return [np.take_along_axis(ticks, box, axis=1) for box in boxes], min(share, 1.0)
