"""What a problem is: the records that the validator makes, and that everything else reads.

Expressions are kept as written, not simplified, so that the places where they are undefined can still be read off.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import TYPE_CHECKING, Any, Literal

from rfeasibility.base.errors import InputError, Place
from rfeasibility.expressions.graph import Node
from rfeasibility.expressions.logic import TRUE
from rfeasibility.problem.entries import Entry
from rfeasibility.problem.fit_record import FitRecord

if TYPE_CHECKING:
    from rfeasibility.problem.categories import Categories

DISTRIBUTIONS = {
    "normal": ("mean", "sd"),
    "uniform": ("lower", "upper"),
    "lognormal": ("mu", "sigma"),
    "triangular": ("lower", "mode", "upper"),
    "exponential": ("mean",),
    "weibull": ("shape", "scale"),
    "gumbel": ("location", "scale"),
    "gamma": ("shape", "scale"),
    "beta": ("a", "b"),
}
OPTIONAL_KEYS = {"normal": ("lower", "upper"), "beta": ("lower", "upper")}
TRUNCATED_NORMAL = "truncated normal"  # the type of a bound `normal` that has either of those


@dataclass(frozen=True)
class Distribution:
    type: str
    keys: tuple[str, ...]  # in the order that DISTRIBUTIONS and OPTIONAL_KEYS give
    values: tuple[float, ...]
    exact: tuple[Node, ...]

    @property
    def named(self) -> dict[str, float]:
        return dict(zip(self.keys, self.values, strict=True))


@dataclass(frozen=True)
class Quantity:
    """A parameter, variable, control or state. A missing bound is None."""

    name: str
    place: Place
    lower: Node | None = None
    upper: Node | None = None
    value: Node | None = None  # a parameter's value, or a variable's nominal
    deviation: tuple[Node, Node] | None = None
    distribution: Distribution | None = None
    unit: str = ""
    label: str = ""
    latex: str = ""
    domain: Node = TRUE  # where its bounds or value are defined, if `bind` left parameters open in them


@dataclass(frozen=True)
class Statement:
    """A definition, equation or constraint; or one number of a declaration, and then `name` says which in words."""

    name: str
    text: str
    tree: Node
    place: Place
    arguments: tuple[str, ...] | None = None  # of a definition that is a function

    @property
    def heading(self) -> str:
        return self.name if self.arguments is None else f"{self.name}({', '.join(self.arguments)})"

    def error(self, cause: str, fix: str) -> InputError:
        return InputError(cause, fix, self.place)


@dataclass(frozen=True)
class Dynamics:
    """Differential equations. The names of its statements say which each one is, in words."""

    time: Quantity
    start: Statement
    end: Statement
    until: Statement | None
    states: Mapping[str, Quantity]
    initial: Mapping[str, Statement]
    rates: Mapping[str, Statement]

    @property
    def names(self) -> tuple[str, ...]:
        """Of all that changes during a run."""
        return (self.time.name, *self.states)

    @property
    def fixed(self) -> tuple[Statement, ...]:
        """What is worked out before a run."""
        return (self.start, self.end, *self.initial.values())

    @property
    def statements(self) -> tuple[Statement, ...]:
        return (*self.fixed, *self.rates.values(), *filter(None, [self.until]))


@dataclass(frozen=True)
class DeclaredDistribution:
    type: str
    keys: tuple[str, ...]
    arguments: tuple[Statement, ...]  # one for each key
    place: Place


@dataclass(frozen=True, kw_only=True)
class Declaration:
    """A quantity as it is written, with formulas that may use parameters. Binding makes a Quantity of it."""

    name: str
    section: str
    place: Place
    lower: Statement | None
    upper: Statement | None
    bounds_place: Place
    value: Statement | None
    deviation: tuple[Statement, Statement] | None
    distribution: DeclaredDistribution | None
    unit: str
    label: str
    latex: str

    @property
    def amounts(self) -> list[Statement]:
        arguments = self.distribution.arguments if self.distribution else ()
        return [item for item in (self.lower, self.upper, self.value, *(self.deviation or ()), *arguments) if item]

    @property
    def uses(self) -> set[str]:
        return {name for amount in self.amounts for name in amount.tree.symbols}


@dataclass(frozen=True)
class Expectation:
    run: str
    gives: Mapping[str, Any]
    rtol: float
    atol: float
    place: Place


@dataclass(frozen=True, repr=False)
class Problem:
    """A valid problem, from `load` or `define`. Only `name`, `file` and `sha256` are public."""

    name: str
    file: str
    sha256: str
    document: Entry = field(compare=False)  # all of it as written, for `save`
    description: str = ""
    source: str = ""
    parameters: Mapping[str, Quantity] = field(default_factory=dict)
    variables: Mapping[str, Quantity] = field(default_factory=dict)
    controls: Mapping[str, Quantity] = field(default_factory=dict)
    states: Mapping[str, Quantity] = field(default_factory=dict)
    definitions: Mapping[str, Statement] = field(default_factory=dict)  # each after those it uses
    equations: Mapping[str, Statement] = field(default_factory=dict)
    constraints: Mapping[str, Statement] = field(default_factory=dict)
    correlations: Mapping[tuple[str, str], Fraction] = field(default_factory=dict)
    alpha: Fraction = Fraction(1)
    solutions: Literal["every", "any"] = "every"  # which of the equations' solutions must meet the constraints
    expect: tuple[Expectation, ...] = ()
    notes: tuple[str, ...] = ()  # on how the file was read; every result repeats them
    declarations: Mapping[str, Declaration] = field(default_factory=dict)  # every quantity as it is written
    dependents: Mapping[str, Declaration] = field(default_factory=dict)  # the quantities that use parameters
    unbound: "Problem | None" = None  # the problem as it was read, if `bind` made this one from it
    zero_over_zero: str = "undefined"  # or "limit"
    categories: "Categories | None" = None
    fitted: FitRecord | None = None
    dynamics: Dynamics | None = None
    cost: Statement | None = None

    @property
    def quantities(self) -> dict[str, Quantity]:
        moving = {self.dynamics.time.name: self.dynamics.time, **self.dynamics.states} if self.dynamics else {}
        return {**self.parameters, **self.variables, **self.controls, **self.states, **moving}

    @property
    def first_line(self) -> int | None:
        """Where an error about the whole problem points. One from `define` has no lines."""
        return 1 if self.document.place.line else None

    def __repr__(self) -> str:
        return f"<Problem {self.name!r} from {self.file}>"
