"""What the benchmarks share. A comparison is a ratio of two times taken in the same run."""

import math
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

from rfeasibility import load
from rfeasibility.expressions import rewriting
from rfeasibility.solvers.sets import formula

PROBLEMS = Path(__file__).parent.parent / "problems"
RFEAS = [sys.executable, "-m", "rfeasibility"]


@dataclass
class Row:
    """`ratio` should be at least `target`, or at most it if `ceiling`."""

    work: str
    ours: str
    peer: str
    ratio: float
    target: float | None = None
    ceiling: bool = False

    @property
    def met(self):
        return self.target is None or (self.ratio <= self.target if self.ceiling else self.ratio >= self.target)

    def __str__(self):
        target = "" if self.target is None else f"{'at most' if self.ceiling else 'at least'} {self.target:g}"
        ratio = "" if math.isnan(self.ratio) else f"{self.ratio:.3g}"
        return f"| {self.work} | {self.ours} | {self.peer} | {ratio} | {target}{'' if self.met else ' MISSED'} |"


def path_of(stem):
    return next(PROBLEMS.glob(f"*/{stem}*.yaml"))


def example(stem):
    return load(path_of(stem))


def timed(work, repeats=3):
    """The shortest of several times, and the last result."""
    best = math.inf
    for _ in range(repeats):
        for cache in (formula._recent_linearisation, rewriting._gradients):  # a repeat must not start ahead
            cache.cache_clear()
        start = time.perf_counter()
        result = work()
        best = min(best, time.perf_counter() - start)
    return best, result


def seconds(value):
    return f"{value * 1000:.3g} ms" if value < 0.9995 else f"{value:.3g} s"


def run(command):
    done = subprocess.run(list(map(str, command)), stdout=subprocess.DEVNULL, check=False)
    assert done.returncode in (0, 1), command


def peer_formulas(problem):
    """Each constraint's g as Python text, from the file's own words, with the parameters filled in."""
    import sympy

    values = {name: sympy.Rational(item.value.data) for name, item in problem.parameters.items()}
    sides = (item.text.replace("^", "**").split("<=") for item in problem.constraints.values())
    return [sympy.sympify(f"{left} - ({right})", values) for left, right in sides]
