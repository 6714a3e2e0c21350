"""Terms, transforms, blocks, categories, mixtures and missing runs, against textbook least squares in NumPy."""

import itertools
import json

import jsonschema
import numpy as np
import pytest
import yaml
from scipy import stats

import rfeasibility as rf
from rfeasibility.problem.problem_file import read_problem
from rfeasibility.problem.schema import problem_schema

NOISE = np.random.default_rng(3).normal(size=200)
A, B = np.array([*itertools.product([10, 20, 30], [1, 2, 3]), (20, 2), (20, 2), (20, 2)] * 2, float).T
Y = 50 + 0.4 * A + 3 * B - 0.02 * (A - 20) ** 2 + 0.3 * NOISE[: len(A)]
HALF = np.repeat([1.0, -1.0], len(A) // 2)
PROBES = np.random.default_rng(4).uniform([10, 1], [30, 3], (12, 2))


def quadratic(a, b):
    return [a**0, a, b, a * b, a**2, b**2]


class Textbook:
    def __init__(self, columns, y):
        self.x, self.y = np.transpose(columns), y
        self.inverse = np.linalg.inv(self.x.T @ self.x)
        self.beta = np.linalg.lstsq(self.x, y)[0]
        self.sse, self.freedom = np.sum((y - self.x @ self.beta) ** 2), len(y) - len(columns)
        self.se = np.sqrt(self.sse / self.freedom * self.inverse.diagonal())
        self.r2 = 1 - self.sse / len(y) / y.var()
        others = (np.linalg.lstsq(np.delete(self.x, i, 0), np.delete(y, i))[0] for i in range(len(y)))
        self.q2 = 1 - np.mean([(y[i] - self.x[i] @ beta) ** 2 for i, beta in enumerate(others)]) / y.var()

    def leverage(self, columns):
        return np.einsum("in,ij,jn->n", columns, self.inverse, columns)

    def bound(self, columns, confidence):
        """The upper prediction bound, or below a confidence of 0.5 the lower."""
        spread = np.sqrt(self.sse / self.freedom * (1 + self.leverage(columns)))
        return self.beta @ columns + stats.t.ppf(confidence, self.freedom) * spread

    def assert_matches(self, model):
        assert (model.r2, model.q2, model.runs) == pytest.approx((self.r2, self.q2, len(self.y)), rel=1e-8)


def load(result):
    return read_problem(result.text.encode(), "fitted.yaml")


def psi(result, points=PROBES, **options):
    return np.array([point.psi for point in rf.check(load(result), points, **options).points])


def fit(y=Y, spec="y >= 60", inputs="a,b", columns=(), **options):
    return rf.fit({"a": A, "b": B, "y": y, **dict(columns)}, inputs=inputs, specs=[spec], **options)


def noted(result, phrase):
    return any(phrase in note for note in result.notes)


def factorial(count):
    return np.array(list(itertools.product([-1.0, 1.0], repeat=count))).T


def test_coefficients_and_the_analysis_of_variance():
    columns = quadratic((A - 20) / 10, B - 2)
    model, book = fit().models["y"], Textbook(columns, Y)
    p = 2 * stats.t.sf(abs(book.beta / book.se), book.freedom)
    assert [c.term for c in model.coefficients] == [
        "1",
        "a_coded",
        "b_coded",
        "a_coded*b_coded",
        "a_coded^2",
        "b_coded^2",
    ]
    assert (
        pytest.approx(np.array([book.beta, book.se, p]))
        == np.array([(c.value, c.se, c.p) for c in model.coefficients]).T
    )
    rows = {row.source: row for row in model.anova}
    for position, source in enumerate(["a", "b", "a*b", "a^2", "b^2"], 1):
        assert rows[source].ss == pytest.approx(Textbook(np.delete(columns, position, 0), Y).sse - book.sse)
    assert (rows["Model"].df, rows["Model"].ss) == pytest.approx((5, len(Y) * Y.var() - book.sse))
    pure = sum(np.var(group := Y[(a == A) & (b == B)]) * len(group) for a, b in set(zip(A, B, strict=True)))
    assert (rows["Pure error"].df, rows["Pure error"].ss) == pytest.approx((15, pure))
    assert model.lack_of_fit == pytest.approx(stats.f.sf((book.sse - pure) / 3 / (pure / 15), 3, 15))


@pytest.mark.parametrize(
    ("terms", "kept"),
    [
        ("linear", [0, 1, 2]),
        ("interactions", [0, 1, 2, 3]),
        ({"y": "Quadratic", "": "linear"}, range(6)),
        ("a + B + a^2", [0, 1, 2, 4]),
        ("1 + b:a, a, b + I(b**2) + a*b", [0, 1, 2, 3, 5]),
        ("auto", [0, 1, 2, 4]),
    ],
)
def test_terms(terms, kept):
    result, book = fit(terms=terms, confidence=0.9), Textbook(np.array(quadratic(A, B))[list(kept)], Y)
    book.assert_matches(result.models["y"])
    assert psi(result) == pytest.approx(60 - book.bound(np.array(quadratic(*PROBES.T))[list(kept)], 0.1))
    assert noted(result, "flatter") == (terms == "auto")


def test_selection_keeps_the_hierarchy():
    model = fit((A - 20) * (B - 2) + 0.1 * HALF, terms="auto").models["y"]
    assert list(model.terms) == ["1", "a_coded", "b_coded", "a_coded*b_coded"]
    assert min(c.p for c in model.coefficients[1:3]) > 0.05


def test_selection_finds_an_interaction_where_the_runs_alias_them():
    a, b, c, d = factorial(4)
    data = {
        "a": a,
        "b": b,
        "c": c,
        "d": d,
        "e": a * b * c,
        "f": b * c * d,
        "y": 3 * a + 2 * b + 2 * a * b + NOISE[:16] / 9,
    }
    result = rf.fit(data, inputs=list("abcdef"), specs=["y <= 0"], terms="auto")
    assert list(result.models["y"].terms) == ["1", "a_coded", "b_coded", "a_coded*b_coded"]
    assert noted(result, "cannot tell a*b from c*e")


@pytest.mark.parametrize(
    ("design", "terms"),
    [
        (factorial(3), "a b c a*b a*c b*c"),
        (np.hstack([factorial(2), np.zeros((2, 3))]), "a b a*b"),  # the centre shows curvature, but not whose
        (np.vstack([factorial(3), factorial(3).prod(axis=0)]), "a b c d"),
        (np.transpose(list(itertools.product([-1, 1], [-1, 0, 1]))), "a b a*b b^2"),
        (np.hstack([np.eye(3), -np.eye(3), np.zeros((3, 2))]), "a b c a^2 b^2 c^2"),
    ],
)
def test_the_default_is_the_richest_model_that_the_runs_support(design, terms):
    names = list("abcd"[: len(design)])
    result = rf.fit(
        {**dict(zip(names, design, strict=True)), "y": NOISE[: design.shape[1]]}, inputs=names, specs="y <= 0"
    )
    assert " ".join(result.models["y"].terms).replace("_coded", "") == f"1 {terms}"
    assert noted(result, "cannot support a full quadratic")


@pytest.mark.parametrize(
    ("name", "forward", "back", "whole"),
    [
        ("log", np.log, np.exp, 1),
        ("sqrt", np.sqrt, np.square, 1),
        ("inverse", np.reciprocal, np.reciprocal, 1),
        ("logit", lambda y: np.log(y / (1 - y)), lambda z: 1 / (1 + np.exp(-z)), 100),
        ("logit", lambda y: np.log(y / (100 - y)), lambda z: 100 / (1 + np.exp(-z)), 1),
    ],
)
def test_limits_stay_in_the_responses_own_units(name, forward, back, whole):
    y, book = Y / whole, Textbook(quadratic(A, B), forward(Y / whole))
    lower, upper = np.sort([back(book.bound(quadratic(*PROBES.T), level)) for level in (0.05, 0.95)], axis=0)
    result = fit(y, f"{60 / whole} <= y <= {66 / whole}", transform={"y": name}, confidence=0.95)
    book.assert_matches(result.models["y"])
    assert psi(result) == pytest.approx(np.maximum(60 / whole - lower, upper - 66 / whole))
    assert result.models["y"].transform == name


@pytest.mark.parametrize(("name", "spec"), [("inverse", "y <= 100"), ("sqrt", "y >= 0.01")])
def test_a_fit_that_crosses_zero_on_its_own_scale_passes_no_limit_there(name, spec):
    a, b = np.array([0, 1, 0, 0.5, 0.2]), np.array([0, 0, 1, 0.4, 0.1])
    scale = 1.1 - a - b  # which is -0.9 at (1, 1)
    data = {"a": a, "b": b, "y": 1 / scale if name == "inverse" else scale**2}
    problem = load(rf.fit(data, inputs="a,b", specs=spec, terms="linear", transform=name))
    assert [point.feasible for point in rf.check(problem, [[0.1, 0.1], [1, 1]]).points] == [True, False]


@pytest.mark.parametrize(("power", "name"), [(1, "none"), (0.5, "sqrt"), (0, "log"), (-1, "inverse")])
def test_box_cox_finds_the_scale_on_which_the_model_holds(power, name):
    plain = A / 10 + B - 1.5 + 0.02 * NOISE[: len(A)]
    y = plain ** (1 / power) if power else np.exp(plain)
    assert fit(y, terms="linear", transform="auto").models["y"].transform == name


@pytest.mark.parametrize("labels", [["B1", "B2"], [7, 3]])
def test_blocks_are_fitted_and_then_averaged_out(labels):
    kept, y = slice(3, None), Y + 4 * HALF  # unequal blocks
    data = {"a": A[kept], "b": B[kept], "day": np.repeat(labels, 12)[kept], "y": y[kept]}
    result = rf.fit(data, inputs="a,b", specs="y >= 60", block="day", confidence=0.9)
    book = Textbook(np.array([*quadratic(A, B), HALF])[:, kept], y[kept])
    book.assert_matches(result.models["y"])
    assert psi(result) == pytest.approx(60 - book.bound([*quadratic(*PROBES.T), np.zeros(12)], 0.1))
    rows = {row.source: row for row in result.models["y"].anova}
    assert rows["Blocks"].ss == pytest.approx(Textbook(quadratic(A[kept], B[kept]), y[kept]).sse - book.sse)
    assert rows["Pure error"].df == 6  # runs in different blocks are no repeats


def test_an_interaction_that_is_confounded_with_blocks_is_left_out():
    a, b, c = factorial(3)
    result = rf.fit({"a": a, "b": b, "c": c, "k": a * b, "y": NOISE[:8]}, inputs="a,b,c", specs="y <= 0", block="k")
    assert noted(result, "without a*b, a^2")


@pytest.mark.parametrize("levels", [["North", "South", "West"], [2, 10, 30]])
def test_the_region_holds_for_every_level_or_for_the_one_that_is_set(levels):
    a, b, which = np.tile(A[:12], 3), np.tile(B[:12], 3), np.repeat([0, 1, 2], 12)
    y = 60 + (which - 1) * (a - 20) / 5 + b - 2 + 0.2 * NOISE[:36]

    def columns(a, b, which):
        return [*quadratic(a, b), *(term * (which == level) for level in (1, 2) for term in (a**0, a, b))]

    book = Textbook(columns(a, b, which), y)
    each = [60 - book.bound(columns(*PROBES.T, level), 0.1) for level in range(3)]
    data = {"a": a, "b": b, "Site": np.array(levels)[which], "y": y}
    options = {"inputs": "a,b,Site", "specs": "y >= 60", "categorical": "Site" if 2 in levels else None}
    result = rf.fit(data, confidence=0.9, **options)
    book.assert_matches(result.models["y"])
    assert psi(result) == pytest.approx(np.max(each, axis=0))
    assert psi(result, settings={"Site": levels[2]}) == pytest.approx(each[2])
    assert psi(rf.fit(data, confidence=0.9, settings={"Site": levels[1]}, **options)) == pytest.approx(each[1])
    with pytest.raises(rf.InputError, match="no level of 'Site'"):
        psi(result, settings={"Site": "East"})


BLENDS = np.array([point for point in itertools.product(range(5), repeat=3) if sum(point) == 4]).T / 4


def scheffe(x, y, z):
    return [x, y, z, x * y, x * z, y * z]


@pytest.mark.parametrize(
    ("options", "total", "least"),
    [
        ({"mixture": "x,y,z"}, 1, 0),
        ({"inputs": "x,y,z"}, 100, 0.2),
        ({"inputs": "x,y"}, 1, 0),
        ({"inputs": "x,y"}, 9, 0.1),
    ],
)
def test_the_parts_of_a_mixture_keep_their_sum(options, total, least):
    shares = least + (1 - 3 * least) * BLENDS
    size = np.array([40, 50, 65, 9, -20, 0]) @ scheffe(*shares) + 0.2 * NOISE[:15]
    data = {"run": np.arange(15), **dict(zip("xyz", total * shares, strict=True)), "size": size}
    result, book = rf.fit(data, specs="size <= 70", confidence=0.9, **options), Textbook(scheffe(*shares), size)
    book.assert_matches(result.models["size"])
    assert noted(result, "constant sum") == ("inputs" in options)
    inside, outside = rf.check(load(result), total * np.array([[0.3, 0.4], [0.55, 0.55]])).points
    assert inside.states == pytest.approx({"z": 0.3 * total})
    assert inside.constraints["size_spec"] == pytest.approx(book.bound(np.c_[scheffe(0.3, 0.4, 0.3)], 0.9)[0] - 70)
    assert (inside.feasible, outside.feasible) == (True, False)
    if not least and "mixture" in options:
        assert list(result.models["size"].terms.values()) == pytest.approx(book.beta)


@pytest.mark.parametrize("degree", [2, 3])
def test_a_mixture_with_a_process_variable_spans_the_whole_polynomial(degree):
    (x, y, z), t = np.tile(BLENDS, 4), np.repeat([1.0, 2, 3, 4], 15)
    result = rf.fit({"t": t, "x": x, "y": y, "z": z, "q": NOISE[:60]}, inputs="x,t,y,z", specs="q <= 0", degree=degree)
    powers = (power for power in itertools.product(range(4), repeat=3) if sum(power) <= degree)
    Textbook([x**i * y**j * t**k for i, j, k in powers], NOISE[:60]).assert_matches(result.models["q"])


def test_rounded_thirds_are_scaled_and_a_wrong_sum_is_refused():
    x, y, z = np.hstack([BLENDS, np.full((3, 1), 1 / 3)])
    data = {"x": x.round(2), "y": y.round(2), "z": z.round(2), "q": 1000 + x}
    assert rf.fit(data, inputs="x,y,z", specs="q <= 0").models["q"].r2 == pytest.approx(1)
    data["x"][4] += 0.1
    with pytest.raises(rf.InputError, match=r"add up to 1\.1 in row 4"):
        rf.fit(data, mixture="x,y,z", specs="q <= 0")


def test_inputs_of_unlike_size_are_no_mixture():
    assert not load(fit(columns={"a": 1e5 + A, "c": 1e3 + NOISE[:24] ** 2})).states


@pytest.mark.parametrize("cell", ["", ".", "*", "NA", "#N/A", "NaN"])
def test_a_missing_response_leaves_the_run_out_for_that_response_alone(write, cell):
    rows = [f"{a},{b},{y},{y}" for a, b, y in zip(A, B, Y, strict=True)]
    path = write("\n".join(["a,b,y,z", *rows[:5], f"15,1.5,{cell},61", *rows[5:], f"99,9,{cell},{cell}"]), "runs.csv")
    result = rf.fit(path, inputs="a,b", specs=["y >= 60", "z >= 60"])
    Textbook(quadratic(A, B), Y).assert_matches(result.models["y"])
    Textbook(quadratic(np.append(A, 15), np.append(B, 1.5)), np.append(Y, 61)).assert_matches(result.models["z"])
    assert noted(result, "'y' is missing in rows 7, 27")
    assert result.runs == 25 and "a: [10, 30]" in result.text


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("20,2,X,<0.1", "not a finite number"),
        ("20,,X,60", "'b' is empty"),
        ("20,2,NA,60", "marks a missing value"),
        ("2O,2,X,60", "name it in categorical"),
    ],
)
def test_other_faulty_cells_are_still_refused(write, row, cause):
    rows = [f"{a},{b},{'XZ'[i % 2]},{y}" for i, (a, b, y) in enumerate(zip(A, B, Y, strict=True))]
    with pytest.raises(rf.InputError, match=f"runs.csv:4:.*{cause}"):
        rf.fit(write("\n".join(["a,b,c,y", *rows[:2], row, *rows[2:]]), "runs.csv"), inputs="a,b,c", specs="y >= 60")


def test_numbers_with_a_unit_are_no_category():
    with pytest.raises(rf.InputError, match=r"'10\.0 K'"):
        fit(columns={"a": [f"{a} K" for a in A]})


def test_within_runs_keeps_the_leverage_below_that_of_the_runs():
    b = A / 10 + 0.15 * NOISE[:24]  # the runs lie along a diagonal
    options = {"spec": "y >= 0", "columns": {"b": b}, "terms": "linear"}
    assert noted(fit(**options), "outside the runs")
    result, book = fit(**options, within_runs=True), Textbook([A**0, A, b], Y)
    points = np.vstack([PROBES, np.c_[A, b]])
    supported = book.leverage([points[:, 0] ** 0, *points.T]) <= book.leverage([A**0, A, b]).max() + 1e-9
    assert [point.feasible for point in rf.check(load(result), points).points] == supported.tolist()
    assert not supported.all() and not noted(result, "outside the runs")


@pytest.mark.parametrize(
    ("y", "options", "phrase"),
    [
        (np.exp(A / 6 + B), {"terms": "linear", "spec": "y <= 100"}, "inside the region. If it cannot be negative"),
        (np.exp(A / 6 + B), {"terms": "linear", "spec": "y >= 100"}, "outside the region. If it cannot be negative"),
        (Y, {"terms": "linear"}, "Lack of fit"),
        (Y + 5 * (np.arange(24) == 3), {}, "Check the run at a = 20, b = 1"),
        (Y, {"terms": "a + a*b"}, "lack b"),
        (Y - 60, {"transform": "auto"}, "not above 0"),
        (Y, {"inputs": "a,b,c", "columns": {"c": ["Pd", "pd", "Pt"] * 8}, "terms": "a + c"}, "spell them alike"),
    ],
)
def test_warnings(y, options, phrase):
    assert noted(fit(y, **options), phrase)
    assert fit().notes == ()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"terms": "quadratc"}, "Did you mean 'quadratic'"),
        ({"terms": "a + c"}, "'c', which is no input"),
        ({"terms": "a - b"}, "cannot read the term"),
        ({"terms": "a + a^2 + a^3"}, r"cannot separate a\^3 from a"),
        ({"terms": {"z": "linear"}}, "no response"),
        ({"terms": "linear", "degree": 2}, "different models"),
        ({"transform": "cube"}, "Use one of"),
        ({"y": Y - 60, "transform": "log"}, "needs values above 0"),
        ({"y": 2 * Y, "transform": "logit"}, "between 0 and 100"),
        ({"y": np.nan * Y}, "has no numbers"),
        ({"model": "forest"}, "polynomial, kriging"),
        ({"next": 0}, "from 1 to"),
        ({"mixture": "a,b"}, "add up to"),
        ({"categorical": "a,b"}, "every input is a category"),
        ({"categorical": "b", "spec": "y >= b"}, "holds levels"),
        ({"categorical": "b", "terms": "b^2"}, "power of the category"),
        ({"settings": {"a": 20}}, "no categorical input"),
        ({"block": "day"}, "no column 'day'"),
    ],
)
def test_refusals(options, cause):
    with pytest.raises(rf.InputError, match=cause):
        fit(**options)


def test_every_command_takes_a_fitted_problem_and_says_what_it_is_about(rfeas, write):
    x, y, z = np.tile(BLENDS, 2)
    q = np.exp(x + 2 * y * z + np.repeat([0, 0.2], 15) + NOISE[:30] / 50)
    rows = zip(x, y, z, np.repeat(["<b>: #1", "é"], 15), [1, 2] * 15, q, strict=True)
    write("\n".join(["x,y,z,Lot,day,q", *(",".join(map(str, row)) for row in rows)]), "runs.csv")
    options = "--mixture x,y,z --inputs Lot --block day --transform q=log --terms auto --confidence 0.9 --next 2"
    ran = rfeas("fit", "runs.csv", "--spec", "q <= 2", *options.split(), "-o", "p.yaml", "--plot", "fit.svg")
    assert all(word in ran.out for word in ("standard error", "Linear mixture", "Blocks", "settle the boundary"))
    with open("p.yaml", encoding="utf-8") as file:
        jsonschema.validate(yaml.safe_load(file), problem_schema())
    for line in (
        "check",
        "simplify",
        "psi",
        "volume --rtol 0.1",
        "box --rtol 0.1",
        "flex",
        "sample --samples 2 -o s.csv",
    ):
        command, *rest = line.split()
        notes = json.dumps(
            rfeas(command, "p.yaml", *rest, "--set", "Lot=é", "--json").json["notes"], ensure_ascii=False
        )
        assert "models fitted to runs" in notes and (command == "sample" or "Lot = é alone" in notes), line


def test_the_report_shows_the_quality_of_the_fit(tmp_path):
    result = fit(terms="auto", inputs="a,<c>", columns={"<c>": np.where(B > 2, "<i>", "j")})
    (page,) = rf.report(load(result), output=tmp_path / "r.html", timeout=20).files
    html, model = (tmp_path / page).read_text("utf-8"), result.models["y"]
    assert all(
        text in html for text in ("Quality of the fit", f"{model.r2:.4f}", f"{model.q2:.4f}", "flatter", "&lt;i")
    )
    assert "<i>" not in html


def test_a_limit_that_no_point_meets_is_named_with_the_predicted_range():
    notes = " ".join(fit(A / 100, "y >= 80").notes)
    assert "empty or small" in notes and "None meets 'y >= 80': y is predicted from 0.1 to 0.3" in notes
    assert "empty" not in " ".join(fit(A / 100, "y >= 0.2").notes)


def test_a_column_of_blocks_that_is_not_used_gets_a_note():
    def notes(blocks, **options):
        return " ".join(fit(columns={"Block": blocks}, **options).notes)

    assert "'Block' is not used" in notes(HALF)
    assert "not used" not in notes(HALF**2) + notes(HALF, block="Block")


def test_a_note_says_where_the_inverse_predicts_nothing():
    inverse = np.array([1, 1, 13])[(A // 10 - 1).astype(int)]
    line = np.polyfit(A, inverse, 1)
    result = fit(1 / inverse, "y <= 2", terms="a", transform="inverse")
    assert f"at or below 0 in about {(-line[1] / line[0] - 10) / 20:.0%} of the window" in " ".join(result.notes)


@pytest.mark.parametrize(
    ("odd", "note"),
    [("Cre\u0301teil", ""), ("CRÉTEIL.", "spell them alike"), ("Cretiel", "only one run has 'Cretiel'")],
)
def test_a_level_that_is_spelt_another_way(odd, note):
    sites = [odd, *np.where(HALF > 0, "Créteil", "Lyon")[1:]]
    notes = " ".join(fit(inputs="a,b,site", columns={"site": sites}, terms="linear").notes)
    assert note in notes and ("the levels Créteil, Lyon." in notes) == (not note)
