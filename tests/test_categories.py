"""The keys `categories` and `fitted` of a problem file."""

import pytest

import rfeasibility as rf

LEVELS = {"Catalyst": {"Pd": {"k": 2}, "Pt/C": {"k": "1/2"}}, "Site": {1: {"c": 0}, 2: {"c": -1}}}


def problem(**keys):
    stated = {
        "variables": {"x": (0, 10)},
        "categories": LEVELS,
        "definitions": {"total": "rate(x) - c", "rate(u)": "k*u"},
        "constraints": {"most": "total <= 5", "least": "k*x >= 0.25", "plain": "x <= 9"},
    }
    return rf.define(**stated | keys)


@pytest.mark.parametrize(
    ("settings", "ends"),
    [
        ({}, (0.5, 2)),
        ({"Site": 1.0}, (0.5, 2.5)),
        ({"Catalyst": "pt/c"}, (0.5, 8)),
        ({"Catalyst": "Pt/C", "Site": 1}, (0.5, 9)),
    ],
)
def test_the_region_holds_at_every_level_that_is_not_ruled_out(settings, ends):
    found = rf.box(problem(), settings=settings).box["x"]
    assert (found.min.value, found.max.value) == pytest.approx(ends)


def test_a_column_of_levels_is_not_passed_over_in_silence():
    assert any("column Catalyst is not used" in n for n in rf.check(problem(), {"x": [3], "Catalyst": ["Pd"]}).notes)


def test_a_verdict_names_the_level_that_limits(tmp_path):
    rf.save(problem(), tmp_path / "p.yaml")
    assert rf.check(rf.load(tmp_path / "p.yaml"), [[3]]).points[0].limiting == ("most (Pd, 2)",)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"categories": {"Catalyst": ["Pd", "Pt"]}}, "mapping of levels"),
        ({"categories": {"Catalyst": {"Pd": {"k": 1}, "Pt": {"c": 1}}}}, "same names"),
        ({"categories": {"Catalyst": {"Pd": {"k": "x"}}}}, "finite number"),
        ({"parameters": {"k": 1}}, "declared twice"),
        ({"states": {"s": "free"}, "equations": ["s = total"]}, "depends on the level"),
        ({"categories": LEVELS | {"Site": {n: {"c": n} for n in range(501)}}}, "too many copies"),
        ({"fitted": {"models": {"y": {"r2": "high"}}}}, "not a number"),
        ({"fitted": {"models": {"y": {"observed": [1]}}}}, "differ in length"),
    ],
)
def test_refusals(keys, cause):
    with pytest.raises(rf.InputError, match=cause):
        problem(**keys)


def test_a_file_from_the_released_fit_says_that_it_is_about_a_model(released):
    assert "models fitted to runs" in released("check fit.yaml").out
