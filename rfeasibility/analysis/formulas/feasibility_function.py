"""`psi`: the largest constraint value, with the controls eliminated; and its values at points."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from rfeasibility.analysis.check.points import GivenPoints, judge_points, read_points, table_notes
from rfeasibility.analysis.check.verdicts import Batch, Verdicts
from rfeasibility.analysis.formulas.domain import settled
from rfeasibility.analysis.formulas.keeping import Kept, with_kept
from rfeasibility.analysis.formulas.margins import Margins
from rfeasibility.analysis.formulas.reading import Reading, named, without_names
from rfeasibility.analysis.formulas.results import CodeSpec, FormulaResult, PsiResult
from rfeasibility.analysis.formulas.sheet import MOST_EXPANDED, TOO_LARGE, Sheet
from rfeasibility.base import limits
from rfeasibility.base.errors import InputError
from rfeasibility.expressions.algebra import call, negate
from rfeasibility.expressions.graph import Node, fold, node, pairwise_reduce, walk
from rfeasibility.expressions.logic import FALSE, all_of, is_junction
from rfeasibility.expressions.printing.latex_names import latex_name
from rfeasibility.expressions.printing.printer import tree_size
from rfeasibility.expressions.r_function import fold_comparisons
from rfeasibility.models.base import Model
from rfeasibility.models.binding import Settings
from rfeasibility.models.elimination.controls import closed_form, signs_over, smooth_conjuncts
from rfeasibility.models.elimination.fourier_motzkin import Conjunct, Elimination, optimal_control, parts_of
from rfeasibility.models.redundancy import never_largest
from rfeasibility.problem.records import Problem
from rfeasibility.solvers.budget import Budget
from rfeasibility.solvers.evaluation.refinement import enclose_constant
from rfeasibility.study import Study

_MOST_ROWS = 2000
_MOST_ROWS_BESIDE_POINTS = 250  # the values are then what was asked for
_LONGEST_QUOTED = 40  # operations in a coefficient that a note shows
_LONGEST_ROW_NAME = 24
_NO_FORMULA = "psi has no closed form of a usable size here. --point and --grid give its values."


def psi(
    problem: Problem,
    points: GivenPoints = (),
    *,
    grid: int | None = None,
    prune: bool = False,
    expand: bool = False,
    keep: Sequence[str] = (),
    settings: Settings | None = None,
    joint: bool = False,
    timeout: float | None = None,
) -> PsiResult:
    """psi in closed form, where there is one, and its values at `points` or on a grid of `grid` steps per axis.

    `prune` drops the rows that are never the largest. `expand` and `keep` are as for `simplify`.
    """
    return psi_function(Study(problem, settings, joint, timeout=timeout), points, grid, prune, expand, keep)


def psi_function(
    study: Study,
    points: GivenPoints = (),
    grid: int | None = None,
    prune: bool = False,
    expand: bool = False,
    keep: Sequence[str] = (),
) -> PsiResult:
    return study.run(_psi, PsiResult(), points=points, grid=grid, prune=prune, expand=expand, keep=keep)


def _grid(study: Study, size: int) -> Batch:
    model, count = study.model, len(study.window)
    if not 2 <= size <= limits.GRID_POINTS or size**count > limits.GRID_POINTS:
        fix = f"Give 2 or more, with at most {limits.GRID_POINTS} points in all; --set holds a variable."
        raise InputError(f"--grid {size} over {count} axes is out of range", fix)
    axes = np.meshgrid(*np.linspace(model.window.lo, model.window.hi, size).T, indexing="ij")
    return Batch(study, np.array(axes).reshape(count, -1))


def _psi(
    study: Study, points: GivenPoints, grid: int | None, prune: bool, expand: bool, keep: Sequence[str]
) -> PsiResult:
    given = read_points(study, points)
    batches = judge_points(study, given).batches + (() if grid is None else (_grid(study, grid),))
    most = _MOST_ROWS_BESIDE_POINTS if batches else _MOST_ROWS

    def derive(model: Model, kept: Kept) -> FormulaResult:
        formula = partial(_formula, model, kept, most, study.budget("Pruning", 10) if prune else None)
        if expand and (written := formula(expand=True)):
            return written
        written = formula(expand=False)
        assert written is not None
        return replace(written, notes=written.notes + (TOO_LARGE,) * expand)

    written, verdicts = with_kept(study, keep, derive), Verdicts(batches)
    written = replace(written, notes=(*table_notes(study, given), *written.notes, *(verdicts.notes if batches else ())))
    if any(np.isnan(batch.psi).any() for batch in batches):
        written = replace(written, outcome="undecided")
    return PsiResult(**vars(written), controls=written.laws, points=verdicts)


def _eliminated(model: Model, most: int, names: bool) -> tuple[Reading, Elimination] | None:
    reading = Reading.of(model, model.controls, names=names)
    if reading is None or reading.graphs.unsolved or model.graphs is None:
        return None
    if not model.controls:
        return reading, Elimination(parts_of(model.graphs.conditions), [])
    conditions = {name: settled(condition) for name, condition in reading.conditions.items()}
    found = closed_form(conditions, reading.controls, model.window, most, printed=True)
    slopes = (row.slopes[name] for name, rows in (found.stages if found else ()) for row in rows)
    # A name can hide a 0, which the numbers themselves show.
    hidden = any(not s.symbols and (ends := enclose_constant(s))[0] <= 0 <= ends[1] for s in slopes) if names else False
    if names and (model.binding.values or model.problem.definitions) and (found is None or hidden):
        return _eliminated(model, most, names=False)
    return (reading, found) if found else None


def _formula(model: Model, kept: Kept, most: int, pruning: Budget | None, *, expand: bool) -> FormulaResult | None:
    """None if it is too large to expand."""
    if (eliminated := _eliminated(model, most, names=not expand)) is None:
        return FormulaResult(problem=model.problem, notes=(*model.notes, _NO_FORMULA))
    reading, found = eliminated
    rows = {part: sources for part, sources in found.parts if part.op == "le"}
    idle = _idle([row.args[0] for row in rows], model, pruning)
    parts = [part for part, _ in found.parts if part.op != "le" or part.args[0] not in idle]
    condition = settled(all_of(*parts))
    source = CodeSpec(all_of(condition, kept.assumed), kept.arguments(model.window.names), None)
    formula = fold_comparisons(condition, lambda leaf: leaf.args[0], partial(_extreme, "max", "min"))
    if formula is None:
        note = "The controls can make every constraint hold by any margin, so psi is -inf wherever it is defined."
        if condition is FALSE:
            note = "A constraint is undefined everywhere, or a hard limit can never hold, so no point is feasible."
        return FormulaResult(problem=model.problem, notes=(*model.notes, note), source=source)
    sheet = Sheet(model, reading, kept, "psi")
    laws, notes = _law(sheet, found, formula, pruning)
    if expand:
        roots = [formula, *laws.values()]
        if any(tree_size(root, MOST_EXPANDED) == MOST_EXPANDED for root in roots):
            return None
        root, *written_laws = trees = sheet.derived(roots, share=False)
        if not all(map(sheet.can_expand, trees)):
            return None
    elif model.controls:
        root, *written_laws = _from_rows(sheet, list(rows.items()), formula, laws)
    else:
        root, written_laws, condition = _from_margins(sheet, condition), [], all_of(*reading.conditions.values())
    written = sheet.result(root, condition, dict(zip(laws, written_laws, strict=True)), expanded=expand)
    slopes = (slope for _, stage in found.stages for row in stage for slope in row.slopes.values())
    if any(not slope.symbols.issubset(kept.names) for slope in slopes):
        notes.append("The controls' coefficients vary, so this holds only within the variables' bounds.")
    dropped = tuple(" & ".join(_in_order(model, sources)) for row, sources in rows.items() if row.args[0] in idle)
    return replace(written, notes=(*written.notes, *notes), source=source, redundant=dropped if pruning else None)


def _extreme(of_all: str, of_any: str, op: str, a: Node, b: Node) -> Node:
    return call(of_all if op == "all" else of_any, a, b)


def _in_order(model: Model, sources: frozenset[str]) -> list[str]:
    return [name for name in model.conditions if name in sources]


def _idle(values: Sequence[Node], model: Model, pruning: Budget | None) -> set[Node]:
    if pruning is None:
        return set()
    return {values[position] for position in never_largest(without_names(values), model.window, pruning)}


def _law(sheet: Sheet, found: Elimination, formula: Node, pruning: Budget | None) -> tuple[dict[str, Node], list[str]]:
    """The best setting of a single control, and notes on where that is undefined."""
    if len(found.stages) != 1:
        return {}, []
    model, (name, rows) = sheet.model, found.stages[0]
    signs = signs_over(model.window, smooth_conjuncts(sheet.reading.conditions, model.controls))
    if (solved := optimal_control(name, rows, formula, signs)) is None:
        return {}, []

    def pruned(part: Node, args: list[Node]) -> Node:
        if not args:
            return part
        flat = [inner for inner in walk(args, lambda inner: inner.op == part.op) if inner.op != part.op]
        signed = {value: value if part.op == "max" else negate(value) for value in flat}
        idle = _idle(list(signed.values()), model, pruning)
        return pairwise_reduce([value for value in flat if signed[value] not in idle], partial(call, part.op))

    law = fold([solved[0]], pruned, lambda part: part.op in ("min", "max"))[0] if pruning else solved[0]
    quoted = (
        sheet.text.expression(slope) if tree_size(slope, _LONGEST_QUOTED) < _LONGEST_QUOTED else "a coefficient of it"
        for slope in solved[1][:5]
    )
    return {name: law}, [
        f"The control law for {name} is undefined where {text} is 0." for text in dict.fromkeys(quoted)
    ]


def _from_margins(sheet: Sheet, condition: Node) -> Node:
    """psi with no controls: minus the least margin. A junction that is used twice gets a step."""
    margins = Margins(sheet)
    uses = Counter(arg for part in walk([condition], is_junction) for arg in part.args)

    def label(tree: Node, junction: Node) -> Node:
        tree = margins.labelled(tree, junction) if junction is not condition else tree
        return sheet.state(sheet.names.letter(), tree) if tree.args and uses[junction] > 1 else tree

    least = fold_comparisons(condition, margins.of, partial(_extreme, "min", "max"), label=label)
    assert least is not None
    return sheet.negated(least)


def _from_rows(sheet: Sheet, rows: Sequence[Conjunct], formula: Node, laws: dict[str, Node]) -> list[Node]:
    """psi and the laws as written trees. A row that needs a line of its own is named after its constraints."""
    worst = named(sheet.names.like("u"), formula) if formula.op == "max" and formula in walk(laws.values()) else formula
    in_worst = fold(
        laws.values(), lambda part, args: worst if part is formula else node(part.op, *args, data=part.data)
    )
    values = [row.args[0] for row, _ in rows if len(rows) > 1]
    trees = sheet.derived([*values, *in_worst] if values else [formula, *in_worst])
    written = dict(zip(values, trees, strict=False))
    for value, (_, sources) in zip(values, rows, strict=False):
        own = [name for name in sheet.model.constraints if name in sources]
        if own and len(name := "_".join(["psi", *own])) <= _LONGEST_ROW_NAME:
            sheet.hints.setdefault(written[value], name)
            sheet.latex.setdefault(name, rf"\psi_{{{','.join(map(latex_name, own))}}}")

    def rule(part: Node, args: list[Node]) -> Node:
        return node(part.op, *args) if args else written.get(part) or sheet.derived([part])[0]

    root = fold([formula], rule, lambda part: part.op == "max" and part not in written)[0] if values else trees[0]
    root = sheet.fitted(root, "psi")
    if worst is not formula:
        root = sheet.state(worst.data, root)
    return [
        root,
        *(sheet.fitted(law, f"{name}_") for name, law in zip(laws, trees[len(trees) - len(laws) :], strict=True)),
    ]
