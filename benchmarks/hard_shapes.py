"""Default runs on small regions and rare failures with known answers: how far an interval reaches from the truth.

`python benchmarks/hard_shapes.py WORD` runs any case of bodies.py or failures.py whose name holds the word.
"""

import sys

from bodies import BODIES
from failures import FAILURES
from timing import Row, seconds, timed

import rfeasibility

_USUAL = (
    "ball 100",
    "simplex 100",
    "tilted simplex 50",
    "birkhoff 25",
    "two wells 12",
    "shell 10",
    "both sides 100",
    "exponential sum 100",
    "heavy sum 100",
)


def _row(name):
    make, size = (BODIES | FAILURES)[name]
    problem, exact = make(size)
    analysis, field = (rfeasibility.volume, "volume") if name in BODIES else (rfeasibility.probability, "failure")
    time, result = timed(lambda: analysis(problem), 1)
    found = getattr(result, field)
    target = 0.025 if name in FAILURES else 0.15 if size <= 50 else 0.25
    reach = max(found.upper / exact - 1, 1 - found.lower / exact)
    work = f"{field.capitalize()} of {name}, by {result.method} (furthest end's relative error)"
    return Row(work, seconds(time), f"exact {exact:.3g}", reach, target, ceiling=True)


def small_and_rare():
    return map(_row, _USUAL)


if __name__ == "__main__":
    for name in BODIES | FAILURES:
        if any(word in name for word in sys.argv[1:]):
            print(_row(name), flush=True)
