"""Rare failures whose probabilities are known in closed form or by quadrature, many with several ways to fail."""

import math

import numpy as np
from bodies import names, squares
from scipy import integrate, stats
from scipy.linalg import hadamard

import rfeasibility

NORMAL = {"type": "normal", "mean": 0, "sd": 1}
tail = stats.norm.sf


def model(size, *constraints, law=NORMAL, **sections):
    variables = {name: {"bounds": (-99, 99), "distribution": law} for name in names(size)}
    return rfeasibility.define(variables=variables, constraints=list(constraints), **sections)


def total(size, start=0):
    return "(" + "+".join(names(size)[start:]) + ")"


def mean_of(function, law):
    return integrate.quad(lambda x: function(x) * law.pdf(x), law.ppf(1e-16), law.isf(1e-16), epsabs=0, limit=200)[0]


def plane(size):
    return model(size, f"{total(size)} <= 6*sqrt({size})"), tail(6)


def common(size):
    return model(size, f"{squares(size)} <= 11"), stats.chi2.sf(11, size)


def both_sides(size):
    """One smooth constraint with two ways to fail."""
    return model(size, f"({total(size)}/sqrt({size}) - 0.1)^2 <= 36"), tail(6.1) + tail(5.9)


def each_axis(size):
    return model(size, *(f"{x} <= 6.5" for x in names(size))), -math.expm1(size * math.log1p(-tail(6.5)))


def orthogonal_sums(size):
    return ["+".join(f"({sign})*{x}" for sign, x in zip(row, names(size), strict=True)) for row in hadamard(size)]


def many_planes(size):
    """Dense constraints that are independent, in units from 1e-3 to 1e3."""
    limits = (f"{10.0 ** (i % 7 - 3)}*(({row})/sqrt({size}) - 6) <= 0" for i, row in enumerate(orthogonal_sums(size)))
    return model(size, *limits), -math.expm1(size * math.log1p(-tail(6)))


def sphere(size):
    limit = round(stats.chi2.isf(1e-9, size), 2)
    return model(size, f"{squares(size)} <= {limit}"), stats.chi2.sf(limit, size)


def paraboloid(size):
    """It curves towards the mean, so that the design point is far from the likeliest failures."""
    made = model(size, f"x{size - 1} + 0.1*({squares(size - 1)}) <= {size / 10 + 8}")
    return made, mean_of(lambda s: tail(size / 10 + 8 - 0.1 * s), stats.chi2(size - 1))


def redundant(size):
    """It fails only if every part does."""
    return model(size, " or ".join(f"{x} <= 1" for x in names(size))), tail(1) ** size


def any_three(size):
    units = " + ".join(f"if({x} > 3, 1, 0)" for x in names(size))
    return model(size, f"{units} <= 2"), stats.binom.sf(2, size, tail(3))


def four_corners(size):
    half = size // 2
    made = model(size, f"({total(half)}*{total(size, half)}/{half})^2 <= 225")
    return made, 2 * integrate.quad(lambda x: 2 * tail(15 / x) * stats.norm.pdf(x), 0.5, 12, epsabs=0)[0]


def exponential_sum(size):
    limit = round(stats.gamma.isf(1e-9, size), 2)
    return model(size, f"{total(size)} <= {limit}", law={"type": "exponential", "mean": 1}), stats.gamma.sf(limit, size)


def gamma_sum(size):
    limit, law = round(stats.gamma.ppf(1e-8, 2.5 * size), 2), {"type": "gamma", "shape": 2.5, "scale": 1}
    return model(size, f"{total(size)} >= {limit}", law=law), stats.gamma.cdf(limit, 2.5 * size)


def uniform_corner(size):
    return model(size, f"{total(size)} >= 1", law={"type": "uniform", "lower": 0, "upper": 1}), 1 / math.factorial(size)


def one_of_many(size):
    """A smooth maximum of independent terms: one constraint, with a way to fail for each."""
    made = model(size, "+".join(f"({x}/6)^400" for x in names(size)) + " <= 1")
    return made, 2 * size * tail(6)


def heavy_sum(size):
    """Lognormal loads: any one of them can be the large one. The reference is a convolution on a fine grid."""
    limit, law, edges = 600.0, stats.lognorm(1), np.linspace(0, 600, 12_001)
    step = edges[1]
    masses = -np.diff(law.sf(np.append(0, edges + step / 2)))
    below, beyond = masses, law.sf(limit)
    for _ in range(size - 1):  # the sum first passes the limit at this load
        beyond += below @ law.sf(limit - edges)
        below = np.convolve(below, masses)[: len(edges)]
    return model(size, f"{total(size)} <= {limit}", law={"type": "lognormal", "mu": 0, "sigma": 1}), beyond


def turned_maximum(size):
    """As `one_of_many`, but along directions that are not the axes. `size` is a power of 2."""
    terms = (f"exp(20*(({row})/sqrt({size}) - 6))" for row in orthogonal_sums(size))
    return model(size, f"log({'+'.join(terms)}) <= 0"), size * tail(6)


def correlated(size):
    pairs = [(a, b, 0.5) for i, a in enumerate(names(size)) for b in names(size)[:i]]
    limit = round(5.5 * math.sqrt(size * (size + 1) / 2), 2)
    return model(size, f"{total(size)} <= {limit}", correlations=pairs), tail(limit / math.sqrt(size * (size + 1) / 2))


def misleading_slope(size):
    """At the mean the constraint falls towards the less likely failure."""
    a, b = f"{total(size // 2)}/sqrt({size // 2})", f"{total(size, size // 2)}/sqrt({size // 2})"
    return model(size, f"exp(0.5*({a} - 6)) + exp(200*({b} - 5.8)) <= 1"), mean_of_misleading()


def mean_of_misleading():
    inner = integrate.quad(
        lambda a: stats.norm.pdf(a) * tail(5.8 + math.log(-math.expm1(0.5 * (a - 6))) / 200), -9, 6, epsabs=0
    )
    return inner[0] + tail(6)


def resonance(size):
    """A band 2e-4 wide, on top of a plane."""
    made = model(size, f"{total(size, 1)}/sqrt({size - 1}) + 1e6*exp(-((x0 + 3.5)/0.00003)^2) <= 5.3")
    band = integrate.quad(
        lambda t: tail(5.3 - 1e6 * math.exp(-t * t)) - tail(5.3), -6, 6, points=[-3.5, 3.5], limit=200
    )[0]
    return made, tail(5.3) + band * 3e-5 * stats.norm.pdf(3.5)


def controlled(size):
    """Ten controls, which take an LP at each draw, and two ways to fail in different units."""
    controls = {f"z{i}": (0, 0.1) for i in range(10)}
    relief = "+".join(controls)
    made = model(
        size, f"{total(size, 1)} - ({relief}) <= 5*sqrt({size - 1}) - 1", "1000*x0 >= -5100 - z0", controls=controls
    )
    return made, tail(5) + tail(5.1001)


FAILURES = {
    f"{make.__name__.replace('_', ' ')} {size}": (make, size)
    for make, sizes in (
        (plane, [3, 30]),
        (both_sides, [100]),
        (each_axis, [100]),
        (many_planes, [8, 64]),
        (sphere, [3, 10, 100]),
        (paraboloid, [50]),
        (redundant, [10]),
        (four_corners, [20]),
        (exponential_sum, [3, 100]),
        (gamma_sum, [3, 20]),
        (uniform_corner, [12]),
        (one_of_many, [10]),
        (heavy_sum, [5, 20, 100]),
        (turned_maximum, [16]),
        (correlated, [2, 20]),
        (misleading_slope, [4, 40]),
        (resonance, [6]),
        (controlled, [2, 6]),
    )
    for size in sizes
}
