"""Identities that tell a relaxation what its operations, taken one by one, cannot. Each is an expression that is 0.

- A convex quadratic such as x^2 - 2xy + 2y^2 has a term that is not convex, but it is also a sum of squares.
- The larger of two values has no curve to take tangents to, but it is their mean plus half an absolute value.
- A quotient times its divisor is its numerator.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from fractions import Fraction

from rfeasibility.expressions.algebra import call, integer_power, linear, subtract, terms_of
from rfeasibility.expressions.graph import Node, node, walk
from rfeasibility.solvers.relaxation.factorable import is_strict

_MOST_SQUARES = 24  # exact elimination grows with the cube of this, and its numbers grow too
_LONGEST_GRAPH = 2500  # operands; a longer one has LPs that are too dear already
_Term = tuple[Fraction, Node]


def _factors(term: Node) -> tuple[Node, Node] | None:
    if term.op == "power" and term.data == 2 and term.symbols:
        return term.args[0], term.args[0]
    return (term.args[0], term.args[1]) if term.op == "product" and all(arg.symbols for arg in term.args) else None


def _linked(total: Node) -> list[list[_Term]]:
    """The quadratic terms of a sum, in groups that have no factor's term in common."""
    groups: list[tuple[set[Node], list[_Term]]] = []
    for weight, term in terms_of(total)[1]:
        if factors := _factors(term):
            atoms = {atom for factor in factors for _, atom in terms_of(factor)[1]}
            joined = [group for group in groups if group[0] & atoms]
            groups = [group for group in groups if not group[0] & atoms]
            members = [member for group in joined for member in group[1]]
            groups.append((atoms.union(*(group[0] for group in joined)), [*members, (weight, term)]))
    return [terms for atoms, terms in groups if len(atoms) <= _MOST_SQUARES]


def _as_squares(terms: list[_Term]) -> Node | None:
    """Their sum, by completing squares, if these all come out with one sign."""
    matrix: dict[Node, dict[Node, Fraction]] = defaultdict(lambda: defaultdict(Fraction))
    rest: list[_Term] = []
    constant = Fraction(0)
    for weight, term in terms:
        (a, left), (b, right) = map(terms_of, _factors(term) or ())
        constant += weight * a * b
        rest += [(weight * b * f, x) for f, x in left] + [(weight * a * f, y) for f, y in right]
        for f, x in left:
            for g, y in right:
                matrix[x][y] += weight * f * g / 2
                matrix[y][x] += weight * f * g / 2
    signs = set()
    while matrix:
        first = max(matrix, key=lambda x: abs(matrix[x][x]))
        row = {y: entry for y, entry in matrix.pop(first).items() if entry and (y in matrix or y is first)}
        if not row:
            continue
        pivot = row.pop(first, Fraction(0))
        signs.add(pivot > 0)
        if not pivot or len(signs) > 1:
            return None
        rest.append((pivot, integer_power(linear([(1, first), *((f / pivot, y) for y, f in row.items())]), 2)))
        for x, f in row.items():
            for y, g in row.items():
                matrix[x][y] -= f * g / pivot
    return linear(rest, constant)


def identities(expressions: Sequence[Node]) -> Iterator[Node]:
    order = walk(expressions, is_strict)
    if sum(len(part.args) for part in order) > _LONGEST_GRAPH:
        return
    for part in order:
        if part.op == "product" and all(arg.symbols for arg in part.args):
            for top, inverse in (part.args, part.args[::-1]):
                if inverse.op == "power" and inverse.data == -1:
                    yield subtract(node("product", part, inverse.args[0]), top)
        elif part.op in ("max", "min") and all(arg.symbols for arg in part.args):
            half_gap = Fraction(1 if part.op == "max" else -1, 2), call("abs", subtract(*part.args))
            yield linear([(-1, part), half_gap, *((Fraction(1, 2), arg) for arg in part.args)])
        elif part.op == "sum" and {"product", "power"} <= {term.op for term in part.args}:
            for terms in _linked(part):
                if {"product", "power"} <= {term.op for _, term in terms} and (squares := _as_squares(terms)):
                    yield subtract(squares, linear(terms))
