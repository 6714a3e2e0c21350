"""Problems for tests."""

from pathlib import Path

import yaml

from rfeasibility import load
from rfeasibility.problem.problem_file import read_problem

ROOT = Path(__file__).parent.parent


def problem(variables, constraints, **sections):
    text = yaml.safe_dump({"variables": variables, "constraints": constraints, **sections}, sort_keys=False)
    return read_problem(text.encode(), "problem.yaml")


def example(stem):
    return load(next((ROOT / "problems").glob(f"*/{stem}*.yaml")))
