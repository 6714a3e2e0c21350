"""Dynamic models against a loop over SciPy's solve_ivp, with its quickest method and tolerance that are as accurate."""

import numpy as np
from scipy.integrate import solve_ivp
from timing import PROBLEMS, Row, seconds, timed

import rfeasibility
from rfeasibility.models.dynamic.runner import ROUGH
from rfeasibility.study import Study

_PEER_POINTS = 24
_SAMPLES = 1 << 19  # the time for them includes reading the file, and fitting and checking the interpolant
_DESIGN_SPACE = 416  # at a level of 0.6


def _batch(point, method, rtol):
    tb, temperature = point
    k1, k2 = 0.0641 * np.exp(-2500.2 / temperature), 9938.1 * np.exp(-5000.1 / temperature)

    def rates(_, y):
        first, second = k1 * y[0] ** 2, k2 * y[1]
        return -2 * first, first - second, second

    a, b, c = solve_ivp(rates, (0, tb), (2000, 0, 0), method, rtol=rtol, atol=rtol).y[:, -1]
    return b, a, c


def _robertson(point, method, rtol):
    k1, tb = point

    def rates(_, y):
        first, second, third = k1 * y[0], 3e7 * y[1] ** 2, 1e4 * y[1] * y[2]
        return third - first, first - second - third, second

    def jacobian(_, y):
        return [[-k1, 1e4 * y[2], 1e4 * y[1]], [k1, -1e4 * y[2] - 6e7 * y[1], -1e4 * y[1]], [0, 6e7 * y[1], 0]]

    # The highest step stands for the peak, which spares the peer an event function.
    y = solve_ivp(rates, (0, tb), (1, 0, 0), method, rtol=rtol, atol=1e-6 * rtol, jac=jacobian).y
    return y[2, -1], y[0, -1], 1e6 * y[1].max()


def _load(stem):
    return rfeasibility.load(PROBLEMS / "dynamic" / f"{stem}.yaml")


def _runs_alone(stem, peer, methods, count):
    """Our time for a point, and the peer's time, method and error. Ours is for both of our runs."""
    runner = Study(_load(stem)).model.evaluator.runner
    points = runner.window.place(np.random.default_rng(0).random((2, count)))
    ours, found = timed(lambda: runner.outcomes(runner.arguments(points), ROUGH))
    some = points[:, :_PEER_POINTS].T

    def loop(method, rtol):
        return np.array([peer(point, method, rtol) for point in some]).T

    exact = loop("LSODA", 1e-12)

    def error(values):
        return (np.abs(values - exact).max(axis=1) / np.abs(exact).max(axis=1)).max()

    reached, trials = error(found.values[:, :_PEER_POINTS]), []
    for method in methods:
        rtol = next(rtol for rtol in 10 ** -np.arange(3, 11, 0.5) if error(loop(method, rtol)) <= reached)
        trials.append((timed(lambda method=method, rtol=rtol: loop(method, rtol))[0] / _PEER_POINTS, method))
    return ours / count, *min(trials), reached


def runs():
    peers = {}
    for title, stem, peer, methods, count, target in (
        ("Second-order batch", "second-order-batch", _batch, ("RK45", "DOP853", "LSODA"), 50_000, 200),
        ("Robertson", "robertson-stiff", _robertson, ("LSODA", "BDF", "Radau"), 10_000, 30),
    ):
        ours, peers[stem], method, error = _runs_alone(stem, peer, methods, count)
        theirs = f"{method} {seconds(peers[stem])}"
        yield Row(f"{title}, a point by runs alone, to {error:.0e}", f"{ours * 1e6:.3g} µs", theirs, peers[stem] / ours)
        ours, _ = timed(lambda stem=stem: rfeasibility.volume(_load(stem), method="sobol", samples=_SAMPLES))
        ours /= _SAMPLES
        yield Row(f"{title}, a point of a volume", f"{ours * 1e6:.3g} µs", theirs, peers[stem] / ours, target)
    ours, found = timed(
        lambda: rfeasibility.probability(_load("second-order-batch-uncertain"), level=0.6, rtol=0.01), 2
    )
    assert found.outcome == "done" and found.volume.lower <= _DESIGN_SPACE <= found.volume.upper
    loop = 5000 * peers["second-order-batch"]
    yield Row("The batch's 60% design space to 1%", seconds(ours), f"5,000 runs {seconds(loop)}", loop / ours, 1)
