import codecs
import json
import math
from fractions import Fraction

import pytest
import yaml
from commands import SQUARE, assert_refused
from hypothesis import given
from hypothesis import strategies as st

from rfeasibility import InputError, check
from rfeasibility.problem.problem_file import read_problem

CLEAN = "name: Café\nvariables:\n  µ: {bounds: [0, 2], unit: °C}\nconstraints:\n  c: µ² <= 1\n"


@pytest.mark.parametrize(
    ("text", "value"),
    [("1e-3", 0.001), ("1.0e3", 1000), ("-.5", -0.5), ("010", 10), ('"5"', 5), ("2*pi", math.tau), ("1/3", 1 / 3)],
)
def test_number(rfeas, write, text, value):
    file = write(f"parameters: {{a: {text}}}\nvariables: {{x: [{text}, 2000]}}\nconstraints: [x >= a]\n")
    assert rfeas("psi", file, "--point", "0", "--json").json["points"][0]["psi"] == pytest.approx(value, rel=1e-15)
    assert rfeas("psi", file, "--grid", 2, "--json").json["points"][0]["point"]["x"] == pytest.approx(value, rel=1e-15)


def test_words_that_yaml_calls_booleans_are_names(rfeas, write):
    file = write("variables:\n  NO: [0, 1]\n  OFF: [0, 1]\nconstraints: [NO <= OFF]\n")
    assert rfeas("check", file, "--json").json["variables"] == ["NO", "OFF"]


@pytest.mark.parametrize(
    ("rest", "line", "phrase"),
    [
        ("constraints:\n  c: x <= 1\n  c: y <= 1", 6, "twice"),
        ("constraints:\n  - c: x <= 1\n  - c: y <= 1", 6, "twice"),
        ("controls:\n  x: free", 5, "both 'variables' (line 2) and 'controls'"),
        ("constraint:\n  c: x <= 1", 4, "Did you mean 'constraints'?"),
        ("constraints:\n  c: - x + 1 <= 0", 5, "quotes"),
        ("constraints:\n  c:\n    - x + 1 <= 0", 6, "quotes"),
        ("constraints:\n  c: |x| <= 1", 5, "abs"),
        ("constraints:\n  c: ! x > 1", 5, "'not'"),
        ("constraints:\n  c: !x > 1", 5, "'not'"),
        ("constraints:\n  - - x <= 0", 5, "quotes"),
        ("constraints:\n  - x <= 1 + y\n    - y <= 0", 6, "indented too far"),
        ("constraints:\n  - x <= 1 + y\n    -y <= 0", 6, "indented too far"),
        ("constraints:\n  - 0 <= x + y\n    - y <= 1", 6, "indented too far"),
        ("constraints:\n  - x <= 1\n  -y <= 0", 6, "space after the dash"),
        ("constraints:\n  -x <= 1", 5, "a dash and a space"),
        ("constraints: [x <= 0,5]", 4, "0.5"),
        ("constraints: [max(x, y) <= 1]", 4, "quotes"),
        ("parameters: {a: 0,5}", 4, "0.5"),
        ("parameters:\n  a: 0,5", 5, "0.5"),
        ("  z: [0,5, 1,5]", 4, "point for decimals"),
        ("  z: [2, 1]", 4, "reversed"),
        ("  z: [0, inf]", 4, "infinite"),
        ("  z: [0, null]", 4, "no upper bound"),
        ("  z: {max: 1}", 4, "no lower bound"),
        ("  z: {bounds: [0, 1], max: 2}", 4, "two ways"),
        ("  z: {bounds: [0, 1], distribution: {type: lognormal, mean: 1, sd: 1}}", 4, "logarithm"),
        ('  z: {bounds: [0, 1], latex: "\\mu"}', 4, "single quotes"),
        ("constraints:\n\tc: x <= 1", 5, "not tabs"),
        ("```", 4, "Remove the ```"),
        ("definitions:\n  a: a + 1", 5, "cycle"),
        ("format: 2\nnovelty: 1", 4, "needs a newer rfeas"),
    ],
)
def test_refusal(rfeas, write, rest, line, phrase):
    assert_refused(rfeas, write(f"{SQUARE}{rest}\n"), line, phrase)


@pytest.mark.parametrize("text", ['"- x + 1 <= 0"', "-x + 1 <= 0", "1\n    - x <= 0", ">\n    - x\n    + 1 <= 0"])
def test_a_leading_minus_is_kept(rfeas, write, text):
    file = write(f"{SQUARE}constraints:\n  c: {text}\n")
    assert rfeas("psi", file, "--json").json["expression"] == "1 - x"


def test_an_item_may_wrap_before_a_minus(rfeas, write):
    file = write(f"{SQUARE}constraints:\n  - x <= 1\n    - y and\n    -x <= 0\n")
    assert rfeas("psi", file).out.startswith("c1_1 = 1 - y - x\nc1_2 = x\npsi = -min(c1_1, c1_2)\n")


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode(),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace(" ", "\xa0").encode(),
    ],
    ids=["clean", "bom", "utf-16", "utf-16-unmarked", "utf-16-be", "cp1252", "crlf", "non-breaking"],
)
def test_encoding(rfeas, tmp_path, content):
    (tmp_path / "p.yaml").write_bytes(content)
    assert rfeas("check", "p.yaml", "--json").json["problem"]["name"] == "Café"
    assert rfeas("check", "p.yaml", "--point", "0.5").out.startswith("Feasible at µ = 0.5 °C")
    assert rfeas("psi", "p.yaml", "--json").json["expression"] == "µ^2 - 1"


def test_anchors_aliases_and_merge_keys(rfeas, write):
    file = write("""
        variables:
          a: &first {bounds: &range [0, 2], unit: K}
          b: *range
          c: {<<: *first, bounds: [0, 3]}
        constraints: [a <= 5]
    """)
    assert rfeas("volume", file, "--json").json["volume"]["value"] == pytest.approx(12)
    assert "c = 1 K" in rfeas("check", file, "--point", "1,1,1").out


@pytest.mark.parametrize("name", ["missing.yaml", "."])
def test_a_file_that_cannot_be_read(rfeas, name):
    ran = rfeas("check", name)
    assert ran.code == 2
    assert ran.err.startswith(f"Error: {name}: cannot read the file")


@given(
    st.dictionaries(st.from_regex(r"[a-dA-D_][a-d0-9]{0,2}[0-9]", fullmatch=True), st.integers(0, 999), min_size=1),
    st.sampled_from([True, False, None]),
    st.sampled_from([None, '"', "'"]),
    st.integers(10, 80),
)
def test_every_layout_of_valid_yaml_reads_alike(numbers, flow, quotes, width):
    content = {
        "parameters": numbers,
        "variables": {"x1": [0, 1]},
        "definitions": {f"twice{name}": 2 * value for name, value in numbers.items()},
        "constraints": {str(i): f"-1e9 <= x1 + twice{name} - {name} <= 1" for i, name in enumerate(numbers)},
    }
    text = yaml.safe_dump(content, default_flow_style=flow, default_style=quotes, width=width, sort_keys=False)
    found = check(read_problem((text if quotes else text.replace("'", "")).encode(), "p.yaml"), [[1]])
    assert list(found.points[0].constraints.values()) == list(numbers.values())


@pytest.mark.parametrize(
    ("law", "mean"),
    [
        ("normal, mean: 3, sd: 1", 3),
        ("lognormal, mu: 1, sigma: 2", math.exp(3)),
        ("uniform, lower: 1, upper: 4", 2.5),
        ("triangular, lower: 0, mode: 1, upper: 5", 2),
    ],
)
def test_a_random_parameter_defaults_to_its_mean(rfeas, write, law, mean):
    file = write(f"{SQUARE}parameters:\n  k: {{distribution: {{type: {law}}}}}\nstates: []\nconstraints: [k <= x]\n")
    assert rfeas("check", file, "--point", "0,0", "--seed", 1, "--json").json["points"][0]["psi"] == pytest.approx(mean)


def test_the_micro_sign_may_stand_for_mu(rfeas, write):
    file = write("variables: {\u03bc: [0, 2]}\nconstraints: [\u00b5 <= 1]\n")
    assert rfeas("volume", file, "--json").json["volume"]["value"] == pytest.approx(1)


@pytest.mark.parametrize("indent", [None, "\t"])
def test_json_with_an_emoji(indent):
    text = json.dumps({"name": "trial 🧪", "source": "\\ud83e", "variables": {"x": [0, 1]}}, indent=indent)
    loaded = read_problem(text.encode(), "p.json")
    assert (loaded.name, loaded.source) == ("trial 🧪", "\\ud83e")


def test_text_that_only_looks_like_markup_is_kept():
    text = f"{SQUARE}name: '\\ud83e\\uddea'\ndescription: |\n  unit: -\n  unit: %\n"
    loaded = read_problem(text.encode(), "p.yaml")
    assert (loaded.name, loaded.description) == ("\\ud83e\\uddea", "unit: -\nunit: %")


@pytest.mark.parametrize("style", [None, '"'])
def test_a_dump_of_tuples_and_none(style):
    content = {"variables": {"x": (0, 2)}, "controls": {"z": (1, None)}, "constraints": ("x + z <= 2",), "source": None}
    loaded = read_problem(yaml.dump(content, default_style=style).encode(), "p.yaml")
    assert [point.feasible for point in check(loaded, [[0.9], [1.1]]).points] == [True, False]


def test_a_dump_of_an_object_is_refused():
    with pytest.raises(InputError, match=r"not plain data.*float\(\)"):
        read_problem(yaml.dump({"variables": {"x": [0, Fraction(1, 2)]}}).encode(), "p.yaml")


@pytest.mark.parametrize(("written", "unit"), [("-", "-"), ("%", "%"), ("% w/w", "% w/w"), ("[-]", "-"), ("[K]", "K")])
@pytest.mark.parametrize(
    "layout", ["{{bounds: [0, 1], unit: {}}}", "{{unit: {}, bounds: [0, 1]}}", "\n    unit: {} # a\n    bounds: [0, 1]"]
)
def test_a_unit_that_yaml_takes_for_markup(layout, written, unit):
    assert read_problem(f"variables:\n  x: {layout.format(written)}".encode(), "p.yaml").variables["x"].unit == unit


@pytest.mark.parametrize("bounds", ["{min: 1, max: 4}", "{upper: 4, lower: 1}", "{bounds: {min: 1, max: 4}, unit: K}"])
def test_bounds_by_name(rfeas, write, bounds):
    file = write(f"variables:\n  x: {bounds}\nconstraints: [x <= 3]\n")
    assert rfeas("volume", file, "--json").json["volume"]["value"] == pytest.approx(2)


@pytest.mark.parametrize("bounds", ["[0, null]", "[0, ~]", "[0, None]", "{min: 0}", "{min: 0, max: null}"])
def test_a_control_with_one_limit(bounds):
    text = f"variables: {{x: [-999, 999]}}\ncontrols:\n  z: {bounds}\nconstraints: [x - 1 <= z <= x + 1]"
    assert [p.feasible for p in check(read_problem(text.encode(), "p.yaml"), [[900], [-2]]).points] == [True, False]
