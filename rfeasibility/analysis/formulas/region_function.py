"""`simplify`: the R-function, built from the constraints' margins."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from functools import partial

from rfeasibility.analysis.formulas.keeping import Kept, with_kept
from rfeasibility.analysis.formulas.margins import Margins
from rfeasibility.analysis.formulas.reading import Reading
from rfeasibility.analysis.formulas.results import CodeSpec, FormulaResult, SimplifyResult
from rfeasibility.analysis.formulas.sheet import MOST_EXPANDED, TOO_LARGE, Sheet
from rfeasibility.expressions.algebra import ONE
from rfeasibility.expressions.graph import Node
from rfeasibility.expressions.logic import all_of, leaves
from rfeasibility.expressions.printing.printer import tree_size
from rfeasibility.expressions.printing.steps import LETTERS
from rfeasibility.expressions.r_function import fold_comparisons, r_formula, written_operation
from rfeasibility.models.base import Model
from rfeasibility.models.binding import Settings
from rfeasibility.models.redundancy import redundant
from rfeasibility.problem.numbers import Number, checked_alpha, constant
from rfeasibility.problem.records import Problem
from rfeasibility.regions.back_substitution import limits_of
from rfeasibility.study import Study

_IN_STATES = "The equations have no closed form. They need a solution within its bounds, and R must hold at {}."
_NOT_PRUNED = "Nothing is pruned: that needs proofs, and this model is known only at points."
_WHICH = {"every": "every such solution", "any": "one such solution at least"}
_MOST_EXPANDED_COMPARISONS = 64  # one expression grows with the square of their number


def simplify(
    problem: Problem,
    *,
    alpha: Number | None = None,
    prune: bool = False,
    expand: bool = False,
    keep: Sequence[str] = (),
    settings: Settings | None = None,
    timeout: float | None = None,
) -> SimplifyResult:
    """The R-function over the variables and controls: R >= 0 exactly where the constraints hold.

    It comes as steps, or with `expand` as one expression. The parameters in `keep` stay symbols.
    """
    chosen = problem.alpha if alpha is None else checked_alpha(constant(alpha, "alpha"))
    return r_function(Study(problem, settings, timeout=timeout), chosen, prune, expand, keep)


def r_function(
    study: Study, alpha: Fraction, prune: bool = False, expand: bool = False, keep: Sequence[str] = ()
) -> SimplifyResult:
    derive = partial(_simplify, study, alpha, prune, expand)
    return study.run(with_kept, SimplifyResult(alpha=float(alpha)), keep=keep, derive=derive)


def _simplify(study: Study, alpha: Fraction, prune: bool, expand: bool, model: Model, kept: Kept) -> SimplifyResult:
    graphs = model.graphs if prune else None
    dropped = (
        None if graphs is None else () if graphs.entangled else redundant(model, graphs, study.budget("Pruning", 10))
    )
    model = model.keeping(set(model.conditions) - set(dropped)) if dropped else model
    if (reading := Reading.of(model)) is None:
        raise model.error("this model is known only at points, so it has no formula", "'rfeas check' gives its values.")
    sheet = Sheet(model, reading, kept, "R")
    margins = Margins(sheet)
    root = _in_steps(sheet, margins, alpha)
    written = _expanded(sheet, root, margins.condition, alpha) if expand else None
    if written is None:
        written = sheet.result(root, all_of(*reading.conditions.values()), {})
        written = replace(written, notes=written.notes + (TOO_LARGE,) * expand)
    if reading.graphs.unsolved and model.graphs:
        written = replace(written, notes=(*written.notes, _IN_STATES.format(_WHICH[model.problem.solutions])))
    if prune and not model.graphs:
        written = replace(written, notes=(*written.notes, _NOT_PRUNED))
    if model.graphs:
        ends = dict(zip(model.controls, zip(*limits_of(model.controls)[:, :, 0].tolist(), strict=True), strict=True))
        states = [name for name in model.problem.quantities if name in margins.condition.symbols - set(model.inputs)]
        source = CodeSpec(
            all_of(margins.condition, kept.assumed), kept.arguments((*model.inputs, *states)), alpha, ends
        )
        written = replace(written, source=source)
    return SimplifyResult(**vars(replace(written, redundant=dropped)), alpha=float(alpha))


def _in_steps(sheet: Sheet, margins: Margins, alpha: Fraction) -> Node:
    few = sum(leaf.op == "le" for leaf in leaves(margins.condition)) <= len(LETTERS) + 2
    names: dict[Node, Node] = {}

    def operand(tree: Node) -> Node:
        if tree.op != "symbol" and tree not in names:
            names[tree] = sheet.state(sheet.names.letter() if few else sheet.names.numbered("R"), tree)
        return names.get(tree, tree)

    def join(op: str, a: Node, b: Node) -> Node:
        return written_operation(op, operand(a), operand(b), alpha)

    return fold_comparisons(margins.condition, margins.of, join, label=margins.labelled) or ONE


def _expanded(sheet: Sheet, root: Node, condition: Node, alpha: Fraction) -> FormulaResult | None:
    """The shorter of two forms: like terms collected, and the steps merely substituted. None if both are too large."""
    if sum(leaf.op == "le" for leaf in leaves(condition)) > _MOST_EXPANDED_COMPARISONS:
        return None
    collected, inlined = r_formula(condition, alpha), sheet.inlined(root)
    forms = sheet.derived([collected], share=False) if tree_size(collected, MOST_EXPANDED) < MOST_EXPANDED else []
    forms = [form for form in (*forms, inlined) if sheet.can_expand(form)]
    if not forms:
        return None
    return sheet.result(min(forms, key=lambda form: len(sheet.text.written(form))), condition, {}, expanded=True)
