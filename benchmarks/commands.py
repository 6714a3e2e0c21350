"""Whole commands: start-up, designs, libraries, and growth at ten times the size."""

import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from timing import PROBLEMS, RFEAS, Row, path_of, run, seconds, timed

# A fresh parent, so that the peak is the command's own and not one inherited from this process.
_PEAK = (
    "import resource, subprocess, sys; code = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL).returncode;"
    "assert code in (0, 1); print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
)


def start_up():
    ours = timed(lambda: run([*RFEAS, "check", path_of("example2"), "--point", "2.5,20"]), 9)[0]
    time = timed(lambda: run([sys.executable, "-c", "import sympy, numpy"]), 9)[0]
    yield Row(
        "check --point (ours / peer)", seconds(ours), f"import sympy, numpy {seconds(time)}", ours / time, 1.5, True
    )


def designs():
    for path in sorted((PROBLEMS / "design").glob("*.yaml")):
        ours, time = (timed(partial(run, [*RFEAS, command, path]))[0] for command in ("design", "flex"))
        yield Row(f"design, {path.stem} (ours / peer)", seconds(ours), f"flex {seconds(time)}", ours / time, 10, True)


def library():
    with tempfile.TemporaryDirectory() as folder:
        for i in range(200):
            Path(folder, f"disc{i}.yaml").write_text(
                f"variables: {{x: [-2, 2], y: [-2, 2]}}\nconstraints: [x^2 + y^2 <= {1 + i / 100}]\n"
                f"expect: [{{run: volume, gives: {{volume: {np.pi * (1 + i / 100)}}}}}]\n"
            )
        ours = timed(lambda: subprocess.run([*RFEAS, "verify", folder], check=True, capture_output=True))[0]
        loop = 'for file in "$0"/*.yaml; do "$@" volume "$file"; done'
        time = timed(lambda: run(["sh", "-c", loop, folder, *RFEAS]), 1)[0]
    yield Row("verify, 200 problems", seconds(ours), f"shell loop {seconds(time)}", time / ours, 10)


def measured(*args, most=1000):
    command = [sys.executable, "-c", _PEAK, *RFEAS, *map(str, args)]
    time, done = timed(lambda: subprocess.run(command, check=True, capture_output=True), 1)
    megabytes = int(done.stdout) / (1e6 if sys.platform == "darwin" else 1e3)
    assert megabytes < most, args
    return time, f"{seconds(time)}, {megabytes:.0f} MB"


def _table(path, header, values):
    np.savetxt(path, values, "%.8g", ",", header=header, comments="")
    return path


def growth():
    random = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def polygon(count):
            angles = np.linspace(0, 2 * np.pi, count, endpoint=False)
            rows = "".join(f"  - ({np.cos(a):.9f})*x + ({np.sin(a):.9f})*y <= 1\n" for a in angles)
            (folder / "polygon.yaml").write_text("variables: {x: [-2, 2], y: [-2, 2]}\nconstraints:\n" + rows)
            return folder / "polygon.yaml"

        def runs(count):
            x = random.random((count, 8))
            table = _table(folder / "runs.csv", "a,b,c,d,e,f,g,h,y", np.column_stack([x, (x**2).sum(axis=1)]))
            return ["fit", table, "--inputs", "a,b,c,d,e,f,g,h", "--spec", "y <= 3", "-o", folder / "fitted.yaml"]

        def points(count):
            table = _table(folder / "points.csv", "theta1,theta2", random.random((count, 2)))
            return ["check", path_of("example4"), "--points", table, "-o", folder / "out.csv"]

        for work, size, command in (
            ("samples", 10**7, lambda n: ["volume", path_of("example4"), "--method", "sobol", "--samples", n]),
            ("points", 10**5, points),
            ("constraints, volume", 200, lambda n: ["volume", polygon(n)]),
            ("constraints, box", 200, lambda n: ["box", polygon(n)]),
            ("constraints, simplify", 200, lambda n: ["simplify", polygon(n)]),
            ("rows, fit of 8 inputs", 10**4, runs),
        ):
            (small, small_text), (large, large_text) = (measured(*command(n)) for n in (size, 10 * size))
            yield Row(
                f"{10 * size:,} {work} (ours / peer)", large_text, f"a tenth: {small_text}", large / small, 12, True
            )
