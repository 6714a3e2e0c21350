"""The integrator: the order of its methods, and its answers against closed forms and SciPy."""

import math
import tracemalloc

import numpy as np
import pytest
from building import ROOT, problem
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import rfeasibility as rf
from rfeasibility.models.dynamic.runner import ROUGH, USUAL
from rfeasibility.solvers.integration import dormand_prince, rosenbrock
from rfeasibility.study import Study


def runner_of(states, outcomes, to, **time):
    dynamics = {"time": {"to": to, **time}, "states": {n: {"initial": y, "rate": f} for n, (y, f) in states.items()}}
    return Study(problem({"k": [0.5, 1.5]}, [f"{o} <= 0" for o in outcomes], dynamics=dynamics)).model.evaluator.runner


def outcomes(runner, accuracy=USUAL):
    found = runner.outcomes(runner.arguments(np.ones((1, 1))), accuracy)
    return found.values[:, 0], found.errors[:, 0]


def assert_gives(runner, exact, rtol=1e-5):
    """The truth lies within the stated error, which is small."""
    for accuracy in (ROUGH, USUAL):
        values, errors = outcomes(runner, accuracy)
        assert (np.abs(values - exact) <= errors + 1e-13 * np.abs(exact)).all(), (values, errors)
    assert (errors <= rtol * np.abs(exact)).all(), errors


@pytest.mark.parametrize("method", [dormand_prince, rosenbrock])
def test_the_orders_of_a_step_its_error_estimate_and_its_dense_output(method):
    """u = 1/(1 + t^2) and v = atan(t): nonlinear, coupled and with time in it."""
    system = runner_of({"u": (1, "-2*k*t*u^2"), "v": (0, "u")}, ["final(u)"], 1).statement.system

    def exact(t):
        return np.array([1 / (1 + t**2), np.arctan(t)])

    t, h, arguments = np.full(2, 0.3), np.array([0.02, 0.01]), [np.ones(2)]
    step = method.attempt(system, t, exact(t), system.rates(t, exact(t), arguments), h, arguments)
    inside = step.at_all(np.array([0.37]))[:, 0] - exact(t + 0.37 * h)
    errors = np.abs([step.y - exact(t + h), step.error, inside]).max(axis=1)
    assert np.log2(errors[:, 0] / errors[:, 1]) == pytest.approx([6, 5, 5], abs=0.3)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.lists(st.floats(-2, 5), min_size=4, max_size=4))
def test_linear_kinetics_from_mild_to_very_stiff(exponents):
    a, b, c, d = (float(f"{10**x:.3g}") for x in exponents)
    states = {"A": (1, f"-k*{a}*A + {b}*B"), "B": (0, f"k*{a}*A - ({b} + {c})*B + {d}*C"), "C": (0, f"{c}*B - {d}*C")}
    matrix = np.array([[-a, b, 0], [a, -b - c, d], [0, c, -d]])
    exact = [*expm(2 * matrix)[:, 0], expm(0.7 * matrix)[1, 0]]
    values, errors = outcomes(runner_of(states, ["final(A)", "final(B)", "final(C)", "at(B, 0.7)"], 2))
    assert (np.abs(values - exact) <= errors + 1e-11).all() and errors.max() < 1e-5


@pytest.mark.parametrize(
    ("states", "rates", "to"),
    [
        (
            {"x": (2, "v"), "v": (0, "200*k*(1 - x^2)*v - x")},
            lambda t, y: [y[1], 200 * (1 - y[0] ** 2) * y[1] - y[0]],
            200,
        ),
        ({"x": (1, "k*x - x*y"), "y": (3, "x*y - y")}, lambda t, y: [y[0] - y[0] * y[1], y[0] * y[1] - y[1]], 15),
        ({"x": (0, "-1e4*k*(x - cos(t))")}, lambda t, y: [-1e4 * (y[0] - math.cos(t))], 4),
    ],
    ids=["van der Pol", "Lotka-Volterra", "Prothero-Robinson"],
)
def test_against_scipy(states, rates, to):
    found = solve_ivp(rates, (0, to), [y for y, _ in states.values()], "LSODA", rtol=1e-12, atol=1e-14)
    assert_gives(runner_of(states, [f"final({name})" for name in states], to), found.y[:, -1], 1e-4)


CLOCK = {"s": (0, "k")}


@pytest.mark.parametrize(
    ("states", "outcome", "exact"),
    [
        ({"A": (1, "-k*A"), "B": (0, "k*A - 2*B")}, "peak(B)", 0.25),
        ({"A": (1, "-1e5*k*A"), "B": (0, "1e5*(k*A - 2*B)")}, "peak(B)", 0.25),
        (CLOCK, "peak(1/(1e-8 + (s - 3.217)^2))", 1e8),
        (CLOCK, "peak(exp(-1e6*(t - 7.13)^2))", 1),
        (CLOCK, "trough(2 + abs(s - 3.217))", 2),
        (CLOCK, "peak(sin(41*s)*sin(s))", 1),
        ({"x": (0, "k*exp(-((t - 6.3)/1e-3)^2)")}, "final(x)", 1e-3 * math.sqrt(math.pi)),
        ({"x": (0, "if(4 < t < 4.001, k, 0)")}, "final(x)", 1e-3),
        ({"x": (0, "if(4 < t < 4.0000001, 1e7*k, 0)")}, "final(x)", 1),
        ({"x": (0, "if(abs(t - 4) < 1e-6, 5e5*k, 0)")}, "final(x)", 1),
        ({"x": (0, "if((t - 4)^2 < 1e-8, 5e3*k, 0)")}, "final(x)", 1),
        ({"x": (0, "interp(t, [0, k, k + 1e-4, k + 2e-4, 10], [0, 0, 1e4, 0, 0])")}, "final(x)", 1),
        ({"x": (0, "if(sin(t) > 0.9999, k, 0)")}, "final(x)", 4 * math.acos(0.9999)),
        ({"x": (0, "k*interp(t, [0, 5, 5.01, 5.02, 10], [0, 0, 1, 0, 0])")}, "final(x)", 0.01),
        ({"x": (0, "if(x < 2, k, 100*k)")}, "final(x)", 802),
        ({"x": (0, "if(x < 2, 100*k, k)")}, "final(x)", 11.98),
        ({"s": (0, "-k"), "x": (0, "sign(s) + sign(s + 3)")}, "final(x)", -14),
        ({"s": (0, "k"), "x": (0, "max(s - 9, 0)")}, "final(x)", 0.5),
        ({"h": (4, "-k*sqrt(h)"), "out": (0, "k*sqrt(h)")}, "final(out)", 4),
        ({"x": (0.1, "5*k*s/(1e-6 + s)*x"), "s": (100, "-10*k*s/(1e-6 + s)*x")}, "final(x)", 50.1),
        ({"s": (100, "-20*k*s/(1e-4 + s)"), "x": (0, "20*k*s/(1e-4 + s)")}, "final(x)", 100),
        ({"x": (1e-30, "7*k*x*(1 - x)")}, "final(x)", 1 / (1 + 1e30 * math.exp(-70))),
        ({"f": (1, "-1e6*(f - 1 - x)"), "x": (1e-25, "6*k*x*(1 - x)")}, "final(x)", 1 / (1 + 1e25 * math.exp(-60))),
        ({f"x{i}": (0, f"k*x{i - 1}" if i else 1) for i in range(9)}, "final(x8)", 1e9 / math.factorial(9)),
    ],
)
def test_what_happens_between_steps_is_found(states, outcome, exact):
    assert_gives(runner_of(states, [outcome], 10), exact, 1e-4)


def test_until_ends_a_run_at_the_first_moment_however_brief():
    runner = runner_of({"x": (0, "v"), "v": ("k", "-x")}, ["final(t)"], 50, until="x >= 0.99999")
    assert_gives(runner, math.asin(0.99999), 1e-3)


def test_a_switch_is_crossed_though_the_shortest_hop_moves_no_state():
    runner = runner_of({"T": (300, "k/100"), "x": (0, "if(T > 300.0001, 1, 0)")}, ["final(x)"], 1)
    k = np.linspace(0.5, 1.5, 200)
    assert runner.outcomes(runner.arguments(k[None]), USUAL).values[0] == pytest.approx(1 - 0.01 / k)


def test_memory_does_not_grow_with_the_samples():
    def most(samples):
        tracemalloc.start()
        rf.volume(rf.load(ROOT / "problems/dynamic/second-order-batch.yaml"), samples=samples)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return peak

    most(16)  # imports
    assert most(1 << 19) < 1.3 * most(1 << 18)
