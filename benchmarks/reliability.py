"""Rare failures against OpenTURNS: importance sampling at FORM's design point, to the accuracy that rfeas reached."""

import math
import re

import openturns as ot
import yaml
from timing import PROBLEMS, Row, seconds, timed

import rfeasibility

RARE = PROBLEMS.parent / "benchmarks/problems/rare"
_NORMAL_QUANTILE = 2.5758  # of a 99% interval
_BLOCK, _MOST_DRAWS = 10_000, 3_000_000
# The margins of those files whose constraints are not one comparison. Failure is where the margin is below 0.
_MARGINS = {
    "rp77": "if (x3 <= 5, x1 - x2 - x3, x3 - x2)",
    "rp110-rare": "min(if (x1 <= 5.5, 1.05 - 0.1*x1, 6 - x1), if (x2 <= 2, 2.3 - x2, 0.7 - 0.1*x2))",
}


def _margin(stem, problem):
    if stem in _MARGINS:
        return _MARGINS[stem]
    (constraint,) = problem.constraints.values()
    left, sense, right = re.split("([<>])=", constraint.text)
    return f"({left}) - ({right})" if sense == ">" else f"({right}) - ({left})"


def _openturns(problem, margin, rtol):
    """The ends of its 99% interval, or None if it finds no design point or no failure."""
    ot.RandomGenerator.SetSeed(0)
    laws = ot.JointDistribution([ot.Normal(*item.distribution.values) for item in problem.variables.values()])
    output = ot.CompositeRandomVector(ot.SymbolicFunction(list(problem.variables), [margin]), ot.RandomVector(laws))
    solver = ot.AbdoRackwitz()
    solver.setStartingPoint(laws.getMean())
    form = ot.FORM(solver, ot.ThresholdEvent(output, ot.Less(), 0.0))
    try:
        form.run()
    except (RuntimeError, TypeError):
        return None
    sampler = ot.PostAnalyticalImportanceSampling(form.getResult())
    sampler.setBlockSize(_BLOCK)
    sampler.setMaximumOuterSampling(_MOST_DRAWS // _BLOCK // max(len(problem.variables) // 30, 1))
    sampler.setMaximumCoefficientOfVariation(rtol / _NORMAL_QUANTILE)
    sampler.run()
    found = sampler.getResult()
    half = _NORMAL_QUANTILE * found.getStandardDeviation()
    return (found.getProbabilityEstimate() - half, found.getProbabilityEstimate() + half) if half > 0 else None


def rare_failures():
    """There is a target only where the peer's interval holds the exact value, and is as narrow as was asked."""
    ot.Log.Show(ot.Log.NONE)
    ot.TBB.Disable()
    for path in sorted(RARE.glob("*.yaml")):
        problem, exact = (
            rfeasibility.load(path),
            float(yaml.safe_load(path.read_text())["expect"][0]["gives"]["failure.lower"]),
        )
        ours, found = timed(lambda problem=problem: rfeasibility.probability(problem).failure, 2)
        assert found.lower <= exact * 1.0001 and exact * 0.9999 <= found.upper
        rtol = max((found.upper - found.lower) / 2 / exact, 0.0075)  # a proof is often narrower than was asked
        time, ends = timed(lambda p=problem, s=path.stem, rtol=rtol: _openturns(p, _margin(s, p), rtol), 1)
        work, peer = f"Failure to {rtol:.2%}, {path.stem}, {found.guarantee}", f"OpenTURNS {seconds(time)}"
        if ends is None:
            yield Row(work, seconds(ours), "OpenTURNS gives no estimate", math.nan)
        elif not ends[0] <= exact <= ends[1] or ends[1] - ends[0] > 2.2 * rtol * exact:
            reached = f"{ends[0] / exact:.2f} to {ends[1] / exact:.2f}"
            yield Row(work, seconds(ours), f"{peer}, gives {reached} of the true value", math.nan)
        else:
            yield Row(work, seconds(ours), peer, time / ours, 0.5)
