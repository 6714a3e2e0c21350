"""The second-order Taylor form: an expression's tangent plane at a box's centre, and a remainder from its Hessian.

It gives the same two parallel planes as the mean-value form, but closer together. On a box of radius r, an interval
gradient bounds the remainder of x^2 by -2r^2 to 2r^2, and the Hessian by 0 to r^2. That is a quarter of the gap, which
is what a proven volume depends on. Boxes with a kink, a pole or too much rounding fall back on the mean-value form.
"""

from collections.abc import Callable, Sequence

import numpy as np

from rfeasibility.expressions.algebra import ZERO, is_linear, terms_of
from rfeasibility.expressions.graph import Node, walk
from rfeasibility.expressions.intervals import EPS, TINY, Array
from rfeasibility.expressions.operations import FUNCTIONS
from rfeasibility.expressions.rewriting import gradients
from rfeasibility.solvers.budget import charge
from rfeasibility.solvers.evaluation.mean_value import Linearisation, MeanValueForm
from rfeasibility.solvers.evaluation.tape import Tape

_MOST_AXES = 8  # a Hessian grows with their square, and a paving of more gets nowhere
_MOST_NODES = 400
_SWAMPED = 1e-3  # rounding's share of the form's size, from which the mean-value form may do better in high precision
_LEAST_FACTOR = 1e-200  # of a plane, which holds its factors as floats
_POLYNOMIAL = {"symbol", "number", "pi", "sum", "product", "power"}
_DIFFERENTIABLE = {*_POLYNOMIAL, *FUNCTIONS, "pow", "if", "named"}


class TaylorForm:
    """Its forms serve for bounds and shares. Their `remainder` only guides splitting, and they prove no monotony."""

    def __init__(self, expression: Node, names: Sequence[str], first_order: Callable[[Node], Linearisation]) -> None:
        used = [name for name in names if name in expression.symbols]
        self.axes = np.array([i for i, name in enumerate(names) if name in expression.symbols], dtype=int)
        self._expression, self._first_order = expression, first_order
        slopes = gradients([expression], used)[0]
        rows = gradients(slopes, used)
        self._pairs = [(i, j) for i, row in enumerate(rows) for j in range(i + 1) if row[j] is not ZERO]
        # Only a finite gradient over the whole box shows that the expression is continuous there.
        is_polynomial = all(p.op in _POLYNOMIAL and (p.op != "power" or p.data > 0) for p in walk([expression]))
        curvatures = [rows[i][j] for i, j in self._pairs]
        self._at_centre = Tape([expression, *slopes], used)
        self._on_box = Tape([expression, *curvatures, *(() if is_polynomial else slopes)], used)
        self.cost = self._at_centre.cost + self._on_box.cost + 6 * len(used) + 2 * len(self._pairs) + 12

    def _curvature(self, lower: Array, upper: Array, radius: Array) -> tuple[Array, Array]:
        """How far the remainder may fall and rise, by axis. |s t| <= (s^2 + t^2)/2 shares out each cross term."""
        fall, rise = np.zeros((2, *radius.shape))
        for (i, j), least, most in zip(self._pairs, lower, upper, strict=False):
            area = radius[i] * radius[j] / 2
            size = np.maximum(-least, most)
            rounding = size * (area * (8 * _MOST_AXES * EPS) + TINY)
            if i == j:
                fall[i] += rounding - least * area
                rise[i] += rounding + most * area
            else:
                cross = rounding + size * area
                for total in (fall, rise):
                    total[i] += cross
                    total[j] += cross
        return np.maximum(fall, 0.0), np.maximum(rise, 0.0)

    @np.errstate(all="ignore")
    def on(self, lo: Array, hi: Array) -> MeanValueForm:
        """The form on the boxes with these corners, (axes, n)."""
        start, end = (lo[self.axes], hi[self.axes]) if len(self.axes) < len(lo) else (lo, hi)
        centre, radius = start / 2 + end / 2, end / 2 - start / 2
        margin = np.abs(centre) * EPS + TINY  # the true midpoint is seldom a float, so it too is enclosed
        least, most = self._at_centre.over(np.maximum(centre - margin, start), np.minimum(centre + margin, end))
        lower, upper = self._on_box.over(start, end)
        fall, rise = self._curvature(lower[1:], upper[1:], radius)
        below, above = fall.sum(axis=0), rise.sum(axis=0)
        slope = (least[1:] + most[1:]) * (radius / 2)
        rounding = (most[0] - least[0] + ((most[1:] - least[1:]) * radius).sum(axis=0)) / 2
        reach = np.abs(slope).sum(axis=0)
        size = np.maximum(-least[0], most[0]) + reach + below + above
        value = (least[0] + most[0] + (above - below)) / 2
        error = rounding + (above + below) / 2 + (size + rounding) * ((len(radius) + 12) * EPS) + TINY
        low, high = np.fmax(lower[0], value - (reach + error)), np.fmin(upper[0], value + (reach + error))
        never = np.zeros(slope.shape, dtype=bool)
        form = MeanValueForm(self.axes, low, high, value, error, slope, (fall + rise) / 2, never, never)
        usable = (rounding < _SWAMPED * size) & np.isfinite(error)
        if len(slopes := (upper - lower)[1 + len(self._pairs) :]):
            usable &= error <= (slopes * radius).sum(axis=0) / 2 + 4 * rounding + size * 100 * EPS
            usable &= np.isfinite(slopes).all(axis=0)
        if not usable.all():
            index, linearisation = np.flatnonzero(~usable), self._first_order(self._expression)
            plain = linearisation.on(lo.take(index, axis=1), hi.take(index, axis=1))
            charge(linearisation.cost * (len(index) + 400))
            for name in ("low", "high", "value", "error", "slope", "remainder"):
                getattr(form, name)[..., index] = getattr(plain, name)
        return form


class PlaneForm:
    """The form of a linear expression, which its plain enclosure already gives."""

    def __init__(self, expression: Node, names: Sequence[str], first_order: Callable[[Node], Linearisation]) -> None:
        factors = {term.data: float(factor) for factor, term in terms_of(expression)[1]}
        self.axes = np.array([i for i, name in enumerate(names) if name in factors], dtype=int)
        self._factors = np.array([[factors[names[axis]]] for axis in self.axes])
        self._expression, self._first_order = expression, first_order
        self._tape = Tape([expression], [names[axis] for axis in self.axes])
        self.cost = self._tape.cost + 3 * len(factors) + 8

    @np.errstate(all="ignore")
    def on(self, lo: Array, hi: Array) -> MeanValueForm:
        start, end = lo[self.axes], hi[self.axes]
        (low,), (high,) = self._tape.over(start, end)
        slope = self._factors * (end / 2 - start / 2)
        reach, size = np.abs(slope).sum(axis=0), np.maximum(-low, high)
        # The true range lies within the enclosure, so its middle is no further from the enclosure's than this.
        error = np.maximum((high - low) / 2 - reach, 0.0) + size * ((2 * len(slope) + 12) * EPS) + TINY
        if not (error < _SWAMPED * size).all():
            return self._first_order(self._expression).on(lo, hi)
        rising = np.broadcast_to(self._factors > 0, slope.shape)
        return MeanValueForm(self.axes, low, high, low / 2 + high / 2, error, slope, 0 * slope, rising, ~rising)


ShareForm = Linearisation | TaylorForm | PlaneForm


def form_for_shares(expression: Node, names: Sequence[str], first_order: Callable[[Node], Linearisation]) -> ShareForm:
    """The closest planes that suit an expression. `first_order` gives its mean-value form."""
    if expression.symbols and is_linear(expression):
        if not all(_LEAST_FACTOR < abs(factor) < 1 / _LEAST_FACTOR for factor, _ in terms_of(expression)[1]):
            return first_order(expression)
        return PlaneForm(expression, names, first_order)
    if not 0 < len(expression.symbols) <= _MOST_AXES or len(parts := walk([expression])) > _MOST_NODES:
        return first_order(expression)
    is_differentiable = all(part.op in _DIFFERENTIABLE for part in parts)
    return TaylorForm(expression, names, first_order) if is_differentiable else first_order(expression)
