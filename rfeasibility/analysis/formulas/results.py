"""What `simplify` and `psi` return."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from rfeasibility.analysis.check.verdicts import NO_VERDICTS, Verdicts
from rfeasibility.base.errors import InputError
from rfeasibility.base.results import INTERNAL, Result
from rfeasibility.expressions.graph import Node
from rfeasibility.expressions.printing.printer import Printer


@dataclass(frozen=True)
class Step:
    name: str
    expression: str


@dataclass(frozen=True)
class Line:
    """One line of a formula, as written trees: `head = body`, or a condition after a word such as "where"."""

    word: str
    head: Node | None
    body: Node
    spellings: Mapping[Fraction, str]  # of numbers, as the user wrote them

    def written(self, printer: Printer) -> str:
        start = f"{printer.written(self.head)} {printer.word('=')}" if self.head else printer.word(self.word)
        return f"{start} {printer.written(self.body, self.spellings)}".lstrip()


@dataclass(frozen=True)
class CodeSpec:
    """What generated code needs. `alpha` is None for psi."""

    condition: Node
    names: tuple[str, ...]
    alpha: Fraction | None
    limits: Mapping[str, tuple[float, float]] = field(default_factory=dict)  # of the controls among the names


@dataclass(frozen=True, kw_only=True)
class FormulaResult(Result):
    """Expressions are in problem-file syntax. `expression` holds where every condition in `domain` does."""

    steps: tuple[Step, ...] = ()
    expression: str | None = None
    latex: str | None = None
    domain: tuple[str, ...] = ()
    equations: tuple[str, ...] = ()  # those that fix the states left in the formula
    kept: tuple[str, ...] = ()  # the parameters left as symbols
    redundant: tuple[str, ...] | None = None  # what pruning dropped
    title: str = field(default="", metadata=INTERNAL, repr=False)
    lines: tuple[str, ...] = field(default=(), metadata=INTERNAL, repr=False)  # all of it, for a person
    statements: tuple[Line, ...] = field(default=(), metadata=INTERNAL, repr=False)  # the same, for any printer
    latex_lines: tuple[str, ...] = field(default=(), metadata=INTERNAL, repr=False)
    trees: tuple[tuple[str, Node], ...] = field(default=(), metadata=INTERNAL, repr=False)  # the formula comes last
    laws: dict[str, str] = field(default_factory=dict, metadata=INTERNAL, repr=False)
    source: CodeSpec | None = field(default=None, metadata=INTERNAL, repr=False)

    def to_sympy(self) -> Any:
        """The formula as one SymPy expression, with its steps substituted, in plain `Symbol(name)`s."""
        if not self.trees:
            raise InputError("there is no formula to give to SymPy", " ".join(self.notes))
        from rfeasibility.expressions.sympy_output import as_sympy

        return as_sympy(self.trees[:-1], self.trees[-1][1])


@dataclass(frozen=True, kw_only=True)
class SimplifyResult(FormulaResult):
    alpha: float = 1.0


@dataclass(frozen=True, kw_only=True)
class PsiResult(FormulaResult):
    controls: dict[str, str] = field(default_factory=dict)
    points: Verdicts = NO_VERDICTS
