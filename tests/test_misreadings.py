"""Text that parses, but to something else than was meant: refused, or read with a note."""

import json
import math

import pytest
import yaml
from building import problem
from commands import COMMANDS, SQUARE, assert_refused, line

import rfeasibility as api
from rfeasibility.problem.problem_file import read_problem

XYZ = {"x": [-9, 9], "y": [-9, 9], "z": [-9, 9]}


def read(rest):
    return read_problem(f"{SQUARE}{rest}\n".encode(), "p.yaml")


def psi(loaded, *point):
    return api.check(loaded, [point]).points[0].psi


@pytest.mark.parametrize(
    ("text", "spelling"),
    [
        ("1.2 × 10−3*x", "'1.2e-3'"),
        ("1.2×10-3*x", "'1.2e-3'"),
        ("1.2*10–12*x", "'1.2e-12'"),
        ("5·10− 4*x", "'5e-4'"),
        ("5 × 10+4*x", "'5e+4'"),
        ("x × 10−3", "'1e-3'"),
        ("x - 10−6", "'1e-6'"),
        ("1.013 × 105*x", "'1.013e5'"),
        ("0·5*x", "'0.5'"),
        ("0·5·x", "'0.5'"),
        ("x^0·5", "'0.5'"),
        ("8⋅314*x", "'8.314'"),
        ("1·05^x", "'1.05'"),
        ("1·2 × 10^3*x", "'1.2'"),
    ],
)
def test_a_misprinted_number_is_refused(text, spelling):
    with pytest.raises(api.InputError, match=r"p\.yaml:5:") as refusal:
        read(f"constraints:\n  c: {text} <= 1")
    assert spelling in refusal.value.fix


@pytest.mark.parametrize("rest", ["parameters:\n  k: 1.2 × 10−3", "controls:\n  z: [0, 0·5]"])
def test_a_misprinted_constant_is_refused(rfeas, write, rest):
    assert_refused(rfeas, write(f"{SQUARE}{rest}\n"), 5, "Write")


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("2·x", 6),
        ("2·3·x", 18),
        ("2·3.5", 7),
        ("1.5·2", 3),
        ("2·10^3", 2000),
        ("1·10⁻³", 0.001),
        ("1.2 × 10^−3", 0.0012),
        ("1e-3·2", 0.002),
        ("3·2^x", 24),
        ("10 − 3*x", 1),
        ("10-3*x", 1),
        ("x*10-3", 27),
        ("2*10 - 3", 17),
        ("110−3", 107),
        ("2 × 100", 200),
        ("2 × 1024", 2048),
        ("x^2 - x^2 + log(x) + exp(-x^2)", math.log(3) + math.exp(-9)),
        (
            "LN(x) + LOG10(x) - x^2 + EXP(-x^3) + EXP(-(x^2))",
            math.log(3) + math.log10(3) - 9 + math.exp(-27) + math.exp(-9),
        ),
    ],
)
def test_plain_arithmetic_is_read_without_a_note(text, value):
    loaded = problem({"x": [0, 9]}, [f"{text} <= 0"])
    assert (psi(loaded, 3), loaded.notes) == (pytest.approx(value), ())


@pytest.mark.parametrize(
    ("text", "value", "phrase"),
    [
        ("LOG(x)", math.log(3), "base 10"),
        ("EXP(-x^2)", math.exp(-9), "(-x)^2"),
        ("-(x - 1)^2 + SQRT(4)", -2, "(-x)^2"),
        ("2*-ABS(x)^2", -18, "(-x)^2"),
        ("ABS(2^x^2)", 512, "(a^b)^c"),
        ("1.2*10-3*x", 3, "superscript"),
        ("10−3*x", 1, "superscript"),
        ("2 × 105", 210, "superscript"),
    ],
)
def test_a_doubtful_formula_keeps_its_value_and_gets_a_note(text, value, phrase):
    loaded = read(f"constraints:\n  c: {text} <= 0")
    (note,) = loaded.notes
    assert psi(loaded, 3, 0) == pytest.approx(value)
    assert "line 5 " in note
    assert phrase in note


def test_one_note_names_every_line():
    (note,) = read("parameters:\n  k: {value: LOG(2), label: LOG(k)}\nconstraints:\n- LOG(x) <= k").notes
    assert "lines 5, 7 " in note
    assert not read("parameters:\n  k: {value: 2, label: LOG(k)}").notes


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_shows_the_note(rfeas, write, command):
    law = "{type: normal, mean: 3, sd: 0.2}"
    file = write(f"variables:\n  c: {{bounds: [1, 5], distribution: {law}}}\nconstraints:\n  k: LOG(c) <= 1.2\n")
    assert rfeas(*line(command, file)).out.count("Excel's LOG has base 10") == 1


def test_a_design_shows_the_note_beside_its_rows(rfeas, write):
    ran = rfeas("sample", write(f"{SQUARE}definitions:\n  d: LOG(x)\n"), "--samples", 2)
    assert "base 10" in ran.err
    assert len(ran.out.splitlines()) == 3


@pytest.mark.parametrize("style", ["|", ">", "|-", ""])
@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("x <= 1", "-y <= 1"),
        ("x + y <= 1", "- x + y <= 1"),
        ("x >= 0", "+y >= -1"),
        ("x <= y", "-y <= 1"),
        ("0 <= x", "-y <= 1"),
        ("x <= 1", "y <= 1"),
        ("x <= 1", "(y + 1)^2 <= 1"),
        ("x <= 1", "-y >= 1"),
        ("0 <= x <= 1", "-y <= 1"),
        ("0.123456*x + 0.234567*y + 0.345678*x*y + 0.456789*x^2 + 0.56789*y^2 <= 100", "-y <= 1"),
    ],
)
def test_two_conditions_on_two_lines_are_refused(style, first, second):
    with pytest.raises(api.InputError, match=r"p\.yaml:7:5: .*its own entry"):
        read(f"constraints:\n  c: {style}\n    {first}\n    {second}")


@pytest.mark.parametrize("dump", [json.dumps, yaml.safe_dump])
def test_two_lines_from_a_program_are_refused(dump):
    text = dump({"variables": XYZ, "constraints": ["x <= 1\n-y <= 1"]})
    with pytest.raises(api.InputError, match="its own entry"):
        read_problem(text.encode(), "p.yaml")


@pytest.mark.parametrize("style", ["|", ">", ""])
@pytest.mark.parametrize(
    "lines",
    [
        ("x + 1", "- y <= 1"),
        ("x <= 1", "- y"),
        ("x <= 1 and", "-y <= 1"),
        ("x <= 1", "or -y <= 1"),
        ("0 <= 2*x", "- y <= 1"),
        ("0 <= 2*x", "-3*y <= 1"),
        ("0 <= x -", "y <= 1"),
        ("0 <= (x", "-y) <= 1"),
        ("0", "<= x - y", "<= 1"),
        ("-y <= x", "  - 1 <= y"),
    ],
)
def test_a_wrapped_condition_is_read_whole(style, lines):
    wrapped = read(f"constraints:\n  c: {style}\n    " + "\n    ".join(lines))
    assert api.psi(wrapped).expression == api.psi(read(f"constraints:\n  c: {' '.join(lines)}")).expression


def test_a_short_range_that_may_be_two_conditions_gets_a_note():
    assert "one range" in read("constraints:\n- 0 <= x + y\n  - y <= 1").notes[0]


SUM = "1.5*x - 2.25*y - 0.125*z + 3*x*y - 4*x*z - max(x, y) - 5*(y - z)^2 - x^2 - 0.75*y^2 - 1e-3*z^2 - 7"


@pytest.mark.parametrize("layout", [{}, {"default_flow_style": True}, {"default_style": "'"}, {"default_style": '"'}])
@pytest.mark.parametrize(
    "text",
    [
        f"0 <= {SUM} <= 100",
        f"100 >= {SUM} >= -z",
        f"-z <= {SUM} <= z",
        f"z >= {SUM} >= 0",
        f"0 <= {SUM.replace('- ', '-').replace('+ ', '+')} <= 1",
        f"0 ≤ {SUM} ≤ 1",
        f"{SUM} <= 1 - x or not - y <= 1 - z and 0 <= x - y <= 1",
    ],
    ids=range(7),
)
def test_lines_that_a_dump_wrapped_are_read_whole(layout, text):
    for width in range(10, 125, 14):
        for constraints in ([text], {"c1": text}, [{"c1": text}]):
            dumped = yaml.dump({"variables": XYZ, "constraints": constraints}, width=width, **layout)
            assert read_problem(dumped.encode(), "p.yaml").constraints["c1"].text == text


def test_a_range_wrapped_at_the_usual_width_gets_no_note():
    assert not problem(XYZ, [f"0 <= {SUM} <= 100"]).notes


@pytest.mark.parametrize("command", ["theta", "beta", "alpha", "nu", "rho", "eta", "frac", "varphi", "Phi", "xi"])
@pytest.mark.parametrize("key", ["latex", "label", "unit"])
def test_a_latex_command_in_double_quotes_is_refused(key, command):
    with pytest.raises(api.InputError, match=r"p\.yaml:4:.*single quotes"):
        read(f'  z: {{bounds: [0, 1], {key}: "\\{command}"}}')
    assert getattr(read(f"  z: {{bounds: [0, 1], {key}: '\\{command}'}}").variables["z"], key) == f"\\{command}"


def test_escapes_that_are_meant_are_kept():
    loaded = read('  z: {bounds: [0, 1], latex: "\\\\theta", label: "Speed\\nu"}\ndescription: "a\\nb\\tthen\\r\\nc"')
    assert (loaded.variables["z"].latex, loaded.variables["z"].label) == ("\\theta", "Speed\nu")
    assert loaded.description == "a\nb\tthen\r\nc"
