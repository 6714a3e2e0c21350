"""The 95% design space against a plain NumPy grid of points by draws."""

import numpy as np
from timing import Row, example, seconds, timed

import rfeasibility

EXACT = 0.399291  # from the normal CDF


def _grid(size, draws, seed):
    axis = (np.arange(size) + 0.5) * 2 / size - 1
    p = np.random.default_rng(seed).normal(1, 0.54772256, draws)
    inside = 0
    for d1 in axis:
        quality = p * d1**2 + axis[:, None]
        inside += (((quality >= 0.2) & (quality <= 0.75)).mean(axis=1) >= 0.95).sum()
    return 4 * inside / size**2


def _grid_result(size, draws, seed):
    """What `_grid` returns, found by sorting, so that choosing its size over many seeds is quick."""
    axis = (np.arange(size) + 0.5) * 2 / size - 1
    p = np.sort(np.random.default_rng(seed).normal(1, 0.54772256, draws))
    low, high = (np.searchsorted(p, (limit - axis[:, None]) / axis**2) for limit in (0.2, 0.75))
    return 4 * ((high - low) / draws >= 0.95).mean()


def design_space():
    """The peer gets the cheapest grid that is within 1% for 99 of 100 seeds, as our interval promises."""
    options = sorted(
        (size * size * draws, size, draws) for size in range(50, 301, 50) for draws in 1000 * 2 ** np.arange(9)
    )
    size, draws = next(
        (size, draws)
        for _, size, draws in options
        if sum(abs(_grid_result(size, draws, seed) / EXACT - 1) > 0.01 for seed in range(100)) <= 1
    )
    time, value = timed(lambda: _grid(size, draws, 0), 1)
    ours, found = timed(lambda: rfeasibility.probability(example("uncertain-model"), level=0.95, rtol=0.01).volume)
    assert found.lower <= EXACT <= found.upper and abs(value - _grid_result(size, draws, 0)) < 1e-9
    yield Row("95% design space to 1%", seconds(ours), f"{size}² by {draws} grid {seconds(time)}", time / ours, 10)
