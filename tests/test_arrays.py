"""Points and runs that are given as arrays, mappings of columns and data frames."""

import numpy as np
import pytest

import rfeasibility as rf

PLANT = rf.define(
    parameters={"k": 1}, variables={"x": (0, 9), "y": (0, 9)}, controls={"z": (0, 1)}, constraints=["x - 2*y - z <= k"]
)
X, Y = np.array([1.0, 6.0, 4.0]), np.array([0.5, 1.0, 2.0])
PSI = X - 2 * Y - 2  # at the best z, which is 1


class Frame:
    """No more than a data frame of any library has."""

    def __init__(self, **columns):
        self.columns, self._columns = list(columns), columns

    def __getitem__(self, name):
        return self._columns[name]

    def __len__(self):
        return len(X)


@pytest.fixture
def pd():
    return pytest.importorskip("pandas")


def psi_at(points, function=rf.check):
    return [point.psi for point in function(PLANT, points).points]


@pytest.mark.parametrize("function", [rf.check, rf.psi])
@pytest.mark.parametrize(
    "points",
    [
        np.column_stack([X, Y]),
        np.column_stack([X, Y]).astype(object),
        np.array([["1", "1/2"], ["6", "1"], ["4", "2"]]),
        np.rec.fromarrays([Y, X], names="y,x"),
        list(np.rec.fromarrays([Y, X], names="y,x")),
        {"y": list(Y), "run": ["a", "b", "c"], "x": X.astype(int)},
        Frame(y=Y, x=X),
    ],
)
def test_every_form_gives_the_same_points(points, function):
    assert psi_at(points, function) == pytest.approx(PSI)


@pytest.mark.parametrize("point", [{"y": 1, "x": 6}, np.array([6, 1]), [6, 1], (6.0, 1.0)])
def test_one_point_needs_no_list_around_it(point):
    assert psi_at(point) == [2]


def test_a_flat_array_is_the_values_of_the_only_variable():
    assert [point.psi for point in rf.check(PLANT, X, settings={"y": 1}).points] == pytest.approx(X - 4)


def test_a_column_holds_a_control():
    assert psi_at(np.column_stack([X, Y, [0, 0, 0]])) == psi_at({"x": X, "y": Y, "z": 0}) == pytest.approx(PSI + 1)


def test_no_rows_are_no_points():
    assert [rf.check(PLANT, empty).feasible for empty in (np.empty((0, 2)), {"x": [], "y": []}, {})] == [None] * 3


def test_single_precision_is_read_as_its_decimals():
    edge = rf.define(variables={"x": (0, 1)}, constraints=["x <= 0.1"])
    assert rf.check(edge, np.array([[0.1]], dtype=np.float32)).feasible


@pytest.mark.parametrize("function", [rf.check, rf.psi])
def test_a_column_that_is_not_used_gets_a_note(function):
    assert any("column k is not used" in note for note in function(PLANT, {"x": X, "y": Y, "k": X}).notes)


@pytest.mark.parametrize(
    ("points", "phrase"),
    [
        ({"x": X, "y": [1, np.nan, 2]}, "row 1 (counting from 0), column 'y' holds 'nan'"),
        ({"x": X, "y": [1, 2, None]}, "row 2 (counting from 0), column 'y' holds 'None'"),
        ({"x": X, "y": ["1", "1,5", "2"]}, "holds '1,5'"),
        ({"x": X, "y": X > 2}, "holds 'False'"),
        ({"x": X, "y": X * 1j}, "holds '1j'"),
        ({"x": X, "y": np.arange(3).astype("datetime64[ns]")}, "holds '1970"),
        (np.ma.masked_greater(np.column_stack([X, Y]), 5), "row 1 (counting from 0), column 'x'"),
        (np.array([[1, np.inf]]), "holds 'inf'"),
        ({"x": X, "w": Y}, "no column 'y'. It has: 'x', 'w'"),
        ({"x": X, "y": [1, 2]}, "'y' has 2 values, but an earlier one has 3"),
        ({"x": np.ones((2, 2)), "y": 1}, ".ravel()"),
        (np.ones((2, 5)), "shape (2, 5), but needs a column for each of x, y. Transpose"),
        (np.ones((4, 4, 2)), "shape (4, 4, 2)"),
        ("points.csv", "table"),
    ],
)
def test_faulty_points_are_refused(points, phrase):
    with pytest.raises(rf.InputError) as caught:
        rf.check(PLANT, points)
    assert str(caught.value).startswith("points: ")
    assert phrase in str(caught.value)


def test_pandas_points(pd):
    frame = pd.DataFrame({"y (m)": Y, "note": ["a", None, "c"], "X": pd.array(X, dtype="Int64")}, index=[7, 3, 5])
    assert psi_at(frame) == psi_at(pd.DataFrame(np.column_stack([X, Y]))) == pytest.approx(PSI)
    assert len(rf.check(PLANT, table=frame).points) == 3
    plain = pd.DataFrame({"y": Y, "x": X})
    assert psi_at(plain.iloc[1]) == psi_at([plain.iloc[1]]) == [2]
    frame.loc[3, "X"] = pd.NA
    for points, phrase in [(frame, "row 1"), (plain["x"], "no column 'y'"), (plain[["x", "x", "y"]], "each be 'x'")]:
        with pytest.raises(rf.InputError, match=phrase):
            rf.check(PLANT, points)


A, B = (axis.ravel() for axis in np.meshgrid([10.0, 20.0, 30.0], [-1.0, 0.0, 1.0]))
U, V = 5 + 0.3 * (A - 20) + 2 * B, 1 - B
OPTIONS = {"inputs": ["a", "b"], "specs": ["v <= 1.5", "u >= 5"], "degree": 1}


def assert_fitted(result):
    assert list(result.models["u"].terms.values()) == pytest.approx([5, 3, 2])
    assert list(result.models["v"].terms.values()) == pytest.approx([1, 0, -1], abs=1e-12)


@pytest.mark.parametrize(
    "runs",
    [
        {"u": U, "v": V, "b": B, "a": A},
        Frame(u=U, v=V, b=B, a=A),
        np.rec.fromarrays([U, V, B, A], names="u,v,b,a"),
        np.column_stack([A, B, V, U]),
        np.column_stack([A, B, V, U]).tolist(),
        [dict(zip("abuv", row, strict=True)) for row in zip(A, B, U, V, strict=True)],
    ],
)
def test_every_form_gives_the_same_fit(runs, tmp_path):
    assert_fitted(rf.fit(runs, **OPTIONS, output=tmp_path / "p.yaml"))
    assert [p.feasible for p in rf.check(rf.load(tmp_path / "p.yaml"), [(25, 0), (15, 0)]).points] == [True, False]


def test_a_frame_of_runs_is_read_like_the_export_that_it_came_from(pd):
    frame = pd.DataFrame({"Run": [f"N{i}" for i in range(9)], "a (°C)": A, "b": B, "u": U, "v": V, "Status": "Incl"})
    frame.loc[9] = ["N9", 10, 1, np.nan, 99, "Excl"]
    result = rf.fit(frame, **OPTIONS)
    assert_fitted(result)
    assert ("Rows marked as excluded are left out: 9." in result.notes, "°C" in result.text) == (True, True)
    frame.loc[9] = ["Total", A.sum(), B.sum(), U.sum(), V.sum(), ""]
    with pytest.raises(rf.InputError, match="data: row 9 is marked 'Total'"):
        rf.fit(frame, **OPTIONS)


@pytest.mark.parametrize(
    ("runs", "phrase"),
    [
        (np.column_stack([A, B, U]), "needs a column for each of a, b, v, u"),
        ({"a": A, "b": B, "u": U}, "no column 'v'"),
        ({"a": A, "b": B, "u": U, "v": np.where(B > 0, np.inf, V)}, "row 6"),
        ({name: [] for name in "abuv"}, "no runs"),
        ([[1, 2, 3, 4], [1, 2]], "not all of one length"),
        (None, "not a table"),
    ],
)
def test_faulty_runs_are_refused(runs, phrase):
    with pytest.raises(rf.InputError, match=f"^data: .*{phrase}"):
        rf.fit(runs, **OPTIONS)
