"""The HTML report: what it says, that it stands alone, and that a browser shows it."""

import hashlib
import os
import re
import shutil
import subprocess
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import pytest

from rfeasibility.base.errors import InputError
from rfeasibility.base.results import Figure
from rfeasibility.base.version import __version__
from rfeasibility.output.numbers import brief_figure_text
from rfeasibility.output.report import assembly as report_module
from rfeasibility.output.report.assembly import report
from rfeasibility.problem.problem_file import read_bytes, read_problem

PROBLEMS = Path(__file__).parent.parent / "problems"
MARKUP = """
name: <script>document.title = 'ran'</script>
description: <img src="missing.png"> & more
parameters:
  p: {value: 0, distribution: {type: normal, mean: 0, sd: 0.1}}
variables:
  x: {bounds: [0, 2], label: <b>Flow</b>, unit: '"><i>', nominal: 0.5}
  y: [0, 1]
constraints:
  <u>cap</u>: x + p <= 1
"""


class Page(HTMLParser):
    def __init__(self, source):
        super().__init__()
        self.tags, self.links, self.sections, self.text = set(), [], {}, ""
        self.feed(source)
        for part in source.split("<h2>")[1:]:
            title, body = part.split("</h2>")
            self.sections[title] = " ".join(re.sub("<[^>]*>", " ", body).split())

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def written(folder, text, **options):
    result = report(read_problem(text.encode(), "case.yaml"), output=folder / "case.html", **options)
    return result, Page((folder / "case.html").read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def marked_up(tmp_path_factory):
    return written(tmp_path_factory.mktemp("report"), MARKUP, level=0.9)


def test_the_findings_carry_their_guarantees(marked_up):
    result, page = marked_up
    assert result.outcome == "done"  # though the problem is not flexible
    assert "Volume 1 (proven" in page.sections["Volume"]
    assert re.search(r"x 0 \(proven.*\) 1 \(proven", page.sections["Enclosing box"])
    assert "is feasible (proven)" in page.sections["Operating ranges"]
    assert "Not flexible" in page.sections["Flexibility"]
    assert float(re.search(r"Volume (\S+)", page.sections["Probability"])[1]) == pytest.approx(0.8718, abs=0.02)
    assert "99 times in 100" in page.sections["What the guarantees mean"]
    for words in (hashlib.sha256(MARKUP.encode()).hexdigest(), __version__, "model as written", "regulatory"):
        assert words in page.text


def test_it_stands_alone_and_users_text_stays_text(marked_up):
    _, page = marked_up
    assert not page.tags & {"script", "link", "b", "i", "u"}
    assert len(page.links) == 3 and all(link.startswith("data:image/png;base64,") for link in page.links)
    assert "<b>Flow</b>" in page.text and "<u>cap</u>" in page.text


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium on the PATH")
def test_a_browser_loads_it(marked_up, tmp_path):
    flags = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking"
    command = ["chromium", *flags.split(), "--disable-component-update", "--disable-sync", "--enable-logging=stderr"]
    command += ["--no-sandbox"] if hasattr(os, "geteuid") and os.geteuid() == 0 else []
    command += [f"--user-data-dir={tmp_path}", "--dump-dom", Path(marked_up[0].files[0]).as_uri()]
    run = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True)
    page = Page(run.stdout)
    assert "<title>&lt;script&gt;" in run.stdout and "script" not in page.tags
    assert list(page.sections) == list(marked_up[1].sections) and len(page.links) == 3
    assert "CONSOLE" not in run.stderr  # where the browser reports anything that the page's policy blocked


def test_controls_bring_psi_and_a_rerun_is_identical(tmp_path, monkeypatch):
    file = str(PROBLEMS / "paper" / "example5-one-control.yaml")
    monkeypatch.chdir(tmp_path)
    contents = []
    for _ in range(2):
        assert report(read_problem(read_bytes(file), file)).files == ("example5-one-control.html",)
        contents.append((tmp_path / "example5-one-control.html").read_text(encoding="utf-8"))
    assert contents[0] == contents[1]
    sections = Page(contents[0]).sections
    assert "ψ = " in sections["Formula"] and "chi 0.25" in sections["Flexibility"] and "Probability" not in sections


def test_an_empty_region_is_said_to_be_empty(tmp_path):
    _, page = written(tmp_path, "variables: {x: [0, 1]}\nconstraints: [x >= 2]")
    assert "No point of the window is feasible" in page.sections["Enclosing box"]
    assert "the region is empty" in page.sections["Operating ranges"] and "Flexibility" not in page.sections


def test_a_refused_analysis_says_why(tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise InputError("too wide", "Narrow it.")

    monkeypatch.setattr(report_module, "largest_inner_box", refuse)
    result, page = written(tmp_path, "variables: {x: [0, 1]}\nconstraints: [x >= 0.5]")
    assert page.sections["Operating ranges"] == "Left out: too wide. Narrow it."
    assert result.notes == ("Operating ranges is left out: too wide. Narrow it.",)


def test_many_constraints_are_listed_but_their_formula_is_not(tmp_path):
    constraints = "".join(f"  - x + {i}*y <= {i + 0.5}\n" for i in range(200))
    _, page = written(tmp_path, "variables: {x: [0, 1], y: [0, 1]}\nconstraints:\n" + constraints, timeout=3)
    assert "c200 x + 199 y" in page.sections["Problem"] and "prints them" in page.sections["Formula"]


@pytest.mark.parametrize("options", [{"output": "a.pdf"}, {"level": 95}, {"rtol": -1}, {"settings": {"q": 1}}])
def test_bad_options_write_nothing(tmp_path, monkeypatch, options):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError):
        report(read_problem(MARKUP.encode(), "case.yaml"), **options)
    assert not list(tmp_path.iterdir())


def test_it_opens_with_the_answer_in_plain_words(tmp_path):
    text = "variables: {T: {bounds: [300, 400], nominal: 310, unit: K}}\nconstraints: {cool: T <= 340, warm: T >= 0}"
    opening = written(tmp_path, text)[1].text.split("These results hold")[0]
    assert "The process is not flexible" in opening and "T from 300 to 340 K is feasible (proven)" in opening
    assert "take 33.3% of the stated deviations (proven). It is limited by cool, at T = 340 K." in opening
    assert "share of the stated bounds is 40% (proven)" in opening


def test_formulas_are_mathml_with_the_same_signs_and_names(tmp_path):
    text = "variables: {T_in: [1, 2], θ1: [1, 2]}\nconstraints: {c: -T_in/θ1^2 + sqrt(θ1) - 2e-3 < 1}"
    written(tmp_path, text)
    source = (tmp_path / "case.html").read_text(encoding="utf-8")
    cell = ElementTree.fromstring(re.search("<th>c</th>(<td>.*</td>)", source)[1].replace("<wbr>", ""))
    assert "".join(cell.itertext()) == "−Tinθ12+θ1−2·10−3<1"
    assert [[part.tag for part in fraction.iter() if "su" in part.tag] for fraction in cell.iter("mfrac")] == [
        ["msub", "msup", "msub"]
    ]
    assert all(element.tag in ("mi", "mn", "mo") for element in cell.iter() if (element.text or "").strip())


@pytest.mark.parametrize(
    ("figure", "text"),
    [
        ((763.156, 763.098, 763.213), "763.2 (proven: 763 to 763.3)"),
        ((0.1234567, 0.1234566, 0.1234568), "0.1235 (proven)"),
        ((0.99999712, 0.999997119, 0.999997121), "0.99999712 (proven)"),
    ],
)
def test_figures_have_few_digits_but_are_never_rounded_to_one(figure, text):
    assert brief_figure_text(Figure(*figure, "proven")) == text
