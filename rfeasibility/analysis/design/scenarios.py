"""The scenario problem of Grossmann and Halemane: the cheapest design that serves a few points of the range.

Each point, or *scenario*, has controls of its own. A local solver proposes designs. Since the scenarios ask less than
the whole range does, the global minimum over them is a lower bound on the true cost.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from rfeasibility.analysis.design.plant import Plant
from rfeasibility.expressions.algebra import number
from rfeasibility.expressions.graph import Node, symbol
from rfeasibility.expressions.intervals import Array
from rfeasibility.expressions.logic import all_of, any_of
from rfeasibility.expressions.rewriting import substitute
from rfeasibility.regions.build import build_region
from rfeasibility.solvers.budget import Budget
from rfeasibility.solvers.evaluation.cells import Window
from rfeasibility.solvers.optimisation.branch_and_bound import Goal, Optimum
from rfeasibility.solvers.optimisation.global_search import minimise
from rfeasibility.solvers.optimisation.local import slsqp
from rfeasibility.solvers.sets.formula import Formula

_SHORTEST_STEP = 1e-7  # for slopes by differences, as a share of a range
_ACTIVE = 1e-5  # a row or a bound this close to 0, in shares of the ranges, may hold the design
_SLIGHT = 1e-4  # of the largest multiplier; a smaller one is noise
_MET = 1e-9  # by which the solver may miss a row
_FAILED = 1e3  # stands for a row that has no value
_CONTROL_SAMPLES = 32


@dataclass(frozen=True)
class Trial:
    """The unknowns are the design, and then each scenario's controls, as shares of their ranges."""

    unknowns: Array
    shortfall: float  # the largest violation; at most 0 if the scenarios are served
    cost: float
    weights: Array  # (rows, scenarios): the multipliers, which show what holds the design or rules all designs out
    margin: float  # by which it was asked to meet each row
    price: float = 0.0  # the cost of a unit of margin

    @property
    def rank(self) -> tuple[float, float]:
        return max(self.shortfall, 0.0), self.cost


class Scenarios:
    """The first is the nominal point, at which the cost is taken. All lie within `range_`."""

    def __init__(self, plant: Plant, range_: Window) -> None:
        self.plant, self.range, self.points = plant, range_, plant.uncertainty.nominal[:, None]
        self._count = len(plant.sizes)
        lo, hi = plant.control_ranges
        self._origin = np.where(np.isfinite(lo), lo, np.where(np.isfinite(hi), hi, 0.0))
        self._scale = np.where(np.isfinite(hi - lo) & (hi > lo), hi - lo, 1.0)
        self._control_ends = (lo - self._origin) / self._scale, (hi - self._origin) / self._scale
        self._step = max(_SHORTEST_STEP, math.sqrt(plant.model.traits.error) * (plant.model.graphs is None))

    def __len__(self) -> int:
        return int(self.points.shape[1])

    def has(self, point: Array) -> bool:
        return bool((self.points == point[:, None]).all(axis=0).any())

    def add(self, point: Array) -> None:
        self.points = np.hstack([self.points, self.range.clip(point[:, None])])

    def design(self, unknowns: Array) -> Array:
        return self.plant.sizes.place(unknowns[: self._count, None])[:, 0]

    def nominal_controls(self, unknowns: Array) -> Array:
        return self._origin + self._scale * unknowns[self._count : self._count + len(self._origin)]

    def _exact(self, k: int) -> dict[str, Node]:
        """A scenario in exact numbers. An axis of no width may hold no float."""
        given = zip(
            self.range.names, self.points[:, k].tolist(), self.plant.uncertainty.centre, self.range.width, strict=True
        )
        return {name: number(x) if k and width else centre for name, x, centre, width in given}

    def inputs(self, unknowns: Array) -> Array:
        """The plant's point for each scenario."""
        controls = self._origin + self._scale * unknowns[self._count :].reshape(len(self), -1)
        return np.vstack([self.points, np.tile(self.design(unknowns), (len(self), 1)).T, controls.T])

    def start(self, design: Array) -> Array:
        """The unknowns for a design, with each scenario's controls at the best of a sample."""
        sizes, count = self.plant.sizes, len(self._origin)
        unit = np.clip((design - sizes.lo) / np.where(sizes.width > 0, sizes.width, 1.0), 0, 1)
        samples = np.clip(
            np.random.default_rng(0).random((_CONTROL_SAMPLES if count else 1, count)), *self._control_ends
        )
        trials = np.hstack([self.inputs(np.append(unit, np.tile(sample, len(self)))) for sample in samples])
        worst = np.fmin(self.plant.rows(trials).max(axis=0, initial=-np.inf), np.inf).reshape(len(samples), -1)
        return np.append(unit, samples[worst.argmin(axis=0)])

    def _linearised(self, unknowns: Array) -> tuple[Array, Array]:
        """The cost and then each scenario's rows, with their slopes. One nudge serves a control of every scenario."""
        count, own = self._count, len(self._origin)
        steps = np.where(unknowns < 0.5, self._step, -self._step)
        axes = np.append(np.arange(count), np.tile(count + np.arange(own), len(self)))
        points = np.hstack([self.inputs(unknowns + steps * (axes == axis)) for axis in range(-1, count + own)])
        rows = self.plant.rows(points).reshape(-1, 1 + count + own, len(self)).transpose(1, 2, 0)
        values = np.hstack([self.plant.costs(points[:, :: len(self)])[:, None], rows.reshape(len(rows), -1)])
        owners = np.append(0, np.repeat(np.arange(len(self)), rows.shape[2]))
        holders = np.append(np.full(count, -1), np.repeat(np.arange(len(self)), own))[:, None]
        with np.errstate(all="ignore"):
            slopes = (values[1 + axes] - values[0]) / steps[:, None] * ((holders < 0) | (holders == owners))
        return values[0], np.nan_to_num(slopes.T, posinf=0.0, neginf=0.0)

    def solve(self, start: Array, margin: float, budget: Budget) -> Trial:
        """A local optimum at which each row holds by `margin`, in shares of the ranges, or else the nearest miss."""
        lower, upper = (
            np.append(np.full(self._count, edge), np.tile(ends, len(self)))
            for edge, ends in enumerate(self._control_ends)
        )
        norms = np.linalg.norm(self._linearised(start)[1], axis=1)
        scales = np.where(norms > 0, norms, 1.0)
        margins = np.append(0.0, margin * (norms[1:] > 0))

        def scaled(unknowns: Array) -> tuple[Array, Array]:
            budget.spend(self.plant.model.traits.cost, len(self) * (1 + self._count + len(self._origin)))
            values, slopes = self._linearised(unknowns)
            values = np.nan_to_num(values / scales + margins, nan=_FAILED, posinf=_FAILED, neginf=-_FAILED)
            return values, slopes / scales[:, None]

        def elastic(extended: Array) -> tuple[Array, Array]:
            """The last unknown is how far the rows may be broken, and is to be made least."""
            values, slopes = scaled(extended[:-1])
            slopes[0], by_excess = 0.0, np.append(1, -np.ones(len(slopes) - 1))
            return np.append(extended[-1], values[1:] - extended[-1]), np.column_stack([slopes, by_excess])

        if (excess := scaled(start)[0][1:].max(initial=0.0)) > _MET:
            ends = np.append(lower, 0.0), np.append(upper, np.inf)
            eased = slsqp(elastic, np.append(start, excess), *ends)
            start, excess = eased[:-1], scaled(eased[:-1])[0][1:].max()
            if excess > _MET + margin / 2:
                eased[-1] = excess
                return Trial(start, float(excess), math.inf, self._multipliers(*elastic(eased), eased, *ends), margin)
        found = slsqp(scaled, start, lower, upper)
        before, after = scaled(start)[0], scaled(found)[0]
        # Slopes do not show a step in the cost, such as a discount, so the solver may walk over one.
        if after[1:].max(initial=0.0) > _MET + margin / 2 or after[0] > before[0] + _ACTIVE:
            found = start
        cost = float(self.plant.costs(self.inputs(found)[:, :1])[0])
        weights = self._multipliers(*scaled(found), found, lower, upper)
        return Trial(found, 0.0, math.inf if math.isnan(cost) else cost, weights, margin, norms[0] * weights.sum())

    def _multipliers(self, values: Array, slopes: Array, unknowns: Array, lower: Array, upper: Array) -> Array:
        from scipy.optimize import nnls

        active, weights = np.flatnonzero(values[1:] > -_ACTIVE), np.zeros(len(values) - 1)
        faces = np.diag((unknowns > upper - _ACTIVE) * 1.0 - (unknowns < lower + _ACTIVE))
        normals = np.vstack([slopes[1:][active], faces]).T
        weights[active] = nnls(normals, -slopes[0], maxiter=100 * len(values))[0][: len(active)]
        return np.where(weights > _SLIGHT * weights.max(initial=_SLIGHT), weights, 0.0).reshape(len(self), -1).T

    def blaming(self, trial: Trial, design: Array, point: Array) -> Trial:
        """The trial with one multiplier, on the row that this design breaks most at this point."""
        if not self.has(point):
            self.add(point)
        k = int((self.points == self.range.clip(point[:, None])).all(axis=0).argmax())
        rows = self.plant.rows(self.inputs(self.start(design)))
        weights = np.zeros(rows.shape)
        weights[rows[:, k].argmax(), k] = 1.0
        return replace(trial, weights=weights)

    def global_minimum(self, known: Trial, rtol: float, budget: Budget) -> Optimum:
        """Proven bounds on the least cost, where the model has graphs. The point is a design."""
        plant, model = self.plant, self.plant.model
        if model.graphs is None or plant.cost is None:
            return Optimum(-math.inf)
        whole = self.range + plant.sizes
        # The controls are eliminated where they can be, except those that the cost holds.
        lifted, ranges = build_region(model, whole).lifted() if model.controls else (None, model.window)
        stated = any_of(model.graphs.condition, model.graphs.in_gap(whole))
        forms = [(lifted.condition if isinstance(lifted, Formula) else stated, ranges.names[len(whole) :])] * len(self)
        if plant.costs_operation or (lifted and not isinstance(lifted, Formula)):
            forms[0] = stated, plant.controls
        lo, hi = plant.control_ranges
        if any(names for _, names in forms) and not np.isfinite(hi - lo).all():
            return Optimum(-math.inf)
        conditions, costs, window, hint = list[Node](), list[Node](), plant.sizes, self.design(known.unknowns)
        for k, ((condition, names), inputs) in enumerate(zip(forms, self.inputs(known.unknowns).T, strict=True)):
            own = {name: f"{name} in {k}" for name in names}
            values = {name: symbol(copy) for name, copy in own.items()} | self._exact(k)
            conditions += substitute([condition, plant.cost_domain] if k == 0 else [condition], values)
            costs += substitute([plant.cost], values)
            if own:
                window += Window.between(list(own.values()), np.nextafter(lo, -np.inf), np.nextafter(hi, np.inf))
                hint = np.append(hint, inputs[len(whole) :])
        goal = Goal(rtol * _SHORTEST_STEP, rtol / 4)
        return minimise(costs[0], Formula(all_of(*conditions), window), window, goal, budget, hints=[hint])
