"""A region's surface over three axes, as faces by the name of what limits there."""

from collections import Counter, defaultdict
from functools import partial, reduce
from itertools import product
from typing import NamedTuple

import numpy as np

from rfeasibility.expressions.intervals import Array
from rfeasibility.output.plots import tracing
from rfeasibility.output.plots.curves import curves_of, namer_of
from rfeasibility.output.plots.mesh import at_corners, clipped, cube_sides, normals_of, surface_net
from rfeasibility.output.plots.view import View
from rfeasibility.regions.build import build_region

_MOST_PIECES = 40  # each takes a grid of its own; with more, the region is meshed as a whole
_MOST_DIFFERING = 1e-3  # of the nodes, as where a boundary passes right through some
_MOST_SPLIT = 10  # names, whose borders are traced across the faces
_COINCIDENT = 0.05  # of a grid step
_OUTWARD = 0.25  # of a grid step: where a face is named, since an undefined area starts only beyond it


class _Piece(NamedTuple):
    holds: tracing.Field
    name: str | None = None  # None if it changes from place to place


def _pieces(view: View) -> list[_Piece]:
    """Sets whose intersection should be the region. A constraint that uses no control is one by itself."""
    model = view.model
    if curves := curves_of(view):
        fields = ((curve.name, field) for curve in curves for field in curve.fields(view))
        return [_Piece(partial(lambda g, unit: g(unit) <= 0, field), name) for name, field in fields]

    def part(names: list[str]) -> tracing.Field:
        region = build_region(model.keeping(names))
        return lambda unit: region.look_inside(view.lift(unit))

    coupled = [name for name in model.conditions if model.uses_controls(name)]
    alone = [name for name in model.conditions if name not in coupled]
    if not (coupled and alone) or len(alone) > _MOST_PIECES or model.entangled:
        return []
    return [*(_Piece(part([name]), name) for name in alone), _Piece(part(coupled))]


def _on_grids(view: View, nodes: Array) -> list[tuple[_Piece, Array]]:
    """The pieces that cut into the cube, each with its own nodes; or else the region as one piece."""
    pieces = [] if view.projected else _pieces(view)
    if 0 < len(pieces) <= _MOST_PIECES:
        masks = [tracing.on_grid(piece.holds, view.size, 3) for piece in pieces]
        if (np.all(masks, axis=0) != nodes).sum() <= _MOST_DIFFERING * nodes.sum():
            return [(piece, mask) for piece, mask in zip(pieces, masks, strict=True) if not mask.all()]
    return [(_Piece(view.inside), nodes)]


def _outward(faces: Array) -> Array:
    normals = normals_of(faces)
    return normals / (np.linalg.norm(normals, axis=1, keepdims=True) + 1e-300)


def _lies_on(faces: Array, holds: tracing.Field, reach: float) -> Array:
    """Which faces lie on another piece's surface too, as on the edge of a shared domain. It cannot clip those."""
    found, step = np.ones(len(faces), dtype=bool), reach * _outward(faces)
    for corner, side in product(range(4), (1, -1)):
        if found.any():
            found[found] = holds(np.clip(faces[found, corner] + side * step[found], 0, 1).T) == (side < 0)
    return found


def _by_name(view: View, faces: Array) -> list[tuple[str, Array]]:
    if view.projected or not len(faces):
        return [("", faces)]
    namer = namer_of(view)

    def names_at(unit: Array) -> Array:
        return namer(view.lift(unit))

    names = names_at(np.clip(faces.mean(axis=1) + _outward(faces) * _OUTWARD / (view.size - 1), 0, 1).T)
    common = [name for name, _ in Counter(names).most_common()]
    if not 1 < len(common) <= _MOST_SPLIT:
        return [(name, faces[names == name]) for name in common]
    corners = at_corners(names_at, faces)
    is_split = (corners == names[:, None]).any(axis=1) & np.isin(corners, common).all(axis=1)
    found = []
    for name in common:
        parts = clipped(faces[is_split], partial(lambda n, unit: names_at(unit) == n, name), corners[is_split] == name)
        found.append((name, np.vstack([faces[~is_split & (names == name)], parts])))
    return found


def skin_of(view: View, nodes: Array) -> tuple[dict[str, Array], Array]:
    """The faces by name, which is empty in a projection; and the faces that the window makes."""
    pieces = _on_grids(view, nodes)
    if not all(mask.any() for _, mask in pieces):
        return {}, np.empty((0, 4, 3))

    named = defaultdict(list)
    for own, (piece, mask) in enumerate(pieces):
        faces = surface_net(piece.holds, mask)
        for index, (other, _) in enumerate(pieces):
            if index != own and len(faces):
                shared = _lies_on(faces, other.holds, _COINCIDENT / (view.size - 1))
                faces = np.vstack([clipped(faces[~shared], other.holds), faces[shared & (own < index)]])
        for name, some in _by_name(view, faces) if piece.name is None else [(piece.name, faces)]:
            named[name].append(some)
    sides = reduce(clipped, [piece.holds for piece, _ in pieces], cube_sides(view.size))
    joined = {name: np.vstack(parts) for name, parts in named.items()}
    return {name: faces for name, faces in joined.items() if len(faces)}, sides
