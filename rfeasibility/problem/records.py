"""A problem as its file states it. Expressions are unsimplified, so their domains can still be read off."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from rfeasibility.base.errors import Place
from rfeasibility.expressions.graph import Node

DISTRIBUTIONS = {
    "normal": ("mean", "sd"),
    "uniform": ("lower", "upper"),
    "lognormal": ("mu", "sigma"),
    "triangular": ("lower", "mode", "upper"),
}


@dataclass(frozen=True)
class Distribution:
    type: str
    values: tuple[float, ...]  # in the order that DISTRIBUTIONS gives
    exact: tuple[Node, ...]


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


@dataclass(frozen=True)
class Statement:
    """A definition, equation or constraint."""

    name: str
    text: str
    tree: Node
    place: Place


@dataclass(frozen=True)
class Expectation:
    run: str
    gives: Mapping[str, Any]
    rtol: float
    atol: float
    place: Place


@dataclass(frozen=True, repr=False)
class Problem:
    """A loaded problem file. Only `name`, `file` and `sha256` are public."""

    name: str
    file: str
    sha256: str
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
    expect: tuple[Expectation, ...] = ()
    notes: tuple[str, ...] = ()  # on how the file was read; every result repeats them

    @property
    def quantities(self) -> dict[str, Quantity]:
        return {**self.parameters, **self.variables, **self.controls, **self.states}

    def __repr__(self) -> str:
        return f"<Problem {self.name!r} from {self.file}>"
