"""Enclosures against mpmath and exact rationals."""

import itertools
import math
import operator
from fractions import Fraction
from random import Random

import mpmath
import numpy as np
import pytest
from building import problem
from reference import EXACT, Undefined, random_expression

from rfeasibility import InputError, check
from rfeasibility.expressions import intervals
from rfeasibility.expressions.meaning import interpret
from rfeasibility.expressions.operations import FUNCTIONS, OPERATIONS
from rfeasibility.expressions.parsing.parser import parse
from rfeasibility.solvers.evaluation.mean_value import Linearisation, MeanValueForm
from rfeasibility.solvers.evaluation.tape import Tape
from rfeasibility.solvers.sets.cut_box import share_bounds

SIZES = [0, 5e-324, 1e-310, 1e-170, 1e-17, 0.1, 1 - 2**-53, 1, 1 + 2**-52, math.pi / 2, math.pi, 4.8, 709.8, 746]
SIZES += [1e16, 1e155, 1.7e308, math.inf]
ENDS = sorted({sign * float(size) for size in SIZES for sign in (1, -1)})
FEW_ENDS = [end for end in ENDS if abs(end) in (0, 5e-324, 1e-170, 0.1, 1, 4.8, 1e155, 1.7e308, math.inf)]
REFERENCE = EXACT | {"product": operator.mul, "square": lambda x: x * x, "reciprocal": lambda x: 1 / x}
NO_VALUE = (Undefined, ZeroDivisionError)


@pytest.fixture(autouse=True)
def _precise():
    with mpmath.workprec(300), np.errstate(all="ignore"):
        yield


def spans(ends):
    return [(a, b) for a, b in itertools.combinations_with_replacement(ends, 2) if a < math.inf and b > -math.inf]


def members(span, random):
    lo, hi = (min(max(end, -1.79e308), 1.79e308) for end in span)
    inner = [end for end in ENDS if lo < end < hi]
    return [lo, hi, *random.sample(inner, min(len(inner), 2))]


def exact(name, args):
    # Far out these have left the floats for good, and mpmath would be slow to say so.
    if name in ("exp", "expm1", "erf", "sinh", "cosh", "tanh"):
        args = [max(min(args[0], 1e5), -1e5)]
    if name == "pow" and args[0] > 0:
        power = mpmath.log(args[0]) * args[1]
        return mpmath.mpf(args[0]) ** args[1] if abs(power) < 1e4 else mpmath.exp(mpmath.sign(power) * 1e4)
    if name == "pow":
        return EXACT[name](*(mpmath.sign(arg) for arg in args))
    return REFERENCE[name](*map(mpmath.mpf, args))


def test_every_function_has_a_reference():
    assert FUNCTIONS.keys() <= REFERENCE.keys()


@pytest.mark.parametrize("name", REFERENCE)
def test_an_operation_contains_the_exact_value(name):
    random, operation = Random(name), OPERATIONS[name]
    if operation.arity == 1:
        near = [sorted((x, x + random.choice([0, 1e-9, 1, 4]))) for x in (random.uniform(-9, 9) for _ in range(200))]
        cases = [(span,) for span in spans(ENDS) + near]
    else:
        cases = random.sample(list(itertools.product(spans(FEW_ENDS), repeat=2)), 600)
    boxes = [intervals.interval(*np.array(side).T) for side in zip(*cases, strict=True)]
    lower, upper = intervals.ends(operation.interval(*boxes))
    assert (lower <= upper).all()
    for case, low, high in zip(cases, lower.tolist(), upper.tolist(), strict=True):
        for args in itertools.product(*(members(span, random) for span in case)):
            try:
                assert low <= exact(name, args) <= high, (case, args)
            except NO_VALUE:
                continue


@pytest.mark.parametrize("name", ["sin", "cos", "tan"])
def test_a_peak_or_pole_between_two_neighbouring_floats_is_seen(name):
    for turn in [1, 2, 7, 1001, 10**9 + 1, 10**14]:
        angle = mpmath.pi * (turn + (0 if name == "cos" else mpmath.mpf(0.5)))
        lo, hi = math.nextafter(float(angle), 0), math.nextafter(float(angle), math.inf)
        bounds = OPERATIONS[name].interval(intervals.interval(lo, hi))
        assert bounds.min() == math.inf if name == "tan" else bounds.max() == 1


def test_a_weighted_sum_contains_the_exact_value():
    random = Random(0)
    choices = [Fraction(w) for w in ("1", "-1", "3", "0.1", "-1/3", "1e-200", "-7e200")]
    for _ in range(1500):
        weights, offset = random.choices(choices, k=random.randint(1, 5)), random.choice([Fraction(0), *choices])
        terms = [random.choice(ENDS[1:-1]) * random.choice([1, random.random()]) for _ in weights]
        rule = intervals.weighted_sum(offset, weights)
        low, high = intervals.ends(rule(*(intervals.interval(term, term) for term in terms)))
        assert low.item() <= offset + sum(w * Fraction(t) for w, t in zip(weights, terms, strict=True)) <= high.item()


def assert_enclosed(text, function, lo, hi, random):
    """On each cell: the planes and bounds hold where the text is defined, and the domain's verdict is right."""
    expression, domain = interpret(parse(text, "xy"), {})
    form = Linearisation(expression, "xy").on(lo, hi)
    slopes = form.dense_slope(2)
    (guard_low,), (guard_high,) = Tape([domain], "xy").over(lo, hi)
    for i in range(lo.shape[1]):
        for _ in range(4):
            t = [mpmath.mpf(random.choice([-1, 1, random.uniform(-1, 1)])) for _ in "xy"]
            at = {n: (1 - t[k]) / 2 * lo[k, i] + (1 + t[k]) / 2 * hi[k, i] for k, n in enumerate("xy")}
            try:
                value = function(at)
            except OverflowError:
                continue
            except NO_VALUE:
                assert guard_high[i] > 0, (text, at)
                continue
            noise = mpmath.mpf(2) ** -200 * (1 + abs(value))
            assert guard_low[i] <= 0, (text, at)
            assert form.low[i] - noise <= value <= form.high[i] + noise, (text, at)
            middle = mpmath.mpf(form.value[i]) + t[0] * slopes[0, i] + t[1] * slopes[1, i]
            assert abs(value - middle) <= form.error[i] + noise, (text, at)


@pytest.mark.parametrize("seed", range(4))
def test_random_expressions_lie_within_their_bounds_and_planes(seed):
    random, arrays = Random(seed), np.random.default_rng(seed)
    for _ in range(60):
        text, function = random_expression(random, random.randint(1, 4))
        lo = arrays.uniform(-3, 3, (2, 10))
        hi = lo + arrays.choice([0, 1e-12, 1e-3, 0.3, 1, 4], lo.shape)
        try:
            assert_enclosed(text, function, lo, hi, random)
        except InputError:  # a constant that overflows
            continue


@pytest.mark.parametrize(
    ("text", "function"),
    [
        ("sqrt(x)^2", lambda x, y: EXACT["sqrt"](x) ** 2),
        ("sqrt(x + 1)*sqrt(x + 1) + y", lambda x, y: EXACT["sqrt"](x + 1) ** 2 + y),
        ("atan(tan(x))", lambda x, y: mpmath.atan(mpmath.tan(x))),
        ("atan(1/x)", lambda x, y: mpmath.atan(1 / x)),
        ("abs(x)/x", lambda x, y: abs(x) / x),
        ("x^max(1, y)", lambda x, y: EXACT["pow"](x, max(1, y))),
        ("x^y", lambda x, y: EXACT["pow"](x, y)),
        ("atan(log(x^2) - 2*log(x))", lambda x, y: 0 * EXACT["log"](x)),
    ],
)
def test_an_edge_or_jump_is_not_lost_when_slopes_cancel(text, function):
    lo, hi = np.array([[-3.0, -3, -1] * 5, [-1, 1, -1] * 5]), np.array([[1.0, 1, 5] * 5, [0, 1, 0] * 5])
    assert_enclosed(text, lambda at: function(**at), lo, hi, Random(0))


@pytest.mark.parametrize(
    ("text", "everywhere", "partly", "nowhere"),
    [
        ("sqrt(x)", (0, 1), (-1, 0), (-2, -1e-300)),
        ("log(x)", (1e-300, 1), (0, 1), (-1, 0)),
        ("x/x", (1, 2), (-1, 1), (0, 0)),
        ("asin(x)", (-0.9, 0.9), (1, 2), (1.1, 2)),
        ("0*acos(x)", (-0.9, 0.9), (-2, 2), (-3, -2)),
        ("x^1.5", (0, 1), (-1, 1), (-2, -1)),
        ("x^-0.5", (1, 2), (0, 1), (-1, 0)),
        ("tan(x) + log(x)", (0.1, 1.5), (1, 2), (-1, 0)),
    ],
)
def test_undefined_somewhere_is_told_from_undefined_everywhere(text, everywhere, partly, nowhere):
    lo, hi = np.array([everywhere, partly, nowhere], dtype=float).T
    (low,), (high,) = Tape([interpret(parse(text, "x"), {}).domain], "x").over(lo[None], hi[None])
    assert (high <= 0).tolist() == [True, False, False]
    assert (low > 0).tolist() == [False, False, True]


@pytest.mark.parametrize("text", ["exp(x + 1) - exp(x) <= 0", "tanh(exp(x + 1) - exp(x)) <= 0"])
def test_an_overflow_is_no_pass(text):
    assert not check(problem({"x": [0, 1000]}, [text]), [[900]]).feasible


def exact_share(value, slopes):
    weights = [2 * abs(Fraction(slope)) for slope in slopes if slope]
    level = sum(weights) / 2 - Fraction(value)
    subsets = (subset for k in range(len(weights) + 1) for subset in itertools.combinations(weights, k))
    total = sum((-1) ** len(subset) * max(level - sum(subset), 0) ** len(weights) for subset in subsets)
    return total / (math.factorial(len(weights)) * math.prod(weights))


@pytest.mark.parametrize("axes", range(1, 9))
def test_the_shares_of_a_cut_box_contain_the_exact_one(axes):
    random, count = np.random.default_rng(axes), 200 if axes < 5 else 24
    slopes = random.uniform(0.3, 1, (axes, count)) * random.choice([-1, 1], (axes, count))
    slopes[1:, 8:] *= random.choice([1, 1, 1e-2, 1e-5, 1e-8, 1e-16, 1e-30, 0], (axes - 1, count - 8))
    slopes = slopes / np.abs(slopes).sum(axis=0) * random.choice([1e-200, 1e-9, 1, 1e9, 1.1e308], count)
    values = np.abs(slopes).sum(axis=0) * random.uniform(-1.05, 1.05, count)
    zero = np.zeros(count)
    lower, upper = share_bounds(MeanValueForm(np.arange(axes), zero, zero, values, zero, slopes, slopes, zero, zero))
    for i in range(count):
        assert lower[i].item() <= exact_share(values[i].item(), slopes[:, i].tolist()) <= upper[i].item()
    if axes <= 4:
        assert (upper - lower)[:8].max() < 1e-9
