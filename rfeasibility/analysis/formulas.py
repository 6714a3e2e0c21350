"""What is the region's formula? R for `simplify`, and psi with the controls eliminated."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import partial

import numpy as np

from rfeasibility.analysis.check.points import GivenPoints, judge_points, read_points, table_notes
from rfeasibility.analysis.check.verdicts import NO_VERDICTS, Batch, Verdicts
from rfeasibility.base import limits
from rfeasibility.base.errors import InputError
from rfeasibility.base.results import INTERNAL, Result
from rfeasibility.expressions.algebra import call
from rfeasibility.expressions.graph import Node, node, walk
from rfeasibility.expressions.logic import FALSE, all_of, conjuncts, is_junction, leaves, map_leaves
from rfeasibility.expressions.printing.latex_names import distinct_latex_names, latex_name
from rfeasibility.expressions.printing.printer import LatexPrinter, Printer, tree_size
from rfeasibility.expressions.printing.steps import ONE_FORMULA, Names, as_steps, tidy
from rfeasibility.expressions.r_function import fold_comparisons, r_formula
from rfeasibility.models.base import Graphs, Model
from rfeasibility.models.binding import Settings
from rfeasibility.models.elimination.controls import closed_form, signs_over, smooth_conjuncts
from rfeasibility.models.elimination.fourier_motzkin import Elimination, optimal_control
from rfeasibility.models.redundancy import redundant
from rfeasibility.problem.numbers import Number, checked_alpha, constant
from rfeasibility.problem.records import Problem
from rfeasibility.regions.back_substitution import limits_of
from rfeasibility.study import Study

_FEW_COMPARISONS = 5
_MOST_ROWS = 2000
_MOST_TIDIED_STEPS = 60


@dataclass(frozen=True)
class Step:
    name: str
    expression: str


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
    latex_lines: tuple[str, ...] = field(default=(), metadata=INTERNAL)
    laws: dict[str, str] = field(default_factory=dict, metadata=INTERNAL)
    source: CodeSpec | None = field(default=None, metadata=INTERNAL)


@dataclass(frozen=True, kw_only=True)
class SimplifyResult(FormulaResult):
    alpha: float = 1.0
    redundant: tuple[str, ...] | None = None


@dataclass(frozen=True, kw_only=True)
class PsiResult(FormulaResult):
    controls: dict[str, str] = field(default_factory=dict)
    points: Verdicts = NO_VERDICTS


def _domain(condition: Node) -> list[Node]:
    """The largest parts that hold only guards, each a condition under which some comparison counts."""
    valued: set[Node] = set()
    found = conjuncts(condition)
    for part in walk([condition], is_junction):
        if part.op == "le" or (is_junction(part) and not valued.isdisjoint(part.args)):
            valued.add(part)
            found += part.args if part.op == "all" else ()
    return conjuncts(all_of(*(part for part in found if part not in valued)))


def _beyond_domain(condition: Node) -> tuple[str, ...]:
    if set(_domain(condition)) <= set(conjuncts(condition)):
        return ()
    return ("Where one side of an 'or' is undefined, this formula does not apply, and the other side decides.",)


def _written(
    model: Model,
    graphs: Graphs,
    names: Names,
    title: str,
    formula: Node,
    domain: Sequence[Node],
    laws: Mapping[str, Node],
) -> FormulaResult:
    guards = leaves(*domain)
    hints = {value: name for name, value in graphs.solved.items() if value.args}
    pieces = [formula, *laws.values(), *(leaf.args[0] for leaf in guards)]
    small = len(walk(pieces)) < 40 * _MOST_TIDIED_STEPS
    steps, roots = as_steps([tidy(piece) if small and not hints else piece for piece in pieces], names, hints)
    if small and hints:
        steps = [(name, tidy(value)) for name, value in steps]
    shaped = dict(zip(guards, roots[1 + len(laws) :], strict=True))
    conditions = [map_leaves(part, lambda leaf: node(leaf.op, shaped[leaf])) for part in domain]
    quantities = model.problem.quantities
    used = {*laws, *(name for name, _ in steps)}.union(*(piece.symbols for piece in pieces))
    given = {name: quantities[name].latex if name in quantities else "" for name in sorted(used)}
    text, latex = Printer(names.taken), LatexPrinter(distinct_latex_names(given).__getitem__)
    controls = dict(zip(laws, roots[1:], strict=False))
    lines = [f"{latex.name(name)} &= {latex.expression(value)}" for name, value in steps]
    lines.append(f"{latex_name(title)} &= {latex.expression(roots[0])}")
    lines += [f"{{{latex.name(name)}}}^{{*}} &= {latex.expression(value)}" for name, value in controls.items()]
    lines += [rf"&\text{{where }} {latex.condition(part)}" for part in conditions]
    return FormulaResult(
        problem=model.problem,
        notes=model.notes,
        steps=tuple(Step(name, text.expression(value)) for name, value in steps),
        expression=text.expression(roots[0]),
        latex=lines[0].replace("&=", "=")
        if len(lines) == 1
        else "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}",
        latex_lines=tuple(lines),
        domain=tuple(dict.fromkeys(map(text.condition, conditions))),
        laws={name: text.expression(value) for name, value in controls.items()},
    )


def _names(problem: Problem) -> Names:
    return Names([*problem.quantities, *problem.definitions, *problem.constraints, *problem.equations])


def simplify(
    problem: Problem,
    *,
    alpha: Number | None = None,
    prune: bool = False,
    settings: Settings | None = None,
    timeout: float | None = None,
) -> SimplifyResult:
    """The R-function over the variables and controls: R >= 0 exactly where the constraints hold."""
    chosen = problem.alpha if alpha is None else checked_alpha(constant(alpha, "alpha"))
    study = Study(problem, settings, timeout=timeout)
    return r_function(study, chosen, prune)


def r_function(study: Study, alpha: Fraction, prune: bool = False) -> SimplifyResult:
    return study.run(_simplify, SimplifyResult(alpha=float(alpha)), chosen=alpha, prune=prune)


def _graphs(model: Model) -> tuple[Graphs, Graphs]:
    """For code, and for printing."""
    if model.graphs is None or (named := model.printable()) is None:
        raise model.error("this model is known only at points, so it has no formula", "'rfeas check' gives its values.")
    return model.graphs, named


def _simplify(study: Study, chosen: Fraction, prune: bool) -> SimplifyResult:
    model = study.model
    dropped = redundant(model, model.graphs, study.budget("Pruning", 10)) if prune and model.graphs else None
    model = model.keeping(set(model.conditions) - set(dropped or ()))
    graphs, named = _graphs(model)
    names, condition = _names(study.problem), named.condition
    comparisons = [leaf for leaf in leaves(condition) if leaf.op == "le"]
    few = len(comparisons) <= _FEW_COMPARISONS and tree_size(condition, 200) < 200
    formula = r_formula(condition, chosen, (lambda _, part: part) if few else names.numbered)
    top = formula.args[0] if formula.op == "named" and not few else formula
    written = _written(model, named, names, "R", top, _domain(condition), {})
    written = replace(written, notes=written.notes + _beyond_domain(condition))
    ends = dict(zip(model.controls, zip(*limits_of(model.controls)[:, :, 0].tolist(), strict=True), strict=True))
    source = CodeSpec(graphs.condition, model.inputs, chosen, ends)
    return SimplifyResult(**vars(replace(written, source=source)), alpha=float(chosen), redundant=dropped)


def _brief(slope: Node) -> str:
    return Printer().expression(slope) if tree_size(slope, ONE_FORMULA) < ONE_FORMULA else "a coefficient of it"


def _psi_formula(model: Model, graphs: Graphs, found: Elimination) -> FormulaResult:
    names, condition = _names(model.problem), all_of(*(part for part, _ in found.parts))
    label = partial(names.numbered, "g") if len(leaves(condition)) > 2 * _FEW_COMPARISONS else lambda part: part
    tidied = iter(range(_MOST_TIDIED_STEPS))
    formula = fold_comparisons(
        condition,
        lambda leaf: label(leaf.args[0] if next(tidied, None) is None else tidy(leaf.args[0])),
        lambda op, a, b: call("max" if op == "all" else "min", a, b),
    )
    if formula is None:
        note = "The controls can make every constraint hold by any margin, so psi is -inf wherever it is defined."
        if condition is FALSE:
            note = "A constraint is undefined everywhere, or a hard limit can never hold, so no point is feasible."
        return FormulaResult(problem=model.problem, notes=(*model.notes, note))
    laws, notes = {}, list(model.notes)
    if len(found.stages) == 1:
        name, rows = found.stages[0]
        if law := optimal_control(
            name, rows, formula, signs_over(model.window, smooth_conjuncts(graphs.conditions, model.controls))
        ):
            laws[name], slopes = law
            notes += dict.fromkeys(f"The law for {name} is undefined where {_brief(s)} is 0." for s in slopes[:5])
    if not found.valid_everywhere:
        notes.append("The controls' coefficients vary, so the formula holds within the variables' bounds only.")
    written = _written(model, graphs, names, "psi", formula, _domain(condition), laws)
    return replace(written, notes=(*notes, *_beyond_domain(condition)))


def _grid(study: Study, size: int) -> Batch:
    model, count = study.model, len(study.window)
    if not 2 <= size <= limits.GRID_POINTS or size**count > limits.GRID_POINTS:
        fix = f"Give 2 or more, with at most {limits.GRID_POINTS} points in all; --set holds a variable."
        raise InputError(f"--grid {size} over {count} axes is out of range", fix)
    axes = np.meshgrid(*np.linspace(model.window.lo, model.window.hi, size).T, indexing="ij")
    return Batch(study, np.array(axes).reshape(count, -1))


def psi(
    problem: Problem,
    points: GivenPoints = (),
    *,
    grid: int | None = None,
    settings: Settings | None = None,
    joint: bool = False,
    timeout: float | None = None,
) -> PsiResult:
    """psi in closed form, where there is one, and its values at `points` or on a grid of `grid` steps per axis."""
    return psi_function(Study(problem, settings, joint, timeout=timeout), points, grid)


def psi_function(study: Study, points: GivenPoints = (), grid: int | None = None) -> PsiResult:
    return study.run(_psi, PsiResult(), points=points, grid=grid)


def _psi(study: Study, points: GivenPoints, grid: int | None) -> PsiResult:
    problem, model = study.problem, study.model
    given = read_points(study, points)
    batches = judge_points(study, given).batches + (() if grid is None else (_grid(study, grid),))
    named = model.printable()
    found = named and closed_form(
        named.conditions, model.controls, model.window, _MOST_ROWS // (8 if batches else 1), printed=True
    )
    if named and found:
        condition = all_of(*(part for part, _ in found.parts))
        written = replace(_psi_formula(model, named, found), source=CodeSpec(condition, model.window.names, None))
    else:
        note = "psi has no closed form of a usable size here. --point and --grid give its values."
        written = FormulaResult(problem=problem, notes=(*model.notes, note))
    verdicts = Verdicts(batches)
    written = replace(written, notes=(*table_notes(study, given), *written.notes, *(verdicts.notes if batches else ())))
    if any(np.isnan(batch.psi).any() for batch in batches):
        written = replace(written, outcome="undecided")
    return PsiResult(**vars(written), controls=written.laws, points=verdicts)
