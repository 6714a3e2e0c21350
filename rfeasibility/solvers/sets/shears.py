"""Straightening a curved band. Where a x + h(other axes) is held in a narrow range, that sum takes the place of x.

Such a shear multiplies every volume by the same 1/|a|, however curved h is.
"""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from rfeasibility.expressions.algebra import direction_of, linear, negate, terms_of
from rfeasibility.expressions.graph import Node, symbol
from rfeasibility.expressions.intervals import Array
from rfeasibility.expressions.rewriting import substitute
from rfeasibility.solvers.evaluation.tape import Tape

_WORTHWHILE = 0.9  # the most that a sum's range may be, as a share of the range of the axis that it replaces
_MOST_SUMS = 400


def pivots(form: Node) -> list[tuple[Fraction, Node]]:
    """The terms of a sum that are a multiple of a symbol that no other term uses."""
    terms = terms_of(form)[1]
    inner = frozenset[str]().union(*(term.symbols for _, term in terms if term.op != "symbol"))
    return [(factor, term) for factor, term in terms if term.op == "symbol" and term.data not in inner]


def _bands(forms: Sequence[Node], lo: Array, hi: Array) -> dict[Node, tuple[float, float]]:
    """The sums without their constants, each with its range. Those that differ only by a factor are merged."""
    standing: dict[object, Node] = {}
    bands: dict[Node, tuple[float, float]] = {}
    for form, least, most in zip(forms, lo.tolist(), hi.tolist(), strict=True):
        if direction_of(negate(form))[0] in standing:
            form, least, most = negate(form), -most, -least
        key, size, constant = direction_of(form)
        band = standing.setdefault(key, linear([(1 / size, form)], -constant / size))
        known = bands.get(band, (-math.inf, math.inf))
        least, most = ((end - float(constant)) / float(size) for end in (least, most))
        bands[band] = max(known[0], least), min(known[1], most)
    return bands


def sheared(
    forms: Sequence[Node], lo: Array, hi: Array, names: Sequence[str]
) -> tuple[Array, Array, Tape, Tape] | None:
    """A box in sheared coordinates, the map from those to the axes, and the map back. None if no shear helps.

    `lo` and `hi` hold the ranges of the axes, and then those of the sums. Each shear is scaled to keep volumes.
    """
    size, row = len(names), {name: position for position, name in enumerate(names)}
    options = []
    for band, (least, most) in list(_bands(forms, lo[size:], hi[size:]).items())[:_MOST_SUMS]:
        for factor, axis in pivots(band):
            share = (most - least) / abs(float(factor)) / (hi[row[axis.data]] - lo[row[axis.data]])
            if 0 <= share < _WORTHWHILE:
                options.append((share, axis.data, band, factor, sorted((least / float(factor), most / float(factor)))))
    lo, hi = lo[:size].copy(), hi[:size].copy()
    # Each axis as a function of the new coordinates, which keep the axes' names, and the other way round.
    axes = {name: symbol(name) for name in names}
    coordinates, used = dict(axes), set[Node]()
    for _, name, band, factor, ends in sorted(options, key=lambda option: option[0]):
        rest = linear([(1 / factor, band), (-1, symbol(name))])
        if band in used or coordinates[name] is not symbol(name) or any(name in axes[n].symbols for n in rest.symbols):
            continue
        value = linear([(1, symbol(name)), (-1, substitute([rest], axes)[0])])
        axes = dict(zip(names, substitute(axes.values(), {name: value}), strict=True))
        coordinates[name], (lo[row[name]], hi[row[name]]) = linear([(1 / factor, band)]), ends
        used.add(band)
    if not used or not np.isfinite(hi - lo).all():
        return None
    return lo, hi, Tape(list(axes.values()), names), Tape(list(coordinates.values()), names)
