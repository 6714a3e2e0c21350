"""Tables as people save them give the clean file's numbers, or a refusal that names the cell."""

import os
import threading

import openpyxl
import pytest

from rfeasibility.base import limits
from rfeasibility.base.errors import InputError
from rfeasibility.tables.reader import read_table

CLEAN = "x,y\n1.5,-2\n3,4000.25\n"
NUMBERS = {"x": [1.5, 3], "y": [-2, 4000.25]}


@pytest.fixture
def read(tmp_path):
    def run(content, required=("x", "y"), optional=()):
        path = tmp_path / "runs.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, required, optional)

    return run


def numbers(table):
    return {name: values.tolist() for name, values in table.columns.items()}


@pytest.mark.parametrize(
    "content",
    [
        CLEAN,
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace("\n", ",\n"),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        "X (°C);Y [µm]\n1,5;-2\n3;4.000,25\n".encode("cp1252"),
        "sep=;\nx;y\n1,5;-2\n3;4 000,25\n",
        'Runs of x, y\n\nx,y\n\n"1.5","-2"\n,\n3,"4,000.25"\n\n',
        "x,y\nx,y,z\n1.5,-2,0\n3,4000.25,0\n",
        " Y , id , X \n −2 , a , 1.5\xa0\n4.00025E+3,b,+3",
        "# x,y\n1.5,-2\n3,4000.25\n",
        "x,y,note\n1.5,-2\n3,4000.25,late\n",
        "x,y\n1.5,-2,\n3,4000.25\n",
    ],
)
def test_saved_forms_give_the_clean_numbers(read, content):
    table = read(content)
    assert numbers(table) == NUMBERS
    assert table.count == len(list(table.extra_rows())) == 2


def test_headers_units_and_extra_columns(read):
    content = 'Id,Temp (°C),Mol weight [g/mol],Cp (J/(kg K)),Note\n007,1,2,3,"a,\nb"\n\n=1+1,4,5,6,\n'
    table = read(content, ["temp", "mol_weight"], ["Cp", "absent"])
    assert table.units == {"temp": "°C", "mol_weight": "g/mol", "Cp": "J/(kg K)"}
    assert table.header_of["temp"] == table.headers[1] == "Temp (°C)"
    assert table.extra_headers == ("Id", "Note")
    assert list(table.extra_rows()) == [["007", "a,\nb"], ["=1+1", ""]]


def test_exact_case_wins(read):
    assert numbers(read("T (K),t\n300,5\n", ["t", "T"])) == {"t": [5], "T": [300]}
    assert numbers(read("T\n300\n", ["T"], ["t"])) == {"T": [300]}


@pytest.mark.parametrize(
    ("content", "value"),
    [
        ("x\n1,5\n", 1.5),
        ("x\n1.234\n", 1.234),
        ("x;y\n1,414;0,5\n", 1.414),
        (",x\n0,5\n", 5),
        ("x,y\n1.234,2\n", 1.234),
    ],
)
def test_the_table_settles_its_decimal_mark(read, content, value):
    assert read(content, ["x"], ["y"]).columns["x"].tolist() == [value]


@pytest.mark.parametrize("cell", ["", " ", "n/a", "nan", "-inf", "1e999", "1_0", "10²", "5%", "1 2", "1.2.3"])
def test_a_bad_cell_is_named(read, cell):
    with pytest.raises(InputError, match="row 1204, column 'Y'") as caught:
        read("Title\n\nx,Y\n" + "1,2\n" * 1200 + f"30,{cell}\n5,6\n")
    place = caught.value.place
    assert (place.line, place.column, place.text) == (1204, 4, f"30,{cell}")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("x,y\n", "no rows"),
        ("1,2\n3,4\n", "Add a header row"),
        ("x,yy\n1,2\n", "no column 'y'. Did you mean 'yy'"),
        ("x,y,y\n1,2,3\n", "could each be 'y'"),
        ("x,y (m),y (ft)\n1,2,3\n", "could each be 'y'"),
        ('x,y\n0.5,"1,234"\n', "decimals or thousands"),
        ("x;y\n1;1,234\n", "decimals or thousands"),
        ("x;y\n1;2.940\n", "decimals or thousands"),
        ("x\ty\n0,5\t2.940\n", "decimals or thousands"),
        ("x,y\n1,5,2\n", "3 cells, but the header has 2"),
        ("x,y,note\n1,2,\n1,5,2,\n", "4 cells"),
        ("x,y,z\n1,2,3\n1,3\n", "2 cells"),
        ('x,y,note\n1,2,"open\n3,4,b\n', "not valid CSV"),
        ("id,x,y\na,1,2\nb,3,4\nTotal,4,6\n", "summarise"),
        ("id,x,y\na,1,2\nb,3,4\nMean,2,3\nSD,1.4,1.4\n", "summarise"),
        (b"PK\x03\x04 cut short", "not a readable .xlsx"),
        (b"\xd0\xcf\x11\xe0", "old or protected"),
    ],
)
def test_refusals(read, content, cause):
    with pytest.raises(InputError, match=cause) as caught:
        read(content)
    assert caught.value.fix and caught.value.place.file


def test_row_limit(read, monkeypatch):
    monkeypatch.setattr(limits, "TABLE_ROWS", 1)
    with pytest.raises(InputError, match="more than 1 rows"):
        read(CLEAN)


def test_workbook(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "runs.xlsx"
    book.active.append(["Notes"])
    sheet = book.create_sheet("Runs")
    for row in (["Title"], [], [None, "Y (m)", "x", "id"], [None, "-2,5", 1.234, 7], [], [None, 4, 3]):
        sheet.append(row)
    book.save(path)
    table = read_table(path, ["x", "y"])
    assert numbers(table) == {"x": [1.234, 3], "y": [-2.5, 4]}
    assert list(table.extra_rows()) == [["7"], [""]]
    sheet["C6"] = True
    book.save(path)
    with pytest.raises(InputError, match="row 6, column 'x' holds 'True'"):
        read_table(path, ["x", "y"])
    book.copy_worksheet(sheet)
    book.save(path)
    with pytest.raises(InputError, match="each have these columns"):
        read_table(path, ["x", "y"])


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_pipe(tmp_path):
    pipe = tmp_path / "pipe"
    os.mkfifo(pipe)
    threading.Thread(target=pipe.write_text, args=(CLEAN,), daemon=True).start()
    table = read_table(pipe, ["x"])
    assert numbers(table) == {"x": NUMBERS["x"]}
    assert list(table.extra_rows()) == [["-2"], ["4000.25"]]


def test_a_workbook_percentage_is_never_read_silently_as_a_share(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "runs.xlsx"
    for row in (["x", "y (%)", "z (%)"], [0.013, 0.013, 1.3]):
        book.active.append(row)
    for cell, style in (("A2", "0.0%"), ("B2", "0.0%"), ("C2", '0.0"%"')):
        book.active[cell].number_format = style
    book.save(path)
    (note,) = read_table(path, ["x", "z"]).notes
    assert "'x' shows percentages" in note
    with pytest.raises(InputError, match="is in percent"):
        read_table(path, ["y"])


BATCH = "parameters: {T: 300}\nvariables: {t: {bounds: [0, 400], unit: min}}\nconstraints: [t >= T]\n"


def test_a_parameters_column_is_no_variables(rfeas, write):
    ran = rfeas("check", write(BATCH), "--points", write("T (K),time\n350,20\n", "points.csv"))
    assert ran.code == 2 and "no column 't'" in ran.err


@pytest.mark.parametrize(
    ("header", "notes"), [("t (s),u", ["not converted"]), ("t,T (K)", ["T is not used"]), ("t [min],u", [])]
)
def test_what_a_check_does_not_take_from_the_table_is_noted(rfeas, write, header, notes):
    found = rfeas("check", write(BATCH), "--points", write(f"{header}\n350,20\n", "points.csv"), "--json").json["notes"]
    assert all(phrase in note for phrase, note in zip(notes, found, strict=True))


def test_a_repeated_option_drops_nothing(rfeas, write):
    table = write("a,b,y\n0,0,1\n1,0,2\n0,1,3\n1,1,4.5\n", "runs.csv")
    ran = rfeas("fit", table, "--inputs", "a", "--inputs", "b", "--spec", "y >= 1", "--degree", 1, "--json")
    assert len(ran.json["models"]["y"]["terms"]) == 3
    assert "more than once" in rfeas("check", write(BATCH), "--points", table, "--points", table).err
