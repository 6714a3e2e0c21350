"""Tables as statistics packages and spreadsheets export them give the plain table's fit, or say what differs."""

import re
import zipfile

import numpy as np
import openpyxl
import pytest

from rfeasibility.base import limits
from rfeasibility.base.errors import InputError
from rfeasibility.fitting.fit import fit
from rfeasibility.problem.problem_file import read_problem
from rfeasibility.tables import sheets as table_sheets
from rfeasibility.tables.reader import read_table

TEMP = [50, 70, 50, 70, 50, 70, 60, 60, 60, 60, 60]
TIME = [2, 2, 4, 4, 3, 3, 2, 4, 3, 3, 3]
YIELD = [71.3, 78.9, 76.45, 85.2, 74.8, 82.6, 77.15, 82.4, 80.7, 81.35, 80.95]
RUNS = list(zip(TEMP, TIME, YIELD, strict=True))
NAMES = ["Temp", "Time", "Yield"]


def lines(header, row="{1},{2},{3}", foot=""):
    """`row` is filled with each run's number and its three values."""
    return "\n".join([header, *(row.format(number, *run) for number, run in enumerate(RUNS, 1)), foot])


@pytest.fixture
def fitted(write):
    def run(content, spec="Yield >= 80", inputs="Temp,Time", **options):
        return fit(write(content, "runs.csv"), inputs=inputs, specs=[spec], **options)

    return run


def assert_is_the_plain_fit(result):
    a, b = np.array([TEMP, TIME], float)
    terms = np.transpose([a**0, a, b, a * b, a**2, b**2])
    (predicted,) = result.predicted.values()
    assert predicted == pytest.approx(terms @ np.linalg.lstsq(terms, YIELD)[0])


@pytest.mark.parametrize(
    "content",
    [
        lines(",,Factor 1,Factor 2,Response 1\nStd,Run,A:Temp,B:Time,Yield\n,,deg C,h,%", "{0},{0},{1},{2},{3}"),
        lines("\tFactor 1\tFactor 2\tResponse 1\nRun\tA:Temp\tB:Time\tYield\n\t\t\t", "{0}\t{1}\t{2}\t{3}"),
        lines("Temp,Time,Yield\n[°C],[h],[-]"),
        lines("```\n| Temp | Time | Yield |\n|---|:---:|---|", "| {1} | {2} | {3} |", "```"),
        lines("C1,C2,C3\nTemp,Time,Yield"),
        lines('"Temp" "Time" "Yield"', '"{0}" {1} {2} {3}'),
        lines('"Temp" "Time" "Yield"', '"run {0}" {1} {2} {3}'),
        lines('"Temp","Time","Yield"', '"{0}",{1},{2},{3}'),
        lines('"Run"\t"Temp"\t"Time"\t"Yield"', '"{0}"\t{0}\t{1}\t{2}\t{3}'),
        lines('"Temp";"Time";"Yield"', '"{0}";{1};{2};{3}').replace(".", ","),
        lines("Temp\tTime\tYield", "{0}\t{1}\t{2}\t{3}"),
        lines("   Temp Time Yield", "{0:<2} {1:4} {2:4} {3:5.2f}"),
        lines("# Temp Time Yield", "{1:e} {2:e} {3:e}"),
        lines("Temp (°C)  Time (h)  Yield ", " {1}   {2}   {3} "),
    ],
)
def test_exports(fitted, content):
    assert_is_the_plain_fit(fitted(content))


def test_a_row_of_units_gives_the_units(fitted):
    result = fitted(lines("A:Temp,B:Time,Yield\ndeg C,h,%"), "Yield (%) >= 80", inputs="Temp,B:Time")
    assert read_problem(result.text.encode(), "").variables["Temp"].unit == "deg C"
    assert result.models["Yield"].unit == "%"
    assert result.notes == ("Row 2 is read as the units of the columns.",)


@pytest.mark.parametrize(
    "first", ["n/a,n/a,n/a", "50 °C,2 h,75 %", "#DIV/0!,,", "low,low,failed", "-,-,-", "---,---,---", "C,2,%"]
)
def test_a_faulty_first_run_is_no_row_of_units(fitted, first):
    with pytest.raises(InputError, match="row 2, column 'Temp'"):
        fitted(lines(f"Temp,Time,Yield\n{first}"))


@pytest.mark.parametrize(
    "content",
    [
        lines("Temp,Time,Yield").replace(".", ","),
        lines('"Run","Temp","Time","Yield"', '"N{0}",{1},{2},{3}').replace(".", ","),
        lines("Run\tTemp\tTime\tYield", "{0}\t{1}\t{2}\t{3}\t9"),
        lines("Temp Time Feed rate Yield Cost", "{1} {2} 5 {3} 9"),
        lines("Temp Time Yield Cost", "{1} {2} {3} 9", foot="60   80.1 9"),
    ],
)
def test_cells_never_slip_under_another_header(fitted, content):
    with pytest.raises(InputError, match="but the header has"):
        fitted(content)


@pytest.mark.parametrize(
    ("header", "spec", "name"),
    [
        ("Z-average (nm)", "Z-average (nm) >= 80", "Z_average"),
        ("Z-average (nm)", "z-average>=80", "z_average"),
        ("Z–average (nm)", "Z-average >= 80", "Z_average"),
        ("exp(Yield)", "exp(Yield) >= exp(4)", "exp_Yield"),
        ("S/N", "70 <= S/N <= 90", "S_N"),
        ("S/N", "2*(S / N) >= 160", "S_N"),
        ("% Yield", "% Yield >= 80", "percent_Yield"),
        ("5-HMF", "5-HMF/2 <= 40 and Temp <= 65", "_5_HMF"),
        ("ln(Yield)", "ln(Yield) <= 80", "ln_Yield"),
        ("log(Yield)", "2*log(Yield) - 1 <= 160", "log_Yield"),
        ("ln (Yield)", "ln(Yield) <= 80", "ln_Yield"),
        ("Sign (mV)", "Sign (mV) <= 80", "Sign"),
        ("1/Yield", "1/Yield <= 80", "_1_Yield"),
        ("Yield^2", "2*'Yield^2' <= 160", "Yield_2"),
        ("Yield (%)", "Yield (%) >= 80", "Yield_percent"),
        ("Fines <10 µm (%)", "Fines <10 µm <= 80", "Fines_10_μm"),
        ("Look and feel", "Look and feel >= 80", "Look_and_feel"),
    ],
)
def test_a_header_as_it_stands_wins(fitted, header, spec, name):
    result = fitted(lines(f"Temp,Time,Yield,S,N,{header}", "{1},{2},{0},{0},{0},{3}"), spec)
    assert list(result.models) == [name]
    assert_is_the_plain_fit(result)
    assert name in read_problem(result.text.encode(), "").definitions


def test_spaces_do_not_part_a_table_that_has_commas(write):
    with pytest.raises(InputError, match="no column 'Temp'"):
        read_table(write("Inlet Temp, x, note\n50, 2, 3 pm\n", "points.csv"), ["Temp"])


def test_a_header_within_a_formula_of_columns_is_noted(fitted):
    result = fitted(lines("Temp,Time,S,N,S/N", "{1},{2},{3},{3},1"), "S/N^2 <= 1")
    assert list(result.models) == ["S", "N"]
    assert "read as a formula" in result.notes[0]


def test_a_degree_may_name_a_header(fitted):
    assert fitted(lines("Temp,Time,S/N"), "S/N >= 80", degree={"S/N": 1}).models["S_N"].degree == 1


def test_whole_headers_choose_between_coded_and_actual(fitted):
    content = lines("Temp (coded),Time (coded),Temp (°C),Time (h),Yield", "{0},{0},{1},{2},{3}")
    result = fitted(content, "Yield >= 80 and Temp (°C) <= 65 and Time <= 3", inputs="Temp (°C),Time (h)")
    assert_is_the_plain_fit(result)
    assert list(read_problem(result.text.encode(), "").variables) == ["Temp", "Time"]
    with pytest.raises(InputError, match="write the whole header"):
        fitted(content)


@pytest.mark.parametrize(
    ("header", "kept", "dropped"),
    [
        ("Incl/Excl", "Incl", "Excl"),
        ("Remark", "", "excluded"),
        ("Row Status", "Normal", "Ignore"),
        ("Excluded", "0", "1"),
        ("Include?", "TRUE", "FALSE"),
    ],
)
def test_excluded_runs_are_left_out_and_named(fitted, header, kept, dropped):
    content = lines(f"{header},Temp,Time,Yield\n{dropped},60,3,", kept + ",{1},{2},{3}", f"{dropped},60,3,20")
    result = fitted(content)
    assert_is_the_plain_fit(result)
    assert result.notes == ("Rows 2, 14 are marked as excluded, and left out.",)


def test_an_excluded_point_is_still_checked(write):
    table = read_table(write("x,state\n1,Incl\n2,Excl\n", "points.csv"), ["x"])
    assert table.columns["x"].tolist() == [1, 2]
    assert table.notes == ("Row 3 is marked as excluded, but read like any other.",)


def summary(label, statistic, digits=2):
    return ",".join([label, *(f"{statistic(column):.{digits}f}" for column in (TEMP, TIME, YIELD))])


def deviation(column):
    return np.std(column, ddof=1)


@pytest.mark.parametrize("numbering", ["{0}", "N{0}", "", "Axial"])
@pytest.mark.parametrize(
    "foot",
    [
        summary("Écart type", deviation),
        summary("平均", np.mean),
        summary("Avg.", np.mean, 1),
        summary("Мин", np.min),
        summary("Największy", np.max),
        summary("Mediana", np.median) + "\n" + summary("Suma", np.sum),
        summary("Anzahl", len, 0),
        summary("%RSD", lambda column: 100 * deviation(column) / np.mean(column)),
        summary("", np.sum),
        summary("", deviation),
        summary("", np.mean, 8),
        summary("", np.mean) + "\n" + summary("", deviation),
        summary("Mean (n = 11)", np.mean),
        "Std. Dev.,7,1,3",
    ],
)
def test_a_summary_is_refused_whatever_it_is_called(fitted, numbering, foot):
    with pytest.raises(InputError, match=r"row 1[34] .* seems to summarise"):
        fitted(lines("Run,Temp,Time,Yield", numbering + ",{1},{2},{3}", foot))


@pytest.mark.parametrize("foot", ["Q1,55,2.5,76.8", "95% CI,5.2,0.52,2.7", "check,70,4,85.0", ",50,2,71.3\n,70,4,85.2"])
def test_a_last_row_in_doubt_is_noted(fitted, foot):
    assert "If it is a summary" in fitted(lines("Run,Temp,Time,Yield", "{0},{1},{2},{3}", foot)).notes[0]


def test_a_summary_above_or_between_the_runs_is_refused(fitted):
    mean, row = summary("Media", np.mean), "{0},{1},{2},{3}"
    for content in (
        lines(f"Run,Temp,Time,Yield\n{mean}", row),
        lines("Run,Temp,Time,Yield", row, mean + "\n12,50,2,7" * 9),
    ):
        with pytest.raises(InputError, match="equals the mean of 11 rows"):
            fitted(content)


@pytest.mark.parametrize("label", ["12", "N12", "", "Centre", "CP", "C1", "12b", "center point", "Zentrum"])
def test_a_centre_run_that_hits_the_mean_is_kept_with_a_note(fitted, label):
    result = fitted(lines("Run,Temp,Time,Yield", "{0},{1},{2},{3}", summary(label, np.mean)))
    assert result.runs == 12
    assert "equals the mean" in result.notes[0]


@pytest.mark.parametrize("last", ["12,60,3,80.5", "12,70,4,85.2", "centre,60,3,80.5"])
def test_an_ordinary_last_run_is_not_remarked_on(fitted, last):
    result = fitted(lines("Run,Temp,Time,Yield", "{0},{1},{2},{3}", last))
    assert (result.runs, result.notes) == (12, ())


@pytest.mark.parametrize(
    "content",
    [
        "x,y\n0,0\n12.25,0\n0,37.75\n12.25,37.75\n",
        "x,y\n1,0\n0,1\n0,0\n0.333333,0.333333\n",
        "id,x,y\n1,1,1\n2,1,3\n3,3,1\n4,3,3\nproposed,2,2\n",
        "id,x,y\n1,1,3\n2,2,2\n3,3,1\nworst case,3,3\n",
        "id,x,y\nMin,1,1\nlow,2,2\nnominal,3,3\nhigh,4,4\nMax,5,5\n",
    ],
)
def test_points_that_are_a_statistic_by_design_are_kept(write, content):
    assert read_table(write(content, "points.csv"), ["x", "y"]).count == content.count("\n") - 1


def test_percentages_are_shares(write):
    table = read_table(write("x;y\n75,6%;1\n 1,1 %;2\n-100％;3\n", "points.csv"), ["x", "y"])
    assert table.columns["x"].tolist() == [0.756, 0.011, -1]
    assert table.notes == ("The column 'x' shows percentages, and is read as shares: 1.5% is 0.015.",)
    for content, cause in (("x\n5%\n6\n", "only some"), ("x (%)\n5%\n", "is in percent"), ("x\n5%%\n", "not a finite")):
        with pytest.raises(InputError, match=cause):
            read_table(write(content, "points.csv"), ["x"])


def workbook(path, rows, hidden=(), stored=None):
    """`stored` is what stands after each formula, and openpyxl itself stores no value there."""
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for number in hidden:
        book.active.row_dimensions[number].hidden = True
    book.save(path)
    if stored:
        with zipfile.ZipFile(path) as archive:
            parts = {name: archive.read(name) for name in archive.namelist()}
        with zipfile.ZipFile(path, "w") as archive:
            for name, part in parts.items():
                archive.writestr(name, re.sub(rb"><f>([^<]*)</f><v ?(/>|></v>)", stored, part))
    return path


@pytest.mark.parametrize("stored", [None, rb"><f>\1</f>", rb"><f>\1</f><v>0</v>"])
@pytest.mark.parametrize("position", [1, 2, 3])
def test_formulas_with_no_stored_value_are_refused(tmp_path, stored, position):
    rows = [["a", "b"], [1, 1], [2, 2]]
    rows.insert(position, ["=1+3", "=2+3"])
    with pytest.raises(InputError, match=f"row {position + 1}, column 'a' holds a formula with no stored value"):
        read_table(workbook(tmp_path / "points.xlsx", rows, stored=stored), ["a", "b"])


@pytest.mark.parametrize(("stored", "values"), [(rb"><f>\1</f><v>4</v>", [1, 4]), (rb' t="str"><f>\1</f><v></v>', [1])])
def test_formulas_with_a_stored_value_are_read(tmp_path, stored, values):
    path = workbook(tmp_path / "points.xlsx", [["a"], [1], ["=A2+3"]], stored=stored)
    assert read_table(path, ["a"]).columns["a"].tolist() == values


def test_a_formula_in_an_unused_column_needs_no_value(tmp_path):
    table = read_table(workbook(tmp_path / "points.xlsx", [["a", "b"], [1, "=A2"]]), ["a"])
    assert list(table.extra_rows()) == [[""]]


def test_hidden_rows_are_named(tmp_path):
    table = read_table(workbook(tmp_path / "runs.xlsx", [["Title"], NAMES, *RUNS], hidden=[1, 4, 13, 20]), NAMES)
    assert table.count == 11
    assert table.notes[0].startswith("Rows 4, 13 are hidden")


@pytest.mark.parametrize("row", ["1,a\n", "1,a\r\n\r\n,\r\n", '"1","2\n3 ""4""\n5"\r'])
def test_the_row_limit_is_exact_and_met_before_any_cell_is_read(write, monkeypatch, row):
    monkeypatch.setattr(limits, "TABLE_ROWS", 50)
    monkeypatch.setattr(table_sheets, "_BLOCK_CHARACTERS", 7)
    assert read_table(write("Batch 7\nx,note1\n" + row * 50, "points.csv"), ["x"]).count == 50
    with pytest.raises(InputError, match="more than 50 rows"):
        read_table(write("x,note\n" + row * 50 + "bad1,a", "points.csv"), ["x"])
