"""How often each sampling method's 99% interval holds the exact value, over many seeds. Words select cases."""

import math
import os
import sys
import time

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command does

import bodies
import failures
import numpy as np
from timing import example

import rfeasibility
from rfeasibility.solvers.budget import budget_of
from rfeasibility.solvers.sampling.annealing import Annealer
from rfeasibility.solvers.sampling.events import UNIFORM, Event, Metered
from rfeasibility.solvers.sampling.importance import Witnesses
from rfeasibility.solvers.sampling.mixture import LoneMap
from rfeasibility.solvers.sampling.transport import Copula

LEAST_COVERAGE = 0.98  # of all the intervals together


def _figure(analysis, problem, field, method, **options):
    def estimate(seed):
        result = analysis(problem, seed=seed, **options)
        assert result.method == method, result.method
        return getattr(result, field)

    return estimate


def _example(stem, method="sobol", **options):
    problem = example(stem)
    return lambda seed: rfeasibility.volume(problem, method=method, seed=seed, **options).volume


def _body(make, size, method="importance", rtol=0.05):
    problem, exact = make(size)
    return exact, _figure(rfeasibility.volume, problem, "volume", method, rtol=rtol)


def _failure(make, size, method="importance", rtol=0.05):
    problem, exact = make(size)
    return exact, _figure(rfeasibility.probability, problem, "failure", method, rtol=rtol, failure_rtol=rtol)


def _annealed(seed):
    """A map that is too narrow stands in for a hard shape, which would take ten seconds a run."""
    verdict = Metered(lambda x: np.where(((x - 0.5) ** 2).sum(axis=0) <= 0.01, -1, 1), 10)
    narrow = LoneMap(UNIFORM, Copula(np.arange(12), np.full((12, 1), 0.5), 0.014 * np.eye(12)))
    exact, random = math.log(bodies.ball_volume(12, 0.1)), np.random.default_rng(seed)
    return Annealer(Event(UNIFORM, 12, verdict, []), narrow, exact, Witnesses(0), random).refine(0.2, budget_of(0.4))


def cases():
    yield "Monte Carlo, example 2, 4,096 samples", 1000, 200.357443, _example("example2", "mc", samples=4096)
    yield "Monte Carlo, example 2, to 1%", 1000, 200.357443, _example("example2", "mc", rtol=0.01)
    yield "Sobol, example 1 (one axis), 4,096 samples", 500, 0.26706129, _example("example1-heat", samples=4096)
    yield "Sobol, example 4, to 0.1%", 200, 1.46847305, _example("example4", rtol=1e-3)
    yield "Sobol, example 7, 65,536 samples", 500, 24.7331486, _example("example7", samples=65536)
    yield "Sobol, crescent, 16,384 samples (one hit)", 500, 0.57162295, _example("crescent", samples=16384)
    yield "Sobol in a tilted frame, 6-D ellipsoid", 20, *_body(bodies.tilted_ellipsoid, 6, "sobol", 0.02)
    yield "Sobol in a paving's cells, 3-D shell", 15, *_body(bodies.shell, 3, "sobol", 0.1)
    yield "Sobol, a common failure, 5 quantities", 200, *_failure(failures.common, 5, "sobol", 0.01)
    yield "Importance, 20-D simplex", 20, *_body(bodies.simplex, 20)
    yield "Importance, 20-D bent ball", 15, *_body(bodies.bent_ball, 20)
    yield "Importance, three 15-D balls", 15, *_body(bodies.three_balls, 15)
    yield "Importance, two 12-D parts from one smooth constraint", 20, *_body(bodies.two_wells, 12)
    yield "Importance, a thin hollow 5-D torus", 15, *_body(bodies.hollow_torus, 5)
    yield "Importance, failure beyond a plane, 30 quantities", 100, *_failure(failures.plane, 30)
    yield "Importance, 8 ways to fail in different units", 100, *_failure(failures.many_planes, 8)
    yield "Importance, failure in every direction, 10 quantities", 50, *_failure(failures.sphere, 10)
    yield "Importance, a second way behind a misleading slope", 50, *_failure(failures.misleading_slope, 4)
    yield "Importance, a narrow band beside a plane", 50, *_failure(failures.resonance, 6)
    yield "Importance, any of 20 lognormal loads", 30, *_failure(failures.heavy_sum, 20)
    yield "Importance, any three of ten units, to 1%", 5, *_failure(failures.any_three, 10, rtol=None)
    yield "Annealing, 12-D ball", 100, 1.0, _annealed
    level = _figure(rfeasibility.probability, example("uncertain"), "volume", "sobol", level=0.95)
    yield "95% design space", 200, 0.399291, level


if __name__ == "__main__":
    print("| Method and case | Intervals that cover |\n| --- | --- |")
    covered = total = 0
    for title, seeds, exact, estimate in cases():
        if all(word in title for word in sys.argv[1:]):
            start = time.process_time()
            count = sum(found.lower <= exact <= found.upper for found in map(estimate, range(seeds)))
            print(f"| {title} | {count} of {seeds} |", flush=True)
            print(f"{time.process_time() - start:.0f} s", file=sys.stderr)
            covered, total = covered + count, total + seeds
    print(f"| All | {covered} of {total} |")
    sys.exit(int(covered < LEAST_COVERAGE * total))
