"""The JSON Schema of the problem file."""

import json
from importlib.resources import files
from pathlib import Path

import pytest
import yaml
from jsonschema import Draft7Validator

from rfeasibility.base.errors import InputError
from rfeasibility.problem.problem_file import read_problem
from rfeasibility.problem.schema import problem_schema

ROOT = Path(__file__).parent.parent
EXAMPLES = [*sorted(ROOT.glob("problems/**/*.yaml")), files("rfeasibility.output") / "starter.yaml"]
VALIDATOR = Draft7Validator(problem_schema())
X = "variables: {x: [0, 1]}\n"


def test_the_published_schema_is_valid_and_current():
    Draft7Validator.check_schema(problem_schema())
    published = json.loads((ROOT / "docs/problem.schema.json").read_text())
    assert published == problem_schema(), "Run: python -m rfeasibility.problem.schema > docs/problem.schema.json"


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.name)
def test_examples_are_accepted(path):
    read_problem(path.read_bytes(), path.name)
    VALIDATOR.validate(yaml.safe_load(path.read_bytes()))


@pytest.mark.parametrize(
    "text",
    [
        "variables: {θ1: [1e-3, 2*pi], _a: {bounds: [0, 1], deviation: [0, 1], unit: 1}}",
        X + "controls: {z: free, w: [0, inf]}\nstates: {s: {unit: K}}\nequations: [s = x]",
        X + "definitions: {hot: x >= 1}\nconstraints: [hot, {low: x <= 2}]",
        "variables: {x: {min: 0, max: 1, unit: [K]}, y: {bounds: {lower: 0, upper: 1}}}",
        X + "controls: {z: [0, null], w: {max: 1}}",
        X + "parameters:\nexpect: []\nalpha: 1/2\nformat: 1",
    ],
)
def test_schema_and_reader_both_accept(text):
    read_problem(text.encode(), "test.yaml")
    VALIDATOR.validate(yaml.safe_load(text))


@pytest.mark.parametrize(
    "text",
    [
        "name: no variables",
        "variables: {x: [0,5, 1,5]}",
        "variables: {x: free}",
        "variables: {x: [0, null]}",
        "variables: {x: {min: 0}}",
        "variables: {x: {min: 0, upper: 1}}",
        "variables: {x: {bounds: [0, 1], max: 2}}",
        X + "controls: {z: {bounds: [0, 1], max: 2}}",
        "variables: {x: {bound: [0, 1]}}",
        "variables: {2x: [0, 1]}",
        "variables: {flow rate: [0, 1]}",
        "variables: {x: {bounds: [0, 1], deviation: -1}}",
        "variables: {x: {bounds: [0, 1], distribution: {type: normal, mean: 0}}}",
        "variables: {x: {bounds: [0, 1], distribution: {type: gauss, mean: 0, sd: 1}}}",
        X + "constraint: [x <= 1]",
        X + "constraints: x <= 1",
        X + "constraints:\n- - x <= 0",
        X + "equations: [x + 1]",
        X + "parameters: {a: [0, 1]}",
        X + "alpha: -1",
        X + "format: 2",
        X + "correlations: [[x, 0.4]]",
        X + "expect: [{run: volume}]",
        X + "expect: [{run: volume, gives: {volume: 1}, tol: 1}]",
    ],
)
def test_schema_and_reader_both_refuse(text):
    assert not VALIDATOR.is_valid(yaml.safe_load(text))
    with pytest.raises(InputError):
        read_problem(text.encode(), "test.yaml")
