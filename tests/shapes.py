"""Random ellipsoids and polytopes whose volumes and extents are known exactly."""

import math
from fractions import Fraction
from random import Random

import mpmath
import sympy
from building import problem

KINDS = ("ellipsoid", "simplex", "parallelepiped", "cross")
SCALES = [Fraction(10) ** power for power in (-9, -4, 0, 5, 9)]


class Shape:
    """The image of a unit shape under x = centre + matrix . u, with its own scale and shift on each axis."""

    def __init__(self, kind, axes, seed):
        random, self.kind, self.axes = Random(f"{kind} {axes} {seed}"), kind, axes
        scales = random.choices(SCALES, k=axes) if seed % 2 else [random.choice(SCALES)] * axes
        shear = sympy.Matrix(axes, axes, lambda i, j: sympy.Rational(10 if i == j else random.randint(-3, 3), 10))
        self.matrix = sympy.diag(*scales) * shear
        self.centre = [scale * random.choice([0, Fraction(1, 3), -70, 10**5]) for scale in scales]
        self.names = [f"x{i}" for i in range(axes)]
        window = {
            name: [str(centre - scale * Fraction(21, 10)), str(centre + scale * Fraction(23, 10))]
            for name, centre, scale in zip(self.names, self.centre, scales, strict=True)
        }
        offsets = [f"({name}-({centre}))" for name, centre in zip(self.names, self.centre, strict=True)]
        u = ["(" + "+".join(map("({})*{}".format, row, offsets)) + ")" for row in self.matrix.inv().tolist()]
        constraints = {
            "ellipsoid": ["+".join(f"{part}^2" for part in u) + " <= 1"],
            "simplex": [*(f"{part} >= 0" for part in u), "+".join(u) + " <= 1"],
            "parallelepiped": [f"-1 <= {part} <= 1" for part in u],
            "cross": ["+".join(f"abs({part})" for part in u) + " <= 1"],
        }
        self.problem = problem(window, constraints[kind])

    @property
    def volume(self):
        n, half = self.axes, sympy.Rational(self.axes, 2)
        unit = {
            "ellipsoid": sympy.pi**half / sympy.gamma(half + 1),
            "simplex": sympy.Rational(1, math.factorial(n)),
            "parallelepiped": 2**n,
            "cross": sympy.Rational(2**n, math.factorial(n)),
        }
        return _precise(unit[self.kind] * abs(self.matrix.det()))

    def extent(self, direction):
        """The least and largest coordinate along a direction."""
        along = sympy.Matrix([direction]).normalized()
        middle, w = along.dot(sympy.Matrix(self.centre)), list(along * self.matrix)
        reach = {
            "ellipsoid": [sympy.sqrt(sum(x * x for x in w))] * 2,
            "simplex": [-min(0, *w), max(0, *w)],
            "parallelepiped": [sum(map(abs, w))] * 2,
            "cross": [max(map(abs, w))] * 2,
        }[self.kind]
        return _precise(middle - reach[0]), _precise(middle + reach[1])


def _precise(value):
    with mpmath.workdps(50):
        return mpmath.mpf(str(sympy.N(value, 45)))
