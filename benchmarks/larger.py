"""Global answers for larger problems, as whole commands: boxes against SCIP, wide indices, and costly regions."""

import json
import math
import os
import resource
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from timing import RFEAS, Row, path_of, seconds

HERE = Path(__file__).parent
ONE_CORE = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def _files(folder):
    return sorted((HERE / "problems" / folder).glob("*.yaml"))


def _process(*command, repeats=1):
    """The least processor time of a whole process, and what it printed."""
    times = []
    for _ in range(repeats):
        before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
        done = subprocess.run(list(map(str, command)), capture_output=True, text=True, env=ONE_CORE, check=False)
        assert done.returncode in (0, 1), done.stderr
        times.append(sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before)
    return min(times), done.stdout


def _answer(*args, repeats=1):
    time, text = _process(*RFEAS, *args, "--json", repeats=repeats)
    return time, json.loads(text)


def larger_boxes():
    ratios = []
    for path in _files("boxes") + _files("other-boxes"):
        ours, found = _answer("box", path, repeats=2)
        time, text = _process(sys.executable, HERE / "scip_box.py", path)
        ends, expected = [r[side] for r in found["box"].values() for side in ("min", "max")], json.loads(text)
        for end, value in zip(ends, expected, strict=True):
            slack = 1e-3 * (1 + abs(end["value"]))  # SCIP lets a constraint miss by 1e-6
            assert value is None or end["lower"] - slack <= value <= end["upper"] + slack, (path, end, value)
        is_open = any("accuracy" in note for note in found["notes"])
        ratios += [] if is_open else [time / ours]
        peer = f"SCIP {seconds(time)}{', unfinished' * (None in expected)}"
        yield Row(f"box, {path.stem}", seconds(ours) + ", open" * is_open, peer, 0 if is_open else time / ours, 0.5)
    yield Row("box, geometric mean of those that close", "", "SCIP", statistics.geometric_mean(ratios), 1.5)


def wide_indices():
    time = _answer("flex", path_of("ieee-14"), repeats=3)[0]
    for path in _files("wide"):
        ours, found = _answer("flex", path, repeats=2)
        index = found["index"]
        assert index["guarantee"] == "proven", path
        is_open = index["lower"] < index["upper"] * (1 - 1e-4)
        taken, ratio = seconds(ours) + ", open" * is_open, math.inf if is_open else ours / time
        yield Row(f"flex, {path.stem} (ours / peer)", taken, f"ieee-14 {seconds(time)}", ratio, 5, True)


def nearly_best():
    worked = map(path_of, ("batch-reactor", "example3", "example4", "example7", "hole", "linear-network"))
    public = (next(HERE.glob(f"problems/*/{stem}*")) for stem in ("pressure-vessel", "welded-beam"))
    for path in [*worked, *public, *_files("hard-shapes")]:
        time, found = _answer("box", path, "--inner")
        ratio = found["volume_upper"] / found["volume"]
        yield Row(f"box --inner, {path.stem} (bound / found)", seconds(time), "", ratio, 1.01, True)
        time, found = _answer("flex", path, "--center")
        ratio = found["index_upper"] / found["index"]["lower"]
        yield Row(f"flex --center, {path.stem} (bound / found)", seconds(time), "", ratio, 1.01, True)


def _fitted(folder):
    random = np.random.default_rng(0)
    x = random.uniform(-1, 1, (90, 8))
    y = 10 + x @ random.normal(size=8) + (x @ np.triu(0.3 * random.normal(size=(8, 8))) * x).sum(axis=1)
    table, path = Path(folder, "runs.csv"), Path(folder, "fit-of-8-inputs.yaml")
    runs = np.column_stack([x, y + 0.2 * random.normal(size=90)])
    np.savetxt(table, runs, "%.5g", ",", header="a,b,c,d,e,f,g,h,y", comments="")
    _process(*RFEAS, "fit", table, "--inputs", "a,b,c,d,e,f,g,h", "--spec", "y <= 12", "--confidence", 0.95, "-o", path)
    return path


def slow_cases():
    """No peer gives these answers, so each ratio says how wide the proof is left."""
    with tempfile.TemporaryDirectory() as folder:
        for path in [*_files("slow"), _fitted(folder)]:
            time, found = _answer("flex", path)
            index = found["index"]
            yield Row(f"flex, {path.stem} (upper / lower)", seconds(time), "", index["upper"] / index["lower"])
            time, found = _answer("box", path, "--inner")
            ratio = found["volume_upper"] / found["volume"]
            yield Row(f"box --inner, {path.stem} (bound / found)", seconds(time), "", ratio)
            time = _process(*RFEAS, "report", path, "-o", Path(folder, "report.html"))[0]
            yield Row(f"report, {path.stem}", seconds(time), "", math.nan)
