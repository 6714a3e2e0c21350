"""The uncertainty set that a problem states: by its nominals and deviations, or by its normal distributions."""

from fractions import Fraction

from rfeasibility.base.errors import InputError
from rfeasibility.expressions.algebra import ONE, ZERO, add, call, divide, multiply, number, scale, subtract
from rfeasibility.expressions.graph import Node
from rfeasibility.models.base import Model
from rfeasibility.problem.records import TRUNCATED_NORMAL
from rfeasibility.solvers.sets.uncertainty_sets import BoxSet, EllipsoidSet, dot


def box_set(model: Model) -> BoxSet:
    window, rows = model.window, []
    for name, lower, upper in zip(window.names, window.lower, window.upper, strict=True):
        quantity = model.problem.quantities[name]
        centre = quantity.value or scale(Fraction(1, 2), add(lower, upper))
        rows.append((centre, *(quantity.deviation or (subtract(centre, lower), subtract(upper, centre)))))
    return BoxSet(window.names, *zip(*rows, strict=True))


def ellipsoid_set(model: Model) -> EllipsoidSet:
    names, laws = model.window.names, []
    for name in names:
        quantity = model.problem.quantities[name]
        if quantity.distribution and quantity.distribution.type == TRUNCATED_NORMAL:
            fix = "Remove its 'lower' and 'upper', hold it with --set, or use --shape box."
            cause = f"--shape ellipsoid needs a normal distribution that is not truncated, and that of '{name}' is"
            raise InputError(cause, fix, quantity.place)
        if not quantity.distribution or quantity.distribution.type != "normal":
            fix = "Add 'distribution: {type: normal, mean: 1, sd: 0.1}', or hold it with --set."
            raise InputError(f"--shape ellipsoid needs a normal distribution for '{name}'", fix, quantity.place)
        laws.append(quantity.distribution.exact)
    rows: list[list[Node]] = []
    for name in names:
        row: list[Node] = []
        for other, earlier in zip(names, rows, strict=False):
            correlation = number(model.problem.correlations.get((name, other), 0))
            row.append(divide(subtract(correlation, dot(row, earlier)), earlier[-1]))
        rows.append([*row, call("sqrt", subtract(ONE, dot(row, row)))])
    means, deviations = zip(*laws, strict=True)
    factor = tuple(
        (*(multiply(sd, entry) for entry in row), *(ZERO,) * (len(names) - len(row)))
        for sd, row in zip(deviations, rows, strict=True)
    )
    return EllipsoidSet(names, means, deviations, deviations, factor)
