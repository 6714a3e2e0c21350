"""What happens within a step: peaks, the zeros of switches, and the instants that were asked for.

Each watched value is sampled at five places on the step's dense output. Where those hint at a peak or a change of
sign, ever finer grids close in on it.
"""

from functools import cached_property

import numpy as np

from rfeasibility.expressions.intervals import EPS, Array
from rfeasibility.solvers.budget import charge
from rfeasibility.solvers.integration.runs import Runs
from rfeasibility.solvers.integration.step import Step, states_at
from rfeasibility.solvers.integration.system import System

_SHARES = np.linspace(0, 1, 5)
_GRID = np.linspace(0, 1, 17)[:, None]
_ZOOMS = 3  # leave a peak's place within 1/4096 of a step, and so its value within about 1e-9
_ROUGH = 0.2  # a fourth difference above this share of the samples' range shows that they miss something
_MOST_PHASE = 3.0  # radians in one step, so that its samples cannot mistake one wave for a slower one
_NOISE = 100  # tolerances; a change smaller than this share of a value's size may be the integrator's own
# From five samples: the slopes of their quartic at both ends, their second differences, and their fourth.
_DIFFERENCES = np.array(
    [
        [-25, 48, -36, 16, -3],
        [3, -16, 36, -48, 25],
        [1, -2, 1, 0, 0],
        [0, 1, -2, 1, 0],
        [0, 0, 1, -2, 1],
        [1, -4, 6, -4, 1],
    ],
    dtype=float,
)


class Watch:
    """The watched values over one trial step. `samples` has the shape (values, 5, n).

    The error allowed in each state is the tolerance times its `scale`.
    """

    def __init__(self, system: System, runs: Runs, step: Step, h: Array, scale: Array) -> None:
        self._system, self._runs, self._step, self._h, self._scale = system, runs, step, h, scale
        later = system.watched(runs.t + _SHARES[1:, None] * h, step.at_all(_SHARES[1:]), runs.arguments)
        self.samples = np.concatenate([runs.watched[:, None], later], axis=1)
        self._highest, self._lowest = self.samples.max(axis=1), self.samples.min(axis=1)
        self.size = np.maximum(runs.watched_size, np.maximum(self._highest, -self._lowest))
        self._differences = _DIFFERENCES @ self.samples

    @cached_property
    def _noise(self) -> Array:
        return _NOISE * self._runs.tolerance * self.size

    @cached_property
    def _turns(self) -> Array:
        """Where a value may have a peak or a trough inside the step."""
        first, last = self.samples[:, 0], self.samples[:, -1]
        inside = (self._highest > np.maximum(first, last)) | (self._lowest < np.minimum(first, last))
        return inside | (self._differences[:, 0] * self._differences[:, 1] < 0)

    def is_finite(self) -> Array:
        return np.isfinite(self.size).all(axis=0)

    def is_rough(self) -> Array:
        """Where the step is too long for its samples to show what a value does."""
        rough = np.abs(self._differences[:, 5]) > _ROUGH * (self._highest - self._lowest) + self._noise
        phases = slice(self._system.peak_count + self._system.switch_count, None)
        return (rough & self._turns).any(axis=0) | (self._highest[phases] - self._lowest[phases] > _MOST_PHASE).any(
            axis=0
        )

    def _bend(self, rows: Array, runs: Array) -> Array:
        """Far more than a smooth value can rise between two of its samples."""
        return np.abs(self._differences[rows, 2:5, runs]).max(axis=1)

    def _on_grid(self, polynomials: Array, rows: Array, runs: Array, shares: Array) -> Array:
        charge(len(_GRID) * len(runs) * (0.1 * self._system.watch_cost + self._system.size))
        times = self._runs.t[runs] + shares * self._h[runs]
        values = self._system.watched(times, states_at(polynomials, shares), self._runs.arguments[:, runs])
        return values[rows, :, np.arange(len(runs))].T

    def _summits(self, rows: Array, runs: Array, signs: Array | float) -> tuple[Array, Array]:
        """The share at which each of these values, times its sign, is largest, and that product."""
        polynomials, each = self._step.polynomials(runs), np.arange(len(runs))
        best, reach = _SHARES[(signs * self.samples[rows, :, runs].T).argmax(axis=0)], _SHARES[1]
        for _ in range(_ZOOMS):
            shares = np.clip(best + reach * (2 * _GRID - 1), 0, 1)
            values = signs * self._on_grid(polynomials, rows, runs, shares)
            best, reach = shares[values.argmax(axis=0), each], reach * 2 * _GRID[1, 0]
        return best, values.max(axis=0)

    def peaks(self, accepted: Array) -> Array:
        """The largest of each value that has a peak, over the run so far."""
        count = self._system.peak_count
        peaks = np.maximum(self._runs.peaks, self._highest[:count])
        rows, runs = np.nonzero(self._turns[:count] & accepted)
        if len(runs):
            highest, bend = self._highest[rows, runs], self._bend(rows, runs)
            may_top = (highest + bend > peaks[rows, runs]) & (bend > self._noise[rows, runs] / _NOISE**2)
            if may_top.any():
                rows, runs = rows[may_top], runs[may_top]
                peaks[rows, runs] = np.maximum(peaks[rows, runs], self._summits(rows, runs, 1.0)[1])
        return peaks

    def first_crossing(self, within: Array) -> Array:
        """The share at which a switch first changes its sign, to `within` a share of the step; or infinity."""
        first, count = np.full(len(self._h), np.inf), self._system.peak_count
        own = slice(count, count + self._system.switch_count)
        above = self.samples[own, 0] > 0
        beyond = np.where(above, -self._lowest[own], self._highest[own])  # how far it gets to the other side
        rows, runs = np.nonzero((beyond > 0) | self._turns[own])
        if not len(runs):
            return first
        signs, beyond, rows = np.where(above[rows, runs], -1.0, 1.0), beyond[rows, runs], rows + count
        changed = signs * self.samples[rows, :, runs].T > 0
        limits = _SHARES[changed.argmax(axis=0)]
        if (brief := (beyond <= 0) & (beyond + self._bend(rows, runs) > 0)).any():  # there and back between samples
            limits[brief], beyond[brief] = self._summits(rows[brief], runs[brief], signs[brief])
        # A switch that holds no state has none of the integrator's error.
        noise = np.where(self._system.is_timed[rows - count], EPS, self._runs.tolerance[runs]) * self.size[rows, runs]
        if (faint := (beyond > 0) & (beyond <= noise)).any():
            noise[faint] = self._own_errors(rows[faint], runs[faint])
        if (crossed := beyond > noise).any():
            rows, runs = rows[crossed], runs[crossed]
            np.minimum.at(first, runs, self._zeros(rows, runs, signs[crossed], limits[crossed], within[runs]))
        return first

    def _own_errors(self, rows: Array, runs: Array) -> Array:
        """What the states' errors do to these values. For N - 1e-6, that is far less than a share of the first N."""
        now, size = self._runs, self._system.size
        y = now.y[:, None, runs] + np.eye(size, size + 1)[:, :, None] * (self._scale * now.tolerance)[:, None, runs]
        values = self._system.watched(np.tile(now.t[runs], (size + 1, 1)), y, now.arguments[:, runs])
        values = values[rows, :, np.arange(len(runs))]
        errors = np.abs(values[:, :-1] - values[:, -1:]).sum(axis=1)
        return np.where(self._system.is_timed[rows - self._system.peak_count], np.inf, errors)

    def _zeros(self, rows: Array, runs: Array, signs: Array, limits: Array, within: Array) -> Array:
        """The first share, up to its limit, at which each of these values times its sign rises above 0."""
        polynomials, found = self._step.polynomials(runs), np.empty(len(runs))
        left, width, going = np.zeros(len(runs)), limits, np.arange(len(runs))
        while len(going):
            shares, each = left + width * _GRID, np.arange(len(going))
            values = signs[going] * self._on_grid(polynomials[..., going], rows[going], runs[going], shares)
            after = np.vstack([values[1:-1] > 0, np.ones(len(going), dtype=bool)]).argmax(axis=0) + 1
            width = width * _GRID[1, 0]
            left, below, above = left + (after - 1) * width, values[after - 1, each], values[after, each]
            found[going] = left + width * np.clip(np.nan_to_num(below / (below - above)), 0, 1)
            # The secant is off by up to this share of the bracket, which a kink or a double zero makes large.
            bend = np.fmin(np.abs(np.diff(values, 2, axis=0)).max(axis=0) / np.abs(above - below), 1)
            is_rough = width * bend > within[going]
            going, left, width = going[is_rough], left[is_rough], width[is_rough]
        return found


def record_instants(runs: Runs, step: Step, h: Array, accepted: Array) -> None:
    """Before the runs move on."""
    rows, found = np.nonzero((runs.instants > runs.t) & (runs.instants <= runs.t + h) & accepted)
    if len(found):
        shares = (runs.instants[rows, found] - runs.t[found]) / h[found]
        runs.at_instants[rows, :, found] = states_at(step.polynomials(found), shares[None])[:, 0].T
