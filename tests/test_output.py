"""Users' text stays text, and files are written whole or not at all."""

import csv
import json
import os
import shutil
import subprocess
from itertools import product
from xml.etree import ElementTree

import pytest
import yaml
from building import problem
from commands import COMMANDS, SQUARE, line

import rfeasibility as api
from rfeasibility.expressions.printing.latex_names import is_safe_latex, latex_name
from rfeasibility.output.files import write_text

DISC = f"{SQUARE}constraints:\n  disc: x^2 + y^2 <= 1\n"
MARKUP = r"$ % _ & \ # { ^ ~ <script>"
needs_latex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")


def compile_latex(file):
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", "-draftmode", file.name]
    ran = subprocess.run(command, cwd=file.parent, capture_output=True, text=True, errors="replace", timeout=120)
    assert ran.returncode == 0, ran.stdout[-1500:]


def test_brackets_and_escape_codes_stay_text_in_the_terminal(rfeas, write):
    file = write("""
        name: "flow [kg/h] \\e[31m"
        variables: {k: {bounds: [0, 1], unit: "[/s]"}}
        constraints: {"[bold]limit": k <= 0.5}
    """)
    assert rfeas("check", file).out.startswith("flow [kg/h] \\x1b[31m: ")
    assert "k = 1 [/s]: it breaks [bold]limit" in rfeas("check", file, "--point", "1").out
    assert "[/s]" in rfeas("box", file).out


def test_markup_stays_text_in_plots_and_reports(rfeas, write, tmp_path):
    axis = {"bounds": [0, 1], "label": MARKUP, "unit": MARKUP}
    file = write(yaml.safe_dump({"name": MARKUP, "variables": {"x": axis}, "constraints": {MARKUP: "x <= 0.5"}}))
    assert rfeas(*line("plot", file)).code == rfeas(*line("report", file)).code == 0
    ElementTree.parse(tmp_path / "out.svg")
    assert "<script>" not in (tmp_path / "out.html").read_text(encoding="utf-8")


def test_a_name_that_ends_in_abs_is_a_name(rfeas, write):
    file = write("variables: {Pabs: [0, 2]}\nconstraints: [Pabs <= 1]\n")
    found = rfeas("simplify", file, "--json").json
    assert (found["expression"], found["latex"]) == ("1 - Pabs", r"R = 1 - \mathrm{Pabs}")


def test_names_stay_distinct_in_latex():
    latex = api.psi(problem({"T1": [0, 1], "T_1": [0, 1]}, ["T1 <= T_1"])).latex
    assert latex == r"\psi = \text{T1} - \text{T\_1}"


@needs_latex
@pytest.mark.parametrize("command", ["simplify", "psi"])
def test_latex_compiles_with_awkward_names(rfeas, write, tmp_path, command):
    names = ["a_b_c", "_x", "x__", "θ1", "µ", "ΔT", "温度", "Größe", "lambda", "Alpha", "ς", "x٣", "R", "psi", "phi1"]
    fields = [MARKUP, r"\input{x}", "x^2'", "x^2 ^3", r"\text{a_b}", r"x_\min", r"\frac{1}", "T_r", r"$\dot{m}$", "x'"]
    variables = {name: [1, 2] for name in names}
    variables |= {f"v{i}": {"bounds": [1, 2], "latex": latex} for i, latex in enumerate(fields)}
    constraints = [f"{name}^2/sqrt({name}) + z_1_ <= 1e-9" for name in variables]
    content = {"name": MARKUP + "温", "variables": variables, "controls": {"z_1_": [0, 1]}, "constraints": constraints}
    assert rfeas(command, write(yaml.safe_dump(content)), "-o", "out.tex").code == 0
    assert r"\input" not in (tmp_path / "out.tex").read_text()
    assert r"\dot{m}" in (tmp_path / "out.tex").read_text()
    compile_latex(tmp_path / "out.tex")


@needs_latex
def test_every_accepted_latex_field_compiles(tmp_path):
    pieces = ["x", " ", "_", "^", "'", "{x}", r"\mu ", r"\hat ", r"\frac ", r"\mathrm ", r"\text{a}", r"\min ", r"\,"]
    fields = ["".join(parts) for size in range(1, 5) for parts in product(pieces, repeat=size)]
    accepted = [field for field in fields if is_safe_latex(field)]
    assert {"x_x", r"x_\text{a}", r"\hat {x}_x", r"\frac {x}{x}"} <= set(accepted)
    body = "\n\n".join(f"${field} \\, {{{field}}}^{{2}}$" for field in (latex_name("x", text) for text in accepted))
    (tmp_path / "all.tex").write_text(
        rf"\documentclass{{article}}\usepackage{{amsmath}}\begin{{document}}{body}\end{{document}}"
    )
    compile_latex(tmp_path / "all.tex")


@needs_latex
@pytest.mark.parametrize("command", ["simplify", "psi"])
def test_latex_compiles_with_300_constraints(rfeas, write, tmp_path, command):
    file = write(SQUARE + "constraints:\n" + "".join(f"  - {i}*x + y^2/{i + 1} <= {i}\n" for i in range(300)))
    assert rfeas(command, file, "-o", "out.tex").code == 0
    compile_latex(tmp_path / "out.tex")


TABLES = {
    "clean": b"x,y\n0.5,0.25\n1.5,0\n",
    "semicolons": b"x;y\n0,5;0,25\n1,5;0\n",
    "tabs": b"x\ty\n0.5\t0.25\n1.5\t0\n",
    "title and empty rows": b"Runs of May\n\nx,y\n0.5,0.25\n,\n1.5,0\n\n",
    "byte-order mark": "x,y\r\n0.5,0.25\r\n1.5,0\r\n".encode("utf-8-sig"),
    "utf-16": "x,y\n0.5,0.25\n1.5,0\n".encode("utf-16"),
    "units in cp1252": "X (°C), Y \n0.5,0.25\n1.5,0\n".encode("cp1252"),
    "other order and columns": b"run,y,x\na,0.25,0.5\nb,0,1.5\n",
    "workbook": None,
}


@pytest.mark.parametrize("form", TABLES)
def test_a_table_gives_the_clean_result(rfeas, write, tmp_path, form):
    table = tmp_path / ("points.csv" if TABLES[form] else "points.xlsx")
    if TABLES[form]:
        table.write_bytes(TABLES[form])
    else:
        book = pytest.importorskip("openpyxl").Workbook()
        for row in (("x", "y"), (0.5, 0.25), (1.5, 0)):
            book.active.append(row)
        book.save(table)
    ran = rfeas("check", write(DISC), "--points", table, "--json")
    assert ran.code == 1
    assert [point["psi"] for point in ran.json["points"]] == [-0.6875, 1.25]


@pytest.mark.parametrize("cell", ["", "n/a"])
def test_a_bad_cell_is_named(rfeas, write, cell):
    ran = rfeas("check", write(DISC), "--points", write(f"x,y\n0,0\n1,{cell}\n", "points.csv"))
    assert ran.code == 2
    assert "row 3, column 'y'" in ran.err


def test_extra_columns_are_kept_as_text(rfeas, write, tmp_path):
    table = write('x,y,=note,psi\n0,0,=1+1,-3\n2,0,"a, ""b""\nc",@x\n', "points.csv")
    assert rfeas("check", write(DISC), "--points", table, "-o", "out.csv").code == 1
    with open(tmp_path / "out.csv", newline="") as stream:
        rows = [(row["feasible"], row["psi"], row["'=note"], row["psi_"]) for row in csv.DictReader(stream)]
    assert rows == [("true", "-1.0", "'=1+1", "-3"), ("false", "3.0", 'a, "b"\nc', "'@x")]


def test_many_points_print_as_few_do(rfeas, write):
    file = write(f'{SQUARE}controls: {{z: [0, 1]}}\nconstraints:\n  "100% \\"c\\"": log(x) + y <= z\n')
    rows = ["1,0", "-1,0", "1,2", "3,0"]
    few = rfeas("check", file, "--points", write("\n".join(["x,y", *rows]), "few.csv"), "--json").json
    many = rfeas("check", file, "--points", write("\n".join(["x,y", *rows * 5000]), "many.csv"), "--json").json
    assert [point["psi"] for point in few["points"]][:3] == [-1, None, 1]
    assert many["points"] == few["points"] * 5000


@pytest.mark.parametrize("command", COMMANDS)
def test_an_input_is_never_overwritten(rfeas, write, tmp_path, command):
    file = write(DISC)
    link = tmp_path / {"sample": "link.csv", "plot": "link.svg", "report": "link.html"}.get(command, "link.json")
    link.symlink_to(file)
    ran = rfeas(*line(command, file, "-o", link))
    assert (ran.code, file.read_text()) == (2, DISC)
    assert "overwrite an input" in ran.err


def test_the_table_is_never_overwritten(rfeas, write):
    table = write("x,y\n0,0\n", "points.csv")
    assert rfeas("check", write(DISC), "--points", table, "-o", table).code == 2
    assert table.read_text() == "x,y\n0,0\n"


@pytest.mark.parametrize("target", ["nowhere/out.json", "out.doc", "problem.yaml/out.json", "o" * 300 + ".json"])
def test_an_unusable_target_is_refused(rfeas, write, tmp_path, target):
    assert rfeas("check", write(DISC), "-o", target).code == 2
    assert os.listdir(tmp_path) == ["problem.yaml"]


def test_a_read_only_file_is_kept(rfeas, write, monkeypatch):
    target = write("{}", "out.json")
    monkeypatch.setattr(os, "access", lambda path, _: not target.samefile(path))  # root ignores real permissions
    ran = rfeas("check", write(DISC), "-o", target)
    assert (ran.code, json.loads(target.read_text())) == (2, {})
    assert "read-only" in ran.err


def test_an_interrupted_write_keeps_the_old_file(write, tmp_path):
    def pieces():
        yield "half"
        raise KeyboardInterrupt

    target = write("old", "out.txt")
    with pytest.raises(KeyboardInterrupt):
        write_text(target, pieces())
    assert (os.listdir(tmp_path), target.read_text()) == (["out.txt"], "old")
