"""Problems for tests."""

from pathlib import Path

from rfeasibility import define, load

ROOT = Path(__file__).parent.parent


def problem(variables, constraints, **sections):
    return define(variables=variables, constraints=constraints, **sections)


def example(stem):
    return load(next((ROOT / "problems").glob(f"*/{stem}*.yaml")))
