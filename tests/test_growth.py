"""In more than four variables no global search mends an inner box, so its local growth must reach the optimum."""

import pytest
from building import problem

import rfeasibility

IDLE = {name: [0, 1] for name in "uvw"}
# The variables, the constraints, other sections, and the largest box's volume.
CASES = {
    # Some z serves if a + 2b <= 1.2 and 2a + b <= 1.3. Each alone has its best corner beyond the other.
    "a corner on a kink of the margin": (
        {"a": [0, 1], "b": [0, 1]},
        ["z^3 + z >= a + b", "z^3 + z <= 1.2 - b", "z^3 + z <= 1.3 - a"],
        {"controls": {"z": [-1, 1]}},
        1.4 / 3 * 1.1 / 3,
    ),
    # The sheet is thickest at its far end, a thousand widths from the near one.
    "a thin sheet": ({"a": [1, 100], "b": [1, 100]}, ["a <= 1.001*b", "b <= 1.001*a"], {}, (100 - 100 / 1.001) ** 2),
    # The box does best to stop at the left rim of the nearer hole.
    "two small holes": (
        {"a": [0, 1], "b": [0, 1]},
        ["(a - 0.8)^2 + (b - 0.5)^2 >= 1e-4", "(a - 0.9)^2 + (b - 0.45)^2 >= 1e-4"],
        {},
        0.79,
    ),
    # The square in the circle holds both holes. The best box stops short of the nearer, at a = 0.49.
    "holes in a disc": (
        {"a": [-1, 1], "b": [-1, 1]},
        ["a^2 + b^2 <= 1", "(a - 0.5)^2 + b^2 >= 1e-4", "(a - 0.6)^2 + (b - 0.1)^2 >= 1e-4"],
        {},
        max(2 * (0.49 + s / 1e4) * (1 - (s / 1e4) ** 2) ** 0.5 for s in range(4900, 10_000)),
    ),
    # The face passes under every trough, of which the one at 13/18 is the deepest.
    "troughs within a face": (
        {"a": [0, 1], "b": [0, 2]},
        ["b <= 1.5 - 0.1*sin(9*pi*a)^2 - 0.1*exp(-400*(a - 13/18)^2)"],
        {},
        1.3,
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_growth_reaches_the_best_box(case):
    variables, constraints, sections, volume = CASES[case]
    inner = rfeasibility.inner_box(problem(variables | IDLE, constraints, **sections))
    assert inner.guarantee == "proven" and 0.997 * volume <= inner.volume <= volume * (1 + 1e-7)
