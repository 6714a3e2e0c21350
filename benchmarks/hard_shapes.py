"""Default runs on small regions and rare failures with known answers: how far an interval reaches from the truth.

`python benchmarks/hard_shapes.py WORD` runs any case of bodies.py or failures.py whose name holds the word.
"""

import sys
from pathlib import Path

import yaml
from bodies import BODIES
from failures import FAILURES
from timing import Row, seconds, timed

import rfeasibility

_USUAL = ("simplex 100", "tilted simplex 50", "shell 10", "exponential sum 100", "heavy sum 100")


def _row(name, problem, exact, field, target, **options):
    analysis = rfeasibility.volume if field == "volume" else rfeasibility.probability
    time, result = timed(lambda: analysis(problem, **options), 1)
    found = getattr(result, field)
    reach = max(found.upper / exact - 1, 1 - found.lower / exact)
    work = f"{field.capitalize()} of {name}, by {result.method} (error of the further end)"
    return Row(work, seconds(time), f"exact {exact:.3g}", reach, target, ceiling=True)


def _generated(name):
    make, size = (BODIES | FAILURES)[name]
    if name in FAILURES:
        return _row(name, *make(size), "failure", 0.02)
    return _row(name, *make(size), "volume", 0.15 if size <= 50 else 0.25)


def small_and_rare():
    for path in sorted((Path(__file__).parent / "problems/volumes").glob("*.yaml")):
        (entry,) = yaml.safe_load(path.read_text())["expect"]
        exact, method = float(entry["gives"]["volume.lower"]), "interval" if "interval" in entry["run"] else "auto"
        yield _row(path.stem, rfeasibility.load(path), exact, "volume", entry["rtol"], method=method)
    yield from map(_generated, _USUAL)


if __name__ == "__main__":
    for name in BODIES | FAILURES:
        if any(word in name for word in sys.argv[1:]):
            print(_generated(name), flush=True)
