"""Implicit models, as whole commands: a proven area against fsolve on a grid, and a long chain of reactors."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from commands import measured
from timing import RFEAS, Row, example, path_of, seconds, timed

_NODES = 200  # along each axis of the peer's grid


def _python(statement):
    return statement.text.replace("^", "**")


def _fsolve_script(problem):
    """What an engineer would write: plain Python residuals, with each solve started from the last good one."""

    def ends(quantities):
        return [(float(q.lower.data), float(q.upper.data)) for q in quantities.values()]

    def differences(statements, sign):
        sides = (_python(item).split(sign) for item in statements if sign in item.text)
        return [f"{left} - ({right})" for left, right in sides]

    states, axes = ", ".join(problem.states), ", ".join(problem.variables)
    opening = f"    {states}, = state.tolist()\n" + "".join(
        f"    {name} = {_python(item)}\n" for name, item in problem.definitions.items()
    )
    limits = " and ".join(f"({_python(item)})" for item in problem.constraints.values())
    return f"""
from math import *
import numpy as np
from scipy.optimize import fsolve
{"; ".join(f"{name} = {float(q.value.data)}" for name, q in problem.parameters.items())}
def residuals(state, {axes}):
{opening}    return [{", ".join(differences(problem.equations.values(), "="))}]
def passes(state, {axes}):
{opening}    return {limits}
lo, hi = np.array({ends(problem.states)}).T
(a, b), (c, d) = {ends(problem.variables)}
steps, hits, guess = ((np.arange({_NODES}) + 0.5) / {_NODES}).tolist(), 0, (lo + hi) / 2
for i, s in enumerate(steps):
    for t in steps[:: (-1) ** i]:
        point = a + (b - a) * s, c + (d - c) * t
        state, _, status, _ = fsolve(residuals, guess, point, full_output=True)
        if status == 1 and (lo <= state).all() and (state <= hi).all():
            guess, hits = state, hits + passes(state, *point)
print(hits * (b - a) * (d - c) / {_NODES}**2)
"""


def _output(command):
    return json.loads(subprocess.run(command, check=True, capture_output=True).stdout)


def implicit_areas():
    for stem in ("flash", "power-flow", "williams-otto"):
        command = [*RFEAS, "volume", path_of(stem), "--rtol", "1e-3", "--json"]
        ours, result = timed(lambda command=command: _output(command))
        script = _fsolve_script(example(stem))
        time, area = timed(lambda script=script: _output([sys.executable, "-c", script]))
        assert result["volume"]["guarantee"] == "proven", stem
        assert abs(area / result["volume"]["value"] - 1) < 0.01, (stem, area)
        yield Row(f"Proven area to 1e-3, {stem}", seconds(ours), f"fsolve grid {seconds(time)}", time / ours, 1)


def _chain(count):
    """A + B -> C + E and B + C -> D, in `count` equal tanks."""
    states, equations, feed = [], [], {"A": "1", "B": "1.5", "C": "0", "D": "0", "E": "0"}
    for i in range(1, count + 1):
        first, second = f"k1*A{i}*B{i}", f"k2*B{i}*C{i}"
        made = {"A": f"-{first}", "B": f"-{first} - {second}", "C": f"{first} - {second}", "D": second, "E": first}
        equations += [f"{name}{i} - {feed[name]} = tau/{count}*({rate})" for name, rate in made.items()]
        feed = {name: f"{name}{i}" for name in feed}
        states += feed.values()
    return json.dumps(
        {
            "variables": {"T": [320, 380], "tau": [1, 10]},
            "definitions": {"k1": "2e5*exp(-4500/T)", "k2": "4e6*exp(-6000/T)"},
            "states": {name: [0, 2] for name in states},
            "equations": equations,
            "constraints": [f"C{count} >= 0.5", f"D{count} <= 0.2"],
        }
    )


def reactor_chain():
    with tempfile.TemporaryDirectory() as folder:
        short, long = Path(folder, "short.yaml"), Path(folder, "long.yaml")
        short.write_text(_chain(4))
        long.write_text(_chain(40))
        for command, *options in (("check", "--point", "350,5"), ("volume", "--samples", 16384)):
            (small, tenth), (large, whole) = (measured(command, path, *options, most=500) for path in (short, long))
            yield Row(f"40 reactors, {command} (ours / peer)", whole, f"a tenth: {tenth}", large / small, 12, True)
