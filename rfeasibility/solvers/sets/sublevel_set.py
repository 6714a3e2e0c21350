"""A set of the form psi <= 0, as the solvers see it: values at points, and proven bounds on cells.

A cell is a box. To classify it is to prove it inside the set, prove it outside, or leave it undecided.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from rfeasibility.base.evidence import Proven
from rfeasibility.expressions.intervals import Array
from rfeasibility.solvers.budget import CALL_OVERHEAD, charge
from rfeasibility.solvers.evaluation.cells import Cells, Window
from rfeasibility.solvers.evaluation.mean_value import MeanValueForm
from rfeasibility.solvers.sets.outer_planes import OuterPlanes

if TYPE_CHECKING:
    from rfeasibility.solvers.sampling.targets import Target

# A verdict has the sign of psi, so `all` is again the largest and `any` the smallest.
INSIDE, UNDECIDED, OUTSIDE = -1, 0, 1


@dataclass(frozen=True)
class Cut:
    """One comparison or guard, on the cells (`index`) where it is undecided and still matters."""

    op: str
    index: Array
    form: MeanValueForm
    necessary: Array  # where every feasible point of the cell satisfies it


@dataclass(frozen=True)
class BoxClasses:
    """What is proven about n cells."""

    cells: Cells
    verdict: Array
    scores: Array  # (axes, n): where a split helps most
    shares: Array  # (2, n): bounds on each cell's feasible share
    cuts: list[Cut] | None = None  # all that is still open on the cells, if the set can say


def verdict_of(low: Array, high: Array) -> Array:
    return (low > 0).astype(np.int8) - (high <= 0)


def whole_shares(verdict: Array) -> Array:
    return np.array([verdict == INSIDE, verdict != OUTSIDE], dtype=float)


def finite(rows: Array) -> Array:
    """For a local search, which needs differences. An undefined row counts as failing by far."""
    return np.nan_to_num(rows, nan=1e30, posinf=1e30, neginf=-1e30)


class SublevelSet(ABC):
    """The set where psi <= 0. Points and cell corners are arrays of shape (axes, n)."""

    names: tuple[str, ...]
    point_cost: float  # in the units of solvers.budget
    cell_cost: float
    can_prove = True  # if not, `bounds` are infinite
    needs_solver = True  # each value takes a solve of its own, so callers ask for few
    difference_step = 1e-3  # for slopes by finite differences, as a share of the range; noisy values need a long one

    @abstractmethod
    def psi(self, points: Array) -> Array:
        """Floating-point values; +inf where a point is undefined or breaks a hard limit."""

    @abstractmethod
    def bounds(self, lo: Array, hi: Array) -> tuple[Array, Array]:
        """Proven bounds on psi over each cell."""

    @property
    def used(self) -> frozenset[str]:
        """The axes that psi may depend on."""
        return frozenset(self.names)

    def at_a_glance(self, cells: Cells) -> Array:
        """Proven verdicts on cells, as far as they take next to no work."""
        return np.full(len(cells), UNDECIDED)

    def upper_bound(self, lo: Array, hi: Array) -> Array:
        """The upper bounds alone, which may be cheaper."""
        return self.bounds(lo, hi)[1]

    def lower_bound(self, lo: Array, hi: Array) -> Array:
        return self.bounds(lo, hi)[0]

    def largest_of(self, points: Array, *, lower: bool = False) -> tuple[Proven, Array]:
        """The largest of psi's upper (or lower) bounds at some points, and all those bounds."""
        bounds = (self.lower_bound if lower else self.upper_bound)(points, points)
        return Proven(bounds.max()), bounds

    def verdicts(self, inputs: Sequence[Array]) -> Array:
        """As `classify`, for coordinates that broadcast together, such as points by draws."""
        columns = np.broadcast_arrays(*inputs)
        return self.classify(np.array([column.ravel() for column in columns])).reshape(columns[0].shape)

    def classify(self, points: Array) -> Array:
        """A floating-point verdict for each point, for sampling."""
        return np.where(self.psi(points) <= 0, INSIDE, OUTSIDE)

    def seem_inside(self, points: Array) -> Array:
        """For choosing starts. It may miss points that lie just inside."""
        return np.asarray(self.classify(points) == INSIDE)

    def prove(self, points: Array) -> Array:
        """A proven verdict for each point."""
        return verdict_of(*self.bounds(points, points))

    def classify_boxes(self, cells: Cells, window: Window, *, measure: bool = False) -> BoxClasses:
        """Proven verdicts on cells. With `measure`, the shares are as tight as the region can make them."""
        verdict = verdict_of(*self.bounds(cells.lo, cells.hi))
        return BoxClasses(cells, verdict, cells.usable(window.relative_widths(cells), window), whole_shares(verdict))

    def outer_planes(self, cells: Cells, window: Window, near: Array) -> OuterPlanes:
        """Where it has a choice, they are closest to the set at `near`, which is a point of each cell."""
        classes = self.classify_boxes(cells, window)
        charge((0 if self.needs_solver else self.cell_cost) * (len(cells) + CALL_OVERHEAD))
        sided = (cut for cut in classes.cuts or () if cut.op != "nonzero")
        forms = ((cut.index[cut.necessary], cut.form[np.flatnonzero(cut.necessary)]) for cut in sided)
        return OuterPlanes.of_forms(forms, classes.verdict == OUTSIDE, classes.scores * (classes.verdict == UNDECIDED))

    def rows(self, points: Array) -> Array:
        """Values of shape (rows, n), each as smooth as may be, that are all <= 0 where psi is. For local solvers."""
        return self.psi(points)[None]

    def rough_rows(self, points: Array) -> Array:
        """The same to about three digits, which may be far cheaper."""
        return self.rows(points)

    def rows_with_slopes(self, points: Array, steps: Array) -> tuple[Array, Array]:
        """Finite values, and slopes of shape (rows, axes, n). `steps`, (axes,), are for central differences."""
        size = len(points)
        offsets = np.hstack([np.zeros((size, 1)), np.diag(steps), -np.diag(steps)])
        values = self.rows((points[:, None] + offsets[:, :, None]).reshape(size, -1))
        values = finite(values).reshape(len(values), 2 * size + 1, -1)
        return values[:, 0], (values[:, 1 : size + 1] - values[:, size + 1 :]) / (2 * steps[:, None])

    def excess(self, points: Array) -> Array:
        """A value with the sign of psi that stays finite beyond hard limits, so that it shows the way back."""
        return np.fmin(self.rows(points).max(axis=0, initial=-np.inf), np.inf)

    def is_convex(self, window: Window) -> bool:
        """Whether psi is established to be convex over the window."""
        return False

    def as_target(self, window: Window) -> "Target":
        """For the samplers of rare events, which are slow to import."""
        from rfeasibility.solvers.sampling.targets import Target

        return Target(self, window)


class Complement(SublevelSet):
    """The points where another region's psi is above 0."""

    def __init__(self, region: SublevelSet) -> None:
        self.region = region
        self.names, self.point_cost, self.cell_cost = region.names, region.point_cost, region.cell_cost
        self.can_prove = region.can_prove

    def psi(self, points: Array) -> Array:
        return np.nextafter(-self.region.psi(points), np.inf)

    def bounds(self, lo: Array, hi: Array) -> tuple[Array, Array]:
        low, high = self.region.bounds(lo, hi)
        return np.nextafter(-high, np.inf), np.nextafter(-low, np.inf)

    def classify(self, points: Array) -> Array:
        return -self.region.classify(points)

    def prove(self, points: Array) -> Array:
        return -self.region.prove(points)

    def classify_boxes(self, cells: Cells, window: Window, *, measure: bool = False) -> BoxClasses:
        classes = self.region.classify_boxes(cells, window)
        return BoxClasses(classes.cells, -classes.verdict, classes.scores, whole_shares(-classes.verdict))
