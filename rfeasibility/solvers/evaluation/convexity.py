"""Proofs that an expression is affine, or convex, over a window. They let an analysis skip branch and bound.

Convexity is proven from the interval Hessian, in exact arithmetic. None or False means only "not proven".
"""

from collections.abc import Mapping, Sequence
from fractions import Fraction

import numpy as np

from rfeasibility.expressions.algebra import ZERO, add, is_linear, linear, multiply, number, terms_of
from rfeasibility.expressions.graph import Node, walk
from rfeasibility.expressions.operations import FUNCTIONS
from rfeasibility.expressions.rewriting import gradients, substitute
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.evaluation.refinement import enclose_constant
from rfeasibility.solvers.evaluation.tape import Tape

# Past these sizes no proof is tried: the Hessian grows with the square of the axes, and its test with the cube.
_MOST_CURVED_AXES = 40
_MOST_NODES = 3000
_FEW_AXES, _CHORDS = 3, 64
_LONG_GRAPH = 500  # operands; in a longer one a function is not going to cancel, and the gradient is dear


def affine_form(expression: Node, names: tuple[str, ...]) -> tuple[Node, Sequence[Node]] | None:
    """The constant term and coefficients, if the expression is affine in the named symbols."""
    constant, terms = terms_of(expression)
    if is_linear(expression):  # the usual case, and worth a short cut
        factors = {term.data: factor for factor, term in terms}
        rest = linear(((factor, term) for factor, term in terms if term.data not in names), constant)
        return rest, [number(factors[name]) if name in factors else ZERO for name in names]
    varying = [part for part in walk([expression]) if not part.symbols.isdisjoint(names)]
    # The slope of y*(1/y + 1) is 1, but its constant term cannot be read off at y = 0.
    if any(part.op == "power" and part.data < 0 for part in varying):
        return None
    if sum(len(part.args) for part in varying) > _LONG_GRAPH and any(part.op in FUNCTIONS for part in varying):
        return None
    slopes = gradients([expression], names)[0]
    if any(not slope.symbols.isdisjoint(names) for slope in slopes):
        return None
    return substitute([expression], dict.fromkeys(names, ZERO))[0], slopes


def affine_maximum(expression: Node, window: Window) -> tuple[Node, Mapping[str, Node]] | None:
    """An affine expression's exact maximum over the window, and the corner that attains it."""
    form = affine_form(expression, window.names)
    if form is None:
        return None
    corner = {}
    for name, slope, lower, upper in zip(window.names, form[1], window.lower, window.upper, strict=True):
        least, most = enclose_constant(slope)
        if least < 0 < most:
            return None
        corner[name] = upper if most > 0 else lower
    return add(form[0], *map(multiply, form[1], corner.values())), corner


def hessian(expression: Node, names: tuple[str, ...]) -> Tape:
    """The second derivatives, row after row."""
    return Tape([entry for row in gradients(gradients([expression], names)[0], names) for entry in row], names)


@np.errstate(all="ignore")
def _bulges(expression: Node, window: Window) -> bool:
    """Whether it clearly rises above some chord. That is far cheaper to see than a Hessian is to build."""
    first, last = (window.place(unit) for unit in np.random.default_rng(0).random((2, len(window), _CHORDS)))
    lower, upper = Tape([expression], window.names).over(*[np.hstack([first, last, first / 2 + last / 2])] * 2)
    (*_, middle), (start, end, _) = lower.reshape(3, -1), upper.reshape(3, -1)
    return bool((middle - (start + end) / 2 > 1e-6 * (np.abs(start) + np.abs(end))).any())


def is_convex(expression: Node, window: Window) -> bool:
    """True only if every matrix in the interval Hessian over the window is positive semidefinite."""
    if is_linear(expression):
        return True
    if len(walk([expression])) > _MOST_NODES:
        return False
    names = tuple(name for name in window.names if name in expression.symbols)
    if len(names) > _FEW_AXES and _bulges(expression, window):
        return False
    slopes = gradients([expression], names)[0]
    curved = [name for name, slope in zip(names, slopes, strict=True) if slope.symbols]
    if len(curved) > _MOST_CURVED_AXES:
        return False
    entries = gradients([slope for slope in slopes if slope.symbols], curved)
    box = window.outer
    outputs = [*(entry for row in entries for entry in row), expression, *slopes]
    lower, upper = Tape(outputs, window.names).over(box.lo, box.hi)
    if not (np.isfinite(lower).all() and np.isfinite(upper).all()):
        return False
    size = len(curved)
    ends = [
        (entry.data, entry.data) if entry.op == "number" else (Fraction(least), Fraction(most))
        for entry, least, most in zip(outputs[: size * size], lower[:, 0], upper[:, 0], strict=False)
    ]
    widths = [Fraction(window.width[window.names.index(name)]) or Fraction(1) for name in curved]
    return _is_semidefinite(_least_matrix(ends, widths))


def _least_matrix(ends: Sequence[tuple[Fraction, Fraction]], widths: Sequence[Fraction]) -> list[list[Fraction]]:
    """A matrix that is semidefinite only if all of an interval matrix are. `ends` has the entries row after row.

    By Gershgorin's theorem, scaled by `widths`, the radii of the off-diagonal entries can come off the diagonal.
    """
    size = len(widths)
    matrix = [[Fraction(0)] * size for _ in range(size)]
    for i in range(size):
        matrix[i][i] += ends[i * size + i][0]
        for j in range(i):
            least, most = ends[i * size + j]
            matrix[i][j] = matrix[j][i] = (least + most) / 2
            matrix[i][i] -= (most - least) / 2 * widths[j] / widths[i]
            matrix[j][j] -= (most - least) / 2 * widths[i] / widths[j]
    return matrix


def _is_semidefinite(matrix: list[list[Fraction]]) -> bool:
    """By Gaussian elimination, which overwrites the matrix."""
    for k, row in enumerate(matrix):
        if row[k] < 0 or (row[k] == 0 and any(row[k:])):
            return False
        for later in matrix[k + 1 :]:
            if factor := row[k] and later[k] / row[k]:
                later[k:] = [a - factor * b for a, b in zip(later[k:], row[k:], strict=True)]
    return True
