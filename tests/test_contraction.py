"""A contractor may narrow a box, but must keep every solution in it."""

from fractions import Fraction

import numpy as np
import pytest

from rfeasibility.expressions.algebra import call, divide, integer_power, linear, multiply, number, power
from rfeasibility.expressions.graph import symbol
from rfeasibility.expressions.logic import TRUE, vanishes
from rfeasibility.solvers.contraction.newton import IntervalNewton
from rfeasibility.solvers.contraction.propagation import Propagation
from rfeasibility.solvers.contraction.relaxation import LinearRelaxation
from rfeasibility.solvers.evaluation.cells import Window

X, W = symbol("x"), symbol("w")
CURVES = {
    "cubic": (linear([(1, integer_power(W, 3)), (-3, W)]), lambda w: w**3 - 3 * w),
    "square": (integer_power(W, 2), np.square),
    "product": (multiply(W, call("exp", W)), lambda w: w * np.exp(w)),
    "pole": (divide(call("exp", W), W), lambda w: np.exp(w) / w),
    "kink": (call("abs", W), np.abs),
    "jump": (linear([(1, W), (-1, call("sign", W))]), lambda w: w - np.sign(w)),
    "root": (call("sqrt", W), np.sqrt),
    "log": (call("log", W), np.log),
    "inverse square": (integer_power(W, -2), lambda w: w**-2.0),
    "inverse cube": (integer_power(W, -3), lambda w: w**-3.0),
    "real power": (power(W, number(Fraction(-3, 4))), lambda w: w**-0.75),
    "tanh": (call("tanh", W), np.tanh),
}
CONTRACTORS = {
    "propagation": lambda residual: Propagation([residual], TRUE, ("x", "w"), ("w",)),
    "newton": lambda residual: IntervalNewton([residual], ("x",), ("w",)),
    "relaxation": lambda residual: LinearRelaxation(vanishes(residual), EVERYWHERE),
}
EVERYWHERE = Window.between("xw", np.full(2, -1e9), np.full(2, 1e9))


@pytest.mark.parametrize("contractor", CONTRACTORS)
@pytest.mark.parametrize("curve", CURVES)
def test_no_solution_is_lost(curve, contractor):
    (expression, function), random = CURVES[curve], np.random.default_rng(0)
    w = random.uniform(
        0 if curve in ("root", "log", "real power") else -3, 3, 200 if contractor == "relaxation" else 5000
    )
    solutions = np.array([function(w), w])
    below, above = 10 ** random.uniform(-9, 1, (2, *solutions.shape))
    contract = CONTRACTORS[contractor](linear([(1, expression), (-1, X)])).contract
    lo, hi = contract(solutions - below, solutions + above)
    assert ((lo <= solutions) & (solutions <= hi)).all()
    assert np.mean((hi - lo)[1] < 0.5 * (below + above)[1]) > 0.2
