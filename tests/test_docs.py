"""The manual's examples run, and print what it shows."""

import doctest
import inspect
import json
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from building import ROOT

import rfeasibility as rf
from rfeasibility.expressions.operations import FUNCTIONS

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NUMBER = r"\d+\.?\d*"


def blocks(page):
    return re.findall(r"([^\n]*)\n\n```(\w+)\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", page.read_text("utf-8"))
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def is_shown(line, output):
    """The last digits of a bound may differ between processors."""
    wanted = [float(number) for number in re.findall(NUMBER, line)]
    return any(
        re.sub(NUMBER, "0", printed).split() == re.sub(NUMBER, "0", line).split()
        and [float(number) for number in re.findall(NUMBER, printed)] == pytest.approx(wanted, rel=1e-3)
        for printed in output.splitlines()
    )


@pytest.mark.parametrize("page", [p for p in PAGES if any(b[1] != "text" for b in blocks(p))], ids=lambda p: p.name)
def test_examples_run(page, rfeas):
    for folder in ("problems", "docs"):
        shutil.copytree(ROOT / folder, folder)
    session = {}
    for before, language, text in blocks(page):
        if language == "yaml" and "variables:" in text:
            name = "".join(re.findall(r"`(\S+\.yaml)`", before)) or "shown.yaml"
            Path(name).write_text(text, "utf-8")
            assert "constraints:" not in text or rfeas("verify" if "expect:" in text else "check", name).code == 0
        elif language == "python":
            exec(text, {})
        elif language == "pycon":
            examples, failures = doctest.DocTestParser().get_doctest(text, session, page.name, None, 0), []
            doctest.DocTestRunner(verbose=False).run(examples, out=failures.append, clear_globs=False)
            assert not failures, "".join(failures)
            session = examples.globs
        elif language == "console":
            for command, *shown in (entry.splitlines() for entry in text.split("$ ")[1:]):
                program, *args = shlex.split(command)
                if program == "cp":
                    shutil.copy(*args)
                elif program == "python":
                    subprocess.run([sys.executable, *args], check=True)
                else:
                    ran = rfeas(*args)
                    assert ran.code == int(ran.out.startswith(("Not flexible", "Infeasible"))), ran.err
                    assert [line for line in shown if not is_shown(line, ran.out)] == [], ran.out


def test_the_command_reference_is_current():
    generated = runpy.run_path(str(ROOT / "docs" / "make_reference.py"))["reference"]()
    assert (ROOT / "docs" / "commands.md").read_text("utf-8").split() == generated.split()


@pytest.mark.parametrize("name", rf.__all__)
def test_the_python_page_has_every_public_name_and_argument(name):
    page, public = (ROOT / "docs" / "python.md").read_text("utf-8"), getattr(rf, name)
    if inspect.isfunction(public):
        shown = re.search(rf"### {name}\n\n`{name}\((.*?)\)`", page)[1]
        assert re.findall(r"(?:^|, )\**(\w+)", shown) == list(inspect.signature(public).parameters)
    else:
        assert f"{name}`" in page


def test_links_lead_somewhere_and_every_function_is_listed():
    for page in PAGES:
        for target, anchor in re.findall(r'(?:\]\(|src=")([^)"#]*)#?([^)"]*)', page.read_text("utf-8")):
            linked = page.parent / target if target else page
            assert linked.exists() and (not anchor or anchor in anchors(linked)), (page.name, target, anchor)
    assert set(FUNCTIONS) <= set(re.findall(r"\w+", (ROOT / "docs" / "problem-format.md").read_text("utf-8")))


def test_the_format_page_has_every_section():
    sections = json.loads((ROOT / "docs" / "problem.schema.json").read_text("utf-8"))["properties"]
    page = (ROOT / "docs" / "problem-format.md").read_text("utf-8")
    assert [name for name in sections if f"`{name}`" not in page] == []
