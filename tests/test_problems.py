"""Every reference value in problems/, all computed without rfeas."""

import pytest
from building import ROOT

import rfeasibility
from rfeasibility.cli.analyses import run_analysis

FILES = sorted((ROOT / "problems").glob("*/*.yaml"))


def test_expectations_hold():
    result = rfeasibility.verify([ROOT / "problems"])
    assert [entry for entry in result.results if entry.status != "passed"] == []
    assert result.passed == sum(len(rfeasibility.load(path).expect) for path in FILES)


# The balances are slow, and their references have few digits. Their own entries ask for a proof. A run allows none.
ACCURATE = [
    (problem, entry)
    for problem in (rfeasibility.load(path) for path in FILES if path.parent.name not in ("balances", "dynamic"))
    for entry in problem.expect
    if entry.run.startswith("volume") and "--rtol" in entry.run and float(entry.run.split()[-1]) <= 1e-3
]


@pytest.mark.parametrize(("problem", "entry"), ACCURATE)
def test_accurate_volumes_are_proven(problem, entry):
    volume, exact = run_analysis(problem, entry.run.split()).volume, float(entry.gives["volume"])
    assert volume.guarantee == "proven"
    assert volume.lower <= exact * (1 + 1e-8) and exact * (1 - 1e-8) <= volume.upper
    assert volume.upper - volume.lower <= 2 * float(entry.run.split()[-1]) * volume.value
