"""How often each sampling method's 99% interval holds the exact value, over many seeds."""

import sys
from statistics import NormalDist

from timing import example

import rfeasibility
from rfeasibility.problem.problem_file import read_problem

NORMAL = "{bounds: [-9, 9], distribution: {type: normal, mean: 0, sd: 1}}"
RARE = read_problem(f"variables: {{a: {NORMAL}, b: {NORMAL}}}\nconstraints: [3*a + 4*b <= 30]".encode(), "rare")


def _volume(stem, **options):
    problem = example(stem)
    return lambda seed: rfeasibility.volume(problem, seed=seed, **options).volume


def _probability(stem, field, **options):
    problem = example(stem)
    return lambda seed: getattr(rfeasibility.probability(problem, seed=seed, **options), field)


CASES = (
    ("Monte Carlo, example 2, 4,096 samples", 1000, 200.357443, _volume("example2", method="mc", samples=4096)),
    ("Monte Carlo, example 2, to 1%", 1000, 200.357443, _volume("example2", method="mc", rtol=0.01)),
    ("Sobol, example 1 (one axis), 4,096 samples", 1000, 0.26706129, _volume("example1-heat", samples=4096)),
    ("Sobol, example 4, to 0.1%", 1000, 1.46847305, _volume("example4", method="sobol", rtol=1e-3)),
    ("Sobol, example 7, 65,536 samples", 1000, 24.7331486, _volume("example7", samples=65536)),
    ("Sobol, crescent, 16,384 samples (one hit)", 1000, 0.57162295, _volume("crescent", samples=16384)),
    ("Probability, polygon", 300, 0.962232, _probability("polygon", "probability")),
    ("Probability at a point", 1000, 0.9518256, _probability("uncertain", "probability", point=[0.5, 0.25])),
    (
        "Failure of 1e-9, by splitting",
        60,
        NormalDist().cdf(-6),
        lambda s: rfeasibility.probability(RARE, seed=s).failure,
    ),
    ("95% design space", 500, 0.399291, _probability("uncertain", "volume", level=0.95)),
)

if __name__ == "__main__":
    print("| Method and case | Intervals that cover |\n| --- | --- |")
    for title, seeds, exact, estimate in CASES:
        if all(word in title for word in sys.argv[1:]):
            covered = sum(found.lower <= exact <= found.upper for found in map(estimate, range(seeds)))
            print(f"| {title} | {covered} of {seeds} |", flush=True)
