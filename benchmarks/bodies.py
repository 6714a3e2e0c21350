"""Thin, tilted, many-dimensional and many-part regions whose volumes are known in closed form."""

import math
from itertools import combinations, pairwise

import numpy as np

import rfeasibility


def names(size):
    return [f"x{i}" for i in range(size)]


def ball_volume(size, radius=1.0, power=2):
    return math.exp(size * math.log(2 * radius * math.gamma(1 + 1 / power)) - math.lgamma(1 + size / power))


def region(size, bounds, *constraints):
    return rfeasibility.define(variables=dict.fromkeys(names(size), bounds), constraints=list(constraints))


def squares(size, centre=0):
    """`centre` is one number for every axis, or one for each."""
    return "+".join(f"({x}-({c:g}))^2" for x, c in zip(names(size), np.broadcast_to(centre, size), strict=True))


def tilted(size, stretch):
    """Dense linear forms that shrink the axes by factors from 1 to `stretch`, and the volume of their unit cube."""
    rotation = np.linalg.qr(np.random.default_rng(size).standard_normal((size, size)))[0]
    matrix = np.round(np.geomspace(1, stretch, size)[:, None] * rotation, 3)
    forms = ["(" + "+".join(f"({a:g})*{x}" for a, x in zip(row, names(size), strict=True)) + ")" for row in matrix]
    return forms, 1 / abs(np.linalg.det(np.array([[float(f"{a:g}") for a in row] for row in matrix])))


def ball(size):
    return region(size, (-1, 1), f"{squares(size)} <= 1"), ball_volume(size)


def simplex(size):
    return region(size, (0, 1), "+".join(names(size)) + " <= 1"), 1 / math.factorial(size)


def tilted_simplex(size):
    forms, cube = tilted(size, 10)
    return region(size, (-2, 2), *(f"{u} >= 0" for u in forms), "+".join(forms) + " <= 1"), cube / math.factorial(size)


def tilted_cube(size):
    forms, cube = tilted(size, 100)
    return region(size, (-9, 9), *(f"-1 <= {u} <= 1" for u in forms)), cube * 2**size


def tilted_cross(size):
    forms, cube = tilted(size, 10)
    return region(size, (-2, 2), "+".join(f"abs{u}" for u in forms) + " <= 1"), cube * ball_volume(size, power=1)


def tilted_ellipsoid(size):
    forms, cube = tilted(size, 1000)
    return region(size, (-2, 2), "+".join(f"{u}^2" for u in forms) + " <= 1"), cube * ball_volume(size)


def expanded_ellipsoid(size):
    """A thin chain of differences, multiplied out, so that its formula shows no direction."""
    x = names(size)
    terms = (f"900*{a}^2 - 1800*{a}*{b} + 900*{b}^2" for a, b in pairwise(x))
    return region(size, (-1.3, 2), f"x0^2 + {'+'.join(terms)} <= 1"), ball_volume(size) / 30 ** (size - 1)


def quartic_ball(size):
    return region(size, (-1, 1), "+".join(f"{x}^4" for x in names(size)) + " <= 1"), ball_volume(size, power=4)


def star(size):
    """Concave, with a spike along every axis."""
    return region(size, (-1, 1), "+".join(f"sqrt(abs({x}))" for x in names(size)) + " <= 1"), ball_volume(
        size, power=0.5
    )


def shell(size):
    return region(size, (-2, 2), f"0.9999 <= {squares(size)} <= 1"), ball_volume(size) * (1 - 0.9999 ** (size / 2))


def foil(size):
    """A shell far thinner still, written as a tolerance."""
    return region(size, (-2, 2), f"({squares(size)} - 1)^2 <= 1e-16"), ball_volume(size) * size * 1e-8


def hollow_torus(size):
    """The surface of a ball's path round a circle, thickened a little. Its volume is by Pappus's theorem."""
    distance = f"(sqrt(x{size - 2}^2 + x{size - 1}^2) - 2)^2 + {squares(size - 2)}"
    made = region(size, (-4, 4), f"abs({distance} - 1) <= 1e-6")
    return made, 4 * math.pi * ball_volume(size - 1) * (size - 1) * 1e-6


def cone(size):
    made = region(size, (-1, 1), f"sqrt({squares(size - 1)}) <= x{size - 1}")
    return made, ball_volume(size - 1) / size


def bent_ball(size, bend=3):
    """Each odd axis is sheared by the square of the one before, which keeps the volume."""
    terms = (f"x{i}^2 + (3*x{i + 1} - {3 * bend}*x{i}^2)^2" for i in range(0, size, 2))
    return region(size, (-1 - bend, 1 + bend), "+".join(terms) + " <= 1"), ball_volume(size) / 3 ** (size // 2)


def corners(size):
    """A small simplex in every corner of the cube."""
    made = region(size, (-1, 1), "+".join(f"abs({x})" for x in names(size)) + f" >= {size - 1}")
    return made, 2**size / math.factorial(size)


def birkhoff(_=25):
    """Doubly stochastic matrices of order 6. The volume is Beck and Pixton's, in the 25 free entries."""
    entries = np.array(names(25)).reshape(5, 5)
    lines = ("+".join(line) + " <= 1" for line in (*entries, *entries.T))
    return region(25, (0, 1), *lines, "+".join(names(25)) + " >= 4"), 14666561365176 / math.factorial(25)


def simplices(size):
    """A product of simplices of five axes each."""
    blocks = ("+".join(block) + " <= 1" for block in np.reshape(names(size), (-1, 5)))
    return region(size, (0, 1), *blocks), 120.0 ** -(size // 5)


def zigzag(size):
    """Neighbours sum to at most 1. The volume is an Euler zigzag number over size!."""
    volume = 2 * (2 / math.pi) ** (size + 1) * sum((4 * k + 1.0) ** -(size + 1) for k in range(-99, 100))
    return region(size, (0, 1), *(f"{a} + {b} <= 1" for a, b in pairwise(names(size)))), volume


def close_pairs(size):
    """No two axes differ by more than 0.1: a face for every pair."""
    pairs = (f"abs({a} - {b}) <= 0.1" for a, b in combinations(names(size), 2))
    return region(size, (0, 1), *pairs), size * 0.1 ** (size - 1) - (size - 1) * 0.1**size


def three_balls(size):
    """The `or` is hidden in a `min`, and the scales differ."""
    distances = f"{squares(size, -2)} - 0.25, 1000*({squares(size, 2)} - 0.3), ({squares(size)})/50 - 0.004"
    return region(size, (-4, 4), f"min({distances}) <= 0"), sum(ball_volume(size, r**0.5) for r in (0.25, 0.3, 0.2))


def two_wells(size):
    """Two balls from one smooth constraint, which names neither."""
    wells = f"exp(0.25 - ({squares(size, -2)})) + exp(3*(0.3 - ({squares(size, 2)})))"
    return region(size, (-4, 4), f"log({wells}) >= 0"), ball_volume(size, 0.5) + ball_volume(size, 0.3**0.5)


def overlapping_cubes(size):
    cubes = (" and ".join(f"{a} <= {x} <= {a + 1}" for x in names(size)) for a in (0, 0.02))
    return region(size, (-3, 3), " or ".join(f"({cube})" for cube in cubes)), 2 - 0.98**size


BODIES = {
    f"{make.__name__.replace('_', ' ')} {size}": (make, size)
    for make, sizes in (
        (ball, [100]),
        (simplex, [20, 100]),
        (tilted_simplex, [10, 50]),
        (tilted_cube, [50]),
        (tilted_cross, [50]),
        (tilted_ellipsoid, [50]),
        (expanded_ellipsoid, [8, 30]),
        (quartic_ball, [100]),
        (star, [12]),
        (shell, [3, 10, 50]),
        (foil, [6]),
        (hollow_torus, [5]),
        (cone, [50]),
        (bent_ball, [10, 30]),
        (corners, [12]),
        (birkhoff, [25]),
        (simplices, [50]),
        (zigzag, [50]),
        (close_pairs, [20]),
        (three_balls, [15]),
        (two_wells, [12]),
        (overlapping_cubes, [30]),
    )
    for size in sizes
}
