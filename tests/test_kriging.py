"""Kriging against the textbook's bordered system, and the runs that `--next` proposes."""

import numpy as np
import pytest
from scipy import stats

import rfeasibility as rf
from rfeasibility.fitting.kriging import GAUSSIAN, MATERN, NoisePrior, _Likelihood, krige
from rfeasibility.problem.problem_file import read_problem

RANDOM = np.random.default_rng(5)
SITES = stats.qmc.Sobol(2, seed=1).random(32).T * 2 - 1
PROBES = RANDOM.uniform(-0.85, 0.85, (2, 300))
NOISE = RANDOM.normal(size=300)
CORRELATIONS = {GAUSSIAN: lambda r: np.exp(-(r**2)), MATERN: lambda r: (1 + r + r**2 / 3) * np.exp(-r)}


def wave(a, b):
    return np.sin(3 * a) + b**2 * np.cos(2 * a)


def fit(y, spec="y <= 0.5", sites=SITES, **options):
    return rf.fit({"a": sites[0], "b": sites[1], "y": y}, inputs="a,b", specs=spec, **{"model": "kriging"} | options)


def psi(result, points=PROBES):
    return np.array([point.psi for point in rf.check(read_problem(result.text.encode(), "k.yaml"), points.T).points])


def bordered(model, sites, values, points):
    """The mean and the relative variance of universal kriging with a linear trend, by Lagrange multipliers."""

    def correlation(p, q):
        return CORRELATIONS[model.kernel](np.linalg.norm((p.T[:, None] - q.T) / model.lengths, axis=2))

    trend = np.vstack([np.ones(len(values)), sites])
    system = np.block(
        [[correlation(sites, sites) + model.noise * np.eye(len(values)), trend.T], [trend, np.zeros((3, 3))]]
    )
    right = np.vstack([correlation(sites, points), np.ones(points.shape[1]), points])
    solved = np.linalg.solve(system, right)
    return values @ solved[:-3], 1 - (solved * right).sum(axis=0)


@pytest.mark.parametrize("kernel", [GAUSSIAN, MATERN], ids=lambda kernel: kernel.name)
def test_mean_variance_and_leave_one_out(kernel):
    y = wave(*SITES) + 0.05 * NOISE[:32]
    model = krige(SITES, 2, [(), (0,), (1,)], y, kernel, NoisePrior(1e-8, True))
    mean, variance = bordered(model, SITES, y, PROBES)
    assert model.mean(PROBES) == pytest.approx(mean, abs=1e-8)
    assert model.leverage(PROBES) == pytest.approx(variance, abs=1e-9)
    assert model.covariance(PROBES).diagonal() == pytest.approx(variance, abs=1e-9)
    left_out = [bordered(model, np.delete(SITES, i, 1), np.delete(y, i), SITES[:, [i]])[0][0] for i in range(32)]
    assert model.q2 == pytest.approx(1 - np.mean((y - left_out) ** 2) / y.var())
    assert 0.03 < model.scale * model.noise**0.5 < 0.08
    cost, logs = _Likelihood(SITES, np.ones((1, 32)), y, kernel, NoisePrior(1e-8, True)).cost, np.log([0.5, 0.9, 0.01])
    slopes = [(cost(logs + step)[0] - cost(logs - step)[0]) / 2e-5 for step in 1e-5 * np.eye(3)]
    assert cost(logs)[1] == pytest.approx(slopes, rel=1e-5)


def test_kriging_follows_what_a_quadratic_cannot():
    errors = [np.std(psi(fit(wave(*SITES), model=kind)) + 0.5 - wave(*PROBES)) for kind in ("kriging", "polynomial")]
    assert errors[0] < 0.03 < 0.3 < errors[1]


def test_the_bounds_of_a_noisy_fit_hold_about_as_often_as_they_say():
    result = fit(wave(*SITES) + 0.1 * NOISE[:32], confidence=0.9)
    assert "_k32" in result.text
    assert 0.82 < np.mean(wave(*PROBES) + 0.1 * NOISE <= psi(result) + 0.5) < 0.98


def test_a_smooth_fit_is_written_so_that_its_volume_can_be_proven():
    sites = np.hstack([SITES, [[-1, 1], [-1, 1]], PROBES[:, :30]])
    y = np.exp(sites[0] ** 2 + sites[1] ** 2)
    plain, cautious = (fit(y, "y <= exp(0.5)", sites, confidence=level) for level in (None, 0.99))
    assert "Bumps" in plain.text
    area = rf.volume(read_problem(plain.text.encode(), "k.yaml"), method="interval", rtol=1e-3).volume
    assert (area.guarantee, area.value) == ("proven", pytest.approx(np.pi / 2, rel=5e-3))
    truth = np.exp((PROBES**2).sum(axis=0)) - np.exp(0.5)
    assert (psi(cautious) > psi(plain)).all() and np.mean(psi(cautious) >= truth) > 0.97
    assert np.median(psi(cautious) - truth) < 0.02


def test_an_exact_polynomial_needs_no_kriging():
    result = fit(SITES[0] ** 2 - SITES[1])
    assert result.models["y"].model == "quadratic"
    assert psi(result) == pytest.approx(PROBES[0] ** 2 - PROBES[1] - 0.5)


def test_kriging_takes_blocks_categories_and_a_transform():
    lot, day = np.arange(32) % 2, np.arange(32) // 16
    data = {"a": SITES[0], "b": SITES[1], "lot": np.array(["P", "Q"])[lot], "day": day}
    data["y"] = np.exp(wave(*SITES) / 2 + lot + (day - 0.5))
    result = rf.fit(data, inputs="a,b,lot", specs="y <= 0", block="day", model="kriging", transform="log")
    assert np.abs(np.log(psi(result)) - wave(*PROBES) / 2 - 1).mean() < 0.05


@pytest.mark.parametrize("model", ["kriging", "polynomial"])
def test_the_next_runs_are_spread_along_the_boundary(model):
    y = (SITES**2).sum(axis=0) + 0.02 * NOISE[:32]
    result = fit(y, model=model, next=6)
    runs = np.array([[run["a"], run["b"]] for run in result.next])
    assert np.linalg.norm(runs, axis=1) == pytest.approx([0.5**0.5] * 6, abs=0.05)
    assert np.sort(np.linalg.norm(runs[:, None] - runs, axis=2))[:, 1].min() > 0.15
    assert fit(y, model=model, next=6).next == result.next


def test_the_next_runs_are_blends_of_the_chosen_level():
    x, y, z = RANDOM.dirichlet([1, 1, 1], 24).T
    data = {"x": x, "y": y, "z": z, "lot": ["P", "Q"] * 12, "q": x + NOISE[:24] / 50}
    runs = rf.fit(data, inputs="x,y,z,lot", specs="q <= 0.4", settings={"lot": "Q"}, next=3).next
    assert [(run["lot"], run["x"] + run["y"] + run["z"]) for run in runs] == [("Q", pytest.approx(1))] * 3


@pytest.mark.parametrize("y", [np.ones(32), 9 + SITES[0]])
def test_runs_are_proposed_even_with_no_boundary(y):
    assert len({tuple(run.values()) for run in fit(y, next=4).next}) == 4
