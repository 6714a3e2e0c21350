"""R against the formulas printed by Kucherenko, Shah and Klymenko, and against Boolean logic."""

from random import Random

import mpmath
import numpy as np
import pytest
from building import example, problem
from reference import evaluate, read_back

from rfeasibility import check, psi, simplify

THETAS = {"t1": "theta1", "t2": "theta2", "t3": "theta3", "t": "theta"}
PRINTED = {
    "example1-heat": (
        {"F": (1, 1.8), "Qc": (0, 300)},
        {"A": "(4*Qc - 430*F + 2*F*abs(Qc/2 - 165) - F*Qc + 40)/(4*F)", "B": "abs(2*Qc - 530*F + 500)/(2*F)"},
        "5/2 - B/2 - A/2 - abs(A - B + 5)/2",
    ),
    "example2": (
        {"t1": (-10, 10), "t2": (-10, 50)},
        {"A": "abs(2*t1 - 2*t2 + 38)"},
        "2*t1 - t2/2 - A/4 - abs(4*t1 - t2 + A/2 + t1^2 + 9)/2 - t1^2/2 + 51/2",
    ),
    "example4": (
        {"t1": (-2, 2), "t2": (-1, 1)},
        {"A": "abs(t2 - 2*t1 + t1*t2 + 4*t1^2 - 4*t2^2 - 21*t1^4/10 + 4*t2^4 + t1^6/3 + 3)"},
        "t2^2 - t2/4 - abs(9*t1/5 - 3*t2/2 + A/2 + t1*t2/2 + 2*t1^2 - 2*t2^2 - 21*t1^4/20 + 2*t2^4 + t1^6/6 + 3/10)/2"
        " - A/4 - t1*t2/4 - t1^2 - t1/10 + 21*t1^4/40 - t2^4 - t1^6/12 + 33/20",
    ),
    "example5": ({"t": (1, 2), "z": (0, 4)}, {}, "t/2 - abs(4*z - 6*t + 3)/4 - 3/4"),
    "example6": (
        {"t": (1, 2), "z": (0, 4)},
        {"A": "abs(2*z - 8*t + 10)", "B": "abs(t + z + A/2 - 4)"},
        "z/2 - 3*t/2 - A/4 - B/2 + 2",
    ),
    "example7": (
        {"t1": (0, 4), "t2": (0, 4), "t3": (0, 4), "z": (-10, 10)},
        {
            "A": "t1^2 + t1/3 + 4*t3/3 + 2*z - 32/3",
            "B": "5*t1/6 - t2 + t3/3 + z + abs(A)/2 + t1^2/2 - t2^2/2 - 2*t3^2 + 19/3",
        },
        "7*t1/12 + t2/2 - t3/6 + z/2 - abs(A)/4 - abs(B)/2 - t1^2/4 - t2^2/4 - t3^2 + 29/6",
    ),
}


def as_points(columns):
    return [dict(zip(columns, row, strict=True)) for row in np.array(list(columns.values())).T.tolist()]


@pytest.mark.parametrize("stem", PRINTED)
def test_r_is_the_printed_formula(stem):
    window, steps, formula = PRINTED[stem]
    random = np.random.default_rng(0)
    values = {name: random.uniform(*ends, 200) for name, ends in window.items()}
    columns = {THETAS.get(name, name): column for name, column in values.items()}
    for name, text in steps.items():
        values[name] = evaluate(text, values)
    expected = pytest.approx(evaluate(formula, values), abs=1e-9)
    assert read_back(simplify(example(stem)), columns) == expected
    assert [point.r for point in check(example(stem), as_points(columns)).points] == expected


def test_psi_and_the_control_law_of_example_5():
    theta = np.linspace(1, 2, 21)
    result = psi(example("example5"), theta[:, None].tolist())
    value, law = pytest.approx(3 / 4 - theta / 2), pytest.approx((6 * theta - 3) / 4)
    assert read_back(result, {"theta": theta}) == value
    assert [point.psi for point in result.points] == value
    assert read_back(result, {"theta": theta}, result.controls["z"]) == law
    assert [point.controls["z"] for point in result.points] == law


def random_condition(random, depth):
    """Text that Python reads with the same meaning."""
    if depth == 0:
        a, b, c = (round(random.uniform(-2, 2), 2) for _ in range(3))
        left = random.choice([f"{a}*x + {b}*y", f"x^2 + {a}*y^2", f"sin({a}*x) - y", f"abs(x - {b})", "max(x, y)"])
        return random.choice([f"{left} <= {c}", f"{left} > {c}", f"{c} <= {left} <= {c + 1}"])
    word = random.choice([" and ", " or "])
    text = word.join(f"({random_condition(random, random.randrange(depth))})" for _ in range(random.randint(2, 3)))
    return f"not ({text})" if random.random() < 0.35 else text


@pytest.mark.parametrize("seed", range(24))
def test_r_has_the_sign_of_the_boolean_formula(seed):
    random = Random(seed)
    alpha = [1, 0, -0.99, 0.999, round(random.uniform(-0.9, 0.9), 3)][seed % 5]
    texts = [random_condition(random, 3) for _ in range(random.randint(1, 2))]
    # A trailing space makes YAML quote a long line, which may then be folded before a minus.
    given = problem({"x": [-2, 2], "y": [-2, 2]}, [text + " " for text in texts], alpha=alpha)
    columns = dict(zip("xy", np.random.default_rng(seed).uniform(-2, 2, (2, 40)), strict=True))
    truth = [all(evaluate(text, point) for text in texts) for point in as_points(columns)]
    printed, points = read_back(simplify(given), columns), list(check(given, as_points(columns)).points)
    assert (printed >= 0).tolist() == truth
    assert [point.feasible for point in points] == truth
    assert [point.r for point in points] == pytest.approx(printed, rel=1e-6)


@pytest.mark.parametrize("alpha", [1, 0.9, 0, -0.9])
@pytest.mark.parametrize(("word", "sign"), [("and", 1), ("or", -1)])
def test_a_small_argument_is_not_lost_beside_a_large_one(alpha, word, sign):
    given = problem({"a": [-1e9, 1e9], "b": [-1, 1]}, [f"a >= 0 {word} b >= 0"], alpha=alpha)
    (point,) = check(given, [[sign * 1e8, sign * -1e-9]]).points
    with mpmath.workdps(60):
        a, b, k = mpmath.mpf(sign * 1e8), mpmath.mpf(sign * -1e-9), mpmath.mpf(alpha)
        expected = (a + b - sign * mpmath.sqrt(a * a + b * b - 2 * k * a * b)) / (1 + k)
    assert point.feasible == (word == "or")
    assert point.r == pytest.approx(float(expected), rel=1e-12, abs=0)


@pytest.mark.parametrize("alpha", [1, 0])
def test_an_undefined_comparison_and_its_negation_are_both_false(alpha):
    def verdict(text):
        (point,) = check(problem({"x": [-2, 2]}, [text], alpha=alpha), [[-1]]).points
        assert (point.r >= 0) == point.feasible
        return point.feasible

    assert not verdict("sqrt(x)^2 <= 5")
    assert not verdict("not sqrt(x)^2 <= 5")
    assert not verdict("not (log(x) <= 0 or x >= 0)")
    assert verdict("not (log(x) <= 0 and x >= 0)")
    assert verdict("log(x) <= 0 or x <= 0")
