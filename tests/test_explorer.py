"""The explorer in Chromium. Its verdicts are compared with those of `check`, which shares none of its JavaScript."""

import base64
import contextlib
import io
import itertools
import json
import math
import re
import shlex
import time

import mpmath
import numpy as np
import pytest
from browsing import Explorer, start_browser
from building import ROOT
from matplotlib.image import imread
from reference import EXACT, Undefined
from selenium.webdriver import ActionChains, Keys

import rfeasibility as rf
from rfeasibility.expressions.operations import FUNCTIONS
from rfeasibility.output.explorer import content
from rfeasibility.output.explorer.page import bundled

DISC = {
    "parameters": {"r": {"value": 1, "unit": "m"}},
    "variables": {"x": {"bounds": (-2, 2), "unit": "kW"}, "y": (-2, 2), "z": (-2, 2)},
    "constraints": {"ball": "x^2 + y^2 + z^2 <= r^2", "lid": "y <= 0.5"},
}
TRUTH = {"Feasible": True, "Likely feasible": True, "Infeasible": False, "Likely infeasible": False, "Undecided": None}
FILL = (0xC6, 0xDF, 0xF0)


@pytest.fixture(scope="module")
def browser():
    driver = start_browser()
    yield driver
    driver.quit()


@pytest.fixture
def explore(browser, tmp_path, monkeypatch):
    """Small grids keep the tests quick, and so does leaving out the operating ranges where they are not wanted."""
    monkeypatch.setattr(content, "_GRID_SECONDS", 0.2)
    monkeypatch.setattr(content, "_ROOMY_TICKS", 1)

    def opened(problem, width=1400, ranges=False, **options):
        with monkeypatch.context() as patch:
            if not ranges:
                patch.setattr(content, "_operating_ranges", lambda _: None)
            rf.plot(
                rf.define(**problem) if isinstance(problem, dict) else problem, output=tmp_path / "a.html", **options
            )
        return Explorer(browser, tmp_path / "a.html", width)

    return opened


def scattered(ranges, count):
    random = np.random.default_rng(1)
    return [{name: round(random.uniform(*ends), 4) for name, ends in ranges.items()} for _ in range(count)]


def number(text):
    return float(text.split()[0].replace("−", "-"))


def shaded(page):
    """The share of the picture's pixels that have the region's colour, and the plot's own share of them."""
    url = page.settle().browser.execute_script("return document.getElementById('picture').toDataURL()")
    pixels = np.rint(255 * imread(io.BytesIO(base64.b64decode(url.split(",")[1]))))
    rows, columns = np.nonzero((pixels[..., :3] == FILL).all(axis=2))
    return len(rows), (np.ptp(rows) + 1) * (np.ptp(columns) + 1) if len(rows) else 0


def agree(page, problem, points, least_decided, **options):
    found = page.read(points)
    verdicts = [TRUTH[each["verdict"]] for each in found]
    checked = rf.check(problem, points, **options).points
    assert all(mine in (None, theirs.feasible) for mine, theirs in zip(verdicts, checked, strict=True))
    assert verdicts.count(None) <= (1 - least_decided) * len(points) and {True, False} <= set(verdicts)
    return found, checked


@pytest.mark.parametrize("name", ["example1-heat-exchanger", "example4-camel", "example7-three-parameters"])
def test_verdicts_margins_and_limits_are_those_of_check(explore, name):
    problem = rf.load(ROOT / "problems" / "paper" / f"{name}.yaml")
    ranges = {n: (float(q.lower.data), float(q.upper.data)) for n, q in problem.variables.items()}
    for mine, theirs in zip(*agree(explore(problem), problem, scattered(ranges, 40), 1), strict=True):
        assert not mine["verdict"].startswith("Likely")
        assert {n: -number(text) for n, text in mine["margins"].items()} == pytest.approx(theirs.constraints, rel=1e-3)
        assert set(theirs.limiting) == set(re.findall(r"\w+", mine["reason"])) & set(theirs.constraints)


def test_every_function_has_its_value_and_its_domain(explore):
    calls = {name: f"{name}({', '.join('xy'[: operation.arity])})" for name, operation in FUNCTIONS.items()}
    calls |= {
        "pow": "x^y",
        "cube": "x^-3",
        "if": "if(x < y, log(y - x), 2)",
        "interp": "interp(x, [-1, 0, 2], [4, 1, 3])",
    }
    constraints = {f"c_{name}": f"{call} <= 0.3" for name, call in calls.items()}
    problem = rf.define(variables={"x": (-2, 3), "y": (-1, 2)}, constraints=constraints)
    points = scattered({"x": (-2, 3), "y": (-1, 2)}, 12)
    for mine, theirs in zip(explore(problem).read(points), rf.check(problem, points).points, strict=True):
        values = {n: math.inf if "undefined" in text else -number(text) for n, text in mine["margins"].items()}
        assert values == pytest.approx(theirs.constraints, rel=1e-3)


def test_intervals_hold_every_value_that_mpmath_finds(browser):
    random = np.random.default_rng(0)
    cases, points = [], []
    for name in sorted(FUNCTIONS):
        for scale, width in itertools.product((1e-9, 0.9, 7.0, 800.0), (0.0, 0.01, 2.0)):
            lower = scale * random.uniform(-1, 1, (4, FUNCTIONS[name].arity))
            upper = lower + scale * width * random.random(lower.shape)
            cases += [[name, box.tolist()] for box in np.stack([lower, upper], axis=2)]
            points += np.clip(lower + random.random(lower.shape) * (upper - lower), lower, upper).tolist()
    rule = "return arguments[0].map(([name, box]) => I[name](...box).map(String));"
    browser.get("about:blank")
    found = browser.execute_script(bundled(f'import * as I from "./intervals.js";\n{rule}', {}), cases)
    defined = 0
    with mpmath.workdps(60):
        for (name, box), point, (lower, upper) in zip(cases, points, found, strict=True):
            with contextlib.suppress(Undefined):
                value = EXACT[name](*map(mpmath.mpf, point))
                assert float(lower) <= value <= float(upper), (name, box)
                defined += 1
    assert defined > 0.7 * len(cases)


@pytest.mark.parametrize(
    ("constraint", "k"),
    [
        ("sqrt(x^2 + k^2) - k <= 0", 1e10),  # cancels to 0
        ("(1 + x)*exp(-k - y) <= 0", 800),  # underflows to 0
        ("exp(k + x)/exp(k + y) <= 0.01", 800),  # inf/inf
    ],
)
def test_what_floats_would_get_wrong_is_never_feasible(explore, constraint, k):
    stated = {"variables": {"x": (1, 2), "y": (1, 2)}, "constraints": [constraint]}
    page = explore({"parameters": {"k": 1}, **stated})
    assert [each["verdict"] for each in page.read([{"x": 1.3}, {"k": k}])] == ["Infeasible", "Undecided"]
    assert shaded(page)[0] == 0 and "Undecided" in page.legend()


def test_a_formula_that_needs_higher_precision_gets_a_grid(explore):
    page = explore({"variables": {"x": (1, 2)}, "constraints": ["sqrt(x^2 + 1e20) - 1e10 <= 1e-10"]})
    assert [each["verdict"] for each in page.read([{"x": 1.4}, {"x": 1.43}])] == [
        "Likely feasible",
        "Likely infeasible",
    ]


def test_parts_and_gaps_thinner_than_a_pixel_are_shown(explore):
    near = "(x - 0.3123)^2 + (y - 0.777)^2"
    for sign, label in (("<=", "Feasible, not to scale"), (">=", "Infeasible, not to scale")):
        page = explore({"variables": {"x": (0, 1), "y": (0, 1)}, "constraints": [f"{near} {sign} 1e-10"]})
        assert label in page.legend()


def test_a_slider_moves_the_region_from_the_keyboard(explore):
    page = explore(DISC)
    page.switch("lid")
    whole, square = shaded(page)
    assert whole / square == pytest.approx(math.pi / 4, rel=0.03)
    page.find("[aria-label='z, slider']").send_keys(Keys.RIGHT * 30)
    assert page.find("[name=z]").get_attribute("value") == "0.6"
    assert shaded(page)[0] / whole == pytest.approx(1 - 0.6**2, rel=0.04)
    box = page.find("[name=r]")
    box.send_keys(Keys.CONTROL, "a", Keys.NULL, "1,5\n")
    assert box.get_attribute("aria-invalid") == "true"
    box.send_keys(Keys.CONTROL, "a", Keys.NULL, "1.8\n")
    assert shaded(page)[0] / whole == pytest.approx(1.8**2 - 0.6**2, rel=0.04)
    page.find("#picture").send_keys(Keys.RIGHT, Keys.UP, Keys.UP)
    assert page.text("where").split() == ["At", "x", "=", "0.04", "kW,", "y", "=", "0.08"]


def test_pointing_reads_a_spot_and_the_commands_run(explore, rfeas):
    rf.save(rf.define(**DISC), "my ball.yaml")
    page = explore(rf.load("my ball.yaml"), settings={"r": 1.25}).settle()
    page.read([{"z": 0.75}])
    ActionChains(page.browser).move_to_element_with_offset(page.find("#picture"), 20, -120).click().perform()
    verdict, margin = page.text("verdict"), number(page.read([{}])[0]["margins"]["ball"])
    (point,) = rfeas(*shlex.split(page.text("command-point"))[1:], "--json").json["points"]
    assert (verdict, point["feasible"], point["limiting"]) == ("Infeasible", False, ["lid"])
    assert margin == pytest.approx(-point["constraints"]["ball"], rel=1e-3)
    area = rfeas(*shlex.split(page.text("command-volume"))[1:], "--json").json["volume"]["value"]
    assert area == pytest.approx(2 * math.pi / 3 + math.sqrt(3) / 4, rel=1e-3)
    ActionChains(page.browser).move_by_offset(0, 120).perform()
    assert re.fullmatch(r"x\s=\s\S+ kW, y\s=\s\S+\nFeasible\. Least margin: \w+\.", page.text("tip"))


def test_marks_are_withdrawn_when_they_become_untrue(explore):
    page, marks = explore(DISC, ranges=True), {"Nominal point", "Operating ranges (proven)"}
    assert marks <= set(page.legend())
    for change, left in (
        ({"z": 0.1}, {"Operating ranges (proven)"}),
        ({"z": 0.9}, set()),
        ({"z": 0, "r": 0.9}, {"Nominal point"}),
    ):
        page.read([change])
        assert marks & set(page.legend()) == left
    assert "do not cover the present r" in page.text("withdrawn") and page.find("#void").is_displayed()


def test_switching_off_frees_the_controls_even_of_a_hidden_constraint(explore):
    stated = {"variables": {"x": (0, 4), "y": (0, 4)}, "controls": {"u": (0, 3)}}
    constraints = {"tight": "u <= 1", "loose": "u <= 2", "need": "u >= x", "side": "y <= 3"}
    page, points = explore({**stated, "constraints": constraints}), scattered(stated["variables"], 20)
    for name in ("tight", "side", "loose"):
        page.switch(name)
        del constraints[name]
        agree(page, rf.define(**stated, constraints=constraints), points, 1)


GRIDS = {
    "search": {"controls": {"u": (0, 3)}, "constraints": {"a": "sin(u*x) >= k*y - 0.6", "b": "u^2 <= y"}},
    "implicit": {
        "states": {"s": (0, 3)},
        "equations": ["s + k*exp(s) = x + y"],
        "constraints": {"a": "s <= 0.6", "b": "y <= 1.8"},
    },
    "dynamic": {
        "dynamics": {"time": {"name": "t", "from": 0, "to": "x"}, "states": {"A": {"initial": "y", "rate": "-k*A^2"}}},
        "constraints": {"a": "final(A) <= 0.45", "b": "y <= 1.8"},
    },
}


@pytest.mark.parametrize("kind", GRIDS)
def test_a_grid_says_so_and_never_contradicts_check(explore, kind):
    stated = {"parameters": {"k": 1}, "variables": {"x": (0.5, 2), "y": (0.5, 2)}, **GRIDS[kind]}
    problem, points = rf.define(**stated), scattered(stated["variables"], 40)
    page = explore(problem)
    assert "grid" in page.text("method") and {"Likely feasible", "a"} <= set(
        re.split(" & |\n", "\n".join(page.legend()))
    )
    found, _ = agree(page, problem, points, 0.8)
    assert not {"Feasible", "Infeasible"} & {each["verdict"] for each in found}
    page.read([{"k": 1.07}])
    page.switch("b")
    agree(
        page,
        rf.define(**stated | {"constraints": {"a": stated["constraints"]["a"]}}),
        points,
        0.5,
        settings={"k": 1.07},
    )


def test_a_grid_is_undecided_beside_a_jump_and_moves_one_parameter_at_a_time(explore):
    stated = {"parameters": {"a": 1, "b": 1, "c": 1, "d": 1}, "variables": {"x": (0, 1)}, "states": {"s": (0, 3)}}
    page = explore(
        {**stated, "equations": ["s + exp(s) = a + b*x"], "constraints": ["if(x < 0.4321*c*d, -100, 0.01) <= s - 0.25"]}
    )
    assert [each["verdict"] for each in page.read([{"x": 0.43211}, {"x": 0.2}])] == ["Undecided", "Likely feasible"]
    page.read([{"a": 1.05}, {"b": 0.95}])
    assert [page.find(f"[name={name}]").get_attribute("value") for name in "ab"] == ["1", "0.95"]
    page.choose("second-axis", "c")
    assert page.settle().find("[name=b]").get_attribute("value") == "1"


def test_three_axes_turn_and_the_view_is_saved_at_a_phones_width(explore, tmp_path):
    page = explore(DISC, width=360, kind="surface")
    assert {"ball", "lid"} <= set(page.legend())
    assert page.browser.execute_script("return document.documentElement.scrollWidth") == 360
    before = page.find("#picture").screenshot_as_png
    ActionChains(page.browser, 0).drag_and_drop_by_offset(page.find("#picture"), 60, 0).perform()
    assert page.settle().find("#picture").screenshot_as_png != before
    page.browser.execute_cdp_cmd("Browser.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(tmp_path)})
    page.find("#save").click()
    saved, deadline = tmp_path / "problem.png", time.monotonic() + 60
    while not (saved.exists() and saved.stat().st_size) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert (np.ptp(imread(saved)[..., :3], axis=2) > 0.2).mean() > 0.02  # the surface has colour


def test_users_text_stays_text(explore):
    text = "</script><!-- <img src=x onerror=alert(1)> $data ${a} \\ ' \" & \u2028"
    variables = {"__proto__": {"bounds": (0, 1), "label": text, "unit": "<b>"}, "class": (0, 1)}
    page = explore({"name": text, "description": text, "variables": variables, "constraints": {"<i>": "class <= 0.7"}})
    assert "<i>" in page.legend()
    assert page.text("description").strip() == page.find("h1").get_attribute("textContent").strip() == text.strip()
    count = "return document.querySelectorAll(arguments[0]).length"
    assert [page.browser.execute_script(count, tags) for tags in ("img, i, b b", "script")] == [0, 2]


@pytest.mark.parametrize(
    ("flags", "phrase"),
    [
        ("--project", "--project does not apply"),
        ("--kind matrix", "not --kind matrix"),
        ("--show box", "marks only nominal and inner"),
        ("--axes x,w", "not an axis"),
        ("--axes x,top", "bounds or nominal value depend on it"),
        ("--axes x,twice", "follows from other parameters"),
        ("--zoom k=5:6", "leaves out the value of 'k'"),
        ("--set x=9", "outside its bounds"),
    ],
)
def test_what_it_cannot_show_is_refused(rfeas, write, tmp_path, flags, phrase):
    file = write("parameters: {k: 1, twice: 2*k, top: 3}\nvariables: {x: [0, top]}\nconstraints: [x <= twice + top/9]")
    ran = rfeas("plot", file, "-o", "a.html", *flags.split())
    assert ran.code == 2 and phrase in ran.err and not (tmp_path / "a.html").exists()


def test_the_file_stands_alone_and_repeats(rfeas, tmp_path):
    texts = []
    for name in ("a.html", "b.html"):
        assert rfeas("plot", ROOT / "problems" / "regions" / "crescent.yaml", "-o", name, "--json").json["files"] == [
            name
        ]
        texts.append((tmp_path / name).read_text("utf-8"))
    assert (
        texts[0] == texts[1] and str(ROOT) not in texts[0] and not re.search(r"https?:|\b(src|href)=\"[^#]", texts[0])
    )
    assert json.loads(re.search(r'"application/json">(.*?)</script>', texts[0])[1])["file"] == "crescent.yaml"
