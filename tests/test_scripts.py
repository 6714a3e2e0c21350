"""Text in any script comes out as written, or with a note that says what is missing."""

import json
import os
import shutil
import subprocess
import sys
import unicodedata

import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen

import rfeasibility as rf
from rfeasibility.expressions.printing.latex_text import latex_text
from rfeasibility.output.plots import fonts
from rfeasibility.output.plots.picture import draw
from rfeasibility.study import Study

pytestmark = pytest.mark.filterwarnings("error:Glyph")  # Matplotlib's warning that it drew a blank box
needs_latex = pytest.mark.skipif(not (shutil.which("pdflatex") and shutil.which("pdftotext")), reason="needs TeX")

COATING = """
    name: Réacteur – 80 °C, d ≥ 5 µm
    variables:
      T: {bounds: [0, 1], label: 温度}
      F_поток: [0, 1]
    constraints:
      纯度: T + F_поток <= 1
"""


@pytest.fixture
def install(monkeypatch, tmp_path):
    """Make the machine's only fonts a broken one, and one that has the given characters."""

    def only(characters):
        pen = TTGlyphPen(None)
        pen.moveTo((0, 0))
        pen.lineTo((900, 0))
        pen.lineTo((450, 700))
        pen.closePath()
        builder, names, glyph = FontBuilder(1000), [".notdef", "wedge"], pen.glyph()
        builder.setupGlyphOrder(names)
        builder.setupCharacterMap(dict.fromkeys(map(ord, characters), "wedge"))
        builder.setupGlyf(dict.fromkeys(names, glyph))
        builder.setupHorizontalMetrics(dict.fromkeys(names, (1000, 0)))
        builder.setupHorizontalHeader(ascent=800, descent=-200)
        builder.setupNameTable({"familyName": tmp_path.name, "styleName": "Regular", "psName": "Wedge"})
        builder.setupOS2()
        builder.setupPost()
        builder.save(tmp_path / "wedge.ttf")
        (tmp_path / "broken.ttf").write_text("no font")
        monkeypatch.setattr(fonts, "findSystemFonts", lambda: [str(file) for file in tmp_path.glob("*.ttf")])
        forget()

    def forget():
        fonts._installed.cache_clear()
        fonts._family_for.cache_clear()

    yield only
    forget()


def test_an_installed_font_draws_what_the_default_lacks(install, write):
    install("温度纯")
    sheet = draw(Study(rf.load(write(COATING))))
    axes = sheet.figure.axes[0]
    assert (axes.get_xlabel(), axes.get_ylabel(), sheet.notes) == ("温度, T", "F_поток", [])
    assert "纯度" in [text.get_text() for text in sheet.figure.legends[0].get_texts()]
    assert b"Wedge" in sheet.encoded("svg") and b"Wedge" in sheet.encoded("pdf")


def test_without_a_font_a_label_gets_a_stand_in_and_a_note(install, write):
    install("纯")
    sheet = draw(Study(rf.load(write(COATING))))
    assert sheet.figure.axes[0].get_xlabel() == "[U+6E29][U+5EA6], $T$"
    assert sheet.encoded("png") and "温度" in sheet.notes[0] and "纯" not in sheet.notes[0]


@pytest.mark.parametrize(
    "line",
    [
        "plot problem.yaml -o out.svg",
        "report problem.yaml --rtol 0.1",
        "fit runs.csv --inputs x --spec 温度>=1 --degree 1 --plot out.png",
    ],
)
def test_every_picture_says_what_is_missing(install, rfeas, write, line):
    install("纯")
    write(COATING)
    write("x,温度\n0,1\n1,2.1\n2,2.9\n3,4\n", "runs.csv")
    notes = rfeas(*line.split(), "--json").json["notes"]
    assert any("font" in note and "温度" in note for note in notes)


def test_right_to_left_text_is_kept_out_of_mathtext(write):
    sheet = draw(Study(rf.load(write(COATING.replace("温度", "חום")))))
    assert sheet.figure.axes[0].get_xlabel() == "חום, T"


@pytest.mark.parametrize(
    ("text", "latex"),
    [
        ("m² CO₂", r"m\textsuperscript{2} CO\textsubscript{2}"),
        ("1½", r"1\,1/2"),
        ("e\u0301 é V\u0307", r"\'{e} \'{e} \.{V}"),
        ("ễ", r"\ensuremath{\tilde{\text{\^{e}}}}"),
        ("℃", r"\ensuremath{^\circ}C"),
        ("a--b", "a-{}-b"),
        ("％", r"\%"),
        ("й", "[U+0439]"),
    ],
)
def test_latex_spellings(text, latex):
    assert latex_text(text) == latex


def typeset(file):
    command = ["pdflatex", "-interaction=nonstopmode", "-halt-on-error", "-no-shell-escape", file.name]
    ran = subprocess.run(command, cwd=file.parent, capture_output=True, errors="replace", timeout=120)
    assert ran.returncode == 0, ran.stdout[-1500:]
    assert "Missing character" not in file.with_suffix(".log").read_text(errors="replace")
    text = subprocess.run(["pdftotext", file.with_suffix(".pdf"), "-"], capture_output=True, encoding="utf-8").stdout
    return unicodedata.normalize("NFKC", text)


@needs_latex
def test_latex_shows_the_title_and_names_what_it_cannot(rfeas, write, tmp_path):
    ran = rfeas("simplify", write(COATING), "--format", "latex")
    assert "поток" in ran.err and "поток" in ran.out.splitlines()[0]
    shown = typeset(write(ran.out, "out.tex"))
    assert all(part in shown for part in ("Réacteur – 80", "d ≥ 5 μm", "[U+043F]"))


@needs_latex
def test_every_character_with_a_spelling_compiles(write):
    spellings = {latex_text(chr(code)) for code in range(0x20, 0x10000)}
    body = "\n\n".join(f"{latex} $x_{{\\text{{{latex}}}}}$" for latex in sorted(spellings) if "[U+" not in latex)
    preamble = r"\documentclass{article}\usepackage{amsmath,amssymb}"
    assert "≥" in typeset(write(rf"{preamble}\begin{{document}}{body}\end{{document}}", "all.tex"))


def test_the_note_on_latex_comes_only_with_latex(rfeas, write):
    file = write(COATING)
    assert "поток" in rfeas("psi", file, "--json").json["notes"][0]
    assert "pdflatex" in rfeas("psi", file, "-o", "out.tex").out
    assert "pdflatex" not in rfeas("psi", file).out + rfeas("psi", file, "--format", "python").out
    renamed = write(COATING.replace("F_поток: [0, 1]", "F_поток: {bounds: [0, 1], latex: F}"))
    assert rfeas("psi", renamed, "-o", "out.tex", "--json").json["notes"] == []


def printed(encoding, *args):
    command = [sys.executable, "-m", "rfeasibility", *args]
    ran = subprocess.run(command, capture_output=True, env=os.environ | {"PYTHONIOENCODING": encoding})
    assert ran.returncode == 0, ran.stderr
    return ran.stdout.replace(b"\r\n", b"\n")


@pytest.mark.parametrize(
    ("encoding", "line", "file"),
    [
        ("cp1252", "simplify --format python", "out.py"),
        ("cp1252", "psi --format c", "out.c"),
        ("ascii", "simplify --format latex", "out.tex"),
        ("ascii", "sample --samples 2", "out.csv"),
    ],
)
def test_redirected_output_is_the_file_whatever_the_locale(rfeas, write, tmp_path, encoding, line, file):
    args = [*line.split(), write(COATING)]
    rfeas(*args, "-o", file)
    assert printed(encoding, *args) == (tmp_path / file).read_bytes()
    assert "поток" in (tmp_path / file).read_bytes().decode("utf-8")


def test_json_and_text_survive_a_narrow_locale(write):
    assert json.loads(printed("ascii", "check", write(COATING), "--json"))["constraints"] == ["纯度"]
    assert printed("cp1252", "check", write(COATING)).decode("cp1252").startswith(r"Réacteur – 80 °C, d \u2265 5 µm")
