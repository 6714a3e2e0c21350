"""`learn` against as many space-filling runs, fitted in the same way.

Each cell is a mean over the seeds. The figure that is held to the target is the worst seed's.
"""

import tempfile
from pathlib import Path

import numpy as np
from scipy.stats import qmc
from timing import Row

import rfeasibility

SEEDS = {2: range(3), 4: range(1), 6: range(1)}  # by dimension


def _exchanger(flow, load):
    return [
        load * (1 / flow - 0.5) + 10 / flow - 25,
        (10 + load) / flow - 190,
        (250 + load) / flow - 270,
        260 - (250 + load) / flow,
    ]


def _convex(a, b):
    return [b + a**2 - a - 40, a**2 + a - b - 2, b - 4 * a - 30]


def _nonconvex(a, b):
    return [b - 2 * a - 15, a**2 / 2 + 4 * a - 5 - b, b * (6 + a) - 80, 10 - (a - 4) ** 2 / 5 - 2 * b**2]


def _camel(a, b):
    return [4 * a**2 - 2.1 * a**4 + a**6 / 3 + a * b - 4 * b**2 + 4 * b**4, 2 * a - b - 3, b - 0.8 * a - 1.8]


def _branin(a, b):
    return [(b - 5.1 * a**2 / (4 * np.pi**2) + 5 * a / np.pi - 6) ** 2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 5]


def _peaks(a, b):
    peaks = ((0.2, 0.25, 0.02), (0.75, 0.3, 0.03), (0.5, 0.8, 0.015))
    return [0.5 - sum(np.exp(-((a - x) ** 2 + (b - y) ** 2) / width) for x, y, width in peaks)]


def _runaway(a, b):
    return [np.exp(12 * a + 6 * b**2) - 300]


def _jump(a, b):
    return [a + b - 1 + 2 * (a**2 + b > 0.8)]


def _bent_ball(*x):
    return [sum(np.sinh(value + 0.3 * np.sin(2 * x[i - 1])) ** 2 for i, value in enumerate(x)) - 0.3 * len(x)]


# The name, the constraints as g <= 0, the window, the runs, and the share of the region that may be misjudged.
CASES = (
    ("the paper's example 1", _exchanger, [(1, 1.8), (0, 300)], 60, 0.01),
    ("the paper's example 2", _convex, [(-10, 10), (-10, 50)], 60, 0.01),
    ("the paper's example 3", _nonconvex, [(-10, 10), (-15, 15)], 60, 0.01),
    ("the paper's example 4", _camel, [(-2, 2), (-1, 1)], 60, 0.01),
    ("Branin's three basins", _branin, [(-5, 10), (0, 15)], 60, 0.01),
    ("three narrow peaks", _peaks, [(0, 1), (0, 1)], 60, 0.01),
    ("a runaway", _runaway, [(0, 1), (0, 1)], 60, 0.01),
    ("a jump at the boundary", _jump, [(0, 1), (0, 1)], 60, None),
    ("a bent ball", _bent_ball, [(-1, 1)] * 2, 60, 0.01),
    ("a bent ball", _bent_ball, [(-1, 1)] * 4, 120, None),
    ("a bent ball", _bent_ball, [(-1, 1)] * 6, 180, None),
)


def _sobol(window, count, seed):
    return qmc.scale(qmc.Sobol(len(window), seed=seed).random_base2(count.bit_length())[:count], *np.transpose(window))


def _misjudged(function, window, runs, seed, is_adaptive):
    """Over the region's size, by the problem file's own verdicts. Space-filling runs are handed over as a full log."""
    inputs = {f"x{i}": ends for i, ends in enumerate(window)}
    points = _sobol(window, 32_768, 99)
    values = function(*points.T)
    names, truth = [f"g{i}" for i in range(len(values))], np.max(values, axis=0) <= 0
    with tempfile.TemporaryDirectory() as folder:
        log, output = Path(folder, "runs.csv"), Path(folder, "learnt.yaml")
        if not is_adaptive:
            design = _sobol(window, runs, seed)
            table = np.column_stack([design, *function(*design.T)])
            np.savetxt(log, table, delimiter=",", header=",".join([*inputs, *names]), comments="")
        specs = [f"{name} <= 0" for name in names]
        rfeasibility.learn(
            lambda point: function(*point.values()),
            inputs=inputs,
            specs=specs,
            runs=runs,
            log=log,
            output=output,
            seed=seed,
        )
        called = [point.feasible is True for point in rfeasibility.check(rfeasibility.load(output), points).points]
    return (called != truth).sum() / truth.sum()


def learning():
    for name, function, window, runs, target in CASES:
        seeds = SEEDS[len(window)]
        ours, filled = ([_misjudged(function, window, runs, seed, way) for seed in seeds] for way in (True, False))
        yield Row(
            f"Share misjudged after {runs} runs: {name}, {len(window)}-D",
            f"{np.mean(ours):.2%}",
            f"Sobol runs {np.mean(filled):.2%}",
            max(ours),
            target,
            ceiling=True,
        )
